//! What a hypothesis assumes to have gone wrong in the log, and the signals that follow from it.
//!
//! Repairs are plain values in the caller's units. `select/rules/faults` proposes them, and [`mend`] makes the copies
//! of the signals that they describe. The caller's arrays are never changed.

pub mod friction;
pub mod mend;

pub use friction::{Friction, Sensed};

use arivc_estimator::model::{Force, Value};
use arivc_estimator::source::waveform::Waveform;
use arivc_numerics::math::SortRising;

/// The kinds of fault that can be repaired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Wrap,
    Repeats,
    Clipping,
    Outliers,
    Saturation,
    Friction,
    Tone,
    Drift,
}

impl Fault {
    pub const ALL: [Self; 8] = [
        Self::Wrap,
        Self::Repeats,
        Self::Clipping,
        Self::Outliers,
        Self::Saturation,
        Self::Friction,
        Self::Tone,
        Self::Drift,
    ];

    /// As users know it.
    pub const fn name(self) -> &'static str {
        ["wrap", "repeats", "clipping", "outliers", "saturation", "friction", "tone", "drift"][self as usize]
    }
}

/// One output, or one input, of one record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Track {
    pub record: usize,
    pub channel: usize,
}

/// An output that was logged modulo some value.
#[derive(Clone, Debug, PartialEq)]
pub struct Wrap {
    pub track: Track,
    pub modulus: f64,
}

/// Samples of an output that do not count.
#[derive(Clone, Debug, PartialEq)]
pub struct Omission {
    pub fault: Fault,
    pub track: Track,
    /// Rising.
    pub samples: Vec<usize>,
    /// For clipping, the sensor's range. An end that was not reached is infinite.
    pub range: [f64; 2],
}

pub const UNLIMITED: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

impl Omission {
    /// `None` for no samples.
    pub fn new(fault: Fault, track: Track, mut samples: Vec<usize>) -> Option<Self> {
        samples.sort_rising(|&value| value as f64);
        samples.dedup();
        (!samples.is_empty()).then_some(Self { fault, track, samples, range: UNLIMITED })
    }
}

/// Samples of an input that the plant never saw. A straight line takes their place.
#[derive(Clone, Debug, PartialEq)]
pub struct Glitches {
    pub track: Track,
    pub samples: Vec<usize>,
}

/// Something that was added to an output.
#[derive(Clone, Debug, PartialEq)]
pub struct Disturbance {
    pub track: Track,
    pub waveform: Waveform,
    /// For each of the waveform's functions.
    pub sizes: Vec<f64>,
}

impl Disturbance {
    pub fn fault(&self) -> Fault {
        if matches!(self.waveform, Waveform::Tone { .. }) { Fault::Tone } else { Fault::Drift }
    }
}

/// One end of an actuator's range.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limit {
    pub input: usize,
    /// One for the upper end, and minus one for the lower.
    pub side: f64,
    pub level: f64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Repairs {
    pub wraps: Vec<Wrap>,
    pub omissions: Vec<Omission>,
    pub glitches: Vec<Glitches>,
    pub disturbances: Vec<Disturbance>,
    /// These two belong to the rig, and so to all records.
    pub limits: Vec<Limit>,
    pub friction: Vec<Friction>,
}

impl Repairs {
    pub fn has(&self, fault: Fault) -> bool {
        let omits = self.omissions.iter().any(|omission| omission.fault == fault);
        match fault {
            Fault::Wrap => !self.wraps.is_empty(),
            Fault::Repeats | Fault::Clipping => omits,
            Fault::Outliers => omits || !self.glitches.is_empty(),
            Fault::Saturation => !self.limits.is_empty(),
            Fault::Friction => !self.friction.is_empty(),
            Fault::Tone | Fault::Drift => self.disturbances.iter().any(|disturbance| disturbance.fault() == fault),
        }
    }

    pub fn faults(&self) -> Vec<Fault> {
        Fault::ALL.into_iter().filter(|&fault| self.has(fault)).collect()
    }

    pub fn omission(&self, fault: Fault, track: Track) -> Option<&Omission> {
        self.omissions.iter().find(|omission| omission.fault == fault && omission.track == track)
    }

    /// With these in place of the samples that this fault left out.
    pub fn omitting(&self, fault: Fault, omissions: Vec<Omission>) -> Self {
        let mut changed = self.clone();
        changed.omissions.retain(|omission| omission.fault != fault);
        changed.omissions.extend(omissions);
        changed
    }

    /// The corrections that the estimator finds, starting from none: one for each limit, and then for each friction
    /// one of its level and one of the input at rest. `units` are the inputs'.
    pub fn forces(&self, units: &[f64]) -> Vec<Force> {
        /// A correction holds to first order only, so a limit moves by at most this many of the input's deviations at a
        /// time.
        const REACH: f64 = 0.5;
        let force = |input: usize, low: f64, high: f64| Force { input, level: Value { value: 0.0, low, high } };
        let limits = self.limits.iter().map(|limit| force(limit.input, -REACH, REACH));
        let friction = self.friction.iter().flat_map(|friction| {
            let level = friction.level / units[friction.input];
            [force(friction.input, -0.9 * level, f64::INFINITY), force(friction.input, -level, level)]
        });
        limits.chain(friction).collect()
    }

    /// Takes in the corrections that were found for [`Self::forces`].
    pub fn correct(&mut self, forces: &[Force], units: &[f64]) {
        let limits = self.limits.iter_mut().map(|limit| &mut limit.level);
        let friction = self.friction.iter_mut().flat_map(|friction| [&mut friction.level, &mut friction.rest]);
        limits.chain(friction).zip(forces).for_each(|(value, force)| *value += force.level.value * units[force.input]);
    }

    /// How many values were chosen to suit the residual, beside the forces. A run of outliers has two: its
    /// place and its length. Wraps, repeats and clipped samples follow from the log itself.
    pub fn values(&self) -> usize {
        let outliers = self.omissions.iter().filter(|omission| omission.fault == Fault::Outliers);
        let lists = outliers.map(|omission| &omission.samples).chain(self.glitches.iter().map(|own| &own.samples));
        let runs: usize = lists.map(|samples| samples.chunk_by(|a, b| a + 1 == *b).count()).sum();
        2 * runs + self.waveform_values()
    }

    /// Those of the tones and the drift: their sizes, and their frequencies or places.
    pub(crate) fn waveform_values(&self) -> usize {
        let of_waveform =
            |waveform: &Waveform| if let Waveform::Tone { wander, .. } = waveform { wander.len().max(1) } else { 1 };
        self.disturbances.iter().map(|own| own.sizes.len() + of_waveform(&own.waveform)).sum()
    }
}
