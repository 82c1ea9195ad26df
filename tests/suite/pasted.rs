//! Scripts as people save, paste and mistype them.

use crate::support::*;
use std::fs;
use std::io::Read;
use std::process::{Command, Stdio};

const CLEAN: &str = "# Prüfung\nparam é = 1e-3\nmodel m {\n    let z = state()\n    z' = -2 * z + white_noise(intensity = 4)\n}\n\"± {variance(m.z) - é * 2^2}\"\né <= 1\n";

#[test]
fn any_encoding_spacing_and_typography_give_the_clean_result() {
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let word = CLEAN
        .replace("\"±", "“±")
        .replace("}\"", "}”")
        .replace('\'', "’")
        .replace('-', "–")
        .replace('*', "×");
    let files: [Vec<u8>; 8] = [
        format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")).into(),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(&word, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(&word).0.into(),
        CLEAN.replace('\n', "\r").replace("    ", "\t").into(),
        CLEAN.replace(" =", "\u{a0}=").replace(" *", "\u{202f}*\u{200b}").into(),
        CLEAN.replace('-', "−").replace('*', "·").replace("^2", "²").replace("<=", "≤").into(),
        word.clone().into(),
    ];
    let folder = scratch("pasted");
    for bytes in files {
        fs::write(folder.join("a.sel"), bytes).unwrap();
        let exit = seldom_in(&folder, &["a.sel"], "");
        assert_eq!((exit.stdout.as_str(), exit.stderr.as_str()), ("± 0.996\ntrue\n", ""));
    }
    assert_eq!(seldom(&["-i"], &word).stdout, "± 0.996\ntrue\n");
}

#[test]
fn habits_from_other_languages_get_the_seldom_form() {
    for (script, hint) in [
        ("x = 3", "`let x = …`"),
        ("% note", "start with `#`"),
        ("let x = 5% of the load", "start with `#`"),
        ("7 % 2", "mod(a, b)"),
        ("true && false", "`and`"),
        ("~true", "`not`"),
        ("[1, 2][0]", "from 1"),
        ("let a = [1]\na[end]", "xs[len(xs)]"),
        ("[1, 2; 3, 4]", "[[1, 2], [3, 4]]"),
        ("[2 -1]", "commas"),
        ("import numpy as np", "built in"),
        ("def f(x):\n    return x", "`fn name(x) = …`"),
        ("let f = @(x) x", "`fn name(x) = …`"),
        ("for i = 1:3", "`for i in 1..n { … }`"),
        ("for i in range(3):", "`for i in 1..n { … }`"),
        ("1 if true else 2", "`if condition then a else b`"),
        ("let x = 1\nx += 1", "do not change"),
        ("ones(3)", "[1 for i in 1..n]"),
        ("True", "`true`"),
    ] {
        let error = seldom::run(script).expect_err(script);
        assert!(error.help().is_some_and(|help| help.contains(hint)), "{error:?}");
    }
    assert_close(&last("[[2 - 1], [2-1], [3, 2 -1]]"), &[1.0, 1.0, 3.0, 1.0], 0.0);
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_seldom"));
    let piped =
        command.args(["-e", "for i in 1..1e6 { print(i) }"]).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 2]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}
