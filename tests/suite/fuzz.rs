//! No input panics or shows a NaN. `SELDOM_FUZZ=100 cargo test fuzz` runs a hundred times as many cases.

use crate::support::*;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use std::sync::LazyLock;

fn cases(count: u32) -> proptest::test_runner::Config {
    seeded(count * std::env::var("SELDOM_FUZZ").ok().and_then(|factor| factor.parse().ok()).unwrap_or(1))
}

fn ends_well(script: &str) -> Result<(), TestCaseError> {
    let script = format!("x ~ normal(5, 1)\nparam d = 2\n{}{script}", frame("x", "5%", "d"));
    match seldom::run(&script) {
        Ok(run) => prop_assert!(run.shown.iter().all(|shown| !shown.text.contains("NaN")), "{script}"),
        Err(error) => {
            let place = format!("script:{}:", error.line().unwrap_or(0));
            prop_assert!(error.render(false).contains(&place) || error.line().is_none(), "{script}");
        }
    }
    Ok(())
}

#[test]
fn a_filter_with_infinite_coefficients_is_refused() {
    for filter in ["transfer(1, [1, inf], [1, inf])", "delay(1, inf)", "delay(1, 1e308)"] {
        assert_fails(&format!("model m {{ {filter} }}"), "finite");
    }
}

const TOKENS: &[&str] = &[
    "x",
    "d",
    "frame.roof.x",
    "frame",
    "1",
    "0",
    "-",
    "+",
    "*",
    "/",
    "^",
    "(",
    ")",
    "[",
    "]",
    "{",
    "}",
    ",",
    "=",
    "~",
    "'",
    "\n",
    "..",
    "<",
    " within ",
    " and ",
    "if ",
    " then ",
    " else ",
    "let ",
    "std(",
    "mean(",
    "at(",
    "diff(",
    "abs(",
    "\"",
    "é",
    "#",
    "inf",
    "“",
    "−",
    "²",
    "%",
    "\\",
    " ",
    "\u{200b}",
    "fn ",
    "for ",
    " in ",
    "@",
    ".",
];

const VALUES: &[&str] = &[
    "0",
    "1",
    "-1",
    "0.5",
    "3",
    "1e308",
    "1e-308",
    "inf",
    "-inf",
    "none",
    "true",
    "\"a\"",
    "[]",
    "[1]",
    "[1, 2]",
    "[[1, 0], [0, 1]]",
    "[[]]",
    "[[1], [1, 2]]",
    "{a = 1}",
    "{a = [1, 2], b = [0, inf]}",
    "x",
    "d",
    "[x, d]",
    "x > d",
    "sqrt(-d)",
    "time",
    "ground",
    "frame",
    "frame.roof",
    "frame.roof.x",
    "frame.roof.v^2",
    "(frame.roof.x > 1 within 1)",
    "normal(0, 1)",
    "sin",
];

/// The name and the arguments of each function that takes no time.
static FUNCTIONS: LazyLock<Vec<(String, Vec<String>)>> = LazyLock::new(|| {
    let reference = seldom(&["doc", "--all"], "").stdout;
    let is_quick =
        |topic: &&str| !["Estimators", "Design", "Plots", "Words"].iter().any(|slow| topic.starts_with(slow));
    let forms = reference.split("\n## ").skip(1).filter(is_quick).flat_map(str::lines);
    let function = |line: &str| {
        let (name, arguments) = line.strip_prefix('`')?.strip_suffix(")`")?.split_once('(')?;
        let names = arguments.split(", ").map(|argument| argument.split(['?', ' ']).next().unwrap_or(""));
        Some((
            name.into(),
            names.filter(|name| name.starts_with(char::is_alphabetic)).map(String::from).collect(),
        ))
    };
    forms.filter_map(function).collect()
});

fn expression() -> impl Strategy<Value = String> {
    select(VALUES).prop_map(String::from).prop_recursive(2, 8, 3, |inner| {
        let operator = select(&["+", "-", "*", "/", "^", "@", "<", "==", "and", "within"][..]);
        let call = (any::<Index>(), prop::collection::vec((prop::option::of(any::<Index>()), inner.clone()), 1..4));
        prop_oneof![
            1 => (inner.clone(), operator, inner).prop_map(|(a, operator, b)| format!("({a} {operator} {b})")),
            4 => call.prop_map(|(function, mut given)| {
                let (name, names) = function.get(&FUNCTIONS);
                given.truncate(names.len().max(1));
                given.sort_by_key(|(name, _)| name.is_some());
                let argument = |(name, value): &(Option<Index>, String)| match name.filter(|_| names.len() > 2) {
                    Some(name) => format!("{} = {value}", name.get(names)),
                    None => value.clone(),
                };
                format!("{name}({})", given.iter().map(argument).collect::<Vec<_>>().join(", "))
            }),
        ]
    })
}

proptest! {
    #![proptest_config(cases(400))]

    #[test]
    fn a_soup_of_tokens(tokens in prop::collection::vec(select(TOKENS), 0..9)) {
        ends_well(&tokens.concat())?;
    }

    #[test]
    fn any_characters(text in "\\PC{0,12}") {
        ends_well(&text)?;
    }
}

proptest! {
    #![proptest_config(cases(1000))]

    #[test]
    fn any_function_of_any_values(expression in expression(), in_model: bool) {
        ends_well(&if in_model { format!("model m {{ let a = {expression} }}\nm.a\nm") } else { expression })?;
    }
}
