//! A Gaussian mixture in standard normal space, to sample from in place of φ.

use crate::formula::{LANES, Lanes};
use crate::numerics::{Matrix, Vector, lanes};
use crate::random::Stream;
use multiversion::multiversion;

/// u = mean + scale ∘ S ε, where S stretches a few orthonormal axes. A sample costs O(n) per axis.
#[derive(Clone)]
pub struct Component {
    pub weight: f64,
    pub mean: Vector,
    pub scale: Vector,
    pub axes: Vec<(Vector, f64)>,
}

impl Component {
    /// φ moved to `mean`.
    pub fn shifted(weight: f64, mean: Vector) -> Self {
        Self { weight, scale: Vector::repeat(mean.len(), 1.0), mean, axes: Vec::new() }
    }

    /// The Gaussian at `mean` with this Hessian of −ln density, no wider than 2 in any direction.
    pub fn of_hessian(weight: f64, mean: Vector, hessian: Matrix) -> Self {
        let eigen = hessian.iter().all(|entry| entry.is_finite()).then(|| hessian.symmetric_eigen());
        let axes = eigen.iter().flat_map(|eigen| eigen.eigenvectors.column_iter().zip(&eigen.eigenvalues));
        let axes = axes.map(|(axis, curvature)| (axis.into_owned(), curvature.max(0.25).sqrt().recip()));
        Self {
            axes: axes.filter(|(_, stretch)| stretch.ln().abs() > 0.03).collect(),
            ..Self::shifted(weight, mean)
        }
    }

    /// Itself, and a copy with its narrow axes as wide as φ, whose tails keep the variance finite.
    pub fn with_guard(&self) -> Vec<Self> {
        let width = |axis: &Vector| axis.component_mul(&self.scale).norm();
        let widened = |(axis, stretch): &(Vector, f64)| (axis.clone(), stretch.max(width(axis).recip()));
        if self.axes.iter().all(|axis| widened(axis).1 <= 1.05 * axis.1) {
            return vec![self.clone()];
        }
        let axes =
            self.axes.iter().map(widened).filter(|(_, stretch)| (stretch - 1.0).abs() > 1e-9).collect();
        vec![
            Self { weight: 0.6 * self.weight, ..self.clone() },
            Self { weight: 0.4 * self.weight, axes, ..self.clone() },
        ]
    }
}

/// The components, with their weights scaled to add up to `total`.
pub fn weighing(total: f64, mut components: Vec<Component>) -> Vec<Component> {
    let sum: f64 = components.iter().map(|component| component.weight).sum();
    components.iter_mut().for_each(|component| component.weight *= total / sum);
    components
}

#[derive(Clone)]
pub struct Mixture {
    pub components: Vec<Component>,
    /// ln of each component's weight over its volume.
    ln_heights: Vec<f64>,
}

impl Mixture {
    pub fn new(components: Vec<Component>) -> Self {
        let mut components = weighing(1.0, components);
        components.retain(|component| component.weight > 0.0);
        let ln_height = |component: &Component| {
            let stretches = component.scale.iter().chain(component.axes.iter().map(|(_, stretch)| stretch));
            component.weight.ln() - stretches.map(|stretch| stretch.ln()).sum::<f64>()
        };
        Self { ln_heights: components.iter().map(ln_height).collect(), components }
    }

    /// Roughly how many nanoseconds a sample and its weight take.
    pub fn cost(&self) -> f64 {
        self.components
            .iter()
            .map(|component| 3.0 + 0.3 * (component.mean.len() * (2 + component.axes.len())) as f64)
            .sum()
    }

    /// Turns the first `count` standard normal samples into samples of the mixture.
    pub fn transform(&self, stream: &mut Stream, samples: &mut [Lanes], count: usize) {
        // Independent choices keep the usual standard error exact; only their order is sorted.
        let mut counts = vec![0; self.components.len()];
        for _ in 0..count {
            let mut left = stream.uniform();
            let passed = self.components.iter().take_while(|component| {
                left -= component.weight;
                left >= 0.0
            });
            counts[passed.count().min(self.components.len() - 1)] += 1;
        }
        let mut start = 0;
        for (component, count) in self.components.iter().zip(counts).filter(|(_, count)| *count > 0) {
            let range = start..start + count;
            start = range.end;
            for (axis, stretch) in &component.axes {
                let mut along = [0.0; LANES];
                for (sample, &entry) in samples.iter().zip(axis) {
                    along.iter_mut().zip(&sample.0[range.clone()]).for_each(|(along, u)| *along += entry * u);
                }
                for (sample, entry) in samples.iter_mut().zip(axis) {
                    let factor = (stretch - 1.0) * entry;
                    sample.0[range.clone()]
                        .iter_mut()
                        .zip(&along)
                        .for_each(|(u, along)| *u += factor * along);
                }
            }
            for ((sample, mean), scale) in samples.iter_mut().zip(&component.mean).zip(&component.scale) {
                sample.0[range.clone()].iter_mut().for_each(|u| *u = mean + scale * *u);
            }
        }
    }

    /// ln(weight × density / φ) of one component at each sample.
    pub fn ln_ratio(&self, index: usize, samples: &[Lanes]) -> [f64; LANES] {
        ln_ratio(&self.components[index], self.ln_heights[index], samples)
    }

    /// φ / q at each sample.
    pub fn weights(&self, samples: &[Lanes]) -> [f64; LANES] {
        let mut total = [0.0; LANES];
        for index in 0..self.components.len() {
            add_exponentials(&mut total, &self.ln_ratio(index, samples));
        }
        total.map(f64::recip)
    }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn add_exponentials(total: &mut [f64; LANES], exponents: &[f64; LANES]) {
    for lane in 0..LANES {
        total[lane] += lanes::exp(exponents[lane]);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn ln_ratio(component: &Component, ln_height: f64, samples: &[Lanes]) -> [f64; LANES] {
    let mut result = [ln_height; LANES];
    for (i, Lanes(u)) in samples.iter().enumerate() {
        let (mean, inverse) = (component.mean[i], component.scale[i].recip());
        for lane in 0..LANES {
            let y = (u[lane] - mean) * inverse;
            result[lane] += 0.5 * (u[lane] * u[lane] - y * y);
        }
    }
    for (axis, stretch) in &component.axes {
        let mut along = [0.0; LANES];
        for (i, Lanes(u)) in samples.iter().enumerate() {
            let (mean, factor) = (component.mean[i], axis[i] / component.scale[i]);
            for lane in 0..LANES {
                along[lane] += factor * (u[lane] - mean);
            }
        }
        let factor = 0.5 * (1.0 - stretch.powi(-2));
        for lane in 0..LANES {
            result[lane] += factor * along[lane] * along[lane];
        }
    }
    result
}
