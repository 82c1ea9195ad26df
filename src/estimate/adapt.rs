//! Adapts an importance density to |h| φ, in rounds of sampling and refitting.

use super::cloud::{Cloud, effective_count};
use super::explore::Exploration;
use super::fit::{FEW_DIMENSIONS, gaussian, refit};
use super::mixture::{Component, Mixture, weighing};
use super::sampling::{Sampler, is_settled, shortfall};
use super::tally::Tally;
use super::{Effort, Integrand};
use crate::formula::{Block, BlockEvaluator, Fault, LANES};
use crate::numerics::Vector;

const MOST_ROUNDS: u64 = 10;
const MOST_COMPONENTS: usize = 40;

pub struct Adapted {
    pub proposal: Mixture,
    /// The last round, which sampled from `proposal`.
    pub tally: Tally,
    pub cloud: Cloud,
    pub evaluations: u64,
}

/// The fitted components with their guards; the anchors, which no fit may starve; one Gaussian over
/// everything, for what lies between components; and φ.
fn proposal(n: usize, fitted: &[Component], anchors: &[Component], overall: Option<&Component>) -> Mixture {
    let guarded = |share: f64, components: &[Component]| {
        weighing(share, components.iter().flat_map(Component::with_guard).collect())
    };
    let mut components = guarded(0.7, fitted);
    components.extend(guarded(if overall.is_some() { 0.15 } else { 0.7 }, anchors));
    components.extend(overall.into_iter().flat_map(|overall| guarded(0.12, std::slice::from_ref(overall))));
    components.push(Component::shifted(0.03, Vector::zeros(n)));
    Mixture::new(components)
}

/// `None` if nothing was found to start from. `block` holds h.
pub fn adapt(
    integrand: &Integrand,
    block: &Block,
    found: &Exploration,
    tolerance: f64,
    effort: Effort,
) -> Result<Option<Adapted>, Fault> {
    let (n, anchors) = (integrand.dimension(), &found.anchors.components);
    if anchors.is_empty() && found.guesses.is_empty() {
        return Ok(None);
    }
    let (mut fitted, mut overall, mut evaluations) = (found.guesses.clone(), None, 0);
    let (mut size, mut before) = (found.estimate.0.max(1e-3 * found.anchors.size), 0.0);
    for round in 1.. {
        let proposal = proposal(n, &fitted, anchors, overall.as_ref());
        let sampler =
            Sampler::new(integrand, block, Some(&proposal), effort.stage(10 + round)).expecting(size);
        let count = ((4e7 / sampler.cost()).clamp(if n > 100 { 4096.0 } else { 1024.0 }, 6144.0) as u64)
            .next_multiple_of(LANES as u64);
        let (tally, cloud) = sample(&sampler, count)?;
        evaluations += count;
        let efficiency = tally.effective_count() / count as f64;
        let needed = shortfall(&tally, tolerance);
        let done = is_settled(&tally)
            && (needed < 4.0 || (round > 1 && (needed < 12.0 || efficiency < 1.25 * before)));
        if done || round == MOST_ROUNDS {
            return Ok(Some(Adapted { proposal, tally, cloud, evaluations }));
        }
        if cloud.is_empty() {
            continue;
        }
        let mut start = [
            fitted,
            if round == 1 { anchors.iter().take(MOST_COMPONENTS).cloned().collect() } else { Vec::new() },
        ]
        .concat();
        start.extend(outliers(&cloud).take(MOST_COMPONENTS.saturating_sub(start.len())));
        let steadied = steadied(cloud);
        // Where anchors are too many to refit, they must carry the load as they are.
        if anchors.len() <= MOST_COMPONENTS {
            let origin = Vector::zeros(n);
            overall = Some(gaussian(
                &steadied.points,
                &steadied.weights,
                overall.as_ref().map_or(&origin, |overall: &Component| &overall.mean),
                1.0,
            ));
        }
        fitted = if start.is_empty() {
            Vec::new()
        } else {
            refit(&steadied, start, if n > FEW_DIMENSIONS { 1 } else { 2 }, 1.0)
        };
        fitted.iter_mut().for_each(|component| component.weight += 0.1 * component.weight.sqrt());
        (size, before) = (tally.mean_size, efficiency);
    }
    Ok(None)
}

/// One round: its tally, and its samples where h is not 0, weighted by |h| φ / q.
fn sample(sampler: &Sampler, count: u64) -> Result<(Tally, Cloud), Fault> {
    let read = |evaluator: &BlockEvaluator, weights: &[f64]| {
        let values: Vec<f64> =
            weights.iter().zip(evaluator.outputs[0].0).map(|(weight, h)| weight * h).collect();
        let members = values.iter().enumerate().filter(|(_, value)| value.is_normal());
        (
            Tally::of(&values),
            members
                .map(|(lane, value)| (Vector::from_vec(evaluator.sample(lane)), value.abs()))
                .collect::<Vec<_>>(),
        )
    };
    let (mut tally, mut members) = (Tally::default(), Vec::new());
    sampler.blocks(0..count, read, |(part, more)| {
        tally = tally.merge(part);
        members.extend(more);
    })?;
    members.retain(|(_, weight)| *weight > 1e-6 * tally.mean_size);
    Ok((tally, Cloud::new(sampler.integrand.dimension(), members)))
}

/// A new component on each sample so heavy that its surroundings must be poorly covered.
fn outliers(cloud: &Cloud) -> impl Iterator<Item = Component> {
    let total: f64 = cloud.weights.iter().sum();
    let heavy = (0..cloud.weights.len())
        .filter(move |&i| cloud.points.nrows() <= FEW_DIMENSIONS && cloud.weights[i] > 0.02 * total);
    heavy
        .take(4)
        .map(move |i| Component::shifted(cloud.weights[i] / total, cloud.points.column(i).into_owned()))
}

/// Caps the heaviest weights while a few would decide the whole fit.
fn steadied(mut cloud: Cloud) -> Cloud {
    let least = 30 + cloud.points.nrows() / 4;
    if effective_count(&cloud.weights) < least as f64 {
        let mut sorted = cloud.weights.clone();
        sorted.sort_by(|a, b| b.total_cmp(a));
        let cap = sorted[(least / 2).min(sorted.len() - 1)];
        cloud.weights.iter_mut().for_each(|weight| *weight = weight.min(cap));
    }
    cloud
}
