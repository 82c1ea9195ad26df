//! Tables with named columns, in CSV and its relatives.

use super::Damage;
use super::cells::{Dialect, Row, is_comment, lines};
use super::number::{excerpt, is_gap, is_garbled};
use super::spreadsheet::unguarded;

pub enum Column {
    Numbers(Vec<f64>),
    Text(Vec<String>),
}

/// The columns, under names that a script can write.
pub fn parse(text: &str) -> Result<Vec<(String, Column)>, Damage> {
    let dialect = Dialect::of(text);
    let rows = dialect.rows(text)?;
    let (heading, body) = layout(text, dialect, &rows)?;
    let width = heading.cells.len();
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
        let words = cells
            .iter()
            .zip(&numbers)
            .filter(|(cell, number)| number.is_none() && !is_gap(cell) && !is_garbled(cell))
            .count();
        // A word among numbers is damage, except in the labels of the rows.
        let is_text =
            numbers.iter().all(Option::is_none) || 2 * words > cells.len() || (index == 0 && words > 1);
        let column = match numbers.iter().position(Option::is_none) {
            None => Column::Numbers(numbers.into_iter().flatten().collect()),
            Some(_) if is_text => {
                Column::Text(cells.into_iter().map(|cell| unguarded(cell).into()).collect())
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

/// The row of names, and the rows of data. Titles and trailers are narrower than the table, or hold no number.
fn layout<'r>(text: &str, dialect: Dialect, rows: &'r [Row]) -> Result<(Row, &'r [Row]), Damage> {
    let has_number = |row: &Row| row.cells.iter().any(|cell| dialect.number(cell).is_some());
    let mut widths: Vec<usize> =
        rows.iter().filter(|row| has_number(row)).map(|row| row.cells.len()).collect();
    widths.extend(rows.iter().map(|row| row.cells.len()).filter(|_| !rows.iter().take(100).any(has_number)));
    widths.sort_unstable();
    let usual = *widths.get(widths.len() / 2).ok_or_else(|| Damage::whole("holds no table"))?;
    let is_wide = |row: &Row| row.cells.len() >= usual;
    let numbers = rows.iter().position(|row| has_number(row) && (is_wide(row) || dialect.is_numeric(row)));
    let is_names = |row: &Row| {
        is_wide(row)
            && !row
                .cells
                .iter()
                .skip(usize::from(usual > 1))
                .any(|cell| is_gap(cell) && !cell.is_empty() || is_garbled(cell))
            && !is_units(row)
    };
    let above = &rows[..numbers.unwrap_or(rows.len())];
    let names = if numbers.is_some() {
        above.iter().rposition(is_names).or(above.iter().rposition(is_wide))
    } else {
        above.iter().position(is_wide)
    };
    // NumPy writes the names as a comment; and names may be numbers, but for the first.
    let commented = lines(text)
        .take_while(|(line, _)| numbers.is_some_and(|first| *line < rows[first].line))
        .last()
        .filter(|(_, line)| is_comment(line));
    let commented = commented.map(|(line, text)| Row {
        line,
        cells: dialect.split(text.trim_start_matches(['#', '%', '!', '/', ' '])),
    });
    let (heading, first) = match (names, commented, numbers) {
        (Some(names), ..) => {
            (rows[names].clone(), names + 1 + usize::from(rows.get(names + 1).is_some_and(is_units)))
        }
        (_, Some(heading), Some(first)) if heading.cells.len() == usual => (heading, first),
        (.., Some(first))
            if !dialect.is_numeric(&rows[first])
                && rows.get(first + 1).is_some_and(|row| dialect.is_numeric(row)) =>
        {
            (rows[first].clone(), first + 1)
        }
        _ => {
            return Err(Damage::at(rows[0].line, "the columns have no names")
                .help("put them in a first row, or use `read_matrix`"));
        }
    };
    let source: Vec<&str> = text.lines().collect();
    // A row that ends in empty cells is still a row, if it follows the others at once.
    let is_row = |&index: &usize| {
        let (row, follows) = (&rows[index], index > 0 && rows[index].line == rows[index - 1].line + 1);
        let cells = dialect
            .separator
            .map_or(row.cells.len(), |separator| source[row.line - 1].matches(separator).count() + 1);
        let is_short = row.cells[0].split_whitespace().count() < 3;
        dialect.is_numeric(row)
            || (usual > 1 && is_wide(row) && has_number(row))
            || (cells >= usual
                && follows
                && (numbers.is_none()
                    || (is_short && (usual > 1 || is_gap(&row.cells[0]) || is_garbled(&row.cells[0])))))
    };
    match (first..rows.len()).rfind(is_row) {
        Some(last) => Ok((heading, &rows[first..=last])),
        None => Err(Damage::at(heading.line, "no rows follow the heading")),
    }
}

/// Whether a row gives the units under the names.
fn is_units(row: &Row) -> bool {
    const UNITS: &str = "- % 1 s sec ms g gal m cm mm km in ft kg t lb kip kips n kn mn nm knm pa kpa mpa gpa psi ksi hz rad deg";
    let is_unit = |cell: &String| {
        let mut parts = cell
            .split(['/', '*', '·', '.', ' '])
            .map(|part| part.trim_end_matches(['2', '3', '4', '²', '³', '^']).to_lowercase());
        cell.is_empty()
            || cell.starts_with(['(', '['])
            || (cell != "1" && parts.all(|part| UNITS.split(' ').any(|unit| unit == part)))
    };
    row.cells.iter().all(is_unit)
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
