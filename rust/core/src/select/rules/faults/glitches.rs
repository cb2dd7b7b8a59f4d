//! Spikes in a logged input that the plant never saw. They lower the gains, as any noise on an input does.
//!
//! A hammer's hit looks just the same, so only the score can tell. It is asked where the output is unexplained by about
//! as much as the spikes would make.

use super::look::{Glance, quantile, sampled};
use super::{DECISIVE, Rule, Shown, mending};
use crate::repair::{Fault, Glitches, Track};
use crate::select::{Candidate, Case, Proposal};
use arivc_estimator::data::signal::{Level, Signal};
use arivc_estimator::error::Result;
use arivc_estimator::source::samples::Samples;
use std::ops::Range;

pub const RULE: Rule = Rule { name: "input outliers", shown: Shown::Once, propose };

/// Nine in ten of the samples make the bulk, and a spike lies this many times as far out: 6.6 deviations of normal
/// noise.
const FAR: f64 = 4.0;
/// It is at most this many samples long.
const LONGEST: usize = 3;
/// The residual's share of the output's energy must be this much of the spikes' share of the input's.
const UNEXPLAINED: f64 = 0.3;

/// Spikes with more than this share of the input's energy would have the record taken for a hammer test.
const RULING: f64 = 0.3;
/// The output answers a hit that strong by changing this many times as fast as before it, in mean square,
const ANSWER: f64 = 2.0;
/// over so many samples.
const WATCHED: usize = 128;

/// The spikes that rule an input although no output answers them.
pub fn likeliest(record: usize, samples: &Samples) -> Vec<Glitches> {
    let activity = |y: &Signal, rows: Range<usize>| {
        let values = y.to_vec(rows);
        Level::of(values.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<_>>()[..].into()).deviation.powi(2)
    };
    let answer = |k: usize| {
        let ratio =
            |y: &Signal| activity(y, k..samples.len.min(k + WATCHED)) / activity(y, k.saturating_sub(WATCHED)..k);
        samples
            .y
            .iter()
            .map(ratio)
            .fold(0.0, |most: f64, ratio| most.max(if ratio.is_nan() { f64::INFINITY } else { ratio }))
    };
    let of = |(channel, u): (usize, &Signal)| {
        let (found, share) = spikes(&u.to_vec(0..samples.len));
        let unanswered = share > RULING && quantile(found.iter().map(|&k| answer(k)).collect(), 0.5) < ANSWER;
        unanswered.then_some(Glitches { track: Track { record, channel }, samples: found })
    };
    samples.u.iter().enumerate().filter_map(of).collect()
}

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let mut repairs = holder.repairs();
    if !case.records.options.repairs(Fault::Outliers) {
        return Ok(Vec::new());
    } else if !std::mem::take(&mut repairs.glitches).is_empty() {
        // A long delay hides the answer from the first reading, so the score has the last word.
        return Ok(mending(holder, "the input's spikes reached the plant".into(), repairs, 0.0));
    }
    for (record, samples) in case.records.samples.iter().enumerate() {
        for (channel, u) in samples.iter().flat_map(|samples| samples.u.iter().enumerate()) {
            let (spikes, share) = spikes(&u.to_vec(0..u.channel().len()));
            if !spikes.is_empty()
                && unexplained(holder, record)? > UNEXPLAINED * share / holder.records().units_of(record).u.len() as f64
            {
                repairs.glitches.push(Glitches { track: Track { record, channel }, samples: spikes });
            }
        }
    }
    let count: usize = repairs.glitches.iter().map(|own| own.samples.len()).sum();
    Ok(if count == 0 {
        Vec::new()
    } else {
        mending(holder, format!("{count} samples of the input are outliers"), repairs, -DECISIVE)
    })
}

/// The samples, and their share of the energy.
fn spikes(u: &[f64]) -> (Vec<usize>, f64) {
    let (centre, glance) = (quantile(sampled(u.len(), |k| u[k]), 0.5), Glance::of(u));
    let limit = FAR * quantile(sampled(u.len(), |k| (u[k] - centre).abs()), 0.9);
    if limit == 0.0 || (glance.high - centre).max(centre - glance.low) < limit {
        return (Vec::new(), 0.0);
    }
    let far: Vec<_> = (0..u.len()).filter(|&k| (u[k] - centre).abs() > limit).collect();
    if far.chunk_by(|a, b| a + 1 == *b).any(|run| run.len() > LONGEST) {
        return (Vec::new(), 0.0);
    }
    let energy = |k: usize| (u[k] - centre).powi(2);
    let share = far.iter().map(|&k| energy(k)).sum::<f64>() / (0..u.len()).map(energy).sum::<f64>();
    (far, share)
}

/// The largest share of an output's energy that the holder leaves in a record.
fn unexplained(holder: &Candidate, record: usize) -> Result<f64> {
    let own = holder.traces()?.traces.iter().filter(|trace| trace.track.record == record);
    let energy = |values: &[f64]| Level::of(values.into()).deviation.powi(2);
    Ok(own
        .map(|trace| energy(&trace.residual) / (energy(&trace.residual) + energy(&trace.modelled)))
        .fold(0.0, f64::max))
}

#[cfg(test)]
mod tests {
    use crate::repair::Fault;
    use crate::testing::Rig;

    #[test]
    fn a_spike_that_the_output_does_not_answer_is_bridged() {
        let mut rig = Rig::shaken();
        rig.u[1000] = 200.0;
        let fit = rig.fit(None);
        fit.only_fault(Fault::Outliers);
        assert!(fit.faults[0].input && fit.faults[0].samples == [1000]);
    }
}
