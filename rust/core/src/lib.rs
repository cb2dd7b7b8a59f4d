//! Identification of continuous-time systems as sums of small physical terms, in open and closed loop.
//!
//! The method is the additive refined instrumental-variable estimator of González, Classens, Rojas, Welsh and Oomen
//! (*Identification of Additive Continuous-time Systems in Open and Closed Loop*, arXiv 2401.01263). Start at [`fit`].

#![forbid(unsafe_code)]

mod data;
mod error;
mod estimator;
mod filter;
mod fit;
mod math;
mod model;
mod noise;
mod options;
mod search;
mod simulate;
mod source;
#[cfg(test)]
mod testing;
mod weighting;
mod workers;

pub use data::{Channel, Clock, Controller, Dataset, Hold, Record, Response, Transfer};
pub use error::{Error, Result};
pub use estimator::iterate::Status;
pub use fit::assess::Beginning;
pub use fit::check::{MOST_POLES, MOST_POLES_IN_A_TERM};
pub use fit::diagnose::Diagnosis;
pub use fit::report::{Fit, Support};
pub use fit::validate::{Validation, validate};
pub use fit::{fit, fit_each};
pub use math::Complex;
pub use model::{Form, Model, Term, Value};
pub use noise::Arma;
pub use options::{Delay, Noise, Options, Shapes};
pub use search::structure::Trial;
pub use simulate::{Excitation, simulate, simulate_loop};
pub use source::Extras;
pub use workers::{Watcher, Workers};
