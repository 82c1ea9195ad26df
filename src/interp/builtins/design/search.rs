//! What the estimators do while a search evaluates one of its points.

use crate::interp::value::Estimate;
use crate::numerics::descent::Reading;
use crate::syntax::Span;
use std::sync::Arc;

/// The results of one evaluation in the order of their calls, and where each call stands.
pub(super) type Results = Vec<(Span, Arc<Estimate>)>;

#[derive(Default)]
pub struct Search {
    /// The results whose samples are to be used again.
    pub(super) anchor: Results,
    pub(super) results: Results,
    pub(super) readings: Vec<Reading>,
}

impl Search {
    /// What the next call gave at the anchor.
    pub fn earlier(&self, call: Span) -> Option<Arc<Estimate>> {
        self.anchor
            .get(self.results.len())
            .filter(|(span, _)| *span == call)
            .map(|(_, result)| result.clone())
    }

    pub fn record(&mut self, call: Span, result: &Arc<Estimate>) {
        self.readings
            .push(Reading { value: result.outcome.value, jitter: result.outcome.error.unwrap_or(0.0) });
        self.results.push((call, result.clone()));
    }

    /// The last result has an error, but one that changes smoothly with the point.
    pub fn mark_smooth(&mut self) {
        self.readings.last_mut().into_iter().for_each(|reading| reading.jitter = 0.0);
    }
}
