//! The normal equations with forgetting, and the errors of their solution.
//!
//! With λ the share that a hop keeps, S ← λS + Σ φ̂ φᵀ and g ← λg + Σ φ̂ ε. A step δ = S⁻¹g is taken out of g again.
//! The values then solve the fit's own equations over an exponential window, and their covariance is the sandwich
//! S⁻¹ Q S⁻ᵀ with Q ← λ²Q + σ² Σ φ̂ φ̂ᵀ.

use super::Visit;
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Matrix, add_scaled};

/// The steps' scatter is averaged over this many times the memory, which gives each error to about a tenth,
const LONGER: f64 = 6.0;
/// and begins as if this many hops had scattered as expected.
const PRIOR_HOPS: f64 = 12.0;
/// A step counts as at most this many times its variance, which is four deviations. More is a change of the plant.
const LARGEST_STEP: f64 = 16.0;

pub struct Recursion {
    pub matrix: Matrix,
    pub pull: Vec<f64>,
    filling: Matrix,
    /// For each value: the sum of its steps' squares over their expected ones, and how many steps those are.
    scatter: Vec<f64>,
    steps: f64,
}

impl Recursion {
    pub fn new(values: usize, all: usize) -> Self {
        let [matrix, filling] = [(); 2].map(|()| Matrix::zeros(all, all));
        Self { matrix, pull: vec![0.0; all], filling, scatter: vec![PRIOR_HOPS; values], steps: PRIOR_HOPS }
    }

    /// Keeps only the model's own values, which come first. What the others explained stays explained.
    pub fn eliminate_the_rest(&mut self) {
        let count = self.scatter.len();
        let rest = self.pull.len() - count;
        let solver = Elimination::complete(self.matrix.view((count, count), (rest, rest)).transpose());
        let mut explained = self.matrix.view((0, count), (count, rest)).transpose();
        explained.as_mut_slice().chunks_mut(rest).for_each(|column| solver.solve(column));
        let mut left = Matrix::identity(count, count + rest);
        left.columns_mut(count, rest).tr_copy_from(&-explained);
        self.pull = (&left * Matrix::from_column_slice(count + rest, 1, &self.pull)).data.into();
        self.matrix = &left * self.matrix.columns(0, count);
        self.filling = &left * &self.filling * left.transpose();
    }

    /// Keeps this share of the equations, and that of their filling.
    pub fn forget(&mut self, share: f64, of_filling: f64) {
        self.matrix *= share;
        self.filling *= of_filling;
        self.pull.iter_mut().for_each(|pull| *pull *= share);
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
            add_scaled(&mut self.pull, -change, column);
            self.pull[k] -= change * floor.get(k).unwrap_or(&0.0);
        }
    }

    pub fn add_filling(&mut self, filling: &Matrix) {
        self.filling += filling;
    }

    /// Compares the step that a hop's own `pull` asks for with what its `filling` expects. They differ where the noise
    /// is not white after the prefilter, and the errors are corrected by their ratio.
    pub fn watch(&mut self, solver: &Elimination, mut pull: Vec<f64>, filling: Matrix, kept: f64) {
        solver.solve(&mut pull);
        let (expected, kept) = (sandwich(solver, filling), kept.powf(1.0 / LONGER));
        for (k, scatter) in self.scatter.iter_mut().enumerate() {
            let usual = *scatter / self.steps;
            let ratio = if expected[(k, k)] > 0.0 { pull[k].powi(2) / expected[(k, k)] } else { usual };
            *scatter = kept * *scatter + ratio.min(LARGEST_STEP * usual.max(1.0));
        }
        self.steps = kept * self.steps + 1.0;
    }

    /// That of the model's values. The floor counts as knowledge of this `variance`.
    pub fn covariance(&self, floor: &[f64], variance: f64) -> Matrix {
        let (mut filling, count) = (self.filling.clone(), self.scatter.len());
        floor.iter().enumerate().for_each(|(k, floor)| filling[(k, k)] += floor * variance);
        let all = sandwich(&self.solver(floor), filling);
        Matrix::from_fn(count, count, |a, b| all[(a, b)] * (self.scatter[a] * self.scatter[b]).sqrt() / self.steps)
    }

    pub fn is_finite(&self) -> bool {
        (self.filling.trace() + self.matrix.trace() + self.scatter.iter().sum::<f64>()).is_finite()
    }

    pub fn visit(&mut self, visit: &mut Visit) {
        let Self { matrix, pull, filling, scatter, steps } = self;
        [matrix.as_mut_slice(), pull, filling.as_mut_slice(), scatter, std::slice::from_mut(steps)]
            .into_iter()
            .for_each(visit);
    }
}

/// M⁻¹ Q M⁻ᵀ for a symmetric Q.
fn sandwich(solver: &Elimination, mut filling: Matrix) -> Matrix {
    for _ in 0..2 {
        filling.as_mut_slice().chunks_mut(solver.count()).for_each(|column| solver.solve(column));
        filling.transpose_mut();
    }
    filling
}
