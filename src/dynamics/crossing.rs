//! Crossings of a level by a stationary Gaussian signal, and the probability of a first passage.

use crate::formula::{Binary, Formula};
use std::f64::consts::TAU;

/// A signal that fails when it rises by `distance` above its mean.
#[derive(Clone)]
pub struct Barrier {
    pub distance: Formula,
    pub variance: Formula,
    pub rate_variance: Formula,
}

impl Barrier {
    /// A signal that does not fluctuate is infinitely far from the barrier, on one side or the other.
    fn or_still(&self, moving: Formula, still: impl Into<Formula>) -> Formula {
        self.variance.at_most(0.0).select(still, moving)
    }

    /// The distance in standard deviations.
    fn reduced(&self) -> Formula {
        let still = self.distance.less(0.0).select(f64::NEG_INFINITY, f64::INFINITY);
        self.or_still(&self.distance / self.variance.sqrt(), still)
    }

    /// Rice's rate of upcrossings, ν = (σ' / 2πσ) exp(−distance² / 2σ²).
    pub fn rate(&self) -> Formula {
        let square = self.or_still(self.rate_variance.max(0.0) / &self.variance, 0.0);
        let exponent = -0.5 * self.reduced().powf(2.0);
        (square.sqrt() * TAU.recip() * exponent.exp()).logged(&(0.5 * square.ln() - TAU.ln() + exponent))
    }
}

/// The first passage of any of several barriers.
pub struct Passage {
    /// The expected number of independent crossings.
    crossings: Formula,
    /// The probability of starting beyond a barrier; a union bound if they can overlap.
    at_start: Formula,
}

impl Passage {
    /// Crossings as a Poisson process.
    pub fn poisson(barriers: &[Barrier], duration: &Formula) -> Self {
        let rate = Formula::sum(barriers.iter().map(Barrier::rate));
        let crossings = (&rate * duration).logged(&(rate.logarithm() + duration.ln()));
        let at_start =
            Formula::sum(barriers.iter().map(|barrier| (-barrier.reduced()).normal_cdf())).min(1.0);
        Self { crossings, at_start }
    }

    /// F = max(1 − exp(−crossings), probability of starting beyond a barrier)
    pub fn probability(&self) -> Formula {
        let ln_crossings = self.crossings.logarithm();
        let ln_later = ln_crossings.less(-36.0).select(&ln_crossings, (-ln_crossings.exp()).ln_complement());
        let later = (-(-&self.crossings).expm1()).logged(&ln_later);
        later.binary(Binary::Max, &self.at_start)
    }
}
