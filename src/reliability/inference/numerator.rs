//! An importance density for |h| L φ, which for a rare failure lies far in the tail of the posterior.
//!
//! Runs of `tempering` look for it from several sides, since each alone can lose a region:
//!
//! - from the posterior, and from each of its maxima and cases on its own, as an unlikely one may govern the failure;
//! - towards each cut set of a limit, or each rare side of an `if`;
//! - from the prior, with the failure imposed first and the data afterwards.

use super::adaptation::{Adapted, Proposal, Round, adapt, by_mass, first_round_size};
use super::mixture::{Gaussian, Mixture};
use super::posterior::{ALL_SHAPED, Posterior, data_margin, margin, particles, prior_population};
use super::tempering::{Path, Population, Run, resample};
use super::updating::Updating;
use super::weighted_sampler::WeightedSampler;
use crate::distributions::Stream;
use crate::formula::{Block, FULL_ACCURACY, Fault, Formula, Has};
use crate::numerics::Matrix;
use crate::reliability::cases::Case;
use crate::reliability::kinks::switches;
use crate::reliability::region::Region;
use crate::reliability::sampling::weighted_samples;
use crate::reliability::stopping_rule::SEARCH_ACCURACY;
use crate::reliability::{Kind, StoppingRule};
use std::sync::Arc;

/// From this probability on, samples of the posterior show every region that matters, and no run is made.
const COMMON: f64 = 0.02;
/// A formula is mild if those samples serve it this well, beside the posterior itself. It then needs no density of its own.
const MILD: f64 = 0.5;
/// A limit with more cut sets is followed as a whole. Only the first so many switches, and maxima, get runs.
const MOST_CUTS: usize = 16;
const MOST_SWITCHES: usize = 8;
const MOST_PEAKS: usize = 12;
/// A run is abandoned once it cannot add more than e^−this of the largest so far.
const NEGLIGIBLE_LN_MASS: f64 = 9.0;
/// The runs may take this share of the budget.
const BUDGET_SHARE: f64 = 0.3;
/// Each Gaussian that a run found keeps this share of the weight of the largest, among the defensive ones.
const LEAST_SHARE: f64 = 0.002;

pub struct Numerator {
    /// `None` if the density of the posterior serves h too, or if h is 0 wherever it was looked at.
    pub adapted: Option<Adapted>,
    /// ln ∫ |h| L φ, roughly.
    pub ln_mass: f64,
    /// The largest mass that a run found, and the number of its stages.
    pub tempered: (f64, usize),
    pub is_cut_short: bool,
    pub evaluations: u64,
}

/// How many coordinates a density for h shapes.
pub(super) fn shaped(updating: &Updating, posterior: &Posterior) -> usize {
    Some(updating.integrand.dimension()).filter(|&n| n <= ALL_SHAPED).unwrap_or(posterior.shaped)
}

/// The path from the posterior to where a `margin` is at most 0, and on to |h| L φ there.
pub(super) fn path(updating: &Updating, posterior: &Posterior, margin: Formula) -> Path {
    let (integrand, centre) = (&updating.integrand, posterior.centre(updating.integrand.dimension()));
    let accuracy = if updating.ln_weight.has(Has::Kernel) { FULL_ACCURACY } else { SEARCH_ACCURACY };
    let ln_h = if integrand.kind == Kind::Indicator { 0.0.into() } else { integrand.ln_size() };
    Path::new([updating.ln_weight.clone(), ln_h, margin], &centre, shaped(updating, posterior), accuracy)
}

/// The margin of a static limit as a whole; 0 for any other h.
pub(super) fn whole_margin(updating: &Updating) -> Formula {
    let integrand = &updating.integrand;
    match integrand.kind {
        Kind::Indicator => margin(
            updating,
            &integrand.of_parameters,
            &Region::new(integrand, &integrand.of_parameters, true),
        ),
        _ => 0.0.into(),
    }
}

/// The margin of each region that gets runs of its own.
fn margins(updating: &Updating) -> Vec<Formula> {
    let (integrand, h) = (&updating.integrand, &updating.integrand.of_parameters);
    if integrand.kind == Kind::Indicator {
        let cuts = Region::new(integrand, h, true).cuts();
        let of_cut = |cut: &Vec<Formula>| {
            margin(updating, h, &Region::All(cut.iter().cloned().map(Region::Below).collect()))
        };
        return if (2..=MOST_CUTS).contains(&cuts.len()) {
            cuts.iter().map(of_cut).collect()
        } else {
            vec![whole_margin(updating)]
        };
    }
    let sides = |switch: Formula| {
        [switch.clone(), switch.unary(crate::formula::Unary::Not)]
            .map(|side| margin(updating, &side, &Region::new(integrand, &side, true)))
    };
    let all: Vec<Formula> = switches(h).into_iter().take(MOST_SWITCHES).flat_map(sides).collect();
    if all.is_empty() { vec![0.0.into()] } else { all }
}

/// A population of the posterior in n coordinates, with samples of φ in those that are new.
pub(super) fn extended(population: &Population, n: usize, seed: u64) -> Population {
    let (m, count) = population.points.shape();
    let mut points = weighted_samples::normal(&mut Stream::new(seed, 1), n, count);
    points.rows_mut(0, m).copy_from(&population.points);
    let kernel = Mixture::new(population.kernel.components.iter().map(|own| own.extended(n)), false);
    Population {
        points,
        kernel: Arc::new(kernel),
        bounds: population.bounds.clone(),
        ln_mass: population.ln_mass,
    }
}

/// The part of the posterior about one Gaussian, by resampling.
fn about(peak: &Gaussian, block: &Block, count: usize, seed: u64) -> Result<Option<Population>, Fault> {
    let kernel = Mixture::new([peak.weighing(1.0)], false);
    let round = Round::new(&WeightedSampler { block, proposal: &kernel, seed }, count as f64)?;
    Ok(round.map(|round| {
        let (points, weights): (Vec<_>, Vec<_>) = round.samples(peak.mean.len()).into_iter().unzip();
        let points = Matrix::from_columns(&points).select_columns(&resample(&weights, count, 0.5));
        Population { points, bounds: Vec::new(), ln_mass: round.ln_mass, kernel: Arc::new(kernel) }
    }))
}

/// What the runs have found.
struct Exploration {
    /// With the logarithms of their masses as their weights.
    components: Vec<Gaussian>,
    largest: (f64, usize),
    evaluations: u64,
    /// The nanoseconds that are left.
    budget: f64,
    is_cut_short: bool,
    is_bounded: bool,
    stopping: StoppingRule,
    runs: u64,
}

impl Exploration {
    /// With `may_abandon`, the mass of the population can only fall.
    fn run(&mut self, path: &Path, start: impl FnOnce(u64) -> Population, may_abandon: bool) {
        self.runs += 1;
        let seed = self.stopping.stage(self.runs).seed;
        let (population, largest) = (start(seed), self.largest.0);
        let floor =
            if may_abandon && self.is_bounded { largest - NEGLIGIBLE_LN_MASS } else { f64::NEG_INFINITY };
        let floor = floor.max(population.ln_mass + f64::MIN_POSITIVE.ln());
        if self.budget <= 0.0 || population.ln_mass < floor {
            return;
        }
        let mut run = Run::new(path, population, seed);
        if run.finish(floor, self.budget) {
            self.components.extend(run.components());
            if run.population.ln_mass > largest {
                self.largest = (run.population.ln_mass, run.schedule.len());
            }
        }
        (self.evaluations, self.budget) = (self.evaluations + run.evaluations, self.budget - run.work);
    }
}

/// The runs. Unless h is `is_rare`, they only start from the posterior.
fn explore(
    updating: &Updating,
    posterior: &Posterior,
    is_rare: bool,
    stopping: StoppingRule,
) -> Result<Exploration, Fault> {
    let (integrand, n) = (&updating.integrand, updating.integrand.dimension());
    let mut exploration = Exploration {
        components: Vec::new(),
        largest: (f64::NEG_INFINITY, 0),
        evaluations: 0,
        budget: BUDGET_SHARE * stopping.budget,
        is_cut_short: false,
        is_bounded: integrand.is_probability(),
        stopping,
        runs: 0,
    };
    let (margins, shaped) = (margins(updating), shaped(updating, posterior));
    let paths: Vec<Path> = margins.iter().map(|margin| path(updating, posterior, margin.clone())).collect();
    let (count, peaks) = (particles(paths[0].cost(), shaped), &posterior.maxima.peaks);
    let resized = |population: &Population| {
        let chosen = resample(&vec![1.0; population.points.ncols()], count, 0.5);
        Population { points: population.points.select_columns(&chosen), ..population.clone() }
    };
    let mut starts: Vec<Population> = posterior.parts.iter().map(|part| resized(&part.population)).collect();
    let block = updating.block(&[], &posterior.centre(posterior.dimension), stopping);
    for (peak, index) in
        peaks.iter().take(MOST_PEAKS).zip(0..).filter(|_| peaks.len() > 1 || posterior.parts.is_empty())
    {
        starts.extend(about(&peak.gaussian, &block, count, stopping.stage(100 + index).seed)?);
        exploration.evaluations += count as u64;
    }
    if posterior.dimension == 0 {
        starts.push(Population {
            ln_mass: posterior.ln_evidence,
            ..prior_population(&Case::CERTAIN, n, count, stopping.seed)
        });
    }
    // This run comes first, since its mass lets the others give up on a maximum that no failure is near.
    if is_rare && posterior.dimension > 0 {
        let ln_h = if integrand.kind == Kind::Indicator { 0.0.into() } else { integrand.ln_size() };
        let factor = integrand.in_normal_space(&updating.data.ln_likelihood) + ln_h;
        let margin = data_margin(updating).max(whole_margin(updating));
        let path = Path::new([0.0.into(), factor, margin], &vec![0.0; n], shaped, SEARCH_ACCURACY);
        let left = exploration.budget;
        exploration.budget *= 0.5;
        exploration.run(&path, |seed| prior_population(&Case::CERTAIN, n, count, seed), false);
        exploration.is_cut_short = exploration.budget <= 0.0 && posterior.maxima.peaks.len() > 1;
        exploration.budget += 0.5 * left;
    }
    for (start, path) in starts.iter().flat_map(|start| paths.iter().map(move |path| (start, path))) {
        exploration.run(path, |seed| extended(start, n, seed), true);
    }
    Ok(exploration)
}

impl Numerator {
    /// For an estimate that needs about `wanted` effective samples.
    pub fn find(
        updating: &Updating,
        posterior: &Posterior,
        wanted: f64,
        stopping: StoppingRule,
    ) -> Result<Self, Fault> {
        let (integrand, n, shaped) =
            (&updating.integrand, updating.integrand.dimension(), shaped(updating, posterior));
        let ln_product = updating
            .ln_weight
            .at_most(f64::NEG_INFINITY)
            .select(f64::NEG_INFINITY, &updating.ln_weight + integrand.ln_size());
        let accuracy = if updating.ln_weight.has(Has::Kernel) { FULL_ACCURACY } else { SEARCH_ACCURACY };
        let (block, own) = (
            Block::new(&[ln_product], &posterior.centre(n)).with_accuracy(accuracy),
            posterior.proposal.extended(n),
        );
        let count = first_round_size(&block, shaped);
        let pilot = Round::new(
            &WeightedSampler { block: &block, proposal: &own.mixture(), seed: stopping.seed },
            count,
        )?;
        let (ln_mass, efficiency) = pilot
            .map_or((f64::NEG_INFINITY, 0.0), |pilot| (pilot.ln_mass, pilot.effective / pilot.count as f64));
        let share = efficiency / posterior.efficiency;
        let mut numerator = Self { ln_mass, evaluations: count as u64, ..Self::of_constant(posterior) };
        let is_common = integrand.is_probability()
            && ln_mass - posterior.ln_evidence > COMMON.ln()
            && share > 0.5 * COMMON;
        let is_smooth = switches(&integrand.of_parameters).is_empty()
            && posterior.parts.len() + posterior.maxima.peaks.len() <= 2;
        if share > MILD && (is_common || is_smooth) {
            return Ok(numerator);
        }
        let mut proposal = Proposal { fitted: own.fitted.clone(), defensive: own.components() };
        if !is_common {
            let exploration = explore(updating, posterior, share < COMMON, stopping.stage(1))?;
            numerator.evaluations += exploration.evaluations;
            (numerator.tempered, numerator.is_cut_short) =
                (exploration.largest, exploration.is_cut_short || exploration.budget <= 0.0);
            if !exploration.components.is_empty() {
                let mut found = exploration.components;
                found.retain(|own| own.weight > exploration.largest.0 - 2.0 * NEGLIGIBLE_LN_MASS);
                proposal =
                    Proposal { fitted: by_mass(found.clone(), 0.0), defensive: by_mass(found, LEAST_SHARE) };
                proposal.defensive.extend(own.components().iter().map(|own| own.weighing(0.5 * own.weight)));
            }
        }
        numerator.adapted = adapt(&block, proposal, shaped, wanted, stopping.stage(2))?;
        if let Some(adapted) = &numerator.adapted {
            (numerator.ln_mass, numerator.evaluations) =
                (adapted.ln_mass, numerator.evaluations + adapted.evaluations);
        }
        Ok(numerator)
    }

    /// For h = 1.
    pub fn of_constant(posterior: &Posterior) -> Self {
        let tempered = (f64::NEG_INFINITY, 0);
        Self { adapted: None, ln_mass: posterior.ln_evidence, tempered, is_cut_short: false, evaluations: 0 }
    }

    /// A density for both integrals.
    pub fn mixture(&self, posterior: &Posterior, n: usize) -> Mixture {
        let own = self.adapted.iter().flat_map(|adapted| adapted.proposal.components());
        Mixture::new(posterior.proposal.extended(n).components().into_iter().chain(own), true)
    }
}
