//! `fit`, against closed forms and the equations that a maximum must satisfy.

use crate::support::*;
use proptest::prelude::*;

const DATA: &str =
    "let data = [4.1, 2.7, 6.3, 3.5, 5.2, 3.9, 8.4, 4.6, 3.1, 5.7, 4.4, 2.2]\nlet n = len(data)\n";

#[test]
fn closed_forms_of_the_estimates_and_their_errors() {
    for (got, want) in [
        ("fit(normal, data).parameters.std", "std(data) * sqrt((n - 1) / n)"),
        ("fit(normal, data).standard_errors.mean", "std(data) * sqrt(n - 1) / n"),
        ("fit(normal, data).aic", "n * (ln(2 * pi * variance(data) * (n - 1) / n) + 1) + 4"),
        ("fit(lognormal, data).parameters.log_mean", "mean(ln(data))"),
        ("fit(exponential, data).standard_errors.rate", "1 / (mean(data) * sqrt(n))"),
        ("fit(pareto, data).parameters.shape", "1 / mean(ln(data / min(data)))"),
        ("fit(uniform, data).parameters.max", "max(data)"),
        ("fit(poisson, round(data)).parameters.mean", "mean(round(data))"),
        ("fit(binomial, round(data), n = 20).parameters.p", "mean(round(data)) / 20"),
        ("std(fit(weibull, data, method = \"moments\"))", "std(data)"),
        ("fit(gev, data, shape = 0).log_likelihood", "fit(gumbel, data).log_likelihood"),
        // The likelihood equation of Gumbel's scale.
        ("fit(gumbel, data).parameters.scale", "mean(data) - sum(data * w) / sum(w)"),
    ] {
        let pair = flatten(&last(&format!(
            "{DATA}let w = exp(-data / fit(gumbel, data).parameters.scale)\n[{got}, {want}]"
        )));
        assert!((pair[0] / pair[1] - 1.0).abs() < 1e-6, "{got}: {pair:?}");
    }
}

#[test]
fn every_family_recovers_its_parameters_within_their_standard_errors() {
    for (family, truth) in [
        ("normal", "mean = 3, std = 2"),
        ("lognormal", "log_mean = 3, log_std = 0.4"),
        ("gumbel", "location = 3, scale = 2"),
        ("gumbel_min", "location = 3, scale = 2"),
        ("logistic", "location = 3, scale = 2"),
        ("weibull", "shape = 3, scale = 2"),
        ("frechet", "shape = 9, scale = 2"),
        ("gamma", "shape = 3, scale = 2"),
        ("pareto", "shape = 9, scale = 2"),
        ("gev", "location = 3, scale = 2, shape = -0.1"),
        ("generalized_pareto", "location = 3, scale = 2, shape = -0.1"),
        ("beta", "a = 3, b = 2"),
        ("uniform", "min = 2, max = 3"),
        ("triangular", "min = 2, mode = 3, max = 6"),
        ("exponential", "rate = 3"),
        ("rayleigh", "scale = 3"),
        ("student_t", "dof = 7"),
        ("wald", "mean = 3, shape = 20"),
        ("bernoulli", "p = 0.3"),
        ("poisson", "mean = 3"),
    ] {
        for method in ["likelihood", "moments"] {
            let shown = last(&format!(
                "let law = fit({family}, sample({family}({truth}), 1000), \"{method}\")\n[{{{truth}}}, law.parameters, law.standard_errors]"
            ));
            for (name, want) in shown[0].as_object().unwrap() {
                let [want, got, error] =
                    [want, &shown[1][name], &shown[2][name]].map(|number| number.as_f64().unwrap());
                assert!(
                    (got - want).abs() < 5.0 * error && error < 0.5 * want.abs().max(1.0),
                    "{family} by {method}: {name} = {got} ± {error}"
                );
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(16))]
    #[test]
    fn a_fit_does_not_depend_on_the_unit(power in -12..12i32, family in prop::sample::select(vec!["gumbel", "gev", "weibull", "gamma", "frechet"])) {
        let ratio = last(&format!("{DATA}quantile(fit({family}, data * 1e{power}), 0.99) / quantile(fit({family}, data), 0.99)"));
        assert_close(&ratio, &[10f64.powi(power)], 1e-6);
    }
}

#[test]
fn a_ranking_puts_the_true_family_first_and_keeps_one_that_cannot_be_fitted() {
    let table = last("fit([normal, lognormal, gumbel], sample(gumbel(location = 0, scale = 1), 500))");
    assert_eq!(table["family"], serde_json::json!(["gumbel", "normal", "lognormal"]));
    assert!(table["note"][2].as_str().unwrap().contains("positive"));
}

#[test]
fn on_its_own_paper_a_fit_is_a_straight_line() {
    let plot = last(&format!("{DATA}plot(fit(gumbel, data))"));
    let parameters = last(&format!("{DATA}fit(gumbel, data).parameters"));
    let [location, scale] = ["location", "scale"].map(|name| parameters[name].as_f64().unwrap());
    let line: Vec<f64> = flatten(&plot["series"][1]["y"]).iter().map(|y| location + scale * y).collect();
    assert_close(&plot["series"][1]["x"], &line, 1e-9);
    assert_close(&plot["series"][0]["y"][11], &[-(-(11.7f64 / 12.4).ln()).ln()], 1e-12);
}

#[test]
fn data_that_cannot_be_fitted_are_named() {
    for (script, words) in [
        ("fit(weibull, [3, -1, 2])", "positive"),
        ("fit(gumbel, [3, 3, 3])", "scatter"),
        ("fit(gumbel, [3])", "at least two"),
        ("fit(gev, [1, 2, 3])", "does not converge"),
        ("fit(poisson, [1, 2.5])", "whole"),
        ("fit(normal, [1, none])", "empty"),
        ("fit(normal, [1, 2], scale = 1)", "no parameter `scale`"),
        ("fit([normal, poisson], [1, 2, 4])", "discrete"),
    ] {
        assert_fails(script, words);
    }
}
