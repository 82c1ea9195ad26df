//! Parametric studies, which evaluate one expression at many values of its parameters.
//!
//! | Module | Study | What it evaluates |
//! |---|---|---|
//! | `solve` | The root of an equation | A `Problem` |
//! | `minimize` | The least value of an objective, under constraints | A `Problem` |
//! | `sweep` | Every combination of some lists | `Rows` |
//! | `curve` | Enough points to draw a function | A closure |
//!
//! Nothing here knows how a point is evaluated; the interpreter implements the traits. A point may hold estimates
//! with sampling errors, which is what sets these methods apart from those of `numerics`.
//! Start with `problem`, and then `solve`.

mod bounds;
#[cfg(test)]
mod closure_problem;
mod curve;
mod estimate_log;
mod fragility;
mod minimize;
mod plateau;
mod point;
mod problem;
mod residual;
mod solve;
mod sweep;

pub use bounds::Bounds;
pub use curve::Curve;
pub use estimate_log::{Budget, CallSite, EstimateLog};
pub use fragility::FragilityCurve;
pub use minimize::minimize;
pub use problem::{Problem, Relation, RelationKind, describe};
pub use solve::solve;
pub use sweep::{Grid, Rows, sweep};
