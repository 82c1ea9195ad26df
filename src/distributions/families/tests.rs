//! Every family against identities that tie its separate formulas to one another.

use super::FAMILIES;
use crate::distributions::Distribution;
use crate::formula::{Evaluator, Formula, Query, Tape, evaluate};
use crate::numerics::special::{LN_SQRT_TAU, ln_normal_cdf};

/// A member for every parameterisation of every family, built on the formula `spread` (about 1).
fn members(spread: &Formula) -> Vec<Distribution> {
    let value = |family: &str, name: &str| match (family, name) {
        ("gev" | "generalized_pareto", "shape") => 0.1 * spread,
        (_, "shape" | "dof") => 6.5 * spread,
        (_, "std" | "log_std") => 0.4 * spread,
        (_, "cov") => 0.2 * spread,
        (_, "a") => 0.7 * spread,
        (_, "min") => 0.0.into(),
        (_, "max") => 5.0 * spread,
        _ => 2.0 * spread,
    };
    let parameterisations = FAMILIES
        .iter()
        .filter(|family| !family.law.is_discrete())
        .flat_map(|family| family.parameterisations.iter().map(move |way| (family, way)));
    let parents = parameterisations.map(|(family, way)| {
        family.member(way.names.iter().map(|&name| (name, value(family.name, name))).collect()).unwrap()
    });
    parents.flat_map(|member| [member.truncate(2.1.into(), f64::INFINITY.into()), member]).collect()
}

fn number(formula: &Formula) -> f64 {
    evaluate(std::slice::from_ref(formula)).unwrap()[0]
}

fn assert_close(member: &Distribution, what: &str, got: f64, want: f64, tolerance: f64) {
    let name = member.describe(&|argument| argument.text(&|_| String::new()));
    assert!((got - want).abs() <= tolerance * (1.0 + want.abs()), "{what} of {name}: {got} is not {want}");
}

#[test]
fn the_tails_invert_the_transform_far_out_on_both_sides() {
    for member in members(&1.0.into()) {
        let [low, high] = member.support().map(|bound| number(&bound));
        for u in [-20.0, -6.0, -0.7, 0.0, 1.3, 6.0, 20.0] {
            let x = number(&member.at_score(&u.into()));
            // Next to a bound other than 0, x itself has too few digits.
            if (x - low).min(high - x) > 1e-5 * x.abs() {
                let tails = member.tails(&x.into());
                assert_close(&member, "ln cdf", number(&tails.lower), ln_normal_cdf(u), 1e-10);
                assert_close(&member, "ln sf", number(&tails.upper), ln_normal_cdf(-u), 1e-10);
            }
        }
    }
}

#[test]
fn the_density_is_the_reciprocal_slope_of_the_transform() {
    for member in members(&1.0.into()) {
        let u = Formula::input(0);
        let tape = Tape::new(&[member.at_score(&u), member.ln_pdf_at_score(&u)], 1);
        let mut evaluator = Evaluator::new(&tape);
        for u in [-3.0, 0.0, 0.9, 4.0] {
            let slope = evaluator.at(&[u]).gradient(0)[0];
            assert_close(
                &member,
                "ln pdf",
                evaluator.value(1),
                -0.5 * u * u - LN_SQRT_TAU - slope.ln(),
                1e-9,
            );
        }
    }
}

#[test]
fn the_moments_are_integrals_of_the_transform_and_those_asked_for() {
    for member in members(&1.0.into()) {
        let mean = member.mean();
        // The rule converges slowly across the kink of a triangle.
        let tolerance = if member.name == "triangular" { 1e-5 } else { 1e-10 };
        assert_close(&member, "mean", number(&mean), number(&member.expectation(|x| x.clone())), tolerance);
        let variance = member.expectation(|x| (x - &mean).powf(2.0));
        assert_close(&member, "variance", number(&member.variance()), number(&variance), tolerance);
        for query in [Query::Mean, Query::Std, Query::Median, Query::Mode] {
            let given =
                member.given.iter().find(|(name, _)| *name == query.name() && member.window.is_none());
            if let Some((name, given)) = given {
                assert_close(
                    &member,
                    name,
                    number(&member.query(query, None).unwrap()),
                    number(given),
                    1e-12,
                );
            }
        }
    }
}

#[test]
fn no_neighbour_of_the_mode_is_denser() {
    for member in members(&1.0.into()) {
        let density =
            |offset: f64| number(&member.query(Query::Pdf, Some(&(member.mode() + offset))).unwrap());
        assert!(density(0.0) >= density(-1e-4).max(density(1e-4)), "{}", member.name);
    }
}

#[test]
fn derivatives_by_the_arguments_match_differences() {
    for member in members(&Formula::input(1)) {
        let tape = Tape::new(&[member.at_score(&Formula::input(0))], 2);
        let mut evaluator = Evaluator::new(&tape);
        let (gradient, hessian) = (evaluator.at(&[0.8, 1.0]).gradient(0), evaluator.hessian(0));
        let mut value_and_gradient =
            |spread: f64| (evaluator.at(&[0.8, spread]).value(0), evaluator.gradient(0));
        let (up, down) = (value_and_gradient(1.0 + 1e-5), value_and_gradient(1.0 - 1e-5));
        assert_close(&member, "slope", gradient[1], (up.0 - down.0) / 2e-5, 1e-7);
        for i in 0..2 {
            assert_close(&member, "curvature", hessian[(i, 1)], (up.1[i] - down.1[i]) / 2e-5, 1e-6);
        }
    }
}
