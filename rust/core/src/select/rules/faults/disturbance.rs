//! What the rules for tones and for drift share: each finds the waveforms of its kind in each residual, and this gives
//! them their sizes and proposes them.

use super::{DECISIVE, favour, mending, price};
use crate::diagnose::trace::{Trace, Traces};
use crate::repair::{Disturbance, Fault, Repairs, Track};
use crate::select::{Candidate, Case, Proposal};
use arivc_estimator::data::signal::Level;
use arivc_estimator::error::Result;
use arivc_estimator::model::Term;
use arivc_estimator::source::samples::{Grid, Samples};
use arivc_estimator::source::waveform::{self, Waveform};
use arivc_estimator::weighting::CLEARLY_WORSE;
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Matrix, add_scaled};
use std::borrow::Cow;
use std::f64::consts::TAU;
use std::ops::Range;

/// One output's residual, with this kind of disturbance still in it.
pub struct Disturbed<'a> {
    pub track: Track,
    pub samples: &'a Samples<'a>,
    /// NaN outside `rows`.
    pub residual: Cow<'a, [f64]>,
    pub rows: Range<usize>,
    /// The model's output.
    pub modelled: &'a [f64],
}

impl Disturbed<'_> {
    /// The time from the first to the last sample that counts.
    pub fn span(&self) -> Range<f64> {
        self.samples.grid.time(self.rows.start)..self.samples.grid.time(self.rows.end - 1)
    }

    /// The waveforms with the sizes that suit the residual, whose unit this is.
    pub fn sized(&self, waveforms: Vec<Waveform>, unit: f64) -> Vec<Disturbance> {
        let all = if waveforms.is_empty() { Vec::new() } else { sizes(&waveforms, &self.residual, &self.samples.grid) };
        let mut all = all.into_iter().map(|size| size * unit);
        waveforms
            .into_iter()
            .map(|waveform| Disturbance {
                track: self.track,
                sizes: all.by_ref().take(waveform.count()).collect(),
                waveform,
            })
            .collect()
    }

    /// The rows in so many blocks.
    pub fn blocks(&self, count: usize) -> impl Iterator<Item = Range<usize>> {
        let start = move |block: usize| self.rows.start + block * self.rows.len() / count;
        (0..count).map(move |block| start(block)..start(block + 1))
    }
}

/// The sizes of the waveforms that come nearest to `values`, beside a constant.
pub fn sizes(waveforms: &[Waveform], values: &[f64], grid: &Grid) -> Vec<f64> {
    let count = 1 + waveforms.iter().map(Waveform::count).sum::<usize>();
    let (mut products, mut sums, mut row) = (Matrix::zeros(count, count), vec![0.0; count], Vec::new());
    for (k, &value) in values.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
        waveform::evaluate(waveforms, grid.time(k), &mut row);
        row.push(1.0);
        add_scaled(&mut sums, value, &row);
        products
            .as_mut_slice()
            .chunks_mut(count)
            .zip(&row)
            .for_each(|(column, &entry)| add_scaled(column, entry, &row));
    }
    Elimination::complete(products).solve(&mut sums);
    sums.pop();
    sums
}

/// Whether two lists of waveforms are the same, but for a frequency that has moved by little.
fn are_alike(new: &[Waveform], old: &[Waveform]) -> bool {
    /// In radians over the record. The envelope follows that much.
    const SMALL_TURN: f64 = 0.1;
    /// In radians. No envelope makes up for a change in how the phase wanders.
    const SAME_PHASE: f64 = 1e-3;
    let alike = |a: &Waveform, b: &Waveform| match (a, b) {
        (
            Waveform::Tone { omega, wander, degree, span },
            Waveform::Tone { omega: other, wander: own, degree: its, .. },
        ) => {
            let same_phase =
                wander.len() == own.len() && wander.iter().zip(own).all(|(a, b)| (a - b).abs() < SAME_PHASE);
            degree == its && same_phase && (omega - other).abs() * (span.end - span.start) < SMALL_TURN
        }
        _ => a == b,
    };
    new.len() == old.len() && new.iter().all(|a| old.iter().any(|b| alike(a, b)))
}

/// The width of a mode's peak at half its power; infinite for any other term.
pub fn width(term: &Term) -> f64 {
    if term.den.len() == 2 { term.denominator()[1] * term.rate().powi(2) } else { f64::INFINITY }
}

/// A tone can take the place of a mode within this many lines of it, and a trend that of any slow term.
fn may_replace(waveform: &Waveform, term: &Term) -> bool {
    const NEAR: f64 = 6.0;
    match waveform {
        Waveform::Tone { omega, span, .. } => (omega - term.rate()).abs() * (span.end - span.start) < NEAR * TAU,
        _ => true,
    }
}

/// The proposal of the waveforms that `find` gives for each residual, unless the holder has them. First comes the same
/// without those chosen terms that `imitate` this kind.
pub fn propose(
    case: &Case,
    holder: &Candidate,
    fault: Fault,
    imitates: impl Fn(&Term) -> bool,
    find: impl Fn(&Disturbed) -> Vec<Waveform>,
) -> Result<Vec<Proposal>> {
    if !case.records.options.repairs(fault)
        || holder.at().is_noise_free() && !holder.hypothesis.reading.repairs.has(fault)
    {
        return Ok(Vec::new());
    }
    let text = |repairs: &Repairs| {
        let count: usize =
            repairs.disturbances.iter().filter(|own| own.fault() == fault).map(|own| own.sizes.len()).sum();
        format!("{count} values for the {}", fault.name())
    };
    let mut proposals = Vec::new();
    if holder.has_chosen_terms()
        && holder.model().terms.iter().any(&imitates)
        && let Some(repairs) = renewed(holder, &holder.traces_without(&imitates)?, fault, &find)
    {
        let is_replaced = |term: &Term| {
            let own = repairs.disturbances.iter().filter(|own| own.fault() == fault);
            imitates(term) && own.clone().any(|own| may_replace(&own.waveform, term))
        };
        let terms: Vec<_> = holder.model().terms.iter().filter(|term| !is_replaced(term)).cloned().collect();
        if terms.len() < holder.model().terms.len() {
            // A mode that rings undriven for ever is no plant, although it takes fewer values than the waveforms do.
            let rang = holder.model().terms.iter().filter(|term| is_replaced(term)).all(|term| width(term).is_finite());
            let favour = DECISIVE + f64::from(rang) * price(holder, &repairs);
            proposals = mending(holder, format!("{} in place of terms", text(&repairs)), repairs, favour);
            proposals.iter_mut().for_each(|proposal| proposal.hypothesis.model.terms.clone_from(&terms));
        }
    }
    if let Some(repairs) = renewed(holder, holder.traces()?, fault, &find) {
        proposals.extend(mending(holder, text(&repairs), repairs, favour(holder, fault)));
    }
    Ok(proposals)
}

/// The holder's repairs with the waveforms that `find` gives, if those differ.
fn renewed(
    holder: &Candidate,
    traces: &Traces,
    fault: Fault,
    find: impl Fn(&Disturbed) -> Vec<Waveform>,
) -> Option<Repairs> {
    let (mut repairs, mut changed) = (holder.repairs(), false);
    for Trace { track, residual: present, rows, modelled } in &traces.traces {
        let (samples, unit) = (traces.records.samples[track.record].as_ref()?, traces.records.unit(*track));
        let is_own = |own: &Disturbance| own.track == *track && own.fault() == fault;
        let (mut residual, mut old) = (Cow::from(present), Vec::new());
        for own in repairs.disturbances.iter().filter(|own| is_own(own)) {
            own.add_to(residual.to_mut(), 1.0 / unit, &samples.grid);
            old.push(own.waveform.clone());
        }
        if rows.len() < residual.len() {
            residual
                .to_mut()
                .iter_mut()
                .enumerate()
                .filter(|(k, _)| !rows.contains(k))
                .for_each(|(_, value)| *value = f64::NAN);
        }
        let disturbed = Disturbed { track: *track, samples, residual, rows: rows.clone(), modelled };
        let waveforms = find(&disturbed);
        if are_alike(&waveforms, &old) && (waveforms.is_empty() || holder.sees_all_lines()) {
            continue;
        }
        let sized = disturbed.sized(waveforms, unit);
        // The estimator corrects the sizes only where it sees all lines. Elsewhere no score ends a series of small
        // gains.
        let mut left = disturbed.residual.to_vec();
        sized.iter().for_each(|own| own.add_to(&mut left, -1.0 / unit, &samples.grid));
        let [new, present] =
            [&left[rows.clone()], &present[rows.clone()]].map(|values| Level::of(values.into()).deviation);
        if holder.sees_all_lines() || old.is_empty() || sized.is_empty() || 2.0 * (present / new).ln() > CLEARLY_WORSE {
            changed = true;
            repairs.disturbances.retain(|own| !is_own(own));
            repairs.disturbances.extend(sized);
        }
    }
    changed.then_some(repairs)
}
