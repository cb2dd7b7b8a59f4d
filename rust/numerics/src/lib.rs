//! The numerical layer of arivc: linear algebra, exact filters, transforms, noise spectra and threads.
//!
//! Nothing here knows of identification. This crate serves `arivc-core`, which has the public API; its own names may
//! change in any release.

#![forbid(unsafe_code)]

pub mod filter;
pub mod math;
pub mod noise;
pub mod testing;
pub mod workers;
