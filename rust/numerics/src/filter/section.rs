//! The state-space filter behind one term, and its exact discretisation.
//!
//! With σ = p / rate and D = σ^ℓ A, the states are σʲ/D u followed by σʲ/(D A) u. The first span the term's
//! output for any numerator, and both together span its derivatives by the poles. They are discretised as one
//! system, because two held stages in a row would be another filter. Nothing is diagonalised, so repeated
//! poles need no care.

use super::NEGLIGIBLE_TERM;
use crate::filter::Hold;
use crate::math::poly::{self, Poly};
use crate::math::{Matrix, add_scaled};

/// A step is halved until the states move by no more than this in it, where Taylor's series converges without
/// cancellation.
const TAYLOR_REACH: f64 = 0.5;
/// The most halvings of a step. With more, the factor on the step would leave the normal numbers.
const MOST_HALVINGS: f64 = 1000.0;
/// Within [`TAYLOR_REACH`] the series ends before this many terms. It bounds the work where the speed is not finite.
const MOST_TERMS: i32 = 20;

#[derive(Clone, Debug)]
pub struct Section {
    /// A(σ), whose first coefficient is 1 and whose last is ±1.
    pub den: Poly,
    pub integrators: usize,
    pub rate: f64,
    /// The number of states: `order`, and the degree of A more if derivatives are wanted.
    pub size: usize,
}

impl Section {
    /// The section of 1 / (p^`integrators` A(p)), where A has the coefficients `den` and roots of about the size `rate`.
    pub fn new(den: &[f64], integrators: usize, rate: f64, derivatives: bool) -> Self {
        let degree = den.len() - 1;
        let size = degree + integrators + if derivatives { degree } else { 0 };
        Self { den: poly::stretch(den, rate), integrators, rate, size }
    }

    pub fn order(&self) -> usize {
        self.den.len() - 1 + self.integrators
    }

    /// Whether the states fall into two pairs, of which the second does not drive the first.
    pub fn fits_a_lane(&self) -> bool {
        self.order() <= 2
    }

    /// The nonzero entries `(row, column, value)` of the system matrix, extended by two states: the input, and
    /// the input's slope.
    pub fn generator(&self) -> Vec<(usize, usize, f64)> {
        let (order, degree) = (self.order(), self.den.len() - 1);
        let gain = self.rate / self.den[degree];
        let mut entries = Vec::with_capacity(2 * self.size + 3);
        for (first, end, source) in [(0, order, self.size), (order, self.size, 0)] {
            if first < end {
                entries.extend((first..end - 1).map(|row| (row, row + 1, self.rate)));
                entries.extend((0..degree).map(|k| (end - 1, end - degree + k, -gain * self.den[k])));
                entries.push((end - 1, source, gain));
            }
        }
        entries.push((self.size, self.size + 1, 1.0));
        entries
    }

    /// A bound on how fast the states move.
    pub fn speed(&self) -> f64 {
        self.rate * self.den.iter().map(|a| a.abs()).sum::<f64>()
    }

    /// The state whose free response is σʲ/D's impulse response, up to a factor.
    pub fn impulse(&self) -> Vec<f64> {
        (0..self.size).map(|state| f64::from(state + 1 == self.order())).collect()
    }

    /// `exp(F step) − I` for the generator `F`. Leaving out the identity keeps every digit at fast sampling.
    pub fn transition(&self, step: f64) -> Matrix {
        // Modes and lags get loops of a known length, which are several times as fast.
        match self.size + 2 {
            4 => self.transition_of_size(step, 4),
            6 => self.transition_of_size(step, 6),
            size => self.transition_of_size(step, size),
        }
    }

    #[inline(always)]
    fn transition_of_size(&self, step: f64, size: usize) -> Matrix {
        let halvings = (self.speed() / TAYLOR_REACH * step).log2().ceil().clamp(0.0, MOST_HALVINGS) as i32;
        let step = step * 0.5_f64.powi(halvings);
        // The smallest entries appear only at the power `size`, and they too must be exact.
        let reach = self.speed() * step;
        let remainders =
            (1..MOST_TERMS).scan(1.0, |term, k| Some(std::mem::replace(term, *term * reach / f64::from(k))));
        let terms = size - 2 + remainders.take_while(|&term| term > NEGLIGIBLE_TERM).count();
        let generator = self.generator();
        let (mut sum, mut next) = (Matrix::zeros(size, size), Matrix::zeros(size, size));
        for k in (1..=terms).rev() {
            let (scale, from, to) = (step / k as f64, sum.as_slice(), next.as_mut_slice());
            to.fill(0.0);
            for &(row, column, value) in &generator {
                add_scaled(&mut to[column * size..][..size], scale * value, &from[row * size..][..size]);
                to[column * size + row] += scale * value;
            }
            std::mem::swap(&mut sum, &mut next);
        }
        for _ in 0..halvings {
            sum = chain_of_size(&sum, &sum, size);
        }
        sum
    }

    /// The recursion over one sample of length `dt`.
    pub fn sampled(&self, dt: f64, taps: &Taps) -> Sampled {
        let n = self.size;
        // The delayed input changes to its next piece a fraction into the step.
        let late = self.transition((1.0 - taps.fraction) * dt);
        let piece = |transition: &Matrix, phase: f64| {
            let (level, slope) = (transition.view((0, n), (n, 1)), transition.view((0, n + 1), (n, 1)));
            let next = if taps.linear { level * phase + slope / dt } else { Matrix::zeros(n, 1) };
            [level - &next, next]
        };
        let [now, next] = piece(&late, 0.0);
        let mut drive = Matrix::zeros(n, 3);
        drive.column_mut(1).copy_from(&now);
        drive.column_mut(2).copy_from(&next);
        if taps.fraction == 0.0 {
            return Sampled { change: late.view((0, 0), (n, n)).into(), onset: Matrix::zeros(n, 3), drive };
        }
        let (onset, early) = (drive.clone(), self.transition(taps.fraction * dt));
        let (late, early_change) = (late.view((0, 0), (n, n)).into_owned(), early.view((0, 0), (n, n)).into_owned());
        for (tap, column) in piece(&early, 1.0 - taps.fraction).iter().enumerate() {
            let mut target = drive.column_mut(tap);
            target += column + &late * column;
        }
        Sampled { change: chain(&late, &early_change), drive, onset }
    }

    /// The continuous system in the shape of a sampled one, with the input on the middle tap.
    pub fn continuous(&self) -> Sampled {
        let n = self.size;
        let mut system =
            Sampled { change: Matrix::zeros(n, n), drive: Matrix::zeros(n, 3), onset: Matrix::zeros(n, 3) };
        for (row, column, value) in self.generator().into_iter().filter(|entry| entry.0 < n) {
            *(if column < n { &mut system.change[(row, column)] } else { &mut system.drive[(row, 1)] }) = value;
        }
        system
    }

    /// The slowest rate at which the states decay: zero with integrators, negative if they grow.
    pub fn decay(&self) -> f64 {
        let start = if self.integrators > 0 { 0.0 } else { f64::INFINITY };
        poly::roots(&self.den).iter().fold(start, |slowest, root| slowest.min(-root.re * self.rate))
    }
}

/// `(I + a)(I + b) − I`.
pub fn chain(a: &Matrix, b: &Matrix) -> Matrix {
    chain_of_size(a, b, a.nrows().max(1))
}

#[inline(always)]
fn chain_of_size(a: &Matrix, b: &Matrix, size: usize) -> Matrix {
    let mut result = a + b;
    for (target, factors) in result.as_mut_slice().chunks_exact_mut(size).zip(b.as_slice().chunks_exact(size)) {
        for (&factor, column) in factors.iter().zip(a.as_slice().chunks_exact(size)) {
            add_scaled(target, factor, column);
        }
    }
    result
}

/// `x[k + 1] = x[k] + change x[k] + drive taps[k]`.
#[derive(Clone, Debug)]
pub struct Sampled {
    pub change: Matrix,
    pub drive: Matrix,
    /// Stands for `drive` in the step during which the delayed input arrives.
    pub onset: Matrix,
}

/// How a held, delayed input depends on the taps `u[k − whole − 1]`, `u[k − whole]` and `u[k − whole + 1]`.
#[derive(Clone, Copy, Debug)]
pub struct Taps {
    pub whole: isize,
    pub fraction: f64,
    pub linear: bool,
}

impl Taps {
    /// A delay this close to a whole number of samples is that number: it differs by rounding only.
    pub const SNAP: f64 = 1e-9;

    pub fn new(samples: f64, hold: Hold) -> Self {
        let samples = if (samples - samples.round()).abs() < Self::SNAP { samples.round() } else { samples };
        Self { whole: samples.floor() as isize, fraction: samples - samples.floor(), linear: hold == Hold::First }
    }

    /// The first sample that the delayed input reaches.
    pub fn arrival(&self) -> isize {
        self.whole + isize::from(self.fraction > 0.0)
    }

    /// The weights that give the delayed input at the sample.
    pub fn level(&self) -> [f64; 3] {
        let before = if self.linear { self.fraction } else { f64::from(self.fraction > 0.0) };
        [before, 1.0 - before, 0.0]
    }

    /// The weights that give its slope, for each sample.
    pub fn slope(&self) -> [f64; 3] {
        match (self.linear, self.fraction > 0.0) {
            (false, _) => [0.0; 3],
            (true, true) => [-1.0, 1.0, 0.0],
            (true, false) => [0.0, -1.0, 1.0],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, section};

    #[test]
    fn a_lag_keeps_its_digits_at_any_sampling_rate() {
        for dt in [1e-12, 1e-3, 1.0, 1e3] {
            let system = section(&[1.0, 2.0], 0, false).sampled(dt, &Taps::new(0.0, Hold::Zero));
            assert_close(system.change[(0, 0)], (-dt / 2.0).exp_m1(), 1e-14);
            assert_close(system.drive[(0, 1)], -(-dt / 2.0).exp_m1(), 1e-14);
        }
    }

    #[test]
    fn the_derivative_state_is_the_input_through_the_denominator_twice() {
        // The step response of 1 / (τp + 1)², after 1.5 τ.
        let section = section(&[1.0, 2.0], 0, true);
        assert_close(section.transition(3.0)[(1, section.size)], 1.0 - 2.5 * (-1.5_f64).exp(), 1e-14);
    }
}
