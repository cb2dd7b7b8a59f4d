//! The normal equations (Σ φ̂ φᵀ) δ = Σ φ̂ ε, solved by their blocks.
//!
//! Each track's initial state and offsets are eliminated first, then each block's gains, which leaves a small
//! system in the values that all share. The cost is linear in the number of outputs and of records.

use super::jacobian::Jacobian;
use super::moments::TrackSums;
use super::{Estimate, Problem};
use crate::model::{Unknown, Unknowns};
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Matrix, SortRising, add_scaled};

use crate::source::basis::{Basis, Combination};
use crate::source::extras::Column;
use crate::source::gaps::RIDGE;

/// The blocks that are worth a thread. Each such group sums its shared equations by itself.
const BLOCKS_IN_A_JOB: usize = 32;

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

    /// Eliminates the first unknowns, and adds what remains to these `places` of `rest`, with a weight.
    fn eliminate_into(mut self, rest: &mut Self, places: &[usize], weight: f64) -> Stage {
        let (count, size) = (self.rhs.len() - places.len(), rest.rhs.len());
        let add = |total: &mut [f64], part: &[f64]| match places.len() == size {
            true => add_scaled(total, weight, part),
            false => places.iter().zip(part).for_each(|(&place, part)| total[place] += weight * part),
        };
        let elimination = Elimination::leaving(self.matrix, count, &self.energy, |index, column| {
            add(&mut rest.matrix.as_mut_slice()[places[index] * size..][..size], column);
        });
        elimination.forward(&mut self.rhs);
        add(&mut rest.rhs, &self.rhs[count..]);
        add(&mut rest.energy, &self.energy[count..]);
        Stage { elimination, rhs: self.rhs[..count].to_vec(), energy: self.energy[..count].to_vec() }
    }

    fn add(&mut self, other: &Self) {
        self.matrix += &other.matrix;
        add_scaled(&mut self.rhs, 1.0, &other.rhs);
        add_scaled(&mut self.energy, 1.0, &other.energy);
    }
}

impl Stage {
    /// The eliminated unknowns, given the others.
    fn complete(&self, rest: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut x: Vec<_> = self.rhs.iter().copied().chain(rest).collect();
        self.elimination.backward(&mut x);
        x.truncate(self.rhs.len());
        x
    }
}

#[derive(Clone, Debug)]
pub struct TrackStage {
    pub stage: Stage,
    /// Which of its block's own and of the shared values it depends on.
    places: Vec<usize>,
}

#[derive(Clone, Debug)]
pub struct System {
    pub unknowns: Unknowns,
    pub tracks: Vec<TrackStage>,
    pub blocks: Vec<Stage>,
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
        sums: &[TrackSums],
        unknowns: Unknowns,
    ) -> Self {
        let mut members = vec![Vec::new(); unknowns.own.len()];
        unknowns.blocks.iter().enumerate().for_each(|(track, &block)| members[block].push(track));
        let all_shared: Vec<_> = (0..unknowns.shared.len()).collect();
        let job = |job: usize| {
            let (mut shared, mut tracks, mut blocks) = (Equations::zeros(all_shared.len()), Vec::new(), Vec::new());
            for (own, members) in unknowns.own.iter().zip(&members).skip(job * BLOCKS_IN_A_JOB).take(BLOCKS_IN_A_JOB) {
                let values = [&own[..], &unknowns.shared].concat();
                let mut block = Equations::zeros(values.len());
                for &track in members {
                    let (equations, places) =
                        of_track(problem, &estimate.jacobian(problem, bases, track), &sums[track], &values);
                    let stage = equations.eliminate_into(&mut block, &places, estimate.precision[track]);
                    tracks.push((track, TrackStage { stage, places }));
                }
                blocks.push(block.eliminate_into(&mut shared, &all_shared, 1.0));
            }
            (shared, tracks, blocks)
        };
        let work = unknowns.own.iter().map(|own| own.len() * (own.len() + all_shared.len()).pow(2)).sum();
        let (mut shared, mut tracks, mut blocks) = (Equations::zeros(all_shared.len()), Vec::new(), Vec::new());
        for part in problem.workers.map(members.len().div_ceil(BLOCKS_IN_A_JOB), work, job) {
            shared.add(&part.0);
            tracks.extend(part.1);
            blocks.extend(part.2);
        }
        tracks.sort_rising(|(track, _)| *track as f64);
        Self { unknowns, tracks: tracks.into_iter().map(|(_, track)| track).collect(), blocks, shared }
    }

    /// The step that goes with this change of the shared values.
    pub fn step(&self, shared: Vec<f64>) -> Step {
        let own: Vec<_> = self.blocks.iter().map(|stage| stage.complete(shared.iter().copied())).collect();
        let extras = |(track, &block): (&TrackStage, &usize)| {
            let own: &[f64] = &own[block];
            let change = |&place: &usize| own.get(place).copied().unwrap_or_else(|| shared[place - own.len()]);
            track.stage.complete(track.places.iter().map(change))
        };
        let nuisance = self.tracks.iter().zip(&self.unknowns.blocks).map(extras).collect();
        Step { shared, own, nuisance }
    }

    pub fn apply(&self, step: &Step, estimate: &mut Estimate) {
        let own = self.unknowns.own.iter().flatten().zip(step.own.iter().flatten());
        for (unknown, change) in own.chain(self.unknowns.shared.iter().zip(&step.shared)) {
            let value = Unknown::of_mut(*unknown, &mut estimate.model);
            value.set(value.value + change);
        }
        estimate.model.tie();
        for (changes, values) in step.nuisance.iter().zip(&mut estimate.nuisance) {
            add_scaled(values, 1.0, changes);
        }
    }
}

/// One track's equations in its extras and in those of `values` that it depends on, and the places of those.
fn of_track(problem: &Problem, jacobian: &Jacobian, sums: &TrackSums, values: &[Unknown]) -> (Equations, Vec<usize>) {
    let (instruments, places) = jacobian.instruments(values.iter().copied());
    let regressors = problem.plain.then(|| {
        let extras = instruments[..jacobian.nuisance.len()].iter().cloned();
        extras.chain(places.iter().map(|&place| jacobian.paper_regressor(values[place]))).collect::<Vec<_>>()
    });
    let mut equations = normal_equations(sums, &instruments, regressors.as_ref().unwrap_or(&instruments));
    for (k, extra) in jacobian.basis.extras.iter().enumerate() {
        if matches!(extra, Column::Step(_) | Column::FreeSample(_)) {
            equations.matrix[(k, k)] *= 1.0 + RIDGE;
        }
    }
    (equations, places)
}

/// The equations in the unknowns, from the sums over the basis's columns.
pub fn normal_equations(sums: &TrackSums, instruments: &[Combination], regressors: &[Combination]) -> Equations {
    let (count, width) = (instruments.len(), sums.with_residual.len());
    let parts: Vec<_> =
        instruments.iter().enumerate().flat_map(|(k, own)| own.iter().map(move |part| (k, part.0, part.1))).collect();
    let against =
        |values: &[f64], out: &mut [f64]| parts.iter().for_each(|&(k, row, weight)| out[k] += weight * values[row]);
    let (mut equations, mut mixed, mut known) = (Equations::zeros(count), vec![0.0; count * width], vec![false; width]);
    for (k, regressor) in regressors.iter().enumerate() {
        let out = &mut equations.matrix.as_mut_slice()[k * count..][..count];
        for &(index, weight) in regressor {
            let column = &mut mixed[index * count..][..count];
            if !std::mem::replace(&mut known[index], true) {
                against(sums.column(index), column);
            }
            add_scaled(out, weight, column);
        }
        equations.energy[k] = out[k].abs();
    }
    against(&sums.with_residual, &mut equations.rhs);
    equations
}
