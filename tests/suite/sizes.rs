//! Past each stated size there is a short refusal, and below it an answer.

use crate::support::*;
use serde_json::json;

/// `let a1 = …`, `let a2 = …`, each built from the one before, for which `A` stands.
fn doubled(start: &str, keyword: &str, step: &str) -> String {
    let line = |i: usize| format!("{keyword} a{} = {}\n", i + 1, step.replace('A', &format!("a{i}")));
    format!("{keyword} a0 = {start}\n{}", (0..60).map(line).collect::<String>())
}

#[test]
fn what_is_too_large_is_refused_in_a_few_lines() {
    let (sway, many) = (frame("6", "5%", "1"), "k[6000] ~ normal(0, 1)\n");
    let chain: String = (0..2500).map(|i| format!("param a{} = a{i} + 1\n", i + 1)).collect();
    let nested =
        ["(", "[", "-", "2^", "if true then ", "not "].map(|piece| format!("{}1", piece.repeat(100_000)));
    let others = [
        ("1..1e13".into(), "at most 5000000 items"),
        ("let a = 1..5e6\n[a for i in a]".into(), "items in all"),
        (doubled("[1, 2]", "let", "[A, A]"), "items in all"),
        (doubled("1", "let", "{l = A, r = A}"), "items in all"),
        (doubled("\"ab\"", "let", "\"{A}{A}\""), "a text holds"),
        (sway + &doubled("frame.roof.x > 1 within 1", "limit", "(A and A) or A"), "barriers"),
        ("let a = 1\n".to_string() + &"let a = [a]\n".repeat(300), "nest at most"),
        ("let a = [[1] for i in 1..3000]\na @ transpose(a)".into(), "at most 5000000 items"),
        (format!("fn f() {{\n{}}}", "let a = 1\n".repeat(10_001)), "a block holds"),
        (format!("param a0 = 1\n{chain}a2500"), "rest on one another"),
        ("fn f(n) = f(n + 1)\nf(0)".into(), "recursion is too deep"),
        (
            "x ~ normal(0, 1)\nlet f = tan(exp(x * sin(x))) / (1 + ln(x))\n".to_string()
                + &"let f = diff(f, x)\n".repeat(99)
                + "f + 1\nat(f, x = 1)",
            "operations",
        ),
        ("k[1e9] ~ normal(0, 1)".into(), "from 1 to 100000"),
        (format!("{many}laplace(exp(sum(k)))"), "at most 2000 random parameters"),
        (format!("{many}probability(sum(k) > 300)"), "at most 5000 random parameters"),
        (format!("{many}hessian(sum(k), k)"), "at most 500 parameters"),
        (format!("{many}correlate(k, gaussian = 0.1)"), "can be correlated"),
        ("let o = [1 for i in 1..60000]\nmodel m { shear_building(o, o, o) }".into(), "2000 states"),
        ("a ~ normal(0, 1)\nb ~ normal(a, 1)\na ~ normal(b, 1)".into(), "in a circle"),
        ("a".repeat(100_000), "is not defined"),
        (" ".repeat(9 << 20), "larger than 8 MB"),
    ];
    for (script, words) in nested.map(|script| (script, "nested too deeply")).into_iter().chain(others) {
        let text = seldom::run(&script).expect_err(words).render(false);
        assert!(text.contains(words) && text.len() < 2500, "{text}");
    }
}

#[test]
fn long_and_deeply_shared_formulas_work() {
    assert_eq!(last(&format!("param x = 2\n{}", vec!["x"; 50_000].join(" + "))), json!(100_000));
    let doubling = "x ~ normal(0, 1)\nfn twice(f, n) = if n == 0 then f else twice(sin(f) + cos(f), n - 1)\nlet f = twice(x, 100)\n";
    assert!(last(&format!("{doubling}f")).as_str().unwrap().ends_with('…'));
    let fixed_point = (0..100).fold(0.3, |x: f64, _| x.sin() + x.cos());
    assert_close(&last(&format!("{doubling}at(f, x = 0.3)")), &[fixed_point], 1e-14);
    let wide = "k[2000] ~ normal(3, 1)\n[sum(at_mean(gradient(sum(k^2), k))), sum(sum(at_mean(hessian(sum(k)^2, k[1..40]))))]";
    assert_close(&last(wide), &[12_000.0, 3200.0], 1e-14);
}

#[test]
fn a_product_of_numbers_agrees_with_one_of_formulas() {
    let script = "param one = 1\nlet a = [[sin(i * j + i) for j in 1..4] for i in 1..3]\nlet b = [[cos(i + 2 * j) for j in 1..2] for i in 1..4]\n";
    assert_close(&last(&format!("{script}a @ b")), &flatten(&last(&format!("{script}(one * a) @ b"))), 1e-13);
}

#[test]
fn a_negative_argument_never_cancels_into_an_answer() {
    for (part, words) in [
        ("oscillator(period = -1, zeta = -5%)", "must be positive"),
        ("oscillator(omega = -1, damping = 0.1)", "must not be negative"),
        ("oscillator(stiffness = -1, zeta = 5%)", "has no `zeta`"),
        ("kanai_tajimi(white_noise(psd = 1), -15, -0.6)", "positive `omega`"),
    ] {
        assert_fails(&format!("model m {{ {part} }}"), words);
    }
}

#[test]
fn an_undefined_sample_is_an_error_that_gives_its_point() {
    for call in ["monte_carlo(sqrt(x))", "probability(ln(x) > 1)", "quadrature(sqrt(x))", "sobol(sqrt(x))"] {
        assert_fails(&format!("x ~ normal(1, 1)\n{call}"), "is undefined, at x = -");
    }
}
