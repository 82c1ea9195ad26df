//! The integral of a function of unknown scale, over a range that may be infinite or have singular ends.
//!
//! A substitution x(s) takes the range to all real s, on a log scale towards each end, so no unit of x is preferred.
//! A scan in s finds the peaks of f and the places where it switches. Those become the first breaks of an adaptive rule.

use super::golden_section;
use super::kronrod::{self, Inexact};
use std::convert::Infallible;

/// The scan has this step near s = 0, which grows with |s| beyond the second number, and ends where eˢ nearly overflows.
const SCAN_STEP: f64 = 0.5;
const SCAN_GROWS: f64 = 8.0;
const SCAN_REACH: f64 = 700.0;
/// The relative error aimed at, and the largest that is accepted. Both are of ∫ |f|.
const TOLERANCES: [f64; 2] = [1e-11, 1e-6];
/// The range is trimmed where the integrand in s is below this share of the integral.
const NEGLIGIBLE: f64 = 1e-18;
/// Only so many peaks of each function are followed.
const MOST_PEAKS: usize = 24;
/// The steps of a golden section or a bisection that reach the rounding of s.
const SEARCH_STEPS: usize = 60;
/// The two sides of a switch are this far from it: relatively in s, or in x if it is at 0.
const SWITCH_SIDES: [f64; 2] = [1e-14, 1e-100];

/// Why an integral has no value.
pub enum Failure {
    /// The integrand is NaN at this x.
    Undefined(f64),
    /// At this bound.
    Diverges(f64),
    DoesNotSettle,
}

/// A function by its number, and an x on either side of where it changes sign.
pub type SignChange = (usize, [f64; 2]);

pub struct Integrator<'f> {
    /// Function k at x. The first is the integrand. Then come so many `switches`, which change sign where it has a kink or
    /// a jump; and so many `peaks`, whose maxima are where it may vary quickly. Those are on the scale of a logarithm.
    pub functions: &'f mut dyn FnMut(f64, usize) -> f64,
    pub switches: usize,
    pub peaks: usize,
    /// Those that were found.
    pub changes: Vec<SignChange>,
}

/// x and dx/ds. At least one bound is finite.
fn substitution([low, high]: [f64; 2], s: f64) -> [f64; 2] {
    match [low.is_finite(), high.is_finite()] {
        [true, true] => {
            let near = (high - low) / (1.0 + s.abs().exp());
            [if s < 0.0 { low + near } else { high - near }, near / (1.0 + (-s.abs()).exp())]
        }
        [true, false] => [low + s.exp(), s.exp()],
        _ => [high - (-s).exp(), (-s).exp()],
    }
}

/// The values of s that are scanned. At a bound where f `is_singular`, they end before x rounds to it.
fn scan(range: [f64; 2], is_singular: [bool; 2]) -> Vec<f64> {
    let length = if (range[1] - range[0]).is_finite() { range[1] - range[0] } else { 1.0 };
    let [low, high] = [0, 1].map(|end| match is_singular[end] && range[end].is_finite() {
        true => (length / (f64::EPSILON * range[end].abs())).ln().clamp(1.0, SCAN_REACH),
        false => SCAN_REACH,
    });
    let next = |s: &f64| Some(s + SCAN_STEP * (s / SCAN_GROWS).powi(2).clamp(1.0, 100.0));
    let half = |reach: f64| {
        std::iter::successors(Some(0.5 * SCAN_STEP), next)
            .take_while(|s| *s < reach)
            .chain([reach])
            .collect::<Vec<_>>()
    };
    half(low).into_iter().rev().map(|s| -s).chain(half(high)).collect()
}

/// The inner points of a scan at which some values have a local maximum.
fn maxima(values: &[f64]) -> Vec<usize> {
    (1..values.len() - 1)
        .filter(|&i| values[i] > values[i - 1] && values[i] >= values[i + 1])
        .take(MOST_PEAKS)
        .collect()
}

/// Breaks that close in on each maximum of f, which has these `values` on the scan, until it is flat between them.
fn around_peaks(scan: &[f64], values: &[f64], f: &mut dyn FnMut(f64) -> f64) -> Vec<f64> {
    let mut breaks = Vec::new();
    for i in maxima(values).into_iter().filter(|&i| values[i] - values[i - 1].min(values[i + 1]) > 1.0) {
        let s = golden_section::maximum([scan[i - 1], scan[i + 1]], SEARCH_STEPS, &mut *f);
        let (top, mut width) = (f(s), scan[i + 1] - scan[i]);
        while width > 4.0 * f64::EPSILON * s.abs().max(1.0) && top - f(s + width).min(f(s - width)) > 1.0 {
            width /= 3.0;
            breaks.extend([s - width, s + width]);
        }
    }
    breaks
}

/// An s on either side of each change of sign of f, which has these `values` on the scan.
fn sign_changes(scan: &[f64], values: &[f64], f: &mut dyn FnMut(f64) -> f64) -> Vec<[f64; 2]> {
    let differs = |&i: &usize| (values[i - 1] < 0.0) != (values[i] < 0.0);
    let mut brackets: Vec<[f64; 2]> =
        (1..scan.len()).filter(differs).map(|i| [scan[i - 1], scan[i]]).collect();
    // It may also change sign twice about a minimum of its size.
    for i in maxima(&values.iter().map(|value| -value.abs()).collect::<Vec<_>>()) {
        if !differs(&i) && !differs(&(i + 1)) {
            let s = golden_section::maximum([scan[i - 1], scan[i + 1]], SEARCH_STEPS, |s| {
                -values[i].signum() * f(s)
            });
            brackets.extend(if f(s) * values[i] < 0.0 {
                vec![[scan[i - 1], s], [s, scan[i + 1]]]
            } else {
                Vec::new()
            });
        }
    }
    let narrowed = |mut ends: [f64; 2]| {
        let is_negative = f(ends[0]) < 0.0;
        for _ in 0..SEARCH_STEPS {
            let middle = 0.5 * (ends[0] + ends[1]);
            ends[usize::from((f(middle) < 0.0) != is_negative)] = middle;
        }
        let margin = SWITCH_SIDES[0] * ends[0].abs().max(1.0);
        [ends[0] - margin, ends[1] + margin]
    };
    brackets.into_iter().map(narrowed).collect()
}

impl Integrator<'_> {
    /// From one bound to the other, in either order.
    pub fn integrate(&mut self, from: f64, to: f64) -> Result<f64, Failure> {
        let (low, high) = (from.min(to), from.max(to));
        // Around 0 the scale of x is as unknown as towards an end.
        let ends = if low < 0.0 && 0.0 < high { vec![low, 0.0, high] } else { vec![low, high] };
        let parts =
            ends.windows(2).filter(|range| range[0] < range[1]).map(|range| self.over([range[0], range[1]]));
        let total = parts.sum::<Result<f64, _>>()?;
        for k in (1..=self.switches).filter(|_| ends.len() == 3) {
            self.changes.extend(
                ((self.functions)(0.0, k) == 0.0).then_some((k, [-SWITCH_SIDES[1], SWITCH_SIDES[1]])),
            );
        }
        Ok(if from > to { -total } else { total } + 0.0)
    }

    /// The scan, with a break at each switch and breaks about each peak.
    fn breaks(&mut self, range: [f64; 2]) -> Vec<f64> {
        let (scan, count) = (
            scan(range, range.map(|bound| !(self.functions)(bound, 0).is_finite())),
            1 + self.switches + self.peaks,
        );
        let mut at = |s: f64, k: usize| {
            let [x, slope] = substitution(range, s);
            if k == 0 { ((self.functions)(x, 0) * slope).abs().ln() } else { (self.functions)(x, k) }
        };
        let rows: Vec<Vec<f64>> = scan.iter().map(|&s| (0..count).map(|k| at(s, k)).collect()).collect();
        let mut breaks = scan.clone();
        for k in 0..count {
            let values: Vec<f64> = rows.iter().map(|row| row[k]).collect();
            if (1..=self.switches).contains(&k) {
                for sides in sign_changes(&scan, &values, &mut |s| at(s, k)) {
                    breaks.extend(sides);
                    self.changes.push((k, sides.map(|s| substitution(range, s)[0])));
                }
            } else {
                breaks.extend(around_peaks(&scan, &values, &mut |s| at(s, k)));
            }
        }
        breaks.sort_by(f64::total_cmp);
        breaks.dedup();
        breaks
    }

    /// Over a rising range that has a finite bound.
    fn over(&mut self, range: [f64; 2]) -> Result<f64, Failure> {
        let breaks = self.breaks(range);
        let mut integrand = |s: f64| {
            let [x, slope] = substitution(range, s);
            (self.functions)(x, 0) * slope
        };
        let heights: Vec<f64> = breaks.iter().map(|&s| integrand(s).abs()).collect();
        let area = |i: usize| 0.5 * (heights[i - 1] + heights[i]) * (breaks[i] - breaks[i - 1]).min(1.0);
        let size: f64 = (1..breaks.len()).map(area).filter(|area| area.is_finite()).sum();
        // Far out, a product such as 0 × ∞ may be undefined where the integrand has all but vanished.
        let matters = |height: &f64| height.is_finite() && *height > NEGLIGIBLE * size;
        let outward = |inner: usize, outer: usize| {
            if heights[outer].is_finite() || heights[inner] > TOLERANCES[0] * size { outer } else { inner }
        };
        let ends = match heights.iter().position(matters).zip(heights.iter().rposition(matters)) {
            Some((first, last)) => {
                [outward(first, first.saturating_sub(1)), outward(last, (last + 1).min(breaks.len() - 1))]
            }
            None if heights.contains(&0.0) => return Ok(0.0),
            None => [0, breaks.len() - 1],
        };
        if let Some(end) = (0..2).find(|&end| heights[ends[end]] > TOLERANCES[1] * size) {
            return Err(Failure::Diverges(range[end]));
        }
        let mut undefined = None;
        let Ok::<_, Infallible>(integral) =
            kronrod::integrate(&breaks[ends[0]..=ends[1]], TOLERANCES[0] * size, |points| {
                let values: Vec<f64> = points.iter().map(|&s| integrand(s)).collect();
                undefined = undefined.or(values.iter().position(|value| value.is_nan()).map(|i| points[i]));
                // A node may land on a singular point. The error of the rule then tells whether it is integrable.
                let finite =
                    |value: f64| Inexact { value: if value.is_finite() { value } else { 0.0 }, error: 0.0 };
                Ok((values.into_iter().map(finite).collect(), undefined.is_none()))
            });
        match undefined {
            Some(s) => Err(Failure::Undefined(substitution(range, s)[0])),
            None if integral.error > TOLERANCES[1] * size => Err(Failure::DoesNotSettle),
            None => Ok(integral.value),
        }
    }
}
