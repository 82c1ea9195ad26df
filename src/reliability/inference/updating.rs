//! The input of every estimator that is given data.

use crate::formula::{Binary, Block, Cause, Fault, Formula, Has};
use crate::reliability::{Integrand, Kind, StoppingRule};

/// What is known, as formulas in the parameters.
#[derive(Clone)]
pub struct Data {
    /// ln L of the observations.
    pub ln_likelihood: Formula,
    /// Where that is finite, as far as the supports of the distributions tell.
    pub possible: Formula,
    /// The conditions that are given, joined by `and`.
    pub condition: Formula,
}

impl Default for Data {
    fn default() -> Self {
        Self { ln_likelihood: 0.0.into(), possible: 1.0.into(), condition: 1.0.into() }
    }
}

impl Data {
    /// All of them, as independent for given parameters.
    pub fn all(parts: &[Self]) -> Self {
        let joined = |k: usize| {
            Formula::reduce(
                Binary::And,
                parts.iter().map(|part| part.formulas()[k].clone()).collect::<Vec<_>>(),
            )
            .unwrap_or(1.0.into())
        };
        Self {
            ln_likelihood: Formula::sum(parts.iter().map(|part| part.ln_likelihood.clone())),
            possible: joined(1),
            condition: joined(2),
        }
    }

    pub fn formulas(&self) -> [Formula; 3] {
        [self.ln_likelihood.clone(), self.possible.clone(), self.condition.clone()]
    }

    pub fn of_formulas([ln_likelihood, possible, condition]: [Formula; 3]) -> Self {
        Self { ln_likelihood, possible, condition }
    }
}

pub struct Updating {
    /// Under the prior. The parameters that the data involve come first.
    pub integrand: Integrand,
    /// `Input(i)` is θᵢ.
    pub data: Data,
    /// ln L(θ(u)), and −∞ where a condition does not hold.
    pub(super) ln_weight: Formula,
}

/// One more than the last coordinate that a formula reads.
fn coordinates_read(formula: &Formula) -> usize {
    formula.inputs().into_iter().max().map_or(0, |last| last + 1)
}

pub(super) fn impossible() -> Fault {
    Fault::of(
        Cause::Impossible,
        "what is given is impossible: no values of the parameters were found that agree with it",
    )
    .help("check each condition, and that the priors and the supports of the observations allow the data")
}

impl Updating {
    pub fn new(integrand: Integrand, data: Data) -> Self {
        let ln_weight =
            integrand.in_normal_space(&data.condition.select(&data.ln_likelihood, f64::NEG_INFINITY));
        Self { integrand, data, ln_weight }
    }

    /// How many of the first coordinates the data inform. The others keep the density φ.
    pub fn informed(&self) -> usize {
        let (mut count, mut checked) = (coordinates_read(&self.ln_weight), 0);
        while checked < count {
            (count, checked) =
                (count.max(coordinates_read(&self.integrand.space.values[checked])), checked + 1);
        }
        count
    }

    /// Whether the data say nothing of any random parameter, and are possible.
    pub fn is_uninformative(&self) -> Result<bool, Fault> {
        if self.ln_weight.has(Has::Input) {
            return Ok(false);
        }
        match crate::formula::evaluate(std::slice::from_ref(&self.ln_weight))?[0] {
            f64::NEG_INFINITY => Err(impossible()),
            _ => Ok(true),
        }
    }

    /// The same data for another integrand on the same space.
    pub(super) fn with(&self, kind: Kind, h: Formula) -> Self {
        let failure = (kind == Kind::Indicator).then(|| h.clone());
        let integrand = Integrand::new(self.integrand.space.clone(), kind, h, failure);
        Self { integrand, data: self.data.clone(), ln_weight: self.ln_weight.clone() }
    }

    /// ln L, and then these formulas in u, for blocks of samples.
    pub(super) fn block(&self, formulas: &[Formula], typical: &[f64], stopping: StoppingRule) -> Block {
        // Many terms add up in ln L, so its kernels keep their full accuracy.
        let block = Block::new(&[std::slice::from_ref(&self.ln_weight), formulas].concat(), typical);
        if self.ln_weight.has(Has::Kernel) { block } else { block.with_accuracy(stopping.accuracy()) }
    }
}
