//! Gaussian elimination of the leading unknowns of a normal matrix, which leaves their Schur complement.
//!
//! Normal matrices are close to positive definite, so no pivoting is needed, and the result does not depend
//! on how the unknowns are scaled. nalgebra's factorisations neither stop halfway nor pass over an unknown that
//! the earlier ones already explain.

use super::{Matrix, add_scaled};

/// An unknown is redundant when less than this share of its diagonal is left by the earlier ones. That is some
/// hundreds of rounding errors, as long sums gather them.
pub const REDUNDANT: f64 = 1e-13;
/// A smaller pivot counts as zero whatever its diagonal was, so that dividing by it cannot overflow.
const LEAST_PIVOT: f64 = 1e-290;

#[derive(Clone, Debug)]
pub struct Elimination {
    factors: Matrix,
    /// Reciprocal pivots; zero for a redundant unknown, which then stays at zero.
    inverse_pivots: Vec<f64>,
}

impl Elimination {
    /// Eliminates the first `count` unknowns. `reference` is the diagonal before any elimination.
    pub fn new(mut factors: Matrix, count: usize, reference: &[f64]) -> Self {
        let size = factors.nrows();
        let mut inverse_pivots = vec![0.0; count];
        for k in 0..count {
            let (done, rest) = factors.as_mut_slice().split_at_mut((k + 1) * size);
            let pivot_column = &mut done[k * size..];
            if pivot_column[k].abs() > (REDUNDANT * reference[k].abs()).max(LEAST_PIVOT) {
                inverse_pivots[k] = 1.0 / pivot_column[k];
            }
            let multipliers = &mut pivot_column[k + 1..];
            multipliers.iter_mut().for_each(|m| *m *= inverse_pivots[k]);
            for column in rest.chunks_exact_mut(size) {
                let factor = -column[k];
                add_scaled(&mut column[k + 1..], factor, multipliers);
            }
        }
        Self { factors, inverse_pivots }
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

    /// The matrix of the remaining unknowns.
    pub fn complement(&self) -> nalgebra::DMatrixView<'_, f64> {
        self.factors.view_range(self.count().., self.count()..)
    }

    fn column(&self, index: usize) -> &[f64] {
        let size = self.factors.nrows();
        &self.factors.as_slice()[index * size..][..size]
    }

    /// Carries a right-hand side through the elimination. Its tail then belongs to the complement.
    pub fn forward(&self, rhs: &mut [f64]) {
        for k in 0..self.count() {
            let factor = -rhs[k];
            if factor != 0.0 {
                add_scaled(&mut rhs[k + 1..], factor, &self.column(k)[k + 1..]);
            }
        }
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

    /// `R` with `R Rᵀ` equal to a symmetric matrix that was eliminated completely.
    pub fn square_root(&self) -> Matrix {
        Matrix::from_fn(self.count(), self.count(), |row, k| {
            let scale = if self.inverse_pivots[k] > 0.0 { self.inverse_pivots[k].sqrt().recip() } else { 0.0 };
            scale * if row > k { self.factors[(row, k)] } else { f64::from(row == k) }
        })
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
        let head = Elimination::new(matrix.clone(), 2, matrix.diagonal().as_slice());
        head.forward(&mut x);
        Elimination::complete(head.complement().into()).solve(&mut x[2..]);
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
