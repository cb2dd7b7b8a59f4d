//! Finds the force at an input that explains a residual best: that of a limit, of friction, or of something else.
//!
//! Each force is put through the model and regressed on the whitened residual, beside all that a change of the linear
//! model could explain. A limit or friction is blamed only if it beats the smooth nonlinearities too, which no repair
//! fits.

mod bench;
mod friction;
mod limits;
mod view;

use super::trace::{Trace, Traces};
use crate::records::Records;
use crate::records::input::is_rounding;
use crate::repair::friction::Motion;
use crate::repair::{Fault, Friction, Limit, Sensed};
use arivc_estimator::data::signal::Level;
use arivc_estimator::error::Result;
use arivc_estimator::model::Model;
use arivc_numerics::math::{SortRising, TINY, dot, lowest, sum};
use arivc_numerics::noise::Autoregression;
use bench::{Bench, centred};
use std::cell::OnceCell;
use view::{View, in_blocks};

/// No more of a record than this is asked.
const MOST_SAMPLES: usize = 1 << 15;
/// A shorter one cannot tell one force from another.
const FEWEST_SAMPLES: usize = 100;
/// Nor are more records than this, nor more outputs of each.
const ASKED: usize = 3;
/// Real friction turns over smoothly, within the first micrometres. Whitening puts most of the weight just there, so
/// friction is judged on means of this many samples where the record is long enough.
const COARSE: usize = 32;
/// A stroke must take this many of those.
const BLOCKS_IN_A_STROKE: usize = 4;
/// Limits are judged on the same means where those keep this share of the input's deviation.
const NEARLY_ALL: f64 = 0.95;
/// A force whose first regression explains less χ² than this is not followed up. Chance stays below it.
const PROMISING: f64 = 25.0;
/// A repair must explain this much more than any smooth force does, as a share and in χ².
const LEAD: (f64, f64) = (1.02, 15.0);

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
pub fn culprit<'a>(traces: &'a Traces, model: &Model) -> Result<Option<Culprit>> {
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
    let mut all: Vec<_> = traces.traces.chunk_by(|a, b| a.track.record == b.track.record).collect();
    all.retain(|own| !records.is_hit(own[0].track.record));
    all.sort_rising(|own| -size(own[0].track.record));
    // It shows in the outputs that are fitted worst.
    let worst = |own: &'a [Trace]| {
        let mut own: Vec<_> = own.iter().collect();
        if own.len() > ASKED {
            own.sort_rising(|trace| -Level::of(trace.residual[..].into()).deviation);
        }
        own.into_iter().take(ASKED)
    };
    for trace in all.into_iter().take(ASKED).flat_map(worst) {
        for input in (0..model.inputs).filter(|&input| may_hold_a_force(records, model, trace, input)) {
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

impl Bench<'_> {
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
                && let Some((Culprit { blamed: Blamed::Limits(first), .. }, _)) = view.limits()?
            {
                let view = view.without(&self.limited(&first))?;
                found.extend(view.unless_outdone(view.limits()?)?);
            }
        }
        if options.repairs(Fault::Friction)
            && self.records.reading.repairs.friction.iter().all(|own| own.input != self.input)
        {
            // Behind two integrators an output is no speed.
            let may_be_speed = self.path.terms.iter().all(|term| term.integrators < 2);
            let y = || self.samples.y[self.output].to_vec(0..self.u.len());
            let speed = may_be_speed.then(|| Motion::new(y(), &self.samples.grid, Sensed::Speed));
            for (motion, sensed) in
                [(&self.position, Sensed::Position)].into_iter().chain(speed.iter().map(|speed| (speed, Sensed::Speed)))
            {
                let view = view(motion.stroke() >= COARSE * BLOCKS_IN_A_STROKE);
                found.extend(view.unless_outdone(view.friction(motion, sensed)?)?);
            }
        }
        Ok(found)
    }
}

impl View<'_> {
    /// The `best` force, given with its effect, if it is there and no force without a repair explains about as much.
    fn unless_outdone(&self, best: Option<(Culprit, Vec<f64>)>) -> Result<Option<Culprit>> {
        let Some((best, _)) = best.filter(|(best, effect)| self.shows(effect, best.fall)) else { return Ok(None) };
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
}
