//! The data in the fit's own units, and the choice between samples and lines for each record.

use crate::data::inspect::{self, Levels};
use crate::data::units::Units;
use crate::data::{Channel, Clock, Controller, Dataset, Hold, Record};
use crate::error::{Result, require};
use crate::estimator::{Limits, Problem};
use crate::model::Model;
use crate::options::{Noise, Options};
use crate::source::lines::Lines;
use crate::source::samples::{Grid, Samples, steps};
use crate::source::signal::{Level, Signal};
use crate::source::transform::Cut;
use crate::source::{Extras, Source, Weights};
use crate::workers::Workers;
use std::f64::consts::{PI, TAU};
use std::sync::OnceLock;

/// The most missing samples that lines can leave out, each by a column of its own.
const MOST_MISSING_ON_LINES: usize = 256;
/// Longer records stay in time where they can, since lines are a copy.
const LONGEST_ON_LINES: usize = 1 << 22;
/// A delay of more samples than this is taken out of a record before its transform.
const LONG_DELAY: f64 = 8.0;
/// An input whose mean is this many deviations from zero has it removed, or it would cost the sums their digits.
const FAR_FROM_ZERO: f64 = 30.0;

#[derive(Clone)]
pub struct Prepared<'a> {
    pub data: &'a [Dataset<'a>],
    pub options: &'a Options,
    pub workers: &'a Workers<'a>,
    pub units: Units,
    pub levels: Vec<Levels>,
    /// `None` for a frequency response.
    pub samples: Vec<Option<Samples<'a>>>,
    pub controller: Option<Controller>,
    pub limits: Limits,
    /// Whether the inputs are counted from their first levels: see [`super::steady`].
    pub steady: bool,
    pub events: Vec<OnceLock<bool>>,
}

/// In seconds: a dataset's typical step, the shortest step that it resolves, and its duration.
fn spans(dataset: &Dataset) -> [f64; 3] {
    match dataset {
        Dataset::Record(Record { clock: Clock::Even(dt), y, period, hold, .. }) => {
            // A band-limited input leaves poles above the Nyquist frequency unaliased.
            [*dt, if *hold == Hold::Bandlimited { 0.1 * dt } else { *dt }, dt * period.unwrap_or(y[0].len()) as f64]
        }
        Dataset::Record(Record { clock: Clock::Stamps(times), .. }) => {
            let (typical, shortest) = steps(times);
            [typical, shortest, times[times.len() - 1] - times[0]]
        }
        Dataset::Response(response) => {
            let mut hz: Vec<_> = response.hz.iter().copied().chain([0.0]).collect();
            hz.sort_by(f64::total_cmp);
            let (top, lowest) = (hz[hz.len() - 1], hz.iter().copied().find(|&hz| hz > 0.0).unwrap_or(1.0));
            [0.5 / top, 0.05 / top, 1.0 / steps(&hz).0.min(lowest)]
        }
    }
}

impl<'a> Prepared<'a> {
    pub fn new(data: &'a [Dataset<'a>], options: &'a Options, workers: &'a Workers<'a>) -> Result<Self> {
        let levels = inspect::datasets(data)?;
        super::check::options(options, data)?;
        let spans: Vec<_> = data.iter().map(spans).collect();
        let least = |k: usize| spans.iter().map(|span| span[k]).fold(f64::INFINITY, f64::min);
        let (time, duration) = (least(0), spans.iter().map(|span| span[2]).fold(0.0, f64::max));
        let unit = |pick: fn(&Levels) -> &[Level], channel: usize| {
            let largest =
                |size: fn(&Level) -> f64| levels.iter().map(|levels| size(&pick(levels)[channel])).fold(0.0, f64::max);
            [largest(|level| level.deviation), largest(|level| level.mean.abs()), 1.0]
                .into_iter()
                .find(|&size| size > 0.0)
                .unwrap_or(1.0)
        };
        let (outputs, inputs) = data[0].channels();
        let units = Units {
            time,
            u: (0..inputs).map(|k| unit(|l| &l.u, k)).collect(),
            y: (0..outputs).map(|k| unit(|l| &l.y, k)).collect(),
        };
        let usable = units
            .u
            .iter()
            .chain(&units.y)
            .chain([&time, &duration])
            .all(|size| size.is_normal() && size.recip().is_normal());
        require!(
            usable,
            Data,
            "the signals or the times are too large or too small for double precision; change their units"
        );
        require!(
            duration < 1e14 * least(1),
            Data,
            "the data span more than 14 decades of time, which double precision cannot resolve; fit the fast and the slow part apart"
        );
        let scaled = |(dataset, levels): (&Dataset<'a>, &Levels)| {
            let Dataset::Record(record) = dataset else { return None };
            let signals = |channels: &[Channel<'a>], units: &[f64]| {
                channels.iter().zip(units).map(|(&c, &unit)| Signal::new(c, unit)).collect()
            };
            let grid = Grid::new(record.clock, Some(time)).1;
            let (u, d, y, r) = (
                signals(&record.u, &units.u),
                signals(&record.d, &units.u),
                signals(&record.y, &units.y),
                signals(&record.r, &units.y),
            );
            Some(Samples {
                u,
                y,
                r,
                d,
                grid,
                hold: record.hold,
                len: record.y[0].len(),
                gaps: levels.y.iter().any(|level| level.missing > 0),
            })
        };
        let samples = data.iter().zip(&levels).map(scaled).collect();
        let resolution = TAU * time / duration;
        let limits =
            Limits { slowest: 1e-4 * resolution, fastest: PI * time / least(1), resolution, stable: options.stable };
        let controller = options.controller.as_ref().map(|controller| units.controller(controller));
        let events = vec![OnceLock::new(); data.len()];
        Ok(Self { data, options, workers, units, levels, samples, controller, limits, steady: false, events })
    }

    pub fn channels(&self) -> (usize, usize) {
        self.data[0].channels()
    }

    /// Refuses data that hold nothing to fit.
    pub fn require_excitation(&self, parameters: usize) -> Result<()> {
        let (outputs, inputs) = self.channels();
        for output in 0..outputs {
            let moves = self.levels.iter().any(|levels| levels.y[output].deviation > 0.0);
            require!(
                moves,
                Data,
                "output {output} is constant, so it shows no response; check the sensor and the column"
            );
        }
        for input in 0..inputs {
            let any = |test: fn(&Level) -> bool| self.levels.iter().any(|levels| test(&levels.u[input]));
            require!(
                any(|l| l.deviation > 0.0 || l.mean != 0.0),
                Data,
                "input {input} is zero throughout, so it excites nothing; check the column, or leave that input out"
            );
            let steady =
                self.options.initial == Some(true) || self.data.iter().all(|dataset| period(dataset).is_some());
            require!(
                any(|l| l.deviation > 0.0) || !steady,
                Data,
                "input {input} is constant, which excites too little unless it is a step from rest; use initial=\"rest\", or record a richer input"
            );
            if let [Some(samples @ Samples { grid: Grid::Even(_), .. })] = &self.samples[..]
                && let Some(order) = inspect::sinusoidal_order(&samples.u[input], samples.len, parameters)
            {
                require!(
                    false,
                    Data,
                    "input {input} excites too little: it holds {} frequencies, which determine {order} parameters, and the model has {parameters}; use a multisine with more lines, a PRBS or noise",
                    order.div_ceil(2)
                );
            }
        }
        let records: Option<Vec<_>> =
            self.samples.iter().map(|samples| samples.as_ref().map(|s| (&s.u[..], s.len))).collect();
        let copy = records.filter(|_| inputs > 1).and_then(|records| inspect::copied_input(&records));
        require!(
            copy.is_none(),
            Data,
            "input {} is a copy or a combination of the inputs before it, so their effects cannot be told apart; excite them independently, or drop one",
            copy.unwrap_or(0)
        );
        Ok(())
    }

    /// Whether a record's input is a few steps or hits.
    pub fn is_event(&self, index: usize) -> bool {
        let Some(samples) = self.samples[index].as_ref().filter(|_| period(&self.data[index]).is_none()) else {
            return false;
        };
        let drives = if samples.is_closed() { samples.excitation() } else { samples.u.clone() };
        *self.events[index].get_or_init(|| {
            let moving: Vec<_> =
                drives.iter().filter(|signal| (0..samples.len).any(|k| signal.at(k) != signal.at(0))).collect();
            moving.is_empty()
                || if samples.is_closed() {
                    moving.iter().all(|s| inspect::is_event(s, samples.len))
                } else {
                    drives.iter().any(|s| inspect::is_event(s, samples.len))
                }
        })
    }

    /// Whether some input never changes, and so is a step from rest or nothing at all.
    pub fn has_constant_input(&self) -> bool {
        (0..self.channels().1).any(|input| self.levels.iter().all(|levels| levels.u[input].deviation == 0.0))
    }

    /// Whether some input acts only as the records begin, so that its response cannot be told from a free one.
    pub fn acts_at_once(&self) -> bool {
        let early = |input: usize, index: usize| {
            self.is_event(index)
                && self.samples[index].as_ref().is_some_and(|s| inspect::acts_at_once(&s.u[input], s.len))
        };
        self.has_constant_input() || (0..self.channels().1).any(|input| (0..self.data.len()).all(|k| early(input, k)))
    }

    /// Whether an instrument other than the input is used. With no controller, a few steps in r or d explain the
    /// input only by being it.
    pub fn is_closed_loop(&self) -> bool {
        let closed = |index: usize| self.samples[index].as_ref().is_some_and(Samples::is_closed);
        (0..self.data.len()).any(|index| closed(index) && (self.controller.is_some() || !self.is_event(index)))
    }

    /// Whether a model that is too small may be fitted by its plain output error instead.
    pub fn may_go_white(&self) -> bool {
        !self.is_closed_loop() && !matches!(self.options.noise, Noise::Arma(..))
    }

    pub fn band(&self) -> Option<(f64, f64)> {
        self.options.band.map(|(low, high)| (TAU * low * self.units.time, TAU * high * self.units.time))
    }

    /// Whether what was stated of a record can be obeyed on lines only.
    pub fn needs_lines(&self, index: usize) -> bool {
        let bandlimited = self.samples[index].as_ref().is_none_or(|samples| samples.hold == Hold::Bandlimited);
        bandlimited || self.options.band.is_some() || period(&self.data[index]).is_some()
    }

    /// Whether a record can go on lines without loss.
    pub fn allows_lines(&self, index: usize) -> bool {
        self.samples[index].as_ref().is_none_or(|s| matches!(s.grid, Grid::Even(_)) && !s.gaps && !self.is_event(index))
    }

    /// Lines also serve where a simulation in time would grow without bound, and for the instrument that needs no
    /// controller.
    fn takes_lines(&self, index: usize, model: &Model, nuisance: Extras) -> bool {
        let Some(samples) = self.samples[index].as_ref().filter(|_| !self.needs_lines(index)) else { return true };
        let model_free = samples.is_closed() && self.controller.is_none();
        let drifts = model.has_integrators() || model_free;
        let wanted = model_free && model.has_integrators()
            || is_unstable(model) && !self.options.stable
            || drifts && nuisance.initial && nuisance.offset && samples.len <= LONGEST_ON_LINES;
        wanted && !self.options.plain && self.allows_lines(index)
    }

    /// A dataset's lines, from its first `most` samples.
    pub fn lines(&self, index: usize, model: Option<&Model>, most: usize) -> Result<Lines> {
        let band = self.band();
        let lines = match (&self.data[index], &self.samples[index]) {
            (Dataset::Response(response), _) => {
                let zero = model.is_some_and(|model| !model.has_integrators());
                let keep = |omega: f64| {
                    (omega > 0.0 || zero)
                        && band.is_none_or(|(low, high)| (low * (1.0 - 1e-12)..=high * (1.0 + 1e-12)).contains(&omega))
                };
                Lines::of_response(response, (self.units.time, &self.units.y, &self.units.u), keep)
            }
            (dataset, samples) => {
                let (samples, period) = (samples.as_ref().expect("a record has samples"), period(dataset));
                let delay = model.map_or(0.0, |model| model.delay.value / samples.grid.step());
                let shift = if delay > LONG_DELAY && period.is_none() && !self.is_event(index) {
                    (delay - 0.5 * LONG_DELAY) as usize
                } else {
                    0
                };
                let samples = Samples {
                    len: if period.is_some() { samples.len } else { samples.len.min(most) },
                    ..samples.clone()
                };
                // Integrators never settle, and their free response cannot make up for a level that goes on.
                let integrates = model.is_some_and(Model::has_integrators);
                let settled = self.is_event(index) && (!integrates || self.acts_at_once());
                let drifting = integrates && period.is_some();
                Lines::of_samples(&samples, Cut { band, period, shift: shift.min(samples.len / 2), settled, drifting })
            }
        };
        require!(
            lines.len() > 0,
            Data,
            "the band holds none of the data's frequency lines; widen it, and check that it is in Hz"
        );
        Ok(lines)
    }

    /// The sources on which this model is fitted or validated.
    pub fn sources(&self, model: &Model, nuisance: Extras) -> Result<Vec<Source<'a>>> {
        let source = |index: usize| match &self.samples[index] {
            Some(samples) if !self.takes_lines(index, model, nuisance) => {
                let mut samples = samples.clone();
                for ((signal, level), &unit) in samples.u.iter_mut().zip(&self.levels[index].u).zip(&self.units.u) {
                    if nuisance.initial && nuisance.offset && !self.steady && level.mean.abs() > FAR_FROM_ZERO * unit {
                        signal.centre = level.mean;
                    }
                }
                Ok(Source::Samples(samples))
            }
            _ => {
                let lines = self.lines(index, Some(model), usize::MAX)?;
                require!(
                    lines.free_samples.len() <= MOST_MISSING_ON_LINES,
                    Data,
                    "with band, period or hold=\"bandlimited\" at most {MOST_MISSING_ON_LINES} output samples may be missing, and {} are; leave that option out, or fit the stretches between the gaps as separate records",
                    lines.free_samples.len()
                );
                Ok(Source::Lines(lines))
            }
        };
        self.workers.map(self.data.len(), 100 * self.count(), source).into_iter().collect()
    }

    /// The number of real numbers that were measured.
    pub fn count(&self) -> usize {
        let count = |(dataset, levels): (&Dataset, &Levels)| match dataset {
            Dataset::Record(record) => levels.y.iter().map(|level| record.y[0].len() - level.missing).sum(),
            Dataset::Response(response) => 2 * response.values.len(),
        };
        self.data.iter().zip(&self.levels).map(count).sum()
    }

    /// The unweighted least-squares problem on some sources.
    pub fn problem<'b>(&'b self, sources: &'b [Source<'b>], nuisance: Extras, reserve: f64) -> Problem<'b> {
        let outputs = self.channels().0;
        let weights = vec![Weights::default(); sources.len() * outputs];
        Problem {
            sources,
            outputs,
            weights,
            nuisance,
            reserve,
            feedback: None,
            plain: false,
            limits: self.limits,
            workers: self.workers,
        }
    }
}

pub fn period(dataset: &Dataset) -> Option<usize> {
    if let Dataset::Record(record) = dataset { record.period } else { None }
}

pub fn is_unstable(model: &Model) -> bool {
    let roots = |term: &crate::model::Term| crate::math::poly::roots(&term.denominator());
    model.terms.iter().flat_map(roots).any(|root| root.re > 1e-12 * root.norm())
}
