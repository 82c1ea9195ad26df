//! Qin's two-state method (1984) for the plastic deformation of an elastic-perfectly-plastic oscillator
//! under white noise. Time is in natural periods, and deformation in yield displacements.
//!
//! Elastic and plastic spells alternate as a renewal process. Their lengths have fitted laws, Wald and
//! beta. Given its length, each spell is taken as Gaussian, which yields the velocity at yield and then the increment.

use crate::numerics::special::{ln_normal_cdf, normal_pdf};
use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::RangeInclusive;

/// Where the laws were fitted.
pub const ZETA: RangeInclusive<f64> = 0.02..=0.08;
pub const A0: RangeInclusive<f64> = 0.4..=1.5;

/// ln P(y > 0), E[y | y > 0] and E[y² | y > 0], for a normal y.
fn positive_part(mean: f64, variance: f64) -> [f64; 3] {
    let (std, x) = (variance.sqrt(), mean / variance.sqrt());
    // Far out, φ/Φ + x cancels; it is then 1 / (−x + 2 / (−x + 3 / …)).
    let tail = (2..60).rev().fold(0.0, |tail, k| f64::from(k) / (tail - x));
    let excess = if x < -5.0 { 1.0 / (tail - x) } else { x + normal_pdf(x) / ln_normal_cdf(x).exp() };
    [ln_normal_cdf(x), std * excess, variance * if x < -5.0 { tail * excess } else { 1.0 + x * excess }]
}

/// The mean and the variance of a quantity, from weights and its first two moments at each.
fn mixed(parts: impl Iterator<Item = (f64, [f64; 2])>) -> [f64; 2] {
    let sums = parts.fold([0.0; 3], |sums, (weight, [first, second])| {
        [sums[0] + weight, sums[1] + weight * first, sums[2] + weight * second]
    });
    [sums[1] / sums[0], sums[2] / sums[0] - (sums[1] / sums[0]).powi(2)]
}

/// The rates per period at which the mean and the variance of the accumulated deformation grow.
/// `a0` is the yield displacement over the standard deviation of the linear oscillator.
pub fn rates(zeta: f64, a0: f64) -> [f64; 2] {
    let (z, a, damping) = (zeta, a0, 4.0 * PI * zeta);
    let shape = 0.6317 * a - 1.795 * z + 0.421;
    // The paper prints 0.3704 a, which makes this mean negative.
    let elastic =
        3.704 * a - 2.948 * a * a + 1.664 * a.powi(3) - 10.69 * z + 205.8 * z * z - 22.93 * a * z - 0.2802;
    let longest = -0.06524 * a + 0.02152 * a * a - 3.796 * z - 9.77 * z * z + 12.68 * z / a
        - 35.91 * (z / a).powi(2)
        + 0.2115;
    let p = 5.481 * a - 2.443 * a * a + 25.28 * z - 87.09 * a * z + 49.83 * a * a * z - 0.8875;
    let q = 3.184 * a - 2.421 * a * a + 11.17 * z - 363.7 * z * z + 31.01 * a * z + 2.263;

    // From rest on one barrier, the outward velocity on either after a time n.
    let impact = |n: f64| {
        let (s, decay) = ((1.0 - z * z).sqrt(), (-0.5 * damping * n).exp());
        let (angle, k) = (TAU * s * n, (decay / s).powi(2));
        let (x, v) = (decay * (angle.cos() + z * angle.sin() / s), -TAU * decay * angle.sin() / s);
        let ripple = |sign: f64| {
            (1.0 - k * (1.0 - z * z * (2.0 * angle).cos() + sign * z * s * (2.0 * angle).sin())) / (a * a)
        };
        let (xx, vv, xv) = (ripple(1.0), TAU * TAU * ripple(-1.0), damping * k * (angle.sin() / a).powi(2));
        let sides = [1.0, -1.0].map(|side: f64| {
            let [ln_share, first, second] =
                positive_part(side * v + xv / xx * (1.0 - side * x), vv - xv * xv / xx);
            (ln_share - 0.5 * (1.0 - side * x).powi(2) / xx, [first, second])
        });
        let top = sides[0].0.max(sides[1].0);
        let [mean, variance] =
            mixed(sides.into_iter().map(|(ln_weight, moments)| ((ln_weight - top).exp(), moments)));
        [mean, variance + mean * mean]
    };
    let wald = |n: f64| (-shape * (n - elastic).powi(2) / (2.0 * elastic * elastic * n)).exp() / n.sqrt();
    let [speed, spread] =
        mixed((-6000..8000).map(|k| (1e-3 * f64::from(k)).exp()).map(|n| (wald(n), impact(n))));

    // The travel of a plastic spell that comes to rest after a time n.
    let increment = |n: f64| {
        let (t, drag) = (damping * n, PI / z);
        let (kept, lost) = ((-t).exp(), -(-t).exp_m1());
        let wander = if t < 0.01 {
            t.powi(3) * (1.0 / 6.0 - t / 8.0 + 7.0 * t * t / 120.0 - t.powi(3) / 48.0)
        } else {
            0.5 * t - 0.75 + kept - 0.25 * kept * kept
        };
        let (y, u) = ((speed + drag) * lost / damping - drag * n, speed * kept - drag * lost);
        let yy = spread * (lost / damping).powi(2) + wander / (z * a).powi(2);
        let uu = spread * kept * kept + (TAU / a).powi(2) * lost * (1.0 + kept);
        let yu = spread * kept * lost / damping + drag * (lost / a).powi(2);
        let [_, first, second] = positive_part(y - yu * u / uu, (yy - yu * yu / uu).max(1e-14 * yy));
        [first, second]
    };
    let beta = |k: i32| {
        let s = FRAC_PI_2 * (0.02 * f64::from(k)).sinh();
        let (share, rest) = (1.0 / (1.0 + (-2.0 * s).exp()), 1.0 / (1.0 + (2.0 * s).exp()));
        ((0.02 * f64::from(k)).cosh() * share.powf(p) * rest.powf(q), increment(longest * share))
    };
    let [mean, variance] = mixed((-190..=190).map(beta));

    let cycle = elastic + longest * p / (p + q);
    let scatter = elastic.powi(3) / shape + longest * longest * p * q / ((p + q).powi(2) * (p + q + 1.0));
    [mean / cycle, variance / cycle + mean * mean * scatter / cycle.powi(3)]
}
