//! The estimators that do not sample, when they are given data. Each calls its namesake for the prior on one or two
//! integrands that hold the data.

use super::design_point::whitened;
use super::draws::{Draws, of_posterior};
use super::mixture::Gaussian;
use super::posterior::Posterior;
use super::ratio::under;
use super::updating::Updating;
use crate::formula::{Fault, Formula, Has, decimal};
use crate::numerics::special::normal_quantile;
use crate::numerics::{Matrix, Vector};
use crate::reliability::asymptotic::{
    laplace::laplace as prior_laplace, perturbation::about_moments, perturbation::refuse_jump,
};
use crate::reliability::cases::over_cases;
use crate::reliability::outcome::SensitivityState;
use crate::reliability::quadrature::kronrod::quadrature as prior_quadrature;
use crate::reliability::{Coordinates, Goal, Integrand, Kind, Outcome, Space, StoppingRule};

const GAUSSIAN_POSTERIOR: &str = "a Gaussian posterior about each maximum";
/// A maximum is left out once its weight is below this share of the probability so far.
const NEGLIGIBLE_WEIGHT: f64 = 1e-4;
/// Gaussians on the maxima draw a warning if ln of their mass is this far from that by sampling.
const MOST_LN_MISFIT: f64 = 0.25;
/// The effective samples that give `perturbation` the moments of the posterior.
const MOMENT_SAMPLES: f64 = 2e5;
/// The relative error of the sampling that checks `quadrature`, and the standard errors by which they may differ.
const CHECK_TOLERANCE: f64 = 0.02;
const DISAGREEMENT: f64 = 5.0;

type Method<'m> = &'m dyn Fn(&Integrand) -> Result<Outcome, Fault>;

/// An approximation takes no seed, so its searches always start from the same samples.
fn fixed_rule() -> StoppingRule {
    StoppingRule::new(Goal::Tolerance(CHECK_TOLERANCE), 0)
}

/// The limit where a condition holds too.
fn within(integrand: &Integrand, condition: &Formula) -> Integrand {
    let h = match integrand.kind {
        Kind::Indicator => integrand.of_parameters.and(condition),
        _ => condition.select(&integrand.of_parameters, 0.0),
    };
    Integrand::new(
        integrand.space.clone(),
        integrand.kind,
        h,
        integrand.failure.as_ref().map(|failure| failure.and(condition)),
    )
}

fn indicator(space: &Space, condition: &Formula) -> Integrand {
    Integrand::new(space.clone(), Kind::Indicator, condition.clone(), Some(condition.clone()))
}

/// The numerator's outcome over the denominator's. Bounds on their errors add up.
fn ratio(integrand: &Integrand, numerator: Outcome, denominator: Outcome) -> Outcome {
    let value = numerator.value / denominator.value;
    let value = if integrand.is_probability() { value.min(1.0) } else { value };
    let of_data = denominator.warnings.iter().filter(|warning| !numerator.warnings.contains(warning));
    Outcome {
        value,
        error: numerator
            .error
            .zip(denominator.error)
            .map(|(own, other)| (own + value.abs() * other) / denominator.value),
        beta: integrand.is_probability().then(|| 0.0 - normal_quantile(value)),
        warnings: numerator
            .warnings
            .iter()
            .cloned()
            .chain(of_data.map(|warning| format!("for what is given alone, {warning}")))
            .collect(),
        evaluations: numerator.evaluations + denominator.evaluations,
        sensitivity_state: SensitivityState::Repeat,
        second_order: None,
        ..numerator
    }
}

/// A method for a limit, under a Gaussian on each maximum of the posterior. Conditions make it a ratio.
pub fn by_gaussians(updating: &Updating, method: Method) -> Result<Outcome, Fault> {
    let (posterior, condition) = (Posterior::find(updating, 0.0, fixed_rule())?, &updating.data.condition);
    let is_observed = updating.data.ln_likelihood.has(Has::Input);
    let peaks = &posterior.maxima.peaks;
    if is_observed && !peaks.first().is_some_and(|peak| peak.is_regular) {
        return Err(Fault::not_converged("the posterior has no smooth maximum to expand about")
            .help("use `probability`"));
    }
    let modes: Vec<Gaussian> = match is_observed {
        true => peaks.iter().filter(|peak| peak.is_regular).map(|peak| peak.gaussian.clone()).collect(),
        false => vec![Gaussian::standard(0).weighing(posterior.ln_evidence)],
    };
    let (mut totals, mut evaluations, mut largest) =
        ([0.0; 2], posterior.evaluations, None::<(f64, [Outcome; 2])>);
    for mode in &modes {
        let weight = (mode.weight - modes[0].weight).exp();
        if weight < NEGLIGIBLE_WEIGHT * totals[0] {
            break;
        }
        let integrand = whitened(&within(&updating.integrand, condition), mode);
        let given = if condition.is(1.0) {
            Outcome { value: 1.0, ..Outcome::default() }
        } else {
            method(&indicator(&integrand.space, condition))?
        };
        let pair = [method(&integrand)?, given];
        (totals, evaluations) = (
            [0, 1].map(|k| totals[k] + weight * pair[k].value),
            evaluations + pair[0].evaluations + pair[1].evaluations,
        );
        if largest.as_ref().is_none_or(|(most, _)| weight * pair[0].value > *most) {
            largest = Some((weight * pair[0].value, pair));
        }
    }
    let (_, [own, given]) = largest.ok_or_else(super::updating::impossible)?;
    let mut outcome = match modes.len() == 1 && condition.is(1.0) {
        true => Outcome { sensitivity_state: SensitivityState::Repeat, ..own },
        false => ratio(
            &updating.integrand,
            Outcome { value: totals[0], ..own },
            Outcome { value: totals[1], ..given },
        ),
    };
    (outcome.evaluations, outcome.warnings) = (evaluations, [posterior.warnings, outcome.warnings].concat());
    outcome.assumptions.extend(is_observed.then_some(GAUSSIAN_POSTERIOR));
    if is_observed && (modes[0].weight + totals[1].ln() - posterior.ln_evidence).abs() > MOST_LN_MISFIT {
        outcome.warn("the posterior is far from Gaussian, so this may be far off; use `probability`");
    }
    Ok(outcome)
}

/// The ratio of two asymptotic sums, each over its own maxima (Papadimitriou et al., 2001).
pub fn laplace(updating: &Updating, coordinates: Coordinates) -> Result<Outcome, Fault> {
    let (integrand, data) = (&updating.integrand, &updating.data);
    if integrand.has_static_part() || (integrand.is_probability() && !data.condition.is(1.0)) {
        return by_gaussians(updating, &|integrand| prior_laplace(integrand, Coordinates::Normal));
    }
    if !data.condition.is(1.0) {
        return Err(Fault::new(
            "`laplace` expands about a maximum, so it cannot see a condition cut the mean of a formula off",
        )
        .help("use `expectation`"));
    }
    let posterior = Posterior::find(updating, 0.0, fixed_rule())?;
    let weight = (&data.ln_likelihood - posterior.ln_evidence).label("likelihood").exp();
    let weighted = |space: Space, h: Formula| {
        let start =
            |peak: &super::maxima::Peak| peak.gaussian.mean.clone().resize_vertically(space.dimension(), 0.0);
        let starts = posterior.maxima.peaks.iter().map(start).collect();
        Integrand { starts, ..Integrand::new(space, Kind::Quantity, h, None) }
    };
    let integrands = [
        weighted(integrand.space.clone(), &integrand.of_parameters * &weight),
        weighted(integrand.space.first(updating.informed()), weight),
    ];
    let both = |coordinates| {
        Ok::<_, Fault>([
            prior_laplace(&integrands[0], coordinates)?,
            prior_laplace(&integrands[1], coordinates)?,
        ])
    };
    let is_normal = |outcome: &Outcome| {
        matches!(outcome.sensitivity_state, SensitivityState::Maxima(Coordinates::Normal, _))
    };
    // The errors of the two expansions only cancel if they are in the same coordinates.
    let [numerator, denominator] = match both(coordinates)? {
        [a, b] if is_normal(&a) != is_normal(&b) => both(Coordinates::Normal)?,
        pair => pair,
    };
    let is_misfit = denominator.value.ln().abs() > MOST_LN_MISFIT;
    let mut outcome = Outcome { alpha: None, ..ratio(integrand, numerator, denominator) };
    outcome.evaluations += posterior.evaluations;
    outcome.warnings.extend(posterior.warnings);
    if is_misfit {
        outcome.warn("the posterior is far from Gaussian, so this may be far off; check it with `probability` or `expectation`");
    }
    Ok(outcome)
}

/// The expansion about the mean of the posterior, with its covariance. Both come from samples.
pub fn perturbation(updating: &Updating) -> Result<Outcome, Fault> {
    refuse_jump(&updating.integrand)?;
    let (integrand, posterior) =
        (&updating.integrand, Posterior::find(updating, MOMENT_SAMPLES, fixed_rule())?);
    let factor = |draws: &Draws, _: f64| MOMENT_SAMPLES / draws.effective_count();
    let draws = of_posterior(updating, &posterior, &integrand.space.values, &factor, fixed_rule())?;
    let shares = Vector::from_column_slice(&draws.weights) / draws.weights.iter().sum::<f64>();
    let values = Matrix::from_fn(shares.len(), integrand.dimension(), |i, j| draws.columns[j][i]);
    let mean = values.tr_mul(&shares);
    let scaled = values.map_with_location(|i, j, value| shares[i].sqrt() * (value - mean[j]));
    let mut outcome = about_moments(integrand, mean.as_slice(), &scaled.tr_mul(&scaled))?;
    outcome.warnings.extend(draws.check(&posterior));
    Ok(Outcome {
        evaluations: posterior.evaluations + draws.evaluations,
        sensitivity_state: SensitivityState::Repeat,
        ..outcome
    })
}

/// The ratio of two quadratures, in coordinates that the posterior fills, checked by sampling.
pub fn quadrature(updating: &Updating, stopping: StoppingRule) -> Result<Outcome, Fault> {
    let (integrand, data) = (&updating.integrand, &updating.data);
    let posterior = Posterior::find(updating, 0.0, fixed_rule())?;
    let half = StoppingRule {
        goal: Goal::Tolerance(0.5 * stopping.tolerance()),
        budget: 0.5 * stopping.budget,
        ..stopping
    };
    let informed = integrand.space.first(updating.informed());
    let [numerator, denominator] = if !data.ln_likelihood.has(Has::Input) {
        [within(integrand, &data.condition), indicator(&informed, &data.condition)]
    } else if integrand.space.has_discrete() {
        return Err(Fault::new("`quadrature` takes no discrete parameter together with observations")
            .help("use `probability` or `expectation`"));
    } else {
        let weighted = |space: &Space, kind: Kind, h: &Formula| {
            let (k, wide) = (posterior.shaped, posterior.overall.widened(std::f64::consts::SQRT_2));
            let space = space.whitened(&wide.mean, wide.factors(k)[0].clone());
            let ln_change =
                space.half_square() - space.prior_half_square() + (wide.ln_volume() - posterior.ln_evidence);
            let in_space = |formula: &Formula| formula.compose(&space.values, &mut Default::default());
            let weight = in_space(&data.condition)
                .select((in_space(&data.ln_likelihood).label("likelihood") + ln_change).exp(), 0.0);
            let h = if integrand.kind == Kind::Indicator && !h.is(1.0) {
                in_space(h).select(weight, 0.0)
            } else {
                in_space(h) * weight
            };
            Integrand::new(Space::standard(space.names()), kind, h, None)
        };
        let kind = if integrand.kind == Kind::Quantity { Kind::Quantity } else { Kind::Nonnegative };
        [
            weighted(&integrand.space, kind, &integrand.of_parameters),
            weighted(&informed, Kind::Nonnegative, &1.0.into()),
        ]
    };
    let mut outcome = ratio(
        integrand,
        over_cases(&numerator, prior_quadrature, half)?,
        over_cases(&denominator, prior_quadrature, half)?,
    );
    let (check, _) =
        under(updating, &posterior, false, StoppingRule { budget: 0.1 * stopping.budget, ..fixed_rule() })?;
    outcome.evaluations += check.evaluations;
    match check.error {
        Some(error)
            if (check.value - outcome.value).abs()
                > DISAGREEMENT * error + outcome.error.unwrap_or(0.0) + 1e-12 * check.value.abs() =>
        {
            outcome.warn(format!(
                "sampling gives {} ± {}, so the rule may have missed a narrow region",
                decimal(check.value, 3),
                decimal(error, 1)
            ))
        }
        None if check.value != 0.0 => (outcome.error, outcome.warnings) = (None, check.warnings),
        _ => {}
    }
    Ok(outcome)
}
