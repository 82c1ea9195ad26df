//! The kernel for the expected number of times that nonstationary Gaussian signals cross their barriers.
//!
//! With the barrier r standard deviations σ away, Rice's rate is ν = φ(r) E[v⁺] / σ. Here v is the rate of
//! the signal against the barrier, given that it is on it: normal, with the mean μ' − b' + r cov(s, s') / σ
//! and the variance σ'² − cov(s, s')² / σ².
//!
//! Panels of eight steps are integrated by Romberg's rule, and halved until their errors add up to the
//! tolerance. Equal steps can fall in time with a ripple and miss it. But the rates of the variance and
//! the mean are known exactly, so a panel on which they do not add up to the change is halved too.

use super::flow::{Flow, Moments};
use super::plan::{Plan, STEADY};
use super::schedule::Step;
use crate::dynamics::{Output, System, Watch};
use crate::formula::{Fault, Formula, GenericKernel, Number, Unary};
use crate::numerics::vectorised;
use std::f64::consts::TAU;

const ROMBERG: [f64; 9] = [217.0, 1024.0, 352.0, 1024.0, 436.0, 1024.0, 352.0, 1024.0, 217.0];
const BOOLE: [f64; 9] = [7.0, 32.0, 12.0, 32.0, 14.0, 32.0, 12.0, 32.0, 7.0];
const DEEPEST: u32 = 48;
/// Panels that halving may add, and the bytes that their starting states may take.
const MOST_HALVINGS: usize = 200_000;
const MEMORY: usize = 2 << 30;
/// Below this variance a signal is at rest; a barrier is never further than this. Both leave room for derivatives.
const AT_REST: f64 = 1e-120;
const FARTHEST: f64 = 1e30;

/// The readers of a watch are its signal, its rate, and each level with its rate.
struct Passage {
    plan: Plan,
    /// The first reader of each watch, and the sign of each of its barriers.
    watches: Vec<(usize, Vec<f64>)>,
}

impl System {
    /// The logarithm of the expected number of crossings from time 0 on, and the least distance to a
    /// barrier in standard deviations.
    pub fn crossings(&self, watches: &[Watch], duration: &Formula) -> [Formula; 2] {
        let (mut outputs, mut sides) = (Vec::new(), Vec::new());
        for Watch { signal, rate, levels } in watches {
            let signs =
                levels.iter().zip([1.0, -1.0]).filter(|(level, _)| level.is_some()).map(|(_, sign)| sign);
            sides.push((outputs.len(), signs.collect()));
            outputs.extend([signal.clone(), rate.clone()]);
            for level in levels.iter().flatten() {
                outputs.extend(
                    [level.clone(), level.by_time()]
                        .map(|offset| Output { offset, ..Output::of_states(Vec::new()) }),
                );
            }
        }
        let (plan, inputs) = Plan::new(self, [&0.0.into(), duration], &outputs.iter().collect::<Vec<_>>());
        let outputs = Passage { plan, watches: sides }.formulas(inputs, 2);
        [outputs[0].clone(), outputs[1].clone()]
    }
}

/// One barrier at one moment.
#[derive(Clone, Copy)]
struct Look<N> {
    variance: N,
    /// cov(s, s'), which is half the rate of the variance.
    growth: N,
    /// From the mean to the barrier, and how fast that closes.
    gap: N,
    closing: N,
    /// σ' / σ, and 1 / σ'
    frequency: N,
    slowness: N,
    /// 1 / σ
    sharpness: N,
    r: N,
    /// ν exp(r² / 2)
    amplitude: N,
}

/// A share of the number of crossings, as `count` × exp(−`exponent`).
#[derive(Clone, Copy)]
struct Share<N> {
    exponent: N,
    count: N,
    error: N,
    nearest: N,
}

struct Panel<N> {
    step: Step<N>,
    start: Moments<N>,
    share: Share<N>,
}

/// What the gaps between means and barriers do.
#[derive(Clone, Copy, PartialEq)]
enum Motion {
    Still,
    Drifting,
    /// The means may oscillate as the signals do.
    Ringing,
}

struct Integral<'p, N> {
    watches: &'p [(usize, Vec<f64>)],
    flow: Flow<'p, N>,
    motion: Motion,
    /// Those of the latest panel, node by node.
    looks: Vec<Look<N>>,
}

impl<N: Number> Integral<'_, N> {
    /// Integrates a panel, and moves `step` and `moments` past it.
    fn panel(&mut self, step: &mut Step<N>, moments: &mut Moments<N>) -> Result<Panel<N>, Fault> {
        let (own, start, mut fine) = (step.clone(), moments.clone(), step.finer(3, &self.flow.values.places));
        self.looks.clear();
        look(self, &fine, moments);
        for _ in 0..8 {
            self.flow.advance(&mut fine, moments)?;
            look(self, &fine, moments);
        }
        step.shift(&self.flow.values.places);
        Ok(Panel { share: weigh(&self.looks, own.piece.length, self.motion), step: own, start })
    }

    /// The crossings at a switch, where a signal or a barrier may jump.
    fn jump(&self, before: &[Look<N>]) -> Option<Share<N>> {
        let pairs = || before.iter().zip(&self.looks);
        if !pairs().any(|(old, new)| old.r.exceeds(new.r + new.r.abs() * 1e-6) && N::of(37.0).exceeds(new.r))
        {
            return None;
        }
        let beyond = |look: &Look<N>| (-look.r).unary(Unary::NormalCdf);
        let count =
            pairs().fold(N::of(0.0), |sum, (old, new)| sum + (beyond(new) - beyond(old)).max(N::of(0.0)));
        let size = count.plain().max(N::of(1e-300));
        Some(Share {
            exponent: -size.unary(Unary::Ln),
            count: count / size,
            error: N::of(0.0),
            nearest: N::of(FARTHEST),
        })
    }
}

vectorised! {
    fn look<N: Number>(integral: &mut Integral<N>, step: &Step<N>, moments: &Moments<N>) {
        let (flow, one) = (&integral.flow, N::of(1.0));
        for (first, signs) in integral.watches {
            let (signal, rate) = (&flow.plan.readers[*first], &flow.plan.readers[first + 1]);
            let variance = flow.covariance(signal, signal, step, moments).max(N::of(AT_REST));
            let of_rate = flow.covariance(rate, rate, step, moments).max(N::of(AT_REST));
            let (growth, sharpness, speed) = (flow.covariance(signal, rate, step, moments), one / variance.sqrt(), of_rate.sqrt());
            let pull = (growth * sharpness).min(speed).max(-speed);
            let spread = (of_rate - pull * pull).max(of_rate * 1e-14).sqrt();
            let (mean, drift) = (flow.mean(signal, step, moments), flow.mean(rate, step, moments));
            for (side, &sign) in signs.iter().enumerate() {
                let level = &flow.plan.readers[first + 2 + 2 * side..];
                let gap = flow.mean(&level[0], step, moments) - mean * sign;
                let closing = drift * sign - flow.mean(&level[1], step, moments);
                let r = (gap * sharpness).min(N::of(FARTHEST)).max(N::of(-FARTHEST));
                let x = ((closing + pull * r) / spread).max(N::of(-40.0));
                // E[v⁺] = spread × (φ(x) + x Φ(x))
                let near = x.min(N::of(40.0));
                let outward = (near * near * -0.5).exp() * TAU.sqrt().recip() + x * near.unary(Unary::NormalCdf);
                let amplitude = spread * outward * sharpness * TAU.sqrt().recip();
                let (frequency, slowness) = (speed * sharpness, one / speed);
                integral.looks.push(Look { variance, growth, gap, closing, frequency, slowness, sharpness, r, amplitude });
            }
        }
    }
}

vectorised! {
    fn weigh<N: Number>(looks: &[Look<N>], length: N, motion: Motion) -> Share<N> {
        let drifts = motion != Motion::Still;
        let (barriers, zero) = (looks.len() / 9, N::of(0.0));
        let (mut least, mut nearest) = (N::of(FARTHEST), N::of(FARTHEST));
        for look in looks {
            (least, nearest) = (least.min(look.r.abs()), nearest.min(look.r));
        }
        // Between nodes, a moving mean may come much nearer to a barrier than on them.
        let mut hidden = N::of(FARTHEST);
        for (early, late) in looks.iter().zip(&looks[if drifts { barriers } else { looks.len() }..]) {
            let reach = (early.closing.abs() + late.closing.abs()) * length * (1.0 / 32.0);
            let gap = (early.gap.abs().min(late.gap.abs()) - reach).max(zero);
            let turning = (early.closing * late.closing).less(zero).select(gap, N::of(f64::INFINITY));
            let r = (early.gap * late.gap).less(zero).select(zero, turning) * early.sharpness.min(late.sharpness);
            hidden = hidden.min(r);
        }
        let exponent = (least.min(hidden) * least.min(hidden) * 0.5).plain();
        let unseen = (hidden * hidden + N::of(2.0)).less(least * least);
        let (mut count, mut error) = (zero, unseen.select(N::of(1.0), zero));
        for barrier in 0..barriers {
            let (mut fine, mut coarse, mut grown, mut closed) = (zero, zero, zero, zero);
            let (mut by_growth, mut by_closing, mut frequency) = (zero, zero, zero);
            for node in 0..9 {
                let (look, weight) = (&looks[node * barriers + barrier], ROMBERG[node] / 5670.0);
                let rate = look.amplitude * (exponent - look.r * look.r * 0.5).exp();
                fine += rate * weight;
                coarse += rate * (BOOLE[node] / 180.0);
                grown += look.growth * (2.0 * weight);
                closed += look.closing * weight;
                // How much the rate would change with an error in either.
                by_closing += rate * look.slowness * weight;
                by_growth += rate * look.slowness * look.sharpness * look.r.abs() * (0.5 * weight);
                frequency += rate * look.frequency * weight;
            }
            let (first, last) = (&looks[barrier], &looks[8 * barriers + barrier]);
            count += fine * length;
            error += (fine - coarse).abs() * length + (grown * length - last.variance + first.variance).abs() * by_growth;
            if drifts {
                error += (closed * length + last.gap - first.gap).abs() * by_closing;
            }
            // At least four steps to a cycle.
            if motion == Motion::Ringing {
                error += (fine * 12.0).less(frequency * length).select(fine * length, zero);
            }
        }
        Share { exponent, count, error: error.plain(), nearest }
    }
}

vectorised! {
    /// The whole, and each share's error in its units.
    fn total<N: Number>(shares: &[Share<N>]) -> (Share<N>, Vec<N>) {
        let mut whole = Share { count: N::of(0.0), error: N::of(0.0), ..shares[0] };
        for share in shares {
            (whole.exponent, whole.nearest) = (whole.exponent.min(share.exponent), whole.nearest.min(share.nearest));
        }
        let mut errors = Vec::with_capacity(shares.len());
        for share in shares {
            let weight = (whole.exponent - share.exponent).exp();
            whole.count += share.count * weight;
            whole.error += share.error * weight;
            errors.push(share.error * weight);
        }
        (whole, errors)
    }
}

impl GenericKernel for Passage {
    fn run<N: Number>(&self, inputs: &[N], accuracy: f64) -> Result<Vec<N>, Fault> {
        let (plan, (flow, timetable)) = (&self.plan, Flow::new(&self.plan, inputs, accuracy)?);
        let mut terms = plan
            .readers
            .iter()
            .flat_map(|reader| reader.offset.iter().chain(reader.states.iter().filter(|_| plan.has_mean())));
        let motion = match plan.has_mean() && !plan.a.is_empty() {
            true => Motion::Ringing,
            false if terms.any(|term| term.shape != STEADY) || !plan.forcing.is_empty() => Motion::Drifting,
            false => Motion::Still,
        };
        let (duration, mut moments) = (timetable.duration(), flow.start());
        let mut integral = Integral { watches: &self.watches, flow, motion, looks: Vec::new() };
        let room = (timetable.pieces() + MOST_HALVINGS)
            .min(MEMORY / (size_of_val(&moments.covariance.entries[..]) + 1));
        let too_rough = || {
            Fault::undefined(format!("the rate of crossings of {} could not be integrated", plan.name))
                .help("the signal may start on its barrier, or the duration may span too many cycles")
        };
        let (mut panels, mut jumps) = (Vec::new(), Vec::new());
        for piece in 0..timetable.pieces() {
            let step = timetable.step(piece);
            let long = step.piece.length.exceeds(duration * (1.0 / 256.0));
            let blow = long && (step.piece.switched || (piece == 0 && plan.has_mean()));
            for mut part in integral.flow.parts(step, duration * 0.26, blow) {
                let before =
                    part.piece.switched.then(|| integral.looks[integral.looks.len() / 9 * 8..].to_vec());
                panels.push(integral.panel(&mut part, &mut moments)?);
                jumps.extend(before.and_then(|before| integral.jump(&before)));
            }
            if panels.len() > room {
                return Err(too_rough());
            }
        }
        // A single sample is checked where its signal is largest.
        for (first, _) in self.watches.iter().filter(|_| panels.len() > 1) {
            let (flow, reader) = (&integral.flow, &plan.readers[*first]);
            let variance =
                |panel: &Panel<N>| flow.covariance(reader, reader, &panel.step, &panel.start).abs().largest();
            let largest =
                panels.iter().map(|panel| (variance(panel), panel)).max_by(|a, b| a.0.total_cmp(&b.0));
            largest.map_or(Ok(()), |(_, panel)| {
                flow.check_resolved(reader, &panel.step, &panel.start, duration)
            })?;
        }
        loop {
            let shares: Vec<Share<N>> =
                panels.iter().map(|panel| panel.share).chain(jumps.iter().copied()).collect();
            let (whole, errors) = total(&shares);
            // Far beyond the range of probabilities only the logarithm matters; and certain failure needs no count.
            let leniency =
                (whole.exponent * if accuracy > 1e-5 { 0.05 } else { 1.0 / 700.0 }).max(N::of(1.0));
            let certain = whole.nearest.less(N::of(-9.0)).select(N::of(f64::INFINITY), N::of(1e-290));
            let allowed = whole.count.plain() * leniency * leniency * accuracy + certain;
            if !whole.error.exceeds(allowed) {
                let ln_count = whole.count.max(N::of(1e-150)).unary(Unary::Ln) - whole.exponent;
                return Ok(vec![ln_count, whole.nearest]);
            }
            let limit =
                allowed.less(whole.error).select(allowed * (1.0 / panels.len() as f64), N::of(f64::INFINITY));
            let count = panels.len();
            for index in (0..count).filter(|&index| errors[index].exceeds(limit)) {
                if panels[index].step.piece.level >= DEEPEST || panels.len() > room {
                    return Err(too_rough());
                }
                // Halving divides the error by 64 at best.
                let levels = if errors[index].exceeds(limit * 500.0) { 2 } else { 1 };
                let mut part = panels[index].step.finer(levels, &integral.flow.values.places);
                moments.clone_from(&panels[index].start);
                panels[index] = integral.panel(&mut part, &mut moments)?;
                for _ in 1..1 << levels {
                    panels.push(integral.panel(&mut part, &mut moments)?);
                }
            }
            if panels.len() == count {
                return Err(too_rough());
            }
        }
    }

    fn cost(&self) -> f64 {
        self.plan.cost(400.0 + 8.0 * self.plan.shapes.samples() as f64)
    }

    fn suits_packs(&self) -> bool {
        self.plan.suits_packs()
    }
}
