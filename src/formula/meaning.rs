//! What the form of a formula says about the quantity that it stands for.

use super::{Deferred, Formula, Op, Query, Unary};

impl Formula {
    /// Whether it is the probability of an event or of a tail.
    pub fn is_probability(&self) -> bool {
        let is_tail = matches!(
            self.core().op(),
            Op::Unary(Unary::NormalCdf) | Op::Deferred(Deferred::Law(Query::Sf, _))
        );
        is_tail || self.is_call_of("conditional") || self.is_call_of("sf")
    }

    pub fn is_spectrum(&self) -> bool {
        self.is_call_of("psd")
    }

    fn is_call_of(&self, function: &str) -> bool {
        matches!(self.core().op(), Op::Label(text) if text.split('(').next() == Some(function))
    }

    /// What it is within any `at` or `at_mode`.
    fn core(&self) -> &Formula {
        match self.op() {
            Op::Deferred(Deferred::At(_) | Deferred::Nominal(_)) => self.args()[0].core(),
            _ => self,
        }
    }
}
