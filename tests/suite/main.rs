//! Tests of the product through scripts. One binary keeps the linking quick.

mod automatic;
mod command_line;
mod dependence;
mod derivatives;
mod diagnostics;
mod dynamics;
mod estimators;
mod examples;
mod files;
mod histories;
mod language;
mod linearisation;
mod manual;
mod reliability;
mod structures;
mod studies;
mod support;
mod transient;
