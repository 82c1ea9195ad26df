//! The integrand h p of a limit or a result, with its design points.

use crate::dynamics::CrossingRule;
use crate::interp::builtins::Call;
use crate::interp::diagnostic::list;
use crate::interp::value::{Located, Value};
use crate::interp::{Error, Fallible};
use crate::reliability::{self, Coordinates, Integrand};
use crate::render::plot::Plot;
use crate::render::plot::integrand::IntegrandPlot;

/// A message lists at most this many parameters.
const MOST_LISTED: usize = 8;

fn lowered(call: &mut Call, data: &Located) -> Fallible<Integrand> {
    let (parameters, target) = match &data.value {
        Value::Estimate(estimate) if estimate.is_updated => {
            return Err(Error::new(data.span, "the integrand is only drawn under the prior")
                .help("`plot(x, given = …)` draws the posterior of a parameter"));
        }
        Value::Estimate(estimate) => {
            let refusal = || {
                Error::new(data.span, "a result of time histories or of a grid has no integrand to draw")
                    .help("plot its limit, or a `sweep` of it")
            };
            (&estimate.parameters, estimate.target.clone().ok_or_else(refusal)?)
        }
        _ => (&call.interpreter.declarations.parameters, data.target(CrossingRule::Poisson)?),
    };
    let integrand = call.at_call(parameters.integrand(&target))?;
    call.note_approximations(&target.formula());
    let names = || integrand.space.variables.iter().map(|variable| &*variable.name);
    let against = "draw the probability against a `param`, as in `plot(probability(…), d = [1, 5])`";
    match integrand.dimension() {
        0 => Err(Error::new(data.span, "this depends on no random parameter, so it has no integrand")
            .help(against)),
        1 | 2 if call.interpreter.options.check_only => Err(Error::skipped()),
        1 | 2 => Ok(integrand),
        n => {
            let (some, last) = (
                list(names().take(MOST_LISTED)),
                names().next_back().and_then(|name| name.split('[').next()).unwrap_or(""),
            );
            let message =
                format!("an integrand is drawn over one or two random parameters, but this has {n}: {some}");
            Err(Error::new(data.span, message)
                .help(format!("fix the others, as in `plot(at(…, {last} = mean({last})))`; or {against}")))
        }
    }
}

pub(super) fn plot(call: &mut Call, data: &Located) -> Fallible<Plot> {
    let (integrand, _underway) = (lowered(call, data)?, call.underway());
    let picture = IntegrandPlot::new(&integrand).map_err(|fault| Error::of_fault(data.span, fault))?;
    let points = match &data.value {
        Value::Estimate(estimate) => estimate.outcome.points.clone(),
        _ => reliability::laplace(&integrand, Coordinates::Declared)
            .or_else(|_| reliability::form(&integrand))
            .map(|found| found.points)
            .unwrap_or_default(),
    };
    Ok(picture.plot(format!("The integrand of {}", call.interpreter.sources.text(data.span)), &points))
}
