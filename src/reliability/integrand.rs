//! The input of every estimator: the function h and the density p of
//!
//! ```text
//! I = ∫ h(θ) p(θ) dθ = ∫ h(θ(u)) φ(u) du,
//! ```
//!
//! which is equation (1) of Papadimitriou et al. (1997).

use super::Space;
use crate::formula::{Binary, Block, Formula, Memo, Op, post_order};
use crate::numerics::Vector;

/// What h stands for.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Any formula.
    Quantity,
    /// A formula that cannot be negative, such as a variance.
    Nonnegative,
    /// The conditional probability of a dynamic limit.
    Probability,
    /// A static limit: h is 1 on failure and 0 elsewhere.
    Indicator,
}

pub struct Integrand {
    pub space: Space,
    pub kind: Kind,
    /// h(θ), where `Input(i)` is θᵢ.
    pub of_parameters: Formula,
    /// h(θ(u))
    pub h: Formula,
    /// For a limit, the condition of failure in θ. A dynamic limit has one more input, a standard normal variable u₀
    /// for the load, and fails when u₀ < Φ⁻¹(h(θ)) (Wen and Chen, 1987).
    pub failure: Option<Formula>,
    /// For a dynamic limit, h(θ) with an allowance for starting beyond a barrier. It only serves a warning.
    pub with_start: Option<Formula>,
    /// Whether each kernel counts crossings that add to h and do nothing else, so that an error in a count is at
    /// most that error in h.
    pub counts_crossings: bool,
    /// For a union of barriers on many signals, the probability of each in θ. They only guide the sampling.
    pub terms: Vec<Formula>,
    /// Points in u near maxima that are too narrow for a search to find unaided.
    pub starts: Vec<Vector>,
}

impl Integrand {
    pub fn new(space: Space, kind: Kind, of_parameters: Formula, failure: Option<Formula>) -> Self {
        let h = of_parameters.compose(&space.values, &mut Memo::default());
        Self {
            space,
            kind,
            of_parameters,
            h,
            failure,
            with_start: None,
            counts_crossings: false,
            terms: Vec::new(),
            starts: Vec::new(),
        }
    }

    pub fn dimension(&self) -> usize {
        self.space.dimension()
    }

    /// The number of inputs of `failure`.
    pub fn failure_dimension(&self) -> usize {
        self.dimension() + usize::from(self.kind == Kind::Probability)
    }

    /// Whether a limit has a static part, at whose boundary h jumps.
    pub fn has_static_part(&self) -> bool {
        let joins = |node: &Formula| matches!(node.op(), Op::Binary(Binary::And | Binary::Or));
        let is_static =
            |part: &&Formula| !joins(part) && part.args().first() != Some(&Formula::input(self.dimension()));
        post_order(&self.failure, joins).iter().any(is_static)
    }

    /// Whether h is continuous, so that its mean over fixed samples is too.
    pub fn is_continuous(&self) -> bool {
        !self.has_static_part() && !super::kinks::has_jumps(&self.of_parameters)
    }

    /// h(θ(u)), compiled for blocks of samples, with its kernels solved to this relative accuracy.
    pub fn block(&self, accuracy: f64) -> Block {
        Block::new(std::slice::from_ref(&self.h), &vec![0.0; self.dimension()]).with_accuracy(accuracy)
    }

    /// Gives a `block` of h an absolute tolerance to suit an integral of about this size, so that samples far below
    /// the mean are not solved to full relative accuracy.
    pub fn with_tolerance_for(&self, block: Block, size: f64) -> Block {
        if self.counts_crossings { block.with_expected_mean(size) } else { block }
    }

    /// A formula in θ as one in u.
    pub fn in_normal_space(&self, formula: &Formula) -> Formula {
        formula.compose(&self.space.values, &mut Memo::default())
    }

    pub fn is_probability(&self) -> bool {
        matches!(self.kind, Kind::Probability | Kind::Indicator)
    }

    /// ln |h(θ(u))|
    pub fn ln_size(&self) -> Formula {
        let signed = self.kind == Kind::Quantity && !self.h.is_surely_nonnegative();
        if signed { self.h.abs().ln() } else { self.h.logarithm() }
    }
}
