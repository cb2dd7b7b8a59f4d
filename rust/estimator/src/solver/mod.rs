//! The one estimator: it solves Σ instrument × residual = 0.
//!
//! Open and closed loop, noise models, channels and records differ only in the [`Problem`] it is given.

mod accept;
mod budget;
mod corners;
pub mod covariance;
pub mod evaluation;
pub mod innovation;
pub mod iterate;
mod jacobian;
pub mod moments;
pub mod normal;
mod projection;
mod sandwich;
pub mod step;
pub mod stop;
#[cfg(test)]
mod tests;
mod trust;

pub use budget::Budget;
pub use jacobian::Jacobian;

use crate::data::Wire;
use crate::model::Model;
use crate::model::Shapes;
use crate::source::Weights;
use crate::source::basis::Basis;
use crate::source::{Extras, Instrument, Source};
use arivc_numerics::filter::controller::DiscreteController;
use arivc_numerics::workers::Workers;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// How far poles may go. A stop on one of these limits is convergence.
#[derive(Clone, Copy, Debug)]
pub struct PoleLimits {
    pub slowest: f64,
    pub fastest: f64,
    /// The smallest difference in frequency that the data resolve.
    pub resolution: f64,
    pub stable: bool,
}

/// The closed loop, where there is one.
#[derive(Clone, Copy)]
pub struct Feedback<'a> {
    pub controller: Option<&'a DiscreteController>,
    /// For each source, the instrument that needs no model, made when first needed.
    pub model_free: &'a [OnceLock<Instrument>],
}

/// Everything about a fit that the iteration does not change. A *track* is one measured signal of one source.
#[derive(Clone)]
pub struct Problem<'a> {
    pub sources: &'a [Source<'a>],
    /// For each track, source by source.
    pub wires: Arc<[Wire]>,
    /// For each track.
    pub weights: Vec<Weights>,
    pub extras: Extras,
    /// The delay that the start of each record makes room for.
    pub reserve: f64,
    pub feedback: Option<Feedback<'a>>,
    /// The paper's regressor and update, with no safeguard.
    pub plain: bool,
    pub limits: PoleLimits,
    pub budget: &'a Budget,
    pub workers: &'a Workers<'a>,
}

/// A model, with the unknowns that belong to each track.
#[derive(Clone, Debug)]
pub struct Estimate {
    pub model: Model,
    /// The weights of [`Basis::nuisance`], for each track.
    pub nuisance: Vec<Vec<f64>>,
    /// One over the variance of each track's weighted residual.
    pub precision: Vec<f64>,
}

impl Estimate {
    /// See [`Model::shaped`].
    pub fn shaped(self, shapes: Shapes) -> Self {
        Self { model: self.model.shaped(shapes), ..self }
    }

    fn jacobian<'a>(&'a self, problem: &'a Problem, bases: &'a [Basis], track: usize) -> Jacobian<'a> {
        let wire = &problem.wires[track];
        Jacobian { model: &self.model, basis: &bases[wire.source], wire, nuisance: &self.nuisance[track] }
    }
}

impl From<Model> for Estimate {
    fn from(model: Model) -> Self {
        Self { model, nuisance: Vec::new(), precision: Vec::new() }
    }
}

impl Problem<'_> {
    pub fn tracks(&self) -> usize {
        self.wires.len()
    }

    /// The source of a track, and its place among that source's signals.
    pub fn track(&self, track: usize) -> (usize, usize) {
        (self.wires[track].source, self.wires[track].channel)
    }

    pub fn tracks_of(&self, source: usize) -> Range<usize> {
        let first = self.wires.partition_point(|wire| wire.source < source);
        first..first + self.sources[source].channels()
    }

    /// The rows of all tracks together.
    pub fn rows(&self) -> usize {
        self.sources.iter().map(|source| source.channels() * source.rows()).sum()
    }

    /// Whether every source is a frequency response with several paths.
    pub fn has_only_matrices(&self) -> bool {
        self.sources.iter().all(|source| source.matrix().is_some())
    }

    /// Whether the instrument is the Jacobian, so that the steps are Gauss-Newton steps on a cost.
    pub fn is_least_squares(&self) -> bool {
        self.feedback.is_none() && !self.plain
    }

    /// This problem with the input as its own instrument and all safeguards on.
    pub fn least_squares(&self) -> Self {
        Self { feedback: None, plain: false, ..self.clone() }
    }

    pub fn unweighted(&self) -> Self {
        Self { weights: vec![Weights::default(); self.tracks()], ..self.clone() }
    }

    /// How many nuisance values the tracks have.
    pub fn extra_values(&self, model: &Model) -> usize {
        let bases = self.bases(model);
        bases.iter().zip(self.sources).map(|(basis, source)| source.channels() * basis.nuisance().count()).sum()
    }

    fn bases(&self, model: &Model) -> Vec<Basis> {
        self.sources.iter().map(|source| source.basis(model, self.extras, self.reserve)).collect()
    }
}
