//! Whether a mean exists. Samples cannot tell: their mean is finite, with a small error bar, even where it does not.
//!
//! If P(|h| > t) falls as t^−α, the mean is infinite for a *tail index* α ≤ 1, and the variance for α ≤ 2.
//! The index is measured in two ways. Along each axis of standard normal space, it finds a heavy parameter however
//! small its factor is. By subset simulation on |h|, it finds poles and combinations of parameters.
//! Both are Seldom's own, and take α = −Δ ln P / Δ ln |h| between two points or two levels.

use crate::formula::{Evaluator, Tape, decimal};
use crate::numerics::special::ln_normal_cdf;
use crate::reliability::outcome::SensitivityState;
use crate::reliability::sampling::limit_state::LimitStateFunction;
use crate::reliability::stopping_rule::SEARCH_ACCURACY;
use crate::reliability::{Goal, Integrand, Outcome, StoppingRule};

/// Where |h| is measured on each axis. Further out, the distance of a parameter from its bound is lost to rounding.
const AXIS_POINTS: [f64; 3] = [6.0, 6.75, 7.5];
/// An h is taken as bounded if its logarithm grows by less than `LEAST_LN_GROWTH` from the last of those to here.
const SATURATION_POINT: f64 = 10.0;
const LEAST_LN_GROWTH: f64 = 1.0;
/// Between those points the index of a lognormal tail rises by 11%, and that of a power law by less than this.
const MOST_INDEX_DRIFT: f64 = 1.03;
/// The samples of a level: to see a heavy tail, and then to measure it.
const POPULATIONS: [usize; 2] = [400, 3000];
/// Each level is ten times rarer. A tail that is still heavy at the last is taken to stay so.
const MOST_LEVELS: usize = 40;
/// By this level the bulk of h is left behind. A pole that rounding cuts off lasts longer, and a cap does not.
const DEEP_LEVEL: usize = 12;
/// Above this index, the variance is safely finite.
const LIGHT_INDEX: f64 = 2.5;
/// A lower index on an axis is taken for a jump of h, and not a tail.
const LEAST_INDEX: f64 = 1e-3;
/// The levels' index replaces that of the axes only below this share of it, since the axes have the smaller error.
const HEAVIER_SHARE: f64 = 0.8;
/// The evaluations that each parameter's axis takes, and the levels that it takes to see a light tail, roughly.
pub const AXIS_EVALUATIONS: usize = 4;
const FIRST_LEVELS: usize = 5;
/// A light tail is left at once if 1 / α falls to this share of what it was two levels before.
const FALLING_SHARE: f64 = 0.9;
/// The last levels of a pole are left out, as rounding distorts them.
const DISTORTED_LEVELS: usize = 2;
/// A power law's 1 / α falls by less than this over √samples. That of a lognormal tail, which can be as heavy, by more.
const SLOPE_NOISE: f64 = 8.0;
/// How far each way can overrate an index, relatively. A power law may carry a factor ln t, and levels are noisy.
const AXIS_ERROR: f64 = 0.03;
const LEVEL_ERROR: f64 = 0.12;
/// The nanoseconds that the diagnosis may always take, and otherwise its share of the estimate's own.
const FREE_WORK: f64 = 2e6;
const WORK_SHARE: f64 = 0.25;
/// An estimate of a mean that does not exist gets this share of its budget.
const NO_MEAN_BUDGET_SHARE: f64 = 0.005;

#[derive(Clone, Copy, Default)]
pub struct Tail {
    /// The index and its relative error, if the tail is a heavy power law.
    index: Option<[f64; 2]>,
    evaluations: u64,
}

impl Tail {
    /// With no `stopping`, as for an approximation, it takes at most `FREE_WORK`, and only tries the axes.
    pub fn of(integrand: &Integrand, stopping: Option<StoppingRule>) -> Self {
        let n = integrand.dimension();
        if integrand.is_probability() || n == 0 {
            return Self::default();
        }
        let tape = Tape::new(std::slice::from_ref(&integrand.h), n);
        let allowed = FREE_WORK.max(match stopping {
            Some(StoppingRule { goal: Goal::Samples(count), .. }) => WORK_SHARE * count as f64 * tape.cost(),
            Some(StoppingRule { budget, .. }) => WORK_SHARE * budget,
            None => 0.0,
        });
        let (mut evaluator, affords) =
            (Evaluator::new(&tape).with_accuracy(SEARCH_ACCURACY), |count: usize| {
                count as f64 * tape.cost() < allowed
            });
        let on_axis =
            affords(AXIS_EVALUATIONS * n).then(|| on_axes(n, true, |u| evaluator.at(u).value(0))).flatten();
        let mut tail =
            Self { index: on_axis.map(|index| [index, AXIS_ERROR]), evaluations: evaluator.runs() };
        if let Some(stopping) =
            stopping.filter(|_| !tail.has_no_moment(1) && affords(FIRST_LEVELS * POPULATIONS[0]))
        {
            let (mut index, mut evaluations) = by_levels(integrand, POPULATIONS[0], stopping.stage(6).seed);
            if index.is_some() && affords(DEEP_LEVEL * POPULATIONS[1]) {
                let (closer, more) = by_levels(integrand, POPULATIONS[1], stopping.stage(9).seed);
                (index, evaluations) = (closer, evaluations + more);
            }
            let is_heavier = |index: &f64| on_axis.is_none_or(|known| *index < HEAVIER_SHARE * known);
            tail.index = index.filter(is_heavier).map(|index| [index, LEVEL_ERROR]).or(tail.index);
            tail.evaluations += evaluations;
        }
        tail
    }

    /// For a simulated signal, from its typical size for given parameters. What grows faster than a power may only be
    /// a step that has become unstable.
    pub fn of_histories(n: usize, size: impl FnMut(&[f64]) -> f64) -> Self {
        Self { index: on_axes(n, false, size).map(|index| [index, AXIS_ERROR]), evaluations: 0 }
    }

    /// Whether the moment of this order is infinite, as far as the index is known.
    pub fn has_no_moment(&self, order: u8) -> bool {
        self.index.is_some_and(|[index, error]| index <= f64::from(order) * (1.0 + error))
    }

    /// This tail, unless levels have measured an index that is clearly higher.
    pub fn unless_lighter(self, index: f64) -> Self {
        match self.index {
            Some([own, _]) if HEAVIER_SHARE * index > own * (1.0 + LEVEL_ERROR) => {
                Self { index: (index < LIGHT_INDEX).then_some([index, LEVEL_ERROR]), ..self }
            }
            _ => self,
        }
    }

    /// Moments of this order and above may be infinite.
    pub fn least_index(&self) -> f64 {
        self.index.map_or(f64::INFINITY, |[index, error]| index / (1.0 + error))
    }

    /// The tail in words.
    pub fn describe(&self) -> String {
        let index = self.index.map_or(f64::INFINITY, |[index, _]| index);
        format!("the chance that its size exceeds t falls only as 1 / t^{}", decimal(index, 2))
    }

    /// Cuts the budget if the mean does not exist, since no number of samples would then meet a tolerance.
    pub fn limit_budget(&self, stopping: StoppingRule) -> StoppingRule {
        StoppingRule {
            budget: stopping.budget * if self.has_no_moment(1) { NO_MEAN_BUDGET_SHARE } else { 1.0 },
            ..stopping
        }
    }

    /// Withdraws the error bar of a mean that does not exist, and warns of one whose variance does not.
    pub fn qualify(&self, mut outcome: Outcome) -> Outcome {
        outcome.evaluations += if outcome.error.is_some() { self.evaluations } else { 0 };
        if self.has_no_moment(1) {
            (outcome.error, outcome.samples) = (None, None);
            outcome.warnings = vec![format!(
                "the mean of this appears to be infinite or undefined, so the value shown is no estimate of it: {}; keep the parameters \
                 away from what makes it grow, or ask for the probability that it exceeds a level",
                self.describe()
            )];
        } else if self.has_no_moment(2)
            && matches!(outcome.sensitivity_state, SensitivityState::Samples(None, _))
        {
            outcome.warn(format!(
                "the variance of this appears to be infinite, so plain sampling is usually lower than its error bar shows: {}; use `expectation`",
                self.describe()
            ));
        }
        outcome
    }
}

/// The least index among the axes on which |h| grows as a power of the probability; or faster, if that is allowed.
fn on_axes(n: usize, allows_faster: bool, mut h: impl FnMut(&[f64]) -> f64) -> Option<f64> {
    let mut point = vec![0.0; n];
    let along = |(axis, sign): (usize, f64)| {
        let mut ln_size = |u: f64| {
            point[axis] = sign * u;
            let value = h(&point);
            point[axis] = 0.0;
            value.abs().ln()
        };
        let [near, middle, last] = AXIS_POINTS;
        let index = |from: f64, to: f64, rise: f64| (ln_normal_cdf(-from) - ln_normal_cdf(-to)) / rise;
        let (top, below) = (ln_size(last), ln_size(middle));
        let outer = Some(index(middle, last, top - below))
            .filter(|index| (LEAST_INDEX..LIGHT_INDEX).contains(index))?;
        let inner = index(near, middle, below - ln_size(near));
        let saturates = ln_size(SATURATION_POINT) < top + LEAST_LN_GROWTH;
        (outer <= MOST_INDEX_DRIFT * inner
            && (allows_faster || inner <= MOST_INDEX_DRIFT * outer)
            && !saturates)
            .then_some(outer)
    };
    (0..n).flat_map(|axis| [(axis, 1.0), (axis, -1.0)]).filter_map(along).reduce(f64::min)
}

/// The mean without the least and the greatest value, which passes over the one level at which h jumps.
fn trimmed_mean(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[1..sorted.len() - 1].iter().sum::<f64>() / (sorted.len() - 2) as f64
}

/// The index of the highest levels of |h|, if it is heavy and steady; and the evaluations that this took.
fn by_levels(integrand: &Integrand, population: usize, seed: u64) -> (Option<f64>, u64) {
    let g = LimitStateFunction::new(integrand, SEARCH_ACCURACY);
    let Ok(mut sampler) = g.sampler(population, seed, false) else { return (None, 0) };
    // 1 / α from each level to the next, and ln |h| and ln P at the last.
    let (mut slopes, mut last) = (Vec::new(), None::<[f64; 2]>);
    while let Some(threshold) = sampler.next_threshold().filter(|threshold| threshold.is_finite()) {
        if sampler.levels() > MOST_LEVELS
            || sampler.shorten_step(threshold).and_then(|()| sampler.descend(threshold)).is_err()
        {
            break;
        }
        let now = [-threshold, sampler.probability.ln()];
        slopes.extend(last.replace(now).map(|before| (now[0] - before[0]) / (before[1] - now[1])));
        // A light tail that does not grow heavier has no pole ahead.
        if let [.., a, b, c, d] = slopes[..]
            && 0.5 * (c + d) < LIGHT_INDEX.recip()
            && (c + d < FALLING_SHARE * (a + b) || slopes.len() >= DEEP_LEVEL)
        {
            return (None, sampler.evaluations);
        }
    }
    slopes.truncate(slopes.len().saturating_sub(DISTORTED_LEVELS));
    // There is one slope fewer than levels. The first quarter is still the bulk; the two halves of the rest are compared.
    let steady = (slopes.len() + DISTORTED_LEVELS + 1 >= DEEP_LEVEL).then(|| {
        let (earlier, later) = slopes[slopes.len() / 4..].split_at(slopes.len() * 3 / 8);
        (trimmed_mean(later) > (1.0 - SLOPE_NOISE / (population as f64).sqrt()) * trimmed_mean(earlier))
            .then(|| trimmed_mean(&slopes[slopes.len() / 2..]).recip())
    });
    (steady.flatten().filter(|index| *index < LIGHT_INDEX), sampler.evaluations)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reliability::test_problems::{assert_close, quantity, u};

    #[test]
    fn an_axis_shows_a_pareto_tail_and_passes_a_lognormal_one() {
        let pareto = |u: &[f64]| (-ln_normal_cdf(-u[1]) / 1.5).exp();
        assert_close(on_axes(2, true, pareto).unwrap(), 1.5, 1e-9);
        assert!(on_axes(1, true, |u| (4.0 * u[0]).exp()).is_none());
    }

    /// P(1 / |u − 1| > t) falls as 1 / t.
    #[test]
    fn the_levels_find_a_pole() {
        let (index, _) = by_levels(&quantity(1, 1.0 / (u(0) - 1.0)), 1000, 1);
        assert_close(index.unwrap(), 1.0, LEVEL_ERROR);
    }
}
