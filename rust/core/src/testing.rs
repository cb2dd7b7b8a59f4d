//! Simulated records with a sample time of one, and fits of them.

pub use arivc_estimator::testing::*;

use crate::options::Options;
use crate::records::Records;
use crate::select::{Candidate, Case, Task, decide};
use crate::{Fault, Fit, Workers, fit};
use arivc_estimator::data::{Dataset, Record};
use arivc_estimator::model::{Model, Term};
use arivc_estimator::solver::Budget;
use arivc_estimator::weighting::Weighting;

/// A unit step at sample `at`.
pub fn step(at: usize, length: usize) -> Vec<f64> {
    (0..length).map(|k| f64::from(k >= at)).collect()
}

/// One record in open loop, and the options to fit it with.
pub struct Rig {
    pub u: Vec<f64>,
    pub y: Vec<f64>,
    pub options: Options,
}

impl Rig {
    /// The response from rest, with white noise of this deviation.
    pub fn new(model: &Model, u: Vec<f64>, noise: f64) -> Self {
        Self { y: noisy_response(model, &u, noise), u, options: Options::default() }
    }

    /// A mode of unit gain under noise, with 1 % of noise.
    pub fn shaken() -> Self {
        Self::new(&siso([(Term::mode(0.02, 0.05), 1.0)]), normal(1, 4000), 0.01)
    }

    /// With each sample of the output changed.
    pub fn sensing(mut self, sensor: impl Fn(f64) -> f64) -> Self {
        self.y.iter_mut().for_each(|y| *y = sensor(*y));
        self
    }

    /// With something more in each sample of the output.
    pub fn adding(mut self, more: impl Fn(usize) -> f64) -> Self {
        self.y.iter_mut().enumerate().for_each(|(k, y)| *y += more(k));
        self
    }

    fn data(&self) -> [Dataset<'_>; 1] {
        [Dataset::Record(Record::new(&self.u, &self.y, 1.0))]
    }

    pub fn fit(&self, terms: Option<&[Term]>) -> Fit {
        fit(&self.data(), terms, &self.options, &Workers::default()).unwrap()
    }

    pub fn with_records<T>(&self, job: impl FnOnce(&Records) -> T) -> T {
        let (data, workers, budget) = (self.data(), Workers::default(), Budget::new(self.options.max_iter));
        job(&Records::new(&data, &self.options, &workers, &budget).unwrap())
    }

    /// Calls `job` as the loop calls a rule: with a case that has `task`, and the fit from `start` as the holder.
    pub fn with_holder(&self, start: &Model, task: Task, job: impl FnOnce(&Case, &Candidate)) {
        self.with_records(|records| {
            let case = |task: Task| Case { records, task, reading: Default::default(), weighting: Weighting::Auto };
            job(&case(task), &decide(&case(Task::Fit(records.units.to_own(start))), &[]).unwrap().0);
        })
    }
}

impl Fit {
    /// Whether this rule proposed anything.
    pub fn tried(&self, rule: &str) -> bool {
        self.decisions.iter().any(|decision| decision.rule == rule)
    }

    /// The sizes of the only fault that was found in a signal, beside one mode or one lag.
    pub fn only_fault(&self, fault: Fault) -> &[f64] {
        assert!(
            self.faults.len() == 1 && self.faults[0].fault == fault && self.model.terms.len() == 1,
            "{:?}",
            self.faults
        );
        &self.faults[0].sizes
    }

    /// Whether a proposal of this rule won.
    pub fn kept(&self, rule: &str) -> bool {
        self.decisions.iter().any(|decision| decision.rule == rule && decision.kept)
    }
}
