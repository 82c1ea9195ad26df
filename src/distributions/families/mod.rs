//! The table of families. To add one, implement `Law` and list its `Family` here.

mod bounded;
mod counts;
mod extreme;
mod gamma;
mod normal;
mod symmetric;

pub(super) use symmetric::STUDENT_T;

use super::Family;
use crate::formula::{Formula, Unary};
use crate::numerics::dual::{Real, implicit};
use crate::numerics::roots;
use num_dual::Dual64;

pub static FAMILIES: &[&Family] = &[
    &normal::NORMAL,
    &normal::LOGNORMAL,
    &bounded::UNIFORM,
    &bounded::TRIANGULAR,
    &bounded::BETA,
    &extreme::GUMBEL,
    &extreme::GUMBEL_MIN,
    &extreme::WEIBULL,
    &extreme::FRECHET,
    &extreme::GEV,
    &extreme::EXPONENTIAL,
    &extreme::RAYLEIGH,
    &gamma::GAMMA,
    &gamma::PARETO,
    &extreme::GENERALIZED_PARETO,
    &gamma::WALD,
    &symmetric::LOGISTIC,
    &symmetric::STUDENT_T,
    &counts::BERNOULLI,
    &counts::BINOMIAL,
    &counts::POISSON,
];

fn from_zero() -> [Formula; 2] {
    [0.0.into(), f64::INFINITY.into()]
}

pub(super) fn ln_gamma(x: &Formula) -> Formula {
    x.unary(Unary::LnGamma(0))
}

/// ln zᵖ, which is 0 for p = 0 even at z = 0.
fn ln_power(ln_z: &Formula, p: &Formula) -> Formula {
    p.abs().at_most(0.0).and(ln_z.at_most(f64::NEG_INFINITY)).select(0.0, p * ln_z)
}

/// An equation `residual(y, args) = 0` whose residual increases with y.
pub(super) trait IncreasingEquation {
    fn residual<D: Real>(y: D, args: &[D]) -> D;

    /// Its root, with the derivatives that the arguments carry. There are at most three arguments.
    fn root<D: Real>(start: f64, args: &[D]) -> D {
        let mut plain = [Dual64::from(0.0); 3];
        plain.iter_mut().zip(args).for_each(|(plain, arg)| *plain = arg.real().into());
        let (root, slope) = roots::increasing(start, |y| Self::residual(y, &plain));
        implicit(root, slope, |y| Self::residual(y, args))
    }
}

#[cfg(test)]
mod tests;
