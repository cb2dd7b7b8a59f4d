//! The one estimator: it solves Σ instrument × residual = 0.
//!
//! Open and closed loop, noise models, channels and records differ only in the [`Problem`] it is given.

mod accept;
mod budget;
mod columns;
mod corners;
pub mod covariance;
pub mod evaluation;
pub mod iterate;
mod linear;
pub mod normal;
pub mod step;
pub mod stop;
#[cfg(test)]
mod tests;
mod trust;

pub use budget::Budget;

use crate::data::Controller;
use crate::error::Result;
use crate::model::Model;
use crate::options::Shapes;
use crate::source::basis::Basis;
use crate::source::{Extras, Instrument, Moments, Pass, Residual, Source, Sums, feedback};
use crate::weighting::Weights;
use crate::workers::Workers;
use std::borrow::Cow;
use std::sync::OnceLock;

/// A pass with sums is about this many times the work of one that only filters.
const SUMS_OVER_FILTERS: usize = 4;

/// How far poles may go. A stop on one of these limits is convergence.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub slowest: f64,
    pub fastest: f64,
    /// The smallest difference in frequency that the data resolve.
    pub resolution: f64,
    pub stable: bool,
}

/// The closed loop, where there is one.
#[derive(Clone, Copy)]
pub struct Feedback<'a> {
    pub controller: Option<&'a Controller>,
    /// For each source, the instrument that needs no model, made when first needed.
    pub model_free: &'a [OnceLock<Instrument>],
}

/// Everything about a fit that the iteration does not change. A *track* is one output of one source.
#[derive(Clone)]
pub struct Problem<'a> {
    pub sources: &'a [Source<'a>],
    pub outputs: usize,
    /// For each track.
    pub weights: Vec<Weights>,
    pub extras: Extras,
    /// The delay that the start of each record makes room for.
    pub reserve: f64,
    pub feedback: Option<Feedback<'a>>,
    /// The paper's regressor and update, with no safeguard.
    pub plain: bool,
    pub limits: Limits,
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
}

impl From<Model> for Estimate {
    fn from(model: Model) -> Self {
        Self { model, nuisance: Vec::new(), precision: Vec::new() }
    }
}

impl Problem<'_> {
    pub fn tracks(&self) -> usize {
        self.sources.len() * self.outputs
    }

    /// The source and the output of a track.
    pub fn track(&self, track: usize) -> (usize, usize) {
        (track / self.outputs, track % self.outputs)
    }

    /// Whether the instrument is the gradient, so that a cost is minimised.
    pub fn is_least_squares(&self) -> bool {
        self.feedback.is_none() && !self.plain
    }

    /// The same data with the input as its own instrument and all safeguards on.
    pub fn least_squares(&self) -> Self {
        Self { feedback: None, plain: false, ..self.clone() }
    }

    pub fn unweighted(&self) -> Self {
        Self { weights: vec![Weights::default(); self.tracks()], ..self.clone() }
    }

    /// How many values the tracks have beside the plant.
    pub fn extra_values(&self, model: &Model) -> usize {
        self.outputs * self.bases(model).iter().map(|basis| basis.nuisance().count()).sum::<usize>()
    }

    fn bases(&self, model: &Model) -> Vec<Basis> {
        self.sources.iter().map(|source| source.basis(model, self.extras, self.reserve)).collect()
    }

    fn instrument(&self, source: usize, model: &Model) -> Option<Cow<'_, Instrument>> {
        let (Feedback { controller, model_free }, data) = (self.feedback?, &self.sources[source]);
        if !data.is_closed() {
            return None;
        }
        Some(match controller.and_then(|controller| feedback::from_controller(data, model, controller)) {
            Some(instrument) => Cow::Owned(instrument),
            None => Cow::Borrowed(model_free[source].get_or_init(|| feedback::from_excitation(data))),
        })
    }

    /// Calls `job` with a pass for each track.
    fn with_passes<T>(&self, estimate: &Estimate, bases: &[Basis], sums: Sums, job: impl FnOnce(&[Pass]) -> T) -> T {
        let model = &estimate.model;
        let work = self.work(bases) * usize::from(self.feedback.is_some());
        let instruments = self.workers.map(self.sources.len(), work, |source| self.instrument(source, model));
        let response = |track: usize| {
            let (source, output) = self.track(track);
            bases[source].output(model, output, estimate.nuisance.get(track).map_or(&[], |values| &values[..]))
        };
        let responses: Vec<_> = (0..self.tracks()).map(response).collect();
        let pass = |track: usize| {
            let (source, output) = self.track(track);
            Pass {
                model,
                basis: &bases[source],
                output,
                response: &responses[track],
                weights: &self.weights[track],
                instrument: instruments[source].as_deref(),
                reserve: self.reserve,
                sums: if let Sums::Filling(colours) = sums { Sums::Filling(&colours[track..]) } else { sums },
                workers: self.workers,
            }
        };
        job(&(0..self.tracks()).map(pass).collect::<Vec<_>>())
    }

    /// The rough number of multiplications in one pass over everything.
    fn work(&self, bases: &[Basis]) -> usize {
        let each = |(source, basis): (&Source, &Basis)| {
            // Each pair of panels takes 16 products, of which half are needed; a panel's filter takes about 64.
            source.rows() * 8 * basis.panels() * (basis.panels() + 8)
        };
        self.outputs * self.sources.iter().zip(bases).map(each).sum::<usize>()
    }

    /// The sums that give the equations.
    fn full_sums(&self) -> Sums<'static> {
        if self.plain { Sums::Literal } else { Sums::Gradient }
    }

    /// The sums of each track.
    fn moments(&self, estimate: &Estimate, bases: &[Basis], sums: Sums) -> Result<Vec<Moments>> {
        self.workers.check()?;
        self.budget.count_pass();
        self.with_passes(estimate, bases, sums, |passes| {
            let source = |track: usize| &self.sources[self.track(track).0];
            let chunks =
                |track: usize| source(track).chunks(&passes[track]).into_iter().map(move |range| (track, range));
            let jobs: Vec<_> = (0..self.tracks()).flat_map(chunks).collect();
            let parts = self.workers.map(jobs.len(), self.work(bases), |job| {
                let (track, range) = jobs[job].clone();
                self.workers.check()?;
                source(track).moments(&passes[track], range)
            });
            let mut totals: Vec<Moments> = Vec::with_capacity(self.tracks());
            for ((track, _), part) in jobs.iter().zip(parts) {
                match (totals.get_mut(*track), part?) {
                    (Some(total), part) => {
                        total.products += part.products;
                        total.count += part.count;
                    }
                    (None, part) => totals.push(part),
                }
            }
            Ok(totals)
        })
    }

    /// Each track's residual: on all lines, or on the first `most` samples.
    pub fn residuals(&self, estimate: &Estimate, most: usize) -> Result<Vec<Residual>> {
        let estimate = Estimate { model: estimate.model.frozen(), ..estimate.clone() };
        let bases = self.bases(&estimate.model);
        Self { feedback: None, ..self.clone() }.with_passes(&estimate, &bases, Sums::Residual, |passes| {
            let residual = |track: usize| self.sources[self.track(track).0].residual(&passes[track], most);
            self.workers.map(self.tracks(), self.work(&bases) / SUMS_OVER_FILTERS, residual).into_iter().collect()
        })
    }
}
