//! Shrinks many frequency lines to a few hundred that tell nearly as much, for the search to work on.
//!
//! Neighbouring lines over which the response is constant within the noise are replaced by their projection on the
//! input, or in closed loop on the excitation. The projection is orthonormal, so the new lines have the old noise
//! level. Where the response varies the lines stay as they are, and are thinned out if there are too many.

use arivc_estimator::source::lines::{Lines, delta};
use arivc_numerics::math::{Complex, SortRising, TINY, chi_square_limit};
use smallvec::{SmallVec, smallvec};
use std::ops::Range;

/// The most frequencies kept for one input, which bounds the work of each of the search's many fits.
const MOST_FREQUENCIES: usize = 1500;
/// Each input brings a line at each frequency, so that many fewer frequencies are kept, but at most this many times
/// fewer: the peaks must still be resolved.
const MOST_SHARING_INPUTS: usize = 3;
/// The least spacing that thinning tries, as a share of the frequency. It is well inside the sharpest mode proposed.
const FINEST_SPACING: f64 = 1e-4;
/// The spacing grows by this factor until few enough frequencies are left, so that nearly the most allowed are kept.
const SPACING_GROWTH: f64 = 1.2;

/// The widest merge, as a share of its frequency. It leaves nine lines in an octave, however smooth the response is.
const WIDEST: f64 = 0.08;
/// Lines within this ratio of frequencies, about the width of the sharpest mode proposed, are not split further.
const NARROWEST: f64 = 1.001;
/// The lines that a leaf has for each drive beyond its regressors, from which its noise level is taken.
const SPARE_LINES: usize = 3;
/// A merge takes this many leaves, so that a peak in one of them does not set the noise level that it is tested by.
const FEWEST_LEAVES: usize = 4;
/// A split shows that the response varies if it explains as much as noise does once in about 2000 times, which is this
/// many standard deviations. There are many splits, and each false alarm keeps lines apart.
const SPLIT_DEVIATIONS: f64 = 3.3;
/// The geometric mean of levels from [`SPARE_LINES`] lines each falls short of the true level by this factor.
const GEOMETRIC_BIAS: f64 = 1.2;
/// A regressor of which the earlier ones leave less than this share is their combination, up to rounding.
const DEPENDENT: f64 = 1e-12;

/// The excited band ends where the power in an octave has fallen to this share of its peak, which is 35 dB.
const EXCITED_SHARE: f64 = 3e-4;
/// This many lines are kept however narrow the excited band is, so that there are enough to fit and to weigh.
const FEWEST_EXCITED: usize = 128;

/// In closed loop, a line whose input has a lower ratio of excitation to noise than this shows the controller and not
/// the plant. Such lines are merged until they have it, or else left out.
const STRONG: f64 = 10.0;
/// A range is widened until it has this strength, so that both its halves are still strong.
const AMPLY_STRONG: f64 = 3.0 * STRONG;
/// The widest merge for the sake of strength, as a share of its frequency. A wider one would blur the response.
const WIDEST_WEAK: f64 = 4.0 * WIDEST;
/// Weak ranges are left out only if more than one range in this many is strong. Otherwise too little would remain.
const RANGES_PER_STRONG: usize = 4;

/// The lines, and how many of its kind each stands for.
pub struct Sketch {
    pub lines: Lines,
    pub multiplicity: Vec<f64>,
}

/// All lines of `parts` in the order of their frequencies.
fn pool(parts: &[&Lines]) -> Lines {
    let mut order: Vec<_> = parts.iter().flat_map(|&part| (0..part.len()).map(move |line| (part, line))).collect();
    order.sort_rising(|item| item.0.omega[item.1]);
    let mut pooled = parts[0].without_lines();
    order.into_iter().for_each(|(part, line)| pooled.push_from(part, line));
    pooled
}

impl Sketch {
    /// Several `parts` must be in steady state, and alike in their sample time, hold and channels.
    pub fn new(parts: &[&Lines]) -> Self {
        let pooled = (parts.len() > 1).then(|| pool(parts));
        let lines = pooled.as_ref().unwrap_or(parts[0]);
        // All that smooth moves tell lies on the lowest lines, which the noise hardly biases, and must not be merged.
        let as_if_open = lines.follows_moves().then(|| Lines { excitation: Vec::new(), ..lines.clone() });
        let lines = as_if_open.as_ref().unwrap_or(lines);
        let mut merged = if lines.length == 0 { lines.clone() } else { Merger::new(lines).run() };
        (merged.free_samples, merged.excitation, merged.forces) = Default::default();
        // Drift leaks into all lines as a ramp does, and no term should earn its place by absorbing that.
        merged.ramp = !merged.periodic;
        thin(merged)
    }
}

/// Keeps at most `MOST_FREQUENCIES` frequencies: all the low ones, and above them a constant number for each octave.
fn thin(lines: Lines) -> Sketch {
    let frequencies: Vec<_> = lines.omega.chunk_by(|a, b| a == b).map(|same| (same[0], same.len())).collect();
    let kept = |ratio: f64| {
        let mut last = f64::NEG_INFINITY;
        frequencies.iter().map(move |&(omega, _)| {
            let keep = omega >= last * ratio;
            last = if keep { omega } else { last };
            keep
        })
    };
    let most = MOST_FREQUENCIES / lines.inputs.min(MOST_SHARING_INPUTS);
    let spacings = std::iter::successors(Some(FINEST_SPACING), |spacing| Some(SPACING_GROWTH * spacing));
    let mut ratios = std::iter::once(0.0).chain(spacings).map(|spacing| 1.0 + spacing);
    let ratio = ratios.find(|&ratio| kept(ratio).filter(|&keep| keep).count() <= most).unwrap_or(1.0);
    let (mut sketch, mut first, mut group) = (Sketch { lines: lines.without_lines(), multiplicity: Vec::new() }, 0, 0);
    for (keep, &(_, count)) in kept(ratio).zip(&frequencies) {
        if keep {
            group = sketch.multiplicity.len();
            (first..first + count).for_each(|line| sketch.lines.push_from(&lines, line));
            sketch.multiplicity.resize(group + count, 0.0);
        }
        sketch.multiplicity[group..].iter_mut().for_each(|lines| *lines += 1.0);
        first += count;
    }
    sketch
}

/// Sums over a range of lines.
#[derive(Clone)]
struct Node {
    /// Σ conj(regressor) × column, a row for each regressor.
    cross: SmallVec<[Complex; 8]>,
    /// Σ |drives|² × ω.
    moment: f64,
    signals: SmallVec<[SignalSums; 2]>,
    /// How many ranges that are not split further it is made of.
    leaves: usize,
}

/// What a [`Node`] knows of one signal.
#[derive(Clone, Copy)]
struct SignalSums {
    /// The energy that the regressors explain.
    explained: f64,
    /// The most that any split below lowered the unexplained energy.
    largest_fall: f64,
    /// The sum of the logarithms of the leaves' noise levels.
    log_levels: f64,
}

impl SignalSums {
    /// A geometric mean of the leaves' levels, which a narrow peak in one of them cannot inflate.
    fn noise_level(&self, leaves: usize) -> f64 {
        (self.log_levels / leaves as f64).exp()
    }
}

/// A range of lines, as the sketch will have it.
struct Piece {
    range: Range<usize>,
    sums: Node,
    /// Whether the response is constant over it, so that its lines are merged.
    constant: bool,
}

struct Merger<'a> {
    lines: &'a Lines,
    /// Each column's values and stride. First the regressors: the *drives*, which are the inputs or in closed loop the
    /// excitation, and the edge, whose leakage is no noise. Then the signals: the outputs, and in closed loop the
    /// inputs.
    columns: Vec<(&'a [Complex], usize)>,
    drives: usize,
    regressors: usize,
    /// The ranges chosen so far.
    pieces: Vec<Piece>,
}

impl<'a> Merger<'a> {
    fn new(lines: &'a Lines) -> Self {
        let split = |values: &'a [Complex]| {
            (0..values.len() / lines.len()).map(move |k| (&values[k..], values.len() / lines.len()))
        };
        let (drives, inputs) =
            if lines.excitation.is_empty() { (&lines.u, &[][..]) } else { (&lines.excitation, &lines.u[..]) };
        let columns = [drives, &lines.edge, &lines.y, inputs].into_iter().flat_map(split).collect();
        Self {
            lines,
            columns,
            drives: split(drives).len(),
            regressors: split(drives).len() + split(&lines.edge).len(),
            pieces: Vec::new(),
        }
    }

    /// The fewest lines from which a noise level is taken.
    fn leaf(&self) -> usize {
        self.regressors + SPARE_LINES * self.drives
    }

    /// How many lines lie below the top of the excited band. Above it a measured input is its sensor's
    /// noise and the pick-up of other signals, which a weighting by the output's noise would make much of.
    fn excited(&self) -> usize {
        let (lines, mut octaves, mut first) = (self.lines, Vec::new(), 0);
        let powers = lines.drive_powers(&lines.u);
        while first < lines.len() {
            let end = lines.omega.partition_point(|&omega| omega <= lines.omega[first] * (1.0 + WIDEST));
            let power: f64 = powers[first..end].iter().sum();
            // The power in an octave, which does not sink at high frequencies merely because the input drifts.
            octaves.push((lines.omega[end - 1], power * lines.omega[end - 1] / (end - first) as f64));
            first = end;
        }
        let peak = octaves.iter().fold(0.0_f64, |most, band| most.max(band.1));
        let last_excited = octaves.iter().rfind(|band| band.1 >= EXCITED_SHARE * peak || lines.settled);
        let top = last_excited.map_or(f64::INFINITY, |band| band.0);
        lines.omega.partition_point(|&omega| omega <= top).max(lines.len().min(FEWEST_EXCITED))
    }

    fn run(mut self) -> Lines {
        let (excited, mut first) = (self.excited(), 0);
        while first < excited {
            let end = self.widest_end(first);
            self.visit(first..end);
            first = end;
        }
        self.collect()
    }

    /// The end of the widest range from `first` on that may be merged.
    fn widest_end(&self, first: usize) -> usize {
        let lines = self.lines;
        let mut end = lines.omega.partition_point(|&omega| omega <= lines.omega[first] * (1.0 + WIDEST));
        if lines.excitation.is_empty() {
            return end;
        }
        // In closed loop a line by itself is biased towards the controller, so low lines are merged too.
        end = end.max(first + FEWEST_LEAVES * self.leaf()).min(lines.len());
        // So are more of them where the excitation is weak: half as many again each time.
        while end < lines.len()
            && lines.omega[end] < lines.omega[first] * (1.0 + WIDEST_WEAK)
            && self.strength(&self.sum(first..end)) < AMPLY_STRONG
        {
            end = (end + (end - first) / 2).min(lines.len());
        }
        end
    }

    /// The lines of all pieces.
    fn collect(&self) -> Lines {
        let lines = self.lines;
        let mut result = lines.without_lines();
        let strengths: Vec<_> = self.pieces.iter().map(|piece| self.strength(&piece.sums)).collect();
        let strong = strengths.iter().filter(|&&strength| strength > STRONG).count();
        for (Piece { range, sums, constant }, strength) in self.pieces.iter().zip(strengths) {
            let mut first = range.start;
            if strength <= STRONG && RANGES_PER_STRONG * strong > self.pieces.len() {
                continue;
            } else if *constant || strength < STRONG * range.len() as f64 {
                self.emit(sums, &mut result);
                continue;
            }
            for same in lines.omega[range.clone()].chunk_by(|a, b| a == b) {
                if same.len() > self.drives {
                    self.emit(&self.sum(first..first + same.len()), &mut result);
                } else {
                    (first..first + same.len()).for_each(|line| result.push_from(lines, line));
                }
                first += same.len();
            }
        }
        result
    }

    /// In closed loop, what the excitation explains of the weakest input, over that input's noise on one line.
    fn strength(&self, node: &Node) -> f64 {
        let driven = &self.project(node)[..self.drives * self.columns.len()];
        let inputs = node.signals.iter().enumerate().skip(self.lines.outputs);
        let each = inputs.map(|(k, signal)| self.explained(driven, k) / signal.noise_level(node.leaves));
        each.fold(f64::INFINITY, f64::min)
    }

    /// Halves `range` down to its leaves, and joins the halves again wherever the response is constant over both.
    fn visit(&mut self, range: Range<usize>) -> Node {
        let omega = &self.lines.omega[range.clone()];
        let middle = range.start + omega.partition_point(|&at| at < omega[omega.len() / 2]);
        if omega[omega.len() - 1] < omega[0] * NARROWEST || (middle - range.start).min(range.end - middle) < self.leaf()
        {
            let node = self.sum(range.clone());
            self.pieces.push(Piece { range, sums: node.clone(), constant: false });
            return node;
        }
        let kept = self.pieces.len();
        let (mut node, right) = (self.visit(range.start..middle), self.visit(middle..range.end));
        node.cross.iter_mut().zip(&right.cross).for_each(|(sum, part)| *sum += part);
        (node.moment, node.leaves) = (node.moment + right.moment, node.leaves + right.leaves);
        let limit = 0.5 * chi_square_limit(2.0 * self.regressors as f64, SPLIT_DEVIATIONS);
        let (projected, mut constant) = (self.project(&node), node.leaves >= FEWEST_LEAVES);
        for (k, (signal, other)) in node.signals.iter_mut().zip(&right.signals).enumerate() {
            let explained = self.explained(&projected, k);
            let fall = signal.explained + other.explained - explained;
            let largest_fall = fall.max(signal.largest_fall).max(other.largest_fall);
            *signal = SignalSums { explained, largest_fall, log_levels: signal.log_levels + other.log_levels };
            constant &= largest_fall <= limit * GEOMETRIC_BIAS * signal.noise_level(node.leaves);
        }
        if constant {
            self.pieces.truncate(kept);
            self.pieces.push(Piece { range, sums: node.clone(), constant });
        }
        node
    }

    fn sum(&self, range: Range<usize>) -> Node {
        let column = |&(values, stride): &(&'a [Complex], usize)| {
            values[range.start * stride..].iter().step_by(stride).take(range.len())
        };
        let (regressors, signals) = self.columns.split_at(self.regressors);
        let mut cross = smallvec![Complex::ZERO; self.regressors * self.columns.len()];
        for (a, row) in cross.chunks_mut(self.columns.len()).enumerate() {
            for (sum, other) in row.iter_mut().zip(&self.columns).skip(a) {
                *sum = column(&regressors[a]).zip(column(other)).map(|(a, b)| a.conj() * b).sum();
            }
        }
        let moment = |drive| {
            column(drive)
                .zip(&self.lines.omega[range.clone()])
                .map(|(value, omega)| value.norm_sqr() * omega)
                .sum::<f64>()
        };
        let mut node = Node {
            cross,
            moment: regressors[..self.drives].iter().map(moment).sum(),
            signals: SmallVec::new(),
            leaves: 1,
        };
        let (projected, freedom) = (self.project(&node), range.len().saturating_sub(self.regressors).max(1) as f64);
        for (k, signal) in signals.iter().enumerate() {
            let (explained, energy) =
                (self.explained(&projected, k), column(signal).map(Complex::norm_sqr).sum::<f64>());
            let level = ((energy - explained) / freedom).max(TINY);
            node.signals.push(SignalSums { explained, largest_fall: 0.0, log_levels: level.ln() });
        }
        node
    }

    /// The columns' coordinates on orthonormal combinations of the regressors, by Cholesky's method.
    fn project(&self, node: &Node) -> SmallVec<[Complex; 8]> {
        let (mut rows, width) = (node.cross.clone(), self.columns.len());
        for a in 0..self.regressors {
            let (pivot, original) = (rows[a * width + a].re, node.cross[a * width + a].re);
            let scale = if pivot > DEPENDENT * original + TINY { pivot.sqrt().recip() } else { 0.0 };
            let (row, below) = rows[a * width..].split_at_mut(width);
            row.iter_mut().for_each(|value| *value *= scale);
            for (b, other) in (a + 1..).zip(below.chunks_mut(width)) {
                other[b..].iter_mut().zip(&row[b..]).for_each(|(value, above)| *value -= row[b].conj() * above);
            }
        }
        rows
    }

    fn explained(&self, projected: &[Complex], signal: usize) -> f64 {
        projected.chunks(self.columns.len()).map(|row| row[self.regressors + signal].norm_sqr()).sum()
    }

    /// Adds one line for each drive, at the mean frequency of their power.
    fn emit(&self, node: &Node, result: &mut Lines) {
        let (width, outputs) = (self.columns.len(), self.regressors..self.regressors + result.outputs);
        let omega = node.moment / (0..self.drives).map(|a| node.cross[a * width + a].re).sum::<f64>();
        for (_, row) in
            self.project(node).chunks(width).take(self.drives).enumerate().filter(|(a, row)| row[*a].re > 0.0)
        {
            // Rounding must not undo the order of the frequencies.
            result.omega.push(result.omega.last().map_or(omega, |last| last.max(omega)));
            result.delta.push(delta(omega * result.dt));
            result.u.extend_from_slice(&row[outputs.end % width..][..result.inputs]);
            result.y.extend_from_slice(&row[outputs.clone()]);
            result.edge.extend_from_slice(&row[self.drives..self.regressors]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, lines_of, normal};
    use arivc_estimator::source::transform::LineOptions;

    const LENGTH: usize = 16384;

    /// The lines of a periodic random input through `response`, with white noise of the deviation `noise`.
    fn measured(response: impl Fn(f64) -> Complex, noise: f64) -> Lines {
        let cut = LineOptions { period: Some(LENGTH), ..LineOptions::default() };
        let mut lines = lines_of(&normal(1, LENGTH), &normal(2, LENGTH), &[], cut);
        for ((y, u), &omega) in lines.y.iter_mut().zip(&lines.u).zip(&lines.omega) {
            *y = response(omega) * u + noise * *y;
        }
        lines
    }

    /// The variance that `response` leaves in each real number of the lines.
    fn variance(lines: &Lines, response: impl Fn(f64) -> Complex) -> f64 {
        let error = |line: usize| (lines.y[line] - response(lines.omega[line]) * lines.u[line]).norm_sqr();
        (0..lines.len()).map(error).sum::<f64>() / (2 * lines.len()) as f64
    }

    fn resonance(omega: f64) -> Complex {
        Complex::new(1.0 - omega * omega, 0.04 * omega).inv()
    }

    #[test]
    fn merging_keeps_the_inputs_energy_and_the_noise_level() {
        let constant = |_| Complex::new(2.0, -1.0);
        let lines = measured(constant, 0.1);
        let sketch = Sketch::new(&[&lines]).lines;
        assert!(sketch.len() < lines.len() / 10 && sketch.omega.is_sorted(), "{} lines", sketch.len());
        let energy = |lines: &Lines| lines.u.iter().map(Complex::norm_sqr).sum::<f64>();
        assert_close(energy(&sketch), energy(&lines), 1e-12);
        assert_close(variance(&sketch, constant), 0.01, 0.2);
    }

    #[test]
    fn merging_keeps_a_sharp_response_within_the_noise() {
        let sketch = Sketch::new(&[&measured(resonance, 0.1)]).lines;
        assert_close(variance(&sketch, resonance), 0.01, 0.2);
        let within = |low: f64, high: f64| sketch.omega.iter().filter(|omega| (low..high).contains(omega)).count();
        assert!(within(0.9, 1.1) > 5 * within(2.5, 2.7));
    }

    #[test]
    fn thinning_keeps_the_low_lines_and_counts_those_it_drops() {
        let lines = measured(resonance, 0.0);
        let sketch = thin(lines.clone());
        assert!((MOST_FREQUENCIES * 3 / 4..=MOST_FREQUENCIES).contains(&sketch.lines.len()));
        assert_eq!(sketch.lines.omega[..100], lines.omega[..100]);
        assert_eq!(sketch.multiplicity.iter().sum::<f64>(), lines.len() as f64);
        assert_eq!(variance(&sketch.lines, resonance), 0.0);
    }
}
