//! `compare`: one problem by every estimator that applies, as a table.

use super::estimators::{DEFAULT_TOLERANCE, ESTIMATORS, Estimated, Estimator, InCompare, Problem, on_member};
use super::{Builtin, Call, Run};
use crate::interp::Fallible;
use crate::interp::value::Value;
use crate::job;
use crate::problem::{HistoryQuery, Methods, Target, Updated};
use crate::reliability::{self, Coordinates, Goal, Integrand, Kind, StoppingRule};

/// Each method's share of its usual budget, so that the whole table takes about as long as one call.
const BUDGET_SHARE: f64 = 0.1;

pub(super) const BUILTINS: &[Builtin] = &[Builtin {
    name: "compare",
    signature: "q, *, given?, tolerance = 0.01, seed?, rule = \"poisson\"",
    help: "A table of every method that applies: its `value`, `error` and `evaluations`, and a `note` of its warnings or \
               of why it failed. An approximation's error is not known. Each method gets a tenth of its usual budget. \
               For a dynamic limit, only the rows `simulate` and `exact` are the true probability.",
    example: on_member!("compare(yielding)"),
    run: Run::Plain(compare),
}];

/// An estimator's name, and what it gave.
type Row = (&'static str, Estimated);

fn compare(call: &mut Call) -> Fallible<Value> {
    let usual = call.stopping_rule(DEFAULT_TOLERANCE)?;
    let ((target, problem), data) = (call.problem(None)?, call.data()?);
    let (integrand, stopping) =
        (problem.integrand(), StoppingRule { budget: BUDGET_SHARE * usual.budget, ..usual });
    let mut rows: Vec<Row> = match integrand.dimension() {
        0 => vec![deterministic_row(integrand)],
        _ => ESTIMATORS.iter().filter_map(|estimator| integrand_row(estimator, &problem, stopping)).collect(),
    };
    let reference = rows.iter().find_map(|(_, result)| result.as_ref().ok());
    let start = reference.and_then(|outcome| reliability::start_warning(integrand, outcome));
    call.interpreter.pending_warnings.extend(start.map(|warning| (call.span, warning)));
    let approximate_rows = rows.len();
    for estimator in ESTIMATORS {
        if let InCompare::Rough { finest_tolerance, budget_share } = estimator.in_compare {
            let goal = Goal::Tolerance(stopping.tolerance().max(finest_tolerance));
            let rough = StoppingRule { goal, budget: budget_share * usual.budget, ..usual };
            let _underway = underway(estimator);
            let Some(limit) = call.dynamic_limit() else { continue };
            let (models, prior, query) =
                (&call.interpreter.declarations.models, &call.interpreter.declarations.parameters, || {
                    HistoryQuery::Limit(&limit.written)
                });
            let updated = match data
                .as_ref()
                .map(|data| models.updated(prior, data, query(), Some(&limit), usual))
                .transpose()
            {
                Ok(updated) => updated.flatten(),
                Err(fault) => {
                    rows.push((estimator.name, Err(fault)));
                    continue;
                }
            };
            let parameters = updated.as_ref().map_or(prior, |updated| &updated.parameters);
            let simulated =
                models.histories(parameters, query()).and_then(|problem| problem.simulate(None, rough));
            // Where conditioned paths apply, the two rows are independent methods. Elsewhere they are one.
            let fine = StoppingRule { budget: rough.budget, ..usual };
            let exact = match integrand.space.has_discrete() {
                true => models.true_probability(parameters, &limit, Methods::Histories, fine),
                false => models
                    .conditioned_probability(parameters, &limit, fine)
                    .transpose()
                    .unwrap_or_else(|| simulated.clone()),
            };
            let [simulated, exact] = [simulated, exact]
                .map(|row| row.map(|outcome| Updated::completed(updated.as_ref(), outcome)));
            rows.extend([(estimator.name, simulated), ("exact", exact)]);
        }
    }
    call.note_approximations(&target.formula());
    if let Some((_, Err(fault))) = rows.first().filter(|_| rows.iter().all(|(_, result)| result.is_err())) {
        return call.at_call(Err(fault.clone()));
    }
    if let Target::Limit(posed) = &target {
        call.interpreter
            .pending_warnings
            .extend(posed.approximations().into_iter().map(|note| (call.span, note.to_string())));
    }
    // The rows before `simulate` all average the same approximation.
    let assumptions = problem.assumptions(&target);
    for (_, outcome) in rows.iter_mut().take(approximate_rows) {
        outcome
            .iter_mut()
            .for_each(|outcome| drop(outcome.assumptions.splice(..0, assumptions.iter().copied())));
    }
    Ok(table(&rows))
}

fn underway(estimator: &Estimator) -> job::Underway {
    job::stage(|| format!("compare: {}", estimator.name), None)
}

/// The row of a problem without random parameters, which needs no estimator.
fn deterministic_row(integrand: &Integrand) -> Row {
    let outcome = reliability::Outcome::certain(integrand);
    if integrand.kind == Kind::Probability {
        // Next to the row of `simulate`, an error of 0 would suggest that the Gaussian and Poisson assumptions are exact.
        ("conditional", outcome.map(|outcome| reliability::Outcome { error: None, ..outcome }))
    } else {
        ("direct", outcome)
    }
}

/// The row of an estimator that works on the integrand, if it applies to this one.
fn integrand_row(estimator: &Estimator, problem: &Problem, stopping: StoppingRule) -> Option<Row> {
    let integrand = problem.integrand();
    let stopping = match estimator.in_compare {
        InCompare::When(applies) if applies(integrand) => stopping,
        InCompare::Reference { up_to_parameters, tolerance_factor }
            if integrand.dimension() <= up_to_parameters =>
        {
            StoppingRule { goal: Goal::Tolerance(tolerance_factor * stopping.tolerance()), ..stopping }
        }
        _ => return None,
    };
    let _underway = underway(estimator);
    Some((
        estimator.name,
        estimator.check(integrand).and_then(|()| estimator.run(problem, Coordinates::Declared, stopping)),
    ))
}

fn table(rows: &[Row]) -> Value {
    let column = |cell: fn(&reliability::Outcome) -> Option<f64>| -> Value {
        rows.iter()
            .map(|(_, result)| result.as_ref().ok().and_then(cell).map_or(Value::None, Value::Number))
            .collect()
    };
    let note = |result: &Estimated| match result {
        Ok(outcome) => {
            let assumes = (!outcome.assumptions.is_empty())
                .then(|| format!("assumes {}", outcome.assumptions.join(", ")));
            Value::from(
                outcome.warnings.iter().cloned().chain(assumes).collect::<Vec<_>>().join("; ").as_str(),
            )
        }
        Err(fault) => fault.message.as_str().into(),
    };
    Value::table([
        ("method", rows.iter().map(|(name, _)| *name).collect()),
        ("value", column(|outcome| Some(outcome.value))),
        ("error", column(|outcome| outcome.error)),
        ("evaluations", column(|outcome| Some(outcome.evaluations as f64))),
        ("note", rows.iter().map(|(_, result)| note(result)).collect()),
    ])
}
