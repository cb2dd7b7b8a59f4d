//! Chooses the terms: first [`super::grow`]s a sum of them, then [`super::simplify`]s it.

use super::delay::Scan;
use super::{Candidate, Search};
use arivc_estimator::error::Result;
use arivc_estimator::model::{Model, Term};
use arivc_numerics::math::{SortRising, lowest};

/// The steps allowed to a fit during the search. Its result is the start of the next, so a slow one loses nothing by
/// being cut short.
pub(super) const STEPS: usize = 10;

/// What to do where the data support more poles than are allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Keeps the terms that were found first.
    Quick,
    /// Exchanges terms for more useful ones, which takes many times as long.
    Thorough,
}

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
    pub end: End,
}

/// Why a search added no more terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// None pays.
    Complete,
    /// The data support more poles than were allowed.
    Capped,
    /// They would only follow distortion.
    GaveUp,
}

/// Terms with free numerators, as many as pay.
pub struct Grown {
    pub chosen: Candidate,
    end: End,
    max_order: usize,
    tried: Vec<Candidate>,
}

impl Search<'_> {
    /// Grows a sum of terms with at most `max_order` poles, and with `room` more where peaks show that many. `None` if
    /// even the empty model overflows. It goes on from `near`, if a search on much the same records has found that.
    pub fn grow(
        &self,
        (outputs, inputs): (usize, usize),
        near: Option<&Model>,
        mut max_order: usize,
        room: usize,
    ) -> Result<Option<Grown>> {
        let (mut tried, mut surveyed) = (Vec::new(), Vec::new());
        let direct = vec![Term::integrator(0).with_powers(&[0], outputs * inputs)];
        // Go on from whichever delay takes its first term better.
        let mut starts = Vec::new();
        // A model to go on from brings its own delays.
        for delays in self.start_delays().into_iter().take(if near.is_some() { 1 } else { usize::MAX }) {
            let empty = Model::new(direct.clone(), delays, outputs, inputs);
            let Some(start) = self.refine(empty.into(), None, 0)? else { continue };
            if let Some(near) = near {
                let delays = near.delays.map(|place, delay| self.delay_from(place, delay.value));
                let first = self.refine(Model { delays, ..near.clone() }.into(), Some(&start), STEPS)?;
                starts.extend(first.map(|first| self.scan_delay(first, Scan::Near)).transpose()?);
            } else if let Some(first) = self.survey(&start, max_order + room, &mut surveyed)? {
                starts.push(first);
            } else if let Some(first) = self.add_plain_peaks(&start, max_order, &mut surveyed)? {
                starts.push(self.scan_delay(first, Scan::Wide)?);
            } else if let Some(first) = self.add_term(&start, max_order)? {
                starts.push(self.scan_delay(first, Scan::Wide)?);
            }
            tried.push(start);
        }
        let Some(reference) = tried.first().cloned() else { return Ok(None) };
        let first = lowest(starts, |start| start.excess(&reference)).unwrap_or(reference);
        tried.extend(surveyed);
        max_order += room.min(if self.at_once { first.model().order() } else { 0 });
        let (mut chosen, mut end) = self.add_terms(first, max_order, &mut tried)?;
        // The noise model can hide terms, which the output error then shows.
        if !self.output_error
            && end == End::Complete
            && !(self.misfit > 0.0 && self.is_surveyed(&chosen))
            && self.hides_a_term(&chosen)?
        {
            if self.witness.map_or(Ok(false), |witness| witness(chosen.model()))? {
                return Ok(Some(Grown { chosen, end: End::GaveUp, max_order, tried }));
            }
            let start = self.add_terms_by_output_error(tried[0].clone(), &chosen, max_order)?;
            let (other, other_end) = self.add_terms(start, max_order, &mut tried)?;
            if other.excess(&chosen) < 0.0 {
                (chosen, end) = (other, other_end);
            }
        }
        // After a step, a long delay can stand in for a lag that is still missing, and no later term undoes that.
        if self.has_samples() && near.is_none() && end != End::GaveUp && self.has_a_long_delay(&chosen.model().delays) {
            let least = self.least_delays();
            let early = Self { delays: least.fixed(), ..self.clone() };
            if let Some(other) = early.grow((outputs, inputs), None, max_order, 0)? {
                let released = Model { delays: least, ..other.chosen.model().clone() };
                let found = self.refine(released.into(), Some(&other.chosen), STEPS)?;
                if let Some(found) = found.filter(|found| found.excess(&chosen) < 0.0) {
                    (chosen, end) = (found, other.end);
                }
            }
        }
        Ok(Some(Grown { chosen, end, max_order, tried }))
    }

    /// The best structure that a grown one leads to.
    pub fn finish(&self, grown: Grown, effort: Effort) -> Result<Structure> {
        let Grown { mut chosen, end, max_order, mut tried } = grown;
        if end == End::Capped && effort == Effort::Thorough {
            chosen = self.exchange(chosen, max_order, &mut tried)?;
        }
        if end != End::GaveUp {
            chosen = self.simplify(chosen, &mut tried)?;
            // A term too weak to pay for a free numerator may pay for the form that the others have.
            while let Some(more) = self.add_alike(&chosen, max_order)?.filter(|more| more.excess(&chosen) < 0.0) {
                tried.push(std::mem::replace(&mut chosen, more));
            }
        }
        self.hold_far_poles(&mut chosen);
        let mut trials = vec![Trial { model: chosen.model().clone(), score: 0.0 }];
        tried.sort_rising(|item| item.excess(&chosen));
        for other in tried.iter().filter(|other| other.excess(&chosen) > 0.0 && other.model().order() <= max_order) {
            if trials[1..].iter().all(|trial| trial.model.order() != other.model().order()) {
                trials.push(Trial { model: other.model().clone(), score: other.excess(&chosen) });
            }
        }
        Ok(Structure { chosen, trials, end })
    }
}
