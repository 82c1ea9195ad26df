//! Symbolic differentiation: the chain rule applied node by node, which gives a new formula.
//!
//! This serves `diff` and time derivatives. The gradients that estimators need are numerical; see `reverse_mode`.

use super::{Binary, Formula, Has, Memo, Op, Symbol, Unary, post_order};
use std::f64::consts::{FRAC_2_SQRT_PI, LN_10};

impl Formula {
    /// The partial derivative by the symbol `by`. A label `f` becomes `diff(f, name)`.
    pub fn diff(&self, by: &Formula, name: &str) -> Formula {
        self.chain(name, |_| true, |leaf| f64::from(leaf == by).into())
    }

    /// The derivative of a formula in `time` that holds no signal.
    pub fn time_derivative(&self) -> Formula {
        self.chain(
            "time",
            |node| node.has(Has::Time),
            |leaf| f64::from(*leaf.op() == Op::Symbol(Symbol::Time)).into(),
        )
    }

    /// The chain rule, from the derivative that `seed` gives each symbol. A subformula counts as constant unless
    /// `is_active` accepts it. Deferred operations must have been expanded, or be inactive.
    pub fn chain(
        &self,
        name: &str,
        is_active: impl Fn(&Formula) -> bool,
        seed: impl Fn(&Formula) -> Formula,
    ) -> Formula {
        derivatives(std::slice::from_ref(self), name, &is_active, &seed).remove(0)
    }
}

/// The changes of some formulas when each `Input(i)` changes by `change(i)`.
pub fn tangents(formulas: &[Formula], change: &dyn Fn(usize) -> Formula) -> Vec<Formula> {
    let seed =
        |leaf: &Formula| if let Op::Symbol(Symbol::Input(i)) = leaf.op() { change(*i) } else { 0.0.into() };
    derivatives(formulas, "", &|node| node.has(Has::Input), &seed)
}

fn derivatives(
    formulas: &[Formula],
    name: &str,
    is_active: &dyn Fn(&Formula) -> bool,
    seed: &dyn Fn(&Formula) -> Formula,
) -> Vec<Formula> {
    let (zero, mut derivatives) = (Formula::from(0.0), Memo::default());
    for node in post_order(formulas, is_active) {
        let derivative = match node.op() {
            Op::Constant(_) | Op::Solve(_) => zero.clone(),
            _ if !is_active(node) => zero.clone(),
            Op::Symbol(_) => seed(node),
            _ => rule(node, name, &derivatives),
        };
        derivatives.insert(node.clone(), derivative);
    }
    formulas.iter().map(|formula| derivatives[formula].clone()).collect()
}

/// The derivative of the node y, given those of its arguments.
pub(super) fn rule(y: &Formula, name: &str, derivatives: &Memo) -> Formula {
    let args = y.args();
    let d = |i: usize| &derivatives[&args[i]];
    match y.op() {
        Op::Output { index, order } => output_rule(*index, *order, args, derivatives),
        _ if (0..args.len()).all(|i| d(i).is(0.0)) => 0.0.into(),
        Op::Unary(op) => unary_derivative(*op, &args[0], y) * d(0),
        Op::Binary(op) => binary_rule(*op, [&args[0], &args[1]], [d(0), d(1)], y),
        Op::Select => args[0].select(d(1), d(2)),
        Op::Special(function, orders) => Formula::sum((0..args.len()).filter(|&i| !d(i).is(0.0)).map(|i| {
            let mut orders = *orders;
            orders[i] = orders[i].saturating_add(1);
            Formula::partial_of(function, orders, args.to_vec()) * d(i)
        })),
        Op::Require(message) if !d(1).is(0.0) => d(1).require(&args[0], message.clone(), &args[2]),
        Op::Label(text) => d(0).label(format!("diff({text}, {name})")),
        Op::WithLogarithm => d(0).clone(),
        Op::Series { series, slope: false } => {
            Formula::intern(Op::Series { series: series.clone(), slope: true }, args.to_vec()) * d(0)
        }
        Op::Table { table, order } => {
            Formula::intern(Op::Table { table: table.clone(), order: order.saturating_add(1) }, args.to_vec())
                * d(0)
        }
        Op::Lookup { lookup, slope: false } => {
            Formula::intern(Op::Lookup { lookup: lookup.clone(), slope: true }, args.to_vec()) * d(0)
        }
        _ => 0.0.into(),
    }
}

/// For an output y(x) of a kernel, already differentiated along the directions d₁ … dₖ:
///
/// ```text
/// (Dᵏy[d₁, …, dₖ])' = Σⱼ Dᵏy[…, dⱼ', …] + Dᵏ⁺¹y[d₁, …, dₖ, x']
/// ```
fn output_rule(index: usize, order: usize, args: &[Formula], derivatives: &Memo) -> Formula {
    let inputs = args[0].args();
    let derivative = |entry: &Formula| derivatives.get(entry).cloned().unwrap_or_else(|| 0.0.into());
    let with_new_direction = args.iter().cloned().chain(inputs.iter().map(derivative)).collect();
    let of_directions = (0..order).map(|k| {
        let mut args = args.to_vec();
        for entry in &mut args[1 + k * inputs.len()..][..inputs.len()] {
            *entry = derivative(entry);
        }
        Formula::output(index, order, args)
    });
    Formula::sum(of_directions.chain([Formula::output(index, order + 1, with_new_direction)]))
}

/// dy/dx for y = op(x).
fn unary_derivative(op: Unary, x: &Formula, y: &Formula) -> Formula {
    let square = || x.powf(2.0);
    let ln_density = |x: &Formula| -0.5 * x.powf(2.0) - crate::numerics::special::LN_SQRT_TAU;
    match op {
        Unary::Not | Unary::Sign | Unary::Step | Unary::Floor | Unary::Ceil | Unary::Round => 0.0.into(),
        Unary::Neg => (-1.0).into(),
        Unary::Abs => x.unary(Unary::Sign),
        Unary::Sqrt => 1.0 / (2.0 * y),
        Unary::Cbrt => 1.0 / (3.0 * y.powf(2.0)),
        Unary::Power(bits) => f64::from_bits(bits) * x.powf(f64::from_bits(bits) - 1.0),
        Unary::Exp => y.clone(),
        Unary::Expm1 => x.exp(),
        Unary::Ln => 1.0 / x,
        Unary::Log1p => 1.0 / (1.0 + x),
        Unary::Log10 => 1.0 / (LN_10 * x),
        Unary::Sin => x.unary(Unary::Cos),
        Unary::Cos => -x.unary(Unary::Sin),
        Unary::Tan => 1.0 + y.powf(2.0),
        Unary::Asin => 1.0 / (1.0 - square()).sqrt(),
        Unary::Acos => -1.0 / (1.0 - square()).sqrt(),
        Unary::Atan => 1.0 / (1.0 + square()),
        Unary::Sinh => x.unary(Unary::Cosh),
        Unary::Cosh => x.unary(Unary::Sinh),
        Unary::Tanh => 1.0 - y.powf(2.0),
        Unary::Erf => FRAC_2_SQRT_PI * (-square()).exp(),
        Unary::Erfc => -FRAC_2_SQRT_PI * (-square()).exp(),
        Unary::LnGamma(order) => x.unary(Unary::LnGamma(order.saturating_add(1))),
        Unary::NormalCdf => x.unary(Unary::NormalPdf),
        Unary::NormalPdf => -x * y,
        Unary::NormalQuantile => 1.0 / y.unary(Unary::NormalPdf),
        Unary::LnNormalCdf => (ln_density(x) - y).exp(),
        Unary::NormalQuantileOfLn => (x - ln_density(y)).exp(),
        Unary::LnComplement => -1.0 / (-x).expm1(),
    }
}

fn binary_rule(op: Binary, [a, b]: [&Formula; 2], [da, db]: [&Formula; 2], y: &Formula) -> Formula {
    match op {
        Binary::Add => da + db,
        Binary::Sub => da - db,
        Binary::Mul => da * b + a * db,
        Binary::Div => da / b - a * db / b.powf(2.0),
        Binary::Pow => b * a.pow(b - 1.0) * da + y * a.ln() * db,
        Binary::Atan2 => (b * da - a * db) / (a.powf(2.0) + b.powf(2.0)),
        Binary::Min => a.at_most(b).select(da, db),
        Binary::Max => b.at_most(a).select(da, db),
        Binary::LnSum => (a - y).exp() * da + (b - y).exp() * db,
        Binary::Less | Binary::LessEqual | Binary::Equal | Binary::And | Binary::Or => 0.0.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula::evaluate;

    /// Compares the derivative by `Input(0)` with a central difference.
    fn check(f: &Formula, x: f64) {
        let at = |formula: &Formula, x: f64| formula.compose(&[x.into()], &mut Memo::default());
        let (derivative, h) = (f.diff(&Formula::input(0), "x"), 1e-6);
        let values = evaluate(&[at(&derivative, x), at(f, x + h), at(f, x - h)]).unwrap();
        let difference = (values[1] - values[2]) / (2.0 * h);
        assert!((values[0] / difference - 1.0).abs() < 1e-7, "{}", f.text(&|_| String::new()));
    }

    #[test]
    fn every_smooth_rule_agrees_with_a_central_difference() {
        use Unary::*;
        let x = Formula::input(0);
        let algebraic = [Neg, Abs, Sqrt, Cbrt, Power(2.5f64.to_bits()), Exp, Expm1, Ln, Log1p, Log10];
        let trigonometric = [Sin, Cos, Tan, Asin, Acos, Atan, Sinh, Cosh, Tanh];
        let special = [Erf, Erfc, LnGamma(0), LnGamma(1), NormalCdf, NormalPdf, NormalQuantile, LnNormalCdf];
        for op in [&algebraic[..], &trigonometric, &special].concat() {
            check(&x.unary(op), 0.3);
        }
        for op in [NormalQuantileOfLn, LnComplement] {
            check(&x.unary(op), -0.3);
        }
        use Binary::{Add, Atan2, Div, LnSum, Max, Min, Mul, Pow, Sub};
        for op in [Add, Sub, Mul, Div, Pow, Atan2, Min, Max, LnSum] {
            check(&x.exp().binary(op, x.powf(2.0)), 0.3);
        }
    }
}
