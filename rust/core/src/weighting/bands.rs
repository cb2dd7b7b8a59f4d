//! Whittle's likelihood with a free noise spectrum, by which the search compares models.
//!
//! The noise level is estimated anew in each band of frequencies. A term lowers the cost only by explaining part
//! of the output from the input; the colour of the noise, whatever it is, costs every model the same.

use super::Weights;
use crate::estimator::Problem;
use crate::estimator::evaluation::NOISE_FREE;
use crate::math::{TINY, dot, sum};
use crate::noise::{Autoregression, Periodogram};
use crate::source::{Residual, Source};

/// The fewest lines from which a band's level is taken, which gives it to about a fifth.
const NARROWEST: usize = 20;
/// Higher bands are this share of their frequency wide: about six to an octave.
const WIDENING: f64 = 0.12;
/// Within a band that spans more than this ratio of frequencies, the level may follow a power law,
const WIDE: f64 = 1.5;
/// as it does for flicker noise and behind one to three integrators,
const SLOPES: [i32; 4] = [1, 2, 4, 6];
/// if that lowers the cost by this, a little more than Akaike's price.
const SLOPE_PENALTY: f64 = 3.0;
/// The highest order of the autoregression that stands for the bands in time: a drift and a few resonances.
const MOST_LAGS: usize = 8;

/// One track's residual, band by band.
#[derive(Clone, Debug)]
pub struct Spectrum {
    /// The noise's power at each line.
    pub power: Vec<f64>,
    /// Σ ln(power) over the real numbers in the lines.
    pub cost: f64,
}

impl Spectrum {
    /// No level falls below `floor`, so that rounding is not mistaken for dynamics.
    pub fn new(periodogram: &Periodogram, floor: f64) -> Self {
        let (mut power, mut cost) = (Vec::with_capacity(periodogram.power.len()), 0.0);
        for band in periodogram.bands(NARROWEST, WIDENING, usize::MAX) {
            let (angles, powers) = (&periodogram.angle[band.lines.clone()], &periodogram.power[band.lines.clone()]);
            let count = angles.len() as f64;
            let mut best = (2.0 * count * band.power.max(floor).ln(), 0, band.power.max(floor));
            if angles[0] > 0.0 && angles[angles.len() - 1] > WIDE * angles[0] {
                let logs: f64 = angles.iter().map(|angle| angle.ln()).sum();
                for slope in SLOPES {
                    let flattened = angles.iter().zip(powers).map(|(angle, power)| (power + floor) * angle.powi(slope));
                    let level = flattened.sum::<f64>() / count;
                    let cost = 2.0 * (count * level.ln() - f64::from(slope) * logs) + SLOPE_PENALTY;
                    if cost < best.0 {
                        best = (cost, slope, level);
                    }
                }
            }
            cost += best.0;
            power.extend(angles.iter().map(|angle| best.2 / angle.powi(best.1)));
        }
        Self { power, cost }
    }

    /// How much less an unweighted sum of squares tells than it would under white noise.
    pub fn colour(&self) -> f64 {
        (self.power.len() as f64 * dot(&self.power, &self.power) / sum(&self.power).powi(2).max(TINY)).max(1.0)
    }
}

/// Minus twice the log-likelihood of one track's residual, and the weights that go with its noise.
pub fn likelihood(source: &Source, output: usize, residual: &Residual) -> (f64, Weights) {
    let Some(lines) = source.lines() else {
        // A periodogram would taper away the start, where a step or a hit tells the most.
        let Autoregression { noise, score, .. } = Autoregression::new(residual.samples(), MOST_LAGS, NOISE_FREE);
        return (score, noise.into());
    };
    // Known variances can make lines of any size count alike, and each is rounded by itself.
    let size = |line: usize| lines.y[line * lines.outputs + output].norm_sqr() * lines.weight(line, output).powi(2);
    let largest = if lines.calibrated { (0..lines.len()).map(size).fold(0.0, f64::max) } else { 1.0 };
    let spectrum = Spectrum::new(&lines.periodogram(residual.lines(), output), (NOISE_FREE * largest).max(TINY.sqrt()));
    let factors = spectrum.power.iter().enumerate().map(|(line, power)| lines.weight(line, output) / power.sqrt());
    (spectrum.cost, Weights::of_lines(factors.collect()))
}

/// The same over all tracks.
pub fn noise_levels(problem: &Problem, residuals: &[Residual]) -> (f64, Vec<Weights>) {
    let each = |(track, residual)| {
        let (source, output) = problem.track(track);
        likelihood(&problem.sources[source], output, residual)
    };
    let (costs, weights): (Vec<f64>, Vec<_>) = residuals.iter().enumerate().map(each).unzip();
    (costs.iter().sum(), weights)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn periodogram(power: impl Fn(f64) -> f64) -> Periodogram {
        let angle: Vec<_> = (1..=400).map(|line| f64::from(line) / 200.0).collect();
        Periodogram { power: angle.iter().map(|&angle| power(angle)).collect(), angle }
    }

    #[test]
    fn a_flat_spectrum_has_its_level_and_no_colour() {
        let spectrum = Spectrum::new(&periodogram(|_| 3.0), 0.0);
        assert!((spectrum.cost - 800.0 * 3.0_f64.ln()).abs() < 1e-9 && (spectrum.colour() - 1.0).abs() < 1e-12);
    }

    #[test]
    fn the_lowest_band_follows_a_drift() {
        let drift = periodogram(|angle| angle.powi(-4));
        let found = Spectrum::new(&drift, 0.0).power;
        assert!((0..NARROWEST).all(|line| (found[line] / drift.power[line] - 1.0).abs() < 1e-9));
    }
}
