//! References that are a few smooth moves.
//!
//! Such a reference has nearly all its power on the lowest lines, but what moves a load is its acceleration. So where
//! its power falls from there on, its first or its second derivative stands for it. Above the lines that this excites,
//! the loop's signals show nothing but the controller.

use super::lines::Lines;
use super::transform::detrend;
use arivc_numerics::math::{Complex, TINY};

/// The fall is taken between the strongest of the lowest lines, which are this many, and of the octave that begins at
/// that number's square.
const LOWEST: usize = 8;
/// In a periodic reference, a fall by more than this many derivatives would make up for is the end of a multisine's
/// band.
const SMOOTHEST: f64 = 6.0;
/// The acceleration excites nothing where it has less than this share of its strongest line's power.
const BEYOND_THE_MOVES: f64 = 1e-4;
/// This many lines stay in any case, so that there are enough to fit and to weigh.
const FEWEST_LINES: usize = 64;
/// A signal is smooth if its changes have less than this share of its energy.
const SMOOTH: f64 = 1e-2;

/// Takes out a ramp, so that the end of an excitation meets its start. Only a smooth one is known well enough at its
/// ends.
pub fn join_ends(values: &mut [f64]) {
    let last = values.len() - 1;
    let (slope, mean) = ((values[last] - values[0]) / last as f64, values.iter().sum::<f64>() / values.len() as f64);
    let changes: f64 = values.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum();
    if changes < SMOOTH * values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() {
        values.iter_mut().enumerate().for_each(|(k, value)| *value -= slope * k as f64);
    } else {
        detrend(values);
    }
}

impl Lines {
    /// What the references' lines were multiplied by.
    pub fn tilt(&self, line: usize) -> Complex {
        (self.delta[line] * self.length as f64 / std::f64::consts::TAU).powu(self.derivatives)
    }

    /// Whether the references are smooth moves, whose lines stand far above the noise.
    pub fn follows_moves(&self) -> bool {
        self.derivatives == 2
    }

    /// Puts the derivative that is flattest in the references' place.
    pub(super) fn flatten_references(&mut self) {
        let higher = LOWEST * LOWEST;
        if self.references == 0 || self.len() < 4 * higher || self.index(0) >= LOWEST {
            return;
        }
        let channels = self.excitation.len() / self.len();
        let power = |line: usize| self.excitation[line * channels..][..channels].iter().map(Complex::norm_sqr).sum();
        let [low, high, next] =
            [0..LOWEST, higher..2 * higher, 2 * higher..4 * higher].map(|lines| lines.map(power).fold(TINY, f64::max));
        // Each derivative makes up for two powers of the frequency.
        let derivatives = ((low / high).ln() / (higher as f64).ln()).floor();
        let falls = next < high && (derivatives <= SMOOTHEST || !self.periodic);
        self.derivatives = if falls { derivatives.min(2.0) as u32 } else { 0 };
        for line in 0..self.len() * usize::from(self.derivatives > 0) {
            let tilt = self.tilt(line);
            self.excitation[line * channels..][..self.references].iter_mut().for_each(|value| *value *= tilt);
        }
    }

    /// These lines without those above the band that smooth moves excite.
    pub(super) fn within_reach_of_moves(self) -> Self {
        // A signal that is added at the input has other units, and may be what excites the rest.
        if !self.follows_moves() || self.excitation.len() > self.references * self.len() {
            return self;
        }
        // Hann's window keeps a record that ends in motion from leaking into all lines.
        let at = |k: Option<usize>| k.and_then(|k| self.excitation.get(k)).copied().unwrap_or_default();
        let windowed =
            |k: usize| self.excitation[k] - 0.5 * (at(k.checked_sub(self.references)) + at(Some(k + self.references)));
        let powers: Vec<_> = (0..self.excitation.len() - self.references).map(|k| windowed(k).norm_sqr()).collect();
        let least = BEYOND_THE_MOVES * powers.iter().copied().fold(0.0, f64::max);
        let count =
            powers.iter().rposition(|&power| power >= least).map_or(0, |k| k / self.references + 1).max(FEWEST_LINES);
        let waveforms =
            self.waveforms.iter().map(|own| own.iter().map(|waveform| waveform[..count].to_vec()).collect()).collect();
        let mut kept = Self {
            waveforms,
            missing: self.missing.clone(),
            free_samples: self.free_samples.clone(),
            ..self.without_lines()
        };
        (0..count).for_each(|line| kept.push_from(&self, line));
        kept
    }
}
