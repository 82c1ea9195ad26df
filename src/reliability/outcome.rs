//! The result of an estimator: a value with its error, its method and its warnings.

use super::sampling::mixture::Mixture;
use super::{Coordinates, Integrand, Kind};
use crate::formula::{Fault, decimal, evaluate};
use crate::numerics::Vector;
use crate::numerics::special::normal_quantile;
use crate::numerics::trust_region::Minimum;
use std::sync::Arc;

#[derive(Clone, Default)]
pub struct Outcome {
    pub value: f64,
    /// One standard error, or a quadrature's estimate; `None` for an approximation.
    pub error: Option<f64>,
    pub method: String,
    /// Parameter points analysed, with or without derivatives.
    pub evaluations: u64,
    pub warnings: Vec<String>,
    /// What the value rests on that its error leaves out.
    pub assumptions: Vec<&'static str>,
    /// The reliability index of a probability: −Φ⁻¹(value), or for FORM the distance to the nearest design point.
    pub beta: Option<f64>,
    /// The variance of a simulated signal between histories.
    pub variance: Option<f64>,
    /// The random parameters involved.
    pub names: Vec<Arc<str>>,
    /// Design points in physical units, the most important first.
    pub points: Vec<Vec<f64>>,
    /// The direction cosines of the first design point, positive for a parameter that failure needs low.
    pub alpha: Option<Vec<f64>>,
    /// For an evidence, which may underflow: ln value, and its standard error.
    pub ln_value: Option<[f64; 2]>,
    /// What only `sorm` gives.
    pub second_order: Option<SecondOrder>,
    pub sensitivity_state: SensitivityState,
    /// If the value is a plain mean over the samples of `sensitivity_state`, their number. `resample` repeats them.
    pub samples: Option<u64>,
    /// Whether it stopped short of its tolerance.
    pub is_unfinished: bool,
}

/// The probabilities by SORM's other formulas, and the principal curvatures at the nearest design point.
#[derive(Clone)]
pub struct SecondOrder {
    /// `None` where the formula does not apply.
    pub breitung: Option<f64>,
    pub hohenbichler: Option<f64>,
    pub curvatures: Vec<f64>,
}

/// The points or the samples that gave a value, at which `sensitivity` differentiates it.
#[derive(Clone, Default)]
pub enum SensitivityState {
    /// From the parameters' means, or from no random parameter at all.
    #[default]
    Moments,
    /// Maxima of the integrand, each with its share of the value.
    Maxima(Coordinates, Vec<(Minimum, f64)>),
    /// Points on a smooth limit surface, each with ∂ ln value / ∂(its distance into the failure region).
    DesignPoints(Vec<(Vector, f64)>),
    /// A density to draw from (`None` for φ itself), and the seed.
    Samples(Option<Arc<Mixture>>, u64),
    /// From paths in time, a ratio or a sum over cases, which cannot be reweighted: every other point needs its own estimate.
    Repeat,
}

impl Outcome {
    pub fn new(integrand: &Integrand, method: &str, value: f64, evaluations: u64) -> Self {
        let beta = (integrand.is_probability() && (0.0..=1.0).contains(&value))
            .then(|| 0.0 - normal_quantile(value));
        let names = integrand.space.names();
        Self { value, method: method.into(), evaluations, beta, names, ..Self::default() }
    }

    /// A probability from a method that takes no `Integrand`, such as path integration.
    pub fn of_probability(method: &str, value: f64, error: f64, evaluations: u64) -> Self {
        let beta = Some(0.0 - normal_quantile(value.min(1.0)));
        Self { value, error: Some(error), method: method.into(), evaluations, beta, ..Self::default() }
    }

    /// The answer when no random parameter is involved, for which no method is needed.
    pub fn certain(integrand: &Integrand) -> Result<Self, Fault> {
        let value = evaluate(std::slice::from_ref(&integrand.h))?[0];
        let method = match integrand.kind {
            Kind::Probability => "the rate of crossings alone, as no parameter is random",
            _ => "direct evaluation, as no parameter is random",
        };
        Ok(Self { error: Some(0.0), ..Self::new(integrand, method, value, 1) })
    }

    /// Records design points that are given in standard normal space.
    pub fn with_points<'a>(
        mut self,
        integrand: &Integrand,
        points: impl IntoIterator<Item = &'a [f64]>,
    ) -> Self {
        for u in points {
            if self.points.is_empty() {
                self.alpha = integrand.space.alpha(u, &u.iter().map(|u| -u).collect::<Vec<_>>());
            }
            self.points.push(integrand.space.physical(u));
        }
        self
    }

    pub fn warn(&mut self, warning: impl Into<String>) {
        self.warnings.push(warning.into());
    }

    pub(super) fn warn_of_spent_budget(&mut self, tolerance: f64) {
        self.warn(format!("the budget ran out for a relative error of {}%", decimal(100.0 * tolerance, 3)));
    }
}

/// The result when h is 0 at every point that the exploration tried.
pub fn nothing_found(integrand: &Integrand) -> Outcome {
    let mut outcome = Outcome::new(integrand, "a search by sampling, by levels and by gradients", 0.0, 0);
    outcome.warn(match integrand.is_probability() {
        true => "no failure was found: the probability is 0, or lies in a region that no slope leads to",
        false => "the integrand is 0 wherever it was looked at",
    });
    outcome
}
