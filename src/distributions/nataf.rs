//! The Gaussian copula that gives two variables a Pearson correlation: the Nataf model (Liu and Der Kiureghian, 1986).
//!
//! In place of their double integral, each standardised variable is expanded in the orthonormal Hermite polynomials
//! hₖ of its normal score u. By Mehler's formula, a copula coefficient r then gives the correlation
//!
//! ```text
//! ρ = Σₖ aₖ bₖ rᵏ,   aₖ = E[hₖ(u) (x(u) − mean) / std],   and bₖ likewise
//! ```
//!
//! The aₖ come from the trapezoid rule, and r from Newton's method in atanh r. Dual numbers carry the derivative by
//! `Formula::shift`, for sensitivities.

use super::Distribution;
use crate::formula::{Evaluator, Fault, Formula, Tape};
use crate::numerics::dual::implicit;
use crate::numerics::roots;
use crate::numerics::special::normal_pdf;
use num_dual::{Dual64, DualNum};

/// The terms of the series. More serve skewed variables at |r| near 1, and cost time in proportion.
const TERMS: usize = 80;
/// Of the trapezoid rule in u. It puts more than five nodes between the zeros of the last polynomial.
const STEP: f64 = 0.0625;
const HUMP_REFINEMENT: i32 = 64;
/// On each side of 0. They reach a normal score of ±16.
const NODES: i32 = 256;

/// The Hermite coefficients of (x − mean) / std, from the first on.
pub struct HermiteSeries(Vec<Dual64>);

/// A formula's value and its derivative by the shift, at each of some values of `Input(0)`.
pub fn with_shift(formula: &Formula, points: impl IntoIterator<Item = f64>) -> Result<Vec<Dual64>, Fault> {
    let with_input = formula.substitute(&Formula::shift(), &Formula::input(1));
    let (depends_on_shift, tape) = (with_input != *formula, Tape::new(&[with_input], 2));
    let mut evaluator = Evaluator::new(&tape);
    let at = |u: f64| {
        Ok(Dual64::new(
            evaluator.at(&[u, 0.0]).checked(0)?,
            if depends_on_shift { evaluator.gradient(0)[1] } else { 0.0 },
        ))
    };
    points.into_iter().map(at).collect()
}

impl HermiteSeries {
    pub fn of(distribution: &Distribution) -> Result<Self, Fault> {
        let standard = (distribution.at_score(&Formula::input(0)) - distribution.mean())
            / distribution.variance().sqrt();
        // Between two humps the transform nearly jumps, and the rule then only converges as its step.
        let refinement = if distribution.has_humps() { HUMP_REFINEMENT } else { 1 };
        let step = STEP / f64::from(refinement);
        let scores = || (-NODES * refinement..=NODES * refinement).map(|k| step * f64::from(k));
        let mut coefficients = vec![Dual64::from(0.0); TERMS];
        for (u, x) in scores().zip(with_shift(&standard, scores())?) {
            let (mut before, mut polynomial) = (1.0, u);
            for (k, coefficient) in (1..).map(f64::from).zip(&mut coefficients) {
                *coefficient += x * (step * normal_pdf(u) * polynomial);
                (before, polynomial) = (polynomial, (u * polynomial - k.sqrt() * before) / (k + 1.0).sqrt());
            }
        }
        Ok(Self(coefficients))
    }

    /// The Pearson correlation under a copula coefficient.
    pub fn pearson(&self, other: &Self, r: Dual64) -> Dual64 {
        self.0.iter().zip(&other.0).rev().fold(0.0.into(), |sum, (a, b)| (sum + *a * *b) * r)
    }

    /// The copula coefficient that gives this Pearson correlation, or else the range that can be reached.
    pub fn copula(&self, other: &Self, pearson: Dual64) -> Result<Dual64, [f64; 2]> {
        let range = [-1.0, 1.0].map(|r| self.pearson(other, r.into()).re);
        if pearson.re <= range[0] || pearson.re >= range[1] {
            return Err(range);
        }
        let without_derivatives = |series: &Self| Self(series.0.iter().map(|a| a.re.into()).collect());
        let (a, b) = (without_derivatives(self), without_derivatives(other));
        let (y, slope) = roots::increasing(pearson.re.atanh(), |y| a.pearson(&b, y.tanh()) - pearson.re);
        Ok(implicit(y, slope, |y: Dual64| self.pearson(other, y.tanh()) - pearson).tanh())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::distributions::FAMILIES;

    #[test]
    fn two_lognormals_have_their_closed_form_correlation() {
        let family = FAMILIES.iter().find(|family| family.name == "lognormal").unwrap();
        let (s, t) = (0.5, 1.2);
        let [a, b] = [s, t].map(|log_std: f64| {
            let arguments = vec![("log_mean", 1.0.into()), ("log_std", log_std.into())];
            HermiteSeries::of(&family.member(arguments).unwrap()).unwrap()
        });
        let pearson = |r: Dual64| (r * s * t).exp_m1() / (f64::exp_m1(s * s) * f64::exp_m1(t * t)).sqrt();
        for r in [-0.9, 0.3, 0.95] {
            let found = a.copula(&b, pearson(Dual64::from(r).derivative())).unwrap();
            assert!((found.re - r).abs() < 1e-10 && (found.eps - 1.0).abs() < 1e-9);
        }
        let [lowest, _] = a.copula(&b, (-0.9).into()).unwrap_err();
        assert!((lowest - pearson((-1.0).into()).re).abs() < 1e-10);
    }
}
