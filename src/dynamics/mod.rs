//! Random vibration of linear state-space systems whose coefficients are formulas.

mod covariance;
mod crossing;
mod logarithm;
mod modes;
mod moments;
mod propagate;
mod resolvent;
mod sparse;
mod system;
mod unrolled;

pub use crossing::{Barriers, Rule, either, first_passage};
pub use moments::{GaussianMoments, Polynomial};
pub use sparse::Sparse;
pub use system::{Output, System};
