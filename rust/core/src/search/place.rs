//! Start values for the terms that the caller named.
//!
//! Each term is broken into sections of order two or less with free numerators, which find their poles whatever the
//! delay is. The poles then go back into the caller's terms.

use super::candidate::{Lookahead, Ranked, SHORTLIST};
use super::delay::Scan;
use super::propose::Evidence;
use super::{Candidate, Search};
use arivc_estimator::error::Result;
use arivc_estimator::model::edit::with_term;
use arivc_estimator::model::{Form, Model, Term, Value};
use arivc_numerics::math::{SortRising, lowest, poly};

/// The steps allowed to a fit in which one section is new. Its result is the start of the next, so a slow one loses
/// nothing by being cut short.
const STEPS: usize = 12;
/// The steps allowed where several sections have to move at once.
const LONG_STEPS: usize = 2 * STEPS;
/// The most rounds of moving each section. One move can open the way for another, but a round takes many fits.
const MOST_ROUNDS: usize = 3;
/// What a mode is held at where the caller gave no ω or no ζ. The damping is light, as that of a structure is, and yet
/// wide enough to cover a frequency that is a few per cent off.
const STAND_IN_MODE: [f64; 2] = [1.0, 0.03];
/// A section whose rate stays this close to the caller's start, in the logarithm, has found the pole that was meant.
const MEANT: f64 = 0.1;
/// A useful section is moved no further than this factor from the caller's start, which says roughly where it is.
const START_FACTOR: f64 = 3.0;
/// A proposal this close to a section's rate, in the logarithm, is that section found again.
const SAME_RATE: f64 = 0.02;
/// A mode has spread out if its damping is this many times the caller's start, which may well be off by less,
const SPREAD_FACTOR: f64 = 3.0;
/// and also above this, where its peak is wide enough to cover a neighbour.
const SPREAD_DAMPING: f64 = 0.15;
/// A window that leaves the rate open.
const ANY_RATE: (f64, f64) = (0.0, f64::INFINITY);

/// A section, with the values and bounds that the caller gave it, and the term it belongs to.
#[derive(Clone)]
struct Part {
    owner: usize,
    section: Term,
}

impl Part {
    fn start(&self) -> Option<f64> {
        let known = match self.section.form {
            Form::Resonance => self.section.den[0].is_known(),
            Form::Polynomial => self.section.den.iter().all(Value::is_known),
        };
        known.then(|| self.section.rate())
    }

    /// The section at the poles of `proposal`, as far as its bounds allow.
    fn at(&self, proposal: &Term) -> Term {
        if self.section.den.iter().all(|value| !value.is_bounded()) {
            return Term { den: proposal.den.clone(), form: proposal.form, ..self.section.clone() };
        }
        let mut section = self.section.clone();
        section.set_denominator(&proposal.denominator());
        section
    }
}

fn parts(template: &Model) -> Vec<Part> {
    let mut parts = Vec::new();
    for (owner, term) in template.terms.iter().enumerate() {
        let mut add = |section: Term| {
            let powers: Vec<_> = (0..section.order().max(1)).collect();
            parts.push(Part { owner, section: section.with_powers(&powers, template.outputs * template.inputs) });
        };
        if term.order() > 0 && (term.den.len() <= 2 || term.den.iter().all(Value::is_known)) {
            add(term.clone());
        } else if term.order() > 0 {
            (0..term.den.len() / 2).for_each(|_| add(Term::mode(f64::NAN, f64::NAN)));
            (0..term.den.len() % 2).for_each(|_| add(Term::lag(f64::NAN)));
            (0..term.integrators.min(1)).for_each(|_| add(Term::integrator(term.integrators)));
        }
    }
    if let Some(owner) = template.terms.iter().position(Term::is_biproper) {
        parts.push(Part { owner, section: Term::integrator(0).with_powers(&[0], template.outputs * template.inputs) });
    }
    parts
}

impl Search<'_> {
    /// The caller's terms at the best start values that can be found. `None` if every try overflows.
    pub fn place(&self, template: &Model) -> Result<Option<Candidate>> {
        let (mut placed, mut pending): (Vec<_>, Vec<_>) =
            parts(template).into_iter().partition(|part| part.start().is_some());
        // The given poles wait while the others are found, or a stronger mode nearby would draw them away.
        let waiting = |part: &Part| {
            let mut section = part.section.clone();
            for (k, value) in section.den.iter_mut().enumerate() {
                value.set(if value.is_known() { value.value } else { STAND_IN_MODE[k] });
                *value = Value::fixed(value.value);
            }
            section
        };
        let mut starts = Vec::new();
        for delays in self.start_delays() {
            let model = Model { terms: placed.iter().map(waiting).collect(), delays, ..template.clone() };
            let Some(start) = self.refine(model.into(), None, 0)? else { continue };
            starts.extend(if pending.is_empty() {
                Some((None, start))
            } else {
                self.add_part(&start, &pending)?.map(|(k, found)| (Some(k), found))
            });
        }
        let Some(reference) = starts.first().map(|start| start.1.clone()) else { return Ok(None) };
        let Some((first, mut best)) = lowest(starts, |start| start.1.excess(&reference)) else { return Ok(None) };
        placed.extend(first.map(|k| pending.remove(k)));
        best = self.place_peaks(best, &mut placed, &mut pending)?;
        while !pending.is_empty() {
            // One more section changes a large model little, so the scans grow rarer.
            if placed.len().is_power_of_two() {
                best = self.scan_delay(best, Scan::Wide)?;
            }
            let Some((k, found)) = self.add_part(&best, &pending)? else { return Ok(None) };
            placed.push(pending.remove(k));
            best = found;
        }
        let mut released = best.at.estimate.clone();
        for (term, part) in released.model.terms.iter_mut().zip(&placed).filter(|(_, part)| part.start().is_some()) {
            for (value, given) in term.den.iter_mut().zip(&part.section.den) {
                *value = Value { value: value.value, ..*given };
            }
        }
        best = self.refine(released, Some(&best), LONG_STEPS)?.unwrap_or(best);
        best = self.scan_delay(best, Scan::Wide)?;
        best = self.rearrange(best, &placed)?;
        let Some(start) = self.evaluate(assemble(template, &placed, best.model()), &best)? else { return Ok(None) };
        let Some(found) = self.refine(start.estimate.shaped(self.shapes), Some(&best), LONG_STEPS)? else {
            return Ok(None);
        };
        let found = self.swap_poles(found, template)?;
        let found = self.scan_delay(found, Scan::Wide)?;
        self.drop_delay(found).map(Some)
    }

    /// Gives each peak of a survey one of the pending modes that may go anywhere, if there are enough of those.
    fn place_peaks(&self, from: Candidate, placed: &mut Vec<Part>, pending: &mut Vec<Part>) -> Result<Candidate> {
        let is_open = |part: &Part| {
            part.section.integrators == 0
                && part.section.den.len() == 2
                && !part.section.den.iter().any(Value::is_bounded)
        };
        let open: Vec<_> = (0..pending.len()).filter(|&k| is_open(&pending[k])).collect();
        let peaks = if self.at_once && !open.is_empty() { self.high_peaks(&from) } else { Vec::new() };
        if peaks.is_empty() || peaks.len() > open.len() {
            return Ok(from);
        }
        let model = open
            .iter()
            .zip(&peaks)
            .fold(from.model().clone(), |model, (&k, peak)| with_term(&model, pending[k].at(peak)));
        let Some(found) = self.refine(model.into(), None, LONG_STEPS)? else { return Ok(from) };
        placed.extend(open[..peaks.len()].iter().enumerate().map(|(gone, &k)| pending.remove(k - gone)));
        Ok(found)
    }

    /// Moves sections to better places, for as long as a round lowers the score by the penalty of a parameter.
    fn rearrange(&self, mut best: Candidate, placed: &[Part]) -> Result<Candidate> {
        for _ in 0..MOST_ROUNDS {
            let before = best.clone();
            let stalled = |now: &Candidate| now.excess(&before) > -self.parameter_penalty;
            for index in 0..placed.len() {
                best = self.relocate(best, placed, index)?;
            }
            if stalled(&best) {
                best = self.replace_by_spare(best, placed)?;
            }
            if stalled(&best) {
                break;
            }
            best = self.scan_delay(best, Scan::Wide)?;
        }
        Ok(best)
    }

    /// Terms that differ in their numerators or bounds are not alike to the data, so those without a start try each
    /// other's poles.
    fn swap_poles(&self, mut best: Candidate, template: &Model) -> Result<Candidate> {
        let limits = |term: &Term| term.den.iter().chain(&term.gains).map(|v| (v.low, v.high)).collect::<Vec<_>>();
        let open = |term: &Term| term.den.first().is_some_and(|value| !value.is_known());
        let unlike = |&(a, b): &(usize, usize)| {
            let (a, b) = (&template.terms[a], &template.terms[b]);
            open(a) && open(b) && a.den.len() == b.den.len() && (a.powers != b.powers || limits(a) != limits(b))
        };
        let pairs: Vec<_> =
            (0..template.terms.len()).flat_map(|b| (0..b).map(move |a| (a, b))).filter(unlike).collect();
        for _ in 0..template.terms.len().min(pairs.len()) {
            let swapped = |&(a, b): &(usize, usize)| {
                let mut model = best.model().clone();
                model.terms[a].set_denominator(&best.model().terms[b].denominator());
                model.terms[b].set_denominator(&best.model().terms[a].denominator());
                ((), model)
            };
            let ranked = self.rank(pairs.iter().map(swapped), &best, Lookahead::Full)?;
            let Some(better) = self.improve(&best, ranked.into_iter().take(SHORTLIST), LONG_STEPS)? else { break };
            best = better;
        }
        Ok(best)
    }

    /// The sections worth evaluating for `part`, with their rate inside `window` too.
    fn proposals(&self, evidence: &[Evidence], part: &Part, window: (f64, f64)) -> Vec<Term> {
        let (limits, section) = (&self.problem.limits, &part.section);
        let bounds = match (section.form, &section.den[..]) {
            (Form::Resonance, [omega, _]) => (omega.low, omega.high),
            (_, [tau]) if tau.high > 0.0 => (1.0 / tau.high, 1.0 / tau.low.max(0.0)),
            _ => ANY_RATE,
        };
        let low = window.0.max(limits.slowest).clamp(bounds.0, bounds.1);
        let window = (low, window.1.min(limits.fastest).clamp(low, bounds.1));
        let proposals = if section.den.len() == 2 { self.modes(evidence, window) } else { self.lags(evidence, window) };
        proposals.iter().map(|proposal| part.at(proposal)).collect()
    }

    /// Adds whichever pending part explains the most.
    fn add_part(&self, from: &Candidate, pending: &[Part]) -> Result<Option<(usize, Candidate)>> {
        let (evidence, mut models) = (self.evidence(from), Vec::new());
        let kind = |part: &Part| {
            (part.section.integrators, part.section.den.iter().map(|v| (v.low, v.high)).collect::<Vec<_>>())
        };
        // Parts with integrators or bounds go first, since they have the least choice.
        let bounded = |part: &Part| part.section.integrators > 0 || part.section.den.iter().any(Value::is_bounded);
        for (k, part) in pending.iter().enumerate().filter(|(_, part)| bounded(part) == pending.iter().any(bounded)) {
            if pending[..k].iter().all(|earlier| kind(earlier) != kind(part)) {
                let sections = self.proposals(&evidence, part, ANY_RATE);
                models.extend(sections.into_iter().map(|section| (k, with_term(from.model(), section))));
            }
        }
        for Ranked { label: k, start, .. } in self.rank_additions(models, from)? {
            if let Some(found) = self.refine(start, Some(from), STEPS)? {
                return Ok(Some((k, found)));
            }
        }
        Ok(None)
    }

    /// Fits one mode too many, and lets it take the place of another. This finds a mode whose response the other
    /// sections have bent to imitate, so that no single move shows it.
    fn replace_by_spare(&self, from: Candidate, placed: &[Part]) -> Result<Candidate> {
        let open = |k: &usize| placed[*k].section.den.len() == 2 && placed[*k].start().is_none();
        if !(0..placed.len()).any(|k| open(&k)) {
            return Ok(from);
        }
        let spare = Part { owner: 0, section: Term::new(Form::Resonance, &[f64::NAN; 2], 0, &[0, 1]) };
        let Some((_, larger)) = self.add_part(&from, &[spare])?.filter(|(_, larger)| larger.excess(&from) < 0.0) else {
            return Ok(from);
        };
        let replaced = |k: usize| {
            let mut model = larger.model().clone();
            let spare = model.terms.pop()?;
            model.terms[k] = placed[k].at(&spare);
            Some(((), model))
        };
        let ranked = self.rank((0..placed.len()).filter(open).filter_map(replaced), &from, Lookahead::Full)?;
        Ok(self.improve(&from, ranked.into_iter().take(SHORTLIST), LONG_STEPS)?.unwrap_or(from))
    }

    /// Takes one section out and puts it back where the residual wants it, if that is better.
    fn relocate(&self, from: Candidate, placed: &[Part], index: usize) -> Result<Candidate> {
        let (part, section) = (&placed[index], &from.model().terms[index]);
        let has_a_peak =
            || section.form == Form::Resonance && is_sharp(section, part) && self.is_plainly_needed(&from, index);
        if !(1..=2).contains(&section.den.len())
            || section.den[0].is_fixed()
            || self.at_once && part.start().is_none() && has_a_peak()
        {
            return Ok(from);
        }
        let mut rest = from.model().clone();
        rest.terms.remove(index);
        let Some(without) = self.refine(from.estimate_with(rest), Some(&from), 0)? else {
            return Ok(from);
        };
        let useful = without.excess(&from) > 0.0;
        let window = match part.start() {
            Some(start) if useful && (section.rate() / start).ln().abs() < MEANT && is_sharp(section, part) => {
                return Ok(from);
            }
            Some(start) if useful => (start / START_FACTOR, start * START_FACTOR),
            _ => ANY_RATE,
        };
        let elsewhere = |other: &Term| (other.rate() / section.rate()).ln().abs() > SAME_RATE || !useful;
        // Look in the residual with this section and without it: in the second it may only find itself again.
        let proposals = [&from, &without]
            .into_iter()
            .flat_map(|residual| self.proposals(&self.evidence(residual), part, window))
            .filter(elsewhere);
        let moved = |section: Term| {
            let mut model = with_term(without.model(), section);
            model.terms[index..].rotate_right(1);
            ((), model)
        };
        let mut ranked = self.rank(proposals.map(moved), &from, Lookahead::Full)?.into_iter();
        let (first, second) = (ranked.next(), ranked.next().filter(|ranked| ranked.expected < 0.0));
        Ok(self.improve(&from, first.into_iter().chain(second), STEPS)?.unwrap_or(from))
    }
}

/// Whether a mode has not spread out to cover for one that is missing.
fn is_sharp(section: &Term, part: &Part) -> bool {
    section.form != Form::Resonance
        || section.den[1].value < (SPREAD_FACTOR * part.section.den[1].value).max(SPREAD_DAMPING)
}

/// Puts the sections' poles into the caller's terms. Where terms can trade poles, those with start values take the
/// nearest, and the others take the rest from slow to fast.
fn assemble(template: &Model, parts: &[Part], found: &Model) -> Model {
    let mut sections: Vec<_> = found.terms.iter().collect();
    let trades = |k: &usize, degree: usize| {
        parts[*k].section.den.len() == degree
            && parts[*k].section.integrators == 0
            && !parts[*k].section.den.iter().any(Value::is_bounded)
    };
    for degree in 1..=2 {
        let mut slots: Vec<_> = (0..parts.len()).filter(|k| trades(k, degree)).collect();
        let mut poles: Vec<_> = slots.iter().map(|&k| &found.terms[k]).collect();
        poles.sort_rising(|term| term.rate());
        slots.sort_rising(|&k| parts[k].owner as f64);
        let (mut started, open): (Vec<_>, Vec<_>) = slots.into_iter().partition(|&k| parts[k].start().is_some());
        started.sort_rising(|&item| parts[item].section.rate());
        let mut taken = Vec::new();
        for &k in &started {
            let nearest = lowest(0..poles.len(), |&pole| (poles[pole].rate() / parts[k].section.rate()).ln().abs());
            taken.extend(nearest.map(|pole| poles.remove(pole)));
        }
        taken.sort_rising(|term| term.rate());
        for (k, pole) in started.into_iter().chain(open).zip(taken.into_iter().chain(poles)) {
            sections[k] = pole;
        }
    }
    let mut model = Model { delays: found.delays.clone(), ..template.clone() };
    for (owner, term) in model.terms.iter_mut().enumerate() {
        let own = parts.iter().zip(&sections).filter(|(part, _)| part.owner == owner);
        term.set_denominator(
            &own.fold(poly::monomial(0, 1.0), |product, (_, section)| poly::multiply(&product, &section.denominator())),
        );
    }
    model
}
