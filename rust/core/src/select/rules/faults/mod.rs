//! The rules that find the faults of a log, and propose [`Repairs`] for them.
//!
//! Some faults show in a signal by itself, and would mislead the first search: those go into the first reading. The
//! others show in the holder's residual. A rule for those looks at the residual as it would be without its own repairs,
//! so that it also takes back what a poor model led it to.

pub mod actuator;
pub mod clipping;
mod disturbance;
pub mod drift;
mod envelope;
pub mod glitches;
pub mod inverse_model;
mod look;
pub mod outliers;
mod repeats;
pub mod tone;
pub mod unrepaired;
mod wrap;

use super::{DECISIVE, Rule, Shown};
use crate::records::Records;
use crate::repair::{Fault, Repairs};
use crate::select::{Candidate, Proposal};
use look::Glance;

/// The repairs that the signals call for by themselves, for records as they were logged.
pub fn likeliest(records: &Records) -> Repairs {
    let (mut repairs, wanted) = (Repairs::default(), |fault| records.options.repairs(fault));
    if !Fault::ALL.into_iter().any(wanted) {
        return repairs;
    }
    for (record, samples) in records.samples.iter().enumerate().filter(|_| wanted(Fault::Outliers)) {
        repairs.glitches.extend(samples.iter().flat_map(|samples| glitches::likeliest(record, samples)));
    }
    for (track, samples) in records.tracks() {
        let (mut y, unit) = (samples.y[track.channel].to_vec(0..samples.len), records.unit(track));
        let mut glance = Glance::of(&y);
        if let Some(gross) = wanted(Fault::Outliers).then(|| outliers::likeliest(track, samples, &y, &glance)).flatten()
        {
            gross.samples.iter().for_each(|&sample| y[sample] = f64::NAN);
            glance = Glance::of(&y);
            repairs.omissions.push(gross);
        }
        let wrapped = wanted(Fault::Wrap).then(|| wrap::likeliest(track, samples, &y, &glance, unit)).flatten();
        let clipped =
            (wanted(Fault::Clipping) && wrapped.is_none()).then(|| clipping::likeliest(track, &y, &glance, unit));
        let repeated = wanted(Fault::Repeats).then(|| repeats::likeliest(track, samples, &y, &glance));
        repairs.wraps.extend(wrapped);
        for omission in [repeated, clipped].into_iter().flatten().flatten() {
            repairs.omissions.push(omission);
            if !records.keeps_enough(&repairs) {
                repairs.omissions.pop();
            }
        }
    }
    repairs
}

/// What the score charges for the values that these repairs have beyond the holder's.
fn price(holder: &Candidate, repairs: &Repairs) -> f64 {
    holder.logged().penalty() * repairs.values().saturating_sub(holder.hypothesis.reading.repairs.values()) as f64
}

/// The favour for a repair of the outputs. One that only amends another may gain less than the price of one value.
fn favour(holder: &Candidate, fault: Fault) -> f64 {
    if holder.hypothesis.reading.repairs.has(fault) { -0.5 * DECISIVE } else { -DECISIVE }
}

/// The proposal of other repairs for the holder's terms; none if they would leave too little to fit.
fn mending(holder: &Candidate, text: String, repairs: Repairs, favour: f64) -> Vec<Proposal> {
    if !holder.logged().keeps_enough(&repairs) {
        return Vec::new();
    }
    vec![Proposal { favour, ..Proposal::new(text, holder.with_repairs(repairs)) }]
}
