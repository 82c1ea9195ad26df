//! Values as parts of a web page.

use super::layout::Style;
use super::{Sheet, Shown};

/// Text that is safe within an element or a quoted attribute, of HTML or of SVG.
pub fn escape(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => safe += "&amp;",
            '<' => safe += "&lt;",
            '>' => safe += "&gt;",
            '"' => safe += "&quot;",
            '\'' => safe += "&#39;",
            '\n' | '\t' => safe.push(c),
            // XML has no way to write these.
            '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => safe.push(char::REPLACEMENT_CHARACTER),
            _ => safe.push(c),
        }
    }
    safe
}

impl Shown {
    pub fn html(&self) -> String {
        match self {
            Self::Text(text) => format!("<p>{}</p>\n", escape(text)),
            Self::Plot(plot) => format!("<figure>\n{}</figure>\n", plot.svg()),
            Self::Table(columns) => table(&Sheet::new(columns, 500)),
            _ => format!(
                "<pre class=\"value\">{}</pre>\n",
                escape(&self.text(Style { rows: 60, ..Style::PLAIN }))
            ),
        }
    }
}

fn table(sheet: &Sheet) -> String {
    let row = |tag: &str, index: Option<usize>| {
        let cells = sheet.columns.iter().map(|column| {
            let text = escape(index.map_or(&column.name, |index| &column.cells[index]));
            format!("<{tag} class=\"{}\">{text}</{tag}>", if column.is_text { "words" } else { "number" })
        });
        format!("<tr>{}</tr>\n", cells.collect::<String>())
    };
    let length = sheet.columns.first().map_or(0, |column| column.cells.len());
    let mut rows: Vec<String> = (0..length).map(|index| row("td", Some(index))).collect();
    if let Some([place, skipped]) = sheet.gap {
        rows.insert(
            place,
            format!("<tr><td colspan=\"{}\">… {skipped} more rows</td></tr>\n", sheet.columns.len()),
        );
    }
    let notes = (1..)
        .zip(&sheet.notes)
        .map(|(number, note)| format!("<p class=\"note\">[{number}] {}</p>\n", escape(note)));
    format!(
        "<div class=\"table\"><table>\n<thead>{}</thead>\n{}</table></div>\n{}",
        row("th", None),
        rows.concat(),
        notes.collect::<String>()
    )
}
