//! What happens between the logged command and the plant: an actuator's limits, and Coulomb friction (see
//! [`crate::repair::friction`]). The plant behind them is fitted.

use super::{DECISIVE, Rule, Shown, mending};
use crate::diagnose::culprit::Blamed;
use crate::repair::Fault;
use crate::select::{Candidate, Case, Proposal};
use arivc_estimator::error::Result;
use arivc_estimator::weighting::Weighting;

pub const LIMITS: Rule = Rule { name: Fault::Saturation.name(), shown: Shown::Once, propose: with_limits };
pub const FRICTION: Rule = Rule { name: Fault::Friction.name(), shown: Shown::Once, propose: with_friction };
/// What the signals or a poor model suggested may not pay beside the right terms.
pub const NEEDLESS: Rule = Rule { name: "needless repair", shown: Shown::Once, propose: without_each };

fn blamed<'a>(case: &Case, holder: &'a Candidate, fault: Fault) -> Result<Option<&'a Blamed>> {
    Ok(if case.records.options.repairs(fault) { holder.culprit()?.map(|culprit| &culprit.blamed) } else { None })
}

fn with_limits(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let Some(Blamed::Limits(limits)) = blamed(case, holder, Fault::Saturation)? else { return Ok(Vec::new()) };
    let levels: Vec<_> = limits.iter().map(|limit| format!("{:.3e}", limit.level)).collect();
    let mut repairs = holder.repairs();
    repairs.limits.extend(limits);
    Ok(mending(holder, format!("input {} ends near {}", limits[0].input, levels.join(" and ")), repairs, -DECISIVE))
}

fn with_friction(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let Some(Blamed::Friction(friction)) = blamed(case, holder, Fault::Friction)? else { return Ok(Vec::new()) };
    let mut repairs = holder.repairs();
    repairs.friction.push(*friction);
    let text = format!("friction of about {:.3e} at input {}", friction.level, friction.input);
    let mut proposals = mending(holder, text, repairs, -DECISIVE);
    if case.weighting == Weighting::Auto {
        proposals.iter_mut().for_each(|proposal| proposal.hypothesis.weighting = Weighting::Force(0.0));
    }
    Ok(proposals)
}

fn without_each(_: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let (repairs, mut proposals) = (holder.repairs(), Vec::new());
    for index in 0..repairs.limits.len() {
        let mut fewer = repairs.clone();
        let limit = fewer.limits.remove(index);
        let end = if limit.side > 0.0 { "upper" } else { "lower" };
        proposals.extend(mending(holder, format!("input {} has no {end} limit", limit.input), fewer, DECISIVE));
    }
    for index in 0..repairs.friction.len() {
        let mut fewer = repairs.clone();
        let friction = fewer.friction.remove(index);
        proposals.extend(mending(holder, format!("no friction at input {}", friction.input), fewer, DECISIVE));
    }
    Ok(proposals)
}

#[cfg(test)]
mod tests {
    use crate::testing::{Rig, assert_close, normal, siso};
    use arivc_estimator::model::Term;

    fn fit(actuator: fn(f64) -> f64) -> crate::Fit {
        let u = normal(1, 4000);
        let rig = Rig::new(&siso([(Term::mode(0.02, 0.05), 1.0)]), u.iter().copied().map(actuator).collect(), 0.01);
        Rig { u, ..rig }.fit(None)
    }

    #[test]
    fn one_limit_is_found_with_the_plant_behind_it() {
        let fit = fit(|u| u.min(0.5));
        let [(limit, error, _)] = fit.actuation.limits[..] else { panic!("{:?}", fit.actuation) };
        assert!(limit.side > 0.0 && (limit.level - 0.5).abs() < 4.0 * error && error < 0.01);
        assert_close(fit.beta[2], 1.0, 0.01);
    }

    #[test]
    fn a_smooth_bend_is_no_limit() {
        assert!(fit(|u| u - 0.03 * u * u * u).actuation.limits.is_empty());
    }
}
