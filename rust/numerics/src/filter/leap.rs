//! One small section, advanced four samples at a time.
//!
//! With only one or two sections most lanes would idle, and each sample would wait for the one before. Here the
//! section's states fill the lanes, and the next four samples all follow from the same state.

use super::section::Sampled;
use crate::math::add_scaled;
use crate::math::simd::{Quad, Simd};

/// The samples in one leap. Their sums are independent, and still fit the registers.
const LEAP: usize = 4;

/// For 1 … `LEAP` samples ahead: what each state, and each input sample, adds to the state.
#[derive(Clone)]
pub struct Leap {
    of_state: [[Quad; 4]; LEAP],
    of_input: [[Quad; LEAP + 2]; LEAP],
}

impl Leap {
    /// The section has at most four states.
    pub fn new(system: &Sampled) -> Self {
        let size = system.change.nrows();
        let (mut of_state, mut of_input) = ([Quad::default(); 4], [Quad::default(); LEAP + 2]);
        let mut leap = Self { of_state: [of_state; LEAP], of_input: [of_input; LEAP] };
        for ahead in 0..LEAP {
            for column in of_state.iter_mut().chain(&mut of_input) {
                for (from, change) in column.0.into_iter().zip(system.change.as_slice().chunks(size)) {
                    add_scaled(&mut column.0[..size], from, change);
                }
            }
            let driven = of_input[ahead..].iter_mut().zip(system.drive.as_slice().chunks(size));
            for (column, own) in of_state.iter_mut().zip(system.change.as_slice().chunks(size)).chain(driven) {
                add_scaled(&mut column.0[..size], 1.0, own);
            }
            (leap.of_state[ahead], leap.of_input[ahead]) = (of_state, of_input);
        }
        leap
    }

    /// Writes the state into each of `rows` and advances it. Row k has the taps `input[k..k + 3]`, of which those
    /// from `FIRST_TAP` to before `END_TAP` are used.
    #[inline(always)]
    pub fn run<const FIRST_TAP: usize, const END_TAP: usize>(
        &self,
        simd: impl Simd,
        state: &mut Quad,
        input: &[f64],
        rows: &mut [Quad],
    ) {
        let (groups, rest) = rows.as_chunks_mut::<LEAP>();
        let (mut x, mut last) = (*state, [0.0; LEAP + 2]);
        for (group, taps) in groups.iter_mut().zip(input.windows(LEAP + 2).step_by(LEAP)) {
            let [a, b, c, d] = self.ahead::<FIRST_TAP, END_TAP>(simd, x, taps);
            (*group, x) = ([x, a, b, c], d);
        }
        last[..rest.len() + 2].copy_from_slice(&input[LEAP * groups.len()..][..rest.len() + 2]);
        for (row, next) in rest.iter_mut().zip(self.ahead::<FIRST_TAP, END_TAP>(simd, x, &last)) {
            (*row, x) = (x, next);
        }
        *state = x;
    }

    #[inline(always)]
    fn ahead<const FIRST_TAP: usize, const END_TAP: usize>(
        &self,
        simd: impl Simd,
        x: Quad,
        taps: &[f64],
    ) -> [Quad; LEAP] {
        let mut states = [x; LEAP];
        // The last is summed first, since the next leap waits for it.
        for ahead in (0..LEAP).rev() {
            let (of_state, of_input) = (&self.of_state[ahead], &self.of_input[ahead]);
            let mut sum = simd.mul(of_input[FIRST_TAP], simd.splat(taps[FIRST_TAP]));
            for tap in FIRST_TAP + 1..END_TAP + ahead {
                sum = simd.mul_add(of_input[tap], simd.splat(taps[tap]), sum);
            }
            // Two sums take turns, to halve the chain of additions.
            let mut sums = [sum, x];
            for from in 0..4 {
                sums[from % 2] = simd.mul_add(of_state[from], simd.splat(x.0[from]), sums[from % 2]);
            }
            states[ahead] = simd.add(sums[0], sums[1]);
        }
        states
    }
}
