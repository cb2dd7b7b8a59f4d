//! An angle or a counter that was logged modulo one turn.
//!
//! A smooth signal that jumps by its whole range, always by the same amount, and then goes on as before, has wrapped.
//! The jump is known from the signal far better than any model could tell it, so it is part of the first reading.

use super::look::{Glance, present, quantile, quantum, sampled};
use crate::repair::{Track, Wrap};
use arivc_estimator::source::samples::Samples;
use arivc_numerics::math::median;
use std::f64::consts::{PI, TAU};

/// A signal whose slope changes by more than this share of its range in a sample cannot be followed round.
const ROUGH: f64 = 0.03;
/// This share of the samples may lie outside the turn, as outliers do,
const STRAY: f64 = 0.01;
/// and this share of the jumps may have another size.
const OTHER_JUMPS: f64 = 0.3;
/// A jump is a turn if it is within this share of one, or within its noise.
const ALIKE: f64 = 0.02;
/// The standard errors within which the turn is taken to be a round number.
const ROUND: f64 = 5.0;
/// Jumps that leave it in doubt by this share are spikes of any size.
const VAGUE: f64 = 0.05;
/// A counter has at least this many steps in a turn.
const SMALLEST_COUNTER: f64 = 256.0;
/// A turn of an unusual size must have more than stray values in each of this many parts of it, or a square wave would
/// pass for one.
const SECTORS: usize = 8;
/// A fast plant passes on its input's jump within this many samples.
const PASSED_ON: usize = 8;

pub fn likeliest(track: Track, samples: &Samples, y: &[f64], glance: &Glance, unit: f64) -> Option<Wrap> {
    let bends = |y: &[f64]| sampled(y.len().saturating_sub(2), |k| (y[k + 2] - 2.0 * y[k + 1] + y[k]).abs());
    let values = sampled(y.len(), |k| y[k]);
    let bulk = quantile(values.clone(), 1.0 - STRAY) - quantile(values, STRAY);
    if glance.largest_step < 0.5 * bulk || quantile(bends(y), 0.5) > ROUGH * glance.range() {
        return None;
    }
    let (places, mut y) = present(y);
    // What a slow sensor repeats would hide the slope.
    let places: Vec<_> = (0..y.len()).filter(|&k| k == 0 || y[k] != y[k - 1]).map(|k| places[k]).collect();
    y.dedup();
    let steps: Vec<_> = y.windows(2).map(|pair| pair[1] - pair[0]).collect();
    // Outliers may widen the range, and a signal that hardly passes the end of the turn shows little of it in bulk.
    let found = [glance.range(), bulk].into_iter().find_map(|range| turn(&y, &steps, range, unit))?;
    let jumps: Vec<_> = (0..steps.len()).filter(|&k| steps[k].abs() > 0.5 * found).map(|k| places[k + 1]).collect();
    (!follows_an_input(samples, &jumps)).then_some(Wrap { track, modulus: found * unit })
}

/// The size of a turn that is about `range`, if the jumps agree on one.
fn turn(y: &[f64], steps: &[f64], range: f64, unit: f64) -> Option<f64> {
    let (within, last) = (|step: f64| step - range * (step / range).round(), steps.len().checked_sub(1)?);
    let size = |k: usize| {
        let beside = [k.checked_sub(1), (k < last).then_some(k + 1)]
            .map(|k| k.map(|k| steps[k]).filter(|&step| within(step) == step));
        let count = beside.iter().flatten().count().max(1) as f64;
        (steps[k] - beside.iter().flatten().sum::<f64>() / count).abs()
    };
    let sizes: Vec<_> = (0..=last).filter(|&k| steps[k].abs() > 0.5 * range).map(size).collect();
    let noise = 1.5 * quantile(sampled(last, |k| within(steps[k + 1] - steps[k]).abs()), 0.5);
    if sizes.is_empty() || noise > 1.5 * ROUGH * range {
        return None;
    }
    let middle = median(sizes.clone());
    let turns: Vec<_> =
        sizes.iter().copied().filter(|size| (size - middle).abs() <= ALIKE * middle + ROUND * noise).collect();
    let (mean, count) = (turns.iter().sum::<f64>() / turns.len() as f64, turns.len() as f64);
    let scatter = (turns.iter().map(|size| (size - mean).powi(2)).sum::<f64>() / count).sqrt();
    // A signal that rests at the end of the turn jumps only when its noise crosses that, which does not average out.
    let error = ROUND * noise.max(scatter) / count.sqrt() + noise + quantum(y);
    let (low, high) = (quantile(y.to_vec(), STRAY), quantile(y.to_vec(), 1.0 - STRAY));
    if count < (1.0 - OTHER_JUMPS) * sizes.len() as f64 || high - low > mean + error || error > VAGUE * mean {
        return None;
    }
    let (size, error) = (mean * unit, error * unit);
    let counter = size.log2().round().exp2().max(SMALLEST_COUNTER);
    let usual = [TAU, 360.0, counter].into_iter().find(|usual| (usual - size).abs() <= error.max(ALIKE * ALIKE * size));
    let rounded = (0..16)
        .map(|digits| 10.0_f64.powf(size.log10().floor() - f64::from(digits)))
        .map(|step| step * (size / step).round());
    let visited = |sector: usize| {
        y.iter().filter(|&value| ((value - low) / mean * SECTORS as f64) as usize == sector).count() as f64
            > STRAY * y.len() as f64
    };
    let other = || {
        [PI].into_iter()
            .chain(rounded)
            .find(|round| (round - size).abs() <= error)
            .filter(|_| (0..SECTORS).all(visited))
    };
    usual.or_else(other).map(|size| size / unit)
}

/// Whether an input jumps by half its range just before each of these samples, as a sawtooth does.
fn follows_an_input(samples: &Samples, jumps: &[usize]) -> bool {
    samples.commands().iter().filter(|_| !samples.is_closed()).any(|u| {
        let u = u.to_vec(0..samples.len);
        let half = 0.5 * Glance::of(&u).range();
        (0..=PASSED_ON).any(|lag| jumps.iter().all(|&k| k > lag && (u[k - lag] - u[k - lag - 1]).abs() > half))
    })
}

#[cfg(test)]
mod tests {
    use crate::repair::Fault;
    use crate::testing::{Rig, assert_close, normal, siso};
    use arivc_estimator::model::Term;

    #[test]
    fn radians_degrees_and_a_counter_are_unwrapped() {
        for turn in [std::f64::consts::TAU, 360.0, 4096.0, 1500.0] {
            let rig = Rig::new(
                &siso([(Term::lag(200.0), 20.0 * turn)]),
                normal(1, 80).iter().flat_map(|&u| [0.2 * u; 50]).collect(),
                1e-4 * turn,
            );
            assert_close(rig.sensing(|y| y.rem_euclid(turn)).fit(None).only_fault(Fault::Wrap)[0], turn, 1e-12);
        }
    }

    #[test]
    fn a_sawtooth_through_a_gain_has_not_wrapped() {
        let rig = Rig::new(
            &siso([(Term::integrator(0), 360.0)]),
            (0..3000).map(|k| f64::from(k % 400) / 400.0).collect(),
            0.1,
        );
        assert!(rig.fit(Some(&[Term::integrator(0)])).faults.is_empty());
    }
}
