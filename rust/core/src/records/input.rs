//! What kind of signal an input is: steps or hits, a few sinusoids, a copy of another.

use arivc_estimator::data::Channel;
use arivc_estimator::data::signal::{Level, Signal};
use arivc_estimator::source::window::BEYOND_NOISE;
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Matrix, add_scaled, dot, median};

/// Signals are read in blocks of this many samples, which stay in the cache.
const BLOCK: usize = 256;
/// This share of the fourth powers of an input's changes is all of them, but for its sensor's noise.
const NEARLY_ALL: f64 = 0.99;

/// Calls `visit` with each block of a signal's values.
fn in_blocks(signal: &Signal, length: usize, mut visit: impl FnMut(&[f64])) {
    let mut values = [0.0; BLOCK];
    for first in (0..length).step_by(BLOCK) {
        let block = &mut values[..BLOCK.min(length - first)];
        signal.read(first as isize, block);
        visit(block);
    }
}

/// Calls `visit` with each block of a signal's changes from sample to sample.
fn changes(signal: &Signal, length: usize, mut visit: impl FnMut(&[f64])) {
    /// A short record is cut into this many blocks, so that they still say where its changes lie.
    const FEWEST_BLOCKS: usize = 128;
    let (mut values, size) = ([0.0; BLOCK + 1], length.div_ceil(FEWEST_BLOCKS).min(BLOCK));
    for first in (0..length - 1).step_by(size) {
        let count = size.min(length - 1 - first);
        signal.read(first as isize, &mut values[..=count]);
        (0..count).for_each(|k| values[k] = values[k + 1] - values[k]);
        visit(&values[..count]);
    }
}

/// The smallest change but none: the sensor's resolution, if it is coarse.
pub fn quantum(values: &[f64]) -> f64 {
    /// A change by less than this share of the value is the rounding of some arithmetic, such as a difference of counts.
    const ROUNDING: f64 = 1e-11;
    let steps = values.windows(2).map(|pair| ((pair[1] - pair[0]).abs(), ROUNDING * pair[0].abs()));
    steps.filter(|(step, rounding)| step > rounding).fold(f64::INFINITY, |least, (step, _)| least.min(step))
}

/// Whether the steps of a coarse sensor can make errors of this root mean square, which at a steady level are slow
/// ones.
pub fn is_rounding(signal: &Signal, length: usize, size: f64) -> bool {
    size < 0.5 * quantum(&signal.to_vec(0..length))
}

pub fn moves(signal: &Signal, length: usize) -> bool {
    (0..length).any(|k| signal.at(k) != signal.at(0))
}

/// Whether the input is a few steps or hits, and so can hardly be told from a free response on frequency lines.
pub fn is_event(input: &Signal, length: usize) -> bool {
    /// (Σ x²)² / Σ x⁴ counts the changes that matter. Up to this many leave too ragged a spectrum to merge lines in.
    const FEW_CHANGES: f64 = 12.0;
    /// So does a burst within one part in this many of the record, such as a soft hit.
    const BURST: usize = 16;
    let (mut squares, mut fourths) = (0.0, Vec::new());
    changes(input, length, |steps| {
        squares += dot(steps, steps);
        fourths.push(steps.iter().map(|step| (step * step) * (step * step)).sum::<f64>());
    });
    let total: f64 = fourths.iter().sum();
    let holds_all = |window: &[f64]| window.iter().sum::<f64>() >= NEARLY_ALL * total;
    squares * squares <= FEW_CHANGES * total || fourths.windows(fourths.len().div_ceil(BURST)).any(holds_all)
}

/// Whether any of these inputs is a few steps or hits.
pub fn are_events(inputs: &[Channel]) -> bool {
    inputs.iter().any(|&channel| {
        let unit = Some(Level::of(channel).deviation).filter(|deviation| deviation.is_normal()).unwrap_or(1.0);
        channel.len() > 1 && is_event(&Signal::new(channel, unit), channel.len())
    })
}

/// Whether the input is constant, or all its changes come so early that the output shows nothing of what went before.
pub fn acts_at_once(input: &Signal, length: usize) -> bool {
    /// Fewer samples than this, or than a quarter of the record, cannot fix the state of even a few terms.
    const EARLY: usize = 12;
    let fourths = |length: usize| {
        let mut total = 0.0;
        changes(input, length, |steps| total += steps.iter().map(|step| step.powi(4)).sum::<f64>());
        total
    };
    fourths(EARLY.min(length.div_ceil(4) + 1)) >= NEARLY_ALL * fourths(length)
}

/// Whether a signal leaves its first level only briefly, as a hit does.
pub fn passes(signal: &Signal, length: usize) -> bool {
    /// The share of its peak that a hit ends below.
    const PASSED: f64 = 0.1;
    /// The share of the record that hits take at most.
    const BRIEF: f64 = 0.1;
    let (first, mut peak, mut moved) = (signal.at(0), 0.0, 0);
    let swing = |value: &f64| (value - first).abs();
    // A comparison is quicker than `max`, which has NaN to mind.
    in_blocks(signal, length, |values| peak = values.iter().map(swing).fold(peak, |a, b| if b > a { b } else { a }));
    let small = PASSED * peak;
    if swing(&signal.at(length - 1)) >= small {
        return false;
    }
    in_blocks(signal, length, |values| moved += values.iter().filter(|value| swing(value) >= small).count());
    moved as f64 <= BRIEF * length as f64
}

/// Whether a signal mostly stands still. It then moves in steps, which excite all frequencies.
pub fn is_stepped(signal: &Signal, length: usize) -> bool {
    let mut moves = 0;
    changes(signal, length, |steps| moves += steps.iter().filter(|&&step| step != 0.0).count());
    2 * moves < length
}

/// The first sample at which a signal has moved by more than its own noise.
pub fn first_move(signal: &Signal, length: usize) -> usize {
    /// Enough changes for a good median.
    const MOST_CHANGES: usize = 1 << 14;
    let mut sizes = Vec::new();
    changes(signal, length.min(MOST_CHANGES), |steps| sizes.extend(steps.iter().map(|step| step.abs())));
    let least = BEYOND_NOISE * median(sizes);
    (0..length).take_while(|&k| (signal.at(k) - signal.at(0)).abs() <= least).count()
}

/// The mean of a signal until then.
pub fn first_level(signal: &Signal, length: usize) -> f64 {
    let count = first_move(signal, length);
    signal.at(0) + (0..count).map(|k| signal.at(k) - signal.at(0)).sum::<f64>() / count as f64
}

/// Whether a signal has next to no power near the Nyquist frequency, as is so behind an anti-aliasing filter.
pub fn is_smooth(signal: &Signal, length: usize) -> bool {
    /// The sixth difference passes the top third of the frequencies, and multiplies white noise's energy by 924.
    const SIXTH: [f64; 7] = [1.0, -6.0, 15.0, -20.0, 15.0, -6.0, 1.0];
    /// A step leaves 252 times the energy of its change there, and white noise 462 times that of its changes. This is
    /// what a tone at a quarter of the sample rate leaves.
    const ROUGH: f64 = 32.0;
    let (mut rough, mut changes) = (0.0, 0.0);
    for first in (0..length.saturating_sub(SIXTH.len())).step_by(BLOCK) {
        for window in signal.to_vec(first..length.min(first + BLOCK + SIXTH.len() - 1)).windows(SIXTH.len()) {
            rough += dot(window, &SIXTH).powi(2);
            changes += (window[3] - window[2]).powi(2);
        }
    }
    rough < ROUGH * changes
}

/// The longest recurrence that is looked for. More than a dozen sinusoids are a multisine.
const LONGEST_RECURRENCE: usize = 24;
/// What is left of a signal of size one that obeys an equation exactly.
const ROUNDING: f64 = 1e-9;

/// How many parameters a sum of a few sinusoids can determine: two for each. `None` for a richer input, or for a
/// step, a ramp or a parabola, whose start excites everything.
pub fn sinusoidal_order(input: &Signal, length: usize, most: usize) -> Option<usize> {
    let (most, eighth) = (most.min(LONGEST_RECURRENCE).min(length / 4), length / 8);
    let third_difference =
        |k: usize| input.at(k + 3 * eighth) - 3.0 * (input.at(k + 2 * eighth) - input.at(k + eighth)) - input.at(k);
    if most < 3 || [0, length / 7, length / 3].into_iter().all(|k| third_difference(k).abs() < ROUNDING) {
        return None;
    }
    // Such a signal obeys a short recurrence exactly, at any stride; a smooth one only seems to at a small stride.
    let widest = (length - 2) / (2 * (most + 1));
    [1, (widest as f64).sqrt() as usize, widest]
        .into_iter()
        .try_fold(0, |highest, stride| Some(recurrence(input, length, most, stride.max(1))?.max(highest)))
        .filter(|&order| order >= 2 && order < most)
}

/// The order of the recurrence that the input's changes over `stride` samples obey, if it is at most `most`.
fn recurrence(input: &Signal, length: usize, most: usize, stride: usize) -> Option<usize> {
    const ROWS: usize = 2 * LONGEST_RECURRENCE;
    /// Multiples of the golden ratio spread the rows evenly, and in step with no period.
    const GOLDEN: f64 = 0.618_033_988_749_895;
    let (span, mut basis) = (length - 1 - (most + 1) * stride, Vec::<Vec<f64>>::new());
    let start = |row: usize| (span as f64 * (row as f64 * GOLDEN).fract()) as usize;
    for lag in 0..=most {
        let change = |row: usize| input.at(start(row) + (lag + 1) * stride) - input.at(start(row) + lag * stride);
        let mut column: Vec<_> = (0..ROWS).map(change).collect();
        let energy = dot(&column, &column);
        for unit in basis.iter().chain(&basis) {
            let along = dot(unit, &column);
            add_scaled(&mut column, -along, unit);
        }
        let left = dot(&column, &column);
        if left <= ROUNDING * ROUNDING * energy {
            // A sinusoid is never constant, unlike a signal whose few edges the rows missed.
            let mostly_moves = |unit: &Vec<f64>| unit.iter().filter(|&&v| v != 0.0).count() > ROWS * 3 / 4;
            return basis.first().is_some_and(mostly_moves).then_some(lag);
        }
        basis.push(column.iter().map(|value| value / left.sqrt()).collect());
    }
    None
}

/// The first input that the earlier ones explain entirely, over all the records.
pub fn copied(records: &[(&[Signal], usize)]) -> Option<usize> {
    /// The sums' own rounding is allowed for by this factor on the elimination's.
    const MARGIN: f64 = 10.0;
    let inputs = records.first()?.0.len();
    let (mut products, mut blocks) = (Matrix::zeros(inputs, inputs), vec![[0.0; BLOCK]; inputs]);
    for &(signals, length) in records {
        // Without the first value, so that a copy with an offset counts too. A constant keeps its level.
        let origins: Vec<_> = signals.iter().map(|s| if moves(s, length) { s.at(0) } else { 0.0 }).collect();
        for first in (0..length).step_by(BLOCK) {
            let count = BLOCK.min(length - first);
            for ((block, signal), origin) in blocks.iter_mut().zip(signals).zip(&origins) {
                signal.read(first as isize, &mut block[..count]);
                block.iter_mut().for_each(|value| *value -= origin);
            }
            products += Matrix::from_fn(inputs, inputs, |i, j| dot(&blocks[i][..count], &blocks[j][..count]));
        }
    }
    let reference: Vec<_> = products.diagonal().iter().map(|energy| MARGIN * energy).collect();
    let elimination = Elimination::new(products, inputs, &reference);
    (0..inputs).find(|&input| elimination.is_redundant(input))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::normal;

    fn signal(values: &[f64]) -> Signal<'_> {
        Signal::new(values.into(), 1.0)
    }

    fn step(at: usize) -> Vec<f64> {
        normal(1, 1000).iter().enumerate().map(|(k, noise)| 3.0 + f64::from(k >= at) + 1e-3 * noise).collect()
    }

    #[test]
    fn a_noisy_step_is_an_event_with_a_first_level_and_noise_is_none() {
        assert!(is_event(&signal(&step(100)), 1000));
        assert!((first_level(&signal(&step(100)), 1000) - 3.0).abs() < 3e-4);
        assert!(!is_event(&signal(&normal(2, 1000)), 1000));
    }

    #[test]
    fn only_an_early_step_acts_at_once() {
        assert!(acts_at_once(&signal(&step(5)), 1000));
        assert!(!acts_at_once(&signal(&step(50)), 1000));
    }

    #[test]
    fn two_sinusoids_determine_four_parameters() {
        let tones: Vec<_> = (0..1000).map(|k| (0.1 * f64::from(k)).sin() + (0.73 * f64::from(k)).cos()).collect();
        assert_eq!(sinusoidal_order(&signal(&tones), 1000, 10), Some(4));
        assert_eq!(sinusoidal_order(&signal(&normal(2, 1000)), 1000, 10), None);
    }

    #[test]
    fn a_sum_of_earlier_inputs_with_an_offset_is_a_copy() {
        let (a, b) = (normal(1, 500), normal(2, 500));
        let sum: Vec<_> = a.iter().zip(&b).map(|(a, b)| 2.0 * a - b + 7.0).collect();
        assert_eq!(copied(&[(&[signal(&a), signal(&b), signal(&sum)], 500)]), Some(2));
        assert_eq!(copied(&[(&[signal(&a), signal(&b)], 500)]), None);
    }
}
