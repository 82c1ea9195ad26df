//! The command line.

mod examples;
mod manual;
mod repl;
mod terminal;

use crate::formats::text;
use crate::interp::{Options, Session};
use clap::{Args, Parser, Subcommand};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use terminal::Terminal;

/// How likely is a structure to fail, when both its loads and its properties are uncertain?
///
/// With no arguments, Seldom opens its REPL.
#[derive(Parser)]
#[command(name = "seldom", version, after_help = "To start: seldom example pump | seldom run -")]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    /// A script to run
    #[arg(conflicts_with = "code")]
    file: Option<PathBuf>,
    /// Run this code
    #[arg(short = 'e', value_name = "CODE", allow_hyphen_values = true)]
    code: Option<String>,
    #[command(flatten)]
    flags: Flags,
}

#[derive(Subcommand)]
enum Command {
    /// Run a script; - is standard input
    Run { file: PathBuf },
    /// Look for mistakes in a script without running its estimators
    Check { file: PathBuf },
    /// Explain a function, or list them all
    Doc { name: Option<String> },
    /// Print a built-in example, or list them all
    Example { name: Option<String> },
}

#[derive(Args)]
struct Flags {
    /// Give a parameter this value, whatever the script declares
    #[arg(long, global = true, value_name = "NAME=VALUE", value_parser = setting)]
    set: Vec<(String, String)>,
    /// The seed of every sampling method that names none
    #[arg(long, global = true, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// How many cores to use; no result depends on it [default: all]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Show each value as one line of JSON
    #[arg(long, global = true)]
    json: bool,
}

fn setting(text: &str) -> Result<(String, String), String> {
    let parts = text.split_once('=').map(|(name, value)| (name.trim(), value.trim()));
    let parts = parts.filter(|(name, value)| !name.is_empty() && !value.is_empty());
    parts
        .map(|(name, value)| (name.into(), value.into()))
        .ok_or_else(|| "write it as NAME=VALUE, such as d=4".into())
}

/// Why a command failed.
enum Failure {
    /// A fault in the script or its data, which has been reported.
    Script,
    Usage(String),
}

pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    if let Some(threads) = arguments.flags.threads {
        crate::estimate::limit_threads(threads.into());
    }
    match crate::with_deep_stack(|| dispatch(arguments)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(Failure::Script) => ExitCode::from(1),
        Err(Failure::Usage(message)) => {
            terminal::complain(&format!("error: {message}\n"));
            ExitCode::from(2)
        }
    }
}

fn dispatch(Arguments { command, file, code, flags }: Arguments) -> Result<(), Failure> {
    let terminal = Terminal::new(flags.json);
    let options = Options {
        seed: flags.seed,
        settings: flags.set,
        check_only: matches!(command, Some(Command::Check { .. })),
    };
    match (command, file, code) {
        (Some(_), Some(_), _) | (Some(_), _, Some(_)) => {
            Err(Failure::Usage("give a command, a file or `-e`, but only one".into()))
        }
        (Some(Command::Run { file } | Command::Check { file }), ..) | (None, Some(file), _) => {
            run_file(&file, options, &terminal)
        }
        (Some(Command::Doc { name }), ..) => {
            manual::page(name.as_deref()).map(|page| terminal::say(&page)).map_err(Failure::Usage)
        }
        (Some(Command::Example { name }), ..) => {
            examples::page(name.as_deref()).map(|page| terminal::say(&page)).map_err(Failure::Usage)
        }
        (None, None, Some(code)) => run("-e", &code.replace("\r\n", "\n"), Path::new(""), options, &terminal),
        (None, None, None) if std::io::IsTerminal::is_terminal(&std::io::stdin()) => {
            repl::run(options, &terminal).map_err(Failure::Usage)
        }
        (None, None, None) => run_file(Path::new("-"), options, &terminal),
    }
}

fn run_file(file: &Path, options: Options, terminal: &Terminal) -> Result<(), Failure> {
    let (name, text, folder) = match file.to_str() {
        Some("-") => ("stdin".into(), text::read(std::io::stdin(), text::LARGEST_SCRIPT), Path::new("")),
        _ => (
            file.display().to_string(),
            text::read_file(file, text::LARGEST_SCRIPT),
            file.parent().unwrap_or(Path::new("")),
        ),
    };
    let text = text.map_err(|problem| {
        terminal::complain(&format!("  × `{name}` {problem}\n"));
        Failure::Script
    })?;
    run(&name, &text, folder, options, terminal)
}

fn run(name: &str, text: &str, folder: &Path, options: Options, terminal: &Terminal) -> Result<(), Failure> {
    let unknown = |setting: &str| {
        Failure::Usage(format!(
            "`--set {setting}`: {name} declares no parameter `{setting}`; `let` names cannot be set"
        ))
    };
    // A misspelt name is best caught before any number that ignores it has been shown.
    if !options.settings.is_empty()
        && let Some(declared) = crate::syntax::declared_parameters(text)
        && let Some((setting, _)) =
            options.settings.iter().find(|(setting, _)| !declared.iter().any(|name| **name == **setting))
    {
        return Err(unknown(setting));
    }
    let check_only = options.check_only;
    let mut session = Session::new(options);
    let result = session.run(name, text, folder, &mut |output| terminal.output(&output, !check_only));
    result.map_err(|diagnostic| {
        terminal.diagnostic(&diagnostic);
        Failure::Script
    })?;
    if let Some(setting) = session.unused_settings().first() {
        return Err(unknown(setting));
    }
    if check_only {
        terminal::complain(&format!("{name}: no mistakes found\n"));
    }
    Ok(())
}
