//! The root of an increasing function.

use num_dual::Dual64;

/// The root of an increasing `f` on the real line, and the slope there; NaN if there is none.
///
/// Newton's method, with steps limited until the root is bracketed and bisection afterwards.
pub fn increasing(start: f64, f: impl Fn(Dual64) -> Dual64) -> (f64, f64) {
    let (mut low, mut high) = (f64::NEG_INFINITY, f64::INFINITY);
    let (mut x, mut reach) = (start, 1.0);
    for _ in 0..400 {
        let Dual64 { re: value, eps: slope, .. } = f(Dual64::from(x).derivative());
        if value.is_nan() {
            break;
        }
        *(if value > 0.0 { &mut high } else { &mut low }) = x;
        let step = if slope > 0.0 && slope.is_finite() { -value / slope } else { f64::NAN };
        let scale = 1.0 + x.abs();
        if step.abs() < 1e-10 * scale && value.abs() < 1e-7 {
            return (x + step, slope);
        }
        if high - low < 1e-15 * scale {
            return (x, slope);
        }
        let newton = x + step;
        x = if step.abs() <= reach && newton > low && newton < high {
            newton
        } else if (high - low).is_finite() {
            0.5 * (low + high)
        } else {
            reach *= 2.0;
            x - (0.5 * reach).copysign(value)
        };
        if (high - low).is_finite() {
            // Newton may only go on while it beats bisection.
            reach = reach.min(high - low) * 0.7;
        }
    }
    (f64::NAN, f64::NAN)
}

#[cfg(test)]
mod tests {
    use super::*;
    use num_dual::DualNum;

    #[test]
    fn a_distant_root_is_found_on_a_steep_and_on_a_flat_function() {
        let (x, _) = increasing(0.0, |x| (x.exp() - 1e100) / 1e100);
        assert!((x - 1e100_f64.ln()).abs() < 1e-12);
        let (x, _) = increasing(50.0, |x| (x + 7.0).atan());
        assert!((x + 7.0).abs() < 1e-12);
    }

    #[test]
    fn no_root_gives_nan() {
        assert!(increasing(0.0, |x| x.atan() + 2.0).0.is_nan());
    }
}
