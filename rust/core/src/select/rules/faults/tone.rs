//! Hum, and any other tone that is there whatever the input does.
//!
//! A tone is a peak in the residual's spectrum whose amplitude is steady, though its phase may wander. A sharp mode
//! that noise or the input rings swells and fades. Under a periodic input the distortion makes steady lines too, so
//! there a tone must be out of step with the period, or stand far above the lines beside it.

use super::disturbance::{self, Disturbed, sizes, width};
use super::envelope::steady;
use super::look::quantile;
use super::{Rule, Shown};
use crate::diagnose::{columns, fast_length};
use crate::records::{Records, period};
use crate::repair::{Disturbance, Fault};
use crate::select::{Candidate, Case, Proposal};
use arivc_estimator::data::signal::Level;
use arivc_estimator::error::Result;
use arivc_estimator::model::Term;
use arivc_estimator::source::samples::{Grid, Samples};
use arivc_estimator::source::transform::{Between, fold, resample};
use arivc_estimator::source::waveform::Waveform;
use arivc_estimator::weighting::NOISE_SAMPLES;
use arivc_numerics::math::{Complex, SortRising, TINY, fft, sum};
use arivc_numerics::noise::{Periodogram, zeroed};
use std::f64::consts::TAU;
use std::ops::Range;

pub const RULE: Rule = Rule { name: Fault::Tone.name(), shown: Shown::Once, propose };

/// A peak has this many times the median power on either side. Noise gets there once in a million lines or so.
const PEAK: f64 = 40.0;
/// Those sides lie between so many lines from it, which leaves room for a frequency that wanders.
const SIDE: Range<usize> = 6..30;
/// They are looked at only where a line has this many times the mean power of the 64 that it is among.
const SUSPECT: f64 = 7.0;
/// In step with the period, a peak has this many times the power of *any* line beside it.
const IN_STEP: f64 = 100.0;
/// The most tones in one output, and the most values for them, each of which is a column in every pass.
const MOST_TONES: usize = 12;
const MOST_VALUES: usize = 96;
/// A mode whose peak is no wider than this many lines rings through much of the record.
const UNRESOLVED: f64 = 2.0;
/// A tone within this share of a line from a multiple of the period's frequency is in step with it.
const ON_A_MULTIPLE: f64 = 0.1;
/// The peaks that may turn out to be no tones, before the rest are taken to be none either.
const MOST_FAILURES: usize = 3;

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    // A mode that hardly decays imitates a tone by its free response.
    let resolution =
        TAU / holder.logged().samples.iter().flatten().map(|samples| samples.duration()).fold(TINY, f64::max);
    let imitates = |term: &Term| width(term) < UNRESOLVED * resolution;
    disturbance::propose(case, holder, Fault::Tone, imitates, |disturbed| tones(holder.records(), disturbed))
}

/// Whether a good part of some drive is a sine at `omega`, so that the output's may be the plant's response.
fn is_driven(samples: &Samples, omega: f64) -> bool {
    /// One of a hundred equal sines has this share of their power, which noise has on no line.
    const SHARE: f64 = 0.01;
    samples.drives().iter().any(|drive| {
        let values = drive.to_vec(0..samples.len);
        let Level { mean, deviation, .. } = Level::of(values[..].into());
        let turned = values.iter().enumerate().map(|(k, x)| (x - mean) * Complex::cis(omega * samples.grid.time(k)));
        2.0 * (turned.sum::<Complex>() / samples.len as f64).norm_sqr() > SHARE * deviation * deviation
    })
}

/// The lines that stand out, the strongest first.
fn peaks(power: &[f64]) -> Vec<usize> {
    let mut found = Vec::new();
    for (chunk, own) in power.chunks(64).enumerate() {
        let least = SUSPECT * sum(own) / 64.0;
        for line in (64 * chunk..).zip(own).filter(|(_, power)| **power > least).map(|(line, _)| line) {
            let below = &power[line.saturating_sub(SIDE.end)..line.saturating_sub(SIDE.start)];
            let above = &power[(line + SIDE.start).min(power.len())..(line + SIDE.end).min(power.len())];
            let is_top = power[line.saturating_sub(SIDE.start)..power.len().min(line + SIDE.start)]
                .iter()
                .all(|other| *other <= power[line]);
            if is_top
                && below.len() >= SIDE.start
                && [below, above].iter().all(|side| power[line] > PEAK * quantile(side.to_vec(), 0.5))
            {
                found.push(line);
            }
        }
    }
    found.sort_rising(|&item| -power[item]);
    found
}

/// Whether the start of a residual has a peak, or the means of its blocks have one.
fn has_a_peak(values: &[f64]) -> bool {
    let shows = |values: &[f64]| {
        !peaks(&Periodogram::of_samples(&values[..fast_length(values.len()).min(values.len())]).power).is_empty()
    };
    // The start shows all that has more cycles in it than this.
    const SHOWN: usize = 64;
    let block = (values.len() / NOISE_SAMPLES).clamp(SHOWN, NOISE_SAMPLES / (2 * SHOWN));
    let means = || values.chunks_exact(block).map(sum).collect::<Vec<_>>();
    shows(&values[..values.len().min(NOISE_SAMPLES)]) || values.len() > 2 * NOISE_SAMPLES && shows(&means())
}

fn tones(records: &Records, disturbed: &Disturbed) -> Vec<Waveform> {
    let (samples, rows) = (disturbed.samples, disturbed.rows.clone());
    let even = |values: &[f64]| match samples.grid {
        Grid::Even(_) => values[rows.clone()].to_vec(),
        _ => resample(values, &samples.grid, Between::Interpolated),
    };
    if rows.len() < 4 * SIDE.end || !samples.grid.is_regular() || !has_a_peak(&even(&disturbed.residual)) {
        return Vec::new();
    }
    let (period, span) = (period::of_excitation(samples).filter(|&period| 2 * period <= rows.len()), disturbed.span());
    let step = (span.end - span.start) / (rows.len() - 1) as f64;
    let (resolution, band) = (TAU / (span.end - span.start), records.band().unwrap_or((0.0, f64::INFINITY)));
    let (mut left, mut found, mut seen) = (disturbed.residual.to_vec(), Vec::new(), Vec::new());
    while found.len() < MOST_TONES && seen.len() < found.len() + MOST_FAILURES {
        let is_new =
            |omega: &f64| seen.iter().all(|other: &f64| (omega - other).abs() > SIDE.start as f64 * resolution);
        let (apart, in_step) = suspects(even(&left), period);
        let mut rates = apart.iter().chain(&in_step).map(|angle| angle / step);
        let Some(omega) = rates.find(|omega| is_new(omega) && (band.0..band.1).contains(omega)) else { break };
        seen.push(omega);
        let Some(waveform @ Waveform::Tone { omega, .. }) = steady(disturbed, &left, omega) else { continue };
        let near = |angle: f64, reach: f64| (angle / step - omega).abs() < reach * resolution;
        let multiple = period.map(|period| TAU / period as f64).map(|first| first * (omega * step / first).round());
        let is_harmonic =
            multiple.is_some_and(|angle| near(angle, ON_A_MULTIPLE)) && !in_step.iter().any(|&angle| near(angle, 1.0));
        let is_response = is_harmonic || is_driven(samples, omega);
        if is_response || waveform.count() + found.iter().map(Waveform::count).sum::<usize>() > MOST_VALUES {
            continue;
        }
        let sizes = sizes(std::slice::from_ref(&waveform), &left, &samples.grid);
        let mut less = left.clone();
        Disturbance { track: disturbed.track, waveform: waveform.clone(), sizes }.add_to(
            &mut less,
            -1.0,
            &samples.grid,
        );
        let [before, after] = [&left, &less].map(|values| Level::of(values[..].into()).deviation);
        // Beside one tone that matters, its fainter harmonics go too.
        let matters = !found.is_empty() || columns::matters((before * before - after * after).sqrt(), before);
        if matters
            && columns::is_real(&left, &less, waveform.count())
            && clears_its_peak([&left, &less].map(|values| even(values)), omega * step)
        {
            left = less;
            found.push(waveform);
        }
    }
    found
}

/// The peaks' angles for each sample, the strongest first: those out of step with the period, and those in step.
fn suspects(mut values: Vec<f64>, period: Option<usize>) -> (Vec<f64>, Vec<f64>) {
    let mut in_step = Vec::new();
    if let Some(period) = period {
        let mean = zeroed(fold(&values, period));
        values.iter_mut().rev().zip(mean.iter().rev().cycle()).for_each(|(value, mean)| *value -= mean);
        let power: Vec<_> = fft::forward(mean).iter().map(Complex::norm_sqr).collect();
        let alone = |&line: &usize| {
            (line.saturating_sub(2 * SIDE.end)..power.len().min(line + 2 * SIDE.end))
                .all(|other| other == line || IN_STEP * power[other] < power[line])
        };
        in_step.extend(peaks(&power).into_iter().filter(alone).map(|line| TAU * line as f64 / period as f64));
    }
    let periodogram = Periodogram::of_samples(&values);
    (peaks(&periodogram.power).into_iter().map(|line| periodogram.angle[line]).collect(), in_step)
}

/// Whether taking out a tone leaves little of the peak at its angle. A mode's flanks would stay.
fn clears_its_peak(before_and_after: [Vec<f64>; 2], angle: f64) -> bool {
    /// This share of the peak may be left, or this many times the mean power beside it.
    const LEFT: (f64, f64) = (0.03, 3.0);
    let [before, after] = before_and_after.map(|values| Periodogram::of_samples(&values));
    let line = after.angle.partition_point(|&own| own < angle);
    let within = |power: &[f64], reach: usize| sum(&power[line.saturating_sub(reach)..power.len().min(line + reach)]);
    let (left, beside) =
        (within(&after.power, SIDE.start), within(&after.power, SIDE.end) - within(&after.power, SIDE.start));
    let floor = LEFT.1 * beside * SIDE.start as f64 / SIDE.len() as f64;
    left < floor.max(LEFT.0 * within(&before.power, SIDE.start))
}

#[cfg(test)]
mod tests {
    use crate::repair::Fault;
    use crate::testing::{Rig, assert_all_near, filtered, normal};

    #[test]
    fn a_tone_whose_phase_wanders_has_its_frequency_and_amplitude() {
        let fit = Rig::shaken()
            .adding(|k| 0.5 * (0.3 * k as f64 + (k as f64 * std::f64::consts::TAU / 4000.0).sin()).sin())
            .fit(None);
        assert_all_near(fit.only_fault(Fault::Tone), &[0.3 / std::f64::consts::TAU, 0.5], 2e-3);
    }

    #[test]
    fn narrow_noise_is_no_tone() {
        let narrow = filtered(&[0.01], &[1.0, -1.9, 0.995], &normal(5, 4000));
        assert!(Rig::shaken().adding(|k| narrow[k]).fit(None).faults.is_empty());
    }
}
