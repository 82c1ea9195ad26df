//! `correlate`, which declares the dependence of random parameters.

use super::{Builtin, Call, Run};
use crate::distributions::CopulaFamily;
use crate::formula::Formula;
use crate::interp::value::{Located, Value};
use crate::interp::{Error, Fallible};
use crate::problem::{Correlation, MAX_CORRELATED, Measure, too_many_correlated};
use std::sync::Arc;

/// Mirrored entries of a correlation matrix may differ by this much, as by rounding.
const SYMMETRY_TOLERANCE: f64 = 1e-9;

pub(super) const BUILTINS: &[Builtin] = &[Builtin {
    name: "correlate",
    signature: "x, y?, *, pearson?, spearman?, gaussian?, kendall?, copula = \"gaussian\", dof?",
    help: "Joins two random parameters by a Gaussian copula (Nataf's model), given their `pearson`, `spearman` or `kendall` \
           correlation or the copula's own `gaussian` coefficient. With a list for x and no y, it takes one value for every pair, or a \
           matrix. With `kendall`, the `copula` may also be \"gumbel\" (joint highs), \"clayton\" (joint lows), \"t\" with `dof` (both) or \
           \"frank\" (neither), for pairs that form a tree.",
    example: "a ~ lognormal(mean = 2, cov = 20%)\nb ~ gumbel(mean = 1, cov = 30%)\ncorrelate(a, b, pearson = 0.5)\nexpectation(a * b)",
    run: Run::Plain(correlate),
}];

fn random_name(call: &Call, given: &Located) -> Fallible<Arc<str>> {
    let name = given.value.as_formula().and_then(|symbol| symbol.as_parameter().cloned());
    name.filter(|name| call.interpreter.declarations.parameters.is_random(name)).ok_or_else(|| {
        Error::new(given.span, "only random parameters can be correlated")
            .help("declare it with `~`, and give its bare name")
    })
}

/// The family and the degrees of freedom of a copula other than the Gaussian.
fn pair_copula(call: &Call, measure: Measure) -> Fallible<Option<(CopulaFamily, Formula)>> {
    use CopulaFamily::{Clayton, Frank, Gumbel, Student};
    let families = [
        ("gaussian", None),
        ("gumbel", Some(Gumbel)),
        ("clayton", Some(Clayton)),
        ("frank", Some(Frank)),
        ("t", Some(Student)),
    ];
    match (call.choice("copula", &families)?, call.optional("dof")) {
        (Some(_), _) if measure != Measure::Kendall => {
            Err(Error::new(call.span, "this copula is set by `kendall`, Kendall's rank correlation"))
        }
        (Some(Student), Some(dof)) => Ok(Some((Student, dof.time_invariant()?))),
        (Some(Student), None) => {
            Err(Error::new(call.span, "the t copula needs `dof`, its degrees of freedom"))
        }
        (_, Some(dof)) => Err(Error::new(dof.span, "only `copula = \"t\"` has `dof`")),
        (family, None) => Ok(family.map(|family| (family, 1.0.into()))),
    }
}

fn correlate(call: &mut Call) -> Fallible<Value> {
    if call.interpreter.declarations.parameters.has_overrides() {
        return Err(Error::new(
            call.span,
            "`correlate` is a declaration, so it cannot stand inside `at` or `sweep`",
        )
        .help("give it a `param`, and set that"));
    }
    let measures = [
        ("pearson", Measure::Pearson),
        ("spearman", Measure::Spearman),
        ("gaussian", Measure::Gaussian),
        ("kendall", Measure::Kendall),
    ];
    let given: Vec<_> =
        measures.into_iter().filter_map(|(name, measure)| Some((measure, call.optional(name)?))).collect();
    let [(measure, value)] = given.as_slice() else {
        return Err(Error::new(
            call.span,
            "`correlate` needs exactly one of `pearson`, `spearman`, `kendall` and `gaussian`",
        ));
    };
    let (x, copula) = (call.get("x"), pair_copula(call, *measure)?);
    let members = match (call.optional("y"), &x.value) {
        (Some(y), _) => vec![x.clone(), y],
        (None, Value::List(items)) => items.iter().map(|item| item.clone().at(x.span)).collect(),
        (None, _) => {
            return Err(Error::new(call.span, "`correlate` needs two parameters, or a list of them"));
        }
    };
    let names = members.iter().map(|member| random_name(call, member)).collect::<Fallible<Vec<_>>>()?;
    let rows = match &value.value {
        Value::List(rows) => {
            Some(rows.iter().map(|row| row.clone().at(value.span).items()).collect::<Fallible<Vec<_>>>()?)
        }
        _ => None,
    };
    let n = names.len();
    if n > MAX_CORRELATED {
        return call.at_call(Err(too_many_correlated()));
    }
    if rows.as_ref().is_some_and(|rows| rows.len() != n || rows.iter().any(|row| row.len() != n)) {
        return Err(Error::new(value.span, format!("for {n} parameters this matrix must be {n} by {n}")));
    }
    let entry =
        |i: usize, j: usize| rows.as_ref().map_or(value.clone(), |rows| rows[i][j].clone().at(value.span));
    let mut correlations = Vec::new();
    for (i, j) in (0..n).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        let mirror = if i == j { Value::Number(1.0).at(value.span) } else { entry(j, i) };
        let differs = || {
            Fallible::Ok(
                (call.interpreter.current_number(&entry(i, j))?
                    - call.interpreter.current_number(&mirror)?)
                .abs()
                    > SYMMETRY_TOLERANCE,
            )
        };
        if rows.is_some() && entry(i, j).time_invariant()? != mirror.time_invariant()? && differs()? {
            return Err(Error::new(
                value.span,
                format!(
                    "a correlation matrix is symmetric with 1 on its diagonal, but row {}, column {} is not",
                    i + 1,
                    j + 1
                ),
            ));
        }
        if i != j && names[i] == names[j] {
            return Err(Error::new(call.span, format!("`{}` cannot be correlated with itself", names[i])));
        }
        if i != j {
            correlations.push(Correlation {
                names: [names[j].clone(), names[i].clone()],
                measure: *measure,
                copula: copula.clone(),
                value: entry(i, j).time_invariant()?,
            });
        }
    }
    let declared = call.interpreter.declarations.parameters.correlate(correlations);
    call.at_call(declared).map(|()| Value::None)
}
