//! The REPL. An input that fails declares nothing.

use super::manual;
use super::terminal::{Terminal, complain, say};
use crate::interp::{Options, Session};
use crate::syntax::parse;
use rustyline::error::ReadlineError;
use rustyline::{Config, DefaultEditor};
use std::path::{Path, PathBuf};

const HELP: &str = "\
Type a statement, such as `x ~ normal(10, 2)` or `sf(x, 16)`. An open bracket
or a trailing operator continues on the next line; Ctrl-C drops the input.

  :help NAME   explain a function or a keyword
  :functions   list them all
  :quit        leave (or Ctrl-D)
";

/// `SELDOM_HISTORY`, or a file in the user's folder for state.
fn history_file() -> Option<PathBuf> {
    let variable = |name: &str| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    variable("SELDOM_HISTORY").or_else(|| {
        let state = variable("XDG_STATE_HOME")
            .or_else(|| variable("LOCALAPPDATA"))
            .or_else(|| Some(variable("HOME")?.join(".local/state")))?;
        std::fs::create_dir_all(state.join("seldom")).ok()?;
        Some(state.join("seldom/history"))
    })
}

/// Lines until they make whole statements; `None` at the end of the input.
fn read(editor: &mut DefaultEditor) -> Result<Option<String>, ReadlineError> {
    let mut input = String::new();
    loop {
        match editor.readline(if input.is_empty() { ">>> " } else { "... " }) {
            Ok(line) => input += &line.replace("\r\n", "\n").replace('\r', "\n"),
            Err(ReadlineError::Interrupted) => return Ok(Some(String::new())),
            Err(ReadlineError::Eof) => return Ok(Some(input).filter(|input| !input.is_empty())),
            Err(error) => return Err(error),
        }
        if input.trim_start().starts_with(':') || !parse(&input, 0).is_err_and(|error| error.unfinished) {
            return Ok(Some(input));
        }
        input.push('\n');
    }
}

pub fn run(options: Options, terminal: &Terminal) -> Result<(), String> {
    let failed = |error: ReadlineError| format!("the terminal cannot be read: {error}");
    let config = Config::builder().max_history_size(5000).map_err(failed)?.build();
    let (mut editor, history) = (DefaultEditor::with_config(config).map_err(failed)?, history_file());
    // History is a comfort: the REPL works without it, as on a first run or a read-only disk.
    let _ = history.as_ref().map(|file| editor.load_history(file));
    say(&format!("Seldom {}. Type :help for help, and :quit to leave.\n", env!("CARGO_PKG_VERSION")));
    let mut session = Session::new(options);
    while let Some(input) = read(&mut editor).map_err(failed)? {
        if input.trim().is_empty() {
            continue;
        }
        let _ = editor.add_history_entry(input.trim_end());
        let _ = history.as_ref().map(|file| editor.append_history(file));
        terminal.reset();
        match input.split_whitespace().collect::<Vec<_>>().as_slice() {
            [":quit" | ":q" | ":exit" | "quit" | "exit"] => break,
            [":help" | ":doc" | "help"] => say(HELP),
            [":functions"] => say(&manual::page(None)?),
            [":help" | ":doc", name] => manual::page(Some(name))
                .map_or_else(|problem| complain(&format!("{problem}\n")), |page| say(&page)),
            [command, ..] if command.starts_with(':') => {
                complain(&format!("`{}` is not a command; :help lists them\n", input.trim()))
            }
            _ => {
                if let Err(diagnostic) =
                    session.run("input", &input, Path::new(""), &mut |output| terminal.output(&output, true))
                {
                    terminal.diagnostic(&diagnostic);
                }
            }
        }
    }
    Ok(())
}
