//! Bayesian updating: the mean of h given data of the likelihood L, as in Papadimitriou et al. (2001),
//!
//! ```text
//! I = ∫ h L φ du / ∫ L φ du
//! ```
//!
//! A condition is a likelihood of 1 or 0. Start with `updating`, which states the problem, and then `ratio`.
//!
//! | Step | Files |
//! |---|---|
//! | Find the posterior by two methods that fail differently | `posterior`, from `tempering` and `maxima` |
//! | Find where h L φ is large, which may be far in its tail | `numerator`, from `tempering` |
//! | Fit an importance density to each | `adaptation`, with `mixture` and `mixture_fit` |
//! | Estimate both integrals on the same samples | `ratio`, with `weighted_sampler` and `sums`; where no density fits, `repeats` |
//! | What else is asked of a posterior | `draws`, `quantile`, `design_point`, `tail`, and the named estimators in `approximations` |

mod adaptation;
mod approximations;
mod design_point;
mod draws;
mod maxima;
mod mixture;
mod mixture_fit;
mod numerator;
mod posterior;
mod quantile;
mod ratio;
mod repeats;
mod sums;
mod tail;
mod tempering;
mod updating;
mod weighted_sampler;

pub use approximations::{by_gaussians, laplace, perturbation, quadrature};
pub use draws::{Pool, equally_weighted, pool, weighted_values};
pub use quantile::quantile;
pub use ratio::{automatic, evidence, importance_sampling, monte_carlo, subset_simulation};
pub use updating::{Data, Updating};
