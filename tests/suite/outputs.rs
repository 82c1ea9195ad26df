//! `quantile`, `distribution_of`, `sample`, `.alpha` and `fragility`.

use crate::support::*;
use serde_json::json;

/// `y` is lognormal, with the median 1 and a deviation of ½ in its logarithm.
const PRODUCT: &str =
    "a ~ lognormal(median = 1, log_std = 0.3)\nb ~ lognormal(median = 1, log_std = 0.4)\nlet y = a / b\n";

#[test]
fn a_quantile_has_an_error_bar_in_the_body_and_in_both_tails() {
    for score in [-7.0, -1.0, 0.0, 2.0, 5.0f64] {
        assert_estimates(
            &last(&format!("{PRODUCT}quantile(y, normal_cdf({score}))")),
            (0.5 * score).exp(),
            0.01,
        );
    }
    assert_close(&last("n ~ binomial(n = 10, p = 0.1)\nquantile(3 * n, 1 - 2e-9).value"), &[27.0], 1e-9);
}

#[test]
fn the_quantile_of_a_parameter_with_a_random_argument_is_estimated_unless_that_is_fixed() {
    let script = "mu ~ normal(0, 3)\nx ~ normal(mu, 4)\nlet q = quantile(x, normal_cdf(2))\n";
    assert_estimates(&last(&format!("{script}q")), 10.0, 0.01);
    assert_close(&last(&format!("{script}[at(2 * q, mu = 1), at_mean(q)]")), &[18.0, 8.0], 1e-12);
}

#[test]
fn a_sampled_law_has_its_moments_and_refuses_what_it_cannot_know() {
    let script = format!("{PRODUCT}let law = distribution_of(y, samples = 2e5)\n");
    assert_estimates(
        &last(&format!("{script}{{value = mean(law), error = law.error}}")),
        0.125f64.exp(),
        0.002,
    );
    let want =
        [(0.25f64.exp() * 0.25f64.exp_m1()).sqrt(), 1.0, tail(2.0), 2.0 / std::f64::consts::TAU.sqrt()];
    assert_close(
        &last(&format!("{script}[std(law), median(law), sf(law, exp(1)), pdf(law, 1)]")),
        &want,
        0.04,
    );
    assert_fails(&format!("{script}sf(law, 50)"), "samples reach");
    assert_fails(&format!("{script}quantile(law, 1e-7)"), "samples");
    assert_fails(&format!("{script}z ~ law"), "sampled law");
    assert_fails("x ~ normal(0, 1)\nmean(distribution_of(1 / x, samples = 1e4))", "no finite mean");
}

#[test]
fn a_moment_that_the_samples_miss_is_estimated_and_a_gap_is_flagged() {
    let flawed = "e ~ normal(0, 1)\nflaw ~ bernoulli(p = 1e-6)\ncommon ~ bernoulli(p = 0.05)\n";
    let spreads = last(&format!("{flawed}std(distribution_of([1e4 * flaw + e, exp(3 * e)], samples = 1e4))"));
    assert_close(&spreads, &[101f64.sqrt(), (9f64.exp() * 9f64.exp_m1()).sqrt()], 0.01);
    assert_warns(&last(&format!("{flawed}quantile(100 * common + e, 0.9499)")), "gap");
    let smooth = last(&format!("{flawed}quantile(exp(e), normal_cdf(5))"));
    assert_estimates(&smooth, 5f64.exp(), 0.01);
    assert_eq!(smooth["warnings"], json!([]));
}

#[test]
fn draws_are_joint_within_a_call_and_independent_between_parameters() {
    let table = last(&format!("{PRODUCT}sample({{a = a, b = b, y = y}}, 50, given = y > 3)"));
    let ratios: Vec<f64> =
        flatten(&table["a"]).iter().zip(flatten(&table["b"])).map(|(a, b)| a / b).collect();
    assert_close(&table["y"], &ratios, 1e-12);
    assert!(ratios.len() == 50 && ratios.iter().all(|ratio| *ratio > 3.0));
    assert_close(&last(&format!("{PRODUCT}std(ln(sample(a, 20000) / sample(b, 20000)))")), &[0.5], 0.02);
    let posterior = "x ~ normal(0, 1)\nlet draws = sample(x, 20000, given = observed(2, normal(x, 1)))\n[mean(draws), variance(draws)]";
    assert_close(&last(posterior), &[1.0, 0.5], 0.04);
}

#[test]
fn alpha_is_positive_for_a_resistance_whichever_side_the_origin_is_on() {
    for (mean, method) in [(20, "form"), (-5, "form"), (20, "sorm"), (20, "probability")] {
        let alpha = last(&format!("R ~ normal({mean}, 3)\nS ~ normal(0, 4)\n{method}(R < S).alpha"));
        assert_close(&json!([alpha["R"], alpha["S"]]), &[0.6, -0.8], 1e-3);
    }
    // The measurement leaves R a deviation of 3.
    let alpha =
        last("R ~ normal(20, 5)\nS ~ normal(0, 4)\nform(R < S, given = observed(20, normal(R, 3.75))).alpha");
    assert_close(&json!([alpha["R"], alpha["S"]]), &[0.6, -0.8], 1e-3);
}

#[test]
fn a_lognormal_fragility_is_recovered_and_another_is_flagged() {
    let script =
        format!("{PRODUCT}param load = 1\nlet curve = fragility(2 * y < load, load = [0.5, 1, 2, 4, 50])\n");
    let shown = last(&format!(
        "{script}[{{value = curve.median, error = curve.median_error}}, {{value = curve.dispersion, error = curve.dispersion_error}}, curve[2].probability]"
    ));
    for (result, truth) in shown.as_array().unwrap().iter().zip([2.0, 0.5, tail(2.0 * 2f64.ln())]) {
        assert_estimates(result, truth, 0.01);
    }
    let capped =
        "R ~ uniform(1, 2)\nparam load = 1\nfragility(R < load, load = [1.002, 1.1, 1.5, 1.9]).warnings";
    assert!(last(capped)[0].as_str().unwrap().contains("lognormal curve gives"));
    assert_fails(&format!("{script}fragility(y < 1, load = [1, 2])"), "does not depend");
    assert_fails(
        &format!("{script}fragility(y < load, load = [1, 2], given = y < load)"),
        "what is given depends",
    );
}
