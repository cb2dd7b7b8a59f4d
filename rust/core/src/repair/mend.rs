//! Makes the signals that some [`Repairs`] describe. A signal that needs none is not copied.

use super::friction::Motion;
use super::{Disturbance, Repairs, Track};
use arivc_estimator::data::signal::Signal;
use arivc_estimator::source::samples::{Grid, Samples};
use arivc_estimator::source::transform::bridge;
use arivc_estimator::units::Units;
use arivc_numerics::math::dot;

/// A reference that wraps with its output jumps by all but this share of the modulus. A smaller jump is a real step.
const NEARLY_A_TURN: f64 = 0.1;

/// Adds to each value the whole turns that bring it nearest to the last one that `counts`, if it then is within `near`
/// turns.
fn unwrap(values: &mut [f64], modulus: f64, near: f64, counts: impl Fn(usize) -> bool) {
    let (mut last, mut turns) = (f64::NAN, 0.0);
    for (k, value) in values.iter_mut().enumerate().filter(|(_, value)| !value.is_nan()) {
        let apart = (last - *value) / modulus;
        let own = turns + if (apart - apart.round()).abs() <= near { apart.round() } else { 0.0 };
        if counts(k) {
            (last, turns) = (*value, own);
        }
        *value += own * modulus;
    }
}

impl Disturbance {
    /// Adds it, times `factor`, to the values from the record's first sample on.
    pub fn add_to(&self, values: &mut [f64], factor: f64, grid: &Grid) {
        let mut functions = Vec::new();
        for (k, value) in values.iter_mut().enumerate() {
            functions.clear();
            self.waveform.push_values(grid.time(k), &mut functions);
            *value += factor * dot(&functions, &self.sizes);
        }
    }
}

impl Repairs {
    /// For each of an output's samples, whether it is left out.
    pub fn left_out(&self, track: Track, length: usize) -> Vec<bool> {
        let mut mask = vec![false; length];
        let own = self.omissions.iter().filter(|omission| omission.track == track);
        own.flat_map(|omission| &omission.samples).for_each(|&sample| mask[sample] = true);
        mask
    }

    fn modulus(&self, track: Track) -> Option<f64> {
        self.wraps.iter().find(|wrap| wrap.track == track).map(|wrap| wrap.modulus)
    }

    /// An output in the caller's unit: unwrapped and without its disturbances, but with all its samples.
    pub fn undisturbed(&self, track: Track, logged: &Samples) -> Vec<f64> {
        let mut values: Vec<_> = logged.y[track.channel].channel().iter().collect();
        if let Some(modulus) = self.modulus(track) {
            let left_out = self.left_out(track, logged.len);
            unwrap(&mut values, modulus, 0.5, |k| !left_out[k]);
        }
        let own = self.disturbances.iter().filter(|disturbance| disturbance.track == track);
        own.for_each(|disturbance| disturbance.add_to(&mut values, -1.0, &logged.grid));
        values
    }

    /// One record as it would have been logged without the faults.
    pub fn mend<'a>(&self, record: usize, logged: &Samples<'a>, units: &Units) -> Samples<'a> {
        let mut samples = logged.clone();
        for (channel, &unit) in units.y.iter().enumerate() {
            self.mend_output(Track { record, channel }, logged, &mut samples, unit);
        }
        for own in self.glitches.iter().filter(|own| own.track.record == record) {
            let mut values: Vec<_> = logged.u[own.track.channel].channel().iter().collect();
            own.samples.iter().for_each(|&sample| values[sample] = f64::NAN);
            bridge(&mut values);
            samples.u[own.track.channel] = Signal::owning(values, units.u[own.track.channel]);
        }
        if !self.limits.is_empty() || !self.friction.is_empty() {
            self.mend_inputs(&mut samples, units);
        }
        samples
    }

    fn mend_output<'a>(&self, track: Track, logged: &Samples<'a>, samples: &mut Samples<'a>, unit: f64) {
        let own = self.disturbances.iter().filter(|disturbance| disturbance.track == track);
        let (waveforms, modulus): (Vec<_>, _) = (own.map(|own| own.waveform.clone()).collect(), self.modulus(track));
        if waveforms.is_empty() && modulus.is_none() && self.omissions.iter().all(|omission| omission.track != track) {
            return;
        }
        let mut values = self.undisturbed(track, logged);
        let left_out = values.iter_mut().zip(self.left_out(track, logged.len)).filter(|(_, left_out)| *left_out);
        left_out.for_each(|(value, _)| *value = f64::NAN);
        let missing = values.iter().filter(|value| value.is_nan()).count();
        samples.missing = samples.missing.max(missing as f64 / logged.len as f64);
        samples.y[track.channel] = Signal::owning(values, unit);
        if let (Some(modulus), Some(reference)) = (modulus, logged.r.get(track.channel)) {
            let mut values: Vec<_> = reference.channel().iter().collect();
            unwrap(&mut values, modulus, NEARLY_A_TURN, |_| true);
            samples.r[track.channel] = Signal::owning(values, unit);
        }
        if !waveforms.is_empty() {
            samples.waveforms.resize(logged.y.len(), Vec::new());
            samples.waveforms[track.channel] = waveforms;
        }
    }

    /// Puts the inputs through their limits, and takes off the friction. Adds the signals of [`Self::forces`].
    fn mend_inputs(&self, samples: &mut Samples, units: &Units) {
        samples.commands = samples.u.clone();
        let owning = |values: Vec<f64>, unit: f64| Signal::owning(values.iter().map(|x| x * unit).collect(), unit);
        for limit in &self.limits {
            let (mut u, unit) = (samples.u[limit.input].to_vec(0..samples.len), units.u[limit.input]);
            let beyond: Vec<_> = u.iter().map(|u| f64::from(limit.side * (u - limit.level / unit) > 0.0)).collect();
            u.iter_mut().zip(&beyond).filter(|(_, beyond)| **beyond > 0.0).for_each(|(u, _)| *u = limit.level / unit);
            samples.u[limit.input] = owning(u, unit);
            samples.forces.push(Signal::owning(beyond, 1.0));
        }
        for friction in &self.friction {
            let motion = Motion::new(samples.y[friction.output].to_vec(0..samples.len), &samples.grid, friction.sensed);
            let u = samples.u[friction.input].to_vec(0..samples.len);
            let rubbing = friction.rubbing(&u, &motion, &samples.grid, units);
            let net = u.iter().zip(&rubbing.force).map(|(u, force)| u - force).collect();
            samples.u[friction.input] = owning(net, units.u[friction.input]);
            samples.forces.extend([rubbing.by_level, rubbing.by_rest].map(|slope| Signal::owning(slope, -1.0)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unwrapping_passes_over_gaps_and_over_samples_that_do_not_count() {
        let mut values = [8.0, 9.5, f64::NAN, 1.0, 5.9, 0.5, 9.0];
        unwrap(&mut values, 10.0, 0.5, |k| k != 4);
        assert_eq!([&values[..2], &values[3..]].concat(), [8.0, 9.5, 11.0, 15.9, 10.5, 9.0]);
    }
}
