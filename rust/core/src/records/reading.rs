//! What a hypothesis assumes about the signals themselves. The caller's arrays are never changed.

use super::period::Periods;
use super::{Records, input};
use crate::repair::Repairs;
use arivc_estimator::data::inspect::Levels;
use arivc_estimator::data::signal::{Level, Signal};
use arivc_estimator::data::{Dataset, Hold};
use arivc_estimator::source::samples::Samples;
use std::borrow::Cow;

/// The level that an input is counted from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Origin {
    /// As logged, so that "at rest" means no input before the record.
    #[default]
    Zero,
    /// Its first level, so that "at rest" means steady at that operating point.
    FirstLevel,
}

/// How the records are taken. The default takes them as they were logged.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reading {
    pub origin: Origin,
    /// For the records that state none.
    pub hold: Hold,
    /// For each record, or empty.
    pub periods: Vec<Option<Periods>>,
    /// Whether frequency responses were saved with the other sign of phase.
    pub conjugated: bool,
    pub repairs: Repairs,
}

impl Reading {
    /// Whether a record is taken as periodic although it was not stated to be.
    pub(crate) fn has_found_periods(&self) -> bool {
        self.periods.iter().flatten().any(|periods| periods.found)
    }

    /// The same, but with all the samples of a periodic record.
    pub fn without_periods(&self) -> Self {
        Self { periods: Vec::new(), ..self.clone() }
    }
}

impl Records<'_> {
    /// These records, which are as logged, taken in another way.
    pub fn read(&self, reading: &Reading) -> Self {
        let mut records = Self { reading: reading.clone(), ..self.clone() };
        for (index, (samples, dataset)) in records.samples.iter_mut().zip(self.data).enumerate() {
            let (Some(samples), Dataset::Record(record)) = (samples, dataset) else { continue };
            samples.hold = record.hold.unwrap_or(reading.hold);
            if reading.repairs != Repairs::default() {
                *samples = reading.repairs.mend(index, samples, self.units_of(index));
                let levels = |signals: &[Signal]| signals.iter().map(|signal| Level::of(signal.channel())).collect();
                records.levels[index] = Levels { u: levels(samples.commands()), y: levels(&samples.y) };
                records.events[index].take();
            }
            if let Some(Some(periods)) = reading.periods.get(index) {
                *samples = samples.stretch(periods.rows());
            }
            let signals = samples.u.iter_mut().chain(&mut samples.r).chain(&mut samples.d).chain(&mut samples.forces);
            for signal in signals.filter(|_| reading.origin == Origin::FirstLevel) {
                signal.centre = input::first_level(signal, samples.len) / signal.scale;
            }
        }
        records.limits = records.span().limits(self.options);
        records
    }

    /// The same, with nothing changed but these repairs.
    pub fn mended(&self, repairs: &Repairs) -> Cow<'_, Self> {
        match *repairs == Repairs::default() {
            true => Cow::Borrowed(self),
            false => Cow::Owned(self.read(&Reading { repairs: repairs.clone(), ..Reading::default() })),
        }
    }

    /// The period of a record in samples, as it is read or else as it was stated.
    pub fn period(&self, index: usize) -> Option<usize> {
        self.periods(index).map(|periods| periods.length).or(self.data[index].period())
    }

    pub fn periods(&self, index: usize) -> Option<Periods> {
        self.reading.periods.get(index).copied().flatten()
    }

    /// Each record's steady periods, for records as they were logged. A period is looked for only where lines can obey
    /// all that was stated.
    pub fn steady_periods(&self) -> Vec<Option<Periods>> {
        let options = self.options;
        let open = !options.plain && options.initial.is_none() && options.offset != Some(false);
        let periods = |(index, samples): (usize, &Option<Samples>)| match (samples.as_ref()?, self.data[index].period())
        {
            (samples, Some(length)) => Some(Periods::stated(samples, length)),
            (samples, None) if open && self.allows_lines(index) => Periods::find(samples),
            _ => None,
        };
        self.samples.iter().enumerate().map(periods).collect()
    }
}
