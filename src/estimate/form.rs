//! The first-order reliability method: the failure region is replaced by its tangent planes at the
//! design points. For one point, P ≈ Φ(−β).

use super::design::{Design, DesignPoint};
use super::importance::about;
use super::mixture::Mixture;
use super::outcome::Trail;
use super::{Integrand, Outcome};
use crate::formula::Fault;
use crate::numerics::polyhedra;
use crate::numerics::special::{ln_normal_cdf, normal_pdf};
use std::sync::Arc;

/// The design points of a limit, each with its first-order share of the region they belong to.
pub struct FirstOrder {
    pub design: Design,
    pub shares: Vec<f64>,
    /// The points and shares are then those of survival.
    pub origin_fails: bool,
}

pub fn form(integrand: &Integrand) -> Result<Outcome, Fault> {
    let first = FirstOrder::new(integrand, "form")?;
    let mut outcome = first.outcome(integrand, "FORM", &first.shares);
    let nearest = &first.design.points[0];
    outcome.beta = Some(if first.origin_fails { 0.0 - nearest.beta() } else { nearest.beta() });
    // Breitung's factor det(I + βκ)^(−½) comes free with the test for a saddle.
    let ln_determinant = |point: &DesignPoint| {
        point
            .hessian
            .clone()
            .map(|hessian| hessian.cholesky().map_or(f64::NEG_INFINITY, |factor| factor.ln_determinant()))
    };
    match ln_determinant(nearest).map(|ln_determinant| -0.5 * ln_determinant) {
        Some(factor) if factor.abs() > 2f64.ln() => {
            let side = if (factor > 0.0) != first.origin_fails { "low" } else { "high" };
            outcome.warn(format!("the limit surface is strongly curved, so this is probably too {side}; check it with `probability`"));
        }
        _ => {}
    }
    Ok(outcome)
}

impl FirstOrder {
    pub fn new(integrand: &Integrand, method: &str) -> Result<Self, Fault> {
        let (design, origin_fails) = Design::of_limit(integrand, method)?;
        let shares = polyhedra::shares(&design.points.iter().map(DesignPoint::faces).collect::<Vec<_>>());
        Ok(Self { design, shares, origin_fails })
    }

    /// The probability of failure, if the points have these shares.
    pub fn probability(&self, shares: &[f64]) -> f64 {
        let total = shares.iter().sum::<f64>().min(1.0);
        if self.origin_fails { 1.0 - total } else { total }
    }

    /// The points that are worth reporting: those on the true surface, each once.
    fn reported(&self) -> Vec<&DesignPoint> {
        let (total, mut reported): (f64, Vec<&DesignPoint>) = (self.shares.iter().sum(), Vec::new());
        for (point, &share) in self.design.points.iter().zip(&self.shares) {
            let repeats = reported.iter().any(|other| other.at.point.metric_distance(&point.at.point) < 1e-3);
            let is_hidden = |other: &&DesignPoint| {
                other.faces().iter().all(|face| face.normal.dot(&point.at.point) > face.offset + 1e-3)
            };
            if reported.is_empty() || (share > 1e-6 * total && !repeats && !reported.iter().any(is_hidden)) {
                reported.push(point);
            }
        }
        reported
    }

    pub fn outcome(&self, integrand: &Integrand, method: &str, shares: &[f64]) -> Outcome {
        let (points, value) = (&self.design.points, self.probability(shares));
        let corners = points.iter().any(|point| point.piece().is_none());
        let method = match (points.len(), corners) {
            (1, false) => method.into(),
            (1, true) => format!("{method}, on the intersection of the tangent planes at a corner"),
            (count, _) => format!("{method}, on the union of the tangent planes at {count} points"),
        };
        let outcome = Outcome::new(integrand, &method, value, self.design.evaluations + 1);
        let mut outcome = outcome
            .with_points(integrand, self.reported().into_iter().map(|point| point.at.point.as_slice()));
        if let Some(piece) = points[0].piece() {
            outcome.importance = integrand.space.importance(points[0].at.normals.column(piece).as_slice());
        }
        let pull = |(point, share): (&DesignPoint, &f64)| {
            let hazard = (normal_pdf(point.beta()).ln() - ln_normal_cdf(-point.beta())).exp();
            (point.at.point.clone(), -hazard * share / value)
        };
        outcome.trail = match corners {
            true => {
                Trail::Samples(Some(Arc::new(Mixture::new(about(&self.design, integrand.dimension())))), 0)
            }
            false => Trail::Surface(points.iter().zip(shares).map(pull).collect()),
        };
        if value == 0.0 {
            outcome.warn("the value underflows, or the region has no width");
        }
        if let Some(stall) = self.design.stalls.first() {
            let place = integrand.space.describe(stall.as_slice());
            outcome.warn(format!("a search did not converge near {place}, and that region is not counted"));
        }
        outcome
    }
}
