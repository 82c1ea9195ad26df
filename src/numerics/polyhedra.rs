//! The standard normal probability of a union of polyhedra.
//!
//! Each polyhedron is integrated face by face (Genz, 1992) on a fixed lattice, and a point counts
//! 1 / (the number of polyhedra that hold it). Disjoint half-spaces come out exactly.

use super::special::{ln_normal_cdf, normal_quantile, normal_quantile_of_ln};
use super::{Matrix, Vector};

/// The points u with normal · u ≥ offset, for a unit normal.
#[derive(Clone)]
pub struct Face {
    pub normal: Vector,
    pub offset: f64,
}

/// Each polyhedron's share of the probability of their union.
pub fn shares(polyhedra: &[Vec<Face>]) -> Vec<f64> {
    let faces: Vec<&Face> = polyhedra.iter().flatten().collect();
    if let [face] = faces.as_slice() {
        return vec![ln_normal_cdf(-face.offset).exp()];
    }
    let normals = Matrix::from_columns(&faces.iter().map(|face| face.normal.clone()).collect::<Vec<_>>());
    // Only the span of the normals matters.
    let normals = if normals.nrows() > normals.ncols() { normals.qr().r() } else { normals };
    let work = (polyhedra.len() * normals.nrows() * (2 * normals.ncols() + 50)) as f64;
    let (lattice, count) = (lattice(2 * normals.nrows()), (2e8 / work).clamp(16.0, 16384.0) as u32);
    let starts: Vec<usize> =
        polyhedra.iter().scan(0, |next, own| Some(std::mem::replace(next, *next + own.len()))).collect();
    let share = |(k, own): (usize, &Vec<Face>)| {
        let pivots = pivots(&normals, starts[k], own);
        let mut total = 0.0;
        for index in 0..count {
            let uniform =
                |axis: usize| ((f64::from(index) + 0.5) * lattice[axis]).fract().clamp(1e-12, 1.0 - 1e-12);
            let mut u =
                Vector::from_fn(normals.nrows(), |axis, _| normal_quantile(uniform(pivots.len() + axis)));
            pivots.iter().for_each(|(_, unit)| u.axpy(-unit.dot(&u), unit, 1.0));
            let mut ln_weight = 0.0;
            for (axis, (face, unit)) in pivots.iter().enumerate() {
                let normal = normals.column(*face);
                let ln_beyond = ln_normal_cdf((normal.dot(&u) - faces[*face].offset) / normal.dot(unit));
                ln_weight += ln_beyond;
                u.axpy(-normal_quantile_of_ln(ln_beyond + uniform(axis).ln()), unit, 1.0);
            }
            let heights = normals.tr_mul(&u);
            let holds = |k: usize| {
                (starts[k]..starts[k] + polyhedra[k].len())
                    .all(|face| heights[face] >= faces[face].offset - 1e-9)
            };
            if holds(k) {
                total += ln_weight.exp() / (0..polyhedra.len()).filter(|&k| holds(k)).count() as f64;
            }
        }
        total / f64::from(count)
    };
    polyhedra.iter().enumerate().map(share).collect()
}

/// The independent faces of one polyhedron, tightest first, each with the new direction it brings.
fn pivots(normals: &Matrix, start: usize, own: &[Face]) -> Vec<(usize, Vector)> {
    let mut order: Vec<usize> = (0..own.len()).collect();
    order.sort_by(|&i, &j| own[j].offset.total_cmp(&own[i].offset));
    let mut pivots: Vec<(usize, Vector)> = Vec::new();
    for face in order.into_iter().map(|i| start + i) {
        let fresh = pivots
            .iter()
            .fold(normals.column(face).into_owned(), |fresh, (_, unit)| &fresh - unit * unit.dot(&fresh));
        pivots.extend(fresh.try_normalize(1e-6).map(|unit| (face, unit)));
    }
    pivots
}

/// Richtmyer's generators: the square roots of the primes.
fn lattice(dimension: usize) -> Vec<f64> {
    let primes = (2u32..).filter(|&n| (2..=n.isqrt()).all(|divisor| n % divisor != 0));
    primes.take(dimension).map(|prime| f64::from(prime).sqrt()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::special::normal_cdf;

    #[test]
    fn independent_faces_multiply_in_parallel_and_in_series() {
        let face = |axis: usize, offset: f64| Face {
            normal: Vector::from_fn(5, |i, _| f64::from(i == axis)),
            offset,
        };
        let (a, b) = (normal_cdf(-1.0), normal_cdf(-6.0) * normal_cdf(-0.5));
        assert!((shares(&[vec![face(1, 6.0), face(2, 0.5)]])[0] / b - 1.0).abs() < 1e-12);
        let series: f64 = shares(&[vec![face(0, 1.0)], vec![face(3, 1.0)]]).iter().sum();
        assert!((series / (2.0 * a - a * a) - 1.0).abs() < 2e-4);
    }
}
