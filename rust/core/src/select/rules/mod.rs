//! The rules, in the order in which the loop asks them.
//!
//! A rule looks at the holder and returns proposals, the likeliest first. It proposes only what has a chance, since
//! each proposal costs a fit, but it decides nothing and never runs the estimator.

mod close_lags;
mod delays;
mod extras;
pub mod faults;
mod hold;

mod integrator;
mod misfit;
mod moving_start;
pub mod operating_point;
mod output_error;
mod plain;
mod repaired;
mod restart;
mod slow_pole;
mod stamps;

mod weak_term;
mod whole_delay;

use super::{Candidate, Case, Proposal, Task};
pub(super) use crate::evidence::DECISIVE;
use crate::records::{Reading, Records};
use crate::repair::Repairs;
use arivc_estimator::error::Result;

/// How far the holder is iterated before a rule sees it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shown {
    /// Far enough for its cost and its residual.
    Rough,
    /// The same, but only once until the terms are searched or the repairs change. The rules for faults read the whole
    /// residual, which other changes leave nearly as it is.
    Once,
    /// To the caller's tolerance, for a rule that reads [`Candidate::errors`]: those are then the ones to report.
    Converged,
}

pub struct Rule {
    /// As it stands in the log.
    pub name: &'static str,
    pub shown: Shown,
    pub propose: fn(&Case, &Candidate) -> Result<Vec<Proposal>>,
}

/// What the signals themselves say of how to take them. It comes before any rule, since a search under the wrong
/// reading is slow as well as wrong.
pub fn first_reading(logged: &Records, mut repairs: Repairs, task: &Task) -> Reading {
    if matches!(task, Task::Choose) {
        repairs.disturbances = faults::drift::likeliest(&logged.mended(&repairs));
        repairs.friction = faults::inverse_model::likeliest(&logged.mended(&repairs));
    }
    let records = &logged.mended(&repairs);
    Reading {
        origin: operating_point::likeliest(records),
        hold: hold::likeliest(records),
        periods: records.steady_periods(),
        conjugated: records.options.stable && records.turn_backwards(),
        repairs,
    }
}

/// For a fit by the default method. How the records begin is settled first, since a needless free response leaves
/// terms undetermined.
pub const FIT: &[Rule] = &[
    operating_point::RULE,
    delays::APART,
    moving_start::RULE,
    faults::glitches::RULE,
    faults::tone::RULE,
    faults::drift::RULE,
    faults::clipping::RULE,
    faults::actuator::LIMITS,
    faults::actuator::FRICTION,
    faults::outliers::RULE,
    repaired::RULE,
    faults::actuator::NEEDLESS,
    misfit::RULE,
    hold::RULE,
    slow_pole::RULE,
    integrator::RULE,
    output_error::WEIGHTS,
    extras::STATE,
    extras::OFFSET,
    restart::RULE,
    whole_delay::RULE,
    output_error::TERMS,
    weak_term::RULE,
    stamps::RULE,
    close_lags::RULE,
    delays::TOGETHER,
    delays::NONE,
    plain::RULE,
];

/// For a fit whose budget ran out.
pub const LAST_RESORT: &[Rule] = &[plain::RULE];

/// For a model that has been given its constraints, which may leave a delay with nothing to do.
pub const CONSTRAINED: &[Rule] = &[delays::NONE];

/// For a model that is given whole.
pub const VALIDATION: &[Rule] = &[
    operating_point::RULE,
    faults::clipping::RULE,
    faults::outliers::RULE,
    faults::glitches::RULE,
    faults::tone::RULE,
    faults::drift::RULE,
    extras::STATE,
    extras::OFFSET,
];
