//! The one estimator: it solves Σ instrument × residual = 0.
//!
//! Open and closed loop, noise models, channels and records differ only in the [`Problem`] it is given.

mod columns;
pub mod covariance;
pub mod evaluation;
pub mod iterate;
pub mod normal;
pub mod step;
#[cfg(test)]
mod tests;

use crate::data::Controller;
use crate::error::Result;
use crate::model::{Model, Slot, Value};
use crate::options::Shapes;
use crate::source::basis::Basis;
use crate::source::{Extras, Instrument, Moments, Pass, Residual, Source, Weights, feedback};
use crate::workers::Workers;
use std::borrow::Cow;
use std::sync::OnceLock;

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
    pub nuisance: Extras,
    /// The delay that the start of each record makes room for.
    pub reserve: f64,
    pub feedback: Option<Feedback<'a>>,
    /// The paper's regressor and update, with no safeguard.
    pub plain: bool,
    pub limits: Limits,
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

/// Names one estimated value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unknown {
    Term(usize, Slot),
    Delay,
}

impl Unknown {
    pub fn of(self, model: &Model) -> &Value {
        match self {
            Self::Term(term, slot) => model.terms[term].value(slot),
            Self::Delay => &model.delay,
        }
    }

    pub fn of_mut(self, model: &mut Model) -> &mut Value {
        match self {
            Self::Term(term, slot) => model.terms[term].value_mut(slot),
            Self::Delay => &mut model.delay,
        }
    }
}

/// The estimated values, in the blocks that the normal equations are solved by.
#[derive(Clone, Debug)]
pub struct Unknowns {
    /// For each output, the gains that it alone depends on, linearly and without bounds.
    pub own: Vec<Vec<Unknown>>,
    pub shared: Vec<Unknown>,
}

impl Unknowns {
    pub fn new(model: &Model) -> Self {
        let (mut own, mut shared) = (vec![Vec::new(); model.outputs], Vec::new());
        for (index, term) in model.terms.iter().enumerate() {
            let slots =
                (0..term.den.len()).map(Slot::Den).chain((0..term.participation.len()).map(Slot::Participation));
            for slot in slots.chain((0..term.gains.len()).map(Slot::Gain)).filter(|&slot| !term.value(slot).is_fixed())
            {
                match slot {
                    Slot::Gain(k) if !term.gains[k].is_bounded() => {
                        own[k * model.outputs / term.gains.len()].push(Unknown::Term(index, slot))
                    }
                    _ => shared.push(Unknown::Term(index, slot)),
                }
            }
        }
        shared.extend((!model.delay.is_fixed()).then_some(Unknown::Delay));
        Self { own, shared }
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

    fn bases(&self, model: &Model) -> Vec<Basis> {
        self.sources.iter().map(|source| source.basis(model, self.nuisance, self.reserve)).collect()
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
    fn with_passes<T>(&self, estimate: &Estimate, bases: &[Basis], job: impl FnOnce(&[Pass]) -> T) -> T {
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
                literal: self.plain,
                brief: false,
                workers: self.workers,
            }
        };
        job(&(0..self.tracks()).map(pass).collect::<Vec<_>>())
    }

    /// The rough number of multiplications in one pass over everything.
    fn work(&self, bases: &[Basis]) -> usize {
        let each = |(source, basis): (&Source, &Basis)| source.rows() * 8 * basis.panels() * (basis.panels() + 8);
        self.outputs * self.sources.iter().zip(bases).map(each).sum::<usize>()
    }

    /// The sums of each track; with `colours`, those of the covariance's filling; with `brief`, the residual's alone.
    fn moments(
        &self,
        estimate: &Estimate,
        bases: &[Basis],
        colours: Option<&[Weights]>,
        brief: bool,
    ) -> Result<Vec<Moments>> {
        self.workers.check()?;
        self.with_passes(estimate, bases, |passes| {
            let source = |track: usize| &self.sources[self.track(track).0];
            let chunks =
                |track: usize| source(track).chunks(&passes[track]).into_iter().map(move |range| (track, range));
            let jobs: Vec<_> = (0..self.tracks()).flat_map(chunks).collect();
            let parts = self.workers.map(jobs.len(), self.work(bases), |job| {
                let (track, range) = jobs[job].clone();
                self.workers.check()?;
                source(track).moments(
                    &Pass { brief, literal: self.plain && !brief, ..passes[track] },
                    range,
                    colours.map(|colours| &colours[track]),
                )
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
        Self { feedback: None, ..self.unweighted() }.with_passes(&estimate, &bases, |passes| {
            let residual = |track: usize| self.sources[self.track(track).0].residual(&passes[track], most);
            self.workers.map(self.tracks(), self.work(&bases) / 4, residual).into_iter().collect()
        })
    }
}
