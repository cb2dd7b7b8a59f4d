//! Models: sums of terms behind delays, and how their coefficients follow from the values that are estimated.

mod coefficients;
mod constraints;
mod delays;
pub mod edit;
mod path;
pub mod peaks;
pub mod shapes;
mod term;
mod unknowns;
mod value;

pub use coefficients::Effect;
pub use constraints::Constraint;
pub use constraints::Tie;
pub use delays::Delays;
pub use delays::distinct;
pub use shapes::Shapes;
pub use term::{Form, Term};
pub use unknowns::{Slot, Unknown, Unknowns};
pub use value::Value;

/// A real part above this share of a pole is no rounding of an undamped one.
pub const UNSTABLE: f64 = 1e-9;

/// A known signal that is added to one input, times a level that is estimated. This is how the estimator corrects a
/// limit or a level of friction: the signal is the input's derivative by that value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Force {
    pub input: usize,
    pub level: Value,
}

/// A sum of terms behind each path's delay.
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    pub terms: Vec<Term>,
    pub delays: Delays,
    pub outputs: usize,
    pub inputs: usize,
    /// Empty, but while a repair of the inputs is fitted.
    pub forces: Vec<Force>,
    /// For each path, or empty: what is known of the sum, and the gains that follow from it.
    #[doc(hidden)]
    pub ties: Vec<Tie>,
}

impl Model {
    pub fn new(terms: Vec<Term>, delays: impl Into<Delays>, outputs: usize, inputs: usize) -> Self {
        Self { terms, delays: delays.into(), outputs, inputs, forces: Vec::new(), ties: Vec::new() }
    }

    /// The number of poles.
    pub fn order(&self) -> usize {
        self.terms.iter().map(Term::order).sum()
    }

    #[doc(hidden)]
    pub fn has_integrators(&self) -> bool {
        self.terms.iter().any(|term| term.integrators > 0)
    }

    /// Whether a pole lies to the right of the imaginary axis by more than rounding.
    pub fn is_unstable(&self) -> bool {
        let roots = |term: &Term| arivc_numerics::math::poly::roots(&term.denominator());
        self.terms.iter().flat_map(roots).any(|root| root.re > UNSTABLE * root.norm())
    }

    /// Whether every pole has a value to start from.
    #[doc(hidden)]
    pub fn has_poles(&self) -> bool {
        self.terms.iter().flat_map(|term| &term.den).all(Value::is_known)
    }

    /// The number of values that are neither fixed nor follow from the others.
    #[doc(hidden)]
    pub fn parameter_count(&self) -> usize {
        let values = self.terms.iter().flat_map(|term| term.den.iter().chain(&term.gains).chain(&term.participation));
        values
            .chain(&self.delays.values)
            .chain(self.forces.iter().map(|force| &force.level))
            .filter(|value| !value.is_fixed())
            .count()
            .saturating_sub(self.tied_count())
    }

    /// This model with its poles fixed.
    #[doc(hidden)]
    pub fn with_poles_fixed(&self) -> Self {
        let mut model = self.clone();
        model.terms.iter_mut().flat_map(|term| &mut term.den).for_each(|value| *value = Value::fixed(value.value));
        model
    }

    /// This model with nothing left to estimate.
    #[doc(hidden)]
    pub fn frozen(&self) -> Self {
        let mut model = Self { ties: Vec::new(), ..self.clone() };
        let values =
            model.terms.iter_mut().flat_map(|t| t.den.iter_mut().chain(&mut t.gains).chain(&mut t.participation));
        let levels = model.forces.iter_mut().map(|force| &mut force.level);
        values.chain(&mut model.delays.values).chain(levels).for_each(|value| *value = Value::fixed(value.value));
        model
    }
}
