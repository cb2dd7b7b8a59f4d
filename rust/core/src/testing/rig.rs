//! Simulated records with a sample time of one, and fits of them.

use super::normal;
use crate::data::{Clock, Dataset, Hold, Record};
use crate::estimator::{Budget, Problem};
use crate::model::{Form, Model, Term, Value};
use crate::options::Options;
use crate::records::Records;
use crate::select::{Candidate, Case, Task, decide};
use crate::source::{Extras, Source};
use crate::weighting::Weighting;
use crate::{Fault, Fit, Workers, fit, simulate};

/// A model of one channel without a delay, from terms and their gains.
pub fn siso(terms: impl IntoIterator<Item = (Term, f64)>) -> Model {
    let terms = terms.into_iter().map(|(term, gain)| Term { gains: vec![Value::start(gain)], ..term }).collect();
    Model::new(terms, Value::fixed(0.0), 1, 1)
}

/// A model of two by two channels with every kind of unknown.
pub fn every_kind_of_term() -> Model {
    let values = |count: usize, seed: u64| normal(seed, count).into_iter().map(Value::start).collect::<Vec<_>>();
    let free = |term: Term, seed: u64| Term { gains: values(4 * term.powers.len(), seed), ..term };
    let shaped = |term: Term, seed: u64| Term {
        gains: values(2 * term.powers.len(), seed),
        participation: values(2 * term.powers.len(), 10 * seed),
        ..term
    };
    let terms = vec![
        free(Term::new(Form::Resonance, &[0.9, 0.05], 0, &[2]), 1),
        free(Term::lag(7.0), 2),
        free(Term::new(Form::Polynomial, &[3.0], 1, &[0, 1]), 3),
        free(Term::new(Form::Polynomial, &[4.0, 6.0, 4.0, 1.0], 0, &[0, 1, 3]), 4),
        shaped(Term::new(Form::Resonance, &[0.3, 0.1], 0, &[0, 1]), 5),
        shaped(Term::new(Form::Resonance, &[1.7, 1.0], 0, &[1]), 6),
    ];
    Model::new(terms, Value::start(1.37), 2, 2)
}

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
        let clean =
            simulate(model, &[u[..].into()], Clock::Even(1.0), Hold::Zero, &Workers::default()).unwrap().remove(0);
        let errors = normal(99, u.len());
        Self { u, y: clean, options: Options::default() }.adding(|k| noise * errors[k])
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

    /// Calls `job` with the least-squares problem on the samples, from rest.
    pub fn with_problem<T>(&self, job: impl FnOnce(&Problem) -> T) -> T {
        self.with_records(|records| {
            let sources: Vec<_> = records.samples.iter().flatten().cloned().map(Source::Samples).collect();
            job(&records.problem(&sources, Extras::default(), 0.0))
        })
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
