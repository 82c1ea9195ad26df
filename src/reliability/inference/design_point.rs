//! The most likely point of failure under a posterior: the maximum of h L φ, found from the centre of its importance density.

use super::maxima::Cost;
use super::mixture::Gaussian;
use super::numerator::Numerator;
use super::posterior::Posterior;
use super::updating::Updating;
use crate::formula::{Evaluator, Formula, Has, Memo, Tape};
use crate::numerics::trust_region::{Termination, minimize};
use crate::numerics::{Vector, constrained};
use crate::reliability::asymptotic::design_points::CutSetProgram;
use crate::reliability::region::Region;
use crate::reliability::{Integrand, Kind, Outcome};

/// The search is left out if one value takes more nanoseconds than this, over the squared number of parameters.
const MOST_WORK: f64 = 2e7;

/// The integrand in coordinates v with u = mean + S v, in which a Gaussian is φ.
pub(super) fn whitened(integrand: &Integrand, gaussian: &Gaussian) -> Integrand {
    let [root, _] = gaussian.factors(gaussian.shaped());
    let space = integrand.space.whitened(&gaussian.mean, root);
    Integrand::new(space, integrand.kind, integrand.of_parameters.clone(), integrand.failure.clone())
}

/// The outcome with that point, if a search finds one.
pub(super) fn with_design_point(
    mut outcome: Outcome,
    updating: &Updating,
    posterior: &Posterior,
    numerator: &Numerator,
) -> Outcome {
    let (n, space) = (updating.integrand.dimension(), &updating.integrand.space);
    if !updating.integrand.is_probability() || outcome.value == 0.0 || space.has_discrete() {
        return outcome;
    }
    let fitted = numerator
        .adapted
        .as_ref()
        .map_or(&posterior.proposal, |adapted| &adapted.proposal)
        .extended(n)
        .fitted;
    let Some(heaviest) = fitted.iter().max_by(|a, b| a.weight.total_cmp(&b.weight)) else { return outcome };
    // Coordinates on the scale of the nearest mode keep the search well conditioned.
    let distance = |own: &&Gaussian| (heaviest.mean.rows(0, own.mean.len()) - &own.mean).norm();
    let modes = posterior.maxima.peaks.iter().filter(|peak| peak.is_regular).map(|peak| &peak.gaussian);
    let mode =
        modes.min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(&posterior.overall).extended(n);
    let (integrand, [_, inverse]) = (whitened(&updating.integrand, &mode), mode.factors(mode.shaped()));
    let mut start = &heaviest.mean - &mode.mean;
    let first = inverse * start.rows(0, mode.shaped());
    start.rows_mut(0, mode.shaped()).copy_from(&first);
    let cost = integrand.space.prior_half_square() - integrand.in_normal_space(&updating.data.ln_likelihood);
    let mut condition = updating.data.condition.and(&updating.data.possible);
    let objective = match integrand.kind {
        Kind::Indicator => {
            condition = condition.and(&integrand.of_parameters);
            cost.clone()
        }
        _ => &cost - integrand.ln_size(),
    };
    let at_start: Vec<Formula> = start.iter().map(|&v| v.into()).collect();
    let height = |piece: &Formula| {
        crate::formula::evaluate(&[piece.compose(&at_start, &mut Memo::default())])
            .map_or(f64::INFINITY, |g| g[0])
    };
    let depth = |cut: &Vec<Formula>| cut.iter().map(height).fold(f64::NEG_INFINITY, f64::max);
    let cuts = Region::new(&integrand, &condition, true).cuts().into_iter().map(|cut| (depth(&cut), cut));
    let Some((_, cut)) = cuts.min_by(|a, b| a.0.total_cmp(&b.0)) else { return outcome };
    let tape = Tape::new(&[&cut[..], &[objective.clone(), cost]].concat(), n);
    let evaluator = Evaluator::new(&tape);
    if tape.cost() * (n * n) as f64 > MOST_WORK || evaluator.check_differentiable().is_err() {
        return outcome;
    }
    let (point, mut evaluator): (Option<Vector>, _) = if cut.is_empty() {
        let mut cost = Cost { evaluator, held: Vec::new(), has_solver: objective.has(Has::Kernel) };
        (
            if let Termination::Converged(minimum) = minimize(&mut cost, start, &|_, _| false) {
                Some(minimum.point)
            } else {
                None
            },
            cost.evaluator,
        )
    } else {
        let mut program = CutSetProgram { evaluator, pieces: cut.len(), has_objective: true };
        (
            constrained::solve(&mut program, start, &|_| false).ok().flatten().map(|found| found.point),
            program.evaluator,
        )
    };
    if let Some(point) = point {
        // The posterior falls along the direction in which the failure lies.
        let descent = -evaluator.at(point.as_slice()).gradient(cut.len() + 1);
        outcome.points = vec![integrand.space.physical(point.as_slice())];
        outcome.alpha =
            integrand.space.alpha(point.as_slice(), descent.as_slice()).filter(|_| descent.norm() > 1e-3);
    }
    Outcome { evaluations: outcome.evaluations + evaluator.runs(), ..outcome }
}
