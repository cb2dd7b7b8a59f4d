//! The criterion that models are compared by: the Bayesian one, on Whittle's likelihood with a free noise spectrum.
//!
//! The noise level is estimated anew in each band of frequencies. A term lowers the score only by explaining part
//! of the output from the input; the colour of the noise, whatever it is, costs every model the same.

use crate::math::{dot, sum};
use crate::noise::Periodogram;

/// The fewest lines from which a band's level is taken.
const NARROWEST: usize = 20;

/// The rise in the cost, for each number, that makes a residual 1 % larger.
pub const CLEARLY_WORSE: f64 = 0.02;

/// One track's residual, band by band.
#[derive(Clone, Debug)]
pub struct Levels {
    /// The noise's power at each line.
    pub power: Vec<f64>,
    /// Σ ln(power) over the real numbers in the lines.
    pub cost: f64,
}

impl Levels {
    /// No level falls below `floor`, so that rounding is not mistaken for dynamics.
    pub fn new(periodogram: &Periodogram, floor: f64) -> Self {
        let (mut power, mut cost) = (Vec::with_capacity(periodogram.power.len()), 0.0);
        for band in periodogram.bands(NARROWEST, 0.12, usize::MAX) {
            let (angles, powers) = (&periodogram.angle[band.lines.clone()], &periodogram.power[band.lines.clone()]);
            let count = angles.len() as f64;
            let mut best = (2.0 * count * band.power.max(floor).ln(), 0, band.power.max(floor));
            // Drift falls steeply within a band that spans octaves, so there the level may follow a power law.
            if angles[0] > 0.0 && angles[angles.len() - 1] > 1.5 * angles[0] {
                let logs: f64 = angles.iter().map(|angle| angle.ln()).sum();
                for slope in [1, 2, 4, 6] {
                    let level = angles
                        .iter()
                        .zip(powers)
                        .map(|(angle, power)| (power + floor) * angle.powi(slope))
                        .sum::<f64>()
                        / count;
                    let cost = 2.0 * (count * level.ln() - f64::from(slope) * logs) + 3.0;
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
        (self.power.len() as f64 * dot(&self.power, &self.power) / sum(&self.power).powi(2).max(1e-300)).max(1.0)
    }
}
