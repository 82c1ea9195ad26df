//! Writes CSV that a spreadsheet reads as it is meant.

use serde_json::Value;

/// Whether a spreadsheet would run this text as a formula, or turn it into a number, a date or a truth value.
fn would_be_converted(text: &str) -> bool {
    let text = text.trim_start_matches([' ', '\'']);
    let is_numeric = text.contains(|c: char| c.is_ascii_digit())
        && text.chars().all(|c| c.is_ascii_digit() || " .,:/-+%$()eE".contains(c));
    text.starts_with(['=', '+', '-', '@', '\t', '\r', '\n'])
        || is_numeric
        || ["true", "false"].contains(&&*text.to_lowercase())
}

/// The text without the apostrophe that `write` puts before it.
pub(super) fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|text| would_be_converted(text)).unwrap_or(cell)
}

fn cell(value: &Value) -> String {
    let text = match value {
        Value::Null => return String::new(),
        Value::Bool(_) | Value::Number(_) => return value.to_string(),
        Value::String(text) => text.clone(),
        Value::Array(items) if items.iter().all(Value::is_string) => {
            items.iter().filter_map(Value::as_str).collect::<Vec<_>>().join("; ")
        }
        _ => value.to_string(),
    };
    if would_be_converted(&text) { format!("'{text}") } else { text }
}

/// Rows of cells in their JSON form. Text that is not ASCII gets the byte-order mark that Excel needs.
pub fn write<'v>(rows: impl Iterator<Item = Vec<&'v Value>>) -> String {
    let mut writer = csv::WriterBuilder::new()
        .flexible(true)
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer(Vec::new());
    for row in rows {
        // Memory takes whatever it is given.
        let _ = writer.write_record(row.into_iter().map(cell));
    }
    let text = String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned();
    if text.is_ascii() { text } else { format!("\u{feff}{text}") }
}
