//! The method of moments: the member whose mean, standard deviation and skewness are those of the data, as far as it has
//! parameters to match them with.
//!
//! With J the slopes of those statistics by the parameters, the covariance of the estimates is J⁻¹ C J⁻ᵀ / n. C is the
//! covariance of what each value adds to the statistics, which for a standardised value z and the skewness γ is
//!
//! ```text
//! z,    (z² − 1) / 2,    z³ − 3z − γ (3z² − 1) / 2
//! ```

use super::starts::{Parameter, in_coordinates, mean_and_std};
use crate::distributions::Family;
use crate::formula::{Evaluator, Fault, Tape};
use crate::numerics::{Matrix, Vector};

const MOST_STEPS: usize = 100;
const MOST_HALVINGS: i32 = 40;
/// Of the statistics, in units of the data's standard deviation. The second is accepted where rounding stalls the search.
const TOLERANCES: [f64; 2] = [1e-13, 1e-7];

pub(super) fn match_moments(
    family: &'static Family,
    parameters: &mut [Parameter],
    data: &[f64],
) -> Result<(), Fault> {
    let ((member, k), [mean, std], n) =
        (in_coordinates(family, parameters)?, mean_and_std(data.iter().copied()), data.len() as f64);
    if k == 0 {
        return Ok(());
    }
    let scores = || data.iter().map(|x| (x - mean) / std);
    let skewness = n / ((n - 1.0) * (n - 2.0)) * scores().map(|z| z.powi(3)).sum::<f64>();
    // The mean of Student's law is always 0.
    let first = usize::from(family.name == "student_t");
    let (own_mean, own_std) = (member.mean(), member.variance().sqrt());
    let residual = |order: usize| match order {
        0 => (&own_mean - mean) / std,
        1 => &own_std / std - 1.0,
        _ => member.expectation(|x| ((x - &own_mean) / &own_std).powf(3.0)) - skewness,
    };
    let tape = Tape::new(&(first..first + k).map(residual).collect::<Vec<_>>(), k);
    let (mut evaluator, mut x) = (Evaluator::new(&tape), Vector::zeros(k));
    let residuals = |evaluator: &mut Evaluator, x: &Vector| {
        Vector::from_fn(k, |i, _| evaluator.at(x.as_slice()).value(i))
    };
    let inverse_slopes = |evaluator: &mut Evaluator, x: &Vector| {
        Matrix::from_columns(&(0..k).map(|i| evaluator.at(x.as_slice()).gradient(i)).collect::<Vec<_>>())
            .transpose()
            .try_inverse()
    };
    for _ in 0..MOST_STEPS {
        let here = residuals(&mut evaluator, &x);
        let Some(inverse) = inverse_slopes(&mut evaluator, &x).filter(|_| here.norm() > TOLERANCES[0]) else {
            break;
        };
        let step = (inverse * &here).cap_magnitude(1.0);
        let mut trials = (0..MOST_HALVINGS).map(|halvings| &x - 0.5f64.powi(halvings) * &step);
        let Some(better) = trials.find(|trial| residuals(&mut evaluator, trial).norm() < here.norm()) else {
            break;
        };
        x = better;
    }
    let is_matched = residuals(&mut evaluator, &x).norm() < TOLERANCES[1];
    let inverse = inverse_slopes(&mut evaluator, &x).filter(|_| is_matched).ok_or_else(|| {
        let statistics = ["mean", "standard deviation", "skewness"][first..first + k].join(" and ");
        Fault::not_converged(format!(
            "the fit does not converge: no `{}` has the {statistics} of these data",
            family.name
        ))
        .help("try another family, or `method = \"likelihood\"`")
    })?;
    let mut variances = Vector::zeros(k);
    for z in scores() {
        let influences = [z, 0.5 * (z * z - 1.0), z.powi(3) - 3.0 * z - 0.5 * skewness * (3.0 * z * z - 1.0)];
        variances +=
            (&inverse * Vector::from_column_slice(&influences[first..first + k])).map(|entry| entry * entry);
    }
    for (i, own) in parameters.iter_mut().filter(|own| own.is_free()).enumerate() {
        own.settle(x[i], variances[i] / (n * (n - 1.0)));
    }
    Ok(())
}
