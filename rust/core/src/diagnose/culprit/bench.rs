//! One path of the model, on which forces are tried.

use super::MOST_SAMPLES;
use crate::diagnose::trace::Trace;
use crate::records::Records;
use crate::repair::Sensed;
use crate::repair::friction::Motion;
use arivc_estimator::data::Hold;
use arivc_estimator::error::Result;
use arivc_estimator::model::Model;
use arivc_estimator::simulate::filter;
use arivc_estimator::source::samples::Samples;
use arivc_numerics::math::sum;

fn changes(values: &[f64]) -> Vec<f64> {
    (0..values.len()).map(|k| values[k] - k.checked_sub(1).map_or(0.0, |k| values[k])).collect()
}

pub struct Bench<'a> {
    pub records: &'a Records<'a>,
    pub samples: &'a Samples<'a>,
    pub path: Model,
    pub input: usize,
    pub output: usize,
    pub u: Vec<f64>,
    pub residual: Vec<f64>,
    pub position: Motion,
    /// The response to the input,
    pub response: Vec<f64>,
    /// and what any other change of the linear model could add to it.
    pub linear: Vec<Vec<f64>>,
}

impl<'a> Bench<'a> {
    pub fn new(records: &'a Records<'a>, model: &Model, trace: &Trace, input: usize) -> Result<Self> {
        let (output, samples) =
            (trace.track.channel, records.samples[trace.track.record].as_ref().expect("it has a trace"));
        let length = trace.rows.end.min(trace.rows.start + MOST_SAMPLES);
        let mut residual = trace.residual[..length].to_vec();
        residual[..trace.rows.start].fill(f64::NAN);
        let position = Motion::new(samples.y[output].to_vec(0..length), &samples.grid, Sensed::Position);
        let (path, u) = (model.path(output, input), samples.u[input].to_vec(0..length));
        let bench =
            Self { records, samples, path, input, output, u, residual, position, response: vec![], linear: vec![] };
        let (response, ramp) =
            (bench.through(&centred(&bench.u))?, (0..length).map(|k| samples.grid.time(k)).collect());
        // The measured output would explain itself through a fast plant, but a simulation drifts off behind
        // integrators.
        let motion = if bench.path.has_integrators() { &bench.position.output } else { &response };
        let (constant, fed_back) = (bench.through(&vec![1.0; length])?, bench.through(&centred(motion))?);
        let linear = vec![
            vec![1.0; length],
            ramp,
            changes(&constant),
            constant,
            changes(&fed_back),
            fed_back,
            changes(&response),
        ];
        Ok(Self { response, linear, ..bench })
    }

    pub fn through(&self, force: &[f64]) -> Result<Vec<f64>> {
        let hold = if self.samples.hold == Hold::Zero { Hold::Zero } else { Hold::First };
        Ok(filter(&self.path, &[force.into()], self.samples.grid.clone(), hold, self.records.workers)?.remove(0))
    }
}

pub fn centred(values: &[f64]) -> Vec<f64> {
    let mean = sum(values) / values.len() as f64;
    values.iter().map(|value| value - mean).collect()
}
