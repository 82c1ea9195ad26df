//! Tables with named columns, in CSV and its relatives.

use super::cells::{Damage, Dialect, Row, excerpt, is_comment, lines};

pub enum Column {
    Numbers(Vec<f64>),
    Text(Vec<String>),
}

/// The columns, under names that a script can write.
pub fn parse(text: &str) -> Result<Vec<(String, Column)>, Damage> {
    let dialect = Dialect::of(text);
    let rows = dialect.rows(text);
    let has_number = |row: &Row| row.cells.iter().any(|cell| dialect.number(cell).is_some());
    // Titles and trailers are narrower than the table, or hold no number.
    let mut widths: Vec<usize> = rows.iter().map(|row| row.cells.len()).collect();
    widths.sort_unstable();
    let usual = *widths.get(widths.len() / 2).ok_or_else(|| Damage::whole("holds no table"))?;
    let is_data = |row: &Row| {
        has_number(row)
            && (dialect.is_numeric(row)
                || (row.cells.len() > 1 && (dialect.separator.is_some() || row.cells.len() == usual)))
    };
    let first =
        rows.iter().position(|row| is_data(row) && (dialect.is_numeric(row) || row.cells.len() >= usual));
    let first = first
        .or_else(|| rows.iter().position(|row| row.cells.len() >= usual).map(|heading| heading + 1))
        .unwrap_or(0);
    let commented = lines(text)
        .take_while(|(line, _)| rows.get(first).is_some_and(|row| *line < row.line))
        .last()
        .filter(|(_, line)| is_comment(line));
    // NumPy writes the heading as a comment.
    let commented = commented.map(|(line, text)| Row {
        line,
        cells: dialect.split(text.trim_start_matches(['#', '%', '!', '/', ' '])),
    });
    let headings = rows[..first]
        .iter()
        .rev()
        .take_while(|row| row.cells.len() == rows[first - 1].cells.len())
        .take(2)
        .collect::<Vec<_>>();
    // A row of units may follow the names.
    let is_units = |row: &Row| row.cells.iter().all(|cell| cell.is_empty() || cell.starts_with(['(', '[']));
    let heading = headings
        .iter()
        .copied()
        .find(|row| !is_units(row))
        .filter(|row| row.cells.len() >= usual || commented.is_none())
        .or(commented.as_ref());
    let heading = heading.ok_or_else(|| {
        Damage::at(rows[0].line, "the columns have no names")
            .help("put them in a first row, or use `read_matrix`")
    })?;
    let width = heading.cells.len();
    let last = rows
        .iter()
        .rposition(|row| {
            is_data(row) || (width > 1 && row.cells.len() == width && dialect.separator.is_some())
        })
        .unwrap_or(rows.len() - 1);
    let body = rows
        .get(first..=last)
        .filter(|body| !body.is_empty())
        .ok_or_else(|| Damage::at(heading.line, "no rows follow the heading"))?;
    if let Some(row) = body.iter().find(|row| row.cells.len() > width) {
        return Err(Damage::at(
            row.line,
            format!(
                "this row has {} cells, but the heading on line {} has {width}",
                row.cells.len(),
                heading.line
            ),
        ));
    }
    let mut columns: Vec<(String, Column)> = Vec::new();
    for (index, title) in heading.cells.iter().enumerate() {
        let cells: Vec<&str> =
            body.iter().map(|row| row.cells.get(index).map_or("", String::as_str)).collect();
        if title.is_empty() && cells.iter().all(|cell| cell.is_empty()) {
            continue;
        }
        let name = identifier(title, index);
        if columns.iter().any(|(known, _)| *known == name) {
            return Err(Damage::at(heading.line, format!("two columns are named `{name}`")));
        }
        let numbers: Vec<Option<f64>> = cells.iter().map(|cell| dialect.number(cell)).collect();
        let filled = cells.iter().filter(|cell| !cell.is_empty()).count();
        let column = match numbers.iter().position(Option::is_none) {
            None => Column::Numbers(numbers.into_iter().flatten().collect()),
            Some(_) if 2 * numbers.iter().flatten().count() < filled.max(1) => {
                Column::Text(cells.into_iter().map(String::from).collect())
            }
            Some(odd) if cells[odd].is_empty() => {
                return Err(Damage::at(body[odd].line, format!("the cell under `{name}` is empty")));
            }
            Some(odd) => {
                return Err(Damage::at(
                    body[odd].line,
                    format!(
                        "`{}` under `{name}` is not a finite number, as the others are",
                        excerpt(cells[odd])
                    ),
                ));
            }
        };
        columns.push((name, column));
    }
    Ok(columns)
}

/// `acc (g)` becomes `acc_g`.
fn identifier(title: &str, index: usize) -> String {
    let words: Vec<&str> =
        title.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty()).collect();
    match words.join("_") {
        name if name.is_empty() => format!("column{}", index + 1),
        name if name.starts_with(|c: char| c.is_numeric()) => format!("_{name}"),
        name => name,
    }
}
