//! Reads lists and tables into columns of numbers, for `render::plot`.

use crate::formula::decimal;
use crate::interp::builtins::Call;
use crate::interp::diagnostic::{list, suggest};
use crate::interp::member::cells;
use crate::interp::value::{Fields, Located, Value};
use crate::interp::{Error, Fallible};
use crate::render::Shown;
use crate::render::plot::Plot;
use crate::render::plot::columns::{self, Column};
use crate::render::plot::table::{Heading, TableLayout};
use crate::syntax::Span;
use std::sync::Arc;

/// Numbers in a legend or a row's name have this many digits. Those that agree so far count as one.
const LABEL_DIGITS: usize = 10;

impl Call<'_, '_> {
    pub(super) fn column(&self, name: &str, given: &Located) -> Fallible<Column> {
        let items = given.items().map_err(|error| match given.value.is_function() {
            true => error.help("call it, as in `plot(f(x), x = [0, 1])`"),
            false => error,
        })?;
        let mut column = Column { name: name.into(), ..Column::default() };
        // Formulas that are evaluated together share their solves, but one that is undefined fails them all.
        let together = self.interpreter.prepare(&Value::List(items.clone()), given.span).ok();
        for (i, item) in items.iter().enumerate() {
            let shown = match &together {
                Some(Shown::List(all)) => all[i].clone(),
                _ => self.interpreter.prepare(item, given.span).unwrap_or(Shown::None),
            };
            let (value, error) = match (&shown, item) {
                (Shown::Number(number), _) => (*number, None),
                (Shown::None, _) => (f64::NAN, None),
                _ if let Some(estimate) = shown.estimate() => estimate,
                (_, Value::Formula(signal)) if signal.varies() => {
                    return Err(Error::new(given.span, "this varies in time, so it is no list of numbers")
                        .help(super::spectra::SIGNAL_HINT));
                }
                (_, Value::Formula(_)) => {
                    return Err(Error::new(
                        given.span,
                        format!("`{name}` depends on random parameters, so it has no single value to draw"),
                    )
                    .help("average it with `expectation(…)` or `probability(…)`, or take `at_mean(…)`"));
                }
                (_, Value::Limit(_) | Value::Condition(_)) => {
                    return Err(item
                        .clone()
                        .at(given.span)
                        .mismatch("a number to draw")
                        .help("put it in `probability(…)`"));
                }
                _ => return Err(item.clone().at(given.span).mismatch("a number to draw")),
            };
            column.values.push(value);
            column.errors.push(error.unwrap_or(0.0));
            column.has_warnings |= !shown.all_warnings().is_empty();
            column.is_identified |= matches!(item, Value::Estimate(_));
            column.is_probability |= match item {
                Value::Estimate(estimate) => estimate.outcome.beta.is_some(),
                Value::Formula(formula) => formula.is_probability(),
                _ => false,
            };
            column.wants_log |=
                column.is_probability || matches!(item, Value::Formula(formula) if formula.is_spectrum());
        }
        match together.is_none() && column.values.iter().all(|value| value.is_nan()) {
            true => self.interpreter.prepare(&Value::List(items), given.span).map(|_| column),
            false => Ok(column),
        }
    }
}

/// `y` is a list, a list of lists or a record of lists. Without `x`, they are drawn against 1, 2, ….
pub(super) fn of_lists(call: &mut Call, x: Option<&Located>, y: &Located) -> Fallible<Plot> {
    let text = |given: &Located| {
        Some(call.interpreter.sources.text(given.span))
            .filter(|text| !text.starts_with('['))
            .unwrap_or_default()
    };
    let named: Vec<(String, Value)> = match &y.value {
        Value::Record(_) | Value::Table(_) => y
            .columns()
            .map_err(|error| error.help(super::NAME_THE_RANGE_HINT))?
            .into_iter()
            .map(|(name, column)| (name.to_string(), column))
            .collect(),
        Value::List(lists) if matches!(lists.first(), Some(Value::List(_))) => {
            (1..).map(|i: usize| i.to_string()).zip(lists.iter().cloned()).collect()
        }
        _ => vec![(text(y), y.value.clone())],
    };
    let ys = named
        .iter()
        .map(|(name, list)| call.column(name, &list.clone().at(y.span)))
        .collect::<Fallible<Vec<_>>>()?;
    let counted =
        || Column { values: (1..=ys[0].values.len()).map(|i| i as f64).collect(), ..Column::default() };
    let x = x.map_or_else(|| Ok(counted()), |x| call.column(&text(x), x))?;
    if let Some(odd) = ys.iter().find(|column| column.values.len() != x.values.len()) {
        return Err(Error::new(
            y.span,
            format!("this has {} items, but the list it goes with has {}", odd.values.len(), x.values.len()),
        ));
    }
    columns::against(&x, &ys).map_err(|fault| Error::of_fault(y.span, fault))
}

/// The names in `y = "a"` or `y = ["a", "b"]`.
pub(super) fn names(given: &Located) -> Option<Vec<Arc<str>>> {
    let name = |value: &Value| if let Value::Text(name) = value { Some(name.clone()) } else { None };
    match &given.value {
        Value::List(items) if !items.is_empty() => items.iter().map(name).collect(),
        single => Some(vec![name(single)?]),
    }
}

fn position(table: &Fields, name: &str, span: Span) -> Fallible<usize> {
    let known = || table.iter().map(|(name, _)| &**name);
    known().position(|known| known == name).ok_or_else(|| {
        Error::new(span, format!("this table has no column `{name}`"))
            .help(format!("it has {}", list(known())))
            .help_if(suggest(name, known()))
    })
}

fn heading((name, column): &(Arc<str>, Value)) -> Heading<'_> {
    let is_computed = |cell: &Value| matches!(cell, Value::Formula(_) | Value::Estimate(_));
    Heading {
        name,
        is_numeric: cells(column)
            .iter()
            .all(|cell| is_computed(cell) || matches!(cell, Value::Number(_) | Value::None)),
        is_computed: cells(column).first().is_some_and(is_computed),
    }
}

/// A table, of which the arguments `x` and `y` may name columns.
pub(super) fn of_columns(call: &mut Call, table: &Fields, span: Span) -> Fallible<Plot> {
    let chosen = |option: &str| {
        let Some(given) = call.optional(option) else { return Ok(None) };
        let names = names(&given).ok_or_else(|| given.mismatch("the name of a column, in quotes"))?;
        names.iter().map(|name| position(table, name, given.span)).collect::<Fallible<Vec<_>>>().map(Some)
    };
    let (x, y) = (chosen("x")?.map(|x| x[0]), chosen("y")?);
    if table.len() == 1 {
        return of_lists(call, None, &Value::record(table.iter().cloned()).at(span));
    }
    let label = |cell: &Value| match (cell, cell.as_number()) {
        (Value::Text(text), _) => text.to_string(),
        (_, Some(number)) => decimal(number, LABEL_DIGITS),
        _ => call.interpreter.convert(cell, &Default::default()).inline(),
    };
    let labels = |k: usize| cells(&table[k].1).iter().map(label).collect();
    let layout = TableLayout::new(table.iter().map(heading).collect(), cells(&table[0].1).len(), &labels, x);
    let read = |k: usize| call.column(&table[k].0, &table[k].1.clone().at(span));
    let with_errors = |k: usize| {
        let errors = layout.errors_of(k).filter(|&errors| layout.is_numeric(errors)).map(read).transpose()?;
        let column = read(k)?;
        Ok(Column { errors: errors.map_or(column.errors, |errors| errors.values), ..column })
    };
    let ys = y
        .unwrap_or_else(|| layout.data_columns())
        .into_iter()
        .map(with_errors)
        .collect::<Fallible<Vec<_>>>()?;
    if ys.is_empty() {
        let x = &table[layout.x].0;
        return Err(Error::new(span, format!("this table has no column of numbers to draw against `{x}`")));
    }
    let plot = if layout.is_numeric(layout.x) {
        layout.plot(&with_errors(layout.x)?, &ys)
    } else {
        columns::by_category(labels(layout.x), &ys)
    };
    plot.map_err(|fault| Error::of_fault(span, fault))
}
