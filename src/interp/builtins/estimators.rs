//! The table of estimators, which average over the random parameters.
//!
//! An entry holds all that is known of an estimator: its help, its method, its limits and its row of `compare`.
//! No other file tests an estimator's name.

use crate::formula::Fault;
use crate::problem::{Parameters, Target};
use crate::reliability::cases::over_cases;
use crate::reliability::inference::{self, Data, Updating};
use crate::reliability::{self, Coordinates, Integrand, Kind, StoppingRule, Tail};

macro_rules! on_sway {
    ($line:literal) => {
        concat!(
            "period ~ lognormal(mean = 1, cov = 15%)\n",
            "model frame {\n    let roof = oscillator(period = period, zeta = 5%)\n    shake(white_noise(psd = 1))\n}\n",
            "limit sway = abs(frame.roof.x) > 2 within 10\n",
            $line
        )
    };
}
pub(super) use on_sway;

macro_rules! on_member {
    ($line:literal) => {
        concat!(
            "param strength = 300\n",
            "R ~ lognormal(mean = strength, cov = 10%)\nS ~ gumbel(mean = 150, cov = 20%)\nlimit yielding = R < S\n",
            $line
        )
    };
}
pub(super) use on_member;

macro_rules! on_duffing {
    ($line:literal) => {
        concat!(
            "model m {\n    let a = oscillator(stiffness = 1, damping = 0.5)\n    cubic_spring(ground, a, 1)\n    load(a, white_noise(intensity = 1))\n}\n",
            $line
        )
    };
}
pub(super) use on_duffing;

/// The relative standard error that a sampler aims at if the call gives neither `samples` nor `tolerance`.
pub(super) const DEFAULT_TOLERANCE: f64 = 0.01;
/// A method that takes fewer parameters than this is outdone by `probability`; the others only by `monte_carlo`.
const FEW_PARAMETERS: usize = 100;

pub(super) type Estimated = Result<reliability::Outcome, Fault>;

/// Where it holds two functions, the second is for a problem that is given data.
#[derive(Clone, Copy)]
pub(super) enum Method {
    /// An approximation without an error bar.
    Approximation(fn(&Integrand) -> Estimated, fn(&Updating) -> Estimated),
    /// An approximation that also takes the argument `space`.
    InCoordinates(fn(&Integrand, Coordinates) -> Estimated, fn(&Updating, Coordinates) -> Estimated),
    /// A method with an error bar, which runs until it reaches `tolerance` or `samples`.
    Controlled(fn(&Integrand, StoppingRule) -> Estimated, fn(&Updating, StoppingRule) -> Estimated),
    /// Simulation of the model as written, which needs no integrand.
    TimeHistories,
    /// Variance-based sensitivity indices. They are a record, where the other methods give a result.
    SobolIndices,
}

/// What an estimator averages over.
pub(super) enum Problem {
    Prior(Integrand),
    Posterior(Updating),
}

impl Problem {
    /// Data that say nothing of any random parameter leave the prior.
    pub fn new(parameters: &Parameters, target: &Target, data: Option<&Data>) -> Result<Self, Fault> {
        let Some(data) = data else { return parameters.integrand(target).map(Self::Prior) };
        let (updating, _) = parameters.updating(target, data, &[])?;
        Ok(if updating.is_uninformative()? {
            Self::Prior(updating.integrand)
        } else {
            Self::Posterior(updating)
        })
    }

    pub fn integrand(&self) -> &Integrand {
        match self {
            Self::Prior(integrand) | Self::Posterior(Updating { integrand, .. }) => integrand,
        }
    }

    /// Those of the target, and of any data.
    pub fn assumptions(&self, target: &Target) -> Vec<&'static str> {
        let of_data = if let Self::Posterior(updating) = self {
            crate::problem::data_assumptions(&updating.data)
        } else {
            Vec::new()
        };
        crate::numerics::distinct(
            target.assumptions(&self.integrand().of_parameters).into_iter().chain(of_data),
        )
    }
}

/// When and how `compare` runs an estimator.
#[derive(Clone, Copy)]
pub(super) enum InCompare {
    Never,
    /// On the problems that pass this test.
    When(fn(&Integrand) -> bool),
    /// On small problems, with the tolerance multiplied by a factor. Further digits cost it little, so it serves as
    /// the reference for the other rows.
    Reference {
        up_to_parameters: usize,
        tolerance_factor: f64,
    },
    /// On dynamic limits. A time history costs far more than a sample of the integrand, so it aims at a coarser
    /// tolerance, and gets this share of its usual budget.
    Rough {
        finest_tolerance: f64,
        budget_share: f64,
    },
}

/// The first four fields are those of a `Builtin`.
pub(super) struct Estimator {
    pub name: &'static str,
    pub signature: &'static str,
    pub help: &'static str,
    pub example: &'static str,
    pub method: Method,
    /// The most random parameters that it accepts.
    pub most_parameters: usize,
    /// Applies if neither the call nor the signature gives `samples` or `tolerance`.
    pub default_tolerance: f64,
    /// False if it reads only the conditional probability h of a dynamic limit, which is quicker to lower.
    pub needs_failure_condition: bool,
    /// Whether it follows derivatives, which a discrete parameter does not have.
    pub needs_slopes: bool,
    /// Whether it accepts `rule = "exact"`.
    pub takes_exact_rule: bool,
    pub in_compare: InCompare,
}

/// What an entry has unless it says otherwise. Every entry gives its own first four fields.
const DEFAULTS: Estimator = Estimator {
    name: "",
    signature: "",
    help: "",
    example: "",
    method: Method::Controlled(
        |integrand, stopping| over_cases(integrand, reliability::automatic, stopping),
        inference::automatic,
    ),
    most_parameters: usize::MAX,
    default_tolerance: DEFAULT_TOLERANCE,
    needs_failure_condition: true,
    needs_slopes: false,
    takes_exact_rule: false,
    in_compare: InCompare::Never,
};

impl Estimator {
    /// Whether it gives a result, with `.value`, `.error`, `.beta` and the rest.
    pub fn gives_result(&self) -> bool {
        !matches!(self.method, Method::SobolIndices)
    }

    /// Runs a method that works on an integrand, and notes a heavy tail. Each reads the options that it takes.
    pub fn run(&self, problem: &Problem, coordinates: Coordinates, stopping: StoppingRule) -> Estimated {
        let integrand = problem.integrand();
        let approximation = |outcome| Tail::of(integrand, None).qualify(outcome);
        match (self.method, problem) {
            _ if integrand.dimension() == 0 => reliability::Outcome::certain(integrand),
            (Method::Approximation(method, _), Problem::Prior(_)) => method(integrand).map(approximation),
            (Method::InCoordinates(method, _), Problem::Prior(_)) => {
                method(integrand, coordinates).map(approximation)
            }
            (Method::Controlled(method, _), Problem::Prior(_)) => {
                let tail = Tail::of(integrand, Some(stopping));
                Ok(stopping.mark_unfinished(tail.qualify(method(integrand, tail.limit_budget(stopping))?)))
            }
            (Method::Approximation(_, method), Problem::Posterior(updating)) => method(updating),
            (Method::InCoordinates(_, method), Problem::Posterior(updating)) => method(updating, coordinates),
            (Method::Controlled(_, method), Problem::Posterior(updating)) => {
                Ok(stopping.mark_unfinished(method(updating, stopping)?))
            }
            (Method::TimeHistories | Method::SobolIndices, _) => {
                Err(Fault::new(format!("`{}` gives no average of a formula", self.name)))
            }
        }
    }

    /// Refuses a problem with more random parameters than this estimator accepts, or with a kind that it cannot take.
    pub fn check(&self, integrand: &Integrand) -> Result<(), Fault> {
        let (name, most, count) = (self.name, self.most_parameters, integrand.dimension());
        if let Some(discrete) =
            integrand.space.variables.iter().find(|own| self.needs_slopes && own.distribution.is_discrete())
        {
            return Err(Fault::new(format!(
                "`{name}` needs slopes, and the discrete parameter `{}` has none",
                discrete.name
            ))
            .help(format!(
                "use `probability` or `expectation`, or fix it with `at(…, {} = …)`",
                discrete.name
            )));
        }
        if count <= most {
            return Ok(());
        }
        let message = format!("`{name}` takes at most {most} random parameters, but this involves {count}");
        Err(Fault::new(message).help(if most < FEW_PARAMETERS {
            "`probability` and `expectation` take more"
        } else {
            "`monte_carlo` takes any number"
        }))
    }
}

pub(super) fn named(name: &str) -> Option<&'static Estimator> {
    ESTIMATORS.iter().find(|estimator| estimator.name == name)
}

/// In the order of the rows of `compare`.
pub(super) const ESTIMATORS: &[Estimator] = &[
    Estimator {
        name: "probability",
        signature: "limit, *, given?, tolerance = 0.01, seed?, rule = \"poisson\"",
        help: "The probability of failure, with an error bar. It explores for every region that matters, chooses its method, \
               and works until the relative standard error is below `tolerance`. For a dynamic limit, `rule = \"exact\"` gives \
               the true probability of the model as written. The other rules are approximations, which `.assumptions` names. \
               `given` updates the parameters by an observation, a condition or a list of them; every estimator takes it.",
        example: on_member!("probability(yielding)"),
        takes_exact_rule: true,
        most_parameters: 5000,
        in_compare: InCompare::When(Integrand::is_probability),
        ..DEFAULTS
    },
    Estimator {
        name: "expectation",
        signature: "h, *, given?, tolerance = 0.01, seed?, rule = \"poisson\"",
        help: "The mean of a formula over the random parameters, with an error bar. It works as `probability` does.",
        example: on_sway!("expectation(variance(frame.roof.x))"),
        most_parameters: 5000,
        in_compare: InCompare::When(|integrand| !integrand.is_probability()),
        ..DEFAULTS
    },
    Estimator {
        name: "quadrature",
        signature: "q, *, given?, tolerance = 1e-5, rule = \"poisson\"",
        help: "Adaptive numerical integration, for at most five random parameters. Its `.error` is an estimated bound, \
               and `tolerance` is relative.",
        example: on_sway!("quadrature(sway)"),
        method: Method::Controlled(
            |integrand, stopping| over_cases(integrand, reliability::quadrature, stopping),
            inference::quadrature,
        ),
        most_parameters: 5,
        in_compare: InCompare::Reference { up_to_parameters: 3, tolerance_factor: 0.01 },
        ..DEFAULTS
    },
    Estimator {
        name: "importance_sampling",
        signature: "q, *, given?, samples?, tolerance?, seed?, rule = \"poisson\"",
        help: "Samples about the design points and weights the samples, which needs far fewer than `monte_carlo` for a rare failure. \
               Give `samples` or `tolerance` (1% if neither).",
        example: on_sway!("importance_sampling(sway, tolerance = 0.5%)"),
        method: Method::Controlled(reliability::importance_sampling, inference::importance_sampling),
        needs_slopes: true,
        most_parameters: 5000,
        in_compare: InCompare::When(|_| true),
        ..DEFAULTS
    },
    Estimator {
        name: "subset_simulation",
        signature: "q, *, given?, samples?, tolerance?, seed?, rule = \"poisson\"",
        help: "Reaches a rare failure through levels that are each ten times rarer. It needs no derivatives. Give the `samples` \
               of a level, or a `tolerance` (1% if neither), for which it repeats itself.",
        example: on_member!("subset_simulation(yielding, samples = 5000)"),
        method: Method::Controlled(reliability::subset_simulation, inference::subset_simulation),
        most_parameters: 5000,
        in_compare: InCompare::When(Integrand::is_probability),
        ..DEFAULTS
    },
    Estimator {
        name: "monte_carlo",
        signature: "q, *, given?, samples?, tolerance?, seed?, rule = \"poisson\"",
        help: "The mean over samples of the parameters. Give `samples`, or the relative standard error to reach as `tolerance` \
               (1% if neither).",
        example: on_sway!("monte_carlo(sway, samples = 1e5)"),
        method: Method::Controlled(reliability::monte_carlo, inference::monte_carlo),
        in_compare: InCompare::When(|_| true),
        ..DEFAULTS
    },
    Estimator {
        name: "sorm",
        signature: "q, *, given?, rule = \"poisson\"",
        help: "The second-order reliability method. `.value` is by Tvedt's formula, beside `.breitung` and `.hohenbichler`. \
               `.curvatures` rise, and a positive one bends away from the origin. It has no error bar.",
        example: on_member!("sorm(yielding)"),
        method: Method::Approximation(reliability::sorm, |updating| {
            inference::by_gaussians(updating, &reliability::sorm)
        }),
        needs_slopes: true,
        most_parameters: 2000,
        in_compare: InCompare::When(Integrand::is_probability),
        ..DEFAULTS
    },
    Estimator {
        name: "form",
        signature: "q, *, given?, rule = \"poisson\"",
        help: "The first-order reliability method. `.beta` is the distance to the nearest design point in standard normal space, \
               negative if the origin fails, and `.value` covers every design point found. It has no error bar.",
        example: on_member!("form(yielding)"),
        method: Method::Approximation(reliability::form, |updating| {
            inference::by_gaussians(updating, &reliability::form)
        }),
        needs_slopes: true,
        most_parameters: 5000,
        in_compare: InCompare::When(Integrand::is_probability),
        ..DEFAULTS
    },
    Estimator {
        name: "laplace",
        signature: "q, *, given?, space = \"declared\", rule = \"poisson\"",
        help: "Laplace's asymptotic approximation of the average of a limit state or a positive formula, summed over the \
               maxima of the integrand. It expands in the parameters as declared, or with `space = \"normal\"` in standard \
               normal space. With `given` it is the ratio of two such sums. It is fast and has no error bar.",
        example: on_sway!("laplace(sway)"),
        method: Method::InCoordinates(reliability::laplace, inference::laplace),
        needs_slopes: true,
        needs_failure_condition: false,
        most_parameters: 2000,
        in_compare: InCompare::When(|_| true),
        ..DEFAULTS
    },
    Estimator {
        name: "perturbation",
        signature: "q, *, given?, rule = \"poisson\"",
        help: "The second-order expansion about the mean of the parameters. It holds only for small uncertainty, \
               and is far too low for small probabilities.",
        example: on_sway!("perturbation(variance(frame.roof.x))"),
        method: Method::Approximation(reliability::perturbation, inference::perturbation),
        needs_slopes: true,
        most_parameters: 2000,
        in_compare: InCompare::When(|integrand| integrand.kind != Kind::Indicator),
        ..DEFAULTS
    },
    Estimator {
        name: "simulate",
        signature: "q, *, given?, time?, samples?, tolerance?, dt?, seed?",
        help: "Time histories of the model as written, with the parameters sampled too. For a dynamic limit it gives the probability, \
               with a stationary model run in first; given a `tolerance` (1% if neither), it reaches rare failures too. For a signal \
               at a `time` from rest, `.value` is its mean and `.variance` its variance. The error includes that of the step, which is halved until it is small unless you give `dt`.",
        example: on_duffing!("simulate(abs(m.a.x) > 1.5 within 5, tolerance = 5%)"),
        method: Method::TimeHistories,
        in_compare: InCompare::Rough { finest_tolerance: 0.03, budget_share: 0.25 },
        ..DEFAULTS
    },
    Estimator {
        name: "sobol",
        signature: "h, *, given?, samples?, tolerance?, seed?, rule = \"poisson\"",
        help: "The shares of the variance of a formula that are due to each independent parameter: `.first` alone, and `.total` \
               with its interactions. Their standard errors are `.first_error` and `.total_error`; `.error` is the largest, and `tolerance` (0.002) the one to reach. \
               With `given`, the updated parameters depend on each other, so they have one share, `updated`.",
        example: "a ~ normal(0, 1)\nb ~ uniform(0, 3)\nsobol(a * b + b)",
        method: Method::SobolIndices,
        most_parameters: 1000,
        default_tolerance: 0.002,
        ..DEFAULTS
    },
];
