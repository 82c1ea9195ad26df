//! Lines of text as rows of cells, and which of those rows are the data.

use super::Damage;
use super::number::{apart, excerpt, is_gap, is_garbled, number};

#[derive(Clone, Copy, PartialEq)]
pub struct Dialect {
    /// `None` for runs of spaces.
    pub separator: Option<char>,
    pub decimal_comma: bool,
}

#[derive(Clone)]
pub struct Row {
    pub line: usize,
    /// Without the empty ones at the end.
    pub cells: Vec<String>,
}

/// The lines that hold something, with their numbers.
pub fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty())
}

/// A spreadsheet's `#DIV/0!` is none, nor is a row labelled `#1`.
pub fn is_comment(line: &str) -> bool {
    let line = line.trim_start().trim_start_matches('"');
    let first = line.split([',', ';', '\t', '"']).next().unwrap_or(line).trim_end();
    let is_label = first.len() > 1
        && first.len() < line.len()
        && first.strip_prefix('#').is_some_and(|rest| rest.bytes().all(|byte| byte.is_ascii_digit()));
    let is_overflow = (4..=20).contains(&first.len()) && first.bytes().all(|byte| byte == b'#');
    (line.starts_with(['#', '%', '!']) || line.starts_with("//"))
        && !is_gap(first)
        && !is_label
        && !is_overflow
}

impl Dialect {
    pub const SPACES: Self = Self { separator: None, decimal_comma: false };

    /// The dialect in which most of the text reads as numbers.
    pub fn of(text: &str) -> Self {
        let all: Vec<&str> =
            lines(text).map(|(_, line)| line.trim_end()).filter(|line| !is_comment(line)).collect();
        let sample: Vec<&str> =
            all.iter().take(20).chain(all.iter().skip(20).step_by(all.len() / 200 + 1)).copied().collect();
        let score = |dialect: &Self| {
            let line = |line: &&str| {
                let cells = dialect.split(line);
                let numbers = cells.iter().filter(|cell| dialect.number(cell).is_some()).count();
                let clean = numbers > 0 && numbers == cells.iter().filter(|cell| !cell.is_empty()).count();
                // A semicolon or a tab is hardly there by chance.
                let split = cells.len() > 1 && dialect.separator.is_some_and(|separator| separator != ',');
                (4 * (usize::from(clean) + usize::from(numbers > 0) + usize::from(split)), numbers)
            };
            sample.iter().map(line).fold((0, 0), |sum, own| {
                (sum.0 + own.0, sum.1 + own.1 * usize::from(dialect.separator.is_some()))
            })
        };
        let separators = [Some(','), Some(';'), Some('\t'), Some('|'), None].into_iter();
        let used = separators.filter(|separator| {
            separator.is_none_or(|separator| sample.iter().any(|line| line.contains(separator)))
        });
        let choices =
            used.flat_map(|separator| [false, true].map(|decimal_comma| Self { separator, decimal_comma }));
        match choices.rev().max_by_key(score) {
            Some(Self { separator: Some(','), .. }) if is_one_column_with_commas(&sample) => {
                Self { separator: None, decimal_comma: true }
            }
            best => best.unwrap_or(Self::SPACES),
        }
    }

    pub fn number(&self, cell: &str) -> Option<f64> {
        number(cell, self.decimal_comma)
    }

    pub fn split(&self, line: &str) -> Vec<String> {
        let Some(separator) = self.separator else {
            let words =
                line.split_whitespace().flat_map(|word| apart(word.trim_matches('"'), self.decimal_comma));
            return words.map(String::from).collect();
        };
        let mut cells: Vec<String> = match line.contains('"') {
            true => {
                let mut builder = csv::ReaderBuilder::new();
                builder.has_headers(false).delimiter(separator as u8).buffer_capacity(line.len());
                let record = builder.from_reader(line.trim_start_matches(' ').as_bytes()).records().next();
                record
                    .and_then(Result::ok)
                    .unwrap_or_default()
                    .iter()
                    .map(|cell| cell.trim().into())
                    .collect()
            }
            false => line.split(separator).map(|cell| cell.trim().into()).collect(),
        };
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
        cells
    }

    /// The rows that are neither empty nor comments, without the columns on the left that are empty.
    pub fn rows(&self, text: &str) -> Result<Vec<Row>, Damage> {
        let (mut rows, mut lines) = (Vec::new(), lines(text).filter(|(_, line)| !is_comment(line)));
        while let Some((line, text)) = lines.next() {
            let (mut text, is_open) = (text.to_string(), |text: &str| text.matches('"').count() % 2 == 1);
            // A quoted cell may span lines.
            let opens = self
                .separator
                .is_some_and(|separator| text.starts_with('"') || text.contains(&format!("{separator}\"")));
            while let Some((_, more)) =
                (opens && is_open(&text) && text.len() < 10_000).then(|| lines.next()).flatten()
            {
                text = format!("{text}\n{more}");
            }
            if opens && is_open(&text) {
                return Err(Damage::at(line, "a quotation mark is never closed"));
            }
            let before = text.split_once(" #").map(|(before, _)| Row { line, cells: self.split(before) });
            let row = before
                .filter(|row| self.is_numeric(row))
                .unwrap_or_else(|| Row { line, cells: self.split(&text) });
            rows.extend((!row.cells.is_empty()).then_some(row));
        }
        let blank = |row: &Row| row.cells.iter().take_while(|cell| cell.is_empty()).count();
        let margin = rows.iter().filter(|row| row.cells.len() > 1).map(blank).min().unwrap_or(0);
        rows.iter_mut().for_each(|row| drop(row.cells.drain(..margin.min(blank(row)))));
        self.refuse_thousands(&rows)?;
        Ok(rows)
    }

    /// `12,000` may be twelve or twelve thousand, unless some other number shows what the comma is.
    fn refuse_thousands(&self, rows: &[Row]) -> Result<(), Damage> {
        let cells = rows
            .iter()
            .flat_map(|row| row.cells.iter().map(|cell| (row.line, cell.trim_start_matches(['+', '-']))));
        let mut with_comma = cells
            .filter(|(_, cell)| self.decimal_comma && cell.contains(',') && self.number(cell).is_some())
            .peekable();
        let is_grouped = |cell: &str| {
            cell.split_once(',').is_some_and(|(high, low)| {
                (1..=3).contains(&high.len()) && !high.starts_with('0') && low.len() == 3
            })
        };
        match with_comma.peek().copied() {
            Some((line, cell))
                if self.separator != Some(';') && with_comma.all(|(_, cell)| is_grouped(cell)) =>
            {
                Err(Damage::at(line, format!("the comma in `{cell}` may mark decimals or thousands"))
                    .help("save the numbers with a decimal point, and no separator of thousands"))
            }
            _ => Ok(()),
        }
    }

    pub fn is_numeric(&self, row: &Row) -> bool {
        row.cells.iter().all(|cell| cell.is_empty() || self.number(cell).is_some())
    }

    /// The number in a cell.
    pub fn read(&self, row: &Row, column: usize) -> Result<f64, Damage> {
        let cell = row.cells.get(column).map_or("", String::as_str);
        self.number(cell).ok_or_else(|| match cell {
            "" => Damage::at(row.line, format!("the cell in column {} is empty", column + 1)),
            _ => Damage::at(
                row.line,
                format!("`{}` in column {} is not a finite number", excerpt(cell), column + 1),
            ),
        })
    }

    pub fn numbers(&self, row: &Row) -> Result<Vec<f64>, Damage> {
        (0..row.cells.len()).map(|column| self.read(row, column)).collect()
    }

    /// The titles, and the rows of numbers between them and any trailer. A row at either end that may be
    /// damaged data counts as data, so that it is reported and not dropped.
    pub fn body<'r>(&self, rows: &'r [Row]) -> Result<(&'r [Row], &'r [Row]), Damage> {
        let is_data = |row: &Row| {
            row.cells.iter().all(|cell| self.number(cell).is_some() || is_gap(cell) || is_garbled(cell))
        };
        let is_banner = |row: &&Row| {
            row.cells.iter().all(|cell| {
                cell.starts_with(['*', '-', '?']) && is_gap(cell) && !cell.contains(char::is_alphabetic)
            })
        };
        let is_sure = |row: &Row| is_data(row) && !is_banner(&row);
        let (Some(mut first), Some(last)) = (rows.iter().position(is_sure), rows.iter().rposition(is_sure))
        else {
            return Err(Damage::whole("holds no rows of numbers"));
        };
        // A date may stand among the titles.
        if rows[first].cells.iter().all(|cell| cell.bytes().all(|byte| byte.is_ascii_digit()))
            && rows.get(first + 1).is_some_and(|next| !is_data(next))
            && let Some(later) = rows[first + 1..]
                .iter()
                .position(is_sure)
                .filter(|later| rows[first + 1 + later].cells.len() != rows[first].cells.len())
        {
            first += 1 + later;
        }
        let is_damaged = |row: &Row, beside: &Row| {
            let is_name = |cell: &String| !is_gap(cell) && !cell.contains(char::is_numeric);
            row.cells.len() == beside.cells.len()
                && row.cells.iter().any(|cell| self.number(cell).is_some())
                && !is_name(&row.cells[0])
                && (self.separator.is_some() || row.cells.iter().filter(|cell| is_name(cell)).count() == 0)
        };
        // Fortran fills a field with stars when the number is too wide for it.
        let is_stars = |row: &Row, beside: &Row| {
            is_banner(&row)
                && row.line == beside.line + 1
                && row.cells[0].len().abs_diff(beside.cells[0].len() + 2) <= 4
        };
        let after = rows[last + 1..]
            .iter()
            .take_while(|row| is_damaged(row, &rows[last]) || is_stars(row, &rows[last]))
            .count();
        let before = rows[..first].iter().rev().take_while(|row| is_damaged(row, &rows[first])).count();
        Ok((&rows[..first - before], &rows[first - before..=last + after]))
    }

    /// Drops the names of the rows that pandas and R put in a first column, and says whether there were any.
    pub fn drop_index(&self, rows: &mut [Row]) -> bool {
        let [heading, rest @ ..] = &rows[..] else { return false };
        let counts = |cells: &mut dyn Iterator<Item = &String>| {
            let numbers: Vec<Option<f64>> = cells.map(|cell| self.number(cell)).collect();
            numbers.iter().all(Option::is_none)
                || [0, 1]
                    .iter()
                    .any(|&base| (base..).zip(&numbers).all(|(k, number)| *number == Some(f64::from(k))))
        };
        let has_corner = heading.cells[0].is_empty();
        let is_index = !rest.is_empty()
            && rest.iter().all(|row| row.cells.len() > 1 && !is_gap(&row.cells[0]))
            && (has_corner
                || (!self.is_numeric(heading)
                    && heading.cells.len() + 1 == rest[0].cells.len()
                    && heading.cells.len() > 1
                    && self.number(&rest[0].cells[0]) != Some(0.0)
                    && rest.len() == heading.cells.len()))
            && counts(&mut heading.cells.iter().skip(usize::from(has_corner)))
            && counts(&mut rest.iter().map(|row| &row.cells[0]));
        rows.iter_mut()
            .skip(usize::from(!has_corner))
            .filter(|_| is_index)
            .for_each(|row| drop(row.cells.remove(0)));
        is_index
    }
}

/// Whether lines such as `0,05` are one number each, and not two.
fn is_one_column_with_commas(lines: &[&str]) -> bool {
    let is_data = |line: &&&str| {
        !line.contains(|c: char| c.is_alphabetic() && !"eEdD".contains(c)) && line.contains(char::is_numeric)
    };
    let data: Vec<&str> = lines.iter().filter(is_data).map(|line| line.trim().trim_matches('"')).collect();
    if data.is_empty() || data.iter().any(|line| number(line, true).is_none()) {
        return false;
    }
    let telling = |line: &&str| match line.split_once(',') {
        Some((whole, decimals)) => {
            whole == "-0"
                || whole.is_empty()
                || (decimals.len() > 1 && decimals.starts_with('0'))
                || decimals.contains(['e', 'E'])
        }
        None => true,
    };
    match lines.iter().take_while(|line| !is_data(line)).last() {
        Some(heading) if !heading.contains(',') => true,
        // Names of columns are short, and a title is not.
        Some(heading)
            if heading.matches(',').count() == 1
                && heading.split_whitespace().count() < 4
                && !heading.contains(", ") =>
        {
            false
        }
        _ => data.iter().any(telling),
    }
}
