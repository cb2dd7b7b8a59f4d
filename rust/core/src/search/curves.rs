//! The sketch of a frequency response with many paths: a few combinations of them, on as few lines as tell their
//! course.

use super::condense::place;
use super::sketch::Sketch;
use arivc_estimator::source::lines::{Lines, delta};
use arivc_estimator::weighting::relative;
use arivc_numerics::math::{Complex, SortRising, TINY, add_scaled, chi_square_limit, median};
use std::ops::Range;

/// No path counts as more exact than this share of its size, or a quiet one would drown the others in its misfit.
const TRUSTED: f64 = 0.02;
/// A path's size and noise are taken from about this many of its lines, which gives them to a tenth.
const SAMPLED_LINES: usize = 128;
/// A path this far below the strongest is rounding, or not there at all.
const FAINTEST: f64 = 1e-12;
/// Fewer lines than this say too little of their curvature to be merged.
const FEWEST_MERGED: usize = 6;
/// The widest merge, as a share of its frequency. It leaves a dozen lines in an octave.
const WIDEST: f64 = 0.12;
/// Noise takes lines this many deviations from a straight course in one range of forty.
const CURVED: f64 = 2.0;
/// The most lines kept, unless the response changes by more than
const MOST_LINES: usize = 1000;
/// this share of its size from one to the next. That leaves about twenty lines on each peak.
const LONGEST_STEP: f64 = 0.2;
/// The step grows by this factor until few enough lines are left.
const STEP_GROWTH: f64 = 1.2;

/// One response of several that have the same paths on other frequencies.
pub fn joined(mut pieces: Vec<Lines>) -> Lines {
    if pieces.len() == 1 {
        return pieces.remove(0);
    }
    let mut order: Vec<_> = pieces.iter().flat_map(|piece| (0..piece.len()).map(move |line| (piece, line))).collect();
    order.sort_rising(|item| item.0.omega[item.1]);
    let mut whole = Lines { calibrated: pieces.iter().all(|piece| piece.calibrated), ..pieces[0].without_lines() };
    for (piece, line) in order {
        whole.omega.push(piece.omega[line]);
        whole.delta.push(delta(piece.omega[line] * whole.dt));
        whole.u.push(Complex::ONE);
        whole.y.extend_from_slice(&piece.y[line * piece.outputs..][..piece.outputs]);
        if whole.calibrated {
            whole.weights.extend((0..piece.outputs).map(|output| piece.weight(line, output)));
        }
    }
    whole
}

/// What each path of `parts` is divided by: its noise and its misfit, as shares of all paths' size on a typical line.
fn scales(parts: &[Lines]) -> Vec<f64> {
    let count = parts[0].len();
    let whole =
        |line: usize| parts.iter().map(|part| part.mean_power(line) * part.outputs as f64).sum::<f64>().max(TINY);
    let sampled: Vec<_> = (0..count).step_by(count.div_ceil(SAMPLED_LINES)).map(|line| (line, whole(line))).collect();
    let scale = |lines: &Lines, output: usize| {
        let at = |line: usize| lines.y[line.min(count - 1) * lines.outputs + output];
        let noise = |line: usize| match lines.calibrated {
            true => 2.0 * lines.weight(line, output).powi(-2),
            false => (at(line + 1) - 0.5 * (at(line) + at(line + 2))).norm_sqr(),
        };
        let size = sampled.iter().map(|&(line, whole)| at(line).norm_sqr() / whole).sum::<f64>() / sampled.len() as f64;
        (median(sampled.iter().map(|&(line, whole)| noise(line) / whole).collect()) + TRUSTED * TRUSTED * size).sqrt()
    };
    parts.iter().flat_map(|part| (0..part.outputs).map(|output| scale(part, output))).collect()
}

/// The combinations of all paths of responses on the same frequencies, with the largest value one, and with weights
/// that they share. With `weighted`, their scatter stands in for a variance that was not given.
pub fn combined(parts: &[Lines], most: usize, weighted: bool) -> Lines {
    let (first, scales) = (&parts[0], scales(parts));
    let (outputs, least) = (scales.len().min(most), FAINTEST * scales.iter().copied().fold(0.0, f64::max));
    let mut places = (0..)
        .map(|path| place(path, most))
        .zip(scales)
        .map(|((sum, sign), scale)| (sum, if scale > least { sign / scale } else { 0.0 }));
    let mut y = vec![Complex::ZERO; outputs * first.len()];
    let mut variances = vec![0.0; if parts.iter().all(|part| part.calibrated) { first.len() } else { 0 }];
    for part in parts {
        let places: Vec<_> = places.by_ref().take(part.outputs).collect();
        for (sums, values) in y.chunks_mut(outputs).zip(part.y.chunks(part.outputs)) {
            places.iter().zip(values).for_each(|(&(sum, factor), value)| sums[sum] += value * factor);
        }
        for (line, variance) in variances.iter_mut().enumerate() {
            *variance +=
                (0..part.outputs).map(|output| (places[output].1 / part.weight(line, output)).powi(2)).sum::<f64>();
        }
    }
    let largest = y.iter().map(Complex::norm_sqr).fold(TINY, f64::max);
    y.iter_mut().for_each(|value| *value /= largest.sqrt());
    variances.iter_mut().for_each(|variance| *variance /= outputs as f64 * largest);
    let (omega, delta, u) = (first.omega.clone(), first.delta.clone(), first.u.clone());
    let lines = Lines { outputs, omega, delta, u, y, ..first.without_lines() };
    if variances.is_empty() && weighted {
        variances = variances_from_scatter(&lines);
    }
    let weights: Vec<_> = variances.iter().map(|variance| variance.sqrt().recip()).collect();
    let calibrated = !weights.is_empty() && weights.iter().all(|weight| weight.is_normal());
    Lines { weights: if calibrated { weights } else { Vec::new() }, calibrated, ..lines }
}

/// The variance of each line's real and imaginary part, as a + b |response|². Empty for too few lines.
fn variances_from_scatter(lines: &Lines) -> Vec<f64> {
    /// The distance from the mean of two neighbours has one and a half times the variance of both parts together.
    const SCATTER_OVER_VARIANCE: f64 = 3.0;
    /// Noise in two paths has this many times its median power on one line in a hundred.
    const OUTLYING: f64 = 4.0;
    const CLIPPINGS: usize = 2;
    if lines.len() < relative::FEWEST_LINES {
        return Vec::new();
    }
    let (mut sizes, mut errors) = (vec![0.0; lines.len()], vec![0.0; lines.len()]);
    for curve in (0..lines.outputs).map(|output| lines.output(output)) {
        add_scaled(&mut sizes, 1.0, &relative::sizes(&curve));
        add_scaled(&mut errors, 1.0 / SCATTER_OVER_VARIANCE / lines.outputs as f64, &relative::scatter(&curve));
    }
    // Around sharp peaks the scatter is curvature, so it counts no further than noise would take it.
    let mut variances = relative::variance(&sizes, &errors).0;
    for _ in 0..CLIPPINGS * usize::from(!variances.is_empty()) {
        let typical = median(errors.iter().zip(&variances).map(|(error, variance)| error / variance).collect());
        errors
            .iter_mut()
            .zip(&variances)
            .for_each(|(error, variance)| *error = error.min(OUTLYING * typical * variance));
        variances = relative::variance(&sizes, &errors).0;
    }
    variances
}

/// Replaces a range over which the response runs straight, within its noise, by two lines, and else tries its halves.
/// The two lie at the nodes of Gauss's rule, where the straight course is right even if the response bends a little.
fn merge(lines: &Lines, range: Range<usize>, merged: &mut Lines) {
    let (omega, count) = (&lines.omega[range.clone()], range.len() as f64);
    if range.len() < FEWEST_MERGED || omega[0] == omega[omega.len() - 1] {
        return range.for_each(|line| merged.push_from(lines, line));
    }
    let centre = omega.iter().sum::<f64>() / count;
    let [spread, skew] = [2, 3].map(|power| omega.iter().map(|at| (at - centre).powi(power)).sum::<f64>() / count);
    let course = |output: usize| {
        let values = || range.clone().map(|line| lines.y[line * lines.outputs + output]).zip(omega);
        let (level, slope) =
            values().fold((Complex::ZERO, Complex::ZERO), |sum, (y, at)| (sum.0 + y, sum.1 + y * (at - centre)));
        (level / count, slope / (count * spread))
    };
    let courses: Vec<_> = (0..lines.outputs).map(course).collect();
    let distance = |line: usize| {
        let values = lines.y[line * lines.outputs..].iter().zip(&courses);
        let left = values.map(|(y, (level, slope))| (y - level - slope * (lines.omega[line] - centre)).norm_sqr());
        left.sum::<f64>() * lines.weight(line, 0).powi(2)
    };
    let limit = chi_square_limit(2.0 * (count - 2.0) * lines.outputs as f64, CURVED);
    // Where there is next to no noise, what passed for it is curvature. Then the lines' own scatter is far less.
    let scatter = |line: usize| {
        let at = |line: usize, output: usize| lines.y[line * lines.outputs + output];
        let bend = |output: usize| (at(line, output) - 0.5 * (at(line - 1, output) + at(line + 1, output))).norm_sqr();
        (0..lines.outputs).map(bend).sum::<f64>() * lines.weight(line, 0).powi(2)
    };
    let is_straight = || {
        let left = range.clone().map(distance).sum::<f64>();
        left <= limit && left <= (range.start + 1..range.end - 1).map(scatter).sum::<f64>()
    };
    if omega[omega.len() - 1] > (1.0 + WIDEST) * omega[0] || !is_straight() {
        let middle = range.start + range.len() / 2;
        merge(lines, range.start..middle, merged);
        return merge(lines, middle..range.end, merged);
    }
    let variance = range.clone().map(|line| lines.weight(line, 0).powi(-2)).sum::<f64>() / count;
    let shift = 0.5 * skew / spread;
    for offset in [-1.0, 1.0].map(|side| shift + side * (shift * shift + spread).sqrt()) {
        merged.omega.push(centre + offset);
        merged.delta.push(delta((centre + offset) * lines.dt));
        merged.u.push(Complex::ONE);
        merged.y.extend(courses.iter().map(|(level, slope)| level + slope * offset));
        merged.weights.push((count / variance / (1.0 + offset * offset / spread)).sqrt());
    }
}

/// The lines at which the response or the frequency has changed by the share `step` since the last such line.
fn after_steps(lines: &Lines, step: f64) -> Vec<usize> {
    let values = |line: usize| &lines.y[line * lines.outputs..][..lines.outputs];
    let mut kept = vec![0];
    for line in 1..lines.len() {
        let last = kept[kept.len() - 1];
        let change: f64 = values(line).iter().zip(values(last)).map(|(a, b)| (a - b).norm_sqr()).sum();
        let moved = change > step * step * lines.mean_power(line) * lines.outputs as f64;
        if moved || lines.omega[line] > (1.0 + WIDEST * step / LONGEST_STEP) * lines.omega[last] {
            kept.push(line);
        }
    }
    kept
}

pub fn sketch(lines: &Lines) -> Sketch {
    let mut merged = lines.without_lines();
    if lines.calibrated {
        merge(lines, 0..lines.len(), &mut merged);
    }
    let lines = if lines.calibrated { &merged } else { lines };
    let mut kept: Vec<_> = (0..lines.len()).collect();
    let mut step = LONGEST_STEP * TRUSTED;
    while kept.len() > MOST_LINES && step <= LONGEST_STEP {
        (kept, step) = (after_steps(lines, step), step * STEP_GROWTH);
    }
    let mut sketch = Sketch { lines: lines.without_lines(), multiplicity: Vec::new() };
    for (k, &line) in kept.iter().enumerate() {
        sketch.lines.push_from(lines, line);
        sketch.multiplicity.push((kept.get(k + 1).copied().unwrap_or(lines.len()) - line) as f64);
    }
    sketch
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::normal;

    fn response(omega: f64) -> Complex {
        Complex::new(1.0 - omega * omega, 0.01 * omega).inv()
    }

    #[test]
    fn a_sketch_keeps_the_peak_and_is_right_within_its_weights() {
        let (omega, noise) = ((1..=4000).map(|k| f64::from(k) / 2000.0).collect::<Vec<_>>(), normal(1, 16_000));
        let value = |(k, error): (usize, &[f64])| response(omega[k / 2]) + 0.01 * Complex::new(error[0], error[1]);
        let (y, u, delta) =
            (noise.chunks(2).enumerate().map(value).collect(), vec![Complex::ONE; 4000], vec![Complex::ZERO; 4000]);
        let lines = Lines {
            inputs: 1,
            outputs: 2,
            y,
            u,
            delta,
            weights: vec![100.0; 4000],
            calibrated: true,
            omega: omega.clone(),
            ..Lines::default()
        };
        let kept = sketch(&lines).lines;
        assert!(kept.len() < 600 && kept.omega.iter().filter(|omega| (**omega - 1.0).abs() < 0.005).count() >= 19);
        let error = |k: usize| (kept.y[k] - response(kept.omega[k / 2])).norm_sqr() * kept.weight(k / 2, 0).powi(2);
        let variance = (0..kept.y.len()).map(error).sum::<f64>() / (2 * kept.y.len()) as f64;
        assert!((0.85..1.2).contains(&variance), "{variance}");
    }
}
