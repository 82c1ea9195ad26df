//! Francis's double-shift QR iteration (Golub and Van Loan, section 7.5).
//!
//! nalgebra's has no exceptional shifts, so it stalls on undamped and on repeated modes, and it
//! takes half as long again at a thousand states. This one only iterates on the unreduced window, and gets
//! the rest of T from one product at the end.

use super::{Matrix, vectorised};
use std::ops::Range;

/// Reflections are chased this many at a time, and then applied to the columns further right.
const CHASE: usize = 32;
const STRIP: usize = 32;

/// Q and T in A = Q T Qᵀ; `None` if the iteration stalls.
pub(super) fn triangularise(a: Matrix) -> Option<(Matrix, Matrix)> {
    let n = a.nrows();
    if n <= 2 {
        return Some((Matrix::identity(n, n), a));
    }
    let mut h = a.clone();
    let mut basis = Basis::new(&hessenberg(&mut h));
    let (mut end, mut stalled, floor) = (n, 0, 1e-3 * f64::EPSILON * a.amax());
    while end > 2 {
        crate::job::checkpoint();
        let negligible = |&k: &usize| {
            let nearby = h[(k, k)].abs() + h[(k - 1, k - 1)].abs();
            // An undamped system has a zero diagonal, and repeated modes only settle to rounding.
            h[(k, k - 1)].abs() <= (f64::EPSILON * nearby).max(floor * if stalled > 6 { 4e3 } else { 1.0 })
        };
        let start = (1..end).rev().find(negligible).unwrap_or(0);
        if start > 0 {
            h[(start, start - 1)] = 0.0;
        }
        if end - start <= 2 {
            (end, stalled) = (start, 0);
            continue;
        }
        stalled += 1;
        if stalled > 300 {
            return None;
        }
        let (i, j) = (end - 2, end - 1);
        let mut shift = [h[(i, i)], h[(j, j)], h[(i, j)] * h[(j, i)]];
        if stalled % 10 == 0 {
            let size = (h[(j, i)].abs() + h[(i, i - 1)].abs()) * (1.0 + 0.01 * f64::from(stalled));
            shift = [h[(j, j)] + 0.75 * size, h[(j, j)] + 0.75 * size, -0.4375 * size * size];
        }
        sweep(h.as_mut_slice(), &mut basis.pending, n, start..end, shift);
        if basis.pending.len() > 8000 {
            basis.catch_up();
        }
    }
    let q = basis.finish();
    let mut t = q.transpose() * a * &q;
    for j in 0..n {
        let top = if j > 0 && h[(j, j - 1)] != 0.0 { j - 1 } else { j };
        (top..n).for_each(|i| t[(i, j)] = if i <= j + 1 { h[(i, j)] } else { 0.0 });
    }
    Some((q, t))
}

/// Reduces A to upper Hessenberg form by Householder's reflections, and gives their product.
fn hessenberg(a: &mut Matrix) -> Matrix {
    let n = a.nrows();
    let (mut reflections, mut product) = (Vec::new(), vec![0.0; n]);
    for k in 1..n - 1 {
        crate::job::checkpoint();
        let mut v = a.view((k, k - 1), (n - k, 1)).into_owned();
        if v.iter().skip(1).all(|&entry| entry == 0.0) {
            continue;
        }
        let length = v.norm().copysign(v[0]);
        v[0] += length;
        v /= (length * v[0]).sqrt();
        a.view_mut((k, k - 1), (n - k, 1)).fill(0.0);
        a[(k, k - 1)] = -length;
        reflect_both_sides(&mut a.as_mut_slice()[k * n..], v.as_slice(), &mut product);
        reflections.push(v);
    }
    let mut q = Matrix::identity(n, n);
    // A few columns at a time stay in the cache.
    for (block, columns) in q.as_mut_slice().chunks_mut(16 * n).enumerate() {
        for v in reflections.iter().rev().filter(|v| n - v.len() < 16 * (block + 1)) {
            reflect_columns(columns, n, v.as_slice());
        }
    }
    q
}

/// x ← (I − v vᵀ) x, on the last entries of x.
#[inline(always)]
fn reflect(x: &mut [f64], v: &[f64]) {
    let (skipped, mut sums) = (x.len() - v.len(), [0.0; 16]);
    let x = &mut x[skipped..];
    let ((x_chunks, x_rest), (v_chunks, v_rest)) = (x.as_chunks::<16>(), v.as_chunks::<16>());
    for (x, v) in x_chunks.iter().zip(v_chunks) {
        for lane in 0..16 {
            sums[lane] += x[lane] * v[lane];
        }
    }
    let rest: f64 = x_rest.iter().zip(v_rest).map(|(x, v)| x * v).sum();
    let along = if x_chunks.is_empty() { rest } else { rest + sums.iter().sum::<f64>() };
    for (x, v) in x.iter_mut().zip(v) {
        *x -= along * v;
    }
}

vectorised! {
    fn reflect_columns(columns: &mut [f64], n: usize, v: &[f64]) {
        for column in columns.chunks_exact_mut(n) {
            reflect(column, v);
        }
    }
}

vectorised! {
    /// `columns` are the last of the matrix, one for each entry of v.
    fn reflect_both_sides(columns: &mut [f64], v: &[f64], product: &mut [f64]) {
        product.fill(0.0);
        for (column, weight) in columns.chunks_exact_mut(product.len()).zip(v) {
            reflect(column, v);
            for (product, entry) in product.iter_mut().zip(column) {
                *product += weight * *entry;
            }
        }
        for (column, weight) in columns.chunks_exact_mut(product.len()).zip(v) {
            for (entry, product) in column.iter_mut().zip(&*product) {
                *entry -= weight * product;
            }
        }
    }
}

/// I − v vᵀ on three neighbouring rows or columns; on two if the last entry of v is missing.
#[derive(Clone, Copy, Default)]
struct Reflection {
    v: [f64; 3],
    size: usize,
}

impl Reflection {
    /// The one that leaves only the first entry of x.
    #[inline(always)]
    fn clearing(x: [f64; 3], size: usize) -> Self {
        let unit = x[0].abs() + x[1].abs() + x[2].abs();
        if unit < f64::MIN_POSITIVE {
            return Self { v: [0.0; 3], size };
        }
        let [first, second, third] = x.map(|x| x * unit.recip());
        let length = (first * first + second * second + third * third).sqrt().copysign(first);
        let scale = (length * (first + length)).sqrt().recip();
        Self { v: [(first + length) * scale, second * scale, third * scale], size }
    }

    #[inline(always)]
    fn on_rows(&self, x: &mut [f64]) {
        let v = self.v;
        if self.size == 3 {
            let along = v[0] * x[0] + v[1] * x[1] + v[2] * x[2];
            (x[0], x[1], x[2]) = (x[0] - along * v[0], x[1] - along * v[1], x[2] - along * v[2]);
        } else {
            let along = v[0] * x[0] + v[1] * x[1];
            (x[0], x[1]) = (x[0] - along * v[0], x[1] - along * v[1]);
        }
    }

    /// On some rows of the first columns of a matrix with n rows.
    #[inline(always)]
    fn on_columns(&self, columns: &mut [f64], n: usize, rows: Range<usize>) {
        let (v, (first, rest)) = (self.v, columns.split_at_mut(n));
        let (second, third) = rest.split_at_mut(n);
        let pairs = first[rows.clone()].iter_mut().zip(&mut second[rows.clone()]);
        if self.size == 3 {
            for ((x, y), z) in pairs.zip(&mut third[rows]) {
                let along = v[0] * *x + v[1] * *y + v[2] * *z;
                (*x, *y, *z) = (*x - along * v[0], *y - along * v[1], *z - along * v[2]);
            }
        } else {
            for (x, y) in pairs {
                let along = v[0] * *x + v[1] * *y;
                (*x, *y) = (*x - along * v[0], *y - along * v[1]);
            }
        }
    }
}

/// Q in strips of rows. Its reflections wait until there are many, and then pass over one strip at a time, in the cache.
struct Basis {
    n: usize,
    strips: Vec<[f64; STRIP]>,
    /// Each with its first column.
    pending: Vec<(usize, Reflection)>,
}

impl Basis {
    fn new(q: &Matrix) -> Self {
        let n = q.nrows();
        let part = |index: usize| {
            std::array::from_fn(|i| q.get((index / n * STRIP + i, index % n)).copied().unwrap_or(0.0))
        };
        Self { n, strips: (0..n.div_ceil(STRIP) * n).map(part).collect(), pending: Vec::new() }
    }

    fn catch_up(&mut self) {
        self.strips.chunks_exact_mut(self.n).for_each(|strip| reflect_strip(strip, &self.pending));
        self.pending.clear();
    }

    fn finish(mut self) -> Matrix {
        self.catch_up();
        Matrix::from_fn(self.n, self.n, |i, j| self.strips[i / STRIP * self.n + j][i % STRIP])
    }
}

vectorised! {
    fn reflect_strip(strip: &mut [[f64; STRIP]], reflections: &[(usize, Reflection)]) {
        for &(k, Reflection { v, size }) in reflections {
            let mut columns = [strip[k], strip[k + 1], strip[k + size - 1]];
            let [x, y, z] = &mut columns;
            for i in 0..STRIP {
                let along = v[0] * x[i] + v[1] * y[i] + v[2] * z[i];
                (x[i], y[i], z[i]) = (x[i] - along * v[0], y[i] - along * v[1], z[i] - along * v[2]);
            }
            strip[k + size - 1] = *z;
            (strip[k], strip[k + 1]) = (*x, *y);
        }
    }
}

vectorised! {
    /// One implicit step on a window. The shifts are the roots of (λ − a)(λ − b) − c.
    fn sweep(h: &mut [f64], pending: &mut Vec<(usize, Reflection)>, n: usize, window: Range<usize>, shifts: [f64; 3]) {
        let [a, b, c] = shifts;
        let (start, end) = (window.start, window.end);
        let at = |i: usize, j: usize| h[start + i + (start + j) * n];
        let mut bulge = [
            ((at(0, 0) - a) * (at(0, 0) - b) - c) / at(1, 0) + at(0, 1),
            (at(0, 0) - a) + (at(1, 1) - b),
            at(2, 1),
        ];
        let mut chased = [Reflection::default(); CHASE];
        for first in (start..end - 1).step_by(CHASE) {
            let last = (first + CHASE).min(end - 1);
            let near = (last + 2).min(end);
            for k in first..last {
                let size = (end - k).min(3);
                if k > start {
                    bulge = [0.0; 3];
                    bulge[..size].copy_from_slice(&h[k + (k - 1) * n..][..size]);
                }
                let reflection = Reflection::clearing(bulge, size);
                for j in k.max(start + 1) - 1..near {
                    reflection.on_rows(&mut h[k + j * n..]);
                }
                if k > start {
                    h[k + (k - 1) * n..][1..size].fill(0.0);
                }
                reflection.on_columns(&mut h[k * n..], n, start..(k + 4).min(end));
                pending.push((k, reflection));
                chased[k - first] = reflection;
            }
            // Each column is a chain of dependent steps, so eight are interleaved.
            for columns in h[near * n..end * n].chunks_mut(8 * n) {
                for (k, reflection) in (first..last).zip(&chased) {
                    for column in columns.chunks_exact_mut(n) {
                        reflection.on_rows(&mut column[k..]);
                    }
                }
            }
        }
    }
}
