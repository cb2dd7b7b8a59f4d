//! Puts the stated constraints on the model that the data gave by themselves, and tests them against it.

use super::candidate::COMPARABLE;
use super::compare::by_likelihood;
use super::refine::refine;
use super::{Candidate, Case, Hypothesis, Proposal};
use crate::diagnose::{Errors, SUSPICIOUS};
use arivc_estimator::error::{Error, Result, require};
use arivc_estimator::model::edit::{tidy, with_term, without_direct_gain};
use arivc_estimator::model::{Constraint, Model, Term, Value};
use arivc_estimator::solver::Estimate;
use arivc_estimator::solver::evaluation::Evaluation;
use arivc_estimator::weighting::CLEARLY_WORSE;
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Matrix, chi_square_limit, dot};

/// Lags that are added start this many times apart, so that their gains need not cancel.
const APART: f64 = 2.0;

/// Chosen terms that can meet the constraints. What the data could not show is put where they see least of it: a finite
/// static gain at a pole slower than the record, and a steeper fall at poles as fast as the samples.
fn with_room(case: &Case, model: &Model, constraints: &[Constraint]) -> Model {
    let (mut model, limits) = (model.clone(), case.records.limits);
    if constraints.iter().all(|own| own.static_gain.is_some()) {
        let integrated: Vec<_> = model.terms.extract_if(.., |term| term.integrators > 0).collect();
        for term in integrated {
            let own = (!term.den.is_empty()).then(|| Term { integrators: 0, ..term.clone() }.with_every_power(1));
            let slow = (1..=term.integrators).map(|k| Term::lag(APART.powi(k as i32) / limits.resolution));
            model = own.into_iter().chain(slow).fold(model, |model, term| with_term(&model, term));
        }
    }
    if constraints.iter().all(|own| own.relative_degree > 0) {
        model = without_direct_gain(model);
    }
    let degree = constraints.iter().map(|own| own.relative_degree).max().unwrap_or(0);
    let fast = |k: usize| Term::lag(APART.powi(k as i32) / limits.fastest);
    tidy(&(0..degree.saturating_sub(model.order())).map(fast).fold(model, |model, term| with_term(&model, term)))
}

/// Gives the numerators every power, where the sum is to fall off more steeply than a term: the others must cancel that
/// term's tail, and with damping that takes their zeros. Stated terms stay as they are while one sum of gains will do.
fn with_zeros(mut model: Model, constraints: &[Constraint], stated: bool) -> Model {
    let degree = constraints.iter().map(|own| own.relative_degree).max().unwrap_or(0);
    let own = model.terms.iter().map(|term| term.order() - term.zeros()).min().unwrap_or(0);
    let (channels, no_direct) = (model.outputs * model.inputs, constraints.iter().all(|own| own.relative_degree > 0));
    for term in model.terms.iter_mut().filter(|_| degree > own + usize::from(stated)) {
        let lacks_some = term.powers.len() < term.order() && (no_direct || !term.is_biproper());
        if lacks_some && !term.gains.iter().any(Value::is_bounded) {
            *term = term.clone().with_every_power(channels);
        }
    }
    model
}

/// The score test's χ² statistic against the constraints, and how many conditions those are. It asks by how much one
/// free step from the constrained fit would miss them, beside that step's errors.
fn statistic(bound: &Candidate, constraints: &[Constraint]) -> Result<(f64, usize)> {
    let (problem, mut found) = (bound.problem(), (0.0, 0));
    let released = Estimate { model: bound.model().clone().constrained(&[]), ..bound.at().estimate.clone() };
    let Some(at) = Evaluation::new(&problem, released, COMPARABLE)?.filter(|at| !at.is_noise_free()) else {
        return Ok(found);
    };
    let (covariance, step) = (Errors::new(bound.records(), &problem, &at)?.covariance, at.gauss_newton_step());
    let changes = [step.own.concat(), step.shared].concat();
    for (path, &constraint) in constraints.iter().enumerate() {
        let misses = at.estimate.model.violations(path, constraint, &covariance.unknowns);
        let places: Vec<_> =
            (0..changes.len()).filter(|&k| misses.iter().any(|miss| miss.derivatives[k] != 0.0)).collect();
        let slopes = Matrix::from_fn(misses.len(), places.len(), |row, column| misses[row].derivatives[places[column]]);
        let sizes: Vec<_> = misses.iter().map(|miss| miss.size + dot(&miss.derivatives, &changes)).collect();
        let mut scaled = sizes.clone();
        Elimination::complete(&slopes * covariance.of(&places) * slopes.transpose()).solve(&mut scaled);
        found = (found.0 + dot(&scaled, &sizes), found.1 + sizes.len());
    }
    Ok(found)
}

/// `free` under the constraints. Its lineage says whether the data contradict them.
pub fn impose<'a>(case: &'a Case<'a>, free: &Candidate<'a>) -> Result<Candidate<'a>> {
    let (constraints, chosen) =
        (case.records.units.constraints(&case.records.options.constraints), free.has_chosen_terms());
    let model = if chosen { with_room(case, free.model(), &constraints) } else { free.model().clone() };
    let model = with_zeros(model, &constraints, !chosen).constrained(&constraints);
    // What is misfit is judged without the constraints too.
    let factor = free.variance_factor()?;
    let mut bound = refine(case, &Proposal::new("", Hypothesis { model, ..free.hypothesis.clone() }), Some(free))?
        .ok_or_else(|| {
            Error::Model("the model overflows under the constraints; check static_gain and its unit".into())
        })?;
    require!(
        bound.model().meets_its_constraints(),
        Model,
        "the terms cannot meet static_gain or relative_degree, since no gain that has a say in it is free of bounds; free one, or add a term"
    );
    // A constraint that is far off leaves a residual which the test takes for noise. The cost shows that one.
    let (statistic, count) = statistic(&bound, &constraints)?;
    let limit = factor * chi_square_limit(count.max(1) as f64, SUSPICIOUS);
    bound.lineage.contradicted =
        statistic > limit || by_likelihood(case, &bound, free)? > limit + CLEARLY_WORSE * free.at().count();
    Ok(bound)
}
