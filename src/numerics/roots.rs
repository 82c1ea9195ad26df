//! Roots of functions of one variable.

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

/// Narrows a bracket `[(x, f(x)); 2]` whose values differ in sign, by Chandrupatla's method: inverse quadratic
/// interpolation where that is safe, and bisection elsewhere. `f` may be infinite or noisy, and says with
/// each value whether it is near enough to 0. The end with the smaller |f| comes first.
pub fn bracketed<E>(
    [mut a, mut b]: [(f64, f64); 2],
    resolution: impl Fn(f64) -> f64,
    mut f: impl FnMut(f64) -> Result<(f64, bool), E>,
) -> Result<[(f64, f64); 2], E> {
    let mut share = Some(a.1 / (a.1 - b.1)).filter(|share| (0.05..0.95).contains(share)).unwrap_or(0.5);
    for _ in 0..300 {
        let least = resolution(a.0) / (b.0 - a.0).abs();
        if least >= 0.5 || a.1 == 0.0 || b.1 == 0.0 {
            break;
        }
        let x = a.0 + share.clamp(least, 1.0 - least) * (b.0 - a.0);
        let (value, is_near) = f(x)?;
        let c = if (value > 0.0) == (a.1 > 0.0) { a } else { std::mem::replace(&mut b, a) };
        a = (x, value);
        if is_near {
            break;
        }
        let (xi, phi) = ((a.0 - b.0) / (c.0 - b.0), (a.1 - b.1) / (c.1 - b.1));
        share = if phi * phi < xi && (1.0 - phi).powi(2) < 1.0 - xi {
            a.1 / (b.1 - a.1) * c.1 / (b.1 - c.1)
                + (c.0 - a.0) / (b.0 - a.0) * a.1 / (c.1 - a.1) * b.1 / (c.1 - b.1)
        } else {
            0.5
        };
    }
    Ok(if a.1.abs() <= b.1.abs() { [a, b] } else { [b, a] })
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
    fn a_bracket_closes_in_a_few_steps_also_from_an_infinite_end() {
        let mut steps = 0;
        let f = |x: f64| {
            steps += 1;
            Ok::<_, ()>((x.ln() - 1.0, false))
        };
        let ends = bracketed([(0.0, f64::NEG_INFINITY), (10.0, 10f64.ln() - 1.0)], |_| 1e-14, f).unwrap();
        assert!((ends[0].0 - std::f64::consts::E).abs() < 1e-13 && steps < 12);
    }

    #[test]
    fn no_root_gives_nan() {
        assert!(increasing(0.0, |x| x.atan() + 2.0).0.is_nan());
    }
}
