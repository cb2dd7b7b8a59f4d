//! What a model does from one input to one output.

use super::{Model, Value};
use crate::math::Complex;

impl Model {
    /// The path from one input to one output, with nothing left to estimate.
    pub(crate) fn path(&self, output: usize, input: usize) -> Self {
        let mut terms = self.terms.clone();
        for term in &mut terms {
            let numerator = term.numerator(output, input, self.inputs);
            (term.powers, term.participation) = ((0..numerator.len()).collect(), Vec::new());
            term.gains = numerator.iter().map(|&gain| Value::fixed(gain)).collect();
        }
        Self::new(terms, self.delay, 1, 1).frozen()
    }

    /// The value at `s`, without the delay.
    pub(crate) fn response(&self, s: Complex, output: usize, input: usize) -> Complex {
        self.terms.iter().map(|term| term.response(s, output * self.inputs + input, self.inputs)).sum()
    }

    /// Whether a term remembers its input for more than a sample.
    pub(crate) fn has_a_slow_pole(&self) -> bool {
        self.terms.iter().any(|term| term.integrators > 0 || !term.den.is_empty() && term.rate() < 1.0)
    }

    /// The input that holds an output at one, as far as a rate as slow as this shows it. Zero behind integrators.
    pub(crate) fn stiffness(&self, output: usize, input: usize, rate: f64) -> f64 {
        Some(self.response(Complex::new(0.0, rate), output, input).inv().re)
            .filter(|stiffness| stiffness.is_finite())
            .unwrap_or(0.0)
    }
}
