//! Skewed positive families: gamma, Pareto and Wald.

use super::{IncreasingEquation, from_zero, ln_gamma, ln_power};
use crate::distributions::family::{BY_SHAPE, Family, Law, Parameterisation, Tails, scaled_to_mean};
use crate::formula::{Formula, special_function};
use crate::numerics::dual::Real;
use crate::numerics::incomplete::{self, LnTails};
use crate::numerics::special::{LN_SQRT_TAU, ln_complement, ln_normal_cdf, ln_sum, normal_quantile_of_ln};

/// Up to this ln F, which is near the median, the lower tail is computed directly; beyond it, the upper.
const WALD_LOWER_TAIL: f64 = -0.5;
/// ln of a relative difference that is too small for `f64` to show.
const LN_BELOW_ROUNDING: f64 = -40.0;

/// (mean / std)², from `[mean, std]`.
fn inverse_cov_squared(given: &[Formula]) -> Formula {
    (&given[0] / &given[1]).powf(2.0)
}

/// The normal score of the probability with this logit, to start a search from.
fn score(logit: f64) -> f64 {
    normal_quantile_of_ln(-ln_sum(0.0, logit.abs())).copysign(logit)
}

pub static GAMMA: Family = Family {
    name: "gamma",
    signature: "*, shape?, scale?, mean?, std?, cov?",
    help: "A positive quantity with density proportional to x^(shape−1) exp(−x/scale), such as a live load.",
    example: "load ~ gamma(mean = 0.6, cov = 60%)\nquantile(load, 99%)",
    parameterisations: &[
        BY_SHAPE,
        Parameterisation {
            names: &["mean", "std"],
            convert: |law, given| scaled_to_mean(law, inverse_cov_squared(given), &given[0]),
        },
    ],
    positive: &["shape", "scale", "mean"],
    law: &Gamma,
};

fn gamma_ln_cdf<D: Real>(args: &[D]) -> D {
    incomplete::gamma(args[0], args[1].ln()).lower
}

fn gamma_ln_sf<D: Real>(args: &[D]) -> D {
    incomplete::gamma(args[0], args[1].ln()).upper
}

pub(super) fn gamma_tails(shape: &Formula, z: &Formula) -> Tails {
    Tails {
        lower: Formula::special(special_function!(gamma_ln_cdf), &[shape, z]),
        upper: Formula::special(special_function!(gamma_ln_sf), &[shape, z]),
    }
}

/// Given `[shape, logit of the probability]`.
fn gamma_quantile<D: Real>(args: &[D]) -> D {
    struct Quantile;
    impl IncreasingEquation for Quantile {
        fn residual<D: Real>(ln_x: D, args: &[D]) -> D {
            incomplete::gamma(args[0], ln_x).logit() - args[1]
        }
    }
    // Start from the approximation of Wilson and Hilferty (1931), or the power law of the lower tail where it fails.
    let (shape, logit) = (args[0].real(), args[1].real());
    let root = 1.0 - 1.0 / (9.0 * shape) + score(logit) / (3.0 * shape.sqrt());
    let power_law = (libm::lgamma(shape + 1.0) - ln_sum(0.0, -logit)) / shape;
    Quantile::root(power_law.max(shape.ln() + 3.0 * root.ln()), args).exp()
}

struct Gamma;

impl Law for Gamma {
    fn support(&self, _: &[Formula]) -> [Formula; 2] {
        from_zero()
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula {
        ln_power(&z.ln(), &(&s[0] - 1.0)) - z - ln_gamma(&s[0])
    }
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails {
        gamma_tails(&s[0], z)
    }
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula {
        Formula::special(special_function!(gamma_quantile), &[&s[0], &p.logit()])
    }
    fn mean(&self, s: &[Formula]) -> Formula {
        s[0].clone()
    }
    fn variance(&self, s: &[Formula]) -> Formula {
        s[0].clone()
    }
    fn mode(&self, s: &[Formula]) -> Formula {
        (&s[0] - 1.0).max(0.0)
    }
}

pub static PARETO: Family = Family {
    name: "pareto",
    help: "A power-law tail above `scale`: F = 1 − (x/scale)^−shape.",
    example: "sf(pareto(shape = 3, scale = 1), 10)",
    parameterisations: &[
        BY_SHAPE,
        Parameterisation {
            names: &["mean", "std"],
            convert: |law, given| {
                scaled_to_mean(law, 1.0 + (1.0 + inverse_cov_squared(given)).sqrt(), &given[0])
            },
        },
    ],
    law: &Pareto,
    ..GAMMA
};

struct Pareto;

impl Law for Pareto {
    fn support(&self, _: &[Formula]) -> [Formula; 2] {
        [1.0.into(), f64::INFINITY.into()]
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula {
        s[0].ln() - (&s[0] + 1.0) * z.ln()
    }
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails {
        Tails::from_upper(-&s[0] * z.ln())
    }
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula {
        (-&p.upper / &s[0]).exp()
    }
    fn mean(&self, s: &[Formula]) -> Formula {
        &s[0] / (&s[0] - 1.0)
    }
    fn variance(&self, s: &[Formula]) -> Formula {
        &s[0] / ((&s[0] - 1.0).powf(2.0) * (&s[0] - 2.0))
    }
    fn mode(&self, _: &[Formula]) -> Formula {
        1.0.into()
    }
    fn tail_index(&self, s: &[Formula]) -> Formula {
        s[0].clone()
    }
}

pub static WALD: Family = Family {
    name: "wald",
    signature: "*, mean?, shape?, std?, cov?",
    help: "The inverse Gaussian law: the time a drifting random walk takes to reach a level. Its variance is mean³ / shape.",
    example: "cdf(wald(mean = 0.8, shape = 0.9), 1)",
    parameterisations: &[
        Parameterisation {
            names: &["mean", "shape"],
            convert: |law, given| scaled_to_mean(law, &given[1] / &given[0], &given[0]),
        },
        Parameterisation {
            names: &["mean", "std"],
            convert: |law, given| scaled_to_mean(law, inverse_cov_squared(given), &given[0]),
        },
    ],
    positive: &["mean", "shape"],
    law: &Wald,
};

/// F = Φ(r (z − 1)) + e^(2φ) Φ(−r (z + 1)), with r = √(φ / z).
fn wald_tails<D: Real>(phi: D, z: D) -> LnTails<D> {
    let r = (phi / z).sqrt();
    let (score, reflected) = (r * (z - 1.0), phi * 2.0 + ln_normal_cdf(-r * (z + 1.0)));
    let lower = ln_sum(ln_normal_cdf(score), reflected);
    if lower.real() < WALD_LOWER_TAIL {
        return LnTails::from_lower(lower);
    }
    let direct = ln_normal_cdf(-score);
    // The upper tail is the difference of two terms, which far out round to the same number.
    let share = if reflected.real() < direct.real() {
        ln_complement(reflected - direct)
    } else {
        D::constant(LN_BELOW_ROUNDING)
    };
    LnTails::from_lower(direct + share).mirrored()
}

fn wald_ln_cdf<D: Real>(args: &[D]) -> D {
    wald_tails(args[0], args[1]).lower
}

fn wald_ln_sf<D: Real>(args: &[D]) -> D {
    wald_tails(args[0], args[1]).upper
}

/// Given `[shape, logit of the probability]`.
fn wald_quantile<D: Real>(args: &[D]) -> D {
    struct Quantile;
    impl IncreasingEquation for Quantile {
        fn residual<D: Real>(ln_z: D, args: &[D]) -> D {
            wald_tails(args[0], ln_z.exp()).logit() - args[1]
        }
    }
    let start = 2.0 * (score(args[1].real()) / (2.0 * args[0].real().sqrt())).asinh();
    Quantile::root(start, args).exp()
}

/// Of mean 1; the shape φ is the usual shape over the mean.
struct Wald;

impl Law for Wald {
    fn support(&self, _: &[Formula]) -> [Formula; 2] {
        from_zero()
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula {
        let inside = 0.5 * s[0].ln() - 1.5 * z.ln() - LN_SQRT_TAU - &s[0] * (z - 1.0).powf(2.0) / (2.0 * z);
        z.at_most(0.0).select(f64::NEG_INFINITY, inside)
    }
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails {
        Tails {
            lower: Formula::special(special_function!(wald_ln_cdf), &[&s[0], z]),
            upper: Formula::special(special_function!(wald_ln_sf), &[&s[0], z]),
        }
    }
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula {
        Formula::special(special_function!(wald_quantile), &[&s[0], &p.logit()])
    }
    fn mean(&self, _: &[Formula]) -> Formula {
        1.0.into()
    }
    fn variance(&self, s: &[Formula]) -> Formula {
        1.0 / &s[0]
    }
    fn mode(&self, s: &[Formula]) -> Formula {
        let k = 1.5 / &s[0];
        1.0 / ((1.0 + k.powf(2.0)).sqrt() + k)
    }
}
