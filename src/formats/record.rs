//! Ground motion records: PEER's AT2, the USGS's SMC, and plain text or CSV.

use super::Damage;
use super::cells::{Dialect, Row};
use super::header::{Header, count};

pub struct Record {
    pub dt: f64,
    pub values: Vec<f64>,
    /// A line that is empty within a single column, where it may be a value that is missing.
    pub gap: Option<usize>,
}

/// Values, each with its line.
type Values = Vec<(f64, usize)>;

/// `dt` is the caller's time step, which must agree with any that the file gives.
pub fn parse(text: &str, dt: Option<f64>) -> Result<Record, Damage> {
    let (header, mut values, width) = samples(text)?;
    let short = |(count, line): (usize, usize), values: &Values| {
        let (place, only) = (
            values.get(count).or(values.last()).map_or(line, |value| value.1),
            if values.len() < count { "only " } else { "" },
        );
        Damage::at(
            place,
            format!(
                "the header on line {line} promises {count} values, but there are {only}{}",
                values.len()
            ),
        )
    };
    if let Some(promise @ (count, _)) =
        header.count.or(header.at_least.filter(|(count, _)| values.len() < *count))
    {
        // PEER fills the last line up with zeros.
        let is_padding = |spare: &&[(f64, usize)]| {
            spare.iter().all(|&(value, line)| value == 0.0 && line == values[count.max(1) - 1].1)
        };
        values.get(count..).filter(is_padding).ok_or_else(|| short(promise, &values))?;
        values.truncate(count);
    }
    if values.len() < 2 {
        return Err(Damage::whole("holds fewer than two values"));
    }
    let dt = match (header.dt, dt) {
        (Some((own, line)), _) if !(own > 0.0 && own.is_finite()) => {
            return Err(Damage::at(line, format!("the time step must be positive, but is {own}")));
        }
        (Some((own, line)), Some(given)) if (own - given).abs() > 1e-4 * own => {
            return Err(Damage::at(line, format!("the file's time step is {own}, but `dt` is {given}"))
                .help("leave `dt` out; to stretch the record, pass its `.values` to `record(values, dt)`"));
        }
        (Some((dt, _)), None) | (_, Some(dt)) => dt,
        (None, None) => {
            return Err(Damage::at(
                values[0].1,
                "the values start here, but no header or column of times gives their time step",
            )
            .help("give it, as in `read_record(…, dt = 0.01)`"));
        }
    };
    let strides = || values.windows(2).map(|pair| pair[1].1 - pair[0].1);
    let gap = strides()
        .position(|stride| Some(stride) > strides().take(50).min())
        .filter(|_| width == 1 && header.count.is_none());
    Ok(Record {
        dt,
        gap: gap.map(|before| values[before].1 + 1),
        values: values.into_iter().map(|(value, _)| value).collect(),
    })
}

/// The header, the values, and how many cells a row has.
fn samples(text: &str) -> Result<(Header, Values, usize), Damage> {
    let smc = Header::of_smc(text).transpose()?;
    let start = smc.as_ref().map_or(1, |smc| smc.1);
    let data: String = (1..)
        .zip(text.lines())
        .flat_map(|(line, text)| [if line >= start { text } else { "" }, "\n"])
        .collect();
    let dialect = Dialect::of(&data);
    let mut rows = dialect.rows(&data)?;
    let is_indexed = dialect.drop_index(&mut rows);
    drop_remarks(dialect, &mut rows);
    let (titles, mut body) = match dialect.body(&rows[usize::from(is_indexed)..]) {
        Ok((titles, body)) => (if is_indexed { &rows[..1] } else { titles }, body),
        Err(damage) => {
            let header = smc.map_or_else(|| Header::of_titles(text, usize::MAX), |smc| Ok(smc.0))?;
            return if header.count.is_some() { Ok((header, Vec::new(), 0)) } else { Err(damage) };
        }
    };
    if let Some((header, _)) = smc {
        return Ok((header, flattened(dialect, body)?, 0));
    }
    let mut header = Header::of_titles(text, body[0].line)?;
    if header.count.is_none() {
        body = &body[leading_numbers(dialect, body, &mut header)?..];
    }
    let width = body[0].cells.len();
    let names = titles.last().filter(|title| {
        title.cells.len() == width && width > 1 && dialect.separator.is_some() && header.count.is_none()
    });
    let rises = |cells: Vec<Option<&String>>| {
        let numbers: Vec<Option<f64>> = cells.into_iter().map(|cell| dialect.number(cell?)).collect();
        10 * numbers.windows(2).filter(|pair| pair[1] > pair[0]).count() >= 8 * (numbers.len() - 1)
    };
    let column_rises = |column: usize| rises(body.iter().map(|row| row.cells.get(column)).collect());
    let named = |starts: &[&str]| {
        let is_one = |column: &usize| {
            names.is_some_and(|names| {
                starts.iter().any(|start| names.cells[*column].to_lowercase().starts_with(start))
            })
        };
        Some((0..width).filter(is_one).collect::<Vec<_>>())
            .filter(|found| found.len() == 1)
            .map(|found| found[0])
    };
    let is_full = header.count.is_some_and(|(count, _)| count > body.len() * (width - 1));
    let (time, value) = match (named(&["time"]), width) {
        (time, 2) if !is_full || (body.len() > 3 && column_rises(0)) => {
            (time.unwrap_or(0), 1 - time.unwrap_or(0))
        }
        (Some(time), _) if let Some(value) = named(&["acc"]) => (time, value),
        (_, 3..)
            if header.count.is_none()
                && (names.is_some()
                    || (body.len() > 3 && column_rises(0))
                    || runs_down_columns(dialect, body)
                    || (body.len() == 2
                        && width > 10
                        && rises(body[0].cells.iter().map(Some).collect()))) =>
        {
            return Err(Damage::at(
                body[0].line,
                "there are several series here, and it is not clear which is the record",
            )
            .help("choose one with `read_table` or `read_matrix`, and pass it to `record(values, dt)`"));
        }
        _ => return Ok((header, flattened(dialect, body)?, width)),
    };
    if let Some(row) = body.iter().find(|row| row.cells.len() > width) {
        return Err(uneven_row(row, &body[0]));
    }
    let column = |column: usize| {
        body.iter().map(|row| Ok((dialect.read(row, column)?, row.line))).collect::<Result<Values, Damage>>()
    };
    let (times, values) = (column(time)?, column(value)?);
    let in_ms = names.is_some_and(|names| {
        names.cells[time].to_lowercase().split(|c: char| !c.is_alphabetic()).any(|word| word == "ms")
    });
    let dt = spacing(&times, body.iter().map(|row| row.cells[time].as_str()).collect(), dialect)?
        / if in_ms { 1e3 } else { 1.0 };
    match header.dt {
        Some((own, line)) if (own - dt).abs() > 1e-3 * dt => {
            Err(Damage::at(line, format!("the header's time step is {own}, but the times are {dt} apart")))
        }
        own => Ok((Header { dt: own.or(Some((dt, body[1].line))), ..header }, values, width)),
    }
}

/// Whether values are much closer to those below them than to those beside them, as components are.
fn runs_down_columns(dialect: Dialect, body: &[Row]) -> bool {
    let numbers = |row| dialect.numbers(row).unwrap_or_default();
    let (width, values) = (body[0].cells.len(), body.iter().flat_map(numbers).collect::<Vec<_>>());
    let roughness = |lag: usize| values.windows(lag + 1).map(|run| (run[lag] - run[0]).powi(2)).sum::<f64>();
    body.len() >= 20 && roughness(width) < 0.5 * roughness(1)
}

/// Drops the columns on the right that hold words all the way down.
fn drop_remarks(dialect: Dialect, rows: &mut [Row]) {
    let numbers = |row: &Row| {
        row.cells.iter().rposition(|cell| dialect.number(cell).is_some()).map_or(0, |last| last + 1)
    };
    let width = rows.iter().map(numbers).max().unwrap_or(0);
    if dialect.separator.is_some()
        && width > 1
        && 2 * rows.iter().filter(|row| numbers(row) == width && row.cells.len() > width).count() > rows.len()
    {
        rows.iter_mut().for_each(|row| row.cells.truncate(width));
    }
}

/// Reads a count, or a count and a time step, that stand above the values without labels; and gives their rows.
fn leading_numbers(dialect: Dialect, body: &[Row], header: &mut Header) -> Result<usize, Damage> {
    let [first, next, ..] = body else { return Ok(0) };
    let (numbers, rest) =
        (dialect.numbers(first)?, body[1..].iter().map(|row| row.cells.len()).sum::<usize>());
    let is_whole = first.cells[0].bytes().all(|byte| byte.is_ascii_digit());
    let (dt, rows) = match numbers[..] {
        [points, dt]
            if points >= 2.0
                && points.fract() == 0.0
                && dt > 0.0
                && (next.cells.len() != 2 || dialect.read(next, 0)? < points) =>
        {
            (Some((dt, first.line)), 1)
        }
        [points]
            if is_whole
                && points >= 2.0
                && body[1..].iter().flat_map(|row| &row.cells).any(|cell| cell.contains(['.', ','])) =>
        {
            let largest = body[1..]
                .iter()
                .filter_map(|row| dialect.number(row.cells.last()?))
                .fold(0.0, |most, value| value.abs().max(most));
            if points == rest as f64 || (next.cells.len() == 2 && points == (body.len() - 1) as f64) {
                (None, 1)
            } else if next.cells.len() == 1
                && body.len() > 2
                && [rest - 1, body.len() - 2].contains(&(points as usize))
            {
                (Some((dialect.read(next, 0)?, next.line)), 2)
            } else if points > 3.0 * largest {
                return Err(Damage::at(
                    first.line,
                    format!("{points} is neither like the {rest} values after it, nor their number"),
                )
                .help("if it is a title, start its line with #"));
            } else {
                return Ok(0);
            }
        }
        _ => return Ok(0),
    };
    (header.count, header.dt) = (count(numbers[0], first.line)?, dt.or(header.dt));
    Ok(rows)
}

fn uneven_row(row: &Row, first: &Row) -> Damage {
    let cause = format!(
        "this row has {} values, but line {} has {}, so a cell is empty or missing",
        row.cells.len(),
        first.line,
        first.cells.len()
    );
    Damage::at(row.line, cause)
}

/// Values row by row. Only the last row may be short.
fn flattened(dialect: Dialect, rows: &[Row]) -> Result<Values, Damage> {
    let (mut values, last) = (Vec::new(), &rows[rows.len() - 1]);
    for row in rows {
        let (numbers, width) = (dialect.numbers(row)?, rows[0].cells.len());
        if numbers.len() > width || (numbers.len() < width && row.line < last.line) {
            return Err(uneven_row(row, &rows[0]));
        }
        values.extend(numbers.into_iter().map(|value| (value, row.line)));
    }
    // A file that was cut short may end inside a number, which then loses its exponent.
    let exponent = |cell: &String| cell.rfind(char::is_alphabetic).map(|letter| cell.len() - letter);
    let mut lengths = rows.iter().flat_map(|row| &row.cells).rev().map(exponent);
    let (own, usual) = (lengths.next().flatten(), lengths.next().flatten());
    if own < usual
        && values.len() > 2
        && values[values.len() - 1].0 != 0.0
        && lengths.all(|length| length == usual)
    {
        return Err(Damage::at(
            last.line,
            "the last value lacks the exponent that all others have, so the file seems cut short",
        ));
    }
    Ok(values)
}

/// The step of times that are even but for the rounding of their last digit.
fn spacing(times: &[(f64, usize)], texts: Vec<&str>, dialect: Dialect) -> Result<f64, Damage> {
    let [first, .., last] = times else { return Err(Damage::whole("holds fewer than two values")) };
    let mut steps: Vec<f64> = times.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    let usual = *steps.select_nth_unstable_by((times.len() - 2) / 2, f64::total_cmp).1;
    let decimals = |cell: &&str| {
        let cell = cell.to_lowercase().replace('d', "e");
        let (digits, power) =
            cell.split_once('e').map_or((&*cell, 0), |(digits, power)| (digits, power.parse().unwrap_or(0)));
        digits
            .split_once(if dialect.decimal_comma { ',' } else { '.' })
            .map_or(0, |(_, decimals)| decimals.len() as i32)
            .saturating_sub(power)
    };
    let digit =
        0.1f64.powi(texts[texts.len() - texts.len().div_ceil(4)..].iter().map(decimals).max().unwrap_or(0));
    // A step of one or two units of the last digit cannot be told from a row that is missing.
    let slack = (if usual > 2.5 * digit { 1.01 * digit } else { 0.0 } + 3e-7 * last.0.abs())
        .max(1e-3 * usual)
        .min(0.4 * usual);
    let mean = (last.0 - first.0) / (times.len() - 1) as f64;
    let jumps =
        (1..times.len()).find(|&k| usual <= 0.0 || (times[k].0 - times[k - 1].0 - usual).abs() > slack);
    let strays = || {
        (1..times.len()).find(|&k| (times[k].0 - first.0 - k as f64 * mean).abs() > slack.max(0.02 * mean))
    };
    if let Some(k) = jumps.or_else(strays) {
        return Err(Damage::at(
            times[k].1,
            format!("the times are uneven: {} follows {}", times[k].0, times[k - 1].0),
        )
        .help("the first of two columns holds times that rise in equal steps"));
    }
    // 31.18 / 1559 is 0.02 only to rounding.
    let short: f64 = format!("{mean:.9e}").parse().unwrap_or(mean);
    Ok(if (short - mean).abs() < 1e-13 * mean { short } else { mean })
}
