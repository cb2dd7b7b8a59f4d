//! The one test for a fault that adds some columns to a residual: a tone, a drift, a limit or friction.
//!
//! Each fault finds the columns that suit the residual best. Whether it is there is then asked here, in the same way
//! for all. Signals are in the fit's unit, in which an output is of size one.

use crate::evidence::DECISIVE;
use arivc_estimator::solver::evaluation::NOISE_FREE;
use arivc_numerics::math::{TINY, add_scaled, dot};
use arivc_numerics::noise::Autoregression;

/// The order of the autoregression that stands for noise: enough for a disturbance behind two integrators.
const LAGS: usize = 3;
/// A fault matters if it is this share of the rest of the residual. Every real rig has fainter ones.
const OF_THE_REST: f64 = 0.3;
/// Below this share of the output, nothing is told from what sampling and rounding leave.
pub const LEAST: f64 = 1e-3;

/// The noise that describes some values best, with its score.
pub fn as_noise(values: &[f64]) -> Autoregression {
    Autoregression::new(values, LAGS, NOISE_FREE)
}

/// Whether so many values, which leave `rest` of a `residual`, describe it decisively better than noise of any colour
/// does. NaN is passed over.
pub fn is_real(residual: &[f64], rest: &[f64], values: usize) -> bool {
    as_noise(residual).score - as_noise(rest).score > values as f64 * (rest.len() as f64).ln() + DECISIVE
}

/// Whether a fault of this deviation is worth its repair, in a residual that has the deviation `whole` with it.
pub fn matters(size: f64, whole: f64) -> bool {
    let rest = (whole * whole - size * size).max(0.0).sqrt();
    size > (OF_THE_REST * rest).max(LEAST)
}

/// Some values, less what a constant and further columns explain of them.
#[derive(Clone)]
pub struct Remainder {
    pub values: Vec<f64>,
    /// Orthonormal.
    columns: Vec<Vec<f64>>,
}

impl Remainder {
    pub fn new(values: Vec<f64>) -> Self {
        let (constant, mut remainder) = (vec![1.0; values.len()], Self { values, columns: Vec::new() });
        remainder.remove(constant);
        remainder
    }

    pub fn remove(&mut self, mut column: Vec<f64>) {
        for unit in &self.columns {
            let along = dot(unit, &column);
            add_scaled(&mut column, -along, unit);
        }
        let size = (dot(&column, &column) + TINY).sqrt();
        column.iter_mut().for_each(|value| *value /= size);
        let along = dot(&column, &self.values);
        add_scaled(&mut self.values, -along, &column);
        self.columns.push(column);
    }

    pub fn energy(&self) -> f64 {
        dot(&self.values, &self.values)
    }
}
