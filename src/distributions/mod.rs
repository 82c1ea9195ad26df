//! Probability distributions as formulas, and the random streams that sample them.
//!
//! Start at `family`, which says what a family declares, and then read one in `families/`. A `Distribution` is a
//! member of a family, perhaps cut by a `truncation`. Estimators see it through `Distribution::at_score`, the
//! transform x = F⁻¹(Φ(u)) from a standard normal variable u, its normal score. `nataf` and `copula` join
//! two of them. `derived` makes distributions of others, `likelihood` weighs data, and `fit` estimates a member from data.

mod copula;
mod derived;
mod distribution;
mod families;
mod family;
mod fit;
mod likelihood;
mod nataf;
mod origin;
mod stream;
mod truncation;

pub use copula::{Copula, CopulaFamily};
pub use derived::{SampledMoments, WeightedValues};
pub use distribution::Distribution;
pub use families::FAMILIES;
pub use family::Family;
pub use fit::{FitMethod, ProbabilityPaper, mean_and_std};
pub use likelihood::Censoring;
pub use nataf::{HermiteSeries, with_shift};
pub use origin::{Fit, Origin};
pub use stream::Stream;

pub fn standard_normal() -> Distribution {
    let normal = FAMILIES.iter().find(|family| family.name == "normal").expect("the normal family is listed");
    normal
        .member(vec![("mean", 0.0.into()), ("std", 1.0.into())])
        .expect("a mean and a deviation make a member")
}
