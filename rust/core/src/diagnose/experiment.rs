//! Faults of the experiment that no model can mend.

use crate::records::{Records, input};
use arivc_estimator::data::signal::Level;
use arivc_estimator::model::{Model, Term};
use arivc_estimator::source::samples::Samples;
use arivc_estimator::source::transform::scatter;
use arivc_estimator::weighting::NOISE_SAMPLES;
use arivc_numerics::math::Complex;
use arivc_numerics::noise::Autoregression;

/// The largest share of a periodic input's root mean square that does not repeat. In a loop that is no fault.
pub fn input_noise(records: &Records) -> f64 {
    let record = |(index, samples): (usize, &Option<Samples>)| {
        let (samples, period) = (samples.as_ref().filter(|samples| !samples.is_closed())?, records.period(index)?);
        let share = |u: Vec<f64>| scatter(&u, period).sqrt() / Level::of(u[..].into()).deviation;
        Some(samples.commands().iter().map(|u| share(u.to_vec(0..samples.len))).fold(0.0, f64::max))
    };
    records.samples.iter().enumerate().filter_map(record).fold(0.0, f64::max)
}

/// Whether the model may be −1 / C. In a loop that nothing excites u = −C y holds exactly, so that fits best.
///
/// It answers at once, without a resonance, and against the input's sign at all frequencies. So does an inverting
/// amplifier, but that is tested with a signal that somebody chose, and not with one that wanders as a disturbance
/// does.
pub fn mirrors_a_controller(records: &Records, model: &Model, fit_percent: &[f64]) -> bool {
    /// A controller's law holds to the logger's digits, and a plant with noise seldom reaches this percentage.
    const EXACT_FIT: f64 = 99.9;
    /// Coarse logs of a quiet loop still reach this.
    const CLOSE_FIT: f64 = 70.0;
    /// In radians for each sample: from where a PI controller's integral rules to where its gain does.
    const RATES: [f64; 3] = [0.006, 0.06, 0.6];
    let ([Some(samples)], 1, 1) = (&records.samples[..], model.outputs, model.inputs) else { return false };
    let opposes = |rate: f64| model.response(Complex::new(0.0, rate), 0, 0).re < 0.0;
    let at_once = model.delays.least() < 1.0 && model.terms.iter().any(Term::is_biproper);
    let suspect = !samples.is_closed() && at_once && !model.has_a_peak() && RATES.into_iter().all(opposes);
    let chosen = || records.period(0).is_some() || records.is_event(0) || !wanders(samples);
    suspect && (fit_percent[0] > EXACT_FIT || fit_percent[0] > CLOSE_FIT && !chosen())
}

/// Whether the input is random, and neither white, nor made of steps, nor as predictable as a sweep.
fn wanders(samples: &Samples) -> bool {
    /// The share of the variance that its own past leaves unpredicted.
    const UNPREDICTED: std::ops::Range<f64> = 1e-4..0.8;
    const LAGS: usize = 4;
    let mut values = samples.u[0].to_vec(0..samples.len.min(NOISE_SAMPLES));
    let mean = Level::of(values[..].into()).mean;
    values.iter_mut().for_each(|value| *value -= mean);
    !input::is_stepped(&samples.u[0], values.len())
        && UNPREDICTED.contains(&Autoregression::new(&values, LAGS, arivc_numerics::math::TINY).share)
}
