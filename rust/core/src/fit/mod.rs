//! A whole fit: check, prepare, find a start, polish, report.

pub mod assess;
pub mod check;
pub mod diagnose;
pub mod inspect;
mod nuisance;
mod polish;
mod prepare;
mod relative;
pub mod report;
mod start;
mod steady;
mod template;
pub mod units;
pub mod validate;

use crate::data::{Dataset, Hold};
use crate::error::{Error, Result, require};
use crate::estimator::Problem;
use crate::estimator::evaluation::NOISE_FREE;
use crate::filter::section::Taps;
use crate::options::{Delay, Noise, Options};
use crate::search::edit::tidy;
use crate::search::score::CLEARLY_WORSE;
use crate::search::structure::Trial;
use crate::source::Nuisance;
use crate::term::{Model, Term, Value};
use crate::workers::Workers;
use polish::{Plan, Polished, polish};
use prepare::Prepared;
use report::{Errors, Fit};
use start::Starter;

/// A start is hard if it takes more steps than this.
const HARD_START: usize = 30;

/// Fits `terms` to the data, or with `None` chooses the terms too.
///
/// ```
/// use arivc_core::{Dataset, Options, Record, Term, Workers, fit};
///
/// // The step response of 2 / (0.5 p + 1).
/// let y: Vec<f64> = (0..200).map(|k| 2.0 * (1.0 - (-0.02 * f64::from(k) / 0.5).exp())).collect();
/// let data = [Dataset::Record(Record::new(&[1.0; 200], &y, 0.02))];
/// let found = fit(&data, Some(&[Term::lag(f64::NAN)]), &Options::default(), &Workers::default())?;
/// assert!((found.beta[0] - 0.5).abs() < 1e-8 && (found.beta[1] - 2.0).abs() < 1e-8);
/// # Ok::<(), arivc_core::Error>(())
/// ```
pub fn fit(data: &[Dataset], terms: Option<&[Term]>, options: &Options, workers: &Workers) -> Result<Fit> {
    let run = |prepared: &Prepared| {
        check::delay(prepared, &start::delay_range(prepared))?;
        steady::fit(prepared, |prepared| match terms {
            Some(terms) => fit_terms(prepared, terms),
            None => fit_structure(prepared),
        })
    };
    relative::fit(&Prepared::new(data, options, workers)?, run)
}

/// Fits each job by itself, and several at once where there are threads for it. The watcher counts the jobs done.
pub fn fit_each(
    jobs: &[Vec<Dataset>],
    terms: Option<&[Term]>,
    options: &Options,
    workers: &Workers,
) -> Vec<Result<Fit>> {
    if let [job] = jobs {
        return vec![fit(job, terms, options, workers)];
    }
    let go_on = |_| workers.check().is_ok();
    workers.map(jobs.len(), usize::MAX / 2, |job| {
        let result = fit(&jobs[job], terms, options, &Workers::new(1, Some(&go_on)));
        workers.count_step();
        result
    })
}

fn overflow() -> Error {
    Error::Model("the output of the start model overflows on these data; check the start values and their units, or leave them out".into())
}

fn fit_terms(prepared: &Prepared, terms: &[Term]) -> Result<Fit> {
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
    if !white && prepared.may_go_white() && (best.too_small || !errors.diagnosis.is_complete() || !errors.is_sound()) {
        let margin = if options.noise == Noise::White || best.too_small { 0.0 } else { 10.0 * CLEARLY_WORSE };
        (best, errors) =
            with_errors(prepared, better(prepared, Some(best), search(true)?, margin)?.ok_or_else(overflow)?, close)?;
    }
    if !best.converged()
        && best.changes.len() < options.max_iter
        && let Some(further) = polish(prepared, best.model().clone(), close)?
    {
        (best, errors) = with_errors(prepared, further, close)?;
    }
    Fit::new(prepared, &best, errors)
}

/// Whether terms of one size are still in the order of their starts, from slow to fast.
fn keeps_order(start: &Model, end: &Model) -> bool {
    let rates: Vec<_> = start.terms.iter().zip(&end.terms).map(|(a, b)| (a.den.len(), a.rate(), b.rate())).collect();
    rates.iter().all(|a| rates.iter().all(|b| a.0 != b.0 || a.1 >= b.1 || a.2 <= b.2))
}

fn fit_structure(prepared: &Prepared) -> Result<Fit> {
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
        patience: options.max_iter,
    };
    let mut structure = starter.structure()?;
    let polished = polish(prepared, tidy(structure.chosen.model()), plan(structure.white))?.ok_or_else(overflow)?;
    let (mut polished, mut errors) = with_errors(prepared, polished, plan(structure.white))?;
    // As for given terms, misfit that remains gives the plain output error a try.
    if !structure.white && !errors.diagnosis.is_complete() && prepared.may_go_white() && polished.model().order() > 0 {
        let white = starter.white_structure(polished.model().order())?;
        if let Some(other) = polish(prepared, tidy(white.chosen.model()), plan(true))?
            && beats(prepared, &other, &polished, CLEARLY_WORSE)?
        {
            ((polished, errors), structure) = (with_errors(prepared, other, plan(true))?, white);
        }
    }
    let plan = plan(structure.white);
    // The search saw a sketch, so the whole data have the last word on each term that seems not to matter.
    while let Some(weak) = errors.weakest() {
        let mut model = polished.model().clone();
        model.terms.remove(weak);
        let Some(smaller) = polish(prepared, model, plan)?.filter(Polished::converged) else { break };
        let price = (prepared.count() as f64).ln()
            * (polished.model().parameter_count() - smaller.model().parameter_count()) as f64;
        // In closed loop no cost is minimised, and the instrument's verdict stands.
        if !prepared.is_closed_loop() && excess(&smaller, &polished, &polished.problem(prepared))? > price {
            break;
        }
        (polished, errors) = with_errors(prepared, smaller, plan)?;
    }
    structure.trials[0].model = polished.model().clone();
    let trials = structure
        .trials
        .iter()
        .map(|trial| Trial { model: prepared.units.to_callers(&trial.model), ..*trial })
        .collect();
    let too_small = polished.too_small || structure.white;
    Ok(Fit { trials, too_small, capped: structure.capped, ..Fit::new(prepared, &polished, errors)? })
}

/// Under a zero-order hold, a direct gain and free numerators can imitate any fraction of a sample of delay. An
/// automatic delay is then set to the whole sample, which leaves the other values determined.
fn with_errors<'a>(prepared: &'a Prepared<'a>, polished: Polished<'a>, plan: Plan) -> Result<(Polished<'a>, Errors)> {
    let errors = Errors::new(prepared, &polished)?;
    if errors.delay_is_undetermined() && prepared.options.delay == Delay::Auto {
        let whole = Value::fixed(Taps::new(polished.model().delay.value, Hold::Zero).arrival() as f64);
        let plan = if polished.too_small { Plan { noise: Noise::White, ..plan } } else { plan };
        if let Some(mut other) = polish(prepared, Model { delay: whole, ..polished.model().clone() }, plan)? {
            other.too_small |= polished.too_small;
            return Errors::new(prepared, &other).map(|errors| (other, errors));
        }
    }
    Ok((polished, errors))
}

/// The first, unless the second beats it.
fn better<'a>(
    prepared: &Prepared,
    first: Option<Polished<'a>>,
    second: Option<Polished<'a>>,
    margin: f64,
) -> Result<Option<Polished<'a>>> {
    let (Some(a), Some(b)) = (&first, &second) else { return Ok(first.or(second)) };
    Ok(if beats(prepared, b, a, margin)? { second } else { first })
}

/// Whether `b` converged where `a` did not, or fits better. A `margin` is on the plain output error, for each number.
fn beats(prepared: &Prepared, b: &Polished, a: &Polished, margin: f64) -> Result<bool> {
    if a.converged() != b.converged() && prepared.is_closed_loop() {
        return Ok(b.converged());
    }
    let problem =
        if margin > 0.0 || a.too_small || b.too_small { a.problem(prepared).unweighted() } else { a.problem(prepared) };
    let unconverged = |polished: &Polished| if polished.converged() { 0.0 } else { 10.0 };
    Ok(excess(b, a, &problem)? + unconverged(b) - unconverged(a) < -1.0 - margin * a.solution.at.count())
}

/// The least-squares cost of `b` minus that of `a`, on one problem. In closed loop that is not the problem solved,
/// but a wrong root still fits worse.
fn excess(b: &Polished, a: &Polished, problem: &Problem) -> Result<f64> {
    let nuisance =
        Nuisance { initial: a.nuisance.initial || b.nuisance.initial, offset: a.nuisance.offset || b.nuisance.offset };
    let problem = Problem { nuisance, ..problem.least_squares() };
    let cost = |polished: &Polished| {
        assess::evaluate(&problem, polished.model()).map_or(f64::MAX, |at| at.cost.max(at.count() * NOISE_FREE.ln()))
    };
    let excess = cost(b) - cost(a);
    problem.workers.check().map(|()| excess)
}
