//! Small numerical tools that know nothing of identification.

pub mod elimination;
pub mod poly;
pub mod simd;
mod sort;
mod turn;

pub use arivc_fft as fft;
pub use sort::SortRising;
pub use turn::{cis, turns};

use simd::{Kernel, Quad, Simd, dispatch};

pub type Complex = nalgebra::Complex<f64>;
pub type Matrix = nalgebra::DMatrix<f64>;

/// Keeps a divisor, or the argument of a logarithm, from zero. It is far below any energy of signals of size one, and
/// its reciprocal is still finite.
pub const TINY: f64 = 1e-300;

/// A shorter inner product is summed in place: it has too few chunks of 16 to repay the call of a vector kernel.
const SHORTEST_KERNEL: usize = 48;

/// The inner product, over the length of the shorter.
#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (length, mut total) = (a.len().min(b.len()), 0.0);
    if length < SHORTEST_KERNEL {
        return a.iter().zip(b).map(|(a, b)| a * b).sum();
    }
    dispatch(Dot { a: &a[..length], b: &b[..length], total: &mut total });
    total
}

struct Dot<'a> {
    a: &'a [f64],
    b: &'a [f64],
    total: &'a mut f64,
}

impl Kernel for Dot<'_> {
    #[inline(always)]
    fn run(self, simd: impl Simd) {
        let ((a, a_rest), (b, b_rest)) = (self.a.as_chunks::<16>(), self.b.as_chunks::<16>());
        let mut sums = [Quad::default(); 4];
        for (a, b) in a.iter().zip(b) {
            for (k, sum) in sums.iter_mut().enumerate() {
                *sum = simd.mul_add(Quad(a.as_chunks().0[k]), Quad(b.as_chunks().0[k]), *sum);
            }
        }
        *self.total =
            simd.totals(sums).0.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>();
    }
}

/// The middle value, or the lower of the two. There must be one.
pub fn median(mut values: Vec<f64>) -> f64 {
    let middle = (values.len() - 1) / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}

/// The sum, in four strands so that it vectorises.
pub fn sum(values: &[f64]) -> f64 {
    let (quads, rest) = values.as_chunks::<4>();
    let sums = quads.iter().fold([0.0; 4], |sums, quad| std::array::from_fn(|lane| sums[lane] + quad[lane]));
    sums.iter().chain(rest).sum()
}

/// `target += factor * source`.
#[inline(always)]
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

/// The sum of the values' logarithms. Those of a size that lets eight be multiplied take one logarithm together.
pub fn sum_of_logs(values: &[f64]) -> f64 {
    let (eights, rest) = values.as_chunks::<8>();
    let log = |eight: &[f64; 8]| {
        let halves = [(eight[0] * eight[1]) * (eight[2] * eight[3]), (eight[4] * eight[5]) * (eight[6] * eight[7])];
        let product = halves[0] * halves[1];
        if product.is_normal() && halves.iter().all(|half| half.is_normal()) {
            product.ln()
        } else {
            eight.iter().map(|value| value.ln()).sum()
        }
    };
    eights.iter().map(log).chain(rest.iter().map(|value| value.ln())).sum()
}

/// The size of a complex number. It takes the slow, careful way only where the square leaves double precision.
pub fn magnitude(value: Complex) -> f64 {
    let square = value.norm_sqr();
    if square.is_normal() { square.sqrt() } else { value.norm() }
}

/// Plus or minus one, without a pattern in `index`: a bit of Vigna's SplitMix64.
pub fn scattered_sign(index: usize) -> f64 {
    let mixed = (index as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ mixed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    if (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb) >> 63 == 0 { 1.0 } else { -1.0 }
}

/// The item with the lowest key; the first of equals.
pub fn lowest<T>(items: impl IntoIterator<Item = T>, key: impl Fn(&T) -> f64) -> Option<T> {
    items.into_iter().map(|item| (key(&item), item)).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, item)| item)
}

/// The value that a χ² variable exceeds as rarely as a normal one exceeds `deviations` (Wilson and Hilferty).
pub fn chi_square_limit(freedom: f64, deviations: f64) -> f64 {
    let spread = 2.0 / (9.0 * freedom);
    freedom * (1.0 - spread + deviations * spread.sqrt()).powi(3)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_all_near, assert_close, normal};
    use std::f64::consts::TAU;

    #[test]
    fn vectorised_sums_match_simple_ones_at_every_length() {
        let (a, b) = (normal(1, 100), normal(2, 101));
        for length in 0..=a.len() {
            let a = &a[..length];
            assert_close(dot(a, &b), a.iter().zip(&b).map(|(a, b)| a * b).sum(), 1e-11);
            assert_close(sum(a), a.iter().sum(), 1e-11);
        }
    }

    #[test]
    fn the_chi_square_limit_matches_the_tables() {
        // The points that are exceeded once in a hundred times.
        for (freedom, tabulated) in [(2.0, 9.210), (10.0, 23.209), (100.0, 135.807)] {
            assert_close(chi_square_limit(freedom, 2.3263), tabulated, 0.005);
        }
    }

    #[test]
    fn the_transform_is_the_defining_sum_and_the_inverse_undoes_it() {
        for length in [16, 30, 37] {
            let signal = normal(1, length);
            let lines = fft::forward(signal.clone());
            assert_eq!(lines.len(), length / 2 + 1);
            for (line, found) in lines.iter().enumerate() {
                let turned = |k: usize| signal[k] * Complex::cis(-TAU * (line * k) as f64 / length as f64);
                assert!((found - (0..length).map(turned).sum::<Complex>()).norm() < 1e-12);
            }
            assert_all_near(&fft::inverse(lines, length), &signal, 1e-13);
        }
    }
}
