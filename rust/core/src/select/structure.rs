//! Runs the [`crate::search`] for a hypothesis that asks for it.

use super::candidate::COMPARABLE;
use super::layout::Layout;
use super::spread::{for_channels, spread};
use super::{Candidate, Case, Hypothesis, Task};
use crate::check;
use crate::diagnose::culprit::culprit;
use crate::diagnose::trace::Traces;
use crate::diagnose::{Cause, Misfit};
use crate::records::Records;
use crate::repair::Fault;
use crate::search::Search;
use crate::search::setup::{Criterion, Setup};
use crate::search::structure::{Effort, End, Trial};
use arivc_estimator::error::Result;
use arivc_estimator::model::Model;
use arivc_estimator::model::edit::tidy;
use arivc_estimator::solver::evaluation::Evaluation;
use arivc_estimator::source::samples::Samples;
use arivc_estimator::weighting::Weighting;
use std::cell::Cell;

/// The ceiling on the order when none is given: twenty modes, beside those that a survey of the peaks finds.
const USUAL_CEILING: usize = 40;

/// What a search made of stamps that jitter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stamps {
    /// It took them as they are, or there are none.
    Exact,
    /// It saw records that were moved to even ones.
    Even,
    /// It took them as they are, and went on from a model that was found on even ones.
    AfterEven,
}

/// What a search assumed, and what it found beside its model.
pub struct Searched {
    pub criterion: Criterion,
    /// Whether it saw combinations of the channels. Its trials are then models of those.
    pub condensed: bool,
    /// Whether it allowed an initial state, or follows a search on even stamps that did.
    pub state: bool,
    /// The structures that it tried, the chosen one first. Empty when the terms were given.
    pub trials: Vec<Trial>,
    pub end: End,
    /// The distortion that made it give up, if the whole data were asked.
    pub witnessed: Option<Misfit>,
    /// What its terms leave at a typical peak of a response with many paths, if that is not noise.
    pub at_peaks: Option<f64>,

    /// Whether it saw straight lines in place of missing samples, for want of a model to fill them by.
    pub bridged: bool,
    pub stamps: Stamps,
    /// The faults that were repaired in what it saw.
    pub faults: Vec<Fault>,
    /// How many searches went before it.
    pub earlier: usize,
}

/// The model to start from. `None` if the output of every trial overflowed.
pub fn search(case: &Case, hypothesis: &Hypothesis, holder: Option<&Candidate>) -> Result<Option<(Model, Searched)>> {
    let mut records = case.records.read(&hypothesis.reading);
    // Only the first search takes stamps that jitter for even ones: see `rules::stamps`.
    let may_even = holder.is_none() && !records.has_events();
    let last = holder.and_then(|holder| holder.lineage.search.as_ref());
    // Terms that were found with other delays imitate the difference, and are nothing to go on from.
    let alike = holder.is_some_and(|holder| holder.model().delays.are_shared_like(&hypothesis.model.delays));
    let (mut stamps, had_state) = match last.map(|last| (last.stamps, last.state)) {
        Some((Stamps::Even, state)) if alike => (Stamps::AfterEven, state),
        Some((Stamps::Even | Stamps::AfterEven, state)) => (Stamps::Exact, state),
        Some((Stamps::Exact, _)) | None => (Stamps::Exact, false),
    };
    for samples in records.samples.iter_mut().flatten().filter(|_| may_even) {
        if let Some(even) = samples.evened() {
            (*samples, stamps) = (even, Stamps::Even);
        }
    }
    let has_gaps =
        |index: &usize| records.is_sketched(*index) && records.samples[*index].as_ref().is_some_and(Samples::has_gaps);
    let gapped: Vec<_> = (0..records.data.len()).filter(has_gaps).collect();
    if let Some(holder) = holder.filter(|_| !gapped.is_empty()) {
        fill(&mut records, &gapped, holder.traces()?);
    }
    let bridged = holder.is_none() && !gapped.is_empty();
    let faults = hypothesis.reading.repairs.faults();
    let earlier = last.map_or(0, |search| search.earlier + 1);
    let criterion = criterion(case, hypothesis);
    let setup = Setup::new(&records, &hypothesis.model.delays, hypothesis.extras, criterion)?;
    let condensed = setup.condensed;
    let own_delays = |model: &Model| hypothesis.model.delays.map(|place, _| model.delays.values[place]);
    let on_all = |model: Model| {
        if condensed {
            spread(case, hypothesis, &Model { delays: own_delays(&model), ..model })
        } else {
            Ok(Some(model))
        }
    };
    let (witnessed, asked_at) = (Cell::new(None), Cell::new(0));
    // Each answer takes a pass over the whole data, so it stands until the model has doubled.
    let witness = |model: &Model| {
        if witnessed.get().is_none() && model.order() >= 2 * asked_at.get() {
            asked_at.set(model.order());
            let in_time = case.records.samples.iter().any(Option::is_some);
            if let Some(model) = in_time.then(|| on_all(model.clone())).transpose()?.flatten() {
                witnessed.set(probed(case, &Hypothesis { model, ..hypothesis.clone() })?);
            }
        }
        Ok(witnessed.get().is_some())
    };
    let repeats = hypothesis.weighting == Weighting::Auto && case.allows_a_floor();

    let search = Search { witness: repeats.then_some(&witness), ..setup.search() };
    let state = search.problem.extras.state || had_state;
    if let Task::Fit(template) = &case.task {
        require_enough_data(case, hypothesis)?;
        let searched = Searched {
            criterion,
            condensed,
            state,
            trials: Vec::new(),
            end: End::Complete,
            witnessed: None,
            at_peaks: None,
            bridged,
            stamps,
            faults,
            earlier,
        };
        let found = search.place(&if condensed { for_channels(template, setup.channels) } else { template.clone() })?;
        let model = found.map(|found| on_all(found.model().clone())).transpose()?.flatten();
        return Ok(model.map(|model| (model, searched)));
    }
    let most = ceiling(&records, USUAL_CEILING);
    let room = ceiling(&records, check::MOST_POLES) - most;
    let suits = |near: &&Model| {
        stamps == Stamps::AfterEven && (near.outputs, near.inputs) == setup.channels && near.order() <= most
    };
    let near = holder.map(Candidate::model).filter(suits);
    let Some(grown) = search.grow(setup.channels, near, most, room)? else { return Ok(None) };
    // Making the most of a ceiling takes many times as long, and is worth that only where the caller set it, and
    // in the search that has the last word under a ceiling that binds.
    let last_word = criterion == Criterion::OutputError || !case.allows_output_error();
    let effort = if records.options.order.is_some() && last_word { Effort::Thorough } else { Effort::Quick };
    let mut structure = search.finish(grown, effort)?;
    structure.trials.iter_mut().for_each(|trial| trial.model.delays = own_delays(&trial.model));
    // Noise can pass for terms in the output error, so only the likelihood says whether more are needed.
    let end = holder.filter(|_| criterion.is_unweighted()).map_or(structure.end, Candidate::search_end);
    let witnessed = witnessed.get().filter(|_| end == End::GaveUp);
    let at_peaks = search.misfit_at_peaks(&structure.chosen);
    let model = on_all(tidy(structure.chosen.model()))?;
    let searched = Searched {
        criterion,
        condensed,
        state,
        trials: structure.trials,
        end,
        witnessed,
        at_peaks,
        bridged,
        stamps,
        faults,
        earlier,
    };
    Ok(model.map(|model| (model, searched)))
}

/// A sketch cannot leave samples out, so the outputs of these records get the likeliest values in their gaps.
fn fill(records: &mut Records, gapped: &[usize], traces: &Traces) {
    for trace in traces.traces.iter().filter(|trace| gapped.contains(&trace.track.record)) {
        let first = records.periods(trace.track.record).map_or(0, |periods| periods.first);
        let Some(samples) = &mut records.samples[trace.track.record] else { continue };
        let y = &mut samples.y[trace.track.channel];
        (*y, samples.missing) = (trace.filled(y, first, samples.len), 0.0);
    }
}

/// The distortion that probes find in the whole data beside a model, or else a limit or friction. Terms that it still
/// lacks do not mislead them.
fn probed(case: &Case, hypothesis: &Hypothesis) -> Result<Option<Misfit>> {
    let layout = Layout::new(case, hypothesis, None)?;
    let problem = layout.problem(case, hypothesis.extras).least_squares();
    let Some(at) = Evaluation::new(&problem, hypothesis.model.frozen().into(), COMPARABLE)? else { return Ok(None) };
    let (estimate, model) = (&at.estimate, &at.estimate.model);
    let found = Misfit::of_probes(&problem, model, &problem.noise_residuals(estimate)?);
    if found.is_some() || Misfit::probes_suffice(layout.records(), problem.sources, model) {
        return Ok(found);
    }
    let found = culprit(&Traces::new(case.records, layout.records(), &problem, estimate)?, model)?;
    Ok(found.map(|found| Misfit { size: found.size, cause: Cause::Nonlinear }))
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
    match hypothesis.weighting {
        Weighting::Bands(misfit) | Weighting::Force(misfit) if misfit > 0.0 => Criterion::Tolerant(misfit),
        Weighting::OutputError if case.chooses_freely() => Criterion::Plain,
        Weighting::OutputError => Criterion::OutputError,
        _ if unwanted => Criterion::OutputError,
        _ => Criterion::Likelihood,
    }
}

/// The stated ceiling on the order or else the `usual` one, lowered to what the limits on size allow with a trial term
/// more.
fn ceiling(records: &Records, usual: usize) -> usize {
    let orders: Vec<_> = (1..=records.options.order.unwrap_or(usual)).collect();
    orders.partition_point(|order| check::fits(order + 2, records.data, records.options.shapes))
}

impl Candidate<'_> {
    /// Whether the search found that the data support more poles than were allowed.
    pub fn is_capped(&self) -> bool {
        self.search_end() == End::Capped
    }

    /// Whether its terms were chosen, and are fitted, by the score of their simulation alone.
    pub fn is_plain(&self) -> bool {
        let chosen_so = self.lineage.search.as_ref().is_some_and(|search| search.criterion == Criterion::Plain);
        chosen_so && self.hypothesis.weighting == Weighting::OutputError
    }

    fn search_end(&self) -> End {
        self.lineage.search.as_ref().map_or(End::Complete, |search| search.end)
    }
}
