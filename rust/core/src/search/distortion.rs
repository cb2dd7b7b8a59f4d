//! Keeps a search from spending its terms on a rig's distortion.

use super::survey::FEWEST_PEAKS;
use super::{Candidate, Search};
use crate::diagnose::Misfit;
use arivc_estimator::error::Result;
use arivc_estimator::model::{Model, Term};
use arivc_numerics::math::{Complex, median, sum};

/// While terms are still missing, one or two may lie under another's peak for a time. This many do so only to imitate
/// distortion.
const MOST_CROWDING: usize = 3;
/// A term under a peak must change it by this many times the misfit.
const BEYOND_THE_MISFIT: f64 = 2.0;
/// Two modes beyond the band look alike from within it if they are apart by less than this share of their distance.
const ALIKE_FROM_AFAR: f64 = 0.5;

/// A peak reaches this many half-widths to each side, and this many lines at least.
pub(super) const PEAK_WIDTHS: f64 = 3.0;
const PEAK_LINES: usize = 2;
/// The noise at a peak is within this factor of what the other lines and its size suggest.
const ROUGHLY_KNOWN: f64 = 2.0;
/// One peak in this many that is fitted down to the noise shows that the structure can be.
const PEAKS_FOR_EACH_SOUND: usize = 4;

impl Search<'_> {
    /// Whether there is so much distortion that more terms would only follow it. The witness takes a pass over the
    /// whole data, so it is asked only where the terms look suspect.
    pub(super) fn gives_up_at(&self, candidate: &Candidate) -> Result<bool> {
        let (Some(witness), model) = (self.witness, candidate.model()) else { return Ok(false) };
        let suspect = model.shares_a_peak() || model.terms.iter().any(Term::is_undamped);
        Ok(model.crowding() >= MOST_CROWDING || model.has_a_continuum() || suspect && witness(model)?)
    }

    /// Whether the search will be repeated with a floor, for what a candidate leaves at its peaks.
    pub(super) fn distorts(&self, candidate: &Candidate) -> bool {
        self.witness.is_some() && self.misfit_at_peaks(candidate).is_some()
    }

    /// The mean share of its peaks that a candidate leaves in a response with many paths, if that is not noise. A mode
    /// that is missing spoils one peak or two. A structure that shifts while its points are measured spoils them all.
    pub fn misfit_at_peaks(&self, candidate: &Candidate) -> Option<f64> {
        let (source, lines) =
            self.problem.sources.iter().enumerate().find_map(|(k, source)| Some((k, source.matrix()?)))?;
        let residuals = &candidate.residuals[self.problem.tracks_of(source)];
        let mean = |of: &dyn Fn(&[Complex]) -> Complex| {
            residuals.iter().map(|own| of(own.lines()).norm_sqr()).sum::<f64>() / residuals.len() as f64
        };
        let weighted = |residual: &[Complex], line: usize| residual[line] * lines.weight(line, 0);
        let steps: Vec<_> =
            (1..lines.len()).map(|k| 0.5 * mean(&|own| weighted(own, k) - weighted(own, k - 1))).collect();
        let noise = (!steps.is_empty()).then(|| median(steps))?;
        let at_peak = |term: &Term| {
            let (centre, reach) =
                (lines.omega.partition_point(|&omega| omega < term.rate()), PEAK_WIDTHS * term.den[1].value.abs());
            let [low, high] =
                [-reach, reach].map(|side| lines.omega.partition_point(|&omega| omega < (1.0 + side) * term.rate()));
            let around = low.min(centre.checked_sub(PEAK_LINES)?)..high.max(centre + PEAK_LINES);
            let total =
                |of: &dyn Fn(usize) -> f64| (around.end <= lines.len()).then(|| around.clone().map(of).sum::<f64>());
            let (left, whole) = (total(&|k| mean(&|own| own[k]))?, total(&|k| lines.mean_power(k))?);
            // Where the lines resolve a peak, their changes give its own noise.
            let changes = total(&|k| 0.5 * mean(&|own| own[k] - own[k.abs_diff(1)]))?;
            let by_chance = changes.min(ROUGHLY_KNOWN * noise * total(&|k| lines.weight(k, 0).powi(-2))?);
            let stands_out = (left - by_chance) * around.len() as f64 > self.parameter_penalty * by_chance;
            Some(if stands_out { ((left - by_chance) / whole).sqrt() } else { 0.0 })
        };
        let model = candidate.model();
        let shares: Vec<_> = model.strong_peaks().into_iter().filter_map(|term| at_peak(&model.terms[term])).collect();
        let sound = shares.iter().filter(|&&share| share < Misfit::LEAST).count();
        (shares.len() >= FEWEST_PEAKS && PEAKS_FOR_EACH_SOUND * sound < shares.len())
            .then(|| sum(&shares) / shares.len() as f64)
    }

    /// Whether a model has more terms than `from` that only imitate distortion. Under a stated ceiling none counts so.
    pub(super) fn imitates_more(&self, found: &Model, from: &Model) -> bool {
        (self.witness.is_some() || self.misfit > 0.0) && self.imitations(found) > self.imitations(from)
    }

    /// The terms under a peak that change it by no more than the rig does, and the pairs of modes at one frequency that
    /// press against the limit of stability: together those give a response that grows.
    fn imitations(&self, model: &Model) -> usize {
        let slight =
            model.crowds(self.misfit).into_iter().filter(|crowd| crowd.error < BEYOND_THE_MISFIT * self.misfit);
        let (low, high) = (self.lowest_seen(), self.highest_seen());
        let coincide = |a: &Term, b: &Term| {
            let beyond = (a.rate() - high).max(low - a.rate());
            b.den.len() == 2
                && (a.rate() - b.rate()).abs() < self.problem.limits.resolution.max(ALIKE_FROM_AFAR * beyond)
        };
        let twins =
            |undamped: &Term| model.terms.iter().filter(|other| coincide(undamped, other)).count().saturating_sub(1);
        let undamped = model.terms.iter().filter(|term| term.is_undamped());
        slight.map(|crowd| crowd.terms.len() - 1).sum::<usize>() + undamped.map(twins).sum::<usize>()
    }
}
