//! How much each sample or line counts.
//!
//! A [`Weighting`] is an assumption about the residual e. Given a residual, it makes the [`Weights`] w under which the
//! estimator minimises Σ |w e|².

pub mod bands;
pub mod force;
pub mod relative;

use crate::data::Wire;
use crate::error::Result;
use crate::model::Model;
use crate::solver::{Estimate, Problem};
use crate::source::lines::Lines;
use crate::source::{Residual, Source, Weights};
use arivc_numerics::math::{TINY, dot, sum_of_logs};
use arivc_numerics::noise::{Arma, whittle, zeroed};

/// The noise is modelled from no more of a record than this, which gives its spectrum to a few per cent.
pub const NOISE_SAMPLES: usize = 1 << 14;
/// The rise in the cost, for each number, that makes a residual 1 % larger.
pub const CLEARLY_WORSE: f64 = 0.02;
/// The rough multiplications that it takes to fit one noise model.
const NOISE_WORK: usize = 1 << 21;

/// The numbers that the sums of a response may take if each of its paths has its own weights: 512 MB.
const MOST_OWN_SUMS: usize = 1 << 26;

#[derive(Clone, Debug, PartialEq)]
pub enum Weighting {
    /// w = 1, or one over the deviation where that was given.
    White,
    /// w as for `White`, but for another reason: the residual is misfit, which is best kept small in the simulation.
    OutputError,
    /// w = A(q) / C(q) for the noise model A e = C × white noise of these orders.
    Arma(usize, usize),
    /// w = A(q) / C(q) for a noise model that is known, for each output.
    Known(Vec<Arma>),
    /// w = 1 / √(a + b |response|²): see [`relative`].
    Relative,
    /// Whichever of `White`, `Arma` and `Relative` describes the residual.
    Auto,
    /// w = 1 / the residual's own level band by band, with a floor for distortion of this relative size: see [`bands`].
    /// In time w = 1, since a noise model would take the distortion at each mode for noise, and hide that mode.
    Bands(f64),
    /// w = 1 / √(a |G|² + b): see [`force`]. Terms are chosen with a floor of this size, as for `Bands`.
    Force(f64),
}

impl Weighting {
    /// Whether the weights depend on the residual.
    pub fn adapts(&self) -> bool {
        !matches!(self, Self::White | Self::OutputError | Self::Known(_))
    }

    /// The relative size of the distortion that is allowed for.
    pub fn misfit(&self) -> f64 {
        if let Self::Bands(misfit) | Self::Force(misfit) = self { *misfit } else { 0.0 }
    }

    /// The weights of one track.
    fn track(&self, model: &Model, source: &Source, wire: &Wire, residual: &Residual) -> Weights {
        let output = wire.channel;
        let whitening = |noise: Arma| Weights::whitening(source, output, noise);
        let relative = || source.lines().and_then(|lines| relative::from_residual(lines, output, residual.lines()));
        match self {
            Self::White | Self::OutputError => Weights::default(),
            Self::Known(noise) => whitening(noise.get(wire.output).cloned().unwrap_or_default()),
            Self::Arma(ar, ma) => whitening(whittle::fit(&source.periodogram(residual, output), (*ar, *ma))),
            Self::Relative => relative().unwrap_or_default(),
            Self::Auto if source.lines().is_some_and(|lines| lines.calibrated) => Weights::default(),
            Self::Auto if !source.is_regular() => Weights::default(),
            Self::Auto => {
                relative().unwrap_or_else(|| whitening(whittle::choose(&source.periodogram(residual, output))))
            }
            Self::Bands(misfit) if source.lines().is_some() => bands::likelihood(source, output, residual, *misfit).1,
            Self::Bands(_) => Weights::default(),
            Self::Force(_) => force::weights(&model.wired(wire), source, output, residual),
        }
    }

    /// Each track's weights, from its residual.
    pub fn weights(&self, problem: &Problem, model: &Model, residuals: &[Residual]) -> Vec<Weights> {
        let mut pooled = vec![Vec::new(); problem.sources.len()];
        for (index, (source, weights)) in problem.sources.iter().zip(&mut pooled).enumerate() {
            if let Some(lines) = source.matrix().filter(|lines| self.pools(lines, model)) {
                *weights = bands::pooled(lines, &residuals[problem.tracks_of(index)], self.misfit()).1;
            }
        }
        problem.workers.map(problem.tracks(), problem.tracks() * NOISE_WORK, |track| {
            let wire = &problem.wires[track];
            let own = || self.track(model, &problem.sources[wire.source], wire, &residuals[track]);
            pooled[wire.source].get(wire.channel).cloned().unwrap_or_else(own)
        })
    }

    /// Whether the paths of a response get one noise spectrum: where there is a floor, which they have in common, or
    /// where sums for each would not fit in memory.
    fn pools(&self, lines: &Lines, model: &Model) -> bool {
        let sums = lines.outputs * (4 * model.terms.len()).pow(2);
        matches!(self, Self::Bands(_))
            || matches!(self, Self::Auto | Self::Relative) && sums > MOST_OWN_SUMS && !lines.calibrated
    }
}

impl Problem<'_> {
    /// Each track's residual, on as much of it as the noise is modelled from, and on any wait before that.
    pub fn noise_residuals(&self, estimate: &Estimate) -> Result<Vec<Residual>> {
        let wait =
            |source: &Source| if let Source::Samples(own) = source { own.first_driven(NOISE_SAMPLES) } else { 0 };
        self.residuals(estimate, self.sources.iter().map(wait).max().unwrap_or(0) + NOISE_SAMPLES)
    }

    /// The mean logarithm of the weights' power, which a likelihood must take off the cost for each number. A prefilter
    /// in time has none, since it starts with one.
    pub fn log_gain(&self) -> f64 {
        let track = |(track, weights): (usize, &Weights)| {
            let (source, output) = self.track(track);
            let Some(lines) = self.sources[source].lines() else { return 0.0 };
            let relative = weights.lines.iter().enumerate().map(|(line, factor)| factor / lines.weight(line, output));
            // Each line is two numbers.
            4.0 * sum_of_logs(&relative.collect::<Vec<_>>())
        };

        self.weights.iter().enumerate().map(track).sum::<f64>() / self.rows() as f64
    }

    /// The mean over the tracks of the logarithm of their weighted residuals' energy.
    pub fn log_energy(&self, residuals: &[Residual]) -> f64 {
        let each = |(track, residual): (usize, &Residual)| {
            let (source, output) = self.track(track);
            let weighted = zeroed(self.weights[track].apply(&self.sources[source], output, residual));
            dot(&weighted, &weighted).max(TINY).ln()
        };
        residuals.iter().enumerate().map(each).sum::<f64>() / residuals.len() as f64
    }
}
