//! A small Lyapunov equation as one linear system for the upper triangle of X.
//!
//! Its work grows as n⁶, but up to six states that is less than a Schur form's. It declines a matrix that it cannot
//! prove to be stable and well conditioned.

use super::Matrix;
use super::schur::balance;

/// A solve loses about ε times this.
const WORST_CONDITION: f64 = 1e4;

pub(super) trait Small {
    /// X in A X + X Aᵀ + W = 0, or with A transposed.
    fn solve(&self, w: &Matrix, adjoint: bool) -> Matrix;
}

pub(super) fn factorise(a: &Matrix) -> Option<Box<dyn Small>> {
    let by_size = [
        System::<1, 1>::of,
        System::<2, 3>::of,
        System::<3, 6>::of,
        System::<4, 10>::of,
        System::<5, 15>::of,
        System::<6, 21>::of,
    ];
    by_size.get(a.nrows().checked_sub(1)?)?(a)
}

/// For N states and M unknowns. With the sizes known, the loops unroll.
struct System<const N: usize, const M: usize> {
    /// D in the balanced D⁻¹ A D.
    scale: [f64; N],
    /// L and U, with the diagonal of U inverted; and the row that each step swapped in.
    rows: [[f64; M]; M],
    pivots: [usize; M],
}

#[inline(always)]
fn place(i: usize, j: usize) -> usize {
    i.max(j) * (i.max(j) + 1) / 2 + i.min(j)
}

impl<const N: usize, const M: usize> System<N, M> {
    fn of(a: &Matrix) -> Option<Box<dyn Small>> {
        let mut a = a.clone();
        let scale = balance(&mut a);
        let mut system =
            Box::new(Self { scale: std::array::from_fn(|i| scale[i]), rows: [[0.0; M]; M], pivots: [0; M] });
        let columns = &a.as_slice().as_chunks::<N>().0[..N];
        for i in 0..N {
            for j in 0..i + 1 {
                for (k, column) in columns.iter().enumerate() {
                    system.rows[place(i, j)][place(k, j)] += column[i];
                    system.rows[place(i, j)][place(i, k)] += column[j];
                }
            }
        }
        system.eliminate();
        // For W = I, X is positive definite exactly if A is stable, and its size bounds every solution.
        let (unit, size) = (system.solved(|i, j| -f64::from(i == j), false), a.amax());
        let is_tame = unit.iter().all(|entry| entry.abs() * size < WORST_CONDITION);
        (is_tame && Self::is_definite(unit)).then_some(system)
    }

    fn eliminate(&mut self) {
        let rows = &mut self.rows;
        for k in 0..M {
            self.pivots[k] =
                (k + 1..M).fold(k, |best, i| if rows[i][k].abs() > rows[best][k].abs() { i } else { best });
            rows.swap(k, self.pivots[k]);
            rows[k][k] = rows[k][k].recip();
            let (inverse, beyond): (_, [f64; M]) =
                (rows[k][k], std::array::from_fn(|j| if j > k { rows[k][j] } else { 0.0 }));
            for row in rows[k + 1..].iter_mut().filter(|row| row[k] != 0.0) {
                let multiplier = row[k] * inverse;
                row.iter_mut().zip(beyond).for_each(|(entry, above)| *entry -= multiplier * above);
                row[k] = multiplier;
            }
        }
    }

    fn is_definite(mut x: [f64; M]) -> bool {
        (0..N).all(|k| {
            for i in k + 1..N {
                let multiplier = x[place(i, k)] / x[place(k, k)];
                (k + 1..i + 1).for_each(|j| x[place(i, j)] -= multiplier * x[place(j, k)]);
            }
            x[place(k, k)] > 0.0
        })
    }

    #[inline(always)]
    fn solved(&self, side: impl Fn(usize, usize) -> f64, transposed: bool) -> [f64; M] {
        let mut x = [0.0; M];
        (0..N).for_each(|i| (0..i + 1).for_each(|j| x[place(i, j)] = side(i, j)));
        let entry = |i: usize, k: usize| if transposed { self.rows[k][i] } else { self.rows[i][k] };
        (0..M).filter(|_| !transposed).for_each(|k| x.swap(k, self.pivots[k]));
        // Column by column, so that no subtraction waits for the one before.
        for k in 0..M {
            x[k] *= if transposed { self.rows[k][k] } else { 1.0 };
            (k + 1..M).for_each(|i| x[i] -= entry(i, k) * x[k]);
        }
        for k in (0..M).rev() {
            x[k] *= if transposed { 1.0 } else { self.rows[k][k] };
            (0..k).for_each(|i| x[i] -= entry(i, k) * x[k]);
        }
        (0..M).rev().filter(|_| transposed).for_each(|k| x.swap(k, self.pivots[k]));
        x
    }
}

impl<const N: usize, const M: usize> Small for System<N, M> {
    /// The adjoint's system is the transpose, once each entry off the diagonal is counted twice.
    fn solve(&self, w: &Matrix, adjoint: bool) -> Matrix {
        let (d, w) = (
            if adjoint { self.scale.map(f64::recip) } else { self.scale },
            &w.as_slice().as_chunks::<N>().0[..N],
        );
        let unit = |i: usize, j: usize| d[i] * d[j] * if adjoint && i != j { 0.5 } else { 1.0 };
        let side = |i: usize, j: usize| -w[j][i] / unit(i, j);
        let x = if adjoint { self.solved(side, true) } else { self.solved(side, false) };
        let full: [[f64; N]; N] =
            std::array::from_fn(|j| std::array::from_fn(|i| x[place(i, j)] * unit(i, j)));
        Matrix::from_vec(N, N, full.as_flattened().to_vec())
    }
}
