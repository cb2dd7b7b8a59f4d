//! A whole fit: check, prepare, find a start, polish, report.

pub mod assess;
pub mod check;
pub mod diagnose;
pub mod inspect;
mod nuisance;
mod polish;
mod prepare;
pub mod report;
mod start;
pub mod units;

use crate::data::{Dataset, Hold};
use crate::error::{Error, Result, require};
use crate::estimator::Problem;
use crate::estimator::step::stabilise;
use crate::filter::section::Taps;
use crate::options::{Delay, Noise, Options, Shapes};
use crate::search::score::CLEARLY_WORSE;
use crate::search::structure::{Trial, tidy};
use crate::source::{Nuisance, Source};
use crate::term::{Form, Model, Term, Value};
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
    let prepared = Prepared::new(data, options, workers)?;
    require_delay_within(&prepared, &start::delay_range(&prepared))?;
    match terms {
        Some(terms) => fit_terms(&prepared, terms),
        None => fit_structure(&prepared),
    }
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
    let (options, template) = (prepared.options, template(prepared, terms)?);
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
        require_enough_data(&prepared.problem(&prepared.sources(&filled, nuisance)?, nuisance, 0.0), &filled)?;
    }
    if let Some(polished) = &own {
        let last_word = options.plain || !polished.converged() && options.max_iter < HARD_START;
        if last_word || polished.converged() && keeps_order(&template, polished.model()) {
            // Well-supported terms need no second opinion if they explain all, or were reached smoothly.
            let errors = Errors::new(prepared, polished)?;
            if last_word || errors.is_sound() && (errors.is_complete() || !polished.solution.troubled) {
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
    if !white && prepared.may_go_white() && (best.too_small || !errors.is_complete() || !errors.is_sound()) {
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
    if !structure.white && !errors.is_complete() && prepared.may_go_white() && polished.model().order() > 0 {
        let white = starter.white_structure(polished.model().order())?;
        if let Some(other) = polish(prepared, tidy(white.chosen.model()), plan(true))?
            && beats(prepared, &other, &polished, CLEARLY_WORSE)?
        {
            ((polished, errors), structure) = (with_errors(prepared, other, plan(true))?, white);
        }
    }
    let plan = plan(structure.white);
    // The search saw the loop through few lines; the instrument has the last word on each term.
    while let Some(weak) =
        errors.support.iter().position(|support| !support.is_significant()).filter(|_| prepared.is_closed_loop())
    {
        let mut model = polished.model().clone();
        model.terms.remove(weak);
        (polished, errors) = with_errors(prepared, polish(prepared, model, plan)?.ok_or_else(overflow)?, plan)?;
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
    // Both are judged on one problem. In closed loop that is not the one solved, but a wrong root still fits worse.
    let problem = Problem {
        nuisance: Nuisance {
            initial: a.nuisance.initial || b.nuisance.initial,
            offset: a.nuisance.offset || b.nuisance.offset,
        },
        ..a.problem(prepared).least_squares()
    };
    let problem = if margin > 0.0 || a.too_small || b.too_small { problem.unweighted() } else { problem };
    let cost = |polished: &Polished| assess::evaluate(&problem, polished.model()).map_or(f64::INFINITY, |at| at.cost);
    let unconverged = |polished: &Polished| if polished.converged() { 0.0 } else { 10.0 };
    let wins = cost(b) + unconverged(b) < cost(a) + unconverged(a) - 1.0 - margin * a.solution.at.count();
    prepared.workers.check().map(|()| wins)
}

/// The caller's terms, checked and in the fit's units.
fn template(prepared: &Prepared, terms: &[Term]) -> Result<Model> {
    let ((outputs, inputs), options) = (prepared.channels(), prepared.options);
    check::terms(terms, outputs * inputs)?;
    let given = Model { terms: terms.to_vec(), delay: Value::fixed(0.0), outputs, inputs };
    check::size(&given, prepared.data.len())?;
    let mut model = Model { delay: start::delay_range(prepared), ..prepared.units.to_own(&given) };
    check::template(&model, options)?;
    for (number, term) in (1..).zip(&mut model.terms) {
        let free = |values: &[Value]| !values.iter().any(Value::is_bounded);
        let known = term.den.iter().all(Value::is_known);
        let rate = if known { term.rate() } else { term.den[0].value.abs() };
        require!(
            rate.is_nan() && !known
                || (1e-6 * prepared.limits.slowest..1e8 * prepared.limits.fastest).contains(&rate)
                    && (!known || term.denominator().iter().all(|a| a.abs() < 1e200)),
            Model,
            "the poles of term {number} lie many decades outside what the data can show; check the units of its start values and of the time"
        );
        if options.shapes == Shapes::Complex
            && term.den.len() == 2
            && term.integrators == 0
            && free(&term.gains)
            && term.zeros() < 2
        {
            *term = term.clone().with_powers(&[0, 1], outputs * inputs);
        }
        // The paper iterates on coefficients; the default method on frequency and damping, whose limits are bounds.
        let a = term.denominator();
        if options.plain && term.form == Form::Resonance && free(&term.den) {
            (term.form, term.den) = (Form::Polynomial, vec![Value::start(a[1]), Value::start(a[2])]);
        } else if !options.plain
            && options.stable
            && term.form == Form::Polynomial
            && term.den.len() == 2
            && free(&term.den)
        {
            (term.form, term.den) = (Form::Resonance, vec![Value::UNKNOWN; 2]);
            if known {
                let a = if a[2] > 0.0 { a } else { crate::math::poly::reflect(&a) };
                term.set_denominator(&a);
            }
        }
        // Free gains are solved for, so their start matters to the plain method alone.
        for gain in term
            .gains
            .iter_mut()
            .filter(|gain| !gain.is_known() || !options.plain && !gain.is_bounded() && gain.value.abs() > 1e12)
        {
            gain.set(if gain.is_bounded() { 1e-3_f64.copysign(gain.low + gain.high) } else { 0.0 });
        }
    }
    if options.stable && model.terms.iter().flat_map(|term| &term.den).all(Value::is_known) {
        stabilise(&mut model);
    }
    Ok(model)
}

fn require_delay_within(prepared: &Prepared, delay: &Value) -> Result<()> {
    let longest = prepared.samples.iter().flatten().map(|samples| samples.duration()).fold(f64::INFINITY, f64::min);
    let stated = prepared.options.delay != Delay::Auto || delay.is_fixed();
    require!(
        !stated || delay.high.max(-delay.low) < longest.min(1e12),
        Model,
        "the delay reaches {:e} s, which is longer than the record; give it in seconds, not in samples",
        delay.high.max(-delay.low) * prepared.units.time
    );
    Ok(())
}

fn require_enough_data(problem: &Problem, model: &Model) -> Result<()> {
    let (mut numbers, mut own, mut lines) = (0, 0, 0);
    for source in problem.sources {
        own += problem.outputs * source.basis(model, problem.nuisance, problem.reserve).nuisance().count();
        match source {
            Source::Samples(samples) => numbers += samples.present(problem.nuisance.initial, problem.reserve),
            Source::Lines(its) => (numbers, lines) = (numbers + 2 * its.len() * problem.outputs, lines + its.len()),
        }
    }
    let parameters = model.parameter_count() - usize::from(!model.delay.is_fixed());
    let extra = own + usize::from(!model.delay.is_fixed());
    let held = if lines > 0 {
        format!("{lines} frequency lines, which are {numbers} numbers")
    } else {
        format!("{numbers} samples")
    };
    require!(
        numbers > parameters + extra,
        Data,
        "too few data for the model: its {} terms have {parameters} parameters, with {extra} more for delay, initial state and offset, and the data have {held}; use fewer terms, or more data",
        model.terms.len()
    );
    Ok(())
}
