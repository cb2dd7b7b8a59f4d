//! A delay that the terms can imitate.
//!
//! Under a zero-order hold, a direct gain and free numerators can imitate any fraction of a sample of delay. An
//! automatic delay is then set to a whole sample, which leaves the other values determined.

use super::{Rule, Shown};
use crate::options::Delay;
use crate::select::{Candidate, Case, Hypothesis, Proposal};
use arivc_estimator::data::Hold;
use arivc_estimator::error::Result;
use arivc_estimator::model::{Model, Unknown, Value};
use arivc_numerics::filter::section::Taps;

pub const RULE: Rule = Rule { name: "whole delay", shown: Shown::Converged, propose };

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let (model, mut proposals) = (holder.model(), Vec::new());
    for place in model.delays.free().filter(|&place| case.records.options.delay_at(place) == Delay::Auto) {
        if !holder.errors()?.covariance.undetermined.contains(&Unknown::Delay(place)) {
            continue;
        }
        let next = Taps::new(model.delays.values[place].value, Hold::Zero).arrival();
        let model = Model { delays: model.delays.with(place, Value::fixed(next as f64)), ..model.clone() };
        let text = format!("a delay of {next} whole samples{}", holder.describe_delay(place));
        proposals.push(Proposal::new(text, Hypothesis { model, ..holder.hypothesis.clone() }));
    }
    Ok(proposals)
}

#[cfg(test)]
mod tests {
    use crate::testing::{Rig, normal, siso};
    use arivc_estimator::model::{Model, Term, Value};

    #[test]
    fn beside_a_direct_gain_the_delay_is_whole() {
        let truth =
            Model { delays: Value::fixed(2.4).into(), ..siso([(Term::lag(5.0), 2.0), (Term::integrator(0), 0.5)]) };
        let fit = Rig::new(&truth, normal(1, 2000), 0.01).fit(Some(&[Term::lag(f64::NAN), Term::integrator(0)]));
        assert!(fit.kept("whole delay"));
        assert_eq!(fit.model.delays, Value::fixed(3.0).into());
        assert!(fit.support.iter().all(|support| !support.undetermined));
    }
}
