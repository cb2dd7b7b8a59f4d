//! A whole fit: check, prepare, find a start, polish, report.

pub mod assess;
pub mod check;
mod chosen;
mod compare;
pub mod diagnose;
mod given;
mod nuisance;
mod polish;
mod prepare;
mod relative;
pub mod report;
mod start;
mod steady;
mod template;
pub mod validate;

use crate::data::Dataset;
use crate::error::Result;
use crate::model::Term;
use crate::options::Options;
use crate::workers::Workers;
use prepare::Prepared;
use report::Fit;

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
            Some(terms) => given::fit(prepared, terms),
            None => chosen::fit(prepared),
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
