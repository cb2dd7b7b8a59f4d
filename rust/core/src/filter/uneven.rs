//! Exact filtering over intervals of any length.
//!
//! An interval is split into a binary multiple of a base step, for which transitions are tabulated, and a
//! remainder short enough for a few terms of Taylor's series.

use super::section::{Section, chain};
use super::{NEGLIGIBLE_STATE, NEGLIGIBLE_TERM};
use crate::math::{Matrix, add_scaled};

/// The states move by no more than this in the base step, so that the series for a remainder is short.
const BASE_REACH: f64 = 0.125;
/// The base step is no shorter than the longest one halved this often, so that each multiple fits a `u64`.
const MOST_HALVINGS: i32 = 60;
/// Within [`BASE_REACH`] the series ends before this many terms. It bounds the work where the base is longer.
const MOST_TERMS: i32 = 16;
/// The terms that are summed however slow the section is: the input's slope takes three to pass two integrators.
const FEWEST_TERMS: i32 = 3;

pub struct Stepper {
    generator: Vec<(usize, usize, f64)>,
    base: f64,
    speed: f64,
    /// The transitions over `base` times 1, 2, 4 and so on.
    table: Vec<Matrix>,
}

impl Stepper {
    /// Steps close to `typical` are the cheapest. None may exceed `longest`.
    pub fn new(section: &Section, typical: f64, longest: f64) -> Self {
        let speed = section.speed();
        let halvings = (speed / BASE_REACH * typical).log2().ceil().max(0.0);
        let base = (typical * 0.5_f64.powf(halvings)).max(longest * 0.5_f64.powi(MOST_HALVINGS));
        let levels = (longest / base + 1.0).log2() as usize + 1;
        let table = std::iter::successors(Some(section.transition(base)), |last| Some(chain(last, last)));
        Self { generator: section.generator(), base, speed, table: table.take(levels).collect() }
    }

    /// Advances `state`, which ends with the input and its slope. `scratch` is twice as long.
    pub fn advance(&self, state: &mut [f64], step: f64, scratch: &mut [f64]) {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Form, Term};
    use crate::testing::{assert_close, mode_step};

    #[test]
    fn steps_of_any_length_follow_a_modes_step_response() {
        let section = Section::new(&Term::new(Form::Resonance, &[1.3, 0.02], 0, &[0]), false);
        let stepper = Stepper::new(&section, 1.0, 40.0);
        let (mut state, mut scratch, mut time) = ([0.0, 0.0, 1.0, 0.0], [0.0; 8], 0.0);
        for step in [1.0, 1e-7, 0.0, 0.37, 40.0, 2.9] {
            stepper.advance(&mut state, step, &mut scratch);
            time += step;
            assert_close(state[0], mode_step(1.3, 0.02, time), 1e-12);
        }
    }
}
