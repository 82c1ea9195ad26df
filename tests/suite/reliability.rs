//! FORM, SORM, Laplace on a static limit, quadrature and systems, against closed forms.

use crate::support::*;
use proptest::prelude::*;
use serde_json::{Value, json};
use std::f64::consts::{PI, SQRT_2};

fn on_normals(line: &str) -> Value {
    last(&format!("{NORMALS}{line}"))
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn form_is_exact_for_one_parameter_of_any_family(beta in -5.0..30.0f64, family in prop::sample::select(vec![
        "lognormal(mean = 3, cov = 0.4)", "weibull(shape = 3, scale = 2)", "gamma(shape = 4, scale = 1)", "gumbel_min(location = 0, scale = 1)",
        "logistic(location = 1, scale = 2)", "normal(5, 2)",
    ])) {
        let result = last(&format!("q ~ {family}\nform(q < quantile(q, normal_cdf(-({beta}))))"));
        prop_assert!((result["beta"].as_f64().unwrap() - beta).abs() < 1e-6, "{}", result);
        assert_close(&result["value"], &[tail(beta)], 1e-4);
    }

    #[test]
    fn sorm_finds_the_curvatures_of_a_turned_paraboloid(beta in 2.5..6.0f64, kappa in prop::array::uniform2(-0.1..1.5f64), angle in 0.0..6.0f64) {
        let script = format!(
            "{NORMALS}z ~ normal(0, 1)\nlet a = cos({angle}) * x + sin({angle}) * y\nlet b = cos({angle}) * y - sin({angle}) * x
            let r = sorm(a > {beta} + ({} * b^2 + {} * z^2) / 2)\n[r.curvatures, r.breitung]\nr.value", kappa[0], kappa[1]
        );
        let shown = run(&script).shown;
        let breitung = tail(beta) / ((1.0 + beta * kappa[0]) * (1.0 + beta * kappa[1])).sqrt();
        assert_close(&shown[0].value, &[kappa[0].min(kappa[1]), kappa[0].max(kappa[1]), breitung], 1e-5);
        let steps = || (-40..=40).map(|k| f64::from(k) / 5.0);
        let term = |b: f64, z: f64| tail(beta + 0.5 * (kappa[0] * b * b + kappa[1] * z * z)) * (-0.5 * (b * b + z * z)).exp() / (50.0 * PI);
        assert_close(&shown[1].value, &[steps().flat_map(|b| steps().map(move |z| term(b, z))).sum()], 0.03);
    }
}

#[test]
fn form_takes_few_evaluations_and_gives_importance() {
    let result = last(
        "R ~ lognormal(median = 3, log_std = 0.3)\nS ~ lognormal(median = 1, log_std = 0.4)\nidle ~ normal(0, 1)\nform(R < S)",
    );
    assert_close(&json!([result["beta"], result["importance"]]), &[2.0 * 3f64.ln(), 0.36, 0.64], 1e-9);
    assert!(result["evaluations"].as_u64().unwrap() < 50);
}

#[test]
fn form_finds_every_point_from_a_flat_start_a_saddle_or_behind_a_kink() {
    for (limit, beta, points) in [
        ("x * y > 8", 4.0, 2),
        ("abs(x * y) > 8", 4.0, 4),
        ("x * y * z > 8", 12f64.sqrt(), 4),
        ("x > 3 - y^2 / 2", 5f64.sqrt(), 2),
        ("min(1000 * (3 - x), 3.2 - y) < 0", 3.0, 2),
        ("x > 3 + 2 * abs(y)", 3.0, 1),
        ("(if x < 3.5 then 9 - y else -1) < 0", 3.5, 1),
        ("ln(x + 3) < -4", 3.0 - (-4f64).exp(), 1),
    ] {
        let result = on_normals(&format!("z ~ normal(0, 1)\nform({limit})"));
        assert_close(&result["beta"], &[beta], 1e-6);
        assert_eq!(result["points"].as_array().unwrap().len(), points, "{limit}");
    }
}

#[test]
fn form_is_exact_for_linear_systems() {
    assert_close(&on_normals("form(x > 2 or y > 2.5).value"), &[1.0 - tail(-2.0) * tail(-2.5)], 1e-4);
    assert_close(&on_normals("sorm(x > 2 or x > 2.1 + y^2).value"), &[tail(2.0)], 1e-3);
    assert_close(&on_normals("form(x^2 < 1e-6).value"), &[1.0 - 2.0 * tail(1e-3)], 1e-4);
    assert_close(&on_normals("form(x > 3 and y > -0.5).value"), &[tail(3.0) * tail(-0.5)], 1e-8);
    assert_close(
        &on_normals("form(x > 2 and x + y > 3).value"),
        &flatten(&on_normals("quadrature(x > 2 and x + y > 3).value")),
        1e-3,
    );
    assert_close(
        &on_normals("let r = form(abs(x) < 1)\n[r.beta, r.value]"),
        &[-1.0, 1.0 - 2.0 * tail(1.0)],
        1e-9,
    );
}

#[test]
fn a_search_that_finds_nothing_is_an_error_and_a_poor_fit_a_warning() {
    assert_fails(&format!("{NORMALS}form(x^2 + y^2 < -1)"), "no design point");
    assert_fails(&format!("{NORMALS}form(floor(x) > 3)"), "design point");
    assert_fails(&format!("{NORMALS}sorm(x^2 + y^2 > 16)"), "sphere");
    assert_warns(&on_normals("form(x > 3 + 2 * y^2)"), "too high");
    assert_warns(&on_normals("sorm(x > 3 and y > 1)"), "kink");
    assert_warns(&on_normals("form(x > 3 and y^2 < 0.01)"), "narrower");
    assert_warns(&on_normals("form((x - 3)^2 < 0.01)"), "narrower");
    assert_warns(&last("u[10] ~ normal(0, 1)\nform(sum(abs(u)) > 16)"), "more design points");
    assert_warns(&last("u[50] ~ lognormal(mean = 1, cov = 0.5)\nsorm(sum(u) > 62)"), "tenfold");
    assert_warns(&last("a ~ lognormal(median = 1, log_std = 2)\nlaplace(a < 0.015)"), "unreliable");
}

#[test]
fn laplace_on_a_static_limit_is_exact_for_an_exponential_tail() {
    // The density falls as exp(−2t) beyond the limit, so p / |∇ ln p| is its integral.
    assert_close(&last("t ~ exponential(rate = 2)\nlaplace(t > 9).value"), &[(-18f64).exp()], 1e-7);
    let density = (-8f64).exp() / (2.0 * PI).sqrt();
    assert_close(&on_normals("laplace(x > 4 + y^2).value"), &[density / (4.0 * 3.0)], 1e-7);
}

#[test]
fn quadrature_stays_within_its_error() {
    for (call, truth) in [
        ("quadrature(exp(2 * x - y))", 2.5f64.exp()),
        ("quadrature(max(x + y, 0))", 1.0 / PI.sqrt()),
        ("quadrature(if x > 1 then 1 else 0)", tail(1.0)),
        ("quadrature(x > 2 and y > 2)", tail(2.0).powi(2)),
        ("quadrature(x > 5 + y^2)", normal_mean(|y| tail(5.0 + y * y))),
        ("quadrature(x^2 + y^2 > 40)", (-20f64).exp()),
        ("quadrature(abs(x - 3) < 1e-3)", tail(2.999) - tail(3.001)),
        ("z ~ normal(0, 1)\nquadrature(normal_cdf(3 * (x + y + z) - 20))", tail(20.0 / 28f64.sqrt())),
    ] {
        let result = on_normals(call);
        let [value, error] = ["value", "error"].map(|field| result[field].as_f64().unwrap());
        assert!(
            (value - truth).abs() <= error && error < 2e-5 * truth && result["warnings"] == json!([]),
            "{call}: {result}"
        );
    }
    assert_fails("u[9] ~ normal(0, 1)\nquadrature(sum(u))", "at most 5 random parameters");
}

const TWO_FRAMES: &str = "model m {
    let a = oscillator(omega = 2 * pi, zeta = 5%)
    let b = oscillator(omega = 4 * pi, zeta = 2%)
    shake(white_noise(psd = 1))
}
let a = m.a.x / std(m.a.x)
let b = m.b.x / std(m.b.x)\n";

#[test]
fn dynamic_limits_combine_with_each_other_and_with_static_ones() {
    let (a, b) = (-(-10.0 * (-4.5f64).exp()).exp_m1(), -(-40.0 * (-8f64).exp()).exp_m1());
    let script =
        format!("{NORMALS}{TWO_FRAMES}limit first = a > 3 within 10\nlimit second = abs(b) > 4 within 10\n");
    let either = 1.0 - (1.0 - a) * (1.0 - b);
    let formulas = "[conditional(f) for f in [first or second, (a > 3 or abs(b) > 4) within 10, first and second, first or first, (a > 3 or a > 3.1) within 10]]";
    assert_close(&last(&format!("{script}{formulas}")), &[either, either, b, a, a], 1e-9);
    assert_warns(&last(&format!("{script}probability(first and second)")), "upper bound");
    for (limit, truth) in
        [("first and x > 3", a * tail(3.0)), ("second or x > 2", 1.0 - (1.0 - b) * tail(-2.0))]
    {
        assert_estimates(&last(&format!("{script}probability({limit})")), truth, 0.0101);
        assert_estimates(&last(&format!("{script}subset_simulation({limit}, samples = 1e4)")), truth, 0.2);
        assert_close(&last(&format!("{script}[form({limit}), laplace({limit})].value")), &[truth; 2], 1e-3);
        assert_estimates(&last(&format!("{script}importance_sampling({limit})")), truth, 0.0101);
    }
}

#[test]
fn vanmarckes_rule_uses_the_bandwidth_of_the_oscillator() {
    for zeta in [0.02f64, 0.3, 1.0] {
        // λ₁ / √(λ₀ λ₂) of an oscillator under white noise.
        let ratio = if zeta < 1.0 { 2.0 / PI * zeta.acos() / (1.0 - zeta * zeta).sqrt() } else { 2.0 / PI };
        let q = (1.0 - ratio * ratio).powf(0.6);
        let probability = |barriers: f64| {
            let clumps = (-(2.0 * PI).sqrt() * q * 3.0 / barriers).exp_m1() / (-4.5f64).exp_m1();
            -(-10.0 * barriers * (-4.5f64).exp() * clumps).exp_m1()
        };
        let script = frame("2 * pi", &zeta.to_string(), "1")
            + "let s = frame.roof.x / std(frame.roof.x)\n[conditional(f, rule = \"vanmarcke\") for f in [s > 3 within 10, abs(s) > 3 within 10]]";
        assert_close(&last(&script), &[probability(1.0), probability(2.0)], 1e-7);
    }
}

#[test]
fn form_of_a_dynamic_limit_agrees_with_quadrature() {
    let script = format!(
        "{NORMALS}{TWO_FRAMES}limit f = a > 6 + (x + y) / {SQRT_2} / 2 within 10\n[sorm(f), quadrature(f)].value"
    );
    let values = flatten(&last(&script));
    let truth = normal_mean(|x| -(-10.0 * (-0.5 * (6.0 + 0.5 * x).powi(2)).exp()).exp_m1());
    assert!((values[0] / truth - 1.0).abs() < 0.02 && (values[1] / truth - 1.0).abs() < 1e-5, "{values:?}");
}
