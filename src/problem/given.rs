//! Problems that are given data.
//!
//! An estimator that works on an integrand gets an `Updating`. The others, such as time histories, know only parameters
//! that are functions of independent normal variables. For them the updated parameters become functions of one such
//! variable, which picks one of many weighted draws of the posterior.

use super::assumptions::assumptions;
use super::{Definition, DynamicLimit, HistoryQuery, Methods, Models, Parameters, Target};
use crate::distributions::standard_normal;
use crate::dynamics::CrossingRule;
use crate::formula::{Cause, Fault, Formula};
use crate::numerics::distinct;
use crate::reliability::inference::{self, Data, Pool, Updating};
use crate::reliability::{Goal, Outcome, StoppingRule};
use std::sync::Arc;

/// The name of the variable that picks a draw. No script can write it.
pub const POSTERIOR_DRAW: &str = "the posterior";
/// What is left of the tolerance beside the error of the draws.
const TOLERANCE_SHARE: f64 = 0.9;
const UNGUIDED: &str = "that the failure is not governed by parameters far in the tail of the posterior";

/// Declarations under which the parameters follow a posterior.
pub struct Updated {
    pub parameters: Parameters,
    /// Those that are drawn.
    pub names: Vec<Arc<str>>,
    pool: Pool,
    assumptions: Vec<&'static str>,
}

impl Parameters {
    /// The problem, and some `others` numbered alike.
    pub fn updating(
        &self,
        target: &Target,
        data: &Data,
        others: &[Formula],
    ) -> Result<(Updating, Vec<Formula>), Fault> {
        let (integrand, mut numbered) = self.integrand_given(target, Some(data), others)?;
        let own = numbered.split_off(others.len());
        Ok((Updating::new(integrand, Data::of_formulas(std::array::from_fn(|k| own[k].clone()))), numbered))
    }

    /// For a method that involves the parameters `involved`. Draws cover the failures of a `guide`, if there is one.
    /// `None` if the data say nothing of any parameter.
    pub fn updated(
        &self,
        data: &Data,
        guide: Option<&Target>,
        involved: &[Arc<str>],
        stopping: StoppingRule,
    ) -> Result<Option<Updated>, Fault> {
        let symbols: Vec<Formula> = involved.iter().map(Formula::parameter).collect();
        let (updating, _) = self.updating(guide.unwrap_or(&Target::Formula(1.0.into())), data, &symbols)?;
        if updating.is_uninformative()? {
            return Ok(None);
        }
        let pool = inference::pool(&updating, guide.is_some(), stopping.stage(70))?;
        let (mut parameters, mut names) = (self.clone(), updating.integrand.space.names());
        names.truncate(pool.parameters.len());
        parameters.declare(&POSTERIOR_DRAW.into(), Definition::Random(Arc::new(standard_normal())))?;
        let draw = Formula::parameter(&POSTERIOR_DRAW.into());
        parameters.set(names.iter().cloned().zip(pool.parameters.iter().map(|lookup| draw.look_up(lookup))));
        Ok(Some(Updated { parameters, names, pool, assumptions: data_assumptions(&updating.data) }))
    }
}

/// What a likelihood or a condition rests on.
pub fn data_assumptions(data: &Data) -> Vec<&'static str> {
    distinct(data.formulas().iter().flat_map(assumptions))
}

impl Updated {
    /// The rule for a method under these declarations.
    pub fn stopping_rule(stopping: StoppingRule) -> StoppingRule {
        match stopping.goal {
            Goal::Tolerance(tolerance) => {
                StoppingRule { goal: Goal::Tolerance(TOLERANCE_SHARE * tolerance), ..stopping }
            }
            Goal::Samples(_) => stopping,
        }
    }

    pub fn relative_error(&self) -> f64 {
        self.pool.error
    }

    pub fn warnings(&self) -> &[String] {
        &self.pool.outcome.warnings
    }

    /// A method's outcome with the error of the draws added. Its design points are those of the guide.
    pub fn completed(updated: Option<&Self>, outcome: Outcome) -> Outcome {
        let Some(updated) = updated else { return outcome };
        let Outcome { names, points, alpha, evaluations, .. } = updated.pool.outcome.clone();
        let size = outcome.variance.map_or(outcome.value.abs(), f64::sqrt);
        Outcome {
            error: outcome.error.map(|error| error.hypot(updated.pool.error * size)),
            method: outcome.method + "; on draws of the posterior",
            evaluations: outcome.evaluations + evaluations,
            warnings: [updated.warnings(), &outcome.warnings].concat(),
            assumptions: distinct(outcome.assumptions.iter().chain(&updated.assumptions).copied()),
            names: if points.is_empty() { updated.names.clone() } else { names },
            points,
            alpha,
            ..outcome
        }
    }
}

impl Models {
    /// The declarations for time histories of a query, given data. Where crossing rates approximate a `limit`, they guide
    /// the draws.
    pub fn updated(
        &self,
        parameters: &Parameters,
        data: &Data,
        query: HistoryQuery,
        limit: Option<&DynamicLimit>,
        stopping: StoppingRule,
    ) -> Result<Option<Updated>, Fault> {
        let involved = self.histories(parameters, query)?.space.names();
        let guide = limit
            .filter(|limit| limit.event.check().is_ok())
            .map(|limit| Target::of_event(limit.event.clone(), CrossingRule::Poisson));
        let guided = guide.as_ref().map(|guide| parameters.updated(data, Some(guide), &involved, stopping));
        let (mut updated, is_covered) = match guided {
            Some(Err(fault)) if fault.cause == Cause::Impossible => return Err(fault),
            Some(Ok(updated)) => (updated, guide.is_some_and(|guide| !guide.formula().is_linearised())),
            _ => (parameters.updated(data, None, &involved, stopping)?, false),
        };
        if let Some(updated) = updated.as_mut().filter(|_| limit.is_some() && !is_covered) {
            updated.assumptions.push(UNGUIDED);
        }
        Ok(updated)
    }

    /// `true_probability`, given any data.
    pub fn true_probability_given(
        &self,
        parameters: &Parameters,
        data: Option<&Data>,
        limit: &DynamicLimit,
        methods: Methods,
        stopping: StoppingRule,
    ) -> Result<Outcome, Fault> {
        let updated = data.map(|data| {
            self.updated(parameters, data, HistoryQuery::Limit(&limit.written), Some(limit), stopping)
        });
        let Some(updated) = updated.transpose()?.flatten() else {
            return self.true_probability(parameters, limit, methods, stopping);
        };
        // A grid takes parameters that are smooth in their normal variables.
        let outcome = self.true_probability(
            &updated.parameters,
            limit,
            Methods::Histories,
            Updated::stopping_rule(stopping),
        )?;
        Ok(stopping.mark_unfinished(Updated::completed(Some(&updated), outcome)))
    }
}
