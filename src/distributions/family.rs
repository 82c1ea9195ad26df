//! What a family of distributions declares, and how a script's arguments select a member.

use crate::formula::Formula;

/// ln P(X ≤ x) and ln P(X > x). Carrying both keeps either tail exact.
#[derive(Clone)]
pub struct Tails {
    pub lower: Formula,
    pub upper: Formula,
}

impl Tails {
    pub fn from_lower(lower: Formula) -> Self {
        Self { upper: lower.ln_complement(), lower }
    }

    pub fn from_upper(upper: Formula) -> Self {
        Self { lower: upper.ln_complement(), upper }
    }

    /// The tails of a standard normal variable at `u`.
    pub fn of_normal(u: &Formula) -> Self {
        Self { lower: u.ln_normal_cdf(), upper: (-u).ln_normal_cdf() }
    }

    /// Those of −X.
    pub fn mirrored(self) -> Self {
        Self { lower: self.upper, upper: self.lower }
    }

    pub fn logit(&self) -> Formula {
        &self.lower - &self.upper
    }

    /// The standard normal value with these tails.
    pub fn to_normal(&self) -> Formula {
        self.lower
            .less(&self.upper)
            .select(self.lower.normal_quantile_of_ln(), -self.upper.normal_quantile_of_ln())
    }
}

/// The law of z = (x − location) / scale, given its shape parameters `s`.
/// Densities and tails are only asked for inside the support.
pub trait Law: Send + Sync {
    fn support(&self, _s: &[Formula]) -> [Formula; 2] {
        [f64::NEG_INFINITY.into(), f64::INFINITY.into()]
    }
    fn ln_pdf(&self, z: &Formula, s: &[Formula]) -> Formula;
    fn tails(&self, z: &Formula, s: &[Formula]) -> Tails;
    fn quantile(&self, p: &Tails, s: &[Formula]) -> Formula;

    /// The quantile at Φ(u). Sampling runs this, so a family may give a cheaper form.
    fn at_score(&self, u: &Formula, s: &[Formula]) -> Formula {
        self.quantile(&Tails::of_normal(u), s)
    }
    /// ln of the density at that quantile. Optimisers run this, so it may have a cheaper form too.
    fn ln_pdf_at_score(&self, u: &Formula, s: &[Formula]) -> Formula {
        self.ln_pdf(&self.at_score(u, s), s)
    }
    fn mean(&self, s: &[Formula]) -> Formula;
    fn variance(&self, s: &[Formula]) -> Formula;
    fn mode(&self, s: &[Formula]) -> Formula;

    /// Moments of this order and above are infinite.
    fn tail_index(&self, _s: &[Formula]) -> Formula {
        f64::INFINITY.into()
    }

    /// Whether its density may have separate humps, between which the transform from a normal score nearly jumps.
    fn has_humps(&self) -> bool {
        false
    }

    /// Whether it takes separate values. `ln_pdf` is then ln of the probability of one.
    fn is_discrete(&self) -> bool {
        false
    }

    /// The values of a discrete law, rising, if they can be listed.
    fn values(&self, _s: &[Formula]) -> Option<Vec<f64>> {
        None
    }

    /// Two values which, each measured n / 2 times, have the likelihood of the n data whatever the arguments.
    fn equivalent_pair(&self, _data: &[f64]) -> Option<[f64; 2]> {
        None
    }

    /// Formulas beyond the shapes that are undefined when an argument is out of range.
    fn checks(&self, _s: &[Formula]) -> Vec<Formula> {
        Vec::new()
    }

    /// The arguments of a derived law as a script would write them.
    fn describe_arguments(&self, _text: &dyn Fn(&Formula) -> String) -> Option<String> {
        None
    }
}

/// A member of a family as its location, its scale and its shape parameters.
pub struct LocationScale(pub Formula, pub Formula, pub Vec<Formula>);

/// One set of arguments that selects a member of a family, such as `mean, std`.
pub struct Parameterisation {
    pub names: &'static [&'static str],
    /// Takes their values in the order of `names`.
    pub convert: fn(&'static dyn Law, &[Formula]) -> LocationScale,
}

pub struct Family {
    pub name: &'static str,
    /// Every argument, in the notation of the table of builtins.
    pub signature: &'static str,
    pub help: &'static str,
    pub example: &'static str,
    pub parameterisations: &'static [Parameterisation],
    /// The arguments that must be positive, beyond `std` and `cov`.
    pub positive: &'static [&'static str],
    pub law: &'static dyn Law,
}

/// `mean, std` for a family without shapes.
pub const BY_MOMENTS: Parameterisation = Parameterisation {
    names: &["mean", "std"],
    convert: |law, given| {
        let scale = &given[1] / law.variance(&[]).sqrt();
        LocationScale(&given[0] - &scale * law.mean(&[]), scale, Vec::new())
    },
};

pub const BY_LOCATION: Parameterisation = Parameterisation {
    names: &["location", "scale"],
    convert: |_, given| LocationScale(given[0].clone(), given[1].clone(), Vec::new()),
};

pub const BY_SHAPE: Parameterisation = Parameterisation {
    names: &["shape", "scale"],
    convert: |_, given| LocationScale(0.0.into(), given[1].clone(), vec![given[0].clone()]),
};

/// The member with this shape and mean, of a family that starts from zero.
pub fn scaled_to_mean(law: &dyn Law, shape: Formula, mean: &Formula) -> LocationScale {
    let shapes = vec![shape];
    LocationScale(0.0.into(), mean / law.mean(&shapes), shapes)
}

impl Family {
    /// The ways to call it, as in `lognormal(mean, std)`.
    pub fn usage(&self) -> String {
        let parameterisations = self
            .parameterisations
            .iter()
            .filter(|way| !way.names.contains(&"cov"))
            .map(|way| format!("({})", way.names.join(", ")));
        let cov = self.parameterisations.iter().any(|way| way.names.contains(&"std"));
        let parameterisations = parameterisations.collect::<Vec<_>>().join(" or ");
        format!("give by name {parameterisations}{}", if cov { "; `cov` can stand for `std`" } else { "" })
    }

    /// One argument, guarded against values outside its range.
    pub fn checked(&self, name: &str, value: &Formula) -> Formula {
        let what = format!("`{name}` of `{}`", self.name);
        if ["std", "cov"].contains(&name) || self.positive.contains(&name) {
            value.require_positive(&what)
        } else {
            value.require(
                &value.abs().less(f64::INFINITY),
                format!("{what} must be finite, but is {{}}"),
                value,
            )
        }
    }
}
