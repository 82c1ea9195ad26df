//! An expression over a range. `studies::Curve` chooses the points.

use super::{tables, unknown_option};
use crate::formula::{Formula, Has};
use crate::interp::builtins::Call;
use crate::interp::builtins::variables::StudyVariable;
use crate::interp::value::{Located, Scope, Value};
use crate::interp::{Error, Fallible};
use crate::render::plot::Plot;
use crate::render::plot::columns::Column;
use crate::studies::{Bounds, Curve, describe};
use crate::syntax::tokens::{Kind, tokens};
use crate::syntax::{Argument, Expr, ExprKind, Name, Span};

/// Whether a named argument stands for a parameter, or for a name in the expression that has no other meaning.
pub(super) fn varies(call: &Call, data: &Argument, argument: &Argument, scope: &Scope) -> bool {
    argument.name.as_ref().is_some_and(|name| {
        call.interpreter.parameters_named(name, scope).is_ok() || is_free(call, &data.value, name, scope)
    })
}

fn is_free(call: &Call, expression: &Expr, name: &Name, scope: &Scope) -> bool {
    let text = call.interpreter.sources.text(expression.span);
    (&*name.text == "time" || mentions(&text, name)) && call.interpreter.find_own(&name.text, scope).is_none()
}

/// Whether a part of an expression is a name without a meaning, which a range could give it.
pub(super) fn is_variable(call: &Call, expression: &Expr, part: Span, scope: &Scope) -> bool {
    let [text, name] = [expression.span, part].map(|span| call.interpreter.sources.text(span));
    let is_used = tokens(&text).iter().any(|token| token.kind == Kind::Name && token.text == name);
    is_used && text != name && call.interpreter.lookup(&name, part, scope, false).is_err()
}

fn mentions(code: &str, name: &Name) -> bool {
    tokens(code).iter().any(|token| *token.text == *name.text)
}

/// The expression as a function of one name.
struct Plotted<'c> {
    expression: &'c Expr,
    name: &'c Name,
    scope: &'c Scope,
    /// The parameter, unless the name is only a variable of the expression.
    variables: Vec<StudyVariable<'c>>,
    /// Why the first undefined point had no value.
    first_error: Option<Error>,
}

impl Plotted<'_> {
    /// A column of one value for each series.
    fn evaluate(&mut self, call: &mut Call, x: f64) -> Fallible<Vec<Column>> {
        let (mut scope, span) = (self.scope.clone(), self.expression.span);
        let value = if self.variables.is_empty() {
            scope.bind(&self.name.text, x.into());
            call.interpreter.eval(self.expression, &scope)?
        } else {
            call.interpreter.eval_at(self.expression, &mut self.variables, &[&x.into()], &scope)?
        };
        // An envelope is a formula in `time`, which is no parameter and has to be substituted.
        let is_envelope = |formula: &Formula| {
            &*self.name.text == "time" && formula.has(Has::Time) && !formula.has(Has::Signal)
        };
        let (text, has_envelope) =
            (call.interpreter.sources.text(span), value.formulas().iter().any(is_envelope));
        if self.variables.is_empty() && !has_envelope && !mentions(&text, self.name) {
            return Err(Error::new(span, "this does not change with `time`")
                .help("for the response from rest, write `plot(variance(s, time = t), t = [0, 20])`"));
        }
        let named = match value.map_formulas(&mut |formula| {
            if is_envelope(formula) { formula.at_time(&x.into()) } else { formula.clone() }
        }) {
            Value::Record(fields) => {
                fields.iter().map(|(name, value)| (name.to_string(), value.clone())).collect()
            }
            Value::List(items) => {
                let name = |i: usize| match &self.expression.kind {
                    ExprKind::List(written) => call.interpreter.sources.text(written[i].span),
                    _ => (i + 1).to_string(),
                };
                items.iter().enumerate().map(|(i, item)| (name(i), item.clone())).collect()
            }
            single => vec![(text, single)],
        };
        let column = |(name, value): (String, Value)| {
            let column = call.column(&name, &Value::from_iter([value]).at(span))?;
            // A call without parameters has become a plain number, so only its text says what it is. Look inside
            // `at_mean` and `at_mode`.
            let called = tokens(&name)
                .into_iter()
                .find(|token| !token.text.starts_with("at_m") && token.text != "(")
                .map(|token| token.text);
            Ok(match called {
                Some("psd" | "psd_hz") => Column { wants_log: true, ..column },
                Some("conditional" | "sf") => Column { wants_log: true, is_probability: true, ..column },
                Some("pdf" | "cdf") => Column { is_identified: true, ..column },
                _ => column,
            })
        };
        named.into_iter().map(column).collect()
    }

    /// As `evaluate`, but an undefined point has no columns. Only `seldom check` ends the plot.
    fn at(&mut self, call: &mut Call, x: f64) -> Fallible<Vec<Column>> {
        match self.evaluate(call, x) {
            Err(mut error) if !error.0.skipped => {
                error.0.message +=
                    &format!(" (at {})", describe(std::slice::from_ref(&self.name.text), &[x]));
                self.first_error.get_or_insert(error);
                Ok(Vec::new())
            }
            result => result,
        }
    }

    /// The curve over a range, or at the values of a longer list.
    fn sample(&mut self, call: &mut Call, given: &Located) -> Fallible<Curve> {
        let mut curve = Curve::new(&self.name.text);
        if matches!(&given.value, Value::List(items) if items.len() > 2) {
            let mut places = call.column(&self.name.text, given)?.values;
            places.retain(|x| x.is_finite());
            curve.sample_at(&places, &mut |x| self.at(call, x))?;
            return Ok(curve);
        }
        let bounds = call.interpreter.range(given)?;
        let bounds =
            Bounds { is_log: call.scale("x")?.unwrap_or(bounds.is_log) && bounds.low > 0.0, ..bounds };
        let estimated_before = std::mem::take(&mut call.interpreter.has_estimated);
        curve.sample_evenly(bounds, &mut |x| self.at(call, x))?;
        let is_cheap = !call.interpreter.has_estimated;
        call.interpreter.has_estimated |= estimated_before;
        if is_cheap && curve.defined_points() > 0 {
            curve.fill_in(bounds, &mut |x| self.at(call, x))?;
            curve.refine(bounds, call.scale("y")?, &mut |x| self.at(call, x))?;
        }
        Ok(curve)
    }
}

/// `plot(expression, d = [low, high])`, or at the values of a longer list.
pub(super) fn over_range(
    call: &mut Call,
    data: &Argument,
    varied: &[&Argument],
    scope: &Scope,
) -> Fallible<Plot> {
    let Some((argument, name)) = varied.iter().find_map(|argument| {
        Some((argument, argument.name.as_ref().filter(|_| varies(call, data, argument, scope))?))
    }) else {
        let name =
            varied[0].name.as_ref().filter(|name| call.interpreter.find_own(&name.text, scope).is_some());
        return match name.map(|name| (name, call.interpreter.parameters_named(name, scope))) {
            _ if varied.len() == 1 && varied[0].name.as_ref().is_some_and(|name| &*name.text == "x") => {
                let [x, y] =
                    [varied[0], data].map(|argument| call.interpreter.located(&argument.value, scope));
                tables::of_lists(call, Some(&x?), &y?)
            }
            Some((_, Err(error))) => Err(error),
            _ => Err(unknown_option(varied[0])),
        };
    };
    if let Some(other) = varied.iter().find(|other| !std::ptr::eq(**other, *argument)) {
        let several = Error::new(other.value.span, "a plot runs over one parameter")
            .help("for a line at each value of another, use `plot(sweep(…))` over both");
        return Err(if varies(call, data, other, scope) { several } else { unknown_option(other) });
    }
    let is_parameter = call.interpreter.parameters_named(name, scope).is_ok();
    let variables = if is_parameter {
        call.interpreter.study_arguments("plot", [data, argument], call.span, scope)?.1
    } else {
        Vec::new()
    };
    let given = call.interpreter.located(&argument.value, scope)?;
    let mut plotted = Plotted { expression: &data.value, name, scope, variables, first_error: None };
    let curve = plotted.sample(call, &given)?;
    if let Some(error) = plotted.first_error {
        if curve.defined_points() < 2 {
            return Err(error);
        }
        call.interpreter
            .pending_warnings
            .push((error.0.span, format!("some points are left out: {}", error.0.message)));
    }
    call.interpreter.warn_of_unused(&plotted.variables);
    curve.plot().map_err(|fault| Error::of_fault(data.value.span, fault))
}
