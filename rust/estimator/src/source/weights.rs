//! The weights that a pass applies to the residual of one signal.

use super::{Residual, Source};
use arivc_numerics::noise::Arma;
use std::sync::Arc;

/// How one output of one source is weighted.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Weights {
    /// The noise model, whose inverse is the prefilter.
    pub noise: Arma,
    /// For lines: the factor on each. Empty stands for the source's own.
    pub lines: Arc<[f64]>,
    /// Whether those follow the size of the response.
    pub relative: bool,
    /// For lines in closed loop, or empty: whether the input is so far above what disturbs it that it is its own
    /// instrument.
    pub undisturbed: Vec<bool>,
}

impl From<Arma> for Weights {
    fn from(noise: Arma) -> Self {
        Self { noise, ..Self::default() }
    }
}

impl Weights {
    /// The weights that whiten `noise`.
    pub fn whitening(source: &Source, output: usize, noise: Arma) -> Self {
        let Some(lines) = source.lines().filter(|_| !noise.is_white()) else { return noise.into() };
        let factor = |line: usize| lines.weight(line, output) / noise.spectrum(lines.delta[line] + 1.0).sqrt();
        Self { lines: (0..lines.len()).map(factor).collect(), ..noise.into() }
    }

    pub fn of_lines(lines: Vec<f64>) -> Self {
        Self { lines: lines.into(), ..Self::default() }
    }

    /// Whether these are the source's own weights.
    pub fn is_flat(&self) -> bool {
        self.noise.is_white() && self.lines.is_empty()
    }

    /// The weighted residual. Real and imaginary parts alternate for lines; NaN where a sample is left out.
    pub fn apply(&self, source: &Source, output: usize, residual: &Residual) -> Vec<f64> {
        let Some(lines) = source.lines() else { return self.noise.whiten(residual.samples()) };
        let weighted = residual.lines().iter().enumerate().map(|(line, e)| e * lines.factor(self, line, output));
        weighted.flat_map(|value| [value.re, value.im]).collect()
    }
}
