//! Mixtures of Gaussians with full covariances, whose densities stay in logarithms.
//!
//! A posterior may be far narrower than φ in every direction, and lie where φ underflows. The mixtures of `sampling`
//! allow for neither. As an importance density, half of each component is Student's law of the same centre and shape,
//! whose tails outlast those of any posterior.

use crate::distributions::Stream;
use crate::formula::{LANES, Lanes};
use crate::numerics::eigen::symmetric_eigen;
use crate::numerics::{Matrix, Vector, lanes, vectorised};
use std::f64::consts::LN_2;

/// Of Student's law. It is even, so that a χ² variable is a sum of logarithms.
const DOF: usize = 6;
/// Nanoseconds for each sample: of a component, and of one product in it.
const COMPONENT_COST: f64 = 12.0;
const PRODUCT_COST: f64 = 0.15;

/// u = mean + S ξ. The triangular S shapes the first few coordinates, and the others have unit variance.
#[derive(Clone)]
pub struct Gaussian {
    pub weight: f64,
    pub mean: Vector,
    /// Sᵀ and S⁻ᵀ, so that each row of S is contiguous.
    root: Matrix,
    inverse: Matrix,
}

impl Gaussian {
    /// φ in n coordinates.
    pub fn standard(n: usize) -> Self {
        Self { weight: 1.0, mean: Vector::zeros(n), root: Matrix::zeros(0, 0), inverse: Matrix::zeros(0, 0) }
    }

    /// With the covariance F Fᵀ of a square `factor` F; `None` if that is singular.
    pub fn new(weight: f64, mean: Vector, factor: Matrix) -> Option<Self> {
        let k = factor.nrows();
        if k == 0 {
            return Some(Self { weight, mean, ..Self::standard(0) });
        }
        // Forming F Fᵀ would square the condition number of a very thin ridge.
        let root = factor.transpose().qr().r();
        let inverse = root.solve_upper_triangular(&Matrix::identity(k, k))?;
        (inverse.sum() + root.sum() + mean.sum()).is_finite().then_some(Self { weight, mean, root, inverse })
    }

    /// With this Hessian of −ln density, whose eigenvalues are taken as at least `least_curvature`.
    pub fn of_hessian(mean: Vector, hessian: Matrix, least_curvature: f64) -> Option<Self> {
        let eigen = hessian.sum().is_finite().then(|| symmetric_eigen(hessian))??;
        let widths = eigen.eigenvalues.map(|curvature| curvature.max(least_curvature).sqrt().recip());
        Self::new(1.0, mean, eigen.eigenvectors * Matrix::from_diagonal(&widths))
    }

    /// How many coordinates S shapes.
    pub fn shaped(&self) -> usize {
        self.root.nrows()
    }

    /// S and S⁻¹ for the first k coordinates, which include those that it shapes.
    pub fn factors(&self, k: usize) -> [Matrix; 2] {
        [&self.root, &self.inverse].map(|own| {
            let mut whole = Matrix::identity(k, k);
            whole.view_mut((0, 0), own.shape()).tr_copy_from(own);
            whole
        })
    }

    /// ln |det S|
    pub fn ln_volume(&self) -> f64 {
        (0..self.shaped()).map(|i| self.root[(i, i)].abs().ln()).sum()
    }

    /// The same in n coordinates, as φ in those that are new.
    pub fn extended(&self, n: usize) -> Self {
        Self { mean: self.mean.clone().resize_vertically(n, 0.0), ..self.clone() }
    }

    pub fn widened(&self, factor: f64) -> Self {
        Self { root: &self.root * factor, inverse: &self.inverse / factor, ..self.clone() }
    }

    pub fn weighing(&self, weight: f64) -> Self {
        Self { weight, ..self.clone() }
    }

    /// Replaces ξ by S ξ.
    pub fn stretch(&self, noise: &mut [f64]) {
        let k = self.shaped();
        for i in (0..k).rev() {
            noise[i] =
                self.root.as_slice()[i * k..][..=i].iter().zip(&*noise).map(|(entry, xi)| entry * xi).sum();
        }
    }
}

/// The components, with their weights scaled to add up to `total`.
pub fn with_total(total: f64, components: impl IntoIterator<Item = Gaussian>) -> Vec<Gaussian> {
    let mut components: Vec<Gaussian> = components.into_iter().filter(|own| own.weight > 0.0).collect();
    let sum: f64 = components.iter().map(|own| own.weight).sum();
    components.iter_mut().for_each(|own| own.weight = own.weight / sum * total);
    components
}

/// The index on which a uniform number falls, among shares that add up to 1.
pub fn choose(mut uniform: f64, shares: impl ExactSizeIterator<Item = f64>) -> usize {
    let last = shares.len() - 1;
    let passed = shares.take_while(|share| {
        uniform -= share;
        uniform >= 0.0
    });
    passed.count().min(last)
}

#[derive(Clone)]
pub struct Mixture {
    pub components: Vec<Gaussian>,
    /// For each, ln of its weight over its volume, and what Student's law adds to that.
    constants: Vec<[f64; 2]>,
    has_heavy_tails: bool,
}

impl Mixture {
    pub fn new(components: impl IntoIterator<Item = Gaussian>, has_heavy_tails: bool) -> Self {
        let (components, half_dof) = (with_total(1.0, components), 0.5 * DOF as f64);
        let constants = |own: &Gaussian| {
            let half = 0.5 * own.shaped() as f64;
            [
                own.weight.ln() - own.ln_volume(),
                libm::lgamma(half_dof + half) - libm::lgamma(half_dof) - half * half_dof.ln(),
            ]
        };
        Self { constants: components.iter().map(constants).collect(), components, has_heavy_tails }
    }

    /// Roughly how many nanoseconds its density takes at a sample.
    pub fn cost(&self) -> f64 {
        let products = |own: &Gaussian| (own.shaped().pow(2) / 2 + own.mean.len()) as f64;
        self.components.iter().map(|own| COMPONENT_COST + PRODUCT_COST * products(own)).sum()
    }

    /// Turns standard normal samples, one to a column, into samples of the mixture.
    pub fn transform(&self, stream: &mut Stream, samples: &mut Matrix) {
        let n = samples.nrows().max(1);
        for sample in samples.as_mut_slice().chunks_mut(n) {
            let own =
                &self.components[choose(stream.uniform(), self.components.iter().map(|own| own.weight))];
            own.stretch(sample);
            if self.has_heavy_tails && own.shaped() > 0 && stream.uniform() < 0.5 {
                let chi_square = -2.0 * (0..DOF / 2).map(|_| 1.0 - stream.uniform()).product::<f64>().ln();
                let factor = (DOF as f64 / chi_square).sqrt();
                sample[..own.shaped()].iter_mut().for_each(|u| *u *= factor);
            }
            sample.iter_mut().zip(own.mean.as_slice()).for_each(|(u, mean)| *u += mean);
        }
    }

    /// ln(weight × density) of each component at each sample. Here and below, the factor (2π)^(−n/2) is left out.
    pub fn ln_parts(&self, samples: &[Lanes]) -> Vec<Lanes> {
        let part = |(own, &constants)| ln_part(own, constants, self.has_heavy_tails, samples);
        self.components.iter().zip(&self.constants).map(part).collect()
    }

    pub fn ln_density(&self, samples: &[Lanes]) -> Lanes {
        normalise(&mut self.ln_parts(samples))
    }
}

/// ln φ
pub fn ln_prior(samples: &[Lanes]) -> Lanes {
    let mut total = Lanes::default();
    for Lanes(u) in samples {
        total.0.iter_mut().zip(u).for_each(|(total, u)| *total -= 0.5 * u * u);
    }
    total
}

vectorised! {
    /// Turns the logarithms of some parts into their shares, and gives the logarithm of their sum.
    pub fn normalise(parts: &mut [Lanes]) -> Lanes {
        let (mut highest, mut total) = ([f64::MIN; LANES], [0.0; LANES]);
        for Lanes(part) in parts.iter() {
            for lane in 0..LANES {
                highest[lane] = if part[lane] > highest[lane] { part[lane] } else { highest[lane] };
            }
        }
        for Lanes(part) in parts.iter_mut() {
            for lane in 0..LANES {
                part[lane] = lanes::exp(part[lane] - highest[lane]);
                total[lane] += part[lane];
            }
        }
        for Lanes(part) in parts.iter_mut() {
            for lane in 0..LANES {
                part[lane] /= total[lane];
            }
        }
        for lane in 0..LANES {
            total[lane] = highest[lane] + lanes::ln(total[lane]);
        }
        Lanes(total)
    }
}

vectorised! {
    fn ln_part(own: &Gaussian, constants: [f64; 2], has_heavy_tails: bool, samples: &[Lanes]) -> Lanes {
        const CHUNK: usize = 32;
        let (k, mut square, mut result) = (own.shaped(), [0.0; LANES], [constants[0]; LANES]);
        for first in (0..LANES).step_by(CHUNK) {
            for i in 0..k {
                let mut along = [0.0; CHUNK];
                for ((entry, mean), Lanes(u)) in own.inverse.as_slice()[i * k..][..=i].iter().zip(own.mean.as_slice()).zip(samples) {
                    let u = &u[first..first + CHUNK];
                    for lane in 0..CHUNK {
                        along[lane] += entry * (u[lane] - mean);
                    }
                }
                for lane in 0..CHUNK {
                    square[first + lane] += along[lane] * along[lane];
                }
            }
        }
        for (mean, Lanes(u)) in own.mean.as_slice().iter().zip(samples).skip(k) {
            for lane in 0..LANES {
                result[lane] -= 0.5 * (u[lane] - mean) * (u[lane] - mean);
            }
        }
        if !has_heavy_tails || k == 0 {
            for lane in 0..LANES {
                result[lane] -= 0.5 * square[lane];
            }
            return Lanes(result);
        }
        // The Gaussian is at most a few times Student's law, so their ratio cannot overflow.
        let (dof, power) = (DOF as f64, 0.5 * (DOF + k) as f64);
        let mut student = [0.0; LANES];
        for lane in 0..LANES {
            student[lane] = constants[1] - power * lanes::ln(1.0 + square[lane] / dof);
        }
        for lane in 0..LANES {
            square[lane] = 1.0 + lanes::exp(-0.5 * square[lane] - student[lane]);
        }
        for lane in 0..LANES {
            result[lane] += student[lane] + lanes::ln(square[lane]) - LN_2;
        }
        Lanes(result)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reliability::sampling::weighted_samples::{load, normal};

    /// The mean of φ / q over samples of q is 1 only if the samples and the density agree.
    #[test]
    fn samples_follow_the_density() {
        let factor = Matrix::from_row_slice(2, 2, &[0.9, 0.5, -0.3, 0.2]);
        let tilted = Gaussian::new(3.0, Vector::from_vec(vec![0.5, -0.2, 0.3]), factor).unwrap();
        for has_heavy_tails in [false, true] {
            let mixture =
                Mixture::new([tilted.clone(), tilted.widened(2.0), Gaussian::standard(3)], has_heavy_tails);
            let (mut stream, mut lanes, mut total) = (Stream::new(3, 0), vec![Lanes::default(); 3], 0.0);
            for _ in 0..2000 {
                let mut samples = normal(&mut stream, 3, LANES);
                mixture.transform(&mut stream, &mut samples);
                load(&samples, 0, &mut lanes);
                total += ln_prior(&lanes)
                    .0
                    .iter()
                    .zip(mixture.ln_density(&lanes).0)
                    .map(|(p, q)| (p - q).exp())
                    .sum::<f64>();
            }
            assert!((total / (2000 * LANES) as f64 - 1.0).abs() < 0.01, "{total}");
        }
    }
}
