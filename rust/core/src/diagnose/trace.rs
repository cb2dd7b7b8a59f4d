//! The model's output and what it leaves, at the samples as they were logged, whichever rows it was fitted on.

use crate::records::Records;
use crate::repair::Track;
use arivc_estimator::data::signal::{Level, Signal};
use arivc_estimator::error::Result;
use arivc_estimator::solver::{Estimate, Problem};
use arivc_estimator::source::lines::Lines;
use arivc_estimator::source::transform::bridge;
use arivc_estimator::source::{Residual, Source};
use arivc_numerics::math::Complex;
use std::ops::Range;

/// One output of one record, in the fit's unit.
pub struct Trace {
    pub track: Track,
    /// NaN where the delayed input has not arrived.
    pub modelled: Vec<f64>,
    /// NaN there too, and where a sample is missing or left out.
    pub residual: Vec<f64>,
    /// The samples that were fitted. Beside them, a periodic record's model is repeated without its transient.
    pub rows: Range<usize>,
}

/// The records in time, and a trace of each of their outputs.
pub struct Traces<'a> {
    /// As they were read, but with all their periods.
    pub records: Records<'a>,
    pub traces: Vec<Trace>,
}

/// The logged samples that a record's lines stand for.
pub fn rows(records: &Records, record: usize, lines: &Lines, length: usize) -> Range<usize> {
    records.periods(record).map_or(length + lines.pretrigger - lines.length..length, |periods| periods.rows())
}

/// Some values on a record's lines at its `length` logged samples.
pub fn at_samples(records: &Records, record: usize, lines: &Lines, values: &[Complex], length: usize) -> Vec<f64> {
    let cycle = lines.to_samples(values, lines.cycles);
    let first = rows(records, record, lines, length).start;
    let before = if lines.periodic { 0 } else { first };
    let repeated = cycle
        .iter()
        .copied()
        .cycle()
        .skip((before + lines.pretrigger + lines.length - first % lines.length) % lines.length);
    std::iter::repeat_n(f64::NAN, before).chain(repeated).take(length).collect()
}

impl<'a> Traces<'a> {
    /// `records` are `logged` as `problem` reads them.
    pub fn new(logged: &Records<'a>, records: &Records<'a>, problem: &Problem, estimate: &Estimate) -> Result<Self> {
        let whole = match records.reading.periods.iter().any(Option::is_some) {
            true => logged.read(&records.reading.without_periods()),
            false => records.clone(),
        };
        let sources: Vec<_> = problem.sources.iter().map(Source::silenced).collect();
        // What the mean period has beside the plant does not repeat.
        let mut estimate = estimate.clone();
        let periodic = estimate
            .nuisance
            .iter_mut()
            .enumerate()
            .filter(|(track, _)| records.period(problem.track(*track).0).is_some());
        periodic.for_each(|(_, values)| values.fill(0.0));
        let mut outputs = Problem { sources: &sources, ..problem.clone() }.residuals(&estimate, usize::MAX)?;
        let mut traces = Vec::new();
        for (track, samples) in whole.tracks() {
            let own = &mut outputs[problem.tracks_of(track.record).start + track.channel];
            let (mut modelled, rows) = match (own, sources[track.record].lines()) {
                (Residual::Samples(values), _) => (std::mem::take(values), 0..samples.len),
                (own, lines) => {
                    let lines = lines.expect("a residual on lines has its lines");
                    let values = at_samples(records, track.record, lines, own.lines(), samples.len);
                    (values, rows(records, track.record, lines, samples.len))
                }
            };
            let mut residual = samples.y[track.channel].to_vec(0..samples.len);
            residual.iter_mut().zip(&modelled).for_each(|(left, minus)| *left += minus);
            // Lines have no mean, and a prefilter may hide it.
            let mean = Level::of(residual[rows.clone()].into()).mean;
            residual.iter_mut().for_each(|left| *left -= mean);
            modelled.iter_mut().for_each(|minus| *minus = mean - *minus);
            traces.push(Trace { track, modelled, residual, rows });
        }
        Ok(Self { records: whole, traces })
    }
}

impl Trace {
    /// The output `y`, whose samples from `first` on it has, with the likeliest values in its gaps.
    pub fn filled(&self, y: &Signal, first: usize, length: usize) -> Signal<'static> {
        let modelled = arivc_numerics::noise::zeroed(self.modelled[first..first + length].to_vec());
        let mut left: Vec<_> = y.to_vec(0..length).iter().zip(&modelled).map(|(y, modelled)| y - modelled).collect();
        bridge(&mut left);
        Signal::owning(left.iter().zip(modelled).map(|(left, modelled)| left + modelled).collect(), 1.0)
    }
}
