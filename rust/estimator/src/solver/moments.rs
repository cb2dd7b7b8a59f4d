//! A pass over all tracks. Those of one source are filtered together, and those with the same weights share their sums.

use super::{Estimate, Feedback, Problem};
use crate::error::{Result, check_interrupt};
use crate::model::Model;
use crate::source::basis::{Basis, Route};
use crate::source::{Instrument, Moments, Pass, Residual, Source, Sums, feedback};
use arivc_numerics::math::Matrix;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

/// A track that needs its own matrix is about this many times the work of one that only sums its residual.
const MATRIX_OVER_RESIDUAL: usize = 24;
/// The work that shares one run of the filters, in residuals. The filters then take a tenth of the time or less, the
/// sums stay in the cache, and many tracks still feed several threads.
const BATCH: usize = 128;

/// The sums of one batch are at most this many, or those of one track: half of a second-level cache.
const CACHED_SUMS: usize = 1 << 16;

/// What the equations of one track are made from.
#[derive(Clone, Debug)]
pub struct TrackSums {
    /// Σ instrument columns × regressor columns. Tracks and evaluations share it, so its residual may be another's.
    pub products: Arc<Matrix>,
    /// The residual's column.
    residual: usize,
    /// Σ instrument columns × this track's residual, from which the right-hand side is made.
    pub with_residual: Vec<f64>,
    /// Σ this track's residual × regressor columns.
    pub of_residual: Vec<f64>,
    /// The number of real numbers that were measured.
    pub count: f64,
}

impl TrackSums {
    /// From the sums of all columns.
    pub fn new(Moments { products, count }: Moments, residual: usize) -> Self {
        let with_residual = products.column(residual).iter().copied().collect();
        let of_residual = products.row(residual).iter().copied().collect();
        Self { products: Arc::new(products), residual, with_residual, of_residual, count }
    }

    /// These sums with the matrix kept, and those of another residual.
    fn with_other_residual(&self, Moments { products, count }: Moments) -> Self {
        let with_residual: Vec<_> = products.data.into();
        let (products, residual) = (self.products.clone(), self.residual);
        Self { products, residual, of_residual: with_residual.clone(), with_residual, count }
    }

    /// The sums with one column of the regressor. The residual's own row among them does not count.
    pub fn column(&self, index: usize) -> &[f64] {
        let width = self.with_residual.len();
        if index == self.residual { &self.with_residual } else { &self.products.as_slice()[index * width..][..width] }
    }

    /// The sums among the other columns.
    pub fn without_residual(&self) -> Matrix {
        let mut products = Matrix::clone(&self.products);
        products.row_mut(self.residual).fill(0.0);
        products.column_mut(self.residual).fill(0.0);
        products
    }

    /// The energy of the weighted residual.
    pub fn energy(&self) -> f64 {
        self.with_residual[self.residual].max(0.0)
    }

    pub fn is_finite(&self) -> bool {
        self.with_residual
            .iter()
            .chain(self.products.as_slice().iter().step_by(self.with_residual.len() + 1))
            .sum::<f64>()
            .is_finite()
    }
}

/// Runs of tracks that are filtered together. `sources` has each one's source.
fn batches(problem: &Problem, sources: &[usize], passes: &[Pass]) -> Vec<Range<usize>> {
    let (mut batches, mut load) = (Vec::<Range<usize>>::new(), 0);
    for (k, pass) in passes.iter().enumerate() {
        let own = match pass.sums {
            _ if problem.sources[sources[k]].needs_own_columns(pass.output) => BATCH,
            Sums::Residual => 1,
            _ => MATRIX_OVER_RESIDUAL.max(BATCH * (4 * pass.basis.panels()).pow(2) / CACHED_SUMS),
        };
        let alike =
            k > 0 && sources[k - 1] == sources[k] && passes[k - 1].route.is_delayed_like(pass.route, pass.model);
        match batches.last_mut().filter(|_| load + own <= BATCH && alike) {
            Some(batch) => (batch.end, load) = (k + 1, load + own),
            None => {
                batches.push(k..k + 1);
                load = own;
            }
        }
    }
    batches
}

impl Problem<'_> {
    fn instrument(&self, source: usize, estimate: &Estimate) -> Option<Cow<'_, Instrument>> {
        let (Feedback { controller, model_free }, data) = (self.feedback?, &self.sources[source]);
        if !data.is_closed() {
            return None;
        }
        Some(match controller.and_then(|controller| feedback::from_controller(data, &estimate.model, controller)) {
            Some(instrument) => Cow::Owned(instrument),
            None => Cow::Borrowed(model_free[source].get_or_init(|| feedback::from_excitation(data))),
        })
    }

    /// The rough number of multiplications in some passes.
    fn work(&self, sources: &[usize], passes: &[Pass]) -> usize {
        let each = |(&source, pass): (&usize, &Pass)| {
            // Each pair of panels takes 16 products, of which half are needed; a panel's filter takes about 64.
            let panels = pass.basis.panels();
            self.sources[source].rows()
                * 8
                * panels
                * (if matches!(pass.sums, Sums::Residual) { 0 } else { panels } + 8)
        };
        sources.iter().zip(passes).map(each).sum()
    }

    /// Calls `job` with the source and the pass of each of `tracks`, which rise, and for which `sums` says what to sum.
    fn with_passes<'s, T>(
        &self,
        estimate: &Estimate,
        bases: &[Basis],
        tracks: &[usize],
        sums: impl Fn(usize) -> Sums<'s>,
        job: impl FnOnce(&[usize], &[Pass]) -> T,
    ) -> T {
        let loop_work = |(source, basis): (&Source, &Basis)| source.rows() * 64 * basis.panels();
        let work = self.feedback.map_or(0, |_| self.sources.iter().zip(bases).map(loop_work).sum());
        let instruments = self.workers.map(self.sources.len(), work, |source| self.instrument(source, estimate));
        let response = |&track: &usize| {
            let (wire, nuisance) = (&self.wires[track], estimate.nuisance.get(track));
            bases[wire.source].output(&estimate.model, wire, nuisance.map_or(&[], |values| &values[..]))
        };
        let responses: Vec<_> = tracks.iter().map(response).collect();
        let pass = |(k, &track): (usize, &usize)| {
            let (source, output) = self.track(track);
            Pass {
                model: &estimate.model,
                basis: &bases[source],
                output,
                route: (&self.wires[track]).into(),
                response: &responses[k],
                weights: &self.weights[track],
                instrument: instruments[source].as_deref(),
                reserve: self.reserve,
                sums: sums(track),
                workers: self.workers,
            }
        };
        let sources: Vec<_> = tracks.iter().map(|&track| self.wires[track].source).collect();
        job(&sources, &tracks.iter().enumerate().map(pass).collect::<Vec<_>>())
    }

    /// What `sums` asks of each of `tracks`.
    pub(super) fn moments<'s>(
        &self,
        estimate: &Estimate,
        bases: &[Basis],
        tracks: &[usize],
        sums: impl Fn(usize) -> Sums<'s>,
    ) -> Result<Vec<Moments>> {
        check_interrupt(self.workers)?;
        self.with_passes(estimate, bases, tracks, sums, |sources, passes| {
            let chunks = |batch: Range<usize>| {
                let chunks = self.sources[sources[batch.start]].chunks(&passes[batch.clone()]);
                chunks.into_iter().map(move |rows| (batch.clone(), rows))
            };
            let jobs: Vec<_> = batches(self, sources, passes).into_iter().flat_map(chunks).collect();
            let parts = self.workers.map(jobs.len(), self.work(sources, passes), |job| {
                let (batch, rows) = jobs[job].clone();
                check_interrupt(self.workers)?;
                self.sources[sources[batch.start]].moments(&passes[batch], rows)
            });
            let mut totals: Vec<Moments> = Vec::with_capacity(tracks.len());
            for ((batch, _), parts) in jobs.iter().zip(parts) {
                for (k, part) in batch.clone().zip(parts?) {
                    match totals.get_mut(k) {
                        Some(total) => {
                            total.products += part.products;
                            total.count += part.count;
                        }
                        None => totals.push(part),
                    }
                }
            }
            Ok(totals)
        })
    }

    /// Whether a track has the matrix of the one before it.
    fn shares_sums(&self, track: usize, model: &Model) -> bool {
        let Some(before) = track.checked_sub(1).filter(|_| self.is_least_squares()) else { return false };
        let ((source, output), weights) = (self.track(track), &self.weights[track]);
        self.wires[before].source == source
            && Route::from(&self.wires[before]).is_delayed_like((&self.wires[track]).into(), model)
            && self.sources[source].weighs_alike([output - 1, output], [&self.weights[before], weights])
    }

    /// The sums that give the equations. With `kept` sums only the residual's are taken anew.
    pub(super) fn sums(
        &self,
        estimate: &Estimate,
        bases: &[Basis],
        kept: Option<&[TrackSums]>,
    ) -> Result<Vec<TrackSums>> {
        self.budget.count_pass();
        let tracks: Vec<_> = (0..self.tracks()).collect();
        let fresh: Vec<_> =
            tracks.iter().map(|&track| kept.is_none() && !self.shares_sums(track, &estimate.model)).collect();
        let full = if self.plain { Sums::PaperRegressor } else { Sums::GaussNewton };
        let moments =
            self.moments(estimate, bases, &tracks, |track| if fresh[track] { full } else { Sums::Residual })?;
        let mut sums: Vec<TrackSums> = Vec::with_capacity(tracks.len());
        for (track, moments) in moments.into_iter().enumerate() {
            sums.push(match kept {
                _ if fresh[track] => TrackSums::new(moments, bases[self.wires[track].source].residual()),
                Some(kept) => kept[track].with_other_residual(moments),
                None => sums[track - 1].with_other_residual(moments),
            });
        }
        Ok(sums)
    }

    /// Each track's residual: on all lines, or on the first `most` samples.
    pub fn residuals(&self, estimate: &Estimate, most: usize) -> Result<Vec<Residual>> {
        let estimate = Estimate { model: estimate.model.frozen(), ..estimate.clone() };
        let (bases, tracks) = (self.bases(&estimate.model), (0..self.tracks()).collect::<Vec<_>>());
        let open = Self { feedback: None, ..self.clone() };
        open.with_passes(
            &estimate,
            &bases,
            &tracks,
            |_| Sums::Residual,
            |sources, passes| {
                let batches = batches(self, sources, passes);
                let residuals =
                    |k: usize| self.sources[sources[batches[k].start]].residuals(&passes[batches[k].clone()], most);
                let parts: Result<Vec<_>> =
                    self.workers.map(batches.len(), self.work(sources, passes), residuals).into_iter().collect();
                Ok(parts?.into_iter().flatten().collect())
            },
        )
    }
}
