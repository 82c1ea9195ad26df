//! Evaluates what a search is about at any point between the bounds.
//!
//! Formulas are compiled once, and have exact derivatives. Whatever holds an estimator, or else
//! reads a parameter's number while it is evaluated, goes through the interpreter at every point.

use super::relation::Relation;
use super::search::{Results, Search};
use crate::formula::{Evaluator, Formula, Has, Tape, decimal, fold_constants};
use crate::interp::builtins::knobs::{Bounds, Knob};
use crate::interp::value::Value;
use crate::interp::{Error, Interpreter, Outcome};
use crate::job;
use crate::numerics::Vector;
use crate::numerics::descent::Reading;
use crate::problem::{Expander, Leaves};
use crate::syntax::Span;
use std::sync::Arc;

const MOST_VARIABLES: usize = 200;

/// Gives the relations under the present settings.
pub(super) type Question<'q> = &'q dyn Fn(&mut Interpreter) -> Outcome<Vec<Relation>>;

pub(super) struct Probe<'p, 's> {
    pub interpreter: &'p mut Interpreter<'s>,
    function: &'static str,
    knobs: Vec<Knob<'p>>,
    pub bounds: Vec<Bounds>,
    question: Question<'p>,
    /// Those of the last evaluation.
    pub relations: Vec<Relation>,
    compiled: Option<Tape>,
    /// The results whose samples every evaluation uses again.
    pub anchor: Results,
    pub evaluations: u64,
    /// How many warnings the statement had before the search. Only those of the last point are added.
    warned: usize,
}

#[derive(Clone)]
pub(super) struct Point {
    pub at: Vec<f64>,
    /// Of each relation.
    pub sides: Vec<[f64; 2]>,
    pub results: Results,
    pub readings: Vec<Reading>,
}

impl Point {
    /// The largest relative error of its estimates.
    pub fn noise(&self) -> f64 {
        let errors = self.results.iter().filter_map(|(_, result)| {
            Some(Reading { value: result.outcome.value, jitter: result.outcome.error? })
        });
        errors.chain(self.readings.iter().copied()).map(Reading::relative).fold(0.0, f64::max)
    }
}

fn random(span: Span) -> Error {
    Error::new(span, "this depends on random parameters, so it has no single value to search on")
        .help("average it with `expectation(…)` or `probability(…)`, or take `at_mean(…)`")
}

impl<'p, 's> Probe<'p, 's> {
    pub fn new(
        interpreter: &'p mut Interpreter<'s>,
        function: &'static str,
        knobs: Vec<Knob<'p>>,
        question: Question<'p>,
    ) -> Outcome<Self> {
        let bounds = knobs.iter().map(|knob| interpreter.bounds(knob)).collect::<Outcome<Vec<_>>>()?.concat();
        if bounds.len() > MOST_VARIABLES {
            return Err(Error::new(
                knobs[0].name.span,
                format!("a search has at most {MOST_VARIABLES} parameters, but this has {}", bounds.len()),
            ));
        }
        let warned = interpreter.unshown.len();
        let mut probe = Self {
            interpreter,
            function,
            knobs,
            bounds,
            question,
            relations: Vec::new(),
            compiled: None,
            anchor: Vec::new(),
            evaluations: 0,
            warned,
        };
        probe.compile()?;
        Ok(probe)
    }

    fn compile(&mut self) -> Outcome<()> {
        let centre: Vec<f64> = self.bounds.iter().map(|bounds| bounds.at(0.5)).collect();
        let (relations, search) = self.afresh(&centre, self.question);
        let relations = match relations {
            Err(error) if error.0.skipped => return Err(error),
            Ok(relations) if search.results.is_empty() && self.knobs.iter().all(|knob| !knob.used) => {
                relations
            }
            _ => return Ok(()),
        };
        let mut formulas =
            self.interpreter.with_set(&mut self.knobs, (0..).map(Formula::input), |interpreter| {
                let mut expander = Expander::new(&interpreter.world.parameters, Leaves::Random);
                let sides = relations
                    .iter()
                    .flat_map(|relation| relation.sides.iter().map(|side| (side, relation.span)));
                let expanded = sides.map(|(side, span)| match expander.expand(side) {
                    Ok(side) if side.has(Has::Parameter) => Err(random(span)),
                    side => side.map_err(|fault| interpreter.error(span, fault)),
                });
                expanded.collect::<Outcome<Vec<_>>>()
            })?;
        fold_constants(&mut formulas);
        (self.compiled, self.relations) = (Some(Tape::new(&formulas, centre.len())), relations);
        Ok(())
    }

    fn afresh<T>(&mut self, at: &[f64], work: impl FnOnce(&mut Interpreter) -> T) -> (T, Search) {
        let search = Search { anchor: self.anchor.clone(), ..Search::default() };
        let outer = self.interpreter.search.replace(search);
        self.interpreter.unshown.truncate(self.warned);
        let result = self.interpreter.with_set(&mut self.knobs, at.iter().map(|&x| x.into()), work);
        (result, std::mem::replace(&mut self.interpreter.search, outer).unwrap_or_default())
    }

    /// Roughly how many nanoseconds a point takes, where that is known.
    pub fn cost(&self) -> Option<f64> {
        self.compiled.as_ref().map(Tape::cost)
    }

    pub fn at(&mut self, at: &[f64]) -> Outcome<Point> {
        self.evaluations += 1;
        let _underway = job::stage(|| format!("{}: {}", self.function, self.describe(at)), None);
        let point = match &self.compiled {
            Some(tape) => {
                let mut evaluator = Evaluator::new(tape);
                evaluator.at(at);
                let sides = |(i, relation): (usize, &Relation)| {
                    let side = |root| {
                        evaluator.checked(root).map_err(|fault| self.interpreter.error(relation.span, fault))
                    };
                    Ok([side(2 * i)?, side(2 * i + 1)?])
                };
                let sides = self.relations.iter().enumerate().map(sides).collect::<Outcome<_>>();
                sides.map(|sides| Point { at: at.to_vec(), sides, results: Vec::new(), readings: Vec::new() })
            }
            None => self.interpreted(at),
        };
        point.map_err(|mut error| {
            error.0.message += &format!(" (at {})", self.describe(at));
            error
        })
    }

    fn interpreted(&mut self, at: &[f64]) -> Outcome<Point> {
        let question = self.question;
        let (answer, search) = self.afresh(at, |interpreter| {
            let relations = question(interpreter)?;
            let sides = |relation: &Relation| {
                let numbers = interpreter
                    .world
                    .parameters
                    .numbers(&relation.sides)
                    .map_err(|fault| interpreter.error(relation.span, fault))?;
                numbers[0].zip(numbers[1]).map(<[f64; 2]>::from).ok_or_else(|| random(relation.span))
            };
            Outcome::Ok((relations.iter().map(sides).collect::<Outcome<Vec<_>>>()?, relations))
        });
        let sides;
        (sides, self.relations) = answer?;
        Ok(Point { at: at.to_vec(), sides, results: search.results, readings: search.readings })
    }

    /// The sides of each relation with their exact gradients, if they have any.
    pub fn gradients(&self, at: &[f64]) -> Option<Vec<[(f64, Vector); 2]>> {
        let mut evaluator = Evaluator::new(self.compiled.as_ref()?);
        evaluator.at(at).check_differentiable().ok()?;
        let mut side = |root: usize| (evaluator.value(root), evaluator.gradient(root));
        Some((0..self.relations.len()).map(|i| [side(2 * i), side(2 * i + 1)]).collect())
    }

    pub fn names(&self) -> Vec<Arc<str>> {
        self.knobs.iter().flat_map(|knob| knob.parameters.iter().cloned()).collect()
    }

    /// A record by the names in the call.
    pub fn record(&self, at: &[f64]) -> Value {
        let mut numbers = at.iter().copied();
        Value::record(self.knobs.iter().map(|knob| {
            let mut own = numbers.by_ref().take(knob.parameters.len());
            (
                knob.name.text.clone(),
                if knob.is_list { own.collect() } else { own.next().map_or(Value::None, Value::Number) },
            )
        }))
    }

    pub fn describe(&self, at: &[f64]) -> String {
        let named = self.names().into_iter().zip(at).map(|(name, x)| format!("{name} = {}", decimal(*x, 6)));
        named.take(8).chain((at.len() > 8).then(|| "…".into())).collect::<Vec<_>>().join(", ")
    }

    /// The hint for a search that failed, if it could not have done otherwise.
    pub fn unused(&self) -> Option<String> {
        let knob = self.knobs.iter().find(|knob| !knob.used)?;
        Some(format!(
            "nothing evaluated here depends on `{}`; a result computed earlier does not, so put the estimator inside",
            knob.name.text
        ))
    }

    /// Ends the search. An enclosing one learns how much its answer wavers.
    pub fn finish(self, answer: Reading) {
        self.interpreter.warn_of_unused(&self.knobs);
        self.interpreter.estimated = true;
        self.interpreter.search.iter_mut().for_each(|outer| outer.readings.push(answer));
    }
}
