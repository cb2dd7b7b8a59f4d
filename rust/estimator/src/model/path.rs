//! What a model does from one input to one output.

use super::{Delays, Model, Term, Value};
use crate::data::Wire;
use arivc_numerics::math::Complex;

impl Model {
    /// Each output with each input.
    #[doc(hidden)]
    pub fn paths(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let inputs = self.inputs;
        (0..self.outputs * inputs).map(move |path| (path / inputs, path % inputs))
    }

    /// The path from one input to one output, with nothing left to estimate.
    #[doc(hidden)]
    pub fn path(&self, output: usize, input: usize) -> Self {
        self.row(output, &[input])
    }

    /// The paths that lead to one measured signal, with nothing left to estimate.
    #[doc(hidden)]
    pub fn wired(&self, wire: &Wire) -> Self {
        self.row(wire.output, &wire.inputs)
    }

    fn row(&self, output: usize, inputs: &[usize]) -> Self {
        let part = |term: &Term| {
            let gains = inputs.iter().flat_map(|&input| term.numerator(output, input, self.inputs));
            let (powers, gains) = ((0..=term.zeros()).collect(), gains.map(Value::fixed).collect());
            Term {
                form: term.form,
                den: term.den.clone(),
                integrators: term.integrators,
                powers,
                gains,
                participation: Vec::new(),
            }
        };
        let channels = (1, inputs.len());
        let delays = inputs.iter().map(|&input| Value::fixed(self.delays.of(output, input)));
        let delays =
            if self.delays.is_shared() { self.delays.clone() } else { Delays::of_matrix(delays, channels.1, channels) };
        Self::new(self.terms.iter().map(part).collect(), delays, 1, inputs.len()).frozen()
    }

    /// The value at `s`, without the delay.
    #[doc(hidden)]
    pub fn response(&self, s: Complex, output: usize, input: usize) -> Complex {
        self.terms.iter().map(|term| term.response(s, output * self.inputs + input, self.inputs)).sum()
    }

    /// Whether a term remembers its input for more than a sample.
    #[doc(hidden)]
    pub fn has_a_slow_pole(&self) -> bool {
        self.terms.iter().any(|term| term.integrators > 0 || !term.den.is_empty() && term.rate() < 1.0)
    }

    /// The input that holds an output at one, as far as a rate as slow as this shows it. Zero behind integrators.
    #[doc(hidden)]
    pub fn stiffness(&self, output: usize, input: usize, rate: f64) -> f64 {
        Some(self.response(Complex::new(0.0, rate), output, input).inv().re)
            .filter(|stiffness| stiffness.is_finite())
            .unwrap_or(0.0)
    }
}
