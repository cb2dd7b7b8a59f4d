//! The estimator of arivc: models, data, the sums over samples or lines, the iteration, its covariance and the tracker.
//!
//! It fits the model that it is given, and selects nothing. This crate serves `arivc-core`, which has the public API;
//! its own names may change in any release.
//!
//! Each module uses only those before it: `error`, `data`, `model`, `units`, `check`, `source`, `solver`, `weighting`,
//! `simulate`, `tracker`.

#![forbid(unsafe_code)]

pub mod check;
pub mod data;
pub mod error;
pub mod model;
pub mod simulate;
pub mod solver;
pub mod source;
pub mod testing;
pub mod tracker;
pub mod units;
pub mod weighting;
