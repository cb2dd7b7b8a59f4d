//! Takes what a search found on combinations of the channels to the channels themselves.

use super::candidate::COMPARABLE;
use super::layout::Layout;
use super::{Candidate, Case, Hypothesis, Task};
use crate::search::structure::Trial;
use arivc_estimator::error::Result;
use arivc_estimator::model::Shapes;
use arivc_estimator::model::edit::tidy;
use arivc_estimator::model::{Model, Term, Value, shapes};
use arivc_estimator::solver::Problem;
use arivc_estimator::solver::evaluation::Evaluation;
use arivc_estimator::source::Extras;
use arivc_estimator::source::Weights;
use arivc_numerics::math::{TINY, lowest};

/// A second shape under a peak must be this many times the misfit, which has all shapes.
const BEYOND_THE_MISFIT: f64 = 3.0;
/// The structures that are reported beside the chosen one. Each takes a pass, and a gain for every path.
const MOST_TRIALS: usize = 8;

/// Least squares that needs no residual for its weights, and one matrix for all paths of a response: each of its lines
/// counts by its relative error.
fn rough_problem<'a>(case: &Case, layout: &'a Layout, extras: Extras) -> Problem<'a> {
    let mut problem = layout.problem(case, extras).least_squares();
    for (index, source) in layout.sources().iter().enumerate() {
        if let Some(lines) = source.matrix().filter(|lines| !lines.calibrated) {
            let factors = (0..lines.len()).map(|line| lines.mean_power(line).max(TINY.sqrt()).sqrt().recip());
            let tracks = problem.tracks_of(index);
            problem.weights[tracks].fill(Weights::of_lines(factors.collect()));
        }
    }
    problem
}

/// `model` with its poles and its delays fixed, which halves the columns of a pass.
fn held(model: &Model) -> Model {
    Model { delays: model.delays.fixed(), ..model.with_poles_fixed() }
}

fn with_gains_of(mut model: Model, other: &Model) -> Model {
    model.terms.iter_mut().zip(&other.terms).for_each(|(term, other)| term.gains.clone_from(&other.gains));
    model
}

/// The same terms with free gains for these channels.
pub fn for_channels(model: &Model, (outputs, inputs): (usize, usize)) -> Model {
    let term = |term: &Term| Term { gains: Vec::new(), ..term.clone() }.with_powers(&term.powers, outputs * inputs);
    Model::new(model.terms.iter().map(term).collect(), model.delays.clone(), outputs, inputs)
}

/// The model of all channels that has the poles and the delays of `found`. `None` if its output overflows.
pub fn spread(case: &Case, hypothesis: &Hypothesis, found: &Model) -> Result<Option<Model>> {
    let model = match &case.task {
        Task::Fit(template) => {
            let term = |(own, found): (&Term, &Term)| Term { den: found.den.clone(), ..own.clone() };
            Model {
                terms: template.terms.iter().zip(&found.terms).map(term).collect(),
                delays: found.delays.clone(),
                ..template.clone()
            }
        }
        _ => for_channels(found, case.records.channels()),
    };
    let hypothesis = Hypothesis { model, ..hypothesis.clone() };
    let layout = Layout::new(case, &hypothesis, None)?;
    let (problem, model) = (rough_problem(case, &layout, hypothesis.extras), hypothesis.model.clone());
    if case.records.options.shapes == Shapes::Free {
        return Ok(Evaluation::gains(&problem, held(&model))?.map(|solved| with_gains_of(model, &solved)));
    }
    with_multiple_modes(case, &problem, model, hypothesis.weighting.misfit())
}

/// What a term with one shape adds to the score.
fn price(case: &Case, model: &Model, term: &Term) -> f64 {
    case.records.parameter_penalty() * (term.den.len() + term.powers.len() * (model.outputs + model.inputs)) as f64
}

/// Whether a term is a mode that is still to get one shape.
fn is_open(model: &Model, term: &Term) -> bool {
    term.den.len() == 2 && term.participation.is_empty() && shapes::applies(term, model.outputs, model.inputs)
}

/// `model` with free gains, and by how much χ² would rise without each term. With free gains one term holds all the
/// shapes of a multiple mode, so stated terms that do not pay are left at zero, one after the other.
fn with_rises(case: &Case, problem: &Problem, model: &Model) -> Result<Option<(Model, Vec<f64>)>> {
    let mut fitted = held(model);
    loop {
        let Some(at) = Evaluation::new(problem, fitted.into(), COMPARABLE * problem.tracks() as f64)? else {
            return Ok(None);
        };
        let rises: Vec<_> = (0..model.terms.len()).map(|term| at.rise_without(term)).collect();
        fitted = at.estimate.model;
        let is_idle = |&k: &usize| is_open(&fitted, &fitted.terms[k]) && rises[k] < price(case, model, &model.terms[k]);
        match lowest((0..rises.len()).filter(is_idle), |&k| rises[k]).filter(|_| matches!(case.task, Task::Fit(_))) {
            Some(idle) => fitted.terms[idle].gains.fill(Value::fixed(0.0)),
            None => {
                let mut model = model.clone();
                let gains = model
                    .terms
                    .iter_mut()
                    .zip(&fitted.terms)
                    .flat_map(|(term, solved)| term.gains.iter_mut().zip(&solved.gains));
                gains.for_each(|(gain, solved)| gain.value = solved.value);
                return Ok(Some((model, rises)));
            }
        }
    }
}

/// Where each term is to have one shape, gives a mode as many terms as it has shapes. Among stated terms, those take
/// the place of others of their kind that explain less.
fn with_multiple_modes(case: &Case, problem: &Problem, model: Model, misfit: f64) -> Result<Option<Model>> {
    let Some((mut model, rises)) = with_rises(case, problem, &model)? else { return Ok(None) };
    let (outputs, inputs, stated) = (model.outputs, model.inputs, matches!(case.task, Task::Fit(_)));
    for index in 0..rises.len() {
        let (term, mut places) = (model.terms[index].clone(), vec![index]);
        let is_residual = term.den.iter().all(Value::is_fixed) && !stated;
        if !is_open(&model, &term) || is_residual {
            continue;
        }
        for share in shapes::further_shapes(&term, outputs, inputs) {
            let may_give_way = |&k: &usize| {
                let other = &model.terms[k];
                let allowed = other.den.iter().zip(&term.den).all(|(own, to)| (own.low..=own.high).contains(&to.value));
                let alike = (other.form, &other.powers) == (term.form, &term.powers);
                !places.contains(&k) && is_open(&model, other) && alike && allowed && rises[k] < share * rises[index]
            };
            let weakest = lowest((0..rises.len()).filter(may_give_way), |&k| rises[k]);
            let place = if stated { weakest } else { Some(model.terms.len() + places.len() - 1) };
            let pays =
                share * rises[index] > price(case, &model, &term) && share > (BEYOND_THE_MISFIT * misfit).powi(2);
            let Some(place) = place.filter(|_| pays) else { break };
            places.push(place);
        }
        for (&place, mut part) in
            places.iter().zip(shapes::constrain(&term, places.len(), outputs, inputs)).filter(|_| places.len() > 1)
        {
            match model.terms.get_mut(place) {
                Some(own) => {
                    own.set_denominator(&part.denominator());
                    part.den = std::mem::take(&mut own.den);
                    *own = part;
                }
                None => model.terms.push(part),
            }
        }
    }
    Ok(Some(if stated { model } else { tidy(&model) }))
}

impl Candidate<'_> {
    /// The structures that its search tried, on the model's own channels. This one's comes first.
    pub fn trials(&self) -> Result<Vec<Trial>> {
        let Some(search) = self.lineage.search.as_ref().filter(|search| !search.trials.is_empty()) else {
            return Ok(Vec::new());
        };
        let mut trials = vec![Trial { model: self.model().clone(), score: 0.0 }];
        if !search.condensed {
            return Ok([trials, search.trials[1..].to_vec()].concat());
        }
        let problem = rough_problem(self.case, &self.layout, self.hypothesis.extras);
        for Trial { model, score } in search.trials[1..].iter().take(MOST_TRIALS) {
            let solved = Evaluation::gains(&problem, held(&for_channels(model, self.records().channels())))?;
            trials.extend(solved.map(|model| Trial { model, score: *score }));
        }
        Ok(trials)
    }
}
