//! One hop: filter it, add it to the equations unless the input is quiet, and step.

use super::output::Powers;
use super::{Tracker, reach};
use crate::error::{Result, require};
use crate::model::distinct;
use crate::solver::Jacobian;
use crate::solver::normal::normal_equations;
use crate::solver::step::stabilise;
use crate::source::basis::Combination;
use arivc_numerics::filter::even::Bank;
use arivc_numerics::filter::section::Section;
use arivc_numerics::math::{Matrix, add_scaled};

/// The input is quiet where the response has less than this share of the power that it had in the fit.
const QUIET: f64 = 0.01;
/// The input is never quiet where the model leaves less than this share of the output unexplained. A sensor's noise on
/// an input that stands still explains nothing, and would pull the gains to zero.
const EXPLAINED: f64 = 0.5;
/// The values wait for this share of a memory, until the stream says more of them than of how it began.
const WARM_UP: f64 = 0.5;
/// How the stream began is forgotten after this many time constants of the slowest filter.
const START_FADED: f64 = 20.0;
/// A step is damped by this many times the geometric mean of a value's information and of its floor. A direction with
/// less information than that mean, as most have under a single sine, would move so far that the linearised equations
/// fail, and their failure would pass for information. Under a sine the values ran away at 1, and never at 10.
const STEP_DAMPING: f64 = 10.0;
/// After a gap the high-pass gets this many of its time constants for each integrator.
const SETTLES: f64 = 6.0;

const OVERFLOW: &str =
    "the tracker's numbers overflow; check the signals' units and their spikes, and make the tracker anew";

/// One output's part of a hop's equations.
struct OutputEquations {
    /// The output's unknowns, as places in the equations. `columns` has them as combinations of its columns.
    places: Vec<usize>,
    columns: Vec<Combination>,
    /// Σ φ̂ φ̂ᵀ.
    meat: Matrix,
}

fn add_at(total: &mut Matrix, places: &[usize], weight: f64, part: &Matrix) {
    let size = total.nrows();
    for (&place, column) in places.iter().zip(part.as_slice().chunks(places.len().max(1))) {
        let total = &mut total.as_mut_slice()[place * size..][..size];
        places.iter().zip(column).for_each(|(&row, entry)| total[row] += weight * entry);
    }
}

impl Tracker {
    pub(super) fn hop(&mut self) -> Result<()> {
        let (powers, hop) = (self.filter(), self.timing.hop as f64);
        require!(powers.iter().all(|own| (own.driven + own.measured).is_finite()), Data, "{OVERFLOW}");
        let settled = self.counts.seen >= self.counts.settled;
        self.counts.seen += hop;
        if self.outputs.iter().any(|output| 2 * output.count < self.timing.hop) {
            // Through a long gap the high-pass runs on predictions alone, and must settle on the samples again.
            self.counts.settled = self.counts.seen + SETTLES * (self.timing.stages - 1) as f64 / -self.timing.pole.ln();
        }
        self.counts.since_first += if self.counts.since_first > 0.0 { hop } else { 0.0 };
        if settled && self.is_excited(&powers) {
            (self.counts.idle, self.counts.since_first) = (0.0, self.counts.since_first.max(hop));
            self.step();
            require!(self.recursion.is_finite(), Data, "{OVERFLOW}");
        } else {
            // The variance grows as that of the random walk for which this memory is the best one.
            let growth = |idle: f64| 1.0 + 2.0 * idle / self.timing.memory;
            let share = growth(self.counts.idle) / growth(self.counts.idle + hop);
            self.recursion.forget(share, share);
            self.counts.idle += hop;
        }
        let decay = |section: &Section| Section { integrators: 0, ..section.clone() }.decay();
        if self.basis.transient
            && self.counts.seen * self.basis.sections.iter().map(decay).fold(-self.timing.pole.ln(), f64::min)
                > START_FADED
        {
            self.forget_start();
        }
        Ok(())
    }

    pub(super) fn forget_start(&mut self) {
        self.basis = self.timing.basis(&self.model, false);
        self.outputs.iter_mut().for_each(|output| output.forget_start(&self.basis));
        self.recursion.eliminate_the_rest();
    }

    pub(super) fn has_moved(&self) -> bool {
        self.counts.since_first > WARM_UP * self.timing.memory && self.counts.variance > 0.0
    }

    /// What is added to the diagonal of the equations: the knowledge that each value lies within its reach.
    pub(super) fn floor(&self) -> Vec<f64> {
        self.reaches.iter().map(|reach| self.counts.variance / (reach * reach)).collect()
    }

    /// Runs the hop through the filters of the present model.
    fn filter(&mut self) -> Vec<Powers> {
        let Self { model, basis, timing, stream, .. } = self;
        let [u, y, r, d] = &stream.signals;
        let z = self.instrument.as_mut().map(|own| own.next(model, self.controller.as_ref(), timing, [u, r, d]));
        let (delays, places) = distinct(model.delays.values.iter().map(|delay| delay.value));
        let bank = |&delay: &f64| {
            let taps = timing.taps(delay);
            let systems: Vec<_> = basis.sections.iter().map(|section| timing.sampled(section, &taps)).collect();
            (Bank::new(&basis.sections, &systems, &basis.places, &taps), taps)
        };
        let (banks, mut powers): (Vec<_>, _) = (delays.iter().map(bank).collect(), Vec::new());
        for (index, (output, y)) in self.outputs.iter_mut().zip(y).enumerate() {
            let filters = |input: usize| &banks[places[model.delays.place(index, input)]];
            output.filter(basis, filters, self.counts.seen, u, z.as_deref().unwrap_or(&[]));
            powers.push(output.compare(model, basis, y));
        }
        powers
    }

    fn is_excited(&mut self, powers: &[Powers]) -> bool {
        let excited = |(own, level): (&Powers, &[f64; 2])| {
            own.driven > 0.0
                && (level[1] > 0.0 && own.driven > QUIET * level[1] || own.unexplained < EXPLAINED * own.measured)
        };
        let found = powers.iter().zip(&self.levels).any(excited);
        for (own, level) in powers.iter().zip(&mut self.levels).filter(|(_, level)| found && level[0] == 0.0) {
            *level = [own.measured; 2];
        }
        found
    }

    /// The weight of an output in the equations.
    fn weight(&self, output: usize) -> f64 {
        Some(self.levels[output][0].recip()).filter(|weight| weight.is_finite()).unwrap_or(0.0)
    }

    /// Adds the hop to the equations. Returns its own right-hand side, and each output's part.
    fn add_hop(&mut self) -> (Vec<f64>, Vec<OutputEquations>) {
        let (mut rhs, mut parts) = (vec![0.0; self.recursion.rhs.len()], Vec::new());
        self.recursion.forget(self.timing.kept, self.timing.kept.powi(2));
        for index in 0..self.outputs.len() {
            let (weight, output) = (self.weight(index), &mut self.outputs[index]);
            let (sums, of_instrument) = output.sums(&self.basis);
            let jacobian =
                Jacobian { model: &self.model, basis: &self.basis, wire: &output.wire, nuisance: &output.nuisance };
            let (columns, own) = jacobian.instruments(self.unknowns.iter().copied());
            let first = self.unknowns.len() + index * output.nuisance.len();
            let places: Vec<_> = (first..first + output.nuisance.len()).chain(own).collect();
            let equations = normal_equations(&sums, &columns, &columns);
            add_at(&mut self.recursion.matrix, &places, weight, &equations.matrix);
            places.iter().zip(&equations.rhs).for_each(|(&place, own)| rhs[place] += weight * own);
            let meat =
                of_instrument.map_or(equations.matrix, |sums| normal_equations(&sums, &columns, &columns).matrix);
            parts.push(OutputEquations { places, columns, meat });
        }
        add_scaled(&mut self.recursion.rhs, 1.0, &rhs);
        (rhs, parts)
    }

    fn step(&mut self) {
        let ((rhs, parts), count) = (self.add_hop(), self.unknowns.len());
        let moves = self.has_moved();
        // Until then a floor without bound holds the values, and their right-hand side waits in the equations.
        let floor = if moves {
            self.floor()
        } else {
            (0..count).map(|k| self.recursion.matrix[(k, k)].abs() / f64::EPSILON).collect()
        };
        let damped =
            |(k, floor): (usize, &f64)| floor + STEP_DAMPING * (floor * self.recursion.matrix[(k, k)].abs()).sqrt();
        let damped: Vec<_> = floor.iter().enumerate().map(damped).collect();
        let (solver, mut step) = (self.recursion.solver(&damped), self.recursion.rhs.clone());
        solver.solve(&mut step);
        let share = reach::trusted_share(&self.model, &self.unknowns, &step, &self.timing.limits);
        step.iter_mut().for_each(|change| *change = if change.is_finite() { share * *change } else { 0.0 });
        for (&unknown, change) in self.unknowns.iter().zip(&mut step) {
            *change = reach::advance(&mut self.model, unknown, f64::from(moves) * *change, &self.timing.limits);
        }
        self.recursion.take(&step, if moves { &floor } else { &[] });

        let (mut meat, mut variance) = (Matrix::zeros(step.len(), step.len()), 0.0);
        for (index, OutputEquations { places, columns, meat: own }) in parts.iter().enumerate() {
            let (weight, output) = (self.weight(index), &mut self.outputs[index]);
            output.nuisance.iter_mut().zip(places).for_each(|(value, &place)| *value += step[place]);
            let scaled = |(column, &place): (&Combination, &usize)| {
                column.iter().map(|&(row, weight)| (row, weight * step[place])).collect::<Combination>()
            };
            let left = output.variance_after(&self.basis.dense(columns.iter().zip(places).flat_map(scaled)));
            add_at(&mut meat, places, weight * weight * left, own);
            variance += weight * left / parts.len() as f64;
        }
        let kept = if self.counts.variance > 0.0 { self.timing.kept } else { 0.0 };
        self.counts.variance = kept * self.counts.variance + (1.0 - kept) * variance.max(f64::EPSILON.powi(2));
        self.recursion.add_meat(&meat);
        if moves {
            self.recursion.watch(&solver, rhs, meat, self.timing.kept);
            stabilise(&mut self.model);
            self.model.retie();
            let basis = self.timing.basis(&self.model, self.basis.transient);
            self.outputs.iter_mut().for_each(|output| output.carry_over(&self.basis, &basis));
            self.basis = basis;
        }
    }
}
