//! Rewrites any signal in terms of states and noises alone.

use super::Models;
use super::affine::Affine;
use super::model::Role;
use crate::formula::{Fault, Formula, Has, Memo, Signal, rewrite};
use rustc_hash::{FxHashMap, FxHashSet};

const HIGHEST_ORDER: usize = 50;

pub(super) struct Equations<'m> {
    pub models: &'m Models,
    /// These may still mention signals that were pending when they were solved.
    solved: FxHashMap<Signal, Formula>,
    pending: FxHashSet<Signal>,
}

impl<'m> Equations<'m> {
    pub fn new(models: &'m Models) -> Self {
        Self { models, solved: FxHashMap::default(), pending: FxHashSet::default() }
    }

    pub fn lower(&mut self, formula: &Formula) -> Result<Formula, Fault> {
        rewrite(formula, &mut Memo::default(), |node, _| match node.as_signal() {
            Some(signal) => self.define(signal).map(Some),
            None => Ok((!node.has(Has::Signal)).then(|| node.clone())),
        })
    }

    fn define(&mut self, signal: Signal) -> Result<Formula, Fault> {
        let models = self.models;
        let source = &models.sources[signal.id];
        if models.open() == Some(source.model) {
            return Err(Fault::new(format!("`{}` is still being built", models.models[source.model].name))
                .help("ask for its response after the end of the `model` block"));
        }
        if self.pending.contains(&signal) {
            return Ok(signal.into());
        }
        if let Some(known) = self.solved.get(&signal).cloned() {
            return self.lower(&known);
        }
        let equation = match (&source.role, signal.order) {
            (Role::State { .. } | Role::Noise { .. }, 0) => return Ok(signal.into()),
            (Role::Noise { .. }, _) => {
                return Err(Fault::new(format!(
                    "this needs the rate of the white noise `{}`, which has none",
                    models.full_name(signal.id)
                ))
                .help("pass the noise through a filter first, such as `kanai_tajimi`"));
            }
            (_, HIGHEST_ORDER..) => {
                return Err(Fault::new(format!(
                    "`{}` is defined by its own higher derivatives",
                    models.full_name(signal.id)
                )));
            }
            (Role::State { rate: Some(equation), .. }, 1) | (Role::Output(Some(equation)), 0) => {
                equation.clone()
            }
            (Role::State { rate: None, .. }, 1) | (Role::Output(None), 0) => {
                return Err(Fault::new("this model is incomplete"));
            }
            (_, order) => models.rate(&self.define(Signal { order: order - 1, ..signal })?),
        };
        self.pending.insert(signal);
        let lowered = self.lower(&equation);
        self.pending.remove(&signal);
        let solved = self.isolate(signal, lowered?)?;
        self.solved.insert(signal, solved.clone());
        Ok(solved)
    }

    /// Solves s = a + b s, as when a force depends on an acceleration (added mass, an inerter).
    fn isolate(&self, signal: Signal, equation: Formula) -> Result<Formula, Fault> {
        let symbol = Formula::from(signal);
        if !equation.symbols(Has::Signal).contains(&&symbol) {
            return Ok(equation);
        }
        let Affine { terms, offset } = Affine::of(&equation);
        let (own, others): (Vec<_>, Vec<_>) = terms.into_iter().partition(|(atom, _)| *atom == symbol);
        let rest = Formula::sum(others.into_iter().map(|(atom, coefficient)| coefficient * atom)) + offset;
        let remainder = 1.0 - Formula::sum(own.into_iter().map(|(_, coefficient)| coefficient));
        if remainder.is(0.0) || rest.symbols(Has::Signal).contains(&&symbol) {
            return Err(Fault::new(format!(
                "`{}` is defined in terms of itself, in a way that cannot be solved",
                self.models.text(&symbol)
            )));
        }
        Ok(rest / remainder)
    }
}
