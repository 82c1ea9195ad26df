//! Exact derivatives against central differences.

use crate::support::*;
use proptest::prelude::*;

/// Checks `gradient` and `hessian` of `f` in a, b and c, and the tape's Hessian through `perturbation`.
fn check(setup: &str, f: &str, point: [f64; 3]) {
    let [a, b, c] = point;
    let script = format!(
        "param a = {a}\nparam b = {b}\nparam c = {c}\n{setup}\nlet f = {f}\nlet g = gradient(f, [a, b, c])\nlet e = 1e-5
        fn slopes(h) = [at(h, a = a + e) - at(h, a = a - e), at(h, b = b + e) - at(h, b = b - e), at(h, c = c + e) - at(h, c = c - e)] / (2 * e)
        f; [g, hessian(f, [a, b, c])]; [slopes(f), slopes(g)]
        t ~ normal(0, 1)
        param a = {a} + t; param b = {b} - 2 * t; param c = {c} + 3 * t
        perturbation(f).value"
    );
    let shown: Vec<Vec<f64>> = run(&script).shown.iter().map(|shown| flatten(&shown.value)).collect();
    let (value, exact, differences) = (shown[0][0], &shown[1], &shown[2]);
    let scale = exact.iter().fold(value.abs(), |scale, entry| scale.max(entry.abs()));
    assert_eq!((exact.len(), differences.len()), (12, 12));
    for (exact, difference) in exact.iter().zip(differences) {
        assert!((exact - difference).abs() <= 1e-6 * scale, "{f}: {exact} is not {difference}");
    }
    let direction = [1.0, -2.0, 3.0];
    let bend: f64 = (0..9).map(|k| direction[k / 3] * direction[k % 3] * exact[3 + k]).sum();
    assert!((shown[3][0] - value - 0.5 * bend).abs() <= 1e-9 * scale, "{f}: the tape's Hessian differs");
}

const MODEL: &str = "model m {
    let floors = shear_building([a, 1], [40 * b, 30], [c, 0.3])
    let pump = oscillator(mass = 0.1, omega = 5 * a, zeta = c / 10, on = floors[2])
    load(pump, b + c * white_noise(psd = a))
    shake(kanai_tajimi(white_noise(psd = b), 8 * c, 0.6))
}
let s = a * m.pump.drift + c^2 * m.floors[1].x";

fn formulas() -> impl Strategy<Value = String> {
    let leaf = prop::sample::select(vec!["a", "b", "c", "0.7"]).prop_map(String::from);
    leaf.prop_recursive(3, 12, 2, |inner| {
        let patterns = vec![
            "(#+@)",
            "(#-@)",
            "(#*@)",
            "(#/(1+@^2))",
            "(1+#^2)^sin(@)",
            "atan2(#,2+cos(@))",
            "exp(tanh(#))",
            "ln(2+erf(#))",
            "sqrt(1+#^2)",
            "cbrt(3+atan(#))",
            "expm1(cos(#))",
            "log1p(normal_pdf(#))",
            "log10(1+erfc(#))",
            "tan(sin(#))",
            "asin(sin(#)/2)",
            "acos(cos(#)/2)",
            "sinh(sin(#))",
            "cosh(sin(#))",
            "ln_gamma(2+sin(#))",
            "normal_quantile(0.1+normal_cdf(#)/2)",
            "abs(sin(#)-2)",
            "max(sin(#),cos(@)-3)",
            "(if a > 0 then # else sqrt(-a))",
            "quantile(gamma(shape=2+sin(#),scale=1),0.5+cos(@)/3)",
        ];
        (prop::sample::select(patterns), inner.clone(), inner)
            .prop_map(|(pattern, x, y)| pattern.replace('#', &x).replace('@', &y))
    })
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn of_any_formula(f in formulas(), point in prop::array::uniform3(0.6..1.5f64)) {
        check("", &f, point);
    }
}

proptest! {
    #![proptest_config(seeded(4))]

    #[test]
    fn of_every_statistic_of_a_model(point in prop::array::uniform3(0.7..1.4f64)) {
        for f in [
            "variance(s)", "covariance(s, m.floors[2].a)", "mean(s^3)", "psd(s, 4 * b)", "covariance(s, m.pump.v, lag = a / 3)",
            "upcrossing_rate(s, b)", "conditional(s > 25 * b within 2 * c, rule = \"vanmarcke\")", "conditional(abs(s) > 25 * b within 2 * c)", "modes(m).omega[2] * modes(m).zeta[1]",
        ] {
            check(MODEL, f, point);
        }
    }
}

#[test]
fn through_critical_damping() {
    check(
        &frame("a", "b", "c"),
        "variance(frame.roof.x) + modes(frame).zeta[1] * modes(frame).omega[1]",
        [2.0, 1.0, 1.0],
    );
}

/// By three or more parameters, derivatives through a model are found together. `diff` finds them one by one.
#[test]
fn a_whole_gradient_and_hessian_are_their_entries() {
    let script = format!(
        "param w = 2\nz ~ lognormal(mean = 5%, cov = 20%)\nparam s = 3\nparam t = 2 * w\n{}let f = ln(variance(frame.roof.x)) * t\n",
        frame("w", "z", "s")
    );
    for by in ["[w, z, s]", "[w, t, s]"] {
        let pair = |whole: &str, entries: &str| {
            let both = last(&format!("{script}let by = {by}\nat_mean([{whole}, {entries}])"));
            let close = |(a, b): (f64, f64)| (a - b).abs() <= 1e-9 * (1.0 + b.abs());
            assert!(
                flatten(&both[0]).len() >= 3
                    && flatten(&both[0]).into_iter().zip(flatten(&both[1])).all(close),
                "{both}"
            );
        };
        pair("gradient(f, by)", "[diff(f, x) for x in by]");
        pair("hessian(f, by)", "[[diff(diff(f, x), y) for x in by] for y in by]");
        pair("diff(gradient(f, by), w)", "[diff(diff(f, x), w) for x in by]");
    }
}

#[test]
fn a_parameter_that_follows_another_has_one_mixed_derivative() {
    let script =
        "param a = 1\nparam d = 2 * a\n[hessian(d^3, [a, d]), hessian(d^3, [d, a]), at(diff(d^3, d), d = 3)]";
    assert_close(&last(script), &[48.0, 24.0, 24.0, 12.0, 12.0, 24.0, 24.0, 48.0, 27.0], 1e-14);
}
