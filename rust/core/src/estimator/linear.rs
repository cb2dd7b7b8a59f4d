//! The unknowns that enter linearly: gains and extras. They are solved from sums that are already at hand, so that the
//! iteration searches over poles and delay alone.

use super::evaluation::LEAST_ENERGY;
use super::normal::System;
use super::{Estimate, Problem};
use crate::math::{add_scaled, dot};
use crate::model::Unknowns;
use crate::source::Moments;
use crate::source::basis::Basis;

/// The relative rounding of one product in the sums.
const ROUNDING: f64 = 4e-16;
/// In closed loop the instrument gives the energy of a change only roughly, and moves with it. A change above this
/// share of the residual's energy therefore counts as error, which brings another pass.
const LARGE_CHANGE: f64 = 0.01;

/// Solves for the linear unknowns, and returns what [`follow`] does.
pub fn settle(
    problem: &Problem,
    estimate: &mut Estimate,
    bases: &[Basis],
    moments: &mut [Moments],
    staleness: f64,
) -> f64 {
    let linear = Unknowns { shared: Vec::new(), ..Unknowns::new(&estimate.model) };
    let system = System::new(problem, estimate, bases, moments, linear);
    let before = estimate.clone();
    system.apply(&system.step(Vec::new()), estimate);
    follow(problem, &before, estimate, bases, moments, staleness)
}

/// Updates the sums for a change of the linear unknowns, and returns the error that this may leave in the cost,
/// from rounding and from the `staleness` of the matrix.
pub fn follow(
    problem: &Problem,
    before: &Estimate,
    after: &Estimate,
    bases: &[Basis],
    moments: &mut [Moments],
    staleness: f64,
) -> f64 {
    let mut cost_error = 0.0;
    for (track, Moments { products, count }) in moments.iter_mut().enumerate() {
        let (source, output) = problem.track(track);
        let (basis, width) = (&bases[source], products.nrows());
        let [old, mut new] = [before, after].map(|e| basis.output(&e.model, output, &e.nuisance[track]));
        let change: &mut [f64] = bytemuck::cast_slice_mut(&mut new);
        add_scaled(change, -1.0, bytemuck::cast_slice(&old));
        let (mut moved, mut size) = (vec![0.0; width], 0.0);
        for (k, column) in products.as_slice().chunks(width).enumerate().filter(|(k, _)| change[*k] != 0.0) {
            add_scaled(&mut moved, change[k], column);
            size += change[k].powi(2) * column[k].abs();
        }
        let residual = basis.residual();
        let (energy, shift) = (products[(residual, residual)], dot(change, &moved).abs());
        add_scaled(&mut products.as_mut_slice()[residual * width..][..width], -1.0, &moved);
        let remaining = energy - 2.0 * moved[residual] + shift;
        (0..width).for_each(|k| products[(residual, k)] -= moved[k]);
        let rounding = (ROUNDING + staleness) * size;
        // Where terms cancel, the update may be all error, and must not pass for a perfect fit.
        products[(residual, residual)] = remaining.max(rounding);
        let error = rounding + if problem.feedback.is_some() && shift > LARGE_CHANGE * remaining { shift } else { 0.0 };
        cost_error += *count * error / remaining.max(error).max(LEAST_ENERGY);
    }
    cost_error
}
