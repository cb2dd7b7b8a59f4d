//! Whether a step was good: by the cost where one is minimised, and else by the equations.

use super::Problem;
use super::evaluation::Evaluation;
use super::step::SharedStep;

/// In closed loop a root may lie behind a rise. From this try on, a step may make the equations worse, by up to
/// [`LENIENT_RISE`].
const LENIENT_FROM: usize = 2;
/// The factor by which a lenient step may raise the squared size of the equations, which is twice in size.
const LENIENT_RISE: f64 = 4.0;
/// From this try on, any step is taken, as the paper takes it: it is a thousand times shorter than the first.
const ANY_FROM: usize = 6;
/// The gain ratio of a step that is taken although it makes the equations worse. It does not narrow the trust region.
const MIDDLING: f64 = 0.5;
/// Within the rounding of the cost, a step must bring the equations down to this share, which chance does not do.
const CLEAR_FALL: f64 = 0.9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    /// The gain ratio is the actual fall in the cost over the predicted one.
    Accepted {
        gain_ratio: f64,
    },
    Rejected,
    /// Neither the cost nor the equations tell the two points apart.
    WithinRounding,
}

/// Judges the step from `here` to `next`, after so many failed `tries`.
pub fn judge(problem: &Problem, here: &Evaluation, next: &Evaluation, step: &SharedStep, tries: usize) -> Verdict {
    let correction_norm = || {
        let [before, after] =
            [here, next].map(|at| step.correction_norm(&at.system.shared.rhs, &here.system.shared.matrix));
        after / before
    };
    let (fall, slack) = (here.cost - next.cost, here.slack.min(next.slack));
    if problem.feedback.is_some() {
        by_equations(correction_norm(), tries)
    } else if fall.abs() > slack || step.fall.abs() > slack {
        by_cost(fall, step.fall)
    } else if correction_norm() < CLEAR_FALL {
        Verdict::Accepted { gain_ratio: 1.0 }
    } else {
        Verdict::WithinRounding
    }
}

fn by_cost(fall: f64, predicted: f64) -> Verdict {
    if fall > 0.0 { Verdict::Accepted { gain_ratio: fall / predicted.abs() } } else { Verdict::Rejected }
}

/// `ratio` is the size of the equations after the step over that before it.
fn by_equations(ratio: f64, tries: usize) -> Verdict {
    if ratio < 1.0 {
        Verdict::Accepted { gain_ratio: 1.0 }
    } else if tries >= LENIENT_FROM && ratio < LENIENT_RISE || tries >= ANY_FROM {
        Verdict::Accepted { gain_ratio: MIDDLING }
    } else {
        Verdict::Rejected
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cost_must_fall_but_equations_may_rise_after_some_tries() {
        assert_eq!(by_cost(3.0, 12.0), Verdict::Accepted { gain_ratio: 0.25 });
        assert_eq!(by_cost(-1e-9, 12.0), Verdict::Rejected);
        assert_eq!(by_equations(2.0, 0), Verdict::Rejected);
        assert_eq!(by_equations(2.0, LENIENT_FROM), Verdict::Accepted { gain_ratio: MIDDLING });
        assert_eq!(by_equations(100.0, LENIENT_FROM), Verdict::Rejected);
    }
}
