//! Path integration with random parameters, after Nielsen and Köylüoğlu (1996).
//!
//! The paper adds a random parameter to the state vector of its equation (1), with zero rate. No probability moves
//! along such a state, so Seldom solves one problem for each value of the parameters θ, and averages:
//!
//! ```text
//! f(x) = ∫ f(x | θ) p(θ) dθ,   P = ∫ P(θ) p(θ) dθ
//! ```
//!
//! Each problem is solved on two grids, whose errors are as 4 to 1. Richardson extrapolation of ln P then gives P =
//! P_fine (P_fine / P_coarse)^⅓. The grids themselves are in `dynamics::histories`.

use super::HistoryProblem;
use super::affine::Affine;
use crate::dynamics::Density;
use crate::formula::{Fault, Formula, Memo, Op, Symbol, evaluate};
use crate::numerics::kronrod::Inexact;
use crate::reliability::{Outcome, ProbitRule, hermite_rules, on_all_cores};

/// Limits on the number of solves, which keep a call to a few seconds: for two states, for the stationary
/// density of one, and for its transient.
const MAX_SOLVES_TWO_STATES: usize = 16;
const MAX_SOLVES_STATIONARY: usize = 600;
const MAX_SOLVES_TRANSIENT: usize = 150;
/// The solves of one call share this many times the work that a single solve may take.
const TOTAL_WORK: f64 = 2.0;
/// Extrapolation trusts a ratio between the two grids' probabilities up to this, or down to its reciprocal.
const MAX_GRID_RATIO: f64 = 10.0;
/// Keeps that ratio finite where the coarse grid absorbs nothing.
const TINY_PROBABILITY: f64 = 1e-300;
/// The fine grid's error is taken as this share of the difference between the grids. Exact second order would give ⅓.
const GRID_ERROR_SHARE: f64 = 0.5;
/// A relative error above this draws a warning.
const WARNING_ERROR: f64 = 0.1;
/// The averaged density takes the finest spacing among its parts, unless that needs more points than this.
const MAX_DENSITY_POINTS: f64 = 4e4;

/// The density of a signal, averaged over the random parameters.
pub struct SignalDensity {
    pub density: Density,
    /// The estimated relative error of its variance.
    pub error: f64,
    /// The probability mass that left the grids.
    pub lost: f64,
}

/// What a coarse and a fine grid give for one value of the parameters.
struct ConditionalSolution {
    densities: [Density; 2],
    absorbed: [f64; 2],
    lost: f64,
}

/// A signal or a barrier as scale × state + offset.
type StateForm = (usize, Formula, Formula);

fn too_many_parameters(parameters: usize) -> Fault {
    Fault::too_large(format!("`path_integration` would take too long over {parameters} random parameters"))
        .help("`simulate` takes any number")
}

impl HistoryProblem {
    /// The watched signals or barriers, which must all be on one state.
    fn state_forms(&self) -> Result<Vec<StateForm>, Fault> {
        if self.space.has_discrete() {
            return Err(Fault::needs_simulation(
                "`path_integration` needs slopes in the parameters, and a discrete one has none",
            )
            .help("use `simulate`, or fix it with `at`"));
        }
        let state_forms = self.outputs.watched.iter().map(as_state_form).collect::<Option<Vec<_>>>();
        state_forms.filter(|state_forms| !state_forms.is_empty() && state_forms.iter().all(|form| form.0 == state_forms[0].0)).ok_or_else(|| {
            Fault::needs_simulation("`path_integration` takes one state, such as a displacement or a velocity, and fixed barriers on it").help("`simulate` takes any signal or limit")
        })
    }

    fn max_solves(&self, is_stationary: bool) -> usize {
        match self.motion.rates.len() {
            2.. => MAX_SOLVES_TWO_STATES,
            _ if is_stationary => MAX_SOLVES_STATIONARY,
            _ => MAX_SOLVES_TRANSIENT,
        }
    }

    /// Solves at the point u of standard normal space. The work is shared among so many `solves`.
    fn solve(
        &self,
        state_forms: &[StateForm],
        u: &[f64],
        is_stationary: bool,
        solves: usize,
    ) -> Result<ConditionalSolution, Fault> {
        let (point, mut memo): (Vec<Formula>, _) = (u.iter().map(|&u| u.into()).collect(), Memo::default());
        let mut at_u = |formula: &Formula| formula.compose(&point, &mut memo);
        let (mut barriers, mut scale_and_offset) = ([f64::NEG_INFINITY, f64::INFINITY], [1.0, 0.0]);
        for (_, scale, offset) in state_forms {
            let numbers = evaluate(&[at_u(scale), at_u(offset)])?;
            match (self.failure.is_some(), -numbers[1] / numbers[0]) {
                (false, _) => scale_and_offset = [numbers[0], numbers[1]],
                (true, level) if numbers[0] > 0.0 => barriers[1] = barriers[1].min(level),
                (true, level) => barriers[0] = barriers[0].max(level),
            }
        }
        let (duration, motion) = (evaluate(&[at_u(&self.outputs.duration)])?[0], self.motion.map(&mut at_u));
        let start = evaluate(&motion.initial)?.get(state_forms[0].0).copied().filter(|_| motion.from_rest);
        // There is no safe region, or the state starts outside it.
        if barriers[0] >= barriers[1]
            || start.is_some_and(|start| start <= barriers[0] || start >= barriers[1])
        {
            let none = Density { low: 0.0, spacing: 1.0, values: Vec::new() };
            return Ok(ConditionalSolution {
                densities: [none.clone(), none],
                absorbed: [1.0; 2],
                lost: 0.0,
            });
        }
        if !scale_and_offset[0].is_normal() || (duration == 0.0 && !is_stationary) {
            return Err(Fault::new("this signal has one value, and so no density"));
        }
        let (duration, share) = ((!is_stationary).then_some(duration), (TOTAL_WORK / solves as f64).min(1.0));
        let solved = motion.integrate_paths(state_forms[0].0, duration, barriers, share)?;
        let (absorbed, lost) = (solved.each_ref().map(|solved| solved.absorbed), solved[1].lost);
        Ok(ConditionalSolution {
            densities: solved.map(|solved| scaled(solved.density, scale_and_offset)),
            absorbed,
            lost,
        })
    }

    /// The probability of the first passage, extrapolated from the two grids.
    pub fn absorption_probability(&self) -> Result<Outcome, Fault> {
        let (state_forms, n) = (self.state_forms()?, self.space.dimension());
        let rule = ProbitRule::new(n, self.max_solves(false)).ok_or_else(|| too_many_parameters(n))?;
        let conditional = |u: &[f64]| {
            let solved = self.solve(&state_forms, u, false, rule.most_solves());
            let ConditionalSolution { absorbed: [coarse, fine], lost, .. } =
                solved.map_err(|fault| self.space.locate(fault, u))?;
            let value = (fine
                * (fine / coarse.max(TINY_PROBABILITY)).clamp(1.0 / MAX_GRID_RATIO, MAX_GRID_RATIO).cbrt())
            .clamp(0.0, 1.0);
            Ok(Inexact { value, error: GRID_ERROR_SHARE * (fine - coarse).abs() + lost })
        };
        let (Inexact { value, error }, solves) = rule.mean(&conditional)?;
        let mut outcome = Outcome::of_probability("path integration", value.min(1.0), error, solves);
        outcome.warnings.extend((error > WARNING_ERROR * value).then(|| "the grids or the rules over the parameters disagree by much, so the error is itself rough; check this with `simulate`".into()));
        let jumps = "a rare value of the parameters switches the model or its barrier, and the few values that are solved for may miss it; check this with `simulate`";
        outcome.warnings.extend((!self.rare_switches().is_empty()).then(|| jumps.into()));
        outcome.warnings.extend(self.multiple_wells_warning());
        outcome.names = self.space.names();
        Ok(outcome)
    }

    /// The solution at each node of two Gauss–Hermite rules, with its weight in each.
    fn node_solutions(&self, is_stationary: bool) -> Result<Vec<([f64; 2], ConditionalSolution)>, Fault> {
        let (state_forms, n) = (self.state_forms()?, self.space.dimension());
        let nodes = hermite_rules(n, self.max_solves(is_stationary)).ok_or_else(|| too_many_parameters(n))?;
        let solve_node = |index: usize| {
            let (u, weights) = &nodes[index];
            let solution = self.solve(&state_forms, u, is_stationary, nodes.len());
            Ok((*weights, solution.map_err(|fault| self.space.locate(fault, u))?))
        };
        on_all_cores(nodes.len(), solve_node).into_iter().collect()
    }

    pub fn density(&self, is_stationary: bool) -> Result<SignalDensity, Fault> {
        if is_stationary && self.motion.from_rest {
            return Err(super::linear::time_varying());
        }
        let node_solutions = self.node_solutions(is_stationary)?;
        // Rule 0 is the finer rule over the parameters, and grid 1 the finer grid.
        let variance = |rule: usize, grid: usize| {
            let moments = || {
                node_solutions
                    .iter()
                    .map(|(weights, solution)| (weights[rule], solution.densities[grid].moments()))
            };
            let mean: f64 = moments().map(|(weight, [own, _])| weight * own).sum();
            moments().map(|(weight, [own, variance])| weight * (variance + (own - mean).powi(2))).sum::<f64>()
        };
        let error = (GRID_ERROR_SHARE * (variance(0, 1) - variance(0, 0)).abs()
            + (variance(0, 1) - variance(1, 1)).abs())
            / variance(0, 1);
        let used = || {
            node_solutions
                .iter()
                .filter(|(weights, _)| weights[0] > 0.0)
                .map(|(weights, solution)| (weights[0], &solution.densities[1]))
        };
        let low = used().map(|(_, density)| density.low).fold(f64::MAX, f64::min);
        let high = used()
            .map(|(_, density)| density.low + density.spacing * density.values.len() as f64)
            .fold(f64::MIN, f64::max);
        let spacing = used()
            .map(|(_, density)| density.spacing)
            .fold(f64::MAX, f64::min)
            .max((high - low) / MAX_DENSITY_POINTS);
        let at = |node: usize| {
            used().map(|(weight, density)| weight * density.at(low + node as f64 * spacing)).sum()
        };
        let density = Density {
            low,
            spacing,
            values: (0..((high - low) / spacing).round() as usize).map(at).collect(),
        };
        Ok(SignalDensity {
            density,
            error,
            lost: node_solutions.iter().map(|(weights, solution)| weights[0] * solution.lost).sum(),
        })
    }
}

/// The density of scale × x + offset.
fn scaled(Density { low, spacing, mut values }: Density, [scale, offset]: [f64; 2]) -> Density {
    let first = if scale > 0.0 { low } else { low + spacing * (values.len() as f64 - 1.0) };
    values.iter_mut().for_each(|value| *value /= scale.abs());
    if scale < 0.0 {
        values.reverse();
    }
    Density { low: scale * first + offset, spacing: spacing * scale.abs(), values }
}

/// `None` unless the signal is linear in exactly one state.
fn as_state_form(signal: &Formula) -> Option<StateForm> {
    // `Affine` takes only signals for atoms, so the states of the recurrence become signals again.
    let as_signal = |node: &Formula| {
        if let Op::Symbol(Symbol::Dummy(i)) = node.op() { Some(super::model::signal(*i)) } else { None }
    };
    let Affine { terms, offset } = Affine::of(&signal.replace(&mut Memo::default(), as_signal));
    let [(atom, scale)] = &terms[..] else { return None };
    Some((atom.as_signal()?.id, scale.clone(), offset))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scaling_a_density_maps_its_moments() {
        let density = Density { low: 1.0, spacing: 0.5, values: vec![0.0, 1.2, 0.6, 0.2, 0.0] };
        let ([mean, variance], mapped) = (density.moments(), scaled(density, [-3.0, 2.0]).moments());
        assert!((mapped[0] - (2.0 - 3.0 * mean)).abs() < 1e-12 && (mapped[1] - 9.0 * variance).abs() < 1e-12);
    }
}
