//! Whether a residual follows what a stiffening spring, friction, a limit or a drifting resonance would add.
//!
//! To first order each of those is a force that depends on the signals, and that drives the plant beside the input.
//! Noise is independent of such a force, whatever its colour, so a score test needs no fit of it.

use super::misfit::{Cause, Misfit};
use super::residual::fast_length;
use arivc_estimator::model::Model;
use arivc_estimator::source::lines::Lines;
use arivc_estimator::source::samples::{Grid, Samples};
use arivc_estimator::source::transform::LineOptions;
use arivc_estimator::source::{Residual, Source};
use arivc_numerics::math::elimination::REDUNDANT;
use arivc_numerics::math::{Complex, TINY, lowest, median};
use arivc_numerics::noise::{smooth, zeroed};
use std::ops::Range;

/// A probe's χ² of two degrees of freedom beyond which it counts. Chance takes one of the probes there in one record of
/// 100,000; the margin is for noise that is not stationary.
const SIGNIFICANT: f64 = 27.0;
/// A shorter record has too few lines for the statistic to be χ².
const FEWEST_SAMPLES: usize = 128;
/// A prefilter does not count this many first samples at most, so a fast free response may do anything there.
const START_UP: usize = 8;
/// A longer one on lines is not probed, since each probe takes a transform of all of it.
const MOST_SAMPLES: usize = 1 << 17;

/// The signals at one sample, each without its mean and of size one.
#[derive(Clone, Copy)]
struct State {
    input: f64,
    output: f64,
    /// The output's rate of change; its mean stays in, since friction depends on its sign.
    speed: f64,
    /// From −1 to 1 over the record.
    time: f64,
}

type Force = fn(State) -> f64;

const FORCES: [(Cause, Force); 8] = [
    (Cause::Nonlinear, |at| at.output * at.output),
    (Cause::Nonlinear, |at| at.output * at.output * at.output),
    (Cause::Nonlinear, |at| at.output.signum()),
    (Cause::Nonlinear, |at| at.speed.signum()),
    (Cause::Nonlinear, |at| at.input * at.input),
    (Cause::Nonlinear, |at| at.input * at.input * at.input),
    (Cause::TimeVarying, |at| at.time * at.output),
    (Cause::TimeVarying, |at| at.time * at.input),
];

/// One output's residual on lines, with the input and the model's output in time.
struct Signals {
    lines: Lines,
    residual: Vec<Complex>,
    input: Vec<f64>,
    output: Vec<f64>,
}

/// Whether a source is one that the probes can transform.
pub fn suit(source: &Source) -> bool {
    match source {
        Source::Lines(lines) => (FEWEST_SAMPLES..=MOST_SAMPLES).contains(&lines.length),
        Source::Samples(samples) => matches!(samples.grid, Grid::Even(_)) && samples.len >= FEWEST_SAMPLES,
    }
}

impl Signals {
    fn new(source: &Source, (output, input): (usize, usize), residual: &Residual) -> Option<Self> {
        match source {
            _ if !suit(source) => None,
            Source::Lines(lines) => {
                let modelled: Vec<_> = lines.output(output).iter().zip(residual.lines()).map(|(y, e)| y - e).collect();
                let (input, output) = (lines.to_samples(&lines.input(input), 1), lines.to_samples(&modelled, 1));
                Some(Self { lines: lines.with_edges(), residual: residual.lines().to_vec(), input, output })
            }
            Source::Samples(samples) => {
                let count = residual.samples().len();
                let count = fast_length(count).min(count);
                let mut errors = zeroed(residual.samples()[..count].to_vec());
                let first = residual.samples().iter().take_while(|error| error.is_nan()).count() + START_UP;
                let held = *errors.get(first)?;
                errors[..first].fill(held);
                let y = samples.y[output].to_vec(0..count);
                let modelled = zeroed(y.iter().zip(&errors).map(|(y, e)| y - e).collect());
                let lines = Lines::of_samples(
                    &Samples { len: count, y: Vec::new(), ..samples.clone() },
                    LineOptions::default(),
                );
                // A drift's jump from the end to the start would be in step on all lines, as that of any force is.
                let slope = (errors[count - 1] - errors[0]) / (count - 1) as f64;
                errors.iter_mut().enumerate().for_each(|(k, error)| *error -= slope * k as f64);
                let residual = lines.transform([errors].into_iter());
                Some(Self { lines, residual, input: samples.u[input].to_vec(0..count), output: modelled })
            }
        }
    }

    fn states(&self) -> Vec<State> {
        let (input, output, last) = (standardised(&self.input), standardised(&self.output), self.input.len() - 1);
        let state = |k: usize| State {
            input: input[k],
            output: output[k],
            speed: output[(k + 1).min(last)] - output[k],
            time: 2.0 * k as f64 / last as f64 - 1.0,
        };
        (0..=last).map(state).collect()
    }
}

fn standardised(values: &[f64]) -> Vec<f64> {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let deviation = (values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / values.len() as f64).sqrt();
    values.iter().map(|x| (x - mean) / deviation.max(TINY)).collect()
}

/// The distortion that the probes find from one input to one output, if any. `model` has the paths to that output
/// alone.
pub fn probe(model: &Model, source: &Source, path: (usize, usize), residual: &Residual) -> Option<Misfit> {
    let signals = Signals::new(source, path, residual)?;
    let (lines, states) = (&signals.lines, signals.states());
    let plant: Vec<_> = lines.response(model).into_iter().skip(path.1).step_by(model.inputs).collect();
    let through_plant = |force: &[Complex]| force.iter().zip(&plant).map(|(f, g)| f * g).collect::<Vec<_>>();
    let effect =
        |force: Force| through_plant(&lines.transform([states.iter().map(|&at| force(at)).collect()].into_iter()));
    // What a force shares with the input only moves the model's gains and poles.
    let input = lines.input(path.1);
    let linear = through_plant(&input);
    let linear = [through_plant(&linear), linear];
    // The mean of several periods has no time, and in a sweep or a hit a change in time is one in frequency.
    let timed = !lines.periodic && !lines.settled && !is_swept(&input);
    let forces = FORCES.iter().filter(|(cause, _)| timed || *cause != Cause::TimeVarying);
    let found: Vec<_> = forces.map(|&(cause, force)| (cause, effect(force))).collect();
    let (coherent, flat) = (Coherent::new(&input), vec![1.0; lines.len()]);
    let unexplained = coherent.taken_from(signals.residual.clone());
    let level = smooth(&unexplained.iter().map(Complex::norm_sqr).collect::<Vec<_>>());
    let weights: Vec<_> = level.iter().map(|level| (level + TINY).recip()).collect();
    let of_plant = Span::new(linear.to_vec(), &weights);
    let own = |effect: &[Complex]| coherent.taken_from(of_plant.taken_from(effect.to_vec()));
    let scores: Vec<_> = found.iter().map(|(_, effect)| score(&own(effect), &unexplained, &weights)).collect();
    let significant: Vec<_> = (0..found.len()).filter(|&k| scores[k] > SIGNIFICANT).collect();
    let strongest = lowest(significant.iter().copied(), |&k| -scores[k])?;
    let columns: Vec<_> = linear.iter().cloned().chain(significant.iter().map(|&k| found[k].1.clone())).collect();
    let left_by = |columns: Vec<Vec<Complex>>| energy(&Span::new(columns, &flat).taken_from(signals.residual.clone()));
    let explained = left_by(linear.to_vec()) - left_by(columns);
    // Beside other inputs, this one makes only a part of the output.
    let modelled =
        if model.inputs > 1 { lines.transform([signals.output.clone()].into_iter()) } else { linear[1].clone() };
    Some(Misfit { size: (explained.max(0.0) / energy(&modelled)).sqrt(), cause: found[strongest].0 })
}

/// The residual's share of the output within a band of frequencies, if it has a peak there.
pub fn peak_share(source: &Source, output: usize, residual: &Residual, band: &Range<f64>) -> Option<f64> {
    /// A peak has this many times the power of a typical line beside it,
    const PEAK: f64 = 10.0;
    /// within this many of the band's widths.
    const BESIDE: f64 = 3.0;
    let Signals { lines, residual, output, .. } = Signals::new(source, (output, 0), residual)?;
    let within = |values: &[Complex], band: &Range<f64>| -> Vec<_> {
        values.iter().zip(&lines.omega).filter(|(_, omega)| band.contains(omega)).map(|(value, _)| *value).collect()
    };
    let (left, reach) = (within(&residual, band), BESIDE * (band.end - band.start));
    let typical = |flank: Range<f64>| {
        let powers: Vec<_> = within(&residual, &flank).iter().map(Complex::norm_sqr).collect();
        if powers.is_empty() { f64::INFINITY } else { median(powers) }
    };
    let beside = typical(band.start - reach..band.start).max(typical(band.end..band.end + reach));
    (energy(&left) > PEAK * beside * left.len() as f64)
        .then(|| (energy(&left) / energy(&within(&lines.transform([output].into_iter()), band))).sqrt())
}

/// What any smooth response could make of the input. Under a sweep, a term that the model lacks would else pass for
/// distortion. It is two columns, which are orthonormal within each band.
struct Coherent([Vec<Complex>; 2]);

impl Coherent {
    /// A response is taken to be a straight line over this many lines, which costs an eighth of them.
    const BAND: usize = 16;

    fn new(input: &[Complex]) -> Self {
        let mut sloped = input.to_vec();
        for band in sloped.chunks_mut(Self::BAND) {
            let centre = (0..band.len()).map(|k| k as f64 * band[k].norm_sqr()).sum::<f64>() / (energy(band) + TINY);
            band.iter_mut().enumerate().for_each(|(k, value)| *value *= k as f64 - centre);
        }
        let mut columns = [input.to_vec(), sloped];
        for band in columns.iter_mut().flat_map(|column| column.chunks_mut(Self::BAND)) {
            let scale = (energy(band) + TINY).sqrt().recip();
            band.iter_mut().for_each(|value| *value *= scale);
        }
        Self(columns)
    }

    fn taken_from(&self, mut values: Vec<Complex>) -> Vec<Complex> {
        for column in &self.0 {
            values
                .chunks_mut(Self::BAND)
                .zip(column.chunks(Self::BAND))
                .for_each(|(own, unit)| take_out(own, unit, unit));
        }
        values
    }
}

/// The complex combinations of some columns, under weights on the lines.
struct Span {
    /// Orthonormal columns, each also times the weights.
    units: Vec<[Vec<Complex>; 2]>,
}

impl Span {
    fn new(columns: Vec<Vec<Complex>>, weights: &[f64]) -> Self {
        let size =
            |column: &[Complex]| column.iter().zip(weights).map(|(own, weight)| own.norm_sqr() * weight).sum::<f64>();
        let mut span = Self { units: Vec::new() };
        for column in columns {
            let (whole, mut unit) = (size(&column), span.taken_from(column));
            let left = size(&unit);
            if left > REDUNDANT * whole {
                unit.iter_mut().for_each(|value| *value *= left.sqrt().recip());
                let weighted = unit.iter().zip(weights).map(|(value, weight)| value * weight).collect();
                span.units.push([unit, weighted]);
            }
        }
        span
    }

    /// What the nearest combination leaves of `values`.
    fn taken_from(&self, mut values: Vec<Complex>) -> Vec<Complex> {
        self.units.iter().for_each(|[unit, weighted]| take_out(&mut values, unit, weighted));
        values
    }
}

fn take_out(values: &mut [Complex], unit: &[Complex], weighted: &[Complex]) {
    let along: Complex = weighted.iter().zip(&*values).map(|(a, b)| a.conj() * b).sum();
    values.iter_mut().zip(unit).for_each(|(value, entry)| *value -= along * entry);
}

/// Whether an input's phase bends evenly from line to line, as a sweep's does and that of noise does not.
fn is_swept(input: &[Complex]) -> bool {
    let bends = input.windows(3).map(|u| u[0] * u[2] * u[1].conj().powi(2));
    2.0 * bends.clone().sum::<Complex>().norm() > bends.map(Complex::norm).sum()
}

fn energy(lines: &[Complex]) -> f64 {
    lines.iter().map(Complex::norm_sqr).sum()
}

/// The χ² of the residual's correlation with an effect, scaled by its own scatter so that the level need not be right.
fn score(effect: &[Complex], residual: &[Complex], weights: &[f64]) -> f64 {
    let parts: Vec<_> =
        effect.iter().zip(residual).zip(weights).map(|((a, b), weight)| a.conj() * b * weight).collect();
    2.0 * parts.iter().sum::<Complex>().norm_sqr() / (energy(&parts) + TINY)
}
