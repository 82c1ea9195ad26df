//! Formulas that a kernel evaluates for itself, on any kind of number and at any time.
//!
//! The kernel's inputs are then the few parameters, not the many coefficients that follow from them.

use super::{Fault, Formula, Has, Memo, Number, Op, Symbol, Tape, evaluate};
use crate::numerics::vectorised;

/// Collects the subformulas that a kernel is given as inputs: parameters, and the outputs of other kernels.
#[derive(Default)]
pub struct KernelInputs {
    pub formulas: Vec<Formula>,
    memo: Memo,
}

impl KernelInputs {
    /// For formulas in which `Input(0)` to `Input(count − 1)` already stand for something.
    pub fn after(count: usize) -> Self {
        let formulas: Vec<Formula> = (0..count).map(Formula::input).collect();
        Self { memo: formulas.iter().map(|own| (own.clone(), own.clone())).collect(), formulas }
    }

    /// The formula with `Input(i)` in place of the i-th of `formulas`, to which it adds any new ones.
    pub fn abstracted(&mut self, formula: &Formula) -> Formula {
        let formulas = &mut self.formulas;
        formula.replace(&mut self.memo, |node| match node.op() {
            Op::Symbol(Symbol::Time | Symbol::Signal(_)) => None,
            _ if node.has(Has::Frequency) => None,
            Op::Symbol(_) | Op::Deferred(_) | Op::Output { .. } | Op::Special(..) => {
                formulas.push(node.clone());
                Some(Formula::input(formulas.len() - 1))
            }
            _ => None,
        })
    }
}

/// Formulas in a kernel's inputs and in time, compiled for any `Number`.
pub struct Function {
    formulas: Vec<Formula>,
    tape: Tape,
    /// The steps that depend on time.
    time_dependent: Vec<usize>,
    all: Vec<usize>,
}

/// A function with its inputs set.
pub struct FunctionEvaluator<'f, N> {
    function: &'f Function,
    values: Vec<N>,
}

impl Function {
    /// The formulas have been through `KernelInputs::abstracted`.
    pub fn new(formulas: Vec<Formula>) -> Self {
        let tape = Tape::new(&formulas, 0);
        let mut depends_on_time = Vec::with_capacity(tape.steps.len());
        for (index, step) in tape.steps.iter().enumerate() {
            depends_on_time.push(
                step.op == Op::Symbol(Symbol::Time)
                    || tape.operands(index).iter().any(|&i| depends_on_time[i]),
            );
        }
        Self {
            formulas,
            time_dependent: (0..depends_on_time.len()).filter(|&index| depends_on_time[index]).collect(),
            all: (0..depends_on_time.len()).collect(),
            tape,
        }
    }

    pub fn steps(&self) -> usize {
        self.all.len()
    }

    /// The inputs that it reads.
    pub fn reads(&self) -> impl Iterator<Item = usize> {
        self.tape.steps.iter().filter_map(|step| match step.op {
            Op::Symbol(Symbol::Input(i)) => Some(i),
            _ => None,
        })
    }

    /// Evaluated at time 0.
    pub fn start<N: Number>(&self, inputs: &[N]) -> FunctionEvaluator<'_, N> {
        let mut values = vec![N::of(0.0); self.tape.steps.len()];
        run(&self.tape, &self.all, inputs, N::of(0.0), &mut values);
        FunctionEvaluator { function: self, values }
    }

    /// Why a formula is not finite at these inputs and this time.
    pub fn explain<N: Number>(&self, root: usize, inputs: &[N], time: f64) -> Fault {
        let inputs: Vec<Formula> = inputs.iter().map(|input| input.part(0).into()).collect();
        let formula = &self.formulas[root];
        let closed = formula.compose(&inputs, &mut Memo::default()).at_time(&time.into());
        let fault = evaluate(&[closed]).err();
        let mut fault = fault.unwrap_or_else(|| Fault::undefined("a coefficient of the model is infinite"));
        if formula.has(Has::Time) {
            fault.message += &format!(" at time {}", super::decimal(time, 3));
        }
        fault
    }
}

impl<N: Number> FunctionEvaluator<'_, N> {
    /// Moves to another time. Only the steps that depend on time run again.
    pub fn at(&mut self, time: N) -> &Self {
        run(&self.function.tape, &self.function.time_dependent, &[], time, &mut self.values);
        self
    }

    /// Moves to other inputs and another time.
    pub fn with(&mut self, inputs: &[N], time: N) -> &Self {
        run(&self.function.tape, &self.function.all, inputs, time, &mut self.values);
        self
    }

    #[inline(always)]
    pub fn value(&self, root: usize) -> N {
        self.values[self.function.tape.roots[root]]
    }

    /// The value of every formula. For a single sample, one that is not finite is a fault; a pack keeps it in its lane.
    pub fn checked(&self, inputs: &[N]) -> Result<Vec<N>, Fault> {
        let values: Vec<N> = (0..self.function.formulas.len()).map(|root| self.value(root)).collect();
        match values.iter().position(|value| N::LANES == 1 && !value.part(0).is_finite()) {
            Some(root) => Err(self.function.explain(root, inputs, 0.0)),
            None => Ok(values),
        }
    }
}

vectorised! {
    fn run<N: Number>(tape: &Tape, steps: &[usize], inputs: &[N], time: N, values: &mut [N]) {
        crate::job::checkpoint();
        for &index in steps {
            let at = tape.operands(index);
            values[index] = match &tape.steps[index].op {
                Op::Constant(bits) => N::of(f64::from_bits(*bits)),
                Op::Symbol(Symbol::Input(i)) => inputs[*i],
                Op::Symbol(Symbol::Time) => time,
                Op::Unary(op) => values[at[0]].unary(*op),
                Op::Binary(op) => values[at[0]].binary(*op, values[at[1]]),
                Op::Select => values[at[0]].select(values[at[1]], values[at[2]]),
                Op::Require(_) => values[at[0]].select(values[at[1]], N::of(f64::NAN)),
                Op::Series { series, slope } => series.0.apply(*slope, values[at[0]]),
                Op::Lookup { lookup, slope } => lookup.0.apply(*slope, values[at[0]]),
                _ => N::of(f64::NAN),
            };
        }
    }
}
