//! Steps and hits that start from an operating point.
//!
//! There a free initial state can pass for the forced response, and "at rest" would put a step from zero at the first
//! sample. So such records are also fitted with each input counted from its first level.

use super::prepare::Prepared;
use super::report::Fit;
use super::{assess, inspect};
use crate::error::Result;
use crate::source::Nuisance;
use crate::source::samples::Samples;

/// What `run` makes of the data, from an operating point where they may start at one.
pub fn fit(prepared: &Prepared, run: impl Fn(&Prepared) -> Result<Fit>) -> Result<Fit> {
    let Some(steady) = from_first_levels(prepared) else { return run(prepared) };
    let found = run(&steady)?;
    // A hit at the first sample looks like a step down to zero, and only the output tells them apart.
    let falls_to_zero =
        |samples: &Samples| samples.u.iter().any(|u| u.at(samples.len - 1).abs() < 0.1 * u.at(0).abs());
    if prepared.acts_at_once() && prepared.samples.iter().flatten().any(falls_to_zero) {
        let at_rest = run(prepared)?;
        if score(prepared, &at_rest) < score(prepared, &found) {
            return Ok(at_rest);
        }
    }
    restate(prepared, found)
}

/// The data with the inputs counted from their first levels, unless those are all zero.
fn from_first_levels<'a>(prepared: &Prepared<'a>) -> Option<Prepared<'a>> {
    let options = prepared.options;
    let open = options.initial.is_none() && options.offset != Some(false) && !options.plain;
    if !open || prepared.has_constant_input() || !(0..prepared.data.len()).all(|index| prepared.is_event(index)) {
        return None;
    }
    let (mut steady, mut moved) = (Prepared { steady: true, ..prepared.clone() }, false);
    for samples in steady.samples.iter_mut().flatten() {
        for signal in samples.u.iter_mut().chain(&mut samples.r).chain(&mut samples.d) {
            signal.centre = inspect::first_level(signal, samples.len) / signal.scale;
            moved |= signal.centre.abs() * signal.scale > 1e-9;
        }
    }
    moved.then_some(steady)
}

/// The Bayesian criterion on the simulation.
fn score(prepared: &Prepared, fit: &Fit) -> f64 {
    let count = prepared.count() as f64;
    let left = |percent: &f64| 2.0 * (1.0 - 0.01 * percent).max(1e-9).ln();
    let misfit = count * fit.fit_percent.iter().map(left).sum::<f64>() / fit.fit_percent.len() as f64;
    misfit + count.ln() * fit.model.parameter_count() as f64
}

/// Gives the state, the offset and the fit for the inputs as they were measured, which `validate` then repeats.
fn restate(prepared: &Prepared, fit: Fit) -> Result<Fit> {
    let (model, all) = (prepared.units.to_own(&fit.model), Nuisance { initial: true, offset: true });
    let sources = prepared.sources(&model, all)?;
    let problem = prepared.problem(&sources, all, model.delay.value);
    Ok(Fit {
        fit_percent: assess::fit_percent(prepared, &problem, &assess::evaluate(&problem, &model)?)?,
        beginnings: assess::simulated_beginnings(prepared, &model, all)?,
        steady: !fit.estimated.initial,
        estimated: all,
        ..fit
    })
}
