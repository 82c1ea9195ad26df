//! A quantile of any formula, with an error bar. Its tolerance is on the probability of the nearer tail, so it does not
//! depend on the units or the origin of the formula.
//!
//! Where plain draws are affordable, it is their quantile. Its error is then half the distance between the quantiles one
//! standard error to either side. Further out, levels of `tempering` give a first bracket, and estimates of the
//! probability at its ends narrow it. The value is then interpolated on the scale of normal scores.

use super::draws::{Draws, mean_of, of_posterior};
use super::numerator::{extended, shaped};
use super::posterior::{Posterior, particles, prior_population};
use super::ratio::wanted;
use super::tempering::{Path, Run};
use super::updating::Updating;
use crate::formula::{Fault, Formula, decimal};
use crate::numerics::special::{normal_pdf, normal_quantile};
use crate::reliability::cases::Case;
use crate::reliability::outcome::SensitivityState;
use crate::reliability::stopping_rule::SEARCH_ACCURACY;
use crate::reliability::{Goal, Kind, Outcome, StoppingRule};

/// Plain draws are taken if they need at most this many nanoseconds or the first number of samples, and at most the second.
const PLAIN_WORK: f64 = 3e8;
const PLAIN_SAMPLES: [f64; 2] = [1e5, 4e6];
/// The density at a sample quantile is measured over this many standard errors to either side.
const DENSITY_WINDOW: f64 = 3.0;
/// That window holds a gap if one of twice so many equal steps of probability takes this share of its length.
const WINDOW_STEPS: i32 = 6;
const GAP_SHARE: f64 = 0.6;
const NEAR_A_GAP: &str = "the values of the formula have a gap here, and this probability is too near it to tell on which side it lies";
/// The tolerance of the estimates that only find the bracket.
const ROUGH_TOLERANCE: f64 = 0.04;
/// The final ends aim at this many tolerances from the probability in logarithms, within this range. Across so short a
/// bracket the curvature does not show.
const END_DISTANCE: f64 = 6.0;
const END_DISTANCES: [f64; 2] = [1e-3, 0.4];
/// The slope of a level by its normal score is taken to change by at most twice this share over one unit of the score.
const BEND: f64 = 1.0;
const MOST_ESTIMATES: usize = 70;
/// A bracket this much narrower than the first has closed on a jump of the distribution function.
const JUMP_WIDTH: f64 = 1e-7;

/// An estimate of P(f ≤ level).
struct Level {
    level: f64,
    outcome: Outcome,
    is_fine: bool,
}

impl Level {
    /// Its normal score, and the error of that.
    fn score(&self) -> [f64; 2] {
        let score = normal_quantile(self.outcome.value).clamp(-40.0, 40.0);
        [score, self.outcome.error.unwrap_or(0.0) / normal_pdf(score).max(f64::MIN_POSITIVE)]
    }
}

/// The search for the level that f stays below with the probability p ≤ ½.
struct Search<'s> {
    updating: &'s Updating,
    posterior: &'s Posterior,
    /// In θ.
    f: Formula,
    p: f64,
    levels: Vec<Level>,
    evaluations: u64,
    stopping: StoppingRule,
}

pub fn quantile(updating: &Updating, p: f64, stopping: StoppingRule) -> Result<Outcome, Fault> {
    let (integrand, tail, tolerance) = (&updating.integrand, p.min(1.0 - p), stopping.tolerance());
    let posterior = Posterior::find(updating, wanted(stopping), stopping)?;
    let needed = (1.0 - tail) / (tail * tolerance * tolerance) / posterior.efficiency;
    let cost = updating
        .block(std::slice::from_ref(&integrand.h), &posterior.centre(integrand.dimension()), stopping)
        .cost();
    let mut outcome = if needed < (PLAIN_WORK / (cost + 100.0)).clamp(PLAIN_SAMPLES[0], PLAIN_SAMPLES[1]) {
        of_draws(updating, &posterior, p, stopping)?
    } else {
        let sign = if p <= 0.5 { 1.0 } else { -1.0 };
        let f = sign * &integrand.of_parameters;
        let outcome = Search {
            updating,
            posterior: &posterior,
            f,
            p: tail,
            levels: Vec::new(),
            evaluations: 0,
            stopping,
        }
        .run()?;
        Outcome { value: sign * outcome.value + 0.0, ..outcome }
    };
    outcome.evaluations += posterior.evaluations;
    Ok(Outcome { beta: None, sensitivity_state: SensitivityState::Repeat, samples: None, ..outcome })
}

fn of_draws(
    updating: &Updating,
    posterior: &Posterior,
    p: f64,
    stopping: StoppingRule,
) -> Result<Outcome, Fault> {
    let (integrand, allowed) = (&updating.integrand, stopping.tolerance() * p.min(1.0 - p));
    // At a repeated value, the error that matters is that of the step's nearer edge.
    let error = |sorted: &crate::distributions::WeightedValues| {
        let value = sorted.quantile(p);
        let [below, at] = [value.next_down(), value].map(|x| sorted.cdf(x));
        if p - below[0] < at[0] - p && below[0] > 0.0 { below[1] } else { at[1] }
            .max((p * (1.0 - p) / sorted.effective_count()).sqrt() * f64::from(at[1] == 0.0))
    };
    let factor = |draws: &Draws, _: f64| {
        (error(&draws.sorted()) / allowed).powi(2).max(100.0 / (p.min(1.0 - p) * draws.weights.len() as f64))
    };
    let draws = of_posterior(updating, posterior, std::slice::from_ref(&integrand.h), &factor, stopping)?;
    let sorted = draws.sorted();
    let reach = DENSITY_WINDOW * error(&sorted);
    let mut outcome = Outcome {
        error: Some((sorted.quantile(p + reach) - sorted.quantile(p - reach)) / (2.0 * DENSITY_WINDOW)),
        warnings: draws.check(posterior),
        ..Outcome::new(integrand, "the quantile of samples", sorted.quantile(p), draws.evaluations)
    };
    let window: Vec<f64> = (-WINDOW_STEPS..=WINDOW_STEPS)
        .map(|k| sorted.quantile(p + reach * f64::from(k) / f64::from(WINDOW_STEPS)))
        .collect();
    let span = window[window.len() - 1] - window[0];
    if window.windows(2).any(|pair| pair[1] - pair[0] > GAP_SHARE * span) {
        outcome.error = Some(0.5 * span);
        outcome.warn(NEAR_A_GAP);
    }
    if error(&sorted) > allowed {
        outcome.warn_of_spent_budget(stopping.tolerance());
    }
    Ok(outcome)
}

impl Search<'_> {
    fn estimate(&mut self, level: f64, is_fine: bool) -> Result<(), Fault> {
        let tolerance =
            if is_fine { self.stopping.tolerance() } else { self.stopping.tolerance().max(ROUGH_TOLERANCE) };
        let stopping = StoppingRule {
            goal: Goal::Tolerance(tolerance),
            budget: 0.4 * self.stopping.budget,
            ..self.stopping.stage(50 + self.evaluations)
        };
        let below = self.updating.with(Kind::Indicator, self.f.at_most(level));
        let outcome = mean_of(&below, self.posterior, stopping)?;
        self.evaluations += outcome.evaluations.max(1);
        let is_fine = is_fine || outcome.error == Some(0.0) || outcome.value == 0.0;
        self.levels.retain(|known| known.level != level);
        self.levels.push(Level { level, outcome, is_fine });
        Ok(())
    }

    /// Levels whose probabilities are about p / 2 and 2 p.
    fn first_bracket(&mut self) -> [f64; 2] {
        let (updating, posterior, seed) = (self.updating, self.posterior, self.stopping.stage(49).seed);
        let (n, shaped) = (updating.integrand.dimension(), shaped(updating, posterior));
        let formulas = [updating.ln_weight.clone(), 0.0.into(), updating.integrand.in_normal_space(&self.f)];
        let path = Path::new(formulas, &posterior.centre(n), shaped, SEARCH_ACCURACY);

        let start = posterior.heaviest().map_or_else(
            || prior_population(&Case::CERTAIN, n, particles(path.cost(), shaped), seed),
            |own| extended(own, n, seed),
        );
        let (ln_start, mut run) = (start.ln_mass, Run::new(&path, start, seed));
        let share = |run: &Run| self.p / (run.population.ln_mass - ln_start).exp();
        while share(&run) < 0.08
            && run.work < 0.2 * self.stopping.budget
            && run.lower_threshold(f64::NEG_INFINITY)
        {}
        let mut margins: Vec<f64> = run.margins().filter(|margin| margin.is_finite()).collect();
        margins.sort_by(f64::total_cmp);
        self.evaluations += run.evaluations;
        [0.5, 2.0].map(|factor| {
            margins
                .get(((factor * share(&run)).min(0.9) * margins.len() as f64) as usize)
                .copied()
                .unwrap_or(0.0)
        })
    }

    /// The highest level whose probability is below p, and the lowest above that.
    fn ends(&self) -> [Option<&Level>; 2] {
        let by_level = |a: &&Level, b: &&Level| a.level.total_cmp(&b.level);
        let low =
            self.levels.iter().filter(|own| own.outcome.value < self.p * (1.0 - 1e-12)).max_by(by_level);
        [low, self.levels.iter().filter(|own| low.is_none_or(|low| own.level > low.level)).min_by(by_level)]
    }

    fn run(mut self) -> Result<Outcome, Fault> {
        let first = self.first_bracket();
        let width = Some(first[1] - first[0]).filter(|&width| width > 0.0).unwrap_or(first[0].abs().max(1.0));
        let distance = (END_DISTANCE * self.stopping.tolerance()).clamp(END_DISTANCES[0], END_DISTANCES[1]);
        let (mut step, mut last_width) = (width, f64::INFINITY);
        self.estimate(first[1], false)?;
        for _ in 0..MOST_ESTIMATES {
            let (low, high) = match self.ends() {
                [Some(low), Some(high)] => (low, high),
                [low, high] => {
                    let level = low
                        .map(|low| low.level + step)
                        .or(high.map(|high| high.level - step))
                        .unwrap_or(first[0]);
                    step *= 3.0;
                    self.estimate(level, false)?;
                    continue;
                }
            };
            let (span, gaps) =
                (high.level - low.level, [low, high].map(|end| (end.outcome.value / self.p).ln().abs()));
            let has_closed = span
                <= (JUMP_WIDTH * width.min(high.level.abs().max(1e-6 * width)))
                    .max(4.0 * f64::EPSILON * high.level.abs());
            let is_exact = self.updating.integrand.space.has_discrete()
                && [low, high].iter().all(|end| {
                    end.outcome.error.is_none_or(|error| error <= 1e-3 * self.stopping.tolerance() * self.p)
                });
            let is_near = gaps.map(|gap| gap < 2.0 * distance && !is_exact);
            if has_closed || is_near == [true; 2] {
                let rough = [low, high].iter().find(|end| !end.is_fine).map(|end| end.level);
                match rough {
                    Some(level) => self.estimate(level, true)?,
                    None => return Ok(self.outcome([low, high], has_closed)),
                }
                continue;
            }
            // The farther end is brought in, by interpolation while that narrows the bracket and else by bisection.
            let ([a, _], [b, _], side) =
                (low.score(), high.score(), if gaps[0] > gaps[1] { -1.0 } else { 1.0 });
            let share = (normal_quantile(self.p * (side * distance).exp()) - a) / (b - a);
            let is_smooth = (1e-3..0.999).contains(&share)
                && span < 0.9 * last_width
                && low.outcome.value > 0.0
                && !is_exact;
            let (level, is_fine) = (
                low.level + span * if is_smooth { share } else { 0.5 },
                is_smooth && gaps[0].min(gaps[1]) < 1.0,
            );
            last_width = if is_smooth { span } else { f64::INFINITY };
            self.estimate(level, is_fine)?;
        }
        Err(Fault::not_converged(format!(
            "the search for the level with a tail of {} did not converge",
            decimal(self.p, 3)
        ))
        .help("`sweep` the `probability` of exceeding a few levels"))
    }

    fn outcome(&self, [low, high]: [&Level; 2], has_closed: bool) -> Outcome {
        let ([a, low_error], [b, high_error], span) = (low.score(), high.score(), high.level - low.level);
        let share = (normal_quantile(self.p) - a) / (b - a);
        let (mut value, mut error) = (
            low.level + share * span,
            span * ((1.0 - share) * low_error).hypot(share * high_error)
                / (b - a).max(low_error.hypot(high_error)),
        );
        let mut warnings = high.outcome.warnings.clone();
        // Where the probabilities are all but exact, the bend of the curve between the two ends is the larger error.
        error = error.hypot(BEND * share * (1.0 - share) * span * (b - a).min(1.0));
        if has_closed && high.outcome.value - low.outcome.value > 1e-3 * self.stopping.tolerance() * self.p {
            // The jump is at the value of the fewest digits within the bracket.
            let rounded =
                (1..=17).filter_map(|digits| format!("{:.*e}", digits - 1, high.level).parse::<f64>().ok());
            let is_inside = |value: &f64| low.level < *value && *value <= high.level;
            (value, error) = ([0.0].into_iter().chain(rounded).find(is_inside).unwrap_or(high.level), span);
            let is_clear =
                |end: &&Level| (end.outcome.value - self.p).abs() >= 3.0 * end.outcome.error.unwrap_or(0.0);
            if ![low, high].iter().all(is_clear) {
                warnings.push(NEAR_A_GAP.into());
            }
        } else if self.updating.integrand.space.variables.iter().all(|own| own.distribution.is_discrete()) {
            // The distribution function has steps within the bracket.
            error = error.max(span / 3.0);
        }
        let method = format!("a search on the probability, by {}", high.outcome.method);
        Outcome {
            value,
            error: Some(error),
            method,
            warnings,
            evaluations: self.evaluations,
            ..high.outcome.clone()
        }
    }
}
