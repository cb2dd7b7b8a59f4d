//! How far a fit can be trusted: its covariance, what the data say of each term, and the tests of its residual.

pub mod columns;
pub mod culprit;
mod experiment;
mod misfit;
mod probes;
mod residual;
mod statistics;
pub mod trace;

pub use experiment::{input_noise, mirrors_a_controller};
pub use misfit::{Cause, Misfit, variance_factor};
pub use residual::{Diagnosis, SUSPICIOUS, fast_length};

use crate::records::Records;
use arivc_estimator::error::Result;
use arivc_estimator::model::{Model, Slot, Unknown, Value};
use arivc_estimator::solver::Problem;
use arivc_estimator::solver::covariance::Covariance;
use arivc_estimator::solver::evaluation::Evaluation;
use arivc_estimator::solver::innovation::Innovation;
use arivc_estimator::solver::step::pole_limits;
use arivc_numerics::math::{chi_square_limit, lowest};

/// Chance exceeds this many deviations about once in a thousand times.
const SIGNIFICANT: f64 = 3.0;
/// A value within this share of a bound has stopped on it, at the usual tolerance.
const ON_BOUND: f64 = 1e-6;

/// What the data say of one term.
#[derive(Clone, Copy, Debug, Default)]
pub struct Support {
    /// The χ² statistic against its free gains all being zero, and how many those are.
    pub significance: (f64, usize),
    /// Whether a value stopped on one of its bounds, or on a limit of the poles.
    pub on_bound: bool,
    /// Whether the other terms can stand in for one of its values entirely.
    pub undetermined: bool,
}

impl Support {
    fn new(problem: &Problem, model: &Model, index: usize, covariance: &Covariance) -> Self {
        let term = &model.terms[index];
        let stopped = |value: &Value, limits: &[f64]| {
            let near = |bound: &f64| (value.value / bound - 1.0).abs() < ON_BOUND || value.value == *bound;
            !value.is_fixed() && [value.low, value.high].iter().chain(limits).any(near)
        };
        let limits = |k: usize| <[f64; 2]>::from(pole_limits(term, k, &problem.limits));
        let own_gain = |unknown| matches!(unknown, Unknown::Term(term, Slot::Gain(_)) if term == index);
        Self {
            significance: covariance.significance(model, own_gain),
            on_bound: term.den.iter().enumerate().any(|(k, value)| stopped(value, &limits(k)))
                || term.gains.iter().any(|gain| stopped(gain, &[])),
            undetermined: covariance.undetermined.iter().any(|u| matches!(u, Unknown::Term(term, _) if *term == index)),
        }
    }

    /// Whether the gains differ from zero by more than chance gives.
    pub fn is_significant(&self) -> bool {
        let (statistic, count) = self.significance;
        count == 0 || statistic > chi_square_limit(count as f64, SIGNIFICANT)
    }

    fn is_sound(&self) -> bool {
        self.is_significant() && !self.undetermined
    }
}

pub struct Errors {
    pub covariance: Covariance,
    /// For each term.
    pub support: Vec<Support>,
    pub diagnosis: Diagnosis,
}

impl Errors {
    pub fn new(records: &Records, problem: &Problem, at: &Evaluation) -> Result<Self> {
        let residuals = problem.noise_residuals(&at.estimate)?;
        let innovations = Innovation::all(problem, at, &residuals);
        let values: Vec<_> = innovations.iter().map(|innovation| &innovation.values[..]).collect();
        let mut diagnosis = Diagnosis::new(records, problem.sources, &residuals, &values);
        if at.is_noise_free() {
            // Rounding follows the input, but is no fault of the model.
            diagnosis = Diagnosis { excited: diagnosis.excited, ..Diagnosis::default() };
        }
        // They are as large as the data, and the covariance needs the room.
        drop(residuals);
        let (covariance, model) = (Covariance::new(problem, at, &innovations)?, &at.estimate.model);
        let support = (0..model.terms.len()).map(|term| Support::new(problem, model, term, &covariance)).collect();
        Ok(Self { covariance, support, diagnosis })
    }

    /// Whether every term is significant and determined.
    pub fn is_sound(&self) -> bool {
        self.support.iter().all(Support::is_sound)
    }

    /// The least significant of the terms that are not significant, or not determined.
    pub fn weakest(&self) -> Option<usize> {
        let weak = (0..self.support.len()).filter(|&term| !self.support[term].is_sound());
        lowest(weak, |&term| self.support[term].significance.0 / self.support[term].significance.1 as f64)
    }
}
