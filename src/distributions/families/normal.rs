//! The normal and lognormal families.

use super::{IncreasingEquation, from_zero};
use crate::distributions::family::{
    BY_MOMENTS, Family, Law, LocationScale, Parameterisation, Tails, scaled_to_mean,
};
use crate::formula::{Formula, special_function};
use crate::numerics::dual::Real;
use crate::numerics::special::LN_SQRT_TAU;

pub static NORMAL: Family = Family {
    name: "normal",
    signature: "mean?, std?, *, cov?",
    help: "The normal (Gaussian) distribution.",
    example: "x ~ normal(10, 2)\nsf(x, 16)",
    parameterisations: &[BY_MOMENTS],
    positive: &[],
    law: &Normal,
};

struct Normal;

impl Law for Normal {
    fn ln_pdf(&self, z: &Formula, _: &[Formula]) -> Formula {
        -0.5 * z.powf(2.0) - LN_SQRT_TAU
    }
    fn tails(&self, z: &Formula, _: &[Formula]) -> Tails {
        Tails::of_normal(z)
    }
    fn quantile(&self, p: &Tails, _: &[Formula]) -> Formula {
        p.to_normal()
    }
    fn at_score(&self, u: &Formula, _: &[Formula]) -> Formula {
        u.clone()
    }
    fn mean(&self, _: &[Formula]) -> Formula {
        0.0.into()
    }
    fn variance(&self, _: &[Formula]) -> Formula {
        1.0.into()
    }
    fn mode(&self, _: &[Formula]) -> Formula {
        0.0.into()
    }
    /// The likelihood depends only on the mean and the variance of the data, which these two share.
    fn equivalent_pair(&self, data: &[f64]) -> Option<[f64; 2]> {
        let mean = data.iter().sum::<f64>() / data.len() as f64;
        let spread = (data.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / data.len() as f64).sqrt();
        Some([mean - spread, mean + spread]).filter(|_| spread.is_normal())
    }
}

pub static LOGNORMAL: Family = Family {
    name: "lognormal",
    signature: "*, log_mean?, log_std?, mean?, median?, mode?, std?, cov?",
    help: "A positive quantity whose logarithm is normal. `log_mean` and `log_std` describe ln x; \
           the other arguments describe x itself.",
    example: "k ~ lognormal(mean = 200, cov = 10%)\n[median(k), mode(k)]",
    parameterisations: &[
        Parameterisation {
            names: &["log_mean", "log_std"],
            convert: |_, given| by_median(given[0].exp(), given[1].clone()),
        },
        Parameterisation {
            names: &["mean", "std"],
            convert: |law, given| scaled_to_mean(law, log_std_of_cov(&(&given[1] / &given[0])), &given[0]),
        },
        Parameterisation {
            names: &["median", "std"],
            convert: |_, given| by_median(given[0].clone(), log_std_of(given, 1.0)),
        },
        Parameterisation {
            names: &["mode", "std"],
            convert: |_, given| by_mode(&given[0], log_std_of(given, 3.0)),
        },
        Parameterisation {
            names: &["median", "cov"],
            convert: |_, given| by_median(given[0].clone(), log_std_of_cov(&given[1])),
        },
        Parameterisation {
            names: &["mode", "cov"],
            convert: |_, given| by_mode(&given[0], log_std_of_cov(&given[1])),
        },
        Parameterisation {
            names: &["median", "log_std"],
            convert: |_, given| by_median(given[0].clone(), given[1].clone()),
        },
    ],
    positive: &["log_std", "mean", "median", "mode"],
    law: &Lognormal,
};

fn by_median(median: Formula, log_std: Formula) -> LocationScale {
    LocationScale(0.0.into(), median, vec![log_std])
}

fn by_mode(mode: &Formula, log_std: Formula) -> LocationScale {
    by_median(mode * log_std.powf(2.0).exp(), log_std)
}

fn log_std_of_cov(cov: &Formula) -> Formula {
    cov.powf(2.0).log1p().sqrt()
}

/// From `[centre, std]`; k is 1 for the median and 3 for the mode.
fn log_std_of(given: &[Formula], k: f64) -> Formula {
    Formula::special(special_function!(lognormal_log_std), &[&(&given[1] / &given[0]), &k.into()])
}

/// The s for which e^(k s²) (e^(s²) − 1) = ratio², given `[ratio, k]`.
fn lognormal_log_std<D: Real>(args: &[D]) -> D {
    struct LogStd;
    impl IncreasingEquation for LogStd {
        fn residual<D: Real>(ln_s: D, args: &[D]) -> D {
            let square = (ln_s * 2.0).exp();
            square * args[1] + square.exp_m1().ln() - args[0].ln() * 2.0
        }
    }
    LogStd::root(args[0].real().ln().min(0.0), args).exp()
}

/// The scale is the median, and the shape is the standard deviation of the logarithm.
struct Lognormal;

impl Law for Lognormal {
    fn support(&self, _: &[Formula]) -> [Formula; 2] {
        from_zero()
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula {
        let ln_z = z.ln();
        z.at_most(0.0).select(f64::NEG_INFINITY, Normal.ln_pdf(&(&ln_z / &s[0]), &[]) - ln_z - s[0].ln())
    }
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails {
        Tails::of_normal(&(z.ln() / &s[0]))
    }
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula {
        self.at_score(&p.to_normal(), s)
    }
    fn at_score(&self, u: &Formula, s: &[Formula]) -> Formula {
        (&s[0] * u).exp()
    }
    fn ln_pdf_at_score(&self, u: &Formula, s: &[Formula]) -> Formula {
        -0.5 * u.powf(2.0) - &s[0] * u - (s[0].ln() + LN_SQRT_TAU)
    }
    fn mean(&self, s: &[Formula]) -> Formula {
        (0.5 * s[0].powf(2.0)).exp()
    }
    fn variance(&self, s: &[Formula]) -> Formula {
        s[0].powf(2.0).exp() * s[0].powf(2.0).expm1()
    }
    fn mode(&self, s: &[Formula]) -> Formula {
        (-s[0].powf(2.0)).exp()
    }
    fn equivalent_pair(&self, data: &[f64]) -> Option<[f64; 2]> {
        Normal
            .equivalent_pair(&data.iter().map(|x| x.ln()).collect::<Vec<_>>())
            .map(|pair| pair.map(f64::exp))
    }
}
