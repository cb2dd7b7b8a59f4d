//! Start values, structure and delay from the data.
//!
//! The search runs the one estimator many times on a [`sketch`] of the data. It adds terms where the [`evidence`] in
//! the residual [`propose`]s them, scans the [`delay`], and compares each [`candidate`] by a score that coloured noise
//! does not fool. [`structure`] chooses the terms, and [`place`] finds start values for those that the caller named.
//!
//! Many channels are first [`condense`]d to a few, and their [`peaks`] are then added all at once, in a [`survey`].
//!
//! Costs and scores are in units of χ². A cost is the count of numbers times the logarithm of their variance, so a
//! change of x "for each number" multiplies the residual's variance by eˣ.

mod candidate;
pub mod condense;
mod curves;
mod delay;
mod distortion;
mod evidence;
mod grow;
mod onset;
mod peaks;
pub mod place;
mod plain;
mod propose;
pub mod setup;
mod simplify;
pub mod sketch;
pub mod structure;
mod survey;

pub use candidate::Candidate;
pub use simplify::resembles_a_delay;
pub use survey::SPLIT;

use arivc_estimator::error::Result;
use arivc_estimator::model::Shapes;
use arivc_estimator::model::{Delays, Model};
use arivc_estimator::solver::Problem;
use arivc_estimator::source::Source;
use arivc_estimator::source::lines::Lines;

/// What the search needs to know of a source, beside the source itself.
pub enum SourceInfo {
    /// For a sketch: how many lines each stands for.
    Multiplicity(Vec<f64>),
    /// For samples: the lines of their inputs, on which to look for new terms.
    Spectrum(Box<Lines>),
}

/// Says whether the whole data show distortion in a model's residual.
pub type Witness<'a> = dyn Fn(&Model) -> Result<bool> + 'a;

#[derive(Clone)]
pub struct Search<'a> {
    pub problem: Problem<'a>,
    /// For each of the problem's sources.
    pub source_info: &'a [SourceInfo],
    /// What one parameter adds to the score: the logarithm of the number of samples.
    pub parameter_penalty: f64,
    /// Whether to minimise the output error, as suits a model that is too small, and not to weigh by the noise.
    pub output_error: bool,
    /// For the score of [`crate::evidence`]: the numbers in the whole data, whose energy a sketch holds in fewer.
    pub plain: Option<f64>,
    /// The relative size of the distortion, below which no term counts; zero for a linear record.
    pub misfit: f64,
    /// If given, the search ends at the first proof of distortion, since it will be repeated with a `misfit`.
    pub witness: Option<&'a Witness<'a>>,

    /// The caller's ceiling on the order.
    pub most_poles: usize,
    /// Each delay's bounds, and a rough guess.
    pub delays: Delays,
    /// Whether each must earn its place.
    pub optional_delays: Vec<bool>,
    /// The constraint that each model gets.
    pub shapes: Shapes,
    /// Whether each mode must end with a single power in its numerator.
    pub real_shapes: bool,
    /// Whether the gains stand for an initial state, so that each mode has a phase of its own.
    pub free_decay: bool,
    /// Whether the channels are so many that peaks can be trusted, and all that stand out are added at once.
    pub at_once: bool,
}

impl Search<'_> {
    /// Whether any source is in time, and so not a sketch.
    pub fn has_samples(&self) -> bool {
        self.problem.sources.iter().any(|source| matches!(source, Source::Samples(_)))
    }

    /// The same search, minimising the output error.
    fn by_output_error(&self) -> Self {
        Self { output_error: true, ..self.clone() }
    }

    fn highest_seen(&self) -> f64 {
        let last = |source: &Source| source.lines().and_then(|lines| lines.omega.last().copied());
        self.problem.sources.iter().map(|source| last(source).unwrap_or(f64::INFINITY)).fold(0.0, f64::max)
    }

    /// The lowest frequency that the search sees. Slower poles can hardly be told from integrators.
    fn lowest_seen(&self) -> f64 {
        let first = |source: &Source| match source {
            Source::Lines(lines) => lines.omega.first().copied(),
            Source::Samples(_) => Some(0.0),
        };
        self.problem.sources.iter().filter_map(first).fold(f64::INFINITY, f64::min).max(self.problem.limits.resolution)
    }
}
