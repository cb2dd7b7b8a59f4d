//! Fits a hypothesis to the whole data. Above the search, only this and `held_out.rs` run the estimator.

use super::candidate::{COMPARABLE, Lineage};
use super::layout::Layout;
use super::{Candidate, Case, Hypothesis, Proposal, Start, Task, structure};
use crate::check;
use crate::options::Options;
use crate::search::structure::End;
use arivc_estimator::error::Result;
use arivc_estimator::model::Model;
use arivc_estimator::solver::evaluation::Evaluation;
use arivc_estimator::solver::iterate::{Solution, solve};
use arivc_estimator::solver::stop::{Status, Stop};
use arivc_estimator::solver::{Estimate, Feedback, Problem};
use arivc_estimator::source::{Residual, Source};
use arivc_estimator::weighting::{CLEARLY_WORSE, NOISE_SAMPLES, Weighting};
use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::OnceLock;

/// The steps of one rough fit. A search is a quicker way out of a hard start than many more would be.
const TRIAL_STEPS: usize = 30;
/// Those for a repair of chosen terms. The needless ones among them converge slowly, and are about to be replaced.
const MENDING_STEPS: usize = 4;
/// The most rounds of fitting the weights to the residual, and the model under them. Two are usual.
const MOST_ROUNDS: usize = 4;
/// New weights for the paths of a response take new sums for each. They are not worth that once the logarithm of the
/// residual's energy has changed by less than this: weights that are a tenth off add a per cent to the errors.
const SETTLED_PATHS: f64 = 0.2;
/// The most times that a fit moves to another layout, which bounds a delay that keeps growing.
const MOST_LAYOUTS: usize = 3;
/// The most times that a limit or friction is corrected and the inputs are made anew. Each doubles the right digits.
const MOST_CORRECTIONS: usize = 6;
/// A correction with less χ² than this leaves nothing that matters in second order.
const SMALL_CORRECTION: f64 = 10.0;

/// Fits a proposal closely enough to compare it. `None` if its output overflows.
pub fn refine<'a>(
    case: &'a Case<'a>,
    proposal: &Proposal,
    holder: Option<&Candidate<'a>>,
) -> Result<Option<Candidate<'a>>> {
    let (mut hypothesis, mut lineage) = (proposal.hypothesis.clone(), Lineage::default());
    match (proposal.start, holder) {
        (Start::Search, _) => {
            let Some((model, searched)) = structure::search(case, &hypothesis, holder)? else { return Ok(None) };
            let guessed_floor = holder.is_none() && hypothesis.weighting.misfit() > 0.0;
            hypothesis.model = Model { forces: case.forces(&hypothesis.reading.repairs), ..model };
            lineage.outdated = searched.bridged || guessed_floor;
            lineage.search = Some(Rc::new(searched));
        }
        (Start::Fitted, Some(holder)) => lineage = holder.history(),
        _ => {}
    }
    if let Some(holder) = holder.filter(|_| hypothesis.weighting == Weighting::OutputError && case.chooses_freely()) {
        lineage.feedback = holder.feedback_so_far()?;
    }
    let unmended = holder.filter(|holder| holder.hypothesis.reading.repairs != hypothesis.reading.repairs);
    if unmended.is_some() {
        lineage.forget_misfit();
    }
    let Some(mut found) = fit_roughly(case, hypothesis, proposal.start, holder, lineage)? else { return Ok(None) };
    let (forces, waveforms) = found.corrections();
    // Several chosen terms are about to be searched again, and their repair needs only to come near.
    let provisional = unmended.is_some()
        && proposal.start == Start::Fitted
        && found.has_chosen_terms()
        && found.model().terms.len() > 1;
    found = follow(case, found, if provisional { 1 } else { MOST_CORRECTIONS }, |found| {
        (found.corrections().0 >= SMALL_CORRECTION).then(|| found.with_repairs(found.repairs()))
    })?;
    found.lineage.outdated |= match unmended {
        _ if proposal.start == Start::Search => forces / found.at().count() + waveforms > CLEARLY_WORSE,
        Some(holder) => {
            let [new, old] = [&found, holder]
                .map(|each| (each.model().order(), each.model().forces.len(), each.at().cost_per_number()));
            (new.0, new.1) != (old.0, old.1) || (new.2 - old.2).abs() > CLEARLY_WORSE
        }
        None => false,
    };
    let outgrown = |found: &Candidate| {
        (found.converged() && found.layout.is_outgrown_by(&found.hypothesis)).then(|| found.hypothesis.clone())
    };
    follow(case, found, MOST_LAYOUTS, outgrown).map(Some)
}

/// Fits again while a fit leads to another hypothesis, at most so many times.
fn follow<'a>(
    case: &'a Case<'a>,
    mut found: Candidate<'a>,
    most: usize,
    next: impl Fn(&Candidate) -> Option<Hypothesis>,
) -> Result<Candidate<'a>> {
    for _ in 0..most {
        let Some(hypothesis) = next(&found) else { break };
        let Some(moved) = fit_roughly(case, hypothesis, Start::Fitted, Some(&found), found.history())? else { break };
        found = moved;
    }
    Ok(found)
}

/// Iterates a candidate on to the caller's tolerance, for at most `steps`.
pub fn converge(case: &Case, candidate: &mut Candidate, steps: usize) -> Result<()> {
    let ended = matches!(candidate.solution.status, Status::Stalled | Status::Diverged);
    if std::mem::replace(&mut candidate.had_its_time, true) && (ended || candidate.converged()) {
        return Ok(());
    }
    let stop = Stop { tol: case.records.options.tol, fall: 0.0, max_iter: steps };
    let solution = candidate.solution.clone().resume(&candidate.problem(), stop)?;
    let taken = solution.changes.len() - candidate.solution.changes.len();
    case.records.budget.spend(taken + usize::from(solution.last_change.is_some()));
    candidate.hypothesis.model = solution.estimate.model.clone();
    (candidate.solution, candidate.simulation, candidate.errors) = (solution, OnceCell::new(), OnceCell::new());
    candidate.misses.take();
    candidate.inconsistency.take();
    candidate.leaves_noise.take();
    Ok(())
}

fn fit_roughly<'a>(
    case: &'a Case<'a>,
    mut hypothesis: Hypothesis,
    start: Start,
    holder: Option<&Candidate<'a>>,
    lineage: Lineage,
) -> Result<Option<Candidate<'a>>> {
    let layout = Layout::new(case, &hypothesis, holder.map(|holder| &holder.layout))?;
    hypothesis.extras = hypothesis.extras.union(layout.needs());
    let problem = layout.problem(case, hypothesis.extras);
    if case.estimates() {
        check::enough_data(&problem, &hypothesis.model)?;
    }
    let repaired = holder.is_some_and(|holder| holder.hypothesis.reading.repairs != hypothesis.reading.repairs);
    let mends = repaired && start == Start::Fitted && matches!(case.task, Task::Choose);
    let mut fit = RoughFit { case, hypothesis: &hypothesis, problem, lineage, mends, unweighted: None };
    let parent = holder.filter(|holder| {
        let alike = holder.layout.shares_sources_with(&layout) && holder.hypothesis.weighting == hypothesis.weighting;
        start == Start::Fitted && alike
    });
    let solution = match (parent, start) {
        (Some(parent), _) => fit.near(parent)?,
        (None, Start::Stated) => fit.approach()?,
        (None, _) => fit.weigh_and_solve(hypothesis.model.clone())?,
    };
    let RoughFit { problem: Problem { weights, .. }, lineage, unweighted, .. } = fit;
    Ok(solution.map(|solution| Candidate {
        hypothesis: Hypothesis { model: solution.estimate.model.clone(), ..hypothesis },
        layout,
        weights,
        solution,
        lineage,
        had_its_time: false,
        case,
        unweighted: unweighted.map_or_else(OnceCell::new, OnceCell::from),
        simulation: OnceCell::new(),
        errors: OnceCell::new(),
        traces: OnceCell::new(),
        misses: OnceCell::new(),
        inconsistency: OnceCell::new(),
        leaves_noise: OnceCell::new(),
        culprit: OnceCell::new(),
    }))
}

/// One rough fit while it is under way.
struct RoughFit<'a> {
    case: &'a Case<'a>,
    hypothesis: &'a Hypothesis,
    /// With the present weights.
    problem: Problem<'a>,
    lineage: Lineage,
    /// Whether it tries a repair on chosen terms.
    mends: bool,
    /// See [`Candidate::unweighted`], if it came about on the way.
    unweighted: Option<Evaluation>,
}

impl RoughFit<'_> {
    /// At most half of the steps that are left for trials, so that no trial is the last for want of them.
    fn stop(&self) -> Stop {
        let (options, left) = (self.case.records.options, self.case.records.budget.trial_steps());
        // The terms of a search that gave up are about to be replaced.
        let passing = self.lineage.search.as_ref().is_some_and(|search| search.end == End::GaveUp);
        let most = if passing {
            1
        } else if self.mends {
            MENDING_STEPS
        } else {
            TRIAL_STEPS
        };
        let rough = Stop::rough(most.min(left.div_ceil(2)));
        // The plain method has no other measure than `tol`, and a loose one is not to be outdone.
        if options.plain || options.tol > Options::default().tol { Stop { tol: options.tol, ..rough } } else { rough }
    }

    fn solve(&self, start: Estimate) -> Result<Option<Solution>> {
        let solution = solve(&self.problem, start, self.stop())?;
        self.case.records.budget.spend(solution.as_ref().map_or(0, |solution| solution.changes.len()));
        Ok(solution)
    }

    /// From values that may be far off. Their residual says nothing of the noise, so they are first fitted without
    /// weights.
    fn approach(&mut self) -> Result<Option<Solution>> {
        let (model, weighting) = (&self.hypothesis.model, &self.hypothesis.weighting);
        let fixed = model.parameter_count() == 0;
        if fixed || weighting.adapts() && is_swamped(&self.problem, model) {
            return self.weigh_and_solve(model.clone());
        }
        let start = if self.problem.plain { model.clone() } else { head_start(&self.problem, model)? };
        let Some(mut solution) = self.solve(start.into())? else { return Ok(None) };
        let shaped = solution.estimate.clone().shaped(self.case.records.options.shapes);
        if shaped.model != solution.estimate.model {
            self.lineage.add(&solution);
            let Some(constrained) = self.solve(shaped)? else { return Ok(None) };
            solution = constrained;
        }
        self.unweighted = self.problem.is_least_squares().then(|| solution.at.clone());
        self.reweigh(solution, f64::INFINITY)
    }

    /// From values that are close, so that their residual gives the first weights.
    fn weigh_and_solve(&mut self, model: Model) -> Result<Option<Solution>> {
        let Some((start, residuals)) = first_residuals(&self.problem, model)? else { return Ok(None) };
        if self.lineage.search.as_ref().is_some_and(|search| search.end == End::GaveUp && search.at_peaks.is_some()) {
            // The search has measured the misfit, and is about to be repeated. Weights for each path would be wasted.
            return self.solve(start);
        }
        self.problem.weights = self.hypothesis.weighting.weights(&self.problem, &start.model, &residuals);
        let Some(solution) = self.solve(start.shaped(self.case.records.options.shapes))? else { return Ok(None) };
        self.reweigh(solution, self.problem.log_energy(&residuals))
    }

    /// From the values and with the weights of a candidate on the same rows.
    fn near(&mut self, parent: &Candidate) -> Result<Option<Solution>> {
        self.problem.weights = parent.weights.clone();
        let (own, wider) = (self.hypothesis.extras, parent.hypothesis.extras);
        let nested = self.hypothesis.model == *parent.model() && own.union(wider) == wider;
        let solution = if nested && self.problem.is_least_squares() {
            self.without_extras(parent)?
        } else {
            // An edited model has lost gains, without which no loop can be simulated for the instrument.
            let model = Estimate::from(self.hypothesis.model.clone());
            let settle = self.problem.feedback.is_some() && !nested;
            let start =
                if settle { Evaluation::new(&self.problem.least_squares(), model.clone(), COMPARABLE)? } else { None };
            self.solve(start.map_or(model, |at| at.estimate))?
        };
        let Some(solution) = solution else { return Ok(None) };
        if (solution.at.cost_per_number() - parent.at().cost_per_number()).abs() < CLEARLY_WORSE {
            return Ok(Some(solution));
        }
        self.reweigh(solution, f64::INFINITY)
    }

    /// From the sums of a parent that had more extras, which saves a pass.
    fn without_extras(&mut self, parent: &Candidate) -> Result<Option<Solution>> {
        let mut at = parent.at().restricted(&self.problem);
        self.unweighted = parent.unweighted.get().map(|wide| wide.restricted(&self.problem.unweighted()));
        if self.problem.reserve != parent.layout.reserve {
            let tolerance = self.stop().cost_tolerance();
            let Some(all_rows) = Evaluation::near(&self.problem, at.estimate.clone(), tolerance, Some(&at))? else {
                return Ok(None);
            };
            at = all_rows;
        }
        let solution = Solution::from(at).resume(&self.problem, self.stop())?;
        self.case.records.budget.spend(solution.changes.len());
        Ok(Some(solution))
    }

    /// Fits the weights to the residual and the model under them in turn, while the residual changes. `fitted_to` is
    /// the [`Problem::log_energy`] of the residual that the present weights came from.
    fn reweigh(&mut self, mut solution: Solution, mut fitted_to: f64) -> Result<Option<Solution>> {
        let settled = if self.problem.has_only_matrices() { SETTLED_PATHS } else { CLEARLY_WORSE };
        for _ in 0..MOST_ROUNDS * usize::from(self.hypothesis.weighting.adapts()) {
            let residuals = self.problem.noise_residuals(&solution.at.estimate)?;
            // Rounding follows the input, and has no spectrum to weigh by.
            let weights = if solution.at.is_noise_free() {
                self.problem.unweighted().weights
            } else if (self.problem.log_energy(&residuals) - fitted_to).abs() < settled {
                break;
            } else {
                self.hypothesis.weighting.weights(&self.problem, &solution.at.estimate.model, &residuals)
            };
            if weights == self.problem.weights {
                break;
            }
            self.problem.weights = weights;
            fitted_to = self.problem.log_energy(&residuals);
            self.lineage.add(&solution);
            let Some(next) = self.solve(solution.at.estimate)? else { return Ok(None) };
            solution = next;
        }
        Ok(Some(solution))
    }
}

/// Whether the lowest lines may hold nearly all the noise, as they do behind integrators. Anything solved without
/// weights would follow them alone, and so spoil the residual on all others.
fn is_swamped(problem: &Problem, model: &Model) -> bool {
    model.has_integrators() && problem.sources.iter().filter_map(Source::lines).any(|lines| !lines.is_response())
}

/// `problem` on the first `length` samples of each record that is fitted in time.
fn on_head<T>(problem: &Problem, length: impl Fn(usize) -> usize, job: impl FnOnce(&Problem) -> T) -> T {
    if problem.sources.iter().all(|source| source.lines().is_some() || length(source.rows()) >= source.rows()) {
        return job(problem);
    }
    let mut sources = problem.sources.to_vec();
    for source in &mut sources {
        if let Source::Samples(samples) = source {
            samples.len = length(samples.len).min(samples.len);
        }
    }
    let model_free = vec![OnceLock::new(); sources.len()];
    let feedback = problem.feedback.map(|feedback| Feedback { model_free: &model_free, ..feedback });
    job(&Problem { sources: &sources, feedback, ..problem.clone() })
}

/// The model with the extras that suit it, and its residual.
fn first_residuals(problem: &Problem, model: Model) -> Result<Option<(Estimate, Vec<Residual>)>> {
    let rounds = if is_swamped(problem, &model) { MOST_ROUNDS } else { 1 };
    on_head(
        &problem.least_squares(),
        |_| NOISE_SAMPLES,
        |head| {
            let (mut head, mut estimate, mut residuals) = (head.clone(), Estimate::from(model.frozen()), Vec::new());
            for round in 0..rounds {
                if round > 0 {
                    head.weights = Weighting::Bands(0.0).weights(&head, &model, &residuals);
                }
                if head.has_only_matrices() {
                    // A response has no extras.
                    return Ok(Some((model.into(), head.noise_residuals(&estimate)?)));
                }
                let Some(at) = Evaluation::new(&head, estimate, COMPARABLE)? else { return Ok(None) };
                (residuals, estimate) = (head.noise_residuals(&at.estimate)?, at.estimate);
            }
            Ok(Some((Estimate { model, ..estimate }, residuals)))
        },
    )
}

/// Takes the first steps on the first part of long records. The result is used only if that part pinned it down.
fn head_start(problem: &Problem, start: &Model) -> Result<Model> {
    /// A head has at least this many samples, since each pass has a fixed cost too,
    const SHORTEST: usize = 6000;
    /// and is this many times shorter than its record, at least
    const LEAST_SAVING: usize = 8;
    /// and at most, which leaves it within eight standard errors of the whole.
    const MOST_SAVING: usize = 64;
    /// Its own solution is no better than that, so it is not iterated closely.
    const STOP: Stop = Stop { fall: 10.0, ..Stop::rough(12) };
    /// A value whose error is below this share of it is in the right valley.
    const PINNED: f64 = 0.2;
    if !problem.sources.iter().all(|source| source.lines().is_none() && source.rows() >= LEAST_SAVING * SHORTEST) {
        return Ok(start.clone());
    }
    let length = |whole: usize| (whole / MOST_SAVING).max(SHORTEST);
    let solution = on_head(problem, length, |head| solve(head, start.clone().into(), STOP))?;
    let pinned = |found: &Solution| found.status == Status::Converged && found.at.worst_relative_error() < PINNED;
    Ok(solution.filter(pinned).map_or_else(|| start.clone(), |solution| solution.estimate.model))
}
