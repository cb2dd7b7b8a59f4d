//! The limits on the size of a problem. They lie well above real use, and keep time and memory bounded.

use arivc_estimator::data::{Dataset, wiring};
use arivc_estimator::error::{Result, require};
use arivc_estimator::model::Model;
use arivc_estimator::model::Shapes;
use arivc_estimator::solver::Problem;
use arivc_estimator::source::Source;

/// Paths with delays of their own are searched one by one, and share no sums.
pub const MOST_DELAYED_PATHS: usize = 256;
/// Two masses behind two springs have six. Each degree more costs the sum digits, since its terms must cancel.
pub const MOST_RELATIVE_DEGREE: usize = 8;
pub const MOST_NOISE_ORDER: usize = 20;
/// The numbers that the sums may take, and as many the eliminated equations: 2 GB each.
const MOST_NUMBERS: usize = 1 << 28;
/// The values that all channels share are solved for together, at a cost that grows with their cube.
const MOST_SHARED: usize = 3000;

/// Checks that a model of these data fits within the limits.
pub fn size(model: &Model, data: &[Dataset], shapes: Shapes) -> Result<()> {
    require!(
        fits(model.order(), data, shapes),
        Model,
        "{} poles over {} inputs, {} outputs and {} records need more than 2 GB for their equations; fit fewer channels or a narrower band at a time",
        model.order(),
        model.inputs,
        model.outputs,
        data.len()
    );
    let factors: usize = model.terms.iter().map(|term| term.den.len().div_ceil(2) * term.powers.len()).sum();
    require!(
        shapes == Shapes::Free || model.outputs == 1 || factors.saturating_mul(model.inputs - 1) <= MOST_SHARED,
        Model,
        "shapes would tie {} inputs to {} terms, which makes more than {MOST_SHARED} values that all outputs share; leave out shapes, and Result.modes still has the nearest ones",
        model.inputs,
        model.terms.len()
    );
    Ok(())
}

/// Whether the equations of a model of this order fit in memory, whatever its terms. Only paths that act in the same
/// record count together.
pub fn fits(order: usize, data: &[Dataset], shapes: Shapes) -> bool {
    let (outputs, inputs) = wiring::channels(data);
    let (mut sums, mut together) = (0_usize, 1);
    for dataset in data {
        // The paths of a response can share one matrix.
        let (tracks, drives) = if let Dataset::Record(_) = dataset { dataset.channels() } else { (1, 1) };
        sums = sums.saturating_add(((drives + 1) * (2 * order + 4)).pow(2).saturating_mul(tracks));
        together = together.max(drives);
    }
    let (gains, shared) = (order + 1, if shapes == Shapes::Free { order } else { order * inputs });

    let equations = (outputs * inputs * gains)
        .saturating_mul(together * gains + 2 * order)
        .max((outputs * inputs * gains).saturating_mul(shared));
    sums.max(equations) <= MOST_NUMBERS
}

/// Checks that the data hold more numbers than there are unknowns.
pub fn enough_data(problem: &Problem, model: &Model) -> Result<()> {
    let (mut numbers, mut lines) = (0, 0);
    for source in problem.sources {
        match source {
            Source::Samples(samples) => numbers += samples.present(problem.reserve),
            Source::Lines(its) => {
                numbers += (0..its.outputs).map(|output| its.numbers(output)).sum::<usize>();
                lines += its.len();
            }
        }
    }
    let parameters = model.parameter_count() - model.delays.free().count();
    let extra = problem.extra_values(model) + model.delays.free().count();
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
