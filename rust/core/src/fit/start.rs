//! Sets up the search for start values and structure.

use super::prepare::{Prepared, period};
use crate::data::Hold;
use crate::error::{Error, Result};
use crate::math::{Complex, fft, lowest};
use crate::model::{Model, Value};
use crate::noise::smooth;
use crate::options::Delay;
use crate::search::sketch::Sketch;
use crate::search::structure::{Effort, Structure};
use crate::search::{Candidate, Search, SourceInfo};
use crate::source::lines::Lines;
use crate::source::samples::Samples;
use crate::source::transform::Cut;
use crate::source::{Extras, Source};

/// The search looks at no more of a record than this.
const LONGEST: usize = 1 << 20;
/// The ceiling on the order when none is given.
const USUAL_MOST: usize = 40;

/// The data as the search sees them, under one assumption about how the records start.
struct Scene<'a> {
    sources: Vec<Source<'a>>,
    aids: Vec<SourceInfo>,
    nuisance: Extras,
}

pub struct Starter<'a> {
    prepared: &'a Prepared<'a>,
    scenes: Vec<Scene<'a>>,
    delay: Value,
    penalty: f64,
}

/// The bounds of the delay in the fit's units, starting from the least.
pub fn delay_range(prepared: &Prepared) -> Value {
    let time = prepared.units.time;
    let (low, high) = match prepared.options.delay {
        Delay::Auto if prepared.options.plain => (0.0, 0.0),
        Delay::Fixed(delay) => (delay / time, delay / time),
        Delay::Within(low, high) => (low / time, high / time),
        // A band-limited input that is fitted as held shows as half a sample of lead.
        Delay::Auto => (-0.9, 0.25 * std::f64::consts::TAU / prepared.limits.resolution),
    };
    Value { value: 0.0_f64.clamp(low, high), low, high }
}

/// Where the impulse response first rises to a good part of its peak.
fn onset(lines: &Lines) -> f64 {
    let mut envelope = vec![0.0; lines.length];
    for (output, input) in (0..lines.outputs.min(3)).flat_map(|o| (0..lines.inputs.min(3)).map(move |i| (o, i))) {
        let (u, y) = (|k: usize| lines.u[k * lines.inputs + input], |k: usize| lines.y[k * lines.outputs + output]);
        // Dividing by both sizes sharpens the onset, and gives the lines with no coherence no more say than others.
        let sizes = [&u as &dyn Fn(usize) -> Complex, &y]
            .map(|x| smooth(&(0..lines.len()).map(|k| x(k).norm_sqr()).collect::<Vec<_>>()));
        let mut spectrum = vec![Complex::ZERO; lines.first_index()];
        spectrum.extend((0..lines.len()).map(|k| y(k) * u(k).conj() / (sizes[0][k] * sizes[1][k] + 1e-300).sqrt()));
        envelope.iter_mut().zip(fft::inverse(spectrum, lines.length)).for_each(|(sum, value)| *sum += value * value);
    }
    let (early, late) = (&envelope[..lines.length / 4 + 1], &envelope[lines.length / 2..]);
    let (peak, noise) = (early.iter().copied().fold(0.0, f64::max), late.iter().sum::<f64>() / late.len() as f64);
    early
        .iter()
        .position(|&value| value > (0.3 * peak).max(30.0 * noise))
        .map_or(0.0, |sample| (sample as f64 - 0.5).max(0.0) * lines.dt)
}

/// For how many samples a coarsely quantised output keeps its value after steps or hits; one for other data. Its
/// error is then a sawtooth that terms can follow, and only each new value counts as evidence for them.
fn dwell(prepared: &Prepared) -> f64 {
    const LONGEST_DWELL: f64 = 10.0;
    let (mut count, mut changes) = (0, 1);
    for (index, samples) in prepared.samples.iter().enumerate() {
        let Some(samples) = samples.as_ref().filter(|_| prepared.is_event(index)) else { return 1.0 };
        for y in &samples.y {
            count += samples.len;
            changes += (1..samples.len).filter(|&k| y.at(k) != y.at(k - 1)).count();
        }
    }
    (count as f64 / changes as f64).clamp(1.0, LONGEST_DWELL)
}

impl<'a> Starter<'a> {
    pub fn new(prepared: &'a Prepared<'a>) -> Result<Self> {
        let (options, count) = (prepared.options, prepared.data.len());
        let sketched = |index: &usize| prepared.needs_lines(*index) || prepared.allows_lines(*index);
        let (on_lines, in_time): (Vec<_>, Vec<_>) = (0..count).partition(sketched);
        let lines = prepared
            .workers
            .map(on_lines.len(), 100 * prepared.count(), |k| prepared.lines(on_lines[k], None, LONGEST));
        let lines = lines.into_iter().collect::<Result<Vec<_>>>()?;
        let mut delay = delay_range(prepared);
        if let Some(first) = lines.first().filter(|lines| lines.length > 0 && !delay.is_fixed()) {
            delay.set(onset(first));
        }
        // Records in steady state that were sampled alike make one sketch.
        let alike = |a: &&Lines, b: &&Lines| {
            let layout = |lines: &Lines| {
                (lines.dt, lines.hold, lines.length, lines.references, lines.excitation.len(), lines.edge.len())
            };
            a.periodic && b.periodic && a.length > 0 && layout(a) == layout(b)
        };
        let all: Vec<_> = lines.iter().collect();
        let groups: Vec<_> = all.chunk_by(alike).collect();
        let sketches = prepared.workers.map(groups.len(), 100 * prepared.count(), |group| Sketch::new(groups[group]));
        // With steps and hits a free response can pass for the forced one, so they are searched from rest too.
        let doubtful = (0..count).any(|index| prepared.is_event(index));
        let starts = match options.initial {
            Some(false) if doubtful => vec![false],
            None if prepared.acts_at_once() => vec![false],
            None if doubtful => vec![false, true],
            stated => vec![stated != Some(false) || !on_lines.is_empty()],
        };
        let scene = |initial: bool| {
            let nuisance = Extras { initial, offset: options.offset != Some(false) };
            let mut scene = Scene { sources: Vec::new(), aids: Vec::new(), nuisance };
            for sketch in &sketches {
                scene.sources.push(Source::Lines(sketch.lines.clone()));
                scene.aids.push(SourceInfo::Multiplicity(sketch.multiplicity.clone()));
            }
            for (&index, samples) in
                in_time.iter().filter_map(|index| Some((index, prepared.samples[*index].as_ref()?)))
            {
                let mut samples = Samples { len: samples.len.min(LONGEST), ..samples.clone() };
                if initial && nuisance.offset && !prepared.steady {
                    samples.u.iter_mut().for_each(|signal| signal.centre = signal.channel.at(0));
                }
                let inputs = Samples { y: Vec::new(), r: Vec::new(), d: Vec::new(), ..samples.clone() };
                let view = Lines::of_samples(
                    &inputs,
                    Cut { settled: prepared.is_event(index), period: period(&prepared.data[index]), ..Cut::default() },
                );
                scene.aids.push(SourceInfo::Spectrum(Box::new(Lines { outputs: samples.y.len(), ..view })));
                scene.sources.push(Source::Samples(samples));
            }
            scene
        };
        let penalty = (prepared.count().max(8) as f64).ln() * dwell(prepared);
        Ok(Self { prepared, scenes: starts.into_iter().map(scene).collect(), delay, penalty })
    }

    fn search<'b>(&'b self, scene: &'b Scene<'b>, white: bool) -> Search<'b> {
        let prepared = self.prepared;
        let mut problem = prepared.problem(&scene.sources, scene.nuisance, 0.0);
        if let Some((_, high)) =
            prepared.band().filter(|_| prepared.samples.iter().flatten().all(|s| s.hold == Hold::Bandlimited))
        {
            problem.limits.fastest = problem.limits.fastest.min(10.0 * high);
        }
        Search {
            problem,
            source_info: &scene.aids,
            parameter_penalty: self.penalty,
            output_error: white,
            delay: self.delay,
            optional_delay: prepared.options.delay == Delay::Auto,
            shapes: prepared.options.shapes,
        }
    }

    /// The best outcome of `run` over the scenes, and its scene.
    fn best<T>(
        &self,
        white: bool,
        run: impl Fn(&Search) -> Result<Option<T>>,
        candidate: impl Fn(&T) -> &Candidate,
    ) -> Result<(T, &Scene<'a>)> {
        let mut found = Vec::new();
        for scene in &self.scenes {
            found.extend(run(&self.search(scene, white))?.map(|outcome| (outcome, scene)));
        }
        let best = lowest(0..found.len(), |&k| candidate(&found[k].0).excess(candidate(&found[0].0)));
        let remedy = "no start values could be found, as the output of every trial overflowed; give start values, or check the record for wild samples";
        best.map(|best| found.swap_remove(best)).ok_or_else(|| Error::Data(remedy.into()))
    }

    pub fn has_samples(&self) -> bool {
        self.search(&self.scenes[0], false).has_samples()
    }

    /// The caller's terms with start values.
    pub fn place(&self, template: &Model, white: bool) -> Result<Model> {
        Ok(self.best(white, |search| search.place(template), |found| found)?.0.model().clone())
    }

    /// The ceiling on the order, lowered to what the limits on size allow.
    fn ceiling(&self, unless_stated: usize) -> usize {
        let (outputs, inputs) = self.prepared.channels();
        let within = |&order: &usize| {
            order * (1 + outputs * inputs) + outputs * inputs <= super::check::MOST_PARAMETERS
                && super::check::fits(order + 2, outputs, inputs, self.prepared.data.len())
        };
        (0..=self.prepared.options.order.unwrap_or(unless_stated)).rev().find(within).unwrap_or(0)
    }

    /// Making the most of a ceiling takes many times as long, and is worth that only where the caller set it.
    fn is_thorough(&self) -> bool {
        self.prepared.options.order.is_some()
    }

    fn effort(&self) -> Effort {
        if self.is_thorough() { Effort::Thorough } else { Effort::Quick }
    }

    /// The terms with the least plain output error. Noise can pass for terms here, so where no order is stated there
    /// are no more poles than `found`, the number that the noise-weighted search chose.
    pub fn white_structure(&self, found: usize) -> Result<Structure> {
        let ((outputs, inputs), most) = (self.prepared.channels(), self.ceiling(found));
        let (grown, scene) = self.best(true, |search| search.grow(outputs, inputs, most), |found| &found.chosen)?;
        Ok(Structure { capped: false, ..self.search(scene, true).finish(grown, self.effort())? })
    }

    /// The chosen terms, and how they were chosen.
    pub fn structure(&self) -> Result<Structure> {
        let ((outputs, inputs), most) = (self.prepared.channels(), self.ceiling(USUAL_MOST));
        let (grown, scene) = self.best(false, |search| search.grow(outputs, inputs, most), |found| &found.chosen)?;
        // A model that must stay too small spends its poles best on the plain output error.
        if grown.capped && self.is_thorough() && self.prepared.may_go_white() {
            let search = self.search(scene, true);
            if let Some(white) =
                search.grow(outputs, inputs, most)?.map(|white| search.finish(white, Effort::Thorough)).transpose()?
                && search.clearly_beats(&white.chosen, &grown.chosen)?
            {
                return Ok(Structure { capped: true, ..white });
            }
        }
        self.search(scene, false).finish(grown, self.effort())
    }
}
