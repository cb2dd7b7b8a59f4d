//! What the caller states about a fit. Whatever is left on `Auto` or `None` is decided from the data.

use crate::repair::Fault;
use arivc_estimator::data::Controller;
use arivc_estimator::model::{Constraint, Shapes};

/// In seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Delay {
    /// Searched, and set to zero unless the data support one.
    #[default]
    Auto,
    Fixed(f64),
    Within(f64, f64),
}

/// The noise model, whose inverse is the prefilter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Noise {
    #[default]
    Auto,
    White,
    /// The orders of the autoregressive and of the moving-average part.
    Arma(usize, usize),
}

#[derive(Clone, Debug)]
pub struct Options {
    /// The most poles, when the terms are left to the data.
    pub order: Option<usize>,
    pub controller: Option<Controller>,
    /// One for all paths. On `Auto` they may get their own.
    pub delay: Delay,
    /// In its place, unless empty: a row for each output or one for all, and likewise a column for each input.
    pub delays: Vec<Vec<Delay>>,
    /// Whether to estimate the initial state, or else to start from rest.
    pub initial: Option<bool>,
    /// Whether to estimate a constant in the output and, with integrators, in the input.
    pub offset: Option<bool>,
    pub noise: Noise,
    /// In hertz.
    pub band: Option<(f64, f64)>,
    pub stable: bool,
    /// The paper's iteration and nothing more: start values are required, and what is not stated is off.
    pub plain: bool,
    pub shapes: Shapes,
    /// For each path, or empty.
    pub constraints: Vec<Constraint>,
    /// Whether the records are free decays, whose input is a pulse that stands for their initial state.
    pub free_decay: bool,
    /// The faults that are looked for.
    pub repair: Vec<Fault>,
    /// Bounds the relative change of the parameters in the last step.
    pub tol: f64,
    pub max_iter: usize,
}

impl Options {
    /// What is stated of the delay at this place among a model's.
    pub(crate) fn delay_at(&self, place: usize) -> Delay {
        self.delays.iter().flatten().nth(place).copied().unwrap_or(self.delay)
    }

    /// Whether nothing is stated of any delay's size.
    pub(crate) fn delays_are_open(&self) -> bool {
        self.delays.iter().flatten().chain([&self.delay]).all(|delay| *delay == Delay::Auto)
    }

    pub fn repairs(&self, fault: Fault) -> bool {
        !self.plain && self.repair.contains(&fault)
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            order: None,
            controller: None,
            delay: Delay::Auto,
            delays: Vec::new(),
            initial: None,
            offset: None,
            noise: Noise::Auto,
            band: None,
            stable: true,
            plain: false,
            shapes: Shapes::Free,
            constraints: Vec::new(),
            free_decay: false,
            repair: Fault::ALL.to_vec(),
            tol: 1e-6,
            max_iter: 300,
        }
    }
}
