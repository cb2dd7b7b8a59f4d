//! The score of a simulation, by which both the search and the selector judge a model whose residual is not noise:
//!
//! S = n ln(σ² + ρ²) + price + prior
//!
//! σ² is the variance of the simulation's error, as a share of the output's, and n is the number of independent
//! observations in that error. Two models are compared with the n of the cheaper one, since that is the hypothesis under
//! test. `docs/method.md` gives the reasons.

use arivc_estimator::model::{Model, Term};
use arivc_estimator::solver::PoleLimits;
use arivc_numerics::math::{Complex, TINY, fft};
use arivc_numerics::noise::zeroed;
use std::f64::consts::TAU;

/// A lead in a score that is very strong evidence (Kass and Raftery, 1995).
pub const DECISIVE: f64 = 10.0;
/// ρ: a real rig seldom repeats a test more closely than this share of its output, so a closer simulation of one record
/// says little of the next.
pub const REPEATABILITY: f64 = 0.015;
/// The fewest independent observations that an error counts as: a step response has its rise, its bend and its end, with
/// a size and a time for each, and a level before and after.
const FEWEST_OBSERVATIONS: f64 = 8.0;
/// The most that it counts as. What a linear model leaves of a real rig does not average out over a long record, so each
/// value must still lower its variance by 3 %.
pub const MOST_OBSERVATIONS: f64 = 100.0;
/// The price of one value: the Bayesian criterion's ln n for the twenty observations that such an error usually holds.
pub const VALUE: f64 = 3.0;
/// The further price of a resonance, whose frequency is the best of all that were scanned: 2 ln of some thirty.
const RESONANCE: f64 = 7.0;
/// That of modes under one peak, which are the nearest that a linear model gets to one mode that shifts.
const TWINS: f64 = 20.0;
/// The prior against a term that does not settle, which is twice what counts as very strong evidence. A real one rules
/// the response, and pays that many times over.
const UNSETTLED: f64 = 20.0;
/// A line's power has twice its squared mean as its mean square, and each line is two numbers.
const FOR_A_LINE: f64 = 4.0;
/// A residual's spectrum is taken from no more values than this. A longer one is thinned out, which hardly changes a
/// count of at most [`MOST_OBSERVATIONS`].
const MOST_VALUES: usize = 1 << 12;

/// The n of the score, for an error that holds so many `independent` observations.
pub fn counted(independent: f64) -> f64 {
    if independent.is_nan() { FEWEST_OBSERVATIONS } else { independent.clamp(FEWEST_OBSERVATIONS, MOST_OBSERVATIONS) }
}

/// The n of several records together, whose own add up to `total`. What a model leaves of one rig is alike in all.
pub fn in_all(total: f64, outputs: usize) -> f64 {
    total.min(MOST_OBSERVATIONS * outputs as f64)
}

/// What is left of n to judge so many further `values` by. Each uses up one observation, and as many as there are would
/// fit any error. Half are kept, since n is only roughly known.
pub fn left_after(count: f64, values: usize) -> f64 {
    (count - values as f64).max(0.5 * count).max(FEWEST_OBSERVATIONS)
}

/// The number of independent observations in a signal, by Bartlett's formula N / Σ r², where r is its autocorrelation.
/// A single swing has four, however finely it is sampled. N is the samples over which the signal is spread, which are
/// few for a burst. NaN marks a missing sample.
pub fn independent(values: &[f64]) -> f64 {
    Thinned::new(values).independent()
}

/// The lines of a signal that was thinned out, and the share of their length over which it is spread.
#[derive(Clone, Debug)]
pub struct Thinned {
    lines: Vec<Complex>,
    share: f64,
}

impl Thinned {
    pub fn new(values: &[f64]) -> Self {
        /// That of normal noise, which is spread over all its samples.
        const KURTOSIS: f64 = 3.0;
        let mut thinned = zeroed(values.iter().copied().step_by(values.len().div_ceil(MOST_VALUES).max(1)).collect());
        let (squares, fourths) = thinned.iter().fold((0.0, TINY), |(a, b), x| (a + x * x, b + x.powi(4)));
        let spread = (KURTOSIS * squares * squares / fourths).min(thinned.len() as f64);
        thinned.resize(thinned.len().next_power_of_two(), 0.0);
        Self { share: spread / thinned.len() as f64, lines: fft::forward(thinned) }
    }

    /// See [`independent`].
    pub fn independent(&self) -> f64 {
        independent_on_lines(self.lines.iter().map(|line| (*line, self.share)))
    }

    /// The same for the step from this error to a `smaller` one. It has few where it takes away the error's strongest
    /// lines, however many others there are.
    pub fn independent_towards(&self, smaller: &Self) -> f64 {
        let (mut own, mut step, mut products) = (0.0, 0.0, TINY);
        for (line, other) in self.lines.iter().zip(&smaller.lines) {
            let (power, change) = (line.norm_sqr(), (line - other).norm_sqr());
            (own, step, products) = (own + power, step + change, products + power * change);
        }
        FOR_A_LINE * self.share * own * step / products
    }
}

/// The same from the signal's lines, each with how many of its kind it stands for.
pub fn independent_on_lines(lines: impl Iterator<Item = (Complex, f64)>) -> f64 {
    let add = |(sum, squares): (f64, f64), (line, count): (Complex, f64)| {
        (sum + count * line.norm_sqr(), squares + count * line.norm_sqr().powi(2))
    };
    let (sum, squares) = lines.fold((0.0, TINY), add);
    FOR_A_LINE * sum * sum / squares
}

/// The damping of a term with two poles, or infinity.
fn damping(term: &Term) -> f64 {
    match term.denominator()[..] {
        [_, a1, a2] if a2 > 0.0 => 0.5 * a1.abs() / a2.sqrt(),
        _ => f64::INFINITY,
    }
}

/// What a model's values cost.
pub fn price(model: &Model) -> f64 {
    let resonances = model.terms.iter().filter(|term| damping(term) < std::f64::consts::FRAC_1_SQRT_2).count();
    let twins = if resonances > 1 && model.shares_a_peak() { TWINS } else { 0.0 };
    VALUE * model.parameter_count() as f64 + RESONANCE * resonances as f64 + twins
}

/// Rigs settle. A mode that outlasts the record follows any swing, and a sum of poles that outlast it any trend, as a
/// Taylor series does. The first such pole costs half, since tanks and motors have it.
pub fn prior(model: &Model, limits: &PoleLimits) -> f64 {
    let rings = |term: &&Term| damping(term) < 1.0 && outlasts(damping(term) * term.rate(), limits);
    let slow = (slow_poles(model, limits) as f64 - 0.5).max(0.0);
    UNSETTLED * (model.terms.iter().filter(rings).count() as f64 + slow)
}

/// The real poles that outlast the record.
pub fn slow_poles(model: &Model, limits: &PoleLimits) -> usize {
    let slow = |term: &Term| match term.denominator()[..] {
        [_, tau] => usize::from(outlasts(1.0 / tau, limits)),
        [_, a1, a2] if damping(term) >= 1.0 => {
            [1.0 / a1, a1 / a2].into_iter().filter(|&rate| outlasts(rate, limits)).count()
        }
        _ => 0,
    };
    model.terms.iter().map(|term| term.integrators + slow(term)).sum()
}

/// Whether a decay at this rate takes longer than the record.
fn outlasts(rate: f64, limits: &PoleLimits) -> bool {
    rate.abs() * TAU < limits.resolution
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, filtered, normal};

    #[test]
    fn an_autoregression_has_bartletts_count() {
        // N (1 − a²) / (1 + a²), as a mean over several draws.
        let draw = |seed| independent(&filtered(&[1.0], &[1.0, -0.98], &normal(seed, 3000)));
        assert_close((1..=40).map(draw).sum::<f64>() / 40.0, 3000.0 * 0.0396 / 1.9604, 0.2);
    }

    #[test]
    fn a_swing_counts_the_same_at_any_sampling() {
        for count in [64, 1 << 16] {
            let swing: Vec<_> = (0..count).map(|k| (TAU * f64::from(k) / f64::from(count)).sin()).collect();
            assert_close(independent(&swing), 4.0, 1e-6);
        }
    }
}
