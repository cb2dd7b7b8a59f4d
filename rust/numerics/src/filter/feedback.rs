//! A plant and a discrete controller in a loop, simulated from their parts.
//!
//! The loop is never multiplied out into one transfer function, whose coefficients would lose the digits that
//! fast sampling needs.

use super::controller::DiscreteController;
use super::section::{Sampled, Section, Taps};
use crate::math::simd::{Kernel, Quad, Simd, dispatch};
use crate::math::{Matrix, add_scaled, dot};
use smallvec::SmallVec;

/// A plant under a zero-order hold.
pub struct Plant {
    pub sections: Vec<Section>,
    pub branches: Vec<Branch>,
    pub dt: f64,
}

/// The paths from one input that have one delay. It drives a copy of the sections.
pub struct Branch {
    pub input: usize,
    /// In samples; not negative.
    pub delay: f64,
    /// For each output: the weights of the states, and the direct gain.
    pub weights: Vec<Vec<f64>>,
    pub direct: Vec<f64>,
}

/// The state holds the plant's sections for each branch, the inputs on their way through the delays, and the
/// controller's.
pub struct Loop {
    /// The plant's branches, each with its taps and its sections' recursions.
    branches: Vec<(Branch, Taps, Vec<Sampled>)>,
    controller: DiscreteController,
    /// Solves the algebraic loop through the two direct gains.
    instant: Matrix,
    /// The states of one branch, and the past samples of each input.
    order: usize,
    waiting: usize,
    pub size: usize,
}

impl Loop {
    /// `None` if the direct gains leave the input undetermined.
    pub fn new(Plant { sections, branches, dt }: Plant, controller: &DiscreteController) -> Option<Self> {
        let (inputs, outputs) = controller.direct.shape();
        let sampled = |branch: Branch| {
            let taps = Taps::new(branch.delay, crate::filter::Hold::Zero);
            (branch, taps, sections.iter().map(|section| section.sampled(dt, &taps)).collect())
        };
        let branches: Vec<_> = branches.into_iter().map(sampled).collect();
        let mut at_once = Matrix::zeros(outputs, inputs);
        for (branch, ..) in branches.iter().filter(|(_, taps, _)| taps.arrival() == 0) {
            add_scaled(&mut at_once.as_mut_slice()[branch.input * outputs..], 1.0, &branch.direct);
        }
        let instant = (Matrix::identity(inputs, inputs) + &controller.direct * at_once).lu().try_inverse()?;
        let order: usize = sections.iter().map(|section| section.size).sum();
        let waiting = branches.iter().map(|(_, taps, _)| taps.arrival() as usize).max().unwrap_or(0);
        let size = branches.len() * order + inputs * waiting + controller.size();
        Some(Self { branches, controller: controller.clone(), instant, order, waiting, size })
    }

    /// Advances one sample. `drive` is r followed by d, and `signals` receives u followed by the plant's output.
    pub fn step(&self, state: &mut [f64], drive: &[f64], signals: &mut [f64]) {
        let ((inputs, outputs), waiting) = (self.controller.direct.shape(), self.waiting);
        let (plant, rest) = state.split_at_mut(self.branches.len() * self.order);
        let (queue, controller) = rest.split_at_mut(inputs * waiting);
        let ((r, d), (u, y)) = (drive.split_at(outputs), signals.split_at_mut(inputs));
        let past = |input: usize, age: isize| queue[(age as usize - 1) * inputs + input];
        let errors = |y: &[f64]| r.iter().zip(y).map(|(r, y)| r - y).collect::<SmallVec<[f64; 8]>>();
        y.fill(0.0);
        for (index, (branch, taps, _)) in self.branches.iter().enumerate() {
            y.iter_mut().zip(&branch.weights).for_each(|(y, weights)| *y += dot(weights, &plant[index * self.order..]));
            if taps.arrival() > 0 {
                add_scaled(y, past(branch.input, taps.arrival()), &branch.direct);
            }
        }
        let mut demand = SmallVec::<[f64; 8]>::from_slice(d);
        self.controller.add_action(controller, &errors(y), &mut demand);
        for (input, u) in u.iter_mut().enumerate() {
            *u = demand.iter().enumerate().map(|(k, demand)| self.instant[(input, k)] * demand).sum();
        }
        let mut first = 0;
        for (branch, taps, systems) in &self.branches {
            if taps.arrival() == 0 {
                add_scaled(y, u[branch.input], &branch.direct);
            }
            let taps = [
                if taps.fraction > 0.0 { past(branch.input, taps.arrival()) } else { 0.0 },
                if taps.whole > 0 { past(branch.input, taps.whole) } else { u[branch.input] },
            ];
            for system in systems.iter().filter(|system| !system.change.is_empty()) {
                let state = &mut plant[first..][..system.change.nrows()];
                let mut change = SmallVec::<[f64; 8]>::from_elem(0.0, state.len());
                let columns = system.drive.as_slice().chunks(state.len()).zip(&taps);
                for (column, &value) in columns.chain(system.change.as_slice().chunks(state.len()).zip(&*state)) {
                    add_scaled(&mut change, value, column);
                }
                add_scaled(state, 1.0, &change);
                first += state.len();
            }
        }
        self.controller.advance(controller, &errors(y));
        if waiting > 0 {
            queue.copy_within(..(waiting - 1) * inputs, inputs);
            queue[..inputs].copy_from_slice(u);
        }
    }

    /// The plant's inputs from rest, as `[input][sample]`. `drives` are the places in `step`'s drive that are used,
    /// and `read` fills a buffer with one of them from a given sample on.
    ///
    /// The loop is linear, so `LOOP_LEAP` samples at once are one matrix product, whose columns come from `step`.
    pub fn inputs(&self, drives: &[usize], length: usize, read: impl Fn(usize, usize, &mut [f64])) -> Vec<Vec<f64>> {
        let (inputs, outputs) = self.controller.direct.shape();
        let (state_quads, height) = (self.size.div_ceil(4), self.size.div_ceil(4) + inputs * LOOP_LEAP / 4);
        let mut columns = vec![Quad::default(); height * (self.size + drives.len() * LOOP_LEAP)];
        let (mut drive, mut signals) = (vec![0.0; outputs + inputs], vec![0.0; outputs + inputs]);
        for (index, column) in columns.chunks_mut(height).enumerate() {
            let (state, produced) = bytemuck::cast_slice_mut(column).split_at_mut(4 * state_quads);
            if index < self.size {
                state[index] = 1.0;
            }
            for sample in 0..LOOP_LEAP {
                drive.fill(0.0);
                if let Some(unit) = index.checked_sub(self.size).filter(|unit| unit % LOOP_LEAP == sample) {
                    drive[drives[unit / LOOP_LEAP]] = 1.0;
                }
                self.step(&mut state[..self.size], &drive, &mut signals);
                (0..inputs).for_each(|input| produced[input * LOOP_LEAP + sample] = signals[input]);
            }
        }
        let mut result = (0..inputs).map(|_| vec![0.0; length.next_multiple_of(BLOCK)]).collect::<Vec<_>>();
        let (mut state, mut block) = (vec![Quad::default(); 2 * height], vec![[0.0; BLOCK]; drives.len()]);
        for first in (0..length).step_by(BLOCK) {
            block.iter_mut().enumerate().for_each(|(drive, values)| read(drive, first, values));
            dispatch(Leaps {
                columns: &columns,
                size: self.size,
                state: &mut state,
                block: &block,
                first,
                result: &mut result,
            });
            super::noise::flush(&mut state);
        }
        result.iter_mut().for_each(|values| values.truncate(length));
        result
    }
}

/// The samples in one matrix product: two whole quads. The work on the state is shared among them, while that on the
/// drives grows with their square.
const LOOP_LEAP: usize = 8;
/// The samples that are read at a time. An even number of leaps, so that the state ends in the half where it began.
const BLOCK: usize = 32 * LOOP_LEAP;

struct Leaps<'a> {
    columns: &'a [Quad],
    size: usize,
    /// The state followed by the inputs of a leap, twice: one leap reads the first and writes the second, the next
    /// the other way round.
    state: &'a mut [Quad],
    block: &'a [[f64; BLOCK]],
    first: usize,
    result: &'a mut [Vec<f64>],
}

impl Kernel for Leaps<'_> {
    #[inline(always)]
    fn run(self, simd: impl Simd) {
        // The tile that covers the height with little overlap, and whose two sums fit the registers.
        match self.state.len() / 2 {
            3 => self.leap::<3>(simd),
            5 | 9 | 10 => self.leap::<5>(simd),
            6 => self.leap::<6>(simd),
            2 => self.leap::<2>(simd),
            _ => self.leap::<4>(simd),
        }
    }
}

impl Leaps<'_> {
    /// Computes `TILE` quads at a time; the last tile may overlap the one before.
    #[inline(always)]
    fn leap<const TILE: usize>(self, simd: impl Simd) {
        let height = self.state.len() / 2;
        let ((mut before, mut after), (of_state, of_drives)) =
            (self.state.split_at_mut(height), self.columns.split_at(self.size * height));
        for leap in 0..BLOCK / LOOP_LEAP {
            for first in (0..height).step_by(TILE).map(|first| first.min(height - TILE)) {
                // The drives come first, since the leap before is still computing the state. Two sums take turns, to
                // halve the chain of additions.
                let mut sums = [[Quad::default(); TILE]; 2];
                let drives = self.block.iter().map(|values| &values.as_chunks::<LOOP_LEAP>().0[leap][..]);
                let state = &bytemuck::cast_slice(before)[..self.size];
                for (columns, values) in
                    of_drives.chunks_exact(LOOP_LEAP * height).zip(drives).chain([(of_state, state)])
                {
                    for (pair, values) in columns.chunks_exact(2 * height).zip(values.as_chunks::<2>().0) {
                        add_column(simd, &mut sums[0], &pair[first..], values[0]);
                        add_column(simd, &mut sums[1], &pair[height + first..], values[1]);
                    }
                }
                if self.size % 2 == 1 {
                    add_column(simd, &mut sums[0], &of_state[(self.size - 1) * height + first..], state[self.size - 1]);
                }
                for k in 0..TILE {
                    after[first + k] = simd.add(sums[0][k], sums[1][k]);
                }
            }
            let produced = bytemuck::cast_slice::<Quad, [f64; LOOP_LEAP]>(&after[self.size.div_ceil(4)..]);
            for (values, produced) in self.result.iter_mut().zip(produced) {
                values[self.first..].as_chunks_mut().0[leap] = *produced;
            }
            std::mem::swap(&mut before, &mut after);
        }
    }
}

#[inline(always)]
fn add_column<const TILE: usize>(simd: impl Simd, sums: &mut [Quad; TILE], column: &[Quad], factor: f64) {
    let column = &column[..TILE];
    for k in 0..TILE {
        sums[k] = simd.mul_add(column[k], simd.splat(factor), sums[k]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::filter::controller::{Controller, Transfer};
    use crate::testing::{assert_all_near, filtered, normal, section};

    #[test]
    fn a_delayed_lag_under_pi_control_has_the_input_sensitivity() {
        let sections = vec![section(&[1.0, 5.0], 0, false)];
        let branches = vec![Branch { input: 0, delay: 1.0, weights: vec![vec![2.0]], direct: vec![0.0] }];
        let plant = Plant { sections, branches, dt: 1.0 };
        let pi = Controller::Entries(vec![vec![Transfer { num: vec![0.4, -0.3], den: vec![1.0, -1.0] }]]);
        let controller = DiscreteController::new(&pi, 1.0, &[1.0], &[1.0]).unwrap();
        let r = normal(1, 2 * BLOCK);
        let read = |_, first: usize, out: &mut [f64]| out.copy_from_slice(&r[first..first + BLOCK]);
        let u = Loop::new(plant, &controller).unwrap().inputs(&[0], 300, read);
        // C / (1 + GC), with G = b q⁻² / (1 − a q⁻¹).
        let a = (-0.2_f64).exp();
        let b = 2.0 * (1.0 - a);
        let (num, den) = ([0.4, -0.3 - 0.4 * a, 0.3 * a], [1.0, -1.0 - a, a + 0.4 * b, -0.3 * b]);
        assert_all_near(&u[0], &filtered(&num, &den, &r[..300]), 1e-12);
    }
}
