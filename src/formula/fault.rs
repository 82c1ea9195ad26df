//! Why a computation has no answer. The interpreter adds the place in the script.

/// An error of the numerical layers. `message` and `help` are for the user; code branches on `cause` alone.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub message: String,
    pub help: Option<String>,
    pub cause: Cause,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    /// The question is ill posed, or does not suit the method that was asked for.
    Invalid,
    /// It exceeds a limit on size or work.
    TooLarge,
    /// A search over the parameters did not find what it was looking for.
    NotConverged,
    /// No values of the parameters agree with what is given.
    Impossible,
    /// A stationary response was asked of something that depends on `time`.
    Nonstationary,
    /// The methods that work with Gaussian moments do not apply, but time histories do.
    NeedsSimulation,
    /// A formula has no value at this point, although it may have one elsewhere.
    Undefined,
    /// A value fails a range check of `Formula::require` at this point.
    OutOfRange,
    /// A model has no stationary response at this point. This signal takes the largest part in the unstable mode.
    Unstable { signal: usize },
    /// The moment equations or their linearisation break down at this point, where time histories may not.
    MomentsFailed,
}

impl Cause {
    /// Whether it arose at particular values of the parameters, which are then worth reporting.
    pub fn is_at_a_point(self) -> bool {
        matches!(self, Self::Undefined | Self::OutOfRange | Self::Unstable { .. } | Self::MomentsFailed)
    }

    /// Whether `simulate` could answer instead.
    pub fn allows_simulation(self) -> bool {
        matches!(self, Self::NeedsSimulation | Self::MomentsFailed)
    }
}

impl Fault {
    pub fn of(cause: Cause, message: impl Into<String>) -> Self {
        Self { message: message.into(), help: None, cause }
    }

    /// A fault whose cause is `Cause::Invalid`.
    pub fn new(message: impl Into<String>) -> Self {
        Self::of(Cause::Invalid, message)
    }

    pub fn too_large(message: impl Into<String>) -> Self {
        Self::of(Cause::TooLarge, message)
    }

    pub fn not_converged(message: impl Into<String>) -> Self {
        Self::of(Cause::NotConverged, message)
    }

    pub fn needs_simulation(message: impl Into<String>) -> Self {
        Self::of(Cause::NeedsSimulation, message)
    }

    pub fn undefined(message: impl Into<String>) -> Self {
        Self::of(Cause::Undefined, message)
    }

    pub fn moments_failed(message: impl Into<String>) -> Self {
        Self::of(Cause::MomentsFailed, message)
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    pub(super) fn beyond_second_order() -> Self {
        Self::new("this needs a derivative of a model's response that is not available")
            .help("responses have first and second derivatives; to average one of those, use `monte_carlo`")
    }
}
