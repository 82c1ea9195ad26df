//! Crossings of a level by a stationary Gaussian signal, and the probability of a first passage.

use crate::formula::Formula;
use std::f64::consts::TAU;

/// A signal that fails when it rises by `distance` above its mean.
#[derive(Clone)]
pub struct Barrier {
    pub distance: Formula,
    pub variance: Formula,
    pub rate_variance: Formula,
}

impl Barrier {
    pub fn map(&self, change: &mut dyn FnMut(&Formula) -> Formula) -> Self {
        Self {
            distance: change(&self.distance),
            variance: change(&self.variance),
            rate_variance: change(&self.rate_variance),
        }
    }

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
        at_least_one(&self.crossings, &self.crossings.logarithm()).max(&self.at_start)
    }

    /// 1 − Π (1 − Fᵢ), for independent events.
    pub fn either(probabilities: &[Formula]) -> Formula {
        let hazard = Formula::sum(probabilities.iter().map(|p| -(-p).log1p()));
        let ln_sum = Formula::sum(probabilities.iter().cloned()).logarithm();
        at_least_one(&hazard, &ln_sum.less(RARE).select(&ln_sum, hazard.ln()))
    }
}

/// Below this logarithm, 1 − e⁻ˣ equals x to rounding.
const RARE: f64 = -36.0;

/// 1 − exp(−count)
fn at_least_one(count: &Formula, ln_count: &Formula) -> Formula {
    (-(-count).expm1()).logged(&ln_count.less(RARE).select(ln_count, (-ln_count.exp()).ln_complement()))
}
