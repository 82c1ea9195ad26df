//! The largest and the smallest of n independent draws from a parent distribution F:
//!
//! ```text
//! P(max ≤ x) = F(x)ⁿ,    P(min > x) = (1 − F(x))ⁿ
//! ```

use super::{numerical, refused, with_arguments};
use crate::distributions::Distribution;
use crate::distributions::family::{Law, Tails};
use crate::distributions::truncation::{expectation, ln_between, over_density};
use crate::formula::Formula;

/// Below this logarithm, 1 − (1 − s)ⁿ is n s to rounding. That form outlasts the underflow of s.
const LN_LINEAR_TAIL: f64 = -40.0;

/// The shapes are n, and then the arguments of the parent.
struct Extreme {
    parent: Distribution,
    count: Formula,
    is_largest: bool,
}

impl Distribution {
    /// The largest or the smallest of `count` independent draws. The count need not be whole.
    pub fn extreme_of(&self, count: &Formula, is_largest: bool) -> Self {
        let shapes =
            [count.require_positive("the number of draws")].into_iter().chain(self.arguments().cloned());
        let name = if is_largest { "maximum_of" } else { "minimum_of" };
        Self::derived(
            name,
            Extreme { parent: self.clone(), count: count.clone(), is_largest },
            shapes.collect(),
        )
    }
}

impl Extreme {
    fn parent(&self, s: &[Formula]) -> Distribution {
        with_arguments(&self.parent, &mut s[1..].iter())
    }

    /// The tails as those of a maximum.
    fn oriented(&self, tails: Tails) -> Tails {
        if self.is_largest { tails } else { tails.mirrored() }
    }

    /// The tails of the extreme of n draws, from those of one.
    fn of_draws(&self, tails: Tails, n: &Formula) -> Tails {
        let Tails { lower, upper } = self.oriented(tails);
        let (all, linear) = (n * lower, &upper + n.ln());
        let any = upper.max(&linear).less(LN_LINEAR_TAIL).select(linear, all.ln_complement());
        self.oriented(Tails { lower: all, upper: any })
    }

    fn moment(&self, s: &[Formula], f: impl Fn(&Formula) -> Formula) -> Formula {
        match self.is_discrete() {
            true => refused("the moments of a discrete extreme have no closed form: use `expectation`"),
            false if self.has_humps() => over_density(f, |x| self.ln_pdf(x, s), self.support(s)),
            false => expectation("extreme", |u| f(&self.at_score(u, s))),
        }
    }
}

impl Law for Extreme {
    fn has_humps(&self) -> bool {
        self.parent.has_humps()
    }
    fn support(&self, s: &[Formula]) -> [Formula; 2] {
        self.parent(s).support()
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula {
        let parent = self.parent(s);
        if self.is_discrete() {
            return ln_between(&self.tails(&parent.just_below(z), s), &self.tails(z, s));
        }
        let (others, own) = (self.oriented(parent.tails(z)).lower, parent.ln_pdf(z));
        let is_at_bound = others.min(&own).at_most(f64::NEG_INFINITY);
        is_at_bound.select(f64::NEG_INFINITY, s[0].ln() + (&s[0] - 1.0) * others + own)
    }
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails {
        self.of_draws(self.parent(s).tails(z), &s[0])
    }
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula {
        self.parent(s).at_tails(&self.of_draws(p.clone(), &(1.0 / &s[0])))
    }
    fn mean(&self, s: &[Formula]) -> Formula {
        self.moment(s, Formula::clone)
    }
    fn variance(&self, s: &[Formula]) -> Formula {
        let mean = self.mean(s);
        self.moment(s, |x| (x - &mean).powf(2.0))
    }
    fn mode(&self, s: &[Formula]) -> Formula {
        numerical::mode(self, s)
    }
    fn tail_index(&self, s: &[Formula]) -> Formula {
        let parent = self.parent(s);
        // The smallest of n is large only if all are.
        let is_one_sided = Formula::from(f64::NEG_INFINITY).less(&parent.support()[0]);
        parent.tail_index() * is_one_sided.and(f64::from(!self.is_largest)).select(&s[0], 1.0)
    }
    fn is_discrete(&self) -> bool {
        self.parent.is_discrete()
    }
    fn values(&self, s: &[Formula]) -> Option<Vec<f64>> {
        Some(self.parent(s).cases()?.into_iter().map(|(value, _)| value).collect())
    }
    fn checks(&self, s: &[Formula]) -> Vec<Formula> {
        self.parent(s).checks()
    }
    fn describe_arguments(&self, text: &dyn Fn(&Formula) -> String) -> Option<String> {
        Some(format!("{}, {}", self.parent.describe(text), text(&self.count)))
    }
}
