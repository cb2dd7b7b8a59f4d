//! Terms that were found on even stamps, in place of ones that jitter.
//!
//! That search is many times as quick, but its record is only close to the true one. With little noise, zeros, a direct
//! gain and fast terms follow the difference. So unless it found pure terms that the exact fit bears out, the search
//! goes on with the stamps as they are. If that too ends in doubt, it begins anew on them.

use super::{Rule, Shown, restart};
use crate::search::resembles_a_delay;
use crate::select::structure::Stamps;
use crate::select::{Candidate, Case, Proposal};
use arivc_estimator::error::Result;
use arivc_estimator::model::{Model, Term};

pub const RULE: Rule = Rule { name: "exact timestamps", shown: Shown::Converged, propose };

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let Some(search) = holder.lineage.search.as_ref().filter(|search| search.stamps != Stamps::Exact) else {
        return Ok(Vec::new());
    };
    let (errors, model, even) = (holder.errors()?, holder.model(), search.stamps == Stamps::Even);
    let is_pure = |term: &Term| term.powers.len() == 1 && !resembles_a_delay(term);
    let size = |model: &Model| (model.terms.len(), model.order());
    let pure = search
        .trials
        .first()
        .is_none_or(|chosen| model.terms.iter().all(is_pure) && size(&chosen.model) == size(model));
    let sound = holder.converged() && errors.is_sound() && errors.diagnosis.is_complete();
    if sound && (pure || !even) || holder.misfit()?.is_some() {
        return Ok(Vec::new());
    }
    let text =
        if even { "a search that goes on with the exact timestamps" } else { "a new search on the exact timestamps" };
    Ok(vec![Proposal { favour: restart::TIE, ..Proposal::search(case, text, holder.with_repairs(holder.repairs())) }])
}
