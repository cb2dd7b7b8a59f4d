//! The covariance of the estimate: the paper's Theorem 1, as a sandwich that holds under coloured noise.
//!
//! The error is M⁻¹ Σ φ̂ v, so its covariance is M⁻¹ Q M⁻ᵀ with Q the instrument's sums through the noise's
//! spectrum. M⁻¹ is applied by the blocks of the normal equations and never formed.

use super::Problem;
use super::evaluation::{Evaluation, LEAST_ENERGY};
use super::innovation::Innovation;
use super::normal::System;
use super::sandwich::Conditional;
use crate::error::Result;
use crate::model::{Model, Unknown};
use arivc_numerics::math::elimination::{Elimination, REDUNDANT};
use arivc_numerics::math::{Matrix, add_scaled, dot};
use std::ops::Range;

/// Up to this many coefficients the whole covariance is formed, which then takes 8 MB and a few milliseconds.
const MOST_WHOLE: usize = 1000;
/// A value that the data do not determine has an error without bound. Its variance is given as large as rounding
/// allows, but at most this, so that it stays finite in the caller's units.
const LARGEST_VARIANCE: f64 = 1e30;
/// The variance of an undetermined value is at least this many times the value's square, so that it reads as unknown.
const UNDETERMINED: f64 = 1e6;

/// The covariance is `commonᵀ common`, plus the matrix of each group along the diagonal.
pub struct Covariance {
    /// Each block's own unknowns, then the shared ones.
    pub unknowns: Vec<Unknown>,
    /// A column for each unknown: how it moves with the shared values.
    pub common: Matrix,
    /// The rest of the gains' covariance. In a small model they are all one group. In a large one each block is, which
    /// leaves out only what correlated noises add between the gains of different blocks.
    pub groups: Vec<(Range<usize>, Matrix)>,
    /// Unknowns that the others explain entirely, so that the data say nothing about them.
    pub undetermined: Vec<Unknown>,
}

impl Covariance {
    /// Whether a model is small enough for all its gains to be one group.
    pub fn is_whole(model: &Model) -> bool {
        model.places().last().is_none_or(|place| place.end <= MOST_WHOLE)
    }

    pub fn new(problem: &Problem, at: &Evaluation, innovations: &[Innovation]) -> Result<Self> {
        let (system, starts) = (&at.system, at.system.unknowns.starts());
        let ends = if Self::is_whole(&at.estimate.model) { vec![0, starts[starts.len() - 1]] } else { starts };
        let groups: Vec<_> = ends.windows(2).map(|pair| pair[0]..pair[1]).collect();
        let conditional = Conditional::new(problem, at, innovations, &groups)?;
        let solver = Elimination::new(system.shared.matrix.clone(), system.shared.rhs.len(), &system.shared.energy);
        let mut covariance = Self::released(system, &solver, conditional, groups);
        let blocks = system.blocks.iter().map(|stage| (&stage.elimination, &stage.energy));
        let pivots = blocks.chain([(&solver, &system.shared.energy)]).flat_map(|(elimination, energy)| {
            (0..elimination.count()).map(|k| (elimination.is_redundant(k), energy[k]))
        });
        for (k, (_, energy)) in pivots.enumerate().filter(|(_, (redundant, _))| *redundant) {
            let value = covariance.unknowns[k].of(&at.estimate.model).value;
            covariance
                .leave_open(k, (1.0 / (REDUNDANT * energy)).min(LARGEST_VARIANCE).max(UNDETERMINED * value * value));
        }
        Ok(covariance)
    }

    /// Lets the shared values follow from their equations, and the gains follow them.
    fn released(system: &System, solver: &Elimination, conditional: Conditional, groups: Vec<Range<usize>>) -> Self {
        let unknowns: Vec<_> = system.unknowns.own.iter().flatten().chain(&system.unknowns.shared).copied().collect();
        // The shared right-hand side is a root times independent noises of size one, and `common` has a row for each.
        let (shared, noises) = (solver.count(), Elimination::complete(conditional.shared));
        let mut moves = noises.square_root();
        moves.as_mut_slice().chunks_mut(shared.max(1)).for_each(|column| solver.solve(column));
        let (mut common, mut gains) = (Matrix::zeros(shared, unknowns.len()), Vec::new());
        common.columns_mut(unknowns.len() - shared, shared).tr_copy_from(&moves);
        for (stage, first) in system.blocks.iter().zip(system.unknowns.starts()) {
            for (noise, column) in moves.column_iter().enumerate() {
                gains.clear();
                gains.extend(std::iter::repeat_n(0.0, stage.elimination.count()).chain(column.iter().copied()));
                stage.elimination.backward(&mut gains);
                (0..stage.elimination.count()).for_each(|k| common[(noise, first + k)] = gains[k]);
            }
        }
        let group = |((range, mut own), mut mixed): ((Range<usize>, Matrix), Matrix)| {
            mixed.as_mut_slice().chunks_mut(shared.max(1)).for_each(|column| noises.solve_by_root(column));
            add_scaled(&mut common.as_mut_slice()[range.start * shared..], 1.0, mixed.as_slice());
            own.gemm(-1.0, &mixed.transpose(), &mixed, 1.0);
            (range, own)
        };
        let groups = groups.into_iter().zip(conditional.gains).zip(conditional.mixed).map(group).collect();
        Self { unknowns, common, groups, undetermined: Vec::new() }
    }

    /// Gives an undetermined value this variance, which it shares with no other.
    fn leave_open(&mut self, place: usize, variance: f64) {
        self.undetermined.push(self.unknowns[place]);
        if let Some(group) = self.group_of(place) {
            let (range, matrix) = &mut self.groups[group];
            matrix[(place - range.start, place - range.start)] = variance;
        } else {
            let row = self.common.nrows();
            self.common.resize_vertically_mut(row + 1, 0.0);
            self.common[(row, place)] = variance.sqrt();
        }
    }

    /// The group of the unknown at this place; `None` for a shared one.
    pub fn group_of(&self, place: usize) -> Option<usize> {
        Some(self.groups.partition_point(|(range, _)| range.end <= place)).filter(|&group| group < self.groups.len())
    }

    /// The covariance of the unknowns at these places.
    pub fn of(&self, places: &[usize]) -> Matrix {
        let common = self.common.select_columns(places);
        let mut matrix = common.transpose() * common;
        for (j, &column) in places.iter().enumerate() {
            let Some((range, own)) = self.group_of(column).map(|group| &self.groups[group]) else { continue };
            for (i, row) in places.iter().enumerate().filter(|(_, row)| range.contains(row)) {
                matrix[(i, j)] += own[(row - range.start, column - range.start)];
            }
        }
        matrix
    }

    /// Infinite for a value that is undetermined, and zero for one that is fixed.
    pub fn standard_error(&self, unknown: Unknown) -> f64 {
        let place = self.unknowns.iter().position(|other| *other == unknown);
        if self.undetermined.contains(&unknown) {
            f64::INFINITY
        } else {
            place.map_or(0.0, |k| self.of(&[k])[0].abs().sqrt())
        }
    }

    /// The χ² statistic against the given unknowns all being zero, summed over the groups, and how many those are.
    pub fn significance(&self, model: &Model, chosen: impl Fn(Unknown) -> bool) -> (f64, usize) {
        let places: Vec<_> = (0..self.unknowns.len()).filter(|&k| chosen(self.unknowns[k])).collect();
        let statistic = |places: &[usize]| {
            let values: Vec<_> = places.iter().map(|&k| self.unknowns[k].of(model).value).collect();
            let (mut scaled, mut block) = (values.clone(), self.of(places));
            (0..places.len()).for_each(|k| block[(k, k)] += LEAST_ENERGY);
            Elimination::complete(block).solve(&mut scaled);
            dot(&scaled, &values)
        };
        (places.chunk_by(|&a, &b| self.group_of(a) == self.group_of(b)).map(statistic).sum(), places.len())
    }
}
