//! The real Schur form of a balanced matrix: A = D Q T Qᵀ D⁻¹.

use super::{Matrix, Vector};
use nalgebra::Complex;
use std::ops::Range;

pub struct Schur {
    /// The diagonal of D, in powers of two.
    pub scale: Vector,
    pub q: Matrix,
    /// Upper triangular but for a 2 × 2 block at each complex pair.
    pub t: Matrix,
    pub blocks: Vec<Range<usize>>,
    /// The largest entry of the balanced matrix, which sets the size of rounding errors.
    pub norm: f64,
}

impl Schur {
    /// `None` for a matrix that is not finite, or on which every attempt stalls.
    pub fn new(a: &Matrix) -> Option<Self> {
        if !a.iter().all(|entry| entry.is_finite()) {
            return None;
        }
        let n = a.nrows();
        let mut balanced = a.clone();
        let scale = balance(&mut balanced);
        let norm = balanced.amax();
        if norm == 0.0 {
            let blocks = (0..n).map(|i| i..i + 1).collect();
            return Some(Self { scale, q: Matrix::identity(n, n), t: balanced, blocks, norm });
        }
        // nalgebra's iteration has no exceptional shifts, and never deflates on a zero diagonal.
        // A looser test, a shift and a change of basis each get it past a different stall.
        let attempts = [(1.0, 0.0, false), (4.0, 0.0, false), (4.0, 0.7, false), (64.0, 0.3, true)];
        attempts.into_iter().find_map(|(slack, shift, mix)| {
            let mut matrix = balanced.clone();
            matrix.set_diagonal(&balanced.diagonal().add_scalar(-shift * norm));
            let basis = mix.then(|| reflection(n));
            if let Some(basis) = &basis {
                matrix = basis * matrix * basis;
            }
            let form = nalgebra::Schur::try_new(matrix, slack * f64::EPSILON, 100 + 30 * n)?;
            let (q, mut t) = form.unpack();
            t.set_diagonal(&t.diagonal().add_scalar(shift * norm));
            let blocks = diagonal_blocks(&mut t, norm)?;
            let q = basis.map_or(q.clone(), |basis| basis * q);
            Some(Self { scale: scale.clone(), q, t, blocks, norm })
        })
    }

    /// The eigenvalues of one diagonal block; the one with the larger real part comes first.
    pub fn eigenvalues_of(&self, block: &Range<usize>) -> impl Iterator<Item = Complex<f64>> {
        let (i, j, t) = (block.start, block.end - 1, &self.t);
        let centre = Complex::from(0.5 * (t[(i, i)] + t[(j, j)]));
        let half_gap = 0.5 * (t[(i, i)] - t[(j, j)]);
        let square = if i == j { 0.0 } else { half_gap * half_gap + t[(i, j)] * t[(j, i)] };
        let root = square.abs().sqrt();
        let offset = if square >= 0.0 { Complex::new(root, 0.0) } else { Complex::new(0.0, root) };
        [centre + offset, centre - offset].into_iter().take(block.len())
    }

    pub fn eigenvalues(&self) -> impl Iterator<Item = Complex<f64>> {
        self.blocks.iter().flat_map(|block| self.eigenvalues_of(block))
    }
}

fn reflection(n: usize) -> Matrix {
    let v = Vector::from_fn(n, |i, _| (1.0 + i as f64).sin()).normalize();
    Matrix::identity(n, n) - 2.0 * &v * v.transpose()
}

/// Finds the blocks of `t` and clears the rounding residue below them.
fn diagonal_blocks(t: &mut Matrix, norm: f64) -> Option<Vec<Range<usize>>> {
    let (n, mut start, mut blocks) = (t.nrows(), 0, Vec::new());
    while start < n {
        let paired = start + 1 < n && t[(start + 1, start)] != 0.0;
        let end = start + 1 + usize::from(paired);
        let mut below = t.view_mut((end, start), (n - end, end - start));
        if !below.iter().all(|entry| entry.abs() <= 1e-13 * norm) {
            return None;
        }
        below.fill(0.0);
        blocks.push(start..end);
        start = end;
    }
    Some(blocks)
}

/// Replaces A with D⁻¹ A D, whose rows and columns have like norms (Parlett and Reinsch, 1969).
pub fn balance(a: &mut Matrix) -> Vector {
    let n = a.nrows();
    let mut scale = Vector::repeat(n, 1.0);
    // nalgebra's version has no cap on its sweeps, and squares entries that may be near overflow.
    for _ in 0..100 {
        let mut settled = true;
        for i in 0..n {
            let column: f64 = a.column(i).iter().map(|entry| entry.abs()).sum();
            let row: f64 = a.row(i).iter().map(|entry| entry.abs()).sum();
            let factor = (0.5 * (row / column).log2()).round().exp2();
            if factor.is_normal() && column * factor + row / factor < 0.95 * (column + row) {
                a.column_mut(i).scale_mut(factor);
                a.row_mut(i).unscale_mut(factor);
                scale[i] *= factor;
                settled = false;
            }
        }
        if settled {
            break;
        }
    }
    scale
}

/// An eigenvector for an eigenvalue that is already known, by inverse iteration.
pub fn eigenvector(a: &Matrix, eigenvalue: Complex<f64>) -> nalgebra::DVector<Complex<f64>> {
    let n = a.nrows();
    let mut balanced = a.clone();
    let scale = balance(&mut balanced);
    let offset = 1e-10 * eigenvalue.re.hypot(eigenvalue.im) + 1e-14 * balanced.amax() + 1e-100;
    let mut shifted = balanced.map(Complex::from);
    shifted.set_diagonal(&shifted.diagonal().add_scalar(-eigenvalue - offset));
    let factors = shifted.lu();
    let mut vector = nalgebra::DVector::from_fn(n, |i, _| Complex::from(1.5 + (i as f64).sin()));
    for _ in 0..3 {
        factors.solve_mut(&mut vector);
        vector.unscale_mut(vector.camax());
    }
    vector.component_mul(&scale.map(Complex::from))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matrices_that_stall_the_plain_iteration_are_factorised() {
        let cycle = Matrix::from_fn(4, 4, |i, j| f64::from(u8::from((i + 1) % 4 == j)));
        #[rustfmt::skip]
        let undamped = Matrix::from_row_slice(4, 4, &[
            0., 0., 1., 0.,  0., 0., 0., 1.,  -2., 1., 0., 0.,  1., -1., 0., 0.,
        ]);
        for a in [cycle, undamped] {
            let Schur { scale, q, t, .. } = Schur::new(&a).unwrap();
            let d = Matrix::from_diagonal(&scale);
            assert!((&d * &q * t * q.transpose() - &a * &d).amax() < 1e-12);
        }
    }
}
