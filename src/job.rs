//! A computation that another thread can watch and stop.
//!
//! Long loops call `checkpoint`, which unwinds the stack of a stopped job. That spares every solver an error
//! path, and no search can mistake an interruption for an undefined point and go on.

use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

#[derive(Default)]
pub struct Job {
    stopped: AtomicBool,
    progress: Mutex<Progress>,
}

#[derive(Clone, Default)]
pub struct Progress {
    /// The stages under way, outermost first.
    pub stages: Vec<Stage>,
    pub estimate: Option<Estimate>,
}

#[derive(Clone)]
pub struct Stage {
    pub label: String,
    /// How many parts are done, and of how many, where that is known.
    pub count: Option<[usize; 2]>,
}

/// What a sampler has so far.
#[derive(Clone, Copy)]
pub struct Estimate {
    pub value: f64,
    pub error: f64,
    /// Of its work.
    pub share: f64,
}

/// The jobs that have been stopped and still exist. While there are none, a checkpoint is one load.
static STOPPED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static CURRENT: RefCell<Option<Arc<Job>>> = const { RefCell::new(None) };
    /// Only the thread that leads a job reports on it.
    static LEADS: Cell<bool> = const { Cell::new(false) };
}

impl Job {
    pub fn stop(&self) {
        if !self.stopped.swap(true, Ordering::Relaxed) {
            STOPPED.fetch_add(1, Ordering::Relaxed);
        }
    }

    pub fn progress(&self) -> Progress {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        STOPPED.fetch_sub(usize::from(*self.stopped.get_mut()), Ordering::Relaxed);
    }
}

impl Progress {
    /// The share of the whole that is done, where the outermost stage knows.
    pub fn share(&self) -> Option<f64> {
        let within = |inner: Option<f64>, stage: &Stage| {
            stage.count.map(|[done, parts]| (done as f64 + inner.unwrap_or(0.0)) / parts as f64)
        };
        // The innermost stage is the sampler itself, unless it counts parts.
        let own = self.stages.last().is_some_and(|stage| stage.count.is_none());
        let outer = self.stages.iter().rev().skip(usize::from(own));
        outer.fold(self.estimate.map(|estimate| estimate.share), within)
    }
}

/// While this lives, the thread works for a job.
pub struct Working(Option<Arc<Job>>);

pub fn current() -> Option<Arc<Job>> {
    CURRENT.with_borrow(Clone::clone)
}

pub fn lead(job: Arc<Job>) -> Working {
    LEADS.set(true);
    help_with(Some(job))
}

pub fn help_with(job: Option<Arc<Job>>) -> Working {
    Working(CURRENT.replace(job))
}

impl Drop for Working {
    fn drop(&mut self) {
        CURRENT.set(self.0.take());
    }
}

#[inline(always)]
pub fn checkpoint() {
    #[cold]
    fn unwind_if_stopped() {
        if current().is_some_and(|job| job.stopped.load(Ordering::Relaxed)) {
            std::panic::resume_unwind(Box::new(()));
        }
    }
    if STOPPED.load(Ordering::Relaxed) != 0 {
        unwind_if_stopped();
    }
}

fn report(change: impl FnOnce(&mut Progress)) {
    CURRENT.with_borrow(|job| {
        if let Some(job) = job.as_ref().filter(|_| LEADS.get()) {
            change(&mut job.progress.lock().unwrap_or_else(PoisonError::into_inner));
        }
    });
}

/// While this lives, its stage is under way.
pub struct Underway(());

pub fn stage(label: impl FnOnce() -> String, count: Option<[usize; 2]>) -> Underway {
    report(|progress| progress.stages.push(Stage { label: label(), count }));
    Underway(())
}

impl Drop for Underway {
    fn drop(&mut self) {
        report(|progress| (_, progress.estimate) = (progress.stages.pop(), None));
    }
}

pub fn estimate(running: impl FnOnce() -> Estimate) {
    report(|progress| progress.estimate = Some(running()));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stopping_a_job_unwinds_it_and_leaves_others_alone() {
        let (stopped, other) = (Arc::new(Job::default()), Arc::new(Job::default()));
        stopped.stop();
        let passes = |job: &Arc<Job>| {
            let _working = lead(job.clone());
            std::panic::catch_unwind(checkpoint).is_ok()
        };
        assert!(!passes(&stopped) && passes(&other));
    }

    #[test]
    fn a_sampler_counts_within_its_row_but_not_within_a_search() {
        let job = Arc::new(Job::default());
        let _working = lead(job.clone());
        for (count, share) in [(Some([1, 4]), Some(0.375)), (None, None)] {
            let _stages = [stage(String::new, count), stage(String::new, None)];
            estimate(|| Estimate { value: 1.0, error: 0.1, share: 0.5 });
            assert_eq!(job.progress().share(), share);
        }
    }
}
