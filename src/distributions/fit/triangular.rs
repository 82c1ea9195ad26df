//! The likeliest triangle. Its likelihood has a kink at every value of the data, and is highest with the mode c on one:
//!
//! ```text
//! ln L = n ln(2 / (b − a)) + Σ over x < c of ln((x − a) / (c − a)) + Σ over x > c of ln((b − x) / (b − c))
//! ```
//!
//! The search takes the best a, b and c in turn, from several modes. A kink has no Hessian, so the standard errors come
//! from the products of the slopes instead.

use super::likelihood::{NegativeLikelihood, density_tape};
use super::starts::Parameter;
use crate::distributions::Family;
use crate::formula::{Evaluator, Fault};
use crate::numerics::golden_section::maximum;
use crate::numerics::{Matrix, Vector};

const STARTS: usize = 9;
const ROUNDS: usize = 12;
/// The range of the logarithm of a bound's distance from the data, in units of their range.
const LN_GAPS: [f64; 2] = [-25.0, 5.0];
const GAP_STEPS: usize = 40;
/// A larger variance of a coordinate, which is of order 1, is the rounding of a singular matrix.
const SINGULAR: f64 = 1e6;

/// ln L for each value as the mode, but for a constant.
fn by_mode(counts: &[[f64; 2]], [a, b]: [f64; 2]) -> Vec<f64> {
    let mut totals = vec![-counts.iter().map(|own| own[1]).sum::<f64>() * (b - a).ln(); counts.len()];
    for (bound, order) in [(a, (0..counts.len()).collect::<Vec<_>>()), (b, (0..counts.len()).rev().collect())]
    {
        let (mut sum, mut passed) = (0.0, 0.0);
        for i in order {
            let ln_distance = (counts[i][0] - bound).abs().ln();
            totals[i] += if passed > 0.0 { sum - passed * ln_distance } else { 0.0 };
            (sum, passed) = (sum + counts[i][1] * ln_distance, passed + counts[i][1]);
        }
    }
    totals
}

pub(super) fn maximise(
    family: &'static Family,
    parameters: &mut [Parameter],
    counts: &[[f64; 2]],
) -> Result<(), Fault> {
    let ends = [counts[0][0], counts[counts.len() - 1][0]];
    let from_mode = |start: usize| {
        let (mut bounds, mut mode) =
            ([parameters[0].value, parameters[2].value], start * (counts.len() - 1) / (STARTS - 1));
        for _ in 0..ROUNDS {
            for side in (0..2).filter(|side| parameters[2 * side].is_free()) {
                let moved = |ln_gap: f64| {
                    let mut moved = bounds;
                    moved[side] = ends[side] + (ends[side] - ends[1 - side]) * ln_gap.exp();
                    moved
                };
                bounds = moved(maximum(LN_GAPS, GAP_STEPS, |ln_gap| by_mode(counts, moved(ln_gap))[mode]));
            }
            let totals = by_mode(counts, bounds);
            mode = (0..counts.len()).fold(mode, |best, i| if totals[i] > totals[best] { i } else { best });
        }
        (by_mode(counts, bounds)[mode], [bounds[0], counts[mode][0], bounds[1]])
    };
    let best = (0..STARTS).map(from_mode).max_by(|a, b| a.0.total_cmp(&b.0)).map_or([0.0; 3], |best| best.1);
    parameters.iter_mut().zip(best).for_each(|(own, value)| own.value = value);
    let (tape, k) = density_tape(family, parameters)?;
    let products = NegativeLikelihood { evaluator: Evaluator::new(&tape), counts }.total(
        &Vector::zeros(k),
        Matrix::zeros(k, k),
        |at| {
            let slopes = at.gradient(0).remove_row(k);
            &slopes * slopes.transpose()
        },
    );
    // With the mode on a bound, the data fix that corner to about their spacing.
    let covariance = products
        .cholesky()
        .map(|factor| factor.inverse())
        .filter(|covariance| covariance.amax() < SINGULAR && covariance.sum().is_finite());
    let spacing = counts.iter().map(|own| own[1]).sum::<f64>().powi(-2);
    for (i, own) in parameters.iter_mut().filter(|own| own.is_free()).enumerate() {
        own.settle(0.0, covariance.as_ref().map_or(1.0, |covariance| covariance[(i, i)]).max(spacing));
    }
    Ok(())
}
