//! Responses against the closed forms of random vibration.

use crate::support::*;
use proptest::prelude::*;
use std::f64::consts::PI;

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn an_oscillator_follows_its_closed_forms(ln_omega in -4.0..12.0f64, zeta in 0.005..0.95f64, s in 0.1..10.0f64) {
        let omega = ln_omega.exp();
        let (variance, lag, damped) = (PI * s / (2.0 * zeta * omega.powi(3)), 0.4 / omega, (1.0 - zeta * zeta).sqrt());
        let script = frame(&omega.to_string(), &zeta.to_string(), &s.to_string()) + &format!(
            "let x = frame.roof.x\n[variance(x), variance(x'), variance(frame.roof.a), mean(x^6), variance(x^2), \
             psd(x, 2 * {omega}), covariance(x, x, lag = {lag}), covariance(x, x', lag = -{lag}), upcrossing_rate(x, std(x))]"
        );
        let decay = variance * (-0.4 * zeta).exp();
        let want = [
            variance,
            variance * omega.powi(2),
            variance * omega.powi(4) * (1.0 + 4.0 * zeta * zeta),
            15.0 * variance.powi(3),
            2.0 * variance.powi(2),
            s / (omega.powi(4) * (9.0 + 16.0 * zeta * zeta)),
            decay * ((0.4 * damped).cos() + zeta / damped * (0.4 * damped).sin()),
            decay * omega / damped * (0.4 * damped).sin(),
            omega / (2.0 * PI) * (-0.5f64).exp(),
        ];
        assert_close(&last(&script), &want, 1e-9);
    }

    /// All the power that white noise feeds in, 2πS / 2m, leaves through the dampers.
    #[test]
    fn dampers_anywhere_dissipate_the_power_put_in(m in prop::array::uniform4(0.1..5.0f64), k in prop::array::uniform4(1.0..900.0f64), c in prop::array::uniform3(0.05..3.0f64)) {
        let script = format!(
            "model m {{
                let floors = shear_building({:?}, {:?}, [{}, 0, 0])
                let pipe = oscillator(mass = {}, stiffness = {}, damping = {}, on = floors[3])
                let brace = damper(floors[1], pipe, {})
                load(floors[2], white_noise(intensity = 2))
            }}
            {} * variance(m.floors[1].v) + {} * variance(m.pipe.drift') + mean(m.brace.force * (m.pipe.v - m.floors[1].v))",
            &m[..3], &k[..3], c[0], m[3], k[3], c[1], c[2], c[0], c[1],
        );
        assert_close(&last(&script), &[1.0 / m[1]], 1e-9);
    }
}

#[test]
fn a_uniform_shear_building_has_the_modes_of_a_chain_also_when_overdamped() {
    let script = "model m { shear_building([2 for i in 1..6], [800 for i in 1..6], [64 for i in 1..6]) }\n[modes(m).omega, modes(m).zeta]";
    let omega = (1..=6).map(|j| 40.0 * (f64::from(2 * j - 1) * PI / 26.0).sin());
    assert_close(
        &last(script),
        &omega.clone().chain(omega.map(|omega| 0.04 * omega)).collect::<Vec<_>>(),
        1e-9,
    );
}

#[test]
fn filters_have_their_spectra_and_stay_out_of_the_modes() {
    let script = "model m {
        let w = white_noise(one_sided_psd = 6)
        let soil = kanai_tajimi(w, 10, 0.5)
        let high = clough_penzien(w, 10, 0.5, 2, 0.7)
        let lead = transfer(w, [3, 1], [2, 5])
        oscillator(frequency = 2, zeta = 3%)
        shake(high)
    }
    [psd([m.soil, m.high, m.lead], 4), variance(m.soil), modes(m).period]";
    let soil = 3.0 * (1e4 + 1600.0) / (84.0 * 84.0 + 1600.0);
    let want = [soil, soil * 256.0 / (144.0 + 11.2 * 11.2), 3.0 * 145.0 / 89.0, PI * 3.0 * 10.0 * 2.0, 0.5];
    assert_close(&last(script), &want, 1e-11);
}

#[test]
fn a_cascade_is_the_limit_of_a_light_secondary_and_one_model_can_drive_another() {
    let script = "model m {
        let slab = oscillator(omega = 5, zeta = 5%)
        let rack = oscillator(mass = 3, omega = 5, zeta = 2%, on = slab, cascade = true)
        let light = oscillator(mass = 1e-13, omega = 5, zeta = 2%, on = slab)
        shake(white_noise(psd = 1))
    }
    model floor { let rack = oscillator(omega = 5, zeta = 2%); shake(m.slab.a) }
    variance([m.light.drift, floor.rack.x]) / variance(m.rack.drift)";
    assert_close(&last(script), &[1.0, 1.0], 1e-9);
}

#[test]
fn a_body_cannot_stand_on_one_of_another_model() {
    assert_fails(
        &(frame("2", "5%", "1")
            + "model m { oscillator(omega = 3, zeta = 5%, on = frame.roof, cascade = true) }"),
        "already complete",
    );
}

#[test]
fn static_loads_shift_the_mean_and_sources_add_their_variances() {
    let script = "model m {
        let a = oscillator(mass = 3, stiffness = 40, damping = 2)
        load(a, 8 + white_noise(intensity = 5) + 2 * white_noise(intensity = 1))
        shake(1)
    }
    [mean(m.a.x), variance(m.a.x), mean(m.a.x^2), mean(m.a.a)]";
    assert_close(&last(script), &[0.125, 9.0 / 160.0, 9.0 / 160.0 + 0.015625, 1.0], 1e-12);
}

#[test]
fn a_force_may_depend_on_an_acceleration() {
    let script =
        "model m { let a = oscillator(stiffness = 100, damping = 1); load(a, -3 * a.v') }\nmodes(m).omega";
    assert_close(&last(script), &[5.0], 1e-12);
}

#[test]
fn the_force_in_a_nearly_rigid_link_is_not_lost_to_cancellation() {
    let script = "model m {
        let a = oscillator(stiffness = 100, damping = 1)
        let b = body(1)
        let link = spring(a, b, 1e11)
        damper(a, b, 1)
        shake(white_noise(psd = 1))
    }
    variance(m.link.force)";
    // The Lyapunov equation as a 16 × 16 linear system, solved with 80 digits.
    assert_close(&last(script), &[316.044_221_203_203], 1e-10);
}

#[test]
fn states_that_a_response_does_not_depend_on_are_dropped() {
    let script = "model m {
        let free = body(2)
        damper(ground, free, 4)
        oscillator(omega = 1, zeta = 0)
        load(free, white_noise(intensity = 32))
    }\n";
    assert_close(&last(&format!("{script}variance(m.free.v)")), &[2.0], 1e-12);
    assert_fails(&format!("{script}variance(m.free.x)"), "drifts");
}

#[test]
fn a_first_passage_counts_each_barrier_and_the_start() {
    let model = frame("2 * pi", "5%", "1") + "let x = frame.roof.x\nlet s = std(x)\n";
    let crossings = |level: f64| 10.0 * (-0.5 * level * level).exp();
    let limits = "[conditional(f) for f in [x > 4 * s within 10, 4 * s < abs(x) within 10, (x > 4 * s or x < -3 * s) within 10, \
                  max(abs(x + s / 2), 0) > 3.5 * s within 10, x > s within 1e-3]]";
    let one = |count: f64| -(-count).exp_m1();
    let both = one(crossings(4.0) + crossings(3.0));
    let want = [one(crossings(4.0)), one(2.0 * crossings(4.0)), both, both, 0.158_655_253_931_457];
    assert_close(&last(&(model + limits)), &want, 1e-9);
}

/// A quarter car on a road whose height is integrated white noise.
fn quarter_car(more: &str) -> String {
    format!(
        "param ms = 400\nparam mu = 40\nparam ks = 2e4\nparam c = 1500\nparam kt = 2e5\nmodel car {{
            let r = state()
            r' = white_noise(intensity = 1e-3)
            let wheel = body(mu)
            let cab = oscillator(mass = ms, stiffness = ks, damping = c, on = wheel)
            load(wheel, kt * (r - wheel.x))
            {more}
        }}\n"
    )
}

/// With q the intensity of the road's rate, the travel has the variance q (ms + mu) / 2c, and the body's
/// acceleration q ((ms + mu) ks² / c + kt c) / 2 ms².
#[test]
fn a_drift_that_a_signal_does_not_see_leaves_it_stationary() {
    let (car, q) = (quarter_car(""), 1e-3);
    let exact = [
        q * 440.0 / 3000.0,
        q * (440.0 * 4e8 / 1500.0 + 3e8) / 320_000.0,
        -q * 440.0 / (2.0 * 1500.0 * 1500.0),
    ];
    let asked = "[variance(car.cab.drift), variance(car.cab.a), diff(variance(car.cab.drift), c)]";
    assert_close(&last(&format!("{car}{asked}")), &exact, 1e-10);
    assert_fails(&format!("{car}variance(car.cab.x)"), "drifts");
    assert_fails(&format!("{car}conditional(car.wheel.x - car.r > 0.01 within 1)"), "white noise");
    // From rest nothing is taken out, and it ends the same.
    let hard = quarter_car("cubic_spring(wheel, cab, 1e7)");
    let late = flatten(&last(&format!("{hard}variance(car.cab.drift, time = 30)")));
    assert_close(&last(&format!("{hard}variance(car.cab.drift)")), &late, 1e-4);
    let limit = "abs(car.cab.drift) > 0.04";
    let [run_in, from_rest] = [format!("{limit} within 2"), format!("({limit} and time > 4) within 6")]
        .map(|limit| last(&format!("{car}simulate({limit}, samples = 4000, dt = 0.004)")));
    let [a, b] =
        [&run_in, &from_rest].map(|result| ["value", "error"].map(|field| result[field].as_f64().unwrap()));
    assert!((a[0] - b[0]).abs() < 4.0 * a[1].hypot(b[1]) && a[0] > 0.005, "{run_in} {from_rest}");
}

#[test]
fn the_direction_of_a_drift_may_depend_on_parameters() {
    let script = "param a = 1.2\nparam b = 1.6\nmodel car {
            let front = state()
            let rear = state()
            front' = white_noise(intensity = 1)
            rear' = white_noise(intensity = 2)
            let heave = body(3)
            let pitch = body(4)
            let f = 50 * (front - heave.x - a * pitch.x) - 4 * (heave.v + a * pitch.v)
            let r = 60 * (rear - heave.x + b * pitch.x) - 5 * (heave.v - b * pitch.v)
            load(heave, f + r)
            load(pitch, a * f - b * r)
        }\n";
    let both = |time: &str| last(&format!("{script}let v = variance(car.pitch.a{time})\n[v, diff(v, a)]"));
    assert_close(&both(""), &flatten(&both(", time = 20")), 1e-6);
}
