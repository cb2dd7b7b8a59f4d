//! A short cut for a resonance that plainly stands out.
//!
//! A sharp peak that is far above the noise, and apart from all others, is a mode whatever else the model lacks. So it
//! needs no rivals, and with its free numerator it finds its poles whatever the delay is.

use super::{Candidate, Search, structure};
use arivc_estimator::error::Result;
use arivc_estimator::model::edit::with_term;
use arivc_estimator::model::{Form, Term};

/// The steps for each peak. They bring it near enough to show the next, whose fit carries on.
const STEPS: usize = 2;
/// Such a peak pays for this many parameters, which is five times its own.
const PAYS_FOR: f64 = 20.0;
/// It has no more damping than this, or a lag beside a zero could pass for it,
const MOST_DAMPING: f64 = 0.15;
/// and lies this many times the sum of their half-widths from any other mode.
const APART: f64 = 2.0;

fn is_apart(peak: &Term, other: &Term) -> bool {
    let width = |term: &Term| term.den[1].value.abs() * term.rate();
    other.den.len() != 2 || (peak.rate() - other.rate()).abs() > APART * (width(peak) + width(other))
}

fn is_sharp(term: &Term) -> bool {
    term.resonates() && term.form == Form::Resonance && term.den[1].value < MOST_DAMPING && !term.is_undamped()
}

impl Search<'_> {
    /// Whether the poles stay where they are whatever the numerators and the delay do: those of a survey, or of several
    /// plain peaks with nothing beside them.
    pub(super) fn has_firm_poles(&self, candidate: &Candidate) -> bool {
        let terms = &candidate.model().terms;
        let dynamic: Vec<_> = (0..terms.len()).filter(|&k| terms[k].order() > 0).collect();
        let is_plain = |&k: &usize| {
            is_sharp(&terms[k])
                && terms[..k].iter().all(|other| is_apart(&terms[k], other))
                && self.is_plainly_needed(candidate, k)
        };
        self.is_surveyed(candidate) || dynamic.len() > 1 && dynamic.iter().all(is_plain)
    }

    /// The model with all such modes, if there are any. The smaller models on the way join those that were `tried`.
    pub(super) fn add_plain_peaks(
        &self,
        from: &Candidate,
        max_order: usize,
        tried: &mut Vec<Candidate>,
    ) -> Result<Option<Candidate>> {
        let Some(mut last) = self.add_plain_peak(from, max_order)? else { return Ok(None) };
        while let Some(next) = self.add_plain_peak(&last, max_order)? {
            tried.push(std::mem::replace(&mut last, next));
        }
        Ok(Some(self.refine(last.at.estimate.clone(), Some(&last), structure::STEPS)?.unwrap_or(last)))
    }

    fn add_plain_peak(&self, from: &Candidate, max_order: usize) -> Result<Option<Candidate>> {
        // A survey has found its peaks, beside a floor a peak may be distortion, and a ceiling may call for other
        // terms.
        let usual = !self.at_once && self.misfit == 0.0 && !self.output_error && self.problem.limits.stable;
        if !usual || from.model().order() + 2 > max_order || self.problem.budget.stops_search() {
            return Ok(None);
        }
        let (least, others) = (PAYS_FOR * self.parameter_penalty, &from.model().terms);
        let is_plain = |peak: &Term| is_sharp(peak) && others.iter().all(|other| is_apart(peak, other));
        let peak = self.unweighted_evidence(from).peak(self.window(), 0.5 * least).filter(is_plain);
        let Some(model) = peak.map(|peak| with_term(from.model(), peak)).filter(|model| self.affords(from, model))
        else {
            return Ok(None);
        };
        let Some(found) = self.fit(from.estimate_with(model).shaped(self.shapes), Some(from), STEPS)? else {
            return Ok(None);
        };
        let terms = &found.model().terms;
        let (peak, others) = (&terms[terms.len() - 1], &terms[..terms.len() - 1]);
        let sound = is_plain(peak) && others.iter().all(|other| is_apart(peak, other));
        Ok((sound && found.excess(from) < -least && self.is_driven(&found)?).then_some(found))
    }
}
