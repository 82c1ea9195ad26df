//! The random parameters of a problem, as functions of independent standard normal variables u.

use crate::formula::{Cause, Evaluator, Fault, Formula, Memo, Tape, decimal};
use crate::random::Distribution;
use std::convert::Infallible;
use std::sync::Arc;

#[derive(Clone)]
pub struct Variable {
    pub name: Arc<str>,
    /// `Input(j)` in its arguments is the value of an earlier variable.
    pub distribution: Distribution,
}

pub struct Space {
    pub variables: Vec<Variable>,
    /// θᵢ(u)
    pub values: Vec<Formula>,
    /// The distribution of each variable, with its arguments as functions of u.
    pub conditionals: Vec<Distribution>,
}

impl Space {
    pub fn new(variables: Vec<Variable>) -> Self {
        let (mut values, mut conditionals, mut memo) = (Vec::new(), Vec::new(), Memo::default());
        for (i, variable) in variables.iter().enumerate() {
            let Ok(conditional) =
                variable.distribution.map::<Infallible>(|argument| Ok(argument.compose(&values, &mut memo)));
            values.push(conditional.at_score(&Formula::input(i)));
            conditionals.push(conditional);
        }
        Self { variables, values, conditionals }
    }

    pub fn dimension(&self) -> usize {
        self.variables.len()
    }

    /// ln p(θ(u)): the joint density of the parameters as they were declared.
    pub fn ln_density(&self) -> Formula {
        let terms = self.conditionals.iter().enumerate();
        Formula::sum(terms.map(|(i, conditional)| conditional.ln_pdf_at_score(&Formula::input(i))))
    }

    /// ½ |u|²
    pub fn half_square(&self) -> Formula {
        0.5 * Formula::sum((0..self.dimension()).map(|i| Formula::input(i).powf(2.0)))
    }

    /// θ at the point u.
    pub fn physical(&self, u: &[f64]) -> Vec<f64> {
        let tape = Tape::new(&self.values, self.dimension());
        let mut evaluator = Evaluator::new(&tape);
        evaluator.at(&u[..self.dimension()]);
        (0..self.dimension()).map(|i| evaluator.value(i)).collect()
    }

    /// The point u in the user's terms, as in `zeta = -0.01, omega = 6.2`.
    pub fn describe(&self, u: &[f64]) -> String {
        const MOST_NAMED: usize = 8;
        let values = self.physical(u);
        let mut named: Vec<usize> = (0..self.dimension()).collect();
        named.sort_by(|&i, &j| u[j].abs().total_cmp(&u[i].abs()));
        named.truncate(MOST_NAMED);
        named.sort_unstable();
        let text = |&i: &usize| match values[i] {
            value if value.is_nan() => format!("{} undefined", self.variables[i].name),
            value => format!("{} = {}", self.variables[i].name, decimal(value, 4)),
        };
        let more = if self.dimension() > MOST_NAMED { ", …" } else { "" };
        named.iter().map(text).collect::<Vec<_>>().join(", ") + more
    }

    /// The fault, with the point at which it arose.
    pub fn locate(&self, fault: Fault, u: &[f64]) -> Fault {
        if self.dimension() == 0 || fault.cause == Cause::General {
            return fault;
        }
        let help = "keep the parameters in a physical range: use `truncate(…, min = …)`, \
                    or a positive family such as `lognormal`";
        Fault { message: format!("{}, at {}", fault.message, self.describe(u)), ..fault }.help(help)
    }
}
