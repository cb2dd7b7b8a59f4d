//! Exact filtering, and the kernels that loop over samples and frequency lines.
//!
//! Filters write their states side by side into a block of [`rows::Rows`] that fits the cache.

// Counted loops over fixed-size arrays are what keeps a kernel's values in registers.
#![allow(clippy::needless_range_loop)]

pub mod controller;
pub mod eight;
pub mod even;
pub mod feedback;
pub mod gram;
mod leap;
pub mod noise;
pub mod rows;
pub mod section;
pub mod spectral;
pub mod uneven;

/// What the input does between samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Hold {
    #[default]
    Zero,
    First,
    Bandlimited,
}

/// A state that has decayed below this is set to zero, before its products turn subnormal, which is slow.
pub const NEGLIGIBLE_STATE: f64 = 1e-100;
/// A term of Taylor's series that is this small relative to the first is lost in rounding.
const NEGLIGIBLE_TERM: f64 = 1e-16;
