//! Piecewise linear and piecewise constant functions of one formula.
//!
//! Through plain numbers, such a function is one node that searches its rows. Otherwise it is a balanced tree of `if`.

use super::{Formula, Has, Lookup, Op, Shared};
use std::sync::Arc;

/// Up to this many rows, a polyline stays a tree of `if`, so that searches for a design point see its kinks.
const MOST_VISIBLE_KINKS: usize = 8;

fn numbers(formulas: &[Formula]) -> Option<Vec<f64>> {
    formulas.iter().map(Formula::as_constant).collect()
}

impl Formula {
    /// The function `lookup` at this formula.
    pub fn look_up(&self, lookup: &Arc<Lookup>) -> Self {
        match self.as_constant() {
            Some(x) => lookup.at(false, x).into(),
            None => {
                Self::intern(Op::Lookup { lookup: Shared(lookup.clone()), slope: false }, vec![self.clone()])
            }
        }
    }

    /// `pieces[k]`, where k is the number of the rising `breaks` that this formula has reached.
    fn piecewise(&self, breaks: &[Formula], pieces: &[Formula]) -> Self {
        if breaks.is_empty() {
            return pieces[0].clone();
        }
        let middle = breaks.len() / 2;
        let below = self.piecewise(&breaks[..middle], &pieces[..=middle]);
        self.less(&breaks[middle]).select(below, self.piecewise(&breaks[middle + 1..], &pieces[middle + 1..]))
    }

    /// A staircase that takes the next of the `levels` at each of the rising `breaks`, which are one fewer.
    pub fn staircase(&self, breaks: &[Formula], levels: &[Formula]) -> Self {
        match numbers(breaks).zip(numbers(levels)) {
            Some((breaks, levels)) => self.look_up(&Arc::new(Lookup::staircase(breaks, levels))),
            None => self.piecewise(breaks, levels),
        }
    }

    /// The straight lines through the points of the rising `xs` and the `ys`, level beyond both ends.
    pub fn interpolated(&self, xs: &[Formula], ys: &[Formula]) -> Self {
        // The solvers in time and in frequency must see every kink.
        let shows_kinks = xs.len() <= MOST_VISIBLE_KINKS || self.varies() || self.has(Has::Frequency);
        if let Some((xs, ys)) = numbers(xs).zip(numbers(ys)).filter(|_| !shows_kinks) {
            return self.look_up(&Arc::new(Lookup::polyline(xs, ys)));
        }
        let line =
            |i: usize| &ys[i - 1] + (&ys[i] - &ys[i - 1]) / (&xs[i] - &xs[i - 1]) * (self - &xs[i - 1]);
        let pieces = [ys[0].clone()].into_iter().chain((1..xs.len()).map(line)).chain(ys.last().cloned());
        self.piecewise(xs, &pieces.collect::<Vec<_>>())
    }
}
