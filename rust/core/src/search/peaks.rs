//! Finds every peak that stands out of a residual, each from the lines around it alone.
//!
//! Near a light mode each channel is r / (ω − λ) on a straight background, with the same λ. Multiplied out, that is
//! linear in λ (Levy's method), so a stretch of lines gives its pole without an iteration. Stretches of all widths are
//! tried, and where several find one peak the clearest counts.

use super::propose::Evidence;
use arivc_numerics::math::{Complex, SortRising, TINY};

/// The narrowest stretch: a pole, its residue and the background leave five of its lines to judge them by.
const FEWEST_LINES: usize = 8;
/// Stretches begin this many times within their width, so that each peak is near the middle of one,
const OVERLAP: usize = 3;
/// which is within this share of the half-width from it.
const MIDDLE: f64 = 0.6;
/// A peak's own half-width is at most this share of its stretch's, or it is only a bend.
const NARROW: f64 = 0.5;
/// With more damping than this a mode has no peak to speak of, and is left to the search for single terms.
const MOST_DAMPING: f64 = 0.15;
/// A start has at least this share of the lines' spacing as its half-width, so that no single line rules its fit.
const LEAST_WIDTH: f64 = 0.1;
/// A peak explains at least this many times what it leaves of its stretch, beside the background.
const CLEAR: f64 = 1.0;
/// Two are the same if they are within this many times the sum of their half-widths and the lines' spacing.
const SAME_PEAK: f64 = 1.0;

#[derive(Clone, Copy, Debug)]
pub struct Peak {
    pub omega: f64,
    /// Negative if it is unstable.
    pub half_width: f64,
    /// That of the lines around it.
    spacing: f64,
    /// What it explains of its stretch, over what is left.
    clarity: f64,
    /// The energy that it explains there beside the background, for each channel,
    pub energy: f64,
    /// and that as a share of all the energy there.
    pub share: f64,
}

/// Weighted sums of one channel over a stretch, where x runs from −1 to 1.
#[derive(Clone, Copy, Default)]
struct Sums {
    /// Σ xᵏ,
    powers: [f64; 5],
    /// Σ xᵏ e,
    values: [Complex; 4],
    /// and Σ xᵏ |e|².
    energies: [f64; 2],
}

impl Sums {
    /// The coordinates on orthonormal polynomials of a signal that has these sums with 1, x and x². `None` if the
    /// channel has too few lines here.
    fn coordinates(&self, [a, b, c]: [Complex; 3]) -> Option<[Complex; 3]> {
        /// A polynomial of which the lower ones leave less than this share is their combination.
        const DEPENDENT: f64 = 1e-9;
        let m = self.powers;
        let (mean, square) = (m[1] / m[0], m[2] / m[0]);
        let (second, mixed) = (m[2] - mean * m[1], m[3] - mean * m[2]);
        let third = m[4] - square * m[2] - mixed * mixed / second;
        let sloped = b - a * mean;
        (second > DEPENDENT * m[0] && third > DEPENDENT * m[0]).then(|| {
            [a / m[0].sqrt(), sloped / second.sqrt(), (c - a * square - sloped * (mixed / second)) / third.sqrt()]
        })
    }
}

impl Evidence {
    /// The peak in a stretch of lines, if it has one that lowers χ² by `price` for each channel.
    fn peak_in(&self, lines: &[(f64, usize)], price: f64) -> Option<Peak> {
        let (centre, half) =
            (0.5 * (lines[0].0 + lines[lines.len() - 1].0), 0.5 * (lines[lines.len() - 1].0 - lines[0].0));
        let points = |pair: usize| {
            let all = lines.iter().map(move |&(omega, start)| ((omega - centre) / half, self.sums[start + pair]));
            all.filter(|(_, (_, power))| *power > 0.0)
        };
        let (mut channels, mut cross, mut energy) = (Vec::new(), Complex::ZERO, 0.0);
        for pair in 0..self.pairs {
            let mut sums = Sums::default();
            for (x, (value, power)) in points(pair) {
                let powers = [1.0, x, x * x, x * x * x, x * x * x * x];
                sums.powers.iter_mut().zip(powers).for_each(|(sum, factor)| *sum += factor * power);
                sums.values.iter_mut().zip(powers).for_each(|(sum, factor)| *sum += value * factor);
                sums.energies
                    .iter_mut()
                    .zip(powers)
                    .for_each(|(sum, factor)| *sum += factor * value.norm_sqr() / power);
            }
            let [a, b, c, d] = sums.values;
            let (Some(plain), Some(times_x)) = (sums.coordinates([a, b, c]), sums.coordinates([b, c, d])) else {
                continue;
            };
            cross += sums.energies[1] - (0..3).map(|k| plain[k].conj() * times_x[k]).sum::<Complex>();
            energy += sums.energies[0] - plain.iter().map(Complex::norm_sqr).sum::<f64>();
            channels.push((pair, sums, plain));
        }
        let pole = cross / energy;
        if !(pole.re.abs() < MIDDLE && pole.im.abs() < NARROW) {
            return None;
        }
        let (mut explained, mut left, mut whole, mut numbers) = (0.0, 0.0, 0.0, 0.0);
        for (pair, sums, plain) in &channels {
            let (mut with_lines, mut size, mut with_values) = ([Complex::ZERO; 3], 0.0, Complex::ZERO);
            for (x, (value, power)) in points(*pair) {
                let mode = (x - pole).inv();
                with_lines = [with_lines[0] + mode * power, with_lines[1] + mode * (x * power), Complex::ZERO];
                (size, with_values, numbers) =
                    (size + mode.norm_sqr() * power, with_values + mode.conj() * value, numbers + 2.0);
            }
            let own = sums.coordinates(with_lines)?;
            let beside = with_values - own[0].conj() * plain[0] - own[1].conj() * plain[1];
            let fall = beside.norm_sqr() / (size - own[0].norm_sqr() - own[1].norm_sqr()).max(TINY);
            (explained, whole) = (explained + fall, whole + sums.energies[0]);
            left += (sums.energies[0] - plain[0].norm_sqr() - plain[1].norm_sqr() - fall).max(0.0);
        }
        let (clarity, count) = (explained / (left + TINY), channels.len() as f64);
        // Each channel spends six numbers.
        let pays = (numbers - 6.0 * count) * clarity.ln_1p() > price * (count + 1.0);
        let (omega, spacing) = (centre + half * pole.re, 2.0 * half / (lines.len() - 1) as f64);
        let half_width = (half * pole.im.abs()).max(LEAST_WIDTH * spacing).copysign(pole.im);
        (pays && clarity > CLEAR && half_width.abs() < MOST_DAMPING * omega).then_some(Peak {
            omega,
            half_width,
            spacing,
            clarity,
            energy: explained / count,
            share: explained / whole,
        })
    }

    /// The peaks that lower χ² by `price` for each channel and that `counts` accepts, the clearest first.
    pub fn peaks(&self, price: f64, counts: impl Fn(&Peak) -> bool) -> Vec<Peak> {
        let count = self.lines.len();
        let widths = std::iter::successors(Some(FEWEST_LINES), |width| Some(width + width / 2))
            .take_while(|&width| width <= count);
        let starts = |width: usize| (0..count - width).step_by(width / OVERLAP).chain([count - width]);
        let stretches = widths.flat_map(|width| starts(width).map(move |start| &self.lines[start..start + width]));
        let mut found: Vec<_> = stretches.filter_map(|lines| self.peak_in(lines, price)).filter(counts).collect();
        found.sort_rising(|item| -item.clarity);
        let mut apart: Vec<Peak> = Vec::new();
        for peak in found {
            let reach = |other: &Peak| {
                SAME_PEAK * (peak.half_width.abs() + other.half_width.abs() + peak.spacing.min(other.spacing))
            };
            if apart.iter().all(|other| (other.omega - peak.omega).abs() > reach(other)) {
                apart.push(peak);
            }
        }
        apart
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::normal;
    use arivc_estimator::data::Hold;
    use arivc_estimator::source::lines::Lines;

    /// Three channels on the lines 1 to 400: these poles on a background, and noise.
    fn peaks_of(poles: &[Complex], noise: f64) -> Vec<Peak> {
        let (omega, hold) = ((1..=400).map(f64::from).collect(), Hold::Bandlimited);
        let lines = Lines { inputs: 1, outputs: 3, omega, u: vec![Complex::ONE; 400], hold, ..Lines::default() };
        let (shapes, errors) = (normal(1, 3 * poles.len()), normal(2, 2400));
        let residual = |line: usize, output: usize| {
            let (s, k) = (Complex::new(0.0, lines.omega[line]), 6 * line + 2 * output);
            let modes: Complex =
                poles.iter().zip(shapes.chunks(3)).map(|(pole, shape)| shape[output] / (s - pole)).sum();
            (modes + 0.02 + 1e-4 * s + noise * Complex::new(errors[k], errors[k + 1]), 1.0)
        };
        let mut evidence = Evidence::new(3, 1);
        evidence.add(&lines, 0, &arivc_estimator::model::Value::fixed(0.0).into(), residual);
        let mut peaks = evidence.joined(1.0).peaks(16.0, |peak| peak.share > 0.03);
        peaks.sort_by(|a, b| a.omega.total_cmp(&b.omega));
        peaks
    }

    #[test]
    fn narrow_and_broad_peaks_are_each_found_once_up_to_the_last_lines() {
        let poles =
            [(0.2, 60.4), (6.0, 200.0), (1.0, 300.0), (2.0, 388.0)].map(|(width, omega)| Complex::new(-width, omega));
        let peaks = peaks_of(&poles, 1e-4);
        assert_eq!(peaks.len(), poles.len(), "{peaks:?}");
        for (peak, pole) in peaks.iter().zip(poles) {
            assert!((Complex::new(-peak.half_width, peak.omega) - pole).norm() < 0.2 * pole.re.abs(), "{peak:?}");
        }
    }

    #[test]
    fn noise_on_a_background_has_none() {
        assert!(peaks_of(&[], 0.05).is_empty());
    }
}
