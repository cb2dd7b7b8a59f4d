//! The power of a residual, line by line and in bands.

use crate::math::fft;
use std::f64::consts::{PI, TAU};
use std::ops::Range;

/// Scaled so that white noise has its variance as the mean power.
#[derive(Clone, Debug)]
pub struct Periodogram {
    /// Radians for each sample; rising, though it may start again.
    pub angle: Vec<f64>,
    pub power: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct Band {
    pub lines: Range<usize>,
    pub angle: f64,
    pub power: f64,
}

impl Periodogram {
    /// The ends are tapered, so that a strong band does not leak into a weak one. NaN counts as zero.
    pub fn of_samples(values: &[f64]) -> Self {
        let (length, ramp) = (values.len(), values.len() / 32);
        let mut signal = super::zeroed(values.to_vec());
        for k in 0..ramp {
            let taper = (0.5 * PI * (k as f64 + 0.5) / ramp as f64).sin().powi(2);
            signal[k] *= taper;
            signal[length - 1 - k] *= taper;
        }
        let scale = 1.0 / (length as f64 - 1.25 * ramp as f64);
        let power: Vec<_> = fft::forward(signal).iter().skip(1).map(|line| line.norm_sqr() * scale).collect();
        Self { angle: (1..=power.len()).map(|k| TAU * k as f64 / length as f64).collect(), power }
    }

    /// Bands of at least `least` lines that widen with frequency by the share `widening`, up to `widest` lines.
    pub fn bands(&self, least: usize, widening: f64, widest: usize) -> Vec<Band> {
        let (mut bands, mut start) = (Vec::new(), 0);
        for run in self.angle.chunk_by(|a, b| a <= b) {
            let (origin, end) = (start, start + run.len());
            while start < end {
                let width = ((widening * (start - origin) as f64) as usize).min(widest).max(least);
                let lines = start..if start + width + width / 2 > end { end } else { start + width };
                let mean = |values: &[f64]| values[lines.clone()].iter().sum::<f64>() / lines.len() as f64;
                start = lines.end;
                bands.push(Band { angle: mean(&self.angle), power: mean(&self.power), lines });
            }
        }
        bands
    }
}

/// Each power averaged with its neighbours, over fewer of them near the start, where spectra are steep.
pub fn smooth(power: &[f64]) -> Vec<f64> {
    // The average changes slowly, so one serves a group of lines.
    const GROUP: usize = 8;
    let sums: Vec<f64> = power.chunks(GROUP).map(|group| group.iter().sum()).collect();
    let average = |group: usize| {
        let reach = (group / 4).clamp(2, 12);
        let (first, end) = (group.saturating_sub(reach), sums.len().min(group + reach + 1));
        sums[first..end].iter().sum::<f64>() / (power.len().min(end * GROUP) - first * GROUP) as f64
    };
    (0..sums.len()).flat_map(|group| [average(group); GROUP]).take(power.len()).collect()
}
