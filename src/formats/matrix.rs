//! Matrices in Matrix Market files, and as rows of numbers.

use super::Damage;
use super::cells::{Dialect, Row, lines};
use std::collections::BTreeMap;

const MOST_ENTRIES: usize = 5_000_000;

pub struct Read {
    pub rows: usize,
    pub columns: usize,
    /// Each entry that is not 0, with its line.
    pub entries: BTreeMap<(usize, usize), (f64, usize)>,
}

pub fn parse(text: &str) -> Result<Read, Damage> {
    let banner = lines(text).take(50).find(|(_, line)| {
        line.to_lowercase().trim_start_matches(['%', ' ', '\t', '"']).starts_with("matrixmarket")
            && line.contains('%')
    });
    match banner {
        Some((line, banner)) => market(text, line, &banner.to_lowercase()),
        None => plain(text),
    }
}

fn plain(text: &str) -> Result<Read, Damage> {
    let dialect = Dialect::of(text);
    let mut rows = dialect.rows(text)?;
    let is_indexed = dialect.drop_index(&mut rows);
    let ((titles, mut body), mut entries) =
        (dialect.body(&rows[usize::from(is_indexed)..])?, BTreeMap::new());
    if let Some(scale) = titles.last().filter(|title| title.cells.len() == 2 && title.cells[1] == "*") {
        return Err(Damage::at(scale.line, "this is a display with a common factor, and few digits")
            .help("save the matrix with `writematrix`"));
    }
    // Above a square matrix may stand its size, or the numbers of its columns.
    if let [heading, rest @ ..] = body
        && rest.len() > 1
        && rest[0].cells.len() == rest.len()
        && let Ok(numbers) = dialect.numbers(heading)
        && ((numbers.len() < rest.len() && numbers.iter().all(|&size| size == rest.len() as f64))
            || (rest.len() > 2 && numbers.iter().copied().eq((0..rest.len()).map(|k| k as f64))))
    {
        body = rest;
    }
    let columns = body.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    check_size(body[0].line, body.len(), columns)?;
    for (i, row) in body.iter().enumerate() {
        let numbers = dialect.numbers(row)?;
        if numbers.len() < columns {
            let cause = format!(
                "this row has {} entries where another has {columns}, so a cell is empty or missing",
                numbers.len()
            );
            return Err(Damage::at(row.line, cause).help("write every entry, the zeros too"));
        }
        entries.extend(
            numbers
                .into_iter()
                .enumerate()
                .filter(|entry| entry.1 != 0.0)
                .map(|(j, x)| ((i, j), (x, row.line))),
        );
    }
    Ok(Read { rows: body.len(), columns, entries })
}

fn check_size(line: usize, rows: usize, columns: usize) -> Result<(), Damage> {
    match rows.checked_mul(columns) {
        Some(1..=MOST_ENTRIES) => Ok(()),
        _ => Err(Damage::at(
            line,
            format!(
                "a matrix has from 1 to {MOST_ENTRIES} entries, zeros included, but this is {rows} by {columns}"
            ),
        )),
    }
}

fn market(text: &str, first: usize, banner: &str) -> Result<Read, Damage> {
    let words: Vec<&str> =
        banner.split(|c: char| !c.is_alphabetic() && c != '-').filter(|word| !word.is_empty()).collect();
    let kind = |position: usize, known: &[&str]| {
        let word = words.get(position).copied().unwrap_or("");
        known.iter().position(|known| *known == word).ok_or_else(|| {
            Damage::at(first, format!("the heading has `{word}` where one of {} is needed", known.join(", ")))
        })
    };
    kind(1, &["matrix"])?;
    let sparse = kind(2, &["coordinate", "array"])? == 0;
    kind(3, &["real", "integer", "double"])?;
    let mirror = [0.0, 1.0, -1.0][kind(4, &["general", "symmetric", "skew-symmetric"])?];
    let dialect = Dialect::of(text);
    let rows: Vec<Row> = dialect.rows(text)?.into_iter().filter(|row| row.line > first).collect();
    let Some((sizes, body)) = dialect.body(&rows)?.1.split_first() else {
        return Err(Damage::whole("is empty"));
    };
    let whole = |row: &Row, x: f64| match x {
        _ if x >= 0.0 && x.fract() == 0.0 => Ok(x as usize),
        _ => Err(Damage::at(row.line, format!("{x} stands where a size or an index should"))),
    };
    let counts =
        dialect.numbers(sizes)?.into_iter().map(|x| whole(sizes, x)).collect::<Result<Vec<_>, _>>()?;
    if counts.len() != 2 + usize::from(sparse) {
        return Err(Damage::at(
            sizes.line,
            format!("expected the numbers of rows and columns{}", if sparse { " and entries" } else { "" }),
        ));
    }
    let (n, m) = (counts[0], counts[1]);
    check_size(sizes.line, n, m)?;
    if mirror != 0.0 && n != m {
        return Err(Damage::at(sizes.line, format!("a symmetric matrix is square, but this is {n} by {m}")));
    }
    let top = |j: usize| if mirror == 0.0 { 0 } else { j + usize::from(mirror < 0.0) };
    let expected = if sparse { counts[2] } else { (0..m).map(|j| n - top(j)).sum() };
    let (mut given, mut places) = (Vec::new(), (0..m).flat_map(|j| (top(j)..n).map(move |i| (i, j))));
    for row in body {
        match (sparse, dialect.numbers(row)?.as_slice()) {
            (true, &[i, j, x]) => match (whole(row, i)?, whole(row, j)?) {
                (i, j) if (1..=n).contains(&i) && (1..=m).contains(&j) => {
                    given.push(((i - 1, j - 1), x, row.line))
                }
                _ => {
                    return Err(Damage::at(
                        row.line,
                        format!("there is no entry ({i}, {j}) in a matrix of {n} by {m}"),
                    )
                    .help("rows and columns count from 1"));
                }
            },
            (true, _) => return Err(Damage::at(row.line, "expected a row, a column and a value")),
            (false, numbers) => {
                given.extend(numbers.iter().map(|&x| (places.next().unwrap_or((0, 0)), x, row.line)))
            }
        }
    }
    if given.len() != expected {
        let (line, end) = (
            given.get(expected).or(given.last()).map_or(sizes.line, |entry| entry.2),
            if given.len() < expected { "only " } else { "" },
        );
        return Err(Damage::at(
            line,
            format!(
                "the header on line {} promises {expected} entries, but there are {end}{}",
                sizes.line,
                given.len()
            ),
        ));
    }
    let (mut entries, mut lower) = (BTreeMap::new(), BTreeMap::new());
    for ((i, j), x, line) in given {
        if mirror != 0.0 && *lower.entry((i.max(j), i.min(j))).or_insert(i > j) != (i > j) {
            return Err(Damage::at(
                line,
                format!(
                    "a symmetric file holds one triangle, but this has both ({0}, {1}) and ({1}, {0})",
                    i + 1,
                    j + 1
                ),
            )
            .help("if it holds the whole matrix, its heading should say `general`"));
        }
        // Repeated entries add up, as in assembly and in other readers.
        for (place, x) in [((i, j), x), ((j, i), if i == j { 0.0 } else { mirror * x })]
            .into_iter()
            .filter(|entry| entry.1 != 0.0)
        {
            entries.entry(place).or_insert((0.0, line)).0 += x;
        }
    }
    Ok(Read { rows: n, columns: m, entries })
}
