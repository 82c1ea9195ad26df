//! Finds the posterior L φ in the coordinates that the data inform, and fits an importance density to it.
//!
//! A rare value of a discrete parameter would be missing from a first population. So each of its `Case`s is tempered apart.
//! So is each way in which a condition with `or` can hold, since one population would follow only the steepest.

use super::adaptation::{Proposal, adapt, by_mass};
use super::maxima::{Maxima, search};
use super::mixture::{Gaussian, Mixture, with_total};
use super::mixture_fit::Fitting;
use super::tempering::{Path, Population, Run, Stage};
use super::updating::{Data, Updating, impossible};
use crate::distributions::Stream;
use crate::formula::{Block, Cause, FULL_ACCURACY, Fault, Formula, Has, LANES, evaluate};
use crate::numerics::special::ln_sum;
use crate::numerics::{Matrix, Vector};
use crate::reliability::cases::{Case, rare_cases};
use crate::reliability::region::Region;
use crate::reliability::sampling::limit_state::balanced;
use crate::reliability::sampling::weighted_samples::{self, WeightedSamples};
use crate::reliability::{StoppingRule, Variable};
use std::sync::Arc;

/// With more informed coordinates than this, a density only shifts φ. Where h has no more than the second number, its
/// density has a covariance in all of them.
const MOST_SHAPED: usize = 200;
pub(super) const ALL_SHAPED: usize = 60;
/// The nanoseconds of one sweep of a population, and the range of its size. It has at least so many particles for each
/// shaped coordinate.
const SWEEP_WORK: f64 = 1.5e6;
const PARTICLES: [f64; 2] = [256.0, 1024.0];
const PARTICLES_PER_COORDINATE: f64 = 16.0;
/// A condition is followed as a whole if its cut sets, times the coordinates, are more than this.
const MOST_CUTS: usize = 400;
const MANY_CUTS: &str = "what is given can hold in too many ways to follow each, so some may be missing";
/// The transform of a distribution other than the normal and the lognormal ends where φ underflows.
const LAST_SCORE: f64 = 37.0;
/// A cut set counts as empty if ln of its mass is below this, relative to the largest or to 1.
const EMPTY_LN_MASS: f64 = -100.0;
/// Tempering may take this share of the budget.
const TEMPERING_SHARE: f64 = 0.35;
/// The defensive components: the shares of φ, of one Gaussian over all, of earlier stages and of the maxima.
const DEFENSIVE_SHARES: [f64; 4] = [0.15, 0.3, 0.25, 0.3];
/// The one Gaussian is widened to about twice the variance in one coordinate, and less in more.
const OVERALL_WIDENING: f64 = 0.4;
/// The earlier stages are those this many before the last. They cover a ridge more thickly.
const EARLIER_STAGES: [usize; 2] = [2, 5];
/// Each maximum keeps this share of the weight of the largest, whatever its own mass, so that the first samples
/// cannot miss it.
const LEAST_PEAK_SHARE: f64 = 0.7;

/// The tempering of one case, towards one cut set of the conditions.
pub(super) struct Part {
    pub path: Arc<Path>,
    pub case: Case,
    pub population: Population,
    pub schedule: Vec<Stage>,
}

pub struct Posterior {
    /// The number of coordinates that it is a density in; and of those, how many have a covariance.
    pub dimension: usize,
    pub shaped: usize,
    pub(super) parts: Vec<Part>,
    pub(super) maxima: Maxima,
    pub(super) proposal: Proposal,
    /// One Gaussian of its mean and covariance.
    pub(super) overall: Gaussian,
    /// Of the proposal; and the ln ∫ L φ that it gave.
    pub efficiency: f64,
    pub ln_evidence: f64,
    pub evaluations: u64,
    pub warnings: Vec<String>,
}

/// A function that is at most 0 just where a condition in θ holds and the `region` has its points.
pub(super) fn margin(updating: &Updating, condition: &Formula, region: &Region) -> Formula {
    let (holds, margin) =
        (updating.integrand.in_normal_space(condition), balanced(region, updating.integrand.dimension()));
    holds.and(margin.at_most(0.0)).select(margin.min(0.0), margin.max(f64::MIN_POSITIVE))
}

/// That of all that is given.
pub(super) fn data_margin(updating: &Updating) -> Formula {
    let condition = updating.data.condition.and(&updating.data.possible);
    if condition.is(1.0) {
        0.0.into()
    } else {
        margin(updating, &condition, &Region::new(&updating.integrand, &condition, true))
    }
}

/// A path from the prior to each cut set of the conditions. Each leaves out what lies in an earlier one.
fn paths(updating: &Updating, dimension: usize, shaped: usize, warnings: &mut Vec<String>) -> Vec<Arc<Path>> {
    let (integrand, Data { condition, possible, .. }) = (&updating.integrand, &updating.data);
    let cuts = if condition.is(1.0) { Vec::new() } else { Region::new(integrand, condition, true).cuts() };
    let of_cut = |cut: Vec<Formula>| {
        let supports = (!possible.is(1.0)).then(|| Region::new(integrand, possible, true));
        margin(
            updating,
            &condition.and(possible),
            &Region::All(cut.into_iter().map(Region::Below).chain(supports).collect()),
        )
    };
    let most = (MOST_CUTS / dimension).max(4);
    warnings.extend((cuts.len() > most).then(|| MANY_CUTS.into()));
    let margins = if (2..=most).contains(&cuts.len()) {
        cuts.into_iter().map(of_cut).collect()
    } else {
        vec![data_margin(updating)]
    };
    let mut factor = integrand.in_normal_space(&updating.data.ln_likelihood);
    let path = |margin: Formula| {
        let rest = margin.at_most(0.0).select(f64::NEG_INFINITY, &factor);
        Arc::new(Path::new(
            [0.0.into(), std::mem::replace(&mut factor, rest), margin],
            &vec![0.0; dimension],
            shaped,
            FULL_ACCURACY,
        ))
    };
    margins.into_iter().map(path).collect()
}

/// The size of a population on a path.
pub(super) fn particles(cost: f64, shaped: usize) -> usize {
    let count =
        (SWEEP_WORK / cost).clamp(PARTICLES[0], PARTICLES[1]).max(PARTICLES_PER_COORDINATE * shaped as f64);
    (count as usize).next_multiple_of(LANES)
}

/// Independent samples of φ in n coordinates, within a case.
pub(super) fn prior_population(case: &Case, n: usize, count: usize, seed: u64) -> Population {
    let mut stream = Stream::new(seed, 0);
    let mut points = weighted_samples::normal(&mut stream, n, count);
    for value in &case.values {
        points.row_mut(value.variable).apply(|u| *u = value.score(stream.uniform()));
    }
    let mean = Vector::from_fn(n, |i, _| {
        case.values.iter().find(|value| value.variable == i).map_or(0.0, |value| value.score(0.5))
    });
    let mut kernel = Gaussian::standard(n);
    kernel.mean = mean;
    Population {
        points,
        bounds: case.values.iter().map(|value| (value.variable, value.scores)).collect(),
        ln_mass: case.probability.ln(),
        kernel: Arc::new(Mixture::new([kernel], false)),
    }
}

/// A likelihood that is undefined where the prior is likely would cut the prior off without a word.
fn check_defined(updating: &Updating, block: &Block, points: &Matrix) -> Result<(), Fault> {
    let values = weighted_samples::evaluate::<1>(block, points);
    let Some(column) = values.iter().position(|[ln]| ln.is_nan() || *ln == f64::INFINITY) else {
        return Ok(());
    };
    let (mut evaluator, space) = (block.evaluator(), &updating.integrand.space);
    weighted_samples::load(points, column, &mut evaluator.inputs);
    let fault = if values[column][0].is_nan() {
        evaluator.explain(0, 0)
    } else {
        Fault::undefined("the likelihood is infinite")
    };
    Err(space.locate(
        fault,
        points.column(column).into_owned().resize_vertically(space.dimension(), 0.0).as_slice(),
    ))
}

impl Posterior {
    /// For an estimate that needs about `wanted` effective samples of it.
    pub fn find(updating: &Updating, wanted: f64, stopping: StoppingRule) -> Result<Self, Fault> {
        let cases = if updating.is_uninformative()? {
            vec![Case::CERTAIN]
        } else {
            rare_cases(&updating.integrand.space)
        };
        let enumerated = cases.iter().flat_map(|case| &case.values).map(|value| value.variable + 1);
        let m = enumerated.fold(updating.informed(), usize::max);
        let (shaped, origin) = (if m <= MOST_SHAPED { m } else { 0 }, vec![0.0; m]);
        let mut posterior = Self {
            dimension: m,
            shaped,
            parts: Vec::new(),
            maxima: Maxima::default(),
            proposal: Proposal { fitted: vec![Gaussian::standard(m)], defensive: Vec::new() },
            overall: Gaussian::standard(m),
            efficiency: 1.0,
            ln_evidence: 0.0,
            evaluations: 0,
            warnings: Vec::new(),
        };
        if m == 0 {
            return Ok(Self {
                ln_evidence: evaluate(std::slice::from_ref(&updating.ln_weight))?[0],
                ..posterior
            });
        }
        let block = updating.block(&[], &origin, stopping);
        let ([tempered, earlier], starts) = posterior.temper(updating, &block, cases, stopping)?;
        if shaped > 0 {
            posterior.maxima = search(updating, m, starts, stopping.stage(31).seed);
        }
        let peaks: Vec<Gaussian> = posterior.maxima.peaks.iter().map(|peak| peak.gaussian.clone()).collect();
        let fitted = [by_mass(tempered.clone(), 0.0), by_mass(peaks.clone(), 0.0)].concat();
        let fitting = Fitting { shaped, independence: 1.0, most_components: 1 };
        let defensive = |overall: Option<Gaussian>| {
            let wide = overall
                .map(|overall| overall.widened(1.0 + OVERALL_WIDENING / (shaped.max(1) as f64).sqrt()));
            let rest =
                if posterior.parts.len() > 1 { [&peaks[..], &tempered].concat() } else { peaks.clone() };
            let families = [
                vec![Gaussian::standard(m)],
                wide.into_iter().collect(),
                by_mass(earlier.clone(), 0.0),
                by_mass(rest, LEAST_PEAK_SHARE),
            ];
            families
                .into_iter()
                .zip(DEFENSIVE_SHARES)
                .flat_map(|(family, share)| with_total(share, family))
                .collect()
        };
        let heaviest =
            fitted.iter().max_by(|a, b| a.weight.total_cmp(&b.weight)).ok_or_else(impossible)?.clone();
        let particles = posterior.heaviest().map(|Population { points, .. }| {
            fitting.gaussian(
                &WeightedSamples { weights: vec![1.0; points.ncols()], points: points.clone() },
                &heaviest,
            )
        });
        let proposal = Proposal { fitted, defensive: defensive(particles) };
        let adapted = adapt(&block, proposal, shaped, wanted, stopping.stage(32))?.ok_or_else(impossible)?;
        let overall = fitting.gaussian(&adapted.samples, &heaviest).weighing(1.0);
        let is_beyond = |(own, u): &(&Variable, &f64)| {
            u.abs() > LAST_SCORE && !["normal", "lognormal"].contains(&own.distribution.name)
        };
        if let Some((own, _)) =
            updating.integrand.space.variables.iter().zip(overall.mean.iter()).find(is_beyond)
        {
            return Err(Fault::of(Cause::Impossible, format!("what is given is all but impossible: it lies beyond a probability of 1e-300 in the prior of `{}`", own.name))
                .help("check the units of the data, or widen that prior"));
        }
        if posterior.maxima.is_incomplete {
            posterior.warnings.push(format!(
                "the posterior has more separate maxima than the {} that were found, so part of it may be missing",
                posterior.maxima.peaks.len()
            ));
        }
        Ok(Self {
            proposal: adapted.proposal,
            overall,
            efficiency: adapted.efficiency,
            ln_evidence: adapted.ln_mass,
            evaluations: posterior.evaluations + posterior.maxima.evaluations + adapted.evaluations,
            ..posterior
        })
    }

    /// Tempers each case. It gives the Gaussians of the last stages and of some earlier ones, with the logarithms of
    /// their masses as their weights; and points for the search to start from.
    fn temper(
        &mut self,
        updating: &Updating,
        block: &Block,
        cases: Vec<Case>,
        stopping: StoppingRule,
    ) -> Result<([Vec<Gaussian>; 2], Vec<Vector>), Fault> {
        let paths = paths(updating, self.dimension, self.shaped, &mut self.warnings);
        let (count, budget) = (
            particles(paths[0].cost(), self.shaped),
            TEMPERING_SHARE * stopping.budget / (cases.len() * paths.len()) as f64,
        );
        let (mut last, mut earlier, mut starts, mut is_cut_short) =
            (Vec::new(), Vec::new(), Vec::new(), false);
        for ((case, path), index) in
            cases.iter().flat_map(|case| paths.iter().map(move |path| (case, path))).zip(0..)
        {
            let seed = stopping.stage(30).stage(index).seed;
            let population = prior_population(case, self.dimension, count, seed);
            check_defined(updating, block, &population.points)?;
            let mut run = Run::new(path, population, seed);
            // Without observations, a mass can only fall, so one far below the largest so far is abandoned.
            let largest = self
                .heaviest()
                .filter(|_| !updating.data.ln_likelihood.has(Has::Input))
                .map(|own| own.ln_mass);
            let floor = largest
                .map_or(f64::NEG_INFINITY, |largest| largest + EMPTY_LN_MASS)
                .max(f64::MIN_POSITIVE.ln());
            let is_finished = run.finish(floor, budget);
            self.evaluations += run.evaluations;
            // A cut set such as x < 0 and x > 0 is empty, yet its margin tends to 0, so its levels never end.
            let is_empty = paths.len() > 1
                && run.margins().any(|margin| margin > 0.0)
                && run.population.ln_mass < EMPTY_LN_MASS;
            if !is_finished && (run.work < budget || is_empty) {
                continue;
            }
            is_cut_short |= !is_finished;
            let (components, ln_mass) = (run.components(), run.population.ln_mass);
            starts.extend(components.iter().map(|own| own.mean.clone()));
            let stages = EARLIER_STAGES.iter().filter_map(|&back| run.schedule.iter().rev().nth(back));
            earlier.extend(
                stages
                    .flat_map(|stage| &stage.kernel.components)
                    .map(|own| own.weighing(own.weight.ln() + ln_mass)),
            );
            last.extend(components);
            self.parts.extend(is_finished.then_some(Part {
                path: path.clone(),
                case: case.clone(),
                population: run.population,
                schedule: run.schedule,
            }));
        }
        if is_cut_short {
            self.parts.clear();
            self.warnings.push("tempering did not reach the posterior within the budget, so nothing has checked the search for its maxima".into());
        }
        Ok(([last, earlier], starts))
    }

    /// ln ∫ L φ by tempering, and the number of its stages.
    pub(super) fn tempered_evidence(&self) -> (f64, usize) {
        let stages = self.parts.iter().map(|part| part.schedule.len()).max().unwrap_or(0);
        (self.parts.iter().fold(f64::NEG_INFINITY, |sum, part| ln_sum(sum, part.population.ln_mass)), stages)
    }

    /// The population that holds the most mass.
    pub(super) fn heaviest(&self) -> Option<&Population> {
        self.parts.iter().map(|part| &part.population).max_by(|a, b| a.ln_mass.total_cmp(&b.ln_mass))
    }

    /// Its mean, in n coordinates.
    pub(super) fn centre(&self, n: usize) -> Vec<f64> {
        self.overall.extended(n).mean.as_slice().to_vec()
    }
}
