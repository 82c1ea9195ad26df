//! Shares work between the cores, and gives the results back in order.

use crate::job;
use rayon::ThreadPool;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Starting the workers takes longer than a job of this many nanoseconds.
const SMALL_JOB: f64 = 5e5;

/// 0 stands for every core.
static THREADS: AtomicUsize = AtomicUsize::new(0);

/// Started when first needed; `None` if the calling thread is to work alone.
static POOL: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
    let threads = THREADS.load(Ordering::Relaxed);
    (threads != 1).then(|| rayon::ThreadPoolBuilder::new().num_threads(threads).build().ok()).flatten()
});

/// Takes effect if it comes before the first sampling.
pub fn limit_threads(threads: usize) {
    THREADS.store(threads, Ordering::Relaxed);
}

/// `run` for each index, in a job of about `work` nanoseconds. Each worker has its own `scratch`.
pub fn map<S, T: Send>(
    work: f64,
    indices: Range<usize>,
    scratch: impl Fn() -> S + Sync,
    run: impl Fn(&mut S, usize) -> T + Sync,
) -> Vec<T> {
    if work > SMALL_JOB
        && let Some(pool) = &*POOL
    {
        let current = job::current();
        let start = || (scratch(), job::work_for(current.clone()));
        let each = |(scratch, _): &mut (S, _), index| run(scratch, index);
        return pool.install(|| indices.into_par_iter().map_init(start, each).collect());
    }
    let mut scratch = scratch();
    indices.map(|index| run(&mut scratch, index)).collect()
}

/// `map`, for jobs that are each worth a core.
pub fn on_all_cores<T: Send>(count: usize, run: impl Fn(usize) -> T + Sync) -> Vec<T> {
    map(f64::MAX, 0..count, || (), |(), index| run(index))
}
