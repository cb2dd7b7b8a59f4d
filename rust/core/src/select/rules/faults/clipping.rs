//! A sensor whose range ends, so that the samples there say only that the output was beyond it.
//!
//! A flat top is clipping if the model goes on past it while the output does not. Samples that the *model* puts near
//! the limit are left out too: of those only the ones that noise pulled inwards would else remain, which lowers the
//! gains.

use super::look::{Glance, quantile, quantum};
use super::{Rule, Shown, mending};
use crate::diagnose::trace::Trace;
use crate::repair::friction::sensor_noise;
use crate::repair::{Fault, Omission, Track, UNLIMITED};
use crate::select::{Candidate, Case, Proposal};
use arivc_estimator::data::signal::Level;
use arivc_estimator::error::Result;
use arivc_estimator::source::transform::bridge;
use arivc_numerics::math::SortRising;

pub const RULE: Rule = Rule { name: Fault::Clipping.name(), shown: Shown::Once, propose };

/// The ends of the range, as the sign that makes each the upper one.
const SIDES: [f64; 2] = [-1.0, 1.0];
/// Fewer samples than this at an end are no flat top.
const FEWEST: usize = 4;
/// The top is this share of the range.
const TOP: f64 = 0.05;
/// In the first reading, the last value must be this many times as common as any other in the top,
const PILED: usize = 4;
/// and be reached by steps of this many times the resolution. A response that settles creeps up to its last value.
const ABRUPT: f64 = 2.5;
/// Noise that comes after the limit, as a converter's does after its amplifier, spreads it over this share of the
/// range.
const NOISY_END: f64 = 0.02;
/// The model goes past the limit where it does so by this many deviations of the residual. Samples are left out from as
/// far before it, which leaves under 1 % of the bias.
const MARGIN: f64 = 2.5;
/// There the output must scatter by less than this share of how far the model goes on,
const FLAT: f64 = 0.1;
/// and a sample within this many of its deviations from the limit may be clipped.
const NOISY_TOP: f64 = 4.0;

/// The samples at a last value that the output runs into.
pub fn likeliest(track: Track, y: &[f64], glance: &Glance, unit: f64) -> Option<Omission> {
    let (mut range, mut samples) = (UNLIMITED, Vec::new());
    for (end, limit) in [glance.low, glance.high].into_iter().enumerate() {
        let in_top = |depth: f64| {
            let most = depth * glance.range();
            y.iter().map(|value| usize::from((value - limit).abs() <= most)).sum::<usize>()
        };
        if in_top(0.0) < FEWEST {
            let top = (in_top(NOISY_END) * PILED > in_top(2.0 * NOISY_END) * (PILED - 1))
                .then(|| noisy_top(y, glance, limit))
                .flatten();
            if let Some(top) = top {
                range[end] = unit * quantile(top.iter().map(|&k| y[k]).collect(), 0.5);
                samples.extend(top);
            }
            continue;
        }
        let at_limit: Vec<_> = (0..y.len()).filter(|&k| y[k] == limit).collect();
        let mut below: Vec<_> = y
            .iter()
            .map(|value| (value - limit).abs())
            .filter(|&gap| gap > 0.0 && gap < TOP * glance.range())
            .collect();
        below.sort_rising(|&value| value);
        let commonest = below.chunk_by(|a, b| a == b).map(<[f64]>::len).max();
        let steps_in = at_limit.iter().filter(|&&k| k > 0).map(|&k| (y[k] - y[k - 1]).abs()).filter(|&step| step > 0.0);
        if commonest.is_some_and(|count| at_limit.len() >= PILED * count)
            && quantile(steps_in.collect(), 0.5) > ABRUPT * quantum(y)
        {
            range[end] = limit * unit;
            samples.extend(at_limit);
        }
    }
    Some(Omission { range, ..Omission::new(Fault::Clipping, track, samples)? })
}

/// The samples near the `last` value, if the output runs into them often and at speed, and has more than two levels.
fn noisy_top(y: &[f64], glance: &Glance, last: f64) -> Option<Vec<usize>> {
    /// Fewer times may be the steps of a staircase.
    const OFTEN: usize = 50;
    let depth = |k: usize| (y[k] - last).abs() / glance.range();
    let entries: Vec<_> =
        (1..y.len()).filter(|&k| depth(k) <= NOISY_END && depth(k - 1) > NOISY_END).map(|k| depth(k - 1)).collect();
    let between = (0..y.len()).filter(|&k| (0.25..0.75).contains(&depth(k))).count();
    let runs_in = entries.len() >= OFTEN && quantile(entries, 0.5) > 2.0 * NOISY_END && 4 * between > y.len();
    runs_in.then(|| (0..y.len()).filter(|&k| depth(k) <= NOISY_END).collect())
}

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    if !case.records.options.repairs(Fault::Clipping) {
        return Ok(Vec::new());
    }
    let found: Vec<_> = holder.traces()?.traces.iter().filter_map(|trace| clipped(holder, trace)).collect();
    let repairs = holder.repairs();
    let old: Vec<_> = repairs.omissions.iter().filter(|own| own.fault == Fault::Clipping).collect();
    // A few samples more or less at the margin change nothing.
    let alike = |(new, old): (&Omission, &&Omission)| {
        new.track == old.track && new.samples.len().abs_diff(old.samples.len()) <= old.samples.len() / 30
    };
    if found.len() == old.len() && found.iter().zip(&old).all(alike) {
        return Ok(Vec::new());
    }
    let text =
        format!("{} samples at or near the sensor's limit", found.iter().map(|own| own.samples.len()).sum::<usize>());
    // Whether sound samples are left out or not, the cost for each number is the same. So the evidence stands for a
    // score.
    Ok(mending(holder, text, repairs.omitting(Fault::Clipping, found), Proposal::UNLESS_REFUTED))
}

fn clipped(holder: &Candidate, trace: &Trace) -> Option<Omission> {
    let (track, repairs) = (trace.track, &holder.hypothesis.reading.repairs);
    let (logged, unit) = (holder.logged().samples[track.record].as_ref()?, holder.logged().unit(track));
    let known = repairs.omission(Fault::Clipping, track).map_or(UNLIMITED, |own| own.range);
    let mut y = logged.y[track.channel].to_vec(0..logged.len);
    let outliers = repairs.omission(Fault::Outliers, track).map_or(&[][..], |own| &own.samples);
    outliers.iter().for_each(|&sample| y[sample] = f64::NAN);
    let (glance, modelled) = (Glance::of(&y), Glance::of(&trace.modelled));
    let noise = Level::of(trace.residual[..].into()).deviation;
    let disturbances: Vec<_> = repairs.disturbances.iter().filter(|own| own.track == track).collect();
    let overshoots = modelled.high > glance.high + noise || modelled.low < glance.low - noise;
    if repairs.wraps.iter().any(|wrap| wrap.track == track)
        || !overshoots && known == UNLIMITED && disturbances.is_empty()
    {
        return None;
    }
    let mut modelled = trace.modelled.clone();
    disturbances.iter().for_each(|own| own.add_to(&mut modelled, 1.0 / unit, &logged.grid));
    let (mut range, mut samples) = (UNLIMITED, Vec::new());
    for (end, (side, last)) in SIDES.into_iter().zip([glance.low, glance.high]).enumerate() {
        // The model may have drifted from the output, so it is joined to it where the top begins and ends.
        let mut left: Vec<_> = (0..y.len())
            .map(|k| if side * (last - y[k]) < TOP * glance.range() { f64::NAN } else { trace.residual[k] })
            .collect();
        let fast = super::look::typical_step(&super::look::present(&left).1).max(quantum(&y));
        bridge(&mut left);
        let joined = holder.drifts() || holder.model().has_integrators();
        let excess = |k: usize| side * (modelled[k] + if joined { left[k] } else { 0.0 } - last);
        let least = if known[end].is_finite() || joined { MARGIN * fast } else { noise.max(MARGIN * fast) };
        let beyond: Vec<_> = (0..y.len()).filter(|&k| excess(k) > least && !y[k].is_nan()).collect();
        let limit = quantile(beyond.iter().map(|&k| y[k]).collect(), 0.5);
        let scatter = 1.5 * quantile(beyond.iter().map(|&k| (y[k] - limit).abs()).collect(), 0.5);
        // An output that settles at its last level is flat too, and a poor model goes past it. But it comes there
        // slowly, and keeps its noise.
        let at_limit = |k: usize| side * (limit - y[k]) <= NOISY_TOP * scatter;
        let entries = (1..y.len()).filter(|&k| at_limit(k) && !at_limit(k - 1) && !y[k - 1].is_nan());
        let abrupt = quantile(entries.map(|k| (y[k] - y[k - 1]).abs()).collect(), 0.5)
            > (2.0 * NOISY_TOP * scatter).max(ABRUPT * quantum(&y));
        let below: Vec<_> = (0..y.len()).filter(|&k| !at_limit(k)).map(|k| y[k]).collect();
        let is_cut = known[end].is_finite() || abrupt || !joined && 2.0 * scatter < sensor_noise(&below);
        let flat = is_cut && scatter <= FLAT * quantile(beyond.iter().map(|&k| excess(k)).collect(), 0.9);
        if beyond.len() < FEWEST || !flat || side * (last - limit) > 2.0 * NOISY_TOP * scatter {
            continue;
        }
        range[end] = limit * unit;
        let (at_limit, kept): (Vec<_>, Vec<_>) = (0..y.len()).filter(|&k| !y[k].is_nan()).partition(|&k| at_limit(k));
        let near: Vec<_> = kept.iter().copied().filter(|&k| side * (limit - modelled[k]) < MARGIN * noise).collect();
        // Where the residual is large, the margin would cost more than the bias does.
        samples.extend(if known[end].is_finite() && !joined && 4 * near.len() < kept.len() {
            near
        } else {
            Vec::new()
        });
        samples.extend(at_limit);
    }
    Some(Omission { range, ..Omission::new(Fault::Clipping, track, samples)? })
}

#[cfg(test)]
mod tests {
    use crate::repair::Fault;
    use crate::testing::{Rig, assert_all_near, siso, step};
    use arivc_estimator::model::Term;

    #[test]
    fn both_ends_of_the_range_are_found() {
        assert_all_near(
            &Rig::shaken().sensing(|y| y.clamp(-1.0, 1.2)).fit(None).only_fault(Fault::Clipping)[..2],
            &[-1.0, 1.2],
            1e-12,
        );
    }

    #[test]
    fn a_coarse_step_response_that_settles_is_not_clipped() {
        let rig =
            Rig::new(&siso([(Term::lag(50.0), 2.0)]), step(100, 1500), 0.0).sensing(|y| (50.0 * y).round() / 50.0);
        assert!(rig.fit(None).faults.is_empty());
    }
}
