//! Estimators of I = ∫ h(θ) p(θ) dθ, one to a file, and the searches and samplers they share.

mod importance;
mod integrand;
mod laplace;
mod mixture;
mod monte_carlo;
mod outcome;
mod peaks;
mod perturbation;
mod sampling;
mod space;
mod tally;

pub use importance::importance_sampling;
pub use integrand::{Integrand, Kind};
pub use laplace::{Coordinates, laplace};
pub use monte_carlo::monte_carlo;
pub use outcome::Outcome;
pub use perturbation::perturbation;
pub use sampling::{Effort, Goal, limit_threads};
pub use space::{Space, Variable};
