//! The likelihood of independent measurements of one distribution, in logarithms.

use super::Distribution;
use crate::formula::Formula;

/// What a measurement says of the value.
#[derive(Clone, Copy, PartialEq)]
pub enum Censoring {
    Exact,
    /// The value exceeds it, as the life of a specimen exceeds that of a test which it outlasts.
    Above,
    /// The value is at most this.
    Below,
}

#[derive(Clone)]
pub struct Likelihood {
    /// ln L, which is −∞ where `possible` does not hold.
    pub ln: Formula,
    /// That every measurement lies within the support. It shows a search the way where L is 0.
    pub possible: Formula,
}

/// Each distinct number, rising, and how often it occurs.
pub(super) fn tally(data: &[f64]) -> Vec<[f64; 2]> {
    let mut sorted = data.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.chunk_by(|a, b| a == b).map(|same| [same[0], same.len() as f64]).collect()
}

impl Distribution {
    /// That a measurement does not contradict the support.
    pub fn allows(&self, x: &Formula, censoring: Censoring) -> Formula {
        let [low, high] = self.support();
        let above_low = if low.is(f64::NEG_INFINITY) { 1.0.into() } else { low.at_most(x) };
        match censoring {
            Censoring::Below => above_low,
            _ if high.is(f64::INFINITY) => {
                if censoring == Censoring::Exact {
                    above_low
                } else {
                    1.0.into()
                }
            }
            Censoring::Exact => above_low.and(x.at_most(high)),
            Censoring::Above => x.less(high),
        }
    }

    /// For at least one measurement.
    pub fn likelihood(&self, values: &[Formula], censoring: Censoring) -> Likelihood {
        let term = |x: &Formula| match censoring {
            Censoring::Exact => self.ln_pdf_inside(&self.standardise(x)),
            Censoring::Above => self.tails(x).upper,
            Censoring::Below => self.tails(x).lower,
        };
        let numbers: Option<Vec<f64>> = values.iter().map(Formula::as_constant).collect();
        let (ln, ends) = match numbers {
            None => (Formula::sum(values.iter().map(term)), values.to_vec()),
            Some(numbers) => {
                let counts = tally(&numbers);
                let ends = vec![counts[0][0].into(), counts[counts.len() - 1][0].into()];
                let pair = self
                    .law
                    .equivalent_pair(&numbers)
                    .filter(|_| censoring == Censoring::Exact && counts.len() > 2);
                let counts = pair.map_or(counts, |pair| pair.map(|x| [x, 0.5 * numbers.len() as f64]).into());
                (Formula::sum(counts.iter().map(|&[x, count]| count * term(&x.into()))), ends)
            }
        };
        let possible = ends.iter().fold(Formula::from(1.0), |all, x| all.and(self.allows(x, censoring)));
        Likelihood { ln: possible.select(ln, f64::NEG_INFINITY), possible }
    }
}
