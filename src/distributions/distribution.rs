//! One distribution. Its arguments are formulas, and so is everything asked of it.

use super::family::{Family, Law, LocationScale, Parameterisation, Tails};
use super::origin::Origin;
use crate::formula::{Fault, Formula, Query};
use std::sync::Arc;

/// The law of a family, or one that was made for a single distribution.
#[derive(Clone)]
pub(super) enum SharedLaw {
    Family(&'static dyn Law),
    Derived(Arc<dyn Law>),
}

impl std::ops::Deref for SharedLaw {
    type Target = dyn Law;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Family(law) => *law,
            Self::Derived(law) => &**law,
        }
    }
}

#[derive(Clone)]
pub struct Distribution {
    /// Of the function that made it.
    pub name: &'static str,
    pub(super) law: SharedLaw,
    /// The arguments as the script gave them, for display.
    pub given: Vec<(&'static str, Formula)>,
    pub(super) location: Formula,
    pub(super) scale: Formula,
    pub(super) shapes: Vec<Formula>,
    /// The bounds of a truncation; either may be infinite.
    pub(super) window: Option<[Formula; 2]>,
    pub origin: Option<Arc<Origin>>,
}

impl Distribution {
    pub(super) fn derived(name: &'static str, law: impl Law + 'static, shapes: Vec<Formula>) -> Self {
        let (law, location, scale) = (SharedLaw::Derived(Arc::new(law)), 0.0.into(), 1.0.into());
        Self { name, law, given: Vec::new(), location, scale, shapes, window: None, origin: None }
    }

    pub fn is_discrete(&self) -> bool {
        self.law.is_discrete()
    }

    /// Whether it is a mixture, or is made of one.
    pub fn has_humps(&self) -> bool {
        self.law.has_humps()
    }

    /// Each value of a discrete distribution, rising, with ln of its probability. `None` if they are very many, or
    /// depend on parameters.
    pub fn cases(&self) -> Option<Vec<(f64, f64)>> {
        let case = |value: f64| Some((value, self.ln_pdf(&value.into()).as_constant()?));
        let cases: Vec<_> = self.law.values(&self.shapes)?.into_iter().map(case).collect::<Option<_>>()?;
        Some(cases.into_iter().filter(|case| case.1 > f64::NEG_INFINITY).collect())
    }

    /// The normal score at which `at_score` passes `x`.
    pub fn score_of(&self, x: &Formula) -> Formula {
        self.tails(x).to_normal()
    }

    /// A value whose distribution function is P(X < x).
    pub(super) fn just_below(&self, x: &Formula) -> Formula {
        match self.is_discrete() {
            true => x - (2.0 * f64::EPSILON * x.abs().min(f64::MAX)).max(f64::MIN_POSITIVE),
            false => x.clone(),
        }
    }

    /// The call that describes it, with `text` for each argument.
    pub fn describe(&self, text: &dyn Fn(&Formula) -> String) -> String {
        let arguments: Vec<String> =
            self.given.iter().map(|(name, value)| format!("{name} = {}", text(value))).collect();
        let arguments = self.law.describe_arguments(text).unwrap_or_else(|| arguments.join(", "));
        let parent = format!("{}({arguments})", self.name);
        let Some(window) = &self.window else { return parent };
        let bounds = ["min", "max"].iter().zip(window).filter(|(_, bound)| !bound.abs().is(f64::INFINITY));
        let bounds: String = bounds.map(|(name, bound)| format!(", {name} = {}", text(bound))).collect();
        format!("truncate({parent}{bounds})")
    }

    /// The location, the scale, the shapes and any bounds of a truncation.
    pub fn arguments(&self) -> impl Iterator<Item = &Formula> {
        [&self.location, &self.scale].into_iter().chain(&self.shapes).chain(self.window.iter().flatten())
    }

    /// The same family on other arguments, which `change` gets in the order of `arguments`.
    pub fn map<E>(&self, mut change: impl FnMut(&Formula) -> Result<Formula, E>) -> Result<Self, E> {
        Ok(Self {
            name: self.name,
            law: self.law.clone(),
            origin: self.origin.clone(),
            given: self.given.clone(),
            location: change(&self.location)?,
            scale: change(&self.scale)?,
            shapes: self.shapes.iter().map(&mut change).collect::<Result<_, E>>()?,
            window: match &self.window {
                Some([min, max]) => Some([change(min)?, change(max)?]),
                None => None,
            },
        })
    }

    /// Formulas that are undefined exactly when an argument is out of range.
    pub fn checks(&self) -> Vec<Formula> {
        let mass = self.truncation().map(|truncation| truncation.ln_mass);
        self.arguments().cloned().chain(self.law.checks(&self.shapes)).chain(mass).collect()
    }

    pub fn query(&self, query: Query, argument: Option<&Formula>) -> Result<Formula, Fault> {
        let argument =
            || argument.ok_or_else(|| Fault::new(format!("`{}` needs a second argument", query.name())));
        let answer = match query {
            Query::Mean => self.mean(),
            Query::Std => self.variance().sqrt(),
            Query::Variance => self.variance(),
            Query::Mode => self.mode(),
            Query::Median => self.at_score(&0.0.into()),
            Query::Pdf => self.ln_pdf(argument()?).exp(),
            Query::Cdf => self.tails(argument()?).lower.exp(),
            Query::Sf => self.tails(argument()?).upper.exp(),
            Query::Quantile => self.quantile(argument()?),
        };
        // An argument out of range is an error even where the answer does not depend on it.
        let checks = self.checks().into_iter().filter(|check| check.as_constant().is_none());
        Ok(checks.fold(answer, |answer, check| answer.require(&check.at_most(f64::INFINITY), "", &check)))
    }

    pub(super) fn unstandardise(&self, z: &Formula) -> Formula {
        &self.location + &self.scale * z
    }

    pub(super) fn standardise(&self, x: &Formula) -> Formula {
        if x.abs().is(f64::INFINITY) { x.clone() } else { (x - &self.location) / &self.scale }
    }

    /// The smallest and the largest possible value.
    pub fn support(&self) -> [Formula; 2] {
        let bound = |z: &Formula| if z.abs().is(f64::INFINITY) { z.clone() } else { self.unstandardise(z) };
        let [low, high] = self.law.support(&self.shapes);
        match &self.window {
            Some([min, max]) => [bound(&low).max(min), bound(&high).min(max)],
            None => [bound(&low), bound(&high)],
        }
    }

    fn standard_at_score(&self, u: &Formula) -> Formula {
        match self.truncation() {
            Some(truncation) => self.law.quantile(&truncation.to_parent(&Tails::of_normal(u)), &self.shapes),
            None => self.law.at_score(u, &self.shapes),
        }
    }

    /// The value whose probability is Φ(u): the transform from standard normal space.
    pub fn at_score(&self, u: &Formula) -> Formula {
        self.clamp(self.unstandardise(&self.standard_at_score(u)))
    }

    /// ln of the density at `at_score(u)`.
    pub fn ln_pdf_at_score(&self, u: &Formula) -> Formula {
        match self.window {
            Some(_) => self.ln_pdf_inside(&self.standard_at_score(u)),
            None => self.law.ln_pdf_at_score(u, &self.shapes) - self.scale.ln(),
        }
    }

    pub(super) fn ln_pdf_inside(&self, z: &Formula) -> Formula {
        let parent = self.law.ln_pdf(z, &self.shapes) - self.scale.ln();
        self.truncation().map_or(parent.clone(), |truncation| parent - truncation.ln_mass)
    }

    fn clamp(&self, x: Formula) -> Formula {
        self.window.as_ref().map_or(x.clone(), |[min, max]| {
            let [min, max] = self.attained([min, max]);
            x.max(min).min(max)
        })
    }

    /// The least and the greatest value within some bounds that the distribution can take, if it is discrete.
    fn attained(&self, [min, max]: [&Formula; 2]) -> [Formula; 2] {
        // Values are found by their tails, so each end is moved a little way into its own step.
        const LOGIT_INSET: f64 = 1e-9;
        if !self.is_discrete() {
            return [min.clone(), max.clone()];
        }
        let [low, high] = self.law.support(&self.shapes);
        let at = |x: &Formula, inset: f64| {
            let Tails { lower, upper } = self.parent_tails(x);
            self.law.quantile(&Tails { lower: lower + inset, upper }, &self.shapes)
        };
        [
            min.at_most(&low).select(&low, at(&self.just_below(min), LOGIT_INSET)),
            high.at_most(max).select(&high, at(max, 0.0)),
        ]
    }

    pub(super) fn ln_pdf(&self, x: &Formula) -> Formula {
        let [low, high] = self.support();
        let inside = low.at_most(x).and(x.at_most(high)).and(x.abs().less(f64::INFINITY));
        inside.select(self.ln_pdf_inside(&self.standardise(x)), f64::NEG_INFINITY)
    }

    /// The tails without the truncation, at any x.
    pub(super) fn parent_tails(&self, x: &Formula) -> Tails {
        let z = self.standardise(x);
        self.clipped(&z, self.law.support(&self.shapes), self.law.tails(&z, &self.shapes))
    }

    pub(super) fn tails(&self, x: &Formula) -> Tails {
        let parent = self.parent_tails(x);
        self.truncation().map_or(parent.clone(), |truncation| {
            self.clipped(x, self.support(), truncation.of_parent(&parent))
        })
    }

    /// The tails `inside` between the bounds, and probabilities of 0 and 1 beyond them.
    fn clipped(&self, x: &Formula, [low, high]: [Formula; 2], inside: Tails) -> Tails {
        let is_below = if self.is_discrete() { x.less(&low) } else { x.at_most(&low) };
        let pick = |below: f64, inside: Formula, above: f64| {
            is_below.select(below, x.less(&high).select(inside, above))
        };
        Tails {
            lower: pick(f64::NEG_INFINITY, inside.lower, 0.0),
            upper: pick(0.0, inside.upper, f64::NEG_INFINITY),
        }
    }

    /// The value with these tails, neither of which is empty.
    pub(super) fn at_tails(&self, tails: &Tails) -> Formula {
        let tails = self.truncation().map_or(tails.clone(), |truncation| truncation.to_parent(tails));
        self.clamp(self.unstandardise(&self.law.quantile(&tails, &self.shapes)))
    }

    fn quantile(&self, p: &Formula) -> Formula {
        let in_range = Formula::from(0.0).at_most(p).and(p.at_most(1.0));
        let p = p.require(&in_range, "a probability lies between 0 and 1, but this one is {}", p);
        let inside = self.at_tails(&Tails { lower: p.ln(), upper: (-&p).log1p() });
        let [low, high] = self.support();
        p.at_most(0.0).select(low, p.less(1.0).select(inside, high))
    }

    pub fn mean(&self) -> Formula {
        let mean = match self.window {
            Some(_) => self.expectation(|x| x.clone()),
            None => self.unstandardise(&self.law.mean(&self.shapes)),
        };
        self.require_moment(1.0, "mean", &mean)
    }

    pub fn variance(&self) -> Formula {
        let variance = match self.window {
            Some(_) => {
                let mean = self.expectation(|x| x.clone());
                self.expectation(|x| (x - &mean).powf(2.0))
            }
            None => self.scale.powf(2.0) * self.law.variance(&self.shapes),
        };
        self.require_moment(2.0, "variance", &variance)
    }

    /// Moments of this order and above are infinite.
    pub(super) fn tail_index(&self) -> Formula {
        let [low, high] = self.support();
        (high - low).less(f64::INFINITY).select(f64::INFINITY, self.law.tail_index(&self.shapes))
    }

    /// The moment, with a check that the tail is light enough for one of this order to exist.
    fn require_moment(&self, order: f64, name: &str, moment: &Formula) -> Formula {
        let index = self.tail_index();
        let message = format!("this `{}` has no finite {name}: its tail is too heavy", self.name);
        moment.require(&Formula::from(order).less(&index), message, &index)
    }

    pub fn mode(&self) -> Formula {
        if self.name == "uniform" {
            let [low, high] = self.support();
            return 0.5 * (low + high);
        }
        self.clamp(self.unstandardise(&self.law.mode(&self.shapes)))
    }
}

impl Family {
    /// The member that these named arguments describe.
    pub fn member(&'static self, given: Vec<(&'static str, Formula)>) -> Result<Distribution, Fault> {
        let mut arguments: Vec<_> =
            given.iter().map(|(name, value)| (*name, self.checked(name, value))).collect();
        let find = |arguments: &[(&str, Formula)], wanted: &str| {
            arguments.iter().find(|(name, _)| *name == wanted).map(|(_, value)| value.clone())
        };
        if let (Some(mean), None) = (find(&arguments, "mean"), find(&arguments, "std")) {
            for (name, value) in arguments.iter_mut().filter(|(name, _)| *name == "cov") {
                (*name, *value) = ("std", (&*value * mean.abs()).require_positive("`cov` times the mean"));
            }
        }
        let values = |way: &Parameterisation| {
            way.names.iter().map(|name| find(&arguments, name)).collect::<Option<Vec<_>>>()
        };
        let fitting = self.parameterisations.iter().filter(|way| way.names.len() == arguments.len());
        let Some((way, values)) = fitting.filter_map(|way| Some((way, values(way)?))).next() else {
            let names: Vec<String> = given.iter().map(|(name, _)| format!("`{name}`")).collect();
            let names = if names.is_empty() { "no arguments".into() } else { names.join(" with ") };
            return Err(
                Fault::new(format!("`{}` cannot be described by {names}", self.name)).help(self.usage())
            );
        };
        let LocationScale(location, scale, shapes) = (way.convert)(self.law, &values);
        let (name, law) = (self.name, SharedLaw::Family(self.law));
        Ok(Distribution { name, law, given, location, scale, shapes, window: None, origin: None })
    }
}
