//! Refuses terms and controllers that are not well formed, with the cause and the remedy.

use crate::data::{Controller, StateSpace};
use crate::error::{Result, require};
use crate::model::{Form, Term};
use arivc_numerics::filter::controller::DiscreteController;

/// The most poles of a model. It lies well above real use, and keeps time and memory bounded.
pub const MOST_POLES: usize = 400;
/// The most poles of one term, for the same reason.
pub const MOST_POLES_IN_A_TERM: usize = 24;

/// Checks that each term is well formed.
pub fn terms(terms: &[Term], channels: usize) -> Result<()> {
    let poles =
        terms.iter().fold(0_usize, |sum, term| sum.saturating_add(term.den.len()).saturating_add(term.integrators));
    require!(
        poles <= MOST_POLES,
        Model,
        "the terms have {poles} poles, and the limit is {MOST_POLES}; fit narrower bands one by one"
    );
    for (number, term) in (1..).zip(terms) {
        require!(
            term.order() <= MOST_POLES_IN_A_TERM,
            Model,
            "term {number} has {} poles, and the limit is {MOST_POLES_IN_A_TERM}; write it as a sum of smaller terms",
            term.order()
        );
        require!(
            !term.powers.is_empty() && term.powers.is_sorted_by(|a, b| a < b),
            Model,
            "term {number} needs rising powers for its numerator"
        );
        require!(
            term.zeros() <= term.order(),
            Model,
            "term {number} is improper, with {} zeros and {} poles; give it no more zeros than poles",
            term.zeros(),
            term.order()
        );
        require!(
            term.form != Form::Resonance || term.den.len() == 2,
            Model,
            "term {number} is a resonance, and needs a frequency and a damping"
        );
        require!(
            term.participation.is_empty()
                && [1, channels].iter().any(|sets| sets * term.powers.len() == term.gains.len()),
            Model,
            "term {number} has numerators for {} channels, and the data have {channels}; give one for each output and input, or one for all",
            term.gains.len() / term.powers.len()
        );
        for value in term.den.iter().chain(&term.gains) {
            let inside =
                !value.is_known() || value.value.is_finite() && (value.low..=value.high).contains(&value.value);
            require!(
                value.low <= value.high && inside,
                Model,
                "term {number} has a value that is not finite or lies outside its bounds; correct either"
            );
        }
        let lead = if term.form == Form::Resonance { term.den.first() } else { term.den.last() };
        require!(
            lead.is_none_or(|value| value.value != 0.0),
            Model,
            "term {number} has a pole at infinity or a frequency of zero; give it a finite one"
        );
    }
    Ok(())
}

/// Checks that a controller is well formed, and suits a plant with so many channels.
pub fn controller(controller: &Controller, outputs: usize, inputs: usize) -> Result<()> {
    let even = !matches!(controller, Controller::Entries(rows) if rows.iter().any(|row| row.len() != outputs));
    require!(
        even && controller.channels() == (outputs, inputs),
        Model,
        "the controller must have a row for each of the {inputs} inputs and a column for each of the {outputs} outputs; give a matrix of that shape"
    );
    let rows = match controller {
        Controller::Entries(rows) => rows,
        Controller::States(StateSpace { a, b, c, d, .. }) => {
            let size = a.nrows();
            require!(
                [a.shape(), b.shape(), c.shape()] == [(size, size), (size, outputs), (inputs, size)]
                    && [a, b, c, d].into_iter().flatten().all(|entry| entry.is_finite()),
                Model,
                "the controller's matrices do not fit together, or are not finite; check A, B, C and D"
            );
            return Ok(());
        }
    };
    for entry in rows.iter().flatten() {
        require!(
            entry.num.iter().chain(&entry.den).all(|c| c.is_finite()),
            Model,
            "the controller has a coefficient that is not finite; check num and den"
        );
        require!(
            entry.den.first().is_some_and(|&lead| lead != 0.0),
            Model,
            "the controller's denominator starts with zero; give its highest power first"
        );
        require!(
            entry.num.len() <= entry.den.len(),
            Model,
            "the controller is improper, so it would need future samples; give a den at least as long as num"
        );
    }
    Ok(())
}

/// Checks that a controller's output can be worked out from so many logged errors.
pub fn repeatable(law: &DiscreteController, samples: usize) -> Result<()> {
    require!(
        law.is_repeatable(samples),
        Model,
        "the controller is unstable by itself, so its output cannot be worked out from a log; log u too"
    );
    Ok(())
}
