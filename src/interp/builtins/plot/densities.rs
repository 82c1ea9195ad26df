//! The densities of distributions, and of formulas in random parameters.

use crate::interp::builtins::Call;
use crate::interp::builtins::estimators::DEFAULT_TOLERANCE;
use crate::interp::distribution_summary::DistributionSummary;
use crate::interp::value::{Located, Value};
use crate::interp::{Error, Fallible};
use crate::reliability::{Goal, StoppingRule, histogram};
use crate::render::plot::columns::MOST_SERIES;
use crate::render::plot::{Mark, Plot, Series, density};

/// The effective samples of a sampled density.
const PLOTTED_SAMPLES: u64 = 200_000;

/// The plot of a distribution, or of a list or a record of them; `None` for any other value.
pub(super) fn of_laws(call: &Call, data: &Located) -> Fallible<Option<Plot>> {
    let interpreter = &call.interpreter;
    let range = call.optional("x_range").map(|range| interpreter.range(&range)).transpose()?;
    let law =
        |value: &Value| interpreter.summarise_distribution(value, range.map(|range| [range.low, range.high]));
    let label = |value: &Value, position: usize| match value {
        Value::Formula(symbol) if let Some(name) = symbol.as_parameter() => name.to_string(),
        Value::Distribution(_) => interpreter.convert(value, &Default::default()).inline(),
        _ => position.to_string(),
    };
    let laws: Option<Vec<_>> = match (law(&data.value), &data.value) {
        (Some(law), _) => Some(vec![(interpreter.sources.text(data.span), law)]),
        (_, Value::Record(fields)) => {
            fields.iter().map(|(name, value)| Some((name.to_string(), law(value)?))).collect()
        }
        (_, Value::List(items)) if items.len() <= MOST_SERIES => {
            (1..).zip(items.iter()).map(|(i, item)| Some((label(item, i), law(item)?))).collect()
        }
        _ => None,
    };
    let is_log = call.scale("y")? == Some(true);
    let lines = |laws: Vec<_>| laws.into_iter().map(|(name, law)| line(name, &law, is_log)).collect();
    Ok(laws.filter(|laws| !laws.is_empty()).map(|laws| density::plot(lines(laws), Vec::new())))
}

pub(super) fn line(name: String, law: &DistributionSummary, is_log: bool) -> Series {
    match law.is_discrete {
        true => density::series(name, Mark::Bars, &law.density),
        // A log axis has no 0 to drop to.
        false => density::series(
            name,
            Mark::Line,
            &density::dropping_to_zero(&law.density, law.bounded.map(|is_bounded| is_bounded && !is_log)),
        ),
    }
}

/// The prior beside the posterior of a formula, or of each in a list or a record.
pub(super) fn updated(call: &mut Call, data: &Located) -> Fallible<Plot> {
    let text = call.interpreter.sources.text(data.span);
    let name = |(i, item): (usize, &Value)| {
        item.as_formula().and_then(|own| Some(own.as_parameter()?.to_string())).unwrap_or(i.to_string())
    };
    let named: Vec<(String, Value)> = match &data.value {
        Value::Record(fields) => {
            fields.iter().map(|(name, value)| (format!("{name}, "), value.clone())).collect()
        }
        Value::List(items) if 2 * items.len() <= MOST_SERIES => {
            (1..).zip(items.iter()).map(|item| (name(item) + ", ", item.1.clone())).collect()
        }
        Value::Formula(_) => vec![(String::new(), data.value.clone())],
        _ => {
            return Err(data
                .mismatch("a formula in random parameters, for `given` to update")
                .help("for a probability, put `given` in its estimator"));
        }
    };
    let (is_log, stopping, mut series) = (
        call.scale("y")? == Some(true),
        StoppingRule::new(Goal::Samples(PLOTTED_SAMPLES), call.seed()?),
        Vec::new(),
    );
    for (name, value) in named {
        let formula = value.at(data.span);
        let prior = match call.interpreter.summarise_distribution(&formula.value, None) {
            Some(exact) => exact,
            None => {
                let mut plain = Call {
                    interpreter: call.interpreter,
                    name: call.name,
                    named: Vec::new(),
                    extra: Vec::new(),
                    span: call.span,
                };
                DistributionSummary::of_distribution(&plain.sampled_law(&formula, stopping)?, None)
            }
        };
        let posterior = DistributionSummary::of_distribution(&call.sampled_law(&formula, stopping)?, None);
        series.extend([
            line(name.clone() + "prior", &prior, is_log),
            line(name + "posterior", &posterior, is_log),
        ]);
    }
    let mut plot = density::plot(series, vec!["from samples, which say little of the tails".into()]);
    plot.x.label = if plot.series.len() == 2 { text } else { String::new() };
    Ok(plot)
}

/// A histogram of a formula in random parameters.
pub(super) fn of_formula(call: &mut Call, data: &Located) -> Fallible<Plot> {
    let target = crate::problem::Target::Formula(data.formula()?);
    let integrand = call.at_call(call.interpreter.declarations.parameters.integrand(&target))?;
    if integrand.dimension() == 0 {
        return Err(Error::new(data.span, "this is one number")
            .help("to draw it against a `param`, give the range, as in `plot(…, d = [1, 5])`"));
    }
    if call.interpreter.options.check_only {
        return Err(Error::skipped());
    }
    let _underway = call.underway();
    let found = call.at_call(histogram(&integrand, call.stopping_rule(DEFAULT_TOLERANCE)?))?;
    call.note_approximations(&target.formula());
    let note = format!("a histogram of {} samples, which says little of the tails", found.samples);
    Ok(density::plot(
        vec![density::series(call.interpreter.sources.text(data.span), Mark::Line, &found.bins)],
        vec![note],
    ))
}
