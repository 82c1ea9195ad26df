//! What Tab offers in the REPL.

use crate::support::seeded;
use proptest::prelude::*;
use seldom::Session;
use std::sync::LazyLock;

static SESSION: LazyLock<Session> = LazyLock::new(|| {
    let mut session = Session::new();
    let script = "param depth = 1\nω ~ normal(1, 0.1)\nmodel tower { let floors = shear_building([1, 1], [9, 9], [1, 1]) }\nform(ω > 2)";
    session.run(script).unwrap();
    session
});

#[test]
fn names_members_arguments_and_paths_are_completed() {
    for (line, words) in [
        ("1 + tow", &["tower"][..]),
        ("kanai", &["kanai_tajimi("]),
        ("tower.fl", &["floors"]),
        ("std(tower.floors[2].d", &["drift"]),
        ("ans.point.", &["ω"]),
        ("laplace(ω > 2).be", &["beta"]),
        ("model m {\nlet a = body(1)\nload(a, a.v", &["v"]),
        ("oscillator(mass = 1, ze", &["zeta = "]),
        ("monte_carlo(ω > 2, samples = 9, ", &["given = ", "rule = ", "seed = ", "tolerance = "]),
        ("sweep({p = f(1, 2)}, dep", &["depth = "]),
        ("read_table(\"Cargo.to", &["Cargo.toml\""]),
        (":load examples/pum", &["pump.sel"]),
        (":rel", &[":reload"]),
        (":help withi", &["within"]),
        ("# tow", &[]),
    ] {
        assert_eq!(seldom::complete(&SESSION, line).1, words, "{line}");
    }
}

proptest! {
    #![proptest_config(seeded(300))]
    #[test]
    fn any_line_is_completed_from_within_it(line in "(:load |:|tower|ω|plot|[ .,=\"(\\[\\]){}1/]){0,10}") {
        prop_assert!(line.is_char_boundary(seldom::complete(&SESSION, &line).0));
    }
}
