//! The plain fit: the least output error on the records as they were logged, with no more terms than their independent
//! observations support.
//!
//! All the other rules take the residual for noise, with or without a floor. Where it is not, they may end anywhere, so
//! their outcome must hold its own against this.

use super::{Rule, Shown};
use crate::evidence;
use crate::repair::{Fault, Repairs};
use crate::search::condense::is_condensed;
use crate::select::{Candidate, Case, Hypothesis, Miss, Proposal};
use arivc_estimator::error::Result;
use arivc_estimator::model::Term;
use arivc_estimator::source::Residual;
use arivc_estimator::weighting::Weighting;

pub const RULE: Rule = Rule { name: "plain fit", shown: Shown::Converged, propose };

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    if !case.chooses_freely() || !case.is_judged_in_time() || is_condensed(case.records) || leaves_noise(holder)? {
        return Ok(Vec::new());
    }
    // Without these the signals have no scale to be fitted on.
    let Repairs { wraps, glitches, mut omissions, friction, .. } = case.reading.repairs.clone();
    omissions.retain(|omission| omission.fault == Fault::Outliers);
    let bare = Repairs { wraps, glitches, omissions, ..Repairs::default() };
    let proposal = |text: &str, repairs: Repairs| {
        let Hypothesis { model, reading, .. } = holder.with_repairs(repairs);
        let hypothesis = Hypothesis { model, reading, weighting: Weighting::OutputError, ..holder.reopened() };
        // No likelihood can speak for it, since it is made for the case that the likelihood is wrong.
        Proposal { favour: Proposal::ONLY_BY_SIMULATION, ..Proposal::search(case, text, hypothesis) }
    };
    Ok(if !holder.is_plain() || holder.hypothesis.reading.repairs != bare {
        vec![proposal("the plain fit", bare)]
    } else if !friction.is_empty() {
        // Other faults show again in its residual, but terms hide friction.
        vec![proposal("the plain fit beside friction", Repairs { friction, ..bare })]
    } else {
        Vec::new()
    })
}

/// Whether the holder settles, keeps to the output between the samples that count, and leaves noise with too many
/// independent observations to hide a term.
pub fn leaves_noise(holder: &Candidate) -> Result<bool> {
    let model = holder.model();
    let settles =
        !model.terms.iter().any(Term::is_undamped) && evidence::slow_poles(model, &holder.logged().limits) < 2;
    if !settles || !holder.converged() || !holder.errors()?.diagnosis.is_complete() || holder.misfit()?.is_some() {
        return Ok(false);
    }
    if !holder.hypothesis.reading.repairs.omissions.is_empty() {
        let strays = |miss: &Miss| miss.variance > miss.as_repaired.0 + evidence::REPEATABILITY.powi(2);
        if holder.misses()?.is_some_and(|misses| misses.iter().any(strays)) {
            return Ok(false);
        }
    }
    let independent = |residual: &Residual| match residual {
        Residual::Samples(values) => evidence::independent(values),
        Residual::Lines(lines) => evidence::independent_on_lines(lines.iter().map(|&line| (line, 1.0))),
    };
    let residuals = holder.problem().noise_residuals(&holder.at().estimate)?;
    Ok(holder.at().is_noise_free() || residuals.iter().all(|own| independent(own) >= evidence::MOST_OBSERVATIONS))
}
