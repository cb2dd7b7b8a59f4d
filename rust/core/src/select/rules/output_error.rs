//! A model that is too small for its data.
//!
//! Its residual is misfit and not noise, and weighing by it spends the few terms on whatever the simulation needs
//! least. Such a model is better fitted, and its terms better chosen, by the output error. That does not hold in closed
//! loop, where it is biased, nor where a disturbance behind integrators swamps it.

use super::{Rule, Shown, restart};
use crate::select::{Candidate, Case, Hypothesis, Proposal, Task};
use arivc_estimator::error::Result;
use arivc_estimator::weighting::bands::NoiseLevels;
use arivc_estimator::weighting::{CLEARLY_WORSE, Weighting};
use arivc_numerics::math::TINY;

pub const WEIGHTS: Rule = Rule { name: "weighting", shown: Shown::Rough, propose: other_weights };
pub const TERMS: Rule = Rule { name: "output error", shown: Shown::Converged, propose: other_terms };

/// The rise in the cost for each number that makes a residual half as large again, which no colour excuses.
const BLATANT: f64 = 0.81;
/// By chance, each fitted value lowers the cost by one on average, and seldom by more than this.
const CHANCE: f64 = 2.0;
/// Stated terms that the likelihood has placed are moved only for a residual that is 10 % smaller, since the output
/// error prefers any strong mode to a weak one that was meant.
const TO_MOVE_STATED_TERMS: f64 = 10.0 * CLEARLY_WORSE;

/// Gives up the prefilter where it clearly worsens the simulation, and takes it up again once no misfit is left.
fn other_weights(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let floored = matches!(holder.hypothesis.weighting, Weighting::Bands(_) | Weighting::Force(_));
    if case.weighting != Weighting::Auto || !case.allows_output_error() || floored {
        return Ok(Vec::new());
    }
    let mut hypothesis = holder.hypothesis.clone();
    let text = if hypothesis.weighting == Weighting::OutputError {
        if !was_searched_by_output_error(holder) || !holder.errors()?.diagnosis.is_complete() {
            return Ok(Vec::new());
        }
        hypothesis.weighting = Weighting::Auto;
        "a noise model again"
    } else {
        if !holder.is_weighted() || !simulates_clearly_worse(holder)? || only_drifts(holder)? {
            return Ok(Vec::new());
        }
        (hypothesis.model, hypothesis.weighting) =
            (holder.unweighted()?.estimate.model.clone(), Weighting::OutputError);
        "no noise model, as the residual is misfit"
    };
    Ok(vec![Proposal::new(text, hypothesis)])
}

/// Whether the output error is well above what it could be, and by more than chance allows under its colour.
fn simulates_clearly_worse(holder: &Candidate) -> Result<bool> {
    let (free, problem) = (holder.unweighted()?, holder.unweighted_problem());
    let least = free.floored(free.predicted_cost()) / free.count();
    // The same sums show most models to be sound, which saves simulating one that will yet change.
    if free.cost_of(&problem, holder.model()).is_some_and(|cost| cost / free.count() - least < CLEARLY_WORSE) {
        return Ok(false);
    }
    let excess = holder.simulation()?.cost_per_number() - least;
    if !(CLEARLY_WORSE..BLATANT).contains(&excess) {
        return Ok(excess >= BLATANT);
    }
    let colour = |(track, residual)| {
        let (source, output) = problem.track(track);
        NoiseLevels::new(&problem.sources[source].periodogram(residual, output), TINY).colour()
    };
    let residuals = problem.noise_residuals(&free.estimate)?;
    let colour = residuals.iter().enumerate().map(colour).sum::<f64>() / residuals.len() as f64;
    Ok(excess * free.count() > CHANCE * colour * holder.model().parameter_count() as f64)
}

/// Whether the residual is noise that grows behind integrators, or with the size of a response.
fn only_drifts(holder: &Candidate) -> Result<bool> {
    let relative = holder.weights.iter().any(|weights| weights.relative);
    Ok(relative && holder.drifts() || (relative || holder.drifts()) && holder.errors()?.diagnosis.is_complete())
}

fn was_searched_by_output_error(holder: &Candidate) -> bool {
    holder.lineage.search.as_ref().is_some_and(|search| search.criterion.is_unweighted())
}

/// Searches again by the output error, where misfit remains.
fn other_terms(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    if !case.allows_output_error() || was_searched_by_output_error(holder) || holder.model().order() == 0 {
        return Ok(Vec::new());
    }
    let (errors, searched) = (holder.errors()?, holder.lineage.search.is_some());
    let gave_up = holder.hypothesis.weighting == Weighting::OutputError;
    let misfit = !errors.diagnosis.is_complete() && !holder.drifts();
    let (wanted, favour) = match case.task {
        // Without a ceiling, this is the plain fit's work.
        Task::Choose => (!case.chooses_freely() && (misfit || gave_up || holder.is_capped()), 0.0),
        _ => {
            let astray = searched && (misfit || gave_up || !errors.is_sound()) || restart::is_doubtful(case, holder)?;
            let margin = if holder.is_weighted() { TO_MOVE_STATED_TERMS * holder.at().count() } else { 0.0 };
            (astray && !holder.drifts(), -margin)
        }
    };
    let hypothesis = Hypothesis { weighting: Weighting::OutputError, ..holder.reopened() };
    let proposal = Proposal { favour, ..Proposal::search(case, "a search by the output error", hypothesis) };
    Ok(wanted.then_some(proposal).into_iter().collect())
}

#[cfg(test)]
mod tests {
    use crate::testing::{Rig, assert_close, normal, siso};
    use arivc_estimator::model::Term;

    #[test]
    fn one_lag_for_two_is_fitted_by_its_output_error() {
        let truth = siso([(Term::lag(100.0), 2.0), (Term::lag(3.0), 0.3)]);
        let fit = Rig::new(&truth, normal(1, 4000), 1e-4).fit(Some(&[Term::lag(f64::NAN)]));
        assert!(fit.too_small && fit.noise[0].0.is_white());
    }

    #[test]
    fn a_ceiling_that_binds_keeps_the_strongest_mode() {
        let truth = siso([(Term::mode(0.01, 0.2), 1.0), (Term::mode(0.1, 0.01), 0.01), (Term::mode(0.3, 0.01), 0.01)]);
        let mut rig = Rig::new(&truth, normal(1, 4000), 1e-5);
        rig.options.order = Some(2);
        let fit = rig.fit(None);
        assert!(fit.capped && fit.decisions.iter().any(|decision| decision.rule == "output error"));
        assert_close(fit.model.terms[0].rate(), 0.01 * std::f64::consts::TAU, 0.05);
    }

    #[test]
    fn a_force_that_drifts_a_mass_keeps_the_noise_model() {
        let truth = siso([(Term::integrator(2), 1e-3)]);
        let drift = Rig::new(&truth, normal(2, 4000), 0.0).y;
        let fit = Rig::new(&truth, normal(1, 4000), 1e-5).adding(|k| 0.3 * drift[k]).fit(Some(&[Term::integrator(2)]));
        assert!(!fit.too_small && fit.noise[0].0.drifts());
        assert_close(fit.beta[0], 1e-3, 0.02);
    }
}
