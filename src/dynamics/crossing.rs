//! Crossings of a level by a stationary Gaussian signal, and the probability of a first passage.

use crate::formula::Formula;
use std::f64::consts::TAU;

/// How crossings are turned into a probability.
#[derive(Clone, Copy, PartialEq)]
pub enum Rule {
    /// Each is independent of the others.
    Poisson,
    /// Those of a narrow-band signal come in clumps, and only the first of a clump counts.
    Vanmarcke,
}

/// A signal, and the barriers on it.
#[derive(Clone)]
pub struct Barriers {
    /// How far each lies from the mean, on whichever side.
    pub distances: Vec<Formula>,
    /// The spectral moments λ₀ (the variance), λ₁ and λ₂ (the variance of the rate).
    pub moments: [Formula; 3],
}

impl Barriers {
    pub fn map(&self, change: &mut dyn FnMut(&Formula) -> Formula) -> Self {
        Self {
            distances: self.distances.iter().map(&mut *change).collect(),
            moments: self.moments.each_ref().map(change),
        }
    }

    /// A signal that does not fluctuate is infinitely far from a barrier, on one side or the other.
    fn or_still(&self, moving: Formula, still: impl Into<Formula>) -> Formula {
        self.moments[0].at_most(0.0).select(still, moving)
    }

    /// The distances in standard deviations.
    fn reduced(&self) -> impl Iterator<Item = Formula> {
        let still = |distance: &Formula| distance.less(0.0).select(f64::NEG_INFINITY, f64::INFINITY);
        self.distances
            .iter()
            .map(move |distance| self.or_still(distance / self.moments[0].sqrt(), still(distance)))
    }

    /// Rice's rate of outward crossings, Σ (σ' / 2πσ) exp(−r² / 2).
    pub fn rate(&self) -> Formula {
        let square = self.or_still(self.moments[2].max(0.0) / &self.moments[0], 0.0);
        let tails = Formula::sum(self.reduced().map(|r| (-0.5 * r.powf(2.0)).exp()));
        (square.sqrt() * TAU.recip() * &tails).logged(&(0.5 * square.ln() - TAU.ln() + tails.logarithm()))
    }

    /// The rate of clumps over that of crossings (Vanmarcke, 1975): (1 − exp(−ν_R / ν)) / (1 − exp(−r²/2)).
    /// The envelope crosses the nearest barrier √(2π) q^1.2 r times as often as the signal does.
    fn clumping(&self) -> Formula {
        let [zeroth, first, second] = &self.moments;
        let bandwidth = (1.0 - first.powf(2.0) / (zeroth * second)).max(1e-16).powf(0.6);
        let r = self.reduced().reduce(|a, b| a.min(b)).unwrap_or_else(|| f64::INFINITY.into());
        let crossings =
            Formula::sum(self.reduced().map(|other| (0.5 * (r.powf(2.0) - other.powf(2.0))).exp()));
        let factor = (-TAU.sqrt() * bandwidth * &r / crossings).expm1() / (-0.5 * r.powf(2.0)).expm1();
        Formula::from(0.0).less(&r).and(r.less(f64::INFINITY)).select(factor, 1.0)
    }
}

/// F = 1 − exp(−ν T), or the probability of starting beyond a barrier if that is larger.
pub fn first_passage(signals: &[Barriers], duration: &Formula, rule: Rule) -> Formula {
    let rate = Formula::sum(signals.iter().map(|signal| match rule {
        Rule::Poisson => signal.rate(),
        Rule::Vanmarcke => {
            (signal.rate() * signal.clumping()).logged(&(signal.rate().logarithm() + signal.clumping().ln()))
        }
    }));
    // The sum is exact for the two sides of one signal, and a bound otherwise.
    let at_start =
        Formula::sum(signals.iter().flat_map(Barriers::reduced).map(|r| (-r).normal_cdf())).min(1.0);
    at_least_one(&(&rate * duration), &(rate.logarithm() + duration.ln())).max(at_start)
}

/// 1 − Π (1 − Fᵢ), for independent events.
pub fn either(probabilities: &[Formula]) -> Formula {
    let hazard = Formula::sum(probabilities.iter().map(|p| -(-p).log1p()));
    let ln_sum = Formula::sum(probabilities.iter().cloned()).logarithm();
    at_least_one(&hazard, &ln_sum.less(RARE).select(&ln_sum, hazard.ln()))
}

/// Below this logarithm, 1 − e⁻ˣ equals x to rounding.
const RARE: f64 = -36.0;

/// 1 − exp(−count)
fn at_least_one(count: &Formula, ln_count: &Formula) -> Formula {
    (-(-count).expm1()).logged(&ln_count.less(RARE).select(ln_count, (-ln_count.exp()).ln_complement()))
}
