//! The level of friction that explains a residual best.

use super::bench::Bench;
use super::view::View;
use super::{Blamed, Culprit, PROMISING};
use crate::repair::friction::Motion;
use crate::repair::{Friction, Sensed};
use arivc_estimator::error::Result;

impl View<'_> {
    pub fn friction(&self, motion: &Motion, sensed: Sensed) -> Result<Option<(Culprit, Vec<f64>)>> {
        /// At rest the force depends on the level, so each level gives a better force, this many times.
        const ROUNDS: usize = 3;
        let Bench { input, output, ref u, ref path, samples, records, .. } = *self.bench;
        let (units, grid) = (&records.units, &samples.grid);
        let (unit, centre) = (units.u[input], samples.u[input].centre);
        let mut friction = Friction {
            delay: path.delays.least() * units.time,
            ..Friction::without_level((input, output), sensed, u, motion, units)
        };
        if sensed == Sensed::Position {
            friction.stiffness = path.stiffness(0, 0, records.limits.slowest) * unit / units.y[output];
        }
        // More friction than the input ever overcomes would have let nothing move.
        let (mut fall, strongest) = (0.0, u.iter().fold(0.0_f64, |most, u| most.max((u - friction.rest / unit).abs())));
        let mut effect = Vec::new();
        for round in 0..ROUNDS {
            let rubbing = friction.rubbing(u, motion, grid, units);
            let force = if round == 0 {
                rubbing.by_level
            } else {
                rubbing.force.iter().map(|force| force * unit / friction.level).collect()
            };
            effect = self.effect(&force)?;
            let factors;
            (fall, factors) = self.factors(&[&effect]);
            let factor = factors[1] / (1.0 + factors[0]);
            friction.level = -factor * unit;
            if fall < PROMISING || !(Friction::LEAST..strongest).contains(&-factor) {
                return Ok(None);
            }
        }
        friction.rest += centre;
        Ok(Some((Culprit { blamed: Blamed::Friction(friction), fall, size: friction.level / unit }, effect)))
    }
}
