//! The core's results as dictionaries. `python/arivc/_results/contents/report.py` gives their layout.

use crate::arguments::{FrictionValues, LimitValues};
use arivc_core::{
    Blocks, Cause, Diagnosis, Doubt, Fit, Form, Found, Friction, Hold, Limit, Model, Sensed, Status, Validation, Value,
};
use numpy::PyArray1;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyDict;

pub type Columns<'py> = Vec<Bound<'py, PyArray1<f64>>>;
pub type TermValues = (bool, Vec<f64>, usize, Vec<usize>, Vec<f64>);

/// What stands for an error without bound, since a saved result holds no infinity.
const LARGEST: f64 = 1e300;

macro_rules! dictionary {
    ($py:expr, $($key:ident: $value:expr),+ $(,)?) => {{
        let dictionary = PyDict::new($py);
        $(dictionary.set_item(intern!($py, stringify!($key)), $value)?;)+
        Ok(dictionary)
    }};
}

pub fn columns(py: Python<'_>, columns: Vec<Vec<f64>>) -> Columns<'_> {
    columns.into_iter().map(|column| PyArray1::from_vec(py, column)).collect()
}

pub fn terms(model: &Model) -> Vec<TermValues> {
    let values = |values: &[Value]| values.iter().map(|value| value.value).collect();
    model
        .terms
        .iter()
        .map(|t| (t.form == Form::Resonance, values(&t.den), t.integrators, t.powers.clone(), values(&t.gains)))
        .collect()
}

fn delays(model: &Model) -> Vec<f64> {
    model.delays.listed().map(|delay| delay.value).collect()
}

fn tests(diagnosis: Diagnosis) -> (f64, f64, f64) {
    (diagnosis.colour, diagnosis.explained, diagnosis.feedback)
}

fn cause(cause: Cause) -> &'static str {
    match cause {
        Cause::Nonlinear => "nonlinear",
        Cause::TimeVarying => "time_varying",
        Cause::Unknown => "misfit",
    }
}

fn doubt(doubt: Doubt) -> (&'static str, Option<usize>, f64) {
    match doubt {
        Doubt::PoorFit { percent } => ("poor_fit", None, percent),
        Doubt::Unsettled { hz } => ("unsettled", None, hz),
        Doubt::Inconsistent { output, factor } => ("inconsistent", Some(output), factor.min(LARGEST)),
    }
}

type FaultValues = (&'static str, usize, usize, bool, bool, Vec<Option<f64>>, Vec<usize>);

fn faults(all: Vec<Found>) -> Vec<FaultValues> {
    let finite = |sizes: Vec<f64>| sizes.into_iter().map(|size| size.is_finite().then_some(size)).collect();
    all.into_iter()
        .map(|f| (f.fault.name(), f.record, f.channel, f.input, f.repaired, finite(f.sizes), f.samples))
        .collect()
}

fn limit((limit, error, share): (Limit, f64, f64)) -> LimitValues {
    (limit.input, limit.side, limit.level, error.min(LARGEST), share)
}

fn friction((f, error): (Friction, f64)) -> FrictionValues {
    (
        f.input,
        f.output,
        f.sensed == Sensed::Position,
        f.sense,
        f.level,
        error.min(LARGEST),
        f.rest,
        f.anchor,
        f.stiffness,
        f.delay,
    )
}

type Flat<'py, T> = Bound<'py, PyArray1<T>>;

/// The common part, the blocks' rows, their sizes and their entries.
fn covariance(
    py: Python<'_>,
    Blocks { common, blocks }: Blocks,
) -> (Flat<'_, f64>, Flat<'_, i64>, Flat<'_, i64>, Flat<'_, f64>) {
    let order = PyArray1::from_iter(py, blocks.iter().flat_map(|(rows, _)| rows).map(|&row| row as i64));
    let sizes = PyArray1::from_iter(py, blocks.iter().map(|(rows, _)| rows.len() as i64));
    let values = PyArray1::from_iter(py, blocks.into_iter().flat_map(|(_, matrix)| Vec::from(matrix.data)));
    (PyArray1::from_vec(py, common.data.into()), order, sizes, values)
}

pub fn fit(py: Python<'_>, fit: Fit) -> PyResult<Bound<'_, PyDict>> {
    let status = match fit.status {
        Status::Converged => "converged",
        Status::IterationLimit => "limit",
        Status::Diverged => "diverged",
        Status::Stalled => "stalled",
    };
    dictionary!(py,
        terms: terms(&fit.model),
        delays: delays(&fit.model),
        delay_bounds: fit.model.delays.listed().map(|delay| (delay.low, delay.high)).collect::<Vec<_>>(),
        contradicted: fit.contradicted,
        status: status,
        changes: fit.changes,
        cov: covariance(py, fit.covariance),
        fit: fit.fit_percent,
        fit_as_logged: fit.fit_as_logged,
        doubts: fit.doubts.into_iter().map(doubt).collect::<Vec<_>>(),
        support: fit.support.iter().map(|s| (s.is_significant(), s.on_bound, s.undetermined)).collect::<Vec<_>>(),
        estimated: (fit.estimated.state, fit.estimated.offset),
        beginnings: fit.beginnings.map(|all| all.into_iter().map(|b| (b.offset, b.drift, b.state)).collect::<Vec<_>>()),
        noise: fit.noise.into_iter().map(|(noise, deviation)| (noise.ar, noise.ma, deviation)).collect::<Vec<_>>(),
        steady: fit.steady,
        relative: fit.relative,
        too_small: fit.too_small,
        instrumented: fit.instrumented,
        on_lines: fit.on_lines,
        tests: tests(fit.diagnosis),
        excited: fit.diagnosis.excited,
        trials: fit.trials.iter().map(|trial| (terms(&trial.model), delays(&trial.model), trial.score)).collect::<Vec<_>>(),
        capped: fit.capped,
        misfit: fit.misfit.map(|misfit| (cause(misfit.cause), misfit.size)),
        physical: fit.physical,
        measured: fit.reading.hold == Hold::Bandlimited,
        periods: fit.reading.periods.iter().map(|own| own.map(|p| (p.length, p.first, p.count))).collect::<Vec<_>>(),
        conjugated: fit.reading.conjugated,
        input_noise: fit.input_noise,
        mirrors_a_controller: fit.mirrors_a_controller,
        faults: faults(fit.faults),
        limits: fit.actuation.limits.into_iter().map(limit).collect::<Vec<_>>(),
        friction: fit.actuation.friction.into_iter().map(friction).collect::<Vec<_>>(),
        decisions: fit.decisions.into_iter().map(|d| (d.rule, d.tried, d.score, d.kept)).collect::<Vec<_>>(),
    )
}

pub fn validation(py: Python<'_>, found: Validation) -> PyResult<Bound<'_, PyDict>> {
    dictionary!(py,
        fit: found.fit_percent,
        measured: columns(py, found.measured),
        residual: columns(py, found.residual),
        innovation: columns(py, found.innovation),
        tests: tests(found.diagnosis),
        faults: faults(found.faults),
        inputs: columns(py, found.inputs),
        outputs: columns(py, found.outputs),
    )
}
