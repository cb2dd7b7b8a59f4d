//! Follows a model's values through a stream, with forgetting.
//!
//! This is the recursive form of the estimator (Classens and others give one for single samples in arXiv
//! 2504.17927), with the fit's own filters, instrument and equations. It steps once in a *hop* of a
//! few dozen samples, which is what lets the filters run at the fit's speed. Hops are counted from the stream's first
//! sample, so how the caller cuts the stream changes nothing.

mod instrument;
mod output;
mod prefilter;
mod reach;
mod recursion;
mod setup;
mod step;
mod stream;

pub use setup::{Heard, Tracking};

use crate::data::Channel;
use crate::error::{Result, check_interrupt, require};
use crate::model::{Model, Unknown};
use crate::source::basis::Basis;
use crate::units::Units;
use arivc_numerics::filter::controller::DiscreteController;
use arivc_numerics::math::Matrix;
use arivc_numerics::workers::Workers;
use instrument::RunningInstrument;
use output::Output;
use recursion::Recursion;
use setup::Timing;
use stream::Stream;

/// A function that is handed each array of numbers that changes as a tracker runs.
type Visit<'a> = dyn FnMut(&mut [f64]) + 'a;

/// Counts of samples, as numbers like the rest of the state.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Counts {
    /// The samples in whole hops.
    seen: f64,
    /// The samples since the first hop that counted.
    since_first: f64,
    /// The samples since the last hop that counted.
    idle: f64,
    /// The hops that begin before this one are left out.
    settled: f64,
    /// The residual's variance of late, over the outputs by their weights.
    variance: f64,
}

pub struct Tracker {
    /// In samples, and in the caller's units of the signals.
    model: Model,
    unknowns: Vec<Unknown>,
    /// For each, the change that is not expected within a memory.
    reaches: Vec<f64>,
    basis: Basis,
    units: Units,
    timing: Timing,
    controller: Option<DiscreteController>,
    stream: Stream,
    instrument: Option<RunningInstrument>,
    outputs: Vec<Output>,
    /// For each output: the variance of its noise and the power of its response in the fit, or zero until they show.
    levels: Vec<[f64; 2]>,
    recursion: Recursion,
    counts: Counts,
}

impl Tracker {
    /// Takes a block of each signal, in the order u, y, r, d. Nothing changes if it is refused.
    pub fn update(&mut self, signals: [&[Channel]; 4], workers: &Workers) -> Result<()> {
        let (length, mut first) = (self.stream.length_of(signals)?, 0);
        while first < length {
            first += self.stream.take(signals, first, length, self.controller.as_ref());
            if self.stream.is_full() {
                self.hop()?;
                self.stream.clear();
                check_interrupt(workers)?;
            }
        }
        Ok(())
    }

    /// The present model, in the caller's units.
    pub fn model(&self) -> Model {
        self.units.to_callers(&self.model)
    }

    /// How many samples it has been given.
    pub fn samples(&self) -> f64 {
        self.counts.seen + self.stream.filled
    }

    /// For how many of the last the input has been quiet.
    pub fn idle(&self) -> f64 {
        self.counts.idle
    }

    /// The covariance of [`Model::beta`]. `None` while the values are still the fit's.
    pub fn covariance(&self) -> Option<Matrix> {
        let own = self.has_moved().then(|| self.recursion.covariance(&self.floor(), self.counts.variance))?;
        let (rows, units) = (self.model.jacobian(&self.unknowns), self.units.of_coefficients(&self.model));
        let mut jacobian = Matrix::zeros(rows.len(), self.unknowns.len());
        for (index, (row, unit)) in rows.iter().zip(units).enumerate() {
            row.iter().for_each(|&(column, derivative)| jacobian[(index, column)] += derivative * unit);
        }
        let mut covariance = &jacobian * own * jacobian.transpose();
        (0..rows.len()).for_each(|k| covariance[(k, k)] = covariance[(k, k)].abs());
        Some(covariance)
    }

    /// All that has changed since it was made.
    pub fn state(&mut self) -> Vec<f64> {
        let mut state = vec![f64::from(self.basis.transient)];
        self.visit(&mut |values| state.extend_from_slice(values));
        state
    }

    /// Gives a new tracker the state of one that was made in the same way.
    pub fn restore(&mut self, state: &[f64]) -> Result<()> {
        if state.first() == Some(&0.0) {
            self.forget_start();
        }
        require!(state.len() == self.state().len(), Data, "the tracker's state is not whole; make the tracker anew");
        // The ties are chosen for the restored poles, and must not round the restored gains.
        for round in 0..2 {
            let mut rest = &state[1..];
            self.visit(&mut |values| values.copy_from_slice(rest.split_off(..values.len()).unwrap_or(&[])));
            if round == 0 {
                self.model.retie();
            }
        }
        self.basis = self.timing.basis(&self.model, self.basis.transient);
        Ok(())
    }

    fn visit(&mut self, visit: &mut Visit) {
        let values = self.model.terms.iter_mut().flat_map(|term| term.den.iter_mut().chain(&mut term.gains));
        values.for_each(|value| visit(std::slice::from_mut(&mut value.value)));
        visit(bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.counts)));
        visit(self.levels.as_flattened_mut());
        self.stream.visit(visit);
        self.instrument.iter_mut().for_each(|instrument| instrument.visit(visit));
        self.outputs.iter_mut().for_each(|output| output.visit(visit));
        self.recursion.visit(visit);
    }
}
