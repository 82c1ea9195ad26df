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

/// The `seldom` blocks of a page make one script. A `text` block right after one is what it shows.
#[test]
fn the_code_in_the_docs_runs_and_shows_what_they_say() {
    let folders =
        ["docs", "docs/methods"].into_iter().flat_map(|folder| fs::read_dir(project(folder)).unwrap());
    let pages = folders
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|ending| ending == "md"))
        .chain([project("README.md")]);
    for page in pages {
        let text = fs::read_to_string(&page).unwrap();
        let (pieces, mut script): (Vec<&str>, _) = (text.split("```").collect(), String::new());
        for (index, code) in pieces
            .iter()
            .enumerate()
            .filter_map(|(index, piece)| Some((index, piece.strip_prefix("seldom\n")?)))
        {
            script += code;
            let shown = run(&script)
                .shown
                .into_iter()
                .flat_map(|shown| shown.text.lines().map(String::from).collect::<Vec<_>>());
            let promised = pieces
                .get(index + 2)
                .filter(|_| pieces[index + 1].trim().is_empty())
                .and_then(|piece| piece.strip_prefix("text\n"));
            let promised: Vec<String> =
                promised.unwrap_or("").lines().filter(|line| !line.is_empty()).map(String::from).collect();
            let shown: Vec<String> = shown.collect();
            assert!(shown.ends_with(&promised), "{} now shows\n{}", page.display(), shown.join("\n"));
        }
    }
}
