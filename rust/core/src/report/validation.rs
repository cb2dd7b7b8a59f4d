//! A fitted model beside a record: its simulation, and the tests of what that leaves.

use super::faults::{Found, faults};
use super::simulation::{fit_percent, over_all_periods};
use crate::diagnose::Diagnosis;
use crate::diagnose::trace;
use crate::select::Candidate;
use arivc_estimator::data::signal::{Level, Signal};
use arivc_estimator::error::Result;
use arivc_estimator::source::Source;
use arivc_estimator::source::lines::Lines;
use arivc_numerics::math::Complex;
use arivc_numerics::noise::zeroed;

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
    pub faults: Vec<Found>,
    /// `[input][sample]`: what reaches the plant. Empty where nothing was repaired.
    pub inputs: Vec<Vec<f64>>,
    /// The same for the outputs.
    pub outputs: Vec<Vec<f64>>,
}

impl Validation {
    pub(crate) fn new(found: &Candidate) -> Result<Self> {
        let (records, source) = (found.records(), &found.layout.sources()[0]);
        let residuals = found.simulation_problem().residuals(&found.simulation()?.estimate, usize::MAX)?;
        // The innovations take the state that suits the prefilter, as in the fit.
        let filtered =
            found.is_weighted().then(|| found.problem().residuals(&found.at().estimate, usize::MAX)).transpose()?;
        let whole = over_all_periods(found)?;
        let (mut signals, mut weighted) = ([Vec::new(), Vec::new(), Vec::new()], Vec::new());
        for (output, (residual, other)) in residuals.iter().zip(filtered.as_ref().unwrap_or(&residuals)).enumerate() {
            let innovation = found.weights[output].apply(source, output, other);
            weighted.push(zeroed(innovation.clone()));
            let own = match source {
                Source::Samples(s) => Some([s.y[output].to_vec(0..s.len), residual.samples().to_vec(), innovation]),
                Source::Lines(lines) => {
                    let white: Vec<_> = innovation.chunks(2).map(|line| Complex::new(line[0], line[1])).collect();
                    let mut own = in_time(found, lines, output, [residual.lines(), &white]);
                    if let (Some([_, left, _]), Some(whole)) = (&mut own, whole.get(output)) {
                        *left = whole.samples().to_vec();
                    }
                    own
                }
            };
            for (all, own) in signals.iter_mut().zip(own.into_iter().flatten()) {
                all.push(own.iter().map(|value| value * records.units.y[output]).collect());
            }
        }
        let weighted: Vec<_> = weighted.iter().map(Vec::as_slice).collect();
        let diagnosis = Diagnosis::new(records, found.layout.sources(), &residuals, &weighted);
        let [measured, residual, innovation] = signals;
        let changed = !records.reading.repairs.faults().is_empty();
        let mended = if changed { found.traces()?.records.samples[0].as_ref() } else { None };
        let values = |signals: &[Signal]| signals.iter().map(|signal| signal.channel().iter().collect()).collect();
        let (inputs, outputs) =
            mended.map_or_else(Default::default, |samples| (values(&samples.u), values(&samples.y)));
        Ok(Self {
            fit_percent: fit_percent(found)?,
            measured,
            residual,
            innovation,
            diagnosis,
            faults: faults(found)?,
            inputs,
            outputs,
        })
    }
}

/// The output, the residual and the innovation at the logged samples, from their lines.
fn in_time(
    found: &Candidate,
    lines: &Lines,
    output: usize,
    [residual, white]: [&[Complex]; 2],
) -> Option<[Vec<f64>; 3]> {
    let (records, whole) = (found.records(), found.logged().read(&found.hypothesis.reading.without_periods()));
    let y = whole.samples[0].as_ref().map(|samples| samples.y[output].to_vec(0..samples.len))?;
    let rows = trace::rows(records, 0, lines, y.len());
    let spread = |values: &[Complex]| {
        let all = trace::at_samples(records, 0, lines, values, y.len());
        (0..y.len()).map(|k| if rows.contains(&k) && !y[k].is_nan() { all[k] } else { f64::NAN }).collect::<Vec<_>>()
    };
    let [banded, mut residual, white] = [spread(&lines.output(output)), spread(residual), spread(white)];
    if records.band().is_some() {
        return Some([banded, residual, white]);
    }
    if lines.periodic {
        // What does not repeat, and what lies between the excited lines, is unexplained too.
        let mean = Level::of(y[rows].into()).mean;
        residual.iter_mut().zip(y.iter().zip(banded)).for_each(|(e, (y, on_lines))| *e += y - mean - on_lines);
    }
    Some([y, residual, white])
}
