//! The sign of a frequency response's phase.
//!
//! As the frequency rises, the response of a stable system turns clockwise on the whole, whatever its zeros are: the
//! area that it sweeps is a sum of squares of its impulse response. Some analysers and fields save the complex
//! conjugate.

use super::Records;
use arivc_estimator::data::{Dataset, Response};
use arivc_numerics::math::{Complex, SortRising, dot, lowest, median, sum};

/// Of all the area that is swept either way, this share more must be counter-clockwise. Noise sweeps both ways alike,
const MOSTLY: f64 = 0.5;
/// and with few lines this many deviations guard against chance.
const SURELY: f64 = 2.5;
/// The curve must begin and end this near the real axis, beside its peak. A part of it may turn either way.
const CLOSED: f64 = 0.3;
/// A peak within this many lines of the start may be a rigid body's, whose noise alone sweeps large areas.
const FIRST_LINES: usize = 10;

/// Whether one channel's values, by rising frequency, turn counter-clockwise or clockwise. `None` if they do not tell.
fn turns_backwards(values: &[Complex]) -> Option<bool> {
    let peak = lowest(0..values.len(), |&line| -values[line].norm())?;
    let values: Vec<_> = values.iter().map(|value| value / values[peak].norm()).collect();
    let areas: Vec<_> = values.windows(2).map(|pair| (pair[0].conj() * pair[1]).im).collect();
    let (net, sizes) = (sum(&areas), areas.iter().map(|area| area.abs()).collect::<Vec<_>>());
    let mut by_chance = dot(&areas, &areas).sqrt();
    if peak >= FIRST_LINES {
        // The areas of noise deviate by twice their median size, which a few lines at a sharp peak leave as it is.
        by_chance = by_chance.min(2.0 * median(sizes.clone()) * (sizes.len() as f64).sqrt());
    }
    let closed = values[0].im.abs().max(values[values.len() - 1].im.abs()) < CLOSED;
    (closed && net.abs() > (MOSTLY * sum(&sizes)).max(SURELY * by_chance)).then_some(net > 0.0)
}

/// What each channel tells.
fn verdicts(response: &Response) -> Vec<bool> {
    let (mut order, channels) = ((0..response.hz.len()).collect::<Vec<_>>(), response.outputs * response.inputs);
    order.sort_rising(|&item| response.hz[item]);
    let values =
        |channel: usize| order.iter().map(|line| response.values[line * channels + channel]).collect::<Vec<_>>();
    (0..channels).filter_map(|channel| turns_backwards(&values(channel))).collect()
}

impl Records<'_> {
    /// Whether all the data are frequency responses, and most of their channels that tell turn the wrong way.
    pub fn turn_backwards(&self) -> bool {
        let backwards = |dataset: &Dataset| {
            let Dataset::Response(response) = dataset else { return false };
            let verdicts = verdicts(response);
            2 * verdicts.iter().filter(|&&backwards| backwards).count() > verdicts.len()
        };
        self.data.iter().all(backwards)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::normal;

    fn verdict(response: impl Fn(Complex) -> Complex, seed: u64) -> Option<bool> {
        let noisy =
            |(line, noise): (u32, f64)| response(Complex::new(0.0, f64::from(line))) * Complex::cis(0.02 * noise);
        turns_backwards(&(1..).zip(normal(seed, 400)).map(noisy).collect::<Vec<_>>())
    }

    #[test]
    fn a_mode_tells_its_sign_however_sharp_it_is() {
        for width in [0.3, 20.0] {
            let mode = |s: Complex| (s * s + width * s + 1e4).inv();
            assert_eq!((verdict(mode, 1), verdict(|s| mode(s).conj(), 1)), (Some(false), Some(true)));
        }
    }

    #[test]
    fn a_rigid_body_a_lead_and_an_integrating_lag_tell_nothing() {
        for seed in 1..20 {
            assert_eq!(verdict(|s| (s * s).inv(), seed), None);
            assert_eq!(verdict(|s| (s + 100.0) / (s + 1e4), seed), None);
            assert_eq!(verdict(|s| 1.0 + 30.0 / s, seed), None);
        }
    }
}
