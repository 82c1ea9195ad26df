//! Sequential Monte Carlo: a population of particles is led from a simple density to a hard one, through stages
//!
//! ```text
//! π(u) ∝ φ(u) exp(base(u)) 1[margin(u) ≤ b] exp(β factor(u))
//! ```
//!
//! First the threshold b falls to 0, as in subset simulation. Then β rises from 0 to 1, as in the transitional method
//! of Ching and Chen (2007). Each stage reweights the particles, resamples them, and moves them. The product of the mean
//! weights estimates the integral of π.
//!
//! A move picks a Gaussian of a mixture q that was fitted to the particles, by its share of q there, and takes
//! u → mean + √(1 − σ²) (u − mean) + σ S ξ. That leaves q unchanged, so it is accepted by the ratio of π / q.

use super::mixture::{Gaussian, Mixture, choose, ln_prior, normalise};
use super::mixture_fit::Fitting;
use crate::distributions::Stream;
use crate::formula::{Block, BlockEvaluator, Formula, LANES, Lanes};
use crate::numerics::Matrix;
use crate::reliability::sampling::weighted_samples::{self, WeightedSamples, effective_count, load};
use crate::reliability::workers;
use std::sync::Arc;

/// The share of the particles that a level of the margin keeps, and the effective share that a rise of β keeps.
const LEVEL_SHARE: f64 = 0.2;
const TEMPERING_SHARE: f64 = 0.45;
/// The bisections for the logarithm of that rise, from this value up.
const RISE_BISECTIONS: usize = 24;
const LEAST_LN_RISE: f64 = -120.0;
const MOST_STAGES: usize = 600;
/// A threshold that falls by less than this share of itself has stopped at a minimum of the margin.
const LEAST_PROGRESS: f64 = 1e-7;
/// Particles that all have one margin are moved this many times more before the run gives up.
const MOST_RETRIES: usize = 4;

/// The first σ, the share of moves that it is tuned to accept, and its least value.
const FIRST_STEP: f64 = 0.8;
const TARGET_ACCEPTANCE: f64 = 0.35;
const LEAST_STEP: f64 = 1e-6;
/// This share of the moves are fresh draws from q, which jump between modes. The others take σ times one of these.
const JUMP_SHARE: f64 = 0.15;
const STEP_FACTORS: [f64; 3] = [0.4, 1.0, 2.0];
/// A stage moves its particles until they are correlated this little with where they were, within this range of sweeps.
const LEFT_CORRELATION: f64 = 0.25;
const SWEEPS: [usize; 2] = [2, 16];
/// For the fit of q: what a particle is worth, and the most components.
const INDEPENDENCE: f64 = 0.6;
const MOST_COMPONENTS: usize = 12;
/// The most by which a component of q is widened along its way.
const MOST_STRETCH: f64 = 3.0;
/// The nanoseconds of a move besides the formulas and q: a fixed part, and one for each coordinate.
const MOVE_COST: [f64; 2] = [150.0, 10.0];
/// A fit takes about as long as this many densities of q at each particle, and this many nanoseconds times k³.
const FIT_COST: [f64; 2] = [25.0, 20.0];

/// The three functions of a run.
pub struct Path {
    block: Block,
    /// How many coordinates q shapes.
    shaped: usize,
}

impl Path {
    /// `typical` is a point near the particles to come.
    pub fn new([base, factor, margin]: [Formula; 3], typical: &[f64], shaped: usize, accuracy: f64) -> Self {
        Self { block: Block::new(&[base, factor, margin], typical).with_accuracy(accuracy), shaped }
    }

    pub fn cost(&self) -> f64 {
        self.block.cost()
    }
}

/// An intermediate density, and how its particles are moved.
#[derive(Clone)]
pub struct Stage {
    threshold: f64,
    power: f64,
    pub kernel: Arc<Mixture>,
    step: f64,
    sweeps: usize,
}

impl Stage {
    /// ln(π / φ), from the values of a `Path`. What is undefined has no probability.
    fn ln_weight(&self, [base, factor, margin]: [f64; 3]) -> f64 {
        let ln = base + if self.power > 0.0 { self.power * factor } else { 0.0 };
        if ln < f64::INFINITY && (margin <= self.threshold || self.threshold == f64::INFINITY) {
            ln
        } else {
            f64::NEG_INFINITY
        }
    }
}

/// Intervals that some coordinates are kept within.
pub type Bounds = Vec<(usize, [f64; 2])>;

/// Equally weighted particles, one to a column.
#[derive(Clone)]
pub struct Population {
    pub points: Matrix,
    pub bounds: Bounds,
    /// ln of the integral of their density.
    pub ln_mass: f64,
    /// A mixture that fits them.
    pub kernel: Arc<Mixture>,
}

/// A population on its way along a path.
pub struct Run<'p> {
    path: &'p Path,
    pub population: Population,
    values: Vec<[f64; 3]>,
    stream: Stream,
    stage: Stage,
    /// The stages so far.
    pub schedule: Vec<Stage>,
    pub evaluations: u64,
    /// In nanoseconds, roughly.
    pub work: f64,
}

/// So many indices in proportion to some weights, at even steps from a random start.
pub fn resample(weights: &[f64], count: usize, uniform: f64) -> Vec<usize> {
    let spacing = weights.iter().sum::<f64>() / count as f64;
    let (last, mut index, mut reached) =
        (weights.iter().rposition(|&weight| weight > 0.0).unwrap_or(0), 0, weights[0]);
    let pick = |k: usize| {
        while reached <= (k as f64 + uniform) * spacing && index < last {
            index += 1;
            reached += weights[index];
        }
        index
    };
    (0..count).map(pick).collect()
}

/// Weights from their logarithms, and the logarithm of their unit; `None` if all are 0.
pub fn from_logarithms(ln_weights: &[f64]) -> Option<(Vec<f64>, f64)> {
    let highest = ln_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let weight = |ln: &f64| if ln.is_nan() { 0.0 } else { (ln - highest).exp() };
    highest.is_finite().then(|| (ln_weights.iter().map(weight).collect(), highest))
}

/// A Gaussian, widened along the way that it has come from the nearest of those `before`. Beyond a level the density falls
/// exponentially. A Gaussian of the same variance would starve that tail, and the levels would close up and stall.
fn stretched(own: &Gaussian, before: &[Gaussian]) -> Gaussian {
    let k = own.shaped();
    let [root, inverse] = own.factors(k);
    let shifts = before.iter().map(|earlier| &inverse * (own.mean.rows(0, k) - earlier.mean.rows(0, k)));
    let Some(shift) = shifts.min_by(|a, b| a.norm().total_cmp(&b.norm())).filter(|shift| shift.norm() > 0.0)
    else {
        return own.clone();
    };
    let growth = (shift.norm().hypot(1.0).min(MOST_STRETCH) - 1.0) / shift.norm_squared();
    Gaussian::new(own.weight, own.mean.clone(), &root + growth * (&root * &shift) * shift.transpose())
        .unwrap_or_else(|| own.clone())
}

impl<'p> Run<'p> {
    /// The population follows φ exp(base).
    pub fn new(path: &'p Path, population: Population, seed: u64) -> Self {
        let (values, kernel) =
            (weighted_samples::evaluate::<3>(&path.block, &population.points), population.kernel.clone());
        Self {
            path,
            population,
            evaluations: values.len() as u64,
            work: values.len() as f64 * path.cost(),
            values,
            stream: Stream::new(seed, u64::MAX),
            stage: Stage { threshold: f64::INFINITY, power: 0.0, kernel, step: FIRST_STEP, sweeps: 0 },
            schedule: Vec::new(),
        }
    }

    pub fn margins(&self) -> impl Iterator<Item = f64> {
        self.values.iter().map(|values| values[2])
    }

    /// Goes to the end of the path. It gives up if it makes no progress, if ln of its mass falls below `floor`, or if its
    /// work exceeds `budget`.
    pub fn finish(&mut self, floor: f64, budget: f64) -> bool {
        let may_go_on = |run: &Self| run.schedule.len() < MOST_STAGES && run.work < budget;
        while self.stage.threshold > 0.0 {
            if !(may_go_on(self) && self.population.ln_mass > floor && self.lower_threshold(0.0)) {
                return false;
            }
        }
        while self.stage.power < 1.0 {
            if !(may_go_on(self) && self.enter(Stage { power: self.next_power(), ..self.stage.clone() })) {
                return false;
            }
        }
        true
    }

    /// Takes one level of the margin, to no lower than `least`. It says whether there was one.
    pub fn lower_threshold(&mut self, least: f64) -> bool {
        for _ in 0..=MOST_RETRIES {
            let mut margins: Vec<f64> = self.margins().map(|margin| margin.min(f64::INFINITY)).collect();
            margins.sort_by(f64::total_cmp);
            let (quantile, highest) =
                (margins[(LEVEL_SHARE * margins.len() as f64) as usize], margins[margins.len() - 1]);
            // On a plateau, only the particles below it have made progress.
            let lower = if quantile < highest || highest <= least {
                Some(quantile)
            } else {
                margins.into_iter().rfind(|&margin| margin < highest)
            };
            let is_progress =
                |lower: &f64| *lower <= least || self.stage.threshold - lower > LEAST_PROGRESS * lower.abs();
            if let Some(threshold) = lower.filter(is_progress) {
                return self.enter(Stage { threshold: threshold.max(least), ..self.stage.clone() });
            }
            for _ in 0..SWEEPS[0] {
                self.sweep();
            }
        }
        false
    }

    fn next_power(&self) -> f64 {
        let factors: Vec<f64> =
            self.values.iter().map(|values| values[1]).filter(|factor| factor.is_finite()).collect();
        let keeps_enough = |rise: f64| {
            let weights = from_logarithms(&factors.iter().map(|factor| rise * factor).collect::<Vec<_>>());
            weights.is_none_or(|(weights, _)| {
                effective_count(&weights) >= TEMPERING_SHARE * weights.len() as f64
            })
        };
        let [mut low, mut high] = [LEAST_LN_RISE, (1.0 - self.stage.power).ln()];
        if keeps_enough(high.exp()) {
            return 1.0;
        }
        for _ in 0..RISE_BISECTIONS {
            let middle = 0.5 * (low + high);
            *(if keeps_enough(middle.exp()) { &mut low } else { &mut high }) = middle;
        }
        self.stage.power + low.exp()
    }

    /// The weights that take the particles to the next stage, whose mass it notes.
    fn reweight(&mut self, next: &Stage) -> Option<Vec<f64>> {
        let change = |&values: &[f64; 3]| next.ln_weight(values) - self.stage.ln_weight(values);
        let (weights, unit) = from_logarithms(&self.values.iter().map(change).collect::<Vec<_>>())?;
        self.population.ln_mass += unit + (weights.iter().sum::<f64>() / weights.len() as f64).ln();
        self.stage = next.clone();
        Some(weights)
    }

    fn select(&mut self, weights: &[f64]) {
        let chosen = resample(weights, weights.len(), self.stream.uniform());
        self.population.points = self.population.points.select_columns(&chosen);
        self.values = chosen.iter().map(|&i| self.values[i]).collect();
    }

    /// Moves to a stage, and tunes its moves. It says whether any particle was left.
    fn enter(&mut self, next: Stage) -> bool {
        let Some(weights) = self.reweight(&next) else { return false };
        self.stage.sweeps = 0;
        if weights.iter().any(|&weight| weight != 1.0) {
            let alive: Vec<usize> = (0..weights.len()).filter(|&i| weights[i] > 0.0).collect();
            let points = self.population.points.select_columns(&alive);
            self.refit(&WeightedSamples { points, weights: alive.iter().map(|&i| weights[i]).collect() });
            self.select(&weights);
            let mut correlation = 1.0;
            while self.stage.sweeps < SWEEPS[0]
                || (correlation > LEFT_CORRELATION && self.stage.sweeps < SWEEPS[1])
            {
                let [accepted, kept] = self.sweep();
                self.stage.step =
                    (self.stage.step * (2.0 * (accepted - TARGET_ACCEPTANCE)).exp()).clamp(LEAST_STEP, 1.0);
                (correlation, self.stage.sweeps) = (correlation * kept, self.stage.sweeps + 1);
            }
        }
        self.schedule.push(self.stage.clone());
        true
    }

    fn refit(&mut self, samples: &WeightedSamples) {
        let fitting = Fitting {
            shaped: self.path.shaped,
            independence: INDEPENDENCE,
            most_components: MOST_COMPONENTS,
        };
        let before = &self.population.kernel.components;
        let fitted = fitting.refit(samples, before, 1);
        self.stage.kernel = Arc::new(Mixture::new(fitted.iter().map(|own| stretched(own, before)), false));
        self.population.kernel = Arc::new(Mixture::new(fitted, false));
        self.work += FIT_COST[0] * samples.weights.len() as f64 * self.stage.kernel.cost()
            + FIT_COST[1] * (fitting.shaped as f64).powi(3);
    }

    /// The Gaussians that fit the particles as they stand, with ln of their masses as their weights.
    pub fn components(&mut self) -> Vec<Gaussian> {
        let points = self.population.points.clone();
        self.refit(&WeightedSamples { weights: vec![1.0; points.ncols()], points });
        self.population
            .kernel
            .components
            .iter()
            .map(|own| own.weighing(own.weight.ln() + self.population.ln_mass))
            .collect()
    }

    /// Takes the stages of an earlier run as they are. With nothing tuned to these particles, its mass is unbiased.
    pub fn follow(&mut self, schedule: &[Stage]) {
        for stage in schedule {
            let Some(weights) = self.reweight(stage) else {
                self.population.ln_mass = f64::NEG_INFINITY;
                return;
            };
            self.select(&weights);
            for _ in 0..stage.sweeps {
                self.sweep();
            }
        }
    }

    /// Tries to move each particle once. It gives the share accepted, and how correlated they stay with where they were.
    pub fn sweep(&mut self) -> [f64; 2] {
        let ((n, count), seed) =
            (self.population.points.shape(), (self.stream.uniform() * u64::MAX as f64) as u64);
        let cost = MOVE_COST[0] + MOVE_COST[1] * n as f64 + 4.0 * self.stage.kernel.cost() + self.path.cost();
        let run = |evaluator: &mut BlockEvaluator, block: usize| {
            self.try_moves(evaluator, block, Stream::new(seed, block as u64))
        };
        let blocks =
            workers::map(cost * count as f64, 0..count.div_ceil(LANES), || self.path.block.evaluator(), run);
        let (mut accepted, mut lost) = (0.0, 0.0);
        for (trials, moves) in blocks {
            for Move { particle, values, memory } in moves {
                self.population.points.set_column(particle, &trials.column(particle % LANES));
                (self.values[particle], accepted, lost) = (values, accepted + 1.0, lost + 1.0 - memory);
            }
        }
        (self.evaluations, self.work) = (self.evaluations + count as u64, self.work + cost * count as f64);
        [accepted / count as f64, 1.0 - lost / count as f64]
    }

    /// The trial points of one block of particles, and the moves that are accepted.
    fn try_moves(
        &self,
        evaluator: &mut BlockEvaluator,
        block: usize,
        mut stream: Stream,
    ) -> (Matrix, Vec<Move>) {
        let (points, kernel, first) = (&self.population.points, &self.stage.kernel, block * LANES);
        let (n, count) = (points.nrows(), load(points, first, &mut evaluator.inputs));
        let mut shares = kernel.ln_parts(&evaluator.inputs);
        let (Lanes(kernel_before), Lanes(prior_before)) =
            (normalise(&mut shares), ln_prior(&evaluator.inputs));
        let (mut trials, mut memories) = (weighted_samples::normal(&mut stream, n, count), [0.0; LANES]);
        for (lane, trial) in trials.as_mut_slice().chunks_mut(n).enumerate() {
            let (index, step) = match stream.uniform() < JUMP_SHARE {
                true => (choose(stream.uniform(), kernel.components.iter().map(|own| own.weight)), 1.0),
                false => (
                    choose(stream.uniform(), shares.iter().map(|share| share.0[lane])),
                    (self.stage.step * STEP_FACTORS[(stream.uniform() * STEP_FACTORS.len() as f64) as usize])
                        .min(1.0),
                ),
            };
            let (own, memory) = (&kernel.components[index], (1.0 - step * step).sqrt());
            own.stretch(trial);
            for ((trial, mean), u) in
                trial.iter_mut().zip(own.mean.as_slice()).zip(&points.as_slice()[(first + lane) * n..])
            {
                *trial = mean + memory * (u - mean) + step * *trial;
            }
            memories[lane] = memory;
        }
        load(&trials, 0, &mut evaluator.inputs);
        evaluator.run(count);
        let (Lanes(kernel_after), Lanes(prior_after)) =
            (kernel.ln_density(&evaluator.inputs), ln_prior(&evaluator.inputs));
        let decide = |lane: usize| {
            let values = [0, 1, 2].map(|root| evaluator.outputs[root].0[lane]);
            let before =
                self.stage.ln_weight(self.values[first + lane]) + prior_before[lane] - kernel_before[lane];
            let after = self.stage.ln_weight(values) + prior_after[lane] - kernel_after[lane];
            let is_inside = self
                .population
                .bounds
                .iter()
                .all(|&(i, [low, high])| (low..high).contains(&trials[(i, lane)]));
            (stream.uniform().ln() < after - before && is_inside).then(|| Move {
                particle: first + lane,
                values,
                memory: memories[lane],
            })
        };
        let moves = (0..count).filter_map(decide).collect();
        (trials, moves)
    }
}

struct Move {
    particle: usize,
    values: [f64; 3],
    /// √(1 − σ²)
    memory: f64,
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With y = 3 observed at a standard deviation of 0.01 and the condition x > 4, the mass has a closed form.
    #[test]
    fn levels_and_tempering_find_the_mass_and_a_repeat_does_too() {
        let (x, y) = (Formula::input(0), Formula::input(1));
        let path = Path::new([0.0.into(), -0.5 * ((y - 3.0) / 0.01).powf(2.0), 4.0 - x], &[0.0; 2], 2, 1e-6);
        let start = |seed: u64| Population {
            points: weighted_samples::normal(&mut Stream::new(seed, 0), 2, 4096),
            bounds: Vec::new(),
            ln_mass: 0.0,
            kernel: Arc::new(Mixture::new([Gaussian::standard(2)], false)),
        };
        let truth = crate::numerics::special::ln_normal_cdf(-4.0) + 0.01f64.ln() - 4.5;
        let (mut first, mut second) = (Run::new(&path, start(1), 1), Run::new(&path, start(2), 2));
        assert!(first.finish(f64::NEG_INFINITY, f64::INFINITY));
        second.follow(&first.schedule);
        for run in [first, second] {
            assert!(
                (run.population.ln_mass - truth).abs() < 0.4,
                "{} is not {truth}",
                run.population.ln_mass
            );
        }
    }
}
