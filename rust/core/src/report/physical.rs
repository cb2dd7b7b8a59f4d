//! Which terms an engineer would report, and which only shape the response.

use crate::diagnose::Errors;
use crate::records::Records;
use crate::search::condense::is_condensed;
use arivc_estimator::model::peaks::NO_PEAK;
use arivc_estimator::model::{Model, Term};
use arivc_numerics::math::Complex;
use std::f64::consts::PI;

/// A mode this share outside the excited band still has a flank within it.
const BAND_MARGIN: f64 = 0.02;
/// A mode must lift the response around it by this share of the misfit. Less may be distortion that happens to be
/// narrow.
const ABOVE_MISFIT: f64 = 1.0;

/// For each chosen term, whether it is physical. Only terms with two poles of their own can fail to be.
pub fn physical(records: &Records, model: &Model, errors: &Errors, misfit: f64) -> Vec<bool> {
    // A structure has modes enough for some to lie at the sum of two others by chance.
    let harmonics = if is_condensed(records) { Vec::new() } else { model.harmonics(misfit) };
    let (crowds, mut imitations) = (model.crowds(misfit), harmonics);
    imitations.extend(crowds.iter().flat_map(|crowd| &crowd.terms[1..]));
    if is_condensed(records) && misfit > 0.0 {
        imitations.extend(model.backgrounds());
    }
    let (low, high) = errors.diagnosis.excited;
    let nyquist = records.samples.iter().flatten().map(|samples| PI / samples.grid.step()).reduce(f64::max);
    let is_physical = |(index, term): (usize, &Term)| {
        let (a, hz) = (term.denominator(), records.hertz(term.rate()));
        if a.len() != 3 || a[1] * a[1] >= 4.0 * a[2] {
            // Real poles are lags, unless they are faster than any that the samples show.
            return nyquist.is_none_or(|nyquist| a.len() != 3 || term.rate() < (1.0 - BAND_MARGIN) * nyquist);
        }
        let excited = ((1.0 - BAND_MARGIN) * low..=(1.0 + BAND_MARGIN) * high).contains(&hz);
        let seen = excited && nyquist.is_none_or(|nyquist| term.rate() < (1.0 - BAND_MARGIN) * nyquist);
        let damped = 0.5 * a[1].abs() * term.rate() > NO_PEAK;
        // On a rig that distorts, a term without a peak is a slope or a phase, and one without damping a single line.
        let shapes = misfit > 0.0 && (damped || term.is_undamped() || prominence(model, index) < ABOVE_MISFIT * misfit);
        // The terms under one peak stand in for each other, so that none is significant by itself.
        let supported = errors.support[index].is_significant() || crowds.iter().any(|crowd| crowd.terms[0] == index);
        seen && !shapes && !imitations.contains(&index) && supported
    };
    model.terms.iter().enumerate().map(is_physical).collect()
}

/// A term's response at its own frequency over that of the others, in the channel where that is largest.
fn prominence(model: &Model, index: usize) -> f64 {
    let s = Complex::new(0.0, model.terms[index].rate());
    let ratio = |channel: usize| {
        let response = |term: usize| model.terms[term].response(s, channel, model.inputs);
        let others: Complex = (0..model.terms.len()).filter(|&term| term != index).map(response).sum();
        response(index).norm() / others.norm()
    };
    (0..model.outputs * model.inputs).map(ratio).fold(0.0, f64::max)
}
