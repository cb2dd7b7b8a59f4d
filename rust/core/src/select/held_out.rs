//! How well a candidate's terms predict a part of the records that they were not fitted to.

use super::Candidate;
use super::candidate::cached;
use arivc_estimator::data::signal::{Level, Signal};
use arivc_estimator::error::Result;
use arivc_estimator::model::Model;
use arivc_estimator::solver::Problem;
use arivc_estimator::solver::iterate::solve;
use arivc_estimator::solver::stop::Stop;
use arivc_estimator::source::Source;
use arivc_estimator::source::samples::Samples;
use arivc_numerics::math::lowest;
use std::ops::Range;

/// The share of a record's time that is held out at its end, which leaves most of it to fit.
const HELD_OUT: f64 = 0.25;
/// Terms that hold are at their minimum already, and those that do not leave it in a few steps.
const STOP: Stop = Stop { fall: 10.0, ..Stop::rough(6) };
/// Signals are of size one, and an input with less deviation than this has shown the plant little.
const DRIVEN: f64 = 0.3;
/// A part of a record is predicted badly if it has this many times the error of the rest. The parts of a real rig's
/// record often differ by a factor of two.
const INCONSISTENT: f64 = 3.0;
/// That matters if it is this share of the output's deviation, which is a fit of 75 %.
const MISLEADING: f64 = 0.25;

fn held_out(samples: &Samples) -> Range<usize> {
    let from = (1.0 - HELD_OUT) * samples.duration();
    (0..samples.len).take_while(|&sample| samples.grid.time(sample) < from).count()..samples.len
}

/// The samples without their last outputs. `None` if the rest leaves an input untried that the last part moves.
fn without_the_end<'a>(samples: &Samples<'a>) -> Option<Samples<'a>> {
    let (end, mut rest) = (held_out(samples), samples.clone());
    let deviation = |u: &Signal, length: usize| Level::of(u.to_vec(0..length)[..].into()).deviation;
    if samples.u.iter().any(|u| deviation(u, end.start) < DRIVEN * deviation(u, samples.len)) {
        return None;
    }
    for y in &mut rest.y {
        let mut values = y.to_vec(0..samples.len);
        values[end.clone()].fill(f64::NAN);
        *y = Signal::owning(values, 1.0);
    }
    Some(Samples { missing: (samples.missing + end.len() as f64 / samples.len as f64).min(1.0), ..rest })
}

impl Candidate<'_> {
    /// The track whose last quarter is predicted worst from the rest, if any is predicted badly, and by what factor its
    /// error is then larger.
    pub fn inconsistency(&self) -> Result<Option<(usize, f64)>> {
        let find = || {
            let errors = self.held_out_errors()?.into_iter().enumerate();
            let misleading = errors.filter(|(_, [_, held_out])| *held_out > MISLEADING);
            let factors = misleading.map(|(track, [fitted, held_out])| (track, held_out / fitted));
            let bad = factors.filter(|(_, factor)| *factor > INCONSISTENT);
            Ok(lowest(bad, |(_, factor)| -factor))
        };
        cached(&self.inconsistency, find).copied()
    }

    /// For each track, the root mean square of the error before its last quarter and within it, after a fit of the output
    /// error without that quarter.
    /// Empty where that cannot be tried.
    fn held_out_errors(&self) -> Result<Vec<[f64; 2]>> {
        let errors = |problem: &Problem| {
            // A trend says nothing beyond the samples that it was fitted to, so those that were found are taken as known.
            let mut records = Vec::new();
            for source in problem.sources {
                if let Source::Samples(samples) = source {
                    records.push(Samples { waveforms: Vec::new(), ..samples.clone() });
                }
            }
            let rests = records.iter().map(|samples| without_the_end(samples).map(Source::Samples));
            let Some(rests) = rests.collect::<Option<Vec<_>>>() else { return Ok(Vec::new()) };
            // The delays stay, since the start of each record has room for them as they are.
            let start = Model { delays: self.model().delays.fixed(), ..self.model().clone() };
            let Some(found) = solve(&Problem { sources: &rests, ..problem.clone() }, start.into(), STOP)? else {
                return Ok(Vec::new());
            };
            let wholes: Vec<_> = records.iter().cloned().map(Source::Samples).collect();
            let residuals =
                Problem { sources: &wholes, ..problem.clone() }.residuals(&found.at.estimate, usize::MAX)?;
            let of_track = |track: usize| {
                let end = held_out(&records[problem.track(track).0]);
                [0..end.start, end].map(|part| {
                    let Level { mean, deviation, .. } = Level::of(residuals[track].samples()[part].into());
                    mean.hypot(deviation)
                })
            };
            Ok((0..problem.tracks()).map(of_track).collect())
        };
        self.as_read(|problem, _| errors(problem))?.unwrap_or_else(|| Ok(Vec::new()))
    }
}
