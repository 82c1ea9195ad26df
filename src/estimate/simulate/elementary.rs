//! Importance sampling over elementary failure events, for a linear model (Au and Beck, 2001).
//!
//! That one margin is positive at one moment is a half-space of the noise, at a distance β. Each path is
//! shifted to the design point of one such event, chosen in proportion to Φ(−β), and weighted by the
//! mixture of them all. Whether it fails is judged as usual, so crossings between steps count.

use super::super::tally::Tally;
use super::super::{Effort, workers};
use super::{refuse_overflow, until};
use crate::formula::{Fault, LANES, Lanes, Paths, Runner};
use crate::numerics::lanes;
use crate::numerics::special::{ln_normal_cdf, ln_sum};
use crate::random::Stream;

/// On a longer grid, events are taken at every few steps.
const MOST_EVENTS: usize = 4096;
const MOST_NOISES: usize = 200_000;

#[derive(Clone, Copy)]
struct Event {
    step: usize,
    branch: usize,
    mean: f64,
    std: f64,
    ln_weight: f64,
}

/// The derivative of each lane's margin by each noise of each step.
fn gradients(
    runner: &mut Runner,
    adjoint: &Paths,
    events: &[Event],
    gradients: &mut [Lanes],
) -> Result<(), Fault> {
    let noises = adjoint.watched.len();
    let run = runner.run(|undone, states, feeds| {
        let step = adjoint.steps - undone;
        for (noise, &state) in adjoint.watched.iter().enumerate().filter(|_| undone > 0) {
            gradients[step * noises + noise].0 = states[state].0;
        }
        for (branch, Lanes(feed)) in feeds.iter_mut().enumerate() {
            feed.iter_mut()
                .zip(events)
                .for_each(|(feed, event)| *feed = f64::from(event.step == step && event.branch == branch));
        }
    });
    run.map(drop).map_err(|(fault, _)| fault)
}

/// `None` if the grid is too long, or no event has any probability.
pub(super) fn estimate(paths: &Paths, adjoint: &Paths, effort: Effort) -> Result<Option<Tally>, Fault> {
    let (noises, size) = (paths.feeds, paths.feeds * paths.steps);
    if size > MOST_NOISES {
        return Ok(None);
    }
    let (mut events, stride) = (Vec::new(), (paths.steps * paths.watched.len()).div_ceil(MOST_EVENTS));
    let mut quiet = paths.runner();
    let run = quiet.run(|step, states, _| {
        let event = |(branch, &state): (usize, &usize)| Event {
            step,
            branch,
            mean: states[state].0[0],
            std: 0.0,
            ln_weight: 0.0,
        };
        events.extend(
            paths
                .watched
                .iter()
                .enumerate()
                .map(event)
                .filter(|event| (paths.steps - step).is_multiple_of(stride) && event.mean > -1e299),
        );
    });
    run.map_err(|(fault, _)| fault)?;
    let (mut runner, mut slopes) = (adjoint.runner(), vec![Lanes::default(); size]);
    for events in events.chunks_mut(LANES) {
        gradients(&mut runner, adjoint, events, &mut slopes)?;
        for (lane, event) in events.iter_mut().enumerate() {
            event.std = slopes.iter().map(|slope| slope.0[lane].powi(2)).sum::<f64>().sqrt();
            event.ln_weight = ln_normal_cdf(event.mean / event.std);
        }
    }
    events.retain(|event| event.ln_weight > -700.0 && event.std > 0.0);
    let ln_total = events.iter().fold(f64::NEG_INFINITY, |total, event| ln_sum(total, event.ln_weight));
    events.iter_mut().for_each(|event| event.ln_weight -= ln_total);
    events.retain(|event| event.ln_weight > -25.0);
    if events.is_empty() {
        return Ok(None);
    }
    let mut cumulative: Vec<f64> = events.iter().map(|event| event.ln_weight.exp()).collect();
    (1..cumulative.len()).for_each(|k| cumulative[k] += cumulative[k - 1]);
    let block = |(forward, backward, slopes): &mut (Runner, Runner, Vec<Lanes>), block: usize| {
        let mut stream = Stream::new(effort.seed, block as u64);
        let mut choose = |_| {
            let share = stream.uniform();
            events[cumulative.partition_point(|&sum| sum < share).min(events.len() - 1)]
        };
        let chosen: [Event; LANES] = std::array::from_fn(&mut choose);
        gradients(backward, adjoint, &chosen, slopes)?;
        let (shifts, mut ratios, mut pending) =
            (chosen.map(|event| -event.mean / event.std.powi(2)), [0.0; LANES], &events[..]);
        let margins = forward.run(|step, states, feeds| {
            let due;
            (due, pending) = pending.split_at(pending.partition_point(|event| event.step == step));
            for event in due {
                // The shifted density over φ is exp(β x − β²/2), with x the margin in standard deviations from its mean.
                let (beta, Lanes(margins)) = (-event.mean / event.std, &states[paths.watched[event.branch]]);
                for (ratio, margin) in ratios.iter_mut().zip(margins) {
                    *ratio += lanes::exp(event.ln_weight + beta * margin / event.std + 0.5 * beta * beta);
                }
            }
            stream.fill_normal(feeds);
            for (Lanes(feed), Lanes(slope)) in feeds.iter_mut().zip(&slopes[step * noises..]) {
                (0..LANES).for_each(|lane| feed[lane] += shifts[lane] * slope[lane]);
            }
        });
        let margins = margins.map_err(|(fault, _)| fault)?;
        refuse_overflow(margins)?;
        Ok::<_, Fault>(Tally::of(&std::array::from_fn::<_, LANES, _>(|lane| {
            if margins[lane] > 0.0 { ratios[lane].recip() } else { 0.0 }
        })))
    };
    let (mut tally, cost) = (Tally::default(), paths.cost() + adjoint.cost() + 5.0 * events.len() as f64);
    until(effort, cost, &mut tally, |tally, total| {
        let blocks = tally.count as usize / LANES..total as usize / LANES;
        let scratch = || (paths.runner(), adjoint.runner(), vec![Lanes::default(); size]);
        workers::map(cost * total as f64, blocks, scratch, block)
            .into_iter()
            .try_for_each(|part| part.map(|part| *tally = tally.merge(part)))
    })?;
    Ok(Some(tally))
}
