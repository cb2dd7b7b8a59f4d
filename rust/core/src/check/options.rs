//! Refuses options that are out of range, or that do not go with the data.

use super::size::{MOST_DELAYED_PATHS, MOST_NOISE_ORDER, MOST_RELATIVE_DEGREE};
use crate::options::{Delay, Noise, Options};
use arivc_estimator::check::{MOST_POLES, controller};
use arivc_estimator::data::{Clock, Dataset, Hold, Record, wiring};
use arivc_estimator::error::{Result, require};
use arivc_estimator::model::Shapes;

pub fn options(options: &Options, data: &[Dataset]) -> Result<()> {
    let Options { tol, max_iter, .. } = *options;
    require!(tol > 0.0 && tol < 1.0, Model, "tol is {tol}; give a relative change between 0 and 1, such as 1e-6");
    require!(max_iter > 0, Model, "max_iter is 0; allow at least one iteration");
    if let Some(order) = options.order {
        require!(
            (1..=MOST_POLES).contains(&order),
            Model,
            "order is {order}; give the most poles allowed, from 1 to {MOST_POLES}"
        );
    }
    delays(options, wiring::channels(data))?;
    constraints(options, wiring::channels(data))?;
    if let Noise::Arma(ar, ma) = options.noise {
        require!(
            ar.max(ma) <= MOST_NOISE_ORDER,
            Model,
            "the noise orders are ({ar}, {ma}); each may be at most {MOST_NOISE_ORDER}"
        );
    }
    if let Some((low, high)) = options.band {
        require!(
            low >= 0.0 && low < high,
            Model,
            "the band is ({low}, {high}); give (low, high) in Hz with 0 <= low < high"
        );
    }
    for dataset in data {
        match dataset {
            Dataset::Record(record) => with_record(options, record)?,
            Dataset::Response(_) => with_response(options)?,
        }
    }
    require!(
        options.controller.is_none() || !wiring::is_roving(data),
        Model,
        "a controller needs all the channels in every record, in one order; leave it out, and r or d will do"
    );
    if let Some((output, input)) = wiring::unmeasured(&wiring::wires(data), wiring::channels(data)) {
        require!(
            options.shapes != Shapes::Free,
            Data,
            "no record has both input {input} and output {output}, so nothing tells the gains between them; measure that path, or pass shapes=\"real\" or \"complex\", which fills it in from the modes' shapes"
        );
        require!(
            wiring::are_connected(data),
            Data,
            "some records share no input and no output with the others, so their shapes cannot be scaled to each other; keep one hammer point or one sensor in common, or fit them apart"
        );
    }
    Ok(())
}

fn delays(options: &Options, (outputs, inputs): (usize, usize)) -> Result<()> {
    if let Some(first) = options.delays.first() {
        let (rows, columns) = (options.delays.len(), first.len());
        require!(
            [1, outputs].contains(&rows)
                && [1, inputs].contains(&columns)
                && options.delays.iter().all(|row| row.len() == columns),
            Model,
            "delays has {rows} rows of {columns}, and the data have {outputs} outputs and {inputs} inputs; give a row for each output or one for all, with an entry for each input or one for all"
        );
        require!(
            rows * columns == 1 || outputs * inputs <= MOST_DELAYED_PATHS,
            Model,
            "the data have {} paths, and at most {MOST_DELAYED_PATHS} can have delays of their own; shift the late channels beforehand, or fit fewer at a time",
            outputs * inputs
        );
    }
    for &delay in options.delays.iter().flatten().chain([&options.delay]) {
        match delay {
            Delay::Fixed(delay) => require!(delay.is_finite(), Model, "the delay is {delay}; give it in seconds"),
            Delay::Within(low, high) => {
                require!(
                    low.is_finite() && high.is_finite() && low <= high,
                    Model,
                    "the delay's bounds are ({low}, {high}); give (low, high) in seconds"
                );
                require!(
                    !options.plain,
                    Model,
                    "method=\"plain\" does not search for a delay; give it in seconds, or use the default method"
                );
            }
            Delay::Auto => {}
        }
    }
    Ok(())
}

fn constraints(options: &Options, (outputs, inputs): (usize, usize)) -> Result<()> {
    for constraint in &options.constraints {
        require!(
            options.constraints.len() == outputs * inputs && constraint.static_gain.is_none_or(f64::is_finite),
            Model,
            "static_gain and relative_degree take a number, or one for each of the {outputs} outputs and {inputs} inputs"
        );
        require!(
            constraint.relative_degree <= MOST_RELATIVE_DEGREE,
            Model,
            "relative_degree is {}, and a sum of terms has the digits for at most {MOST_RELATIVE_DEGREE}; state one Term with that many more poles than zeros",
            constraint.relative_degree
        );
        require!(
            !options.plain && !options.free_decay && (options.shapes == Shapes::Free || outputs.min(inputs) == 1),
            Model,
            "static_gain and relative_degree do not go with method=\"plain\", with shapes, or with a ring-down; leave out either"
        );
    }
    Ok(())
}

fn with_response(options: &Options) -> Result<()> {
    require!(
        options.controller.is_none(),
        Model,
        "a controller has no use with a frequency response, which is the plant's own; leave it out"
    );
    require!(
        options.initial != Some(true),
        Model,
        "a frequency response has no initial state to estimate; leave initial on \"auto\""
    );
    require!(
        options.offset != Some(true),
        Model,
        "a frequency response has no offset to estimate; leave offset on \"auto\""
    );
    require!(
        !options.plain,
        Model,
        "method=\"plain\" works on samples in time, not on a frequency response; use the default method"
    );
    Ok(())
}

fn with_record(options: &Options, record: &Record) -> Result<()> {
    let closed = !record.r.is_empty() || !record.d.is_empty();
    let uneven = matches!(record.clock, Clock::Stamps(_));
    let spectral = [
        (options.band.is_some(), "band"),
        (record.period.is_some(), "period"),
        (record.hold == Some(Hold::Bandlimited), "hold=\"bandlimited\""),
    ];
    for (_, name) in spectral.into_iter().filter(|(stated, _)| *stated) {
        require!(
            !uneven,
            Data,
            "{name} needs evenly spaced samples, and the stamps t are uneven; leave it out, or resample the record"
        );
        require!(!options.plain, Model, "method=\"plain\" does not take {name}; use the default method");
    }
    require!(
        record.period.is_none() || options.initial.is_none(),
        Model,
        "a record with a period is in steady state and has no initial state; leave initial on \"auto\", or leave out period"
    );
    if let Some(given) = &options.controller {
        require!(
            closed,
            Data,
            "a controller needs the loop's excitation, and the record has neither r nor d; give Data(r=...), Data(d=...) or both"
        );
        require!(
            !uneven,
            Data,
            "a controller needs evenly spaced samples, and the stamps t are uneven; leave out the controller, and r or d will do"
        );
        controller(given, record.y.len(), record.u.len())?;
    }
    if options.plain {
        require!(!uneven, Model, "method=\"plain\" does not take uneven stamps t; use the default method");
        require!(
            (record.y.len(), record.u.len()) == (1, 1),
            Model,
            "method=\"plain\" takes one input and one output; use the default method"
        );
    }
    Ok(())
}
