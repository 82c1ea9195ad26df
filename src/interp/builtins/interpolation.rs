//! `interpolate` and `integrate`, which are formulas with derivatives.

use super::{Builtin, Call, Run};
use crate::formula::{Deferred, Formula, Has, decimal};
use crate::interp::arithmetic::{broadcast, formula_to_value};
use crate::interp::value::Value;
use crate::interp::{Error, Fallible};

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "interpolate",
        signature: "xs, ys, x",
        help: "The straight lines through the points of the rising xs and the ys, at x. Beyond either end it keeps the value there. \
               Any of them may be formulas. For a curve that is straight on log axes, interpolate the logarithms.",
        example: "interpolate([1, 2, 4], [10, 20, 0], [1.5, 3])",
        run: Run::Plain(interpolate),
    },
    Builtin {
        name: "integrate",
        signature: "f, a, b",
        help: "The integral of a function of one argument from a to b, to about ten digits. Either bound may be infinite. It is a \
               formula in any parameters of f and of the bounds, with derivatives.",
        example: "param s = 2\nintegrate(x => x^2 * exp(-x / s), 0, inf)",
        run: Run::Plain(integrate),
    },
];

fn interpolate(call: &mut Call) -> Fallible<Value> {
    let (given, xs, ys) = (call.get("xs"), call.get("xs").formulas()?, call.get("ys").formulas()?);
    if xs.len() != ys.len() || xs.len() < 2 {
        let message = format!(
            "`interpolate` needs as many xs as ys, and at least two, but has {} and {}",
            xs.len(),
            ys.len()
        );
        return Err(Error::new(call.span, message));
    }
    if xs.iter().chain(&ys).filter_map(Formula::as_constant).any(|number| !number.is_finite()) {
        return Err(Error::new(call.span, "the xs and the ys must be finite"));
    }
    if let Some(i) = (1..xs.len()).find(|&i| xs[i - 1].less(&xs[i]).is(0.0)) {
        let [a, b] = [i - 1, i].map(|k| decimal(xs[k].as_constant().unwrap_or(f64::NAN), 6));
        return Err(Error::new(
            given.span,
            format!("the xs must rise, but item {} is {b}, after {a}", i + 1),
        )
        .help("for falling ones, `reverse` both lists"));
    }
    call.get("x").each(&mut |x| {
        let rising = |value: Formula, pair: &[Formula]| {
            value.require(
                &pair[0].less(&pair[1]),
                "the xs of `interpolate` must rise, but {} does not",
                &pair[1],
            )
        };
        formula_to_value(xs.windows(2).fold(x.formula()?.interpolated(&xs, &ys), rising), call.span)
    })
}

fn integrate(call: &mut Call) -> Fallible<Value> {
    let (function, variable) = (call.get("f"), Formula::new_bound_variable());
    if !function.value.is_function() {
        return Err(function
            .mismatch("a function")
            .help("name the variable, as in `integrate(x => x^2, 0, 1)`"));
    }
    let integrand = call.interpreter.call_with(&function, vec![variable.clone().into()])?.at(function.span);
    broadcast(&[integrand, call.get("a"), call.get("b")], &mut |given| {
        let args = given
            .iter()
            .map(|own| own.time_invariant())
            .chain([Ok(variable.clone())])
            .collect::<Fallible<_>>()?;
        let (integral, parameters) =
            (Formula::deferred(Deferred::Integral, args), &call.interpreter.declarations.parameters);
        let is_fixed = parameters.dependencies(&integral).is_empty() && !integral.has(Has::Frequency);
        let number = if is_fixed {
            call.at_call(parameters.numbers(std::slice::from_ref(&integral)))?[0]
        } else {
            None
        };
        Ok(number.map_or_else(|| integral.label(call.text()).into(), Value::Number))
    })
}
