//! Python's tuples and arrays as the core's types. `python/arivc/_core.pyi` gives their layout.

use arivc_core::{
    Arma, Carried, Channel, Clock, Complex, Constraint, Controller, Dataset, Decided, Delay, Delays, Fault, Form,
    Friction, Hold, Limit, Matrix, Model, Noise, Options, Record, Response, Rig, Sensed, Shapes, StateSpace, Term,
    Transfer, Value, Wiring,
};
use numpy::{PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pub type Array<'py> = PyReadonlyArray2<'py, f64>;
type TransferArg = (Vec<f64>, Vec<f64>);
pub type LimitValues = (usize, f64, f64, f64, f64);
pub type FrictionValues = (usize, usize, bool, f64, f64, f64, f64, f64, f64, f64);
/// For each dataset of a job, the places of its outputs and of its inputs among the model's.
pub type WiringsArg = Option<Vec<(Vec<usize>, Vec<usize>)>>;
type ValueArg = (f64, f64, f64);

/// The columns of an array with any positive strides, without a copy.
pub fn channels<'a>(array: Option<&'a Array>) -> PyResult<Vec<Channel<'a>>> {
    let Some(array) = array.filter(|array| !array.is_empty()) else { return Ok(Vec::new()) };
    let step = |axis: usize| if array.shape()[axis] == 1 { 8 } else { array.strides()[axis] };
    if !array.data().is_aligned() || (0..2).any(|axis| step(axis) <= 0 || step(axis) % 8 != 0) {
        return Err(PyValueError::new_err("a signal's strides must be positive multiples of eight bytes"));
    }
    let ([down, across], rows) = ([0, 1].map(|axis| step(axis) as usize / 8), array.shape()[0]);
    // SAFETY: a column's first and last entries lie in the array's one allocation, so all between them does, aligned
    // as checked above. Every bit pattern is an f64, and the read-only borrow keeps the allocation alive for 'a.
    let span = |k: usize| unsafe { std::slice::from_raw_parts(array.data().add(k * across), (rows - 1) * down + 1) };
    Ok((0..array.shape()[1]).map(|k| Channel::strided(span(k), down)).collect())
}

pub fn clock<'a>(dt: f64, t: Option<&'a PyReadonlyArray1<f64>>) -> PyResult<Clock<'a>> {
    Ok(if let Some(t) = t { Clock::Stamps(t.as_slice()?) } else { Clock::Even(dt) })
}

pub fn hold(name: &str) -> Hold {
    match name {
        "foh" => Hold::First,
        "bandlimited" => Hold::Bandlimited,
        _ => Hold::Zero,
    }
}

type Rows = Vec<Vec<f64>>;

/// Rows of transfer functions, or the rows of A, B, C and D and whether they are continuous.
#[derive(FromPyObject)]
pub enum ControllerArg {
    States(Rows, Rows, Rows, Rows, bool),
    Entries(Vec<Vec<TransferArg>>),
}

impl From<ControllerArg> for Controller {
    fn from(given: ControllerArg) -> Self {
        match given {
            ControllerArg::Entries(rows) => Self::Entries(
                rows.into_iter().map(|row| row.into_iter().map(|(num, den)| Transfer { num, den }).collect()).collect(),
            ),
            ControllerArg::States(a, b, c, d, continuous) => {
                // What a short row lacks is NaN, which the core refuses.
                let matrix = |rows: &Rows, columns: usize| {
                    Matrix::from_fn(rows.len(), columns, |row, k| rows[row].get(k).copied().unwrap_or(f64::NAN))
                };
                let (size, outputs) = (a.len(), d.first().map_or(0, Vec::len));
                let [a, b, c, d] =
                    [(&a, size), (&b, outputs), (&c, size), (&d, outputs)].map(|own| matrix(own.0, own.1));
                Self::States(StateSpace { a, b, c, d, continuous })
            }
        }
    }
}

/// The constraints of each path, from its static gain or `None`, and its relative degree.
pub fn constraints(given: Vec<(Option<f64>, usize)>) -> Vec<Constraint> {
    given.into_iter().map(|(static_gain, relative_degree)| Constraint { static_gain, relative_degree }).collect()
}

fn delay(bounds: Option<(f64, f64)>) -> Delay {
    bounds.map_or(Delay::Auto, |(low, high)| if low == high { Delay::Fixed(low) } else { Delay::Within(low, high) })
}

#[derive(FromPyObject)]
pub enum DatasetArg<'py> {
    Record(
        Array<'py>,
        Array<'py>,
        Option<Array<'py>>,
        Option<Array<'py>>,
        f64,
        Option<PyReadonlyArray1<'py, f64>>,
        Option<String>,
        Option<usize>,
    ),
    Response(PyReadonlyArray1<'py, f64>, PyReadonlyArray3<'py, Complex>, Option<PyReadonlyArray3<'py, f64>>, f64),
}

impl DatasetArg<'_> {
    pub fn view<'a>(&'a self, wiring: Option<&'a Wiring>) -> PyResult<Dataset<'a>> {
        Ok(match self {
            Self::Record(u, y, r, d, dt, t, between, period) => Dataset::Record(Record {
                u: channels(Some(u))?,
                y: channels(Some(y))?,
                r: channels(r.as_ref())?,
                d: channels(d.as_ref())?,
                clock: clock(*dt, t.as_ref())?,
                hold: between.as_deref().map(hold),
                period: *period,
                wiring,
            }),
            Self::Response(hz, values, variance, window_decay) => Dataset::Response(Response {
                hz: hz.as_slice()?,
                values: values.as_slice()?,
                variance: variance.as_ref().map(|variance| variance.as_slice()).transpose()?,
                outputs: values.shape()[1],
                inputs: values.shape()[2],
                window_decay: *window_decay,
                wiring,
            }),
        })
    }
}

#[derive(FromPyObject)]
pub struct TermArg(bool, Vec<ValueArg>, usize, Vec<usize>, Vec<ValueArg>);

impl From<TermArg> for Term {
    fn from(TermArg(resonance, den, integrators, powers, gains): TermArg) -> Self {
        let values =
            |values: Vec<ValueArg>| values.into_iter().map(|(value, low, high)| Value { value, low, high }).collect();
        let form = if resonance { Form::Resonance } else { Form::Polynomial };
        Self { form, den: values(den), integrators, powers, gains: values(gains), participation: Vec::new() }
    }
}

#[derive(FromPyObject)]
pub struct ModelArg(Vec<TermArg>, Vec<f64>, usize, usize);

impl TryFrom<ModelArg> for Model {
    type Error = PyErr;

    fn try_from(ModelArg(terms, delays, outputs, inputs): ModelArg) -> PyResult<Self> {
        if delays.is_empty() || ![1, outputs.saturating_mul(inputs)].contains(&delays.len()) {
            return Err(PyValueError::new_err("a model needs one delay, or one for each path"));
        }
        let columns = inputs.clamp(1, delays.len());
        let delays = Delays::of_matrix(delays.into_iter().map(Value::fixed), columns, (outputs, inputs));
        Ok(Self::new(terms.into_iter().map(Into::into).collect(), delays, outputs, inputs))
    }
}

#[derive(FromPyObject)]
pub struct OptionsArg {
    order: Option<usize>,
    controller: Option<ControllerArg>,
    delay: Option<(f64, f64)>,
    initial: Option<bool>,
    offset: Option<bool>,
    noise: Option<(usize, usize)>,
    band: Option<(f64, f64)>,
    stable: bool,
    plain: bool,
    shapes: Option<String>,
    tol: f64,
    max_iter: usize,
    repair: Vec<String>,
    delays: Vec<Vec<Option<(f64, f64)>>>,
    constraints: Vec<(Option<f64>, usize)>,
    free_decay: bool,
}

impl From<OptionsArg> for Options {
    fn from(given: OptionsArg) -> Self {
        let OptionsArg { order, initial, offset, band, stable, plain, tol, max_iter, free_decay, .. } = given;
        let noise =
            given.noise.map_or(Noise::Auto, |(ar, ma)| if ar + ma == 0 { Noise::White } else { Noise::Arma(ar, ma) });
        let shapes =
            given.shapes.map_or(Shapes::Free, |name| if name == "real" { Shapes::Real } else { Shapes::Complex });
        let is_wanted = |fault: &Fault| given.repair.iter().any(|name| name == fault.name());
        Self {
            order,
            controller: given.controller.map(Into::into),
            delay: delay(given.delay),
            delays: given.delays.iter().map(|row| row.iter().copied().map(delay).collect()).collect(),
            constraints: constraints(given.constraints),
            free_decay,
            initial,
            offset,
            noise,
            band,
            stable,
            plain,
            shapes,
            repair: Fault::ALL.into_iter().filter(is_wanted).collect(),
            tol,
            max_iter,
        }
    }
}

#[derive(FromPyObject)]
pub struct CarriedArg {
    noise: Vec<TransferArg>,
    relative: bool,
    in_motion: bool,
    periodic: bool,
    conjugated: bool,
    limits: Vec<LimitValues>,
    friction: Vec<FrictionValues>,
}

fn limit((input, side, level, ..): LimitValues) -> Limit {
    Limit { input, side, level }
}

fn friction((input, output, by_position, sense, level, _, rest, anchor, stiffness, delay): FrictionValues) -> Friction {
    let sensed = if by_position { Sensed::Position } else { Sensed::Speed };
    Friction { input, output, sensed, sense, level, rest, anchor, stiffness, delay }
}

impl From<CarriedArg> for Carried {
    fn from(carried: CarriedArg) -> Self {
        Self {
            noise: carried.noise.into_iter().map(|(ar, ma)| Arma { ar, ma }).collect(),
            relative: carried.relative,
            in_motion: carried.in_motion,
            periodic: carried.periodic,
            conjugated: carried.conjugated,
            limits: carried.limits.into_iter().map(limit).collect(),
            friction: carried.friction.into_iter().map(friction).collect(),
        }
    }
}

#[derive(FromPyObject)]
pub struct DecidedArg {
    state: bool,
    steady: bool,
    input_outliers: Vec<Vec<usize>>,
    output_outliers: Vec<Vec<usize>>,
}

impl From<DecidedArg> for Decided {
    fn from(DecidedArg { state, steady, input_outliers, output_outliers }: DecidedArg) -> Self {
        Self { state, steady, input_outliers, output_outliers }
    }
}

#[derive(FromPyObject)]
pub struct RigArg {
    limits: Vec<LimitValues>,
    friction: Vec<FrictionValues>,
    offsets: Vec<f64>,
    input_offsets: Vec<f64>,
}

impl From<RigArg> for Rig {
    fn from(rig: RigArg) -> Self {
        Self {
            limits: rig.limits.into_iter().map(limit).collect(),
            friction: rig.friction.into_iter().map(friction).collect(),
            offsets: rig.offsets,
            input_offsets: rig.input_offsets,
        }
    }
}
