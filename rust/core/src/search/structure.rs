//! Chooses the terms: first [`super::grow`]s a sum of them, then [`super::simplify`]s it.

use super::{Candidate, Search};
use crate::error::Result;
use crate::math::lowest;
use crate::model::{Model, Term, Value};
use crate::weighting::bands::CLEARLY_WORSE;

/// The steps allowed to a fit during the search.
pub(super) const STEPS: usize = 10;

/// A structure that was tried.
#[derive(Clone, Debug)]
pub struct Trial {
    pub model: Model,
    /// Its score minus that of the chosen structure.
    pub score: f64,
}

pub struct Structure {
    pub chosen: Candidate,
    /// The best of each order, and the chosen one.
    pub trials: Vec<Trial>,
    /// Whether the data support more poles than were allowed.
    pub capped: bool,
    /// Whether the terms were chosen for the plain output error.
    pub white: bool,
}

/// Terms with free numerators, as many as pay.
pub struct Grown {
    pub chosen: Candidate,
    pub capped: bool,
    most: usize,
    tried: Vec<Candidate>,
}

impl Search<'_> {
    /// Grows a sum of terms with at most `most` poles. `None` if even the empty model overflows.
    pub fn sprout(&self, outputs: usize, inputs: usize, most: usize) -> Result<Option<Grown>> {
        let mut tried = Vec::new();
        let direct = vec![Term::integrator(0).with_powers(&[0], outputs * inputs)];
        let empty =
            |delay: f64| Model { terms: direct.clone(), delay: Value { value: delay, ..self.delay }, outputs, inputs };
        // Start at the least delay and at the guessed one, and go on from whichever takes its first term better.
        let least = 0.0_f64.clamp(self.delay.low, self.delay.high);
        let mut starts = Vec::new();
        for delay in [least, self.delay.value].into_iter().take(if self.delay.value > least + 2.0 { 2 } else { 1 }) {
            let Some(start) = self.refine(empty(delay).into(), None, 0)? else { continue };
            let first = self.add_term(&start, most)?.map(|first| self.scan_delay(first, true)).transpose()?;
            tried.push(start);
            starts.extend(first);
        }
        let Some(reference) = tried.first().cloned() else { return Ok(None) };
        let first = lowest(starts, |start| start.excess(&reference)).unwrap_or(reference);
        let scouted = self.has_samples() && !self.white;
        let first = if scouted { self.scout(first, most)? } else { first };
        let (mut chosen, mut capped) = self.grow(first, most, &mut tried)?;
        if !scouted && !self.white && !capped && self.hides_a_mode(&chosen)? {
            let scouted = self.scout(tried[0].clone(), most)?;
            let other = self.grow(scouted, most, &mut tried)?;
            if other.0.excess(&chosen) < 0.0 {
                (chosen, capped) = other;
            }
        }
        // After a step, a long delay can stand in for a lag that is still missing, and no later term undoes that.
        if self.has_samples() && chosen.model().delay.value > least + 2.0 {
            let early = Self { delay: Value::fixed(least), ..self.clone() };
            if let Some(other) = early.sprout(outputs, inputs, most)? {
                let released = Model { delay: Value { value: least, ..self.delay }, ..other.chosen.model().clone() };
                let found = self.refine(released.into(), Some(&other.chosen), STEPS)?;
                if let Some(found) = found.filter(|found| found.excess(&chosen) < 0.0) {
                    (chosen, capped) = (found, other.capped);
                }
            }
        }
        Ok(Some(Grown { chosen, capped, most, tried }))
    }

    /// Whether `other` simulates clearly worse than `own`, which this unweighted search found.
    pub fn clearly_beats(&self, own: &Candidate, other: &Candidate) -> Result<bool> {
        let cost = self.glance(other.model().frozen(), own)?.map_or(f64::INFINITY, |at| at.cost);
        Ok(cost > own.at.cost + CLEARLY_WORSE * own.at.count())
    }

    /// The best structure that a grown one leads to. With `thorough`, terms are exchanged under a ceiling that binds.
    pub fn finish(&self, Grown { mut chosen, capped, most, mut tried }: Grown, thorough: bool) -> Result<Structure> {
        if capped && thorough {
            chosen = self.exchange(chosen, most, &mut tried)?;
        }
        let mut chosen = self.simplify(chosen, &mut tried)?;
        // A term too weak to pay for a free numerator may pay for the form that the others have.
        while let Some(more) = self.add_alike(&chosen, most)?.filter(|more| more.excess(&chosen) < 0.0) {
            tried.push(std::mem::replace(&mut chosen, more));
        }
        let mut trials = vec![Trial { model: chosen.model().clone(), score: 0.0 }];
        tried.sort_by(|a, b| a.excess(&chosen).total_cmp(&b.excess(&chosen)));
        for other in tried.iter().filter(|other| other.excess(&chosen) > 0.0 && other.model().order() <= most) {
            if trials[1..].iter().all(|trial| trial.model.order() != other.model().order()) {
                trials.push(Trial { model: other.model().clone(), score: other.excess(&chosen) });
            }
        }
        Ok(Structure { chosen, trials, capped, white: self.white })
    }
}
