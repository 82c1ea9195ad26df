//! Estimators of I = ∫ h(θ) p(θ) dθ, the mean over the random parameters of a formula or a conditional probability.
//!
//! Each is a function from an `Integrand` to an `Outcome`. Start with those two, and then `automatic`, which is
//! `probability` and `expectation` and calls on most of the folders here.
//!
//! | Term | Meaning throughout this folder |
//! |---|---|
//! | θ, p | The random parameters, and their density |
//! | u, φ | Independent standard normal variables that `Space` maps to θ, and their density |
//! | q | An importance sampling density, or proposal, in u |
//! | g, margin | A limit-state function, negative on failure. In `paths/` a margin is positive on failure |
//! | Static limit | A condition on θ alone, so that h is 0 or 1 |
//! | Dynamic limit | A condition on a random response, so that h is a conditional probability |
//! | Cost, work, budget | Nanoseconds of one core, estimated from the formulas and never timed |

mod asymptotic;
mod automatic;
pub mod cases;
mod coordinates;
mod diagnostics;
pub mod inference;
mod integrand;
mod integrand_grid;
mod kinks;
mod outcome;
mod paths;
mod quadrature;
mod region;
mod response_surface;
mod sampling;
mod sensitivity;
mod space;
mod stopping_rule;
#[cfg(test)]
mod test_problems;
mod workers;

pub use asymptotic::{form::form, laplace::laplace, perturbation::perturbation, sorm::sorm};
pub use automatic::automatic;
pub use coordinates::Coordinates;
pub use diagnostics::{early_start::start_warning, heavy_tail::Tail};
pub use integrand::{Integrand, Kind};
pub use integrand_grid::{IntegrandGrid, integrand_grid};
pub use outcome::{Outcome, SensitivityState};
pub use paths::{Correction, Histories, Scores, simulate};
pub use quadrature::{hermite::hermite_rules, kronrod::quadrature, probit::ProbitRule};
pub use sampling::common_numbers::resample;
pub use sampling::histogram::histogram;
pub use sampling::importance::importance_sampling;
pub use sampling::monte_carlo::monte_carlo;
pub use sampling::subset_simulation::subset_simulation;
pub use sensitivity::{derivative::ln_derivative, differences::elasticity, sobol::sobol};
pub use space::{Space, Variable};
pub use stopping_rule::{Goal, StoppingRule};
pub use workers::{limit_threads, on_all_cores, on_all_cores_with, spare_cores};
