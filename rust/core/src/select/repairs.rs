//! What the rules for faults may ask of a candidate, and what a fit has made of its repairs.

use super::Candidate;
use super::candidate::cached;
use crate::diagnose::Misfit;
use crate::diagnose::culprit::{Culprit, culprit};
use crate::diagnose::trace::Traces;
use crate::repair::{Fault, Repairs, Sensed};
use arivc_estimator::error::Result;
use arivc_estimator::model::{Term, Unknown};
use arivc_estimator::source::extras::Column;
use arivc_estimator::weighting::{Weighting, force};

impl<'a> Candidate<'a> {
    /// The model's output and its residual in time.
    pub fn traces(&self) -> Result<&Traces<'a>> {
        cached(&self.traces, || Traces::new(self.case.records, self.records(), &self.problem(), &self.at().estimate))
    }

    /// The same with the forced and the free response of some terms left in the residual.
    pub fn traces_without(&self, is_left: impl Fn(&Term) -> bool) -> Result<Traces<'a>> {
        let (mut estimate, problem) = (self.at().estimate.clone(), self.problem());
        let left: Vec<_> = estimate.model.terms.iter().map(is_left).collect();
        for (track, values) in estimate.nuisance.iter_mut().enumerate() {
            let (basis, terms) = (&self.at().bases[problem.track(track).0], estimate.model.terms.iter().zip(&left));
            let integrated = terms.clone().any(|(term, &left)| left && term.integrators > 0);
            let extras = basis.extras.iter().map(|extra| integrated && matches!(extra, Column::Power(1..)));
            let states = terms.flat_map(|(term, &left)| std::iter::repeat_n(left, term.order()));
            values.iter_mut().zip(extras.chain(states)).filter(|(_, left)| *left).for_each(|(value, _)| *value = 0.0);
        }
        let terms = estimate.model.terms.iter_mut().zip(left).filter(|(_, left)| *left);
        terms.flat_map(|(term, _)| &mut term.gains).for_each(|gain| gain.value = 0.0);
        Traces::new(self.case.records, self.records(), &problem, &estimate)
    }

    /// The limit or the friction that the residual shows. Where the probes for misfit can be asked, they are asked
    /// first.
    pub fn culprit(&self) -> Result<Option<&Culprit>> {
        let find = || {
            let probed = self.case.weighting == Weighting::Auto
                && Misfit::probes_suffice(self.records(), self.layout.sources(), self.model());
            // A stated noise model says what the residual is, so then they must be asked for by name.
            let unasked = self.case.weighting != Weighting::Auto && self.records().options.repair == Fault::ALL;
            let cleared = unasked || probed && self.misfit()?.is_none();
            if cleared || self.at().is_noise_free() { Ok(None) } else { culprit(self.traces()?, self.model()) }
        };
        Ok(cached(&self.culprit, find)?.as_ref())
    }

    /// The largest share of the input that would have to be added to it to explain an output's residual.
    pub fn unexplained_force(&self) -> Result<f64> {
        let problem = self.problem();
        let share = |(track, residual)| {
            let (source, output) = problem.track(track);
            force::share(&self.model().wired(&problem.wires[track]), &problem.sources[source], output, residual)
        };
        Ok(problem.noise_residuals(&self.at().estimate)?.iter().enumerate().map(share).fold(0.0, f64::max))
    }

    /// The repairs, with the corrections that the fit has found for them.
    pub fn repairs(&self) -> Repairs {
        let (at, problem) = (self.at(), self.unweighted_problem());
        let (mut repairs, units, model) =
            (self.hypothesis.reading.repairs.clone(), &self.records().units, self.model());
        repairs.correct(&model.forces, &units.u);
        for friction in &mut repairs.friction {
            friction.delay = model.delays.of(friction.output, friction.input) * units.time;
            if friction.sensed == Sensed::Position {
                let stiffness = model.stiffness(friction.output, friction.input, self.records().limits.slowest);
                friction.stiffness = stiffness * units.u[friction.input] / units.y[friction.output];
            }
        }
        for (track, _) in self.records().tracks() {
            let nuisance = &at.estimate.nuisance[problem.tracks_of(track.record).start + track.channel];
            let own = repairs.disturbances.iter_mut().filter(|own| own.track == track).flat_map(|own| &mut own.sizes);
            let corrections = &nuisance[at.bases[track.record].waveforms()];
            own.zip(corrections).for_each(|(size, correction)| *size += correction * self.records().unit(track));
        }
        repairs
    }

    /// The largest χ² by which the fit has corrected a limit or friction, and the share of the residual's energy by
    /// which it has corrected the disturbances.
    pub(super) fn corrections(&self) -> (f64, f64) {
        let (at, model) = (self.at(), self.model());
        let shared = at.system.unknowns.shared.iter().zip(&at.system.shared.energy);
        let forces = shared.filter(|(unknown, _)| matches!(unknown, Unknown::Force(_)));
        let forces = forces.map(|(unknown, energy)| unknown.of(model).value.powi(2) * energy).fold(0.0, f64::max);
        let waveforms = |track: usize| {
            let (basis, weights) = (&at.bases[self.records().wires[track].source], &at.estimate.nuisance[track]);
            let product = |i: usize, j: usize| {
                weights[i] * weights[j] * at.moments[track].products[(basis.extra(i), basis.extra(j))]
            };
            basis.waveforms().map(|i| basis.waveforms().map(|j| product(i, j)).sum::<f64>()).sum::<f64>()
                * at.estimate.precision[track]
        };
        (forces, (0..at.moments.len()).map(waveforms).sum::<f64>() / at.count())
    }

    /// Whether the records were fitted whole, and not within a band or as the mean of their periods.
    pub fn sees_all_lines(&self) -> bool {
        self.records().band().is_none() && self.hypothesis.reading.periods.iter().all(Option::is_none)
    }
}
