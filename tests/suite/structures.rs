//! Structures from matrices, against the same systems built from springs and dampers.

use crate::support::*;
use proptest::prelude::*;

fn agree(a: &str, b: &str, asked: &str, relative: f64) {
    assert_close(&last(&format!("{a}\n{asked}")), &flatten(&last(&format!("{b}\n{asked}"))), relative);
}

const CHAIN: &str =
    "fn chain(k) = [[k[1] + k[2], -k[2], 0], [-k[2], k[2] + k[3], -k[3]], [0, -k[3], k[3]]]\n";
const EQUIPPED: &str = "let pump = oscillator(mass = 0.1, omega = 9, zeta = 2%, on = u[2])\nload(u[1], 3)\nshake(kanai_tajimi(white_noise(psd = 1), 15, 0.6))";
const ASKED: &str = "[std(m.pump.drift), std(m.u[3].a), mean(m.u[2].x), std(m.u[1].v, time = 2)]";

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn matrices_give_what_elements_give(
        m in prop::array::uniform3(0.5..3.0f64),
        k in prop::array::uniform3(50.0..900.0f64),
        c in prop::array::uniform3(0.1..9.0f64),
    ) {
        let elements = format!("param k = {k:?}\nmodel m {{\nlet u = shear_building({m:?}, k, {c:?})\n{EQUIPPED}\n}}");
        let matrices = |k: &str| format!("{CHAIN}{k}\nmodel m {{\nlet u = structure({m:?}, chain(k), damping = chain({c:?}))\n{EQUIPPED}\n}}");
        agree(&matrices(&format!("let k = {k:?}")), &elements, ASKED, 1e-9);
        agree(&matrices(&format!("param k = {k:?}")), &elements, &format!("[{ASKED}, hessian(std(m.pump.drift), k)]"), 1e-7);
    }
}

#[test]
fn modal_damping_and_scaling_follow_the_single_oscillator() {
    let script = format!(
        "{CHAIN}param E = 2\nmodel m {{ structure([1, 1, 1], E * chain([100, 100, 100]), zeta = [1%, 2%, 3%]) }}\nlet t = modes(m)\n[t.omega, t.zeta]"
    );
    let omega = |j: f64| 2.0 * 200f64.sqrt() * ((2.0 * j - 1.0) * std::f64::consts::PI / 14.0).sin();
    assert_close(&last(&script), &[omega(1.0), omega(2.0), omega(3.0), 0.01, 0.02, 0.03], 1e-11);
}

#[test]
fn a_reduced_structure_is_its_lowest_modes() {
    // The first mode of [[2, -1], [-1, 2]] is (1, 1) / √2 at ω = 1, and takes half the load.
    let script = "model m {\nlet u = structure([1, 1], [[2, -1], [-1, 2]], zeta = 5%, modes = 1, influence = [1, 0])\nshake(white_noise(psd = 1))\n}\nvariance(m.u.x)";
    assert_close(&last(script), &[0.25 * std::f64::consts::PI / 0.1; 2], 1e-11);
}

/// With a = b the frequencies repeat, and the modes swing round as c leaves 0.
#[test]
fn derivatives_exist_at_repeated_frequencies() {
    let model = "param a = 50\nparam c = 0\nmodel m {\nlet u = structure([1, 1], [[a, c], [c, 50]], zeta = 5%, influence = [1, 0.5])\nshake(white_noise(psd = 1))\n}\nlet h = variance(m.u[1].x)\n";
    let at = |t: f64| flatten(&last(&format!("{model}at(h, a = 50 + {t}, c = 2 * {t})")))[0];
    let (step, [before, here, after]) = (2e-3, [-2e-3, 0.0, 2e-3].map(at));
    let got = last(&format!("{model}[gradient(h, [a, c]) @ [1, 2], [1, 2] @ hessian(h, [a, c]) @ [1, 2]]"));
    assert_close(
        &got,
        &[(after - before) / (2.0 * step), (after - 2.0 * here + before) / (step * step)],
        1e-5,
    );
}

/// A mass of 1e-8 stands for none.
#[test]
fn massless_freedoms_take_loads_dampers_and_equipment() {
    for damping in ["0.01 * chain([300, 200, 100])", "chain([2, 5, 1])"] {
        let model = |small: &str| {
            format!(
                "{CHAIN}model m {{\nlet u = structure([{small}, {small}, 2], chain([300, 200, 100]), damping = {damping})\n{EQUIPPED}\n}}"
            )
        };
        agree(&model("0"), &model("1e-8"), "[std(m.pump.drift), std(m.u.x), [mean(u.x) for u in m.u]]", 1e-5);
    }
    let series = format!(
        "{CHAIN}model m {{\nlet u = structure([0, 0, 2], chain([300, 200, 100]), zeta = 5%)\nload(u[2], 6)\n}}\n[mean(u.x) for u in m.u]"
    );
    assert_close(&last(&series), &[0.02, 0.05, 0.05], 1e-12);
}

#[test]
fn unsound_matrices_are_refused() {
    for (arguments, words) in [
        ("[[1, 0.5], [0, 1]], [[2, -1], [-1, 1]], zeta = 0.05", "mass matrix is not symmetric"),
        ("[1, -1], [[2, -1], [-1, 1]], zeta = 0.05", "not positive definite, as row 2"),
        ("[1, 1], [[1, 2], [2, 1]], zeta = 0.05", "negative eigenvalue"),
        ("[1, 0], [[1, 0], [0, 0]], zeta = 0.05", "degree of freedom 2 has no mass"),
        ("[1, 1], [[1]], zeta = 0.05", "has 1 rows"),
        ("[1, 1], [[1, 0], [0, 1]], zeta = 0.05, modes = 1", "same frequency"),
        ("[1], [[1]]", "exactly one of"),
    ] {
        assert_fails(&format!("model m {{ structure({arguments}) }}"), words);
    }
}
