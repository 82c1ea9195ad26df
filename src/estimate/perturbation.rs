//! The second-order perturbation about the mean: I ≈ h(μ) + ½ Σ Vᵢⱼ ∂²h/∂θᵢ∂θⱼ.

use super::{Integrand, Kind, Outcome};
use crate::formula::{Evaluator, Fault, Tape, evaluate};
use crate::numerics::{Matrix, Vector};

pub fn perturbation(integrand: &Integrand) -> Result<Outcome, Fault> {
    if integrand.kind == Kind::Indicator {
        return Err(Fault::new("`perturbation` needs a smooth integrand, and a static limit is a jump")
            .help("use `monte_carlo`"));
    }
    let distributions = || integrand.space.variables.iter().map(|variable| &variable.distribution);
    let mean = evaluate(&distributions().map(|law| law.mean()).collect::<Vec<_>>())?;
    let variances = evaluate(&distributions().map(|law| law.variance()).collect::<Vec<_>>())?;
    let covariance = Matrix::from_diagonal(&Vector::from_vec(variances));
    let tape = Tape::new(std::slice::from_ref(&integrand.of_parameters), integrand.dimension());
    let mut evaluator = Evaluator::new(&tape);
    evaluator.check_differentiable()?;
    let at_mean = |fault: Fault| Fault {
        message: format!("{}, at the mean of the parameters", fault.message),
        ..fault
    };
    let nominal = evaluator.at(&mean).checked(0).map_err(at_mean)?;
    let correction = 0.5 * evaluator.hessian(0).dot(&covariance);
    if !(nominal + correction).is_finite() {
        return Err(at_mean(Fault::new("the integrand has no finite second derivative")));
    }
    let mut outcome = Outcome::new(integrand, "perturbation", nominal + correction, 1);
    let what = if integrand.is_probability() { "probability" } else { "variance or other positive quantity" };
    if outcome.value < 0.0 && integrand.kind != Kind::Quantity {
        outcome.warn(format!(
            "a negative {what} is meaningless: the expansion does not hold over this much uncertainty"
        ));
    } else if outcome.value > 1.0 && integrand.is_probability() {
        outcome.warn(
            "a probability above 1 is meaningless: the expansion does not hold over this much uncertainty",
        );
    } else if outcome.value < 0.0 && nominal > 0.0 {
        outcome.warn("the estimate is negative although the value at the mean is positive");
    } else if correction.abs() > 0.5 * nominal.abs() && integrand.kind != Kind::Quantity {
        outcome.warn("the second-order term is not small beside the first, so the expansion is unreliable");
    }
    Ok(outcome)
}
