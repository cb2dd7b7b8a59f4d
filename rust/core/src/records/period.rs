//! Finds the period of an excitation, and the periods in which the response is steady.
//!
//! Under a periodic input the distortion is periodic too. It lies on the excited lines, where a noise level taken over
//! all lines would miss it, and averaging the periods takes the noise off a measured input.

use super::input;
use arivc_estimator::data::signal::Signal;
use arivc_estimator::source::lines::Lines;
use arivc_estimator::source::samples::Samples;
use arivc_estimator::source::transform::{LineOptions, fold};
use arivc_numerics::math::{dot, lowest, median};
use std::ops::Range;

/// The period is looked for in no more of a record's end than this.
const LONGEST: usize = 1 << 19;
/// A period with fewer excited lines than this for each input gives no noise level, and is not worth using.
const FEWEST_LINES: usize = 32;
/// Each lag is first judged at this many samples. Unrelated values then pass for equal once in 10,000 lags.
const ANCHORS: usize = 32;
/// The lags that pass are judged at this many, up to [`MOST_SUSPECTS`] of them.
const WITNESSES: usize = 4096;
const MOST_SUSPECTS: usize = 64;
/// The mismatch at a lag is one where the values are unrelated. With noise of 40 % on the input it is this at the
/// period,
const NOISY: f64 = 0.14;
/// and a few samples may show twice that.
const SUSPECT: f64 = 2.0 * NOISY;
/// A smooth signal resembles itself at small lags, so those count only after the mismatch has risen above this.
const UNLIKE: f64 = 0.5;
/// The mismatch of a signal that repeats as it was commanded, but for rounding.
const EXACT: f64 = 1e-3;
/// A pair of periods that differ by this many times the usual energy holds a transient. Noise stays far below it.
const TRANSIENT: f64 = 3.0;

/// The part of a record that is taken to be in periodic steady state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Periods {
    /// In samples.
    pub length: usize,
    /// The first sample that is used.
    pub first: usize,
    pub count: usize,
    /// Whether the period was found, and not stated. A free response may then remain.
    pub found: bool,
}

impl Periods {
    pub fn rows(&self) -> Range<usize> {
        self.first..self.first + self.count * self.length
    }

    /// The steady periods of a record with this period.
    pub fn stated(samples: &Samples, length: usize) -> Self {
        let all = Self { length, first: samples.len % length, count: samples.len / length, found: false };
        let signals = || samples.y.iter().chain(samples.commands());
        let changes: Vec<_> = signals().map(|signal| all.changes(signal)).collect();
        let unsteady = |pair: usize| changes.iter().any(|own| own[pair] > TRANSIENT * median(own.clone()));
        let pairs = 0..all.count - 1;
        let (head, tail) =
            (pairs.clone().take_while(|&k| unsteady(k)).count(), pairs.rev().take_while(|&k| unsteady(k)).count());
        // Many signals together can make every pair look unsteady.
        if 2 * (head + tail) > all.count {
            return all;
        }
        Self { first: all.first + head * length, count: all.count - head - tail, ..all }
    }

    /// The same for a record whose excitation repeats, if it does and that is of use.
    pub fn find(samples: &Samples) -> Option<Self> {
        let length = of_excitation(samples)?;
        let periods = Self { found: true, ..Self::stated(samples, length) };
        let steady = Samples { y: Vec::new(), ..samples.stretch(periods.rows()) };
        // A square wave is a few steps, which its lines cannot tell from a free response.
        let is_event = |drive: &Signal| {
            let mean = fold(&drive.to_vec(0..steady.len), length);
            input::moves(drive, steady.len) && input::is_event(&Signal::new(mean[..].into(), 1.0), length)
        };
        let lines = Lines::of_samples(&steady, LineOptions { period: Some(length), ..LineOptions::default() }).len();
        (lines >= FEWEST_LINES * samples.u.len() && !steady.drives().iter().any(is_event)).then_some(periods)
    }

    /// The energy by which each period differs from the next. It is taken from sample to sample, so drift adds little.
    fn changes(&self, signal: &Signal) -> Vec<f64> {
        let change = |period: usize| {
            let first = self.first + period * self.length;
            let values = signal.to_vec(first..first + 2 * self.length);
            let apart = |k: usize| values[k + self.length] - values[k];
            (1..self.length).map(|k| (apart(k) - apart(k - 1)).powi(2)).filter(|square| !square.is_nan()).sum()
        };
        (0..self.count - 1).map(change).collect()
    }
}

/// The period in samples that all of a record's excitation has.
pub fn of_excitation(samples: &Samples) -> Option<usize> {
    let drives: Vec<_> = samples.drives().into_iter().filter(|drive| input::moves(drive, samples.len)).collect();
    let end = |drive: &Signal| standardised(drive.to_vec(samples.len.saturating_sub(LONGEST)..samples.len));
    period(&end(drives.first()?))
        .filter(|&length| drives[1..].iter().all(|drive| mismatch(&end(drive), length) <= NOISY))
}

fn standardised(mut values: Vec<f64>) -> Vec<f64> {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.iter_mut().for_each(|value| *value -= mean);
    let scale = (values.len() as f64 / dot(&values, &values)).sqrt();
    values.iter_mut().for_each(|value| *value *= scale);
    values
}

/// Half the mean square of what a signal of unit variance differs by over `lag` samples.
fn mismatch(values: &[f64], lag: usize) -> f64 {
    let starts = (0..values.len().saturating_sub(lag)).step_by((values.len() / WITNESSES) | 1);
    let count = starts.len().max(1) as f64;
    starts.map(|k| (values[k + lag] - values[k]).powi(2)).sum::<f64>() / (2.0 * count)
}

/// The shortest lag at which a signal of unit variance repeats.
fn period(values: &[f64]) -> Option<usize> {
    let half = values.len() / 2;
    let mut rough = vec![0.0; half + 1];
    for anchor in (0..ANCHORS).map(|k| half + k * (values.len() - half) / ANCHORS) {
        let (now, share) = (values[anchor], 0.5 / ANCHORS as f64);
        for (sum, earlier) in rough.iter_mut().zip(values[anchor - half..=anchor].iter().rev()) {
            *sum += (now - earlier).powi(2) * share;
        }
    }
    let lags: Vec<_> = (0..=half).skip_while(|&lag| rough[lag] < UNLIKE).filter(|&lag| rough[lag] < SUSPECT).collect();
    let dips = lags.chunk_by(|a, b| a + 1 == *b).filter_map(|dip| lowest(dip.iter().copied(), |&lag| rough[lag]));
    // The anchors may all miss a hit, and from there the way downhill is as long as the record.
    dips.take(MOST_SUSPECTS)
        .filter(|&lag| mismatch(values, lag) < UNLIKE)
        .map(|lag| nearest_minimum(values, lag))
        .find(|&lag| repeats(values, lag))
}

fn nearest_minimum(values: &[f64], mut lag: usize) -> usize {
    while let Some(next) = [lag - 1, lag + 1]
        .into_iter()
        .find(|&next| (2..=values.len() / 2).contains(&next) && mismatch(values, next) < mismatch(values, lag))
    {
        lag = next;
    }
    lag
}

/// A signal that only nearly repeats, such as narrow noise, differs more the more lags apart it is. Noise on a periodic
/// one does not; but that takes several periods to see.
fn repeats(values: &[f64], lag: usize) -> bool {
    let (near, far) = (mismatch(values, lag), values.len() / 2 / lag * lag);
    let alike = mismatch(values, far) < 2.0 * near + f64::EPSILON;
    alike && near < if far > lag { NOISY } else { EXACT }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Rig, filtered, normal, siso};
    use arivc_estimator::model::Term;

    fn periods(u: Vec<f64>, tau: f64) -> Option<Periods> {
        let rig = Rig::new(&siso([(Term::lag(tau), 1.0), (Term::mode(0.1, 0.01), 1.0)]), u, 1e-3);
        rig.with_records(|records| Periods::find(records.samples[0].as_ref().unwrap()))
    }

    #[test]
    fn the_period_is_found_and_the_transient_left_out() {
        let found = periods(normal(1, 501).repeat(9)[100..].to_vec(), 5.0);
        assert_eq!(found, Some(Periods { length: 501, first: 1403, count: 6, found: true }));
    }

    #[test]
    fn noise_on_the_input_does_not_hide_the_period() {
        let u = normal(1, 300).repeat(20).iter().zip(normal(2, 6000)).map(|(u, noise)| u + 0.3 * noise).collect();
        assert_eq!(periods(u, 5.0).map(|periods| periods.length), Some(300));
    }

    #[test]
    fn noise_a_sweep_and_a_square_wave_have_no_period_to_use() {
        let narrow = filtered(&[1.0], &[1.0, -1.9, 0.995], &normal(1, 8000));
        let sweep = (0..8000).map(|k| (1e-5 * f64::from(k).powi(2)).sin()).collect();
        let square = (0..8000).map(|k| f64::from(k % 1000 < 500)).collect();
        for u in [normal(1, 8000), narrow, sweep, square] {
            assert_eq!(periods(u, 5.0), None);
        }
    }
}
