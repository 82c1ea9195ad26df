//! Distributions: one builtin for each family, and what can be asked of them.

use super::{Builtin, Call, Run, samples};
use crate::distributions::{Distribution, FAMILIES, Family};
use crate::formula::{Deferred, Formula, Query};
use crate::interp::arithmetic::{broadcast, formula_to_value};
use crate::interp::value::{Located, Value};
use crate::interp::{Error, Fallible};
use std::sync::Arc;

pub(super) fn of_family(family: &Family) -> Builtin {
    let Family { name, signature, help, example, .. } = *family;
    Builtin { name, signature, help, example, run: Run::Plain(construct) }
}

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "truncate",
        signature: "distribution, *, min?, max?",
        help: "The distribution given that it lies between two bounds; either may be left out. \
               The arguments of the family describe it before the cut.",
        example: "zeta ~ truncate(normal(5%, 2%), min = 0.5%)\nmean(zeta)",
        run: Run::Plain(truncate),
    },
    Builtin {
        name: "mode",
        signature: "x",
        help: "The most likely value of a distribution or a random parameter.",
        example: "mode(gumbel(mean = 25, std = 4))",
        run: Run::Plain(|call| properties(call, Query::Mode, None)),
    },
    Builtin {
        name: "median",
        signature: "x",
        help: "The value that a distribution or a random parameter exceeds half the time, or the middle of a list of numbers.",
        example: "median(lognormal(mean = 1, cov = 50%))",
        run: Run::Plain(|call| quantile(call, Query::Median)),
    },
    Builtin {
        name: "pdf",
        signature: "x, value",
        help: "The density of a distribution or a random parameter; for a discrete one, the probability of the value.",
        example: "pdf(normal(0, 1), [0, 1])",
        run: Run::Plain(|call| properties(call, Query::Pdf, Some("value"))),
    },
    Builtin {
        name: "cdf",
        signature: "x, value",
        help: "The probability that x is at most the value.",
        example: "cdf(weibull(shape = 2, scale = 1), 0.1)",
        run: Run::Plain(|call| properties(call, Query::Cdf, Some("value"))),
    },
    Builtin {
        name: "sf",
        signature: "x, value",
        help: "The probability that x exceeds the value, accurate where 1 − cdf would round to 0.",
        example: "sf(normal(0, 1), 10)",
        run: Run::Plain(|call| properties(call, Query::Sf, Some("value"))),
    },
    Builtin {
        name: "quantile",
        signature: "x, p, *, given?, tolerance?, seed?",
        help: "The value that x stays below with probability p. For a distribution or a random parameter it is exact, and a list of \
               numbers is interpolated as in NumPy. For any other formula, or with `given`, it is a result with an error bar, also far \
               in a tail; `tolerance` (1%) is then the relative error of the probability beyond it.",
        example: "quantile(lognormal(mean = 30, cov = 15%), 5%)",
        run: Run::Plain(|call| quantile(call, Query::Quantile)),
    },
];

impl Call<'_, '_> {
    /// The distribution as a value, if its arguments are in range as they stand now.
    pub(super) fn checked(&self, distribution: Distribution) -> Fallible<Value> {
        self.at_call(self.interpreter.declarations.parameters.numbers(&distribution.checks()))?;
        Ok(Value::Distribution(Arc::new(distribution)))
    }
}

/// A distribution of the family that the call names. Lists of arguments give a list of distributions, for `k[3] ~ …`.
fn construct(call: &mut Call) -> Fallible<Value> {
    let family = FAMILIES
        .iter()
        .find(|family| family.name == call.name)
        .ok_or_else(|| Error::new(call.span, "unknown family"))?;
    let (names, arguments): (Vec<_>, Vec<_>) = call.named.iter().cloned().unzip();
    broadcast(&arguments, &mut |arguments| {
        let mut given = Vec::new();
        for (&name, argument) in names.iter().zip(arguments) {
            let value = argument.time_invariant()?;
            let now = call.interpreter.declarations.parameters.numbers(&[family.checked(name, &value)]);
            now.map_err(|fault| call.interpreter.error(argument.span, fault))?;
            given.push((name, value));
        }
        call.checked(call.at_call(family.member(given))?)
    })
}

fn truncate(call: &mut Call) -> Fallible<Value> {
    if call.named.len() == 1 {
        return Err(Error::new(call.span, "`truncate` needs `min`, `max` or both"));
    }
    let bound =
        |name: &str, open: f64| call.optional(name).unwrap_or_else(|| Value::Number(open).at(call.span));
    broadcast(
        &[call.get("distribution"), bound("min", f64::NEG_INFINITY), bound("max", f64::INFINITY)],
        &mut |given| match &given[0].value {
            Value::Distribution(whole) => {
                call.checked(whole.truncate(given[1].time_invariant()?, given[2].time_invariant()?))
            }
            _ => Err(given[0].mismatch("a distribution").help("write `x ~ truncate(normal(0, 1), min = 0)`")),
        },
    )
}

/// `quantile` or `median`: of a list of numbers, by an estimate, or in closed form.
fn quantile(call: &mut Call, query: Query) -> Fallible<Value> {
    let (x, p) = (call.get("x"), call.optional("p"));
    let option = ["given", "tolerance", "seed"].into_iter().find_map(|name| call.optional(name));
    let level = p.clone().unwrap_or(Value::Number(0.5).at(call.span));
    if let Some(numbers) = samples::plain_numbers(&x).filter(|_| option.is_none()) {
        let sorted = samples::sorted(&x, numbers)?;
        return level.each(&mut |p| match call.interpreter.current_number(p)? {
            p @ 0.0..=1.0 => Ok(samples::quantile(&sorted, p).into()),
            other => Err(Error::new(
                p.span,
                format!("a probability lies between 0 and 1, but this one is {other}"),
            )),
        });
    }
    broadcast(&[x, level], &mut |given| match (&given[0].value, &option) {
        (Value::Formula(formula), _)
            if !formula.varies() && (option.is_some() || formula.as_parameter().is_none()) =>
        {
            call.estimated_quantile(&given[0], &given[1])
        }
        (_, Some(option)) => Err(Error::new(
            option.span,
            "this only applies to the quantile of a formula or a random parameter",
        )
        .help("declare a parameter with `~`, and ask for its quantile")),
        _ => property(call, query, &given[0], p.as_ref().map(|_| given[1].time_invariant()).transpose()?),
    })
}

/// `property` of the argument `x`, item by item. `second` names the argument of the query, if it has one.
fn properties(call: &mut Call, query: Query, second: Option<&str>) -> Fallible<Value> {
    let operands: Vec<Located> =
        [call.get("x")].into_iter().chain(second.map(|name| call.get(name))).collect();
    broadcast(&operands, &mut |operands| {
        property(call, query, &operands[0], operands.get(1).map(Located::time_invariant).transpose()?)
    })
}

/// A property of a distribution or of a bare parameter.
pub(super) fn property(call: &Call, query: Query, x: &Located, argument: Option<Formula>) -> Fallible<Value> {
    match &x.value {
        Value::Distribution(distribution) => Ok(
            match formula_to_value(call.at_call(distribution.query(query, argument.as_ref()))?, call.span)? {
                Value::Formula(formula) => formula.label(call.text()).into(),
                number => number,
            },
        ),
        Value::Record(fields) if let Some(density) = super::histories::tabulated_density(fields) => {
            super::histories::density_property(call, &density, query, argument)
        }
        Value::Formula(formula) if let Some(name) = formula.as_parameter() => {
            Ok(Formula::deferred(Deferred::Law(query, name.clone()), argument.into_iter().collect()).into())
        }
        Value::Formula(formula) if !formula.varies() => {
            let help = match query {
                Query::Mean => "average it over the parameters with `expectation(…)`",
                Query::Cdf | Query::Sf => "use `probability(f < value)`",
                _ => "sample its law with `distribution_of(f)`, and ask that",
            };
            Err(Error::new(
                x.span,
                format!("the {} of a formula in parameters has no closed form", query.name()),
            )
            .help(help))
        }
        _ if matches!(query, Query::Mean | Query::Std | Query::Variance) => {
            Err(x.mismatch("a signal, a distribution or a random parameter"))
        }
        _ => Err(x.mismatch("a distribution or a random parameter")),
    }
}
