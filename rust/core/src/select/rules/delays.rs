//! Which paths share a delay, and which have none.
//!
//! All paths begin with one delay. Where theirs differ, zeros and further terms imitate the difference, so a delay for
//! each path needs a search of its own. Afterwards the paths of an input or of an output share one again if they can.

use super::{DECISIVE, Rule, Shown};
use crate::options::Delay;
use crate::select::candidate::COMPARABLE;
use crate::select::{Candidate, Case, Hypothesis, Proposal};
use arivc_estimator::error::Result;
use arivc_estimator::model::{Delays, Model, Term, Unknown, Value};
use arivc_estimator::solver::evaluation::Evaluation;
use arivc_numerics::math::median;

pub const APART: Rule = Rule { name: "path delays", shown: Shown::Rough, propose: apart };
pub const TOGETHER: Rule = Rule { name: "shared delays", shown: Shown::Converged, propose: together };
pub const NONE: Rule = Rule { name: "no delay", shown: Shown::Converged, propose: none };

/// With more paths than this, or more outputs or inputs than the next, the data are a modal test. Its channels come
/// from one front end, and its search would take many times as long.
const MOST_PATHS: usize = 16;
const MOST_CHANNELS: usize = 8;
/// Where so many modes fill a ceiling, the residual is modes that had no room, and any further value would pay.
const MANY_MODES: usize = 6;
/// A delay within this many standard errors of another, or of zero, may be that one.
const BY_CHANCE: f64 = 3.0;

/// Whether it is left to the data which paths share a delay.
fn is_open(case: &Case) -> bool {
    let (options, (outputs, inputs)) = (case.records.options, case.records.channels());
    options.delay == Delay::Auto
        && options.delays.is_empty()
        && (2..=MOST_PATHS).contains(&(outputs * inputs))
        && outputs.max(inputs) <= MOST_CHANNELS
}

fn with_delays(holder: &Candidate, delays: Delays) -> Hypothesis {
    Hypothesis { model: Model { delays, ..holder.model().clone() }, ..holder.hypothesis.clone() }
}

/// A matrix of free delays with so many rows and columns. Each starts in the middle of what its paths have now.
fn regrouped(holder: &Candidate, rows: usize, columns: usize) -> Delays {
    let (model, ranges) = (holder.model(), holder.records().delay_ranges(rows, columns));
    ranges.map(|place, mut delay| {
        let own = model.paths().filter(|&(output, input)| ranges.place(output, input) == place);
        delay.set(median(own.map(|(output, input)| model.delays.of(output, input)).collect()));
        delay
    })
}

/// Whether a term can turn one path's phase against another's. A resonance with one gain for each path cannot.
fn may_imitate(term: &Term) -> bool {
    term.powers.len() > 1 || term.integrators == 0 && !term.resonates()
}

fn apart(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let (model, records) = (holder.model(), holder.records());
    // The difference can pass for distortion, so it is asked for before there is any floor for that.
    if !is_open(case)
        || holder.hypothesis.weighting.misfit() > 0.0
        || !model.delays.is_shared()
        || model.terms.is_empty()
        || holder.at().is_noise_free()
        || holder.is_capped() && model.terms.iter().filter(|term| term.resonates()).count() >= MANY_MODES
    {
        return Ok(Vec::new());
    }
    let freed = with_delays(holder, regrouped(holder, model.outputs, model.inputs));
    // One pass foresees what small differences would gain.
    let at = Evaluation::new(&holder.problem().least_squares(), freed.model.clone().into(), COMPARABLE)?;
    let price = records.parameter_penalty() * (model.outputs.min(model.inputs).max(2) - 1) as f64 + DECISIVE;
    let pulled = at.is_some_and(|at| at.cost - at.predicted_cost() > price);
    let imitated = holder.has_chosen_terms() && model.terms.iter().any(may_imitate);
    if !pulled && !imitated && holder.errors()?.diagnosis.is_complete() {
        return Ok(Vec::new());
    }
    let mut hypothesis = holder.reopened();
    hypothesis.model.delays = freed.model.delays;
    Ok(vec![Proposal {
        favour: -DECISIVE,
        ..Proposal::search(case, "a search with a delay for each path", hypothesis)
    }])
}

fn together(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let Model { outputs, inputs, ref delays, .. } = *holder.model();
    if !is_open(case) || delays.is_shared() {
        return Ok(Vec::new());
    }
    // Delays apart had to win by as much, and distortion gives them a lead that no length of record averages out.
    let favour = DECISIVE * holder.variance_factor()?;
    let fewer = [(1, 1, "all paths"), (1, inputs, "each input"), (outputs, 1, "each output")];
    let proposal = |(rows, columns, words): (usize, usize, &str)| {
        let hypothesis = with_delays(holder, regrouped(holder, rows, columns));
        Proposal { favour, ..Proposal::new(format!("one delay for {words}"), hypothesis) }
    };
    let is_fewer = |&(rows, columns, words): &(usize, usize, &str)| {
        rows * columns < delays.values.len() && (rows * columns > 1 || words == fewer[0].2)
    };
    Ok(fewer.into_iter().filter(is_fewer).map(proposal).collect())
}

fn none(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let (delays, mut proposals) = (&holder.model().delays, Vec::new());
    for place in delays.free().filter(|&place| case.records.options.delay_at(place) == Delay::Auto) {
        let (delay, error) = (delays.values[place], holder.errors()?.covariance.standard_error(Unknown::Delay(place)));
        // A range without zero keeps a direct gain from seeing the input of the same sample.
        let needed = delay.low > 0.0 && holder.model().terms.iter().any(Term::is_biproper);
        if delay.value.abs() < BY_CHANCE * error && error.is_finite() && !needed {
            let hypothesis = with_delays(holder, delays.with(place, Value::fixed(0.0)));
            proposals.push(Proposal::new(format!("no delay{}", holder.describe_delay(place)), hypothesis));
        }
    }
    Ok(proposals)
}
