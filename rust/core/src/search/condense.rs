//! Stands a few combinations of the channels in for all of them, in a search.
//!
//! The channels share their poles, and any sum of channels has those poles too. Sums with scattered signs keep, on
//! average, each term's energy over the noise's, and that is what a penalty for each gain asks about. So the search's
//! work does not grow with the channels. Its model has an output for each combination, and only its poles, its powers
//! and its delay are of use afterwards.

use super::curves;
use crate::data::{Dataset, wiring};
use crate::error::Result;
use crate::math::{add_scaled, scattered_sign};
use crate::records::Records;
use crate::source::Source;
use crate::source::lines::Lines;
use crate::source::samples::Samples;
use crate::source::signal::{Level, Signal};
use crate::source::transform::bridge;

/// So many combinations hardly ever all have a node where the channels have none: one mode in a hundred keeps less than
/// a fifth of its energy.
pub const COMBINATIONS: usize = 8;
/// Of records that differ in their channels the search sees this many sets, spread evenly over them.
const MOST_SETS: usize = 12;

/// The combination that a channel goes into, and its sign there.
pub fn place(channel: usize) -> (usize, f64) {
    (channel % COMBINATIONS, scattered_sign(channel))
}

/// Whether a search does not see the model's own channels.
pub fn is_condensed(records: &Records) -> bool {
    let has_paths =
        |dataset: &Dataset| matches!(dataset, Dataset::Response(response) if response.outputs * response.inputs > 1);
    records.channels().0 > COMBINATIONS || wiring::is_roving(records.data) || records.data.iter().any(has_paths)
}

/// Sets of datasets whose signals are combined in one way: records with the same channels, or responses on the same
/// frequencies.
pub fn sets(records: &Records) -> Vec<Vec<usize>> {
    let are_alike = |a: &Dataset, b: &Dataset| match (a, b) {
        (Dataset::Response(a), Dataset::Response(b)) => a.hz == b.hz,
        (Dataset::Record(_), Dataset::Record(_)) => a.wiring() == b.wiring(),
        _ => false,
    };
    let mut sets: Vec<Vec<usize>> = Vec::new();
    for (index, dataset) in records.data.iter().enumerate() {
        match sets.iter_mut().find(|set| are_alike(&records.data[set[0]], dataset)) {
            Some(set) => set.push(index),
            None => sets.push(vec![index]),
        }
    }
    let kept = sets.len().min(MOST_SETS);
    (0..kept).map(|k| sets[(2 * k + 1) * sets.len() / (2 * kept)].clone()).collect()
}

/// A record with its outputs combined, if they are many.
pub fn record<'a>(samples: &Samples<'a>) -> Samples<'a> {
    if samples.y.len() <= COMBINATIONS {
        return samples.clone();
    }
    let mut sums = vec![vec![0.0; samples.len]; COMBINATIONS];
    for (channel, y) in samples.y.iter().enumerate() {
        let ((sum, sign), mut values) = (place(channel), y.to_vec(0..samples.len));
        // Or the few gaps of many channels would add up.
        if samples.has_few_gaps() {
            bridge(&mut values);
        }
        add_scaled(&mut sums[sum], sign * (COMBINATIONS as f64 / samples.y.len() as f64).sqrt(), &values);
    }
    let missing = sums.iter().map(|sum| Level::of(sum[..].into()).missing).max().unwrap_or(0);
    let y = sums.into_iter().map(|sum| Signal::owning(sum, 1.0)).collect();
    Samples { y, missing: missing as f64 / samples.len as f64, shapes: Vec::new(), ..samples.clone() }
}

/// See [`curves::combined`].
pub fn responses(records: &Records, set: &[usize], weighted: bool) -> Result<Lines> {
    let mut parts = Vec::new();
    for &index in set {
        if let Source::Lines(lines) = records.source(index, records.line_domain(index, None), usize::MAX)? {
            parts.push(lines);
        }
    }
    Ok(curves::combined(&parts, weighted))
}
