//! The records as the search sees them: sketches where they allow that, and else their samples.

use super::sketch::Sketch;
use super::{Search, SourceInfo, condense, curves, onset};
use crate::evidence;
use crate::options::{Delay, Noise};
use crate::records::domain::TRANSFORM_WORK;
use crate::records::{BEYOND_THE_TOP, Origin, Records};
use arivc_estimator::data::{Hold, Wire, Wiring};
use arivc_estimator::error::Result;
use arivc_estimator::model::Delays;
use arivc_estimator::model::Shapes;
use arivc_estimator::source::lines::Lines;
use arivc_estimator::source::samples::Samples;
use arivc_estimator::source::transform::LineOptions;
use arivc_estimator::source::{Extras, Source};
use arivc_estimator::weighting::relative;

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
    /// The same, counted in its independent observations: see [`crate::evidence`].
    Plain,
    /// The likelihood, with a floor for distortion of this relative size: see [`arivc_estimator::weighting::bands`].
    Tolerant(f64),
}

impl Criterion {
    pub fn is_unweighted(self) -> bool {
        matches!(self, Self::OutputError | Self::Plain)
    }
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
    delays: Delays,
}

impl<'a> Setup<'a> {
    /// `delays` say which paths share one. Their bounds are the caller's.
    pub fn new(records: &'a Records<'a>, delays: &Delays, extras: Extras, criterion: Criterion) -> Result<Self> {
        let (condensed, weighted) =
            (condense::is_condensed(records), !criterion.is_unweighted() && records.options.noise == Noise::Auto);
        let sets = if condensed { condense::sets(records, delays) } else { vec![(0..records.data.len()).collect()] };
        let mut seen = records.clone();
        let (mut curves, mut members, mut channels) = (Vec::new(), Vec::new(), (0, 1));
        let (most, mut signals) = (condense::combinations(delays), Vec::new());
        for set in sets {
            if condensed && !delays.is_shared() {
                signals.extend(condense::signals(records, &set));
            }
            let (outputs, inputs) = records.data[set[0]].channels();
            if condensed && records.samples[set[0]].is_none() {
                let lines = condense::responses(records, &set, most, weighted)?;
                curves.push((channels.0, curves::sketch(&lines)));
                channels.0 += lines.outputs;
                continue;
            }
            for index in set {
                seen.samples[index] = records.samples[index].as_ref().map(|samples| condense::record(samples, most));
                members.push((index, channels.0));
            }
            channels = (channels.0 + outputs.min(most), channels.1.max(inputs));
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
        let mut delays = delays.map(|place, _| records.delay_range(place));
        if !signals.is_empty() {
            let path = |output: usize, input: usize| {
                let Wire { output, inputs, .. } = &signals[output];
                (*output, inputs[input.min(inputs.len() - 1)])
            };
            delays = delays.rewired(channels, path);
        }
        if !delays.are_fixed() {
            let changes = |&(index, first_output): &(usize, usize)| {
                Some((first_output, onset::lines_of_changes(seen.samples[index].as_ref()?)?))
            };
            let changes: Vec<_> = in_time.iter().take(delays.values.len()).filter_map(changes).collect();
            let recorded = on_lines.iter().map(|own| own.1).zip(&lines).filter(|(_, lines)| !lines.is_response());
            let others =
                changes.iter().map(|own| (own.0, &own.1)).chain(curves.iter().map(|own| (own.0, &own.1.lines)));
            onset::guess(&mut delays, recorded.chain(others));
        }
        if in_time.iter().any(|&(k, _)| records.samples[k].as_ref().is_some_and(Samples::is_closed)) {
            for (place, delay) in delays.values.iter_mut().enumerate() {
                if records.options.delay_at(place) == Delay::Auto {
                    delay.low = JUST_CAUSAL;
                    delay.set(delay.value);
                }
            }
        }
        let (sources, source_info, wires) = Default::default();
        let mut setup = Self { records, sources, source_info, wires, channels, condensed, extras, criterion, delays };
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
        (samples.len, samples.waveforms) = (samples.len.min(LONGEST), Vec::new());
        if self.extras == Extras::ALL && self.records.reading.origin == Origin::Zero {
            samples.u.iter_mut().for_each(|signal| signal.centre = signal.channel().at(0));
        }
        let inputs = Samples { y: Vec::new(), r: Vec::new(), d: Vec::new(), ..samples.clone() };
        let lines =
            Lines::of_samples(&inputs, LineOptions { settled: self.records.is_event(index), ..LineOptions::default() });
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
            parameter_penalty: if self.criterion == Criterion::Plain {
                evidence::VALUE
            } else {
                records.parameter_penalty()
            },
            output_error: self.criterion.is_unweighted(),
            misfit: if let Criterion::Tolerant(misfit) = self.criterion { misfit } else { 0.0 },
            plain: (self.criterion == Criterion::Plain).then(|| records.count() as f64),
            witness: None,
            most_poles: records.options.order.unwrap_or(usize::MAX),
            delays: self.delays.clone(),
            optional_delays: (0..self.delays.values.len())
                .map(|k| records.options.delay_at(k) == Delay::Auto)
                .collect(),
            shapes: if self.condensed { Shapes::Free } else { records.options.shapes },
            real_shapes: records.options.shapes == Shapes::Real,
            free_decay: records.options.free_decay,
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
