//! An integrator behind a lag, in closed loop.
//!
//! The search has no instrument, and least squares in a disturbed loop moves a pole at the origin away from it. That
//! leaves slow terms and a lag whose sum has a zero, which the delay can stand in for, so that the iteration hardly
//! converges.

use super::{Rule, Shown};
use crate::select::{Candidate, Case, Hypothesis, Proposal, Task};
use arivc_estimator::error::Result;
use arivc_estimator::model::edit::{Reduction, tidy};
use arivc_estimator::model::{Slot, Unknown};

pub const RULE: Rule = Rule { name: "integrator", shown: Shown::Rough, propose };

/// A pole within this many standard errors of the origin may lie on it. That is wide, since the instrument is weakest
/// at the lowest frequencies, and its errors there have heavy tails.
const BY_CHANCE: f64 = 5.0;

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let mut model = holder.model().clone();
    // The terms go from slow to fast.
    let real = model.terms.iter().take_while(|term| term.den.len() < 2 && term.order() > 0).count();
    if !matches!(case.task, Task::Choose) || !case.is_instrumented() || real < 2 || model.terms[real - 1].den.is_empty()
    {
        return Ok(Vec::new());
    }
    if !model.has_integrators() && holder.converged() {
        let error = holder.errors()?.covariance.standard_error(Unknown::Term(0, Slot::Den(0)));
        if BY_CHANCE * error < model.terms[0].den[0].value.abs() {
            return Ok(Vec::new());
        }
    }
    model.terms.drain(..real - 1);
    let series = Reduction::Series(0, model.terms[0].den[0].value);
    let hypothesis = Hypothesis { model: tidy(&series.apply(&model)), ..holder.hypothesis.clone() };
    Ok(vec![Proposal::new("an integrator in series with one lag", hypothesis)])
}
