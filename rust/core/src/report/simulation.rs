//! How well a candidate simulates its records, from the initial state and the offset that suit them.

use crate::records::Records;
use crate::repair::Disturbance;
use crate::select::{Candidate, Miss};
use arivc_estimator::data::Hold;
use arivc_estimator::data::signal::Level;
use arivc_estimator::error::Result;
use arivc_estimator::solver::Problem;
use arivc_estimator::solver::evaluation::Evaluation;
use arivc_estimator::source::extras::Column;
use arivc_estimator::source::samples::Samples;
use arivc_estimator::source::{Residual, Source};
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
    let honest = |miss: &Miss| (miss.as_repaired.0, miss.as_repaired.1.min(miss.as_logged.1));
    if may_be_flattered(found)
        && let Some(fits) = fit_in_time(found, honest)?
    {
        return Ok(fits);
    }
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
    Ok(percentages(&left, &all))
}

/// Whether the fit's own sums hold more of the output than was logged. On lines a sample that is left out takes whatever
/// value suits the model, and taking out a trend can make a signal larger.
fn may_be_flattered(found: &Candidate) -> bool {
    let (records, logged) = (found.records(), found.logged());
    let on_lines = found.layout.sources().iter().any(|source| source.lines().is_some());
    let has_grown = |own: &Disturbance| {
        let deviation = |records: &Records| records.levels[own.track.record].y[own.track.channel].deviation;
        deviation(records) > deviation(logged)
    };
    on_lines && records.samples.iter().flatten().any(Samples::has_gaps)
        || records.reading.repairs.disturbances.iter().any(has_grown)
}

/// The fit of each output as it was logged. `None` if no repair bears on them, or there is no such simulation.
pub fn fit_as_logged(found: &Candidate) -> Result<Option<Vec<f64>>> {
    let repairs = &found.hypothesis.reading.repairs;
    if repairs.omissions.is_empty() && repairs.disturbances.is_empty() && repairs.friction.is_empty() {
        return Ok(None);
    }
    fit_in_time(found, |miss| miss.as_logged)
}

/// The fits that follow from each track's variances of the error and of the output. `None` within a band, and
/// for a band-limited input, which has no exact simulation in time.
fn fit_in_time(found: &Candidate, variances: fn(&Miss) -> (f64, f64)) -> Result<Option<Vec<f64>>> {
    let records = found.records();
    let held = records.samples.iter().flatten().all(|samples| samples.hold != Hold::Bandlimited);
    let misses = if records.band().is_none() && held { found.misses()? } else { None };
    let Some(misses) = misses else { return Ok(None) };
    let (mut left, mut all) = (vec![0.0; records.channels().0], vec![0.0; records.channels().0]);
    for (miss, wire) in misses.iter().zip(&*records.wires) {
        let (error, output) = variances(miss);
        left[wire.output] += miss.count * error;
        all[wire.output] += miss.count * output;
    }
    Ok(Some(percentages(&left, &all)))
}

/// From each output's energy that is `left`, and `all` of it.
fn percentages(left: &[f64], all: &[f64]) -> Vec<f64> {
    left.iter().zip(all).map(|(left, &all)| if all > 0.0 { 100.0 * (1.0 - (left / all).sqrt()) } else { 0.0 }).collect()
}

/// Each track's residual over its whole record, where a period was found: the mean period leaves out the transient,
/// which the model explains too. Empty where only lines can be simulated, or tell more.
pub fn over_all_periods(found: &Candidate) -> Result<Vec<Residual>> {
    let records = found.records();
    let held = records.samples.iter().flatten().all(|samples| samples.hold != Hold::Bandlimited);
    if !found.hypothesis.reading.has_found_periods()
        || !held
        || records.band().is_some()
        || found.model().has_integrators()
    {
        return Ok(Vec::new());
    }
    Ok(found.in_time(|problem, at| problem.residuals(&at.estimate, usize::MAX))?.transpose()?.unwrap_or_default())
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
    found.in_time(|problem, at| beginnings_at(records, problem, at))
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
