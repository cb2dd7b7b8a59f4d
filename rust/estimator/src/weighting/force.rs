//! A residual that is a force at the input, plus a sensor's white noise.
//!
//! Real friction turns over smoothly, so what Coulomb's law leaves of it lies at high frequencies. A free noise
//! model gives those most of the weight, and the level then comes out at a third. With the variance a |G|² + b the fit
//! minimises the force that it cannot explain, as least squares on the inverse model does, up to where the sensor's
//! noise takes over. That force is what a feedforward gets wrong.

use super::{Weights, relative};
use crate::model::Model;
use crate::source::{Residual, Source};
use arivc_numerics::math::{Complex, TINY};
use arivc_numerics::noise::{Periodogram, smooth, whittle};

/// Where the input has this many times the force's power, the loop biases a line by 2 % at most. An instrument that
/// needs no controller is weak on the lowest lines, which tell viscous from Coulomb friction.
const UNDISTURBED: f64 = 50.0;

/// The variance of one track, line by line.
struct Variances {
    periodogram: Periodogram,
    /// |G|², summed over the inputs.
    sizes: Vec<f64>,
    variances: Vec<f64>,
}

impl Variances {
    fn new(model: &Model, source: &Source, output: usize, residual: &Residual) -> Option<Self> {
        let periodogram = source.periodogram(residual, output);
        let step = match source {
            Source::Samples(samples) => samples.grid.step(),
            Source::Lines(lines) => lines.dt,
        };
        let size = |angle: &f64| {
            let path = |input: usize| model.response(Complex::new(0.0, angle / step), 0, input).norm_sqr();
            (0..model.inputs).map(path).sum::<f64>() + TINY
        };
        let sizes: Vec<_> = periodogram.angle.iter().map(size).collect();
        let variances = relative::variance(&sizes, &periodogram.power).0;
        (source.is_regular() && !variances.is_empty() && variances.iter().all(|variance| variance.is_normal()))
            .then_some(Self { periodogram, sizes, variances })
    }
}

/// `model` has the paths to this output alone, here and below.
pub fn weights(model: &Model, source: &Source, output: usize, residual: &Residual) -> Weights {
    let Some(Variances { periodogram, sizes, variances }) = Variances::new(model, source, output, residual) else {
        return Weights::default();
    };
    let undisturbed = source.lines().filter(|_| source.is_closed()).map(|lines| {
        let input = |line: usize| {
            lines.u[line * lines.inputs..][..lines.inputs].iter().map(Complex::norm_sqr).fold(f64::INFINITY, f64::min)
        };
        let forces: Vec<_> = periodogram.power.iter().zip(&sizes).map(|(power, size)| power / size).collect();
        let levels = smooth(&forces).into_iter().enumerate();
        levels.map(|(line, level)| input(line) > UNDISTURBED * 2.0 * level.max(variances[line] / sizes[line])).collect()
    });
    // The prefilter that comes nearest stands for it in time, and in a validation.
    let noise = whittle::choose(&Periodogram { power: variances.clone(), ..periodogram });
    let lines = source.lines().map(|_| variances.iter().map(|variance| variance.sqrt().recip()).collect());
    Weights { lines: lines.unwrap_or_default(), undisturbed: undisturbed.unwrap_or_default(), ..noise.into() }
}

/// The root mean square of that force, for an input of size one. Only the lines count on which it is above the noise.
pub fn share(model: &Model, source: &Source, output: usize, residual: &Residual) -> f64 {
    let Some(Variances { periodogram, sizes, variances }) = Variances::new(model, source, output, residual) else {
        return 0.0;
    };
    let noise = variances.iter().copied().fold(f64::INFINITY, f64::min);
    let forces = (0..sizes.len())
        .filter(|&line| variances[line] > 2.0 * noise)
        .map(|line| 2.0 * periodogram.power[line] / sizes[line]);
    let samples = match source {
        Source::Samples(_) => residual.samples().len(),
        Source::Lines(lines) => lines.length * lines.cycles,
    };
    (forces.sum::<f64>() / samples as f64).sqrt()
}
