//! One visit to the data: the sums at a model, the best linear unknowns there, and the equations for the next step.

use super::normal::System;
use super::{Estimate, Problem, Unknowns};
use crate::error::Result;
use crate::math::elimination::Elimination;
use crate::math::{add_scaled, dot};
use crate::model::{Form, Model, Term};
use crate::source::basis::Basis;
use crate::source::{Extras, Moments, Source};

/// A residual this small beside the signals that were summed to form it is rounding.
const EXACT: f64 = 1e-13;
/// A variance this small beside the output's is no measurement's noise.
pub const NOISE_FREE: f64 = 1e-18;
/// A matrix is kept while the poles move by less than this share of their distance from the imaginary axis. The
/// plain method allows far less, so that each of its iterates is the paper's to six digits.
const STALE: f64 = 0.02;
/// A track with fewer numbers than this for each unknown shares its noise level with its output's other tracks.
const OWN_LEVEL: f64 = 20.0;

#[derive(Clone, Debug)]
pub struct Evaluation {
    pub estimate: Estimate,
    pub bases: Vec<Basis>,
    pub moments: Vec<Moments>,
    pub system: System,
    /// Σ count × ln(variance) over the tracks: minus twice the log-likelihood, up to a constant.
    pub cost: f64,
    /// How much rounding can move the cost.
    pub slack: f64,
    /// Whether the residual is nothing but rounding.
    pub exact: bool,
    /// How far the poles have moved since the matrix was summed.
    pub drift: f64,
}

impl Evaluation {
    /// `None` where the numbers overflow. Rounding may leave an error of about `tolerance` in the cost.
    pub fn new(problem: &Problem, estimate: Estimate, tolerance: f64) -> Result<Option<Self>> {
        Self::beside(problem, estimate, tolerance, None)
    }

    /// As [`Self::new`]. If the poles have hardly moved since `last`'s matrix was summed, that matrix is kept and only
    /// the residual's sums are taken, which leaves the fixed point as it is and costs a fraction.
    pub fn beside(
        problem: &Problem,
        mut estimate: Estimate,
        tolerance: f64,
        last: Option<&Self>,
    ) -> Result<Option<Self>> {
        let drift = last.map_or(f64::INFINITY, |last| last.drift + drift(&last.estimate.model, &estimate.model));
        let mut last = last.filter(|_| drift < if problem.plain { 0.025 * STALE } else { STALE });
        let bases = problem.bases(&estimate.model);
        estimate.precision.resize(problem.tracks(), 1.0);
        estimate.nuisance.resize(problem.tracks(), Vec::new());
        for (track, values) in estimate.nuisance.iter_mut().enumerate() {
            let count = bases[problem.track(track).0].nuisance().count();
            if values.len() != count {
                *values = vec![0.0; count];
            }
        }
        let mut passes = 0;
        loop {
            let mut moments = problem.moments(&estimate, &bases, None, last.is_some())?;
            for (track, (new, old)) in moments.iter_mut().zip(last.iter().flat_map(|last| &last.moments)).enumerate() {
                let residual = bases[problem.track(track).0].residual();
                let fresh = std::mem::replace(&mut new.products, old.products.clone()).column(residual).into_owned();
                new.products.set_column(residual, &fresh);
                new.products.set_row(residual, &fresh.transpose());
            }
            if !moments.iter().all(|moments| moments.products.sum().is_finite()) {
                return Ok(None);
            }
            passes += 1;
            let doubt = if problem.plain {
                0.0
            } else {
                settle(
                    problem,
                    &mut estimate,
                    &bases,
                    &mut moments,
                    problem.nuisance,
                    if last.is_some() { drift } else { 0.0 },
                )
            };
            if doubt <= if last.is_some() { tolerance.max(0.01) } else { tolerance } || passes == 3 {
                let evaluation = Self::from_sums(problem, estimate, bases, moments, problem.nuisance, doubt);
                return Ok(evaluation
                    .is_finite()
                    .then_some(Self { drift: if last.is_some() { drift } else { 0.0 }, ..evaluation }));
            }
            last = None;
        }
    }

    fn from_sums(
        problem: &Problem,
        mut estimate: Estimate,
        bases: Vec<Basis>,
        moments: Vec<Moments>,
        allowed: Extras,
        doubt: f64,
    ) -> Self {
        let unknowns = Unknowns::new(&estimate.model);
        // For each pool of tracks with one noise level: the count, the residual's energy and the model's.
        let mut pools = vec![[0.0; 3]; problem.tracks() + problem.outputs + 1];
        let pool = |track: usize| match (problem.track(track), &problem.sources[problem.track(track).0]) {
            (_, Source::Lines(lines)) if lines.calibrated => problem.tracks() + problem.outputs,
            ((_, output), _)
                if moments[track].count < OWN_LEVEL * (unknowns.own[output].len() + unknowns.shared.len()) as f64 =>
            {
                problem.tracks() + output
            }
            _ => track,
        };
        for (track, Moments { products, count }) in moments.iter().enumerate() {
            let (source, output) = problem.track(track);
            let response = bases[source].output(&estimate.model, output, &estimate.nuisance[track]);
            let weights: &[f64] = bytemuck::cast_slice(&response);
            let size = weights.iter().enumerate().map(|(k, w)| w * w * products[(k, k)].abs()).sum();
            let residual = bases[source].residual();
            add_scaled(&mut pools[pool(track)], 1.0, &[*count, products[(residual, residual)].max(0.0), size]);
        }
        let floored = |&[_, energy, size]: &[f64; 3]| energy.max(EXACT * EXACT * size).max(1e-280);
        let (mut cost, mut slack, mut exact) = (0.0, doubt, true);
        for sums @ [count, energy, size] in pools.iter().filter(|pool| pool[0] > 0.0) {
            cost += count * (floored(sums) / count).ln();
            slack += 1e-13 * count + 1e-14 * (count * size / floored(sums)).sqrt();
            exact &= *energy <= floored(&[0.0, 0.0, *size]);
        }
        estimate.precision =
            (0..problem.tracks()).map(|track| pools[pool(track)][0] / floored(&pools[pool(track)])).collect();
        let system = System::new(problem, &estimate, (&bases, &moments), unknowns, allowed);
        Self { estimate, bases, moments, system, cost, slack, exact, drift: 0.0 }
    }

    fn is_finite(&self) -> bool {
        (self.cost + self.system.shared.matrix.sum() + self.system.shared.rhs.iter().sum::<f64>()).is_finite()
    }

    pub fn count(&self) -> f64 {
        self.moments.iter().map(|moments| moments.count).sum()
    }

    /// Whether the residual is below any sensor's noise, so that its spectrum is that of rounding.
    pub fn is_noise_free(&self) -> bool {
        self.exact || self.cost < self.count() * NOISE_FREE.ln()
    }

    /// The energy of one track's weighted residual.
    pub fn energy(&self, track: usize) -> f64 {
        let residual = self.bases[track * self.bases.len() / self.moments.len()].residual();
        self.moments[track].products[(residual, residual)].max(0.0)
    }

    /// The cost that one full least-squares step is expected to reach.
    pub fn attainable(&self) -> f64 {
        let mut step = self.system.shared.rhs.clone();
        Elimination::new(self.system.shared.matrix.clone(), step.len(), &self.system.shared.energy).solve(&mut step);
        let share = (dot(&step, &self.system.shared.rhs) / self.count()).clamp(0.0, 1.0 - 1e-12);
        self.cost + self.count() * (-share).ln_1p()
    }

    /// The largest standard error of a shared value over that value, were the noise white.
    pub fn worst_relative_error(&self) -> f64 {
        let (shared, unknowns) = (&self.system.shared, &self.system.unknowns.shared);
        let solver = Elimination::new(shared.matrix.clone(), unknowns.len(), &shared.energy);
        let error = |k: usize| {
            let mut column: Vec<_> = (0..unknowns.len()).map(|j| f64::from(j == k)).collect();
            solver.solve(&mut column);
            if solver.is_redundant(k) {
                f64::INFINITY
            } else {
                column[k].abs().sqrt() / unknowns[k].of(&self.estimate.model).value.abs()
            }
        };
        (0..unknowns.len()).map(error).fold(0.0, f64::max)
    }

    /// The least-squares evaluation with the nuisance values outside `allowed` at zero, from the same sums.
    pub fn restricted(&self, problem: &Problem, allowed: Extras) -> Self {
        let (mut estimate, mut moments) = (self.estimate.clone(), self.moments.clone());
        for (track, values) in estimate.nuisance.iter_mut().enumerate() {
            let source = problem.track(track).0;
            let dropped = |k: usize| !problem.sources[source].estimates(&self.bases[source], k, allowed);
            values.iter_mut().enumerate().filter(|(k, _)| dropped(*k)).for_each(|(_, value)| *value = 0.0);
        }
        follow(problem, &self.estimate, &estimate, &self.bases, &mut moments, self.drift);
        let doubt = settle(problem, &mut estimate, &self.bases, &mut moments, allowed, self.drift);
        Self::from_sums(problem, estimate, self.bases.clone(), moments, allowed, doubt)
    }
}

/// Roughly by what share the filtered signals differ between two models of one structure.
fn drift(before: &Model, after: &Model) -> f64 {
    let moved = |(a, b): (&Term, &Term)| {
        let changes = a.den.iter().zip(&b.den).map(|(a, b)| (a.value - b.value).abs() / a.value.abs().max(1e-300));
        match (a.form, a.den.len()) {
            (Form::Resonance, _) => {
                changes.zip([a.den[1].value.abs().min(1.0), 1.0]).map(|(change, width)| change / width).sum()
            }
            // The damping of a longer polynomial is not at hand, so it is taken to be light.
            (_, count) => changes.sum::<f64>() * if count > 1 { 200.0 } else { 1.0 },
        }
    };
    // The columns can jump at a whole sample of delay.
    let (from, to) = (before.delay.value, after.delay.value);
    let delay = if from.ceil() == to.ceil() { (to - from).abs() } else { 1.0 };
    before.terms.iter().zip(&after.terms).map(moved).fold(delay, f64::max)
}

/// Solves for everything that enters linearly, so that the iteration searches over poles and delay alone.
fn settle(
    problem: &Problem,
    estimate: &mut Estimate,
    bases: &[Basis],
    moments: &mut [Moments],
    allowed: Extras,
    drift: f64,
) -> f64 {
    let linear = Unknowns { shared: Vec::new(), ..Unknowns::new(&estimate.model) };
    let system = System::new(problem, estimate, (bases, moments), linear, allowed);
    let before = estimate.clone();
    system.apply(&system.step(Vec::new()), estimate);
    follow(problem, &before, estimate, bases, moments, drift)
}

/// Updates the sums for a change of the linear unknowns, and returns the error that this may leave in the cost,
/// from rounding and from the `drift` of the matrix.
fn follow(
    problem: &Problem,
    before: &Estimate,
    after: &Estimate,
    bases: &[Basis],
    moments: &mut [Moments],
    drift: f64,
) -> f64 {
    let mut doubt = 0.0;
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
        let (energy, shift) = (products[(residual, residual)], dot(change, &moved));
        add_scaled(&mut products.as_mut_slice()[residual * width..][..width], -1.0, &moved);
        let remaining = energy - 2.0 * moved[residual] + shift.abs();
        (0..width).for_each(|k| products[(residual, k)] -= moved[k]);
        // An instrument other than the regressor gives the energy of the change only roughly, and moves with it.
        let error = (4e-16 + drift) * size
            + if problem.feedback.is_some() && shift.abs() > 0.01 * remaining { shift.abs() } else { 0.0 };
        // Where terms cancel, the update may be all error, and must not pass for a perfect fit.
        products[(residual, residual)] = remaining.max((4e-16 + drift) * size);
        doubt += *count * error / remaining.max(error).max(1e-280);
    }
    doubt
}
