//! Coulomb friction at an input, from the motion that an output shows.
//!
//! While the load moves, friction is a constant against the motion. While it stands still, friction cancels whatever
//! else acts on it, up to that constant (Karnopp, 1985). The measured speed says which, wherever it is clear of its
//! noise.

use arivc_estimator::source::samples::Grid;
use arivc_estimator::source::transform::bridge;
use arivc_estimator::units::Units;
use arivc_numerics::math::{TINY, dot, median, sum};

/// A speed within this many deviations of its noise may be zero.
const NOISE_BAND: f64 = 4.0;
/// The motion is smoothed until its noise is below this share of the speed,
const QUIET: f64 = 0.005;
/// but over no more than one part in this many of the usual time between reversals, which it would blur.
const PARTS_OF_A_STROKE: usize = 30;

/// What an output shows of the motion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sensed {
    Speed,
    Position,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Friction {
    pub input: usize,
    pub output: usize,
    pub sensed: Sensed,
    /// One where a positive input drives the output up, and else minus one.
    pub sense: f64,
    /// Above zero.
    pub level: f64,
    /// The input that holds the load still without friction is `rest` + `stiffness` × (the output − `anchor`).
    pub rest: f64,
    pub anchor: f64,
    pub stiffness: f64,
    /// By this many seconds the output shows the motion after the input that goes with it.
    pub delay: f64,
}

/// The speed at each sample, and how far from zero it may be at rest.
pub struct Motion {
    pub speed: Vec<f64>,
    band: f64,
    /// The output without gaps.
    pub output: Vec<f64>,
}

/// The mean over `reach` samples to each side, taken twice. It narrows towards the ends, so that it never lags.
fn smoothed(values: &[f64], reach: usize) -> Vec<f64> {
    let once = |values: Vec<f64>| {
        let mut sums = vec![0.0];
        values.iter().for_each(|value| sums.push(sums[sums.len() - 1] + (value - values[0])));
        let mean = |k: usize| {
            let reach = reach.min(k).min(values.len() - 1 - k);
            values[0] + (sums[k + reach + 1] - sums[k - reach]) / (2 * reach + 1) as f64
        };
        (0..values.len()).map(mean).collect()
    };
    if reach == 0 { values.to_vec() } else { once(once(values.to_vec())) }
}

/// The deviation of a smooth signal's white noise, from its third differences.
pub fn sensor_noise(values: &[f64]) -> f64 {
    /// Their median size over that deviation: 0.6745 √20.
    const MEDIAN: f64 = 3.016;
    /// Enough for a good median.
    const MOST: usize = 4096;
    let present: Vec<_> = values.iter().copied().filter(|value| !value.is_nan()).collect();
    let thirds = present.windows(4).step_by(present.len().div_ceil(MOST).max(1));
    median(thirds.map(|y| (y[3] - y[0] - 3.0 * (y[2] - y[1])).abs()).chain([0.0]).collect()) / MEDIAN
}

/// The usual number of samples from one reversal to the next.
fn stroke(speed: &[f64], band: f64) -> usize {
    let signs: Vec<_> = speed.iter().filter(|speed| speed.abs() > band).map(|speed| *speed > 0.0).collect();
    speed.len() / signs.chunk_by(|a, b| a == b).count().max(1)
}

impl Motion {
    pub fn new(mut output: Vec<f64>, grid: &Grid, sensed: Sensed) -> Self {
        let noise = sensor_noise(&output);
        bridge(&mut output);
        let speed_of = |values: &[f64], reach: usize, time: &dyn Fn(usize) -> f64| {
            let (even, last) = (smoothed(values, reach), values.len() - 1);
            let slope = |k: usize| {
                let (before, after) = (k.saturating_sub(1), last.min(k + 1));
                (even[after] - even[before]) / (time(after) - time(before)).max(grid.step())
            };
            if sensed == Sensed::Speed { even } else { (0..=last).map(slope).collect() }
        };
        let with = |reach: usize| {
            let impulse: Vec<_> = (0..=8 * reach + 4).map(|k| f64::from(k == 4 * reach + 2)).collect();
            let gain = speed_of(&impulse, reach, &|k| k as f64 * grid.step());
            let speed = speed_of(&output, reach, &|k| grid.time(k));
            (speed, NOISE_BAND * noise * dot(&gain, &gain).sqrt())
        };
        let (mut reach, (mut speed, mut band)) = (0, with(0));
        while band > NOISE_BAND * QUIET * (dot(&speed, &speed) / speed.len() as f64).sqrt() {
            reach = 2 * reach + 1;
            if PARTS_OF_A_STROKE * reach > stroke(&speed, band) {
                break;
            }
            (speed, band) = with(reach);
        }
        Self { speed, band, output }
    }

    pub fn stroke(&self) -> usize {
        stroke(&self.speed, self.band)
    }

    /// How often it turns round between speeds of the usual size, which chatter at a standstill does not.
    pub fn swings(&self) -> usize {
        let usual = (dot(&self.speed, &self.speed) / self.speed.len() as f64).sqrt();
        self.speed.len() / stroke(&self.speed, usual.max(self.band))
    }

    /// The samples within stretches at which the load clearly stands still, and does not only turn round.
    pub fn standstills(&self) -> Vec<usize> {
        /// A turn takes fewer samples than this to pass through the noise.
        const LONGEST_TURN: usize = 32;
        let still: Vec<_> = (0..self.speed.len()).filter(|&k| self.speed[k].abs() <= self.band).collect();
        still.chunk_by(|a, b| a + 1 == *b).filter(|run| run.len() > LONGEST_TURN).flatten().copied().collect()
    }
}

/// The friction at each sample of the input, and its derivatives by the level and by the input at rest.
pub struct Rubbing {
    pub force: Vec<f64>,
    pub by_level: Vec<f64>,
    pub by_rest: Vec<f64>,
}

impl Friction {
    /// A level below this share of the input's deviation is not told from what sampling leaves.
    pub(crate) const LEAST: f64 = 0.003;

    /// All that the signals tell by themselves, for an input and an output. `u` is in the fit's unit, as it was logged.
    pub(crate) fn without_level(
        (input, output): (usize, usize),
        sensed: Sensed,
        u: &[f64],
        motion: &Motion,
        units: &Units,
    ) -> Self {
        let (still, mean) = (motion.standstills(), |values: &[f64]| sum(values) / values.len() as f64);
        let rest = if still.is_empty() { mean(u) } else { median(still.into_iter().map(|k| u[k]).collect()) };
        Self {
            input,
            output,
            sensed,
            // The input does work on a load that it drives.
            sense: (dot(u, &motion.speed) - mean(u) * sum(&motion.speed)).signum(),
            level: 0.0,
            rest: rest * units.u[input],
            anchor: mean(&motion.output) * units.y[output],
            stiffness: 0.0,
            delay: 0.0,
        }
    }

    /// In the fit's units, as `u` and the motion are.
    pub(crate) fn rubbing(&self, u: &[f64], motion: &Motion, grid: &Grid, units: &Units) -> Rubbing {
        let (level, rest) = (self.level / units.u[self.input], self.rest / units.u[self.input]);
        let stiffness = self.stiffness * units.y[self.output] / units.u[self.input];
        let ahead = (self.delay / units.time / grid.step()).max(0.0);
        let later = |values: &[f64], k: usize| {
            let at = |k: usize| values[(k + ahead as usize).min(values.len() - 1)];
            at(k) + ahead.fract() * (at(k + 1) - at(k))
        };
        let (mut rubbing, mut direction) = (Rubbing { force: vec![], by_level: vec![], by_rest: vec![] }, 0.0);
        for (k, u) in u.iter().enumerate() {
            let [from, to] = [k, k + 1].map(|k| self.sense * later(&motion.speed, k));
            let net = u - rest - stiffness * (later(&motion.output, k) - self.anchor / units.y[self.output]);
            // The mean of the sign over a step in which the speed runs straight.
            let mean_sign = (from + to) / (from.abs() + to.abs() + TINY);
            let (by_level, by_rest) = if from.abs().max(to.abs()) > motion.band {
                direction = if to == 0.0 { 0.0 } else { to.signum() };
                (mean_sign, 0.0)
            } else if direction * to > 0.0 {
                (direction, 0.0)
            } else {
                direction = 0.0;
                if net.abs() > level { (net.signum(), 0.0) } else { (0.0, -1.0) }
            };
            rubbing.force.push(by_level * level - by_rest * net);
            rubbing.by_level.push(by_level);
            rubbing.by_rest.push(by_rest);
        }
        rubbing
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_all_near;

    #[test]
    fn friction_opposes_the_motion_and_at_rest_cancels_the_input() {
        let speed = [2.0, 2.0, 1.0, -3.0, -3.0, 0.0, 0.0, 0.0, 0.0];
        let motion = Motion { speed: speed.to_vec(), band: 0.1, output: speed.to_vec() };
        let friction = Friction {
            input: 0,
            output: 0,
            sensed: Sensed::Speed,
            sense: 1.0,
            level: 0.5,
            rest: 1.0,
            anchor: 0.0,
            stiffness: 0.0,
            delay: 0.0,
        };
        let (u, units) =
            ([0.0, 0.0, 0.0, 0.0, 0.0, 1.2, 0.7, 3.0, 3.0], Units { time: 1.0, u: vec![1.0], y: vec![1.0] });
        let found = friction.rubbing(&u, &motion, &Grid::Even(1.0), &units).force;
        assert_all_near(&found, &[0.5, 0.5, -0.25, -0.5, -0.5, 0.2, -0.3, 0.5, 0.5], 1e-12);
    }
}
