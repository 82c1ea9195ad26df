//! Declared correlations as a Gaussian copula: the Nataf model (Liu and Der Kiureghian, 1986).
//!
//! ```text
//! θᵢ = Fᵢ⁻¹(Φ(zᵢ)),   z = L u,   L Lᵀ = R,   u independent standard normal
//! ```
//!
//! An entry of R is a Gaussian coefficient as it was declared, 2 sin(π ρ / 6) for Spearman's ρ, or sin(π τ / 2) for
//! Kendall's τ. For Pearson's, `HermiteSeries::copula` solves for it. The entries are dual numbers, which carry the derivative by `Formula::shift`
//! for sensitivities.

use super::{Correlation, Definition, Expander, Leaves, Measure, Parameters};
use crate::distributions::{HermiteSeries, with_shift};
use crate::formula::{Fault, Formula, Has, decimal};
use num_dual::{Dual64, DualNum};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// The Cholesky factor is dense, so the formulas for z grow with the square of this.
pub const MAX_CORRELATED: usize = 1000;

/// A squared Cholesky pivot below this is zero but for rounding, so R is not positive definite.
const MIN_PIVOT: f64 = 1e-12;
/// A regression weight below this is rounding, and its parameter is left out of the error message.
const MIN_REGRESSION_WEIGHT: f64 = 1e-9;
/// A longer list of parameters in a message is shortened in the middle.
const MAX_NAMES_SHOWN: usize = 10;

pub fn too_many_correlated() -> Fault {
    Fault::too_large(format!("at most {MAX_CORRELATED} parameters can be correlated"))
        .help("write a long field as a sum of a few shapes, each times an independent parameter")
}

/// Turns declared correlations into copula coefficients.
struct CopulaBuilder<'e, 'p> {
    parameters: &'p Parameters,
    expander: &'e mut Expander<'p>,
    /// Cached by distribution, since the parameters of one list share theirs.
    series: FxHashMap<Formula, Arc<HermiteSeries>>,
}

impl CopulaBuilder<'_, '_> {
    /// The Hermite series of a parameter's marginal, if `measure` needs one.
    fn series(&mut self, name: &str, measure: Measure) -> Result<Option<Arc<HermiteSeries>>, Fault> {
        let Definition::Random(distribution) = self.parameters.definition(name)? else { return Ok(None) };
        let distribution = self.expander.distribution(distribution)?;
        if distribution.arguments().any(|argument| argument.has(Has::Parameter)) {
            return Err(Fault::new(format!(
                "`{name}` depends on another random parameter, so it has no fixed distribution to correlate"
            ))
            .help("use `gaussian =`, which correlates its scatter about what it depends on"));
        }
        if distribution.is_discrete() {
            return Err(Fault::new(format!(
                "`{name}` is discrete, so a copula does not fix its Pearson or Spearman correlation"
            ))
            .help("use `gaussian =`, which correlates the normal variables that lie behind the two"));
        }
        let key = distribution.at_score(&Formula::input(0));
        if measure == Measure::Pearson && !self.series.contains_key(&key) {
            self.series.insert(
                key.clone(),
                Arc::new(HermiteSeries::of(&distribution).map_err(|fault| fault.help("use `spearman =`"))?),
            );
        }
        Ok(self.series.get(&key).cloned().filter(|_| measure == Measure::Pearson))
    }

    /// The entry of R for a declared correlation.
    fn coefficient(
        &mut self,
        Correlation { names: [a, b], measure, value, .. }: &Correlation,
    ) -> Result<Dual64, Fault> {
        let value = self.expander.expand(value)?;
        if value.has(Has::Parameter) {
            return Err(Fault::new(format!("the correlation of `{a}` and `{b}` cannot itself be random")));
        }
        let value = with_shift(&value, [0.0])?[0];
        if value.re.abs() >= 1.0 {
            return Err(Fault::new(format!(
                "the correlation of `{a}` and `{b}` must lie strictly between -1 and 1, but is {}",
                decimal(value.re, 6)
            ))
            .help("if one fixes the other, write it as a formula with `let`"));
        }
        match measure {
            Measure::Gaussian => return Ok(value),
            Measure::Kendall => return Ok((value * std::f64::consts::FRAC_PI_2).sin()),
            Measure::Pearson | Measure::Spearman => {}
        }
        let (Some(first), Some(second)) = (self.series(a, *measure)?, self.series(b, *measure)?) else {
            return Ok((value * (std::f64::consts::PI / 6.0)).sin() * 2.0);
        };
        first.copula(&second, value).map_err(|range| {
            let [low, high] = range.map(|end| decimal(end, 4));
            Fault::new(format!("`{a}` and `{b}` cannot have a Pearson correlation of {}: their distributions only reach from {low} to {high}", decimal(value.re, 6)))
                .help("a rank correlation, `spearman =`, can take any value between -1 and 1")
        })
    }
}

impl Parameters {
    /// Declares correlations; each replaces any earlier one of its pair.
    pub fn correlate(&mut self, correlations: Vec<Correlation>) -> Result<(), Fault> {
        let mut expander = Expander::new(self, Leaves::Random);
        let mut builder =
            CopulaBuilder { parameters: self, expander: &mut expander, series: FxHashMap::default() };
        let mut changed = self.clone();
        for mut correlation in correlations.iter().cloned() {
            if correlation.copula.is_none() {
                builder.coefficient(&correlation)?;
            }
            correlation.names.sort();
            Arc::make_mut(&mut changed.correlations).insert(correlation.names.clone(), correlation);
        }
        let names: Vec<Arc<str>> =
            correlations.into_iter().map(|correlation| correlation.names[0].clone()).collect();
        changed.partners(&names, &mut expander)?;
        *self = changed;
        Ok(())
    }

    /// The pairs, each in sorted order.
    pub fn correlated(&self) -> impl Iterator<Item = &[Arc<str>; 2]> {
        self.correlations.keys()
    }

    pub fn is_correlated(&self, pair: &[Arc<str>; 2]) -> bool {
        self.correlations.contains_key(pair)
    }

    pub fn uncorrelate(&mut self, pair: &[Arc<str>; 2]) {
        Arc::make_mut(&mut self.correlations).remove(pair);
    }

    /// For each of these parameters, its sparse row of L; empty if it is independent of those before it.
    ///
    /// Parameters that the problem does not involve, but that are correlated with these, are factorised too. If the
    /// whole of R is not positive definite, no joint distribution exists.
    pub(super) fn copula<'p>(
        &'p self,
        names: &[Arc<str>],
        expander: &mut Expander<'p>,
    ) -> Result<Vec<Vec<(usize, Dual64)>>, Fault> {
        let mut builder = CopulaBuilder { parameters: self, expander, series: FxHashMap::default() };
        let mut partners: FxHashMap<&Arc<str>, Vec<(&Arc<str>, &Correlation)>> = FxHashMap::default();
        for ([a, b], correlation) in self.correlations.iter().filter(|(_, own)| own.copula.is_none()) {
            partners.entry(a).or_default().push((b, correlation));
            partners.entry(b).or_default().push((a, correlation));
        }
        let mut order: Vec<&Arc<str>> = names.iter().filter(|name| partners.contains_key(name)).collect();
        let mut place: FxHashMap<&Arc<str>, usize> = order.iter().copied().zip(0..).collect();
        let mut factor: Vec<Vec<Dual64>> = Vec::new();
        while let Some(&name) = order.get(factor.len()) {
            if order.len() > MAX_CORRELATED {
                return Err(too_many_correlated());
            }
            let mut row = vec![Dual64::from(0.0); factor.len()];
            for &(partner, correlation) in &partners[name] {
                match place.get(partner) {
                    Some(&j) if j < row.len() => row[j] = builder.coefficient(correlation)?,
                    None if self.is_unset(partner, builder.expander)? => {
                        place.insert(partner, order.len());
                        order.push(partner);
                    }
                    _ => {}
                }
            }
            factor.push(extend_cholesky(&factor, row).map_err(|linked| {
                not_positive_definite(linked.into_iter().map(|j| &**order[j]).chain([&**name]))
            })?);
        }
        let index: FxHashMap<&Arc<str>, usize> = names.iter().zip(0..).collect();
        let row = |name: &Arc<str>| {
            let entries = place.get(name).map_or(&[][..], |&i| &factor[i]).iter().enumerate();
            let entries: Vec<_> = entries
                .filter(|(_, entry)| entry.re != 0.0 || entry.eps != 0.0)
                .map(|(j, entry)| (index[order[j]], *entry))
                .collect();
            if entries.len() > 1 { entries } else { Vec::new() }
        };
        Ok(names.iter().map(row).collect())
    }
}

/// The next row of L, from a variable's correlations with the earlier ones. If R is then not positive definite, the
/// earlier variables that are to blame.
fn extend_cholesky(factor: &[Vec<Dual64>], mut row: Vec<Dual64>) -> Result<Vec<Dual64>, Vec<usize>> {
    for (j, earlier) in factor.iter().enumerate() {
        row[j] = (row[j] - earlier[..j].iter().zip(&row).map(|(a, b)| *a * *b).sum::<Dual64>()) / earlier[j];
    }
    let pivot = -row.iter().map(|entry| *entry * *entry).sum::<Dual64>() + 1.0;
    if pivot.re > MIN_PIVOT {
        row.push(pivot.sqrt());
        return Ok(row);
    }
    // The regression of this variable on the others shows which of them take part.
    let mut weights: Vec<f64> = row.iter().map(|entry| entry.re).collect();
    for (j, earlier) in factor.iter().enumerate().rev() {
        weights[j] /= earlier[j].re;
        (0..j).for_each(|k| weights[k] -= earlier[k].re * weights[j]);
    }
    Err((0..weights.len()).filter(|&j| weights[j].abs() > MIN_REGRESSION_WEIGHT).collect())
}

fn not_positive_definite<'a>(names: impl Iterator<Item = &'a str>) -> Fault {
    let mut names: Vec<String> = names.map(|name| format!("`{name}`")).collect();
    if names.len() > MAX_NAMES_SHOWN {
        names.splice(MAX_NAMES_SHOWN / 2..names.len() - (MAX_NAMES_SHOWN / 2 - 1), ["…".into()]);
    }
    Fault::new(format!(
        "the correlations of {} cannot hold together: their matrix is not positive definite",
        names.join(", ")
    ))
    .help("a pair that `correlate` does not mention has no correlation; give it one, or weaken the others")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn factor(rows: &[&[f64]]) -> Result<Vec<Vec<Dual64>>, Vec<usize>> {
        let mut factor = Vec::new();
        for row in rows {
            factor.push(extend_cholesky(&factor, row.iter().map(|&entry| entry.into()).collect())?);
        }
        Ok(factor)
    }

    #[test]
    fn the_factor_reproduces_the_correlations() {
        let rows: [&[f64]; 3] = [&[], &[0.6], &[-0.3, 0.2]];
        let l = factor(&rows).unwrap();
        for (i, j) in (0..3).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let product: f64 = l[i].iter().zip(&l[j]).map(|(a, b)| a.re * b.re).sum();
            assert!((product - rows[i].get(j).unwrap_or(&1.0)).abs() < 1e-14);
        }
    }

    #[test]
    fn an_indefinite_matrix_blames_only_the_variables_involved() {
        assert_eq!(factor(&[&[], &[0.0], &[0.9, 0.0], &[0.9, 0.0, -0.9]]).unwrap_err(), [0, 2]);
    }
}
