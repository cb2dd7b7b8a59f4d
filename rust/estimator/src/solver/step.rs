//! Chooses a step in the shared values: within their bounds, and no longer than can be trusted.

use super::normal::{Equations, Step, System};
use super::{PoleLimits, Problem};
use crate::model::{Form, Model, Slot, Term, Unknown, Value};
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Matrix, dot, poly};

/// Lighter damping than this cannot be told from none in any record that fits in memory.
pub const LEAST_DAMPING: f64 = 1e-9;
/// With more damping than this the two real poles lie six decades apart, and are lags.
const MOST_DAMPING: f64 = 1e3;
/// A lag may be this many times as fast as the fastest mode, since it still shows as a delay there.
const FASTER_LAG: f64 = 5.0;
/// Signals have size one, so a gain below this is nothing to measure a change against.
const LEAST_GAIN: f64 = 1e-12;
/// A frequency or a delay is trusted to fall by this share in one step; further, and it meets other poles or cycles.
const FREQUENCY_REACH: f64 = 0.3;
/// A damping or a coefficient is trusted to fall by this share, which keeps its sign.
const COEFFICIENT_REACH: f64 = 0.7;
/// The record's resolution counts as at most this damping, since a mode slower than the record has no peak to miss.
const FLAT_DAMPING: f64 = 0.1;
/// Levenberg's λ is searched down to this share of what is surely enough.
const LAMBDA_SPAN: f64 = 1e-16;
/// The search for λ ends when it is known within this factor.
const LAMBDA_PRECISION: f64 = 1.5;
/// The search for λ ends when the step takes this share of the radius.
const LONG_ENOUGH: f64 = 0.6;

/// How one shared value may move.
#[derive(Clone, Copy, Debug)]
pub struct Leeway {
    /// The least and the greatest change.
    pub low: f64,
    pub high: f64,
    /// A fall by this much is the longest step to trust. A rise may be `growth` times as long.
    reach: f64,
    growth: f64,
    /// What a relative change is relative to.
    pub size: f64,
}

/// The limits on a value of a denominator, which stability and the data's span set.
pub fn pole_limits(term: &Term, index: usize, limits: &PoleLimits) -> (f64, f64) {
    match (term.form, index, term.den.len()) {
        (Form::Resonance, 0, _) => (limits.slowest, limits.fastest),
        (Form::Resonance, ..) => (if limits.stable { LEAST_DAMPING } else { -MOST_DAMPING }, MOST_DAMPING),
        (_, _, 1) if term.den[0].value > 0.0 => (1.0 / (FASTER_LAG * limits.fastest), 1.0 / limits.slowest),
        (_, _, 1) => (-1.0 / limits.slowest, -1.0 / (FASTER_LAG * limits.fastest)),
        _ => (f64::NEG_INFINITY, f64::INFINITY),
    }
}

/// The size, the reach and the growth of a delay: see [`Leeway`]. Time is in samples.
fn delay_scales(model: &Model, delay: f64) -> (f64, f64, f64) {
    /// A turn of the fastest pole by this angle leaves the cost smooth.
    const SMOOTH_TURN: f64 = 0.2;
    let fastest = model.terms.iter().filter(|term| !term.den.is_empty()).map(Term::rate).fold(0.0, f64::max);
    let smooth = if fastest > 0.0 { SMOOTH_TURN / fastest } else { 0.0 };
    let delay = delay.abs();
    (delay.max(1.0), (FREQUENCY_REACH * delay).max(smooth).max(1.0), 1.0)
}

/// The size, the reach and the growth of a value of a denominator. A rise may be longer than a fall, so that both are
/// about the same factor.
fn pole_scales(term: &Term, index: usize, limits: &PoleLimits) -> (f64, f64, f64) {
    const FREQUENCY_GROWTH: f64 = 1.5;
    const COEFFICIENT_GROWTH: f64 = 3.0;
    /// A damping at zero has as its size and its reach these shares of the damping that the record resolves.
    const LIGHT: (f64, f64) = (0.01, 0.2);
    /// A middle coefficient at zero has these shares of its size at critical damping, and grows with more care.
    const MIDDLE: (f64, f64, f64) = (1e-3, 0.05, 2.0);
    let value = term.den[index].value;
    let reach = COEFFICIENT_REACH * value.abs();
    match (term.form, index) {
        (Form::Resonance, 0) => (value, FREQUENCY_REACH * value, FREQUENCY_GROWTH),
        (Form::Resonance, _) => {
            let resolved = (limits.resolution / term.rate()).min(FLAT_DAMPING);
            (value.abs().max(LIGHT.0 * resolved), reach + LIGHT.1 * resolved, COEFFICIENT_GROWTH)
        }
        // The leading coefficient must not pass through zero, where a pole goes to infinity.
        _ if index + 1 == term.den.len() => (value.abs(), reach, if value > 0.0 { COEFFICIENT_GROWTH } else { 1.0 }),
        _ => {
            let natural = term.rate().powi(-(index as i32 + 1));
            (value.abs().max(MIDDLE.0 * natural), reach + MIDDLE.1 * natural, MIDDLE.2)
        }
    }
}

/// The fall of a value of a denominator that is trusted in one step.
pub fn pole_reach(term: &Term, index: usize, limits: &PoleLimits) -> f64 {
    pole_scales(term, index, limits).1
}

impl Leeway {
    pub fn new(unknown: Unknown, model: &Model, problem: &Problem) -> Self {
        let Value { value, mut low, mut high } = *unknown.of(model);
        let (size, reach, growth) = match unknown {
            Unknown::Delay(_) => delay_scales(model, value),
            // It is a share of an input of size one.
            Unknown::Force(_) => (1.0, 1.0, 1.0),
            Unknown::Term(term, Slot::Den(index)) => {
                if !problem.plain {
                    let own = pole_limits(&model.terms[term], index, &problem.limits);
                    (low, high) = (low.max(own.0.min(value)), high.min(own.1.max(value)));
                }
                pole_scales(&model.terms[term], index, &problem.limits)
            }
            Unknown::Term(term, Slot::Gain(_)) => {
                let largest = model.terms[term].gains.iter().fold(LEAST_GAIN, |most, gain| most.max(gain.value.abs()));
                (largest, f64::INFINITY, 1.0)
            }
            Unknown::Term(term, Slot::Participation(index)) => {
                let (term, count) = (&model.terms[term], model.terms[term].powers.len());
                let size = term.participation.iter().step_by(count).fold(1.0_f64, |most, v| most.max(v.value.abs()));
                let size = size / term.rate().powi((index % count) as i32);
                (size, size, 1.0)
            }
        };
        Self { low: low - value, high: high - value, reach, growth, size }
    }

    /// `change`, as far as the bounds and the longest trusted step allow.
    pub fn limited(&self, change: f64) -> f64 {
        change.max(self.low.max(-self.reach)).min(self.high.min(self.reach * self.growth))
    }

    /// The share of the trusted length that a change takes.
    fn length(&self, change: f64) -> f64 {
        change.abs() / self.reach / if change > 0.0 { self.growth } else { 1.0 }
    }
}

/// A change of the shared values.
pub struct SharedStep {
    pub change: Vec<f64>,
    /// The step's share of the longest trusted one.
    pub length: f64,
    /// The fall in χ² that the equations predict.
    pub fall: f64,
    /// The matrix that gave it, with the values that stopped on a bound taken out.
    solver: Elimination,
}

impl SharedStep {
    /// The solution of `matrix δ = rhs`, damped after Levenberg and Marquardt until it is no longer than `radius`.
    pub fn new(matrix: &Matrix, equations: &Equations, leeways: &[Leeway], radius: f64) -> Self {
        let mut found = Self::damped(matrix, equations, leeways, 0.0);
        if found.length > radius {
            let rhs = equations.rhs.iter().zip(leeways).filter(|(_, leeway)| leeway.reach.is_finite());
            // This λ is surely enough; the least that is enough lies below it.
            let mut enough = 2.0 * rhs.map(|(rhs, leeway)| (rhs * leeway.reach).powi(2)).sum::<f64>().sqrt() / radius;
            let mut lacking = LAMBDA_SPAN * enough;
            found = Self::damped(matrix, equations, leeways, enough);
            while enough > LAMBDA_PRECISION * lacking && found.length < LONG_ENOUGH * radius && enough.is_finite() {
                let lambda = (enough.sqrt() * lacking.sqrt()).max(f64::MIN_POSITIVE);
                match Self::damped(matrix, equations, leeways, lambda) {
                    _ if lambda >= enough => break,
                    trial if trial.length <= radius => (enough, found) = (lambda, trial),
                    _ => lacking = lambda,
                }
            }
        }
        found
    }

    fn damped(matrix: &Matrix, equations: &Equations, leeways: &[Leeway], lambda: f64) -> Self {
        let rhs = &equations.rhs;
        let pressed = |k: usize| {
            (leeways[k].low >= 0.0 && rhs[k] <= 0.0 || leeways[k].high <= 0.0 && rhs[k] >= 0.0).then_some(0.0)
        };
        let mut stopped: Vec<Option<f64>> = (0..rhs.len()).map(pressed).collect();
        loop {
            let (mut free, mut change) = (matrix.clone(), rhs.clone());
            for (k, leeway) in leeways.iter().enumerate() {
                free[(k, k)] += lambda / leeway.reach.powi(2);
                if let Some(stop) = stopped[k] {
                    change.iter_mut().zip(&matrix.column(k)).for_each(|(rhs, entry)| *rhs -= entry * stop);
                    free.row_mut(k).fill(0.0);
                    free.column_mut(k).fill(0.0);
                }
            }
            let solver = Elimination::new(free, rhs.len(), &equations.energy);
            solver.solve(&mut change);
            change.iter_mut().zip(&stopped).for_each(|(change, stop)| *change = stop.unwrap_or(*change));
            // The bound that the step meets first stops its value there, and the others are solved again.
            let allowed = |k: usize| change[k].max(leeways[k].low).min(leeways[k].high);
            let crossing = (0..rhs.len()).filter(|&k| stopped[k].is_none() && allowed(k) != change[k]);
            if let Some(k) = arivc_numerics::math::lowest(crossing, |&k| allowed(k) / change[k]) {
                stopped[k] = Some(allowed(k));
                continue;
            }
            let curvature: f64 =
                matrix.as_slice().chunks(rhs.len().max(1)).zip(&change).map(|(c, x)| x * dot(c, &change)).sum();
            let length =
                leeways.iter().zip(&change).fold(0.0_f64, |most, (leeway, &change)| most.max(leeway.length(change)));
            return Self { fall: 2.0 * dot(&change, rhs) - curvature, length, change, solver };
        }
    }

    /// The squared norm of the simplified Newton correction: the step that the same matrix makes of `rhs`. With an
    /// instrument there is no cost to lower, so a step is good if it shrinks this (Deuflhard's natural monotonicity).
    pub fn correction_norm(&self, rhs: &[f64], matrix: &Matrix) -> f64 {
        let mut step = rhs.to_vec();
        self.solver.solve(&mut step);
        step.iter().enumerate().map(|(k, step)| step * step * matrix[(k, k)].abs()).sum()
    }
}

/// The largest change of a value relative to its size. A gain's size is that of the largest signal at its output.
pub fn relative_change(system: &System, step: &Step, leeways: &[Leeway], model: &Model) -> f64 {
    let mut largest =
        leeways.iter().zip(&step.shared).fold(0.0_f64, |most, (leeway, change)| most.max(change.abs() / leeway.size));
    for ((unknowns, changes), stage) in system.unknowns.own.iter().zip(&step.own).zip(&system.blocks) {
        let (mut moved, mut size) = (0.0_f64, f64::MIN_POSITIVE);
        for ((unknown, change), energy) in unknowns.iter().zip(changes).zip(&stage.energy) {
            moved = moved.max(change * change * energy);
            size = size.max(unknown.of(model).value.powi(2) * energy);
        }
        largest = largest.max((moved / size.max(moved)).sqrt());
    }
    largest
}

/// Mirrors unstable poles into the left half plane, as the paper does.
pub fn stabilise(model: &mut Model) {
    for term in &mut model.terms {
        let a = term.denominator();
        if term.den.iter().any(|value| !value.is_fixed()) && !poly::is_hurwitz(&poly::stretch(&a, term.rate())) {
            term.set_denominator(&poly::reflect(&a));
        }
    }
}
