//! What a tracker is made from, and what follows from that for good.

use super::instrument::RunningInstrument;
use super::output::Output;
use super::recursion::Recursion;
use super::stream::Stream;
use super::{Counts, Tracker, reach};
use crate::check;
use crate::data::{Clock, Controller, Hold, inspect};
use crate::error::{Result, require};
use crate::model::{Constraint, Model, Term, Unknowns};
use crate::solver::PoleLimits;
use crate::source::basis::Basis;
use crate::source::extras::Column;
use crate::units::Units;
use arivc_numerics::filter::section::{Sampled, Section, Taps};
use arivc_numerics::noise::Arma;
use std::ops::Range;

/// A memory has about this many hops: enough for a smooth window and for the errors' test, and few enough to be cheap.
const HOPS_IN_A_MEMORY: f64 = 12.0;
/// A hop has at least this many samples where the memory allows, over which the cost of its equations is spread.
const SHORTEST_HOP: f64 = 64.0;
/// A memory has at least this many hops, however short they then are.
const FEWEST_HOPS: f64 = 4.0;
/// A hop is whole quads of samples, and at most this many, which still lie in the first-level cache.
const LONGEST_HOP: usize = 256;
/// With a shorter memory than this, in samples, not even one mode stands out from the noise. With a longer one the
/// high-pass lacks digits.
const MEMORIES: Range<f64> = 32.0..1e8;
/// A delay's samples are all kept, and no plant that is worth tracking has more.
const LONGEST_DELAY: f64 = 1e6;
/// A pole this fast, in radians for each sample, is a mistake in the unit of the sample time.
const FASTEST: f64 = 1e3;
/// Each hop solves equations in all the values, at a cost that grows with their cube.
const MOST_VALUES: usize = 300;
/// Offsets and drift are taken out by a high-pass whose time constant is this share of the memory. What is slower than
/// that cannot be told from a change of the plant.
const HIGH_PASS: f64 = 0.25;
/// Behind integrators it is at most this many samples. An offset in the input grows with a power of it before it is
/// taken out, and the sums would lose their digits.
const HIGH_PASS_BEHIND_INTEGRATORS: f64 = 1000.0;
/// The noise model's own start is over after this many of its time constants.
const NOISE_SETTLES: f64 = 7.0;

/// The noise and the size of one output, as the fit found them.
#[derive(Clone, Debug, Default)]
pub struct Heard {
    pub noise: Arma,
    /// The deviations of the innovations and of the response, after the prefilter. Zero leaves them to the stream.
    pub deviation: f64,
    pub response: f64,
}

/// What the caller states in addition to the model.
#[derive(Clone, Debug)]
pub struct Tracking {
    /// The sample time, in seconds like `memory`.
    pub dt: f64,
    pub memory: f64,
    pub hold: Hold,
    /// For each output.
    pub heard: Vec<Heard>,
    pub controller: Option<Controller>,
    /// For each path, or empty.
    pub constraints: Vec<Constraint>,
    /// Whether the blocks have u, r and d.
    pub logged: [bool; 3],
}

/// The timing, in samples.
pub struct Timing {
    pub memory: f64,
    pub hop: usize,
    /// The share of the past that a hop keeps.
    pub kept: f64,
    pub hold: Hold,
    /// How long the outputs wait, so that each tap of the inputs has arrived.
    pub ahead: usize,
    /// How long the filters take until all that they hold comes from the stream.
    pub settling: f64,
    /// The high-pass: a stage for an offset, and one more for each integrator.
    pub stages: usize,
    pub pole: f64,
    pub limits: PoleLimits,
}

impl Timing {
    fn new(model: &Model, tracking: &Tracking) -> Self {
        let (memory, hold) = (tracking.memory / tracking.dt, tracking.hold);
        let hop = (memory / HOPS_IN_A_MEMORY).max(SHORTEST_HOP.min(memory / FEWEST_HOPS));
        let hop = (hop as usize).min(LONGEST_HOP).next_multiple_of(4);
        let taps_ahead = usize::from(hold != Hold::Zero) + usize::from(hold == Hold::Bandlimited);
        let ahead = (-model.delays.least()).max(0.0).ceil() as usize + taps_ahead;
        let of_noise = tracking.heard.iter().map(|heard| heard.noise.memory(NOISE_SETTLES)).fold(0.0, f64::max);
        let longest = if model.has_integrators() { HIGH_PASS_BEHIND_INTEGRATORS } else { f64::INFINITY };
        Self {
            memory,
            hop,
            kept: (-(hop as f64) / memory).exp(),
            hold,
            ahead,
            settling: (2 * ahead + 1) as f64 + model.delays.longest().max(0.0) + of_noise.min(memory),
            stages: 1 + model.terms.iter().map(|term| term.integrators).max().unwrap_or(0),
            pole: (-1.0 / (HIGH_PASS * memory).min(longest)).exp(),
            limits: PoleLimits { slowest: 0.0, fastest: f64::INFINITY, resolution: 1.0 / memory, stable: true },
        }
    }

    /// The taps of a path with this delay, as its waiting output sees them.
    pub fn taps(&self, delay: f64) -> Taps {
        match self.hold {
            Hold::Bandlimited => Taps::new(delay + self.ahead as f64 - 1.0, Hold::First),
            hold => Taps::new(delay + self.ahead as f64, hold),
        }
    }

    /// A section's recursion. Its derivatives by the poles forget as the samples' weights do: a change of a pole need
    /// not hold for what is forgotten, and so a light mode's own ringing adds less to the lag.
    pub fn sampled(&self, section: &Section, taps: &Taps) -> Sampled {
        let (mut system, lost) = (section.sampled(1.0, taps), 0.5 / self.memory);
        for state in section.order()..section.size {
            system.change.row_mut(state).scale_mut(1.0 - lost);
            system.change[(state, state)] -= lost;
        }
        system
    }

    /// The basis of a hop. With `start`, it has the columns that explain how the stream began.
    pub fn basis(&self, model: &Model, start: bool) -> Basis {
        let powers = (0..self.stages).filter(|_| start).map(Column::Power).collect();
        Basis::new(model, (model.inputs, 0), self.hold, powers, start)
    }
}

/// The model in samples, with its delays held and its modes in the form whose limits are bounds.
fn followed(model: &Model, units: &Units, tracking: &Tracking) -> Result<Model> {
    check::terms(&model.terms, model.outputs * model.inputs)?;
    let mut own = units.to_own(model);
    require!(
        !own.is_unstable(),
        Model,
        "the model is unstable, so its filters would grow without bound; fit stretches of the stream one by one with stable=False"
    );
    require!(
        own.delays.values.iter().all(|delay| delay.value.abs() < LONGEST_DELAY)
            && own.terms.iter().all(|term| term.rate().is_normal() && term.rate() < FASTEST),
        Model,
        "the model's delay or poles lie far outside what samples of {} s show; give dt in seconds",
        tracking.dt
    );
    own.delays = own.delays.fixed();
    own.terms.iter_mut().for_each(Term::prefer_resonance);
    require!(
        [0, own.outputs * own.inputs].contains(&tracking.constraints.len()) && tracking.heard.len() == own.outputs,
        Model,
        "the noise models or the constraints are not those of the model's channels; make the tracker from a fit's result"
    );
    Ok(own.constrained(&units.constraints(&tracking.constraints)))
}

impl Tracker {
    /// Starts from a fitted model. Its values that are not fixed are followed, and its delays are held.
    pub fn new(model: &Model, tracking: &Tracking) -> Result<Self> {
        let (&Tracking { dt, memory, logged: [u, r, d], .. }, &Model { outputs, inputs, .. }) = (tracking, model);
        inspect::clock(Clock::Even(dt), 0)?;
        require!(
            MEMORIES.contains(&(memory / dt)),
            Model,
            "memory is {memory} s, which is {:.3e} samples; give it in seconds, and from {} to {:e} samples long",
            memory / dt,
            MEMORIES.start,
            MEMORIES.end
        );
        let units = Units::of_time(dt, (outputs, inputs));
        let model = followed(model, &units, tracking)?;
        let law = |given: &Controller| check::controller(given, outputs, inputs).and_then(|()| units.controller(given));
        let controller = tracking.controller.as_ref().map(law).transpose()?;
        require!(
            u || controller.is_some() && (r || d),
            Data,
            "without u the tracker needs the fit's controller, and r or d; give u"
        );
        let timing = Timing::new(&model, tracking);
        let unlogged = controller.as_ref().filter(|_| !u);
        unlogged.map_or(Ok(()), |law| check::repeatable(law, timing.memory as usize))?;
        let basis = timing.basis(&model, true);
        let output = |(k, heard): (usize, &Heard)| Output::new(&model, &basis, k, &heard.noise, &timing, r || d);
        let all: Vec<_> = tracking.heard.iter().enumerate().map(output).collect();
        let Unknowns { own, shared, .. } =
            Unknowns::new(&model, &all.iter().map(|own| own.wire.clone()).collect::<Vec<_>>());
        let unknowns = [own.concat(), shared].concat();
        require!(
            (1..=MOST_VALUES).contains(&unknowns.len()),
            Model,
            "the model has {} values that are not fixed, and a tracker follows 1 to {MOST_VALUES}; fit a few channels that show the modes, with free values",
            unknowns.len()
        );
        let channels = [inputs, outputs, usize::from(r) * outputs, usize::from(d) * inputs];
        Ok(Self {
            reaches: unknowns.iter().map(|&unknown| reach::reach(&model, unknown, &timing.limits)).collect(),
            stream: Stream::new(channels, timing.hop, unlogged),
            instrument: (r || d)
                .then(|| RunningInstrument::new(&model, controller.as_ref(), channels[2] + channels[3], &timing)),
            levels: tracking.heard.iter().map(|heard| [heard.deviation.powi(2), heard.response.powi(2)]).collect(),
            recursion: Recursion::new(unknowns.len(), unknowns.len() + outputs * basis.nuisance().count()),
            counts: Counts { settled: timing.settling, ..Counts::default() },
            outputs: all,
            model,
            unknowns,
            basis,
            units,
            timing,
            controller,
        })
    }
}
