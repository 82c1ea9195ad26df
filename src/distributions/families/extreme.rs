//! The extreme-value families, and the exponential and Rayleigh cases of Weibull's.

use super::{IncreasingEquation, from_zero, ln_gamma, ln_power};
use crate::distributions::family::{
    BY_LOCATION, BY_MOMENTS, BY_SHAPE, Family, Law, LocationScale, Parameterisation, Tails, scaled_to_mean,
};
use crate::formula::{Formula, special_function};
use crate::numerics::dual::Real;
use crate::numerics::special;
use std::f64::consts::{EULER_GAMMA, PI, SQRT_2};

/// The closed forms lose digits as their argument nears 0, so within these radii short series replace them. A wider
/// radius trades that rounding for truncation error.
const GEV_SERIES_RADIUS: f64 = 1e-4;
const MOMENT_SERIES_RADIUS: f64 = 2e-4;

/// Riemann's ζ, for the series ln Γ(1 + w) = −γ w + Σₖ ζ(k) (−w)ᵏ / k.
const ZETA_2: f64 = PI * PI / 6.0;
const ZETA_3: f64 = 1.202_056_903_159_594_2;
const ZETA_4: f64 = PI * PI * PI * PI / 90.0;

pub static GUMBEL: Family = Family {
    name: "gumbel",
    signature: "*, location?, scale?, mean?, std?, cov?",
    help: "The type I law of largest values, such as an annual maximum load: F = exp(−exp(−z)).",
    example: "wind ~ gumbel(mean = 25, cov = 15%)\nquantile(wind, 1 - 1 / 50)",
    parameterisations: &[BY_LOCATION, BY_MOMENTS],
    positive: &["scale"],
    law: &Gumbel { sign: 1.0 },
};

pub static GUMBEL_MIN: Family = Family {
    name: "gumbel_min",
    help: "The type I law of smallest values: F = 1 − exp(−exp(z)).",
    example: "mean(gumbel_min(location = 10, scale = 2))",
    law: &Gumbel { sign: -1.0 },
    ..GUMBEL
};

/// Of largest values for a sign of 1, and mirrored for −1.
struct Gumbel {
    sign: f64,
}

impl Law for Gumbel {
    fn ln_pdf(&self, z: &Formula, _: &[Formula]) -> Formula {
        -self.sign * z - (-self.sign * z).exp()
    }
    fn tails(&self, z: &Formula, _: &[Formula]) -> Tails {
        let ln_tail = -(-self.sign * z).exp();
        if self.sign > 0.0 { Tails::from_lower(ln_tail) } else { Tails::from_upper(ln_tail) }
    }
    fn quantile(&self, p: &Tails, _: &[Formula]) -> Formula {
        -self.sign * (-if self.sign > 0.0 { &p.lower } else { &p.upper }).ln()
    }
    fn mean(&self, _: &[Formula]) -> Formula {
        (self.sign * EULER_GAMMA).into()
    }
    fn variance(&self, _: &[Formula]) -> Formula {
        ZETA_2.into()
    }
    fn mode(&self, _: &[Formula]) -> Formula {
        0.0.into()
    }
}

pub static WEIBULL: Family = Family {
    name: "weibull",
    signature: "*, shape?, scale?, mean?, std?, cov?",
    help: "The type III law of smallest values, such as a brittle strength: F = 1 − exp(−(x/scale)^shape).",
    example: "strength ~ weibull(mean = 300, cov = 8%)\nquantile(strength, 5%)",
    parameterisations: &[
        BY_SHAPE,
        Parameterisation { names: &["mean", "std"], convert: |law, given| by_moments(law, given, 1.0) },
    ],
    positive: &["shape", "scale", "mean"],
    law: &Weibull { sign: 1.0 },
};

pub static FRECHET: Family = Family {
    name: "frechet",
    help: "The type II law of largest values, with a heavy upper tail: F = exp(−(x/scale)^−shape).",
    example: "sf(frechet(shape = 4, scale = 1), 10)",
    parameterisations: &[
        BY_SHAPE,
        Parameterisation { names: &["mean", "std"], convert: |law, given| by_moments(law, given, -1.0) },
    ],
    law: &Weibull { sign: -1.0 },
    ..WEIBULL
};

pub static EXPONENTIAL: Family = Family {
    name: "exponential",
    signature: "*, rate?, mean?",
    help: "A waiting time: F = 1 − exp(−rate x).",
    example: "median(exponential(mean = 475))",
    parameterisations: &[
        Parameterisation {
            names: &["rate"],
            convert: |_, given| LocationScale(0.0.into(), 1.0 / &given[0], vec![1.0.into()]),
        },
        Parameterisation {
            names: &["mean"],
            convert: |_, given| LocationScale(0.0.into(), given[0].clone(), vec![1.0.into()]),
        },
    ],
    positive: &["rate", "mean"],
    law: &Weibull { sign: 1.0 },
};

pub static RAYLEIGH: Family = Family {
    name: "rayleigh",
    signature: "*, scale?",
    help: "The amplitude of a narrow-band process of standard deviation `scale`: F = 1 − exp(−x² / (2 scale²)).",
    example: "sf(rayleigh(scale = 1), 3)",
    parameterisations: &[Parameterisation {
        names: &["scale"],
        convert: |_, given| LocationScale(0.0.into(), SQRT_2 * &given[0], vec![2.0.into()]),
    }],
    positive: &["scale"],
    law: &Weibull { sign: 1.0 },
};

fn by_moments(law: &dyn Law, given: &[Formula], sign: f64) -> LocationScale {
    let shape = Formula::special(special_function!(shape_of_cov), &[&(&given[1] / &given[0]), &sign.into()]);
    scaled_to_mean(law, shape, &given[0])
}

/// The shape k for which Γ(1 ± 2/k) / Γ(1 ± 1/k)² = 1 + cov², given `[cov, ±1]`.
fn shape_of_cov<D: Real>(args: &[D]) -> D {
    struct ShapeOfCov;
    impl ShapeOfCov {
        /// Fréchet's variance is finite only above a shape of 2.
        fn shape<D: Real>(y: D, sign: D) -> D {
            (-y).exp() + (1.0 - sign.real())
        }
    }
    impl IncreasingEquation for ShapeOfCov {
        fn residual<D: Real>(y: D, args: &[D]) -> D {
            ln_moment_ratio(args[1] / Self::shape(y, args[1])).ln() - args[0].powi(2).ln_1p().ln()
        }
    }
    ShapeOfCov::shape(ShapeOfCov::root(args[0].real().ln().min(0.0), args), args[1])
}

/// ln(Γ(1 + 2w) / Γ(1 + w)²), by its series where the two terms would cancel.
fn ln_moment_ratio<D: Real>(w: D) -> D {
    if w.real().abs() < MOMENT_SERIES_RADIUS {
        return w * w * (w * (w * (3.5 * ZETA_4) - 2.0 * ZETA_3) + ZETA_2);
    }
    special::ln_gamma(w * 2.0 + 1.0) - special::ln_gamma(w + 1.0) * 2.0
}

fn weibull_ln_moment_ratio<D: Real>(args: &[D]) -> D {
    ln_moment_ratio(args[0])
}

/// The variance of Eʷ, for a standard exponential E.
fn power_variance(w: &Formula) -> Formula {
    (2.0 * ln_gamma(&(1.0 + w))).exp()
        * Formula::special(special_function!(weibull_ln_moment_ratio), &[w]).expm1()
}

/// z = E^(sign / shape) for a standard exponential E: Weibull's law for 1, Fréchet's for −1.
struct Weibull {
    sign: f64,
}

impl Law for Weibull {
    fn support(&self, _: &[Formula]) -> [Formula; 2] {
        from_zero()
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula {
        let k = self.sign * &s[0];
        let inside = s[0].ln() + ln_power(&z.ln(), &(&k - 1.0)) - z.pow(&k);
        if self.sign > 0.0 { inside } else { z.at_most(0.0).select(f64::NEG_INFINITY, inside) }
    }
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails {
        let ln_tail = -z.pow(self.sign * &s[0]);
        if self.sign > 0.0 { Tails::from_upper(ln_tail) } else { Tails::from_lower(ln_tail) }
    }
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula {
        (-if self.sign > 0.0 { &p.upper } else { &p.lower }).pow(self.sign / &s[0])
    }
    fn mean(&self, s: &[Formula]) -> Formula {
        ln_gamma(&(1.0 + self.sign / &s[0])).exp()
    }
    fn variance(&self, s: &[Formula]) -> Formula {
        power_variance(&(self.sign / &s[0]))
    }
    fn mode(&self, s: &[Formula]) -> Formula {
        let w = self.sign / &s[0];
        (1.0 - &w).max(0.0).pow(w)
    }
    fn tail_index(&self, s: &[Formula]) -> Formula {
        if self.sign > 0.0 { f64::INFINITY.into() } else { s[0].clone() }
    }
}

pub static GEV: Family = Family {
    name: "gev",
    signature: "*, location?, scale?, shape?",
    help: "The generalised extreme-value law: F = exp(−(1 + shape z)^(−1/shape)). \
           A positive shape gives a heavy upper tail, and a negative one an upper bound.",
    example: "quantile(gev(location = 20, scale = 3, shape = 0.1), 0.98)",
    parameterisations: &[Parameterisation {
        names: &["location", "scale", "shape"],
        convert: |_, given| LocationScale(given[0].clone(), given[1].clone(), vec![given[2].clone()]),
    }],
    positive: &["scale"],
    law: &Gev,
};

/// z = (e^(ξy) − 1) / ξ for a standard Gumbel y. Near ξ = 0, series keep values and derivatives.
struct Gev;

impl Gev {
    fn of_gumbel(y: &Formula, xi: &Formula) -> Formula {
        let x = xi * y;
        x.abs()
            .less(GEV_SERIES_RADIUS)
            .select(y * (1.0 + &x * (0.5 + &x * (1.0 / 6.0 + &x / 24.0))), x.expm1() / xi)
    }

    fn to_gumbel(z: &Formula, xi: &Formula) -> Formula {
        let x = xi * z;
        x.abs()
            .less(GEV_SERIES_RADIUS)
            .select(z * (1.0 - &x * (0.5 - &x * (1.0 / 3.0 - &x / 4.0))), x.log1p() / xi)
    }
}

impl Law for Gev {
    fn support(&self, s: &[Formula]) -> [Formula; 2] {
        let edge = -1.0 / &s[0];
        [s[0].at_most(0.0).select(f64::NEG_INFINITY, &edge), s[0].less(0.0).select(&edge, f64::INFINITY)]
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula {
        let y = Self::to_gumbel(z, &s[0]);
        y.abs().less(f64::INFINITY).select(-(1.0 + &s[0]) * &y - (-&y).exp(), f64::NEG_INFINITY)
    }
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails {
        Tails::from_lower(-(-Self::to_gumbel(z, &s[0])).exp())
    }
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula {
        Self::of_gumbel(&-(-&p.lower).ln(), &s[0])
    }
    fn mean(&self, s: &[Formula]) -> Formula {
        let xi = &s[0];
        let series = EULER_GAMMA + xi * (ZETA_2 / 2.0 + xi * (ZETA_3 / 3.0));
        Self::of_gumbel(&xi.abs().less(GEV_SERIES_RADIUS).select(series, ln_gamma(&(1.0 - xi)) / xi), xi)
    }
    fn variance(&self, s: &[Formula]) -> Formula {
        let xi = &s[0];
        let series = (2.0 * ln_gamma(&(1.0 - xi))).exp()
            * (ZETA_2 + xi * (2.0 * ZETA_3 + xi * (3.5 * ZETA_4 + 0.5 * ZETA_2 * ZETA_2)));
        xi.abs().less(GEV_SERIES_RADIUS).select(series, power_variance(&-xi) / xi.powf(2.0))
    }
    fn mode(&self, s: &[Formula]) -> Formula {
        Self::of_gumbel(&-s[0].max(-1.0).log1p(), &s[0])
    }
    fn tail_index(&self, s: &[Formula]) -> Formula {
        1.0 / s[0].max(0.0)
    }
}

pub static GENERALIZED_PARETO: Family = Family {
    name: "generalized_pareto",
    signature: "location, scale, shape",
    help: "The law of peaks over the threshold `location`: F = 1 − (1 + shape z)^(−1/shape). \
           A positive shape gives a heavy upper tail, and a negative one an upper bound.",
    example: "sf(generalized_pareto(location = 10, scale = 2, shape = -0.1), 25)",
    law: &GeneralizedPareto,
    ..GEV
};

/// z = (e^(ξy) − 1) / ξ for a standard exponential y.
struct GeneralizedPareto;

impl Law for GeneralizedPareto {
    fn support(&self, s: &[Formula]) -> [Formula; 2] {
        [0.0.into(), Gev.support(s)[1].clone()]
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula {
        let y = Gev::to_gumbel(z, &s[0]);
        y.less(f64::INFINITY).select(-(1.0 + &s[0]) * y, f64::NEG_INFINITY)
    }
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails {
        Tails::from_upper(-Gev::to_gumbel(z, &s[0]))
    }
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula {
        Gev::of_gumbel(&-&p.upper, &s[0])
    }
    fn mean(&self, s: &[Formula]) -> Formula {
        1.0 / (1.0 - &s[0])
    }
    fn variance(&self, s: &[Formula]) -> Formula {
        self.mean(s).powf(2.0) / (1.0 - 2.0 * &s[0])
    }
    fn mode(&self, s: &[Formula]) -> Formula {
        s[0].less(-1.0).select(-1.0 / &s[0], 0.0)
    }
    fn tail_index(&self, s: &[Formula]) -> Formula {
        Gev.tail_index(s)
    }
}
