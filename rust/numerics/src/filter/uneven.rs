//! Exact filtering over intervals of any length.
//!
//! An interval is split into a binary multiple of a base step, for which transitions are tabulated, and a
//! remainder short enough for a few terms of Taylor's series. For the usual intervals of a long record, a small section
//! has that series worked out beforehand.

use super::noise::flush;
use super::rows::Rows;
use super::section::{Section, chain};
use super::{NEGLIGIBLE_STATE, NEGLIGIBLE_TERM};
use crate::math::simd::{Kernel, Quad, Simd, dispatch};
use crate::math::{Matrix, add_scaled};

/// The states move by no more than this in the base step, so that the series for a remainder is short.
const BASE_REACH: f64 = 0.125;
/// The base step is no shorter than the longest one halved this often, so that each multiple fits a `u64`.
const MOST_HALVINGS: i32 = 60;
/// Within [`BASE_REACH`] the series ends before this many terms. It bounds the work where the base is longer.
const MOST_TERMS: i32 = 16;
/// The terms that are summed however slow the section is: the input's slope takes three to pass two integrators.
const FEWEST_TERMS: i32 = 3;

/// A remainder is within half of [`BASE_REACH`], where the series is below rounding after this many terms.
const TABULATED_TERMS: usize = 10;
/// Series are tabulated for intervals of up to this many typical ones, which covers jitter and a few lost samples.
const USUAL_STEPS: f64 = 4.0;
/// A series is tabulated only if it serves this many samples, since making it takes as long as so many steps without
/// one.
const SAMPLES_FOR_A_SERIES: f64 = 16.0;

/// An interval over which the input runs straight, and what comes at its end.
#[derive(Clone, Copy, Default)]
pub struct Interval {
    pub length: f64,
    /// The input at its start, and its slope.
    pub input: [f64; 2],
    /// Whether it ends at a sample, whose row is then written.
    pub ends_a_row: bool,
}

/// For each power of the remainder: what four states, the input and its slope add to the states.
type Series = [[Quad; 6]; TABULATED_TERMS];

pub struct Stepper {
    size: usize,
    generator: Vec<(usize, usize, f64)>,
    base: f64,
    speed: f64,
    /// The transitions over `base` times 1, 2, 4 and so on.
    table: Vec<Matrix>,
    /// Around `base` times 0, 1, 2 and so on.
    series: Vec<Series>,
}

impl Stepper {
    /// Steps close to `typical` are the cheapest. None may exceed `longest`, and there are about as many as `samples`.
    pub fn new(section: &Section, typical: f64, longest: f64, samples: usize) -> Self {
        let speed = section.speed();
        let halvings = (speed / BASE_REACH * typical).log2().ceil().max(0.0);
        let base = (typical * 0.5_f64.powf(halvings)).max(longest * 0.5_f64.powi(MOST_HALVINGS));
        let levels = (longest / base + 1.0).log2() as usize + 1;
        let table = std::iter::successors(Some(section.transition(base)), |last| Some(chain(last, last)));
        let (size, generator, table) = (section.size, section.generator(), table.take(levels).collect());
        let mut stepper = Self { size, generator, base, speed, table, series: Vec::new() };
        let usual = longest.min(USUAL_STEPS * typical) / base + 2.0;
        if size <= 4 && speed * base <= BASE_REACH && usual * SAMPLES_FOR_A_SERIES < samples as f64 {
            let next = |last: &Matrix| Some(chain(last, &stepper.table[0]));
            let multiples = std::iter::successors(Some(Matrix::zeros(size + 2, size + 2)), next);
            stepper.series = multiples.take(usual as usize).map(|change| stepper.series_around(change)).collect();
        }
        stepper
    }

    /// (I + `change`) exp(F r) − I, by powers of r.
    fn series_around(&self, change: Matrix) -> Series {
        let (size, mut series, mut term) = (self.size, Series::default(), change);
        for (power, columns) in series.iter_mut().enumerate() {
            for (from, column) in term.as_slice().chunks(size + 2).enumerate() {
                columns[if from < size { from } else { from - size + 4 }].0[..size].copy_from_slice(&column[..size]);
            }
            if power == 0 {
                term += Matrix::identity(size + 2, size + 2);
            }
            let mut next = Matrix::zeros(size + 2, size + 2);
            for &(row, column, value) in &self.generator {
                let source = &term.as_slice()[row * (size + 2)..][..size];
                add_scaled(&mut next.as_mut_slice()[column * (size + 2)..], value / (power + 1) as f64, source);
            }
            term = next;
        }
        series
    }

    /// Takes `state` through the intervals, and writes it into `rows` from panel `first` on.
    pub fn run(&self, state: &mut [Quad], intervals: &[Interval], rows: &mut Rows, first: usize) {
        dispatch(StepperKernel { stepper: self, state, intervals, rows, first });
        flush(state);
    }

    /// One interval without a tabulated series. `scratch` has room for three times the states and the input.
    fn take(&self, state: &mut [Quad], interval: &Interval, scratch: &mut [f64]) {
        let (kept, (whole, scratch)) =
            (&mut bytemuck::cast_slice_mut(state)[..self.size], scratch.split_at_mut(self.size + 2));
        whole[..self.size].copy_from_slice(kept);
        whole[self.size..].copy_from_slice(&interval.input);
        self.advance(whole, interval.length, scratch);
        kept.copy_from_slice(&whole[..self.size]);
    }

    /// Advances `state`, which ends with the input and its slope. `scratch` is twice as long.
    fn advance(&self, state: &mut [f64], step: f64, scratch: &mut [f64]) {
        let size = state.len();
        let (mut term, mut next) = scratch[..2 * size].split_at_mut(size);
        let mut multiple = (step / self.base + 0.5) as u64;
        let remainder = step - multiple as f64 * self.base;
        while multiple != 0 {
            term.fill(0.0);
            let transition = self.table[multiple.trailing_zeros() as usize].as_slice();
            for (column, &value) in transition.chunks_exact(size).zip(&*state) {
                add_scaled(term, value, column);
            }
            add_scaled(state, 1.0, term);
            multiple &= multiple - 1;
        }
        term.copy_from_slice(state);
        let mut bound = 1.0;
        for k in 1..MOST_TERMS {
            let scale = remainder / f64::from(k);
            bound *= (scale * self.speed).abs();
            next.fill(0.0);
            for &(row, column, value) in &self.generator {
                next[row] += scale * value * term[column];
            }
            add_scaled(state, 1.0, next);
            std::mem::swap(&mut term, &mut next);
            if bound < NEGLIGIBLE_TERM && k >= FEWEST_TERMS {
                break;
            }
        }
        state.iter_mut().filter(|value| value.abs() < NEGLIGIBLE_STATE).for_each(|value| *value = 0.0);
    }
}

struct StepperKernel<'a> {
    stepper: &'a Stepper,
    state: &'a mut [Quad],
    intervals: &'a [Interval],
    rows: &'a mut Rows,
    first: usize,
}

impl Kernel for StepperKernel<'_> {
    #[inline(always)]
    fn run(self, simd: impl Simd) {
        let (Stepper { size, base, series, .. }, (quads, pitch)) = (self.stepper, self.rows.storage());
        let (mut scratch, mut row, per_base) = (vec![0.0; 3 * (size + 2)], self.first * pitch, base.recip());
        for interval in self.intervals {
            let multiple = (interval.length * per_base + 0.5) as u32;
            if let Some(series) = series.get(multiple as usize) {
                let (remainder, [a, b, c, d]) =
                    (simd.splat(interval.length - f64::from(multiple) * base), self.state[0].0);
                let mut columns = series[TABULATED_TERMS - 1];
                for term in series[..TABULATED_TERMS - 1].iter().rev() {
                    for k in 0..6 {
                        columns[k] = simd.mul_add(columns[k], remainder, term[k]);
                    }
                }
                let mut sum = Quad::default();
                for (k, value) in [(5, interval.input[1]), (4, interval.input[0]), (0, a), (1, b), (2, c), (3, d)] {
                    sum = simd.mul_add(columns[k], simd.splat(value), sum);
                }
                self.state[0] = simd.add(self.state[0], sum);
            } else if interval.length > 0.0 {
                self.stepper.take(self.state, interval, &mut scratch);
            }
            if interval.ends_a_row {
                for (panel, state) in self.state.iter().enumerate() {
                    quads[row + panel * pitch] = *state;
                }
                row += 1;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, mode, mode_step, section};

    #[test]
    fn steps_of_any_length_follow_a_modes_step_response() {
        let section = section(&mode(1.3, 0.02), 0, false);
        let intervals =
            [1.0, 1e-7, 0.0, 0.37, 40.0, 2.9].map(|length| Interval { length, input: [1.0, 0.0], ends_a_row: true });
        // A short record has no series, and a long one has them for all steps but one.
        for samples in [6, 100_000] {
            let (stepper, mut rows, mut time) = (Stepper::new(&section, 1.0, 40.0, samples), Rows::new(1), 0.0);
            assert_eq!(stepper.series.is_empty(), samples == 6);
            stepper.run(&mut [Quad::default()], &intervals, &mut rows, 0);
            for (interval, found) in intervals.iter().zip(rows.column(0)) {
                time += interval.length;
                assert_close(found, mode_step(1.3, 0.02, time), 1e-12);
            }
        }
    }
}
