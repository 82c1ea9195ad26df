//! Estimates a member of a family from data, by the highest `likelihood` or by matching `moments`.
//!
//! `starts` checks the data against the family, and gives each parameter a first value and its range. Both methods then
//! work on coordinates x that are 0 at that start and of order 1 in any units. `triangular` has a search of its own, and
//! `paper` lays out a fit for plotting.

mod likelihood;
mod moments;
mod paper;
mod starts;
mod triangular;

pub use paper::ProbabilityPaper;
pub use starts::mean_and_std;

use super::likelihood::tally;
use super::origin::{Fit, FittedParameter, Origin};
use super::{Distribution, Family};
use crate::formula::{Evaluator, Fault, Formula, Tape, decimal};
use starts::Role;
use std::sync::Arc;

/// With fewer values for each parameter, asymptotic standard errors are rough.
const FEWEST_PER_PARAMETER: usize = 5;
/// At or below this shape, the likelihood of an extreme-value law is not regular (Smith, 1985).
const IRREGULAR_SHAPE: f64 = -0.5;
/// A fit draws a warning if √n times Kolmogorov's statistic exceeds this. That is the 1% point for a law that was not
/// fitted, and fitting only lowers the statistic.
const REJECTED_DISTANCE: f64 = 1.63;

#[derive(Clone, Copy, PartialEq)]
pub enum FitMethod {
    Likelihood,
    Moments,
}

impl Family {
    /// The names of the parameters that `fit` estimates or holds.
    pub fn fitted_names(&self) -> &'static [&'static str] {
        self.parameterisations[0].names
    }

    /// The member that suits the data best, with the parameters in `fixed` held at their values.
    pub fn fit(
        &'static self,
        data: &[f64],
        method: FitMethod,
        fixed: &[(&str, f64)],
    ) -> Result<Distribution, Fault> {
        let (mut parameters, counts) = (starts::parameters(self, data, method, fixed)?, tally(data));
        match method {
            FitMethod::Likelihood if self.name == "triangular" => {
                triangular::maximise(self, &mut parameters, &counts)?
            }
            FitMethod::Likelihood => likelihood::maximise(self, &mut parameters, &counts)?,
            FitMethod::Moments => moments::match_moments(self, &mut parameters, data)?,
        }
        let fitted = self.member(parameters.iter().map(|own| (own.name, own.value.into())).collect())?;
        let x = Formula::input(0);
        let tape = Tape::new(
            &[fitted.ln_pdf(&x), fitted.tails(&fitted.just_below(&x)).lower, fitted.tails(&x).lower],
            1,
        );
        let (mut evaluator, n) = (Evaluator::new(&tape), data.len() as f64);
        let (mut log_likelihood, mut ks_distance, mut reached, mut outside) = (0.0, 0f64, 0.0, None);
        for &[value, count] in &counts {
            let ln_pdf = evaluator.at(&[value]).checked(0)?;
            let gaps = [(1, reached), (2, reached + count)]
                .map(|(root, seen)| (evaluator.value(root).exp() - seen / n).abs());
            (log_likelihood, reached) = (log_likelihood + count * ln_pdf, reached + count);
            ks_distance = ks_distance.max(gaps[0]).max(gaps[1]);
            outside = outside.or((ln_pdf == f64::NEG_INFINITY).then_some(value));
        }
        let estimated = parameters.iter().filter(|own| own.role != Role::Fixed).map(|own| FittedParameter {
            name: own.name,
            value: own.value,
            // The gap from a bound to the nearest of n values is exponential, with the mean 1 / (n pdf).
            standard_error: match own.role {
                Role::Bound => (-evaluator.at(&[own.value]).value(0)).exp() / n,
                _ => own.standard_error,
            },
        });
        let mut fit = Fit {
            method: if method == FitMethod::Likelihood { "likelihood" } else { "moments" },
            parameters: estimated.collect(),
            log_likelihood,
            ks_distance,
            data: counts
                .iter()
                .flat_map(|&[value, count]| std::iter::repeat_n(value, count as usize))
                .collect(),
            warnings: Vec::new(),
        };
        fit.warnings = warnings(self, &fit, outside);
        Ok(Distribution { origin: Some(Arc::new(Origin::Fit(fit))), ..fitted })
    }
}

/// `outside` is a value that the fitted distribution cannot take.
fn warnings(family: &Family, fit: &Fit, outside: Option<f64>) -> Vec<String> {
    let (n, name) = (fit.data.len(), family.name);
    let is_irregular = ["gev", "generalized_pareto"].contains(&name)
        && fit.method == "likelihood"
        && fit.parameters.iter().any(|own| own.name == "shape" && own.value <= IRREGULAR_SHAPE);
    // Rounded data differ from any continuous law by half the share of their commonest value.
    let rounding =
        fit.data.chunk_by(|a, b| a == b).map(<[f64]>::len).max().filter(|_| !family.law.is_discrete());
    let distance = fit.ks_distance - 0.5 * rounding.unwrap_or(0) as f64 / n as f64;
    let all = [
        outside.map(|value| format!("this `{name}` cannot take the measured value {}; fit it by likelihood", decimal(value, 6))),
        (distance * (n as f64).sqrt() > REJECTED_DISTANCE).then(|| {
            format!(
                "the data do not follow this `{name}`: their distribution functions differ by {}; `plot` shows where",
                decimal(fit.ks_distance, 2)
            )
        }),
        is_irregular.then(|| "the shape is below -0.5, where the standard errors of a fit by likelihood do not hold".into()),
        (n < FEWEST_PER_PARAMETER * fit.parameters.len())
            .then(|| format!("{n} values say little of {} parameters, and the standard errors are rough", fit.parameters.len())),
    ];
    all.into_iter().flatten().collect()
}
