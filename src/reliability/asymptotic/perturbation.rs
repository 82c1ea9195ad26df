//! The second-order perturbation method, equation (10) of Papadimitriou et al. (1997):
//!
//! ```text
//! I ≈ h(μ) + ½ Σ Vᵢⱼ ∂²h/∂θᵢ∂θⱼ,
//! ```
//!
//! with μ the mean of the parameters and V their covariance.

use crate::distributions::{HermiteSeries, with_shift};
use crate::formula::{Evaluator, Fault, Formula, Has, Memo, Tape};
use crate::numerics::kronrod::gauss_hermite;
use crate::reliability::kinks::switches;
use crate::reliability::{Integrand, Kind, Outcome, Space};
use nalgebra::DMatrix;
use num_dual::{Dual64, DualNum};

/// A second-order term above this share of the first draws a warning.
const MOST_CORRECTION: f64 = 0.5;
/// A moment of dependent parameters takes a product rule of at most so many nodes, and of an order within this range.
const MOST_NODES: f64 = 1e4;
const ORDERS: [usize; 2] = [3, 24];
/// Nodes of less weight are skipped: they add nothing, and may lie where a parameter is undefined.
const NEGLIGIBLE_WEIGHT: f64 = 1e-14;

pub fn perturbation(integrand: &Integrand) -> Result<Outcome, Fault> {
    refuse_jump(integrand)?;
    let (mean, covariance) = moments(&integrand.space)?;
    about_moments(
        integrand,
        &mean.iter().map(|mean| mean.re).collect::<Vec<_>>(),
        &covariance.map(|entry| entry.re),
    )
}

pub fn refuse_jump(integrand: &Integrand) -> Result<(), Fault> {
    match integrand.kind {
        Kind::Indicator => {
            Err(Fault::new("`perturbation` needs a smooth integrand, and a static limit is a jump")
                .help("use `form` or `probability`"))
        }
        _ => Ok(()),
    }
}

/// The expansion for parameters of this mean and covariance.
pub fn about_moments(
    integrand: &Integrand,
    mean: &[f64],
    covariance: &DMatrix<f64>,
) -> Result<Outcome, Fault> {
    let tape = Tape::new(std::slice::from_ref(&integrand.of_parameters), integrand.dimension());
    let mut evaluator = Evaluator::new(&tape);
    evaluator.check_differentiable()?;
    let at_mean = |fault: Fault| Fault {
        message: format!("{}, at the mean of the parameters", fault.message),
        ..fault
    };
    let nominal = evaluator.at(mean).checked(0).map_err(at_mean)?;
    let correction = 0.5 * evaluator.hessian(0).dot(covariance);
    if !(nominal + correction).is_finite() {
        return Err(at_mean(Fault::new("the integrand has no finite second derivative")));
    }
    let mut outcome = Outcome::new(integrand, "perturbation", nominal + correction, 1);
    let what = if integrand.is_probability() { "probability" } else { "variance or other positive quantity" };
    if outcome.value < 0.0 && integrand.kind != Kind::Quantity {
        outcome.warn(format!(
            "a negative {what} is meaningless: the expansion does not hold over this much uncertainty"
        ));
    } else if outcome.value == 0.0 && integrand.is_probability() {
        outcome.warn("the probability underflows at the mean, so the expansion says nothing");
    } else if outcome.value > 1.0 && integrand.is_probability() {
        outcome.warn(
            "a probability above 1 is meaningless: the expansion does not hold over this much uncertainty",
        );
    } else if outcome.value < 0.0 && nominal > 0.0 {
        outcome.warn("the estimate is negative although the value at the mean is positive");
    } else if correction.abs() > MOST_CORRECTION * nominal.abs() && integrand.kind != Kind::Quantity {
        outcome.warn("the second-order term is not small beside the first, so the expansion is unreliable");
    }
    if integrand.has_static_part() || !switches(&integrand.of_parameters).is_empty() {
        outcome.warn("the integrand has a kink or a jump, which an expansion at the mean does not see");
    }
    Ok(outcome)
}

/// The derivative of the expansion by `Formula::shift`.
pub fn derivative(integrand: &Integrand) -> Result<f64, Fault> {
    let (mean, covariance) = moments(&integrand.space)?;
    let moved: Vec<Formula> =
        mean.iter().enumerate().map(|(i, mean)| Formula::input(i) + mean.eps * Formula::shift()).collect();
    let h = integrand.of_parameters.compose(&moved, &mut Memo::default());
    let formulas =
        [h.diff(&Formula::shift(), ""), h].map(|formula| formula.substitute(&Formula::shift(), &0.0.into()));
    let tape = Tape::new(&formulas, integrand.dimension());
    let mut evaluator = Evaluator::new(&tape);
    evaluator
        .check_differentiable()
        .map_err(|fault| fault.help("take the sensitivity of a result of `expectation` or `laplace`"))?;
    let own = evaluator.at(&mean.iter().map(|mean| mean.re).collect::<Vec<_>>()).checked(0)?;
    Ok(own
        + 0.5
            * (evaluator.hessian(0).dot(&covariance.map(|entry| entry.re))
                + evaluator.hessian(1).dot(&covariance.map(|entry| entry.eps))))
}

/// The mean and the covariance of θ, with their derivatives by `Formula::shift`.
fn moments(space: &Space) -> Result<(Vec<Dual64>, DMatrix<Dual64>), Fault> {
    let (n, distributions) = (space.dimension(), &space.conditionals);
    // The moments given the parents only hold for a score that is independent of those.
    let is_correlated_child = |i: usize| {
        space.has_parents(i)
            && (!space.variables[i].copula.is_empty() || space.variables[i].partner.is_some())
    };
    let own_mean =
        |i: usize| if is_correlated_child(i) { space.values[i].clone() } else { distributions[i].mean() };
    let mean: Vec<Dual64> = (0..n).map(|i| average(&own_mean(i))).collect::<Result<_, _>>()?;
    let centred = |i: usize, value: &Formula| value - mean[i].re;
    let mut covariance = DMatrix::zeros(n, n);
    for (i, distribution) in distributions.iter().enumerate() {
        // The law of total variance, given the parents.
        let within = if is_correlated_child(i) { 0.0.into() } else { distribution.variance() };
        let between = if space.has_parents(i) { centred(i, &own_mean(i)).powf(2.0) } else { 0.0.into() };
        covariance[(i, i)] = average(&(within + between))?;
    }
    if space.is_independent() {
        return Ok((mean, covariance));
    }
    let series: Vec<Option<HermiteSeries>> = (0..n)
        .map(|i| {
            (!space.has_parents(i) && space.variables[i].partner.is_none())
                .then(|| HermiteSeries::of(&distributions[i]))
                .transpose()
        })
        .collect::<Result<_, _>>()?;
    let row = |i: usize| {
        Some(space.variables[i].copula.clone()).filter(|row| !row.is_empty()).unwrap_or(vec![(i, 1.0.into())])
    };
    let sources: Vec<Vec<usize>> = space.values.iter().map(Formula::inputs).collect();
    for (i, j) in (0..n)
        .flat_map(|i| (0..i).map(move |j| (i, j)))
        .filter(|&(i, j)| sources[j].iter().any(|k| sources[i].contains(k)))
    {
        covariance[(i, j)] = match (&series[i], &series[j]) {
            (Some(a), Some(b)) => {
                let r = row(i)
                    .iter()
                    .flat_map(|(k, x)| {
                        row(j).into_iter().filter(move |(l, _)| l == k).map(move |(_, y)| *x * y)
                    })
                    .sum();
                a.pearson(b, r) * (covariance[(i, i)] * covariance[(j, j)]).sqrt()
            }
            _ => average(&(centred(i, &space.values[i]) * centred(j, &space.values[j])))?,
        };
        covariance[(j, i)] = covariance[(i, j)];
    }
    Ok((mean, covariance))
}

/// The mean over the few normal inputs that a formula has, by a product of Gauss–Hermite rules.
fn average(formula: &Formula) -> Result<Dual64, Fault> {
    let inputs = formula.inputs();
    if inputs.is_empty() {
        return Ok(with_shift(formula, [0.0])?[0]);
    }
    let (d, order) = (inputs.len(), (MOST_NODES.powf(1.0 / inputs.len() as f64) as usize).min(ORDERS[1]));
    if order < ORDERS[0] {
        return Err(Fault::too_large(
            "this hierarchy is too deep for the covariances that `perturbation` needs",
        )
        .help("use `expectation`"));
    }
    let symbols = inputs.into_iter().map(Formula::input).chain([Formula::shift()]);
    let tape =
        Tape::new(&[formula.replace(&mut symbols.zip((0..).map(Formula::input)).collect(), |_| None)], d + 1);
    let (mut evaluator, rule, mut total) = (Evaluator::new(&tape), gauss_hermite(order), Dual64::from(0.0));
    for index in 0..order.pow(d as u32) {
        let nodes = (0..d as u32).map(|axis| rule[index / order.pow(axis) % order]);
        let (point, weight): (Vec<f64>, f64) =
            (nodes.clone().map(|node| node.0).chain([0.0]).collect(), nodes.map(|node| node.1).product());
        if weight > NEGLIGIBLE_WEIGHT {
            let value = evaluator.at(&point).checked(0)?;
            total += Dual64::new(value, if formula.has(Has::Dummy) { evaluator.gradient(0)[d] } else { 0.0 })
                * weight;
        }
    }
    Ok(total)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reliability::test_problems::{assert_close, space, u};

    #[test]
    fn a_quadratic_in_correlated_parameters_is_exact() {
        let mut variables = space(2).variables;
        variables[1].copula = vec![(0, 0.6.into()), (1, 0.8.into())];
        let h = 1.0 + u(0) + 2.0 * u(0) * u(1) + 3.0 * u(1) * u(1);
        let integrand = Integrand::new(Space::new(variables), Kind::Quantity, h, None);
        assert_close(perturbation(&integrand).unwrap().value, 1.0 + 2.0 * 0.6 + 3.0, 1e-9);
    }
}
