//! Samples of formulas under a posterior, or under the prior if there are no data.

use super::mixture::Mixture;
use super::posterior::Posterior;
use super::ratio::under;
use super::sums::RatioSums;
use super::tempering::resample;
use super::updating::Updating;
use super::weighted_sampler::{Samples, WeightedSampler};
use crate::distributions::{SampledMoments, Stream, WeightedValues};
use crate::formula::{Fault, Formula, Has, LANES, Lookup, decimal};
use crate::numerics::SortByNumber;
use crate::numerics::special::normal_quantile;
use crate::reliability::cases::over_cases;
use crate::reliability::sampling::weighted_samples::effective_count;
use crate::reliability::stopping_rule::{MOST_GROWTH, OVERSHOOT};
use crate::reliability::{Goal, Kind, Outcome, StoppingRule};
use std::sync::Arc;

/// The numbers that draws may hold: 160 MB.
const MOST_NUMBERS: usize = 20_000_000;
/// A sample is dropped if its weight is below this share of a typical one's part in the result.
const NEGLIGIBLE_WEIGHT: f64 = 1e-9;
/// Unless told, a law aims at so many effective samples. It takes at most this many nanoseconds for that, but has at least
/// the second number of them.
const LAW_SAMPLES: [f64; 2] = [1e6, 2e4];
const LAW_WORK: f64 = 1e9;
/// Its moments are estimated apart, to this tolerance, if the samples leave more than this relative error in the variance.
const MOMENT_TOLERANCE: f64 = 0.003;
const MOST_VARIANCE_ERROR: f64 = 0.04;
/// Equally weighted draws are chosen from this many times as many effective ones, so that few are repeated.
const SPARE_DRAWS: f64 = 8.0;
/// A pool aims at this share of the tolerance, and has at least so many effective samples.
const POOL_SHARE: f64 = 0.4;
const LEAST_POOL: f64 = 2e4;

/// Weighted samples of some formulas.
pub(super) struct Draws {
    /// One for each formula.
    pub columns: Vec<Vec<f64>>,
    pub weights: Vec<f64>,
    pub evaluations: u64,
}

/// Samples formulas in u until `factor`, by which the draws must grow, is at most 1; or until the budget is spent.
/// `size` is that of the least probability that matters.
pub(super) fn draw(
    updating: &Updating,
    posterior: &Posterior,
    (proposal, size): (&Mixture, f64),
    formulas: &[Formula],
    factor: &dyn Fn(&Draws, f64) -> f64,
    stopping: StoppingRule,
) -> Result<Draws, Fault> {
    let space = &updating.integrand.space;
    let block = updating.block(formulas, &posterior.centre(space.dimension()), stopping);
    let sampler = WeightedSampler { block: &block, proposal, seed: stopping.stage(37).seed };
    let mut draws = Draws { columns: vec![Vec::new(); formulas.len()], weights: Vec::new(), evaluations: 0 };
    let read = |mut samples: Samples| {
        let weights = samples.checked_weights(posterior.ln_evidence, size, space)?;
        let kept = || (0..LANES).filter(|&lane| weights[lane] > NEGLIGIBLE_WEIGHT * size);
        let columns = samples.evaluator.outputs[1..].iter().map(|output| &output.0).chain([&weights]);
        Ok(columns.map(|column| kept().map(|lane| column[lane]).collect::<Vec<_>>()).collect::<Vec<_>>())
    };
    let (mut done, mut blocks) = (0, 16);
    while done < blocks {
        sampler.blocks(done..blocks, read, |parts| {
            draws
                .columns
                .iter_mut()
                .chain([&mut draws.weights])
                .zip(parts)
                .for_each(|(column, part)| column.extend(part));
        })?;
        (done, draws.evaluations) = (blocks, blocks * LANES as u64);
        let work = draws.evaluations as f64 * sampler.cost();
        let room = (MOST_NUMBERS / (formulas.len() + 1)) as f64 / draws.weights.len().max(1) as f64;
        let growth = factor(&draws, work);
        if growth > 1.0 {
            let most = MOST_GROWTH.min(room).min(stopping.budget / work);
            blocks =
                (blocks as f64 * (OVERSHOOT * growth).min(most)).ceil() as u64 * u64::from(most > OVERSHOOT);
        }
    }
    if draws.weights.is_empty() { Err(super::updating::impossible()) } else { Ok(draws) }
}

/// Draws from the posterior's own density.
pub(super) fn of_posterior(
    updating: &Updating,
    posterior: &Posterior,
    formulas: &[Formula],
    factor: &dyn Fn(&Draws, f64) -> f64,
    stopping: StoppingRule,
) -> Result<Draws, Fault> {
    let proposal = posterior.proposal.extended(updating.integrand.dimension()).mixture();
    draw(updating, posterior, (&proposal, 1e-4), formulas, factor, stopping)
}

impl Draws {
    pub fn effective_count(&self) -> f64 {
        effective_count(&self.weights)
    }

    /// Those of the first formula, in order.
    pub fn sorted(&self) -> WeightedValues {
        WeightedValues::new(
            self.columns[0].iter().zip(&self.weights).map(|(&value, &weight)| [value, weight]).collect(),
        )
    }

    /// A warning, if their weights fall short of the mass that tempering found.
    pub fn check(&self, posterior: &Posterior) -> Vec<String> {
        let ln_evidence =
            posterior.ln_evidence + (self.weights.iter().sum::<f64>() / self.evaluations as f64).ln();
        let missed = super::ratio::exceeds(posterior.tempered_evidence(), ln_evidence)
            .then(|| super::ratio::MISSED.into());
        posterior.warnings.iter().cloned().chain(missed).collect()
    }
}

/// The mean of h, by the estimator that searches its tails.
pub(super) fn mean_of(
    updating: &Updating,
    posterior: &Posterior,
    stopping: StoppingRule,
) -> Result<Outcome, Fault> {
    match updating.ln_weight.has(Has::Input) {
        true => Ok(under(updating, posterior, true, stopping)?.0),
        false => over_cases(&updating.integrand, crate::reliability::automatic, stopping),
    }
}

/// The law of h from weighted samples, and warnings. A goal in samples is one in effective samples.
pub fn weighted_values(
    updating: &Updating,
    stopping: StoppingRule,
) -> Result<(WeightedValues, SampledMoments, Vec<String>), Fault> {
    let wanted = if let Goal::Samples(count) = stopping.goal { count as f64 } else { LAW_SAMPLES[0] };
    let posterior = Posterior::find(updating, wanted, stopping)?;
    let factor = |draws: &Draws, work: f64| match stopping.goal {
        Goal::Samples(_) => wanted / draws.effective_count(),
        Goal::Tolerance(_) => (wanted / draws.effective_count())
            .min(LAW_WORK / work)
            .max(LAW_SAMPLES[1] / draws.effective_count()),
    };
    let draws =
        of_posterior(updating, &posterior, std::slice::from_ref(&updating.integrand.h), &factor, stopping)?;
    let (values, fine) = (
        draws.sorted(),
        StoppingRule { goal: Goal::Tolerance(MOMENT_TOLERANCE), budget: 0.2 * stopping.budget, ..stopping },
    );
    let (mut moments, variance_error) = values.moments();
    moments.tail_index = super::tail::tail(updating, &posterior, fine).least_index();
    // A rare case, a rare hump or a long tail can govern a moment and yet have few samples, or none.
    let (integrand, mut warnings) = (&updating.integrand, draws.check(&posterior));
    if integrand.space.has_discrete()
        || integrand.space.has_humps()
        || variance_error > MOST_VARIANCE_ERROR * moments.variance
    {
        let mut estimate = |h: Formula| {
            let outcome = mean_of(&updating.with(Kind::Quantity, h), &posterior, fine)?;
            let is_rough = |error: &f64| {
                *error > MOST_VARIANCE_ERROR * outcome.value.abs().max(moments.mean_error / MOMENT_TOLERANCE)
            };
            warnings.extend(
                outcome.error.is_none_or(|error| is_rough(&error)).then(|| {
                    "the tail is so long that the mean and the variance of this law are rough".into()
                }),
            );
            Ok::<_, Fault>([outcome.value, outcome.error.unwrap_or(0.0)])
        };
        let mean = if moments.tail_index > 1.0 {
            estimate(integrand.of_parameters.clone())?
        } else {
            [moments.mean; 2]
        };
        let variance = if moments.tail_index > 2.0 {
            estimate((&integrand.of_parameters - mean[0]).powf(2.0))?[0]
        } else {
            0.0
        };
        moments = SampledMoments {
            mean: mean[0],
            mean_error: if moments.tail_index > 1.0 { mean[1] } else { f64::INFINITY },
            variance,
            ..moments
        };
        warnings.dedup();
    }
    Ok((values, moments, warnings))
}

/// So many equally weighted draws of formulas in θ, as a column for each; and warnings.
pub fn equally_weighted(
    updating: &Updating,
    formulas: &[Formula],
    count: usize,
    stopping: StoppingRule,
) -> Result<(Vec<Vec<f64>>, Vec<String>), Fault> {
    if count * (formulas.len() + 1) > MOST_NUMBERS / 2 {
        return Err(Fault::too_large(format!("a sample holds at most {} numbers", MOST_NUMBERS / 2 - count)));
    }
    let posterior = Posterior::find(updating, SPARE_DRAWS * count as f64, stopping)?;
    let formulas: Vec<Formula> =
        formulas.iter().map(|formula| updating.integrand.in_normal_space(formula)).collect();
    if posterior.dimension == 0 {
        let unlimited = StoppingRule { budget: f64::INFINITY, ..stopping };
        let mut draws = of_posterior(
            updating,
            &posterior,
            &formulas,
            &|draws, _| count as f64 / draws.weights.len() as f64,
            unlimited,
        )?;
        draws.columns.iter_mut().for_each(|column| column.truncate(count));
        return Ok((draws.columns, Vec::new()));
    }
    let draws = of_posterior(
        updating,
        &posterior,
        &formulas,
        &|draws, _| SPARE_DRAWS * count as f64 / draws.effective_count(),
        stopping,
    )?;
    let mut stream = Stream::new(stopping.seed, 0);
    let mut chosen = resample(&draws.weights, count, stream.uniform());
    chosen.sort_by_number(|_| stream.uniform());
    let mut warnings = draws.check(&posterior);
    if draws.effective_count() < count as f64 {
        warnings.push(format!(
            "these draws are worth only about {} independent ones, so many are repeated",
            decimal(draws.effective_count(), 2)
        ));
    }
    Ok((draws.columns.iter().map(|column| chosen.iter().map(|&i| column[i]).collect()).collect(), warnings))
}

/// Weighted draws of the parameters, as functions of one standard normal variable that picks each by its weight.
/// Methods that know only independent normal variables can thus sample a posterior.
pub struct Pool {
    /// The first parameters of the space, in order.
    pub parameters: Vec<Arc<Lookup>>,
    /// The relative error that the draws leave in the mean of h; or without a guide, in that of a formula whose standard
    /// deviation is its mean.
    pub error: f64,
    /// The mean of h with its design point and warnings; or without a guide, only the warnings.
    pub outcome: Outcome,
}

/// With `is_guided`, the draws cover the failures of h, of all parameters, and the variable rises with h. Otherwise they
/// are in the order of the first parameter, and of the informed ones alone unless a copula joins others to them.
pub fn pool(updating: &Updating, is_guided: bool, stopping: StoppingRule) -> Result<Pool, Fault> {
    let (integrand, tolerance) = (&updating.integrand, POOL_SHARE * stopping.tolerance());
    let posterior = Posterior::find(updating, tolerance.powi(-2), stopping)?;
    let (n, values) = (integrand.dimension(), &integrand.space.values);
    let error = |draws: &Draws| {
        let sums = RatioSums::new(
            0.0,
            draws.columns[0].iter().zip(&draws.weights).map(|(h, w)| h * w).fold(f64::MIN_POSITIVE, f64::max),
        );
        let sums = sums.of(&draws.weights, &draws.columns[0]);
        if is_guided && sums.value() > 0.0 {
            sums.error() / sums.value()
        } else {
            draws.effective_count().sqrt().recip()
        }
    };
    let factor =
        |draws: &Draws, _: f64| (error(draws) / tolerance).powi(2).max(LEAST_POOL / draws.effective_count());
    let (draws, mut outcome) = if is_guided {
        let rough = StoppingRule { goal: Goal::Tolerance(stopping.tolerance().max(0.02)), ..stopping };
        let (outcome, numerator) = under(updating, &posterior, false, rough)?;
        let (proposal, formulas) =
            (numerator.mixture(&posterior, n), [std::slice::from_ref(&integrand.h), values].concat());
        let draws = draw(updating, &posterior, (&proposal, outcome.value), &formulas, &factor, stopping)?;
        (draws, super::design_point::with_design_point(outcome, updating, &posterior, &numerator))
    } else {
        let is_joined = integrand.space.has_partners()
            || integrand.space.variables[updating.informed()..].iter().any(|own| !own.copula.is_empty());
        let drawn = if is_joined { n } else { updating.informed() };
        let draws = of_posterior(
            updating,
            &posterior,
            &[&values[..1], &values[..drawn]].concat(),
            &factor,
            stopping,
        )?;
        let (warnings, evaluations) = (draws.check(&posterior), posterior.evaluations);
        (draws, Outcome { warnings, evaluations, ..Outcome::default() })
    };
    let mut order: Vec<usize> = (0..draws.weights.len()).collect();
    order.sort_by_number(|&i| draws.columns[0][i]);
    // Each step is placed by the smaller of its two tails, which keeps the digits of a tiny weight.
    let total: f64 = draws.weights.iter().sum();
    let tail = |sum: &mut f64, &i: &usize| {
        Some(std::mem::replace(sum, *sum + draws.weights[i] / total) + draws.weights[i] / total)
    };
    let above: Vec<f64> = order[1..].iter().rev().scan(0.0, tail).collect();
    let score = |(below, &above): (f64, &f64)| {
        if below < above { normal_quantile(below) } else { -normal_quantile(above) }
    };
    let steps: Vec<f64> = order.iter().scan(0.0, tail).zip(above.iter().rev()).map(score).collect();
    let staircase = |column: &Vec<f64>| {
        Arc::new(Lookup::staircase(steps.clone(), order.iter().map(|&i| column[i]).collect()))
    };
    outcome.evaluations += draws.evaluations;
    Ok(Pool { parameters: draws.columns[1..].iter().map(staircase).collect(), error: error(&draws), outcome })
}
