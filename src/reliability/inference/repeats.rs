//! Independent repeats of sequential Monte Carlo, for a posterior that no mixture fits well enough to sample from.
//!
//! Each repeat follows the stages of a first run, so that it gives unbiased estimates of both integrals. Their scatter
//! between repeats gives the error of the ratio, however correlated the particles of one repeat are.

use super::numerator::{extended, path, whole_margin};
use super::posterior::{Part, Posterior, prior_population};
use super::sums::RatioSums;
use super::tempering::{Path, Run, Stage};
use super::updating::Updating;
use crate::formula::{Block, Fault};
use crate::numerics::special::ln_sum;
use crate::reliability::sampling::weighted_samples;
use crate::reliability::stopping_rule::{MOST_GROWTH, OVERSHOOT};
use crate::reliability::{Goal, StoppingRule, workers};

/// The fewest repeats, whatever the budget, and the number from which their scatter is trusted.
const FEWEST_REPEATS: u64 = 6;
pub const TRUSTED_REPEATS: u64 = 24;
/// A probability is followed through stages of its own if the posterior's particles put it below this.
const RARE: f64 = 0.05;

pub struct Repeats {
    /// The weight of a repeat is its evidence over that of the posterior.
    pub sums: RatioSums,
    pub evaluations: u64,
}

struct Plan<'p> {
    updating: &'p Updating,
    posterior: &'p Posterior,
    /// ln L, and h.
    block: Block,
    /// The path from the posterior to the failure, and its stages for each part; `None` to average h over the particles.
    onward: Option<(Path, Vec<Option<Vec<Stage>>>)>,
    particles: usize,
}

/// The evidence of one repeat, and its mean of h.
struct Repeat {
    ln_evidence: f64,
    value: f64,
    evaluations: u64,
    work: f64,
}

impl Plan<'_> {
    fn of_part(&self, index: usize, part: &Part, seed: u64) -> Result<Repeat, Fault> {
        let (n, posterior) = (self.updating.integrand.dimension(), self.posterior);
        let mut run = Run::new(
            &part.path,
            prior_population(&part.case, posterior.dimension, self.particles, seed),
            seed,
        );
        run.follow(&part.schedule);
        let mut repeat =
            Repeat { ln_evidence: run.population.ln_mass, value: 0.0, evaluations: 0, work: 0.0 };
        match &self.onward {
            _ if repeat.ln_evidence == f64::NEG_INFINITY => {}
            Some((path, schedules)) => {
                if let Some(schedule) = &schedules[index] {
                    let mut onward = Run::new(path, extended(&run.population, n, seed), !seed);
                    onward.follow(schedule);
                    repeat.value = (onward.population.ln_mass - repeat.ln_evidence).exp();
                    (repeat.evaluations, repeat.work) = (onward.evaluations, onward.work);
                }
            }
            None => {
                // Tempering was the costly part, so h is averaged over as many further Markov moves at the posterior.
                let rounds = part.schedule.len().max(1);
                for round in 0..rounds {
                    run.follow(&part.schedule[rounds.min(part.schedule.len()).saturating_sub(1)..]);
                    let points = extended(&run.population, n, seed.wrapping_add(round as u64)).points;
                    let values = weighted_samples::evaluate::<2>(&self.block, &points);
                    if let Some(column) = values.iter().position(|[_, h]| !h.is_finite()) {
                        let mut evaluator = self.block.evaluator();
                        weighted_samples::load(&points, column, &mut evaluator.inputs);
                        return Err(self
                            .updating
                            .integrand
                            .space
                            .locate(evaluator.explain(1, 0), points.column(column).as_slice()));
                    }
                    repeat.value +=
                        values.iter().map(|[_, h]| h).sum::<f64>() / (rounds * self.particles) as f64;
                }
                repeat.evaluations = (rounds * self.particles) as u64;
                repeat.work = repeat.evaluations as f64 * self.block.cost();
            }
        }
        Ok(Repeat {
            evaluations: repeat.evaluations + run.evaluations,
            work: repeat.work + run.work,
            ..repeat
        })
    }

    fn repeat(&self, stopping: StoppingRule) -> Result<Repeat, Fault> {
        let part = |(index, part)| self.of_part(index, part, stopping.stage(index as u64).seed);
        let parts = self.posterior.parts.iter().enumerate().map(part).collect::<Result<Vec<_>, _>>()?;
        let ln_evidence = parts.iter().fold(f64::NEG_INFINITY, |sum, part| ln_sum(sum, part.ln_evidence));
        let alive = parts.iter().filter(|part| part.ln_evidence.is_finite());
        Ok(Repeat {
            ln_evidence,
            value: alive.map(|part| (part.ln_evidence - ln_evidence).exp() * part.value).sum(),
            evaluations: parts.iter().map(|part| part.evaluations).sum(),
            work: parts.iter().map(|part| part.work).sum(),
        })
    }
}

/// Repeats until `factor` of the sums is at most 1, or the budget is spent. A goal in samples sets the particles of each.
/// `None` if tempering has not reached the posterior.
pub fn repeat(
    updating: &Updating,
    posterior: &Posterior,
    factor: &dyn Fn(&RatioSums) -> f64,
    stopping: StoppingRule,
) -> Result<Option<Repeats>, Fault> {
    let Some(first) = posterior.parts.first() else { return Ok(None) };
    let (integrand, n) = (&updating.integrand, updating.integrand.dimension());
    let particles = if let Goal::Samples(count) = stopping.goal {
        count as usize
    } else {
        first.population.points.ncols()
    };
    let block = updating.block(std::slice::from_ref(&integrand.h), &posterior.centre(n), stopping);
    let mut plan = Plan { updating, posterior, block, onward: None, particles };
    let trial = plan.repeat(stopping.stage(40))?;
    let (mut evaluations, mut work, mut centre) = (trial.evaluations, trial.work, trial.value);
    if integrand.is_probability() && trial.value < RARE {
        let (path, ln_evidence) =
            (path(updating, posterior, whole_margin(updating)), posterior.tempered_evidence().0);
        let mut schedules = Vec::new();
        centre = 0.0;
        for part in &posterior.parts {
            let mut run = Run::new(&path, extended(&part.population, n, stopping.seed), stopping.seed);
            let is_finished =
                run.finish(part.population.ln_mass + f64::MIN_POSITIVE.ln(), stopping.budget - work);
            centre += if is_finished { (run.population.ln_mass - ln_evidence).exp() } else { 0.0 };
            (evaluations, work) = (evaluations + run.evaluations, work + run.work);
            schedules.push(is_finished.then_some(run.schedule));
        }
        plan.onward = Some((path, schedules));
    }
    let mut sums = RatioSums::new(centre, Some(centre.abs()).filter(|size| size.is_normal()).unwrap_or(1.0));
    let (mut wanted, mut each) = (FEWEST_REPEATS, trial.work);
    while sums.count() < wanted {
        let (done, before) = (sums.count(), work);
        for repeat in workers::on_all_cores((wanted - done) as usize, |k| {
            plan.repeat(stopping.stage(41 + done + k as u64))
        }) {
            let repeat = repeat?;
            sums.merge(sums.of(&[(repeat.ln_evidence - posterior.ln_evidence).exp()], &[repeat.value]));
            (evaluations, work) = (evaluations + repeat.evaluations, work + repeat.work);
        }
        each = each.max((work - before) / (wanted - done) as f64);
        let growth = if matches!(stopping.goal, Goal::Samples(_)) { 0.0 } else { factor(&sums) };
        let needed =
            if growth > 1.0 { (wanted as f64 * (OVERSHOOT * growth).min(MOST_GROWTH)).ceil() } else { 0.0 };
        wanted = (needed as u64).max(TRUSTED_REPEATS).min(wanted + ((stopping.budget - work) / each) as u64);
    }
    Ok(Some(Repeats { sums, evaluations }))
}
