//! Statistics over the load. On a distribution or a bare parameter, they are its own.

use super::distributions::answer;
use super::lists::total;
use super::{Builtin, Call, Run};
use crate::formula::{Binary, Fault, Formula, Query};
use crate::interp::arithmetic::{binary, broadcast, settle};
use crate::interp::value::{Located, Value};
use crate::interp::{Error, Outcome};
use crate::problem::Models;

macro_rules! on_frame {
    ($line:literal) => {
        concat!("model frame {\n    let roof = oscillator(period = 1, zeta = 5%)\n    shake(white_noise(psd = 1))\n}\n", $line)
    };
}

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "mean",
        signature: "x",
        help: "The stationary mean of a signal or of a polynomial in signals; the mean of a distribution or a random \
               parameter; or the average of the items of a list.",
        example: on_frame!("mean(frame.roof.x^4)"),
        run: Run::Plain(mean),
    },
    Builtin {
        name: "variance",
        signature: "x",
        help: "The stationary variance of a signal, as a formula in the parameters; or that of a distribution or a random parameter.",
        example: on_frame!("variance(frame.roof.x)"),
        run: Run::Plain(|call| spread(call, Query::Variance)),
    },
    Builtin {
        name: "std",
        signature: "x",
        help: "The standard deviation: the square root of `variance`.",
        example: on_frame!("std(frame.roof.a)"),
        run: Run::Plain(|call| spread(call, Query::Std)),
    },
    Builtin {
        name: "covariance",
        signature: "a, b, *, lag?",
        help: "The stationary covariance of two signals. With a lag, of a(t) and b(t + lag).",
        example: on_frame!("covariance(frame.roof.x, frame.roof.x, lag = 0.5)"),
        run: Run::Plain(|call| {
            over_load(call, &["a", "b", "lag"], 2, |models, given| match given.get(2) {
                Some(lag) => models.lagged_covariance(&given[0], &given[1], lag),
                None => models.covariance(&given[0], &given[1]),
            })
        }),
    },
    Builtin {
        name: "psd",
        signature: "signal, omega",
        help: "The two-sided spectral density about the mean, per rad/s: its integral over all omega is the variance.",
        example: on_frame!("psd(frame.roof.x, [0, 2 * pi])"),
        run: Run::Plain(|call| {
            over_load(call, &["signal", "omega"], 1, |models, given| models.psd(&given[0], &given[1]))
        }),
    },
    Builtin {
        name: "upcrossing_rate",
        signature: "signal, level",
        help: "How often a signal rises through a level, per unit of time (Rice's formula).",
        example: on_frame!("upcrossing_rate(frame.roof.x, 1)"),
        run: Run::Plain(|call| {
            over_load(call, &["signal", "level"], 1, |models, given| {
                models.upcrossing_rate(&given[0], &given[1])
            })
        }),
    },
    Builtin {
        name: "conditional",
        signature: "limit, *, rule = \"poisson\"",
        help: "The probability of failure for given parameters, as a formula. For a dynamic limit it is 1 − exp(−ν T), \
               with ν the rate of crossings, or the probability of starting beyond the barrier if that is larger. \
               `rule = \"vanmarcke\"` allows for crossings that come in clumps; every estimator takes it too.",
        example: on_frame!("limit sway = abs(frame.roof.x) > 1.5 within 10\nconditional(sway)"),
        run: Run::Plain(conditional),
    },
];

impl Call<'_, '_> {
    /// A statistic as a value that prints as the call would be written.
    fn statistic(
        &self,
        formula: Result<Formula, Fault>,
        arguments: &[Formula],
        span: crate::syntax::Span,
    ) -> Outcome<Value> {
        let formula = formula.map_err(|fault| self.interpreter.error(span, fault))?;
        let mut texts: Vec<String> =
            arguments.iter().map(|argument| self.interpreter.world.models.text(argument)).collect();
        if let ("covariance", Some(lag)) = (self.name, texts.get_mut(2)) {
            lag.insert_str(0, "lag = ");
        }
        self.settled(formula.label(format!("{}({})", self.name, texts.join(", "))))
    }

    /// `settle`, with the notes that a model's fault deserves.
    pub(super) fn settled(&self, formula: Formula) -> Outcome<Value> {
        settle(formula.clone(), self.span)
            .or_else(|error| self.placed(crate::formula::evaluate(&[formula])).and(Err(error)))
    }
}

/// A statistic of the named arguments that are given; the first `signals` of them vary with time.
fn over_load(
    call: &mut Call,
    names: &[&str],
    signals: usize,
    statistic: fn(&Models, &[Formula]) -> Result<Formula, Fault>,
) -> Outcome<Value> {
    let operands: Vec<Located> = names.iter().filter_map(|name| call.optional(name)).collect();
    broadcast(&operands, &mut |operands| {
        let argument = |(position, operand): (usize, &Located)| match operand.formula()? {
            _ if position >= signals => operand.steady(),
            signal if signal.varies() || signal.is(0.0) => Ok(signal),
            _ => Err(operand
                .mismatch("a signal")
                .help("this averages over the load; `expectation` averages over the parameters")),
        };
        let given = operands.iter().enumerate().map(argument).collect::<Outcome<Vec<_>>>()?;
        call.statistic(statistic(&call.interpreter.world.models, &given), &given, call.span)
    })
}

fn mean(call: &mut Call) -> Outcome<Value> {
    let x = call.get("x");
    match &x.value {
        Value::List(items) if items.is_empty() => Err(Error::new(x.span, "an empty list has no mean")),
        Value::List(items) => binary(
            Binary::Div,
            &total(&x, Binary::Add, 0.0)?.at(x.span),
            &Value::Number(items.len() as f64).at(x.span),
        ),
        Value::Number(_) => Ok(x.value),
        Value::Formula(signal) if signal.varies() => {
            call.statistic(call.interpreter.world.models.mean(signal), std::slice::from_ref(signal), x.span)
        }
        _ => answer(call, Query::Mean, &x, None),
    }
}

fn spread(call: &mut Call, query: Query) -> Outcome<Value> {
    let x = call.get("x");
    if matches!(&x.value, Value::List(items) if items.iter().all(|item| item.as_number().is_some())) {
        return Err(Error::new(
            x.span,
            format!("`{}` describes signals and distributions, not a list of numbers", call.name),
        )
        .help("the variance of a sample xs is `sum((xs - mean(xs))^2) / (len(xs) - 1)`"));
    }
    x.each(&mut |x| match &x.value {
        Value::Number(_) => Ok(0.0.into()),
        Value::Formula(signal) if signal.varies() => {
            call.interpreter.warn_if_still(signal, x.span);
            let variance = call.interpreter.world.models.variance(signal);
            call.statistic(
                variance.map(|variance| if query == Query::Std { variance.sqrt() } else { variance }),
                std::slice::from_ref(signal),
                x.span,
            )
        }
        _ => answer(call, query, x, None),
    })
}

fn conditional(call: &mut Call) -> Outcome<Value> {
    let event = call.get("limit").event()?;
    let notes = event.approximations().into_iter().map(|note| (call.span, note.to_string()));
    call.interpreter.unshown.extend(notes);
    let probability = event.conditional(call.rule()?);
    // A label would hide the jumps of a static part from the estimators.
    call.settled(if event.is_static() {
        probability.select(1.0, 0.0)
    } else if event.is_dynamic() {
        probability.label(call.text())
    } else {
        probability
    })
}
