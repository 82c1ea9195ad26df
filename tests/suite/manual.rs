//! Every example in the help and in the docs runs.

use crate::support::*;
use std::fs;

#[test]
fn every_function_has_help_and_an_example_that_uses_it() {
    let index = seldom(&["doc"], "").stdout;
    let names: Vec<&str> =
        index.lines().filter(|line| line.starts_with("  ")).flat_map(str::split_whitespace).collect();
    assert!(names.contains(&"laplace") && names.contains(&"kanai_tajimi"));
    let folder = scratch("help");
    for name in names.into_iter().filter(|name| *name != "use") {
        let page = seldom(&["doc", name], "").stdout;
        let (help, example) = page.split_once("Example:").unwrap();
        let call = if help.starts_with(&format!("{name}(")) { format!("{name}(") } else { name.into() };
        assert!(help.trim_end().ends_with('.') && example.contains(&call), "{page}");
        let exit = seldom_in(&folder, &["run", "-"], example);
        assert!(
            (exit.stderr.is_empty() || name == "two_state") && (name == "assert" || !exit.stdout.is_empty()),
            "{name}: {}",
            exit.stderr
        );
    }
}

#[test]
fn the_transcript_and_the_picture_in_the_readme_are_what_the_repl_gives() {
    let (readme, folder) = (fs::read_to_string(project("README.md")).unwrap(), scratch("readme"));
    let transcript = readme.split("```").find_map(|piece| piece.strip_prefix("console\n")).unwrap();
    let (mut typed, mut shown, mut is_open) = (String::new(), String::new(), false);
    for line in transcript.lines() {
        let is_typed = is_open || line.starts_with(">>> ");
        is_open = is_typed && (line.ends_with('{') || (is_open && line.trim() != "}"));
        *(if is_typed { &mut typed } else { &mut shown }) +=
            &format!("{}\n", line.trim_start_matches(">>> "));
    }
    assert_eq!(seldom_in(&folder, &["-i"], &typed).stdout, shown);
    let picture = fs::read_to_string(folder.join("pump.svg")).unwrap();
    if std::env::var_os("SELDOM_BLESS").is_some() {
        fs::write(project("docs/pump.svg"), &picture).unwrap();
    }
    assert!(picture == fs::read_to_string(project("docs/pump.svg")).unwrap());
}

#[test]
fn the_reference_is_that_of_the_binary() {
    let (reference, page) = (seldom(&["doc", "--all"], "").stdout, project("docs/reference.md"));
    if std::env::var_os("SELDOM_BLESS").is_some() {
        fs::write(&page, &reference).unwrap();
    }
    assert!(reference == fs::read_to_string(page).unwrap(), "run `SELDOM_BLESS=1 cargo test reference`");
}

/// Each page but the reference, whose examples run one by one above, with the language and the text of its blocks.
fn pages() -> Vec<(String, Vec<(String, String)>)> {
    let folders =
        ["docs", "docs/methods"].into_iter().flat_map(|folder| fs::read_dir(project(folder)).unwrap());
    let paths = folders.map(|entry| entry.unwrap().path()).chain([project("README.md")]);
    let page = |path: String| {
        let text = fs::read_to_string(&path).unwrap();
        let blocks = text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap());
        (path, blocks.map(|(language, code)| (language.into(), code.into())).collect())
    };
    let paths = paths.map(|path| path.display().to_string());
    paths.filter(|path| path.ends_with(".md") && !path.ends_with("reference.md")).map(page).collect()
}

/// The `seldom` blocks of a page make one script. A `text` block after one is the end of what it shows.
#[test]
fn the_code_in_the_docs_runs_and_shows_what_they_say() {
    for (page, blocks) in pages() {
        let (mut script, mut promises) = (String::new(), Vec::new());
        for (language, code) in &blocks {
            match language.as_str() {
                "seldom" => script += code,
                "text" => promises.push((script.lines().count(), code)),
                // These have tests of their own; Rust is the crate's doctest.
                "sh" => {}
                "console" if page.ends_with("README.md") => {}
                "rust" if page.ends_with("rust.md") => {}
                other => panic!("nothing runs the `{other}` block of {page}"),
            }
        }
        let shown = run(&script).shown;
        for (end, promised) in promises {
            let so_far = shown.iter().filter(|shown| shown.line <= end).flat_map(|shown| shown.text.lines());
            let so_far: Vec<&str> = so_far.filter(|line| !line.is_empty()).collect();
            let promised: Vec<&str> = promised.lines().filter(|line| !line.is_empty()).collect();
            assert!(so_far.ends_with(&promised), "{page} now shows\n{}", so_far.join("\n"));
        }
    }
}

/// In an empty folder. Cargo's own commands are what runs this test, so only its `run` is followed.
#[cfg(unix)]
#[test]
fn the_commands_in_the_docs_succeed() {
    let binary = std::path::Path::new(env!("CARGO_BIN_EXE_seldom"));
    let path = format!("{}:{}", binary.parent().unwrap().display(), std::env::var("PATH").unwrap());
    for (page, blocks) in pages() {
        let folder = scratch("commands");
        for line in blocks.iter().filter(|block| block.0 == "sh").flat_map(|block| block.1.lines()) {
            let line =
                line.replace("cargo run --release -- run ", &format!("seldom run {}", project("").display()));
            let mut shell = std::process::Command::new("bash");
            shell.args(["-o", "pipefail", "-c", &line]).current_dir(&folder).env("PATH", &path);
            assert!(line.starts_with("cargo ") || shell.output().unwrap().status.success(), "{page}: {line}");
        }
    }
}
