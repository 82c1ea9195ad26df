use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1997), failure_persistence: None, ..Config::default() }
}

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

#[track_caller]
pub fn run(script: &str) -> seldom::Run {
    seldom::run(script).unwrap_or_else(|error| panic!("{}", error.render(false)))
}

/// The last value that a script shows.
#[track_caller]
pub fn last(script: &str) -> Value {
    run(script).shown.pop().expect("the script shows a value").value
}

/// Every number in a value, in order.
pub fn flatten(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(items) => items.iter().flat_map(flatten).collect(),
        Value::Object(fields) => fields.values().flat_map(flatten).collect(),
        other => other.as_f64().into_iter().collect(),
    }
}

#[track_caller]
pub fn assert_close(got: &Value, want: &[f64], relative: f64) {
    let numbers = flatten(got);
    let close = |(got, want): (&f64, &f64)| (got - want).abs() <= relative * want.abs();
    assert!(numbers.len() == want.len() && numbers.iter().zip(want).all(close), "{got} is not {want:?}");
}

/// A result lies within four of its own errors of the truth, and that error is at most `relative` to it.
#[track_caller]
pub fn assert_estimates(result: &Value, truth: f64, relative: f64) {
    let [value, error] = ["value", "error"].map(|field| result[field].as_f64().expect(field));
    assert!((value - truth).abs() <= 4.0 * error + 1e-9 * truth.abs(), "{result} misses {truth}");
    assert!(error <= relative * value.abs(), "{result} is too rough");
}

#[track_caller]
pub fn assert_warns(result: &Value, word: &str) {
    assert!(result["warnings"].to_string().contains(word), "{result} does not warn of {word}");
}

#[track_caller]
pub fn assert_fails(script: &str, words: &str) {
    let message = seldom::run(script).expect_err("the script should fail").to_string();
    assert!(message.contains(words), "`{message}` does not say `{words}`");
}

pub struct Exit {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

/// An empty folder that belongs to one test.
pub fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir_all(&folder).unwrap();
    folder
}

pub fn seldom(arguments: &[&str], input: &str) -> Exit {
    seldom_in(&project(""), arguments, input)
}

pub fn seldom_in(folder: &Path, arguments: &[&str], input: &str) -> Exit {
    let mut command = Command::new(env!("CARGO_BIN_EXE_seldom"));
    let piped = command
        .current_dir(folder)
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap();
    // A command that takes no input may be gone already.
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Exit { status: output.status.code().unwrap(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

/// `frame.roof`, an oscillator on shaking ground.
pub fn frame(omega: &str, zeta: &str, psd: &str) -> String {
    format!(
        "model frame {{\nlet roof = oscillator(omega = {omega}, zeta = {zeta})\nshake(white_noise(psd = {psd}))\n}}\n"
    )
}

pub const NORMALS: &str = "x ~ normal(0, 1)\ny ~ normal(0, 1)\n";

/// Φ(−β)
pub fn tail(beta: f64) -> f64 {
    0.5 * libm::erfc(beta / std::f64::consts::SQRT_2)
}

/// ∫ f(x) φ(x) dx by the trapezoid rule, which converges exponentially for a smooth f.
pub fn normal_mean(f: impl Fn(f64) -> f64) -> f64 {
    (-6000..=6000).map(|k| f64::from(k) / 500.0).map(|x| f(x) * (-0.5 * x * x).exp()).sum::<f64>()
        / (500.0 * std::f64::consts::TAU.sqrt())
}
