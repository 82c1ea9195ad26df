//! Distributions that are made of others, or of lists of values: `extremes`, `mixture`, `categorical` and `sampled`.
//!
//! Each is a `Law` whose shapes are all the formulas that it depends on. So it follows later declarations, and can be
//! truncated or nested, as a member of a family can. `numerical` finds what has no closed form.

mod categorical;
mod extremes;
mod mixture;
mod numerical;
mod sampled;

pub use sampled::{SampledMoments, WeightedValues};

use super::Distribution;
use crate::formula::{Fault, Formula};
use std::convert::Infallible;

/// Weights may miss a total of 1 by this much, as when thirds are typed to six digits. They are then rescaled.
const WEIGHT_ROUNDING: f64 = 1e-5;

/// The distribution on the next of these arguments.
fn with_arguments<'a>(
    template: &Distribution,
    arguments: &mut impl Iterator<Item = &'a Formula>,
) -> Distribution {
    let Ok(distribution) = template.map::<Infallible>(|old| Ok(arguments.next().unwrap_or(old).clone()));
    distribution
}

/// One weight for each of so many `things`, checked to be probabilities that add up to 1.
fn checked_weights(weights: &[Formula], count: usize, things: &str) -> Result<Vec<Formula>, Fault> {
    if count == 0 || weights.len() != count {
        return Err(Fault::new(format!("there are {count} {things} and {} weights", weights.len()))
            .help(format!("give at least one of the {things}, and one weight for each")));
    }
    let total = Formula::sum(weights.iter().cloned());
    let adds_up = (&total - 1.0).abs().at_most(WEIGHT_ROUNDING);
    let total = total.require(&adds_up, "the weights must add up to 1, but add up to {}", &total);
    Ok(weights.iter().map(|weight| weight.require_nonnegative("each of the weights") / &total).collect())
}

/// A list as a script would write it, shortened in the middle if it is long.
fn listed(items: impl ExactSizeIterator<Item = String>) -> String {
    const MOST_SHOWN: usize = 8;
    let more = (items.len() > MOST_SHOWN).then(|| format!("… {} in all", items.len()));
    format!("[{}]", items.take(MOST_SHOWN).chain(more).collect::<Vec<_>>().join(", "))
}

/// Stands for a property that a law does not have.
fn refused(message: &str) -> Formula {
    Formula::from(0.0).require(&0.0.into(), message, &0.0.into())
}
