//! The command line.

mod examples;
mod highlight;
mod manual;
mod progress;
mod repl;
mod report;
mod supervisor;
mod terminal;

use crate::formats::{save, text};
use crate::interp::{Options, Output, Script, Session};
use clap::{Args, Parser, Subcommand};
use repl::Repl;
use report::Report;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use supervisor::Stop;
use terminal::{Terminal, complain, output_style, say};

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
    /// Also write the script with its results, warnings and plots as one web page
    #[arg(long, global = true, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Stay in the REPL after the script
    #[arg(short, long, global = true)]
    interactive: bool,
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
    Interrupted,
}

pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    if let Some(threads) = arguments.flags.threads {
        crate::estimate::limit_threads(threads.into());
    }
    match crate::with_deep_stack(|| dispatch(arguments)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(Failure::Script) => ExitCode::from(1),
        Err(Failure::Interrupted) => ExitCode::from(130),
        Err(Failure::Usage(message)) => {
            complain(&format!("error: {message}\n"));
            ExitCode::from(2)
        }
    }
}

/// Reports a problem with a file.
fn fault(problem: String) -> Failure {
    complain(&format!("  × {problem}\n"));
    Failure::Script
}

fn dispatch(Arguments { command, file, code, flags }: Arguments) -> Result<(), Failure> {
    let usage = |message: &str| Err(Failure::Usage(message.into()));
    let (terminal, check_only) = (Terminal::new(flags.json), matches!(command, Some(Command::Check { .. })));
    let options = Options { seed: flags.seed, settings: flags.set, check_only };
    let is_typed = std::io::stdin().is_terminal();
    if (flags.report.is_some() || flags.interactive) && !matches!(command, None | Some(Command::Run { .. })) {
        return usage("`--report` and `-i` go with `run`");
    }
    let script = match (command, file, code) {
        (Some(_), Some(_), _) | (Some(_), _, Some(_)) => {
            return usage("give a command, a file or `-e`, but only one");
        }
        (Some(Command::Doc { name: Some(name) }), ..) => {
            return manual::page(&name, output_style()).map(|page| say(&page)).map_err(Failure::Usage);
        }
        (Some(Command::Example { name: Some(name) }), ..) => {
            return examples::text(&name).map(say).map_err(Failure::Usage);
        }
        (Some(Command::Doc { name: None }), ..) => {
            say(&manual::index(output_style(), "seldom doc"));
            return Ok(());
        }
        (Some(Command::Example { name: None }), ..) => {
            say(&(examples::index(output_style()) + "\nRun one with `seldom example NAME | seldom run -`.\n"));
            return Ok(());
        }
        (Some(Command::Run { file } | Command::Check { file }), ..) | (None, Some(file), _) => {
            Some(read_script(&file).map_err(fault)?)
        }
        (None, None, Some(code)) => {
            Some(Script { name: "-e".into(), text: code.replace("\r\n", "\n"), file: None })
        }
        (None, None, None) if is_typed || flags.interactive => None,
        (None, None, None) => match read_script(Path::new("-")).map_err(fault)? {
            piped if repl::has_commands(&piped.text) && flags.report.is_none() => {
                return Repl::new(options, &terminal).on_lines(piped.text.lines().map(String::from));
            }
            piped => Some(piped),
        },
    };
    script.iter().try_for_each(|script| check_settings(script, &options))?;
    match script {
        Some(script) if !flags.interactive => run(script, options, &terminal, flags.report.as_deref()),
        _ if flags.report.is_some() => usage("a report is of a script; in the REPL, `:save` one first"),
        _ => {
            let mut repl = Repl::new(options, &terminal);
            let is_used_up =
                script.as_ref().is_some_and(|script| script.name == STDIN) && std::io::stderr().is_terminal();
            script.into_iter().for_each(|script| repl.load(script));
            if is_typed || is_used_up {
                repl.on_terminal()
            } else {
                repl.on_lines(std::io::stdin().lines().map_while(Result::ok))
            }
        }
    }
}

const STDIN: &str = "stdin";

fn read_script(file: &Path) -> Result<Script, String> {
    let (name, text, file) = match file.to_str() {
        Some("-") => (STDIN.into(), text::read(std::io::stdin(), text::LARGEST_SCRIPT), None),
        _ => (file.display().to_string(), text::read_file(file, text::LARGEST_SCRIPT), Some(file.into())),
    };
    Ok(Script { text: text.map_err(|problem| format!("`{name}` {problem}"))?, name, file })
}

fn unknown_setting(script: &Script, setting: &str) -> Failure {
    Failure::Usage(format!(
        "`--set {setting}`: {} declares no parameter `{setting}`; `let` names cannot be set",
        script.name
    ))
}

/// A misspelt name is best caught before any number that ignores it has been shown.
fn check_settings(script: &Script, options: &Options) -> Result<(), Failure> {
    let declared =
        (!options.settings.is_empty()).then(|| crate::syntax::declared_parameters(&script.text)).flatten();
    let is_unknown = |setting: &&String| {
        declared.as_ref().is_some_and(|declared| !declared.iter().any(|name| **name == **setting))
    };
    options
        .settings
        .iter()
        .map(|(setting, _)| setting)
        .find(is_unknown)
        .map_or(Ok(()), |setting| Err(unknown_setting(script, setting)))
}

fn run(script: Script, options: Options, terminal: &Terminal, page: Option<&Path>) -> Result<(), Failure> {
    let unwritten = |page: &Path, problem: String| fault(format!("`{}` {problem}", page.display()));
    if let Some(page) = page {
        let is_own = page.canonicalize().is_ok_and(|page| {
            script.file.as_ref().is_some_and(|file| file.canonicalize().is_ok_and(|file| file == page))
        });
        if is_own || page.extension().is_some_and(|ending| ending == "sel") {
            return Err(Failure::Usage(format!(
                "`--report {}` would replace a script; name an .html file",
                page.display()
            )));
        }
        save::check(page).map_err(|problem| unwritten(page, problem))?;
    }
    let (check_only, mut report) = (options.check_only, Report::default());
    let mut show = |output: Output| {
        if !check_only || matches!(output, Output::Warning(_)) {
            terminal.output(&output);
        }
        page.inspect(|_| report.add(&output, &script));
    };
    let session = match std::io::stderr().is_terminal() {
        true => supervisor::supervise(Session::new(options), script.clone(), &mut show),
        false => Session::new(options).run(&script, &mut show).map_err(Stop::Fault),
    };
    let session = session.map_err(|stop| {
        let failure = match stop {
            Stop::Fault(diagnostic) => {
                terminal.diagnostic(&diagnostic);
                Failure::Script
            }
            Stop::Interrupted => {
                complain("interrupted\n");
                Failure::Interrupted
            }
            Stop::Crashed => fault("this stopped on a bug in Seldom".into()),
        };
        page.inspect(|page| {
            complain(&format!("`{}` was not written, as the script did not finish\n", page.display()))
        });
        failure
    })?;
    if let Some(setting) = session.unused_settings().first() {
        return Err(unknown_setting(&script, setting));
    }
    if check_only {
        complain(&format!("{}: no mistakes found\n", script.name));
    }
    page.map_or(Ok(()), |page| {
        save::write(page, &report.page(&script, &session)).map_err(|problem| unwritten(page, problem))
    })
}
