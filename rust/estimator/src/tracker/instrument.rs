//! The noise-free input of a closed loop, made from r and d as they arrive.

use super::prefilter::Prefilter;
use super::{Timing, Visit};
use crate::model::Model;
use crate::source::feedback::{DIVERGED_GROWTH, MOST_STATES, plant};
use arivc_numerics::filter::NEGLIGIBLE_STATE;
use arivc_numerics::filter::controller::DiscreteController;
use arivc_numerics::filter::feedback::Loop;
use arivc_numerics::filter::gram::{Gram, Part};
use arivc_numerics::filter::rows::Rows;
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Matrix, dot, poly};

/// Without a controller the input is regressed on this many past samples of each excitation, one by one.
const SINGLES: usize = 16;
/// After the single samples, the regression has this many sums of 2 samples, as many of 4, and so on.
const OF_EACH_WIDTH: usize = 8;
/// The regression's sums have this many widths. That reaches 256 samples back, several times the response of a loop
/// that is sampled as usual.
const WIDTHS: u32 = 4;
/// The regression remembers this many times as long as the values do, since its own noise only costs precision.
const REGRESSION_MEMORY: f64 = 4.0;
/// The regression changes slowly, so it is solved once in this many hops.
const HOPS_BETWEEN_SOLUTIONS: f64 = 4.0;
/// The high-pass's free response is below the rounding after this many of its time constants.
const HIGH_PASS_FADED: f64 = 45.0;

/// The lags at which the regression's sums begin, and last that at which they end.
fn edges() -> Vec<usize> {
    let widths = (0..=WIDTHS).flat_map(|k| std::iter::repeat_n(1 << k, if k == 0 { SINGLES } else { OF_EACH_WIDTH }));
    let mut edges = vec![0];
    widths.for_each(|width| edges.push(edges[edges.len() - 1] + width));
    edges
}

/// The part of the inputs that the excitation explains, by weights from earlier hops alone, so that no sample's own
/// noise enters its instrument.
///
/// A plant with integrators magnifies any error at low frequencies. So what is regressed is the input's integral, and
/// the result is differenced again. That integral begins with a free response of the high-pass, many times its own
/// size, which the columns after the excitation's take up.
struct Regression {
    edges: Vec<usize>,
    /// For each channel of the excitation: its high-pass, and its past followed by the hop.
    excitation: Vec<(Prefilter, Vec<f64>)>,
    /// For each input: the filters that integrate it and difference it.
    inputs: Vec<[Prefilter; 2]>,
    sums: Matrix,
    /// A column for each input.
    weights: Matrix,
    hops: f64,
}

impl Regression {
    fn new(channels: usize, inputs: usize, timing: &Timing) -> Self {
        let edges = edges();
        let power =
            |root: f64| (1..timing.stages).fold(poly::monomial(0, 1.0), |p, _| poly::multiply(&p, &[1.0, -root]));
        let past = vec![0.0; edges[edges.len() - 1] + timing.hop];
        let count = channels * (edges.len() - 1) + timing.stages;
        Self {
            excitation: vec![(Prefilter::new(&[1.0], &[1.0], timing.stages, timing.pole), past); channels],
            inputs: vec![
                [
                    Prefilter::new(&[1.0], &power(timing.pole), 1, timing.pole),
                    Prefilter::new(&power(1.0), &[1.0], 0, 0.0)
                ];
                inputs
            ],
            sums: Matrix::zeros(count + inputs, count + inputs),
            weights: Matrix::zeros(count, inputs),
            hops: 0.0,
            edges,
        }
    }

    fn next(&mut self, timing: &Timing, excitation: &[&Vec<f64>], u: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let (count, size) = (self.weights.nrows(), self.sums.nrows());
        let (mut rows, mut column) = (Rows::with_capacity(size.div_ceil(4), timing.hop), 0);
        for ((high_pass, past), values) in self.excitation.iter_mut().zip(excitation) {
            let first = past.len() - timing.hop;
            past.copy_within(timing.hop.., 0);
            past[first..].copy_from_slice(values);
            high_pass.apply(&mut past[first..]);
            let mut totals = past.clone();
            (1..totals.len()).for_each(|k| totals[k] += totals[k - 1]);
            for lags in self.edges.windows(2) {
                rows.set_column(column, (first..past.len()).map(|now| totals[now - lags[0]] - totals[now - lags[1]]));
                column += 1;
            }
        }
        let (mut explained, of_excitation) = (Vec::new(), column);
        let age = |sample: usize| (self.hops * timing.hop as f64 + sample as f64) * -timing.pole.ln();
        for power in (0..timing.stages).filter(|_| age(0) < HIGH_PASS_FADED) {
            rows.set_column(column + power, (0..timing.hop).map(age).map(|age| age.powi(power as i32) * (-age).exp()));
        }
        for (input, [integral, difference]) in self.inputs.iter_mut().enumerate() {
            let mut weights = vec![Default::default(); rows.panels];
            bytemuck::cast_slice_mut(&mut weights)
                .iter_mut()
                .zip(self.weights.column(input).iter().take(of_excitation))
                .for_each(|(to, from): (&mut f64, _)| *to = -from);
            let (mut values, mut integrated) = (vec![0.0; timing.hop], u[input].clone());
            rows.subtract_product(0, &weights, &mut values);
            difference.apply(&mut values);
            explained.push(values);
            integral.apply(&mut integrated);
            rows.set_column(count + input, integrated);
        }
        let mut gram = Gram::new(&vec![4; rows.panels], Part::Triangle);
        gram.add(&rows, &rows, rows.panels);
        self.sums *= timing.kept.powf(1.0 / REGRESSION_MEMORY);
        self.sums.iter_mut().filter(|sum| sum.abs() < NEGLIGIBLE_STATE).for_each(|sum| *sum = 0.0);
        self.sums += gram.finish().view((0, 0), (size, size));
        self.hops += 1.0;
        if self.hops % HOPS_BETWEEN_SOLUTIONS == 0.0 && self.hops * timing.hop as f64 > 2.0 * count as f64 {
            let solver = Elimination::complete(self.sums.view((0, 0), (count, count)).into());
            self.weights.copy_from(&self.sums.view((0, count), (count, size - count)));
            self.weights.as_mut_slice().chunks_mut(count).for_each(|column| solver.solve(column));
        }
        explained
    }
}

/// The present model in its loop, as in the fit. Without a controller, and once that loop has diverged, a regression
/// takes its place.
pub struct RunningInstrument {
    /// The loop's state, and the power that the measured inputs have had of late.
    state: Vec<f64>,
    power: f64,
    /// One while the loop is used, and else zero.
    looped: f64,
    regression: Regression,
}

impl RunningInstrument {
    pub fn new(model: &Model, controller: Option<&DiscreteController>, channels: usize, timing: &Timing) -> Self {
        let size = controller.and_then(|law| Loop::new(plant(model, 1.0), law)).map(|system| system.size);
        let size = size.filter(|&size| size <= MOST_STATES);
        let regression = Regression::new(channels, model.inputs, timing);
        Self { state: vec![0.0; size.unwrap_or(0)], power: 0.0, looped: f64::from(size.is_some()), regression }
    }

    /// One hop of it, as `[input][sample]`. `r` and `d` are empty where they are not logged.
    pub fn next(
        &mut self,
        model: &Model,
        controller: Option<&DiscreteController>,
        timing: &Timing,
        [u, r, d]: [&[Vec<f64>]; 3],
    ) -> Vec<Vec<f64>> {
        let energy = |signals: &[Vec<f64>]| signals.iter().map(|values| dot(values, values)).sum::<f64>();
        self.power = timing.kept * self.power + energy(u);
        let system = controller.filter(|_| self.looped > 0.0).and_then(|law| Loop::new(plant(model, 1.0), law));
        if let Some(system) = system {
            let (outputs, mut z) = (model.outputs, vec![vec![0.0; timing.hop]; model.inputs]);
            let (mut drive, mut now) = (vec![0.0; outputs + model.inputs], vec![0.0; outputs + model.inputs]);
            for sample in 0..timing.hop {
                drive.iter_mut().zip(r).for_each(|(drive, r)| *drive = r[sample]);
                drive[outputs..].iter_mut().zip(d).for_each(|(drive, d)| *drive = d[sample]);
                system.step(&mut self.state, &drive, &mut now);
                z.iter_mut().zip(&now).for_each(|(z, now)| z[sample] = *now);
            }
            if energy(&z) <= DIVERGED_GROWTH * self.power {
                return z;
            }
        }
        self.looped = 0.0;
        self.regression.next(timing, &r.iter().chain(d).collect::<Vec<_>>(), u)
    }

    pub fn visit(&mut self, visit: &mut Visit) {
        let Regression { excitation, inputs, sums, weights, hops, .. } = &mut self.regression;
        [&mut self.power, &mut self.looped, hops].into_iter().for_each(|value| visit(std::slice::from_mut(value)));
        [&mut self.state[..], sums.as_mut_slice(), weights.as_mut_slice()].into_iter().for_each(&mut *visit);
        for (high_pass, past) in excitation {
            visit(&mut high_pass.state);
            visit(past);
        }
        inputs.iter_mut().flatten().for_each(|filter| visit(&mut filter.state));
    }
}
