//! The result of a fit, in the caller's units.

mod faults;
mod physical;
mod simulation;
mod validation;

pub use faults::{Actuation, Found};
pub use simulation::Beginning;
pub use validation::Validation;

use crate::diagnose::{Diagnosis, Misfit, Support, input_noise, mirrors_a_controller, variance_factor};
use crate::error::{Result, require};
use crate::estimator::covariance::Covariance;
use crate::estimator::stop::Status;
use crate::math::{Matrix, add_scaled};
use crate::model::{Model, Unknown};
use crate::noise::Arma;
use crate::records::{Origin, Reading, Records};
use crate::search::structure::Trial;
use crate::select::{Candidate, Decision};
use crate::source::Extras;
use crate::weighting::Weighting;
use std::ops::Range;

/// A coefficient's unit must lie in this range, or its variance leaves double precision.
const UNITS: Range<f64> = 1e-140..1e140;

#[derive(Clone, Debug)]
pub struct Fit {
    pub model: Model,
    pub status: Status,
    /// The relative change of the parameters in each iteration.
    pub changes: Vec<f64>,
    /// The paper's β: for each term a₁ … aₙ, then b₀ … bₘ for each output and input.
    pub beta: Vec<f64>,
    /// The covariance of β with the delay appended.
    pub covariance: Matrix,
    /// For each output.
    pub fit_percent: Vec<f64>,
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
    pub faults: Vec<Found>,
    pub actuation: Actuation,
    /// What was tried on the whole data, in order.
    pub decisions: Vec<Decision>,
}

impl Fit {
    pub(crate) fn new(found: &Candidate, decisions: Vec<Decision>) -> Result<Self> {
        let (records, problem, at, errors) = (found.records(), found.problem(), found.at(), found.errors()?);
        let misfit = found.misfit()?;
        let size = misfit.map_or(0.0, |misfit| misfit.size);
        let factor = variance_factor(&problem, at, size);
        let (beta, covariance) = coefficients(records, found.model(), &errors.covariance, factor)?;
        let force_error = |force: usize| errors.covariance.standard_error(Unknown::Force(force)) * factor.sqrt();
        let fit_percent = simulation::fit_percent(found)?;
        let noise = |track: usize| {
            let variance = at.energy(track) / at.moments[track].count.max(1.0);
            (found.weights[track].noise.clone(), variance.sqrt() * records.units.y[problem.track(track).1])
        };
        let mut trials = found.lineage.search.as_ref().map_or(Vec::new(), |search| search.trials.clone());
        if let Some(chosen) = trials.first_mut() {
            chosen.model = found.model().clone();
        }
        trials.iter_mut().for_each(|trial| trial.model = records.units.to_callers(&trial.model));
        let (extras, from_level) = (found.hypothesis.extras, records.reading.origin == Origin::FirstLevel);
        Ok(Self {
            model: records.units.to_callers(found.model()),
            status: found.solution.status,
            changes: found.history().changes.into_iter().chain(found.solution.last_change).collect(),
            beta,
            covariance,
            mirrors_a_controller: mirrors_a_controller(records, found.model(), &fit_percent),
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
            noise: (0..problem.tracks()).map(noise).collect(),
            too_small: found.hypothesis.weighting == Weighting::OutputError,
            on_lines: problem.sources.iter().any(|source| source.lines().is_some()),
            instrumented: problem.feedback.is_some(),
            diagnosis: errors.diagnosis,
            trials,
            capped: found.is_capped(),
            faults: faults::faults(found)?,
            actuation: faults::actuation(found, &(0..found.model().forces.len()).map(force_error).collect::<Vec<_>>()),
            decisions,
        })
    }
}

/// β, and its covariance with the delay appended, in the caller's units and times `factor`.
fn coefficients(records: &Records, model: &Model, covariance: &Covariance, factor: f64) -> Result<(Vec<f64>, Matrix)> {
    let (units, jacobian) = (records.units.of_coefficients(model), model.jacobian(&covariance.unknowns));
    let mut matrix = &covariance.matrix * factor;
    for _side in 0..2 {
        let (rows, mut mixed) = (matrix.nrows(), Matrix::zeros(matrix.nrows(), units.len()));
        for ((column, unit), slopes) in mixed.as_mut_slice().chunks_mut(rows.max(1)).zip(&units).zip(&jacobian) {
            slopes.iter().for_each(|&(k, slope)| add_scaled(column, slope * unit, &matrix.as_slice()[k * rows..]));
        }
        matrix = mixed.transpose();
    }
    matrix.fill_lower_triangle_with_upper_triangle();
    (0..units.len()).for_each(|k| matrix[(k, k)] = matrix[(k, k)].abs());
    let beta: Vec<_> = model.beta().iter().zip(&units).map(|(value, unit)| value * unit).collect();
    require!(
        units.iter().all(|unit| UNITS.contains(unit)) && matrix.iter().chain(&beta).all(|value| value.is_finite()),
        Data,
        "in these units the model's coefficients or their variances lie beyond double precision; rescale u, y or the time"
    );
    Ok((beta, matrix))
}
