//! Laplace's asymptotic method, equations (8) and (9) of Papadimitriou et al. (1997):
//!
//! ```text
//! I ≈ Σ over maxima θ* of (2π)^(n/2) h(θ*) p(θ*) / √det L,    L = −∇²(ln h + ln p).
//! ```
//!
//! The search always runs in standard normal coordinates u, which are well scaled. At a maximum
//! the Hessians by θ and by u differ only by the Jacobian J, and p det J = φ(u), so in either
//! expansion a term is h exp(−|u|²/2) / √det Lᵤ. Only the function that is maximised differs.

use super::maxima::{Multistart, multistart};
use crate::formula::{Evaluator, FULL_ACCURACY, Fault, Formula, Tape, decimal};
use crate::numerics::SortByNumber;
use crate::numerics::Vector;
use crate::numerics::special::ln_sum;
use crate::numerics::trust_region::Minimum;
use crate::reliability::kinks::has_jumps;
use crate::reliability::outcome::SensitivityState;
use crate::reliability::{Coordinates, Integrand, Kind, Outcome};

/// A flawed maximum is ignored if it is this much lower, in logarithms, than the highest.
const NEGLIGIBLE_HEIGHT: f64 = 9.0;
/// A maximum is not reported if its term is this much smaller, in logarithms, than the sum.
const NEGLIGIBLE_TERM: f64 = 16.0;
/// A maximum draws warnings only if its term is within this of the sum, in logarithms: about 2% of it.
const MAJOR_TERM: f64 = 4.0;
/// The expansion is for rare failures, and draws a warning above this probability.
const MOST_PROBABILITY: f64 = 0.5;
/// A maximum this many standard deviations from a bound draws a warning, as 5% of its Gaussian lies beyond.
/// At the second distance it is refused.
const NEAR_BOUND: f64 = 1.645;
const ON_BOUND: f64 = 0.5;
/// A search that ends this far out in u towards a finite bound has run off to that bound.
const TOWARDS_BOUND: f64 = 4.0;
/// Two maxima overlap within this many standard deviations.
const OVERLAP: f64 = 2.0;

pub fn laplace(integrand: &Integrand, coordinates: Coordinates) -> Result<Outcome, Fault> {
    if integrand.has_static_part() {
        // The variable that stands for the load has no declared form.
        let coordinates = if integrand.kind == Kind::Indicator { coordinates } else { Coordinates::Normal };
        return super::breitung::laplace(integrand, coordinates);
    }
    let mut spent = 0;
    match expand(integrand, coordinates, &mut spent) {
        Err(flaw) if coordinates == Coordinates::Declared => {
            let Ok(mut outcome) = expand(integrand, Coordinates::Normal, &mut spent) else {
                return Err(flaw);
            };
            let warning = format!(
                "in the declared parameters {}; this is the expansion in standard normal space",
                flaw.message
            );
            outcome.warnings.insert(0, warning);
            Ok(outcome)
        }
        result => result,
    }
}

/// Adds its evaluations to `spent`, also when it fails.
fn expand(integrand: &Integrand, coordinates: Coordinates, spent: &mut u64) -> Result<Outcome, Fault> {
    let space = &integrand.space;
    let weight = coordinates.ln_weight(integrand);
    let method =
        if coordinates == Coordinates::Declared { "Laplace" } else { "Laplace, in standard normal space" };
    let multistart =
        multistart(integrand, -(integrand.h.logarithm() + &weight), &integrand.starts, FULL_ACCURACY)?;
    *spent += multistart.evaluations;
    let density = Density::new(integrand, weight, coordinates);
    let mut terms = ln_terms(integrand, &multistart, &density)?;
    let ln_total = terms.iter().fold(f64::NEG_INFINITY, |total, (term, _)| ln_sum(total, *term));
    terms.retain(|(term, _)| *term > ln_total - NEGLIGIBLE_TERM);
    terms.sort_by_number(|a| -a.0);
    if ln_total.exp().is_infinite() {
        return Err(Fault::new("the integral is too large to be a number, and probably infinite"));
    }
    let points = terms.iter().map(|(_, peak)| peak.point.as_slice());
    let mut outcome = Outcome::new(integrand, method, ln_total.exp(), *spent).with_points(integrand, points);
    let peaks = terms.iter().map(|(term, peak)| ((*peak).clone(), (term - ln_total).exp()));
    outcome.sensitivity_state = SensitivityState::Maxima(coordinates, peaks.collect());
    if outcome.value == 0.0 {
        outcome
            .warn(format!("the value underflows: it is about 1e{:.0}", ln_total / std::f64::consts::LN_10));
    }
    if integrand.is_probability() && outcome.value > MOST_PROBABILITY {
        outcome.warn(
            "the approximation is meant for rare failures, and says little of a probability this large",
        );
    }
    let major: Vec<&Minimum> =
        terms.iter().filter(|(term, _)| *term > ln_total - MAJOR_TERM).map(|term| term.1).collect();
    if let Some((name, bound, deviations)) =
        major.iter().filter_map(|peak| density.nearest_bound(peak)).find(|near| near.2 < NEAR_BOUND)
    {
        outcome.warn(format!(
            "the maximum is only {} standard deviations from the bound {name} = {}, so the peak is far from Gaussian and the value may be far off",
            decimal(deviations, 2),
            decimal(bound, 4)
        ));
    }
    if major.iter().any(|a| major.iter().any(|b| a.point != b.point && a.deviations_to(&b.point) < OVERLAP)) {
        outcome.warn("two maxima overlap, so their sum counts some of the integral twice");
    }
    if has_jumps(&integrand.of_parameters) {
        outcome.warn("the integrand has an `if` or a step, and the expansion sees only the side that its maximum is on");
    }
    if let Some(point) = &multistart.negative {
        outcome.warn(format!(
            "the integrand is negative at {}; only its positive part is counted",
            space.describe(point.as_slice())
        ));
    }
    outcome
        .warnings
        .extend(multistart.undefined.map(|fault| format!("{}; that region is not counted", fault.message)));
    Ok(outcome)
}

/// The logarithm of each maximum's term, or the flaw of one that matters.
fn ln_terms<'s>(
    integrand: &Integrand,
    multistart: &'s Multistart,
    density: &Density,
) -> Result<Vec<(f64, &'s Minimum)>, Fault> {
    let highest = multistart.peaks.first().map_or(f64::INFINITY, |peak| peak.value);
    let matters = |cost: f64| cost < highest + NEGLIGIBLE_HEIGHT;
    let on_bound = |(name, bound): (&str, f64)| {
        Fault::new(format!("the maximum lies on or against the bound {name} = {}", decimal(bound, 4)))
            .help("use a sampling method")
    };
    if let Some((point, _)) = multistart.stalls.first().filter(|stall| matters(stall.1)) {
        return Err(density.bound_reached(point).map_or_else(|| multistart.failure(integrand), on_bound));
    }
    let mut terms = Vec::new();
    for peak in &multistart.peaks {
        let flaw = if peak.is_definite() {
            density
                .nearest_bound(peak)
                .filter(|near| near.2 < ON_BOUND)
                .map(|(name, bound, _)| on_bound((name, bound)))
        } else {
            Some(density.bound_reached(&peak.point).map(on_bound).unwrap_or_else(|| {
                let place = integrand.space.describe(peak.point.as_slice());
                Fault::new(format!("the Hessian is not positive definite at the maximum {place}"))
                    .help("the integrand is flat in some direction; use a sampling method")
            }))
        };
        match flaw {
            Some(flaw) if matters(peak.value) => return Err(flaw),
            Some(_) => {}
            None => terms.push((density.ln_term(peak), peak)),
        }
    }
    if terms.is_empty() { Err(multistart.failure(integrand)) } else { Ok(terms) }
}

/// The density that h is multiplied by, and the bounds of its parameters.
struct Density<'i> {
    integrand: &'i Integrand,
    /// The density's logarithm; then the value, lowest and highest value of each parameter.
    tape: Tape,
    bounded: bool,
}

impl<'i> Density<'i> {
    fn new(integrand: &'i Integrand, weight: Formula, coordinates: Coordinates) -> Self {
        let (space, bounded) = (&integrand.space, coordinates == Coordinates::Declared);
        let mut formulas = vec![weight];
        for (value, conditional) in space.values.iter().zip(&space.conditionals).filter(|_| bounded) {
            formulas.push(value.clone());
            formulas.extend(conditional.support());
        }
        Self { integrand, tape: Tape::new(&formulas, space.dimension()), bounded }
    }

    fn ln_term(&self, peak: &Minimum) -> f64 {
        let ln_h = -peak.value - Evaluator::new(&self.tape).at(peak.point.as_slice()).value(0);
        ln_h - 0.5 * peak.point.norm_squared() - 0.5 * peak.ln_determinant()
    }

    /// The finite bounds: their parameter, value, and side (−1 or 1).
    fn bounds(&self, evaluator: &Evaluator) -> Vec<(usize, f64, f64)> {
        let parameters = (0..self.integrand.dimension()).filter(|_| self.bounded);
        let both = parameters
            .flat_map(|i| [(i, evaluator.value(3 * i + 2), -1.0), (i, evaluator.value(3 * i + 3), 1.0)]);
        both.filter(|bound| bound.1.is_finite()).collect()
    }

    /// The bound that a search has run off to.
    fn bound_reached(&self, u: &Vector) -> Option<(&'i str, f64)> {
        let bounds = self.bounds(Evaluator::new(&self.tape).at(u.as_slice()));
        let (i, bound, _) = bounds.into_iter().find(|&(i, _, side)| side * u[i] > TOWARDS_BOUND)?;
        Some((&self.integrand.space.variables[i].name, bound))
    }

    /// The bound nearest to a peak, and its distance in standard deviations of the peak's Gaussian.
    fn nearest_bound(&self, peak: &Minimum) -> Option<(&'i str, f64, f64)> {
        let mut evaluator = Evaluator::new(&self.tape);
        let bounds = self.bounds(evaluator.at(peak.point.as_slice()));
        let factor = peak.hessian.clone().cholesky().filter(|_| !bounds.is_empty())?;
        let deviations = |(i, bound, _): (usize, f64, f64)| {
            let slope = evaluator.gradient(3 * i + 1);
            let deviations =
                (evaluator.value(3 * i + 1) - bound).abs() / slope.dot(&factor.solve(&slope)).sqrt();
            (&*self.integrand.space.variables[i].name, bound, deviations)
        };
        bounds.into_iter().map(deviations).min_by(|a, b| a.2.total_cmp(&b.2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reliability::test_problems::{assert_close, quantity, u};

    /// E[exp(a u − b u² / 2)] = exp(a² / 2(1 + b)) / √(1 + b)
    #[test]
    fn a_gaussian_integrand_is_exact() {
        let integrand = quantity(2, (3.0 * u(0) - 1.5 * u(0) * u(0) + u(1)).exp());
        let value = laplace(&integrand, Coordinates::Declared).unwrap().value;
        assert_close(value, f64::exp(9.0 / 8.0) / 2.0 * f64::exp(0.5), 1e-7);
    }

    #[test]
    fn separate_maxima_add() {
        let integrand = quantity(1, (5.0 * u(0)).exp() + 0.5 * (-5.0 * u(0)).exp());
        assert_close(laplace(&integrand, Coordinates::Normal).unwrap().value, 1.5 * f64::exp(12.5), 1e-7);
    }
}
