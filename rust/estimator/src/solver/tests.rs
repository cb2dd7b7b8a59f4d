//! The analytic Jacobian against finite differences of the simulated output, for every kind of unknown and source.

use super::jacobian::Jacobian;
use super::{Budget, Estimate, PoleLimits, Problem};
use crate::data::signal::Signal;
use crate::data::{Hold, Wiring};
use crate::model::{Force, Model, Unknowns, Value};
use crate::source::Weights;
use crate::source::lines::Lines;
use crate::source::samples::{Grid, Samples};
use crate::source::transform::LineOptions;
use crate::source::{Extras, Source};
use crate::testing::every_kind_of_term;
use arivc_numerics::math::dot;
use arivc_numerics::workers::Workers;

fn wiggle(count: usize, seed: f64) -> Vec<f64> {
    (0..count).map(|k| (seed * (k as f64 + 1.0).powi(2)).sin()).collect()
}

fn check(source: Source) {
    let (workers, sources) = (Workers::default(), [source]);
    let problem = Problem {
        sources: &sources,
        wires: Wiring::straight((2, 2)).by_output(0).collect(),
        weights: vec![Weights::default(); 2],
        extras: Extras::default(),
        reserve: 0.0,
        feedback: None,
        plain: false,
        limits: PoleLimits { slowest: 0.0, fastest: 10.0, resolution: 0.01, stable: true },
        budget: &Budget::new(1),
        workers: &workers,
    };
    let estimate =
        Estimate::from(Model { forces: vec![Force { input: 1, level: Value::start(0.4) }], ..every_kind_of_term() });
    let (bases, unknowns) = (problem.bases(&estimate.model), Unknowns::new(&estimate.model, &problem.wires));
    let moments = problem.sums(&estimate, &bases, None).unwrap();
    for &unknown in unknowns.own.iter().flatten().chain(&unknowns.shared) {
        for (output, moments) in moments.iter().enumerate() {
            let energy = |change: f64| {
                let mut moved = estimate.clone();
                unknown.of_mut(&mut moved.model).value += change;
                let residual = &problem.residuals(&moved, usize::MAX).unwrap()[output];
                dot(residual.samples(), residual.samples()) + residual.lines().iter().map(|e| e.norm_sqr()).sum::<f64>()
            };
            let column =
                Jacobian { model: &estimate.model, basis: &bases[0], wire: &problem.wires[output], nuisance: &[] }
                    .column(unknown);
            let analytic: f64 = column.iter().map(|&(row, weight)| -2.0 * weight * moments.with_residual[row]).sum();
            let numeric = (energy(1e-6) - energy(-1e-6)) / 2e-6;
            assert!(
                (analytic - numeric).abs() < 1e-6 * analytic.abs() + 1e-7 * energy(0.0),
                "{unknown:?}: {analytic} {numeric}"
            );
        }
    }
}

#[test]
fn the_jacobian_matches_finite_differences() {
    let columns = [0.1, 0.2, 0.3, 0.4].map(|seed| wiggle(257, seed));
    let signals =
        |first: usize| columns[first..first + 2].iter().map(|values| Signal::new(values[..].into(), 1.0)).collect();
    let times =
        wiggle(257, 0.5).iter().enumerate().map(|(k, jitter)| k as f64 + 0.3 * jitter * f64::from(k > 0)).collect();
    let uneven = Grid::Uneven { times, typical: 1.0, longest: 2.0 };
    for hold in [Hold::Zero, Hold::First, Hold::Bandlimited] {
        let forces = vec![Signal::owning(wiggle(257, 0.6), 1.0)];
        let even = Samples { forces, ..Samples::new(signals(0), signals(2), Grid::Even(1.0), hold) };
        check(Source::Lines(Lines::of_samples(&even, LineOptions::default())));
        if hold != Hold::Bandlimited {
            check(Source::Samples(Samples { grid: uneven.clone(), ..even.clone() }));
            check(Source::Samples(even));
        }
    }
}
