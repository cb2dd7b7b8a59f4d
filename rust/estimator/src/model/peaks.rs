//! Modes that crowd under one peak.
//!
//! A peak that is skewed or smeared, by a stiffening spring or by a frequency that drifts, can be imitated by several
//! modes whose residues have odd phases. Real close modes have residues in or against phase, or other shapes, or peaks
//! of their own.

use super::{Form, Model, Term};
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Complex, Matrix, SortRising, TINY, median, poly};

/// With more damping than this a mode has no peak.
pub const NO_PEAK: f64 = std::f64::consts::FRAC_1_SQRT_2;
/// Two modes share a peak if they are less than this many times the sum of their half-widths apart.
const REACH: f64 = 2.0;
/// A mode this many times as broad as a peak is its background, and one this many times as sharp may stand out from it.
const OTHER_WIDTH: f64 = 8.0;
/// A sharp mode stands out from a peak if it has this share of the peak's height.
const STANDS_OUT: f64 = 0.3;
/// Shapes with a modal assurance criterion above this are the same.
const SAME_SHAPE: f64 = 0.8;
/// The sine of the angle between two residues that are no longer in or against phase: 15 degrees.
const OUT_OF_PHASE: f64 = 0.26;
/// Two modes are one peak if a single mode leaves less than this share of their response.
const PAIR_ERROR: f64 = 0.25;
/// Three or more modes are one peak if a single mode leaves less than this share. It is above [`PAIR_ERROR`], since so
/// many real modes seldom crowd.
const CROWD_ERROR: f64 = 0.6;
/// No more real modes than this are taken to lie under one peak.
const MOST_REAL: usize = 3;
/// A peak is compared at these distances from each of its modes, in half-widths.
const PROBES: [f64; 7] = [-3.0, -1.5, -0.7, 0.0, 0.7, 1.5, 3.0];
/// The probes of a mode this many times as broad as the peak would lie among other modes, and are left out.
const BROAD: f64 = 2.0;

impl Term {
    /// Whether it has a pair of poles that make a peak.
    #[doc(hidden)]
    pub fn resonates(&self) -> bool {
        poly::roots(&self.denominator()).iter().any(|root| root.re.abs() < NO_PEAK * root.norm())
    }

    /// Whether it is a mode that has stopped at the limit of stability.
    #[doc(hidden)]
    pub fn is_undamped(&self) -> bool {
        const UNDAMPED: f64 = 1e-6;
        matches!(self.denominator()[..], [_, a1, a2] if a2 > 0.0 && 0.5 * a1.abs() * self.rate() < UNDAMPED)
    }
}

/// A term with two poles and a peak.
#[derive(Clone)]
struct Mode {
    term: usize,
    pole: Complex,
    /// For each channel.
    residues: Vec<Complex>,
}

impl Mode {
    fn of(model: &Model, index: usize) -> Option<Self> {
        let (term, a): (&Term, _) = (&model.terms[index], model.terms[index].denominator());
        if a.len() != 3 || term.integrators > 0 || a[1] * a[1] >= 4.0 * NO_PEAK * NO_PEAK * a[2] {
            return None;
        }
        let pole = Complex::new(-a[1], (4.0 * a[2] - a[1] * a[1]).sqrt()) / (2.0 * a[2]);
        let numerator = |channel: usize| term.numerator(channel / model.inputs, channel % model.inputs, model.inputs);
        let residue = |channel: usize| poly::evaluate(&numerator(channel), pole) / (2.0 * a[2] * pole + a[1]);
        Some(Self { term: index, pole, residues: (0..model.outputs * model.inputs).map(residue).collect() })
    }

    fn width(&self) -> f64 {
        self.pole.re.abs().max(TINY)
    }

    fn size(&self) -> f64 {
        self.overlap(self).re.sqrt()
    }

    fn height(&self) -> f64 {
        self.size() / self.width()
    }

    fn overlap(&self, other: &Self) -> Complex {
        self.residues.iter().zip(&other.residues).map(|(a, b)| a.conj() * b).sum()
    }

    fn lies_under(&self, host: &Self) -> bool {
        let near = (self.pole.im - host.pole.im).abs() < REACH * (self.width() + host.width());
        let background = self.width() > OTHER_WIDTH * host.width();
        let high = self.height() > STANDS_OUT * host.size() / (Complex::new(0.0, self.pole.im) - host.pole).norm();
        let stands_out = OTHER_WIDTH * self.width() < host.width() && high;
        let alike = self.overlap(host).norm_sqr() > SAME_SHAPE * (self.size() * host.size()).powi(2);
        near && alike && !background && !stands_out
    }
}

/// Several terms that together imitate one distorted mode.
#[derive(Clone, Debug)]
pub struct Crowd {
    /// The strongest first.
    pub terms: Vec<usize>,
    /// The share of their response that a single mode leaves.
    pub error: f64,
    /// Whether real modes would hardly lie so: with odd phases, or more than two that look like one.
    unlikely: bool,
    /// The frequencies that the peak covers.
    pub band: std::ops::Range<f64>,
}

impl Crowd {
    /// Whether real modes would hardly lie so, or a `misfit` of this size could account for all but one.
    pub fn imitates(&self, misfit: f64) -> bool {
        /// At a peak, distortion is up to this many times what it is on the whole, or what terms have left of it.
        const AT_A_PEAK: f64 = 3.0;
        self.unlikely || self.error < AT_A_PEAK * misfit
    }
}

impl Model {
    /// The modes under each peak, the strongest first.
    fn peaks(&self) -> Vec<Vec<Mode>> {
        let mut modes: Vec<_> = (0..self.terms.len()).filter_map(|index| Mode::of(self, index)).collect();
        modes.sort_rising(|item| -(item.size().powi(2) / item.width()));
        let mut peaks: Vec<Vec<Mode>> = Vec::new();
        for mode in modes {
            match peaks.iter_mut().find(|peak| mode.lies_under(&peak[0])) {
                Some(peak) => peak.push(mode),
                None => peaks.push(vec![mode]),
            }
        }
        peaks
    }

    /// The modes that imitate one distorted mode, on a rig with this `misfit`.
    #[doc(hidden)]
    pub fn crowds(&self, misfit: f64) -> Vec<Crowd> {
        self.shared_peaks().into_iter().filter(|crowd| crowd.imitates(misfit)).collect()
    }

    /// Each set of modes that make one peak.
    #[doc(hidden)]
    pub fn shared_peaks(&self) -> Vec<Crowd> {
        let peaks = self.peaks();
        let modes = peaks.concat();
        let out_of_phase = |a: &Mode, b: &Mode| a.overlap(b).im.abs() > OUT_OF_PHASE * a.overlap(b).norm();
        let crowd = |peak: &Vec<Mode>| {
            let error = single_mode_error(peak, peak);
            // Large terms under a peak may cancel others outside it, and the whole model then says better what it is.
            (error < if peak.len() == 2 { PAIR_ERROR } else { CROWD_ERROR }).then(|| Crowd {
                terms: peak.iter().map(|mode| mode.term).collect(),
                error: error.min(single_mode_error(peak, &modes)),
                unlikely: peak[1..].iter().any(|mode| out_of_phase(mode, &peak[0]))
                    || peak.len() > MOST_REAL
                    || peak.iter().filter(|mode| mode.width() < BROAD * peak[0].width()).count() > 2
                        && error < PAIR_ERROR,
                band: peak[0].pole.im - REACH * peak[0].width()..peak[0].pole.im + REACH * peak[0].width(),
            })
        };
        peaks.iter().filter(|peak| peak.len() > 1).filter_map(crowd).collect()
    }

    /// Whether lags of one sign follow each other so closely that they imitate a continuum, as diffusion has.
    #[doc(hidden)]
    pub fn has_a_continuum(&self) -> bool {
        /// Lags within this ratio are hard to tell apart.
        const CLOSE: f64 = 3.0;
        /// This many pairs of close lags are no accident.
        const PAIRS: usize = 3;
        let mut lags = Vec::new();
        for term in &self.terms {
            let a = term.denominator();
            let slope: Vec<_> = (1..a.len()).map(|k| k as f64 * a[k]).collect();
            for pole in poly::roots(&a).iter().filter(|pole| pole.im == 0.0 && term.integrators == 0) {
                let residue = poly::evaluate(&term.numerator(0, 0, self.inputs), *pole) / poly::evaluate(&slope, *pole);
                lags.push((pole.norm(), residue.re));
            }
        }
        lags.sort_rising(|item| item.0);
        lags.windows(2).filter(|pair| pair[1].0 < CLOSE * pair[0].0 && pair[0].1 * pair[1].1 > 0.0).count() >= PAIRS
    }

    /// The modes that may be harmonics of others on a rig with this `misfit`: they lie at the sum of two or three
    /// frequencies, and are no higher than distortion makes them.
    #[doc(hidden)]
    pub fn harmonics(&self, misfit: f64) -> Vec<usize> {
        /// Distortion is uneven, so a harmonic may have this many times its share.
        const UNEVEN: f64 = 2.0;
        let modes: Vec<_> = self.peaks().into_iter().map(|peak| peak[0].clone()).collect();
        let is_harmonic = |mode: &&Mode| {
            let others = || modes.iter().filter(|other| other.term != mode.term);
            let hosts = || others().filter(|host| mode.height() < UNEVEN * misfit * host.height());
            let sums =
                |host: &Mode| others().map(|other| host.pole + other.pole).chain([3.0 * host.pole]).collect::<Vec<_>>();
            hosts().flat_map(sums).any(|sum| (sum.im - mode.pole.im).abs() < sum.re.abs())
        };
        modes.iter().filter(is_harmonic).map(|mode| mode.term).collect()
    }

    /// The modes that make most of the response at their own frequency.
    #[doc(hidden)]
    pub fn strong_peaks(&self) -> Vec<usize> {
        /// A strong mode has more than this share of the response's energy over all channels.
        const MOST: f64 = 0.5;
        let is_strong =
            |&index: &usize| self.terms[index].form == Form::Resonance && self.share_at_its_peak(index) > MOST;
        self.peaks().iter().map(|peak| peak[0].term).filter(is_strong).collect()
    }

    /// The modes that are far more damped than the typical strong one, and so rather the ground that those stand on.
    #[doc(hidden)]
    pub fn backgrounds(&self) -> Vec<usize> {
        let damping = |mode: &Mode| mode.width() / mode.pole.norm();
        let strong: Vec<_> = self
            .strong_peaks()
            .into_iter()
            .filter_map(|term| Mode::of(self, term))
            .map(|mode| damping(&mode))
            .collect();
        let most = if strong.is_empty() { f64::INFINITY } else { OTHER_WIDTH * median(strong) };
        (0..self.terms.len()).filter(|&term| Mode::of(self, term).is_some_and(|mode| damping(&mode) > most)).collect()
    }

    /// A term's energy over that of the whole response at its own frequency, over all channels.
    fn share_at_its_peak(&self, index: usize) -> f64 {
        let (s, channels) = (Complex::new(0.0, self.terms[index].rate()), 0..self.outputs * self.inputs);
        let own: f64 =
            channels.clone().map(|channel| self.terms[index].response(s, channel, self.inputs).norm_sqr()).sum();
        own / channels
            .map(|channel| self.response(s, channel / self.inputs, channel % self.inputs).norm_sqr())
            .sum::<f64>()
    }

    #[doc(hidden)]
    pub fn has_a_peak(&self) -> bool {
        !self.peaks().is_empty()
    }

    /// Whether any mode lies under another's peak, whatever its phase.
    #[doc(hidden)]
    pub fn shares_a_peak(&self) -> bool {
        self.peaks().iter().any(|peak| peak.len() > 1)
    }

    /// How many terms lie under another's peak with an odd phase.
    #[doc(hidden)]
    pub fn crowding(&self) -> usize {
        self.crowds(0.0).iter().map(|crowd| crowd.terms.len() - 1).sum()
    }
}

/// The share of the response of `modes` around a peak, in its strongest mode's shape, that the best single mode and a
/// constant leave.
fn single_mode_error(peak: &[Mode], modes: &[Mode]) -> f64 {
    /// The linearised fit is repeated with the last pole's weights (Sanathanan and Koerner), which settles in a few
    /// rounds.
    const ROUNDS: usize = 5;
    let (host, width) = (&peak[0], peak[0].width());
    // Frequencies count from the strongest mode, in its half-widths.
    let own = |s: Complex| (s - Complex::new(0.0, host.pole.im)) / width;
    let points: Vec<_> = peak
        .iter()
        .filter(|m| m.width() < BROAD * width)
        .flat_map(|m| PROBES.map(|k| own(Complex::new(0.0, m.pole.im + k * m.width().max(width)))))
        .collect();
    let response = |s: &Complex| modes.iter().map(|m| host.overlap(m) / host.overlap(host) / (s - own(m.pole))).sum();
    let values: Vec<Complex> = points.iter().map(response).collect();
    let (mut pole, mut left) = (own(host.pole), 0.0);
    for _ in 0..ROUNDS {
        // value × s = value × pole + a + b s, with the real and imaginary part of each as unknowns.
        let (mut matrix, mut rhs) = (Matrix::zeros(6, 6), [0.0; 6]);
        for (s, value) in points.iter().zip(&values) {
            let columns = [*value, Complex::ONE, *s].map(|c| [c, c * Complex::I].map(|c| c / (s - pole))).concat();
            matrix += Matrix::from_fn(6, 6, |i, j| (columns[i].conj() * columns[j]).re);
            rhs.iter_mut().zip(&columns).for_each(|(sum, column)| *sum += (column.conj() * value * s / (s - pole)).re);
        }
        Elimination::complete(matrix).solve(&mut rhs);
        let [next, a, b] = [0, 2, 4].map(|k| Complex::new(rhs[k], rhs[k + 1]));
        pole = next;
        left = points.iter().zip(&values).map(|(s, value)| (value - (a + b * s) / (s - pole)).norm_sqr()).sum();
    }
    (left / values.iter().map(Complex::norm_sqr).sum::<f64>()).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::siso;

    fn beside_a_mode(hz: f64, power: usize, gain: f64) -> Model {
        siso([(Term::mode(0.1, 0.02), 1.0), (Term { powers: vec![power], ..Term::mode(hz, 0.02) }, gain)])
    }

    #[test]
    fn a_weak_mode_with_an_odd_phase_under_a_peak_is_a_crowd() {
        let crowds = beside_a_mode(0.102, 1, 0.3).crowds(0.0);
        assert_eq!(crowds[0].terms, [0, 1]);
        assert!((0.005..0.1).contains(&crowds[0].error), "{}", crowds[0].error);
    }

    #[test]
    fn a_weak_mode_at_twice_the_frequency_is_a_harmonic_only_beside_misfit() {
        assert_eq!(beside_a_mode(0.2, 0, 0.02).harmonics(0.05), [1]);
        for (hz, gain, misfit) in [(0.2, 0.02, 0.0), (0.2, 0.5, 0.05), (0.23, 0.02, 0.05)] {
            assert!(beside_a_mode(hz, 0, gain).harmonics(misfit).is_empty());
        }
    }

    #[test]
    fn close_lags_of_one_sign_are_a_continuum() {
        let lags = |ratio: f64, sign: f64| siso([0, 1, 2, 3].map(|k| (Term::lag(ratio.powi(k)), sign.powi(k))));
        assert!(lags(2.0, 1.0).has_a_continuum());
        assert!(!lags(5.0, 1.0).has_a_continuum() && !lags(2.0, -1.0).has_a_continuum());
    }

    #[test]
    fn twins_in_or_against_phase_and_distant_modes_are_none() {
        for model in [beside_a_mode(0.102, 0, 0.2), beside_a_mode(0.102, 0, -0.8), beside_a_mode(0.12, 1, 0.3)] {
            assert_eq!(model.crowding(), 0);
        }
    }
}
