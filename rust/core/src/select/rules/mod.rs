//! The rules, in the order in which the loop asks them.
//!
//! A rule looks at the holder and returns proposals, the likeliest first. It proposes only what has a chance, since
//! each proposal costs a fit, but it decides nothing and never runs the estimator.

mod extras;
mod hold;
mod integrator;
mod misfit;
mod moving_start;
pub mod operating_point;
mod output_error;
mod restart;
mod slow_pole;
mod weak_term;
mod whole_delay;

use super::{Candidate, Case, Proposal};
use crate::error::Result;
use crate::records::{Reading, Records};

/// How far the holder is iterated before a rule sees it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shown {
    /// Far enough for its cost and its residual.
    Rough,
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
pub fn first_reading(records: &Records) -> Reading {
    Reading {
        origin: operating_point::likeliest(records),
        hold: hold::likeliest(records),
        periods: records.steady_periods(),
        conjugated: records.options.stable && records.turn_backwards(),
    }
}

/// For a fit by the default method. How the records begin is settled first, since a needless free response leaves
/// terms undetermined.
pub const FIT: &[Rule] = &[
    operating_point::RULE,
    moving_start::RULE,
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
];

/// For a model that is given whole.
pub const VALIDATION: &[Rule] = &[operating_point::RULE, extras::STATE, extras::OFFSET];
