//! Integrates y' = f(x, y) over 0 ≤ x ≤ 1 by extrapolating the midpoint rule (Gragg, Bulirsch and Stoer).

use crate::dynamics::dense::add_scaled;
use crate::formula::Number;

/// The order is at most twice this.
const COLUMNS: usize = 6;

pub trait Equation<N> {
    fn rate(&mut self, x: f64, y: &[N], rate: &mut [N]);

    /// Whether two estimates of the state differ by more than the tolerance.
    fn differ(&self, a: &[N], b: &[N]) -> bool;

    fn is_spent(&self) -> bool;
}

/// Advances `y`, trying a step of `share` first. It gives the step to try next, or `None` if it gave up.
pub fn integrate<N: Number>(equation: &mut impl Equation<N>, y: &mut Vec<N>, mut share: f64) -> Option<f64> {
    let (mut x, mut first) = (0.0, y.clone());
    while x < 1.0 {
        let left = ((1.0 - x) / share).ceil().max(1.0);
        let h = (1.0 - x) / left;
        equation.rate(x, y, &mut first);
        let mut table: Vec<Vec<N>> = Vec::new();
        let converged = (1..=COLUMNS).find(|&column| {
            let mut estimate = midpoint(equation, x, h, 2 * column, y, &first);
            for (order, earlier) in table.iter_mut().enumerate() {
                let weight = 1.0 / ((column as f64 / (column - 1 - order) as f64).powi(2) - 1.0);
                for (new, old) in estimate.iter_mut().zip(earlier) {
                    (*old, *new) = (*new, *new + (*new - *old) * weight);
                }
            }
            table.push(estimate);
            // A start from rest is singular, and a force may jump; so short a step cannot matter.
            column > 2
                && (h < 1e-11
                    || !(equation.differ(&table[column - 1], &table[column - 2])
                        || is_blown(y, &table[column - 1])))
        });
        match converged {
            _ if equation.is_spent() => return None,
            Some(column) => {
                (*y, x) = (table.swap_remove(column - 1), if left == 1.0 { 1.0 } else { x + h });
                share =
                    if column == COLUMNS { 0.95 * h } else { share.max(h * [3.0, 1.8, 1.25][column - 3]) };
            }
            None => share = 0.4 * h,
        }
    }
    Some(share)
}

/// Whether a step has lost a sample that was finite before it.
fn is_blown<N: Number>(before: &[N], after: &[N]) -> bool {
    let is_finite = |state: &[N], lane: usize| state.iter().all(|entry| entry.part(lane).is_finite());
    (0..N::LANES).any(|lane| !is_finite(after, lane) && is_finite(before, lane))
}

fn midpoint<N: Number>(
    equation: &mut impl Equation<N>,
    x: f64,
    h: f64,
    count: usize,
    y: &[N],
    first: &[N],
) -> Vec<N> {
    let (small, mut before, mut now, mut rate) = (h / count as f64, y.to_vec(), y.to_vec(), first.to_vec());
    add_scaled(&mut now, N::of(small), first);
    for k in 1..count {
        equation.rate(x + k as f64 * small, &now, &mut rate);
        add_scaled(&mut before, N::of(2.0 * small), &rate);
        std::mem::swap(&mut before, &mut now);
    }
    now
}
