//! Tests of the product through scripts. One binary keeps the linking quick.

mod command_line;
mod derivatives;
mod diagnostics;
mod dynamics;
mod estimators;
mod examples;
mod language;
mod manual;
mod support;
