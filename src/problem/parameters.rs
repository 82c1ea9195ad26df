//! The current declaration of every `param` and random parameter.

use crate::distributions::{CopulaFamily, Distribution};
use crate::formula::{Deferred, Fault, Formula, Op, post_order};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// What a parameter is declared as.
#[derive(Clone)]
pub enum Definition {
    Fixed(Formula),
    Random(Arc<Distribution>),
}

/// A value that overrides a parameter's declaration during an `at` or a `sweep`.
#[derive(Clone)]
pub(super) struct Setting {
    pub name: Arc<str>,
    pub value: Formula,
    /// Set when an evaluation reads it.
    pub used: Arc<AtomicBool>,
}

#[derive(Clone, Default)]
pub struct Parameters {
    /// Each definition with its rank: the order in which the name was first declared.
    declared: FxHashMap<Arc<str>, (usize, Definition)>,
    declarations: usize,
    /// Whether any name has been removed. Until one has, no declaration can mention a new name, so none forms a circle
    /// with it.
    has_forgotten: bool,
    /// By their sorted pair of names.
    pub(super) correlations: Arc<BTreeMap<[Arc<str>; 2], Correlation>>,
    /// One layer for each `at` or `sweep` under way, the innermost last.
    pub(super) settings: Vec<Vec<Setting>>,
}

impl Definition {
    fn formulas(&self) -> Vec<&Formula> {
        match self {
            Self::Fixed(value) => vec![value],
            Self::Random(distribution) => distribution.arguments().collect(),
        }
    }
}

/// The parameters that formulas name, as values or through their distributions.
pub(super) fn mentioned_parameters<'a>(formulas: impl IntoIterator<Item = &'a Formula>) -> Vec<&'a Arc<str>> {
    let nodes = post_order(formulas, Formula::is_live);
    let names = |node: &'a Formula| match node.op() {
        Op::Deferred(Deferred::Law(_, name) | Deferred::Diff(name)) => [Some(name), None],
        Op::Deferred(Deferred::Partial(names, i, j)) => [Some(&names.0[*i]), j.map(|j| &names.0[j])],
        _ => [node.as_parameter(), None],
    };
    nodes.into_iter().flat_map(names).flatten().collect()
}

impl Parameters {
    /// Declares a parameter, or replaces its declaration.
    pub fn declare(&mut self, name: &Arc<str>, definition: Definition) -> Result<(), Fault> {
        let may_be_reached = self.has_forgotten || self.declared.contains_key(name);
        if may_be_reached && self.reaches(definition.formulas(), name) {
            return Err(Fault::new(format!("`{name}` would depend on itself, in a circle")).help(
                "a parameter follows what it is declared from; give this one a number or another name",
            ));
        }
        self.declarations += 1;
        let rank = self.declared.get(name).map_or(self.declarations, |(rank, _)| *rank);
        self.declared.insert(name.clone(), (rank, definition));
        Ok(())
    }

    /// Forgets `name` and its elements `name[i]`, except those in `kept`.
    pub fn forget(&mut self, name: &str, kept: &[Arc<str>]) {
        let elements = (1..)
            .map(|i| format!("{name}[{i}]"))
            .take_while(|element| self.declared.contains_key(&**element));
        let kept: FxHashSet<&str> = kept.iter().map(|name| &**name).collect();
        let stale: Vec<String> =
            elements.chain([name.into()]).filter(|name| !kept.contains(&**name)).collect();
        stale.iter().for_each(|name| self.has_forgotten |= self.declared.remove(&**name).is_some());
    }

    /// Whether the formulas lead to `target` through any chain of declarations.
    fn reaches(&self, formulas: Vec<&Formula>, target: &str) -> bool {
        self.reached(formulas).iter().any(|name| ***name == *target)
    }

    /// Every parameter that the formulas lead to through any chain of declarations.
    fn reached<'a>(&'a self, formulas: Vec<&'a Formula>) -> FxHashSet<&'a Arc<str>> {
        let (mut pending, mut seen) = (mentioned_parameters(formulas), FxHashSet::default());
        while let Some(name) = pending.pop() {
            if let Some((_, definition)) = seen.insert(name).then(|| self.declared.get(name)).flatten() {
                pending.extend(mentioned_parameters(definition.formulas()));
            }
        }
        seen
    }

    /// Every parameter that a formula leads to.
    pub fn dependencies(&self, formula: &Formula) -> Vec<Arc<str>> {
        self.reached(vec![formula]).into_iter().cloned().collect()
    }

    pub fn names(&self) -> impl Iterator<Item = &Arc<str>> {
        self.declared.keys()
    }

    /// Whether the distribution of the random parameter `name` involves `other`.
    pub fn depends_on(&self, name: &str, other: &str) -> bool {
        self.definition(name).is_ok_and(|definition| self.reaches(definition.formulas(), other))
    }

    pub fn definition(&self, name: &str) -> Result<&Definition, Fault> {
        self.declared.get(name).map(|(_, definition)| definition).ok_or_else(|| {
            Fault::new(format!("this was built on the parameter `{name}`, which is no longer declared"))
                .help("a list of parameters was declared again with another length; build this again too")
        })
    }

    pub fn is_random(&self, name: &str) -> bool {
        matches!(self.declared.get(name), Some((_, Definition::Random(_))))
    }

    pub(super) fn has_discrete(&self) -> bool {
        self.declared
            .values()
            .any(|(_, definition)| matches!(definition, Definition::Random(law) if law.is_discrete()))
    }

    pub(super) fn rank(&self, name: &str) -> usize {
        self.declared.get(name).map_or(0, |(rank, _)| *rank)
    }

    /// Sets parameters until the matching `unset`.
    pub fn set(&mut self, values: impl IntoIterator<Item = (Arc<str>, Formula)>) {
        self.settings.push(
            values.into_iter().map(|(name, value)| Setting { name, value, used: Arc::default() }).collect(),
        );
    }

    /// The same declarations with `Formula::shift` added to the `param` `name`, for a sensitivity by it.
    pub fn shifted(&self, name: &Arc<str>) -> Self {
        self.changed(name, Formula::parameter(name) + Formula::shift())
    }

    /// The same declarations, with a fixed parameter times a factor.
    pub fn scaled(&self, name: &Arc<str>, factor: f64) -> Self {
        self.changed(name, factor * Formula::parameter(name))
    }

    /// Whether anything has read the last setting of this name.
    pub fn has_read_setting(&self, name: &str) -> bool {
        let last = self.settings.iter().flatten().rfind(|setting| *setting.name == *name);
        last.is_some_and(|setting| setting.used.load(Ordering::Relaxed))
    }

    /// `value` may name the parameter itself, and means its present value by that.
    fn changed(&self, name: &Arc<str>, value: Formula) -> Self {
        let (mut changed, setting) =
            (self.clone(), Setting { name: name.clone(), value, used: Arc::default() });
        let sets = |layer: &Vec<Setting>| layer.iter().any(|setting| setting.name == *name);
        changed
            .settings
            .insert(self.settings.iter().rposition(sets).map_or(0, |layer| layer + 1), vec![setting]);
        changed
    }

    /// Whether an `at` or a `sweep` is under way.
    pub fn has_overrides(&self) -> bool {
        !self.settings.is_empty()
    }

    /// Ends the last `set`, and says of each of its values whether anything read it.
    pub fn unset(&mut self) -> Vec<bool> {
        self.settings
            .pop()
            .unwrap_or_default()
            .iter()
            .map(|setting| setting.used.load(Ordering::Relaxed))
            .collect()
    }
}

/// The kind of a correlation coefficient.
#[derive(Clone, Copy, PartialEq)]
pub enum Measure {
    Pearson,
    Spearman,
    /// The copula's own coefficient.
    Gaussian,
    Kendall,
}

#[derive(Clone)]
pub struct Correlation {
    pub names: [Arc<str>; 2],
    pub measure: Measure,
    pub value: Formula,
    /// The family and the degrees of freedom of a copula other than the Gaussian. Its measure is Kendall's.
    pub copula: Option<(CopulaFamily, Formula)>,
}
