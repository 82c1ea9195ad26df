//! A search for the maxima of L φ, from many starts within a budget.
//!
//! Tempering loses a mode whose basin held no particle, or that is unlikely until the data count in full. A search
//! loses one whose basin held no start, and says little of a ridge. So each checks the other.

use super::mixture::Gaussian;
use super::updating::Updating;
use crate::distributions::Stream;
use crate::formula::{Evaluator, Formula, Has, Tape};
use crate::numerics::trust_region::{Minimum, Objective, Termination, minimize};
use crate::numerics::{Matrix, SortByNumber, Vector};

/// The nanoseconds of the searches, and the factor by which they may go beyond it while they still find new maxima.
const WORK: f64 = 4e7;
const EXTENSION: f64 = 25.0;
/// A value with its gradient takes this many times as long as a value; a step of the search takes this long besides.
const GRADIENT_COST: f64 = 4.0;
const STEP_COST: f64 = 4e3;
/// The searches end after so many in a row find nothing new: at the least, and at the most.
const MISSES: [usize; 2] = [3, 64];
const FEW_COORDINATES: usize = 4;
const MOST_PEAKS: usize = 64;
/// Random starts take turns at these standard deviations.
const SPREADS: [f64; 3] = [1.0, 2.0, 3.0];
/// A search has reached a known maximum within this many of its standard deviations.
const ON_PEAK: f64 = 1.5;
/// A maximum matters to the evidence if its mass is within this of the largest, in logarithms.
const NOTABLE_LN_MASS: f64 = 6.0;
/// A Gaussian is at most twice as wide as φ.
const LEAST_CURVATURE: f64 = 0.25;
/// A discrete parameter has no slope, so its coordinate stays where it starts, and gets this curvature.
const DISCRETE_CURVATURE: f64 = 2.0;
/// Through a solver, a Hessian is taken from gradients at this distance, since exact ones cost a pass for each pair.
const DIFFERENCE_STEP: f64 = 1e-6;

pub struct Peak {
    /// Its weight is ln of its mass, by Laplace's method.
    pub gaussian: Gaussian,
    /// Whether the search converged, and the Hessian is definite.
    pub is_regular: bool,
    minimum: Minimum,
}

#[derive(Default)]
pub struct Maxima {
    /// The largest mass first.
    pub peaks: Vec<Peak>,
    /// Whether the search was still finding maxima that matter when it ended.
    pub is_incomplete: bool,
    pub evaluations: u64,
}

/// A function on a tape to minimise, in the coordinates that are not `held`.
pub struct Cost<'t> {
    pub evaluator: Evaluator<'t>,
    pub held: Vec<usize>,
    pub has_solver: bool,
}

impl Objective for Cost<'_> {
    fn value(&mut self, u: &Vector) -> f64 {
        self.evaluator.at(u.as_slice()).value(0)
    }
    fn gradient(&mut self, u: &Vector) -> Vector {
        let mut gradient = self.evaluator.at(u.as_slice()).gradient(0);
        self.held.iter().for_each(|&i| gradient[i] = 0.0);
        gradient
    }
    fn hessian(&mut self, u: &Vector) -> Matrix {
        let mut hessian = if self.has_solver {
            let here = self.gradient(u);
            let column = |j: usize| {
                let moved = u.map_with_location(|i, _, u| if i == j { u + DIFFERENCE_STEP } else { u });
                (self.gradient(&moved) - &here) / DIFFERENCE_STEP
            };
            let differences = Matrix::from_columns(&(0..u.len()).map(column).collect::<Vec<_>>());
            0.5 * (differences.transpose() + differences)
        } else {
            self.evaluator.at(u.as_slice()).hessian(0)
        };
        for &i in &self.held {
            hessian.fill_row(i, 0.0);
            hessian.fill_column(i, 0.0);
            hessian[(i, i)] = DISCRETE_CURVATURE;
        }
        hessian
    }
    fn has_costly_hessian(&self) -> bool {
        self.has_solver && self.evaluator.tape.has_costly_hessian()
    }
}

/// The maxima in the first m coordinates, without regard to the conditions. `starts` are tried before random ones.
pub fn search(updating: &Updating, m: usize, mut starts: Vec<Vector>, seed: u64) -> Maxima {
    let (space, ln_likelihood) =
        (&updating.integrand.space, updating.integrand.in_normal_space(&updating.data.ln_likelihood));
    let (held, free): (Vec<usize>, Vec<usize>) =
        (0..m).partition(|&i| space.variables[i].distribution.is_discrete());
    let tape = Tape::new(
        &[0.5 * Formula::sum(free.iter().map(|&i| Formula::input(i).powf(2.0))) - &ln_likelihood],
        m,
    );
    let mut cost = Cost {
        evaluator: Evaluator::new(&tape),
        held: held.clone(),
        has_solver: ln_likelihood.has(Has::Kernel),
    };
    if free.is_empty() || !ln_likelihood.has(Has::Input) || cost.evaluator.check_differentiable().is_err() {
        return Maxima::default();
    }
    // Random starts can all fall on one side of an axis, so in a few coordinates each side gets a start.
    for &i in free.iter().filter(|_| m <= FEW_COORDINATES) {
        starts.extend(
            [-SPREADS[2], SPREADS[2]].map(|u| Vector::from_fn(m, |j, _| if j == i { u } else { 0.0 })),
        );
    }
    let (mut stream, mut peaks, mut misses) = (Stream::new(seed, 0), Vec::<Peak>::new(), 0);
    let (given, step_cost) =
        (starts.len(), STEP_COST + (GRADIENT_COST + 0.25 * m as f64) * tape.cost() + (m as f64).powi(3));
    let random =
        SPREADS.into_iter().cycle().map(|spread| Vector::from_fn(m, |_, _| spread * stream.normal()));
    let discrete_values = |u: &Vector| {
        held.iter()
            .map(|&i| space.physical(u.clone().resize_vertically(space.dimension(), 0.0).as_slice())[i])
            .collect::<Vec<_>>()
    };
    let mut is_incomplete = false;
    for (tried, start) in starts.into_iter().chain(random).enumerate() {
        let (work, notable) = (cost.evaluator.runs() as f64 * step_cost, count_notable(&peaks));
        // With k maxima known, one more like them is found within a few k searches.
        let is_due = misses < MISSES[0].max(4 * (notable.max(1) - 1)) && tried > 0;
        if peaks.len() >= MOST_PEAKS
            || work > WORK * if is_due { EXTENSION } else { 1.0 }
            || (misses >= MISSES[1] && !is_due && tried >= given)
        {
            is_incomplete = is_due && notable > 2;
            break;
        }
        let values = discrete_values(&start);
        let alike: Vec<&Peak> =
            peaks.iter().filter(|peak| discrete_values(&peak.minimum.point) == values).collect();
        let is_known = |u: &Vector, _: f64| {
            let level = |peak: &Peak| {
                u.map_with_location(|i, _, u| if held.contains(&i) { peak.minimum.point[i] } else { u })
            };
            alike.iter().any(|peak| {
                peak.minimum.deviations_to(&level(peak)) < ON_PEAK
                    && level(peak).metric_distance(&peak.minimum.point) < 1.0
            })
        };
        let ending = cost.value(&start).is_finite().then(|| minimize(&mut cost, start, &is_known));
        let found = match ending {
            Some(Termination::Converged(minimum)) => Some((minimum.is_definite(), minimum)),
            Some(Termination::Stalled { point, value }) => {
                Some((false, Minimum { hessian: cost.hessian(&point), point, value }))
            }
            _ => None,
        };
        let peak =
            found.filter(|(_, minimum)| !is_known(&minimum.point, 0.0)).and_then(|(is_regular, minimum)| {
                let gaussian =
                    Gaussian::of_hessian(minimum.point.clone(), minimum.hessian.clone(), LEAST_CURVATURE)?;
                let ln_held: f64 = held.iter().map(|&i| -0.5 * minimum.point[i].powi(2)).sum();
                Some(Peak {
                    gaussian: gaussian.weighing(gaussian.ln_volume() - minimum.value + ln_held),
                    is_regular,
                    minimum,
                })
            });
        // Searches stall all along a kink or a flat ridge, so only the first few such places are kept.
        peaks.extend(peak.filter(|peak| {
            peak.is_regular || peaks.iter().filter(|peak| !peak.is_regular).count() < MISSES[0]
        }));
        misses = if count_notable(&peaks) > notable { 0 } else { misses + 1 };
    }
    peaks.sort_by_number(|peak| -peak.gaussian.weight);
    Maxima { peaks, is_incomplete, evaluations: cost.evaluator.runs() }
}

fn count_notable(peaks: &[Peak]) -> usize {
    let masses = || peaks.iter().filter(|peak| peak.is_regular).map(|peak| peak.gaussian.weight);
    let largest = masses().fold(f64::NEG_INFINITY, f64::max);
    masses().filter(|&mass| mass > largest - NOTABLE_LN_MASS).count()
}
