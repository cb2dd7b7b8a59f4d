//! A second opinion on start values that the caller gave.
//!
//! Well-supported terms need none if they explain all, or were reached smoothly. Otherwise the iteration may have left
//! the valley that was meant, and a search starts the same terms again.

use super::{Rule, Shown};
use crate::select::{Candidate, Case, Proposal, Task};
use arivc_estimator::error::Result;
use arivc_estimator::model::Model;

pub const RULE: Rule = Rule { name: "restart", shown: Shown::Converged, propose };

/// Two fits that end in one minimum differ by less than this. The search's then stands, since it matches the terms to
/// their starts.
pub const TIE: f64 = 1.0;

/// Whether the holder comes from the caller's start values, and there is a reason to distrust where they led.
pub fn is_doubtful(case: &Case, holder: &Candidate) -> Result<bool> {
    let (Task::Fit(start), None) = (&case.task, &holder.lineage.search) else { return Ok(false) };
    if !holder.converged() || !keeps_order(start, holder.model()) {
        return Ok(true);
    }
    let errors = holder.errors()?;
    Ok(!errors.is_sound() || !errors.diagnosis.is_complete() && holder.history().troubled)
}

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let proposal = || Proposal { favour: TIE, ..Proposal::searched(case, holder.hypothesis.clone()) };
    Ok(is_doubtful(case, holder)?.then(proposal).into_iter().collect())
}

/// Whether terms of one size are still in the order of their starts, from slow to fast.
fn keeps_order(start: &Model, end: &Model) -> bool {
    let rates: Vec<_> = start.terms.iter().zip(&end.terms).map(|(a, b)| (a.den.len(), a.rate(), b.rate())).collect();
    rates.iter().all(|a| rates.iter().all(|b| a.0 != b.0 || a.1 >= b.1 || a.2 <= b.2))
}

#[cfg(test)]
mod tests {
    use crate::options::Delay;
    use crate::testing::{Rig, assert_close, normal, siso};
    use arivc_estimator::model::Term;

    fn fit_from(hz: [f64; 2]) -> crate::Fit {
        let truth = siso([(Term::mode(0.02, 0.01), 1.0), (Term::mode(0.2, 0.005), 0.1)]);
        let mut rig = Rig::new(&truth, normal(1, 4000), 0.01);
        rig.options.delay = Delay::Fixed(0.0);
        rig.fit(Some(&hz.map(|hz| Term::mode(hz, 0.01))))
    }

    #[test]
    fn good_starts_need_no_search() {
        assert!(fit_from([0.0201, 0.1999]).decisions.iter().all(|decision| decision.rule != "restart"));
    }

    #[test]
    fn two_starts_at_one_mode_still_find_both() {
        let fit = fit_from([0.02, 0.021]);
        assert!(fit.kept("restart"));
        assert_close(fit.model.terms[1].rate(), 0.2 * std::f64::consts::TAU, 1e-3);
    }
}
