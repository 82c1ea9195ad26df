//! Which cases of the discrete parameters are told apart.
//!
//! Cases that leave the same formula are merged, so that k failures out of n take n + 1 cases. If they are still too
//! many, the likeliest are split first, and the remaining parameters stay random.

use crate::formula::{Binary, Formula, Has, Memo, Op, evaluate};
use crate::numerics::SortByNumber;
use crate::numerics::special::{normal_cdf, normal_quantile};
use crate::reliability::{Integrand, Space};
use rustc_hash::FxHashMap;

/// A parameter with more likely values than this is nearly continuous, and is sampled. Likely means above this probability.
const MOST_VALUES: usize = 40;
pub(super) const LIKELY: f64 = 1e-9;
/// Samples would seldom hit a value of less than this probability.
const RARE: f64 = 0.01;
/// The most cases that are each an estimate: when merged, and for a posterior.
pub(super) const MOST_ESTIMATED: usize = 300;
const MOST_TEMPERED: usize = 24;
/// Merging gives up after so many formulas in all.
const MOST_MERGED: usize = 150_000;
/// It leaves a sum of more terms as it is.
const MOST_TERMS: usize = 400;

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
pub(super) fn enumerable(space: &Space) -> Vec<Vec<Value>> {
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

pub(super) fn rare_mass(values: &[Value]) -> f64 {
    values.iter().map(|value| value.probability).filter(|&probability| probability < RARE).sum()
}

/// Cases that cover everything once, the likeliest first. At most `most` of them are likelier than `floor`.
pub(super) fn split(variables: &[Vec<Value>], floor: f64, most: usize) -> Vec<Case> {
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
pub fn rare_cases(space: &Space) -> Vec<Case> {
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
    pub(super) fn merged_cases(&self) -> Option<Vec<Case>> {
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
    pub(super) fn in_case(&self, case: &Case) -> Self {
        let (space, inputs) = self
            .space
            .with_fixed(&case.values.iter().map(|value| (value.variable, value.value)).collect::<Vec<_>>());
        let mut memo = Memo::default();
        let mut fixed = |formula: &Formula| formula.compose(&inputs, &mut memo);
        let (h, failure) = (fixed(&self.of_parameters), self.failure.as_ref().map(&mut fixed));
        Self { counts_crossings: self.counts_crossings, ..Self::new(space, self.kind, h, failure) }
    }
}
