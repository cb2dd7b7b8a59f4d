//! Whether each record is fitted on its samples or on its frequency lines.

use super::{Origin, Records};
use arivc_estimator::data::signal::Signal;
use arivc_estimator::data::{Dataset, Hold, band};
use arivc_estimator::error::{Result, require};
use arivc_estimator::model::Model;
use arivc_estimator::source::lines::Lines;
use arivc_estimator::source::samples::Samples;
use arivc_estimator::source::transform::{LineOptions, fold};
use arivc_estimator::source::{Extras, Source};
use arivc_estimator::weighting::Weighting;

/// Longer records stay in time where they can, since lines are a copy.
const LONGEST_ON_LINES: usize = 1 << 22;
/// A delay of more samples than this is taken out of a record before its transform, all but half of this.
const LONG_DELAY: f64 = 8.0;
/// An input whose mean is this many deviations from zero has it removed, or it would cost the sums their digits.
const FAR_FROM_ZERO: f64 = 30.0;
/// The rest before a step or a hit is made longer by one part in this many of the record: enough to tell the response
/// from a free one, and too little to pass for more data.
const PRETRIGGER: usize = 8;
/// The rough multiplications that a transform takes for each sample.
pub const TRANSFORM_WORK: usize = 100;

/// What one dataset is turned into.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Domain {
    Samples,
    /// Samples whose inputs far from zero have their means removed, which needs a free state and offset.
    Centred,
    Lines(LineOptions),
    /// A frequency response, and whether its line at 0 Hz counts.
    Response {
        zero_hz: bool,
    },
}

impl Domain {
    /// The extras that a fit in this domain cannot do without.
    pub fn needs(&self) -> Extras {
        match self {
            Self::Centred => Extras::ALL,
            // The end of a record leaves a free response on its lines.
            Self::Lines(cut) => Extras { state: cut.period.is_none(), offset: false },
            _ => Extras::default(),
        }
    }
}

impl<'a> Records<'a> {
    /// Whether what was stated of a record can be obeyed on lines only.
    pub fn needs_lines(&self, index: usize) -> bool {
        let bandlimited = self.samples[index].as_ref().is_none_or(|samples| samples.hold == Hold::Bandlimited);
        bandlimited || self.options.band.is_some() || self.period(index).is_some()
    }

    /// Whether a record can go on lines without loss.
    pub fn allows_lines(&self, index: usize) -> bool {
        self.samples[index].as_ref().is_none_or(|s| s.is_nearly_whole() && !self.is_event(index))
    }

    /// Whether the search sees a record's lines, and not its samples.
    pub fn is_sketched(&self, index: usize) -> bool {
        self.needs_lines(index) || self.allows_lines(index)
    }

    /// Lines also serve where a simulation in time would grow without bound, and for the instrument that needs no
    /// controller.
    fn prefers_lines(&self, samples: &Samples, model: &Model, extras: Extras) -> bool {
        let model_free = samples.is_closed() && self.controller.is_none();
        let all_free = extras == Extras::ALL && samples.len <= LONGEST_ON_LINES;
        let wanted = model_free && model.has_integrators()
            || (model_free || model.has_integrators()) && all_free
            || !self.options.stable && model.is_unstable();
        wanted && !self.options.plain
    }

    /// The domain in which a model with these extras and this weighting is fitted to one dataset.
    pub fn domain(&self, index: usize, model: &Model, extras: Extras, weighting: &Weighting) -> Domain {
        match &self.samples[index] {
            Some(samples) if !self.needs_lines(index) => {
                let floored = weighting.misfit() > 0.0 && samples.len <= LONGEST_ON_LINES;
                if (floored || self.prefers_lines(samples, model, extras)) && self.allows_lines(index) {
                    return self.line_domain(index, Some(model));
                }
                let far = (0..samples.u.len()).any(|input| self.is_far_from_zero(index, input));
                let centred = far && extras == Extras::ALL && self.reading.origin == Origin::Zero;
                if centred { Domain::Centred } else { Domain::Samples }
            }
            _ => self.line_domain(index, Some(model)),
        }
    }

    fn is_far_from_zero(&self, index: usize, input: usize) -> bool {
        self.levels[index].u[input].mean.abs() > FAR_FROM_ZERO * self.units_of(index).u[input]
    }

    /// The lines that suit a model, or any model.
    pub fn line_domain(&self, index: usize, model: Option<&Model>) -> Domain {
        let integrates = model.is_some_and(Model::has_integrators);
        let Some(samples) = &self.samples[index] else {
            return Domain::Response { zero_hz: model.is_some() && !integrates };
        };
        let (period, delay) = (self.period(index), model.map_or(0.0, |m| m.delays.least() / samples.grid.step()));
        let shifted = delay > LONG_DELAY && period.is_none() && !self.is_event(index);
        let at_rest =
            self.is_event(index) && self.options.initial.map_or_else(|| self.is_quiet_at_first(index), |state| !state);
        Domain::Lines(LineOptions {
            band: self.band(),
            period,
            shift: if shifted { ((delay - 0.5 * LONG_DELAY) as usize).min(samples.len / 2) } else { 0 },
            // Integrators never settle, and their free response cannot make up for a level that goes on.
            settled: self.is_event(index) && (!integrates || at_rest),
            pretrigger: if at_rest { samples.len / PRETRIGGER } else { 0 },
            windowed: samples.hold == Hold::Bandlimited && self.is_hit(index),
            settling: self.periods(index).is_some_and(|periods| periods.found),
            unheld: samples.hold == Hold::Bandlimited,
            drifting: integrates && period.is_some(),
            unexcited: period.is_some_and(|period| {
                let has_gaps = |y: &Signal| fold(&y.to_vec(0..samples.len), period).iter().any(|mean| mean.is_nan());
                samples.has_gaps() && samples.y.iter().any(has_gaps)
            }),
        })
    }

    /// One dataset in a domain. Lines come from the first `most` samples, unless they are the mean of periods.
    pub fn source(&self, index: usize, domain: Domain, most: usize) -> Result<Source<'a>> {
        let lines = match (domain, &self.data[index], self.samples[index].clone()) {
            (Domain::Response { zero_hz }, Dataset::Response(response), _) => {
                let mut lines = Lines::of_response(response, self.units_of(index), |omega| omega > 0.0 || zero_hz);
                lines.y.iter_mut().filter(|_| self.reading.conjugated).for_each(|y| *y = y.conj());
                lines
            }
            (Domain::Lines(cut), _, Some(samples)) => {
                let len = if cut.period.is_some() { samples.len } else { samples.len.min(most) };
                Lines::of_samples(&Samples { len, ..samples }, cut)
            }
            (_, _, Some(mut samples)) => {
                for (input, signal) in samples.u.iter_mut().enumerate() {
                    if domain == Domain::Centred && self.is_far_from_zero(index, input) {
                        signal.centre = self.levels[index].u[input].mean;
                    }
                }
                return Ok(Source::Samples(samples));
            }
            _ => unreachable!("a frequency response has a domain of its own"),
        };
        require!(!lines.is_empty(), Data, "{}", band::EMPTY);
        Ok(Source::Lines(lines))
    }

    /// All datasets, each in its domain.
    pub fn sources(&self, domains: &[Domain]) -> Result<Vec<Source<'a>>> {
        let source = |index: usize| self.source(index, domains[index], usize::MAX);
        self.workers.map(domains.len(), TRANSFORM_WORK * self.count(), source).into_iter().collect()
    }
}
