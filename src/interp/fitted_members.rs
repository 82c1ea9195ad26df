//! The members of a fragility curve, and of a distribution that came from data or from samples.

use super::value::{Fields, Value};
use crate::distributions::{Distribution, FAMILIES, Origin};
use crate::studies::FragilityCurve;
use std::sync::Arc;

/// The curve of a table that `fragility` gave.
pub(super) fn fragility_curve(table: &Fields) -> Option<&FragilityCurve> {
    let [_, (_, Value::List(probabilities))] = &table[..] else { return None };
    if let Some(Value::Estimate(first)) = probabilities.first() { first.curve.as_deref() } else { None }
}

/// What a script reads of that curve.
pub(super) fn fragility_members(curve: &FragilityCurve) -> Fields {
    let lognormal = FAMILIES.iter().find(|family| family.name == "lognormal");
    let law = lognormal.and_then(|family| {
        family.member(vec![("median", curve.median[0].into()), ("log_std", curve.dispersion[0].into())]).ok()
    });
    let members = [
        ("median", curve.median[0].into()),
        ("dispersion", curve.dispersion[0].into()),
        ("median_error", curve.median[1].into()),
        ("dispersion_error", curve.dispersion[1].into()),
        ("law", law.map_or(Value::None, |law| Value::Distribution(Arc::new(law)))),
        ("warnings", curve.warnings.iter().map(String::as_str).collect()),
    ];
    members.map(|(name, value)| (name.into(), value)).into()
}

/// What `.name` can read from a distribution; `None` unless it came from data or from samples.
pub(super) fn origin_members(law: &Distribution) -> Option<Fields> {
    let texts = |texts: &[String]| texts.iter().map(String::as_str).collect();
    let members: Vec<(&str, Value)> = match law.origin.as_deref()? {
        Origin::Fit(fit) => vec![
            (
                "parameters",
                Value::record(law.given.iter().map(|(name, value)| (*name, value.clone().into()))),
            ),
            (
                "standard_errors",
                Value::record(fit.parameters.iter().map(|own| {
                    (
                        own.name,
                        Some(own.standard_error)
                            .filter(|error| !error.is_nan())
                            .map_or(Value::None, Value::Number),
                    )
                })),
            ),
            ("log_likelihood", fit.log_likelihood.into()),
            ("aic", fit.aic().into()),
            ("ks_distance", fit.ks_distance.into()),
            ("method", fit.method.into()),
            ("warnings", texts(&fit.warnings)),
        ],
        Origin::Sample(summary) => vec![
            ("samples", summary.effective_samples.round().into()),
            ("error", summary.mean_error.into()),
            ("assumptions", summary.assumptions.iter().copied().collect()),
            ("warnings", texts(&summary.warnings)),
        ],
    };
    Some(members.into_iter().map(|(name, value)| (name.into(), value)).collect())
}
