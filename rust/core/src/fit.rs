//! The calls that fit: each checks its arguments, sets up a [`Case`], and lets [`decide`] do the rest.

use crate::options::{Noise, Options};
use crate::records::Records;
use crate::repair::{Fault, Repairs};
use crate::report::Fit;
use crate::select::{Case, Task, decide, rules};
use arivc_estimator::data::{Dataset, band, wiring};
use arivc_estimator::error::{Result, require};
use arivc_estimator::model::Term;
use arivc_estimator::solver::Budget;
use arivc_estimator::weighting::Weighting;
use arivc_numerics::workers::Workers;

/// The parameters that an input must determine when the terms are chosen: those of one mode.
const FEWEST_PARAMETERS: usize = 3;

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
    let options = &Options { repair: possible_repairs(data, options)?, ..options.clone() };
    band::within(data, options.band, |data| {
        let budget = Budget::new(options.max_iter);
        let (records, repairs) = with_first_repairs(Records::new(data, options, workers, &budget)?)?;
        let records = &records.with_constant_inputs_exact();
        records.require_room_for(&records.stated_delays())?;
        let weighting = match options.noise {
            Noise::Auto if !options.plain => Weighting::Auto,
            Noise::Arma(ar, ma) => Weighting::Arma(ar, ma),
            _ => Weighting::White,
        };
        let task = task(records, terms)?;
        let case = Case { records, reading: rules::first_reading(records, repairs, &task), task, weighting };
        let (found, decisions) = decide(&case, if options.plain { &[] } else { rules::FIT })?;
        Fit::new(&found, decisions)
    })
}

/// A limit and friction belong to an actuator that is at the same input in every record.
fn possible_repairs(data: &[Dataset], options: &Options) -> Result<Vec<Fault>> {
    let (roving, mut repair) = (wiring::is_roving(data), options.repair.clone());
    repair.retain(|fault| !roving || !matches!(fault, Fault::Saturation | Fault::Friction));
    require!(
        repair == options.repair || options.repair == Fault::ALL,
        Model,
        "saturation and friction need all the channels in every record, in one order; leave them out of repair, or order the channels alike"
    );
    Ok(repair)
}

/// The repairs that the signals call for by themselves, and the records in units that suit them then.
pub fn with_first_repairs(records: Records) -> Result<(Records, Repairs)> {
    let repairs = rules::faults::likeliest(&records);
    Ok((if repairs == Repairs::default() { records } else { records.rescaled(&repairs)? }, repairs))
}

/// What is asked, if the records can answer it.
fn task(records: &Records, terms: Option<&[Term]>) -> Result<Task> {
    let Some(terms) = terms else {
        let message = "method=\"plain\" needs terms with start values; give them, or use the default method";
        require!(!records.options.plain, Model, "{message}");
        records.require_excitation(FEWEST_PARAMETERS)?;
        return Ok(Task::Choose);
    };
    let template = records.template(terms)?;
    // Several outputs share the work of determining the poles.
    let per_channel = template.terms.iter().map(|term| term.den.len() / template.outputs + term.powers.len()).sum();
    let free = template.parameter_count() - template.delays.free().count();
    records.require_excitation(free.min(per_channel))?;
    Ok(Task::Fit(template))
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
    let go_on = |_| !workers.is_stopped();
    workers.map(jobs.len(), usize::MAX / 2, |job| {
        let result = fit(&jobs[job], terms, options, &Workers::new(1, Some(&go_on)));
        workers.count_step();
        result
    })
}
