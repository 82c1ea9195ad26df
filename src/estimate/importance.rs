//! Importance sampling from a defensive mixture over all design points, or all maxima of |h| φ.

use super::design::{Design, DesignPoint};
use super::explore::Anchors;
use super::fit::FEW_DIMENSIONS;
use super::mixture::{Component, Mixture, weighing};
use super::sampling::Sampler;
use super::{Effort, Integrand, Outcome};
use crate::formula::{Block, Fault};
use crate::numerics::Vector;
use crate::numerics::polyhedra::Wall;
use crate::numerics::special::ln_normal_cdf;
use crate::numerics::trust_region::Minimum;

/// The share of samples drawn from φ itself, which bounds every weight by its reciprocal.
const DEFENCE: f64 = 0.1;

pub fn importance_sampling(integrand: &Integrand, effort: Effort) -> Result<Outcome, Fault> {
    let anchors = Anchors::find(integrand, &[])?;
    let origin = Vector::zeros(integrand.dimension());
    let block =
        Block::new(std::slice::from_ref(&integrand.h), anchors.points.first().unwrap_or(&origin).as_slice())
            .within(effort.accuracy());
    // φ blown up to the nearest point's distance lets a region that the searches missed show in the error bar.
    let wide =
        anchors.points.first().filter(|_| integrand.is_probability() && origin.len() <= FEW_DIMENSIONS).map(
            |point| {
                let scale =
                    Vector::repeat(origin.len(), (1.0 + point.norm_squared() / origin.len() as f64).sqrt());
                Component { scale, ..Component::shifted(0.15, origin.clone()) }
            },
        );
    let components: Vec<Component> = anchors.components.iter().cloned().chain(wide).collect();
    let proposal = (!components.is_empty()).then(|| defensive(&components));
    let sampler = Sampler::new(integrand, &block, proposal.as_ref(), effort).expecting(anchors.size);
    let method = if proposal.is_some() {
        "importance sampling"
    } else {
        "Monte Carlo, as there is no design point to sample about"
    };
    let mut outcome = sampler.outcome(method, &sampler.run()?);
    outcome.evaluations += anchors.evaluations;
    Ok(outcome.with_points(integrand, anchors.points.iter().map(Vector::as_slice)))
}

/// Some components with their guards, and φ.
pub fn defensive(components: &[Component]) -> Mixture {
    let guarded = weighing(1.0 - DEFENCE, components.iter().flat_map(Component::with_guard).collect());
    let origin = components.first().map(|component| Component::shifted(DEFENCE, 0.0 * &component.mean));
    Mixture::new(guarded.into_iter().chain(origin).collect())
}

/// Weights from their logarithms. The square root leaves something to points that a first-order
/// guess may underrate.
fn cautious(mut components: Vec<Component>) -> Vec<Component> {
    let highest = components.iter().map(|component| component.weight).fold(f64::NEG_INFINITY, f64::max);
    for component in &mut components {
        let share = (component.weight - highest).exp();
        component.weight = share + 0.2 * share.sqrt();
    }
    weighing(1.0, components)
}

/// A Gaussian on each design point, shaped by the curvature there, in the first `n` coordinates.
/// A corner also gets φ confined to its tangent planes.
pub fn about(design: &Design, n: usize) -> Vec<Component> {
    let component = |point: &DesignPoint| {
        let (ln_weight, mean) = (ln_normal_cdf(-point.beta()), point.at.point.rows(0, n).into_owned());
        let whole = point.at.point.len() == n;
        let gaussian = match point.hessian.clone().filter(|_| whole) {
            Some(hessian) => Component::of_hessian(ln_weight, mean, hessian),
            None => Component::shifted(ln_weight, mean),
        };
        let corner = (whole && point.piece().is_none()).then(|| Component {
            walls: Wall::of(&point.faces()),
            ..Component::shifted(ln_weight, gaussian.mean.clone())
        });
        [gaussian].into_iter().chain(corner)
    };
    cautious(design.points.iter().flat_map(component).collect())
}

/// Laplace's Gaussian on each maximum.
pub fn about_peaks(peaks: &[Minimum]) -> Vec<Component> {
    let component = |peak: &Minimum| {
        let component = Component::of_hessian(0.0, peak.point.clone(), peak.hessian.clone());
        Component {
            weight: component.axes.iter().map(|(_, stretch)| stretch.ln()).sum::<f64>() - peak.value,
            ..component
        }
    };
    cautious(peaks.iter().map(component).collect())
}
