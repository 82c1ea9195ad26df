//! The law of a formula as its weighted samples show it. It refuses the tails that they do not reach.
//!
//! The distribution function joins sample quantiles at even steps of the normal score, and jumps at a value that is
//! repeated. The density joins the tops of a histogram.

use super::refused;
use crate::distributions::Distribution;
use crate::distributions::family::{Law, Tails};
use crate::distributions::origin::{Origin, SampleSummary};
use crate::formula::{Fault, Formula, Lookup, decimal};
use crate::numerics::special::{normal_cdf, normal_quantile};
use std::sync::Arc;

/// A tail is reached if it holds this many effective samples, so that its probability is known to 10%.
const FEWEST_IN_TAIL: f64 = 100.0;
/// The step of the normal score between quantiles. Straight lines over it err by less than the samples do.
const SCORE_STEP: f64 = 0.01;
/// A bin of the histogram ends once it holds this share of the probability, or spans this share of the range.
const BIN_PROBABILITY: f64 = 0.04;
const BIN_WIDTH: f64 = 0.015;
/// Repeated values that hold more than this probability leave no density to speak of.
const MOST_REPEATED: f64 = 0.02;

/// Samples in rising order, with weights that add up to 1.
pub struct WeightedValues {
    values: Vec<f64>,
    /// The weight of the samples before each, and then of all.
    before: Vec<f64>,
    /// The same for the squared weights.
    squares_before: Vec<f64>,
}

#[derive(Clone, Copy)]
pub struct SampledMoments {
    pub mean: f64,
    pub mean_error: f64,
    pub variance: f64,
    /// Moments of this order and above are refused.
    pub tail_index: f64,
}

impl WeightedValues {
    /// From pairs of a value and a positive weight, of which there is at least one.
    pub fn new(mut samples: Vec<[f64; 2]>) -> Self {
        samples.sort_unstable_by(|a, b| a[0].total_cmp(&b[0]));
        let total: f64 = samples.iter().map(|sample| sample[1]).sum();
        let running = |power: i32| {
            let sums = samples.iter().scan(0.0, |sum, sample| {
                *sum += (sample[1] / total).powi(power);
                Some(*sum)
            });
            [0.0].into_iter().chain(sums).collect()
        };
        Self {
            before: running(1),
            squares_before: running(2),
            values: samples.iter().map(|sample| sample[0]).collect(),
        }
    }

    pub fn effective_count(&self) -> f64 {
        self.squares_before[self.values.len()].recip()
    }

    /// As the samples show them; and the standard error of that variance.
    pub fn moments(&self) -> (SampledMoments, f64) {
        let with_error = |f: &dyn Fn(f64) -> f64| {
            let mean = self.weighted_sum(|value, weight| weight * f(value));
            [mean, self.weighted_sum(|value, weight| (weight * (f(value) - mean)).powi(2)).sqrt()]
        };
        let [mean, mean_error] = with_error(&|value| value);
        let [variance, variance_error] = with_error(&|value| (value - mean).powi(2));
        (SampledMoments { mean, mean_error, variance, tail_index: f64::INFINITY }, variance_error)
    }

    /// The least value at or below which this probability lies.
    pub fn quantile(&self, p: f64) -> f64 {
        self.values[self.before[1..].partition_point(|&reached| reached < p).min(self.values.len() - 1)]
    }

    /// The probability of at most `x`, and its standard error.
    pub fn cdf(&self, x: f64) -> [f64; 2] {
        let count = self.values.partition_point(|&value| value <= x);
        let (p, below) = (self.before[count], self.squares_before[count]);
        let above = self.squares_before[self.values.len()] - below;
        [p, ((1.0 - p).powi(2) * below + p * p * above).sqrt()]
    }

    fn weighted_sum(&self, term: impl Fn(f64, f64) -> f64) -> f64 {
        self.values
            .iter()
            .zip(self.before.windows(2))
            .map(|(&value, ends)| term(value, ends[1] - ends[0]))
            .sum()
    }

    /// The least tail probability that is known well enough on both sides; `None` if not even the quartiles are.
    fn reach(&self) -> Option<f64> {
        let is_known = |p: f64| {
            [p, 1.0 - p].iter().all(|&level| self.cdf(self.quantile(level))[1] <= p / FEWEST_IN_TAIL.sqrt())
        };
        let round = (1..12).flat_map(|power| [2.0, 1.0, 0.5].map(|factor| factor * 0.1f64.powi(power)));
        round.take_while(|&p| p * self.values.len() as f64 >= FEWEST_IN_TAIL && is_known(p)).last()
    }
}

struct Sampled {
    text: String,
    /// The quantiles at the least tail probability.
    reached: [f64; 2],
    least_probability: f64,
    cdf: Arc<Lookup>,
    quantile: Arc<Lookup>,
    /// `None` if values are repeated.
    density: Option<Arc<Lookup>>,
    moments: [f64; 2],
    tail_index: f64,
}

/// The midpoints of bins between some of the corners of a distribution function, and the mean density in each.
fn histogram(xs: &[f64], ps: &[f64]) -> Lookup {
    let (widest, mut start) = (BIN_WIDTH * (xs[xs.len() - 1] - xs[0]), 0);
    let (mut middles, mut heights) = (Vec::new(), Vec::new());
    for end in 1..xs.len() {
        let (width, mass) = (xs[end] - xs[start], ps[end] - ps[start]);
        if width > 0.0 && (mass >= BIN_PROBABILITY || width >= widest || (end + 1 == xs.len() && start == 0))
        {
            // A bin that spans a gap between two humps is level across it.
            let inset = 0.5 * width.min(2.0 * widest);
            middles.extend([xs[start] + inset, (xs[end] - inset).max(xs[start] + inset)]);
            heights.extend([mass / width; 2]);
            start = end;
        }
    }
    Lookup::polyline(middles, heights)
}

impl Distribution {
    /// `text` describes what was sampled.
    pub fn sampled(
        samples: &WeightedValues,
        text: String,
        SampledMoments { mean, mean_error, variance, tail_index }: SampledMoments,
        (assumptions, warnings): (Vec<&'static str>, Vec<String>),
    ) -> Result<Self, Fault> {
        let least_probability = samples.reach().ok_or_else(|| {
            let count = decimal(samples.effective_count(), 2);
            Fault::new(format!(
                "the samples are worth only about {count} independent ones, too few to show a distribution"
            ))
            .help("give more `samples`, or ask `expectation` or `quantile` for the number that you need")
        })?;
        let steps = (-normal_quantile(least_probability) / SCORE_STEP).ceil() as i32;
        let (mut xs, mut ps, mut repeated) = (Vec::<f64>::new(), Vec::new(), 0.0);
        for x in (-steps..=steps).map(|k| samples.quantile(normal_cdf(SCORE_STEP * f64::from(k)))) {
            if xs.last() != Some(&x) {
                let [below, at] = [x.next_down(), x].map(|x| samples.cdf(x)[0]);
                xs.extend([x, x]);
                ps.extend([below, at]);
                repeated +=
                    if at - below > 1.0 / samples.effective_count().sqrt() { at - below } else { 0.0 };
            }
        }
        let summary = SampleSummary {
            effective_samples: samples.effective_count(),
            mean_error,
            least_probability,
            assumptions,
            warnings,
        };
        let law = Sampled {
            text,
            reached: [xs[0], xs[xs.len() - 1]],
            least_probability,
            density: (repeated < MOST_REPEATED && xs.len() > 2).then(|| Arc::new(histogram(&xs, &ps))),
            cdf: Arc::new(Lookup::polyline(xs.clone(), ps.clone())),
            quantile: Arc::new(Lookup::polyline(ps, xs)),
            moments: [mean, variance],
            tail_index,
        };
        Ok(Self {
            origin: Some(Arc::new(Origin::Sample(summary))),
            ..Self::derived("distribution_of", law, Vec::new())
        })
    }
}

impl Sampled {
    /// The answer, if `z` lies within the reach of the samples.
    fn within_reach(&self, z: &Formula, answer: Formula) -> Formula {
        let [low, high] = self.reached;
        let message = format!(
            "the samples reach from {} to {}, but not {{}}; `probability` goes further into a tail",
            decimal(low, 4),
            decimal(high, 4)
        );
        answer.require(&Formula::from(low).at_most(z).and(z.at_most(high)), message, z)
    }
}

impl Law for Sampled {
    fn ln_pdf(&self, z: &Formula, _: &[Formula]) -> Formula {
        match &self.density {
            Some(density) => self.within_reach(z, z.look_up(density).ln()),
            None => refused("this formula often takes the very same value, so it has no density; use `cdf`"),
        }
    }
    fn tails(&self, z: &Formula, _: &[Formula]) -> Tails {
        let p = self.within_reach(z, z.look_up(&self.cdf).min(1.0));
        Tails { lower: p.ln(), upper: (-p).log1p() }
    }
    fn quantile(&self, p: &Tails, _: &[Formula]) -> Formula {
        let (tail, least) = (p.lower.min(&p.upper).exp(), self.least_probability);
        let message = format!(
            "the samples reach tails of {}, but not of {{}}; `quantile(formula, p)` goes further",
            decimal(least, 1)
        );
        p.lower.exp().look_up(&self.quantile).require(
            &Formula::from(0.999 * least).at_most(&tail),
            message,
            &tail,
        )
    }
    fn mean(&self, _: &[Formula]) -> Formula {
        self.moments[0].into()
    }
    fn variance(&self, _: &[Formula]) -> Formula {
        self.moments[1].into()
    }
    fn mode(&self, _: &[Formula]) -> Formula {
        refused("samples do not show a mode well enough; use `median`, or look at `plot`")
    }
    fn tail_index(&self, _: &[Formula]) -> Formula {
        self.tail_index.into()
    }
    fn describe_arguments(&self, _: &dyn Fn(&Formula) -> String) -> Option<String> {
        Some(self.text.clone())
    }
}
