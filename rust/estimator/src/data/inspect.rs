//! Looks at the data once: refuses what cannot be fitted, and learns the signals' levels.

use crate::data::signal::Level;
use crate::data::{Channel, Clock, Dataset, Record, Response, wiring};
use crate::error::{Error, Result, require};
use arivc_numerics::math::magnitude;

/// The most inputs of a fit. It lies well above real use, and keeps time and memory bounded.
const MOST_INPUTS: usize = 512;
/// The most outputs of a fit, for the same reason.
const MOST_OUTPUTS: usize = 4096;
/// A lag with an offset has three unknowns, and one more number must be left to judge it by.
const FEWEST_SAMPLES: usize = 4;

/// The levels of a dataset's inputs and outputs.
#[derive(Clone, Debug, Default)]
pub struct Levels {
    pub u: Vec<Level>,
    pub y: Vec<Level>,
}

impl Levels {
    /// The most samples that an output lacks.
    pub fn missing(&self) -> usize {
        self.y.iter().map(|level| level.missing).max().unwrap_or(0)
    }
}

/// For each of the model's inputs and outputs: the datasets that hold it, and its level in each.
pub struct Gathered {
    pub u: Vec<Vec<(usize, Level)>>,
    pub y: Vec<Vec<(usize, Level)>>,
}

impl Gathered {
    pub fn new(data: &[Dataset], levels: &[Levels]) -> Self {
        let (outputs, inputs) = wiring::channels(data);
        let (mut u, mut y) = (vec![Vec::new(); inputs], vec![Vec::new(); outputs]);
        for (index, (dataset, own)) in data.iter().zip(levels).enumerate() {
            let wiring = dataset.wiring();
            wiring.inputs.iter().zip(&own.u).for_each(|(&input, &level)| u[input].push((index, level)));
            wiring.outputs.iter().zip(&own.y).for_each(|(&output, &level)| y[output].push((index, level)));
        }
        Self { u, y }
    }
}

pub fn datasets(data: &[Dataset]) -> Result<Vec<Levels>> {
    require!(!data.is_empty(), Data, "the list of records is empty; give at least one");
    wiring::check(data)?;
    let (outputs, inputs) = wiring::channels(data);
    require!((1..=MOST_INPUTS).contains(&inputs), Data, "the data have {inputs} inputs; give 1 to {MOST_INPUTS}");
    require!((1..=MOST_OUTPUTS).contains(&outputs), Data, "the data have {outputs} outputs; give 1 to {MOST_OUTPUTS}");
    let inspect = |(number, dataset): (usize, &Dataset)| {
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
    require!(
        (0.0..f64::INFINITY).contains(&response.window_decay),
        Data,
        "window_decay is {}; give one over the window's time constant, in 1/s",
        response.window_decay
    );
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
        || response.values.iter().enumerate().map(|(k, value)| (k / inputs % outputs, k % inputs, magnitude(*value)));
    entries().for_each(|(o, _, size)| levels.y[o].deviation = levels.y[o].deviation.max(size));
    entries().for_each(|(o, i, size)| levels.u[i].mean = levels.u[i].mean.max(size / levels.y[o].deviation));
    levels.u.iter_mut().for_each(|level| {
        *level = Level { deviation: if level.mean > 0.0 { 1.0 / level.mean } else { 0.0 }, ..Level::default() }
    });
    Ok(levels)
}
