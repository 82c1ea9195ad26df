//! Chooses the grid of a lowered model, and runs its histories.

use super::Lowered;
use crate::dynamics::{Grid, Reading, Scales};
use crate::estimate::{self, Effort, Histories, Outcome};
use crate::formula::{Fault, Formula, Has, Symbol};
use crate::random::Stream;

impl Lowered {
    pub(super) fn scales(&self) -> Result<Scales, Fault> {
        Scales::of(&self.motion, &self.reading.duration, self.space.dimension())
    }

    pub(super) fn grid(&self, scales: &Scales, dt: Option<f64>) -> Result<Grid, Fault> {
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
        let paths = |halvings: u32| self.motion.recurrence(&reading, &grid.halved(halvings)).compile(n);
        let adjoint = |halvings: u32| self.motion.adjoint(&reading, &grid.halved(halvings)).compile(n);
        let histories = Histories {
            space: &self.space,
            paths: &paths,
            is_limit,
            adjoint: has_events.then_some(&adjoint),
            step: grid.longest,
            may_halve: dt.is_none(),
        };
        let mut outcome = estimate::simulate(&histories, effort)?;
        outcome.names = self.space.names();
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
