//! Matrices, tables and records from files, and tables to them.

use super::{Builtin, Call, Run};
use crate::dynamics::asymmetry;
use crate::formats::table::Column;
use crate::formats::{Damage, matrix, record, save, spreadsheet, table, text};
use crate::formula::Series;
use crate::interp::value::{Located, Value};
use crate::interp::{Error, Outcome};
use serde_json::Value as Json;
use std::path::Path;

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "read_record",
        signature: "path, *, dt?",
        help: "A recorded motion, as `record` gives it, in the file's own units. It reads PEER AT2 and USGS SMC files, and text \
               or CSV with one column, with times and values, or with values row by row. Give `dt` if the file has no time step.",
        example: "write_csv({time = [0, 0.02, 0.04], acc = [0, 1.5, -0.5]}, \"seldom-example.csv\")\nread_record(\"seldom-example.csv\").dt",
        run: Run::Plain(read_record),
    },
    Builtin {
        name: "record",
        signature: "values, dt",
        help: "Evenly spaced samples as a load, with the members `.values`, `.dt`, `.duration` and `.signal`. The signal is linear \
               between samples, with the first at time 0, and zero after the last.",
        example: "let blast = record([0, 5, 2, 0], dt = 0.1)\nmodel m { let a = oscillator(period = 1, zeta = 5%); load(a, blast.signal) }\npeak(m.a.x, 5)",
        run: Run::Plain(|call| {
            let given = call.get("values");
            let sample = |value: &Value| match call.fixed(&value.clone().at(given.span))? {
                value if value.is_finite() => Ok(value),
                _ => Err(Error::new(given.span, "a record's values must be finite")),
            };
            let values = given.items()?.iter().map(sample).collect::<Outcome<Vec<_>>>()?;
            if values.len() < 2 {
                return Err(Error::new(given.span, "a record needs at least two values"));
            }
            Ok(of_series(Series {
                name: call.interpreter.sources.text(given.span),
                dt: call.time_step(&call.get("dt"))?,
                values,
            }))
        }),
    },
    Builtin {
        name: "read_matrix",
        signature: "path",
        help: "A matrix, as a list of rows. It reads Matrix Market files (coordinate or array, real or integer, general or \
               symmetric), and rows of numbers in CSV or text.",
        example: "write_csv([[2, -1], [-1, 1]], \"seldom-example.csv\")\nread_matrix(\"seldom-example.csv\")",
        run: Run::Plain(read_matrix),
    },
    Builtin {
        name: "read_table",
        signature: "path",
        help: "A table from a CSV file with a row of names. A column holds numbers or text. In a name, `_` stands for whatever \
               is not a letter or a digit, so `acc (g)` is read as `.acc_g`.",
        example: "write_csv({storey = [1, 2], mass = [30, 25]}, \"seldom-example.csv\")\nread_table(\"seldom-example.csv\").mass",
        run: Run::Plain(|call| {
            let column = |(name, column)| match column {
                Column::Numbers(numbers) => (name, Value::from_iter(numbers)),
                Column::Text(texts) => (name, texts.iter().map(String::as_str).collect()),
            };
            Ok(Value::table::<String>(call.read(table::parse)?.1.into_iter().map(column)))
        }),
    },
    Builtin {
        name: "write_csv",
        signature: "table, path",
        help: "Writes a table, a record of lists, a list of records or a matrix, with every digit. A column `p` of results also gives \
               `p_error` and `p_warnings`. Text that a spreadsheet would take for a formula or a number gets an apostrophe first.",
        example: "param d = 3\nwrite_csv(sweep({p = normal_cdf(-d)}, d = [2, 3, 4]), \"seldom-example.csv\")\nread_table(\"seldom-example.csv\")",
        run: Run::Plain(write_csv),
    },
];

/// A matrix that was read and is not symmetric, so that `structure` can say where.
#[derive(Clone)]
pub struct Unsymmetric {
    pub size: usize,
    pub place: (usize, usize),
    pub origin: String,
}

impl Call<'_, '_> {
    /// The name of the file, and what it holds.
    fn read<T>(&mut self, parse: impl FnOnce(&str) -> Result<T, Damage>) -> Outcome<(String, T)> {
        let given = self.get("path");
        let name = given.text()?;
        let path = self.interpreter.path(&given)?;
        let text = text::read_file(&path, text::LARGEST_DATA)
            .map_err(|problem| Error::new(given.span, format!("`{}` {problem}", path.display())))?;
        let content = parse(&text).map_err(|Damage { line, cause, help }| {
            let place = line.map(|line| format!(", line {line}:")).unwrap_or_default();
            Error::new(given.span, format!("`{name}`{place} {cause}")).help_if(help)
        })?;
        Ok((name.to_string(), content))
    }

    /// `seldom check` only looks whether the file could be written.
    pub(super) fn write(&mut self, given: &Located, content: impl FnOnce() -> String) -> Outcome<()> {
        let (name, path) = (given.text()?, self.interpreter.path(given)?);
        if self.interpreter.is_apart {
            return Err(Error::skipped());
        }
        let scripts = self
            .interpreter
            .sources
            .0
            .iter()
            .filter_map(|source| Path::new(&source.name).canonicalize().ok());
        if path.extension().is_some_and(|ending| ending == "sel")
            || path.canonicalize().is_ok_and(|path| scripts.clone().any(|script| script == path))
        {
            return Err(Error::new(
                given.span,
                format!("`{name}` is the name of a script, which this would replace"),
            ));
        }
        let written = if self.interpreter.options.check_only {
            save::check(&path)
        } else {
            save::write(&path, &content())
        };
        written.map_err(|problem| Error::new(given.span, format!("`{name}` {problem}")))
    }

    /// A number that cannot change later.
    fn fixed(&self, given: &Located) -> Outcome<f64> {
        given.value.as_number().map(Ok).unwrap_or_else(|| {
            self.interpreter.settled(&given.formula()?).ok_or_else(|| {
                Error::new(
                    given.span,
                    "a record is made of numbers, but this depends on a parameter or a signal",
                )
                .help("scale its signal instead, as in `A * quake.signal`")
            })
        })
    }

    fn time_step(&self, given: &Located) -> Outcome<f64> {
        match self.fixed(given)? {
            dt if dt > 0.0 && dt.is_finite() => Ok(dt),
            dt => Err(Error::new(given.span, format!("`dt` must be positive and finite, but is {dt}"))),
        }
    }
}

fn of_series(series: Series) -> Value {
    let (values, dt) = (series.values.iter().copied().collect(), series.dt);
    let duration = dt * (series.values.len() - 1) as f64;
    Value::record([
        ("values", values),
        ("dt", dt.into()),
        ("duration", duration.into()),
        ("signal", series.signal().into()),
    ])
}

fn read_record(call: &mut Call) -> Outcome<Value> {
    let dt = call.optional("dt").map(|dt| call.time_step(&dt)).transpose()?;
    let (name, record::Record { dt, values, gap }) = call.read(|text| record::parse(text, dt))?;
    let warning = |line| {
        format!(
            "`{name}`, line {line}: there is no value here; if one is missing, all later ones come a step early"
        )
    };
    call.interpreter.unshown.extend(gap.map(|line| (call.span, warning(line))));
    Ok(of_series(Series { name: format!("{name:?}"), dt, values }))
}

fn read_matrix(call: &mut Call) -> Outcome<Value> {
    let (name, matrix::Read { rows, columns, entries }) = call.read(matrix::parse)?;
    let numbers = entries.iter().map(|(&place, &(number, _))| (place, number)).collect();
    if let Some((i, j)) = asymmetry(&numbers).filter(|_| rows == columns) {
        let line = entries.get(&(i, j)).or(entries.get(&(j, i))).map_or(1, |entry| entry.1);
        let origin = format!("`{name}`, line {line}");
        call.interpreter.world.unsymmetric.push(Unsymmetric { size: rows, place: (i, j), origin });
    }
    let row = |i: usize| {
        let mut row = vec![0.0; columns];
        numbers.range((i, 0)..(i + 1, 0)).for_each(|(&(_, j), &number)| row[j] = number);
        Value::from_iter(row)
    };
    Ok((0..rows).map(row).collect())
}

fn write_csv(call: &mut Call) -> Outcome<Value> {
    let given = call.get("table");
    let table = match &given.value {
        Value::List(rows) if !matches!(rows.first(), Some(Value::Record(_))) => given.value.clone(),
        _ => Value::table(given.columns()?),
    };
    let (heading, data): (Vec<Json>, Vec<Json>) = match call.interpreter.prepare(&table, given.span)?.json() {
        Json::Object(columns) => columns.into_iter().map(|(name, cells)| (name.into(), cells)).unzip(),
        rows => (Vec::new(), rows.as_array().cloned().unwrap_or_default()),
    };
    fn cells(line: &Json) -> &[Json] {
        line.as_array().map_or(std::slice::from_ref(line), Vec::as_slice)
    }
    let row = |i: usize| data.iter().map(|column| &cells(column)[i]).collect();
    call.write(&call.get("path"), || match data.first().filter(|_| !heading.is_empty()) {
        Some(first) => {
            spreadsheet::write([heading.iter().collect()].into_iter().chain((0..cells(first).len()).map(row)))
        }
        None => spreadsheet::write(data.iter().map(|row| cells(row).iter().collect())),
    })?;
    Ok(Value::None)
}
