//! `probability` and `expectation` on regions of every shape, and the honesty of all error bars.

use crate::support::*;
use serde_json::json;
use std::f64::consts::{PI, SQRT_2};

/// P(χ² > level) for an even number of degrees of freedom.
fn chi_square_tail(dof: u32, level: f64) -> f64 {
    (0..dof / 2)
        .scan((-0.5 * level).exp(), |term, k| {
            Some(std::mem::replace(term, *term * 0.5 * level / f64::from(k + 1)))
        })
        .sum()
}

#[test]
fn probability_copes_with_any_shape() {
    for (n, limit, truth) in [
        (1, "u[1] > 7", tail(7.0)),
        (1, "u[1] < 2", tail(-2.0)),
        (2, "sum(u^2) > 54", (-27f64).exp()),
        (2, "abs(sqrt(sum(u^2)) - 5) < 0.1", (-0.5 * 4.9f64.powi(2)).exp() - (-0.5 * 5.1f64.powi(2)).exp()),
        (2, "abs(u[1] - u[2]) < 1e-6", 1e-6 / PI.sqrt()),
        (
            3,
            "(u[1] + if u[1] > 0.5 then u[2] else u[1])^2 < 1e-6",
            1e-3 * (0.5 * (2.0 / PI).sqrt() + tail(0.5 * SQRT_2) / PI.sqrt()),
        ),
        (
            2,
            "floor(u[1]) + floor(u[2]) >= 7",
            (-6..12).map(f64::from).map(|k| (tail(k) - tail(k + 1.0)) * tail(7.0 - k)).sum(),
        ),
        (2, "sum(floor(u)^2) == 16", 2.0 * (0.5 - tail(1.0)) * (tail(3.0) - tail(5.0))),
        (2, "max(sum(u) - 5, 0) > 2", tail(7.0 / SQRT_2)),
        (2, "sin(10 * u[1]) > 0.9 and u[2] > 5", tail(5.0) * 0.9f64.acos() / PI),
        (2, "(4.5 - u[1]) * tanh(10 * (4 - u[2])) < 0", tail(4.5) * tail(-4.0) + tail(4.0) * tail(-4.5)),
        (4, "u[1] * u[2] + u[3] * u[4] > 20", 0.5 * (-20f64).exp()),
        (10, "sum(u^2) < 0.1", 1.0 - chi_square_tail(10, 0.1)),
        (20, "min(u) > 0.3", tail(0.3).powi(20)),
        (20, "floor(sum(u) / sqrt(500)) >= 1", tail(5.0)),
        (30, "sum(u^2) > 100", chi_square_tail(30, 100.0)),
        (60, "max(u) > 5", 1.0 - tail(-5.0).powi(60)),
        (1000, "sum(u)^2 > 49000", 2.0 * tail(7.0)),
    ] {
        let result = last(&format!("u[{n}] ~ normal(0, 1)\nprobability({limit}, tolerance = 2%)"));
        assert_estimates(&result, truth, 0.0201);
        assert_eq!(result["warnings"], json!([]), "{limit}");
    }
}

#[test]
fn expectation_finds_what_plain_sampling_misses() {
    for (h, truth) in [
        ("exp(5 * x + y)", 13f64.exp()),
        ("1 + x + (if y > 6 then 1e10 else 0)", 1.0 + 1e10 * tail(6.0)),
        ("1e-3 + 1e6 * exp(-50 * ((x - 3)^2 + (y - 3)^2))", 1e-3 + 1e6 / 101.0 * (-900f64 / 101.0).exp()),
        ("max(x - 6, 0) * y^2", (-18f64).exp() / (2.0 * PI).sqrt() - 6.0 * tail(6.0)),
        ("x^3 + x * y - 0.2", -0.2),
    ] {
        assert_estimates(&last(&format!("{NORMALS}expectation({h})")), truth, 0.0101);
    }
}

#[test]
fn it_never_invents_precision() {
    let never = last(&format!("{NORMALS}probability(x^2 + y^2 < -1)"));
    assert_eq!((&never["value"], &never["error"]), (&json!(0), &json!(null)));
    assert_warns(&never, "no failure");
    assert_warns(&last(&format!("{NORMALS}subset_simulation(exp(x) < 0, samples = 500)")), "no failure");
    assert_warns(&last(&format!("{NORMALS}probability(x < 100)")), "samples fail");
    assert_fails(&format!("{NORMALS}probability(x == y)"), "equality");
    assert_fails(&format!("{NORMALS}probability(sqrt(x + 3.5) < 0.1)"), "undefined");
}

/// Counts how often the truth lies within two stated errors, over 100 seeds for each problem.
/// One count has a standard deviation of 2.2, so the bounds are about three of those.
fn assert_honest(call: &str, problems: &[(&str, f64)]) {
    let mut total = 0;
    for (problem, truth) in problems {
        let script = format!(
            "u[6] ~ normal(0, 1)\nlet x = u[1]\nlet y = u[2]\n[{} for seed in 1..100]",
            call.replace('@', problem)
        );
        let results = last(&script);
        let covers = |result: &&serde_json::Value| {
            (result["value"].as_f64().unwrap() - truth).abs() <= 2.0 * result["error"].as_f64().unwrap()
        };
        let count = results.as_array().unwrap().iter().filter(covers).count();
        assert!(count >= 88, "{call} on {problem}: {count} of 100");
        total += count;
    }
    let mean = total as f64 / problems.len() as f64;
    assert!((92.0..=98.0).contains(&mean), "{call}: {mean} of 100");
}

fn rare_limits() -> [(&'static str, f64); 5] {
    [
        ("sum(u) > 3.5 * sqrt(6)", tail(3.5)),
        ("x > 3 + y^2", normal_mean(|y| tail(3.0 + y * y))),
        ("abs(x) > 3.5 or y > 3.5", 1.0 - (1.0 - 2.0 * tail(3.5)) * tail(-3.5)),
        ("min(x - 0.3 * u[3]^2, y) > 2", tail(2.0) * normal_mean(|z| tail(2.0 + 0.3 * z * z))),
        ("x^2 + y^2 > 16", (-8f64).exp()),
    ]
}

#[test]
fn the_error_bars_of_monte_carlo_are_honest() {
    let problems = [
        ("x > 2", tail(2.0)),
        ("exp(x)", 0.5f64.exp()),
        ("sum(u^2) > 12", chi_square_tail(6, 12.0)),
        ("abs(y)", (2.0 / PI).sqrt()),
    ];
    assert_honest("monte_carlo(@, tolerance = 3%, seed = seed)", &problems);
}

#[test]
fn the_error_bars_of_importance_sampling_are_honest() {
    assert_honest("importance_sampling(@, samples = 4000, seed = seed)", &rare_limits());
}

#[test]
fn the_error_bars_of_subset_simulation_are_honest() {
    assert_honest("subset_simulation(@, samples = 3000, seed = seed)", &rare_limits());
}

#[test]
fn the_error_bars_of_probability_are_honest() {
    assert_honest("probability(@, tolerance = 1%, seed = seed)", &rare_limits());
}

#[test]
fn the_error_bars_of_expectation_are_honest() {
    let problems = [
        ("exp(sum(u))", 3f64.exp()),
        ("abs(x * y)", 2.0 / PI),
        ("normal_cdf(sum(u) - 10)", tail(10.0 / 7f64.sqrt())),
    ];
    assert_honest("expectation(@, seed = seed)", &problems);
}
