//! A fitted model beside a record: its simulation, and the tests of what that leaves.

use super::simulation::fit_percent;
use crate::diagnose::Diagnosis;
use crate::error::Result;
use crate::math::Complex;
use crate::noise::zeroed;
use crate::records::Records;
use crate::select::Candidate;
use crate::source::Source;
use crate::source::lines::Lines;
use crate::source::samples::Samples;
use crate::source::transform::fold;

/// A model beside one dataset.
#[derive(Clone, Debug)]
pub struct Validation {
    /// For each output, 100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖).
    pub fit_percent: Vec<f64>,
    /// `[output][sample]`: the output within the band, and what the model leaves of it. NaN where a sample is left
    /// out. Empty for a frequency response.
    pub measured: Vec<Vec<f64>>,
    pub residual: Vec<Vec<f64>>,
    /// The residual through the prefilter.
    pub innovation: Vec<Vec<f64>>,
    pub diagnosis: Diagnosis,
}

impl Validation {
    pub(crate) fn new(found: &Candidate) -> Result<Self> {
        let (records, source) = (found.records(), &found.layout.sources()[0]);
        let residuals = found.simulation_problem().residuals(&found.simulation()?.estimate, usize::MAX)?;
        // The innovations take the state that suits the prefilter, as in the fit.
        let filtered =
            found.is_weighted().then(|| found.problem().residuals(&found.at().estimate, usize::MAX)).transpose()?;
        let (mut signals, mut weighted) = ([Vec::new(), Vec::new(), Vec::new()], Vec::new());
        for (output, (residual, other)) in residuals.iter().zip(filtered.as_ref().unwrap_or(&residuals)).enumerate() {
            let innovation = found.weights[output].apply(source, output, other);
            weighted.push(zeroed(innovation.clone()));
            let own = match (source, &records.samples[0]) {
                (Source::Samples(s), _) => [s.y[output].to_vec(0..s.len), residual.samples().to_vec(), innovation],
                (Source::Lines(lines), Some(samples)) => {
                    let white: Vec<_> = innovation.chunks(2).map(|line| Complex::new(line[0], line[1])).collect();
                    in_time(records, samples, lines, output, [residual.lines(), &white])
                }
                _ => continue,
            };
            for (all, own) in signals.iter_mut().zip(own) {
                all.push(own.iter().map(|value| value * records.units.y[output]).collect());
            }
        }
        let weighted: Vec<_> = weighted.iter().map(Vec::as_slice).collect();
        let diagnosis = Diagnosis::new(records, found.layout.sources(), &weighted);
        let [measured, residual, innovation] = signals;
        Ok(Self { fit_percent: fit_percent(found)?, measured, residual, innovation, diagnosis })
    }
}

/// The output, the residual and the innovation at the record's samples, from their lines.
fn in_time(
    records: &Records,
    samples: &Samples,
    lines: &Lines,
    output: usize,
    [residual, white]: [&[Complex]; 2],
) -> [Vec<f64>; 3] {
    let (y, skipped) = (
        samples.y[output].to_vec(0..samples.len),
        if lines.periodic { samples.len % lines.length } else { samples.len - lines.length },
    );
    let spread = |values: &[Complex]| {
        let cycle = lines.to_samples(values, samples.len / lines.length);
        let all = std::iter::repeat_n(f64::NAN, skipped).chain(cycle.into_iter().cycle());
        all.zip(&y).map(|(value, y)| if y.is_nan() { f64::NAN } else { value }).collect::<Vec<_>>()
    };
    let banded = spread(&lines.output(output));
    let [mut residual, white] = [spread(residual), spread(white)];
    if records.band().is_some() {
        return [banded, residual, white];
    }
    if lines.periodic {
        let mean = fold(&y, lines.length);
        residual[skipped..]
            .iter_mut()
            .zip(y[skipped..].iter().zip(mean.iter().cycle()))
            .for_each(|(e, (y, mean))| *e += y - mean);
    }
    [y, residual, white]
}
