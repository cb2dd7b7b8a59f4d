//! The caller's channels, or mended copies of them, scaled as they are read.

use crate::data::Channel;
use std::sync::Arc;

/// The samples that are summed at a time: whole quads, and few enough for the stack and the first-level cache.
const BLOCK: usize = 512;
/// The deviations whose squares, and any sum of those, neither overflow nor lose digits. Others are scaled first.
const SAFE_DEVIATIONS: std::ops::Range<f64> = 1e-100..1e100;

#[derive(Clone, Debug)]
enum Values<'a> {
    Logged(Channel<'a>),
    /// From this sample on.
    Mended(Arc<Vec<f64>>, usize),
}

#[derive(Clone, Debug)]
pub struct Signal<'a> {
    values: Values<'a>,
    /// Subtracted before scaling.
    pub centre: f64,
    pub scale: f64,
}

impl<'a> Signal<'a> {
    pub fn new(channel: Channel<'a>, unit: f64) -> Self {
        Self { values: Values::Logged(channel), centre: 0.0, scale: 1.0 / unit }
    }

    /// From values in the caller's unit.
    pub fn owning(values: Vec<f64>, unit: f64) -> Self {
        Self { values: Values::Mended(Arc::new(values), 0), centre: 0.0, scale: 1.0 / unit }
    }

    /// The values in the caller's unit.
    #[inline]
    pub fn channel(&self) -> Channel<'_> {
        match &self.values {
            Values::Logged(channel) => *channel,
            Values::Mended(values, first) => values[*first..].into(),
        }
    }

    /// The signal from sample `first` on.
    pub fn after(&self, first: usize) -> Self {
        let values = match &self.values {
            Values::Logged(channel) => Values::Logged(channel.after(first)),
            Values::Mended(values, start) => Values::Mended(values.clone(), start + first),
        };
        Self { values, ..*self }
    }

    /// A signal of zeros, which is NaN where this one is.
    pub fn silenced(&self) -> Self {
        Self { scale: 0.0, ..self.clone() }
    }

    #[inline]
    pub fn at(&self, sample: usize) -> f64 {
        (self.channel().at(sample) - self.centre) * self.scale
    }

    /// Fills `out` from sample `first` on. Beyond either end the nearest sample stands in.
    pub fn read(&self, first: isize, out: &mut [f64]) {
        if let Some(values) = self.channel().contiguous(first, out.len()) {
            let Self { centre, scale, .. } = *self;
            out.iter_mut().zip(values).for_each(|(out, value)| *out = (value - centre) * scale);
        } else {
            let last = self.channel().len() as isize - 1;
            (first..).zip(out).for_each(|(sample, out)| *out = self.at(sample.clamp(0, last) as usize));
        }
    }

    pub fn to_vec(&self, range: std::ops::Range<usize>) -> Vec<f64> {
        let mut values = vec![0.0; range.len()];
        self.read(range.start as isize, &mut values);
        values
    }
}

/// What one look at a channel tells. NaN is passed over; nothing overflows on finite values.
#[derive(Clone, Copy, Debug, Default)]
pub struct Level {
    pub mean: f64,
    pub deviation: f64,
    pub missing: usize,
    pub infinite: bool,
}

impl Level {
    pub fn of(channel: Channel) -> Self {
        let origin = channel.iter().find(|value| !value.is_nan()).unwrap_or(0.0);
        let mut level = Self::about(channel, origin, 1.0);
        if !SAFE_DEVIATIONS.contains(&level.deviation) {
            let peak = channel.iter().fold(0.0_f64, |peak, value| peak.max(value.abs()));
            level.infinite = peak.is_infinite();
            if peak.is_normal() {
                level = Self::about(channel, origin, peak);
            }
        }
        level
    }

    fn about(channel: Channel, origin: f64, unit: f64) -> Self {
        let (mut sums, mut squares, mut present) = ([0.0; 4], [0.0; 4], [0.0; 4]);
        let (mut block, scale) = ([0.0; BLOCK], 1.0 / unit);
        for first in (0..channel.len()).step_by(BLOCK) {
            let count = BLOCK.min(channel.len() - first);
            Signal::new(channel, unit).read(first as isize, &mut block[..count]);
            block[count..].fill(f64::NAN);
            for quad in block.as_chunks::<4>().0 {
                for lane in 0..4 {
                    let (there, step) = (!quad[lane].is_nan(), quad[lane] - origin * scale);
                    let step = if there { step } else { 0.0 };
                    sums[lane] += step;
                    squares[lane] += step * step;
                    present[lane] += if there { 1.0 } else { 0.0 };
                }
            }
        }
        let [sum, square, present] = [sums, squares, present].map(|lanes| lanes.iter().sum::<f64>());
        let shift = sum / present.max(1.0);
        let deviation = unit * (square / present.max(1.0) - shift * shift).abs().sqrt();
        Self {
            mean: (origin * scale + shift) * unit,
            deviation,
            missing: channel.len() - present as usize,
            infinite: false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn a_level_is_found_at_any_scale_and_passes_over_nan() {
        for unit in [1e-200, 1.0, 1e200] {
            let values =
                [f64::NAN, 2.0, 4.0, 4.0, 4.0, f64::NAN, 5.0, 5.0, 7.0, 9.0].map(|value| value * unit).repeat(60);
            let level = Level::of(values[..].into());
            assert_close(level.mean, 5.0 * unit, 1e-13);
            assert_close(level.deviation, 2.0 * unit, 1e-13);
            assert_eq!((level.missing, level.infinite), (120, false));
        }
        assert!(Level::of([1.0, f64::INFINITY][..].into()).infinite);
    }
}
