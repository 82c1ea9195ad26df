//! Importance sampling about the maxima of |h| φ in standard normal space.

use super::mixture::{Component, Mixture};
use super::peaks::survey;
use super::sampling::Sampler;
use super::{Effort, Integrand, Kind, Outcome};
use crate::formula::{Block, Fault};
use crate::numerics::Vector;

/// The share of samples drawn from φ itself, which bounds every weight by its reciprocal.
const DEFENCE: f64 = 0.1;

pub fn importance_sampling(integrand: &Integrand, effort: Effort) -> Result<Outcome, Fault> {
    if integrand.kind == Kind::Indicator {
        return Err(Fault::new(
            "`importance_sampling` needs a smooth integrand, and a static limit is a jump",
        )
        .help("use `monte_carlo`"));
    }
    let survey = survey(integrand, integrand.space.half_square() - integrand.ln_size())?;
    let lowest = survey.peaks.first().ok_or_else(|| survey.failure(integrand))?.value;
    let mut components = Vec::new();
    for peak in &survey.peaks {
        let eigen = peak.hessian.clone().symmetric_eigen();
        let widths = eigen.eigenvalues.map(|curvature| curvature.max(0.25).sqrt().recip());
        let weight = (lowest - peak.value).exp() * widths.product();
        for (share, floor) in [(0.6, 0.0), (0.4, 1.0)] {
            let axes = eigen
                .eigenvectors
                .column_iter()
                .zip(&widths)
                .map(|(axis, width)| (axis.into_owned(), width.max(floor)));
            components.push(Component {
                axes: axes.collect(),
                ..Component::shifted(share * weight, peak.point.clone())
            });
        }
    }
    let total: f64 = components.iter().map(|component| component.weight).sum();
    components
        .push(Component::shifted(total * DEFENCE / (1.0 - DEFENCE), Vector::zeros(integrand.dimension())));
    let proposal = Mixture::new(components);
    let block = Block::new(std::slice::from_ref(&integrand.h), survey.peaks[0].point.as_slice());
    let sampler = Sampler { integrand, block: &block, proposal: Some(&proposal), seed: effort.seed };
    let mut outcome = sampler.outcome("importance sampling", &sampler.run(effort.goal)?, effort.goal);
    outcome.evaluations += survey.evaluations;
    Ok(outcome.with_points(integrand, survey.peaks.iter().map(|peak| peak.point.as_slice())))
}
