//! An estimator's result as text: the value, its error and warnings, and the design points.

use super::layout::{ACCENT, BOLD, Body, Style, aligned, bar, pad, prose, wrapped};
use super::{Fields, Shown};
use crate::formula::decimal;
use crate::numerics::SortByNumber;
use unicode_width::UnicodeWidthStr;

// These keep a result to about one screen. Its fields still hold everything.
const MAX_POINTS: usize = 4;
const MAX_PARAMETERS: usize = 10;
const MAX_LISTED: usize = 12;

/// Significant digits of β and of the coordinates of a design point.
const DIGITS: usize = 4;
/// The columns that an importance such as `  100% ` takes before its bar.
const PERCENTAGE_WIDTH: usize = 7;
const MAX_BAR_WIDTH: usize = 20;

/// A record by parameter name, with `k = [a, b]` spread to `k[1] = a, k[2] = b`.
fn by_parameter(record: &Shown) -> Vec<(String, f64)> {
    let Shown::Record(fields) = record else { return Vec::new() };
    let flatten = |(name, value): &(String, Shown)| match value {
        Shown::List(items) => {
            (1..).zip(items).map(|(i, item)| (format!("{name}[{i}]"), item.clone())).collect()
        }
        _ => vec![(name.clone(), value.clone())],
    };
    let number = |(name, value)| if let Shown::Number(value) = value { Some((name, value)) } else { None };
    fields.iter().flat_map(flatten).filter_map(number).collect()
}

fn listing(items: Vec<String>) -> Body<'static> {
    let more = (items.len() > MAX_LISTED).then(|| format!("and {} more", items.len() - MAX_LISTED));
    Box::new(move |style| wrapped(items.iter().take(MAX_LISTED).chain(&more), ", ", style.width))
}

fn assignment((name, value): &(String, f64)) -> String {
    format!("{name} = {}", decimal(*value, DIGITS))
}

/// One parameter a line, the most important first, each with the bar of its importance.
fn with_bars(point: &Shown, importance: &Shown, style: Style) -> String {
    let mut rows: Vec<_> = by_parameter(point)
        .into_iter()
        .zip(by_parameter(importance))
        .map(|(parameter, (_, share))| (parameter, share))
        .collect();
    rows.sort_by_number(|a| -a.1);
    let rest = rows.split_off(if rows.len() > MAX_PARAMETERS + 1 { MAX_PARAMETERS } else { rows.len() });
    let mut rows: Vec<(String, f64)> =
        rows.iter().map(|(parameter, share)| (assignment(parameter), *share)).collect();
    rows.extend(
        (!rest.is_empty()).then(|| (format!("{} more", rest.len()), rest.iter().map(|row| row.1).sum())),
    );
    let width = rows.iter().map(|row| row.0.width()).max().unwrap_or(0);
    let room = style.width.saturating_sub(width + PERCENTAGE_WIDTH).min(MAX_BAR_WIDTH);
    let line = |(text, share): &(String, f64)| {
        format!(
            "{text}{} {:4.0}% {}",
            pad(text, width),
            100.0 * share,
            style.paint(ACCENT, &bar(*share, room))
        )
        .trim_end()
        .to_string()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub(super) fn summary(result: &Shown, fields: &Fields, style: Style) -> String {
    let (value, shown) = (result.number("value").unwrap_or(f64::NAN), result.inline());
    let (rounded, stated) = shown.split_once(" ± ").unwrap_or((&shown, "0"));
    let assumptions = result.assumptions();
    let error = match result.number("error") {
        Some(0.0) if !assumptions.is_empty() => "not known: all of it lies in what is assumed".into(),
        Some(error) if error > 0.0 && error < value.abs() => {
            format!("{stated} ({}%)", decimal(100.0 * error / value.abs(), 2))
        }
        Some(_) => stated.into(),
        None => "not known".into(),
    };
    let words = |text: String| -> Body { Box::new(move |style| prose(&text, style.width)) };
    let mut rows: Vec<(String, Body)> =
        vec![("value".into(), Box::new(|style| style.paint(BOLD, rounded))), ("error".into(), words(error))];
    for (name, value) in fields {
        match (name.as_str(), value) {
            ("value" | "error" | "point" | "importance" | "alpha", _) | (_, Shown::None) => {}
            ("beta", Shown::Number(beta)) => rows.push((name.clone(), words(decimal(*beta, DIGITS)))),
            ("points", Shown::List(points)) => {
                for (index, point) in points.iter().enumerate().take(MAX_POINTS) {
                    let label = if points.len() == 1 {
                        "design point".into()
                    } else {
                        format!("point {} of {}", index + 1, points.len())
                    };
                    let body: Body = match result.field("importance").filter(|_| index == 0) {
                        Some(importance) => Box::new(|style| with_bars(point, importance, style)),
                        None => listing(by_parameter(point).iter().map(assignment).collect()),
                    };
                    rows.push((label, body));
                }
            }
            ("assumptions", _) => rows
                .extend((!assumptions.is_empty()).then(|| ("assumes".into(), words(assumptions.join("; "))))),
            ("warnings", _) => rows.extend(
                result.warnings().into_iter().map(|warning| ("warning".into(), words(warning.into()))),
            ),
            (_, Shown::Text(text)) => rows.push((name.clone(), words(text.clone()))),
            (_, Shown::List(items)) => {
                rows.push((name.clone(), listing(items.iter().map(Shown::inline).collect())))
            }
            _ => rows.push((name.clone(), words(value.inline()))),
        }
    }
    aligned(&rows, style)
}
