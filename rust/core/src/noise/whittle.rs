//! Fits an ARMA model to a periodogram by Whittle's likelihood, which works on any set of lines.

use super::{Arma, Periodogram};
use crate::math::elimination::Elimination;
use crate::math::{Complex, Matrix, poly};

/// The orders that are tried in turn, each from the one before.
const LADDER: [(usize, usize); 7] = [(1, 0), (1, 1), (2, 1), (2, 2), (3, 3), (4, 4), (6, 6)];
/// A spectrum whose lowest band stands this far above its middle one may come from integrators.
const STEEP: f64 = 1e4;

/// The periodogram in narrow bands: the count of lines, e^(−jω) and the mean power.
struct Spectrum {
    bands: Vec<(f64, Complex, f64)>,
    count: f64,
    /// Roots stay this far outside the unit circle: closer ones cannot be resolved.
    margin: f64,
}

/// The model of the orders that the Bayesian criterion prefers; white if none beats it.
pub fn choose(periodogram: &Periodogram) -> Arma {
    either_way(periodogram, |spectrum, _| Some(climb(spectrum, periodogram.power.len())))
}

/// The model of the given orders.
pub fn fit(periodogram: &Periodogram, (ar, ma): (usize, usize)) -> Arma {
    either_way(periodogram, |spectrum, known| {
        let ar = ar.checked_sub(known)?;
        Some((1..=ar.max(ma)).fold(Arma::default(), |last, k| spectrum.extend(&last, (ar.min(k), ma.min(k)))))
    })
}

/// A force on a rigid body gives roots so near to 1 that a fit cannot find them. So a steep spectrum is also fitted
/// with two of them put there. `find` is told how many roots its spectrum was freed of.
fn either_way(periodogram: &Periodogram, find: impl Fn(&Spectrum, usize) -> Option<Arma>) -> Arma {
    let spectrum = Spectrum::new(periodogram);
    let plain = find(&spectrum, 0).unwrap_or_default();
    if spectrum.bands.first().is_none_or(|first| first.2 < STEEP * spectrum.bands[spectrum.bands.len() / 2].2) {
        return plain;
    }
    let known = poly::multiply(&[1.0, -1.0 / spectrum.margin], &[1.0, -1.0 / spectrum.margin]);
    let flattened = |(&angle, power): (&f64, &f64)| power * poly::evaluate(&known, Complex::cis(angle)).norm_sqr();
    let power = periodogram.angle.iter().zip(&periodogram.power).map(flattened).collect();
    let rest = find(&Spectrum::new(&Periodogram { power, ..periodogram.clone() }), 2);
    let steep = rest.map(|rest| Arma { ar: poly::multiply(&rest.ar, &known).to_vec(), ..rest });
    steep.filter(|steep| spectrum.score(steep) < spectrum.score(&plain)).unwrap_or(plain)
}

/// Goes up the ladder of orders while they pay.
fn climb(spectrum: &Spectrum, lines: usize) -> Arma {
    let (mut best, mut last, mut failures) = (Arma::default(), Arma::default(), 0);
    for orders in LADDER.into_iter().filter(|(ar, ma)| 8 * (ar + ma) < lines) {
        last = spectrum.extend(&last, orders);
        if spectrum.score(&last) < spectrum.score(&best) {
            (best, failures) = (last.clone(), 0);
        } else {
            failures += 1;
            if failures == 2 {
                break;
            }
        }
    }
    best
}

impl Spectrum {
    fn new(periodogram: &Periodogram) -> Self {
        let bands = periodogram.bands(1, 0.15, periodogram.power.len() / 64);
        let floor = 1e-28 * bands.iter().fold(1e-200_f64, |most, band| most.max(band.power));
        let lowest = periodogram.angle.iter().copied().filter(|&angle| angle > 0.0).fold(1.0, f64::min);
        let bands =
            bands.iter().map(|band| (band.lines.len() as f64, Complex::cis(-band.angle), band.power.max(floor)));
        Self {
            bands: bands.collect(),
            count: (2 * periodogram.power.len()) as f64,
            margin: 1.0 + (0.5 * lowest).min(0.005),
        }
    }

    /// Minus twice the log-likelihood, at the best variance.
    fn cost(&self, noise: &Arma) -> f64 {
        let (mut logs, mut scaled) = (0.0, 0.0);
        for &(lines, z, power) in &self.bands {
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
        let both = ar >= smaller.ar.len() && ma >= smaller.ma.len() || smaller.ar.len() > 1 && ma >= smaller.ma.len();
        let start = |root: f64| {
            let grown = |p: &[f64], order: usize, root: f64| {
                let mut p = if order >= p.len() { poly::multiply(p, &[1.0, -root]).to_vec() } else { p.to_vec() };
                p.resize(order + 1, 0.0);
                p
            };
            self.improve(Arma { ar: grown(&smaller.ar, ar, root), ma: grown(&smaller.ma, ma, root * root) })
        };
        let roots: &[f64] = if both { &[0.1, 0.98] } else { &[0.1] };
        crate::math::lowest(roots.iter().map(|&root| start(root)), |noise| self.cost(noise)).unwrap_or_default()
    }

    /// Fisher's scoring with Marquardt's damping.
    fn improve(&self, mut noise: Arma) -> Arma {
        let (poles, size) = (noise.ar.len() - 1, noise.ar.len() + noise.ma.len() - 2);
        let (mut cost, mut damping) = (self.cost(&noise), 1e-6);
        for _ in 0..30 {
            let variance =
                self.bands.iter().map(|&(n, z, power)| n * power / noise.spectrum(z)).sum::<f64>() / (0.5 * self.count);
            let (mut matrix, mut pull) = (Matrix::zeros(size + 1, size + 1), vec![0.0; size + 1]);
            let mut slopes = vec![1.0; size + 1];
            for &(lines, z, power) in &self.bands {
                let (ar, ma) = (poly::evaluate(&noise.ar, z), poly::evaluate(&noise.ma, z));
                let mut factors = [-2.0 / ar, 2.0 / ma];
                for (k, slope) in slopes[..size].iter_mut().enumerate() {
                    factors[usize::from(k >= poles)] *= z;
                    *slope = factors[usize::from(k >= poles)].re;
                }
                let excess = power * ar.norm_sqr() / (ma.norm_sqr() * variance) - 1.0;
                crate::math::add_scaled(&mut pull, lines * excess, &slopes);
                for (column, slope) in matrix.as_mut_slice().chunks_mut(size + 1).zip(&slopes) {
                    crate::math::add_scaled(column, lines * slope, &slopes);
                }
            }
            let before = cost;
            while damping < 1e6 {
                let (mut damped, mut step) = (matrix.clone(), pull.clone());
                (0..size).for_each(|k| damped[(k, k)] += damping * (0.01 * matrix[(k, k)]).min(self.count));
                Elimination::complete(damped).solve(&mut step);
                let moved = |p: &[f64], step: &[f64]| {
                    self.invertible([1.0].into_iter().chain(p[1..].iter().zip(step).map(|(c, s)| c + s)).collect())
                };
                let trial = Arma { ar: moved(&noise.ar, &step), ma: moved(&noise.ma, &step[poles..]) };
                let trial_cost = self.cost(&trial);
                if trial_cost < cost {
                    (noise, cost, damping) = (trial, trial_cost, 0.1 * damping);
                    break;
                }
                damping = (30.0 * damping).max(1e-4);
            }
            if before - cost < 0.05 {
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
