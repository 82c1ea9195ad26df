//! The natural frequencies and damping ratios of a linear system with any damping, from the eigenvalues of A.
//!
//! A mode is a pair of eigenvalues, the roots of λ² + 2ζωλ + ω² = 0. The two real roots of an overdamped mode are
//! paired by the similarity of their displacement shapes. Derivatives follow from the pair's invariant subspace,
//!
//! ```text
//! A X = X S,    ω² = det S,    2ζω = −tr S,
//! ```
//!
//! which stays smooth at critical damping, where the eigenvalues do not. A `chain` has a quicker way.

use super::chain::{Chain, LANE_COST, ZERO_DAMPING};
use crate::dynamics::System;
use crate::dynamics::sparse::Layout;
use crate::formula::{DualKernel, Fault, Formula, ForwardMode, Lanes, Tolerance, evaluate};
use crate::numerics::dual::Real;
use crate::numerics::schur::{Schur, balance, eigenvector};
use crate::numerics::{Matrix, SortByNumber, Vector};
use nalgebra::DMatrix;
use std::cell::OnceCell;

/// Derivatives cost O(n⁴), so larger systems go without.
const MOST_STATES_FOR_DERIVATIVES: usize = 130;
/// An eigenvalue below this share of ‖A‖ is 0. A rigid-body mode is a double root, which rounding splits by √ε.
const ZERO_EIGENVALUE: f64 = 3e-8;
/// Inverse iteration for a subspace: the relative shift of ω² that keeps its matrix invertible, and the number of
/// steps, each of which gains up to nine digits.
const SHIFT: f64 = 1e-9;
const INVERSE_ITERATIONS: usize = 3;
/// A mode whose subspace has a larger condition number counts as repeated.
const MOST_CONDITION: f64 = 1e8;
/// The nanoseconds of a solve: a fixed part, and one for each cube of the number of states.
const SOLVE_COST: [f64; 2] = [3e3, 5.0];

#[derive(Clone, Copy)]
struct Mode {
    omega: f64,
    zeta: f64,
}

struct Modes {
    a: Layout,
    displacements: Vec<usize>,
    count: usize,
    chain: Option<Chain>,
}

impl System {
    /// `[omega, zeta]` of each mode, by rising frequency. `displacements` are the states that are displacements of
    /// bodies. Where the number of modes depends on the parameters, it is taken at the values that `nominal` gives.
    pub fn modes(
        &self,
        displacements: Vec<usize>,
        nominal: impl FnOnce(&[Formula]) -> Result<Vec<Formula>, Fault>,
    ) -> Result<Vec<[Formula; 2]>, Fault> {
        let mut inputs = Vec::new();
        let a = self.a.pack(&mut inputs);
        // If every state belongs to a body, there is one mode for each body.
        let count = match a.rows == 2 * displacements.len() {
            true => displacements.len(),
            false => damped_modes(&a.read(&evaluate(&nominal(&inputs)?)?), &displacements)?.len(),
        };
        let chain = Chain::of(&a, &inputs, &displacements);
        let outputs =
            Formula::solve(ForwardMode(Modes { a, displacements, count, chain }), inputs, 2 * count);
        Ok(outputs.chunks(2).map(|mode| [mode[0].clone(), mode[1].clone()]).collect())
    }
}

fn damped_modes(a: &Matrix, displacements: &[usize]) -> Result<Vec<Mode>, Fault> {
    let schur = Schur::new(a).ok_or_else(|| Fault::undefined("the modes could not be computed"))?;
    let (mut pairs, mut real) = (Vec::new(), Vec::new());
    for root in schur.eigenvalues() {
        let size = root.norm();
        if size < ZERO_EIGENVALUE * schur.norm {
            real.push(0.0);
        } else if root.im == 0.0 {
            real.push(root.re);
        } else if root.im > 0.0 {
            pairs.push((if root.re.abs() < ZERO_DAMPING * size { 0.0 } else { 2.0 * root.re }, size * size));
        }
    }
    let overdamped = displacements.len().saturating_sub(pairs.len());
    pairs.extend(
        match_shapes(a, displacements, &real).into_iter().take(overdamped).map(|(x, y)| (x + y, x * y)),
    );
    if pairs.iter().any(|&(_, product)| product < 0.0) {
        return Err(Fault::undefined("a mode has no frequency, as its stiffness is negative"));
    }
    let mode = |(sum, product): (f64, f64)| {
        let omega = f64::sqrt(product);
        Mode { omega, zeta: if omega == 0.0 { 0.0 } else { -sum / (2.0 * omega) + 0.0 } }
    };
    let mut modes: Vec<Mode> = pairs.into_iter().map(mode).collect();
    modes.sort_by_number(|a| a.omega);
    Ok(modes)
}

/// Pairs real eigenvalues greedily, by the cosine of the angle between their displacement shapes.
fn match_shapes(a: &Matrix, displacements: &[usize], real: &[f64]) -> Vec<(f64, f64)> {
    let shape = |&root: &f64| {
        eigenvector(a, root.into()).map(|entry| entry.re).select_rows(displacements).normalize()
    };
    let shapes: Vec<Vector> = real.iter().map(shape).collect();
    let candidates = (0..real.len()).flat_map(|i| (0..i).map(move |j| (i, j)));
    let mut similarity: Vec<_> =
        candidates.map(|(i, j)| (shapes[i].dot(&shapes[j]).abs().max(0.0), i, j)).collect();
    similarity.sort_by_number(|a| -a.0);
    let (mut free, mut pairs) = (vec![true; real.len()], Vec::new());
    for (_, i, j) in similarity {
        if free[i] && free[j] {
            (free[i], free[j]) = (false, false);
            pairs.push((real[i], real[j]));
        }
    }
    pairs
}

struct Prepared {
    balanced: Matrix,
    scale: Vector,
    modes: Vec<(Mode, OnceCell<Option<Subspace>>)>,
}

/// An orthonormal basis X₀ of a mode, and the inverse Jacobian of A X − X S = 0, X₀ᵀ X = I by (X, S).
struct Subspace {
    basis: Matrix,
    inverse_jacobian: Matrix,
}

impl Subspace {
    /// `None` for a repeated mode, which has no derivative.
    fn new(a: &Matrix, Mode { omega, zeta }: Mode) -> Option<Self> {
        let n = a.nrows();
        let identity = |n: usize| Matrix::identity(n, n);
        if n > MOST_STATES_FOR_DERIVATIVES || omega == 0.0 {
            return None;
        }
        let factors = (a * a + 2.0 * zeta * omega * a + omega * omega * (1.0 + SHIFT) * identity(n)).lu();
        let mut basis = Matrix::from_fn(n, 2, |i, j| ((1 + i) as f64 * (1.0 + j as f64)).sin());
        for _ in 0..INVERSE_ITERATIONS {
            basis = factors.solve(&basis)?.qr().q();
        }
        let s = basis.tr_mul(&(a * &basis));
        let mut jacobian = Matrix::zeros(2 * n + 4, 2 * n + 4);
        let by_basis = identity(2).kronecker(a) - s.transpose().kronecker(&identity(n));
        jacobian.view_mut((0, 0), (2 * n, 2 * n)).copy_from(&by_basis);
        jacobian.view_mut((0, 2 * n), (2 * n, 4)).copy_from(&-identity(2).kronecker(&basis));
        jacobian.view_mut((2 * n, 0), (4, 2 * n)).copy_from(&identity(2).kronecker(&basis.transpose()));
        let inverse_jacobian = jacobian.try_inverse()?;
        (inverse_jacobian.view((0, 0), (2 * n, 2 * n)).amax() * omega < MOST_CONDITION)
            .then_some(Self { basis, inverse_jacobian })
    }

    /// ω and ζ with their derivatives, by chord steps, each of which makes one more order exact.
    fn with_derivatives<D: Real>(&self, a: &DMatrix<D>) -> [D; 2] {
        let start = self.basis.map(D::constant);
        let (mut x, mut s) = (start.clone(), start.tr_mul(&(a * &start)));
        for _ in 0..D::NDERIV + 1 {
            let (invariance, normalisation) = (a * &x - &x * &s, start.tr_mul(&x) - DMatrix::identity(2, 2));
            for (column, &residual) in
                self.inverse_jacobian.column_iter().zip(invariance.iter().chain(&normalisation))
            {
                x.iter_mut()
                    .chain(&mut s)
                    .zip(column)
                    .for_each(|(unknown, &entry)| *unknown -= residual * entry);
            }
        }
        let omega = (s[(0, 0)] * s[(1, 1)] - s[(0, 1)] * s[(1, 0)]).sqrt();
        [omega, -(s[(0, 0)] + s[(1, 1)]) / (omega * 2.0)]
    }
}

impl DualKernel for Modes {
    type Prepared = Prepared;

    fn prepare(&self, inputs: &[f64], _: f64) -> Result<Prepared, Fault> {
        let mut a = self.a.read(inputs);
        let modes = damped_modes(&a, &self.displacements)?;
        if modes.len() != self.count {
            return Err(Fault::undefined("the number of modes has changed").help("call `modes` again"));
        }
        let scale = balance(&mut a);
        Ok(Prepared {
            balanced: a,
            scale,
            modes: modes.into_iter().map(|mode| (mode, OnceCell::new())).collect(),
        })
    }

    fn run<D: Real>(&self, Prepared { balanced, scale, modes }: &Prepared, inputs: &[D]) -> Vec<D> {
        if !D::is_dual() {
            return modes.iter().flat_map(|(mode, _)| [mode.omega, mode.zeta]).map(D::constant).collect();
        }
        let plain = || modes.iter().map(|(mode, _)| [mode.omega, mode.zeta]).collect::<Vec<_>>();
        if let Some(outputs) = self.chain.as_ref().and_then(|chain| chain.with_derivatives(inputs, &plain()))
        {
            return outputs;
        }
        let a = self.a.read(inputs).map_with_location(|i, j, entry| entry * (scale[j] / scale[i]));
        let with_derivatives = |(mode, subspace): &(Mode, OnceCell<Option<Subspace>>)| {
            let subspace = subspace.get_or_init(|| Subspace::new(balanced, *mode));
            subspace
                .as_ref()
                .map_or([D::constant(1.0) * f64::NAN; 2], |subspace| subspace.with_derivatives(&a))
        };
        modes.iter().flat_map(with_derivatives).collect()
    }

    fn cost(&self) -> f64 {
        SOLVE_COST[0] + SOLVE_COST[1] * (self.a.rows as f64).powi(3)
    }

    fn lane_cost(&self) -> Option<f64> {
        self.chain.as_ref().map(|_| LANE_COST * (self.count * self.count) as f64)
    }

    fn in_lanes(&self, inputs: &[Lanes], count: usize, _: Tolerance) -> Vec<Lanes> {
        // The mean of the samples is nearer to most of them than any one is.
        let mean: Vec<f64> =
            inputs.iter().map(|input| input.0[..count].iter().sum::<f64>() / count as f64).collect();
        let similar = mean
            .iter()
            .all(|input| input.is_finite())
            .then(|| damped_modes(&self.a.read(&mean), &self.displacements).ok());
        match (&self.chain, similar.flatten().filter(|modes| modes.len() == self.count)) {
            (Some(chain), Some(modes)) => chain.in_lanes(
                inputs,
                count,
                &modes.iter().map(|mode| [mode.omega, mode.zeta]).collect::<Vec<_>>(),
            ),
            _ => Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::distributions::Stream;
    use crate::dynamics::fixtures::{assert_close, oscillator};
    use crate::dynamics::sparse::Sparse;
    use crate::formula::{Block, Evaluator, LANES, Tape};

    /// The same bodies in another order are no chain, so they take the general solver.
    #[test]
    fn a_chain_with_any_damping_has_the_modes_and_derivatives_of_the_general_solver() {
        let (n, mut a) = (5, Sparse::new(10, 10));
        for i in 0..n {
            a.push(i, n + i, 1.0.into());
            let mass = 1.0 + 0.3 * i as f64;
            for (offset, storey) in [
                (0, (0..n).map(|k| 1e7 * (0.4 * Formula::input(k)).exp()).collect::<Vec<_>>()),
                (n, [900.0, 0.0, 30.0, 0.0, 200.0].map(Formula::from).into()),
            ] {
                a.push(n + i, offset + i, -(&storey[i] + storey.get(i + 1).unwrap_or(&0.0.into())) / mass);
                for j in [i.wrapping_sub(1), i + 1].into_iter().filter(|&j| j < n) {
                    a.push(n + i, offset + j, &storey[i.max(j)] / mass);
                }
            }
        }
        let outputs = |displacements: Vec<usize>| {
            let mut inputs = Vec::new();
            let a = a.pack(&mut inputs);
            let chain = Chain::of(&a, &inputs, &displacements);
            assert_eq!(chain.is_some(), displacements.is_sorted());
            Formula::solve(ForwardMode(Modes { a, displacements, count: n, chain }), inputs, 2 * n)
        };
        let (chain, general) = (outputs(vec![0, 1, 2, 3, 4]), outputs(vec![0, 2, 4, 1, 3]));
        let (block, tape) = (Block::new(&chain, &[0.0; 5]), Tape::new(&[general, chain.clone()].concat(), n));
        let (mut lanes, mut single) = (block.evaluator(), Evaluator::new(&tape));
        Stream::new(1, 0).fill_normal(&mut lanes.inputs);
        lanes.run(LANES);
        for (lane, root) in (0..LANES).flat_map(|lane| (0..2 * n).map(move |root| (lane, root))) {
            assert_close(lanes.outputs[root].0[lane], single.at(&lanes.sample(lane)).value(root), 1e-9);
        }
        for root in 0..2 * n {
            assert!(
                (single.gradient(root) - single.gradient(root + 2 * n)).norm() < 1e-8 * single.value(root)
            );
            assert!((single.hessian(root) - single.hessian(root + 2 * n)).norm() < 1e-7 * single.value(root));
        }
    }

    #[test]
    fn an_oscillator_has_its_mode_and_derivatives_at_any_damping() {
        for zeta in [0.05, 1.0, 3.0] {
            let modes =
                oscillator(Formula::input(0), zeta).modes(vec![0], |inputs| Ok(inputs.to_vec())).unwrap();
            let tape = Tape::new(&modes[0], 1);
            let mut evaluator = Evaluator::new(&tape);
            assert_close(evaluator.at(&[2.0]).value(0), 2.0, 1e-12);
            assert_close(evaluator.value(1), zeta, 1e-12);
            assert_close(evaluator.gradient(0)[0], 1.0, 1e-9);
            assert!(evaluator.gradient(1)[0].abs() < 1e-9);
        }
    }
}
