//! Fits models and scores them: in full by [`Search::refine`], or from one visit to the data by [`Search::rank`].

use super::{Search, SourceInfo};
use crate::evidence;
use arivc_estimator::error::Result;
use arivc_estimator::model::Model;
use arivc_estimator::solver::evaluation::{Evaluation, NOISE_FREE};
use arivc_estimator::solver::iterate::solve;
use arivc_estimator::solver::stop::Stop;
use arivc_estimator::solver::{Estimate, Problem};
use arivc_estimator::source::Weights;
use arivc_estimator::source::{Residual, Source};
use arivc_estimator::weighting::bands::{floor_in_time, noise_levels};
use arivc_numerics::math::{SortRising, lowest};

/// What a value of the initial state adds to the score, as in Akaike's criterion.
const NUISANCE_PENALTY: f64 = 2.0;
/// The error in χ² that a fit may leave. It is well below one parameter's penalty, so it seldom decides anything.
const COST_TOLERANCE: f64 = 0.3;
/// The most rounds of fitting a model and estimating its noise anew. It bounds the work where they keep gaining.
const MOST_REWEIGHTINGS: usize = 6;
/// A round that lowers the cost by less than this for each number has moved the noise levels by about 5 %, which is
/// too little for new weights to move the fit.
const SETTLED_WEIGHTS: f64 = 0.05;
/// Weights on lines bring noise to a variance of one, so a residual with less than this counts as rounding.
const LEAST_WEIGHTED_VARIANCE: f64 = 0.01;

/// A score must fall by this to count as lower. Two fits that end in one minimum differ by [`COST_TOLERANCE`].
pub(super) const CLEAR_FALL: f64 = 1.0;
/// A start that is expected to raise the score by this for each number, or the variance by a third, is not refined.
pub(super) const HOPELESS_RISE: f64 = 0.3;
/// How many of the best ranked starts are refined. A ranking foresees one step, so its first is not always the best.
pub(super) const SHORTLIST: usize = 3;

/// A model that has been fitted and scored. Its score is its cost plus its penalty.
#[derive(Clone)]
pub struct Candidate {
    pub at: Evaluation,
    pub(super) residuals: Vec<Residual>,
    /// For fitting its neighbours.
    pub(super) weights: Vec<Weights>,
    /// Minus twice the log-likelihood.
    pub(super) cost: f64,
    /// For its parameters and initial states.
    pub(super) penalty: f64,
    /// The independent observations for each number of its residual; one under a likelihood.
    pub(super) worth: f64,
}

impl Candidate {
    pub fn model(&self) -> &Model {
        &self.at.estimate.model
    }

    /// This one's score minus the other's.
    pub fn excess(&self, other: &Self) -> f64 {
        let simpler = if self.penalty < other.penalty { self } else { other };
        simpler.worth * (self.cost - other.cost) + self.penalty - other.penalty
    }

    /// Another model, with this one's values for each track.
    pub(super) fn estimate_with(&self, model: Model) -> Estimate {
        Estimate { model, ..self.at.estimate.clone() }
    }
}

/// A model that has been evaluated but not fitted.
pub(super) struct Ranked<T> {
    /// By how much its score is expected to exceed that of the candidate it was ranked beside.
    pub expected: f64,
    pub label: T,
    pub start: Estimate,
}

/// How much a ranking counts of the fall in cost that one step of the poles and the delay predicts.
#[derive(Clone, Copy)]
pub(super) enum Lookahead {
    /// The poles stay where they are.
    None,
    /// The same, but the delay moves.
    Delay,
    /// For a term that comes or goes: the poles are then far from their minimum, where a linear prediction is unsure.
    Half,
    Full,
}

impl Lookahead {
    fn share(self) -> f64 {
        match self {
            Self::None => 0.0,
            Self::Half => 0.5,
            Self::Delay | Self::Full => 1.0,
        }
    }
}

impl<'a> Search<'a> {
    fn problem(&self, weights: &[Weights], model: &Model) -> Problem<'a> {
        // Samples hold the first input before the record, so that all models are judged on the same ones.
        let reserve =
            if !self.has_samples() { model.delays.longest() + f64::from(!model.delays.are_fixed()) } else { 0.0 };
        Problem { weights: weights.to_vec(), reserve, ..self.problem.clone() }
    }

    /// The weighting under which a sketch's sum of squares is that of the whole data.
    pub(super) fn output_error_weights(&self) -> Vec<Weights> {
        let weights = |track: usize| {
            let (source, output) = self.problem.track(track);
            match (&self.problem.sources[source], &self.source_info[source]) {
                (Source::Lines(lines), SourceInfo::Multiplicity(counts)) => {
                    let factor = |(line, count): (usize, &f64)| count.sqrt() * lines.weight(line, output);
                    Weights::of_lines(counts.iter().enumerate().map(factor).collect())
                }
                _ => Weights::default(),
            }
        };
        (0..self.problem.tracks()).map(weights).collect()
    }

    /// With the correction for few data of Hurvich and Tsai.
    fn penalty(&self, estimate: &Estimate) -> f64 {
        let count = self.problem.rows() as f64;
        let parameters = estimate.model.parameter_count() as f64;
        let nuisance = estimate.nuisance.iter().map(Vec::len).sum::<usize>() as f64;
        let freedom = (count - parameters - nuisance).max(1.0);
        let (price, prior) = match self.plain {
            Some(_) => (evidence::price(&estimate.model), evidence::prior(&estimate.model, &self.problem.limits)),
            None => (self.parameter_penalty * parameters, 0.0),
        };
        (price + NUISANCE_PENALTY * nuisance) * count / freedom + prior
    }

    fn score(&self, problem: &Problem, at: Evaluation) -> Result<Candidate> {
        let residuals = problem.residuals(&at.estimate, usize::MAX)?;
        let penalty = self.penalty(&at.estimate);
        let (cost, weights) = if self.plain.is_some() {
            (at.count() * (at.cost_per_number().exp() + self.misfit_floor(&at)).ln(), problem.weights.clone())
        } else if self.output_error {
            (at.floored(at.cost), problem.weights.clone())
        } else {
            noise_levels(problem, &residuals, self.misfit)
        };
        let worth = if self.plain.is_some() {
            (evidence::in_all(self.independent(&residuals), at.estimate.model.outputs) / at.count()).min(1.0)
        } else {
            1.0
        };
        Ok(Candidate { at, residuals, weights, cost, penalty, worth })
    }

    /// The independent observations in all tracks' residuals.
    fn independent(&self, residuals: &[Residual]) -> f64 {
        let of_track = |(track, residual): (usize, &Residual)| match &self.source_info[self.problem.track(track).0] {
            SourceInfo::Multiplicity(counts) => {
                evidence::independent_on_lines(residual.lines().iter().copied().zip(counts.iter().copied()))
            }
            SourceInfo::Spectrum(_) => evidence::independent(residual.samples()),
        };
        residuals.iter().enumerate().map(of_track).map(evidence::counted).sum()
    }

    /// Fits a model for at most `steps` with the weights of `like`, and scores it.
    pub(super) fn fit(&self, start: Estimate, like: Option<&Candidate>, steps: usize) -> Result<Option<Candidate>> {
        let weights = like.map_or_else(|| self.output_error_weights(), |like| like.weights.clone());
        let problem = self.problem(&weights, &start.model);
        let stop = Stop { fall: self.cost_tolerance(like), ..Stop::rough(steps) };
        solve(&problem, start, stop)?.map(|solution| self.score(&problem, solution.at)).transpose()
    }

    /// Fits a model for at most `steps`, first with the weights of `like`, then with its own if they differ much.
    /// With no steps, only the gains are fitted.
    pub(super) fn refine(&self, start: Estimate, like: Option<&Candidate>, steps: usize) -> Result<Option<Candidate>> {
        let (mut start, mut best) = (start, None::<Candidate>);
        for _ in 0..MOST_REWEIGHTINGS {
            let guide = best.as_ref().or(like);
            let Some(found) = self.fit(start, guide, steps)? else { break };
            let fall = guide.map_or(f64::INFINITY, |guide| guide.cost - found.cost);
            if best.is_some() && fall < 0.0 {
                break;
            }
            start = found.at.estimate.clone();
            let count = found.at.count();
            best = Some(found);
            if self.output_error || fall < SETTLED_WEIGHTS * count {
                break;
            }
        }
        Ok(best)
    }

    /// The share of a candidate's variance that is its residual's, and not the floor's. The estimator's χ² counts by
    /// it.
    fn trust(&self, candidate: &Candidate) -> f64 {
        let variance = candidate.at.cost_per_number().exp();
        variance / (variance + self.misfit_floor(&candidate.at))
    }

    /// By how much the cost would rise without a term, if only the other gains made up for it.
    pub(super) fn rise_without(&self, candidate: &Candidate, term: usize) -> f64 {
        candidate.at.rise_without(term) * self.trust(candidate)
    }

    /// The error that a fit may leave in the estimator's χ². With many channels each term's penalty is as many times
    /// larger, and a residual that is not yet noise is fitted no more closely than its own scatter.
    fn cost_tolerance(&self, like: Option<&Candidate>) -> f64 {
        if !self.at_once {
            return COST_TOLERANCE;
        }
        let tolerance = COST_TOLERANCE * self.problem.tracks() as f64;
        like.map_or(SETTLED_WEIGHTS * SETTLED_WEIGHTS * self.problem.rows() as f64, |like| tolerance / self.trust(like))
            .max(tolerance)
    }

    /// One visit to the data with the weights of `like`.
    pub(super) fn evaluate(&self, model: Model, like: &Candidate) -> Result<Option<Evaluation>> {
        let problem = self.problem(&like.weights, &model);
        Evaluation::new(&problem, like.estimate_with(model), COST_TOLERANCE)
    }

    /// What the floor for misfit adds to the variance of a candidate's weighted residual. On lines, the weights bring
    /// the two together to one.
    fn misfit_floor(&self, own: &Evaluation) -> f64 {
        if let Some(numbers) = self.plain {
            evidence::REPEATABILITY.powi(2) * numbers / own.count()
        } else if self.misfit == 0.0 {
            0.0
        } else if self.problem.sources.iter().any(|source| !source.has_a_spectrum()) {
            floor_in_time(self.misfit, own.count() / self.problem.tracks() as f64)
        } else if self.has_samples() {
            self.misfit * self.misfit
        } else {
            (1.0 - own.cost_per_number().exp()).max(0.0)
        }
    }

    /// Evaluates `models`, and returns them by their expected score beside that of `like`, best first.
    pub(super) fn rank<T>(
        &self,
        models: impl IntoIterator<Item = (T, Model)>,
        like: &Candidate,
        lookahead: Lookahead,
    ) -> Result<Vec<Ranked<T>>> {
        self.rank_unless(models, like, lookahead, |_, _| false)
    }

    /// The same, but for the models whose labels are `ruled_out` by those before them.
    pub(super) fn rank_unless<T>(
        &self,
        models: impl IntoIterator<Item = (T, Model)>,
        like: &Candidate,
        lookahead: Lookahead,
        ruled_out: impl Fn(&T, &[Ranked<T>]) -> bool,
    ) -> Result<Vec<Ranked<T>>> {
        let least_variance = if self.output_error || self.has_samples() { NOISE_FREE } else { LEAST_WEIGHTED_VARIANCE };
        // Poles that are held take half the columns, and a fraction of the equations.
        let holds_poles = matches!(lookahead, Lookahead::None | Lookahead::Delay);
        let evaluate = |model: &Model| -> Result<Option<Evaluation>> {
            let mut at = self.evaluate(if holds_poles { model.with_poles_fixed() } else { model.clone() }, like)?;
            let terms = at.iter_mut().flat_map(|at| &mut at.estimate.model.terms);
            terms.zip(&model.terms).for_each(|(term, free)| term.den.clone_from(&free.den));
            Ok(at)
        };
        let mut models = models.into_iter().peekable();
        let own = if models.peek().is_some() { evaluate(like.model())? } else { None };
        let floor = own.as_ref().map_or(0.0, |at| self.misfit_floor(at));
        let expected_score = |at: &Evaluation| {
            let cost = at.cost + lookahead.share() * (at.predicted_cost() - at.cost);
            let variance = ((cost / at.count()).exp() + floor).max(least_variance);
            like.worth * variance.ln() * at.count() + self.penalty(&at.estimate)
        };
        let reference = own.as_ref().map_or(0.0, expected_score);
        let mut ranked = Vec::new();
        for (label, model) in models {
            if !ruled_out(&label, &ranked)
                && let Some(at) = evaluate(&model)?
            {
                ranked.push(Ranked { expected: expected_score(&at) - reference, label, start: at.estimate });
            }
        }
        ranked.sort_rising(|item| item.expected);
        Ok(ranked)
    }

    /// For a change that leaves the terms as many.
    pub(super) fn lookahead_beside(&self, candidate: &Candidate) -> Lookahead {
        if self.has_firm_poles(candidate) { Lookahead::Delay } else { Lookahead::Full }
    }

    /// Ranks models that have one term more. Under the old weights a term that makes up most of its band's level
    /// seems to lower the cost little, so each is also scored with levels of its own.
    pub(super) fn rank_additions<T>(
        &self,
        models: impl IntoIterator<Item = (T, Model)>,
        from: &Candidate,
    ) -> Result<Vec<Ranked<T>>> {
        let mut ranked = self.rank(models, from, Lookahead::Half)?;
        if self.output_error {
            return Ok(ranked);
        }
        for Ranked { expected, start, .. } in &mut ranked {
            let problem = self.problem(&from.weights, &start.model);
            let (cost, _) = noise_levels(&problem, &problem.residuals(start, usize::MAX)?, self.misfit);
            *expected = expected.min(cost + self.penalty(start) - from.cost - from.penalty);
        }
        ranked.sort_rising(|item| item.expected);
        Ok(ranked)
    }

    /// Refines some ranked starts, and returns the best of them if it is clearly better than `from`.
    pub(super) fn improve<T>(
        &self,
        from: &Candidate,
        starts: impl Iterator<Item = Ranked<T>>,
        steps: usize,
    ) -> Result<Option<Candidate>> {
        let mut found = Vec::new();
        for ranked in starts {
            found.extend(self.refine(ranked.start, Some(from), steps)?);
        }
        Ok(lowest(found, |other| other.excess(from)).filter(|other| other.excess(from) < -CLEAR_FALL))
    }
}
