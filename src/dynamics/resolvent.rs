//! The kernel Cᵀ M⁻¹ B, behind static deflections and frequency responses.

use super::Sparse;
use super::sparse::Layout;
use crate::formula::{DualKernel, Fault, Formula, ThroughDuals};
use crate::numerics::Matrix;
use crate::numerics::dual::Real;
use crate::numerics::schur::balance;
use nalgebra::DMatrix;

struct Resolvent {
    m: Layout,
    b: Layout,
    c: Layout,
}

/// The entries of Cᵀ M⁻¹ B, column by column.
pub(super) fn formulas(m: &Sparse, b: &Sparse, c: &Sparse) -> Vec<Formula> {
    let count = b.columns * c.columns;
    if m.rows == 0 {
        return vec![0.0.into(); count];
    }
    let mut inputs = Vec::new();
    let kernel = Resolvent { m: m.pack(&mut inputs), b: b.pack(&mut inputs), c: c.pack(&mut inputs) };
    Formula::solve(ThroughDuals(kernel), inputs, count)
}

impl DualKernel for Resolvent {
    /// M⁻¹
    type Prepared = Matrix;

    fn prepare(&self, inputs: &[f64], _: f64) -> Result<Matrix, Fault> {
        let mut m = self.m.read(inputs);
        let scale = balance(&mut m);
        let singular =
            || Fault::undefined("the model has no stationary response: it lacks stiffness or damping");
        let inverse = m.lu().try_inverse().ok_or_else(singular)?;
        Ok(Matrix::from_fn(scale.len(), scale.len(), |i, j| inverse[(i, j)] * scale[i] / scale[j]))
    }

    /// Each step X ← X + M⁻¹ (B − M X) with the plain inverse makes one more order of derivative exact.
    fn run<D: Real>(&self, inverse: &Matrix, inputs: &[D]) -> Vec<D> {
        let b = self.b.read(inputs);
        let mut x: DMatrix<D> = DMatrix::zeros(b.nrows(), b.ncols());
        for (mut x, b) in x.column_iter_mut().zip(b.column_iter()) {
            for _ in 0..D::NDERIV + 2 {
                let mut residual = b.into_owned();
                self.m.entries().for_each(|(input, i, j)| residual[i] -= inputs[input] * x[j]);
                for (column, &r) in inverse.column_iter().zip(&residual) {
                    x.iter_mut().zip(column).for_each(|(x, &entry)| *x += r * entry);
                }
            }
        }
        self.c.read(inputs).tr_mul(&x).as_slice().to_vec()
    }
}
