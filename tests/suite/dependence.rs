//! Correlated and hierarchical parameters, in every estimator.

use crate::support::*;
use std::f64::consts::PI;

/// ln R − ln S is normal, with this reliability index.
fn lognormals(pearson: f64) -> (String, f64) {
    let script = format!(
        "R ~ lognormal(median = 9, log_std = 0.3)\nS ~ lognormal(median = 2, log_std = 0.6)\ncorrelate(R, S, pearson = {pearson})\n"
    );
    let covariance = (pearson * (0.09f64.exp_m1() * 0.36f64.exp_m1()).sqrt()).ln_1p();
    (script, 4.5f64.ln() / (0.45 - 2.0 * covariance).sqrt())
}

#[test]
fn every_estimator_sees_a_correlation_and_a_hierarchy() {
    let hierarchy = "m ~ normal(1, 0.6)\nS ~ normal(m, 0.8)\nlet R = 4\n".to_string();
    for (script, beta) in [lognormals(0.6), lognormals(-0.5), (hierarchy, 3.0)] {
        for method in ["form", "sorm"] {
            assert_close(&last(&format!("{script}{method}(R < S).value")), &[tail(beta)], 1e-6);
        }
        assert_close(&last(&format!("{script}laplace(R < S).value")), &[tail(beta)], 0.4);
        for method in ["probability", "quadrature", "importance_sampling", "subset_simulation", "monte_carlo"]
        {
            assert_estimates(&last(&format!("{script}{method}(R < S, tolerance = 3%)")), tail(beta), 0.031);
        }
    }
}

#[test]
fn a_pearson_correlation_is_reached_between_any_families() {
    let script =
        "a ~ gumbel(mean = 1, std = 2)\nb ~ beta(mean = 0.3, std = 0.2)\ncorrelate(a, b, pearson = -0.7)\n";
    assert_close(&last(&format!("{script}quadrature(a * b, tolerance = 1e-7).value")), &[0.3 - 0.28], 1e-6);
    assert_close(&last(&format!("{script}perturbation(a * b).value")), &[0.3 - 0.28], 1e-9);
}

#[test]
fn for_uniforms_spearman_is_pearson() {
    let product = |measure: &str| {
        last(&format!("u[2] ~ uniform(0, 1)\ncorrelate(u, {measure})\nperturbation(product(u)).value"))
    };
    for measure in [
        "spearman = 0.4".into(),
        "pearson = [[1, 0.4], [0.4, 1]]".into(),
        format!("gaussian = {}", 2.0 * (0.4 * PI / 6.0).sin()),
    ] {
        assert_close(&product(&measure), &[0.25 + 0.4 / 12.0], 1e-10);
    }
}

#[test]
fn laplace_and_the_perturbation_use_the_joint_law() {
    assert_close(
        &last(&format!("{NORMALS}correlate(x, y, gaussian = 0.5)\nlaplace(exp(x + 2 * y)).value")),
        &[3.5f64.exp()],
        1e-9,
    );
    let hierarchy = "m ~ normal(1, 2)\ns ~ uniform(1, 3)\nx ~ normal(m, s)\n";
    assert_close(
        &last(&format!("{hierarchy}perturbation(x^2 + x * m).value")),
        &[5.0 + 13.0 / 3.0 + 5.0],
        1e-6,
    );
    assert_close(
        &last("a ~ normal(0, 1)\nb ~ normal(a, 1)\ncorrelate(a, b, gaussian = 0.5)\nperturbation(b^2).value"),
        &[3.0],
        1e-9,
    );
    assert_fails(&format!("{hierarchy}std(x)"), "depends on the random");
}

#[test]
fn importance_does_not_depend_on_the_order_of_declaration() {
    let shares = |first: &str, second: &str| {
        last(&format!(
            "{first} ~ normal(0, 1)\n{second} ~ normal(0, 1)\ncorrelate(x, y, pearson = 0.6)\nlet i = form(3 * x + 4 * y > 15).importance\n[i.x, i.y]"
        ))
    };
    assert_close(&shares("x", "y"), &[0.36, 0.64], 1e-9);
    assert_close(&shares("y", "x"), &[0.36, 0.64], 1e-9);
}

#[test]
fn impossible_correlations_are_refused_with_the_reason() {
    // The least for two standard exponentials is 1 − π²/6.
    assert_fails("t[2] ~ exponential(rate = 1)\ncorrelate(t[1], t[2], pearson = -0.7)", "from -0.6449 to 1");
    let triangle = "u[4] ~ normal(0, 1)\ncorrelate(u[1], u[2], pearson = 0.9)\ncorrelate(u[2], u[4], pearson = 0.9)\nform(sum(u) > 3)";
    assert_fails(triangle, "`u[1]`, `u[2]`, `u[4]` cannot hold together");
    assert_fails(&format!("{NORMALS}correlate(x, y, spearman = 1)"), "strictly between");
    assert_fails(&format!("{NORMALS}correlate(x, 2 * y, spearman = 0.1)"), "only random parameters");
}
