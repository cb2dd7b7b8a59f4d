//! Where the rows of the normal equations come from: samples in time, or lines in frequency.
//!
//! Both kinds turn a model into the same sums, so the estimator does not know which it has. Time is counted in
//! the fit's own unit, and signals are scaled to about one.

pub mod basis;
mod drive;
pub mod feedback;
pub mod held;
pub mod lines;
pub mod samples;
pub mod signal;
pub mod transform;

use crate::error::Result;
use crate::filter::gram::Part;
use crate::math::simd::Quad;
use crate::math::{Complex, Matrix};
use crate::model::Model;
use crate::noise::{Arma, Periodogram};
use crate::workers::Workers;
use basis::Basis;
use lines::Lines;
use samples::Samples;
use std::ops::Range;

/// Which of a record's own unknowns are estimated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extras {
    pub initial: bool,
    pub offset: bool,
}

/// How one output of one source is weighted.
#[derive(Clone, Debug, Default)]
pub struct Weights {
    /// The noise model, whose inverse is the prefilter.
    pub noise: Arma,
    /// For lines: the factor on each. Empty stands for the source's own.
    pub lines: Vec<f64>,
}

/// The noise-free input that the closed-loop instrument is filtered from.
#[derive(Clone, Debug)]
pub enum Instrument {
    /// `[input][sample]`.
    Samples(Vec<Vec<f64>>),
    /// `[line][input]`.
    Lines(Vec<Complex>),
}

/// One pass over one output of one source.
#[derive(Clone, Copy)]
pub struct Pass<'a> {
    pub model: &'a Model,
    pub basis: &'a Basis,
    pub output: usize,
    /// The weight of each column in the model's output.
    pub response: &'a [Quad],
    pub weights: &'a Weights,
    /// `None` in open loop, where the input is its own instrument.
    pub instrument: Option<&'a Instrument>,
    /// The delay that the start of the record must make room for.
    pub reserve: f64,
    /// Whether the regressor is the paper's, filtered from each term's share of the measured output.
    pub literal: bool,
    /// Whether Σ instrument × residual is all that is wanted.
    pub brief: bool,
    pub workers: &'a Workers<'a>,
}

impl Pass<'_> {
    /// The sums to take; `filling` is for the covariance, whose two sides are both the instrument.
    fn part(&self, filling: bool) -> Part {
        if self.brief {
            Part::Column(self.basis.residual())
        } else if filling || self.instrument.is_none() && !self.literal {
            Part::Triangle
        } else {
            Part::All
        }
    }
}

/// Sums over a range of rows.
#[derive(Clone, Debug)]
pub struct Moments {
    /// Σ instrument columns × regressor columns; the residual is a column of both.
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

    /// Whether the source was recorded in closed loop.
    pub fn is_closed(&self) -> bool {
        match self {
            Self::Samples(samples) => samples.is_closed(),
            Self::Lines(lines) => !lines.excitation.is_empty(),
        }
    }

    pub fn basis(&self, model: &Model, nuisance: Extras, reserve: f64) -> Basis {
        match self {
            Self::Samples(samples) => samples.basis(model, nuisance),
            Self::Lines(lines) => lines.basis(model, nuisance, reserve),
        }
    }

    /// Whether `allowed` lets the value at `index` of [`Basis::nuisance`] be estimated.
    pub fn estimates(&self, basis: &Basis, index: usize, allowed: Extras) -> bool {
        match self {
            Self::Samples(_) if index < basis.extras => allowed.offset,
            Self::Lines(lines) if index < lines.standing_extras() => true,
            _ => allowed.initial,
        }
    }

    /// Ranges of rows that can be summed apart.
    pub fn chunks(&self, pass: &Pass) -> Vec<Range<usize>> {
        let (length, size) = match self {
            Self::Samples(samples) => (samples.len, samples.chunk_length(pass)),
            Self::Lines(lines) => (lines.len(), 1 << 14),
        };
        let count = (length / size).max(1);
        (0..count).map(|k| k * length / count..(k + 1) * length / count).collect()
    }

    /// Sums instrument times regressor. With `colour`, the spectrum of the weighted residual, it sums instead the
    /// instrument times itself through that spectrum: the filling of the covariance's sandwich.
    pub fn moments(&self, pass: &Pass, range: Range<usize>, colour: Option<&Weights>) -> Result<Moments> {
        match self {
            Self::Samples(samples) => samples.moments(pass, range, colour.map(|colour| &colour.noise)),
            Self::Lines(lines) => lines.moments(pass, range, colour.map(|colour| &colour.lines[..])),
        }
    }

    /// The residual on all lines, or on the first `most` samples.
    pub fn residual(&self, pass: &Pass, most: usize) -> Result<Residual> {
        match self {
            Self::Samples(samples) => samples.residual(pass, most).map(Residual::Samples),
            Self::Lines(lines) => lines.residual(pass).map(Residual::Lines),
        }
    }

    pub fn periodogram(&self, residual: &Residual, output: usize) -> Periodogram {
        match self {
            Self::Samples(_) => Periodogram::of_samples(residual.samples()),
            Self::Lines(lines) => lines.periodogram(residual.lines(), output),
        }
    }

    /// The weighting that whitens `noise`.
    pub fn whitening(&self, noise: Arma, output: usize) -> Weights {
        match self {
            Self::Lines(lines) if !noise.is_white() => {
                let factor = |line: usize| lines.weight(line, output) / noise.spectrum(lines.delta[line] + 1.0).sqrt();
                Weights { lines: (0..lines.len()).map(factor).collect(), noise }
            }
            _ => Weights { noise, lines: Vec::new() },
        }
    }
}
