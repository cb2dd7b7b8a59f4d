//! Fits an ARMA model to a periodogram by Whittle's likelihood, which works on any set of lines.

use super::{Arma, DATA_PER_COEFFICIENT, Periodogram};
use crate::math::elimination::Elimination;
use crate::math::{Complex, Matrix, add_scaled, lowest, poly};

/// The orders that are tried in turn, each from the one before. Most noise needs few, so the steps widen.
const ORDERS: [(usize, usize); 7] = [(1, 0), (1, 1), (2, 1), (2, 2), (3, 3), (4, 4), (6, 6)];
/// A spectrum whose lowest band stands this far above its middle one may come from integrators.
const STEEP: f64 = 1e4;
/// How many orders in a row may fail to pay before no higher one is tried. A resonance needs two more poles at once.
const MOST_FAILURES: usize = 2;

/// Bands widen by this share of their frequency, so that the low ones, where spectra are steep, are single lines.
const WIDENING: f64 = 0.15;
/// No band takes more than one part in this many of the lines, so that a peak at a high frequency is still seen.
const FEWEST_BANDS: usize = 64;
/// A power below this share of the highest, 1e-14 in amplitude, is the transform's rounding.
const ROUNDING_POWER: f64 = 1e-28;
/// What stands for the highest power of a residual of zeros. Its share of rounding must still be a normal number.
const LEAST_PEAK: f64 = 1e-200;
/// Roots stay off the unit circle by this share of the lowest line's angle, since closer ones look alike on all lines.
const MARGIN_SHARE: f64 = 0.5;
/// The widest margin between a root and the unit circle, so that lines from a high band can still be given a sharp
/// peak.
const WIDEST_MARGIN: f64 = 0.005;
/// A new pole starts here, where it hardly colours the spectrum, with a zero at its square so that they do not cancel.
const FAST_START: f64 = 0.1;
/// A new pole is also started here, since a slow disturbance is too narrow to draw a pole from afar.
const SLOW_START: f64 = 0.98;

/// The most steps of one fit, which bounds the work where a pole and a zero cancel and creep along together.
const MOST_STEPS: usize = 30;
/// A step that lowers the cost by less than this ends the fit: it is far below the penalty of one coefficient.
const SETTLED_FALL: f64 = 0.05;
/// Marquardt's λ at first, which leaves Fisher's step as it is.
const FIRST_LAMBDA: f64 = 1e-6;
/// The least λ after a failed step, since less would repeat it.
const RETRY_LAMBDA: f64 = 1e-4;
/// If a step with this λ still fails, the fit is at its minimum.
const MOST_LAMBDA: f64 = 1e6;
/// The factor on λ after a step that succeeds.
const LAMBDA_DOWN: f64 = 0.1;
/// The factor on λ after a step that fails. It is stronger than [`LAMBDA_DOWN`], so that the two do not take turns at
/// the same values.
const LAMBDA_UP: f64 = 30.0;
/// The unit of λ is this share of the diagonal, but at most the count of numbers: a root near the unit circle makes the
/// diagonal huge, and would freeze all other directions.
const LAMBDA_UNIT: f64 = 0.01;

/// Some neighbouring lines.
#[derive(Clone, Copy)]
struct Bin {
    lines: f64,
    /// e^(−jω).
    z: Complex,
    /// The mean over the lines.
    power: f64,
}

/// The periodogram in narrow bands.
struct BinnedPeriodogram {
    bands: Vec<Bin>,
    /// The real numbers in the lines.
    count: f64,
    /// Roots stay this far outside the unit circle: closer ones cannot be resolved.
    margin: f64,
}

/// The model of the orders that the Bayesian criterion prefers; white if none beats it.
pub fn choose(periodogram: &Periodogram) -> Arma {
    with_or_without_integrators(periodogram, |spectrum, _| Some(best_order(spectrum, periodogram.power.len())))
}

/// The model of the given orders.
pub fn fit(periodogram: &Periodogram, (ar, ma): (usize, usize)) -> Arma {
    with_or_without_integrators(periodogram, |spectrum, known| {
        let ar = ar.checked_sub(known)?;
        Some((1..=ar.max(ma)).fold(Arma::default(), |last, k| spectrum.extend(&last, (ar.min(k), ma.min(k)))))
    })
}

/// A force on a rigid body gives roots so near to 1 that a fit cannot find them. So a steep spectrum is also fitted
/// with two of them put there. `find` is told how many roots its spectrum was freed of.
fn with_or_without_integrators(
    periodogram: &Periodogram,
    find: impl Fn(&BinnedPeriodogram, usize) -> Option<Arma>,
) -> Arma {
    let spectrum = BinnedPeriodogram::new(periodogram);
    let free = find(&spectrum, 0).unwrap_or_default();
    if spectrum.bands.first().is_none_or(|first| first.power < STEEP * spectrum.bands[spectrum.bands.len() / 2].power) {
        return free;
    }
    let known = poly::multiply(&[1.0, -1.0 / spectrum.margin], &[1.0, -1.0 / spectrum.margin]);
    let flattened = |(&angle, power): (&f64, &f64)| power * poly::evaluate(&known, Complex::cis(angle)).norm_sqr();
    let power = periodogram.angle.iter().zip(&periodogram.power).map(flattened).collect();
    let rest = find(&BinnedPeriodogram::new(&Periodogram { power, ..periodogram.clone() }), 2);
    let steep = rest.map(|rest| Arma { ar: poly::multiply(&rest.ar, &known).to_vec(), ..rest });
    steep.filter(|steep| spectrum.score(steep) < spectrum.score(&free)).unwrap_or(free)
}

/// Raises the orders while they pay.
fn best_order(spectrum: &BinnedPeriodogram, lines: usize) -> Arma {
    let (mut best, mut last, mut failures) = (Arma::default(), Arma::default(), 0);
    for orders in ORDERS.into_iter().filter(|(ar, ma)| DATA_PER_COEFFICIENT * (ar + ma) < lines) {
        last = spectrum.extend(&last, orders);
        if spectrum.score(&last) < spectrum.score(&best) {
            (best, failures) = (last.clone(), 0);
        } else {
            failures += 1;
            if failures == MOST_FAILURES {
                break;
            }
        }
    }
    best
}

impl BinnedPeriodogram {
    fn new(periodogram: &Periodogram) -> Self {
        let bands = periodogram.bands(1, WIDENING, periodogram.power.len() / FEWEST_BANDS);
        let floor = ROUNDING_POWER * bands.iter().fold(LEAST_PEAK, |most, band| most.max(band.power));
        let lowest_angle = periodogram.angle.iter().copied().filter(|&angle| angle > 0.0).fold(1.0, f64::min);
        let bands = bands.iter().map(|band| Bin {
            lines: band.lines.len() as f64,
            z: Complex::cis(-band.angle),
            power: band.power.max(floor),
        });
        Self {
            bands: bands.collect(),
            count: (2 * periodogram.power.len()) as f64,
            margin: 1.0 + (MARGIN_SHARE * lowest_angle).min(WIDEST_MARGIN),
        }
    }

    /// Minus twice the log-likelihood, at the best variance.
    fn cost(&self, noise: &Arma) -> f64 {
        let (mut logs, mut scaled) = (0.0, 0.0);
        for &Bin { lines, z, power } in &self.bands {
            let spectrum = noise.spectrum(z);
            logs += 2.0 * lines * spectrum.ln();
            scaled += lines * power / spectrum;
        }
        logs + self.count * scaled.ln()
    }

    /// The Bayesian criterion.
    fn score(&self, noise: &Arma) -> f64 {
        self.cost(noise) + (noise.ar.len() + noise.ma.len() - 2) as f64 * self.count.ln()
    }

    /// The best model of these orders, from `smaller` with a new pole and zero that cancel, fast or slow.
    fn extend(&self, smaller: &Arma, (ar, ma): (usize, usize)) -> Arma {
        let (new_pole, new_zero) = (ar >= smaller.ar.len(), ma >= smaller.ma.len());
        let may_be_slow = new_zero && (new_pole || smaller.ar.len() > 1);
        let start = |root: f64| {
            let grown = |p: &[f64], order: usize, root: f64| {
                let mut p = if order >= p.len() { poly::multiply(p, &[1.0, -root]).to_vec() } else { p.to_vec() };
                p.resize(order + 1, 0.0);
                p
            };
            self.improve(Arma { ar: grown(&smaller.ar, ar, root), ma: grown(&smaller.ma, ma, root * root) })
        };
        let roots: &[f64] = if may_be_slow { &[FAST_START, SLOW_START] } else { &[FAST_START] };
        lowest(roots.iter().map(|&root| start(root)), |noise| self.cost(noise)).unwrap_or_default()
    }

    /// Fisher's information and the log-likelihood's gradient, by the coefficients of `ar`, then those of `ma`, and
    /// last the logarithm of the variance.
    fn normal_equations(&self, noise: &Arma) -> (Matrix, Vec<f64>) {
        let (poles, size) = (noise.ar.len() - 1, noise.ar.len() + noise.ma.len() - 2);
        let whitened = |band: &Bin| band.lines * band.power / noise.spectrum(band.z);
        let variance = self.bands.iter().map(whitened).sum::<f64>() / (0.5 * self.count);
        let (mut matrix, mut gradient) = (Matrix::zeros(size + 1, size + 1), vec![0.0; size + 1]);
        // The derivatives of the spectrum's logarithm.
        let mut derivatives = vec![1.0; size + 1];
        for &Bin { lines, z, power } in &self.bands {
            let (ar, ma) = (poly::evaluate(&noise.ar, z), poly::evaluate(&noise.ma, z));
            let mut factors = [-2.0 / ar, 2.0 / ma];
            for (k, derivative) in derivatives[..size].iter_mut().enumerate() {
                factors[usize::from(k >= poles)] *= z;
                *derivative = factors[usize::from(k >= poles)].re;
            }
            let excess = power * ar.norm_sqr() / (ma.norm_sqr() * variance) - 1.0;
            add_scaled(&mut gradient, lines * excess, &derivatives);
            for (column, derivative) in matrix.as_mut_slice().chunks_mut(size + 1).zip(&derivatives) {
                add_scaled(column, lines * derivative, &derivatives);
            }
        }
        (matrix, gradient)
    }

    /// Fisher's scoring with Marquardt's damping.
    fn improve(&self, mut noise: Arma) -> Arma {
        let (poles, size) = (noise.ar.len() - 1, noise.ar.len() + noise.ma.len() - 2);
        let (mut cost, mut lambda) = (self.cost(&noise), FIRST_LAMBDA);
        for _ in 0..MOST_STEPS {
            let (matrix, gradient) = self.normal_equations(&noise);
            let before = cost;
            while lambda < MOST_LAMBDA {
                let (mut damped, mut step) = (matrix.clone(), gradient.clone());
                (0..size).for_each(|k| damped[(k, k)] += lambda * (LAMBDA_UNIT * matrix[(k, k)]).min(self.count));
                Elimination::complete(damped).solve(&mut step);
                let moved = |p: &[f64], step: &[f64]| {
                    self.invertible([1.0].into_iter().chain(p[1..].iter().zip(step).map(|(c, s)| c + s)).collect())
                };
                let trial = Arma { ar: moved(&noise.ar, &step), ma: moved(&noise.ma, &step[poles..]) };
                let trial_cost = self.cost(&trial);
                if trial_cost < cost {
                    (noise, cost, lambda) = (trial, trial_cost, LAMBDA_DOWN * lambda);
                    break;
                }
                lambda = (LAMBDA_UP * lambda).max(RETRY_LAMBDA);
            }
            if before - cost < SETTLED_FALL {
                break;
            }
        }
        noise
    }

    /// Mirrors roots out of the unit circle, which keeps the spectrum's shape, and keeps them off it.
    fn invertible(&self, p: Vec<f64>) -> Vec<f64> {
        if is_minimum_phase(&poly::stretch(&p, self.margin)) {
            return p;
        }
        let outside = |root: &Complex| root / root.norm() * root.norm().max(root.norm().recip()).max(self.margin);
        let mut moved = poly::from_roots(poly::roots(&p).iter().map(outside)).to_vec();
        moved.resize(p.len(), 0.0);
        moved
    }
}

/// Whether all roots lie outside the unit circle, by Schur and Cohn's test.
fn is_minimum_phase(p: &[f64]) -> bool {
    let mut p = poly::Poly::from_slice(p);
    while p.len() > 1 {
        let reflection = p[p.len() - 1] / p[0];
        if reflection.is_nan() || reflection.abs() >= 1.0 {
            return false;
        }
        p = p.iter().zip(p[1..].iter().rev()).map(|(a, mirrored)| a - reflection * mirrored).collect();
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_all_near, filtered, normal};

    #[test]
    fn a_known_arma_model_is_recovered_with_its_orders() {
        let (ar, ma) = ([1.0, -1.4, 0.7], [1.0, 0.5]);
        let periodogram = Periodogram::of_samples(&filtered(&ma, &ar, &normal(1, 8192)));
        for found in [fit(&periodogram, (2, 1)), choose(&periodogram)] {
            assert_all_near(&found.ar, &ar, 0.04);
            assert_all_near(&found.ma, &ma, 0.04);
        }
        assert!(choose(&Periodogram::of_samples(&normal(2, 8192))).is_white());
    }

    #[test]
    fn a_twice_integrated_disturbance_is_whitened() {
        let angle: Vec<_> = (1..=2048).map(|line| std::f64::consts::PI * f64::from(line) / 2048.0).collect();
        let power: Vec<_> = angle.iter().map(|angle| (2.0 * (0.5 * angle).sin()).powi(-4)).collect();
        let found = choose(&Periodogram { angle: angle.clone(), power: power.clone() });
        assert!(found.drifts());
        for line in [10, 100, 1000, 2000] {
            let whitened = power[line] / found.spectrum(Complex::cis(angle[line]));
            assert!((0.8..1.25).contains(&whitened), "{whitened} at line {line}");
        }
    }
}
