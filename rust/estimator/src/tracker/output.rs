//! The filters of one output, carried from hop to hop and from model to model.

use super::prefilter::Prefilter;
use super::{Timing, Visit};
use crate::data::{Hold, Wire};
use crate::model::Model;
use crate::solver::moments::TrackSums;
use crate::source::Moments;
use crate::source::basis::{Basis, Drive};
use arivc_numerics::filter::even::Bank;
use arivc_numerics::filter::gram::{Gram, Part};
use arivc_numerics::filter::rows::Rows;
use arivc_numerics::filter::section::{Section, Taps};
use arivc_numerics::math::simd::Quad;
use arivc_numerics::math::{add_scaled, dot, poly};
use arivc_numerics::noise::Arma;

/// A straight line between samples damps each frequency by sinc², and these taps make up for that to fourth order. They
/// delay the input by a sample.
const EMPHASIS: [f64; 3] = [-1.0 / 12.0, 7.0 / 6.0, -1.0 / 12.0];

/// One signal on its way into the sections.
struct Feed {
    prefilter: Prefilter,
    /// The prefiltered samples that the delay still holds, then the hop's, and one more that no causal tap uses.
    past: Vec<f64>,
    states: Vec<Quad>,
}

impl Feed {
    fn run(&mut self, values: &[f64], (bank, taps): &(Bank, Taps), basis: &Basis, drive: Drive, rows: &mut Rows) {
        let (hop, end) = (values.len(), self.past.len() - 1);
        self.past.copy_within(hop..end, 0);
        self.past[end - hop..end].copy_from_slice(values);
        self.prefilter.apply(&mut self.past[end - hop..end]);
        let window = &self.past[..hop + 2];
        bank.run(&mut self.states, window, rows, basis.first_panel(drive));
        if let (Drive::Input(input), true) = (drive, basis.levels) {
            rows.set_column(basis.level(input), window.windows(3).map(|u| dot(u, &taps.level())));
        }
    }
}

/// What explains how the stream began. A pulse through the sections gives every free response, and powers of time give
/// the offsets. The high-pass makes all of them fade.
struct Start {
    pulse: Feed,
    powers: Vec<Prefilter>,
}

/// The mean powers over a hop, after the prefilter.
#[derive(Clone, Copy, Default)]
pub struct Powers {
    /// The power of the model's response to what the noise is independent of.
    pub driven: f64,
    /// The power of the measured output.
    pub measured: f64,
    /// The power of the measured output less the driven response.
    pub unexplained: f64,
}

pub struct Output {
    pub wire: Wire,
    /// The weights of [`Basis::nuisance`].
    pub nuisance: Vec<f64>,
    inputs: Vec<Feed>,
    /// Empty in open loop.
    instruments: Vec<Feed>,
    start: Option<Start>,
    prefilter: Prefilter,
    /// The samples that wait for the input to arrive, and then the hop's.
    waiting: Vec<f64>,
    regressor: Rows,
    instrument: Option<Rows>,
    residual: Vec<f64>,
    /// How many samples of the hop were not missing.
    pub count: usize,
}

impl Output {
    pub fn new(model: &Model, basis: &Basis, output: usize, noise: &Arma, timing: &Timing, closed: bool) -> Self {
        let prefilter = |num: &[f64]| Prefilter::new(num, &noise.ma, timing.stages, timing.pole);
        let emphasised = poly::multiply(&noise.ar, if timing.hold == Hold::Bandlimited { &EMPHASIS } else { &[1.0] });
        let feed = |input: usize| Feed {
            prefilter: prefilter(&emphasised),
            past: vec![0.0; timing.taps(model.delays.of(output, input)).whole as usize + timing.hop + 2],
            states: vec![Quad::default(); basis.span],
        };
        let rows = Rows::with_capacity(basis.panels(), timing.hop);
        Self {
            wire: Wire { source: 0, channel: output, output, inputs: (0..model.inputs).collect() },
            nuisance: vec![0.0; basis.nuisance().count()],
            inputs: (0..model.inputs).map(feed).collect(),
            instruments: (0..model.inputs).filter(|_| closed).map(feed).collect(),
            start: Some(Start { pulse: feed(0), powers: vec![prefilter(&noise.ar); basis.extras.len()] }),
            prefilter: prefilter(&noise.ar),
            waiting: vec![0.0; timing.ahead + timing.hop],
            instrument: closed.then(|| rows.clone()),
            regressor: rows,
            residual: vec![0.0; timing.hop],
            count: 0,
        }
    }

    /// Goes on with a basis that no longer has the start's columns.
    pub fn forget_start(&mut self, basis: &Basis) {
        (self.start, self.nuisance) = (None, Vec::new());
        self.regressor = Rows::with_capacity(basis.panels(), self.residual.len());
        self.instrument = self.instrument.as_ref().map(|_| self.regressor.clone());
    }

    /// Fills the columns of the hop from sample `first` on. `filters` gives those of an input's delay.
    pub fn filter<'a>(
        &mut self,
        basis: &Basis,
        filters: impl Fn(usize) -> &'a (Bank, Taps),
        first: f64,
        u: &[Vec<f64>],
        z: &[Vec<f64>],
    ) {
        for (input, (feed, u)) in self.inputs.iter_mut().zip(u).enumerate() {
            feed.run(u, filters(input), basis, Drive::Input(input), &mut self.regressor);
        }
        if let Some(Start { pulse, powers }) = &mut self.start {
            let times = || (0..self.residual.len()).map(|k| first + k as f64);
            let values: Vec<_> = times().map(|time| f64::from(time == 0.0)).collect();
            pulse.run(&values, filters(0), basis, Drive::Start, &mut self.regressor);
            for (power, prefilter) in powers.iter_mut().enumerate() {
                self.regressor
                    .set_column(basis.extra(power), times().map(|time| prefilter.step(time.powi(power as i32))));
            }
        }
        if let Some(rows) = &mut self.instrument {
            rows.copy_from(&self.regressor, basis.first_shared_panel()..basis.panels());
            for (input, (feed, z)) in self.instruments.iter_mut().zip(z).enumerate() {
                feed.run(z, filters(input), basis, Drive::Input(input), rows);
            }
        }
    }

    /// Forms the residual of the hop's outputs `y`. A missing sample is taken to equal its prediction, and its row is
    /// left out.
    pub fn compare(&mut self, model: &Model, basis: &Basis, y: &[f64]) -> Powers {
        let hop = y.len();
        self.waiting.copy_within(hop.., 0);
        self.waiting.rchunks_mut(hop).take(1).for_each(|last| last.copy_from_slice(y));
        let forced = basis.output(model, &self.wire, &[]);
        let minus = |rows: &Rows, weights: &[Quad]| {
            let mut values = vec![0.0; hop];
            rows.subtract_product(0, weights, &mut values);
            values
        };
        let simulated = minus(&self.regressor, &forced);
        let driven = self.instrument.as_ref().map(|rows| minus(rows, &forced));
        let free = self
            .start
            .as_ref()
            .map(|_| minus(&self.regressor, &basis.dense(basis.nuisance().zip(self.nuisance.iter().copied()))));
        let (driven, mut powers) = (driven.as_ref().unwrap_or(&simulated), Powers::default());
        self.count = 0;
        for (row, &y) in self.waiting[..hop].iter().enumerate() {
            let free = free.as_ref().map_or(0.0, |values| values[row]);
            if y.is_nan() {
                self.prefilter.step(self.prefilter.cause_of(-simulated[row] - free));
                self.residual[row] = 0.0;
                [&mut self.regressor].into_iter().chain(&mut self.instrument).for_each(|rows| rows.clear_row(row));
                continue;
            }
            let measured = self.prefilter.step(y) + free;
            self.residual[row] = measured + simulated[row];
            powers.driven += driven[row].powi(2);
            powers.measured += measured.powi(2);
            powers.unexplained += (measured + driven[row]).powi(2);
            self.count += 1;
        }
        self.prefilter.flush();
        let [driven, measured, unexplained] =
            [powers.driven, powers.measured, powers.unexplained].map(|energy| energy / self.count.max(1) as f64);
        Powers { driven, measured, unexplained }
    }

    /// The hop's sums of the instrument with the regressor, and in closed loop with itself.
    pub fn sums(&mut self, basis: &Basis) -> (TrackSums, Option<TrackSums>) {
        for rows in [&mut self.regressor].into_iter().chain(&mut self.instrument) {
            rows.set_column(basis.residual(), self.residual.iter().copied());
        }
        let sums = |left: &Rows, right: &Rows, part: Part| {
            let mut gram = Gram::new(&basis.live, part);
            gram.add(left, right, basis.panels());
            TrackSums::new(Moments { products: gram.finish(), count: self.count as f64 }, basis.residual())
        };
        match &self.instrument {
            Some(rows) => (sums(rows, &self.regressor, Part::All), Some(sums(rows, rows, Part::Triangle))),
            None => (sums(&self.regressor, &self.regressor, Part::Triangle), None),
        }
    }

    /// The variance of the hop's residual, once the model's output has changed by these weights of the columns.
    pub fn variance_after(&mut self, change: &[Quad]) -> f64 {
        self.regressor.subtract_product(0, change, &mut self.residual);
        dot(&self.residual, &self.residual) / self.count.max(1) as f64
    }

    /// Gives the states the values that they would have, to first order, had the sections always been those of `new`.
    /// Otherwise a change of a pole would show only as slowly as its term decays, and the recursion would overshoot.
    pub fn carry_over(&mut self, old: &Basis, new: &Basis) {
        for (term, (from, to)) in old.sections.iter().zip(&new.sections).enumerate() {
            let pulse = self.start.as_mut().map(|start| &mut start.pulse);
            for feed in self.inputs.iter_mut().chain(&mut self.instruments).chain(pulse) {
                let states: &mut [f64] = bytemuck::cast_slice_mut(&mut feed.states);
                carry_over(from, to, &mut states[4 * old.places[term]..][..from.size]);
            }
        }
    }

    pub fn visit(&mut self, visit: &mut Visit) {
        let (pulse, powers) = self.start.as_mut().map(|start| (&mut start.pulse, &mut start.powers)).unzip();
        for feed in self.inputs.iter_mut().chain(&mut self.instruments).chain(pulse) {
            visit(&mut feed.prefilter.state);
            visit(&mut feed.past);
            visit(bytemuck::cast_slice_mut(&mut feed.states));
        }
        powers.into_iter().flatten().chain([&mut self.prefilter]).for_each(|prefilter| visit(&mut prefilter.state));
        visit(&mut self.waiting);
        visit(&mut self.nuisance);
    }
}

/// The states σʲ/D u change by −δA σʲ/(D A) u, which is a combination of the section's own states.
fn carry_over(from: &Section, to: &Section, states: &mut [f64]) {
    let (order, integrators) = (from.order(), from.integrators);
    if from.size == order {
        return;
    }
    let ratio = from.rate / to.rate;
    let (den, old) = (poly::stretch(&to.den, ratio), poly::Poly::from_slice(states));
    let mut change = den.clone();
    add_scaled(&mut change, -1.0, &from.den);
    for j in (0..order).rev() {
        states[j] = if j < integrators {
            // A(σ) times these states is an integral of the input alone. Keeping that exact lets no error pile up.
            dot(&from.den, &old[j..]) - dot(&den[1..], &states[j + 1..])
        } else {
            let (quotient, remainder) = poly::divide(&poly::multiply(&change, &poly::monomial(j, 1.0)), &from.den);
            old[j] - dot(&quotient, &old[..order]) - dot(&remainder, &old[order..])
        };
    }
    for (state, power) in states.iter_mut().zip((0..order).chain(0..)) {
        *state *= ratio.powi(power as i32 - integrators as i32);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Form, Term};
    use crate::testing::normal;

    #[test]
    fn states_that_are_carried_over_are_those_of_the_new_poles() {
        let section = |den: &[f64]| Term::new(Form::Polynomial, den, 1, &[0]).section(true);
        let states_after = |section: &Section| {
            let (system, mut states) =
                (section.sampled(1.0, &Taps::new(0.0, Hold::Zero)), nalgebra::DVector::zeros(section.size));
            normal(1, 300).into_iter().for_each(|u| states += &system.change * &states + system.drive.column(1) * u);
            states
        };
        let (from, to) = (section(&[1.0, 25.0]), section(&[1.002, 25.01]));
        let (mut carried, wanted) = (states_after(&from), states_after(&to));
        let uncorrected = (&carried - &wanted).rows(0, 3).norm();
        carry_over(&from, &to, carried.as_mut_slice());
        assert!((carried - wanted).rows(0, 3).norm() < 0.01 * uncorrected);
    }
}
