//! Values as text and as JSON.

mod json;
mod text;

/// A value that is ready to show: every formula is by now a number or a string.
#[derive(Clone, Debug)]
pub enum Shown {
    None,
    Bool(bool),
    Number(f64),
    Text(String),
    /// A formula, a model or anything else that only has a description.
    Description(String),
    List(Vec<Shown>),
    Record(Fields),
    /// An estimator's result.
    Result(Fields),
    Table(Vec<(String, Vec<Shown>)>),
}

pub type Fields = Vec<(String, Shown)>;

impl Shown {
    fn field(&self, name: &str) -> Option<&Shown> {
        let (Self::Record(fields) | Self::Result(fields)) = self else { return None };
        fields.iter().find(|(known, _)| known == name).map(|(_, value)| value)
    }

    fn number(&self, name: &str) -> Option<f64> {
        match self.field(name) {
            Some(Self::Number(value)) => Some(*value),
            _ => None,
        }
    }

    /// The warnings of a result.
    fn warnings(&self) -> Vec<&str> {
        let (Self::Result(_), Some(Self::List(warnings))) = (self, self.field("warnings")) else {
            return Vec::new();
        };
        warnings
            .iter()
            .filter_map(|warning| if let Self::Text(text) = warning { Some(text.as_str()) } else { None })
            .collect()
    }
}
