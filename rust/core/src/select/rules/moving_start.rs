//! Steps and hits on a plant that was still moving.
//!
//! Such records are first searched from rest, where a free response would be taken for further terms. So they are also
//! searched with a free state.

use super::{Rule, Shown};
use crate::select::{Candidate, Case, Hypothesis, Proposal};
use arivc_estimator::error::Result;

pub const RULE: Rule = Rule { name: "moving start", shown: Shown::Rough, propose };

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let extras = case.widest_extras();
    if !extras.state || holder.lineage.search.as_ref().is_none_or(|search| search.state) {
        return Ok(Vec::new());
    }
    // Where the outputs stand still at first there is hardly a free response.
    let quiet = case.records.begin_quietly();
    if quiet && !holder.gains_from(extras)? {
        return Ok(Vec::new());
    }
    // One would follow any distortion too, so beside that only the simulation can speak for it.
    let favour = if quiet && holder.misfit()?.is_some() { Proposal::ONLY_BY_SIMULATION } else { 0.0 };
    let weighting = case.weighting_beside(&holder.hypothesis.reading.repairs, holder.hypothesis.weighting.misfit());
    let hypothesis = Hypothesis { extras, weighting, ..holder.with_repairs(holder.repairs()) };
    Ok(vec![Proposal { favour, ..Proposal::search(case, "a search with a free initial state", hypothesis) }])
}

#[cfg(test)]
mod tests {
    use crate::testing::{Rig, assert_close, siso, step};
    use arivc_estimator::model::Term;

    #[test]
    fn a_step_on_a_plant_that_still_settles_gives_its_lag() {
        let rig = Rig::new(&siso([(Term::lag(60.0), 2.0)]), step(300, 900), 0.01);
        let fit = rig.adding(|k| 3.0 * (-(k as f64) / 60.0).exp()).fit(None);
        assert!(fit.kept("moving start"));
        assert_eq!(fit.beta.len(), 2);
        assert_close(fit.beta[0], 60.0, 0.01);
    }
}
