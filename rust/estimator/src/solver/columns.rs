//! The instrument (the paper's φ̂) and the regressor (φ) as combinations of the basis's columns.

use crate::data::Wire;
use crate::model::{Effect, Model, Slot, Unknown};
use crate::source::basis::{Basis, Combination, Drive, Route};
use crate::source::held::share;
use arivc_numerics::math::poly::{self, Poly};

/// One track's view of the model.
pub struct Columns<'a> {
    pub model: &'a Model,
    pub basis: &'a Basis,
    pub wire: &'a Wire,
    pub nuisance: &'a [f64],
}

impl Columns<'_> {
    /// The instrument of each of the track's own extras, then those of `unknowns` that it depends on. The second list
    /// has the places of the latter among `unknowns`.
    pub fn instruments(&self, unknowns: impl Iterator<Item = Unknown>) -> (Vec<Combination>, Vec<usize>) {
        let mut instruments: Vec<_> =
            self.basis.nuisance().map(|column| Combination::from_slice(&[(column, 1.0)])).collect();
        let mut places = Vec::new();
        for (place, unknown) in unknowns.enumerate() {
            let gradient = self.gradient(unknown);
            if !gradient.is_empty() {
                instruments.push(gradient);
                places.push(place);
            }
        }
        (instruments, places)
    }

    /// The derivative of the model's output by one value. Filtered from the noise-free input it is the instrument.
    pub fn gradient(&self, unknown: Unknown) -> Combination {
        let mut sum = Combination::new();
        self.model.effects(unknown, self.wire.output, &self.wire.inputs, |effect| match effect {
            Effect::Numerator { term, input, slope } => self.add_path(&mut sum, term, input, &slope),
            Effect::Denominator { term, slope } => self.add_denominator(&mut sum, term, &slope),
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

    /// The same as [`Self::add_numerator`], for an input together with the forces that act beside it.
    fn add_path(&self, sum: &mut Combination, term: usize, input: usize, slope: &[f64]) {
        self.add_numerator(sum, term, input, slope);
        for (drive, force) in
            (self.model.inputs..self.basis.inputs).zip(&self.model.forces).filter(|(_, force)| force.input == input)
        {
            self.add_numerator(sum, term, drive, &poly::multiply(slope, &[force.level.value]));
        }
    }

    fn add_numerator(&self, sum: &mut Combination, term: usize, input: usize, slope: &[f64]) {
        self.basis.add_filtered(sum, term, Drive::Input(input), &self.basis.in_section(term, slope));
    }

    /// Adds −slope / A times the term's output, forced and free.
    fn add_denominator(&self, sum: &mut Combination, term: usize, slope: &[f64]) {
        let (basis, slope) = (self.basis, self.falling(term, slope));
        for input in 0..basis.inputs {
            let product = poly::multiply(&slope, &basis.in_section(term, &self.numerator(term, input)));
            basis.add_filtered_twice(sum, term, Drive::Input(input), &product);
        }
        if basis.transient {
            let before: usize = basis.sections[..term].iter().map(|section| section.order()).sum();
            let free = &self.nuisance[basis.extras.len() + before..][..basis.sections[term].order()];
            basis.add_filtered_twice(sum, term, Drive::Start, &poly::multiply(&slope, free));
        }
    }

    /// Minus a derivative of A(p), as a polynomial in the section's σ.
    fn falling(&self, term: usize, slope: &[f64]) -> Poly {
        poly::stretch(slope, self.basis.sections[term].rate).iter().map(|c| -c).collect()
    }

    /// The paper's regressor, in which −pʲ/A acts on the term's share ỹ of the measured output.
    pub fn literal(&self, unknown: Unknown) -> Combination {
        let Unknown::Term(term, Slot::Den(index)) = unknown else { return self.gradient(unknown) };
        let (basis, section) = (self.basis, &self.basis.sections[term]);
        let slope = self.falling(term, &self.model.terms[term].denominator_slope(index));
        let (quotient, remainder) = poly::divide(&slope, &section.den);
        let mut sum: Combination = (basis.state(Drive::Input(0), term, section.order())..).zip(remainder).collect();
        if let Some(&direct) = quotient.first() {
            let response = basis.output(self.model, self.wire, self.nuisance);
            let measured = share(basis, self.model, term, &response).chain([(basis.residual(), 1.0)]);
            sum.extend(measured.map(|(column, weight)| (column, direct * weight)));
        }
        sum
    }
}
