//! What a hypothesis assumes about the signals themselves. The caller's arrays are never changed.

use super::{Records, input};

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
}

impl Records<'_> {
    /// These records, which are as logged, taken in another way.
    pub fn read(&self, reading: &Reading) -> Self {
        let mut records = Self { reading: reading.clone(), ..self.clone() };
        for samples in records.samples.iter_mut().flatten().filter(|_| reading.origin == Origin::FirstLevel) {
            for signal in samples.u.iter_mut().chain(&mut samples.r).chain(&mut samples.d) {
                signal.centre = input::first_level(signal, samples.len) / signal.scale;
            }
        }
        records
    }
}
