//! The estimators, which average over the random parameters.

use super::{Builtin, Call, Run};
use crate::estimate::{self, Coordinates, Effort, Goal, Integrand};
use crate::formula::Fault;
use crate::interp::value::{Estimate, Value};
use crate::interp::{Error, Outcome};
use crate::problem::Target;
use std::sync::Arc;

macro_rules! on_sway {
    ($line:literal) => {
        concat!(
            "period ~ lognormal(mean = 1, cov = 15%)\n",
            "model frame {\n    let roof = oscillator(period = period, zeta = 5%)\n    shake(white_noise(psd = 1))\n}\n",
            "limit sway = abs(frame.roof.x) > 2 within 10\n",
            $line
        )
    };
}

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "laplace",
        signature: "q, *, space = \"declared\"",
        help: "Laplace's asymptotic approximation of the average of a limit state or a positive formula, summed over the \
               maxima of the integrand. It expands in the parameters as declared, or with `space = \"normal\"` in standard \
               normal space. It is fast and has no error bar.",
        example: on_sway!("laplace(sway)"),
        run: Run::Plain(|call| {
            let coordinates = call
                .choice("space", &[("declared", Coordinates::Declared), ("normal", Coordinates::Normal)])?;
            call.estimate(|integrand| estimate::laplace(integrand, coordinates))
        }),
    },
    Builtin {
        name: "perturbation",
        signature: "q",
        help: "The second-order expansion about the mean of the parameters. It holds only for small uncertainty, \
               and is far too low for small probabilities.",
        example: on_sway!("perturbation(variance(frame.roof.x))"),
        run: Run::Plain(|call| call.estimate(estimate::perturbation)),
    },
    Builtin {
        name: "monte_carlo",
        signature: "q, *, samples?, tolerance?, seed?",
        help: "The mean over samples of the parameters. Give `samples`, or the relative standard error to reach as `tolerance` \
               (1% if neither).",
        example: on_sway!("monte_carlo(sway, samples = 1e5)"),
        run: Run::Plain(|call| call.sample(estimate::monte_carlo)),
    },
    Builtin {
        name: "importance_sampling",
        signature: "q, *, samples?, tolerance?, seed?",
        help: "Samples about the design points and weights the samples, which needs far fewer than `monte_carlo` for a rare failure. \
               Give `samples` or `tolerance` (1% if neither).",
        example: on_sway!("importance_sampling(sway, tolerance = 0.5%)"),
        run: Run::Plain(|call| call.sample(estimate::importance_sampling)),
    },
];

impl Call<'_, '_> {
    fn target(&self) -> Outcome<Target> {
        let given = self.get("q");
        match &given.value {
            Value::Limit(_) | Value::Condition(_) | Value::Bool(_) => Ok(Target::Limit(given.event()?)),
            Value::Formula(_) | Value::Number(_) => Ok(Target::Formula(given.steady()?)),
            _ => Err(given.mismatch("a limit state or a formula")),
        }
    }

    /// A whole number for this call alone, which may come from a `param`.
    fn whole_now(&self, name: &str, least: f64, most: f64) -> Outcome<Option<u64>> {
        let Some(given) = self.optional(name) else { return Ok(None) };
        match self.interpreter.current(&given)? {
            number if number.fract() == 0.0 && (least..=most).contains(&number) => Ok(Some(number as u64)),
            number => Err(Error::new(
                given.span,
                format!("`{name}` must be a whole number from {least} to {most:e}, but is {number}"),
            )),
        }
    }

    fn effort(&self) -> Outcome<Effort> {
        let goal = match (self.whole_now("samples", 2.0, 1e12)?, self.optional("tolerance")) {
            (Some(_), Some(tolerance)) => {
                return Err(Error::new(tolerance.span, "give `samples` or `tolerance`, not both"));
            }
            (Some(samples), None) => Goal::Samples(samples),
            (None, None) => Goal::Tolerance(0.01),
            (None, Some(given)) => match self.interpreter.current(&given)? {
                tolerance if tolerance > 0.0 && tolerance < 1.0 => Goal::Tolerance(tolerance),
                tolerance => {
                    return Err(Error::new(
                        given.span,
                        format!(
                            "`tolerance` is a relative error between 0 and 1, such as 1%, but is {tolerance}"
                        ),
                    ));
                }
            },
        };
        Ok(Effort { goal, seed: self.whole_now("seed", 0.0, 1e15)?.unwrap_or(self.interpreter.options.seed) })
    }

    fn sample(
        &mut self,
        method: fn(&Integrand, Effort) -> Result<estimate::Outcome, Fault>,
    ) -> Outcome<Value> {
        let effort = self.effort()?;
        self.estimate(|integrand| method(integrand, effort))
    }

    fn estimate(
        &mut self,
        method: impl FnOnce(&Integrand) -> Result<estimate::Outcome, Fault>,
    ) -> Outcome<Value> {
        let target = self.target()?;
        let integrand = self.placed(self.interpreter.world.parameters.integrand(&target))?;
        if self.interpreter.options.check_only {
            return Err(Error::skipped());
        }
        let mut outcome = self.placed(if integrand.dimension() == 0 {
            estimate::Outcome::certain(&integrand)
        } else {
            method(&integrand)
        })?;
        if let Target::Limit(event) = &target {
            outcome.warnings.extend(event.approximations().into_iter().map(String::from));
        }
        self.interpreter.unshown.extend(outcome.warnings.iter().map(|warning| (self.span, warning.clone())));
        Ok(Value::Estimate(Arc::new(Estimate { outcome })))
    }
}
