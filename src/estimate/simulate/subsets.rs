//! Subset simulation over the parameters and the noise of whole histories (Au and Beck, 2001).
//!
//! One block of chains makes a level of ten blocks, whose highest tenth seeds the next. Such a run is small,
//! so memory is bounded; independent runs are averaged, and their scatter is the error.

use super::super::sampling::shortfall;
use super::super::tally::Tally;
use super::super::{Effort, Space, workers};
use super::refuse_overflow;
use crate::formula::{Fault, LANES, Lanes, Paths, Runner};
use crate::random::Stream;

const LENGTH: usize = 10;
const MOST_LEVELS: usize = 30;
/// Each takes 12 kB for each thread.
const MOST_NOISES: usize = 30_000;

pub(super) fn fits(paths: &Paths) -> bool {
    paths.feeds * paths.steps <= MOST_NOISES
}

/// The margins of the paths with these coordinates and then these noises.
fn margins(space: &Space, runner: &mut Runner, point: &[Lanes]) -> Result<[f64; LANES], Fault> {
    let (coordinates, noise) = point.split_at(space.dimension());
    runner.coordinates().clone_from_slice(coordinates);
    let margins =
        runner.run(|step, _, feeds| feeds.clone_from_slice(&noise[step * feeds.len()..][..feeds.len()]));
    let margins = *margins.map_err(|(fault, u)| space.locate(fault, &u))?;
    refuse_overflow(&margins).map(|()| margins)
}

/// One estimate, and how many levels it took.
fn run(space: &Space, paths: &Paths, mut stream: Stream) -> Result<(f64, usize), Fault> {
    let (mut runner, empty) =
        (paths.runner(), vec![Lanes::default(); space.dimension() + paths.feeds * paths.steps]);
    let (mut level, mut heights) = (vec![empty.clone(); LENGTH], Vec::new());
    for block in &mut level {
        stream.fill_normal(block);
        heights.extend(margins(space, &mut runner, block)?);
    }
    let (mut current, mut probability, mut stride) = (empty, 1.0, 0.6f64);
    for count in 1..=MOST_LEVELS {
        let mut order: Vec<usize> = (0..heights.len()).collect();
        order.sort_by(|&a, &b| heights[b].total_cmp(&heights[a]));
        let threshold = heights[order[LANES]];
        if threshold > 0.0 || count == MOST_LEVELS || heights[order[0]] == threshold {
            return Ok((
                probability * heights.iter().filter(|&&height| height > 0.0).count() as f64
                    / heights.len() as f64,
                count,
            ));
        }
        for (k, Lanes(coordinate)) in current.iter_mut().enumerate() {
            coordinate
                .iter_mut()
                .zip(&order)
                .for_each(|(value, seed)| *value = level[seed / LANES][k].0[seed % LANES]);
        }
        let mut own: [f64; LANES] = std::array::from_fn(|lane| heights[order[lane]]);
        (probability, heights) = (probability / LENGTH as f64, Vec::new());
        for block in &mut level {
            // This step leaves φ unchanged, so it is accepted whenever it stays within the level.
            stream.fill_normal(block);
            let kept = (1.0 - stride * stride).sqrt();
            for (Lanes(trial), Lanes(now)) in block.iter_mut().zip(&current) {
                (0..LANES).for_each(|lane| trial[lane] = kept * now[lane] + stride * trial[lane]);
            }
            let tried = margins(space, &mut runner, block)?;
            for (Lanes(trial), Lanes(now)) in block.iter_mut().zip(&mut current) {
                (0..LANES).for_each(|lane| {
                    now[lane] = if tried[lane] >= threshold { trial[lane] } else { now[lane] }
                });
                *trial = *now;
            }
            (0..LANES).filter(|&lane| tried[lane] >= threshold).for_each(|lane| own[lane] = tried[lane]);
            heights.extend(own);
            stride = (stride
                * (tried.iter().filter(|&&height| height >= threshold).count() as f64 / LANES as f64 - 0.44)
                    .exp())
            .min(1.0);
        }
    }
    Ok((0.0, MOST_LEVELS))
}

/// The tally of the runs, and the number of histories.
pub(super) fn estimate(space: &Space, paths: &Paths, effort: Effort) -> Result<(Tally, u64), Fault> {
    let (mut tally, mut histories) = (Tally::default(), 0);
    let affordable = |histories: u64| 1.5 * histories as f64 * paths.cost() < effort.budget;
    while tally.count < 4
        || (affordable(histories)
            && (tally.count < 24 || (tally.nonzero > 0 && shortfall(&tally, effort.tolerance()) > 1.0)))
    {
        let first = tally.count;
        for result in workers::on_all_cores(4, |index| {
            run(space, paths, Stream::new(effort.seed, first + index as u64))
        }) {
            let (probability, levels) = result?;
            (tally, histories) =
                (tally.merge(Tally::of(&[probability])), histories + (levels * LENGTH * LANES) as u64);
        }
        effort.report(&tally, 1.5 * paths.cost() * histories as f64 / tally.count as f64);
    }
    Ok((tally, histories))
}
