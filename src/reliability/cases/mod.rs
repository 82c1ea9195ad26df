//! Sums over the values of discrete parameters, by the law of total probability:
//!
//! ```text
//! I = Σ over cases of P(case) × I(case)
//! ```
//!
//! No slope leads a search to a rare value, such as a flaw that one weld in a million has, so each case gets an estimate
//! of its own. `choice` says which cases those are.

mod choice;

pub use choice::{Case, rare_cases};

use super::outcome::SensitivityState;
use super::{Goal, Integrand, Outcome, Space, StoppingRule};
use crate::formula::{Evaluator, Fault, Has, Tape};
use crate::numerics::SortByNumber;
use crate::numerics::special::normal_quantile;
use choice::{LIKELY, MOST_ESTIMATED, Value, enumerable, rare_mass, split};
use std::cell::Cell;

/// So few cases are estimated without a first look at all of them together.
const FEW_CASES: f64 = 4.0;
/// The k-th case gets the budget over about k to this power, so that all together take little more than one budget.
const BUDGET_DECAY: f64 = 1.3;
/// The most cases that leave some discrete parameters random.
const MOST_SPLIT: usize = 48;
/// An estimate takes about this many samples, and this many nanoseconds besides.
const ESTIMATE_COST: [f64; 2] = [2e4, 1e7];
/// Cases are left out once all that remain hold less than this share of the error allowed.
const NEGLIGIBLE_SHARE: f64 = 1e-3;
/// In a mean, an unlikely case gets no estimate if its share at the medians is below this.
const NEGLIGIBLE_TERM: f64 = 1e-14;
/// A minor case is estimated to this relative error at the roughest.
const ROUGHEST: f64 = 0.2;

const SAMPLED_VALUES: &str = "that no rare value of a sampled discrete parameter matters";

/// A `method` on each case of an integrand's discrete parameters, if it has any.
pub fn over_cases(
    integrand: &Integrand,
    method: fn(&Integrand, StoppingRule) -> Result<Outcome, Fault>,
    stopping: StoppingRule,
) -> Result<Outcome, Fault> {
    if !integrand.space.has_discrete() {
        return method(integrand, stopping);
    }
    let largest = Cell::new(0.0);
    let estimate = |case: &Case, stopping: StoppingRule| {
        let own = integrand.in_case(case);
        if !own.h.has(Has::Input) {
            return Outcome::certain(&own);
        }
        // A probability is at most that of its case, but a mean has no bound. So every case of one is looked at.
        let tape = Tape::new(std::slice::from_ref(&own.h), own.dimension());
        let sizes = [0.0, 1.0, -1.0]
            .map(|u| case.probability * Evaluator::new(&tape).at(&vec![u; own.dimension()]).value(0).abs());
        if !own.is_probability()
            && case.probability < LIKELY
            && sizes.iter().all(|size| *size < NEGLIGIBLE_TERM * largest.get())
        {
            return Ok(Outcome { error: Some(0.0), ..Outcome::default() });
        }
        largest.set(sizes.into_iter().fold(largest.get(), f64::max));
        method(&own, stopping)
    };
    let cost = ESTIMATE_COST[0] * integrand.block(stopping.accuracy()).cost() + ESTIMATE_COST[1];
    sum(&integrand.space, integrand.is_probability(), (cost, integrand.merged_cases()), &estimate, stopping)
}

/// The sum of what `estimate` gives for each case. One estimate takes about `cost` nanoseconds. Unless all the cases are
/// `known`, it chooses them.
pub fn sum(
    space: &Space,
    is_probability: bool,
    (cost, known): (f64, Option<Vec<Case>>),
    estimate: &dyn Fn(&Case, StoppingRule) -> Result<Outcome, Fault>,
    stopping: StoppingRule,
) -> Result<Outcome, Fault> {
    let (variables, tolerance) = (enumerable(space), stopping.tolerance());
    let is_finite_sum = variables.len() == space.dimension() && known.is_some();
    let is_dependent =
        (0..space.dimension()).any(|i| space.variables[i].distribution.is_discrete() && !space.is_free(i));
    let is_whole = variables.is_empty() || matches!(stopping.goal, Goal::Samples(_));
    let count = known
        .as_ref()
        .map_or(variables.iter().map(|values| values.len() as f64).product(), |cases| cases.len() as f64);
    let most = ((0.5 * stopping.budget / cost) as usize).clamp(8, MOST_SPLIT);
    // If the cases are too many to enumerate and no value is rare, stratifying by a few of them gains nothing.
    let is_needless =
        known.is_none() && count > most as f64 && variables.iter().all(|values| rare_mass(values) == 0.0);
    // With many cases, sampling them all at once may do, and else tells which are negligible.
    let is_sampled =
        is_whole || !(is_finite_sum || count <= FEW_CASES || (known.is_some() && !is_probability));
    let first = StoppingRule {
        budget: stopping.budget * if is_whole || is_needless { 1.0 } else { 0.25 },
        ..stopping
    };
    let sampled = if is_sampled { estimate(&Case::CERTAIN, first)? } else { Outcome::default() };
    // Plain sampling takes enough samples to bound whatever they all miss.
    let is_plain = is_probability
        && matches!(sampled.sensitivity_state, SensitivityState::Samples(None, _))
        && sampled.warnings.is_empty();
    if is_whole || is_plain || is_needless {
        let mut outcome = Outcome { sensitivity_state: SensitivityState::Repeat, samples: None, ..sampled };
        outcome.assumptions.extend(((is_dependent || is_needless) && !is_plain).then_some(SAMPLED_VALUES));
        return Ok(outcome);
    }
    let floor = if is_probability { NEGLIGIBLE_SHARE * tolerance * sampled.value } else { LIKELY * LIKELY };
    let longest = if known.is_some() { usize::MAX } else { 2 * most };
    let cases = known.unwrap_or_else(|| split(&variables, floor, most));
    let mut remaining: Vec<f64> = cases
        .iter()
        .rev()
        .scan(0.0, |sum, case| Some(std::mem::replace(sum, *sum + case.probability)))
        .collect();
    let (mut parts, mut total, mut unseen, mut left, mut spent) = (Vec::new(), 0.0, 0.0, 0.0, 0.0);
    for (case, index) in cases.iter().take(longest).zip(0..) {
        // A probability is at most that of its case, so a minor case can be rough.
        let slack = if is_probability { total / (10.0 * case.probability) } else { 0.0 };
        let goal = Goal::Tolerance((tolerance * slack.max(0.9)).min(ROUGHEST.max(tolerance)));
        let budget = (stopping.budget / (2.0 + index as f64).powf(BUDGET_DECAY)).max(cost);
        let own = estimate(case, StoppingRule { goal, budget, ..stopping.stage(60 + index) })?;
        (total, left) = (total + case.probability * own.value.abs(), remaining.pop().unwrap_or(0.0));
        unseen += case.probability
            * variables[case.values.len()..].iter().map(|values| rare_mass(values)).sum::<f64>().min(1.0);
        spent += own.evaluations as f64 * cost / ESTIMATE_COST[0];
        parts.push((case, own));
        if longest < usize::MAX && spent > stopping.budget {
            break;
        }
        if is_probability
            && left < NEGLIGIBLE_SHARE * tolerance * total
            && !(is_finite_sum && parts.len() < MOST_ESTIMATED)
        {
            break;
        }
    }
    let mut outcome = combined(space, is_probability, parts, left, tolerance);
    outcome.evaluations += sampled.evaluations;
    // The budget ran out with more probability left than was summed, so the unstratified estimate is the better.
    if is_sampled && spent > stopping.budget && left > total && sampled.error.is_some() {
        let (evaluations, assumptions) = (outcome.evaluations, vec![SAMPLED_VALUES]);
        return Ok(Outcome {
            evaluations,
            assumptions,
            sensitivity_state: SensitivityState::Repeat,
            samples: None,
            ..sampled
        });
    }
    let is_doubtful =
        is_dependent || if is_probability { unseen > tolerance * total } else { unseen + left > 0.0 };
    outcome.assumptions.extend(is_doubtful.then_some(SAMPLED_VALUES));
    Ok(outcome)
}

/// One result from those of some cases. The others hold the probability `left`.
fn combined(
    space: &Space,
    is_probability: bool,
    mut parts: Vec<(&Case, Outcome)>,
    left: f64,
    tolerance: f64,
) -> Outcome {
    let share = |(case, own): &(&Case, Outcome)| case.probability * own.value;
    let (value, size) =
        (parts.iter().map(share).sum::<f64>(), parts.iter().map(|part| share(part).abs()).sum::<f64>());
    let value = if is_probability { value.min(1.0) } else { value };
    // A case without an error bar is one in which nothing was found, unless it has a value.
    let own_error = |(case, own): &(&Case, Outcome)| {
        own.error.or((own.value == 0.0).then_some(0.0)).map(|error| case.probability * error)
    };
    let error = parts
        .iter()
        .try_fold(if is_probability { left } else { 0.0 }, |sum, part| Some(sum.hypot(own_error(part)?)));
    let (count, evaluations) = (parts.len(), parts.iter().map(|part| part.1.evaluations).sum());
    parts.sort_by_number(|part| -share(part).abs());
    let matters = |part: &&(&Case, Outcome)| {
        share(part).abs() >= tolerance * size && !(is_probability && part.1.value == 1.0)
    };
    let warnings = crate::numerics::distinct(
        parts.iter().filter(matters).flat_map(|part| part.1.warnings.iter().map(String::as_str)),
    );
    let warnings = warnings.into_iter().map(String::from).collect();
    let (case, largest) = parts.swap_remove(0);
    // The largest case gives the design points. A discrete parameter has its value there, and no importance.
    let whole = |own: &Vec<f64>, of_case: &dyn Fn(&Value) -> f64| {
        let entry = |(i, name)| match case.values.iter().find(|value| value.variable == i) {
            Some(value) => of_case(value),
            None => largest.names.iter().position(|own| *own == name).map_or(0.0, |place| own[place]),
        };
        space.names().into_iter().enumerate().map(entry).collect()
    };
    let is_exact = largest.names.is_empty() && largest.assumptions.is_empty() && largest.error == Some(0.0);
    let method = format!("a sum over {count} cases of the discrete parameters");
    let mut outcome = Outcome {
        value,
        error: error.filter(|_| value != 0.0 || largest.error.is_some()),
        method: if is_exact { method } else { format!("{method}; the largest by {}", largest.method) },
        beta: is_probability.then(|| 0.0 - normal_quantile(value)),
        names: space.names(),
        points: largest.points.iter().map(|point| whole(point, &|value| value.value)).collect(),
        alpha: largest.alpha.as_ref().map(|alpha| whole(alpha, &|_| 0.0)),
        assumptions: largest.assumptions.clone(),
        sensitivity_state: SensitivityState::Repeat,
        evaluations,
        warnings,
        ..Outcome::default()
    };
    if outcome.warnings.is_empty()
        && error.is_some_and(|error| error > 1.1 * tolerance * value.abs() && value != 0.0)
    {
        outcome.warn(format!(
            "the sum of the cases falls short of a relative error of {}%",
            crate::formula::decimal(100.0 * tolerance, 3)
        ));
    }
    outcome
}
