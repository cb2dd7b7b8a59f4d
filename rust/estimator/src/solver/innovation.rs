//! What the weighted residuals say of the noise: its size, its colour, and how far the tracks have it in common.

use super::Problem;
use super::evaluation::Evaluation;
use crate::source::Residual;
use crate::source::Weights;
use crate::source::lines::Lines;
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Complex, Matrix, TINY, add_scaled, chi_square_limit, dot, scattered_sign, sum};
use arivc_numerics::noise::{self, Arma};

/// Up to this many tracks of a source, the correlation of each pair is taken as it is.
const MOST_PAIRED: usize = 32;
/// More than [`MOST_PAIRED`] tracks have at most this many sources of noise in common, which keeps the work linear in
/// their number.
const COMMON_SOURCES: usize = 8;
/// The steps of the power method that finds those. One that matters stands far above the rest.
const POWER_STEPS: usize = 2;
/// The spectrum is tested for colour in bands of this many lines, as narrow as a light mode, and as wide as a lag.
const BAND_WIDTHS: [usize; 2] = [8, 128];
/// Chance exceeds this many deviations about once in a thousand times.
const COLOURED: f64 = 3.0;
/// The fewest lines that are tested for colour. With fewer the test would miss a colour that matters, and a pass over
/// them costs next to nothing.
const FEWEST_TESTED: usize = 512;

/// One track's weighted residual.
pub struct Innovation {
    /// Real and imaginary parts alternate for lines. Zero where a sample was left out.
    pub values: Vec<f64>,
    /// The spectrum of the values, relative to `variance`.
    pub(super) colour: Weights,
    pub(super) variance: f64,
}

/// Whether lines with these powers may all have one level, by Bartlett's test.
fn is_level(powers: &[f64]) -> bool {
    let mean = |powers: &[f64]| sum(powers) / powers.len() as f64;
    let passes = |width: usize| {
        let (overall, bands) = (mean(powers), powers.chunks(width));
        let limit = chi_square_limit(bands.len() as f64 - 1.0, COLOURED) * (1.0 + 1.0 / (6 * width) as f64);
        bands.map(|band| 2.0 * band.len() as f64 * (overall / mean(band)).ln()).sum::<f64>() < limit
    };
    powers.len() >= FEWEST_TESTED && BAND_WIDTHS.into_iter().all(passes)
}

impl Innovation {
    pub fn all(problem: &Problem, at: &Evaluation, residuals: &[Residual]) -> Vec<Self> {
        let unknowns = &at.system.unknowns;
        let (shared, mut members) =
            (unknowns.shared.len() as f64 / problem.tracks() as f64, vec![0.0; unknowns.own.len()]);
        unknowns.blocks.iter().for_each(|&block| members[block] += 1.0);
        let innovation = |(track, residual): (usize, &Residual)| {
            let ((source, output), block) = (problem.track(track), unknowns.blocks[track]);
            let own = unknowns.own[block].len() as f64 / members[block];
            let count = at.moments[track].count.max(1.0);
            let spent = count / (count - shared - own - at.estimate.nuisance[track].len() as f64).max(1.0);
            let values = problem.weights[track].apply(&problem.sources[source], output, residual);
            if let Some(lines) = problem.sources[source].lines() {
                let power: Vec<_> = values.chunks(2).map(|line| 0.5 * dot(line, line)).collect();
                let (colour, level) = match is_level(&power) {
                    true => (Weights::default(), sum(&power) / power.len() as f64),
                    false => (Weights::of_lines(noise::smooth(&power).iter().map(|power| power.sqrt()).collect()), 1.0),
                };
                // What missing samples take of the residual is spread over all lines.
                return Self { values, colour, variance: level * spent * (2 * lines.len()) as f64 / count };
            }
            let (noise, share) = if at.exact { (Arma::default(), 1.0) } else { noise::colour(&values) };
            let variance = share * spent * at.energy(track) / count;
            Self { values: noise::zeroed(values), colour: noise.into(), variance }
        };
        residuals.iter().enumerate().map(innovation).collect()
    }

    /// A column for each track of one source, such that the product of two is the correlation of their noises. That is
    /// taken to be the same at all frequencies.
    pub(super) fn loadings(tracks: &[Self]) -> Matrix {
        let scales: Vec<_> = tracks.iter().map(|own| dot(&own.values, &own.values).max(TINY).sqrt().recip()).collect();
        let along = |direction: &[f64], track: usize| dot(direction, &tracks[track].values) * scales[track];
        if tracks.len() <= MOST_PAIRED {
            let correlation =
                Matrix::from_fn(tracks.len(), tracks.len(), |a, b| along(&tracks[a].values, b) * scales[a]);
            return Elimination::complete(correlation).square_root().transpose();
        }
        let mut loadings =
            Matrix::from_fn(COMMON_SOURCES, tracks.len(), |k, track| scattered_sign(track * COMMON_SOURCES + k));
        for _ in 0..POWER_STEPS {
            let mut directions = vec![vec![0.0; tracks[0].values.len()]; COMMON_SOURCES];
            for (track, own) in tracks.iter().enumerate() {
                for (k, direction) in directions.iter_mut().enumerate() {
                    add_scaled(direction, loadings[(k, track)] * scales[track], &own.values);
                }
            }
            let overlaps = Matrix::from_fn(COMMON_SOURCES, COMMON_SOURCES, |a, b| dot(&directions[a], &directions[b]));
            let orthonormal = Elimination::complete(overlaps);
            for (track, column) in loadings.as_mut_slice().chunks_mut(COMMON_SOURCES).enumerate() {
                column.iter_mut().zip(&directions).for_each(|(loading, direction)| *loading = along(direction, track));
                orthonormal.solve_by_root(column);
            }
        }
        loadings
    }

    /// Noise on the force changes all the paths of a response by one factor. Its phase in each follows that path's,
    /// which no constant correlation describes, and it does not average out over the paths. This is the power that the
    /// residuals have along the response beyond what `loadings` give them, in units of what independent noises have.
    pub(super) fn along_the_response(tracks: &[Self], lines: &Lines, weights: &[Weights], loadings: &Matrix) -> f64 {
        let (mut along, mut expected, mut independent) = (vec![Complex::ZERO; lines.len()], 0.0, TINY);
        let mut common = vec![vec![0.0; 2 * lines.len()]; loadings.nrows()];
        let mut sized = vec![0.0; 2 * lines.len()];
        for (output, (own, loadings)) in tracks.iter().zip(loadings.column_iter()).enumerate() {
            let precision = lines.len() as f64 / dot(&own.values, &own.values).max(TINY);
            for (line, (&[re, im], sized)) in
                own.values.as_chunks::<2>().0.iter().zip(sized.as_chunks_mut::<2>().0).enumerate()
            {
                let error = Complex::new(re, im);
                let response =
                    lines.y[line * lines.outputs + output] * lines.factor(&weights[output], line, output) - error;
                along[line] += response.conj() * error * precision;
                let size = response * precision * error.norm_sqr().sqrt();
                *sized = [size.re, size.im];
            }
            let power = dot(&sized, &sized);
            (expected, independent) =
                (expected + (1.0 - loadings.norm_squared()).max(0.0) * power, independent + power);
            common.iter_mut().zip(loadings.iter()).for_each(|(total, loading)| add_scaled(total, *loading, &sized));
        }
        expected += common.iter().map(|total| dot(total, total)).sum::<f64>();
        ((along.iter().map(Complex::norm_sqr).sum::<f64>() - expected) / independent).max(0.0)
    }
}
