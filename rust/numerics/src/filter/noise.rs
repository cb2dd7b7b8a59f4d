//! A discrete filter applied to every column of a block: the prefilter, or the noise model itself.

use super::NEGLIGIBLE_STATE;
use super::rows::Rows;
use crate::math::simd::{Kernel, Quad, Simd, dispatch};

/// Filters with more lags than this are padded to an even number, which halves the kernels needed.
const LONGEST_UNPADDED: usize = 4;

/// num(q⁻¹) / den(q⁻¹), both with leading 1, in transposed direct form.
pub struct RowFilter {
    /// Each lag's coefficients of `num` and `−den`.
    lags: Vec<(f64, f64)>,
    /// `[lag][panel]`, and a last lag of zeros.
    states: Vec<Quad>,
}

impl RowFilter {
    pub fn new(num: &[f64], den: &[f64], panels: usize) -> Self {
        let at = |p: &[f64], lag: usize| p.get(lag).copied().unwrap_or(0.0);
        let count = num.len().max(den.len()) - 1;
        let padded = if count > LONGEST_UNPADDED { count.next_multiple_of(2) } else { count };
        let lags: Vec<_> = (1..=padded).map(|lag| (at(num, lag), -at(den, lag))).collect();
        Self { states: vec![Quad::default(); (lags.len() + 1) * panels], lags }
    }

    /// Filters the first `active` panels in place. A row marked `missing` is taken to equal its prediction, and
    /// so comes out as zero.
    pub fn apply(&mut self, rows: &mut Rows, active: usize, missing: &[bool]) {
        if !self.lags.is_empty() {
            dispatch(RowFilterKernel { filter: self, rows, active, missing });
            flush(&mut self.states);
        }
        for (row, _) in missing.iter().enumerate().filter(|(_, missing)| **missing) {
            rows.clear_row(row);
        }
    }

    /// The largest state among the panels from `first` on.
    pub fn largest_state(&self, first: usize) -> f64 {
        let panels = self.states.len() / (self.lags.len() + 1);
        let states = self.states.chunks_exact(panels).flat_map(|lag| &lag[first..]);
        states.flat_map(|quad| quad.0).fold(0.0, |most, state| most.max(state.abs()))
    }
}

/// Zeroes states that have decayed so far that their products would turn subnormal, which is slow.
pub fn flush(states: &mut [Quad]) {
    for state in bytemuck::cast_slice_mut::<Quad, f64>(states) {
        *state = if state.abs() < NEGLIGIBLE_STATE { 0.0 } else { *state };
    }
}

struct RowFilterKernel<'a> {
    filter: &'a mut RowFilter,
    rows: &'a mut Rows,
    active: usize,
    missing: &'a [bool],
}

impl Kernel for RowFilterKernel<'_> {
    #[inline(always)]
    fn run(mut self, simd: impl Simd) {
        let poles_only = self.filter.lags.iter().all(|lag| lag.0 == 0.0);
        // The more lags a filter has, the fewer panels' states fit the registers.
        match (self.filter.lags.len(), poles_only) {
            _ if !self.missing.is_empty() => self.general(simd),
            (1, _) => self.short::<1, 3, false>(simd),
            (2, _) => self.short::<2, 3, false>(simd),
            (3, _) => self.short::<3, 3, false>(simd),
            (4, _) => self.short::<4, 2, false>(simd),
            (6, false) => self.short::<6, 2, false>(simd),
            (6, true) => self.short::<6, 2, true>(simd),
            (8, true) => self.short::<8, 2, true>(simd),
            _ => self.general(simd),
        }
    }
}

impl RowFilterKernel<'_> {
    /// Keeps the states of `PANELS` panels at a time in registers.
    #[inline(always)]
    fn short<const LAGS: usize, const PANELS: usize, const POLES_ONLY: bool>(&mut self, simd: impl Simd) {
        let mut first = 0;
        while first < self.active {
            first += match self.active - first {
                1 => self.tile::<LAGS, 1, POLES_ONLY>(simd, first),
                2 | 4 => self.tile::<LAGS, 2, POLES_ONLY>(simd, first),
                _ => self.tile::<LAGS, PANELS, POLES_ONLY>(simd, first),
            };
        }
    }

    #[inline(always)]
    fn tile<const LAGS: usize, const PANELS: usize, const POLES_ONLY: bool>(
        &mut self,
        simd: impl Simd,
        first: usize,
    ) -> usize {
        let (panels, count) = (self.rows.panels, self.rows.count);
        let (mut states, mut lags) = ([[Quad::default(); PANELS]; LAGS], [[Quad::default(); 2]; LAGS]);
        for lag in 0..LAGS {
            states[lag].copy_from_slice(&self.filter.states[lag * panels + first..][..PANELS]);
            lags[lag] = [simd.splat(self.filter.lags[lag].0), simd.splat(self.filter.lags[lag].1)];
        }
        let (quads, pitch) = self.rows.storage();
        for row in first * pitch..first * pitch + count {
            for k in 0..PANELS {
                let value = &mut quads[row + k * pitch];
                let (input, output) = (*value, simd.add(*value, states[0][k]));
                for lag in 0..LAGS {
                    let [ahead, back] = lags[lag];
                    let next = if lag + 1 < LAGS { states[lag + 1][k] } else { Quad::default() };
                    let fed = if POLES_ONLY { next } else { simd.mul_add(ahead, input, next) };
                    states[lag][k] = simd.mul_add(back, output, fed);
                }
                *value = output;
            }
        }
        for (lag, states) in states.iter().enumerate() {
            self.filter.states[lag * panels + first..][..PANELS].copy_from_slice(states);
        }
        PANELS
    }

    #[inline(always)]
    fn general(&mut self, simd: impl Simd) {
        let (panels, count, states) = (self.rows.panels, self.rows.count, &mut self.filter.states[..]);
        let (quads, pitch) = self.rows.storage();
        for row in 0..count {
            let missing = self.missing.get(row) == Some(&true);
            for panel in 0..self.active {
                let value = &mut quads[panel * pitch + row];
                let input = if missing { simd.sub(Quad::default(), states[panel]) } else { *value };
                let output = simd.add(input, states[panel]);
                for (lag, &(ahead, back)) in self.filter.lags.iter().enumerate() {
                    let fed = simd.mul_add(simd.splat(ahead), input, states[(lag + 1) * panels + panel]);
                    states[lag * panels + panel] = simd.mul_add(simd.splat(back), output, fed);
                }
                *value = output;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_all_near, filtered, normal};

    #[test]
    fn every_kernel_follows_the_difference_equation_across_blocks() {
        let (panels, count) = (5, 15);
        let columns: Vec<_> = (0..4 * panels).map(|column| normal(column as u64, 2 * count)).collect();
        let polynomial = |lags: i32, ratio: f64| (0..=lags).map(|lag| ratio.powi(lag)).collect::<Vec<_>>();
        for (zeros, poles) in [(1, 0), (1, 2), (3, 3), (4, 1), (5, 5), (0, 6), (0, 7), (9, 2)] {
            let (num, den) = (polynomial(zeros, -0.7), polynomial(poles, 0.5));
            let (mut filter, mut rows) = (RowFilter::new(&num, &den, panels), Rows::new(panels));
            rows.count = count;
            for block in [0..count, count..2 * count] {
                for (column, values) in columns.iter().enumerate() {
                    rows.set_column(column, values[block.clone()].iter().copied());
                }
                filter.apply(&mut rows, panels, &[]);
                for (column, values) in columns.iter().enumerate() {
                    let found: Vec<_> = rows.column(column).collect();
                    assert_all_near(&found, &filtered(&num, &den, values)[block.clone()], 1e-12);
                }
            }
        }
    }

    #[test]
    fn a_missing_row_is_taken_to_equal_its_prediction() {
        let mut rows = Rows::with_capacity(1, 4);
        rows.set_column(0, [4.0, 3.0, 99.0, 1.0]);
        RowFilter::new(&[1.0, -0.5], &[1.0], 1).apply(&mut rows, 1, &[false, false, true, false]);
        assert_eq!(rows.column(0).collect::<Vec<_>>(), [4.0, 1.0, 0.0, 0.25]);
    }
}
