//! The fit on the whole data from a start: the noise model, the initial state and offset, and the last iterations.

use super::diagnose::Diagnosis;
use super::nuisance;
use super::prepare::Prepared;
use crate::error::Result;
use crate::estimator::covariance::Innovation;
use crate::estimator::evaluation::Evaluation;
use crate::estimator::iterate::{Solution, Status, Stop, solve};
use crate::estimator::{Estimate, Feedback, Problem};
use crate::model::{Model, Term};
use crate::noise::whittle;
use crate::options::Noise;
use crate::source::{Extras, Instrument, Source, Weights};
use crate::weighting::bands::{CLEARLY_WORSE, Levels};
use std::sync::OnceLock;

/// The noise is modelled from no more of a record than this.
pub const NOISE_SAMPLES: usize = 1 << 14;

pub struct Polished<'a> {
    sources: Vec<Source<'a>>,
    model_free: Vec<OnceLock<Instrument>>,
    weights: Vec<Weights>,
    pub nuisance: Extras,
    pub reserve: f64,
    pub solution: Solution,
    /// The relative change of every step taken on the whole data.
    pub changes: Vec<f64>,
    /// Whether the model is so much too small that a prefilter clearly worsens its simulation.
    pub too_small: bool,
}

impl<'a> Polished<'a> {
    pub fn model(&self) -> &Model {
        &self.solution.estimate.model
    }

    pub fn converged(&self) -> bool {
        self.solution.status == Status::Converged
    }

    /// Whether an integrated disturbance swamps the plain output error.
    pub fn drifts(&self, prepared: &Prepared) -> bool {
        drifts(prepared, self.model(), &self.weights)
    }

    pub fn problem<'b>(&'b self, prepared: &'b Prepared<'b>) -> Problem<'b> {
        Problem {
            weights: self.weights.clone(),
            ..problem(prepared, &self.sources, &self.model_free, self.nuisance, self.reserve)
        }
    }
}

fn problem<'a>(
    prepared: &'a Prepared<'a>,
    sources: &'a [Source<'a>],
    model_free: &'a [OnceLock<Instrument>],
    nuisance: Extras,
    reserve: f64,
) -> Problem<'a> {
    let feedback =
        prepared.is_closed_loop().then_some(Feedback { controller: prepared.controller.as_ref(), model_free });
    Problem { feedback, plain: prepared.options.plain, ..prepared.problem(sources, nuisance, reserve) }
}

/// How a polish goes about its start.
#[derive(Clone, Copy)]
pub struct Plan {
    pub noise: Noise,
    /// Whether the start comes from a search, and so is close.
    pub close: bool,
    /// The most steps.
    pub patience: usize,
}

/// Counts the steps of several runs of the iteration against one limit.
struct Budget {
    changes: Vec<f64>,
    most: usize,
    troubled: bool,
}

impl Budget {
    fn solve(&mut self, problem: &Problem, start: Estimate, stop: Stop) -> Result<Option<Solution>> {
        let left = self.most - self.changes.len();
        let max_iter = stop.max_iter.min(if stop.fall > 0.0 { left / 3 } else { left });
        let solution = solve(problem, start, Stop { max_iter, ..stop })?;
        if let Some(solution) = &solution {
            // A rough run that starts at its end takes no step.
            self.changes
                .extend(&solution.changes[..solution.changes.len().saturating_sub(usize::from(stop.fall > 0.0))]);
            self.troubled |= solution.troubled;
        }
        Ok(solution)
    }
}

/// `None` if the start's output overflows.
pub fn polish<'a>(prepared: &'a Prepared<'a>, start: Model, plan: Plan) -> Result<Option<Polished<'a>>> {
    let mut budget = Budget { changes: Vec::new(), most: plan.patience, troubled: false };
    let mut polished = attempt(prepared, start, plan, &mut budget)?;
    // A delay that outgrew the room made for it, or a pole that turned unstable, needs other sources.
    for _ in 0..3 {
        let Some(done) = polished.as_ref().filter(|done| done.converged()) else { break };
        let outgrown = done.nuisance.initial && done.model().delay.value > done.reserve;
        let unstable = !prepared.options.stable && !prepared.options.plain && super::prepare::is_unstable(done.model());
        let in_time = |k: usize| matches!(done.sources[k], Source::Samples(_)) && prepared.allows_lines(k);
        if !(outgrown || unstable && (0..done.sources.len()).any(in_time)) {
            break;
        }
        polished = attempt(prepared, done.model().clone(), Plan { close: true, ..plan }, &mut budget)?.or(polished);
    }
    Ok(polished)
}

fn attempt<'a>(
    prepared: &'a Prepared<'a>,
    start: Model,
    plan: Plan,
    budget: &mut Budget,
) -> Result<Option<Polished<'a>>> {
    let (options, mut nuisance) = (prepared.options, nuisance::widest(prepared));
    let sources = prepared.sources(&start, nuisance)?;
    // Lines need the free response for the end of the record, whatever its start.
    let on_lines = sources.iter().any(|source| matches!(source, Source::Lines(lines) if !lines.periodic));
    nuisance.initial |= on_lines && !prepared.acts_at_once();
    let model_free: Vec<_> = sources.iter().map(|_| OnceLock::new()).collect();
    let reserve = start.delay.value + if start.delay.is_fixed() { 0.0 } else { 1.0 };
    let mut problem = problem(prepared, &sources, &model_free, nuisance, reserve);
    super::check::enough_data(&problem, &start)?;
    let undecided = nuisance::open(prepared, &problem) != Extras::default();
    let calibrated = sources.iter().all(|source| matches!(source, Source::Lines(lines) if lines.calibrated));
    let noise = if plan.noise == Noise::Auto && (options.plain || calibrated) { Noise::White } else { plan.noise };
    let (mut estimate, mut too_small) = (Estimate::from(start), false);
    if !plan.close && !options.plain {
        estimate = head_start(&problem, estimate)?;
    }
    let unshaped = estimate.clone().shaped(options.shapes).model != estimate.model;
    if noise != Noise::White || undecided || unshaped {
        let transformed = |source: &Source| matches!(source, Source::Lines(lines) if lines.length > 0);
        let may_drift = sources.iter().any(transformed) && estimate.model.has_integrators();
        let steps = if (plan.close || may_drift) && noise != Noise::White { 0 } else { 40 };
        let found = (steps == 0 && may_drift).then(|| estimate.model.clone());
        let Some(rough) = budget.solve(&problem, estimate, Stop::rough(steps))? else { return Ok(None) };
        let mut at = rough.at;
        if unshaped {
            let Some(shaped) = budget.solve(&problem, at.estimate.shaped(options.shapes), Stop::rough(steps))? else {
                return Ok(None);
            };
            at = shaped.at;
        }
        let mut filtered = None;
        if !at.is_noise_free() && noise != Noise::White {
            let start = match found.filter(|_| !unshaped) {
                Some(model) => with_free_response(&problem, model)?,
                None => at.estimate.clone(),
            };
            let (weights, whitened) = whiten(&problem, (start, &at), noise, budget)?;
            let prefilter = weights.iter().any(|weights| !weights.noise.is_white());
            too_small = prefilter
                && problem.feedback.is_none()
                && noise == Noise::Auto
                && is_clearly_worse(&problem, &at, &whitened)?
                && !only_drifts(prepared, &Problem { weights: weights.clone(), ..problem.clone() }, &whitened)?;
            if prefilter && !too_small {
                filtered = Some((Problem { weights, ..problem.clone() }, whitened));
            } else if steps == 0 && (too_small || whitened.is_noise_free()) {
                at = budget.solve(&problem, at.estimate.clone(), Stop::rough(40))?.map_or(at, |solution| solution.at);
            }
        }
        estimate = filtered.as_ref().map_or(&at, |(_, whitened)| whitened).estimate.clone();
        if undecided && problem.is_least_squares() {
            let (chosen, restricted) =
                nuisance::choose(prepared, (&problem, &at), filtered.as_ref().map(|(problem, at)| (problem, at)))?;
            (nuisance, estimate) = (chosen, restricted.unwrap_or(estimate));
        } else if undecided {
            // Least squares would pull the model away, so it is held.
            let held = problem.least_squares();
            nuisance = nuisance::choose(prepared, (&held, &super::assess::evaluate(&held, &estimate.model)?), None)?.0;
        }
        problem = Problem { nuisance, ..filtered.map_or(problem, |(weighted, _)| weighted) };
    }
    let Some(mut solution) =
        budget.solve(&problem, estimate, Stop { tol: options.tol, fall: 0.0, max_iter: usize::MAX })?
    else {
        return Ok(None);
    };
    solution.troubled = budget.troubled;
    let Problem { weights, nuisance, .. } = problem;
    Ok(Some(Polished {
        sources,
        model_free,
        weights,
        nuisance,
        reserve,
        solution,
        changes: budget.changes.clone(),
        too_small,
    }))
}

/// Takes the first steps on the first part of long records. The result is used only if that part pinned it down.
fn head_start(problem: &Problem, start: Estimate) -> Result<Estimate> {
    const SHORTEST: usize = 6000;
    let head = |source: &'_ Source<'_>| match source {
        Source::Samples(samples) if samples.len >= 8 * SHORTEST => Some((samples.len / 64).max(SHORTEST)),
        _ => None,
    };
    let Some(lengths) = problem.sources.iter().map(head).collect::<Option<Vec<_>>>() else { return Ok(start) };
    let mut sources = problem.sources.to_vec();
    for (source, length) in sources.iter_mut().zip(lengths) {
        if let Source::Samples(samples) = source {
            samples.len = length;
        }
    }
    let model_free: Vec<_> = sources.iter().map(|_| OnceLock::new()).collect();
    let feedback = problem.feedback.map(|feedback| Feedback { model_free: &model_free, ..feedback });
    let solution = solve(
        &Problem { sources: &sources, feedback, ..problem.clone() },
        start.clone(),
        Stop { fall: 10.0, ..Stop::rough(12) },
    )?;
    let pinned = |solution: &Solution| solution.status == Status::Converged && solution.at.worst_relative_error() < 0.2;
    Ok(solution.filter(pinned).map_or(start, |solution| solution.estimate.model.into()))
}

/// The model with the free response that suits it, on lines. Behind integrators the lowest lines hold nearly all the
/// noise, and anything solved without weights would follow them alone and so spoil the residual on all others.
fn with_free_response(problem: &Problem, model: Model) -> Result<Estimate> {
    let (mut problem, mut estimate) = (problem.least_squares(), Estimate::from(model.frozen()));
    for _ in 0..4 {
        let Some(at) = Evaluation::new(&problem, estimate.clone(), 1.0)? else { break };
        estimate = at.estimate;
        problem.weights = crate::weighting::noise_levels(&problem, &problem.residuals(&estimate, NOISE_SAMPLES)?).1;
    }
    Ok(Estimate { model, ..estimate })
}

/// Fits the noise model to the residual of an estimate and the model under its prefilter, in turn. Where the noise is
/// white, the evaluation that comes with the estimate stands.
fn whiten(
    problem: &Problem,
    (mut estimate, white): (Estimate, &Evaluation),
    noise: Noise,
    budget: &mut Budget,
) -> Result<(Vec<Weights>, Evaluation)> {
    let (mut problem, mut at) = (problem.clone(), white.clone());
    for round in 0..4 {
        let residuals = problem.residuals(&estimate, NOISE_SAMPLES)?;
        let weights = problem.workers.map(problem.tracks(), problem.tracks() << 21, |track| {
            let (source, output) = problem.track(track);
            let source = &problem.sources[source];
            let periodogram = source.periodogram(&residuals[track], output);
            let model = match noise {
                Noise::Arma(ar, ma) => whittle::fit(&periodogram, (ar, ma)),
                _ => whittle::choose(&periodogram),
            };
            source.whitening(model, output)
        });
        if round == 0 && weights.iter().all(|weights| weights.noise.is_white()) {
            break;
        }
        let weighted = Problem { weights, ..problem.clone() };
        let Some(solution) = budget.solve(&weighted, estimate, Stop { fall: 1.0, ..Stop::rough(20) })? else {
            break;
        };
        if solution.at.is_noise_free() {
            return Ok((problem.unweighted().weights, solution.at));
        }
        (problem, estimate, at) = (weighted, solution.at.estimate.clone(), solution.at);
        // A model that hardly moved leaves the same residual.
        if solution.changes.len() <= 2 {
            break;
        }
    }
    Ok((problem.weights, at))
}

/// Whether the model integrates, as far as the record can tell, and its noise is integrated too.
fn drifts(prepared: &Prepared, model: &Model, weights: &[Weights]) -> bool {
    let slow = |term: &Term| !term.den.is_empty() && term.rate() < 0.1 * prepared.limits.resolution;
    (model.has_integrators() || model.terms.iter().any(slow)) && weights.iter().any(|its| its.noise.drifts())
}

/// Whether the residual is an integrated disturbance that the input does not explain. It swamps the simulation, which
/// a wrong model can then follow better than the right one.
fn only_drifts(prepared: &Prepared, weighted: &Problem, at: &Evaluation) -> Result<bool> {
    if !drifts(prepared, &at.estimate.model, &weighted.weights) {
        return Ok(false);
    }
    let innovations = Innovation::all(weighted, at, &weighted.residuals(&at.estimate, NOISE_SAMPLES)?);
    let values: Vec<_> = innovations.iter().map(|innovation| &innovation.values[..]).collect();
    Ok(Diagnosis::new(prepared, weighted.sources, &values).is_complete())
}

/// Whether the prefiltered fit simulates clearly worse than the best one would, as happens where the residual is misfit
/// and not noise. Its residual must be half as large again, or else 1 % larger and by more than chance allows under
/// its colour.
fn is_clearly_worse(white: &Problem, free: &Evaluation, whitened: &Evaluation) -> Result<bool> {
    let frozen = Estimate { model: whitened.estimate.model.frozen(), ..whitened.estimate.clone() };
    let Some(held) = Evaluation::new(white, frozen, 0.1)? else { return Ok(false) };
    let excess = held.cost - free.attainable();
    let (matters, blatant) = (excess > CLEARLY_WORSE * held.count(), excess > 2.0 * 1.5_f64.ln() * held.count());
    if !matters || blatant {
        return Ok(matters);
    }
    let residuals = white.residuals(&free.estimate, NOISE_SAMPLES)?;
    let colour = |(track, residual)| {
        let (source, output) = white.track(track);
        Levels::new(&white.sources[source].periodogram(residual, output), 1e-300).colour()
    };
    let colour = residuals.iter().enumerate().map(colour).sum::<f64>() / residuals.len() as f64;
    Ok(excess > colour * 2.0 * whitened.estimate.model.parameter_count() as f64)
}
