//! Adds terms with free numerators while they pay.

use super::structure::STEPS;
use super::{Candidate, Search};
use crate::error::Result;
use crate::estimator::Unknown;
use crate::math::{Complex, lowest};
use crate::model::edit::{Cut, with_integrators, with_term};
use crate::model::{Model, Term, Value};

impl Search<'_> {
    /// Whether the data hold enough numbers for this model and its noise levels.
    fn affords(&self, from: &Candidate, model: &Model) -> bool {
        let nuisance = self.problem.tracks() * model.order() * usize::from(from.at.bases[0].transient);
        2 * (model.parameter_count() + nuisance) <= from.at.count() as usize
    }

    fn window(&self) -> (f64, f64) {
        (self.problem.limits.slowest, self.problem.limits.fastest)
    }

    /// The best model with one term more, whether or not that pays.
    pub(super) fn add_term(&self, from: &Candidate, most: usize) -> Result<Option<Candidate>> {
        let (model, evidence) = (from.model(), self.evidence(from));
        let terms = self.modes(&evidence, self.window()).into_iter().chain(self.lags(&evidence, self.window()));
        let mut models: Vec<_> = terms.map(|term| with_term(model, term)).collect();
        let present = model.terms.iter().map(|term| term.integrators).max().unwrap_or(0);
        models.extend((present + 1..=2).map(|count| with_integrators(model, count)));
        self.best_addition(from, models, most)
    }

    /// The best model with one more mode that has a single power, the one that most modes have.
    pub(super) fn add_alike(&self, from: &Candidate, most: usize) -> Result<Option<Candidate>> {
        let model = from.model();
        let count =
            |power: &usize| model.terms.iter().filter(|term| term.den.len() == 2 && term.powers == [*power]).count();
        let Some(power) = (0..3).rev().max_by_key(count).filter(|power| count(power) > 0 && model.order() + 2 <= most)
        else {
            return Ok(None);
        };
        let modes = self.modes(&self.evidence(from), self.window());
        let models = modes.into_iter().map(|mode| with_term(model, Term { powers: vec![power], ..mode })).collect();
        self.best_addition(from, models, most)
    }

    fn best_addition(&self, from: &Candidate, mut models: Vec<Model>, most: usize) -> Result<Option<Candidate>> {
        models.retain(|model| model.order() <= most && self.affords(from, model));
        let mut best = None::<Candidate>;
        for (rank, (expected, _, start)) in
            self.rank_additions(models.into_iter().map(|model| ((), model)), from)?.into_iter().take(3).enumerate()
        {
            if rank > 0 && expected > 0.0 {
                break;
            }
            let Some(found) = self.refine(start.shaped(self.shapes), Some(from), STEPS)? else { continue };
            if self.has_faint_integrators(&found) {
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
    fn snap_to_origin(&self, from: Candidate) -> Result<Candidate> {
        let (model, mut found) = (from.model(), Vec::new());
        for cut in Cut::all(model, self.lowest_seen()) {
            if matches!(cut, Cut::Integrate(term, _) if !model.terms[term].den.is_empty()) {
                found.extend(self.refine(cut.apply(model).into(), Some(&from), STEPS)?);
            }
        }
        found.retain(|other| other.excess(&from) < 0.0 && !self.has_faint_integrators(other));
        Ok(lowest(found, |other| other.excess(&from)).unwrap_or(from))
    }

    /// Whether the model has poles at the origin that make less than 1 % of the strongest term's energy, or that are
    /// not what its response comes to at the lowest frequency. They would stand in for slow dynamics that a stable
    /// term describes as well, and without a drift in every simulation.
    pub(super) fn has_faint_integrators(&self, candidate: &Candidate) -> bool {
        let (model, system) = (candidate.model(), &candidate.at.system);
        let Some(index) = model.terms.iter().position(|term| term.integrators > 0) else { return false };
        let mut energies = vec![0.0; model.terms.len()];
        for (unknowns, stage) in system.unknowns.own.iter().zip(&system.outputs) {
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
            others += model
                .terms
                .iter()
                .filter(|term| term.integrators == 0)
                .map(|term| response(term, channel))
                .sum::<Complex>()
                .norm_sqr();
        }
        energies.iter().any(|&energy| energies[index] < 0.01 * energy) || own < 1.5 * others
    }

    /// Whether the last term's gains pay. If not, it only imitates a disturbance, such as hum, with its free response;
    /// for the plain output error even that will do.
    fn is_driven(&self, found: &Candidate) -> Result<bool> {
        let mut cut_off = found.model().clone();
        let Some(term) =
            cut_off.terms.last_mut().filter(|_| !self.white && found.at.bases.iter().any(|basis| basis.transient))
        else {
            return Ok(true);
        };
        term.gains.fill(Value::fixed(0.0));
        term.participation.iter_mut().for_each(|value| *value = Value::fixed(value.value));
        Ok(self.rank([((), cut_off)], found, 1.0)?.iter().all(|(expected, ..)| *expected > 0.0))
    }

    /// Adds terms while they pay, looking one step past a failure. Also says whether the ceiling stopped it.
    pub(super) fn grow(&self, first: Candidate, most: usize, tried: &mut Vec<Candidate>) -> Result<(Candidate, bool)> {
        let mut best = lowest([&tried[0], &first], |candidate| candidate.excess(&first)).unwrap_or(&first).clone();
        let (mut last, mut scanned, mut failures) = (first, 2, 0);
        loop {
            tried.push(last.clone());
            let order = last.model().order();
            match self.add_term(&last, most)? {
                Some(next) if next.excess(&best) < 0.0 => {
                    last = if next.model().order() >= 2 * scanned { self.scan_delay(next, true)? } else { next };
                    scanned = if last.model().order() >= 2 * scanned { last.model().order() } else { scanned };
                    (best, failures) = (last.clone(), 0);
                    continue;
                }
                // A term that lowers the misfit by nearly its price may open the way for the next.
                Some(next) if failures == 0 && next.excess(&best) < 0.25 * (next.price - best.price) => {
                    (last, failures) = (next, 1);
                    continue;
                }
                next => tried.extend(next),
            }
            let moved =
                if scanned == best.model().order() { best.clone() } else { self.scan_delay(best.clone(), true)? };
            if moved.excess(&best) > -self.penalty {
                let capped =
                    order + 2 > most && self.add_term(&moved, most + 2)?.is_some_and(|more| more.excess(&moved) < 0.0);
                return Ok((moved, capped));
            }
            (scanned, last, best, failures) = (moved.model().order(), moved.clone(), moved, 0);
        }
    }

    /// Under a ceiling that binds: adds one term too many and takes out the least useful, while that helps.
    pub(super) fn exchange(&self, mut best: Candidate, most: usize, tried: &mut Vec<Candidate>) -> Result<Candidate> {
        for _ in 0..most.div_ceil(2).min(8) + 1 {
            let Some(mut next) = self.add_term(&best, most + 2)? else { break };
            while next.model().order() > most {
                let (model, mut found) = (next.model(), Vec::new());
                let smaller = Cut::all(model, 0.0)
                    .into_iter()
                    .map(|cut| ((), cut.apply(model)))
                    .filter(|(_, cut)| cut.order() < model.order());
                for (_, _, start) in self.rank(smaller, &next, 0.5)?.into_iter().take(3) {
                    found.extend(self.refine(start.shaped(self.shapes), Some(&best), STEPS)?);
                }
                let Some(smaller) = lowest(found, |candidate| candidate.excess(&best)) else { return Ok(best) };
                next = smaller;
            }
            if let Some(filled) = self.add_term(&next, most)?.filter(|filled| filled.excess(&next) < 0.0) {
                next = filled;
            }
            if next.excess(&best) > -1.0 {
                break;
            }
            tried.push(std::mem::replace(&mut best, next));
        }
        self.scan_delay(best, true)
    }

    /// Whether one more mode would lower the plain output error by a twentieth.
    pub(super) fn hides_a_mode(&self, from: &Candidate) -> Result<bool> {
        let white = Self { white: true, ..self.clone() };
        let Some(start) = white.refine(from.at.estimate.clone(), None, 0)? else { return Ok(false) };
        let modes = white.evidence(&start)[0].modes(self.window(), self.problem.limits.stable, 1);
        let ranked = white.rank(modes.into_iter().map(|mode| ((), with_term(start.model(), mode))), &start, 0.0)?;
        Ok(ranked.iter().any(|(expected, ..)| *expected < -0.1 * start.at.count()))
    }

    /// Where misfit outweighs the noise, the noise model can imitate the missing terms so well that no single one
    /// pays. So terms are also added by the plain output error, and each of those models is scored in the usual way.
    pub(super) fn scout(&self, mut best: Candidate, most: usize) -> Result<Candidate> {
        let (white, mut failures) = (Self { white: true, ..self.clone() }, 0);
        let empty = Model {
            terms: best.model().terms.iter().filter(|term| term.order() == 0).cloned().collect(),
            ..best.model().clone()
        };
        let mut last = white.refine(empty.into(), None, 0)?;
        while let Some(from) = last.filter(|_| failures < 3) {
            let next = white.add_term(&from, most)?.filter(|next| next.excess(&from) < 0.0);
            last = next.map(|next| white.scan_delay(next, true)).transpose()?;
            let Some(next) = &last else { break };
            match self.refine(next.at.estimate.clone(), None, STEPS)?.filter(|found| found.excess(&best) < 0.0) {
                Some(found) if self.is_driven(&found)? => (best, failures) = (found, 0),
                // While the output error still halves, the terms are real.
                _ => failures += usize::from(from.misfit - next.misfit < 1.4 * next.at.count()),
            }
        }
        Ok(best)
    }
}
