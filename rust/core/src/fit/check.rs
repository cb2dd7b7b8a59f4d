//! Refuses terms and options that cannot be fitted.

use super::prepare::Prepared;
use crate::data::{Clock, Controller, Dataset, Hold};
use crate::error::{Result, require};
use crate::estimator::Problem;
use crate::model::{Form, Model, Term, Value};
use crate::options::{Delay, Noise, Options, Shapes};
use crate::source::Source;

/// The limits on the size of a problem. They lie well above real use, and keep time and memory bounded.
pub const MOST_POLES: usize = 400;
pub const MOST_POLES_IN_A_TERM: usize = 24;
pub const MOST_INPUTS: usize = 32;
pub const MOST_OUTPUTS: usize = 512;
pub const MOST_PARAMETERS: usize = 6000;
pub const MOST_NOISE_ORDER: usize = 20;
/// Bounds the memory of the sums, which grows with the tracks and the square of the states for each.
const MOST_SUMS: usize = 1 << 27;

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
    match options.delay {
        Delay::Fixed(delay) => require!(delay.is_finite(), Model, "the delay is {delay}; give it in seconds"),
        Delay::Within(low, high) => {
            require!(
                low.is_finite() && high.is_finite() && low <= high,
                Model,
                "the delay's bounds are ({low}, {high}); give (low, high) in seconds"
            );
        }
        Delay::Auto => {}
    }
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
        let Dataset::Record(record) = dataset else {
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
            continue;
        };
        let closed = !record.r.is_empty() || !record.d.is_empty();
        let uneven = matches!(record.clock, Clock::Stamps(_));
        let spectral = [
            (options.band.is_some(), "band"),
            (record.period.is_some(), "period"),
            (record.hold == Hold::Bandlimited, "hold=\"bandlimited\""),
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
        if let Some(controller) = &options.controller {
            require!(
                closed,
                Data,
                "a controller needs the loop's excitation, and the record has neither r nor d; give Data(r=...), Data(d=...) or both"
            );
            require!(
                !uneven,
                Data,
                "a discrete controller needs evenly spaced samples, and the stamps t are uneven; leave out the controller, and r or d will do"
            );
            self::controller(controller, record.y.len(), record.u.len())?;
        }
        if options.plain {
            require!(!uneven, Model, "method=\"plain\" does not take uneven stamps t; use the default method");
            require!(
                dataset.channels() == (1, 1),
                Model,
                "method=\"plain\" takes one input and one output; use the default method"
            );
        }
    }
    require!(
        !options.plain || !matches!(options.delay, Delay::Within(..)),
        Model,
        "method=\"plain\" does not search for a delay; give it in seconds, or use the default method"
    );
    Ok(())
}

pub fn controller(controller: &Controller, outputs: usize, inputs: usize) -> Result<()> {
    require!(
        controller.len() == inputs && controller.iter().all(|row| row.len() == outputs),
        Model,
        "the controller must have a row for each of the {inputs} inputs and a column for each of the {outputs} outputs; give a matrix of that shape"
    );
    for entry in controller.iter().flatten() {
        require!(
            entry.num.iter().chain(&entry.den).all(|c| c.is_finite()),
            Model,
            "the controller has a coefficient that is not finite; check num and den"
        );
        require!(
            entry.den.first().is_some_and(|&lead| lead != 0.0),
            Model,
            "the controller's denominator starts with zero; give its highest power first"
        );
        require!(
            entry.num.len() <= entry.den.len(),
            Model,
            "the controller is improper, so it would need future samples; give a den at least as long as num"
        );
    }
    Ok(())
}

/// Checks that each term is well formed.
pub fn terms(terms: &[Term], channels: usize) -> Result<()> {
    let poles =
        terms.iter().fold(0_usize, |sum, term| sum.saturating_add(term.den.len()).saturating_add(term.integrators));
    require!(
        poles <= MOST_POLES,
        Model,
        "the terms have {poles} poles, and the limit is {MOST_POLES}; fit narrower bands one by one"
    );
    for (number, term) in (1..).zip(terms) {
        require!(
            term.order() <= MOST_POLES_IN_A_TERM,
            Model,
            "term {number} has {} poles, and the limit is {MOST_POLES_IN_A_TERM}; write it as a sum of smaller terms",
            term.order()
        );
        require!(
            !term.powers.is_empty() && term.powers.is_sorted_by(|a, b| a < b),
            Model,
            "term {number} needs rising powers for its numerator"
        );
        require!(
            term.zeros() <= term.order(),
            Model,
            "term {number} is improper, with {} zeros and {} poles; give it no more zeros than poles",
            term.zeros(),
            term.order()
        );
        require!(
            term.form != Form::Resonance || term.den.len() == 2,
            Model,
            "term {number} is a resonance, and needs a frequency and a damping"
        );
        require!(
            term.participation.is_empty()
                && [1, channels].iter().any(|sets| sets * term.powers.len() == term.gains.len()),
            Model,
            "term {number} has numerators for {} channels, and the data have {channels}; give one for each output and input, or one for all",
            term.gains.len() / term.powers.len()
        );
        for value in term.den.iter().chain(&term.gains) {
            let inside =
                !value.is_known() || value.value.is_finite() && (value.low..=value.high).contains(&value.value);
            require!(
                value.low <= value.high && inside,
                Model,
                "term {number} has a value that is not finite or lies outside its bounds; correct either"
            );
        }
        let lead = if term.form == Form::Resonance { term.den.first() } else { term.den.last() };
        require!(
            lead.is_none_or(|value| value.value != 0.0),
            Model,
            "term {number} has a pole at infinity or a frequency of zero; give it a finite one"
        );
    }
    Ok(())
}

/// Checks that the terms can be told apart, and suit the options.
pub fn template(model: &Model, options: &Options) -> Result<()> {
    require!(
        !model.terms.is_empty(),
        Model,
        "the list of terms is empty; name at least one, or leave it out to have them chosen"
    );
    require!(
        options.order.is_none(),
        Model,
        "both terms and order are given; order limits the automatic choice, so leave one out"
    );
    let free = |term: &Term, power: usize| {
        (0..term.gains.len()).any(|k| term.powers[k % term.powers.len()] == power && !term.gains[k].is_fixed())
    };
    let all_free = |term: &Term| term.is_biproper() && (0..=term.zeros()).all(|power| free(term, power));
    for (second, b) in model.terms.iter().enumerate() {
        for (first, a) in model.terms[..second].iter().enumerate() {
            let (first, second) = (first + 1, second + 1);
            require!(
                !(all_free(a) && all_free(b)),
                Model,
                "terms {first} and {second} cannot be told apart, as both are biproper and hold a free direct gain; take a zero from one, or drop one"
            );
            // Each power of 1/p that a term's numerator can produce freely.
            let origin = |term: &Term, k: usize| {
                k <= term.integrators
                    && free(term, term.integrators - k)
                    && (k..=term.integrators).all(|j| term.den.is_empty() || free(term, term.integrators - j))
            };
            let shared = (1..=a.integrators.min(b.integrators)).any(|k| origin(a, k) && origin(b, k))
                && (a.den.is_empty() || a.zeros() + 1 >= a.order())
                && (b.den.is_empty() || b.zeros() + 1 >= b.order());
            require!(
                !shared,
                Model,
                "terms {first} and {second} cannot be told apart, as both hold the same integrators; drop one"
            );
            let same = !a.den.is_empty()
                && a.integrators == b.integrators
                && a.denominator() == b.denominator()
                && a.powers.iter().any(|&p| free(a, p) && free(b, p));
            let stuck = options.plain || a.den.iter().chain(&b.den).all(Value::is_fixed);
            require!(
                !(same && stuck),
                Model,
                "terms {first} and {second} cannot be told apart, as they have the same poles; give them different ones, or drop one"
            );
        }
        let number = second + 1;
        let started = b.den.iter().chain(&b.gains).all(Value::is_known);
        require!(
            !options.plain || started,
            Model,
            "method=\"plain\" needs start values for everything, and term {number} lacks some; give them, or use the default method"
        );
        let decided =
            if b.form == Form::Resonance { b.den[1].high < 0.0 } else { b.den.iter().any(|value| value.high < 0.0) };
        require!(
            !(options.stable && decided),
            Model,
            "term {number} is held at unstable poles; pass stable=False, or free them"
        );
        if options.shapes != Shapes::Free && !b.den.is_empty() && model.inputs.min(model.outputs) > 1 {
            let real = options.shapes != Shapes::Real || b.powers.len() == 1;
            require!(
                real && crate::model::shapes::applies(b, model.outputs, model.inputs),
                Model,
                "shapes cannot constrain term {number}: it takes lags and modes with free gains, and a zero only with shapes=\"complex\"; change the term, or leave out shapes"
            );
        }
    }
    Ok(())
}

/// Checks that the problem fits within the limits.
pub fn size(model: &Model, records: usize) -> Result<()> {
    let count: usize =
        model.terms.iter().map(|term| term.den.len() + model.outputs * model.inputs * (term.zeros() + 1)).sum();
    require!(
        count <= MOST_PARAMETERS,
        Model,
        "the model has {count} parameters, and the limit is {MOST_PARAMETERS}; fit fewer channels or terms at a time"
    );
    require!(
        fits(model.order(), model.outputs, model.inputs, records),
        Model,
        "{} poles over {} inputs, {} outputs and {records} records need more than 1 GB for the sums; fit fewer at a time",
        model.order(),
        model.inputs,
        model.outputs
    );
    Ok(())
}

/// Whether the sums of a model of this order fit in memory, whatever its terms.
pub fn fits(order: usize, outputs: usize, inputs: usize, records: usize) -> bool {
    ((inputs + 1) * (2 * order + 4)).pow(2).saturating_mul(outputs * records) <= MOST_SUMS
}

/// Checks that a stated delay leaves something of every record.
pub fn delay(prepared: &Prepared, delay: &Value) -> Result<()> {
    let longest = prepared.samples.iter().flatten().map(|samples| samples.duration()).fold(f64::INFINITY, f64::min);
    let stated = prepared.options.delay != Delay::Auto || delay.is_fixed();
    require!(
        !stated || delay.high.max(-delay.low) < longest.min(1e12),
        Model,
        "the delay reaches {:e} s, which is longer than the record; give it in seconds, not in samples",
        delay.high.max(-delay.low) * prepared.units.time
    );
    Ok(())
}

/// Checks that the data hold more numbers than there are unknowns.
pub fn enough_data(problem: &Problem, model: &Model) -> Result<()> {
    let (mut numbers, mut own, mut lines) = (0, 0, 0);
    for source in problem.sources {
        own += problem.outputs * source.basis(model, problem.nuisance, problem.reserve).nuisance().count();
        match source {
            Source::Samples(samples) => numbers += samples.present(problem.nuisance.initial, problem.reserve),
            Source::Lines(its) => (numbers, lines) = (numbers + 2 * its.len() * problem.outputs, lines + its.len()),
        }
    }
    let parameters = model.parameter_count() - usize::from(!model.delay.is_fixed());
    let extra = own + usize::from(!model.delay.is_fixed());
    let held = if lines > 0 {
        format!("{lines} frequency lines, which are {numbers} numbers")
    } else {
        format!("{numbers} samples")
    };
    require!(
        numbers > parameters + extra,
        Data,
        "too few data for the model: its {} terms have {parameters} parameters, with {extra} more for delay, initial state and offset, and the data have {held}; use fewer terms, or more data",
        model.terms.len()
    );
    Ok(())
}
