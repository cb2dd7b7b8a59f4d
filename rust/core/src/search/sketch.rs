//! Shrinks many frequency lines to a few hundred that tell nearly as much, for the search to work on.
//!
//! Neighbouring lines over which the response is constant within the noise are replaced by their projection on the
//! input, or in closed loop on the excitation. The projection is orthonormal, so the new lines have the old noise
//! level. Where the response varies the lines stay as they are, and are thinned out if there are too many.

use crate::math::{Complex, chi_square_limit};
use crate::source::lines::{Lines, delta};
use smallvec::{SmallVec, smallvec};
use std::ops::Range;

/// The most frequencies kept for one input. With more, each frequency has more lines, and fewer are kept.
const MOST: usize = 1500;
/// The widest merge, as a share of its frequency.
const WIDEST: f64 = 0.08;
/// Lines within this ratio of frequencies are not split further.
const NARROWEST: f64 = 1.001;
/// In closed loop, a line whose input has a lower ratio of excitation to noise than this shows the controller and not
/// the plant. Such lines are merged until they have it, or else left out.
const STRONG: f64 = 10.0;

/// The lines, and how many of its kind each stands for.
pub struct Sketch {
    pub lines: Lines,
    pub mass: Vec<f64>,
}

/// All lines of `parts` in the order of their frequencies.
fn pool(parts: &[&Lines]) -> Lines {
    let mut order: Vec<_> = parts.iter().flat_map(|&part| (0..part.len()).map(move |line| (part, line))).collect();
    order.sort_by(|a, b| a.0.omega[a.1].total_cmp(&b.0.omega[b.1]));
    let mut pooled = parts[0].without_lines();
    order.into_iter().for_each(|(part, line)| pooled.push_from(part, line));
    pooled
}

impl Sketch {
    /// Several `parts` must be in steady state, and alike in their sample time, hold and channels.
    pub fn new(parts: &[&Lines]) -> Self {
        let pooled = (parts.len() > 1 || !parts[0].omega.is_sorted()).then(|| pool(parts));
        let lines = pooled.as_ref().unwrap_or(parts[0]);
        let mut merged = if lines.length == 0 { lines.clone() } else { Merger::new(lines).run() };
        (merged.free_samples, merged.excitation) = (Vec::new(), Vec::new());
        thin(merged)
    }
}

impl Lines {
    fn without_lines(&self) -> Self {
        let &Self { inputs, outputs, dt, hold, references, periodic, calibrated, length, shift, settled, .. } = self;
        // Drift leaks into all lines as a ramp does, and no term should earn its place by absorbing that.
        let ramp = !periodic;
        Self {
            inputs,
            outputs,
            dt,
            hold,
            references,
            periodic,
            calibrated,
            length,
            shift,
            settled,
            ramp,
            ..Self::default()
        }
    }

    fn push_from(&mut self, other: &Self, line: usize) {
        fn copy<T: Copy>(to: &mut Vec<T>, from: &[T], line: usize, lines: usize) {
            to.extend_from_slice(&from[line * (from.len() / lines)..][..from.len() / lines]);
        }
        self.omega.push(other.omega[line]);
        self.delta.push(other.delta[line]);
        copy(&mut self.weights, &other.weights, line, other.len());
        for (to, from) in [
            (&mut self.u, &other.u),
            (&mut self.y, &other.y),
            (&mut self.edge, &other.edge),
            (&mut self.excitation, &other.excitation),
        ] {
            copy(to, from, line, other.len());
        }
    }
}

/// Keeps at most `MOST` frequencies: all the low ones, and above them a constant number for each octave.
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
    let ratios = std::iter::once(0.0).chain(std::iter::successors(Some(1e-4), |step| Some(1.2 * step)));
    let ratio = ratios
        .map(|step| 1.0 + step)
        .find(|&ratio| kept(ratio).filter(|&keep| keep).count() <= MOST / lines.inputs.min(3))
        .unwrap_or(1.0);
    let (mut sketch, mut first, mut group) = (Sketch { lines: lines.without_lines(), mass: Vec::new() }, 0, 0);
    for (keep, &(_, count)) in kept(ratio).zip(&frequencies) {
        if keep {
            group = sketch.mass.len();
            (first..first + count).for_each(|line| sketch.lines.push_from(&lines, line));
            sketch.mass.resize(group + count, 0.0);
        }
        sketch.mass[group..].iter_mut().for_each(|mass| *mass += 1.0);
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
    /// For each signal: the energy that the regressors explain, the most that any split below added to it, and the
    /// sum of the logarithms of the leaves' noise levels.
    signals: SmallVec<[[f64; 3]; 2]>,
    leaves: usize,
}

struct Merger<'a> {
    lines: &'a Lines,
    /// Each column's values and stride. First the regressors: the *drives*, which are the inputs or in closed loop the
    /// excitation, and the edge, whose leakage is no noise. Then the signals: the outputs, and in closed loop the inputs.
    columns: Vec<(&'a [Complex], usize)>,
    drives: usize,
    regressors: usize,
    /// The ranges chosen so far, their sums, and whether they are merged or stay as they are.
    pieces: Vec<(Range<usize>, Node, bool)>,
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
        self.regressors + 3 * self.drives
    }

    /// How many lines lie below the top of the excited band. Above it a measured input is its sensor's
    /// noise and the pick-up of other signals, which a weighting by the output's noise would make much of.
    fn excited(&self) -> usize {
        let (lines, mut octaves, mut first) = (self.lines, Vec::new(), 0);
        while first < lines.len() {
            let end = lines.omega.partition_point(|&omega| omega <= lines.omega[first] * (1.0 + WIDEST));
            let power = |&(values, stride): &(&[Complex], usize)| {
                (first..end).map(|line| values[line * stride].norm_sqr()).sum::<f64>()
            };
            let power: f64 = self.columns[..self.drives].iter().map(power).sum();
            // The power in an octave, which does not sink at high frequencies merely because the input drifts.
            octaves.push((lines.omega[end - 1], power * lines.omega[end - 1] / (end - first) as f64));
            first = end;
        }
        let peak = octaves.iter().fold(0.0_f64, |most, band| most.max(band.1));
        let top =
            octaves.iter().rfind(|band| band.1 >= 3e-4 * peak || lines.settled).map_or(f64::INFINITY, |band| band.0);
        lines.omega.partition_point(|&omega| omega <= top).max(lines.len().min(128))
    }

    fn run(mut self) -> Lines {
        let (lines, excited, mut first) = (self.lines, self.excited(), 0);
        while first < excited {
            let mut end = lines.omega.partition_point(|&omega| omega <= lines.omega[first] * (1.0 + WIDEST));
            // In closed loop a line by itself is biased towards the controller, so low lines are merged too.
            if !lines.excitation.is_empty() {
                end = end.max(first + 4 * self.leaf()).min(lines.len());
            }
            // So are more of them where the excitation is weak.
            while !lines.excitation.is_empty()
                && end < lines.len()
                && lines.omega[end] < lines.omega[first] * (1.0 + 4.0 * WIDEST)
                && self.strength(&self.sum(first..end)) < 3.0 * STRONG
            {
                end = (end + (end - first) / 2).min(lines.len());
            }
            self.visit(first..end);
            first = end;
        }
        let mut result = lines.without_lines();
        let strengths: Vec<_> = self.pieces.iter().map(|(_, node, _)| self.strength(node)).collect();
        let strong = strengths.iter().filter(|&&strength| strength > STRONG).count();
        for ((range, node, merged), strength) in self.pieces.iter().zip(strengths) {
            let mut first = range.start;
            if strength <= STRONG && 4 * strong > self.pieces.len() {
                continue;
            } else if *merged || strength < STRONG * range.len() as f64 {
                self.emit(node, &mut result);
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
        let each = inputs.map(|(k, signal)| self.explained(driven, k) / (signal[2] / node.leaves as f64).exp());
        each.fold(f64::INFINITY, f64::min)
    }

    fn visit(&mut self, range: Range<usize>) -> Node {
        let omega = &self.lines.omega[range.clone()];
        let middle = range.start + omega.partition_point(|&at| at < omega[omega.len() / 2]);
        if omega[omega.len() - 1] < omega[0] * NARROWEST || (middle - range.start).min(range.end - middle) < self.leaf()
        {
            let node = self.sum(range.clone());
            self.pieces.push((range, node.clone(), false));
            return node;
        }
        let kept = self.pieces.len();
        let (mut node, right) = (self.visit(range.start..middle), self.visit(middle..range.end));
        node.cross.iter_mut().zip(&right.cross).for_each(|(sum, part)| *sum += part);
        (node.moment, node.leaves) = (node.moment + right.moment, node.leaves + right.leaves);
        let limit = 0.5 * chi_square_limit(2.0 * self.regressors as f64, 3.3);
        let (projected, mut constant) = (self.project(&node), node.leaves >= 4);
        for (k, (signal, other)) in node.signals.iter_mut().zip(&right.signals).enumerate() {
            let explained = self.explained(&projected, k);
            let gain = (signal[0] + other[0] - explained).max(signal[1]).max(other[1]);
            *signal = [explained, gain, signal[2] + other[2]];
            // A geometric mean of the levels, which a narrow peak in one leaf cannot inflate.
            constant &= gain <= limit * 1.2 * (signal[2] / node.leaves as f64).exp();
        }
        if constant {
            self.pieces.truncate(kept);
            self.pieces.push((range, node.clone(), true));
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
            node.signals.push([explained, 0.0, ((energy - explained) / freedom).max(1e-300).ln()]);
        }
        node
    }

    /// The columns' coordinates on orthonormal combinations of the regressors, by Cholesky's method.
    fn project(&self, node: &Node) -> SmallVec<[Complex; 8]> {
        let (mut rows, width) = (node.cross.clone(), self.columns.len());
        for a in 0..self.regressors {
            let (pivot, original) = (rows[a * width + a].re, node.cross[a * width + a].re);
            let scale = if pivot > 1e-12 * original + 1e-300 { pivot.sqrt().recip() } else { 0.0 };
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
