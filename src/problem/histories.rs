//! Lowers signals and limits, on the model as it is written, to what `simulate` and `path_integration` work on.

use super::affine::Affine;
use super::equations::Equations;
use super::linear::ids;
use super::model::{Role, signal};
use super::{Models, Parameters};
use crate::dynamics::{Grid, Motion, Reading, Scales};
use crate::estimate::{self, Effort, Histories, Outcome, Space};
use crate::formula::{Binary, Deferred, Fault, Formula, Has, Memo, Op, Recurrence, Symbol, Unary};
use crate::random::Stream;
use std::collections::BTreeSet;

/// What is asked of the histories.
pub enum Asked<'a> {
    /// A condition, whose dynamic parts are `Deferred::Within`.
    Limit(&'a Formula),
    /// Signals from rest to a time.
    Signals(&'a [Formula], &'a Formula),
}

/// In standard normal coordinates.
pub struct Lowered {
    pub space: Space,
    pub motion: Motion,
    pub reading: Reading,
}

/// A number that is positive where a condition holds. Each dynamic part goes to `parts`.
fn margin(condition: &Formula, holds: bool, parts: &mut Vec<(Formula, Formula)>) -> Formula {
    let sign = if holds { 1.0 } else { -1.0 };
    match (condition.op(), condition.args()) {
        (Op::Deferred(Deferred::Within), [inner, duration]) => {
            let own = margin(inner, true, parts);
            parts.push((own, duration.clone()));
            sign * Reading::highest(parts.len() - 1)
        }
        _ if condition.has(Has::Time) && !condition.has(Has::Signal) => {
            condition.select(sign * Reading::NEVER, -sign * Reading::NEVER)
        }
        (Op::Unary(Unary::Not), [inner]) => margin(inner, !holds, parts),
        (Op::Binary(op @ (Binary::And | Binary::Or)), [a, b]) => {
            let join = if (*op == Binary::And) == holds { Binary::Min } else { Binary::Max };
            margin(a, holds, parts).binary(join, margin(b, holds, parts))
        }
        (Op::Binary(Binary::Less), [low, high]) if holds => high - low,
        // A bounded state reaches its bound exactly.
        (Op::Binary(Binary::Less | Binary::LessEqual), [low, high]) => {
            sign * (high - low) + f64::MIN_POSITIVE
        }
        _ => condition.select(sign, -sign),
    }
}

impl Models {
    pub fn histories(&self, parameters: &Parameters, asked: Asked) -> Result<Lowered, Fault> {
        let mut margins = Vec::new();
        let mut reading = match asked {
            Asked::Signals(signals, time) => Reading {
                margins,
                result: signals[0].clone(),
                watched: signals.to_vec(),
                duration: time.clone(),
            },
            Asked::Limit(condition) => {
                let result = margin(condition, true, &mut margins);
                let duration = Formula::reduce(Binary::Max, margins.iter().map(|part| part.1.clone()))
                    .unwrap_or_else(|| 0.0.into());
                let branches = margins
                    .first()
                    .filter(|_| result == Reading::highest(0))
                    .and_then(|(margin, _)| self.branches(margin).ok());
                Reading { margins, result, watched: branches.unwrap_or_default(), duration }
            }
        };
        let (mut equations, mut written) = (Equations::new(self), Vec::new());
        reading.map(&mut |formula| written.push_mut(formula.clone()).clone());
        let from_rest = written.iter().any(|formula| self.mentions_time(formula));
        let lowered = written.into_iter().map(|formula| Ok((formula.clone(), equations.lower(&formula)?)));
        let lowered = lowered.collect::<Result<Memo, Fault>>()?;
        reading = reading.map(&mut |formula| lowered[formula].clone());
        let wanted: Vec<usize> = lowered.values().flat_map(ids).collect();
        if wanted.iter().any(|&id| self.holds_noise(&signal(id))) {
            return Err(Fault::new("white noise reaches this signal directly, so it has no value at a moment")
                .help("pass the noise through a filter such as `kanai_tajimi`; under ground motion, a body's absolute acceleration `.a` is finite"));
        }
        let rows = equations.reachable(wanted, &|_| true)?;
        let states: Vec<usize> = rows.keys().copied().collect();
        let (mut noises, mut motion) = (
            BTreeSet::new(),
            Motion {
                name: states.last().map_or("the model".into(), |&id| {
                    format!("`{}`", self.models[self.sources[id].model].name)
                }),
                rates: Vec::new(),
                initial: Vec::new(),
                intensity: Vec::new(),
                stops: Vec::new(),
                is_linear: rows.values().all(|row| row.nonlinear_part().is_none()),
                from_rest: from_rest || states.iter().any(|&id| self.mentions_time(&signal(id))),
            },
        );
        for (i, (&id, row)) in rows.iter().enumerate() {
            for (atom, _) in &row.terms {
                noises.extend(atom.as_signal().map(|signal| signal.id).filter(|_| self.holds_noise(atom)));
                atom.as_signal().map_or_else(|| self.refuse_parametric(atom), |_| Ok(()))?;
            }
            motion.rates.push(match &self.sources[id].stop {
                Some([bound, rate]) => {
                    motion.stops.push((i, bound.clone(), states.binary_search(&(id + 1)).ok()));
                    equations.lower(rate)?
                }
                None if self.sources[id - 1].stop.is_some() => 0.0.into(),
                None => row.formula(),
            });
            motion.initial.extend(if let Role::State { initial, .. } = &self.sources[id].role {
                Some(initial.clone())
            } else {
                None
            });
        }
        motion.intensity = noises
            .iter()
            .filter_map(|&id| {
                if let Role::Noise { intensity } = &self.sources[id].role {
                    Some(intensity.clone())
                } else {
                    None
                }
            })
            .collect();

        let mut formulas = Vec::new();
        let mut collect = |formula: &Formula| formulas.push_mut(formula.clone()).clone();
        let _ = (motion.map(&mut collect), reading.map(&mut collect));
        let (space, numbered) = parameters.numbered(&formulas)?;
        let symbols = states
            .iter()
            .zip((0..).map(Recurrence::state))
            .chain(noises.iter().zip((0..).map(Recurrence::feed)));
        let (mut memo, mut composed): (Memo, _) =
            (symbols.map(|(&id, symbol)| (signal(id), symbol)).collect(), Memo::default());
        let mut finished = |formula: &Formula| {
            formula
                .compose(&space.values, &mut composed)
                .replace(&mut memo, |node| (!node.has(Has::Signal)).then(|| node.clone()))
        };
        let table: Memo = formulas.into_iter().zip(numbered.iter().map(&mut finished)).collect();
        let mut look_up = |formula: &Formula| table[formula].clone();
        Ok(Lowered { motion: motion.map(&mut look_up), reading: reading.map(&mut look_up), space })
    }
}

impl Lowered {
    fn scales(&self) -> Result<Scales, Fault> {
        Scales::of(&self.motion, &self.reading.duration, self.space.dimension())
    }

    fn grid(&self, scales: &Scales, dt: Option<f64>) -> Result<Grid, Fault> {
        let (motion, margins) = (&self.motion, &self.reading.margins);
        // A stationary start is seen in the states that the margins read.
        let read =
            margins.iter().flat_map(|(margin, _)| margin.symbols(Has::Dummy)).cloned().collect::<Vec<_>>();
        let run_in =
            if motion.from_rest || read.is_empty() { 0.0 } else { scales.settling(motion, &read)? };
        scales.grid(motion, &self.reading, dt, run_in)
    }

    /// A warning, if a run-in may have been too short to visit every well.
    fn wells(&self, scales: &Scales) -> Option<String> {
        let warning = "the model is unstable at rest, so it may have several wells; if it seldom moves between them, this is not yet stationary and the error does not show that";
        (scales.is_unstable && !self.motion.from_rest).then(|| warning.into())
    }

    /// The same for `path_integration`, which has a run-in only with two states.
    pub fn lattice_wells(&self) -> Option<String> {
        if self.motion.rates.len() > 1 { self.wells(&self.scales().ok()?) } else { None }
    }

    pub fn simulate(&self, dt: Option<f64>, effort: Effort) -> Result<Outcome, Fault> {
        let scales = self.scales()?;
        let (grid, n) = (self.grid(&scales, dt)?, self.space.dimension());
        let is_limit = !self.reading.margins.is_empty();
        let has_events = is_limit
            && self.motion.is_linear
            && n == 0
            && !self.reading.watched.is_empty()
            && self.motion.rates.len() <= 60;
        let mut reading = self.reading.clone();
        reading.watched.retain(|_| has_events);
        // No event lies in the run-in.
        reading.watched.iter_mut().for_each(|branch| {
            *branch = Formula::from(0.0).at_most(Symbol::Time).select(&*branch, -Reading::NEVER)
        });
        let paths = |halvings: u32| Ok(self.motion.recurrence(&reading, &grid.halved(halvings)).compile(n));
        let adjoint = |halvings: u32| Ok(self.motion.adjoint(&reading, &grid.halved(halvings)).compile(n));
        let histories = Histories {
            space: &self.space,
            paths: &paths,
            is_limit,
            adjoint: has_events.then_some(&adjoint),
            step: grid.longest,
            may_halve: dt.is_none(),
        };
        let mut outcome = estimate::simulate(&histories, effort)?;
        outcome.warnings.extend(self.wells(&scales).filter(|_| is_limit));
        Ok(outcome)
    }

    /// The times of one history, and then each signal at them.
    pub fn history(&self, dt: Option<f64>, seed: u64) -> Result<Vec<Vec<f64>>, Fault> {
        const MOST_ROWS: usize = 1_000_000;
        let (grid, mut reading) = (self.grid(&self.scales()?, dt)?, self.reading.clone());
        if grid.steps() > MOST_ROWS {
            return Err(Fault::new(format!("this history would have more than {MOST_ROWS} rows")));
        }
        reading.watched.insert(0, Symbol::Time.into());
        // Without a step to go by, the rows show every eighth.
        let halvings = if dt.is_some() { 0 } else { 3 };
        let paths = self.motion.recurrence(&reading, &grid.halved(halvings)).compile(self.space.dimension());
        let (mut runner, mut stream, mut columns) =
            (paths.runner(), Stream::new(seed, 0), vec![Vec::new(); paths.watched.len()]);
        stream.fill_normal(runner.coordinates());
        let run = runner.run(|step, states, noises| {
            stream.fill_normal(noises);
            columns
                .iter_mut()
                .zip(&paths.watched)
                .filter(|_| step.is_multiple_of(1 << halvings))
                .for_each(|(column, &state)| column.push(states[state].0[0]));
        });
        run.map_err(|(fault, u)| self.space.locate(fault, &u))?;
        match columns.iter().flatten().all(|value| value.is_finite()) {
            true => Ok(columns),
            false => Err(Fault::undefined("the history overflows or becomes undefined")
                .help("the model may be unstable, or need a shorter `dt`")),
        }
    }
}

/// A signal as scale × state + offset.
pub(super) fn of_one_state(signal: &Formula) -> Option<(usize, Formula, Formula)> {
    let as_signal = |node: &Formula| {
        if let Op::Symbol(Symbol::Dummy(i)) = node.op() { Some(super::model::signal(*i)) } else { None }
    };
    let Affine { terms, offset } = Affine::of(&signal.replace(&mut Memo::default(), as_signal));
    let [(atom, scale)] = &terms[..] else { return None };
    Some((atom.as_signal()?.id, scale.clone(), offset))
}
