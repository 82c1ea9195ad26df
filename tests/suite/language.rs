use crate::support::*;
use serde_json::json;

#[test]
fn operators_bind_as_in_mathematics() {
    assert_eq!(
        last("[-3^2, 2^2^3, 4**-1, 8 / 4 / 2, 1 - 2 - 3, 2 * -3 + 1, 2_500 * 4%]"),
        json!([-9, 256, 0.25, 1, -4, -5, 100])
    );
    assert_eq!(last("[1 + 1..2 * 2, 3..2]"), json!([[2, 3, 4], []]));
    assert_eq!(last("[not 2 < 1 and false, true or true and false, 1 != 2]"), json!([false, true, true]));
}

#[test]
fn lines_continue_inside_brackets_and_after_operators() {
    let script = "let a = [1, # one\n 2,\n]\nlet b = {\n p = 3,\n q = 4 *\n 2,\n}\nlet c =\n if a[1] > 0\n then b.q\n else 0\nc +\n1";
    let run = run(script);
    assert_eq!((run.shown[0].line, &run.shown[0].value), (13, &json!(9)));
}

#[test]
fn lists_map_multiply_and_filter() {
    assert_eq!(last("[1, 2] * [3, 4] + 1"), json!([4, 9]));
    assert_eq!(last("[[1, 2], [3, 4]] @ transpose([[1, 2], [3, 4]])"), json!([[5, 11], [11, 25]]));
    assert_eq!(last("[10 * i + j for i in 1..3 for j in 1..i if j != 2]"), json!([11, 21, 31, 33]));
    assert_eq!(
        last("[max([1, 5], 3), min(4..6), product([]), linspace(0, 1, 11)[4], logspace(0, 2, 3)]"),
        json!([[3, 5], 4, 1, 0.3, [1, 10, 100]])
    );
}

#[test]
fn functions_close_over_their_scope_and_take_names() {
    assert_eq!(
        last(
            "fn scaler(k) { fn scale(x, by = k) = x * by; scale }\nlet f = scaler(3)\n[f(2), f(by = 5, x = 1)]"
        ),
        json!([6, 5])
    );
    // A user's name neither hides a function from a call nor leaks into the library.
    assert_eq!(
        last(
            "let gamma = 2\nfn couple(x) = x\nmodel m { spring(ground, body(1), 9) }\nmean(gamma(shape = gamma, scale = modes(m).omega[1]))"
        ),
        json!(6)
    );
}

#[test]
fn formulas_print_simplified() {
    let printed =
        |formula: &str| last(&format!("x ~ normal(0, 1)\ny ~ normal(0, 1)\nparam a = 2\n{formula}"));
    for (formula, text) in [
        ("diff(a * x^4, x)", "4 * a * x^3"),
        ("x * y + y * x - x * x / 2", "2 * x * y - x^2 / 2"),
        ("diff(x * ln(x), x)", "ln(x) + 1"),
        ("(x - y) - (y - x)", "2 * x - 2 * y"),
        ("x / (y * a)^2", "x / (y^2 * a^2)"),
        ("at(a * x - y, a = -1)", "-x - y"),
        ("(x^2)^1.5", "(x^2)^1.5"),
    ] {
        assert_eq!(printed(formula), json!(text));
    }
}

#[test]
fn declaring_again_changes_everything_built_on_a_name() {
    let script = "param a = 1\nparam b = 2 * a\nx ~ normal(b, 1)\nlet f = [b, mean(x), at_mean(a * x), diff(b^2, a), at(a + b, a = 10)]\n";
    assert_eq!(last(&format!("{script}param a = 3\nf")), json!([6, 6, 18, 24, 30]));
    assert_eq!(last(&format!("{script}param b = 7\nparam x = 5\nf")), json!([7, 5, 5, 0, 17]));
    assert_eq!(last(&format!("{script}a ~ uniform(0, 4)\nat_mean(f)")), json!([4, 4, 8, 16, 30]));
}

#[test]
fn a_nominal_value_is_shielded_from_random_parameters_only() {
    let script = "param m = 2\nx ~ normal(m, 1)\nlet f = x * at_mode(x)\n";
    assert_eq!(
        last(&format!("{script}[at(f, x = 5), diff(f, x), at(f, x = 5, m = 3), at_mode(diff(f, m))]")),
        json!([10, 2, 15, 2])
    );
    assert!(
        run(&format!("{script}at(at_mode(x), x = 5)")).warnings[0]
            .to_string()
            .contains("nothing evaluated here depends on `x`")
    );
}

#[test]
fn a_sweep_runs_through_every_combination() {
    let table = last("param a = 0\nparam n = 0\nsweep({y = a * sum(1..n)}, a = [1, 10], n = [2, 3])");
    assert_eq!(table, json!({"a": [1, 1, 10, 10], "n": [2, 3, 2, 3], "y": [3, 6, 30, 60]}));
}

#[test]
fn a_column_of_results_keeps_their_errors_and_warnings() {
    let script = "param d = 0\nx ~ normal(0, 1)\nlet t = sweep({p = monte_carlo(x > d, samples = 1000)}, d = [0, 9])\n";
    assert_eq!(
        last(&format!("{script}[t.p[2], t.p_error[2], len(t.p_warnings[2]), t[1].p.evaluations]")),
        json!([0, 0.001, 1, 1000])
    );
    assert!(run(script).warnings[0].to_string().contains("no failure"));
}

#[test]
fn using_a_name_that_has_gone_stale_warns() {
    let model = frame("1", "z", "1");
    let warnings = |first: &str, again: &str| {
        let run = run(&format!(
            "{first}\nk[2] ~ normal(0, 1)\n{model}let s = std(frame.roof.x) + sum(k)\n{again}\ns"
        ));
        run.warnings.iter().map(|warning| warning.to_string()).collect::<String>()
    };
    assert!(warnings("param z = 5%", "let z = 2%").contains("`frame` was built on an earlier `z`"));
    assert!(warnings("let z = 5%", "z ~ uniform(1%, 2%)").contains("`frame` was built on an earlier `z`"));
    assert!(warnings("let z = 5%", &model).contains("`s` was built on an earlier `frame`"));
    assert!(warnings("let z = 5%", "k[3] ~ normal(0, 1)").contains("`s` was built on an earlier `k`"));
    assert_eq!(warnings("param z = 5%", "z ~ uniform(1%, 2%)\nk[2] ~ uniform(0, 1)"), "");
    assert_eq!(warnings("let z = 5%", &format!("{model}let s = std(frame.roof.x)")), "");
}
