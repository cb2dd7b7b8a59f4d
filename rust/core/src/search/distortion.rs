//! Keeps a search from spending its terms on a rig's distortion.

use super::{Candidate, Search};
use crate::error::Result;
use crate::model::{Model, Term};

/// While terms are still missing, one or two may lie under another's peak for a time. This many do so only to imitate
/// distortion.
const MOST_CROWDING: usize = 3;
/// A term under a peak must change it by this many times the misfit.
const BEYOND_THE_MISFIT: f64 = 2.0;
/// Two modes beyond the band look alike from within it if they are apart by less than this share of their distance.
const ALIKE_FROM_AFAR: f64 = 0.5;

impl Search<'_> {
    /// Whether there is so much distortion that more terms would only follow it. The witness takes a pass over the
    /// whole data, so it is asked only where the terms look suspect.
    pub(super) fn gives_up_at(&self, candidate: &Candidate) -> Result<bool> {
        let (Some(witness), model) = (self.witness, candidate.model()) else { return Ok(false) };
        let suspect = model.shares_a_peak() || model.terms.iter().any(Term::is_undamped);
        Ok(model.crowding() >= MOST_CROWDING || model.has_a_continuum() || suspect && witness(model)?)
    }

    /// Whether a model has more terms than `from` that only imitate distortion. Under a stated ceiling none counts so.
    pub(super) fn imitates_more(&self, found: &Model, from: &Model) -> bool {
        (self.witness.is_some() || self.misfit > 0.0) && self.imitations(found) > self.imitations(from)
    }

    /// The terms under a peak that change it by no more than the rig does, and the pairs of modes at one frequency that
    /// press against the limit of stability: together those give a response that grows.
    fn imitations(&self, model: &Model) -> usize {
        let slight =
            model.crowds(self.misfit).into_iter().filter(|crowd| crowd.error < BEYOND_THE_MISFIT * self.misfit);
        let (low, high) = (self.lowest_seen(), self.highest_seen());
        let coincide = |a: &Term, b: &Term| {
            let beyond = (a.rate() - high).max(low - a.rate());
            b.den.len() == 2
                && (a.rate() - b.rate()).abs() < self.problem.limits.resolution.max(ALIKE_FROM_AFAR * beyond)
        };
        let twins =
            |undamped: &Term| model.terms.iter().filter(|other| coincide(undamped, other)).count().saturating_sub(1);
        let undamped = model.terms.iter().filter(|term| term.is_undamped());
        slight.map(|crowd| crowd.terms.len() - 1).sum::<usize>() + undamped.map(twins).sum::<usize>()
    }
}
