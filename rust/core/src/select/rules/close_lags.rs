//! Lags in series whose time constants are close or equal.
//!
//! As a sum they have large gains that cancel, and none of their values is well determined. As one term over the
//! product of their denominators, every coefficient is, and the numerator needs no more zeros than the plant has.

use super::{Rule, Shown};
use crate::select::{Candidate, Case, Hypothesis, Proposal};
use arivc_estimator::error::Result;
use arivc_estimator::model::Shapes;
use arivc_estimator::model::{Form, Model, Term};
use arivc_numerics::math::{Complex, TINY, poly};
use std::ops::Range;

pub const RULE: Rule = Rule { name: "close lags", shown: Shown::Rough, propose };

/// Neighbours whose rates differ by more than this factor cancel too little to matter.
const CLOSE: f64 = 3.0;
/// Terms cancel if their sizes add up to this many times that of their sum. Two lags in series do so once the shorter
/// time constant is six tenths of the longer.
const CANCELLING: f64 = 4.0;
/// With all its zeros the one term is the same model, whose score differs by no more than this.
const TIE: f64 = 1.0;
/// The one term's coefficients stay within this factor of its start, or it could leave to imitate something else.
const LEEWAY: f64 = 8.0;
/// A longer polynomial is no sounder than its parts.
const MOST_POLES: usize = 8;
/// The search adds poles in pairs, so it may leave this many more than there are lags.
const SPARE: usize = 2;

fn is_lag(term: &Term) -> bool {
    let stable = poly::is_hurwitz(&poly::stretch(&term.denominator(), term.rate()));
    !term.den.is_empty() && term.integrators == 0 && stable && !term.resonates() && !term.is_biproper()
}

fn are_close(a: &Term, b: &Term) -> bool {
    is_lag(a) && is_lag(b) && (b.rate() / a.rate()).ln().abs() < CLOSE.ln()
}

/// The sizes of some terms over that of their sum, at rest and at their own rates.
fn cancellation(model: &Model, terms: &[Term]) -> f64 {
    let points: Vec<_> = terms.iter().map(Term::rate).chain([0.0]).map(|rate| Complex::new(0.0, rate)).collect();
    let (mut apart, mut together) = (0.0, TINY);
    for channel in 0..model.outputs * model.inputs {
        let values = |s: Complex| terms.iter().map(move |term| term.response(s, channel, model.inputs));
        apart += points.iter().map(|&s| values(s).map(Complex::norm).sum()).fold(0.0, f64::max);
        together += points.iter().map(|&s| values(s).sum::<Complex>().norm()).fold(0.0, f64::max);
    }
    apart / together
}

/// The runs of close lags that are worth one term: those that cancel, and in a plant of lags alone any with a pair of
/// poles, which is how a repeated lag shows. The terms go from slow to fast.
fn groups(model: &Model, only_lags: bool) -> Vec<Range<usize>> {
    let (mut first, mut groups) = (0, Vec::new());
    for run in model.terms.chunk_by(are_close) {
        let paired = only_lags && run.iter().any(|term| term.den.len() > 1 && is_lag(term));
        if run.iter().map(Term::order).sum::<usize>() <= MOST_POLES && (paired || cancellation(model, run) > CANCELLING)
        {
            groups.push(first..first + run.len());
        }
        first += run.len();
    }
    // The other lags may be in series with those too, which saves all the zeros at once.
    let all = 0..model.terms.len();
    if only_lags
        && groups.first().is_some_and(|group| *group != all)
        && model.order() <= MOST_POLES
        && model.terms.iter().all(is_lag)
    {
        groups.insert(0, all);
    }
    groups
}

/// `model` with one term over the denominator `a` in place of a group.
fn merged(model: &Model, group: Range<usize>, a: &[f64], zeros: usize) -> Model {
    let mut term = Term::new(if a.len() == 3 { Form::Resonance } else { Form::Polynomial }, &a[1..], 0, &[0]);
    term.set_denominator(a);
    for value in term.den.iter_mut().filter(|_| a.len() > 3) {
        (value.low, value.high) = (value.value / LEEWAY, value.value * LEEWAY);
    }
    let mut merged = model.clone();
    merged.terms.splice(group, [term.with_powers(&(0..=zeros).collect::<Vec<_>>(), model.outputs * model.inputs)]);
    merged
}

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let (model, options, mut proposals) = (holder.model(), case.records.options, Vec::new());
    if !holder.has_chosen_terms() || options.shapes != Shapes::Free && model.outputs.min(model.inputs) > 1 {
        return Ok(proposals);
    }
    // Beside modes and a floor for misfit, lags only shape the response.
    let resonates = model.terms.iter().any(Term::resonates);
    if resonates && holder.hypothesis.weighting.misfit() > 0.0 {
        return Ok(proposals);
    }
    // In a free decay the zeros are the initial state.
    let (is_series, only_lags) = (!options.free_decay, !options.free_decay && !resonates);
    // Zeros and the delays stand in for each other.
    let freed = |mut model: Model, sooner: f64| {
        model.delays = model.delays.map(|place, own| {
            let mut delay = case.records.delay_range(place);
            delay.set((own.value - sooner).max(own.value.min(0.0)));
            delay
        });
        model
    };
    for group in groups(model, only_lags) {
        let terms = &model.terms[group.clone()];
        let a =
            terms.iter().fold(poly::monomial(0, 1.0), |product, term| poly::multiply(&product, &term.denominator()));
        let (poles, name) = (a.len() - 1, holder.describe(group.start));
        let mut add = |model: Model, poles: usize, zeros: usize, favour: f64| {
            let text = format!("one term with {poles} poles and {zeros} zeros from {name} on");
            proposals
                .push(Proposal { favour, ..Proposal::new(text, Hypothesis { model, ..holder.hypothesis.clone() }) });
        };
        let own_zeros = if let [term] = terms { term.zeros() } else { poles - 1 };
        // Spare poles come with zeros that cancel them, and neither can go alone.
        for fewer in (poles.saturating_sub(SPARE).max(2)..poles).filter(|_| only_lags) {
            let equal = (0..fewer).fold(poly::monomial(0, 1.0), |p, _| poly::multiply(&p, &[1.0, a[1] / poles as f64]));
            add(freed(merged(model, group.clone(), &equal, 0), 0.0), fewer, 0, 0.0);
        }
        for zeros in (0..own_zeros).filter(|_| is_series) {
            add(freed(merged(model, group.clone(), &a, zeros), 0.0), poles, zeros, 0.0);
        }
        // A delay or a zero may stand for one lag more, which as a term of its own would not pay.
        let has_room = poles < MOST_POLES && options.order.is_none_or(|most| model.order() < most);
        if only_lags && has_room && (own_zeros > 0 || model.delays.least() > 1.0) {
            let lag = 0.5 * a[1] / poles as f64;
            add(freed(merged(model, group.clone(), &poly::multiply(&a, &[1.0, lag]), 0), lag), poles + 1, 0, 0.0);
        }
        if terms.len() > 1 && terms.is_sorted_by(are_close) && cancellation(model, terms) > CANCELLING {
            add(merged(model, group, &a, own_zeros), poles, own_zeros, TIE);
        }
    }
    Ok(proposals)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Rig, assert_all_near, normal, siso};

    fn fitted(terms: impl IntoIterator<Item = (Term, f64)>) -> crate::Fit {
        let stairs = normal(1, 100).into_iter().flat_map(|level| [level; 40]).collect();
        Rig::new(&siso(terms), stairs, 0.003).fit(None)
    }

    #[test]
    fn three_equal_tanks_are_one_term_without_zeros() {
        let fit = fitted([(Term::new(Form::Polynomial, &[30.0, 300.0, 1000.0], 0, &[0]), 2.0)]);
        let shares: Vec<_> =
            fit.beta.iter().zip([30.0, 300.0, 1000.0, 2.0]).map(|(found, truth)| found / truth).collect();
        assert!(fit.kept("close lags") && fit.beta.len() == 4);
        assert_all_near(&shares, &[1.0; 4], 0.01);
    }

    #[test]
    fn lags_that_are_well_apart_stay_so() {
        let fit = fitted([(Term::lag(30.0), 1.25), (Term::lag(6.0), -0.25)]);
        assert!(!fit.tried("close lags") && fit.model.terms.len() == 2);
    }
}
