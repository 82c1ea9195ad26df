//! Distributions that are made of others, discrete parameters, and copulas with joint extremes.

use crate::support::*;

#[test]
fn extremes_and_mixtures_keep_their_digits_in_both_tails() {
    let shown = last(
        "let high = maximum_of(normal(0, 1), 50)\nlet trucks = mixture([normal(0, 1), normal(10, 2)], [0.9, 0.1])\n\
         [sf(high, 9), cdf(high, -1), quantile(high, normal_cdf(-1)^50), sf(minimum_of(exponential(rate = 1), 20), 3), \
          mean(maximum_of(uniform(0, 1), 9)), variance(trucks), sf(trucks, 30), cdf(trucks, quantile(trucks, 1e-30)), \
          sf(generalized_pareto(location = 1, scale = 2, shape = 0.25), 9)]",
    );
    let want = [
        50.0 * tail(9.0),
        tail(1.0).powi(50),
        -1.0,
        (-60f64).exp(),
        0.9,
        10.3,
        0.1 * tail(10.0),
        1e-30,
        0.0625,
    ];
    assert_close(&shown, &want, 1e-8);
}

#[test]
fn a_rare_part_of_a_mixture_or_a_rare_case_governs() {
    for (script, truth) in [
        ("x ~ mixture([normal(0, 1), normal(20, 1)], [1 - 1e-7, 1e-7])\nprobability(x + e > 20)", 0.5e-7),
        ("flaw ~ bernoulli(p = 1e-9)\nprobability(e > 8 - 7 * flaw)", 1e-9 * tail(1.0) + tail(8.0)),
        (
            "flaws[5] ~ bernoulli(p = 1e-4)\nprobability(sum(flaws) >= 2 and e > 1)",
            (1e-7 - 2e-11) * tail(1.0),
        ),
        ("k ~ categorical([2, 6], [1e-5, 1 - 1e-5])\nprobability(e > k)", 1e-5 * tail(2.0) + tail(6.0)),
        ("k ~ empirical([3, 3, 4, 5])\nprobability(e > k)", (2.0 * tail(3.0) + tail(4.0) + tail(5.0)) / 4.0),
        ("b[12] ~ bernoulli(p = 0.1)\nexpectation(1e12 * product(b) + e^2)", 2.0),
        ("b[60] ~ bernoulli(p = 0.5)\nprobability(sum(b) >= 59)", 61.0 / 2f64.powi(60)),
        ("flaw ~ bernoulli(p = 1e-8)\nexpectation(e^2 + 1e9 * flaw)", 11.0),
        ("n ~ poisson(mean = 2)\nexpectation(exp(n) * e^2)", (2.0 * 1f64.exp_m1()).exp()),
    ] {
        let result = last(&format!("e ~ normal(0, 1)\n{script}"));
        // Some are exact but for the rounding of the expected value.
        let error = result["error"].as_f64().unwrap().max(1e-5 * truth);
        assert_estimates(&serde_json::json!({"value": result["value"], "error": error}), truth, 0.011);
    }
    assert_close(&last("n ~ binomial(n = 10, p = 0.01)\nprobability(n == 10).value"), &[1e-20], 1e-9);
}

#[test]
fn humps_far_apart_keep_moments_correlations_and_sensitivities_right() {
    let humps = "param p = 0.01\nlet law = mixture([normal(10, 1), normal(100, 1)], [1 - p, p])\nx ~ law\ne ~ normal(0, 1)\n";
    let std = (1.0f64 + 0.99 * 0.01 * 8100.0).sqrt();
    let largest = 10.0 + 90.0 * (1.0 - 0.99 * 0.99) + (0.99 * 0.99 + 1e-4) / std::f64::consts::PI.sqrt();
    assert_close(
        &last(&format!(
            "{humps}[mean(truncate(law, min = 0)), std(truncate(law, min = 0)), mean(maximum_of(law, 2))]"
        )),
        &[10.9, std, largest],
        1e-8,
    );
    assert_estimates(
        &last(&format!("{humps}correlate(x, e, pearson = 0.2)\nexpectation(x * e)")),
        0.2 * std,
        0.01,
    );
    assert_close(
        &last(&format!("{humps}sensitivity(probability(x + e > 50, tolerance = 0.5%), p)")),
        &[1.0],
        0.1,
    );
    assert_warns(&last(&format!("{humps}param p = 1e-6\nform(x + 3 * e > 20)")), "mixture");
}

#[test]
fn the_exact_rule_sums_over_the_cases() {
    let model = "flaw ~ bernoulli(p = 1e-6)\n".to_string()
        + &frame("10 - 4 * flaw", "3%", "0.1")
        + "limit sway = abs(frame.roof.x) > 0.7 within 10\n";
    let pair = last(&format!(
        "{model}[probability(sway, rule = \"exact\", tolerance = 3%), at(probability(sway, rule = \"exact\", tolerance = 0.5%), flaw = 1)]"
    ));
    assert_estimates(&pair[0], 1e-6 * pair[1]["value"].as_f64().unwrap(), 0.031);
}

/// The probability that both lie below a level is the copula itself, on its diagonal.
#[test]
fn each_copula_has_its_joint_tail() {
    let (pair, p) = ("a ~ normal(0, 1)\nb ~ normal(0, 1)\n", tail(3.5));
    // Frank's θ of 5.736283 has a τ of ½.
    let frank = -((-5.736283 * p).exp_m1().powi(2) / (-5.736283f64).exp_m1()).ln_1p() / 5.736283;
    for (copula, limit, truth) in [
        ("\"gumbel\"", "a > 3.5 and b > 3.5", 2.0 * p + (2f64.sqrt() * (-p).ln_1p()).exp_m1()),
        ("\"gumbel\"", "a < -3.5 and b < -3.5", p.powf(2f64.sqrt())),
        ("\"clayton\"", "a < -3.5 and b < -3.5", (2.0 / (p * p) - 1.0).powf(-0.5)),
        ("\"frank\"", "a < -3.5 and b < -3.5", frank),
        ("\"t\", dof = 4", "a < 0 and b < 0", 0.375),
        ("\"gaussian\"", "a < 0 and b < 0", 0.375),
    ] {
        assert_estimates(
            &last(&format!(
                "{pair}correlate(a, b, copula = {copula}, kendall = 0.5)\nprobability({limit}, tolerance = 2%)"
            )),
            truth,
            0.02,
        );
    }
}

#[test]
fn a_chain_of_copulas_keeps_each_marginal_and_passes_data_along() {
    let chain = "x[3] ~ normal(0, 1)\ncorrelate(x[1], x[2], copula = \"clayton\", kendall = 0.5)\ncorrelate(x[2], x[3], gaussian = 0.6)\n";
    assert_estimates(
        &last(&format!("{chain}probability(x[1] + 1e-9 * x[3] > 3, tolerance = 3%)")),
        tail(3.0),
        0.03,
    );
    let both = (2.0 / tail(2.0).powi(2) - 1.0).powf(-0.5);
    assert_estimates(
        &last(&format!("{chain}probability(x[1] < -2, given = x[2] < -2)")),
        both / tail(2.0),
        0.01,
    );
    assert_fails(&format!("{chain}correlate(x[1], x[3], copula = \"frank\", kendall = 0.2)"), "tree");
}

#[test]
fn bad_arguments_and_methods_that_need_slopes_are_named() {
    for (line, words) in [
        ("mixture([normal(0, 1), normal(3, 1)], [0.5, 0.4])", "weights must add up to 1"),
        ("categorical([1, 2], [1.5, -0.5])", "weights"),
        ("maximum_of(normal(0, 1), 0)", "positive"),
        ("binomial(n = 2.5, p = 0.5)", "whole"),
        ("form(n + a > 5)", "slopes"),
        ("laplace(exp(n))", "slopes"),
        ("correlate(n, a, pearson = 0.5)", "discrete"),
        ("correlate(n, a, copula = \"gumbel\", kendall = -0.5)", "positive dependence"),
        ("correlate(n, a, copula = \"t\", kendall = 0.5)", "dof"),
        ("probability(n + a == 3)", "equality"),
    ] {
        assert_fails(&format!("n ~ poisson(mean = 2)\na ~ normal(0, 1)\n{line}"), words);
    }
}
