//! Stationary statistics of signals. They average over the load, and are formulas in the parameters.

use super::Models;
use super::affine::Affine;
use super::equations::Equations;
use crate::dynamics::{Barriers, GaussianMoments, Output, Polynomial, System};
use crate::formula::{Binary, Fault, Formula, Has, Memo, Op, Unary};
use std::collections::BTreeSet;

fn refuse_white(outputs: &[Output], what: &str) -> Result<(), Fault> {
    if outputs.iter().all(|output| output.noises.is_empty()) {
        return Ok(());
    }
    Err(Fault::new(format!("{what} is infinite, because white noise reaches it directly")).help(
        "pass the noise through a filter such as `kanai_tajimi`; under ground motion, a body's absolute acceleration `.a` is finite",
    ))
}

/// Rewrites signals as polynomials in their linear parts, each taken about its mean.
#[derive(Default)]
struct Expansion {
    /// The linear parts. The mean of part i stands as `Input(i)` until it is known.
    parts: Vec<Affine>,
    known: Memo<Polynomial>,
}

impl Expansion {
    fn of(&mut self, formula: &Formula) -> Result<Polynomial, Fault> {
        if let Some(known) = self.known.get(formula) {
            return Ok(known.clone());
        }
        let Affine { terms, offset } = Affine::of(formula);
        let (linear, curved): (Vec<_>, Vec<_>) = terms.into_iter().partition(|(atom, _)| !is_product(atom));
        let mut sum = Polynomial::constant(offset);
        if !linear.is_empty() {
            let part = self.parts.iter().position(|part| part.terms == linear).unwrap_or(self.parts.len());
            self.parts
                .extend((part == self.parts.len()).then(|| Affine { terms: linear, offset: 0.0.into() }));
            let one = 1.0.into();
            sum = sum
                .plus(&Polynomial::variable(part), &one)
                .plus(&Polynomial::constant(Formula::input(part)), &one);
        }
        for (atom, coefficient) in curved {
            let base = self.of(&atom.args()[0])?;
            let product = match atom.op() {
                Op::Unary(Unary::Power(bits)) => (1..f64::from_bits(*bits) as usize)
                    .try_fold(base.clone(), |power, _| power.times(&base))?,
                _ => base.times(&self.of(&atom.args()[1])?)?,
            };
            sum = sum.plus(&product, &coefficient);
        }
        self.known.insert(formula.clone(), sum.clone());
        Ok(sum)
    }
}

fn is_product(atom: &Formula) -> bool {
    match atom.op() {
        Op::Unary(Unary::Power(bits)) => {
            (2.0..1e3).contains(&f64::from_bits(*bits)) && f64::from_bits(*bits).fract() == 0.0
        }
        op => *op == Op::Binary(Binary::Mul),
    }
}

impl Models {
    /// The mean of each polynomial that `wanted` makes from those of the signals.
    fn averages(
        &self,
        signals: &[&Formula],
        what: &str,
        wanted: impl FnOnce(Vec<Polynomial>) -> Result<Vec<Polynomial>, Fault>,
    ) -> Result<Vec<Formula>, Fault> {
        let (mut equations, mut expansion) = (Equations::new(self), Expansion::default());
        let polynomials =
            signals.iter().map(|signal| expansion.of(&equations.lower(signal)?)).collect::<Result<_, _>>()?;
        let polynomials = wanted(polynomials)?;
        let (system, parts) = equations.linear(&expansion.parts)?;
        let pairs: BTreeSet<(usize, usize)> = polynomials.iter().flat_map(Polynomial::pairs).collect();
        // A state's covariance with the white noise that drives it depends on a convention.
        refuse_white(
            &pairs.iter().flat_map(|&(i, j)| [parts[i].clone(), parts[j].clone()]).collect::<Vec<_>>(),
            what,
        )?;
        let covariances =
            system.covariances(&pairs.iter().map(|&(i, j)| (&parts[i], &parts[j])).collect::<Vec<_>>());
        let mut moments = GaussianMoments::new(pairs.iter().copied().zip(covariances));
        let (means, mut memo) = (system.means(&parts.iter().collect::<Vec<_>>()), Memo::default());
        let average = |polynomial: &Polynomial| {
            let mean = moments.mean(polynomial).compose(&means, &mut memo);
            if pairs.is_empty() || mean.as_constant().is_some() { system.when_stable(&mean) } else { mean }
        };
        Ok(polynomials.iter().map(average).collect())
    }

    pub fn mean(&self, signal: &Formula) -> Result<Formula, Fault> {
        Ok(self.averages(&[signal], "the mean of this signal", Ok)?.remove(0))
    }

    pub fn covariance(&self, a: &Formula, b: &Formula) -> Result<Formula, Fault> {
        let what =
            if a == b { "the variance of this signal" } else { "the variance of one of these signals" };
        let averages = self.averages(&[a, b], what, |polynomials| {
            let mut centred: Vec<Polynomial> = polynomials.into_iter().map(Polynomial::fluctuating).collect();
            centred.push(centred[0].times(&centred[1])?);
            Ok(centred)
        })?;
        // A linear signal about its mean averages to 0, whatever guards that 0.
        let plain = |mean: &Formula| {
            if matches!(mean.op(), Op::Require(_)) && mean.args()[1].is(0.0) {
                0.0.into()
            } else {
                mean.clone()
            }
        };
        Ok(&averages[2] - plain(&averages[0]) * plain(&averages[1]))
    }

    pub fn variance(&self, signal: &Formula) -> Result<Formula, Fault> {
        // Rounding may leave the variance of a signal at rest just below 0.
        let variance = self.covariance(signal, signal)?.max(0.0);
        Ok(variance.logged(&variance.ln()))
    }

    fn outputs(&self, signals: &[&Formula]) -> Result<(System, Vec<Output>), Fault> {
        let mut equations = Equations::new(self);
        let forms: Vec<Affine> = signals
            .iter()
            .map(|signal| Ok(Affine::of(&equations.lower(signal)?)))
            .collect::<Result<_, Fault>>()?;
        equations.linear(&forms)
    }

    /// Whether no noise reaches any signal in a formula.
    pub fn is_still(&self, formula: &Formula) -> bool {
        self.outputs(&formula.symbols(Has::Signal)).is_ok_and(|(system, _)| system.intensity.is_empty())
    }

    pub fn lagged_covariance(&self, a: &Formula, b: &Formula, lag: &Formula) -> Result<Formula, Fault> {
        let (system, outputs) = self.outputs(&[a, b])?;
        refuse_white(&outputs, "the variance of one of these signals")?;
        Ok(system.lagged_covariance(&outputs[0], &outputs[1], lag))
    }

    pub fn psd(&self, signal: &Formula, omega: &Formula) -> Result<Formula, Fault> {
        let (system, outputs) = self.outputs(&[signal])?;
        let psd = system.psd(&outputs[0], omega);
        Ok(psd.logged(&psd.ln()))
    }

    /// The barriers at which linear signals rise through 0, all from one Lyapunov solve.
    pub(super) fn barriers(&self, signals: &[Formula]) -> Result<Vec<Barriers>, Fault> {
        refuse_white(&self.outputs(&signals.iter().collect::<Vec<_>>())?.1, "the variance of this signal")?;
        let rates: Vec<Formula> = signals.iter().map(|signal| self.rate(signal)).collect();
        let (system, outputs) = self.outputs(&signals.iter().chain(&rates).collect::<Vec<_>>())?;
        refuse_white(&outputs, "the rate of this signal, and so its number of crossings,").map_err(
            |fault| {
                fault
                    .help("pass the noise through a filter such as `kanai_tajimi`; a displacement needs none")
            },
        )?;
        let (values, rates) = outputs.split_at(signals.len());
        let means = system.means(&values.iter().collect::<Vec<_>>());
        // The two barriers of abs(s) are on mirror images of one signal.
        // On one side of a signal, only the nearest barrier counts.
        let (mut distinct, mut sides) = (Vec::<(&Output, &Output)>::new(), Vec::<[Vec<Formula>; 2]>::new());
        for ((value, rate), mean) in values.iter().zip(rates).zip(means) {
            let mirrored: Vec<_> = value.states.iter().map(|(i, entry)| (*i, -entry)).collect();
            match distinct
                .iter()
                .position(|(known, _)| known.states == value.states || known.states == mirrored)
            {
                Some(known) => {
                    sides[known][usize::from(distinct[known].0.states != value.states)].push(-mean)
                }
                None => {
                    distinct.push((value, rate));
                    sides.push([vec![-mean], Vec::new()]);
                }
            }
        }
        let distances = sides
            .into_iter()
            .map(|sides| sides.into_iter().filter_map(|side| Formula::reduce(Binary::Min, side)).collect());
        let variances = system.covariances(
            &distinct.iter().flat_map(|&(value, rate)| [(value, value), (rate, rate)]).collect::<Vec<_>>(),
        );
        let moments = variances
            .chunks(2)
            .zip(system.first_moments(&distinct))
            .map(|(pair, first)| [pair[0].clone(), first, pair[1].clone()]);
        Ok(distances.zip(moments).map(|(distances, moments)| Barriers { distances, moments }).collect())
    }

    pub fn upcrossing_rate(&self, signal: &Formula, level: &Formula) -> Result<Formula, Fault> {
        Ok(Formula::sum(self.barriers(&self.branches(&(signal - level))?)?.iter().map(Barriers::rate)))
    }
}
