//! Identification of continuous-time systems as sums of small physical terms, in open and closed loop.
//!
//! The method is the additive refined instrumental-variable estimator of González, Classens, Rojas, Welsh and Oomen
//! (*Identification of Additive Continuous-time Systems in Open and Closed Loop*, arXiv 2401.01263). Start at [`fit`].

#![forbid(unsafe_code)]

mod check;
mod diagnose;
mod evidence;
mod fit;
mod options;
mod predict;
mod records;
mod repair;
mod report;
mod search;
mod select;
#[cfg(test)]
mod testing;
mod validate;

pub use arivc_estimator::data::{
    Channel, Clock, Controller, Dataset, Hold, Record, Response, StateSpace, Transfer, Wiring,
};
pub use arivc_estimator::error::{Error, Result};
pub use arivc_estimator::model::{Constraint, Delays, Form, Model, Shapes, Term, UNSTABLE, Value};
pub use arivc_estimator::simulate::{Excitation, controller_action, simulate, simulate_loop};
pub use arivc_estimator::solver::stop::Status;
pub use arivc_estimator::source::Extras;
pub use arivc_estimator::tracker::{Heard, Tracker, Tracking};
pub use arivc_numerics::math::{Complex, Matrix};
pub use arivc_numerics::noise::Arma;
pub use arivc_numerics::workers::{Watcher, Workers};
pub use check::{MOST_POLES, MOST_POLES_IN_A_TERM};
pub use diagnose::{Cause, Diagnosis, Misfit, SUSPICIOUS, Support};
pub use fit::{fit, fit_each};
pub use options::{Delay, Noise, Options};
pub use predict::{Rig, predict};
pub use records::decay::free_decay;
pub use records::input::are_events;
pub use records::{EARLIEST_DELAY, Periods, Reading};
pub use repair::{Fault, Friction, Limit, Sensed};
pub use report::{Actuation, Beginning, Blocks, Doubt, Fit, Found, Validation};
pub use search::structure::Trial;
pub use select::Decision;
pub use validate::{Carried, Decided, validate, validate_as_decided};
