//! An actuator that limits the command which was logged. The plant behind the limits is fitted.

use super::{DECISIVE, Rule, Shown, mending};
use crate::diagnose::culprit::Blamed;
use crate::repair::Fault;
use crate::select::{Candidate, Case, Proposal};
use arivc_estimator::error::Result;

pub const RULE: Rule = Rule { name: Fault::Saturation.name(), shown: Shown::Once, propose };

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    if !case.records.options.repairs(Fault::Saturation) {
        return Ok(Vec::new());
    }
    let (repairs, mut proposals) = (holder.repairs(), Vec::new());
    if let Some(Blamed::Limits(limits)) = holder.culprit()?.map(|culprit| &culprit.blamed) {
        let levels: Vec<_> = limits.iter().map(|limit| format!("{:.3e}", limit.level)).collect();
        let mut more = repairs.clone();
        more.limits.extend(limits);
        proposals =
            mending(holder, format!("input {} ends near {}", limits[0].input, levels.join(" and ")), more, -DECISIVE);
    }
    // A limit that a poor model suggested may not pay beside the right one.
    for (index, limit) in repairs.limits.iter().enumerate().filter(|_| !holder.lineage.outdated) {
        let mut fewer = repairs.clone();
        fewer.limits.remove(index);
        let end = if limit.side > 0.0 { "upper" } else { "lower" };
        proposals.extend(mending(holder, format!("input {} has no {end} limit", limit.input), fewer, DECISIVE));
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
