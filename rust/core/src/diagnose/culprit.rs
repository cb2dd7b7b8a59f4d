//! Finds the force at an input that explains a residual best: that of a limit, of friction, or of something else.
//!
//! Each force is put through the model and regressed on the whitened residual, beside all that a change of the linear
//! model could explain. A limit or friction is blamed only if it beats the smooth nonlinearities too, which no repair
//! fits.

use super::trace::{Trace, Traces};
use crate::data::Hold;
use crate::error::Result;
use crate::math::elimination::Elimination;
use crate::math::{Matrix, TINY, add_scaled, dot, lowest, sum};
use crate::model::Model;
use crate::noise::{Autoregression, zeroed};
use crate::records::Records;
use crate::records::input::is_rounding;
use crate::repair::friction::Motion;
use crate::repair::{Fault, Friction, Limit, Sensed};
use crate::simulate::filter;
use crate::source::samples::Samples;
use crate::source::signal::Level;
use std::cell::OnceCell;

/// No more of a record than this is asked.
const MOST_SAMPLES: usize = 1 << 15;
/// A shorter one cannot tell one force from another.
const FEWEST_SAMPLES: usize = 100;
/// Nor are more records, outputs and inputs than this.
const ASKED: usize = 3;
/// The order of the autoregression that whitens the residual: a drift and a few resonances.
const LAGS: usize = 8;
/// Real friction turns over smoothly, within the first micrometres. Whitening puts most of the weight just there, so
/// friction is judged on means of this many samples where the record is long enough.
const COARSE: usize = 32;
/// A stroke must take this many of those.
const BLOCKS_IN_A_STROKE: usize = 4;
/// Limits are judged on the same means where those keep this share of the input's deviation.
const NEARLY_ALL: f64 = 0.95;
/// The χ² at which a force counts. Chance stays below a third of it, even as the best of all that are tried.
const SIGNIFICANT: f64 = 50.0;
/// It must also explain this share of the whitened residual. Less is one of a rig's many small distortions.
const LEAST_SHARE: f64 = 0.08;
/// A repair must explain this much more than any smooth force does, as a share and in χ².
const LEAD: (f64, f64) = (1.02, 15.0);
/// Limits are tried at so many steps over the input's range,
const LEVELS: usize = 16;
/// and then at so many levels more to each side of the best. The estimator finds them from there.
const CLOSER: i32 = 3;

#[derive(Clone, Debug)]
pub enum Blamed {
    Limits(Vec<Limit>),
    Friction(Friction),
}

#[derive(Clone, Debug)]
pub struct Culprit {
    pub blamed: Blamed,
    /// The χ² that it explains; once it is blamed, that for each number, so that views compare.
    fall: f64,
    /// Its share of the input's root mean square.
    pub size: f64,
}

/// The best force that can be repaired and is not yet, if any.
pub fn culprit(traces: &Traces, model: &Model) -> Result<Option<Culprit>> {
    let (records, mut found) = (&traces.records, Vec::new());
    let wanted = [Fault::Saturation, Fault::Friction].into_iter().any(|fault| records.options.repairs(fault));
    if !wanted || model.terms.is_empty() || model.is_unstable() {
        return Ok(None);
    }
    // A limit shows in the records with the largest inputs. A hammer has none, and no load that it drives against
    // friction.
    let size = |record: usize| {
        records.levels[record].u.iter().zip(&records.units.u).map(|(level, unit)| level.deviation / unit).sum::<f64>()
    };
    let mut asked: Vec<_> = traces
        .traces
        .iter()
        .filter(|trace| trace.track.channel < ASKED && !records.is_hit(trace.track.record))
        .collect();
    asked.sort_by(|a, b| size(b.track.record).total_cmp(&size(a.track.record)));
    for trace in asked.into_iter().take(ASKED * model.outputs.min(ASKED)) {
        for input in (0..model.inputs.min(ASKED)).filter(|&input| may_hold_a_force(records, model, trace, input)) {
            found.extend(Bench::new(records, model, trace, input)?.culprits()?);
        }
    }
    Ok(lowest(found, |culprit| -culprit.fall))
}

/// A force that passes through poles leaves a residual with colour, which neighbouring samples show.
fn may_hold_a_force(records: &Records, model: &Model, trace: &Trace, input: usize) -> bool {
    let residual = &trace.residual[trace.rows.start..trace.rows.end.min(trace.rows.start + MOST_SAMPLES)];
    let Some(samples) = &records.samples[trace.track.record] else { return false };
    let is_white = || Autoregression::new(residual, 1, TINY).noise.is_white();
    let is_quiet = samples.is_nearly_whole() && model.path(trace.track.channel, input).has_a_slow_pole() && is_white();
    residual.len() >= FEWEST_SAMPLES
        && !is_quiet
        && !is_rounding(&samples.y[trace.track.channel], samples.len, Level::of(residual.into()).deviation)
}

fn changes(values: &[f64]) -> Vec<f64> {
    (0..values.len()).map(|k| values[k] - k.checked_sub(1).map_or(0.0, |k| values[k])).collect()
}

/// One path of the model, with its signals.
struct Bench<'a> {
    records: &'a Records<'a>,
    samples: &'a Samples<'a>,
    path: Model,
    input: usize,
    output: usize,
    u: Vec<f64>,
    residual: Vec<f64>,
    position: Motion,
    /// The response to the input,
    response: Vec<f64>,
    /// and what any other change of the linear model could add to it.
    linear: Vec<Vec<f64>>,
}

impl<'a> Bench<'a> {
    fn new(records: &'a Records<'a>, model: &Model, trace: &Trace, input: usize) -> Result<Self> {
        let (output, samples) =
            (trace.track.channel, records.samples[trace.track.record].as_ref().expect("it has a trace"));
        let length = trace.rows.end.min(trace.rows.start + MOST_SAMPLES);
        let mut residual = trace.residual[..length].to_vec();
        residual[..trace.rows.start].fill(f64::NAN);
        let position = Motion::new(samples.y[output].to_vec(0..length), &samples.grid, Sensed::Position);
        let (path, u) = (model.path(output, input), samples.u[input].to_vec(0..length));
        let bench =
            Self { records, samples, path, input, output, u, residual, position, response: vec![], linear: vec![] };
        let (response, ramp) =
            (bench.through(&centred(&bench.u))?, (0..length).map(|k| samples.grid.time(k)).collect());
        // The measured output would explain itself through a fast plant, but a simulation drifts off behind
        // integrators.
        let motion = if bench.path.has_integrators() { &bench.position.output } else { &response };
        let (constant, fed_back) = (bench.through(&vec![1.0; length])?, bench.through(&centred(motion))?);
        let linear = vec![
            vec![1.0; length],
            ramp,
            changes(&constant),
            constant,
            changes(&fed_back),
            fed_back,
            changes(&response),
        ];
        Ok(Self { response, linear, ..bench })
    }

    fn through(&self, force: &[f64]) -> Result<Vec<f64>> {
        let hold = if self.samples.hold == Hold::Zero { Hold::Zero } else { Hold::First };
        Ok(filter(&self.path, &[force.into()], self.samples.grid.clone(), hold, self.records.workers)?.remove(0))
    }

    /// The input behind some limits.
    fn limited(&self, limits: &[Limit]) -> Vec<f64> {
        let (unit, centre) = (self.records.units.u[self.input], self.samples.u[self.input].centre);
        let within =
            |u: f64, limit: &Limit| limit.side * (limit.side * u).min(limit.side * (limit.level - centre) / unit);
        self.u.iter().map(|&u| limits.iter().fold(u, within)).collect()
    }

    /// The limits and the friction that the residual shows.
    fn culprits(&self) -> Result<Vec<Culprit>> {
        let (options, views, mut found) = (self.records.options, [OnceCell::new(), OnceCell::new()], Vec::new());
        let view = |slow: bool| {
            let coarse = slow && self.u.len() >= COARSE * FEWEST_SAMPLES;
            views[usize::from(coarse)].get_or_init(|| View::new(self, if coarse { COARSE } else { 1 }))
        };
        if options.repairs(Fault::Saturation) {
            let [all, slow] = [1, COARSE].map(|block| Level::of(in_blocks(&self.u, block)[..].into()).deviation);
            let view = view(slow > NEARLY_ALL * all);
            if view.is_bent()?
                && let Some(Culprit { blamed: Blamed::Limits(first), .. }) = view.limits()?
            {
                let view = view.without(&self.limited(&first))?;
                found.extend(view.unless_outdone(view.limits()?)?);
            }
        }
        if options.repairs(Fault::Friction)
            && self.records.reading.repairs.friction.iter().all(|own| own.input != self.input)
        {
            let speed =
                Motion::new(self.samples.y[self.output].to_vec(0..self.u.len()), &self.samples.grid, Sensed::Speed);
            for (motion, sensed) in [(&self.position, Sensed::Position), (&speed, Sensed::Speed)] {
                let view = view(motion.stroke() >= COARSE * BLOCKS_IN_A_STROKE);
                found.extend(view.unless_outdone(view.friction(motion, sensed)?)?);
            }
        }
        Ok(found)
    }
}

/// A bench's signals as the regressions take them: in blocks, whitened, and without what the linear directions explain.
struct View<'a> {
    bench: &'a Bench<'a>,
    /// So many samples are averaged into one.
    block: usize,
    whitening: Vec<f64>,
    /// One at the blocks that count, else zero.
    counted: Vec<f64>,
    /// Orthonormal.
    linear: Vec<Vec<f64>>,
    response: Vec<f64>,
    residual: Vec<f64>,
    /// One over the residual's variance.
    precision: f64,
}

impl<'a> View<'a> {
    fn new(bench: &'a Bench<'a>, block: usize) -> Self {
        Self::whitening(bench, block, &in_blocks(&bench.residual, block))
    }

    /// The view that whitens what a force leaves of the residual. One that whitens the force too can hardly tell it
    /// from another.
    fn without(&self, force: &[f64]) -> Result<Self> {
        let plain = Self::whitening(self.bench, self.block, &[]);
        let (effect, mut left) = (plain.effect(force)?, plain.residual.clone());
        let (_, factors) = plain.factors(&[&effect]);
        [&plain.response, &effect]
            .iter()
            .zip(factors)
            .for_each(|(column, factor)| add_scaled(&mut left, -factor, column));
        left.iter_mut()
            .zip(&plain.counted)
            .filter(|(_, counted)| **counted == 0.0)
            .for_each(|(left, _)| *left = f64::NAN);
        Ok(Self::whitening(self.bench, self.block, &left))
    }

    fn whitening(bench: &'a Bench<'a>, block: usize, noise: &[f64]) -> Self {
        let residual = in_blocks(&bench.residual, block);
        let whitening = Autoregression::new(noise, LAGS * usize::from(bench.samples.grid.is_regular()), TINY).noise.ar;
        let mut unbroken = 0;
        let counts = |error: &f64| {
            unbroken = if error.is_nan() { 0 } else { unbroken + 1 };
            f64::from(unbroken >= whitening.len())
        };
        let counted = residual.iter().map(counts).collect();
        let mut view = Self {
            bench,
            block,
            whitening,
            counted,
            linear: vec![],
            response: vec![],
            residual: vec![],
            precision: 0.0,
        };
        let mut response = view.of(&bench.response);
        for column in &bench.linear {
            let mut column = view.of(column);
            let size = dot(&column, &column).sqrt();
            column.iter_mut().for_each(|value| *value /= size);
            // Behind a single lag they would make up the response itself, and leave the gain undetermined.
            let along = dot(&column, &response);
            if along * along < NEARLY_ALL * dot(&response, &response) {
                add_scaled(&mut response, -along, &column);
                view.linear.push(column);
            }
        }
        let residual = view.of_blocks(&zeroed(residual));
        Self { precision: sum(&view.counted) / (dot(&residual, &residual) + TINY), response, residual, ..view }
    }

    fn of(&self, values: &[f64]) -> Vec<f64> {
        if self.block == 1 { self.of_blocks(values) } else { self.of_blocks(&in_blocks(values, self.block)) }
    }

    fn of_blocks(&self, values: &[f64]) -> Vec<f64> {
        let mut white = values.to_vec();
        (1..self.whitening.len()).for_each(|lag| add_scaled(&mut white[lag..], self.whitening[lag], values));
        white.iter_mut().zip(&self.counted).for_each(|(value, counted)| *value *= counted);
        for unit in &self.linear {
            let along = dot(unit, &white);
            add_scaled(&mut white, -along, unit);
        }
        white
    }

    fn effect(&self, force: &[f64]) -> Result<Vec<f64>> {
        Ok(self.of(&self.bench.through(&centred(force))?))
    }

    /// The χ² that these effects explain beyond a change of gain, and the factors on the response and on each.
    fn factors(&self, effects: &[&[f64]]) -> (f64, Vec<f64>) {
        let columns = [&[&self.response[..]], effects].concat();
        let sums: Vec<_> = columns.iter().map(|column| dot(column, &self.residual)).collect();
        let (matrix, mut factors) =
            (Matrix::from_fn(sums.len(), sums.len(), |i, j| dot(columns[i], columns[j])), sums.clone());
        let by_gain = sums[0] * sums[0] / (matrix[(0, 0)] + TINY);
        Elimination::complete(matrix).solve(&mut factors);
        (self.precision * (dot(&factors, &sums) - by_gain), factors)
    }

    fn effect_of(&self, values: &[f64], law: fn(f64) -> f64) -> Result<Vec<f64>> {
        self.effect(&values.iter().map(|&x| law(x)).collect::<Vec<_>>())
    }

    /// Whether the residual follows the input's square or its cube. Any limit looks somewhat like those, which are
    /// quicker to try.
    fn is_bent(&self) -> Result<bool> {
        let u = centred(&self.bench.u);
        Ok(self.factors(&[&self.effect_of(&u, |x| x * x)?, &self.effect_of(&u, |x| x * x * x)?]).0 > SIGNIFICANT / 2.0)
    }

    /// `best`, unless a force that no repair fits explains about as much.
    fn unless_outdone(&self, best: Option<Culprit>) -> Result<Option<Culprit>> {
        let Some(best) = best.filter(|best| best.fall > SIGNIFICANT.max(LEAST_SHARE * sum(&self.counted))) else {
            return Ok(None);
        };
        let (u, of) = (centred(&self.bench.u), |values: &[f64], law| self.effect_of(values, law));
        let (y, middle) = (centred(&self.bench.position.output), 0.5 * self.bench.samples.grid.time(u.len() - 1));
        let in_time = |values: &[f64]| {
            values.iter().enumerate().map(|(k, x)| x * (self.bench.samples.grid.time(k) - middle)).collect::<Vec<_>>()
        };
        let rivals = [
            of(&u, |x| x * x)?,
            of(&u, |x| x * x * x)?,
            of(&y, |x| x * x)?,
            of(&y, |x| x * x * x)?,
            of(&self.bench.u, f64::signum)?,
            self.effect(&in_time(&u))?,
            self.effect(&in_time(&y))?,
        ];
        let mut rival = rivals.iter().map(|effect| self.factors(&[effect]).0).fold(0.0, f64::max);
        // Drag brakes. With the other sign it would only be a rounder copy of friction.
        for speed in [&self.bench.position.output, &self.bench.position.speed] {
            let (fall, factors) = self.factors(&[&of(speed, |x| x * x.abs())?]);
            rival = rival.max(if factors[1] * dot(&u, speed) < 0.0 { fall } else { 0.0 });
        }
        // As a likelihood, since two forces that both explain nearly all may leave very different rests.
        let count = sum(&self.counted);
        let [own, rival] = [best.fall, rival].map(|fall| -count * (1.0 - fall / count).max(TINY).ln());
        Ok((own > LEAD.0 * rival + LEAD.1).then_some(Culprit { fall: own / count, ..best }))
    }

    /// The best pair of limits, of which either may be absent: first from even levels, and then from closer ones around
    /// those.
    fn limits(&self) -> Result<Option<Culprit>> {
        let (low, high) = self.bench.u.iter().fold((f64::MAX, f64::MIN), |(low, high), &u| (low.min(u), high.max(u)));
        let step = (high - low) / LEVELS as f64;
        let (_, rough) = self.best_ends(
            &(0..=LEVELS).map(|k| if k < LEVELS { low + step * k as f64 } else { high }).collect::<Vec<_>>(),
        )?;
        let near = rough
            .into_iter()
            .flat_map(|end| (-CLOSER..=CLOSER).map(move |k| end + step * f64::from(k) / f64::from(CLOSER + 1)));
        let mut levels: Vec<_> = near.filter(|level| low < *level && *level < high).chain([low, high]).collect();
        levels.sort_by(f64::total_cmp);
        levels.dedup_by(|a, b| *a - *b < 0.5 * step / f64::from(CLOSER + 1) && *a < high);
        let (fall, ends) = self.best_ends(&levels)?;
        let (unit, centre) =
            (self.bench.records.units.u[self.bench.input], self.bench.samples.u[self.bench.input].centre);
        let reached = [(-1.0, ends[0]), (1.0, ends[1])].into_iter().filter(|&(_, end)| low < end && end < high);
        let limits: Vec<_> =
            reached.map(|(side, end)| Limit { input: self.bench.input, side, level: centre + unit * end }).collect();
        let lost: Vec<_> = self.bench.u.iter().map(|u| u - u.clamp(ends[0], ends[1])).collect();
        Ok((!limits.is_empty()).then(|| Culprit {
            blamed: Blamed::Limits(limits),
            fall,
            size: Level::of(lost[..].into()).deviation,
        }))
    }

    /// The two of these rising levels between which the input explains most, and by what χ² more than between the
    /// outermost.
    fn best_ends(&self, levels: &[f64]) -> Result<(f64, [f64; 2])> {
        // The input between two levels is the difference of its parts above each.
        let above = |level: &f64| self.effect(&self.bench.u.iter().map(|u| u.max(*level)).collect::<Vec<_>>());
        let (parts, mut wanted) = (levels.iter().map(above).collect::<Result<Vec<_>>>()?, self.residual.clone());
        add_scaled(&mut wanted, 1.0, &self.response);
        let sums: Vec<_> = parts.iter().map(|part| dot(part, &wanted)).collect();
        let products = Matrix::from_fn(parts.len(), parts.len(), |i, j| dot(&parts[i], &parts[j]));
        let explained = |&(i, j): &(usize, usize)| {
            let (along, energy) = (sums[i] - sums[j], products[(i, i)] + products[(j, j)] - 2.0 * products[(i, j)]);
            self.precision * along.max(0.0).powi(2) / (energy + TINY)
        };
        let known = &self.bench.records.reading.repairs.limits;
        let is_open = |side: f64| known.iter().all(|limit| (limit.input, limit.side) != (self.bench.input, side));
        let none = (0, levels.len() - 1);
        let pairs = (0..none.1).flat_map(|i| (i + 1..=none.1).map(move |j| (i, j)));
        let open = pairs.filter(|&(i, j)| (i == none.0 || is_open(-1.0)) && (j == none.1 || is_open(1.0)));
        let ends = |&(i, j): &(usize, usize)| f64::from(i != none.0) + f64::from(j != none.1);
        let best = lowest(open, |pair| LEAD.1 * ends(pair) - explained(pair)).unwrap_or(none);
        Ok((explained(&best) - explained(&none), [levels[best.0], levels[best.1]]))
    }

    fn friction(&self, motion: &Motion, sensed: Sensed) -> Result<Option<Culprit>> {
        /// At rest the force depends on the level, so each level gives a better force, this many times.
        const ROUNDS: usize = 3;
        let (units, grid) = (&self.bench.records.units, &self.bench.samples.grid);
        let Bench { input, output, ref u, ref path, samples, records, .. } = *self.bench;
        let (unit, centre) = (units.u[input], samples.u[input].centre);
        let mut friction = Friction {
            delay: path.delay.value * units.time,
            ..Friction::without_level((input, output), sensed, u, motion, units)
        };
        if sensed == Sensed::Position {
            friction.stiffness = path.stiffness(0, 0, records.limits.slowest) * unit / units.y[output];
        }
        // More friction than the input ever overcomes would have let nothing move.
        let (mut fall, strongest) =
            (0.0, self.bench.u.iter().fold(0.0_f64, |most, u| most.max((u - friction.rest / unit).abs())));
        for round in 0..ROUNDS {
            let rubbing = friction.rubbing(&self.bench.u, motion, grid, units);
            let force = if round == 0 {
                rubbing.by_level
            } else {
                rubbing.force.iter().map(|force| force * unit / friction.level).collect()
            };
            let factors;
            (fall, factors) = self.factors(&[&self.effect(&force)?]);
            let factor = factors[1] / (1.0 + factors[0]);
            friction.level = -factor * unit;
            if fall < SIGNIFICANT / 2.0 || !(Friction::LEAST..strongest).contains(&-factor) {
                return Ok(None);
            }
        }
        friction.rest += centre;
        Ok(Some(Culprit { blamed: Blamed::Friction(friction), fall, size: friction.level / unit }))
    }
}

/// The mean of each whole block, over the values that are there.
fn in_blocks(values: &[f64], block: usize) -> Vec<f64> {
    let mean = |own: &[f64]| {
        let (total, count) = own
            .iter()
            .filter(|value| !value.is_nan())
            .fold((0.0, 0.0), |(total, count), value| (total + value, count + 1.0));
        total / count
    };
    values.chunks_exact(block).map(mean).collect()
}

fn centred(values: &[f64]) -> Vec<f64> {
    let mean = sum(values) / values.len() as f64;
    values.iter().map(|value| value - mean).collect()
}
