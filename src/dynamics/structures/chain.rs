//! The modes of a chain of bodies, such as a shear building, with any light damping.
//!
//! Its matrix λ² + λ C + K is tridiagonal, so a three-term recurrence gives the determinant p(λ) and its slope in O(n).
//! A block of samples finds all roots at once by the iteration of Aberth (1973), from those of one sample:
//!
//! ```text
//! λᵢ ← λᵢ − 1 / (p'(λᵢ) / p(λᵢ) − Σ 1 / (λᵢ − λⱼ)),   over all other roots λⱼ, conjugates included
//! ```
//!
//! Newton's steps on dual numbers give a root its derivatives.

use crate::dynamics::sparse::Layout;
use crate::formula::{Formula, LANES, Lanes};
use crate::numerics::dual::Real;
use crate::numerics::{SortByNumber, vectorised};
use nalgebra::Complex;
use std::array::from_fn;

/// The iteration converges cubically, so after a relative step below this a root is exact to rounding.
const LAST_STEP: f64 = 1e-6;
const MOST_ITERATIONS: usize = 30;
/// A mode whose damped frequency is a smaller share of its natural one is left to the general solver.
const LEAST_DAMPED_SHARE: f64 = 0.2;
/// Two roots that are relatively nearer than this count as repeated.
const LEAST_GAP: f64 = 1e-5;
/// A damping ratio below this is rounding error.
pub(super) const ZERO_DAMPING: f64 = 1e-14;
/// The nanoseconds of one sample in lanes, over n².
pub(super) const LANE_COST: f64 = 45.0;

/// For each body, the inputs that hold −K and −C on its predecessor, on itself and on its successor.
pub(super) struct Chain(Vec<[[Option<usize>; 2]; 3]>);

/// A row's diagonal m λ² + c λ + 1, and the product b₀ + b₁ λ + b₂ λ² of the two entries that join it to the row before.
/// Each row is divided by its own stiffness, which keeps p near 1 in any units.
type Row<D> = [D; 5];

/// p and p' of the rows so far, and then of those but the last.
type Minors<D> = [Complex<D>; 4];

#[inline(always)]
fn extended<D: Real>(
    [p, slope, before, slope_before]: Minors<D>,
    z: Complex<D>,
    [m, c, b0, b1, b2]: Row<D>,
) -> Minors<D> {
    let (a_over_z, b_over_z) = (z * m + c, z * b2 + b1);
    let (a, b) = (z * a_over_z + D::one(), z * b_over_z + b0);
    [
        a * p - b * before,
        (a_over_z + z * m) * p + a * slope - (b_over_z + z * b2) * before - b * slope_before,
        p,
        slope,
    ]
}

fn no_rows<D: Real>() -> Minors<D> {
    from_fn(|k| D::constant(f64::from(k == 0)).into())
}

vectorised! {
    /// One step for root i in every lane. It gives the squared relative size of each step.
    fn improve(rows: &[[Lanes; 5]], roots: &mut [[Lanes; 2]], i: usize) -> Lanes {
        let [re, im] = roots[i].clone();
        let mut minors: [Lanes; 8] = from_fn(|k| Lanes([f64::from(k == 0); LANES]));
        for row in rows {
            for lane in 0..LANES {
                let own = from_fn(|k| Complex::new(minors[2 * k].0[lane], minors[2 * k + 1].0[lane]));
                let next = extended(own, Complex::new(re.0[lane], im.0[lane]), from_fn(|k| row[k].0[lane]));
                for k in 0..4 {
                    (minors[2 * k].0[lane], minors[2 * k + 1].0[lane]) = (next[k].re, next[k].im);
                }
            }
        }
        let mut repulsion = [Lanes::default(), Lanes(im.0.map(|im| -0.5 / im))];
        for (_, [other_re, other_im]) in roots.iter().enumerate().filter(|(j, _)| *j != i) {
            for lane in 0..LANES {
                // A root and its conjugate together.
                let offset = Complex::new(re.0[lane] - other_re.0[lane], im.0[lane]);
                let pair = offset * offset + other_im.0[lane] * other_im.0[lane];
                let term = offset * pair.conj() * (2.0 / pair.norm_sqr());
                (repulsion[0].0[lane], repulsion[1].0[lane]) = (repulsion[0].0[lane] + term.re, repulsion[1].0[lane] + term.im);
            }
        }
        let mut sizes = Lanes::default();
        for lane in 0..LANES {
            let [p, slope] = [0, 2].map(|k| Complex::new(minors[k].0[lane], minors[k + 1].0[lane]));
            let step = p / (slope - p * Complex::new(repulsion[0].0[lane], repulsion[1].0[lane]));
            let root = Complex::new(re.0[lane], im.0[lane]) - step;
            (roots[i][0].0[lane], roots[i][1].0[lane], sizes.0[lane]) = (root.re, root.im.abs(), step.norm_sqr() / root.norm_sqr());
        }
        sizes
    }
}

fn root([omega, zeta]: [f64; 2]) -> Complex<f64> {
    omega * Complex::new(-zeta, (1.0 - zeta * zeta).max(0.0).sqrt())
}

fn is_light(root: Complex<f64>) -> bool {
    root.im > LEAST_DAMPED_SHARE * root.norm()
}

impl Chain {
    /// `None` unless every state belongs to a body, and each body is joined only to those next to it in `displacements`.
    pub fn of(a: &Layout, inputs: &[Formula], displacements: &[usize]) -> Option<Self> {
        let (mut places, mut bodies) = (vec![None; a.rows], vec![[[None; 2]; 3]; displacements.len()]);
        (a.rows == 2 * displacements.len()).then_some(())?;
        displacements.iter().enumerate().for_each(|(body, &state)| places[state] = Some((body, 0)));
        for (input, i, j) in a.entries() {
            if let Some((body, 0)) = places[i] {
                (inputs[input].is(1.0) && places[j].replace((body, 1)).is_none()).then_some(())?;
            }
        }
        for (input, i, j) in a.entries() {
            if let ((body, 1), (other, order)) = (places[i]?, places[j]?) {
                bodies[body].get_mut((other + 1).checked_sub(body)?)?[order] = Some(input);
            }
        }
        (places.iter().all(Option::is_some) && !bodies.is_empty()).then_some(Self(bodies))
    }

    fn row<D: Real>(&self, body: usize, input: impl Fn(usize) -> D) -> Row<D> {
        let entry =
            |body: usize, side: usize| self.0[body][side].map(|own| own.map_or(D::zero(), |own| -input(own)));
        let ([k, c], [k_lower, c_lower]) = (entry(body, 1), entry(body, 0));
        let ([k_upper, c_upper], k_before) =
            if body > 0 { (entry(body - 1, 2), entry(body - 1, 1)[0]) } else { ([D::zero(); 2], k) };
        let [b0, b1, b2] = [k_lower * k_upper, k_lower * c_upper + c_lower * k_upper, c_lower * c_upper]
            .map(|b| b / (k * k_before));
        [k.recip(), c / k, b0, b1, b2]
    }

    /// ω and ζ of each mode in turn, from the modes of a similar sample. A sample that does not settle gets NaN.
    pub fn in_lanes(&self, inputs: &[Lanes], count: usize, similar: &[[f64; 2]]) -> Vec<Lanes> {
        if !similar.iter().all(|&mode| is_light(root(mode))) {
            return Vec::new();
        }
        let row = |body: usize| {
            let each: [Row<f64>; LANES] = from_fn(|lane| self.row(body, |input| inputs[input].0[lane]));
            from_fn(|k| Lanes(from_fn(|lane| each[lane][k])))
        };
        let rows: Vec<[Lanes; 5]> = (0..self.0.len()).map(row).collect();
        let mut roots: Vec<[Lanes; 2]> = similar
            .iter()
            .map(|&mode| [root(mode).re, root(mode).im].map(|part| Lanes([part; LANES])))
            .collect();
        // For each root, whether each sample has settled.
        let mut settled = vec![[false; LANES]; roots.len()];
        for _ in 0..MOST_ITERATIONS {
            for (i, settled) in
                settled.iter_mut().enumerate().filter(|(_, settled)| settled[..count].contains(&false))
            {
                *settled = improve(&rows, &mut roots, i).0.map(|size| size < LAST_STEP * LAST_STEP);
            }
        }
        let (mut outputs, mut own) = (vec![Lanes([f64::NAN; LANES]); 2 * roots.len()], Vec::new());
        for lane in (0..count).filter(|&lane| settled.iter().all(|settled| settled[lane])) {
            own.clear();
            own.extend(
                roots.iter().map(|[re, im]| {
                    [re.0[lane], im.0[lane], (re.0[lane].powi(2) + im.0[lane].powi(2)).sqrt()]
                }),
            );
            own.sort_by_number(|root| root[2]);
            let is_distinct = own.windows(2).all(|pair| pair[1][2] - pair[0][2] > LEAST_GAP * pair[1][2]);
            if is_distinct && own.iter().all(|[_, im, omega]| *im > LEAST_DAMPED_SHARE * omega) {
                for (mode, [re, _, omega]) in outputs.chunks_mut(2).zip(&own) {
                    let zeta = if re.abs() < ZERO_DAMPING * omega { 0.0 } else { -re / omega };
                    (mode[0].0[lane], mode[1].0[lane]) = (*omega, zeta);
                }
            }
        }
        outputs
    }

    /// The same with derivatives, from the modes at the real parts of the inputs. `None` if any is heavily damped or repeated.
    pub fn with_derivatives<D: Real>(&self, inputs: &[D], modes: &[[f64; 2]]) -> Option<Vec<D>> {
        let is_distinct = modes.windows(2).all(|pair| pair[1][0] - pair[0][0] > LEAST_GAP * pair[1][0]);
        (is_distinct && modes.iter().all(|&mode| is_light(root(mode)))).then_some(())?;
        let rows: Vec<Row<D>> = (0..self.0.len()).map(|body| self.row(body, |input| inputs[input])).collect();
        let refined = |&mode: &[f64; 2]| {
            let mut z = Complex::new(D::constant(root(mode).re), D::constant(root(mode).im));
            // Each step doubles the order that is exact.
            for _ in 0..D::NDERIV {
                let [p, slope, ..] = rows.iter().fold(no_rows(), |minors, &row| extended(minors, z, row));
                z = z - p / slope;
            }
            let omega = z.norm_sqr().sqrt();
            [omega, -z.re / omega]
        };
        Some(modes.iter().flat_map(refined).collect::<Vec<D>>())
            .filter(|outputs| outputs.iter().all(|output| output.size().is_finite()))
    }
}
