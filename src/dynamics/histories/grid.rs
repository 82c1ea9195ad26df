//! The steps of a history. They land on the switches of its loads and limits.

use crate::formula::Formula;

/// More stretches than this would make each step dear.
const MOST_STRETCHES: usize = 24;

#[derive(Clone)]
pub struct Grid {
    /// Each stretch of equal steps: the share of the duration at which it ends, and their number.
    stretches: Vec<(f64, usize)>,
    /// Steps before time 0, and their length.
    pub run_in: (usize, f64),
    /// The longest step, in units of time and in radians of the fastest mode.
    pub longest: f64,
    radians: f64,
}

impl Grid {
    /// `times` run from 0 through the switches to the duration. No step is longer than `step`.
    pub(super) fn new(times: &[f64], step: f64, fastest: f64) -> Self {
        let duration = times[times.len() - 1];
        let gaps: Vec<[f64; 2]> = times.windows(2).map(|pair| [pair[1] - pair[0], pair[1]]).collect();
        let count = |length: f64| (length / step * (1.0 - 1e-9)).ceil().clamp(1.0, 1e15) as usize;
        // The samples of a record make one stretch.
        let alike = gaps.chunk_by(|a, b| (a[0] - b[0]).abs() < 1e-6 * a[0]);
        let mut stretches: Vec<_> = alike
            .map(|run| (run[run.len() - 1][1] / duration, run.len().saturating_mul(count(run[0][0]))))
            .collect();
        if stretches.len() > MOST_STRETCHES || duration == 0.0 {
            stretches = vec![(1.0, count(duration).max(2 * gaps.len()))];
        }
        let mut grid = Self { stretches, run_in: (0, 0.0), longest: 0.0, radians: 0.0 };
        grid.longest = grid.paces().map(|(.., share)| share * duration).fold(0.0, f64::max);
        grid.radians = grid.longest * fastest;
        grid
    }

    /// With a run-in of this time, in steps of at most `step`.
    pub(super) fn after(self, time: f64, step: f64, fastest: f64) -> Self {
        let count = (time / step).ceil().min(1e15);
        if time > 0.0 {
            Self { run_in: (count as usize, step), radians: self.radians.max(step * fastest), ..self }
        } else {
            self
        }
    }

    /// For each stretch, the steps and the share of the duration before it, and the share that a step takes.
    fn paces(&self) -> impl Iterator<Item = (usize, f64, f64)> {
        self.stretches.iter().scan((0, 0.0), |before: &mut (usize, f64), &(end, count)| {
            let (steps, start) = std::mem::replace(before, (before.0.saturating_add(count), end));
            Some((steps, start, (end - start) / count as f64))
        })
    }

    /// Those from time 0 on.
    pub fn steps(&self) -> usize {
        self.stretches.iter().fold(0, |sum, stretch| sum.saturating_add(stretch.1))
    }

    pub fn halved(&self, times: u32) -> Self {
        let share = 0.5f64.powi(times as i32);
        Self {
            stretches: self.stretches.iter().map(|&(end, count)| (end, count << times)).collect(),
            run_in: (self.run_in.0 << times, self.run_in.1 * share),
            longest: self.longest * share,
            radians: self.radians * share,
        }
    }

    /// Whether the steps are so short that the midpoint rule is as good as that of order 4.
    pub(super) fn is_fine(&self) -> bool {
        self.radians < 0.03
    }

    /// The time after `count` steps from time 0, and the length of the next.
    pub(super) fn clock(&self, count: &Formula, duration: &Formula) -> [Formula; 2] {
        let before = (self.run_in.0 > 0).then(|| [self.run_in.1 * count, self.run_in.1.into()]);
        let join = |earlier: Option<[Formula; 2]>, (steps, start, share): (usize, f64, f64)| {
            let own = [start * duration + (count - steps as f64) * (share * duration), share * duration];
            let is_early = count.less(steps as f64);
            Some(earlier.map_or(own.clone(), |earlier| {
                [0, 1].map(|part| is_early.select(&earlier[part], &own[part]))
            }))
        };
        self.paces().fold(before, join).unwrap_or_else(|| [0.0.into(), 0.0.into()])
    }
}
