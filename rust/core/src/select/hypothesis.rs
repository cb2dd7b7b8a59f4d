//! What is assumed about the records, and how a rule proposes a change to it.

use super::{Candidate, Case, Task};
use crate::records::Reading;
use crate::repair::Repairs;
use arivc_estimator::model::{Force, Model};
use arivc_estimator::source::Extras;
use arivc_estimator::weighting::Weighting;

/// Beside friction, the first search has a floor for what that usually leaves of a real rig's input. Later ones measure
/// it.
const FIRST_FLOOR: f64 = 0.05;

#[derive(Clone, Debug)]
pub struct Hypothesis {
    /// The plant: its terms and its delays, with the values to start from.
    pub model: Model,
    /// How the signals are taken.
    pub reading: Reading,
    /// What each record has beside the plant.
    pub extras: Extras,
    pub weighting: Weighting,
}

/// Where a hypothesis gets its start values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// They are the caller's, and may be far off.
    Stated,
    /// They come from the holder, whose weights suit them too.
    Fitted,
    /// A search replaces them, and where the terms are not stated it chooses those as well.
    Search,
}

pub struct Proposal {
    pub hypothesis: Hypothesis,
    pub start: Start,
    /// What is tried, in words for the log. The loop tries each text once.
    pub text: String,
    /// Where the simulations leave it to the likelihood, it wins if that scores it less than this above the holder.
    /// Zero, unless the rule knows of a reason to prefer one that the likelihood does not see.
    pub favour: f64,
}

impl Proposal {
    /// The favour for one that the evidence calls for where the likelihood is wrong. Only its simulation can refute it.
    pub const UNLESS_REFUTED: f64 = f64::INFINITY;
    /// That for one which no likelihood can speak for.
    pub const ONLY_BY_SIMULATION: f64 = f64::NEG_INFINITY;

    /// A change to the holder that starts from its values.
    pub fn new(text: impl Into<String>, hypothesis: Hypothesis) -> Self {
        Self { hypothesis, start: Start::Fitted, text: text.into(), favour: 0.0 }
    }

    /// A hypothesis whose values are to come from a search, if the case allows one.
    pub fn search(case: &Case, text: impl Into<String>, hypothesis: Hypothesis) -> Self {
        Self { start: if case.can_search() { Start::Search } else { Start::Fitted }, ..Self::new(text, hypothesis) }
    }

    /// The first search.
    pub fn searched(case: &Case, hypothesis: Hypothesis) -> Self {
        let text = if matches!(case.task, Task::Choose) { "terms from a search" } else { "start values from a search" };
        // After steps and hits a free response can pass for the forced one, so they are first searched from rest.
        let state = case.records.options.initial.unwrap_or(!case.records.has_events());
        let extras = Extras { state, ..case.widest_extras() };
        let weighting = case.weighting_beside(&hypothesis.reading.repairs, FIRST_FLOOR);
        Self::search(case, text, Hypothesis { extras, weighting, ..hypothesis })
    }

    /// What the loop begins with: all that is not ruled out, and the caller's values if there are enough of them.
    pub(super) fn first(case: &Case) -> Self {
        let (outputs, inputs) = case.records.channels();
        let model = match &case.task {
            Task::Choose => Model::new(Vec::new(), case.records.stated_delays(), outputs, inputs),
            Task::Fit(model) | Task::Validate(model) => model.clone(),
        };
        let complete = !matches!(case.task, Task::Choose) && model.has_poles() && model.delays.are_fixed();
        let reading = case.reading.clone();
        let model = Model { forces: case.forces(&reading.repairs), ..model };
        let hypothesis = Hypothesis { model, reading, extras: case.widest_extras(), weighting: case.weighting.clone() };
        if complete {
            Self { start: Start::Stated, ..Self::new("the given values", hypothesis) }
        } else {
            Self::searched(case, hypothesis)
        }
    }
}

impl Candidate<'_> {
    /// The hypothesis with other repairs, and no correction to them as yet.
    pub fn with_repairs(&self, repairs: Repairs) -> Hypothesis {
        let mut hypothesis = self.hypothesis.clone();
        hypothesis.model.forces = self.case.forces(&repairs);
        hypothesis.reading.repairs = repairs;
        hypothesis
    }

    /// The hypothesis with the extras that a new search needs, and its repairs corrected. Steps and hits that begin
    /// quietly stay as it was decided.
    pub fn reopened(&self) -> Hypothesis {
        let widest = self.case.widest_extras();
        let settled = self.case.records.has_events() && self.case.records.begin_quietly();
        let state = self.hypothesis.extras.state || !settled && widest.state;
        Hypothesis { extras: Extras { state, ..widest }, ..self.with_repairs(self.repairs()) }
    }
}

impl Case<'_> {
    /// The corrections to some repairs that are estimated. A validation takes the rig's as they are.
    pub(super) fn forces(&self, repairs: &Repairs) -> Vec<Force> {
        if self.estimates() { repairs.forces(&self.records.units.u) } else { Vec::new() }
    }

    /// The weighting that a search begins with. Beside friction it has this floor, where one is allowed.
    pub fn weighting_beside(&self, repairs: &Repairs, floor: f64) -> Weighting {
        match self.weighting {
            Weighting::Auto if !repairs.friction.is_empty() => {
                Weighting::Force(if self.allows_a_floor() { floor } else { 0.0 })
            }
            _ => self.weighting.clone(),
        }
    }

    /// The extras that are not ruled out, by the caller or by an input that cannot be told from a free response.
    pub fn widest_extras(&self) -> Extras {
        let options = self.records.options;
        let state = options.initial.unwrap_or_else(|| !options.plain && !self.records.acts_at_once());
        Extras { state, offset: options.offset.unwrap_or(!options.plain) }
    }
}
