//! Takes away what the data do not support.

use super::candidate::{HOPELESS_RISE, Lookahead, Ranked};
use super::delay::Scan;
use super::structure::STEPS;
use super::{Candidate, Search};
use arivc_estimator::error::Result;
use arivc_estimator::model::edit::{MODE_POWERS, Reduction, tidy, uniform, without_direct_gain};
use arivc_estimator::model::{Model, Term};
use arivc_numerics::math::lowest;

/// A simpler numerator fits if its cost rises by less than this share of the penalty that it saves. It then wins by so
/// much that no other delay need be tried for it.
const FITTING_SHARE: f64 = 0.5;
/// A simpler numerator that raises the score by this for each number, or the variance e-fold, is taken to be wrong at
/// any delay.
const BEYOND_A_DELAY: f64 = 1.0;
/// With more terms than this, a numerator that fits them all is no accident, and no other is tried.
const FEW_TERMS: usize = 2;
/// A term that is faster than this, in radians for each sample, lags by a few samples at most, as a short delay does.
const FAST_RATE: f64 = 0.5;
/// With more damping than this a mode peaks by less than a factor of two, and shows mainly in the phase.
const NO_RESONANCE: f64 = 0.3;
/// Poles within this many times the resolution are tried as integrators. Few lines lie below them, and the offset
/// and the free response can take up much of what those show.
const SLOW_RESOLUTIONS: f64 = 30.0;
/// One step's estimate is poor for a reduction that the other terms must make up for, so this many of the best are
/// refined unless they are hopeless.
const ALWAYS_REFINED: usize = 2;

/// What pruning may take away.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Prune {
    Poles,
    PolesAndZeros,
}

/// Whether the term could stand in for a delay: a direct gain, or a fast term that does not resonate.
pub fn resembles_a_delay(term: &Term) -> bool {
    let damped = term.den.get(1).is_none_or(|damping| damping.value > NO_RESONANCE);
    term.integrators == 0 && (term.den.is_empty() || term.rate() > FAST_RATE && damped)
}

impl Search<'_> {
    /// Takes away coefficients, terms and the delay while the score falls.
    pub(super) fn simplify(&self, start: Candidate, tried: &mut Vec<Candidate>) -> Result<Candidate> {
        let mut best = self.prune(start, Prune::Poles, tried)?;
        tried.push(best.clone());
        best = self.unify_numerators(best)?;
        best = self.prune(self.drop_delay(best)?, Prune::PolesAndZeros, tried)?;
        // Real poles are reported as lags, and are weighed one by one from here on.
        let split = tidy(best.model());
        if split.terms.len() > best.model().terms.len()
            && let Some(start) = self.evaluate(split, &best)?
        {
            best = self.refine(start.estimate.shaped(self.shapes), Some(&best), STEPS)?.unwrap_or(best);
        }
        best = self.trade_for_delay(best, tried)?;
        let free = best.model().delays.free().count();
        best = self.drop_delay(self.scan_delay(best, Scan::Near)?)?;
        if best.model().delays.free().count() < free { self.prune(best, Prune::PolesAndZeros, tried) } else { Ok(best) }
    }

    /// A response with many paths is compared with its model line by line. Beside a floor a zero seldom pays, although
    /// the fit at each peak is better with it. In a free decay a zero is missing only by chance.
    fn keeps_zeros(&self) -> bool {
        self.free_decay || self.misfit > 0.0 && self.problem.sources.iter().any(|source| source.matrix().is_some())
    }

    /// Gives all modes the same single power in their numerators, if that scores better or real shapes demand it.
    /// Zeros and the delay can stand in for each other, so taking the zeros away one at a time would fail.
    fn unify_numerators(&self, best: Candidate) -> Result<Candidate> {
        if !best.model().terms.iter().any(|term| term.powers.len() == 2) || self.keeps_zeros() && !self.real_shapes {
            return Ok(best);
        }
        let forced = self.real_shapes;
        // Terms beyond the band of a survey stand for many modes, and may need their zeros.
        let band = self.lowest_seen()..=self.highest_seen();
        let beyond = |term: &Term| term.den.len() == 2 && !band.contains(&term.rate());
        let variants = if self.is_surveyed(&best) && !forced && best.model().terms.iter().any(beyond) {
            &[false, true][..]
        } else {
            &[false]
        };
        let with_power = |form @ (power, spares): (usize, bool)| {
            let model = uniform(best.model(), power, |term| spares && beyond(term));
            let model = if forced { model } else { without_direct_gain(model) };
            let delays = self.delays_for_power(best.model(), power);
            delays.into_iter().map(move |delays| (form, Model { delays, ..model.clone() }))
        };
        let forms = MODE_POWERS.flat_map(|power| variants.iter().map(move |&spares| (power, spares)));
        let fits = |form: &Candidate| form.cost - best.cost < FITTING_SHARE * (best.penalty - form.penalty);
        // Each form is refined once, from its most promising delay.
        let (mut found, mut seen) = (Vec::new(), Vec::new());
        for Ranked { start, label, .. } in self.rank(forms.flat_map(with_power), &best, self.lookahead_beside(&best))? {
            if seen.contains(&label) {
                continue;
            }
            seen.push(label);
            let Some(mut form) = self.refine(start.shaped(self.shapes), Some(&best), STEPS)? else { continue };
            let beyond_repair = form.excess(&best) > BEYOND_A_DELAY * best.at.count();
            if !fits(&form) && !beyond_repair {
                form = self.scan_delay(form, Scan::Near)?;
            }
            let done = fits(&form) && best.model().terms.len() > FEW_TERMS;
            found.push(self.drop_delay(form)?);
            if done {
                break;
            }
        }
        let form = lowest(found, |form| form.excess(&best));
        Ok(form.filter(|form| forced || form.excess(&best) < 0.0).unwrap_or(best))
    }

    /// Takes out the terms that resemble a delay, singly or all at once, where a delay does as well.
    fn trade_for_delay(&self, mut best: Candidate, tried: &mut Vec<Candidate>) -> Result<Candidate> {
        while !self.delays.are_fixed() && !self.keeps_zeros() {
            let (model, mut found) = (best.model(), Vec::new());
            let suspects: Vec<_> = (0..model.terms.len()).filter(|&k| resembles_a_delay(&model.terms[k])).collect();
            for gone in suspects.chunks(1).chain((suspects.len() > 1).then_some(&suspects[..])) {
                let terms =
                    (0..model.terms.len()).filter(|k| !gone.contains(k)).map(|k| model.terms[k].clone()).collect();
                let delays = model.delays.map(|place, delay| self.delay_from(place, delay.value));
                // The scan comes first, or the other terms would bend to make up for the loss.
                let Some(start) = self.refine(Model { terms, delays, ..model.clone() }.into(), Some(&best), 0)? else {
                    continue;
                };
                let moved = self.scan_delay(Candidate { weights: best.weights.clone(), ..start }, Scan::Near)?;
                if let Some(smaller) = self.refine(moved.at.estimate, Some(&best), STEPS)? {
                    found.push(self.drop_delay(smaller)?);
                }
            }
            let Some(smaller) = lowest(found, |other| other.excess(&best)).filter(|other| other.excess(&best) < 0.0)
            else {
                break;
            };
            best = self.prune(smaller, Prune::PolesAndZeros, tried)?;
        }
        Ok(best)
    }

    /// Makes single reductions while the score falls.
    fn prune(&self, mut best: Candidate, what: Prune, tried: &mut Vec<Candidate>) -> Result<Candidate> {
        let slow = self.lowest_seen().max(SLOW_RESOLUTIONS * self.problem.limits.resolution);
        while !self.problem.budget.stops_search() {
            let (model, surveyed, firm) = (best.model().clone(), self.is_surveyed(&best), self.has_firm_poles(&best));
            let allowed = |(reduction, smaller): &(Reduction, Model)| {
                let of_poles = smaller.order() < model.order() || matches!(reduction, Reduction::Integrate(..));
                let hopeless =
                    firm && matches!(*reduction, Reduction::Drop(term) if self.is_plainly_needed(&best, term));
                !hopeless
                    && self.has_room(smaller, &model)
                    && (of_poles || what == Prune::PolesAndZeros && !self.keeps_zeros())
            };
            let reduced =
                Reduction::all(&model, slow).into_iter().map(|reduction| (reduction, reduction.apply(&model)));
            let ranked = self.rank(reduced.filter(allowed), &best, Lookahead::Full)?;
            let (mut changed, mut done) = (false, Vec::new());
            for (rank, Ranked { expected, label: reduction, .. }) in ranked.into_iter().enumerate() {
                let place = if let Reduction::Power(term, _) = reduction { Some(term) } else { None };
                let limit = if rank < ALWAYS_REFINED && !firm {
                    HOPELESS_RISE * best.at.count()
                } else {
                    self.parameter_penalty
                };
                if expected > limit || changed && !reduction.is_local() {
                    break;
                }
                if done.contains(&place) {
                    continue;
                }
                let Some(start) = self.evaluate(reduction.apply(best.model()), &best)? else { continue };
                if let Some(found) = self
                    .refine(start.estimate.shaped(self.shapes), Some(&best), STEPS)?
                    .filter(|found| found.excess(&best) < 0.0 && !self.has_faint_integrators(found))
                {
                    // A survey passes over the orders on its way up, so these are the ones that it has to show.
                    tried.extend((surveyed && !reduction.is_local()).then(|| best.clone()));
                    (best, changed) = (found, true);
                    done.push(place);
                    if !reduction.is_local() {
                        break;
                    }
                }
            }
            if !changed {
                break;
            }
        }
        Ok(best)
    }
}
