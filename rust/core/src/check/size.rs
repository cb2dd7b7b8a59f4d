//! The limits on the size of a problem. They lie well above real use, and keep time and memory bounded.

use crate::error::{Result, require};
use crate::estimator::Problem;
use crate::model::Model;
use crate::source::Source;

pub const MOST_POLES: usize = 400;
pub const MOST_POLES_IN_A_TERM: usize = 24;
pub const MOST_INPUTS: usize = 32;
pub const MOST_OUTPUTS: usize = 512;
pub const MOST_PARAMETERS: usize = 6000;
pub const MOST_NOISE_ORDER: usize = 20;
/// Bounds the memory of the sums, which grows with the tracks and the square of the states for each.
const MOST_SUMS: usize = 1 << 27;

/// Checks that the problem fits within the limits.
pub fn size(model: &Model, records: usize) -> Result<()> {
    let count = model.places().last().map_or(0, |place| place.end);
    require!(
        count <= MOST_PARAMETERS,
        Model,
        "the model has {count} parameters, and the limit is {MOST_PARAMETERS}; fit fewer channels or terms at a time"
    );
    require!(
        fits(model.order(), model.outputs, model.inputs, records),
        Model,
        "{} poles over {} inputs, {} outputs and {records} records need more than 1 GB for the sums; fit fewer at a time",
        model.order(),
        model.inputs,
        model.outputs
    );
    Ok(())
}

/// Whether the sums of a model of this order fit in memory, whatever its terms.
pub fn fits(order: usize, outputs: usize, inputs: usize, records: usize) -> bool {
    ((inputs + 1) * (2 * order + 4)).pow(2).saturating_mul(outputs * records) <= MOST_SUMS
}

/// Checks that the data hold more numbers than there are unknowns.
pub fn enough_data(problem: &Problem, model: &Model) -> Result<()> {
    let (mut numbers, mut lines) = (0, 0);
    for source in problem.sources {
        match source {
            Source::Samples(samples) => numbers += samples.present(problem.reserve),
            Source::Lines(its) => {
                numbers += (0..problem.outputs).map(|output| its.numbers(output)).sum::<usize>();
                lines += its.len();
            }
        }
    }
    let parameters = model.parameter_count() - usize::from(!model.delay.is_fixed());
    let extra = problem.extra_values(model) + usize::from(!model.delay.is_fixed());
    let held = if lines > 0 {
        format!("{lines} frequency lines, which are {numbers} numbers")
    } else {
        format!("{numbers} samples")
    };
    require!(
        numbers > parameters + extra,
        Data,
        "too few data for the model: its {} terms have {parameters} parameters, with {extra} more for delay, initial state and offset, and the data have {held}; use fewer terms, or more data",
        model.terms.len()
    );
    Ok(())
}
