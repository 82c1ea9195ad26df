//! Quadratic programs, through their duals.

use super::{Matrix, Vector};

/// The λ ≥ 0 that minimises ½ λᵀMλ − λᵀr (Lawson and Hanson). It is huge if the constraints conflict.
pub(super) fn nonnegative_solution(m: &Matrix, r: &Vector) -> Vector {
    let (mut lambda, mut free) = (Vector::zeros(r.len()), Vec::<usize>::new());
    for _ in 0..3 * r.len() {
        let wish = r - m * &lambda;
        let candidates = (0..r.len()).filter(|i| !free.contains(i) && wish[*i] > 1e-14);
        let Some(next) = candidates.max_by(|&i, &j| wish[i].total_cmp(&wish[j])) else { break };
        free.push(next);
        while !free.is_empty() {
            let system =
                m.select_rows(&free).select_columns(&free) + 1e-13 * Matrix::identity(free.len(), free.len());
            let Some(goal) = system.lu().solve(&r.select_rows(&free)) else { return lambda };
            let room =
                |(&i, &goal): (&usize, &f64)| if goal < 0.0 { lambda[i] / (lambda[i] - goal) } else { 1.0 };
            let share = free.iter().zip(&goal).map(room).fold(1.0, f64::min);
            free.iter().zip(&goal).for_each(|(&i, goal)| lambda[i] += share * (goal - lambda[i]));
            let (before, noise) = (free.len(), 1e-15 * lambda.amax());
            free.retain(|&i| lambda[i] > noise);
            (0..r.len()).filter(|i| !free.contains(i)).for_each(|i| lambda[i] = 0.0);
            if share == 1.0 || free.len() == before {
                break;
            }
        }
    }
    lambda
}
