//! A rigid body with Coulomb friction has viscous friction too.
//!
//! That shows on the lowest lines only, which a search in closed loop merges. Without it the Coulomb level stands in
//! for it.

use super::{Rule, Shown};
use crate::select::{Candidate, Case, Proposal, Task};
use arivc_estimator::error::Result;
use arivc_estimator::model::edit::{Reduction, tidy};

pub const RULE: Rule = Rule { name: "viscous friction", shown: Shown::Rough, propose };

/// The pole starts on this line, the lowest at which the data show both sides of it.
const START: f64 = 3.0;

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let mut hypothesis = holder.with_repairs(holder.repairs());
    let rigid = hypothesis.model.terms.iter().position(|term| term.den.is_empty() && term.integrators == 2);
    let (Task::Choose, Some(rigid), false) = (&case.task, rigid, hypothesis.reading.repairs.friction.is_empty()) else {
        return Ok(Vec::new());
    };
    let tau = 1.0 / (START * holder.records().limits.resolution);
    hypothesis.model = tidy(&Reduction::Series(rigid, tau).apply(&hypothesis.model));
    Ok(vec![Proposal::new("viscous friction on the rigid body", hypothesis)])
}
