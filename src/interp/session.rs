//! A session: declarations that last from one piece of script to the next.

use super::diagnostic::{Diagnostic, Source, Sources};
use super::{Error, Interpreter, Value, World, library};
use crate::render::Shown;
use miette::Severity;
use rustc_hash::FxHashMap;
use std::path::Path;
use std::sync::Arc;

#[derive(Clone, Default)]
pub struct Options {
    pub seed: u64,
    /// Names, and the code that replaces what a script declares them as.
    pub settings: Vec<(String, String)>,
    /// Set up every estimator's problem, but solve none.
    pub check_only: bool,
}

pub enum Output {
    Value { line: usize, value: Shown },
    Warning(Diagnostic),
}

pub struct Session {
    world: World,
    sources: Sources,
    library: FxHashMap<Arc<str>, Value>,
    options: Options,
    unused_settings: Vec<String>,
}

impl Session {
    pub fn new(options: Options) -> Self {
        let mut sources = Sources::default();
        let library = library::load(&mut sources);
        let unused_settings = options.settings.iter().map(|(name, _)| name.clone()).collect();
        Self { world: World::default(), sources, library, options, unused_settings }
    }

    /// Runs a script whose paths are relative to `folder`. If it fails, it declares nothing.
    pub fn run(
        &mut self,
        name: &str,
        text: &str,
        folder: &Path,
        output: &mut dyn FnMut(Output),
    ) -> Result<(), Box<Diagnostic>> {
        let source = self.sources.add(Source {
            name: name.into(),
            text: text.into(),
            folder: folder.into(),
            is_library: false,
        });
        let mut world = self.world.clone();
        let mut interpreter = Interpreter {
            world: &mut world,
            sources: &mut self.sources,
            library: &self.library,
            options: &self.options,
            unused_settings: &mut self.unused_settings,
            output,
            line: 1,
            calls: Vec::new(),
            depth: 0,
            using: Vec::new(),
            unshown: Vec::new(),
            reads: Default::default(),
            estimated: false,
        };
        let result = interpreter.script(source);
        result.map_err(|error: Error| Box::new(Diagnostic::new(Severity::Error, error, &self.sources)))?;
        self.world = world;
        Ok(())
    }

    /// The settings for which no script has declared a parameter.
    pub fn unused_settings(&self) -> &[String] {
        &self.unused_settings
    }
}
