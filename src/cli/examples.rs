//! `seldom example`: the scripts of examples/, built into the binary.

use crate::interp::suggest;

macro_rules! examples {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../examples/", $name, ".sel")))),*] };
}

const EXAMPLES: &[(&str, &str)] = examples![
    "pump",
    "member",
    "series",
    "correlated",
    "oscillator",
    "primary-secondary",
    "tower",
    "earthquake",
    "response-spectrum",
    "floor-spectrum",
    "hysteretic",
    "hysteretic-equipment",
    "slip",
    "duffing",
    "plastic"
];

/// One script, or the list of them all with the comment that each starts with.
pub fn page(name: Option<&str>) -> Result<String, String> {
    let Some(name) = name else {
        let line = |(name, text): &(&str, &str)| {
            format!("{name:<22}{}\n", text.lines().next().unwrap_or("").trim_start_matches("# "))
        };
        return Ok(EXAMPLES.iter().map(line).collect::<String>()
            + "\nRun one with `seldom example NAME | seldom run -`.\n");
    };
    let found = EXAMPLES.iter().find(|(known, _)| *known == name.trim_end_matches(".sel"));
    found.map(|(_, text)| text.to_string()).ok_or_else(|| {
        let hint = suggest(name, EXAMPLES.iter().map(|(name, _)| *name));
        format!("there is no example `{name}`; {}", hint.as_deref().unwrap_or("`seldom example` lists them"))
    })
}
