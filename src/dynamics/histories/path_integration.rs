//! Densities and first passages of one or two states, by moving probability over a grid.
//! Each is solved on two grids, whose difference tells the error.

use super::chain::Chain;
use super::lattice::Lattice;
use super::{Motion, Scales};
use crate::formula::{Fault, Formula, Function, Has, Memo, Op, Recurrence, Running, Symbol, Unary, evaluate};

/// Node × steps of a lattice. About four seconds.
const LATTICE_BUDGET: f64 = 1.2e9;
const MOST_NODES: f64 = 3e6;

/// On evenly spaced points, and linear between them.
#[derive(Clone)]
pub struct Density {
    pub low: f64,
    pub spacing: f64,
    pub values: Vec<f64>,
}

impl Density {
    pub(super) fn of(low: f64, spacing: f64, masses: Vec<f64>) -> Self {
        let total = spacing * masses.iter().sum::<f64>().max(1e-300);
        Self { low, spacing, values: masses.into_iter().map(|mass| mass.max(0.0) / total).collect() }
    }

    pub fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        self.values.iter().enumerate().map(|(i, &value)| (self.low + i as f64 * self.spacing, value))
    }

    pub fn at(&self, x: f64) -> f64 {
        let place = (x - self.low) / self.spacing;
        let value =
            |node: f64| self.values.get(node as usize).filter(|_| node >= 0.0).copied().unwrap_or(0.0);
        Some(
            value(place.floor())
                + (place - place.floor()) * (value(place.floor() + 1.0) - value(place.floor())),
        )
        .filter(|value| value.is_finite())
        .unwrap_or(0.0)
    }

    /// The probability below the first level or above the second.
    pub fn outside(&self, [low, high]: [f64; 2]) -> f64 {
        // The share of a node's triangle that lies beyond a distance.
        let beyond = |distance: f64| {
            let d = (distance / self.spacing).clamp(-1.0, 1.0);
            0.5 - d + 0.5 * d * d.abs()
        };
        self.points()
            .map(|(x, value)| value * self.spacing * (beyond(x - low) + beyond(high - x)))
            .sum::<f64>()
            .min(1.0)
    }

    /// The mean and the variance.
    pub fn moments(&self) -> [f64; 2] {
        let mean: f64 = self.points().map(|(x, value)| x * value * self.spacing).sum();
        [mean, self.points().map(|(x, value)| (x - mean).powi(2) * value * self.spacing).sum()]
    }

    pub fn mode(&self) -> f64 {
        self.points().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(self.low, |point| point.0)
    }

    pub fn quantile(&self, p: f64) -> f64 {
        let halve = |(low, width): (f64, f64), _| {
            let middle = low + 0.5 * width;
            (if self.outside([middle, f64::INFINITY]) < p { middle } else { low }, 0.5 * width)
        };
        (0..50).fold((self.low, self.spacing * self.values.len() as f64), halve).0
    }
}

#[derive(Clone, Copy)]
pub(super) struct Question {
    pub state: usize,
    /// `None` asks for the stationary density.
    pub duration: Option<f64>,
    /// Infinite where there is none.
    pub barriers: [f64; 2],
    pub from_rest: bool,
    pub budget: f64,
}

pub struct Solved {
    pub density: Density,
    pub absorbed: f64,
    /// What left the grid elsewhere.
    pub lost: f64,
}

/// The rate of the state that the noise drives, and the noise's intensity there.
pub(super) struct Field<'f> {
    function: &'f Function,
    running: Running<'f, f64>,
    pub varies: bool,
}

impl Field<'_> {
    pub fn at(&mut self, states: &[f64], time: f64) -> Result<[f64; 2], Fault> {
        let running = self.running.with(states, time);
        let values = [running.value(0), running.value(1)];
        (0..2)
            .find(|&root| !values[root].is_finite())
            .map_or(Ok(values), |root| Err(self.function.explain(root, states, time)))
    }
}

impl Motion {
    /// The answers on a coarse grid and on one whose error is a quarter of that. The motion has no parameters left.
    pub fn integrate_paths(
        &self,
        state: usize,
        duration: Option<f64>,
        barriers: [f64; 2],
        share: f64,
    ) -> Result<[Solved; 2], Fault> {
        let from_rest =
            self.from_rest || (duration.is_some() && barriers.iter().all(|barrier| barrier.is_infinite()));
        let question = Question { state, duration, barriers, from_rest, budget: share * LATTICE_BUDGET };
        let (n, refused) =
            (self.rates.len(), |why: String| Err(Fault::new(why).help("`simulate` takes any model")));
        let driven = match n {
            _ if !self.stops.is_empty() => {
                return refused("`path_integration` takes no bounded or elastoplastic state".into());
            }
            1 => 0,
            2 if let Some(x) = (0..2).find(|&x| self.rates[x] == Recurrence::state(1 - x)) => 1 - x,
            2 => {
                return refused(
                    "`path_integration` needs the first of two states to have the second as its rate".into(),
                );
            }
            _ => {
                return refused(format!(
                    "`path_integration` takes one or two states, but this signal depends on {n}"
                ));
            }
        };
        let mut memo = Memo::default();
        let mut numbered = |formula: Formula| {
            formula.replace(&mut memo, |node| match node.op() {
                Op::Unary(Unary::Step) if node.args()[0] == Symbol::Time.into() => Some(1.0.into()),
                Op::Symbol(Symbol::Dummy(i)) => Some(if *i < n {
                    Formula::input(usize::from(n == 2 && *i == driven))
                } else {
                    0.0.into()
                }),
                _ => None,
            })
        };
        let formulas =
            [self.rates[driven].clone(), self.roughness(&Recurrence::state(driven))].map(&mut numbered);
        if formulas[1].is(0.0) {
            return refused("no noise reaches this signal, so it has no density".into());
        }
        let (varies, function) =
            (formulas.iter().any(|formula| formula.has(Has::Time)), Function::new(formulas.to_vec()));
        let (field, initial) = (
            Field { function: &function, running: function.start(&[0.0; 2]), varies },
            evaluate(&self.initial)?,
        );
        match n {
            1 => self.on_chain(field, &question, initial[0]),
            _ if varies => {
                refused("with two states, `path_integration` takes no envelope but `step(time)`".into())
            }
            _ if state == driven && barriers.iter().any(|barrier| barrier.is_finite()) => {
                refused("with two states, `path_integration` takes barriers on the displacement only".into())
            }
            _ => self.on_lattice(
                field,
                &Question { state: usize::from(state == driven), ..question },
                driven,
                &initial,
            ),
        }
    }

    fn on_chain(&self, field: Field, question: &Question, initial: f64) -> Result<[Solved; 2], Fault> {
        let mut chain = Chain { field, low: 0.0, spacing: 0.0, nodes: 0 };
        let mut solve = |question: &Question, start: Option<&Density>, range: [f64; 2], gaps: usize| {
            let ends = [0, 1].map(|end| {
                if question.barriers[end].is_finite() { question.barriers[end] } else { range[end] }
            });
            (chain.spacing, chain.nodes) = ((ends[1] - ends[0]) / gaps as f64, gaps - 1);
            chain.low = ends[0] + chain.spacing;
            chain.solve(question, start, initial, gaps / 4)
        };
        let open = Question {
            barriers: [f64::NEG_INFINITY, f64::INFINITY],
            duration: question.duration.filter(|_| question.from_rest),
            ..*question
        };
        // The range grows until it holds everything, and is then cut back to where the density is.
        let mut half = 1e-9 * initial.abs().max(1.0);
        let rough = loop {
            let range = [initial - half, initial + half];
            // Beyond a high saddle may lie a deeper well.
            let mut hides = |factor: f64| {
                let wider = range.map(|end| initial + factor * (end - initial));
                open.duration.is_none()
                    && solve(&open, None, wider, 4000).is_ok_and(|wider| wider.density.outside(range) > 1e-12)
            };
            let is_whole = !hides(8.0) && !hides(128.0);
            match solve(&open, None, range, if open.duration.is_none() { 4000 } else { 200 })? {
                rough if rough.lost < 1e-14 && is_whole => break rough.density,
                _ if half > 1e15 => {
                    return Err(Fault::new(format!(
                        "{} has no stationary response: it keeps growing or drifting",
                        self.name
                    )));
                }
                _ => half *= 4.0,
            }
        };
        let top = rough.values.iter().copied().fold(0.0, f64::max);
        let held: Vec<f64> = rough
            .points()
            .filter(|point| point.1 > 1e-14 * top)
            .map(|point| point.0)
            .chain([initial].into_iter().filter(|_| question.from_rest))
            .collect();
        let (low, high) =
            (held.iter().copied().fold(f64::MAX, f64::min), held.iter().copied().fold(f64::MIN, f64::max));
        let range = [
            low.min(question.barriers[1]) - 2.0 * rough.spacing,
            high.max(question.barriers[0]) + 2.0 * rough.spacing,
        ];
        let mut at = |gaps: usize| {
            let start = (!question.from_rest && question.duration.is_some())
                .then(|| solve(&open, None, range, 8 * gaps))
                .transpose()?;
            solve(question, start.as_ref().map(|start| &start.density), range, gaps)
        };
        let gaps = if question.duration.is_some() { 600 } else { 4000 };
        Ok([at(gaps)?, at(2 * gaps)?])
    }

    fn on_lattice(
        &self,
        mut field: Field,
        question: &Question,
        driven: usize,
        initial: &[f64],
    ) -> Result<[Solved; 2], Fault> {
        let (states, duration) =
            ([1 - driven, driven].map(Recurrence::state), question.duration.unwrap_or(0.0));
        let scales = Scales::of(self, &question.duration.unwrap_or(1.0).into(), 0)?;
        let run_in = if question.from_rest { 0.0 } else { scales.settling(self, &states)? };
        let extents = scales.survey(self, &states, run_in + duration, 1)?;
        let (x, v, intensity) = (&extents[0], &extents[1], field.at(&[0.0; 2], 0.0)?[1]);
        let (barriers, margin) = (question.barriers, 0.45 * (x.high - x.low));
        let beyond = |end: usize, own: f64| if barriers[end].is_finite() { barriers[end] } else { own };
        let (low, high) =
            (beyond(0, x.low - margin).min(x.low - margin), beyond(1, x.high + margin).max(x.high + margin));
        // A far barrier is reached at a speed to match.
        let fastest = 1.8 * v.high.max(-v.low) * ((high - low) / (x.high - x.low + 2.0 * margin));
        let mut dt = (0.075 * x.spread / v.spread).min(0.05 * v.spread.powi(2) / intensity);
        let nodes = |dt: f64| (high - low) * 2.0 * fastest / (intensity * dt * dt);
        dt *= (nodes(dt) * (run_in + duration) / dt / question.budget)
            .cbrt()
            .max((nodes(dt) / MOST_NODES).sqrt())
            .max(1.0);
        if !dt.is_normal() || dt * v.spread > 0.35 * x.spread {
            return Err(Fault::new("`path_integration` would need too fine a grid for so little damping, so long a time or so many parameters").help("`simulate` has no such limit"));
        }
        let has_barrier = barriers.iter().any(|barrier| barrier.is_finite());
        let mut at = |dt: f64| {
            // From rest, the first passage after n steps is that of the time (n + ½) dt.
            let extra = if has_barrier && question.from_rest { 0.5 } else { 0.0 };
            let steps = (duration / dt - extra).ceil().max(0.0);
            let dt = if duration > 0.0 { duration / (steps + extra) } else { dt };
            let (mut dx, span) = ((intensity * dt).sqrt() * dt, barriers[1] - barriers[0]);
            if span.is_finite() {
                dx = span / (span / dx).ceil();
            }
            let anchor = barriers
                .into_iter()
                .find(|barrier| barrier.is_finite())
                .unwrap_or(initial[1 - driven] - 0.5 * dx);
            let range =
                [anchor + ((low - anchor) / dx).floor() * dx, anchor + ((high - anchor) / dx).ceil() * dx];
            let range = if question.from_rest { [beyond(0, range[0]), beyond(1, range[1])] } else { range };
            let mut lattice = Lattice::new(&mut field, range, dx, fastest, dt)?;
            lattice.start(initial[1 - driven], initial[driven]);
            lattice.advance((run_in / dt).ceil() as usize);
            let (lost, outside) =
                (std::mem::take(&mut lattice.out).iter().sum::<f64>(), lattice.confine(barriers));
            lattice.advance(steps as usize);
            let total = |barrier: bool| {
                (0..2)
                    .filter(|&end| barriers[end].is_finite() == barrier)
                    .map(|end| lattice.out[end])
                    .sum::<f64>()
            };
            Ok::<_, Fault>(Solved {
                absorbed: outside + total(true),
                lost: lost + total(false) + lattice.out[2],
                density: lattice.density(question.state),
            })
        };
        Ok([at(2.0 * dt)?, at(dt)?])
    }
}
