//! The plain fit: the least output error on the records as they were logged, with no more terms than their independent
//! observations support.
//!
//! All the other rules take the residual for noise, with or without a floor. Where it is not, they may end anywhere, so
//! their outcome must hold its own against this.

use super::{Rule, Shown};
use crate::repair::{Fault, Repairs};
use crate::search::condense::is_condensed;
use crate::select::{Candidate, Case, Hypothesis, Proposal};
use arivc_estimator::error::Result;
use arivc_estimator::weighting::Weighting;

pub const RULE: Rule = Rule { name: "plain fit", shown: Shown::Converged, propose };

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    if !case.chooses_freely() || !case.is_judged_in_time() || is_condensed(case.records) || holder.leaves_noise()? {
        return Ok(Vec::new());
    }
    // Without these the signals have no scale to be fitted on.
    let Repairs { wraps, glitches, mut omissions, .. } = case.reading.repairs.clone();
    omissions.retain(|omission| omission.fault == Fault::Outliers);
    let bare = Repairs { wraps, glitches, omissions, ..Repairs::default() };
    // On the holder's own samples, only the terms differ.
    let Repairs { glitches, omissions, .. } = holder.repairs();
    let alike = Repairs { glitches, omissions, ..bare.clone() };
    let proposal = |text: &str, repairs: Repairs| {
        let Hypothesis { model, reading, .. } = holder.with_repairs(repairs);
        let hypothesis = Hypothesis { model, reading, weighting: Weighting::OutputError, ..holder.reopened() };
        // No likelihood can speak for it, since it is made for the case that the likelihood is wrong.
        Proposal { favour: Proposal::ONLY_BY_SIMULATION, ..Proposal::search(case, text, hypothesis) }
    };
    let mut proposals = Vec::new();
    if !holder.is_plain() && alike != bare {
        proposals.push(proposal("the plain fit of the samples that count", alike));
    }
    if !holder.is_plain() || holder.hypothesis.reading.repairs != bare {
        proposals.push(proposal("the plain fit", bare));
    }
    Ok(proposals)
}
