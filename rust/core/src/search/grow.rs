//! Adds terms with free numerators while they pay.

use super::candidate::{CLEAR_FALL, Lookahead, Ranked, SHORTLIST};
use super::delay::Scan;
use super::structure::{End, STEPS};
use super::{Candidate, Search};
use arivc_estimator::error::Result;
use arivc_estimator::model::edit::{MODE_POWERS, MOST_INTEGRATORS, Reduction, with_integrators, with_term};
use arivc_estimator::model::{Model, Term, Unknown, Value};
use arivc_estimator::source::Weights;
use arivc_numerics::math::{Complex, lowest, sum, sum_of_logs};

/// The numbers that the data must hold for each unknown, so that as many are left to estimate the noise from.
const NUMBERS_PER_UNKNOWN: usize = 2;
/// The poles of a mode, which is the most that one new term brings.
const MODE_ORDER: usize = 2;
/// Integrators with less than this share of the strongest term's energy are too faint to justify a drift.
const FAINT_ENERGY: f64 = 0.01;
/// At the lowest frequency true integrators rule the response, so their power must exceed the other terms' by this
/// factor. Above one, it also refuses integrators that another term merely cancels.
const INTEGRATOR_DOMINANCE: f64 = 1.5;
/// While terms are added, the delay is scanned each time the order has grown by this factor. One more term changes a
/// large model little, and the scans then take a bounded share of the work.
const RESCAN_GROWTH: usize = 2;
/// A term that fails to pay by less than this share of its penalty may open the way for the next.
const NEAR_MISS: f64 = 0.25;
/// Each mode that is allowed gets one round of exchange, up to this many, since a round takes several fits of the
/// largest model.
const MOST_EXCHANGES: usize = 8;
/// The fall in cost for each number that lowers the output error by a twentieth, far more than noise gives one term.
const HIDDEN_TERM_FALL: f64 = 0.1;
/// The fall in cost for each number that halves the output error's energy. A term that does so is no failure, even if
/// it pays only together with others.
const HALVING_FALL: f64 = std::f64::consts::LN_2;
/// The fall in cost for each number that takes a quarter from the residual's energy, over the whole band.
const BROAD_FALL: f64 = 0.3;
/// How many terms the output error may add in vain before it gives up. Hidden terms may pay only together.
const MOST_FAILURES: usize = 3;

impl Search<'_> {
    /// Whether the data hold enough numbers for this model and its noise levels.
    pub(super) fn affords(&self, from: &Candidate, model: &Model) -> bool {
        let nuisance = self.problem.tracks() * model.order() * usize::from(from.at.bases[0].transient);
        NUMBERS_PER_UNKNOWN * (model.parameter_count() + nuisance) <= from.at.count() as usize
    }

    /// Whether a reduction of `from` keeps to the ceiling. Two integrators in place of a lag are one pole more.
    pub(super) fn has_room(&self, reduced: &Model, from: &Model) -> bool {
        reduced.order() <= from.order().max(self.most_poles)
    }

    pub(super) fn window(&self) -> (f64, f64) {
        (self.problem.limits.slowest, self.problem.limits.fastest)
    }

    /// The best model with one term more, whether or not that pays.
    pub(super) fn add_term(&self, from: &Candidate, max_order: usize) -> Result<Option<Candidate>> {
        // The survey has found the peaks. Between them, terms without end would follow a distortion.
        if self.misfit > 0.0 && self.is_surveyed(from) {
            return self.add_broad_term(from, max_order);
        }
        self.best_addition(from, self.additions(from), max_order, f64::INFINITY)
    }

    /// The model with one term more that takes away a good part of all that is left, if there is one.
    pub(super) fn add_broad_term(&self, from: &Candidate, max_order: usize) -> Result<Option<Candidate>> {
        let needed = -BROAD_FALL * from.at.count();
        Ok(self
            .best_addition(from, self.additions(from), max_order, needed)?
            .filter(|found| found.excess(from) < needed))
    }

    fn additions(&self, from: &Candidate) -> Vec<Model> {
        let (model, evidence) = (from.model(), self.evidence(from));
        let terms = self.modes(&evidence, self.window()).into_iter().chain(self.lags(&evidence, self.window()));
        let mut models: Vec<_> = terms.map(|term| with_term(model, term)).collect();
        let present = model.terms.iter().map(|term| term.integrators).max().unwrap_or(0);
        models.extend((present + 1..=MOST_INTEGRATORS).map(|count| with_integrators(model, count)));
        models
    }

    /// The best model with one more mode that has a single power, the one that most modes have.
    pub(super) fn add_alike(&self, from: &Candidate, max_order: usize) -> Result<Option<Candidate>> {
        let model = from.model();
        let count =
            |power: &usize| model.terms.iter().filter(|term| term.den.len() == 2 && term.powers == [*power]).count();
        let commonest = MODE_POWERS.rev().max_by_key(count);
        let Some(power) = commonest.filter(|power| count(power) > 0 && model.order() + MODE_ORDER <= max_order) else {
            return Ok(None);
        };
        let modes = self.modes(&self.evidence(from), self.window());
        let models = modes.into_iter().map(|mode| with_term(model, Term { powers: vec![power], ..mode })).collect();
        self.best_addition(from, models, max_order, f64::INFINITY)
    }

    /// None is refined that is expected to exceed the score of `from` by more than `limit`.
    fn best_addition(
        &self,
        from: &Candidate,
        mut models: Vec<Model>,
        max_order: usize,
        limit: f64,
    ) -> Result<Option<Candidate>> {
        if self.problem.budget.stops_search() {
            return Ok(None);
        }
        models.retain(|model| model.order() <= max_order && self.affords(from, model));
        let mut best = None::<Candidate>;
        let ranked = self.rank_additions(models.into_iter().map(|model| ((), model)), from)?;
        for (rank, Ranked { expected, start, .. }) in ranked.into_iter().take(SHORTLIST).enumerate() {
            if rank > 0 && expected > 0.0 || expected > limit {
                break;
            }
            let Some(found) = self.refine(start.shaped(self.shapes), Some(from), STEPS)? else { continue };
            if self.has_faint_integrators(&found) || self.imitates_more(found.model(), from.model()) {
                continue;
            } else if found.excess(from) < 0.0 {
                if self.is_driven(&found)? {
                    return self.snap_to_origin(found).map(Some);
                }
            } else {
                best = lowest(best.into_iter().chain([found]), |candidate| candidate.excess(from));
            }
        }
        Ok(best)
    }

    /// Turns a term that is slower than anything seen into integrators, if they do as well. Otherwise further
    /// terms would be spent on the difference.
    pub(super) fn snap_to_origin(&self, from: Candidate) -> Result<Candidate> {
        let (model, mut found) = (from.model(), Vec::new());
        for reduction in Reduction::all(model, self.lowest_seen()) {
            if matches!(reduction, Reduction::Integrate(term, _) if !model.terms[term].den.is_empty())
                && self.has_room(&reduction.apply(model), model)
            {
                found.extend(self.refine(reduction.apply(model).into(), Some(&from), STEPS)?);
            }
        }
        found.retain(|other| other.excess(&from) < 0.0 && !self.has_faint_integrators(other));
        Ok(lowest(found, |other| other.excess(&from)).unwrap_or(from))
    }

    /// Whether the model has poles at the origin that are faint beside the strongest term, or that are not what its
    /// response comes to at the lowest frequency. They would stand in for slow dynamics that a stable term describes
    /// as well, and without a drift in every simulation.
    pub(super) fn has_faint_integrators(&self, candidate: &Candidate) -> bool {
        let (model, system) = (candidate.model(), &candidate.at.system);
        let Some(index) = model.terms.iter().position(|term| term.integrators > 0) else { return false };
        let mut energies = vec![0.0; model.terms.len()];
        for (unknowns, stage) in system.unknowns.own.iter().zip(&system.blocks) {
            for (unknown, energy) in unknowns.iter().zip(&stage.energy) {
                if let Unknown::Term(term, _) = unknown {
                    energies[*term] += unknown.of(model).value.powi(2) * energy;
                }
            }
        }
        let s = Complex::new(0.0, self.problem.limits.resolution);
        let response = |term: &Term, channel: usize| term.response(s, channel, model.inputs);
        let (mut own, mut others) = (0.0, 0.0);
        for channel in 0..model.outputs * model.inputs {
            own += response(&model.terms[index], channel).norm_sqr();
            let rest = model.terms.iter().filter(|term| term.integrators == 0);
            others += rest.map(|term| response(term, channel)).sum::<Complex>().norm_sqr();
        }
        energies.iter().any(|&energy| energies[index] < FAINT_ENERGY * energy) || own < INTEGRATOR_DOMINANCE * others
    }

    /// Whether the last term's gains pay. If not, it only imitates a disturbance, such as hum, with its free response;
    /// for the output error even that will do.
    pub(super) fn is_driven(&self, found: &Candidate) -> Result<bool> {
        if self.output_error && self.plain.is_none() || !found.at.bases.iter().any(|basis| basis.transient) {
            return Ok(true);
        }
        let mut undriven = found.model().clone();
        let Some(term) = undriven.terms.last_mut() else { return Ok(true) };
        term.gains.fill(Value::fixed(0.0));
        term.participation.iter_mut().for_each(|value| *value = Value::fixed(value.value));
        Ok(self.rank([((), undriven)], found, Lookahead::Full)?.iter().all(|ranked| ranked.expected > 0.0))
    }

    /// Adds terms while they pay, looking one step past a failure.
    pub(super) fn add_terms(
        &self,
        first: Candidate,
        max_order: usize,
        tried: &mut Vec<Candidate>,
    ) -> Result<(Candidate, End)> {
        let mut best = lowest([&tried[0], &first], |candidate| candidate.excess(&first)).unwrap_or(&first).clone();
        if self.gives_up_at(&best)? || self.distorts(&best) {
            return Ok((best, End::GaveUp));
        }
        // `last` is `best`, or one term past it after a near miss. The caller has scanned the delay of the first.
        let (mut scanned_order, mut last, mut past_best) = (first.model().order().max(MODE_ORDER), first, false);
        loop {
            tried.push(last.clone());
            let order = last.model().order();
            let peaks = if order > 0 { self.add_plain_peaks(&last, max_order, tried)? } else { None };
            match if peaks.is_some() { peaks } else { self.add_term(&last, max_order)? } {
                Some(mut next) if next.excess(&best) < 0.0 => {
                    if next.model().order() >= RESCAN_GROWTH * scanned_order {
                        next = self.scan_delay(next, Scan::Wide)?;
                        scanned_order = next.model().order();
                    }
                    if self.gives_up_at(&next)? {
                        return Ok((next, End::GaveUp));
                    }
                    (best, last, past_best) = (next.clone(), next, false);
                    continue;
                }
                Some(next) if !past_best && next.excess(&best) < NEAR_MISS * (next.penalty - best.penalty) => {
                    (last, past_best) = (next, true);
                    continue;
                }
                next => tried.extend(next),
            }
            let moved = if scanned_order == best.model().order() {
                best.clone()
            } else {
                self.scan_delay(best.clone(), Scan::Wide)?
            };
            if moved.excess(&best) > -self.parameter_penalty {
                let capped = order + MODE_ORDER > max_order
                    && self.add_term(&moved, max_order + MODE_ORDER)?.is_some_and(|more| more.excess(&moved) < 0.0);
                return Ok((moved, if capped { End::Capped } else { End::Complete }));
            }
            scanned_order = moved.model().order();
            (best, last, past_best) = (moved.clone(), moved, false);
        }
    }

    /// Under a ceiling that binds: adds one term too many and takes out the least useful, while that helps.
    pub(super) fn exchange(
        &self,
        mut best: Candidate,
        max_order: usize,
        tried: &mut Vec<Candidate>,
    ) -> Result<Candidate> {
        for _ in 0..max_order.div_ceil(MODE_ORDER).min(MOST_EXCHANGES) + 1 {
            let Some(mut next) = self.add_term(&best, max_order + MODE_ORDER)? else { break };
            while next.model().order() > max_order {
                let (model, mut found) = (next.model(), Vec::new());
                let smaller = Reduction::all(model, 0.0)
                    .into_iter()
                    .map(|reduction| ((), reduction.apply(model)))
                    .filter(|(_, smaller)| smaller.order() < model.order());
                for Ranked { start, .. } in self.rank(smaller, &next, Lookahead::Half)?.into_iter().take(SHORTLIST) {
                    found.extend(self.refine(start.shaped(self.shapes), Some(&best), STEPS)?);
                }
                let Some(smaller) = lowest(found, |candidate| candidate.excess(&best)) else { return Ok(best) };
                next = smaller;
            }
            if let Some(filled) = self.add_term(&next, max_order)?.filter(|filled| filled.excess(&next) < 0.0) {
                next = filled;
            }
            if next.excess(&best) > -CLEAR_FALL {
                break;
            }
            tried.push(std::mem::replace(&mut best, next));
        }
        self.scan_delay(best, Scan::Wide)
    }

    /// Whether one more term would clearly lower the output error.
    pub(super) fn hides_a_term(&self, from: &Candidate) -> Result<bool> {
        // Weights that hide a term fall where it lies, which shows as their geometric mean lying below their mean.
        let hide_nothing = |(own, flat): (&Weights, &Weights)| {
            let levels: Vec<_> = flat.lines.iter().zip(&*own.lines).map(|(flat, own)| (flat / own).powi(2)).collect();
            let count = levels.len() as f64;
            own.is_flat() || (sum(&levels) / count).ln() - sum_of_logs(&levels) / count < HIDDEN_TERM_FALL
        };
        if self.misfit == 0.0 && from.weights.iter().zip(&self.output_error_weights()).all(hide_nothing) {
            return Ok(false);
        }
        let unweighted = self.by_output_error();
        let Some(start) = unweighted.refine(from.at.estimate.clone(), None, 0)? else { return Ok(false) };
        let evidence = unweighted.evidence(&start);
        let mut terms = evidence[0].modes(self.window(), self.problem.limits.stable, 1);
        // On a sketch, the level of a band cannot follow anything as broad as a lag.
        terms.extend(self.has_samples().then(|| self.lags(&evidence, self.window())).into_iter().flatten());
        let larger = terms.into_iter().map(|term| ((), with_term(start.model(), term)));
        let ranked = unweighted.rank(larger, &start, Lookahead::None)?;
        Ok(ranked.iter().any(|ranked| ranked.expected < -HIDDEN_TERM_FALL * start.at.count()))
    }

    /// Where misfit outweighs the noise, the noise model can imitate the missing terms so well that no single one
    /// pays. So terms are also added by the output error, and each of those models is scored in the usual way. With
    /// more poles than its `rival` has, a model must beat that too.
    pub(super) fn add_terms_by_output_error(
        &self,
        mut best: Candidate,
        rival: &Candidate,
        max_order: usize,
    ) -> Result<Candidate> {
        let (unweighted, mut failures) = (self.by_output_error(), 0);
        let empty = Model {
            terms: best.model().terms.iter().filter(|term| term.order() == 0).cloned().collect(),
            ..best.model().clone()
        };
        let mut last = unweighted.refine(empty.into(), None, 0)?;
        while let Some(from) = last.filter(|_| failures < MOST_FAILURES) {
            let next = unweighted.add_term(&from, max_order)?.filter(|next| next.excess(&from) < 0.0);
            last = next.map(|next| unweighted.scan_delay(next, Scan::Wide)).transpose()?;
            let Some(next) = &last else { break };
            match self.refine(next.at.estimate.clone(), None, STEPS)?.filter(|found| found.excess(&best) < 0.0) {
                Some(found) if self.is_driven(&found)? => best = found,
                _ => {}
            }
            if self.gives_up_at(&best)? {
                break;
            }
            // Behind integrators a few lines hold all the output error, so that any term can halve it.
            let halves = from.cost - next.cost >= HALVING_FALL * next.at.count() && !rival.model().has_integrators();
            let wins = best.model().order() == next.model().order()
                && (best.model().order() <= rival.model().order() || best.excess(rival) < 0.0);
            failures = if wins { 0 } else { failures + usize::from(!halves) };
        }
        Ok(best)
    }
}
