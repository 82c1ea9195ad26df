//! Why a computation has no answer. The interpreter adds the place in the script.

#[derive(Clone, Debug)]
pub struct Fault {
    pub message: String,
    pub help: Option<String>,
    pub cause: Cause,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    General,
    /// A formula has no value at some point, although it may have one elsewhere.
    Undefined,
    /// A model has no stationary response. This signal takes the largest part in the bad mode.
    Unstable {
        signal: usize,
    },
}

impl Fault {
    /// Whether time histories could do what it refuses.
    pub fn points_to_simulation(&self) -> bool {
        self.help.as_ref().is_some_and(|help| help.contains("`simulate`"))
    }

    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), help: None, cause: Cause::General }
    }

    pub fn undefined(message: impl Into<String>) -> Self {
        Self { cause: Cause::Undefined, ..Self::new(message) }
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    pub(super) fn beyond_second_order() -> Self {
        Self::new("this needs a derivative of a model's response that is not available")
            .help("responses have first and second derivatives; to average one of those, use `monte_carlo`")
    }
}
