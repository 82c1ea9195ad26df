//! The integral of a costly h in a few parameters, with a response surface as its control.
//!
//! What makes h steep is its cheap part, such as exp(−b² / 2σ²). The outputs of its solvers, such as σ², are gentle in u,
//! so a polynomial is fitted to the logarithm of each. With h̃ for h on those polynomials,
//!
//! ```text
//! ∫ h φ du = ∫ h̃ φ du × E[h / h̃],   with u drawn in proportion to h̃ φ
//! ```
//!
//! The first factor is cheap. The second is measured on fresh points, so the surface biases nothing where h̃ is not
//! negligible. That it misses no region is checked on points far out in all directions.

use super::sampling::moments::RunningMoments;
use super::sampling::sampler::Sampler;
use super::{Goal, Integrand, Kind, Outcome, SensitivityState, Space, StoppingRule, workers};
use crate::distributions::Stream;
use crate::formula::{Evaluator, Fault, Formula, Has, LANES, Memo, Op, Tape, post_order};
use crate::numerics::{Matrix, Vector};

/// It is tried if a sample takes more than this many nanoseconds, for up to so many parameters and solver outputs.
const COSTLY: f64 = 1e6;
const MOST_PARAMETERS: usize = 8;
const MOST_OUTPUTS: usize = 400;
/// The polynomials are cubic up to this many parameters, and quadratic beyond.
const MOST_FOR_CUBIC: usize = 4;
/// For each coefficient: the points that are spread widely, with this standard deviation, and those where h̃ φ is large.
const WIDE_POINTS: usize = 3;
const WIDE_SPREAD: f64 = 1.7;
const NEAR_POINTS: usize = 1;
/// The latter count this many times in the fit.
const NEAR_WEIGHT: f64 = 5.0;
/// The surface is dropped if it misses the logarithm of an output by more than this at any point,
const MOST_RESIDUAL: f64 = 0.1;
/// or if h / h̃ scatters by more than this share of its mean.
const MOST_SCATTER: f64 = 0.3;
/// The tolerance of the first integral, which only finds where to fit, and the final one's share of the tolerance.
const FIRST_TOLERANCE: f64 = 0.05;
const INTEGRAL_SHARE: f64 = 0.5;
/// The range of the number of fresh points. Within it, that is at least 1 / tolerance.
const FRESH_POINTS: [f64; 2] = [40.0, 400.0];
/// Points are drawn from a pool of this many blocks.
const POOL_BLOCKS: u64 = 256;

type Method<'m> = &'m dyn Fn(&Integrand, StoppingRule) -> Result<Outcome, Fault>;

struct Surface<'s> {
    integrand: &'s Integrand,
    /// The condition of failure in u.
    failure: Option<Formula>,
    /// The outputs of solvers that h and that condition read.
    outputs: Vec<Formula>,
    /// The outputs, and then h.
    tape: Tape,
    stopping: StoppingRule,
    /// Each monomial, as the coordinates that it multiplies.
    monomials: Vec<Vec<usize>>,
}

/// A point, its weight in the fit, and the values of the `tape` there.
type Observation = (Vec<f64>, f64, Vec<f64>);

/// `None` where a surface does not pay, or does not fit. `method` integrates the cheap h̃.
pub(super) fn estimate(
    integrand: &Integrand,
    cost: f64,
    stopping: StoppingRule,
    method: Method,
) -> Option<Outcome> {
    let (n, tolerance) = (integrand.dimension(), stopping.tolerance());
    let suits = cost > COSTLY
        && n <= MOST_PARAMETERS
        && matches!(integrand.kind, Kind::Probability | Kind::Nonnegative);
    let surface = (suits && !integrand.h.is_oscillatory()).then(|| Surface::new(integrand, stopping))??;
    let (mut stream, terms) = (Stream::new(stopping.stage(20).seed, 0), surface.monomials.len());
    let wide =
        (0..WIDE_POINTS * terms).map(|_| (0..n).map(|_| WIDE_SPREAD * stream.normal()).collect()).collect();
    let mut observations = surface.observe(wide, 1.0)?;
    let integrate = |observations: &[Observation], tolerance: f64| {
        let surrogate = surface.fit(observations)?;
        let outcome =
            method(&surrogate, StoppingRule { goal: Goal::Tolerance(tolerance), ..stopping }).ok()?;
        (outcome.warnings.is_empty() && outcome.value.is_normal()).then_some((surrogate, outcome))
    };
    let (first, outcome) = integrate(&observations, FIRST_TOLERANCE)?;
    let near = draw(&first, &outcome, NEAR_POINTS * terms, stopping.stage(21))?;
    observations.extend(surface.observe(near.into_iter().map(|point| point.0).collect(), NEAR_WEIGHT)?);
    let (surrogate, integral) = integrate(&observations, INTEGRAL_SHARE * tolerance)?;
    let (mut ratios, mut wanted) =
        (RunningMoments::default(), tolerance.recip().clamp(FRESH_POINTS[0], FRESH_POINTS[1]));
    for round in 0.. {
        let (points, approximate): (Vec<Vec<f64>>, Vec<f64>) =
            draw(&surrogate, &integral, wanted as usize, stopping.stage(22 + round))?.into_iter().unzip();
        let ratio =
            |((.., values), approximate): (Observation, f64)| values[surface.outputs.len()] / approximate;
        ratios = ratios.merge(RunningMoments::of(
            &surface.observe(points, 0.0)?.into_iter().zip(approximate).map(ratio).collect::<Vec<_>>(),
        ));
        (ratios.spread < MOST_SCATTER * ratios.mean).then_some(())?;
        let needed =
            (ratios.spread / ratios.mean / tolerance).powi(2) / (1.0 - INTEGRAL_SHARE * INTEGRAL_SHARE);
        wanted = (1.1 * needed).min(stopping.budget / cost) - ratios.count as f64;
        if needed <= ratios.count as f64 || wanted < 1.0 {
            break;
        }
    }
    let value = if integrand.is_probability() {
        (integral.value * ratios.mean).min(1.0)
    } else {
        integral.value * ratios.mean
    };
    let (error, evaluations) = (
        (integral.error? / integral.value).hypot(ratios.error() / ratios.mean),
        observations.len() as u64 + ratios.count,
    );
    let mut outcome = Outcome {
        error: Some(error * value),
        sensitivity_state: integral.sensitivity_state,
        ..Outcome::new(integrand, "a response surface, corrected by samples of the model", value, evaluations)
    };
    if error > tolerance {
        outcome.warn_of_spent_budget(tolerance);
    }
    Some(outcome.with_points(integrand, integral.points.iter().map(Vec::as_slice)))
}

/// Points in proportion to h̃ φ, each with its h̃.
fn draw(
    surrogate: &Integrand,
    integral: &Outcome,
    count: usize,
    stopping: StoppingRule,
) -> Option<Vec<(Vec<f64>, f64)>> {
    let SensitivityState::Samples(proposal, _) = &integral.sensitivity_state else { return None };
    let block = surrogate.block(stopping.accuracy());
    let (sampler, mut evaluator) =
        (Sampler::new(surrogate, &block, proposal.as_deref(), stopping), block.evaluator());
    let (mut pool, mut total) = (Vec::new(), 0.0);
    for index in 0..POOL_BLOCKS {
        for (lane, weight) in sampler.draw(&mut evaluator, index, LANES).ok()?.into_iter().enumerate() {
            let h = evaluator.outputs[0].0[lane];
            total += h * weight;
            pool.push((total, evaluator.sample(lane), h));
        }
    }
    let mut stream = Stream::new(!stopping.seed, 0);
    let pick = |_| {
        let place = total * stream.uniform();
        pool.get(pool.partition_point(|entry| entry.0 <= place)).map(|(_, u, h)| (u.clone(), *h))
    };
    (0..count).map(pick).collect()
}

impl<'s> Surface<'s> {
    fn new(integrand: &'s Integrand, stopping: StoppingRule) -> Option<Self> {
        let (n, failure) = (
            integrand.dimension(),
            integrand.failure.as_ref().map(|failure| integrand.in_normal_space(failure)),
        );
        let is_output = |node: &Formula| matches!(node.op(), Op::Output { .. });
        let nodes = post_order([&integrand.h].into_iter().chain(&failure), |node| {
            node.has(Has::Kernel) && !is_output(node)
        });
        let outputs: Vec<Formula> =
            nodes.into_iter().filter(|node| is_output(node) && node.has(Has::Input)).cloned().collect();
        let (mut monomials, degree) = (vec![Vec::new()], if n <= MOST_FOR_CUBIC { 3 } else { 2 });
        for k in 0.. {
            let Some(lower) = monomials.get(k).filter(|lower| lower.len() < degree).cloned() else { break };
            monomials.extend((lower.last().copied().unwrap_or(0)..n).map(|i| [&lower[..], &[i]].concat()));
        }
        let tape = Tape::new(&[&outputs[..], std::slice::from_ref(&integrand.h)].concat(), n);
        (1..=MOST_OUTPUTS).contains(&outputs.len()).then_some(Self {
            integrand,
            failure,
            outputs,
            tape,
            stopping,
            monomials,
        })
    }

    /// `None` if anything is undefined, which is left for another method to explain.
    fn observe(&self, points: Vec<Vec<f64>>, weight: f64) -> Option<Vec<Observation>> {
        let values = |evaluator: &mut Evaluator, k: usize| {
            (0..=self.outputs.len()).map(|root| evaluator.at(&points[k]).value(root)).collect::<Vec<f64>>()
        };
        let all = workers::map(
            f64::MAX,
            0..points.len(),
            || Evaluator::new(&self.tape).with_accuracy(self.stopping.accuracy()),
            values,
        );
        let is_defined = all.iter().flatten().all(|value| value.is_finite());
        is_defined.then(|| points.into_iter().zip(all).map(|(u, values)| (u, weight, values)).collect())
    }

    /// The integrand with a polynomial for each output, in standard normal parameters.
    fn fit(&self, observations: &[Observation]) -> Option<Integrand> {
        let rows = observations.len();
        let design = Matrix::from_fn(rows, self.monomials.len(), |i, j| {
            self.monomials[j].iter().map(|&k| observations[i].0[k]).product()
        });
        let weighted = Matrix::from_fn(design.ncols(), rows, |j, i| observations[i].1 * design[(i, j)]);
        let (factor, mut memo) = ((&weighted * &design).cholesky()?, Memo::default());
        for (k, output) in self.outputs.iter().enumerate() {
            let values = Vector::from_fn(rows, |i, _| observations[i].2[k]);
            let sign = values[0].signum();
            let has_logarithm = values.iter().all(|value| sign * value > 0.0);
            let (targets, unit) = if has_logarithm {
                (values.map(|value| value.abs().ln()), 1.0)
            } else {
                (values.clone(), values.norm() / (rows as f64).sqrt())
            };
            let coefficients = factor.solve(&(&weighted * &targets));
            ((&design * &coefficients - targets).amax() <= MOST_RESIDUAL * unit).then_some(())?;
            let term = |(monomial, &coefficient): (&Vec<usize>, &f64)| {
                monomial.iter().fold(Formula::from(coefficient), |term, &i| term * Formula::input(i))
            };
            let polynomial = Formula::sum(self.monomials.iter().zip(&coefficients).map(term));
            memo.insert(output.clone(), if has_logarithm { sign * polynomial.exp() } else { polynomial });
        }
        let space = Space::standard(self.integrand.space.names());
        let mut replaced = |formula: &Formula| {
            formula.replace(&mut memo, |node| (!node.has(Has::Kernel)).then(|| node.clone()))
        };
        Some(Integrand::new(
            space,
            self.integrand.kind,
            replaced(&self.integrand.h),
            self.failure.as_ref().map(replaced),
        ))
    }
}
