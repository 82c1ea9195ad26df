//! Local names, as a chain that closures can share.

use super::value::Value;
use std::sync::Arc;

#[derive(Clone, Default)]
pub struct Scope {
    innermost: Option<Arc<Binding>>,
    /// Code of the standard library does not see the user's names.
    pub in_library: bool,
}

struct Binding {
    name: Arc<str>,
    value: Value,
    outer: Option<Arc<Binding>>,
}

impl Drop for Binding {
    /// A block of many thousand `let`s is a chain that recursion would not survive.
    fn drop(&mut self) {
        let mut next = self.outer.take();
        while let Some(mut binding) = next.and_then(Arc::into_inner) {
            next = binding.outer.take();
        }
    }
}

impl Scope {
    pub fn library() -> Self {
        Self { innermost: None, in_library: true }
    }

    pub fn bind(&mut self, name: &Arc<str>, value: Value) {
        self.innermost = Some(Arc::new(Binding { name: name.clone(), value, outer: self.innermost.take() }));
    }

    /// The innermost first.
    pub fn bindings(&self) -> impl Iterator<Item = (&Arc<str>, &Value)> {
        std::iter::successors(self.innermost.as_deref(), |binding| binding.outer.as_deref())
            .map(|binding| (&binding.name, &binding.value))
    }
}
