//! The kernel for means and covariances at one moment.

use super::flow::Flow;
use super::plan::Plan;
use crate::dynamics::{Output, Sparse, System};
use crate::formula::{Caveats, Fault, Formula, GenericKernel, Number};

/// It gives the mean of each reader, and then the covariance of each pair.
struct Instant {
    plan: Plan,
    pairs: Vec<(usize, usize)>,
}

impl System {
    /// The means of outputs at the end of a window, and the covariances of some pairs of them.
    /// The outputs' own coefficients are those of that moment.
    pub fn moments_after(
        &self,
        window: [&Formula; 2],
        outputs: &[&Output],
        pairs: &[(usize, usize)],
    ) -> [Vec<Formula>; 2] {
        let quiet = (pairs.is_empty() && self.equivalent.is_empty())
            .then(|| Self { b: Sparse::new(self.b.rows, 0), ..self.clone() });
        let (plan, inputs) = Plan::new(quiet.as_ref().unwrap_or(self), window, outputs);
        let has_mean = plan.has_mean();
        let mut means = Instant { plan, pairs: pairs.to_vec() }.formulas(inputs, outputs.len() + pairs.len());
        let covariances = means.split_off(outputs.len());
        if !has_mean && !pairs.is_empty() {
            means = outputs.iter().map(|output| output.offset.clone()).collect();
        }
        [means, covariances]
    }

    /// The covariance of a(t₁) and b(t₂) from rest, for t₁ ≤ t₂. That of the states with a(t₁) moves
    /// on as a free motion does.
    pub fn covariance_between(&self, a: &Output, b: &Output, times: [&Formula; 2]) -> Formula {
        let n = self.states.len();
        let states: Vec<Output> = (0..n).map(|i| Output::of_states(vec![(i, 1.0.into())])).collect();
        let (outputs, pairs): (Vec<_>, Vec<_>) =
            (states.iter().chain([a]).collect(), (0..n).map(|i| (i, n)).collect());
        let [_, with_a] = self.moments_after([&0.0.into(), times[0]], &outputs, &pairs);
        let free =
            Self { forcing: Vec::new(), initial: with_a.into_iter().enumerate().collect(), ..self.clone() };
        let [mut mean, _] = free.moments_after(times, &[&Output::of_states(b.states.clone())], &[]);
        mean.remove(0)
    }
}

impl GenericKernel for Instant {
    fn run<N: Number>(&self, inputs: &[N], accuracy: f64) -> Result<Vec<N>, Fault> {
        let (mut flow, timetable) = Flow::new(&self.plan, inputs, accuracy)?;
        let (mut step, mut moments, readers) = (timetable.step(0), flow.start(), &self.plan.readers);
        for piece in 0..timetable.pieces() {
            timetable.load(piece, &mut step);
            flow.advance(&mut step, &mut moments)?;
        }
        for &(i, _) in self.pairs.iter().filter(|(i, j)| i == j) {
            flow.check_resolved(&readers[i], &step, &moments, timetable.duration())?;
        }
        let means = readers.iter().map(|reader| flow.mean(reader, &step, &moments));
        let covariances =
            self.pairs.iter().map(|&(i, j)| flow.covariance(&readers[i], &readers[j], &step, &moments));
        // An overflow must not pass for a number.
        Ok(means.chain(covariances).map(|moment| moment + moment.plain() * 0.0).collect())
    }

    fn cost(&self) -> f64 {
        self.plan.cost(40.0 + self.plan.shapes.samples() as f64)
    }

    fn caveats(&self) -> Caveats {
        Caveats { linearised: self.plan.is_linearised(), ..Caveats::default() }
    }

    fn suits_packs(&self) -> bool {
        self.plan.suits_packs()
    }
}
