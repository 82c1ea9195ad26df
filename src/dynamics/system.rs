//! The system z' = A z + B w + f under white noises w, and its stationary statistics as formulas.

use super::covariance::Covariance;
use super::{Equivalent, Sparse, logarithm, propagate, resolvent};
use crate::formula::Formula;
use std::f64::consts::TAU;

#[derive(Clone)]
pub struct System {
    /// What messages call it, as in "`plant`".
    pub name: String,
    /// The signal behind each state, so that a fault can point at it.
    pub states: Vec<usize>,
    pub a: Sparse,
    pub b: Sparse,
    /// E[wₖ(t) wₖ(s)] = intensity[k] δ(t − s)
    pub intensity: Vec<Formula>,
    pub forcing: Vec<(usize, Formula)>,
    /// Whether it starts at time 0, and so has no stationary response. Only then may A, B and f vary with time.
    pub from_rest: bool,
    /// The mean and the covariance at the start, where they are not 0.
    pub initial: Vec<(usize, Formula)>,
    pub initial_covariance: Vec<(usize, usize, Formula)>,
    /// What the coefficients of linearised terms are. A stationary response needs it `settled`.
    pub equivalent: Equivalent,
}

/// Adds up the steady entries that share a place. Those that vary with time stay apart.
pub(super) fn merged<K: Ord>(entries: impl Iterator<Item = (K, Formula)>) -> Vec<(K, Formula)> {
    let (mut steady, mut all) = (std::collections::BTreeMap::<K, Formula>::new(), Vec::new());
    for (place, value) in entries {
        match value.varies() {
            true => all.push((place, value)),
            false => drop(steady.entry(place).and_modify(|sum| *sum = &*sum + &value).or_insert(value)),
        }
    }
    all.extend(steady.into_iter().filter(|(_, value)| !value.is(0.0)));
    all
}

/// y = c · z + d · w + offset
#[derive(Clone)]
pub struct Output {
    pub states: Vec<(usize, Formula)>,
    pub noises: Vec<(usize, Formula)>,
    pub offset: Formula,
}

impl Output {
    pub fn of_states(states: Vec<(usize, Formula)>) -> Self {
        Self { states, noises: Vec::new(), offset: 0.0.into() }
    }

    /// Whether none of its coefficients varies with time.
    pub fn is_steady(&self) -> bool {
        let coefficients = self.states.iter().chain(&self.noises).map(|(_, value)| value);
        !coefficients.chain([&self.offset]).any(Formula::varies)
    }

    pub(super) fn map(&self, change: &mut dyn FnMut(&Formula) -> Formula) -> Self {
        let mut changed =
            |terms: &[(usize, Formula)]| merged(terms.iter().map(|(i, value)| (*i, change(value))));
        Self { states: changed(&self.states), noises: changed(&self.noises), offset: change(&self.offset) }
    }

    /// With the coefficients of one moment.
    pub fn at_time(&self, time: &Formula) -> Self {
        self.map(&mut |value| value.at_time(time))
    }
}

impl System {
    /// The time derivative of an output, less any white noise in it.
    pub fn rate_of(&self, output: &Output) -> Output {
        let mut weights = vec![Vec::new(); self.states.len()];
        output.states.iter().for_each(|(i, weight)| weights[*i].push(weight));
        let moved = self
            .a
            .entries
            .iter()
            .flat_map(|(i, j, value)| weights[*i].iter().map(move |&weight| (*j, weight * value)));
        let forced =
            self.forcing.iter().flat_map(|(i, value)| weights[*i].iter().map(move |&weight| weight * value));
        let states = merged(moved.chain(output.states.iter().map(|(i, weight)| (*i, weight.by_time()))));
        Output { offset: Formula::sum(forced) + output.offset.by_time(), ..Output::of_states(states) }
    }

    /// The stationary covariance of each pair of outputs, from one Lyapunov solve.
    /// Noise that reaches an output directly is not counted.
    pub fn covariances(&self, pairs: &[(&Output, &Output)]) -> Vec<Formula> {
        if self.states.is_empty() {
            return vec![0.0.into(); pairs.len()];
        }
        Covariance::formulas(self, pairs)
    }

    /// E[a(t) b(t + τ)] about the means, which is aᵀ P e^(Aᵀτ) b for τ ≥ 0.
    pub fn lagged_covariance(&self, a: &Output, b: &Output, lag: &Formula) -> Formula {
        let forwards = |early: &Output, late: &Output, lag: Formula| {
            let states = propagate::backwards(&self.a, &late.states, lag.max(0.0));
            self.covariances(&[(early, &Output { states, ..late.clone() })]).remove(0)
        };
        lag.less(0.0).select(forwards(b, a, -lag), forwards(a, b, lag.clone()))
    }

    /// ∫ |ω| S(ω) dω of each signal, given with its rate.
    pub fn first_moments(&self, signals: &[(&Output, &Output)]) -> Vec<Formula> {
        let reader = |(_, rate): &(&Output, &Output)| Output {
            states: logarithm::times(&self.a, &rate.states),
            ..(*rate).clone()
        };
        let readers: Vec<Output> = signals.iter().map(reader).collect();
        let pairs: Vec<_> =
            signals.iter().zip(&readers).map(|((signal, _), reader)| (*signal, reader)).collect();
        self.covariances(&pairs).into_iter().map(|moment| std::f64::consts::FRAC_2_PI * moment).collect()
    }

    /// The means −c A⁻¹ f + offset. They do not check that the system is stable.
    pub fn means(&self, outputs: &[&Output]) -> Vec<Formula> {
        if self.forcing.is_empty() {
            return outputs.iter().map(|output| output.offset.clone()).collect();
        }
        let n = self.states.len();
        let readers = Sparse::of_columns(n, outputs.iter().map(|output| output.states.as_slice()));
        let solved =
            resolvent::formulas(&self.a, &Sparse::of_columns(n, [self.forcing.as_slice()]), &readers);
        outputs.iter().zip(solved).map(|(output, solved)| &output.offset - solved).collect()
    }

    /// The two-sided spectral density Σₖ |c (iω − A)⁻¹ bₖ + dₖ|² intensityₖ / 2π.
    pub fn psd(&self, output: &Output, omega: &Formula) -> Formula {
        // The complex system as a real one of twice the size, acting on [Re z; Im z].
        let n = self.states.len();
        let mut doubled = Sparse::new(2 * n, 2 * n);
        for shift in [0, n] {
            self.a.entries.iter().for_each(|(i, j, value)| doubled.push(i + shift, j + shift, -value));
        }
        for i in 0..n {
            doubled.push(i, i + n, -omega);
            doubled.push(i + n, i, omega.clone());
        }
        let imaginary: Vec<_> = output.states.iter().map(|(i, value)| (i + n, value.clone())).collect();
        let readers = Sparse::of_columns(2 * n, [output.states.as_slice(), &imaginary]);
        let gains = resolvent::formulas(&doubled, &Sparse { rows: 2 * n, ..self.b.clone() }, &readers);
        let terms = self.intensity.iter().zip(gains.chunks(2)).enumerate().map(|(k, (intensity, gain))| {
            let direct = output.noises.iter().filter(|(noise, _)| *noise == k).map(|(_, d)| d.clone());
            ((&gain[0] + Formula::sum(direct)).powf(2.0) + gain[1].powf(2.0)) * intensity / TAU
        });
        self.when_stable(&Formula::sum(terms))
    }

    /// `value`, or the fault that says why there is no stationary response, from a solve of its own.
    pub fn when_stable(&self, value: &Formula) -> Formula {
        let nothing = Output::of_states(Vec::new());
        let zero = self.covariances(&[(&nothing, &nothing)]).remove(0);
        value.require(&zero.at_most(0.0), "", &zero)
    }
}
