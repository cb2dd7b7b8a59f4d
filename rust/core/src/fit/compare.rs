//! Finishes polished fits, and chooses between them.

use super::assess;
use super::polish::{Plan, Polished, polish};
use super::prepare::Prepared;
use super::report::Errors;
use crate::data::Hold;
use crate::error::{Error, Result};
use crate::estimator::Problem;
use crate::estimator::evaluation::NOISE_FREE;
use crate::filter::section::Taps;
use crate::model::{Model, Term, Value};
use crate::options::{Delay, Noise};
use crate::source::Extras;

/// A start is hard if it takes more steps than this.
pub const HARD_START: usize = 30;

pub fn overflow() -> Error {
    Error::Model("the output of the start model overflows on these data; check the start values and their units, or leave them out".into())
}

/// Gives all its steps to a fit that was cut short.
pub fn go_on<'a>(
    prepared: &'a Prepared<'a>,
    found: (Polished<'a>, Errors),
    plan: Plan,
) -> Result<(Polished<'a>, Errors)> {
    if found.0.converged() || found.0.changes.len() >= plan.patience {
        return Ok(found);
    }
    polish(prepared, found.0.model().clone(), plan)?.map_or(Ok(found), |further| with_errors(prepared, further, plan))
}

/// Under a zero-order hold, a direct gain and free numerators can imitate any fraction of a sample of delay. An
/// automatic delay is then set to a whole sample, which leaves the other values determined.
pub fn with_errors<'a>(
    prepared: &'a Prepared<'a>,
    polished: Polished<'a>,
    plan: Plan,
) -> Result<(Polished<'a>, Errors)> {
    let errors = Errors::new(prepared, &polished)?;
    if !errors.delay_is_undetermined() || prepared.options.delay != Delay::Auto {
        return Ok((polished, errors));
    }
    let plan = if polished.too_small { Plan { noise: Noise::White, ..plan } } else { plan };
    let at = |whole: f64| polish(prepared, Model { delay: Value::fixed(whole), ..polished.model().clone() }, plan);
    let next = Taps::new(polished.model().delay.value, Hold::Zero).arrival() as f64;
    // Without a direct gain the imitation holds only close to a whole sample, which may be the one before.
    let direct = polished.model().terms.iter().any(Term::is_biproper);
    let before = if direct || next < 1.0 { None } else { at(next - 1.0)? };
    let Some(mut other) = better(prepared, at(next)?, before, 0.0)? else { return Ok((polished, errors)) };
    other.too_small |= polished.too_small;
    Errors::new(prepared, &other).map(|errors| (other, errors))
}

/// The first, unless the second beats it.
pub fn better<'a>(
    prepared: &Prepared,
    first: Option<Polished<'a>>,
    second: Option<Polished<'a>>,
    margin: f64,
) -> Result<Option<Polished<'a>>> {
    let (Some(a), Some(b)) = (&first, &second) else { return Ok(first.or(second)) };
    Ok(if beats(prepared, b, a, margin)? { second } else { first })
}

/// Whether `b` converged where `a` did not, or fits better. A `margin` is on the plain output error, for each number.
pub fn beats(prepared: &Prepared, b: &Polished, a: &Polished, margin: f64) -> Result<bool> {
    if a.converged() != b.converged() && prepared.is_closed_loop() {
        return Ok(b.converged());
    }
    let problem =
        if margin > 0.0 || a.too_small || b.too_small { a.problem(prepared).unweighted() } else { a.problem(prepared) };
    let unconverged = |polished: &Polished| if polished.converged() { 0.0 } else { 10.0 };
    Ok(excess(b, a, &problem)? + unconverged(b) - unconverged(a) < -1.0 - margin * a.solution.at.count())
}

/// The least-squares cost of `b` minus that of `a`, on one problem. In closed loop that is not the problem solved,
/// but a wrong root still fits worse.
pub fn excess(b: &Polished, a: &Polished, problem: &Problem) -> Result<f64> {
    let nuisance =
        Extras { initial: a.nuisance.initial || b.nuisance.initial, offset: a.nuisance.offset || b.nuisance.offset };
    let problem = Problem { nuisance, ..problem.least_squares() };
    let cost = |polished: &Polished| {
        assess::evaluate(&problem, polished.model()).map_or(f64::MAX, |at| at.cost.max(at.count() * NOISE_FREE.ln()))
    };
    let excess = cost(b) - cost(a);
    problem.workers.check().map(|()| excess)
}
