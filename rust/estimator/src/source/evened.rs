//! A record whose stamps jitter, moved to even ones. It is close enough to search on, and is never what is fitted.

use super::samples::{Grid, Samples};
use super::transform::{Between, resample};
use crate::data::Hold;
use crate::data::signal::Signal;

/// A step of more than this many typical ones is a gap, over which nothing can be interpolated.
const LONGEST_STEP: f64 = 3.5;
/// A shorter record is searched quickly enough as it is.
const FEWEST_SAMPLES: usize = 2000;

/// The levels of an evenly held signal that has the spectrum of these held `values`, to fourth order in the frequency.
/// Each change is shared among the four nearest even times by Lagrange's weights.
fn held(values: &[f64], times: &[f64], step: f64) -> Vec<f64> {
    let mut changes = vec![0.0; values.len() + 4];
    for (pair, time) in values.windows(2).zip(&times[1..]) {
        let (before, x) = ((time / step) as usize, (time / step).fract());
        let (a, b, c, d) = (x + 1.0, x, x - 1.0, x - 2.0);
        let weights = [-b * c * d / 6.0, a * c * d / 2.0, -a * b * d / 2.0, a * b * c / 6.0];
        changes[before..].iter_mut().zip(weights).for_each(|(sum, weight)| *sum += weight * (pair[1] - pair[0]));
    }
    let mut level = values[0] + changes[0];
    let next = |change: &f64| {
        level += change;
        level
    };
    changes[1..=values.len()].iter().map(next).collect()
}

/// A smooth signal at the even times, by Hermite's cubics. Their slopes span two steps, so close stamps add no noise.
fn smooth(values: &[f64], times: &[f64], step: f64) -> Vec<f64> {
    let (last, mut k) = (values.len() - 1, 0);
    let slope = |k: usize| {
        let (before, after) = (k.saturating_sub(1), last.min(k + 1));
        (values[after] - values[before]) / (times[after] - times[before]).max(0.5 * step)
    };
    let at = |sample: usize| {
        let time = step * sample as f64;
        k += times[k + 1..last].iter().take_while(|&&stamp| stamp <= time).count();
        let (width, rise) = (times[k + 1] - times[k], values[k + 1] - values[k]);
        let x = if width > 0.0 { ((time - times[k]) / width).min(1.0) } else { 0.0 };
        let bend = (1.0 - x) * (slope(k) * width - rise) - x * (slope(k + 1) * width - rise);
        values[k] + x * rise + x * (1.0 - x) * bend
    };
    (0..=last).map(at).collect()
}

impl Samples<'_> {
    /// `None` unless the stamps are uneven, but not by much.
    pub fn evened(&self) -> Option<Self> {
        let Grid::Uneven { times, typical, longest } = &self.grid else { return None };
        if *longest > LONGEST_STEP * typical || self.len < FEWEST_SAMPLES || self.has_gaps() || !self.grid.is_regular()
        {
            return None;
        }
        let (times, step) = (&times[..self.len], self.duration() / (self.len - 1) as f64);
        let moved = |signals: &[Signal], how: &dyn Fn(&[f64]) -> Vec<f64>| {
            signals.iter().map(|signal| Signal::owning(how(&signal.to_vec(0..self.len)), 1.0)).collect()
        };
        let input = |values: &[f64]| match self.hold {
            Hold::Zero => held(values, times, step),
            _ => resample(values, &self.grid, Between::Interpolated),
        };
        let [u, r, d, commands, forces] =
            [&self.u, &self.r, &self.d, &self.commands, &self.forces].map(|signals| moved(signals, &input));
        let y = moved(&self.y, &|values| smooth(values, times, step));
        Some(Self { u, y, r, d, commands, forces, grid: Grid::Even(step), ..self.clone() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_all_near, normal};
    use arivc_numerics::math::Complex;

    fn stamps() -> Vec<f64> {
        normal(1, 400).iter().enumerate().map(|(k, z)| k as f64 + 0.3 * z.tanh() * f64::from(k % 399 > 0)).collect()
    }

    #[test]
    fn a_held_signal_keeps_the_spectrum_of_its_changes() {
        let (times, mut values) = (stamps(), normal(2, 400));
        values[..3].fill(0.0);
        values[396..].fill(0.0);
        let line = |values: &[f64], time: &dyn Fn(usize) -> f64| -> Complex {
            (1..400).map(|k| (values[k] - values[k - 1]) * Complex::cis(-0.4 * time(k))).sum()
        };
        let (even, exact) = (line(&held(&values, &times, 1.0), &|k| k as f64), line(&values, &|k| times[k]));
        assert!((even / exact - 1.0).norm() < 2e-3);
    }

    #[test]
    fn a_sine_is_found_at_the_even_times() {
        let (times, sine) = (stamps(), |time: f64| (0.2 * time).sin());
        let found = smooth(&times.iter().map(|&time| sine(time)).collect::<Vec<_>>(), &times, 1.0);
        assert_all_near(&found, &(0..400).map(|k| sine(f64::from(k))).collect::<Vec<_>>(), 5e-3);
    }
}
