//! The result of a fit, in the caller's units.

mod coefficients;
mod doubts;
mod faults;
mod physical;
mod simulation;
mod validation;

pub use coefficients::Blocks;
pub use doubts::Doubt;
pub use faults::{Actuation, Found};
pub use simulation::Beginning;
pub use validation::Validation;

use crate::diagnose::{Diagnosis, Misfit, Support, input_noise, mirrors_a_controller};
use arivc_estimator::error::Result;
use arivc_estimator::solver::stop::Status;

use crate::records::{Origin, Reading};
use crate::search::structure::Trial;
use crate::select::{Candidate, Decision};
use arivc_estimator::model::{Model, Unknown};
use arivc_estimator::source::Extras;
use arivc_estimator::weighting::Weighting;
use arivc_numerics::noise::Arma;

#[derive(Clone, Debug)]
pub struct Fit {
    pub model: Model,
    pub status: Status,
    /// The relative change of the parameters in each iteration.
    pub changes: Vec<f64>,
    /// The paper's β: for each term a₁ … aₙ, then b₀ … bₘ for each output and input.
    pub beta: Vec<f64>,
    /// The covariance of β with each of [`crate::Delays::listed`] appended.
    pub covariance: Blocks,
    /// For each output.
    pub fit_percent: Vec<f64>,
    /// The same against the outputs as they were logged, if any was repaired.
    pub fit_as_logged: Option<Vec<f64>>,
    /// Why the model may mislead, beside what the other fields say.
    pub doubts: Vec<Doubt>,
    pub support: Vec<Support>,
    pub estimated: Extras,
    /// Whether the records were taken to start in the steady state of their inputs' first levels.
    pub steady: bool,
    /// Whether a frequency response was weighted as if its noise grew with its size.
    pub relative: bool,
    /// For each record and output; `None` for a frequency response or an unstable model.
    pub beginnings: Option<Vec<Beginning>>,
    /// For each record and output: the noise model, and the deviation of its innovations.
    pub noise: Vec<(Arma, f64)>,
    /// Whether the prefilter was given up because the model is too small for the data.
    pub too_small: bool,
    /// Whether any record was fitted on its frequency lines.
    pub on_lines: bool,
    /// Whether the closed-loop instrument was used.
    pub instrumented: bool,
    pub diagnosis: Diagnosis,
    /// The structures that were tried, the chosen one first. Empty when the terms were given.
    pub trials: Vec<Trial>,
    /// Whether the data support more poles than were allowed.
    pub capped: bool,
    /// How far any linear model can be trusted, where the records show that. The covariance allows for it.
    pub misfit: Option<Misfit>,
    /// For each term: whether it is physical, and does not only shape the response. Stated terms are.
    pub physical: Vec<bool>,
    /// How the records were taken.
    pub reading: Reading,
    /// The largest share of a periodic input's root mean square that does not repeat, in open loop.
    pub input_noise: f64,
    /// Whether the model may be the inverse of a controller.
    pub mirrors_a_controller: bool,
    /// Whether the data contradict the stated constraints.
    pub contradicted: bool,
    pub faults: Vec<Found>,
    pub actuation: Actuation,
    /// What was tried on the whole data, in order.
    pub decisions: Vec<Decision>,
}

impl Fit {
    pub(crate) fn new(found: &Candidate, decisions: Vec<Decision>) -> Result<Self> {
        let (records, problem, errors) = (found.records(), found.problem(), found.errors()?);
        let misfit = found.misfit()?;
        let size = misfit.map_or(0.0, |misfit| misfit.size);
        let factor = found.variance_factor()?;
        let (beta, covariance) = coefficients::coefficients(records, found.model(), &errors.covariance, factor)?;
        let force_error = |force: usize| errors.covariance.standard_error(Unknown::Force(force)) * factor.sqrt();
        let fit_percent = simulation::fit_percent(found)?;
        let mut trials = found.trials()?;
        trials.iter_mut().for_each(|trial| trial.model = records.units.to_callers(&trial.model));
        let (extras, from_level) = (found.hypothesis.extras, records.reading.origin == Origin::FirstLevel);
        Ok(Self {
            model: records.units.to_callers(found.model()),
            status: found.solution.status,
            changes: found.history().changes.into_iter().chain(found.solution.last_change).collect(),
            beta,
            covariance,
            mirrors_a_controller: mirrors_a_controller(records, found.model(), &fit_percent),
            fit_as_logged: simulation::fit_as_logged(found)?,
            doubts: doubts::doubts(found, &fit_percent)?,
            fit_percent,
            misfit,
            physical: if found.has_chosen_terms() {
                physical::physical(records, found.model(), errors, size)
            } else {
                vec![true; errors.support.len()]
            },
            reading: records.reading.clone(),
            input_noise: input_noise(records),
            support: errors.support.clone(),
            // To the caller, whose inputs are not counted from a level, that level's response is an offset.
            estimated: Extras { offset: extras.offset || from_level, ..extras },
            steady: from_level && !extras.state,
            relative: found.weights.iter().any(|weights| weights.relative),
            beginnings: simulation::beginnings(found)?,
            noise: noise(found),
            too_small: found.hypothesis.weighting == Weighting::OutputError,
            on_lines: problem.sources.iter().any(|source| source.lines().is_some()),
            instrumented: problem.feedback.is_some(),
            diagnosis: Diagnosis {
                feedback: errors.diagnosis.feedback.max(found.lineage.feedback),
                ..errors.diagnosis
            },
            trials,
            capped: found.is_capped(),
            contradicted: found.lineage.contradicted,
            faults: faults::faults(found)?,
            actuation: faults::actuation(found, &(0..found.model().forces.len()).map(force_error).collect::<Vec<_>>()),
            decisions,
        })
    }
}

/// For each output of each record: the noise model, and the deviation of its innovations. A frequency response has a
/// model for each path, of which the first stands for the output.
fn noise(found: &Candidate) -> Vec<(Arma, f64)> {
    let (records, at, tracks) = (found.records(), found.at(), (0..found.weights.len()).collect::<Vec<_>>());
    let signal = |track: usize| (records.wires[track].source, records.wires[track].output);
    let noise = |own: &[usize]| {
        let (energy, count) =
            own.iter().fold((0.0, 0.0), |sum, &k| (sum.0 + at.energy(k), sum.1 + at.moments[k].count));
        (
            found.weights[own[0]].noise.clone(),
            (energy / f64::max(count, 1.0)).sqrt() * records.units.y[signal(own[0]).1],
        )
    };
    tracks.chunk_by(|&a, &b| signal(a) == signal(b)).map(noise).collect()
}
