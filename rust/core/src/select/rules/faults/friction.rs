//! Coulomb friction at an input: see [`crate::repair::friction`].

use super::{DECISIVE, Rule, Shown, mending};
use crate::diagnose::culprit::Blamed;
use crate::records::Records;
use crate::repair::friction::Motion;
use crate::repair::{Fault, Friction, Sensed};
use crate::select::{Candidate, Case, Proposal};
use arivc_estimator::data::signal::Level;
use arivc_estimator::error::Result;
use arivc_estimator::weighting::Weighting;
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Matrix, dot, lowest, sum};

pub const RULE: Rule = Rule { name: Fault::Friction.name(), shown: Shown::Once, propose };

/// The first search has a floor for what friction usually leaves of a real rig's input. Later ones measure it.
pub const FIRST_FLOOR: f64 = 0.05;
/// The inverse model is fitted to no more samples than this,
const MOST_SAMPLES: usize = 1 << 16;
/// or to the shortest of these heads that moves half as much as the rest, and swings back and forth so often,
const HEADS: [usize; 2] = [1 << 12, 1 << 14];
const ENOUGH_SWINGS: usize = 64;
/// on means over blocks of each of these lengths, since a sensor's noise needs long ones and a quick motion short ones,
const BLOCKS: [usize; 3] = [4, 16, 64];
/// and needs this many in motion.
const FEWEST_BLOCKS: usize = 60;
/// Friction must leave no more than this share of what the linear law leaves, and of the input's energy.
const LEFT: (f64, f64) = (0.4, 0.05);
/// Two laws whose residuals differ by less than this share are the same one.
const TIE: f64 = 1e-6;
/// Friction of more than this share of the input's deviation would hardly have let the load move.
const MOST: f64 = 0.8;

/// The friction that least squares on the inverse model of a rigid load shows, input by input. Terms would imitate it
/// so well that their residual hardly does.
pub fn likeliest(records: &Records) -> Vec<Friction> {
    let Some(samples) = records.samples[0]
        .as_ref()
        .filter(|own| records.options.repairs(Fault::Friction) && own.grid.is_regular() && !records.is_hit(0))
    else {
        return Vec::new();
    };
    let (length, units) = (samples.len.min(MOST_SAMPLES), &records.units);
    // Each axis has its own input and output.
    let axis = |channel: usize| {
        let y = samples.y[channel].to_vec(0..length);
        let deviation = |count: usize| Level::of(y[..count].into()).deviation;
        let least = 0.5 * deviation(length);
        let heads: Vec<_> = HEADS.into_iter().filter(|&head| head < length && deviation(head) > least).collect();
        let of = |sensed: Sensed| {
            let over = |length: usize| Motion::new(y[..length].to_vec(), &samples.grid, sensed);
            let head = heads.iter().map(|&head| over(head)).find(|head| head.swings() >= ENOUGH_SWINGS);
            let motion = head.unwrap_or_else(|| over(length));
            let stroke = motion.stroke();
            if stroke < BLOCKS[0] {
                return None;
            }
            let u = samples.u[channel].to_vec(0..motion.speed.len());
            let start = Friction::without_level((channel, channel), sensed, &u, &motion, units);
            let direction = start.rubbing(&u, &motion, &samples.grid, units).by_level;
            let blocks = BLOCKS.into_iter().filter(|&block| block <= stroke);
            let (level, left) =
                lowest(blocks.filter_map(|block| inverse_model(&u, &direction, &motion, block)), |own| own.1)?;
            Some((Friction { level: level * units.u[channel], ..start }, left))
        };
        lowest([Sensed::Position, Sensed::Speed].into_iter().filter_map(of), |own| own.1).map(|own| own.0)
    };
    (0..samples.u.len().min(samples.y.len())).filter_map(axis).collect()
}

/// The level of friction in u = m a + b v + k x + level × `direction` + offset, and the share that this leaves of what
/// the linear law does. A further derivative stands for a small delay. `None` unless friction clearly belongs in the
/// law.
fn inverse_model(u: &[f64], direction: &[f64], motion: &Motion, block: usize) -> Option<(f64, f64)> {
    let mut moving = vec![true; u.len()];
    motion.standstills().into_iter().for_each(|k| moving[k] = false);
    // A triangle over two blocks, so that the derivatives are quiet. The rows keep clear of the ends.
    let triangle: Vec<_> =
        (0..=2 * block).map(|k| (block + 1 - k.abs_diff(block)) as f64 / (block + 1).pow(2) as f64).collect();
    let mean_after = |values: &[f64], shift: usize| -> Vec<f64> {
        let from = |k: usize| (k * block + shift).saturating_sub(block + 1).min(values.len());
        (0..values.len().div_ceil(block)).map(|k| dot(&triangle, &values[from(k)..])).collect()
    };
    let mean = |values: &[f64]| mean_after(values, 1);
    let slope = |values: &[f64]| {
        (0..values.len())
            .map(|k| values[(k + 1).min(values.len() - 1)] - values[k.saturating_sub(1)])
            .collect::<Vec<_>>()
    };
    let rows: Vec<_> = (3..(u.len() / block).saturating_sub(3))
        .filter(|k| moving[(k - 2) * block..(k + 2) * block].iter().all(|&own| own))
        .collect();
    if rows.len() < FEWEST_BLOCKS {
        return None;
    }
    let [before, speed, after] = [0, 1, 2].map(|shift| mean_after(&motion.speed, shift));
    let acceleration: Vec<_> = after.iter().zip(before).map(|(after, before)| after - before).collect();
    let middle = sum(u) / u.len() as f64;
    let drag = || mean(&motion.speed.iter().map(|speed| speed * speed.abs()).collect::<Vec<_>>());
    let signs = || mean(&u.iter().map(|u| (u - middle).signum()).collect::<Vec<_>>());
    let u = mean(u);
    let linear = [vec![1.0; u.len()], mean(&motion.output), slope(&acceleration), acceleration, speed];
    let fitted = |columns: &[&[f64]]| {
        let matrix = Matrix::from_fn(rows.len(), columns.len(), |row, column| columns[column][rows[row]]);
        let wanted = Matrix::from_fn(rows.len(), 1, |row, _| u[rows[row]]);
        let mut factors = matrix.tr_mul(&wanted);
        Elimination::complete(matrix.tr_mul(&matrix)).solve(factors.as_mut_slice());
        (factors[columns.len() - 1], (&wanted - matrix * factors).norm_squared() / rows.len() as f64)
    };
    let law = linear.each_ref().map(Vec::as_slice);
    let beside = |last: &[f64]| fitted(&[&law[..], &[last]].concat());
    let ((level, left), without) = (beside(&mean(direction)), fitted(&law).1);
    let beats_its_rivals = || {
        // An input of two levels is its own direction. Any other may have the motion's sign, which is then no rival.
        let signs = signs();
        let two_levels = fitted(&[&linear[0], &signs]).1;
        left < LEFT.0 * two_levels && left < beside(&drag()).1 && left <= (1.0 + TIE) * beside(&signs).1
    };
    let clear = left < LEFT.0 * without && left < LEFT.1 && beats_its_rivals();
    (clear && (Friction::LEAST..MOST).contains(&level)).then_some((level, left / without))
}

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    if !case.records.options.repairs(Fault::Friction) {
        return Ok(Vec::new());
    }
    let (repairs, mut proposals) = (holder.repairs(), Vec::new());
    if let Some(Blamed::Friction(friction)) = holder.culprit()?.map(|culprit| &culprit.blamed) {
        let mut more = repairs.clone();
        more.friction.push(*friction);
        let text = format!("friction of about {:.3e} at input {}", friction.level, friction.input);
        proposals = mending(holder, text, more, -DECISIVE);
        // Under these weights the level is an expert's and not the likeliest, so the evidence stands for a score. The
        // proposal without friction, below, is then judged under the same weights.
        for proposal in proposals.iter_mut().filter(|_| case.weighting == Weighting::Auto) {
            (proposal.hypothesis.weighting, proposal.favour) = (Weighting::Force(0.0), f64::INFINITY);
        }
    }
    // Friction that a poor model suggested may not pay beside the right one.
    for (index, friction) in repairs.friction.iter().enumerate().filter(|_| !holder.lineage.outdated) {
        let mut fewer = repairs.clone();
        fewer.friction.remove(index);
        proposals.extend(mending(holder, format!("no friction at input {}", friction.input), fewer, DECISIVE));
    }
    Ok(proposals)
}

#[cfg(test)]
mod tests {
    use crate::testing::{Rig, assert_close, normal, siso};
    use arivc_estimator::model::Term;

    /// A motor's speed under steps, with this braking force.
    fn motor(brake: fn(f64) -> f64) -> Rig {
        let u: Vec<_> = normal(3, 30).iter().flat_map(|&u| [u + 0.5_f64.copysign(u); 200]).collect();
        let (mut speed, decay) = (0.0, (-1.0_f64 / 400.0).exp());
        let step = |&u: &f64| {
            (0..10).fold(speed, |first, _| {
                speed = decay * speed + (1.0 - decay) * (u - brake(speed));
                first
            })
        };
        let y: Vec<_> = u.iter().map(step).collect();
        Rig::new(&siso([(Term::lag(1.0), 0.0)]), u, 0.002).adding(|k| y[k])
    }

    #[test]
    fn the_level_is_found_with_chosen_and_with_stated_terms() {
        for terms in [None, Some(&[Term::lag(30.0)][..])] {
            let fit = motor(|speed| 0.2 * speed.signum()).fit(terms);
            assert_close(fit.actuation.friction[0].0.level, 0.2, 0.02);
            assert_close(fit.beta[0], 40.0, 0.01);
        }
    }

    #[test]
    fn drag_is_no_friction() {
        assert!(motor(|speed| 0.1 * speed * speed.abs()).fit(None).actuation.friction.is_empty());
    }
}
