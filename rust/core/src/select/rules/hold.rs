//! An input that was measured behind a filter, and not held.
//!
//! Fitted as held, such an input leads by half a sample. That shows as a negative delay, or as zeros and a direct gain
//! that imitate one. A hit is taken as measured from the start if it is smooth, since nobody commands one so.

use super::{DECISIVE, Rule, Shown};
use crate::records::{Reading, Records, input};
use crate::select::{Candidate, Case, Hypothesis, Proposal, Task};
use arivc_estimator::data::Hold;
use arivc_estimator::error::Result;
use arivc_estimator::model::Term;

pub const RULE: Rule = Rule { name: "hold", shown: Shown::Rough, propose };

/// A delay within this many samples of half a sample, early or late, may be the wrong hold's.
const NEAR_HALF: f64 = 0.3;

/// Whether the hold is left to the data, and the inputs may be measured ones. A controller holds its output.
fn is_open(records: &Records) -> bool {
    let may_be_measured = |index: usize| match &records.samples[index] {
        Some(samples) if samples.is_nearly_whole() => {
            records.data[index].hold().is_none() && samples.u.iter().all(|u| input::is_smooth(u, samples.len))
        }
        _ => false,
    };
    !records.options.plain && records.controller.is_none() && (0..records.data.len()).all(may_be_measured)
}

/// The hold to begin with, for records as they were logged.
pub fn likeliest(records: &Records) -> Hold {
    let hits = (0..records.data.len()).all(|index| records.is_hit(index));
    if hits && records.options.delays_are_open() && is_open(records) { Hold::Bandlimited } else { Hold::Zero }
}

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let (model, reading) = (holder.model(), &holder.hypothesis.reading);
    let (delay, has_a_zero) = (model.delays.least(), |term: &Term| term.den.len() == 2 && term.powers.len() == 2);
    // Beside a floor for misfit such terms say nothing of half a sample.
    let exact = matches!(case.task, Task::Choose) && holder.hypothesis.weighting.misfit() == 0.0;
    let imitates = exact && delay < 1.0 && model.terms.iter().any(|t| has_a_zero(t) || t.order() == 0);
    // A delay below zero is decisive against its own hold. Without one the other hold must bring that much, since with
    // misfit two searches differ by chance.
    let (hold, text, favour) = match reading.hold {
        Hold::Zero if delay < NEAR_HALF - 0.5 => (Hold::Bandlimited, "the input was measured", DECISIVE),
        Hold::Zero if imitates => (Hold::Bandlimited, "the input was measured", -DECISIVE),
        Hold::Bandlimited if (delay - 0.5).abs() < NEAR_HALF => (Hold::Zero, "the input was held", 0.0),
        _ => return Ok(Vec::new()),
    };
    if !case.records.options.delays_are_open() || !is_open(case.records) {
        return Ok(Vec::new());
    }
    let hypothesis = Hypothesis { reading: Reading { hold, ..reading.clone() }, ..holder.reopened() };
    Ok(vec![Proposal { favour, ..Proposal::search(case, text, hypothesis) }])
}
