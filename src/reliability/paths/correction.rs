//! The true probability of first passage, as the approximate one times a correction factor.
//!
//! Let h(θ) be the probability by independent crossings, and P(θ) the true one. Then
//!
//! ```text
//! ∫ P p dθ = ∫ h p dθ × E[P / h],   with θ drawn in proportion to h p
//! ```
//!
//! `automatic` finds the integral, and with it every region of θ that matters. The ratio P / h is at most about 2 and
//! varies little, so a few thousand paths settle its mean. The θ come from the integral's own importance density q.
//! One with the weight w = h p / q is kept with the probability min(w / c, 1), and then counts as max(w, c).
//!
//! One sample in `CHECKED_EVERY` is also taken on half the time step, and the change counts that many times, as in a
//! two-level estimator (Giles, 2008). The result thus belongs to the half step, and the change bounds its bias.
//! For a rough signal, which white noise drives directly, the bias is of order 1 and so equals the change. There the
//! change counts twice, which is Richardson's extrapolation to a step of 0.

use crate::distributions::Stream;
use crate::formula::{Block, BlockEvaluator, Fault, LANES, decimal};
use crate::job;
use crate::numerics::passage_sample::PassageSample;
use crate::numerics::special::normal_quantile;
use crate::reliability::outcome::SensitivityState;
use crate::reliability::sampling::sampler::Sampler;
use crate::reliability::stopping_rule::FEWEST_EFFECTIVE;
use crate::reliability::{Goal, Integrand, Outcome, StoppingRule, automatic, workers};
use std::collections::VecDeque;

/// The integral's share of the tolerance, if a sample of h takes less than `CHEAP` nanoseconds, and otherwise.
const INTEGRAL_SHARE: [f64; 2] = [0.35, 0.7];
const CHEAP: f64 = 2e3;
/// However rough the integral is, the factor aims at this share of the tolerance or more.
const LEAST_FACTOR_SHARE: f64 = 0.5;
/// The first samples, all of which are checked; and one in so many afterwards. With a rough signal all are.
const FIRST_SAMPLES: u64 = 48;
const CHECKED_EVERY: u64 = 8;
/// The bias left, as a share of the change: on the half step, for an error of order 2 or more; and after the
/// extrapolation of a rough signal, for any order from 0.74 to 1.58.
const BIAS_PER_CHANGE: [f64; 2] = [1.0 / 3.0, 0.5];
/// The step is halved if its bias surely exceeds this share of the error aimed at, or is well known to.
const MOST_BIAS: f64 = 0.6;
const BIAS_ERROR: f64 = 0.3;
const MOST_HALVINGS: u32 = 7;
/// The expected number of events is at least h. A grid that finds less than this share of h has missed some load,
const LEAST_EVENTS: f64 = 0.7;
/// and this share of the weight may lie on such samples before the step is halved.
const MOST_UNRESOLVED: f64 = 0.01;
/// A round has between these times the samples so far, and at most so many, which keeps memory flat.
const GROWTH: [f64; 2] = [0.1, 3.0];
const MOST_AT_ONCE: u64 = 4096;
/// If fewer than this share of so many samples carry weight, paths through one barrier seldom pass the others of an
/// intersection, and another method must do.
const HOPELESS: (f64, u64) = (0.01, 4096);
/// Bounds c over the mean weight, and so the samples of h for each one that is kept.
const MOST_THINNING: f64 = 2000.0;
/// A quick look takes up to so many samples, within this many nanoseconds, and is worth telling at this relative error.
const QUICK_SAMPLES: [u64; 2] = [12, 48];
const QUICK_WORK: f64 = 2.5e7;
const QUICK_ERROR: f64 = 0.2;

/// An estimate of P at the point u, on a step that is halved so many times, checked or not, from a seed.
pub type PassageSampler<'s> = &'s (dyn Fn(&[f64], u32, bool, u64) -> Result<PassageSample, Fault> + Sync);

/// A first-passage problem with its approximation.
pub struct Correction<'c> {
    pub approximation: &'c Integrand,
    /// Whether h is the formula of independent crossings, and not only a guide to the θ that matter.
    pub is_poisson: bool,
    pub sample: PassageSampler<'c>,
}

/// Σ a x / Σ a, with the standard error of a ratio.
#[derive(Default)]
struct WeightedMean {
    /// Σ a and Σ a x.
    sums: [f64; 2],
    /// Σ a², Σ a² x and Σ a² x².
    squares: [f64; 3],
    count: u64,
}

impl WeightedMean {
    fn add(&mut self, weight: f64, x: f64) {
        let term = weight * x;
        self.sums = [self.sums[0] + weight, self.sums[1] + term];
        self.squares = [
            self.squares[0] + weight * weight,
            self.squares[1] + weight * term,
            self.squares[2] + term * term,
        ];
        self.count += 1;
    }

    fn mean(&self) -> f64 {
        self.sums[1] / self.sums[0]
    }

    fn error(&self) -> f64 {
        let (mean, [ones, mixed, own], n) = (self.mean(), self.squares, self.count as f64);
        ((own - 2.0 * mean * mixed + mean * mean * ones).max(0.0) * n / (n - 1.0)).sqrt() / self.sums[0]
    }

    fn effective_count(&self) -> f64 {
        if self.squares[2] > 0.0 { self.sums[1] * self.sums[1] / self.squares[2] } else { 0.0 }
    }
}

/// A point that was kept.
struct Draw {
    u: Vec<f64>,
    h: f64,
    /// max(w, c) / c
    weight: f64,
}

/// Points nearly in proportion to h p.
struct Draws<'d> {
    sampler: Sampler<'d>,
    /// c; or without random parameters, h itself.
    threshold: f64,
    blocks: u64,
    waiting: VecDeque<Draw>,
    kept: u64,
}

impl<'d> Draws<'d> {
    /// `None` if the integral has left no density to draw from.
    fn new(
        integrand: &'d Integrand,
        block: &'d Block,
        integral: &'d Outcome,
        stopping: StoppingRule,
    ) -> Option<Self> {
        let (proposal, spread) = match (&integral.sensitivity_state, integral.samples.zip(integral.error)) {
            _ if integrand.dimension() == 0 => (None, 0.0),
            (SensitivityState::Samples(proposal, _), Some((count, error))) => {
                (proposal.as_deref(), count as f64 * (error / integral.value).powi(2))
            }
            (SensitivityState::Samples(proposal, _), None) => (proposal.as_deref(), 1.0),
            _ => return None,
        };
        // c = E[w²] / E[w], a weight that is typical of those that matter.
        let threshold = integral.value * (1.0 + spread).min(MOST_THINNING);
        let sampler = Sampler::new(integrand, block, proposal, stopping).for_value_near(integral.value);
        Some(Self { sampler, threshold, blocks: 0, waiting: VecDeque::new(), kept: 0 })
    }

    fn work(&self) -> f64 {
        (self.blocks * LANES as u64) as f64 * self.sampler.cost()
    }

    /// The next points; fewer if finding them would take the `work` beyond `most_work`.
    fn take(&mut self, count: u64, most_work: f64) -> Result<Vec<Draw>, Fault> {
        let (count, cost) = (count as usize, LANES as f64 * self.sampler.cost());
        if self.sampler.integrand.dimension() == 0 {
            return Ok((0..count).map(|_| Draw { u: Vec::new(), h: self.threshold, weight: 1.0 }).collect());
        }
        while self.waiting.len() < count && self.work() + cost < most_work {
            let per_block = (self.kept + 1) as f64 / (self.blocks + 1) as f64;
            let blocks = (((count - self.waiting.len()) as f64 / per_block).ceil() as u64)
                .min(self.blocks + 1)
                .min(MOST_AT_ONCE);
            let thinned = |evaluator: &mut BlockEvaluator, offset: usize| {
                let block = self.blocks + offset as u64;
                let (weights, mut stream) = (
                    self.sampler.draw(evaluator, block, LANES)?,
                    Stream::new(!self.sampler.stopping.seed, block),
                );
                let draw = |(lane, (&h, weight)): (usize, (&f64, f64))| {
                    let weight = h * weight / self.threshold;
                    (stream.uniform() < weight).then(|| Draw {
                        u: evaluator.sample(lane),
                        h,
                        weight: weight.max(1.0),
                    })
                };
                Ok::<Vec<Draw>, Fault>(
                    evaluator.outputs[0].0.iter().zip(weights).enumerate().filter_map(draw).collect(),
                )
            };
            for draws in workers::map(
                blocks as f64 * cost,
                0..blocks as usize,
                || self.sampler.block.evaluator(),
                thinned,
            ) {
                let draws = draws?;
                self.kept += draws.len() as u64;
                self.waiting.extend(draws);
            }
            self.blocks += blocks;
        }
        Ok(self.waiting.drain(..count.min(self.waiting.len())).collect())
    }
}

/// The samples on one time step.
#[derive(Default)]
struct Factor {
    halvings: u32,
    /// P / h
    ratio: WeightedMean,
    /// Its change on half the step.
    change: WeightedMean,
    /// 1 where the grid has missed some load.
    unresolved: WeightedMean,
    is_rough: bool,
    paths: u64,
    work: f64,
}

impl Factor {
    /// The relative bias of the step, and its standard error.
    fn bias(&self) -> [f64; 2] {
        let unit = BIAS_PER_CHANGE[usize::from(self.is_rough)] / self.ratio.mean().max(f64::MIN_POSITIVE);
        [self.change.mean().abs() * unit, self.change.error() * unit]
    }

    fn scatter(&self) -> f64 {
        self.ratio.error() / self.ratio.mean().max(f64::MIN_POSITIVE)
    }

    fn is_reliable(&self) -> bool {
        self.ratio.effective_count() >= FEWEST_EFFECTIVE
    }
}

impl Correction<'_> {
    fn extend(&self, factor: &mut Factor, draws: &[Draw], checks: bool, seed: u64) -> Result<(), Fault> {
        let (first, halvings) = (factor.ratio.count, factor.halvings);
        let every = if first < FIRST_SAMPLES || factor.is_rough { 1 } else { CHECKED_EVERY };
        let sample = |_: &mut (), k: usize| {
            let index = first + k as u64;
            (self.sample)(
                &draws[k].u,
                halvings,
                checks && index.is_multiple_of(every),
                Stream::derive(seed, index),
            )
        };
        let work = if first == 0 { f64::MAX } else { draws.len() as f64 * factor.work / first as f64 };
        for (Draw { u, h, weight }, sample) in
            draws.iter().zip(workers::map(work, 0..draws.len(), || (), sample))
        {
            let sample = sample.map_err(|fault| self.approximation.space.locate(fault, u))?;
            let change = sample.on_half_step.map(|finer| (finer - sample.value) / h);
            let times = every as f64 * if sample.is_rough { 2.0 } else { 1.0 };
            factor.ratio.add(*weight, sample.value / h + times * change.unwrap_or(0.0));
            change.inspect(|&change| factor.change.add(*weight, change));
            factor
                .unresolved
                .add(*weight, f64::from(self.is_poisson && sample.expected_events < LEAST_EVENTS * h));
            factor.is_rough |= sample.is_rough;
            (factor.paths, factor.work) = (factor.paths + sample.paths, factor.work + sample.work);
        }
        Ok(())
    }

    /// The true probability; `None` where this method cannot find it.
    pub fn probability(&self, stopping: StoppingRule) -> Result<Option<Outcome>, Fault> {
        let (integrand, tolerance) = (self.approximation, stopping.tolerance());
        let block = integrand.block(stopping.accuracy());
        let goal = Goal::Tolerance(tolerance * INTEGRAL_SHARE[usize::from(block.cost() > CHEAP)]);
        let integral = match integrand.dimension() {
            0 => Outcome::certain(integrand)?,
            _ => automatic(integrand, StoppingRule { goal, ..stopping })?,
        };
        if integral.value < f64::MIN_POSITIVE {
            let mut nothing = integral;
            if nothing.warnings.is_empty() {
                nothing.warn("the probability is 0, or underflows: it is below about 1e-300");
            }
            return Ok(self.is_poisson.then_some(nothing));
        }
        let Some(mut draws) = Draws::new(integrand, &block, &integral, stopping.stage(10)) else {
            return Ok(None);
        };
        let integral_error = integral.error.unwrap_or(0.0) / integral.value;
        let target =
            (tolerance.powi(2) - integral_error.powi(2)).max((LEAST_FACTOR_SHARE * tolerance).powi(2)).sqrt();
        let (mut factor, mut wanted, mut spent) = (Factor::default(), FIRST_SAMPLES, 0.0);
        loop {
            // The first samples are drawn whatever the budget, within reason.
            let most_work =
                if wanted == FIRST_SAMPLES { StoppingRule::new(goal, 0).budget } else { stopping.budget };
            let more = draws.take(wanted - factor.ratio.count, most_work)?;
            self.extend(&mut factor, &more, true, stopping.stage(11).seed)?;
            let (count, work) = (factor.ratio.count, spent + factor.work + draws.work());
            if count < FIRST_SAMPLES
                || (count >= HOPELESS.1 && factor.ratio.effective_count() < HOPELESS.0 * count as f64)
            {
                return Ok(None);
            }
            let ([bias, doubt], scatter) = (factor.bias(), factor.scatter());
            let is_biased = factor.is_reliable()
                && bias - if doubt < BIAS_ERROR * target { 0.0 } else { 2.0 * doubt } > MOST_BIAS * target;
            let is_unresolved = factor.unresolved.mean() > MOST_UNRESOLVED;
            if (is_biased || is_unresolved)
                && factor.halvings < MOST_HALVINGS
                && work + 2.0 * factor.work < stopping.budget
            {
                spent += factor.work;
                (factor, wanted) =
                    (Factor { halvings: factor.halvings + 1, ..Factor::default() }, FIRST_SAMPLES);
                continue;
            }
            if is_unresolved {
                return Ok(None);
            }
            // A bias that may be noise shrinks with more samples, as the scatter does.
            let room = if is_biased {
                target
            } else {
                target * (1.0 - (bias / target).min(MOST_BIAS).powi(2)).sqrt()
            };
            let mut needed = count as f64
                * (scatter / room).max(if is_biased { 0.0 } else { scatter.hypot(bias) / target }).powi(2);
            // A region that all n samples miss may hold 1 / n of the weight, and have a ratio of 1.
            let unseen = if integrand.dimension() > 0 {
                (target * factor.ratio.mean()).recip().min(MOST_AT_ONCE as f64)
            } else {
                0.0
            };
            needed = needed.max(unseen).max(if factor.is_reliable() { 0.0 } else { f64::INFINITY });
            let value = integral.value * factor.ratio.mean();
            job::estimate(|| job::Estimate {
                value,
                error: value * scatter.hypot(integral_error),
                share: (count as f64 / needed).max(work / stopping.budget).min(1.0),
            });
            if needed <= count as f64 || work > stopping.budget || count < wanted {
                return Ok((value > 0.0).then(|| report(&integral, &factor, tolerance)));
            }
            let affordable = (stopping.budget - work) * count as f64 / (factor.work + draws.work());
            let more = (needed - count as f64)
                .min(affordable)
                .clamp(GROWTH[0] * count as f64, GROWTH[1] * count as f64);
            wanted = count + (more as u64).next_multiple_of(CHECKED_EVERY).min(MOST_AT_ONCE);
        }
    }

    /// The true probability over the `approximate` result, if a few hundred paths show it well enough to tell.
    pub fn quick_ratio(&self, approximate: &Outcome, stopping: StoppingRule) -> Option<f64> {
        let block = self.approximation.block(stopping.accuracy());
        let (mut draws, mut factor) =
            (Draws::new(self.approximation, &block, approximate, stopping.stage(10))?, Factor::default());
        self.extend(&mut factor, &draws.take(1, QUICK_WORK).ok()?, false, stopping.seed).ok()?;
        let count = ((QUICK_WORK / (factor.work + 1.0)) as u64).min(QUICK_SAMPLES[1]);
        (count >= QUICK_SAMPLES[0]).then_some(())?;
        self.extend(&mut factor, &draws.take(count, QUICK_WORK).ok()?, false, stopping.seed).ok()?;
        let is_known = factor.ratio.count >= QUICK_SAMPLES[0]
            && factor.scatter() < QUICK_ERROR
            && factor.ratio.mean() > 0.0;
        (is_known && factor.unresolved.mean() <= MOST_UNRESOLVED).then(|| factor.ratio.mean())
    }
}

/// The design points and the warnings are the integral's.
fn report(integral: &Outcome, factor: &Factor, tolerance: f64) -> Outcome {
    let (value, bias) = ((integral.value * factor.ratio.mean()).min(1.0), factor.bias()[0]);
    // Paths that all fail show no scatter, but only bound the chance of survival.
    let scatter = factor.scatter().max(f64::from(factor.paths > 0) / factor.paths.max(1) as f64);
    let relative = integral.error.map(|error| (error / integral.value).hypot(scatter).hypot(bias));
    let check = if bias <= tolerance { ", checked by halving" } else { "" };
    let mut outcome = Outcome {
        value,
        error: relative.map(|relative| relative * value),
        beta: Some(0.0 - normal_quantile(value)),
        method: format!("time histories conditioned on a crossing, with exact steps{check}"),
        evaluations: integral.evaluations + factor.paths,
        sensitivity_state: SensitivityState::Repeat,
        samples: None,
        warnings: integral
            .warnings
            .iter()
            .map(|warning| format!("in the average over the parameters, {warning}"))
            .collect(),
        ..integral.clone()
    };
    if !factor.is_reliable() {
        outcome.warn("the result rests on a few histories, so the error bar is itself unreliable");
    } else if bias > tolerance {
        outcome.warn(format!(
            "the time step leaves an error of about {}, which the error bar includes",
            decimal(bias * value, 2)
        ));
    } else if outcome.warnings.is_empty() && relative.is_some_and(|relative| relative > 1.1 * tolerance) {
        outcome.warn_of_spent_budget(tolerance);
    }
    outcome
}
