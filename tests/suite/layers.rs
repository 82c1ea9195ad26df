//! A folder of `src/` imports only from the rows below it in the table of docs/architecture.md.

use crate::support::project;
use std::fs;
use std::path::Path;

fn code(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| code(&entry.unwrap().path())).collect(),
        Err(_) => fs::read_to_string(path).unwrap(),
    }
}

#[test]
fn imports_run_one_way() {
    let page = fs::read_to_string(project("docs/architecture.md")).unwrap();
    let table =
        page.lines().skip_while(|line| !line.starts_with("| `")).map_while(|line| line.split('|').nth(1));
    let rows: Vec<Vec<&str>> = table.map(|cell| cell.split('`').skip(1).step_by(2).collect()).collect();
    let module = |entry: &str| entry.trim_end_matches('/').trim_end_matches(".rs").to_string();
    for (level, row) in rows.iter().enumerate() {
        for own in row {
            let text = code(&project("src").join(own));
            for other in rows[..=level].iter().flatten().filter(|other| other != &own) {
                assert!(!text.contains(&format!("crate::{}", module(other))), "{own} imports {other}");
            }
            assert!(!text.contains("crate::{"), "{own} hides its imports in a group");
        }
    }
    let listed = rows.concat().len() + ["lib.rs", "main.rs"].len();
    assert_eq!(fs::read_dir(project("src")).unwrap().count(), listed);
}
