//! The fit of terms that the caller named: from their own starts where those do, else from a search.

use super::compare::{HARD_START, better, go_on, overflow, with_errors};
use super::polish::{Plan, polish};
use super::prepare::Prepared;
use super::report::{Errors, Fit};
use super::start::Starter;
use super::{check, nuisance, template};
use crate::error::{Result, require};
use crate::model::{Model, Term, Value};
use crate::options::Noise;
use crate::weighting::bands::CLEARLY_WORSE;

pub fn fit(prepared: &Prepared, terms: &[Term]) -> Result<Fit> {
    let (options, template) = (prepared.options, template::template(prepared, terms)?);
    let per_channel = template.terms.iter().map(|term| term.den.len() / template.outputs + term.powers.len()).sum();
    prepared.require_excitation(
        template.parameter_count().saturating_sub(usize::from(!template.delay.is_fixed())).min(per_channel),
    )?;
    let plan = Plan { noise: options.noise, close: false, patience: options.max_iter };
    let mut own = None;
    if template.terms.iter().flat_map(|term| &term.den).all(Value::is_known) && template.delay.is_fixed() {
        // The search is a quicker way out of a hard start than many more steps.
        let patience = if options.plain { plan.patience } else { plan.patience.min(HARD_START) };
        own = polish(prepared, template.clone(), Plan { patience, ..plan })?;
    } else if prepared.count() < 100_000 {
        // Now, so that it is not the search that fails for want of data.
        let (mut filled, nuisance) = (template.clone(), nuisance::widest(prepared));
        filled.terms.iter_mut().flat_map(|term| &mut term.den).for_each(|value| value.value = 1.0);
        check::enough_data(&prepared.problem(&prepared.sources(&filled, nuisance)?, nuisance, 0.0), &filled)?;
    }
    if let Some(polished) = &own {
        let last_word = options.plain || !polished.converged() && options.max_iter < HARD_START;
        if last_word || polished.converged() && keeps_order(&template, polished.model()) {
            // Well-supported terms need no second opinion if they explain all, or were reached smoothly.
            let errors = Errors::new(prepared, polished)?;
            if last_word || errors.is_sound() && (errors.diagnosis.is_complete() || !polished.solution.troubled) {
                return Fit::new(prepared, polished, errors);
            }
        }
    }
    require!(!options.plain, Model, "{}", overflow());
    let (starter, close) = (Starter::new(prepared)?, Plan { close: true, ..plan });
    let search = |white: bool| polish(prepared, starter.place(&template, white)?, close);
    // In time a noise model can imitate a missing term, so it is not used where none is wanted.
    let white = options.noise == Noise::White && starter.has_samples();
    // On a tie the search's result stands, since its terms are matched to their starts.
    let (mut best, mut errors) =
        with_errors(prepared, better(prepared, search(white)?, own, 0.0)?.ok_or_else(overflow)?, close)?;
    // Where misfit remains, a search that weighs by it can be led astray, so one by the plain output error has a try.
    let misfit = best.too_small || !errors.diagnosis.is_complete() || !errors.is_sound();
    if misfit && !white && !best.drifts(prepared) && prepared.may_go_white() {
        let margin = if options.noise == Noise::White || best.too_small { 0.0 } else { 10.0 * CLEARLY_WORSE };
        (best, errors) =
            with_errors(prepared, better(prepared, Some(best), search(true)?, margin)?.ok_or_else(overflow)?, close)?;
    }
    let (best, errors) = go_on(prepared, (best, errors), close)?;
    Fit::new(prepared, &best, errors)
}

/// Whether terms of one size are still in the order of their starts, from slow to fast.
fn keeps_order(start: &Model, end: &Model) -> bool {
    let rates: Vec<_> = start.terms.iter().zip(&end.terms).map(|(a, b)| (a.den.len(), a.rate(), b.rate())).collect();
    rates.iter().all(|a| rates.iter().all(|b| a.0 != b.0 || a.1 >= b.1 || a.2 <= b.2))
}
