//! Subset simulation: a small probability as a product of larger conditional ones. See `levels`.

use super::cloud::Cloud;
use super::fit::first_fit;
use super::levels::{Depth, Levels};
use super::mixture::{Component, Mixture};
use super::outcome::Trail;
use super::sampling::ROUGH;
use super::{Effort, Goal, Integrand, Outcome, workers};
use crate::formula::{Fault, decimal};
use crate::job;
use std::sync::Arc;

/// A level holds at most this many numbers.
const MOST_NUMBERS: usize = 50_000_000;
const FEWEST_SAMPLES: usize = 100;

struct Run {
    value: f64,
    /// Of the logarithm of the value.
    variance: f64,
    levels: usize,
    /// The probability of the last level.
    reached: f64,
    evaluations: u64,
    /// Some of the failures.
    failures: Cloud,
}

fn run(integrand: &Integrand, depth: &Depth, count: usize, seed: u64) -> Result<Run, Fault> {
    let mut levels = Levels::new(depth, count, seed, true)?;
    let failures = levels.reach_failure()?;
    let n = integrand.dimension();
    let kept = failures
        .iter()
        .step_by(failures.len().div_ceil(500).max(1))
        .map(|&i| (levels.points.column(i).rows(0, n).into_owned(), 1.0));
    Ok(Run {
        value: levels.probability * failures.len() as f64 / count as f64,
        variance: if failures.is_empty() { 0.0 } else { levels.ln_variance(&failures) },
        levels: levels.count(),
        reached: levels.probability,
        evaluations: levels.evaluations,
        failures: Cloud::new(n, kept.collect()),
    })
}

pub fn subset_simulation(integrand: &Integrand, effort: Effort) -> Result<Outcome, Fault> {
    if integrand.failure.is_none() {
        return Err(Fault::new("`subset_simulation` needs a limit state, not a formula")
            .help("compare it with a level, or use `expectation`"));
    }
    let depth = Depth::new(integrand, ROUGH);
    let largest = MOST_NUMBERS / (depth.dimension + 8);
    let count = match effort.goal {
        Goal::Samples(count) if (FEWEST_SAMPLES..=largest).contains(&(count as usize)) => count as usize,
        Goal::Samples(_) => {
            return Err(Fault::new(format!(
                "a level of this problem takes from {FEWEST_SAMPLES} to {largest} samples"
            ))
            .help("`tolerance =` repeats smaller runs"));
        }
        // The bias of a run falls as 1 / count, so runs to be averaged are as large as is comfortable.
        Goal::Tolerance(_) => (3_000_000 / depth.dimension)
            .min((0.02 * effort.budget / depth.cost()) as usize)
            .clamp(500, 20_000),
    };
    let first = run(integrand, &depth, count, effort.seed)?;
    let (mut values, mut variances, mut evaluations) =
        (vec![first.value], vec![first.variance], first.evaluations);
    if let Goal::Tolerance(tolerance) = effort.goal {
        let most = (effort.budget / (depth.cost() * first.evaluations as f64)) as usize;
        while first.value > 0.0 && values.len() < most && combine(&values, &variances).1 > tolerance {
            let (value, relative) = combine(&values, &variances);
            let share = (tolerance / relative).powi(2).max(values.len() as f64 / most as f64);
            job::estimate(|| job::Estimate { value, error: value * relative, share });
            let wanted = values.len() as f64 * (relative / tolerance).powi(2).min(8.0);
            let repeat = |(): &mut (), index: usize| {
                run(integrand, &depth, count, effort.stage(index as u64).seed)
                    .map(|run| (run.value, run.variance, run.evaluations))
            };
            let indices = values.len()..(wanted as usize + 1).min(most);
            let runs = workers::map(f64::INFINITY, indices, || (), repeat);
            for run in runs {
                let (value, variance, spent) = run?;
                values.push(value);
                variances.push(variance);
                evaluations += spent;
            }
        }
    }
    let (value, relative) = combine(&values, &variances);
    let runs = if values.len() > 1 { format!("{} runs of ", values.len()) } else { String::new() };
    let method = format!(
        "subset simulation, {runs}{} level{} of {count} samples",
        first.levels,
        if first.levels == 1 { "" } else { "s" }
    );
    let mut outcome =
        Outcome { error: Some(value * relative), ..Outcome::new(integrand, &method, value, evaluations) };
    if value == 0.0 {
        outcome.error = None;
        outcome.warn(format!(
            "no failure was found, down to a level of probability {}",
            decimal(first.reached, 1)
        ));
    } else if value == 1.0 {
        outcome.error = Some(1.0 / count as f64);
        outcome.warn(format!("all {count} samples fail"));
    } else if relative > 0.35 {
        outcome.warn("the estimate scatters so widely that it is skewed, and more often low than its error bar shows; use more samples");
    }
    if let Goal::Tolerance(tolerance) = effort.goal
        && relative > tolerance
    {
        outcome
            .warn(format!("the budget ran out for a relative error of {}%", decimal(100.0 * tolerance, 3)));
    }
    let guarded = |cloud: &Cloud| {
        Arc::new(Mixture::new(
            first_fit(cloud, &[], &depth.heading(cloud), effort.seed)
                .iter()
                .flat_map(Component::with_guard)
                .collect(),
        ))
    };
    outcome.trail =
        Trail::Samples((first.levels > 1 && value > 0.0).then(|| guarded(&first.failures)), effort.seed);
    Ok(outcome)
}

/// The mean of independent runs and its relative error; their own scatter takes over as they grow in number.
fn combine(values: &[f64], ln_variances: &[f64]) -> (f64, f64) {
    const TRUST: f64 = 10.0;
    let runs = values.len() as f64;
    let mean = values.iter().sum::<f64>() / runs;
    if mean == 0.0 {
        return (0.0, 0.0);
    }
    let predicted = (ln_variances.iter().sum::<f64>() / runs).exp_m1();
    let scatter: f64 = values.iter().map(|value| (value / mean - 1.0).powi(2)).sum();
    (mean, ((TRUST * predicted + scatter) / (TRUST + runs - 1.0) / runs).sqrt())
}
