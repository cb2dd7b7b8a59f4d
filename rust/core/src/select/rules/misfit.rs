//! A rig that distorts.
//!
//! The information criterion takes the residual for noise, so each further term pays by following the distortion. Where
//! the records show how large that is, the terms are chosen again with a floor for it. No likelihood can say that this
//! is better, since it is the likelihood that was wrong, so only a simulation can refute it.

use super::{Rule, Shown};
use crate::search::SPLIT;
use crate::select::{Candidate, Case, Hypothesis, Proposal};
use arivc_estimator::error::Result;
use arivc_estimator::weighting::Weighting;

pub const RULE: Rule = Rule { name: "misfit", shown: Shown::Rough, propose };

/// Needless terms hide some distortion, which shows once they are gone. The search is repeated if it has grown by this.
const GROWN: f64 = 2.0;
/// A hit or an analyser gives the response itself, which users compare with the model's line by line. There the floor
/// is no higher than this, and further terms shape each peak.
const RESPONSE_FLOOR: f64 = 0.02;

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    // Beside friction the floor comes with the search on the mended signals.
    if !case.allows_a_floor() || matches!(holder.hypothesis.weighting, Weighting::Force(_)) {
        return Ok(Vec::new());
    }
    let Some(misfit) = holder.misfit()? else { return Ok(Vec::new()) };
    let records = case.records;
    let responses = (0..records.data.len()).all(|index| records.samples[index].is_none() || records.is_hit(index));
    let floor = match holder.lineage.search.as_ref().and_then(|search| search.at_peaks) {
        // A term pays where it changes the response by about twice the floor. So one is added where it mends more than
        // the peaks are wrong by on the whole, or more than a shifting mode would explain.
        Some(left) => (0.5 * left).clamp(RESPONSE_FLOOR, 0.5 * SPLIT).min(left),
        None if responses => misfit.size.min(RESPONSE_FLOOR),
        None => misfit.size,
    };
    if floor <= GROWN * holder.hypothesis.weighting.misfit() {
        return Ok(Vec::new());
    }
    let hypothesis = Hypothesis { weighting: Weighting::Bands(floor), ..holder.reopened() };
    let text = format!("terms that matter beside a misfit of {:.2} %", 100.0 * floor);
    Ok(vec![Proposal { favour: Proposal::UNLESS_REFUTED, ..Proposal::search(case, text, hypothesis) }])
}

#[cfg(test)]
mod tests {
    use crate::diagnose::Cause;
    use crate::testing::{Rig, assert_close, normal, siso};
    use arivc_estimator::model::Term;

    /// A mode whose drive adds this much of the input's square.
    fn fit(square: f64) -> crate::Fit {
        let u = normal(1, 6000);
        let mut rig =
            Rig::new(&siso([(Term::mode(0.03, 0.03), 1.0)]), u.iter().map(|u| u + square * u * u).collect(), 1e-3);
        rig.u = u;
        rig.fit(None)
    }

    #[test]
    fn distortion_is_measured_and_makes_no_terms() {
        let fit = fit(0.1);
        assert!(fit.kept("misfit") && fit.model.order() == 2 && fit.misfit.unwrap().cause == Cause::Nonlinear);
        assert_close(fit.misfit.unwrap().size, 0.1 * 2.0_f64.sqrt(), 0.2);
    }

    #[test]
    fn a_linear_record_is_searched_once() {
        assert!(!fit(0.0).tried("misfit"));
    }
}
