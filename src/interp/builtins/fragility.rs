//! `fragility`: the probability of a limit at each level of a load, and a lognormal curve through them.

use super::{Builtin, Call, Run, estimation};
use crate::distributions::Stream;
use crate::interp::value::{Estimate, Located, Scope, Value};
use crate::interp::{Error, Fallible, Interpreter};
use crate::studies::FragilityCurve;
use crate::syntax::{Argument, Span};
use std::sync::Arc;

pub(super) const BUILTINS: &[Builtin] = &[Builtin {
    name: "fragility",
    signature: "limit, name = levels, *, given?, tolerance?, seed?, rule?",
    help: "A table of the `probability` of a limit with one parameter at each of some positive levels, and the lognormal curve \
           through it: `.median` and `.dispersion`, their `.median_error` and `.dispersion_error`, and the curve as the distribution \
           `.law`. It warns where the curve misses the table. `plot` draws both.",
    example: "param pga = 0.3\ncapacity ~ lognormal(median = 0.9, log_std = 0.4)\nfragility(capacity < pga, pga = [0.4, 0.7, 1, 1.5])",
    run: Run::Unevaluated(fragility),
}];

/// The arguments that are passed on to `probability`.
const OPTIONS: [&str; 4] = ["given", "tolerance", "seed", "rule"];

fn fragility(
    interpreter: &mut Interpreter,
    arguments: &[Argument],
    span: Span,
    scope: &Scope,
) -> Fallible<Value> {
    let option = |argument: &Argument| {
        OPTIONS.into_iter().find(|option| argument.name.as_ref().is_some_and(|name| *name.text == **option))
    };
    if let Some(name) = arguments
        .iter()
        .filter_map(|argument| argument.name.as_ref())
        .find(|name| &*name.text == "samples" && interpreter.parameters_named(name, scope).is_err())
    {
        return Err(Error::new(name.span, "`fragility` has no argument `samples`").help("give a `tolerance`"));
    }
    let (limit, mut variables) = interpreter.study_arguments(
        "fragility",
        arguments.iter().filter(|argument| option(argument).is_none()),
        span,
        scope,
    )?;
    if let Some(second) = variables.get(1) {
        return Err(Error::new(second.name.span, "a fragility curve has one parameter")
            .help("set any other with `at(fragility(…), …)`"));
    }
    let mut named: Vec<(&'static str, Located)> = Vec::new();
    for (name, argument) in arguments.iter().filter_map(|argument| Some((option(argument)?, argument))) {
        named.push((name, interpreter.located(&argument.value, scope)?));
    }
    named.push(("rule", Value::from("poisson").at(span)));
    let (given, name, count) = (variables[0].given.clone(), variables[0].name, variables[0].parameters.len());
    let levels = interpreter.numbers_of(&given)?;
    if levels.len() < 2 || levels.iter().any(|level| !(*level > 0.0 && level.is_finite())) {
        return Err(Error::new(
            given.span,
            "a lognormal curve needs at least two levels, all positive and finite",
        ));
    }
    let options = Call { interpreter, name: "probability", named: named.clone(), extra: Vec::new(), span };
    let (seed, data) = (options.seed()?, options.data()?);
    let formulas: Vec<_> = data.iter().flat_map(|data| data.formulas()).collect();
    interpreter.with_overrides(&mut variables, vec![levels[0].into(); count], |interpreter| {
        drop(interpreter.declarations.parameters.numbers(&formulas))
    });
    if variables[0].is_used {
        let help = format!("say at which level it was seen, as in `given = at(…, {} = …)`", name.text);
        return Err(Error::new(
            span,
            format!("what is given depends on `{}`, so it would change with each level", name.text),
        )
        .help(help));
    }
    let mut results = Vec::new();
    for (&level, index) in levels.iter().zip(0..) {
        // The fit takes the errors as independent, so each level has a seed of its own.
        let own = ("seed", Value::Number((Stream::derive(seed, index) >> 16) as f64).at(span));
        results.push(interpreter.with_overrides(
            &mut variables,
            vec![level.into(); count],
            |interpreter| {
                let named =
                    [vec![("limit", interpreter.located(limit, scope)?), own], named.clone()].concat();
                estimation::run(&mut Call {
                    interpreter,
                    name: "probability",
                    named,
                    extra: Vec::new(),
                    span,
                })
            },
        )?);
    }
    // A probability of 1 is expected at the top levels, so the warning that all samples fail stays in the table alone.
    for result in &results {
        if let Value::Estimate(certain) = result
            && certain.outcome.value == 1.0
        {
            interpreter.pending_warnings.retain(|(_, warning)| {
                !(warning.starts_with("all ") && certain.outcome.warnings.contains(warning))
            });
        }
    }
    if !variables[0].is_used {
        return Err(Error::new(name.span, format!("this limit does not depend on `{}`", name.text)));
    }
    let row = |(&level, result): (&f64, &Value)| match result {
        Value::Estimate(estimate) => {
            Some([level, estimate.outcome.value, estimate.outcome.error.unwrap_or(0.0)])
        }
        _ => None,
    };
    match FragilityCurve::fit(&levels.iter().zip(&results).filter_map(row).collect::<Vec<_>>()) {
        Ok(curve) => {
            interpreter.pending_warnings.extend(curve.warnings.iter().map(|warning| (span, warning.clone())));
            if let Value::Estimate(first) = &mut results[0] {
                *first = Arc::new(Estimate { curve: Some(Arc::new(curve)), ..Estimate::clone(first) });
            }
        }
        Err(fault) => interpreter
            .pending_warnings
            .push((span, format!("this table has no `.median` and no `.dispersion`: {}", fault.message))),
    }
    Ok(Value::table([
        (name.text.clone(), levels.into_iter().collect()),
        ("probability".into(), Value::from_iter(results)),
    ]))
}
