//! One evaluated point of a study, and what the errors of its estimates mean for it.

use super::estimate_log::{Budget, EstimateLog};
use super::residual::Residual;
use crate::numerics::objective::NoisyValue;
use crate::reliability::{Outcome, SensitivityState};
use std::ops::Range;

/// Sides that are this many standard errors apart are in a known order. It is generous, since the error of an
/// estimate on a reduced budget is itself rough.
const DECISIVE_ERRORS: f64 = 6.0;
/// Two estimates of one number that are this many standard errors apart cannot both be right.
const CONTRADICTING_ERRORS: f64 = 5.0;
/// A probability above this counts as 1, since a sampler may give as little for it.
const SATURATED_PROBABILITY: f64 = 0.9;

#[derive(Clone)]
pub(super) struct Point {
    /// The values of the variables.
    pub at: Vec<f64>,
    /// The left and right side of each relation.
    pub sides: Vec<[f64; 2]>,
    pub log: EstimateLog,
}

impl Point {
    pub fn outcomes(&self) -> impl Iterator<Item = &Outcome> {
        self.log.results.iter().map(|logged| &*logged.outcome)
    }

    pub fn has_fresh_samples(&self) -> bool {
        self.outcomes().any(|outcome| matches!(outcome.sensitivity_state, SensitivityState::Repeat))
    }

    /// Whether a sampler missed its tolerance on a reduced budget.
    pub fn is_cut_short(&self) -> bool {
        self.log.budget == Budget::Reduced && self.outcomes().any(|outcome| outcome.is_unfinished)
    }

    /// Whether its estimates are precise enough to show which of two sides is the greater.
    pub fn decides(&self, sides: [f64; 2]) -> bool {
        let form =
            if sides.iter().all(|side| *side > 0.0) { Residual::LogRatio } else { Residual::Difference };
        self.outcomes().all(|outcome| match (outcome.value, outcome.error.unwrap_or(0.0)) {
            (0.0, bound) => (sides[0] - sides[1]).abs() > DECISIVE_ERRORS * bound,
            (value, error) => {
                form.of(sides).abs() > DECISIVE_ERRORS * error / value.abs() * form.scale(sides)
            }
        })
    }

    /// Whether an estimate differs by far more than the errors from that of other samples at the same place.
    pub fn contradicts(&self, other: &Point) -> bool {
        let (own, other) = (&self.log, &other.log);
        let differs = |k: usize| {
            (own.estimates[k].value - other.estimates[k].value).abs()
                > CONTRADICTING_ERRORS * own.errors[k].hypot(other.errors[k])
        };
        (0..own.estimates.len().min(other.estimates.len())).any(differs)
    }

    /// The largest relative error of its estimates; 0 if it has none.
    pub fn relative_error(&self) -> f64 {
        (0..self.log.estimates.len()).map(|k| self.relative_error_of(k)).fold(0.0, f64::max)
    }

    fn relative_error_of(&self, estimate: usize) -> f64 {
        NoisyValue { noise: self.log.errors[estimate], ..self.log.estimates[estimate] }.relative_noise()
    }

    /// The standard error of the residual of relation `i`: the largest that any of these `estimates` causes.
    ///
    /// A side that is an estimate has its relative error. Another side, such as 1 − p, may have a far smaller one,
    /// so its derivative with respect to the estimate is bounded by the secants to the `neighbours`.
    pub fn residual_error(
        &self,
        i: usize,
        estimates: Range<usize>,
        form: Residual,
        neighbours: &[&Point],
    ) -> f64 {
        let caused_by = |k: usize| {
            let value = self.log.estimates.get(k)?.value;
            let proportional = self.relative_error_of(k) * form.scale(self.sides[i]);
            let secant = |other: &&Point| {
                let change = form.of(other.sides[i]) - form.of(self.sides[i]);
                Some((change / (other.log.estimates.get(k)?.value - value)).abs())
                    .filter(|slope| slope.is_finite())
            };
            let steepest = neighbours.iter().filter_map(secant).fold(0.0, f64::max);
            let is_a_side = self.sides[i].contains(&value);
            Some(if is_a_side { proportional } else { proportional.min(steepest * self.log.errors[k]) })
        };
        estimates.filter_map(caused_by).fold(0.0, f64::max)
    }

    /// How many of its results are probabilities near 1.
    pub fn saturated(&self) -> usize {
        self.outcomes()
            .filter(|outcome| outcome.beta.is_some() && outcome.value > SATURATED_PROBABILITY)
            .count()
    }
}
