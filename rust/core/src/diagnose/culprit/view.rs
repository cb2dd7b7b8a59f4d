//! A bench's signals as the regressions take them: in blocks, whitened, and without what the linear directions explain.

use super::bench::{Bench, centred};
use crate::diagnose::columns;
use arivc_estimator::data::signal::Level;
use arivc_estimator::error::Result;
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Matrix, TINY, add_scaled, dot, sum};
use arivc_numerics::noise::{Autoregression, zeroed};

/// The order of the autoregression that whitens the residual: a drift and a few resonances.
const LAGS: usize = 8;
/// A linear direction is passed over if it would take more than this share of the response.
const MOST_OF_THE_RESPONSE: f64 = 0.95;

pub struct View<'a> {
    pub bench: &'a Bench<'a>,
    /// So many samples are averaged into one.
    block: usize,
    whitening: Vec<f64>,
    /// One at the blocks that count, else zero.
    pub counted: Vec<f64>,
    /// Orthonormal.
    linear: Vec<Vec<f64>>,
    pub response: Vec<f64>,
    pub residual: Vec<f64>,
    /// One over the residual's variance.
    pub precision: f64,
}

impl<'a> View<'a> {
    pub fn new(bench: &'a Bench<'a>, block: usize) -> Self {
        Self::whitening(bench, block, &in_blocks(&bench.residual, block))
    }

    /// The view that whitens what a force leaves of the residual. One that whitens the force too can hardly tell it
    /// from another.
    pub fn without(&self, force: &[f64]) -> Result<Self> {
        let plain = Self::whitening(self.bench, self.block, &[]);
        let (effect, mut left) = (plain.effect(force)?, plain.residual.clone());
        let (_, factors) = plain.factors(&[&effect]);
        [&plain.response, &effect]
            .iter()
            .zip(factors)
            .for_each(|(column, factor)| add_scaled(&mut left, -factor, column));
        left.iter_mut()
            .zip(&plain.counted)
            .filter(|(_, counted)| **counted == 0.0)
            .for_each(|(left, _)| *left = f64::NAN);
        Ok(Self::whitening(self.bench, self.block, &left))
    }

    fn whitening(bench: &'a Bench<'a>, block: usize, noise: &[f64]) -> Self {
        let residual = in_blocks(&bench.residual, block);
        let whitening = Autoregression::new(noise, LAGS * usize::from(bench.samples.grid.is_regular()), TINY).noise.ar;
        let mut unbroken = 0;
        let counts = |error: &f64| {
            unbroken = if error.is_nan() { 0 } else { unbroken + 1 };
            f64::from(unbroken >= whitening.len())
        };
        let counted = residual.iter().map(counts).collect();
        let mut view = Self {
            bench,
            block,
            whitening,
            counted,
            linear: vec![],
            response: vec![],
            residual: vec![],
            precision: 0.0,
        };
        let mut response = view.of(&bench.response);
        for column in &bench.linear {
            let mut column = view.of(column);
            let size = dot(&column, &column).sqrt();
            column.iter_mut().for_each(|value| *value /= size);
            // Behind a single lag they would make up the response itself, and leave the gain undetermined.
            let along = dot(&column, &response);
            if along * along < MOST_OF_THE_RESPONSE * dot(&response, &response) {
                add_scaled(&mut response, -along, &column);
                view.linear.push(column);
            }
        }
        let residual = view.of_blocks(&zeroed(residual));
        Self { precision: sum(&view.counted) / (dot(&residual, &residual) + TINY), response, residual, ..view }
    }

    fn of(&self, values: &[f64]) -> Vec<f64> {
        if self.block == 1 { self.of_blocks(values) } else { self.of_blocks(&in_blocks(values, self.block)) }
    }

    fn of_blocks(&self, values: &[f64]) -> Vec<f64> {
        let mut white = values.to_vec();
        (1..self.whitening.len()).for_each(|lag| add_scaled(&mut white[lag..], self.whitening[lag], values));
        white.iter_mut().zip(&self.counted).for_each(|(value, counted)| *value *= counted);
        for unit in &self.linear {
            let along = dot(unit, &white);
            add_scaled(&mut white, -along, unit);
        }
        white
    }

    pub fn effect(&self, force: &[f64]) -> Result<Vec<f64>> {
        Ok(self.of(&self.bench.through(&centred(force))?))
    }

    /// The χ² that these effects explain beyond a change of gain, and the factors on the response and on each.
    pub fn factors(&self, effects: &[&[f64]]) -> (f64, Vec<f64>) {
        let columns = [&[&self.response[..]], effects].concat();
        let sums: Vec<_> = columns.iter().map(|column| dot(column, &self.residual)).collect();
        let (matrix, mut factors) =
            (Matrix::from_fn(sums.len(), sums.len(), |i, j| dot(columns[i], columns[j])), sums.clone());
        let by_gain = sums[0] * sums[0] / (matrix[(0, 0)] + TINY);
        Elimination::complete(matrix).solve(&mut factors);
        (self.precision * (dot(&factors, &sums) - by_gain), factors)
    }

    /// Whether a force with this effect, which explains the χ² `fall`, is there and matters.
    pub fn shows(&self, effect: &[f64], fall: f64) -> bool {
        /// A force has a size and a place: two limits, or a level and the input at rest.
        const VALUES: usize = 2;
        let factors = self.factors(&[effect]).1;
        let mut rest = self.residual.clone();
        add_scaled(&mut rest, -factors[0], &self.response);
        add_scaled(&mut rest, -factors[1], effect);
        let whole = Level::of(self.bench.residual[..].into()).deviation;
        columns::is_real(&self.residual, &rest, VALUES)
            && columns::matters(whole * (fall / sum(&self.counted)).sqrt(), whole)
    }

    pub fn effect_of(&self, values: &[f64], law: fn(f64) -> f64) -> Result<Vec<f64>> {
        self.effect(&values.iter().map(|&x| law(x)).collect::<Vec<_>>())
    }
}

/// The mean of each whole block, over the values that are there.
pub fn in_blocks(values: &[f64], block: usize) -> Vec<f64> {
    let mean = |own: &[f64]| {
        let (total, count) = own
            .iter()
            .filter(|value| !value.is_nan())
            .fold((0.0, 0.0), |(total, count), value| (total + value, count + 1.0));
        total / count
    };
    values.chunks_exact(block).map(mean).collect()
}
