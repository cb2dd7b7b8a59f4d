//! Constrains a term's residues to rank one: a mode shape times participation factors.

use crate::math::{Complex, TINY, lowest, poly};
use crate::model::{Model, Term, Value};
use crate::options::Shapes;

/// A pole whose imaginary part is less than this share of its size counts as real, since the factors are divided by it.
const REAL_POLE: f64 = 1e-3;
/// The steps of the power method. They are cheap, and leave a rounding error wherever the second singular value is
/// below 0.7 of the first. The result is only a start.
const POWER_STEPS: usize = 50;

/// Whether the term is a mode or a lag with free gains, and has enough channels for the constraint to bite.
pub fn applies(term: &Term, outputs: usize, inputs: usize) -> bool {
    let form = matches!((term.den.len(), &term.powers[..]), (1 | 2, [_]) | (2, [0, 1]));
    form && term.integrators == 0 && outputs.min(inputs) > 1 && !term.gains.iter().any(Value::is_bounded)
}

/// The term with the participation factors of the nearest rank-one residue. Its gains are left to be solved for.
pub fn constrain(term: &Term, outputs: usize, inputs: usize) -> Term {
    let pole = lowest(poly::roots(&term.denominator()), |root| -root.im).unwrap_or(Complex::ONE);
    let complex = term.powers.len() == 2 && pole.im > REAL_POLE * pole.norm();
    let at = if complex { pole } else { Complex::from(term.rate()) };
    let residues: Vec<Vec<_>> = (0..outputs)
        .map(|o| (0..inputs).map(|i| poly::evaluate(&term.numerator(o, i, inputs), at)).collect())
        .collect();
    let size = |row: &[Complex]| row.iter().map(|value| value.norm_sqr()).sum::<f64>();
    // The dominant right singular vector, by the power method from the largest row.
    let mut factors = lowest(&residues, |row| -size(row)).cloned().unwrap_or_default();
    for _ in 0..POWER_STEPS {
        let mut next = vec![Complex::ZERO; inputs];
        for row in &residues {
            let shape: Complex = row.iter().zip(&factors).map(|(residue, factor)| residue * factor.conj()).sum();
            next.iter_mut().zip(row).for_each(|(factor, residue)| *factor += shape.conj() * residue);
        }
        let scale = size(&next).sqrt().max(TINY);
        factors = next.iter().map(|factor| factor / scale).collect();
    }
    let reference = lowest(0..inputs, |&input| -factors[input].norm_sqr()).unwrap_or(0);
    let mut participation = Vec::new();
    for (input, factor) in factors.iter().enumerate() {
        let factor = Some(factor / factors[reference]).filter(|factor| factor.is_finite()).unwrap_or(Complex::ONE);
        let slope = if complex { factor.im / pole.im } else { 0.0 };
        let values = if input == reference {
            [1.0, 0.0].map(Value::fixed)
        } else {
            [factor.re - slope * pole.re, slope].map(Value::start)
        };
        participation.extend(&values[..term.powers.len()]);
    }
    Term { participation, gains: vec![Value::start(0.0); outputs * term.powers.len()], ..term.clone() }
}

impl Model {
    /// The model with the constraint on every term that it applies to and that lacks it.
    pub(crate) fn shaped(mut self, shapes: Shapes) -> Self {
        let (outputs, inputs) = (self.outputs, self.inputs);
        for term in self.terms.iter_mut().filter(|term| shapes != Shapes::Free && term.participation.is_empty()) {
            if applies(term, outputs, inputs) {
                *term = constrain(term, outputs, inputs);
            }
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Form;
    use crate::testing::{assert_all_near, normal};

    #[test]
    fn the_factors_of_real_and_complex_rank_one_residues_are_recovered() {
        let (outputs, inputs) = (3, 2);
        let values = |numbers: &[f64]| numbers.iter().copied().map(Value::start).collect::<Vec<_>>();
        // The second input has the larger factor, and so becomes the reference.
        for (powers, factors) in [(&[0][..], &[-0.4, 1.0][..]), (&[0, 1], &[0.3, -0.2, 1.0, 0.0])] {
            let mode = Term::new(Form::Resonance, &[2.0, 0.05], 0, powers);
            let shape = normal(1, outputs * powers.len());
            let planted = Term { gains: values(&shape), participation: values(factors), ..mode.clone() };
            let numerator = |channel: usize| planted.numerator(channel / inputs, channel % inputs, inputs);
            let free = Term { gains: values(&(0..outputs * inputs).flat_map(numerator).collect::<Vec<_>>()), ..mode };
            assert!(applies(&free, outputs, inputs));
            let found = constrain(&free, outputs, inputs).participation;
            assert_all_near(&found.iter().map(|factor| factor.value).collect::<Vec<_>>(), factors, 1e-12);
            assert!(found.iter().enumerate().all(|(k, factor)| factor.is_fixed() == (k >= powers.len())));
        }
    }
}
