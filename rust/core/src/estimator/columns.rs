//! The instrument (the paper's φ̂) and the regressor (φ) as combinations of the basis's columns.

use super::Unknown;
use crate::math::poly::{self, Poly};
use crate::model::{Model, Slot};
use crate::source::basis::{Basis, Combination, Drive};
use crate::source::held::share;

/// One track's view of the model.
pub struct Columns<'a> {
    pub model: &'a Model,
    pub basis: &'a Basis,
    pub output: usize,
    pub nuisance: &'a [f64],
}

impl Columns<'_> {
    /// The derivative of the model's output by one value. Filtered from the noise-free input it is the instrument.
    pub fn gradient(&self, unknown: Unknown) -> Combination {
        let (basis, mut sum) = (self.basis, Combination::new());
        let numerator = |term: usize, input: usize| self.model.terms[term].numerator(self.output, input, basis.inputs);
        let Unknown::Term(index, slot) = unknown else {
            for term in 0..self.model.terms.len() {
                for input in 0..basis.inputs {
                    let earlier = poly::multiply(&numerator(term, input), &[0.0, -1.0]);
                    basis.add_filtered(&mut sum, term, Drive::Input(input), &basis.in_section(term, &earlier));
                }
            }
            return sum;
        };
        for input in 0..basis.inputs {
            if let Some(slope) = self.model.terms[index].numerator_slope(slot, self.output, input, basis.inputs) {
                basis.add_filtered(&mut sum, index, Drive::Input(input), &basis.in_section(index, &slope));
            }
        }
        if let Slot::Den(k) = slot {
            let slope = self.falling_denominator(index, k);
            for input in 0..basis.inputs {
                let product = poly::multiply(&slope, &basis.in_section(index, &numerator(index, input)));
                basis.add_filtered_twice(&mut sum, index, Drive::Input(input), &product);
            }
            if basis.transient {
                let first = basis.extras + basis.sections[..index].iter().map(|section| section.order()).sum::<usize>();
                let free = &self.nuisance[first..][..basis.sections[index].order()];
                basis.add_filtered_twice(&mut sum, index, Drive::Start, &poly::multiply(&slope, free));
            }
        }
        sum
    }

    /// Minus the derivative of A(σ).
    fn falling_denominator(&self, term: usize, index: usize) -> Poly {
        let slope = poly::stretch(&self.model.terms[term].denominator_slope(index), self.basis.sections[term].rate);
        slope.iter().map(|c| -c).collect()
    }

    /// The paper's regressor, in which −pʲ/A acts on the term's share ỹ of the measured output.
    pub fn literal(&self, unknown: Unknown) -> Combination {
        let Unknown::Term(term, Slot::Den(index)) = unknown else { return self.gradient(unknown) };
        let (basis, section) = (self.basis, &self.basis.sections[term]);
        let (quotient, remainder) = poly::divide(&self.falling_denominator(term, index), &section.den);
        let mut sum: Combination = (basis.state(Drive::Input(0), term, section.order())..).zip(remainder).collect();
        if let Some(&direct) = quotient.first() {
            let response = basis.output(self.model, self.output, self.nuisance);
            let measured = share(basis, self.model, term, &response).chain([(basis.residual(), 1.0)]);
            sum.extend(measured.map(|(column, weight)| (column, direct * weight)));
        }
        sum
    }
}
