//! The noise-free input of a closed loop, from which the instrument is filtered.
//!
//! Any signal made from r and d alone gives a consistent estimate. The closer it is to the true noise-free input,
//! the smaller the variance.

use super::basis::{Basis, Drive};
use super::lines::Lines;
use super::samples::Samples;
use super::transform::LineOptions;
use super::{Instrument, Source};
use crate::model::{Model, distinct};
use arivc_numerics::filter::controller::DiscreteController;
use arivc_numerics::filter::feedback::{Branch, Loop, Plant};
use arivc_numerics::math::{Complex, add_scaled, dot};
use nalgebra::{DMatrix, DVector};

/// A loop with more states than this, which takes a very long delay, is not simulated for the instrument.
pub const MOST_STATES: usize = 400;
/// A simulated loop's two ends are compared over one part in this many of the record, so that they lie far apart.
const END_PARTS: usize = 16;
/// An end of a simulated loop has at most this many samples, which are enough for a level.
const LONGEST_END: usize = 1024;
/// A loop diverges if its power ends this many times above where it began, and above the measured input's, which is
/// one. That is 30 times in amplitude, which leaves room for a poor model that is stable.
pub const DIVERGED_GROWTH: f64 = 1e3;
/// The start counts with no more power than this, since a loop that diverges fast is huge there already.
const MOST_START_POWER: f64 = 1e6;

/// A line's neighbours reach one line to each side for this many below it: about an octave in all.
const LINES_PER_REACH: usize = 3;
/// The neighbours reach at least this many lines for each channel of the excitation, so that the regression is well
/// overdetermined.
const LEAST_REACH: usize = 2;
/// The neighbours reach at most this many lines for each channel. The noise is then averaged well, and more would only
/// blur the loop's resonances.
const MOST_REACH: usize = 24;
/// A line stands alone if its excitation has this many times the power of all its neighbours together.
const ALONE: f64 = 20.0;
/// The share by which the diagonal is raised, which keeps channels that move together solvable.
const RELATIVE_RIDGE: f64 = 1e-9;
/// What is added to the diagonal besides, for lines with no excitation at all. Signals are of size one.
const ABSOLUTE_RIDGE: f64 = 1e-20;

/// The model as the loop simulation needs it.
pub fn plant(model: &Model, dt: f64) -> Plant {
    let basis = Basis::forced(model);
    let responses: Vec<_> = (0..model.outputs).map(|output| basis.output(model, output, &[])).collect();
    let mut branches = Vec::new();
    for input in 0..model.inputs {
        for delay in distinct((0..model.outputs).map(|output| model.delays.of(output, input))).0 {
            let mut branch = Branch { input, delay: (delay / dt).max(0.0), weights: Vec::new(), direct: Vec::new() };
            for (output, response) in responses.iter().enumerate() {
                let response: &[f64] = bytemuck::cast_slice(response);
                let share = f64::from(model.delays.of(output, input) == delay);
                let states =
                    |term: usize| &response[basis.state(Drive::Input(input), term, 0)..][..basis.sections[term].size];
                branch.weights.push((0..model.terms.len()).flat_map(states).map(|weight| share * weight).collect());
                branch.direct.push(if basis.levels { share * response[basis.level(input)] } else { 0.0 });
            }
            branches.push(branch);
        }
    }
    Plant { sections: basis.sections, branches, dt }
}

/// S_uo r + S d for the model in the loop. `None` if the controller does not stabilise the model.
pub fn from_controller(source: &Source, model: &Model, controller: &DiscreteController) -> Option<Instrument> {
    match source {
        Source::Samples(samples) => simulated(samples, model, controller).map(Instrument::Samples),
        Source::Lines(lines) => steady(lines, model, controller).map(Instrument::Lines),
    }
}

fn simulated(samples: &Samples, model: &Model, controller: &DiscreteController) -> Option<Vec<Vec<f64>>> {
    let system =
        Loop::new(plant(model, samples.grid.step()), controller).filter(|system| system.size <= MOST_STATES)?;
    let places: Vec<_> = (0..samples.r.len()).chain((0..samples.d.len()).map(|k| model.outputs + k)).collect();
    let signals = samples.excitation();
    let inputs = system.inputs(&places, samples.len, |drive, first, out| signals[drive].read(first as isize, out));
    let part = samples.len.div_ceil(END_PARTS).min(LONGEST_END);
    let power = |values: &[f64]| dot(values, values) / part as f64;
    let bounded =
        |z: &Vec<f64>| power(&z[z.len() - part..]) < DIVERGED_GROWTH * power(&z[..part]).clamp(1.0, MOST_START_POWER);
    inputs.iter().all(bounded).then_some(inputs)
}

fn steady(lines: &Lines, model: &Model, controller: &DiscreteController) -> Option<Vec<Complex>> {
    let (inputs, outputs, channels) = (lines.inputs, lines.outputs, lines.excitation.len() / lines.len());
    let response = lines.response(model);
    let (mut result, mut gains) = (Vec::with_capacity(lines.u.len()), vec![Complex::ZERO; inputs * outputs]);
    let mut respond = controller.response();
    let (mut matrix, mut drive) = (DMatrix::zeros(inputs, inputs), DVector::zeros(inputs));
    for (line, excitation) in lines.excitation.chunks(channels).enumerate() {
        let (z, (r, d)) = (lines.delta[line] + 1.0, excitation.split_at(lines.references));
        respond(z, &mut gains);
        for (i, gains) in gains.chunks(outputs).enumerate() {
            drive[i] = gains.iter().zip(r).map(|(c, r)| c * r).sum::<Complex>() / lines.tilt(line)
                + d.get(i).unwrap_or(&Complex::ZERO);
            for j in 0..inputs {
                let around = gains.iter().enumerate().map(|(o, c)| c * response[(line * outputs + o) * inputs + j]);
                matrix[(i, j)] = around.sum::<Complex>() + f64::from(i == j);
            }
        }
        if inputs == 1 {
            drive[0] /= matrix[(0, 0)];
        } else {
            matrix.clone().lu().solve_mut(&mut drive);
        }
        // A controller pole on a line makes its gain infinite there; that line then carries no instrument.
        result.extend(drive.iter().map(|&value| if value.is_finite() { value } else { Complex::ZERO }));
    }
    Some(result)
}

/// The part of the input that r and d explain, with no model of the plant or the controller.
pub fn from_excitation(source: &Source) -> Instrument {
    match source {
        Source::Lines(lines) => Instrument::Lines(explained(lines)),
        Source::Samples(samples) => {
            // Sample by sample, whatever the stamps: the controller too ran by samples.
            let by_sample = Samples {
                grid: super::samples::Grid::Even(1.0),
                y: Vec::new(),
                hold: Default::default(),
                ..samples.clone()
            };
            let lines = Lines::of_samples(&by_sample, LineOptions::default());
            let z = explained(&lines);
            let channel = |input: usize| z.iter().skip(input).step_by(lines.inputs).copied().collect::<Vec<_>>();
            Instrument::Samples((0..lines.inputs).map(|input| lines.to_samples(&channel(input), 1)).collect())
        }
    }
}

/// Regresses the input on the excitation over the neighbours of each line. The line itself is left out, so that
/// its own noise cannot enter its instrument, unless it stands alone as the lines of a sparse multisine do.
fn explained(lines: &Lines) -> Vec<Complex> {
    let (inputs, channels, count) = (lines.inputs, lines.excitation.len() / lines.len(), lines.len());
    // Hann's window keeps the record's ends from leaking into lines where the input is weak, as it is at low
    // frequencies under a rigid body. It shares each line's noise with the next, which is then left out too.
    let spread = usize::from(!lines.periodic);
    let windowed = |values: &[Complex], width: usize| -> Vec<Complex> {
        let beside =
            |k: Option<usize>| k.and_then(|k| values.get(k)).map_or(Complex::ZERO, |v| v * 0.5 * spread as f64);
        (0..values.len()).map(|k| values[k] - beside(k.checked_sub(width)) - beside(Some(k + width))).collect()
    };
    let (u, drive) = (windowed(&lines.u, inputs), windowed(&lines.excitation, channels));
    // For each line, conj(excitation) times the excitation and the inputs.
    let size = channels * (channels + inputs);
    let mut products = Vec::with_capacity(count * size);
    for (drive, u) in drive.chunks(channels).zip(u.chunks(inputs)) {
        products.extend(drive.iter().chain(u).flat_map(|value| drive.iter().map(move |r| r.conj() * value)));
    }
    let products: &[f64] = &products.iter().flat_map(|value| [value.re, value.im]).collect::<Vec<_>>();
    let (mut result, mut sums) = (Vec::with_capacity(lines.u.len()), vec![0.0; 2 * size]);
    let (mut power, mut cross) = (DMatrix::zeros(channels, channels), DMatrix::zeros(channels, inputs));
    for (line, own) in lines.excitation.chunks(channels).enumerate() {
        let index = lines.index(line);
        let reach = spread + (index / LINES_PER_REACH).clamp(LEAST_REACH * channels, MOST_REACH * channels);
        sums.fill(0.0);
        // The outermost lines lack a neighbour for the window.
        for other in line.saturating_sub(reach).max(spread)..(count - spread).min(line + reach + 1) {
            if other.abs_diff(line) > spread {
                add_scaled(&mut sums, 1.0, &products[2 * size * other..]);
            }
        }
        let targets = power.iter_mut().chain(cross.iter_mut());
        targets.zip(sums.as_chunks::<2>().0).for_each(|(target, &[re, im])| *target = Complex::new(re, im));
        if (0..channels).any(|a| own[a].norm_sqr() > ALONE * power[(a, a)].re) {
            result.extend_from_slice(&lines.u[line * inputs..][..inputs]);
            continue;
        }
        (0..channels).for_each(|a| power[(a, a)] = power[(a, a)] * (1.0 + RELATIVE_RIDGE) + ABSOLUTE_RIDGE);
        if channels == 1 {
            cross /= power[(0, 0)];
        } else {
            power.clone().lu().solve_mut(&mut cross);
        }
        // The lowest lines have neighbours on one side only, where a steep response may be far larger.
        let shrinkage = if index < 2 * reach { (index as f64 / (index + reach) as f64).powi(2) } else { 1.0 };
        result.extend((0..inputs).map(|i| (0..channels).map(|a| own[a] * cross[(a, i)]).sum::<Complex>() * shrinkage));
    }
    result
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{lines_of, normal};

    /// The lines of a loop whose input is twice its excitation.
    fn doubling(cut: LineOptions) -> Lines {
        let d = normal(1, 512);
        let mut lines = lines_of(&d, &d, &d, cut);
        lines.u = lines.excitation.iter().map(|d| 2.0 * d).collect();
        lines
    }

    #[test]
    fn a_lines_own_noise_does_not_enter_its_instrument() {
        for period in [None, Some(512)] {
            let (mut lines, line) = (doubling(LineOptions { period, ..LineOptions::default() }), 100);
            let clean = explained(&lines);
            assert!((clean[line] / lines.u[line] - 1.0).norm() < 1e-6);
            lines.u[line] += 100.0;
            let noisy = explained(&lines);
            assert_eq!(noisy[line], clean[line]);
            assert_ne!(noisy[line + 5], clean[line + 5]);
        }
    }

    #[test]
    fn a_line_that_stands_alone_is_its_own_instrument() {
        let mut lines = doubling(LineOptions { period: Some(512), ..LineOptions::default() });
        lines.excitation.fill(Complex::ZERO);
        lines.excitation[100] = Complex::ONE;
        for (line, found) in explained(&lines).into_iter().enumerate() {
            assert_eq!(found, if line == 100 { lines.u[line] } else { Complex::ZERO });
        }
    }
}
