//! What the caller measured. Nothing here owns or copies samples.

pub mod band;
pub mod inspect;
pub mod signal;
pub mod wiring;

pub use arivc_numerics::filter::Hold;
pub use arivc_numerics::filter::controller::{Controller, StateSpace, Transfer};
pub use wiring::{Wire, Wiring};

use arivc_numerics::math::Complex;

/// One signal: every `stride`-th number of a slice.
#[derive(Clone, Copy, Debug)]
pub struct Channel<'a> {
    values: &'a [f64],
    stride: usize,
}

impl<'a> Channel<'a> {
    pub fn strided(values: &'a [f64], stride: usize) -> Self {
        Self { values, stride: stride.max(1) }
    }

    pub fn len(&self) -> usize {
        self.values.len().div_ceil(self.stride)
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    #[inline]
    #[doc(hidden)]
    pub fn at(&self, sample: usize) -> f64 {
        self.values[sample * self.stride]
    }

    #[doc(hidden)]
    pub fn iter(&self) -> impl Iterator<Item = f64> + Clone + use<'a> {
        self.values.iter().step_by(self.stride).copied()
    }

    /// The channel from sample `first` on.
    #[doc(hidden)]
    pub fn after(self, first: usize) -> Self {
        Self { values: &self.values[first * self.stride..], ..self }
    }

    /// Some samples as a slice, if they exist and lie side by side.
    #[doc(hidden)]
    pub fn contiguous(&self, first: isize, count: usize) -> Option<&'a [f64]> {
        self.values.get(usize::try_from(first).ok().filter(|_| self.stride == 1)?..)?.get(..count)
    }
}

impl<'a> From<&'a [f64]> for Channel<'a> {
    fn from(values: &'a [f64]) -> Self {
        Self::strided(values, 1)
    }
}

/// When the samples were taken, in seconds.
#[derive(Clone, Copy, Debug)]
pub enum Clock<'a> {
    Even(f64),
    Stamps(&'a [f64]),
}

/// Sampled signals. In closed loop, u = C (r − y) + d; `r` and `d` are empty where they were not logged.
#[derive(Clone, Debug)]
pub struct Record<'a> {
    pub u: Vec<Channel<'a>>,
    /// NaN marks a missing sample.
    pub y: Vec<Channel<'a>>,
    pub r: Vec<Channel<'a>>,
    pub d: Vec<Channel<'a>>,
    pub clock: Clock<'a>,
    /// `None` leaves it to the data.
    pub hold: Option<Hold>,
    /// The period in samples of a record in periodic steady state.
    pub period: Option<usize>,
    /// `None` if it has all the model's channels, in their order.
    pub wiring: Option<&'a Wiring>,
}

impl<'a> Record<'a> {
    /// An open-loop record of one held input and one output.
    pub fn new(u: &'a [f64], y: &'a [f64], dt: f64) -> Self {
        let (u, y) = (vec![u.into()], vec![y.into()]);
        Self { u, y, r: Vec::new(), d: Vec::new(), clock: Clock::Even(dt), hold: None, period: None, wiring: None }
    }
}

/// A measured frequency response, indexed `[frequency][output][input]`.
#[derive(Clone, Debug)]
pub struct Response<'a> {
    pub hz: &'a [f64],
    pub values: &'a [Complex],
    pub variance: Option<&'a [f64]>,
    pub outputs: usize,
    pub inputs: usize,
    /// The rate in 1/s of an exponential window that the signals were multiplied by. The values are then those at
    /// p = jω + `window_decay`.
    pub window_decay: f64,
    /// `None` if it has all the model's channels, in their order.
    pub wiring: Option<&'a Wiring>,
}

/// One experiment.
#[derive(Clone, Debug)]
pub enum Dataset<'a> {
    Record(Record<'a>),
    Response(Response<'a>),
}

impl Dataset<'_> {
    /// The stated hold of a record.
    #[doc(hidden)]
    pub fn hold(&self) -> Option<Hold> {
        if let Self::Record(record) = self { record.hold } else { None }
    }

    /// The stated period of a record.
    #[doc(hidden)]
    pub fn period(&self) -> Option<usize> {
        if let Self::Record(record) = self { record.period } else { None }
    }

    /// The numbers of its own outputs and inputs.
    pub fn channels(&self) -> (usize, usize) {
        match self {
            Self::Record(record) => (record.y.len(), record.u.len()),
            Self::Response(response) => (response.outputs, response.inputs),
        }
    }
}
