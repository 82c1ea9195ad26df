//! Compiles formulas for a register machine whose registers are blocks of samples. Each instruction is one vectorised
//! loop.
//!
//! Loads and stores cost more than arithmetic, so sums and products that are used once are fused into their user,
//! and an absolute value into its product. Fusing keeps the order of every rounding, and there is no fused multiply-add,
//! so these loops give the same bits on every processor. A register is reused after the last instruction that reads it.

use super::{Binary, Evaluator, Formula, LANES, Lanes, Op, Symbol, Tape, Tolerance, Unary};
use crate::numerics::{lanes, vectorised};
use rustc_hash::FxHashMap;

/// Lanes are read this many at a time, which fits the vector registers of AVX2 too.
const CHUNK: usize = 32;
/// A kernel's `lane_cost` holds at this accuracy, and at any rougher one.
const COST_ACCURACY: f64 = 1e-3;
/// At a finer accuracy its cost grows as this power of the ratio, as for a method of order 6 or 7.
const COST_EXPONENT: f64 = 0.15;

#[derive(Clone)]
pub(super) struct Program {
    instructions: Vec<Instruction>,
    /// The initial value of each register. Those that hold constants are never written.
    pub registers: Vec<f64>,
    roots: Vec<Operand>,
    /// Roughly how many nanoseconds a sample takes, but for kernels.
    cost: f64,
}

/// An index among the inputs and then the registers.
type Operand = usize;

#[derive(Clone)]
struct Instruction {
    code: Opcode,
    target: usize,
    operands: [Operand; 3],
    factors: [f64; 3],
}

/// With the operands a, b, c and the factors k, l, m.
#[derive(Clone)]
enum Opcode {
    /// k a + l
    Affine,
    /// k a + l b
    Sum,
    /// (k a + l b) + m c
    LongSum,
    /// k (a b)
    Product,
    /// k (a b) + l c
    ProductSum,
    /// k (|a| b), as in hysteresis and drag
    AbsProduct,
    /// k (|a| b) + l c
    AbsProductSum,
    Quotient,
    /// Any other step, with all its operands.
    Step(Op, Vec<Operand>),
}

/// A step after fusing, before registers are assigned. Its operands are steps of the tape, and its numbers are the
/// factors of its `Opcode`.
#[derive(Clone, Copy)]
enum Fused {
    Affine(f64, usize, f64),
    Sum([(f64, usize); 2]),
    LongSum([(f64, usize); 3]),
    Product(f64, Pair),
    ProductSum(f64, Pair, (f64, usize)),
    Other,
}

/// The two steps of a product.
#[derive(Clone, Copy)]
enum Pair {
    /// a b
    Plain(usize, usize),
    /// |a| b
    Abs(usize, usize),
}

impl Fused {
    fn operands(self) -> Option<Vec<usize>> {
        Some(match self {
            Self::Affine(_, a, _) => vec![a],
            Self::Sum(terms) => terms.map(|term| term.1).into(),
            Self::LongSum(terms) => terms.map(|term| term.1).into(),
            Self::Product(_, Pair::Plain(a, b) | Pair::Abs(a, b)) => vec![a, b],
            Self::ProductSum(_, Pair::Plain(a, b) | Pair::Abs(a, b), (_, c)) => vec![a, b, c],
            Self::Other => return None,
        })
    }
}

/// Fuses each step with its operands where it can. A plain multiple is k a + (−0), since adding −0 changes no number,
/// not even the sign of 0.
fn fuse(tape: &Tape, values: &[f64]) -> Vec<Fused> {
    let mut uses = vec![0; tape.steps.len()];
    (0..tape.steps.len())
        .flat_map(|index| tape.operands(index))
        .chain(&tape.roots)
        .for_each(|&step| uses[step] += 1);
    let mut fused_steps: Vec<Fused> = Vec::with_capacity(uses.len());
    for (index, step) in tape.steps.iter().enumerate() {
        let constant = |step: usize| (!tape.steps[step].active).then(|| values[step]);
        let is_abs = |step: usize| tape.steps[step].op == Op::Unary(Unary::Abs);
        let own = |step: usize| if uses[step] == 1 { fused_steps[step] } else { Fused::Other };
        // A multiple costs nothing to repeat, so it is fused however often it is used.
        let term = |sign: f64, step: usize| match fused_steps[step] {
            Fused::Affine(k, a, 0.0) => (sign * k, a),
            _ => (sign, step),
        };
        let scaled = |k: f64, step: usize| match own(step) {
            Fused::Product(1.0, pair) => Fused::Product(k, pair),
            _ => Fused::Affine(k, step, -0.0),
        };
        let sum = |(sign, first): (f64, usize), second: (f64, usize)| match own(first) {
            Fused::Product(k, pair) => Some(Fused::ProductSum(sign * k, pair, term(second.0, second.1))),
            Fused::Sum([a, b]) => {
                Some(Fused::LongSum([(sign * a.0, a.1), (sign * b.0, b.1), term(second.0, second.1)]))
            }
            _ => None,
        };
        let fused_step = match (&step.op, tape.operands(index)) {
            _ if !step.active => Fused::Other,
            (Op::Unary(Unary::Neg), &[a]) if let Fused::Affine(k, a, 0.0) = fused_steps[a] => {
                Fused::Affine(-k, a, -0.0)
            }
            (Op::Unary(Unary::Neg), &[a]) => scaled(-1.0, a),
            (Op::Unary(Unary::Power(bits)), &[a]) if *bits == 2f64.to_bits() => {
                Fused::Product(1.0, Pair::Plain(a, a))
            }
            (Op::Binary(Binary::Mul), &[a, b]) => match (constant(a), constant(b)) {
                (Some(k), _) => scaled(k, b),
                (_, Some(k)) => scaled(k, a),
                _ if is_abs(a) => Fused::Product(1.0, Pair::Abs(tape.operands(a)[0], b)),
                _ if is_abs(b) => Fused::Product(1.0, Pair::Abs(tape.operands(b)[0], a)),
                _ => Fused::Product(1.0, Pair::Plain(a, b)),
            },
            (Op::Binary(op @ (Binary::Add | Binary::Sub)), &[a, b]) => {
                let sign = if *op == Binary::Add { 1.0 } else { -1.0 };
                let (left, right) = (term(1.0, a), term(sign, b));
                match (constant(a), constant(b)) {
                    (Some(l), _) => Fused::Affine(right.0, right.1, l),
                    (_, Some(l)) => Fused::Affine(left.0, left.1, sign * l),
                    _ => sum((1.0, a), (sign, b))
                        .or_else(|| sum((sign, b), (1.0, a)))
                        .unwrap_or(Fused::Sum([left, right])),
                }
            }
            _ => Fused::Other,
        };
        fused_steps.push(fused_step);
    }
    fused_steps
}

/// Roughly how many nanoseconds an operation takes for each sample of a block.
fn cost(op: &Op) -> f64 {
    match op {
        Op::Constant(_) | Op::Symbol(_) | Op::Solve(_) => 0.0,
        Op::Special(..) => 2000.0,
        Op::Unary(Unary::Exp | Unary::Expm1 | Unary::Ln | Unary::Sqrt) => 1.5,
        Op::Unary(Unary::Power(bits)) if [2.0, 3.0, 4.0].contains(&f64::from_bits(*bits)) => 0.3,
        Op::Unary(Unary::Neg | Unary::Abs | Unary::Step | Unary::Sign) => 0.3,
        Op::Unary(Unary::NormalCdf | Unary::LnNormalCdf) => 4.0,
        Op::Table { .. } | Op::Lookup { .. } => 40.0,
        Op::Unary(_) | Op::Binary(Binary::Pow | Binary::LnSum | Binary::Atan2) => 20.0,
        _ => 0.3,
    }
}

impl Program {
    /// The formulas have no annotations. `typical` is any point; only the constants are read from it.
    pub fn new(formulas: &[Formula], typical: &[f64]) -> Self {
        let (tape, inputs) = (Tape::of_unannotated(formulas, typical.len()), typical.len());
        let mut constants = Evaluator::new(&tape);
        let fused_steps = fuse(&tape, &constants.at(typical).values);
        let reads =
            |index: usize| fused_steps[index].operands().unwrap_or_else(|| tape.operands(index).to_vec());
        // Going backwards, a step that no later one reads has been fused away.
        let mut last_use = vec![None; tape.steps.len()];
        tape.roots.iter().for_each(|&root| last_use[root] = Some(usize::MAX));
        for index in (0..tape.steps.len()).rev().filter(|&index| tape.steps[index].active) {
            for operand in last_use[index].map(|_| reads(index)).unwrap_or_default() {
                last_use[operand].get_or_insert(index);
            }
        }
        let cost = tape.steps.iter().filter(|step| step.active).map(|step| cost(&step.op)).sum();
        let mut program = Self { instructions: Vec::new(), registers: Vec::new(), roots: Vec::new(), cost };
        let (mut places, mut free) = (vec![0; tape.steps.len()], Vec::new());
        for (index, step) in tape.steps.iter().enumerate().filter(|(index, _)| last_use[*index].is_some()) {
            let mut fresh = |value: f64| {
                program.registers.push(value);
                inputs + program.registers.len() - 1
            };
            places[index] = match step.op {
                _ if !step.active => fresh(constants.values[index]),
                Op::Symbol(Symbol::Input(i)) => i,
                _ => {
                    let read = reads(index);
                    // The most recently freed register is the likeliest to be in the cache.
                    let target = free.pop().unwrap_or_else(|| fresh(0.0));
                    for &operand in read
                        .iter()
                        .filter(|&&operand| last_use[operand] == Some(index) && tape.steps[operand].active)
                    {
                        free.extend(
                            Some(places[operand]).filter(|place| *place >= inputs && !free.contains(place)),
                        );
                    }
                    let all: Vec<Operand> = read.iter().map(|&operand| places[operand]).collect();
                    let operands = std::array::from_fn(|slot| all.get(slot).copied().unwrap_or(target));
                    let (code, factors) = match fused_steps[index] {
                        Fused::Affine(k, _, l) => (Opcode::Affine, [k, l, 0.0]),
                        Fused::Sum([a, b]) => (Opcode::Sum, [a.0, b.0, 0.0]),
                        Fused::LongSum(terms) => (Opcode::LongSum, terms.map(|term| term.0)),
                        Fused::Product(k, Pair::Plain(..)) => (Opcode::Product, [k, 0.0, 0.0]),
                        Fused::Product(k, Pair::Abs(..)) => (Opcode::AbsProduct, [k, 0.0, 0.0]),
                        Fused::ProductSum(k, Pair::Plain(..), (l, _)) => (Opcode::ProductSum, [k, l, 0.0]),
                        Fused::ProductSum(k, Pair::Abs(..), (l, _)) => (Opcode::AbsProductSum, [k, l, 0.0]),
                        Fused::Other if step.op == Op::Binary(Binary::Div) => (Opcode::Quotient, [0.0; 3]),
                        Fused::Other => (Opcode::Step(step.op.clone(), all), [0.0; 3]),
                    };
                    program.instructions.push(Instruction {
                        code,
                        target: target - inputs,
                        operands,
                        factors,
                    });
                    target
                }
            };
        }
        Self { roots: tape.roots.iter().map(|&root| places[root]).collect(), ..program }
    }

    /// Roughly how many nanoseconds a sample takes, with kernels at this accuracy.
    pub fn cost(&self, accuracy: f64) -> f64 {
        let of_kernel = |instruction: &Instruction| match &instruction.code {
            Opcode::Step(Op::Solve(kernel), _) => kernel.0.lane_cost(),
            _ => None,
        };
        self.cost
            + self.instructions.iter().filter_map(of_kernel).sum::<f64>()
                * (COST_ACCURACY / accuracy.min(COST_ACCURACY)).powf(COST_EXPONENT)
    }
}

/// Everything that an instruction can read, around the one register that it writes.
struct Registers<'s> {
    inputs: &'s [Lanes],
    below: &'s [Lanes],
    above: &'s [Lanes],
}

impl<'s> Registers<'s> {
    #[inline(always)]
    fn around(
        inputs: &'s [Lanes],
        registers: &'s mut [Lanes],
        target: usize,
    ) -> (Self, &'s mut [f64; LANES]) {
        let (below, rest) = registers.split_at_mut(target);
        let (own, above) = rest.split_at_mut(1);
        (Self { inputs, below, above }, &mut own[0].0)
    }

    #[inline(always)]
    fn get(&self, operand: Operand) -> &'s [f64; LANES] {
        match operand.checked_sub(self.inputs.len()) {
            None => &self.inputs[operand].0,
            Some(register) if register < self.below.len() => &self.below[register].0,
            Some(register) => &self.above[register - self.below.len() - 1].0,
        }
    }
}

/// `out = formula` in every lane, with each name bound to its operand there. A closure would not be inlined
/// if it is long, and so not vectorised.
macro_rules! lanewise {
    ($out:expr, $sources:expr, [$($name:ident),*] = $operands:expr, $formula:expr) => {{
        let [$($name),*, ..] = $operands;
        $(let $name = $sources.get($name).as_chunks::<CHUNK>().0;)*
        for (chunk, out) in $out.as_chunks_mut::<CHUNK>().0.iter_mut().enumerate() {
            // Copies show the compiler that nothing overlaps.
            $(let $name = $name[chunk];)*
            let mut result = [0.0; CHUNK];
            for lane in 0..CHUNK {
                $(let $name = $name[lane];)*
                result[lane] = $formula;
            }
            *out = result;
        }
    }};
}

// The comparisons of `scalar`, written with masks. With `if`, the compiler makes branches and no vector code.

#[inline(always)]
fn zero_unless(holds: bool, value: f64) -> f64 {
    f64::from_bits(value.to_bits() & u64::from(holds).wrapping_neg())
}

#[inline(always)]
fn truth(holds: bool) -> f64 {
    zero_unless(holds, 1.0)
}

#[inline(always)]
fn nan_if(holds: bool, value: f64) -> f64 {
    f64::from_bits(value.to_bits() | (f64::NAN.to_bits() & u64::from(holds).wrapping_neg()))
}

#[inline(always)]
fn either_is_nan(a: f64, b: f64) -> bool {
    a.is_nan() | b.is_nan()
}

vectorised! {
    /// Runs a program on the first `count` samples.
    pub(super) fn execute(program: &Program, inputs: &[Lanes], registers: &mut [Lanes], outputs: &mut [Lanes], count: usize, tolerance: Tolerance) {
        let mut solved = FxHashMap::default();
        for &Instruction { ref code, target, operands, factors: [k, l, m] } in &program.instructions {
            let (from, out) = Registers::around(inputs, registers, target);
            match code {
                Opcode::Affine => lanewise!(out, from, [a] = operands, k * a + l),
                // Most factors are 1. Skipping those products changes no bit.
                Opcode::Sum if k == 1.0 && l == 1.0 => lanewise!(out, from, [a, b] = operands, a + b),
                Opcode::Sum if k == 1.0 && l == -1.0 => lanewise!(out, from, [a, b] = operands, a - b),
                Opcode::Sum if k == 1.0 => lanewise!(out, from, [a, b] = operands, a + l * b),
                Opcode::Sum if l == 1.0 => lanewise!(out, from, [a, b] = operands, k * a + b),
                Opcode::LongSum if k == 1.0 && m == 1.0 => lanewise!(out, from, [a, b, c] = operands, (a + l * b) + c),
                Opcode::Sum => lanewise!(out, from, [a, b] = operands, k * a + l * b),
                Opcode::LongSum => lanewise!(out, from, [a, b, c] = operands, (k * a + l * b) + m * c),
                Opcode::Product => lanewise!(out, from, [a, b] = operands, k * (a * b)),
                Opcode::ProductSum => lanewise!(out, from, [a, b, c] = operands, k * (a * b) + l * c),
                Opcode::AbsProduct => lanewise!(out, from, [a, b] = operands, k * (a.abs() * b)),
                Opcode::AbsProductSum => lanewise!(out, from, [a, b, c] = operands, k * (a.abs() * b) + l * c),
                Opcode::Quotient => lanewise!(out, from, [a, b] = operands, a / b),
                Opcode::Step(Op::Unary(Unary::Abs), _) => lanewise!(out, from, [a] = operands, a.abs()),
                Opcode::Step(Op::Solve(kernel), all) => {
                    let given: Vec<Lanes> = all.iter().map(|&operand| Lanes(*from.get(operand))).collect();
                    solved.insert(inputs.len() + target, kernel.0.in_lanes(&given, count, tolerance));
                }
                Opcode::Step(Op::Output { index, .. }, _) => {
                    let values = solved.get(&operands[0]).and_then(|outputs| outputs.get(*index));
                    *out = values.map_or([f64::NAN; LANES], |values| values.0);
                }
                Opcode::Step(op, all) => function(op, &from, out, operands, all.len(), count),
            }
        }
        let from = Registers { inputs, below: registers, above: &[] };
        for (Lanes(output), &root) in outputs.iter_mut().zip(&program.roots) {
            // Adding 0 turns −0 into 0.
            lanewise!(output, from, [a] = [root], a + 0.0);
        }
    }
}

vectorised! {
    /// Each arm names its operation, so that its loop is compiled for that one alone.
    fn function(op: &Op, from: &Registers, out: &mut [f64; LANES], operands: [Operand; 3], arity: usize, count: usize) {
        let is = |bits: &u64, power: f64| *bits == power.to_bits();
        match op {
            Op::Binary(Binary::Min) => lanewise!(out, from, [a, b] = operands, nan_if(either_is_nan(a, b), if a <= b { a } else { b })),
            Op::Binary(Binary::Max) => lanewise!(out, from, [a, b] = operands, nan_if(either_is_nan(a, b), if a >= b { a } else { b })),
            Op::Binary(Binary::Less) => lanewise!(out, from, [a, b] = operands, nan_if(either_is_nan(a, b), truth(a < b))),
            Op::Binary(Binary::LessEqual) => lanewise!(out, from, [a, b] = operands, nan_if(either_is_nan(a, b), truth(a <= b))),
            Op::Binary(Binary::And) => lanewise!(out, from, [a, b] = operands, zero_unless((a != 0.0) & (b != 0.0), nan_if(either_is_nan(a, b), 1.0))),
            Op::Binary(Binary::Or) => lanewise!(out, from, [a, b] = operands, truth((a == 1.0) | (b == 1.0)) + nan_if(either_is_nan(a, b) & (a != 1.0) & (b != 1.0), 0.0)),
            Op::Unary(Unary::Step) => lanewise!(out, from, [a] = operands, nan_if(a.is_nan(), truth(a >= 0.0))),
            Op::Unary(Unary::Sign) => lanewise!(out, from, [a] = operands, nan_if(a.is_nan(), truth(a > 0.0) - truth(a < 0.0))),
            Op::Unary(Unary::Sqrt) => lanewise!(out, from, [a] = operands, a.sqrt()),
            Op::Unary(Unary::Exp) => lanes::exp_of_all(from.get(operands[0]), out),
            Op::Unary(Unary::Expm1) => lanewise!(out, from, [a] = operands, lanes::exp_m1(a)),
            Op::Unary(Unary::Ln) => lanewise!(out, from, [a] = operands, lanes::ln(a)),
            Op::Unary(Unary::NormalCdf) => lanewise!(out, from, [a] = operands, lanes::normal_cdf(a)),
            Op::Unary(Unary::LnNormalCdf) => lanewise!(out, from, [a] = operands, lanes::ln_normal_cdf(a)),
            Op::Unary(Unary::Power(bits)) if is(bits, 3.0) => lanewise!(out, from, [a] = operands, a * a * a),
            Op::Unary(Unary::Power(bits)) if is(bits, 4.0) => lanewise!(out, from, [a] = operands, a * a * (a * a)),
            Op::Select => lanewise!(out, from, [a, b, c] = operands, nan_if((a != 0.0) & (a != 1.0), if a == 1.0 { b } else { c })),
            Op::Require(_) => lanewise!(out, from, [a, b] = operands, nan_if(a != 1.0, b)),
            _ => one_by_one(op, &operands[..arity].iter().map(|&operand| from.get(operand)).collect::<Vec<_>>(), &mut out[..count]),
        }
    }
}

/// The operations that have no vectorised form.
#[inline(never)]
fn one_by_one(op: &Op, operands: &[&[f64; LANES]], out: &mut [f64]) {
    for (lane, out) in out.iter_mut().enumerate() {
        let args: [f64; 3] =
            std::array::from_fn(|slot| operands.get(slot).map_or(0.0, |operand| operand[lane]));
        *out = match op {
            Op::Unary(op) => op.apply(args[0]),
            Op::Binary(op) => op.apply(args[0], args[1]),
            Op::Special(function, orders) => function.partial(&args[..operands.len()], *orders),
            Op::Series { series, slope } => series.0.apply(*slope, args[0]),
            Op::Table { table, order } => table.0.at(args[0], *order),
            Op::Lookup { lookup, slope } => lookup.0.at(*slope, args[0]),
            _ => f64::NAN,
        };
    }
}

#[cfg(test)]
mod tests {
    use crate::formula::{Block, Evaluator, Formula, LANES, Tape, Unary};
    use proptest::prelude::*;

    #[test]
    fn comparisons_in_lanes_treat_nan_as_single_points_do() {
        let [a, b] = [0, 1].map(Formula::input);
        let (x, y) = (a.less(0.5), b.less(0.5));
        let roots = [
            a.min(&b),
            a.max(&b),
            a.at_most(&b),
            x.and(&y),
            x.or(&y),
            x.select(&b, 7.0),
            a.unary(Unary::Sign),
            a.unary(Unary::Step),
        ];
        let (block, tape) = (Block::new(&roots, &[0.0; 2]), Tape::new(&roots, 2));
        let (mut lanes, mut single, values) =
            (block.evaluator(), Evaluator::new(&tape), [-1.0, 0.0, 1.0, f64::INFINITY, f64::NAN]);
        lanes.inputs[0].0 = std::array::from_fn(|lane| values[lane % 5]);
        lanes.inputs[1].0 = std::array::from_fn(|lane| values[lane / 5 % 5]);
        lanes.run(LANES);
        for (lane, root) in (0..25).flat_map(|lane| (0..roots.len()).map(move |root| (lane, root))) {
            let (got, want) = (lanes.outputs[root].0[lane], single.at(&lanes.sample(lane)).value(root));
            assert!(
                got == want || (got.is_nan() && want.is_nan()),
                "formula {root} at {:?}",
                lanes.sample(lane)
            );
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(200))]
        #[test]
        fn fusing_changes_no_bit(steps in prop::collection::vec((0..10u8, any::<[prop::sample::Index; 2]>(), -3.0..3.0f64), 1..25)) {
            let mut known = vec![Formula::input(0), Formula::input(1)];
            for (kind, pair, k) in steps {
                let [a, b] = pair.map(|index| index.get(&known[known.len().saturating_sub(4)..]).clone());
                known.push([&a + &b, &a - &b, &a * &b, k * &a, k - &a, -&a, &a / (b.abs() + 1.0), &a + k, a.abs() * &b, &a * b.abs()][usize::from(kind)].clone());
            }
            let roots = [known[known.len() - 1].clone(), known[known.len() / 2].clone(), 7.0.into()];
            let (block, tape) = (Block::new(&roots, &[0.0; 2]), Tape::new(&roots, 2));
            let (mut lanes, mut single) = (block.evaluator(), Evaluator::new(&tape));
            (0..2).for_each(|i| lanes.inputs[i].0 = std::array::from_fn(|lane| ((lane * (i + 3)) as f64).sin()));
            lanes.run(LANES);
            for (lane, root) in (0..LANES).flat_map(|lane| (0..3).map(move |root| (lane, root))) {
                prop_assert_eq!(lanes.outputs[root].0[lane], single.at(&lanes.sample(lane)).value(root));
            }
        }
    }
}
