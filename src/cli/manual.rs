//! `seldom doc`.

use crate::interp::{Manual, manuals, suggest};

const WIDTH: usize = 88;

fn wrap(text: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut().filter(|line| line.chars().count() + word.chars().count() < WIDTH) {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(format!("  {word}")),
        }
    }
    lines.join("\n") + "\n"
}

/// The page of one function, or the list of them all.
pub fn page(name: Option<&str>) -> Result<String, String> {
    let manuals = manuals();
    let Some(name) = name else {
        let topic = |group: &[Manual]| {
            let names: Vec<&str> = group.iter().map(|manual| manual.name.as_str()).collect();
            format!("{}\n{}\n", group[0].topic, wrap(&names.join(" ")))
        };
        let topics: String = manuals.chunk_by(|a, b| a.topic == b.topic).map(topic).collect();
        return Ok(topics
            + "`seldom doc NAME` explains one. In a signature, `x?` may be left out, and what follows `*` is given by name.\n");
    };
    let Some(Manual { arguments, help, example, .. }) = manuals.iter().find(|manual| manual.name == name)
    else {
        let hint = suggest(name, manuals.iter().map(|manual| manual.name.as_str()));
        return Err(format!(
            "there is no function `{name}`; {}",
            hint.as_deref().unwrap_or("`seldom doc` lists them")
        ));
    };
    Ok(format!("{name}({arguments})\n\n{}\nExample:\n\n  {}\n", wrap(help), example.replace('\n', "\n  ")))
}
