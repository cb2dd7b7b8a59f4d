//! A first guess of each delay, from the signals alone.

use arivc_estimator::data::signal::Signal;
use arivc_estimator::model::Delays;
use arivc_estimator::source::lines::Lines;
use arivc_estimator::source::samples::Samples;
use arivc_estimator::source::transform::LineOptions;
use arivc_numerics::math::{Complex, TINY, lowest};
use arivc_numerics::noise::smooth;
use std::f64::consts::FRAC_PI_4;

/// So many outputs and as many inputs show a delay as well as all would.
const CHANNELS: usize = 3;

/// Moves each free delay to what the first of `sources` that has it shows. Each comes with the model's output that its
/// own first one is.
pub fn guess<'a>(delays: &mut Delays, sources: impl Iterator<Item = (usize, &'a Lines)>) {
    let mut open: Vec<_> = delays.free().collect();
    for (first_output, lines) in sources {
        open.retain(|&place| {
            let has = |output: usize, input: usize| delays.place(first_output + output, input) == place;
            let outputs = (0..lines.outputs).filter(|&output| (0..lines.inputs).any(|input| has(output, input)));
            let of_output = |output: usize| {
                (0..lines.inputs)
                    .filter(move |&input| has(output, input))
                    .take(CHANNELS)
                    .map(move |input| (output, input))
            };
            let paths: Vec<_> = outputs.take(CHANNELS).flat_map(of_output).collect();
            let Some(&(output, _)) = paths.first() else { return true };
            let found = match lines.is_response() {
                false => Some(onset(lines, &paths)),
                true if delays.is_shared() => delay_between_peaks(lines),
                true => group_delay(lines, output),
            };
            found.into_iter().for_each(|delay| delays.values[place].set(delay));
            false
        });
    }
}

/// The lines of the changes from sample to sample, in which steps and a drift leave no jump at the record's end.
pub fn lines_of_changes(samples: &Samples) -> Option<Lines> {
    /// A few steps show the delay, and this many samples hold them.
    const ENOUGH: usize = 1 << 15;
    let len = samples.len.min(ENOUGH) - 1;
    let changes = |signal: &Signal| (0..len).map(|k| signal.at(k + 1) - signal.at(k)).collect::<Vec<_>>();
    let [u, y] = [&samples.u, &samples.y].map(|signals| signals.iter().map(changes).collect::<Vec<_>>());
    let [u, y] = [&u, &y].map(|all| all.iter().map(|values| Signal::new(values[..].into(), 1.0)).collect());
    let usable = samples.is_nearly_whole() && !samples.is_closed();
    usable.then(|| Lines::of_samples(&Samples { u, y, len, ..samples.clone() }, LineOptions::default()))
}

/// Where the impulse response of some paths first rises to a good part of its peak.
fn onset(lines: &Lines, paths: &[(usize, usize)]) -> f64 {
    /// The share of the peak's power that counts as the rise; the ripple before a sharp edge stays below it.
    const RISE: f64 = 0.3;
    /// Noise does not reach this many times its mean power, over five deviations.
    const ABOVE_NOISE: f64 = 30.0;
    let mut envelope = vec![0.0; lines.length];
    let level = |values: &[Complex]| smooth(&values.iter().map(Complex::norm_sqr).collect::<Vec<_>>());
    for &(output, input) in paths {
        let (u, y) = (lines.input(input), lines.output(output));
        // Dividing by both sizes sharpens the onset, and gives the lines with no coherence no more say than others.
        let (u_level, y_level) = (level(&u), level(&y));
        let ratio: Vec<_> =
            (0..lines.len()).map(|k| y[k] * u[k].conj() / (u_level[k] * y_level[k] + TINY).sqrt()).collect();
        envelope.iter_mut().zip(lines.to_samples(&ratio, 1)).for_each(|(sum, x)| *sum += x * x);
    }
    let (early, late) = (&envelope[..lines.length / 4 + 1], &envelope[lines.length / 2..]);
    let (peak, noise) = (early.iter().copied().fold(0.0, f64::max), late.iter().sum::<f64>() / late.len() as f64);
    let rise = early.iter().position(|&power| power > (RISE * peak).max(ABOVE_NOISE * noise));
    rise.map_or(0.0, |sample| (sample as f64 - 0.5).max(0.0) * lines.dt)
}

/// The frequencies that a line of a response stands for, without those of a gap beside it.
fn width(lines: &Lines, line: usize) -> f64 {
    (lines.omega[line] - lines.omega[line - 1]).min(lines.omega[line + 1] - lines.omega[line])
}

/// The delay that best straightens the phase of `value`, a response to this `power`, and the size of the integral then.
fn straightest(lines: &Lines, power: f64, value: impl Fn(usize) -> Complex) -> Option<(f64, f64)> {
    // A step turns the top by an eighth, and all of them turn evenly spaced neighbours a quarter apart.
    let step = FRAC_PI_4 / lines.omega.last()?;
    let mut sums = vec![Complex::ZERO; 2 * lines.len()];
    for line in 1..lines.len() - 1 {
        let (mut value, turn) = (value(line) * width(lines, line), Complex::cis(power * lines.omega[line] * step));
        for sum in &mut sums {
            *sum += value;
            value *= turn;
        }
    }
    lowest(0..sums.len(), |&k| -sums[k].norm_sqr()).map(|best| (best as f64 * step, sums[best].norm()))
}

/// The slope that the phase of one path of a response has over most of the band.
fn group_delay(lines: &Lines, output: usize) -> Option<f64> {
    let phase = |line: usize| Complex::cis(lines.y[line * lines.outputs + output].arg());
    straightest(lines, 1.0, phase).map(|(delay, _)| delay)
}

/// The delay that a lightly damped structure shows between its peaks, if it does. Its response is real there but for
/// the delay, so that the phase of its square is a straight line whatever the signs of the modes.
fn delay_between_peaks(lines: &Lines) -> Option<f64> {
    /// The line must hold over this share of the band, which chance does not give,
    const MOST: f64 = 0.5;
    /// to so many lines.
    const FEWEST: usize = 30;
    let count = Some(lines.len()).filter(|&count| count >= FEWEST)?;
    let square = |line: usize| {
        let squares = lines.y[line * lines.outputs..][..lines.outputs].iter().map(|y| y * y);
        squares.sum::<Complex>() / (lines.mean_power(line) * lines.outputs as f64 + TINY)
    };
    let (delay, size) = straightest(lines, 2.0, square)?;
    (size > MOST * (1..count - 1).map(|line| width(lines, line)).sum::<f64>()).then_some(delay)
}
