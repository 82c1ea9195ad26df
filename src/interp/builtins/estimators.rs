//! The estimators, which average over the random parameters.

use super::{Builtin, Call, Run};
use crate::dynamics::Rule;
use crate::estimate::{self, Coordinates, Effort, Goal, Integrand};
use crate::formula::Fault;
use crate::interp::value::{Estimate, Value};
use crate::interp::{Error, Outcome};
use crate::job;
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
pub(super) use on_sway;

macro_rules! on_member {
    ($line:literal) => {
        concat!(
            "param strength = 300\n",
            "R ~ lognormal(mean = strength, cov = 10%)\nS ~ gumbel(mean = 150, cov = 20%)\nlimit yielding = R < S\n",
            $line
        )
    };
}
pub(super) use on_member;

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "probability",
        signature: "limit, *, tolerance = 0.01, seed?, rule = \"poisson\"",
        help: "The probability of failure, with an error bar. It explores for every region that matters, chooses its method, \
               and works until the relative standard error is below `tolerance`.",
        example: on_member!("probability(yielding)"),
        run: Run::Plain(|call| {
            let limit = call.get("limit");
            limit.event().map_err(|error| match limit.value {
                Value::Formula(_) | Value::Number(_) => {
                    error.help("compare it with a level; its mean is `expectation(…)`")
                }
                _ => error,
            })?;
            call.sample(estimate::automatic)
        }),
    },
    Builtin {
        name: "expectation",
        signature: "h, *, tolerance = 0.01, seed?, rule = \"poisson\"",
        help: "The mean of a formula over the random parameters, with an error bar. It works as `probability` does.",
        example: on_sway!("expectation(variance(frame.roof.x))"),
        run: Run::Plain(|call| call.sample(estimate::automatic)),
    },
    Builtin {
        name: "form",
        signature: "q, *, rule = \"poisson\"",
        help: "The first-order reliability method. `.beta` is the distance to the nearest design point in standard normal space, \
               negative if the origin fails, and `.value` covers every design point found. It has no error bar.",
        example: on_member!("form(yielding)"),
        run: Run::Plain(|call| call.estimate(estimate::form)),
    },
    Builtin {
        name: "sorm",
        signature: "q, *, rule = \"poisson\"",
        help: "The second-order reliability method. `.value` is by Tvedt's formula, beside `.breitung` and `.hohenbichler`. \
               `.curvatures` rise, and a positive one bends away from the origin. It has no error bar.",
        example: on_member!("sorm(yielding)"),
        run: Run::Plain(|call| call.estimate(estimate::sorm)),
    },
    Builtin {
        name: "laplace",
        signature: "q, *, space = \"declared\", rule = \"poisson\"",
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
        signature: "q, *, rule = \"poisson\"",
        help: "The second-order expansion about the mean of the parameters. It holds only for small uncertainty, \
               and is far too low for small probabilities.",
        example: on_sway!("perturbation(variance(frame.roof.x))"),
        run: Run::Plain(|call| call.estimate(estimate::perturbation)),
    },
    Builtin {
        name: "monte_carlo",
        signature: "q, *, samples?, tolerance?, seed?, rule = \"poisson\"",
        help: "The mean over samples of the parameters. Give `samples`, or the relative standard error to reach as `tolerance` \
               (1% if neither).",
        example: on_sway!("monte_carlo(sway, samples = 1e5)"),
        run: Run::Plain(|call| call.sample(estimate::monte_carlo)),
    },
    Builtin {
        name: "importance_sampling",
        signature: "q, *, samples?, tolerance?, seed?, rule = \"poisson\"",
        help: "Samples about the design points and weights the samples, which needs far fewer than `monte_carlo` for a rare failure. \
               Give `samples` or `tolerance` (1% if neither).",
        example: on_sway!("importance_sampling(sway, tolerance = 0.5%)"),
        run: Run::Plain(|call| call.sample(estimate::importance_sampling)),
    },
    Builtin {
        name: "subset_simulation",
        signature: "q, *, samples?, tolerance?, seed?, rule = \"poisson\"",
        help: "Reaches a rare failure through levels that are each ten times rarer. It needs no derivatives. Give the `samples` \
               of a level, or a `tolerance` (1% if neither), for which it repeats itself.",
        example: on_member!("subset_simulation(yielding, samples = 5000)"),
        run: Run::Plain(|call| call.sample(estimate::subset_simulation)),
    },
    Builtin {
        name: "quadrature",
        signature: "q, *, tolerance = 1e-5, rule = \"poisson\"",
        help: "Adaptive numerical integration, for at most five random parameters. Its `.error` is an estimated bound, \
               and `tolerance` is relative.",
        example: on_sway!("quadrature(sway)"),
        run: Run::Plain(|call| call.sample(estimate::quadrature)),
    },
];

impl Call<'_, '_> {
    pub(super) fn rule(&self) -> Outcome<Rule> {
        self.choice("rule", &[("poisson", Rule::Poisson), ("vanmarcke", Rule::Vanmarcke)])
    }

    /// The first argument, lowered. `seldom check` stops here.
    pub(super) fn problem(&mut self) -> Outcome<(Target, Integrand)> {
        let (given, rule) =
            (self.named.first().map_or(Value::None.at(self.span), |(_, given)| given.clone()), self.rule()?);
        let target = match &given.value {
            Value::Limit(_) | Value::Condition(_) | Value::Bool(_) => given.target(rule)?,
            Value::Formula(_) | Value::Number(_) if rule == Rule::Poisson => Target::Formula(given.steady()?),
            Value::Formula(_) | Value::Number(_) => {
                return Err(given.mismatch("a limit state, for `rule` to apply to"));
            }
            _ => return Err(given.mismatch("a limit state or a formula")),
        };
        let needed = if self.name == "laplace" { target.without_condition() } else { target.clone() };
        let integrand = self.placed(self.interpreter.world.parameters.integrand(&needed))?;
        self.interpreter.estimated = true;
        if self.interpreter.options.check_only { Err(Error::skipped()) } else { Ok((target, integrand)) }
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

    /// `usual` is the tolerance if the call gives no goal.
    pub(super) fn effort(&self, usual: f64) -> Outcome<Effort> {
        let goal = match (self.whole_now("samples", 2.0, 1e12)?, self.optional("tolerance")) {
            (Some(_), Some(tolerance)) => {
                return Err(Error::new(tolerance.span, "give `samples` or `tolerance`, not both"));
            }
            (Some(samples), None) => Goal::Samples(samples),
            (None, None) => Goal::Tolerance(usual),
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
        let effort =
            Effort::new(goal, self.whole_now("seed", 0.0, 1e15)?.unwrap_or(self.interpreter.options.seed));
        Ok(self.interpreter.search.as_ref().map_or(effort, |search| search.effort(effort)))
    }

    fn sample(
        &mut self,
        method: fn(&Integrand, Effort) -> Result<estimate::Outcome, Fault>,
    ) -> Outcome<Value> {
        let effort = self.effort(0.01)?;
        let earlier = self.interpreter.search.as_ref().and_then(|search| search.earlier(self.span));
        let mut smooth = None;
        let result = self.estimate(|integrand| {
            let again = earlier.and_then(|earlier| estimate::resample(integrand, &earlier.outcome, effort));
            smooth = again.as_ref().map(|_| integrand.is_continuous());
            again.map_or_else(|| method(integrand, effort).map(|outcome| effort.judged(outcome)), Ok)
        });
        if let Some((search, smooth)) = self.interpreter.search.as_mut().zip(smooth) {
            search.mark_resampled(smooth);
        }
        result
    }

    fn estimate(
        &mut self,
        method: impl FnOnce(&Integrand) -> Result<estimate::Outcome, Fault>,
    ) -> Outcome<Value> {
        let (target, integrand) = self.problem()?;
        let _underway = self.underway();
        let outcome = if integrand.dimension() == 0 {
            estimate::Outcome::certain(&integrand)
        } else {
            method(&integrand)
        };
        let mut outcome = self.placed(outcome)?;
        outcome
            .warnings
            .extend(target.formula().is_linearised().then(|| super::statistics::LINEARISED.into()));
        if let Target::Limit(posed) = &target {
            outcome.warnings.extend(posed.event.approximations().into_iter().map(String::from));
            outcome.method += if posed.rule == Rule::Vanmarcke && !posed.event.is_static() {
                "; Vanmarcke's rule"
            } else {
                ""
            };
        }
        Ok(self.result(outcome, Some(target)))
    }

    /// While this lives, whoever watches the job sees the name of the call.
    pub(super) fn underway(&self) -> job::Underway {
        job::stage(|| self.name.into(), None)
    }

    pub(super) fn result(&mut self, outcome: estimate::Outcome, target: Option<Target>) -> Value {
        self.interpreter.unshown.extend(outcome.warnings.iter().map(|warning| (self.span, warning.clone())));
        let parameters = self.interpreter.world.parameters.clone();
        if !parameters.is_setting() {
            let everything = || parameters.names().cloned().collect();
            self.interpreter.frozen.extend(
                target.as_ref().map_or_else(everything, |target| parameters.behind(&target.formula())),
            );
        }
        let estimate = Arc::new(Estimate { outcome, target, parameters });
        self.interpreter.search.iter_mut().for_each(|search| search.record(self.span, &estimate));
        Value::Estimate(estimate)
    }
}
