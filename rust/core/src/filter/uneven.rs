//! Exact filtering over intervals of any length.
//!
//! An interval is split into a binary multiple of a base step, for which transitions are tabulated, and a
//! remainder short enough for a few terms of Taylor's series.

use super::section::{Section, chain};
use crate::math::{Matrix, add_scaled};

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
        let halvings = (8.0 * speed * typical).log2().ceil().max(0.0);
        let base = (typical * 0.5_f64.powf(halvings)).max(longest * 0.5_f64.powi(60));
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
        for k in 1..16 {
            let scale = remainder / f64::from(k);
            bound *= (scale * self.speed).abs();
            next.fill(0.0);
            for &(row, column, value) in &self.generator {
                next[row] += scale * value * term[column];
            }
            add_scaled(state, 1.0, next);
            std::mem::swap(&mut term, &mut next);
            if bound < 1e-16 && k > 2 {
                break;
            }
        }
        state.iter_mut().filter(|value| value.abs() < 1e-100).for_each(|value| *value = 0.0);
    }
}
