//! The ratio of two means over the same weighted samples, and its standard error by the delta method:
//!
//! ```text
//! I = Σ w h / Σ w,    error² = Σ w² (h − I)² / (Σ w)²
//! ```
//!
//! The sums are of y = w (h − centre) / unit, for a centre near I, so that nothing cancels or underflows.

use crate::reliability::sampling::moments::RunningMoments;
use crate::reliability::stopping_rule::has_reliable_error;

/// A mean near 0 has no relative error, so errors are relative to at least this share of the mean of |h|.
const SCALE_FLOOR: f64 = 0.05;

#[derive(Clone, Copy)]
pub struct RatioSums {
    centre: f64,
    unit: f64,
    pub weights: RunningMoments,
    /// Of w h / unit.
    pub products: RunningMoments,
    deviations: RunningMoments,
    /// Σ w y
    mixed: f64,
}

impl RatioSums {
    /// No samples yet. `unit` is about the mean of |h|.
    pub fn new(centre: f64, unit: f64) -> Self {
        let none = RunningMoments::default();
        Self { centre, unit, weights: none, products: none, deviations: none, mixed: 0.0 }
    }

    /// The sums of these samples alone, about the same centre.
    pub fn of(&self, weights: &[f64], values: &[f64]) -> Self {
        let terms = |centre: f64| {
            weights.iter().zip(values).map(|(w, h)| w / self.unit * (h - centre)).collect::<Vec<_>>()
        };
        let deviations = terms(self.centre);
        Self {
            weights: RunningMoments::of(weights),
            products: RunningMoments::of(&terms(0.0)),
            mixed: weights.iter().zip(&deviations).map(|(w, y)| w * y).sum(),
            deviations: RunningMoments::of(&deviations),
            ..*self
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.weights = self.weights.merge(other.weights);
        self.products = self.products.merge(other.products);
        self.deviations = self.deviations.merge(other.deviations);
        self.mixed += other.mixed;
    }

    pub fn count(&self) -> u64 {
        self.weights.count
    }

    pub fn value(&self) -> f64 {
        self.unit * (self.products.mean / self.weights.mean)
    }

    pub fn error(&self) -> f64 {
        let (n, Self { weights, deviations, .. }) = (self.count() as f64, self);
        let shift = deviations.mean / weights.mean;
        let covariance = self.mixed / n - weights.mean * deviations.mean;
        let variance =
            deviations.spread.powi(2) - 2.0 * shift * covariance + (shift * weights.spread).powi(2);
        self.unit * (variance.max(0.0) / (n - 1.0)).sqrt() / weights.mean
    }

    /// The mean of |h|.
    pub fn size(&self) -> f64 {
        self.unit * (self.products.mean_abs / self.weights.mean)
    }

    /// The factor by which the samples must grow to meet a tolerance; at most 1 once it is met.
    pub fn sample_factor(&self, tolerance: f64) -> f64 {
        let scale = self.value().abs().max(SCALE_FLOOR * self.size());
        if scale > 0.0 { (self.error() / (tolerance * scale)).powi(2) } else { f64::INFINITY }
    }

    /// Whether h is the same at every sample that carries weight.
    pub fn is_constant(&self) -> bool {
        self.error() <= 1e-12 * self.size()
    }

    pub fn has_reliable_error(&self) -> bool {
        has_reliable_error(&self.weights) && (self.is_constant() || has_reliable_error(&self.deviations))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_value_and_the_error_do_not_depend_on_the_centre_or_the_blocks() {
        let (weights, values) = ([1f64, 3.0, 0.5, 2.0], [2e-200, 5e-200, 0.0, 1e-200]);
        let value: f64 = (2.0 + 15.0 + 2.0) / 6.5;
        let square: f64 = weights.iter().zip(values).map(|(w, h)| (w * (h * 1e200 - value)).powi(2)).sum();
        for centre in [0.0, 3e-200] {
            let mut sums = RatioSums::new(centre, 1e-200);
            sums.merge(sums.of(&weights[..1], &values[..1]));
            sums.merge(sums.of(&weights[1..], &values[1..]));
            assert!((sums.value() * 1e200 / value - 1.0).abs() < 1e-14);
            assert!((sums.error() * 1e200 * 6.5 / (square * 4.0 / 3.0).sqrt() - 1.0).abs() < 1e-13);
        }
    }
}
