//! How well a candidate simulates its records, from the initial state and the offset that suit them.

use crate::records::{Origin, Records};
use crate::select::Candidate;
use arivc_estimator::data::Hold;
use arivc_estimator::data::signal::Level;
use arivc_estimator::error::Result;
use arivc_estimator::solver::evaluation::Evaluation;
use arivc_estimator::solver::{Estimate, Problem};
use arivc_estimator::source::extras::Column;
use arivc_estimator::source::samples::Samples;
use arivc_estimator::source::{Extras, Residual, Source};
use arivc_numerics::filter::section::Section;
use arivc_numerics::math::{Complex, dot};

/// How one output of one record begins, in the caller's units.
#[derive(Clone, Debug, Default)]
pub struct Beginning {
    pub offset: f64,
    /// The coefficient of the highest power of time that a constant input makes of the integrators.
    pub drift: f64,
    /// For each term: its free response and that response's derivatives, at the first sample that is fitted.
    pub state: Vec<Vec<f64>>,
}

/// The fit of each output, over all records.
pub fn fit_percent(found: &Candidate) -> Result<Vec<f64>> {
    let (records, problem, at) = (found.records(), found.simulation_problem(), found.simulation()?);
    let whole = over_all_periods(found)?;
    // Known variances weigh the sums, but not the fit.
    let weighted = problem.sources.iter().filter_map(Source::lines).any(|lines| lines.calibrated);
    let residuals = if weighted { problem.residuals(&at.estimate, usize::MAX)? } else { Vec::new() };
    let energy = |lines: &[Complex]| lines.iter().map(Complex::norm_sqr).sum::<f64>();
    let (mut left, mut all) = (vec![0.0; records.channels().0], vec![0.0; records.channels().0]);
    for track in 0..problem.tracks() {
        let (index, output) = problem.track(track);
        let (residual, measured) = match &problem.sources[index] {
            _ if !whole.is_empty() => {
                let level = Level::of(whole[track].samples().into());
                let (count, deviation) =
                    ((whole[track].samples().len() - level.missing) as f64, records.levels[index].y[output].deviation);
                (
                    count * (level.deviation.powi(2) + level.mean.powi(2)),
                    count * (deviation / records.units_of(index).y[output]).powi(2),
                )
            }
            Source::Samples(samples) => {
                let deviation = records.levels[index].y[output].deviation * samples.y[output].scale;
                (at.energy(track), deviation.powi(2) * at.moments[track].count)
            }
            Source::Lines(lines) => {
                let residual = residuals.get(track).map_or(at.energy(track), |residual| energy(residual.lines()));
                let measured = energy(&lines.output(output));
                let rest = periodic_energy(records, index, output).map_or(0.0, |all| (all - measured).max(0.0));
                (residual + rest, measured + rest)
            }
        };
        left[problem.wires[track].output] += residual;
        all[problem.wires[track].output] += measured;
    }
    Ok(left
        .iter()
        .zip(all)
        .map(|(left, all)| if all > 0.0 { 100.0 * (1.0 - (left / all).sqrt()) } else { 0.0 })
        .collect())
}

/// Each track's residual over its whole record, where a period was found: the mean period leaves out the transient,
/// which the model explains too. Empty where only lines can be simulated, or tell more.
pub fn over_all_periods(found: &Candidate) -> Result<Vec<Residual>> {
    let records = found.records();
    let held = records.samples.iter().flatten().all(|samples| samples.hold != Hold::Bandlimited);
    if !has_found_periods(found) || !held || records.band().is_some() || found.model().has_integrators() {
        return Ok(Vec::new());
    }
    Ok(in_time(found, |problem, at| problem.residuals(&at.estimate, usize::MAX))?.transpose()?.unwrap_or_default())
}

fn has_found_periods(found: &Candidate) -> bool {
    found.hypothesis.reading.periods.iter().flatten().any(|periods| periods.found)
}

/// The energy of a periodic record's output. Its lines hold only the mean period's excited part, but the rest is
/// unexplained too. `None` within a band, where only the lines count.
fn periodic_energy(records: &Records, index: usize, output: usize) -> Option<f64> {
    let samples =
        records.samples[index].as_ref().filter(|_| records.period(index).is_some() && records.band().is_none())?;
    let level = Level::of(samples.y[output].to_vec(0..samples.len)[..].into());
    Some(level.deviation.powi(2) * (samples.len - level.missing) as f64)
}

/// How each track begins, for the inputs as they were logged. `None` where there can be no simulation in time.
pub fn beginnings(found: &Candidate) -> Result<Option<Vec<Beginning>>> {
    let records = found.logged();
    let as_logged = |source: &Source| matches!(source, Source::Samples(s) if s.u.iter().all(|u| u.centre == 0.0));
    if found.layout.sources().iter().all(as_logged) {
        return Ok(Some(beginnings_at(records, &found.simulation_problem(), found.simulation()?)));
    }
    in_time(found, |problem, at| beginnings_at(records, problem, at))
}

/// Simulates the records as they were logged, and hands the outcome to `read`.
fn in_time<T>(found: &Candidate, read: impl FnOnce(&Problem, &Evaluation) -> T) -> Result<Option<T>> {
    let (records, model) = (found.logged().mended(&found.hypothesis.reading.repairs), found.model());
    let measured = found.hypothesis.reading.hold != Hold::Zero;
    let held = |samples: &Samples| if samples.hold == Hold::Zero && !measured { Hold::Zero } else { Hold::First };
    let sources =
        records.samples.iter().map(|s| s.as_ref().map(|s| Source::Samples(Samples { hold: held(s), ..s.clone() })));
    let Some(sources) = sources.collect::<Option<Vec<_>>>().filter(|_| !model.is_unstable()) else { return Ok(None) };
    let as_fitted = found.hypothesis.reading.origin == Origin::Zero && !has_found_periods(found);
    let extras = if as_fitted { found.hypothesis.extras } else { Extras::ALL };
    let problem = records.problem(&sources, extras, if extras.state { model.delays.longest() } else { 0.0 });
    // An error of one in the cost is one standard error in the state.
    let at = Evaluation::new(&problem, Estimate::from(model.frozen()), 1.0)?;
    Ok(at.map(|at| read(&problem, &at)))
}

fn beginnings_at(records: &Records, problem: &Problem, at: &Evaluation) -> Vec<Beginning> {
    let beginning = |track: usize| {
        let (index, output) = problem.track(track);
        let (basis, unit, time) = (&at.bases[index], records.units_of(index).y[output], records.units.time);
        let duration = records.samples[index].as_ref().map_or(1.0, Samples::duration) * time;
        let (extras, mut weights) = at.estimate.nuisance[track].split_at(basis.extras.len());
        let mut found = Beginning::default();
        for (column, value) in basis.extras.iter().zip(extras) {
            match *column {
                Column::Power(0) => found.offset = value * unit,
                Column::Power(power) => found.drift = value * unit / duration.powi(power as i32),
                _ => {}
            }
        }
        for section in &basis.sections {
            let own = derivatives(section, weights.split_off(..section.order()).unwrap_or(&[]));
            found.state.push((0..).zip(own).map(|(k, value)| value * unit / time.powi(k)).collect());
        }
        found
    };
    (0..problem.tracks()).map(beginning).collect()
}

/// The free response that has these weights on a section's states, and its derivatives, at the start.
fn derivatives(section: &Section, weights: &[f64]) -> Vec<f64> {
    let (generator, mut state) = (section.generator(), section.impulse());
    let derivative = |_| {
        let mut slope = vec![0.0; state.len()];
        for &(row, column, entry) in generator.iter().filter(|entry| entry.0.max(entry.1) < state.len()) {
            slope[row] += entry * state[column];
        }
        dot(weights, &std::mem::replace(&mut state, slope))
    };
    (0..section.order()).map(derivative).collect()
}
