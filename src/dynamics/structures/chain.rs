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
const USUAL_ITERATIONS: usize = 8;
const MOST_ITERATIONS: usize = 30;
/// A mode whose damped frequency is a smaller share of its natural one is left to the general solver.
const LEAST_DAMPED_SHARE: f64 = 0.2;
/// Two roots that are relatively nearer than this count as repeated.
const LEAST_GAP: f64 = 1e-5;
/// A damping ratio below this is rounding error.
pub(super) const ZERO_DAMPING: f64 = 1e-14;
/// The nanoseconds of one sample in lanes, over n².
pub(super) const LANE_COST: f64 = 25.0;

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

/// A complex number for each sample.
#[derive(Clone, Default)]
struct ComplexLanes([Lanes; 2]);

impl ComplexLanes {
    fn filled(z: Complex<f64>) -> Self {
        Self([Lanes([z.re; LANES]), Lanes([z.im; LANES])])
    }

    #[inline(always)]
    fn get(&self, lane: usize) -> Complex<f64> {
        Complex::new(self.0[0].0[lane], self.0[1].0[lane])
    }

    #[inline(always)]
    fn set(&mut self, lane: usize, z: Complex<f64>) {
        (self.0[0].0[lane], self.0[1].0[lane]) = (z.re, z.im);
    }
}

vectorised! {
    /// One step for root i in every lane. It gives the squared relative size of each step.
    fn improve(rows: &[[Lanes; 5]], roots: &mut [ComplexLanes], i: usize) -> Lanes {
        let (mut z, [mut p, mut slope, mut before, mut slope_before]) = (roots[i].clone(), no_rows().map(ComplexLanes::filled));
        for [m, c, b0, b1, b2] in rows {
            for lane in 0..LANES {
                let minors = [p.get(lane), slope.get(lane), before.get(lane), slope_before.get(lane)];
                let next = extended(minors, z.get(lane), [m.0[lane], c.0[lane], b0.0[lane], b1.0[lane], b2.0[lane]]);
                p.set(lane, next[0]);
                slope.set(lane, next[1]);
                before.set(lane, next[2]);
                slope_before.set(lane, next[3]);
            }
        }
        let (mut repulsion, mut sizes) = (ComplexLanes::default(), Lanes::default());
        for other in roots[..i].iter().chain(&roots[i + 1..]) {
            for lane in 0..LANES {
                // A root and its conjugate together.
                let offset = z.get(lane) - other.get(lane).re;
                let pair = offset * offset + other.get(lane).im.powi(2);
                repulsion.set(lane, repulsion.get(lane) + offset * pair.conj() * (2.0 / pair.norm_sqr()));
            }
        }
        for lane in 0..LANES {
            let others = repulsion.get(lane) + Complex::new(0.0, -0.5 / z.get(lane).im);
            let step = p.get(lane) / (slope.get(lane) - p.get(lane) * others);
            let root = z.get(lane) - step;
            z.set(lane, Complex::new(root.re, root.im.abs()));
            sizes.0[lane] = step.norm_sqr() / root.norm_sqr();
        }
        roots[i] = z;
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
        let read = |own: Option<usize>| own.map_or(D::zero(), |own| -input(own));
        let entry = |body: usize, side: usize| [read(self.0[body][side][0]), read(self.0[body][side][1])];
        let ([k, c], [k_lower, c_lower]) = (entry(body, 1), entry(body, 0));
        let ([k_upper, c_upper], k_before) =
            if body > 0 { (entry(body - 1, 2), entry(body - 1, 1)[0]) } else { ([D::zero(); 2], k) };
        let unit = (k * k_before).recip();
        [
            k_before * unit,
            c * k_before * unit,
            k_lower * k_upper * unit,
            (k_lower * c_upper + c_lower * k_upper) * unit,
            c_lower * c_upper * unit,
        ]
    }

    /// ω and ζ of each mode in turn, from the modes of a similar sample. A sample that does not settle gets NaN.
    pub fn in_lanes(&self, inputs: &[Lanes], count: usize, similar: &[[f64; 2]]) -> Vec<Lanes> {
        if !similar.iter().all(|&mode| is_light(root(mode))) {
            return Vec::new();
        }
        let row = |body: usize| {
            let mut row: [Lanes; 5] = Default::default();
            for lane in 0..LANES {
                row.iter_mut()
                    .zip(self.row(body, |input| inputs[input].0[lane]))
                    .for_each(|(part, value)| part.0[lane] = value);
            }
            row
        };
        let rows: Vec<[Lanes; 5]> = (0..self.0.len()).map(row).collect();
        let mut roots: Vec<ComplexLanes> =
            similar.iter().map(|&mode| ComplexLanes::filled(root(mode))).collect();
        // For each root, whether each sample has settled.
        let mut settled = vec![[false; LANES]; roots.len()];
        for iteration in 0..MOST_ITERATIONS {
            // The general solver is quicker for a last straggler.
            if iteration >= USUAL_ITERATIONS
                && (0..count).filter(|&lane| settled.iter().any(|own| !own[lane])).count() <= 1
            {
                break;
            }
            for (i, settled) in
                settled.iter_mut().enumerate().filter(|(_, settled)| settled[..count].contains(&false))
            {
                *settled = improve(&rows, &mut roots, i).0.map(|size| size < LAST_STEP * LAST_STEP);
            }
        }
        let (mut outputs, mut own) = (vec![Lanes([f64::NAN; LANES]); 2 * roots.len()], Vec::new());
        for lane in (0..count).filter(|&lane| settled.iter().all(|settled| settled[lane])) {
            own.clear();
            own.extend(roots.iter().map(|root| root.get(lane)).map(|z| [z.re, z.im, z.norm_sqr().sqrt()]));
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
                z -= p / slope;
            }
            let omega = z.norm_sqr().sqrt();
            [omega, -z.re / omega]
        };
        Some(modes.iter().flat_map(refined).collect::<Vec<D>>())
            .filter(|outputs| outputs.iter().all(|output| output.size().is_finite()))
    }
}
