//! A function of one number that is given by rows of numbers: a polyline, or a staircase.

use super::Number;

pub struct Lookup {
    /// They never fall.
    xs: Vec<f64>,
    /// One for each x of a polyline. A staircase has one more, for below the first x.
    ys: Vec<f64>,
}

impl Lookup {
    /// It is level beyond both ends, and jumps where an x is repeated.
    pub fn polyline(xs: Vec<f64>, ys: Vec<f64>) -> Self {
        assert!(!xs.is_empty() && xs.len() == ys.len());
        Self { xs, ys }
    }

    /// It takes the next of the `levels` at each of the `breaks`.
    pub fn staircase(breaks: Vec<f64>, levels: Vec<f64>) -> Self {
        assert_eq!(breaks.len() + 1, levels.len());
        Self { xs: breaks, ys: levels }
    }

    /// The value, or the slope.
    pub fn at(&self, slope: bool, x: f64) -> f64 {
        let Self { xs, ys } = self;
        let reached = xs.partition_point(|&row| row <= x);
        if x.is_nan() {
            x
        } else if ys.len() > xs.len() || reached == 0 || reached == xs.len() {
            if slope { 0.0 } else { ys[reached.min(ys.len() - 1)] }
        } else {
            let rate = (ys[reached] - ys[reached - 1]) / (xs[reached] - xs[reached - 1]);
            if slope { rate } else { ys[reached - 1] + rate * (x - xs[reached - 1]) }
        }
    }

    /// The same on any kind of number.
    pub(super) fn apply<N: Number>(&self, slope: bool, x: N) -> N {
        let rate = if slope || N::PARTS == N::LANES { 0.0 } else { self.at(true, x.part(0)) };
        N::from_parts(
            |index| if index < N::LANES { self.at(slope, x.part(index)) } else { rate * x.part(index) },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_polyline_is_level_beyond_its_ends_and_a_staircase_steps_at_its_breaks() {
        let line = Lookup::polyline(vec![1.0, 2.0, 4.0], vec![10.0, 20.0, 0.0]);
        assert_eq!([0.0, 1.5, 3.0, 9.0].map(|x| line.at(false, x)), [10.0, 15.0, 10.0, 0.0]);
        assert_eq!([0.0, 1.5, 3.0, 9.0].map(|x| line.at(true, x)), [0.0, 10.0, -10.0, 0.0]);
        let stairs = Lookup::staircase(vec![1.0, 2.0], vec![5.0, 6.0, 7.0]);
        assert_eq!([0.9, 1.0, 1.9, 2.0].map(|x| stairs.at(false, x)), [5.0, 6.0, 6.0, 7.0]);
    }
}
