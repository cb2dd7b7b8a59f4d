//! The fit whose terms are left to the data.

use super::compare::{HARD_START, beats, excess, go_on, overflow, with_errors};
use super::polish::{Plan, Polished, polish};
use super::prepare::Prepared;
use super::report::{Errors, Fit};
use super::start::Starter;
use crate::error::{Result, require};
use crate::estimator::evaluation::Evaluation;
use crate::model::edit::{tidy, without};
use crate::options::Noise;
use crate::search::structure::Trial;
use crate::weighting::bands::CLEARLY_WORSE;

pub fn fit(prepared: &Prepared) -> Result<Fit> {
    let options = prepared.options;
    require!(
        !options.plain,
        Model,
        "method=\"plain\" needs terms with start values; give them, or use the default method"
    );
    prepared.require_excitation(3)?;
    let starter = Starter::new(prepared)?;
    let plan = |white: bool| Plan {
        noise: if white { Noise::White } else { options.noise },
        close: true,
        // Needless terms can keep each other from converging, so only the pruned model gets all the steps.
        patience: options.max_iter.min(2 * HARD_START),
    };
    let mut structure = starter.structure()?;
    let polished =
        polish(prepared, tidy(structure.chosen.model()), plan(structure.output_error))?.ok_or_else(overflow)?;
    let (mut polished, mut errors) = with_errors(prepared, polished, plan(structure.output_error))?;
    // As for given terms, misfit that remains gives the plain output error a try.
    let misfit = !errors.diagnosis.is_complete() && !polished.drifts(prepared) && polished.model().order() > 0;
    if misfit && !structure.output_error && prepared.may_go_white() {
        let white = starter.white_structure(polished.model().order())?;
        if let Some(other) = polish(prepared, tidy(white.chosen.model()), plan(true))?
            && beats(prepared, &other, &polished, CLEARLY_WORSE)?
        {
            ((polished, errors), structure) = (with_errors(prepared, other, plan(true))?, white);
        }
    }
    let plan = Plan { patience: options.max_iter, ..plan(structure.output_error) };
    let (polished, errors) = prune(prepared, (polished, errors), plan)?;
    structure.trials[0].model = polished.model().clone();
    let trials = structure
        .trials
        .iter()
        .map(|trial| Trial { model: prepared.units.to_callers(&trial.model), ..*trial })
        .collect();
    let too_small = polished.too_small || structure.output_error;
    Ok(Fit { trials, too_small, capped: structure.capped, ..Fit::new(prepared, &polished, errors)? })
}

/// The search saw a sketch, so the whole data have the last word on each term that seems not to matter.
fn prune<'a>(prepared: &'a Prepared<'a>, found: (Polished<'a>, Errors), plan: Plan) -> Result<(Polished<'a>, Errors)> {
    let ((mut polished, mut errors), mut settled) = (found, None);
    // A fit that is cut short may still lead on.
    let brief = Plan { patience: plan.patience.min(HARD_START), ..plan };
    let count = prepared.count() as f64;
    // In closed loop no cost is minimised, and the instrument's verdict stands unless the cost rises plainly.
    let margin = if prepared.is_closed_loop() { 2.0 * CLEARLY_WORSE * count } else { 0.0 };
    'cuts: while let Some(weak) = errors.weakest() {
        for model in without(polished.model(), weak, prepared.limits.resolution) {
            let price = count.ln() * polished.model().parameter_count().saturating_sub(model.parameter_count()) as f64;
            let start = Evaluation::new(&polished.problem(prepared).least_squares(), model.into(), 1.0)?;
            let Some(start) = start.map(|at| at.estimate.model) else { continue };
            let Some(smaller) = polish(prepared, start, brief)? else { continue };
            if excess(&smaller, &polished, &polished.problem(prepared))? <= price + margin {
                let (next, its_errors) = with_errors(prepared, smaller, brief)?;
                settled = if polished.converged() { Some((polished, errors)) } else { settled };
                (polished, errors) = (next, its_errors);
                continue 'cuts;
            }
        }
        break;
    }
    let last = go_on(prepared, (polished, errors), plan)?;
    Ok(settled.filter(|_| !last.0.converged()).unwrap_or(last))
}
