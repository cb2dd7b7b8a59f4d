//! Variable projection (Golub and Pereyra): the gains and the extras enter linearly, and are solved for at each point.
//!
//! That takes only sums that are already at hand, so the iteration searches over the poles and the delays alone.

use super::evaluation::LEAST_ENERGY;
use super::moments::TrackSums;
use super::normal::{System, normal_equations};
use super::{Estimate, Problem};
use crate::model::Unknowns;
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{add_scaled, dot};

use crate::source::basis::{Basis, Combination};
use std::sync::Arc;

/// The relative rounding of one product in the sums.
const ROUNDING: f64 = 4e-16;
/// In closed loop the instrument gives the energy of a change only roughly, and moves with it. A change above this
/// share of the residual's energy therefore counts as error, which brings another pass.
const LARGE_CHANGE: f64 = 0.01;

pub fn solve_linear(problem: &Problem, estimate: &mut Estimate, bases: &[Basis], moments: &[TrackSums]) {
    let linear = Unknowns { shared: Vec::new(), ..Unknowns::new(&estimate.model, &problem.wires) };
    let are_apart = linear.blocks.is_sorted_by(|a, b| a < b) && estimate.nuisance.iter().all(Vec::is_empty);
    if are_apart && moments.windows(2).any(|pair| Arc::ptr_eq(&pair[0].products, &pair[1].products)) {
        return solve_apart(problem, estimate, bases, moments, &linear);
    }
    let system = System::new(problem, estimate, bases, moments, linear);
    system.apply(&system.step(Vec::new()), estimate);
}

/// Solves as [`solve_linear`] does, for tracks that have their gains to themselves. Those that share their sums share
/// one elimination too.
fn solve_apart(problem: &Problem, estimate: &mut Estimate, bases: &[Basis], moments: &[TrackSums], linear: &Unknowns) {
    let mut last: Option<(&TrackSums, Vec<Combination>, Elimination)> = None;
    for (track, sums) in moments.iter().enumerate() {
        let own = &linear.own[linear.blocks[track]];
        let (instruments, places) = estimate.jacobian(problem, bases, track).instruments(own.iter().copied());
        let same = last.take().filter(|last| Arc::ptr_eq(&last.0.products, &sums.products) && last.1 == instruments);
        let elimination = same.map_or_else(
            || Elimination::complete(normal_equations(sums, &instruments, &instruments).matrix),
            |last| last.2,
        );
        let against = |parts: &Combination| parts.iter().map(|&(row, weight)| weight * sums.with_residual[row]).sum();
        let mut changes: Vec<f64> = instruments.iter().map(against).collect();
        elimination.solve(&mut changes);
        places.iter().zip(changes).for_each(|(&place, change)| own[place].of_mut(&mut estimate.model).value += change);
        last = Some((sums, instruments, elimination));
    }
    estimate.model.tie();
}

/// Solves for the linear unknowns, and returns what [`update_sums`] does.
pub fn project_out(
    problem: &Problem,
    estimate: &mut Estimate,
    bases: &[Basis],
    moments: &mut [TrackSums],
    staleness: f64,
) -> f64 {
    let before = estimate.clone();
    solve_linear(problem, estimate, bases, moments);
    update_sums(problem, &before, estimate, bases, moments, staleness)
}

/// Updates the sums for a change of the linear unknowns, and returns the error that this may leave in the cost,
/// from rounding and from the `staleness` of the matrix.
pub fn update_sums(
    problem: &Problem,
    before: &Estimate,
    after: &Estimate,
    bases: &[Basis],
    moments: &mut [TrackSums],
    staleness: f64,
) -> f64 {
    let mut cost_error = 0.0;
    for (track, (sums, wire)) in moments.iter_mut().zip(&*problem.wires).enumerate() {
        let (basis, width) = (&bases[wire.source], sums.with_residual.len());
        let [old, mut new] = [before, after].map(|e| basis.output(&e.model, wire, &e.nuisance[track]));
        let change: &mut [f64] = bytemuck::cast_slice_mut(&mut new);
        add_scaled(change, -1.0, bytemuck::cast_slice(&old));
        let (mut moved, mut size) = (vec![0.0; width], 0.0);
        for k in (0..width).filter(|&k| change[k] != 0.0) {
            add_scaled(&mut moved, change[k], sums.column(k));
            size += change[k].powi(2) * sums.column(k)[k].abs();
        }
        let (residual, shift) = (basis.residual(), dot(change, &moved).abs());
        let remaining = sums.energy() - 2.0 * dot(change, &sums.of_residual) + shift;
        add_scaled(&mut sums.with_residual, -1.0, &moved);
        add_scaled(&mut sums.of_residual, -1.0, &moved);
        // Stale columns are off by that share of their size, which is `size` before they cancel and `shift` after.
        let rounding = ROUNDING * size + staleness * ((shift * size).sqrt() + staleness * size);
        // Where terms cancel, the update may be all error, and must not pass for a perfect fit.
        sums.with_residual[residual] = remaining.max(rounding);
        let error = rounding + if problem.feedback.is_some() && shift > LARGE_CHANGE * remaining { shift } else { 0.0 };
        cost_error += sums.count * error / remaining.max(error).max(LEAST_ENERGY);
    }
    cost_error
}
