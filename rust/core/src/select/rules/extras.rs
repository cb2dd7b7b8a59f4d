//! Records that start at rest, and outputs without an offset: a block of extras that does not pay is dropped.

use super::{Rule, Shown};
use crate::select::{Candidate, Case, Hypothesis, Proposal};
use arivc_estimator::error::Result;
use arivc_estimator::solver::Problem;
use arivc_estimator::solver::evaluation::Evaluation;
use arivc_estimator::source::{Extras, Residual};
use arivc_estimator::weighting::CLEARLY_WORSE;
use arivc_numerics::math::{Complex, TINY};
use arivc_numerics::noise::Autoregression;

pub const STATE: Rule = Rule { name: "initial state", shown: Shown::Rough, propose: without_state };
pub const OFFSET: Rule = Rule { name: "offset", shown: Shown::Rough, propose: without_offset };

/// The peak of the noise's spectrum is needed only roughly: from this many samples,
const COLOUR_SAMPLES: usize = 1 << 12;
/// by an autoregression of this order,
const COLOUR_LAGS: usize = 4;
/// at these angles, half a decade apart.
const COLOUR_ANGLES: [f64; 5] = [0.0, 0.1, 0.3, 1.0, 3.0];

fn without_state(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let extras = Extras { state: false, ..holder.hypothesis.extras };
    let open = case.records.options.initial.is_none();
    let periodic = holder.hypothesis.reading.periods.iter().any(Option::is_some);
    let text = if periodic { "no transient is left" } else { "the records start at rest" };
    if open { propose(holder, text, extras) } else { Ok(Vec::new()) }
}

fn without_offset(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let extras = Extras { offset: false, ..holder.hypothesis.extras };
    let open = case.records.options.offset.is_none();
    if open { propose(holder, "the outputs have no offset", extras) } else { Ok(Vec::new()) }
}

/// A prefilter can hide an offset or a slow free response entirely, although the simulation needs it. So fewer extras
/// are proposed only if the output error too rises by no more than chance gives.
fn propose(holder: &Candidate, text: &str, extras: Extras) -> Result<Vec<Proposal>> {
    let (problem, model) = (holder.unweighted_problem(), holder.model());
    let narrow = Problem { extras, ..problem.clone() };
    let saved = problem.extra_values(model) - narrow.extra_values(model);
    if saved == 0 || extras.union(holder.layout.needs()) != extras {
        return Ok(Vec::new());
    }
    let (wide, penalty) = (holder.unweighted()?, holder.records().penalty() * saved as f64);
    let cost = |at: &Evaluation| at.floored(at.predicted_cost());
    let rise = cost(&wide.restricted(&narrow)) - cost(wide);
    // Coloured noise lets extras gain more by chance, by the peak of its spectrum over its variance.
    let colour = || Ok(problem.residuals(&wide.estimate, COLOUR_SAMPLES)?.iter().map(peak).fold(1.0, f64::max));
    let by_chance = rise < penalty || rise < penalty + CLEARLY_WORSE * wide.count() && rise < colour()? * penalty;
    let hypothesis = Hypothesis { extras, ..holder.hypothesis.clone() };
    Ok(by_chance.then(|| Proposal::new(text, hypothesis)).into_iter().collect())
}

fn peak(residual: &Residual) -> f64 {
    let Autoregression { noise, share, .. } = Autoregression::new(residual.samples(), COLOUR_LAGS, TINY);
    COLOUR_ANGLES.iter().map(|&angle| share * noise.spectrum(Complex::cis(angle))).fold(1.0, f64::max)
}

#[cfg(test)]
mod tests {
    use crate::testing::{Rig, normal, siso};
    use arivc_estimator::model::Term;

    fn rig() -> Rig {
        Rig::new(&siso([(Term::lag(20.0), 2.0)]), normal(1, 2000), 0.01)
    }

    #[test]
    fn a_record_from_rest_keeps_neither_block() {
        let fit = rig().fit(None);
        assert!(fit.kept("initial state") && fit.kept("offset"));
        assert!(!fit.estimated.state && !fit.estimated.offset);
    }

    #[test]
    fn a_record_in_motion_with_an_offset_keeps_both() {
        let fit = rig().adding(|k| 1.0 + (-(k as f64) / 20.0).exp()).fit(None);
        assert!(fit.estimated.state && fit.estimated.offset);
    }
}
