//! Real Fourier transforms, with plans kept for each thread.
//!
//! RustFFT is generic, and takes longer to compile than all of arivc's own kernels. This crate instantiates it once, so
//! that neither an edit to a kernel nor a build of the tests repeats that.

#![forbid(unsafe_code)]

use realfft::RealFftPlanner;
use std::cell::RefCell;

type Complex = realfft::num_complex::Complex<f64>;

/// Plans are dropped once their lengths add up to this, so that varied records do not pile up memory.
const KEPT_LENGTH: usize = 1 << 20;

fn plan<T>(length: usize, make: impl FnOnce(&mut RealFftPlanner<f64>) -> T) -> T {
    thread_local!(static PLANS: RefCell<(RealFftPlanner<f64>, Vec<usize>)> = RefCell::default());
    PLANS.with_borrow_mut(|plans| {
        let result = make(&mut plans.0);
        if !plans.1.contains(&length) {
            plans.1.push(length);
            if plans.1.iter().sum::<usize>() > KEPT_LENGTH {
                *plans = Default::default();
            }
        }
        result
    })
}

/// Lines 0 to N/2 of the unnormalised transform.
pub fn forward(mut signal: Vec<f64>) -> Vec<Complex> {
    let transform = plan(signal.len(), |planner| planner.plan_fft_forward(signal.len()));
    let mut lines = transform.make_output_vec();
    transform.process(&mut signal, &mut lines).expect("the buffers come from the plan");
    lines
}

/// The signal of `length` samples whose [`forward`] transform starts with `lines`.
pub fn inverse(mut lines: Vec<Complex>, length: usize) -> Vec<f64> {
    let transform = plan(length, |planner| planner.plan_fft_inverse(length));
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
