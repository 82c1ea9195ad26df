//! What the header of a record says of its length and its time step.

use super::Damage;
use super::cells::{Dialect, lines};
use super::number::number;

/// Each with its line.
#[derive(Default)]
pub struct Header {
    pub count: Option<(usize, usize)>,
    pub dt: Option<(f64, usize)>,
    /// A count in prose, which is only held against a file that is shorter.
    pub at_least: Option<(usize, usize)>,
}

pub fn count(value: f64, line: usize) -> Result<Option<(usize, usize)>, Damage> {
    match value >= 0.0 && value.fract() == 0.0 {
        true => Ok(Some((value as usize, line))),
        false => Err(Damage::at(line, format!("{value} stands where the number of values should"))),
    }
}

/// The number that a text starts with, and the rest. A comma is a decimal one only after 0 or nothing.
fn leading(text: &str) -> Option<(f64, &str)> {
    let comma = text.trim_start_matches(['0', '-']).starts_with(',');
    let ends = text.char_indices().map(|(i, c)| i + c.len_utf8()).take(30).collect::<Vec<_>>();
    ends.into_iter().rev().find_map(|end| Some((number(&text[..end], comma)?, text[end..].trim_start())))
}

/// The number right after a label, as in `DT= .01` or `dt,0.01`; `Some(None)` for a label with `=` and no number.
fn labelled<'t>(text: &'t str, labels: &[&str]) -> Option<Option<(f64, &'t str)>> {
    let places = labels.iter().flat_map(|label| text.match_indices(label));
    places.filter(|(start, _)| !text[..*start].ends_with(char::is_alphanumeric)).find_map(|(start, label)| {
        let rest = text[start + label.len()..].trim_start_matches([' ', '\t', '"']);
        let rest = ["(s)", "(sec)", "[s]"]
            .iter()
            .find_map(|unit| rest.strip_prefix(unit))
            .unwrap_or(rest)
            .trim_start();
        let padding = [' ', '\t', '"', ';'];
        match rest.strip_prefix(['=', ':']) {
            // A spreadsheet may have put the number in the next cell.
            Some(value) => {
                let next =
                    value.strip_prefix(',').filter(|next| !next.starts_with('0') || next.starts_with("0."));
                Some(leading(next.unwrap_or(value).trim_start_matches(padding)))
            }
            None => leading(rest.strip_prefix(',').unwrap_or(rest).trim_start_matches(padding)).map(Some),
        }
    })
}

impl Header {
    /// From the labels in the lines before `end`.
    pub fn of_titles(text: &str, end: usize) -> Result<Self, Damage> {
        let mut header = Self::default();
        for (line, text) in lines(text).take_while(|(line, _)| *line < end) {
            let text = text.to_lowercase();
            // Old PEER files put the labels last: `4096 .01 NPTS, DT`.
            let old = text
                .split_once("npts")
                .filter(|(_, rest)| rest.trim_start_matches([',', ' ', ';', '\t']).starts_with("dt"));
            if let Some((points, rest)) =
                old.and_then(|(numbers, _)| leading(numbers.trim_start_matches([' ', '\t', '"'])))
            {
                let dt = leading(rest).or_else(|| leading(rest.trim_start_matches([',', ';', ' '])));
                let dt = dt.ok_or_else(|| Damage::at(line, "this header lacks its time step"))?.0;
                (header.count, header.dt) = (count(points, line)?, Some((dt, line)));
                continue;
            }
            match labelled(&text, &["dt", "time step", "timestep"]) {
                Some(Some((dt, unit))) if unit.starts_with("ms") => header.dt = Some((1e-3 * dt, line)),
                Some(Some((_, unit))) if unit.starts_with(['/', '*', 'm']) || unit.starts_with("hz") => {
                    return Err(Damage::at(line, "the time step is not a plain number of seconds"));
                }
                Some(Some((dt, _))) => header.dt = header.dt.or(Some((dt, line))),
                _ => {}
            }
            if let Some(points) = labelled(&text, &["npts"]) {
                header.count = count(
                    points.ok_or_else(|| Damage::at(line, "this header lacks its number of values"))?.0,
                    line,
                )?;
            }
            let before = text
                .split_once(" points")
                .and_then(|(before, _)| before.rsplit([' ', '#', '%']).next()?.parse().ok());
            let prose = labelled(&text, &["number of points", "number of samples"])
                .flatten()
                .map(|(points, _)| points as usize);
            header.at_least = header.at_least.or(prose.or(before).map(|points| (points, line)));
        }
        Ok(header)
    }

    /// That of a USGS SMC file, and the line that its values start on. It has eleven lines of text, 48 whole
    /// numbers in six lines, 50 others in ten, and then comments.
    pub fn of_smc(text: &str) -> Option<Result<(Self, usize), Damage>> {
        let lines: Vec<(usize, &str)> = lines(text).take(1000).collect();
        let block = |first: usize, rows: usize, width: usize, field: usize| -> Option<Vec<f64>> {
            let row = |&(_, text): &(usize, &str)| {
                let read = |cell: &str| number(cell.trim(), cell.contains(','));
                let spaced =
                    Dialect::SPACES.split(text).iter().map(|cell| read(cell)).collect::<Option<Vec<_>>>();
                let fixed = || {
                    text.trim_end()
                        .as_bytes()
                        .chunks(field)
                        .map(|cell| read(str::from_utf8(cell).ok()?))
                        .collect()
                };
                spaced
                    .filter(|row| row.len() == width)
                    .or_else(fixed)
                    .filter(|row: &Vec<f64>| row.len() == width)
            };
            lines
                .get(first..first + rows)?
                .iter()
                .map(row)
                .collect::<Option<Vec<_>>>()
                .map(|rows| rows.concat())
        };
        let (first, whole, real) =
            (1..20).find_map(|first| Some((first, block(first, 6, 8, 10)?, block(first + 6, 10, 5, 15)?)))?;
        let (count_line, rate_line) = (lines[first + 2].0, lines[first + 6].0);
        if real[1] > 1e38 {
            let damage = Damage::at(rate_line, "the header has no sampling rate, which marks uneven times");
            return Some(Err(damage.help("use the corrected record")));
        }
        let comments =
            lines[first + 16..].iter().take_while(|(_, text)| text.trim_start().starts_with('|')).count();
        let header = |count| Self { count, dt: Some((real[1].recip(), rate_line)), at_least: None };
        Some(count(whole[16], count_line).map(|count| (header(count), lines[first + 15 + comments].0 + 1)))
    }
}
