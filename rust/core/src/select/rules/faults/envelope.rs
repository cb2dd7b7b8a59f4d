//! The amplitude and the phase of a tone over a record, from blocks of a few cycles.

use super::disturbance::Disturbed;
use crate::diagnose::columns::LEAST;
use arivc_estimator::data::signal::Level;
use arivc_estimator::source::samples::Grid;
use arivc_estimator::source::waveform::{Waveform, chebyshev, series};
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Complex, Matrix, TINY, lowest};
use std::f64::consts::TAU;
use std::ops::Range;

/// The envelope is taken from this many blocks at most, each at least two cycles long.
const BLOCKS: usize = 64;
/// A polynomial of this degree follows a phase that swings to and fro six times,
const HIGHEST_WANDER: usize = 21;
/// and one of this degree the envelope.
const HIGHEST_DEGREE: usize = 7;
/// Its size scatters by less than this share. That of narrow noise scatters by a half.
const STEADY: f64 = 0.25;

/// The polynomial of one of these degrees that describes `parts` at these times best by the Bayesian criterion: its
/// factors and its values for each part, and the energy that it leaves.
fn polynomial(
    times: &[f64],
    parts: &Matrix,
    span: &Range<f64>,
    degrees: Range<usize>,
    penalty: f64,
) -> Option<(Matrix, Matrix, f64)> {
    let fitted = |degree: usize| {
        let basis = Matrix::from_row_iterator(
            times.len(),
            degree + 1,
            times.iter().flat_map(|&time| chebyshev(time, span).take(degree + 1)),
        );
        let (solver, mut factors) = (Elimination::complete(basis.tr_mul(&basis)), basis.tr_mul(parts));
        factors.as_mut_slice().chunks_mut(degree + 1).for_each(|column| solver.solve(column));
        let values = &basis * &factors;
        let left = (parts - &values).norm_squared() + TINY;
        (factors, values, left)
    };
    let affordable = degrees.filter(|&degree| 3 * degree <= times.len());
    lowest(affordable.map(fitted), |(factors, _, left)| parts.len() as f64 * left.ln() + factors.len() as f64 * penalty)
}

/// The tone near `omega`, if its amplitude is steady.
pub fn steady(disturbed: &Disturbed, values: &[f64], omega: f64) -> Option<Waveform> {
    /// The frequency is found to one part in this many of a line.
    const FINE: i32 = 100;
    let (grid, span, penalty) = (&disturbed.samples.grid, disturbed.span(), (disturbed.rows.len() as f64).ln());
    let resolution = TAU / (span.end - span.start);
    let count = BLOCKS.min((0.5 * omega / resolution) as usize).min(disturbed.rows.len() / 8);
    let (times, amplitudes): (Vec<_>, Vec<_>) =
        disturbed.blocks(count).filter_map(|rows| amplitude(values, rows, grid, omega)).unzip();
    let scatter = |sizes: Vec<f64>| {
        Some(Level::of(sizes[..].into()))
            .filter(|level| level.mean > LEAST)
            .map_or(1.0, |level| level.deviation / level.mean)
    };
    let turned = |offset: f64, wander: &[f64]| -> Vec<_> {
        times
            .iter()
            .zip(&amplitudes)
            .map(|(&time, z)| z * Complex::cis(-offset * time - series(wander, time, &span)))
            .collect()
    };
    let (offset, wander) = if scatter(amplitudes.iter().map(|z| z.norm()).collect()) < STEADY {
        // Each block shows the phase clearly, so it can be followed.
        let unwrapped = amplitudes.iter().scan((0.0, Complex::ONE), |(phase, last), &z| {
            (*phase, *last) = (*phase + (z / *last).arg(), z);
            Some(*phase)
        });
        let phases = Matrix::from_iterator(times.len(), 1, unwrapped);
        let mut wander: Vec<f64> = polynomial(&times, &phases, &span, 1..HIGHEST_WANDER + 1, penalty)?.0.data.into();
        // The mean frequency takes all that the phase gains from end to end.
        let gained: f64 = wander.iter().skip(1).step_by(2).sum();
        (wander[0], wander[1]) = (0.0, wander[1] - gained);
        wander.truncate(if wander.len() > 2 { wander.len() } else { 0 });
        (2.0 * gained / (span.end - span.start), wander)
    } else {
        let offsets = (-FINE..=FINE).map(|k| resolution * f64::from(k) / f64::from(FINE));
        (lowest(offsets, |&offset| -turned(offset, &[]).iter().sum::<Complex>().norm())?, Vec::new())
    };
    let left = turned(offset, &wander);
    let parts = Matrix::from_fn(left.len(), 2, |block, part| [left[block].re, left[block].im][part]);
    // The first degree lets the estimator correct the frequency.
    let (factors, envelope, _) = polynomial(&times, &parts, &span, 1..HIGHEST_DEGREE + 1, penalty)?;
    let is_steady = scatter(envelope.row_iter().map(|row| row.norm()).collect()) < STEADY;
    is_steady.then(|| Waveform::Tone { omega: omega + offset, wander, degree: factors.nrows() - 1, span })
}

/// The middle of some rows, and the complex amplitude of a tone in them, beside a constant. `None` if they hardly show
/// it.
fn amplitude(values: &[f64], rows: Range<usize>, grid: &Grid, omega: f64) -> Option<(f64, Complex)> {
    let (mut products, mut sums) = (nalgebra::Matrix3::<f64>::zeros(), nalgebra::Vector3::zeros());
    for k in rows.clone().filter(|&k| !values[k].is_nan()) {
        let (sine, cosine) = (omega * grid.time(k)).sin_cos();
        let row = nalgebra::Vector3::new(cosine, -sine, 1.0);
        (products, sums) = (products + row * row.transpose(), sums + row * values[k]);
    }
    // Where the three are unrelated, the determinant is a quarter of the count's cube.
    let found = products
        .try_inverse()
        .filter(|_| products[(2, 2)] > 3.0 && products.determinant() > 0.05 * products[(2, 2)].powi(3))?
        * sums;
    Some((0.5 * (grid.time(rows.start) + grid.time(rows.end - 1)), Complex::new(found[0], found[1])))
}
