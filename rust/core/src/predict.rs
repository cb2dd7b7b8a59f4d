//! What the rig would log: the plant behind its actuator's limits and its friction, from a steady start.

use crate::repair::{Friction, Limit, Sensed};
use arivc_estimator::data::{Channel, Clock, Hold};
use arivc_estimator::error::{Result, check_interrupt, require};
use arivc_estimator::model::{Model, Value};
use arivc_estimator::simulate::simulate;
use arivc_estimator::source::feedback;
use arivc_numerics::filter::feedback::Plant;
use arivc_numerics::math::{Complex, Matrix, dot};
use arivc_numerics::workers::Workers;

/// The samples between two looks at the watcher, which would otherwise cost more than the steps.
const WATCHED_SAMPLES: usize = 4096;

/// What a fit found of a rig beside its plant.
#[derive(Clone, Debug, Default)]
pub struct Rig {
    pub limits: Vec<Limit>,
    pub friction: Vec<Friction>,
    /// For each output.
    pub offsets: Vec<f64>,
    /// For each input, the level under which integrators stand still. Empty without integrators.
    pub input_offsets: Vec<f64>,
}

/// The outputs under the commands `u`, as `[output][sample]`. The plant starts in the steady state of the first
/// commands, or with integrators at rest.
pub fn predict(
    model: &Model,
    rig: &Rig,
    u: &[Channel],
    clock: Clock,
    hold: Hold,
    workers: &Workers,
) -> Result<Vec<Vec<f64>>> {
    // This refuses whatever cannot be simulated, before any of it is indexed.
    let unlimited = simulate(model, u, clock, hold, workers)?;
    if unlimited[0].is_empty() {
        return Ok(unlimited);
    }
    let (outputs, inputs) = (model.outputs, model.inputs);
    require!(
        rig.offsets.len() == outputs
            && [0, inputs].contains(&rig.input_offsets.len())
            && rig.limits.iter().all(|limit| limit.input < inputs)
            && rig.friction.iter().all(|own| own.input < inputs && own.output < outputs && own.level >= 0.0),
        Model,
        "the offsets, limits or friction are not those of the model's channels; take them from the model's own fit"
    );
    let (start, inputs) = plant_inputs(model, rig, u, clock, workers)?;
    let channels: Vec<Channel> = inputs.iter().map(|values| values[..].into()).collect();
    let mut outputs = simulate(model, &channels, clock, hold, workers)?;
    for (output, values) in outputs.iter_mut().enumerate() {
        let settled = (0..model.inputs).map(|input| static_gain(model, output, input) * start[input]).sum::<f64>();
        values.iter_mut().for_each(|value| *value += settled + rig.offsets[output]);
    }
    Ok(outputs)
}

/// What reaches the plant: each input's level before the first sample, and its values counted from there.
pub(crate) fn plant_inputs(
    model: &Model,
    rig: &Rig,
    u: &[Channel],
    clock: Clock,
    workers: &Workers,
) -> Result<(Vec<f64>, Vec<Vec<f64>>)> {
    let mut inputs: Vec<Vec<f64>> = u.iter().map(|channel| channel.iter().collect()).collect();
    for limit in &rig.limits {
        let beyond = inputs[limit.input].iter_mut().filter(|value| limit.side * (**value - limit.level) > 0.0);
        beyond.for_each(|value| *value = limit.level);
    }
    let start = start_levels(rig, &inputs);
    for (values, level) in inputs.iter_mut().zip(&start) {
        values.iter_mut().for_each(|value| *value -= level);
    }
    if !rig.friction.is_empty() {
        subtract_friction(model, rig, &start, &mut inputs, clock, workers)?;
    }
    Ok((start, inputs))
}

/// That of the terms without integrators.
fn static_gain(model: &Model, output: usize, input: usize) -> f64 {
    let settling = model.terms.iter().filter(|term| term.integrators == 0);
    settling.map(|term| term.response(Complex::ZERO, output * model.inputs + input, model.inputs).re).sum()
}

/// What reached the plant before the first sample. A load at a steady speed loses its friction, and one that the first
/// command cannot move stands still.
fn start_levels(rig: &Rig, inputs: &[Vec<f64>]) -> Vec<f64> {
    if !rig.input_offsets.is_empty() {
        return rig.input_offsets.clone();
    }
    let mut levels: Vec<_> = inputs.iter().map(|values| values[0]).collect();
    for friction in rig.friction.iter().filter(|friction| friction.sensed == Sensed::Speed) {
        levels[friction.input] -= (levels[friction.input] - friction.rest).clamp(-friction.level, friction.level);
    }
    levels
}

/// The plant without its delays, stepped under held inputs. Each input drives its own copy of the sections.
struct Stepper {
    plant: Plant,
    states: Vec<Vec<f64>>,
    /// Each section's exp(F step) − I, for the step that was last taken.
    step: f64,
    transitions: Vec<Matrix>,
}

impl Stepper {
    fn new(model: &Model) -> Self {
        let plant = feedback::plant(&Model { delays: Value::fixed(0.0).into(), ..model.frozen() }, 1.0);
        let order = plant.sections.iter().map(|section| section.size).sum();
        Self { plant, states: vec![vec![0.0; order]; model.inputs], step: f64::NAN, transitions: Vec::new() }
    }

    fn set_step(&mut self, step: f64) {
        if step != self.step {
            self.step = step;
            self.transitions = self.plant.sections.iter().map(|section| section.transition(step)).collect();
        }
    }

    /// One input's states at the end of the step, if it has this level.
    fn advanced(&self, input: usize, level: f64) -> Vec<f64> {
        let (mut next, mut first) = (self.states[input].clone(), 0);
        for (section, transition) in self.plant.sections.iter().zip(&self.transitions) {
            let state = &self.states[input][first..first + section.size];
            for row in 0..section.size {
                let free: f64 = state.iter().enumerate().map(|(column, x)| transition[(row, column)] * x).sum();
                next[first + row] += free + transition[(row, section.size)] * level;
            }
            first += section.size;
        }
        next
    }

    /// The speed that one input gives a load by the end of the step, if it has this level.
    fn speed(&self, friction: &Friction, input: usize, level: f64) -> f64 {
        let (branch, state) = (&self.plant.branches[input], self.advanced(input, level));
        let weights = &branch.weights[friction.output];
        if friction.sensed == Sensed::Speed {
            return dot(weights, &state) + branch.direct[friction.output] * level;
        }
        let (mut slope, mut first) = (0.0, 0);
        for section in &self.plant.sections {
            for (row, column, entry) in section.generator().into_iter().filter(|entry| entry.0 < section.size) {
                let source = if column < section.size { state[first + column] } else { level };
                slope += weights[first + row] * entry * source;
            }
            first += section.size;
        }
        slope
    }
}

/// Takes the friction off `inputs`, which are counted from `start`. Over each step it is the force within its level
/// that leaves the load the least speed, which makes a load stick without chatter (Karnopp, 1985).
fn subtract_friction(
    model: &Model,
    rig: &Rig,
    start: &[f64],
    inputs: &mut [Vec<f64>],
    clock: Clock,
    workers: &Workers,
) -> Result<()> {
    let (mut stepper, length) = (Stepper::new(model), inputs[0].len());
    let first_speed = |friction: &Friction| match friction.sensed {
        Sensed::Speed if rig.input_offsets.is_empty() => {
            static_gain(model, friction.output, friction.input) * (start[friction.input] - friction.rest)
        }
        _ => 0.0,
    };
    for sample in 0..length {
        if (sample + 1).is_multiple_of(WATCHED_SAMPLES) {
            check_interrupt(workers)?;
        }
        stepper.set_step(match clock {
            Clock::Even(step) => step,
            Clock::Stamps(times) => times[(sample + 1).min(length - 1)] - times[sample],
        });
        for friction in &rig.friction {
            let others = (0..model.inputs).filter(|&input| input != friction.input);
            let coupled: f64 = others.map(|input| stepper.speed(friction, input, inputs[input][sample])).sum();
            let command = inputs[friction.input][sample];
            let [braked, pushed] = [command - friction.level, command + friction.level].map(|level| {
                friction.sense * (first_speed(friction) + coupled + stepper.speed(friction, friction.input, level))
            });
            inputs[friction.input][sample] -= if braked > 0.0 {
                friction.level
            } else if pushed < 0.0 {
                -friction.level
            } else if pushed > braked {
                friction.level * (pushed + braked) / (pushed - braked)
            } else {
                0.0
            };
        }
        stepper.states = (0..model.inputs).map(|input| stepper.advanced(input, inputs[input][sample])).collect();
    }
    Ok(())
}
