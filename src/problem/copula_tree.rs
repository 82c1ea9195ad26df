//! Copulas other than the Gaussian. They join pairs of parameters, and the pairs must form a tree.
//!
//! Each parameter is then conditional on its partner, the neighbour on the side of the root. The root is the group that a
//! Gaussian copula joins, if there is one. The joint density is the product of those of the pairs, whatever the root.

use super::{Correlation, Expander, Parameters};
use crate::distributions::{Copula, CopulaFamily, with_shift};
use crate::formula::{Fault, Formula, Has, decimal};
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// Each parameter that has a partner, with that partner and their copula.
pub(super) type Partners = FxHashMap<Arc<str>, (Arc<str>, Copula)>;

/// The neighbours of each parameter, with their copula unless it is Gaussian.
type Graph<'p> = FxHashMap<&'p Arc<str>, Vec<(&'p Arc<str>, Option<Copula>)>>;

impl Correlation {
    /// Its copula as it stands now; `None` for a Gaussian one, or for one that leaves the pair independent.
    pub(super) fn pair_copula(&self, expander: &mut Expander) -> Result<Option<Copula>, Fault> {
        let ([a, b], Some((family, dof))) = (&self.names, &self.copula) else { return Ok(None) };
        let mut number = |formula: &Formula| match expander.expand(formula)? {
            value if value.has(Has::Parameter) => {
                Err(Fault::new(format!("the copula of `{a}` and `{b}` cannot itself be random")))
            }
            value => Ok(with_shift(&value, [0.0])?[0].re),
        };
        let (kendall, dof) = (number(&self.value)?, number(dof)?);
        if kendall.abs() >= 1.0 {
            return Err(Fault::new(format!(
                "`kendall` must lie strictly between -1 and 1, but is {}",
                decimal(kendall, 6)
            ))
            .help("if one parameter fixes the other, write it as a formula with `let`"));
        }
        if kendall < 0.0 && matches!(family, CopulaFamily::Gumbel | CopulaFamily::Clayton) {
            return Err(Fault::new(format!(
                "this copula only has positive dependence, but `kendall` is {}",
                decimal(kendall, 6)
            ))
            .help("`copula = \"frank\"` and `copula = \"t\"` take either sign"));
        }
        if !(dof > 0.0 && dof.is_finite()) {
            return Err(Fault::new(format!("`dof` must be positive and finite, but is {}", decimal(dof, 6))));
        }
        Ok((kendall != 0.0 || *family == CopulaFamily::Student).then_some(Copula {
            family: *family,
            kendall,
            dof,
        }))
    }
}

/// The parameters that a chain of pairs leads to from `start`, which comes first.
fn connected<'p>(graph: &Graph<'p>, start: &'p Arc<str>, only_gaussian: bool) -> Vec<&'p Arc<str>> {
    let (mut found, mut seen, mut next) = (vec![start], FxHashSet::from_iter([start]), 0);
    while let Some(&name) = found.get(next) {
        let followed = graph[name].iter().filter(|(_, copula)| !only_gaussian || copula.is_none());
        found.extend(followed.map(|(other, _)| *other).filter(|other| seen.insert(other)));
        next += 1;
    }
    found
}

fn not_a_tree(a: &str, b: &str, why: &str) -> Fault {
    Fault::new(format!(
        "copulas other than the Gaussian must join pairs that form a tree, but `{a}` and `{b}` {why}"
    ))
    .help("leave a pair out, or use a Gaussian copula for all of them")
}

impl Parameters {
    /// The partners in every tree that holds one of these parameters. A tree without a Gaussian group is rooted at the
    /// first of them.
    pub(super) fn partners(&self, names: &[Arc<str>], expander: &mut Expander) -> Result<Partners, Fault> {
        let (mut graph, mut partners, mut rooted) =
            (Graph::default(), Partners::default(), FxHashSet::default());
        if self.correlations.values().all(|correlation| correlation.copula.is_none()) {
            return Ok(partners);
        }
        for ([a, b], correlation) in self.correlations.iter() {
            if self.is_unset(a, expander)? && self.is_unset(b, expander)? {
                let copula = correlation.pair_copula(expander)?;
                if copula.is_some() || correlation.copula.is_none() {
                    graph.entry(a).or_default().push((b, copula.clone()));
                    graph.entry(b).or_default().push((a, copula));
                }
            }
        }
        for (&first, _) in names.iter().filter_map(|name| graph.get_key_value(name)) {
            if rooted.contains(first) {
                continue;
            }
            let is_gaussian = |name: &&Arc<str>| graph[name].iter().any(|(_, copula)| copula.is_none());
            let root = connected(&graph, first, false).into_iter().find(is_gaussian).unwrap_or(first);
            let mut pending = connected(&graph, root, true);
            rooted.extend(pending.iter().copied());
            while let Some(name) = pending.pop() {
                let parent = partners.get(name).map(|(parent, _)| parent.clone());
                for (other, copula) in graph[name].iter().filter(|(other, _)| Some(*other) != parent.as_ref())
                {
                    let Some(copula) = copula else { continue };
                    if !rooted.insert(*other) {
                        return Err(not_a_tree(name, other, "are joined in two ways"));
                    }
                    if is_gaussian(other) {
                        return Err(not_a_tree(
                            root,
                            other,
                            "each have a Gaussian copula too, and a tree takes only one such group",
                        ));
                    }
                    partners.insert((*other).clone(), (name.clone(), copula.clone()));
                    pending.push(other);
                }
            }
        }
        Ok(partners)
    }
}
