//! The covariance of the estimate: the paper's Theorem 1, as a sandwich that holds under coloured noise.
//!
//! The error is M⁻¹ Σ φ̂ v, so its covariance is M⁻¹ Q M⁻ᵀ with Q the instrument's sums through the noise's
//! spectrum. M⁻¹ is applied by the blocks of the normal equations and never formed.

use super::Problem;
use super::evaluation::{Evaluation, LEAST_ENERGY};
use super::normal::System;
use crate::error::Result;
use crate::math::elimination::{Elimination, REDUNDANT};
use crate::math::{Matrix, add_scaled, dot};
use crate::model::{Model, Unknown};
use crate::noise::{self, Arma};
use crate::source::{Moments, Residual, Sums};
use crate::weighting::Weights;

/// A value that the data do not determine has an error without bound. Its variance is given as large as rounding
/// allows, but at most this, so that it stays finite in the caller's units,
const LARGEST_VARIANCE: f64 = 1e30;
/// and at least so many times its own square.
const UNDETERMINED: f64 = 1e6;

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
            let values = weights.apply(&problem.sources[source], output, residual);
            if let Some(lines) = problem.sources[source].lines() {
                let power: Vec<_> = values.chunks(2).map(|line| 0.5 * dot(line, line)).collect();
                let colour = Weights::of_lines(noise::smooth(&power).iter().map(|power| power.sqrt()).collect());
                // What missing samples take of the residual is spread over all lines.
                return Self { values, colour, variance: spent * (2 * lines.len()) as f64 / count };
            }
            let (noise, share) = if at.exact { (Arma::default(), 1.0) } else { noise::colour(&values) };
            let variance = share * spent * at.energy(track) / count;
            Self { values: noise::zeroed(values), colour: noise.into(), variance }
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
        let mut matrix = if problem.is_least_squares() && colours.iter().all(Weights::is_flat) {
            with_shared_held(problem, at, &at.moments, innovations)
        } else {
            let fillings = problem.moments(&at.estimate, &at.bases, Sums::Filling(&colours))?;
            with_shared_held(problem, at, &fillings, innovations)
        };
        let system = &at.system;
        let solver = Elimination::new(system.shared.matrix.clone(), system.shared.rhs.len(), &system.shared.energy);
        release_shared(system, &solver, &mut matrix);
        let unknowns: Vec<_> = system.unknowns.own.iter().flatten().chain(&system.unknowns.shared).copied().collect();
        let blocks = system.outputs.iter().map(|stage| (&stage.elimination, &stage.energy));
        let pivots = blocks.chain([(&solver, &system.shared.energy)]).flat_map(|(elimination, energy)| {
            (0..elimination.count()).map(|k| (elimination.is_redundant(k), energy[k]))
        });
        let mut undetermined = Vec::new();
        for (k, (_, energy)) in pivots.enumerate().filter(|(_, (redundant, _))| *redundant) {
            let value = unknowns[k].of(&at.estimate.model).value;
            matrix[(k, k)] = (1.0 / (REDUNDANT * energy)).min(LARGEST_VARIANCE).max(UNDETERMINED * value * value);
            undetermined.push(unknowns[k]);
        }
        Ok(Self { unknowns, matrix, undetermined })
    }

    /// Infinite for a value that is undetermined, and zero for one that is fixed.
    pub fn standard_error(&self, unknown: Unknown) -> f64 {
        let place = self.unknowns.iter().position(|other| *other == unknown);
        if self.undetermined.contains(&unknown) {
            f64::INFINITY
        } else {
            place.map_or(0.0, |k| self.matrix[(k, k)].sqrt())
        }
    }

    /// The χ² statistic against the given unknowns all being zero.
    pub fn significance(&self, model: &Model, chosen: impl Fn(Unknown) -> bool) -> (f64, usize) {
        let places: Vec<_> = (0..self.unknowns.len()).filter(|&k| chosen(self.unknowns[k])).collect();
        let values: Vec<_> = places.iter().map(|&k| self.unknowns[k].of(model).value).collect();
        let block = Matrix::from_fn(places.len(), places.len(), |i, j| {
            self.matrix[(places[i], places[j])] + f64::from(i == j) * LEAST_ENERGY
        });
        let mut scaled = values.clone();
        Elimination::complete(block).solve(&mut scaled);
        (dot(&scaled, &values), places.len())
    }
}

/// Where each output's gains start among the unknowns, and last where the shared values do.
fn starts(system: &System) -> Vec<usize> {
    let mut starts = vec![0];
    system.unknowns.own.iter().for_each(|own| starts.push(starts[starts.len() - 1] + own.len()));
    starts
}

/// The covariance of each output's gains with the shared values held, and of the shared right-hand side.
fn with_shared_held(problem: &Problem, at: &Evaluation, fillings: &[Moments], innovations: &[Innovation]) -> Matrix {
    let starts = starts(&at.system);
    let shared = starts[problem.outputs]..starts[problem.outputs] + at.system.unknowns.shared.len();
    let place = |output: usize| (starts[output]..starts[output + 1]).chain(shared.clone());
    let mut matrix = Matrix::zeros(shared.end, shared.end);
    for source in 0..problem.sources.len() {
        let tracks = source * problem.outputs..(source + 1) * problem.outputs;
        let factor = |track: usize| {
            let root = Elimination::complete(fillings[track].products.clone()).square_root();
            influence(problem, at, track, &root) * innovations[track].variance.sqrt()
        };
        let factors: Vec<_> = tracks.clone().map(factor).collect();
        for (a, first) in tracks.clone().enumerate() {
            for (b, second) in tracks.clone().enumerate().skip(a) {
                // Outputs' noises are taken to have one correlation at all frequencies. Each block is added twice.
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
    matrix
}

/// Lets the shared values follow from their equations, and the gains follow them, on both sides of `matrix`.
fn release_shared(system: &System, solver: &Elimination, matrix: &mut Matrix) {
    let (starts, size, mut gains) = (starts(system), matrix.nrows(), Vec::new());
    for _side in 0..2 {
        for column in matrix.as_mut_slice().chunks_mut(size.max(1)) {
            let (own, shared) = column.split_at_mut(size - solver.count());
            solver.solve(shared);
            for (stage, range) in system.outputs.iter().zip(starts.windows(2)) {
                gains.clear();
                gains.extend(std::iter::repeat_n(0.0, range[1] - range[0]).chain(shared.iter().copied()));
                stage.elimination.backward(&mut gains);
                add_scaled(&mut own[range[0]..range[1]], 1.0, &gains);
            }
        }
        matrix.transpose_mut();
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
