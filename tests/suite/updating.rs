//! `observed`, `given` and `evidence`, against conjugate posteriors and other closed forms.

use crate::support::*;
use proptest::prelude::*;
use serde_json::{Value, json};

/// The posterior of `mu` is normal, with `CENTRE` and `VARIANCE`.
const BATCH: &str = "param spread = 4\nmu ~ normal(10, spread)\nx ~ normal(mu, 2)\nlet test = observed([6, 9, 7.5], normal(mu, 2))\n";
const VARIANCE: f64 = 1.0 / (1.0 / 16.0 + 3.0 / 4.0);
const CENTRE: f64 = VARIANCE * (10.0 / 16.0 + 22.5 / 4.0);

/// P(x > level), given the test.
fn beyond(level: f64) -> f64 {
    tail((level - CENTRE) / (4.0 + VARIANCE).sqrt())
}

fn of_batch(question: &str) -> Value {
    last(&format!("{BATCH}{question}"))
}

#[test]
fn every_estimator_takes_the_data_and_leaves_the_prior_as_it_was() {
    for method in ["probability", "importance_sampling", "subset_simulation", "monte_carlo"] {
        assert_estimates(
            &of_batch(&format!("{method}(x > 13, given = test, tolerance = 3%)")),
            beyond(13.0),
            0.03,
        );
    }
    for method in ["form", "sorm", "laplace", "quadrature"] {
        assert_close(&of_batch(&format!("{method}(x > 20, given = test).value")), &[beyond(20.0)], 1e-4);
    }
    assert_close(&of_batch("laplace(exp(mu), given = test).value"), &[(CENTRE + 0.5 * VARIANCE).exp()], 1e-8);
    assert_close(&of_batch("perturbation(mu^2, given = test).value"), &[CENTRE * CENTRE + VARIANCE], 3e-3);
    assert_estimates(
        &of_batch("probability(x > 20, given = test)\nprobability(x > 20)"),
        tail(10.0 / 20f64.sqrt()),
        0.01,
    );
    let shares =
        of_batch("sobol(mu + e, given = test).first".replace("sobol", "e ~ normal(0, 1)\nsobol").as_str());
    assert_close(&shares["mu"], &[VARIANCE / (1.0 + VARIANCE)], 0.02);
}

#[test]
fn a_sensitivity_and_a_design_follow_the_posterior() {
    let ln_beyond = |spread: f64| {
        let variance = 1.0 / (spread.powi(-2) + 0.75);
        tail((20.0 - variance * (10.0 / (spread * spread) + 22.5 / 4.0)) / (4.0 + variance).sqrt()).ln()
    };
    let elasticity = (ln_beyond(4.0004) - ln_beyond(3.9996)) / 2e-4;
    assert_close(&of_batch("sensitivity(form(x > 20, given = test), spread)"), &[elasticity], 0.01);
    let level = of_batch(
        "param level = 15\nsolve(probability(x > level, given = test) == normal_cdf(-4), level = [10, 30])",
    );
    assert_close(&level, &[CENTRE + 4.0 * (4.0 + VARIANCE).sqrt()], 2e-3);
}

proptest! {
    #![proptest_config(seeded(12))]
    /// In any unit, however narrow the posterior and however far from the prior.
    #[test]
    fn one_measurement_gives_the_conjugate_tail_and_evidence(power in -12..12i32, ratio in -6.0..0f64, score in -12.0..12f64) {
        let (unit, error) = (10f64.powi(power), 10f64.powf(ratio));
        let total = 1.0 + error * error;
        let level = score / total + 5.0 * error / total.sqrt();
        let shown = last(&format!(
            "x ~ normal(0, {unit:e})\nlet test = observed({:e}, normal(x, {:e}))\n\
             [probability(x > {:e}, given = test, tolerance = 3%), evidence(test)]",
            score * unit, error * unit, level * unit
        ));
        assert_estimates(&shown[0], tail(5.0), 0.03);
        assert_estimates(&shown[1], (-0.5 * score * score / total).exp() / (unit * (std::f64::consts::TAU * total).sqrt()), 0.01);
    }
}

#[test]
fn conditions_bounds_and_counts() {
    let x = "x ~ normal(0, 1)\n";
    for (script, truth) in [
        (format!("{x}probability(x > 8.5, given = x > 8)"), tail(8.5) / tail(8.0)),
        (format!("{x}probability(x < 0, given = x > 2 or x < -4)"), tail(4.0) / (tail(2.0) + tail(4.0))),
        (format!("{x}y ~ normal(0, 1)\nevidence(x > 4 or y^3 > 64)"), 2.0 * tail(4.0)),
        (
            format!("{x}y ~ normal(0, 1)\nprobability(y > 5, given = x > 6 or y > 7)"),
            (tail(7.0) + tail(6.0) * tail(5.0)) / (tail(6.0) + tail(7.0)),
        ),
        (
            format!("{x}probability(x > 0, given = (x + 0.5)^2 > 20.25 and x^2 > 0)"),
            tail(4.0) / (tail(4.0) + tail(5.0)),
        ),
        (format!("{x}evidence([x > 6, x < 7])"), tail(6.0) - tail(7.0)),
        (format!("{x}evidence(observed(-3, normal(x, 1), below = true))"), tail(3.0 / 2f64.sqrt())),
        (
            "p ~ uniform(0, 1)\nprobability(p > 0.02, given = observed(0, binomial(n = 1000, p = p)))".into(),
            0.98f64.powi(1001),
        ),
        (
            "t ~ uniform(0, 100)\nexpectation(t, given = observed([1, 5, 8], uniform(0, t)))".into(),
            2.0 / (0.125 + 0.01),
        ),
        (
            "flaw ~ bernoulli(p = 1e-6)\nprobability(flaw == 1, given = observed(5, normal(5 * flaw, 1)))"
                .into(),
            1e-6 / (1e-6 + (-12.5f64).exp()),
        ),
    ] {
        assert_estimates(&last(&script), truth, 0.01);
    }
}

/// Each root of sin(10 x) = 0.3 is a peak, with a mass in proportion to the prior there.
#[test]
fn a_failure_at_one_of_many_unlikely_peaks() {
    let roots = (-20..20).flat_map(|k| {
        [0.3f64.asin(), std::f64::consts::PI - 0.3f64.asin()]
            .map(|x| (x + std::f64::consts::TAU * f64::from(k)) / 10.0)
    });
    let mass = |from: f64| roots.clone().filter(|x| *x > from).map(|x| (-0.5 * x * x).exp()).sum::<f64>();
    let result = last(
        "x ~ normal(0, 1)\nprobability(x > 3.5, given = observed(0.3, normal(sin(10 * x), 0.005)), tolerance = 2%)",
    );
    assert_estimates(&result, mass(3.5) / mass(f64::MIN), 0.02);
}

#[test]
fn a_ring_a_thousand_times_thinner_than_the_prior() {
    let script = "u[2] ~ normal(0, 1)\nprobability(u[1] > 1.9, given = observed(2, normal(sqrt(sum(u^2)), 1e-3)), tolerance = 3%)";
    assert_estimates(&last(script), 0.95f64.acos() / std::f64::consts::PI, 0.03);
}

#[test]
fn thirty_parameters_and_ten_thousand_observations() {
    let thirty = "x[30] ~ normal(0, 1)\nprobability(sum(x) > 16.2, given = observed([0.5 for i in 1..30], normal(x, 0.05)), tolerance = 3%)";
    assert_estimates(&last(thirty), tail((16.2 - 15.0 / 1.0025) / (0.075f64 / 1.0025).sqrt()), 0.03);
    // With a gamma prior, the rate of exponential data has a gamma posterior and a known evidence.
    let shown = last(
        "let data = linspace(0.001, 2, 10000)\nrate ~ gamma(shape = 1, scale = 1)\nlet test = observed(data, exponential(rate = rate))\n\
         [expectation(rate, given = test), evidence(test), ln_gamma(10001) - 10001 * ln(1 + sum(data))]",
    );
    assert_estimates(&shown[0], 10001.0 / 10006.0, 0.01);
    assert_estimates(
        &json!({"value": shown[1]["log"], "error": shown[1]["log_error"]}),
        shown[2].as_f64().unwrap(),
        1e-5,
    );
}

/// A narrow posterior leaves the probability at its centre, which the exact rule and time histories find without any data.
#[test]
fn a_dynamic_limit_by_every_rule() {
    let model = "w ~ lognormal(mean = 8, cov = 30%)\n".to_string()
        + &frame("w", "3%", "0.1")
        + "limit sway = abs(frame.roof.x) > 0.7 within 10\nlet test = observed(6, normal(w, 1e-3))\n";
    for (method, rule) in [
        ("probability", ", rule = \"poisson\""),
        ("probability", ", rule = \"vanmarcke\""),
        ("probability", ", rule = \"exact\""),
        ("simulate", ""),
    ] {
        let pair = last(&format!(
            "{model}[{method}(sway, given = test, tolerance = 3%{rule}), at({method}(sway, tolerance = 0.5%{rule}), w = 6)]"
        ));
        assert_estimates(&pair[0], pair[1]["value"].as_f64().unwrap(), 0.031);
    }
    let variance = last(&format!(
        "{model}[simulate(frame.roof.x^2, time = 3, given = test, tolerance = 3%), at(variance(frame.roof.x, time = 3), w = 6)]"
    ));
    assert_estimates(&variance[0], variance[1].as_f64().unwrap(), 0.031);
}

/// The draws must reach a peak of the posterior that has 1e-5 of its mass, since all failures are there.
#[test]
fn the_exact_rule_finds_a_failure_at_an_unlikely_peak() {
    let model = "u ~ normal(3, 1)\n".to_string()
        + &frame("8 + u", "3%", "0.1")
        + "limit sway = abs(frame.roof.x) > 0.7 within 10\n";
    let pair = last(&format!(
        "{model}[probability(sway, given = observed(2, normal(abs(u), 1e-3)), rule = \"exact\", tolerance = 3%), \
         at(probability(sway, rule = \"exact\", tolerance = 0.5%), u = -2), at(conditional(sway), u = 2)]"
    ));
    let truth = (-12f64).exp() * pair[1]["value"].as_f64().unwrap();
    assert!(pair[2].as_f64().unwrap() < 1e-3 * truth);
    assert_estimates(&pair[0], truth, 0.031);
}

/// With t = 0 observed twice, the posterior of s is ∝ 1 / (1 + s²)², whose mean is 2 / π. The prior has no mean.
#[test]
fn data_can_give_a_mean_to_a_parameter_that_had_none() {
    let prior = "s ~ truncate(student_t(dof = 1), min = 0)\nt[2] ~ normal(0, s)\n";
    let updated =
        last(&format!("{prior}expectation(s, given = observed([0, 0], normal(t, 1)), tolerance = 3%)"));
    assert_estimates(&updated, std::f64::consts::FRAC_2_PI, 0.03);
    assert_warns(
        &last(&format!("{prior}e ~ normal(0, 1)\nexpectation(s, given = e > 0, tolerance = 20%)")),
        "infinite",
    );
}

#[test]
fn error_bars_are_honest_over_100_seeds() {
    let bimodal = "y ~ normal(1.5, 1)\nlet size = observed(2, normal(abs(y), 0.01))\n";
    for (script, call, truth) in [
        (BATCH, "expectation(mu, given = test", CENTRE),
        (BATCH, "probability(x > 20, given = test", beyond(20.0)),
        (bimodal, "probability(y < 0, given = size", 1.0 / (1.0 + (6.0f64 / 1.0001).exp())),
    ] {
        let table =
            last(&format!("{script}param s = 1\nsweep({call}, tolerance = 5%, seed = s), s = 1..100)"));
        let errors = flatten(&table["value_error"]);
        let scores: Vec<f64> = flatten(&table["value"])
            .iter()
            .zip(errors)
            .map(|(value, error)| (value - truth) / error)
            .collect();
        let rms = (scores.iter().map(|score| score * score).sum::<f64>() / 100.0).sqrt();
        assert!(
            scores.iter().filter(|score| score.abs() <= 2.0).count() >= 88 && (0.7..1.25).contains(&rms),
            "{call}: {rms}"
        );
    }
}

/// The support of a GEV depends on the sign of its shape, and excludes the data for much of the prior.
#[test]
fn a_support_that_moves_with_the_parameters() {
    let script = "a ~ uniform(0, 8)\nb ~ uniform(0.3, 4)\nshape ~ normal(0, 0.2)\n\
                  let seen = observed([4.1, 2.7, 6.3, 3.5, 5.2, 3.9, 8.4, 4.6], gev(location = a, scale = b, shape = shape))\n\
                  [expectation(b, given = seen), monte_carlo(b, given = seen, tolerance = 0.2%)]";
    let pair = last(script);
    assert_estimates(&pair[0], pair[1]["value"].as_f64().unwrap(), 0.01);
    assert_eq!(pair[0]["warnings"], json!([]));
}

#[test]
fn an_observation_that_can_update_nothing_is_flagged() {
    let warnings =
        run("x ~ normal(0, 1)\nprobability(x > 1, given = observed([1, 2], normal(0, 1)))").warnings;
    assert!(warnings[0].to_string().contains("updates nothing"));
}

#[test]
fn bad_data_are_named() {
    for (line, words) in [
        ("probability(x > 1, given = x == 0.5)", "observed"),
        ("probability(x > 1, given = [x > 1, x < 0])", "impossible"),
        ("probability(x > 1, given = false)", "impossible"),
        ("evidence(observed(5, uniform(0, normal_cdf(x))))", "impossible"),
        ("observed([1, 0], lognormal(median = exp(x), log_std = 1))", "positive"),
        ("observed(2.5, poisson(mean = exp(x)))", "whole"),
        (
            "w ~ gumbel(location = 0, scale = 1)\nexpectation(w, given = observed(800, normal(w, 1)))",
            "all but impossible",
        ),
        ("observed(1, x)", "expected a distribution"),
        ("observed([1, 2], normal(x, 1), above = [true])", "2 measurements"),
        ("probability(x > 1, given = observed(1, normal(0, x)))", "must be positive"),
        ("probability(x > 1, given = 3)", "an observation"),
    ] {
        assert_fails(&format!("x ~ normal(0, 1)\n{line}"), words);
    }
}
