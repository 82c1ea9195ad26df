//! The lognormal curve P = Φ(ln(level / median) / dispersion) through the probabilities of failure at some levels.
//!
//! It maximises Σ p ln P + (1 − p) ln(1 − P), the likelihood of many trials at each level, which is a probit regression on
//! ln level. The errors of the probabilities pass to the fit to first order.

use crate::formula::{Fault, decimal};
use crate::numerics::special::{LN_SQRT_TAU, ln_normal_cdf, normal_cdf, normal_quantile};
use nalgebra::{Matrix2, Vector2};

const MOST_STEPS: usize = 200;
/// The fit has converged when a step changes no normal score by more than about this.
const CONVERGED: f64 = 1e-10;
/// The curve draws a warning if it misses a probability by more than this, or one above the second number by more than
/// the factor that is the third.
const MISFIT: [f64; 3] = [0.05, 1e-3, 2.0];

pub struct FragilityCurve {
    /// Each with its standard error.
    pub median: [f64; 2],
    pub dispersion: [f64; 2],
    pub warnings: Vec<String>,
}

/// φ(z) / Φ(z)
fn mills(z: f64) -> f64 {
    (-0.5 * z * z - LN_SQRT_TAU - ln_normal_cdf(z)).exp()
}

impl FragilityCurve {
    /// From rows of a positive level, a probability and its independent error.
    pub fn fit(rows: &[[f64; 3]]) -> Result<Self, Fault> {
        let inside = rows.iter().filter(|[_, p, error]| *p > 0.0 && *p + 3.0 * error < 1.0);
        let scores: Vec<[f64; 2]> = inside.map(|[level, p, _]| [level.ln(), normal_quantile(*p)]).collect();
        let nearest = |skipped: f64| {
            scores.iter().filter(|own| own[0] != skipped).min_by(|a, b| a[1].abs().total_cmp(&b[1].abs()))
        };
        let Some((first, second)) = nearest(f64::NAN).and_then(|first| Some((first, nearest(first[0])?)))
        else {
            return Err(Fault::new(
                "fewer than two levels have a probability strictly between 0 and 1; add levels",
            ));
        };
        // The score is a + b x, with x = ln level about that of the probability nearest to ½.
        let (centre, mut line) =
            (first[0], Vector2::new(first[1], (second[1] - first[1]) / (second[0] - first[0])));
        let basis = |level: f64| Vector2::new(1.0, level.ln() - centre);
        for _ in 0..MOST_STEPS {
            let (mut slope, mut curvature, mut noise) =
                (Vector2::zeros(), Matrix2::zeros(), Matrix2::zeros());
            for &[level, p, error] in rows {
                let (x, z) = (basis(level), line.dot(&basis(level)));
                let (fails, survives) = (mills(z), mills(-z));
                slope += (p * fails - (1.0 - p) * survives) * x;
                curvature +=
                    (p * fails * (z + fails) + (1.0 - p) * survives * (survives - z)) * x * x.transpose();
                noise += (error * (fails + survives)).powi(2) * x * x.transpose();
            }
            let Some(inverse) = curvature.try_inverse() else { break };
            let step = inverse * slope;
            line += step / (step[0].abs().max(step[1].abs() / line[1].abs().max(1.0))).max(1.0);
            if step[0].abs() + (step[1] / line[1]).abs() < CONVERGED && line[1] > 0.0 {
                let error = |by: Vector2<f64>| by.dot(&(inverse * noise * inverse * by)).max(0.0).sqrt();
                let (median, dispersion) = ((centre - line[0] / line[1]).exp(), line[1].recip());
                let mut curve = Self {
                    median: [
                        median,
                        median * error(Vector2::new(-dispersion, line[0] * dispersion * dispersion)),
                    ],
                    dispersion: [dispersion, error(Vector2::new(0.0, dispersion * dispersion))],
                    warnings: Vec::new(),
                };
                curve.warnings = curve.check(rows);
                return Ok(curve);
            }
        }
        Err(Fault::not_converged("the probability does not rise with the level as a lognormal curve does"))
    }

    pub fn at(&self, level: f64) -> f64 {
        normal_cdf((level / self.median[0]).ln() / self.dispersion[0])
    }

    fn check(&self, rows: &[[f64; 3]]) -> Vec<String> {
        let misfit = |&[level, p, error]: &[f64; 3]| {
            let (fitted, gap) = (self.at(level), (self.at(level) - p).abs() - 3.0 * error);
            (gap / MISFIT[0]).max(if fitted.max(p) > MISFIT[1] {
                gap / ((MISFIT[2] - 1.0) * fitted.min(p))
            } else {
                0.0
            })
        };
        let worst =
            rows.iter().max_by(|a, b| misfit(a).total_cmp(&misfit(b))).filter(|row| misfit(row) > 1.0);
        let is_beyond =
            rows.iter().all(|row| row[0] < self.median[0]) || rows.iter().all(|row| row[0] > self.median[0]);
        let misses = worst.map(|&[level, p, _]| {
            let [level, p, fitted] = [level, p, self.at(level)].map(|number| decimal(number, 3));
            format!("the lognormal curve gives {fitted} at the level {level}, where the probability is {p}; for a rate, `interpolate` the table")
        });
        misses
            .into_iter()
            .chain(is_beyond.then(|| "the median lies beyond the levels, so it is extrapolated".into()))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lognormal_curve_is_recovered_in_any_unit_also_from_its_tail_alone() {
        for (unit, levels) in [(1.0, [0.2, 0.5, 1.0, 30.0]), (1e9, [0.05, 0.08, 0.1, 0.15])] {
            let rows = levels.map(|level: f64| [unit * level, normal_cdf((level / 0.9).ln() / 0.4), 0.0]);
            let curve = FragilityCurve::fit(&rows).unwrap();
            assert!(
                (curve.median[0] / (0.9 * unit) - 1.0).abs() < 1e-8
                    && (curve.dispersion[0] - 0.4).abs() < 1e-8
            );
        }
    }
}
