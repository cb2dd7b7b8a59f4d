//! The iteration β ← β + (Σ φ̂ φᵀ)⁻¹ Σ φ̂ ε.
//!
//! This is the block diagonal of the paper's update, since every column of its Υᵀ − φᵀB is the residual ε. The
//! fixed point depends on Σ φ̂ ε alone; the matrix only steers. So the default method is free to steer by the
//! gradient, to correct the matrix from past steps and to shorten a step, and it still ends where the paper's does.

use super::evaluation::Evaluation;
use super::step::{Move, Range, relative_change, stabilise};
use super::{Estimate, Problem, Unknown};
use crate::data::Hold;
use crate::error::Result;
use crate::filter::section::Taps;
use crate::math::Matrix;
use crate::source::Source;
use crate::source::samples::Grid;
use nalgebra::DVector;

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub struct Stop {
    /// On a relative change below this,
    pub tol: f64,
    /// or on an expected fall in χ² below this,
    pub fall: f64,
    /// or after this many steps.
    pub max_iter: usize,
}

impl Stop {
    /// Close enough to compare models, or to start the next stage. Only noise-free data come to its `tol`, and
    /// their residual must then be rounding, or the model that was iterated further would win.
    pub const fn rough(max_iter: usize) -> Self {
        Self { tol: 1e-13, fall: 0.1, max_iter }
    }
}

/// How the iteration ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Converged,
    IterationLimit,
    /// The next model's output overflowed.
    Diverged,
}

#[derive(Clone, Debug)]
pub struct Solution {
    /// The last visit to the data; the best one if the iteration did not converge.
    pub at: Evaluation,
    /// `at`'s estimate after the final step.
    pub estimate: Estimate,
    pub status: Status,
    /// The relative change of each step.
    pub changes: Vec<f64>,
    /// Whether any step had to be shortened.
    pub troubled: bool,
}

/// Iterates from `start`. `None` if the start's own output overflows.
pub fn solve(problem: &Problem, mut start: Estimate, stop: Stop) -> Result<Option<Solution>> {
    if problem.limits.stable {
        stabilise(&mut start.model);
    }
    let tolerance = (0.1 * stop.fall).max(1e-6);
    let Some(mut here) = Evaluation::new(problem, start, tolerance)? else { return Ok(None) };
    let (mut guard, mut changes) = (Guard::new(problem, &here), Vec::<f64>::new());
    let (mut status, mut best) = (Status::IterationLimit, None::<(f64, Evaluation)>);
    while changes.len() < stop.max_iter {
        let ranges = guard.ranges(problem, &here);
        let equations = &here.system.shared;
        let full = Move::new(&equations.matrix, equations, &ranges, f64::INFINITY);
        let step = here.system.step(full.change.clone());
        let change = relative_change(&here.system, &step, &ranges, &here.estimate.model);
        // Along a direction that the data do not determine the values may drift for ever, but the output stands still.
        let idle = full.gain.abs() < stop.fall.max(1e-2 * stop.tol.powi(2) * here.count())
            && (stop.fall > 0.0 || change > 1e3 * stop.tol);
        // Where the steps shrink fast and steadily, the one after this can be foreseen, and need not be computed.
        let rate = if let [.., before, last] = changes[..] { f64::max(change / last, last / before) } else { 1.0 };
        let settled = change < stop.tol
            || !problem.plain && rate < 0.1 && (2.0 * rate).max(0.05) * change < stop.tol && change < 1e-4;
        let next = if settled || here.exact || idle && !equations.rhs.is_empty() && !problem.plain {
            None
        } else if problem.plain {
            let mut estimate = here.estimate.clone();
            here.system.apply(&step, &mut estimate);
            if problem.limits.stable {
                stabilise(&mut estimate.model);
            }
            let Some(next) = Evaluation::beside(problem, estimate, tolerance, Some(&here))? else {
                status = Status::Diverged;
                break;
            };
            Some((next, change))
        } else {
            guard.advance(problem, &here, stop, tolerance)?
        };
        problem.workers.count_step();
        let Some((next, change)) = next else {
            if let Some(beyond) = guard.cross_sample(problem, &here, tolerance)? {
                here = beyond;
                continue;
            }
            let mut estimate = here.estimate.clone();
            if settled && change < 1e-4 {
                here.system.apply(&step, &mut estimate);
            }
            changes.push(change);
            return Ok(Some(Solution {
                at: here,
                estimate,
                status: Status::Converged,
                changes,
                troubled: guard.troubled,
            }));
        };
        changes.push(change);
        let merit = if problem.feedback.is_some() { full.gain.abs() } else { here.cost };
        let left = std::mem::replace(&mut here, next);
        if !problem.is_least_squares() && best.as_ref().is_none_or(|best| merit < best.0) {
            best = Some((merit, left));
        }
    }
    let improved = |best: &(f64, Evaluation)| problem.feedback.is_none() && here.cost < best.0 || changes.len() < 3;
    let at = best.filter(|best| !improved(best)).map_or(here, |best| best.1);
    Ok(Some(Solution { estimate: at.estimate.clone(), at, status, changes, troubled: guard.troubled }))
}

/// Whether a step is short, and changes the residual little.
fn is_near(step: &Move, from: &Evaluation) -> bool {
    step.gain.abs() < 0.02 * from.count() && step.length < 0.3
}

/// The safeguards of the default method.
struct Guard {
    /// The share of the longest step that is trusted now.
    radius: f64,
    /// What past steps showed the matrix to lack, which is much where the residual is large.
    correction: Option<Matrix>,
    /// The sample time, where the cost has a corner or a jump at each whole sample of delay.
    corners: Option<f64>,
    /// Whether the delay must stay between two whole samples.
    confined: bool,
    crossings: usize,
    troubled: bool,
}

/// How far beyond a whole sample of delay the next interval starts.
const INSIDE: f64 = 1e3 * Taps::SNAP;

impl Guard {
    fn new(problem: &Problem, here: &Evaluation) -> Self {
        let model = &here.estimate.model;
        let steepest = model.terms.iter().map(|term| term.order() - term.zeros()).min().unwrap_or(2);
        let (dt, hold) = match &problem.sources[0] {
            Source::Samples(samples) => (if let Grid::Even(dt) = samples.grid { Some(dt) } else { None }, samples.hold),
            Source::Lines(lines) => (Some(lines.dt), lines.hold),
        };
        let cornered = !model.delay.is_fixed() && matches!((hold, steepest), (Hold::Zero, 0 | 1) | (Hold::First, 0));
        Self {
            radius: 1.0,
            correction: None,
            corners: dt.filter(|_| cornered),
            confined: false,
            crossings: 0,
            troubled: false,
        }
    }

    /// The least and the greatest change that keep the delay between the same two whole samples.
    fn interval(&self, here: &Evaluation) -> Option<(f64, f64)> {
        let (dt, delay) = (self.corners?, here.estimate.model.delay.value);
        let top = Taps::new(delay / dt, Hold::Zero).arrival() as f64;
        let snapped = |change: f64| if change.abs() < 0.5 * INSIDE * dt { 0.0 } else { change };
        Some((snapped((top - 1.0 + INSIDE) * dt - delay).min(0.0), snapped(top * dt - delay).max(0.0)))
    }

    fn ranges(&self, problem: &Problem, here: &Evaluation) -> Vec<Range> {
        let range = |&unknown: &Unknown| Range::new(unknown, &here.estimate.model, &problem.limits);
        let mut ranges: Vec<_> = here.system.unknowns.shared.iter().map(range).collect();
        if let (Some((low, high)), true, Some(delay)) = (self.interval(here), self.confined, ranges.last_mut()) {
            (delay.low, delay.high) = (delay.low.max(low), delay.high.min(high));
        }
        if problem.plain {
            for (range, unknown) in ranges.iter_mut().zip(&here.system.unknowns.shared) {
                let value = unknown.of(&here.estimate.model);
                (range.low, range.high) = (value.low - value.value, value.high - value.value);
            }
        }
        ranges
    }

    /// The next, better model and the relative change to it. `None` if no step improves on this one.
    fn advance(
        &mut self,
        problem: &Problem,
        here: &Evaluation,
        stop: Stop,
        tolerance: f64,
    ) -> Result<Option<(Evaluation, f64)>> {
        let equations = &here.system.shared;
        for attempt in 0..40 {
            let ranges = self.ranges(problem, here);
            let matrix =
                self.correction.as_ref().map_or_else(|| equations.matrix.clone(), |more| &equations.matrix + more);
            let proposal = Move::new(&matrix, equations, &ranges, self.radius);
            if self.correction.is_some() && proposal.gain <= 0.0 {
                self.correction = None;
                continue;
            }
            let (step, mut estimate) = (here.system.step(proposal.change.clone()), here.estimate.clone());
            let change = relative_change(&here.system, &step, &ranges, &estimate.model);
            let futile = proposal.gain.abs() < here.slack.max(0.1 * stop.fall) || change < 0.1 * stop.tol;
            if attempt > 0 && futile && proposal.gain >= 0.0 && problem.feedback.is_none() && self.correction.is_none()
            {
                break;
            }
            here.system.apply(&step, &mut estimate);
            if problem.limits.stable {
                stabilise(&mut estimate.model);
            }
            if let Some(next) = Evaluation::beside(
                problem,
                estimate,
                tolerance,
                Some(here).filter(|_| attempt == 0 && is_near(&proposal, here)),
            )? {
                let (fall, slack) = (here.cost - next.cost, here.slack.min(next.slack));
                let quality = if problem.feedback.is_some() {
                    let [before, after] =
                        [here, &next].map(|at| proposal.imbalance(&at.system.shared.rhs, &equations.matrix));
                    // A root may lie behind a rise, so after a few tries the step is taken, as the paper takes it.
                    if after < before {
                        1.0
                    } else if attempt >= 2 && after < 4.0 * before || attempt >= 6 {
                        0.5
                    } else {
                        -1.0
                    }
                } else if fall.abs() <= slack && proposal.gain.abs() <= slack {
                    // The cost no longer tells better from worse, but the equations still do.
                    let [before, after] =
                        [here, &next].map(|at| proposal.imbalance(&at.system.shared.rhs, &equations.matrix));
                    if after < 0.9 * before {
                        1.0
                    } else if self.correction.is_some() {
                        -1.0
                    } else {
                        break;
                    }
                } else {
                    fall / proposal.gain.abs()
                };
                if quality > 0.0 {
                    self.radius =
                        if quality < 0.25 { 0.5 * proposal.length } else { (3.0 * self.radius).min(1.0) }.max(1e-12);
                    self.troubled |= proposal.length > 0.5;
                    self.learn(problem, here, &next, &proposal);
                    return Ok(Some((next, change)));
                }
            }
            self.troubled |= proposal.gain > 1.0;
            let leaves =
                |(low, high): (f64, f64)| proposal.change.last().is_some_and(|delay| !(low..=high).contains(delay));
            if !self.confined && self.interval(here).is_some_and(leaves) {
                self.confined = true;
            } else if self.correction.take().is_none() {
                self.radius = (0.25 * proposal.length.min(self.radius)).max(1e-12);
            }
        }
        Ok(None)
    }

    /// Corrects the matrix so that it would have foreseen how the last step changed the equations. Far from the
    /// solution, or while a fresh matrix steers well by itself, that does no good.
    fn learn(&mut self, problem: &Problem, here: &Evaluation, next: &Evaluation, taken: &Move) {
        let (before, after) = (&here.system.shared, &next.system.shared);
        let slow = taken.imbalance(&after.rhs, &before.matrix) > 0.02 * taken.imbalance(&before.rhs, &before.matrix);
        let near = is_near(taken, here);
        if !near || !slow && self.correction.is_none() && next.drift == 0.0 {
            self.correction = None;
            return;
        }
        let step = DVector::from_column_slice(&taken.change);
        let fall = DVector::from_column_slice(&before.rhs) - DVector::from_column_slice(&after.rhs);
        let mut correction = self.correction.take().unwrap_or_else(|| 0.0 * &after.matrix);
        let miss = &fall - (&after.matrix + &correction) * &step;
        let curvature = fall.dot(&step);
        if curvature > 0.0 {
            correction.ger(1.0 / curvature, &miss, &fall, 1.0);
            if problem.feedback.is_none() {
                // The symmetric update of Dennis, Gay and Welsch.
                correction.ger(1.0 / curvature, &fall, &miss, 1.0);
                correction.ger(-miss.dot(&step) / curvature.powi(2), &fall, &fall, 1.0);
            }
            self.correction = Some(correction).filter(|matrix| matrix.sum().is_finite());
        }
    }

    /// Where the delay has stopped at a whole sample: the model just beyond it, if that is no worse.
    fn cross_sample(&mut self, problem: &Problem, here: &Evaluation, tolerance: f64) -> Result<Option<Evaluation>> {
        let (Some(dt), Some((low, high))) = (self.corners, self.interval(here)) else { return Ok(None) };
        if !self.confined || low < 0.0 && high > 0.0 || self.crossings == 4 {
            return Ok(None);
        }
        let (mut estimate, delay) = (here.estimate.clone(), here.estimate.model.delay.value);
        let direction = if high == 0.0 { 1.0 } else { -1.0 };
        estimate.model.delay.set(((delay / dt).round() + f64::from(high == 0.0) * INSIDE) * dt);
        let onwards = |at: &Evaluation| {
            let pull = at.system.shared.rhs.last().is_some_and(|pull| pull * direction > 0.0);
            at.estimate.model.delay.value != delay && (at.cost < here.cost - 1.0 || pull && at.cost < here.cost + 1.0)
        };
        let beyond = Evaluation::new(problem, estimate, tolerance)?.filter(onwards);
        (self.crossings, self.confined, self.radius, self.correction) = (self.crossings + 1, false, 1.0, None);
        Ok(beyond)
    }
}
