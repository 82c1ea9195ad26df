//! Fits a Gaussian mixture to weighted samples, by expectation–maximisation (Dempster et al., 1977).
//!
//! Each step shares a sample's weight between the components in proportion to wₖ qₖ there, and then gives each component
//! the weighted mean and covariance of its share.
//!
//! In many dimensions the noise of a full covariance would ruin the importance weights. There a component has one free
//! axis, and its mean and scales are shrunk by what noise alone would explain. That part is Seldom's own.

use super::mixture::{Component, Mixture, with_total_weight};
use super::weighted_samples::{self, WeightedSamples, effective_count};
use crate::distributions::Stream;
use crate::formula::{LANES, Lanes};
use crate::numerics::eigen::symmetric_eigen;
use crate::numerics::{Matrix, Vector};

/// Up to this many dimensions, covariances are full.
pub const FEW_DIMENSIONS: usize = 12;
/// Successive states of a Markov chain are correlated, so each counts as this share of an independent sample.
pub const CHAIN_INDEPENDENCE: f64 = 0.1;

/// A first fit starts from at most so many given centres, and so many of its own. Each costs time in every step.
const MOST_GIVEN_CENTRES: usize = 24;
const MOST_NEW_CENTRES: usize = 8;
/// Its steps, in few dimensions and in many.
const FIRST_STEPS: [usize; 2] = [3, 1];
/// In many dimensions, one centre lies this far along the important direction: enough to give the fit that direction.
const NUDGE: f64 = 1e-3;
/// A sample needs no new centre within this times n in squared distance, as between two samples of one component.
const COVERED_SQUARE: f64 = 2.0;
/// The squared distance that stands in where there is no nearer centre.
const FARTHEST_SQUARE: f64 = 1e4;
/// A component gets no share of a sample where its ln density is this far below the highest.
const NEGLIGIBLE_LN_DENSITY: f64 = 12.0;
/// A component with less than this share of the weight is dropped.
const LEAST_WEIGHT: f64 = 2e-4;

/// Fitted standard deviations are widened by this factor, since a density that is too narrow does the greater harm.
const WIDENING: f64 = 1.1;
/// Keeps a covariance definite.
const LEAST_VARIANCE: f64 = 1e-20;
/// A full covariance is blended with a prior of the weight (n + 2) / sample size. Above this weight the samples are too
/// few to show that a region is narrow, and the prior is φ. Otherwise it is the covariance itself times this factor.
const MOST_PRIOR_WEIGHT: f64 = 0.2;
const PRIOR_INFLATION: f64 = 2.0;
/// In many dimensions, the prior counts as so many samples: for the scales, and for the free axis.
const SCALE_PRIOR_SAMPLES: f64 = 10.0;
const AXIS_PRIOR_SAMPLES: f64 = 3.0;
/// A shorter vector has no direction; and a mean nearer to the origin than this gives no free axis.
const LEAST_LENGTH: f64 = 1e-9;
const LEAST_AXIS_DISTANCE: f64 = 0.5;
/// An entry is taken for noise if its square is below this many variances: four standard deviations.
const NOISE_SQUARE: f64 = 16.0;
/// The noise is overstated by this factor, so that entries which are all noise mostly shrink to exactly 0.
const SHRINKAGE: f64 = 1.1;

/// A mixture for points from Markov chains, started from the `initial` components and from clusters of its own.
/// `important_direction` is a direction in which the points are known to lie, or 0.
pub fn first_fit(
    samples: &WeightedSamples,
    initial: &[Component],
    important_direction: &Vector,
    seed: u64,
) -> Vec<Component> {
    let (n, mut stream) = (samples.points.nrows(), Stream::new(seed, 1));
    let mut centres: Vec<Vector> =
        initial.iter().take(MOST_GIVEN_CENTRES).map(|component| component.mean.clone()).collect();
    if n > FEW_DIMENSIONS {
        centres.push(NUDGE * important_direction);
    }
    // As in k-means++, each new centre is a sample drawn in proportion to its squared distance from those so far.
    let square_distance = |centres: &[Vector], i: usize| {
        centres
            .iter()
            .map(|centre| (samples.points.column(i) - centre).norm_squared())
            .fold(FARTHEST_SQUARE, f64::min)
    };
    for _ in (0..MOST_NEW_CENTRES).filter(|_| n <= FEW_DIMENSIONS) {
        let chances: Vec<f64> = (0..samples.weights.len())
            .map(|i| samples.weights[i] * (square_distance(&centres, i) - COVERED_SQUARE * n as f64).max(0.0))
            .collect();
        let mut left = stream.uniform() * chances.iter().sum::<f64>();
        let chosen = chances.iter().position(|chance| {
            left -= chance;
            left < 0.0
        });
        centres.extend(chosen.map(|i| samples.points.column(i).into_owned()));
    }
    let start = centres.into_iter().map(|centre| Component::shifted(1.0, centre)).collect();
    refit(
        samples,
        start,
        if n > FEW_DIMENSIONS { FIRST_STEPS[1] } else { FIRST_STEPS[0] },
        CHAIN_INDEPENDENCE,
    )
}

/// Steps of expectation–maximisation. Each sample counts as `independence` times an independent one.
pub fn refit(
    samples: &WeightedSamples,
    mut components: Vec<Component>,
    steps: usize,
    independence: f64,
) -> Vec<Component> {
    let (n, count) = samples.points.shape();
    let total: f64 = samples.weights.iter().sum();
    for _ in 0..steps {
        let (mixture, mut lanes) = (Mixture::new(components), vec![Lanes::default(); n]);
        let mut weights = vec![Vec::with_capacity(count); mixture.components.len()];
        for first in (0..count).step_by(LANES) {
            let loaded = weighted_samples::load(&samples.points, first, &mut lanes);
            let ratios: Vec<_> = (0..weights.len()).map(|k| mixture.ln_ratio(k, &lanes)).collect();
            for lane in 0..loaded {
                let highest = ratios.iter().map(|ratio| ratio[lane]).fold(f64::NEG_INFINITY, f64::max);
                let share = |ratio: &[f64; LANES]| {
                    if ratio[lane] > highest - NEGLIGIBLE_LN_DENSITY {
                        (ratio[lane] - highest).exp()
                    } else {
                        0.0
                    }
                };
                let scale = samples.weights[first + lane] / total / ratios.iter().map(share).sum::<f64>();
                weights
                    .iter_mut()
                    .zip(&ratios)
                    .for_each(|(weights, ratio)| weights.push(scale * share(ratio)));
            }
        }
        let kept = mixture
            .components
            .iter()
            .zip(&weights)
            .filter(|(_, weights)| weights.iter().sum::<f64>() > LEAST_WEIGHT);
        components = kept
            .map(|(before, weights)| gaussian(&samples.points, weights, &before.mean, independence))
            .collect();
    }
    with_total_weight(1.0, components)
}

/// One Gaussian for weighted points. In many dimensions, the part of its mean along `before` is not shrunk.
pub fn gaussian(points: &Matrix, weights: &[f64], before: &Vector, independence: f64) -> Component {
    let (n, weight) = (points.nrows(), weights.iter().sum::<f64>());
    let members = || {
        points
            .column_iter()
            .zip(weights)
            .filter(|(_, share)| **share > 0.0)
            .map(move |(point, share)| (point, share / weight))
    };
    let mut mean = Vector::zeros(n);
    members().for_each(|(point, share)| mean.axpy(share, &point, 1.0));
    let (sample_size, mut offset) = ((independence * effective_count(weights)).max(1.0), Vector::zeros(n));
    if n <= FEW_DIMENSIONS {
        let mut covariance = Matrix::zeros(n, n);
        for (point, share) in members() {
            point.sub_to(&mean, &mut offset);
            covariance.ger(share, &offset, &offset, 1.0);
        }
        let prior_weight = (n as f64 + 2.0) / sample_size;
        let prior = if prior_weight > MOST_PRIOR_WEIGHT {
            Matrix::identity(n, n)
        } else {
            PRIOR_INFLATION * &covariance
        };
        let Some(eigen) = symmetric_eigen((covariance + prior_weight * prior) / (1.0 + prior_weight)) else {
            return Component::shifted(weight, mean);
        };
        let axes = eigen
            .eigenvectors
            .column_iter()
            .zip(&eigen.eigenvalues)
            .map(|(axis, variance)| (axis.into_owned(), WIDENING * variance.max(LEAST_VARIANCE).sqrt()));
        return Component { axes: axes.collect(), ..Component::shifted(weight, mean) };
    }
    // Chains that share ancestors drift together, so their noise is taken as at least the mean square of the entries.
    let denoised = |entries: Vector, noise: f64| {
        let noise = if independence < 1.0 { noise.max(entries.norm_squared() / n as f64) } else { noise };
        shrunk(entries, noise)
    };
    let outwards = before.try_normalize(LEAST_LENGTH).unwrap_or_else(|| Vector::zeros(n));
    let along = outwards.dot(&mean) * &outwards;
    let centre = denoised(&mean - &along, 1.0 / sample_size) + along;
    let mut variances = Vector::zeros(n);
    for (point, share) in members() {
        variances
            .iter_mut()
            .zip(point.iter().zip(&centre))
            .for_each(|(variance, (u, centre))| *variance += share * (u - centre).powi(2));
    }
    // The mean variance is drawn towards φ's, and each coordinate's towards that mean.
    let common = (variances.sum() * sample_size + SCALE_PRIOR_SAMPLES)
        / (n as f64 * sample_size + SCALE_PRIOR_SAMPLES);
    let ln_scales = variances.map(|variance| {
        0.5 * ((sample_size * variance / common + SCALE_PRIOR_SAMPLES) / (sample_size + SCALE_PRIOR_SAMPLES))
            .ln()
    });
    // The logarithm of a sample standard deviation has the variance 1 / 2N.
    let scale = denoised(ln_scales.add_scalar(-ln_scales.mean()), 0.5 / sample_size).map(f64::exp);
    let scale = &scale * (common * n as f64 / scale.norm_squared()).sqrt();
    let axis = centre.component_div(&scale).try_normalize(LEAST_AXIS_DISTANCE).map(|axis| {
        let projector = axis.component_div(&scale);
        let middle = projector.dot(&mean);
        let variance: f64 =
            members().map(|(point, share)| share * (point.dot(&projector) - middle).powi(2)).sum();
        (
            axis,
            WIDENING
                * ((sample_size * variance + AXIS_PRIOR_SAMPLES) / (sample_size + AXIS_PRIOR_SAMPLES)).sqrt(),
        )
    });
    Component { scale, axes: axis.into_iter().collect(), ..Component::shifted(weight, centre) }
}

/// James–Stein shrinkage of m entries x that each carry noise of the variance s: x (1 − m s / |x|²), or 0.
/// Entries that stand far out of the noise are kept whole.
pub fn shrunk(entries: Vector, noise: f64) -> Vector {
    let is_noise = |entry: f64| entry * entry < NOISE_SQUARE * noise;
    let (count, square) = entries
        .iter()
        .filter(|&&entry| is_noise(entry))
        .fold((0.0, 0.0), |(count, square), entry| (count + 1.0, square + entry * entry));
    let factor = (1.0 - SHRINKAGE * count * noise / square).max(0.0);
    entries.map(|entry| if is_noise(entry) { factor * entry } else { entry })
}

#[cfg(test)]
mod tests {
    use super::*;
    #[test]
    fn two_clusters_get_their_means_and_weights() {
        let mut stream = Stream::new(1, 0);
        let mut sample =
            |centre: f64, weight: f64| (Vector::repeat(1, centre + 0.5 * stream.normal()), weight);
        let members = (0..1000).map(|k| if k % 2 == 0 { sample(-3.0, 1.0) } else { sample(4.0, 3.0) });
        let start = [-1.0, 2.0].map(|centre| Component::shifted(1.0, Vector::repeat(1, centre)));
        let fitted = refit(&WeightedSamples::new(1, members.collect()), start.into(), 3, 1.0);
        for (component, (mean, weight)) in fitted.iter().zip([(-3.0, 0.25), (4.0, 0.75)]) {
            assert!((component.mean[0] - mean).abs() < 0.1 && (component.weight - weight).abs() < 1e-6);
            assert!((component.axes[0].1 / WIDENING - 0.5).abs() < 0.06);
        }
    }

    #[test]
    fn in_many_dimensions_the_noise_of_the_mean_is_removed() {
        let mut points = weighted_samples::normal(&mut Stream::new(1, 0), 100, 200);
        points.row_mut(7).add_scalar_mut(3.0);
        let mean = gaussian(&points, &[1.0; 200], &Vector::zeros(100), 1.0).mean;
        // Without shrinkage, the other entries have a squared length of 99 / 200.
        assert!((mean[7] - 3.0).abs() < 0.3 && mean.norm_squared() - mean[7] * mean[7] < 0.05);
    }
}
