//! How far a tracked value may move.

use crate::model::{Form, Model, Slot, Unknown};
use crate::solver::PoleLimits;
use crate::solver::step::{pole_limits, pole_reach};
use arivc_numerics::math::{Complex, TINY, poly};

/// A hop moves a pole by at most this share of its distance from the imaginary axis. The filters' states are carried
/// over to first order, which holds that far.
const CARRIED: f64 = 0.3;

/// The change that a value is not expected to exceed within a memory, whatever the signals say: for a gain, the size of
/// its path's whole response around its term.
pub fn reach(model: &Model, unknown: Unknown, limits: &PoleLimits) -> f64 {
    let (term, gain) = match unknown {
        Unknown::Term(term, Slot::Den(k)) => return pole_reach(&model.terms[term], k, limits),
        Unknown::Term(term, Slot::Gain(gain)) => (&model.terms[term], gain),
        _ => unreachable!("a tracker follows only poles and gains"),
    };
    let (path, power) = (gain / term.powers.len(), term.powers[gain % term.powers.len()]);
    let s = Complex::new(term.rate(), term.rate());
    let size: f64 = model.terms.iter().map(|other| other.response(s, path, model.inputs).norm()).sum();
    let unit = s.powu(power as u32) / (poly::evaluate(&term.denominator(), s) * s.powu(term.integrators as u32));
    (size / unit.norm()).max(TINY.sqrt().sqrt())
}

/// The share of a step that can be taken in one hop.
pub fn trusted_share(model: &Model, unknowns: &[Unknown], step: &[f64], limits: &PoleLimits) -> f64 {
    let share = |(unknown, change): (&Unknown, &f64)| {
        let &Unknown::Term(index, Slot::Den(k)) = unknown else { return 1.0 };
        let term = &model.terms[index];
        // A frequency counts by the width of its peak, or by what the memory resolves.
        let width = if k == 0 && term.form == Form::Resonance {
            (term.den[1].value.abs().min(1.0) * term.rate()).max(limits.resolution.min(term.rate()))
        } else {
            pole_reach(term, k, limits)
        };
        CARRIED * width / change.abs()
    };
    unknowns.iter().zip(step).map(share).fold(1.0, f64::min)
}

/// Moves a value as far as its bounds and the limits of the poles allow, and returns how far that is.
pub fn advance(model: &mut Model, unknown: Unknown, change: f64, limits: &PoleLimits) -> f64 {
    let before = unknown.of(model).value;
    let (low, high) = match unknown {
        Unknown::Term(term, Slot::Den(k)) => pole_limits(&model.terms[term], k, limits),
        _ => (f64::NEG_INFINITY, f64::INFINITY),
    };
    let value = unknown.of_mut(model);
    value.set((before + change).clamp(low.min(before), high.max(before)));
    value.value - before
}
