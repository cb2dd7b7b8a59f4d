//! A chosen term that the whole data do not support.
//!
//! The search saw a sketch, so the whole data have the last word on each term whose gains are not significant, or that
//! the others can stand in for.

use super::{Rule, Shown};
use crate::select::{Candidate, Case, Hypothesis, Proposal, Task};
use arivc_estimator::error::Result;
use arivc_estimator::model::edit::without;

pub const RULE: Rule = Rule { name: "weak term", shown: Shown::Converged, propose };

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let Task::Choose = case.task else { return Ok(Vec::new()) };
    let Some(weakest) = holder.errors()?.weakest() else { return Ok(Vec::new()) };
    let name = holder.describe(weakest);
    let proposal = |(integrators, model)| {
        let text = match integrators {
            0 => format!("without {name}"),
            count => format!("{count} poles at the origin for {name}"),
        };
        Proposal::new(text, Hypothesis { model, ..holder.hypothesis.clone() })
    };
    Ok(without(holder.model(), weakest, case.records.limits.resolution).into_iter().enumerate().map(proposal).collect())
}

#[cfg(test)]
mod tests {
    use crate::select::Task;
    use crate::testing::{Rig, normal, siso};
    use arivc_estimator::model::Term;

    #[test]
    fn a_term_without_gain_goes_and_a_weak_one_stays() {
        for (gain, order) in [(0.0, 1), (0.002, 3)] {
            let truth = siso([(Term::lag(10.0), 2.0), (Term::mode(0.2, 0.05), gain)]);
            let rig = Rig::new(&truth, normal(1, 2000), 0.01);
            rig.with_holder(&truth, Task::Choose, |case, holder| {
                let proposals = super::propose(case, holder).unwrap();
                assert_eq!(proposals.first().map_or(3, |proposal| proposal.hypothesis.model.order()), order);
            });
        }
    }
}
