//! Every example against its golden file, and the paper's tables against an independent calculation.

use crate::support::*;
use serde_json::Value;
use std::fs;

fn shown(name: &str) -> Value {
    let run = run(&fs::read_to_string(project(&format!("examples/{name}.sel"))).unwrap());
    assert!(run.warnings.is_empty(), "{name}: {:?}", run.warnings);
    run.shown.into_iter().map(|shown| shown.value).collect()
}

fn agree(got: &Value, want: &Value) -> bool {
    match (got, want) {
        (Value::Array(a), Value::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| agree(a, b)),
        (Value::Object(a), Value::Object(b)) => {
            a.keys().eq(b.keys()) && a.values().zip(b.values()).all(|(a, b)| agree(a, b))
        }
        _ => got
            .as_f64()
            .zip(want.as_f64())
            .map_or(got == want, |(a, b)| (a - b).abs() <= 1e-6 * b.abs() + 1e-300),
    }
}

/// `SELDOM_BLESS=1 cargo test` rewrites the golden files.
#[test]
fn each_is_built_in_and_matches_its_golden_file() {
    for entry in fs::read_dir(project("examples")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        assert_eq!(seldom(&["example", name], "").stdout, fs::read_to_string(&path).unwrap());
        let (got, golden) = (shown(name), project(&format!("tests/golden/{name}.json")));
        if std::env::var_os("SELDOM_BLESS").is_some() {
            fs::write(&golden, format!("{got:#}\n")).unwrap();
        }
        let want: Value = serde_json::from_str(&fs::read_to_string(golden).unwrap()).unwrap();
        assert!(agree(&got, &want), "{name} now gives {got:#}");
    }
}

/// The expected rows are those of docs/validation.md, in units of 1e-4.
fn check_table(table: &Value, conditional: [f64; 3], asymptotic: [f64; 3], integral: [f64; 3]) {
    assert_close(&table["conditional"], &conditional.map(|p| p * 1e-4), 2e-3);
    assert_close(&table["asymptotic"], &asymptotic.map(|p| p * 1e-4), 3e-4);
    for (row, method) in (0..3).flat_map(|row| [(row, "importance"), (row, "monte_carlo")]) {
        let result =
            serde_json::json!({"value": table[method][row], "error": table[format!("{method}_error")][row]});
        assert_estimates(&result, integral[row] * 1e-4, if method == "importance" { 0.01 } else { 0.07 });
    }
}

#[test]
fn table_1_of_the_1997_paper() {
    check_table(
        &shown("oscillator")[1],
        [24.65, 0.957, 0.0225],
        [518.6, 201.0, 77.91],
        [552.4, 213.2, 82.27],
    );
}

#[test]
fn table_2_of_the_1997_paper() {
    check_table(
        &shown("primary-secondary")[1],
        [28.52, 1.108, 0.0260],
        [1461.5, 956.5, 613.5],
        [1863.0, 1177.0, 721.8],
    );
}
