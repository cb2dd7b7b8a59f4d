//! Cheap looks at a signal that several rules share. NaN is passed over.

pub use crate::records::input::quantum;
use arivc_estimator::source::samples::Samples;
use arivc_estimator::source::window::BEYOND_NOISE;
use arivc_numerics::math::{SortRising, median};

/// An edge is this many times the median change. That is nearly seven deviations of normal noise, and more than noise
/// with an exponential tail reaches in a long record.
pub const EDGE: f64 = 10.0;
/// Enough values for a median that is good to a few per cent.
const SAMPLED: usize = 1024;

/// What one pass over a signal tells.
#[derive(Clone, Copy, Debug)]
pub struct Glance {
    pub low: f64,
    pub high: f64,
    /// The largest change from one sample to the next.
    pub largest_step: f64,
    /// How many samples equal the one before.
    pub repeats: usize,
}

impl Glance {
    pub fn of(values: &[f64]) -> Self {
        // In strands, and with comparisons in place of `min`, so that it vectorises.
        const STRANDS: usize = 8;
        let (mut low, mut high, mut steps, mut repeats) =
            ([f64::MAX; STRANDS], [f64::MIN; STRANDS], [0.0; STRANDS], [0.0; STRANDS]);
        let mut add = |lane: usize, before: f64, value: f64| {
            low[lane] = if value < low[lane] { value } else { low[lane] };
            high[lane] = if value > high[lane] { value } else { high[lane] };
            let step = (value - before).abs();
            steps[lane] = if step > steps[lane] { step } else { steps[lane] };
            repeats[lane] += if step == 0.0 { 1.0 } else { 0.0 };
        };
        let ((before, _), (after, rest)) = (values.as_chunks::<STRANDS>(), values[1..].as_chunks::<STRANDS>());
        before
            .iter()
            .zip(after)
            .for_each(|(before, after)| (0..STRANDS).for_each(|lane| add(lane, before[lane], after[lane])));
        (values.len() - rest.len()..values.len()).for_each(|k| add(0, values[k - 1], values[k]));
        add(0, f64::NAN, values[0]);
        Self {
            low: low.into_iter().fold(f64::MAX, f64::min),
            high: high.into_iter().fold(f64::MIN, f64::max),
            largest_step: steps.into_iter().fold(0.0, f64::max),
            repeats: repeats.iter().sum::<f64>() as usize,
        }
    }

    pub fn range(&self) -> f64 {
        self.high - self.low
    }
}

/// `of` at some of the indices below `count`, spread evenly and in step with no period.
pub fn sampled(count: usize, of: impl Fn(usize) -> f64) -> Vec<f64> {
    const GOLDEN: f64 = 0.618_033_988_749_895;
    let index = |k: usize| if count <= SAMPLED { k } else { (count as f64 * (k as f64 * GOLDEN).fract()) as usize };
    (0..count.min(SAMPLED)).map(|k| of(index(k))).filter(|value| !value.is_nan()).collect()
}

/// The value that this share of them lies below; zero if there are none.
pub fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((share * last as f64) as usize, f64::total_cmp).1
}

/// The median size of a change.
pub fn typical_step(values: &[f64]) -> f64 {
    quantile(sampled(values.len().saturating_sub(1), |k| (values[k + 1] - values[k]).abs()), 0.5)
}

/// The samples that are there, and their values.
pub fn present(values: &[f64]) -> (Vec<usize>, Vec<f64>) {
    values.iter().enumerate().filter(|(_, value)| !value.is_nan()).map(|(k, &value)| (k, value)).unzip()
}

/// The sudden moves of what drives a record. A model that lacks a fast term is wrong just after each, which is no fault
/// of the log.
pub struct Moves {
    /// The sample at which each reaches the output, and its size; by sample.
    pub moves: Vec<(usize, f64)>,
}

impl Moves {
    /// A move's effect is looked for from this many samples before it, since the delay is not known better,
    pub const BEFORE: usize = 3;
    /// to this many after it, from where it would show in the level of the residual around.
    pub const AFTER: usize = 32;

    /// `delay` is in the unit of the grid.
    pub fn of(samples: &Samples, delay: f64) -> Self {
        let (mut moves, later) = (Vec::new(), (delay / samples.grid.step()).max(0.0) as usize);
        for drive in samples.drives() {
            let values = drive.to_vec(0..samples.len);
            let least = BEYOND_NOISE * typical_step(&values);
            // From rest, the first level is a step too.
            let steps = std::iter::once(values[0]).chain(values.windows(2).map(|pair| pair[1] - pair[0]));
            moves.extend((later..).zip(steps.map(f64::abs)).filter(|&(_, size)| size > least));
        }
        moves.sort_rising(|&(sample, _)| sample as f64);
        Self { moves }
    }

    /// How many there are, if those that follow closely on each other count as one. At least one.
    pub fn starts(&self) -> usize {
        1 + self.moves.windows(2).filter(|pair| pair[1].0 > pair[0].0 + Self::AFTER).count()
    }

    /// The size of the largest that may show at this sample; zero if none does.
    pub fn near(&self, sample: usize) -> f64 {
        let first = self.moves.partition_point(|&(at, _)| at + Self::AFTER < sample);
        self.moves[first..]
            .iter()
            .take_while(|&&(at, _)| at <= sample + Self::BEFORE)
            .fold(0.0, |most, own| most.max(own.1))
    }

    /// The largest change of a residual at a usual move, over that move's size.
    pub fn usual_effect(&self, residual: &[f64]) -> f64 {
        let effect = |&(at, size): &(usize, f64)| {
            let around = &residual
                [at.saturating_sub(Self::BEFORE).min(residual.len())..residual.len().min(at + Self::BEFORE + 1)];
            -around.windows(2).fold(0.0_f64, |most, pair| most.max((pair[1] - pair[0]).abs())) / size
        };
        // Negated, so that of two the larger counts.
        -median(self.moves.iter().map(effect).chain(self.moves.is_empty().then_some(0.0)).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_glance_sees_every_sample_at_any_length() {
        for length in 4..30 {
            let mut values = vec![1.0; length];
            (values[0], values[2], values[length - 1]) = (-2.0, f64::NAN, 7.0);
            let Glance { low, high, largest_step, repeats } = Glance::of(&values);
            assert_eq!((low, high, repeats), (-2.0, 7.0, length.saturating_sub(5)));
            assert_eq!(largest_step, if length > 4 { 6.0 } else { 3.0 });
        }
    }
}
