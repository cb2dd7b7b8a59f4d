//! The pass over samples in time: filtering, the residual, the prefilter and the sums, one block at a time.

use super::basis::{Basis, Drive};
use super::drive::{Cursor, Filters};
use super::extras::{Column, offset_powers};
use super::held::Held;
use super::shape::{self, Shape};
use super::signal::Signal;
use super::{Extras, Instrument, Moments, Pass, Sums};
use crate::data::{Clock, Hold};
use crate::error::Result;
use crate::filter::gram::Gram;
use crate::filter::noise::RowFilter;
use crate::filter::rows::Rows;
use crate::filter::section::{Section, Taps};
use crate::model::Model;
use std::ops::Range;

/// After this many time constants a state has fallen below rounding, even behind a repeated pole.
const FORGOTTEN: f64 = 48.0;
/// Enough samples to be worth a thread.
const CHUNK: usize = 1 << 17;
/// A chunk is at least this many times as long as its warm-up, which is work done twice.
const CHUNK_OVER_WARM_UP: f64 = 8.0;
/// A free response this small is below the rounding of signals of size one, and is no longer computed.
const DECAYED: f64 = 1e-20;
/// The noise's ring-down is followed for this many time constants, which leaves less than 0.01 % of its energy,
const RING_DOWN: f64 = 5.0;
/// and for at most this many times the record's length, since integrated noise never dies out.
const LONGEST_RING_DOWN: usize = 4;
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
    /// The inputs as they were logged, where `u` is what a limit or friction makes of them; else empty.
    pub commands: Vec<Signal<'a>>,
    /// The signal of each of the model's [`crate::model::Force`]s.
    pub forces: Vec<Signal<'a>>,
    /// For each output, or empty: what is estimated beside the plant.
    pub shapes: Vec<Vec<Shape>>,
}

/// One block, before the prefilter.
struct Block<'a> {
    first: isize,
    regressor: &'a mut Rows,
    instrument: Option<&'a mut Rows>,
    residual: &'a [f64],
    /// The panels from here on are zero.
    active: usize,
}

impl<'a> Samples<'a> {
    /// A whole record in open loop.
    pub fn new(u: Vec<Signal<'a>>, y: Vec<Signal<'a>>, grid: Grid, hold: Hold) -> Self {
        let (len, [r, d, commands, forces]) = (u[0].channel().len(), Default::default());
        Self { u, y, r, d, grid, hold, len, missing: 0.0, commands, forces, shapes: Vec::new() }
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

    /// How many functions the shapes of one output have at most.
    pub fn shape_columns(&self) -> usize {
        self.shapes.iter().map(|own| own.iter().map(Shape::count).sum()).max().unwrap_or(0)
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

    /// Some rows of an evenly sampled record. Its shapes are no longer estimated, since their time would not hold.
    pub fn stretch(&self, rows: Range<usize>) -> Self {
        let [u, y, r, d, commands, forces] = [&self.u, &self.y, &self.r, &self.d, &self.commands, &self.forces]
            .map(|signals| signals.iter().map(|signal| signal.after(rows.start)).collect());
        Self { u, y, r, d, commands, forces, len: rows.len(), shapes: Vec::new(), ..self.clone() }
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
        let powers = if extras.offset { offset_powers(model) } else { Vec::new() };
        let columns = powers.into_iter().map(Column::Power).chain((0..self.shape_columns()).map(Column::Shape));
        Basis::new(model, self.hold, columns.collect(), extras.state)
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
    fn warm_up(&self, pass: &Pass) -> f64 {
        let slowest = pass.basis.sections.iter().map(Section::decay).fold(f64::INFINITY, f64::min);
        let own = if slowest > 0.0 { FORGOTTEN / (slowest * self.grid.step()) } else { f64::INFINITY };
        own + pass.weights.noise.memory(FORGOTTEN)
    }

    pub fn chunk_length(&self, pass: &Pass) -> usize {
        if self.len < 2 * CHUNK || matches!(self.grid, Grid::Uneven { .. }) {
            return usize::MAX;
        }
        let needed =
            CHUNK_OVER_WARM_UP * (self.warm_up(pass) + pass.model.delay.value.max(pass.reserve) / self.grid.step());
        (needed as usize).max(CHUNK)
    }

    pub fn moments(&self, pass: &Pass, range: Range<usize>) -> Result<Moments> {
        let (basis, noise, colour) = (pass.basis, &pass.weights.noise, pass.colour().map(|colour| &colour.noise));
        let prefilter = || RowFilter::new(&noise.ar, &noise.ma, basis.panels());
        let (mut on_regressor, mut on_instrument) = (prefilter(), prefilter());
        let mut coloured = colour.map(|colour| RowFilter::new(&colour.ma, &colour.ar, basis.panels()));
        // The filling holds the instrument alone, so that can take the input's place.
        if let (Some(_), Some(Instrument::Samples(z))) = (colour, pass.instrument) {
            let u = z.iter().map(|z| Signal::new(z[..].into(), 1.0)).collect();
            return Samples { u, ..self.clone() }.moments(&Pass { instrument: None, ..*pass }, range);
        }
        let mut gram = Gram::new(&basis.live, pass.part());
        let lead = self.lead(pass.reserve);
        // The prefilter's first outputs lack their history.
        let counted = range.start.max(lead + noise.ar.len() - 1) as isize;
        let (mut count, mut missing, transient) = (0, Vec::new(), basis.first_panel(Drive::Start));
        self.sweep(pass, range.clone(), &[counted], |mut block| {
            missing.clear();
            if self.has_gaps() {
                missing.extend(block.residual.iter().map(|value| value.is_nan()));
            }
            if block.first < lead as isize {
                return 0.0;
            }
            // The filling has no use for a last panel that holds only the residual.
            block.active -= usize::from(colour.is_some() && basis.residual() + 4 == 4 * block.active);
            if let Some(instrument) = &mut block.instrument {
                on_instrument.apply(instrument, block.active, &missing);
            }
            on_regressor.apply(block.regressor, block.active, &missing);
            if block.first >= counted {
                count += block.residual.len() - missing.iter().filter(|&&missing| missing).count();
                if let Some(filter) = &mut coloured {
                    filter.apply(block.regressor, block.active, &[]);
                }
                gram.add(block.instrument.as_deref().unwrap_or(block.regressor), block.regressor, block.active);
            }
            let filters = [Some(&on_regressor), Some(&on_instrument), coloured.as_ref()];
            filters.iter().flatten().map(|filter| filter.memory(transient)).fold(0.0, f64::max)
        })?;
        // With the filter's ring-down after the last row, the sum is Σ Σ ζ(s) r(s − t) ζ(t)ᵀ for the noise's
        // autocovariance r: the same as filtering the instrument backwards in time.
        if let (Some(filter), Some(colour)) = (&mut coloured, colour) {
            let mut rows = Rows::new(basis.panels());
            for _ in (0..(colour.memory(RING_DOWN) as usize).min(LONGEST_RING_DOWN * range.len())).step_by(rows.count) {
                rows.clear();
                filter.apply(&mut rows, basis.panels(), &[]);
                gram.add(&rows, &rows, basis.panels());
            }
        }
        Ok(Moments { products: gram.finish(), count: count as f64 })
    }

    pub fn residual(&self, pass: &Pass, most: usize) -> Result<Vec<f64>> {
        let length = self.len.min(most);
        let mut residual = Vec::with_capacity(length);
        self.sweep(&Pass { instrument: None, sums: Sums::Residual, ..*pass }, 0..length, &[], |block| {
            if block.first >= 0 {
                residual.extend_from_slice(block.residual);
            }
            0.0
        })?;
        residual[..self.lead(pass.reserve).min(length)].fill(f64::NAN);
        Ok(residual)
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
                Column::Shape(0) => {
                    let mut values = Vec::new();
                    for (row, sample) in (0..rows.count).zip(first..) {
                        shape::evaluate(&self.shapes[output], self.grid.time(sample.max(0) as usize), &mut values);
                        values.resize(basis.extras.len() - index, 0.0);
                        (column..).zip(&values).for_each(|(column, &value)| rows.set(row, column, value));
                    }
                }
                // The shapes come last, and are filled with the first.
                Column::Shape(_) => {}
                _ => unreachable!("only lines have {extra:?}"),
            }
        }
    }

    /// Hands `visit` each block up to the end of `range`, with a new block starting at each of `cuts`. It returns
    /// how much of the free response its own filters still hold.
    fn sweep(
        &self,
        pass: &Pass,
        range: Range<usize>,
        cuts: &[isize],
        mut visit: impl FnMut(Block) -> f64,
    ) -> Result<()> {
        let basis = pass.basis;
        let filters = Filters::new(basis, &self.grid, self.hold, pass.model.delay.value);
        let cursor = |(input, signal)| Cursor::forced(&filters, basis, input, signal);
        let mut measured: Vec<_> =
            self.u.iter().chain(&self.forces).take(basis.inputs).cloned().enumerate().map(cursor).collect();
        let mut noise_free: Vec<_> = match pass.instrument {
            Some(Instrument::Samples(z)) => {
                z.iter().map(|z| Signal::new(z[..].into(), 1.0)).enumerate().map(cursor).collect()
            }
            _ => Vec::new(),
        };
        let lead = self.lead(pass.reserve);
        let mut free = (basis.transient && range.start == 0).then(|| Cursor::free(&filters, basis, lead));
        let mut held = matches!(pass.sums, Sums::Literal).then(|| Held::new(pass, self.grid.step()));
        let mut regressor = Rows::new(basis.panels());
        let mut instrument = (held.is_some() || !noise_free.is_empty()).then(|| regressor.clone());
        let onset = measured[0].onset;
        let cuts = [cuts, &[onset, 0, lead as isize, range.start as isize, range.end as isize]].concat();
        let mut first =
            if range.start == 0 { onset.min(0) } else { range.start as isize - self.warm_up(pass) as isize };
        let mut residual = Vec::new();
        for blocks in 0_usize.. {
            let Some(next) = cuts.iter().filter(|&&cut| cut > first && cut <= range.end as isize).min() else { break };
            if (blocks + 1) % BLOCKS_BETWEEN_CHECKS == 0 {
                pass.workers.check()?;
            }
            regressor.count = regressor.capacity().min((next - first) as usize);
            measured.iter_mut().chain(&mut free).for_each(|cursor| cursor.fill(first, &mut regressor));
            self.fill_extras(basis, pass.output, first, &mut regressor);
            let active = if free.is_some() { basis.panels() } else { basis.first_panel(Drive::Start) };
            residual.resize(regressor.count, 0.0);
            self.y[pass.output].read(first, &mut residual);
            // The residual's own column has no weight; leaving out its panel where it is alone saves a little.
            let modelled = if free.is_none() && basis.residual().is_multiple_of(4) { active - 1 } else { active };
            regressor.subtract_product(0, &pass.response[..modelled], &mut residual);
            regressor.set_column(
                basis.residual(),
                residual.iter().map(|&value| if self.has_gaps() && value.is_nan() { 0.0 } else { value }),
            );
            if let Some(instrument) = &mut instrument {
                instrument
                    .copy_from(&regressor, if noise_free.is_empty() { 0 } else { basis.first_shared_panel() }..active);
                noise_free.iter_mut().for_each(|cursor| cursor.fill(first, instrument));
            }
            if let Some(held) = &mut held {
                held.replace(&mut regressor, &residual, first >= lead as isize);
            }
            let block = Block {
                first,
                regressor: &mut regressor,
                instrument: instrument.as_mut(),
                residual: &residual,
                active,
            };
            let memory = visit(block);
            if first >= lead as isize && free.take_if(|free| free.memory().max(memory) < DECAYED).is_some() {
                regressor.clear();
            }
            first += regressor.count as isize;
        }
        Ok(())
    }
}
