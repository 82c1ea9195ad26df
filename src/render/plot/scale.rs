//! The range and the ticks of an axis.

use super::Axis;
use crate::formula::decimal;
use crate::render::digits::{MAX_PLAIN, MIN_PLAIN};

/// A log axis leaves out what is below this, so that one vanishing value does not flatten the rest; and one of
/// probabilities what is below the second, which no design asks for.
const LEAST_VALUE: f64 = 1e-30;
pub(super) const LEAST_PROBABILITY: f64 = 1e-12;
/// Each goes lower if it must, to show so many decades below the largest value.
const MIN_DECADES_SHOWN: [f64; 2] = [20.0, 8.0];
/// A shorter log axis may hold only one of 1, 2 and 5 times a power of ten, so its ticks are evenly spaced values.
const MIN_DECADES_FOR_LOG_TICKS: f64 = 0.7;
/// With fewer decades than this and room for more ticks, 2 and 5 get labels too.
const FEW_TICKS: usize = 3;
/// A log axis between these powers of ten is labelled without exponents.
const PLAIN_POWERS: [f64; 2] = [-3.5, 5.5];
/// Ends the loop over ticks where a step is lost in rounding.
const MAX_TICKS: i32 = 100;

/// Values with a smaller relative range are one constant.
const MIN_RELATIVE_RANGE: f64 = 1e-12;
/// The axis then reaches this share of it to each side, or this many decades.
const CONSTANT_MARGIN: f64 = 0.1;
const CONSTANT_LOG_MARGIN: f64 = 0.5;

/// A value within this share of a step from a tick is on it.
const ROUNDING: f64 = 1e-9;
/// These keep a power of ten that was rounded down from counting as the decade below.
const STEP_ROUND_UP: f64 = 1.001;
const TICK_ROUND_UP: f64 = 1.000_000_1;

// These keep the arithmetic of a scale from overflow and underflow.
const MAX_VALUE: f64 = 1e300;
const MIN_LOG_VALUE: f64 = 1e-300;
const MIN_RANGE_SCALE: f64 = 1e-285;
const NEAR_ZERO: f64 = 1e-290;
const MAX_SHARE: f64 = 1e6;

pub(super) struct Scale {
    /// Powers of ten, on a log axis.
    ends: [f64; 2],
    is_log: bool,
    /// Where each is, as a share of the length, and its label.
    pub ticks: Vec<(f64, String)>,
    /// Ticks without a label.
    pub minor: Vec<f64>,
}

impl Axis {
    pub fn can_place(&self, value: f64) -> bool {
        has_place(value, self.is_log)
    }
}

fn has_place(value: f64, is_log: bool) -> bool {
    value.abs() <= MAX_VALUE && (value > 0.0 || !is_log)
}

/// The least of 1, 2 and 5 times a power of ten that is at least this.
fn round_step(least: f64) -> f64 {
    let power = 10f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|factor| factor * power)
        .find(|step| *step >= least * (1.0 - ROUNDING))
        .unwrap_or(10.0 * power)
}

fn multiples([low, high]: [f64; 2], step: f64) -> impl Iterator<Item = f64> {
    let first = (low / step - ROUNDING).ceil();
    (0..MAX_TICKS)
        .map(move |k| (first + f64::from(k)) * step)
        .take_while(move |tick| *tick <= high + ROUNDING * step)
}

/// Labels with one number of decimals, which is just enough for the step.
fn labels(ticks: &[f64], step: f64) -> Vec<String> {
    let largest = ticks.iter().fold(0.0, |largest: f64, tick| largest.max(tick.abs()));
    let last_place = (step * STEP_ROUND_UP).log10().floor();
    let label = |&tick: &f64| match tick {
        _ if (MIN_PLAIN..MAX_PLAIN).contains(&largest) => {
            format!("{:.1$}", tick + 0.0, (-last_place).max(0.0) as usize)
        }
        0.0 => "0".into(),
        _ => format!(
            "{tick:.0$e}",
            ((tick.abs() * TICK_ROUND_UP).log10().floor() - last_place).max(0.0) as usize
        ),
    };
    ticks.iter().map(label).collect()
}

impl Scale {
    /// A scale that holds the values, with about so many ticks. Unless it is `tight`, it is widened to end on
    /// ticks.
    pub fn new(axis: &Axis, values: impl Iterator<Item = f64>, ticks: usize, tight: bool) -> Self {
        let mut scale = Self { ends: [0.0, 1.0], is_log: axis.is_log, ticks: Vec::new(), minor: Vec::new() };
        if !axis.categories.is_empty() {
            scale.ends = [axis.categories.len() as f64 - 0.5, -0.5];
            scale.ticks = axis
                .categories
                .iter()
                .enumerate()
                .map(|(i, name)| (scale.share(i as f64), name.clone()))
                .collect();
            return scale;
        }
        let values: Vec<f64> =
            values.filter(|&value| axis.can_place(value)).map(|value| scale.transformed(value)).collect();
        let floor = if axis.is_log {
            let (decades, least) = if axis.is_probability {
                (MIN_DECADES_SHOWN[1], LEAST_PROBABILITY)
            } else {
                (MIN_DECADES_SHOWN[0], LEAST_VALUE)
            };
            values.iter().fold(f64::MIN, |floor, value| floor.max(value - decades)).min(least.log10())
        } else {
            f64::MIN
        };
        let values = values.into_iter().filter(|value| *value >= floor - ROUNDING);
        let [mut low, mut high] =
            values.fold([f64::MAX, f64::MIN], |[low, high], value| [low.min(value), high.max(value)]);
        if let Some(range) = axis.range {
            [low, high] = range.map(|end| scale.transformed(end));
        } else if low > high {
            [low, high] = [0.0, 1.0];
        } else if axis.from_zero && !axis.is_log {
            [low, high] = [0.0, if high > 0.0 { high } else { 1.0 }];
        }
        if high - low <= MIN_RELATIVE_RANGE * high.abs().max(low.abs()).max(MIN_RANGE_SCALE) {
            let margin = if axis.is_log {
                CONSTANT_LOG_MARGIN
            } else if high.abs() < NEAR_ZERO {
                1.0
            } else {
                CONSTANT_MARGIN * high.abs()
            };
            [low, high] = [low - margin, high + margin];
        }
        scale.ends = [low, high];
        let is_fixed = tight || axis.range.is_some();
        if !axis.ticks.is_empty() {
            for (value, label) in &axis.ticks {
                let share = scale.share(*value);
                if (0.0..=1.0).contains(&share)
                    && scale.ticks.iter().all(|(known, _)| (known - share).abs() > 0.5 / ticks as f64)
                {
                    scale.ticks.push((share, label.clone()));
                }
            }
            scale.ticks.sort_by(|a, b| a.0.total_cmp(&b.0));
        } else if axis.is_log && high - low > MIN_DECADES_FOR_LOG_TICKS {
            scale.mark_decades(ticks, is_fixed);
        } else {
            scale.mark_evenly(ticks, is_fixed);
        }
        scale
    }

    fn mark_decades(&mut self, ticks: usize, is_fixed: bool) {
        let least = (self.ends[1] - self.ends[0]) / (ticks + 1) as f64;
        let step = if (2.0..3.0).contains(&least) { 3.0 } else { round_step(least).max(1.0) };
        if !is_fixed {
            self.ends = [
                (self.ends[0] / step + ROUNDING).floor() * step,
                (self.ends[1] / step - ROUNDING).ceil() * step,
            ];
        }
        let is_plain = self.ends[0] > PLAIN_POWERS[0] && self.ends[1] < PLAIN_POWERS[1];
        let factors: &[f64] = if multiples(self.ends, step).count() < FEW_TICKS && ticks > FEW_TICKS {
            &[1.0, 2.0, 5.0]
        } else {
            &[1.0]
        };
        for power in multiples([self.ends[0] - step, self.ends[1]], step) {
            for factor in (1..if step == 1.0 { 10 } else { 2 }).map(f64::from) {
                let (share, text) = (self.share(power + factor.log10()), format!("{factor}e{}", power + 0.0));
                let text = if is_plain || (0.0..2.0).contains(&power) {
                    decimal(text.parse().unwrap_or(1.0), 1)
                } else {
                    text
                };
                match (-ROUNDING..=1.0 + ROUNDING).contains(&share) {
                    true if factors.contains(&factor) => self.ticks.push((share.clamp(0.0, 1.0), text)),
                    true => self.minor.push(share),
                    false => {}
                }
            }
        }
    }

    fn mark_evenly(&mut self, ticks: usize, is_fixed: bool) {
        let [low, high] = if self.is_log {
            self.ends.map(|end| 10f64.powf(end).clamp(MIN_LOG_VALUE, MAX_VALUE))
        } else {
            self.ends
        };
        let step = round_step((high - low) / ticks as f64);
        let ends = if is_fixed || self.is_log {
            [low, high]
        } else {
            [(low / step + ROUNDING).floor() * step, (high / step - ROUNDING).ceil() * step]
        };
        if !self.is_log {
            self.ends = ends;
        }
        let places: Vec<f64> = multiples(ends, step).collect();
        let shares = places.iter().map(|&tick| self.share(self.transformed(tick)).clamp(0.0, 1.0));
        self.ticks = shares.zip(labels(&places, step)).collect();
    }

    /// The value, or on a log axis its logarithm.
    fn transformed(&self, value: f64) -> f64 {
        if self.is_log { value.log10() } else { value.clamp(-MAX_VALUE, MAX_VALUE) }
    }

    fn share(&self, transformed: f64) -> f64 {
        ((transformed - self.ends[0]) / (self.ends[1] - self.ends[0])).clamp(-MAX_SHARE, MAX_SHARE)
    }

    /// As a share of the length; outside 0 to 1 beyond the ends.
    pub fn place(&self, value: f64) -> Option<f64> {
        has_place(value, self.is_log).then(|| self.share(self.transformed(value)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticks(is_log: bool, values: [f64; 2]) -> Vec<String> {
        let scale = Scale::new(&Axis { is_log, ..Axis::default() }, values.into_iter(), 5, false);
        for (share, label) in &scale.ticks {
            assert!((scale.place(label.parse().unwrap()).unwrap() - share).abs() < 1e-6, "{label}");
        }
        scale.ticks.into_iter().map(|tick| tick.1).collect()
    }

    #[test]
    fn ticks_are_round_and_stand_where_they_say() {
        assert_eq!(ticks(false, [-0.13, 0.29]), ["-0.2", "-0.1", "0.0", "0.1", "0.2", "0.3"]);
        assert_eq!(ticks(false, [1.1e9, 1.3e9]), ["1.10e9", "1.15e9", "1.20e9", "1.25e9", "1.30e9"]);
        assert_eq!(ticks(true, [1e-30, 0.3]), ["1e-30", "1e-25", "1e-20", "1e-15", "1e-10", "1e-5", "1"]);
        assert_eq!(ticks(true, [0.02, 0.3]), ["0.01", "0.1", "1"]);
    }
}
