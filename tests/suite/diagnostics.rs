//! Snapshots of what a user sees after a mistake. Review changes with `cargo insta review`.

use crate::support::frame;

fn rendered(scripts: &[&str]) -> String {
    let render = |script: &&str| seldom::run(script).expect_err(script).render(false);
    scripts.iter().map(render).collect::<Vec<_>>().join("\n")
}

#[test]
fn syntax() {
    insta::assert_snapshot!(rendered(&[
        "let k 3",
        "k = 3",
        "2 pi",
        "[1, 2\n3",
        "sqrt(2]",
        "1 +",
        "\"open",
        "let limit = 2",
        "1 < 2 && 2 < 3",
        "1 < 2 < 3",
        "% a comment",
        "a > 1 within 10 or b > 1",
        "fn f(a, a) = a",
    ]));
}

#[test]
fn names_and_values() {
    insta::assert_snapshot!(rendered(&[
        "let damping = 2\ndampng",
        "[4, 5][3]",
        "[4, 5][0]",
        "[1, 2] + [1, 2, 3]",
        "{a = 1}.b",
        "1 / (2 - 2)",
        "fn root(x) = sqrt(x)\nroot(-4)",
        "fn f(n) = 1 + f(n)\nf(0)",
        "linspace(0, 1)",
        "1..1e13",
        "let total = 0\nfor i in 1..3 { let total = total + i }",
        "fn f(x) {\n  x\n  - 1\n}\nf(2)",
        "use \"missing.sel\"",
    ]));
}

#[test]
fn parameters() {
    insta::assert_snapshot!(rendered(&[
        "k ~ lognormal(200, 20)",
        "k ~ gumbel(mean = 1, stdev = 2)",
        "k ~ weibull(mean = 5)",
        "k ~ gamma(mean = 5, cov = -1)",
        "k ~ uniform(2, 1)",
        "k ~ beta(mean = 0.5, std = 0.6)",
        "k ~ truncate(uniform(0, 1), min = 2)",
        "std(pareto(shape = 1.5, scale = 1))",
        "for i in 1..3 { k ~ normal(0, 1) }",
        "param n = 3\n[0 for i in 1..n]",
        "param a = 1\nparam b = a\nparam a = b",
        "r ~ normal(4, 1)\nstd(2 * r)",
        "param s = 1\nk ~ normal(0, s)\nparam s = -1\nmonte_carlo(k)",
        "let d = 3\nat(d, d = 4)",
    ]));
}

#[test]
fn models() {
    let on_frame = |zeta: &str, line: &str| frame("6", zeta, "1") + line;
    insta::assert_snapshot!(rendered(&[
        "body(1)",
        "model m { body(0) }",
        "model m { oscillator(omega = 1, period = 2, zeta = 0) }",
        "model m { spring(ground, 2, 3) }",
        "model m { white_noise(2) }",
        "model m { white_noise(psd = 2) }",
        "model m { let z = state() }",
        "param on = 1\nmodel m { if on > 0 then body(1) }",
        &on_frame("0", "std(frame.roof.x)"),
        &on_frame("-1%", "mean(frame.roof.x)"),
        &on_frame("5%", "std(roof.x)"),
        &on_frame("5%", "std(frame.roof)"),
        &on_frame("5%", "std(frame.roof.x'')"),
        &on_frame("5%", "psd(sin(frame.roof.x), 1)"),
        &on_frame("5%", "limit f = frame.roof.x > 1"),
        &on_frame("5%", "limit f = frame.roof.v > 1 within 5\nconditional(f)"),
        &on_frame("5%", "limit f = abs(frame.roof.x) < 1 within 5"),
        &format!("z ~ normal(5%, 5%)\n{}", on_frame("z", "monte_carlo(std(frame.roof.x))")),
    ]));
}
