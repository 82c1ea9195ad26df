//! `sensitivity` and `sobol`: how much a result depends on a `param`, and on each random parameter.

use super::estimators::{Estimator, on_member};
use super::{Builtin, Call, Run};
use crate::formula::{Fault, Formula, Has, decimal};
use crate::interp::member::by_name;
use crate::interp::value::{Estimate, Located, Repeat, Value};
use crate::interp::{Error, Fallible};
use crate::problem::POSTERIOR_DRAW;
use crate::reliability::{self, Goal, StoppingRule};
use std::cell::Cell;

/// A sensitivity whose relative standard error is larger gets a warning,
const NOTABLE_ERROR: f64 = 0.03;
/// unless the error itself is below this, as for a sensitivity of 0 up to rounding.
const NEGLIGIBLE_ERROR: f64 = 1e-9;
/// The tolerance of the draws of a posterior, over that of the shares.
const DRAWS_TOLERANCE: f64 = 2.0;

pub(super) const BUILTINS: &[Builtin] = &[Builtin {
    name: "sensitivity",
    signature: "result, d",
    help: "(d / I) ∂I/∂d: the percent by which a result I changes for one percent of a `param` d, or of each in a list. \
               d may be an argument of a distribution. It uses the result's own design points or samples; by the exact rule, with `given`, \
               with discrete parameters, a mixture or a copula other than the Gaussian, it estimates five more times.",
    example: on_member!("sensitivity(probability(yielding), strength)"),
    run: Run::Plain(|call| {
        let result = call.get("result");
        let Value::Estimate(estimate) = &result.value else {
            return Err(result.mismatch("the result of an estimator"));
        };
        call.get("d").each(&mut |d| sensitivity(call, estimate, d))
    }),
}];

fn sensitivity(
    call: &mut Call,
    Estimate { outcome, target, parameters, repeat, .. }: &Estimate,
    d: &Located,
) -> Fallible<Value> {
    if target.is_none() && repeat.is_none() {
        return Err(Error::new(call.span, "a result of time histories or of a grid has no sensitivity")
            .help("`sweep` the parameter instead; for a limit, use `probability(…, rule = \"exact\")`"));
    }
    let not_fixed = || {
        Error::new(d.span, "a sensitivity is to a `param`")
            .help("for a random parameter, make its mean or spread a `param` before you estimate")
    };
    let name =
        d.value.as_formula().and_then(|symbol| symbol.as_parameter().cloned()).ok_or_else(not_fixed)?;
    // `parameters` holds the declarations as they were when the result was computed.
    let present = match parameters.definition(&name) {
        Ok(_) => call.at_call(parameters.numbers(&[Formula::parameter(&name)]))?[0].ok_or_else(not_fixed)?,
        Err(_) => {
            return Err(Error::new(d.span, format!("`{name}` was declared after this result was computed")));
        }
    };
    if outcome.value == 0.0 && outcome.ln_value.is_none() {
        return Err(Error::new(call.span, "this result is 0, so it has no relative change"));
    }
    let shifted = target
        .as_ref()
        .filter(|_| repeat.is_none())
        .map(|target| parameters.shifted(&name).integrand(target));
    let (shifted, is_read) = (call.at_call(shifted.transpose())?, Cell::new(false));
    let scaled = |repeat: &Repeat, factor: f64| {
        let scaled = parameters.scaled(&name, factor);
        let outcome = repeat(&call.interpreter.declarations.models, &scaled);
        is_read.set(scaled.has_read_setting(&name));
        outcome.and_then(
            |outcome| if is_read.get() && present != 0.0 { Ok(outcome) } else { Err(Fault::new("")) },
        )
    };
    let repeated =
        repeat.as_ref().map(|repeat| reliability::elasticity(outcome, &|factor| scaled(repeat, factor)));
    let depends = is_read.get() || shifted.as_ref().is_some_and(|shifted| shifted.h.has(Has::Dummy));
    let warning = if !depends {
        format!("this result does not depend on `{name}`")
    } else if present == 0.0 {
        format!("`{name}` is 0, so a percent of it is no change; the sensitivity is 0 whatever the slope")
    } else if shifted.as_ref().is_some_and(|shifted| shifted.dimension() != outcome.names.len()) {
        return Err(Error::new(
            d.span,
            format!("a change of `{name}` brings in random parameters that this result did not involve"),
        ));
    } else {
        let (elasticity, error) = call.at_call(match &shifted {
            Some(shifted) => reliability::ln_derivative(shifted, outcome, present.abs())
                .map(|(slope, error)| (present * slope, error * present.abs())),
            None => repeated.unwrap_or(Ok((0.0, 0.0))),
        })?;
        if error > NOTABLE_ERROR * elasticity.abs() && error > NEGLIGIBLE_ERROR {
            let warning = format!("this sensitivity has a standard error of {}", decimal(error, 2));
            call.interpreter.pending_warnings.push((call.span, warning));
        }
        return Ok(elasticity.into());
    };
    call.interpreter.pending_warnings.push((d.span, warning));
    Ok(0.0.into())
}

pub(super) fn sobol(call: &mut Call, estimator: &Estimator) -> Fallible<Value> {
    let (stopping, (target, problem)) =
        (call.stopping_rule(estimator.default_tolerance)?, call.problem(Some(estimator))?);
    let (parameters, assumptions, _underway) =
        (&call.interpreter.declarations.parameters, problem.assumptions(&target), call.underway());
    let draws = StoppingRule { goal: Goal::Tolerance(DRAWS_TOLERANCE * stopping.tolerance()), ..stopping };
    let updated =
        call.data()?.map(|data| parameters.updated(&data, None, &problem.integrand().space.names(), draws));
    let updated = call.at_call(updated.transpose())?.flatten();
    let drawn =
        call.at_call(updated.as_ref().map(|updated| updated.parameters.integrand(&target)).transpose())?;
    let integrand = drawn.as_ref().unwrap_or(problem.integrand());
    if integrand.dimension() == 0 {
        return Err(Error::new(
            call.span,
            "this depends on no random parameter, so it has no variance to share",
        ));
    }
    let mut shares = call.at_call(reliability::sobol(integrand, stopping))?;
    let mut names = integrand.space.names();
    if let Some(updated) = &updated {
        let group = if let [only] = &updated.names[..] { only.clone() } else { "updated".into() };
        names.iter_mut().filter(|name| ***name == *POSTERIOR_DRAW).for_each(|name| *name = group.clone());
        shares.warnings.extend_from_slice(updated.warnings());
        // A share is at most 1, so the relative error of the draws bounds what they add.
        let errors =
            shares.first_errors.iter_mut().chain(&mut shares.total_errors).chain([&mut shares.error]);
        errors.for_each(|error| *error = error.hypot(updated.relative_error()));
    }
    call.warn(&shares.warnings);
    Ok(Value::record([
        ("first", by_name(&names, &shares.first)),
        ("total", by_name(&names, &shares.total)),
        ("first_error", by_name(&names, &shares.first_errors)),
        ("total_error", by_name(&names, &shares.total_errors)),
        ("error", shares.error.into()),
        ("evaluations", (shares.evaluations as f64).into()),
        ("assumptions", assumptions.into_iter().collect()),
        ("warnings", shares.warnings.iter().map(String::as_str).collect()),
    ]))
}
