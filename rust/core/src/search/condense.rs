//! Stands a few combinations of the channels in for all of them, in a search.
//!
//! The channels share their poles, and any sum of channels has those poles too. Sums with scattered signs keep, on
//! average, each term's energy over the noise's, and that is what a penalty for each gain asks about. So the search's
//! work does not grow with the channels. Its model has an output for each combination, and only its poles, its powers
//! and its delay are of use afterwards.

use super::curves;
use crate::records::Records;
use arivc_estimator::data::signal::{Level, Signal};
use arivc_estimator::data::{Dataset, Wire, wiring};
use arivc_estimator::error::Result;
use arivc_estimator::model::Delays;
use arivc_estimator::source::Source;
use arivc_estimator::source::lines::Lines;
use arivc_estimator::source::samples::Samples;
use arivc_estimator::source::transform::bridge;
use arivc_numerics::math::{add_scaled, scattered_sign};

/// So many combinations hardly ever all have a node where the channels have none: one mode in a hundred keeps less than
/// a fifth of its energy.
const COMBINATIONS: usize = 8;
/// Of records that differ in their channels the search sees this many sets, spread evenly over them.
const MOST_SETS: usize = 12;

/// The most combinations of one set. Signals with different delays have no sum of the model's form, so then each stands
/// for itself.
pub fn combinations(delays: &Delays) -> usize {
    if delays.is_shared() { COMBINATIONS } else { usize::MAX }
}

/// The one among so many combinations that a channel goes into, and its sign there.
pub fn place(channel: usize, combinations: usize) -> (usize, f64) {
    (channel % combinations, scattered_sign(channel))
}

/// Whether a search does not see the model's own channels.
pub fn is_condensed(records: &Records) -> bool {
    let has_paths =
        |dataset: &Dataset| matches!(dataset, Dataset::Response(response) if response.outputs * response.inputs > 1);
    records.channels().0 > COMBINATIONS || wiring::is_roving(records.data) || records.data.iter().any(has_paths)
}

/// `items` in groups whose members are alike, in the order in which they come.
fn grouped<T>(items: impl IntoIterator<Item = T>, are_alike: impl Fn(&T, &T) -> bool) -> Vec<Vec<T>> {
    let mut groups: Vec<Vec<T>> = Vec::new();
    for item in items {
        match groups.iter_mut().find(|group| are_alike(&group[0], &item)) {
            Some(group) => group.push(item),
            None => groups.push(vec![item]),
        }
    }
    groups
}

/// Whether two datasets are records with the same channels, or responses on the same frequencies.
fn are_alike(a: &Dataset, b: &Dataset) -> bool {
    match (a, b) {
        (Dataset::Response(a), Dataset::Response(b)) => a.hz == b.hz && a.window_decay == b.window_decay,
        (Dataset::Record(_), Dataset::Record(_)) => a.wiring() == b.wiring(),
        _ => false,
    }
}

/// Sets of datasets whose signals are combined in one way: those that are alike, and with responses the same paths on
/// other frequencies.
pub fn sets(records: &Records, delays: &Delays) -> Vec<Vec<usize>> {
    let data = records.data;
    let same_paths = |(&a, &b): (&usize, &usize)| {
        matches!((&data[a], &data[b]), (Dataset::Response(a), Dataset::Response(b)) if a.window_decay == b.window_decay)
            && data[a].wiring() == data[b].wiring()
    };
    let alike = grouped(0..data.len(), |&a, &b| are_alike(&data[a], &data[b]));
    let sets = grouped(alike, |a, b| a.len() == b.len() && a.iter().zip(b).all(same_paths));
    let kept = if delays.is_shared() { sets.len().min(MOST_SETS) } else { sets.len() };
    (0..kept).map(|k| sets[(2 * k + 1) * sets.len() / (2 * kept)].concat()).collect()
}

/// A record with its outputs combined, if they are more than `most`.
pub fn record<'a>(samples: &Samples<'a>, most: usize) -> Samples<'a> {
    if samples.y.len() <= most {
        return samples.clone();
    }
    let mut sums = vec![vec![0.0; samples.len]; most];
    for (channel, y) in samples.y.iter().enumerate() {
        let ((sum, sign), mut values) = (place(channel, most), y.to_vec(0..samples.len));
        // Or the few gaps of many channels would add up.
        if samples.has_few_gaps() {
            bridge(&mut values);
        }
        add_scaled(&mut sums[sum], sign * (most as f64 / samples.y.len() as f64).sqrt(), &values);
    }
    let missing = sums.iter().map(|sum| Level::of(sum[..].into()).missing).max().unwrap_or(0);
    let y = sums.into_iter().map(|sum| Signal::owning(sum, 1.0)).collect();
    Samples { y, missing: missing as f64 / samples.len as f64, waveforms: Vec::new(), ..samples.clone() }
}

/// See [`curves::combined`].
pub fn responses(records: &Records, set: &[usize], most: usize, weighted: bool) -> Result<Lines> {
    let grids = grouped(set.iter().copied(), |&a, &b| are_alike(&records.data[a], &records.data[b]));
    let mut parts = Vec::new();
    for part in 0..grids[0].len() {
        let mut pieces = Vec::new();
        for index in grids.iter().map(|grid| grid[part]) {
            if let Source::Lines(lines) = records.source(index, records.line_domain(index, None), usize::MAX)? {
                pieces.push(lines);
            }
        }
        parts.push(curves::joined(pieces));
    }
    Ok(curves::combined(&parts, most, weighted))
}

/// For each signal of a set, in the order of [`responses`] and of [`record`]: the model's output and inputs.
pub fn signals(records: &Records, set: &[usize]) -> Vec<Wire> {
    let first = &records.data[set[0]];
    let members = set.iter().filter(|&&index| are_alike(first, &records.data[index]));
    let sources: Vec<_> = members.take(if records.samples[set[0]].is_some() { 1 } else { usize::MAX }).collect();
    sources
        .into_iter()
        .flat_map(|&source| records.wires.iter().filter(move |wire| wire.source == source))
        .cloned()
        .collect()
}
