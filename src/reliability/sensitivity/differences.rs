//! The sensitivity of a result that can only be estimated again, by differences over steps that dwarf its error.
//!
//! With f(x) = ln I at the parameter times eˣ, the central difference of order 4 is
//!
//! ```text
//! f'(0) = (8 (f(δ) − f(−δ)) − (f(2δ) − f(−2δ))) / 12δ
//! ```

use crate::formula::Fault;
use crate::reliability::Outcome;

/// The step of a first look at the slope.
const TRIAL_STEP: f64 = 0.02;
/// A step δ changes ln I by about this much, within these bounds.
const CHANGE: f64 = 0.7;
const STEPS: [f64; 2] = [1e-4, 0.2];
/// A step that leaves the parameter's range, or takes the result to 0, is cut to a third at most so many times.
const MOST_CUTS: usize = 4;

/// d ln I / d ln parameter, and its standard error. `scaled` estimates I with the parameter times a factor.
pub fn elasticity(
    result: &Outcome,
    scaled: &dyn Fn(f64) -> Result<Outcome, Fault>,
) -> Result<(f64, f64), Fault> {
    // f(x), and its error.
    let logarithm = |own: &Outcome| match own.ln_value {
        None if own.value / result.value > 0.0 => {
            Ok([own.value.abs().ln(), own.error.unwrap_or(0.0) / own.value.abs()])
        }
        known => known.ok_or_else(|| Fault::new("this result has no derivative by that parameter")),
    };
    let at = |x: f64| logarithm(&scaled(x.exp())?);
    let [trial, noise] = at(TRIAL_STEP).or_else(|_| at(-TRIAL_STEP))?;
    let slope = ((trial - logarithm(result)?[0]).abs() - noise).max(0.0) / TRIAL_STEP;
    let difference = |step: f64| {
        let (mut sum, mut variance) = (0.0, 0.0);
        for (steps, weight) in [(2.0, -1.0), (-2.0, 1.0), (1.0, 8.0), (-1.0, -8.0)] {
            let [value, error] = at(steps * step)?;
            (sum, variance) = (sum + weight * value, variance + (weight * error).powi(2));
        }
        Ok((sum / (12.0 * step), variance.sqrt() / (12.0 * step)))
    };
    let mut step = (CHANGE / slope).clamp(STEPS[0], STEPS[1]);
    for _ in 0..MOST_CUTS {
        match difference(step) {
            Ok(found) => return Ok(found),
            Err(_) => step /= 3.0,
        }
    }
    difference(step)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_step_shrinks_to_stay_in_range() {
        let tail = |level: f64| Outcome {
            value: (-0.5 * level * level).exp(),
            error: Some(0.0),
            ..Outcome::default()
        };
        let scaled = |factor: f64| if factor < 1.03 { Ok(tail(4.0 * factor)) } else { Err(Fault::new("")) };
        assert!((elasticity(&tail(4.0), &scaled).unwrap().0 + 16.0).abs() < 1e-4);
    }
}
