//! Where a new term would explain the most of the residual: a scan over a dictionary of denominators.

use arivc_estimator::data::Hold;
use arivc_estimator::model::{Delays, Form, Term};
use arivc_estimator::source::lines::Lines;
use arivc_numerics::math::{Complex, SortRising, TINY, cis, lowest};
use std::ops::Range;

/// Rates are tried up to this factor beyond the lines at either end, where a pole still bends the response on them.
const BEYOND_LINES: f64 = 2.0;
/// The ratio between the rates tried for poles that do not resonate, whose responses change over octaves.
const COARSE_RATIO: f64 = 1.8;
/// The dampings of the broad modes, which are judged on all lines, and the ratios of about 1 + ζ between their
/// frequencies.
const BROAD_MODES: [(f64, f64); 2] = [(0.8, COARSE_RATIO), (0.25, 1.3)];
/// The dampings of the sharp modes, which are judged on the lines near them. They are half a decade apart, since a peak
/// still correlates well with one of twice or half its width.
const SHARP_DAMPINGS: [f64; 5] = [0.08, 0.025, 0.008, 0.0025, 0.0008];
/// Sharp modes are tried this many half-widths ζω apart, so that no peak falls between two of them.
const SHARP_SPACING: f64 = 0.8;
/// Lines within this many half-widths are summed before a mode is judged on them, since its response hardly changes
/// there.
const FLAT_WITHIN: f64 = 0.4;
/// A sharp mode is judged on the lines within this many half-widths, which hold nine tenths of its energy.
const SHARP_REACH: f64 = 6.0;
/// The lines of a peak hold this many times the energy of as many lines beside them. A mode's own have nine times or
/// more.
const ABOVE_ITS_FLANKS: f64 = 4.0;
/// A free numerator fits any single line, so a sharp mode needs this many.
const FEWEST_LINES: usize = 2;
/// Modes within this many half-widths of the sharper one describe the same peak,
const SAME_PEAK: f64 = 3.0;
/// where no damping counts for more than this, or one broad mode would rule out all others.
const WIDEST_PEAK: f64 = 0.3;
/// Lags whose rates are within this in the logarithm, a factor of 4.5, would end at the same pole.
const SAME_LAG: f64 = 1.5;

/// A mode of the dictionary, and the fall in χ² that it promises.
#[derive(Clone, Copy)]
struct Mode {
    omega: f64,
    damping: f64,
    fall: f64,
}

impl Mode {
    fn term(&self) -> Term {
        Term::new(Form::Resonance, &[self.omega, self.damping], 0, &[0, 1])
    }

    fn is_apart_from(&self, other: &Self) -> bool {
        let width = self.damping.abs().min(other.damping.abs()).min(WIDEST_PEAK);
        self.damping * other.damping < 0.0 || (self.omega / other.omega).ln().abs() > SAME_PEAK * width
    }
}

/// The sums that regress the residual on one filtered input.
#[derive(Clone, Copy, Default)]
struct Regression {
    cross: f64,
    energy: f64,
}

impl Regression {
    fn fall(&self) -> f64 {
        self.cross.powi(2) / (self.energy + TINY)
    }
}

/// The signs that a damping or a time constant may have.
fn signs(stable: bool) -> &'static [f64] {
    if stable { &[1.0] } else { &[1.0, -1.0] }
}

/// The residual's correlation with each delayed input, line by line, from all sources.
pub struct Evidence {
    /// Outputs times inputs.
    pub(super) pairs: usize,
    inputs: usize,
    /// ω, and where the line's pairs start in `sums`. In the order of ω once sorted.
    pub(super) lines: Vec<(f64, usize)>,
    /// conj(input) × residual, and |input|², both weighted.
    pub(super) sums: Vec<(Complex, f64)>,
}

impl Evidence {
    pub fn new(outputs: usize, inputs: usize) -> Self {
        Self { pairs: outputs * inputs, inputs, lines: Vec::new(), sums: Vec::new() }
    }

    /// `residual` gives the residual and its weight, from the line and the output. Those count from `first_output`.
    pub fn add(
        &mut self,
        lines: &Lines,
        first_output: usize,
        delays: &Delays,
        residual: impl Fn(usize, usize) -> (Complex, f64),
    ) {
        let lag = if lines.hold == Hold::Zero { 0.5 * lines.dt } else { 0.0 } - lines.shift;
        let mut turns = Vec::new();
        for (line, &omega) in lines.omega.iter().enumerate().filter(|(_, omega)| **omega > 0.0) {
            let start = self.sums.len();
            self.lines.push((omega, start));
            self.sums.resize(start + self.pairs, (Complex::ZERO, 0.0));
            turns.clear();
            turns.extend(delays.values.iter().map(|delay| cis(omega * (delay.value + lag))));
            for output in 0..lines.outputs {
                let (error, weight) = residual(line, output);
                let inputs = &lines.u[line * lines.inputs..][..lines.inputs];
                let sums = &mut self.sums[start + (first_output + output) * self.inputs..];
                for (input, u) in inputs.iter().enumerate() {
                    let turn = turns[delays.place(first_output + output, input)];
                    sums[input] = (u.conj() * turn * error * weight, u.norm_sqr() * weight);
                }
            }
        }
    }

    /// The lines in order, with those within this ratio of frequencies summed at their mean.
    pub fn joined(&self, ratio: f64) -> Self {
        let (mut lines, mut joined) = (self.lines.clone(), Self::new(self.pairs / self.inputs, self.inputs));
        lines.sort_rising(|line| line.0);
        let (mut lowest, mut count) = (0.0, 0.0);
        for (omega, start) in lines {
            let sums = &self.sums[start..][..self.pairs];
            match joined.lines.last_mut() {
                Some((mean, at)) if omega <= lowest * ratio => {
                    count += 1.0;
                    *mean += (omega - *mean) / count;
                    for (total, part) in joined.sums[*at..].iter_mut().zip(sums) {
                        *total = (total.0 + part.0, total.1 + part.1);
                    }
                }
                _ => {
                    (lowest, count) = (omega, 1.0);
                    joined.lines.push((omega, joined.sums.len()));
                    joined.sums.extend_from_slice(sums);
                }
            }
        }
        joined
    }

    /// For each place in the lines: the fall that a free response on each line before it would give.
    fn most_falls(&self) -> Vec<f64> {
        let of_line = |&(_, start): &(f64, usize)| {
            self.sums[start..][..self.pairs].iter().map(|(cross, power)| cross.norm_sqr() / (power + TINY)).sum::<f64>()
        };
        let mut totals = vec![0.0];
        self.lines.iter().for_each(|line| totals.push(totals[totals.len() - 1] + of_line(line)));
        totals
    }

    /// The fall in χ² from a free numerator over 1 + a₁p + a₂p², judged on `lines` alone. `totals` is room for
    /// each pair's regressions on the input through 1/A and through p/A.
    fn fall(&self, [a1, a2]: [f64; 2], lines: &[(f64, usize)], totals: &mut [[Regression; 2]]) -> f64 {
        let add = |totals: &mut [[Regression; 2]], &(omega, start): &(f64, usize)| {
            let (re, im) = (1.0 - a2 * omega * omega, a1 * omega);
            let size = 1.0 / (re * re + im * im);
            for ([level, slope], (cross, power)) in totals.iter_mut().zip(&self.sums[start..]) {
                level.cross += size * (cross.re * re - cross.im * im);
                level.energy += size * power;
                slope.cross += size * omega * (cross.re * im + cross.im * re);
                slope.energy += size * omega * omega * power;
            }
        };
        totals.fill(Default::default());
        if let [total] = totals {
            // A single pair's sums stay in registers.
            let mut own = [*total];
            lines.iter().for_each(|line| add(&mut own, line));
            *total = own[0];
        } else {
            lines.iter().for_each(|line| add(totals, line));
        }
        // The responses of 1/A and p/A are in quadrature, so their falls add. A lag has only the first.
        totals.iter().map(|[level, slope]| level.fall() + if a2 == 0.0 { 0.0 } else { slope.fall() }).sum()
    }

    /// Rates in steps of `ratio` over the lines' range and a little beyond, as far as `window` allows.
    fn grid(&self, window: (f64, f64), ratio: f64) -> impl Iterator<Item = f64> {
        let (first, last) = (self.lines.first().map_or(1.0, |l| l.0), self.lines.last().map_or(1.0, |l| l.0));
        let low = (first / BEYOND_LINES).clamp(window.0, window.1);
        let high = (last * BEYOND_LINES).clamp(window.0, window.1);
        std::iter::successors(Some(low), move |rate| Some(rate * ratio)).take_while(move |&rate| rate <= high)
    }

    /// For each of the sharp dampings, from the lightest on: the lines joined as far as it allows.
    fn scales(&self) -> Vec<(f64, Self)> {
        let mut scales: Vec<(f64, Self)> = Vec::new();
        for damping in SHARP_DAMPINGS.into_iter().rev() {
            scales.push((damping, scales.last().map_or(self, |finer| &finer.1).joined(1.0 + FLAT_WITHIN * damping)));
        }
        scales
    }

    /// The frequencies inside `window` at which a sharp mode is tried, each with the lines that judge it.
    fn places(&self, damping: f64, window: (f64, f64)) -> impl Iterator<Item = (f64, Range<usize>)> {
        let (mut last, mut low, mut high, reach) = (0.0, 0, 0, SHARP_REACH * damping);
        self.lines.iter().filter_map(move |&(omega, _)| {
            if !(window.0..=window.1).contains(&omega) || omega < last * (1.0 + SHARP_SPACING * damping) {
                return None;
            }
            low += self.lines[low..].iter().take_while(|line| line.0 < omega * (1.0 - reach)).count();
            high += self.lines[high..].iter().take_while(|line| line.0 <= omega * (1.0 + reach)).count();
            (high - low >= FEWEST_LINES).then(|| {
                last = omega;
                (omega, low..high)
            })
        })
    }

    fn mode(&self, omega: f64, damping: f64, lines: Range<usize>, totals: &mut [[Regression; 2]]) -> Mode {
        Mode { omega, damping, fall: self.fall([2.0 * damping / omega, omega.powi(-2)], &self.lines[lines], totals) }
    }

    /// Every mode of the dictionary with ω inside `window` and a damping of one of these signs.
    fn scan_modes(&self, window: (f64, f64), signs: &[f64]) -> Vec<Mode> {
        let (mut found, mut totals, scales) = (Vec::new(), vec![Default::default(); self.pairs], self.scales());
        let mut consider = |scale: &Self, omega: f64, damping: f64, lines: Range<usize>| {
            found.extend(signs.iter().map(|sign| scale.mode(omega, sign * damping, lines.clone(), &mut totals)));
        };
        let (_, coarsest) = &scales[scales.len() - 1];
        for (damping, ratio) in BROAD_MODES {
            self.grid(window, ratio).for_each(|omega| consider(coarsest, omega, damping, 0..coarsest.lines.len()));
        }
        for (damping, scale) in scales.iter().rev() {
            scale.places(*damping, window).for_each(|(omega, lines)| consider(scale, omega, *damping, lines));
        }
        found
    }

    /// The most promising sharp mode with ω inside `window` that stands on a peak, if it lowers χ² by `least`.
    pub fn peak(&self, window: (f64, f64), least: f64) -> Option<Term> {
        let (mut best, mut totals) = (None::<Mode>, vec![Default::default(); self.pairs]);
        for (damping, scale) in self.scales().iter().rev() {
            let most = scale.most_falls();
            for (omega, Range { start, end }) in scale.places(*damping, window) {
                let (flank, least) = ((end - start).div_ceil(2), best.map_or(least, |best| best.fall));
                let Some((below, above)) = start.checked_sub(flank).zip(most.get(end + flank)) else { continue };
                let within = most[end] - most[start];
                if within > least && within > ABOVE_ITS_FLANKS * (above - most[below] - within) {
                    best = Some(scale.mode(omega, *damping, start..end, &mut totals))
                        .filter(|mode| mode.fall > least)
                        .or(best);
                }
            }
        }
        best.map(|mode| mode.term())
    }

    /// The most promising second-order denominators with ω inside `window`, best first and well apart.
    pub fn modes(&self, window: (f64, f64), stable: bool, count: usize) -> Vec<Term> {
        let (mut found, mut chosen) = (self.scan_modes(window, signs(stable)), Vec::new());
        for _ in 0..count {
            let Some(&best) = lowest(&found, |mode| -mode.fall) else { break };
            chosen.push(best.term());
            found.retain(|mode| mode.is_apart_from(&best));
        }
        if !stable {
            chosen.extend(self.saddle(window));
        }
        chosen
    }

    /// The most promising pair of real poles ±rate, as an inverted pendulum has.
    fn saddle(&self, window: (f64, f64)) -> Option<Term> {
        let mut totals = vec![Default::default(); self.pairs];
        let denominators = self.grid(window, COARSE_RATIO).map(|rate| [0.0, -rate.powi(-2)]);
        let falls = denominators.map(|a| (self.fall(a, &self.lines, &mut totals), a));
        lowest(falls, |(fall, _)| -fall).map(|(_, a)| Term::new(Form::Polynomial, &a, 0, &[0, 1]))
    }

    /// The most promising lags with 1/τ inside `window`, best first and a factor apart.
    pub fn lags(&self, window: (f64, f64), stable: bool, count: usize) -> Vec<Term> {
        let (mut totals, mut chosen) = (vec![Default::default(); self.pairs], Vec::new());
        let coarse = self.joined(1.0 + FLAT_WITHIN * SHARP_DAMPINGS[0]);
        for sign in signs(stable) {
            let with_fall = |rate: f64| (coarse.fall([sign / rate, 0.0], &coarse.lines, &mut totals), rate);
            let mut found: Vec<_> = self.grid(window, COARSE_RATIO).map(with_fall).collect();
            for _ in 0..count {
                let Some(&(_, best)) = lowest(&found, |(fall, _)| -fall) else { break };
                chosen.push(Term::lag(sign / best));
                found.retain(|(_, rate)| (rate / best).ln().abs() > SAME_LAG);
            }
        }
        chosen
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, lines_of, normal};
    use arivc_estimator::source::transform::LineOptions;

    const WINDOW: (f64, f64) = (1e-3, 3.0);

    /// The evidence of a residual that is a random input through `response`, held and delayed by 2.5 samples, and the
    /// residual's energy.
    fn planted(response: impl Fn(Complex) -> Complex) -> (Evidence, f64) {
        let u = normal(1, 2048);
        let lines = lines_of(&u, &u, &[], LineOptions::default());
        let residual = |line: usize| {
            let s = Complex::new(0.0, lines.omega[line]);
            response(s) * (-3.0 * s).exp() * lines.u[line]
        };
        let mut evidence = Evidence::new(1, 1);
        evidence.add(&lines, 0, &arivc_estimator::model::Value::fixed(2.5).into(), |line, _| (residual(line), 1.0));
        (evidence.joined(1.001), (0..lines.len()).map(|line| residual(line).norm_sqr()).sum())
    }

    fn mode(omega: f64, damping: f64, s: Complex) -> Complex {
        (s * s / (omega * omega) + 2.0 * damping * s / omega + 1.0).inv()
    }

    #[test]
    fn the_true_denominator_explains_the_whole_residual() {
        let (evidence, energy) = planted(|s| (2.0 - 3.0 * s) * mode(0.5, 0.1, s));
        assert_close(evidence.fall([0.4, 4.0], &evidence.lines, &mut [Default::default()]), energy, 1e-9);
    }

    #[test]
    fn planted_modes_are_proposed_strongest_first() {
        let (evidence, _) = planted(|s| mode(0.4, 0.02, s) + 0.45 * mode(1.5, 0.02, s));
        let found = evidence.modes(WINDOW, true, 3);
        assert_close(found[0].den[0].value, 0.4, 0.02);
        assert_eq!(found[0].den[1].value, 0.025);
        assert!(found[1..].iter().any(|mode| (mode.rate() - 1.5).abs() < 0.03), "{found:?}");
        assert!(evidence.modes((1.0, 3.0), true, 3).iter().all(|mode| mode.rate() >= 1.0));
    }

    #[test]
    fn a_planted_lag_is_proposed_on_its_side_of_the_axis() {
        for (tau, stable, place) in [(20.0, true, 0), (-20.0, false, 1)] {
            let (evidence, _) = planted(|s| (tau * s + 1.0).inv());
            let ratio = evidence.lags(WINDOW, stable, 1)[place].den[0].value / tau;
            assert!((1.0 / COARSE_RATIO..COARSE_RATIO).contains(&ratio), "{ratio}");
        }
    }
}
