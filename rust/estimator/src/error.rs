//! What can go wrong. Every message names the cause and the remedy.

use arivc_numerics::workers::Workers;
use std::fmt;

/// Why a call gave no result.
#[derive(Clone, Debug, PartialEq)]
pub enum Error {
    /// The signals are at fault.
    Data(String),
    /// The terms, the controller or the options are at fault.
    Model(String),
    /// The caller's watcher asked to stop.
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Data(message) | Self::Model(message) => f.write_str(message),
            Self::Interrupted => f.write_str("the fit was interrupted"),
        }
    }
}

impl std::error::Error for Error {}

/// Fails once the watcher has asked to stop.
pub fn check_interrupt(workers: &Workers) -> Result<()> {
    if workers.is_stopped() { Err(Error::Interrupted) } else { Ok(()) }
}

/// Returns `Error::$kind` with a formatted message unless the condition holds.
#[macro_export]
macro_rules! require {
    ($condition:expr, $kind:ident, $($message:tt)+) => {
        match $condition {
            true => {}
            false => return Err($crate::error::Error::$kind(format!($($message)+))),
        }
    };
}
pub use require;
