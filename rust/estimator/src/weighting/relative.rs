//! Frequency responses whose noise grows with their size, as it does where the coherence is even.
//!
//! Such a response can span many decades, and an unweighted sum of squares then sees only its largest lines. Where no
//! variance is given, one of the form a + b |response|² is tried.

use super::Weights;
use crate::source::lines::Lines;
use arivc_numerics::math::{Complex, lowest, magnitude, sum, sum_of_logs};

/// A variance that follows the size must gain this much in the logarithm of the likelihood, for each line. Chance
/// gives far less, and a smaller gain hardly moves the fit.
const WORTHWHILE: f64 = 0.5;
/// Fewer lines say too little about their scatter.
pub const FEWEST_LINES: usize = 30;
/// The floor a / b is tried in decades, from the largest line down by at most this many, which is rounding.
const DECADES: i32 = 30;

/// The square of each line's size, from its neighbours: a weight that knew a line's own noise would bias the gains.
/// Only a peak that is narrower than the lines' spacing has twice what they suggest, and then counts itself.
pub fn sizes(curve: &[Complex]) -> Vec<f64> {
    let after = |k: usize| if k + 1 < curve.len() { k + 1 } else { k - 1 };
    (0..curve.len()).map(|k| magnitude(curve[k.abs_diff(1)] * curve[after(k)]).max(0.5 * curve[k].norm_sqr())).collect()
}

/// The square of each line's distance from what its neighbours suggest. Near a resonance it is the inverse of the
/// response that runs straight, so the nearer of the two means counts.
pub fn scatter(curve: &[Complex]) -> Vec<f64> {
    let distance = |k: usize| {
        let (before, after) = (curve[k - 1], curve[k + 1]);
        let means = [0.5 * (before + after), 2.0 / (before.inv() + after.inv())];
        means.iter().map(|mean| (curve[k] - mean).norm_sqr()).fold(f64::INFINITY, f64::min)
    };
    (0..curve.len()).map(|k| distance(k.clamp(1, curve.len() - 2))).collect()
}

/// The likeliest variance for lines with these squared sizes and errors, and by how much it lowers the mean logarithm
/// of the variance below a constant's.
pub fn variance(sizes: &[f64], errors: &[f64]) -> (Vec<f64>, f64) {
    let (count, peak) = (errors.len() as f64, sizes.iter().copied().fold(0.0, f64::max));
    let total = sum(errors);
    let least = sizes.iter().copied().filter(|&size| size > 0.0).fold(peak, f64::min);
    let mut variances = vec![0.0; sizes.len()];
    let fitted = |floor: f64| {
        variances
            .iter_mut()
            .zip(errors.iter().zip(sizes))
            .for_each(|(ratio, (error, size))| *ratio = error / (floor + size));
        let scale = sum(&variances) / count;
        variances.iter_mut().zip(sizes).for_each(|(variance, size)| *variance = floor + size);
        let fall = (total / count / scale).ln() - sum_of_logs(&variances) / count;
        (floor, scale, fall)
    };
    let floors = (-1..=DECADES).map(|decade| peak / 10.0_f64.powi(decade)).take_while(|floor| 10.0 * floor >= least);
    let Some((floor, scale, fall)) = lowest(floors.map(fitted), |found| -found.2) else { return Default::default() };
    (sizes.iter().map(|size| scale * (floor + size)).collect(), fall)
}

/// One output's weights, if the squared `errors` of its curve clearly follow its size.
fn weights(lines: &Lines, output: usize, errors: impl Fn(&[Complex]) -> Vec<f64>) -> Option<Weights> {
    if !lines.is_response() || lines.calibrated || lines.len() < FEWEST_LINES {
        return None;
    }
    let curve = lines.output(output);
    let (variances, fall) = variance(&sizes(&curve), &errors(&curve));
    let mut factors: Vec<_> = variances.iter().map(|variance| variance.sqrt().recip()).collect();
    // Scaled so that the largest weighted line is one, as the largest line is without weights.
    let largest = curve.iter().zip(&factors).map(|(y, factor)| magnitude(*y) * factor).fold(0.0, f64::max);
    factors.iter_mut().for_each(|factor| *factor /= largest);
    (fall > WORTHWHILE && factors.iter().all(|factor| factor.is_normal()))
        .then(|| Weights { relative: true, ..Weights::of_lines(factors) })
}

pub fn from_residual(lines: &Lines, output: usize, residual: &[Complex]) -> Option<Weights> {
    weights(lines, output, |_| residual.iter().map(Complex::norm_sqr).collect())
}

/// Weights for want of a model. The scatter holds the response's curvature too, so they only serve for a start.
pub fn from_scatter(lines: &Lines, output: usize) -> Option<Weights> {
    weights(lines, output, scatter)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_variance_follows_the_size_only_where_the_errors_do() {
        let sizes: Vec<_> = (0..100).map(|line| 0.8_f64.powi(line)).collect();
        let errors: Vec<_> = sizes.iter().map(|size| 1e-4 * (1e-5 + size)).collect();
        let (found, fall) = variance(&sizes, &errors);
        assert!(fall > WORTHWHILE && found.iter().zip(&errors).all(|(a, b)| (a / b - 1.0).abs() < 1e-9));
        assert!(variance(&sizes, &[1e-4; 100]).1 < 0.01);
    }
}
