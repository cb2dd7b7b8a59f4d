//! The normal equations (Σ φ̂ φᵀ) δ = Σ φ̂ ε, solved by their blocks.
//!
//! Each track's initial state and offsets are eliminated first, then each output's gains, which leaves a small
//! system in the values that all share. The cost is linear in the number of outputs and of records.

use super::columns::Columns;
use super::{Estimate, Problem};
use crate::math::elimination::Elimination;
use crate::math::{Matrix, add_scaled};
use crate::model::{Unknown, Unknowns};
use crate::source::Moments;
use crate::source::basis::{Basis, Combination};
use crate::source::extras::Column;
use crate::source::gaps::RIDGE;

/// One block after the elimination of its leading unknowns.
#[derive(Clone, Debug)]
pub struct Stage {
    pub elimination: Elimination,
    /// The right-hand side, carried through the elimination.
    rhs: Vec<f64>,
    /// The diagonal before any elimination: the energy of each unknown's signal.
    pub energy: Vec<f64>,
}

/// Equations that are being summed.
#[derive(Clone, Debug)]
pub struct Equations {
    pub matrix: Matrix,
    pub rhs: Vec<f64>,
    pub energy: Vec<f64>,
}

impl Equations {
    fn zeros(size: usize) -> Self {
        Self { matrix: Matrix::zeros(size, size), rhs: vec![0.0; size], energy: vec![0.0; size] }
    }

    /// Eliminates the unknowns that `rest` lacks, and adds what remains to it with a weight.
    fn eliminate_into(mut self, rest: &mut Self, weight: f64) -> Stage {
        let count = self.rhs.len() - rest.rhs.len();
        let elimination = Elimination::new(self.matrix, count, &self.energy);
        elimination.forward(&mut self.rhs);
        rest.matrix.zip_apply(&elimination.complement(), |total, part| *total += weight * part);
        add_scaled(&mut rest.rhs, weight, &self.rhs[count..]);
        add_scaled(&mut rest.energy, weight, &self.energy[count..]);
        Stage { elimination, rhs: self.rhs, energy: self.energy }
    }
}

impl Stage {
    /// All the block's unknowns, given those that were not eliminated.
    fn complete(&self, rest: &[f64]) -> Vec<f64> {
        let mut x = [&self.rhs[..self.elimination.count()], rest].concat();
        self.elimination.backward(&mut x);
        x
    }
}

#[derive(Clone, Debug)]
pub struct Track {
    pub stage: Stage,
    /// The instrument of each unknown: nuisance, own, shared.
    pub instruments: Vec<Combination>,
}

#[derive(Clone, Debug)]
pub struct System {
    pub unknowns: Unknowns,
    pub tracks: Vec<Track>,
    pub outputs: Vec<Stage>,
    /// Weighted by the precisions, so that rhs · δ is a fall in χ².
    pub shared: Equations,
}

/// A change of every unknown.
pub struct Step {
    pub shared: Vec<f64>,
    pub own: Vec<Vec<f64>>,
    nuisance: Vec<Vec<f64>>,
}

impl System {
    pub fn new(
        problem: &Problem,
        estimate: &Estimate,
        bases: &[Basis],
        moments: &[Moments],
        unknowns: Unknowns,
    ) -> Self {
        let mut by_output: Vec<_> =
            unknowns.own.iter().map(|own| Equations::zeros(own.len() + unknowns.shared.len())).collect();
        let mut tracks = Vec::with_capacity(problem.tracks());
        for (track, Moments { products, .. }) in moments.iter().enumerate() {
            let (source, output) = problem.track(track);
            let basis = &bases[source];
            let columns = Columns { model: &estimate.model, basis, output, nuisance: &estimate.nuisance[track] };
            let mut instruments: Vec<_> =
                basis.nuisance().map(|column| Combination::from_slice(&[(column, 1.0)])).collect();
            let values = unknowns.own[output].iter().chain(&unknowns.shared);
            let literal = problem.plain.then(|| {
                instruments.iter().cloned().chain(values.clone().map(|&u| columns.literal(u))).collect::<Vec<_>>()
            });
            instruments.extend(values.map(|&unknown| columns.gradient(unknown)));
            let mut equations =
                project(products, basis.residual(), &instruments, literal.as_ref().unwrap_or(&instruments));
            for (k, extra) in basis.extras.iter().enumerate() {
                if matches!(extra, Column::Step(_) | Column::FreeSample(_)) {
                    equations.matrix[(k, k)] *= 1.0 + RIDGE;
                }
            }
            let stage = equations.eliminate_into(&mut by_output[output], estimate.precision[track]);
            tracks.push(Track { stage, instruments });
        }
        let mut shared = Equations::zeros(unknowns.shared.len());
        let outputs = by_output.into_iter().map(|equations| equations.eliminate_into(&mut shared, 1.0)).collect();
        Self { unknowns, tracks, outputs, shared }
    }

    /// The step that goes with this change of the shared values.
    pub fn step(&self, shared: Vec<f64>) -> Step {
        let mut own: Vec<_> = self.outputs.iter().map(|stage| stage.complete(&shared)).collect();
        let nuisance =
            self.tracks.iter().zip(own.iter().cycle()).map(|(track, rest)| track.stage.complete(rest)).collect();
        own.iter_mut().zip(&self.unknowns.own).for_each(|(values, unknowns)| values.truncate(unknowns.len()));
        Step { shared, own, nuisance }
    }

    pub fn apply(&self, step: &Step, estimate: &mut Estimate) {
        let own = self.unknowns.own.iter().flatten().zip(step.own.iter().flatten());
        for (unknown, change) in own.chain(self.unknowns.shared.iter().zip(&step.shared)) {
            let value = Unknown::of_mut(*unknown, &mut estimate.model);
            value.set(value.value + change);
        }
        for (changes, values) in step.nuisance.iter().zip(&mut estimate.nuisance) {
            add_scaled(values, 1.0, changes);
        }
    }
}

/// The equations in the unknowns, from the sums over the basis's columns.
fn project(products: &Matrix, residual: usize, instruments: &[Combination], regressors: &[Combination]) -> Equations {
    let width = products.nrows();
    let column = |index: usize| &products.as_slice()[index * width..][..width];
    let against = |values: &[f64], out: &mut [f64]| {
        for (out, instrument) in out.iter_mut().zip(instruments) {
            *out = instrument.iter().map(|&(row, weight)| weight * values[row]).sum();
        }
    };
    let (mut equations, mut mixed) = (Equations::zeros(instruments.len()), vec![0.0; width]);
    for (k, regressor) in regressors.iter().enumerate() {
        let out = &mut equations.matrix.as_mut_slice()[k * instruments.len()..][..instruments.len()];
        mixed.fill(0.0);
        regressor.iter().for_each(|&(index, weight)| add_scaled(&mut mixed, weight, column(index)));
        against(&mixed, out);
        equations.energy[k] = out[k].abs();
    }
    against(column(residual), &mut equations.rhs);
    equations
}
