//! The functions of lists, `interpolate` and `integrate`.

use crate::support::*;
use proptest::prelude::*;
use serde_json::json;
use std::f64::consts::PI;

#[test]
fn lists_and_matrices() {
    for (script, want) in [
        ("concat(reverse(1..3), [], cumsum([4, 5]))", json!([3, 2, 1, 4, 9])),
        (
            "[argmin([4, 1, 1]), argmax([4, 9, 2]), mod(-7, 3), mod(7, -3), mod(1e17, 3)]",
            json!([2, 2, 2, -2, 1]),
        ),
        ("(identity(3) + diagonal([1, 2, 3]))[2..3, [1, 3]]", json!([[0, 0], [0, 4]])),
        ("diagonal([[1, 2], [3, 4]])", json!([1, 4])),
        ("[variance([1, 2, 6]), median([5, 1, 2, 8]), quantile([10, 0, 20], 0.75)]", json!([7, 3.5, 15])),
        ("histogram([1, 2, 2, 3, 5], bins = 2).count", json!([3, 2])),
    ] {
        assert!(
            flatten(&last(script)).iter().zip(flatten(&want)).all(|(a, b)| (a - b).abs() < 1e-14),
            "{script}"
        );
        assert_eq!(flatten(&last(script)).len(), flatten(&want).len());
    }
}

proptest! {
    #![proptest_config(seeded(40))]
    #[test]
    fn formulas_are_sorted_as_their_numbers_are(mut items in prop::collection::vec(-9..9i32, 2..40)) {
        let got = flatten(&last(&format!("param xs = {items:?}\nsort(xs)")));
        items.sort_unstable();
        prop_assert_eq!(got, items.into_iter().map(f64::from).collect::<Vec<_>>());
    }

    #[test]
    fn a_narrow_peak_is_integrated_wherever_it_lies(power in -15..15i32, width in -5.0..0f64) {
        let script = format!("integrate(x => pdf(normal(3e{power}, 3e{power} * 10^{width}), x), -inf, inf)");
        assert_close(&last(&script), &[1.0], 1e-8);
    }
}

#[test]
fn interpolation_has_slopes_and_holds_its_ends() {
    for n in [4, 40] {
        let script = format!(
            "param x = 2.5\nlet y = interpolate(1..{n}, (1..{n})^2, x)\n[y, diff(y, x), at(y, x = -3), at(y, x = 99)]"
        );
        assert_close(&last(&script), &[6.5, 5.0, 1.0, f64::from(n * n)], 1e-14);
        let limit = format!("x ~ normal(0, 1)\nprobability(interpolate(1..{n}, (1..{n})^2, x) > 12.5)");
        assert_close(&last(&limit)["value"], &[tail(3.5)], 0.04);
    }
}

#[test]
fn integrals_with_singular_ends_jumps_and_infinite_bounds() {
    for (integral, truth) in [
        ("x => 1 / sqrt(x), 0, 1", 2.0),
        ("x => ln(x), 1, 0", 1.0),
        ("x => 1 / (1 + x^2), -inf, inf", PI),
        ("x => 1 / ((1 - x^2)^2 + (2e-4 * x)^2), 0, inf", PI / 4e-4),
        ("x => if x > 3 and x < 3.001 then 1000 else 0, 0, 10", 1.0),
        ("x => x / (exp(x) - 1), 0, inf", PI * PI / 6.0),
        ("x => pdf(mixture([normal(100, 0.1), normal(120, 0.1)], [0.5, 0.5]), x), -inf, inf", 1.0),
        ("x => 1 + 1000 * (1 - tanh((x - 37.3) * 100)^2), 0, 100", 120.0),
        ("floor, 0, 10", 45.0),
        ("x => 1, 1e9, 1e9 + 1", 1.0),
        ("x => integrate(y => x * y, 0, x), 0, 2", 2.0),
    ] {
        assert_close(&last(&format!("integrate({integral})")), &[truth], 1e-9);
    }
}

#[test]
fn an_integral_has_derivatives_by_its_bounds_its_integrand_and_its_jumps() {
    for (integral, closed) in [
        ("x => exp(a * x), a, a^2", "(exp(a^3) - exp(a^2)) / a"),
        ("x => if x < a then a * x else 0, 0, 5", "a^3 / 2"),
        (
            "x => exp(-x) + (a - 1.5) * exp(-x / 1000) + (a - 1.5)^2 * exp(-x), 0, inf",
            "1 + 1000 * (a - 1.5) + (a - 1.5)^2",
        ),
        ("x => if x^2 < a then a * x^2 else 0, 0, 5", "a^2.5 / 3"),
        ("x => abs(x - a) * exp(-x), 0, inf", "a - 1 + 2 * exp(-a)"),
    ] {
        let orders =
            |f: &str| last(&format!("param a = 1.5\nlet f = {f}\n[f, diff(f, a), diff(diff(f, a), a)]"));
        assert_close(&orders(&format!("integrate({integral})")), &flatten(&orders(closed)), 1e-6);
    }
    assert_close(
        &last("u ~ normal(0, 1)\nform(integrate(x => exp(u - x), 0, inf) > exp(3)).beta"),
        &[3.0],
        1e-6,
    );
}

#[test]
fn bad_input_is_named() {
    for (script, words) in [
        ("integrate(x => 1 / x, 0, 1)", "diverges"),
        ("integrate(x => 1 / x, 1, inf)", "diverges"),
        ("integrate(x => sqrt(1 - x), 0, 2)", "undefined"),
        ("u ~ normal(0, 1)\nintegrate(x => probability(u > x), 0, 1)", "estimator"),
        ("interpolate([1, 3, 2], [1, 2, 3], 1)", "must rise"),
        ("std([1])", "two numbers"),
        ("[1, 2][1, 1]", "not a matrix"),
        ("mod(1, 0)", "undefined"),
    ] {
        assert_fails(script, words);
    }
}
