//! Reads Coulomb friction from the signals themselves, by least squares on the inverse model of a rigid load.

use crate::records::Records;
use crate::repair::friction::Motion;
use crate::repair::{Fault, Friction, Sensed};
use arivc_estimator::data::signal::Level;
use arivc_estimator::source::samples::Samples;
use arivc_estimator::units::Units;
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Matrix, add_scaled, dot, lowest, sum};

/// The inverse model is fitted to no more samples than this, of all records together,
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
    let suits = |&(index, own): &(usize, &Samples)| own.grid.is_regular() && !records.is_hit(index);
    let all = records.samples.iter().enumerate().filter_map(|(index, own)| Some((index, own.as_ref()?)));
    let mut room = if records.options.repairs(Fault::Friction) { MOST_SAMPLES } else { 0 };
    let mut asked = Vec::new();
    for (_, samples) in all.filter(suits) {
        // The law's derivatives are for each sample, so the records need one sample time.
        let alike = asked.first().is_none_or(|(first, _): &(&Samples, usize)| is_sampled_like(first, samples));
        if alike && (asked.is_empty() && room > 0 || samples.len <= room) {
            asked.push((samples, samples.len.min(room)));
            room -= samples.len.min(room);
        }
    }
    // Each axis has its own input and output.
    let axes = asked.first().map_or(0, |(samples, _)| samples.u.len().min(samples.y.len()));
    let axis = |channel: usize| {
        // While a load moves one way, its speed can pass for a position on a spring. The law for a position has the
        // fewer samples to answer for, since it takes a steady output for a standstill.
        [Sensed::Speed, Sensed::Position]
            .into_iter()
            .find_map(|sensed| of_axis(&asked, channel, sensed, &records.units))
    };
    (0..axes).filter_map(axis).collect()
}

fn is_sampled_like(a: &Samples, b: &Samples) -> bool {
    /// The mean steps of records from one logger agree to this share.
    const SAME_STEP: f64 = 0.01;
    (a.grid.step() / b.grid.step() - 1.0).abs() < SAME_STEP
}

/// One record's input and motion, and the direction of the friction at each sample.
struct Run {
    u: Vec<f64>,
    direction: Vec<f64>,
    motion: Motion,
}

/// The friction of one axis in the first samples of some records.
fn of_axis(asked: &[(&Samples, usize)], channel: usize, sensed: Sensed, units: &Units) -> Option<Friction> {
    let (mut runs, mut starts) = (Vec::new(), Vec::new());
    for &(samples, length) in asked {
        let y = samples.y[channel].to_vec(0..length);
        let deviation = |count: usize| Level::of(y[..count].into()).deviation;
        let over = |length: usize| Motion::new(y[..length].to_vec(), &samples.grid, sensed);
        let heads = HEADS.into_iter().filter(|&head| head < length && deviation(head) > 0.5 * deviation(length));
        let motion = heads.map(over).find(|head| head.swings() >= ENOUGH_SWINGS).unwrap_or_else(|| over(length));
        let u = samples.u[channel].to_vec(0..motion.speed.len());
        starts.push(Friction::without_level((channel, channel), sensed, &u, &motion, units));
        runs.push(Run { u, direction: Vec::new(), motion });
    }
    let mean = |value: fn(&Friction) -> f64| starts.iter().map(value).sum::<f64>() / starts.len() as f64;
    let (rest, anchor, sense) = (mean(|own| own.rest), mean(|own| own.anchor), mean(|own| own.sense).signum());
    let start = Friction { rest, anchor, sense, ..starts[0] };
    let stroke = runs.iter().map(|run| run.motion.stroke()).min().filter(|&stroke| stroke >= BLOCKS[0])?;
    for (run, (samples, _)) in runs.iter_mut().zip(asked) {
        run.direction = start.rubbing(&run.u, &run.motion, &samples.grid, units).by_level;
    }
    let blocks = BLOCKS.into_iter().filter(|&block| block <= stroke);
    let (level, _) = lowest(blocks.filter_map(|block| inverse_model(&runs, block)), |own| own.1)?;
    Some(Friction { level: level * units.u[channel], ..start })
}

/// The means of a run's signals over those blocks in which it moves.
struct Blocks {
    /// A triangle over two blocks, so that the derivatives are quiet.
    triangle: Vec<f64>,
    block: usize,
    /// They keep clear of the ends.
    rows: Vec<usize>,
}

impl Blocks {
    fn new(run: &Run, block: usize) -> Self {
        let mut moving = vec![true; run.u.len()];
        run.motion.standstills().into_iter().for_each(|k| moving[k] = false);
        let weight = |k: usize| (block + 1 - k.abs_diff(block)) as f64 / (block + 1).pow(2) as f64;
        let moves = |k: &usize| moving[(k - 2) * block..(k + 2) * block].iter().all(|&own| own);
        let rows = (3..(run.u.len() / block).saturating_sub(3)).filter(moves).collect();
        Self { triangle: (0..=2 * block).map(weight).collect(), block, rows }
    }

    /// The mean around each row, or so many samples later.
    fn means(&self, values: &[f64], later: isize) -> Vec<f64> {
        let mean = |row: &usize| dot(&self.triangle, &values[((row - 1) * self.block).saturating_add_signed(later)..]);
        self.rows.iter().map(mean).collect()
    }

    /// Twice the slope of the means for each sample.
    fn slopes(&self, values: &[f64], later: isize) -> Vec<f64> {
        difference(self.means(values, later + 1), &self.means(values, later - 1))
    }
}

fn difference(mut values: Vec<f64>, less: &[f64]) -> Vec<f64> {
    add_scaled(&mut values, -1.0, less);
    values
}

/// The level of friction in u = m a + b v + k x + level × `direction` + offset, and the share that this leaves of what
/// the linear law does. A further derivative stands for a small delay. `None` unless friction clearly belongs in the
/// law.
fn inverse_model(runs: &[Run], block: usize) -> Option<(f64, f64)> {
    let blocks: Vec<_> = runs.iter().map(|run| Blocks::new(run, block)).collect();
    let rows: usize = blocks.iter().map(|own| own.rows.len()).sum();
    if rows < FEWEST_BLOCKS {
        return None;
    }
    let column = |of: &dyn Fn(&Run, &Blocks) -> Vec<f64>| -> Vec<f64> {
        runs.iter().zip(&blocks).flat_map(|(run, blocks)| of(run, blocks)).collect()
    };
    let of_each = |values: &[f64], law: &dyn Fn(f64) -> f64| values.iter().map(|&x| law(x)).collect::<Vec<_>>();
    let middle = runs.iter().map(|run| sum(&run.u) / run.u.len() as f64).sum::<f64>() / runs.len() as f64;
    let drag = || column(&|run, own| own.means(&of_each(&run.motion.speed, &|speed| speed * speed.abs()), 0));
    let signs = || column(&|run, own| own.means(&of_each(&run.u, &|u| (u - middle).signum()), 0));
    let (u, direction) = (column(&|run, own| own.means(&run.u, 0)), column(&|run, own| own.means(&run.direction, 0)));
    let acceleration = |later: isize| column(&|run, own| own.slopes(&run.motion.speed, later));
    let linear = [
        vec![1.0; rows],
        column(&|run, own| own.means(&run.motion.output, 0)),
        difference(acceleration(block as isize), &acceleration(-(block as isize))),
        acceleration(0),
        column(&|run, own| own.means(&run.motion.speed, 0)),
    ];
    let fitted = |columns: &[&[f64]]| {
        let matrix = Matrix::from_fn(rows, columns.len(), |row, column| columns[column][row]);
        let wanted = Matrix::from_fn(rows, 1, |row, _| u[row]);
        let mut factors = matrix.tr_mul(&wanted);
        Elimination::complete(matrix.tr_mul(&matrix)).solve(factors.as_mut_slice());
        (factors[columns.len() - 1], (&wanted - matrix * factors).norm_squared() / rows as f64)
    };
    let law = linear.each_ref().map(Vec::as_slice);
    let beside = |last: &[f64]| fitted(&[&law[..], &[last]].concat());
    let ((level, left), without) = (beside(&direction), fitted(&law).1);
    let beats_its_rivals = || {
        // An input of two levels is its own direction. Any other may have the motion's sign, which is then no rival.
        let signs = signs();
        let two_levels = fitted(&[&linear[0], &signs]).1;
        left < LEFT.0 * two_levels && left < beside(&drag()).1 && left <= (1.0 + TIE) * beside(&signs).1
    };
    let clear = left < LEFT.0 * without && left < LEFT.1 && beats_its_rivals();
    (clear && (Friction::LEAST..MOST).contains(&level)).then_some((level, left / without))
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
