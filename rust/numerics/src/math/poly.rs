//! Real polynomials, lowest power first.

use super::Complex;
use smallvec::{SmallVec, smallvec};

/// The search for roots starts on a circle of this radius, relative to their geometric mean. It is off one, so that no
/// start falls on a root of a polynomial whose roots are all of one size.
const START_RADIUS: f64 = 1.1;
/// The starts are turned by this angle, since a set that is symmetric about the real axis would stay so.
const START_ANGLE: f64 = 0.7;
/// Simple roots take a few sweeps. Repeated ones converge slowly and never settle, and this bounds their cost.
const MOST_SWEEPS: usize = 200;
/// The square of a relative step of 1e-14, which is little more than rounding.
const SETTLED_SQUARE: f64 = 1e-28;

pub type Poly = SmallVec<[f64; 6]>;

pub fn monomial(power: usize, coefficient: f64) -> Poly {
    let mut result: Poly = smallvec![0.0; power + 1];
    result[power] = coefficient;
    result
}

pub fn multiply(a: &[f64], b: &[f64]) -> Poly {
    let mut product: Poly = smallvec![0.0; (a.len() + b.len()).saturating_sub(1)];
    for (power, &factor) in a.iter().enumerate() {
        super::add_scaled(&mut product[power..], factor, b);
    }
    product
}

/// The quotient and the remainder.
pub fn divide(dividend: &[f64], divisor: &[f64]) -> (Poly, Poly) {
    let degree = divisor.len() - 1;
    let mut remainder = Poly::from_slice(dividend);
    let mut quotient: Poly = smallvec![0.0; dividend.len().saturating_sub(degree)];
    for power in (0..quotient.len()).rev() {
        quotient[power] = remainder[power + degree] / divisor[degree];
        super::add_scaled(&mut remainder[power..], -quotient[power], divisor);
    }
    remainder.truncate(degree);
    (quotient, remainder)
}

/// `p(factor * x)`.
pub fn stretch(p: &[f64], factor: f64) -> Poly {
    p.iter().zip(std::iter::successors(Some(1.0), |power| Some(power * factor))).map(|(c, power)| c * power).collect()
}

pub fn evaluate(p: &[f64], x: Complex) -> Complex {
    p.iter().rev().fold(Complex::ZERO, |sum, c| sum * x + c)
}

/// All roots, by Aberth's simultaneous iteration, which has a bounded cost on any input.
pub fn roots(p: &[f64]) -> Vec<Complex> {
    let Some(degree) = p.iter().rposition(|&c| c != 0.0) else { return Vec::new() };
    let at_zero = p.iter().position(|&c| c != 0.0).unwrap_or(0);
    let (p, count) = (&p[at_zero..=degree], degree - at_zero);
    let radius = (p[0] / p[count]).abs().powf(1.0 / count.max(1) as f64);
    let p = stretch(p, radius);
    let derivative: Poly = p.iter().enumerate().skip(1).map(|(power, c)| power as f64 * c).collect();
    let angle = |k: usize| START_ANGLE + std::f64::consts::TAU * k as f64 / count as f64;
    let mut found: Vec<_> = (0..count).map(|k| Complex::from_polar(START_RADIUS, angle(k))).collect();
    for _ in 0..MOST_SWEEPS {
        let mut moved = 0.0_f64;
        for k in 0..count {
            let newton = evaluate(&p, found[k]) / evaluate(&derivative, found[k]);
            let repulsion: Complex = (0..count).filter(|&j| j != k).map(|j| (found[k] - found[j]).inv()).sum();
            let step = newton / (1.0 - newton * repulsion);
            if step.is_finite() {
                found[k] -= step;
                moved = moved.max(step.norm_sqr() / found[k].norm_sqr());
            }
        }
        if moved < SETTLED_SQUARE {
            break;
        }
    }
    found.iter().map(|root| root * radius).chain(std::iter::repeat_n(Complex::ZERO, at_zero)).collect()
}

/// The polynomial with constant term 1 and these roots, which are nonzero and come in conjugate pairs.
pub fn from_roots(roots: impl IntoIterator<Item = Complex>) -> Poly {
    let mut p = vec![Complex::ONE];
    for root in roots {
        p.push(Complex::ZERO);
        for power in (1..p.len()).rev() {
            let lower = p[power - 1];
            p[power] -= lower / root;
        }
    }
    p.iter().map(|c| c.re).collect()
}

/// Whether all roots lie strictly in the left half plane, by Routh's test. The constant term is positive.
pub fn is_hurwitz(p: &[f64]) -> bool {
    let mut p = Poly::from_slice(p);
    for first in 0..p.len() - 1 {
        if p[first + 1] <= 0.0 || p[first + 1].is_nan() {
            return false;
        }
        let ratio = p[first] / p[first + 1];
        for k in (first + 2..p.len() - 1).step_by(2) {
            p[k] -= ratio * p[k + 1];
        }
    }
    true
}

/// Mirrors the roots of the right half plane into the left one. The constant term is 1.
pub fn reflect(p: &[f64]) -> Poly {
    let mut mirrored = from_roots(roots(p).iter().map(|root| Complex::new(-root.re.abs(), root.im)));
    mirrored.resize(p.len(), 0.0);
    mirrored
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn roots_six_decades_apart_are_found() {
        let expected = [Complex::new(-1e-3, 0.0), Complex::new(-0.01, 2.0), Complex::new(-0.01, -2.0), (-1e3).into()];
        let found = roots(&from_roots(expected));
        for root in expected {
            assert!(found.iter().any(|f| (f - root).norm() < 1e-12 * root.norm()), "{root} not in {found:?}");
        }
    }

    #[test]
    fn reflection_mirrors_only_the_unstable_roots() {
        let unstable = multiply(&[1.0, -0.2, 1.0], &[1.0, 3.0]);
        assert!(!is_hurwitz(&unstable));
        let stable = reflect(&unstable);
        assert!(is_hurwitz(&stable));
        for (found, expected) in stable.iter().zip([1.0, 3.2, 1.6, 3.0]) {
            assert!((found - expected).abs() < 1e-12);
        }
    }
}
