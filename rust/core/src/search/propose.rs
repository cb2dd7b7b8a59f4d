//! Where a new term would explain the most of the residual: a scan over a dictionary of denominators.

use crate::data::Hold;
use crate::math::Complex;
use crate::model::{Form, Term};
use crate::source::lines::Lines;

/// The residual's correlation with each delayed input, line by line, from all sources.
pub struct Evidence {
    /// Outputs times inputs.
    pairs: usize,
    /// ω, and where the line's pairs start in `sums`. In the order of ω once sorted.
    lines: Vec<(f64, usize)>,
    /// conj(input) × residual, and |input|², both weighted.
    sums: Vec<(Complex, f64)>,
}

impl Evidence {
    pub fn new(pairs: usize) -> Self {
        Self { pairs, lines: Vec::new(), sums: Vec::new() }
    }

    /// `residual` gives the residual and its weight, from the line and the output.
    pub fn add(&mut self, lines: &Lines, delay: f64, residual: impl Fn(usize, usize) -> (Complex, f64)) {
        let lag = delay - lines.shift + if lines.hold == Hold::Zero { 0.5 * lines.dt } else { 0.0 };
        for (line, &omega) in lines.omega.iter().enumerate().filter(|(_, omega)| **omega > 0.0) {
            self.lines.push((omega, self.sums.len()));
            let turn = Complex::cis(omega * lag);
            for output in 0..lines.outputs {
                let (error, weight) = residual(line, output);
                let inputs = &lines.u[line * lines.inputs..][..lines.inputs];
                self.sums.extend(inputs.iter().map(|u| (u.conj() * turn * error * weight, u.norm_sqr() * weight)));
            }
        }
    }

    /// Sorts the lines, and sums those that lie too close for any term to tell apart.
    pub fn finish(mut self) -> Self {
        self.lines.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut joined = Self::new(self.pairs);
        for (omega, start) in self.lines {
            let sums = &self.sums[start..][..self.pairs];
            match joined.lines.last() {
                Some(&(last, at)) if omega < last * 1.001 => {
                    joined.sums[at..]
                        .iter_mut()
                        .zip(sums)
                        .for_each(|(total, part)| *total = (total.0 + part.0, total.1 + part.1));
                }
                _ => {
                    joined.lines.push((omega, joined.sums.len()));
                    joined.sums.extend_from_slice(sums);
                }
            }
        }
        joined
    }

    /// The fall in χ² from a free numerator over 1 + a₁p + a₂p², judged on `lines` alone.
    fn gain(&self, [a1, a2]: [f64; 2], lines: &[(f64, usize)], totals: &mut [[f64; 4]]) -> f64 {
        totals.fill([0.0; 4]);
        for &(omega, start) in lines {
            let (re, im) = (1.0 - a2 * omega * omega, a1 * omega);
            let size = 1.0 / (re * re + im * im);
            for (total, (cross, power)) in totals.iter_mut().zip(&self.sums[start..]) {
                total[0] += size * (cross.re * re - cross.im * im);
                total[1] += size * power;
                total[2] += size * omega * (cross.re * im + cross.im * re);
                total[3] += size * omega * omega * power;
            }
        }
        // The responses of 1/A and p/A are in quadrature, so their gains add.
        let each = |total: &[f64; 4]| {
            total[0].powi(2) / (total[1] + 1e-300)
                + if a2 == 0.0 { 0.0 } else { total[2].powi(2) / (total[3] + 1e-300) }
        };
        totals.iter().map(each).sum()
    }

    /// Rates in steps of `ratio` over the lines' range and a little beyond, as far as `window` allows.
    fn grid(&self, window: (f64, f64), ratio: f64) -> impl Iterator<Item = f64> {
        let (first, last) = (self.lines.first().map_or(1.0, |l| l.0), self.lines.last().map_or(1.0, |l| l.0));
        let (low, high) = ((first / 2.0).clamp(window.0, window.1), (last * 2.0).clamp(window.0, window.1));
        std::iter::successors(Some(low), move |rate| Some(rate * ratio)).take_while(move |&rate| rate <= high)
    }

    /// The most promising second-order denominators with ω inside `window`, best first and well apart.
    pub fn modes(&self, window: (f64, f64), stable: bool, count: usize) -> Vec<Term> {
        let (mut found, mut totals) = (Vec::new(), vec![[0.0; 4]; self.pairs]);
        let signs: &[f64] = if stable { &[1.0] } else { &[1.0, -1.0] };
        let mut consider = |omega: f64, damping: f64, lines: &[(f64, usize)]| {
            for sign in signs {
                found.push((
                    self.gain([2.0 * sign * damping / omega, omega.powi(-2)], lines, &mut totals),
                    omega,
                    sign * damping,
                ));
            }
        };
        for (damping, ratio) in [(0.8, 1.8), (0.25, 1.3)] {
            self.grid(window, ratio).for_each(|omega| consider(omega, damping, &self.lines));
        }
        for damping in [0.08, 0.025, 0.008, 0.0025, 0.0008] {
            let (mut last, mut low, mut high) = (0.0, 0, 0);
            for &(omega, _) in self.lines.iter().filter(|line| (window.0..=window.1).contains(&line.0)) {
                if omega < last * (1.0 + 0.8 * damping) {
                    continue;
                }
                low += self.lines[low..].iter().take_while(|line| line.0 < omega * (1.0 - 6.0 * damping)).count();
                high += self.lines[high..].iter().take_while(|line| line.0 <= omega * (1.0 + 6.0 * damping)).count();
                if high - low >= 2 {
                    consider(omega, damping, &self.lines[low..high]);
                    last = omega;
                }
            }
        }
        let mut chosen = Vec::new();
        while let Some(&(_, omega, damping)) =
            crate::math::lowest(&found, |atom| -atom.0).filter(|_| chosen.len() < count)
        {
            chosen.push(Term::new(Form::Resonance, &[omega, damping], 0, &[0, 1]));
            found.retain(|atom| {
                atom.2 * damping < 0.0 || (atom.1 / omega).ln().abs() > 3.0 * atom.2.abs().min(damping.abs()).min(0.3)
            });
        }
        if !stable {
            let saddles = self.grid(window, 1.8).map(|rate| [0.0, -rate.powi(-2)]).collect::<Vec<_>>();
            let gains = saddles.iter().map(|&a| (self.gain(a, &self.lines, &mut totals), a));
            chosen.extend(
                crate::math::lowest(gains, |atom| -atom.0).map(|(_, a)| Term::new(Form::Polynomial, &a, 0, &[0, 1])),
            );
        }
        chosen
    }

    /// The most promising lags with 1/τ inside `window`, best first and a factor apart.
    pub fn lags(&self, window: (f64, f64), stable: bool, count: usize) -> Vec<Term> {
        let (mut totals, mut chosen) = (vec![[0.0; 4]; self.pairs], Vec::new());
        for sign in if stable { &[1.0][..] } else { &[1.0, -1.0] } {
            let mut found: Vec<_> = self
                .grid(window, 1.8)
                .map(|rate| (self.gain([sign / rate, 0.0], &self.lines, &mut totals), rate))
                .collect();
            for _ in 0..count {
                let Some(&(_, rate)) = crate::math::lowest(&found, |atom| -atom.0) else { break };
                chosen.push(Term::lag(sign / rate));
                found.retain(|atom| (atom.1 / rate).ln().abs() > 1.5);
            }
        }
        chosen
    }
}
