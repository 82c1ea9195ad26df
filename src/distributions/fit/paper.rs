//! Probability paper: axes on which the distribution function of a family is a straight line.
//!
//! The height of a probability is its quantile under a standard law. The i-th smallest of n values is drawn at the median
//! rank (i − 0.3) / (n + 0.4).

use crate::distributions::Distribution;
use crate::distributions::family::Tails;
use crate::formula::{Evaluator, Formula, Tape};
use crate::numerics::special::{normal_cdf, normal_quantile};

/// A fitted curve has this many steps, and reaches a probability this many times smaller than the data's.
const CURVE_STEPS: i32 = 120;
const EXTRAPOLATION: f64 = 4.0;

#[derive(Clone, Copy)]
pub struct ProbabilityPaper {
    pub name: &'static str,
    /// Whether the values go on a log axis.
    pub is_log: bool,
    pub height: fn(f64) -> f64,
}

impl ProbabilityPaper {
    /// The paper of a family. One without a paper of its own gets that of its nearest relative.
    pub fn of(distribution: &Distribution) -> Self {
        let (name, height): (_, fn(f64) -> f64) = match distribution.name {
            "gumbel" | "gev" | "frechet" => ("Gumbel", |p| -(-p.ln()).ln()),
            "gumbel_min" | "weibull" | "rayleigh" => ("Weibull", |p| (-(-p).ln_1p()).ln()),
            "exponential" | "generalized_pareto" | "pareto" => ("exponential", |p| -(-p).ln_1p()),
            "logistic" => ("logistic", |p| p.ln() - (-p).ln_1p()),
            "uniform" => ("uniform", |p| p),
            "lognormal" => ("lognormal", normal_quantile),
            _ => ("normal", normal_quantile),
        };
        Self {
            name,
            height,
            is_log: ["lognormal", "frechet", "weibull", "rayleigh", "pareto"].contains(&distribution.name),
        }
    }

    fn rank(i: usize, n: usize) -> f64 {
        (i as f64 + 0.7) / (n as f64 + 0.4)
    }

    /// Each of the rising data, with its height.
    pub fn points(&self, data: &[f64]) -> Vec<[f64; 2]> {
        data.iter().enumerate().map(|(i, &x)| [x, (self.height)(Self::rank(i, data.len()))]).collect()
    }

    /// The curve of a distribution whose arguments are numbers, a little beyond the ranks of n data.
    pub fn curve(&self, distribution: &Distribution, n: usize) -> Vec<[f64; 2]> {
        let tape = Tape::new(&[distribution.at_tails(&Tails::of_normal(&Formula::input(0)))], 1);
        let (mut evaluator, reach) =
            (Evaluator::new(&tape), -normal_quantile(Self::rank(0, n) / EXTRAPOLATION));
        let point = |k: i32| {
            let score = reach * (2.0 * f64::from(k) / f64::from(CURVE_STEPS) - 1.0);
            [evaluator.at(&[score]).value(0), (self.height)(normal_cdf(score))]
        };
        (0..=CURVE_STEPS).map(point).collect()
    }
}
