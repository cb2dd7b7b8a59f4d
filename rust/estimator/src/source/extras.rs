//! The unknowns that belong to one output of one record, and not to the plant. All enter linearly, and are eliminated
//! with the gains.

use crate::model::Model;
use arivc_numerics::math::SortRising;
use smallvec::SmallVec;

/// Which blocks of extras a hypothesis has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extras {
    /// The free response from an initial state.
    pub state: bool,
    /// A constant in the output and, with integrators, in the input.
    pub offset: bool,
}

impl Extras {
    pub const ALL: Self = Self { state: true, offset: true };

    /// The blocks that either has.
    pub fn union(self, other: Self) -> Self {
        Self { state: self.state || other.state, offset: self.offset || other.offset }
    }
}

/// One column of extras that does not depend on the poles. Each source lists the columns that it needs for the
/// chosen blocks, and computes them; the free response itself is filtered like an input.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Column {
    /// A column of the offset, in time: this power of the time over the record's duration.
    Power(usize),
    /// On lines: the output steps at this sample, and so ends at another level than it began. At the first sample that
    /// is a ramp.
    Step(usize),
    /// On lines: this sample lies at an end of the record, and is free to take any value.
    FreeSample(usize),
    /// A column of the initial state, on lines: this sample depends on input from before the record.
    Lead(usize),
    /// This one among the functions of the output's own waveforms; zero for an output that has fewer.
    Waveform(usize),
}

pub type ExtraColumns = SmallVec<[Column; 4]>;

/// The powers of time that offsets leave in the output: a constant, and what each integrator makes of one.
pub fn offset_powers(model: &Model) -> Vec<usize> {
    let integrated = model.terms.iter().flat_map(|term| {
        let pure = term.den.is_empty() && term.powers == [0];
        (if pure { term.integrators } else { 0 })..=term.integrators
    });
    let mut powers: Vec<_> = integrated.chain([0]).collect();
    powers.sort_rising(|&value| value as f64);
    powers.dedup();
    powers
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Form, Term};
    use crate::testing::siso;

    #[test]
    fn a_constant_force_leaves_a_parabola_and_with_friction_a_ramp() {
        assert_eq!(offset_powers(&siso([(Term::lag(1.0), 1.0)])), [0]);
        assert_eq!(offset_powers(&siso([(Term::integrator(2), 1.0)])), [0, 2]);
        assert_eq!(offset_powers(&siso([(Term::new(Form::Polynomial, &[1.0], 1, &[0]), 1.0)])), [0, 1]);
    }
}
