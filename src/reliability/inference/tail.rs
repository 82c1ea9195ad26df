//! Whether a mean exists under a posterior. Data can only lighten the tail that h has under the prior.

use super::numerator::{extended, shaped};
use super::posterior::Posterior;
use super::tempering::{Path, Run};
use super::updating::Updating;
use crate::formula::Has;
use crate::reliability::stopping_rule::SEARCH_ACCURACY;
use crate::reliability::{StoppingRule, Tail};

/// The index is measured between these levels of |h|, each five times rarer than the last.
const LEVELS: [usize; 2] = [6, 14];
/// The levels may take this share of the budget.
const BUDGET_SHARE: f64 = 0.1;

/// −Δ ln P / Δ ln |h| in the posterior's own tail. It is infinite if the levels come to an end.
fn index_by_levels(updating: &Updating, posterior: &Posterior, stopping: StoppingRule) -> Option<f64> {
    let (integrand, n, seed) = (&updating.integrand, updating.integrand.dimension(), stopping.stage(38).seed);
    let formulas = [updating.ln_weight.clone(), 0.0.into(), -integrand.ln_size()];
    let path = Path::new(formulas, &posterior.centre(n), shaped(updating, posterior), SEARCH_ACCURACY);
    let mut run = Run::new(&path, extended(posterior.heaviest()?, n, seed), seed);
    let mut marks = Vec::new();
    for level in 1..=LEVELS[1] {
        (run.work < BUDGET_SHARE * stopping.budget).then_some(())?;
        if !run.lower_threshold(f64::NEG_INFINITY) {
            return Some(f64::INFINITY);
        }
        marks.extend(
            LEVELS
                .contains(&level)
                .then(|| [run.population.ln_mass, run.margins().fold(f64::NEG_INFINITY, f64::max)]),
        );
    }
    Some((marks[0][0] - marks[1][0]) / (marks[0][1] - marks[1][1]))
}

pub(super) fn tail(updating: &Updating, posterior: &Posterior, stopping: StoppingRule) -> Tail {
    let (integrand, data) = (&updating.integrand, &updating.data);
    let prior = Tail::of(integrand, Some(stopping));
    if !prior.has_no_moment(2) || !updating.ln_weight.has(Has::Input) {
        return prior;
    }
    // h L along the axes of the prior overrates the tail where the posterior narrows on the way, as in a hierarchy.
    let weight = data.condition.select((&data.ln_likelihood - posterior.ln_evidence).exp(), 0.0);
    let weighted =
        Tail::of(&updating.with(integrand.kind, &integrand.of_parameters * weight).integrand, Some(stopping));
    let index = weighted.has_no_moment(2).then(|| index_by_levels(updating, posterior, stopping)).flatten();
    index.map_or(weighted, |index| weighted.unless_lighter(index))
}
