//! The caller's data in the fit's own units, with what can be told of them before any model is fitted.

pub mod decay;
pub mod domain;
mod excitation;
pub mod input;
pub mod period;
mod phase;
mod reading;
mod template;

pub use period::Periods;
pub use reading::{Origin, Reading};

use crate::check;
use crate::options::{Delay, Options};
use crate::repair::{Omission, Repairs, Track};
use arivc_estimator::data::inspect::{self, Gathered, Levels};
use arivc_estimator::data::signal::{Level, Signal};
use arivc_estimator::data::{Channel, Clock, Dataset, Hold, Record, Wire, wiring};
use arivc_estimator::error::{Result, require};
use arivc_estimator::model::{Delays, Value};
use arivc_estimator::solver::{Budget, PoleLimits, Problem};
use arivc_estimator::source::Weights;
use arivc_estimator::source::samples::{Grid, Samples, steps};
use arivc_estimator::source::{Extras, Source};
use arivc_estimator::units::Units;
use arivc_numerics::filter::controller::DiscreteController;
use arivc_numerics::math::SortRising;
use arivc_numerics::workers::Workers;
use std::f64::consts::{PI, TAU};
use std::sync::{Arc, OnceLock};

/// Without a hold nothing aliases, so poles up to this many times the top frequency still shape the response.
pub const BEYOND_THE_TOP: f64 = 10.0;
/// A pole below this share of the lowest frequency is an integrator to the data.
const SLOWEST: f64 = 1e-4;
/// Double precision cannot hold a step beside a duration this many times as long.
const WIDEST_SPAN: f64 = 1e14;
/// The automatic delay starts this many samples early, since a measured input that is fitted as held shows as half a
/// sample of lead. A whole sample would let the output see the next input.
pub const EARLIEST_DELAY: f64 = -0.9;
/// It ends at this share of the record, which leaves most of the record to fit.
const LONGEST_DELAY: f64 = 0.25;
/// A delay in samples is counted in whole numbers, which must stay exact.
const MOST_SAMPLES_OF_DELAY: f64 = 1e12;

#[derive(Clone)]
pub struct Records<'a> {
    pub data: &'a [Dataset<'a>],
    pub options: &'a Options,
    pub workers: &'a Workers<'a>,
    pub budget: &'a Budget,
    pub units: Units,
    /// Those of each dataset's own channels.
    own_units: Arc<[Units]>,
    /// For each dataset's own channels.
    pub levels: Vec<Levels>,
    /// For each track.
    pub wires: Arc<[Wire]>,
    pub reading: Reading,
    /// As `reading` takes them. `None` for a frequency response.
    pub samples: Vec<Option<Samples<'a>>>,
    pub controller: Option<DiscreteController>,
    pub limits: PoleLimits,
    events: Vec<OnceLock<bool>>,
}

/// The times of a dataset, in seconds.
struct Span {
    step: f64,
    /// The shortest step that it resolves.
    shortest: f64,
    duration: f64,
}

impl Span {
    fn of(dataset: &Dataset, hold: Hold, period: Option<usize>) -> Self {
        match dataset {
            &Dataset::Record(Record { clock: Clock::Even(step), ref y, .. }) => {
                let shortest = if hold == Hold::Bandlimited { step / BEYOND_THE_TOP } else { step };
                Self { step, shortest, duration: step * period.unwrap_or(y[0].len()) as f64 }
            }
            Dataset::Record(Record { clock: Clock::Stamps(times), .. }) => {
                let (step, shortest) = steps(times);
                Self { step, shortest, duration: times[times.len() - 1] - times[0] }
            }
            Dataset::Response(response) => {
                let mut hz: Vec<_> = response.hz.iter().copied().chain([0.0]).collect();
                hz.sort_rising(|&value| value);
                let (step, lowest) = (0.5 / hz[hz.len() - 1], hz.iter().copied().find(|&hz| hz > 0.0).unwrap_or(1.0));
                Self { step, shortest: step / BEYOND_THE_TOP, duration: 1.0 / steps(&hz).0.min(lowest) }
            }
        }
    }

    /// The span of all the data, where `taken` gives each one's hold and period.
    fn of_all(data: &[Dataset], taken: impl Fn(usize) -> (Hold, Option<usize>)) -> Self {
        let of = |index: usize| Self::of(&data[index], taken(index).0, taken(index).1);
        (1..data.len()).map(of).fold(of(0), Self::join)
    }

    fn limits(&self, options: &Options) -> PoleLimits {
        let resolution = TAU * self.step / self.duration;
        PoleLimits {
            slowest: SLOWEST * resolution,
            fastest: PI * self.step / self.shortest,
            resolution,
            stable: options.stable,
        }
    }

    /// The span that covers both.
    fn join(self, other: Self) -> Self {
        Self {
            step: self.step.min(other.step),
            shortest: self.shortest.min(other.shortest),
            duration: self.duration.max(other.duration),
        }
    }
}

/// The unit of each input or each output: its largest deviation over the records, or else its largest level.
fn channel_units(channels: &[Vec<(usize, Level)>]) -> Vec<f64> {
    let unit = |levels: &Vec<(usize, Level)>| {
        let largest = |size: fn(&Level) -> f64| levels.iter().map(|(_, level)| size(level)).fold(0.0, f64::max);
        let sizes = [largest(|level| level.deviation), largest(|level| level.mean.abs())];
        sizes.into_iter().find(|&size| size > 0.0).unwrap_or(1.0)
    };
    channels.iter().map(unit).collect()
}

fn scaled<'a>(dataset: &Dataset<'a>, levels: &Levels, units: &Units) -> Option<Samples<'a>> {
    let Dataset::Record(record) = dataset else { return None };
    let signals = |channels: &[Channel<'a>], units: &[f64]| {
        channels.iter().zip(units).map(|(&channel, &unit)| Signal::new(channel, unit)).collect()
    };
    let grid = Grid::new(record.clock, Some(units.time)).1;
    Some(Samples {
        r: signals(&record.r, &units.y),
        d: signals(&record.d, &units.u),
        missing: levels.missing() as f64 / record.y[0].len() as f64,
        ..Samples::new(
            signals(&record.u, &units.u),
            signals(&record.y, &units.y),
            grid,
            record.hold.unwrap_or_default(),
        )
    })
}

impl<'a> Records<'a> {
    pub fn new(
        data: &'a [Dataset<'a>],
        options: &'a Options,
        workers: &'a Workers<'a>,
        budget: &'a Budget,
    ) -> Result<Self> {
        let levels = inspect::datasets(data)?;
        check::options(options, data)?;
        Self::in_units_of(&levels, levels.clone(), data, options, workers, budget)
    }

    /// The same records, in units that suit them once they are mended.
    pub fn rescaled(&self, repairs: &Repairs) -> Result<Self> {
        let sizes = self.mended(repairs).levels.clone();
        Self::in_units_of(&sizes, self.levels.clone(), self.data, self.options, self.workers, self.budget)
    }

    fn in_units_of(
        sizes: &[Levels],
        levels: Vec<Levels>,
        data: &'a [Dataset<'a>],
        options: &'a Options,
        workers: &'a Workers<'a>,
        budget: &'a Budget,
    ) -> Result<Self> {
        let span @ Span { step, shortest, duration } =
            Span::of_all(data, |k| (data[k].hold().unwrap_or_default(), data[k].period()));
        let Gathered { u, y } = Gathered::new(data, sizes);
        let units = Units { time: step, u: channel_units(&u), y: channel_units(&y) };
        require!(
            units
                .u
                .iter()
                .chain(&units.y)
                .chain([&step, &duration])
                .all(|size| size.is_normal() && size.recip().is_normal()),
            Data,
            "the signals or the times are too large or too small for double precision; change their units"
        );
        require!(
            duration < WIDEST_SPAN * shortest,
            Data,
            "the data span more than 14 decades of time, which double precision cannot resolve; fit the fast and the slow part apart"
        );
        let own_units: Arc<[_]> = data.iter().map(|dataset| units.part(&dataset.wiring())).collect();
        Ok(Self {
            samples: (0..data.len()).map(|k| scaled(&data[k], &levels[k], &own_units[k])).collect(),
            wires: wiring::wires(data).into(),
            own_units,
            controller: options.controller.as_ref().map(|controller| units.controller(controller)).transpose()?,
            limits: span.limits(options),
            events: vec![OnceLock::new(); data.len()],
            reading: Reading::default(),
            data,
            options,
            workers,
            budget,
            units,
            levels,
        })
    }

    fn span(&self) -> Span {
        let hold = |index: usize| self.samples[index].as_ref().map_or(Hold::Bandlimited, |samples| samples.hold);
        Span::of_all(self.data, |index| (hold(index), self.period(index)))
    }

    /// The numbers of the model's outputs and inputs.
    pub fn channels(&self) -> (usize, usize) {
        (self.units.y.len(), self.units.u.len())
    }

    /// The units of one dataset's own channels.
    pub fn units_of(&self, index: usize) -> &Units {
        &self.own_units[index]
    }

    /// The unit of one output of one record.
    pub fn unit(&self, track: Track) -> f64 {
        self.own_units[track.record].y[track.channel]
    }

    /// Each output of each record in time, with that record's samples.
    pub fn tracks(&self) -> impl Iterator<Item = (Track, &Samples<'a>)> {
        let records = self.samples.iter().enumerate().filter_map(|(record, own)| Some((record, own.as_ref()?)));
        records.flat_map(|(record, own)| (0..own.y.len()).map(move |channel| (Track { record, channel }, own)))
    }

    /// In radians for each unit of time.
    pub fn band(&self) -> Option<(f64, f64)> {
        self.options.band.map(|(low, high)| (TAU * low * self.units.time, TAU * high * self.units.time))
    }

    /// A rate in hertz.
    pub fn hertz(&self, omega: f64) -> f64 {
        omega / (TAU * self.units.time)
    }

    /// The delays that the caller asks for, each within its bounds and starting from the least.
    pub fn stated_delays(&self) -> Delays {
        let columns = self.options.delays.first().map_or(1, Vec::len);
        self.delay_ranges(self.options.delays.len().max(1), columns)
    }

    /// The same for a matrix of delays with so many rows and columns: see [`Delays::of_matrix`].
    pub fn delay_ranges(&self, rows: usize, columns: usize) -> Delays {
        Delays::of_matrix((0..rows * columns).map(|place| self.delay_range(place)), columns, self.channels())
    }

    /// The same for the delay at one place.
    pub fn delay_range(&self, place: usize) -> Value {
        let time = self.units.time;
        let (low, high) = match self.options.delay_at(place) {
            Delay::Auto if self.options.plain => (0.0, 0.0),
            Delay::Auto => (EARLIEST_DELAY, LONGEST_DELAY * TAU / self.limits.resolution),
            Delay::Fixed(delay) => (delay / time, delay / time),
            Delay::Within(low, high) => (low / time, high / time),
        };
        Value { value: 0.0_f64.clamp(low, high), low, high }
    }

    /// Refuses a stated delay that leaves nothing of some record.
    pub fn require_room_for(&self, delays: &Delays) -> Result<()> {
        let shortest = self.samples.iter().flatten().map(Samples::duration).fold(MOST_SAMPLES_OF_DELAY, f64::min);
        for (place, delay) in delays.values.iter().enumerate() {
            let stated = self.options.delay_at(place) != Delay::Auto || delay.is_fixed();
            let reach = delay.high.max(-delay.low);
            require!(
                !stated || reach < shortest,
                Model,
                "the delay reaches {:e} s, which is longer than the record; give it in seconds, not in samples",
                reach * self.units.time
            );
        }
        Ok(())
    }

    /// Whether each output keeps enough samples to be fitted under these repairs. Within a band, those that are left
    /// out can explain as many of its numbers as they are.
    pub fn keeps_enough(&self, repairs: &Repairs) -> bool {
        /// The fewest samples that must stay: a few for each value of one term.
        const FEWEST: usize = 16;
        repairs.omissions.iter().all(|&Omission { track, .. }| {
            let Some(samples) = &self.samples[track.record] else { return true };
            let (left_out, y) = (repairs.left_out(track, samples.len), &samples.y[track.channel]);
            let kept = (0..samples.len).filter(|&k| !left_out[k] && !y.at(k).is_nan()).count();
            let nyquist = PI / samples.grid.step();
            let share = self.band().map(|(low, high)| (high.min(nyquist) - low) / nyquist);
            kept >= FEWEST && share.is_none_or(|share| ((samples.len - kept) as f64) < 0.5 * share * samples.len as f64)
        })
    }

    /// The number of real numbers that were measured.
    pub fn count(&self) -> usize {
        let count = |(dataset, levels): (&Dataset, &Levels)| match dataset {
            Dataset::Record(record) => levels.y.iter().map(|level| record.y[0].len() - level.missing).sum(),
            Dataset::Response(response) => 2 * response.values.len(),
        };
        self.data.iter().zip(&self.levels).map(count).sum()
    }

    /// What one value adds to a score, by the Bayesian information criterion.
    pub fn penalty(&self) -> f64 {
        /// With fewer numbers than this the criterion would ask less than Akaike's.
        const FEWEST: usize = 8;
        (self.count().max(FEWEST) as f64).ln()
    }

    /// The same for a value of the plant.
    pub fn parameter_penalty(&self) -> f64 {
        self.penalty() * self.dwell()
    }

    /// The unweighted least-squares problem on some sources.
    pub fn problem<'b>(&'b self, sources: &'b [Source<'b>], extras: Extras, reserve: f64) -> Problem<'b> {
        self.wired_problem(sources, self.wires.clone(), extras, reserve)
    }

    /// The same on sources that do not stand for the datasets one by one.
    pub fn wired_problem<'b>(
        &'b self,
        sources: &'b [Source<'b>],
        wires: Arc<[Wire]>,
        extras: Extras,
        reserve: f64,
    ) -> Problem<'b> {
        Problem {
            sources,
            weights: vec![Weights::default(); wires.len()],
            wires,
            extras,
            reserve,
            feedback: None,
            plain: false,
            limits: self.limits,
            budget: self.budget,
            workers: self.workers,
        }
    }
}
