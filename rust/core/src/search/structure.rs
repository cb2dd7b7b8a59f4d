//! Chooses the terms: adds them with free numerators while they pay, then takes away what the data do not support.

use super::score::CLEARLY_WORSE;
use super::{Candidate, Search};
use crate::error::Result;
use crate::estimator::Unknown;
use crate::math::{Complex, lowest, poly};
use crate::options::Shapes;
use crate::term::{Form, Model, Term, Value};

/// The steps allowed to a fit during the search.
const STEPS: usize = 10;

/// A structure that was tried.
#[derive(Clone, Debug)]
pub struct Trial {
    pub model: Model,
    /// Its score minus that of the chosen structure.
    pub score: f64,
}

pub struct Structure {
    pub chosen: Candidate,
    /// The best of each order, and the chosen one.
    pub trials: Vec<Trial>,
    /// Whether the data support more poles than were allowed.
    pub capped: bool,
    /// Whether the terms were chosen for the plain output error.
    pub white: bool,
}

/// Terms with free numerators, as many as pay.
pub struct Grown {
    pub chosen: Candidate,
    pub capped: bool,
    most: usize,
    tried: Vec<Candidate>,
}

/// A way to make a model smaller.
#[derive(Clone, Copy, Debug)]
enum Cut {
    Drop(usize),
    /// Keeps one power of the numerator.
    Power(usize, usize),
    /// Turns a mode into a lag of this time constant.
    Lag(usize, f64),
    /// Moves a term's poles to the origin, this many of them.
    Integrate(usize, usize),
}

impl Cut {
    fn all(model: &Model, slow: f64) -> Vec<Self> {
        let mut cuts = Vec::new();
        for (index, term) in model.terms.iter().enumerate() {
            cuts.push(Self::Drop(index));
            if term.powers.len() == 2 {
                // Beside a direct gain, p² in the numerator says no more than a constant.
                let direct = model.terms.iter().any(|term| term.order() == 0);
                cuts.extend(
                    (0..if term.integrators > 0 {
                        1
                    } else if direct {
                        2
                    } else {
                        3
                    })
                        .map(|power| Self::Power(index, power)),
                );
            }
            let roots = poly::roots(&term.denominator());
            if term.den.len() == 2 && roots[0].im.abs() < roots[0].re.abs() {
                cuts.extend(roots.iter().map(|root| Self::Lag(index, -root.re.signum() / root.norm())));
            }
            if term.integrators == 2 {
                cuts.push(Self::Integrate(index, 1));
            } else if !term.den.is_empty() && term.rate() < slow {
                cuts.extend((1..=2).map(|count| Self::Integrate(index, count)));
            }
        }
        cuts
    }

    fn apply(self, model: &Model) -> Model {
        let (mut terms, channels) = (model.terms.clone(), model.outputs * model.inputs);
        match self {
            Self::Drop(index) => drop(terms.remove(index)),
            Self::Power(index, power) => terms[index] = terms[index].clone().with_powers(&[power], channels),
            Self::Lag(index, tau) => terms[index] = Term::lag(tau).with_powers(&[0], channels),
            Self::Integrate(index, count) => {
                terms.remove(index);
                return with_integrators(&Model { terms, ..model.clone() }, count);
            }
        }
        Model { terms, ..model.clone() }
    }

    /// Whether the other terms keep their places and kinds.
    fn is_local(self) -> bool {
        matches!(self, Self::Power(..))
    }
}

/// The model with its poles at the origin replaced by `count` of them.
fn with_integrators(model: &Model, count: usize) -> Model {
    let free = Term::integrator(count).with_powers(&(0..count).collect::<Vec<_>>(), model.outputs * model.inputs);
    Model {
        terms: model.terms.iter().filter(|term| term.integrators == 0).cloned().chain([free]).collect(),
        ..model.clone()
    }
}

impl Search<'_> {
    /// Grows a sum of terms with at most `most` poles. `None` if even the empty model overflows.
    pub fn sprout(&self, outputs: usize, inputs: usize, most: usize) -> Result<Option<Grown>> {
        let mut tried = Vec::new();
        let direct = vec![Term::integrator(0).with_powers(&[0], outputs * inputs)];
        let empty =
            |delay: f64| Model { terms: direct.clone(), delay: Value { value: delay, ..self.delay }, outputs, inputs };
        // Start at the least delay and at the guessed one, and go on from whichever takes its first term better.
        let least = 0.0_f64.clamp(self.delay.low, self.delay.high);
        let mut starts = Vec::new();
        for delay in [least, self.delay.value].into_iter().take(if self.delay.value > least + 2.0 { 2 } else { 1 }) {
            let Some(start) = self.refine(empty(delay).into(), None, 0)? else { continue };
            let first = self.add_term(&start, most)?.map(|first| self.scan_delay(first, true)).transpose()?;
            tried.push(start);
            starts.extend(first);
        }
        let Some(reference) = tried.first().cloned() else { return Ok(None) };
        let first = lowest(starts, |start| start.excess(&reference)).unwrap_or(reference);
        let first = if self.has_samples() && !self.white { self.scout(first, most)? } else { first };
        let (chosen, capped) = self.grow(first, most, &mut tried)?;
        Ok(Some(Grown { chosen, capped, most, tried }))
    }

    /// In time, a noise model can imitate a missing term's response to a step so well that no single term pays. So
    /// terms are also added by the plain output error, and each of those models is scored in the usual way.
    fn scout(&self, mut best: Candidate, most: usize) -> Result<Candidate> {
        let (white, mut failures) = (Self { white: true, ..self.clone() }, 0);
        let empty = Model {
            terms: best.model().terms.iter().filter(|term| term.order() == 0).cloned().collect(),
            ..best.model().clone()
        };
        let mut last = white.refine(empty.into(), None, 0)?;
        while let Some(from) = last.filter(|_| failures < 3) {
            last = white.add_term(&from, most)?.filter(|next| next.excess(&from) < 0.0);
            let Some(next) = &last else { break };
            match self.refine(next.at.estimate.clone(), None, STEPS)?.filter(|found| found.excess(&best) < 0.0) {
                Some(found) => (best, failures) = (found, 0),
                // While the output error still halves, the terms are real.
                None => failures += usize::from(from.misfit - next.misfit < 1.4 * next.at.count()),
            }
        }
        Ok(best)
    }

    /// Whether `other` simulates clearly worse than `own`, which this unweighted search found.
    pub fn clearly_beats(&self, own: &Candidate, other: &Candidate) -> Result<bool> {
        let cost = self.glance(other.model().frozen(), own)?.map_or(f64::INFINITY, |at| at.cost);
        Ok(cost > own.at.cost + CLEARLY_WORSE * own.at.count())
    }

    /// The best structure that a grown one leads to.
    pub fn finish(&self, Grown { mut chosen, capped, most, mut tried }: Grown) -> Result<Structure> {
        if capped {
            chosen = self.exchange(chosen, most, &mut tried)?;
        }
        let mut chosen = self.simplify(chosen, &mut tried)?;
        // A term too weak to pay for a free numerator may pay for the form that the others have.
        while let Some(more) = self.add_alike(&chosen, most)?.filter(|more| more.excess(&chosen) < 0.0) {
            tried.push(std::mem::replace(&mut chosen, more));
        }
        let mut trials = vec![Trial { model: chosen.model().clone(), score: 0.0 }];
        tried.sort_by(|a, b| a.excess(&chosen).total_cmp(&b.excess(&chosen)));
        for other in tried.iter().filter(|other| other.excess(&chosen) > 0.0 && other.model().order() <= most) {
            if trials[1..].iter().all(|trial| trial.model.order() != other.model().order()) {
                trials.push(Trial { model: other.model().clone(), score: other.excess(&chosen) });
            }
        }
        Ok(Structure { chosen, trials, capped, white: self.white })
    }

    /// Whether the data hold enough numbers for this model and its noise levels.
    fn affords(&self, from: &Candidate, model: &Model) -> bool {
        let nuisance = self.problem.tracks() * model.order() * usize::from(from.at.bases[0].transient);
        2 * (model.parameter_count() + nuisance) <= from.at.count() as usize
    }

    fn window(&self) -> (f64, f64) {
        (self.problem.limits.slowest, self.problem.limits.fastest)
    }

    /// The best model with one term more, whether or not that pays.
    fn add_term(&self, from: &Candidate, most: usize) -> Result<Option<Candidate>> {
        let (model, evidence) = (from.model(), self.evidence(from));
        let terms = self.modes(&evidence, self.window()).into_iter().chain(self.lags(&evidence, self.window()));
        let mut models: Vec<_> = terms.map(|term| with_term(model, term)).collect();
        let present = model.terms.iter().map(|term| term.integrators).max().unwrap_or(0);
        models.extend((present + 1..=2).map(|count| with_integrators(model, count)));
        self.best_addition(from, models, most)
    }

    /// The best model with one more mode that has a single power, the one that most modes have.
    fn add_alike(&self, from: &Candidate, most: usize) -> Result<Option<Candidate>> {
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
            let Some(found) = self.refine(Self::shaped(self.shapes, start), Some(from), STEPS)? else { continue };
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

    /// Turns a term that is slower than the record is long into integrators, if they do as well. Otherwise further
    /// terms would be spent on the difference.
    fn snap_to_origin(&self, from: Candidate) -> Result<Candidate> {
        let (model, mut found) = (from.model(), Vec::new());
        for cut in Cut::all(model, self.problem.limits.resolution) {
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
    fn has_faint_integrators(&self, candidate: &Candidate) -> bool {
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
        let response = |term: &Term, channel: usize| {
            let top = poly::evaluate(&term.numerator(channel / model.inputs, channel % model.inputs, model.inputs), s);
            top / (poly::evaluate(&term.denominator(), s) * s.powu(term.integrators as u32))
        };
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
    fn grow(&self, first: Candidate, most: usize, tried: &mut Vec<Candidate>) -> Result<(Candidate, bool)> {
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
    fn exchange(&self, mut best: Candidate, most: usize, tried: &mut Vec<Candidate>) -> Result<Candidate> {
        for _ in 0..most.div_ceil(2).min(8) + 1 {
            let Some(mut next) = self.add_term(&best, most + 2)? else { break };
            while next.model().order() > most {
                let (model, mut found) = (next.model(), Vec::new());
                let smaller = Cut::all(model, 0.0)
                    .into_iter()
                    .map(|cut| ((), cut.apply(model)))
                    .filter(|(_, cut)| cut.order() < model.order());
                for (_, _, start) in self.rank(smaller, &next, 0.5)?.into_iter().take(3) {
                    found.extend(self.refine(Self::shaped(self.shapes, start), Some(&best), STEPS)?);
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

    /// Takes away coefficients, terms and the delay while the score falls.
    fn simplify(&self, start: Candidate, tried: &mut Vec<Candidate>) -> Result<Candidate> {
        let mut best = self.prune(start, false)?;
        tried.push(best.clone());
        // Zeros and the delay can stand in for each other, so the zeros of all modes are first tried away at once.
        let forced = self.shapes == Shapes::Real;
        if best.model().terms.iter().any(|term| term.powers.len() == 2) {
            let forms = (0..3).map(|power| ((), uniform(best.model(), power, forced)));
            let mut found = Vec::new();
            for (_, _, start) in self.rank(forms, &best, 1.0)? {
                let Some(form) = self.refine(Self::shaped(self.shapes, start), Some(&best), STEPS)? else { continue };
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
            best = self.refine(Self::shaped(self.shapes, start.estimate), Some(&best), STEPS)?.unwrap_or(best);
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
                let moved = self.scan_delay(Candidate { weighting: best.weighting.clone(), ..start }, false)?;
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
            let cuts =
                Cut::all(&model, 30.0 * self.problem.limits.resolution).into_iter().map(|cut| (cut, cut.apply(&model)));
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
                    .refine(Self::shaped(self.shapes, start.estimate), Some(&best), STEPS)?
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

pub(super) fn with_term(model: &Model, term: Term) -> Model {
    let powers = term.powers.clone();
    let term = term.with_powers(&powers, model.outputs * model.inputs);
    Model { terms: model.terms.iter().cloned().chain([term]).collect(), ..model.clone() }
}

/// The model with only this power in every mode's numerator, and a pure rigid body.
fn uniform(model: &Model, power: usize, keep_direct: bool) -> Model {
    let pure = |term: &Term| match (term.den.len(), term.integrators) {
        (2, _) => term.clone().with_powers(&[power], model.outputs * model.inputs),
        (_, 2) => term.clone().with_powers(&[0], model.outputs * model.inputs),
        _ => term.clone(),
    };
    Model {
        terms: model.terms.iter().filter(|term| keep_direct || term.order() > 0).map(pure).collect(),
        ..model.clone()
    }
}

/// Splits each second-order term with real poles well apart into two lags, and sorts the terms from slow to fast.
pub fn tidy(model: &Model) -> Model {
    let mut terms = Vec::new();
    for term in &model.terms {
        let roots = poly::roots(&term.denominator());
        let real = term.den.len() == 2
            && (term.form == Form::Polynomial && term.den[1].value < 0.0
                || (roots[0].re - roots[1].re).abs() > 0.3 * term.rate());
        if real && !term.is_biproper() {
            terms.extend(
                roots.iter().map(|root| Term::lag(-1.0 / root.re).with_powers(&[0], model.outputs * model.inputs)),
            );
        } else {
            terms.push(term.clone());
        }
    }
    let speed = |term: &Term| {
        if term.integrators > 0 {
            0.0
        } else if term.den.is_empty() {
            f64::INFINITY
        } else {
            term.rate()
        }
    };
    terms.sort_by(|a, b| speed(a).total_cmp(&speed(b)));
    Model { terms, ..model.clone() }
}
