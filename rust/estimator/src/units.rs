//! The fit's own units, in which the step and the signals are of size one. All of a fit happens in them, so other
//! units of the caller's change nothing but the units of the answer.

use crate::data::{Controller, Wiring};
use crate::error::{Error, Result};
use crate::model::{Constraint, Form, Model};
use arivc_numerics::filter::controller::DiscreteController;

#[derive(Clone, Debug)]
pub struct Units {
    /// In seconds.
    pub time: f64,
    pub u: Vec<f64>,
    pub y: Vec<f64>,
}

impl Units {
    /// The units with this one of time, and the caller's own for so many outputs and inputs.
    pub fn of_time(time: f64, (outputs, inputs): (usize, usize)) -> Self {
        Self { time, u: vec![1.0; inputs], y: vec![1.0; outputs] }
    }

    /// The units of one dataset's channels.
    pub fn part(&self, wiring: &Wiring) -> Self {
        let picked = |units: &[f64], places: &[usize]| places.iter().map(|&place| units[place]).collect();
        Self { time: self.time, u: picked(&self.u, &wiring.inputs), y: picked(&self.y, &wiring.outputs) }
    }

    /// The unit of the coefficient of p^power over p^integrators.
    pub fn gain(&self, output: usize, input: usize, power: usize, integrators: usize) -> f64 {
        self.y[output] / self.u[input] * self.time.powi(power as i32 - integrators as i32)
    }

    /// The unit of each entry of [`Model::beta`], and then that of each listed delay.
    pub fn of_coefficients(&self, model: &Model) -> Vec<f64> {
        let places = model.places();
        let mut units =
            vec![self.time; places.last().map_or(0, |place| place.end) + model.delays.listed_places().len()];
        for (term, place) in model.terms.iter().zip(places) {
            (1..).zip(&mut units[place.denominator..place.numerators]).for_each(|(k, unit)| *unit = self.time.powi(k));
            for (channel, own) in units[place.numerators..place.end].chunks_mut(term.zeros() + 1).enumerate() {
                let unit =
                    |power: usize| self.gain(channel / model.inputs, channel % model.inputs, power, term.integrators);
                own.iter_mut().enumerate().for_each(|(power, entry)| *entry = unit(power));
            }
        }
        units
    }

    /// A checked controller, for signals in these units and a sample time of one.
    pub fn controller(&self, given: &Controller) -> Result<DiscreteController> {
        let message =
            "the controller has a pole at 2 / dt, which Tustin's rule cannot map; give the discrete one that ran";
        DiscreteController::new(given, self.time, &self.u, &self.y).ok_or_else(|| Error::Model(message.into()))
    }

    /// The constraints of each path, from the caller's units to these.
    pub fn constraints(&self, given: &[Constraint]) -> Vec<Constraint> {
        let own = |(path, constraint): (usize, &Constraint)| {
            let unit = self.gain(path / self.u.len(), path % self.u.len(), 0, 0);
            Constraint { static_gain: constraint.static_gain.map(|gain| gain / unit), ..*constraint }
        };
        given.iter().enumerate().map(own).collect()
    }

    pub fn to_own(&self, model: &Model) -> Model {
        self.convert(model, |unit| 1.0 / unit)
    }

    pub fn to_callers(&self, model: &Model) -> Model {
        self.convert(model, |unit| unit)
    }

    /// Also gives every channel its own gains.
    fn convert(&self, model: &Model, factor: impl Fn(f64) -> f64) -> Model {
        let (mut result, inputs) = (Model { forces: Vec::new(), ties: Vec::new(), ..model.clone() }, model.inputs);
        result.delays.values.iter_mut().for_each(|delay| delay.scale(factor(self.time)));
        for (term, original) in result.terms.iter_mut().zip(&model.terms) {
            match term.form {
                Form::Resonance => term.den[0].scale(factor(1.0 / self.time)),
                Form::Polynomial => {
                    (1..).zip(&mut term.den).for_each(|(power, a)| a.scale(factor(self.time.powi(power))))
                }
            }
            term.gains.clear();
            term.participation.clear();
            for channel in 0..model.outputs * inputs {
                for (k, &power) in term.powers.iter().enumerate() {
                    let mut gain = original.gains[(channel * term.powers.len() + k) % original.gains.len()];
                    if !original.participation.is_empty() {
                        gain.value = original.numerator(channel / inputs, channel % inputs, inputs)[power];
                    }
                    gain.scale(factor(self.gain(channel / inputs, channel % inputs, power, term.integrators)));
                    term.gains.push(gain);
                }
            }
        }
        result
    }
}
