//! Changes to a model's structure.

use crate::model::{Form, Model, Term};
use arivc_numerics::math::{SortRising, poly};
use std::ops::Range;

/// The single powers of p that a mode's numerator may have: those of a position, a velocity and an acceleration.
pub const MODE_POWERS: Range<usize> = 0..3;
/// The most poles at the origin that are tried: those of a rigid body.
pub const MOST_INTEGRATORS: usize = 2;
/// Real poles that differ by more than this share of their rate are told as two lags. Closer ones would get large gains
/// that nearly cancel.
const DISTINCT_POLES: f64 = 0.3;

/// A way to make a model smaller.
#[derive(Clone, Copy, Debug)]
pub enum Reduction {
    Drop(usize),
    /// Keeps one power of the numerator.
    Power(usize, usize),
    /// Turns a mode into a lag of this time constant.
    Lag(usize, f64),
    /// Moves a term's poles to the origin, this many of them.
    Integrate(usize, usize),
    /// Puts an integrator in series with a lag of this time constant, in place of this term and any poles at the
    /// origin: a mass with viscous friction.
    Series(usize, f64),
}

impl Reduction {
    /// Every reduction of `model`. Poles slower than `slow` may become integrators.
    pub fn all(model: &Model, slow: f64) -> Vec<Self> {
        let mut reductions = Vec::new();
        for (index, term) in model.terms.iter().enumerate() {
            reductions.push(Self::Drop(index));
            if term.powers.len() == 2 {
                // With a direct gain, p² in the numerator says no more than a constant.
                let direct = model.terms.iter().any(|term| term.order() == 0);
                let powers = match (term.integrators, direct) {
                    (1.., _) => 0..1,
                    (0, true) => 0..2,
                    (0, false) => MODE_POWERS,
                };
                reductions.extend(powers.map(|power| Self::Power(index, power)));
            }
            // A mode whose poles lie nearer to the real axis than to the imaginary one has no peak, and may be a lag.
            let roots = poly::roots(&term.denominator());
            if term.den.len() == 2 && roots[0].im.abs() < roots[0].re.abs() {
                reductions.extend(roots.iter().map(|root| Self::Lag(index, -root.re.signum() / root.norm())));
            }
            let integrator = model.terms.iter().any(|other| (other.den.len(), other.integrators) == (0, 1));
            if integrator && (term.den.len(), term.integrators) == (1, 0) {
                reductions.push(Self::Series(index, term.den[0].value));
            } else if let [_, a1, a2] = term.denominator()[..]
                && term.integrators == 0
                && term.rate() < slow
                && !model.has_integrators()
            {
                reductions.push(Self::Series(index, a2 / a1));
            }
            if term.integrators == 2 {
                reductions.push(Self::Integrate(index, 1));
            } else if !term.den.is_empty() && term.rate() < slow {
                reductions.extend((1..=MOST_INTEGRATORS).map(|count| Self::Integrate(index, count)));
            }
        }
        reductions
    }

    pub fn apply(self, model: &Model) -> Model {
        let (mut terms, channels) = (model.terms.clone(), model.outputs * model.inputs);
        match self {
            Self::Drop(index) => drop(terms.remove(index)),
            Self::Power(index, power) => terms[index] = terms[index].clone().with_powers(&[power], channels),
            Self::Lag(index, tau) => terms[index] = Term::lag(tau).with_powers(&[0], channels),
            Self::Series(index, tau) => {
                terms.remove(index);
                terms.retain(|term| term.integrators == 0);
                terms.push(Term { integrators: 1, ..Term::lag(tau) }.with_powers(&[0], channels));
            }
            Self::Integrate(index, count) => {
                terms.remove(index);
                return with_integrators(&Model { terms, ..model.clone() }, count);
            }
        }
        Model { terms, ..model.clone() }
    }

    /// Whether the other terms keep their places and kinds.
    pub fn is_local(self) -> bool {
        matches!(self, Self::Power(..))
    }
}

/// The model without one term, and then with integrators in its place if it is slower than `slow`: the gain of such a
/// term is ill determined even where the term is needed.
pub fn without(model: &Model, term: usize, slow: f64) -> Vec<Model> {
    let own = &model.terms[term];
    let replaceable = own.integrators == 0 && !own.den.is_empty() && own.rate() < slow;
    let present = model.terms.iter().map(|term| term.integrators).max().unwrap_or(0);
    let integrated =
        (1..=own.den.len()).filter(|_| replaceable).map(|count| Reduction::Integrate(term, count.max(present)));
    [Reduction::Drop(term)].into_iter().chain(integrated).map(|reduction| tidy(&reduction.apply(model))).collect()
}

/// The model with its poles at the origin replaced by `count` of them.
pub fn with_integrators(model: &Model, count: usize) -> Model {
    let free = Term::integrator(count).with_powers(&(0..count).collect::<Vec<_>>(), model.outputs * model.inputs);
    Model {
        terms: model.terms.iter().filter(|term| term.integrators == 0).cloned().chain([free]).collect(),
        ..model.clone()
    }
}

pub fn with_term(model: &Model, term: Term) -> Model {
    let powers = term.powers.clone();
    let term = term.with_powers(&powers, model.outputs * model.inputs);
    Model { terms: model.terms.iter().cloned().chain([term]).collect(), ..model.clone() }
}

/// The model with only this power in the numerator of every mode that is not `spared`, and a pure rigid body.
pub fn uniform(model: &Model, power: usize, spared: impl Fn(&Term) -> bool) -> Model {
    let pure = |term: &Term| match (term.den.len(), term.integrators) {
        (2, _) if !spared(term) => term.clone().with_powers(&[power], model.outputs * model.inputs),
        (_, 2) => term.clone().with_powers(&[0], model.outputs * model.inputs),
        _ => term.clone(),
    };
    Model { terms: model.terms.iter().map(pure).collect(), ..model.clone() }
}

pub fn without_direct_gain(mut model: Model) -> Model {
    model.terms.retain(|term| term.order() > 0);
    model
}

/// Splits each second-order term with real poles well apart into two lags, and sorts the terms from slow to fast.
pub fn tidy(model: &Model) -> Model {
    let mut terms = Vec::new();
    for term in &model.terms {
        let roots = poly::roots(&term.denominator());
        let real = term.den.len() == 2
            && (term.form == Form::Polynomial && term.den[1].value < 0.0
                || (roots[0].re - roots[1].re).abs() > DISTINCT_POLES * term.rate());
        if real && !term.is_biproper() {
            terms.extend(
                roots.iter().map(|root| Term::lag(-1.0 / root.re).with_powers(&[0], model.outputs * model.inputs)),
            );
        } else {
            terms.push(term.clone());
        }
    }
    let speed = |term: &Term| {
        if term.integrators > 0 {
            0.0
        } else if term.den.is_empty() {
            f64::INFINITY
        } else {
            term.rate()
        }
    };
    terms.sort_rising(speed);
    Model { terms, ..model.clone() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Value;
    use crate::testing::assert_close;

    fn model(terms: &[Term]) -> Model {
        Model::new(terms.to_vec(), Value::fixed(0.0), 1, 1)
    }

    /// Each term's poles away from the origin, and those at it.
    fn poles(model: &Model) -> Vec<(usize, usize)> {
        model.terms.iter().map(|term| (term.den.len(), term.integrators)).collect()
    }

    #[test]
    fn tidying_splits_distinct_real_poles_and_sorts_from_slow_to_fast() {
        let two_lags = Term::new(Form::Polynomial, &[10.5, 5.0], 0, &[0, 1]);
        let double_pole = Term::new(Form::Resonance, &[1.0, 1.0], 0, &[0]);
        let tidied = tidy(&model(&[Term::integrator(0), double_pole, two_lags, Term::integrator(1)]));
        assert_eq!(poles(&tidied), [(0, 1), (1, 0), (2, 0), (1, 0), (0, 0)]);
        assert_close(tidied.terms[1].den[0].value, 10.0, 1e-12);
        assert_close(tidied.terms[3].den[0].value, 0.5, 1e-12);
    }

    #[test]
    fn only_a_slow_term_is_replaced_by_integrators() {
        let model = model(&[Term::mode(0.001, 0.1), Term::lag(1.0)]);
        let left = |term: usize| without(&model, term, 0.1).iter().map(poles).collect::<Vec<_>>();
        assert_eq!(left(0), [vec![(1, 0)], vec![(0, 1), (1, 0)], vec![(0, 2), (1, 0)]]);
        assert_eq!(left(1), [vec![(2, 0)]]);
    }

    #[test]
    fn every_reduction_saves_parameters_and_only_a_damped_mode_becomes_a_lag() {
        let mode = |damping: f64| Term::new(Form::Resonance, &[1.0, damping], 0, &[0, 1]);
        let model = with_integrators(&model(&[mode(0.05), mode(0.9), Term::integrator(0)]), 2);
        let reductions = Reduction::all(&model, 0.0);
        for reduction in &reductions {
            assert!(reduction.apply(&model).parameter_count() < model.parameter_count(), "{reduction:?}");
            assert!(!matches!(reduction, Reduction::Lag(0, _) | Reduction::Power(_, 2)), "{reduction:?}");
        }
        assert!(reductions.iter().any(|reduction| matches!(reduction, Reduction::Lag(1, _))));
    }
}
