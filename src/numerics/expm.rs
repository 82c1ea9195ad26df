//! The matrix exponential, generic over dual numbers.

use super::Matrix;
use super::dual::Real;
use super::schur::balance;
use nalgebra::DMatrix;

/// e^A, by scaling and squaring a Taylor series of the balanced matrix.
///
/// The squaring acts on e^A − I, so the slow modes of a stiff matrix are not rounded away.
pub fn expm<D: Real>(a: &DMatrix<D>) -> DMatrix<D> {
    let n = a.nrows();
    let mut plain: Matrix = a.map(Real::real);
    if !plain.iter().all(|entry| entry.is_finite()) {
        return a.map(|_| D::constant(f64::NAN));
    }
    let scale = balance(&mut plain);
    let norm = plain.abs().row_sum().max();
    let squarings = (4.0 * norm).log2().ceil().clamp(0.0, 1000.0) as i32;
    let step = 0.5f64.powi(squarings);
    let small = DMatrix::from_fn(n, n, |i, j| a[(i, j)] * (step * scale[j] / scale[i]));
    let (mut term, mut excess) = (small.clone(), small.clone());
    for k in 2..=15 {
        crate::job::checkpoint();
        term = &term * &small * D::constant(1.0 / f64::from(k));
        excess += &term;
    }
    let identity = DMatrix::identity(n, n);
    let mut remaining = squarings;
    // Once e^A is small, it is I that would round it away.
    while remaining > 0 && (&excess + &identity).iter().any(|entry| entry.real().abs() > 0.5) {
        excess = &excess * &excess + &excess + &excess;
        remaining -= 1;
    }
    let whole = (0..remaining).fold(excess + identity, |power, _| &power * &power);
    DMatrix::from_fn(n, n, |i, j| whole[(i, j)] * (scale[i] / scale[j]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_critically_damped_oscillator_follows_its_closed_form() {
        for t in [0.0, 0.5, 40.0] {
            let flow = expm(&(Matrix::from_row_slice(2, 2, &[0.0, 1.0, -9.0, -6.0]) * t));
            let exact = (1.0 + 3.0 * t) * f64::exp(-3.0 * t);
            assert!((flow[(0, 0)] / exact - 1.0).abs() < 1e-10);
        }
    }
}
