//! Rounds of importance sampling, each of which refits a mixture to all the weighted samples so far.
//!
//! The *efficiency* of a round is its effective sample size over its number of samples. Beside the fitted components
//! stand defensive ones that never change, so that no round can forget a region that was once found.

use super::mixture::{Gaussian, Mixture, with_total};
use super::mixture_fit::Fitting;
use super::tempering::from_logarithms;
use super::weighted_sampler::{Samples, WeightedSampler};
use crate::distributions::Stream;
use crate::formula::{Block, Fault, LANES};
use crate::numerics::{SortByNumber, Vector};
use crate::reliability::StoppingRule;
use crate::reliability::sampling::weighted_samples::{WeightedSamples, effective_count};

const DEFENSIVE_SHARE: f64 = 0.15;
const MOST_ROUNDS: u64 = 12;
const MOST_COMPONENTS: usize = 48;
/// Each refit may double the components this many times.
const SPLITS_PER_ROUND: usize = 2;
/// The nanoseconds of a first round, and the range of its samples. It has at least so many for each shaped coordinate.
const ROUND_WORK: f64 = 1e7;
const ROUND_SAMPLES: [f64; 2] = [1024.0, 4096.0];
const SAMPLES_PER_COORDINATE: f64 = 60.0;
/// A later round aims at as many effective samples as this share of the first's samples. It is at most so many times
/// longer than the one before, and stores at most so many coordinates.
const EFFECTIVE_SHARE: f64 = 0.5;
const MOST_GROWTH: f64 = 4.0;
const MOST_COORDINATES: f64 = 4e6;
/// A refit needs this many effective samples for each shaped coordinate, and two more.
const SAMPLES_FOR_REFIT: f64 = 6.0;
/// About so many samples are kept for the fit, at the most.
const MOST_KEPT: usize = 12_000;
/// The rounds end at this efficiency; once they have taken this share of the budget, or of the work that is left to do;
/// or when so many in a row have gained less than this factor.
const GOOD_EFFICIENCY: f64 = 0.45;
const BUDGET_SHARE: f64 = 0.15;
const WORK_SHARE: f64 = 0.3;
const MOST_IDLE_ROUNDS: usize = 2;
const LEAST_GAIN: f64 = 1.15;
/// A refit takes about as long as this many densities of the mixture at each sample.
const FIT_COST: f64 = 12.0;
/// A mass m, relative to the largest, counts as m + this times √m. That leaves something to one that is underrated.
const ROOT_WEIGHT: f64 = 0.2;

#[derive(Clone)]
pub struct Proposal {
    pub fitted: Vec<Gaussian>,
    pub defensive: Vec<Gaussian>,
}

impl Proposal {
    /// With weights that add up to 1.
    pub fn components(&self) -> Vec<Gaussian> {
        let defensive = with_total(DEFENSIVE_SHARE, self.defensive.iter().cloned());
        with_total(
            1.0,
            with_total(1.0 - DEFENSIVE_SHARE, self.fitted.iter().cloned()).into_iter().chain(defensive),
        )
    }

    pub fn mixture(&self) -> Mixture {
        Mixture::new(self.components(), true)
    }

    pub fn extended(&self, n: usize) -> Self {
        let extend = |components: &[Gaussian]| components.iter().map(|own| own.extended(n)).collect();
        Self { fitted: extend(&self.fitted), defensive: extend(&self.defensive) }
    }
}

/// The heaviest of some components whose weights are the logarithms of their masses, with weights that add up to 1.
/// `least_share` of the largest is added to each.
pub fn by_mass(mut components: Vec<Gaussian>, least_share: f64) -> Vec<Gaussian> {
    components.sort_by_number(|own| -own.weight);
    let largest = components.first().map_or(0.0, |own| own.weight);
    let weighed = |own: Gaussian| {
        let share = (own.weight - largest).exp();
        own.weighing(share + ROOT_WEIGHT * share.sqrt() + least_share)
    };
    with_total(1.0, components.into_iter().take(2 * MOST_COMPONENTS).map(weighed))
}

pub struct Adapted {
    pub proposal: Proposal,
    pub efficiency: f64,
    /// ln of the integral, by the round of that efficiency.
    pub ln_mass: f64,
    /// From all rounds.
    pub samples: WeightedSamples,
    pub evaluations: u64,
}

/// The samples of a round.
pub struct Round {
    points: Vec<f64>,
    weights: Vec<f64>,
    pub effective: f64,
    pub ln_mass: f64,
    pub count: u64,
}

impl Round {
    /// The first formula of the sampler's block is ln of the function to integrate. `None` if that is 0 at every sample.
    pub fn new(sampler: &WeightedSampler, count: f64) -> Result<Option<Self>, Fault> {
        let (blocks, mut points, mut ln_weights) =
            ((count / LANES as f64).ceil() as u64, Vec::new(), Vec::new());
        let read = |samples: Samples| {
            let alive = || (0..LANES).filter(|&lane| samples.ln_weights[lane].is_finite());
            let points: Vec<f64> =
                alive().flat_map(|lane| samples.evaluator.inputs.iter().map(move |u| u.0[lane])).collect();
            Ok((points, alive().map(|lane| samples.ln_weights[lane]).collect::<Vec<_>>()))
        };
        sampler.blocks(0..blocks, read, |(more, weights)| {
            points.extend(more);
            ln_weights.extend(weights);
        })?;
        let count = blocks * LANES as u64;
        Ok(from_logarithms(&ln_weights).map(|(weights, unit)| {
            let ln_mass = unit + (weights.iter().sum::<f64>() / count as f64).ln();
            Self { points, effective: effective_count(&weights), weights, ln_mass, count }
        }))
    }

    /// Its samples, with weights that add up to their effective number.
    pub fn samples(&self, n: usize) -> Vec<(Vector, f64)> {
        let unit = self.effective / self.weights.iter().sum::<f64>();
        self.points
            .chunks(n)
            .zip(&self.weights)
            .map(|(u, weight)| (Vector::from_column_slice(u), unit * weight))
            .collect()
    }
}

/// Drops light samples at random, and gives their weight to those that stay.
fn thinned(mut samples: Vec<(Vector, f64)>, stream: &mut Stream) -> Vec<(Vector, f64)> {
    let least = samples.iter().map(|sample| sample.1).sum::<f64>() / MOST_KEPT as f64;
    samples.retain_mut(|(_, weight)| {
        let stays = stream.uniform() * least < *weight;
        *weight = weight.max(least);
        stays
    });
    samples
}

/// The samples of a first round.
pub fn first_round_size(block: &Block, shaped: usize) -> f64 {
    (ROUND_WORK / block.cost())
        .clamp(ROUND_SAMPLES[0], ROUND_SAMPLES[1])
        .max(SAMPLES_PER_COORDINATE * shaped as f64)
}

/// Fits the `proposal` to exp(f) φ, where f is the first formula of the `block`, for an estimate that needs `wanted`
/// effective samples. `None` if no sample finds anything.
pub fn adapt(
    block: &Block,
    mut proposal: Proposal,
    shaped: usize,
    wanted: f64,
    stopping: StoppingRule,
) -> Result<Option<Adapted>, Fault> {
    let (n, first) = (proposal.fitted[0].mean.len(), first_round_size(block, shaped));
    let fitting = Fitting { shaped, independence: 1.0, most_components: MOST_COMPONENTS };
    let (mut kept, mut stream, mut best) =
        (Vec::new(), Stream::new(stopping.seed, 0), None::<(Proposal, f64, f64)>);
    let (mut count, mut evaluations, mut work, mut idle, mut record) = (first, 0, 0.0, 0, 0.0);
    for stage in 0..MOST_ROUNDS {
        let mixture = proposal.mixture();
        let sampler = WeightedSampler { block, proposal: &mixture, seed: stopping.stage(stage).seed };
        (evaluations, work) = (evaluations + count as u64, work + count * sampler.cost());
        let Some(round) = Round::new(&sampler, count)? else {
            count *= 2.0;
            if work > BUDGET_SHARE * stopping.budget || stage >= 3 { break } else { continue }
        };
        let efficiency = round.effective / round.count as f64;
        kept = thinned([kept, round.samples(n)].concat(), &mut stream);
        // A round that seems efficient for having missed a region must not outrank one that found it.
        let has_found_more = |ln_mass: f64| round.ln_mass - ln_mass > 3.0 / round.effective.sqrt();
        if best
            .as_ref()
            .is_none_or(|&(_, best, ln_mass)| efficiency * LEAST_GAIN > best || has_found_more(ln_mass))
        {
            best = Some((proposal.clone(), efficiency, round.ln_mass));
        }
        let is_measured = round.effective > SAMPLES_FOR_REFIT * (shaped + 2) as f64;
        idle = if is_measured && efficiency < LEAST_GAIN * record { idle + 1 } else { 0 };
        record = efficiency.max(record);
        let is_enough =
            efficiency > GOOD_EFFICIENCY || work > WORK_SHARE * wanted / efficiency * sampler.cost();
        if (is_measured && is_enough) || idle >= MOST_IDLE_ROUNDS || work > BUDGET_SHARE * stopping.budget {
            break;
        }
        let samples = WeightedSamples::new(n, kept.clone());
        if effective_count(&samples.weights) > SAMPLES_FOR_REFIT * (shaped + 2) as f64 {
            proposal.fitted = fitting.refit(&samples, &proposal.fitted, SPLITS_PER_ROUND);
            work += FIT_COST * kept.len() as f64 * mixture.cost();
        }
        let most = (MOST_COORDINATES / n as f64).min(BUDGET_SHARE * stopping.budget / sampler.cost() / 3.0);
        count = (EFFECTIVE_SHARE * first / efficiency).min(MOST_GROWTH * count).min(most).max(first);
    }
    let samples = WeightedSamples::new(n, kept);
    Ok(best.map(|(proposal, efficiency, ln_mass)| Adapted {
        proposal,
        efficiency,
        ln_mass,
        samples,
        evaluations,
    }))
}
