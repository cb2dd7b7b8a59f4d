//! Refuses what cannot be fitted, with the cause and the remedy.

mod options;
mod size;
mod terms;

pub use options::{controller, options};
pub use size::*;
pub use terms::{template, terms};
