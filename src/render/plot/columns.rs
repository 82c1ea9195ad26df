//! Plots of columns of numbers, with the scales that suit them.

use super::{Axis, Mark, Plot, Series};
use crate::formula::Fault;

/// Bounds on what one picture can show legibly.
pub const MOST_SERIES: usize = 40;
const MOST_CATEGORIES: usize = 60;
/// More points than this make a line without markers.
const MOST_MARKED: usize = 40;
/// x values are a geometric series if their ratios agree this closely, which allows for rounded input,
const RATIO_TOLERANCE: f64 = 1e-3;
/// and they get a log axis if their logarithms span more than this, a factor of 30.
const GEOMETRIC_SPAN: f64 = 3.4;
/// Positive values by category get a log axis if they span more than this factor.
const CATEGORY_SPAN: f64 = 30.0;
/// On a linear axis, a value below this share of the largest cannot be told from 0.
const FLATTENED_SHARE: f64 = 0.01;
/// What looks like probabilities gets a log axis if one value in this many would be flattened.
const FLATTENED_ONE_IN: usize = 3;

/// Numbers to draw. A missing one is NaN.
#[derive(Clone, Default)]
pub struct Column {
    pub name: String,
    pub values: Vec<f64>,
    /// 0 for a value that has none.
    pub errors: Vec<f64>,
    /// Whether they are known to be probabilities, or a spectrum.
    pub wants_log: bool,
    /// Whether they are known to be probabilities.
    pub is_probability: bool,
    /// Whether it is known what they are, so that the scale is not to be guessed from the values.
    pub is_identified: bool,
    pub has_warnings: bool,
}

fn is_geometric(values: &[f64]) -> bool {
    let [first, second, .., last] = values else { return false };
    let is_even =
        values.windows(2).all(|pair| (pair[1] / pair[0] / (second / first) - 1.0).abs() < RATIO_TOLERANCE);
    is_even && *first > 0.0 && *second > 0.0 && (last / first).ln().abs() > GEOMETRIC_SPAN
}

/// Whether a log axis suits columns that are drawn against a variable of this name.
///
/// Plain numbers are taken for probabilities if they lie within 0 and 1, many are small, and they are no time history.
pub fn suits_log(columns: &[Column], x_name: &str) -> bool {
    let values = || columns.iter().flat_map(|column| &column.values).filter(|value| value.is_finite());
    let positive = || values().filter(|value| **value > 0.0);
    let top = positive().fold(0.0, |top: f64, value| top.max(*value));
    if columns.iter().any(|column| column.wants_log) {
        let allows_log = |column: &Column| {
            column.wants_log || column.values.iter().all(|value| value.is_nan() || *value >= 0.0)
        };
        return top > 0.0 && columns.iter().all(allows_log);
    }
    let flattened = positive().filter(|value| **value < FLATTENED_SHARE * top).count();
    FLATTENED_ONE_IN * flattened >= positive().count().max(2)
        && values().all(|value| (0.0..=1.0).contains(value))
        && !["t", "time"].contains(&x_name)
        && !columns.iter().any(|column| column.is_identified)
}

/// Whether they are known to be probabilities, or are plain numbers that could be.
fn are_probabilities(columns: &[Column]) -> bool {
    let could_be = |column: &Column| {
        !column.wants_log && column.values.iter().all(|value| value.is_nan() || (0.0..=1.0).contains(value))
    };
    columns.iter().all(|column| column.is_probability || could_be(column))
}

/// A line through points of x, y and the error of y.
pub(super) fn line(name: String, points: Vec<[f64; 3]>) -> Series {
    Series { name, mark: if points.len() <= MOST_MARKED { Mark::Both } else { Mark::Line }, points }
}

/// One line for each of `ys`, which are as long as `x`.
pub fn against(x: &Column, ys: &[Column]) -> Result<Plot, Fault> {
    let series = |y: &Column| {
        line(y.name.clone(), (0..x.values.len()).map(|i| [x.values[i], y.values[i], y.errors[i]]).collect())
    };
    with_axes(x, ys, ys.iter().map(series).collect())
}

/// A plot of `series` that were made from these columns, which give the axes their labels and scales.
pub(super) fn with_axes(x: &Column, ys: &[Column], series: Vec<Series>) -> Result<Plot, Fault> {
    if series.len() > MOST_SERIES {
        return Err(Fault::new(format!(
            "a plot has at most {MOST_SERIES} series, but this has {}",
            series.len()
        )));
    }
    let label = match ys {
        [only] => only.name.clone(),
        _ => String::new(),
    };
    let along: Vec<f64> =
        series.first().iter().flat_map(|series| &series.points).map(|point| point[0]).collect();
    // The warnings themselves go to standard error, which is not saved with a picture.
    let warned: Vec<&str> = ys.iter().filter(|y| y.has_warnings).map(|y| &*y.name).collect();
    Ok(Plot {
        notes: Vec::from_iter(
            (!warned.is_empty()).then(|| format!("there are warnings on {}", warned.join(", "))),
        ),
        x: Axis { label: x.name.clone(), is_log: x.wants_log || is_geometric(&along), ..Axis::default() },
        y: Axis {
            label,
            is_log: suits_log(ys, &x.name),
            is_probability: are_probabilities(ys),
            ..Axis::default()
        },
        series,
        ..Plot::default()
    })
}

/// One row of points for each category, as for the methods of `compare`. The values lie along x.
pub fn by_category(categories: Vec<String>, ys: &[Column]) -> Result<Plot, Fault> {
    if categories.len() > MOST_CATEGORIES {
        let count = categories.len();
        return Err(Fault::new(format!(
            "a plot has at most {MOST_CATEGORIES} named rows, but this has {count}"
        )));
    }
    let points = |y: &Column| Series {
        name: y.name.clone(),
        mark: Mark::Points,
        points: (0..y.values.len()).map(|i| [y.values[i], i as f64, y.errors[i]]).collect(),
    };
    let upright = with_axes(&Column::default(), ys, ys.iter().map(points).collect())?;
    let values = || ys.iter().flat_map(|y| &y.values).filter(|value| value.is_finite());
    let is_log =
        values().all(|value| *value > 0.0) && values().any(|a| values().any(|b| *a > CATEGORY_SPAN * b));
    Ok(Plot { x: Axis { is_log, ..upright.y }, y: Axis { categories, ..Axis::default() }, ..upright })
}
