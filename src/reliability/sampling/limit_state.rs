//! The limit-state function g(u) of an integrand, and a population of points in standard normal space on which the
//! `subset_sampler` lowers it.

use super::mixture_fit::FEW_DIMENSIONS;
use super::subset_sampler::{Moves, Population, Step, SubsetSampler, ThresholdRule};
use super::weighted_samples::{self, WeightedSamples};
use crate::distributions::Stream;
use crate::formula::{Block, Evaluator, Fault, Formula, Lanes, Memo, Tape};
use crate::numerics::{Matrix, Vector};
use crate::reliability::Integrand;
use crate::reliability::region::Region;
use crate::reliability::stopping_rule::SEARCH_ACCURACY;

/// The nanoseconds that a move of a chain takes besides g: a fixed part, and one for each coordinate.
const MOVE_COST: [f64; 2] = [60.0, 8.0];
/// The important direction is the mean of at most this many unit gradients, if that mean is at least this long.
const MOST_GRADIENTS: usize = 200;
const LEAST_AGREEMENT: f64 = 0.5;
/// The samples from which the scatter of each piece of a region is estimated. Only its magnitude matters.
const SCALING_SAMPLES: usize = 64;
/// `shorten_step` divides the step by this factor, at most so often, until this share of moves is accepted.
const SHORTENING: f64 = 3.0;
const MOST_SHORTENINGS: usize = 6;
const LEAST_ACCEPTANCE: f64 = 0.3;

/// g(u): for a limit, a margin that is negative on failure; for a formula, −ln |h|.
pub struct LimitStateFunction<'i> {
    integrand: &'i Integrand,
    /// For a limit, its condition and its margin; otherwise h twice.
    block: Block,
    /// g as a formula, for its gradient.
    formula: Formula,
    pub dimension: usize,
    /// Whether the margin is that of one cut set, beyond which the limit may fail too.
    is_part: bool,
}

impl<'i> LimitStateFunction<'i> {
    /// For the failures within one cut set of a limit's `failure`.
    pub fn of_cut(integrand: &'i Integrand, failure: &Formula, cut: &[Formula]) -> Self {
        let dimension = integrand.failure_dimension();
        let formula = balanced(&Region::All(cut.iter().cloned().map(Region::Below).collect()), dimension);
        let block = Block::new(&[integrand.in_normal_space(failure), formula.clone()], &vec![0.0; dimension]);
        Self { integrand, block: block.with_accuracy(SEARCH_ACCURACY), formula, dimension, is_part: true }
    }

    /// For the whole limit or formula, with kernels solved to this relative accuracy.
    pub fn new(integrand: &'i Integrand, accuracy: f64) -> Self {
        let dimension = integrand.failure_dimension();
        let formulas = match &integrand.failure {
            Some(failure) => [
                integrand.in_normal_space(failure),
                balanced(&Region::new(integrand, failure, true), dimension),
            ],
            None => [integrand.h.clone(), integrand.h.clone()],
        };
        let formula = if integrand.failure.is_some() { formulas[1].clone() } else { -integrand.ln_size() };
        Self {
            integrand,
            formula,
            block: Block::new(&formulas, &vec![0.0; dimension]).with_accuracy(accuracy),
            dimension,
            is_part: false,
        }
    }

    /// A subset sampler at its first level, of `count` independent samples. For `strict`, see `at`.
    pub fn sampler(&self, count: usize, seed: u64, strict: bool) -> Result<PointSampler<'_>, Fault> {
        let mut stream = Stream::new(seed, 0);
        let points = weighted_samples::normal(&mut stream, self.dimension, count);
        let (values, chains) = (self.at(&points, strict)?, Matrix::zeros(0, 0));
        let population =
            PointPopulation { function: self, strict, points, values, chains, chain_values: Vec::new() };
        Ok(SubsetSampler::new(population, stream))
    }

    /// Roughly how many nanoseconds a step of a chain takes.
    pub fn cost(&self) -> f64 {
        MOVE_COST[0] + MOVE_COST[1] * self.dimension as f64 + self.block.cost()
    }

    /// The mean direction of descent at some of the points, or 0 if they do not agree on one.
    /// In many dimensions a few gradients show it far better than thousands of positions do.
    pub fn important_direction(&self, samples: &WeightedSamples) -> Vector {
        let (n, count) = samples.points.shape();
        let tape = Tape::new(std::slice::from_ref(&self.formula), self.dimension);
        let (mut evaluator, most) =
            (Evaluator::new(&tape), if n > FEW_DIMENSIONS { MOST_GRADIENTS.min(count) } else { 0 });
        let descent = |k: usize| {
            let point =
                samples.points.column(k * count / most).into_owned().resize_vertically(self.dimension, 0.0);
            evaluator
                .at(point.as_slice())
                .gradient(0)
                .rows(0, n)
                .try_normalize(1e-300)
                .filter(|unit| unit.sum().is_finite())
        };
        let sum = (0..most).filter_map(descent).fold(Vector::zeros(n), |sum, unit| sum - unit);
        sum.try_normalize(LEAST_AGREEMENT * most as f64).unwrap_or_else(|| Vector::zeros(n))
    }

    /// g at each point. Where the integrand is undefined, that is a fault if `strict`, and otherwise g = ∞.
    fn at(&self, points: &Matrix, strict: bool) -> Result<Vec<f64>, Fault> {
        let values = weighted_samples::evaluate::<2>(&self.block, points);
        if let Some(column) = values.iter().position(|[truth, _]| strict && truth.is_nan()) {
            let mut evaluator = self.block.evaluator();
            weighted_samples::load(points, column, &mut evaluator.inputs);
            return Err(self
                .integrand
                .space
                .locate(evaluator.explain(0, 0), points.column(column).as_slice()));
        }
        // The condition decides the sign, where it and the margin disagree by rounding.
        let value = |[truth, margin]: [f64; 2]| match self.integrand.failure {
            _ if truth.is_nan() => f64::INFINITY,
            None => -truth.abs().ln(),
            Some(_) if truth == 1.0 && (margin <= 0.0 || !self.is_part) => margin.min(-f64::MIN_POSITIVE),
            Some(_) if margin.is_nan() => f64::INFINITY,
            Some(_) => margin.max(f64::MIN_POSITIVE),
        };
        Ok(values.into_iter().map(value).collect())
    }
}

/// The margin of a region with each piece in units of its own scatter, so that none hides another.
pub fn balanced(region: &Region, n: usize) -> Formula {
    let pieces = region.pieces();
    if pieces.len() < 2 {
        return region.margin();
    }
    let block = Block::new(&pieces, &vec![0.0; n]).with_accuracy(SEARCH_ACCURACY);
    let mut evaluator = block.evaluator();
    Stream::new(0, 0).fill_normal(&mut evaluator.inputs);
    evaluator.run(SCALING_SAMPLES);
    let scale = |(piece, values): (Formula, &Lanes)| {
        let mut values: Vec<f64> =
            values.0[..SCALING_SAMPLES].iter().copied().filter(|value| value.is_finite()).collect();
        values.sort_by(f64::total_cmp);
        // The sextiles of a normal variable are about two standard deviations apart.
        let spread = values.get(values.len() * 5 / 6).map_or(0.0, |high| high - values[values.len() / 6]);
        let scaled = if spread.is_normal() { &piece * spread.recip() } else { piece.clone() };
        (piece, scaled)
    };
    let scaled: Memo = pieces.into_iter().zip(&evaluator.outputs).map(scale).collect();
    region.map(&mut |piece| scaled[piece].clone()).margin()
}

/// The samples of a level, one to a column.
pub struct PointPopulation<'g> {
    function: &'g LimitStateFunction<'g>,
    /// Whether an undefined integrand is a fault.
    strict: bool,
    pub points: Matrix,
    values: Vec<f64>,
    /// The present state of each chain, and g there.
    chains: Matrix,
    chain_values: Vec<f64>,
}

fn proposed(points: &Matrix, step: Step, stream: &mut Stream) -> Matrix {
    let mut trials = weighted_samples::normal(stream, points.nrows(), points.ncols());
    step.propose(points.as_slice(), trials.as_mut_slice());
    trials
}

/// Each seed starts one chain, and is itself the first sample of that chain.
impl Population for PointPopulation<'_> {
    type Error = Fault;
    const THRESHOLD_RULE: ThresholdRule = ThresholdRule::LastSeed;

    fn values(&self) -> &[f64] {
        &self.values
    }

    fn start_chains(&mut self, mut seeds: Vec<usize>, stream: &mut Stream) -> Vec<usize> {
        // The first chains may be one step longer, so their order must be random.
        for i in (1..seeds.len()).rev() {
            seeds.swap(i, (stream.uniform() * (i + 1) as f64) as usize);
        }
        self.chains = self.points.select_columns(&seeds);
        self.chain_values = seeds.iter().map(|&i| self.values[i]).collect();
        self.points.columns_mut(0, seeds.len()).copy_from(&self.chains);
        self.values.clone_from(&self.chain_values);
        seeds
    }

    fn advance(&mut self, step: Step, threshold: f64, stream: &mut Stream) -> Result<Moves, Fault> {
        let filled = self.values.len();
        let tried = self.chains.ncols().min(self.points.ncols() - filled);
        let trials = proposed(&self.chains.columns(0, tried).into_owned(), step, stream);
        let mut accepted = 0;
        for (chain, value) in self.function.at(&trials, self.strict)?.into_iter().enumerate() {
            if value <= threshold {
                self.chains.set_column(chain, &trials.column(chain));
                (self.chain_values[chain], accepted) = (value, accepted + 1);
            }
        }
        self.points.columns_mut(filled, tried).copy_from(&self.chains.columns(0, tried));
        self.values.extend(&self.chain_values[..tried]);
        Ok(Moves { tried, accepted })
    }
}

pub type PointSampler<'g> = SubsetSampler<PointPopulation<'g>>;

impl PointSampler<'_> {
    /// Shortens the step until a fair share of trial moves stay within `threshold`. Near a pole each level is ten
    /// times thinner than the last, which is more than `descend` can adapt to as it goes.
    pub fn shorten_step(&mut self, threshold: f64) -> Result<(), Fault> {
        let PointPopulation { function, strict, points, .. } = &self.population;
        let seeds = points.select_columns(&self.within(threshold));
        for _ in 0..MOST_SHORTENINGS {
            let values = function.at(&proposed(&seeds, self.step, &mut self.stream), *strict)?;
            let accepted = values.iter().filter(|&&value| value <= threshold).count();
            self.evaluations += values.len() as u64;
            if accepted as f64 >= LEAST_ACCEPTANCE * values.len() as f64 {
                break;
            }
            self.step.0 /= SHORTENING;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::special::normal_cdf;
    use crate::reliability::test_problems::{limit, u};

    #[test]
    fn the_levels_reach_a_half_space_and_predict_their_own_scatter() {
        let integrand = limit(2, 3.5 - (0.6 * u(0) + 0.8 * u(1)));
        let function = LimitStateFunction::new(&integrand, SEARCH_ACCURACY);
        let (mut sum, mut squares, mut predicted) = (0.0, 0.0, 0.0);
        for seed in 0..30 {
            let mut sampler = function.sampler(500, seed, true).unwrap();
            sampler.reach_failure(0.0).unwrap();
            let failures = sampler.failures();
            let error = (sampler.probability * failures.len() as f64 / 500.0 / normal_cdf(-3.5)).ln();
            (sum, squares) = (sum + error, squares + error * error);
            predicted += sampler.ln_variance(&failures);
        }
        assert!(f64::abs(sum) < 4.0 * f64::sqrt(predicted), "{sum}");
        assert!((0.4..2.5).contains(&(squares / predicted)), "{squares} for {predicted}");
    }

    #[test]
    fn one_level_has_the_binomial_variance() {
        let integrand = limit(1, 0.5 - u(0));
        let function = LimitStateFunction::new(&integrand, SEARCH_ACCURACY);
        let sampler = function.sampler(1000, 0, true).unwrap();
        let failing = sampler.failures().len() as f64;
        let variance = sampler.ln_variance(&sampler.failures());
        assert!((variance / (1.0 / failing - 1e-3) - 1.0).abs() < 0.01);
    }
}
