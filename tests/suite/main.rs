//! Tests of the product through scripts. One binary keeps the linking quick.

mod automatic;
mod command_line;
mod dependence;
mod derivatives;
mod diagnostics;
mod dynamics;
mod estimators;
mod examples;
mod language;
mod manual;
mod reliability;
mod studies;
mod support;
