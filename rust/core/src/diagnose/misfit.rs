//! How far any linear model can be trusted on these records.
//!
//! A residual that is large near a resonance proves nothing, since a disturbing force leaves the same. Three things do:
//! a residual that repeats from period to period, one that follows a nonlinear or time-varying function of the signals
//! (see [`super::probes`]), and modes that crowd under one peak (see [`arivc_estimator::model::peaks`]).

use super::probes::{peak_share, probe};
use crate::records::Records;
use arivc_estimator::data::signal::{Level, Signal};
use arivc_estimator::model::Model;
use arivc_estimator::model::peaks::Crowd;
use arivc_estimator::solver::Problem;
use arivc_estimator::solver::evaluation::Evaluation;
use arivc_estimator::source::lines::Lines;
use arivc_estimator::source::transform::fold;
use arivc_estimator::source::{Residual, Source};
use arivc_numerics::math::{Complex, SortRising, dot, fft, lowest, median};

/// On a line where a residual repeats, it has this many times the power of the noise.
const REPEATS: f64 = 9.0;
/// Such lines must be this many deviations more than chance gives, and as many at least.
const BEYOND_CHANCE: f64 = 4.0;
/// Or two of them must be neighbours, and one have this many times the noise's power.
const STANDS_OUT: f64 = 30.0;
/// Noise passes for repeating on this share of the lines, where its level is known from neighbouring lines too.
const BY_CHANCE: f64 = 0.003;
/// A rig distorts on all its channels, so no more paths than this are asked, unless one output has more.
const ASKED: usize = 9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Nonlinear,
    TimeVarying,
    /// Either of those, or terms that the model lacks.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Misfit {
    /// As a share of the output's root mean square.
    pub size: f64,
    pub cause: Cause,
}

impl Misfit {
    /// Distortion below this share of the output is not told from what sampling and rounding leave.
    pub(crate) const LEAST: f64 = super::columns::LEAST;

    /// The larger of the two, with the cause that is known.
    pub fn join(self, other: Self) -> Self {
        let (larger, smaller) = if self.size >= other.size { (self, other) } else { (other, self) };
        Self { cause: if larger.cause == Cause::Unknown { smaller.cause } else { larger.cause }, ..larger }
    }

    /// What a model's residuals show.
    pub fn of_residuals(records: &Records, problem: &Problem, model: &Model, residuals: &[Residual]) -> Option<Self> {
        let repeats = |(source, output, track): (usize, usize, usize)| {
            repeated(records, source, &problem.sources[source], output, &residuals[track])
        };
        let repeating = asked(problem, residuals).into_iter().filter_map(repeats);
        Self::largest(repeating.chain(Self::of_probes(problem, model, residuals)))
    }

    /// What the probes find. In a loop the input holds the noise, and so does any function of the signals.
    pub fn of_probes(problem: &Problem, model: &Model, residuals: &[Residual]) -> Option<Self> {
        let mut found = Vec::new();
        for (source, output, track) in asked(problem, residuals) {
            let (source, paths) = (&problem.sources[source], model.wired(&problem.wires[track]));
            if !source.is_closed() {
                found.extend(
                    (0..paths.inputs).filter_map(|input| probe(&paths, source, (output, input), &residuals[track])),
                );
            }
        }
        Self::largest(found.into_iter())
    }

    /// Whether the probes would find a limit or friction. They need one input, and many lines of even noise.
    pub fn probes_suffice(records: &Records, sources: &[Source], model: &Model) -> bool {
        let suits = |source: &Source| !source.is_closed() && source.has_a_spectrum() && super::probes::suit(source);
        model.inputs == 1 && !model.has_integrators() && !records.has_events() && sources.iter().all(suits)
    }

    fn largest(found: impl Iterator<Item = Self>) -> Option<Self> {
        found.filter(|misfit| misfit.size >= Self::LEAST).reduce(Self::join)
    }

    /// What the crowds show among terms that were chosen with a floor for this much misfit. Modes that could be real
    /// twins count too, if they leave a peak in the residual that is not much smaller than what they add to one mode.
    pub fn of_crowds(model: &Model, allowed: f64, source: &Source, residual: &Residual) -> Option<Self> {
        let imitates = |crowd: &Crowd| {
            crowd.imitates(allowed)
                || peak_share(source, 0, residual, &crowd.band).is_some_and(|left| crowd.imitates(left))
        };
        let crowds = model.shared_peaks().into_iter().filter(imitates);
        let worst = lowest(crowds, |crowd| -crowd.error).map(|crowd| crowd.error.max(Self::LEAST));
        Some(Self { size: worst.or(model.has_a_continuum().then_some(Self::LEAST))?, cause: Cause::Unknown })
    }
}

/// The source, the output and the track of each residual that is asked: the largest, since outputs are of size one.
fn asked(problem: &Problem, residuals: &[Residual]) -> Vec<(usize, usize, usize)> {
    let (mut tracks, most): (Vec<_>, _) =
        ((0..problem.tracks()).collect(), (ASKED / problem.wires[0].inputs.len()).max(1));
    if tracks.len() > most {
        let size = |residual: &Residual| match residual {
            Residual::Samples(values) => Level::of(values[..].into()).deviation.powi(2),
            Residual::Lines(lines) => lines.iter().map(Complex::norm_sqr).sum::<f64>() / lines.len().max(1) as f64,
        };
        let sizes: Vec<_> = residuals.iter().map(size).collect();
        tracks.sort_rising(|&track| -sizes[track]);
    }
    tracks.into_iter().take(most).map(|track| (problem.track(track).0, problem.track(track).1, track)).collect()
}

/// The factor by which a misfit of this size raises the covariance. Unlike noise it does not average out: it acts as if
/// all its energy lay in a few numbers for each value that is estimated, however long the record is.
pub fn variance_factor(problem: &Problem, at: &Evaluation, size: f64) -> f64 {
    /// So that a value's error is about a third of what moving the response by the whole misfit would take.
    const NUMBERS_FOR_EACH_VALUE: f64 = 10.0;
    if size == 0.0 {
        return 1.0;
    }
    let model = &at.estimate.model;
    // In units of the residual's variance, and never more than the residual has.
    let energy = |track: usize| {
        let wire = &problem.wires[track];
        let (weights, products) = (at.bases[wire.source].output(model, wire, &[]), &at.moments[track].products);
        let weights: &[f64] = bytemuck::cast_slice(&weights);
        let columns = products.as_slice().chunks(weights.len());
        let modelled: f64 = columns.zip(weights).map(|(column, weight)| weight * dot(column, weights)).sum();
        (size * size * modelled.abs()).min(at.energy(track)) * at.estimate.precision[track]
    };
    let values = model.parameter_count().max(1) as f64;
    1.0 + (0..problem.tracks()).map(energy).sum::<f64>() / (NUMBERS_FOR_EACH_VALUE * values)
}

/// The power on each line of what does not repeat in a signal, scaled as that of the mean period.
fn noise_powers(signal: &Signal, end: usize, lines: &Lines) -> Vec<f64> {
    /// Fewer periods than this give too rough an estimate.
    const FEWEST: usize = 3;
    // A transient that the fit allows for would count as noise, just where distortion is strongest.
    let length = if lines.settling { end.min(FEWEST.max(end / lines.length / 2) * lines.length) } else { end };
    let values = signal.to_vec(end - length..end);
    let (mean, mut powers) = (fold(&values, lines.length), vec![0.0; lines.len()]);
    let scale = 2.0 / (length - lines.length) as f64;
    for cycle in values.rchunks_exact(lines.length) {
        let spectrum =
            fft::forward(arivc_numerics::noise::zeroed(cycle.iter().zip(&mean).map(|(x, mean)| x - mean).collect()));
        (0..lines.len()).for_each(|line| powers[line] += scale * spectrum[lines.index(line)].norm_sqr());
    }
    powers
}

/// The part of the mean period's residual that is above the noise.
fn repeated(records: &Records, index: usize, source: &Source, output: usize, residual: &Residual) -> Option<Misfit> {
    let (lines, samples) = (source.lines().filter(|lines| lines.periodic)?, records.samples[index].as_ref()?);
    if samples.len < 2 * lines.length {
        return None;
    }
    let (y, mut noise) = (lines.output(output), noise_powers(&samples.y[output], samples.len, lines));
    // Noise on an input comes through in the output's proportion.
    let driven =
        |line: usize| lines.u[line * lines.inputs..][..lines.inputs].iter().map(Complex::norm_sqr).sum::<f64>();
    for input in samples.commands() {
        for (line, power) in noise_powers(input, samples.len, lines).iter().enumerate() {
            noise[line] += power * y[line].norm_sqr() / driven(line);
        }
    }
    let left: Vec<_> = residual.lines().iter().map(Complex::norm_sqr).collect();
    // A line's own noise is known from a few periods only, and its neighbours' misses a narrow peak.
    noise = arivc_numerics::noise::smooth(&noise).iter().zip(&noise).map(|(near, own)| near.max(*own)).collect();
    let repeating: Vec<_> = (0..left.len()).filter(|&line| left[line] > REPEATS * noise[line]).collect();
    let by_chance = BY_CHANCE * left.len() as f64;
    // At a sharp peak distortion lies on a few lines. Hum that is in step with the period lies on single ones.
    let stands_out = |line: usize| left[line] > STANDS_OUT * noise[line];
    let at_a_peak = repeating.windows(2).any(|pair| pair[0] + 1 == pair[1] && pair.iter().copied().any(stands_out));
    if !at_a_peak && (repeating.len() as f64) < by_chance + BEYOND_CHANCE * (by_chance + 1.0).sqrt() {
        return None;
    }
    // A typical line's share, since behind integrators the lowest few hold nearly all the energy.
    let median =
        median(repeating.iter().map(|&line| ((left[line] - noise[line]) / y[line].norm_sqr()).min(1.0)).collect());
    // The median of a complex normal number's power is ln 2 times its mean.
    Some(Misfit { size: (median / std::f64::consts::LN_2).sqrt(), cause: Cause::Unknown })
}
