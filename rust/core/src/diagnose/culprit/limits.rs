//! The limits of an actuator that explain a residual best.

use super::bench::{Bench, centred};
use super::view::View;
use super::{Blamed, Culprit, LEAD, PROMISING};
use crate::repair::Limit;
use arivc_estimator::data::signal::Level;
use arivc_estimator::error::Result;
use arivc_numerics::math::{Matrix, SortRising, TINY, add_scaled, dot, lowest};

/// Limits are tried at so many steps over the input's range,
const LEVELS: usize = 16;
/// and then at so many levels more to each side of the best. The estimator finds them from there.
const CLOSER: i32 = 3;

impl Bench<'_> {
    /// The input behind some limits.
    pub fn limited(&self, limits: &[Limit]) -> Vec<f64> {
        let (unit, centre) = (self.records.units.u[self.input], self.samples.u[self.input].centre);
        let within =
            |u: f64, limit: &Limit| limit.side * (limit.side * u).min(limit.side * (limit.level - centre) / unit);
        self.u.iter().map(|&u| limits.iter().fold(u, within)).collect()
    }
}

impl View<'_> {
    /// Whether the residual follows the input's square or its cube. Any limit looks somewhat like those, which are
    /// quicker to try.
    pub fn is_bent(&self) -> Result<bool> {
        let u = centred(&self.bench.u);
        Ok(self.factors(&[&self.effect_of(&u, |x| x * x)?, &self.effect_of(&u, |x| x * x * x)?]).0 > PROMISING)
    }

    /// The best pair of limits, of which either may be absent: first from even levels, and then from closer ones around
    /// those.
    pub fn limits(&self) -> Result<Option<(Culprit, Vec<f64>)>> {
        let (low, high) = self.bench.u.iter().fold((f64::MAX, f64::MIN), |(low, high), &u| (low.min(u), high.max(u)));
        let step = (high - low) / LEVELS as f64;
        let (_, rough) = self.best_ends(
            &(0..=LEVELS).map(|k| if k < LEVELS { low + step * k as f64 } else { high }).collect::<Vec<_>>(),
        )?;
        let near = rough
            .into_iter()
            .flat_map(|end| (-CLOSER..=CLOSER).map(move |k| end + step * f64::from(k) / f64::from(CLOSER + 1)));
        let mut levels: Vec<_> = near.filter(|level| low < *level && *level < high).chain([low, high]).collect();
        levels.sort_rising(|&value| value);
        levels.dedup_by(|a, b| *a - *b < 0.5 * step / f64::from(CLOSER + 1) && *a < high);
        let (fall, ends) = self.best_ends(&levels)?;
        let (unit, centre) =
            (self.bench.records.units.u[self.bench.input], self.bench.samples.u[self.bench.input].centre);
        let reached = [(-1.0, ends[0]), (1.0, ends[1])].into_iter().filter(|&(_, end)| low < end && end < high);
        let limits: Vec<_> =
            reached.map(|(side, end)| Limit { input: self.bench.input, side, level: centre + unit * end }).collect();
        let lost: Vec<_> = self.bench.u.iter().map(|u| u - u.clamp(ends[0], ends[1])).collect();
        if limits.is_empty() {
            return Ok(None);
        }
        let size = Level::of(lost[..].into()).deviation;
        Ok(Some((Culprit { blamed: Blamed::Limits(limits), fall, size }, self.effect(&lost)?)))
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
}
