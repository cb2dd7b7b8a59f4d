//! Looks at the data once: refuses what cannot be fitted, and learns the levels and the kind of input.

use crate::data::{Channel, Clock, Dataset, Record, Response};
use crate::error::{Error, Result, require};
use crate::fit::check::{MOST_INPUTS, MOST_OUTPUTS};
use crate::math::elimination::Elimination;
use crate::math::{Matrix, dot};
use crate::source::signal::{Level, Signal};

const FEWEST_SAMPLES: usize = 4;

/// The levels of a dataset's inputs and outputs.
#[derive(Clone, Debug, Default)]
pub struct Levels {
    pub u: Vec<Level>,
    pub y: Vec<Level>,
}

pub fn datasets(data: &[Dataset]) -> Result<Vec<Levels>> {
    require!(!data.is_empty(), Data, "the list of records is empty; give at least one");
    let (outputs, inputs) = data[0].channels();
    require!((1..=MOST_INPUTS).contains(&inputs), Data, "the data have {inputs} inputs; give 1 to {MOST_INPUTS}");
    require!((1..=MOST_OUTPUTS).contains(&outputs), Data, "the data have {outputs} outputs; give 1 to {MOST_OUTPUTS}");
    let inspect = |(number, dataset): (usize, &Dataset)| {
        let (its_outputs, its_inputs) = dataset.channels();
        require!(
            (its_outputs, its_inputs) == (outputs, inputs),
            Data,
            "the records' channels differ: record 0 has {inputs} inputs and {outputs} outputs, record {number} has {its_inputs} and {its_outputs}; give all the same channels"
        );
        let levels = match dataset {
            Dataset::Record(its) => record(its),
            Dataset::Response(its) => response(its),
        };
        levels.map_err(|error| if data.len() > 1 { Error::Data(format!("record {number}: {error}")) } else { error })
    };
    data.iter().enumerate().map(inspect).collect()
}

/// The level of a signal that must be finite, but for NaN where `gaps` allows it.
pub fn finite(name: &str, channel: Channel, gaps: bool) -> Result<Level> {
    let level = Level::of(channel);
    if level.infinite || level.missing > 0 && !gaps {
        let (row, value) =
            channel.iter().enumerate().find(|(_, v)| v.is_infinite() || v.is_nan() && !gaps).unwrap_or((0, f64::NAN));
        return Err(Error::Data(format!(
            "{name} is {value} at row {row}; correct that sample, or fit the stretches around it as separate records"
        )));
    }
    Ok(level)
}

pub fn clock(clock: Clock, length: usize) -> Result<()> {
    match clock {
        Clock::Even(dt) => {
            require!(dt.is_normal() && dt > 0.0, Data, "the sample time dt is {dt}; give a positive number of seconds")
        }
        Clock::Stamps(times) => {
            require!(
                times.len() == length,
                Data,
                "t has {} stamps for {length} samples; give one for each",
                times.len()
            );
            finite("t", times.into(), false)?;
            let backwards = times.windows(2).position(|pair| pair[1] < pair[0]);
            require!(
                backwards.is_none(),
                Data,
                "the stamps t run backwards at row {}; sort the rows, or split the record there",
                backwards.unwrap_or(0) + 1
            );
            require!(
                times.first() < times.last(),
                Data,
                "all stamps t are equal; give the times of the samples in seconds"
            );
        }
    }
    Ok(())
}

fn record(record: &Record) -> Result<Levels> {
    let length = record.y[0].len();
    require!(
        length >= FEWEST_SAMPLES,
        Data,
        "the record has {length} samples, which is too few; give at least {FEWEST_SAMPLES}"
    );
    clock(record.clock, length)?;
    require!(
        record.r.is_empty() || record.r.len() == record.y.len(),
        Data,
        "r has {} channels and y has {}; give a reference for each output",
        record.r.len(),
        record.y.len()
    );
    require!(
        record.d.is_empty() || record.d.len() == record.u.len(),
        Data,
        "d has {} channels and u has {}; give one for each input",
        record.d.len(),
        record.u.len()
    );
    if let Some(period) = record.period {
        require!(
            (FEWEST_SAMPLES..=length).contains(&period),
            Data,
            "period is {period} and the record has {length} samples; give the samples in one period, at least {FEWEST_SAMPLES}"
        );
    }
    let levels = |name: &str, channels: &[Channel]| -> Result<Vec<Level>> {
        let level = |channel: &Channel| {
            require!(
                channel.len() == length,
                Data,
                "{name} has {} samples and y has {length}; cut the signals to the same length",
                channel.len()
            );
            finite(name, *channel, name == "y")
        };
        channels.iter().map(level).collect()
    };
    let found = Levels { u: levels("u", &record.u)?, y: levels("y", &record.y)? };
    let excitation = [levels("r", &record.r)?, levels("d", &record.d)?].concat();
    require!(
        excitation.is_empty() || excitation.iter().any(|level| level.deviation > 0.0 || level.mean != 0.0),
        Data,
        "r and d are zero throughout, so nothing excites the loop; give the signal that does, or record with one"
    );
    for (output, level) in found.y.iter().enumerate() {
        require!(
            length - level.missing >= FEWEST_SAMPLES,
            Data,
            "output {output} has {} samples that are not NaN, which is too few; check the column",
            length - level.missing
        );
    }
    Ok(found)
}

/// Outputs get their largest entry as their level, and inputs what that leaves.
fn response(response: &Response) -> Result<Levels> {
    let (outputs, inputs, size) =
        (response.outputs, response.inputs, response.hz.len() * response.outputs * response.inputs);
    require!(
        size > 0 && response.values.len() == size,
        Data,
        "the response has {} values for {} frequencies; give one for each frequency and channel",
        response.values.len(),
        response.hz.len()
    );
    let wrong = response.hz.iter().position(|hz| !hz.is_finite() || *hz < 0.0);
    require!(
        wrong.is_none(),
        Data,
        "hz is negative or not finite at row {}; give frequencies from 0 Hz up",
        wrong.unwrap_or(0)
    );
    require!(response.hz.iter().any(|&hz| hz > 0.0), Data, "the response has no frequency above 0 Hz; give some");
    let wrong = response.values.iter().position(|value| !value.is_finite());
    require!(
        wrong.is_none(),
        Data,
        "the response is not finite at row {}; leave that frequency out",
        wrong.unwrap_or(0) / (outputs * inputs)
    );
    if let Some(variance) = response.variance {
        require!(variance.len() == size, Data, "variance must have the shape of the response");
        let wrong = variance.iter().position(|value| !value.is_normal() || *value < 0.0);
        require!(
            wrong.is_none(),
            Data,
            "variance is not positive and finite at row {}; correct it, or leave that frequency out",
            wrong.unwrap_or(0) / (outputs * inputs)
        );
    }
    let mut levels = Levels { u: vec![Level::default(); inputs], y: vec![Level::default(); outputs] };
    let entries =
        || response.values.iter().enumerate().map(|(k, value)| (k / inputs % outputs, k % inputs, value.norm()));
    entries().for_each(|(o, _, size)| levels.y[o].deviation = levels.y[o].deviation.max(size));
    entries().for_each(|(o, i, size)| levels.u[i].mean = levels.u[i].mean.max(size / levels.y[o].deviation));
    levels.u.iter_mut().for_each(|level| {
        *level = Level { deviation: if level.mean > 0.0 { 1.0 / level.mean } else { 0.0 }, ..Level::default() }
    });
    Ok(levels)
}

/// Calls `visit` with each block of a signal's changes from sample to sample.
fn changes(signal: &Signal, length: usize, mut visit: impl FnMut(&[f64])) {
    let (mut values, size) = ([0.0; 257], length.div_ceil(128).min(256));
    for first in (0..length - 1).step_by(size) {
        let count = size.min(length - 1 - first);
        signal.read(first as isize, &mut values[..=count]);
        (0..count).for_each(|k| values[k] = values[k + 1] - values[k]);
        visit(&values[..count]);
    }
}

/// Whether the input is a few steps or hits, and so can hardly be told from a free response on frequency lines.
pub fn is_event(input: &Signal, length: usize) -> bool {
    let (mut squares, mut fourths) = (0.0, Vec::new());
    changes(input, length, |steps| {
        squares += dot(steps, steps);
        fourths.push(steps.iter().map(|step| (step * step) * (step * step)).sum::<f64>());
    });
    let total: f64 = fourths.iter().sum();
    let concentrated =
        fourths.windows(fourths.len().div_ceil(16)).any(|window| window.iter().sum::<f64>() >= 0.99 * total);
    squares * squares <= 12.0 * total || concentrated
}

/// Whether the input is constant, or all its changes come so early that the output shows nothing of what went before.
pub fn acts_at_once(input: &Signal, length: usize) -> bool {
    const EARLY: usize = 12;
    let fourths = |length: usize| {
        let mut total = 0.0;
        changes(input, length, |steps| total += steps.iter().map(|step| step.powi(4)).sum::<f64>());
        total
    };
    fourths(EARLY.min(length.div_ceil(4) + 1)) >= 0.99 * fourths(length)
}

/// The mean of a signal until it first moves by more than its own noise.
pub fn first_level(signal: &Signal, length: usize) -> f64 {
    let mut sizes = Vec::new();
    changes(signal, length.min(1 << 14), |steps| sizes.extend(steps.iter().map(|step| step.abs())));
    let middle = sizes.len() / 2;
    let noise = *sizes.select_nth_unstable_by(middle, f64::total_cmp).1;
    let away = (0..length).map(|k| signal.at(k) - signal.at(0)).take_while(|away| away.abs() <= 8.0 * noise);
    let (sum, count) = away.fold((0.0, 0.0), |(sum, count), away| (sum + away, count + 1.0));
    signal.at(0) + sum / count
}

/// How many parameters a sum of a few sinusoids can determine: two for each. `None` for a richer input, or for a
/// step, a ramp or a parabola, whose start excites everything.
pub fn sinusoidal_order(input: &Signal, length: usize, most: usize) -> Option<usize> {
    let (most, rows) = (most.min(24).min(length / 4), 48);
    // Such a signal obeys a short recurrence exactly, at any stride; a smooth one only seems to at a small stride.
    let order = |stride: usize| {
        let (span, mut basis) = (length - 1 - (most + 1) * stride, Vec::<Vec<f64>>::new());
        let start = |row: usize| (span as f64 * (row as f64 * 0.618_033_988_749_895).fract()) as usize;
        for lag in 0..=most {
            let mut column: Vec<_> = (0..rows)
                .map(|row| input.at(start(row) + (lag + 1) * stride) - input.at(start(row) + lag * stride))
                .collect();
            let energy = dot(&column, &column);
            for unit in basis.iter().chain(&basis) {
                let along = dot(unit, &column);
                crate::math::add_scaled(&mut column, -along, unit);
            }
            let left = dot(&column, &column);
            if left <= 1e-18 * energy {
                // A sinusoid is never constant, unlike a signal whose few edges the rows missed.
                return Some(lag).filter(|_| {
                    basis.first().is_some_and(|unit| unit.iter().filter(|&&v| v != 0.0).count() > rows * 3 / 4)
                });
            }
            basis.push(column.iter().map(|value| value / left.sqrt()).collect());
        }
        None
    };
    let third = |k: usize| {
        input.at(k + 3 * (length / 8)) - 3.0 * (input.at(k + 2 * (length / 8)) - input.at(k + length / 8)) - input.at(k)
    };
    if most < 3 || [0, length / 7, length / 3].into_iter().all(|k| third(k).abs() < 1e-9) {
        return None;
    }
    let widest = (length - 2) / (2 * (most + 1));
    [1, (widest as f64).sqrt() as usize, widest]
        .into_iter()
        .try_fold(0, |highest, stride| Some(order(stride.max(1))?.max(highest)))
        .filter(|&order| order >= 2 && order < most)
}

/// The first input that the earlier ones explain entirely, over all the records.
pub fn copied_input(records: &[(&[Signal], usize)]) -> Option<usize> {
    let inputs = records.first()?.0.len();
    let (mut products, mut blocks) = (Matrix::zeros(inputs, inputs), vec![[0.0; 256]; inputs]);
    for &(signals, length) in records {
        for first in (0..length).step_by(256) {
            let count = 256.min(length - first);
            for (block, signal) in blocks.iter_mut().zip(signals) {
                // Without the first value, so that a copy with an offset counts too. A constant keeps its level.
                let moves = (0..length).any(|k| signal.at(k) != signal.at(0));
                let origin = if moves { signal.at(0) } else { 0.0 };
                signal.read(first as isize, &mut block[..count]);
                block.iter_mut().for_each(|value| *value -= origin);
            }
            products += Matrix::from_fn(inputs, inputs, |i, j| dot(&blocks[i][..count], &blocks[j][..count]));
        }
    }
    let margin: Vec<_> = products.diagonal().iter().map(|energy| 10.0 * energy).collect();
    let elimination = Elimination::new(products, inputs, &margin);
    (0..inputs).find(|&input| elimination.is_redundant(input))
}
