//! The normal equations with forgetting, and the errors of their solution.
//!
//! With λ the forgetting factor of a hop, S ← λS + Σ φ̂ φᵀ and g ← λg + Σ φ̂ ε. A step δ = S⁻¹g is taken out of g again.
//! The values then solve the fit's own equations over an exponential window, and their covariance is the sandwich
//! S⁻¹ Q S⁻ᵀ with Q ← λ²Q + σ² Σ φ̂ φ̂ᵀ.

use super::Visit;
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Matrix, add_scaled};

/// The steps' scatter is averaged over this many times the memory, which gives each error to about a tenth.
const SCATTER_MEMORY: f64 = 6.0;
/// The average of the steps' scatter begins as if this many hops had scattered as expected.
const PRIOR_HOPS: f64 = 12.0;
/// A step counts as at most this many times its variance, which is four deviations. More is a change of the plant.
const LARGEST_STEP: f64 = 16.0;

pub struct Recursion {
    pub matrix: Matrix,
    pub rhs: Vec<f64>,
    meat: Matrix,
    /// For each value: the sum of its steps' squares over their expected ones, and how many steps those are.
    scatter: Vec<f64>,
    steps: f64,
}

impl Recursion {
    pub fn new(values: usize, all: usize) -> Self {
        let [matrix, meat] = [(); 2].map(|()| Matrix::zeros(all, all));
        Self { matrix, rhs: vec![0.0; all], meat, scatter: vec![PRIOR_HOPS; values], steps: PRIOR_HOPS }
    }

    /// Keeps only the model's own values, which come first. What the others explained stays explained.
    pub fn eliminate_the_rest(&mut self) {
        let count = self.scatter.len();
        let rest = self.rhs.len() - count;
        let solver = Elimination::complete(self.matrix.view((count, count), (rest, rest)).transpose());
        let mut explained = self.matrix.view((0, count), (count, rest)).transpose();
        explained.as_mut_slice().chunks_mut(rest).for_each(|column| solver.solve(column));
        let mut left = Matrix::identity(count, count + rest);
        left.columns_mut(count, rest).tr_copy_from(&-explained);
        self.rhs = (&left * Matrix::from_column_slice(count + rest, 1, &self.rhs)).data.into();
        self.matrix = &left * self.matrix.columns(0, count);
        self.meat = &left * &self.meat * left.transpose();
    }

    /// Keeps this share of the equations, and the share `of_meat` of the sandwich's meat.
    pub fn forget(&mut self, share: f64, of_meat: f64) {
        self.matrix *= share;
        self.meat *= of_meat;
        self.rhs.iter_mut().for_each(|rhs| *rhs *= share);
    }

    /// The matrix with `floor` added to the diagonal of the model's values, which keeps those that nothing excites
    /// where they are.
    pub fn solver(&self, floor: &[f64]) -> Elimination {
        let mut matrix = self.matrix.clone();
        floor.iter().enumerate().for_each(|(k, floor)| matrix[(k, k)] += floor);
        Elimination::complete(matrix)
    }

    /// Takes a step out of the equations.
    pub fn take(&mut self, step: &[f64], floor: &[f64]) {
        for (k, (column, change)) in self.matrix.as_slice().chunks(step.len()).zip(step).enumerate() {
            add_scaled(&mut self.rhs, -change, column);
            self.rhs[k] -= change * floor.get(k).unwrap_or(&0.0);
        }
    }

    pub fn add_meat(&mut self, meat: &Matrix) {
        self.meat += meat;
    }

    /// Compares the step that a hop's own right-hand side asks for with what its `meat` predicts. They differ where the
    /// noise is not white after the prefilter, and the errors are corrected by their ratio.
    pub fn watch(&mut self, solver: &Elimination, mut rhs: Vec<f64>, meat: Matrix, kept: f64) {
        solver.solve(&mut rhs);
        let (expected, kept) = (sandwich(solver, meat), kept.powf(1.0 / SCATTER_MEMORY));
        for (k, scatter) in self.scatter.iter_mut().enumerate() {
            let usual = *scatter / self.steps;
            let ratio = if expected[(k, k)] > 0.0 { rhs[k].powi(2) / expected[(k, k)] } else { usual };
            *scatter = kept * *scatter + ratio.min(LARGEST_STEP * usual.max(1.0));
        }
        self.steps = kept * self.steps + 1.0;
    }

    /// The covariance of the model's values. The floor counts as knowledge of this `variance`.
    pub fn covariance(&self, floor: &[f64], variance: f64) -> Matrix {
        let (mut meat, count) = (self.meat.clone(), self.scatter.len());
        floor.iter().enumerate().for_each(|(k, floor)| meat[(k, k)] += floor * variance);
        let all = sandwich(&self.solver(floor), meat);
        Matrix::from_fn(count, count, |a, b| all[(a, b)] * (self.scatter[a] * self.scatter[b]).sqrt() / self.steps)
    }

    pub fn is_finite(&self) -> bool {
        (self.meat.trace() + self.matrix.trace() + self.scatter.iter().sum::<f64>()).is_finite()
    }

    pub fn visit(&mut self, visit: &mut Visit) {
        let Self { matrix, rhs, meat, scatter, steps } = self;
        [matrix.as_mut_slice(), rhs, meat.as_mut_slice(), scatter, std::slice::from_mut(steps)]
            .into_iter()
            .for_each(visit);
    }
}

/// M⁻¹ Q M⁻ᵀ for a symmetric Q.
fn sandwich(solver: &Elimination, mut meat: Matrix) -> Matrix {
    for _ in 0..2 {
        meat.as_mut_slice().chunks_mut(solver.count()).for_each(|column| solver.solve(column));
        meat.transpose_mut();
    }
    meat
}
