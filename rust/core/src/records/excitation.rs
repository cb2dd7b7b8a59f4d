//! What the records' inputs excite, and how they begin.

use super::{Records, input};
use arivc_estimator::data::inspect::Gathered;
use arivc_estimator::data::signal::{Level, Signal};
use arivc_estimator::error::{Result, require};
use arivc_estimator::source::samples::{Grid, Samples};

impl Records<'_> {
    /// Refuses data that hold nothing to fit.
    pub fn require_excitation(&self, parameters: usize) -> Result<()> {
        let Gathered { u, y } = Gathered::new(self.data, &self.levels);
        for (output, levels) in y.iter().enumerate() {
            let moves = levels.iter().any(|(_, level)| level.deviation > 0.0);
            require!(
                moves,
                Data,
                "output {output} is constant, so it shows no response; check the sensor and the column"
            );
        }
        for (input, levels) in u.iter().enumerate() {
            let any = |test: fn(&Level) -> bool| levels.iter().any(|(_, level)| test(level));
            require!(
                any(|l| l.deviation > 0.0 || l.mean != 0.0),
                Data,
                "input {input} is zero throughout, so it excites nothing; check the column, or leave that input out"
            );
            let steady =
                self.options.initial == Some(true) || self.data.iter().all(|dataset| dataset.period().is_some());
            require!(
                any(|l| l.deviation > 0.0) || !steady,
                Data,
                "input {input} is constant, which excites too little unless it is a step from rest; use initial=\"rest\", or record a richer input"
            );
            if let [Some(samples @ Samples { grid: Grid::Even(_), .. })] = &self.samples[..]
                && let Some(order) = input::sinusoidal_order(&samples.u[input], samples.len, parameters)
            {
                require!(
                    false,
                    Data,
                    "input {input} excites too little: it holds {} frequencies, which determine {order} parameters, and the model has {parameters}; use a multisine with more lines, a PRBS or noise",
                    order.div_ceil(2)
                );
            }
        }
        let copy = self.copied_input();
        require!(
            copy.is_none(),
            Data,
            "input {} is a copy or a combination of the inputs before it, so their effects cannot be told apart; excite them independently, or drop one",
            copy.unwrap_or(0)
        );
        Ok(())
    }

    /// An input that the earlier ones explain, in all the records that have the same inputs.
    fn copied_input(&self) -> Option<usize> {
        let wirings: Vec<_> = self.data.iter().map(|dataset| dataset.wiring()).collect();
        let copied = |first: usize| {
            let inputs = &wirings[first].inputs;
            let meets = |index: &usize| wirings[*index].inputs.iter().any(|input| inputs.contains(input));
            let sharing: Vec<_> = (0..wirings.len()).filter(meets).collect();
            let signals = |&index: &usize| {
                self.samples[index].as_ref().filter(|_| wirings[index].inputs == *inputs).map(|s| (&s.u[..], s.len))
            };
            let records: Option<Vec<_>> = sharing.iter().map(signals).collect();
            records.filter(|_| sharing[0] == first).and_then(|records| input::copied(&records)).map(|k| inputs[k])
        };
        (0..wirings.len()).filter(|&index| wirings[index].inputs.len() > 1).find_map(copied)
    }

    /// Whether a record's input is a few steps or hits.
    pub fn is_event(&self, index: usize) -> bool {
        let Some(samples) = self.samples[index].as_ref().filter(|_| self.period(index).is_none()) else {
            return false;
        };
        *self.events[index].get_or_init(|| {
            let is_event = |signal| input::is_event(signal, samples.len);
            // One rich signal excites a whole loop, but in open loop each input stands for itself.
            if samples.is_closed() {
                samples.r.iter().chain(&samples.d).all(is_event)
            } else {
                samples.commands().iter().any(is_event)
            }
        })
    }

    pub fn has_events(&self) -> bool {
        (0..self.data.len()).any(|index| self.is_event(index))
    }

    /// Whether some input never changes, and so is a step from rest or nothing at all.
    pub fn has_constant_input(&self) -> bool {
        let inputs = Gathered::new(self.data, &self.levels).u;
        inputs.iter().any(|levels| levels.iter().all(|(_, level)| level.deviation == 0.0))
    }

    /// Where every input is constant, its offset would be the input itself, and leave the gains of integrators to chance.
    pub fn with_constant_inputs_exact(mut self) -> Self {
        let constant = self.levels.iter().flat_map(|levels| &levels.u).all(|level| level.deviation == 0.0);
        self.samples.iter_mut().flatten().for_each(|samples| samples.exact_inputs = constant);
        self
    }

    /// Whether some input acts only as the records begin, so that its response cannot be told from a free one.
    pub fn acts_at_once(&self) -> bool {
        let mut early = vec![true; self.channels().1];
        for (index, (dataset, samples)) in self.data.iter().zip(&self.samples).enumerate() {
            for (own, &input) in dataset.wiring().inputs.iter().enumerate() {
                early[input] = early[input]
                    && self.is_event(index)
                    && samples.as_ref().is_some_and(|s| input::acts_at_once(&s.u[own], s.len));
            }
        }
        self.has_constant_input() || early.contains(&true)
    }

    /// Whether a record's inputs are a few hits that have passed by its end.
    pub fn is_hit(&self, index: usize) -> bool {
        self.is_event(index)
            && self.samples[index].as_ref().is_some_and(|s| s.u.iter().all(|u| input::passes(u, s.len)))
    }

    /// Whether a record's outputs stand still until its input first moves, so that it begins at rest.
    pub fn is_quiet_at_first(&self, index: usize) -> bool {
        /// The spread before the input moves is below this share of the output's deviation.
        const QUIET: f64 = 0.2;
        let Some(samples) = &self.samples[index] else { return false };
        let before = samples.u.iter().map(|u| input::first_move(u, samples.len)).min().unwrap_or(0);
        let is_quiet = |y: &Signal| {
            let level = Level::of(y.to_vec(0..before)[..].into());
            level.deviation < QUIET * Level::of(y.channel()).deviation * y.scale
        };
        self.acts_at_once() || samples.y.iter().all(is_quiet)
    }

    pub fn begin_quietly(&self) -> bool {
        (0..self.data.len()).all(|index| self.is_quiet_at_first(index))
    }

    /// Whether an instrument other than the input is used. With no controller, a few steps in r or d explain the
    /// input only by being it.
    pub fn is_closed_loop(&self) -> bool {
        let closed = |index: usize| self.samples[index].as_ref().is_some_and(Samples::is_closed);
        (0..self.data.len()).any(|index| closed(index) && (self.controller.is_some() || !self.is_event(index)))
    }

    /// For how many samples a coarsely quantised output keeps its value after steps or hits; one for other data. Its
    /// error is then a sawtooth that terms can follow, and only each new value counts as evidence for them.
    pub fn dwell(&self) -> f64 {
        /// An output that stands still for longer has settled, which is evidence again.
        const LONGEST: f64 = 10.0;
        let (mut count, mut changes) = (0, 1);
        for (index, samples) in self.samples.iter().enumerate() {
            let Some(samples) = samples.as_ref().filter(|_| self.is_event(index)) else { return 1.0 };
            for y in &samples.y {
                count += samples.len;
                changes += (1..samples.len).filter(|&k| y.at(k) != y.at(k - 1)).count();
            }
        }
        (count as f64 / changes as f64).clamp(1.0, LONGEST)
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Rig, normal, siso, step};
    use arivc_estimator::model::Term;

    #[test]
    fn a_quantised_step_response_counts_by_its_new_values_and_makes_no_modes() {
        let quantised = |u: Vec<f64>| {
            let mut rig = Rig::new(&siso([(Term::lag(200.0), 48.0)]), u, 0.02);
            rig.y.iter_mut().for_each(|y| *y = (4.0 * *y).round() / 4.0);
            rig
        };
        assert!(quantised(step(100, 3000)).with_records(|records| records.dwell()) > 5.0);
        assert_eq!(quantised(normal(1, 3000)).with_records(|records| records.dwell()), 1.0);
        assert_eq!(quantised(step(100, 3000)).fit(None).model.order(), 1);
    }
}
