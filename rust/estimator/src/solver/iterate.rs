//! The iteration β ← β + (Σ φ̂ φᵀ)⁻¹ Σ φ̂ ε.
//!
//! This is the block diagonal of the paper's update, since every column of its Υᵀ − φᵀB is the residual ε. The
//! fixed point depends on Σ φ̂ ε alone; the matrix only steers. So the default method is free to take the
//! Jacobian for φ, to correct the matrix from past steps and to shorten a step, and it still ends where the paper's
//! does. In open loop it is then Gauss-Newton in a trust region, on the cost that variable projection leaves.
//!
//! [`super::trust`] proposes a step, [`super::accept`] judges it, and [`super::stop`] says when to end.

use super::accept::{Verdict, judge};
use super::corners::Corners;
use super::evaluation::Evaluation;
use super::step::{Leeway, SharedStep, relative_change, stabilise};
use super::stop::{Status, Stop};
use super::trust::{TrustRegion, is_near};
use super::{Estimate, Problem};
use crate::error::Result;

/// Each failed try shortens the step to a quarter, so after this many it is far below rounding.
const MOST_TRIES: usize = 40;
/// Below this relative change the equations are as good as linear, and the last step is taken without another pass.
pub(super) const SAFE_CHANGE: f64 = 1e-4;

/// Where an iteration has come to. It can be resumed with a stricter [`Stop`].
#[derive(Clone, Debug)]
pub struct Solution {
    /// The last visit to the data; the best one if the iteration did not converge.
    pub at: Evaluation,
    /// `at`'s estimate after the final step.
    pub estimate: Estimate,
    pub status: Status,
    /// The relative change of each step that led to `at`.
    pub changes: Vec<f64>,
    /// The relative change of the step that was found needless, if one was.
    pub last_change: Option<f64>,
    region: TrustRegion,
}

/// What came of one turn of the iteration.
enum Outcome {
    /// To this point, by this relative change.
    Moved(Box<Evaluation>, f64),
    Ended(Status),
}

/// Iterates from `start`. `None` if the start's own output overflows.
pub fn solve(problem: &Problem, mut start: Estimate, stop: Stop) -> Result<Option<Solution>> {
    if problem.limits.stable {
        stabilise(&mut start.model);
    }
    let first = Evaluation::new(problem, start, stop.cost_tolerance())?;
    first.map(|at| Solution::from(at).resume(problem, stop)).transpose()
}

impl From<Evaluation> for Solution {
    fn from(at: Evaluation) -> Self {
        let (estimate, region) = (at.estimate.clone(), TrustRegion::default());
        Self { at, estimate, status: Status::IterationLimit, changes: Vec::new(), last_change: None, region }
    }
}

impl Solution {
    /// Whether any step had to be shortened, or went far.
    pub fn was_troubled(&self) -> bool {
        self.region.troubled
    }

    /// Iterates on, for at most `stop.max_iter` more turns.
    pub fn resume(mut self, problem: &Problem, stop: Stop) -> Result<Self> {
        let (mut corners, mut best) = (Corners::new(problem, &self.at.estimate.model), Best::default());
        let limit = self.changes.len().saturating_add(stop.max_iter);
        (self.status, self.last_change) = (Status::IterationLimit, None);
        while self.changes.len() < limit {
            let leeways = corners.leeways(problem, &self.at);
            let full = SharedStep::new(&self.at.system.shared.matrix, &self.at.system.shared, &leeways, f64::INFINITY);
            let (arrival, change) = self.after(problem, &full, &leeways);
            let settled = stop.is_small(problem, change, &self.changes);
            let outcome = if settled || stop.is_idle(problem, &self.at, &full, change) {
                Outcome::Ended(Status::Converged)
            } else if problem.plain {
                self.take_full_step(problem, arrival.clone(), change, stop)?
            } else {
                self.take_guarded_step(problem, &mut corners, stop)?
            };
            problem.workers.count_step();
            match outcome {
                Outcome::Moved(next, change) => {
                    self.changes.push(change);
                    best.remember(problem, std::mem::replace(&mut self.at, *next), &full);
                }
                Outcome::Ended(Status::Diverged) => {
                    self.status = Status::Diverged;
                    break;
                }
                Outcome::Ended(status) => match corners.cross(problem, &self.at, stop.cost_tolerance())? {
                    Some(beyond) => {
                        self.at = beyond;
                        self.region.reset();
                    }
                    None => {
                        let estimate = if settled && change < SAFE_CHANGE { arrival } else { self.at.estimate.clone() };
                        return Ok(Self { estimate, status, last_change: Some(change), ..self });
                    }
                },
            }
        }
        let at = best.or(problem, self.at, self.changes.len());
        Ok(Self { estimate: at.estimate.clone(), at, ..self })
    }

    /// The estimate that a move leads to, and the relative change.
    fn after(&self, problem: &Problem, shared: &SharedStep, leeways: &[Leeway]) -> (Estimate, f64) {
        let (step, mut estimate) = (self.at.system.step(shared.change.clone()), self.at.estimate.clone());
        let change = relative_change(&self.at.system, &step, leeways, &estimate.model);
        self.at.system.apply(&step, &mut estimate);
        if problem.limits.stable {
            stabilise(&mut estimate.model);
        }
        (estimate, change)
    }

    /// The paper's step, which is taken whatever it leads to.
    fn take_full_step(&self, problem: &Problem, arrival: Estimate, change: f64, stop: Stop) -> Result<Outcome> {
        let next = Evaluation::near(problem, arrival, stop.cost_tolerance(), Some(&self.at))?;
        Ok(next.map_or(Outcome::Ended(Status::Diverged), |next| Outcome::Moved(Box::new(next), change)))
    }

    /// Tries shorter and shorter steps until one is accepted.
    fn take_guarded_step(&mut self, problem: &Problem, corners: &mut Corners, stop: Stop) -> Result<Outcome> {
        for tries in 0..MOST_TRIES {
            let leeways = corners.leeways(problem, &self.at);
            let proposal = self.region.propose(&self.at, &leeways);
            let (arrival, change) = self.after(problem, &proposal, &leeways);
            let last_resort = tries > 0 && !self.region.is_corrected() && problem.feedback.is_none();
            if last_resort && stop.is_futile(&self.at, &proposal, change) {
                break;
            }
            let keep_matrix = (tries == 0 && is_near(&proposal, &self.at)).then_some(&self.at);
            if let Some(next) = Evaluation::near(problem, arrival, stop.cost_tolerance(), keep_matrix)? {
                match judge(problem, &self.at, &next, &proposal, tries) {
                    Verdict::Accepted { gain_ratio } => {
                        self.region.accept(problem, &self.at, &next, &proposal, gain_ratio);
                        return Ok(Outcome::Moved(Box::new(next), change));
                    }
                    Verdict::WithinRounding if !self.region.is_corrected() => break,
                    _ => {}
                }
            }
            self.region.note_failure(&proposal);
            if !corners.confine(&self.at, &proposal) {
                self.region.shrink(&proposal);
            }
        }
        Ok(Outcome::Ended(stop.standstill(&self.at, &corners.leeways(problem, &self.at))))
    }
}

/// The best point that an iteration has left. Least squares needs none, since its cost only falls.
#[derive(Default)]
struct Best(Option<(f64, Evaluation)>);

impl Best {
    /// A caller who allows fewer steps than this wants to see where they lead.
    const FEWEST_STEPS: usize = 3;

    fn remember(&mut self, problem: &Problem, left: Evaluation, its_step: &SharedStep) {
        let merit = if problem.feedback.is_some() { its_step.fall.abs() } else { left.cost };
        if !problem.is_least_squares() && self.0.as_ref().is_none_or(|best| merit < best.0) {
            self.0 = Some((merit, left));
        }
    }

    fn or(self, problem: &Problem, last: Evaluation, steps: usize) -> Evaluation {
        let beaten = |merit: f64| problem.feedback.is_none() && last.cost < merit;
        self.0.filter(|best| !beaten(best.0) && steps >= Self::FEWEST_STEPS).map_or(last, |best| best.1)
    }
}
