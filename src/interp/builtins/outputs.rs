//! The law of any formula: `distribution_of`, `sample`, and `quantile` as an estimator.

use super::estimators::DEFAULT_TOLERANCE;
use super::given::on_cores;
use super::{Builtin, Call, Run};
use crate::distributions::{Distribution, Stream};
use crate::formula::{Deferred, Formula, Has, Op, Query};
use crate::interp::size::LONGEST_LIST;
use crate::interp::value::{Located, Value};
use crate::interp::{Error, Fallible, Interpreter};
use crate::problem::{Definition, Target, assumptions, data_assumptions};
use crate::reliability::inference::{self, Updating};
use crate::reliability::{Goal, StoppingRule};
use crate::syntax::Span;
use std::sync::Arc;

/// The range of `samples` for a law. With fewer, it could tell no quantile.
const LAW_SAMPLES: std::ops::RangeInclusive<u64> = 1000..=10_000_000;

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "distribution_of",
        signature: "formula, *, given?, samples?, seed?",
        help: "The law of any formula, from up to a million samples unless you give `samples`. `mean`, `std`, `quantile`, `cdf`, \
               `pdf` and `plot` apply, but it refuses a tail that its samples do not reach. `.samples` is what they are worth as \
               independent ones, and `.error` the standard error of the mean.",
        example: on_cores!("distribution_of(fc, given = cores, samples = 1e5)"),
        run: Run::Plain(distribution_of),
    },
    Builtin {
        name: "sample",
        signature: "x, n, *, given?, seed?",
        help: "n draws of a formula or a distribution, as a list; or of a record of formulas, as a table. Only the columns of one \
               call are drawn jointly. The same call gives the same draws, unless its `seed` differs.",
        example: on_cores!("sample({mu = mu, fc = fc}, 3, given = cores)"),
        run: Run::Plain(sample),
    },
];

/// A formula or a condition that does not vary with time.
fn output(given: &Located) -> Fallible<Formula> {
    match given.value.as_condition() {
        Some(condition) if !condition.varies() => Ok(condition.select(1.0, 0.0)),
        _ => given.time_invariant(),
    }
}

impl Call<'_, '_> {
    /// The problem for a formula, with some `others`; and what all of it assumes.
    fn output_problem(
        &mut self,
        formula: Formula,
        others: &[Formula],
    ) -> Fallible<(Updating, Vec<Formula>, Vec<&'static str>)> {
        let (target, data) = (Target::Formula(formula), self.data()?.unwrap_or_default());
        let (updating, numbered) =
            self.at_call(self.interpreter.declarations.parameters.updating(&target, &data, others))?;
        self.begin_estimate()?;
        self.freeze(&[&[target.formula()], others, &data.formulas()].concat());
        let all = [target.assumptions(&updating.integrand.of_parameters), data_assumptions(&updating.data)];
        let all = all.into_iter().chain(others.iter().map(assumptions)).flatten();
        Ok((updating, numbered, crate::numerics::distinct(all)))
    }

    pub(super) fn sampled_law(
        &mut self,
        formula: &Located,
        stopping: StoppingRule,
    ) -> Fallible<Distribution> {
        let (updating, _, assumptions) = self.output_problem(formula.time_invariant()?, &[])?;
        if !updating.integrand.of_parameters.has(Has::Input) {
            return Err(Error::new(
                formula.span,
                "this depends on no random parameter, so it has no distribution",
            ));
        }
        let _underway = self.underway();
        let (values, moments, warnings) = self.at_call(inference::weighted_values(&updating, stopping))?;
        self.warn(&warnings);
        let given = self
            .optional("given")
            .map(|given| format!(", given = {}", self.interpreter.sources.text(given.span)));
        let text = self.interpreter.sources.text(formula.span) + &given.unwrap_or_default();
        self.at_call(Distribution::sampled(&values, text, moments, (assumptions, warnings)))
    }

    /// The quantile of a formula, as a result.
    pub(super) fn estimated_quantile(&mut self, x: &Located, p: &Located) -> Fallible<Value> {
        let (stopping, level) = (self.stopping_rule(DEFAULT_TOLERANCE)?, self.interpreter.current_number(p)?);
        if !(level > 0.0 && level < 1.0) {
            return Err(Error::new(
                p.span,
                format!("the probability of a quantile lies strictly between 0 and 1, but this is {level}"),
            ));
        }
        self.updated_result(Target::Formula(x.time_invariant()?), move |updating| {
            inference::quantile(updating, level, stopping)
        })
    }
}

impl Interpreter<'_> {
    /// The value with a result for each quantile of a parameter that depends on random ones. Such a quantile is a formula
    /// until it is shown or read, since an `at` may yet fix the others.
    pub(in crate::interp) fn with_estimated_quantiles(
        &mut self,
        value: &Value,
        span: Span,
    ) -> Fallible<Value> {
        match value {
            Value::Formula(formula)
                if let Op::Deferred(Deferred::Law(Query::Quantile | Query::Median, name)) = formula.op()
                    && self.declarations.parameters.has_random_parents(name) =>
            {
                let p = formula.args().first().map_or(0.5.into(), |p| p.clone().into());
                let mut call =
                    Call { interpreter: self, name: "quantile", named: Vec::new(), extra: Vec::new(), span };
                call.estimated_quantile(&Value::from(Formula::parameter(name)).at(span), &Value::at(p, span))
            }
            Value::List(items) if items.iter().any(|item| matches!(item, Value::Formula(_))) => {
                items.iter().map(|item| self.with_estimated_quantiles(item, span)).collect()
            }
            _ => Ok(value.clone()),
        }
    }
}

fn distribution_of(call: &mut Call) -> Fallible<Value> {
    let stopping = call.stopping_rule(DEFAULT_TOLERANCE)?;
    if matches!(stopping.goal, Goal::Samples(count) if !LAW_SAMPLES.contains(&count)) {
        return Err(Error::new(call.get("samples").span, "a law takes from 1000 to 1e7 `samples`")
            .help("`sample` gives a few draws"));
    }
    call.get("formula")
        .each(&mut |formula| Ok(Value::Distribution(Arc::new(call.sampled_law(formula, stopping)?))))
}

/// Each formula of a value, in order.
fn leaves(given: &Located, found: &mut Vec<Formula>) -> Fallible<()> {
    let mut inner = |value: &Value| leaves(&value.clone().at(given.span), found);
    match &given.value {
        Value::List(items) => items.iter().try_for_each(inner),
        Value::Record(fields) => fields.iter().try_for_each(|(_, value)| inner(value)),
        Value::Formula(signal) if signal.varies() => {
            Err(given.mismatch("a formula").help("`history` samples a signal"))
        }
        _ => output(given).map(|formula| found.push(formula)),
    }
}

/// The value with the next of the `numbers` for each of its `leaves`.
fn filled(shape: &Value, numbers: &mut dyn Iterator<Item = f64>) -> Value {
    match shape {
        Value::List(items) => items.iter().map(|item| filled(item, numbers)).collect(),
        Value::Record(fields) => {
            Value::record(fields.iter().map(|(name, value)| (name.clone(), filled(value, numbers))))
        }
        Value::Bool(_) | Value::Condition(_) => Value::Bool(numbers.next() == Some(1.0)),
        _ => numbers.next().map_or(Value::None, Value::Number),
    }
}

fn sample(call: &mut Call) -> Fallible<Value> {
    let mut x = call.get("x");
    let declared = call.interpreter.declarations.parameters.clone();
    if let Value::Distribution(law) = &x.value {
        // No script can write this name.
        let name: Arc<str> = law.describe(&|argument| call.interpreter.formula_text(argument)).into();
        let done = call.interpreter.declarations.parameters.declare(&name, Definition::Random(law.clone()));
        x.value = call.at_call(done.map(|()| Formula::parameter(&name).into()))?;
    }
    let mut formulas = Vec::new();
    let problem = leaves(&x, &mut formulas).and_then(|()| call.output_problem(1.0.into(), &formulas));
    call.interpreter.declarations.parameters = declared;
    let (updating, formulas, assumptions) = problem?;
    let count = call.interpreter.count(&call.get("n"), 1, LONGEST_LIST / formulas.len().max(1))?;
    // Draws of different parameters must not share their random numbers.
    let seed = updating
        .integrand
        .space
        .names()
        .concat()
        .bytes()
        .fold(call.seed()?, |seed, byte| Stream::derive(seed, byte.into()));
    let (stopping, _underway) =
        (StoppingRule::new(Goal::Tolerance(DEFAULT_TOLERANCE), seed), call.underway());
    let (columns, mut warnings) =
        call.at_call(inference::equally_weighted(&updating, &formulas, count, stopping))?;
    warnings
        .extend((!assumptions.is_empty()).then(|| format!("these draws assume {}", assumptions.join("; "))));
    call.warn(&warnings);
    let rows: Value =
        (0..count).map(|i| filled(&x.value, &mut columns.iter().map(|column| column[i]))).collect();
    Ok(if matches!(x.value, Value::Record(_)) { Value::table(rows.at(x.span).columns()?) } else { rows })
}
