//! Seldom tells how likely a structure is to fail when both its loads and its properties are uncertain.
//!
//! The library runs a script and gives what it shows:
//!
//! ```
//! let run = seldom::run("x ~ normal(10, 2)\nsf(x, 10)")?;
//! assert_eq!(run.shown[0].line, 2);
//! assert_eq!(run.shown[0].value, 0.5);
//! # Ok::<(), Box<seldom::Diagnostic>>(())
//! ```

mod cli;
mod dynamics;
mod estimate;
mod formats;
mod formula;
mod interp;
mod job;
mod numerics;
mod problem;
mod random;
mod render;
mod syntax;

pub use interp::Diagnostic;

use interp::{Options, Output, Script, Session};

/// What a script showed.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Run {
    pub shown: Vec<Shown>,
    /// The warnings that no shown result carries itself.
    pub warnings: Vec<Diagnostic>,
}

/// One value that a script showed.
#[derive(Debug)]
#[non_exhaustive]
pub struct Shown {
    /// The first line of its statement, from 1.
    pub line: usize,
    /// As `seldom run --json` gives it.
    pub value: serde_json::Value,
    /// As `seldom run` prints it.
    pub text: String,
}

/// Runs a script, with the default seed and with paths relative to the working directory.
pub fn run(script: &str) -> Result<Run, Box<Diagnostic>> {
    with_deep_stack(|| {
        let script = Script { name: "script".into(), text: script.replace("\r\n", "\n"), file: None };
        let mut run = Run::default();
        let mut collect = |output| match output {
            Output::Value { line, value } => {
                run.shown.push(Shown { line, value: value.json(), text: value.text(render::Style::PLAIN) })
            }
            Output::Warning(warning) => run.warnings.push(warning),
        };
        Session::new(Options::default()).run(&script, &mut collect)?;
        Ok(run)
    })
}

/// The `seldom` binary. It is not part of the library's interface.
#[doc(hidden)]
pub fn command_line() -> std::process::ExitCode {
    cli::main()
}

/// A stack that holds the deepest recursion the language allows. Untouched pages are free.
fn deep_thread() -> std::thread::Builder {
    std::thread::Builder::new().stack_size(512 << 20)
}

fn with_deep_stack<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| {
        let thread = deep_thread().spawn_scoped(scope, work);
        thread
            .expect("the system starts one thread")
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// Property tests run the same cases every time, and leave no files behind.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(1997), failure_persistence: None, ..Config::default() }
}
