//! How well a given model simulates some data, from the initial state and the offset that suit them.

use super::prepare::{Prepared, is_unstable, period};
use crate::data::Hold;
use crate::error::{Error, Result};
use crate::estimator::evaluation::Evaluation;
use crate::estimator::{Estimate, Problem};
use crate::math::dot;
use crate::model::Model;
use crate::source::samples::{Samples, drift_powers};
use crate::source::transform::fold;
use crate::source::{Extras, Source};

/// How one output of one record begins, in the caller's units.
#[derive(Clone, Debug, Default)]
pub struct Beginning {
    pub offset: f64,
    /// The coefficient of the highest power of time that a constant input makes of the integrators.
    pub drift: f64,
    /// For each term: its free response and that response's derivatives, at the first sample that is fitted.
    pub state: Vec<Vec<f64>>,
}

const OVERFLOW: &str =
    "the model's output overflows on these data; check that the model is stable, and the units of the signals";

/// The model's best initial state and offset on an unweighted problem.
pub(super) fn evaluate(problem: &Problem, model: &Model) -> Result<Evaluation> {
    Evaluation::new(problem, Estimate::from(model.frozen()), 1e-6)?.ok_or_else(|| Error::Model(OVERFLOW.into()))
}

/// The fit of each output, over all sources of an unweighted problem.
pub(super) fn fit_percent(prepared: &Prepared, problem: &Problem, at: &Evaluation) -> Result<Vec<f64>> {
    let weighted = problem.sources.iter().any(|source| matches!(source, Source::Lines(lines) if lines.calibrated));
    let residuals = if weighted { problem.residuals(&at.estimate, usize::MAX)? } else { Vec::new() };
    let mut sums = vec![[0.0; 2]; problem.outputs];
    for track in 0..problem.tracks() {
        let (index, output) = problem.track(track);
        let (mut left, mut all) = (at.energy(track), 0.0);
        match &problem.sources[index] {
            Source::Samples(samples) => {
                let level = prepared.levels[index].y[output];
                all = (level.deviation * samples.y[output].scale).powi(2) * at.moments[track].count;
            }
            Source::Lines(lines) => {
                let y = lines.y.iter().skip(output).step_by(lines.outputs);
                all += y.map(|y| y.norm_sqr()).sum::<f64>();
                if let Some(residual) = residuals.get(track) {
                    left = residual.lines().iter().map(|e| e.norm_sqr()).sum();
                }
                // The lines hold the mean period. What the periods differ by belongs to the misfit too.
                if let (Some(samples), Some(period), None) =
                    (&prepared.samples[index], period(&prepared.data[index]), prepared.band())
                {
                    let y = samples.y[output].to_vec(0..samples.len);
                    let mean = fold(&y, period);
                    let differences = y
                        .rchunks_exact(period)
                        .flat_map(|cycle| cycle.iter().zip(&mean).map(|(y, mean)| (y - mean).powi(2)));
                    let scatter: f64 = differences.filter(|square| !square.is_nan()).sum();
                    (left, all) = (left + scatter, all + scatter);
                }
            }
        }
        sums[output] = [sums[output][0] + left, sums[output][1] + all];
    }
    Ok(sums.iter().map(|[left, all]| if *all > 0.0 { 100.0 * (1.0 - (left / all).sqrt()) } else { 0.0 }).collect())
}

/// The beginning of each track of a problem in time.
pub(super) fn beginnings(prepared: &Prepared, problem: &Problem, at: &Evaluation) -> Vec<Beginning> {
    let (units, power) = (&prepared.units, drift_powers(&at.estimate.model).pop().unwrap_or(0) as i32);
    let beginning = |track: usize| {
        let (index, output) = problem.track(track);
        let (basis, unit) = (&at.bases[index], units.y[output]);
        let (extras, mut weights) = at.estimate.nuisance[track].split_at(basis.extras);
        let duration = prepared.samples[index].as_ref().map_or(1.0, Samples::duration) * units.time;
        let mut state = Vec::new();
        for section in &basis.sections {
            let (own, generator, mut x) =
                (weights.split_off(..section.order()).unwrap_or(&[]), section.generator(), section.impulse());
            let derivative = |k: usize| {
                let (value, mut next) = (dot(own, &x) * unit / units.time.powi(k as i32), vec![0.0; x.len()]);
                generator
                    .iter()
                    .filter(|entry| entry.0.max(entry.1) < x.len())
                    .for_each(|&(row, column, a)| next[row] += a * x[column]);
                x = next;
                value
            };
            state.push((0..section.order()).map(derivative).collect());
        }
        let drift = if power > 0 { extras.last().map_or(0.0, |last| last * unit / duration.powi(power)) } else { 0.0 };
        Beginning { offset: extras.first().map_or(0.0, |offset| offset * unit), drift, state }
    };
    (0..problem.tracks()).map(beginning).collect()
}

/// The beginnings from a simulation in time, whatever the fit ran on. `None` where there can be no such simulation.
pub(super) fn simulated_beginnings(
    prepared: &Prepared,
    model: &Model,
    nuisance: Extras,
) -> Result<Option<Vec<Beginning>>> {
    let held = |samples: &Samples| if samples.hold == Hold::Zero { Hold::Zero } else { Hold::First };
    let in_time = prepared
        .samples
        .iter()
        .map(|samples| samples.as_ref().map(|s| Source::Samples(Samples { hold: held(s), ..s.clone() })));
    let Some(sources) = in_time.collect::<Option<Vec<_>>>().filter(|_| !is_unstable(model)) else { return Ok(None) };
    let problem = prepared.problem(&sources, nuisance, model.delay.value);
    Ok(Evaluation::new(&problem, Estimate::from(model.frozen()), 1.0)?.map(|at| beginnings(prepared, &problem, &at)))
}
