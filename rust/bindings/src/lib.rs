//! The module `arivc._core`: arrays in, arrays out, and the GIL released in between.

mod arguments;
mod call;
mod results;
mod text;
mod tracker;

use arguments::{
    Array, CarriedArg, ControllerArg, DatasetArg, DecidedArg, ModelArg, OptionsArg, RigArg, TermArg, WiringsArg,
    channels, clock, hold,
};
use arivc_core::{Excitation, Model, Wiring};
use call::{Call, exception};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

/// Fits each job, a list of datasets. A job that fails gives its exception in place of a report.
#[pyfunction]
fn fit<'py>(
    py: Python<'py>,
    jobs: Vec<Vec<DatasetArg<'py>>>,
    terms: Option<Vec<TermArg>>,
    options: OptionsArg,
    threads: usize,
    progress: Option<Py<PyAny>>,
    wirings: Vec<WiringsArg>,
) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let of_job =
        |own: WiringsArg| own.into_iter().flatten().map(|(outputs, inputs)| Wiring { outputs, inputs }).collect();
    let wirings: Vec<Vec<_>> = wirings.into_iter().map(of_job).collect();
    let wiring = |job: usize, dataset: usize| wirings.get(job).and_then(|own| own.get(dataset));
    let views = |job: usize| jobs[job].iter().enumerate().map(|(k, dataset)| dataset.view(wiring(job, k))).collect();
    let datasets = (0..jobs.len()).map(views).collect::<PyResult<Vec<Vec<_>>>>()?;
    let terms = terms.map(|terms| terms.into_iter().map(Into::into).collect::<Vec<_>>());
    let options = options.into();
    let fits = Call::new(threads, progress)
        .run(py, |workers| Ok(arivc_core::fit_each(&datasets, terms.as_deref(), &options, workers)))?;
    let report = |fit: arivc_core::Result<_>| match fit {
        Ok(fit) => Ok(results::fit(py, fit)?.into_any()),
        Err(error) => Ok(exception(error).into_value(py).into_bound(py).into_any()),
    };
    fits.into_iter().map(report).collect()
}

#[pyfunction]
fn validate<'py>(
    py: Python<'py>,
    dataset: DatasetArg<'py>,
    model: ModelArg,
    carried: CarriedArg,
    decided: Option<DecidedArg>,
    options: OptionsArg,
) -> PyResult<Bound<'py, PyDict>> {
    let (dataset, model, options) = (dataset.view(None)?, model.try_into()?, options.into());
    let (carried, decided) = (carried.into(), decided.map(Into::into));
    let validation = Call::new(1, None).run(py, |workers| {
        arivc_core::validate_as_decided(&dataset, &model, &carried, decided.as_ref(), &options, workers)
    })?;
    results::validation(py, validation)
}

#[pyfunction]
fn simulate<'py>(
    py: Python<'py>,
    model: ModelArg,
    u: Array<'py>,
    dt: f64,
    t: Option<PyReadonlyArray1<'py, f64>>,
    between: &str,
) -> PyResult<results::Columns<'py>> {
    let (model, u, clock, hold) = (model.try_into()?, channels(Some(&u))?, clock(dt, t.as_ref())?, hold(between));
    Ok(results::columns(
        py,
        Call::new(1, None).run(py, |workers| arivc_core::simulate(&model, &u, clock, hold, workers))?,
    ))
}

#[pyfunction]
fn predict<'py>(
    py: Python<'py>,
    model: ModelArg,
    rig: RigArg,
    u: Array<'py>,
    dt: f64,
    t: Option<PyReadonlyArray1<'py, f64>>,
    between: &str,
) -> PyResult<results::Columns<'py>> {
    let (model, u, clock, hold) = (model.try_into()?, channels(Some(&u))?, clock(dt, t.as_ref())?, hold(between));
    let rig = rig.into();
    Ok(results::columns(
        py,
        Call::new(1, None).run(py, |workers| arivc_core::predict(&model, &rig, &u, clock, hold, workers))?,
    ))
}

#[pyfunction]
fn simulate_loop<'py>(
    py: Python<'py>,
    model: ModelArg,
    controller: ControllerArg,
    dt: f64,
    signals: [Option<Array<'py>>; 3],
) -> PyResult<results::Columns<'py>> {
    let (r, d, noise) =
        (&channels(signals[0].as_ref())?, &channels(signals[1].as_ref())?, &channels(signals[2].as_ref())?);
    let (model, controller, excitation) = (model.try_into()?, controller.into(), Excitation { r, d, noise });
    Ok(results::columns(
        py,
        Call::new(1, None)
            .run(py, |workers| arivc_core::simulate_loop(&model, &controller, dt, excitation, workers))?,
    ))
}

/// The inputs of a loop, from y, r and d.
#[pyfunction]
fn controller_action<'py>(
    py: Python<'py>,
    controller: ControllerArg,
    dt: f64,
    signals: [Option<Array<'py>>; 3],
) -> PyResult<results::Columns<'py>> {
    let (y, r, d) = (&channels(signals[0].as_ref())?, &channels(signals[1].as_ref())?, &channels(signals[2].as_ref())?);
    let (controller, excitation) = (controller.into(), Excitation { r, d, noise: &[] });
    Ok(results::columns(
        py,
        Call::new(1, None).run(py, |workers| arivc_core::controller_action(&controller, dt, y, excitation, workers))?,
    ))
}

/// The paper's vector.
#[pyfunction]
fn coefficients(py: Python<'_>, model: ModelArg) -> PyResult<Bound<'_, PyArray1<f64>>> {
    Ok(PyArray1::from_vec(py, Model::try_from(model)?.beta()))
}

/// The first row of the outputs' free decay, and the one after its last.
#[pyfunction]
fn free_decay(py: Python<'_>, y: Array<'_>) -> PyResult<(usize, usize)> {
    let y = channels(Some(&y))?;
    Call::new(1, None).run(py, |_| arivc_core::free_decay(&y).map(|rows| (rows.start, rows.end)))
}

/// Whether any column is a few steps or hits.
#[pyfunction]
fn are_events(inputs: Array<'_>) -> PyResult<bool> {
    Ok(arivc_core::are_events(&channels(Some(&inputs))?))
}

type Indices<'py> = Bound<'py, PyArray1<usize>>;
type Texts<'py> = (Indices<'py>, Bound<'py, PyBytes>);
type Scanned<'py> = (usize, Vec<(Bound<'py, PyArray1<f64>>, Texts<'py>)>, Indices<'py>, Texts<'py>);

/// The fields of a `text::Scan`, from those of a `text::Table`.
#[pyfunction]
fn scan_table<'py>(
    py: Python<'py>,
    raw: &[u8],
    delimiter: u8,
    least: usize,
    most: usize,
    wanted: Vec<(usize, u8)>,
) -> Scanned<'py> {
    let scan = py.detach(|| text::Table { delimiter, least, most, wanted }.scan(raw));
    let texts = |texts: text::Texts| (PyArray1::from_vec(py, texts.lines), PyBytes::new(py, &texts.joined));
    let columns = scan.columns.into_iter().map(|(values, own)| (PyArray1::from_vec(py, values), texts(own)));
    (scan.lines, columns.collect(), PyArray1::from_vec(py, scan.blank), texts(scan.irregular))
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("MOST_POLES", arivc_core::MOST_POLES)?;
    module.add("MOST_POLES_IN_A_TERM", arivc_core::MOST_POLES_IN_A_TERM)?;
    module.add("FAULTS", arivc_core::Fault::ALL.map(arivc_core::Fault::name))?;
    module.add("SUSPICIOUS", arivc_core::SUSPICIOUS)?;
    module.add("UNSTABLE", arivc_core::UNSTABLE)?;
    module.add("EARLIEST_DELAY", arivc_core::EARLIEST_DELAY)?;
    module.add_class::<tracker::Tracker>()?;
    module.add_function(wrap_pyfunction!(are_events, module)?)?;
    module.add_function(wrap_pyfunction!(coefficients, module)?)?;
    module.add_function(wrap_pyfunction!(controller_action, module)?)?;
    module.add_function(wrap_pyfunction!(free_decay, module)?)?;
    module.add_function(wrap_pyfunction!(fit, module)?)?;
    module.add_function(wrap_pyfunction!(scan_table, module)?)?;
    module.add_function(wrap_pyfunction!(validate, module)?)?;
    module.add_function(wrap_pyfunction!(predict, module)?)?;
    module.add_function(wrap_pyfunction!(simulate, module)?)?;
    module.add_function(wrap_pyfunction!(simulate_loop, module)?)
}
