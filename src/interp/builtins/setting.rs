//! `at` and `sweep`, which evaluate their first argument afresh with parameters set.

use super::calculus::defer;
use super::{Builtin, Run};
use crate::formula::{Deferred, Formula, Has};
use crate::interp::diagnostic::suggest;
use crate::interp::scope::Scope;
use crate::interp::value::{Fields, Located, Value};
use crate::interp::{Error, Interpreter, Outcome};
use crate::problem::{Expander, Leaves};
use crate::syntax::{Argument, Expr, Name, Span};
use std::sync::Arc;

const MOST_ROWS: usize = 1_000_000;

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "at",
        signature: "expression, name = value, …",
        help: "Evaluates the expression afresh with the named parameters set, random ones too. It may hold estimators. \
               It gives the value, or a formula in the parameters that are left.",
        example: "param d = 3\nx ~ normal(0, 1)\nat(d * x^2, x = 2, d = 4)",
        run: Run::Afresh(at),
    },
    Builtin {
        name: "sweep",
        signature: "record, name = list, …",
        help: "A table with one row for each combination of the lists, and one column for each field of the record, \
               which is evaluated afresh as by `at`. A column `p` of results reads as their values; \
               `p_error` and `p_warnings` hold the rest, and `table[row].p` is the whole result.",
        example: "param d = 3\nsweep({p = normal_cdf(-d)}, d = [2, 3, 4])",
        run: Run::Afresh(sweep),
    },
];

/// A name in the call, the parameters it stands for, and whether any evaluation has read them.
struct Knob<'a> {
    name: &'a Name,
    parameters: Vec<Arc<str>>,
    is_list: bool,
    given: Located,
    used: bool,
}

impl Knob<'_> {
    fn values(&self, value: &Value) -> Outcome<Vec<(Arc<str>, Formula)>> {
        let items = match value {
            Value::List(items) if self.is_list && items.len() == self.parameters.len() => items.to_vec(),
            Value::List(_) => {
                let wanted = if self.is_list {
                    format!("{} values", self.parameters.len())
                } else {
                    "one value".into()
                };
                return Err(Error::new(self.given.span, format!("`{}` takes {wanted} here", self.name.text))
                    .help("`sweep` tries each of a list"));
            }
            _ => vec![value.clone(); self.parameters.len()],
        };
        self.parameters
            .iter()
            .zip(items)
            .map(|(name, item)| Ok((name.clone(), item.at(self.given.span).steady()?)))
            .collect()
    }
}

impl Interpreter<'_> {
    /// The expression of the call, and its knobs.
    fn knobs<'a>(
        &mut self,
        function: &str,
        arguments: &'a [Argument],
        span: Span,
        scope: &Scope,
    ) -> Outcome<(&'a Expr, Vec<Knob<'a>>)> {
        let usage = |span| {
            Error::new(span, format!("`{function}` takes one expression, then parameters by name"))
                .help(format!("see `seldom doc {function}`"))
        };
        let [Argument { name: None, value: expression }, settings @ ..] = arguments else {
            return Err(usage(span));
        };
        let mut knobs: Vec<Knob> = Vec::new();
        for Argument { name, value } in settings {
            let name = name.as_ref().ok_or_else(|| usage(value.span))?;
            if knobs.iter().any(|knob| knob.name.text == name.text) {
                return Err(Error::new(name.span, format!("`{}` is given twice", name.text)));
            }
            let (parameters, is_list) = self.parameters_named(name, scope)?;
            knobs.push(Knob { name, parameters, is_list, given: self.located(value, scope)?, used: false });
        }
        if knobs.is_empty() { Err(usage(span)) } else { Ok((expression, knobs)) }
    }

    fn parameters_named(&self, name: &Name, scope: &Scope) -> Outcome<(Vec<Arc<str>>, bool)> {
        let symbols = |value: &Value| match value {
            Value::List(items) => Some((
                items.iter().map(|item| item.as_formula()?.as_parameter().cloned()).collect::<Option<_>>()?,
                true,
            )),
            _ => Some((vec![value.as_formula()?.as_parameter()?.clone()], false)),
        };
        // The global comes first, so that `fn f(d) = at(h, d = d)` means the parameter.
        let mut candidates =
            self.world.globals.get(&name.text).into_iter().chain(self.find_own(&name.text, scope));
        if candidates.clone().any(|value| matches!(value, Value::Skipped)) {
            return Err(Error::skipped());
        }
        candidates.find_map(symbols).ok_or_else(|| {
            let known = self
                .world
                .globals
                .iter()
                .filter(|(_, value)| symbols(value).is_some())
                .map(|(name, _)| &**name);
            let near =
                self.find_own(&name.text, scope).is_none().then(|| suggest(&name.text, known)).flatten();
            Error::new(name.span, format!("`{}` is not a parameter", name.text))
                .help(format!("declare it with `param {} = …`", name.text))
                .help_if(near)
        })
    }

    /// The expression with each knob at its value. Formulas in the result keep those values.
    fn afresh(
        &mut self,
        expression: &Expr,
        knobs: &mut [Knob],
        values: &[&Value],
        scope: &Scope,
    ) -> Outcome<Value> {
        let settings = knobs
            .iter()
            .zip(values)
            .map(|(knob, value)| knob.values(value))
            .collect::<Outcome<Vec<_>>>()?
            .concat();
        self.world.parameters.set(settings.iter().cloned());
        let result =
            self.located(expression, scope).and_then(|result| Ok((self.left_random(&result)?, result)));
        let mut used = self.world.parameters.unset().into_iter();
        let (left, result) = result?;
        for knob in knobs {
            knob.used |= used.by_ref().take(knob.parameters.len()).fold(false, |any, used| any | used);
            let shaped = |name: &&Arc<str>| {
                knob.parameters.iter().any(|set| self.world.parameters.is_shaped_by(name, set))
            };
            if let Some(random) = left.iter().find(shaped) {
                knob.used = true;
                let warning = format!(
                    "`{random}` is still random in this result, and its distribution will not keep this value of `{}`; put the estimator inside",
                    knob.name.text
                );
                self.unshown.push((knob.name.span, warning));
            }
        }
        let (names, values): (Vec<_>, Vec<_>) = settings.into_iter().unzip();
        defer(&result, &Deferred::At(names.into()), &values)
    }

    /// The random parameters that stay in a result. Looking also marks the settings that it reads.
    fn left_random(&self, result: &Located) -> Outcome<Vec<Arc<str>>> {
        let (mut expander, mut left) = (Expander::new(&self.world.parameters, Leaves::Random), Vec::new());
        for formula in result.value.formulas() {
            let expanded = expander.expand(&formula).map_err(|fault| self.error(result.span, fault))?;
            left.extend(
                expanded.symbols(Has::Parameter).into_iter().filter_map(Formula::as_parameter).cloned(),
            );
        }
        Ok(left)
    }

    fn warn_of_unused(&mut self, knobs: &[Knob]) {
        for knob in knobs.iter().filter(|knob| !knob.used) {
            let warning = format!(
                "nothing evaluated here depends on `{}`; results computed earlier do not, nor does `at_mode` on a random parameter",
                knob.name.text
            );
            self.unshown.push((knob.name.span, warning));
        }
    }
}

fn at(interpreter: &mut Interpreter, arguments: &[Argument], span: Span, scope: &Scope) -> Outcome<Value> {
    let (expression, mut knobs) = interpreter.knobs("at", arguments, span, scope)?;
    let values: Vec<Value> = knobs.iter().map(|knob| knob.given.value.clone()).collect();
    let result = interpreter.afresh(expression, &mut knobs, &values.iter().collect::<Vec<_>>(), scope)?;
    interpreter.warn_of_unused(&knobs);
    Ok(result)
}

fn sweep(interpreter: &mut Interpreter, arguments: &[Argument], span: Span, scope: &Scope) -> Outcome<Value> {
    let (expression, mut knobs) = interpreter.knobs("sweep", arguments, span, scope)?;
    let choices = |knob: &Knob| match &knob.given.value {
        Value::List(items) if items.is_empty() => {
            Err(Error::new(knob.given.span, "this list is empty, so there is nothing to sweep"))
        }
        Value::List(items) => Ok(items.to_vec()),
        single => Ok(vec![single.clone()]),
    };
    let lists = knobs.iter().map(choices).collect::<Outcome<Vec<_>>>()?;
    let rows = lists
        .iter()
        .try_fold(1usize, |rows, list| rows.checked_mul(list.len()).filter(|&rows| rows <= MOST_ROWS));
    let rows = rows.ok_or_else(|| Error::new(span, format!("a sweep has at most {MOST_ROWS} rows")))?;
    let mut columns: Vec<(Arc<str>, Vec<Value>)> = Vec::new();
    for row in 0..rows {
        // The last list turns fastest.
        let mut period = rows;
        let pick = lists.iter().map(|list| {
            period /= list.len();
            &list[row / period % list.len()]
        });
        let values: Vec<&Value> = pick.collect();
        let mut cells: Fields =
            knobs.iter().zip(&values).map(|(knob, &value)| (knob.name.text.clone(), value.clone())).collect();
        match interpreter
            .afresh(expression, &mut knobs, &values, scope)
            .map_err(|error| in_row(interpreter, error, &cells))?
        {
            Value::Record(fields) => cells.extend(fields.iter().cloned()),
            other => cells.push(("value".into(), other)),
        }
        if row == 0 {
            columns = cells.iter().map(|(name, _)| (name.clone(), Vec::new())).collect();
            if let Some((name, _)) =
                cells[knobs.len()..].iter().find(|(name, _)| knobs.iter().any(|knob| knob.name.text == *name))
            {
                return Err(Error::new(
                    expression.span,
                    format!("`{name}` is swept, so it is a column already"),
                )
                .help("give this field another name"));
            }
        }
        if !cells.iter().map(|cell| &cell.0).eq(columns.iter().map(|column| &column.0)) {
            return Err(Error::new(expression.span, "every row of a sweep needs the same fields"));
        }
        columns.iter_mut().zip(cells).for_each(|(column, (_, cell))| column.1.push(cell));
    }
    for (name, cells) in columns.iter().filter(|_| knobs.iter().all(|knob| knob.used)) {
        if let [Value::Estimate(first), Value::Estimate(second), ..] = cells.as_slice()
            && Arc::ptr_eq(first, second)
        {
            interpreter.unshown.push((
                expression.span,
                format!("`{name}` is a result computed earlier, so it is the same in every row"),
            ));
        }
    }
    interpreter.warn_of_unused(&knobs);
    Ok(Value::table(columns.into_iter().map(|(name, cells)| (name, Value::List(cells.into())))))
}

fn in_row(interpreter: &Interpreter, mut error: Error, settings: &Fields) -> Error {
    if let Ok(row) = interpreter.prepare(&Value::record(settings.iter().cloned()), error.0.span) {
        error.0.message += &format!(" (in the row {})", row.inline());
    }
    error
}
