//! The one map from a model's values to its coefficients, with its derivatives.
//!
//! The estimator and the error bars know a value only by its [`Effect`]s, which include those of the gains that
//! [`super::constraints`] tie to it.

use super::{Form, Model, Slot, Term, Unknown, Value};
use arivc_numerics::math::poly::{self, Poly};
use smallvec::smallvec;
use std::ops::Range;

/// The derivative of some coefficients by one value. Polynomials have their lowest power first.
pub enum Effect {
    Denominator {
        term: usize,
        derivative: Poly,
    },
    Numerator {
        term: usize,
        input: usize,
        derivative: Poly,
    },
    /// The path from this input gets longer, one for one.
    Delay {
        input: usize,
    },
    /// This force on this input grows, one for one.
    Force {
        index: usize,
        input: usize,
    },
}

/// Where one term's coefficients stand in the paper's vector β: a₁ … aₙ, then b₀ … bₘ for each output and input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub denominator: usize,
    pub numerators: usize,
    pub end: usize,
}

impl Model {
    /// Calls `visit` with each thing that `unknown` does to the paths from `inputs` to `output`. The effects count the
    /// inputs by their place in that list.
    #[doc(hidden)]
    pub fn effects(&self, unknown: Unknown, output: usize, inputs: &[usize], mut visit: impl FnMut(Effect)) {
        self.own_effects(unknown, output, inputs, &mut visit);
        for (input, &models) in inputs.iter().enumerate().filter(|_| !self.ties.is_empty()) {
            for (term, derivative) in self.tied_derivatives(unknown, output, models) {
                visit(Effect::Numerator { term, input, derivative });
            }
        }
    }

    /// Calls `visit` as [`Self::effects`] does, but leaves out what the tied gains do.
    pub(super) fn own_effects(&self, unknown: Unknown, output: usize, inputs: &[usize], mut visit: impl FnMut(Effect)) {
        let (term, slot) = match unknown {
            Unknown::Term(term, slot) => (term, slot),
            Unknown::Force(index) => return visit(Effect::Force { index, input: self.forces[index].input }),
            Unknown::Delay(place) => {
                let delayed = (0..inputs.len()).filter(|&input| self.delays.place(output, inputs[input]) == place);
                return delayed.for_each(|input| visit(Effect::Delay { input }));
            }
        };
        for (input, &models) in inputs.iter().enumerate() {
            if let Some(derivative) = self.terms[term].numerator_derivative(slot, output, models, self.inputs) {
                visit(Effect::Numerator { term, input, derivative });
            }
        }
        if let Slot::Den(index) = slot {
            visit(Effect::Denominator { term, derivative: self.terms[term].denominator_derivative(index) });
        }
    }

    /// The outputs and the inputs whose numerators `unknown` may change. At least one path is among them.
    #[doc(hidden)]
    pub fn paths_of(&self, unknown: Unknown) -> (Range<usize>, Range<usize>) {
        let Unknown::Term(term, slot) = unknown else { return (0..1, 0..1) };
        let one = |index: usize| index..index + 1;
        let (count, is_product) = (self.terms[term].powers.len(), !self.terms[term].participation.is_empty());
        match slot {
            Slot::Gain(k) if is_product => (one(k / count), 0..self.inputs),
            Slot::Gain(k) => (one(k / count / self.inputs), one(k / count % self.inputs)),
            Slot::Participation(k) => (0..self.outputs, one(k / count)),
            Slot::Den(_) if is_product || !self.ties.is_empty() => (0..self.outputs, 0..self.inputs),
            Slot::Den(_) => (0..1, 0..1),
        }
    }

    /// One term's B(p) from a drive to an output. The drives are the inputs, and after them the forces.
    #[doc(hidden)]
    pub fn numerator(&self, term: usize, output: usize, drive: usize) -> Poly {
        let Some(force) = drive.checked_sub(self.inputs).map(|index| self.forces[index]) else {
            return self.terms[term].numerator(output, drive, self.inputs);
        };
        poly::multiply(&self.numerator(term, output, force.input), &[force.level.value])
    }

    /// Each term's place in [`Self::beta`].
    #[doc(hidden)]
    pub fn places(&self) -> Vec<Place> {
        let place = |first: &mut usize, term: &Term| {
            let (denominator, numerators) = (*first, *first + term.den.len());
            *first = numerators + self.outputs * self.inputs * (term.zeros() + 1);
            Some(Place { denominator, numerators, end: *first })
        };
        self.terms.iter().scan(0, place).collect()
    }

    /// The paper's vector β. Every channel must have its own gains.
    pub fn beta(&self) -> Vec<f64> {
        let mut beta = Vec::new();
        for term in &self.terms {
            beta.extend(&term.denominator()[1..]);
            for channel in 0..self.outputs * self.inputs {
                beta.extend(term.numerator(channel / self.inputs, channel % self.inputs, self.inputs));
            }
        }
        beta
    }

    /// For each entry of β, and then for each of [`super::Delays::listed`]: its derivatives by `unknowns`, as
    /// `(position, derivative)`.
    #[doc(hidden)]
    pub fn jacobian(&self, unknowns: &[Unknown]) -> Vec<Vec<(usize, f64)>> {
        let places = self.places();
        let mut rows = vec![Vec::new(); places.last().map_or(0, |place| place.end)];
        for (position, &unknown) in unknowns.iter().enumerate() {
            let mut enter = |first: usize, derivative: &[f64]| {
                let entries = rows[first..].iter_mut().zip(derivative).filter(|(_, derivative)| **derivative != 0.0);
                entries.for_each(|(row, &derivative)| row.push((position, derivative)));
            };
            let (outputs, inputs) = self.paths_of(unknown);
            let inputs: Vec<_> = inputs.collect();
            for output in outputs {
                self.effects(unknown, output, &inputs, |effect| match effect {
                    Effect::Numerator { term, input, derivative } => {
                        let powers = self.terms[term].zeros() + 1;
                        enter(places[term].numerators + (output * self.inputs + inputs[input]) * powers, &derivative);
                    }
                    // All paths share it, so it is entered once.
                    Effect::Denominator { term, derivative } if output == 0 => {
                        enter(places[term].denominator, &derivative[1..])
                    }
                    _ => {}
                });
            }
        }
        for &place in self.delays.listed_places() {
            let position = unknowns.iter().rposition(|unknown| *unknown == Unknown::Delay(place));
            rows.push(position.map(|position| (position, 1.0)).into_iter().collect());
        }
        rows
    }
}

impl Term {
    /// A(p), lowest power first.
    pub fn denominator(&self) -> Poly {
        match (self.form, &self.den[..]) {
            (Form::Resonance, [omega, damping]) => {
                smallvec![1.0, 2.0 * damping.value / omega.value, omega.value.powi(-2)]
            }
            _ => std::iter::once(1.0).chain(self.den.iter().map(|a| a.value)).collect(),
        }
    }

    /// The derivative of A(p) by `den[index]`.
    #[doc(hidden)]
    pub fn denominator_derivative(&self, index: usize) -> Poly {
        if self.form == Form::Polynomial {
            return poly::monomial(index + 1, 1.0);
        }
        let (omega, a) = (self.den[0].value, self.denominator());
        if index == 0 { smallvec![0.0, -a[1] / omega, -2.0 * a[2] / omega] } else { smallvec![0.0, 2.0 / omega] }
    }

    /// B(p) of one channel, lowest power first.
    pub fn numerator(&self, output: usize, input: usize, inputs: usize) -> Poly {
        let count = self.powers.len();
        if self.participation.is_empty() {
            let mut b: Poly = smallvec![0.0; self.zeros() + 1];
            for (&power, gain) in self.powers.iter().zip(&self.gains[(output * inputs + input) * count..]) {
                b[power] = gain.value;
            }
            return b;
        }
        self.product(&side(&self.gains, output, count), &side(&self.participation, input, count))
    }

    fn product(&self, shape: &[f64], participation: &[f64]) -> Poly {
        match self.powers[..] {
            [power] => poly::monomial(power, shape[0] * participation[0]),
            _ => poly::divide(&poly::multiply(shape, participation), &self.denominator()).1,
        }
    }

    /// The derivative of [`Self::numerator`] by one value, or `None` where it is zero.
    fn numerator_derivative(&self, slot: Slot, output: usize, input: usize, inputs: usize) -> Option<Poly> {
        let count = self.powers.len();
        let unit = |index: usize| -> Poly { (0..count).map(|k| f64::from(k == index % count)).collect() };
        match slot {
            Slot::Gain(index) if self.participation.is_empty() => {
                (index / count == output * inputs + input).then(|| poly::monomial(self.powers[index % count], 1.0))
            }
            Slot::Gain(index) => {
                (index / count == output).then(|| self.product(&unit(index), &side(&self.participation, input, count)))
            }
            Slot::Participation(index) => {
                (index / count == input).then(|| self.product(&side(&self.gains, output, count), &unit(index)))
            }
            Slot::Den(index) if count == 2 && !self.participation.is_empty() => {
                // The product holds −s₁q₁ A / a₂, and A / a₂ changes with the poles.
                let lead = self.gains[2 * output + 1].value * self.participation[2 * input + 1].value;
                let (a, mut derivative) = (self.denominator(), self.denominator_derivative(index));
                derivative.resize(3, 0.0);
                Some((0..2).map(|k| -lead * (derivative[k] - a[k] * derivative[2] / a[2]) / a[2]).collect())
            }
            Slot::Den(_) => None,
        }
    }
}

fn side(values: &[Value], channel: usize, count: usize) -> Poly {
    values[channel * count..][..count].iter().map(|v| v.value).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Unknowns;
    use crate::testing::every_kind_of_term;

    #[test]
    fn beta_has_the_papers_order() {
        let gains = [2.0, 3.0].map(Value::start).to_vec();
        let terms = vec![Term { gains, ..Term::new(Form::Resonance, &[2.0, 0.5], 0, &[1]) }];
        let model = Model::new(terms, Value::fixed(0.0), 2, 1);
        assert_eq!(model.beta(), [0.5, 0.25, 0.0, 2.0, 0.0, 3.0]);
        assert_eq!(model.places(), [Place { denominator: 0, numerators: 2, end: 6 }]);
    }

    #[test]
    fn the_jacobian_matches_finite_differences() {
        let model = every_kind_of_term();
        let Unknowns { own, shared, .. } = Unknowns::new(&model, &[]);
        let unknowns = [own.concat(), shared].concat();
        let rows = model.jacobian(&unknowns);
        for (position, unknown) in unknowns.iter().enumerate() {
            let [above, below] = [1e-6, -1e-6].map(|change| {
                let mut moved = model.clone();
                unknown.of_mut(&mut moved).value += change;
                [moved.beta(), vec![moved.delays.least()]].concat()
            });
            for (entry, row) in rows.iter().enumerate() {
                let analytic: f64 =
                    row.iter().filter(|derivative| derivative.0 == position).map(|derivative| derivative.1).sum();
                assert!((analytic - (above[entry] - below[entry]) / 2e-6).abs() < 1e-6, "{unknown:?}, entry {entry}");
            }
        }
    }
}
