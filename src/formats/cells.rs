//! Lines of text as rows of cells, and cells as numbers, as spreadsheets and Fortran write them.

/// What is wrong with a file, worded to follow its name.
#[derive(Debug)]
pub struct Damage {
    pub line: Option<usize>,
    pub cause: String,
    pub help: Option<String>,
}

impl Damage {
    pub fn at(line: usize, cause: impl Into<String>) -> Self {
        Self { line: Some(line), ..Self::whole(cause) }
    }

    pub fn whole(cause: impl Into<String>) -> Self {
        Self { line: None, cause: cause.into(), help: None }
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct Dialect {
    /// `None` for runs of spaces.
    pub separator: Option<char>,
    pub decimal_comma: bool,
}

pub struct Row {
    pub line: usize,
    /// Without the empty ones at the end.
    pub cells: Vec<String>,
}

/// The lines that hold something, with their numbers.
pub fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty())
}

pub fn is_comment(line: &str) -> bool {
    let line = line.trim_start().trim_start_matches('"');
    line.starts_with(['#', '%', '!']) || line.starts_with("//")
}

/// A finite number. Fortran writes an exponent with D, and from three digits on with no letter.
pub fn number(text: &str, decimal_comma: bool) -> Option<f64> {
    let plain = |text: &str| text.parse::<f64>().ok().filter(|number| number.is_finite());
    if let Some(number) = plain(text) {
        return Some(number);
    }
    let mut text = text.replace('−', "-").replace(['d', 'D'], "e");
    if decimal_comma {
        text = text.replace(',', ".");
    }
    if let Some(sign) = text.rfind(['+', '-']).filter(|&sign| {
        sign > 0 && sign + 4 == text.len() && text.contains('.') && !text.contains(['e', 'E'])
    }) {
        text.insert(sign, 'e');
    }
    plain(&text)
}

impl Dialect {
    pub const SPACES: Self = Self { separator: None, decimal_comma: false };

    /// The dialect in which most of the text reads as numbers.
    pub fn of(text: &str) -> Self {
        let sample: Vec<&str> = lines(text).map(|(_, line)| line).filter(|line| !is_comment(line)).collect();
        let sample: Vec<&str> =
            sample.iter().step_by(sample.len() / 200 + 1).chain(sample.iter().take(3)).copied().collect();
        // The lines that are only numbers count most, then the numbers that have a cell to themselves.
        let score = |dialect: &Self| {
            let line = |line: &&str| {
                let cells = dialect.split(line);
                let read = || cells.iter().filter(|cell| dialect.number(cell).is_some());
                let clean = !cells.is_empty()
                    && cells.iter().all(|cell| cell.is_empty() || dialect.number(cell).is_some());
                // `0,05` is no pair of whole numbers.
                let padded = read().any(|cell| {
                    cell.len() > 1 && cell.starts_with('0') && !cell.contains(['.', ',', 'e', 'E'])
                });
                usize::from(clean && !(padded && dialect.separator == Some(','))) * 2
                    + usize::from(read().count() > 0)
                    + usize::from(
                        cells.len() > 1 && dialect.separator.is_some_and(|separator| separator != ','),
                    )
            };
            sample.iter().map(line).sum::<usize>()
        };
        let choices = [
            (Some(','), false),
            (Some(';'), false),
            (Some(';'), true),
            (Some('\t'), false),
            (Some('\t'), true),
            (Some('|'), false),
            (None, false),
            (None, true),
        ];
        let choices = choices.map(|(separator, decimal_comma)| Self { separator, decimal_comma });
        let used = |dialect: &&Self| {
            dialect.separator.is_none_or(|separator| sample.iter().any(|line| line.contains(separator)))
        };
        *choices.iter().filter(used).rev().max_by_key(|dialect| score(dialect)).unwrap_or(&Self::SPACES)
    }

    pub fn number(&self, cell: &str) -> Option<f64> {
        number(cell, self.decimal_comma)
    }

    pub fn split(&self, line: &str) -> Vec<String> {
        let Some(separator) = self.separator else {
            return line
                .split_whitespace()
                .flat_map(|word| self.apart(word.trim_matches('"')))
                .map(String::from)
                .collect();
        };
        let mut cells: Vec<String> = match line.contains('"') {
            true => {
                let mut reader = csv::ReaderBuilder::new();
                let mut reader = reader
                    .has_headers(false)
                    .delimiter(separator as u8)
                    .buffer_capacity(line.len())
                    .from_reader(line.trim_start_matches(' ').as_bytes());
                let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
                record.iter().map(|cell| cell.trim().trim_matches('"').into()).collect()
            }
            false => line.split(separator).map(|cell| cell.trim().into()).collect(),
        };
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
        cells
    }

    /// Fixed widths run numbers together, as in `1.5E-02-3.1E-02`. A sign then starts the next one.
    fn apart<'w>(&self, word: &'w str) -> Vec<&'w str> {
        if self.number(word).is_some() {
            return vec![word];
        }
        let bytes = word.as_bytes();
        let starts = (1..bytes.len()).filter(|&i| {
            let is_exponent = bytes[i + 1..].iter().take_while(|byte| byte.is_ascii_digit()).count() == 3
                && bytes.get(i + 4).is_none_or(|next| b"+-".contains(next));
            b"+-".contains(&bytes[i])
                && (bytes[i - 1].is_ascii_digit() || bytes[i - 1] == b'.')
                && !is_exponent
        });
        let cuts: Vec<usize> = [0].into_iter().chain(starts).chain([word.len()]).collect();
        let parts: Vec<&str> = cuts.windows(2).map(|pair| &word[pair[0]..pair[1]]).collect();
        // A date such as 2024-01-02 is no run of numbers.
        if parts.iter().all(|part| part.contains(['.', ',']) && self.number(part).is_some()) {
            parts
        } else {
            vec![word]
        }
    }

    /// The rows that are neither empty nor comments. A comment may also end a line.
    pub fn rows(&self, text: &str) -> Vec<Row> {
        let row = |(line, text): (usize, &str)| {
            let before = text.split_once(" #").map(|(before, _)| self.split(before));
            let before = before.filter(|cells| cells.iter().all(|cell| self.number(cell).is_some()));
            Row { line, cells: before.unwrap_or_else(|| self.split(text)) }
        };
        lines(text)
            .filter(|(_, line)| !is_comment(line))
            .map(row)
            .filter(|row| !row.cells.is_empty())
            .collect()
    }

    pub fn is_numeric(&self, row: &Row) -> bool {
        row.cells.iter().all(|cell| cell.is_empty() || self.number(cell).is_some())
    }

    /// The numbers of a row, all of whose cells must hold one.
    pub fn numbers(&self, row: &Row) -> Result<Vec<f64>, Damage> {
        let read = |(column, cell): (usize, &String)| {
            self.number(cell).ok_or_else(|| match cell.as_str() {
                "" => Damage::at(row.line, format!("the cell in column {} is empty", column + 1)),
                _ => Damage::at(
                    row.line,
                    format!("`{}` in column {} is not a finite number", excerpt(cell), column + 1),
                ),
            })
        };
        row.cells.iter().enumerate().map(read).collect()
    }

    /// Whether a row looks like data that is damaged, and not like a title.
    fn is_damaged(&self, row: &Row) -> bool {
        let blank = |cell: &str| {
            ["nan", "inf", "-inf", "na", "n/a", "null", "#n/a", "-"].contains(&cell.to_lowercase().as_str())
        };
        let starts_as_number =
            |cell: &str| cell.trim_start_matches(['+', '-', '.']).starts_with(|c: char| c.is_ascii_digit());
        let has_words =
            |cell: &str| cell.as_bytes().windows(3).any(|run| run.iter().all(u8::is_ascii_alphabetic));
        let is_date = |cell: &str| {
            cell.contains([':', '/'])
                || (cell.matches(['-', '.']).count() == 2 && cell.len() == 10 && !cell.starts_with('-'))
        };
        row.cells.iter().all(|cell| {
            cell.is_empty()
                || blank(cell)
                || cell.starts_with("**") && row.cells.len() > 1
                || (starts_as_number(cell) && !has_words(cell) && !is_date(cell))
        })
    }

    /// The rows of numbers between any titles and any trailer, and the titles.
    pub fn body<'r>(&self, rows: &'r [Row]) -> Result<(&'r [Row], &'r [Row]), Damage> {
        let is_data = |row: &Row| self.is_numeric(row) || self.is_damaged(row);
        let (Some(first), Some(last)) = (rows.iter().position(is_data), rows.iter().rposition(is_data))
        else {
            return Err(Damage::whole("holds no rows of numbers"));
        };
        // Words in the last row are damage too, if it starts with a number and is as wide as the data.
        let is_cut = |row: &&Row| {
            row.cells.len() > 1
                && row.cells.len() == rows[last].cells.len()
                && self.number(&row.cells[0]).is_some()
                && self.separator.is_some()
        };
        let last = last + rows[last + 1..].iter().take_while(is_cut).count();
        let first = first - rows[..first].iter().rev().take_while(is_cut).count();
        Ok((&rows[first..=last], &rows[..first]))
    }
}

pub fn excerpt(text: &str) -> String {
    if text.chars().count() > 30 { text.chars().take(30).chain(['…']).collect() } else { text.into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fortran_numbers_come_apart() {
        let row = Row { line: 1, cells: Dialect::SPACES.split(" 1.5D-02-3.1e+00 -.25-4.0 1.2-101-1.0E2") };
        assert_eq!(Dialect::SPACES.numbers(&row).unwrap(), [0.015, -3.1, -0.25, -4.0, 1.2e-101, -100.0]);
        assert!(
            ["nan", "inf", "1e999", "2024-01-02", "1,5"].iter().all(|text| number(text, false).is_none())
        );
    }
}
