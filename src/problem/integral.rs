//! `integrate` as a kernel: ∫ f(x, p) dx between two bounds, with its derivatives by p and by the bounds.
//!
//! A substitution x(s) takes the range to all real s, on a log scale towards each end, so no unit of x is preferred.
//! A scan in s finds the peaks of f and the places where it switches. Those become the first breaks of an adaptive rule.
//! Derivatives are taken under the integral, with Leibniz's terms for the bounds and for any jump that moves.

use crate::formula::{
    Binary, DualKernel, Evaluator, Fault, Formula, ForwardMode, Has, Memo, Op, Tape, Unary, decimal,
    post_order,
};
use crate::numerics::dual::Real;
use crate::numerics::kronrod::{self, Inexact};
use crate::numerics::{Matrix, Vector, golden_section};
use std::cell::OnceCell;
use std::convert::Infallible;

/// The scan has this step near s = 0, which grows with |s| beyond the second number, and ends where eˢ nearly overflows.
const SCAN_STEP: f64 = 0.5;
const SCAN_GROWS: f64 = 8.0;
const SCAN_REACH: f64 = 700.0;
/// The relative error aimed at, and the largest that is accepted. Both are of ∫ |f|.
const TOLERANCES: [f64; 2] = [1e-11, 1e-6];
/// The range is trimmed where the integrand in s is below this share of the integral.
const NEGLIGIBLE: f64 = 1e-18;
/// Only so many exponentials are searched for a peak, and so many peaks of each.
const MOST_PEAKS: usize = 24;
/// The steps of a golden section or a bisection that reach the rounding of s.
const SEARCH_STEPS: usize = 60;
/// The relative step of a difference of gradients.
const DIFFERENCE_STEP: f64 = 1e-4;
/// The evaluations of f that one integral takes, roughly.
const EVALUATIONS: f64 = 900.0;

/// The inputs are the p, and then the two bounds.
struct Integral {
    /// Of x and the p: f; then functions that change sign where it switches; then exponents, whose maxima may be its peaks.
    tape: Tape,
    switches: usize,
    exponents: usize,
    /// Whether a switch depends on p; and whether the steps of a rounding do, which are too many to follow.
    has_moving_switch: bool,
    has_moving_steps: bool,
    /// Each bound that is infinite. A kernel takes no such input, so it gets 0 in its place.
    infinite: [Option<f64>; 2],
}

/// The value and the nodes that gave it.
struct Solved {
    value: f64,
    /// Each x with its weight.
    nodes: Vec<[f64; 2]>,
    /// Each switch, with an x on either side of it.
    jumps: Vec<(usize, [f64; 2])>,
    inputs: Vec<f64>,
    gradient: OnceCell<Vector>,
    hessian: OnceCell<Matrix>,
}

/// x and dx/ds. At least one bound is finite.
fn substitution([low, high]: [f64; 2], s: f64) -> [f64; 2] {
    match [low.is_finite(), high.is_finite()] {
        [true, true] => {
            let near = (high - low) / (1.0 + s.abs().exp());
            [if s < 0.0 { low + near } else { high - near }, near / (1.0 + (-s.abs()).exp())]
        }
        [true, false] => [low + s.exp(), s.exp()],
        _ => [high - (-s).exp(), (-s).exp()],
    }
}

/// The values of s that are scanned. At a bound where f `is_singular`, they end before x rounds to it.
fn scan(range: [f64; 2], is_singular: [bool; 2]) -> Vec<f64> {
    let length = if (range[1] - range[0]).is_finite() { range[1] - range[0] } else { 1.0 };
    let [low, high] = [0, 1].map(|end| match is_singular[end] && range[end].is_finite() {
        true => (length / (f64::EPSILON * range[end].abs())).ln().clamp(1.0, SCAN_REACH),
        false => SCAN_REACH,
    });
    let next = |s: &f64| Some(s + SCAN_STEP * (s / SCAN_GROWS).powi(2).clamp(1.0, 100.0));
    let half = |reach: f64| {
        std::iter::successors(Some(0.5 * SCAN_STEP), next)
            .take_while(|s| *s < reach)
            .chain([reach])
            .collect::<Vec<_>>()
    };
    half(low).into_iter().rev().map(|s| -s).chain(half(high)).collect()
}

/// f and its companions at one x after another.
struct Probe<'t> {
    evaluator: Evaluator<'t>,
    point: Vec<f64>,
}

impl<'t> Probe<'t> {
    fn at(&mut self, x: f64) -> &mut Evaluator<'t> {
        self.point[0] = x;
        self.evaluator.at(&self.point)
    }
}

impl Integral {
    fn probe(&self, inputs: &[f64]) -> Probe<'_> {
        Probe { evaluator: Evaluator::new(&self.tape), point: [&[0.0], &inputs[..inputs.len() - 2]].concat() }
    }

    /// The scan, with a break at each switch, and breaks that close in on each peak.
    fn breaks(&self, probe: &mut Probe, range: [f64; 2], solved: &mut Solved) -> Vec<f64> {
        let scan = scan(range, range.map(|bound| !probe.at(bound).value(0).is_finite()));
        let height = |evaluator: &Evaluator, root: usize, slope: f64| match root {
            0 => (evaluator.value(0) * slope).abs().ln(),
            _ => evaluator.value(root),
        };
        let mut row = |s: f64| {
            let [x, slope] = substitution(range, s);
            let evaluator = probe.at(x);
            (0..=self.switches + self.exponents)
                .map(|root| height(evaluator, root, slope))
                .collect::<Vec<_>>()
        };
        let (rows, mut breaks): (Vec<_>, _) = (scan.iter().map(|&s| row(s)).collect(), scan.clone());
        for root in 0..=self.switches + self.exponents {
            let is_switch = (1..=self.switches).contains(&root);
            let mut changes: Vec<[f64; 2]> = (1..scan.len())
                .filter(|&i| is_switch && (rows[i - 1][root] < 0.0) != (rows[i][root] < 0.0))
                .map(|i| [scan[i - 1], scan[i]])
                .collect();
            // A switch may also change sign twice about a minimum of its size.
            let level = |value: f64| if is_switch { -value.abs() } else { value };
            let is_peak = |&i: &usize| {
                level(rows[i][root]) > level(rows[i - 1][root])
                    && level(rows[i][root]) >= level(rows[i + 1][root])
            };
            for i in (1..scan.len().saturating_sub(1)).filter(is_peak).take(MOST_PEAKS) {
                let [before, here, after] = [i - 1, i, i + 1].map(|k| rows[k][root]);
                if is_switch && before * here > 0.0 && here * after > 0.0 {
                    let s = golden_section::maximum([scan[i - 1], scan[i + 1]], SEARCH_STEPS, |s| {
                        -here.signum() * row(s)[root]
                    });
                    changes.extend(
                        [[scan[i - 1], s], [s, scan[i + 1]]].iter().filter(|_| row(s)[root] * here < 0.0),
                    );
                } else if !is_switch && (here - before).max(here - after) > 1.0 {
                    let s =
                        golden_section::maximum([scan[i - 1], scan[i + 1]], SEARCH_STEPS, |s| row(s)[root]);
                    let (top, mut width) = (row(s)[root], scan[i + 1] - scan[i]);
                    while width > 4.0 * f64::EPSILON * s.abs().max(1.0)
                        && top - row(s + width)[root].min(row(s - width)[root]) > 1.0
                    {
                        width /= 3.0;
                        breaks.extend([s - width, s + width]);
                    }
                }
            }
            for mut ends in changes {
                let is_negative = row(ends[0])[root] < 0.0;
                for _ in 0..SEARCH_STEPS {
                    let middle = 0.5 * (ends[0] + ends[1]);
                    ends[usize::from((row(middle)[root] < 0.0) != is_negative)] = middle;
                }
                let sides = [0, 1].map(|k| ends[k] + (2.0 * k as f64 - 1.0) * 1e-14 * ends[k].abs().max(1.0));
                breaks.extend(sides);
                solved.jumps.push((root, sides.map(|s| substitution(range, s)[0])));
            }
        }
        breaks.sort_by(f64::total_cmp);
        breaks.dedup();
        breaks
    }

    /// Adds the integral over a rising range that has a finite bound.
    fn add(&self, probe: &mut Probe, range: [f64; 2], solved: &mut Solved) -> Result<(), Fault> {
        let breaks = self.breaks(probe, range, solved);
        let mut integrand = |s: f64| {
            let [x, slope] = substitution(range, s);
            probe.at(x).value(0) * slope
        };
        let heights: Vec<f64> = breaks.iter().map(|&s| integrand(s).abs()).collect();
        let area = |i: usize| {
            Some(0.5 * (heights[i - 1] + heights[i]) * (breaks[i] - breaks[i - 1]).min(1.0))
                .filter(|area| area.is_finite())
        };
        let size: f64 = (1..breaks.len()).filter_map(area).sum();
        // Far out, a product such as 0 × ∞ may be undefined where the integrand has long vanished.
        let matters = |height: &f64| height.is_finite() && *height > NEGLIGIBLE * size;
        let (first, last) = match heights.iter().position(matters).zip(heights.iter().rposition(matters)) {
            Some((first, last)) => (first.saturating_sub(1), (last + 1).min(breaks.len() - 1)),
            None if heights.contains(&0.0) => return Ok(()),
            None => (0, breaks.len() - 1),
        };
        let (mut edges, mut undefined) = (Vec::new(), None);
        let Ok::<_, Infallible>(integral) =
            kronrod::integrate(&breaks[first..=last], TOLERANCES[0] * size, |points| {
                edges.extend(points.chunks(kronrod::NODES + 2).flat_map(|panel| &panel[kronrod::NODES..]));
                let values: Vec<f64> = points.iter().map(|&s| integrand(s)).collect();
                undefined =
                    undefined.or(values.iter().position(|value| !value.is_finite()).map(|i| points[i]));
                Ok((
                    values.into_iter().map(|value| Inexact { value, error: 0.0 }).collect(),
                    undefined.is_none(),
                ))
            });
        if let Some([x, _]) = undefined.map(|s| substitution(range, s)) {
            let fault = probe
                .at(x)
                .checked(0)
                .err()
                .unwrap_or_else(|| Fault::undefined("the integral diverges: its integrand overflows"));
            return Err(Fault {
                message: format!("{}, where the variable of `integrate` is {}", fault.message, decimal(x, 6)),
                ..fault
            });
        }
        if let Some(end) = [0, 1].into_iter().find(|&end| heights[[first, last][end]] > TOLERANCES[1] * size)
        {
            return Err(Fault::undefined(format!(
                "this integral diverges at {}, or converges too slowly there",
                decimal(range[end], 6)
            )));
        }
        if integral.error > TOLERANCES[1] * size {
            return Err(Fault::undefined(
                "this integral does not settle: its integrand may have a pole, or oscillate too often",
            )
            .help("split the range at any singular point"));
        }
        edges.sort_by(f64::total_cmp);
        for pair in edges.windows(2).filter(|pair| pair[0] < pair[1]) {
            let (middle, half) = (0.5 * (pair[0] + pair[1]), 0.5 * (pair[1] - pair[0]));
            solved.nodes.extend(kronrod::nodes().map(|(t, weight, _)| {
                let [x, slope] = substitution(range, middle + half * t);
                [x, half * weight * slope]
            }));
        }
        solved.value += integral.value;
        Ok(())
    }

    /// −1 if the bounds are in falling order.
    fn orientation(inputs: &[f64]) -> f64 {
        if inputs[inputs.len() - 2] > inputs[inputs.len() - 1] { -1.0 } else { 1.0 }
    }

    fn gradient(&self, solved: &Solved) -> Vector {
        let (mut probe, m) = (self.probe(&solved.inputs), solved.inputs.len() - 2);
        let mut by_p = Vector::from_element(m + 1, if self.has_moving_steps { f64::NAN } else { 0.0 });
        for &[x, weight] in &solved.nodes {
            if probe.at(x).value(0) != 0.0 || probe.evaluator.gradient(0).sum().is_finite() {
                by_p += weight * probe.evaluator.gradient(0);
            }
        }
        for (i, &(root, [before, after])) in solved.jumps.iter().enumerate() {
            let is_repeat = solved.jumps[..i].iter().any(|(_, [low, high])| *low < after && before < *high);
            let jump = probe.at(before).value(0) - probe.at(after).value(0);
            let slopes = probe.evaluator.gradient(root);
            if !is_repeat && jump.is_finite() && slopes[0].is_normal() {
                by_p -= jump / slopes[0] * slopes;
            }
        }
        let mut gradient =
            (Self::orientation(&solved.inputs) * by_p.rows(1, m)).resize_vertically(m + 2, 0.0);
        for (k, sign) in [(m, -1.0), (m + 1, 1.0)].into_iter().filter(|(k, _)| solved.inputs[*k].is_finite())
        {
            gradient[k] = sign * probe.at(solved.inputs[k]).value(0);
        }
        gradient
    }

    fn hessian(&self, solved: &Solved) -> Matrix {
        let (mut probe, m) = (self.probe(&solved.inputs), solved.inputs.len() - 2);
        let mut hessian = Matrix::zeros(m + 2, m + 2);
        if self.has_moving_switch {
            for k in 0..m {
                let step = DIFFERENCE_STEP
                    * Some(solved.inputs[k].abs()).filter(|size| size.is_normal()).unwrap_or(1.0);
                let [up, down] = [step, -step].map(|step| {
                    let mut inputs = solved.inputs.clone();
                    inputs[k] += step;
                    self.prepare(&inputs, 0.0)
                        .map_or(Vector::from_element(m + 2, f64::NAN), |moved| self.gradient(&moved))
                });
                hessian.set_column(k, &((up - down) / (2.0 * step)));
            }
        } else {
            for &[x, weight] in &solved.nodes {
                let own = probe.at(x).hessian(0);
                if probe.evaluator.value(0) != 0.0 || own.sum().is_finite() {
                    hessian.view_mut((0, 0), (m, m)).zip_apply(&own.view((1, 1), (m, m)), |sum, own| {
                        *sum += Self::orientation(&solved.inputs) * weight * own
                    });
                }
            }
        }
        for (k, sign) in [(m, -1.0), (m + 1, 1.0)].into_iter().filter(|(k, _)| solved.inputs[*k].is_finite())
        {
            let slopes = sign * probe.at(solved.inputs[k]).gradient(0);
            hessian[(k, k)] = slopes[0];
            (0..m).for_each(|j| (hessian[(k, j)], hessian[(j, k)]) = (slopes[j + 1], slopes[j + 1]));
        }
        hessian
    }
}

impl DualKernel for Integral {
    type Prepared = Solved;

    fn prepare(&self, inputs: &[f64], _: f64) -> Result<Solved, Fault> {
        let (p, bounds) = inputs.split_at(inputs.len() - 2);
        let inputs = &[p, &[0, 1].map(|end| self.infinite[end].unwrap_or(bounds[end]))].concat();
        let (a, b, mut probe) = (inputs[inputs.len() - 2], inputs[inputs.len() - 1], self.probe(inputs));
        let mut solved = Solved {
            value: 0.0,
            nodes: Vec::new(),
            jumps: Vec::new(),
            inputs: inputs.to_vec(),
            gradient: OnceCell::new(),
            hessian: OnceCell::new(),
        };
        let (low, high) = (a.min(b), a.max(b));
        // Around 0 the scale of x is as unknown as towards an end.
        let ends = if low < 0.0 && 0.0 < high { vec![low, 0.0, high] } else { vec![low, high] };
        for range in ends.windows(2).filter(|range| range[0] < range[1]) {
            self.add(&mut probe, [range[0], range[1]], &mut solved)?;
        }
        solved.jumps.extend(
            (1..=self.switches)
                .filter(|&root| ends.len() == 3 && probe.at(0.0).value(root) == 0.0)
                .map(|root| (root, [-1e-14, 1e-14])),
        );
        Ok(Solved { value: Self::orientation(inputs) * solved.value, ..solved })
    }

    /// The Taylor polynomial about the solved point, which carries dual numbers to the second order.
    fn run<D: Real>(&self, solved: &Solved, inputs: &[D]) -> Vec<D> {
        let changes = inputs.iter().map(|input| *input - input.real()).enumerate();
        let changes: Vec<(usize, D)> = changes.filter(|(_, change)| change.size() != 0.0).collect();
        let mut value = D::constant(solved.value);
        for &(i, change) in &changes {
            value = value + change * solved.gradient.get_or_init(|| self.gradient(solved))[i];
            for &(j, other) in changes.iter().filter(|(_, other)| (change * *other).size() != 0.0) {
                value = value
                    + change * other * (0.5 * solved.hessian.get_or_init(|| self.hessian(solved))[(i, j)]);
            }
        }
        vec![value]
    }

    fn cost(&self) -> f64 {
        EVALUATIONS * (self.tape.cost() + 40.0)
    }
}

/// ∫ f d`variable` between two bounds, all of them expanded.
pub(super) fn integral(f: &Formula, variable: &Formula, bounds: [Formula; 2]) -> Formula {
    let (mut memo, mut inputs) = (Memo::from_iter([(variable.clone(), Formula::input(0))]), Vec::new());
    let mut varying = Memo::from_iter([(variable.clone(), ())]);
    for node in post_order([f], |node| node.has(Has::Parameter)) {
        varying.extend(node.args().iter().any(|arg| varying.contains_key(arg)).then(|| (node.clone(), ())));
    }
    // Each largest part without the variable becomes an input.
    let f = f.replace(&mut memo, |node| match node.op() {
        _ if varying.contains_key(node) => None,
        Op::Constant(_) => Some(node.clone()),
        Op::Solve(_) => None,
        _ => {
            inputs.push(node.clone());
            Some(Formula::input(inputs.len()))
        }
    });
    let reads = |formula: &Formula, is_variable: bool| {
        formula.symbols(Has::Input).into_iter().any(|input| (*input == Formula::input(0)) == is_variable)
    };
    let (mut switches, mut exponents, mut has_moving_steps) = (Vec::new(), Vec::new(), false);
    for node in post_order([&f], |node| node.has(Has::Input)) {
        match (node.op(), node.args()) {
            (Op::Binary(Binary::Less | Binary::LessEqual | Binary::Min | Binary::Max), [a, b]) => {
                switches.push(a - b)
            }
            (Op::Unary(Unary::Abs | Unary::Sign | Unary::Step), [a]) => switches.push(a.clone()),
            (Op::Unary(Unary::Exp), [a]) => exponents.push(a.clone()),
            (Op::Unary(Unary::NormalPdf), [a]) => exponents.push(-0.5 * a.powf(2.0)),
            (Op::Unary(Unary::Floor | Unary::Ceil | Unary::Round), [a]) => {
                has_moving_steps |= reads(a, true) && reads(a, false)
            }
            _ => {}
        }
    }
    switches.retain(|switch| reads(switch, true));
    exponents.retain(|exponent| reads(exponent, true));
    exponents.truncate(MOST_PEAKS);
    let kernel = Integral {
        switches: switches.len(),
        exponents: exponents.len(),
        has_moving_switch: switches.iter().any(|switch| reads(switch, false)),
        has_moving_steps,
        infinite: [0, 1].map(|end| bounds[end].as_constant().filter(|bound| bound.is_infinite())),
        tape: Tape::new(&[vec![f], switches, exponents].concat(), inputs.len() + 1),
    };
    inputs.extend(
        [0, 1].map(|end| if kernel.infinite[end].is_some() { 0.0.into() } else { bounds[end].clone() }),
    );
    Formula::solve(ForwardMode(kernel), inputs, 1).remove(0)
}
