//! Samples of an output that have nothing to do with the plant: spikes, stale rows, a stretch in which the sensor
//! stuck.
//!
//! Each begins or ends with an *edge*: a change of the residual far beyond those around it. That holds under noise of
//! any colour. A spike comes back to the level that it left, and a stuck stretch is one value that the model moves away
//! from.

use super::look::{EDGE, Glance, Moves, present, quantile, quantum, sampled, typical_step};
use super::{Rule, Shown, favour, mending};
use crate::diagnose::columns::LEAST;
use crate::diagnose::trace::Trace;
use crate::records::input;
use crate::repair::friction::sensor_noise;
use crate::repair::{Fault, Omission, Track};
use crate::select::{Candidate, Case, Proposal};
use arivc_estimator::data::signal::Level;
use arivc_estimator::error::Result;
use arivc_estimator::source::samples::Samples;
use arivc_numerics::math::SortRising;

pub const RULE: Rule = Rule { name: Fault::Outliers.name(), shown: Shown::Once, propose };

/// An edge is at least this many steps of the sensor's resolution.
const QUANTA: f64 = 3.0;
/// The changes around an edge are those within this many samples, and a spike is no longer.
const AROUND: usize = Moves::AFTER;
/// Beside a move of the input, an edge must be this many times what other moves leave.
const UNUSUAL: f64 = 2.0;
/// A record's first or last samples are outliers if they are this few, and this many of the output's deviations off.
const AT_AN_END: (usize, f64) = (2, 1.0);
/// Over a stuck stretch the residual changes this many times as fast as elsewhere, unless it ends with an edge.
const STUCK: f64 = 4.0;
/// One outlier must be this many deviations of the rest of the residual, or of the output. On a real rig a smooth
/// misfit has many a small edge.
const MATTERS: (f64, f64) = (3.0, 0.2);
/// Values this many times further out than all others, such as a logger's code for "no value", are outliers whatever
/// the model.
const GROSS: f64 = 20.0;
/// At most this share of the samples is that far out.
const MOST_GROSS: f64 = 0.1;

/// Those that need no model to be seen.
pub fn likeliest(track: Track, samples: &Samples, y: &[f64], glance: &Glance) -> Option<Omission> {
    let found = [gross(samples, y, glance).unwrap_or_default(), frozen(y, glance), out_of_step(samples, y)];
    Omission::new(Fault::Outliers, track, found.concat())
}

/// The rows in which a logger had read only one of the input and the output after a step. That shows on a plant that
/// passes on each step at once, where the output jumps a row ahead of its input.
fn out_of_step(samples: &Samples, y: &[f64]) -> Vec<usize> {
    if samples.is_closed() || !samples.u.iter().all(|u| input::is_event(u, samples.len)) {
        return Vec::new();
    }
    let (step, least) = (|k: usize| (y[k] - y[k - 1]).abs(), QUANTA * quantum(y));
    let with_its_jump = |at: usize| {
        let stands_out =
            |&k: &usize| (at - 2..=at + 2).all(|other| other == k || step(k) > least.max(EDGE * step(other)));
        Some((at, (at - 1..=at + 1).find(stands_out)?))
    };
    let steps = Moves::of(samples, 0.0).moves.into_iter().map(|(at, _)| at).filter(|&at| at > 2 && at + 2 < y.len());
    let pairs =
        steps.map(with_its_jump).collect::<Option<Vec<_>>>().filter(|all| all.iter().any(|(at, jump)| jump < at));
    pairs.into_iter().flatten().filter(|(at, jump)| at != jump).map(|(at, jump)| at.min(jump)).collect()
}

/// The stretches in which a noisy sensor gives one value. A drive may report just zero at a standstill, and the ends
/// of the range are the rule for clipping's.
fn frozen(y: &[f64], glance: &Glance) -> Vec<usize> {
    let (mut found, mut end) = (Vec::new(), 0);
    let least =
        if glance.repeats >= AROUND { (QUANTA * quantum(y)).max(LEAST * glance.range()) } else { return found };
    for run in y.chunk_by(|a, b| a == b) {
        let start = end;
        end += run.len();
        let is_noisy = |beside: &[f64]| beside.len() < AROUND || sensor_noise(beside) > least;
        if run.len() >= AROUND
            && start >= AROUND
            && ![0.0, glance.low, glance.high].contains(&run[0])
            && is_noisy(&y[start - AROUND..start])
            && is_noisy(&y[end..y.len().min(end + AROUND)])
        {
            found.extend(start + 1..end);
        }
    }
    found
}

/// The values far beyond all others, which would else set the output's scale.
fn gross(samples: &Samples, y: &[f64], glance: &Glance) -> Option<Vec<usize>> {
    let centre = quantile(sampled(y.len(), |k| y[k]), 0.5);
    let bulk = quantile(sampled(y.len(), |k| (y[k] - centre).abs()), 1.0 - MOST_GROSS);
    if bulk == 0.0 || (glance.high - centre).max(centre - glance.low) < GROSS * bulk {
        return None;
    }
    let mut far: Vec<_> = y.iter().map(|value| (value - centre).abs()).filter(|&size| size >= bulk).collect();
    far.sort_rising(|&value| value);
    let most = far.windows(2).find(|pair| pair[1] > GROSS * pair[0])?[0];
    let gross: Vec<_> = (0..y.len()).filter(|&k| (y[k] - centre).abs() > most).collect();
    // A fast plant passes on a hit, or a brief step.
    let hit = samples.drives().iter().any(|drive| input::is_event(drive, samples.len)) && {
        let moves = Moves::of(samples, 0.0);
        gross.chunk_by(|a, b| a + 1 == *b).all(|run| moves.near(run[0]) > 0.0)
    };
    (!hit).then_some(gross)
}

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    if !case.records.options.repairs(Fault::Outliers) || holder.at().is_noise_free() {
        return Ok(Vec::new());
    }
    let (traces, repairs) = (holder.traces()?, holder.repairs());
    let of = |trace: &Trace| {
        let samples = traces.records.samples[trace.track.record].as_ref()?;
        Omission::new(Fault::Outliers, trace.track, outliers(holder, samples, trace))
    };
    let found: Vec<_> = traces.traces.iter().filter_map(of).collect();
    let (count, changed) =
        (found.iter().map(|own| own.samples.len()).sum::<usize>(), repairs.omitting(Fault::Outliers, found));
    let same = |trace: &Trace| {
        changed.omission(Fault::Outliers, trace.track) == repairs.omission(Fault::Outliers, trace.track)
    };
    if traces.traces.iter().all(same) {
        return Ok(Vec::new());
    }

    Ok(mending(holder, format!("{count} samples are outliers"), changed, favour(holder, Fault::Outliers)))
}

fn outliers(holder: &Candidate, samples: &Samples, trace: &Trace) -> Vec<usize> {
    let (track, repairs) = (trace.track, &holder.hypothesis.reading.repairs);
    let Some(logged) = &holder.logged().samples[track.record] else { return Vec::new() };
    let mut residual = std::borrow::Cow::from(&trace.residual);
    if let Some(old) = repairs.omission(Fault::Outliers, track) {
        let y = repairs.undisturbed(track, logged);
        let others = repairs.omitting(Fault::Outliers, Vec::new()).left_out(track, y.len());
        for &k in old.samples.iter().filter(|&&k| !others[k]) {
            residual.to_mut()[k] = y[k] * samples.y[track.channel].scale - trace.modelled[k];
        }
    }
    let y = logged.y[track.channel].to_vec(0..logged.len);
    let quiet = !samples.has_gaps() && Glance::of(&residual).largest_step < LEAST.max(EDGE * typical_step(&residual));
    if quiet && Glance::of(&y).repeats == 0 {
        return Vec::new();
    }
    let (places, errors) = present(&residual);
    let typical = typical_step(&errors);
    let suspects = Suspects {
        moves: Moves::of(samples, holder.model().delays.least()),
        least: (EDGE * typical).max(LEAST).max(QUANTA * quantum(&y)),
        swing: Glance::of(&trace.modelled).range(),
        typical,
        places: &places,
        errors: &errors,
    };
    let allowed = UNUSUAL * suspects.moves.usual_effect(&residual);
    let values: Vec<_> = places.iter().map(|&k| y[k]).collect();
    let found = suspects.spikes(allowed).into_iter().chain(suspects.stuck(&values, QUANTA * quantum(&y), allowed));
    // Before the delayed input arrives there is no residual, and what was left out there stays so.
    let unseen = repairs
        .omission(Fault::Outliers, track)
        .into_iter()
        .flat_map(|old| &old.samples)
        .filter(|&&k| residual[k].is_nan());
    let mut found: Vec<_> = found.map(|k| places[k]).chain(unseen.copied()).collect();
    found.sort_rising(|&value| value as f64);
    found.dedup();
    let mut rest = residual.to_vec();
    found.iter().for_each(|&k| rest[k] = f64::NAN);
    let least = MATTERS.1.min(MATTERS.0 * Level::of(rest[..].into()).deviation);
    if found.iter().any(|&k| residual[k].is_nan() || residual[k].abs() > least) { found } else { Vec::new() }
}

/// A residual without its gaps.
struct Suspects<'a> {
    places: &'a [usize],
    errors: &'a [f64],
    /// The median change, and the least that is an edge.
    typical: f64,
    least: f64,
    /// The range of the model's output.
    swing: f64,
    moves: Moves,
}

impl Suspects<'_> {
    /// The change that leads to an error.
    fn step(&self, k: usize) -> f64 {
        (self.errors[k] - self.errors[k - 1]).abs()
    }

    fn typical_within(&self, first: usize, end: usize) -> f64 {
        typical_step(&self.errors[first.min(self.errors.len())..end.min(self.errors.len())])
    }

    /// Whether the input's moves can account for a change, if each may leave `allowed` times its size.
    fn is_excused(&self, k: usize, size: f64, allowed: f64) -> bool {
        size < self.swing.min(allowed * self.moves.near(self.places[k]))
    }

    fn spikes(&self, allowed: f64) -> Vec<usize> {
        let (errors, mut found, mut k) = (self.errors, Vec::new(), 0);
        while let Some(edge) = (k + 1..errors.len()).find(|&k| self.step(k) > self.least) {
            k = edge;
            let (size, before) = (self.step(k), self.typical_within(k.saturating_sub(AROUND), k));
            if size < EDGE * before && k > AT_AN_END.0 || self.is_excused(k, size, allowed) {
                continue;
            }
            let usual = if k > AT_AN_END.0 { before.max(self.typical) } else { self.typical };
            let is_back = |&end: &usize| {
                (errors[end] - errors[k - 1]).abs() < (0.5 * self.least + usual * (end - k) as f64).min(0.5 * size)
            };
            let stands_out = |end: usize| size > EDGE * self.typical_within(end, end + AROUND);
            match (k + 1..errors.len().min(k + AROUND + 1)).find(is_back) {
                Some(end) if stands_out(end) => {
                    found.extend(k..end);
                    k = end;
                }
                None if size > AT_AN_END.1 && k <= AT_AN_END.0 && stands_out(k) => found.extend(0..k),
                None if size > AT_AN_END.1 && k + AT_AN_END.0 >= errors.len() => found.extend(k..errors.len()),
                _ => {}
            }
        }
        found
    }

    /// Among the output's `values`, those that repeat while the residual moves by more than `least`.
    fn stuck(&self, values: &[f64], least: f64, allowed: f64) -> Vec<usize> {
        let (mut found, mut first) = (Vec::new(), 0);
        for run in values.chunk_by(|a, b| a == b) {
            let (start, end) = (first, first + run.len());
            first = end;
            if run.len() <= 2 {
                continue;
            }
            let moved = Glance::of(&self.errors[start..end]).range();
            let around = || {
                self.typical_within(start.saturating_sub(AROUND), start)
                    .max(self.typical_within(end, end + AROUND))
                    .max(self.typical)
            };
            let ends_with_an_edge = || end < values.len() && self.step(end) > self.least.max(EDGE * around());
            let runs_away = || self.typical_within(start, end) > STUCK * around();
            // An output that waits for its first move, as one behind a dead zone does, is not stuck.
            if start > 0
                && moved > least.max(self.least)
                && !self.is_excused(end - 1, moved, allowed)
                && (ends_with_an_edge() || runs_away())
            {
                found.extend(start + 1..end);
            }
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use crate::repair::Fault;
    use crate::testing::{Rig, siso, step};
    use arivc_estimator::model::Term;

    #[test]
    fn spikes_and_a_stuck_stretch_are_left_out() {
        let mut rig = Rig::shaken().adding(|k| if k % 1000 == 500 { 1.0 } else { 0.0 });
        let stuck = rig.y[2000];
        rig.y[2000..2100].fill(stuck);
        let fit = rig.fit(None);
        fit.only_fault(Fault::Outliers);
        assert!(
            fit.faults[0].samples.iter().copied().eq([500, 1500].into_iter().chain(2001..2100).chain([2500, 3500]))
        );
    }

    #[test]
    fn what_a_small_model_leaves_at_a_hit_is_no_outlier() {
        let hit = step(300, 2000).iter().zip(step(302, 2000)).map(|(up, down)| 50.0 * (up - down)).collect();
        let rig = Rig::new(&siso([(Term::lag(100.0), 1.0), (Term::lag(0.5), 0.01)]), hit, 1e-3);
        assert!(rig.fit(Some(&[Term::lag(f64::NAN)])).faults.is_empty());
    }
}
