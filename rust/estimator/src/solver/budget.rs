//! The one limit on the work of a call.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// The passes over sketches and data that each allowed step brings with it. A search that finds twenty modes takes a
/// few thousand; with the default of 300 steps, only one that has lost its way comes to the limit.
const PASSES_FOR_EACH_STEP: usize = 40;
/// However few steps are allowed, the search gets the passes of this many, since a small `max_iter` asks for few
/// steps from a good start and not for a poor start.
const LEAST_SEARCH: usize = 300;
/// One part in this many of the steps is kept for the convergence of whatever is chosen.
const RESERVE: usize = 3;

/// What is left of `max_iter`: steps on the whole data, and passes for the searches.
#[derive(Debug)]
pub struct Budget {
    max_iter: usize,
    steps: AtomicUsize,
    passes: AtomicUsize,
    released: AtomicBool,
}

impl Budget {
    pub fn new(max_iter: usize) -> Self {
        Self { max_iter, steps: AtomicUsize::new(0), passes: AtomicUsize::new(0), released: AtomicBool::new(false) }
    }

    pub(super) fn count_pass(&self) {
        self.passes.fetch_add(1, Relaxed);
    }

    /// Counts steps on the whole data.
    pub fn spend(&self, steps: usize) {
        self.steps.fetch_add(steps, Relaxed);
    }

    /// The steps that are left.
    pub fn steps(&self) -> usize {
        self.max_iter.saturating_sub(self.steps.load(Relaxed))
    }

    /// The steps that are left for trying hypotheses.
    pub fn trial_steps(&self) -> usize {
        self.steps().saturating_sub(self.max_iter.div_ceil(if self.released.load(Relaxed) {
            2 * RESERVE
        } else {
            RESERVE
        }))
    }

    /// Frees half of the kept steps, and the passes of one small search, for a last trial.
    pub fn release(&self) {
        /// A search that finds a few terms takes a few hundred.
        const SMALL_SEARCH: usize = 2000;
        self.released.store(true, Relaxed);
        self.passes.fetch_min(self.most_passes() - SMALL_SEARCH, Relaxed);
    }

    fn most_passes(&self) -> usize {
        self.max_iter.max(LEAST_SEARCH).saturating_mul(PASSES_FOR_EACH_STEP)
    }

    /// Whether a search must make do with what it has found.
    pub fn stops_search(&self) -> bool {
        self.passes.load(Relaxed) >= self.most_passes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trials_leave_steps_to_converge_in() {
        let budget = Budget::new(30);
        budget.spend(budget.trial_steps());
        assert_eq!((budget.trial_steps(), budget.steps()), (0, 10));
        budget.release();
        assert_eq!(budget.trial_steps(), 5);
        assert_eq!((Budget::new(1).trial_steps(), Budget::new(1).steps()), (0, 1));
    }
}
