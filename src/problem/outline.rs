//! What a model consists of, in counts and names.

use super::Models;
use super::model::Role;
use super::parameters::mentioned;
use std::sync::Arc;

pub struct Outline {
    pub freedoms: usize,
    pub states: usize,
    pub noises: usize,
    pub from_rest: bool,
    /// Those that its equations name.
    pub parameters: Vec<Arc<str>>,
}

impl Models {
    pub fn outline(&self, index: usize) -> Outline {
        let (model, [bodies, states, noises]) = (&self.models[index], self.size(index));
        let own = self.structures.iter().filter(|structure| structure.ground == model.signals.start);
        let condensed: usize =
            own.map(|structure| structure.size()).map(|[freedoms, modes]| freedoms - modes).sum();
        let formulas = self.sources[model.signals.clone()].iter().flat_map(|source| match &source.role {
            Role::State { rate, initial } => [rate.as_ref(), Some(initial)],
            Role::Output(formula) => [formula.as_ref(), None],
            Role::Noise { intensity } => [Some(intensity), None],
            Role::Motion { .. } => [None; 2],
        });
        let mut parameters: Vec<Arc<str>> = mentioned(formulas.flatten()).into_iter().cloned().collect();
        // The elements of a list go in their order.
        parameters.sort_by_key(|name| (name.split('[').next().map(String::from), name.len(), name.clone()));
        parameters.dedup();
        Outline { freedoms: bodies + condensed, states, noises, from_rest: model.mentions_time, parameters }
    }
}
