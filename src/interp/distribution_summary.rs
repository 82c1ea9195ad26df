//! The moments, quantiles and density of a distribution as numbers, for showing and plotting.

use super::Interpreter;
use super::builtins::tabulated_density;
use super::value::Value;
use crate::distributions::{Distribution, Origin};
use crate::dynamics::Density;
use crate::formula::{Evaluator, Formula, Has, Query, Tape};
use crate::problem::{Definition, Expander, Leaves};

/// The density is tabulated over this many intervals, which look smooth at the width of a picture.
const INTERVALS: usize = 240;
const DISCRETE_STEPS: u32 = 2000;
/// The table leaves out this probability in each tail,
const TAIL_PROBABILITY: f64 = 5e-4;
/// and reaches at most this many widths of the central 90% beyond it. A heavy tail would leave no room for the body.
const TAIL_REACH: f64 = 1.5;
/// It is extended to a bound of the support that lies within this share of that reach.
const NEAR_BOUND: f64 = 0.1;
/// Its ends are evaluated this share of an interval inside, since a density may be infinite at a bound.
const END_INSET: f64 = 0.02;

/// A property that is not finite, or does not exist, is NaN.
pub(super) struct DistributionSummary {
    pub mean: f64,
    pub std: f64,
    pub mode: f64,
    /// At 5%, 50% and 95%.
    pub quantiles: [f64; 3],
    /// At evenly spaced points; or if it `is_discrete`, the probability of each likely value.
    pub density: Vec<[f64; 2]>,
    /// Whether each end of `density` is a bound of the support.
    pub bounded: [bool; 2],
    pub is_discrete: bool,
}

impl DistributionSummary {
    fn new(
        moments: [f64; 3],
        support: [f64; 2],
        range: Option<[f64; 2]>,
        quantile: impl Fn(f64) -> f64,
        mut pdf: impl FnMut(f64) -> f64,
    ) -> Self {
        let quantiles = [0.05, 0.5, 0.95].map(&quantile);
        let reach = TAIL_REACH * (quantiles[2] - quantiles[0]);
        let bulk = [
            quantile(TAIL_PROBABILITY).max(quantiles[0] - reach),
            quantile(1.0 - TAIL_PROBABILITY).min(quantiles[2] + reach),
        ];
        let (bulk, near) = range.map_or((bulk, NEAR_BOUND * reach), |range| (range, 0.0));
        let bounded = [support[0] >= bulk[0] - near, support[1] <= bulk[1] + near];
        let [low, high] = [0, 1].map(|end| if bounded[end] { support[end] } else { bulk[end] });
        let point = |i: usize| {
            let at = |step: f64| low + (high - low) * step / INTERVALS as f64;
            [at(i as f64), pdf(at((i as f64).clamp(END_INSET, INTERVALS as f64 - END_INSET)))]
        };
        let density = if high > low && (high - low).is_finite() {
            (0..=INTERVALS).map(point).collect()
        } else {
            Vec::new()
        };
        Self {
            mean: moments[0],
            std: moments[1],
            mode: moments[2],
            quantiles,
            density,
            bounded,
            is_discrete: false,
        }
    }

    pub fn of_distribution(law: &Distribution, range: Option<[f64; 2]>) -> Self {
        let tape = |query: Query| {
            Tape::new(&[law.query(query, Some(&Formula::input(0))).unwrap_or(f64::NAN.into())], 1)
        };
        let at = |tape: &Tape, x: f64| Evaluator::new(tape).at(&[x]).value(0);
        let moments = [Query::Mean, Query::Std, Query::Mode].map(|query| at(&tape(query), 0.0));
        let support = law.support().map(|bound| at(&Tape::new(&[bound], 1), 0.0));
        let (quantile, pdf) = (tape(Query::Quantile), tape(Query::Pdf));
        let mut pdf = Evaluator::new(&pdf);
        let reach = match law.origin.as_deref() {
            Some(Origin::Sample(summary)) => summary.least_probability * (1.0 + 1e-9),
            _ => 0.0,
        };
        let quantile = |p: f64| {
            at(&quantile, if p.min(1.0 - p) > TAIL_PROBABILITY { p } else { p.clamp(reach, 1.0 - reach) })
        };
        let summary = Self::new(moments, support, range, quantile, |x| pdf.at(&[x]).value(0));
        if !law.is_discrete() && (reach == 0.0 || summary.density.iter().any(|point| point[1].is_finite())) {
            return summary;
        }
        // Evenly spaced quantiles meet every value that is likely enough to see.
        let mut values: Vec<f64> = (0..=DISCRETE_STEPS)
            .map(|k| {
                quantile(
                    (f64::from(k) / f64::from(DISCRETE_STEPS))
                        .clamp(TAIL_PROBABILITY, 1.0 - TAIL_PROBABILITY),
                )
            })
            .collect();
        values.dedup();
        let cdf = tape(Query::Cdf);
        let mass = |x: f64| {
            Some(pdf.at(&[x]).value(0))
                .filter(|mass| mass.is_finite())
                .unwrap_or_else(|| at(&cdf, x) - at(&cdf, x.next_down()).max(0.0))
        };
        Self {
            density: values.iter().copied().zip(values.iter().copied().map(mass)).map(Into::into).collect(),
            is_discrete: true,
            ..summary
        }
    }

    fn of_density(density: &Density, range: Option<[f64; 2]>) -> Self {
        let [mean, variance] = density.moments();
        Self::new(
            [mean, variance.sqrt(), density.mode()],
            [f64::NEG_INFINITY, f64::INFINITY],
            range,
            |p| density.quantile(p),
            |x| density.at(x),
        )
    }
}

impl Interpreter<'_> {
    /// For a distribution, a random parameter or a density from `path_integration`, unless it depends on something random.
    /// Without a `range`, the density covers its bulk.
    pub(super) fn summarise_distribution(
        &self,
        value: &Value,
        range: Option<[f64; 2]>,
    ) -> Option<DistributionSummary> {
        let mut expander = Expander::new(&self.declarations.parameters, Leaves::Random);
        let law = match value {
            Value::Record(fields) => {
                return tabulated_density(fields)
                    .map(|density| DistributionSummary::of_density(&density, range));
            }
            Value::Distribution(law) => law,
            Value::Formula(symbol) => match self.declarations.parameters.definition(symbol.as_parameter()?) {
                Ok(Definition::Random(law)) if expander.expand(symbol).is_ok_and(|now| now == *symbol) => law,
                _ => return None,
            },
            _ => return None,
        };
        let law = expander.distribution(law).ok()?;
        let is_valid = self.declarations.parameters.numbers(&law.checks()).is_ok();
        (is_valid && !law.arguments().any(|argument| argument.has(Has::Parameter)))
            .then(|| DistributionSummary::of_distribution(&law, range))
    }
}
