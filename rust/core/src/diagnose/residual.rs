//! Whether the residuals are white, whether the input still explains them, and whether they feed the input.

use super::statistics::{coherence, colour, feedback, worst};
use crate::records::{Records, input};
use arivc_estimator::source::lines::Lines;
use arivc_estimator::source::samples::{Grid, Samples};
use arivc_estimator::source::{Residual, Source};
use arivc_estimator::weighting::NOISE_SAMPLES;
use arivc_numerics::math::{Complex, fft};
use arivc_numerics::noise::Periodogram;
use std::f64::consts::TAU;

/// A test beyond this many deviations fails; chance gives that about once in a thousand fits.
pub const SUSPICIOUS: f64 = 3.5;
/// The input counts as exciting where its power is within 30 dB of its peak,
const EXCITED: f64 = 1e-3;
/// in bands that are this share of their frequency wide, which bridges the gaps of a multisine.
const BAND_WIDTH: f64 = 0.04;

/// Each test is the number of standard deviations by which it exceeds what chance gives: that of the worst track and
/// input, corrected for how many there are.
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

/// The single tests, while they are being gathered.
#[derive(Default)]
struct Tests {
    colour: Vec<f64>,
    explained: Vec<f64>,
    feedback: Vec<f64>,
    excited: Vec<(f64, f64)>,
}

impl Diagnosis {
    /// `innovations` are each track's weighted residual.
    pub fn new(records: &Records, sources: &[Source], residuals: &[Residual], innovations: &[&[f64]]) -> Self {
        let (mut tests, mut first) = (Tests::default(), 0);
        for (index, source) in sources.iter().enumerate() {
            let own = &innovations[first..first + source.channels()];
            match source {
                Source::Lines(lines) => tests.add_lines(lines, &residuals[first..], own),
                Source::Samples(samples) => tests.add_samples(records, index, samples, own),
            }
            first += own.len();
        }
        let stepped = |s: &Samples| s.drives().iter().any(|drive| input::is_stepped(drive, s.len.min(NOISE_SAMPLES)));
        if records.band().is_none() && records.samples.iter().flatten().any(stepped) {
            tests.excited.push((f64::INFINITY, f64::INFINITY));
        }
        let high = tests.excited.iter().map(|band| band.1).fold(0.0, f64::max);
        let low = tests.excited.iter().map(|band| band.0).fold(high, f64::min);
        Self {
            colour: worst(&tests.colour),
            explained: worst(&tests.explained),
            feedback: worst(&tests.feedback),
            excited: (records.hertz(low), records.hertz(high)),
        }
    }

    /// Whether the input leaves nothing more to explain.
    pub fn is_complete(&self) -> bool {
        self.explained < SUSPICIOUS
    }
}

/// The range of angles over which `power` counts as exciting.
fn excited(angle: Vec<f64>, power: Vec<f64>) -> (f64, f64) {
    let periodogram = Periodogram { angle, power };
    let bands = periodogram.bands(1, BAND_WIDTH, usize::MAX);
    let peak = bands.iter().map(|band| band.power).fold(0.0, f64::max);
    let strong = bands.iter().filter(|band| band.power >= EXCITED * peak);
    strong.fold((f64::INFINITY, 0.0), |(low, high), band| {
        (periodogram.angle[band.lines.start].min(low), periodogram.angle[band.lines.end - 1].max(high))
    })
}

/// A length near `count` whose transform is fast: the next power of two if that is close, else four to seven times one.
pub fn fast_length(count: usize) -> usize {
    if count.next_power_of_two() <= count + count / 8 {
        count.next_power_of_two()
    } else {
        count & !((1 << count.ilog2().saturating_sub(2)) - 1)
    }
}

impl Tests {
    fn add_lines(&mut self, lines: &Lines, residuals: &[Residual], innovations: &[&[f64]]) {
        let drive = if lines.excitation.is_empty() { &lines.u } else { &lines.excitation };
        let channels = drive.len() / lines.len();
        // A step's spectrum falls although it excites everything, so there its changes count.
        let tilt = |line: usize| if lines.settled { lines.delta[line].norm_sqr() } else { 1.0 };
        let powers = lines.drive_powers(&lines.u).into_iter().enumerate().map(|(line, power)| tilt(line) * power);
        self.excited.push(excited(lines.omega.clone(), powers.collect()));
        // Steps and hits are not stationary, as the test for feedback assumes.
        let whole =
            lines.excitation.is_empty() && !lines.periodic && !lines.settled && lines.len() + 1 >= lines.length / 2;
        let inputs = (0..lines.inputs).filter(|_| whole);
        let inputs: Vec<_> = inputs.map(|input| lines.to_samples(&lines.input(input), 1)).collect();
        for (unweighted, values) in residuals.iter().zip(innovations) {
            let residual: Vec<_> = values.as_chunks::<2>().0.iter().map(|&[re, im]| Complex::new(re, im)).collect();
            self.colour.push(colour(&residual));
            self.explained.extend((0..channels).map(|k| coherence(&residual, |line| drive[line * channels + k])));
            // Weights on lines act both ways in time, and would blur which signal leads.
            self.feedback.extend(inputs.iter().map(|u| feedback(&lines.to_samples(unweighted.lines(), 1), u)));
        }
    }

    fn add_samples(&mut self, records: &Records, index: usize, samples: &Samples, innovations: &[&[f64]]) {
        let first = samples.first_driven(NOISE_SAMPLES);
        let innovations: Vec<_> = innovations.iter().map(|values| &values[first..]).collect();
        let count = innovations[0].len().min(NOISE_SAMPLES);
        let length = fast_length(count);
        let spectrum = |values: &[f64], mean: f64| {
            let mut padded: Vec<_> = values[..count.min(length)].iter().map(|value| value - mean).collect();
            padded.resize(length, 0.0);
            fft::forward(padded).split_off(1)
        };
        let drives: Vec<_> = samples.drives().iter().map(|signal| signal.to_vec(first..first + count)).collect();
        let inputs: Vec<_> = drives.iter().map(|u| spectrum(u, u.iter().sum::<f64>() / count as f64)).collect();
        let omega: Vec<_> = (1..=length / 2).map(|k| TAU * k as f64 / (length as f64 * samples.grid.step())).collect();
        let power = (0..omega.len()).map(|line| inputs.iter().map(|u| u[line].norm_sqr()).sum()).collect();
        let ((low, high), lowest) = (excited(omega.clone(), power), records.limits.resolution);
        // Steps excite everything, and the start of a long sweep says nothing of its end.
        let partial = count < samples.len || drives.iter().any(|u| ends_elsewhere(u)) && records.is_event(index);
        let unknown = high < omega[omega.len() - 1] && partial || matches!(samples.grid, Grid::Uneven { .. });
        let low = if low <= omega[0] { lowest } else { low };
        self.excited.push(if unknown { (lowest, f64::INFINITY) } else { (low, high) });
        for values in innovations {
            let residual = spectrum(values, 0.0);
            self.colour.push(colour(&residual));
            self.explained.extend(inputs.iter().map(|u| coherence(&residual, |line| u[line])));
            self.feedback.extend(drives.iter().filter(|_| !samples.is_closed()).map(|u| feedback(&values[..count], u)));
        }
    }
}

/// Whether a signal ends away from its start, as a step does and a hit does not.
fn ends_elsewhere(u: &[f64]) -> bool {
    /// By at least one part in this many of its largest swing.
    const SWINGS: f64 = 10.0;
    u.iter().all(|value| (value - u[0]).abs() <= SWINGS * (u[u.len() - 1] - u[0]).abs())
}
