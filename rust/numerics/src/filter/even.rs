//! A bank of sections driven by one evenly sampled signal.
//!
//! Sections of order two or less run four at a time, one in each vector lane, and one or two that are left over each
//! [`Leap`]. Larger ones run as a dense matrix product. All write the same columns.

use super::leap::Leap;
use super::noise::flush;
use super::rows::Rows;
use super::section::{Sampled, Section, Taps};
use crate::math::simd::{Kernel, Quad, Simd, dispatch};

/// Up to this many sections that are left over each [`Leap`], since they would leave half of the lanes idle or more.
const MOST_LEAPING: usize = 2;

/// Up to four small sections, with each coefficient spread over the lanes.
#[derive(Clone, Default)]
struct Lanes {
    change: [[Quad; 4]; 4],
    drive: [[Quad; 4]; 3],
    /// The panel that each lane fills.
    targets: smallvec::SmallVec<[usize; 4]>,
}

impl Lanes {
    /// Where each lane's panel starts in the storage. An idle lane shares lane 0's, so that one must be written last.
    fn places(&self, first: usize, pitch: usize) -> [usize; 4] {
        std::array::from_fn(|lane| (first + self.targets.get(lane).unwrap_or(&self.targets[0])) * pitch)
    }
}

/// One section of any size, as columns of whole quads: those of `change`, then the three of `drive`.
#[derive(Clone)]
struct Dense {
    columns: Vec<Quad>,
    size: usize,
    target: usize,
}

/// Packs the small sections into lanes. `places` are the sections' first panels.
fn pack(sections: &[Section], systems: &[Sampled], places: &[usize]) -> Vec<Lanes> {
    let small: Vec<_> = (0..sections.len()).filter(|&k| sections[k].size > 0 && sections[k].fits_a_lane()).collect();
    let group = |members: &[usize]| {
        let mut lanes = Lanes { targets: members.iter().map(|&k| places[k]).collect(), ..Default::default() };
        for lane in 0..4 {
            let size = members.get(lane).map_or(0, |&k| sections[k].size);
            for row in 0..size {
                let system = &systems[members[lane]];
                (0..size).for_each(|column| lanes.change[row][column].0[lane] = system.change[(row, column)]);
                (0..3).for_each(|tap| lanes.drive[tap][row].0[lane] = system.drive[(row, tap)]);
            }
        }
        lanes
    };
    small.chunks(4).map(group).collect()
}

/// The coefficients of a bank. Its state is a slice of quads, laid out as its columns are in a row.
#[derive(Clone)]
pub struct Bank {
    lanes: Vec<Lanes>,
    /// The sections that leap, each with its panel.
    leaps: Vec<(usize, Leap)>,
    dense: Vec<Dense>,
    /// Whether the first and the last tap are used.
    outer_taps: (bool, bool),
}

impl Bank {
    pub fn new(sections: &[Section], systems: &[Sampled], places: &[usize], taps: &Taps) -> Self {
        let dense = (0..sections.len()).filter(|&k| !sections[k].fits_a_lane()).map(|k| {
            let (size, system) = (sections[k].size, &systems[k]);
            let mut columns = vec![Quad::default(); (size + 3) * size.div_ceil(4)];
            let sources = system.change.as_slice().chunks(size).chain(system.drive.as_slice().chunks(size));
            for (column, source) in columns.chunks_mut(size.div_ceil(4)).zip(sources) {
                bytemuck::cast_slice_mut(column)[..size].copy_from_slice(source);
            }
            Dense { columns, size, target: places[k] }
        });
        let mut lanes = pack(sections, systems, places);
        let few =
            lanes.pop_if(|lanes| lanes.targets.len() <= MOST_LEAPING).map(|lanes| lanes.targets).unwrap_or_default();
        let leaps = (0..sections.len()).filter(|&k| sections[k].size > 0 && few.contains(&places[k]));
        Self {
            lanes,
            leaps: leaps.map(|k| (places[k], Leap::new(&systems[k]))).collect(),
            dense: dense.collect(),
            outer_taps: (taps.fraction > 0.0, taps.linear),
        }
    }

    /// Writes the states into `rows`, from panel `first` on, and advances them. Row k has the taps `input[k..k + 3]`.
    pub fn run(&self, state: &mut [Quad], input: &[f64], rows: &mut Rows, first: usize) {
        dispatch(BankKernel { bank: self, state, input, rows, first });
        flush(state);
    }
}

struct BankKernel<'a> {
    bank: &'a Bank,
    state: &'a mut [Quad],
    input: &'a [f64],
    rows: &'a mut Rows,
    first: usize,
}

impl Kernel for BankKernel<'_> {
    #[inline(always)]
    fn run(mut self, simd: impl Simd) {
        let bank = self.bank;
        match bank.outer_taps {
            (false, false) => self.small::<1, 2>(simd),
            (true, false) => self.small::<0, 2>(simd),
            (_, true) => self.small::<0, 3>(simd),
        }
        for dense in &bank.dense {
            self.dense(simd, dense);
        }
    }
}

impl BankKernel<'_> {
    #[inline(always)]
    fn small<const FIRST_TAP: usize, const END_TAP: usize>(&mut self, simd: impl Simd) {
        let bank = self.bank;
        for lanes in &bank.lanes {
            self.lanes::<FIRST_TAP, END_TAP>(simd, lanes);
        }
        for (target, leap) in &bank.leaps {
            let rows = self.rows.panel_mut(self.first + target);
            leap.run::<FIRST_TAP, END_TAP>(simd, &mut self.state[*target], self.input, rows);
        }
    }

    #[inline(always)]
    fn lanes<const FIRST_TAP: usize, const END_TAP: usize>(&mut self, simd: impl Simd, lanes: &Lanes) {
        let mut x = [Quad::default(); 4];
        lanes.targets.iter().enumerate().for_each(|(lane, &target)| x[lane] = self.state[target]);
        let (mut x, input) = (simd.transpose(x), &self.input[..self.rows.count + 2]);
        let (quads, pitch) = self.rows.storage();
        let places = lanes.places(self.first, pitch);
        for (row, taps) in input.windows(3).enumerate() {
            let by_section = simd.transpose(x);
            for lane in (0..4).rev() {
                quads[places[lane] + row] = by_section[lane];
            }
            let mut next = x;
            for state in 0..4 {
                // What does not depend on this pair of states is summed first, off the critical path.
                let mut sum = simd.mul(lanes.drive[FIRST_TAP][state], simd.splat(taps[FIRST_TAP]));
                for tap in FIRST_TAP + 1..END_TAP {
                    sum = simd.mul_add(lanes.drive[tap][state], simd.splat(taps[tap]), sum);
                }
                for from in 0..if state < 2 { 2 } else { 4 } {
                    sum = simd.mul_add(lanes.change[state][from], x[from], sum);
                }
                next[state] = simd.add(x[state], sum);
            }
            x = next;
        }
        for (&target, state) in lanes.targets.iter().zip(simd.transpose(x)) {
            self.state[target] = state;
        }
    }

    #[inline(always)]
    fn dense(&mut self, simd: impl Simd, dense: &Dense) {
        match dense.size.div_ceil(4) {
            1 => self.dense_of::<1>(simd, dense),
            2 => self.dense_of::<2>(simd, dense),
            3 => self.dense_of::<3>(simd, dense),
            _ => self.dense_of::<4>(simd, dense),
        }
    }

    /// Advances `TILE` quads of the state at a time; the last tile may overlap the one before.
    #[inline(always)]
    fn dense_of<const TILE: usize>(&mut self, simd: impl Simd, dense: &Dense) {
        let (height, input) = (dense.size.div_ceil(4), &self.input[..self.rows.count + 2]);
        let state = &mut self.state[dense.target..][..height];
        let (change, drive) = dense.columns.split_at(dense.size * height);
        let (quads, pitch) = self.rows.storage();
        let mut before = state.to_vec();
        for (row, taps) in input.windows(3).enumerate() {
            for k in 0..height {
                (before[k], quads[(self.first + dense.target + k) * pitch + row]) = (state[k], state[k]);
            }
            for first in (0..height).step_by(TILE).map(|first| first.min(height - TILE)) {
                let mut sums = [[Quad::default(); TILE]; 2];
                // Two sums take turns, to halve the chain of additions.
                for (columns, values) in [(drive, taps), (change, bytemuck::cast_slice(&before))] {
                    for (column, &value) in columns.chunks_exact(height).zip(values) {
                        let column = &column[first..first + TILE];
                        sums.swap(0, 1);
                        for k in 0..TILE {
                            sums[0][k] = simd.mul_add(column[k], simd.splat(value), sums[0][k]);
                        }
                    }
                }
                for k in 0..TILE {
                    state[first + k] = simd.add(before[first + k], simd.add(sums[0][k], sums[1][k]));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::filter::Hold;
    use crate::testing::{assert_all_near, mode, normal, section};
    use nalgebra::DVector;

    #[test]
    fn lanes_leaps_and_dense_sections_follow_the_recursion_across_blocks() {
        // Four fill the lanes, the fifth leaps, and the last is dense.
        let sections = [
            section(&mode(0.3, 0.02), 0, true),
            section(&[1.0, 3.0], 0, true),
            section(&[1.0], 2, true),
            section(&mode(1.25, 0.5), 0, true),
            section(&mode(0.63, 0.1), 0, true),
            section(&[1.0, 3.0, 3.0, 1.0], 0, true),
        ];
        let (places, panels, count, input) = ([0, 1, 2, 3, 4, 5], 7, 11, normal(1, 24));
        for taps in [Taps::new(0.0, Hold::Zero), Taps::new(0.3, Hold::Zero), Taps::new(0.3, Hold::First)] {
            let systems: Vec<_> = sections.iter().map(|section| section.sampled(1.0, &taps)).collect();
            let bank = Bank::new(&sections, &systems, &places, &taps);
            let (mut state, mut rows) = (vec![Quad::default(); panels], Rows::new(panels));
            let mut expected: Vec<_> = sections.iter().map(|section| DVector::zeros(section.size)).collect();
            rows.count = count;
            for block in [&input[..], &input[count..]] {
                bank.run(&mut state, block, &mut rows, 0);
                for ((system, x), place) in systems.iter().zip(&mut expected).zip(places) {
                    for row in 0..count {
                        let found: Vec<_> = (0..x.len()).map(|k| rows.panel(place + k / 4)[row].0[k % 4]).collect();
                        assert_all_near(&found, x.as_slice(), 1e-11);
                        *x += &system.change * &*x + &system.drive * DVector::from_column_slice(&block[row..row + 3]);
                    }
                }
            }
        }
    }
}
