//! `observed`, the argument `given`, and `evidence`.

use super::estimators::DEFAULT_TOLERANCE;
use super::{Builtin, Call, Run};
use crate::distributions::{Censoring, Distribution};
use crate::dynamics::CrossingRule;
use crate::formula::{Formula, decimal};
use crate::interp::arithmetic::broadcast;
use crate::interp::value::{Located, Observation, Value};
use crate::interp::{Error, Fallible};
use crate::problem::Target;
use crate::reliability::inference::{self, Data};
use std::sync::Arc;

macro_rules! on_cores {
    ($line:literal) => {
        concat!(
            "mu ~ normal(35, 5)\nfc ~ normal(mu, 3)\nlet cores = observed([31.2, 28.4, 33, 29.5], normal(mu, 3))\n",
            $line
        )
    };
}
pub(super) use on_cores;

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "observed",
        signature: "values, distribution, *, above?, below?",
        help: "Independent measurements, one or a list, of a distribution whose arguments may be formulas; or one for each of a \
               list of distributions. Pass it to an estimator as `given =`. With `above = true` the true value exceeds the one \
               noted, as the life of a run-out does, and with `below = true` it is at most that. Either may be a list.",
        example: on_cores!("probability(fc < 20, given = cores)"),
        run: Run::Plain(observed),
    },
    Builtin {
        name: "evidence",
        signature: "given, *, tolerance = 0.01, seed?",
        help: "How likely what is given is under the priors: the mean of the likelihood. The ratio of two, for the same data, is \
               the Bayes factor between two models. `.log` and `.log_error` hold where the value underflows.",
        example: on_cores!("evidence(cores)"),
        run: Run::Plain(evidence),
    },
];

/// Whether each of so many measurements is a bound of the kind that the argument `name` marks.
fn marks(call: &Call, name: &str, count: usize) -> Fallible<Vec<bool>> {
    let Some(given) = call.optional(name) else { return Ok(vec![false; count]) };
    let mark = |value: &Value| match value {
        Value::Bool(truth) => Ok(*truth),
        Value::Number(number @ (0.0 | 1.0)) => Ok(*number == 1.0),
        other => Err(other.clone().at(given.span).mismatch("`true` or `false`")),
    };
    match &given.value {
        Value::List(items) if items.len() == count => items.iter().map(mark).collect(),
        Value::List(items) => Err(Error::new(
            given.span,
            format!("`{name}` has {} items, for {count} measurements", items.len()),
        )),
        single => Ok(vec![mark(single)?; count]),
    }
}

fn distribution(given: &Located) -> Fallible<Arc<Distribution>> {
    match &given.value {
        Value::Distribution(distribution) => Ok(distribution.clone()),
        _ => Err(given
            .mismatch("a distribution")
            .help("for measurements of one x, write `observed(values, normal(x, error))`; for further draws like x, repeat the distribution that follows its `~`")),
    }
}

/// Refuses a measurement that the distribution cannot give, whatever its random parameters.
fn check_support(
    call: &Call,
    distribution: &Distribution,
    values: &[Formula],
    censoring: Censoring,
) -> Fallible<()> {
    let (span, numbers) = (call.get("values").span, values.iter().filter_map(Formula::as_constant));
    let extremes = [
        numbers.clone().reduce(f64::min),
        numbers.clone().reduce(f64::max),
        numbers.clone().find(|x| x.fract() != 0.0),
    ];
    let support = call.at_call(call.interpreter.declarations.parameters.numbers(&distribution.support()))?;
    for x in extremes.into_iter().flatten() {
        if !x.is_finite() {
            return Err(Error::new(span, "a measurement must be finite")
                .help("for a bound, use `above = true` or `below = true`"));
        }
        let likelihood = distribution.likelihood(&[x.into()], censoring);
        let [possible, ln] = [&likelihood.possible, &likelihood.ln]
            .map(|formula| call.interpreter.declarations.parameters.numbers(std::slice::from_ref(formula)));
        let is_count =
            distribution.is_discrete() && ["bernoulli", "binomial", "poisson"].contains(&distribution.name);
        // On a bound the density may be 0 or infinite.
        let is_on_edge = support.contains(&Some(x))
            && !call.interpreter.nominal(&likelihood.ln).is_some_and(f64::is_finite);
        let is_fraction = is_count && censoring == Censoring::Exact && x.fract() != 0.0;
        if is_on_edge
            || is_fraction
            || possible == Ok(vec![Some(0.0)])
            || ln == Ok(vec![Some(f64::NEG_INFINITY)])
        {
            let range = match support[..] {
                _ if is_fraction => "whole numbers".into(),
                [Some(0.0), Some(f64::INFINITY)] if !is_count => "positive values".into(),
                [Some(low), Some(high)] if x <= low || x >= high => {
                    format!("values from {} to {}", decimal(low, 6), decimal(high, 6))
                }
                _ => "other values".into(),
            };
            let message = format!(
                "the measurement {} is impossible: this `{}` only takes {range}",
                decimal(x, 6),
                distribution.name
            );
            return Err(Error::new(span, message));
        }
    }
    Ok(())
}

fn observed(call: &mut Call) -> Fallible<Value> {
    let (values, law, mut pairs) = (call.get("values"), call.get("distribution"), Vec::new());
    if let (Value::List(_), false) = (&law.value, matches!(values.value, Value::List(_))) {
        return Err(Error::new(
            law.span,
            "a list of distributions needs a list of measurements, one for each",
        ));
    }
    broadcast(&[values.clone(), law], &mut |pair| {
        pairs.push((pair[0].time_invariant()?, distribution(&pair[1])?));
        Ok(Value::None)
    })?;
    let (above, below) = (marks(call, "above", pairs.len())?, marks(call, "below", pairs.len())?);
    // Measurements of one distribution share their work.
    let mut groups: Vec<(&Arc<Distribution>, Censoring, Vec<Formula>)> = Vec::new();
    for ((value, distribution), marks) in pairs.iter().zip(above.into_iter().zip(below)) {
        let censoring = match marks {
            (true, true) => {
                return Err(Error::new(call.span, "a measurement cannot be both `above` and `below`")
                    .help("for a value known to lie between a and b, use `observed(1, bernoulli(p = cdf(d, b) - cdf(d, a)))`"));
            }
            (true, false) => Censoring::Above,
            (false, true) => Censoring::Below,
            (false, false) => Censoring::Exact,
        };
        match groups
            .iter_mut()
            .rev()
            .take(3)
            .find(|group| Arc::ptr_eq(group.0, distribution) && group.1 == censoring)
        {
            Some(group) => group.2.push(value.clone()),
            None => groups.push((distribution, censoring, vec![value.clone()])),
        }
    }
    let mut parts = Vec::new();
    for (distribution, censoring, values) in groups {
        check_support(call, distribution, &values, censoring)?;
        let likelihood = distribution.likelihood(&values, censoring);
        parts.push(Data { ln_likelihood: likelihood.ln, possible: likelihood.possible, ..Data::default() });
    }
    Ok(Value::Observation(Arc::new(Observation { data: Data::all(&parts), text: call.text() })))
}

/// Adds the data that a value of `given` holds.
fn collect(given: &Located, parts: &mut Vec<Data>) -> Fallible<()> {
    let condition = match &given.value {
        Value::None => return Ok(()),
        Value::List(items) => {
            return items.iter().try_for_each(|item| collect(&item.clone().at(given.span), parts));
        }
        Value::Observation(observation) => {
            parts.push(observation.data.clone());
            return Ok(());
        }
        Value::Limit(limit) if !limit.event.is_static() => {
            return Err(Error::new(
                given.span,
                "what happened under one random load is an observation, not a condition",
            )
            .help("for a load that was survived, give `observed(0, bernoulli(p = conditional(limit)))`"));
        }
        Value::Limit(_) | Value::Condition(_) | Value::Bool(_) => {
            given.target(CrossingRule::Poisson)?.formula()
        }
        _ => {
            return Err(given
                .mismatch("an observation, a condition or a list of them")
                .help("measurements are `observed(values, distribution)`"));
        }
    };
    parts.push(Data { condition, ..Data::default() });
    Ok(())
}

impl Call<'_, '_> {
    /// Warns of measurements that involve no random parameter, since the result would look updated.
    pub(super) fn warn_of_idle_data(&mut self) -> Fallible<()> {
        let (mut parts, parameters) = (Vec::new(), &self.interpreter.declarations.parameters);
        collect(&self.get("given"), &mut parts)?;
        let is_random = |formula: &Formula| {
            parameters.dependencies(formula).iter().any(|name| parameters.is_random(name))
        };
        let is_observed = |part: &Data| part.condition.is(1.0) && !part.ln_likelihood.is(0.0);
        if self.name != "evidence"
            && parts.iter().any(|part| is_observed(part) && !is_random(&part.ln_likelihood))
        {
            let warning = "an observation here involves no random parameter, so it updates nothing; declare the arguments of its distribution with `~`";
            self.interpreter.pending_warnings.push((self.get("given").span, warning.into()));
        }
        Ok(())
    }

    /// The argument `given`; `None` if there is none, or it is empty.
    pub(super) fn data(&self) -> Fallible<Option<Data>> {
        let mut parts = Vec::new();
        collect(&self.get("given"), &mut parts)?;
        Ok((!parts.is_empty()).then(|| Data::all(&parts)))
    }
}

fn evidence(call: &mut Call) -> Fallible<Value> {
    let stopping = call.stopping_rule(DEFAULT_TOLERANCE)?;
    call.updated_result(Target::Formula(1.0.into()), move |updating| inference::evidence(updating, stopping))
}
