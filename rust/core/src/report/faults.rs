//! The faults that were found, in the caller's units.

use crate::repair::{Disturbance, Fault, Friction, Limit, Omission, Repairs, Track};
use crate::select::Candidate;
use crate::select::rules::faults::unrepaired;
use arivc_estimator::data::signal::Level;
use arivc_estimator::error::Result;
use arivc_estimator::source::samples::Samples;
use arivc_estimator::source::waveform::Waveform;

/// One fault of one signal. `sizes` are, by its kind:
///
/// | kind | sizes |
/// |---|---|
/// | wrap | the modulus, and how often the signal wraps |
/// | repeats | the samples for each fresh one |
/// | clipping | the lower and the upper limit, and the share of the samples that are left out |
/// | outliers | the largest error |
/// | tone | the frequency in hertz, and the amplitude |
/// | drift | the trend's range; then each jump's size |
#[derive(Clone, Debug, PartialEq)]
pub struct Found {
    pub fault: Fault,
    pub record: usize,
    pub channel: usize,
    /// Whether the channel is an input.
    pub input: bool,
    pub repaired: bool,
    pub sizes: Vec<f64>,
    /// The outliers, or the first sample after each jump.
    pub samples: Vec<usize>,
}

impl Found {
    pub(crate) fn new(fault: Fault, Track { record, channel }: Track, sizes: Vec<f64>) -> Self {
        Self { fault, record, channel, input: false, repaired: true, sizes, samples: Vec::new() }
    }

    /// For repeats or clipping in a record of this length.
    pub(crate) fn of_omission(omission: &Omission, length: usize) -> Self {
        let (share, [low, high]) = (omission.samples.len() as f64 / length as f64, omission.range);
        let sizes = if omission.fault == Fault::Repeats { vec![1.0 / (1.0 - share)] } else { vec![low, high, share] };
        Self::new(omission.fault, omission.track, sizes)
    }
}

/// What the rig does to its inputs.
#[derive(Clone, Debug, Default)]
pub struct Actuation {
    /// Each with its standard error, and the share of the samples that lie beyond it.
    pub limits: Vec<(Limit, f64, f64)>,
    /// Each with the standard error of its level.
    pub friction: Vec<(Friction, f64)>,
}

/// `errors` are those of the model's forces.
pub fn actuation(found: &Candidate, errors: &[f64]) -> Actuation {
    let (Repairs { limits, friction, .. }, logged) = (found.repairs(), found.logged());
    let share = |limit: &Limit| {
        let inputs = || logged.samples.iter().flatten().flat_map(|samples| samples.u[limit.input].channel().iter());
        inputs().filter(|u| limit.side * (u - limit.level) > 0.0).count() as f64 / inputs().count() as f64
    };
    let (of_limits, of_friction) = errors.split_at(limits.len());
    Actuation {
        limits: limits
            .iter()
            .zip(of_limits)
            .map(|(own, error)| (*own, error * logged.units.u[own.input], share(own)))
            .collect(),
        friction: friction
            .iter()
            .zip(of_friction.iter().step_by(2))
            .map(|(own, error)| (*own, error * logged.units.u[own.input]))
            .collect(),
    }
}

/// The faults of the single signals.
pub fn faults(found: &Candidate) -> Result<Vec<Found>> {
    let (repairs, logged, mut all) = (found.repairs(), found.logged(), Vec::new());
    for (track, samples) in logged.tracks() {
        let y = samples.y[track.channel].channel();
        for wrap in repairs.wraps.iter().filter(|wrap| wrap.track == track) {
            let jumps = y.iter().zip(y.iter().skip(1)).filter(|(a, b)| (a - b).abs() > 0.5 * wrap.modulus).count();
            all.push(Found::new(Fault::Wrap, track, vec![wrap.modulus, jumps as f64]));
        }
        for omission in repairs.omissions.iter().filter(|omission| omission.track == track) {
            let fault = omission.fault;
            all.push(match fault {
                Fault::Repeats | Fault::Clipping => Found::of_omission(omission, samples.len),
                _ => {
                    let (y, unit) = (repairs.undisturbed(track, samples), logged.unit(track));
                    let traces = found.traces()?.traces.iter().filter(|trace| trace.track == track);
                    let errors = traces
                        .flat_map(|trace| omission.samples.iter().map(|&k| (y[k] - unit * trace.modelled[k]).abs()));
                    Found {
                        samples: omission.samples.clone(),
                        ..Found::new(fault, track, vec![errors.fold(0.0, f64::max)])
                    }
                }
            });
        }
        let own: Vec<_> = repairs.disturbances.iter().filter(|own| own.track == track).collect();
        all.extend(disturbances(found, track, samples, &own));
    }
    for glitches in &repairs.glitches {
        let Some(samples) = &logged.samples[glitches.track.record] else { continue };
        let (u, mean) = (
            samples.u[glitches.track.channel].channel(),
            found.records().levels[glitches.track.record].u[glitches.track.channel].mean,
        );
        let largest = glitches.samples.iter().map(|&k| (u.at(k) - mean).abs()).fold(0.0, f64::max);
        all.push(Found {
            input: true,
            samples: glitches.samples.clone(),
            ..Found::new(Fault::Outliers, glitches.track, vec![largest])
        });
    }
    all.extend(unrepaired::faults(found)?);
    Ok(all)
}

/// Each tone, and the trend together with the jumps.
fn disturbances(found: &Candidate, track: Track, samples: &Samples, own: &[&Disturbance]) -> Vec<Found> {
    let (mut all, mut drift) = (Vec::new(), Found::new(Fault::Drift, track, vec![0.0]));
    for disturbance in own {
        let mut values = vec![0.0; samples.len];
        disturbance.add_to(&mut values, 1.0, &samples.grid);
        match disturbance.waveform {
            Waveform::Tone { omega, .. } => {
                let amplitude = 2.0_f64.sqrt() * Level::of(values[..].into()).deviation;
                all.push(Found::new(Fault::Tone, track, vec![found.records().hertz(omega), amplitude]));
            }
            Waveform::Trend { .. } => {
                drift.sizes[0] =
                    values.iter().fold(0.0_f64, |a, b| a.max(*b)) - values.iter().fold(0.0_f64, |a, b| a.min(*b))
            }
            Waveform::Jump { time } => {
                drift.sizes.push(disturbance.sizes[0]);
                drift.samples.push((0..samples.len).take_while(|&k| samples.grid.time(k) < time).count());
            }
        }
    }
    all.extend(own.iter().any(|own| own.fault() == Fault::Drift).then_some(drift));
    all
}
