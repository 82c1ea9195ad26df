//! Numerical building blocks that know nothing of formulas, models or scripts.

pub mod compensated;
pub mod constrained;
pub mod contour;
pub mod descent;
mod differences;
pub mod dual;
pub mod expm;
mod francis;
pub mod incomplete;
mod kronecker;
pub mod kronrod;
pub mod lanes;
pub mod lyapunov;
pub mod pencil;
pub mod polyhedra;
mod quadratic;
pub mod roots;
pub mod schur;
pub mod special;
pub mod trust_region;

/// Compiles a hot function for each set of vector instructions, and chooses among them at run time.
/// Debug builds do not vectorise, so they are spared the copies.
macro_rules! vectorised {
    ($function:item) => {
        #[cfg_attr(
            not(debug_assertions),
            multiversion::multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))
        )]
        $function
    };
}
pub(crate) use vectorised;

pub type Matrix = nalgebra::DMatrix<f64>;
pub type Vector = nalgebra::DVector<f64>;
