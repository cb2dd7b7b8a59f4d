//! Why a model may mislead, although its fit has converged and its values are determined.

use crate::search::condense::is_condensed;
use crate::select::Candidate;
use arivc_estimator::error::Result;
use arivc_numerics::math::sum;

/// Below this percentage the simulation misses more than half of the output.
const POOR_FIT: f64 = 50.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Doubt {
    /// The simulation explains little. `percent` is the mean over the outputs.
    PoorFit { percent: f64 },
    /// A mode that was chosen has no damping.
    Unsettled { hz: f64 },
    /// The rest of a record predicts its last quarter with this many times its own error.
    Inconsistent { output: usize, factor: f64 },
}

pub fn doubts(found: &Candidate, fit_percent: &[f64]) -> Result<Vec<Doubt>> {
    let (model, percent, mut doubts) = (found.model(), sum(fit_percent) / fit_percent.len() as f64, Vec::new());
    // Disturbances behind integrators swamp any simulation.
    let swamped = model.has_integrators() && found.errors()?.diagnosis.is_complete();
    if percent < POOR_FIT && !swamped && !model.terms.is_empty() {
        doubts.push(Doubt::PoorFit { percent });
    }
    if !found.has_chosen_terms() {
        return Ok(doubts);
    }
    let undamped = model.terms.iter().filter(|term| term.is_undamped());
    doubts.extend(undamped.map(|term| Doubt::Unsettled { hz: found.records().hertz(term.rate()) }));
    if found.is_judged_in_time() && !is_condensed(found.records()) && !swamped && !found.leaves_noise()? {
        let doubt =
            |(track, factor): (usize, f64)| Doubt::Inconsistent { output: found.records().wires[track].output, factor };
        doubts.extend(found.inconsistency()?.map(doubt));
    }
    Ok(doubts)
}
