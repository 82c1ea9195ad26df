//! Estimates from time histories, with the parameters sampled too.
//!
//! Once `step` has chosen the grid, a rare failure is sought by `elementary` or by `subsets`.

mod elementary;
mod step;
mod subsets;

use super::sampling::{blocks_at_once, is_settled, shortfall, whole_blocks};
use super::tally::Tally;
use super::{Effort, Goal, Outcome, Space, workers};
use crate::formula::{Fault, LANES, Lanes, Paths, Runner, decimal};
use crate::numerics::special::normal_quantile;
use crate::random::Stream;

/// Plain sampling assumes nothing, so it is preferred while it takes less than this many nanoseconds.
const PLAIN_BUDGET: f64 = 4e9;

/// The paths of a problem, on a grid whose step is halved so many times.
pub type Builder<'b> = &'b (dyn Fn(u32) -> Paths + Sync);

pub struct Histories<'h> {
    pub space: &'h Space,
    pub paths: Builder<'h>,
    /// Whether the result of a path is a margin, positive on failure.
    pub is_limit: bool,
    /// For a linear model without random parameters, whose watched signals are the margin's branches.
    pub adjoint: Option<Builder<'h>>,
    /// The first step, and whether it may be halved.
    pub step: f64,
    pub may_halve: bool,
}

impl Histories<'_> {
    /// The results of one block. With `merge`, each step takes the noise of two steps of a finer grid.
    fn block(
        &self,
        runner: &mut Runner,
        seed: u64,
        block: usize,
        merge: bool,
    ) -> Result<[f64; LANES], Fault> {
        let (mut stream, mut second) = (Stream::new(seed, block as u64), Vec::new());
        stream.fill_normal(runner.coordinates());
        let results = runner.run(|_, _, noises| {
            stream.fill_normal(noises);
            second.resize(if merge { noises.len() } else { 0 }, Lanes::default());
            stream.fill_normal(&mut second);
            for (Lanes(noise), Lanes(second)) in noises.iter_mut().zip(&second) {
                noise
                    .iter_mut()
                    .zip(second)
                    .for_each(|(noise, second)| *noise = (*noise + second) * std::f64::consts::FRAC_1_SQRT_2);
            }
        });
        results.copied().map_err(|(fault, u)| self.space.locate(fault, &u))
    }

    fn results(
        &self,
        paths: &Paths,
        seed: u64,
        blocks: std::ops::Range<usize>,
        merge: bool,
    ) -> Result<Vec<f64>, Fault> {
        let work = paths.cost() * (blocks.len() * LANES) as f64;
        let results = workers::map(
            work,
            blocks,
            || paths.runner(),
            |runner, block| self.block(runner, seed, block, merge),
        );
        Ok(results.into_iter().collect::<Result<Vec<_>, _>>()?.concat())
    }

    fn plain(&self, paths: &Paths, effort: Effort) -> Result<Tally, Fault> {
        let mut tally = Tally::default();
        until(effort, paths.cost(), &mut tally, |tally, total| {
            while tally.count < total {
                let first = tally.count as usize / LANES;
                let mut results = self.results(
                    paths,
                    effort.seed,
                    first
                        ..(total as usize)
                            .div_ceil(LANES)
                            .min(first + blocks_at_once(paths.cost()).min(512) as usize),
                    false,
                )?;
                results.truncate((total - tally.count) as usize);
                refuse_overflow(&results)?;
                results
                    .iter_mut()
                    .filter(|_| self.is_limit)
                    .for_each(|margin| *margin = f64::from(*margin > 0.0));
                *tally = tally.merge(Tally::of(&results));
                effort.report(tally, paths.cost());
            }
            Ok(())
        })?;
        Ok(tally)
    }
}

fn refuse_overflow(results: &[f64]) -> Result<(), Fault> {
    match results.iter().all(|result| result.is_finite()) {
        true => Ok(()),
        false => Err(Fault::undefined("a history overflows or becomes undefined")
            .help("the model may be unstable; if you gave `dt`, it may be too long")),
    }
}

/// Has `extend` bring a tally up to more and more samples, until the goal is met or the budget is spent.
fn until(
    effort: Effort,
    cost: f64,
    tally: &mut Tally,
    mut extend: impl FnMut(&mut Tally, u64) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let tolerance = match effort.goal {
        Goal::Samples(count) => return extend(tally, count),
        Goal::Tolerance(tolerance) => tolerance,
    };
    let (most, mut total) = (whole_blocks(effort.budget / cost).max(256), 1024);
    loop {
        extend(tally, total.min(most))?;
        effort.report(tally, cost);
        let factor = if is_settled(tally) {
            shortfall(tally, tolerance)
        } else {
            shortfall(tally, tolerance).max(2.0)
        };
        if factor <= 1.0 || tally.count >= most || (tally.spread == 0.0 && tally.nonzero > 0) {
            return Ok(());
        }
        total = whole_blocks(tally.count as f64 * (1.05 * factor).min(8.0));
    }
}

pub fn simulate(histories: &Histories, effort: Effort) -> Result<Outcome, Fault> {
    let first = (histories.paths)(0);
    let is_random = first.feeds + histories.space.dimension() > 0;
    let effort = if is_random { effort } else { Effort { goal: Goal::Samples(2), ..effort } };
    let (paths, halvings, pilot, bias) = histories.choose(first, effort)?;
    refuse_overflow(&pilot)?;
    let share =
        (pilot.iter().filter(|&&margin| margin > 0.0).count() as f64 / pilot.len().max(1) as f64).max(1e-300);
    let is_slow =
        matches!(effort.goal, Goal::Tolerance(goal) if paths.cost() / (share * goal * goal) > PLAIN_BUDGET);
    let is_rare = histories.is_limit && is_random && share < 0.01 && is_slow;
    let elementary = match histories.adjoint.filter(|_| is_rare) {
        Some(adjoint) => elementary::estimate(&paths, &adjoint(halvings), effort)?,
        None => None,
    };
    let (method, tally, evaluations) = match elementary {
        Some(tally) => {
            ("importance sampling of time histories over elementary failure events", tally, tally.count)
        }
        None if is_rare && share < 0.002 && subsets::fits(&paths) => {
            let (tally, evaluations) = subsets::estimate(histories.space, &paths, effort)?;
            ("subset simulation of time histories", tally, evaluations)
        }
        None => {
            let tally = histories.plain(&paths, effort)?;
            ("time histories", tally, tally.count)
        }
    };
    let step = decimal(histories.step / f64::from(1 << halvings), 3);
    let mut outcome = Outcome {
        value: tally.mean,
        error: Some(tally.error().hypot(if is_random || histories.is_limit {
            0.0
        } else {
            1e-5 * tally.mean_size
        })),
        method: format!(
            "{method}, with dt = {step}{}",
            if histories.may_halve { ", checked by halving" } else { "" }
        ),
        evaluations,
        beta: histories.is_limit.then(|| 0.0 - normal_quantile(tally.mean.min(1.0))),
        variance: (!histories.is_limit).then(|| tally.error().powi(2) * tally.count as f64),
        ..Outcome::default()
    };
    if bias >= 0.5 {
        outcome.error = outcome.error.map(|error| error.hypot(error * bias.min(1e3)));
        outcome.warn("halving the step still changed the answer, and the error allows for that; the model may be stiff or chaotic");
    }
    if histories.is_limit && is_random && (tally.nonzero == 0 || tally.spread == 0.0) {
        outcome.error = Some(1.0 / evaluations as f64);
        outcome.warn(format!(
            "{} of the {evaluations} histories fail, so the error is only a bound",
            if tally.nonzero == 0 { "none" } else { "all" }
        ));
    } else if is_random && tally.count >= 256 && tally.spread > 0.0 && !is_settled(&tally) {
        outcome.warn("the result rests on a few histories, so the error bar is itself unreliable");
    } else if let Goal::Tolerance(tolerance) = effort.goal
        && is_random
        && tally.spread > 0.0
        && shortfall(&tally, tolerance) > 1.0
    {
        outcome
            .warn(format!("the budget ran out for a relative error of {}%", decimal(100.0 * tolerance, 3)));
    }
    Ok(outcome)
}
