//! Makes frequency lines from a record or from a measured response.

use super::lines::{Lines, delta};
use super::reference::join_ends;
use super::samples::{Grid, Samples};
use super::waveform;
use super::window::force_window;
use crate::data::signal::Signal;
use crate::data::{Hold, Response};
use crate::units::Units;
use arivc_numerics::math::{Complex, SortRising, fft, lowest};
use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

/// A line within this share of the spacing from a band's edge lies on it but for rounding, and is kept.
const EDGE_SLACK: f64 = 1e-6;
/// A frequency response gets the sample time that puts its top line at this share of the Nyquist frequency, so that a
/// noise model has nearly the whole circle to work on, and need not level off at the top.
const NYQUIST_SHARE: f64 = 0.9;
/// Keeps that sample time finite where the top line is at 0 Hz.
const LEAST_TOP: f64 = 1e-12;

/// A line of a periodic input with less than this share of the strongest one's power is not excited: it holds the
/// input's own distortion, or what the plant does to its drive.
const UNEXCITED: f64 = 1e-4;
/// A line with less than this many times the power of the input's noise is not excited. Noise reaches that once in
/// 20,000 lines.
const ABOVE_NOISE: f64 = 10.0;
/// A line with this share of the strongest one's power is excited, whatever the noise.
const SURELY_EXCITED: f64 = 0.05;
/// A measured input is compared with the mean of this many excited lines before it, which evens out random amplitudes.
const NEIGHBOURS: f64 = 8.0;

/// What a signal is taken to do between its samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Between {
    Held,
    Interpolated,
}

/// What a transform counts of a signal after its last sample.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Tail {
    None,
    LastLevel,
}

/// How a record is turned into lines.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LineOptions {
    /// In radians for each unit of time. 0 Hz is always left out, and with it any offset.
    pub band: Option<(f64, f64)>,
    pub period: Option<usize>,
    /// Samples by which the output is moved earlier.
    pub shift: usize,
    /// Takes the input to start from zero and to keep its last level, which gives a step a spectrum.
    pub settled: bool,
    /// Samples of rest that are put before the record. On lines a free response can pass for that to an early hit,
    /// unless these show that there was none.
    pub pretrigger: usize,
    /// Puts a [`force_window`] on the inputs.
    pub windowed: bool,
    /// Allows a free response in a periodic record.
    pub settling: bool,
    /// Makes the lines fit for an input that is not held.
    pub unheld: bool,
    /// Lets the output of a periodic record drift, as any disturbance makes it do behind integrators.
    pub drifting: bool,
    /// Keeps the lines that a periodic input does not excite, which tell what lies in the gaps of the mean period.
    pub unexcited: bool,
}

/// The mean over the last whole periods; NaN where no period has the sample.
pub fn fold(values: &[f64], period: usize) -> Vec<f64> {
    let (mut sums, mut counts) = (vec![0.0; period], vec![0.0; period]);
    for cycle in values.rchunks_exact(period) {
        for (k, value) in cycle.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
            sums[k] += value;
            counts[k] += 1.0;
        }
    }
    sums.iter().zip(counts).map(|(sum, count)| sum / count).collect()
}

/// The variance of what does not repeat; zero for a single period.
pub fn scatter(values: &[f64], period: usize) -> f64 {
    let mean = fold(values, period);
    let squares =
        values.rchunks_exact(period).flat_map(|cycle| cycle.iter().zip(&mean).map(|(x, mean)| (x - mean).powi(2)));
    squares.filter(|square| !square.is_nan()).sum::<f64>() / ((values.len() / period - 1).max(1) * period) as f64
}

fn first_present(signal: &Signal) -> f64 {
    (0..signal.channel().len()).map(|k| signal.at(k)).find(|value| !value.is_nan()).unwrap_or(0.0)
}

/// Draws straight lines across NaN.
pub fn bridge(values: &mut [f64]) {
    let mut start = 0;
    while let Some(gap) = values[start..].iter().position(|value| value.is_nan()).map(|at| start + at) {
        start = values[gap..].iter().position(|value| !value.is_nan()).map_or(values.len(), |at| gap + at);
        let (before, after) = (gap.checked_sub(1).map(|k| values[k]), values.get(start).copied());
        let (before, after) = (before.or(after).unwrap_or(0.0), after.or(before).unwrap_or(0.0));
        for (step, value) in (1..).zip(&mut values[gap..start]) {
            *value = before + (after - before) * f64::from(step) / (start + 1 - gap) as f64;
        }
    }
}

/// A designed spectrum changes gently, so a line far below its excited neighbours holds only the drive's distortion,
/// however loud that is. This marks such lines, going out from the strongest one both ways.
fn beyond_a_cliff(powers: &[f64]) -> Vec<bool> {
    let mut beyond = vec![false; powers.len()];
    let Some(peak) = lowest(0..powers.len(), |&line| -powers[line]) else { return beyond };
    let mut walk = |lines: &mut dyn Iterator<Item = usize>| {
        let mut level = powers[peak];
        for line in lines {
            beyond[line] = powers[line] < SURELY_EXCITED * level;
            level += if beyond[line] { 0.0 } else { (powers[line] - level) / NEIGHBOURS };
        }
    };
    walk(&mut (peak..powers.len()));
    walk(&mut (0..peak).rev());
    beyond
}

/// Takes out the least-squares ramp.
pub fn detrend(values: &mut [f64]) {
    let middle = 0.5 * (values.len() - 1) as f64;
    let moment: f64 = values.iter().enumerate().map(|(k, value)| (k as f64 - middle) * value).sum();
    let slope = 12.0 * moment / (values.len() as f64).powi(3);
    values.iter_mut().enumerate().for_each(|(k, value)| *value -= slope * (k as f64 - middle));
}

/// `values` at as many even steps over the same time.
pub fn resample(values: &[f64], grid: &Grid, between: Between) -> Vec<f64> {
    let mut values = values.to_vec();
    bridge(&mut values);
    let Grid::Uneven { times, .. } = grid else { return values };
    let (last, mut before) = (values.len() - 1, 0);
    let at = |k: usize| {
        let time = times[last] * k as f64 / last as f64;
        while before < last && times[before + 1] <= time {
            before += 1;
        }
        if between == Between::Held || before == last {
            return values[before];
        }
        values[before]
            + (values[before + 1] - values[before]) * (time - times[before]) / (times[before + 1] - times[before])
    };
    (0..=last).map(at).collect()
}

impl Lines {
    /// The lines of a record. Uneven stamps are resampled, which is good enough for start values only.
    pub fn of_samples(samples: &Samples, cut: LineOptions) -> Self {
        let dt = if let Grid::Even(dt) = samples.grid { dt } else { samples.duration() / (samples.len - 1) as f64 };
        let length = cut.period.unwrap_or(samples.len - cut.shift + cut.pretrigger);
        let read = |signal: &Signal, shift: usize, before: f64| {
            let mut values = signal.to_vec(shift..shift + samples.len - cut.shift);
            values.splice(..0, std::iter::repeat_n(before, cut.pretrigger));
            if let Some(period) = cut.period { fold(&values, period) } else { values }
        };
        let even = |values: Vec<f64>, between: Between| match samples.grid {
            Grid::Even(_) if between == Between::Held || !samples.has_gaps() => values,
            _ => resample(&values, &samples.grid, between),
        };
        let mut lines = Self::empty(length, dt, samples.hold, cut);
        let outputs: Vec<_> = samples.y.iter().map(|y| read(y, cut.shift, first_present(y))).collect();
        if samples.has_gaps() {
            lines.missing = outputs.iter().map(|y| (0..length).filter(|&k| y[k].is_nan()).collect()).collect();
        }
        if cut.unheld && cut.period.is_none() {
            // Such a signal depends on samples beyond the record, and most so at the two nearest each end.
            lines.free_samples.extend([0, 1, length - 2, length - 1]);
        }
        lines.cycles = cut.period.map_or(1, |period| samples.len / period);
        lines.edge = lines.edges(lines.cycles);
        (lines.inputs, lines.outputs, lines.references) = (samples.u.len(), samples.y.len(), samples.r.len());
        lines.y = lines.transform(outputs.into_iter().map(|y| even(y, Between::Interpolated)));
        let inputs = samples.u.iter().map(|u| {
            let mut values = read(u, 0, 0.0);
            if cut.windowed {
                force_window(&mut values[cut.pretrigger..]);
            }
            even(values, Between::Held)
        });
        let tail = if cut.settled { Tail::LastLevel } else { Tail::None };
        lines.u = lines.transform_with(inputs, tail);
        lines.forces =
            lines.transform_with(samples.forces.iter().map(|force| even(read(force, 0, 0.0), Between::Held)), tail);
        // Within a band, the lines would not tell the sizes of what mostly lies outside it.
        for own in samples.waveforms.iter().take(samples.y.len()).filter(|_| cut.band.is_none()) {
            let functions = waveform::columns(own, (0..samples.len).map(|k| samples.grid.time(k)));
            let moved = |values: Vec<f64>| read(&Signal::new(values[..].into(), 1.0), cut.shift, values[0]);
            lines
                .waveforms
                .push(functions.into_iter().map(|values| lines.transform([moved(values)].into_iter())).collect());
        }
        let excitation = samples.excitation().into_iter().map(|signal| {
            let mut values = even(read(&signal, 0, 0.0), Between::Held);
            if cut.period.is_none() {
                join_ends(&mut values);
            }
            values
        });
        lines.excitation = lines.transform(excitation);
        lines.periodic = cut.period.is_some();
        lines.flatten_references();
        if !lines.periodic {
            lines = lines.within_reach_of_moves();
        }
        if let Some(period) = cut.period.filter(|_| !cut.unexcited) {
            let commands = lines.transform(samples.commands.iter().map(|u| read(u, 0, 0.0)));
            let powers = lines.drive_powers(if commands.is_empty() { &lines.u } else { &commands });
            lines = lines.excited(
                &powers,
                samples.drives().iter().map(|drive| scatter(&drive.to_vec(0..samples.len), period)).sum(),
            );
        }
        if !lines.has_free_response() && lines.standing_extras().next().is_none() && !samples.has_gaps() {
            lines.edge.clear();
        }
        lines
    }

    /// The lines that a periodic excitation has these powers on. `noise` is the variance of what does not repeat in it.
    fn excited(self, powers: &[f64], noise: f64) -> Self {
        let peak = powers.iter().copied().fold(0.0, f64::max);
        let least = (ABOVE_NOISE * 2.0 * noise).clamp(UNEXCITED * peak, SURELY_EXCITED * peak);
        let beyond = if noise > 0.0 { beyond_a_cliff(powers) } else { vec![false; powers.len()] };
        let mut kept = Self { missing: self.missing.clone(), ..self.without_lines() };
        (0..self.len())
            .filter(|&line| powers[line] >= least && !beyond[line])
            .for_each(|line| kept.push_from(&self, line));
        kept
    }

    fn empty(length: usize, dt: f64, hold: Hold, cut: LineOptions) -> Self {
        let spacing = TAU / (length as f64 * dt);
        let (low, high) = cut
            .band
            .map_or((0.0, f64::INFINITY), |(low, high)| (low / spacing - EDGE_SLACK, high / spacing + EDGE_SLACK));
        // A band-limited signal has no defined phase on the Nyquist line.
        let last = if cut.unheld { (length - 1) / 2 } else { length / 2 };
        let omega: Vec<_> =
            ((low.ceil() as usize).max(1)..=last.min(high as usize)).map(|k| k as f64 * spacing).collect();
        let delta = omega.iter().map(|omega| delta(omega * dt)).collect();
        Self {
            dt,
            hold,
            omega,
            delta,
            length,
            shift: cut.shift as f64 * dt,
            settled: cut.settled,
            settling: cut.settling,
            pretrigger: cut.pretrigger,
            ramp: cut.settled || cut.drifting,
            ..Self::default()
        }
    }

    /// A line's index in the whole transform.
    #[inline]
    pub fn index(&self, line: usize) -> usize {
        (self.omega[line] * (self.dt * self.length as f64 * (1.0 / TAU)) + 0.5) as i64 as usize
    }

    /// These lines, ready to [`Self::transform`] one period of other signals.
    pub fn with_edges(&self) -> Self {
        Self { edge: self.edges(1), ..self.clone() }
    }

    /// The factor on each line of a transform, by the line's index in it.
    fn scale(&self, cycles: usize) -> impl Fn(usize) -> f64 {
        let scale = (2.0 * cycles as f64 / self.length as f64).sqrt();
        move |index| if 2 * index == self.length { scale * FRAC_1_SQRT_2 } else { scale }
    }

    fn edges(&self, cycles: usize) -> Vec<Complex> {
        let scale = self.scale(cycles);
        self.delta.iter().enumerate().map(|(line, delta)| (delta + 1.0) * scale(self.index(line))).collect()
    }

    /// Interleaves the lines of `signals`, scaled as `edge` is.
    pub fn transform(&self, signals: impl ExactSizeIterator<Item = Vec<f64>>) -> Vec<Complex> {
        self.transform_with(signals, Tail::None)
    }

    fn transform_with(&self, signals: impl ExactSizeIterator<Item = Vec<f64>>, tail: Tail) -> Vec<Complex> {
        let count = signals.len();
        let mut lines = vec![Complex::ZERO; count * self.len()];
        for (channel, mut signal) in signals.enumerate() {
            let last = signal[signal.len() - 1];
            // A large mean would cost the other lines their digits.
            signal.iter_mut().for_each(|value| *value -= last);
            let spectrum = fft::forward(signal);
            for line in 0..self.len() {
                let (value, edge, z) = (spectrum[self.index(line)], self.edge[line], self.delta[line] + 1.0);
                let beyond = if tail == Tail::LastLevel { last * edge / self.delta[line] } else { Complex::ZERO };
                lines[line * count + channel] = value * (edge * z.conj()).re + beyond;
            }
        }
        lines
    }

    /// The signal whose lines are `values`, for one period, and zero outside the band.
    pub fn to_samples(&self, values: &[Complex], cycles: usize) -> Vec<f64> {
        let mut spectrum = vec![Complex::ZERO; self.length / 2 + 1];
        let scale = self.scale(cycles);
        for (line, value) in values.iter().enumerate().take(self.len()) {
            let index = self.index(line);
            spectrum[index] = value * scale(index).recip();
        }
        fft::inverse(spectrum, self.length)
    }

    /// One line for each frequency that `keep` accepts, with an output for each path.
    pub fn of_response(response: &Response, units: &Units, keep: impl Fn(f64) -> bool) -> Self {
        let (outputs, time) = (response.outputs * response.inputs, units.time);
        let omega = |frequency: usize| TAU * response.hz[frequency] * time;
        let mut kept: Vec<_> = (0..response.hz.len()).filter(|&frequency| keep(omega(frequency))).collect();
        kept.sort_rising(|&item| omega(item));
        let dt = NYQUIST_SHARE * PI / kept.last().map_or(1.0, |&top| omega(top)).max(LEAST_TOP);
        let calibrated = response.variance.is_some();
        let mut lines =
            Self { inputs: 1, outputs, dt, hold: Hold::Bandlimited, calibrated, periodic: true, ..Self::default() };
        lines.decay = response.window_decay * time;
        let scales: Vec<_> = units.y.iter().flat_map(|y| units.u.iter().map(move |u| u / y)).collect();
        lines.y.reserve_exact(kept.len() * outputs);
        for &frequency in &kept {
            lines.omega.push(omega(frequency));
            lines.delta.push(delta(omega(frequency) * dt));
            lines.u.push(Complex::ONE);
            lines
                .y
                .extend(response.values[frequency * outputs..].iter().zip(&scales).map(|(value, scale)| value * scale));
            let variances = response.variance.map_or(&[][..], |variance| &variance[frequency * outputs..]);
            lines
                .weights
                .extend(variances.iter().zip(&scales).map(|(variance, scale)| (0.5 * variance).sqrt().recip() / scale));
        }
        lines
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_all_near, assert_close, lines_of, normal};

    const NAN: f64 = f64::NAN;

    #[test]
    fn folding_averages_the_last_whole_periods() {
        let folded = fold(&[99.0, 1.0, NAN, NAN, 3.0, 5.0, NAN], 3);
        assert_eq!(folded[..2], [2.0, 5.0]);
        assert!(folded[2].is_nan());
    }

    #[test]
    fn gaps_are_bridged_by_straight_lines_and_level_at_the_ends() {
        let mut values = [NAN, 1.0, NAN, NAN, 7.0, NAN];
        bridge(&mut values);
        assert_eq!(values, [1.0, 1.0, 3.0, 5.0, 7.0, 7.0]);
    }

    #[test]
    fn resampling_holds_or_interpolates_a_ramp() {
        let times = vec![0.0, 0.4, 2.5, 2.6, 4.0];
        let grid = Grid::Uneven { times: times.clone(), typical: 1.0, longest: 2.1 };
        assert_all_near(&resample(&times, &grid, Between::Interpolated), &[0.0, 1.0, 2.0, 3.0, 4.0], 1e-14);
        assert_eq!(resample(&times, &grid, Between::Held), [0.0, 0.4, 0.4, 2.6, 4.0]);
    }

    #[test]
    fn lines_keep_a_signals_energy_and_give_it_back_without_its_mean() {
        for length in [64, 65] {
            let signal = normal(1, length);
            let mean = signal.iter().sum::<f64>() / length as f64;
            let centred: Vec<_> = signal.iter().map(|value| value - mean).collect();
            let lines = lines_of(&signal, &signal, &[], LineOptions::default());
            assert_close(lines.y.iter().map(Complex::norm_sqr).sum(), centred.iter().map(|x| x * x).sum(), 1e-12);
            assert_all_near(&lines.to_samples(&lines.u, 1), &centred, 1e-12);
        }
    }
}
