//! The rows that a hypothesis is fitted on. Candidates share them where they can, since lines take a transform.

use super::{Case, Hypothesis};
use crate::records::domain::Domain;
use crate::records::{Reading, Records};
use arivc_estimator::error::Result;
use arivc_estimator::model::Model;
use arivc_estimator::solver::{Feedback, Problem};
use arivc_estimator::source::transform::LineOptions;
use arivc_estimator::source::{Extras, Instrument, Source};
use std::rc::Rc;
use std::sync::OnceLock;

/// The samples of room that a free delay gets beyond its start.
const ROOM: f64 = 1.0;

/// The records under one reading, each in its domain.
struct Sources<'a> {
    records: Records<'a>,
    domains: Vec<Domain>,
    sources: Vec<Source<'a>>,
    /// For each source, the closed-loop instrument that needs no model, made when first needed.
    model_free: Vec<OnceLock<Instrument>>,
}

#[derive(Clone)]
pub struct Layout<'a> {
    shared: Rc<Sources<'a>>,
    /// The delay that the start of each record makes room for. A record that starts at rest needs none.
    pub reserve: f64,
}

/// Whether two domains differ in no more than the delay that was taken out.
fn are_alike(a: &Domain, b: &Domain) -> bool {
    match (a, b) {
        (Domain::Lines(a), Domain::Lines(b)) => LineOptions { shift: b.shift, ..*a } == *b,
        _ => a == b,
    }
}

impl<'a> Layout<'a> {
    /// The layout that `hypothesis` needs, with as much of `other` as suits it.
    pub fn new(case: &Case<'a>, hypothesis: &Hypothesis, other: Option<&Self>) -> Result<Self> {
        let Hypothesis { model, reading, extras, weighting } = hypothesis;
        let other = other.filter(|other| other.records().reading == *reading);
        let records = other.map_or_else(|| case.records.read(reading), |other| other.records().clone());
        let domains: Vec<_> =
            (0..records.data.len()).map(|index| records.domain(index, model, *extras, weighting)).collect();
        let state = domains.iter().any(|domain| extras.union(domain.needs()).state);
        let other = other.filter(|other| other.shared.domains.iter().zip(&domains).all(|(a, b)| are_alike(a, b)));
        match other {
            Some(other) if !state => Ok(Self { reserve: 0.0, ..other.clone() }),
            Some(other) if other.has_room_for(model) => Ok(other.clone()),
            _ => {
                let reserve = model.delays.longest() + if model.delays.are_fixed() { 0.0 } else { ROOM };
                Self::of(records, domains, if state { reserve } else { 0.0 })
            }
        }
    }

    fn of(records: Records<'a>, domains: Vec<Domain>, reserve: f64) -> Result<Self> {
        let (sources, model_free) = (records.sources(&domains)?, vec![OnceLock::new(); domains.len()]);
        Ok(Self { shared: Rc::new(Sources { records, domains, sources, model_free }), reserve })
    }

    /// The same rows, from the records under another reading.
    pub fn read(&self, case: &Case<'a>, reading: &Reading) -> Result<Self> {
        if self.records().reading == *reading {
            return Ok(self.clone());
        }
        Self::of(case.records.read(reading), self.shared.domains.clone(), self.reserve)
    }

    /// Whether the delay lies within the room that was made, and leaves not much of it unused.
    fn has_room_for(&self, model: &Model) -> bool {
        (0.0..=2.0 * ROOM).contains(&(self.reserve - model.delays.longest()))
    }

    /// Whether a fit that began on this layout has come to need another: by its delay, or by turning unstable.
    pub fn is_outgrown_by(&self, hypothesis: &Hypothesis) -> bool {
        let Hypothesis { model, extras, weighting, .. } = hypothesis;
        let moves = |(index, source): (usize, &Source)| {
            source.lines().is_none()
                && matches!(self.records().domain(index, model, *extras, weighting), Domain::Lines(_))
        };
        extras.state && model.delays.longest() > self.reserve || self.sources().iter().enumerate().any(moves)
    }

    /// Whether one's weights suit the other's rows, which then differ by a few samples at the start at most.
    pub fn is_like(&self, other: &Self) -> bool {
        let in_time = |layout: &Self| layout.sources().iter().all(|source| source.lines().is_none());
        self.shares_sources_with(other) || in_time(self) && in_time(other)
    }

    pub fn shares_sources_with(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.shared, &other.shared)
    }

    pub fn records(&self) -> &Records<'a> {
        &self.shared.records
    }

    pub fn sources(&self) -> &[Source<'a>] {
        &self.shared.sources
    }

    /// The extras that these rows cannot do without.
    pub fn needs(&self) -> Extras {
        self.shared.domains.iter().fold(Extras::default(), |all, domain| all.union(domain.needs()))
    }

    /// The unweighted problem of the case's method.
    pub fn problem(&self, case: &Case, extras: Extras) -> Problem<'_> {
        let Sources { records, sources, model_free, .. } = &*self.shared;
        let feedback =
            case.is_instrumented().then_some(Feedback { controller: records.controller.as_ref(), model_free });
        let least_squares = records.problem(sources, extras.union(self.needs()), self.reserve);
        Problem { feedback, plain: records.options.plain, ..least_squares }
    }
}
