//! Leaves missing samples out of a fit on lines.
//!
//! Each is free to take any value. Eliminating those values takes from every column what unit samples at the gaps can
//! explain of it. Their normal matrix is part of a circulant, so conjugate gradients need only transforms, however many
//! they are.

use super::lines::Lines;
use super::{Moments, Pass, Sums};
use crate::error::{Result, check_interrupt};
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Complex, Matrix, add_scaled, dot, fft};
use std::f64::consts::TAU;
use std::ops::Range;

/// Up to this many neighbouring samples are solved for together, in a few milliseconds. Fewer in all need no iteration.
const LARGEST_BLOCK: usize = 256;
/// Where more than [`LARGEST_BLOCK`] samples are missing, a block ends with the first gap that makes it this large.
const USUAL_BLOCK: usize = 96;
/// Within a band, neighbouring samples are all but equal. This trace of a ridge keeps their elimination stable.
pub const RIDGE: f64 = 1e-10;
/// With several blocks the ridge must be this large, or the iteration would take hundreds of steps. The straight lines
/// that stand in the gaps then leave up to 2 % of that part of their error which lies outside the band.
const BAND_RIDGE: f64 = 1e-3;
/// The conjugate gradients end when they could take no more than this share from a column's energy.
const LEFT_OVER: f64 = 1e-10;
/// The most steps of the conjugate gradients. Weights that span eight decades take about fifty.
const MOST_STEPS: usize = 100;
/// A transform takes about as long as this many complex products for each sample, however narrow the band.
const PRODUCTS_PER_SAMPLE: usize = 8;

/// The missing samples of one output, under one weighting.
pub struct Gaps<'a> {
    lines: &'a Lines,
    samples: &'a [usize],
    /// For each line, what a transform is multiplied by.
    scales: Vec<f64>,
    /// The column of each gap's unit sample, where sums over them are quicker than transforms.
    units: Option<Vec<Vec<Complex>>>,
    blocks: Vec<(Range<usize>, Elimination)>,
    ridge: f64,
    left_over: f64,
}

impl<'a> Gaps<'a> {
    /// `None` where nothing is missing. `factor` is the weight of a line.
    pub fn new(lines: &'a Lines, output: usize, factor: impl Fn(usize) -> f64) -> Option<Self> {
        let samples = Some(lines.missing(output)).filter(|samples| !samples.is_empty())?;
        let scales: Vec<_> = (0..lines.len()).map(|line| factor(line) * lines.edge[line].norm()).collect();
        let unit = |&sample: &usize| {
            let turns = |line: usize| (lines.index(line) * sample % lines.length) as f64 / lines.length as f64;
            scales.iter().enumerate().map(|(line, scale)| Complex::cis(-TAU * turns(line)) * scale).collect()
        };
        let are_few = samples.len() * lines.len() <= PRODUCTS_PER_SAMPLE * lines.length;
        let units = are_few.then(|| samples.iter().map(unit).collect());
        let mut gaps = Self { lines, samples, scales, units, blocks: Vec::new(), ridge: 0.0, left_over: LEFT_OVER };
        let kernel = gaps.correlation(&gaps.scales.iter().map(Complex::from).collect::<Vec<_>>());
        gaps.ridge = RIDGE * kernel[0];
        if samples.len() > LARGEST_BLOCK && 2 * lines.len() + 2 < lines.length {
            (gaps.ridge, gaps.left_over) = (BAND_RIDGE * kernel[0], BAND_RIDGE * BAND_RIDGE);
        }
        let mut first = 0;
        while first < samples.len() {
            let most = samples.len().min(first + LARGEST_BLOCK);
            let apart = |&end: &usize| samples.len() > LARGEST_BLOCK && samples[end] > samples[end - 1] + 1;
            let end = (first + USUAL_BLOCK..most).find(apart).unwrap_or(most);
            let own = &samples[first..end];
            let entry = |i: usize, j: usize| kernel[own[i].abs_diff(own[j])] + f64::from(i == j) * gaps.ridge;
            gaps.blocks.push((first..end, Elimination::complete(Matrix::from_fn(own.len(), own.len(), entry))));
            first = end;
        }
        Some(gaps)
    }

    /// The inner product of a column with the unit sample at each time.
    fn correlation(&self, column: &[Complex]) -> Vec<f64> {
        let (length, mut spectrum) = (self.lines.length, vec![Complex::ZERO; self.lines.length / 2 + 1]);
        for (line, value) in column.iter().enumerate() {
            // The inverse transform counts every line twice, but that at the Nyquist frequency.
            let index = self.lines.index(line);
            spectrum[index] = value * self.scales[line] * length as f64 * if 2 * index == length { 1.0 } else { 0.5 };
        }
        fft::inverse(spectrum, length)
    }

    fn at_gaps(&self, column: &[Complex]) -> Vec<f64> {
        if let Some(units) = &self.units {
            return units.iter().map(|unit| inner(unit, column)).collect();
        }
        let all = self.correlation(column);
        self.samples.iter().map(|&sample| all[sample]).collect()
    }

    /// The column that these values in the gaps make.
    fn column(&self, values: &[f64]) -> Vec<Complex> {
        if let Some(units) = &self.units {
            let mut column = vec![Complex::ZERO; self.lines.len()];
            for (unit, value) in units.iter().zip(values) {
                column.iter_mut().zip(unit).for_each(|(sum, unit)| *sum += unit * value);
            }
            return column;
        }
        let mut signal = vec![0.0; self.lines.length];
        self.samples.iter().zip(values).for_each(|(&sample, &value)| signal[sample] = value);
        let spectrum = fft::forward(signal);
        self.scales.iter().enumerate().map(|(line, scale)| spectrum[self.lines.index(line)] * scale).collect()
    }

    fn solved_by_blocks(&self, mut values: Vec<f64>) -> Vec<f64> {
        self.blocks.iter().for_each(|(range, block)| block.solve(&mut values[range.clone()]));
        values
    }

    /// Takes from a weighted column what the missing samples can explain.
    pub fn remove_from(&self, column: &mut [Complex]) {
        let (mut slope, mut direction, mut last) = (self.at_gaps(column), vec![0.0; self.samples.len()], 1.0);
        for _ in 0..MOST_STEPS {
            let mut step = self.solved_by_blocks(slope.clone());
            let fall = dot(&step, &slope);
            if fall.is_nan() || fall <= self.left_over * column.iter().map(Complex::norm_sqr).sum::<f64>() {
                break;
            }
            add_scaled(&mut step, fall / last, &direction);
            (direction, last) = (step, fall);
            let change = self.column(&direction);
            let mut curvature = self.at_gaps(&change);
            add_scaled(&mut curvature, self.ridge, &direction);
            let length = fall / dot(&direction, &curvature);
            column.iter_mut().zip(change).for_each(|(value, change)| *value -= change * length);
            add_scaled(&mut slope, -length, &curvature);
        }
    }
}

/// The inner product of two columns, as lists of real numbers.
fn inner(a: &[Complex], b: &[Complex]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a.re * b.re + a.im * b.im).sum()
}

impl Lines {
    /// The sums over all lines, from whole columns: the missing samples tie all lines together.
    pub(super) fn moments_with_gaps(&self, pass: &Pass, gaps: &Gaps) -> Result<Moments> {
        let (width, factor) = (4 * pass.basis.panels(), |line| self.factor(pass.weights, line, pass.output));
        let mut sides = vec![vec![Vec::new(); width]; 1 + usize::from(pass.instrument.is_some())];
        let mut residual = Vec::new();
        self.for_each_block(pass, 0..self.len(), factor, |block, regressor, instrument| {
            self.block_residual(pass, block, factor, regressor, &mut residual);
            for (columns, rows) in sides.iter_mut().zip([regressor].into_iter().chain(instrument)) {
                rows.set_column(pass.basis.residual(), residual.iter().copied());
                for (index, column) in columns.iter_mut().enumerate().filter(|(k, _)| k % 4 < pass.basis.live[k / 4]) {
                    let mut values = rows.column(index);
                    column.extend(std::iter::from_fn(|| Some(Complex::new(values.next()?, values.next()?))));
                }
            }
        })?;
        let colour = pass.colour().map(|colour| &colour.lines);
        for column in sides.iter_mut().flatten().filter(|column| !column.is_empty()) {
            check_interrupt(pass.workers)?;
            gaps.remove_from(column);
            column
                .iter_mut()
                .zip(colour.into_iter().flat_map(|lines| lines.iter()))
                .for_each(|(value, colour)| *value *= colour);
        }
        let instrument = &sides[sides.len() - 1];
        let regressor = if colour.is_some() { instrument } else { &sides[0] };
        let product = |i: usize, j: usize| inner(&instrument[i], &regressor[j]);
        let products = match pass.sums {
            Sums::Residual => Matrix::from_fn(width, 1, |i, _| product(i, pass.basis.residual())),
            _ => Matrix::from_fn(width, width, product),
        };
        Ok(Moments { products, count: self.numbers(pass.output) as f64 })
    }

    pub(super) fn gaps(&self, pass: &Pass) -> Option<Gaps<'_>> {
        Gaps::new(self, pass.output, |line| self.factor(pass.weights, line, pass.output))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::transform::LineOptions;
    use crate::testing::{lines_of, normal};

    #[test]
    fn any_number_of_gaps_is_removed_as_least_squares_would() {
        let (length, weight) = (1200, |line: usize| 1.0 + 0.05 * line as f64);
        for missing in [|k: usize| k % 97 == 5, |k: usize| k % 29 == 5, |k: usize| k % 7 < 2 || (300..350).contains(&k)]
        {
            let y: Vec<_> = (0..).zip(normal(1, length)).map(|(k, y)| if missing(k) { f64::NAN } else { y }).collect();
            let lines = lines_of(&normal(2, length), &y, &[], LineOptions::default());
            let numbers = |signal: Vec<f64>| -> Vec<f64> {
                let own = lines.transform([signal].into_iter()).into_iter().enumerate();
                own.flat_map(|(line, value)| [value.re * weight(line), value.im * weight(line)]).collect()
            };
            let unit = |&gap: &usize| numbers((0..length).map(|k| f64::from(k == gap)).collect());
            let units =
                Matrix::from_vec(length, lines.missing(0).len(), lines.missing(0).iter().flat_map(unit).collect());
            let given = nalgebra::DVector::from_vec(numbers(normal(3, length)));
            let expected = &given - &units * units.tr_mul(&units).lu().solve(&units.tr_mul(&given)).unwrap();
            let mut column: Vec<_> = given.as_slice().chunks(2).map(|pair| Complex::new(pair[0], pair[1])).collect();
            Gaps::new(&lines, 0, weight).unwrap().remove_from(&mut column);
            let found = nalgebra::DVector::from_iterator(length, column.iter().flat_map(|value| [value.re, value.im]));
            assert!((found - &expected).norm() < 1e-5 * expected.norm());
        }
    }
}
