//! The pass over samples in time: filtering, the residual, the prefilter and the sums, one block at a time.

use super::basis::{Basis, Drive};
use super::drive::{Cursor, Filters};
use super::extras::{Column, offset_powers};

use super::waveform::{self, Waveform};
use super::{Extras, Instrument, Pass, Sums};
use crate::data::signal::{Level, Signal};
use crate::data::{Clock, Hold};
use crate::error::{Result, check_interrupt};

use crate::model::Model;
use arivc_numerics::filter::rows::Rows;
use arivc_numerics::filter::section::{Section, Taps};
use std::ops::Range;

/// After this many time constants a state has fallen below rounding, even behind a repeated pole.
const FORGOTTEN: f64 = 48.0;
/// Enough samples to be worth a thread.
const CHUNK: usize = 1 << 17;
/// A chunk is at least this many times as long as its warm-up, which is work done twice.
const CHUNK_OVER_WARM_UP: f64 = 8.0;
/// A free response this small is below the rounding of signals of size one, and is no longer computed.
const DECAYED: f64 = 1e-20;
/// With no more than this share of its samples missing, a record's spectrum is still that of the plant.
const FEW_MISSING: f64 = 0.02;
/// Blocks between two looks at whether to stop: about a millisecond.
pub(super) const BLOCKS_BETWEEN_CHECKS: usize = 64;

/// When the samples were taken, counted from the first.
#[derive(Clone, Debug)]
pub enum Grid {
    Even(f64),
    Uneven { times: Vec<f64>, typical: f64, longest: f64 },
}

/// The typical step of some stamps, and the shortest but for a few.
pub fn steps(times: &[f64]) -> (f64, f64) {
    /// A step counts as resolved if this many are as short, or 1 % of all; fewer are glitches of the clock.
    const FEW: usize = 10;
    let mut steps: Vec<_> = times.windows(2).map(|pair| pair[1] - pair[0]).filter(|&step| step > 0.0).collect();
    let (middle, few) = (steps.len() / 2, (steps.len() / 100).min(FEW));
    (*steps.select_nth_unstable_by(middle, f64::total_cmp).1, *steps.select_nth_unstable_by(few, f64::total_cmp).1)
}

impl Grid {
    /// The grid of a checked clock and its unit in seconds, which is the typical step unless given.
    pub fn new(clock: Clock, unit: Option<f64>) -> (f64, Self) {
        match clock {
            Clock::Even(dt) => (unit.unwrap_or(dt), Self::Even(dt / unit.unwrap_or(dt))),
            Clock::Stamps(stamps) => {
                let typical = steps(stamps).0;
                let unit = unit.unwrap_or(typical);
                let times: Vec<_> = stamps.iter().map(|stamp| (stamp - stamps[0]) / unit).collect();
                let longest = times.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max);
                (unit, Self::Uneven { times, typical: typical / unit, longest })
            }
        }
    }

    pub fn time(&self, sample: usize) -> f64 {
        match self {
            Self::Even(dt) => sample as f64 * dt,
            Self::Uneven { times, .. } => times[sample],
        }
    }

    /// Whether most steps are of a size, so that a count of samples is a time and a noise model can be one of samples.
    pub fn is_regular(&self) -> bool {
        /// Jitter and dropped samples keep the quartiles of the steps well within this ratio; logarithmic times do not.
        const SPREAD: f64 = 10.0;
        let Self::Uneven { times, .. } = self else { return true };
        let mut steps: Vec<_> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let (lower, upper) = (steps.len() / 4, 3 * steps.len() / 4);
        let short = *steps.select_nth_unstable_by(lower, f64::total_cmp).1;
        *steps.select_nth_unstable_by(upper, f64::total_cmp).1 <= SPREAD * short
    }

    pub fn step(&self) -> f64 {
        match self {
            Self::Even(step) | Self::Uneven { typical: step, .. } => *step,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Samples<'a> {
    pub u: Vec<Signal<'a>>,
    pub y: Vec<Signal<'a>>,
    pub r: Vec<Signal<'a>>,
    pub d: Vec<Signal<'a>>,
    pub grid: Grid,
    pub hold: Hold,
    pub len: usize,
    /// The largest share of an output's samples that is missing.
    pub missing: f64,
    /// Whether the inputs have no offsets, even where the outputs have.
    pub exact_inputs: bool,
    /// The inputs as they were logged, where `u` is what a limit or friction makes of them; else empty.
    pub commands: Vec<Signal<'a>>,
    /// The signal of each of the model's [`crate::model::Force`]s.
    pub forces: Vec<Signal<'a>>,
    /// For each output, or empty: the waveforms that are estimated with the plant.
    pub waveforms: Vec<Vec<Waveform>>,
}

/// One block, before the prefilter. The residual's column is not filled.
pub(super) struct Block<'a> {
    pub first: isize,
    pub regressor: &'a mut Rows,
    pub instrument: Option<&'a mut Rows>,
    /// The panels from here on are zero.
    pub active: usize,
}

impl<'a> Samples<'a> {
    /// A whole record in open loop.
    pub fn new(u: Vec<Signal<'a>>, y: Vec<Signal<'a>>, grid: Grid, hold: Hold) -> Self {
        let (len, [r, d, commands, forces]) = (u[0].channel().len(), Default::default());
        Self { u, y, r, d, grid, hold, len, missing: 0.0, exact_inputs: false, commands, forces, waveforms: Vec::new() }
    }

    pub fn has_gaps(&self) -> bool {
        self.missing > 0.0
    }

    /// Whether the samples are evenly spaced, and few if any are missing.
    pub fn is_nearly_whole(&self) -> bool {
        matches!(self.grid, Grid::Even(_)) && self.has_few_gaps()
    }

    pub fn has_few_gaps(&self) -> bool {
        self.missing <= FEW_MISSING
    }

    pub fn commands(&self) -> &[Signal<'a>] {
        if self.commands.is_empty() { &self.u } else { &self.commands }
    }

    /// How many functions the waveforms of one output have at most.
    pub fn waveform_columns(&self) -> usize {
        self.waveforms.iter().map(|own| own.iter().map(Waveform::count).sum()).max().unwrap_or(0)
    }

    pub fn is_closed(&self) -> bool {
        !self.r.is_empty() || !self.d.is_empty()
    }

    /// The channels of r, then those of d.
    pub fn excitation(&self) -> Vec<Signal<'a>> {
        [&self.r[..], &self.d[..]].concat()
    }

    /// What the noise is independent of: r and d in closed loop, else u as it was logged.
    pub fn drives(&self) -> Vec<Signal<'a>> {
        if self.is_closed() { self.excitation() } else { self.commands().to_vec() }
    }

    /// Some rows of an evenly sampled record. Its waveforms are no longer estimated, since their time would not hold.
    pub fn stretch(&self, rows: Range<usize>) -> Self {
        let [u, y, r, d, commands, forces] = [&self.u, &self.y, &self.r, &self.d, &self.commands, &self.forces]
            .map(|signals| signals.iter().map(|signal| signal.after(rows.start)).collect());
        Self { u, y, r, d, commands, forces, len: rows.len(), waveforms: Vec::new(), ..self.clone() }
    }

    /// How many output samples are fitted, over all outputs.
    pub fn present(&self, reserve: f64) -> usize {
        let fitted = self.lead(reserve)..self.len;
        let count = |y: &Signal| {
            if self.has_gaps() { fitted.clone().filter(|&k| !y.at(k).is_nan()).count() } else { fitted.len() }
        };
        self.y.iter().map(count).sum()
    }

    pub fn basis(&self, model: &Model, extras: Extras) -> Basis {
        let mut powers = if extras.offset { offset_powers(model) } else { Vec::new() };
        if self.exact_inputs {
            powers.truncate(1);
        }
        let columns = powers.into_iter().map(Column::Power).chain((0..self.waveform_columns()).map(Column::Waveform));
        Basis::new(model, (self.u.len(), model.forces.len()), self.hold, columns.collect(), extras.state)
    }

    /// The start of the first stretch of this `length` in which the rig is driven: zero, unless a long record begins
    /// with a wait.
    pub fn first_driven(&self, length: usize) -> usize {
        /// Signals are of size one, so a stretch with less deviation than this has under a tenth of the usual power.
        const IDLE: f64 = 0.3;
        /// Only every so many samples are read, which gives a rough deviation. It is prime, and so in step with few periods.
        const STRIDE: usize = 127;
        if self.len <= length {
            return 0;
        }
        let drives = self.drives();
        let is_driven = |&first: &usize| {
            let read = (first..self.len.min(first + length / 2)).step_by(STRIDE);
            let values = |drive: &Signal| read.clone().map(|sample| drive.at(sample)).collect::<Vec<_>>();
            drives.iter().any(|drive| Level::of(values(drive)[..].into()).deviation > IDLE)
        };
        (0..self.len).step_by(length / 4).find(is_driven).unwrap_or(0).min(self.len - length)
    }

    pub fn duration(&self) -> f64 {
        self.grid.time(self.len - 1)
    }

    /// The samples at the start that depend on input from before the record, and are left out.
    pub fn lead(&self, reserve: f64) -> usize {
        let reached = match &self.grid {
            Grid::Even(dt) => Taps::new(reserve / dt, self.hold).arrival().max(0) as usize,
            Grid::Uneven { times, .. } => times.partition_point(|&time| time < reserve),
        };
        reached.min(self.len - 1)
    }

    /// How long before a chunk the filters must start for their zero state to be forgotten.
    pub(super) fn warm_up(&self, pass: &Pass) -> f64 {
        let slowest = pass.basis.sections.iter().map(Section::decay).fold(f64::INFINITY, f64::min);
        let own = if slowest > 0.0 { FORGOTTEN / (slowest * self.grid.step()) } else { f64::INFINITY };
        own + pass.weights.noise.memory(FORGOTTEN)
    }

    pub fn chunk_length(&self, pass: &Pass) -> usize {
        if self.len < 2 * CHUNK || matches!(self.grid, Grid::Uneven { .. }) {
            return usize::MAX;
        }
        let needed = CHUNK_OVER_WARM_UP
            * (self.warm_up(pass) + pass.model.delays.longest().max(pass.reserve) / self.grid.step());
        (needed as usize).max(CHUNK)
    }

    /// Fills the columns of the extras for the samples from `first` on.
    fn fill_extras(&self, basis: &Basis, output: usize, first: isize, rows: &mut Rows) {
        let per_duration = 1.0 / self.duration();
        let times = || (first..).map(|sample| self.grid.time(sample.max(0) as usize) * per_duration);
        for (index, extra) in basis.extras.iter().enumerate() {
            let column = basis.extra(index);
            match *extra {
                Column::Power(0) => rows.set_column(column, std::iter::repeat(1.0)),
                Column::Power(power) => rows.set_column(column, times().map(|time| time.powi(power as i32))),
                Column::Waveform(0) => {
                    let mut values = Vec::new();
                    for (row, sample) in (0..rows.count).zip(first..) {
                        waveform::evaluate(
                            &self.waveforms[output],
                            self.grid.time(sample.max(0) as usize),
                            &mut values,
                        );
                        values.resize(basis.extras.len() - index, 0.0);
                        (column..).zip(&values).for_each(|(column, &value)| rows.set(row, column, value));
                    }
                }
                // The waveforms come last, and are filled with the first.
                Column::Waveform(_) => {}
                _ => unreachable!("only lines have {extra:?}"),
            }
        }
    }

    /// Hands `visit` each block up to the end of `range`, with a new block starting at each of `cuts`. It returns
    /// how much of the free response its own filters still hold.
    pub(super) fn for_each_block(
        &self,
        pass: &Pass,
        range: Range<usize>,
        cuts: &[isize],
        mut visit: impl FnMut(Block) -> f64,
    ) -> Result<()> {
        let basis = pass.basis;
        let (delays, places) = pass.delays();
        let filters: Vec<_> = delays.iter().map(|&delay| Filters::new(basis, &self.grid, self.hold, delay)).collect();
        let cursor = |(input, signal): (usize, _)| Cursor::forced(&filters[places[input]], basis, input, signal);
        let mut measured: Vec<_> =
            self.u.iter().chain(&self.forces).take(basis.inputs).cloned().enumerate().map(cursor).collect();
        let mut noise_free: Vec<_> = match pass.instrument {
            Some(Instrument::Samples(z)) => {
                z.iter().map(|z| Signal::new(z[..].into(), 1.0)).enumerate().map(cursor).collect()
            }
            _ => Vec::new(),
        };
        let lead = self.lead(pass.reserve);
        let mut free = (basis.transient && range.start == 0).then(|| Cursor::free(&filters[0], basis, lead));

        let mut regressor = Rows::new(basis.panels());
        let mut instrument =
            (matches!(pass.sums, Sums::PaperRegressor) || !noise_free.is_empty()).then(|| regressor.clone());
        let onsets: Vec<_> = measured.iter().map(|cursor| cursor.onset).collect();
        let cuts = [cuts, &onsets, &[0, lead as isize, range.start as isize, range.end as isize]].concat();
        let mut first = if range.start == 0 {
            onsets.into_iter().fold(0, isize::min)
        } else {
            range.start as isize - self.warm_up(pass) as isize
        };
        for blocks in 0_usize.. {
            let Some(next) = cuts.iter().filter(|&&cut| cut > first && cut <= range.end as isize).min() else { break };
            if (blocks + 1) % BLOCKS_BETWEEN_CHECKS == 0 {
                check_interrupt(pass.workers)?;
            }
            regressor.count = regressor.capacity().min((next - first) as usize);
            measured.iter_mut().chain(&mut free).for_each(|cursor| cursor.fill(first, &mut regressor));
            self.fill_extras(basis, pass.output, first, &mut regressor);
            let active = if free.is_some() { basis.panels() } else { basis.first_panel(Drive::Start) };
            if let Some(instrument) = &mut instrument {
                instrument
                    .copy_from(&regressor, if noise_free.is_empty() { 0 } else { basis.first_shared_panel() }..active);
                noise_free.iter_mut().for_each(|cursor| cursor.fill(first, instrument));
            }
            let block = Block { first, regressor: &mut regressor, instrument: instrument.as_mut(), active };
            let remaining = visit(block);
            if first >= lead as isize && free.take_if(|free| free.largest_state().max(remaining) < DECAYED).is_some() {
                regressor.clear();
            }
            first += regressor.count as isize;
        }
        Ok(())
    }
}
