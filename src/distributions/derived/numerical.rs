//! The quantile and the mode of a law that has no closed form for them.
//!
//! Each is searched for in plain numbers. Two of Newton's steps, as formulas, then give it its derivatives.

use crate::distributions::family::{Law, Tails};
use crate::formula::{Block, Evaluator, Formula, LANES, Lanes, Symbol, Tape};

/// Enough for bisection alone to reach full precision.
const MOST_STEPS: usize = 200;
/// A quantile is found once its logit is this near, relative to 1 + its size, or its bracket is this narrow.
const LOGIT_TOLERANCE: f64 = 1e-12;
const BRACKET_TOLERANCE: f64 = 4.0 * f64::EPSILON;
/// A bracket of one sign whose ends differ by more than this factor is halved in logarithms.
const WIDE_BRACKET: f64 = 100.0;
/// For work budgets: the steps that a block of samples usually takes.
const USUAL_STEPS: f64 = 12.0;
/// A longer step of Newton's, relative to the range searched, is no refinement, as at a gap or a kink.
const LONGEST_REFINEMENT: f64 = 1e-5;

/// The search for a mode scans normal scores up to this far out in so many steps each way. It then scans about the best
/// so many more times, each with a step that is so many times finer.
const MODE_REACH: f64 = 5.0;
const MODE_STEPS: i32 = 100;
const MODE_REFINEMENTS: usize = 7;
const FINER_STEPS: i32 = 8;

/// The shapes with `Input(first)`, … in place of those that are not numbers; and those.
fn as_inputs(s: &[Formula], first: usize) -> (Vec<Formula>, Vec<Formula>) {
    let mut inputs = Vec::new();
    let shape = |shape: &Formula| match shape.as_constant() {
        Some(_) => shape.clone(),
        None => {
            inputs.push(shape.clone());
            Formula::input(first + inputs.len() - 1)
        }
    };
    (s.iter().map(shape).collect(), inputs)
}

/// Two steps x ← x − f / f', where `step` gives f, f' and the condition that both can be trusted.
fn refined(found: Formula, longest: &Formula, step: impl Fn(&Formula) -> [Formula; 3]) -> Formula {
    (0..2).fold(found, |x, _| {
        let [residual, slope, is_regular] = step(&x);
        let is_short = residual.abs().less(longest * &slope).and(slope.less(f64::INFINITY));
        &x - is_regular.and(is_short).select(residual / slope, 0.0)
    })
}

/// The logit of the distribution function, its slope, and whether both tails hold some probability.
fn logit_and_slope(law: &dyn Law, x: &Formula, s: &[Formula]) -> [Formula; 3] {
    let tails = law.tails(x, s);
    let both = &tails.lower + &tails.upper;
    [tails.logit(), (law.ln_pdf(x, s) - &both).exp(), Formula::from(f64::NEG_INFINITY).less(both)]
}

fn middle(low: f64, high: f64) -> f64 {
    let is_wide = low * high > 0.0 && (high / low).max(low / high) > WIDE_BRACKET;
    if is_wide { (low.abs().sqrt() * high.abs().sqrt()).copysign(low) } else { 0.5 * (low + high) }
}

/// The value with the tails `p`, which lies within the `bracket`: Newton's method on the logit, with bisection.
pub(super) fn quantile(law: &dyn Law, p: &Tails, s: &[Formula], bracket: [Formula; 2]) -> Formula {
    let (shapes, inputs) = as_inputs(s, 1);
    let block =
        Block::new(&logit_and_slope(law, &Formula::input(0), &shapes)[..2], &vec![1.0; 1 + inputs.len()]);
    let cost = USUAL_STEPS * block.cost();
    let search = move |inputs: &[Lanes], count: usize| {
        let (target, mut low, mut high) = (&inputs[0].0, inputs[1].0, inputs[2].0);
        let (mut evaluator, mut last) = (block.evaluator(), [f64::INFINITY; LANES]);
        evaluator.inputs[1..].clone_from_slice(&inputs[3..]);
        evaluator.inputs[0] = Lanes(std::array::from_fn(|lane| middle(low[lane], high[lane])));
        let mut open: Vec<usize> =
            (0..count).filter(|&lane| evaluator.inputs[0].0[lane].is_finite()).collect();
        for _ in 0..MOST_STEPS {
            match open[..] {
                [] => break,
                [lane] => evaluator.run_lane(lane),
                _ => evaluator.run(count),
            }
            open.retain(|&lane| {
                let (x, residual) =
                    (&mut evaluator.inputs[0].0[lane], evaluator.outputs[0].0[lane] - target[lane]);
                (if residual >= 0.0 { &mut high } else { &mut low })[lane] = *x;
                if residual.abs() < LOGIT_TOLERANCE * (1.0 + target[lane].abs())
                    || high[lane] - low[lane] <= BRACKET_TOLERANCE * x.abs()
                {
                    return false;
                }
                let newton = *x - residual / evaluator.outputs[1].0[lane];
                let is_progress =
                    low[lane] < newton && newton < high[lane] && residual.abs() < 0.5 * last[lane];
                (*x, last[lane]) = match is_progress {
                    true => (newton, residual.abs()),
                    false => (middle(low[lane], high[lane]), f64::INFINITY),
                };
                true
            });
        }
        evaluator.inputs[0].clone()
    };
    let longest = LONGEST_REFINEMENT * (bracket[0].abs() + bracket[1].abs());
    let inputs = [p.logit()].into_iter().chain(bracket).chain(inputs).collect();
    refined(Formula::searched("the quantile", inputs, cost, Box::new(search)), &longest, |x| {
        let [logit, slope, is_regular] = logit_and_slope(law, x, s);
        [logit - p.logit(), slope, is_regular]
    })
}

/// The value of the highest density.
pub(super) fn mode(law: &dyn Law, s: &[Formula]) -> Formula {
    let (shapes, inputs) = as_inputs(s, 1);
    let x = law.at_score(&Formula::input(0), &shapes);
    let tape = Tape::new(&[law.ln_pdf(&x, &shapes), x], 1 + inputs.len());
    let cost = f64::from(2 * MODE_STEPS) * tape.cost();
    let search = move |inputs: &[Lanes], count: usize| {
        let (mut evaluator, mut modes) = (Evaluator::new(&tape), Lanes::default());
        for lane in 0..count {
            let mut point: Vec<f64> =
                [0.0].into_iter().chain(inputs.iter().map(|input| input.0[lane])).collect();
            let (mut best, mut step, mut steps) =
                ([f64::NEG_INFINITY, 0.0, f64::NAN], MODE_REACH, MODE_STEPS);
            for _ in 0..=MODE_REFINEMENTS {
                let centre = best[1];
                step /= f64::from(steps);
                for k in -steps..=steps {
                    point[0] = centre + step * f64::from(k);
                    if evaluator.at(&point).value(0) > best[0] {
                        best = [evaluator.value(0), point[0], evaluator.value(1)];
                    }
                }
                steps = FINER_STEPS;
            }
            modes.0[lane] = best[2];
        }
        modes
    };
    let found = Formula::searched("the mode", inputs, cost, Box::new(search));
    if law.is_discrete() {
        return found;
    }
    let symbol = Formula::from(Symbol::Dummy(usize::MAX - 1));
    let slope = law.ln_pdf(&symbol, s).diff(&symbol, "");
    let curvature = slope.diff(&symbol, "");
    let spread = law.at_score(&1.0.into(), s) - law.at_score(&(-1.0).into(), s);
    let [low, high] = law.support(s);
    refined(found, &(LONGEST_REFINEMENT * spread), |x| {
        [-slope.substitute(&symbol, x), -curvature.substitute(&symbol, x), low.less(x).and(x.less(&high))]
    })
}
