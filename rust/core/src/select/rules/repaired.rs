//! Terms that were found before the signals were mended.
//!
//! A repair is tried on the holder's terms, which is quick, and fair to the holder. But those terms may imitate the
//! fault, and the fault may have hidden others. So once the repairs stand, the search is repeated.

use super::{DECISIVE, Rule, Shown};
use crate::search::structure::End;
use crate::select::{Candidate, Case, Hypothesis, Proposal};
use arivc_estimator::error::Result;
use arivc_estimator::weighting::Weighting;

pub const RULE: Rule = Rule { name: "repaired", shown: Shown::Rough, propose };

/// Friction is known to about this share, since noise blurs when it turns. That error lies in a few samples, which
/// terms can follow.
const COULOMBS_ERROR: f64 = 0.2;
/// Terms and repairs improve each other, and have settled after three or four searches. This bounds a record on which
/// they do not.
const MOST_SEARCHES: usize = 7;

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let Some(search) =
        holder.lineage.search.as_ref().filter(|search| holder.lineage.outdated && search.earlier < MOST_SEARCHES)
    else {
        return Ok(Vec::new());
    };
    let same_faults = search.faults == holder.hypothesis.reading.repairs.faults();
    let weighting = match &holder.hypothesis.weighting {
        Weighting::Force(_) => {
            let (repairs, units) = (holder.repairs(), &holder.records().units);
            let least = repairs.friction.iter().map(|own| COULOMBS_ERROR * own.level / units.u[own.input]);
            case.weighting_beside(&repairs, least.fold(holder.unexplained_force()?, f64::max))
        }
        // The floor may have been for the fault.
        Weighting::Bands(_) if !same_faults => case.weighting.clone(),
        Weighting::OutputError if !same_faults && !holder.is_capped() => case.weighting.clone(),
        same => same.clone(),
    };
    // A search that gave up has no score to defend, and one with another floor has its terms for the misfit.
    let void = search.end == End::GaveUp || !same_faults && weighting != holder.hypothesis.weighting;
    let hypothesis = Hypothesis { weighting, ..holder.reopened() };
    let text = format!("search {}, on the mended signals", search.earlier + 2);
    // After a new repair the terms are those that a sound record would have given, and the old ones need the evidence.
    let favour = if void { Proposal::UNLESS_REFUTED } else { DECISIVE * f64::from(!same_faults) };
    Ok(vec![Proposal { favour, ..Proposal::search(case, text, hypothesis) }])
}
