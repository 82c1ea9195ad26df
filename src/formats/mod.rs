//! Readers of the files that users bring.

pub mod cells;
pub mod matrix;
pub mod record;
pub mod table;
pub mod text;
