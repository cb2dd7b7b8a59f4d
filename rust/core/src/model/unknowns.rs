//! The values of a model that are estimated.

use super::{Model, Term, Value};

/// Names one value of a term.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    Den(usize),
    Gain(usize),
    Participation(usize),
}

impl Term {
    fn slots(&self) -> impl Iterator<Item = Slot> {
        let poles = (0..self.den.len()).map(Slot::Den);
        poles.chain((0..self.participation.len()).map(Slot::Participation)).chain((0..self.gains.len()).map(Slot::Gain))
    }
}

/// Names one estimated value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unknown {
    Term(usize, Slot),
    Force(usize),
    Delay,
}

impl Unknown {
    pub fn of(self, model: &Model) -> &Value {
        match self {
            Self::Term(term, Slot::Den(index)) => &model.terms[term].den[index],
            Self::Term(term, Slot::Gain(index)) => &model.terms[term].gains[index],
            Self::Term(term, Slot::Participation(index)) => &model.terms[term].participation[index],
            Self::Force(index) => &model.forces[index].level,
            Self::Delay => &model.delay,
        }
    }

    pub fn of_mut(self, model: &mut Model) -> &mut Value {
        match self {
            Self::Term(term, Slot::Den(index)) => &mut model.terms[term].den[index],
            Self::Term(term, Slot::Gain(index)) => &mut model.terms[term].gains[index],
            Self::Term(term, Slot::Participation(index)) => &mut model.terms[term].participation[index],
            Self::Force(index) => &mut model.forces[index].level,
            Self::Delay => &mut model.delay,
        }
    }
}

/// The estimated values, in the blocks that the normal equations are solved by.
#[derive(Clone, Debug)]
pub struct Unknowns {
    /// For each output, the gains that it alone depends on, linearly and without bounds.
    pub own: Vec<Vec<Unknown>>,
    /// The rest. A free delay comes last.
    pub shared: Vec<Unknown>,
}

impl Unknowns {
    pub fn new(model: &Model) -> Self {
        let (mut own, mut shared) = (vec![Vec::new(); model.outputs], Vec::new());
        for (index, term) in model.terms.iter().enumerate() {
            for slot in term.slots() {
                let unknown = Unknown::Term(index, slot);
                match (slot, unknown.of(model)) {
                    (_, value) if value.is_fixed() => {}
                    (Slot::Gain(k), value) if !value.is_bounded() => {
                        own[k * model.outputs / term.gains.len()].push(unknown)
                    }
                    _ => shared.push(unknown),
                }
            }
        }
        shared.extend((0..model.forces.len()).filter(|&k| !model.forces[k].level.is_fixed()).map(Unknown::Force));
        shared.extend((!model.delay.is_fixed()).then_some(Unknown::Delay));
        Self { own, shared }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_free_gains_without_bounds_are_an_outputs_own() {
        let gains = vec![Value::start(1.0), Value { value: 1.0, low: 0.0, high: 2.0 }, Value::fixed(1.0)];
        let model = Model::new(vec![Term { gains, ..Term::lag(2.0) }], Value::start(0.0), 3, 1);
        let Unknowns { own, shared } = Unknowns::new(&model);
        assert_eq!(own, [vec![Unknown::Term(0, Slot::Gain(0))], vec![], vec![]]);
        assert_eq!(shared, [Unknown::Term(0, Slot::Den(0)), Unknown::Term(0, Slot::Gain(1)), Unknown::Delay]);
    }
}
