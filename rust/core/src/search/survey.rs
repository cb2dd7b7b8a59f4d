//! Begins the search of a structure that was measured at many points: with all the modes that show as peaks, and with
//! terms for those beyond the band.

use super::delay::Scan;
use super::distortion::PEAK_WIDTHS;
use super::peaks::Peak;
use super::structure::STEPS;
use super::{Candidate, Search};
use arivc_estimator::error::Result;
use arivc_estimator::model::edit::with_term;

use arivc_estimator::model::{Form, Model, Term, Value};

/// With fewer peaks than this the terms are added one by one.
pub(super) const FEWEST_PEAKS: usize = 2;
/// A peak stands high if it has this share of the energy around it. A mode by itself has about half.
const HIGH: f64 = 0.03;
/// Each round finds the modes that those of the last one hid. Three deep is rare, and more is distortion.
const MOST_ROUNDS: usize = 3;
/// While it is first fitted, a peak's mode stays within this share of its frequency and below this damping. One that
/// is drawn further stands in for something broad, which the search for single terms does better.
const NEAR: f64 = 0.1;
const PEAKED: f64 = 0.3;
/// A peak is not fitted at all unless its gains alone earn this share of its penalty.
const PROMISING: f64 = 0.3;
/// Twins that mend less than this share of their peaks are a tenth of their width apart. So are the points of a
/// structure that a roving sensor's mass detunes, and an engineer would report one mode.
pub const SPLIT: f64 = 0.08;
/// With the poles held, a term that is plainly needed lowers the cost by this many times its price. Other poles make up
/// for less than that, unless they lie so close that their gains do it too.
const PLAINLY: f64 = 20.0;
/// A few lags and modes close to the band are all that a structure has beside its peaks and the residual terms.
const MOST_BROAD_TERMS: usize = 6;
/// The modes above the band act as two at these multiples of its top,
const ABOVE: [f64; 2] = [1.3, 3.0];
/// and those below it as one at this share of its bottom. Within the band these come close to the usual residual
/// flexibility and mass, and unlike those they are stable and proper for any sensor.
const BELOW: f64 = 0.125;
/// A mode this factor beyond the band shows in it only as a residual term does.
const FAR: f64 = 2.0;
/// The damping of residual terms hardly shows within the band, and lets a simulation settle.
const RESIDUAL_DAMPING: f64 = 0.02;

fn mode(omega: f64, damping: f64) -> Term {
    Term::new(Form::Resonance, &[omega, damping], 0, &[0, 1])
}

/// A peak's mode with bounds that keep it there.
fn tethered(mut term: Term) -> Term {
    if let [omega, damping] = &mut term.den[..]
        && !omega.is_fixed()
    {
        (omega.low, omega.high) = ((1.0 - NEAR) * omega.value, (1.0 + NEAR) * omega.value);
        (damping.low, damping.high) = (-PEAKED, PEAKED);
    }
    term
}

fn is_strained(value: &Value) -> bool {
    const ON_BOUND: f64 = 1e-6;
    [value.low, value.high].iter().any(|bound| (value.value / bound - 1.0).abs() < ON_BOUND)
}

impl Search<'_> {
    /// A mode for each peak of the residual that `counts` accepts, the clearest first.
    fn peaks(&self, from: &Candidate, counts: impl Fn(&Peak) -> bool) -> Vec<Term> {
        let limits = &self.problem.limits;
        let peaks = self.line_by_line(from).peaks(2.0 * self.parameter_penalty, counts);
        let peaks = peaks.into_iter().filter(|peak| (limits.slowest..limits.fastest).contains(&peak.omega));
        peaks
            .map(|peak| {
                mode(peak.omega, if limits.stable { peak.half_width.abs() } else { peak.half_width } / peak.omega)
            })
            .collect()
    }

    /// Those that stand high, for a model that is still too small to tell the noise.
    pub(super) fn high_peaks(&self, from: &Candidate) -> Vec<Term> {
        self.peaks(from, |peak| peak.share > HIGH)
    }

    /// Those that promise to pay beside the noise, and beside any floor.
    fn further_peaks(&self, from: &Candidate) -> Vec<Term> {
        let Some(lines) = self.problem.sources[0].matrix() else { return self.peaks(from, |_| true) };
        self.peaks(from, |peak| {
            let line = lines.omega.partition_point(|&omega| omega < peak.omega).min(lines.len() - 1);
            peak.energy * lines.factor(&from.weights[0], line, 0).powi(2) > PROMISING * 2.0 * self.parameter_penalty
        })
    }

    /// What a term adds to the score, but for its poles.
    fn price(&self, term: &Term) -> f64 {
        self.parameter_penalty * term.gains.len() as f64
    }

    /// Whether a term earns so many times its price that no trial without it is needed.
    pub(super) fn is_plainly_needed(&self, candidate: &Candidate, term: usize) -> bool {
        self.rise_without(candidate, term) > PLAINLY * self.price(&candidate.model().terms[term])
    }

    /// Whether a candidate is a structure with several peaks in many channels.
    pub(super) fn is_surveyed(&self, candidate: &Candidate) -> bool {
        self.at_once && candidate.model().strong_peaks().len() >= FEWEST_PEAKS
    }

    /// Terms with fixed poles for what lies beyond the band, as far as the limits on poles allow them.
    fn residual_terms(&self) -> Vec<Term> {
        let fixed =
            |omega: f64| Term { den: vec![Value::fixed(omega), Value::fixed(RESIDUAL_DAMPING)], ..mode(omega, 0.0) };
        let rates = [ABOVE[0] * self.highest_seen(), ABOVE[1] * self.highest_seen(), BELOW * self.lowest_seen()];
        let are_responses =
            self.problem.sources.iter().all(|source| source.lines().is_some_and(|lines| lines.is_response()));
        rates.into_iter().filter(|&rate| are_responses && rate < self.problem.limits.fastest).map(fixed).collect()
    }

    /// `from` with those of `terms` that pay, as far as there is room for them.
    fn add_all(&self, from: &Candidate, terms: Vec<Term>, max_order: usize) -> Result<Option<Candidate>> {
        let (mut model, first) = (from.model().clone(), from.model().terms.len());
        for term in terms.into_iter().map(tethered) {
            model = Some(with_term(&model, term))
                .filter(|more| more.order() <= max_order && self.affords(from, more))
                .unwrap_or(model);
        }
        // Until the first terms are in, the noise levels are those of the response itself.
        let mut last = Some(from.clone()).filter(|from| from.model().order() > 0);
        for (steps, share) in [(0, PROMISING), (STEPS, 1.0), (STEPS, 0.0)].into_iter().skip(usize::from(last.is_none()))
        {
            if model.terms.len() == first {
                return Ok(None);
            }
            let Some(found) = self.refine(model.into(), last.as_ref(), steps)? else { return Ok(None) };
            let stays = |&(index, term): &(usize, &Term)| {
                let pays = || self.rise_without(&found, index) > share * self.price(term);
                index < first || term.den[0].is_fixed() || !term.den.iter().any(is_strained) && pays()
            };
            let terms = found.model().terms.iter().enumerate().filter(stays).map(|(_, term)| term.clone()).collect();
            model = Model { terms, ..found.model().clone() };
            let settled = steps > 0 && model.terms.len() == found.model().terms.len();
            last = if steps == 0 { last } else { Some(found) };
            if settled {
                break;
            }
        }
        let Some(mut found) = last.filter(|found| found.excess(from) < 0.0) else { return Ok(None) };
        let added = found.at.estimate.model.terms[first..].iter_mut().flat_map(|term| &mut term.den);
        added.filter(|value| !value.is_fixed()).for_each(|value| *value = Value::start(value.value));
        Ok(Some(found))
    }

    /// The first terms, added to an `empty` model. `None` if it shows too few peaks.
    pub(super) fn survey(
        &self,
        empty: &Candidate,
        max_order: usize,
        tried: &mut Vec<Candidate>,
    ) -> Result<Option<Candidate>> {
        let peaks = if self.at_once { self.high_peaks(empty) } else { Vec::new() };
        // Under a ceiling that binds, the terms that matter most are found one by one.
        if peaks.len() < FEWEST_PEAKS || 2 * peaks.len() > max_order {
            return Ok(None);
        }
        // Free numerators can nearly imitate a short delay, so it is held until it has been scanned.
        let mut held = empty.clone();
        held.at.estimate.model.delays = empty.model().delays.fixed();
        let Some(mut best) = self.add_all(&held, [self.residual_terms(), peaks].concat(), max_order)? else {
            return Ok(None);
        };
        best = self.snap_to_origin(best)?;
        let released = Model { delays: empty.model().delays.clone(), ..best.model().clone() };
        if let Some(start) = self.refine(best.estimate_with(released), Some(&best), 0)? {
            best = self.scan_delay(start, Scan::Wide)?;
        }
        if self.distorts(&best) {
            let Some(mended) = self.mend_peaks(&best, max_order)? else { return Ok(Some(best)) };
            tried.push(std::mem::replace(&mut best, mended));
        }
        for _ in 1..MOST_ROUNDS {
            let Some(more) = self.add_all(&best, self.further_peaks(&best), max_order)? else { break };
            if self.gives_up_at(&more)? {
                return Ok(Some(more));
            }
            tried.push(std::mem::replace(&mut best, more));
        }
        self.release_residuals(best, tried).map(Some)
    }

    /// Fixes the poles that lie far beyond the band of a survey. The data hardly tell where, so a fit would move them
    /// for a hundred steps and gain nothing.
    pub(super) fn hold_far_poles(&self, candidate: &mut Candidate) {
        let near = self.lowest_seen() / FAR..=FAR * self.highest_seen();
        if self.is_surveyed(candidate) && self.problem.has_only_matrices() {
            let far = candidate
                .at
                .estimate
                .model
                .terms
                .iter_mut()
                .filter(|term| term.den.len() == 2 && !near.contains(&term.rate()));
            far.flat_map(|term| &mut term.den).for_each(|value| *value = Value::fixed(value.value));
        }
    }

    /// Lets each residual term that is needed move to a mode just beyond the band, if that pays.
    fn release_residuals(&self, mut best: Candidate, tried: &mut Vec<Candidate>) -> Result<Candidate> {
        for index in 0..best.model().terms.len() {
            let (mut model, term) = (best.model().clone(), &best.model().terms[index]);
            let is_needed = || self.rise_without(&best, index) > self.price(term);
            if self.misfit > 0.0 || !term.den.first().is_some_and(Value::is_fixed) || !is_needed() {
                continue;
            }
            model.terms[index].den.iter_mut().for_each(|value| *value = Value::start(value.value));
            if let Some(moved) =
                self.refine(best.estimate_with(model), Some(&best), STEPS)?.filter(|moved| moved.excess(&best) < 0.0)
            {
                tried.push(std::mem::replace(&mut best, moved));
            }
        }
        Ok(best)
    }

    /// `from` with the terms that fit its peaks down to the noise, if a few do: broad ones that the survey cannot see,
    /// and then a twin for each peak, as a symmetric structure has. What those do not mend is distortion.
    fn mend_peaks(&self, from: &Candidate, max_order: usize) -> Result<Option<Candidate>> {
        let mut last = from.clone();
        for with_twins in [false, true] {
            if with_twins {
                if self.misfit_at_peaks(&last).is_none_or(|left| left < SPLIT) {
                    break;
                }
                let mut twins = self.further_peaks(&last);
                let model = last.model();
                let hosts: Vec<_> = model.strong_peaks().into_iter().map(|term| &model.terms[term]).collect();
                let twin_of = |host: &&Term| {
                    let under = |term: &Term| {
                        (term.rate() / host.rate() - 1.0).abs()
                            < PEAK_WIDTHS * (host.den[1].value + term.den[1].value).abs()
                    };
                    twins.iter().position(under).map(|k| twins.remove(k))
                };
                let twins = hosts.iter().filter_map(twin_of).collect();
                let Some(more) = self.add_all(&last, twins, max_order)? else { break };
                last = more;
            }
            for _ in 0..MOST_BROAD_TERMS {
                if !self.distorts(&last) {
                    return Ok((!self.gives_up_at(&last)?).then_some(last));
                }
                let Some(more) = self.add_broad_term(&last, max_order)? else { break };
                last = more;
            }
        }
        Ok(None)
    }
}
