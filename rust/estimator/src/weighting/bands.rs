//! Whittle's likelihood with a free noise spectrum, by which the search compares models.
//!
//! The noise level is estimated anew in each band of frequencies. A term lowers the cost only by explaining part
//! of the output from the input; the colour of the noise, whatever it is, costs every model the same.
//!
//! A real rig also distorts, by some share ρ of its output, and any linear model is only good to about that share.
//! Unlike noise, this error does not average out over neighbouring lines. So each line's variance gets a floor of
//! ρ² / ν times the output's energy in the sixth of an octave around it, which makes that stretch count as at most ν
//! numbers of relative error ρ. A term then pays only if it changes the response by more than the rig itself does.

use super::Weights;
use crate::data::signal::{Level, Signal};
use crate::solver::Problem;
use crate::solver::evaluation::NOISE_FREE;
use crate::source::lines::Lines;
use crate::source::{Residual, Source};
use arivc_numerics::math::{Complex, TINY, dot, fft, sum};
use arivc_numerics::noise::{Autoregression, Periodogram, zeroed};
use std::f64::consts::TAU;

/// The fewest lines from which a band's level is taken, which gives it to about a fifth.
const NARROWEST: usize = 20;
/// Higher bands are this share of their frequency wide: about six to an octave.
const WIDENING: f64 = 0.12;
/// Within a band that spans more than this ratio of frequencies, the level may follow a power law.
const WIDE: f64 = 1.5;
/// The exponents of the power laws that are tried: those of flicker noise, and of noise behind one to three
/// integrators.
const SLOPES: [i32; 4] = [1, 2, 4, 6];
/// A power law must lower the cost by this, a little more than Akaike's price.
const SLOPE_PENALTY: f64 = 3.0;
/// The highest order of the autoregression that stands for the bands in time: a drift and a few resonances.
const MOST_LAGS: usize = 8;

/// The ratio of frequencies, up or down, within which distortion is taken to be the same: a twelfth of an octave.
const STRETCH: f64 = 1.06;
/// ν: a stretch can be wrong in its size and its phase, and in the slope of each.
const NUMBERS_IN_A_STRETCH: f64 = 4.0;
/// With uneven stamps or gaps the whole output is one stretch, which counts as this many numbers: about two octaves'
/// worth.
const NUMBERS_IN_TIME: f64 = 48.0;

/// One track's residual, band by band.
#[derive(Clone, Debug)]
pub struct NoiseLevels {
    /// The noise's power at each line.
    pub power: Vec<f64>,
    /// Σ ln(power) over the real numbers in the lines.
    pub cost: f64,
}

impl NoiseLevels {
    /// No level falls below `floor`, so that rounding is not mistaken for dynamics.
    pub fn new(periodogram: &Periodogram, floor: f64) -> Self {
        let (mut power, mut cost) = (Vec::with_capacity(periodogram.power.len()), 0.0);
        for band in periodogram.bands(NARROWEST, WIDENING, usize::MAX) {
            let (angles, powers) = (&periodogram.angle[band.lines.clone()], &periodogram.power[band.lines.clone()]);
            let count = angles.len() as f64;
            let mut best = (2.0 * count * band.power.max(floor).ln(), 0, band.power.max(floor));
            if angles[0] > 0.0 && angles[angles.len() - 1] > WIDE * angles[0] {
                let logs: f64 = angles.iter().map(|angle| angle.ln()).sum();
                for slope in SLOPES {
                    let flattened = angles.iter().zip(powers).map(|(angle, power)| (power + floor) * angle.powi(slope));
                    let level = flattened.sum::<f64>() / count;
                    let cost = 2.0 * (count * level.ln() - f64::from(slope) * logs) + SLOPE_PENALTY;
                    if cost < best.0 {
                        best = (cost, slope, level);
                    }
                }
            }
            cost += best.0;
            power.extend(angles.iter().map(|angle| best.2 / angle.powi(best.1)));
        }
        Self { power, cost }
    }

    /// Adds `floors` to the levels, and to the residual's own power, as if noise of that size were there too.
    fn raise(&mut self, periodogram: &Periodogram, floors: impl Iterator<Item = f64>) {
        self.cost = 0.0;
        for ((level, power), floor) in self.power.iter_mut().zip(&periodogram.power).zip(floors) {
            *level += floor;
            self.cost += 2.0 * (level.ln() + (power + floor) / *level - 1.0);
        }
    }

    /// How much less an unweighted sum of squares tells than it would under white noise.
    pub fn colour(&self) -> f64 {
        (self.power.len() as f64 * dot(&self.power, &self.power) / sum(&self.power).powi(2).max(TINY)).max(1.0)
    }
}

/// The floor on the variance of `count` samples of an output of size one.
pub fn floor_in_time(misfit: f64, count: f64) -> f64 {
    misfit * misfit * count / NUMBERS_IN_TIME
}

/// For each line, the energy of which a share is distortion: that of the stretch around it. Distortion passes through
/// the plant as the input does, so between sharp peaks it counts only as far as the response there is as strong.
fn distorting(omega: &[f64], powers: &[f64]) -> Vec<f64> {
    let logs: Vec<_> = powers.iter().map(|power| (power + TINY).ln()).collect();
    let [energies, counts, logs] = [powers, &vec![1.0; powers.len()], &logs].map(|values| in_stretches(omega, values));
    let energy = |k: usize| energies[k].clamp(powers[k], counts[k] * powers[k].max((logs[k] / counts[k]).exp()));
    (0..powers.len()).map(energy).collect()
}

/// What [`distorting`] gives, but for the paths of a structure, whose peaks are what is measured. A peak is wrong by a
/// share of its height on all its lines, and the valleys next to it by a larger share of theirs: each stretch's level
/// is taken halfway, in decibels, to the envelope of the peaks.
fn distorting_with_peaks(omega: &[f64], powers: &[f64]) -> Vec<f64> {
    /// The envelope falls from each peak with this power of the frequency, as fast as any kind of sensor lets the
    /// peaks.
    const SLOPE: i32 = 4;
    let [energies, counts] = [powers, &vec![1.0; powers.len()]].map(|values| in_stretches(omega, values));
    let levels: Vec<_> = (0..powers.len()).map(|k| energies[k].max(powers[k]) / counts[k]).collect();
    let (mut envelope, fall) = (levels.clone(), |k: usize| (omega[k - 1] / omega[k].max(TINY)).powi(SLOPE));
    (1..levels.len()).for_each(|k| envelope[k] = envelope[k].max(envelope[k - 1] * fall(k)));
    (1..levels.len()).rev().for_each(|k| envelope[k - 1] = envelope[k - 1].max(envelope[k] * fall(k)));

    (0..levels.len()).map(|k| counts[k] * (levels[k] * envelope[k]).sqrt()).collect()
}

/// For each line, the sum of `values` over the stretch around it. The frequencies rise.
fn in_stretches(omega: &[f64], values: &[f64]) -> Vec<f64> {
    // Summed from the top, since responses fall and the small sums would else be lost in the large ones.
    let mut above = vec![0.0; omega.len() + 1];
    (0..omega.len()).rev().for_each(|k| above[k] = above[k + 1] + values[k]);
    let (mut low, mut high) = (0, 0);
    let around = |&own: &f64| {
        low += omega[low..].iter().take_while(|&&other| other * STRETCH < own).count();
        high += omega[high..].iter().take_while(|&&other| other <= own * STRETCH).count();
        above[low] - above[high]
    };
    omega.iter().map(around).collect()
}

/// The spectrum of a residual with the floor for a `misfit` of an output that has these `powers`.
fn tolerant(residual: &Periodogram, omega: &[f64], powers: &[f64], misfit: f64, least: f64) -> NoiseLevels {
    let mut spectrum = NoiseLevels::new(residual, least);
    spectrum.raise(
        residual,
        distorting(omega, powers).iter().map(|energy| misfit * misfit * energy / NUMBERS_IN_A_STRETCH),
    );
    spectrum
}

/// The periodogram of a signal's changes. Those need no taper, which would take away the first steps.
fn changes(values: &[f64]) -> Periodogram {
    let mut steps = zeroed(values.windows(2).map(|pair| pair[1] - pair[0]).collect());
    let count = steps.len();
    steps.resize(count.next_multiple_of(count.next_power_of_two().div_ceil(8)), 0.0);
    let (length, lines) = (steps.len() as f64, fft::forward(steps).split_off(1));
    Periodogram {
        angle: (1..=lines.len()).map(|line| TAU * line as f64 / length).collect(),
        power: lines.iter().map(|line| line.norm_sqr() / count as f64).collect(),
    }
}

/// [`likelihood`] for samples.
fn in_time(source: &Source, y: &Signal, residual: &[f64], misfit: f64) -> (f64, Weights) {
    if misfit == 0.0 {
        // A periodogram would taper away the start, where a step or a hit tells the most.
        let lags = if source.is_regular() { MOST_LAGS } else { 0 };
        let Autoregression { noise, score, .. } = Autoregression::new(residual, lags, NOISE_FREE);
        return (score, noise.into());
    }
    let cost = if source.has_a_spectrum() {
        let output = changes(&y.to_vec(0..residual.len()));
        tolerant(&changes(residual), &output.angle, &output.power, misfit, NOISE_FREE).cost
    } else {
        let level = Level::of(residual.into());
        let count = (residual.len() - level.missing) as f64;
        count * (level.deviation.powi(2) + level.mean.powi(2) + floor_in_time(misfit, count)).ln()
    };
    (cost, Weights::default())
}

/// Minus twice the log-likelihood of one track's residual, and the weights that go with its noise.
pub fn likelihood(source: &Source, output: usize, residual: &Residual, misfit: f64) -> (f64, Weights) {
    let lines = match source {
        Source::Samples(samples) => return in_time(source, &samples.y[output], residual.samples(), misfit),
        Source::Lines(lines) => lines,
    };
    // Known variances can make lines of any size count alike, and each is rounded by itself.
    let size = |line: usize| lines.y[line * lines.outputs + output].norm_sqr() * lines.weight(line, output).powi(2);
    let largest = if lines.calibrated { (0..lines.len()).map(size).fold(0.0, f64::max) } else { 1.0 };
    let periodogram = lines.periodogram(residual.lines(), output);
    let least = (NOISE_FREE * largest).max(TINY.sqrt());
    let spectrum = if misfit > 0.0 {
        tolerant(&periodogram, &lines.omega, &(0..lines.len()).map(size).collect::<Vec<_>>(), misfit, least)
    } else {
        NoiseLevels::new(&periodogram, least)
    };
    let factors = spectrum.power.iter().enumerate().map(|(line, power)| lines.weight(line, output) / power.sqrt());
    (spectrum.cost, Weights::of_lines(factors.collect()))
}

/// [`likelihood`] for all the paths of a frequency response at once. They get one level in each band, and so share
/// their weights and their sums.
pub fn pooled(lines: &Lines, residuals: &[Residual], misfit: f64) -> (f64, Vec<Weights>) {
    let paths = lines.outputs as f64;
    let mean = |power: &dyn Fn(&[Complex], usize) -> f64| {
        let mut means = vec![0.0; lines.len()];
        for (output, residual) in residuals.iter().map(Residual::lines).enumerate() {
            means
                .iter_mut()
                .enumerate()
                .for_each(|(line, mean)| *mean += power(residual, line) * lines.weight(line, output).powi(2) / paths);
        }
        Periodogram { angle: lines.omega.iter().map(|omega| omega * lines.dt).collect(), power: means }
    };
    let periodogram = mean(&|residual, line| 0.5 * residual[line].norm_sqr());
    // With a floor, only what changes from line to line is noise. The rest counts in full.
    let changes = (misfit > 0.0 && lines.len() > 1)
        .then(|| mean(&|residual, line| 0.25 * (residual[line] - residual[line.abs_diff(1)]).norm_sqr()));
    let (sizes, squares): (Vec<_>, Vec<_>) = (0..lines.len())
        .map(|line| {
            (
                lines.mean_power(line),
                (0..lines.outputs).map(|output| lines.weight(line, output).powi(2)).sum::<f64>() / paths,
            )
        })
        .unzip();
    let largest = sizes.iter().zip(&squares).map(|(size, square)| size * square).fold(0.0, f64::max);
    let mut spectrum =
        NoiseLevels::new(changes.as_ref().unwrap_or(&periodogram), (NOISE_FREE * largest).max(TINY.sqrt()));
    if misfit > 0.0 {
        let floors = distorting_with_peaks(&lines.omega, &sizes).into_iter().zip(&squares);
        spectrum.raise(
            &periodogram,
            floors.map(|(energy, square)| misfit * misfit * energy * square / NUMBERS_IN_A_STRETCH),
        );
    }
    let weights = |output: usize| {
        Weights::of_lines(
            spectrum.power.iter().enumerate().map(|(line, power)| lines.weight(line, output) / power.sqrt()).collect(),
        )
    };
    let all = if lines.shares_weights() {
        vec![weights(0); lines.outputs]
    } else {
        (0..lines.outputs).map(weights).collect()
    };
    (paths * spectrum.cost, all)
}

/// Samples without their mean. A noise model that took a poor offset for a drift would hide it, and so let it run away.
fn centred(residual: &Residual) -> Option<Residual> {
    let Residual::Samples(values) = residual else { return None };
    let mean = Level::of(values[..].into()).mean;
    Some(Residual::Samples(values.iter().map(|value| value - mean).collect()))
}

/// [`likelihood`] over all tracks.
pub fn noise_levels(problem: &Problem, residuals: &[Residual], misfit: f64) -> (f64, Vec<Weights>) {
    let (mut cost, mut weights) = (0.0, Vec::new());
    for (index, source) in problem.sources.iter().enumerate() {
        let residuals = &residuals[problem.tracks_of(index)];
        if let Some(lines) = source.matrix() {
            let (own_cost, own) = pooled(lines, residuals, misfit);
            cost += own_cost;
            weights.extend(own);
            continue;
        }
        for (output, residual) in residuals.iter().enumerate() {
            let centred = problem.extras.offset.then(|| centred(residual)).flatten();
            let (own_cost, own) = likelihood(source, output, centred.as_ref().unwrap_or(residual), misfit);
            cost += own_cost;
            weights.push(own);
        }
    }
    (cost, weights)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn periodogram(power: impl Fn(f64) -> f64) -> Periodogram {
        let angle: Vec<_> = (1..=400).map(|line| f64::from(line) / 200.0).collect();
        Periodogram { power: angle.iter().map(|&angle| power(angle)).collect(), angle }
    }

    #[test]
    fn a_flat_spectrum_has_its_level_and_no_colour() {
        let spectrum = NoiseLevels::new(&periodogram(|_| 3.0), 0.0);
        assert!((spectrum.cost - 800.0 * 3.0_f64.ln()).abs() < 1e-9 && (spectrum.colour() - 1.0).abs() < 1e-12);
    }

    #[test]
    fn the_lowest_band_follows_a_drift() {
        let drift = periodogram(|angle| angle.powi(-4));
        let found = NoiseLevels::new(&drift, 0.0).power;
        assert!((0..NARROWEST).all(|line| (found[line] / drift.power[line] - 1.0).abs() < 1e-9));
    }
}
