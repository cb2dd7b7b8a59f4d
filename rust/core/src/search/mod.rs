//! Start values, structure and delay from the data.
//!
//! The search runs the one estimator many times on a [`sketch`] of the data. It adds terms where the residual
//! [`propose`]s them, and compares models by a [`score`] that coloured noise does not fool.

mod grow;
pub mod place;
mod propose;
mod simplify;
pub mod sketch;
pub mod structure;

use crate::error::Result;
use crate::estimator::evaluation::{Evaluation, NOISE_FREE};
use crate::estimator::iterate::{Stop, solve};
use crate::estimator::{Estimate, Problem};
use crate::math::lowest;
use crate::model::{Model, Term, Value};
use crate::options::Shapes;
use crate::source::lines::Lines;
use crate::source::transform::resample;
use crate::source::{Residual, Source, Weights};
use crate::weighting::noise_levels;
use propose::Evidence;

/// The share of the score's penalty that a value of the initial state bears, as in Akaike's criterion.
const NUISANCE_PENALTY: f64 = 2.0;

/// What the search needs of a source, beside the source itself.
pub enum Aid {
    /// For a sketch: how many lines each stands for.
    Mass(Vec<f64>),
    /// For samples: their lines, on which to look for new terms.
    View(Box<Lines>),
}

#[derive(Clone)]
pub struct Search<'a> {
    pub problem: Problem<'a>,
    pub aids: &'a [Aid],
    /// The score's price of one parameter: the logarithm of the number of samples.
    pub penalty: f64,
    /// Whether to minimise the plain output error, as suits a model that is too small, and not to weigh by the noise.
    pub white: bool,
    /// The delay's bounds, and a rough guess.
    pub delay: Value,
    /// Whether a delay must earn its place.
    pub optional_delay: bool,
    pub shapes: Shapes,
}

/// A model that has been fitted and scored.
#[derive(Clone)]
pub struct Candidate {
    pub at: Evaluation,
    residuals: Vec<Residual>,
    /// For fitting its neighbours.
    weights: Vec<Weights>,
    /// Minus twice the log-likelihood.
    misfit: f64,
    price: f64,
}

impl Candidate {
    pub fn model(&self) -> &Model {
        &self.at.estimate.model
    }

    /// This one's score minus the other's.
    pub fn excess(&self, other: &Self) -> f64 {
        self.misfit - other.misfit + self.price - other.price
    }
}

impl<'a> Search<'a> {
    fn problem(&self, weights: &[Weights], model: &Model) -> Problem<'a> {
        // Samples hold the first input before the record, so that all models are judged on the same ones.
        let reserve = if !self.has_samples() { model.delay.value + f64::from(!model.delay.is_fixed()) } else { 0.0 };
        Problem { weights: weights.to_vec(), reserve, ..self.problem.clone() }
    }

    fn mass(&self, track: usize) -> &[f64] {
        match &self.aids[self.problem.track(track).0] {
            Aid::Mass(mass) => mass,
            Aid::View(_) => &[],
        }
    }

    /// The weighting under which a sketch's sum of squares is that of the whole data.
    fn flat(&self) -> Vec<Weights> {
        let weights =
            |track: usize| match (self.problem.track(track), &self.problem.sources[self.problem.track(track).0]) {
                ((_, output), Source::Lines(lines)) => {
                    let factors = self
                        .mass(track)
                        .iter()
                        .enumerate()
                        .map(|(line, mass)| mass.sqrt() * lines.weight(line, output));
                    Weights { lines: factors.collect(), ..Default::default() }
                }
                _ => Weights::default(),
            };
        (0..self.problem.tracks()).map(weights).collect()
    }

    /// With the correction for few data of Hurvich and Tsai.
    fn price(&self, estimate: &Estimate) -> f64 {
        let count = (self.problem.outputs * self.problem.sources.iter().map(Source::rows).sum::<usize>()) as f64;
        let (values, own) =
            (estimate.model.parameter_count() as f64, estimate.nuisance.iter().map(Vec::len).sum::<usize>() as f64);
        (self.penalty * values + NUISANCE_PENALTY * own) * count / (count - values - own).max(1.0)
    }

    /// The lowest frequency that the search sees. Slower poles can hardly be told from integrators.
    fn lowest_seen(&self) -> f64 {
        let first = |source: &Source| match source {
            Source::Lines(lines) => lines.omega.first().copied(),
            Source::Samples(_) => Some(0.0),
        };
        self.problem.sources.iter().filter_map(first).fold(f64::INFINITY, f64::min).max(self.problem.limits.resolution)
    }

    /// Whether any source is in time, and so not a sketch.
    pub fn has_samples(&self) -> bool {
        self.problem.sources.iter().any(|source| matches!(source, Source::Samples(_)))
    }

    fn judge(&self, problem: &Problem, at: Evaluation) -> Result<Candidate> {
        let (residuals, price) = (problem.residuals(&at.estimate, usize::MAX)?, self.price(&at.estimate));
        if self.white {
            let misfit = at.cost.max(at.count() * NOISE_FREE.ln());
            return Ok(Candidate { at, residuals, weights: problem.weights.clone(), misfit, price });
        }
        let (misfit, weights) = noise_levels(problem, &residuals);
        Ok(Candidate { at, residuals, weights, misfit, price })
    }

    /// Fits a model for at most `steps`, first with the weights of `like`, then with its own if they differ much.
    fn refine(&self, start: Estimate, like: Option<&Candidate>, steps: usize) -> Result<Option<Candidate>> {
        let (mut start, mut best) = (start, None::<Candidate>);
        for _ in 0..6 {
            let guide = best.as_ref().or(like);
            let problem = self.problem(&guide.map_or_else(|| self.flat(), |guide| guide.weights.clone()), &start.model);
            let Some(solution) = solve(&problem, start, Stop { fall: 0.3, ..Stop::rough(steps) })? else { break };
            let found = self.judge(&problem, solution.at)?;
            let progress = guide.map_or(f64::INFINITY, |guide| guide.misfit - found.misfit);
            if best.is_some() && progress < 0.0 {
                break;
            }
            start = found.at.estimate.clone();
            let count = found.at.count();
            best = Some(found);
            if self.white || progress < 0.05 * count {
                break;
            }
        }
        Ok(best)
    }

    /// One visit to the data with the weights of `like`.
    fn glance(&self, model: Model, like: &Candidate) -> Result<Option<Evaluation>> {
        let problem = self.problem(&like.weights, &model);
        Evaluation::new(&problem, Estimate { model, ..like.at.estimate.clone() }, 0.3)
    }

    /// Glances at `models`, and returns them by their expected score beside that of `like`, best first. `hope` is
    /// the share of a full step's expected gain that is counted.
    fn rank<T>(
        &self,
        models: impl IntoIterator<Item = (T, Model)>,
        like: &Candidate,
        hope: f64,
    ) -> Result<Vec<(f64, T, Estimate)>> {
        // Weights on lines bring noise to a level of one, so that a residual far below it is rounding.
        let floor = f64::ln(if self.white || self.has_samples() { NOISE_FREE } else { 0.01 });
        let expected = |at: &Evaluation| {
            (at.cost + hope * (at.attainable() - at.cost)).max(floor * at.count()) + self.price(&at.estimate)
        };
        let reference = self.glance(like.model().clone(), like)?.map_or(0.0, |at| expected(&at));
        let mut ranked = Vec::new();
        for (label, model) in models {
            if let Some(at) = self.glance(model, like)? {
                ranked.push((expected(&at) - reference, label, at.estimate));
            }
        }
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(ranked)
    }

    /// Ranks models that have one term more. Under the old weights a term that makes up most of its band's level
    /// seems to gain little, so each is also judged with levels of its own.
    fn rank_additions<T>(
        &self,
        models: impl IntoIterator<Item = (T, Model)>,
        from: &Candidate,
    ) -> Result<Vec<(f64, T, Estimate)>> {
        let mut ranked = self.rank(models, from, 0.5)?;
        for (expected, _, estimate) in ranked.iter_mut().filter(|_| !self.white) {
            let problem = self.problem(&from.weights, &estimate.model);
            let misfit = noise_levels(&problem, &problem.residuals(estimate, usize::MAX)?).0;
            *expected = expected.min(misfit + self.price(estimate) - from.misfit - from.price);
        }
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(ranked)
    }

    /// The residual against the input: weighted by the noise unless the search is white, and unweighted.
    fn evidence(&self, from: &Candidate) -> Vec<Evidence> {
        let (outputs, model) = (self.problem.outputs, from.model());
        let residuals = |(index, (source, aid)): (usize, (&'a Source, &'a Aid))| {
            let own = &from.residuals[index * outputs..][..outputs];
            match (source, aid) {
                (Source::Samples(samples), Aid::View(view)) => {
                    let even = own.iter().map(|residual| resample(residual.samples(), &samples.grid, false));
                    Some((&**view, view.transform(even, false)))
                }
                (Source::Lines(lines), _) => {
                    Some((lines, (0..lines.len()).flat_map(|line| own.iter().map(move |r| r.lines()[line])).collect()))
                }
                _ => None,
            }
        };
        let spectra: Vec<_> = self.problem.sources.iter().zip(self.aids).enumerate().filter_map(residuals).collect();
        let gather = |weights: &[Weights]| {
            let mut evidence = Evidence::new(outputs * model.inputs);
            for ((lines, residual), weights) in spectra.iter().zip(weights.chunks(outputs)) {
                let weight = |line: usize, output: usize| match weights[output].lines.get(line) {
                    Some(factor) => factor * factor,
                    None => 1.0 / weights[output].noise.spectrum(lines.delta[line] + 1.0),
                };
                let mut energies = vec![1e-300; outputs];
                residual
                    .iter()
                    .enumerate()
                    .for_each(|(k, e)| energies[k % outputs] += e.norm_sqr() * weight(k / outputs, k % outputs));
                evidence.add(lines, model.delay.value, |line, output| {
                    (residual[line * outputs + output], weight(line, output) * lines.len() as f64 / energies[output])
                });
            }
            evidence.finish()
        };
        (!self.white).then(|| gather(&from.weights)).into_iter().chain([gather(&self.flat())]).collect()
    }

    /// Second-order sections with ω in `window` that are worth a glance.
    fn modes(&self, evidence: &[Evidence], window: (f64, f64)) -> Vec<Term> {
        let mut modes = evidence[0].modes(window, self.problem.limits.stable, 4 - evidence.len());
        for mode in evidence[1..].iter().flat_map(|evidence| evidence.modes(window, self.problem.limits.stable, 1)) {
            if !modes.iter().any(|other| other.den == mode.den) {
                modes.push(mode);
            }
        }
        modes
    }

    /// Lags with 1/τ in `window` that are worth a glance. Uneven stamps hold rates that no spectrum of them shows.
    fn lags(&self, evidence: &[Evidence], window: (f64, f64)) -> Vec<Term> {
        let mut lags = evidence[0].lags(window, self.problem.limits.stable, 2);
        if self.has_samples() {
            let slowest = self.problem.limits.resolution.clamp(window.0, window.1);
            let rates =
                std::iter::successors(Some(slowest), |rate| Some(rate * 5.0)).take_while(|&rate| rate <= window.1);
            lags.extend(rates.map(|rate| Term::lag(1.0 / rate)));
        }
        lags
    }

    /// Delays to try: a fine comb around the present one, and with `wide` a coarser one over the whole range.
    fn delays(&self, model: &Model, wide: bool) -> Vec<f64> {
        let fastest = model.terms.iter().filter(|term| !term.den.is_empty()).map(Term::rate).fold(0.0, f64::max);
        let (now, tooth) = (
            model.delay.value,
            if fastest > 0.0 { (1.0 / fastest).clamp(1.0, 1.0 + self.delay.high / 16.0) } else { 1.0 },
        );
        let mut delays: Vec<_> = [-3.0, -2.0, -1.0, 1.0, 2.0, 3.0].iter().map(|k| now + k * tooth).collect();
        delays.extend([0.0, now.round(), now.floor() - 0.5, now.ceil() + 0.5, self.delay.value]);
        if wide {
            let coarse = std::iter::successors(Some(self.delay.low.max(0.0)), |delay| {
                Some(delay + (0.4 * (delay - self.delay.low)).max(tooth))
            });
            delays.extend(
                coarse.take_while(|&delay| delay < self.delay.high.min(self.delay.low.max(now) + 40.0 * tooth)),
            );
        }
        let mut kept = vec![now];
        for delay in delays.into_iter().filter(|delay| (self.delay.low..=self.delay.high).contains(delay)) {
            if kept.iter().all(|other| (other - delay).abs() > 0.3 || other.ceil() != delay.ceil()) {
                kept.push(delay);
            }
        }
        kept.split_off(1)
    }

    /// The cost has several minima in the delay; this looks for a lower one than `from`'s.
    fn scan_delay(&self, from: Candidate, wide: bool) -> Result<Candidate> {
        if from.model().delay.is_fixed() || from.model().terms.is_empty() {
            return Ok(from);
        }
        let moved = |delay: f64| ((), Model { delay: Value { value: delay, ..self.delay }, ..from.model().clone() });
        let ranked = self.rank(self.delays(from.model(), wide).into_iter().map(moved), &from, 1.0)?;
        let hopeless = 0.3 * from.at.count();
        let starts = ranked.into_iter().take(2).filter(|(expected, ..)| *expected < hopeless);
        Ok(self.improve(&from, starts, 8)?.unwrap_or(from))
    }

    /// Refines some ranked starts, and returns the best of them if it is plainly better than `from`.
    fn improve<T>(
        &self,
        from: &Candidate,
        starts: impl Iterator<Item = (f64, T, Estimate)>,
        steps: usize,
    ) -> Result<Option<Candidate>> {
        let mut found = Vec::new();
        for (_, _, start) in starts {
            found.extend(self.refine(start, Some(from), steps)?);
        }
        Ok(lowest(found, |other| other.excess(from)).filter(|other| other.excess(from) < -1.0))
    }

    /// `from` without its delay, if that is optional and does not pay for itself.
    fn drop_delay(&self, from: Candidate) -> Result<Candidate> {
        if !self.optional_delay || from.model().delay.is_fixed() {
            return Ok(from);
        }
        let none = Model { delay: Value::fixed(0.0), ..from.model().clone() };
        let found = self.refine(Estimate { model: none, ..from.at.estimate.clone() }, Some(&from), 8)?;
        Ok(found.filter(|found| found.excess(&from) < 0.0).unwrap_or(from))
    }
}
