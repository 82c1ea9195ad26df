//! Sums over the values of discrete parameters, by the law of total probability:
//!
//! ```text
//! I = Σ over cases of P(case) × I(case)
//! ```
//!
//! No slope leads a search to a rare value, such as a flaw that one weld in a million has, so each case gets an estimate
//! of its own. Cases that leave the same formula are merged, so that k failures out of n take n + 1 cases. If they are
//! still too many, the likeliest are split first, and the remaining parameters are sampled.

use super::outcome::SensitivityState;
use super::{Goal, Integrand, Outcome, Space, StoppingRule};
use crate::formula::{Binary, Evaluator, Fault, Formula, Has, Memo, Op, Tape, evaluate};
use crate::numerics::SortByNumber;
use crate::numerics::special::{normal_cdf, normal_quantile};
use rustc_hash::FxHashMap;
use std::cell::Cell;

/// A parameter with more likely values than this is nearly continuous, and is sampled. Likely means above this probability.
const MOST_VALUES: usize = 40;
const LIKELY: f64 = 1e-9;
/// Samples would seldom hit a value of less than this probability.
const RARE: f64 = 0.01;
/// So few cases are estimated without a first look at all of them together.
const FEW_CASES: f64 = 4.0;
/// The k-th case gets the budget over about k to this power, so that all together take little more than one budget.
const BUDGET_DECAY: f64 = 1.3;
/// The most cases that are each an estimate: if they fix every parameter, if they do not, and for a posterior.
const MOST_ESTIMATED: usize = 300;
const MOST_SPLIT: usize = 48;
const MOST_TEMPERED: usize = 24;
/// An estimate takes about this many samples, and this many nanoseconds besides.
const ESTIMATE_COST: [f64; 2] = [2e4, 1e7];
/// Cases are left out once all that remain hold less than this share of the error allowed.
const NEGLIGIBLE_SHARE: f64 = 1e-3;
/// Merging gives up after so many formulas in all.
const MOST_MERGED: usize = 150_000;
/// It leaves a sum of more terms as it is.
const MOST_TERMS: usize = 400;
/// In a mean, an unlikely case gets no estimate if its share at the medians is below this.
const NEGLIGIBLE_TERM: f64 = 1e-14;
/// A minor case is estimated to this relative error at the roughest.
const ROUGHEST: f64 = 0.2;

const SAMPLED_VALUES: &str = "that no rare value of a sampled discrete parameter matters";

/// One value of a discrete parameter.
#[derive(Clone, Copy)]
pub struct Value {
    pub variable: usize,
    pub value: f64,
    probability: f64,
    /// The range of its normal score.
    pub scores: [f64; 2],
}

impl Value {
    /// The score that this share of its probability lies below.
    pub fn score(&self, share: f64) -> f64 {
        let [low, high] = self.scores;
        match low > -high {
            true => -normal_quantile(normal_cdf(-high) + (1.0 - share) * self.probability),
            false => normal_quantile(normal_cdf(low) + share.max(f64::EPSILON) * self.probability),
        }
    }
}

/// Values of some of the discrete parameters.
#[derive(Clone)]
pub struct Case {
    pub values: Vec<Value>,
    pub probability: f64,
}

impl Case {
    pub const CERTAIN: Self = Self { values: Vec::new(), probability: 1.0 };
}

/// The values of each independent discrete parameter that has few. Those with a rare value come first.
fn enumerable(space: &Space) -> Vec<Vec<Value>> {
    let values = |variable: usize| {
        let distribution = &space.variables[variable].distribution;
        let cases =
            (distribution.is_discrete() && space.is_free(variable)).then(|| distribution.cases())??;
        (cases.iter().filter(|case| case.1 > LIKELY.ln()).count() <= MOST_VALUES).then_some(())?;
        let scores =
            evaluate(&cases.iter().map(|case| distribution.score_of(&case.0.into())).collect::<Vec<_>>())
                .ok()?;
        let lows = [f64::NEG_INFINITY].into_iter().chain(scores.iter().copied());
        let value = |((&(value, ln), low), &high): ((&(f64, f64), f64), &f64)| Value {
            variable,
            value,
            probability: ln.exp(),
            scores: [low, high],
        };
        Some(
            cases
                .iter()
                .zip(lows)
                .zip(&scores)
                .map(value)
                .filter(|value| value.probability > 0.0)
                .collect::<Vec<_>>(),
        )
    };
    let mut all: Vec<Vec<Value>> = (0..space.dimension()).filter_map(values).collect();
    all.sort_by_number(|values| f64::from(rare_mass(values) == 0.0));
    all
}

fn rare_mass(values: &[Value]) -> f64 {
    values.iter().map(|value| value.probability).filter(|&probability| probability < RARE).sum()
}

/// Cases that cover everything once, the likeliest first. At most `most` of them are likelier than `floor`.
fn split(variables: &[Vec<Value>], floor: f64, most: usize) -> Vec<Case> {
    let (mut open, mut whole, mut count) = (vec![Case::CERTAIN], Vec::new(), 1);
    while let Some(likeliest) =
        (0..open.len()).max_by(|&a, &b| open[a].probability.total_cmp(&open[b].probability))
    {
        let case = open.swap_remove(likeliest);
        let child = |value: &Value| Case {
            values: [&case.values[..], &[*value]].concat(),
            probability: case.probability * value.probability,
        };
        let children: Vec<Case> = variables[case.values.len()].iter().map(child).collect();
        count += children.iter().filter(|child| child.probability > floor).count().max(1) - 1;
        if count > most && !case.values.is_empty() {
            open.push(case);
            break;
        }
        for child in children {
            (if child.values.len() < variables.len() && child.probability > floor {
                &mut open
            } else {
                &mut whole
            })
            .push(child);
        }
    }
    whole.extend(open);
    whole.sort_by_number(|case| -case.probability);
    whole
}

/// The cases of the parameters that have a few values, of which one is rare.
pub(super) fn rare_cases(space: &Space) -> Vec<Case> {
    let mut variables = enumerable(space);
    variables.retain(|values| values.len() <= MOST_TEMPERED && rare_mass(values) > 0.0);
    if variables.is_empty() { vec![Case::CERTAIN] } else { split(&variables, 0.0, MOST_TEMPERED) }
}

/// The formula with the constants of each sum added up, so that equal sums look alike.
fn with_one_constant(formula: &Formula, memo: &mut Memo) -> Formula {
    let is_sum = |node: &Formula| *node.op() == Op::Binary(Binary::Add);
    formula.replace(memo, |node| {
        if !node.has(Has::Input) {
            return Some(node.clone());
        }
        let (mut pending, mut constants, mut terms) = (vec![node], Vec::new(), Vec::new());
        while let Some(term) = pending.pop().filter(|_| is_sum(node) && terms.len() < MOST_TERMS) {
            match term.as_constant() {
                Some(constant) => constants.push(constant),
                None if is_sum(term) => pending.extend(term.args().iter().rev()),
                None => terms.push(term.clone()),
            }
        }
        (!constants.is_empty()
            && terms.len() < MOST_TERMS
            && terms.iter().all(|term| term.args().iter().all(|arg| !is_sum(arg))))
        .then(|| Formula::sum(terms) + constants.iter().sum::<f64>())
    })
}

impl Integrand {
    /// Cases that fix every enumerable parameter, the likeliest first. Each stands for all that leave the same problem,
    /// and has their probability. `None` if they are too many.
    fn merged_cases(&self) -> Option<Vec<Case>> {
        let (variables, mut count) = (enumerable(&self.space), 0);
        let arguments = self
            .space
            .variables
            .iter()
            .flat_map(|own| own.distribution.arguments())
            .filter(|own| own.has(Has::Input));
        let formulas =
            [&self.of_parameters].into_iter().chain(&self.failure).chain(arguments).cloned().collect();
        let mut cases: Vec<(Vec<Formula>, Case)> = vec![(formulas, Case::CERTAIN)];
        for values in &variables {
            count += cases.len() * values.len();
            (count <= MOST_MERGED).then_some(())?;
            let (mut places, mut next) = (FxHashMap::default(), Vec::<(Vec<Formula>, Case)>::new());
            let mut gathered = Memo::default();
            for value in values {
                let mut memo = Memo::from_iter([(Formula::input(value.variable), value.value.into())]);
                for (formulas, case) in &cases {
                    let mut fixed = |formula: &Formula| {
                        formula.replace(&mut memo, |node| (!node.has(Has::Input)).then(|| node.clone()))
                    };
                    let formulas: Vec<Formula> = formulas
                        .iter()
                        .map(|formula| with_one_constant(&fixed(formula), &mut gathered))
                        .collect();
                    let place = *places.entry(formulas.clone()).or_insert_with(|| {
                        next.push((
                            formulas,
                            Case { values: [&case.values[..], &[*value]].concat(), probability: 0.0 },
                        ));
                        next.len() - 1
                    });
                    next[place].1.probability += case.probability * value.probability;
                }
            }
            cases = next;
        }
        let is_number = |(formulas, _): &(Vec<Formula>, Case)| !formulas[0].has(Has::Input);
        (cases.iter().filter(|case| !is_number(case) && case.1.probability > LIKELY * LIKELY).count()
            <= MOST_ESTIMATED)
            .then_some(())?;
        let mut cases: Vec<Case> =
            cases.into_iter().map(|(_, case)| case).filter(|case| case.probability > 0.0).collect();
        cases.sort_by_number(|case| -case.probability);
        Some(cases)
    }

    /// The same with the parameters of a case fixed, and left out of the space.
    fn in_case(&self, case: &Case) -> Self {
        let (space, inputs) = self
            .space
            .with_fixed(&case.values.iter().map(|value| (value.variable, value.value)).collect::<Vec<_>>());
        let mut memo = Memo::default();
        let mut fixed = |formula: &Formula| formula.compose(&inputs, &mut memo);
        let (h, failure) = (fixed(&self.of_parameters), self.failure.as_ref().map(&mut fixed));
        Self { counts_crossings: self.counts_crossings, ..Self::new(space, self.kind, h, failure) }
    }
}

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
    // With many cases, sampling them all at once may do, and else tells which are negligible.
    let is_sampled =
        is_whole || !(is_finite_sum || count <= FEW_CASES || (known.is_some() && !is_probability));
    let first = StoppingRule { budget: stopping.budget * if is_whole { 1.0 } else { 0.25 }, ..stopping };
    let sampled = if is_sampled { estimate(&Case::CERTAIN, first)? } else { Outcome::default() };
    // Plain sampling takes enough samples to bound whatever they all miss.
    let is_plain = is_probability
        && matches!(sampled.sensitivity_state, SensitivityState::Samples(None, _))
        && sampled.warnings.is_empty();
    let is_needless =
        known.is_none() && count > most as f64 && variables.iter().all(|values| rare_mass(values) == 0.0);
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
    let (mut parts, mut total, mut unseen, mut left) = (Vec::new(), 0.0, 0.0, 0.0);
    for (case, index) in cases.iter().take(longest).zip(0..) {
        // A probability is at most that of its case, so a minor case can be rough.
        let slack = if is_probability { total / (10.0 * case.probability) } else { 0.0 };
        let goal = Goal::Tolerance((tolerance * slack.max(0.9)).min(ROUGHEST.max(tolerance)));
        let budget = (stopping.budget / (2.0 + index as f64).powf(BUDGET_DECAY)).max(cost);
        let own = estimate(case, StoppingRule { goal, budget, ..stopping.stage(60 + index) })?;
        (total, left) = (total + case.probability * own.value.abs(), remaining.pop().unwrap_or(0.0));
        unseen += case.probability
            * variables[case.values.len()..].iter().map(|values| rare_mass(values)).sum::<f64>().min(1.0);
        parts.push((case, own));
        if is_probability
            && left < NEGLIGIBLE_SHARE * tolerance * total
            && !(is_finite_sum && parts.len() < MOST_ESTIMATED)
        {
            break;
        }
    }
    let mut outcome = combined(space, is_probability, parts, left, tolerance);
    outcome.evaluations += sampled.evaluations;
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
