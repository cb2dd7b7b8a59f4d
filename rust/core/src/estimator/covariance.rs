//! The covariance of the estimate: the paper's Theorem 1, as a sandwich that holds under coloured noise.
//!
//! The error is M⁻¹ Σ φ̂ v, so its covariance is M⁻¹ Q M⁻ᵀ with Q the instrument's sums through the noise's
//! spectrum. M⁻¹ is applied by the blocks of the normal equations and never formed.

use super::evaluation::Evaluation;
use super::{Problem, Unknown};
use crate::error::Result;
use crate::math::elimination::{Elimination, REDUNDANT};
use crate::math::{Matrix, add_scaled, dot};
use crate::noise::{self, Arma};
use crate::source::{Residual, Source, Weights};

pub struct Covariance {
    /// Each output's own unknowns, then the shared ones.
    pub unknowns: Vec<Unknown>,
    pub matrix: Matrix,
    /// Unknowns that the others explain entirely, so that the data say nothing about them.
    pub undetermined: Vec<Unknown>,
}

/// One track's weighted residual.
pub struct Innovation {
    /// Real and imaginary parts alternate for lines. Zero where a sample was left out.
    pub values: Vec<f64>,
    /// Its spectrum, and the variance that this is relative to.
    colour: Weights,
    variance: f64,
}

impl Innovation {
    pub fn all(problem: &Problem, at: &Evaluation, residuals: &[Residual]) -> Vec<Self> {
        let shared = at.system.unknowns.shared.len() as f64 / problem.tracks() as f64;
        let innovation = |(track, residual): (usize, &Residual)| {
            let ((source, output), weights) = (problem.track(track), &problem.weights[track]);
            let own = at.system.unknowns.own[output].len() as f64 / problem.sources.len() as f64;
            let count = at.moments[track].count.max(1.0);
            let spent = count / (count - shared - own - at.estimate.nuisance[track].len() as f64).max(1.0);
            match &problem.sources[source] {
                Source::Lines(lines) => {
                    let weight = |line: usize| lines.factor(weights, line, output);
                    let weighted: Vec<_> =
                        residual.lines().iter().enumerate().map(|(line, value)| value * weight(line)).collect();
                    let power: Vec<_> = weighted.iter().map(|value| 0.5 * value.norm_sqr()).collect();
                    let lines = noise::smooth(&power).iter().map(|power| power.sqrt()).collect();
                    let values = weighted.iter().flat_map(|value| [value.re, value.im]).collect();
                    Self { values, colour: Weights { lines, ..Default::default() }, variance: spent }
                }
                Source::Samples(_) => {
                    let values = weights.noise.whiten(residual.samples());
                    let (noise, share) = if at.exact { (Arma::default(), 1.0) } else { noise::colour(&values) };
                    let variance = share * spent * at.energy(track) / count;
                    Self { values: noise::zeroed(values), colour: Weights { noise, lines: Vec::new() }, variance }
                }
            }
        };
        residuals.iter().enumerate().map(innovation).collect()
    }

    fn correlation(&self, other: &Self) -> f64 {
        let scale = (dot(&self.values, &self.values) * dot(&other.values, &other.values)).sqrt();
        if scale > 0.0 { dot(&self.values, &other.values) / scale } else { 0.0 }
    }
}

impl Covariance {
    pub fn new(problem: &Problem, at: &Evaluation, innovations: &[Innovation]) -> Result<Self> {
        let colours: Vec<_> = innovations.iter().map(|innovation| innovation.colour.clone()).collect();
        let white = problem.is_least_squares() && colours.iter().all(|c| c.noise.is_white() && c.lines.is_empty());
        let coloured;
        let fillings = if white {
            &at.moments
        } else {
            coloured =
                Problem { plain: false, ..problem.clone() }.moments(&at.estimate, &at.bases, Some(&colours), false)?;
            &coloured
        };
        let (system, shared) = (&at.system, at.system.unknowns.shared.len());
        let mut starts = vec![0];
        system.unknowns.own.iter().for_each(|own| starts.push(starts[starts.len() - 1] + own.len()));
        let total = starts[problem.outputs];
        // First the covariance of each output's gains with the shared values held, and of the shared right-hand side.
        let mut matrix = Matrix::zeros(total + shared, total + shared);
        for source in 0..problem.sources.len() {
            let tracks = source * problem.outputs..(source + 1) * problem.outputs;
            let factor = |track: usize| {
                let root = Elimination::complete(fillings[track].products.clone()).square_root();
                influence(problem, at, track, &root) * innovations[track].variance.sqrt()
            };
            let factors: Vec<_> = tracks.clone().map(factor).collect();
            let place = |output: usize| (starts[output]..starts[output + 1]).chain(total..total + shared);
            for (a, first) in tracks.clone().enumerate() {
                for (b, second) in tracks.clone().enumerate().skip(a) {
                    // Outputs' noises are taken to have one correlation at all frequencies.
                    let correlation = if a == b { 0.5 } else { innovations[first].correlation(&innovations[second]) };
                    let block = &factors[a] * factors[b].transpose();
                    for (j, column) in place(b).enumerate() {
                        for (i, row) in place(a).enumerate() {
                            matrix[(row, column)] += correlation * block[(i, j)];
                            matrix[(column, row)] += correlation * block[(i, j)];
                        }
                    }
                }
            }
        }
        // Then the shared values follow from their equations, and the gains follow the shared values.
        let solver = Elimination::new(system.shared.matrix.clone(), shared, &system.shared.energy);
        let mut gains = Vec::new();
        for _ in 0..2 {
            for column in matrix.as_mut_slice().chunks_mut((total + shared).max(1)) {
                let (own, common) = column.split_at_mut(total);
                solver.solve(common);
                for (stage, range) in system.outputs.iter().zip(starts.windows(2)) {
                    gains.clear();
                    gains.extend(std::iter::repeat_n(0.0, range[1] - range[0]).chain(common.iter().copied()));
                    stage.elimination.backward(&mut gains);
                    add_scaled(&mut own[range[0]..range[1]], 1.0, &gains);
                }
            }
            matrix.transpose_mut();
        }
        let unknowns: Vec<_> = system.unknowns.own.iter().flatten().chain(&system.unknowns.shared).copied().collect();
        let own = system
            .outputs
            .iter()
            .flat_map(|s| (0..s.elimination.count()).map(|k| (s.elimination.is_redundant(k), s.energy[k])));
        let mut undetermined = Vec::new();
        for (k, (redundant, energy)) in
            own.chain((0..shared).map(|k| (solver.is_redundant(k), system.shared.energy[k]))).enumerate()
        {
            if redundant {
                // The true error has no bound. It is given as large as rounding allows, and well above the value.
                let value = unknowns[k].of(&at.estimate.model).value;
                matrix[(k, k)] = (1.0 / (REDUNDANT * energy)).min(1e30).max(1e6 * value * value);
                undetermined.push(unknowns[k]);
            }
        }
        Ok(Self { unknowns, matrix, undetermined })
    }

    /// The χ² statistic against the given unknowns all being zero.
    pub fn significance(&self, model: &crate::model::Model, chosen: impl Fn(Unknown) -> bool) -> (f64, usize) {
        let places: Vec<_> = (0..self.unknowns.len()).filter(|&k| chosen(self.unknowns[k])).collect();
        let values: Vec<_> = places.iter().map(|&k| self.unknowns[k].of(model).value).collect();
        let block = Matrix::from_fn(places.len(), places.len(), |i, j| {
            self.matrix[(places[i], places[j])] + f64::from(i == j) * 1e-280
        });
        let mut scaled = values.clone();
        Elimination::complete(block).solve(&mut scaled);
        (dot(&scaled, &values), places.len())
    }
}

/// What each column of `sums`, taken as a track's Σ basis × noise, does to the gains and the shared right-hand side.
fn influence(problem: &Problem, at: &Evaluation, track: usize, sums: &Matrix) -> Matrix {
    let (own, stage) = (&at.system.tracks[track], &at.system.outputs[problem.track(track).1]);
    let (nuisance, gains) = (own.stage.elimination.count(), stage.elimination.count());
    let mut result = Matrix::zeros(own.instruments.len() - nuisance, sums.ncols());
    let (mut rhs, mut held) = (Vec::new(), Vec::new());
    for (k, column) in sums.as_slice().chunks(sums.nrows()).enumerate() {
        rhs.clear();
        rhs.extend(
            own.instruments.iter().map(|parts| parts.iter().map(|&(row, weight)| weight * column[row]).sum::<f64>()),
        );
        own.stage.elimination.forward(&mut rhs);
        let rest = &mut rhs[nuisance..];
        rest.iter_mut().for_each(|value| *value *= at.estimate.precision[track]);
        stage.elimination.forward(rest);
        held.clear();
        held.extend_from_slice(&rest[..gains]);
        stage.elimination.backward(&mut held);
        rest[..gains].copy_from_slice(&held);
        result.column_mut(k).copy_from_slice(rest);
    }
    result
}
