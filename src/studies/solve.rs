//! The root of an equation left(x) = right(x) between two bounds, where the sides may be noisy or undefined.
//!
//! A scan at equal steps looks for changes of sign. Each bracket is then closed by the method of
//! Chandrupatla (1997), on left − right or on ln(left / right). If the sides hold an estimate I with standard
//! error σ, the root has the standard error
//!
//! ```text
//! σₓ = σ / |dI/dx|
//! ```
//!
//! with the derivative taken from the points already evaluated. The scan and the handling of noise are Seldom's own.

use super::estimate_log::Logged;
use super::plateau::plateau;
use super::point::Point;
use super::problem::{Problem, Study};
use super::residual::Residual;
use crate::formula::{Fault, decimal};
use crate::numerics::SortByNumber;
use crate::numerics::roots::bracketed;

// The scan. Each count trades time against the chance of missing a root. The counts of intervals are powers of 2,
// so that a scan reuses the points of the one before.

/// An equation is cheap if a point takes fewer nanoseconds than this.
const CHEAP_POINT: f64 = 1e6;
/// The intervals of the first scan of a cheap equation. A costly one starts with its ends alone.
const CHEAP_SCAN: usize = 128;
/// The intervals to try if the ends show no change of sign.
const COARSE_SCAN: usize = 8;
/// The intervals to try in turn if the sides are on a plateau.
const PLATEAU_SCANS: [usize; 3] = [32, 64, 128];
/// Bisections towards the edge of the region where the equation is defined. 50 come close to rounding.
const CHEAP_EDGE_BISECTIONS: usize = 50;
const COSTLY_EDGE_BISECTIONS: usize = 8;

// Closing a bracket.

/// The relative tolerance on x for a costly equation. A formula is solved to rounding.
const COSTLY_TOLERANCE: f64 = 1e-11;
/// The absolute tolerance on x, as a share of the bracket: this times the relative error of the estimates,
const TOLERANCE_PER_ERROR: f64 = 1e-4;
/// but at least this, so that a root at 0 is reached.
const LEAST_TOLERANCE: f64 = 1e-20;
/// A residual below this many of its standard errors counts as 0.
const CONVERGED_ERRORS: f64 = 1e-3;
/// The same for paths in time, whose noise no reweighting removes.
const CONVERGED_ERRORS_OF_FRESH_SAMPLES: f64 = 0.4;
/// The samples of the first point within this many standard errors of the root are reweighted from then on,
const REUSE_WITHIN_ERRORS: f64 = 10.0;
/// unless their relative error is this or more.
const WORST_REUSED_ERROR: f64 = 0.5;

// A closed bracket holds a jump, and no root, if its residual exceeds the sum of four allowances.

/// Relative to the sides: for the inaccuracy of the solvers behind them.
const ALLOWED_RELATIVE: f64 = 1e-6;
/// Standard errors of the estimates.
const ALLOWED_ERRORS: f64 = 4.0;
/// Of the smaller residual at the ends of the first bracket: for sides that are both 0 at the root.
const ALLOWED_OF_SMALLER_END: f64 = 1e-4;
/// Of the larger one: for rounding.
const ALLOWED_OF_LARGER_END: f64 = 1e-15;

// The standard error of the root.

/// A secant is trusted if the estimate changes along it by more than this many standard errors.
const SECANT_ERRORS: f64 = 4.0;
/// A larger relative error of the root gets a warning.
const NOTABLE_ERROR: f64 = 0.01;
/// For a root near 0, the error is relative to this share of the range.
const SMALLEST_ROOT_SCALE: f64 = 0.01;

pub struct Root {
    pub value: f64,
    /// The standard error that sampling leaves; 0 without sampling.
    pub error: f64,
    pub warnings: Vec<String>,
}

/// The lowest root that is found. The problem has one variable and one equation.
pub fn solve<E>(problem: &mut dyn Problem<Error = E>) -> Result<Root, E> {
    let bounds = problem.bounds()[0];
    let mut finder = RootFinder { study: Study::new(problem), points: Vec::new(), undefined: Vec::new() };
    let (root, next) = finder.lowest_roots()?;
    let (value, error, mut warnings) = (root.at[0], finder.standard_error(&root), Vec::new());
    if let Some(next) = next {
        let next = finder.study.describe(&next.at);
        warnings.push(format!("this is the lowest of several roots; the next is {next}"));
    }
    if error > NOTABLE_ERROR * value.abs().max(SMALLEST_ROOT_SCALE * (bounds.high - bounds.low)) {
        warnings.push(format!(
            "sampling leaves this root uncertain by about {}; give the estimator a finer `tolerance`",
            decimal(error, 2)
        ));
    }
    Ok(Root { value, error, warnings })
}

struct RootFinder<'p, E> {
    study: Study<'p, E>,
    /// The points that have a value. They are sorted by x until a bracket is closed.
    points: Vec<Point>,
    /// The x of the scans at which the equation has no value.
    undefined: Vec<f64>,
}

fn difference(point: &Point) -> f64 {
    Residual::Difference.of(point.sides[0])
}

fn sides_text(point: &Point) -> String {
    point.sides[0].map(|side| decimal(side, 4)).join(" against ")
}

impl<E> RootFinder<'_, E> {
    /// The lowest root, and the next if there is one.
    fn lowest_roots(&mut self) -> Result<(Point, Option<Point>), E> {
        let scan_error = self.find_brackets();
        let (mut roots, mut bracket_error) = (Vec::new(), None);
        for bracket in self.brackets() {
            match self.close(bracket) {
                Ok(root) => roots.push(root),
                Err(error) => bracket_error = bracket_error.or(Some(error)),
            }
            if roots.len() > 1 {
                break;
            }
        }
        let mut roots = roots.into_iter();
        let Some(root) = roots.next() else {
            return Err(match (bracket_error, scan_error) {
                (Some(error), _) => error,
                (_, Some(error)) if self.points.len() < 2 => error,
                (_, error) => self.no_root(error),
            });
        };
        let next = roots.next();
        if next.is_some() {
            // The warnings that are shown are those of the last evaluation.
            self.study.reused.clear();
            self.study.evaluate(&root.at)?;
        }
        Ok((root, next))
    }

    /// Scans ever more finely until the sign changes. Gives the error of the first undefined point.
    fn find_brackets(&mut self) -> Option<E> {
        let is_cheap = self.study.problem.cost().is_some_and(|cost| cost < CHEAP_POINT);
        let mut first_error = self.scan(if is_cheap { CHEAP_SCAN } else { 1 });
        if self.brackets().is_empty() {
            first_error = first_error.or(self.scan(COARSE_SCAN));
        }
        for intervals in PLATEAU_SCANS {
            if self.brackets().is_empty() && self.is_on_plateau() {
                first_error = first_error.or(self.scan(intervals));
            }
        }
        if self.brackets().is_empty() {
            self.approach_undefined(if is_cheap { CHEAP_EDGE_BISECTIONS } else { COSTLY_EDGE_BISECTIONS });
        }
        first_error
    }

    /// Evaluates the ends of equal intervals. Goes on past undefined points, and gives the error of the first.
    fn scan(&mut self, intervals: usize) -> Option<E> {
        let (bounds, mut first_error) = (self.study.problem.bounds()[0], None);
        for x in (0..=intervals).map(|i| bounds.at(i as f64 / intervals as f64)) {
            if self.points.iter().all(|point| point.at[0] != x) {
                match self.study.evaluate(&[x]) {
                    Ok(point) => self.points.push(point),
                    Err(error) => {
                        first_error = first_error.or(Some(error));
                        self.undefined.push(x);
                    }
                }
            }
        }
        self.points.sort_by_number(|a| a.at[0]);
        first_error
    }

    /// Bisects between the outermost defined points and their undefined neighbours, where a root may still lie.
    fn approach_undefined(&mut self, bisections: usize) {
        let (Some(first), Some(last)) = (self.points.first(), self.points.last()) else { return };
        let [lowest, highest] = [first.at[0], last.at[0]];
        let below = self.undefined.iter().copied().filter(|x| *x < lowest).reduce(f64::max);
        let above = self.undefined.iter().copied().filter(|x| *x > highest).reduce(f64::min);
        for (mut defined, undefined) in [(lowest, below), (highest, above)] {
            let Some(mut undefined) = undefined else { continue };
            for _ in 0..bisections {
                let middle = 0.5 * (defined + undefined);
                let point = self.study.evaluate(&[middle]).ok();
                *(if point.is_some() { &mut defined } else { &mut undefined }) = middle;
                self.points.extend(point);
            }
        }
        self.points.sort_by_number(|a| a.at[0]);
    }

    /// Neighbours between which the sign changes. An exact root is a bracket of no width.
    fn brackets(&self) -> Vec<[Point; 2]> {
        let bracket = |(i, point): (usize, &Point)| match self.points.get(i + 1) {
            _ if difference(point) == 0.0 => Some([point.clone(), point.clone()]),
            Some(next)
                if difference(next) != 0.0 && (difference(point) > 0.0) != (difference(next) > 0.0) =>
            {
                Some([point.clone(), next.clone()])
            }
            _ => None,
        };
        self.points.iter().enumerate().filter_map(bracket).collect()
    }

    /// Whether the residual levels off at its largest, as when a probability reaches 1. A dip between two points
    /// would then leave no trace at either.
    fn is_on_plateau(&self) -> bool {
        plateau(self.points.iter().map(|point| difference(point).abs())).is_some() && !self.study.is_futile()
    }

    /// The root in a bracket, or an error if the sides jump past each other there.
    fn close(&mut self, ends: [Point; 2]) -> Result<Point, E> {
        let (bounds, is_formula) = (self.study.problem.bounds()[0], self.study.problem.cost().is_some());
        let form = Residual::suiting(&ends.each_ref().map(|end| end.sides[0]));
        let [low, high] = ends.each_ref().map(|end| (bounds.scaled(end.at[0]), form.of(end.sides[0])));
        let error_at_ends = ends[0].relative_error().min(ends[1].relative_error());
        let relative = if is_formula { f64::EPSILON } else { COSTLY_TOLERANCE };
        let absolute = (high.0 - low.0) * (TOLERANCE_PER_ERROR * error_at_ends).max(LEAST_TOLERANCE);
        let mut tried = ends.to_vec();
        self.study.reused.clear();
        let residual_at = |x| {
            let point = self.study.evaluate(&[bounds.unscaled(x)])?;
            // A distant point says little of the slope here.
            let distance = |other: &Point| (other.at[0] - point.at[0]).abs();
            let nearest = tried.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
            let error = point.residual_error(0, 0..point.log.estimate_count(), form, nearest.as_slice());
            let residual = form.of(point.sides[0]);
            if self.study.reused.is_empty()
                && residual.abs() < REUSE_WITHIN_ERRORS * error
                && point.relative_error() < WORST_REUSED_ERROR
            {
                self.study.reused = point.log.results.clone();
            }
            let errors =
                if point.has_fresh_samples() { CONVERGED_ERRORS_OF_FRESH_SAMPLES } else { CONVERGED_ERRORS };
            tried.push(point);
            Ok::<_, E>((residual, residual.abs() < errors * error))
        };
        let [best, other] = bracketed([low, high], |x| relative * x.abs() + absolute, residual_at)?;
        let point_of = |(_, residual): (f64, f64)| {
            tried.iter().rfind(|point| form.of(point.sides[0]) == residual).unwrap_or(&tried[0]).clone()
        };
        let (root, beyond) = (point_of(best), point_of(other));
        let allowed = (ALLOWED_RELATIVE + ALLOWED_ERRORS * root.relative_error()) * form.scale(root.sides[0])
            + ALLOWED_OF_SMALLER_END * low.1.abs().min(high.1.abs())
            + ALLOWED_OF_LARGER_END * low.1.abs().max(high.1.abs());
        if best.1.abs() > allowed {
            return Err(self.jump(&root, &beyond));
        }
        if !is_formula && tried.last().is_some_and(|last| last.at != root.at || tried.len() == ends.len()) {
            // The warnings that are shown are those of the last evaluation.
            self.study.evaluate(&root.at)?;
        }
        self.points.extend(tried);
        Ok(root)
    }

    /// How far the root must move for one of its estimates to change by a standard error. The slope is the secant
    /// to the nearest point whose estimate is clearly different, or else to the farthest.
    fn standard_error(&self, root: &Point) -> f64 {
        let shift = |(k, Logged { outcome, .. }): (usize, &Logged)| {
            let (value, error) = (outcome.value, outcome.error.filter(|&error| error > 0.0)?);
            // The distance to a point, and the change of the estimate in standard errors.
            let secant = |point: &Point| {
                let other = point.log.results.get(k)?.outcome.value;
                let errors = if other * value > 0.0 {
                    (other / value).ln().abs() * value.abs() / error
                } else {
                    (other - value).abs() / error
                };
                (errors > 0.0).then_some(((point.at[0] - root.at[0]).abs(), errors))
            };
            let secants: Vec<(f64, f64)> = self.points.iter().filter_map(secant).collect();
            let trusted = secants.iter().filter(|(_, errors)| *errors > SECANT_ERRORS);
            let nearest = trusted.min_by(|a, b| a.0.total_cmp(&b.0));
            let (distance, errors) = nearest.or(secants.iter().max_by(|a, b| a.0.total_cmp(&b.0)))?;
            Some(distance / errors)
        };
        root.log.results.iter().enumerate().filter_map(shift).fold(0.0, f64::max)
    }

    fn jump(&self, best: &Point, beyond: &Point) -> E {
        let mut pair = [best, beyond];
        pair.sort_by_number(|a| a.at[0]);
        let ([from, to], place) = (pair.map(sides_text), self.study.describe(&best.at));
        let fault = Fault::new(format!("there is no root: at {place} the sides jump from {from} to {to}"));
        let is_sampled = best.relative_error() > 0.0;
        self.study.problem.error(if is_sampled {
            fault.help("the estimator needs more samples")
        } else {
            fault
        })
    }

    /// Gives the sides at the ends, and where they come closest.
    fn no_root(&self, undefined: Option<E>) -> E {
        let (points, problem) = (&self.points, &self.study.problem);
        let form = Residual::suiting(&points.iter().map(|point| point.sides[0]).collect::<Vec<_>>());
        let size = |&i: &usize| form.of(points[i].sides[0]).abs();
        let closest = (0..points.len()).min_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(0);
        let mut shown = vec![0, closest, points.len() - 1];
        shown.dedup();
        let text =
            |&i: &usize| format!("{} at {}", sides_text(&points[i]), self.study.describe(&points[i].at));
        let values = shown.iter().map(text).collect::<Vec<_>>().join("; ");
        let left_out = undefined.map(|error| format!("part of it was left out: {}", problem.message(&error)));
        let help = left_out.or(self.study.unused_hint()).unwrap_or(format!(
            "they keep their order at all {} points tried; widen the bracket, or `plot` the left side",
            points.len()
        ));
        problem.error(
            Fault::new(format!("no root was found in this bracket: the sides are {values}")).help(help),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reliability::Outcome;
    use crate::studies::closure_problem::ClosureProblem;
    use crate::studies::{CallSite, RelationKind};
    use std::f64::consts::{LN_10, PI};
    use std::sync::Arc;

    fn root(left: fn(f64) -> f64, right: f64, bounds: [f64; 2], cost: Option<f64>) -> Result<Root, String> {
        let sides = |at: &[f64], _: &mut _| vec![[left(at[0]), right]];
        let mut problem = ClosureProblem::new(&[bounds], &[RelationKind::Equation], &sides);
        problem.cost = cost;
        solve(&mut problem)
    }

    #[test]
    fn a_root_is_found_across_decades_and_beside_an_undefined_region() {
        let far = root(|x| (-x).exp(), 1e-12, [0.0, 100.0], None).unwrap();
        assert!((far.value - 12.0 * LN_10).abs() < 1e-8 && far.error == 0.0 && far.warnings.is_empty());
        let near_edge = root(|x| (x - 0.3).sqrt(), 0.1, [0.0, 1.0], None).unwrap();
        assert!((near_edge.value - 0.31).abs() < 1e-9);
    }

    #[test]
    fn of_several_roots_the_lowest_is_given_with_a_warning() {
        let found = root(f64::sin, 0.0, [1.0, 8.0], Some(10.0)).unwrap();
        assert!((found.value - PI).abs() < 1e-14);
        assert_eq!(found.warnings, ["this is the lowest of several roots; the next is x0 = 6.28319"]);
    }

    #[test]
    fn a_jump_is_not_a_root() {
        let error = root(f64::floor, 1.5, [0.0, 3.3], None).err().unwrap();
        assert_eq!(error, "there is no root: at x0 = 2 the sides jump from 1 against 1.5 to 2 against 1.5");
    }

    #[test]
    fn the_error_of_a_root_is_that_of_the_estimate_over_its_slope() {
        // p = exp(−2x) with a relative error of 10%, so σₓ = 0.1 / 2.
        let sides = |at: &[f64], log: &mut crate::studies::EstimateLog| {
            let value = (-2.0 * at[0]).exp();
            log.add_result(
                CallSite([0; 3]),
                &Arc::new(Outcome { value, error: Some(0.1 * value), ..Outcome::default() }),
            );
            vec![[value, (-6f64).exp()]]
        };
        let found =
            solve(&mut ClosureProblem::new(&[[0.0, 10.0]], &[RelationKind::Equation], &sides)).unwrap();
        assert!((found.value - 3.0).abs() < 1e-4 && (found.error - 0.05).abs() < 1e-9);
        assert!(found.warnings[0].starts_with("sampling leaves this root uncertain by about 0.05"));
    }
}
