//! Responses from rest, against closed forms, identities and independent integrations.

use crate::support::*;
use proptest::prelude::*;
use std::f64::consts::{PI, TAU};

fn shaken(omega: &str, zeta: &str, load: &str) -> String {
    format!(
        "model m {{\nlet a = oscillator(omega = {omega}, zeta = {zeta})\nlet w = white_noise(psd = 1)\nshake({load})\n}}\n"
    )
}

/// The variance of an oscillator under a step of white noise (Caughey and Stumpf, 1961).
fn after_step(omega: f64, zeta: f64, t: f64) -> f64 {
    let (damped, decay) = (omega * (1.0 - zeta * zeta).sqrt(), zeta * omega);
    let ripple =
        1.0 + decay / damped * (2.0 * damped * t).sin() + 2.0 * (decay / damped * (damped * t).sin()).powi(2);
    PI / (2.0 * zeta * omega.powi(3)) * (1.0 - (-2.0 * decay * t).exp() * ripple)
}

/// Simpson's rule.
fn integral(from: f64, to: f64, f: impl Fn(f64) -> f64) -> f64 {
    let at = |k: u32| f(from + (to - from) * f64::from(k) / 20_000.0);
    (0..10_000).map(|k| at(2 * k) + 4.0 * at(2 * k + 1) + at(2 * k + 2)).sum::<f64>() * (to - from) / 60_000.0
}

/// The displacement and the velocity of an oscillator after a unit impulse.
fn impulse(omega: f64, zeta: f64, t: f64) -> [f64; 2] {
    let (damped, size) = (omega * (1.0 - zeta * zeta).sqrt(), (-zeta * omega * t).exp());
    let (sin, cos) = (damped * t).sin_cos();
    [size * sin / damped, size * (cos - zeta * omega * sin / damped)]
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn a_burst_gives_the_difference_of_two_steps(omega in 1.0..60.0f64, zeta in 0.005..0.3f64, start in 0.0..5.0f64, width in -4.0..0.5f64) {
        let (stop, after) = (start + 10f64.powf(width), 3.0 / omega);
        let model = shaken(&omega.to_string(), &zeta.to_string(), &format!("step_envelope({start}, {stop}) * w"));
        let want = after_step(omega, zeta, stop + after - start) - after_step(omega, zeta, after);
        assert_close(&last(&format!("{model}variance(m.a.x, time = {})", stop + after)), &[want], 1e-7);
    }

    #[test]
    fn any_envelope_gives_duhamels_integral(omega in 1.0..20.0f64, zeta in 0.0..0.5f64, power in 0.8..4.0f64, t in 1.0..12.0f64) {
        let model = shaken(&omega.to_string(), &zeta.to_string(), &format!("gamma_envelope(3, {power}) * (2 + sin(5 * time)) * w"));
        let envelope = |s: f64| (s / 3.0).powf(power) * (power * (1.0 - s / 3.0)).exp() * (2.0 + (5.0 * s).sin());
        let between = |later: f64| TAU * integral(0.0, t, |s| envelope(s).powi(2) * impulse(omega, zeta, t - s)[0] * impulse(omega, zeta, later - s)[0]);
        let got = flatten(&last(&format!("{model}[variance(m.a.x, time = {t}), covariance(m.a.x, m.a.x, time = [{}, {t}])]", t + 0.7)));
        prop_assert!((got[0] / between(t) - 1.0).abs() < 1e-7 && (got[1] - between(t + 0.7)).abs() < 1e-7 * got[0]);
    }

    /// e^(−at) after a filter equals e^(−at) before one whose poles lie a further left.
    #[test]
    fn an_envelope_after_a_filter_moves_its_poles(omega in 1.0..300.0f64, rate in 0.0..1.0f64, t in 0.5..8.0f64) {
        let variance = |load: String| flatten(&last(&(shaken(&omega.to_string(), "0.03", &load) + &format!("variance(m.a.x, time = {t})"))))[0];
        let after = variance(format!("exp(-{rate} * time) * transfer(w, [3], [1, 5])"));
        let before = variance(format!("transfer(exp(-{rate} * time) * w, [3], [1, 5 + {rate}])"));
        prop_assert!((after / before - 1.0).abs() < 1e-7);
    }
}

#[test]
fn zero_and_critical_damping_are_not_special() {
    assert_close(
        &last(&(shaken("2 * pi", "0", "w") + "variance(m.a.x, time = 3)")),
        &[3.0 / (4.0 * PI)],
        1e-11,
    );
    // The envelope's rate is the double eigenvalue, so h(t − s) e(s) = (t − s) e^(−5t).
    let resonant = shaken("5", "1", "exp(-5 * time) * w") + "variance(m.a.x, time = 2)";
    assert_close(&last(&resonant), &[TAU * 8.0 / 3.0 * (-20f64).exp()], 1e-8);
}

#[test]
fn a_smooth_pulse_is_not_stepped_over() {
    let script = shaken("3", "0", "exp(-((time - 61.3) / 1e-4)^2) * w") + "variance(m.a.x, time = 100)";
    let pulse = |s: f64| (-2.0 * (s / 1e-4).powi(2)).exp() * impulse(3.0, 0.0, 38.7 - s)[0].powi(2);
    assert_close(&last(&script), &[TAU * integral(-1e-3, 1e-3, pulse)], 1e-7);
    let script =
        shaken("3", "0", "(0.1 + exp(-(ln(time / 6.9) / 0.01)^2)) * w") + "variance(m.a.x, time = 10)";
    let hidden =
        |s: f64| ((0.1 + (-((s / 6.9).ln() / 0.01).powi(2)).exp()) * impulse(3.0, 0.0, 10.0 - s)[0]).powi(2);
    assert_close(&last(&script), &[TAU * integral(0.0, 10.0, hidden)], 1e-8);
    // The reference is Duhamel's integral.
    let load = "record([1e-9 for i in 1..250], dt = 0.02).signal + 1000 * exp(-((time - 7.3) / 0.01)^2)";
    assert_close(&last(&(shaken("2 * pi", "0.05", load) + "peak(m.a.x, 30)")), &[2.61157114], 1e-8);
}

/// Every node of a coarse rule falls on a trough. The references integrate Rice's rate densely.
#[test]
fn ringing_in_time_with_the_steps_is_seen() {
    let unit = "/ sqrt(2 * pi)";
    let mean = shaken("2 * pi", "0", &format!("-40 * step(time) + 0.1 * w {unit}"))
        + "conditional(m.a.x > 2.3 within 64)";
    assert_close(&last(&mean), &[0.0127134406], 1e-6);
    let burst = shaken("2 * pi", "0.01", &format!("step_envelope(stop = 0.01) * w {unit}"));
    assert_close(&last(&(burst + "conditional(abs(m.a.x) > 0.06 within 16)")), &[3.05362769e-4], 1e-5);
}

#[test]
fn switches_that_coincide_keep_their_own_derivatives() {
    let model = shaken("2 * pi", "0.05", "step(time - p) * w + 2 * step(time - q) * white_noise(psd = 1)");
    let slope = -TAU * impulse(TAU, 0.05, 6.8)[0].powi(2);
    let script = format!("param p = 3.2\nparam q = 3.2\n{model}gradient(variance(m.a.x, time = 10), [p, q])");
    assert_close(&last(&script), &[slope, 4.0 * slope], 1e-7);
}

#[test]
fn a_varying_coefficient_follows_its_closed_form() {
    let script = "model m { let z = state(2); z' = -time * z + sqrt(time) * white_noise(intensity = 2) }\n[mean(m.z, time = 1.5), variance(m.z, time = 1.5)]";
    assert_close(&last(script), &[2.0 * (-1.125f64).exp(), 1.0 - (-2.25f64).exp()], 1e-8);
}

/// The steps of a round duration fall in time with the ripple of a round period.
#[test]
fn first_passage_is_the_integral_of_rices_rate() {
    let (omega, zeta, force) = (TAU, 0.01, 8.0);
    let count = |mean: f64, level: f64| {
        let rate = |t: f64| {
            let ([h, slope], variance) = (impulse(omega, zeta, t), after_step(omega, zeta, t));
            let of_rate = PI * (1.0 - slope * slope - omega * omega * h * h) / (2.0 * zeta * omega);
            let (gap, growth) =
                (level + mean / (omega * omega) * (1.0 - slope - 2.0 * zeta * omega * h), PI * h * h);
            let spread = (of_rate - growth * growth / variance).sqrt();
            let x = (gap * growth / variance - mean * h) / spread;
            (-0.5 * gap * gap / variance).exp() / (TAU * variance).sqrt()
                * spread
                * ((-0.5 * x * x).exp() / TAU.sqrt() + x * tail(-x))
        };
        integral(0.05, 32.0, rate)
    };
    for mean in [0.0, -force] {
        let script = shaken("2 * pi", "0.01", &format!("step(time) * w + {mean}"))
            + "conditional(m.a.x > 3.2 within 32)";
        assert_close(&last(&script), &[-(-count(mean, 3.2)).exp_m1()], 1e-6);
    }
}

#[test]
fn barriers_may_move_and_count_for_part_of_the_time() {
    let (model, sigma) = (shaken("4", "0.1", "w"), (PI / 12.8f64).sqrt());
    let x = 0.01 / (4.0 * sigma);
    let outward = 4.0 * ((-0.5 * x * x).exp() / TAU.sqrt() + x * tail(-x));
    let count =
        integral(0.0, 30.0, |t| outward * (-0.5 * ((2.4 - 0.01 * t) / sigma).powi(2)).exp() / TAU.sqrt());
    assert_close(
        &last(&format!("{model}conditional(m.a.x > 2.4 - 0.01 * time within 30)")),
        &[-(-count).exp_m1()],
        1e-7,
    );
    let count = 2.0 * (10.0 * 4.0 / TAU * (-0.5 * (2.0 / sigma).powi(2)).exp() + tail(2.0 / sigma));
    assert_close(
        &last(&format!("{model}conditional(abs(m.a.x) > 2 and time > 20 within 30)")),
        &[-(-count).exp_m1()],
        1e-7,
    );
}

#[test]
fn derivatives_follow_envelopes_switches_and_durations() {
    let declared = "param c = 0.4\nparam stop = 3\nparam T = 6\nparam omega = 5\n";
    let loads =
        ["step_envelope(0, stop) * exp(-c * time) * w", "min(1, (time / stop)^2) * kanai_tajimi(w, 9, c)"];
    let quantities = ["variance(m.a.x, time = T)", "ln(conditional(abs(m.a.x) > 2 within T))"];
    let cases = loads.iter().flat_map(|load| quantities.map(|h| (*load, h)));
    for (load, h) in cases.chain([("step_envelope(0, stop) * sin(10 * c * time)", "peak(m.a.x, T)")]) {
        let script =
            format!("{declared}{}let h = {h}\nlet xs = [c, stop, T, omega]\n", shaken("omega", "0.05", load));
        let moved = |what: &str, step: f64| {
            let set = format!(
                "c = 0.4 + {step} * 0.1, stop = 3 + {step}, T = 6 - {step}, omega = 5 + {step} * 0.5"
            );
            flatten(&last(&format!("{script}at({what}, {set})")))[0]
        };
        let (along, step) = ("[0.1, 1, -1, 0.5]", if h.starts_with("peak") { 2e-3 } else { 4e-4 });
        let slope = |what: &str| {
            (8.0 * (moved(what, step) - moved(what, -step)) - moved(what, 2.0 * step)
                + moved(what, -2.0 * step))
                / (12.0 * step)
        };
        let first = format!("gradient(h, xs) @ {along}");
        assert_close(
            &last(&format!("{script}[{first}, {along} @ hessian(h, xs) @ {along}]")),
            &[slope("h"), slope(&first)],
            1e-5,
        );
    }
}

/// Samples run in packs whose switches differ, and some of which lie beyond the duration.
#[test]
fn sampling_follows_a_random_switch() {
    let script = format!(
        "stop ~ uniform(1, 7)\n{}let h = variance(m.a.x, time = 5)\n",
        shaken("3", "0.1", "step_envelope(0, stop) * w")
    );
    let truth = after_step(3.0, 0.1, 5.0) - integral(1.0, 5.0, |stop| after_step(3.0, 0.1, 5.0 - stop)) / 6.0;
    assert_estimates(&last(&format!("{script}monte_carlo(h, samples = 6000)")), truth, 0.01);
    assert_close(&last(&format!("{script}quadrature(h).value")), &[truth], 1e-5);
}

#[test]
fn peaks_are_exact_between_samples() {
    let overshoot = (-PI * 0.05 / (1.0 - 0.0025f64).sqrt()).exp();
    assert_close(
        &last(&(shaken("7", "0.05", "step(time)") + "peak(m.a.x, 500)")),
        &[(1.0 + overshoot) / 49.0],
        1e-11,
    );
    // A triangle of half-width d leaves a free motion of amplitude 4 sin²(ωd / 2) / ω³d.
    let triangle = shaken("2", "0", "record([0, 1, 0], dt = 0.3).signal");
    assert_close(&last(&format!("{triangle}peak(m.a.x, 9)")), &[4.0 * 0.3f64.sin().powi(2) / 2.4], 1e-11);
    let scaled =
        format!("A ~ normal(1, 0.2)\n{}", shaken("2", "0", "A * record([0, 1, 0], dt = 0.3).signal"));
    let level = 1.5 * 4.0 * 0.3f64.sin().powi(2) / 2.4;
    let form = last(&format!("{scaled}form(peak(m.a.x, 9) > {level})"));
    assert_close(&form["beta"], &[2.5], 1e-7);
    assert_warns(&form, "rises and falls");
    assert_estimates(
        &last(&format!("{scaled}probability(abs(m.a.x) > {level} within 9, tolerance = 3%)")),
        tail(2.5),
        0.03,
    );
}

#[test]
fn what_has_no_answer_is_refused() {
    let model = shaken("3", "0.1", "exp(-time) * w");
    for (line, words) in [
        ("variance(m.a.x)", "no stationary response"),
        ("variance(m.a.x, time = -1)", "not negative"),
        ("peak(m.a.x, 5)", "its peak is random"),
        ("conditional(m.a.x > 1 within 5, rule = \"vanmarcke\")", "Vanmarcke"),
        ("variance(m.w, time = 1)", "is infinite"),
    ] {
        assert_fails(&format!("{model}{line}"), words);
    }
    assert_fails(
        &(shaken("3", "0.1", "sqrt(2 - time) * w") + "std(m.a.x, time = 3)"),
        "is undefined at time",
    );
    assert_fails(&(shaken("3", "0.1", "w / time") + "std(m.a.x, time = 3)"), "without bound");
    assert_fails(&(shaken("3", "-50", "w") + "std(m.a.x, time = 30)"), "overflows");
}

#[test]
fn a_tiny_conditional_inside_a_limit_keeps_its_relative_accuracy() {
    let model = "w ~ lognormal(mean = 12, cov = 15%)
        model t { let o = oscillator(omega = w, zeta = 3%); shake(exp(-2 * time) * white_noise(psd = 0.01)) }
        let far = conditional(abs(t.o.x) > 0.08 within 200)\n";
    let truth = last(&format!("{model}cdf(w, solve(far == 1e-14, w = [6, 12]))")).as_f64().unwrap();
    let result =
        last(&format!("{model}probability(far > 1e-14 or (abs(t.o.x) > 1 within 1), tolerance = 3%)"));
    assert_estimates(&result, truth, 0.031);
}
