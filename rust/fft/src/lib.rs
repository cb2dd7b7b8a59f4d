//! Real Fourier transforms, with plans kept for each thread.
//!
//! RustFFT is generic, and takes longer to compile than all of arivc's own kernels. This crate instantiates it once, so
//! that neither an edit to a kernel nor a build of the tests repeats that.

#![forbid(unsafe_code)]

use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use std::cell::RefCell;
use std::sync::Arc;

type Complex = realfft::num_complex::Complex<f64>;
/// Each with its length.
type Plans<T> = RefCell<Vec<(usize, Arc<T>)>>;

/// Plans are dropped once their lengths add up to this, so that varied records do not pile up memory.
const KEPT_LENGTH: usize = 1 << 20;

thread_local! {
    static FORWARD: Plans<dyn RealToComplex<f64>> = RefCell::default();
    static INVERSE: Plans<dyn ComplexToReal<f64>> = RefCell::default();
}

/// A planner builds on whatever it has planned before, which changes the rounding. So each plan has its own, and a fit
/// does not depend on those that went before it.
fn plan<T: ?Sized>(plans: &Plans<T>, length: usize, make: fn(&mut RealFftPlanner<f64>, usize) -> Arc<T>) -> Arc<T> {
    let mut plans = plans.borrow_mut();
    if let Some((_, kept)) = plans.iter().find(|(own, _)| *own == length) {
        return kept.clone();
    }
    let new = make(&mut RealFftPlanner::new(), length);
    plans.push((length, new.clone()));
    if plans.iter().map(|(own, _)| own).sum::<usize>() > KEPT_LENGTH {
        plans.clear();
    }
    new
}

/// Lines 0 to N/2 of the unnormalised transform.
pub fn forward(mut signal: Vec<f64>) -> Vec<Complex> {
    let transform = FORWARD.with(|plans| plan(plans, signal.len(), RealFftPlanner::plan_fft_forward));
    let mut lines = transform.make_output_vec();
    transform.process(&mut signal, &mut lines).expect("the buffers come from the plan");
    lines
}

/// The signal of `length` samples whose [`forward`] transform starts with `lines`.
pub fn inverse(mut lines: Vec<Complex>, length: usize) -> Vec<f64> {
    let transform = INVERSE.with(|plans| plan(plans, length, RealFftPlanner::plan_fft_inverse));
    lines.resize(length / 2 + 1, Complex::ZERO);
    lines[0].im = 0.0;
    if length.is_multiple_of(2) {
        lines[length / 2].im = 0.0;
    }
    let mut signal = transform.make_output_vec();
    transform.process(&mut lines, &mut signal).expect("the buffers come from the plan");
    let scale = 1.0 / length as f64;
    signal.iter_mut().for_each(|value| *value *= scale);
    signal
}
