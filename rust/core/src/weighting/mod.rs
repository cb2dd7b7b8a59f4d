//! Weightings.

pub mod bands;

use crate::estimator::Problem;
use crate::estimator::evaluation::NOISE_FREE;
use crate::noise::Autoregression;
use crate::source::{Residual, Source, Weights};
use bands::Levels;

/// The misfit with each track's noise estimated from its residual, and the weights that go with that noise.
pub fn noise_levels(problem: &Problem, residuals: &[Residual]) -> (f64, Vec<Weights>) {
    let (mut misfit, mut weights) = (0.0, Vec::new());
    for (track, residual) in residuals.iter().enumerate() {
        let (source, output) = problem.track(track);
        if let Source::Lines(lines) = &problem.sources[source] {
            // Known variances can make lines of any size count alike, and each is rounded by itself.
            let size = |line: usize| match lines.calibrated {
                true => lines.y[line * lines.outputs + output].norm_sqr() * lines.weight(line, output).powi(2),
                false => 1.0,
            };
            let floor = NOISE_FREE * (0..lines.len()).map(size).fold(1e-100, f64::max);
            let levels = Levels::new(&lines.periodogram(residual.lines(), output), floor);
            let factors =
                levels.power.iter().enumerate().map(|(line, power)| lines.weight(line, output) / power.sqrt());
            weights.push(Weights { lines: factors.collect(), ..Default::default() });
            misfit += levels.cost;
        } else {
            // A periodogram would taper away the start, where a step or a hit tells the most.
            let Autoregression { noise, score, .. } = Autoregression::new(residual.samples(), 8, NOISE_FREE);
            weights.push(Weights { noise, ..Default::default() });
            misfit += score;
        }
    }
    (misfit, weights)
}
