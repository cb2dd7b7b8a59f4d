//! What the tests of all crates share: seeded noise, closed forms and assertions.

use crate::filter::section::Section;
use std::f64::consts::TAU;

/// Independent standard normal numbers, by SplitMix64 and the transform of Box and Muller.
pub fn normal(seed: u64, count: usize) -> Vec<f64> {
    let mut state = seed;
    let mut uniform = || {
        state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let bits = (state ^ (state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (((bits ^ (bits >> 31)) >> 11) + 1) as f64 / (1_u64 << 53) as f64
    };
    (0..count).map(|_| (-2.0 * uniform().ln()).sqrt() * (TAU * uniform()).cos()).collect()
}

/// Fails unless `found` is within the share `relative` of `expected`.
#[track_caller]
pub fn assert_close(found: f64, expected: f64, relative: f64) {
    assert!((found - expected).abs() <= relative * expected.abs(), "found {found}, expected {expected}");
}

/// Fails unless the two are of one length, and differ nowhere by more than `absolute`.
#[track_caller]
pub fn assert_all_near(found: &[f64], expected: &[f64], absolute: f64) {
    assert_eq!(found.len(), expected.len());
    for (k, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!((found - expected).abs() <= absolute, "at {k}: found {found}, expected {expected}");
    }
}

/// `values` through num(q⁻¹) / den(q⁻¹) from rest, by the difference equation. `den` starts with 1.
pub fn filtered(num: &[f64], den: &[f64], values: &[f64]) -> Vec<f64> {
    let mut outputs = Vec::<f64>::new();
    for k in 0..values.len() {
        let driven: f64 = num.iter().zip(values[..=k].iter().rev()).map(|(b, x)| b * x).sum();
        let fed_back: f64 = den[1..].iter().zip(outputs.iter().rev()).map(|(a, y)| a * y).sum();
        outputs.push(driven - fed_back);
    }
    outputs
}

/// The step response of 1 / (p²/ω² + 2ζp/ω + 1) at `time`, for ζ below one.
pub fn mode_step(omega: f64, damping: f64, time: f64) -> f64 {
    let (decay, ringing, time) = (damping * omega, omega * (1.0 - damping * damping).sqrt(), time.max(0.0));
    1.0 - (-decay * time).exp() * ((ringing * time).cos() + decay / ringing * (ringing * time).sin())
}

/// The coefficients of p²/ω² + 2ζp/ω + 1, lowest power first.
pub fn mode(omega: f64, damping: f64) -> [f64; 3] {
    [1.0, 2.0 * damping / omega, omega.powi(-2)]
}

/// The section of 1 / (p^`integrators` A(p)), where A has the coefficients `den`.
pub fn section(den: &[f64], integrators: usize, derivatives: bool) -> Section {
    let degree = den.len() - 1;
    Section::new(den, integrators, den[degree].powf(-1.0 / degree.max(1) as f64), derivatives)
}
