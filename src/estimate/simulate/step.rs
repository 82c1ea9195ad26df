//! Halves the step until halving it again, on the same noise, changes the answer by less than its error.

use super::Histories;
use crate::estimate::tally::Tally;
use crate::estimate::{Effort, Goal};
use crate::formula::{Fault, LANES, Paths};

const MOST_HALVINGS: u32 = 10;

impl Histories<'_> {
    /// The bias of the finer of two grids over the error that is aimed at.
    fn bias(&self, coarse: &[f64], fine: &[f64], effort: Effort) -> f64 {
        if !coarse.iter().chain(fine).all(|result| result.is_finite()) {
            return f64::INFINITY;
        }
        let change = |pairs: &[(f64, f64)]| {
            let change = Tally::of(&pairs.iter().map(|(a, b)| a - b).collect::<Vec<_>>());
            (change.mean.abs() - change.error()).max(0.0)
        };
        let mut pairs: Vec<(f64, f64)> = coarse.iter().copied().zip(fine.iter().copied()).collect();
        if !self.is_limit {
            let whole = Tally::of(fine);
            let relative = match effort.goal {
                Goal::Samples(count) => (count as f64).sqrt().recip(),
                Goal::Tolerance(tolerance) => {
                    tolerance * whole.mean.abs().max(0.05 * whole.mean_size) / whole.spread.max(1e-300)
                }
            };
            let squares: Vec<(f64, f64)> =
                pairs.iter().map(|(a, b)| ((a - whole.mean).powi(2), (b - whole.mean).powi(2))).collect();
            // With nothing random, this aims at a third of the error that is reported.
            let (floor, variance) = (3e-6 * whole.mean_size + 1e-300, whole.spread.powi(2));
            return (change(&pairs) / (relative * whole.spread).max(floor))
                .max(change(&squares) / (2.0 * relative.min(0.05) * variance).max(floor * floor * 1e6));
        }
        // The tenth of the paths that come nearest to the barrier show how the margin shifts there.
        let share = fine.iter().filter(|&&margin| margin > 0.0).count() as f64 / fine.len() as f64;
        pairs.sort_by(|a, b| (a.0 + a.1).abs().total_cmp(&(b.0 + b.1).abs()));
        pairs.truncate(pairs.len() / 10);
        let scatter = Tally::of(&pairs.iter().map(|pair| pair.1).collect::<Vec<_>>()).spread;
        let slope =
            if share < 0.02 { 3.0 } else { 0.03 / share } / scatter.max(1e-4 * pairs[0].1.abs() + 1e-300);
        let relative = match effort.goal {
            Goal::Samples(count) => ((1.0 - share).max(0.1) / (share * count as f64)).sqrt().min(0.1),
            Goal::Tolerance(tolerance) => tolerance,
        };
        change(&pairs) * slope / relative
    }

    /// The paths to use, their halvings, a pilot's results, and the bias that is left over the error.
    /// `coarse` is on the first grid.
    pub(super) fn choose(
        &self,
        mut coarse: Paths,
        effort: Effort,
    ) -> Result<(Paths, u32, Vec<f64>, f64), Fault> {
        let seed = effort.stage(1).seed;
        let blocks = |paths: &Paths| 0..(4e8 / (paths.cost() * LANES as f64)).clamp(4.0, 16.0) as usize;
        if !self.may_halve {
            let pilot =
                if self.is_limit { self.results(&coarse, seed, blocks(&coarse), false)? } else { Vec::new() };
            return Ok((coarse, 0, pilot, 0.0));
        }
        let mut halvings = 0;
        loop {
            halvings += 1;
            let fine = (self.paths)(halvings);
            let pilot = self.results(&fine, seed, blocks(&fine), false)?;
            // An error of the second order would leave a third of the change; one of the first, all of it.
            let bias = 0.6 * self.bias(&self.results(&coarse, seed, blocks(&fine), true)?, &pilot, effort);
            if bias < 0.5 || halvings == MOST_HALVINGS || fine.cost() * 4000.0 > effort.budget {
                return Ok((fine, halvings, pilot, bias));
            }
            coarse = fine;
        }
    }
}
