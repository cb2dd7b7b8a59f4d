//! The pass over frequency lines.
//!
//! On the lines of its transform an evenly sampled record obeys Y = G U + T exactly, where T is the transform of
//! a free response. So a band has sharp edges, and neither integrators nor unstable poles make anything grow.

use super::basis::{Basis, Drive};
use super::extras::Column;
use super::samples::BLOCKS_BETWEEN_CHECKS;
use super::{Extras, Instrument, Pass};
use crate::data::Hold;
use crate::error::{Result, check_interrupt};

use crate::model::{Model, distinct};
use crate::source::Weights;
use arivc_numerics::filter::rows::Rows;
use arivc_numerics::filter::section::{Sampled, Section, Taps};
use arivc_numerics::filter::spectral::{LineInput, SpectralBank};
use arivc_numerics::math::{Complex, cis, turns};
use arivc_numerics::noise::Periodogram;
use std::ops::Range;
use std::sync::Arc;

/// The most samples at the start that get a column of their own to make room for a delay.
const MOST_RESERVED: usize = 12;
/// No shift of the record takes out what the delays differ by. Up to this many more samples get a column for that.
const MOST_SPREAD: f64 = 100.0;

/// Up to this many samples of delay, a power of 1/z is quicker than a sine and a cosine.
const SHORT_TURN: isize = 8;

/// Lines are scaled so that their squares add up to the energy of the signal.
#[derive(Clone, Debug, Default)]
pub struct Lines {
    pub inputs: usize,
    pub outputs: usize,
    /// The sample time. A frequency response has a nominal one, for its noise model.
    pub dt: f64,
    pub hold: Hold,
    pub omega: Vec<f64>,
    /// The real part of p on the lines of a response that was taken through an exponential window.
    pub decay: f64,
    /// z − 1 at each line.
    pub delta: Vec<Complex>,
    /// `[line][input]`.
    pub u: Vec<Complex>,
    /// `[line][output]`.
    pub y: Vec<Complex>,
    /// `[line][channel]`: the channels of r, then those of d.
    pub excitation: Vec<Complex>,
    /// How many of the excitation's channels are r's.
    pub references: usize,
    /// Which derivative of r stands for it: see [`Self::tilt`].
    pub derivatives: u32,
    /// z times the transform of a unit sample at the start. May be empty in steady state.
    pub edge: Vec<Complex>,
    /// Whether the lines are those of one period, or of a measured response.
    pub periodic: bool,
    /// Whether a periodic record may not have settled entirely.
    pub settling: bool,
    /// How many samples of rest were put before the record.
    pub pretrigger: usize,
    /// `[line][output]`, or `[line]` if all outputs have the same, or empty for ones.
    pub weights: Vec<f64>,
    /// Whether the weights are those of known variances, and so also weigh the outputs.
    pub calibrated: bool,
    /// The length of the transform; zero for a frequency response.
    pub length: usize,
    /// How many periods it is the mean of; one for a record without a period.
    pub cycles: usize,
    /// The delay that was taken out by shifting the output.
    pub shift: f64,
    /// The samples at the ends of a band-limited record, which are free to take any value.
    pub free_samples: Vec<usize>,
    /// For each output, or empty: the samples that are missing.
    pub missing: Vec<Vec<usize>>,
    /// `[line][force]`, or empty: the signals of the model's [`crate::model::Force`]s.
    pub forces: Vec<Complex>,
    /// `[output][function][line]`, or empty: the waveforms that are estimated with the plant.
    pub waveforms: Vec<Vec<Vec<Complex>>>,
    /// Whether the input's last level is continued for ever.
    pub settled: bool,
    /// Whether the output may end at another level than it began, by a ramp of its own.
    pub ramp: bool,
}

/// z − 1 without cancellation.
#[inline]
pub fn delta(angle: f64) -> Complex {
    let Complex { re: cosine, im: sine } = cis(0.5 * angle);
    Complex::new(-2.0 * sine * sine, 2.0 * sine * cosine)
}

/// The filters of one pass, and the delay that goes with them.
struct LineFilters {
    forced: SpectralBank,
    taps: Taps,
    delay: f64,
}

impl Lines {
    pub fn len(&self) -> usize {
        self.omega.len()
    }

    pub fn is_empty(&self) -> bool {
        self.omega.is_empty()
    }

    /// Whether these are a measured response's lines, and not a record's. Each of its paths is then an output, behind
    /// one input of ones.
    pub fn is_response(&self) -> bool {
        self.length == 0
    }

    /// Whether the lines can hold a free response.
    pub fn has_free_response(&self) -> bool {
        !self.periodic || self.settling
    }

    /// Lines of the same kind, but none as yet.
    pub fn without_lines(&self) -> Self {
        let &Self { inputs, outputs, dt, hold, references, derivatives, periodic, settling, calibrated, .. } = self;
        let &Self { length, cycles, shift, pretrigger, settled, ramp, decay, .. } = self;
        Self {
            inputs,
            outputs,
            dt,
            hold,
            references,
            derivatives,
            periodic,
            settling,
            calibrated,
            length,
            cycles,
            shift,
            pretrigger,
            settled,
            ramp,
            decay,
            ..Self::default()
        }
    }

    pub fn push_from(&mut self, other: &Self, line: usize) {
        fn copy<T: Copy>(to: &mut Vec<T>, from: &[T], line: usize, lines: usize) {
            to.extend_from_slice(&from[line * (from.len() / lines)..][..from.len() / lines]);
        }
        self.omega.push(other.omega[line]);
        self.delta.push(other.delta[line]);
        copy(&mut self.weights, &other.weights, line, other.len());
        for (to, from) in [
            (&mut self.u, &other.u),
            (&mut self.y, &other.y),
            (&mut self.edge, &other.edge),
            (&mut self.excitation, &other.excitation),
            (&mut self.forces, &other.forces),
        ] {
            copy(to, from, line, other.len());
        }
    }

    pub fn input(&self, input: usize) -> Vec<Complex> {
        self.u.iter().skip(input).step_by(self.inputs).copied().collect()
    }

    pub fn output(&self, output: usize) -> Vec<Complex> {
        self.y.iter().skip(output).step_by(self.outputs).copied().collect()
    }

    /// The power on each line of what the noise is independent of: the excitation, or in open loop these `inputs`.
    pub fn drive_powers(&self, inputs: &[Complex]) -> Vec<f64> {
        let drive = if self.excitation.is_empty() { inputs } else { &self.excitation };
        drive
            .chunks((drive.len() / self.len().max(1)).max(1))
            .map(|line| line.iter().map(Complex::norm_sqr).sum())
            .collect()
    }

    pub fn missing(&self, output: usize) -> &[usize] {
        self.missing.get(output).map_or(&[], Vec::as_slice)
    }

    /// How many real numbers an output's lines hold, beyond what its missing samples can explain.
    pub fn numbers(&self, output: usize) -> usize {
        (2 * self.len()).saturating_sub(self.missing(output).len())
    }

    #[inline]
    pub fn weight(&self, line: usize, output: usize) -> f64 {
        let place = if self.weights.len() == self.len() { line } else { line * self.outputs + output };
        self.weights.get(place).copied().unwrap_or(1.0)
    }

    /// Whether all outputs have the same [`Self::factor`] under these two weightings.
    pub fn weighs_alike(&self, a: &Weights, b: &Weights) -> bool {
        let same = Arc::ptr_eq(&a.lines, &b.lines) || a.lines == b.lines;
        same && a.undisturbed == b.undisturbed && (!a.lines.is_empty() || self.shares_weights())
    }

    /// Whether all outputs have the same [`Self::weight`].
    pub fn shares_weights(&self) -> bool {
        self.weights.len() <= self.len()
    }

    /// The mean over the outputs of their power on a line.
    pub fn mean_power(&self, line: usize) -> f64 {
        self.y[line * self.outputs..][..self.outputs].iter().map(Complex::norm_sqr).sum::<f64>() / self.outputs as f64
    }

    /// The factor on a line under a weighting, which is the line's own weight unless that has factors.
    #[inline]
    pub fn factor(&self, weights: &Weights, line: usize, output: usize) -> f64 {
        weights.lines.get(line).copied().unwrap_or_else(|| self.weight(line, output))
    }

    /// The extra columns that the lines need whatever is assumed of the record's start.
    pub fn standing_extras(&self) -> impl Iterator<Item = Column> {
        // The output's level during the rest that was put before the record is known only roughly.
        let ramps = [self.ramp.then_some(0), (self.pretrigger > 0).then_some(self.pretrigger)];
        let steps = ramps.into_iter().flatten().map(Column::Step);
        steps.chain(self.free_samples.iter().copied().map(Column::FreeSample))
    }

    /// Lines leave out 0 Hz, so an offset needs no column.
    pub fn basis(&self, model: &Model, extras: Extras, reserve: f64) -> Basis {
        let transient = extras.state && self.has_free_response();
        let arrival = Taps::new((reserve - self.shift) / self.dt, self.hold).arrival();
        let spread = ((model.delays.longest() - model.delays.least()) / self.dt).min(MOST_SPREAD);
        let reserved = if transient { (arrival.max(0) as usize).min(MOST_RESERVED + spread as usize) } else { 0 };
        let waveforms = (0..self.waveforms.iter().map(Vec::len).max().unwrap_or(0)).map(Column::Waveform);
        let columns = self.standing_extras().chain((0..reserved).map(Column::Lead)).chain(waveforms);
        let forces = if self.forces.is_empty() { 0 } else { model.forces.len() };
        Basis::new(model, (self.inputs, forces), self.hold, columns.collect(), transient)
    }

    pub fn periodogram(&self, residual: &[Complex], output: usize) -> Periodogram {
        let power = residual.iter().enumerate().map(|(line, e)| 0.5 * e.norm_sqr() * self.weight(line, output).powi(2));
        Periodogram { angle: self.omega.iter().map(|omega| omega * self.dt).collect(), power: power.collect() }
    }

    fn filters(&self, basis: &Basis, delay: f64) -> LineFilters {
        let taps = Taps::new(delay / self.dt, self.hold);
        let system =
            |s: &Section| if self.hold == Hold::Bandlimited { s.continuous() } else { s.sampled(self.dt, &taps) };
        let systems: Vec<_> = basis.sections.iter().map(system).collect();
        LineFilters { forced: SpectralBank::new(&basis.sections, &systems, &basis.places), taps, delay }
    }

    /// δ, and a delayed unit input times its factor, for each line from `first` on.
    fn unit_drives(&self, filters: &LineFilters, first: usize, factors: &[f64]) -> Vec<LineInput> {
        let (omega, deltas) = (&self.omega[first..], &self.delta[first..]);
        let (continuous, whole) = (self.hold == Hold::Bandlimited, filters.taps.whole);
        let drive = |((&omega, &delta), &factor): ((&f64, &Complex), &f64)| LineInput {
            delta: if continuous { Complex::new(self.decay, omega) } else { delta },
            value: factor.into(),
        };
        let mut drives: Vec<_> = omega.iter().zip(deltas).zip(factors).map(drive).collect();
        let turn = if continuous { filters.delay } else { whole as f64 * self.dt };
        if !continuous && (0..=SHORT_TURN).contains(&whole) {
            (0..whole).for_each(|_| drives.iter_mut().for_each(|own| own.value *= (own.delta + 1.0).conj()));
        } else if turn != 0.0 {
            let (faded, turns) = ((-self.decay * turn).exp(), turns(&omega[..drives.len()], -turn));
            drives.iter_mut().zip(turns).for_each(|(own, turn)| own.value = turn * (faded * own.value.re));
        }
        drives
    }

    /// Fills the columns that one input drives. `signal` gives its value on each line of the block.
    fn fill(
        &self,
        basis: &Basis,
        filters: &LineFilters,
        units: &[LineInput],
        input: usize,
        signal: impl Iterator<Item = Complex>,
        rows: &mut Rows,
    ) {
        let mut drives = units.to_vec();
        drives.iter_mut().zip(signal).for_each(|(drive, value)| drive.value *= value);
        filters.forced.run(&drives, rows, basis.first_panel(Drive::Input(input)));
        let continuous = self.hold == Hold::Bandlimited;
        if basis.levels {
            let weights = if continuous { [0.0, 1.0, 0.0] } else { filters.taps.level() };
            set_column(rows, basis.level(input), drives.iter().map(|drive| drive.tapped(weights)));
        }
        if basis.slopes {
            let weights = filters.taps.slope().map(|weight| weight / self.dt);
            let slope = |own: &LineInput| if continuous { own.delta * own.value } else { own.tapped(weights) };
            set_column(rows, basis.slope(input), drives.iter().map(slope));
        }
    }

    /// Fills the extra columns, which are transforms, for the lines from `first` on.
    fn fill_extras(&self, basis: &Basis, output: usize, first: usize, factors: &[f64], rows: &mut Rows) {
        let (deltas, omega) = (&self.delta[first..], &self.omega[first..]);
        let edges: Vec<_> = self.edge.iter().skip(first).zip(factors).map(|(edge, factor)| edge * factor).collect();
        let at = |sample: usize| {
            edges.iter().zip(turns(&omega[..edges.len()], -self.dt * sample as f64)).map(|(edge, turn)| edge * turn)
        };
        let mut lead = edges.clone();
        for (index, &extra) in basis.extras.iter().enumerate() {
            let column = basis.extra(index);
            match extra {
                Column::Waveform(index) => {
                    let value = |line: usize| {
                        self.waveforms[output].get(index).map_or(Complex::ZERO, |waveform| waveform[line])
                    };
                    set_column(rows, column, (first..).zip(factors).map(|(line, factor)| value(line) * factor));
                }
                Column::Step(0) => set_column(rows, column, edges.iter().zip(deltas).map(|(edge, delta)| edge / delta)),
                Column::Step(sample) => {
                    set_column(rows, column, at(sample).zip(deltas).map(|(edge, delta)| edge / delta))
                }
                Column::FreeSample(sample) => set_column(rows, column, at(sample + 1)),
                // These come in their order, each a sample later than the one before.
                Column::Lead(_) => {
                    lead.iter_mut().zip(deltas).for_each(|(lead, delta)| *lead *= (delta + 1.0).conj());
                    set_column(rows, column, lead.iter().copied());
                }
                Column::Power(_) => unreachable!("only samples have {extra:?}"),
            }
        }
    }

    /// An input, or after the inputs a force, on the lines from `first` on.
    fn drive(&self, drive: usize, first: usize) -> impl Iterator<Item = Complex> {
        let (values, channel, count) = match drive.checked_sub(self.inputs) {
            Some(force) => (&self.forces, force, self.forces.len() / self.len()),
            None => (&self.u, drive, self.inputs),
        };
        values[first * count + channel..].iter().step_by(count).copied()
    }

    /// Hands `visit` the lines of each block, its regressor, and in closed loop its instrument, all times `factor`. The
    /// residual's column is left to it.
    pub(super) fn for_each_block(
        &self,
        pass: &Pass,
        range: Range<usize>,
        factor: impl Fn(usize) -> f64,
        mut visit: impl FnMut(Range<usize>, &mut Rows, Option<&mut Rows>),
    ) -> Result<()> {
        let basis = pass.basis;
        let (delays, places) = pass.delays();
        let filters: Vec<_> = delays.iter().map(|delay| self.filters(basis, delay - self.shift)).collect();
        let free = basis.transient.then(|| {
            let system = |section: &Section| {
                let mut system: Sampled = section.sampled(self.dt, &Taps::new(0.0, Hold::Zero));
                system.drive.column_mut(1).copy_from_slice(&section.impulse());
                system
            };
            SpectralBank::new(&basis.sections, &basis.sections.iter().map(system).collect::<Vec<_>>(), &basis.places)
        });
        let mut regressor = Rows::new(basis.panels());
        let mut instrument = match pass.instrument {
            Some(Instrument::Lines(z)) => Some((regressor.clone(), z)),
            _ => None,
        };
        let size = regressor.capacity() / 2;
        for (blocks, first) in range.clone().step_by(size).enumerate() {
            if (blocks + 1) % BLOCKS_BETWEEN_CHECKS == 0 {
                check_interrupt(pass.workers)?;
            }
            let block = first..range.end.min(first + size);
            regressor.count = 2 * block.len();
            let factors: Vec<_> = block.clone().map(&factor).collect();
            let units: Vec<_> = filters.iter().map(|own| self.unit_drives(own, first, &factors)).collect();
            for (input, &place) in places.iter().enumerate() {
                self.fill(basis, &filters[place], &units[place], input, self.drive(input, first), &mut regressor);
            }
            if let Some(bank) = &free {
                let lines = self.delta[first..].iter().zip(&self.edge[first..]).zip(&factors);
                let drives: Vec<_> =
                    lines.map(|((&delta, edge), factor)| LineInput { delta, value: edge * factor }).collect();
                bank.run(&drives, &mut regressor, basis.first_panel(Drive::Start));
            }
            self.fill_extras(basis, pass.output, first, &factors, &mut regressor);
            if let Some((rows, z)) = &mut instrument {
                rows.copy_from(&regressor, basis.first_shared_panel()..basis.panels());
                for (input, &place) in places[..self.inputs].iter().enumerate() {
                    let own =
                        |line: usize| if pass.weights.undisturbed.get(line) == Some(&true) { &self.u } else { *z };
                    let signal = block.clone().map(|line| own(line)[line * self.inputs + input]);
                    self.fill(basis, &filters[place], &units[place], input, signal, rows);
                }
            }
            visit(block, &mut regressor, instrument.as_mut().map(|(rows, _)| rows));
        }
        Ok(())
    }

    /// The model's response with this source's hold, as `[line][output][input]`.
    pub fn response(&self, model: &Model) -> Vec<Complex> {
        let basis = Basis::forced(model);
        let outputs: Vec<_> = (0..model.outputs).map(|output| basis.output(model, output, &[])).collect();
        let mut response = vec![Complex::ZERO; self.len() * model.outputs * model.inputs];
        let mut rows = Rows::new(basis.panels());
        for delay in distinct(model.delays.values.iter().map(|delay| delay.value)).0 {
            let filters = self.filters(&basis, delay);
            for first in (0..self.len()).step_by(rows.capacity() / 2) {
                let units = self.unit_drives(&filters, first, &vec![1.0; rows.capacity() / 2]);
                rows.count = 2 * units.len();
                for input in 0..model.inputs {
                    rows.clear();
                    self.fill(&basis, &filters, &units, input, std::iter::repeat(-Complex::ONE), &mut rows);
                    for output in (0..model.outputs).filter(|&output| model.delays.of(output, input) == delay) {
                        let mut values = vec![0.0; rows.count];
                        rows.subtract_product(0, &outputs[output], &mut values);
                        for (line, &[re, im]) in (first..).zip(values.as_chunks::<2>().0) {
                            response[(line * model.outputs + output) * model.inputs + input] = Complex::new(re, im);
                        }
                    }
                }
            }
        }
        response
    }
}

fn set_column(rows: &mut Rows, column: usize, values: impl Iterator<Item = Complex>) {
    for ([re, im], value) in rows.panel_mut(column / 4).as_chunks_mut::<2>().0.iter_mut().zip(values) {
        (re.0[column % 4], im.0[column % 4]) = (value.re, value.im);
    }
}
