//! The form for people: compact, aligned, and with no more digits than are known.

use super::{Fields, Shown};
use crate::formula::decimal;
use unicode_width::UnicodeWidthStr;

const DIGITS: usize = 6;
const WIDTH: usize = 100;
/// Longer lists show their ends only.
const MOST_ITEMS: usize = 1000;
const MOST_POINTS: usize = 4;

impl Shown {
    /// As a statement shows it.
    pub fn text(&self) -> String {
        let inline = self.inline();
        match self {
            Self::Text(text) => text.clone(),
            Self::Result(fields) => summary(self, fields),
            Self::Table(columns) => table(columns),
            Self::List(rows) if let Some(grid) = matrix(rows) => grid,
            Self::List(items)
                if inline.width() > WIDTH && items.iter().any(|item| !matches!(item, Self::Number(_))) =>
            {
                format!(
                    "[\n{}]",
                    items
                        .iter()
                        .map(|item| format!("  {},\n", indent(&item.nested(), 2)))
                        .collect::<String>()
                )
            }
            Self::Record(fields)
                if inline.width() > WIDTH || fields.iter().any(|(_, value)| value.is_block()) =>
            {
                aligned(fields.iter().map(|(name, value)| (name.clone(), value.text())).collect())
            }
            _ => inline,
        }
    }

    fn is_block(&self) -> bool {
        matches!(self, Self::Table(_)) || !self.warnings().is_empty()
    }

    fn nested(&self) -> String {
        if self.is_block() { self.text() } else { self.inline() }
    }

    /// On one line, as inside a list or a string.
    pub fn inline(&self) -> String {
        match self {
            Self::None => "none".into(),
            Self::Bool(value) => value.to_string(),
            // A reliability must not read as certainty.
            Self::Number(value) if (0.999_99..1.0 - 1e-13).contains(value) => {
                decimal(*value, 3 + (-(1.0 - value).log10()) as usize)
            }
            Self::Number(value) => decimal(*value, DIGITS),
            Self::Text(text) => format!("{text:?}"),
            Self::Description(text) => text.clone(),
            Self::List(items) if items.len() > MOST_ITEMS => {
                let (head, tail) =
                    (Self::List(items[..5].to_vec()).inline(), items[items.len() - 1].inline());
                format!("{}, …, {tail}] ({} items)", head.strip_suffix(']').unwrap_or(&head), items.len())
            }
            Self::List(items) => {
                format!("[{}]", items.iter().map(Self::inline).collect::<Vec<_>>().join(", "))
            }
            Self::Record(fields) => format!("{{{}}}", assignments(fields, Self::inline).join(", ")),
            Self::Result(_) => with_error(self.number("value").unwrap_or(f64::NAN), self.number("error")),
            Self::Table(columns) => Self::Record(
                columns.iter().map(|(name, cells)| (name.clone(), Self::List(cells.clone()))).collect(),
            )
            .inline(),
        }
    }
}

fn assignments(fields: &Fields, text: impl Fn(&Shown) -> String) -> Vec<String> {
    fields.iter().map(|(name, value)| format!("{name} = {}", text(value))).collect()
}

/// The value to the second digit of its error.
fn with_error(value: f64, error: Option<f64>) -> String {
    let Some(error) = error.filter(|&error| error > 0.0) else { return decimal(value, DIGITS) };
    let last_place = error.log10().floor() - 1.0;
    if value.abs() >= 1e-3 && (-9.0..=0.0).contains(&last_place) {
        return format!("{value:.0$} ± {error:.0$}", -last_place as usize);
    }
    let digits = (value.abs().log10().floor() - last_place).clamp(0.0, 12.0) as usize;
    let value = if value == 0.0 { "0".into() } else { format!("{value:.digits$e}") };
    format!("{value} ± {error:.1e}")
}

fn indent(text: &str, width: usize) -> String {
    text.replace('\n', &format!("\n{}", " ".repeat(width)))
}

fn pad(text: &str, width: usize) -> String {
    " ".repeat(width.saturating_sub(text.width()))
}

/// Rows of a name and a text.
fn aligned(rows: Vec<(String, String)>) -> String {
    let width = rows.iter().map(|(name, _)| name.width()).max().unwrap_or(0) + 2;
    let lines = rows.iter().map(|(name, text)| format!("{name}{}{}", pad(name, width), indent(text, width)));
    lines.collect::<Vec<_>>().join("\n")
}

/// Joins items, starting a new line where one would grow too long.
fn wrapped<T: AsRef<str>>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    let (mut text, mut used) = (String::new(), 0);
    for item in items {
        let item = item.as_ref();
        if used > 0 && used + item.width() > WIDTH - 24 {
            (text, used) = (text + separator.trim_end() + "\n", 0);
        } else if used > 0 {
            text += separator;
        }
        text += item;
        used += item.width() + separator.len();
    }
    text
}

/// A record by parameter name, with `k = [a, b]` spread to `k[1] = a, k[2] = b`.
fn by_parameter(record: &Shown) -> Vec<(String, f64)> {
    let Shown::Record(fields) = record else { return Vec::new() };
    let spread = |(name, value): &(String, Shown)| match value {
        Shown::List(items) => {
            (1..).zip(items).map(|(i, item)| (format!("{name}[{i}]"), item.clone())).collect()
        }
        _ => vec![(name.clone(), value.clone())],
    };
    let number = |(name, value)| if let Shown::Number(value) = value { Some((name, value)) } else { None };
    fields.iter().flat_map(spread).filter_map(number).collect()
}

fn listing(items: Vec<String>, most: usize) -> String {
    let more = (items.len() > most).then(|| format!("and {} more", items.len() - most));
    wrapped(items.into_iter().take(most).chain(more), ", ")
}

fn summary(result: &Shown, fields: &Fields) -> String {
    let value = result.number("value").unwrap_or(f64::NAN);
    let shown = result.inline();
    let (rounded, stated) = shown.split_once(" ± ").unwrap_or((&shown, "0"));
    let error = match result.number("error") {
        Some(error) if error > 0.0 && error < value.abs() => {
            format!("{stated} ({}%)", decimal(100.0 * error / value.abs(), 2))
        }
        Some(_) => stated.into(),
        None => "not known".into(),
    };
    let mut rows = vec![("value".to_string(), rounded.to_string()), ("error".into(), error)];
    for (name, value) in fields {
        match (name.as_str(), value) {
            ("value" | "error" | "point", _) | (_, Shown::None) => {}
            ("beta", Shown::Number(beta)) => rows.push((name.clone(), decimal(*beta, 4))),
            ("points", Shown::List(points)) => {
                for (index, point) in points.iter().enumerate().take(MOST_POINTS) {
                    let label = if points.len() == 1 {
                        "design point".into()
                    } else {
                        format!("point {} of {}", index + 1, points.len())
                    };
                    let values = by_parameter(point)
                        .into_iter()
                        .map(|(name, value)| format!("{name} = {}", decimal(value, 4)));
                    rows.push((label, listing(values.collect(), 12)));
                }
            }
            ("importance", shares) => {
                let mut shares = by_parameter(shares);
                shares.sort_by(|a, b| b.1.total_cmp(&a.1));
                rows.push((
                    name.clone(),
                    listing(
                        shares.iter().map(|(name, share)| format!("{name} {:.0}%", 100.0 * share)).collect(),
                        8,
                    ),
                ));
            }
            ("warnings", _) => rows.extend(
                result.warnings().iter().map(|warning| ("warning".into(), wrapped(warning.split(' '), " "))),
            ),
            (_, Shown::Text(text)) => rows.push((name.clone(), wrapped(text.split(' '), " "))),
            (_, Shown::List(items)) => {
                rows.push((name.clone(), listing(items.iter().map(Shown::inline).collect(), 12)))
            }
            _ => rows.push((name.clone(), value.inline())),
        }
    }
    aligned(rows)
}

/// Lines of cells in columns; numbers go to the right and text to the left.
fn grid(rows: &[Vec<String>], left: &[bool], gap: &str) -> Vec<String> {
    let width = |column: usize| rows.iter().map(|row| row[column].width()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..left.len()).map(width).collect();
    let cell = |(column, text): (usize, &String)| match left[column] {
        true => format!("{text}{}", pad(text, widths[column])),
        false => format!("{}{text}", pad(text, widths[column])),
    };
    rows.iter()
        .map(|row| row.iter().enumerate().map(cell).collect::<Vec<_>>().join(gap).trim_end().to_string())
        .collect()
}

fn matrix(rows: &[Shown]) -> Option<String> {
    let cells = |row: &Shown| match row {
        Shown::List(cells)
            if cells.iter().all(|cell| matches!(cell, Shown::Number(_) | Shown::Description(_))) =>
        {
            Some(cells.iter().map(Shown::inline).collect::<Vec<_>>())
        }
        _ => None,
    };
    let rows: Vec<Vec<String>> = rows.iter().map(cells).collect::<Option<_>>()?;
    let columns = rows.first().filter(|_| (2..=MOST_ITEMS).contains(&rows.len()))?.len();
    rows.iter()
        .all(|row| row.len() == columns)
        .then(|| format!("[[{}]]", grid(&rows, &vec![false; columns], ", ").join("],\n [")))
}

/// A result's warnings become footnotes.
fn table(columns: &[(String, Vec<Shown>)]) -> String {
    let (mut notes, length) = (Vec::<&str>::new(), columns.first().map_or(0, |(_, cells)| cells.len()));
    let mut rows = vec![columns.iter().map(|(name, _)| name.clone()).collect::<Vec<_>>()];
    for row in 0..length {
        let mut cells = Vec::new();
        for (name, cell) in columns.iter().map(|(name, cells)| (name, &cells[row])) {
            let mut text = match cell {
                Shown::Text(text) => text.clone(),
                Shown::Number(error) if name == "error" => decimal(*error, 2),
                _ => cell.inline(),
            };
            for warning in cell.warnings() {
                let known = notes.iter().position(|note| *note == warning).unwrap_or(notes.len());
                notes.extend((known == notes.len()).then_some(warning));
                text += &format!(" [{}]", known + 1);
            }
            cells.push(text);
        }
        rows.push(cells);
    }
    let left: Vec<bool> = columns
        .iter()
        .map(|(_, cells)| matches!(cells.first(), Some(Shown::Text(_) | Shown::Description(_))))
        .collect();
    let mut lines = grid(&rows, &left, "   ");
    lines.insert(1, "─".repeat(lines[0].width()));
    lines.extend(
        (1..).zip(notes).map(|(number, note)| {
            format!("[{number}] warning: {}", indent(&wrapped(note.split(' '), " "), 4))
        }),
    );
    lines.join("\n")
}
