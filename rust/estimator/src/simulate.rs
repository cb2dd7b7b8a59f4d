//! Simulation from rest, in open and in closed loop, with the filters that the fit uses.

use crate::check;
use crate::data::inspect;
use crate::data::signal::Signal;
use crate::data::{Channel, Clock, Controller, Hold};
use crate::error::{Error, Result, check_interrupt, require};
use crate::model::{Model, Term, Value};
use crate::source::Weights;
use crate::source::samples::{Grid, Samples};
use crate::source::{Extras, Pass, Sums, feedback};
use crate::units::Units;
use arivc_numerics::filter::feedback::Loop;
use arivc_numerics::math::{Complex, add_scaled, fft};
use arivc_numerics::workers::Workers;
use std::f64::consts::PI;

/// A band-limited input is interpolated to this many points for each sample, and is linear between those. The
/// images that this leaves are at most 1/31² of a line, at the Nyquist frequency.
const OVERSAMPLING: usize = 16;
/// The samples of a loop between two looks at the watcher, which would otherwise cost more than the steps.
const WATCHED_SAMPLES: usize = 4096;

/// What the oversampled points of a band-limited input are right for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Points {
    /// The samples lie on the signal.
    Exact,
    /// The straight lines between them have the signal's spectrum.
    Compensated,
}

/// The length of some signals, which must all have it and be finite.
fn common_length(signals: &[(&str, &[Channel])]) -> Result<usize> {
    let length = signals.iter().flat_map(|(_, channels)| channels.first()).map(Channel::len).next().unwrap_or(0);
    for (name, channel) in
        signals.iter().flat_map(|(name, channels)| channels.iter().map(move |channel| (name, channel)))
    {
        require!(
            channel.len() == length,
            Data,
            "{name} has {} samples and the other signals {length}; cut them to the same length",
            channel.len()
        );
        inspect::finite(name, *channel, false)?;
    }
    Ok(length)
}

/// The model in units of one step, checked against the signals that will drive it.
fn scaled(model: &Model, step: f64, signals: &[(&str, &[Channel])]) -> Result<(Model, usize)> {
    check::terms(&model.terms, model.outputs * model.inputs)?;
    let length = common_length(signals)?;
    let own = Units::of_time(step, (model.outputs, model.inputs)).to_own(model).frozen();
    let sound = |term: &Term| {
        term.rate().is_normal()
            && term.denominator().iter().all(|a| a.is_finite())
            && term.gains.iter().all(|g| g.value.is_finite())
    };
    require!(
        own.terms.iter().all(sound) && own.delays.values.iter().all(|delay| delay.value.is_finite()),
        Model,
        "the model lacks values, or its poles lie hundreds of decades from the sample time; check both"
    );
    Ok((own, length))
}

fn finite(signals: Vec<Vec<f64>>, remedy: &str) -> Result<Vec<Vec<f64>>> {
    require!(signals.iter().flatten().all(|value| value.is_finite()), Model, "the simulation overflows; {remedy}");
    Ok(signals)
}

/// The response to `u` from rest, as `[output][sample]`. A band-limited input is taken to be one period of itself.
pub fn simulate(model: &Model, u: &[Channel], clock: Clock, hold: Hold, workers: &Workers) -> Result<Vec<Vec<f64>>> {
    require!(
        u.len() == model.inputs,
        Data,
        "u has {} channels and the model has {} inputs; give an array of shape (samples, inputs)",
        u.len(),
        model.inputs
    );
    inspect::clock(clock, u.first().map_or(0, Channel::len))?;
    let (step, grid) = Grid::new(clock, None);
    let (mut model, length) = scaled(model, step, &[("u", u)])?;
    require!(
        model.delays.least() > -grid.time(length.max(1) - 1) - 1.0,
        Model,
        "the delay is negative and longer than the input; check it"
    );
    let beyond = grid.time(length.max(1) - 1) + 1.0;
    if length == 0 || model.delays.least() > beyond {
        return Ok(vec![vec![0.0; length]; model.outputs]);
    }
    model.delays = model.delays.map(|_, delay| Value::fixed(delay.value.min(2.0 * beyond)));
    let outputs = if hold == Hold::Bandlimited {
        require!(matches!(grid, Grid::Even(_)), Data, "hold=\"bandlimited\" needs evenly spaced samples; give dt");
        bandlimited(&model, u, workers)?
    } else {
        filter(&model, u, grid, hold, workers)?
    };
    finite(outputs, "check that the model is stable")
}

/// Simulates a model that is in the units of its grid, and checks nothing.
#[doc(hidden)]
pub fn filter(model: &Model, u: &[Channel], grid: Grid, hold: Hold, workers: &Workers) -> Result<Vec<Vec<f64>>> {
    let (len, u) = (u[0].len(), u.iter().map(|&channel| Signal::new(channel, 1.0)).collect::<Vec<_>>());
    // The residual of a zero output is minus the response.
    let y = vec![u[0].silenced(); model.outputs];
    let samples = Samples::new(u, y, grid, hold);
    let (basis, weights) = (&samples.basis(model, Extras::default()), &Weights::default());
    let responses: Vec<_> = (0..model.outputs).map(|output| basis.output(model, output, &[])).collect();
    let pass = |(output, response): (usize, _)| Pass {
        model,
        basis,
        output,
        route: output.into(),
        response,
        weights,
        instrument: None,
        reserve: 0.0,
        sums: Sums::Residual,
        workers,
    };
    let (passes, mut outputs) =
        (responses.iter().map(Vec::as_slice).enumerate().map(pass).collect::<Vec<_>>(), Vec::new());
    for alike in passes.chunk_by(|a, b| a.route.is_delayed_like(b.route, model)) {
        outputs.extend(samples.residuals(alike, len)?);
    }
    outputs.iter_mut().flatten().for_each(|value| *value = 0.0 - *value);
    Ok(outputs)
}

fn bandlimited(model: &Model, u: &[Channel], workers: &Workers) -> Result<Vec<Vec<f64>>> {
    if !model.delays.is_shared() {
        let mut outputs = vec![vec![0.0; u[0].len()]; model.outputs];
        for (output, input) in model.paths() {
            let part = bandlimited(&model.path(output, input), &u[input..=input], workers)?;
            add_scaled(&mut outputs[output], 1.0, &part[0]);
        }
        return Ok(outputs);
    }
    // The part of the delay that falls between the points is a turn of each line.
    let whole = (model.delays.least() * OVERSAMPLING as f64).round() / OVERSAMPLING as f64;
    let (length, turn) = (u[0].len(), whole - model.delays.least());
    let model = &Model { delays: Value::fixed(whole).into(), ..model.clone() };
    let dense = |channel: &Channel, points: Points| {
        let mut lines = fft::forward(channel.iter().collect());
        for (k, line) in lines.iter_mut().enumerate() {
            // Linear interpolation damps each frequency by sinc², which is made up for beforehand.
            let angle = PI * k as f64 / (length * OVERSAMPLING) as f64;
            let gain = if points == Points::Compensated && k > 0 { (angle / angle.sin()).powi(2) } else { 1.0 };
            let size = gain * OVERSAMPLING as f64 * if 2 * k == length { 0.5 } else { 1.0 };
            *line *= Complex::from_polar(size, 2.0 * PI * turn * k as f64 / length as f64);
        }
        fft::inverse(lines, length * OVERSAMPLING)
    };
    let run = |model: &Model, points: Points| {
        let signals: Vec<_> = u.iter().map(|channel| dense(channel, points)).collect();
        let channels: Vec<Channel> = signals.iter().map(|signal| signal[..].into()).collect();
        filter(model, &channels, Grid::Even(1.0 / OVERSAMPLING as f64), Hold::First, workers)
    };
    let mut outputs = run(model, Points::Compensated)?;
    // A direct gain sees the points themselves, which must not be made up for.
    if model.terms.iter().any(Term::is_biproper) {
        let branches = feedback::plant(model, 1.0).branches;
        let gains = model.paths().map(|(output, input)| Value::fixed(branches[input].direct[output])).collect();
        let gains = Term { gains, ..Term::integrator(0) };
        let direct = Model { terms: vec![gains], ..model.clone() };
        for (sign, parts) in [(-1.0, run(&direct, Points::Compensated)?), (1.0, run(&direct, Points::Exact)?)] {
            outputs.iter_mut().zip(parts).for_each(|(output, part)| add_scaled(output, sign, &part));
        }
    }
    Ok(outputs.iter().map(|output| output.iter().step_by(OVERSAMPLING).copied().collect()).collect())
}

/// The signals that drive a loop; those left empty are zero.
#[derive(Clone, Copy, Debug, Default)]
pub struct Excitation<'a> {
    pub r: &'a [Channel<'a>],
    pub d: &'a [Channel<'a>],
    /// Added to the measured output, inside the loop.
    pub noise: &'a [Channel<'a>],
}

/// The loop u = C (r − y) + d from rest. Returns the channels of u, then those of the measured y.
pub fn simulate_loop(
    model: &Model,
    controller: &Controller,
    dt: f64,
    excitation: Excitation,
    workers: &Workers,
) -> Result<Vec<Vec<f64>>> {
    let (Excitation { r, d, noise }, outputs, inputs) = (excitation, model.outputs, model.inputs);
    inspect::clock(Clock::Even(dt), 0)?;
    check::controller(controller, outputs, inputs)?;
    for (name, channels, count) in [("r", r, outputs), ("d", d, inputs), ("noise", noise, outputs)] {
        require!(
            channels.is_empty() || channels.len() == count,
            Data,
            "{name} has {} channels and the model needs {count}; give an array of shape (samples, {count})",
            channels.len()
        );
    }
    let (model, length) = scaled(model, dt, &[("r", r), ("d", d), ("noise", noise)])?;
    require!(
        model.delays.least() >= 0.0 && model.delays.longest() <= length as f64,
        Model,
        "a loop needs a delay between zero and the length of the signals; correct the model's delay"
    );
    let system = Loop::new(feedback::plant(&model, 1.0), &Units::of_time(dt, (outputs, inputs)).controller(controller)?)
        .ok_or_else(|| Error::Model("the direct gains of the plant and the controller multiply to −1, so the loop has no solution; add a delay, or change either".into()))?;
    let (mut state, mut drive, mut now) =
        (vec![0.0; system.size], vec![0.0; outputs + inputs], vec![0.0; outputs + inputs]);
    let mut signals = vec![Vec::with_capacity(length); inputs + outputs];
    for sample in 0..length {
        if (sample + 1).is_multiple_of(WATCHED_SAMPLES) {
            check_interrupt(workers)?;
        }
        let at = |channels: &[Channel], k: usize| channels.get(k).map_or(0.0, |channel| channel.at(sample));
        for (k, value) in drive.iter_mut().enumerate() {
            *value = if k < outputs { at(r, k) - at(noise, k) } else { at(d, k - outputs) };
        }
        system.step(&mut state, &drive, &mut now);
        for (k, (signal, value)) in signals.iter_mut().zip(&now).enumerate() {
            signal.push(value + k.checked_sub(inputs).map_or(0.0, |output| at(noise, output)));
        }
    }
    finite(signals, "the controller does not stabilise the model, so check its sign and gain")
}

/// The inputs u = C (r − y) + d of a loop in which they were not logged, from a controller at rest.
pub fn controller_action(
    controller: &Controller,
    dt: f64,
    y: &[Channel],
    Excitation { r, d, .. }: Excitation,
    workers: &Workers,
) -> Result<Vec<Vec<f64>>> {
    let inputs = if d.is_empty() { controller.channels().1 } else { d.len() };
    inspect::clock(Clock::Even(dt), 0)?;
    check::controller(controller, y.len(), inputs)?;
    let length = common_length(&[("y", y), ("r", r), ("d", d)])?;
    let law = Units::of_time(dt, (y.len(), inputs)).controller(controller)?;
    check::repeatable(&law, length)?;
    let (mut state, mut errors, mut now) = (vec![0.0; law.size()], vec![0.0; y.len()], vec![0.0; inputs]);
    let mut signals = vec![Vec::with_capacity(length); inputs];
    for sample in 0..length {
        if (sample + 1).is_multiple_of(WATCHED_SAMPLES) {
            check_interrupt(workers)?;
        }
        let at = |channels: &[Channel], k: usize| channels.get(k).map_or(0.0, |channel| channel.at(sample));
        errors.iter_mut().enumerate().for_each(|(k, error)| *error = at(r, k) - at(y, k));
        now.iter_mut().enumerate().for_each(|(k, u)| *u = at(d, k));
        law.add_action(&state, &errors, &mut now);
        law.advance(&mut state, &errors);
        signals.iter_mut().zip(&now).for_each(|(signal, &u)| signal.push(u));
    }
    finite(signals, "check the controller's gain")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Form;
    use crate::testing::{assert_all_near, mode_step, normal};

    fn model(term: Term, delay: f64) -> Model {
        let term = Term { gains: vec![Value::fixed(1.0)], ..term };
        Model::new(vec![term], Value::fixed(delay), 1, 1)
    }

    fn response(model: &Model, u: &[f64], clock: Clock, hold: Hold) -> Vec<f64> {
        simulate(model, &[u.into()], clock, hold, &Workers::default()).unwrap().remove(0)
    }

    /// Even times and jittered ones, for more samples than one block has.
    fn times() -> (Vec<f64>, Vec<f64>) {
        let even: Vec<_> = (0..400).map(|k| 0.1 * f64::from(k)).collect();
        let uneven = even.iter().zip(normal(1, 400)).map(|(time, jitter)| time + 0.04 * jitter.tanh()).collect();
        (even, uneven)
    }

    #[test]
    fn a_delayed_step_gives_the_closed_form_on_any_stamps() {
        let (model, (even, uneven)) = (model(Term::new(Form::Resonance, &[3.0, 0.02], 0, &[0]), 0.237), times());
        for (clock, times) in [(Clock::Even(0.1), &even), (Clock::Stamps(&uneven), &uneven)] {
            let expected: Vec<_> = times.iter().map(|time| mode_step(3.0, 0.02, time - times[0] - 0.237)).collect();
            assert_all_near(&response(&model, &[1.0; 400], clock, Hold::Zero), &expected, 1e-11);
        }
    }

    #[test]
    fn a_first_order_hold_is_exact_for_a_ramp() {
        let (model, (even, uneven)) = (model(Term::lag(2.0), 0.237), times());
        for (clock, times) in [(Clock::Even(0.1), &even), (Clock::Stamps(&uneven), &uneven)] {
            let ramp: Vec<_> = times.iter().map(|time| time - times[0]).collect();
            let delayed = ramp.iter().map(|time| (time - 0.237).max(0.0));
            let expected: Vec<_> = delayed.map(|time| time + 2.0 * (-time / 2.0).exp_m1()).collect();
            assert_all_near(&response(&model, &ramp, clock, Hold::First), &expected, 1e-10);
        }
    }

    #[test]
    fn a_band_limited_sine_settles_on_the_frequency_response() {
        let omega = 0.625 * PI;
        let sine = |size: Complex| (0..64).map(|k| (size * Complex::cis(omega * f64::from(k))).im).collect::<Vec<_>>();
        let found = response(&model(Term::lag(1.0), 0.3), &sine(Complex::ONE), Clock::Even(1.0), Hold::Bandlimited);
        let expected = sine(Complex::cis(-0.3 * omega) / Complex::new(1.0, omega));
        assert_all_near(&found[32..], &expected[32..], 1e-4);
    }
}
