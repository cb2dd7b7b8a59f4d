//! A bank of sections evaluated on frequency lines: the states are (δ I − change)⁻¹ drive taps.
//!
//! δ is z − 1 for a sampled system and jω for a continuous one. A line fills two rows, real and imaginary.

use super::even::{Lanes, pack};
use super::rows::Rows;
use super::section::{Sampled, Section};
use crate::math::Complex;
use crate::math::simd::{Kernel, Quad, Simd, dispatch};
use nalgebra::{DMatrix, DVector};

/// δ and the three taps at one line.
#[derive(Clone, Copy, Default)]
pub struct Drive {
    pub delta: Complex,
    pub taps: [Complex; 3],
}

pub struct SpectralBank {
    lanes: Vec<Lanes>,
    /// The larger sections, each with its first panel.
    dense: Vec<(Sampled, usize)>,
    outer_taps: bool,
}

impl SpectralBank {
    pub fn new(sections: &[Section], systems: &[Sampled], places: &[usize]) -> Self {
        let large = (0..sections.len()).filter(|&k| !sections[k].fits_a_lane());
        let outer_taps = systems.iter().any(|s| s.drive.column(0).iter().chain(&s.drive.column(2)).any(|&g| g != 0.0));
        let dense = large.map(|k| (systems[k].clone(), places[k])).collect();
        Self { lanes: pack(sections, systems, places), dense, outer_taps }
    }

    /// Writes the states into `rows`, from panel `first` on.
    pub fn run(&self, drives: &[Drive], rows: &mut Rows, first: usize) {
        dispatch(Run { bank: self, drives, rows, first });
        for (system, place) in &self.dense {
            let size = system.change.nrows();
            for (line, drive) in drives.iter().enumerate() {
                let matrix =
                    DMatrix::from_fn(size, size, |i, j| drive.delta * f64::from(i == j) - system.change[(i, j)]);
                let mut x =
                    DVector::from_fn(size, |i, _| (0..3).map(|tap| drive.taps[tap] * system.drive[(i, tap)]).sum());
                if !matrix.lu().solve_mut(&mut x) {
                    x.fill(Complex::from(f64::NAN));
                }
                for (state, value) in x.iter().enumerate() {
                    rows.set(2 * line, 4 * (first + place) + state, value.re);
                    rows.set(2 * line + 1, 4 * (first + place) + state, value.im);
                }
            }
        }
    }
}

/// Four complex numbers: real parts, then imaginary parts.
type Pair = [Quad; 2];

#[inline(always)]
fn times(simd: impl Simd, a: Pair, b: Pair) -> Pair {
    [simd.sub(simd.mul(a[0], b[0]), simd.mul(a[1], b[1])), simd.mul_add(a[0], b[1], simd.mul(a[1], b[0]))]
}

#[inline(always)]
fn plus_scaled(simd: impl Simd, sum: Pair, factor: Quad, a: Pair) -> Pair {
    [simd.mul_add(factor, a[0], sum[0]), simd.mul_add(factor, a[1], sum[1])]
}

/// Solves for the states `at` and `at + 1` by Cramer's rule.
#[inline(always)]
fn solve(simd: impl Simd, change: &[[Quad; 4]; 4], at: usize, delta: Pair, rhs: [Pair; 2]) -> [Pair; 2] {
    let (upper, lower) = (change[at][at + 1], change[at + 1][at]);
    let first = [simd.sub(delta[0], change[at][at]), delta[1]];
    let second = [simd.sub(delta[0], change[at + 1][at + 1]), delta[1]];
    let [re, im] = times(simd, first, second);
    let re = simd.sub(re, simd.mul(upper, lower));
    let scale = simd.div(simd.splat(1.0), simd.mul_add(re, re, simd.mul(im, im)));
    let inverse = [simd.mul(re, scale), simd.sub(Quad::default(), simd.mul(im, scale))];
    [
        times(simd, inverse, plus_scaled(simd, times(simd, second, rhs[0]), upper, rhs[1])),
        times(simd, inverse, plus_scaled(simd, times(simd, first, rhs[1]), lower, rhs[0])),
    ]
}

struct Run<'a> {
    bank: &'a SpectralBank,
    drives: &'a [Drive],
    rows: &'a mut Rows,
    first: usize,
}

impl Kernel for Run<'_> {
    #[inline(always)]
    fn run(self, simd: impl Simd) {
        let taps = if self.bank.outer_taps { 0..3 } else { 1..2 };
        let (quads, pitch) = self.rows.storage();
        for lanes in &self.bank.lanes {
            let places = lanes.places(self.first, pitch);
            for (line, drive) in self.drives.iter().enumerate() {
                let delta = [simd.splat(drive.delta.re), simd.splat(drive.delta.im)];
                let mut rhs = [Pair::default(); 4];
                for tap in taps.clone() {
                    let value = [simd.splat(drive.taps[tap].re), simd.splat(drive.taps[tap].im)];
                    for state in 0..4 {
                        rhs[state] = plus_scaled(simd, rhs[state], lanes.drive[tap][state], value);
                    }
                }
                let x = solve(simd, &lanes.change, 0, delta, [rhs[0], rhs[1]]);
                for state in 2..4 {
                    for from in 0..2 {
                        rhs[state] = plus_scaled(simd, rhs[state], lanes.change[state][from], x[from]);
                    }
                }
                let w = solve(simd, &lanes.change, 2, delta, [rhs[2], rhs[3]]);
                for part in 0..2 {
                    let by_section = simd.transpose([x[0][part], x[1][part], w[0][part], w[1][part]]);
                    for lane in (0..4).rev() {
                        quads[places[lane] + 2 * line + part] = by_section[lane];
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::poly;
    use crate::model::{Form, Term};

    #[test]
    fn continuous_states_are_the_terms_frequency_responses() {
        let terms = [Term::mode(0.1, 0.03), Term::lag(4.0), Term::new(Form::Polynomial, &[2.0, 3.0, 0.5], 0, &[0])];
        let sections: Vec<_> = terms.iter().map(|term| Section::new(term, true)).collect();
        let systems: Vec<_> = sections.iter().map(Section::continuous).collect();
        let taps = [Complex::ZERO, Complex::ONE, Complex::ZERO];
        let drives = [0.0, 0.1, 0.63, 5.0].map(|omega| Drive { delta: Complex::new(0.0, omega), taps });
        let mut rows = Rows::new(4);
        SpectralBank::new(&sections, &systems, &[0, 1, 2]).run(&drives, &mut rows, 0);
        for (place, term) in terms.iter().enumerate() {
            // The first state is 1/A, and the first of the derivatives' is 1/A².
            for (state, power) in [(0, -1), (term.order(), -2)] {
                let column: Vec<_> = rows.column(4 * place + state).collect();
                for (drive, parts) in drives.iter().zip(column.chunks(2)) {
                    let expected = poly::evaluate(&term.denominator(), drive.delta).powi(power);
                    assert!((Complex::new(parts[0], parts[1]) / expected - 1.0).norm() < 1e-10);
                }
            }
        }
    }
}
