//! Terms that were found on even stamps, in place of ones that jitter.
//!
//! That search is many times as quick, but its record is only close to the true one. With little noise, zeros, a direct
//! gain and fast terms follow the difference. So unless it found pure terms that the exact fit bears out, the search
//! goes on with the stamps as they are. If that too ends in doubt, it begins anew on them.

use super::{Rule, Shown, restart};
use crate::error::Result;
use crate::model::Term;
use crate::search::resembles_a_delay;
use crate::select::structure::Stamps;
use crate::select::{Candidate, Case, Proposal};

const NAME: &str = "exact timestamps";
/// Before the rules for faults, which would take what such terms leave for outliers.
pub const IMPURE: Rule = Rule { name: NAME, shown: Shown::Rough, propose: impure };
pub const DOUBTFUL: Rule = Rule { name: NAME, shown: Shown::Converged, propose: doubtful };

fn impure(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let is_pure = |term: &Term| term.powers.len() == 1 && !resembles_a_delay(term);
    let evened = holder.lineage.search.as_ref().is_some_and(|search| search.stamps == Stamps::Even);
    if evened && holder.has_chosen_terms() && !holder.model().terms.iter().all(is_pure) {
        exact(case, holder)
    } else {
        Ok(Vec::new())
    }
}

fn doubtful(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let Some(search) = holder.lineage.search.as_ref().filter(|search| search.stamps != Stamps::Exact) else {
        return Ok(Vec::new());
    };
    let (errors, model) = (holder.errors()?, holder.model());
    let lost_a_term = search.stamps == Stamps::Even
        && search.trials.first().is_some_and(|chosen| {
            (chosen.model.terms.len(), chosen.model.order()) != (model.terms.len(), model.order())
        });
    if !lost_a_term && holder.converged() && errors.is_sound() && errors.diagnosis.is_complete() {
        Ok(Vec::new())
    } else {
        exact(case, holder)
    }
}

fn exact(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let goes_on = holder.lineage.search.as_ref().is_some_and(|search| search.stamps == Stamps::Even);
    let text = if goes_on {
        "a search that goes on with the exact timestamps"
    } else {
        "a new search on the exact timestamps"
    };
    let search = || Proposal::search(case, text, holder.with_repairs(holder.repairs()));
    // A record that distorts has its own search.
    Ok(holder.misfit()?.is_none().then(|| Proposal { favour: restart::TIE, ..search() }).into_iter().collect())
}
