//! Proposes steps, and learns from how they went: a trust region, and a secant correction of the matrix.

use super::Problem;
use super::evaluation::Evaluation;
use super::step::{Leeway, SharedStep};
use arivc_numerics::math::Matrix;
use nalgebra::DVector;

/// A step whose gain ratio is below this is poor. This and the next three numbers are the usual ones of a trust region.
const POOR: f64 = 0.25;
/// After a poor step the radius is this share of that step's length.
const AFTER_POOR: f64 = 0.5;
/// After a rejected step the radius is this share of that step's length.
const AFTER_REJECTED: f64 = 0.25;
/// After a good step the radius grows by this factor.
const AFTER_GOOD: f64 = 3.0;
/// Shorter steps than this share of the longest are rounding.
const LEAST_RADIUS: f64 = 1e-12;
/// A near step is predicted to take less than this share of the residual's energy.
const NEAR_FALL: f64 = 0.02;
/// A near step takes less than this share of the longest trusted length. The matrix then hardly changes over it.
const NEAR_LENGTH: f64 = 0.3;
/// A step beyond this share of the longest may have left the valley of the start.
const FAR_LENGTH: f64 = 0.5;
/// A failed step that promised less than one standard error says nothing against the start.
const SERIOUS_FALL: f64 = 1.0;
/// A matrix that leaves more than this share of the equations, a seventh in size, converges slowly.
const SLOW: f64 = 0.02;

#[derive(Clone, Debug)]
pub struct TrustRegion {
    /// The share of the longest step that is trusted now.
    radius: f64,
    /// What past steps showed the matrix to lack, which is much where the residual is large.
    correction: Option<Matrix>,
    /// Whether any step failed or went far.
    pub troubled: bool,
}

impl Default for TrustRegion {
    fn default() -> Self {
        Self { radius: 1.0, correction: None, troubled: false }
    }
}

/// Whether a step is short, and changes the residual little.
pub fn is_near(step: &SharedStep, from: &Evaluation) -> bool {
    step.fall.abs() < NEAR_FALL * from.count() && step.length < NEAR_LENGTH
}

impl TrustRegion {
    pub fn is_corrected(&self) -> bool {
        self.correction.is_some()
    }

    /// Forgets what was learnt, since the cost is another from here on.
    pub fn reset(&mut self) {
        (self.radius, self.correction) = (1.0, None);
    }

    pub fn propose(&mut self, here: &Evaluation, leeways: &[Leeway]) -> SharedStep {
        let equations = &here.system.shared;
        if let Some(correction) = &self.correction {
            let corrected = SharedStep::new(&(&equations.matrix + correction), equations, leeways, self.radius);
            if corrected.fall > 0.0 {
                return corrected;
            }
            self.correction = None;
        }
        SharedStep::new(&equations.matrix, equations, leeways, self.radius)
    }

    pub fn accept(
        &mut self,
        problem: &Problem,
        here: &Evaluation,
        next: &Evaluation,
        taken: &SharedStep,
        gain_ratio: f64,
    ) {
        let radius = if gain_ratio < POOR { AFTER_POOR * taken.length } else { (AFTER_GOOD * self.radius).min(1.0) };
        self.radius = radius.max(LEAST_RADIUS);
        self.troubled |= taken.length > FAR_LENGTH;
        self.learn(problem, here, next, taken);
    }

    pub fn note_failure(&mut self, step: &SharedStep) {
        self.troubled |= step.fall > SERIOUS_FALL;
    }

    /// After a failed step: blames the correction if there is one, and else the length.
    pub fn shrink(&mut self, step: &SharedStep) {
        if self.correction.take().is_none() {
            self.radius = (AFTER_REJECTED * step.length.min(self.radius)).max(LEAST_RADIUS);
        }
    }

    /// Corrects the matrix so that it would have foreseen how the last step changed the equations. Far from the
    /// solution, or while a fresh matrix steers well by itself, that does no good.
    fn learn(&mut self, problem: &Problem, here: &Evaluation, next: &Evaluation, taken: &SharedStep) {
        let (before, after) = (&here.system.shared, &next.system.shared);
        let slow = taken.correction_norm(&after.rhs, &before.matrix)
            > SLOW * taken.correction_norm(&before.rhs, &before.matrix);
        if !is_near(taken, here) || !slow && self.correction.is_none() && next.staleness == 0.0 {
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
}
