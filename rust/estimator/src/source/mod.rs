//! Where the rows of the normal equations come from: samples in time, or lines in frequency.
//!
//! Both kinds turn a model into the same sums, so the estimator does not know which it has. Time is counted in
//! the fit's own unit, and signals are scaled to about one.

pub mod basis;
mod drive;
mod evened;
pub mod extras;
pub mod feedback;
pub mod gaps;
mod line_sums;
pub mod lines;
pub mod paper_regressor;
mod reference;
mod sample_sums;
pub mod samples;
pub mod transform;
pub mod waveform;
mod weights;
pub mod window;

use crate::error::Result;
use crate::model::{Model, distinct};
use arivc_numerics::filter::gram::Part;
use arivc_numerics::math::simd::Quad;
use arivc_numerics::math::{Complex, Matrix};
use arivc_numerics::noise::Periodogram;
use arivc_numerics::workers::Workers;
use basis::{Basis, Route};
pub use extras::Extras;
use lines::Lines;
use samples::Samples;
use std::ops::Range;
pub use weights::Weights;

/// Enough work to be worth a thread, and small enough that a long record feeds several.
const LINES_IN_A_CHUNK: usize = 1 << 14;

/// The noise-free input that the closed-loop instrument is filtered from.
#[derive(Clone, Debug)]
pub enum Instrument {
    /// `[input][sample]`.
    Samples(Vec<Vec<f64>>),
    /// `[line][input]`.
    Lines(Vec<Complex>),
}

/// One pass over one signal of one source.
#[derive(Clone, Copy)]
pub struct Pass<'a> {
    pub model: &'a Model,
    pub basis: &'a Basis,
    /// The signal's place among those of the source.
    pub output: usize,
    pub route: Route<'a>,
    /// The weight of each column in the model's output.
    pub response: &'a [Quad],
    pub weights: &'a Weights,
    /// `None` in open loop, where the input is its own instrument.
    pub instrument: Option<&'a Instrument>,
    /// The delay that the start of the record makes room for: samples that it does not reach are left out.
    pub reserve: f64,
    pub sums: Sums<'a>,
    pub workers: &'a Workers<'a>,
}

/// What a pass sums.
#[derive(Clone, Copy)]
pub enum Sums<'a> {
    /// The instrument times the Jacobian, and times the residual.
    GaussNewton,
    /// The instrument times the paper's regressor, which is filtered from each term's share of the measured output, and
    /// times the residual.
    PaperRegressor,
    /// The instrument times the residual alone.
    Residual,
    /// The instrument times itself through this spectrum of the weighted residual: the meat of the covariance's
    /// sandwich.
    Meat(&'a Weights),
}

impl<'a> Pass<'a> {
    /// The different delays of its drives, and each drive's place among them.
    fn delays(&self) -> (Vec<f64>, Vec<usize>) {
        distinct((0..self.basis.inputs).map(|drive| self.route.delay(self.model, drive)))
    }

    fn part(&self) -> Part {
        match self.sums {
            Sums::Residual => Part::Column(self.basis.residual()),
            Sums::Meat(_) => Part::Triangle,
            Sums::GaussNewton if self.instrument.is_none() => Part::Triangle,
            _ => Part::All,
        }
    }

    /// The spectrum of this track's residual, if the pass sums the meat of the sandwich.
    fn colour(&self) -> Option<&'a Weights> {
        if let Sums::Meat(colour) = self.sums { Some(colour) } else { None }
    }
}

/// Sums over a range of rows.
#[derive(Clone, Debug)]
pub struct Moments {
    /// Σ instrument columns × regressor columns; the residual is a column of both. For [`Sums::Residual`] it has that
    /// column alone.
    pub products: Matrix,
    /// The number of real numbers that were measured.
    pub count: f64,
}

/// Measured minus modelled output, not weighted.
#[derive(Clone, Debug)]
pub enum Residual {
    /// NaN where a sample was left out.
    Samples(Vec<f64>),
    Lines(Vec<Complex>),
}

impl Residual {
    /// Empty for a residual on lines.
    pub fn samples(&self) -> &[f64] {
        if let Self::Samples(values) = self { values } else { &[] }
    }

    /// Empty for a residual in samples.
    pub fn lines(&self) -> &[Complex] {
        if let Self::Lines(values) = self { values } else { &[] }
    }
}

#[derive(Clone, Debug)]
pub enum Source<'a> {
    Samples(Samples<'a>),
    Lines(Lines),
}

impl Source<'_> {
    pub fn rows(&self) -> usize {
        match self {
            Self::Samples(samples) => samples.len,
            Self::Lines(lines) => 2 * lines.len(),
        }
    }

    /// How many signals were measured.
    pub fn channels(&self) -> usize {
        match self {
            Self::Samples(samples) => samples.y.len(),
            Self::Lines(lines) => lines.outputs,
        }
    }

    /// Whether a signal's columns are not those of the others, so that it cannot be filtered together with them.
    pub fn needs_own_columns(&self, output: usize) -> bool {
        match self {
            Self::Samples(samples) => samples.waveform_columns() > 0,
            Self::Lines(lines) => !lines.waveforms.iter().all(Vec::is_empty) || !lines.missing(output).is_empty(),
        }
    }

    /// Whether two signals have the same weighted columns.
    pub fn weighs_alike(&self, outputs: [usize; 2], [a, b]: [&Weights; 2]) -> bool {
        let alike = match self {
            Self::Samples(samples) => !samples.has_gaps() && a.noise == b.noise,
            Self::Lines(lines) => lines.weighs_alike(a, b),
        };
        alike && !outputs.iter().any(|&output| self.needs_own_columns(output))
    }

    /// Whether it is lines, or samples that a transform takes nearly as they are.
    pub fn has_a_spectrum(&self) -> bool {
        !matches!(self, Self::Samples(samples) if !samples.is_nearly_whole())
    }

    /// This source with outputs of zero, whose residual is minus the model's output at every row.
    pub fn silenced(&self) -> Self {
        match self {
            Self::Samples(samples) => Self::Samples(Samples {
                y: vec![samples.u[0].silenced(); samples.y.len()],
                missing: 0.0,
                ..samples.clone()
            }),
            Self::Lines(lines) => {
                Self::Lines(Lines { y: vec![Complex::ZERO; lines.y.len()], missing: Vec::new(), ..lines.clone() })
            }
        }
    }

    /// See [`samples::Grid::is_regular`].
    pub fn is_regular(&self) -> bool {
        !matches!(self, Self::Samples(samples) if !samples.grid.is_regular())
    }

    /// Whether the source was recorded in closed loop.
    pub fn is_closed(&self) -> bool {
        match self {
            Self::Samples(samples) => samples.is_closed(),
            Self::Lines(lines) => !lines.excitation.is_empty(),
        }
    }

    pub fn basis(&self, model: &Model, extras: Extras, reserve: f64) -> Basis {
        match self {
            Self::Samples(samples) => samples.basis(model, extras),
            Self::Lines(lines) => lines.basis(model, extras, reserve),
        }
    }

    pub fn lines(&self) -> Option<&Lines> {
        if let Self::Lines(lines) = self { Some(lines) } else { None }
    }

    /// The lines of a frequency response that has several paths.
    pub fn matrix(&self) -> Option<&Lines> {
        self.lines().filter(|lines| lines.is_response() && lines.outputs > 1)
    }

    /// Ranges of rows that can be summed apart.
    pub fn chunks(&self, passes: &[Pass]) -> Vec<Range<usize>> {
        let (length, size) = match self {
            Self::Samples(samples) => {
                (samples.len, passes.iter().map(|pass| samples.chunk_length(pass)).max().unwrap_or(usize::MAX))
            }
            Self::Lines(lines) => {
                (lines.len(), if lines.missing(passes[0].output).is_empty() { LINES_IN_A_CHUNK } else { usize::MAX })
            }
        };
        let count = (length / size).max(1);
        (0..count).map(|k| k * length / count..(k + 1) * length / count).collect()
    }

    /// The sums that each of `passes` asks for, over a range of rows. They have the same delays, and share
    /// one run of the filters.
    pub fn moments(&self, passes: &[Pass], range: Range<usize>) -> Result<Vec<Moments>> {
        match self {
            Self::Samples(samples) => samples.moments(passes, range),
            Self::Lines(lines) => lines.moments(passes, range),
        }
    }

    /// The residuals of `passes` on all lines, or on the first `most` samples.
    pub fn residuals(&self, passes: &[Pass], most: usize) -> Result<Vec<Residual>> {
        Ok(match self {
            Self::Samples(samples) => samples.residuals(passes, most)?.into_iter().map(Residual::Samples).collect(),
            Self::Lines(lines) => lines.residuals(passes)?.into_iter().map(Residual::Lines).collect(),
        })
    }

    pub fn periodogram(&self, residual: &Residual, output: usize) -> Periodogram {
        match self {
            Self::Samples(_) => Periodogram::of_samples(residual.samples()),
            Self::Lines(lines) => lines.periodogram(residual.lines(), output),
        }
    }
}
