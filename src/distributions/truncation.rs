//! A parent distribution F truncated to a window from a to b:
//!
//! ```text
//! P(X ≤ x) = (F(x) − F(a)) / (F(b) − F(a))
//! ```
//!
//! All is done on the logarithms of both tails, so that the window may lie far in either.

use super::Distribution;
use super::family::Tails;
use crate::formula::Formula;
use crate::numerics::special::normal_pdf;

/// Of the trapezoid rule for moments, in t. A shorter one is more accurate, and makes a longer formula.
const STEP: f64 = 0.1;
/// Nodes are evenly spaced up to about this normal score, and ever further apart beyond.
const STRETCH: f64 = 4.0;
/// On each side of 0. They reach a normal score of ±36, just short of where φ underflows.
const NODES: i32 = 116;
/// The outermost nodes may carry this share of a moment. What lies beyond them is then about as small.
const OUTERMOST_SHARE: f64 = 1e-10;

/// The parent's tails at the ends of a window, and ln of its probability between them.
pub(super) struct Truncation {
    min: Tails,
    max: Tails,
    pub ln_mass: Formula,
}

/// ln P(a < X ≤ b), as a difference of whichever tails are small.
pub(super) fn ln_between(a: &Tails, b: &Tails) -> Formula {
    let difference = |large: &Formula, small: &Formula| {
        small.less(large).select(large + (small - large).ln_complement(), f64::NEG_INFINITY)
    };
    a.lower.less(&a.upper).select(difference(&b.lower, &a.lower), difference(&a.upper, &b.upper))
}

impl Truncation {
    /// The parent's tails at the point where the truncated distribution has the tails `p`.
    pub fn to_parent(&self, p: &Tails) -> Tails {
        Tails {
            lower: self.min.lower.ln_sum(&p.lower + &self.ln_mass),
            upper: self.max.upper.ln_sum(&p.upper + &self.ln_mass),
        }
        .consistent()
    }

    /// The inverse of `to_parent`.
    pub fn of_parent(&self, p: &Tails) -> Tails {
        Tails {
            lower: ln_between(&self.min, p) - &self.ln_mass,
            upper: ln_between(p, &self.max) - &self.ln_mass,
        }
        .consistent()
    }
}

impl Tails {
    /// Recomputes the larger tail from the smaller, which is the one known to full precision.
    pub(super) fn consistent(self) -> Self {
        let low = self.lower.less(&self.upper);
        Self {
            lower: low.select(&self.lower, self.upper.ln_complement()),
            upper: low.select(self.lower.ln_complement(), &self.upper),
        }
    }
}

impl Distribution {
    /// This distribution given that it lies between `min` and `max`.
    pub fn truncate(&self, min: Formula, max: Formula) -> Self {
        let window = match &self.window {
            Some([low, high]) => [low.max(min), high.min(max)],
            None => [min, max],
        };
        Self { window: Some(window), origin: None, ..self.clone() }
    }

    pub(super) fn truncation(&self) -> Option<Truncation> {
        let [low, high] = self.window.as_ref()?;
        let (min, max) = (self.parent_tails(&self.just_below(low)), self.parent_tails(high));
        let ln_mass = ln_between(&min, &max);
        let ln_mass = ln_mass
            .require(
                &(-&ln_mass).less(f64::INFINITY),
                "`truncate` leaves no probability between `min` and `max`",
                low,
            )
            .require(&low.less(high), "`min` of `truncate` must be below `max`, but is {}", low);
        Some(Truncation { min, max, ln_mass })
    }

    /// E[f(X)]
    pub(super) fn expectation(&self, f: impl Fn(&Formula) -> Formula) -> Formula {
        if self.has_humps() {
            return over_density(f, |x| self.ln_pdf(x), self.support());
        }
        if !self.is_discrete() {
            return expectation(&format!("truncated `{}`", self.name), |u| f(&self.at_score(u)));
        }
        let message = "the moments of this discrete distribution have no closed form: use `expectation`";
        match self.cases() {
            Some(cases) => {
                Formula::sum(cases.into_iter().map(|(value, ln_mass)| ln_mass.exp() * f(&value.into())))
            }
            None => Formula::from(0.0).require(&0.0.into(), message, &0.0.into()),
        }
    }
}

/// E[f(X)] by an adaptive rule in x. A fixed one in the normal score would step over the gap between two humps.
pub(super) fn over_density(
    f: impl Fn(&Formula) -> Formula,
    ln_pdf: impl Fn(&Formula) -> Formula,
    support: [Formula; 2],
) -> Formula {
    let x = Formula::new_bound_variable();
    let density = ln_pdf(&x).exp();
    density.at_most(0.0).select(0.0, f(&x) * &density).integral(&x, support)
}

/// E[f(u)] for a standard normal u, by the trapezoid rule in t with u = `STRETCH` sinh(t / `STRETCH`). The rule converges
/// exponentially for a smooth f. A moment that only just exists comes partly from beyond the last node, and is refused.
pub(super) fn expectation(what: &str, f: impl Fn(&Formula) -> Formula) -> Formula {
    let term = |k: i32| {
        let t = STEP * f64::from(k) / STRETCH;
        let u = STRETCH * t.sinh();
        STEP * t.cosh() * normal_pdf(u) * f(&u.into())
    };
    let terms: Vec<Formula> = (-NODES..=NODES).map(term).collect();
    let outermost = terms[0].abs() + terms[terms.len() - 1].abs();
    let reached = outermost.at_most(OUTERMOST_SHARE * Formula::sum(terms.iter().map(Formula::abs)));
    let message = format!(
        "the tail of this {what} is too heavy for the moment to be integrated: bound it on both sides"
    );
    Formula::sum(terms).require(&reached, message, &outermost)
}

#[cfg(test)]
mod tests {
    use crate::distributions::FAMILIES;
    use crate::formula::evaluate;

    #[test]
    fn an_exponential_has_no_memory_even_where_its_tail_underflows() {
        let family = FAMILIES.iter().find(|family| family.name == "exponential").unwrap();
        let parent = family.member(vec![("rate", 1.0.into())]).unwrap();
        let far = parent.truncate(1000.0.into(), f64::INFINITY.into());
        let found = evaluate(&[far.tails(&1003.0.into()).upper, far.mean(), far.variance()]).unwrap();
        for (found, exact) in found.iter().zip([-3.0, 1001.0, 1.0]) {
            assert!((found - exact).abs() < 1e-9, "{found} is not {exact}");
        }
    }

    /// A Pareto cut off below 2 is a Pareto of scale 2, whose variance is 4a / ((a − 1)² (a − 2)).
    #[test]
    fn a_variance_that_only_just_exists_is_right_or_refused() {
        let family = FAMILIES.iter().find(|family| family.name == "pareto").unwrap();
        let variance = |shape: f64| {
            let parent = family.member(vec![("scale", 1.0.into()), ("shape", shape.into())]).unwrap();
            evaluate(&[parent.truncate(2.0.into(), f64::INFINITY.into()).variance()])
        };
        for a in [2.1, 2.5, 4.0] {
            let exact = 4.0 * a / ((a - 1.0) * (a - 1.0) * (a - 2.0));
            let found = variance(a).unwrap()[0];
            assert!((found / exact - 1.0).abs() < 1e-9, "{found} is not {exact}");
        }
        for (a, cause) in
            [(2.01, "to be integrated"), (2.05, "to be integrated"), (1.9, "no finite variance")]
        {
            let message = variance(a).unwrap_err().message;
            assert!(message.contains(cause), "{a}: {message}");
        }
    }
}
