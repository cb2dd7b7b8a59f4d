//! What the caller states about a fit. Whatever is left on `Auto` or `None` is decided from the data.

use crate::data::Controller;
use crate::repair::Fault;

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

/// The constraint on each mode's matrix of residues.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Shapes {
    #[default]
    Free,
    /// Rank one and real: all points move in or against phase.
    Real,
    /// Rank one and complex.
    Complex,
}

#[derive(Clone, Debug)]
pub struct Options {
    /// The most poles, when the terms are left to the data.
    pub order: Option<usize>,
    pub controller: Option<Controller>,
    pub delay: Delay,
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
    /// The faults that are looked for.
    pub repair: Vec<Fault>,
    /// Bounds the relative change of the parameters in the last step.
    pub tol: f64,
    pub max_iter: usize,
}

impl Options {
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
            initial: None,
            offset: None,
            noise: Noise::Auto,
            band: None,
            stable: true,
            plain: false,
            shapes: Shapes::Free,
            repair: Fault::ALL.to_vec(),
            tol: 1e-6,
            max_iter: 300,
        }
    }
}
