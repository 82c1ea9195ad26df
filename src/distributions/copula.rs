//! Copulas of two variables beyond the Gaussian (Nelsen, 2006), each set by Kendall's τ.
//!
//! With v = Φ(z₁) for the first variable and an independent uniform w = Φ(u), the second is the inverse of the
//! conditional distribution ∂C(v, v₂)/∂v = w. All is done on logarithms, so that both tails keep their digits.
//!
//! | Copula | Parameter | Joint extremes |
//! |---|---|---|
//! | Gumbel | θ = 1 / (1 − τ) | In the upper tail |
//! | Clayton | θ = 2τ / (1 − τ) | In the lower tail |
//! | Frank | τ = 1 − 4 (1 − D₁(θ)) / θ, with Debye's function D₁ | In neither |
//! | Student's t | ρ = sin(πτ / 2), and its degrees of freedom | In both |

use super::families::{IncreasingEquation, STUDENT_T, ln_gamma};
use super::family::Tails;
use crate::formula::{Formula, Unary, special_function};
use crate::numerics::dual::Real;
use crate::numerics::kronrod;
use std::f64::consts::PI;

/// Beyond this argument, the integrand of Debye's function is below rounding. It is integrated in so many panels.
const DEBYE_REACH: f64 = 48.0;
const DEBYE_PANELS: u32 = 12;
/// Below this τ, Frank's θ is 9 τ to ten digits, where Debye's function would lose them.
const FRANK_LINEAR: f64 = 1e-5;

#[derive(Clone, Copy, PartialEq)]
pub enum CopulaFamily {
    Gumbel,
    Clayton,
    Frank,
    Student,
}

#[derive(Clone)]
pub struct Copula {
    pub family: CopulaFamily,
    /// It is below 1 in size; and not 0, unless the family is Student's. Gumbel's and Clayton's need it positive.
    pub kendall: f64,
    /// Only Student's reads it.
    pub dof: f64,
}

/// Frank's θ for a positive τ.
fn frank_theta(kendall: f64) -> f64 {
    struct Theta;
    impl IncreasingEquation for Theta {
        fn residual<D: Real>(ln_theta: D, args: &[D]) -> D {
            let theta = ln_theta.exp();
            let end = if theta.real() < DEBYE_REACH { theta } else { D::constant(DEBYE_REACH) };
            let half = end / f64::from(2 * DEBYE_PANELS);
            let nodes = (0..DEBYE_PANELS)
                .flat_map(|k| kronrod::nodes().map(move |node| (f64::from(2 * k + 1) + node.0, node.1)));
            let integral = nodes.fold(D::constant(0.0), |sum, (x, weight)| {
                sum + half * x / (half * x).exp_m1() * half * weight
            });
            (integral / theta - 1.0) * 4.0 / theta + 1.0 - args[0]
        }
    }
    if kendall < FRANK_LINEAR { 9.0 * kendall } else { Theta::root((9.0 * kendall).ln(), &[kendall]).exp() }
}

/// ln s, for the s that solves x (eˢ − 1) + (θ − 1) s = e, given `[x, e, θ]`.
fn gumbel_conditional<D: Real>(args: &[D]) -> D {
    struct Root;
    impl IncreasingEquation for Root {
        fn residual<D: Real>(ln_s: D, args: &[D]) -> D {
            let s = ln_s.exp();
            (args[0] * s.exp_m1() + (args[2] - 1.0) * s).ln() - args[1].ln()
        }
    }
    let [x, e, theta] = [0, 1, 2].map(|i| args[i].real());
    Root::root((e / (x + theta - 1.0)).min((e / x).ln_1p()).ln(), args)
}

/// ln(eˣ − 1), also for a large x.
fn ln_expm1(x: &Formula) -> Formula {
    x + (-x).ln_complement()
}

impl Copula {
    fn theta(&self) -> f64 {
        match self.family {
            CopulaFamily::Gumbel => (1.0 - self.kendall).recip(),
            CopulaFamily::Clayton => 2.0 * self.kendall / (1.0 - self.kendall),
            CopulaFamily::Frank => frank_theta(self.kendall.abs()),
            CopulaFamily::Student => (0.5 * PI * self.kendall).sin(),
        }
    }

    /// Frank's copula for a negative τ is that for a positive one, with the first variable reversed.
    fn oriented(&self, first: &Formula) -> Formula {
        if self.family == CopulaFamily::Frank && self.kendall < 0.0 { -first } else { first.clone() }
    }

    fn student(&self, score: &Formula, dof: f64) -> Formula {
        STUDENT_T.law.at_score(score, &[dof.into()])
    }

    /// The normal score of the second variable, from that of the first and an independent standard normal `u`.
    pub fn second_score(&self, first: &Formula, u: &Formula) -> Formula {
        let (theta, first) = (self.theta(), &self.oriented(first));
        match self.family {
            CopulaFamily::Gumbel => {
                let (x, e) = (-first.ln_normal_cdf(), -u.ln_normal_cdf());
                let s =
                    Formula::special(special_function!(gumbel_conditional), &[&x, &e, &theta.into()]).exp();
                (-(x.ln() + ln_expm1(&(theta * s)) / theta).exp()).normal_quantile_of_ln()
            }
            CopulaFamily::Clayton => {
                let ln_excess =
                    ln_expm1(&(-theta / (1.0 + theta) * u.ln_normal_cdf())) - theta * first.ln_normal_cdf();
                (-ln_excess.ln_sum(0.0) / theta).normal_quantile_of_ln()
            }
            CopulaFamily::Frank => {
                // The copula is symmetric about its centre, so each tail has the same form.
                let tail = |first: &Formula, u: &Formula| {
                    let Tails { lower, upper } = Tails::of_normal(u);
                    let rest = (&lower - theta).ln_sum(upper - theta * first.normal_cdf());
                    ((lower + (-(-theta).exp_m1()).ln() - rest).ln_sum(0.0) / theta).ln()
                };
                Tails { lower: tail(first, u), upper: tail(&-first, &-u) }.to_normal()
            }
            CopulaFamily::Student => {
                let t = self.student(first, self.dof);
                let spread = ((self.dof + t.powf(2.0)) * ((1.0 - theta * theta) / (self.dof + 1.0))).sqrt();
                let second = theta * t + spread * self.student(u, self.dof + 1.0);
                STUDENT_T.law.tails(&second, &[self.dof.into()]).to_normal()
            }
        }
    }

    /// ln of the copula's density, at two normal scores.
    pub fn ln_density(&self, first: &Formula, second: &Formula) -> Formula {
        let (theta, scores) = (self.theta(), [&self.oriented(first), second]);
        let [x, y] = scores.map(|score| -score.ln_normal_cdf());
        match self.family {
            CopulaFamily::Gumbel => {
                let ln_t = (theta * x.ln()).ln_sum(theta * y.ln()) / theta;
                let t = ln_t.exp();
                &x + &y - &t
                    + (theta - 1.0) * (x.ln() + y.ln())
                    + (1.0 - 2.0 * theta) * ln_t
                    + (t + (theta - 1.0)).ln()
            }
            CopulaFamily::Clayton => {
                let ln_sum = (theta * &x).ln_sum(ln_expm1(&(theta * &y)));
                theta.ln_1p() + (1.0 + theta) * (x + y) - (2.0 + theta.recip()) * ln_sum
            }
            CopulaFamily::Frank => {
                let [a, b] = scores.map(|score| theta * score.normal_cdf());
                let denominator = ((-&b).ln_complement() - &a).ln_sum((&b - theta).ln_complement() - &b);
                (-theta * (-theta).exp_m1()).ln() - a - b - 2.0 * denominator
            }
            CopulaFamily::Student => {
                let ([a, b], dof) = (scores.map(|score| self.student(score, self.dof)), self.dof);
                let square = (a.powf(2.0) - 2.0 * theta * &a * &b + b.powf(2.0)) / (1.0 - theta * theta);
                let constant = ln_gamma(&(0.5 * dof + 1.0).into())
                    - ln_gamma(&(0.5 * dof).into())
                    - (PI * dof * (1.0 - theta * theta).sqrt()).ln();
                let marginals =
                    STUDENT_T.law.ln_pdf(&a, &[dof.into()]) + STUDENT_T.law.ln_pdf(&b, &[dof.into()]);
                constant - (0.5 * dof + 1.0) * (square / dof).unary(Unary::Log1p) - marginals
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::distributions::Stream;
    use crate::formula::{Evaluator, Tape};

    fn copulas() -> Vec<Copula> {
        use CopulaFamily::{Clayton, Frank, Gumbel, Student};
        let members =
            [(Gumbel, 0.3), (Gumbel, 0.9), (Clayton, 0.6), (Frank, 0.5), (Frank, -0.93), (Student, -0.4)];
        members.map(|(family, kendall)| Copula { family, kendall, dof: 4.0 }).into()
    }

    /// A change of variables gives c(z₁, z₂) φ(z₂) ∂z₂/∂u = φ(u), which ties the two formulas together.
    #[test]
    fn the_density_is_that_of_the_transform_far_into_both_tails() {
        for copula in copulas() {
            let second = copula.second_score(&Formula::input(0), &Formula::input(1));
            let tape = Tape::new(&[copula.ln_density(&Formula::input(0), &second), second], 2);
            let mut evaluator = Evaluator::new(&tape);
            for point in [[0.3, -0.8], [6.0, 1.0], [-6.0, -2.0], [1.0, 7.0], [-1.0, -7.0]] {
                let (slope, z) = (evaluator.at(&point).gradient(1)[1], evaluator.value(1));
                let mismatch = evaluator.value(0) - 0.5 * z * z + slope.ln() + 0.5 * point[1] * point[1];
                assert!(mismatch.abs() < 1e-7, "{mismatch} at {point:?} for τ = {}", copula.kendall);
            }
        }
    }

    #[test]
    fn pairs_of_samples_are_concordant_as_often_as_kendall_says() {
        for copula in copulas() {
            let tape = Tape::new(&[copula.second_score(&Formula::input(0), &Formula::input(1))], 2);
            let (mut evaluator, mut stream) = (Evaluator::new(&tape), Stream::new(1, 0));
            let mut draw = || {
                let point = [stream.normal(), stream.normal()];
                [point[0], evaluator.at(&point).value(0)]
            };
            let concordance = |_| {
                let (a, b) = (draw(), draw());
                ((a[0] - b[0]) * (a[1] - b[1])).signum()
            };
            let kendall = (0..20_000).map(concordance).sum::<f64>() / 20_000.0;
            assert!((kendall - copula.kendall).abs() < 0.025, "{kendall} is not {}", copula.kendall);
        }
    }
}
