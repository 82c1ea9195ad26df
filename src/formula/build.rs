//! Constructors and operators. They fold constants and drop identities such as `x + 0`.

use super::{Binary, Deferred, Formula, Kernel, Op, Series, Shared, Signal, Special, Symbol, Table, Unary};
use std::sync::Arc;

impl From<f64> for Formula {
    fn from(value: f64) -> Self {
        // Adding 0 turns −0 into 0, so that zero is one node.
        Self::intern(Op::Constant((value + 0.0).to_bits()), Vec::new())
    }
}

impl From<&Formula> for Formula {
    fn from(formula: &Formula) -> Self {
        formula.clone()
    }
}

impl From<Symbol> for Formula {
    fn from(symbol: Symbol) -> Self {
        Self::intern(Op::Symbol(symbol), Vec::new())
    }
}

impl From<Signal> for Formula {
    fn from(signal: Signal) -> Self {
        Symbol::Signal(signal).into()
    }
}

/// The constant, unless it is NaN. An undefined operation stays unfolded, so that evaluating it can say why.
fn folded(value: f64) -> Option<Formula> {
    (!value.is_nan()).then(|| value.into())
}

impl Formula {
    pub fn input(index: usize) -> Self {
        Symbol::Input(index).into()
    }

    /// The symbol for a change in a `param`, by which a result is differentiated for its sensitivity.
    pub fn shift() -> Self {
        Symbol::Dummy(usize::MAX).into()
    }

    /// The frequency of a spectrum, in Hz.
    pub fn frequency() -> Self {
        Symbol::Frequency(0).into()
    }

    pub fn parameter(name: &Arc<str>) -> Self {
        Symbol::Parameter(name.clone()).into()
    }

    /// The same operation on other arguments.
    pub fn with_args(&self, args: Vec<Formula>) -> Self {
        if args == self.args() {
            return self.clone();
        }
        match (self.op(), args.as_slice()) {
            (Op::Unary(op), [x]) => x.unary(*op),
            (Op::Binary(op), [a, b]) => a.binary(*op, b),
            (Op::Select, [condition, then, otherwise]) => condition.select(then, otherwise),
            (Op::Special(function, orders), _) => Self::partial_of(function, *orders, args),
            (Op::Require(message), [holds, value, shown]) => value.require(holds, message.clone(), shown),
            (Op::Label(text), [value]) => value.label(text.clone()),
            (Op::WithLogarithm, [value, ln]) => value.with_logarithm(ln),
            (Op::Output { index, order }, _) => Self::output(*index, *order, args),
            (Op::Series { series, slope }, [time]) if let Some(time) = time.as_constant() => {
                series.0.apply(*slope, time).into()
            }
            (Op::Table { table, order }, [frequency]) if let Some(frequency) = frequency.as_constant() => {
                table.0.at(frequency, *order).into()
            }
            (Op::Lookup { lookup, slope }, [x]) if let Some(x) = x.as_constant() => {
                lookup.0.at(*slope, x).into()
            }
            (op, _) => Self::intern(op.clone(), args),
        }
    }

    pub fn unary(&self, op: Unary) -> Self {
        if let Some(value) = self.as_constant().and_then(|x| folded(op.apply(x))) {
            return value;
        }
        match (op, self.op()) {
            (Unary::Neg, Op::Unary(Unary::Neg)) | (Unary::Not, Op::Unary(Unary::Not)) => {
                self.args()[0].clone()
            }
            (Unary::Ln, Op::Unary(Unary::Exp)) => self.args()[0].clone(),
            (Unary::Abs, Op::Unary(Unary::Neg | Unary::Abs)) => self.args()[0].abs(),
            _ => Self::intern(Op::Unary(op), vec![self.clone()]),
        }
    }

    pub fn binary(&self, op: Binary, other: impl Into<Formula>) -> Self {
        let (a, b) = (self, other.into());
        if let (Some(x), Some(y)) = (a.as_constant(), b.as_constant()) {
            let unfolded = || Self::intern(Op::Binary(op), vec![a.clone(), b.clone()]);
            return folded(op.apply(x, y)).unwrap_or_else(unfolded);
        }
        let negated = |f: &Formula| (*f.op() == Op::Unary(Unary::Neg)).then(|| f.args()[0].clone());
        match (op, negated(a), negated(&b)) {
            (Binary::Add, ..) if a.is(0.0) => b,
            (Binary::Add | Binary::Sub, ..) if b.is(0.0) => a.clone(),
            (Binary::Sub, ..) if a.is(0.0) => -b,
            (Binary::Sub, ..) if *a == b => 0.0.into(),
            (Binary::Add, _, Some(b)) => a - b,
            (Binary::Add, Some(a), _) if a == b => 0.0.into(),
            (Binary::Sub, _, Some(b)) => a + b,
            (Binary::Mul, ..) if a.is(0.0) || b.is(0.0) => 0.0.into(),
            (Binary::Mul, ..) if a.is(1.0) => b,
            (Binary::Mul, ..) if a.is(-1.0) => -b,
            (Binary::Div, ..) if a.is(0.0) => 0.0.into(),
            (Binary::Mul | Binary::Div, ..) if b.is(1.0) => a.clone(),
            (Binary::Mul | Binary::Div, ..) if b.is(-1.0) => -a,
            // Signs move outwards, where they cancel and where x and −x share their work.
            (Binary::Mul | Binary::Div, Some(a), _) => -a.binary(op, b),
            (Binary::Mul | Binary::Div, _, Some(b)) => -a.binary(op, b),
            (Binary::Pow, ..) if let Some(exponent) = b.as_constant() => a.powf(exponent),
            (Binary::Min | Binary::Max | Binary::And | Binary::Or, ..) if *a == b => b,
            (Binary::Max | Binary::LnSum, ..) if a.is(f64::NEG_INFINITY) => b,
            (Binary::Max | Binary::LnSum, ..) if b.is(f64::NEG_INFINITY) => a.clone(),
            (Binary::And, ..) if a.is(1.0) || b.is(0.0) => b,
            (Binary::And, ..) if b.is(1.0) || a.is(0.0) => a.clone(),
            (Binary::Or, ..) if a.is(0.0) || b.is(1.0) => b,
            (Binary::Or, ..) if b.is(0.0) || a.is(1.0) => a.clone(),
            _ => Self::intern(Op::Binary(op), vec![a.clone(), b]),
        }
    }

    pub fn powf(&self, exponent: f64) -> Self {
        match exponent {
            0.0 => 1.0.into(),
            0.5 => self.sqrt(),
            1.0 => self.clone(),
            _ => self.unary(Unary::Power(exponent.to_bits())),
        }
    }

    /// `if self then … else …`
    pub fn select(&self, then: impl Into<Formula>, otherwise: impl Into<Formula>) -> Self {
        let (then, otherwise) = (then.into(), otherwise.into());
        if self.is(1.0) || then == otherwise {
            then
        } else if self.is(0.0) {
            otherwise
        } else {
            Self::intern(Op::Select, vec![self.clone(), then, otherwise])
        }
    }

    /// This value where `holds`; elsewhere a fault, with `shown` in place of `{}` in the message.
    pub fn require(&self, holds: &Formula, message: impl Into<Arc<str>>, shown: &Formula) -> Self {
        if holds.is(1.0) {
            return self.clone();
        }
        Self::intern(Op::Require(message.into()), vec![holds.clone(), self.clone(), shown.clone()])
    }

    pub fn require_positive(&self, what: &str) -> Self {
        let holds = Formula::from(0.0).less(self).and(self.less(f64::INFINITY));
        self.require(&holds, format!("{what} must be positive and finite, but is {{}}"), self)
    }

    pub fn require_nonnegative(&self, what: &str) -> Self {
        let holds = Formula::from(0.0).binary(Binary::LessEqual, self);
        self.require(&holds, format!("{what} must not be negative, but is {{}}"), self)
    }

    /// The same value, which prints as `text`.
    pub fn label(&self, text: impl Into<Arc<str>>) -> Self {
        if self.as_constant().is_some() {
            return self.clone();
        }
        Self::intern(Op::Label(text.into()), vec![self.clone()])
    }

    /// This value, for which `logarithm` answers `ln`.
    pub fn with_logarithm(&self, ln: &Formula) -> Self {
        if self.as_constant().is_some_and(|value| value > f64::MIN_POSITIVE) || ln.is(f64::NEG_INFINITY) {
            return self.clone();
        }
        Self::intern(Op::WithLogarithm, vec![self.clone(), ln.clone()])
    }

    pub fn special(function: &'static Special, args: &[&Formula]) -> Self {
        Self::partial_of(function, [0; 3], args.iter().map(|&arg| arg.clone()).collect())
    }

    pub(super) fn partial_of(function: &'static Special, orders: [u8; 3], args: Vec<Formula>) -> Self {
        let numbers: Option<Vec<f64>> = args.iter().map(Formula::as_constant).collect();
        let value = numbers.and_then(|numbers| folded(function.partial(&numbers, orders)));
        value.unwrap_or_else(|| Self::intern(Op::Special(function, orders), args))
    }

    /// The first `count` outputs of a kernel.
    pub fn solve(kernel: impl Kernel + 'static, inputs: Vec<Formula>, count: usize) -> Vec<Self> {
        let solver = Self::solver(kernel, inputs);
        (0..count).map(|index| solver.kernel_output(index)).collect()
    }

    /// A kernel with its inputs. It has no value itself; see `kernel_output`.
    pub fn solver(kernel: impl Kernel + 'static, inputs: Vec<Formula>) -> Self {
        Self::intern(Op::Solve(Shared(Arc::new(kernel))), inputs)
    }

    /// One output of a `solver`.
    pub fn kernel_output(&self, index: usize) -> Self {
        Self::output(index, 0, vec![self.clone()])
    }

    /// An `Op::Output`. It is linear in each direction, so it is 0 if any direction is.
    pub(super) fn output(index: usize, order: usize, args: Vec<Formula>) -> Self {
        let width = args[0].args().len().max(1);
        if args[1..].chunks(width).any(|direction| direction.iter().all(|entry| entry.is(0.0))) {
            return 0.0.into();
        }
        Self::intern(Op::Output { index, order }, args)
    }

    pub fn deferred(operation: Deferred, args: Vec<Formula>) -> Self {
        Self::intern(Op::Deferred(operation), args)
    }

    /// What a `Deferred::Partial` stands for.
    pub fn nested_diff(formula: &Formula, names: &[Arc<str>], i: usize, j: Option<usize>) -> Self {
        let by = |formula, index: usize| Self::deferred(Deferred::Diff(names[index].clone()), vec![formula]);
        [i].into_iter().chain(j).fold(formula.clone(), by)
    }

    /// Σ terms, as a balanced tree: it rounds better than a chain, and walks stay shallow.
    pub fn sum(terms: impl IntoIterator<Item = Formula>) -> Self {
        Self::reduce(Binary::Add, terms).unwrap_or_else(|| 0.0.into())
    }

    /// Joins the terms by `op` in a balanced tree; `None` if there are none.
    pub fn reduce(op: Binary, terms: impl IntoIterator<Item = Formula>) -> Option<Self> {
        Self::reduce_all(op, &mut terms.into_iter())
    }

    fn reduce_all(op: Binary, terms: &mut dyn Iterator<Item = Formula>) -> Option<Self> {
        let mut level: Vec<Formula> = terms.collect();
        while level.len() > 1 {
            let join = |pair: &[Formula]| pair.get(1).map_or(pair[0].clone(), |b| pair[0].binary(op, b));
            level = level.chunks(2).map(join).collect();
        }
        level.pop()
    }
}

macro_rules! methods {
    (unary: $($name:ident $op:ident),*; binary: $($pair:ident $pair_op:ident),*) => {
        impl Formula {
            $(pub fn $name(&self) -> Self { self.unary(Unary::$op) })*
            $(pub fn $pair(&self, other: impl Into<Formula>) -> Self { self.binary(Binary::$pair_op, other) })*
        }
    };
}

methods! {
    unary: abs Abs, sqrt Sqrt, exp Exp, expm1 Expm1, ln Ln, log1p Log1p, normal_cdf NormalCdf,
        ln_normal_cdf LnNormalCdf, normal_quantile_of_ln NormalQuantileOfLn, ln_complement LnComplement;
    binary: pow Pow, min Min, max Max, ln_sum LnSum, less Less, at_most LessEqual, and And, or Or
}

macro_rules! operators {
    ($($op:ident $method:ident),*) => {$(
        impl<T: Into<Formula>> std::ops::$op<T> for Formula {
            type Output = Formula;
            fn $method(self, other: T) -> Formula { self.binary(Binary::$op, other) }
        }
        impl<T: Into<Formula>> std::ops::$op<T> for &Formula {
            type Output = Formula;
            fn $method(self, other: T) -> Formula { self.binary(Binary::$op, other) }
        }
        impl std::ops::$op<Formula> for f64 {
            type Output = Formula;
            fn $method(self, other: Formula) -> Formula { Formula::from(self).binary(Binary::$op, other) }
        }
        impl std::ops::$op<&Formula> for f64 {
            type Output = Formula;
            fn $method(self, other: &Formula) -> Formula { Formula::from(self).binary(Binary::$op, other) }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);

impl std::ops::Neg for Formula {
    type Output = Formula;
    fn neg(self) -> Formula {
        self.unary(Unary::Neg)
    }
}

impl std::ops::Neg for &Formula {
    type Output = Formula;
    fn neg(self) -> Formula {
        self.unary(Unary::Neg)
    }
}

impl Series {
    /// The series as a function of `time`.
    pub fn signal(self) -> Formula {
        Formula::intern(
            Op::Series { series: Shared(Arc::new(self)), slope: false },
            vec![Symbol::Time.into()],
        )
    }
}

impl Table {
    /// The table as a function of `Formula::frequency`.
    pub fn level(self) -> Formula {
        Formula::intern(Op::Table { table: Shared(Arc::new(self)), order: 0 }, vec![Formula::frequency()])
    }
}
