//! A sensor that is slower than its logger, so that each value stands until the next.
//!
//! A coarse sensor repeats values too, when the signal moves by less than its resolution. But then changes by just that
//! resolution are about as common as the repeats, and they come at any sample.

use super::look::{Glance, quantile, quantum};
use crate::repair::{Fault, Omission, Track};
use arivc_estimator::source::samples::Samples;

/// Fewer values than this that stand are no pattern.
const FEWEST_HELD: usize = 20;
/// Values that stand must be this many times as common as changes by the resolution. Chance makes them as common at
/// most.
const BEYOND_CHANCE: f64 = 2.0;
/// Nine in ten of them stand no longer than this many times the usual. A load that sticks does so for any time.
const REGULAR: f64 = 3.0;

pub fn likeliest(track: Track, samples: &Samples, y: &[f64], glance: &Glance) -> Option<Omission> {
    if glance.repeats < FEWEST_HELD {
        return None;
    }
    let changes: Vec<_> = (1..y.len()).filter(|&k| (y[k] - y[k - 1]).abs() > 0.0).collect();
    let inside = |pair: &&[usize]| glance.low < y[pair[0]] && y[pair[0]] < glance.high;
    let lengths: Vec<_> = changes.windows(2).filter(inside).map(|pair| pair[1] - pair[0]).collect();
    let held: Vec<_> = lengths.iter().filter(|&&length| length > 1).map(|&length| length as f64).collect();
    if held.len() < FEWEST_HELD || follows_an_input(samples, &changes) {
        return None;
    }
    let least = 1.5 * quantum(y);
    let by_one = changes.iter().filter(|&&k| (y[k] - y[k - 1]).abs() < least).count();
    let regular = quantile(held.clone(), 0.9) <= REGULAR * quantile(held.clone(), 0.5);
    // Where the changes keep to a beat, a value that is the same on the next beat is fresh too.
    let beat = changes.windows(2).map(|pair| pair[1] - pair[0]).fold(0, greatest_common_divisor);
    let stale: Vec<_> = if beat > 1 && (held.iter().any(|&length| length != held[0]) || held.len() > 2 * by_one) {
        (0..y.len()).filter(|k| k % beat != changes[0] % beat).collect()
    } else if regular && held.len() as f64 > BEYOND_CHANCE * by_one as f64 {
        (0..y.len()).filter(|&k| y[k] == y[k.abs_diff(1)]).collect()
    } else {
        return None;
    };
    Omission::new(Fault::Repeats, track, stale)
}

/// Whether the output changes just as often as an input does, as that of a pure gain does
/// without noise. An input that is held for a few samples only is the slow logger's too.
fn follows_an_input(samples: &Samples, changes: &[usize]) -> bool {
    /// A stair is at least this long.
    const SHORTEST_STAIR: usize = 16;
    samples.u.iter().any(|u| {
        let moves = (1..samples.len).filter(|&k| u.at(k) != u.at(k - 1)).count();
        moves.abs_diff(changes.len()) <= 1 && samples.len > SHORTEST_STAIR * moves
    })
}

fn greatest_common_divisor(a: usize, b: usize) -> usize {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

#[cfg(test)]
mod tests {
    use crate::repair::Fault;
    use crate::testing::{Rig, assert_close};

    #[test]
    fn a_slow_sensor_is_found_even_if_it_is_coarse_and_a_coarse_one_is_not_slow() {
        let mut rig = Rig::shaken().sensing(|y| (4.0 * y).round() / 4.0);
        assert!(rig.fit(None).faults.is_empty());
        (0..rig.y.len()).for_each(|k| rig.y[k] = rig.y[k - k % 3]);
        assert_close(rig.fit(None).only_fault(Fault::Repeats)[0], 3.0, 1e-3);
    }
}
