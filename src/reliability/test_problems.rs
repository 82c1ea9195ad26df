//! Problems in standard normal parameters, for the unit tests of the estimators.

use super::{Goal, Integrand, Kind, Outcome, Space, StoppingRule, Variable};
use crate::distributions::FAMILIES;
use crate::formula::Formula;

pub fn u(index: usize) -> Formula {
    Formula::input(index)
}

/// n independent standard normal parameters.
pub fn space(n: usize) -> Space {
    let normal = FAMILIES.iter().find(|family| family.name == "normal").unwrap();
    let distribution = normal.member(vec![("mean", 0.0.into()), ("std", 1.0.into())]).unwrap();
    let variable = |i| Variable::independent(format!("u{i}").into(), distribution.clone());
    Space::new((0..n).map(variable).collect())
}

/// The probability that g < 0.
pub fn limit(n: usize, g: Formula) -> Integrand {
    let failure = g.less(0.0);
    Integrand::new(space(n), Kind::Indicator, failure.clone(), Some(failure))
}

/// The mean of h.
pub fn quantity(n: usize, h: Formula) -> Integrand {
    Integrand::new(space(n), Kind::Quantity, h, None)
}

pub fn tolerance(relative: f64) -> StoppingRule {
    StoppingRule::new(Goal::Tolerance(relative), 1)
}

#[track_caller]
pub fn assert_close(value: f64, exact: f64, relative: f64) {
    assert!((value - exact).abs() <= relative * exact.abs(), "{value} for {exact}");
}

/// The outcome has no warning, and is within four of its errors of the exact value.
#[track_caller]
pub fn assert_covers(outcome: &Outcome, exact: f64) {
    let (value, error) = (outcome.value, outcome.error.unwrap());
    assert!((value - exact).abs() <= 4.0 * error, "{value} ± {error} for {exact}");
    assert!(outcome.warnings.is_empty(), "{:?}", outcome.warnings);
}
