//! What a newcomer from MATLAB or Python is told to write, and that it then works.

use crate::support::*;

const STATIC: &str =
    "F ~ normal(40, 5)\nmodel m { let a = oscillator(stiffness = 50, zeta = 2%); load(a, F) }\n";

#[test]
fn each_mistake_says_what_to_write() {
    let driven = STATIC.replace("(a, F)", "(a, F * sin(time))");
    for (script, words) in [
        ("let s = 0\nfor i in 1..3 { s = s + i }", "sum([f(i) for i in 1..n])"),
        ("let s = 0\nfor i in 1..3 {\ns = s * i\nt = 2\n}", "`product`"),
        ("model m {\na = body(1)\nload(a, 1)\n}", "write `let a = …`"),
        ("K \\ f", "linear_solve(K, f)"),
        ("solve([[1]], [1])", "linear_solve(K, f)"),
        ("inv([[1]])", "inverse(K)"),
        ("1 / [[1, 0], [0, 1]]", "inverse(K)"),
        ("[[1, 2, 3], [4, 5, 6]] * [1, 2, 3]", "A @ B"),
        ("eye(2)", "identity(n)"),
        ("[[1]].T", "transpose(A)"),
        ("gamma(1.5)", "exp(ln_gamma(x))"),
        ("gammaln(1.5)", "ln_gamma(x)"),
        ("5!", "product(1..n)"),
        ("let xs = [1, 2]\nplot({a = xs^2}, xs)", "plot(xs, {a = xs^2})"),
        ("param d = 1\nplot({a = d^2}, [1, 2, 3])", "d = xs"),
        ("plot(sin(x), [0, 1])", "x = [0, 1]"),
        ("help(form)", "seldom doc NAME"),
        (&format!("{STATIC}limit f = m.a.x > 1"), "mean(s) > level"),
        (&format!("{STATIC}probability(m.a.x > 1)"), "mean(s) > level"),
        (&format!("{driven}probability(m.a.x > 1)"), "peak(s, T) > level"),
        (&(frame("6", "5%", "1") + "probability(frame.roof.x > 1)"), "add `within T`"),
        ("model m { shear_building(2, 1, 1) }", "`storeys`"),
        ("model m { shear_building([2], [[1]], [1]) }", "`structure` takes matrices"),
        ("model m { transfer(white_noise(psd = 1), 2, [1, 1]) }", "write `[2]`"),
    ] {
        let error = seldom::run(script).expect_err(script);
        let text = format!("{error} {}", error.help().unwrap_or(""));
        assert!(text.contains(words), "{script}: {text}");
    }
}

#[test]
fn what_the_hints_offer_gives_the_right_number() {
    assert_close(&last("exp(ln_gamma(1.5))"), &[0.5 * std::f64::consts::PI.sqrt()], 1e-14);
    assert_close(&last(&format!("{STATIC}form(mean(m.a.x) > 1).value")), &[tail(2.0)], 1e-7);
}

#[test]
fn the_repl_takes_help_as_other_prompts_do() {
    let typed = |line: &str| seldom(&["-i"], line).stdout;
    let page = typed(":help form");
    assert!(page.contains("design point"));
    for line in ["help(form)", "help(\"form\")", "help('form')", "help form", "doc form", "?form", "form?"] {
        assert_eq!(typed(line), page, "{line}");
    }
    assert_eq!(typed("fn help(x) = x + 1\nlet a = 1\nhelp(a)"), "2\n");
}

#[test]
fn a_fault_in_a_sweep_names_its_row() {
    let sway = format!("param z = 5%\nparam w = 6\n{}", frame("w", "z", "1"));
    let table = "sweep({s = std(frame.roof.x)}, w = [6, 7], z = [5%, 0])";
    assert_fails(&format!("{sway}{table}"), "(in the row {w = 6, z = 0})");
    assert_fails(&format!("{sway}let t = {table}\nmax(t.s)"), "(at w = 6, z = 0)");
    assert_fails("param d = 0\nsweep(sqrt(1 - d), d = [0, 1, 2])", "(in the row {d = 2})");
    assert_fails("param d = 0\nsweep(if d > 1 then {a = 1} else {b = 1}, d = 1..3)", "(in the row {d = 2})");
}

/// Springs k and c in series: the tip gives by 1 / k + 1 / c.
#[test]
fn linear_systems_are_solved_with_their_derivatives() {
    let script =
        "param k = 2\nparam c = 5\nlet K = [[k + c, -c], [-c, c]]\nlet u = linear_solve(K, [0, 1])\n";
    let got = last(&format!("{script}[u, inverse(K), diff(u[2], c), diff(diff(u[2], k), k)]"));
    assert_close(&got, &[0.5, 0.7, 0.5, 0.5, 0.5, 0.7, -0.04, 0.25], 1e-13);
    assert_close(&last("linear_solve([[1, 2], [3, 4]], [[1, 2], [1, 0]])"), &[-1.0, -4.0, 1.0, 3.0], 1e-14);
    assert_close(&last("linear_solve([[1e12, 1], [1, 2e-12]], [2, 3e-12])"), &[1e-12, 1.0], 1e-14);
    assert_fails("inverse([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [0.7, 0.8, 0.9]])", "singular");
    assert_fails("inverse([[1, 2]])", "not square");
    assert_fails("linear_solve([[1]], [1, 2])", "has 2 rows");
}
