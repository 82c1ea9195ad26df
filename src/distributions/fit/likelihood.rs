//! The maximum of the likelihood. The standard errors come from the inverse of the Hessian of −ln L there.

use super::starts::{Parameter, Role, in_coordinates};
use crate::distributions::Family;
use crate::formula::{Evaluator, Fault, Formula, Tape, decimal};
use crate::numerics::trust_region::{Minimum, Objective, Termination, minimize};
use crate::numerics::{Matrix, Vector};

/// Longer data are first thinned to about this many quantiles, whose fit leaves only a few steps to take.
const MOST_FOR_FIRST_SEARCH: usize = 1000;
/// A search that stalls by rounding has converged if it is within this squared share of a standard error.
const NEAR_ENOUGH: f64 = 1e-6;
/// A coordinate with a larger standard error has run off along a likelihood that levels out.
const MOST_STANDARD_ERROR: f64 = 100.0;
/// A start that leaves data outside the support has its scale doubled at most so often.
const MOST_WIDENINGS: usize = 40;

/// −ln L. The tape is ln of the density, of the coordinates and then of one value.
pub(super) struct NegativeLikelihood<'t> {
    pub evaluator: Evaluator<'t>,
    /// Each value, and how often it occurs.
    pub counts: &'t [[f64; 2]],
}

impl NegativeLikelihood<'_> {
    /// Σ count × term, over the values.
    pub fn total<T: std::ops::Add<Output = T> + std::ops::Mul<f64, Output = T>>(
        &mut self,
        x: &Vector,
        zero: T,
        mut term: impl FnMut(&mut Evaluator) -> T,
    ) -> T {
        let mut point = x.push(0.0);
        self.counts.iter().fold(zero, |sum, &[value, count]| {
            point[x.len()] = value;
            sum + term(self.evaluator.at(point.as_slice())) * count
        })
    }
}

impl Objective for NegativeLikelihood<'_> {
    fn value(&mut self, x: &Vector) -> f64 {
        -self.total(x, 0.0, |at| at.value(0))
    }
    fn gradient(&mut self, x: &Vector) -> Vector {
        -self.total(x, Vector::zeros(x.len()), |at| at.gradient(0).remove_row(x.len()))
    }
    fn hessian(&mut self, x: &Vector) -> Matrix {
        let k = x.len();
        -self.total(x, Matrix::zeros(k, k), |at| at.hessian(0).resize(k, k, 0.0))
    }
}

/// The tape of a `NegativeLikelihood`, and the number of its coordinates.
pub(super) fn density_tape(
    family: &'static Family,
    parameters: &[Parameter],
) -> Result<(Tape, usize), Fault> {
    let (member, k) = in_coordinates(family, parameters)?;
    Ok((Tape::new(&[member.ln_pdf(&Formula::input(k))], k + 1), k))
}

pub(super) fn maximise(
    family: &'static Family,
    parameters: &mut [Parameter],
    counts: &[[f64; 2]],
) -> Result<(), Fault> {
    let (tape, k) = feasible_start(family, parameters, counts)?;
    if k == 0 {
        return Ok(());
    }
    let search = |counts: &[[f64; 2]], start: Vector| match minimize(
        &mut NegativeLikelihood { evaluator: Evaluator::new(&tape), counts },
        start.clone(),
        &|_, _| false,
    ) {
        Termination::Converged(Minimum { point, .. }) | Termination::Stalled { point, .. } => point,
        Termination::Abandoned => start,
    };
    let mut x = Vector::zeros(k);
    if counts.len() > 2 * MOST_FOR_FIRST_SEARCH {
        let middle = |part: &[[f64; 2]]| [part[part.len() / 2][0], part.iter().map(|own| own[1]).sum()];
        let thinned = counts.chunks(counts.len() / MOST_FOR_FIRST_SEARCH).map(middle);
        x = search(&thinned.chain([counts[0], counts[counts.len() - 1]]).collect::<Vec<_>>(), x);
    }
    let (x, mut objective) =
        (search(counts, x), NegativeLikelihood { evaluator: Evaluator::new(&tape), counts });
    let (gradient, covariance) =
        (objective.gradient(&x), objective.hessian(&x).cholesky().map(|factor| factor.inverse()));
    let covariance = covariance.filter(|covariance| {
        gradient.dot(&(covariance * &gradient)) < NEAR_ENOUGH
            && covariance.diagonal().amax().sqrt() < MOST_STANDARD_ERROR
    });
    for (i, own) in parameters.iter_mut().filter(|own| own.is_free()).enumerate() {
        own.settle(x[i], covariance.as_ref().map_or(f64::NAN, |covariance| covariance[(i, i)]));
    }
    covariance.map(drop).ok_or_else(|| {
        let place: Vec<String> =
            parameters.iter().map(|own| format!("{} = {}", own.name, decimal(own.value, 4))).collect();
        Fault::not_converged(format!(
            "the fit of `{}` does not converge: its likelihood has no maximum, and still rises at {}",
            family.name,
            place.join(", ")
        ))
        .help("try another family or `method = \"moments\"`, or hold a parameter, as in `shape = 0`")
    })
}

/// Widens the start until every value lies within its support.
fn feasible_start(
    family: &'static Family,
    parameters: &mut [Parameter],
    counts: &[[f64; 2]],
) -> Result<(Tape, usize), Fault> {
    for _ in 0..MOST_WIDENINGS {
        let (tape, k) = density_tape(family, parameters)?;
        let mut evaluator = Evaluator::new(&tape);
        let mut is_inside = |end: [f64; 2]| {
            Ok(evaluator.at(Vector::zeros(k).push(end[0]).as_slice()).checked(0)?.is_finite())
        };
        if [counts[0], counts[counts.len() - 1]]
            .map(&mut is_inside)
            .into_iter()
            .collect::<Result<Vec<_>, Fault>>()?
            == [true; 2]
        {
            drop(evaluator);
            return Ok((tape, k));
        }
        parameters
            .iter_mut()
            .filter(|own| own.name == "scale" && own.role == Role::Positive)
            .for_each(|own| own.value *= 2.0);
    }
    Err(Fault::new(format!(
        "the parameters that are held leave some of the data outside the support of `{}`",
        family.name
    )))
}
