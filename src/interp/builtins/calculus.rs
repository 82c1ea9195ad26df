//! Derivatives and nominal values. They stay live: see `Deferred`.

use super::{Builtin, Call, Run};
use crate::formula::{Centre, Deferred, Formula, Has, Memo, Shared};
use crate::interp::value::{Located, Value};
use crate::interp::{Error, Outcome};
use crate::syntax::Span;
use std::collections::HashSet;
use std::sync::Arc;

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "diff",
        signature: "f, x",
        help: "The exact partial derivative of a formula by a parameter, also through `variance` and `conditional`.",
        example: "x ~ normal(0, 1)\ndiff(x^3 + exp(2 * x), x)",
        run: Run::Plain(|call| derivative(&call.get("f"), &call.get("x"))),
    },
    Builtin {
        name: "gradient",
        signature: "f, xs",
        help: "The list of derivatives by a list of parameters.",
        example: "param a = 2\nparam b = 3\ngradient(a^2 * b, [a, b])",
        run: Run::Plain(|call| gradient(&call.get("f"), &call.get("xs"))),
    },
    Builtin {
        name: "hessian",
        signature: "f, xs",
        help: "The matrix of second derivatives by a list of parameters.",
        example: "param a = 2\nparam b = 3\nhessian(a^2 * b, [a, b])",
        run: Run::Plain(hessian),
    },
    Builtin {
        name: "at_mode",
        signature: "f",
        help: "The value with every random parameter at its mode. `at`, `sweep` and `diff` on a random parameter \
               do not reach inside it, so a nominal threshold stays put.",
        example: "x ~ lognormal(mode = 2, std = 0.5)\nat_mode(x^2)",
        run: Run::Plain(|call| nominal(call, Centre::Mode)),
    },
    Builtin {
        name: "at_mean",
        signature: "f",
        help: "The value with every random parameter at its mean. It shields them as `at_mode` does.",
        example: "x ~ lognormal(mean = 2, std = 0.5)\nat_mean(x^2)",
        run: Run::Plain(|call| nominal(call, Centre::Mean)),
    },
];

fn nominal(call: &mut Call, centre: Centre) -> Outcome<Value> {
    let f = call.get("f");
    let problem = format!(
        "`{}` does not reach inside an estimator, which averages over the random parameters",
        call.name
    );
    let help = "fix them by name, as in `at(simulate(…), x = mean(x))`, or take `conditional(…)`";
    if matches!(&f.value, Value::Estimate(estimate) if !estimate.outcome.names.is_empty()) {
        return Err(Error::new(f.span, problem).help(help));
    }
    let inside = call
        .interpreter
        .averaged
        .take()
        .filter(|call| call.source == f.span.source && call.to(f.span) == f.span);
    call.interpreter.unshown.extend(inside.map(|span| (span, format!("{problem}; {help}"))));
    defer(&f, &Deferred::Nominal(centre), &[])
}

/// Wraps every formula in a value that the operation could change.
pub(super) fn defer(given: &Located, operation: &Deferred, values: &[Formula]) -> Outcome<Value> {
    if matches!(given.value, Value::Model(_))
        || given.value.formulas().iter().any(|formula| formula.has(Has::Signal))
    {
        return Err(fixes_signal(given.span));
    }
    // `time` stays outside, where a model can see it.
    let wrap = |part: &Formula| match part.is_live() {
        true if part.has(Has::Time) => None,
        true => Some(Formula::deferred(operation.clone(), [std::slice::from_ref(part), values].concat())),
        false => Some(part.clone()),
    };
    Ok(given.value.map_formulas(&mut |formula| formula.replace(&mut Memo::default(), wrap)))
}

fn fixes_signal(span: Span) -> Error {
    Error::new(
        span,
        "parameters cannot be fixed in a model or its signals, only in what is computed from them",
    )
    .help("put the statistic inside, as in `at_mode(std(s))`")
}

fn derivative(f: &Located, x: &Located) -> Outcome<Value> {
    let name = x.value.as_formula().and_then(|symbol| symbol.as_parameter().cloned()).ok_or_else(|| {
        x.mismatch("a parameter")
            .help("declare it with `param` or `~`; the derivative of a signal by time is `s'`")
    })?;
    f.each(&mut |f| {
        if matches!(f.value, Value::Estimate(_)) {
            return Err(f
                .mismatch("a formula")
                .help("a result is a number, and no longer depends on anything"));
        }
        let formula = f.steady()?;
        let live = formula.is_live();
        Ok(if live {
            Formula::deferred(Deferred::Diff(name.clone()), vec![formula]).into()
        } else {
            0.0.into()
        })
    })
}

/// The names of some parameters, if the derivatives of f by them are best found together.
/// One by one they print better, but each takes a pass over f.
fn together(f: &Located, by: &[Value], entries: usize) -> Option<(Formula, Shared<[Arc<str>]>)> {
    let Value::Formula(formula) = &f.value else { return None };
    let names: Arc<[Arc<str>]> =
        by.iter().map(|x| x.as_formula()?.as_parameter().cloned()).collect::<Option<_>>()?;
    let is_worth = (formula.has(Has::Kernel) || entries > 1000)
        && formula.is_live()
        && !formula.varies()
        && names.len() > 2;
    (is_worth && names.iter().collect::<HashSet<_>>().len() == names.len())
        .then(|| (formula.clone(), Shared(names)))
}

fn partial((formula, names): &(Formula, Shared<[Arc<str>]>), i: usize, j: Option<usize>) -> Value {
    Formula::deferred(Deferred::Partial(names.clone(), i, j), vec![formula.clone()]).into()
}

fn variables(xs: &Located, most: usize) -> Outcome<Arc<[Value]>> {
    match xs.items()? {
        by if by.len() > most => Err(Error::new(
            xs.span,
            format!("this takes at most {most} parameters, but these are {}", by.len()),
        )),
        by => Ok(by),
    }
}

fn gradient(f: &Located, xs: &Located) -> Outcome<Value> {
    let by = variables(xs, 5000)?;
    f.each(&mut |f| match together(f, &by, by.len()) {
        Some(all) => Ok((0..by.len()).map(|i| partial(&all, i, None)).collect()),
        None => by.iter().map(|x| derivative(f, &x.clone().at(xs.span))).collect(),
    })
}

fn hessian(call: &mut Call) -> Outcome<Value> {
    let (f, xs) = (call.get("f"), call.get("xs"));
    let by = variables(&xs, 500)?;
    f.each(&mut |f| {
        let (all, x) = (together(f, &by, by.len().pow(2)), |i: usize| by[i].clone().at(xs.span));
        let entry = |i: usize, j: usize| match &all {
            Some(all) => Ok(partial(all, i, Some(j))),
            None => derivative(&derivative(f, &x(i))?.at(f.span), &x(j)),
        };
        // Both halves are the same formulas, so the matrix is exactly symmetric and costs half.
        (0..by.len())
            .map(|i| (0..by.len()).map(|j| entry(i.min(j), i.max(j))).collect::<Outcome<Value>>())
            .collect()
    })
}
