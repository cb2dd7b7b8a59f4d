//! Scans the delays one by one, since the cost has several minima in each. Delays are in samples.

use super::candidate::{CLEAR_FALL, HOPELESS_RISE, Ranked};
use super::{Candidate, Search, resembles_a_delay};
use arivc_estimator::error::Result;
use arivc_estimator::model::{Delays, Model, Term, Value};
use arivc_estimator::source::Source;
use arivc_numerics::math::{Complex, SortRising};
use std::f64::consts::PI;

/// The steps allowed to a fit from another delay. Its poles are fitted already, so it needs fewer than a new term.
const STEPS: usize = 8;
/// How many delays of a scan are refined: a minimum lies between two of them, and either may lead to it.
const REFINED: usize = 2;
/// The fine grid around the present delay, in spacings. A spacing turns the fastest term by a radian, so this reaches
/// about half a turn each way.
const FINE_GRID: [f64; 6] = [-3.0, -2.0, -1.0, 1.0, 2.0, 3.0];
/// However slow the terms are, the spacing leaves room for about this many delays below the upper bound.
const FEWEST_SPACINGS: f64 = 16.0;
/// The coarse grid's steps grow by this share of the distance covered, so that a long range takes few of them.
const COARSE_GROWTH: f64 = 0.4;
/// The coarse grid ends this many spacings beyond the present delay. Its steps there span several turns of the fastest
/// term, so that further ones would meet a minimum only by chance.
const COARSE_REACH: f64 = 40.0;
/// Delays this close, with no whole sample and so no corner of the cost between them, lead to the same minimum.
const SAME_START: f64 = 0.3;
/// A delay within this of the least one is reached from there by the fine grid, and needs no start of its own.
const NEAR_LEAST: f64 = 2.0;
/// After this many hopeless delays on one side the scan has left the valley. One may be a corner's doing.
const UP_THE_SIDE: usize = 2;
/// The phases of the modes are compared at this many delays for each spacing, which finds each to within 0.05 rad.
const PHASE_POINTS: f64 = 10.0;
/// Modes agree with a delay if the mean square of the sines of their errors in phase is below this, about 20°.
const IN_PHASE: f64 = 0.12;

/// Where a scan looks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scan {
    /// On a fine grid around the present delay.
    Near,
    /// Also on a coarse grid from the lower bound up.
    Wide,
}

/// The change in delay that turns the fastest of `terms` by a radian, but at least a sample.
fn spacing<'a>(terms: impl Iterator<Item = &'a Term>, range: Value) -> f64 {
    let fastest = terms.filter(|term| !term.den.is_empty()).map(Term::rate).fold(0.0, f64::max);
    if fastest > 0.0 { (1.0 / fastest).clamp(1.0, 1.0 + range.high / FEWEST_SPACINGS) } else { 1.0 }
}

/// The values to try for one of `model`'s delays, within the bounds of `range` and with its guess.
fn delay_grid(model: &Model, place: usize, range: Value, scan: Scan) -> Vec<f64> {
    let now = model.delays.values[place].value;
    let spacing = spacing(model.terms.iter(), range);
    let mut delays: Vec<_> = FINE_GRID.iter().map(|k| now + k * spacing).collect();
    // No delay, the nearest corner, the middles of the samples on either side, and the guess.
    delays.extend([0.0, now.round(), now.floor() - 0.5, now.ceil() + 0.5, range.value]);
    if scan == Scan::Wide {
        let next = |delay: &f64| Some(delay + (COARSE_GROWTH * (delay - range.low)).max(spacing));
        let end = range.high.min(range.low.max(now) + COARSE_REACH * spacing);
        delays.extend(std::iter::successors(Some(range.low.max(0.0)), next).take_while(|&delay| delay < end));
    }
    let mut kept = vec![now];
    for delay in delays.into_iter().filter(|delay| (range.low..=range.high).contains(delay)) {
        if kept.iter().all(|other| (other - delay).abs() > SAME_START || other.ceil() != delay.ceil()) {
            kept.push(delay);
        }
    }
    kept.split_off(1)
}

/// The other delays nearby at which the modes' free numerators come down to the one `power`. A change of the delay
/// turns each mode by its frequency times that change, so these follow from the model alone.
fn delays_in_phase(model: &Model, power: usize, range: Value) -> Vec<f64> {
    let now = model.delays.values[0].value;
    let modes: Vec<_> = model.terms.iter().filter(|term| term.den.len() == 2 && !resembles_a_delay(term)).collect();
    // The square drops the sign of each gain. With the one power, it is negative at the peak if that is even.
    let square_at_peak = |mode: &&Term| {
        let peak = Complex::new(0.0, mode.rate());
        let squares =
            (0..model.outputs * model.inputs).map(|channel| mode.response(peak, channel, model.inputs).powu(2));
        let square = squares.sum::<Complex>();
        (mode.rate(), square.arg() + PI * (power + 1) as f64)
    };
    let phases: Vec<_> = modes.iter().map(square_at_peak).collect();
    let error = |delay: f64| {
        let errors = phases.iter().map(|(rate, doubled)| (0.5 * doubled + rate * (delay - now)).sin().powi(2));
        errors.sum::<f64>() / phases.len() as f64
    };
    let step = spacing(modes.into_iter(), range) / PHASE_POINTS;
    let reach = (FINE_GRID[FINE_GRID.len() - 1] * PHASE_POINTS) as i32;
    let grid: Vec<_> = (-reach..=reach).map(|k| now + f64::from(k) * step).map(|delay| (delay, error(delay))).collect();
    let minima = grid.windows(3).filter(|near| near[1].1 < IN_PHASE.min(near[0].1).min(near[2].1));
    let allowed = minima.map(|near| near[1].0).filter(|delay| (range.low - step..=range.high + step).contains(delay));
    allowed.filter(|delay| (delay - now).abs() > SAME_START).collect()
}

impl Search<'_> {
    /// The delays to try when all modes get the one `power` in their numerators: the model's own, and others that bring
    /// the modes into phase.
    pub(super) fn delays_for_power(&self, model: &Model, power: usize) -> Vec<Delays> {
        let own = &model.delays;
        let others = if own.is_shared() && !own.are_fixed() {
            delays_in_phase(model, power, self.delays.values[0])
        } else {
            Vec::new()
        };
        [own.clone()]
            .into_iter()
            .chain(others.into_iter().map(|delay| own.with(0, self.delay_from(0, delay))))
            .collect()
    }

    /// One of the delays, starting as near to `value` as the search's bounds allow.
    pub(super) fn delay_from(&self, place: usize, value: f64) -> Value {
        let mut delay = self.delays.values[place];
        delay.set(value);
        delay
    }

    /// No delays, or the nearest to that which the bounds allow.
    pub(super) fn least_delays(&self) -> Delays {
        self.delays.map(|place, _| self.delay_from(place, 0.0))
    }

    pub(super) fn has_a_long_delay(&self, delays: &Delays) -> bool {
        // On logarithmic times even a fraction of the typical step passes over many samples.
        let near = if self.problem.sources.iter().all(Source::is_regular) { NEAR_LEAST } else { 0.0 };
        delays.values.iter().zip(self.least_delays().values).any(|(delay, least)| delay.value > least.value + near)
    }

    /// Where a search starts: at the least delays, and at the guessed ones if one of those is long.
    pub(super) fn start_delays(&self) -> Vec<Delays> {
        let guessed = self.has_a_long_delay(&self.delays).then(|| self.delays.clone());
        [self.least_delays()].into_iter().chain(guessed).collect()
    }

    /// Looks for a lower minimum than `from`'s.
    pub(super) fn scan_delay(&self, from: Candidate, scan: Scan) -> Result<Candidate> {
        let free: Vec<_> = from.model().delays.free().filter(|_| !from.model().terms.is_empty()).collect();
        free.into_iter().try_fold(from, |from, place| self.scan_one(from, place, scan))
    }

    fn scan_one(&self, from: Candidate, place: usize, scan: Scan) -> Result<Candidate> {
        let model = from.model();
        let (now, range) = (model.delays.values[place].value, self.delays.values[place]);
        let moved = |delay: f64| {
            (delay, Model { delays: model.delays.with(place, self.delay_from(place, delay)), ..model.clone() })
        };
        let mut grid = delay_grid(model, place, range, scan);
        grid.sort_rising(|delay| (delay - now).abs());
        // A mode that cannot turn its own phase has a minimum at each half turn. Without such modes the cost has one
        // valley, but for its corners, and the scan ends on that valley's sides.
        let one_valley = model.terms.iter().all(|term| term.den.len() < 2 || term.powers.len() > 1);
        let beyond = |&delay: &f64, ranked: &[Ranked<f64>]| {
            let steep = ranked.iter().filter(|own| own.expected > HOPELESS_RISE * from.at.count());
            let on_the_way = steep.filter(|own| (own.label - now) * (delay - now) > 0.0).count();
            one_valley && on_the_way >= UP_THE_SIDE && ![0.0, range.value].contains(&delay)
        };
        let ranked = self.rank_unless(grid.into_iter().map(moved), &from, self.lookahead_beside(&from), beyond)?;
        // Many modes fix the phase all along the band, so that one step foresees the cost well.
        let hopeless = if self.has_firm_poles(&from) { -CLEAR_FALL } else { HOPELESS_RISE * from.at.count() };
        let starts = ranked.into_iter().take(REFINED).filter(|ranked| ranked.expected < hopeless);
        Ok(self.improve(&from, starts, STEPS)?.unwrap_or(from))
    }

    /// `from` without each delay that is optional and does not pay for itself.
    pub(super) fn drop_delay(&self, from: Candidate) -> Result<Candidate> {
        let optional: Vec<_> = from.model().delays.free().filter(|&place| self.optional_delays[place]).collect();
        optional.into_iter().try_fold(from, |from, place| self.drop_one(from, place))
    }

    fn drop_one(&self, from: Candidate, place: usize) -> Result<Candidate> {
        // A range without zero keeps a direct gain from seeing the input of the same sample.
        if self.delays.values[place].low > 0.0 && from.model().terms.iter().any(Term::is_biproper) {
            return Ok(from);
        }
        let undelayed = Model { delays: from.model().delays.with(place, Value::fixed(0.0)), ..from.model().clone() };
        let found = self.refine(from.estimate_with(undelayed), Some(&from), STEPS)?;
        // Among many channels a short delay can stand in for a residual term, and is to pay as much.
        let gains = if self.is_surveyed(&from) { 2 * self.problem.tracks() / self.delays.values.len() } else { 0 };
        Ok(found.filter(|found| found.excess(&from) < self.parameter_penalty * gains as f64).unwrap_or(from))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use arivc_estimator::model::Form;

    #[test]
    fn the_phases_of_free_numerators_give_the_delay_of_pure_modes() {
        // At its peak, each is a pure mode that is 1.2 samples later.
        let later = |(rate, sign): (f64, f64)| {
            let mut mode = Term::new(Form::Resonance, &[rate, 0.01], 0, &[0, 1]);
            let turn = Complex::from_polar(sign, -1.2 * rate);
            mode.gains = vec![Value::start(turn.re), Value::start(turn.im / rate)];
            mode
        };
        let range = Value { value: 2.0, low: 0.0, high: 30.0 };
        let model = Model::new([(0.4, 1.0), (0.9, -2.0), (1.7, 0.5)].map(later).into(), range, 1, 1);
        let found = delays_in_phase(&model, 0, range);
        assert!(found.len() == 1 && (found[0] - 3.2).abs() < 0.051, "{found:?}");
        assert!(delays_in_phase(&model, 1, range).is_empty());
    }

    #[test]
    fn the_grid_stays_within_its_bounds_and_only_a_wide_one_reaches_far() {
        let range = Value { value: 2.0, low: 2.0, high: 30.0 };
        let delay = Value { value: 3.2, ..range };
        let model = Model::new(vec![Term::lag(0.5)], delay, 1, 1);
        let [near, wide] = [Scan::Near, Scan::Wide].map(|scan| delay_grid(&model, 0, range, scan));
        assert!(near.iter().all(|delay| (delay - 3.2).abs() < 3.1 && wide.contains(delay)));
        assert!(wide.iter().all(|delay| (2.0..=30.0).contains(delay) && *delay != 3.2));
        assert!(wide.iter().any(|&delay| delay > 20.0));
        // The corner at a whole sample is tried, however near it is.
        assert!(near.contains(&3.0));
    }
}
