//! The values of a model that are estimated.

use super::{Model, Term, Value};
use crate::data::Wire;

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
    /// By its place among the model's delays.
    Delay(usize),
}

impl Unknown {
    pub fn of(self, model: &Model) -> &Value {
        match self {
            Self::Term(term, Slot::Den(index)) => &model.terms[term].den[index],
            Self::Term(term, Slot::Gain(index)) => &model.terms[term].gains[index],
            Self::Term(term, Slot::Participation(index)) => &model.terms[term].participation[index],
            Self::Force(index) => &model.forces[index].level,
            Self::Delay(place) => &model.delays.values[place],
        }
    }

    pub fn of_mut(self, model: &mut Model) -> &mut Value {
        match self {
            Self::Term(term, Slot::Den(index)) => &mut model.terms[term].den[index],
            Self::Term(term, Slot::Gain(index)) => &mut model.terms[term].gains[index],
            Self::Term(term, Slot::Participation(index)) => &mut model.terms[term].participation[index],
            Self::Force(index) => &mut model.forces[index].level,
            Self::Delay(place) => &mut model.delays.values[place],
        }
    }
}

/// The estimated values, in the blocks that the normal equations are solved by.
#[derive(Clone, Debug)]
pub struct Unknowns {
    /// For each block, the gains that its tracks alone depend on, linearly and without bounds. A block is one output,
    /// with a set of inputs that act together in some source.
    pub own: Vec<Vec<Unknown>>,
    /// For each track, its block.
    pub blocks: Vec<usize>,
    /// The rest. The free delays come last.
    pub shared: Vec<Unknown>,
}

impl Unknowns {
    pub fn new(model: &Model, wires: &[Wire]) -> Self {
        let sets = sets_of_inputs(model, wires);
        let count = sets.iter().max().map_or(1, |last| last + 1);
        let block = |output: usize, input: usize| output * count + sets[input];
        let (mut own, mut shared) = (vec![Vec::new(); model.outputs * count], Vec::new());
        for (index, term) in model.terms.iter().enumerate() {
            for slot in term.slots() {
                let unknown = Unknown::Term(index, slot);
                match (slot, unknown.of(model)) {
                    (_, value) if value.is_fixed() || model.is_tied(unknown) => {}
                    (Slot::Gain(_), value) if !value.is_bounded() => {
                        let (outputs, inputs) = model.paths_of(unknown);
                        own[block(outputs.start, inputs.start)].push(unknown);
                    }
                    _ => shared.push(unknown),
                }
            }
        }
        shared.extend((0..model.forces.len()).filter(|&k| !model.forces[k].level.is_fixed()).map(Unknown::Force));
        shared.extend(model.delays.free().map(Unknown::Delay));
        Self { own, shared, blocks: wires.iter().map(|wire| block(wire.output, wire.inputs[0])).collect() }
    }

    /// Where each block's gains start among all of them, and last their number.
    pub fn starts(&self) -> Vec<usize> {
        let mut starts = vec![0];
        self.own.iter().for_each(|own| starts.push(starts[starts.len() - 1] + own.len()));
        starts
    }
}

/// For each input, the number of its set. Inputs are of one set if a wire has both, or if they share a mode's shape.
fn sets_of_inputs(model: &Model, wires: &[Wire]) -> Vec<usize> {
    if model.terms.iter().any(|term| !term.participation.is_empty()) {
        return vec![0; model.inputs];
    }
    let mut sets: Vec<_> = (0..model.inputs).collect();
    for pair in wires.iter().flat_map(|wire| wire.inputs.windows(2)) {
        let (a, b) = (sets[pair[0]], sets[pair[1]]);
        if a != b {
            sets.iter_mut().filter(|set| **set == a.max(b)).for_each(|set| *set = a.min(b));
        }
    }
    let firsts: Vec<_> = (0..model.inputs).filter(|&input| sets[input] == input).collect();
    sets.iter().map(|set| firsts.partition_point(|first| first < set)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inputs_that_never_act_together_have_blocks_of_their_own() {
        let model = Model::new(vec![Term::lag(2.0).with_powers(&[0], 6)], Value::fixed(0.0), 2, 3);
        let wire = |output: usize, inputs: &[usize]| Wire { source: 0, channel: 0, output, inputs: inputs.into() };
        let unknowns = Unknowns::new(&model, &[wire(0, &[2, 0]), wire(1, &[1]), wire(1, &[2])]);
        let gains = |places: &[usize]| places.iter().map(|&k| Unknown::Term(0, Slot::Gain(k))).collect::<Vec<_>>();
        assert_eq!(unknowns.own, [gains(&[0, 2]), gains(&[1]), gains(&[3, 5]), gains(&[4])]);
        assert_eq!(unknowns.blocks, [0, 3, 2]);
    }

    #[test]
    fn only_free_gains_without_bounds_are_an_outputs_own() {
        let gains = vec![Value::start(1.0), Value { value: 1.0, low: 0.0, high: 2.0 }, Value::fixed(1.0)];
        let model = Model::new(vec![Term { gains, ..Term::lag(2.0) }], Value::start(0.0), 3, 1);
        let Unknowns { own, shared, .. } = Unknowns::new(&model, &[]);
        assert_eq!(own, [vec![Unknown::Term(0, Slot::Gain(0))], vec![], vec![]]);
        assert_eq!(shared, [Unknown::Term(0, Slot::Den(0)), Unknown::Term(0, Slot::Gain(1)), Unknown::Delay(0)]);
    }
}
