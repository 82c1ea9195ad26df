//! The methods that take a model as it is written: `simulate`, `history`, `path_integration` and `two_state`.

use super::estimators::{DEFAULT_TOLERANCE, Estimator, on_duffing};
use super::{Builtin, Call, Run};
use crate::distributions::FAMILIES;
use crate::dynamics::{Density, two_state};
use crate::formula::{Formula, Query, decimal};
use crate::interp::value::{Fields, Located, Value, field};
use crate::interp::{Error, Fallible};
use crate::problem::{HistoryProblem, HistoryQuery, Methods, Updated};
use crate::reliability::Goal;
use std::sync::Arc;

/// A density from path integration gets a warning if its variance has a larger relative error,
const NOTABLE_ERROR: f64 = 0.02;
/// or if more probability than this left the grid.
const NOTABLE_LOST_MASS: f64 = 1e-3;

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "history",
        signature: "signals, duration, *, dt?, seed?",
        help: "One sample history from rest, as a table of `time` and a signal, or of each signal in a record. Random parameters \
               take one sampled value.",
        example: on_duffing!("max(history({x = m.a.x, v = m.a.v}, 20).x)"),
        run: Run::Plain(history),
    },
    Builtin {
        name: "path_integration",
        signature: "q, *, time?",
        help: "Moves probability over a grid, for a model with one or two states and a few random parameters. For a limit it gives the \
               probability of first passage. For a state it gives its law, stationary or at a `time` from rest, to which `pdf`, `cdf`, \
               `variance` and the rest apply; `.error` is the estimated relative error of the variance, beside `.lost_mass`.",
        example: on_duffing!("pdf(path_integration(m.a.x, time = 3), [0, 1])"),
        run: Run::Plain(path_integration),
    },
    Builtin {
        name: "two_state",
        signature: "zeta, a0, *, periods?",
        help: "Qin's rough method for the accumulated plastic deformation of an elastoplastic oscillator under white noise, in yield \
               displacements. `a0` is the yield displacement over the linear oscillator's standard deviation. It gives `.mean_rate` and \
               `.variance_rate` per period, and with `periods` the asymptotic normal `.law`. It is not conservative; prefer `simulate`.",
        example: "two_state(zeta = 4%, a0 = 0.8, periods = 20)",
        run: Run::Plain(two_state_method),
    },
];

impl Call<'_, '_> {
    fn integration_step(&self) -> Fallible<Option<f64>> {
        let read = |given: Located| match self.interpreter.current_number(&given)? {
            dt if dt > 0.0 && dt.is_finite() => Ok(dt),
            dt => Err(Error::new(given.span, format!("`dt` must be positive and finite, but is {dt}"))),
        };
        self.optional("dt").map(read).transpose()
    }

    /// With the declarations that any `given` leads to. `seldom check` stops here.
    fn lower(&mut self, query: HistoryQuery) -> Fallible<(HistoryProblem, Option<Updated>)> {
        let declarations = &self.interpreter.declarations;
        let problem = self.at_call(declarations.models.histories(&declarations.parameters, query))?;
        self.note_fit(problem.fit_error.filter(|_| self.name == "history"));
        self.begin_estimate()?;
        let (models, parameters) =
            (&self.interpreter.declarations.models, &self.interpreter.declarations.parameters);
        let stopping = self.stopping_rule(DEFAULT_TOLERANCE)?;
        let updated = self
            .data()?
            .map(|data| models.updated(parameters, &data, query, self.dynamic_limit().as_ref(), stopping));
        match self.at_call(updated.transpose())?.flatten() {
            Some(updated) => Ok((self.at_call(models.histories(&updated.parameters, query))?, Some(updated))),
            None => Ok((problem, None)),
        }
    }

    /// The argument `q`: a dynamic limit, or a signal.
    fn history_problem(&mut self, needs_time: bool) -> Fallible<(HistoryProblem, Option<Updated>)> {
        let given = self.get("q");
        match (&given.value, self.optional("time")) {
            (Value::Limit(_), Some(time)) => {
                Err(Error::new(time.span, "a limit has its own duration, so it takes no `time`")
                    .help("to start it from rest, put `step(time) *` before the load"))
            }
            (Value::Limit(limit), None)
                if let Some(condition) = limit.written.as_ref().filter(|condition| condition.varies()) =>
            {
                self.lower(HistoryQuery::Limit(condition))
            }
            (Value::Formula(signal), None) if signal.varies() && needs_time => {
                Err(Error::new(self.span, "a signal is simulated up to a `time`").help("add `time = …`"))
            }
            (Value::Formula(signal), time) if signal.varies() => {
                let time = time.map_or(Ok(0.0.into()), |time| time.time_value("time"))?;
                self.lower(HistoryQuery::Signals(std::slice::from_ref(signal), &time))
            }
            (Value::Condition(condition), _) if condition.varies() => {
                given.event().and(Err(given.mismatch("a dynamic limit")))
            }
            _ => Err(given
                .mismatch("a dynamic limit or a signal")
                .help("put this call inside any `at`; for a static limit, use `probability`")),
        }
    }
}

pub(super) fn simulate(call: &mut Call, estimator: &Estimator) -> Fallible<Value> {
    let (stopping, dt) = (call.stopping_rule(estimator.default_tolerance)?, call.integration_step()?);
    if let (Some(limit), None, None, Goal::Tolerance(_)) =
        (call.dynamic_limit(), dt, call.optional("time"), stopping.goal)
    {
        return call.true_probability(&limit, Methods::Histories, stopping);
    }
    let ((problem, updated), _underway) = (call.history_problem(true)?, call.underway());
    let outcome = call.at_call(
        problem.simulate(dt, if updated.is_some() { Updated::stopping_rule(stopping) } else { stopping }),
    )?;
    call.result_of(stopping.mark_unfinished(Updated::completed(updated.as_ref(), outcome)), None, None)
}

fn history(call: &mut Call) -> Fallible<Value> {
    let (given, duration, dt, seed) = (
        call.get("signals"),
        call.get("duration").time_value("duration")?,
        call.integration_step()?,
        call.seed()?,
    );
    let named = match &given.value {
        Value::Record(fields) => fields.to_vec(),
        other => vec![("value".into(), other.clone())],
    };
    if named.is_empty() || named.iter().any(|(name, _)| &**name == "time") {
        return Err(Error::new(given.span, "give at least one signal, and none named `time`"));
    }
    let signals = named
        .iter()
        .map(|(_, signal)| signal.clone().at(given.span).formula())
        .collect::<Fallible<Vec<Formula>>>()?;
    let (problem, _) = call.lower(HistoryQuery::Signals(&signals, &duration))?;
    let names = ["time".into()].into_iter().chain(named.into_iter().map(|(name, _)| name));
    Ok(Value::table::<Arc<str>>(
        names.zip(call.at_call(problem.history(dt, seed))?.into_iter().map(Value::from_iter)),
    ))
}

fn path_integration(call: &mut Call) -> Fallible<Value> {
    let ((problem, _), _underway) = (call.history_problem(false)?, call.underway());
    if !problem.outputs.margins.is_empty() {
        let outcome = call.at_call(problem.absorption_probability())?;
        return call.result_of(outcome, None, None);
    }
    let is_stationary = call.optional("time").is_none();
    let law = call.at_call(problem.density(is_stationary))?;
    let warning = format!(
        "this law is rough: its variance may be off by {}%, and a mass of {} left the grid",
        decimal(100.0 * law.error, 2),
        decimal(law.lost, 2)
    );
    let wells = if is_stationary { problem.multiple_wells_warning() } else { None };
    let warnings: Vec<String> = (law.error > NOTABLE_ERROR || law.lost > NOTABLE_LOST_MASS)
        .then_some(warning)
        .into_iter()
        .chain(wells)
        .collect();
    call.interpreter.pending_warnings.extend(warnings.iter().map(|warning| (call.span, warning.clone())));
    let [mean, variance] = law.density.moments();
    let numbers = [("mean", mean), ("variance", variance), ("error", law.error), ("lost_mass", law.lost)];
    let lists = [
        ("x", law.density.points().map(|point| point.0).collect()),
        ("density", law.density.values.iter().copied().collect()),
        ("warnings", warnings.iter().map(String::as_str).collect()),
    ];
    Ok(Value::record(numbers.map(|(name, number)| (name, number.into())).into_iter().chain(lists)))
}

/// The density in a record from `path_integration`.
pub fn tabulated_density(fields: &Fields) -> Option<Density> {
    let column = |name| {
        if let Value::List(items) = field(fields, name)? {
            items.iter().map(Value::as_number).collect::<Option<Vec<f64>>>()
        } else {
            None
        }
    };
    let (points, values) =
        (column("x")?, column("density").filter(|_| field(fields, "lost_mass").is_some())?);
    Some(Density {
        low: *points.first()?,
        spacing: (points.last()? - points[0]) / (points.len() - 1) as f64,
        values,
    })
}

/// A property of a density from `path_integration`. A median has no `argument`, and is the quantile at 0.5.
pub(super) fn density_property(
    call: &Call,
    density: &Density,
    query: Query,
    argument: Option<Formula>,
) -> Fallible<Value> {
    let fixed = |argument: Formula| {
        call.interpreter.fixed_number(&argument).ok_or_else(|| {
            Error::new(call.span, "a computed law is read at numbers, but this depends on a parameter")
                .help("put the call inside `at` or `sweep`")
        })
    };
    let (x, [mean, variance]) = (argument.map(fixed).transpose()?.unwrap_or(0.5), density.moments());
    Ok(Value::Number(match query {
        Query::Mean => mean,
        Query::Variance => variance,
        Query::Std => variance.sqrt(),
        Query::Mode => density.mode(),
        Query::Pdf => density.at(x),
        Query::Cdf => density.outside([x, f64::INFINITY]),
        Query::Sf => density.outside([f64::NEG_INFINITY, x]),
        _ if !(0.0..=1.0).contains(&x) => {
            return Err(Error::new(call.span, format!("a probability is from 0 to 1, but this is {x}")));
        }
        Query::Median | Query::Quantile => density.quantile(x),
    }))
}

fn two_state_method(call: &mut Call) -> Fallible<Value> {
    let number = |name: &str, range: std::ops::RangeInclusive<f64>| match call
        .interpreter
        .current_number(&call.get(name))?
    {
        number if range.contains(&number) => Ok(number),
        number => Err(Error::new(
            call.get(name).span,
            format!("`{name}` is {number}, outside the fitted range of {} to {}", range.start(), range.end()),
        )
        .help("`simulate` has no such limit")),
    };
    let [mean, variance] = two_state::rates(number("zeta", two_state::ZETA)?, number("a0", two_state::A0)?);
    let mut fields = vec![("mean_rate", mean.into()), ("variance_rate", variance.into())];
    if let Some((periods, normal)) =
        call.optional("periods").zip(FAMILIES.iter().find(|family| family.name == "normal"))
    {
        let periods = periods.time_invariant()?.require_positive("`periods`");
        let law = call
            .at_call(normal.member(vec![("mean", mean * &periods), ("std", (variance * periods).sqrt())]))?;
        fields.push(("law", call.checked(law)?));
    }
    let warning = "the two-state method can be far off, by up to 65% low or 100% high, and is not conservative; check it with `simulate`";
    call.interpreter.pending_warnings.push((call.span, warning.into()));
    fields.push(("warnings", [warning].into_iter().collect()));
    Ok(Value::record(fields))
}
