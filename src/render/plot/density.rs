//! Plots of probability densities.

use super::{Axis, Mark, Plot, Series};

/// A named density, from pairs of x and its value.
pub fn series(name: String, mark: Mark, points: &[[f64; 2]]) -> Series {
    Series { name, mark, points: points.iter().map(|&[x, y]| [x, y, 0.0]).collect() }
}

/// Bars are the probabilities of a discrete distribution.
pub fn plot(series: Vec<Series>, notes: Vec<String>) -> Plot {
    let x = Axis {
        label: if series.len() == 1 { series[0].name.clone() } else { String::new() },
        ..Axis::default()
    };
    let label = if series.iter().all(|own| own.mark == Mark::Bars) { "probability" } else { "density" };
    Plot { x, y: Axis { label: label.into(), ..Axis::default() }, series, notes, ..Plot::default() }
}

/// The points, with a drop to 0 at each of the `ends` that is marked, as at the bounds of a uniform density.
pub fn dropping_to_zero(points: &[[f64; 2]], ends: [bool; 2]) -> Vec<[f64; 2]> {
    let foot = |end: usize, point: Option<&[f64; 2]>| point.filter(|_| ends[end]).map(|[x, _]| [*x, 0.0]);
    foot(0, points.first()).into_iter().chain(points.iter().copied()).chain(foot(1, points.last())).collect()
}
