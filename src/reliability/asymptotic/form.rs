//! The first-order reliability method, FORM (Hasofer and Lind, 1974).
//!
//! The limit surface is replaced by its tangent plane at the design point, at the distance β, so that P ≈ Φ(−β). With
//! several points or a corner, P is the probability of the union of their polyhedra, from `numerics::polyhedra`.

use super::design_points::{DesignPoint, DesignPoints};
use crate::formula::Fault;
use crate::numerics::polyhedra;
use crate::numerics::special::{ln_normal_cdf, normal_pdf};
use crate::reliability::outcome::SensitivityState;
use crate::reliability::sampling::proposals::{at_design_points, defensive};
use crate::reliability::{Integrand, Outcome};
use std::sync::Arc;

/// Above this many variables the curvature is not examined, as that takes n³ operations.
const MOST_FOR_CURVATURE: usize = 1500;
/// A curvature that would change the value by more than this factor draws a warning.
const MOST_CURVATURE_FACTOR: f64 = 2.0;
/// Half-spaces whose normals have a smaller cosine overlap so little that each can be differentiated alone.
const SEPARATE_COSINE: f64 = 0.1;
/// A point is not reported within this distance of another, or this deep within another's region, or below this share.
const SAME_POINT: f64 = 1e-3;
const HIDDEN_DEPTH: f64 = 1e-3;
const NEGLIGIBLE_SHARE: f64 = 1e-6;
/// Evaluations outside the searches: at the origin, and in `DesignPoint::is_narrow`.
const OTHER_EVALUATIONS: u64 = 2;

/// The design points of a limit, each with its first-order share of the region they belong to.
pub struct FirstOrderAnalysis {
    pub design_points: DesignPoints,
    pub shares: Vec<f64>,
    /// The points and shares are then those of survival.
    pub origin_fails: bool,
}

pub fn form(integrand: &Integrand) -> Result<Outcome, Fault> {
    let first = FirstOrderAnalysis::new(integrand, "form")?;
    let mut outcome = first.outcome(integrand, "FORM", &first.shares);
    let nearest = &first.design_points.points[0];
    outcome.beta = Some(if first.origin_fails { 0.0 - nearest.beta() } else { nearest.beta() });
    // The factor by which SORM would differ (Breitung, 1984).
    let ln_factor =
        if nearest.at.point.len() <= MOST_FOR_CURVATURE { -0.5 * nearest.ln_determinant() } else { f64::NAN };
    if ln_factor.is_nan() {
        outcome.warn("the curvature of the limit surface was not examined; check this with `probability`");
    } else if ln_factor.abs() > MOST_CURVATURE_FACTOR.ln() {
        let side = if (ln_factor > 0.0) != first.origin_fails { "low" } else { "high" };
        outcome.warn(format!("the limit surface is strongly curved, so this is probably too {side}; check it with `probability`"));
    }
    let planes: Vec<_> = first.design_points.points.iter().map(DesignPoint::faces).collect();
    let is_separate = |i: usize| {
        planes[i].len() == 1
            && planes[..i].iter().all(|other| other[0].normal.dot(&planes[i][0].normal) < SEPARATE_COSINE)
    };
    if (0..planes.len()).all(is_separate) {
        let ln_derivative = |(point, share): (&DesignPoint, &f64)| {
            let hazard = (normal_pdf(point.beta()).ln() - ln_normal_cdf(-point.beta())).exp();
            (point.at.point.clone(), -hazard * share / outcome.value)
        };
        outcome.sensitivity_state = SensitivityState::DesignPoints(
            first.design_points.points.iter().zip(&first.shares).map(ln_derivative).collect(),
        );
    }
    Ok(outcome)
}

impl FirstOrderAnalysis {
    pub fn new(integrand: &Integrand, method: &str) -> Result<Self, Fault> {
        let (design_points, origin_fails) = DesignPoints::of_limit(integrand, method)?;
        let shares =
            polyhedra::shares(&design_points.points.iter().map(DesignPoint::faces).collect::<Vec<_>>());
        Ok(Self { design_points, shares, origin_fails })
    }

    /// The probability of failure, if the points have these shares.
    pub fn probability(&self, shares: &[f64]) -> f64 {
        let total = shares.iter().sum::<f64>().min(1.0);
        if self.origin_fails { 1.0 - total } else { total }
    }

    /// The points that are worth reporting: those on the true surface, each once.
    fn reported(&self) -> Vec<&DesignPoint> {
        let (total, mut reported): (f64, Vec<&DesignPoint>) = (self.shares.iter().sum(), Vec::new());
        for (point, &share) in self.design_points.points.iter().zip(&self.shares) {
            let repeats =
                reported.iter().any(|other| other.at.point.metric_distance(&point.at.point) < SAME_POINT);
            let is_hidden = |other: &&DesignPoint| {
                other.faces().iter().all(|face| face.normal.dot(&point.at.point) > face.offset + HIDDEN_DEPTH)
            };
            if reported.is_empty()
                || (share > NEGLIGIBLE_SHARE * total && !repeats && !reported.iter().any(is_hidden))
            {
                reported.push(point);
            }
        }
        reported
    }

    pub fn outcome(&self, integrand: &Integrand, method: &str, shares: &[f64]) -> Outcome {
        let (points, value) = (&self.design_points.points, self.probability(shares));
        let corners = points.iter().any(|point| point.piece().is_none());
        let method = match (points.len(), corners) {
            (1, false) => method.into(),
            (1, true) => format!("{method}, on the intersection of the tangent planes at a corner"),
            (count, _) => format!("{method}, on the union of the tangent planes at {count} points"),
        };
        let outcome =
            Outcome::new(integrand, &method, value, self.design_points.evaluations + OTHER_EVALUATIONS);
        let mut outcome = outcome
            .with_points(integrand, self.reported().into_iter().map(|point| point.at.point.as_slice()));
        if let Some(piece) = points[0].piece() {
            outcome.alpha = integrand
                .space
                .alpha(points[0].at.point.as_slice(), points[0].at.normals.column(piece).as_slice());
        }
        if self.origin_fails {
            outcome.alpha.iter_mut().flatten().for_each(|cosine| *cosine = 0.0 - *cosine);
        }
        outcome.sensitivity_state = SensitivityState::Samples(
            Some(Arc::new(defensive(&at_design_points(&self.design_points, integrand.dimension())))),
            0,
        );
        if self.design_points.is_incomplete {
            outcome.warn("there may be many more design points than were found, so this is probably too low; use `probability`");
        }
        if points[0].is_narrow() {
            outcome.warn("the region is narrower than its tangent planes, so this is probably far off; use `probability`");
        }
        if integrand.h.is_oscillatory() {
            outcome.warn("a peak rises and falls with the frequencies, so tangent planes may be far off; check this with `probability`");
        }
        if value == 0.0 {
            outcome.warn("the value underflows, or the region has no width");
        }
        if let Some(stall) = self.design_points.stalls.first() {
            let place = integrand.space.describe(stall.as_slice());
            outcome.warn(format!("a search did not converge near {place}, and that region is not counted"));
        }
        outcome
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::special::normal_cdf;
    use crate::reliability::test_problems::{assert_close, limit, u};

    #[test]
    fn a_plane_is_exact_on_either_side_of_the_origin() {
        for beta in [3.0, -1.0] {
            let outcome = form(&limit(2, 5.0 * beta - 3.0 * u(0) - 4.0 * u(1))).unwrap();
            assert_close(outcome.value, normal_cdf(-beta), 1e-6);
            assert_close(outcome.beta.unwrap(), beta, 1e-7);
            assert_close(outcome.alpha.unwrap()[0], -0.6, 1e-7);
        }
    }

    #[test]
    fn a_union_counts_its_overlap_once() {
        let outcome = form(&limit(2, (1.0 - u(0)).min(1.5 - u(1)))).unwrap();
        assert_close(outcome.value, 1.0 - normal_cdf(1.0) * normal_cdf(1.5), 1e-3);
    }
}
