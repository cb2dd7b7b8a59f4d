//! Steps and hits that start from an operating point.
//!
//! There a free initial state can pass for the forced response, and "at rest" would put a step from zero at the first
//! sample. So such records are also fitted with each input counted from its first level.

use super::assess;
use super::prepare::Prepared;
use super::report::Fit;
use crate::data::inspect;
use crate::error::Result;
use crate::source::Extras;
use crate::source::samples::Samples;

/// The fit that `run` makes of the data, from an operating point where they may start at one.
pub fn fit(prepared: &Prepared, run: impl Fn(&Prepared) -> Result<Fit>) -> Result<Fit> {
    let score = |fit: &Fit| {
        let count = prepared.count() as f64;
        count * misfit(&fit.fit_percent) + count.ln() * fit.model.parameter_count() as f64
    };
    let (found, steady) = best(prepared, run, score)?;
    if !steady {
        return Ok(found);
    }
    // The state and the offset are reported for the inputs as they were measured.
    let (model, all) = (prepared.units.to_own(&found.model), Extras { initial: true, offset: true });
    let beginnings = assess::simulated_beginnings(prepared, &model, all)?;
    Ok(Fit {
        beginnings,
        steady: !found.estimated.initial,
        estimated: Extras { offset: true, ..found.estimated },
        ..found
    })
}

/// The outcome of `run` with the lowest score, and whether its inputs were counted from their first levels.
pub fn best<T>(
    prepared: &Prepared,
    run: impl Fn(&Prepared) -> Result<T>,
    score: impl Fn(&T) -> f64,
) -> Result<(T, bool)> {
    let Some(steady) = from_first_levels(prepared) else { return Ok((run(prepared)?, false)) };
    let found = run(&steady)?;
    // A hit at the first sample looks like a step down to zero, and only the output tells them apart.
    let falls_to_zero = |samples: &Samples| samples.u.iter().any(|u| u.at(samples.len - 1).abs() < 0.1 * u.at(0).abs());
    if prepared.acts_at_once() && prepared.samples.iter().flatten().any(falls_to_zero) {
        let at_rest = run(prepared)?;
        if score(&at_rest) < score(&found) {
            return Ok((at_rest, false));
        }
    }
    Ok((found, true))
}

/// The mean logarithm of the share of each output's variance that is left.
pub fn misfit(fit_percent: &[f64]) -> f64 {
    fit_percent.iter().map(|fit| 2.0 * (1.0 - 0.01 * fit).max(1e-9).ln()).sum::<f64>() / fit_percent.len() as f64
}

/// The data with the inputs counted from their first levels, unless those are all zero.
fn from_first_levels<'a>(prepared: &Prepared<'a>) -> Option<Prepared<'a>> {
    let options = prepared.options;
    let open = options.initial.is_none() && options.offset != Some(false) && !options.plain;
    let quiet = |index: usize| {
        let only_events = |s: &Samples| s.is_closed() || s.u.iter().all(|u| inspect::is_event(u, s.len));
        prepared.is_event(index) && prepared.samples[index].as_ref().is_some_and(only_events)
    };
    if !open || prepared.has_constant_input() || !(0..prepared.data.len()).all(quiet) {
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
