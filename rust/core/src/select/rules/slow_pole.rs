//! A lag that is slower than its test.
//!
//! Over a short time K / (τp + 1) is K / (τp) − K / (τp)², so two poles at the origin imitate it with as many values.
//! They run away in any longer simulation, so the lag is preferred where it scores about as well.

use super::{DECISIVE, Rule, Shown};
use crate::select::{Candidate, Case, Proposal, Task};
use arivc_estimator::error::Result;
use arivc_estimator::model::Term;
use arivc_estimator::model::edit::tidy;

pub const RULE: Rule = Rule { name: "slow pole", shown: Shown::Rough, propose };

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let mut hypothesis = holder.hypothesis.clone();
    let channels = hypothesis.model.outputs * hypothesis.model.inputs;
    let imitates = |term: &&mut Term| term.den.is_empty() && term.integrators == 2 && term.powers == [0, 1];
    let (Task::Choose, Some(term)) = (&case.task, hypothesis.model.terms.iter_mut().find(imitates)) else {
        return Ok(Vec::new());
    };
    let product = |a: usize, b: usize| term.gains.chunks(2).map(|gains| gains[a].value * gains[b].value).sum::<f64>();
    let tau = -product(1, 1) / product(0, 1);
    if !(0.0..case.records.limits.slowest.recip()).contains(&tau) {
        return Ok(Vec::new());
    }
    *term = Term::lag(tau).with_powers(&[0], channels);
    hypothesis.model = tidy(&hypothesis.model);
    Ok(vec![Proposal { favour: DECISIVE, ..Proposal::new("a slow lag for the poles at the origin", hypothesis) }])
}

#[cfg(test)]
mod tests {
    use crate::testing::{Rig, assert_close, normal, siso};
    use arivc_estimator::model::Term;

    fn stairs() -> Vec<f64> {
        (0..900).map(|k| if k < 150 { 0.0 } else { normal(3, 6)[k / 150] }).collect()
    }

    #[test]
    fn a_tank_slower_than_its_test_is_a_lag() {
        let fit = Rig::new(&siso([(Term::lag(3000.0), 100.0)]), stairs(), 0.03).fit(None);
        assert!(fit.model.order() == 1 && !fit.model.has_integrators());
        assert_close(fit.beta[0], 3000.0, 0.1);
    }

    #[test]
    fn a_mass_stays_a_rigid_body() {
        let fit = Rig::new(&siso([(Term::integrator(2), 1e-3)]), stairs(), 0.03).fit(None);
        assert_eq!(fit.model.terms.iter().map(|term| term.integrators).collect::<Vec<_>>(), [2]);
    }
}
