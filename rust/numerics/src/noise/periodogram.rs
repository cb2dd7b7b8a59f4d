//! The power of a residual, line by line and in bands.

use crate::math::fft;
use std::f64::consts::{PI, TAU};
use std::ops::Range;

/// Each end is tapered over one part in this many: enough to stop the leakage, at the loss of 4 % of the energy.
const TAPER_PARTS: usize = 32;
/// The energy that the two tapers take, in lengths of one: the mean of sin⁴ is 3/8, so each takes 5/8.
const TAPER_LOSS: f64 = 1.25;
/// A smoothed power changes slowly, so one average serves this many lines.
const GROUP: usize = 8;
/// An average reaches one group to each side for this many below it, so that it spans less than an octave.
const GROUPS_PER_REACH: usize = 4;
/// An average reaches at least this many groups to each side, for a scatter of about a sixth.
const LEAST_REACH: usize = 2;
/// An average reaches at most this many groups to each side. The scatter is then down to 7 %, and more would only blur.
const MOST_REACH: usize = 12;

/// Scaled so that white noise has its variance as the mean power.
#[derive(Clone, Debug)]
pub struct Periodogram {
    /// Radians for each sample; rising.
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
        let (length, ramp) = (values.len(), values.len() / TAPER_PARTS);
        let mut signal = super::zeroed(values.to_vec());
        for k in 0..ramp {
            let taper = (0.5 * PI * (k as f64 + 0.5) / ramp as f64).sin().powi(2);
            signal[k] *= taper;
            signal[length - 1 - k] *= taper;
        }
        let scale = 1.0 / (length as f64 - TAPER_LOSS * ramp as f64);
        let power: Vec<_> = fft::forward(signal).iter().skip(1).map(|line| line.norm_sqr() * scale).collect();
        Self { angle: (1..=power.len()).map(|k| TAU * k as f64 / length as f64).collect(), power }
    }

    /// Bands of at least `least` lines that widen with frequency by the share `widening`, up to `widest` lines.
    pub fn bands(&self, least: usize, widening: f64, widest: usize) -> Vec<Band> {
        let (mut bands, mut start, end) = (Vec::new(), 0, self.angle.len());
        while start < end {
            let width = ((widening * start as f64) as usize).min(widest).max(least);
            // A rest of less than half a band joins the last one.
            let lines = start..if start + width + width / 2 > end { end } else { start + width };
            let mean = |values: &[f64]| values[lines.clone()].iter().sum::<f64>() / lines.len() as f64;
            start = lines.end;
            bands.push(Band { angle: mean(&self.angle), power: mean(&self.power), lines });
        }
        bands
    }
}

/// Each power averaged with its neighbours, over fewer of them near the start, where spectra are steep.
pub fn smooth(power: &[f64]) -> Vec<f64> {
    let sums: Vec<f64> = power.chunks(GROUP).map(|group| group.iter().sum()).collect();
    let average = |group: usize| {
        let reach = (group / GROUPS_PER_REACH).clamp(LEAST_REACH, MOST_REACH);
        let (first, end) = (group.saturating_sub(reach), sums.len().min(group + reach + 1));
        sums[first..end].iter().sum::<f64>() / (power.len().min(end * GROUP) - first * GROUP) as f64
    };
    let mut smooth = vec![0.0; power.len()];
    smooth.chunks_mut(GROUP).enumerate().for_each(|(group, own)| own.fill(average(group)));
    smooth
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_all_near, assert_close, normal};

    #[test]
    fn white_noise_has_its_variance_as_the_mean_power() {
        let values = normal(1, 8192);
        let variance = values.iter().map(|value| value * value).sum::<f64>() / 8192.0;
        let power = Periodogram::of_samples(&values).power;
        assert_close(power.iter().sum::<f64>() / power.len() as f64, variance, 0.015);
    }

    #[test]
    fn bands_cover_each_line_once() {
        let angle: Vec<_> = (1..=570).map(f64::from).collect();
        let periodogram = Periodogram { power: angle.iter().map(|angle| 2.0 * angle).collect(), angle };
        let bands = periodogram.bands(5, 0.2, 40);
        assert!(bands.iter().flat_map(|band| band.lines.clone()).eq(0..570));

        assert!(bands.iter().any(|band| band.lines.len() == 40));
        for band in bands {
            assert!((5..60).contains(&band.lines.len()));
            let ends = periodogram.angle[band.lines.start] + periodogram.angle[band.lines.end - 1];
            assert_close(band.power, ends, 1e-14);
        }
    }

    #[test]
    fn smoothing_keeps_a_constant_up_to_the_ends() {
        for length in [3, 64, 1001] {
            assert_all_near(&smooth(&vec![3.0; length]), &vec![3.0; length], 1e-14);
        }
    }
}
