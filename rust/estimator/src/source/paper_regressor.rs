//! The paper's regressor: each term's share ỹ of the measured output, held between samples, through pʲ/A.

use super::Pass;
use super::basis::{Basis, Drive};
use crate::data::Hold;
use crate::model::Model;
use arivc_numerics::filter::even::Bank;
use arivc_numerics::filter::rows::Rows;
use arivc_numerics::filter::section::{Section, Taps};
use arivc_numerics::math::simd::Quad;
use std::ops::Range;

pub struct PaperRegressor {
    terms: Vec<EstimatedTerm>,
    states: Rows,
}

/// A term with poles to estimate.
struct EstimatedTerm {
    bank: Bank,
    state: Vec<Quad>,
    /// The weights of minus its output.
    output: Vec<Quad>,
    /// The columns that the states replace.
    columns: Range<usize>,
}

impl PaperRegressor {
    pub fn new(pass: &Pass, dt: f64) -> Self {
        let (basis, taps) = (pass.basis, Taps::new(0.0, Hold::Zero));
        let estimated = basis.sections.iter().enumerate().filter(|(_, section)| section.size > section.order());
        let terms = estimated.map(|(term, section)| {
            let size = section.den.len() - 1;
            let filter = [Section { integrators: 0, size, ..section.clone() }];
            let bank = Bank::new(&filter, &[filter[0].sampled(dt, &taps)], &[0], &taps);
            let output = basis
                .dense(share(pass.basis, pass.model, term, pass.response).map(|(column, weight)| (column, -weight)));
            let first = basis.state(Drive::Input(0), term, section.order());
            EstimatedTerm { bank, state: vec![Quad::default(); size.div_ceil(4)], output, columns: first..first + size }
        });
        let states = Rows::with_capacity(basis.span.max(1), Rows::new(basis.panels()).capacity());
        Self { terms: terms.collect(), states }
    }

    /// Writes over the twice-filtered columns, which only the instrument needs.
    pub fn replace(&mut self, regressor: &mut Rows, residual: &[f64], started: bool) {
        if !started {
            return;
        }
        self.states.count = regressor.count;
        let mut share = vec![0.0; regressor.count + 2];
        for EstimatedTerm { bank, state, output, columns } in &mut self.terms {
            share[1..=residual.len()].copy_from_slice(residual);
            let used = |quad: &Quad| quad.0 != [0.0; 4];
            let quads =
                output.iter().position(used).unwrap_or(0)..output.iter().rposition(used).map_or(0, |last| last + 1);
            regressor.subtract_product(quads.start, &output[quads], &mut share[1..=residual.len()]);
            bank.run(state, &share, &mut self.states, 0);
            for (from, to) in columns.clone().enumerate() {
                regressor.set_column(to, self.states.column(from));
            }
        }
    }
}

/// One term's part of the model's output `response`, its free response included.
pub fn share(basis: &Basis, model: &Model, term: usize, response: &[Quad]) -> impl Iterator<Item = (usize, f64)> {
    let states = if basis.transient { basis.sections[term].order() } else { 0 };
    let free = (0..states).map(move |state| basis.state(Drive::Start, term, state));
    basis.term_output(model, term, 0).into_iter().chain(free.map(|column| (column, response[column / 4].0[column % 4])))
}
