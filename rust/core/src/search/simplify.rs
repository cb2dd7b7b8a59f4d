//! Takes away what the data do not support.

use super::structure::STEPS;
use super::{Candidate, Search};
use crate::error::Result;
use crate::math::lowest;
use crate::model::edit::{Cut, tidy, uniform};
use crate::model::{Model, Term, Value};
use crate::options::Shapes;

impl Search<'_> {
    /// Takes away coefficients, terms and the delay while the score falls.
    pub(super) fn simplify(&self, start: Candidate, tried: &mut Vec<Candidate>) -> Result<Candidate> {
        let mut best = self.prune(start, false)?;
        tried.push(best.clone());
        // Zeros and the delay can stand in for each other, so the zeros of all modes are first tried away at once.
        let forced = self.shapes == Shapes::Real;
        if best.model().terms.iter().any(|term| term.powers.len() == 2) {
            let forms = (0..3).map(|power| ((), uniform(best.model(), power, forced)));
            let mut found = Vec::new();
            for (_, _, start) in self.rank(forms, &best, 1.0)? {
                let Some(form) = self.refine(start.shaped(self.shapes), Some(&best), STEPS)? else { continue };
                let fits = |form: &Candidate| form.misfit - best.misfit < 0.5 * (best.price - form.price);
                let form = if fits(&form) || form.excess(&best) > best.at.count() {
                    form
                } else {
                    self.scan_delay(form, false)?
                };
                let done = fits(&form) && best.model().terms.len() > 2;
                found.push(self.drop_delay(form)?);
                if done {
                    break;
                }
            }
            best = lowest(found, |form| form.excess(&best))
                .filter(|form| forced || form.excess(&best) < 0.0)
                .unwrap_or(best);
        }
        best = self.prune(self.drop_delay(best)?, true)?;
        // Real poles are reported as lags, and are weighed one by one from here on.
        let split = tidy(best.model());
        if split.terms.len() > best.model().terms.len()
            && let Some(start) = self.glance(split, &best)?
        {
            best = self.refine(start.estimate.shaped(self.shapes), Some(&best), STEPS)?.unwrap_or(best);
        }
        best = self.trade_for_delay(best)?;
        let free = !best.model().delay.is_fixed();
        best = self.drop_delay(self.scan_delay(best, false)?)?;
        if free && best.model().delay.is_fixed() { self.prune(best, true) } else { Ok(best) }
    }

    /// A direct gain, or fast terms that do not resonate, can stand in for a delay. Takes them out where one does as well.
    fn trade_for_delay(&self, mut best: Candidate) -> Result<Candidate> {
        let fast = |term: &Term| {
            term.integrators == 0
                && (term.den.is_empty()
                    || term.rate() > 0.5 && term.den.get(1).is_none_or(|damping| damping.value > 0.3))
        };
        while !self.delay.is_fixed() && best.model().terms.iter().any(fast) {
            let (model, mut found) = (best.model(), Vec::new());
            let delay = Value { value: model.delay.value, ..self.delay };
            let chosen: Vec<_> = (0..model.terms.len()).filter(|&k| fast(&model.terms[k])).collect();
            for gone in chosen.chunks(1).chain((chosen.len() > 1).then_some(&chosen[..])) {
                let terms =
                    (0..model.terms.len()).filter(|k| !gone.contains(k)).map(|k| model.terms[k].clone()).collect();
                // The scan comes first, or the other terms would bend to make up for the loss.
                let Some(start) = self.refine(Model { terms, delay, ..model.clone() }.into(), Some(&best), 0)? else {
                    continue;
                };
                let moved = self.scan_delay(Candidate { weights: best.weights.clone(), ..start }, false)?;
                if let Some(smaller) = self.refine(moved.at.estimate, Some(&best), STEPS)? {
                    found.push(self.drop_delay(smaller)?);
                }
            }
            let Some(smaller) = lowest(found, |other| other.excess(&best)).filter(|other| other.excess(&best) < 0.0)
            else {
                break;
            };
            best = self.prune(smaller, true)?;
        }
        Ok(best)
    }

    /// Makes single cuts while the score falls: of poles, and with `all` of coefficients too.
    fn prune(&self, mut best: Candidate, all: bool) -> Result<Candidate> {
        loop {
            let model = best.model().clone();
            let cuts = Cut::all(&model, self.lowest_seen().max(30.0 * self.problem.limits.resolution))
                .into_iter()
                .map(|cut| (cut, cut.apply(&model)));
            let cuts = cuts
                .filter(|(cut, smaller)| all || smaller.order() < model.order() || matches!(cut, Cut::Integrate(..)));
            let (mut changed, mut done) = (false, Vec::new());
            for (rank, (expected, cut, _)) in self.rank(cuts, &best, 1.0)?.into_iter().enumerate() {
                let place = if let Cut::Power(term, _) = cut { Some(term) } else { None };
                // One step's estimate is poor for a cut that the other terms must make up for, so two get a try anyway.
                let hopeless = expected > if rank < 2 { 0.3 * best.at.count() } else { self.penalty };
                if hopeless || changed && !cut.is_local() {
                    break;
                }
                if done.contains(&place) {
                    continue;
                }
                let Some(start) = self.glance(cut.apply(best.model()), &best)? else { continue };
                if let Some(found) = self
                    .refine(start.estimate.shaped(self.shapes), Some(&best), STEPS)?
                    .filter(|found| found.excess(&best) < 0.0 && !self.has_faint_integrators(found))
                {
                    (best, changed) = (found, true);
                    done.push(place);
                    if !cut.is_local() {
                        break;
                    }
                }
            }
            if !changed {
                return Ok(best);
            }
        }
    }
}
