//! Symbolic formulas: a shared expression graph, its derivatives, and its compiled form.

mod block;
mod build;
mod derivatives;
mod diff;
mod fault;
mod function;
mod generic;
mod kernel;
mod logarithm;
mod meaning;
mod node;
mod number;
mod point;
mod print;
mod recurrence;
mod scalar;
mod series;
mod simplify;
mod tape;
mod walk;

pub use block::{Block, BlockEvaluator, LANES, Lanes};
pub use fault::{Cause, Fault};
pub use function::{Function, Inputs, Running};
pub use generic::{FULL_ACCURACY, GenericKernel};
pub use kernel::{Caveats, DualKernel, Kernel, Solution, ThroughDuals};
pub use node::{Centre, Deferred, Formula, Has, Op, Query, Shared, Signal, Symbol};
pub use number::Number;
pub use point::{Evaluator, evaluate, fold_constants};
pub use print::decimal;
pub use recurrence::{Paths, Recurrence, Runner};
pub(crate) use scalar::special_function;
pub use scalar::{Binary, Special, Unary};
pub use series::Series;
pub use tape::Tape;
pub use walk::{Memo, post_order, rewrite};
