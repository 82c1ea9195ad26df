//! Lowers a formula or a limit state to the `Integrand` that estimators work on:
//!
//! ```text
//! I = ∫ h(θ) p(θ) dθ      equation (1) of Papadimitriou et al. (1997)
//! ```
//!
//! h is the formula, or the conditional probability of failure F(θ). Only the random parameters that h involves, and
//! those that their distributions depend on, become dimensions of the integral.

use super::copula_tree::Partners;
use super::expand::{MAX_DEPTH, too_deep};
use super::{Definition, Event, Expander, Leaves, Parameters};
use crate::distributions::Distribution;
use crate::dynamics::CrossingRule;
use crate::formula::{Binary, Fault, Formula, Has, Memo, Op, Unary, evaluate, fold_constants, post_order};
use crate::reliability::inference::Data;
use crate::reliability::{Integrand, Kind, Space, Variable};
use rustc_hash::FxHashSet;
use std::convert::Infallible;
use std::sync::Arc;

/// What is to be averaged over the random parameters.
#[derive(Clone)]
pub enum Target {
    Formula(Formula),
    Limit(Arc<LimitState>),
}

/// An event with its rule for crossings. Its formulas do not depend on declarations, so every row of a sweep shares
/// them.
pub struct LimitState {
    pub event: Event,
    pub rule: CrossingRule,
    /// F(θ)
    conditional: Formula,
    /// See `Event::with_start`.
    with_start: Option<Formula>,
    /// The condition of failure in θ and the auxiliary variable.
    failure: Option<Formula>,
}

impl LimitState {
    pub fn is_by_vanmarcke(&self) -> bool {
        self.rule == CrossingRule::Vanmarcke && !self.event.is_static()
    }

    /// What its probability assumes, beyond independent crossings of a Gaussian response.
    pub fn approximations(&self) -> Vec<&'static str> {
        const VANMARCKE: &str = "Vanmarcke's rule is a fit to single oscillators; for equipment on a structure it gives \
                                 about half the true probability, which `rule = \"exact\"` finds";
        self.event.approximations().into_iter().chain(self.is_by_vanmarcke().then_some(VANMARCKE)).collect()
    }
}

impl Target {
    pub fn of_event(event: Event, rule: CrossingRule) -> Self {
        Self::Limit(Arc::new(LimitState {
            conditional: event.conditional(rule),
            with_start: (!event.is_static()).then(|| event.with_start(rule)),
            failure: Some(event.condition(rule, &auxiliary_variable())),
            event,
            rule,
        }))
    }

    /// The same target for a method that reads only h. It saves expanding the condition of a dynamic limit.
    pub fn without_condition(&self) -> Self {
        match self {
            Self::Limit(limit) if limit.event.is_dynamic() => Self::Limit(Arc::new(LimitState {
                event: limit.event.clone(),
                conditional: limit.conditional.clone(),
                with_start: limit.with_start.clone(),
                failure: None,
                rule: limit.rule,
            })),
            _ => self.clone(),
        }
    }

    /// h(θ)
    pub fn formula(&self) -> Formula {
        match self {
            Self::Formula(formula) => formula.clone(),
            Self::Limit(limit) => limit.conditional.clone(),
        }
    }
}

/// A placeholder for the variable of Wen and Chen (1987), until the parameters have been counted.
fn auxiliary_variable() -> Formula {
    Formula::input(usize::MAX)
}

fn parameters_in<'a>(formulas: impl IntoIterator<Item = &'a Formula>) -> Vec<Arc<str>> {
    let nodes = post_order(formulas, |node| node.has(Has::Parameter));
    nodes.into_iter().filter_map(Formula::as_parameter).cloned().collect()
}

/// The random parameters that a problem involves, parents before children.
struct InvolvedParameters<'p> {
    parameters: &'p Parameters,
    expander: Expander<'p>,
    seen: FxHashSet<Arc<str>>,
    found: Vec<(Arc<str>, Distribution)>,
}

impl InvolvedParameters<'_> {
    fn add(&mut self, mut names: Vec<Arc<str>>, depth: usize) -> Result<(), Fault> {
        if depth > MAX_DEPTH {
            return Err(too_deep());
        }
        names.sort_by_key(|name| self.parameters.rank(name));
        for name in names {
            if let Definition::Random(distribution) = self.parameters.definition(&name)?
                && self.seen.insert(name.clone())
            {
                let distribution = self.expander.distribution(distribution)?;
                self.add(parameters_in(distribution.arguments()), depth + 1)?;
                self.found.push((name, distribution));
            }
        }
        Ok(())
    }

    /// Adds each parameter that another is conditional on by a copula. Gives all the names, and those partners.
    fn add_partners(&mut self) -> Result<(Vec<Arc<str>>, Partners), Fault> {
        loop {
            let names: Vec<Arc<str>> = self.found.iter().map(|(name, _)| name.clone()).collect();
            let partners = self.parameters.partners(&names, &mut self.expander)?;
            self.add(names.iter().filter_map(|name| Some(partners.get(name)?.0.clone())).collect(), 0)?;
            if self.found.len() == names.len() {
                return Ok((names, partners));
            }
        }
    }
}

impl Parameters {
    pub fn integrand(&self, target: &Target) -> Result<Integrand, Fault> {
        Ok(self.integrand_with(target, &[])?.0)
    }

    /// The integrand, and some `others` numbered alike. Its space holds their random parameters too.
    pub(super) fn integrand_with(
        &self,
        target: &Target,
        others: &[Formula],
    ) -> Result<(Integrand, Vec<Formula>), Fault> {
        self.integrand_given(target, None, others)
    }

    /// The same with the formulas of any `data` after the others. Its parameters are numbered first.
    pub(super) fn integrand_given(
        &self,
        target: &Target,
        data: Option<&Data>,
        others: &[Formula],
    ) -> Result<(Integrand, Vec<Formula>), Fault> {
        let mut expander = Expander::new(self, Leaves::Random);
        let (kind, h, failure) = match target {
            Target::Formula(formula) => {
                let h = expander.expand(formula)?;
                (if h.is_surely_nonnegative() { Kind::Nonnegative } else { Kind::Quantity }, h, None)
            }
            Target::Limit(limit) => {
                limit.event.check()?;
                let kind = if limit.event.is_static() { Kind::Indicator } else { Kind::Probability };
                (
                    kind,
                    expander.expand(&limit.conditional)?,
                    limit.failure.as_ref().map(|failure| expander.expand(failure)).transpose()?,
                )
            }
        };
        if failure.as_ref().is_some_and(|failure| self.has_continuous_equality(failure)) {
            return Err(Fault::new(
                "this limit tests a continuous random quantity for equality, which has probability 0",
            )
            .help("compare with `<` or `>`"));
        }
        let data = data
            .iter()
            .flat_map(|data| data.formulas())
            .map(|formula| expander.expand(&formula))
            .collect::<Result<Vec<_>, _>>()?;
        if data.last().is_some_and(|condition| self.has_continuous_equality(condition)) {
            return Err(Fault::new("a continuous quantity equals a value with probability 0, so a measurement needs `observed` in place of `==`")
                .help("with its error, it is `observed(value, normal(x, error))`; to fix a parameter exactly, use `at(…, x = value)`"));
        }
        let with_start = if let Target::Limit(limit) = target { limit.with_start.as_ref() } else { None };
        let with_start = with_start.map(|formula| expander.expand(formula)).transpose()?;
        let formulas = [Some(h), failure, with_start];
        let others = others.iter().map(|other| expander.expand(other)).collect::<Result<Vec<_>, _>>()?;
        let (space, numbered) = self.number(
            expander,
            formulas.iter().flatten().cloned().chain(others).chain(data.clone()).collect(),
            &data,
        )?;
        let (h, mut rest) = (numbered[0].clone(), numbered.into_iter().skip(1));
        let [failure, with_start] = [1, 2].map(|k| formulas[k].as_ref().and_then(|_| rest.next()));
        // An absolute tolerance on a count of crossings is only safe if no other kernel reads that count.
        let feeds_kernel = |node: &&Formula| {
            matches!(node.op(), Op::Solve(_)) && node.args().iter().any(|input| input.has(Has::Kernel))
        };
        let counts_crossings = matches!(target, Target::Limit(limit) if limit.event.is_transient())
            && !post_order([&h], |node| node.has(Has::Kernel)).iter().any(feeds_kernel);
        Ok((
            Integrand { counts_crossings, with_start, ..Integrand::new(space, kind, h, failure) },
            rest.collect(),
        ))
    }

    /// The random parameters that some formulas involve, and the formulas with `Input(i)` for the i-th.
    pub(super) fn numbered(&self, formulas: &[Formula]) -> Result<(Space, Vec<Formula>), Fault> {
        let mut expander = Expander::new(self, Leaves::Random);
        let expanded = formulas.iter().map(|formula| expander.expand(formula)).collect::<Result<_, _>>()?;
        self.number(expander, expanded, &[])
    }

    /// Numbers the random parameters in expanded formulas, starting with those of the `leading` ones and then the discrete
    /// ones, if any lead. The auxiliary variable becomes the input after them.
    fn number(
        &self,
        expander: Expander,
        expanded: Vec<Formula>,
        leading: &[Formula],
    ) -> Result<(Space, Vec<Formula>), Fault> {
        let mut involved =
            InvolvedParameters { parameters: self, expander, seen: FxHashSet::default(), found: Vec::new() };
        let all = parameters_in(&expanded);
        involved.add(parameters_in(leading), 0)?;
        involved.add(
            all.iter().filter(|name| !leading.is_empty() && self.is_discrete(name)).cloned().collect(),
            0,
        )?;
        involved.add(all, 0)?;
        let (names, partners) = involved.add_partners()?;
        let InvolvedParameters { found, mut expander, .. } = involved;
        let is_bound = |symbol: &Formula| symbol.as_parameter().is_none();
        if found
            .iter()
            .flat_map(|(_, law)| law.arguments())
            .chain(&expanded)
            .any(|formula| formula.symbols(Has::Parameter).into_iter().any(is_bound))
        {
            return Err(Fault::new(
                "an estimator gives a number, so it cannot follow the variable of `integrate`",
            )
            .help(
                "put the integral inside `expectation`, or `interpolate` a table from `sweep` or `fragility`",
            ));
        }
        let copula = self.copula(&names, &mut expander)?;

        let arguments = found.iter().flat_map(|(_, distribution)| distribution.arguments());
        let mut formulas: Vec<Formula> = arguments.chain(&expanded).cloned().collect();
        fold_constants(&mut formulas);
        let symbols = names.iter().map(Formula::parameter).chain([auxiliary_variable()]);
        let mut memo: Memo = symbols.zip((0..).map(Formula::input)).collect();
        let fixed =
            |node: &Formula| (!node.has(Has::Parameter) && !node.has(Has::Input)).then(|| node.clone());
        let mut numbered = formulas.iter().map(|formula| formula.replace(&mut memo, fixed));
        let mut variables = Vec::new();
        for ((name, distribution), copula) in found.into_iter().zip(copula) {
            let Ok(distribution) =
                distribution.map::<Infallible>(|argument| Ok(numbered.next().unwrap_or(argument.clone())));
            check_arguments(&name, &distribution)?;
            let partner = partners.get(&name).and_then(|(other, copula)| {
                Some((names.iter().position(|own| own == other)?, copula.clone()))
            });
            variables.push(Variable { name, distribution, copula, partner });
        }
        Ok((Space::new(variables), numbered.collect()))
    }
}

/// Checks a distribution's fixed arguments again, since a `param` may have changed after it was declared.
fn check_arguments(name: &str, distribution: &Distribution) -> Result<(), Fault> {
    let mut checks = distribution.checks();
    checks.retain(|check| !check.has(Has::Input) && !check.has(Has::Dummy) && check.as_constant().is_none());
    evaluate(&checks).map(drop).map_err(|fault| Fault {
        message: format!("in the distribution of `{name}`, {}", fault.message),
        ..fault
    })
}

impl Parameters {
    fn is_discrete(&self, name: &str) -> bool {
        matches!(self.definition(name), Ok(Definition::Random(law)) if law.is_discrete())
    }

    /// Whether it tests `a == b` on continuous quantities, where sampling would report the chance that rounding makes
    /// them equal.
    fn has_continuous_equality(&self, condition: &Formula) -> bool {
        let has_plateau = |node: &&Formula| {
            use Unary::{Ceil, Floor, Round, Sign, Step};
            matches!(
                node.op(),
                Op::Select
                    | Op::Lookup { .. }
                    | Op::Unary(Floor | Ceil | Round | Sign | Step)
                    | Op::Binary(Binary::Min | Binary::Max | Binary::Less | Binary::LessEqual)
            )
        };
        let is_random = |node: &Formula| node.has(Has::Parameter);
        let is_continuous_equality = |node: &Formula| {
            *node.op() == Op::Binary(Binary::Equal)
                && parameters_in([node]).iter().any(|name| !self.is_discrete(name))
                && !post_order([node], is_random).iter().any(has_plateau)
        };
        post_order([condition], is_random).into_iter().any(is_continuous_equality)
    }
}
