//! Statistics of a response to random loads, for given parameters. Those of a distribution or a random parameter
//! share their names, and are passed on to `distributions`.

use super::distributions::property;
use super::lists::total;
use super::response_statistic::response_statistic;
use super::spectral_statistics::{level, spread};
use super::{Builtin, Call, Run, samples};
use crate::dynamics::Convention;
use crate::formula::{Binary, Formula, Query};
use crate::interp::arithmetic::binary;
use crate::interp::value::{Located, Value};
use crate::interp::{Error, Fallible};
use crate::problem::Target;
use crate::reliability;

macro_rules! on_frame {
    ($line:literal) => {
        concat!("model frame {\n    let roof = oscillator(period = 1, zeta = 5%)\n    shake(white_noise(psd = 1))\n}\n", $line)
    };
}

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "mean",
        signature: "x, *, time?",
        help: "The mean of a signal or of a polynomial in signals: stationary, or at a `time` from rest. Also the mean of a \
               distribution or a random parameter, or the average of the items of a list.",
        example: on_frame!("mean(frame.roof.x^4)"),
        run: Run::Plain(mean),
    },
    Builtin {
        name: "variance",
        signature: "x, *, time?",
        help: "The variance of a signal, as a formula in the parameters: stationary, or at a `time` from rest. Also that of a \
               spectrum, a distribution or a random parameter, or of a list of n numbers, with the divisor n − 1.",
        example: on_frame!("variance(frame.roof.x, time = [1, 2, 50])"),
        run: Run::Plain(|call| variance_or_std(call, Query::Variance)),
    },
    Builtin {
        name: "std",
        signature: "x, *, time?",
        help: "The standard deviation: the square root of `variance`.",
        example: on_frame!("std(frame.roof.a)"),
        run: Run::Plain(|call| variance_or_std(call, Query::Std)),
    },
    Builtin {
        name: "covariance",
        signature: "a, b, *, lag?, time?",
        help: "The covariance of two signals: stationary, or at a `time` from rest. With a lag it is that of a(t) and b(t + lag), \
               and with `time = [t1, t2]` that of a(t1) and b(t2).",
        example: on_frame!("covariance(frame.roof.x, frame.roof.x, lag = 0.5)"),
        run: Run::Plain(covariance),
    },
    Builtin {
        name: "psd",
        signature: "signal, omega",
        help: "The two-sided spectral density of a signal about its mean, or of a spectrum, per rad/s: its integral over all omega is the variance.",
        example: on_frame!("psd(frame.roof.x, [0, 2 * pi])"),
        run: Run::Plain(|call| level(call, Convention::TwoSided)),
    },
    Builtin {
        name: "upcrossing_rate",
        signature: "signal, level, *, time?",
        help: "How often a signal rises through a level, per unit of time (Rice's formula): stationary, or at a `time` from rest.",
        example: on_frame!("upcrossing_rate(frame.roof.x, 1)"),
        run: Run::Plain(|call| {
            response_statistic(call, 1, |models, given| {
                models.upcrossing_rate(&given[0], &given[1], given.get(2))
            })
        }),
    },
    Builtin {
        name: "peak",
        signature: "signal, duration",
        help: "The largest absolute value of a signal from rest to `duration`, under a load without noise, such as a record. \
               It is exact, also between the record's samples, and it is a formula, so a limit can compare it with a level.",
        example: "model m {\n    let a = oscillator(period = 1, zeta = 5%)\n    shake(if time < 0.5 then 1 else 0)\n}\npeak(m.a.x, 10)",
        run: Run::Plain(|call| {
            response_statistic(call, 1, |models, given| models.peak(&given[0], &given[1]))
        }),
    },
    Builtin {
        name: "conditional",
        signature: "limit, *, rule = \"poisson\"",
        help: "The probability of failure for given parameters, as a formula. For a dynamic limit it is 1 − exp(−∫ν dt), \
               with ν the rate of crossings, or the probability of being beyond the barrier at one moment if that is larger. \
               `rule = \"vanmarcke\"` allows for stationary crossings that come in clumps, but gives about half the truth for \
               equipment on a structure; every estimator takes it too.",
        example: on_frame!("limit sway = abs(frame.roof.x) > 1.5 within 10\nconditional(sway)"),
        run: Run::Plain(conditional),
    },
];

fn covariance(call: &mut Call) -> Fallible<Value> {
    match (call.optional("lag"), call.optional("time")) {
        (None, Some(Located { value: Value::List(times), span })) if times.len() == 2 => {
            call.named.truncate(2);
            call.named.extend(times.iter().map(|time| ("time", time.clone().at(span))));
            response_statistic(call, 2, |models, given| {
                models.covariance_between(&given[0], &given[1], [&given[2], &given[3]])
            })
        }
        (_, Some(Located { value: Value::List(_), span })) => {
            Err(Error::new(span, "here `time` is one moment, or without `lag` a pair [t1, t2]")
                .help("for several moments, write `[covariance(a, b, time = t) for t in times]`"))
        }
        (Some(_), Some(_)) => response_statistic(call, 2, |models, given| {
            let later = (&given[3] + &given[2]).require_nonnegative("`time` plus `lag`");
            models.covariance_between(&given[0], &given[1], [&given[3], &later])
        }),
        (Some(_), None) => response_statistic(call, 2, |models, given| {
            models.lagged_covariance(&given[0], &given[1], &given[2])
        }),
        (None, _) => {
            response_statistic(call, 2, |models, given| models.covariance(&given[0], &given[1], given.get(2)))
        }
    }
}

fn mean(call: &mut Call) -> Fallible<Value> {
    let x = call.get("x");
    if call.optional("time").is_some() || matches!(&x.value, Value::Formula(signal) if signal.varies()) {
        return response_statistic(call, 1, |models, given| models.mean(&given[0], given.get(1)));
    }
    match &x.value {
        Value::List(items) if items.is_empty() => Err(Error::new(x.span, "an empty list has no mean")),
        Value::List(items) => binary(
            Binary::Div,
            &total(&x, Binary::Add, 0.0)?.at(x.span),
            &Value::Number(items.len() as f64).at(x.span),
        ),
        Value::Number(_) => Ok(x.value),
        _ => property(call, Query::Mean, &x, None),
    }
}

fn variance_or_std(call: &mut Call, query: Query) -> Fallible<Value> {
    let (x, time) = (call.get("x"), call.optional("time"));
    if let Some(numbers) = samples::plain_numbers(&x).filter(|_| time.is_none()) {
        return samples::spread(&x, numbers, query);
    }
    x.each(&mut |x| match &x.value {
        Value::Number(_) if time.is_none() => Ok(0.0.into()),
        Value::Spectrum(_) => spread(call, x),
        value if time.is_some() || matches!(value, Value::Formula(signal) if signal.varies()) => {
            value
                .as_formula()
                .filter(Formula::varies)
                .inspect(|signal| call.interpreter.warn_if_unforced(signal, x.span));
            call.named[0].1 = x.clone();
            response_statistic(call, 1, |models, given| {
                let variance = models.variance(&given[0], given.get(1))?;
                Ok(if query == Query::Std { variance.sqrt() } else { variance })
            })
        }
        _ => property(call, query, x, None),
    })
}

fn conditional(call: &mut Call) -> Fallible<Value> {
    let event = call.get("limit").event()?;
    call.at_call(event.check())?;
    let target = call.get("limit").target(call.rule()?)?;
    let (mut probability, mut notes) = (target.formula(), Vec::new());
    if let Target::Limit(posed) = &target {
        notes.extend(posed.approximations().into_iter().map(String::from));
    }
    call.note_approximations(&probability);
    // Warns if the limit is likely to be exceeded at the start, going by the medians of the parameters. A fault is left
    // for when the value is needed, as the parameters may yet change.
    if !event.is_static()
        && !call.interpreter.options.check_only
        && let Ok(integrand) = call.interpreter.declarations.parameters.integrand(&target.without_condition())
    {
        notes.extend(reliability::start_warning(&integrand, &Default::default()));
        // Without parameters, building the integrand has computed the probability, so keep that number.
        if !probability.is_live() && integrand.h.as_constant().is_some() {
            probability = integrand.h;
        }
    }
    call.interpreter.pending_warnings.extend(notes.into_iter().map(|note| (call.span, note)));
    // A label would hide the jumps of a static part from the estimators.
    call.to_value(if event.is_static() {
        probability.select(1.0, 0.0)
    } else if event.is_dynamic() {
        probability.label(call.text())
    } else {
        probability
    })
}
