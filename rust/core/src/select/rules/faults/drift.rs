//! A sensor's zero that creeps or jumps.
//!
//! The residual is cut into blocks, whose means hold all that is slow. Slow noise wanders too, so a trend or a jump is
//! proposed only where it describes those means better than an autoregression does.

use super::disturbance::{self, Disturbed, width};
use super::look::{EDGE, Glance, Moves, quantile, typical_step};
use super::{Rule, Shown};
use crate::diagnose::columns::{self, Remainder};
use crate::records::{Records, input};
use crate::repair::{Disturbance, Fault};
use crate::select::{Candidate, Case, Proposal};
use arivc_estimator::data::signal::{Level, Signal};
use arivc_estimator::error::Result;
use arivc_estimator::model::Term;
use arivc_estimator::source::waveform::{Waveform, chebyshev};
use arivc_numerics::math::{SortRising, dot, lowest, sum};

pub const RULE: Rule = Rule { name: Fault::Drift.name(), shown: Shown::Once, propose };

/// The blocks: ten for each degree of the longest trend,
const BLOCKS: usize = 256;
/// of at least this many samples,
const SHORTEST_BLOCK: usize = 4;
/// and no fewer than this.
const FEWEST_BLOCKS: usize = 24;
/// Enough for a warm-up in a fiftieth of the record, or for six swings of a thermostat. What is faster is left to the
/// noise model.
const HIGHEST_DEGREE: usize = 24;
const MOST_SWINGS: f64 = 6.0;
const MOST_JUMPS: usize = 8;
/// Neighbouring means of white noise correlate by less than this many standard errors.
const BY_CHANCE: f64 = 3.5;
/// A jump of the means is this many times their usual change,
const JUMP: f64 = 6.0;
/// and this share of it comes within a few samples.
const SHARP: f64 = 0.7;
/// Shapes that can make more than this share of a smooth input can also make what a poor model leaves of its response.
const MOST_OF_AN_INPUT: f64 = 0.9;
/// A drift must leave means of which this share is not predictable, or else no more than this share of their energy.
const LEFT: (f64, f64) = (0.5, 0.03);

/// The jumps that stand out of the outputs themselves, and are far fewer than the input's moves. A search would imitate
/// them by a delay and a direct gain.
pub fn likeliest(records: &Records) -> Vec<Disturbance> {
    /// The input moves at least this many times for each jump.
    const MOVES_FOR_EACH: usize = 3;
    let mut found = Vec::new();
    for (track, samples) in records.tracks().filter(|_| records.options.repairs(Fault::Drift)) {
        let y = samples.y[track.channel].to_vec(0..samples.len);
        let (least, largest) = (EDGE * typical_step(&y), Glance::of(&y).largest_step);
        let lasts = |&k: &usize| {
            let (size, before, after) = (y[k] - y[k - 1], &y[k - Moves::AFTER..k], &y[k..k + Moves::AFTER]);
            size.abs() > least.max(0.5 * largest)
                && size.abs() > 2.0 * Glance::of(before).range().max(Glance::of(after).range())
        };
        let jumps: Vec<_> = (Moves::AFTER
            ..y.len().saturating_sub(Moves::AFTER) * usize::from(largest > least && least > 0.0))
            .filter(lasts)
            .collect();
        let by_themselves = |moves: Moves| {
            moves.starts() >= MOVES_FOR_EACH * jumps.len() && jumps.iter().all(|&k| moves.near(k) == 0.0)
        };
        if (1..=MOST_JUMPS).contains(&jumps.len()) && by_themselves(Moves::of(samples, 0.0)) {
            let unit = records.unit(track);
            let jump = |&k: &usize| Disturbance {
                track,
                waveform: Waveform::Jump { time: samples.grid.time(k) },
                sizes: vec![(y[k] - y[k - 1]) * unit],
            };
            found.extend(jumps.iter().map(jump));
        }
    }
    found
}

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let find = |disturbed: &Disturbed| {
        // After a step at the very start, the response is the only trend that can be told.
        if !disturbed.samples.grid.is_regular() || case.records.acts_at_once() {
            Vec::new()
        } else {
            drift(holder, disturbed).unwrap_or_default()
        }
    };
    // A slow mode that hardly decays imitates a trend by its free response. After a few steps, so does any term that is
    // slower than the record.
    let (resolution, events) = (holder.records().limits.resolution, holder.records().has_events());
    let imitates = |term: &Term| {
        let outlasts = term.integrators > 0 || !term.den.is_empty() && term.rate() < resolution;
        events && outlasts || width(term) < resolution && term.rate() < MOST_SWINGS * resolution
    };
    disturbance::propose(case, holder, Fault::Drift, imitates, find)
}

struct Block {
    mean: f64,
    rows: std::ops::Range<usize>,
}

fn drift(holder: &Candidate, disturbed: &Disturbed) -> Option<Vec<Waveform>> {
    let (residual, grid) = (&disturbed.residual, &disturbed.samples.grid);
    let mean = |values: &[f64]| {
        Some(sum(values) / values.len() as f64).filter(|mean| !mean.is_nan()).or_else(|| {
            Some(Level::of(values.into())).filter(|level| level.missing < values.len()).map(|level| level.mean)
        })
    };
    let blocks = disturbed.blocks(BLOCKS.min(disturbed.rows.len() / SHORTEST_BLOCK));
    let blocks: Vec<_> = blocks.filter_map(|rows| Some(Block { mean: mean(&residual[rows.clone()])?, rows })).collect();
    let (count, mut left) = (blocks.len() as f64, Remainder::new(blocks.iter().map(|block| block.mean).collect()));
    if blocks.len() < FEWEST_BLOCKS || dot(&left.values, &left.values[1..]) < BY_CHANCE * left.energy() / count.sqrt() {
        return None;
    }
    // The model has taken some of the drift into its gain.
    left.remove(blocks.iter().map(|block| mean(&disturbed.modelled[block.rows.clone()]).unwrap_or(0.0)).collect());
    let (energy, means) = (left.energy(), left.values.clone());
    let moves = Moves::of(disturbed.samples, holder.model().delays.least());
    // A few steps leave a misfit that is as slow as a drift, so there each step allows two degrees, and the first one.
    let most = if holder.records().is_event(disturbed.track.record) { 2 * moves.starts() - 1 } else { HIGHEST_DEGREE }
        .min(HIGHEST_DEGREE)
        .min(blocks.len() / 4);
    let (span, middle) =
        (disturbed.span(), |block: &Block| 0.5 * (grid.time(block.rows.start) + grid.time(block.rows.end - 1)));
    let trend = || blocks.iter().map(|block| chebyshev(middle(block), &span).skip(1)).collect::<Vec<_>>();
    let smoothness = |drive: &Signal| {
        let values = drive.to_vec(0..residual.len());
        let mut left =
            Remainder::new(blocks.iter().map(|block| mean(&values[block.rows.clone()]).unwrap_or(0.0)).collect());
        let least = left.energy()
            - MOST_OF_AN_INPUT * count * Level::of(values[disturbed.rows.clone()].into()).deviation.powi(2);
        let mut polynomials = trend();
        let leaves_enough = |_: &usize| {
            left.remove(polynomials.iter_mut().filter_map(Iterator::next).collect());
            left.energy() > least
        };
        (0..most).take_while(leaves_enough).count()
    };
    let drives = disturbed.samples.drives();
    let most =
        drives.iter().filter(|drive| !input::is_stepped(drive, residual.len())).map(smoothness).fold(most, usize::min);
    let (jumps, mut tried) = (jumps(disturbed, &blocks, &moves), Vec::new());
    for taken in 0..=jumps.len() {
        if let Some(&jump) = taken.checked_sub(1).map(|k| &jumps[k]) {
            let after = |block: &Block| {
                block.rows.end.saturating_sub(jump).min(block.rows.len()) as f64 / block.rows.len() as f64
            };
            left.remove(blocks.iter().map(after).collect());
        }
        let (mut rest, mut polynomials) = (left.clone(), trend());
        for degree in 0..=most {
            if degree > 0 {
                rest.remove(polynomials.iter_mut().filter_map(Iterator::next).collect());
            }
            let score = columns::as_noise(&rest.values).score + (degree + 2 * taken) as f64 * count.ln();
            tried.push((score, rest.values.clone(), taken, degree));
        }
    }
    let (_, rest, taken, degree) = lowest(tried, |own| own.0)?;
    let left = dot(&rest, &rest);
    let (size, whole) = (((energy - left) / count).sqrt(), Level::of(residual[..].into()).deviation);
    // Behind integrators any force makes a smooth trend.
    let integrates = holder.model().has_integrators() || holder.drifts();
    let wanders_on = columns::as_noise(&rest).share < LEFT.0 && (left > LEFT.1 * energy || integrates);
    let logged = holder.logged().samples[disturbed.track.record].as_ref()?;
    if !columns::is_real(&means, &rest, degree + 2 * taken)
        || !columns::matters(size, whole)
        || wanders_on
        || input::is_rounding(&logged.y[disturbed.track.channel], logged.len, size)
    {
        return None;
    }
    let mut jumps = jumps[..taken].to_vec();
    jumps.sort_rising(|&value| value as f64);
    let jumps = jumps.into_iter().map(|sample| Waveform::Jump { time: grid.time(sample) });
    Some((degree > 0).then_some(Waveform::Trend { degree, span }).into_iter().chain(jumps).collect())
}

/// The first sample after each jump, the largest jump first.
fn jumps(disturbed: &Disturbed, blocks: &[Block], moves: &Moves) -> Vec<usize> {
    /// The usual change is that among this many blocks to each side.
    const AROUND: usize = 8;
    let across: Vec<_> = blocks.windows(3).map(|three| three[2].mean - three[0].mean).collect();
    let around = |k: usize| &across[k.saturating_sub(AROUND)..across.len().min(k + AROUND + 1)];
    let slopes: Vec<_> = (0..across.len()).map(|k| quantile(around(k).to_vec(), 0.5)).collect();
    let mut sizes: Vec<_> = across.iter().zip(&slopes).map(|(across, slope)| across - slope).collect();
    let (least, mut found) = (JUMP * typical_step(&across), Vec::new());
    let sparse = 4 * Moves::AFTER * moves.moves.len() < disturbed.residual.len();
    while let Some(k) =
        lowest(0..sizes.len(), |&k| -sizes[k].abs()).filter(|&k| sizes[k].abs() > least && found.len() < MOST_JUMPS)
    {
        let rows = blocks[k].rows.start..blocks[k + 2].rows.end;
        let at = sharp_jump(&disturbed.residual[rows.clone()], slopes[k] / (2 * blocks[k].rows.len()) as f64, sizes[k]);
        // Across a block without samples, any change looks sharp.
        let is_seen = blocks[k..k + 3].windows(2).all(|pair| pair[0].rows.end == pair[1].rows.start);
        found.extend(at.map(|at| rows.start + at).filter(|&at| is_seen && (!sparse || moves.near(at) == 0.0)));
        sizes[k.saturating_sub(2)..across.len().min(k + 3)].fill(0.0);
    }
    found
}

/// Where values that rise by `slope` for each sample jump by about `size`, if they do so at once.
fn sharp_jump(values: &[f64], slope: f64, size: f64) -> Option<usize> {
    /// The jump is measured over so many samples that it is this many standard errors.
    const CLEAR: f64 = 8.0;
    let (places, mut values) = super::look::present(values);
    values.iter_mut().zip(&places).for_each(|(value, &k)| *value -= slope * k as f64);
    let (count, total, mut before) = (values.len() as f64, sum(&values), 0.0);
    let contrast = |k: usize| {
        before += values[k - 1];
        (k, size.signum() * (before - total * k as f64 / count) / (k as f64 * (count - k as f64)).sqrt())
    };
    let at = lowest((1..values.len()).map(contrast), |own| own.1)?.0;
    let width = ((CLEAR * typical_step(&values) / size).powi(2) as usize).max(2);
    let mean = |values: &[f64]| sum(values) / values.len() as f64;
    let step = mean(&values[at..values.len().min(at + width)]) - mean(&values[at.saturating_sub(width)..at]);
    (step / size > SHARP).then_some(places[at])
}

#[cfg(test)]
mod tests {
    use crate::repair::Fault;
    use crate::testing::{Rig, assert_all_near, filtered, normal};

    #[test]
    fn a_trend_and_a_jump_have_their_sizes() {
        let fit = Rig::shaken().adding(|k| 2.0 * (k as f64 / 4000.0).powi(2) - 0.3 * f64::from(k >= 1234)).fit(None);
        assert_all_near(fit.only_fault(Fault::Drift), &[2.0, -0.3], 0.01);
        assert_eq!(fit.faults[0].samples, [1234]);
    }

    #[test]
    fn a_random_walk_is_left_to_the_noise_model() {
        let walk = filtered(&[0.01], &[1.0, -1.0], &normal(5, 4000));
        assert!(Rig::shaken().adding(|k| walk[k]).fit(None).faults.iter().all(|found| !found.repaired));
    }
}
