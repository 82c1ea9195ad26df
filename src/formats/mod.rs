//! Readers of the files that users bring, and writers of those that they take away.

mod cells;
mod header;
pub mod matrix;
mod number;
pub mod record;
pub mod save;
pub mod spreadsheet;
pub mod table;
pub mod text;

/// What is wrong with a file, worded to follow its name.
#[derive(Debug)]
pub struct Damage {
    pub line: Option<usize>,
    pub cause: String,
    pub help: Option<String>,
}

impl Damage {
    fn at(line: usize, cause: impl Into<String>) -> Self {
        Self { line: Some(line), ..Self::whole(cause) }
    }

    fn whole(cause: impl Into<String>) -> Self {
        Self { line: None, cause: cause.into(), help: None }
    }

    fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }
}
