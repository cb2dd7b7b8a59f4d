//! Runs the [`crate::search`] for a hypothesis that asks for it.

use super::layout::Layout;
use super::{Candidate, Case, Hypothesis, Task};
use crate::check;
use crate::error::Result;
use crate::model::Model;
use crate::model::edit::tidy;
use crate::records::Records;
use crate::search::setup::{Criterion, Setup};
use crate::search::structure::{Effort, Trial};
use crate::weighting::Weighting;

/// The ceiling on the order when none is given: twenty modes.
const USUAL_CEILING: usize = 40;

/// What a search assumed, and what it found beside its model.
pub struct Searched {
    pub criterion: Criterion,
    /// Whether it allowed an initial state.
    pub state: bool,
    /// The structures that it tried, the chosen one first. Empty when the terms were given.
    pub trials: Vec<Trial>,
    /// Whether the data support more poles than were allowed.
    pub capped: bool,
}

/// The model to start from. `None` if the output of every trial overflowed.
pub fn search(case: &Case, hypothesis: &Hypothesis, holder: Option<&Candidate>) -> Result<Option<(Model, Searched)>> {
    let records = case.records.read(&hypothesis.reading);
    let criterion = criterion(case, hypothesis);
    let setup = Setup::new(&records, hypothesis.extras, criterion)?;
    let (search, state) = (setup.search(), hypothesis.extras.state);
    if let Task::Fit(template) = &case.task {
        require_enough_data(case, hypothesis)?;
        let searched = Searched { criterion, state, trials: Vec::new(), capped: false };
        return Ok(search.place(template)?.map(|found| (found.model().clone(), searched)));
    }
    // Noise can pass for terms in the output error, so that may use no more poles than the likelihood chose.
    let limited_by = holder.filter(|_| criterion == Criterion::OutputError);
    let unless_stated = limited_by.map_or(USUAL_CEILING, |holder| holder.model().order());
    let (outputs, inputs) = records.channels();
    let Some(grown) = search.grow(outputs, inputs, ceiling(&records, unless_stated))? else { return Ok(None) };
    // Making the most of a ceiling takes many times as long, and is worth that only where the caller set it, and
    // in the search that has the last word under a ceiling that binds.
    let last_word = criterion == Criterion::OutputError || !case.allows_output_error();
    let effort = if records.options.order.is_some() && last_word { Effort::Thorough } else { Effort::Quick };
    let structure = search.finish(grown, effort)?;
    let capped = limited_by.map_or(structure.capped, Candidate::is_capped);
    Ok(Some((tidy(structure.chosen.model()), Searched { criterion, state, trials: structure.trials, capped })))
}

/// Fails now for want of data, so that it is not the search that does.
fn require_enough_data(case: &Case, hypothesis: &Hypothesis) -> Result<()> {
    /// With this many numbers no model within the limits is short of them, and the check is not worth a transform.
    const PLENTY: usize = 100_000;
    if case.records.count() >= PLENTY {
        return Ok(());
    }
    let mut filled = hypothesis.clone();
    filled.model.terms.iter_mut().flat_map(|term| &mut term.den).for_each(|value| value.value = 1.0);
    check::enough_data(&Layout::new(case, &filled, None)?.problem(case, filled.extras), &filled.model)
}

fn criterion(case: &Case, hypothesis: &Hypothesis) -> Criterion {
    // In time a noise model can imitate a stated term that is still missing, so it is not used where none is wanted.
    let in_time = (0..case.records.data.len()).any(|index| !case.records.is_sketched(index));
    let unwanted = matches!(case.task, Task::Fit(_)) && hypothesis.weighting == Weighting::White && in_time;
    if hypothesis.weighting == Weighting::OutputError || unwanted {
        Criterion::OutputError
    } else {
        Criterion::Likelihood
    }
}

/// The ceiling on the order, lowered to what the limits on size allow with a trial term more.
fn ceiling(records: &Records, unless_stated: usize) -> usize {
    let (outputs, inputs) = records.channels();
    let within = |&order: &usize| {
        order * (1 + outputs * inputs) + outputs * inputs <= check::MOST_PARAMETERS
            && check::fits(order + 2, outputs, inputs, records.data.len())
    };
    (0..=records.options.order.unwrap_or(unless_stated)).rev().find(within).unwrap_or(0)
}

impl Candidate<'_> {
    /// Whether the search found that the data support more poles than were allowed.
    pub fn is_capped(&self) -> bool {
        self.lineage.search.as_ref().is_some_and(|search| search.capped)
    }
}
