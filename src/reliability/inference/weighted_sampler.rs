//! Blocks of samples of an importance density q, with the weights L φ / q.

use super::mixture::{Mixture, ln_prior};
use crate::distributions::Stream;
use crate::formula::{Block, BlockEvaluator, Fault, LANES, Lanes};
use crate::reliability::sampling::sampler::blocks_at_once;
use crate::reliability::sampling::weighted_samples::{load, normal};
use crate::reliability::{Space, workers};
use std::ops::Range;

/// The nanoseconds that a sample takes besides the formulas and q: a fixed part, and one for each coordinate.
const SAMPLE_COST: [f64; 2] = [60.0, 6.0];
/// A formula may be undefined at a sample whose weight is below this share of what a typical one adds.
const NEGLIGIBLE_SHARE: f64 = 1e-4;

pub struct WeightedSampler<'s> {
    /// Its first formula is ln L.
    pub block: &'s Block,
    pub proposal: &'s Mixture,
    pub seed: u64,
}

/// One block of samples.
pub struct Samples<'s, 'b> {
    pub evaluator: &'s mut BlockEvaluator<'b>,
    /// ln(L φ / q), which is −∞ where L is undefined.
    pub ln_weights: [f64; LANES],
    /// At how many L is undefined.
    pub undefined: usize,
}

impl Samples<'_, '_> {
    /// The weights over exp(`ln_unit`). A sample at which a further formula is not finite is a fault, unless its weight is
    /// negligible beside `size`, and so is taken as 0.
    pub fn checked_weights(&mut self, ln_unit: f64, size: f64, space: &Space) -> Result<[f64; LANES], Fault> {
        let mut weights = self.ln_weights.map(|ln| (ln - ln_unit).exp());
        for root in 1..self.evaluator.outputs.len() {
            for (lane, weight) in weights.iter_mut().enumerate() {
                let fault = match self.evaluator.outputs[root].0[lane] {
                    value if value.is_finite() => continue,
                    _ if *weight <= NEGLIGIBLE_SHARE * size => {
                        (self.evaluator.outputs[root].0[lane], *weight) = (0.0, 0.0);
                        continue;
                    }
                    value if value.is_nan() => self.evaluator.explain(root, lane),
                    _ => Fault::undefined("the formula is infinite"),
                };
                return Err(space.locate(fault, &self.evaluator.sample(lane)));
            }
        }
        Ok(weights)
    }
}

impl WeightedSampler<'_> {
    /// Roughly how many nanoseconds a sample takes.
    pub fn cost(&self) -> f64 {
        SAMPLE_COST[0]
            + SAMPLE_COST[1] * self.proposal.components[0].mean.len() as f64
            + self.block.cost()
            + 2.0 * self.proposal.cost()
    }

    /// Calls `read` on each of these blocks, on any thread, and then `take` on the results in order.
    pub fn blocks<T: Send>(
        &self,
        blocks: Range<u64>,
        read: impl Fn(Samples) -> Result<T, Fault> + Sync,
        mut take: impl FnMut(T),
    ) -> Result<(), Fault> {
        let (at_once, cost) = (blocks_at_once(self.cost()), self.cost() * LANES as f64);
        for first in blocks.clone().step_by(at_once as usize) {
            let count = at_once.min(blocks.end - first) as usize;
            let run = |evaluator: &mut BlockEvaluator, offset: usize| {
                read(self.draw(evaluator, first + offset as u64))
            };
            for result in workers::map(cost * count as f64, 0..count, || self.block.evaluator(), run) {
                take(result?);
            }
        }
        Ok(())
    }

    fn draw<'s, 'b>(&self, evaluator: &'s mut BlockEvaluator<'b>, block: u64) -> Samples<'s, 'b> {
        let mut stream = Stream::new(self.seed, block);
        if !evaluator.inputs.is_empty() {
            let mut points = normal(&mut stream, evaluator.inputs.len(), LANES);
            self.proposal.transform(&mut stream, &mut points);
            load(&points, 0, &mut evaluator.inputs);
        }
        evaluator.run(LANES);
        let (Lanes(prior), Lanes(density)) =
            (ln_prior(&evaluator.inputs), self.proposal.ln_density(&evaluator.inputs));
        let ln_likelihood = &evaluator.outputs[0].0;
        let is_defined = |lane: usize| ln_likelihood[lane] < f64::INFINITY;
        Samples {
            ln_weights: std::array::from_fn(|lane| match is_defined(lane) {
                true => ln_likelihood[lane] + (prior[lane] - density[lane]),
                false => f64::NEG_INFINITY,
            }),
            undefined: (0..LANES).filter(|&lane| !is_defined(lane)).count(),
            evaluator,
        }
    }
}
