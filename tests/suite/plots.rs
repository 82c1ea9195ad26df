use crate::support::*;
use serde_json::{Value, json};

fn points(series: &Value) -> Vec<[f64; 2]> {
    flatten(&series["x"]).into_iter().zip(flatten(&series["y"])).map(<[f64; 2]>::from).collect()
}

fn text(script: &str) -> String {
    run(script).shown.pop().unwrap().text
}

#[test]
fn a_sweep_over_two_parameters_has_a_line_for_each_value_of_the_shorter() {
    let plot = last(&format!(
        "{NORMALS}param d = 1\nparam s = 1\nplot(sweep({{p = monte_carlo(s * x > d, samples = 1e5)}}, s = [1, 2], d = [1, 2, 3]))"
    ));
    assert_eq!((&plot["x"]["label"], &plot["y"]["scale"]), (&json!("d"), &json!("log")));
    for (series, s) in plot["series"].as_array().unwrap().iter().zip([1.0, 2.0]) {
        assert_eq!(series["name"], format!("s = {s}"));
        for (i, [d, p]) in points(series).into_iter().enumerate() {
            assert_estimates(&json!({"value": p, "error": series["error"][i]}), tail(d / s), 0.1);
        }
    }
}

#[test]
fn only_probabilities_and_spectra_get_a_log_axis_unasked() {
    let model = frame("2", "5%", "1") + "param d = 1\n";
    for (call, scale) in [
        ("conditional(abs(frame.roof.x) > d within 10), d = [5, 6]", "log"),
        ("1..5, [0.3, 1e-3, 1e-5, 1e-7, 1e-9]", "log"),
        ("psd(frame.roof.x, w), w = [0, 5]", "log"),
        ("variance(frame.roof.x, time = t), t = [0, 5]", "linear"),
        ("exp(-time), time = [0, 20]", "linear"),
        ("normal(0, 1)", "linear"),
        ("normal_cdf(-d), d = [0, 5], y_scale = \"linear\"", "linear"),
    ] {
        assert_eq!(last(&format!("{model}plot({call})"))["y"]["scale"], scale, "{call}");
    }
    assert!(text("param d = 1\nplot(normal_cdf(-d), d = [0, 11.4])").contains("1e-12 ┤"));
}

#[test]
fn a_sharp_resonance_is_drawn_to_its_full_height() {
    let curve = points(
        &last(&format!("{}plot(psd(frame.roof.x, w), w = [0, 30])", frame("2", "0.2%", "1")))["series"][0],
    );
    let exact = |w: f64| ((4.0 - w * w).powi(2) + (0.008 * w).powi(2)).recip();
    assert!(curve.iter().all(|[w, psd]| (psd / exact(*w) - 1.0).abs() < 1e-9));
    assert!(curve.iter().any(|[_, psd]| *psd > 0.9 * exact(2.0)));
}

#[test]
fn a_period_cannot_hide_between_the_points() {
    let curve = points(&last("plot(sin(2 * pi * t), t = [0, 96])")["series"][0]);
    assert_eq!(curve.windows(2).filter(|pair| pair[0][1] < 0.5 && pair[1][1] >= 0.5).count(), 96);
    assert!(text("plot(sin(t), t = [0, 1e5])").contains("more detail than is drawn"));
}

#[test]
fn a_density_holds_all_its_probability() {
    for law in ["x + y", "gumbel(mean = 5, std = 2)", "uniform(2, 3)", "truncate(normal(0, 1), min = 1)"] {
        let curve = points(&last(&format!("{NORMALS}plot({law})"))["series"][0]);
        let area: f64 =
            curve.windows(2).map(|pair| 0.5 * (pair[0][1] + pair[1][1]) * (pair[1][0] - pair[0][0])).sum();
        assert!((area - 1.0).abs() < 2e-3, "{law}: {area}");
    }
}

/// exp(2 x) φ(x) φ(y) is a Gaussian about (2, 0), whose level line at a share s has the radius √(−2 ln s).
#[test]
fn contours_lie_on_their_levels_and_end_on_the_limit_surface() {
    let plot = last(&format!("{NORMALS}plot(laplace(exp(2 * x) * (1 + 1e-12 * y^2)))"));
    for (rank, share) in [0.5, 0.1, 0.01, 0.001f64].into_iter().enumerate() {
        let line = points(&plot["series"][rank]);
        assert!(
            line.len() > 100
                && line.iter().all(|[x, y]| ((x - 2.0).hypot(*y) - (-2.0 * share.ln()).sqrt()).abs() < 0.01)
        );
    }
    let plot = last(&format!("{NORMALS}plot(form(x * y > 4))"));
    assert!(points(&plot["series"][1]).iter().all(|[x, y]| x * y > 3.99));
    assert!(points(&plot["series"][4]).iter().all(|[x, y]| (x * y - 4.0).abs() < 0.01));
    let found = points(&plot["series"][5]);
    assert!(found.len() == 2 && found.concat().iter().all(|u| (u.abs() - 2.0).abs() < 1e-6));
}

#[test]
fn what_cannot_be_drawn_is_left_out_and_counted() {
    assert!(
        text("plot([1, 2, 3, 4], [1, inf, none, 2])")
            .contains("2 points are not shown: undefined or infinite")
    );
    assert!(text("plot([1, 0, 2], y_scale = \"log\")").contains("1 point is not shown: not positive"));
    for (call, words) in
        [("sqrt(x), x = [-1, 1]", "left out: sqrt(-1)"), ("[inf, -inf]", "empty"), ("[]", "empty")]
    {
        assert!(run(&format!("plot({call})")).warnings[0].to_string().contains(words), "{call}");
    }
}

#[test]
fn a_signal_is_drawn_as_its_spectrum() {
    let plot = last(
        "model m { let a = oscillator(omega = 2, zeta = 5%); shake(white_noise(psd_hz = 3)) }\nplot(m.a.x)",
    );
    let points = points(&plot["series"][0]);
    assert!(points.len() > 50);
    for [f, level] in points {
        let w = std::f64::consts::TAU * f;
        assert_close(&json!(level), &[3.0 / ((4.0 - w * w).powi(2) + (0.2 * w).powi(2))], 1e-9);
    }
}

#[test]
fn a_misuse_is_named() {
    let model = frame("2", "5%", "1") + NORMALS + "z ~ normal(0, 1)\nparam d = 1\n";
    for (call, words) in [
        ("time * frame.roof.x", "no stationary response"),
        ("x + y + z > 3", "this has 3"),
        ("d * x, d = [0, 1]", "depends on random parameters"),
        ("[1, 2], [1, 2, 3]", "has 3 items"),
        ("[1, 2], titel = \"a\"", "`titel` is neither"),
        ("modes(frame), y = \"perod\"", "no column `perod`"),
        ("d, 2 * d, d = [0, 1]", "takes one expression"),
        ("at_mean(variance(frame.roof.x)), time = [0, 9]", "does not change with `time`"),
        ("[1, 2], file = \"a.png\"", "ends in `.svg`"),
    ] {
        assert_fails(&format!("{model}plot({call})"), words);
    }
}

#[test]
fn shares_are_drawn_from_zero_with_their_errors() {
    let shares = "first = {a = 0.6, k = [0.3, -0.01]}, total = {a = 0.7, k = [0.4, 0.35]}, error = 0.05";
    let own = "first_error = {a = 0.01, k = [0.02, 0.03]}, total_error = {a = 0.04, k = [0.05, 0.02]}";
    let common = last(&format!("plot({{{shares}}})"));
    assert_close(&common["series"][0]["x"], &[0.6, 0.3, 0.0], 0.0);
    assert_close(&common["series"][1]["error"], &[0.05; 3], 0.0);
    let apart = last(&format!("plot({{{shares}, {own}}})"));
    assert_close(&apart["series"][0]["error"], &[0.01, 0.02, 0.03], 0.0);
    assert_close(&apart["series"][1]["error"], &[0.04, 0.05, 0.02], 0.0);
    // Equal shares of one half must not hide each other, or the origin.
    let text = run(&format!("{NORMALS}plot(sobol(x + y, samples = 2000))")).shown.remove(0).text;
    assert_eq!([text.matches('●').count(), text.matches('▲').count()], [3, 3], "{text}");
    assert!(
        text.contains("bars show") && text.lines().any(|line| line.trim_start().starts_with("0.0 ")),
        "{text}"
    );
}

#[test]
fn a_prior_stands_beside_its_posterior() {
    let plot = last("x ~ normal(0, 1)\nplot(x, given = observed(2, normal(x, 1)))");
    assert_eq!([&plot["series"][0]["name"], &plot["series"][1]["name"]], ["prior", "posterior"]);
    for [x, density] in points(&plot["series"][1]) {
        assert!(
            (density - (-(x - 1.0).powi(2)).exp() / std::f64::consts::PI.sqrt()).abs() < 0.025,
            "{density} at {x}"
        );
    }
}

#[test]
fn bars_histograms_and_a_target() {
    let bins = points(&last("plot(sample(normal(0, 3), 500), style = \"histogram\")")["series"][0]);
    assert!(
        (bins.windows(2).map(|pair| pair[0][1] * (pair[1][0] - pair[0][0])).sum::<f64>() - 1.0).abs() < 1e-12
    );
    assert_close(&last("plot(binomial(n = 2, p = 0.5))")["series"][0]["y"], &[0.25, 0.5, 0.25], 1e-12);
    // The axis takes in both the foot of the bars and the target.
    let bars = text("plot([1, 2], [3, 4], style = \"bars\", target = 10)");
    assert!(bars.contains(" 0 ┤") && bars.contains("10 ┤") && bars.contains("target 10"), "{bars}");
    // A parameter of that name is still something to draw over.
    assert_eq!(last("param target = 1\nplot(2 * target, target = [1, 2])")["x"]["label"], "target");
}

#[test]
fn an_axis_of_probabilities_ends_near_1e_12_unless_told() {
    let call = "plot(sf(normal(0, 1), d), d = [0, 12]";
    assert!(text(&format!("{call})")).lines().rfind(|line| line.contains('┤')).unwrap().starts_with("1e-12"));
    assert!(text(&format!("{call}, y_range = [1e-30, 1])")).contains("1e-30"));
}
