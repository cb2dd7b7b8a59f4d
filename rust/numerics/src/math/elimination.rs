//! Gaussian elimination of the leading unknowns of a normal matrix, which leaves their Schur complement.
//!
//! Normal matrices are close to positive definite, so no pivoting is needed, and the result does not depend
//! on how the unknowns are scaled. nalgebra's factorisations neither stop halfway nor pass over an unknown that
//! the earlier ones already explain.

use super::simd::{Kernel, Simd, dispatch};
use super::{Matrix, add_scaled};

/// An unknown is redundant when less than this share of its diagonal is left by the earlier ones. That is some
/// hundreds of rounding errors, as long sums gather them.
pub const REDUNDANT: f64 = 1e-13;
/// A smaller pivot counts as zero whatever its diagonal was, so that dividing by it cannot overflow.
const LEAST_PIVOT: f64 = 1e-290;

#[derive(Clone, Debug)]
pub struct Elimination {
    size: usize,
    /// Column by column: those of the eliminated unknowns whole, and of the others the rows of the eliminated ones.
    factors: Vec<f64>,
    /// Reciprocal pivots; zero for a redundant unknown, which then stays at zero.
    inverse_pivots: Vec<f64>,
}

struct Eliminate<'a> {
    matrix: &'a mut Matrix,
    reference: &'a [f64],
    inverse_pivots: &'a mut [f64],
}

impl Kernel for Eliminate<'_> {
    #[inline(always)]
    fn run(self, _: impl Simd) {
        let (size, count) = (self.matrix.nrows(), self.inverse_pivots.len());
        for k in 0..size {
            let (done, rest) = self.matrix.as_mut_slice().split_at_mut(k * size);
            let column = &mut rest[..size];
            reduce(done, k.min(count), column);
            if k < count {
                if column[k].abs() > (REDUNDANT * self.reference[k].abs()).max(LEAST_PIVOT) {
                    self.inverse_pivots[k] = 1.0 / column[k];
                }
                column[k + 1..].iter_mut().for_each(|multiplier| *multiplier *= self.inverse_pivots[k]);
            }
        }
    }
}

/// Carries a column through the elimination of `count` unknowns, whose multipliers are in `factors`. They are taken
/// four at a time, so that the column is read and written less often.
#[inline(always)]
fn reduce(factors: &[f64], count: usize, column: &mut [f64]) {
    let (size, whole) = (column.len(), count / 4 * 4);
    let of = |k: usize, from: usize| &factors[k * size + from..(k + 1) * size];
    for first in (0..whole).step_by(4) {
        let end = first + 4;
        for k in first..end - 1 {
            let factor = -column[k];
            add_scaled(&mut column[k + 1..end], factor, of(k, k + 1));
        }
        let (head, tail) = column.split_at_mut(end);
        let ([w, x, y, z], length) = ([head[first], head[first + 1], head[first + 2], head[first + 3]], tail.len());
        let [a, b, c, d] = [
            &of(first, end)[..length],
            &of(first + 1, end)[..length],
            &of(first + 2, end)[..length],
            &of(first + 3, end)[..length],
        ];
        for row in 0..length {
            tail[row] = tail[row] - w * a[row] - x * b[row] - y * c[row] - z * d[row];
        }
    }
    for k in whole..count {
        let factor = -column[k];
        add_scaled(&mut column[k + 1..], factor, of(k, k + 1));
    }
}

impl Elimination {
    /// Eliminates the first `count` unknowns. `reference` is the diagonal before any elimination.
    pub fn new(matrix: Matrix, count: usize, reference: &[f64]) -> Self {
        Self::leaving(matrix, count, reference, |_, _| {})
    }

    /// Eliminates as [`Self::new`] does, and hands `complement` each column of the Schur complement, with its index
    /// there.
    pub fn leaving(
        mut matrix: Matrix,
        count: usize,
        reference: &[f64],
        mut complement: impl FnMut(usize, &[f64]),
    ) -> Self {
        let (size, mut inverse_pivots) = (matrix.nrows(), vec![0.0; count]);
        dispatch(Eliminate { matrix: &mut matrix, reference, inverse_pivots: &mut inverse_pivots });
        if count == size {
            return Self { size, factors: matrix.data.into(), inverse_pivots };
        }
        let mut factors = Vec::with_capacity(count * (2 * size - count));
        factors.extend_from_slice(&matrix.as_slice()[..count * size]);
        for (index, column) in matrix.as_slice().chunks(size).skip(count).enumerate() {
            factors.extend_from_slice(&column[..count]);
            complement(index, &column[count..]);
        }
        Self { size, factors, inverse_pivots }
    }

    /// Eliminates every unknown.
    pub fn complete(matrix: Matrix) -> Self {
        let diagonal = matrix.diagonal();
        Self::new(matrix, diagonal.len(), diagonal.as_slice())
    }

    pub fn count(&self) -> usize {
        self.inverse_pivots.len()
    }

    pub fn is_redundant(&self, unknown: usize) -> bool {
        self.inverse_pivots[unknown] == 0.0
    }

    fn column(&self, index: usize) -> &[f64] {
        match index.checked_sub(self.count()) {
            None => &self.factors[index * self.size..][..self.size],
            Some(rest) => &self.factors[(self.size + rest) * self.count()..][..self.count()],
        }
    }

    /// Carries a right-hand side through the elimination. Its tail then belongs to the complement.
    pub fn forward(&self, rhs: &mut [f64]) {
        reduce(&self.factors, self.count(), rhs);
    }

    /// Solves for the head of `x`, which comes from [`Self::forward`], given the remaining unknowns in its tail.
    pub fn backward(&self, x: &mut [f64]) {
        for k in (0..x.len()).rev() {
            if k < self.count() {
                x[k] *= self.inverse_pivots[k];
            }
            let factor = -x[k];
            if factor != 0.0 {
                add_scaled(&mut x[..k.min(self.count())], factor, self.column(k));
            }
        }
    }

    /// Solves a system that was eliminated completely.
    pub fn solve(&self, x: &mut [f64]) {
        self.forward(x);
        self.backward(x);
    }

    /// Solves `R x = rhs` in place, for the `R` of [`Self::square_root`].
    pub fn solve_by_root(&self, rhs: &mut [f64]) {
        self.forward(rhs);
        rhs.iter_mut().zip(&self.inverse_pivots).for_each(|(value, inverse)| *value *= inverse.max(0.0).sqrt());
    }

    /// `R` with `R Rᵀ` equal to a symmetric matrix that was eliminated completely.
    pub fn square_root(&self) -> Matrix {
        let scale = |&inverse: &f64| if inverse > 0.0 { inverse.sqrt().recip() } else { 0.0 };
        let scales: Vec<_> = self.inverse_pivots.iter().map(scale).collect();
        let entry =
            |row: usize, k: usize| if row > k { self.factors[k * self.size + row] } else { f64::from(row == k) };
        Matrix::from_fn(self.count(), self.count(), |row, k| scales[k] * entry(row, k))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_stages_solve_what_lu_solves() {
        let matrix = Matrix::from_fn(5, 5, |i, j| ((3 * i + 7 * j * j) as f64).sin() + 4.0 * f64::from(i == j));
        let mut x = vec![1.0, -2.0, 0.5, 3.0, 0.0];
        let expected = matrix.clone().lu().solve(&nalgebra::DVector::from_vec(x.clone())).unwrap();
        let mut complement = Vec::new();
        let head = Elimination::leaving(matrix.clone(), 2, matrix.diagonal().as_slice(), |_, column| {
            complement.extend(column)
        });
        head.forward(&mut x);
        Elimination::complete(Matrix::from_vec(3, 3, complement)).solve(&mut x[2..]);
        head.backward(&mut x);
        assert!(x.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-13));
    }

    #[test]
    fn a_repeated_unknown_stays_at_zero() {
        let mut x = [6.0, 6.0];
        Elimination::complete(Matrix::from_element(2, 2, 2.0)).solve(&mut x);
        assert_eq!(x, [3.0, 0.0]);
    }
}
