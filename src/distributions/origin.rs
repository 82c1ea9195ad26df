//! What is known of a distribution that came from data or from samples, beyond the distribution itself.

pub enum Origin {
    Fit(Fit),
    Sample(SampleSummary),
}

pub struct Fit {
    /// `likelihood` or `moments`.
    pub method: &'static str,
    /// Those that were estimated.
    pub parameters: Vec<FittedParameter>,
    /// It is −∞ if a fit by moments puts a value outside its support.
    pub log_likelihood: f64,
    /// The largest gap between the fitted and the empirical distribution function: Kolmogorov's statistic.
    pub ks_distance: f64,
    /// In rising order.
    pub data: Vec<f64>,
    pub warnings: Vec<String>,
}

pub struct FittedParameter {
    pub name: &'static str,
    pub value: f64,
    pub standard_error: f64,
}

impl Fit {
    /// The information criterion of Akaike (1974). The lowest is the best.
    pub fn aic(&self) -> f64 {
        2.0 * (self.parameters.len() as f64 - self.log_likelihood)
    }
}

pub struct SampleSummary {
    /// How many independent samples its weighted ones are worth.
    pub effective_samples: f64,
    /// The standard error of its mean.
    pub mean_error: f64,
    /// It refuses a tail with less than this probability.
    pub least_probability: f64,
    pub assumptions: Vec<&'static str>,
    pub warnings: Vec<String>,
}
