//! Ground motion records: PEER's AT2, the USGS's SMC, and plain text or CSV.

use super::cells::{Damage, Dialect, Row, is_comment, lines, number};

pub struct Record {
    pub dt: f64,
    pub values: Vec<f64>,
}

/// What a header says, and on which line.
#[derive(Default)]
struct Header {
    count: Option<(usize, usize)>,
    dt: Option<(f64, usize)>,
}

/// `dt` is the caller's time step, which must agree with any that the file gives.
pub fn parse(text: &str, dt: Option<f64>) -> Result<Record, Damage> {
    let (header, mut values) = match smc(text).or_else(|| at2(text)).transpose()? {
        Some((header, first)) => {
            let dialect = Dialect { separator: None, decimal_comma: false };
            let data: String = (1..)
                .zip(text.lines())
                .flat_map(|(line, text)| [if line >= first { text } else { "" }, "\n"])
                .collect();
            let dialect = if data.contains([',', ';']) { Dialect::of(&data) } else { dialect };
            let rows = dialect.rows(&data);
            let values =
                if rows.is_empty() { Vec::new() } else { flattened(dialect, dialect.body(&rows)?.0)? };
            (header, values)
        }
        None => columns(text)?,
    };
    if let Some((count, line)) = header.count {
        // PEER fills the last line up with zeros.
        let spare = values.get(count..).filter(|spare| {
            spare.iter().all(|&(value, at)| value == 0.0 && at == values[count.max(1) - 1].1)
        });
        if spare.is_none() {
            let place = values.get(count).or(values.last()).map_or(line, |value| value.1);
            let only = if values.len() < count { "only " } else { "" };
            return Err(Damage::at(
                place,
                format!(
                    "the header on line {line} promises {count} values, but there are {only}{}",
                    values.len()
                ),
            ));
        }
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
                .help("leave `dt` out"));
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
    Ok(Record { dt, values: values.into_iter().map(|(value, _)| value).collect() })
}

/// Values row by row, each with its line. Only the last row may be short.
fn flattened(dialect: Dialect, rows: &[Row]) -> Result<Vec<(f64, usize)>, Damage> {
    let mut values = Vec::new();
    for (index, row) in rows.iter().enumerate() {
        let (numbers, width) = (dialect.numbers(row)?, rows[0].cells.len());
        if numbers.len() > width || (numbers.len() < width && index + 1 < rows.len()) {
            return Err(Damage::at(
                row.line,
                format!(
                    "this row has {} values, but line {} has {width}, so a cell is empty or missing",
                    numbers.len(),
                    rows[0].line
                ),
            ));
        }
        values.extend(numbers.into_iter().map(|value| (value, row.line)));
    }
    Ok(values)
}

/// The numbers among the words of a header's line.
fn numbers_in(text: &str) -> impl Iterator<Item = f64> {
    let words = text
        .split(|c: char| c.is_whitespace() || "=:;\"".contains(c))
        .map(|word| word.trim_matches(',').trim_end_matches(char::is_alphabetic));
    words.flat_map(|word| match number(word, word.starts_with("0,")) {
        Some(number) => vec![number],
        None => word
            .split(',')
            .filter_map(|part| number(part.trim_end_matches(char::is_alphabetic), false))
            .collect(),
    })
}

fn count(value: f64, line: usize) -> Result<Option<(usize, usize)>, Damage> {
    match value >= 0.0 && value.fract() == 0.0 {
        true => Ok(Some((value as usize, line))),
        false => Err(Damage::at(line, format!("{value} stands where the number of values should"))),
    }
}

/// `NPTS= 5372, DT= .01 SEC`, or in old files `5372 .01 NPTS, DT`; and the line that the values start on.
fn at2(text: &str) -> Option<Result<(Header, usize), Damage>> {
    let is_header = |text: &str| text.contains("npts") && text.contains("dt");
    let (line, text) = lines(text)
        .take(100)
        .map(|(line, text)| (line, text.to_lowercase()))
        .find(|(_, text)| is_header(text) && !is_comment(text))?;
    let after = |label: &str| numbers_in(text.split_once(label)?.1).next();
    let mut leading = numbers_in(text.split_once("npts")?.0);
    let pair = after("npts").zip(after("dt")).or_else(|| leading.next().zip(leading.next()));
    let header = pair.ok_or_else(|| {
        Damage::at(line, "this header lacks the number of values (NPTS) or the time step (DT)")
    });
    Some(header.and_then(|(points, dt)| {
        Ok((Header { count: count(points, line)?, dt: Some((dt, line)) }, line + 1))
    }))
}

/// Eleven lines of text, 48 whole numbers in six, 50 others in ten, and then comments.
fn smc(text: &str) -> Option<Result<(Header, usize), Damage>> {
    let lines: Vec<(usize, &str)> = lines(text).take(1000).collect();
    let block = |first: usize, rows: usize, width: usize, field: usize| -> Option<Vec<f64>> {
        let row = |&(_, text): &(usize, &str)| {
            let spaced = Dialect::SPACES
                .split(text)
                .iter()
                .map(|cell| number(cell, false))
                .collect::<Option<Vec<_>>>();
            let fixed = || {
                text.trim_end()
                    .as_bytes()
                    .chunks(field)
                    .map(|cell| number(str::from_utf8(cell).ok()?.trim(), false))
                    .collect()
            };
            spaced.filter(|row| row.len() == width).or_else(fixed).filter(|row: &Vec<f64>| row.len() == width)
        };
        lines.get(first..first + rows)?.iter().map(row).collect::<Option<Vec<_>>>().map(|rows| rows.concat())
    };
    let (first, whole, real) =
        (1..20).find_map(|first| Some((first, block(first, 6, 8, 10)?, block(first + 6, 10, 5, 15)?)))?;
    let (count_line, rate_line) = (lines[first + 2].0, lines[first + 6].0);
    if real[1] > 1e38 {
        return Some(Err(Damage::at(rate_line, "the header has no sampling rate, so the times are uneven")
            .help("use the corrected record")));
    }
    let comments =
        lines[first + 16..].iter().take_while(|(_, text)| text.trim_start().starts_with('|')).count();
    let start = lines[first + 15 + comments].0 + 1;
    Some(
        count(whole[16], count_line)
            .map(|count| (Header { count, dt: Some((real[1].recip(), rate_line)) }, start)),
    )
}

/// One column, times and values, or values row by row; perhaps below a count and a time step.
fn columns(text: &str) -> Result<(Header, Vec<(f64, usize)>), Damage> {
    let dialect = Dialect::of(text);
    let rows = dialect.rows(text);
    let (mut body, titles) = dialect.body(&rows)?;
    let mut header = Header::default();
    for (line, text) in lines(text).take_while(|(line, _)| *line < body[0].line) {
        let text = text.to_lowercase().replace(['"', ' ', '\t'], "");
        let after = |labels: &[&str]| {
            labels.iter().find_map(|label| {
                let (before, rest) = text.split_once(label)?;
                let value = rest.strip_prefix(['=', ':'])?;
                let unit = value.trim_start_matches(|c: char| c.is_ascii_digit() || ".,+-".contains(c));
                // `ms` would need converting, and `width=` is no `dt=`.
                (!unit.starts_with('m') && !before.ends_with(char::is_alphabetic))
                    .then(|| numbers_in(&value[..value.len() - unit.len() + exponent(unit)]).next())?
            })
        };
        header.dt = header.dt.or(after(&["dt", "timestep"]).map(|dt| (dt, line)));
        header.count = header.count.or(after(&["npts"]).map_or(Ok(None), |points| count(points, line))?);
    }
    if let &[points, dt] = dialect.numbers(&body[0])?.as_slice()
        && points >= 2.0
        && points.fract() == 0.0
        && dt > 0.0
        && body.get(1).is_some_and(|next| {
            next.cells.len() != 2 || dialect.number(&next.cells[0]).is_some_and(|time| time < points)
        })
    {
        (header, body) =
            (Header { count: count(points, body[0].line)?, dt: Some((dt, body[0].line)) }, &body[1..]);
    }
    let (values, width) = (flattened(dialect, body)?, body[0].cells.len());
    let firsts: Vec<(f64, usize)> = values.iter().step_by(width).copied().collect();
    let rising = firsts.windows(2).filter(|pair| pair[1].0 > pair[0].0).count();
    let is_named = titles.last().is_some_and(|title| {
        title.cells.len() == width && width > 1 && !title.cells[0].is_empty() && dialect.separator.is_some()
    });
    let is_timed = firsts.len() > 1 && 10 * rising >= 8 * (firsts.len() - 1);
    if width == 1
        || !(is_timed || is_named || width == 2)
        || (width > 2 && firsts.len() < 4 && !is_named)
        || header.count.is_some_and(|(count, _)| count == values.len())
    {
        return Ok((header, values));
    }
    if width > 2 {
        return Err(Damage::at(
            body[0].line,
            format!("there are {width} columns, and it is not clear which is the record"),
        )
        .help("choose one with `read_table` or `read_matrix`, and pass it to `record(values, dt)`"));
    }
    if values.len() % 2 == 1 {
        return Err(Damage::at(body[body.len() - 1].line, "the cell in column 2 is empty"));
    }
    let dt = spacing(&firsts, body, dialect)?;
    match header.dt {
        Some((own, line)) if (own - dt).abs() > 1e-3 * dt => {
            Err(Damage::at(line, format!("the header's time step is {own}, but the times are {dt} apart")))
        }
        own => Ok((
            Header { dt: own.or(Some((dt, body[1].line))), ..header },
            values.into_iter().skip(1).step_by(2).collect(),
        )),
    }
}

/// The length of an exponent that starts the text.
fn exponent(text: &str) -> usize {
    let digits = text
        .strip_prefix(['e', 'd'])
        .map(|rest| rest.trim_start_matches(['+', '-']))
        .filter(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
    digits.map_or(0, |digits| text.len() - digits.trim_start_matches(|c: char| c.is_ascii_digit()).len())
}

/// The step of times that are even but for the rounding of their last digit.
fn spacing(times: &[(f64, usize)], rows: &[Row], dialect: Dialect) -> Result<f64, Damage> {
    let [first, .., last] = times else { return Err(Damage::whole("holds fewer than two values")) };
    let mut steps: Vec<f64> = times.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    let usual = *steps.select_nth_unstable_by((times.len() - 2) / 2, f64::total_cmp).1;
    let decimals = |row: &Row| {
        let cell = row.cells[0].to_lowercase().replace('d', "e");
        let (digits, power) =
            cell.split_once('e').map_or((&*cell, 0), |(digits, power)| (digits, power.parse().unwrap_or(0)));
        digits
            .split_once(if dialect.decimal_comma { ',' } else { '.' })
            .map_or(0, |(_, decimals)| decimals.len() as i32)
            .saturating_sub(power)
    };
    let digit =
        10f64.powi(-rows[rows.len() - rows.len().div_ceil(4)..].iter().map(decimals).max().unwrap_or(0));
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
