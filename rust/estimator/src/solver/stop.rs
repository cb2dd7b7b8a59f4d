//! When the iteration ends, and what that end is called.

use super::Problem;
use super::evaluation::Evaluation;
use super::iterate::SAFE_CHANGE;
use super::step::{Leeway, SharedStep};

/// A fall in χ² that no comparison of models would notice.
const ROUGH_FALL: f64 = 0.1;
/// Only noise-free data come to this change in a rough fit. Their residual must then be rounding, or of two models the
/// one that was iterated further would win.
const ROUGH_TOL: f64 = 1e-13;
/// What is this share of a tolerance does not matter to it.
const MINOR: f64 = 0.1;
/// The least error in the cost that is asked for: a thousandth of a standard error in the values.
const FINEST_COST: f64 = 1e-6;
/// Steps that shrink by this factor or faster are past the bends of the cost, so the next can be foreseen.
const FAST_RATE: f64 = 0.1;
/// The next step is never foreseen as less than this share of the last.
const FASTEST_RATE: f64 = 0.05;
/// A step this many times `tol` that still changes no output runs along a direction that the data do not determine.
const IDLE_CHANGE: f64 = 1e3;
/// A point from which one value alone would lower χ² by more than this is over a standard error from a solution.
const STALL: f64 = 1.0;

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub struct Stop {
    /// The iteration ends on a relative change below this.
    pub tol: f64,
    /// The iteration ends on a predicted fall in χ² below this.
    pub fall: f64,
    /// The iteration ends after this many steps.
    pub max_iter: usize,
}

/// How the iteration ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Converged,
    IterationLimit,
    /// The next model's output overflowed.
    Diverged,
    /// No step was accepted, although the equations are not solved.
    Stalled,
}

impl Stop {
    /// Close enough to compare models, or to start the next stage.
    pub const fn rough(max_iter: usize) -> Self {
        Self { tol: ROUGH_TOL, fall: ROUGH_FALL, max_iter }
    }

    /// The error that rounding may leave in the cost.
    pub fn cost_tolerance(&self) -> f64 {
        (MINOR * self.fall).max(FINEST_COST)
    }

    /// Whether `change` is below `tol`, or the next one can be foreseen to be, after the `earlier` ones.
    pub(super) fn is_small(&self, problem: &Problem, change: f64, earlier: &[f64]) -> bool {
        let rate = if let [.., before, last] = *earlier { f64::max(change / last, last / before) } else { 1.0 };
        let foreseen = !problem.plain && rate < FAST_RATE && change < SAFE_CHANGE;
        change < self.tol || foreseen && (2.0 * rate).max(FASTEST_RATE) * change < self.tol
    }

    /// Whether the full step would gain nothing. Along a direction that the data do not determine the values may
    /// move for ever, but the output stands still.
    pub(super) fn is_idle(&self, problem: &Problem, here: &Evaluation, full: &SharedStep, change: f64) -> bool {
        let stands_still = full.fall.abs() < self.fall.max((MINOR * self.tol).powi(2) * here.count());
        let idle = stands_still && (self.fall > 0.0 || change > IDLE_CHANGE * self.tol);
        here.exact || idle && !full.change.is_empty() && !problem.plain
    }

    /// Whether a shortened step is too short to be worth a pass.
    pub(super) fn is_futile(&self, here: &Evaluation, step: &SharedStep, change: f64) -> bool {
        step.fall >= 0.0 && (step.fall < here.slack.max(MINOR * self.fall) || change < MINOR * self.tol)
    }

    /// What to call an end at which no step is accepted. The full step's promise is no guide, since it is poor where
    /// the cost curves, so this tests the gradient.
    pub(super) fn standstill(&self, here: &Evaluation, leeways: &[Leeway]) -> Status {
        let equations = &here.system.shared;
        let fall = |(k, leeway): (usize, &Leeway)| {
            let (rhs, curvature) = (equations.rhs[k], equations.matrix[(k, k)].abs());
            let change = leeway.limited(rhs / curvature);
            // A step below `tol` is convergence by the caller's own measure.
            if change.abs() > self.tol * leeway.size { change * (2.0 * rhs - curvature * change) } else { 0.0 }
        };
        let steepest = leeways.iter().enumerate().map(fall).fold(0.0, f64::max);
        let allowed = STALL.max(self.fall).max(here.slack / MINOR);
        if steepest > allowed && !here.is_noise_free() { Status::Stalled } else { Status::Converged }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Term;
    use crate::solver::corners::Corners;
    use crate::solver::iterate::solve;
    use crate::testing::{noisy_response, normal, siso, with_problem};

    #[test]
    fn a_standstill_away_from_the_solution_is_a_stall() {
        let u = normal(1, 1000);
        with_problem(&u, &noisy_response(&siso([(Term::lag(20.0), 2.0)]), &u, 0.01), |problem| {
            let stop = |max_iter: usize| Stop { tol: 1e-6, fall: 0.0, max_iter };
            let verdict = |steps: usize| {
                let at = solve(problem, siso([(Term::lag(15.0), 1.0)]).into(), stop(steps)).unwrap().unwrap().at;
                stop(1).standstill(&at, &Corners::new(problem, &at.estimate.model).leeways(problem, &at))
            };
            assert_eq!([verdict(0), verdict(50)], [Status::Stalled, Status::Converged]);
        });
    }
}
