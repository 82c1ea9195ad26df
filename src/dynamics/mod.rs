//! Random vibration of linear state-space systems whose coefficients are formulas.

mod covariance;
mod crossing;
mod dense;
mod logarithm;
mod modal;
mod modes;
mod moments;
mod propagate;
mod resolvent;
mod sparse;
mod system;
mod transient;
mod unrolled;

pub use crossing::{Barriers, Rule, Watch, either, first_passage, rice_rate, transient_passage};
pub use modal::{Blend, Cells, Damping, Modal, asymmetry};
pub use moments::{GaussianMoments, Polynomial};
pub use sparse::Sparse;
pub use system::{Output, System};
