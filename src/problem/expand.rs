//! Carries out the deferred operations in a formula, under the current declarations of the parameters.
//!
//! `at`, `diff` and `at_mode` each open a scope in which some parameters mean something else. The scopes form a tree. A
//! parameter's meaning is that of the innermost scope that changes it, or else its declaration.

use super::parameters::Setting;
use super::{Definition, Parameters};
use crate::distributions::Distribution;
use crate::formula::{
    Centre, Deferred, Fault, Formula, Has, Memo, Op, Query, Shared, Symbol, evaluate, post_order, rewrite,
};
use rustc_hash::FxHashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

/// The depth of recursion that a worker's stack is sure to hold.
pub(super) const MAX_DEPTH: usize = 2000;
/// Each order of a derivative may multiply the size of a formula. A higher derivative may have this many nodes, plus
/// `MAX_GROWTH` times those of the formula that is differentiated.
const MAX_NODES: usize = 300_000;
const MAX_GROWTH: usize = 20;

pub(super) fn too_deep() -> Fault {
    Fault::too_large(format!("parameters, `at` and `diff` may rest on one another at most {MAX_DEPTH} deep"))
}

/// Which parameters stay symbols in the expanded formula.
#[derive(Clone, Copy, PartialEq)]
pub enum Leaves {
    /// Only the random ones: every `param` becomes its number.
    Random,
    /// Also each `param` that is a plain number, for display.
    All,
}

/// What a scope does to the parameters.
enum Binding {
    Nothing,
    /// `at` or `sweep` gives them values, which are formulas of the parent scope.
    Set(Vec<Setting>),
    /// `diff` makes one a dummy symbol, to differentiate by. If it is derived from others, the dummy is added to it.
    Vary(Arc<str>),
    /// `at_mode` or `at_mean` puts each random one at its nominal value.
    Centre(Centre),
}

struct Scope {
    parent: usize,
    binding: Binding,
    memo: Memo,
}

/// A scope, the parameters, the formula, and whether of the second order.
type DerivativeKey = (usize, Shared<[Arc<str>]>, Formula, bool);

pub struct Expander<'p> {
    parameters: &'p Parameters,
    leaves: Leaves,
    scopes: Vec<Scope>,
    /// The scope of each operation, by its parent and its values. Equal operations share a scope, and so its memo.
    opened: FxHashMap<(usize, Deferred, Vec<Formula>), usize>,
    derivative_solvers: FxHashMap<DerivativeKey, Option<Formula>>,
    /// The innermost scope of the `at` and `sweep` calls under way.
    current: usize,
    /// How many expansions are under way, one inside another.
    depth: usize,
}

impl<'p> Expander<'p> {
    pub fn new(parameters: &'p Parameters, leaves: Leaves) -> Self {
        let layers = parameters.settings.iter().map(|layer| Binding::Set(layer.clone()));
        let scope = |(index, binding): (usize, Binding)| Scope {
            parent: index.saturating_sub(1),
            binding,
            memo: Memo::default(),
        };
        let scopes = [Binding::Nothing].into_iter().chain(layers).enumerate().map(scope).collect();
        Self {
            parameters,
            leaves,
            scopes,
            opened: FxHashMap::default(),
            derivative_solvers: FxHashMap::default(),
            current: parameters.settings.len(),
            depth: 0,
        }
    }

    pub fn expand(&mut self, formula: &Formula) -> Result<Formula, Fault> {
        self.expand_in(self.current, formula)
    }

    pub fn distribution(&mut self, distribution: &Distribution) -> Result<Distribution, Fault> {
        distribution.map(|argument| self.expand(argument))
    }

    fn expand_in(&mut self, scope: usize, formula: &Formula) -> Result<Formula, Fault> {
        if self.depth >= MAX_DEPTH {
            return Err(too_deep());
        }
        self.depth += 1;
        let mut memo = std::mem::take(&mut self.scopes[scope].memo);
        let result = rewrite(formula, &mut memo, |node, memo| {
            if !node.is_live() {
                return Ok(Some(node.clone()));
            }
            // Nested expansions need this scope's memo back.
            std::mem::swap(memo, &mut self.scopes[scope].memo);
            let replacement = match node.op() {
                Op::Symbol(Symbol::Parameter(name)) => self.parameter(scope, name).map(Some),
                Op::Deferred(operation) => self.deferred(scope, operation, node.args()).map(Some),
                Op::Label(text) if self.leaves == Leaves::All => {
                    self.label(scope, text, &node.args()[0]).map(Some)
                }
                _ => Ok(None),
            };
            std::mem::swap(memo, &mut self.scopes[scope].memo);
            replacement
        });
        (self.scopes[scope].memo, self.depth) = (memo, self.depth - 1);
        result
    }

    fn parameter(&mut self, scope: usize, name: &Arc<str>) -> Result<Formula, Fault> {
        self.parameter_from(scope, scope, name)
    }

    /// Whether a `param` is declared in terms of other parameters.
    fn is_derived(&self, name: &str) -> bool {
        matches!(self.parameters.definition(name), Ok(Definition::Fixed(value)) if value.is_live())
    }

    /// The meaning of a parameter in `scope`, looking only at the bindings from `level` outwards.
    fn parameter_from(&mut self, scope: usize, mut level: usize, name: &Arc<str>) -> Result<Formula, Fault> {
        let definition = self.parameters.definition(name)?;
        while level > 0 {
            let parent = self.scopes[level].parent;
            match (&self.scopes[level].binding, definition) {
                (Binding::Vary(varied), _) if varied == name && self.is_derived(name) => {
                    return Ok(self.parameter_from(scope, parent, name)? + Symbol::Dummy(level));
                }
                (Binding::Vary(varied), _) if varied == name => return Ok(Symbol::Dummy(level).into()),
                (Binding::Set(settings), _)
                    if let Some(setting) = settings.iter().find(|setting| setting.name == *name) =>
                {
                    setting.used.store(true, Ordering::Relaxed);
                    return self.expand_in(parent, &setting.value.clone());
                }
                // Outer scopes do not see this parameter, so an enclosing `diff` or `at` leaves its nominal value
                // alone.
                (Binding::Centre(centre), Definition::Random(distribution)) => {
                    let query = if *centre == Centre::Mode { Query::Mode } else { Query::Mean };
                    let nominal =
                        distribution.map(|argument| self.expand_in(level, argument))?.query(query, None)?;
                    return Ok(self.labelled(nominal, || format!("{}({name})", query.name())));
                }
                _ => level = parent,
            }
        }
        match definition {
            Definition::Fixed(value) if self.leaves == Leaves::Random || value.as_constant().is_none() => {
                self.expand_in(scope, value)
            }
            _ => Ok(Formula::parameter(name)),
        }
    }

    fn labelled(&self, formula: Formula, text: impl FnOnce() -> String) -> Formula {
        // Even an empty label matters: searches do not take the branches inside it for kinks of the limit state.
        formula.label(if self.leaves == Leaves::All { text() } else { String::new() })
    }

    fn open_scope(
        &mut self,
        parent: usize,
        operation: &Deferred,
        values: &[Formula],
        binding: impl FnOnce() -> Binding,
    ) -> usize {
        *self.opened.entry((parent, operation.clone(), values.to_vec())).or_insert_with(|| {
            self.scopes.push(Scope { parent, binding: binding(), memo: Memo::default() });
            self.scopes.len() - 1
        })
    }

    fn deferred(&mut self, scope: usize, operation: &Deferred, args: &[Formula]) -> Result<Formula, Fault> {
        match operation {
            Deferred::Nominal(centre) => {
                let inner = self.open_scope(scope, operation, &[], || Binding::Centre(*centre));
                self.expand_in(inner, &args[0])
            }
            Deferred::Integral => {
                let [f, from, to] = [0, 1, 2].map(|k| self.expand_in(scope, &args[k]));
                Ok(f?.integral(&args[3], [from?, to?]))
            }
            Deferred::Within => Err(Fault::new("a dynamic limit has no value")),
            Deferred::At(names) => {
                let setting = |(name, value): (&Arc<str>, &Formula)| Setting {
                    name: name.clone(),
                    value: value.clone(),
                    used: Arc::default(),
                };
                let inner = self.open_scope(scope, operation, &args[1..], || {
                    Binding::Set(names.iter().zip(&args[1..]).map(setting).collect())
                });
                self.expand_in(inner, &args[0])
            }
            Deferred::Diff(name) => {
                let inner = self.open_scope(scope, operation, &[], || Binding::Vary(name.clone()));
                let dummy = Symbol::Dummy(inner).into();
                let derivative = self.expand_in(inner, &args[0])?.diff(&dummy, name);
                let is_repeated = matches!(self.scopes[scope].binding, Binding::Vary(_));
                let size = |formula| post_order([formula], |_| true).len();
                if is_repeated && size(&derivative) > MAX_NODES + MAX_GROWTH * size(&args[0]) {
                    return Err(Fault::too_large(format!(
                        "this derivative would take more than {MAX_NODES} operations"
                    )));
                }
                // The parameter is only read if the derivative still involves it.
                if self.is_derived(name) {
                    Ok(derivative.substitute(&dummy, &0.0.into()))
                } else if derivative.has(Has::Dummy) {
                    Ok(derivative.substitute(&dummy, &self.parameter(scope, name)?))
                } else {
                    Ok(derivative)
                }
            }
            Deferred::Partial(names, i, j) => {
                match self.derivative_solver(scope, names, &args[0], j.is_some())? {
                    Some(solver) => Ok(solver.kernel_output(j.map_or(*i, |j| i * names.0.len() + j))),
                    None => self.expand_in(scope, &Formula::nested_diff(&args[0], &names.0, *i, *j)),
                }
            }
            Deferred::Law(query, name) => {
                let argument = args.first().map(|argument| self.expand_in(scope, argument)).transpose()?;
                let answer = self.distribution_property(scope, *query, name, argument.as_ref())?;
                let shown = |argument: &Formula| format!(", {}", argument.text(&|_| "…".into()));
                Ok(self.labelled(answer, || {
                    format!("{}({name}{})", query.name(), argument.as_ref().map(shown).unwrap_or_default())
                }))
            }
        }
    }

    /// A kernel for the whole gradient or Hessian. `None` where the entries must be found one by one: for display, when
    /// one of the parameters is derived from others, or when the formula holds derivatives of a kernel already.
    fn derivative_solver(
        &mut self,
        scope: usize,
        names: &Shared<[Arc<str>]>,
        formula: &Formula,
        second: bool,
    ) -> Result<Option<Formula>, Fault> {
        let key = (scope, names.clone(), formula.clone(), second);
        if let Some(known) = self.derivative_solvers.get(&key) {
            return Ok(known.clone());
        }
        let mut solver = None;
        if self.leaves == Leaves::Random && !names.0.iter().any(|name| self.is_derived(name)) {
            let (mut inner, mut values, mut dummies) = (scope, Memo::default(), Vec::new());
            for name in names.0.iter() {
                inner = self
                    .open_scope(inner, &Deferred::Diff(name.clone()), &[], || Binding::Vary(name.clone()));
                values.insert(
                    dummies.push_mut(Formula::from(Symbol::Dummy(inner))).clone(),
                    self.parameter(scope, name)?,
                );
            }
            solver = self
                .expand_in(inner, formula)?
                .derivative_solver(&dummies, second)
                .map(|solver| solver.replace(&mut values, |_| None));
        }
        Ok(self.derivative_solvers.entry(key).or_insert(solver).clone())
    }

    /// `mean(x)`, `cdf(x, level)` and the like. A `param` counts as a distribution with a single value.
    fn distribution_property(
        &mut self,
        scope: usize,
        query: Query,
        name: &Arc<str>,
        argument: Option<&Formula>,
    ) -> Result<Formula, Fault> {
        let parameters = self.parameters;
        let refuse_random = |formula: &Formula| {
            let mut symbols = formula.symbols(Has::Parameter).into_iter().filter_map(Formula::as_parameter);
            symbols.find(|parent| parameters.is_random(parent)).map_or(Ok(()), |parent| {
                Err(Fault::new(format!(
                    "`{name}` depends on the random `{parent}`, so its {} has no closed form",
                    query.name()
                ))
                .help(format!(
                    "use {}, or fix the other with `at(…, {parent} = …)`",
                    match query {
                        Query::Quantile | Query::Median => "its `.value`, which is an estimate",
                        _ => "`expectation`, `probability` or `distribution_of`",
                    }
                )))
            })
        };
        if let Definition::Random(distribution) = parameters.definition(name)? {
            let distribution = distribution.map(|argument| self.expand_in(scope, argument))?;
            distribution.arguments().try_for_each(refuse_random)?;
            return distribution.query(query, argument);
        }
        let value = self.parameter(scope, name)?;
        refuse_random(&value)?;
        match (query, argument) {
            (Query::Std | Query::Variance, _) => Ok(0.0.into()),
            (Query::Cdf, Some(level)) => Ok(value.at_most(level)),
            (Query::Sf, Some(level)) => Ok(level.less(value)),
            (Query::Pdf, _) => Err(Fault::new(format!("`{name}` is not random, so it has no density"))),
            _ => Ok(value),
        }
    }

    /// A labelled formula, with its text wrapped in each scope that changes its value.
    fn label(&mut self, scope: usize, text: &str, formula: &Formula) -> Result<Formula, Fault> {
        let (value, mut level) = (self.expand_in(scope, formula)?, scope);
        let mut wrappers = Vec::new();
        while level > self.current {
            let parent = self.scopes[level].parent;
            if self.expand_in(level, formula)? != self.expand_in(parent, formula)? {
                wrappers.push(level);
            }
            level = parent;
        }
        let wrap = |text: String, level: usize| match &self.scopes[level].binding {
            Binding::Centre(Centre::Mode) => format!("at_mode({text})"),
            Binding::Centre(Centre::Mean) => format!("at_mean({text})"),
            Binding::Set(settings) => {
                let shown = |setting: &Setting| {
                    format!(", {} = {}", setting.name, setting.value.text(&|_| "…".into()))
                };
                format!("at({text}{})", settings.iter().map(shown).collect::<String>())
            }
            _ => text,
        };
        Ok(value.label(wrappers.into_iter().fold(text.into(), wrap)))
    }
}

impl Parameters {
    /// Whether it is random, and not set by an `at` or a `sweep`.
    pub(super) fn is_unset(&self, name: &Arc<str>, expander: &mut Expander) -> Result<bool, Fault> {
        let symbol = Formula::parameter(name);
        Ok(self.is_random(name) && expander.expand(&symbol)? == symbol)
    }

    /// Whether the distribution of a random parameter now depends on another.
    pub fn has_random_parents(&self, name: &str) -> bool {
        let Ok(Definition::Random(law)) = self.definition(name) else { return false };
        Expander::new(self, Leaves::Random)
            .distribution(law)
            .is_ok_and(|law| law.arguments().any(|argument| argument.has(Has::Parameter)))
    }

    /// The current number of each formula; `None` for one that depends on something random or on time.
    pub fn numbers(&self, formulas: &[Formula]) -> Result<Vec<Option<f64>>, Fault> {
        let mut expander = Expander::new(self, Leaves::Random);
        let expanded: Vec<Formula> =
            formulas.iter().map(|formula| expander.expand(formula)).collect::<Result<_, _>>()?;
        let closed = |formula: &&Formula| {
            !formula.has(Has::Parameter) && !formula.has(Has::Frequency) && !formula.varies()
        };
        let mut values = evaluate(&expanded.iter().filter(closed).cloned().collect::<Vec<_>>())?.into_iter();
        Ok(expanded.iter().map(|formula| closed(&formula).then(|| values.next()).flatten()).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `param a = 2` and `param b = 3 * a`, with the formula a b.
    fn derived() -> (Parameters, Formula) {
        let (mut parameters, [a, b]) = (Parameters::default(), ["a", "b"].map(Arc::<str>::from));
        parameters.declare(&a, Definition::Fixed(2.0.into())).unwrap();
        parameters.declare(&b, Definition::Fixed(3.0 * Formula::parameter(&a))).unwrap();
        (parameters, Formula::parameter(&a) * Formula::parameter(&b))
    }

    #[test]
    fn at_and_diff_reach_through_derived_parameters() {
        let (parameters, product) = derived();
        let diff = |name: &str| Formula::deferred(Deferred::Diff(name.into()), vec![product.clone()]);
        let at =
            |formula| Formula::deferred(Deferred::At([Arc::from("a")].into()), vec![formula, 5.0.into()]);
        let found = parameters.numbers(&[at(product.clone()), diff("a"), diff("b"), at(diff("a"))]).unwrap();
        assert_eq!(found, [75.0, 12.0, 2.0, 30.0].map(Some));
    }
}
