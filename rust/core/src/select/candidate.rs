//! A hypothesis that has been fitted, and what rules may ask of it. Whatever takes a pass is computed once.

use super::layout::Layout;
use super::simulation::Miss;
use super::structure::Searched;
use super::{Case, Hypothesis, Task};
use crate::diagnose::culprit::Culprit;
use crate::diagnose::trace::Traces;
use crate::diagnose::{Cause, Errors, Misfit, variance_factor};
use crate::records::Records;
use arivc_estimator::error::{Error, Result};
use arivc_estimator::model::{Model, Term};
use arivc_estimator::solver::evaluation::Evaluation;
use arivc_estimator::solver::iterate::Solution;
use arivc_estimator::solver::stop::Status;
use arivc_estimator::solver::{Estimate, Problem};
use arivc_estimator::source::Weights;
use arivc_estimator::source::{Extras, Residual};
use arivc_estimator::weighting::Weighting;
use arivc_numerics::math::chi_square_limit;
use std::cell::OnceCell;
use std::rc::Rc;

/// The error that rounding may leave in a cost that is only compared with another's.
pub(super) const COMPARABLE: f64 = 0.1;
/// That in a simulation, whose fit and initial state the caller sees.
const REPORTED: f64 = 1e-6;
/// A pole below this share of the lowest frequency integrates, as far as the record can tell.
const INTEGRATES: f64 = 0.1;
/// Chance exceeds this many deviations once in forty times, and a false alarm costs only time.
const BY_CHANCE: f64 = 2.0;

pub struct Candidate<'a> {
    /// With the fitted values.
    pub hypothesis: Hypothesis,
    pub layout: Layout<'a>,
    /// For each track.
    pub weights: Vec<Weights>,
    pub solution: Solution,
    pub lineage: Lineage,
    /// Whether it has been given time to converge to the caller's tolerance.
    pub(super) had_its_time: bool,
    pub(super) case: &'a Case<'a>,
    pub(super) unweighted: OnceCell<Evaluation>,
    pub(super) simulation: OnceCell<Evaluation>,
    pub(super) errors: OnceCell<Errors>,
    pub(super) traces: OnceCell<Traces<'a>>,
    pub(super) misses: OnceCell<Option<Vec<Miss>>>,
    pub(super) inconsistency: OnceCell<Option<(usize, f64)>>,
    pub(super) leaves_noise: OnceCell<bool>,
    pub(super) culprit: OnceCell<Option<Culprit>>,
}

/// How a candidate's start values came about.
#[derive(Clone, Default)]
pub struct Lineage {
    /// The search that they go back to, if any.
    pub search: Option<Rc<Searched>>,
    /// The relative change of each step on the whole data since then.
    pub changes: Vec<f64>,
    /// Whether any of those had to be shortened, or went far.
    pub troubled: bool,
    /// Whether the signals have been mended since the search saw them, by enough to change its outcome.
    pub outdated: bool,
    /// Whether the data contradict the constraints that were put on them.
    pub contradicted: bool,
    /// The test for feedback of the candidate that a fit of the output error replaced, whose own bias hides it.
    pub feedback: f64,
    /// See [`Candidate::misfit`]. Small changes to a model leave it as it is, so relatives share it.
    misfit: Rc<OnceCell<Option<Misfit>>>,
}

impl Lineage {
    /// For a relative whose signals are mended in another way.
    pub(super) fn forget_misfit(&mut self) {
        self.misfit = Rc::default();
    }

    pub(super) fn add(&mut self, solution: &Solution) {
        self.changes.extend(&solution.changes);
        self.troubled |= solution.was_troubled();
    }
}

pub(super) fn cached<T>(cell: &OnceCell<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    if let Some(value) = cell.get() {
        return Ok(value);
    }
    let value = make()?;
    Ok(cell.get_or_init(|| value))
}

impl<'a> Candidate<'a> {
    pub fn model(&self) -> &Model {
        &self.hypothesis.model
    }

    /// The records as the hypothesis reads them.
    pub fn records(&self) -> &Records<'a> {
        self.layout.records()
    }

    /// The records as they were logged.
    pub fn logged(&self) -> &Records<'a> {
        self.case.records
    }

    /// The sums and the cost.
    pub fn at(&self) -> &Evaluation {
        &self.solution.at
    }

    pub fn has_chosen_terms(&self) -> bool {
        matches!(self.case.task, Task::Choose)
    }

    /// See [`Case::is_judged_in_time`].
    pub fn is_judged_in_time(&self) -> bool {
        self.case.is_judged_in_time()
    }

    pub fn converged(&self) -> bool {
        self.solution.status == Status::Converged
    }

    /// The lineage with this candidate's own steps.
    pub fn history(&self) -> Lineage {
        let mut history = self.lineage.clone();
        history.add(&self.solution);
        history
    }

    /// The problem that it solves.
    pub fn problem(&self) -> Problem<'_> {
        Problem { weights: self.weights.clone(), ..self.layout.problem(self.case, self.hypothesis.extras) }
    }

    /// Least squares on the same rows, without weights.
    pub fn unweighted_problem(&self) -> Problem<'_> {
        self.layout.problem(self.case, self.hypothesis.extras).least_squares()
    }

    pub fn is_weighted(&self) -> bool {
        !self.weights.iter().all(Weights::is_flat)
    }

    fn solves_unweighted_problem(&self) -> bool {
        !self.is_weighted() && !self.case.is_instrumented() && !self.records().options.plain
    }

    fn evaluate(&self, problem: &Problem, model: Model, tolerance: f64) -> Result<Evaluation> {
        Evaluation::new(problem, Estimate::from(model), tolerance)?
            .ok_or_else(|| Error::Model(self.case.overflow().into()))
    }

    /// The sums of [`Self::unweighted_problem`] at or near these poles, which show what the output error could reach.
    /// In closed loop least squares would pull the model away, so there it is held.
    pub fn unweighted(&self) -> Result<&Evaluation> {
        if self.solves_unweighted_problem() {
            return Ok(self.at());
        }
        let model = if self.case.is_instrumented() { self.model().frozen() } else { self.model().clone() };
        cached(&self.unweighted, || self.evaluate(&self.unweighted_problem(), model, COMPARABLE))
    }

    /// Whether these further extras would lower the output error by more than chance does.
    pub fn gains_from(&self, extras: Extras) -> Result<bool> {
        let own = self.unweighted_problem();
        let narrow = Problem { reserve: own.reserve.max(self.model().delays.longest()), ..own };
        let problem = Problem { extras, ..narrow.clone() };
        let added = problem.extra_values(self.model()) - narrow.extra_values(self.model());
        let Some(wide) = Evaluation::new(&problem, self.model().clone().into(), COMPARABLE)?.filter(|_| added > 0)
        else {
            return Ok(true);
        };
        let fall = wide.floored(wide.restricted(&narrow).predicted_cost()) - wide.floored(wide.predicted_cost());
        Ok(fall > chi_square_limit(added as f64, BY_CHANCE))
    }

    /// The problem of [`Self::simulation`], which leaves out no more samples than the fitted delay needs.
    pub fn simulation_problem(&self) -> Problem<'_> {
        let problem = self.unweighted_problem();
        Problem { reserve: problem.reserve.min(self.model().delays.longest()), ..problem }
    }

    /// The model as it is, from the state and the offset that make its output error least.
    pub fn simulation(&self) -> Result<&Evaluation> {
        let problem = self.simulation_problem();
        if self.solves_unweighted_problem() && problem.reserve.max(0.0) == self.layout.reserve.max(0.0) {
            return Ok(self.at());
        }
        cached(&self.simulation, || self.evaluate(&problem, self.model().frozen(), REPORTED))
    }

    /// The covariance, what the data say of each term, and the tests of the residual.
    pub fn errors(&self) -> Result<&Errors> {
        cached(&self.errors, || Errors::new(self.records(), &self.problem(), self.at()))
    }

    /// The test for feedback of the last candidate that had a noise model. Friction makes the plant's input follow its
    /// output too, which is no loop of the user's.
    pub(super) fn feedback_so_far(&self) -> Result<f64> {
        let Hypothesis { weighting, reading, .. } = &self.hypothesis;
        let can_tell = *weighting != Weighting::OutputError && reading.repairs.friction.is_empty();
        Ok(if can_tell { self.errors()?.diagnosis.feedback.max(self.lineage.feedback) } else { self.lineage.feedback })
    }

    /// How far any linear model can be trusted, where the records show that. A stated noise model says what the
    /// residual is, so then it is not asked.
    pub fn misfit(&self) -> Result<Option<Misfit>> {
        let measure = || {
            if self.case.weighting != Weighting::Auto || self.at().is_noise_free() {
                return Ok(None);
            }
            let by_force = matches!(self.hypothesis.weighting, Weighting::Force(_));
            let allowed = Some(self.hypothesis.weighting.misfit()).filter(|&size| size > 0.0 && !by_force);
            let searched = self.lineage.search.as_ref().filter(|_| self.has_chosen_terms());
            let (problem, estimate) = (self.problem(), &self.at().estimate);
            // The residual of a frequency response neither repeats, nor has it a time for the probes.
            let in_time = self.records().samples.iter().any(Option::is_some);
            let residuals = if in_time {
                problem.noise_residuals(estimate)?
            } else {
                vec![Residual::Lines(Vec::new()); problem.tracks()]
            };
            let crowded = |model| Misfit::of_crowds(model, allowed.unwrap_or(0.0), &problem.sources[0], &residuals[0]);
            let unknown = |size: f64| Misfit { size, cause: Cause::Unknown };
            let witnesses = [
                Misfit::of_residuals(self.records(), &problem, &estimate.model, &residuals),
                searched.and_then(|search| search.at_peaks.map(unknown).or_else(|| crowded(&search.trials[0].model))),
                searched.and_then(|search| search.witnessed),
            ];
            let mut found = witnesses.into_iter().flatten().reduce(Misfit::join);
            if let Some(size) = allowed
                && (found.is_some() || !self.has_outgrown(size)?)
            {
                found = Some(found.map_or(unknown(size), |found| found.join(unknown(size))));
            }
            // What friction leaves is large only on lines that then count for little.
            let most =
                if by_force && found.is_some() { self.unexplained_force()?.max(Misfit::LEAST) } else { f64::INFINITY };
            Ok(found.map(|found| Misfit { size: found.size.min(most), ..found }))
        };
        cached(&self.lineage.misfit, measure).copied()
    }

    /// Whether the misfit that a floor was made for is gone: it was the work of terms that were missing then.
    fn has_outgrown(&self, floor: f64) -> Result<bool> {
        let is_small = |miss: &Miss| miss.variance.sqrt() < 0.5 * floor;
        Ok(self.is_judged_in_time()
            && self.misses()?.is_some_and(|misses| misses.iter().all(is_small))
            && self.errors()?.diagnosis.is_complete())
    }

    /// The factor by which that misfit raises the covariance.
    pub fn variance_factor(&self) -> Result<f64> {
        Ok(variance_factor(&self.problem(), self.at(), self.misfit()?.map_or(0.0, |misfit| misfit.size)))
    }

    /// Whether the model integrates and the noise grows with it. A few slow swings or low lines then swamp the output
    /// error, which a wrong model can follow better than the right one.
    pub fn drifts(&self) -> bool {
        let slow = |term: &Term| !term.den.is_empty() && term.rate() < INTEGRATES * self.records().limits.resolution;
        let integrates = self.model().has_integrators() || self.model().terms.iter().any(slow);
        integrates && self.weights.iter().any(|weights| weights.relative || weights.noise.drifts())
    }

    /// The paths that have one of the delays, in words that follow its name in the log. Empty if all do.
    pub fn describe_delay(&self, place: usize) -> String {
        let model = self.model();
        let paths: Vec<_> =
            model.paths().filter(|&(output, input)| model.delays.place(output, input) == place).collect();
        match paths[..] {
            _ if model.delays.is_shared() => String::new(),
            [(output, input)] => format!(" from input {input} to output {output}"),
            [(output, _), (other, _), ..] if output == other => format!(" at output {output}"),
            _ => format!(" at input {}", paths[0].1),
        }
    }

    /// A term in words for the log.
    pub fn describe(&self, term: usize) -> String {
        let (records, term) = (self.records(), &self.model().terms[term]);
        match (term.den.len(), term.integrators) {
            (0, 0) => "the direct gain".into(),
            (0, _) => "the poles at the origin".into(),
            (1, _) => format!("the lag of {} s", rounded(records.units.time / term.rate())),
            _ => format!("the term at {} Hz", rounded(records.hertz(term.rate()))),
        }
    }
}

/// To four digits.
fn rounded(value: f64) -> f64 {
    format!("{value:.3e}").parse().unwrap_or(value)
}
