//! A number that a search finds, as a kernel whose derivatives are 0.
//!
//! Newton's steps from that number, written as formulas, then give it the derivatives that its equation implies. One
//! step makes the first derivatives exact, and two the second.

use super::{DualKernel, Fault, Formula, ForwardMode, LANES, Lanes, Tolerance};
use crate::numerics::dual::Real;

/// From a block of inputs and the number of its samples, to a number for each; NaN where there is none.
type Search = Box<dyn Fn(&[Lanes], usize) -> Lanes + Send + Sync>;

struct SearchKernel {
    search: Search,
    /// What is sought, for a message.
    name: &'static str,
    /// Nanoseconds for one sample of a block.
    lane_cost: f64,
}

impl DualKernel for SearchKernel {
    type Prepared = f64;

    fn prepare(&self, inputs: &[f64], _: f64) -> Result<f64, Fault> {
        let lanes: Vec<Lanes> = inputs.iter().map(|&input| Lanes([input; LANES])).collect();
        let found = (self.search)(&lanes, 1).0[0];
        if found.is_nan() { Err(Fault::undefined(format!("{} was not found", self.name))) } else { Ok(found) }
    }

    fn run<D: Real>(&self, found: &f64, _: &[D]) -> Vec<D> {
        vec![D::constant(*found)]
    }

    fn lane_cost(&self) -> Option<f64> {
        Some(self.lane_cost)
    }

    fn in_lanes(&self, inputs: &[Lanes], count: usize, _: Tolerance) -> Vec<Lanes> {
        vec![(self.search)(inputs, count)]
    }
}

impl Formula {
    /// What `search` finds for these inputs.
    pub fn searched(name: &'static str, inputs: Vec<Formula>, lane_cost: f64, search: Search) -> Self {
        Self::solve(ForwardMode(SearchKernel { search, name, lane_cost }), inputs, 1).remove(0)
    }
}
