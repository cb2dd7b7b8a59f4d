//! A fitted model beside a record: its simulation, and the tests of what that leaves.

use super::assess::{evaluate, fit_percent};
use super::diagnose::Diagnosis;
use super::prepare::{Prepared, period};
use super::{nuisance, steady};
use crate::data::Dataset;
use crate::error::{Result, require};
use crate::estimator::Problem;
use crate::math::Complex;
use crate::model::Model;
use crate::noise::{Arma, zeroed};
use crate::options::Options;
use crate::source::Source;
use crate::source::lines::Lines;
use crate::source::samples::Samples;
use crate::source::transform::fold;
use crate::workers::Workers;

/// A model beside one dataset.
#[derive(Clone, Debug)]
pub struct Validation {
    /// For each output, 100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖).
    pub fit_percent: Vec<f64>,
    /// `[output][sample]`: the output within the band, and what the model leaves of it. NaN where a sample is left
    /// out. Empty for a frequency response.
    pub measured: Vec<Vec<f64>>,
    pub residual: Vec<Vec<f64>>,
    /// The residual through the prefilter.
    pub innovation: Vec<Vec<f64>>,
    pub diagnosis: Diagnosis,
}

/// Compares a model with a dataset. Of `options` only `band`, `initial` and `offset` count; `noise` holds each
/// output's noise model, or nothing. With `in_motion`, a state that is not stated is estimated wherever it can be told
/// from the response to the input; else only where it also matters.
pub fn validate(
    dataset: &Dataset,
    model: &Model,
    noise: &[Arma],
    in_motion: bool,
    options: &Options,
    workers: &Workers,
) -> Result<Validation> {
    let (outputs, inputs) = dataset.channels();
    require!(
        (outputs, inputs) == (model.outputs, model.inputs),
        Data,
        "the data have {inputs} inputs and {outputs} outputs, and the model has {} and {}; give the same channels",
        model.inputs,
        model.outputs
    );
    super::check::terms(&model.terms, outputs * inputs)?;
    let options = Options {
        band: options.band,
        initial: options.initial,
        offset: options.offset,
        stable: false,
        ..Options::default()
    };
    let prepared = Prepared::new(std::slice::from_ref(dataset), &options, workers)?;
    let model = prepared.units.to_own(model).frozen();
    super::check::delay(&prepared, &model.delay)?;
    // After a step or a hit at the very start, a free state would hide any error in the gains.
    let idle = prepared.levels[0].u.iter().all(|level| level.deviation == 0.0 && level.mean == 0.0);
    let free = matches!(dataset, Dataset::Record(_)) && period(dataset).is_none();
    let estimated = free && (idle || in_motion && !prepared.acts_at_once());
    let options = Options { initial: options.initial.or(estimated.then_some(true)), ..options.clone() };
    let prepared = Prepared { options: &options, ..prepared };
    let run = |prepared: &Prepared| compare(prepared, &model, noise);
    Ok(steady::best(&prepared, run, |found| steady::misfit(&found.fit_percent))?.0)
}

fn compare(prepared: &Prepared, model: &Model, noise: &[Arma]) -> Result<Validation> {
    let mut nuisance = nuisance::widest(prepared);
    let sources = prepared.sources(model, nuisance)?;
    nuisance.initial |= matches!(sources[0], Source::Lines(_)) && !prepared.acts_at_once();
    let mut problem = prepared.problem(&sources, nuisance, model.delay.value);
    problem.nuisance = nuisance::choose(prepared, (&problem, &evaluate(&problem, model)?), None)?.0;
    let at = evaluate(&problem, model)?;
    let mut found = Validation {
        fit_percent: fit_percent(prepared, &problem, &at)?,
        measured: Vec::new(),
        residual: Vec::new(),
        innovation: Vec::new(),
        diagnosis: Diagnosis::default(),
    };
    // The innovations take the state that suits the prefilter, as in the fit.
    let whitening = |output: usize| sources[0].whitening(noise.get(output).cloned().unwrap_or_default(), output);
    let filtered = Problem { weights: (0..model.outputs).map(whitening).collect(), ..problem.clone() };
    let residuals = problem.residuals(&at.estimate, usize::MAX)?;
    let others = match noise.iter().all(Arma::is_white) {
        true => Vec::new(),
        false => filtered.residuals(&evaluate(&filtered, model)?.estimate, usize::MAX)?,
    };
    let mut weighted = Vec::new();
    for (output, (residual, weights)) in residuals.iter().zip(&filtered.weights).enumerate() {
        let other = others.get(output).unwrap_or(residual);
        let signals = match &sources[0] {
            Source::Samples(samples) => {
                let innovation = weights.noise.whiten(other.samples());
                weighted.push(zeroed(innovation.clone()));
                Some([samples.y[output].to_vec(0..samples.len), residual.samples().to_vec(), innovation])
            }
            Source::Lines(lines) => {
                let weight = |line: usize| lines.factor(weights, line, output);
                let white: Vec<_> = other.lines().iter().enumerate().map(|(line, e)| e * weight(line)).collect();
                weighted.push(white.iter().flat_map(|e| [e.re, e.im]).collect());
                prepared.samples[0]
                    .as_ref()
                    .map(|samples| in_time(prepared, samples, lines, output, [residual.lines(), &white]))
            }
        };
        for (target, values) in [&mut found.measured, &mut found.residual, &mut found.innovation]
            .into_iter()
            .zip(signals.into_iter().flatten())
        {
            target.push(values.iter().map(|value| value * prepared.units.y[output]).collect());
        }
    }
    found.diagnosis = Diagnosis::new(prepared, &sources, &weighted.iter().map(Vec::as_slice).collect::<Vec<_>>());
    Ok(found)
}

/// The output, the residual and the innovation at the record's samples, from their lines.
fn in_time(
    prepared: &Prepared,
    samples: &Samples,
    lines: &Lines,
    output: usize,
    [residual, white]: [&[Complex]; 2],
) -> [Vec<f64>; 3] {
    let (y, skipped) = (
        samples.y[output].to_vec(0..samples.len),
        if lines.periodic { samples.len % lines.length } else { samples.len - lines.length },
    );
    let spread = |values: &[Complex]| {
        let cycle = lines.to_samples(values, samples.len / lines.length);
        let all = std::iter::repeat_n(f64::NAN, skipped).chain(cycle.into_iter().cycle());
        all.zip(&y).map(|(value, y)| if y.is_nan() { f64::NAN } else { value }).collect::<Vec<_>>()
    };
    let banded = spread(&lines.y.iter().skip(output).step_by(lines.outputs).copied().collect::<Vec<_>>());
    let [mut residual, white] = [spread(residual), spread(white)];
    if prepared.band().is_some() {
        return [banded, residual, white];
    }
    if lines.periodic {
        let mean = fold(&y, lines.length);
        residual[skipped..]
            .iter_mut()
            .zip(y[skipped..].iter().zip(mean.iter().cycle()))
            .for_each(|(e, (y, mean))| *e += y - mean);
    }
    [y, residual, white]
}
