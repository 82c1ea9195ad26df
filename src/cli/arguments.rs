//! The commands and flags, their help, and their completion in shells.

use super::{examples, manual};
use clap::builder::PossibleValuesParser;
use clap::{Args, CommandFactory, Parser, Subcommand, ValueHint};
use clap_complete::Shell;
use std::path::PathBuf;

const CLOSING: &str = "\
Examples:
  seldom example pump | seldom run -        A first script, and its answer
  seldom -e 'x ~ normal(0, 1); sf(x, 3)'    One line
  seldom pump.sel --set d=4 --json          Another value, for another program
  seldom pump.sel --report pump.html        A page for a calculation note
  seldom doc probability                    The help of a function

The exit status is 0, 1 for a fault in the script or its data, or 2 for a misuse of the command.";

const COMPLETING: &str = "\
Examples:
  source <(seldom completions bash)         In ~/.bashrc; likewise for zsh
  seldom completions fish | source          In ~/.config/fish/config.fish";

/// How likely is a structure to fail, when both its loads and its properties are uncertain?
///
/// With no arguments, Seldom opens its REPL.
#[derive(Parser)]
#[command(name = "seldom", version, after_help = CLOSING)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,
    /// A script to run
    #[arg(conflicts_with = "code", value_hint = ValueHint::FilePath)]
    pub file: Option<PathBuf>,
    /// Run this code
    #[arg(short = 'e', value_name = "CODE", allow_hyphen_values = true)]
    pub code: Option<String>,
    #[command(flatten)]
    pub flags: Flags,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a script
    Run {
        /// The script, or - for standard input
        #[arg(value_hint = ValueHint::FilePath)]
        file: PathBuf,
    },
    /// Look for mistakes in a script without running its estimators
    Check {
        /// The script, or - for standard input
        #[arg(value_hint = ValueHint::FilePath)]
        file: PathBuf,
    },
    /// Explain a function, or list them all
    Doc {
        /// A function, a keyword, or a word to search for
        name: Option<String>,
        /// Print the whole reference, as Markdown
        #[arg(long, conflicts_with = "name")]
        all: bool,
    },
    /// Print a built-in example, or list them all
    Example {
        /// The example to print
        name: Option<String>,
    },
    /// Print a script that completes this command in a shell
    #[command(after_help = COMPLETING)]
    Completions {
        /// The shell
        shell: Shell,
    },
}

#[derive(Args)]
#[command(next_help_heading = "Options of a run")]
pub struct Flags {
    /// Give a parameter this value, whatever the script declares
    #[arg(long, global = true, value_name = "NAME=VALUE", value_parser = setting)]
    pub set: Vec<(String, String)>,
    /// The seed of every sampling method that names none
    #[arg(long, global = true, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// How many cores to use; no result depends on it [default: all]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// Show each value as one line of JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// Also write the script with its results, warnings and plots as one web page
    #[arg(long, global = true, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Stay in the REPL after the script
    #[arg(short, long, global = true)]
    pub interactive: bool,
}

fn setting(text: &str) -> Result<(String, String), String> {
    let parts = text.split_once('=').map(|(name, value)| (name.trim(), value.trim()));
    let parts = parts.filter(|(name, value)| !name.is_empty() && !value.is_empty());
    parts
        .map(|(name, value)| (name.into(), value.into()))
        .ok_or_else(|| "write it as NAME=VALUE, such as d=4".into())
}

/// With the names of the functions and the examples, which the arguments themselves leave open for a better message.
pub fn completions(shell: Shell) -> String {
    let offering = |names: Vec<String>| {
        move |command: clap::Command| {
            command.mut_arg("name", |name| name.value_parser(PossibleValuesParser::new(names)))
        }
    };
    let mut command = Arguments::command()
        .mut_subcommand("doc", offering(manual::topics().into_iter().filter(|topic| topic != "~").collect()))
        .mut_subcommand("example", offering(examples::names().map(String::from).collect()));
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "seldom", &mut script);
    String::from_utf8_lossy(&script).into()
}
