//! Families of whole numbers: Bernoulli's, the binomial and Poisson's. Their density is the probability of a value.

use super::bounded::beta_tails;
use super::gamma::gamma_tails;
use super::{from_zero, ln_gamma, ln_power};
use crate::distributions::family::{Family, Law, LocationScale, Parameterisation, Tails};
use crate::formula::{Formula, Lookup, Unary, special_function};
use crate::numerics::dual::Real;
use crate::numerics::incomplete;
use std::sync::Arc;

/// Counts are exact in `f64` well beyond this. The series of the tails take √count terms.
const LARGEST_COUNT: f64 = 1e9;
/// A distribution function counts as having reached a probability within this of it, in logits, as by rounding.
const LOGIT_ROUNDING: f64 = 1e-11;
/// The values that are listed reach tails of e^−700, near where probabilities underflow; and are at most so many.
const FARTHEST_LOGIT: f64 = 700.0;
const MOST_LISTED: f64 = 4000.0;

fn probability(p: &Formula, family: &str) -> Formula {
    let holds = Formula::from(0.0).at_most(p).and(p.at_most(1.0));
    p.require(&holds, format!("`p` of `{family}` is a probability from 0 to 1, but is {{}}"), p)
}

fn is_whole(z: &Formula) -> Formula {
    z.at_most(z.unary(Unary::Floor))
}

fn with_shapes(shapes: Vec<Formula>) -> LocationScale {
    LocationScale(0.0.into(), 1.0.into(), shapes)
}

pub static BERNOULLI: Family = Family {
    name: "bernoulli",
    signature: "p",
    help: "1 with the probability p, and otherwise 0: whether a flaw is there, or a load acts.",
    example: "flaw ~ bernoulli(p = 1e-4)\nload ~ normal(0, 1)\nprobability(load > 5 - 4 * flaw)",
    parameterisations: &[Parameterisation {
        names: &["p"],
        convert: |_, given| with_shapes(vec![1.0.into(), probability(&given[0], "bernoulli")]),
    }],
    positive: &[],
    law: &Binomial,
};

pub static BINOMIAL: Family = Family {
    name: "binomial",
    signature: "n, p",
    help: "How many of n independent trials succeed, if each does with the probability p.",
    example: "cdf(binomial(n = 20, p = 0.3), 4)",
    parameterisations: &[Parameterisation {
        names: &["n", "p"],
        convert: |_, given| {
            let (n, message) = (&given[0], "`n` of `binomial` is a whole number from 0 to 1e9, but is {}");
            let is_count = is_whole(n).and(Formula::from(0.0).at_most(n)).and(n.at_most(LARGEST_COUNT));
            with_shapes(vec![n.require(&is_count, message, n), probability(&given[1], "binomial")])
        },
    }],
    positive: &[],
    law: &Binomial,
};

pub static POISSON: Family = Family {
    name: "poisson",
    signature: "mean",
    help: "How many independent events occur, such as storms in a year.",
    example: "storms ~ poisson(mean = 3)\nsf(storms, 8)",
    parameterisations: &[Parameterisation {
        names: &["mean"],
        convert: |_, given| {
            let (mean, message) = (&given[0], "`mean` of `poisson` is at most 1e9, but is {}");
            with_shapes(vec![mean.require(&mean.at_most(LARGEST_COUNT), message, mean)])
        },
    }],
    positive: &["mean"],
    law: &Poisson,
};

/// The least count whose distribution function has this logit: steps that double from the mean, and then bisection.
fn count_quantile(mean: f64, logit: f64, logit_at: impl Fn(f64) -> f64) -> f64 {
    let has_reached = |k: f64| k >= 0.0 && logit_at(k) >= logit - LOGIT_ROUNDING;
    let (mut low, mut high, mut step) = (mean.floor() - 1.0, mean.floor(), mean.sqrt().ceil().max(1.0));
    while has_reached(low) {
        (low, high, step) = (low - step, low, 2.0 * step);
    }
    while !has_reached(high) {
        if high > 1e3 * LARGEST_COUNT {
            return f64::INFINITY;
        }
        (low, high, step) = (high, high + step, 2.0 * step);
    }
    while high - low > 1.0 {
        let middle = (0.5 * (low + high)).floor();
        *(if has_reached(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}

/// Given `[n, p, logit of the probability]`.
fn binomial_quantile<D: Real>(args: &[D]) -> D {
    let [n, p, logit] = [0, 1, 2].map(|i| args[i].real());
    let logit_at = |k: f64| match k < n {
        true => -incomplete::beta(k + 1.0, n - k, p.ln() - (-p).ln_1p()).logit(),
        false => f64::INFINITY,
    };
    D::constant(count_quantile(n * p, logit, logit_at))
}

/// Given `[mean, logit of the probability]`.
fn poisson_quantile<D: Real>(args: &[D]) -> D {
    let mean = args[0].real();
    D::constant(count_quantile(mean, args[1].real(), |k| -incomplete::gamma(k + 1.0, mean.ln()).logit()))
}

/// The counts between the farthest quantiles, if the shapes are numbers and the counts are not too many.
fn listed_counts(law: &dyn Law, s: &[Formula]) -> Option<Vec<f64>> {
    let far = Tails::from_lower((-FARTHEST_LOGIT).into());
    let (low, high) = (law.quantile(&far, s).as_constant()?, law.quantile(&far.mirrored(), s).as_constant()?);
    (high - low < MOST_LISTED).then(|| (0..=(high - low) as usize).map(|k| low + k as f64).collect())
}

/// A staircase in the normal score where the counts can be listed, which is far quicker than a search.
fn count_at_score(law: &dyn Law, u: &Formula, s: &[Formula]) -> Formula {
    let staircase = || {
        let counts = listed_counts(law, s).filter(|_| u.as_constant().is_none())?;
        let step = |&count: &f64| law.tails(&count.into(), s).to_normal().as_constant();
        let steps = counts[..counts.len() - 1].iter().map(step).collect::<Option<_>>()?;
        Some(u.look_up(&Arc::new(Lookup::staircase(steps, counts))))
    };
    staircase().unwrap_or_else(|| law.quantile(&Tails::of_normal(u), s))
}

/// The shapes are n and p.
struct Binomial;

impl Law for Binomial {
    fn support(&self, s: &[Formula]) -> [Formula; 2] {
        [0.0.into(), s[0].clone()]
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula {
        let ways = match s[0].is(1.0) {
            true => 0.0.into(),
            false => ln_gamma(&(&s[0] + 1.0)) - ln_gamma(&(z + 1.0)) - ln_gamma(&(&s[0] - z + 1.0)),
        };
        let ln_mass = ways + ln_power(&s[1].logarithm(), z) + ln_power(&(-&s[1]).log1p(), &(&s[0] - z));
        is_whole(z).select(ln_mass, f64::NEG_INFINITY)
    }
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails {
        let trial = Tails { lower: (-&s[1]).log1p(), upper: s[1].ln() };
        if s[0].is(1.0) {
            return trial;
        }
        let k = z.unary(Unary::Floor).min(&s[0] - 1.0).max(0.0);
        beta_tails(&(&k + 1.0), &(&s[0] - &k).max(1.0), &-trial.logit()).mirrored()
    }
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula {
        Formula::special(special_function!(binomial_quantile), &[&s[0], &s[1], &p.logit()])
    }
    fn at_score(&self, u: &Formula, s: &[Formula]) -> Formula {
        match s[0].is(1.0) {
            true => (-u).normal_cdf().less(&s[1]).select(1.0, 0.0),
            false => count_at_score(self, u, s),
        }
    }
    fn mean(&self, s: &[Formula]) -> Formula {
        &s[0] * &s[1]
    }
    fn variance(&self, s: &[Formula]) -> Formula {
        &s[0] * &s[1] * (1.0 - &s[1])
    }
    fn mode(&self, s: &[Formula]) -> Formula {
        ((&s[0] + 1.0) * &s[1]).unary(Unary::Floor).min(&s[0])
    }
    fn is_discrete(&self) -> bool {
        true
    }
    fn values(&self, s: &[Formula]) -> Option<Vec<f64>> {
        listed_counts(self, s)
    }
}

struct Poisson;

impl Law for Poisson {
    fn support(&self, _: &[Formula]) -> [Formula; 2] {
        from_zero()
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula {
        is_whole(z).select(z * s[0].ln() - &s[0] - ln_gamma(&(z + 1.0)), f64::NEG_INFINITY)
    }
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails {
        gamma_tails(&(z.unary(Unary::Floor).max(0.0).min(1e3 * LARGEST_COUNT) + 1.0), &s[0]).mirrored()
    }
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula {
        Formula::special(special_function!(poisson_quantile), &[&s[0], &p.logit()])
    }
    fn at_score(&self, u: &Formula, s: &[Formula]) -> Formula {
        count_at_score(self, u, s)
    }
    fn mean(&self, s: &[Formula]) -> Formula {
        s[0].clone()
    }
    fn variance(&self, s: &[Formula]) -> Formula {
        s[0].clone()
    }
    fn mode(&self, s: &[Formula]) -> Formula {
        s[0].unary(Unary::Floor)
    }
    fn is_discrete(&self) -> bool {
        true
    }
    fn values(&self, s: &[Formula]) -> Option<Vec<f64>> {
        listed_counts(self, s)
    }
}
