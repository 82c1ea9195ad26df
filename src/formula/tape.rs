//! Formulas compiled to a flat list of steps, each reading only earlier ones.

use super::{Formula, Has, Memo, Op, post_order};
use rustc_hash::FxHashMap;

pub struct Tape {
    pub(super) steps: Vec<Step>,
    operands: Vec<usize>,
    pub(super) roots: Vec<usize>,
    pub(super) inputs: usize,
}

pub(super) struct Step {
    pub op: Op,
    operands: std::ops::Range<usize>,
    /// Whether it depends on an input.
    pub active: bool,
}

impl Tape {
    /// Compiles formulas whose only symbols are `Input(0)` to `Input(inputs − 1)`.
    pub fn new(formulas: &[Formula], inputs: usize) -> Self {
        let mut memo = Memo::default();
        let bare: Vec<Formula> = formulas.iter().map(|formula| formula.bare(&mut memo)).collect();
        Self::of_bare(&bare, inputs)
    }

    pub(super) fn of_bare(formulas: &[Formula], inputs: usize) -> Self {
        let nodes = post_order(formulas, |_| true);
        let position: FxHashMap<&Formula, usize> = nodes.iter().copied().zip(0..).collect();
        let mut operands = Vec::new();
        let step = |node: &&Formula| {
            let start = operands.len();
            operands.extend(node.args().iter().map(|arg| position[arg]));
            Step { op: node.op().clone(), operands: start..operands.len(), active: node.has(Has::Input) }
        };
        let steps = nodes.iter().map(step).collect();
        let roots = formulas.iter().map(|formula| position[formula]).collect();
        Self { steps, operands, roots, inputs }
    }

    /// Roughly how many nanoseconds one point takes.
    pub fn cost(&self) -> f64 {
        let cost = |step: &Step| match &step.op {
            Op::Solve(kernel) => kernel.0.cost(),
            Op::Special(..) => 4000.0,
            _ => 8.0,
        };
        self.steps.iter().filter(|step| step.active).map(cost).sum()
    }

    pub(super) fn operands(&self, step: usize) -> &[usize] {
        &self.operands[self.steps[step].operands.clone()]
    }
}
