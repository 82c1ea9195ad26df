//! The random parameters θ of a problem, as functions of independent standard normal variables u.
//!
//! ```text
//! z = L u,    θᵢ = Fᵢ⁻¹(Φ(zᵢ) | θ₁ … θᵢ₋₁)
//! ```
//!
//! L is the Cholesky factor of a Gaussian copula, as in the Nataf transformation. A distribution whose arguments are earlier
//! parameters is conditional on them, as in the Rosenblatt transformation. So is a score on that of its partner in any
//! other copula.

use crate::distributions::{Copula, Distribution, standard_normal};
use crate::formula::{Evaluator, Fault, Formula, Has, Memo, Tape, decimal};
use crate::numerics::{Matrix, SortByNumber, Vector};
use num_dual::Dual64;
use std::convert::Infallible;
use std::sync::Arc;

/// φ underflows beyond this distance from the origin.
pub const UNDERFLOW_RADIUS: f64 = 38.0;
/// A direction with a smaller squared length is rounding error, and gives no importance factors.
const LEAST_SQUARE: f64 = 1e-16;
/// A message names at most this many parameters: those farthest from their medians.
const MOST_NAMED: usize = 8;

#[derive(Clone)]
pub struct Variable {
    pub name: Arc<str>,
    /// `Input(j)` in its arguments is the value of an earlier variable.
    pub distribution: Distribution,
    /// Its normal score is Σ entry × u[index], a row of the copula's Cholesky factor; if this is
    /// empty, its own u. The dual parts are derivatives by `Formula::shift`.
    pub copula: Vec<(usize, Dual64)>,
    /// The variable that a copula other than the Gaussian makes it conditional on. Partners form a tree.
    pub partner: Option<(usize, Copula)>,
}

impl Variable {
    pub fn independent(name: Arc<str>, distribution: Distribution) -> Self {
        Self { name, distribution, copula: Vec::new(), partner: None }
    }
}

#[derive(Clone)]
pub struct Space {
    pub variables: Vec<Variable>,
    /// The variables u that are standard normal under the prior. They are the inputs, unless the space is `whitened`.
    coordinates: Vec<Formula>,
    /// zᵢ(u), the normal score of each variable.
    scores: Vec<Formula>,
    /// θᵢ(u)
    pub values: Vec<Formula>,
    /// The distribution of each variable, with its arguments as functions of u.
    pub conditionals: Vec<Distribution>,
}

/// The normal scores of the variables, as functions of `u`.
fn scores(variables: &[Variable], u: &[Formula]) -> Vec<Formula> {
    let mut scores: Vec<Option<Formula>> = vec![None; variables.len()];
    let mut pending: Vec<usize> = (0..variables.len()).rev().collect();
    while let Some(i) = pending.pop() {
        let Variable { copula, partner, .. } = &variables[i];
        let term = |&(j, entry): &(usize, Dual64)| (entry.re + entry.eps * Formula::shift()) * &u[j];
        match partner {
            Some((j, copula)) => match &scores[*j] {
                Some(first) => scores[i] = Some(copula.second_score(first, &u[i])),
                None => pending.extend([i, *j]),
            },
            None if copula.is_empty() => scores[i] = Some(u[i].clone()),
            None => scores[i] = Some(Formula::sum(copula.iter().map(term))),
        }
    }
    scores.into_iter().flatten().collect()
}

impl Space {
    pub fn new(variables: Vec<Variable>) -> Self {
        let coordinates = (0..variables.len()).map(Formula::input).collect();
        Self::in_coordinates(variables, coordinates)
    }

    fn in_coordinates(variables: Vec<Variable>, coordinates: Vec<Formula>) -> Self {
        let (mut values, mut conditionals, mut memo) = (Vec::new(), Vec::new(), Memo::default());
        let scores = scores(&variables, &coordinates);
        for (variable, score) in variables.iter().zip(&scores) {
            let Ok(conditional) =
                variable.distribution.map::<Infallible>(|argument| Ok(argument.compose(&values, &mut memo)));
            values.push(conditional.at_score(score));
            conditionals.push(conditional);
        }
        Self { variables, coordinates, scores, values, conditionals }
    }

    /// Independent standard normal variables of these names.
    pub fn standard(names: Vec<Arc<str>>) -> Self {
        Self::new(names.into_iter().map(|name| Variable::independent(name, standard_normal())).collect())
    }

    /// The first so many variables, which must not depend on later ones.
    pub fn first(&self, count: usize) -> Self {
        Self::new(self.variables[..count].to_vec())
    }

    /// The same parameters as functions of inputs v, with u = mean + root v. Coordinates beyond the size of either are
    /// left as they are.
    pub fn whitened(&self, mean: &Vector, root: Matrix) -> Self {
        let coordinate = |i: usize| {
            let term = |j: usize| root[(i, j)] * Formula::input(j);
            let spread =
                if i < root.nrows() { Formula::sum((0..root.ncols()).map(term)) } else { Formula::input(i) };
            spread + mean.get(i).copied().unwrap_or(0.0)
        };
        Self::in_coordinates(self.variables.clone(), (0..self.dimension()).map(coordinate).collect())
    }

    /// The space without some variables that are `is_free`; and what each of this space's inputs becomes there, the
    /// auxiliary one included.
    pub fn with_fixed(&self, fixed: &[(usize, f64)]) -> (Self, Vec<Formula>) {
        let place = |i: usize| i - fixed.iter().filter(|own| own.0 < i).count();
        let value = |i: usize| fixed.iter().find(|own| own.0 == i).map(|own| Formula::from(own.1));
        let inputs: Vec<Formula> =
            (0..=self.dimension()).map(|i| value(i).unwrap_or(Formula::input(place(i)))).collect();
        let mut memo = Memo::default();
        let kept = self.variables.iter().enumerate().filter(|(i, _)| value(*i).is_none()).map(|(_, own)| {
            let Ok(distribution) =
                own.distribution.map::<Infallible>(|argument| Ok(argument.compose(&inputs, &mut memo)));
            let copula = own.copula.iter().map(|&(j, entry)| (place(j), entry)).collect();
            let partner = own.partner.clone().map(|(j, copula)| (place(j), copula));
            Variable { name: own.name.clone(), distribution, copula, partner }
        });
        (Self::new(kept.collect()), inputs)
    }

    pub fn dimension(&self) -> usize {
        self.variables.len()
    }

    pub fn names(&self) -> Vec<Arc<str>> {
        self.variables.iter().map(|variable| variable.name.clone()).collect()
    }

    /// ln p(θ(u)), the joint density of the parameters as they were declared, but for a constant.
    pub fn ln_density(&self) -> Formula {
        let term = |i: usize| {
            let z = &self.scores[i];
            let ln_copula = match &self.variables[i].partner {
                Some((j, copula)) => copula.ln_density(&self.scores[*j], z),
                None => 0.5 * (z.powf(2.0) - self.coordinates[i].powf(2.0)),
            };
            self.conditionals[i].ln_pdf_at_score(z) + ln_copula
        };
        Formula::sum((0..self.dimension()).map(term))
    }

    /// Whether a variable's distribution depends on another variable.
    pub fn has_parents(&self, i: usize) -> bool {
        self.variables[i].distribution.arguments().any(|argument| argument.has(Has::Input))
    }

    pub fn is_independent(&self) -> bool {
        !self.has_partners()
            && (0..self.dimension()).all(|i| self.variables[i].copula.is_empty() && !self.has_parents(i))
    }

    /// Whether any copula is other than the Gaussian.
    pub fn has_partners(&self) -> bool {
        self.variables.iter().any(|variable| variable.partner.is_some())
    }

    pub fn has_humps(&self) -> bool {
        self.variables.iter().any(|variable| variable.distribution.has_humps())
    }

    pub fn has_discrete(&self) -> bool {
        self.variables.iter().any(|variable| variable.distribution.is_discrete())
    }

    /// Whether a variable has no parents, and no copula joins it to another.
    pub fn is_free(&self, i: usize) -> bool {
        let joined = |(j, own): (usize, &Variable)| {
            own.copula
                .iter()
                .map(|entry| entry.0)
                .chain(own.partner.iter().map(|partner| partner.0))
                .any(|k| i == j || i == k)
        };
        !self.has_parents(i) && !self.variables.iter().enumerate().any(joined)
    }

    /// The cosines of a direction at a point. Under dependence they are taken among the normal scores, each scaled by its
    /// standard deviation (Der Kiureghian's γ), so that they do not depend on the order of declaration.
    pub fn alpha(&self, point: &[f64], direction: &[f64]) -> Option<Vec<f64>> {
        let n = self.dimension();
        let mut gamma = Vector::from_column_slice(&direction[..n]);
        if self.has_partners() || (0..n).any(|i| self.coordinates[i] != Formula::input(i)) {
            let tape = Tape::new(&self.scores, n);
            let mut evaluator = Evaluator::new(&tape);
            let slopes = Matrix::from_columns(
                &(0..n).map(|i| evaluator.at(&point[..n]).gradient(i)).collect::<Vec<_>>(),
            );
            gamma = slopes
                .clone()
                .lu()
                .solve(&gamma)?
                .map_with_location(|i, _, entry| entry * slopes.column(i).norm());
        } else {
            for (i, variable) in self.variables.iter().enumerate().rev() {
                if let Some(((_, diagonal), earlier)) = variable.copula.split_last() {
                    gamma[i] /= diagonal.re;
                    earlier.iter().for_each(|(j, entry)| gamma[*j] -= entry.re * gamma[i]);
                }
            }
        }
        let length = gamma.norm();
        (length * length > LEAST_SQUARE && length.is_finite())
            .then(|| gamma.iter().map(|entry| entry / length + 0.0).collect())
    }

    /// Half the squared length of the inputs.
    pub fn half_square(&self) -> Formula {
        0.5 * Formula::sum((0..self.dimension()).map(|i| Formula::input(i).powf(2.0)))
    }

    /// ½ |u|², which differs from `half_square` in a `whitened` space.
    pub fn prior_half_square(&self) -> Formula {
        0.5 * Formula::sum(self.coordinates.iter().map(|u| u.powf(2.0)))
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
        let values = self.physical(u);
        let mut named: Vec<usize> = (0..self.dimension()).collect();
        named.sort_by_number(|&i| -u[i].abs());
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
        if self.dimension() == 0 || !fault.cause.is_at_a_point() {
            return fault;
        }
        let help = "keep the parameters in a physical range: use `truncate(…, min = …)`, \
                    or a positive family such as `lognormal`";
        let located = Fault { message: format!("{}, at {}", fault.message, self.describe(u)), ..fault };
        if located.cause.allows_simulation() { located } else { located.help(help) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reliability::test_problems::{assert_close, space};

    /// The limit z₀ + z₁ treats both parameters alike, although only the second depends on both u.
    #[test]
    fn correlated_parameters_have_their_joint_density_and_equal_importance() {
        let mut variables = space(2).variables;
        variables[1].copula = vec![(0, 0.6.into()), (1, 0.8.into())];
        let space = Space::new(variables);
        assert_close(space.physical(&[1.0, 2.0])[1], 2.2, 1e-12);
        assert_close(space.alpha(&[0.0; 2], &[1.6, 0.8]).unwrap()[0], 0.5f64.sqrt(), 1e-12);
        let tape = Tape::new(&[space.ln_density().substitute(&Formula::shift(), &0.0.into())], 2);
        let ln_density = |u: &[f64]| Evaluator::new(&tape).at(u).value(0);
        let exponent = -0.5 * (1.0 - 2.0 * 0.6 * 2.2 + 2.2 * 2.2) / (1.0 - 0.36);
        assert_close(ln_density(&[1.0, 2.0]) - ln_density(&[0.0, 0.0]), exponent, 1e-12);
    }
}
