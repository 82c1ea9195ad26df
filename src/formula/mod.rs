//! Symbolic formulas: a shared expression graph, its derivatives, and its compiled forms.
//!
//! Start with `node` for the graph, and `build` for its constructors. A solver stands in the graph as a `Kernel`. A
//! formula is compiled in one of four ways:
//!
//! | Form | Evaluates | Files |
//! |---|---|---|
//! | `Tape` | One point, with its gradient and Hessian | `tape`, `evaluator`, `reverse_mode` |
//! | `Block` | `LANES` samples at once, in vector instructions | `block`, `program` |
//! | `Recurrence` | A block of paths, step by step | `recurrence` |
//! | `Function` | A kernel's own coefficients, on any `Number` | `function`, `number` |
//!
//! Whatever is undefined is NaN, until `Evaluator::checked` traces it to its origin and returns a `Fault`.

mod adjoint;
mod block;
mod build;
mod diff;
mod dual_kernel;
mod evaluator;
mod fault;
mod function;
mod generic_kernel;
mod gradient_kernel;
mod integral;
mod kernel;
mod lanes;
mod logarithm;
mod lookup;
mod node;
mod number;
mod piecewise;
mod print;
mod program;
mod quantity;
mod recurrence;
mod reverse_mode;
mod scalar;
mod search_kernel;
mod series;
mod simplify;
mod table;
mod tape;
mod walk;

pub use adjoint::gradient_formulas;
pub use block::{Block, BlockEvaluator};
pub use diff::tangents;
pub use dual_kernel::{DualKernel, ForwardMode};
pub use evaluator::{Evaluator, evaluate, fold_constants};
pub use fault::{Cause, Fault};
pub use function::{Function, FunctionEvaluator, KernelInputs};
pub use generic_kernel::GenericKernel;
pub use kernel::{Caveats, FULL_ACCURACY, Solution, Tolerance};

pub use lanes::{LANES, Lanes};
pub use lookup::Lookup;
pub use node::{Centre, Deferred, Formula, Has, Kernel, Op, Query, Shared, Signal, Symbol};
pub use number::Number;
pub use print::decimal;
pub use recurrence::{CompiledRecurrence, Recurrence, RecurrenceEvaluator};
pub(crate) use scalar::special_function;
pub use scalar::{Binary, Special, Unary};
pub use series::Series;
pub use table::Table;
pub use tape::Tape;
pub use walk::{Memo, post_order, rewrite};
