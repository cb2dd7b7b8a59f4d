//! The filter that all signals of one output pass before they are compared.

use arivc_numerics::filter::NEGLIGIBLE_STATE;

/// num(q⁻¹) / den(q⁻¹) behind some high-pass stages (1 − q⁻¹) / (1 − pole q⁻¹). `den` starts with 1.
#[derive(Clone, Debug)]
pub struct Prefilter {
    num: Vec<f64>,
    den: Vec<f64>,
    stages: usize,
    pole: f64,
    /// The state of each stage, then those of the ratio in transposed direct form, and a last zero.
    pub state: Vec<f64>,
}

impl Prefilter {
    pub fn new(num: &[f64], den: &[f64], stages: usize, pole: f64) -> Self {
        let length = num.len().max(den.len());
        let padded = |p: &[f64]| (0..length).map(|lag| p.get(lag).copied().unwrap_or(0.0)).collect();
        Self { num: padded(num), den: padded(den), stages, pole, state: vec![0.0; stages + length] }
    }

    #[inline]
    pub fn step(&mut self, mut value: f64) -> f64 {
        let (stages, lags) = self.state.split_at_mut(self.stages);
        for state in stages {
            let passed = value + *state;
            (*state, value) = (self.pole * passed - value, passed);
        }
        let result = self.num[0] * value + lags[0];
        for lag in 1..lags.len() {
            lags[lag - 1] = lags[lag] + self.num[lag] * value - self.den[lag] * result;
        }
        result
    }

    /// The next input that would give this output.
    pub fn cause_of(&self, result: f64) -> f64 {
        (result - self.state[self.stages]) / self.num[0] - self.state[..self.stages].iter().sum::<f64>()
    }

    /// Filters a hop in place.
    pub fn apply(&mut self, values: &mut [f64]) {
        values.iter_mut().for_each(|value| *value = self.step(*value));
        self.flush();
    }

    /// Zeroes the states that are about to turn subnormal, which is slow.
    pub fn flush(&mut self) {
        self.state.iter_mut().filter(|state| state.abs() < NEGLIGIBLE_STATE).for_each(|state| *state = 0.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_stages_take_out_a_parabola_and_any_output_can_be_asked_for() {
        let mut filter = Prefilter::new(&[1.0, -0.5], &[1.0, 0.3, 0.1], 3, 0.9);
        let mut values: Vec<_> = (0..600).map(|k| 3.0 + f64::from(k * k)).collect();
        filter.apply(&mut values);
        assert!(values[599].abs() < 1e-7);
        let cause = filter.cause_of(2.5);
        assert!((filter.step(cause) - 2.5).abs() < 1e-7);
    }
}
