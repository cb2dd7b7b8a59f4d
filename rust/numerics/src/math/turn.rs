//! Sines and cosines of many angles.

use super::Complex;
use super::simd::{Kernel, Simd, dispatch};

/// e^(j angle) to rounding, for angles up to some millions. Having no branch and no call, a loop of these vectorises.
#[inline(always)]
pub fn cis(angle: f64) -> Complex {
    /// Adding and subtracting this rounds to a whole number, and leaves that in the sum's last bits.
    const ROUNDER: f64 = 1.5 * (1_u64 << 52) as f64;
    /// π, as a part whose multiples are exact and the rest.
    const HALF_TURN: (f64, f64) = (3.141_592_653_468_251_2, 1.215_420_101_301_238_4e-10);
    /// (−1)ᵏ/n! for n = 2k and n = 2k + 1, which within a quarter turn end below rounding.
    const SERIES: [f64; 22] = {
        let (mut series, mut n) = ([1.0; 22], 2);
        while n < series.len() {
            series[n] = -series[n - 2] / (n * (n - 1)) as f64;
            n += 1;
        }
        series
    };
    let rounded = angle * std::f64::consts::FRAC_1_PI + ROUNDER;
    let (turns, sign) = (rounded - ROUNDER, rounded.to_bits() << 63);
    let rest = (angle - turns * HALF_TURN.0) - turns * HALF_TURN.1;
    let (square, mut parts) = (rest * rest, [0.0; 2]);
    for [even, odd] in SERIES.as_chunks::<2>().0.iter().rev() {
        parts = [parts[0] * square + even, parts[1] * square + odd];
    }
    Complex::new(f64::from_bits(parts[0].to_bits() ^ sign), f64::from_bits((parts[1] * rest).to_bits() ^ sign))
}

/// e^(j `factor` angle) for each of `angles`.
pub fn turns(angles: &[f64], factor: f64) -> Vec<Complex> {
    let mut turns = vec![Complex::ZERO; angles.len()];
    dispatch(Turns { angles, factor, turns: &mut turns });
    turns
}

struct Turns<'a> {
    angles: &'a [f64],
    factor: f64,
    turns: &'a mut [Complex],
}

impl Kernel for Turns<'_> {
    #[inline(always)]
    fn run(self, _: impl Simd) {
        for (turn, angle) in self.turns.iter_mut().zip(self.angles) {
            *turn = cis(self.factor * angle);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::normal;

    #[test]
    fn they_are_those_of_the_standard_library() {
        let angles = normal(1, 1000);
        for factor in [1e-12, 100.0, -30.0, 1e6] {
            for (found, angle) in turns(&angles, factor).iter().zip(&angles) {
                let wanted = Complex::cis(factor * angle);
                assert!((found - wanted).norm() < 1e-15 * (factor * angle).abs().min(1.0));
            }
        }
    }
}
