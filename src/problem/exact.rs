//! The true probability of a dynamic limit, for `rule = "exact"` and `simulate`.
//!
//! A linear model whose limit joins linear barriers by `and` and `or` is lowered to a `PassageModel`, and its probability
//! by independent crossings is then corrected by conditioned paths. A model of one state takes path integration, and
//! everything else time histories.

use super::affine::Affine;
use super::equations::Equations;
use super::failure_modes::{Failure, Splitting};
use super::{Event, HistoryProblem, HistoryQuery, Models, Parameters, Purpose, Target, assumptions};
use crate::dynamics::{
    Barrier, CrossingRule, GaussianPassage, Logic, Output, PassageModel, Response, first_passage,
};
use crate::formula::{Binary, Cause, Fault, Formula, Has, Memo, Op, Symbol};
use crate::reliability::cases::{self, Case};
use crate::reliability::{Correction, Integrand, Kind, Outcome, SensitivityState, Space, StoppingRule};
use std::ops::RangeInclusive;

/// Each signal of a union is searched on its own for the parameters that matter, if there are so many signals and
/// parameters. With fewer, fitting finds them as well; with more, the searches take longer than they save.
const TERMS: RangeInclusive<usize> = 3..=60;
const TERM_PARAMETERS: RangeInclusive<usize> = 5..=100;
/// With more states, even one path takes too long for a quick look.
const MOST_QUICK_STATES: usize = 50;
const MOST_QUICK_FITTED: usize = 8;
/// The nanoseconds that the true probability of one case of the discrete parameters takes, roughly.
const CASE_COST: f64 = 3e8;

/// A dynamic limit, as the script wrote it and as crossing rates see it.
#[derive(Clone)]
pub struct DynamicLimit {
    pub written: Formula,
    pub event: Event,
}

/// The methods that may find a true probability.
#[derive(Clone, Copy, PartialEq)]
pub enum Methods {
    Any,
    /// `simulate` stays independent of `path_integration`, so that each can check the other.
    Histories,
}

/// Collects the barriers and the conditions of a limit. Its methods give `None` for what is not made of those.
struct Lowering<'m> {
    models: &'m Models,
    equations: Equations<'m>,
    duration: Formula,
    /// The terms of each signal, and the condition on `time` under which it counts.
    signals: Vec<(Vec<(Formula, Formula)>, Formula)>,
    /// The first margin on each signal, before it was lowered.
    written: Vec<Formula>,
    barriers: Vec<Barrier>,
    conditions: Vec<Formula>,
    from_rest: bool,
}

fn durations(failure: &Failure) -> Vec<Formula> {
    match failure {
        Failure::Within { duration, .. } => vec![duration.clone()],
        Failure::Any(parts) | Failure::All(parts) => parts.iter().flat_map(durations).collect(),
        _ => Vec::new(),
    }
}

/// The condition on `time` behind a `Failure::Gate`.
fn gate_condition(gate: &Formula) -> Formula {
    match (gate.op(), gate.args()) {
        (Op::Select, [condition, then, _]) if then.as_constant().is_some_and(|then| then > 0.0) => {
            condition.clone()
        }
        _ => Formula::from(0.0).less(gate),
    }
}

fn is_static(failure: &Failure) -> bool {
    match failure {
        Failure::Comparison { excess, .. } => !excess.varies(),
        Failure::Any(parts) | Failure::All(parts) => parts.iter().all(is_static),
        _ => false,
    }
}

impl Lowering<'_> {
    /// A part of the limit that is outside every `within`.
    fn outside(&mut self, failure: &Failure) -> Option<Logic> {
        let mut all =
            |parts: &[Failure]| parts.iter().map(|part| self.outside(part)).collect::<Option<Vec<_>>>();
        match failure {
            Failure::Any(parts) => all(parts).map(Logic::Any),
            Failure::All(parts) => all(parts).map(Logic::All),
            Failure::Comparison { excess, includes_zero } if !excess.varies() => {
                let zero = Formula::from(0.0);
                self.conditions.push(if *includes_zero { zero.at_most(excess) } else { zero.less(excess) });
                Some(Logic::Condition(self.conditions.len() - 1))
            }
            Failure::Within { inner, duration, holds: true } => {
                let gate = if *duration == self.duration {
                    1.0.into()
                } else {
                    Formula::from(Symbol::Time).at_most(duration)
                };
                self.inside(inner, &gate)
            }
            _ => None,
        }
    }

    /// That a part holds at some moment at which `gate` does.
    fn inside(&mut self, failure: &Failure, gate: &Formula) -> Option<Logic> {
        match failure {
            _ if is_static(failure) => {
                let is_open =
                    if gate.is(1.0) { Logic::Constant(true) } else { self.passed(&1.0.into(), gate)? };
                Some(Logic::All(vec![self.outside(failure)?, is_open]))
            }
            Failure::Gate(own) => self.passed(&1.0.into(), &gate.and(gate_condition(own))),
            Failure::Comparison { excess, .. } => self.passed(excess, gate),
            Failure::Any(parts) => {
                parts.iter().map(|part| self.inside(part, gate)).collect::<Option<_>>().map(Logic::Any)
            }
            Failure::All(_) => {
                let (mut pending, mut gate, mut logic, mut moving) =
                    (vec![failure], gate.clone(), Vec::new(), Vec::new());
                while let Some(part) = pending.pop() {
                    match part {
                        Failure::All(parts) => pending.extend(parts),
                        Failure::Gate(own) => gate = gate.and(gate_condition(own)),
                        _ if is_static(part) => logic.push(self.outside(part)?),
                        _ => moving.push(part),
                    }
                }
                logic.push(match moving[..] {
                    [] => self.passed(&1.0.into(), &gate)?,
                    [only] => self.inside(only, &gate)?,
                    // Two signals that must pass their levels at the same moment.
                    _ => return None,
                });
                Some(Logic::All(logic))
            }
            Failure::Within { .. } => None,
        }
    }

    fn passed(&mut self, margin: &Formula, gate: &Formula) -> Option<Logic> {
        self.from_rest |= self.models.mentions_time(margin);
        let mut branches = Vec::new();
        for branch in self.models.branches(margin).ok()? {
            let (terms, level) = self.equations.signal_and_level(&branch).ok()?;
            let mirrored: Vec<_> = terms.iter().map(|(atom, value)| (atom.clone(), -value)).collect();
            let known = self
                .signals
                .iter()
                .position(|known| known.1 == *gate && (known.0 == terms || known.0 == mirrored));
            let sign = if known.is_some_and(|known| self.signals[known].0 != terms) { -1.0 } else { 1.0 };
            self.written.extend(known.is_none().then(|| branch.clone()));
            self.signals.extend(known.is_none().then(|| (terms, gate.clone())));
            let barrier = Barrier {
                signal: known.unwrap_or(self.signals.len() - 1),
                sign,
                level: gate.select(level, 1.0),
            };
            let place = self.barriers.iter().position(|known| *known == barrier);
            self.barriers.extend(place.is_none().then_some(barrier));
            branches.push(Logic::Passed(place.unwrap_or(self.barriers.len() - 1)));
        }
        Some(Logic::Any(branches))
    }
}

/// For a steady signal that has no finite rate: the event by Rice's formula, with the white noise left out of the rate.
/// It is no probability of failure, but it is large where that is.
fn guide(model: &PassageModel) -> Option<Event> {
    fn event(logic: &Logic, leaves: &[Event], conditions: &[Formula]) -> Event {
        let joined = |parts: &[Logic], join: fn(Event, Event) -> Event, empty: f64| {
            parts
                .iter()
                .map(|part| event(part, leaves, conditions))
                .reduce(join)
                .unwrap_or(Event::Static(empty.into()))
        };
        match logic {
            Logic::Constant(truth) => Event::Static(f64::from(*truth).into()),
            Logic::Condition(k) => Event::Static(conditions[*k].clone()),
            Logic::Passed(barrier) => leaves[*barrier].clone(),
            Logic::Any(parts) => joined(parts, Event::either, 0.0),
            Logic::All(parts) => joined(parts, Event::both, 1.0),
        }
    }
    let response = |barrier: &Barrier| {
        let (signal, mut levels) = (model.signals[barrier.signal].clone(), [None, None]);
        levels[usize::from(barrier.sign < 0.0)] = Some(barrier.level.clone());
        Response {
            rate: model.system.rate_of(&signal),
            signal,
            second_derivative: Output::of_states(Vec::new()),
            levels,
        }
    };
    let responses: Vec<Response> = model.barriers.iter().map(response).collect();
    (!model.system.from_rest && responses.iter().all(Response::is_steady)).then_some(())?;
    let passage = |barriers| Event::Passage { signals: vec![barriers], duration: model.duration.clone() };
    let leaves: Vec<Event> = model.system.barriers(&responses).into_iter().map(passage).collect();
    Some(event(&model.logic, &leaves, &model.conditions))
}

/// The probability of each stationary signal of a union on its own.
fn terms(event: &Event) -> Vec<Formula> {
    match event {
        Event::Passage { signals, duration } => {
            signals.chunks(1).map(|signal| first_passage(signal, duration, CrossingRule::Poisson)).collect()
        }
        Event::Any(events) => events.iter().flat_map(terms).collect(),
        _ => Vec::new(),
    }
}

impl PassageModel {
    fn formulas(&self) -> Vec<Formula> {
        let mut formulas = Vec::new();
        self.map(&mut |formula| formulas.push_mut(formula.clone()).clone());
        formulas
    }

    /// Compiled, from its `formulas` as the `integrand` has numbered them.
    fn compiled(&self, integrand: &Integrand, numbered: Vec<Formula>) -> Result<GaussianPassage, Fault> {
        let mut memo = Memo::default();
        let in_normal_space =
            numbered.iter().map(|formula| formula.compose(&integrand.space.values, &mut memo));
        let lowered: Memo = self.formulas().into_iter().zip(in_normal_space).collect();
        GaussianPassage::new(&self.map(&mut |formula| lowered[formula].clone()), integrand.dimension())
    }
}

impl Models {
    /// `None` unless the model is linear, and its limit is made of linear barriers.
    fn passage_model(&self, parameters: &Parameters, written: &Formula) -> Option<PassageModel> {
        let (signals, failure) = (
            std::slice::from_ref(written),
            Failure::new(written, true, Splitting { is_random: &|_| false, cases: 0 }),
        );
        if self.states_under_spectra(signals).is_none() {
            return self.white_passage_model(&failure).map(|found| found.0);
        }
        Equations::new(self).is_linear(written).then_some(())?;
        let duration = &Formula::reduce(Binary::Max, durations(&failure))?;
        let purpose = Purpose { signals, duration, from_rest: false, is_limit: true, is_lasting: false };
        let (mut model, forms) =
            self.with_filters(parameters, purpose).ok()??.white_passage_model(&failure)?;
        if !model.system.from_rest && model.signals.iter().all(Output::is_steady) {
            // The tail is very sensitive to the variance, so each barrier is moved to keep its true distance in standard deviations.
            let pairs: Vec<_> = model.signals.iter().map(|signal| (signal, signal)).collect();
            let (fitted, means) = (
                model.system.covariances(&pairs),
                model.system.means(&model.signals.iter().collect::<Vec<_>>()),
            );
            let (system, outputs) = self.outputs(&forms, false).ok()?;
            let exact =
                system.covariances(&outputs.iter().map(|signal| (signal, signal)).collect::<Vec<_>>());
            for Barrier { signal, sign, level } in &mut model.barriers {
                let (mean, ratio) = (
                    *sign * &means[*signal],
                    exact[*signal].at_most(0.0).select(1.0, (&fitted[*signal] / &exact[*signal]).sqrt()),
                );
                *level = (&*level - &mean) * ratio + mean;
            }
        }
        Some(model)
    }

    /// The same without spectral loads. It also gives each signal as the script wrote it, but for an offset.
    fn white_passage_model(&self, failure: &Failure) -> Option<(PassageModel, Vec<Formula>)> {
        let mut all = durations(failure);
        all.dedup();
        let mut lowering = Lowering {
            models: self,
            equations: Equations::new(self),
            duration: Formula::reduce(Binary::Max, all)?,
            signals: Vec::new(),
            written: Vec::new(),
            barriers: Vec::new(),
            conditions: Vec::new(),
            from_rest: false,
        };
        let logic = lowering.outside(failure)?;
        let Lowering { mut equations, duration, signals, written, barriers, conditions, from_rest, .. } =
            lowering;
        let gated = |(terms, gate): (_, Formula)| {
            Affine::of(&gate.select(Affine { terms, offset: 0.0.into() }.formula(), 0.0))
        };
        let forms: Vec<Affine> = signals.into_iter().map(gated).collect();
        // A nonlinear model would come back linearised.
        equations
            .is_linear(&Formula::sum(forms.iter().flat_map(|form| &form.terms).map(|term| term.0.abs())))
            .then_some(())?;
        let (mut system, signals) = equations.linear_system(&forms, from_rest).ok()?;
        system.from_rest |= from_rest;
        let model = PassageModel { system, signals, barriers, conditions, logic, duration };
        let is_whole = |formula: &Formula| !formula.has(Has::Signal);
        let is_usable =
            !model.system.states.is_empty() && model.signals.iter().all(|signal| signal.noises.is_empty());
        (is_usable && model.formulas().iter().all(is_whole)).then_some((model, written))
    }

    /// The true probability by conditioned paths; `None` where they do not apply, or fail.
    pub fn conditioned_probability(
        &self,
        parameters: &Parameters,
        limit: &DynamicLimit,
        stopping: StoppingRule,
    ) -> Result<Option<Outcome>, Fault> {
        let Some(model) = self.passage_model(parameters, &limit.written) else { return Ok(None) };
        let (formulas, is_poisson) = (model.formulas(), limit.event.check().is_ok());
        let estimate = || {
            let (integrand, numbered) =
                match if is_poisson { Some(limit.event.clone()) } else { guide(&model) } {
                    Some(event) => {
                        let terms = Some(terms(&event))
                            .filter(|terms| TERMS.contains(&terms.len()))
                            .unwrap_or_default();
                        let target = Target::of_event(event, CrossingRule::Poisson);
                        let (mut integrand, mut numbered) =
                            parameters.integrand_with(&target, &[&formulas[..], &terms].concat())?;
                        let terms = numbered.split_off(formulas.len());
                        integrand.terms =
                            if TERM_PARAMETERS.contains(&integrand.dimension()) { terms } else { Vec::new() };
                        (integrand, numbered)
                    }
                    None => match parameters.numbered(&formulas)? {
                        (space, numbered) if space.dimension() == 0 => {
                            (Integrand::new(space, Kind::Probability, 1.0.into(), None), numbered)
                        }
                        _ => return Ok(None),
                    },
                };
            let passage = model.compiled(&integrand, numbered)?;
            let sample = |u: &[f64], halvings, checks, seed| passage.sample(u, halvings, checks, seed);
            Correction { approximation: &integrand, is_poisson, sample: &sample }.probability(stopping)
        };
        match estimate() {
            Err(fault)
                if fault.cause.allows_simulation()
                    || matches!(fault.cause, Cause::TooLarge | Cause::NotConverged) =>
            {
                Ok(None)
            }
            Ok(Some(outcome)) => {
                let sum =
                    Formula::sum(formulas.into_iter().filter(|formula| formula.as_constant().is_none()));
                Ok(Some(Outcome { assumptions: assumptions(&sum), ..outcome }))
            }
            other => other,
        }
    }

    /// The true probability, as a sum over the cases of any discrete parameters.
    pub fn true_probability(
        &self,
        parameters: &Parameters,
        limit: &DynamicLimit,
        methods: Methods,
        stopping: StoppingRule,
    ) -> Result<Outcome, Fault> {
        let lowered = parameters
            .has_discrete()
            .then(|| self.histories(parameters, HistoryQuery::Limit(&limit.written)));
        let Some(space) = lowered.transpose()?.map(|problem| problem.space).filter(Space::has_discrete)
        else {
            return self.by_first_method(parameters, limit, methods, stopping);
        };
        let estimate = |case: &Case, stopping: StoppingRule| {
            let mut fixed = parameters.clone();
            fixed.set(
                case.values.iter().map(|own| (space.variables[own.variable].name.clone(), own.value.into())),
            );
            self.by_first_method(&fixed, limit, methods, stopping)
        };
        Ok(stopping.mark_unfinished(cases::sum(&space, true, (CASE_COST, None), &estimate, stopping)?))
    }

    /// The true probability, by the first of the `methods` that serves.
    fn by_first_method(
        &self,
        parameters: &Parameters,
        limit: &DynamicLimit,
        methods: Methods,
        stopping: StoppingRule,
    ) -> Result<Outcome, Fault> {
        let histories = || self.histories(parameters, HistoryQuery::Limit(&limit.written));
        // A filter has too many states for a grid, and is only fitted for the method that needs it.
        let problem = self
            .states_under_spectra(std::slice::from_ref(&limit.written))
            .is_none()
            .then(histories)
            .transpose()?;
        // Sampling is at its worst for one state, whose path has no finite rate, and a grid is at its best.
        let suits_grid = |problem: &&HistoryProblem| {
            methods == Methods::Any && problem.motion.rates.len() == 1 && problem.space.dimension() <= 1
        };
        let is_enough = |outcome: &Outcome| {
            outcome.warnings.is_empty() && !stopping.mark_unfinished(outcome.clone()).is_unfinished
        };
        let as_written = |outcome: Outcome| Outcome {
            assumptions: [assumptions(&limit.written), outcome.assumptions].concat(),
            ..outcome
        };
        let outcome = match problem
            .as_ref()
            .filter(suits_grid)
            .and_then(|problem| problem.absorption_probability().ok())
            .filter(is_enough)
        {
            Some(on_grid) => as_written(on_grid),
            None => match self.conditioned_probability(parameters, limit, stopping)? {
                Some(conditioned) => conditioned,
                None => as_written(problem.map_or_else(histories, Ok)?.simulate(None, stopping)?),
            },
        };
        Ok(stopping.mark_unfinished(Outcome { sensitivity_state: SensitivityState::Repeat, ..outcome }))
    }

    /// The true probability over an `approximate` result for the `target`, if a few hundred paths can tell.
    pub fn quick_ratio(
        &self,
        parameters: &Parameters,
        written: &Formula,
        target: &Target,
        approximate: &Outcome,
        stopping: StoppingRule,
    ) -> Option<f64> {
        // A filter takes longer to fit than a quick look may, unless the model is small.
        self.states_under_spectra(std::slice::from_ref(written))
            .is_none_or(|states| states.len() <= MOST_QUICK_FITTED)
            .then_some(())?;
        let model = self
            .passage_model(parameters, written)
            .filter(|model| model.system.states.len() <= MOST_QUICK_STATES)?;
        let (integrand, numbered) = parameters.integrand_with(target, &model.formulas()).ok()?;
        (integrand.space.names() == approximate.names && approximate.value.is_normal()).then_some(())?;
        let passage = model.compiled(&integrand, numbered).ok()?;
        let sample = |u: &[f64], halvings, checks, seed| passage.sample(u, halvings, checks, seed);
        Correction { approximation: &integrand, is_poisson: true, sample: &sample }
            .quick_ratio(approximate, stopping)
    }
}
