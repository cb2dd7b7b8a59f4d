//! The records as the search sees them: sketches where they allow that, and else their samples.

use super::sketch::Sketch;
use super::{Search, SourceInfo, condense, curves};
use crate::data::{Hold, Wire, Wiring};
use crate::error::Result;
use crate::math::{Complex, TINY};
use crate::model::Value;
use crate::noise::smooth;
use crate::options::{Delay, Noise, Shapes};
use crate::records::domain::TRANSFORM_WORK;
use crate::records::{BEYOND_THE_TOP, Origin, Records};
use crate::source::lines::Lines;
use crate::source::samples::Samples;
use crate::source::signal::Signal;
use crate::source::transform::Cut;
use crate::source::{Extras, Source};
use crate::weighting::relative;

/// The search looks at no more of a record than this, which bounds its memory.
const LONGEST: usize = 1 << 20;

/// In a loop the input holds the output's noise of the same sample, which a model without any delay would explain by
/// the controller's inverse. A search in time has no instrument against that, so its delay is at least this.
const JUST_CAUSAL: f64 = 1e-3;

/// What a search minimises.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Criterion {
    /// The residual over the noise's own level.
    Likelihood,
    /// The residual as it is.
    OutputError,
    /// The likelihood, with a floor for distortion of this relative size: see [`crate::weighting::bands`].
    Tolerant(f64),
}

/// What a [`Search`] borrows.
pub struct Setup<'a> {
    records: &'a Records<'a>,
    sources: Vec<Source<'a>>,
    source_info: Vec<SourceInfo>,
    wires: Vec<Wire>,
    /// The outputs and inputs of the search's model.
    pub channels: (usize, usize),
    pub condensed: bool,
    extras: Extras,
    criterion: Criterion,
    delay: Value,
}

impl<'a> Setup<'a> {
    pub fn new(records: &'a Records<'a>, extras: Extras, criterion: Criterion) -> Result<Self> {
        let (condensed, weighted) = (
            condense::is_condensed(records),
            criterion != Criterion::OutputError && records.options.noise == Noise::Auto,
        );
        let sets = if condensed { condense::sets(records) } else { vec![(0..records.data.len()).collect()] };
        let mut seen = records.clone();
        let (mut curves, mut members, mut channels) = (Vec::new(), Vec::new(), (0, 1));
        for set in sets {
            let (outputs, inputs) = records.data[set[0]].channels();
            if condensed && records.samples[set[0]].is_none() {
                let lines = condense::responses(records, &set, weighted)?;
                curves.push((channels.0, curves::sketch(&lines)));
                channels.0 += lines.outputs;
                continue;
            }
            for index in set {
                seen.samples[index] = records.samples[index].as_ref().map(condense::record);
                members.push((index, channels.0));
            }
            channels = (channels.0 + outputs.min(condense::COMBINATIONS), channels.1.max(inputs));
        }
        let (on_lines, in_time): (Vec<_>, Vec<_>) =
            members.into_iter().partition(|&(index, _)| records.is_sketched(index));
        let domains: Vec<_> = on_lines.iter().map(|&(index, _)| records.line_domain(index, None)).collect();
        let extras = domains.iter().fold(extras, |extras, domain| extras.union(domain.needs()));
        let work = TRANSFORM_WORK * records.count();
        let mut lines = Vec::new();
        for source in records.workers.map(on_lines.len(), work, |k| seen.source(on_lines[k].0, domains[k], LONGEST)) {
            if let Source::Lines(mut own) = source? {
                if weighted {
                    weigh_by_scatter(&mut own);
                }
                lines.push(own);
            }
        }
        let mut delay = records.delay_range();
        if let Some(first) = lines.first().filter(|lines| !lines.is_response() && !delay.is_fixed()) {
            delay.set(onset(first));
        } else if let Some(samples) = in_time.first().and_then(|&(index, _)| seen.samples[index].as_ref())
            && !delay.is_fixed()
        {
            delay.set(lines_of_changes(samples).map_or(delay.value, |lines| onset(&lines)));
        } else if let Some((_, first)) = curves.first().filter(|_| !delay.is_fixed()) {
            delay.set(curves::delay_between_peaks(&first.lines).unwrap_or(delay.value));
        }
        if records.options.delay == Delay::Auto
            && in_time.iter().any(|&(k, _)| records.samples[k].as_ref().is_some_and(Samples::is_closed))
        {
            delay.low = JUST_CAUSAL;
            delay.set(delay.value);
        }
        let (sources, source_info, wires) = Default::default();
        let mut setup = Self { records, sources, source_info, wires, channels, condensed, extras, criterion, delay };
        let all: Vec<_> = lines.iter().zip(on_lines).map(|(lines, (_, first_output))| (first_output, lines)).collect();
        let groups: Vec<_> = all.chunk_by(|a, b| a.0 == b.0 && are_alike(a.1, b.1)).collect();
        let sketch = |group: usize| {
            (groups[group][0].0, Sketch::new(&groups[group].iter().map(|own| own.1).collect::<Vec<_>>()))
        };
        for (first_output, Sketch { lines, multiplicity }) in
            records.workers.map(groups.len(), work, sketch).into_iter().chain(curves)
        {
            setup.add(lines.inputs, Source::Lines(lines), SourceInfo::Multiplicity(multiplicity), first_output);
        }
        for (index, first_output) in in_time {
            seen.samples[index].take().into_iter().for_each(|samples| setup.add_samples(index, samples, first_output));
        }
        Ok(setup)
    }

    fn add_samples(&mut self, index: usize, mut samples: Samples<'a>, first_output: usize) {
        // A trend that was free would take the place of the first terms.
        (samples.len, samples.shapes) = (samples.len.min(LONGEST), Vec::new());
        if self.extras == Extras::ALL && self.records.reading.origin == Origin::Zero {
            samples.u.iter_mut().for_each(|signal| signal.centre = signal.channel().at(0));
        }
        let inputs = Samples { y: Vec::new(), r: Vec::new(), d: Vec::new(), ..samples.clone() };
        let lines = Lines::of_samples(&inputs, Cut { settled: self.records.is_event(index), ..Cut::default() });
        let spectrum = SourceInfo::Spectrum(Box::new(Lines { outputs: samples.y.len(), ..lines }));
        self.add(samples.u.len(), Source::Samples(samples), spectrum, first_output);
    }

    /// Its signals are the outputs of the search's model from `first_output` on.
    fn add(&mut self, inputs: usize, source: Source<'a>, info: SourceInfo, first_output: usize) {
        let outputs = (first_output..first_output + source.channels()).collect();
        self.wires.extend(Wiring { outputs, inputs: (0..inputs).collect() }.by_output(self.sources.len()));
        self.sources.push(source);
        self.source_info.push(info);
    }

    pub fn search(&self) -> Search<'_> {
        let records = self.records;
        let mut problem = records.wired_problem(&self.sources, self.wires[..].into(), self.extras, 0.0);
        let unheld = records.samples.iter().flatten().all(|samples| samples.hold == Hold::Bandlimited);
        if let Some((_, high)) = records.band().filter(|_| unheld) {
            problem.limits.fastest = problem.limits.fastest.min(BEYOND_THE_TOP * high);
        }
        Search {
            problem,
            source_info: &self.source_info,
            parameter_penalty: records.parameter_penalty(),
            output_error: self.criterion == Criterion::OutputError,
            misfit: if let Criterion::Tolerant(misfit) = self.criterion { misfit } else { 0.0 },
            witness: None,

            delay: self.delay,
            optional_delay: records.options.delay == Delay::Auto,
            shapes: if self.condensed { Shapes::Free } else { records.options.shapes },
            real_shapes: records.options.shapes == Shapes::Real,
            at_once: self.condensed,
        }
    }
}

/// Whether two records are in steady state and were sampled alike, so that they make one sketch.
fn are_alike(a: &Lines, b: &Lines) -> bool {
    let layout = |l: &Lines| (l.dt, l.hold, l.length, l.references, l.excitation.len(), l.edge.len());
    !a.has_free_response() && !b.has_free_response() && !a.is_response() && layout(a) == layout(b)
}

/// Gives a response whose scatter follows its size the weights of that scatter.
fn weigh_by_scatter(lines: &mut Lines) {
    if let Some(weights) = relative::from_scatter(lines, 0) {
        (lines.weights, lines.calibrated) = (weights.lines.to_vec(), true);
    }
}

/// The lines of the changes from sample to sample, in which steps and a drift leave no jump at the record's end.
fn lines_of_changes(samples: &Samples) -> Option<Lines> {
    /// A few steps show the delay, and this many samples hold them.
    const ENOUGH: usize = 1 << 15;
    let len = samples.len.min(ENOUGH) - 1;
    let changes = |signal: &Signal| (0..len).map(|k| signal.at(k + 1) - signal.at(k)).collect::<Vec<_>>();
    let [u, y] = [&samples.u, &samples.y].map(|signals| signals.iter().map(changes).collect::<Vec<_>>());
    let [u, y] = [&u, &y].map(|all| all.iter().map(|values| Signal::new(values[..].into(), 1.0)).collect());
    let usable = samples.is_nearly_whole() && !samples.is_closed();
    usable.then(|| Lines::of_samples(&Samples { u, y, len, ..samples.clone() }, Cut::default()))
}

/// Where the impulse response first rises to a good part of its peak.
fn onset(lines: &Lines) -> f64 {
    /// A few paths show the delay as well as all would.
    const CHANNELS: usize = 3;
    /// The share of the peak's power that counts as the rise; the ripple before a sharp edge stays below it.
    const RISE: f64 = 0.3;
    /// Noise does not reach this many times its mean power, over five deviations.
    const ABOVE_NOISE: f64 = 30.0;
    let mut envelope = vec![0.0; lines.length];
    let level = |values: &[Complex]| smooth(&values.iter().map(Complex::norm_sqr).collect::<Vec<_>>());
    for output in 0..lines.outputs.min(CHANNELS) {
        for input in 0..lines.inputs.min(CHANNELS) {
            let (u, y) = (lines.input(input), lines.output(output));
            // Dividing by both sizes sharpens the onset, and gives the lines with no coherence no more say than others.
            let (u_level, y_level) = (level(&u), level(&y));
            let ratio: Vec<_> =
                (0..lines.len()).map(|k| y[k] * u[k].conj() / (u_level[k] * y_level[k] + TINY).sqrt()).collect();
            envelope.iter_mut().zip(lines.to_samples(&ratio, 1)).for_each(|(sum, x)| *sum += x * x);
        }
    }
    let (early, late) = (&envelope[..lines.length / 4 + 1], &envelope[lines.length / 2..]);
    let (peak, noise) = (early.iter().copied().fold(0.0, f64::max), late.iter().sum::<f64>() / late.len() as f64);
    let rise = early.iter().position(|&power| power > (RISE * peak).max(ABOVE_NOISE * noise));
    rise.map_or(0.0, |sample| (sample as f64 - 0.5).max(0.0) * lines.dt)
}
