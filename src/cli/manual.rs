//! `seldom doc`.

use crate::interp::{Manual, manuals, suggest};

const WIDTH: usize = 78;

/// The words of the language that are not functions: how each is written, and what it means.
const WORDS: [(&str, &str, &str); 11] = [
    ("let", "let name = value", "Names a value."),
    ("param", "param d = 3", "A number to vary. Declaring it again changes everything built on it."),
    ("~", "x ~ normal(0, 1)", "A random parameter. `k[10] ~ …` declares ten independent ones."),
    ("fn", "fn f(x, y = 2) = x * y", "A function. Its body may also be a block, `{ …; last_value }`."),
    ("model", "model name { … }", "A structure and its loads. The `let` names inside become its members."),
    ("ground", "spring(ground, body, k)", "The fixed base of a model; `ground.a` is its acceleration."),
    ("limit", "limit name = R < S", "A condition that is true on failure."),
    (
        "within",
        "abs(s) > level within T",
        "A dynamic limit: the signal passes the level at some moment of the duration.",
    ),
    ("if", "if c then a else b", "A choice. It works on formulas and signals too."),
    ("for", "for i in 1..3 { … }", "A loop. `[f(i) for i in xs if c]` builds a list."),
    ("use", "use \"file.sel\"", "Runs another script, found relative to this one."),
];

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
            + "`seldom doc NAME` explains one, or a keyword. In a signature, `x?` may be left\nout, and what follows `*` is given by name.\n");
    };
    if let Some((_, form, help)) = WORDS.iter().find(|(word, ..)| *word == name) {
        return Ok(format!("{form}\n\n{}", wrap(help)));
    }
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
