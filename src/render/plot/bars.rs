//! Bars, histograms and target lines.

use super::scale::Scale;
use super::{Mark, Plot, Position, Series};

/// Bars fill this share of the distance between their places.
const FILLED_SHARE: f64 = 0.8;

impl Plot {
    /// The coordinate along which bars stand side by side.
    pub(super) fn bar_axis(&self) -> usize {
        1 - self.error_axis()
    }

    /// The least distance between two bars of a series, in the coordinate that `place` gives; `None` for a single one.
    pub(super) fn bar_spacing(&self, place: impl Fn(f64) -> Option<f64>) -> Option<f64> {
        let gaps = |series: &Series| {
            let mut places: Vec<f64> =
                series.points.iter().filter_map(|point| place(point[self.bar_axis()])).collect();
            places.sort_by(f64::total_cmp);
            places.windows(2).map(|pair| pair[1] - pair[0]).filter(|gap| *gap > 0.0).reduce(f64::min)
        };
        self.series.iter().filter(|series| series.mark == Mark::Bars).filter_map(gaps).reduce(f64::min)
    }

    /// Two opposite corners of each bar of a series, clipped to the frame.
    pub(super) fn boxes(&self, index: usize, scales: &[Scale; 2]) -> Vec<[Position; 2]> {
        let (series, along, up) = (&self.series[index], self.bar_axis(), self.error_axis());
        let corners = |[from, to]: [f64; 2], height: f64| {
            let mut corners = [[from; 2], [to; 2]];
            (corners[0][up], corners[1][up]) =
                (scales[up].place(0.0).unwrap_or(0.0), scales[up].place(height)?);
            Some(corners.map(|corner| corner.map(|share| share.clamp(0.0, 1.0))))
        };
        match series.mark {
            Mark::Histogram => {
                let bin = |pair: &[[f64; 3]]| {
                    corners([scales[0].place(pair[0][0])?, scales[0].place(pair[1][0])?], pair[0][1])
                };
                series.points.windows(2).filter(|pair| pair[0][1] > 0.0).filter_map(bin).collect()
            }
            Mark::Bars => {
                let count =
                    |all: &[Series]| all.iter().filter(|series| series.mark == Mark::Bars).count() as f64;
                let room = FILLED_SHARE * self.bar_spacing(|value| scales[along].place(value)).unwrap_or(0.5);
                let (width, side) = (room / count(&self.series), if along == 0 { 1.0 } else { -1.0 });
                let start = width * count(&self.series[..index]) - 0.5 * room;
                let bar = |point: &[f64; 3]| {
                    let centre = scales[along].place(point[along])?;
                    corners([centre + side * start, centre + side * (start + width)], point[up])
                };
                series.points.iter().filter_map(bar).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Adds a line across the plot at a value.
    pub fn add_target(&mut self, name: String, value: f64) {
        let (along, mut point) = (self.bar_axis(), [value, value, 0.0]);
        let axis = if along == 0 { &self.x } else { &self.y };
        let places = self.series.iter().flat_map(|series| &series.points).map(|point| point[along]);
        point[along] = places.filter(|&place| axis.can_place(place)).fold(f64::NAN, f64::min);
        self.series.push(Series { name, mark: Mark::Target, points: vec![point] });
    }
}

/// A series from the edges of some bins and the height of each.
pub fn histogram(name: String, edges: &[f64], heights: &[f64]) -> Series {
    let points =
        edges.iter().zip(heights.iter().chain(heights.last())).map(|(&edge, &height)| [edge, height, 0.0]);
    Series { name, mark: Mark::Histogram, points: points.collect() }
}
