//! Adaptive Gauss–Kronrod integration with the (7, 15) pair, and Gauss–Hermite rules.

use super::Matrix;
use std::sync::LazyLock;

/// The positive nodes with their Kronrod and Gauss weights.
const RULE: [(f64, f64, f64); 8] = [
    (0.991_455_371_120_812_6, 0.022_935_322_010_529_224, 0.0),
    (0.949_107_912_342_758_5, 0.063_092_092_629_978_56, 0.129_484_966_168_869_7),
    (0.864_864_423_359_769_1, 0.104_790_010_322_250_19, 0.0),
    (0.741_531_185_599_394_5, 0.140_653_259_715_525_92, 0.279_705_391_489_276_64),
    (0.586_087_235_467_691_1, 0.169_004_726_639_267_9, 0.0),
    (0.405_845_151_377_397_2, 0.190_350_578_064_785_42, 0.381_830_050_505_118_9),
    (0.207_784_955_007_898_48, 0.204_432_940_075_298_89, 0.0),
    (0.0, 0.209_482_141_084_727_82, 0.417_959_183_673_469_4),
];
const MOST_PANELS: usize = 300;

/// A value, and a bound on its error.
#[derive(Clone, Copy, Default)]
pub struct Inexact {
    pub value: f64,
    pub error: f64,
}

struct Panel {
    ends: [f64; 2],
    value: f64,
    /// What halving the panel can reduce.
    own_error: f64,
    /// What the integrand's values brought with them.
    inherited: f64,
}

fn nodes() -> impl Iterator<Item = (f64, f64, f64)> {
    RULE.into_iter().chain(RULE[..7].iter().map(|&(x, kronrod, gauss)| (-x, kronrod, gauss)))
}

/// Lagrange's weights that take the values at the nodes to those at −1 and at 1.
static EXTRAPOLATION: LazyLock<[[f64; 15]; 2]> = LazyLock::new(|| {
    let x: Vec<f64> = nodes().map(|(x, ..)| x).collect();
    [-1.0, 1.0].map(|end| {
        std::array::from_fn(|i| (0..15).filter(|&j| j != i).map(|j| (end - x[j]) / (x[i] - x[j])).product())
    })
});

/// ∫ f from the first break to the last, to an absolute `tolerance`.
///
/// `f` takes many points at once, and also says whether refining may go on.
pub fn integrate<E>(
    breaks: &[f64],
    tolerance: f64,
    mut f: impl FnMut(&[f64]) -> Result<(Vec<Inexact>, bool), E>,
) -> Result<Inexact, E> {
    let (mut panels, mut fresh): (Vec<Panel>, Vec<[f64; 2]>) =
        (Vec::new(), breaks.windows(2).map(|pair| [pair[0], pair[1]]).collect());
    loop {
        let points: Vec<f64> = fresh
            .iter()
            .flat_map(|&[a, b]| nodes().map(move |(x, ..)| 0.5 * (a + b + x * (b - a))).chain([a, b]))
            .collect();
        let (values, go_on) = f(&points)?;
        for (&ends, values) in fresh.iter().zip(values.chunks(17)) {
            let half = 0.5 * (ends[1] - ends[0]);
            let sum = |part: fn(&Inexact) -> f64| {
                half * values.iter().zip(nodes()).map(|(y, (_, weight, _))| part(y) * weight).sum::<f64>()
            };
            // A jump between the outermost node and the end escapes both rules, but not the end's own value.
            let surprise = |(weights, end): (&[f64; 15], &Inexact)| {
                (weights.iter().zip(values).map(|(weight, y)| weight * y.value).sum::<f64>() - end.value)
                    .abs()
            };
            let unseen =
                half * (1.0 - RULE[0].0) * EXTRAPOLATION.iter().zip(&values[15..]).map(surprise).sum::<f64>();
            // The two rules may agree by chance on f, but hardly on x f as well.
            let mut gaps = [0.0; 4];
            for (y, (x, kronrod, gauss)) in values.iter().zip(nodes()) {
                for (gap, power) in gaps.iter_mut().zip([1.0, x, x * x, x * x * x]) {
                    *gap += power * y.value * (kronrod - gauss);
                }
            }
            let gaps = gaps.map(|gap| (half * gap).abs());
            let (highest, lower) = (gaps[0] + gaps[1], gaps[2] + gaps[3]);
            // Where these fall slowly with the degree, f has a kink, and neither rule is the better.
            let doubt = if lower < 6.0 * highest { 4.0 } else { 1.0 };
            let own_error = (doubt * highest + unseen).max(6.0 * unseen);
            panels.push(Panel { ends, value: sum(|y| y.value), own_error, inherited: sum(|y| y.error) });
        }
        let own: f64 = panels.iter().map(|panel| panel.own_error).sum();
        let inherited: f64 = panels.iter().map(|panel| panel.inherited).sum();
        if own <= tolerance.max(0.1 * inherited) || !go_on || panels.len() >= MOST_PANELS {
            return Ok(Inexact {
                value: panels.iter().map(|panel| panel.value).sum(),
                error: own + inherited,
            });
        }
        panels.sort_by(|a, b| b.own_error.total_cmp(&a.own_error));
        let worst = panels
            .iter()
            .take(4)
            .filter(|panel| panel.own_error >= 0.25 * panels[0].own_error)
            .count()
            .max(1);
        fresh = panels
            .drain(..worst)
            .flat_map(|Panel { ends: [a, b], .. }| [[a, 0.5 * (a + b)], [0.5 * (a + b), b]])
            .collect();
    }
}

/// Nodes and weights for the standard normal density (Golub and Welsch, 1969).
pub fn gauss_hermite(order: usize) -> Vec<(f64, f64)> {
    let jacobi =
        Matrix::from_fn(order, order, |i, j| if i.abs_diff(j) == 1 { (i.max(j) as f64).sqrt() } else { 0.0 });
    let eigen = jacobi.symmetric_eigen();
    (0..order).map(|k| (eigen.eigenvalues[k], eigen.eigenvectors[(0, k)].powi(2))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_error_bounds_hold_for_smooth_singular_and_jumping_integrands() {
        for (f, truth) in [
            (f64::exp as fn(f64) -> f64, 1f64.exp_m1()),
            (f64::sqrt, 2.0 / 3.0),
            (|x| f64::from(x > 0.001), 0.999),
        ] {
            let at = |points: &[f64]| {
                Ok::<_, ()>((points.iter().map(|&x| Inexact { value: f(x), error: 0.0 }).collect(), true))
            };
            let Inexact { value, error } = integrate(&[0.0, 1.0], 1e-10, at).unwrap();
            assert!((value - truth).abs() <= error + 1e-15 && error <= 1e-10);
        }
    }

    #[test]
    fn the_error_bounds_hold_for_99_in_100_places_of_a_root_or_a_kink() {
        let is_missed = |&(start, power): &(f64, f64)| {
            let at = |points: &[f64]| {
                let f = |x: &f64| Inexact { value: (x - start).max(0.0).powf(power), error: 0.0 };
                Ok::<_, ()>((points.iter().map(f).collect(), true))
            };
            let Inexact { value, error } = integrate(&[0.0, 1.0], 1e-6, at).unwrap();
            (value - (1.0 - start).powf(power + 1.0) / (power + 1.0)).abs() > error
        };
        let cases = (1..=500).flat_map(|k| [0.5, 1.0].map(|power| (f64::from(k) / 501.0, power)));
        assert!(cases.filter(is_missed).count() <= 10);
    }

    #[test]
    fn the_hermite_rule_gives_normal_moments() {
        assert!(
            (gauss_hermite(5).iter().map(|(x, weight)| weight * x.powi(8)).sum::<f64>() - 105.0).abs()
                < 1e-10
        );
    }
}
