//! A bank of sections evaluated on frequency lines: the states are (δ I − change)⁻¹ drive taps.
//!
//! δ is z − 1 for a sampled system and jω for a continuous one. A line fills two rows, real and imaginary. Four lines
//! share a vector, so that no lane idles however few the sections are.

use super::rows::Rows;
use super::section::{Sampled, Section};
use crate::math::Complex;
use crate::math::simd::{Kernel, Quad, Simd, dispatch};
use nalgebra::{DMatrix, DVector};
use std::array::from_fn;

/// δ and the input at one line.
#[derive(Clone, Copy, Default)]
pub struct LineInput {
    pub delta: Complex,
    pub value: Complex,
}

impl LineInput {
    /// For a sampled system: the input a sample before, at and after the present one, summed with these weights.
    #[inline]
    pub fn tapped(&self, [before, now, after]: [f64; 3]) -> Complex {
        self.value * Complex::new((before + after) * (self.delta.re + 1.0) + now, (after - before) * self.delta.im)
    }
}

/// A section whose states fall into two pairs, of which the second does not drive the first.
struct Small {
    change: [[f64; 4]; 4],
    /// `[state][tap]`.
    drive: [[f64; 3]; 4],
    size: usize,
    panel: usize,
}

pub struct SpectralBank {
    small: Vec<Small>,
    /// The larger sections, each with its first panel.
    dense: Vec<(Sampled, usize)>,
    outer_taps: bool,
}

impl SpectralBank {
    pub fn new(sections: &[Section], systems: &[Sampled], places: &[usize]) -> Self {
        let outer_taps = systems.iter().any(|s| s.drive.column(0).iter().chain(&s.drive.column(2)).any(|&g| g != 0.0));
        let mut bank = Self { small: Vec::new(), dense: Vec::new(), outer_taps };
        for ((section, system), &panel) in sections.iter().zip(systems).zip(places).filter(|own| own.0.0.size > 0) {
            if !section.fits_a_lane() {
                bank.dense.push((system.clone(), panel));
                continue;
            }
            // Unused states stay at zero; a decay keeps their resolvent finite at 0 Hz.
            let change = from_fn(|i| from_fn(|j| system.change.get((i, j)).map_or(-f64::from(i == j), |own| *own)));
            let drive = from_fn(|i| from_fn(|tap| system.drive.get((i, tap)).map_or(0.0, |own| *own)));
            bank.small.push(Small { change, drive, size: section.size, panel });
        }
        bank
    }

    /// Writes the states into `rows`, from panel `first` on.
    pub fn run(&self, drives: &[LineInput], rows: &mut Rows, first: usize) {
        dispatch(SpectralKernel { bank: self, drives, rows, first });
        for (system, place) in &self.dense {
            let size = system.change.nrows();
            for (line, drive) in drives.iter().enumerate() {
                let matrix =
                    DMatrix::from_fn(size, size, |i, j| drive.delta * f64::from(i == j) - system.change[(i, j)]);
                let mut x = DVector::from_fn(size, |i, _| drive.tapped(from_fn(|tap| system.drive[(i, tap)])));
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
type ComplexQuad = [Quad; 2];

#[inline(always)]
fn times(simd: impl Simd, a: ComplexQuad, b: ComplexQuad) -> ComplexQuad {
    [simd.sub(simd.mul(a[0], b[0]), simd.mul(a[1], b[1])), simd.mul_add(a[0], b[1], simd.mul(a[1], b[0]))]
}

#[inline(always)]
fn plus_scaled(simd: impl Simd, sum: ComplexQuad, factor: f64, a: ComplexQuad) -> ComplexQuad {
    [simd.mul_add(simd.splat(factor), a[0], sum[0]), simd.mul_add(simd.splat(factor), a[1], sum[1])]
}

/// Solves for the states `at` and `at + 1` by Cramer's rule.
#[inline(always)]
fn solve(
    simd: impl Simd,
    change: &[[f64; 4]; 4],
    at: usize,
    delta: ComplexQuad,
    rhs: [ComplexQuad; 2],
) -> [ComplexQuad; 2] {
    let (upper, lower) = (change[at][at + 1], change[at + 1][at]);
    let first = [simd.sub(delta[0], simd.splat(change[at][at])), delta[1]];
    let second = [simd.sub(delta[0], simd.splat(change[at + 1][at + 1])), delta[1]];
    let [re, im] = times(simd, first, second);
    let re = simd.sub(re, simd.splat(upper * lower));
    let scale = simd.div(simd.splat(1.0), simd.mul_add(re, re, simd.mul(im, im)));
    let inverse = [simd.mul(re, scale), simd.sub(Quad::default(), simd.mul(im, scale))];
    [
        times(simd, inverse, plus_scaled(simd, times(simd, second, rhs[0]), upper, rhs[1])),
        times(simd, inverse, plus_scaled(simd, times(simd, first, rhs[1]), lower, rhs[0])),
    ]
}

/// What the three taps give one state.
#[inline(always)]
fn driven<const OUTER_TAPS: bool>(simd: impl Simd, weights: &[f64; 3], taps: &[ComplexQuad; 3]) -> ComplexQuad {
    let middle = [simd.mul(simd.splat(weights[1]), taps[1][0]), simd.mul(simd.splat(weights[1]), taps[1][1])];
    if OUTER_TAPS {
        plus_scaled(simd, plus_scaled(simd, middle, weights[0], taps[0]), weights[2], taps[2])
    } else {
        middle
    }
}

struct SpectralKernel<'a> {
    bank: &'a SpectralBank,
    drives: &'a [LineInput],
    rows: &'a mut Rows,
    first: usize,
}

impl Kernel for SpectralKernel<'_> {
    #[inline(always)]
    fn run(self, simd: impl Simd) {
        if self.bank.outer_taps { self.fill::<true>(simd) } else { self.fill::<false>(simd) }
    }
}

impl SpectralKernel<'_> {
    /// A block has room for whole groups of four lines, so the last line also fills what is left of its group.
    #[inline(always)]
    fn fill<const OUTER_TAPS: bool>(self, simd: impl Simd) {
        let (quads, pitch) = self.rows.storage();
        for (group, drives) in self.drives.chunks(4).enumerate() {
            let mut lines = [Quad::default(); 4];
            for (k, line) in lines.iter_mut().enumerate() {
                let LineInput { delta, value } = drives[k.min(drives.len() - 1)];
                *line = Quad([delta.re, delta.im, value.re, value.im]);
            }
            let [re, im, value_re, value_im] = simd.transpose(lines);
            let (delta, value, cosine) = ([re, im], [value_re, value_im], simd.add(re, simd.splat(1.0)));
            let before = times(simd, value, [cosine, simd.sub(Quad::default(), im)]);
            let taps = [before, value, times(simd, value, [cosine, im])];
            for Small { change, drive, size, panel } in &self.bank.small {
                let rhs = [driven::<OUTER_TAPS>(simd, &drive[0], &taps), driven::<OUTER_TAPS>(simd, &drive[1], &taps)];
                let (x, mut w) = (solve(simd, change, 0, delta, rhs), [ComplexQuad::default(); 2]);
                if *size > 2 {
                    for k in 0..2 {
                        let own =
                            plus_scaled(simd, driven::<OUTER_TAPS>(simd, &drive[2 + k], &taps), change[2 + k][0], x[0]);
                        w[k] = plus_scaled(simd, own, change[2 + k][1], x[1]);
                    }
                    w = solve(simd, change, 2, delta, w);
                }
                let rows = &mut quads[(self.first + panel) * pitch + 8 * group..][..8];
                for part in 0..2 {
                    let by_line = simd.transpose([x[0][part], x[1][part], w[0][part], w[1][part]]);
                    for line in 0..4 {
                        rows[2 * line + part] = by_line[line];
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
    use crate::testing::{mode, section};

    #[test]
    fn continuous_states_are_the_terms_frequency_responses() {
        let dens: [&[f64]; 3] = [&mode(0.628, 0.03), &[1.0, 4.0], &[1.0, 2.0, 3.0, 0.5]];
        let sections = dens.map(|den| section(den, 0, true));
        let systems: Vec<_> = sections.iter().map(Section::continuous).collect();
        let drives =
            [0.0, 0.1, 0.63, 5.0].map(|omega| LineInput { delta: Complex::new(0.0, omega), value: Complex::ONE });
        let mut rows = Rows::new(4);
        SpectralBank::new(&sections, &systems, &[0, 1, 2]).run(&drives, &mut rows, 0);
        for (place, den) in dens.iter().enumerate() {
            // The first state is 1/A, and the first of the derivatives' is 1/A².
            for (state, power) in [(0, -1), (den.len() - 1, -2)] {
                let column: Vec<_> = rows.column(4 * place + state).collect();
                for (drive, parts) in drives.iter().zip(column.chunks(2)) {
                    let expected = poly::evaluate(den, drive.delta).powi(power);
                    assert!((Complex::new(parts[0], parts[1]) / expected - 1.0).norm() < 1e-10);
                }
            }
        }
    }
}
