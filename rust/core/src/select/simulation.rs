//! How a candidate simulates its records as they were logged, whichever rows and weights it was fitted with.

use super::candidate::cached;
use super::{Candidate, Hypothesis};
use crate::evidence;
use crate::predict::{Rig, plant_inputs};
use crate::records::{Origin, Records};
use crate::repair::{Fault, Repairs, Track};
use arivc_estimator::data::signal::{Level, Signal};
use arivc_estimator::data::{Dataset, Hold};
use arivc_estimator::error::Result;
use arivc_estimator::model::{Model, Term};
use arivc_estimator::solver::evaluation::{Evaluation, NOISE_FREE};
use arivc_estimator::solver::{Estimate, Problem};
use arivc_estimator::source::samples::Samples;
use arivc_estimator::source::transform::bridge;
use arivc_estimator::source::{Extras, Residual, Source};
use arivc_estimator::weighting::NOISE_SAMPLES;
use arivc_numerics::math::{TINY, dot, sum};
use arivc_numerics::noise::{Periodogram, zeroed};

/// A drift can run against the response, so the output without it may have this many times the variance of the log.
const MOST_GROWTH: f64 = 4.0;

/// What a simulation leaves of one output of one record. Variances are in the fit's unit.
#[derive(Clone, Debug)]
pub struct Miss {
    pub count: f64,
    /// Of the error on all samples, beside the tones and the drift.
    pub variance: f64,
    /// Of the error and of the output with no repair of that output at all, but for unwrapping.
    pub as_logged: (f64, f64),
    /// The same on the samples that were kept, beside the tones and the drift.
    pub as_repaired: (f64, f64),
    /// For counting its independent observations.
    pub error: evidence::Thinned,
    /// The sum over the octaves of the logarithm of the error's power.
    pub octaves: f64,
}

impl Miss {
    /// The rise in ln(σ² + ρ²) over `other`, whose model costs `dearer` less, and the n by which that counts.
    pub fn rise_over(&self, other: &Self, dearer: f64) -> (f64, f64) {
        let floor = evidence::REPEATABILITY.powi(2);
        let rise = ((self.variance + floor) / (other.variance + floor)).ln();
        let (better, worse) = if rise < 0.0 { (self, other) } else { (other, self) };
        // Further values are tested against the error without them.
        let independent = if dearer * rise < 0.0 {
            worse.error.independent_towards(&better.error)
        } else {
            better.error.independent()
        };
        (rise, evidence::counted(independent))
    }
}

impl Candidate<'_> {
    /// What its values and its waveforms cost in the score of a simulation. Outliers are no few slow observations, as
    /// the price assumes. They pay in the likelihood, and here by the error that [`Miss`] counts for them.
    pub fn price(&self) -> f64 {
        evidence::price(self.model()) + evidence::VALUE * self.hypothesis.reading.repairs.waveform_values() as f64
    }

    /// How many values it has, in its model and its waveforms.
    pub fn values(&self) -> usize {
        self.model().parameter_count() + self.hypothesis.reading.repairs.waveform_values()
    }

    /// What its form costs there. Stated terms are taken as they are.
    pub fn prior(&self) -> f64 {
        if self.has_chosen_terms() { evidence::prior(self.model(), &self.logged().limits) } else { 0.0 }
    }

    /// Whether it settles, keeps to the output between the samples that count, and leaves noise with too many independent
    /// observations to hide a term.
    pub fn leaves_noise(&self) -> Result<bool> {
        cached(&self.leaves_noise, || leaves_noise(self)).copied()
    }

    /// Each track's miss. `None` where there can be no simulation in time.
    pub fn misses(&self) -> Result<Option<&[Miss]>> {
        let measure = || self.as_read(|problem, at| misses(self, problem, at))?.transpose();
        Ok(cached(&self.misses, measure)?.as_deref())
    }

    /// Simulates the records as they are read, but with all their periods, and hands the outcome to `read`.
    pub(super) fn as_read<T>(&self, read: impl FnOnce(&Problem, &Evaluation) -> T) -> Result<Option<T>> {
        let Hypothesis { reading, extras, .. } = &self.hypothesis;
        // Lines have no offset, and periods no start.
        let on_lines = self.layout.sources().iter().any(|source| source.lines().is_some());
        let extras = if on_lines { Extras::ALL } else { *extras };
        let mut records = self.logged().read(&reading.without_periods());
        if !reading.repairs.friction.is_empty() {
            self.simulate_friction(&mut records)?;
        }
        self.simulated(&records, extras, read)
    }

    /// A fit takes the direction of friction from the measured motion, which tells the model of its own output. This
    /// gives the records the friction that the model's motion has.
    fn simulate_friction(&self, records: &mut Records) -> Result<()> {
        let Repairs { limits, friction, .. } = self.repairs();
        let model = Model { forces: Vec::new(), ..records.units.to_callers(self.model()) };
        let rest = |input: usize| friction.iter().find(|own| own.input == input).map_or(0.0, |own| own.rest);
        let input_offsets = if model.has_integrators() { (0..model.inputs).map(rest).collect() } else { Vec::new() };
        let rig = Rig { limits, friction, offsets: Vec::new(), input_offsets };
        for (samples, dataset) in records.samples.iter_mut().zip(records.data) {
            let (Some(samples), Dataset::Record(record)) = (samples, dataset) else { continue };
            let commands: Vec<_> = samples.commands.iter().map(Signal::channel).collect();
            let (start, inputs) = plant_inputs(&model, &rig, &commands, record.clock, records.workers)?;
            for ((signal, values), start) in samples.u.iter_mut().zip(inputs).zip(start) {
                let values = values.into_iter().map(|value| value + start).collect();
                let centre = signal.centre;
                *signal = Signal::owning(values, signal.scale.recip());
                signal.centre = centre;
            }
            samples.forces.iter_mut().for_each(|force| *force = force.silenced());
        }
        Ok(())
    }

    /// Simulates the records with all their periods and with their inputs counted from zero, and hands the outcome to
    /// `read`. `None` for frequency responses and unstable models.
    pub fn in_time<T>(&self, read: impl FnOnce(&Problem, &Evaluation) -> T) -> Result<Option<T>> {
        let reading = &self.hypothesis.reading;
        let as_fitted = reading.origin == Origin::Zero && !reading.has_found_periods();
        let extras = if as_fitted { self.hypothesis.extras } else { Extras::ALL };
        self.simulated(&self.logged().mended(&reading.repairs), extras, read)
    }

    /// The same for any `records`, from the state and the offset that suit them, as far as `extras` allows.
    fn simulated<T>(
        &self,
        records: &Records,
        extras: Extras,
        read: impl FnOnce(&Problem, &Evaluation) -> T,
    ) -> Result<Option<T>> {
        let (reading, model) = (&self.hypothesis.reading, self.model());
        let measured = reading.hold != Hold::Zero;
        let held = |samples: &Samples| if samples.hold == Hold::Zero && !measured { Hold::Zero } else { Hold::First };
        let sources =
            records.samples.iter().map(|s| s.as_ref().map(|s| Source::Samples(Samples { hold: held(s), ..s.clone() })));
        let Some(sources) = sources.collect::<Option<Vec<_>>>().filter(|_| !model.is_unstable()) else {
            return Ok(None);
        };
        let problem = records.problem(&sources, extras, if extras.state { model.delays.longest() } else { 0.0 });
        // An error of one in the cost is one standard error in the state.
        let at = Evaluation::new(&problem, Estimate::from(model.frozen()), 1.0)?;
        Ok(at.map(|at| read(&problem, &at)))
    }
}

fn leaves_noise(candidate: &Candidate) -> Result<bool> {
    let model = candidate.model();
    let settles =
        !model.terms.iter().any(Term::is_undamped) && evidence::slow_poles(model, &candidate.logged().limits) < 2;
    if !settles
        || !candidate.converged()
        || !candidate.errors()?.diagnosis.is_complete()
        || candidate.misfit()?.is_some()
    {
        return Ok(false);
    }
    if !candidate.hypothesis.reading.repairs.omissions.is_empty() {
        let strays = |miss: &Miss| miss.variance > miss.as_repaired.0 + evidence::REPEATABILITY.powi(2);
        if candidate.misses()?.is_some_and(|misses| misses.iter().any(strays)) {
            return Ok(false);
        }
    }
    let independent = |residual: &Residual| match residual {
        Residual::Samples(values) => evidence::independent(values),
        Residual::Lines(lines) => evidence::independent_on_lines(lines.iter().map(|&line| (line, 1.0))),
    };
    let residuals = candidate.problem().noise_residuals(&candidate.at().estimate)?;
    Ok(candidate.at().is_noise_free() || residuals.iter().all(|own| independent(own) >= evidence::MOST_OBSERVATIONS))
}

fn misses(candidate: &Candidate, problem: &Problem, at: &Evaluation) -> Result<Vec<Miss>> {
    let (logged, repairs) = (candidate.logged(), &candidate.hypothesis.reading.repairs);
    let silenced: Vec<_> = problem.sources.iter().map(Source::silenced).collect();
    // The residual of a silent output is minus the model's.
    let outputs = Problem { sources: &silenced, ..problem.clone() }.residuals(&at.estimate, usize::MAX)?;
    let each = logged.tracks().zip(&outputs).map(|((track, samples), minus)| {
        let modelled: Vec<_> = minus.samples().iter().map(|minus| -minus).collect();
        miss(logged, repairs, track, samples, &modelled)
    });
    Ok(each.collect())
}

fn miss(logged: &Records, repairs: &Repairs, track: Track, samples: &Samples, modelled: &[f64]) -> Miss {
    let unit = logged.unit(track);
    let scaled = |values: Vec<f64>| values.into_iter().map(|value| value / unit).collect::<Vec<_>>();
    let variances = |y: &[f64]| {
        let errors: Vec<_> = y.iter().zip(modelled).map(|(y, modelled)| y - modelled).collect();
        (Level::of(errors[..].into()).deviation.powi(2), Level::of(y.into()).deviation.powi(2))
    };
    let y = scaled(repairs.undisturbed(track, samples));
    let left_out = repairs.left_out(track, y.len());
    let mut kept: Vec<_> = y.iter().zip(&left_out).map(|(&y, &out)| if out { f64::NAN } else { y }).collect();
    let as_repaired = variances(&kept);
    let unwrapped = Repairs { disturbances: Vec::new(), ..repairs.clone() };
    let as_logged = variances(&scaled(unwrapped.undisturbed(track, samples)));
    let offsets: Vec<_> = kept.iter().zip(modelled).map(|(y, modelled)| y - modelled).collect();
    let offset = Level::of(offsets[..].into()).mean;
    let mut errors: Vec<_> = y.iter().zip(modelled).map(|(y, modelled)| y - modelled - offset).collect();
    // A sample that was left out may have lain on the line between those that were kept, a row early or late.
    bridge(&mut kept);
    for k in (0..y.len()).filter(|&k| left_out[k]) {
        let (before, after, simulated) =
            (kept[k.saturating_sub(1)], kept[(k + 1).min(y.len() - 1)], modelled[k] + offset);
        let beyond = simulated.max(before.min(after)).min(before.max(after)) - simulated;
        if beyond.abs() < errors[k].abs() {
            errors[k] = beyond;
        }
    }
    if let Some(clipped) = repairs.omission(Fault::Clipping, track) {
        let [low, high] = clipped.range.map(|end| end / unit);
        clipped.samples.iter().for_each(|&k| errors[k] = y[k] - (modelled[k] + offset).clamp(low, high));
    }
    let count = errors.iter().filter(|error| !error.is_nan()).count() as f64;
    let errors = zeroed(errors);
    // A trend that outgrows the signal only cancels the model's own swings, so what it adds is error too.
    let added = (as_repaired.1 - MOST_GROWTH * as_logged.1).max(0.0);
    let variance = (dot(&errors, &errors) / count.max(1.0) + added).max(NOISE_FREE);
    let first = samples.first_driven(NOISE_SAMPLES);
    let stretch = first..y.len().min(first + NOISE_SAMPLES);
    Miss {
        count,
        variance,
        as_logged,
        as_repaired,
        error: evidence::Thinned::new(&errors),
        octaves: octaves(&errors[stretch.clone()], &kept[stretch]),
    }
}

/// Each octave's power has the floor of a rig's repeatability, as the whole error has.
fn octaves(errors: &[f64], output: &[f64]) -> f64 {
    /// The lines below this are too few for a level, and are what the error as a whole judges.
    const FIRST_LINE: usize = 8;
    let mean = sum(output) / output.len() as f64;
    let [error, output] = [errors, &output.iter().map(|y| y - mean).collect::<Vec<_>>()]
        .map(|values| Periodogram::of_samples(values).power);
    let starts = std::iter::successors(Some(FIRST_LINE), |line| Some(2 * line)).take_while(|&line| line < error.len());
    let level = |lines: std::ops::Range<usize>| {
        sum(&error[lines.clone()]) + evidence::REPEATABILITY.powi(2) * sum(&output[lines])
    };
    starts.map(|line| (level(line..error.len().min(2 * line)) + TINY).ln()).sum()
}
