//! Data beside what was fitted to them: probability paper, histograms and fragility curves.

use super::tables::of_columns;
use crate::distributions::{Distribution, ProbabilityPaper};
use crate::formula::decimal;
use crate::interp::builtins::fit::fitted;
use crate::interp::builtins::{Call, samples};
use crate::interp::fitted_members::fragility_curve;
use crate::interp::member::cells;
use crate::interp::value::{Fields, Located, Value, field};
use crate::interp::{Error, Fallible};
use crate::render::plot::{Axis, Mark, Plot, Series, bars};
use crate::syntax::Span;

/// The probabilities that may get a tick on probability paper, the most wanted first.
const PAPER_TICKS: [&str; 17] = [
    "0.5", "0.9", "0.1", "0.99", "0.01", "0.999", "0.001", "0.9999", "1e-4", "0.99999", "1e-5", "0.999999",
    "1e-6", "0.7", "0.3", "0.95", "0.05",
];
/// Of more data, only about so many are drawn. The extremes are all kept.
const MOST_POINTS: usize = 400;
const CURVE_STEPS: u32 = 120;

fn series(name: &str, mark: Mark, points: impl IntoIterator<Item = [f64; 2]>) -> Series {
    Series { name: name.into(), mark, points: points.into_iter().map(|[x, y]| [x, y, 0.0]).collect() }
}

/// The fitted distributions of a value, with their names, if it holds nothing else and all are of the same data.
fn fits(value: &Value) -> Option<Vec<(String, &Distribution)>> {
    fn named<'v>(name: Option<&str>, value: &'v Value) -> Option<(String, &'v Distribution)> {
        let Value::Distribution(law) = value else { return None };
        (fitted(law).is_some() && !law.is_discrete()).then(|| (name.unwrap_or(law.name).into(), &**law))
    }
    let all: Vec<_> = match value {
        Value::Table(columns) => {
            cells(field(columns, "distribution")?).iter().filter_map(|cell| named(None, cell)).collect()
        }
        Value::Record(fields) => {
            fields.iter().map(|(name, value)| named(Some(name), value)).collect::<Option<_>>()?
        }
        Value::List(items) => items.iter().map(|item| named(None, item)).collect::<Option<_>>()?,
        single => vec![named(None, single)?],
    };
    let data = &fitted(all.first()?.1)?.data;
    all.iter().all(|(_, law)| fitted(law).is_some_and(|fit| fit.data == *data)).then_some(all)
}

/// Fits with their data, on the paper of the first; `None` for any other value.
pub(super) fn on_paper(value: &Value) -> Option<Plot> {
    let fits = fits(value)?;
    let (paper, data) = (ProbabilityPaper::of(fits[0].1), &fitted(fits[0].1)?.data);
    let is_drawn = |(i, _): &(usize, [f64; 2])| {
        let from_end = (*i).min(data.len() - 1 - i);
        from_end.is_multiple_of((8 * from_end / MOST_POINTS).max(1).next_power_of_two())
    };
    let points = series(
        "data",
        Mark::Points,
        paper.points(data).into_iter().enumerate().filter(is_drawn).map(|(_, point)| point),
    );
    let curves = fits.iter().map(|(name, law)| series(name, Mark::Line, paper.curve(law, data.len())));
    let ticks = PAPER_TICKS
        .iter()
        .filter_map(|label| Some(((paper.height)(label.parse().ok()?), label.to_string())))
        .collect();
    Some(Plot {
        x: Axis { is_log: paper.is_log, ..Axis::default() },
        y: Axis { label: format!("probability, on {} paper", paper.name), ticks, ..Axis::default() },
        series: [points].into_iter().chain(curves).collect(),
        ..Plot::default()
    })
}

/// A table from `histogram` or from `fragility`; `None` for any other.
pub(super) fn of_table(call: &mut Call, table: &Fields, span: Span) -> Fallible<Option<Plot>> {
    if let Some(curve) = fragility_curve(table) {
        let mut plot = of_columns(call, table, span)?;
        let levels = || cells(&table[0].1).iter().filter_map(Value::as_number);
        let (low, high) = (levels().fold(f64::MAX, f64::min), levels().fold(0.0, f64::max));
        let level = |k: u32| low * (high / low).powf(f64::from(k) / f64::from(CURVE_STEPS));
        let name = format!(
            "lognormal: median {}, dispersion {}",
            decimal(curve.median[0], 3),
            decimal(curve.dispersion[0], 3)
        );
        plot.series.iter_mut().for_each(|series| series.mark = Mark::Points);
        plot.series.push(series(
            &name,
            Mark::Line,
            (0..=CURVE_STEPS).map(|k| [level(k), curve.at(level(k))]),
        ));
        plot.y.is_log &= curve.at(high) < 0.2;
        return Ok(Some(plot));
    }
    let is_histogram =
        table.iter().map(|(name, _)| &**name).eq(["middle", "count", "density", "low", "high"]);
    let numbers = |name: &str| samples::plain_numbers(&field(table, name)?.clone().at(span));
    let (true, Some(mut edges), Some(highs), None) =
        (is_histogram, numbers("low"), numbers("high"), call.optional("y"))
    else {
        return Ok(None);
    };
    edges.extend(highs.last());
    // Counts in bins of unequal widths would mislead.
    let is_even =
        edges.windows(3).all(|three| ((three[2] - three[1]) / (three[1] - three[0]) - 1.0).abs() < 1e-6);
    let label = if is_even { "count" } else { "density" };
    let y = Axis { label: label.into(), ..Axis::default() };
    Ok(numbers(label).map(|heights| Plot {
        y,
        series: vec![bars::histogram(label.into(), &edges, &heights)],
        ..Plot::default()
    }))
}

/// Lists of numbers as histograms of their density, beside any distributions.
pub(super) fn histograms(call: &mut Call, data: &Located) -> Fallible<Plot> {
    let named = match &data.value {
        Value::Record(fields) | Value::Table(fields) => {
            fields.iter().map(|(name, value)| (name.to_string(), value.clone())).collect()
        }
        Value::List(_) => vec![(call.interpreter.sources.text(data.span), data.value.clone())],
        _ => {
            return Err(Error::new(
                data.span,
                "a histogram is of a list of numbers, or of a record of such lists and distributions",
            ));
        }
    };
    let mut plot = Plot { y: Axis { label: "density".into(), ..Axis::default() }, ..Plot::default() };
    for (name, value) in named {
        if let Some(law) = call.interpreter.summarise_distribution(&value, None) {
            plot.series.push(super::densities::line(name, &law, false));
            continue;
        }
        let list = value.at(data.span);
        let sorted = samples::sorted(&list, call.interpreter.numbers_of(&list)?)?;
        let edges = samples::even_edges(&sorted, samples::usual_bins(&sorted));
        plot.series.push(bars::histogram(name, &edges, &samples::densities(&sorted, &edges)));
    }
    if let [only] = &plot.series[..] {
        plot.x.label = only.name.clone();
    }
    Ok(plot)
}
