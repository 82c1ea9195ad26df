//! Numerical building blocks that know nothing of formulas, models or scripts.

pub mod compensated;
pub mod constrained;
pub mod dual;
pub mod expm;
pub mod incomplete;
pub mod kronrod;
pub mod lanes;
pub mod lyapunov;
pub mod polyhedra;
pub mod roots;
pub mod schur;
pub mod special;
pub mod trust_region;

pub type Matrix = nalgebra::DMatrix<f64>;
pub type Vector = nalgebra::DVector<f64>;
