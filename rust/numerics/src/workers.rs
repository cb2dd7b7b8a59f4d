//! Threads and interruption for one call.
//!
//! Threads are scoped, so nothing outlives the call and a forked child inherits no pool. Jobs are cut without
//! regard to the thread count and their results come back in order, so the count never changes an answer.

use crate::math::SortRising;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::{self, ThreadId};
use std::time::Duration;

/// The multiplications that are worth one more thread. Starting it takes about as long as a tenth of them.
const WORTH_A_THREAD: usize = 4_000_000;
/// How often a waiting caller asks the watcher: often enough that an interruption feels immediate.
const WATCH_INTERVAL: Duration = Duration::from_millis(20);

/// Called often, on the calling thread only, with the number of steps done. Returns `false` to stop.
pub type Watcher<'a> = &'a (dyn Fn(usize) -> bool + Sync);

/// The threads that a call may use, and the watcher that may stop it.
pub struct Workers<'a> {
    threads: usize,
    watcher: Option<Watcher<'a>>,
    owner: ThreadId,
    steps: AtomicUsize,
    stopped: AtomicBool,
}

impl<'a> Workers<'a> {
    pub fn new(threads: usize, watcher: Option<Watcher<'a>>) -> Self {
        let (steps, stopped) = Default::default();
        Self { threads: threads.max(1), watcher, owner: thread::current().id(), steps, stopped }
    }

    #[doc(hidden)]
    pub fn count_step(&self) {
        self.steps.fetch_add(1, Relaxed);
    }

    /// Whether the watcher has asked to stop.
    #[doc(hidden)]
    pub fn is_stopped(&self) -> bool {
        if let Some(watcher) = self.watcher
            && !self.stopped.load(Relaxed)
            && thread::current().id() == self.owner
            && !watcher(self.steps.load(Relaxed))
        {
            self.stopped.store(true, Relaxed);
        }
        self.stopped.load(Relaxed)
    }

    /// The results of jobs `0..count`, in order. `work` is their rough total of multiplications.
    #[doc(hidden)]
    pub fn map<T: Send>(&self, count: usize, work: usize, job: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let threads = self.threads.min(count).min(1 + work / WORTH_A_THREAD);
        if threads <= 1 {
            return (0..count).map(job).collect();
        }
        let (next, finished, caller) = (AtomicUsize::new(0), AtomicUsize::new(0), thread::current());
        let drain = || {
            let indices = std::iter::repeat_with(|| next.fetch_add(1, Relaxed)).take_while(|&index| index < count);
            indices.map(|index| (index, job(index))).collect::<Vec<_>>()
        };
        let help = || {
            let results = drain();
            finished.fetch_add(1, Relaxed);
            caller.unpark();
            results
        };
        let mut results = thread::scope(|scope| {
            let helpers: Vec<_> =
                (1..threads).filter_map(|_| thread::Builder::new().spawn_scoped(scope, help).ok()).collect();
            let mut results = drain();
            // Only this thread may ask the watcher, so it keeps asking while it waits.
            while finished.load(Relaxed) < helpers.len()
                && !helpers.iter().all(|helper| helper.is_finished())
                && !self.is_stopped()
            {
                thread::park_timeout(WATCH_INTERVAL);
            }
            for helper in helpers {
                results.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            results
        });
        results.sort_rising(|(index, _)| *index as f64);
        results.into_iter().map(|(_, result)| result).collect()
    }
}

impl Default for Workers<'_> {
    fn default() -> Self {
        Self::new(1, None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_come_in_order_though_jobs_end_out_of_it() {
        let second_done = AtomicBool::new(false);
        let job = |index: usize| {
            // The thread with the first job waits for another to finish the second.
            let start = std::time::Instant::now();
            while index == 0 && !second_done.load(Relaxed) {
                assert!(start.elapsed().as_secs() < 60, "no other thread took a job");
                thread::yield_now();
            }
            second_done.store(true, Relaxed);
            index * index
        };
        let found = Workers::new(3, None).map(40, 100 * WORTH_A_THREAD, job);
        assert_eq!(found, (0..40).map(|index| index * index).collect::<Vec<_>>());
    }

    #[test]
    fn only_the_calling_thread_asks_the_watcher_and_all_obey_it() {
        let watcher = |steps: usize| steps == 0;
        let workers = Workers::new(2, Some(&watcher));
        let is_stopped_elsewhere = || thread::scope(|scope| scope.spawn(|| workers.is_stopped()).join().unwrap());
        assert!(!workers.is_stopped());
        workers.count_step();
        assert!(!is_stopped_elsewhere());
        assert!(workers.is_stopped());
        assert!(is_stopped_elsewhere());
    }
}
