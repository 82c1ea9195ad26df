//! What each family asks of its data, and a first value of each parameter from their moments.

use super::FitMethod;
use crate::distributions::{Distribution, Family};
use crate::formula::{Fault, Formula, decimal};
use std::f64::consts::{EULER_GAMMA, PI};

/// Data whose range is below this share of their size differ only by rounding.
const LEAST_RANGE: f64 = 1e-13;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// It moves by this unit times its coordinate.
    Real(f64),
    /// It is multiplied by the exponential of its coordinate.
    Positive,
    /// A bound of the support, whose likeliest value is the least or the greatest of the data.
    Bound,
    Fixed,
}

pub(super) struct Parameter {
    pub name: &'static str,
    pub value: f64,
    pub role: Role,
    pub standard_error: f64,
}

impl Parameter {
    /// Whether a search moves it.
    pub fn is_free(&self) -> bool {
        matches!(self.role, Role::Real(_) | Role::Positive)
    }

    fn at(&self, x: Formula) -> Formula {
        if let Role::Real(unit) = self.role { self.value + unit * x } else { self.value * x.exp() }
    }

    /// Moves it to the coordinate x, whose variance is given.
    pub fn settle(&mut self, x: f64, variance: f64) {
        self.value = self.at(x.into()).as_constant().unwrap_or(f64::NAN);
        self.standard_error =
            variance.sqrt() * if let Role::Real(unit) = self.role { unit } else { self.value };
    }
}

/// The member whose free parameters have the coordinates `Input(0)`, `Input(1)`, …; and how many those are.
pub(super) fn in_coordinates(
    family: &'static Family,
    parameters: &[Parameter],
) -> Result<(Distribution, usize), Fault> {
    let mut count = 0;
    let argument = |own: &Parameter| {
        count += usize::from(own.is_free());
        (own.name, if own.is_free() { own.at(Formula::input(count - 1)) } else { own.value.into() })
    };
    Ok((family.member(parameters.iter().map(argument).collect())?, count))
}

/// The mean, and the standard deviation with the divisor n − 1.
pub fn mean_and_std(data: impl Iterator<Item = f64> + Clone) -> [f64; 2] {
    let n = data.clone().count() as f64;
    let mean = data.clone().sum::<f64>() / n;
    let unit = data.clone().fold(f64::MIN_POSITIVE, |most, x| most.max((x - mean).abs()));
    [mean, unit * (data.map(|x| ((x - mean) / unit).powi(2)).sum::<f64>() / (n - 1.0)).sqrt()]
}

/// Refuses a value that no member of the family can take, given what is `fixed`.
fn check_support(family: &Family, data: &[f64], fixed: impl Fn(&str) -> Option<f64>) -> Result<(), Fault> {
    let [low, high] = [fixed("min"), fixed("max")];
    let between = |low: f64, high: f64| format!("between {} and {}", decimal(low, 6), decimal(high, 6));
    let (allows, wanted): (Box<dyn Fn(f64) -> bool>, String) = match family.name {
        "pareto" if let Some(low) = fixed("scale") => {
            (Box::new(move |x| x >= low), format!("at least {}", decimal(low, 6)))
        }
        "generalized_pareto" if let Some(low) = fixed("location") => {
            (Box::new(move |x| x >= low), format!("at least the threshold {}", decimal(low, 6)))
        }
        "lognormal" | "weibull" | "frechet" | "rayleigh" | "gamma" | "pareto" | "wald" => {
            (Box::new(|x| x > 0.0), "positive".into())
        }
        "exponential" => (Box::new(|x| x >= 0.0), "positive or 0".into()),
        "beta" => {
            let [low, high] = [low.unwrap_or(0.0), high.unwrap_or(1.0)];
            (
                Box::new(move |x| low < x && x < high),
                format!("strictly {}, or other bounds `min` and `max`", between(low, high)),
            )
        }
        "uniform" | "triangular" => {
            let [low, high] = [low.unwrap_or(f64::NEG_INFINITY), high.unwrap_or(f64::INFINITY)];
            (Box::new(move |x| low <= x && x <= high), between(low, high))
        }
        "bernoulli" | "binomial" | "poisson" => {
            let most = if family.name == "bernoulli" { 1.0 } else { fixed("n").unwrap_or(f64::INFINITY) };
            (
                Box::new(move |x| x.fract() == 0.0 && (0.0..=most).contains(&x)),
                format!("whole numbers {}", between(0.0, most)),
            )
        }
        _ => (Box::new(|_| true), "finite".into()),
    };
    match data.iter().position(|&x| !x.is_finite() || !allows(x)) {
        Some(i) => Err(Fault::new(format!(
            "`{}` needs data that are {wanted}, but value {} is {}",
            family.name,
            i + 1,
            decimal(data[i], 6)
        ))),
        None => Ok(()),
    }
}

/// The parameters of the family at their starts, in the order of `Family::fitted_names`.
pub(super) fn parameters(
    family: &Family,
    data: &[f64],
    method: FitMethod,
    fixed: &[(&str, f64)],
) -> Result<Vec<Parameter>, Fault> {
    use Role::{Bound, Fixed, Positive, Real};
    let fixed = |name: &str| {
        let is_own = family.fitted_names().contains(&name);
        fixed.iter().find(|(own, _)| is_own && *own == name).map(|(_, value)| *value)
    };
    check_support(family, data, fixed)?;
    if data.len() < 2 {
        return Err(Fault::new(format!("a fit needs at least two values, but has {}", data.len())));
    }
    let [least, most] =
        data.iter().fold([f64::MAX, f64::MIN], |[least, most], &x| [least.min(x), most.max(x)]);
    if most - least <= LEAST_RANGE * most.abs() {
        return Err(Fault::new(format!(
            "the data have no scatter to fit: all are equal to {}",
            decimal(most, 6)
        )));
    }
    let ([mean, std], [ln_mean, ln_std]) =
        (mean_and_std(data.iter().copied()), mean_and_std(data.iter().map(|x| x.ln())));
    let (gumbel, by_moments) = (6f64.sqrt() / PI, method == FitMethod::Moments);
    let extreme =
        |sign: f64| [(mean - sign * EULER_GAMMA * gumbel * std, Real(std)), (gumbel * std, Positive)];
    // A heavy tail must start where its variance exists, for moments to be matched.
    let heavy = |shape: f64| (if by_moments { shape.max(3.0) } else { shape }, Positive);
    let starts: Vec<(f64, Role)> = match family.name {
        "normal" => vec![(mean, Real(std)), (std, Positive)],
        "lognormal" => vec![(ln_mean, Real(ln_std)), (ln_std, Positive)],
        "uniform" => [least, most].map(|end| (end, if by_moments { Real(std) } else { Bound })).into(),
        "triangular" => [least - 0.2 * std, mean, most + 0.2 * std].map(|value| (value, Real(std))).into(),
        "beta" => {
            let [low, high] = [fixed("min").unwrap_or(0.0), fixed("max").unwrap_or(1.0)];
            let (share, total) =
                ((mean - low) / (high - low), ((mean - low) * (high - mean) / (std * std) - 1.0).max(0.1));
            vec![(share * total, Positive), ((1.0 - share) * total, Positive), (low, Fixed), (high, Fixed)]
        }
        "gumbel" => extreme(1.0).into(),
        "gumbel_min" => extreme(-1.0).into(),
        "gev" => [&extreme(1.0)[..], &[(0.0, Real(0.2))]].concat(),
        "weibull" => vec![
            ((gumbel * ln_std).recip(), Positive),
            ((ln_mean + EULER_GAMMA * gumbel * ln_std).exp(), Positive),
        ],
        "frechet" => vec![
            heavy((gumbel * ln_std).recip()),
            ((ln_mean - EULER_GAMMA * gumbel * ln_std).exp(), Positive),
        ],
        "exponential" => vec![(mean.recip(), Positive)],
        "rayleigh" => vec![(mean * (2.0 / PI).sqrt(), Positive)],
        "gamma" => vec![((mean / std).powi(2), Positive), (std / mean * std, Positive)],
        "pareto" => {
            let scale = fixed("scale").unwrap_or(least);
            vec![heavy((ln_mean - scale.ln()).recip()), (scale, if by_moments { Positive } else { Bound })]
        }
        "generalized_pareto" => {
            vec![(least, Bound), (mean - fixed("location").unwrap_or(least), Positive), (0.0, Real(0.2))]
        }
        "wald" => vec![(mean, Positive), (mean * (mean / std).powi(2), Positive)],
        "logistic" => vec![(mean, Real(std)), (3f64.sqrt() / PI * std, Positive)],
        "student_t" => vec![(5.0, Positive)],
        "bernoulli" => vec![(mean, Real(mean.min(1.0 - mean)))],
        "binomial" => {
            let n = fixed("n").ok_or_else(|| {
                Fault::new("a `binomial` is fitted for a known number of trials").help("add `n = …`")
            })?;
            vec![(n, Fixed), (mean / n, Real((mean / n).min(1.0 - mean / n)))]
        }
        "poisson" => vec![(mean, Positive)],
        name => return Err(Fault::new(format!("`{name}` cannot be fitted"))),
    };
    let parameter = |(&name, (value, role)): (&&'static str, (f64, Role))| {
        let (value, role) = fixed(name).map_or((value, role), |value| (value, Fixed));
        Parameter { name, value, role, standard_error: 0.0 }
    };
    Ok(family.fitted_names().iter().zip(starts).map(parameter).collect())
}
