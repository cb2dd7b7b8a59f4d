//! Tests of one residual. Each gives the standard deviations by which its statistic exceeds what chance gives.

use arivc_numerics::math::{Complex, TINY, add_scaled, dot};
use arivc_numerics::noise::Autoregression;

/// A χ² statistic as a normal one (Wilson and Hilferty).
fn deviations(statistic: f64, freedom: f64) -> f64 {
    let spread = 2.0 / (9.0 * freedom);
    if freedom > 0.0 && statistic.is_finite() {
        ((statistic.max(0.0) / freedom).cbrt() - 1.0 + spread) / spread.sqrt()
    } else {
        0.0
    }
}

/// The worst of several tests, as the single test that chance exceeds as rarely. A normal tail falls as exp(−z²/2), so
/// `count` chances at it are worth 2 ln(count) in z².
pub fn worst(tests: &[f64]) -> f64 {
    let largest = tests.iter().copied().fold(0.0, f64::max);
    (largest * largest - 2.0 * (tests.len().max(1) as f64).ln()).max(0.0).sqrt()
}

/// Bartlett's test for equal power in a few bands.
pub fn colour(residual: &[Complex]) -> f64 {
    /// Enough bands to show a resonance in the noise,
    const BANDS: usize = 16;
    /// each with enough lines for the statistic to be χ².
    const FEWEST_LINES: usize = 8;
    let mean = |lines: &[Complex]| lines.iter().map(|line| line.norm_sqr()).sum::<f64>() / lines.len() as f64;
    let (overall, bands) = (mean(residual), residual.chunks(residual.len().div_ceil(BANDS).max(FEWEST_LINES)));
    let freedom = bands.len() as f64 - 1.0;
    deviations(bands.map(|band| 2.0 * band.len() as f64 * (overall / mean(band)).ln()).sum(), freedom)
}

/// The coherence in narrow and in wide bands, each scaled by its own scatter, so that colour does not matter.
pub fn coherence(residual: &[Complex], input: impl Fn(usize) -> Complex) -> f64 {
    /// Lines are joined by these factors in turn: to the width of a light mode, of a damped one, and of a lag.
    const JOINED: [usize; 3] = [16, 8, 8];
    let mut sums: Vec<_> =
        residual.iter().enumerate().map(|(line, e)| e * input(line).conj()).map(|c| (c, c.norm_sqr())).collect();
    let mut worst = 0.0_f64;
    for width in JOINED {
        let total = |band: &[(Complex, f64)]| band.iter().fold((Complex::ZERO, 0.0), |(a, b), (c, d)| (a + c, b + d));
        sums = sums.chunks(width).map(total).collect();
        let statistics = sums.iter().filter(|band| band.1 > 0.0).map(|(sum, scatter)| 2.0 * sum.norm_sqr() / scatter);
        worst = worst.max(deviations(statistics.clone().sum(), 2.0 * statistics.count() as f64));
    }
    worst
}

/// `values` through the inverse of their own autoregressive model, scaled to unit energy. The filter is causal, so
/// it does not blur which of two signals leads.
fn prewhitened(values: &[f64]) -> Vec<f64> {
    /// Enough for a controller's colour and a resonance or two.
    const ORDER: usize = 6;
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let centred: Vec<_> = values.iter().map(|value| value - mean).collect();
    let (ar, mut white) = (Autoregression::new(&centred, ORDER, TINY).noise.ar, vec![0.0; values.len()]);
    for (lag, &weight) in ar.iter().enumerate() {
        add_scaled(&mut white[ar.len() - 1..], weight, &centred[ar.len() - 1 - lag..]);
    }
    let scale = dot(&white, &white).sqrt().max(TINY).recip();
    white.iter_mut().for_each(|value| *value *= scale);
    white
}

/// Whether the residual predicts later inputs. Zero where misfit could explain that.
pub fn feedback(residual: &[f64], input: &[f64]) -> f64 {
    /// A controller answers within a few samples.
    const LAGS: usize = 12;
    const SAMPLES_FOR_EACH_LAG: usize = 8;
    /// Misfit correlates with earlier inputs, and leaks to later ones through what the whitened input keeps of its own
    /// correlation: by this many times the sum of its squares,
    const LEAK: f64 = 10.0;
    /// but within these shares. The last rules out even a sweep, whose future is as good as its past.
    const SHARES: (f64, f64) = (0.5, 4.0);
    if residual.len() < SAMPLES_FOR_EACH_LAG * LAGS {
        return 0.0;
    }
    let (residual, input) = (prewhitened(residual), prewhitened(input));
    let leads = |a: &[f64], b: &[f64]| (1..=LAGS).map(|lag| a.len() as f64 * dot(a, &b[lag..]).powi(2)).sum::<f64>();
    let (backwards, forwards) = (leads(&residual, &input), leads(&input, &residual));
    let colour = leads(&input, &input) / input.len() as f64;
    if backwards > (LEAK * colour).clamp(SHARES.0, SHARES.1) * forwards {
        deviations(backwards, LAGS as f64)
    } else {
        0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnose::SUSPICIOUS;
    use crate::testing::normal;
    use arivc_numerics::math::fft;

    #[test]
    fn the_worst_of_many_is_as_rare_as_one() {
        let alarms = normal(1, 200 * 2000).chunks(200).filter(|tests| worst(tests) > SUSPICIOUS).count();
        assert!(alarms <= 2, "{alarms}");
        assert_eq!(worst(&[4.0]), 4.0);
    }

    #[test]
    fn each_test_sees_its_own_fault_alone() {
        let (u, e) = (normal(1, 4096), normal(2, 4096));
        let later = |own: &[f64], other: &[f64]| -> Vec<f64> {
            (0..4096).map(|k| own[k] + if k > 0 { 0.3 * other[k - 1] } else { 0.0 }).collect()
        };
        let input = fft::forward(u.clone());
        let verdicts = |residual: Vec<f64>| {
            let lines = fft::forward(residual.clone());
            [colour(&lines), coherence(&lines, |k| input[k]), feedback(&residual, &u)].map(|z| z > SUSPICIOUS)
        };
        assert_eq!(verdicts(e.clone()), [false, false, false]);
        assert_eq!(verdicts(later(&e, &e)), [true, false, false]);
        assert_eq!(verdicts(later(&e, &u)), [false, true, false]);
        assert!(feedback(&e, &later(&u, &e)) > SUSPICIOUS);
    }
}
