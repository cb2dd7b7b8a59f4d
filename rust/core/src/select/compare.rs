//! Says which of two candidates is better. Nothing else above the search does.
//!
//! The plant is what simulates, so the score of the simulations comes first: see [`super::lead`]. Where that cannot
//! tell them apart, the Bayesian information criterion does: the cost, which is minus twice the log-likelihood, and a
//! penalty for each value. Two such costs compare only under the same weights and on the same rows, so one candidate,
//! the *judge*, lends its own to both.

use super::candidate::COMPARABLE;
use super::lead::by_simulation;
use super::rules::DECISIVE;
use super::{Candidate, Case, Proposal, Task};
use arivc_estimator::data::Hold;
use arivc_estimator::error::Result;
use arivc_estimator::solver::evaluation::Evaluation;
use arivc_estimator::solver::{Estimate, Problem};
use arivc_estimator::weighting::{CLEARLY_WORSE, Weighting};
use arivc_numerics::math::lowest;

/// One candidate as a judge sees it.
struct Judged {
    cost_per_number: f64,
    penalty: f64,
}

impl Judged {
    /// On the same rows, a candidate's likelihood is that under the weights which suit it best.
    fn best(verdicts: Vec<Self>) -> Self {
        lowest(verdicts, |verdict| verdict.cost_per_number).expect("there is a judge")
    }

    /// On different rows the likelihoods do not compare, but their ratio lies between the two judges' verdicts.
    fn mean(verdicts: &[Self]) -> Self {
        let mean = |part: fn(&Self) -> f64| verdicts.iter().map(part).sum::<f64>() / verdicts.len() as f64;
        Self { cost_per_number: mean(|verdict| verdict.cost_per_number), penalty: mean(|verdict| verdict.penalty) }
    }
}

#[derive(Clone, Copy)]
pub struct Verdict {
    /// The challenger's score minus the holder's. The lower is better.
    pub score: f64,
    pub wins: bool,
}

/// Whether the `challenger` that was made of a `proposal` takes the place of the `holder`.
pub fn compare<'a>(
    case: &Case<'a>,
    challenger: &Candidate<'a>,
    holder: &Candidate<'a>,
    proposal: &Proposal,
) -> Result<Verdict> {
    if let Some(verdict) = by_simulation(case, challenger, holder, proposal)? {
        return Ok(verdict);
    }
    let score = by_likelihood(case, challenger, holder)?;
    Ok(Verdict { score, wins: score < proposal.favour })
}

/// The challenger's information criterion minus the holder's.
pub(super) fn by_likelihood<'a>(case: &Case<'a>, challenger: &Candidate<'a>, holder: &Candidate<'a>) -> Result<f64> {
    let (count, judges) = (holder.at().count(), judges(challenger, holder));
    let common = lowest(&judges, |judge| -judge.layout.reserve).filter(|_| challenger.layout.is_like(&holder.layout));
    let score = |candidate: &Candidate<'a>| -> Result<Judged> {
        let verdict = |judge| judged(case, candidate, judge, common.copied().unwrap_or(judge));
        let verdicts = judges.iter().copied().map(verdict).collect::<Result<Vec<_>>>()?;
        Ok(if common.is_some() { Judged::best(verdicts) } else { Judged::mean(&verdicts) })
    };
    let (new, old) = (score(challenger)?, score(holder)?);
    let cost = count * (new.cost_per_number - old.cost_per_number);
    Ok(cost + new.penalty - old.penalty + handicap(case, challenger, count) - handicap(case, holder, count))
}

/// What counts against a candidate beside its cost and its values. One that has not converged may be on its way to
/// values that cancel, and needs very strong evidence.
fn handicap(case: &Case, candidate: &Candidate, count: f64) -> f64 {
    // Between two fits of the stated terms in closed loop, a point that solves no equations is no estimate at all.
    // Where terms are chosen, that would favour whichever model has too few to fail.
    let same_equations = case.is_instrumented() && matches!(case.task, Task::Fit(_));
    let unconverged = if same_equations { DECISIVE * count } else { DECISIVE };
    // Where the residual is noise after all, giving up its weights costs accuracy, so that must clearly pay.
    let unweighted = if is_output_error(candidate) { CLEARLY_WORSE * count } else { 0.0 };
    unweighted + if candidate.converged() { 0.0 } else { unconverged }
}

fn is_output_error(candidate: &Candidate) -> bool {
    candidate.hypothesis.weighting == Weighting::OutputError
}

/// A likelihood takes the residual for noise, so a candidate that takes it for misfit judges alone. Otherwise each
/// one's weights flatter it, so both judge.
fn judges<'b, 'a>(challenger: &'b Candidate<'a>, holder: &'b Candidate<'a>) -> Vec<&'b Candidate<'a>> {
    if let Some(judge) = [holder, challenger].into_iter().find(|candidate| is_output_error(candidate)) {
        return vec![judge];
    }
    // Rows that were made for a held input cannot take a measured one, nor can samples take an unstable model.
    if challenger.hypothesis.reading.hold != holder.hypothesis.reading.hold {
        return vec![if holder.hypothesis.reading.hold == Hold::Zero { challenger } else { holder }];
    }
    let in_time = |judge: &Candidate| judge.layout.sources().iter().any(|source| source.lines().is_none());
    if challenger.model().is_unstable() && in_time(holder) {
        vec![challenger]
    } else if holder.model().is_unstable() && in_time(challenger) || are_weighted_alike(challenger, holder) {
        vec![holder]
    } else {
        vec![holder, challenger]
    }
}

fn are_weighted_alike(a: &Candidate, b: &Candidate) -> bool {
    a.layout.shares_sources_with(&b.layout) && a.weights == b.weights
}

/// `candidate` under the weights of `judge`, on the rows of `rows`.
fn judged<'a>(
    case: &Case<'a>,
    candidate: &Candidate<'a>,
    judge: &Candidate<'a>,
    rows: &Candidate<'a>,
) -> Result<Judged> {
    let (records, parameters) = (case.records, candidate.model().parameter_count() as f64);
    let gain = judge.problem().log_gain();
    let seen = |at: &Evaluation| Judged {
        cost_per_number: at.cost_per_number() - gain,
        penalty: records.parameter_penalty() * parameters
            + records.penalty()
                * (at.extra_values(&records.wires) + candidate.hypothesis.reading.repairs.values()) as f64,
    };
    if are_weighted_alike(candidate, judge) && candidate.at().count() == rows.at().count() {
        return Ok(seen(candidate.at()));
    }
    let layout = rows.layout.read(case, &candidate.hypothesis.reading)?;
    let problem = Problem { weights: judge.weights.clone(), ..layout.problem(case, candidate.hypothesis.extras) };
    let at = Evaluation::new(&problem.least_squares(), Estimate::from(candidate.model().frozen()), COMPARABLE)?;
    Ok(at.as_ref().map_or(Judged { cost_per_number: f64::MAX.ln(), penalty: 0.0 }, seen))
}
