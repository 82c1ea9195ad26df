//! Equivalent linearisation, against its closed forms and a separate calculation in SciPy.

use crate::support::*;
use proptest::prelude::*;
use std::f64::consts::{FRAC_2_PI, PI};

fn hysteretic(more: &str, psd: &str) -> String {
    format!(
        "model m {{\nlet roof = body(1)\nlet columns = bouc_wen(ground, roof, stiffness = 40, yield_displacement = 0.2, {more})\ndamper(ground, roof, 0.6)\nshake(white_noise(psd = {psd}))\n}}\n"
    )
}

proptest! {
    #![proptest_config(seeded(25))]

    /// The mean and the variance balance k μ + c (μ³ + 3μσ²) = F and σ² (k + 3c (μ² + σ²)) = q / 2d.
    #[test]
    fn a_loaded_duffing_oscillator_balances(cubic in -3.0..4.0f64, force in -20.0..20.0f64, intensity in -4.0..4.0f64) {
        let (cubic, intensity) = (10f64.powf(cubic), 10f64.powf(intensity));
        let script = format!("model m {{\nlet a = oscillator(stiffness = 2, damping = 0.3)\ncubic_spring(ground, a, {cubic})\nload(a, {force} + white_noise(intensity = {intensity}))\n}}\n[mean(m.a.x), variance(m.a.x)]");
        let [mean, variance] = flatten(&last(&script))[..] else { panic!() };
        prop_assert!((2.0 * mean + cubic * (mean.powi(3) + 3.0 * mean * variance) - force).abs() < 1e-9 * (1.0 + force.abs()));
        prop_assert!((variance * (2.0 + 3.0 * cubic * (mean * mean + variance)) * 0.6 / intensity - 1.0).abs() < 1e-9);
    }

    /// The power put in, πS, leaves through the damper and the hysteresis; and z' has no correlation with z.
    #[test]
    fn hysteresis_converges_from_weak_to_very_strong_yielding(level in -8.0..5.0f64, alpha in 0.02..0.9f64) {
        let psd = 10f64.powf(level);
        let moments = "let v = m.roof.v\nlet z = m.columns.z\n[variance(v), variance(z), covariance(v, z)]";
        let [vv, zz, vz] = flatten(&last(&(hysteretic(&format!("alpha = {alpha}"), &psd.to_string()) + moments)))[..] else { panic!() };
        prop_assert!(((0.6 * vv + 40.0 * (1.0 - alpha) * vz) / (PI * psd) - 1.0).abs() < 1e-7);
        let share = 2.5 * FRAC_2_PI.sqrt();
        let (c, k) = (1.0 - share * (vz / vv.sqrt() + zz.sqrt()), -share * (vv.sqrt() + vz / zz.sqrt()));
        prop_assert!((c * vz / (k * zz) + 1.0).abs() < 1e-6);
    }
}

#[test]
fn derivatives_of_the_fixed_point_match_scipy() {
    let script = "param omega = 2 * pi\nparam zeta = 5%\nparam S = 1\nmodel m {\nlet roof = body(1)\n\
        bouc_wen(ground, roof, stiffness = omega^2, alpha = 0.5, yield_displacement = 8 / (2 * pi)^2)\n\
        damper(ground, roof, 2 * zeta * omega)\nshake(white_noise(psd = S))\n}\nlet h = variance(m.roof.x)\n";
    assert_close(
        &last(&format!("{script}[h, gradient(h, [omega, zeta, S])]")),
        &[0.0751500647, -0.04156754, -0.610025, 0.08705886],
        1e-5,
    );
    assert_close(
        &last(&format!("{script}hessian(h, [omega, S])")),
        &[0.0335419, -0.0563945, -0.0563945, 0.0310535],
        2e-3,
    );
    assert!(run(&format!("{script}h")).warnings[0].to_string().contains("linearised"));
}

/// A `param` hides that n is 1, so quadrature meets the closed form.
#[test]
fn any_exponent_works() {
    let variance = |n: &str| {
        format!("param n = 1\n{}variance(m.roof.x)", hysteretic(&format!("alpha = 0.3, n = {n}"), "1"))
    };
    assert_close(&last(&variance("n")), &flatten(&last(&variance("1"))), 1e-8);
}

#[test]
fn friction_and_functions_of_signals_have_their_closed_forms() {
    let block = "model m {\nlet a = body(1)\nfriction(ground, a, 3)\nshake(white_noise(intensity = 2))\n}\nvariance(m.a.v)";
    assert_close(&last(block), &[PI / 18.0], 1e-11);
    let script = frame("2", "0.1", "1")
        + "let x = frame.roof.x / std(frame.roof.x)\n[variance(abs(x)), mean(cos(x)), mean(max(x - 1, 0))]";
    assert_close(
        &last(&script),
        &[1.0 - FRAC_2_PI, (-0.5f64).exp(), (-0.5f64).exp() / (2.0 * PI).sqrt() - tail(1.0)],
        1e-10,
    );
}

#[test]
fn the_users_own_equations_work_from_rest() {
    let script = "model m {\nlet roof = body(1)\nlet z = state()\nz' = roof.v - 2.5 * abs(roof.v) * z - 2.5 * roof.v * abs(z)\n\
        load(roof, -4 * roof.x - 36 * z - 0.6 * roof.v)\nshake(time * exp(-time / 2) * white_noise(psd = 1))\n}\nvariance(m.roof.x, time = [2, 5, 10])";
    assert_close(&last(script), &[0.0383547, 0.02480232, 0.006688016], 1e-4);
    // Without noise nothing is approximated: at the peak, the work F x is all strain energy.
    let pushed = "model m {\nlet a = oscillator(stiffness = 1, damping = 0)\ncubic_spring(ground, a, 2)\nload(a, 3 * step(time))\n}\npeak(m.a.x, 4)";
    let x = flatten(&last(pushed))[0];
    assert!((0.5 * x + 0.5 * x.powi(3) - 3.0).abs() < 1e-7);
}

#[test]
fn no_stationary_state_is_an_error_with_its_cause() {
    assert_fails(&(hysteretic("alpha = 0", "1") + "variance(m.roof.x)"), "it drifts");
    let softening = "model m {\nlet a = oscillator(omega = 1, zeta = 0.1)\ncubic_spring(ground, a, -1)\nshake(white_noise(psd = 1))\n}\nstd(m.a.x)";
    assert_fails(softening, "does not converge");
    assert_fails(
        "model m {\nlet z = state()\nz' = -z + z * white_noise(psd = 1)\n}\nstd(m.z)",
        "white noise enters",
    );
}

/// The references balance the mean force and the power by dense quadrature, or iterate the Lyapunov equation.
#[test]
fn gaps_steep_terms_and_high_exponents_match_scipy() {
    let loaded = |stiffness: f64, force: &str| {
        let model = format!(
            "model m {{\nlet a = oscillator(stiffness = {stiffness}, damping = 0.5)\nload(a, {force} + white_noise(intensity = 1))\n}}\n"
        );
        last(&(model + "[mean(m.a.x), variance(m.a.x)]"))
    };
    assert_close(&loaded(1.0, "0.3 - 10 * max(a.x - 0.5, 0)"), &[-0.17596411, 0.40814534], 1e-7);
    assert_close(&loaded(0.1, "0.5 - tanh(20 * a.x)"), &[0.7063722, 1.549358], 1e-5);
    assert_close(&loaded(0.1, "0.3 - a.x / sqrt(a.x^2 + 0.01)"), &[0.390, 1.343], 2e-3);
    let sharp = "model m {\nlet a = body(1)\ndamper(ground, a, 0.1)\nlet h = bouc_wen(ground, a, 1, alpha = 0.2, yield_displacement = 1, n = 5)\nload(a, white_noise(intensity = 0.5))\n}\n";
    assert_close(
        &last(&format!("{sharp}variance([m.a.x, m.a.v, m.h.z])")),
        &[1.7297816, 0.5671074, 0.2322227],
        1e-6,
    );
}

#[test]
fn a_limit_on_a_nonlinear_force_is_left_to_simulation() {
    let slide = "model m {
        let b = oscillator(period = 1, zeta = 20%)
        friction(ground, b, 2)
        shake(kanai_tajimi(white_noise(psd = 0.1), 15, 0.6))
    }\n";
    assert_fails(&format!("{slide}conditional(abs(m.b.a) > 1.9 within 5)"), "nonlinear force");
    // Whenever it slips, friction alone gives it an acceleration of 2.
    assert_eq!(last(&format!("{slide}simulate(abs(m.b.a) > 1.9 within 5, samples = 128).value")), 1);
    let lifted =
        |limit: &str| last(&format!("{slide}simulate({limit} within 2, samples = 256, dt = 0.005).value"));
    let truth = lifted("m.b.x >= 0.05").as_f64().unwrap();
    assert!(truth > 0.1 && truth < 0.99);
    assert_close(&lifted("max(0.05 - m.b.x, 0) <= 0"), &[truth], 0.05);
}
