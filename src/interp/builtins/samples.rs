//! Statistics of a list of numbers: its spread, its quantiles and its histogram.

use super::{Builtin, Call, Run};
use crate::formula::{Query, decimal};
use crate::interp::value::{Located, Value};
use crate::interp::{Error, Fallible};

/// The most bins: by default, and when asked for.
const MOST_BINS: [usize; 2] = [100, 100_000];

pub(super) const BUILTINS: &[Builtin] = &[Builtin {
    name: "histogram",
    signature: "data, bins?",
    help: "A table of bins, with their `middle`, `count`, `density`, `low` and `high`, which `plot` draws. `bins` is their number \
           or a list of their edges. A bin holds its lower edge, and the last its upper one too.",
    example: "histogram([1, 2, 2, 3, 5], bins = 2)",
    run: Run::Plain(|call| {
        let sorted = sorted(&call.get("data"), call.interpreter.numbers_of(&call.get("data"))?)?;
        let edges = match call.optional("bins") {
            Some(bins @ Located { value: Value::List(_), .. }) => given_edges(call, &bins)?,
            Some(bins) => even_edges(&sorted, call.interpreter.count(&bins, 1, MOST_BINS[1])?),
            None => even_edges(&sorted, usual_bins(&sorted)),
        };
        Ok(histogram(&sorted, &edges))
    }),
}];

/// The numbers of a list that holds nothing else.
pub(super) fn plain_numbers(given: &Located) -> Option<Vec<f64>> {
    if let Value::List(items) = &given.value { items.iter().map(Value::as_number).collect() } else { None }
}

pub(super) fn sorted(given: &Located, mut numbers: Vec<f64>) -> Fallible<Vec<f64>> {
    if numbers.is_empty() || numbers.iter().any(|number| !number.is_finite()) {
        return Err(Error::new(given.span, "this needs at least one number, and all of them finite"));
    }
    numbers.sort_by(f64::total_cmp);
    Ok(numbers)
}

/// The variance or the standard deviation, with the divisor n − 1.
pub(super) fn spread(given: &Located, numbers: Vec<f64>, query: Query) -> Fallible<Value> {
    if numbers.len() < 2 {
        return Err(Error::new(
            given.span,
            format!("the {} of a list needs at least two numbers", query.name()),
        ));
    }
    let [_, std] = crate::distributions::mean_and_std(sorted(given, numbers)?.iter().copied());
    Ok(if query == Query::Std { std } else { std * std }.into())
}

/// By straight lines between the sorted numbers, the first at 0 and the last at 1, as NumPy does.
pub(super) fn quantile(sorted: &[f64], p: f64) -> f64 {
    let place = p * (sorted.len() - 1) as f64;
    let (low, high) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
    low + place.fract() * (high - low)
}

/// The larger number of bins by the rules of Sturges and of Freedman and Diaconis, as NumPy takes.
pub(super) fn usual_bins(sorted: &[f64]) -> usize {
    let (n, middle_half) = (sorted.len() as f64, quantile(sorted, 0.75) - quantile(sorted, 0.25));
    let by_width = if middle_half > 0.0 {
        (sorted[sorted.len() - 1] - sorted[0]) * n.cbrt() / (2.0 * middle_half)
    } else {
        0.0
    };
    (by_width.max(n.log2() + 1.0).ceil() as usize).min(MOST_BINS[0])
}

pub(super) fn even_edges(sorted: &[f64], bins: usize) -> Vec<f64> {
    let (low, high) = (sorted[0], sorted[sorted.len() - 1]);
    let margin = if high - low > 1e-9 * high.abs() { 0.0 } else { 0.5f64.max(1e-6 * high.abs()) };
    let edge = |k: usize| {
        if k == bins {
            high + margin
        } else {
            low - margin + (high - low + 2.0 * margin) * k as f64 / bins as f64
        }
    };
    (0..=bins).map(edge).collect()
}

fn given_edges(call: &mut Call, bins: &Located) -> Fallible<Vec<f64>> {
    let edges = call.interpreter.numbers_of(bins)?;
    if edges.len() < 2 || !edges.windows(2).all(|pair| pair[0] < pair[1] && (pair[1] - pair[0]).is_finite()) {
        return Err(Error::new(
            bins.span,
            "the edges of bins are at least two finite numbers, in rising order",
        ));
    }
    let range = edges[0]..=edges[edges.len() - 1];
    let outside =
        call.interpreter.numbers_of(&call.get("data"))?.iter().filter(|x| !range.contains(x)).count();
    if outside > 0 {
        call.warn(&[format!(
            "{outside} of the data lie outside the bins, from {} to {}",
            decimal(*range.start(), 6),
            decimal(*range.end(), 6)
        )]);
    }
    Ok(edges)
}

fn counts(sorted: &[f64], edges: &[f64]) -> Vec<f64> {
    let below =
        |k: usize| sorted.partition_point(|&x| x < edges[k] || (k + 1 == edges.len() && x == edges[k]));
    (1..edges.len()).map(|k| (below(k) - below(k - 1)) as f64).collect()
}

/// A density is over all the data, also those outside the bins.
pub(super) fn densities(sorted: &[f64], edges: &[f64]) -> Vec<f64> {
    counts(sorted, edges)
        .iter()
        .zip(edges.windows(2))
        .map(|(count, bin)| count / (sorted.len() as f64 * (bin[1] - bin[0])))
        .collect()
}

fn histogram(sorted: &[f64], edges: &[f64]) -> Value {
    Value::table([
        ("middle", edges.windows(2).map(|bin| 0.5 * (bin[0] + bin[1])).collect()),
        ("count", counts(sorted, edges).into_iter().collect()),
        ("density", densities(sorted, edges).into_iter().collect()),
        ("low", edges.windows(2).map(|bin| bin[0]).collect()),
        ("high", edges.windows(2).map(|bin| bin[1]).collect()),
    ])
}
