//! Finds the free decay in a record that has no input.

use arivc_estimator::data::{Channel, inspect};
use arivc_estimator::error::{Result, require};
use arivc_estimator::source::transform::bridge;
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Matrix, TINY, dot, median};
use arivc_numerics::noise::{Autoregression, zeroed};
use std::ops::Range;

/// The decay starts at the last swing that reaches this share of the largest. By then a tap is over, and so is a steady
/// drive, whose swings noise makes a little unequal.
const NEARLY_LARGEST: f64 = 0.85;
/// A swing counts by the median of this many samples around it, so that a spike is none.
const DESPIKED: usize = 3;
/// Fewer samples cannot show a decay beside the noise.
const FEWEST_SAMPLES: usize = 24;
/// Random vibration keeps its peak below about six times its root mean square, so a record whose end lies this many
/// times below its start has decayed.
const DECAYED: f64 = 12.0;
/// The lags of a prediction: room for a dozen modes and their noise.
const LAGS: usize = 32;
/// The rows that a prediction is fitted to at most, which give its error to a few per cent.
const MOST_ROWS: usize = 4000;
/// A free decay is as well predicted far ahead as one sample ahead, but for the noise that the prediction passes on.
/// This factor in variance allows for that.
const AS_WELL: f64 = 3.0;
/// A later tap surprises the prediction by this many of its usual errors,
const SURPRISE: f64 = 8.0;
/// and leaves this many times the energy that there was before, as a spike does not.
const REVIVED: f64 = 2.0;

/// A channel around its final level, with its gaps bridged.
fn centred(channel: Channel) -> Vec<f64> {
    let mut values: Vec<_> = channel.iter().collect();
    bridge(&mut values);
    let (level, mut values) = (median(values[values.len() / 2..].to_vec()), zeroed(values));
    let size = values.iter().fold(TINY, |most, value| most.max((value - level).abs()));
    values.iter_mut().for_each(|value| *value = (*value - level) / size);
    values
}

/// The variance that a signal's own past leaves unpredicted, from the samples that lie `lags` before.
fn unpredicted(values: &[f64], lags: &[usize]) -> f64 {
    let (first, size) = (lags.iter().max().map_or(0, |most| *most), lags.len() + 2);
    let rows: Vec<_> = (first..values.len()).step_by((values.len() - first).div_ceil(MOST_ROWS)).collect();
    let past = |lag: usize| rows.iter().map(|row| values[row - lag]).collect::<Vec<_>>();
    let columns: Vec<_> =
        [vec![1.0; rows.len()]].into_iter().chain(lags.iter().copied().chain([0]).map(past)).collect();
    let products = Matrix::from_fn(size, size, |a, b| dot(&columns[a], &columns[b]));
    let (diagonal, mut left) = (products.diagonal(), 0.0);
    Elimination::leaving(products, size - 1, diagonal.as_slice(), |_, column| left = column[0]);
    left.max(0.0) / (rows.len() + 1).saturating_sub(size).max(1) as f64
}

/// Whether a signal's first part foretells the rest, as it does where nothing drives it.
fn is_foretold(values: &[f64]) -> bool {
    /// Noise-free signals are predicted to this variance, beside a size of one.
    const ROUNDING: f64 = 1e-10;
    /// Multiples of the golden ratio spread the lags evenly, and in step with no period.
    const GOLDEN: f64 = 0.618_033_988_749_895;
    let (count, quarter) = (LAGS.min(values.len() / 8), values.len() / 4);
    let far: Vec<_> =
        (0..2 * count).map(|k| quarter + (quarter as f64 * (k as f64 * GOLDEN).fract()) as usize).collect();
    let both: Vec<_> = (1..=count).chain(far.iter().copied()).collect();
    unpredicted(values, &far) < AS_WELL * unpredicted(values, &both) + ROUNDING
}

/// The first sample at which something drives a decaying signal anew.
fn next_tap(values: &[f64]) -> Option<usize> {
    let ar = Autoregression::new(values, LAGS, TINY).noise.ar;
    let error = |k: usize| ar.iter().enumerate().map(|(lag, a)| a * values[k - lag]).sum::<f64>().abs();
    let errors: Vec<_> = (ar.len()..values.len()).map(error).collect();
    let usual = median(Some(errors.clone()).filter(|errors| !errors.is_empty())?);
    let energy = |rows: Range<usize>| median(values[rows].iter().map(|value| value * value).collect());
    let revives = |&k: &usize| {
        let span = k.min(values.len() - k).min(4 * LAGS);
        span >= LAGS && errors[k - ar.len()] > SURPRISE * usual && energy(k..k + span) > REVIVED * energy(k - span..k)
    };
    (ar.len()..values.len()).find(revives)
}

/// The rows over which these outputs decay freely: from just after their largest swing until the next tap, if any.
pub fn free_decay(y: &[Channel]) -> Result<Range<usize>> {
    let length = y.first().map_or(0, Channel::len);
    for channel in y {
        let level = inspect::finite("y", *channel, true)?;
        require!(
            channel.len() == length && length - level.missing >= FEWEST_SAMPLES && level.deviation > 0.0,
            Data,
            "an output is constant or has fewer than {FEWEST_SAMPLES} samples, so it shows no decay; check the column"
        );
    }
    let signals: Vec<_> = y.iter().map(|&channel| centred(channel)).collect();
    let size = |k: usize| signals.iter().map(|values| values[k] * values[k]).sum::<f64>().sqrt();
    let sizes: Vec<_> = (0..length).map(size).collect();
    let swings: Vec<_> = sizes.windows(DESPIKED).map(|some| median(some.to_vec())).collect();
    let largest = swings.iter().copied().fold(0.0, f64::max);
    let first = swings.iter().rposition(|&swing| swing >= NEARLY_LARGEST * largest).unwrap_or(0) + DESPIKED / 2;
    // Where a light mode has hardly decayed, nearly all of the record is within that share.
    let rise = swings.iter().position(|&swing| swing >= NEARLY_LARGEST * largest).unwrap_or(0) + DESPIKED / 2;
    let foretold = |first: usize, end: usize| {
        end - first >= FEWEST_SAMPLES && signals.iter().all(|values| is_foretold(&values[first..end]))
    };
    let end_after = |first: usize| {
        let taps = signals.iter().filter_map(|values| next_tap(&values[first..]));
        // A tap is noticed some samples after it began.
        taps.min().map_or(length, |tap| first + tap - LAGS / 2)
    };
    let end = end_after(first);
    if 2 * (first - rise) > end - first && foretold(rise, end) {
        return Ok(rise + (first - rise).min(LAGS)..end);
    }
    let late = &sizes[end - (end - first).div_ceil(4)..end];
    let decayed = end - first >= FEWEST_SAMPLES && largest > DECAYED * (dot(late, late) / late.len() as f64).sqrt();
    require!(
        decayed || 2 * (end - first) > length - rise && foretold(first, end),
        Data,
        "the record has no input, and is ambient vibration and no free decay: it goes on being driven by a force that was not measured; give that force as u, or record the ring-down after a tap"
    );
    Ok(first..end)
}
