//! Runs the core without the GIL, lets Ctrl-C stop it, and turns its errors into exceptions.

use arivc_core::{Error, Workers};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError};
use pyo3::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

pyo3::import_exception!(arivc._errors, DataError);
pyo3::import_exception!(arivc._errors, ModelError);

/// How often the GIL is taken back to look for signals.
const PERIOD: Duration = Duration::from_millis(100);

pub fn exception(error: Error) -> PyErr {
    match error {
        Error::Data(message) => DataError::new_err(message),
        Error::Model(message) => ModelError::new_err(message),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
    }
}

pub struct Call {
    threads: usize,
    progress: Option<Py<PyAny>>,
    /// When Python was last asked, and what it raised.
    state: Mutex<(Instant, Option<PyErr>)>,
}

impl Call {
    pub fn new(threads: usize, progress: Option<Py<PyAny>>) -> Self {
        Self { threads, progress, state: Mutex::new((Instant::now(), None)) }
    }

    fn go_on(&self, steps: usize) -> bool {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        if state.0.elapsed() >= PERIOD {
            // An interpreter that is shutting down gives no answer, and wants no more work.
            let Some(asked) = Python::try_attach(|py| {
                py.check_signals()?;
                self.progress.as_ref().map(|progress| progress.call1(py, (steps,)).map(drop)).transpose()
            }) else {
                return false;
            };
            *state = (Instant::now(), asked.err());
        }
        state.1.is_none()
    }

    pub fn run<T: Send>(
        self,
        py: Python<'_>,
        work: impl FnOnce(&Workers) -> arivc_core::Result<T> + Send,
    ) -> PyResult<T> {
        let outcome = py.detach(|| {
            catch_unwind(AssertUnwindSafe(|| work(&Workers::new(self.threads, Some(&|steps| self.go_on(steps))))))
        });
        if let Some(raised) = self.state.into_inner().unwrap_or_else(PoisonError::into_inner).1 {
            return Err(raised);
        }
        outcome
            .map_err(|_| {
                PyRuntimeError::new_err("arivc met a fault of its own; please report it with the call that led here")
            })?
            .map_err(exception)
    }
}
