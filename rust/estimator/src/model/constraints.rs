//! What is known of the sum of the terms: its static gain, and how steeply it falls off.
//!
//! Each is a condition on the sum's series, in p around zero or in 1/p around infinity, and so is linear in the gains.
//! For each condition one gain is *tied*: it is no unknown, but follows from the other gains and from the poles.

use super::{Effect, Model, Slot, Term, Unknown};
use arivc_numerics::math::poly::{self, Poly};
use arivc_numerics::math::{Matrix, TINY, lowest};

/// A condition of which the earlier ones leave less than this share is their combination, up to rounding.
const DEPENDENT: f64 = 1e-11;
/// A condition is met if it is missed by less than this share of the parts that it sums.
const MET: f64 = 1e-8;

/// What is known of one path.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Constraint {
    pub static_gain: Option<f64>,
    /// The least number of poles beyond the zeros.
    pub relative_degree: usize,
}

/// One coefficient of the sum's series.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Condition {
    /// The coefficient of 1/pᵏ around zero: the static gain, or for k > 0 an integrator's gain.
    AtZero(usize),
    /// The coefficient of 1/pᵏ around infinity, a Markov parameter.
    AtInfinity(usize),
}

/// The coefficient of xⁿ in the series of num(x) / den(x).
fn series(num: &[f64], den: &[f64], n: usize) -> f64 {
    let mut found = Poly::new();
    for k in 0..=n {
        let known: f64 = den[1..].iter().zip(found.iter().rev()).map(|(a, b)| a * b).sum();
        found.push((num.get(k).unwrap_or(&0.0) - known) / den[0]);
    }
    found[n]
}

impl Condition {
    /// What num(p) / (p^integrators den(p)) adds to it.
    fn of(self, num: &[f64], den: &[f64], integrators: usize) -> f64 {
        let reversed = |p: &[f64]| p.iter().rev().copied().collect::<Poly>();
        match self {
            Self::AtZero(k) => integrators.checked_sub(k).map_or(0.0, |n| series(num, den, n)),
            Self::AtInfinity(k) => (k + num.len())
                .checked_sub(den.len() + integrators)
                .map_or(0.0, |n| series(&reversed(num), &reversed(den), n)),
        }
    }
}

/// One path's constraint, and the gains that follow from it at the present poles.
#[derive(Clone, Debug, PartialEq)]
pub struct Tie {
    constraint: Constraint,
    /// The conditions that are independent. Each has an entry of `gains`: a term, and a place among that term's gains.
    conditions: Vec<Condition>,
    gains: Vec<(usize, usize)>,
    /// From changes of the conditions to changes of those gains.
    inverse: Matrix,
}

/// By how much a model misses one condition, and the derivatives of that by some unknowns.
pub struct Violation {
    pub size: f64,
    pub derivatives: Vec<f64>,
}

impl Model {
    /// The model under a constraint for each path.
    #[doc(hidden)]
    pub fn constrained(mut self, constraints: &[Constraint]) -> Self {
        let loose =
            |&constraint| Tie { constraint, conditions: Vec::new(), gains: Vec::new(), inverse: Matrix::zeros(0, 0) };
        self.ties = constraints.iter().map(loose).collect();
        self.tie();
        self
    }

    pub(super) fn tied_count(&self) -> usize {
        self.ties.iter().map(|tie| tie.gains.len()).sum()
    }

    pub(super) fn is_tied(&self, unknown: Unknown) -> bool {
        let Unknown::Term(term, Slot::Gain(gain)) = unknown else { return false };
        self.ties.get(gain / self.terms[term].powers.len()).is_some_and(|tie| tie.gains.contains(&(term, gain)))
    }

    fn conditions(&self, constraint: Constraint) -> Vec<Condition> {
        let integrators = self.terms.iter().map(|term| term.integrators).max().unwrap_or(0);
        let at_zero = (0..=integrators).filter(|_| constraint.static_gain.is_some()).map(Condition::AtZero);
        at_zero.chain((0..constraint.relative_degree).map(Condition::AtInfinity)).collect()
    }

    /// What each term adds to a condition on a path, and last minus what it should come to.
    fn parts(&self, path: usize, constraint: Constraint, condition: Condition) -> impl Iterator<Item = f64> {
        let part = move |term: &Term| {
            let numerator = term.numerator(path / self.inputs, path % self.inputs, self.inputs);
            condition.of(&numerator, &term.denominator(), term.integrators)
        };
        let wanted = constraint.static_gain.filter(|_| condition == Condition::AtZero(0));
        self.terms.iter().map(part).chain(wanted.map(|gain| -gain))
    }

    /// Chooses the tied gains anew, and gives them the values that meet the constraints.
    #[doc(hidden)]
    pub fn tie(&mut self) {
        self.tie_among(|_, _, _| true);
    }

    /// Gives the gains that are tied already the values that meet the constraints, so that the unknowns stay the same.
    #[doc(hidden)]
    pub fn retie(&mut self) {
        self.tie_among(|tie, term, gain| tie.gains.contains(&(term, gain)));
    }

    fn tie_among(&mut self, may_be_tied: impl Fn(&Tie, usize, usize) -> bool) {
        for path in 0..self.ties.len() {
            let old = &self.ties[path];
            let tie = self.chosen_tie(path, old.constraint, |term, gain| may_be_tied(old, term, gain));
            // The second round takes out the rounding of the first, which is large if the gains began far off.
            for _ in 0..2 {
                let miss = |&condition| self.parts(path, tie.constraint, condition).sum();
                let misses = Matrix::from_iterator(tie.gains.len(), 1, tie.conditions.iter().map(miss));
                for (&(term, gain), change) in tie.gains.iter().zip(&(&tie.inverse * misses)) {
                    self.terms[term].gains[gain].value -= change;
                }
            }
            self.ties[path] = tie;
        }
    }

    /// Ties to each condition the free gain that has most say in it, which keeps the others' equations well scaled.
    fn chosen_tie(&self, path: usize, constraint: Constraint, may_be_tied: impl Fn(usize, usize) -> bool) -> Tie {
        let (conditions, mut free) = (self.conditions(constraint), Vec::new());
        for (index, term) in self.terms.iter().enumerate() {
            let gains = (path * term.powers.len()..).zip(&term.powers);
            free.extend(
                gains
                    .filter(|(gain, _)| !term.gains[*gain].is_bounded() && may_be_tied(index, *gain))
                    .map(|(gain, &power)| (index, gain, power)),
            );
        }
        // Each gain is counted in the unit that gives its term a size of one at its own rate.
        let unit = |column: usize| {
            let (term, power) = (&self.terms[free[column].0], free[column].2);
            term.rate().powi(term.integrators as i32 - power as i32)
        };
        let mut rows = Matrix::from_fn(conditions.len(), free.len(), |row, column| {
            let term = &self.terms[free[column].0];
            conditions[row].of(&poly::monomial(free[column].2, unit(column)), &term.denominator(), term.integrators)
        });
        let (mut tie, mut sizes) = (Vec::new(), rows.abs());
        let mut mixed = Matrix::identity(conditions.len(), conditions.len());
        for row in 0..conditions.len() {
            let sound = (0..free.len()).filter(|&k| rows[(row, k)].abs() > DEPENDENT * sizes[(row, k)] + TINY);
            let Some(column) = lowest(sound, |&k| -rows[(row, k)].abs()) else { continue };
            for other in (0..conditions.len()).filter(|&other| other != row) {
                let factor = rows[(other, column)] / rows[(row, column)];
                for (matrix, factor) in [(&mut rows, -factor), (&mut mixed, -factor), (&mut sizes, factor.abs())] {
                    (0..matrix.ncols()).for_each(|k| matrix[(other, k)] += factor * matrix[(row, k)]);
                }
            }
            tie.push((row, column));
        }
        let entry = |k: usize, j: usize| mixed[(tie[k].0, tie[j].0)] / rows[tie[k]] * unit(tie[k].1);
        Tie {
            constraint,
            conditions: tie.iter().map(|&(row, _)| conditions[row]).collect(),
            gains: tie.iter().map(|&(_, column)| (free[column].0, free[column].1)).collect(),
            inverse: Matrix::from_fn(tie.len(), tie.len(), entry),
        }
    }

    /// The derivative of a condition on a path by one value, with all others held.
    fn derivative(&self, unknown: Unknown, output: usize, input: usize, condition: Condition) -> f64 {
        let mut total = 0.0;
        self.own_effects(unknown, output, &[input], |effect| match effect {
            Effect::Numerator { term, derivative, .. } => {
                total += condition.of(&derivative, &self.terms[term].denominator(), self.terms[term].integrators);
            }
            Effect::Denominator { term, derivative } => {
                let (term, a) = (&self.terms[term], self.terms[term].denominator());
                let top = poly::multiply(&derivative, &term.numerator(output, input, self.inputs));
                total -= condition.of(&top, &poly::multiply(&a, &a), term.integrators);
            }
            _ => {}
        });
        total
    }

    /// How the numerators of a path change with one value through the tied gains, each with its term.
    pub(super) fn tied_derivatives(&self, unknown: Unknown, output: usize, input: usize) -> Vec<(usize, Poly)> {
        let tie = &self.ties[output * self.inputs + input];
        let derivatives = tie.conditions.iter().map(|&condition| self.derivative(unknown, output, input, condition));
        let changes = &tie.inverse * Matrix::from_iterator(tie.gains.len(), 1, derivatives);
        let derivative = |(&(term, gain), change): (&(usize, usize), &f64)| {
            let powers = &self.terms[term].powers;
            (*change != 0.0).then(|| (term, poly::monomial(powers[gain % powers.len()], -change)))
        };
        tie.gains.iter().zip(&changes).filter_map(derivative).collect()
    }

    /// Whether every condition holds. One cannot if all the gains that have a say in it are fixed or bounded.
    #[doc(hidden)]
    pub fn meets_its_constraints(&self) -> bool {
        self.ties.iter().enumerate().all(|(path, tie)| {
            let largest =
                self.terms.iter().flat_map(|term| &term.gains).fold(0.0_f64, |most, gain| most.max(gain.value.abs()));
            self.conditions(tie.constraint).into_iter().all(|condition| {
                let parts = || self.parts(path, tie.constraint, condition);
                parts().sum::<f64>().abs() <= MET * parts().map(f64::abs).sum::<f64>() + f64::EPSILON * largest
            })
        })
    }

    /// The independent conditions of one path, for a model that is not held to them.
    #[doc(hidden)]
    pub fn violations(&self, path: usize, constraint: Constraint, unknowns: &[Unknown]) -> Vec<Violation> {
        let miss = |condition: Condition| {
            let derivative = |&unknown| self.derivative(unknown, path / self.inputs, path % self.inputs, condition);
            Violation {
                size: self.parts(path, constraint, condition).sum(),
                derivatives: unknowns.iter().map(derivative).collect(),
            }
        };
        self.chosen_tie(path, constraint, |_, _| true).conditions.into_iter().map(miss).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Value;
    use crate::testing::assert_close;
    use arivc_numerics::math::Complex;

    /// A rigid body and a mode with every power, of which the rigid body's 1/p² is fixed at 3.
    fn load_behind_a_spring() -> Model {
        let mut terms = [Term::integrator(2), Term::mode(0.05, 0.1)].map(|term| term.with_every_power(1));
        terms[0].gains[0] = Value::fixed(3.0);
        Model::new(terms.into(), Value::fixed(0.0), 1, 1)
            .constrained(&[Constraint { static_gain: None, relative_degree: 4 }])
    }

    #[test]
    fn a_relative_degree_of_four_leaves_the_product_of_the_poles() {
        let (model, s) = (load_behind_a_spring(), Complex::new(0.2, 0.7));
        let wanted = 3.0 / (s * s * poly::evaluate(&model.terms[1].denominator(), s));
        assert!((model.response(s, 0, 0) / wanted - 1.0).norm() < 1e-13);
        assert!(model.meets_its_constraints() && model.parameter_count() == 2);
    }

    #[test]
    fn tied_gains_follow_the_poles_as_their_slopes_say() {
        let (model, step) = (load_behind_a_spring(), 1e-7);
        for unknown in [0, 1].map(|index| Unknown::Term(1, Slot::Den(index))) {
            let mut moved = model.clone();
            unknown.of_mut(&mut moved).value += step;
            moved.tie();
            for ((before, after), row) in model.beta().iter().zip(moved.beta()).zip(model.jacobian(&[unknown])) {
                assert_close((after - before) / step + 1e3, row.iter().map(|entry| entry.1).sum::<f64>() + 1e3, 1e-5);
            }
        }
    }

    #[test]
    fn a_static_gain_cannot_be_met_by_fixed_gains() {
        let lag = |gain: Value| Term { gains: vec![gain], ..Term::lag(4.0) };
        let known = [Constraint { static_gain: Some(5.0), relative_degree: 0 }];
        let model = |gain: Value| {
            Model::new(vec![lag(Value::fixed(2.0)), lag(gain)], Value::fixed(0.0), 1, 1).constrained(&known)
        };
        assert_eq!(model(Value::start(1.0)).terms[1].gains[0].value, 3.0);
        assert!(!model(Value::fixed(1.0)).meets_its_constraints());
    }
}
