//! Runs formulas on a block of samples at once: one array per register, one loop per step.

use super::point::choose;
use super::{
    Binary, Evaluator, FULL_ACCURACY, Fault, Formula, Has, Memo, Op, Symbol, Tape, Unary, post_order,
};
use crate::numerics::lanes;
use multiversion::multiversion;
use rustc_hash::FxHashMap;

pub const LANES: usize = 128;

/// One number for each sample of a block.
#[derive(Clone)]
#[repr(align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Default for Lanes {
    fn default() -> Self {
        Self([0.0; LANES])
    }
}

/// Formulas compiled for blocks, and for single points where a block cannot vouch for a sample.
pub struct Block {
    exact: Tape,
    /// `None` when a kernel is too large for lanes; its cost then dwarfs that of the other steps.
    program: Option<Program>,
    has_kernel: bool,
    accuracy: f64,
}

struct Program {
    instructions: Vec<Instruction>,
    registers: usize,
    roots: Vec<Operand>,
}

struct Instruction {
    op: Op,
    target: usize,
    /// At least three; the first `arity` count.
    operands: Vec<Operand>,
    arity: usize,
}

#[derive(Clone, Copy)]
enum Operand {
    Register(usize),
    Input(usize),
    Constant(f64),
}

impl Block {
    /// `typical` is a point near the samples to come, to which unrolled kernels are tuned.
    pub fn new(formulas: &[Formula], typical: &[f64]) -> Self {
        let mut memo = Memo::default();
        let bare: Vec<Formula> = formulas.iter().map(|formula| formula.bare(&mut memo)).collect();
        let program = unrolled(&bare, typical).map(|formulas| Program::new(&formulas, typical));
        let has_kernel = bare.iter().any(|formula| formula.has(Has::Kernel));
        Self { exact: Tape::of_bare(&bare, typical.len()), program, has_kernel, accuracy: FULL_ACCURACY }
    }

    /// Lets adaptive kernels stop at this estimate of their relative error, which a sampler's own dwarfs.
    pub fn within(self, accuracy: f64) -> Self {
        Self { accuracy: accuracy.max(FULL_ACCURACY), ..self }
    }

    /// Roughly how many nanoseconds a sample takes.
    pub fn cost(&self) -> f64 {
        let Some(program) = &self.program else { return self.exact.cost() };
        let cost = |instruction: &Instruction| match instruction.op {
            Op::Solve(ref kernel) => kernel.0.lane_cost().unwrap_or(0.0) * (1e-3 / self.accuracy).powf(0.15),
            Op::Special(..) => 2000.0,
            Op::Unary(Unary::Exp | Unary::Expm1 | Unary::Ln | Unary::Sqrt) => 1.5,
            Op::Unary(Unary::Power(bits)) if [2.0, 3.0, 4.0].contains(&f64::from_bits(bits)) => 0.3,
            Op::Unary(Unary::Neg | Unary::Abs | Unary::Step) => 0.3,
            Op::Unary(Unary::NormalCdf | Unary::LnNormalCdf) => 4.0,
            Op::Unary(_) | Op::Binary(Binary::Pow | Binary::LnSum | Binary::Atan2) => 20.0,
            _ => 0.3,
        };
        program.instructions.iter().map(cost).sum()
    }

    pub fn evaluator(&self) -> BlockEvaluator<'_> {
        let lanes = |count: usize| vec![Lanes::default(); count];
        BlockEvaluator {
            block: self,
            exact: Evaluator::new(&self.exact).within(self.accuracy),
            registers: lanes(self.program.as_ref().map_or(0, |program| program.registers)),
            inputs: lanes(self.exact.inputs),
            outputs: lanes(self.exact.roots.len()),
        }
    }
}

/// The formulas with straight-line code for each kernel that has no lanes of its own, if all allow that.
fn unrolled(formulas: &[Formula], typical: &[f64]) -> Option<Vec<Formula>> {
    let (mut memo, mut outputs) = (Memo::default(), FxHashMap::default());
    let rebuilt = |formula: &Formula, memo: &mut Memo| {
        formula.replace(memo, |node| (!node.has(Has::Kernel)).then(|| node.clone()))
    };
    for node in post_order(formulas, |node| node.has(Has::Kernel)) {
        match node.op() {
            Op::Solve(kernel) if kernel.0.lane_cost().is_none() => {
                let tape = Tape::new(node.args(), typical.len());
                let mut evaluator = Evaluator::new(&tape);
                evaluator.at(typical);
                let values: Vec<f64> = (0..node.args().len()).map(|root| evaluator.value(root)).collect();
                let inputs: Vec<Formula> =
                    node.args().iter().map(|input| rebuilt(input, &mut memo)).collect();
                outputs.insert(node, kernel.0.unroll(&inputs, &values)?);
            }
            Op::Output { index, order: 0 } => memo.extend(
                outputs.get(&node.args()[0]).map(|all: &Vec<Formula>| (node.clone(), all[*index].clone())),
            ),
            Op::Output { .. } => return None,
            _ => {}
        }
    }
    Some(formulas.iter().map(|formula| rebuilt(formula, &mut memo)).collect())
}

impl Program {
    fn new(formulas: &[Formula], typical: &[f64]) -> Self {
        let tape = Tape::of_bare(formulas, typical.len());
        let mut constants = Evaluator::new(&tape);
        constants.at(typical);
        let mut last_use = vec![0; tape.steps.len()];
        for index in 0..tape.steps.len() {
            tape.operands(index).iter().for_each(|&operand| last_use[operand] = index);
        }
        tape.roots.iter().for_each(|&root| last_use[root] = usize::MAX);
        let (mut places, mut free) = (Vec::<Operand>::new(), Vec::new());
        let (mut instructions, mut registers) = (Vec::new(), 0);
        for (index, step) in tape.steps.iter().enumerate() {
            let place = match step.op {
                _ if !step.active => Operand::Constant(constants.values[index]),
                Op::Symbol(Symbol::Input(i)) => Operand::Input(i),
                _ => {
                    // The most recently freed register is the likeliest to be in the cache.
                    let target = free.pop().unwrap_or(registers);
                    registers = registers.max(target + 1);
                    let arity = tape.operands(index).len();
                    let mut operands = vec![Operand::Constant(0.0); arity.max(3)];
                    for (slot, &operand) in operands.iter_mut().zip(tape.operands(index)) {
                        *slot = places[operand];
                        if let Operand::Register(register) = *slot
                            && last_use[operand] == index
                            && !free.contains(&register)
                        {
                            free.push(register);
                        }
                    }
                    instructions.push(Instruction { op: step.op.clone(), target, operands, arity });
                    Operand::Register(target)
                }
            };
            places.push(place);
        }
        Self { instructions, registers, roots: tape.roots.iter().map(|&root| places[root]).collect() }
    }
}

pub struct BlockEvaluator<'b> {
    block: &'b Block,
    exact: Evaluator<'b>,
    registers: Vec<Lanes>,
    /// The samples, coordinate by coordinate. The caller fills them.
    pub inputs: Vec<Lanes>,
    /// The value of each formula; NaN where it is undefined.
    pub outputs: Vec<Lanes>,
}

impl BlockEvaluator<'_> {
    /// Evaluates the first `count` samples.
    pub fn run(&mut self, count: usize) {
        crate::job::checkpoint();
        if let Some(program) = &self.block.program {
            let undefined = execute(
                program,
                &self.inputs,
                &mut self.registers,
                &mut self.outputs,
                count,
                self.block.accuracy,
            );
            // An unrolled kernel gives NaN where it is unsure; any other NaN stands.
            if !(undefined && self.block.has_kernel) {
                return;
            }
        }
        for lane in 0..count {
            if self.block.program.is_none() || self.outputs.iter().any(|output| output.0[lane].is_nan()) {
                let point = self.sample(lane);
                self.exact.at(&point);
                for (root, output) in self.outputs.iter_mut().enumerate() {
                    output.0[lane] = self.exact.value(root);
                }
            }
        }
    }

    pub fn sample(&self, lane: usize) -> Vec<f64> {
        self.inputs.iter().map(|input| input.0[lane]).collect()
    }

    /// Why formula `root` is undefined at one sample.
    pub fn explain(&mut self, root: usize, lane: usize) -> Fault {
        let point = self.sample(lane);
        let fault = self.exact.at(&point).checked(root).err();
        fault.unwrap_or_else(|| Fault::undefined("the formula is on the edge of its domain"))
    }
}

#[derive(Clone, Copy)]
enum Source<'a> {
    Lanes(&'a [f64; LANES]),
    Constant(f64),
}

impl Source<'_> {
    #[inline(always)]
    fn at(self, lane: usize) -> f64 {
        match self {
            Self::Lanes(lanes) => lanes[lane],
            Self::Constant(value) => value,
        }
    }
}

#[inline(always)]
fn map(target: &mut [f64; LANES], source: Source, f: impl Fn(f64) -> f64) {
    match source {
        Source::Lanes(x) => {
            for lane in 0..LANES {
                target[lane] = f(x[lane]);
            }
        }
        Source::Constant(x) => target.fill(f(x)),
    }
}

#[inline(always)]
fn zip(target: &mut [f64; LANES], a: Source, b: Source, op: Binary) {
    match (a, b) {
        (Source::Lanes(a), Source::Lanes(b)) => {
            for lane in 0..LANES {
                target[lane] = op.apply(a[lane], b[lane]);
            }
        }
        (Source::Constant(a), b) => map(
            target,
            b,
            #[inline(always)]
            |b| op.apply(a, b),
        ),
        (a, Source::Constant(b)) => map(
            target,
            a,
            #[inline(always)]
            |a| op.apply(a, b),
        ),
    }
}

/// `map` for a long function, which would not be inlined through a closure, and so not vectorised.
macro_rules! each {
    ($target:expr, $source:expr, $function:path) => {{
        map($target, $source, |x| x);
        for value in $target {
            *value = $function(*value);
        }
    }};
}

/// Runs the program, and says whether any output is NaN.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn execute(
    program: &Program,
    inputs: &[Lanes],
    registers: &mut [Lanes],
    outputs: &mut [Lanes],
    count: usize,
    accuracy: f64,
) -> bool {
    // The outputs of each kernel, under the register that stands for it.
    let mut solved: FxHashMap<usize, Vec<Lanes>> = FxHashMap::default();
    for Instruction { op, target, operands, arity } in &program.instructions {
        let (below, rest) = registers.split_at_mut(*target);
        let Some((Lanes(out), above)) = rest.split_first_mut() else { continue };
        let source = |slot: usize| match operands[slot] {
            Operand::Register(register) if register < *target => Source::Lanes(&below[register].0),
            Operand::Register(register) => Source::Lanes(&above[register - *target - 1].0),
            Operand::Input(i) => Source::Lanes(&inputs[i].0),
            Operand::Constant(value) => Source::Constant(value),
        };
        let (a, b) = (source(0), source(1));
        // Each arm names its operation, so that its loop is compiled for that one alone.
        match op {
            Op::Binary(Binary::Add) => zip(out, a, b, Binary::Add),
            Op::Binary(Binary::Sub) => zip(out, a, b, Binary::Sub),
            Op::Binary(Binary::Mul) => zip(out, a, b, Binary::Mul),
            Op::Binary(Binary::Div) => zip(out, a, b, Binary::Div),
            Op::Binary(Binary::Min) => zip(out, a, b, Binary::Min),
            Op::Binary(Binary::Max) => zip(out, a, b, Binary::Max),
            Op::Binary(Binary::Less) => zip(out, a, b, Binary::Less),
            Op::Binary(Binary::LessEqual) => zip(out, a, b, Binary::LessEqual),
            Op::Binary(Binary::And) => zip(out, a, b, Binary::And),
            Op::Binary(Binary::Or) => zip(out, a, b, Binary::Or),
            Op::Unary(Unary::Neg) => map(out, a, |x| -x),
            Op::Unary(Unary::Abs) => map(out, a, f64::abs),
            Op::Unary(Unary::Step) => map(out, a, |x| Unary::Step.apply(x)),
            Op::Unary(Unary::Sqrt) => map(out, a, f64::sqrt),
            Op::Unary(Unary::Exp) => each!(out, a, lanes::exp),
            Op::Unary(Unary::Expm1) => each!(out, a, lanes::exp_m1),
            Op::Unary(Unary::Ln) => each!(out, a, lanes::ln),
            Op::Unary(Unary::NormalCdf) => each!(out, a, lanes::normal_cdf),
            Op::Unary(Unary::LnNormalCdf) => each!(out, a, lanes::ln_normal_cdf),
            Op::Unary(Unary::Power(bits)) if *bits == 2f64.to_bits() => map(out, a, |x| x * x),
            Op::Unary(Unary::Power(bits)) if *bits == 3f64.to_bits() => map(out, a, |x| x * x * x),
            Op::Unary(Unary::Power(bits)) if *bits == 4f64.to_bits() => map(out, a, |x| x * x * (x * x)),
            Op::Select | Op::Require(_) => {
                let c = if *op == Op::Select { source(2) } else { Source::Constant(f64::NAN) };
                for (lane, out) in out.iter_mut().enumerate() {
                    *out = choose(a.at(lane), b.at(lane), c.at(lane));
                }
            }
            Op::Unary(op) => (0..count).for_each(|lane| out[lane] = op.apply(a.at(lane))),
            Op::Binary(op) => (0..count).for_each(|lane| out[lane] = op.apply(a.at(lane), b.at(lane))),
            Op::Special(function, orders) => {
                let c = source(2);
                for (lane, out) in out.iter_mut().enumerate().take(count) {
                    *out = function.partial(&[a.at(lane), b.at(lane), c.at(lane)][..*arity], *orders);
                }
            }
            Op::Series { series, slope } => {
                (0..count).for_each(|lane| out[lane] = series.0.apply(*slope, a.at(lane)))
            }
            Op::Solve(kernel) => {
                let gather = |slot: usize| Lanes(std::array::from_fn(|lane| source(slot).at(lane)));
                let given: Vec<Lanes> = (0..*arity).map(gather).collect();
                solved.insert(*target, kernel.0.in_lanes(&given, count, accuracy));
            }
            Op::Output { index, .. }
                if let Operand::Register(kernel) = operands[0]
                    && let Some(values) = solved.get(&kernel).and_then(|outputs| outputs.get(*index)) =>
            {
                *out = values.0
            }
            _ => out.fill(f64::NAN),
        }
    }
    let mut undefined = false;
    for (Lanes(output), root) in outputs.iter_mut().zip(&program.roots) {
        match *root {
            Operand::Register(register) => *output = registers[register].0,
            Operand::Input(i) => *output = inputs[i].0,
            Operand::Constant(value) => output.fill(value),
        }
        undefined |= output[..count].iter().fold(false, |any, value| any | value.is_nan());
    }
    undefined
}
