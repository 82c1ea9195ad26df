//! The estimators that sample a posterior. Both integrals are taken on the same samples, so `.error` is that of the ratio.
//!
//! `automatic` samples a mixture of the densities for the two integrals. It turns to `repeats` if that mixture fits too
//! poorly to reach the tolerance, or if tempering has found more mass than the samples have.

use super::design_point::with_design_point;
use super::mixture::{Gaussian, Mixture};
use super::numerator::Numerator;
use super::posterior::Posterior;
use super::repeats::{TRUSTED_REPEATS, repeat};
use super::sums::RatioSums;
use super::updating::Updating;
use super::weighted_sampler::{Samples, WeightedSampler};
use crate::formula::{Block, Fault, LANES, decimal};
use crate::job;
use crate::reliability::outcome::SensitivityState;
use crate::reliability::stopping_rule::{
    FEWEST_EFFECTIVE, MOST_GROWTH, OVERSHOOT, RULE_OF_THREE, sample_factor,
};
use crate::reliability::{Goal, Kind, Outcome, StoppingRule};

/// The blocks of samples that set the centre of the sums, and those before any decision to stop.
const CENTRING_BLOCKS: u64 = 8;
const FIRST_BLOCKS: u64 = 32;
/// While the variance cannot be trusted, a run grows by at least this factor, but not beyond so many times what the
/// tolerance takes.
const UNRELIABLE_GROWTH: f64 = 2.0;
const AMPLE: f64 = 1e3;
/// A run ends after so many samples if h has been 0 at all of them.
const MANY_SAMPLES: u64 = 1 << 17;
/// Sampling may take this share of the budget, and as much again if it is then on course for the tolerance.
const SAMPLING_SHARE: f64 = 0.3;
/// Tempering shows a missed region if ln of its mass is higher by this, and this times the root of its stages.
const TEMPERING_MARGIN: [f64; 2] = [0.5, 0.25];
/// Two estimates disagree beyond this many standard errors.
const SIGNIFICANT: f64 = 4.0;
/// A likelihood that is undefined at more than this share of the samples draws a warning.
const NOTABLY_UNDEFINED: f64 = 0.02;

/// What is estimated from the sums.
#[derive(Clone, Copy, PartialEq)]
enum Aim {
    Ratio,
    Evidence,
}

impl Aim {
    fn sample_factor(self, sums: &RatioSums, tolerance: f64) -> f64 {
        if self == Self::Ratio {
            sums.sample_factor(tolerance)
        } else {
            sample_factor(&sums.weights, tolerance)
        }
    }

    /// The estimate, but for a factor that all estimates of one problem share; and its error.
    fn estimate(self, sums: &RatioSums) -> [f64; 2] {
        if self == Self::Ratio {
            [sums.value(), sums.error()]
        } else {
            [sums.weights.mean, sums.weights.error()]
        }
    }
}

/// Sums, and how they were found.
struct Estimate {
    sums: RatioSums,
    method: &'static str,
    is_reliable: bool,
    warnings: Vec<String>,
    evaluations: u64,
}

/// Importance sampling of both integrals.
struct Sampling<'s> {
    updating: &'s Updating,
    sampler: WeightedSampler<'s>,
    ln_evidence: f64,
    sums: RatioSums,
    /// The size beside which the weight of an undefined sample must be negligible.
    size: f64,
    undefined: u64,
}

impl<'s> Sampling<'s> {
    /// `ln_masses` are rough values of ln ∫ L φ and ln ∫ |h| L φ.
    fn new(
        updating: &'s Updating,
        sampler: WeightedSampler<'s>,
        [ln_evidence, ln_mass]: [f64; 2],
    ) -> Result<Self, Fault> {
        let unit = Some((ln_mass - ln_evidence).exp()).filter(|unit| unit.is_normal()).unwrap_or(1.0);
        let size = if updating.integrand.is_probability() { unit } else { 1e-8 };
        let mut sampling =
            Self { updating, sampler, ln_evidence, sums: RatioSums::new(0.0, unit), size, undefined: 0 };
        sampling.sampler.seed = !sampling.sampler.seed;
        sampling.extend(CENTRING_BLOCKS, StoppingRule::new(Goal::Samples(u64::MAX), 0), Aim::Ratio)?;
        sampling.sampler.seed = !sampling.sampler.seed;
        let centre = Some(sampling.sums.value()).filter(|centre| centre.is_finite()).unwrap_or(0.0);
        Ok(Self { sums: RatioSums::new(centre, unit), undefined: 0, ..sampling })
    }

    fn blocks(&self) -> u64 {
        self.sums.count() / LANES as u64
    }

    fn extend(&mut self, blocks: u64, stopping: StoppingRule, aim: Aim) -> Result<(), Fault> {
        let (empty, ln_evidence, size, space) =
            (self.sums, self.ln_evidence, self.size, &self.updating.integrand.space);
        let read = |mut samples: Samples| {
            let weights = samples.checked_weights(ln_evidence, size, space)?;
            Ok((empty.of(&weights, &samples.evaluator.outputs[1].0), samples.undefined as u64))
        };
        let (first, sums, undefined) = (self.blocks(), &mut self.sums, &mut self.undefined);
        self.sampler.blocks(first..blocks, read, |(part, more)| {
            sums.merge(part);
            *undefined += more;
            job::estimate(|| {
                let unit = if aim == Aim::Evidence { ln_evidence.exp() } else { 1.0 };
                let [value, error] = aim.estimate(sums).map(|part| unit * part);
                let share = match stopping.goal {
                    Goal::Samples(count) => sums.count() as f64 / count as f64,
                    Goal::Tolerance(tolerance) => aim.sample_factor(sums, tolerance).recip(),
                };
                job::Estimate { value, error, share: share.min(1.0) }
            });
        })
    }

    /// Samples until the goal is met, or so many nanoseconds are spent in all.
    fn refine(&mut self, stopping: StoppingRule, budget: f64, aim: Aim) -> Result<(), Fault> {
        let tolerance = match stopping.goal {
            Goal::Samples(count) => return self.extend(count.div_ceil(LANES as u64), stopping, aim),
            Goal::Tolerance(tolerance) => tolerance,
        };
        let most = (budget / self.sampler.cost()) as u64 / LANES as u64;
        self.extend(FIRST_BLOCKS, stopping, aim)?;
        while self.blocks() < most && (self.sums.products.nonzero > 0 || self.sums.count() < MANY_SAMPLES) {
            // A part of the posterior that all samples miss must be too small to matter.
            let unseen = RULE_OF_THREE / (tolerance * self.sums.weights.effective_count());
            let factor = match aim.sample_factor(&self.sums, tolerance).max(unseen) {
                factor if self.sums.has_reliable_error() || factor * AMPLE < 1.0 => factor,
                factor => factor.max(UNRELIABLE_GROWTH),
            };
            if factor <= 1.0 {
                break;
            }
            self.extend(
                ((self.blocks() as f64 * (OVERSHOOT * factor).min(MOST_GROWTH)).ceil() as u64).min(most),
                stopping,
                aim,
            )?;
        }
        Ok(())
    }

    fn estimate(&self, method: &'static str) -> Estimate {
        let (sums, mut warnings) = (self.sums, Vec::new());
        let few = sums.weights.effective_count().min(sums.products.effective_count());
        if sums.products.nonzero > 0 && few < FEWEST_EFFECTIVE {
            let (few, count) = (decimal(few, 2), sums.count());
            warnings.push(format!("only about {few} of the {count} samples carry weight, so the value and its error bar are unreliable"));
        } else if !sums.has_reliable_error() {
            warnings.push(
                "one sample supplies much of the variance, so the true error may be larger than stated"
                    .into(),
            );
        }
        if self.undefined as f64 > NOTABLY_UNDEFINED * sums.count() as f64 {
            warnings.push("the likelihood is undefined near the posterior, and counts as 0 there; keep the parameters in a physical range".into());
        }
        let evaluations = sums.count() + CENTRING_BLOCKS * LANES as u64;
        Estimate { sums, method, is_reliable: sums.has_reliable_error(), warnings, evaluations }
    }
}

fn by_repeats(
    updating: &Updating,
    posterior: &Posterior,
    aim: Aim,
    stopping: StoppingRule,
) -> Result<Option<Estimate>, Fault> {
    let repeats =
        repeat(updating, posterior, &|sums| aim.sample_factor(sums, stopping.tolerance()), stopping)?;
    Ok(repeats.map(|repeats| {
        let (sums, effective) = (repeats.sums, repeats.sums.weights.effective_count());
        let is_reliable = effective.min(sums.products.effective_count()) > 0.5 * TRUSTED_REPEATS as f64;
        let warning = format!(
            "this rests on about {} runs of tempering, so the error bar is itself unreliable",
            decimal(effective, 2)
        );
        let warnings = (!is_reliable).then_some(warning).into_iter().collect();
        Estimate {
            sums,
            method: "repeated tempering",
            is_reliable,
            warnings,
            evaluations: repeats.evaluations,
        }
    }))
}

fn block(updating: &Updating, posterior: &Posterior, stopping: StoppingRule) -> Block {
    let integrand = &updating.integrand;
    updating.block(std::slice::from_ref(&integrand.h), &posterior.centre(integrand.dimension()), stopping)
}

pub(super) const MISSED: &str =
    "tempering found more probability than the samples did, so they may have missed a region";

/// Whether ln of a mass by tempering, after so many stages, is too far above that by sampling for noise to explain.
pub(super) fn exceeds((tempered, stages): (f64, usize), sampled: f64) -> bool {
    tempered - sampled > TEMPERING_MARGIN[0] + TEMPERING_MARGIN[1] * (stages as f64).sqrt()
}

/// The effective samples that an estimate is likely to need.
pub(super) fn wanted(stopping: StoppingRule) -> f64 {
    match stopping.goal {
        Goal::Samples(count) => count as f64,
        Goal::Tolerance(tolerance) => tolerance.powi(-2),
    }
}

/// Importance sampling; and with `may_repeat`, repeated tempering where that fails.
fn estimate(
    updating: &Updating,
    posterior: &Posterior,
    numerator: &Numerator,
    (aim, may_repeat): (Aim, bool),
    stopping: StoppingRule,
) -> Result<Estimate, Fault> {
    let (block, mixture) =
        (block(updating, posterior, stopping), numerator.mixture(posterior, updating.integrand.dimension()));
    let sampler = WeightedSampler { block: &block, proposal: &mixture, seed: stopping.stage(35).seed };
    let mut sampling = Sampling::new(updating, sampler, [posterior.ln_evidence, numerator.ln_mass])?;
    let (share, tolerance) = (SAMPLING_SHARE * stopping.budget, stopping.tolerance());
    sampling.refine(stopping, share / 8.0, aim)?;
    let is_on_course = |sampling: &Sampling| {
        // The error that one heavy sample causes falls as 1 / n, and not as its root.
        let power = if sampling.sums.has_reliable_error() { 1.0 } else { 0.5 };
        let work = aim.sample_factor(&sampling.sums, tolerance).powf(power)
            * sampling.sums.count() as f64
            * sampling.sampler.cost();
        work < 2.0 * share && sampling.sums.weights.effective_count() > FEWEST_EFFECTIVE
    };
    sampling.refine(
        stopping,
        if is_on_course(&sampling) || !may_repeat { 2.0 * share } else { 0.5 * share },
        aim,
    )?;
    let mut sampled = sampling.estimate("importance sampling of the posterior");
    let ln_evidence = posterior.ln_evidence + sampled.sums.weights.mean.ln();
    let (tempered, stages) = posterior.tempered_evidence();
    let has_missed = exceeds((tempered, stages), ln_evidence)
        || exceeds(
            (numerator.tempered.0 - (tempered - ln_evidence).max(0.0), numerator.tempered.1 + stages),
            ln_evidence + sampled.sums.size().ln(),
        );
    let is_rough = !sampled.is_reliable || aim.sample_factor(&sampled.sums, tolerance) > 2.0;
    let is_empty = sampled.sums.products.nonzero == 0 && !has_missed;
    let rest = StoppingRule { budget: 0.5 * stopping.budget, ..stopping.stage(36) };
    let repeated = if may_repeat && (has_missed || is_rough) && !is_empty {
        by_repeats(updating, posterior, aim, rest)?
    } else {
        None
    };
    let Some(mut repeated) = repeated else {
        sampled.warnings.extend(has_missed.then(|| MISSED.into()));
        return Ok(sampled);
    };
    (sampled.evaluations, repeated.evaluations) = [sampled.evaluations + repeated.evaluations; 2].into();
    let ([first, first_error], [second, second_error]) =
        (aim.estimate(&sampled.sums), aim.estimate(&repeated.sums));
    let disagree = (first - second).abs() > SIGNIFICANT * first_error.hypot(second_error);
    let prefers_repeats = !sampled.is_reliable
        || (repeated.is_reliable && (second_error < first_error || (disagree && has_missed)));
    let warning = format!(
        "importance sampling and repeated tempering differ by {}%, so one has missed part of the posterior",
        decimal(100.0 * (first - second).abs() / first.abs().max(second.abs()), 2)
    );
    let is_doubtful = disagree && sampled.is_reliable;
    let mut chosen = if prefers_repeats { repeated } else { sampled };
    chosen.warnings.extend(is_doubtful.then_some(warning));
    Ok(chosen)
}

/// The result of a ratio, with a warning for each way in which its error bar may mislead.
fn outcome(
    updating: &Updating,
    posterior: &Posterior,
    estimate: Estimate,
    stopping: StoppingRule,
) -> Outcome {
    let (integrand, sums) = (&updating.integrand, estimate.sums);
    let value = if integrand.is_probability() { sums.value().clamp(0.0, 1.0) } else { sums.value() };
    let mut outcome = Outcome {
        error: Some(sums.error()),
        warnings: [&posterior.warnings[..], &estimate.warnings].concat(),
        sensitivity_state: SensitivityState::Repeat,
        ..Outcome::new(integrand, estimate.method, value, posterior.evaluations + estimate.evaluations)
    };
    let bound = decimal((RULE_OF_THREE / sums.weights.effective_count()).min(1.0), 2);
    if sums.products.nonzero == 0 {
        outcome.error = None;
        outcome.warn(match integrand.is_probability() {
            true => "no failure was found under the posterior: the probability is 0, or lies in a region that no slope leads to",
            false => "the formula is 0 wherever it was looked at",
        });
    } else if sums.is_constant() && integrand.kind == Kind::Indicator {
        outcome.error = Some(sums.weights.effective_count().recip());
        outcome.warn(format!(
            "all samples of the posterior fail: the chance of survival is below {bound}, with 95% confidence"
        ));
    } else if let Goal::Tolerance(tolerance) = stopping.goal
        && sums.error() > tolerance * value.abs()
    {
        let cause =
            if sums.sample_factor(tolerance) > 1.0 { "the budget ran out" } else { "the mean is too near 0" };
        outcome.warn(format!("{cause} for a relative error of {}%", decimal(100.0 * tolerance, 3)));
    }
    super::tail::tail(updating, posterior, stopping).qualify(outcome)
}

/// The mean of h under a posterior that is already found, and the density that sampled it.
pub(super) fn under(
    updating: &Updating,
    posterior: &Posterior,
    may_repeat: bool,
    stopping: StoppingRule,
) -> Result<(Outcome, Numerator), Fault> {
    let numerator = Numerator::find(updating, posterior, wanted(stopping), stopping.stage(33))?;
    let mut outcome = outcome(
        updating,
        posterior,
        estimate(updating, posterior, &numerator, (Aim::Ratio, may_repeat), stopping)?,
        stopping,
    );
    outcome.evaluations += numerator.evaluations;
    if numerator.is_cut_short {
        outcome.warn("the search for failures under the posterior ran out of its budget, so it may have missed a region");
    }
    Ok((outcome, numerator))
}

fn by_sampling(updating: &Updating, may_repeat: bool, stopping: StoppingRule) -> Result<Outcome, Fault> {
    let posterior = Posterior::find(updating, wanted(stopping), stopping)?;
    let (outcome, numerator) = under(updating, &posterior, may_repeat, stopping)?;
    Ok(with_design_point(outcome, updating, &posterior, &numerator))
}

pub fn automatic(updating: &Updating, stopping: StoppingRule) -> Result<Outcome, Fault> {
    by_sampling(updating, true, stopping)
}

pub fn importance_sampling(updating: &Updating, stopping: StoppingRule) -> Result<Outcome, Fault> {
    by_sampling(updating, false, stopping)
}

/// Samples of the prior, weighted by the likelihood. The posterior is only found to scale them.
pub fn monte_carlo(updating: &Updating, stopping: StoppingRule) -> Result<Outcome, Fault> {
    let posterior = Posterior { warnings: Vec::new(), ..Posterior::find(updating, 0.0, stopping)? };
    let (block, prior) = (
        block(updating, &posterior, stopping),
        Mixture::new([Gaussian::standard(updating.integrand.dimension())], false),
    );
    let sampler = WeightedSampler { block: &block, proposal: &prior, seed: stopping.seed };
    let mut sampling = Sampling::new(updating, sampler, [posterior.ln_evidence; 2])?;
    sampling.size = 0.0;
    sampling.refine(stopping, stopping.budget, Aim::Ratio)?;
    if sampling.sums.weights.nonzero == 0 {
        return Err(Fault::not_converged(format!(
            "none of {} samples of the prior agrees with what is given",
            sampling.sums.count()
        ))
        .help("`probability` and `expectation` sample the posterior itself"));
    }
    let mut outcome = outcome(
        updating,
        &posterior,
        sampling.estimate("Monte Carlo on the prior, weighted by the likelihood"),
        stopping,
    );
    if sampling.sums.products.nonzero == 0 {
        outcome.warnings = vec![format!(
            "h is 0 at all {} samples, so nothing is known of the error",
            sampling.sums.count()
        )];
    }
    Ok(outcome)
}

/// Levels and tempering alone, repeated for an error bar.
pub fn subset_simulation(updating: &Updating, stopping: StoppingRule) -> Result<Outcome, Fault> {
    const PARTICLES: std::ops::RangeInclusive<u64> = 100..=1_000_000;
    if matches!(stopping.goal, Goal::Samples(count) if !PARTICLES.contains(&count)) {
        return Err(Fault::new(
            "with `given`, a level of `subset_simulation` takes from 100 to 1e6 `samples`",
        ));
    }
    let posterior = Posterior::find(updating, 0.0, stopping)?;
    let estimate = by_repeats(updating, &posterior, Aim::Ratio, stopping)?;
    let mut estimate = estimate.ok_or_else(|| {
        Fault::not_converged("tempering did not reach the posterior").help("use `probability`")
    })?;
    if posterior.maxima.peaks.len() > 1 {
        estimate.warnings.push("the posterior has several maxima, and particles can lose an unlikely one that matters; check this with `probability`".into());
    }
    Ok(outcome(updating, &posterior, estimate, stopping))
}

/// ∫ L p. The integrand's h is 1.
pub fn evidence(updating: &Updating, stopping: StoppingRule) -> Result<Outcome, Fault> {
    let posterior = Posterior::find(updating, wanted(stopping), stopping)?;
    let mut outcome = Outcome {
        sensitivity_state: SensitivityState::Repeat,
        ..Outcome::new(&updating.integrand, "direct evaluation, as no parameter is random", 0.0, 1)
    };
    let [mut ln_value, mut relative] = [posterior.ln_evidence, 0.0];
    if posterior.dimension > 0 {
        let numerator = Numerator::of_constant(&posterior);
        let estimate = estimate(updating, &posterior, &numerator, (Aim::Evidence, true), stopping)?;
        let [mean, error] = Aim::Evidence.estimate(&estimate.sums);
        (ln_value, relative) = (ln_value + mean.ln(), error / mean);
        (outcome.method, outcome.evaluations) =
            (estimate.method.into(), posterior.evaluations + estimate.evaluations);
        outcome.warnings = [posterior.warnings, estimate.warnings].concat();
    }
    if relative > stopping.tolerance() {
        outcome.warn_of_spent_budget(stopping.tolerance());
    }
    let value = ln_value.exp();
    if !value.is_normal() {
        outcome.method += "; the value is out of the range of numbers, so read `.log`";
    }
    let error = value.is_normal().then_some(relative * value);
    Ok(Outcome { value, error, ln_value: Some([ln_value, relative]), ..outcome })
}
