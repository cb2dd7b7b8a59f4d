//! Refuses what cannot be fitted, with the cause and the remedy.

mod options;
mod size;
mod terms;

pub use arivc_estimator::check::{MOST_POLES, MOST_POLES_IN_A_TERM, terms};
pub use options::options;
pub use size::*;
pub use terms::template;
