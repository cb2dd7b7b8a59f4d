//! Models of the noise: ARMA filters, and the spectra they are fitted to.

mod periodogram;
pub mod whittle;

pub use periodogram::{Periodogram, smooth};

use crate::math::{Complex, TINY, dot, poly, sum};

/// A spectrum that falls by this factor, 70 dB, from 0 Hz to a quarter of the sampling rate is taken to be that of an
/// integrated disturbance. A single pole would need a time constant of over 2000 samples for it.
const DRIFTING_FALL: f64 = 1e7;
/// The least decay for each sample that a root is credited with, so that one on the unit circle has a finite memory.
const LEAST_DECAY: f64 = 1e-12;
/// The numbers, samples or lines, that each coefficient of a noise model needs. With fewer it follows chance.
const DATA_PER_COEFFICIENT: usize = 8;
/// With gaps, each order leaves fewer unbroken runs of samples. Below this share, they no longer stand for the record.
const LEAST_UNBROKEN: f64 = 0.1;
/// How many orders in a row may fail to pay before no higher one is tried. A resonance can leave one idle by chance.
const MOST_IDLE_ORDERS: usize = 3;
/// The highest order of the autoregression behind the error bars, which is room for six peaks.
const COLOUR_ORDER: usize = 12;
/// The fewest blocks whose sums are tested for a slow disturbance. Their energy then scatters by a quarter.
const FEWEST_BLOCKS: usize = 32;
/// The most samples in a block. A longer record gets more blocks instead, and so a surer test.
const LONGEST_BLOCK: usize = 1024;
/// Block sums with this many times their expected energy show a slow disturbance: six times the scatter of the fewest.
const SLOW_EXCESS: f64 = 2.5;

/// ar(q⁻¹) v = ma(q⁻¹) e. Both polynomials start with 1, and their inverses are stable.
#[derive(Clone, Debug, PartialEq)]
pub struct Arma {
    pub ar: Vec<f64>,
    pub ma: Vec<f64>,
}

impl Default for Arma {
    fn default() -> Self {
        Self { ar: vec![1.0], ma: vec![1.0] }
    }
}

impl Arma {
    pub fn is_white(&self) -> bool {
        self.ar.len() == 1 && self.ma.len() == 1
    }

    /// The spectrum at a point of the unit circle, for e of unit variance.
    #[doc(hidden)]
    pub fn spectrum(&self, z: Complex) -> f64 {
        poly::evaluate(&self.ma, z).norm_sqr() / poly::evaluate(&self.ar, z).norm_sqr()
    }

    /// Whether the spectrum falls as that of an integrated disturbance does.
    #[doc(hidden)]
    pub fn drifts(&self) -> bool {
        self.spectrum(Complex::ONE) > DRIFTING_FALL * self.spectrum(Complex::I)
    }

    /// Whether the spectrum is far higher at 0 Hz than at a quarter of the sampling rate, as that of a random walk is.
    #[doc(hidden)]
    pub fn wanders(&self) -> bool {
        const FALL: f64 = 1e3;
        self.spectrum(Complex::ONE) > FALL * self.spectrum(Complex::I)
    }

    /// Whether the spectrum falls faster than a random walk's, by this factor over the decade in which a sensor's own
    /// noise would show.
    #[doc(hidden)]
    pub fn is_smooth(&self) -> bool {
        const DECADE: [f64; 2] = [0.05, 0.5];
        const FALL: f64 = 1e3;
        self.spectrum(Complex::cis(DECADE[0])) > FALL * self.spectrum(Complex::cis(DECADE[1]))
    }

    /// The samples in which the filter, or its inverse, decays by so many time constants.
    #[doc(hidden)]
    pub fn memory(&self, time_constants: f64) -> f64 {
        let roots = [&self.ar, &self.ma].into_iter().flat_map(|p| poly::roots(p));
        let slowest = roots.fold(f64::INFINITY, |least, root| least.min(root.norm().ln()));
        time_constants / slowest.max(LEAST_DECAY) + (self.ar.len() + self.ma.len() - 2) as f64
    }

    /// The innovations e of the noise `values`. They are NaN where a value is, and until the filter has a history.
    #[doc(hidden)]
    pub fn whiten(&self, values: &[f64]) -> Vec<f64> {
        if self.is_white() {
            return values.to_vec();
        }
        let lags = self.ar.len().max(self.ma.len());
        let [ar, ma] = [&self.ar, &self.ma]
            .map(|p| p.iter().copied().chain(std::iter::repeat(0.0)).take(lags).collect::<Vec<_>>());
        let (mut states, mut seen) = (vec![0.0; lags], 0);
        let step = |&value: &f64| {
            let input = if value.is_nan() { -states[0] } else { value };
            let output = input + states[0];
            for lag in 1..lags {
                states[lag - 1] = states[lag] + ar[lag] * input - ma[lag] * output;
            }
            seen += usize::from(!value.is_nan());
            if seen < self.ar.len() || value.is_nan() { f64::NAN } else { output }
        };
        values.iter().map(step).collect()
    }
}

/// `values` with zero for NaN.
pub fn zeroed(mut values: Vec<f64>) -> Vec<f64> {
    values.iter_mut().for_each(|value| *value = if value.is_nan() { 0.0 } else { *value });
    values
}

/// An autoregressive model of a signal.
pub struct Autoregression {
    pub noise: Arma,
    /// The share of the variance that it leaves unpredicted.
    pub share: f64,
    /// Minus twice its log-likelihood, plus the Bayesian penalty for its order.
    pub score: f64,
}

/// Σ ab and Σ (a² + b²) / 2 over the pairs without NaN, and their number.
fn pair_sums(a: &[f64], b: &[f64]) -> [f64; 3] {
    let sums = [dot(a, b), 0.5 * (dot(a, a) + dot(b, b)), a.len() as f64];
    if !sums[1].is_nan() {
        return sums;
    }
    let present = a.iter().zip(b).filter(|(a, b)| !(*a + *b).is_nan());
    present
        .fold([0.0; 3], |[cross, energy, count], (a, b)| [cross + a * b, energy + 0.5 * (a * a + b * b), count + 1.0])
}

impl Autoregression {
    /// The model of order up to `most` that the Bayesian criterion prefers, by Burg's method, which stays sharp for
    /// smooth signals. NaN marks a missing sample. No variance counts as less than `floor`.
    pub fn new(values: &[f64], most: usize, floor: f64) -> Self {
        let values = &values[values.iter().position(|value| !value.is_nan()).unwrap_or(0)..];
        let [_, energy, count] = pair_sums(values, values);
        let score = |share: f64, order: usize| {
            count * (share * energy / count.max(1.0)).max(floor).ln() + order as f64 * count.max(1.0).ln()
        };
        let mut best = Self { noise: Arma::default(), share: 1.0, score: score(1.0, 0) };
        let (mut forward, mut backward, mut ar, mut share) = (values.to_vec(), values.to_vec(), vec![1.0], 1.0);
        for order in 1..=most.min(count as usize / DATA_PER_COEFFICIENT) {
            let (forward, backward) = (&mut forward[order..], &mut backward[..values.len() - order]);
            let [cross, energy, pairs] = pair_sums(forward, backward);
            let reflection = -cross / energy;
            let (stable, best_order) = (reflection.abs() < 1.0, best.noise.ar.len() - 1);
            if !stable || pairs < LEAST_UNBROKEN * count || order > best_order + MOST_IDLE_ORDERS {
                break;
            }
            for (f, b) in forward.iter_mut().zip(backward) {
                (*f, *b) = (*f + reflection * *b, *b + reflection * *f);
            }
            ar.push(0.0);
            ar = ar.iter().zip(ar.iter().rev()).map(|(a, mirrored)| a + reflection * mirrored).collect();
            share *= 1.0 - reflection * reflection;
            // A coefficient from fewer pairs than there are samples is less sure, and must pay more.
            if score(share, order) < best.score - (count / pairs - 1.0) * count.ln() {
                best = Self { noise: Arma { ar: ar.clone(), ma: vec![1.0] }, share, score: score(share, order) };
            }
        }
        best
    }
}

/// A model of the spectrum of `values` for the error bars, and the variance of its innovations as a share of theirs.
pub fn colour(values: &[f64]) -> (Arma, f64) {
    let Autoregression { noise, share, .. } = Autoregression::new(values, COLOUR_ORDER, TINY);
    // A slow disturbance under a white floor outlasts any short autoregression, and shows in the sums over blocks.
    let (present, block) = (zeroed(values.to_vec()), (values.len() / FEWEST_BLOCKS).clamp(1, LONGEST_BLOCK));
    let (sums, energy) = (present.chunks_exact(block).map(|block| sum(block).powi(2)), dot(&present, &present));
    let expected = share * noise.spectrum(Complex::cis(1.0 / block as f64));
    if sums.sum::<f64>() <= SLOW_EXCESS * expected * energy {
        return (noise, share);
    }
    let fitted = whittle::choose(&Periodogram::of_samples(values));
    let innovations = zeroed(fitted.whiten(values));
    (fitted, dot(&innovations, &innovations) / energy)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_all_near, assert_close, filtered, normal};

    #[test]
    fn whitening_undoes_the_noise_model_across_a_gap() {
        let noise = Arma { ar: vec![1.0, -0.5], ma: vec![1.0] };
        assert_eq!(zeroed(noise.whiten(&[4.0, 3.0, f64::NAN, 1.0])), [0.0, 1.0, 0.0, 0.25]);
    }

    #[test]
    fn burg_recovers_an_autoregression_with_and_without_gaps() {
        let ar = [1.0, -1.2, 0.7];
        let mut values = filtered(&[1.0], &ar, &normal(1, 4000));
        for _ in 0..2 {
            let found = Autoregression::new(&values, 8, TINY);
            assert_all_near(&found.noise.ar, &ar, 0.04);
            // The product of 1 − k² over the reflection coefficients.
            assert_close(found.share, (1.0 - 0.49) * (1.0 - (1.2_f64 / 1.7).powi(2)), 0.1);
            values.iter_mut().step_by(17).for_each(|value| *value = f64::NAN);
        }
        assert!(Autoregression::new(&normal(2, 4000), 8, TINY).noise.is_white());
    }

    #[test]
    fn the_colour_shows_a_slow_disturbance_under_a_white_floor() {
        let slow = filtered(&[0.01], &[1.0, -0.998], &normal(1, 16384));
        let values: Vec<_> = slow.iter().zip(normal(2, 16384)).map(|(slow, white)| slow + white).collect();
        let (noise, _) = colour(&values);
        // The true spectrum at this angle is 4.4 times the floor. Only 13 lines lie below it, so the fit is rough.
        let ratio = noise.spectrum(Complex::cis(5e-3)) / noise.spectrum(Complex::I);
        assert!((2.2..8.8).contains(&ratio), "{ratio}");
    }
}
