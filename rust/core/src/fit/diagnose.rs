//! Tests of a residual: whether it is white, whether the input still explains it, and whether it feeds the input.

use super::prepare::Prepared;
use crate::math::{Complex, add_scaled, dot, fft};
use crate::noise::{Autoregression, Periodogram};
use crate::source::Source;
use crate::source::lines::Lines;
use crate::source::samples::{Grid, Samples};
use std::f64::consts::TAU;

/// The tests look at no more samples than this.
const LONGEST: usize = 1 << 14;
const LAGS: usize = 12;

/// Each test is the number of standard deviations by which its statistic exceeds what chance gives; the worst track
/// counts.
#[derive(Clone, Copy, Debug, Default)]
pub struct Diagnosis {
    /// Against a flat spectrum of the prefiltered residual.
    pub colour: f64,
    /// Against no coherence with the input, or in closed loop with the excitation.
    pub explained: f64,
    /// Against no correlation with later inputs. Zero in closed loop, and where earlier inputs correlate as much.
    pub feedback: f64,
    /// The frequencies between which the input has power, in hertz.
    pub excited: (f64, f64),
}

/// A χ² statistic as a normal one (Wilson and Hilferty).
fn deviations(statistic: f64, freedom: f64) -> f64 {
    let spread = 2.0 / (9.0 * freedom);
    if freedom > 0.0 && statistic.is_finite() {
        ((statistic.max(0.0) / freedom).cbrt() - 1.0 + spread) / spread.sqrt()
    } else {
        0.0
    }
}

/// Bartlett's test for equal power in a few bands.
fn colour(residual: &[Complex]) -> f64 {
    let mean = |lines: &[Complex]| lines.iter().map(|line| line.norm_sqr()).sum::<f64>() / lines.len() as f64;
    let (overall, bands) = (mean(residual), residual.chunks(residual.len().div_ceil(16).max(8)));
    let freedom = bands.len() as f64 - 1.0;
    deviations(bands.map(|band| 2.0 * band.len() as f64 * (overall / mean(band)).ln()).sum(), freedom)
}

/// The coherence in narrow and in wide bands, each scaled by its own scatter, so that colour does not matter.
fn coherence(residual: &[Complex], input: impl Fn(usize) -> Complex) -> f64 {
    let mut sums: Vec<_> =
        residual.iter().enumerate().map(|(line, e)| e * input(line).conj()).map(|c| (c, c.norm_sqr())).collect();
    let mut worst = 0.0_f64;
    for width in [16, 8, 8] {
        sums = sums
            .chunks(width)
            .map(|band| band.iter().fold((Complex::ZERO, 0.0), |(a, b), (c, d)| (a + c, b + d)))
            .collect();
        let statistics = sums.iter().filter(|band| band.1 > 0.0).map(|(sum, scatter)| 2.0 * sum.norm_sqr() / scatter);
        worst = worst.max(deviations(statistics.clone().sum(), 2.0 * statistics.count() as f64));
    }
    worst
}

/// `values` through the inverse of their own autoregressive model, scaled to unit energy. The filter is causal, so
/// it does not blur which of two signals leads.
pub fn prewhitened(values: &[f64]) -> Vec<f64> {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let centred: Vec<_> = values.iter().map(|value| value - mean).collect();
    let (ar, mut white) = (Autoregression::new(&centred, 6, 1e-300).noise.ar, vec![0.0; values.len()]);
    for (lag, &weight) in ar.iter().enumerate() {
        add_scaled(&mut white[ar.len() - 1..], weight, &centred[ar.len() - 1 - lag..]);
    }
    let scale = dot(&white, &white).sqrt().max(1e-300).recip();
    white.iter_mut().for_each(|value| *value *= scale);
    white
}

fn feedback(residual: &[f64], input: &[f64]) -> f64 {
    if residual.len() < 8 * LAGS {
        return 0.0;
    }
    let (residual, input) = (prewhitened(residual), prewhitened(input));
    let leads = |a: &[f64], b: &[f64]| (1..=LAGS).map(|lag| a.len() as f64 * dot(a, &b[lag..]).powi(2)).sum::<f64>();
    let (backwards, forwards) = (leads(&residual, &input), leads(&input, &residual));
    if backwards > 1.5 * forwards { deviations(backwards, LAGS as f64) } else { 0.0 }
}

/// The range of angles over which `power` stays within 30 dB of its peak.
fn excited(angle: Vec<f64>, power: Vec<f64>) -> (f64, f64) {
    let periodogram = Periodogram { angle, power };
    let bands = periodogram.bands(1, 0.04, usize::MAX);
    let peak = bands.iter().map(|band| band.power).fold(0.0, f64::max);
    let strong = bands.iter().filter(|band| band.power >= 1e-3 * peak);
    strong.fold((f64::INFINITY, 0.0), |(low, high), band| {
        (periodogram.angle[band.lines.start].min(low), periodogram.angle[band.lines.end - 1].max(high))
    })
}

impl Diagnosis {
    /// `innovations` are each track's weighted residual.
    pub(super) fn new(prepared: &Prepared, sources: &[Source], innovations: &[&[f64]]) -> Self {
        let mut found = Self { excited: (f64::INFINITY, 0.0), ..Self::default() };
        for (index, (source, own)) in
            sources.iter().zip(innovations.chunks(innovations.len() / sources.len())).enumerate()
        {
            match source {
                Source::Lines(lines) => found.add_lines(lines, own),
                Source::Samples(samples) => {
                    found.add_samples(samples, own, prepared.limits.resolution, || prepared.is_event(index))
                }
            }
        }
        let hertz = |omega: f64| omega / (TAU * prepared.units.time);
        Self { excited: (hertz(found.excited.0.min(found.excited.1)), hertz(found.excited.1)), ..found }
    }

    /// Whether the input leaves nothing more to explain.
    pub(super) fn is_complete(&self) -> bool {
        self.explained < 3.0
    }

    fn widen(&mut self, (low, high): (f64, f64)) {
        self.excited = (self.excited.0.min(low), self.excited.1.max(high));
    }

    fn add_lines(&mut self, lines: &Lines, innovations: &[&[f64]]) {
        let drive = if lines.excitation.is_empty() { &lines.u } else { &lines.excitation };
        let channels = drive.len() / lines.len();
        let tilt = |line: usize| if lines.settled { lines.delta[line].norm_sqr() } else { 1.0 };
        let power = drive
            .chunks(channels)
            .enumerate()
            .map(|(line, u)| tilt(line) * u.iter().map(|u| u.norm_sqr()).sum::<f64>());
        self.widen(excited(lines.omega.clone(), power.collect()));
        for values in innovations {
            let residual: Vec<_> = values.as_chunks::<2>().0.iter().map(|&[re, im]| Complex::new(re, im)).collect();
            self.colour = self.colour.max(colour(&residual));
            self.explained = (0..channels)
                .map(|k| coherence(&residual, |line| drive[line * channels + k]))
                .fold(self.explained, f64::max);
            if lines.excitation.is_empty() && !lines.periodic && lines.len() + 1 >= lines.length / 2 {
                let signal = |values: &[Complex]| lines.to_samples(values, 1);
                for input in 0..lines.inputs {
                    let u: Vec<_> = lines.u.iter().skip(input).step_by(lines.inputs).copied().collect();
                    self.feedback = self.feedback.max(feedback(&signal(&residual), &signal(&u)));
                }
            }
        }
    }

    fn add_samples(&mut self, samples: &Samples, innovations: &[&[f64]], resolution: f64, is_event: impl Fn() -> bool) {
        let count = innovations[0].len().min(LONGEST);
        // Transforms are fastest at a power of two; the few samples beyond one are left out.
        let length = if count.next_power_of_two() <= count + count / 8 {
            count.next_power_of_two()
        } else {
            count & !((1 << count.ilog2().saturating_sub(2)) - 1)
        };
        let spectrum = |values: &[f64]| {
            let mut padded = values[..count.min(length)].to_vec();
            padded.resize(length, 0.0);
            fft::forward(padded).split_off(1)
        };
        let drives = if samples.is_closed() { samples.excitation() } else { samples.u.clone() };
        let drives: Vec<_> = drives.iter().map(|signal| signal.to_vec(0..count)).collect();
        let centred = |values: &Vec<f64>| {
            let mean = values.iter().sum::<f64>() / count as f64;
            spectrum(&values.iter().map(|value| value - mean).collect::<Vec<_>>())
        };
        let inputs: Vec<_> = drives.iter().map(centred).collect();
        let omega: Vec<_> =
            (1..=length / 2).map(|line| TAU * line as f64 / (length as f64 * samples.grid.step())).collect();
        let power = (0..omega.len()).map(|line| inputs.iter().map(|u| u[line].norm_sqr()).sum()).collect();
        let (low, high) = excited(omega.clone(), power);
        let whole = (resolution, omega[omega.len() - 1]);
        // Steps excite everything, and the start of a long sweep says nothing of its end.
        let steps = |u: &Vec<f64>| u.iter().all(|value| (value - u[0]).abs() <= 10.0 * (u[count - 1] - u[0]).abs());
        let unknown = high < whole.1 && (count < samples.len || drives.iter().any(steps) && is_event())
            || matches!(samples.grid, Grid::Uneven { .. });
        self.widen(if unknown {
            (whole.0, f64::INFINITY)
        } else {
            (if low <= omega[0] { resolution } else { low }, high)
        });
        for values in innovations {
            let residual = spectrum(values);
            self.colour = self.colour.max(colour(&residual));
            self.explained = inputs.iter().map(|u| coherence(&residual, |line| u[line])).fold(self.explained, f64::max);
            if !samples.is_closed() {
                self.feedback = drives.iter().map(|u| feedback(&values[..count], u)).fold(self.feedback, f64::max);
            }
        }
    }
}
