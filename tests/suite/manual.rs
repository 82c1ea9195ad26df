//! Every example in the help and in the docs runs.

use crate::support::*;
use std::fs;

#[test]
fn every_function_has_help_and_an_example_that_uses_it() {
    let index = seldom(&["doc"], "").stdout;
    let names: Vec<&str> =
        index.lines().filter(|line| line.starts_with("  ")).flat_map(str::split_whitespace).collect();
    assert!(names.contains(&"laplace") && names.contains(&"kanai_tajimi"));
    for name in names {
        let page = seldom(&["doc", name], "").stdout;
        let (help, example) = page.split_once("Example:").unwrap();
        assert!(help.trim_end().ends_with('.') && example.contains(&format!("{name}(")), "{page}");
        let run = run(example);
        assert!(
            (run.warnings.is_empty() || name == "two_state") && (name == "assert" || !run.shown.is_empty()),
            "{name}: {run:?}"
        );
    }
}

/// The `seldom` blocks of a page make one script. A `text` block right after one is what it shows.
#[test]
fn the_code_in_the_docs_runs_and_shows_what_they_say() {
    let folders =
        ["docs", "docs/methods"].into_iter().flat_map(|folder| fs::read_dir(project(folder)).unwrap());
    let pages = folders
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_file())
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
