//! A distribution on a list of values, each with its probability.

use super::{checked_weights, listed};
use crate::distributions::Distribution;
use crate::distributions::family::{Law, Tails};
use crate::formula::{Fault, Formula, Memo, decimal};
use crate::numerics::SortByNumber;

/// Weights that are formulas make every question a formula of this many terms.
const MOST_WITH_FORMULAS: usize = 500;
/// A distribution function counts as having reached a probability within this of it, in logits, as by rounding.
const LOGIT_ROUNDING: f64 = 1e-11;

/// The shapes are the weights, unless all are numbers.
struct Categorical {
    /// Distinct, and rising.
    values: Vec<Formula>,
    weights: Vec<Formula>,
    /// Kept if the weights are numbers, since there may be very many.
    fixed: Option<Staircases>,
    is_of_data: bool,
}

/// The law's functions, of `Input(0)`.
#[derive(Clone)]
struct Staircases {
    ln_pdf: Formula,
    tails: Tails,
    /// Of the logit of a probability.
    quantile: Formula,
}

impl Distribution {
    pub fn categorical(values: &[f64], weights: &[Formula]) -> Result<Self, Fault> {
        let cases = values.iter().copied().zip(checked_weights(weights, values.len(), "values")?);
        Categorical::distribution("categorical", cases.collect())
    }

    /// Each of the data is equally likely.
    pub fn empirical(data: &[f64]) -> Result<Self, Fault> {
        if data.is_empty() {
            return Err(Fault::new("an empirical distribution needs at least one value"));
        }
        let weight = Formula::from((data.len() as f64).recip());
        Categorical::distribution("empirical", data.iter().map(|&value| (value, weight.clone())).collect())
    }
}

/// The sums of none, of the first, of the first two, … of some terms.
fn running_sums<'a>(terms: impl Iterator<Item = &'a Formula>) -> Vec<Formula> {
    terms.fold(vec![0.0.into()], |mut sums: Vec<Formula>, term| {
        sums.push(&sums[sums.len() - 1] + term);
        sums
    })
}

impl Staircases {
    fn at(x: &Formula, values: &[Formula], weights: &[Formula]) -> Self {
        let (below, above) = (running_sums(weights.iter()), running_sums(weights.iter().rev()));
        let (lower, upper): (Vec<Formula>, Vec<Formula>) =
            below.iter().zip(above.iter().rev()).map(|(below, above)| (below.ln(), above.ln())).unzip();
        let logits: Vec<Formula> =
            (1..values.len()).map(|k| &lower[k] - &upper[k] + LOGIT_ROUNDING).collect();
        let ln_weights: Vec<Formula> = weights.iter().map(Formula::ln).collect();
        let nearest = x.staircase(&values[1..], values);
        Self {
            ln_pdf: (x - nearest)
                .abs()
                .at_most(0.0)
                .select(x.staircase(&values[1..], &ln_weights), f64::NEG_INFINITY),
            tails: Tails { lower: x.staircase(values, &lower), upper: x.staircase(values, &upper) }
                .consistent(),
            quantile: x.staircase(&logits, values),
        }
    }
}

impl Categorical {
    fn distribution(name: &'static str, mut cases: Vec<(f64, Formula)>) -> Result<Distribution, Fault> {
        if let Some((value, _)) = cases.iter().find(|(value, _)| !value.is_finite()) {
            return Err(Fault::new(format!("the values must be finite, but one is {}", decimal(*value, 6))));
        }
        cases.sort_by_number(|case| case.0);
        let merged = |same: &[(f64, Formula)]| {
            (same[0].0.into(), Formula::sum(same.iter().map(|case| case.1.clone())))
        };
        let (values, weights): (Vec<Formula>, Vec<Formula>) =
            cases.chunk_by(|a, b| a.0 == b.0).map(merged).filter(|(_, weight)| !weight.is(0.0)).unzip();
        let is_fixed = weights.iter().all(|weight| weight.as_constant().is_some());
        if !is_fixed && values.len() > MOST_WITH_FORMULAS {
            return Err(Fault::too_large(format!(
                "beyond {MOST_WITH_FORMULAS} values, the weights must be plain numbers that add up to 1"
            )));
        }
        let fixed = is_fixed.then(|| Staircases::at(&Formula::input(0), &values, &weights));
        let shapes = if is_fixed { Vec::new() } else { weights.clone() };
        Ok(Distribution::derived(
            name,
            Self { values, weights, fixed, is_of_data: name == "empirical" },
            shapes,
        ))
    }

    fn at(&self, x: &Formula, s: &[Formula], part: fn(Staircases) -> Formula) -> Formula {
        match &self.fixed {
            Some(fixed) => part(fixed.clone()).compose(std::slice::from_ref(x), &mut Memo::default()),
            None => part(Staircases::at(x, &self.values, s)),
        }
    }

    fn cases<'c>(&'c self, s: &'c [Formula]) -> impl Iterator<Item = (&'c Formula, &'c Formula)> {
        self.values.iter().zip(if self.fixed.is_some() { &self.weights } else { s })
    }
}

impl Law for Categorical {
    fn support(&self, _: &[Formula]) -> [Formula; 2] {
        [self.values[0].clone(), self.values[self.values.len() - 1].clone()]
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula {
        self.at(z, s, |all| all.ln_pdf)
    }
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails {
        Tails { lower: self.at(z, s, |all| all.tails.lower), upper: self.at(z, s, |all| all.tails.upper) }
    }
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula {
        self.at(&p.logit(), s, |all| all.quantile)
    }
    fn mean(&self, s: &[Formula]) -> Formula {
        Formula::sum(self.cases(s).map(|(value, weight)| value * weight))
    }
    fn variance(&self, s: &[Formula]) -> Formula {
        let mean = self.mean(s);
        Formula::sum(self.cases(s).map(|(value, weight)| (value - &mean).powf(2.0) * weight))
    }
    fn mode(&self, s: &[Formula]) -> Formula {
        let likelier = |(best, most): (Formula, Formula), (value, weight): (&Formula, &Formula)| {
            (most.less(weight).select(value, best), most.max(weight))
        };
        self.cases(s).fold((0.0.into(), (-1.0).into()), likelier).0
    }
    fn is_discrete(&self) -> bool {
        true
    }
    fn values(&self, _: &[Formula]) -> Option<Vec<f64>> {
        self.values.iter().map(Formula::as_constant).collect()
    }
    fn describe_arguments(&self, text: &dyn Fn(&Formula) -> String) -> Option<String> {
        let values = listed(self.values.iter().map(text));
        Some(match self.is_of_data {
            true => values,
            false => format!("values = {values}, weights = {}", listed(self.weights.iter().map(text))),
        })
    }
}
