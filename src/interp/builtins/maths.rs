//! Scalar functions. They map over lists and stay symbolic on formulas.

use super::{Builtin, Call, Run};
use crate::formula::{Binary, Unary};
use crate::interp::arithmetic::{binary, broadcast, formula_to_value, reduce, unary};
use crate::interp::value::{Located, Value};
use crate::interp::{Error, Fallible};

macro_rules! scalar {
    ($name:literal, $op:expr, $help:literal, $argument:literal) => {
        Builtin {
            name: $name,
            signature: "x",
            help: $help,
            example: concat!($name, "(", $argument, ")"),
            run: Run::Plain(|call| unary($op, &call.get("x"), call.span)),
        }
    };
}

pub(super) const BUILTINS: &[Builtin] = &[
    scalar!("abs", Unary::Abs, "The magnitude.", "-2"),
    scalar!("sign", Unary::Sign, "−1, 0 or 1.", "[-2, 0, 3]"),
    scalar!("step", Unary::Step, "1 for x ≥ 0, else 0.", "[-1, 0, 1]"),
    scalar!("floor", Unary::Floor, "The nearest whole number below or at x.", "2.7"),
    scalar!("ceil", Unary::Ceil, "The nearest whole number above or at x.", "2.1"),
    scalar!("round", Unary::Round, "The nearest whole number; halves go away from 0.", "2.5"),
    scalar!("sqrt", Unary::Sqrt, "The square root.", "2"),
    scalar!("cbrt", Unary::Cbrt, "The cube root, of either sign.", "-8"),
    scalar!("exp", Unary::Exp, "The exponential function.", "1"),
    scalar!("expm1", Unary::Expm1, "exp(x) − 1, accurate near 0.", "1e-12"),
    scalar!("ln", Unary::Ln, "The natural logarithm.", "10"),
    scalar!("log", Unary::Ln, "The natural logarithm, the same as `ln`.", "10"),
    scalar!("log1p", Unary::Log1p, "ln(1 + x), accurate near 0.", "1e-12"),
    scalar!("log10", Unary::Log10, "The logarithm to base 10.", "1000"),
    scalar!("sin", Unary::Sin, "The sine of an angle in radians.", "pi / 6"),
    scalar!("cos", Unary::Cos, "The cosine of an angle in radians.", "pi / 3"),
    scalar!("tan", Unary::Tan, "The tangent of an angle in radians.", "pi / 4"),
    scalar!("asin", Unary::Asin, "The inverse sine, in radians.", "0.5"),
    scalar!("acos", Unary::Acos, "The inverse cosine, in radians.", "0.5"),
    scalar!("atan", Unary::Atan, "The inverse tangent, in radians.", "1"),
    Builtin {
        name: "atan2",
        signature: "y, x",
        help: "The angle of the point (x, y), from −π to π.",
        example: "atan2(1, -1)",
        run: Run::Plain(|call| binary(Binary::Atan2, &call.get("y"), &call.get("x"))),
    },
    scalar!("sinh", Unary::Sinh, "The hyperbolic sine.", "1"),
    scalar!("cosh", Unary::Cosh, "The hyperbolic cosine.", "1"),
    scalar!("tanh", Unary::Tanh, "The hyperbolic tangent.", "1"),
    scalar!("erf", Unary::Erf, "The error function.", "1"),
    scalar!("erfc", Unary::Erfc, "1 − erf(x), accurate for large x.", "10"),
    scalar!("ln_gamma", Unary::LnGamma(0), "ln |Γ(x)|.", "10"),
    scalar!("normal_cdf", Unary::NormalCdf, "Φ(x), the standard normal probability below x.", "-3"),
    scalar!("normal_pdf", Unary::NormalPdf, "φ(x), the standard normal density.", "0"),
    scalar!("normal_quantile", Unary::NormalQuantile, "Φ⁻¹(x), for a probability x.", "1e-6"),
    Builtin {
        name: "mod",
        signature: "a, b",
        help: "The remainder of a over b, which has the sign of b.",
        example: "mod([7, -1], 3)",
        run: Run::Plain(|call| {
            broadcast(&[call.get("a"), call.get("b")], &mut |given| remainder(&given[0], &given[1]))
        }),
    },
    Builtin {
        name: "min",
        signature: "..values",
        help: "The least of several values, or of the items of one list.",
        example: "min(3, 1, 2)",
        run: Run::Plain(|call| extreme(call, Binary::Min)),
    },
    Builtin {
        name: "max",
        signature: "..values",
        help: "The greatest of several values, or of the items of one list.",
        example: "max([3, 1, 2])",
        run: Run::Plain(|call| extreme(call, Binary::Max)),
    },
];

fn remainder(a: &Located, b: &Located) -> Fallible<Value> {
    match (a.value.as_number(), b.value.as_number()) {
        (_, Some(0.0)) => Err(Error::new(b.span, "a remainder over 0 is undefined")),
        // Exact, however large the quotient.
        (Some(x), Some(y)) if x.is_finite() => {
            Ok((if x % y * y.signum() < 0.0 { x % y + y } else { x % y + 0.0 }).into())
        }
        _ => formula_to_value(
            a.formula()? - b.formula()? * (a.formula()? / b.formula()?).unary(Unary::Floor),
            a.span,
        ),
    }
}

fn extreme(call: &mut Call, op: Binary) -> Fallible<Value> {
    let values = match call.extra.as_slice() {
        [Located { value: Value::List(items), span }] => {
            items.iter().map(|item| item.clone().at(*span)).collect()
        }
        values => values.to_vec(),
    };
    reduce(op, &values)?
        .ok_or_else(|| Error::new(call.span, format!("`{}` needs at least one value", call.name)))
}
