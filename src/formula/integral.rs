//! ∫ f(x, p) dx between two bounds, as a kernel.
//!
//! Each derivative by p is an integral of its own, since it may be large or rough where f is not. Leibniz's rule adds
//! terms for the bounds, and for each switch g(x, p) = 0 that moves. With vₖ = −gₖ / gₓ and [f] the fall of f across it,
//!
//! ```text
//! ∂I/∂pₖ = ∫ fₖ dx + Σ [f] vₖ
//! ```

use super::{
    Binary, DualKernel, Evaluator, Fault, Formula, ForwardMode, Has, Memo, Op, Symbol, Tape, Unary, decimal,
    post_order,
};
use crate::numerics::Vector;
use crate::numerics::dual::Real;
use crate::numerics::improper::{Failure, Integrator, SignChange};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Only so many parts of f are searched for a peak or a steep rise.
const MOST_PEAKS: usize = 64;
/// The evaluations of f that one integral takes, roughly.
const EVALUATIONS: f64 = 900.0;

/// The inputs are the p, and then the two bounds.
struct Integral {
    /// Of x and the p: the functions of an `Integrator`.
    tape: Tape,
    switches: usize,
    peaks: usize,
    /// Whether the steps of a rounding depend on p. They are too many to follow.
    has_moving_steps: bool,
    /// Each bound that is infinite. A kernel takes no such input, so it gets 0 in its place.
    infinite: [Option<f64>; 2],
}

struct Solved {
    value: f64,
    /// x, and then the p.
    point: Vec<f64>,
    bounds: [f64; 2],
    /// Each place where a switch changes sign, once.
    changes: Vec<SignChange>,
    /// By the inputs that they are taken by, once they are needed.
    derivatives: RefCell<FxHashMap<Vec<usize>, f64>>,
}

/// The derivative of f by up to two of x and the p, where the evaluator stands.
fn partial(evaluator: &mut Evaluator, by: &[usize]) -> f64 {
    let derivative = match *by {
        [] => evaluator.value(0),
        [k] => evaluator.gradient(0)[k],
        [k, j, ..] => evaluator.hessian(0)[(k, j)],
    };
    // Where f has underflowed, its derivative may come out as 0 × ∞.
    if derivative.is_nan() && evaluator.value(0) == 0.0 { 0.0 } else { derivative }
}

impl Solved {
    fn at<'e, 't>(&self, evaluator: &'e mut Evaluator<'t>, x: f64) -> &'e mut Evaluator<'t> {
        evaluator.at(&[&[x], &self.point[1..]].concat())
    }
}

impl Integral {
    /// Of a `partial`, and the changes of sign on the way.
    fn integral_of(&self, solved: &Solved, by: &[usize]) -> (Result<f64, Failure>, Vec<SignChange>) {
        let (mut evaluator, mut point) = (Evaluator::new(&self.tape), solved.point.clone());
        let functions = &mut |x: f64, k: usize| {
            if std::mem::replace(&mut point[0], x) != x {
                evaluator.at(&point);
            }
            if k == 0 { partial(&mut evaluator, by) } else { evaluator.value(k) }
        };
        let mut integrator =
            Integrator { functions, switches: self.switches, peaks: self.peaks, changes: Vec::new() };
        (integrator.integrate(solved.bounds[0], solved.bounds[1]), integrator.changes)
    }

    /// What a switch adds to the derivative by one or two of the p.
    fn moving_switch(&self, solved: &Solved, (switch, sides): SignChange, by: &[usize]) -> f64 {
        let mut evaluator = Evaluator::new(&self.tape);
        let slopes = solved.at(&mut evaluator, sides[1]).gradient(switch);
        // The direction in (x, p) along which the switch stays 0.
        let tangent = |k: usize| {
            Vector::from_fn(
                slopes.len(),
                |i, _| if i == 0 { -slopes[k] / slopes[0] } else { f64::from(i == k) },
            )
        };
        let bend = if let [k, j] = *by {
            tangent(k).dot(&(evaluator.hessian(switch) * tangent(j))) / slopes[0]
        } else {
            0.0
        };
        let mut fall = |by: &[usize]| {
            partial(solved.at(&mut evaluator, sides[0]), by)
                - partial(solved.at(&mut evaluator, sides[1]), by)
        };
        match *by {
            _ if !slopes[0].is_normal() || by.iter().all(|&k| slopes[k] == 0.0) => 0.0,
            [k, j] => {
                let [v, w] = [k, j].map(|i| tangent(i)[0]);
                fall(&[k]) * w + fall(&[j]) * v + fall(&[0]) * v * w - fall(&[]) * bend
            }
            _ => fall(&[]) * tangent(by[0])[0],
        }
    }

    /// By one or two inputs, in rising order. It is NaN where it does not exist.
    fn derivative(&self, solved: &Solved, inputs: &[usize]) -> f64 {
        let (count, last) = (solved.point.len() - 1, inputs[inputs.len() - 1]);
        let by: Vec<usize> = inputs.iter().map(|input| input + 1).collect();
        if let Some(end) = last.checked_sub(count) {
            let by: &[usize] = match *inputs {
                [other, _] if other < count => &by[..1],
                [other, _] if other == last => &[0],
                [_, _] => return 0.0,
                _ => &[],
            };
            let value = || partial(solved.at(&mut Evaluator::new(&self.tape), solved.bounds[end]), by);
            return if solved.bounds[end].is_finite() { [-1.0, 1.0][end] * value() } else { 0.0 };
        }
        let moved: f64 = solved.changes.iter().map(|&change| self.moving_switch(solved, change, &by)).sum();
        let inside =
            self.integral_of(solved, &by).0.ok().filter(|_| !self.has_moving_steps).unwrap_or(f64::NAN);
        if solved.bounds[0] > solved.bounds[1] { inside - moved } else { inside + moved }
    }

    fn fault(&self, solved: &Solved, failure: Failure) -> Fault {
        match failure {
            Failure::Undefined(x) => {
                let fault = solved.at(&mut Evaluator::new(&self.tape), x).checked(0).err();
                let fault = fault.unwrap_or_else(|| Fault::undefined("the integrand is undefined"));
                Fault { message: format!("{}, where the variable of the integral is {}", fault.message, decimal(x, 6)), ..fault }
            }
            Failure::Diverges(bound) => Fault::undefined(format!("this integral diverges at {}, or converges too slowly there", decimal(bound, 6))),
            Failure::DoesNotSettle => Fault::undefined("this integral does not settle: its integrand may have a pole, or jump or oscillate too often")
                .help("split the range at any singular point"),
        }
    }
}

impl DualKernel for Integral {
    type Prepared = Solved;

    fn prepare(&self, inputs: &[f64], _: f64) -> Result<Solved, Fault> {
        let (p, bounds) = inputs.split_at(inputs.len() - 2);
        let mut solved = Solved {
            value: 0.0,
            point: [&[f64::NAN], p].concat(),
            bounds: [0, 1].map(|end| self.infinite[end].unwrap_or(bounds[end])),
            changes: Vec::new(),
            derivatives: RefCell::default(),
        };
        let (value, changes) = self.integral_of(&solved, &[]);
        solved.value = value.map_err(|failure| self.fault(&solved, failure))?;
        for (switch, [before, after]) in changes {
            let is_known = solved.changes.iter().any(|(_, [low, high])| *low < after && before < *high);
            solved.changes.extend((!is_known).then_some((switch, [before, after])));
        }
        Ok(solved)
    }

    /// The Taylor polynomial about the solved point, which carries dual numbers to the second order.
    fn run<D: Real>(&self, solved: &Solved, inputs: &[D]) -> Vec<D> {
        let derivative = |by: Vec<usize>| {
            *solved.derivatives.borrow_mut().entry(by).or_insert_with_key(|by| self.derivative(solved, by))
        };
        let changes = inputs.iter().map(|input| *input - input.real()).enumerate();
        let changes: Vec<(usize, D)> = changes.filter(|(_, change)| change.size() != 0.0).collect();
        let mut value = D::constant(solved.value);
        for &(i, change) in &changes {
            value += change * derivative(vec![i]);
            for &(j, other) in changes.iter().filter(|(_, other)| (change * *other).size() != 0.0) {
                value += change * other * (0.5 * derivative(vec![i.min(j), i.max(j)]));
            }
        }
        vec![D::from_components(|k| if k == 0 { solved.value } else { value.component(k) })]
    }

    fn cost(&self) -> f64 {
        EVALUATIONS * (self.tape.cost() + 40.0)
    }
}

impl Formula {
    /// A variable that no other integral has, so that integrals can be nested.
    pub fn new_bound_variable() -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        Symbol::Bound(COUNT.fetch_add(1, Ordering::Relaxed)).into()
    }

    /// Its integral over a `Symbol::Bound` between two bounds. No deferred node may hold that variable.
    pub fn integral(&self, variable: &Formula, bounds: [Formula; 2]) -> Formula {
        let (mut memo, mut inputs) = (Memo::from_iter([(variable.clone(), Formula::input(0))]), Vec::new());
        let mut varying = Memo::from_iter([(variable.clone(), ())]);
        for node in post_order([self], |node| node.has(Has::Parameter)) {
            varying
                .extend(node.args().iter().any(|arg| varying.contains_key(arg)).then(|| (node.clone(), ())));
        }
        // Each largest part without the variable becomes an input.
        let f = self.replace(&mut memo, |node| match node.op() {
            _ if varying.contains_key(node) => None,
            Op::Constant(_) => Some(node.clone()),
            Op::Solve(_) => None,
            _ => {
                inputs.push(node.clone());
                Some(Formula::input(inputs.len()))
            }
        });
        let reads = |formula: &Formula, is_variable: bool| {
            formula.inputs().into_iter().any(|input| (input == 0) == is_variable)
        };
        let (mut switches, mut peaks, mut has_moving_steps) = (Vec::new(), Vec::new(), false);
        for node in post_order([&f], |node| node.has(Has::Input)) {
            use Unary::{
                Abs, Atan, Ceil, Cosh, Erf, Erfc, Exp, Floor, LnNormalCdf, NormalCdf, NormalPdf, Round, Sign,
                Step, Tanh,
            };
            match (node.op(), node.args()) {
                (Op::Binary(Binary::Less | Binary::LessEqual | Binary::Min | Binary::Max), [a, b]) => {
                    switches.push(a - b)
                }
                (Op::Unary(Abs | Sign | Step), [a]) => switches.push(a.clone()),
                (Op::Unary(Exp) | Op::Binary(Binary::LnSum), exponents) => peaks.extend_from_slice(exponents),
                (Op::Unary(NormalPdf | NormalCdf | LnNormalCdf | Erf | Erfc | Tanh | Cosh | Atan), [a]) => {
                    peaks.push(-0.5 * a.powf(2.0))
                }
                (Op::Unary(Floor | Ceil | Round), [a]) => {
                    has_moving_steps |= reads(a, true) && reads(a, false)
                }
                _ => {}
            }
        }
        switches.retain(|switch| reads(switch, true));
        peaks.retain(|peak| reads(peak, true));
        peaks.truncate(MOST_PEAKS);
        let infinite = [0, 1].map(|end| bounds[end].as_constant().filter(|bound| bound.is_infinite()));
        let (counts, tape) = (
            [switches.len(), peaks.len()],
            Tape::new(&[vec![f], switches, peaks].concat(), inputs.len() + 1),
        );
        inputs
            .extend([0, 1].map(|end| if infinite[end].is_some() { 0.0.into() } else { bounds[end].clone() }));
        let kernel = Integral { tape, switches: counts[0], peaks: counts[1], has_moving_steps, infinite };
        Formula::solve(ForwardMode(kernel), inputs, 1).remove(0)
    }
}
