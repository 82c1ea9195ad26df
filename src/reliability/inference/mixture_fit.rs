//! Fits a mixture to weighted samples by expectation–maximisation (Dempster et al., 1977), and splits a component in two
//! wherever that gains more likelihood than it adds parameters (Akaike, 1974). Splits follow separate modes and bends.
//!
//! A covariance is estimated relative to that of the component before. With k coordinates and N effective samples,
//! noise alone spreads those eigenvalues over (1 ± √(k / N))², so those within that range are drawn together.

use super::mixture::{Gaussian, Mixture, normalise, with_total};
use crate::formula::{LANES, Lanes};
use crate::numerics::eigen::symmetric_eigen;
use crate::numerics::{Matrix, SortByNumber, Vector};
use crate::reliability::sampling::mixture_fit::shrunk;
use crate::reliability::sampling::weighted_samples::{WeightedSamples, effective_count, load};

/// The steps of expectation–maximisation for a trial split.
const SPLIT_STEPS: usize = 3;
/// A split must gain this much in ln likelihood, beyond the number of its parameters.
const LEAST_GAIN: f64 = 4.0;
/// A component is split only if it has so many effective samples for each coordinate, and two more.
const SAMPLES_FOR_SPLIT: f64 = 10.0;
/// With fewer effective samples than this, a component keeps its shape and its centre.
const FEWEST_FOR_SHAPE: f64 = 6.0;
/// A sample belongs to a component from this share on, and a component with less than this weight is dropped.
const LEAST_SHARE: f64 = 1e-3;
const LEAST_WEIGHT: f64 = 1e-4;
/// The range of noise is taken this many times wider at each end.
const NOISE_MARGIN: f64 = 1.2;
/// An eigenvalue is at least this share of the largest, below which it is rounding.
const LEAST_EIGENVALUE: f64 = 1e-14;

#[derive(Clone, Copy)]
pub struct Fitting {
    /// How many of the first coordinates get a covariance.
    pub shaped: usize,
    /// How many independent samples each one counts as.
    pub independence: f64,
    pub most_components: usize,
}

/// The samples of each component, with its shares of their weights; and the mean of ln density.
fn shared_out(samples: &WeightedSamples, components: &[Gaussian]) -> (Vec<WeightedSamples>, f64) {
    let (mixture, (n, count)) = (Mixture::new(components.iter().cloned(), false), samples.points.shape());
    let (mut lanes, mut ln_total) = (vec![Lanes::default(); n], 0.0);
    let mut members = vec![(Vec::new(), Vec::new()); mixture.components.len()];
    for first in (0..count).step_by(LANES) {
        let loaded = load(&samples.points, first, &mut lanes);
        let (mut shares, weights) = (mixture.ln_parts(&lanes), &samples.weights[first..first + loaded]);
        ln_total += normalise(&mut shares).0.iter().zip(weights).map(|(ln, weight)| ln * weight).sum::<f64>();
        for ((points, own_weights), Lanes(shares)) in members.iter_mut().zip(&shares) {
            for lane in (0..loaded).filter(|&lane| shares[lane] > LEAST_SHARE) {
                points.extend_from_slice(&samples.points.as_slice()[(first + lane) * n..][..n]);
                own_weights.push(shares[lane] * weights[lane]);
            }
        }
    }
    let own = |(points, weights): (Vec<f64>, Vec<f64>)| WeightedSamples {
        points: Matrix::from_vec(n, weights.len(), points),
        weights,
    };
    (members.into_iter().map(own).collect(), ln_total / samples.weights.iter().sum::<f64>())
}

/// Eigenvalues less their noise, for `ratio` coordinates to each effective sample.
fn denoised(eigenvalues: &Vector, ratio: f64) -> Vector {
    let mut sorted: Vec<f64> = eigenvalues.iter().copied().collect();
    sorted.sort_by_number(|&value| value);
    // The median of pure noise is about 1 − ratio / 3.
    let centre =
        if ratio < 1.0 { sorted[sorted.len() / 2] / (1.0 - ratio / 3.0) } else { eigenvalues.mean() };
    let lowest =
        if ratio < 1.0 { centre * (1.0 - ratio.sqrt()).powi(2) / NOISE_MARGIN } else { f64::NEG_INFINITY };
    let range = lowest..=centre * (1.0 + ratio.sqrt()).powi(2) * NOISE_MARGIN;
    let noisy: Vec<f64> = sorted.iter().copied().filter(|value| range.contains(value)).collect();
    let (count, floor) = (noisy.len() as f64, LEAST_EIGENVALUE * sorted[sorted.len() - 1]);
    let mean = noisy.iter().sum::<f64>() / count;
    let variance = noisy.iter().map(|value| (value / mean - 1.0).powi(2)).sum::<f64>() / count;
    let kept =
        if ratio < 1.0 { (1.0 - ratio * count / sorted.len() as f64 / variance).max(0.0) } else { 0.0 };
    eigenvalues.map(|value| {
        match range.contains(&value) {
            true => mean + kept * (value - mean),
            // A small eigenvalue of a sample covariance is too small by the factor 1 − ratio.
            false => value / if value < centre { 1.0 - ratio } else { 1.0 },
        }
        .max(floor)
    })
}

impl Fitting {
    /// One Gaussian for some samples, with their total weight. It takes from `before` what they are too few to show.
    pub fn gaussian(&self, samples: &WeightedSamples, before: &Gaussian) -> Gaussian {
        let (k, weight) = (self.shaped, samples.weights.iter().sum::<f64>());
        let effective = self.independence * effective_count(&samples.weights);
        if effective < FEWEST_FOR_SHAPE {
            return before.weighing(weight);
        }
        let mut mean = &samples.points * (Vector::from_column_slice(&samples.weights) / weight);
        let rest = mean.len() - k;
        let shift = shrunk(mean.rows(k, rest) - before.mean.rows(k, rest), effective.recip());
        mean.rows_mut(k, rest).copy_from(&(before.mean.rows(k, rest) + shift));
        let [root, inverse] = before.factors(k);
        let mut scaled = samples.points.rows(0, k).into_owned();
        for (sample, share) in scaled.as_mut_slice().chunks_mut(k.max(1)).zip(&samples.weights) {
            let factor = (share / weight).sqrt();
            sample.iter_mut().zip(mean.as_slice()).for_each(|(u, mean)| *u = factor * (*u - mean));
        }
        let factor = || {
            let whitened = inverse * scaled;
            let eigen = symmetric_eigen(&whitened * whitened.transpose())?;
            let widths =
                (denoised(&eigen.eigenvalues, k as f64 / effective) * (1.0 + 2.0 / effective)).map(f64::sqrt);
            Some(root * eigen.eigenvectors * Matrix::from_diagonal(&widths))
        };
        let factor = if k == 0 { Some(Matrix::zeros(0, 0)) } else { factor() };
        factor
            .and_then(|factor| Gaussian::new(weight, mean, factor))
            .unwrap_or_else(|| before.weighing(weight))
    }

    /// One step of expectation–maximisation, and then so many `rounds` of trying to split each component.
    pub fn refit(&self, samples: &WeightedSamples, components: &[Gaussian], rounds: usize) -> Vec<Gaussian> {
        let (total, components) =
            (samples.weights.iter().sum::<f64>(), with_total(1.0, components.iter().cloned()));
        let fitted = shared_out(samples, &components)
            .0
            .into_iter()
            .zip(&components)
            .map(|(own, before)| (self.gaussian(&own, before), own));
        let mut open: Vec<_> = fitted.filter(|(own, _)| own.weight > LEAST_WEIGHT * total).collect();
        let mut settled = Vec::new();
        for _ in 0..rounds {
            open.sort_by_number(|(own, _)| -own.weight);
            let mut count = open.len() + settled.len();
            for (own, members) in std::mem::take(&mut open) {
                match (count < self.most_components).then(|| self.split(&members, &own)).flatten() {
                    Some(halves) => (_, count) = (open.extend(halves), count + 1),
                    None => settled.push(own),
                }
            }
        }
        with_total(1.0, settled.into_iter().chain(open.into_iter().map(|(own, _)| own)))
    }

    /// Two components with their samples in place of the `whole`, if they pay.
    fn split(&self, samples: &WeightedSamples, whole: &Gaussian) -> Option<Vec<(Gaussian, WeightedSamples)>> {
        let (k, effective) = (self.shaped, self.independence * effective_count(&samples.weights));
        (k > 0 && effective > SAMPLES_FOR_SPLIT * (k + 2) as f64).then_some(())?;
        let needed = shared_out(samples, std::slice::from_ref(whole)).1
            + (LEAST_GAIN + (k * (k + 3) / 2) as f64) / effective;
        let trial = |heights: Vector| {
            let half = |sign: f64| {
                let weights = samples
                    .weights
                    .iter()
                    .zip(&heights)
                    .map(|(weight, height)| weight * f64::from(sign * height > 0.0));
                self.gaussian(
                    &WeightedSamples { points: samples.points.clone(), weights: weights.collect() },
                    whole,
                )
            };
            let mut halves = vec![half(1.0), half(-1.0)];
            for _ in 1..SPLIT_STEPS {
                halves = shared_out(samples, &halves).0.iter().map(|own| self.gaussian(own, whole)).collect();
            }
            let (members, ln_density) = shared_out(samples, &halves);
            let is_sound = members.len() == 2
                && members.iter().all(|own| {
                    self.independence * effective_count(&own.weights) > FEWEST_FOR_SHAPE + 2.0 * k as f64
                });
            (is_sound && ln_density > needed).then(|| (ln_density, halves.into_iter().zip(members).collect()))
        };
        Some(
            split_axes(samples, whole, k)?
                .into_iter()
                .filter_map(trial)
                .max_by(|a, b| a.0.total_cmp(&b.0))?
                .1,
        )
    }
}

/// The samples' heights along the longest axis of a Gaussian, and along the one where they are the least Gaussian.
fn split_axes(samples: &WeightedSamples, whole: &Gaussian, k: usize) -> Option<Vec<Vector>> {
    let [root, inverse] = whole.factors(k);
    let eigen = symmetric_eigen(root.tr_mul(&root))?;
    let mut centred = samples.points.rows(0, k).into_owned();
    centred.column_iter_mut().for_each(|mut sample| sample -= whole.mean.rows(0, k));
    let heights = centred.transpose() * (inverse.transpose() * &eigen.eigenvectors);
    let departure = |axis: usize| {
        let moment = |order: i32| {
            heights
                .column(axis)
                .iter()
                .zip(&samples.weights)
                .map(|(z, weight)| weight * z.powi(order))
                .sum::<f64>()
        };
        let [total, second, third, fourth] = [0, 2, 3, 4].map(moment);
        third * third * total / second.powi(3) + 0.25 * (fourth * total / (second * second) - 3.0).powi(2)
    };
    let mut axes = vec![eigen.eigenvalues.imax(), Vector::from_fn(k, |axis, _| departure(axis)).imax()];
    axes.dedup();
    Some(axes.into_iter().map(|axis| heights.column(axis).into_owned()).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::distributions::Stream;
    use crate::reliability::sampling::weighted_samples::normal;

    fn fitted(points: Matrix) -> Vec<Gaussian> {
        let (n, count) = points.shape();
        let fitting = Fitting { shaped: n, independence: 1.0, most_components: 8 };
        fitting.refit(&WeightedSamples { points, weights: vec![1.0; count] }, &[Gaussian::standard(n)], 4)
    }

    #[test]
    fn two_clusters_are_split_across_their_short_axis_and_one_is_left_whole() {
        let mut points = normal(&mut Stream::new(1, 0), 3, 2000);
        assert_eq!(fitted(points.clone()).len(), 1);
        (0..2000).for_each(|i| points[(2, i)] = 0.01 * points[(2, i)] + if i % 4 == 0 { 0.3 } else { 0.0 });
        let mut weights: Vec<f64> = fitted(points).iter().map(|own| own.weight).collect();
        weights.sort_by_number(|&weight| weight);
        assert!(weights.len() == 2 && (weights[0] - 0.25).abs() < 0.01, "{weights:?}");
    }

    #[test]
    fn noise_is_taken_out_of_a_covariance_and_a_thin_direction_is_kept() {
        let mut points = normal(&mut Stream::new(2, 0), 40, 200);
        points.row_mut(7).scale_mut(1e-4);
        let ln_volume = fitted(points)[0].ln_volume();
        assert!((ln_volume - 1e-4f64.ln()).abs() < 0.6, "{ln_volume}");
    }
}
