//! Sobol's shares of the variance of h, from pairs of samples A and B that swap one parameter at a time.
//!
//! With Aᵢ equal to A but for parameter i, which comes from B: first = E[h(B) (h(Aᵢ) − h(A))] / V
//! (Saltelli, 2010) and total = E[(h(A) − h(Aᵢ))²] / 2V (Jansen, 1999).

use super::sampling::{Sampler, is_settled};
use super::{Effort, Goal, Integrand, workers};
use crate::formula::{Block, BlockEvaluator, Fault, LANES, decimal};
use crate::numerics::Vector;

/// The scatter between this many independent batches gives the errors.
const BATCHES: usize = 32;

pub struct Shares {
    pub first: Vec<f64>,
    pub total: Vec<f64>,
    /// The largest standard error of any of them.
    pub error: f64,
    pub evaluations: u64,
    pub warnings: Vec<String>,
}

/// Adds a block's terms to `sums`: the variance, then each first-order and each total numerator.
fn add_block(
    sampler: &Sampler,
    evaluator: &mut BlockEvaluator,
    block: u64,
    [mean, spread]: [f64; 2],
    sums: &mut Vector,
) -> Result<(), Fault> {
    let read = |evaluator: &BlockEvaluator| evaluator.outputs[0].0.map(|h| (h - mean) / spread);
    sampler.draw(evaluator, 2 * block + 1, LANES)?;
    let (mut others, b) = (evaluator.inputs.clone(), read(evaluator));
    sampler.draw(evaluator, 2 * block, LANES)?;
    let (n, a) = (others.len(), read(evaluator));
    sums[0] += (0..LANES).map(|lane| 0.5 * (a[lane] - b[lane]).powi(2)).sum::<f64>();
    for (i, other) in others.iter_mut().enumerate() {
        std::mem::swap(&mut evaluator.inputs[i], other);
        evaluator.run(LANES);
        let mixed = read(evaluator);
        if let Some(lane) = mixed.iter().position(|h| !h.is_finite()) {
            return Err(sampler.integrand.space.locate(evaluator.explain(0, lane), &evaluator.sample(lane)));
        }
        sums[1 + i] += (0..LANES).map(|lane| b[lane] * (mixed[lane] - a[lane])).sum::<f64>();
        sums[1 + n + i] += (0..LANES).map(|lane| 0.5 * (mixed[lane] - a[lane]).powi(2)).sum::<f64>();
        std::mem::swap(&mut evaluator.inputs[i], other);
    }
    Ok(())
}

/// A tolerance is the absolute standard error of every share.
pub fn sobol(integrand: &Integrand, effort: Effort) -> Result<Shares, Fault> {
    if !integrand.space.is_independent() {
        return Err(Fault::new("Sobol's shares are defined for independent parameters, and these are correlated or depend on each other")
            .help("write them as formulas in independent ones, or see `.importance` of a result"));
    }
    let n = integrand.dimension();
    let block = Block::new(std::slice::from_ref(&integrand.h), &vec![0.0; n]).within(effort.accuracy());
    let pilot = Sampler::new(integrand, &block, None, effort.stage(0))
        .extend(Default::default(), (1e7 / (block.cost() + 20.0)).clamp(256.0, 1e6) as u64)?;
    if pilot.spread <= 1e-14 * pilot.mean_size {
        return Err(Fault::new(format!(
            "this is the same at all of {} samples, so it has no variance to share",
            pilot.count
        ))
        .help("for a rare failure, see `.importance` of `form` or `probability`"));
    }
    let sampler = Sampler::new(integrand, &block, None, effort);
    let round_cost = (BATCHES * LANES) as f64 * (2.0 * sampler.cost() + n as f64 * (block.cost() + 4.0));
    let (mut goal, most, tolerance) = match effort.goal {
        Goal::Samples(count) => (count.div_ceil((BATCHES * LANES) as u64), 0, f64::INFINITY),
        Goal::Tolerance(tolerance) => (1, (0.25 * effort.budget / round_cost) as u64, tolerance),
    };
    let (mut batches, mut rounds) = (vec![Vector::zeros(1 + 2 * n); BATCHES], 0);
    loop {
        let extend = |evaluator: &mut BlockEvaluator, batch: usize| {
            let mut sums = batches[batch].clone();
            for round in rounds..goal {
                add_block(
                    &sampler,
                    evaluator,
                    round * BATCHES as u64 + batch as u64,
                    [pilot.mean, pilot.spread],
                    &mut sums,
                )?;
            }
            Ok(sums)
        };
        batches = workers::map(f64::INFINITY, 0..BATCHES, || block.evaluator(), extend)
            .into_iter()
            .collect::<Result<_, Fault>>()?;
        rounds = goal;
        let sums: Vector = batches.iter().sum();
        let shares = &sums / sums[0];
        let squares: Vector =
            batches.iter().map(|batch| ((batch - batch[0] * &shares) / sums[0]).map(|x| x * x)).sum();
        let error = if sums[0] > 0.0 {
            (squares.max() * BATCHES as f64 / (BATCHES - 1) as f64).sqrt()
        } else {
            f64::INFINITY
        };
        if error > tolerance && rounds < most {
            goal = ((rounds as f64 * (1.1 * (error / tolerance).powi(2)).min(8.0)).ceil() as u64).min(most);
            continue;
        }
        if error.is_infinite() {
            return Err(Fault::new("this is the same at every sample, so it has no variance to share")
                .help("use more samples"));
        }
        let mut warnings = Vec::new();
        warnings.extend(
            (error > tolerance)
                .then(|| format!("the budget ran out with errors of up to {}", decimal(error, 2))),
        );
        warnings.extend(
            (!is_settled(&pilot)).then(|| {
                "a few samples supply most of the variance, so the shares are unreliable".to_string()
            }),
        );
        let part = |first: usize| shares.rows(first, n).iter().map(|share| share.clamp(0.0, 1.0)).collect();
        let evaluations = pilot.count + rounds * (BATCHES * LANES * (n + 2)) as u64;
        return Ok(Shares { first: part(1), total: part(1 + n), error, evaluations, warnings });
    }
}
