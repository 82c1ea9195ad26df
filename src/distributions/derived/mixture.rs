//! A mixture F = Σ wₖ Fₖ of continuous distributions. Its quantile lies between those of its components.

use super::{checked_weights, listed, numerical, with_arguments};
use crate::distributions::Distribution;
use crate::distributions::family::{Law, Tails};
use crate::formula::{Binary, Fault, Formula};

/// Every component is evaluated at each step of the search for a quantile.
const MOST_COMPONENTS: usize = 200;

/// The shapes are the weights, and then the arguments of each component.
struct Mixture {
    components: Vec<Distribution>,
    weights: Vec<Formula>,
}

impl Distribution {
    pub fn mixture(components: Vec<Self>, weights: &[Formula]) -> Result<Self, Fault> {
        if components.iter().any(Self::is_discrete) {
            return Err(Fault::new("a mixture takes continuous distributions")
                .help("for a few values use `categorical`; for a load that may be absent, a `bernoulli` parameter times the load"));
        }
        if components.len() > MOST_COMPONENTS {
            return Err(Fault::too_large(format!("a mixture has at most {MOST_COMPONENTS} distributions")));
        }
        let mut shapes = checked_weights(weights, components.len(), "distributions")?;
        shapes.extend(components.iter().flat_map(Self::arguments).cloned());
        Ok(Self::derived("mixture", Mixture { components, weights: weights.to_vec() }, shapes))
    }
}

impl Mixture {
    /// Joins by `op` what `term` makes of each weight and its component.
    fn join(&self, s: &[Formula], op: Binary, term: impl Fn(&Formula, &Distribution) -> Formula) -> Formula {
        let mut arguments = s[self.components.len()..].iter();
        let terms = self
            .components
            .iter()
            .zip(s)
            .map(|(own, weight)| term(weight, &with_arguments(own, &mut arguments)));
        Formula::reduce(op, terms).expect("a mixture has a component")
    }
}

impl Law for Mixture {
    fn has_humps(&self) -> bool {
        true
    }
    fn support(&self, s: &[Formula]) -> [Formula; 2] {
        [(0, Binary::Min), (1, Binary::Max)]
            .map(|(end, op)| self.join(s, op, |_, own| own.support()[end].clone()))
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula {
        self.join(s, Binary::LnSum, |weight, own| weight.ln() + own.ln_pdf(z))
    }
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails {
        let lower = self.join(s, Binary::LnSum, |weight, own| weight.ln() + own.tails(z).lower);
        Tails { lower, upper: self.join(s, Binary::LnSum, |weight, own| weight.ln() + own.tails(z).upper) }
            .consistent()
    }
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula {
        numerical::quantile(
            self,
            p,
            s,
            [Binary::Min, Binary::Max].map(|op| self.join(s, op, |_, own| own.at_tails(p))),
        )
    }
    fn mean(&self, s: &[Formula]) -> Formula {
        self.join(s, Binary::Add, |weight, own| weight * own.mean())
    }
    fn variance(&self, s: &[Formula]) -> Formula {
        let mean = self.mean(s);
        self.join(s, Binary::Add, |weight, own| weight * (own.variance() + (own.mean() - &mean).powf(2.0)))
    }
    fn mode(&self, s: &[Formula]) -> Formula {
        numerical::mode(self, s)
    }
    fn tail_index(&self, s: &[Formula]) -> Formula {
        self.join(s, Binary::Min, |_, own| own.tail_index())
    }
    fn checks(&self, s: &[Formula]) -> Vec<Formula> {
        let mut arguments = s[self.components.len()..].iter();
        self.components.iter().flat_map(|own| with_arguments(own, &mut arguments).checks()).collect()
    }
    fn describe_arguments(&self, text: &dyn Fn(&Formula) -> String) -> Option<String> {
        let components = listed(self.components.iter().map(|own| own.describe(text)));
        Some(format!("{components}, weights = {}", listed(self.weights.iter().map(text))))
    }
}
