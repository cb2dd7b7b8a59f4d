//! What the tests of this crate and of selection share: small models, and records with a sample time of one.

pub use arivc_numerics::testing::*;

use crate::data::signal::Signal;
use crate::data::{Clock, Hold, Wiring};
use crate::model::{Form, Model, Term, Value};
use crate::simulate::simulate;
use crate::solver::{Budget, PoleLimits, Problem};
use crate::source::lines::Lines;
use crate::source::samples::{Grid, Samples};
use crate::source::transform::LineOptions;
use crate::source::{Extras, Source, Weights};
use arivc_numerics::workers::Workers;
use std::f64::consts::{PI, TAU};

/// A model of one channel without a delay, from terms and their gains.
pub fn siso(terms: impl IntoIterator<Item = (Term, f64)>) -> Model {
    let terms = terms.into_iter().map(|(term, gain)| Term { gains: vec![Value::start(gain)], ..term }).collect();
    Model::new(terms, Value::fixed(0.0), 1, 1)
}

/// A model of two by two channels with every kind of unknown.
pub fn every_kind_of_term() -> Model {
    let values = |count: usize, seed: u64| normal(seed, count).into_iter().map(Value::start).collect::<Vec<_>>();
    let free = |term: Term, seed: u64| Term { gains: values(4 * term.powers.len(), seed), ..term };
    let shaped = |term: Term, seed: u64| Term {
        gains: values(2 * term.powers.len(), seed),
        participation: values(2 * term.powers.len(), 10 * seed),
        ..term
    };
    let terms = vec![
        free(Term::new(Form::Resonance, &[0.9, 0.05], 0, &[2]), 1),
        free(Term::lag(7.0), 2),
        free(Term::new(Form::Polynomial, &[3.0], 1, &[0, 1]), 3),
        free(Term::new(Form::Polynomial, &[4.0, 6.0, 4.0, 1.0], 0, &[0, 1, 3]), 4),
        shaped(Term::new(Form::Resonance, &[0.3, 0.1], 0, &[0, 1]), 5),
        shaped(Term::new(Form::Resonance, &[1.7, 1.0], 0, &[1]), 6),
    ];
    Model::new(terms, Value::start(1.37), 2, 2)
}

/// The response of a model of one channel from rest, with white noise of this deviation.
pub fn noisy_response(model: &Model, u: &[f64], noise: f64) -> Vec<f64> {
    let clean = simulate(model, &[u.into()], Clock::Even(1.0), Hold::Zero, &Workers::default()).unwrap().remove(0);
    clean.iter().zip(normal(99, u.len())).map(|(y, error)| y + noise * error).collect()
}

/// Calls `job` with the unweighted least-squares problem on one input and one output, from rest.
pub fn with_problem<T>(u: &[f64], y: &[f64], job: impl FnOnce(&Problem) -> T) -> T {
    let signal = |values| vec![Signal::new(values, 1.0)];
    let resolution = TAU / u.len() as f64;
    job(&Problem {
        sources: &[Source::Samples(Samples::new(signal(u.into()), signal(y.into()), Grid::Even(1.0), Hold::Zero))],
        wires: Wiring::straight((1, 1)).by_output(0).collect(),
        weights: vec![Weights::default()],
        extras: Extras::default(),
        reserve: 0.0,
        feedback: None,
        plain: false,
        limits: PoleLimits { slowest: 1e-4 * resolution, fastest: PI, resolution, stable: true },
        budget: &Budget::new(300),
        workers: &Workers::default(),
    })
}

/// The lines of one input and one output with a sample time of one. `d` is empty in open loop.
pub fn lines_of(u: &[f64], y: &[f64], d: &[f64], cut: LineOptions) -> Lines {
    fn signals(values: &[f64]) -> Vec<Signal<'_>> {
        if values.is_empty() { Vec::new() } else { vec![Signal::new(values.into(), 1.0)] }
    }
    let missing = y.iter().filter(|y| y.is_nan()).count() as f64 / u.len() as f64;
    let samples =
        Samples { d: signals(d), missing, ..Samples::new(signals(u), signals(y), Grid::Even(1.0), Hold::Zero) };
    Lines::of_samples(&samples, cut)
}
