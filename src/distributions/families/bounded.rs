//! Families between a `min` and a `max`. Their standard laws live on [0, 1].

use super::{IncreasingEquation, ln_gamma, ln_power};
use crate::distributions::family::{BY_MOMENTS, Family, Law, LocationScale, Parameterisation, Tails};
use crate::formula::{Formula, special_function};
use crate::numerics::dual::Real;
use crate::numerics::incomplete;

/// A beta quantile's search starts from a normal approximation, which is not trusted beyond this logit.
const MAX_START_LOGIT: f64 = 8.0;

fn unit_interval() -> [Formula; 2] {
    [0.0.into(), 1.0.into()]
}

fn width(min: &Formula, max: &Formula) -> Formula {
    (max - min).require(&min.less(max), "`min` must be below `max`, but is {}", min)
}

pub static UNIFORM: Family = Family {
    name: "uniform",
    signature: "min?, max?, *, mean?, std?, cov?",
    help: "Equally likely anywhere between two bounds. Its `mode` is taken as the midpoint.",
    example: "zeta ~ uniform(1%, 7%)\nstd(zeta)",
    parameterisations: &[
        Parameterisation {
            names: &["min", "max"],
            convert: |_, given| LocationScale(given[0].clone(), width(&given[0], &given[1]), Vec::new()),
        },
        BY_MOMENTS,
    ],
    positive: &[],
    law: &Uniform,
};

struct Uniform;

impl Law for Uniform {
    fn support(&self, _: &[Formula]) -> [Formula; 2] {
        unit_interval()
    }
    fn ln_pdf(&self, _: &Formula, _: &[Formula]) -> Formula {
        0.0.into()
    }
    fn tails(&self, z: &Formula, _: &[Formula]) -> Tails {
        Tails { lower: z.ln(), upper: (-z).log1p() }
    }
    fn quantile(&self, p: &Tails, _: &[Formula]) -> Formula {
        p.lower.exp()
    }
    fn at_score(&self, u: &Formula, _: &[Formula]) -> Formula {
        u.normal_cdf()
    }
    fn mean(&self, _: &[Formula]) -> Formula {
        0.5.into()
    }
    fn variance(&self, _: &[Formula]) -> Formula {
        (1.0 / 12.0).into()
    }
    fn mode(&self, _: &[Formula]) -> Formula {
        0.5.into()
    }
}

pub static TRIANGULAR: Family = Family {
    name: "triangular",
    signature: "*, min?, mode?, max?",
    help: "A density that rises linearly from `min` to `mode` and falls to `max`.",
    example: "mean(triangular(min = 1, mode = 2, max = 6))",
    parameterisations: &[Parameterisation {
        names: &["min", "mode", "max"],
        convert: |_, given| {
            let (min, mode, max) = (&given[0], &given[1], &given[2]);
            let between = min.at_most(mode).and(mode.at_most(max));
            let mode = mode.require(&between, "`mode` must lie between `min` and `max`, but is {}", mode);
            LocationScale(min.clone(), width(min, max), vec![(mode - min) / width(min, max)])
        },
    }],
    positive: &[],
    law: &Triangular,
};

/// The shape is the position of the peak.
struct Triangular;

impl Law for Triangular {
    fn support(&self, _: &[Formula]) -> [Formula; 2] {
        unit_interval()
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula {
        let rising = z.less(&s[0]).or(Formula::from(1.0).at_most(&s[0]));
        (2.0 * rising.select(z / &s[0], (1.0 - z) / (1.0 - &s[0]))).ln()
    }
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails {
        let left = Tails::from_lower(2.0 * z.ln() - s[0].ln());
        let right = Tails::from_upper(2.0 * (-z).log1p() - (-&s[0]).log1p());
        let rising = z.less(&s[0]);
        Tails { lower: rising.select(left.lower, right.lower), upper: rising.select(left.upper, right.upper) }
    }
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula {
        let left = (0.5 * (&p.lower + s[0].ln())).exp();
        let right = -(0.5 * (&p.upper + (-&s[0]).log1p())).expm1();
        p.lower.at_most(s[0].ln()).select(left, right)
    }
    fn mean(&self, s: &[Formula]) -> Formula {
        (1.0 + &s[0]) / 3.0
    }
    fn variance(&self, s: &[Formula]) -> Formula {
        (1.0 - &s[0] + s[0].powf(2.0)) / 18.0
    }
    fn mode(&self, s: &[Formula]) -> Formula {
        s[0].clone()
    }
}

pub static BETA: Family = Family {
    name: "beta",
    signature: "*, a?, b?, min = 0, max = 1, mean?, std?, cov?",
    help: "A flexible shape between two bounds, with density proportional to (x − min)^(a−1) (max − x)^(b−1).",
    example: "mean(beta(a = 2, b = 6))",
    parameterisations: &[
        Parameterisation {
            names: &["a", "b", "min", "max"],
            convert: |_, given| {
                LocationScale(given[2].clone(), width(&given[2], &given[3]), given[..2].to_vec())
            },
        },
        Parameterisation { names: &["mean", "std", "min", "max"], convert: beta_by_moments },
    ],
    positive: &["a", "b"],
    law: &Beta,
};

/// a + b = (mean − min)(max − mean) / std² − 1, shared in the ratio of those two distances.
fn beta_by_moments(_: &dyn Law, given: &[Formula]) -> LocationScale {
    let (mean, std, min, max) = (&given[0], &given[1], &given[2], &given[3]);
    let between = min.less(mean).and(mean.less(max));
    let mean = mean.require(&between, "`mean` of `beta` must lie between `min` and `max`, but is {}", mean);
    let max_std = ((&mean - min) * (max - &mean)).sqrt();
    let total = ((&max_std / std).powf(2.0) - 1.0).require(
        &std.less(&max_std),
        "`std` of a `beta` with this mean and these bounds must be below {}",
        &max_std,
    );
    let scale = width(min, max);
    let shapes = vec![&total * (&mean - min) / &scale, &total * (max - &mean) / &scale];
    LocationScale(min.clone(), scale, shapes)
}

fn beta_ln_cdf<D: Real>(args: &[D]) -> D {
    incomplete::beta(args[0], args[1], args[2]).lower
}

/// The tails at the point whose logit is `y`.
pub(super) fn beta_tails(a: &Formula, b: &Formula, y: &Formula) -> Tails {
    let ln_cdf = |a, b, y: &Formula| Formula::special(special_function!(beta_ln_cdf), &[a, b, y]);
    Tails { lower: ln_cdf(a, b, y), upper: ln_cdf(b, a, &-y) }
}

/// The logit of the quantile, given `[a, b, logit of the probability]`.
fn beta_logit_quantile<D: Real>(args: &[D]) -> D {
    struct Quantile;
    impl IncreasingEquation for Quantile {
        fn residual<D: Real>(y: D, args: &[D]) -> D {
            incomplete::beta(args[0], args[1], y).logit() - args[2]
        }
    }
    let (a, b, logit) = (args[0].real(), args[1].real(), args[2].real());
    Quantile::root(
        (a / b).ln() + 0.5 * logit.clamp(-MAX_START_LOGIT, MAX_START_LOGIT) * (1.0 / a + 1.0 / b).sqrt(),
        args,
    )
}

struct Beta;

impl Law for Beta {
    fn support(&self, _: &[Formula]) -> [Formula; 2] {
        unit_interval()
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula {
        let ln_beta = ln_gamma(&s[0]) + ln_gamma(&s[1]) - ln_gamma(&(&s[0] + &s[1]));
        ln_power(&z.ln(), &(&s[0] - 1.0)) + ln_power(&(-z).log1p(), &(&s[1] - 1.0)) - ln_beta
    }
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails {
        beta_tails(&s[0], &s[1], &(z.ln() - (-z).log1p()))
    }
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula {
        let y = Formula::special(special_function!(beta_logit_quantile), &[&s[0], &s[1], &p.logit()]);
        (-(-y).ln_sum(0.0)).exp()
    }
    fn mean(&self, s: &[Formula]) -> Formula {
        &s[0] / (&s[0] + &s[1])
    }
    fn variance(&self, s: &[Formula]) -> Formula {
        let total = &s[0] + &s[1];
        &s[0] * &s[1] / (total.powf(2.0) * (total + 1.0))
    }
    fn mode(&self, s: &[Formula]) -> Formula {
        let (a, b, one) = (&s[0], &s[1], Formula::from(1.0));
        let at_a_bound = a.less(b).select(0.0, b.less(a).select(1.0, 0.5));
        let mode = one.less(a.min(b)).select((a - 1.0) / (a + b - 2.0), at_a_bound);
        mode.require(&one.at_most(a.max(b)), "a `beta` with `a` and `b` below 1 has a mode at each bound", a)
    }
}
