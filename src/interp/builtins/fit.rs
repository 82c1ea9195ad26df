//! `fit`, of one family or of several to be ranked.

use super::{Builtin, Call, Run};
use crate::distributions::{Distribution, FAMILIES, Family, Fit, FitMethod, Origin};
use crate::formula::Fault;
use crate::interp::diagnostic::list;
use crate::interp::value::{Located, Value};
use crate::interp::{Error, Fallible};
use crate::numerics::SortByNumber;
use std::sync::Arc;

pub(super) const BUILTINS: &[Builtin] = &[Builtin {
    name: "fit",
    signature: "family, data, method = \"likelihood\", *, location?, scale?, shape?, min?, max?, n?",
    help: "The member of a family that suits the data best, by \"likelihood\" or by \"moments\", with `.parameters`, \
           `.standard_errors`, `.log_likelihood`, `.aic` and `.ks_distance`. A named parameter is held, as the `location` of \
           a threshold is. A list of families gives a table, the lowest AIC first, and `plot` draws probability paper. \
           A fit drops the uncertainty of its parameters, so its far tail is too light. To carry that, declare them random and \
           pass the data as `given = observed(data, family(…))`, as the example does.",
    example: "let gusts = [22.3, 19.8, 24.8, 27.8, 24.5, 25.1, 19.6, 25.1, 34.1, 30.3, 27.9, 21.5]\nsf(fit(gumbel, gusts), 45)\n\
              location ~ uniform(15, 35)\nscale ~ uniform(1, 8)\nlet year = gumbel(location = location, scale = scale)\n\
              expectation(sf(year, 45), given = observed(gusts, year))",
    run: Run::Plain(fit),
}];

/// The arguments that hold a parameter at a value.
const HELD: [&str; 6] = ["location", "scale", "shape", "min", "max", "n"];
const FLATTERED: &str =
    "it takes a bound from the data, which flatters its AIC, and nothing beyond that bound can happen";

fn family(given: &Located) -> Fallible<&'static Family> {
    let name = match &given.value {
        Value::Builtin(builtin) => builtin.name,
        Value::Text(name) => name,
        _ => "",
    };
    FAMILIES.iter().copied().find(|family| family.name == name).ok_or_else(|| {
        given
            .mismatch("a family of distributions")
            .help("give its bare name first, as in `fit(gumbel, data)`")
    })
}

pub fn fitted(law: &Distribution) -> Option<&Fit> {
    if let Some(Origin::Fit(fit)) = law.origin.as_deref() { Some(fit) } else { None }
}

fn fit(call: &mut Call) -> Fallible<Value> {
    let (given, data) = (call.get("family"), call.get("data"));
    let families = match &given.value {
        Value::List(items) if !items.is_empty() => {
            items.iter().map(|item| family(&item.clone().at(given.span))).collect::<Fallible<_>>()?
        }
        _ => vec![family(&given)?],
    };
    if let Value::Table(_) = data.value {
        return Err(data.mismatch("a list of numbers").help("give one column, as in `table.strength`"));
    }
    let method =
        call.choice("method", &[("likelihood", FitMethod::Likelihood), ("moments", FitMethod::Moments)])?;
    let (numbers, mut held) = (call.interpreter.numbers_of(&data)?, Vec::new());
    for (name, value) in HELD.into_iter().filter_map(|name| Some((name, call.optional(name)?))) {
        if !families.iter().any(|family| family.fitted_names().contains(&name)) {
            let help = format!(
                "`{}` is fitted by {}",
                families[0].name,
                list(families[0].fitted_names().iter().copied())
            );
            return Err(Error::new(value.span, format!("there is no parameter `{name}` to hold")).help(help));
        }
        held.push((name, call.interpreter.current_number(&value)?));
    }
    let fit = |family: &&'static Family| {
        let own: Vec<_> =
            held.iter().copied().filter(|(name, _)| family.fitted_names().contains(name)).collect();
        (family.name, family.fit(&numbers, method, &own))
    };
    let mut rows: Vec<_> = families.iter().map(fit).collect();
    let laws = || rows.iter().filter_map(|(_, law)| law.as_ref().ok());
    if laws().any(Distribution::is_discrete) && !laws().all(Distribution::is_discrete) {
        return Err(Error::new(
            given.span,
            "a discrete family cannot be ranked against a continuous one: a probability is no density",
        ));
    }
    if matches!(given.value, Value::List(_)) && laws().next().is_some() {
        return Ok(ranking(rows));
    }
    let law = rows.swap_remove(0).1.map_err(|fault| call.interpreter.error(data.span, fault))?;
    call.warn(fitted(&law).map_or(&[], |fit| &fit.warnings));
    Ok(Value::Distribution(Arc::new(law)))
}

/// Whether the fit has placed a bound of the support on the least or the greatest of the data.
fn has_fitted_bound(law: &Distribution) -> bool {
    let is_bound = |name: &str| {
        matches!(
            (law.name, name),
            (_, "min" | "max") | ("pareto", "scale") | ("generalized_pareto", "location")
        )
    };
    fitted(law).is_some_and(|fit| fit.parameters.iter().any(|own| is_bound(own.name)))
}

fn ranking(mut rows: Vec<(&str, Result<Distribution, Fault>)>) -> Value {
    rows.sort_by_number(|(_, law)| {
        law.as_ref().ok().and_then(fitted).map_or(f64::INFINITY, |fit| fit.aic().min(f64::MAX))
    });
    let column = |cell: fn(&Fit) -> f64| -> Value {
        rows.iter()
            .map(|(_, law)| law.as_ref().ok().and_then(fitted).map_or(Value::None, |fit| cell(fit).into()))
            .collect()
    };
    let note = |law: &Result<Distribution, Fault>| match law {
        Ok(law) => {
            let warnings =
                fitted(law).iter().flat_map(|fit| &fit.warnings).map(String::as_str).collect::<Vec<_>>();
            [warnings, Vec::from_iter(has_fitted_bound(law).then_some(FLATTERED))].concat().join("; ")
        }
        Err(fault) => fault.message.clone(),
    };
    Value::table([
        ("family", rows.iter().map(|(name, _)| *name).collect()),
        ("aic", column(Fit::aic)),
        ("log_likelihood", column(|fit| fit.log_likelihood)),
        ("ks_distance", column(|fit| fit.ks_distance)),
        (
            "distribution",
            rows.iter()
                .map(|(_, law)| law.clone().map_or(Value::None, |law| Value::Distribution(Arc::new(law))))
                .collect(),
        ),
        ("note", rows.iter().map(|(_, law)| Value::from(note(law).as_str())).collect()),
    ])
}
