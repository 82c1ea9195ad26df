//! Writes values to standard output and diagnostics to standard error.

use crate::interp::{Diagnostic, Output};
use std::cell::Cell;
use std::io::{IsTerminal, Write};

pub struct Terminal {
    json: bool,
    colour: bool,
    /// Whether the last value took several lines, so that the next is set apart from it.
    after_block: Cell<bool>,
}

/// Writes to standard output. When the reader has gone, as `head` does, there is no more to do.
pub fn say(text: &str) {
    let mut stdout = std::io::stdout().lock();
    if let Err(error) = stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()) {
        let closed = error.kind() == std::io::ErrorKind::BrokenPipe;
        if !closed {
            complain(&format!("error: the output cannot be written: {error}\n"));
        }
        std::process::exit(i32::from(!closed));
    }
}

pub fn complain(text: &str) {
    // There is nowhere left to report a failure to.
    let _ = std::io::stderr().write_all(text.as_bytes());
}

impl Terminal {
    pub fn new(json: bool) -> Self {
        let plain = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        Self { json, colour: std::io::stderr().is_terminal() && !plain, after_block: Cell::new(false) }
    }

    pub fn output(&self, output: &Output, show_values: bool) {
        match output {
            Output::Warning(warning) => self.diagnostic(warning),
            Output::Value { .. } if !show_values => {}
            Output::Value { line, value } if self.json => {
                say(&format!("{}\n", serde_json::json!({"line": line, "value": value.json()})))
            }
            Output::Value { value, .. } => {
                let text = value.text();
                say(&format!(
                    "{}{text}\n",
                    if self.after_block.replace(text.contains('\n')) { "\n" } else { "" }
                ));
            }
        }
    }

    /// Starts afresh, as after a prompt.
    pub fn reset(&self) {
        self.after_block.set(false);
    }

    pub fn diagnostic(&self, diagnostic: &Diagnostic) {
        complain(&diagnostic.render(self.colour));
    }
}
