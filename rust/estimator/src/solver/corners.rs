//! The corners of the cost in the delays.
//!
//! Where the output answers a held input with a kink or a jump, the cost has a corner or a jump at each whole sample
//! of delay. A step across one may fail however short it is. The delay is then confined between two whole samples,
//! and if it comes to rest on one, the other side is tried.

use super::Problem;
use super::evaluation::Evaluation;
use super::step::{Leeway, SharedStep};
use crate::data::Hold;
use crate::error::Result;
use crate::model::{Model, Unknown};
use crate::source::Source;
use crate::source::samples::Grid;
use arivc_numerics::filter::section::Taps;

/// How far beyond a whole sample the next interval starts: well clear of the rounding that snaps to one.
const INSIDE: f64 = 1e3 * Taps::SNAP;
/// The search has scanned the delay to about a sample, so more crossings than this for each one go back and forth.
const MOST_CROSSINGS: usize = 4;
/// A difference in the cost that one standard error makes.
const NOTICEABLE: f64 = 1.0;

pub struct Corners {
    /// The sample time, where there are corners.
    spacing: Option<f64>,
    /// For each of the model's delays, whether it must stay between two whole samples.
    confined: Vec<bool>,
    /// For each of the model's delays, how often it has been taken across a whole sample.
    crossings: Vec<usize>,
}

impl Corners {
    pub fn new(problem: &Problem, model: &Model) -> Self {
        let relative_degree = model.terms.iter().map(|term| term.order() - term.zeros()).min();
        let (dt, hold) = match &problem.sources[0] {
            Source::Samples(samples) => (if let Grid::Even(dt) = samples.grid { Some(dt) } else { None }, samples.hold),
            Source::Lines(lines) => (Some(lines.dt), lines.hold),
        };
        let cornered = matches!((hold, relative_degree), (Hold::Zero, Some(0 | 1)) | (Hold::First, Some(0)));
        let count = model.delays.values.len();
        Self { spacing: dt.filter(|_| cornered), confined: vec![false; count], crossings: vec![0; count] }
    }

    /// For each delay that has corners: its row in the shared equations, its place in the model, and the least and the
    /// greatest change that keep it between the same two whole samples.
    fn intervals(&self, here: &Evaluation) -> Vec<(usize, usize, f64, f64)> {
        let interval = |(row, unknown): (usize, &Unknown)| {
            let (Some(dt), &Unknown::Delay(place)) = (self.spacing, unknown) else { return None };
            let delay = unknown.of(&here.estimate.model).value;
            let top = Taps::new(delay / dt, Hold::Zero).arrival() as f64;
            let snapped = |change: f64| if change.abs() < 0.5 * INSIDE * dt { 0.0 } else { change };
            Some((row, place, snapped((top - 1.0 + INSIDE) * dt - delay).min(0.0), snapped(top * dt - delay).max(0.0)))
        };
        here.system.unknowns.shared.iter().enumerate().filter_map(interval).collect()
    }

    /// How each shared value may move.
    pub fn leeways(&self, problem: &Problem, here: &Evaluation) -> Vec<Leeway> {
        let leeway = |&unknown| Leeway::new(unknown, &here.estimate.model, problem);
        let mut leeways: Vec<_> = here.system.unknowns.shared.iter().map(leeway).collect();
        for (row, _, low, high) in self.intervals(here).into_iter().filter(|own| self.confined[own.1]) {
            (leeways[row].low, leeways[row].high) = (leeways[row].low.max(low), leeways[row].high.min(high));
        }
        leeways
    }

    /// Confines each delay whose corner may be why the step `failed`. Returns whether there was one.
    pub fn confine(&mut self, here: &Evaluation, failed: &SharedStep) -> bool {
        let mut blamed = false;
        for (row, place, low, high) in self.intervals(here) {
            if !(low..=high).contains(&failed.change[row]) {
                blamed |= !std::mem::replace(&mut self.confined[place], true);
            }
        }
        blamed
    }

    /// Where a delay has stopped at a whole sample: the model just beyond it, if that is no worse.
    pub fn cross(&mut self, problem: &Problem, here: &Evaluation, tolerance: f64) -> Result<Option<Evaluation>> {
        let Some(dt) = self.spacing else { return Ok(None) };
        for (row, place, low, high) in self.intervals(here) {
            if !self.confined[place] || low < 0.0 && high > 0.0 || self.crossings[place] == MOST_CROSSINGS {
                continue;
            }
            let (mut estimate, unknown) = (here.estimate.clone(), Unknown::Delay(place));
            let (delay, direction) = (unknown.of(&estimate.model).value, if high == 0.0 { 1.0 } else { -1.0 });
            unknown.of_mut(&mut estimate.model).set(((delay / dt).round() + f64::from(high == 0.0) * INSIDE) * dt);
            let onwards = |at: &Evaluation| {
                let downhill = at.system.shared.rhs[row] * direction > 0.0;
                let allowed = here.cost + if downhill { NOTICEABLE } else { -NOTICEABLE };
                unknown.of(&at.estimate.model).value != delay && at.cost < allowed
            };
            self.crossings[place] += 1;
            if let Some(beyond) = Evaluation::new(problem, estimate, tolerance)?.filter(onwards) {
                self.confined[place] = false;
                return Ok(Some(beyond));
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use crate::model::{Model, Term, Value};
    use crate::solver::iterate::solve;
    use crate::solver::stop::{Status, Stop};
    use crate::testing::{noisy_response, normal, siso, with_problem};

    #[test]
    fn a_delay_on_a_corner_or_beside_one_is_reached() {
        // With a direct gain the cost jumps at three samples, and the fixed gains cannot imitate a fraction.
        let plant = siso([(Term::lag(4.0), 2.0), (Term::integrator(0), 0.5)]);
        for (truth, start) in [(3.0, 2.5), (2.99, 2.2), (3.01, 3.8)] {
            let u = normal(1, 2000);
            let y = noisy_response(&Model { delays: Value::fixed(truth).into(), ..plant.clone() }, &u, 0.01);
            let fixed = plant.clone().frozen();
            let solution = with_problem(&u, &y, |problem| {
                let stop = Stop { tol: 1e-6, fall: 0.0, max_iter: 50 };
                solve(problem, Model { delays: Value::start(start).into(), ..fixed }.into(), stop).unwrap().unwrap()
            });
            assert_eq!(solution.status, Status::Converged);
            assert!((solution.estimate.model.delays.least() - truth).abs() < 0.01, "{truth} from {start}");
        }
    }
}
