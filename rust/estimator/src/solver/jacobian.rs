//! The Jacobian of the model's output, whose columns are combinations of the basis's columns.
//!
//! Filtered from the measured input it is the regressor (the paper's φ), and from the noise-free input the instrument
//! (φ̂). In open loop the two are the same.

use crate::data::Wire;
use crate::model::{Effect, Model, Slot, Unknown};
use crate::source::basis::{Basis, Combination, Drive, Route};
use crate::source::paper_regressor::share;
use arivc_numerics::math::poly::{self, Poly};

/// The derivatives of one track's modelled output by the unknowns.
pub struct Jacobian<'a> {
    pub model: &'a Model,
    pub basis: &'a Basis,
    pub wire: &'a Wire,
    pub nuisance: &'a [f64],
}

impl Jacobian<'_> {
    /// The instrument of each of the track's own extras, then those of `unknowns` that it depends on. The second list
    /// has the places of the latter among `unknowns`.
    pub fn instruments(&self, unknowns: impl Iterator<Item = Unknown>) -> (Vec<Combination>, Vec<usize>) {
        let mut instruments: Vec<_> =
            self.basis.nuisance().map(|column| Combination::from_slice(&[(column, 1.0)])).collect();
        let mut places = Vec::new();
        for (place, unknown) in unknowns.enumerate() {
            let column = self.column(unknown);
            if !column.is_empty() {
                instruments.push(column);
                places.push(place);
            }
        }
        (instruments, places)
    }

    /// The Jacobian's column for one value: the derivative of the model's output by it.
    pub fn column(&self, unknown: Unknown) -> Combination {
        let mut sum = Combination::new();
        self.model.effects(unknown, self.wire.output, &self.wire.inputs, |effect| match effect {
            Effect::Numerator { term, input, derivative } => self.add_path(&mut sum, term, input, &derivative),
            Effect::Denominator { term, derivative } => self.add_denominator(&mut sum, term, &derivative),
            Effect::Delay { input } => {
                for term in 0..self.model.terms.len() {
                    let earlier = poly::multiply(&self.numerator(term, input), &[0.0, -1.0]);
                    self.add_path(&mut sum, term, input, &earlier);
                }
            }
            Effect::Force { .. } if self.basis.forces == 0 => {}
            Effect::Force { index, input } => {
                for term in 0..self.model.terms.len() {
                    self.add_numerator(&mut sum, term, self.model.inputs + index, &self.numerator(term, input));
                }
            }
        });
        sum
    }

    fn numerator(&self, term: usize, input: usize) -> Poly {
        Route::from(self.wire).numerator(self.model, term, input)
    }

    /// Adds as [`Self::add_numerator`] does, for an input together with the forces that are added to it.
    fn add_path(&self, sum: &mut Combination, term: usize, input: usize, derivative: &[f64]) {
        self.add_numerator(sum, term, input, derivative);
        for (drive, force) in
            (self.model.inputs..self.basis.inputs).zip(&self.model.forces).filter(|(_, force)| force.input == input)
        {
            self.add_numerator(sum, term, drive, &poly::multiply(derivative, &[force.level.value]));
        }
    }

    fn add_numerator(&self, sum: &mut Combination, term: usize, input: usize, derivative: &[f64]) {
        self.basis.add_filtered(sum, term, Drive::Input(input), &self.basis.in_section(term, derivative));
    }

    /// Adds −derivative / A times the term's output, forced and free.
    fn add_denominator(&self, sum: &mut Combination, term: usize, derivative: &[f64]) {
        let (basis, derivative) = (self.basis, self.negated(term, derivative));
        for input in 0..basis.inputs {
            let product = poly::multiply(&derivative, &basis.in_section(term, &self.numerator(term, input)));
            basis.add_filtered_twice(sum, term, Drive::Input(input), &product);
        }
        if basis.transient {
            let before: usize = basis.sections[..term].iter().map(|section| section.order()).sum();
            let free = &self.nuisance[basis.extras.len() + before..][..basis.sections[term].order()];
            basis.add_filtered_twice(sum, term, Drive::Start, &poly::multiply(&derivative, free));
        }
    }

    /// Minus a derivative of A(p), as a polynomial in the section's σ.
    fn negated(&self, term: usize, derivative: &[f64]) -> Poly {
        poly::stretch(derivative, self.basis.sections[term].rate).iter().map(|c| -c).collect()
    }

    /// The paper's regressor, in which −pʲ/A acts on the term's share ỹ of the measured output.
    pub fn paper_regressor(&self, unknown: Unknown) -> Combination {
        let Unknown::Term(term, Slot::Den(index)) = unknown else { return self.column(unknown) };
        let (basis, section) = (self.basis, &self.basis.sections[term]);
        let derivative = self.negated(term, &self.model.terms[term].denominator_derivative(index));
        let (quotient, remainder) = poly::divide(&derivative, &section.den);
        let mut sum: Combination = (basis.state(Drive::Input(0), term, section.order())..).zip(remainder).collect();
        if let Some(&direct) = quotient.first() {
            let response = basis.output(self.model, self.wire, self.nuisance);
            let measured = share(basis, self.model, term, &response).chain([(basis.residual(), 1.0)]);
            sum.extend(measured.map(|(column, weight)| (column, direct * weight)));
        }
        sum
    }
}
