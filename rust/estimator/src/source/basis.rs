//! The columns that a pass computes, and how any filtered input is a combination of them.
//!
//! The columns depend on the poles and the delays alone. The output, the instrument and the regressor are
//! sparse combinations of them, so one pass serves every choice of numerators.
//!
//! A row holds: the section states of each input, and of each force; the delayed inputs and their slopes, where needed;
//! the source's extra columns; the residual; and last the states of the free response, which are dropped once they
//! decay.

use super::extras::{Column, ExtraColumns};
use crate::data::{Hold, Wire};
use crate::model::Model;
use arivc_numerics::filter::section::Section;
use arivc_numerics::math::poly::{self, Poly};
use arivc_numerics::math::simd::Quad;
use smallvec::SmallVec;

/// A combination of columns, as `(column, weight)`.
pub type Combination = SmallVec<[(usize, f64); 6]>;

/// What drives a section.
#[derive(Clone, Copy, Debug)]
pub enum Drive {
    Input(usize),
    /// An impulse at the start, which gives the free response.
    Start,
}

/// Which of the model's paths a source's inputs take.
#[derive(Clone, Copy, Debug)]
pub struct Route<'a> {
    pub output: usize,
    /// For each of the source's inputs, the model's. Empty where they are the same.
    inputs: &'a [usize],
}

impl From<usize> for Route<'_> {
    fn from(output: usize) -> Self {
        Self { output, inputs: &[] }
    }
}

impl<'a> From<&'a Wire> for Route<'a> {
    fn from(wire: &'a Wire) -> Self {
        Self { output: wire.output, inputs: &wire.inputs }
    }
}

impl Route<'_> {
    /// One term's B(p) from one of the source's drives. Only a source that has all the inputs has forces.
    pub fn numerator(&self, model: &Model, term: usize, drive: usize) -> Poly {
        model.numerator(term, self.output, self.drive(drive))
    }

    fn drive(&self, drive: usize) -> usize {
        self.inputs.get(drive).copied().unwrap_or(drive)
    }

    /// The delay from one of the source's drives. A force has that of the input that it is added to.
    pub fn delay(&self, model: &Model, drive: usize) -> f64 {
        let drive = self.drive(drive);
        let input = drive.checked_sub(model.inputs).map_or(drive, |force| model.forces[force].input);
        model.delays.of(self.output, input)
    }

    /// Whether another signal of the same source has the same delays, and so the same columns.
    pub fn is_delayed_like(&self, other: Self, model: &Model) -> bool {
        let inputs = if self.inputs.is_empty() { model.inputs } else { self.inputs.len() };
        model.delays.is_shared() || (0..inputs).all(|input| self.delay(model, input) == other.delay(model, input))
    }
}

#[derive(Clone, Debug)]
pub struct Basis {
    pub sections: Vec<Section>,
    /// Each section's first panel among those of one drive.
    pub places: Vec<usize>,
    /// Panels for each drive.
    pub span: usize,
    /// The source's inputs, and after them its forces.
    pub inputs: usize,
    pub forces: usize,
    pub levels: bool,
    pub slopes: bool,
    pub extras: ExtraColumns,
    pub transient: bool,
    /// How many columns of each panel are in use.
    pub live: Vec<usize>,
}

impl Basis {
    /// The columns of the forced response of a model whose values are all given.
    pub fn forced(model: &Model) -> Self {
        Self::new(&model.frozen(), (model.inputs, 0), Hold::Zero, ExtraColumns::new(), false)
    }

    /// For a source with so many inputs and forces. `transient` adds the free response.
    pub fn new(
        model: &Model,
        (inputs, forces): (usize, usize),
        hold: Hold,
        extras: ExtraColumns,
        transient: bool,
    ) -> Self {
        let sections: Vec<_> =
            model.terms.iter().map(|term| term.section(term.den.iter().any(|value| !value.is_fixed()))).collect();
        let quads = |columns: usize| (0..columns).step_by(4).map(move |first| (columns - first).min(4));
        let (mut places, mut one_drive) = (Vec::new(), Vec::new());
        for section in &sections {
            places.push(one_drive.len());
            one_drive.extend(quads(section.size));
        }
        let biproper = model.terms.iter().any(|term| term.is_biproper());
        let moving = !model.delays.are_fixed();
        let levels = biproper || moving && model.terms.iter().any(|term| term.zeros() + 1 == term.order());
        let (slopes, span, inputs) = (biproper && moving && hold != Hold::Zero, one_drive.len(), inputs + forces);
        let mut live = one_drive.repeat(inputs);
        live.extend(quads(inputs * (usize::from(levels) + usize::from(slopes)) + extras.len() + 1));
        if transient {
            live.extend(one_drive);
        }
        Self { sections, places, span, inputs, forces, levels, slopes, extras, transient, live }
    }

    pub fn panels(&self) -> usize {
        self.live.len()
    }

    pub fn first_panel(&self, drive: Drive) -> usize {
        match drive {
            Drive::Input(input) => input * self.span,
            Drive::Start => self.residual() / 4 + 1,
        }
    }

    /// From here on the instrument is the regressor, but for the inputs' own levels.
    pub fn first_shared_panel(&self) -> usize {
        self.first_panel(Drive::Input(self.inputs - self.forces))
    }

    pub fn state(&self, drive: Drive, term: usize, state: usize) -> usize {
        4 * (self.first_panel(drive) + self.places[term]) + state
    }

    pub fn level(&self, input: usize) -> usize {
        4 * self.inputs * self.span + input
    }

    pub fn slope(&self, input: usize) -> usize {
        self.level(self.inputs * usize::from(self.levels) + input)
    }

    pub fn extra(&self, index: usize) -> usize {
        self.slope(self.inputs * usize::from(self.slopes) + index)
    }

    pub fn residual(&self) -> usize {
        self.extra(self.extras.len())
    }

    /// The columns whose weights are a record's own unknowns: the extras, then the free response.
    pub fn nuisance(&self) -> impl Iterator<Item = usize> {
        let terms = self.sections.iter().enumerate().filter(|_| self.transient);
        let states =
            terms.flat_map(move |(term, section)| (0..section.order()).map(move |k| self.state(Drive::Start, term, k)));
        (self.extra(0)..self.residual()).chain(states)
    }

    /// Where the waveforms stand among those.
    pub fn waveforms(&self) -> std::ops::Range<usize> {
        let first = self.extras.iter().position(|extra| matches!(extra, Column::Waveform(_)));
        first.unwrap_or(self.extras.len())..self.extras.len()
    }

    /// For each column in use, its place here and in `wider`, a basis of the same model with more extras.
    pub fn places_in(&self, wider: &Self) -> Vec<(usize, usize)> {
        let mut pairs: Vec<_> = (0..self.extra(0)).map(|column| (column, column)).collect();
        for (index, extra) in self.extras.iter().enumerate() {
            let there = wider.extras.iter().position(|other| other == extra).expect("the wider basis has all extras");
            pairs.push((self.extra(index), wider.extra(there)));
        }
        pairs.push((self.residual(), wider.residual()));
        let [own, other] = [self, wider].map(|basis| 4 * basis.first_panel(Drive::Start));
        pairs.extend((own..4 * self.panels()).zip(other..));
        pairs
    }

    /// Rewrites a numerator over p^ℓ A(p) as one over the section's D(σ).
    pub fn in_section(&self, term: usize, numerator: &[f64]) -> Poly {
        let section = &self.sections[term];
        let scale = section.rate.powi(-(section.integrators as i32));
        poly::stretch(numerator, section.rate).iter().map(|c| c * scale).collect()
    }

    /// Adds the signal numerator(σ) / D(σ), which may have one zero more than poles.
    pub fn add_filtered(&self, sum: &mut Combination, term: usize, drive: Drive, numerator: &[f64]) {
        let section = &self.sections[term];
        let (kept, above) = numerator.split_at(numerator.len().min(section.integrators));
        let (quotient, remainder) = poly::divide(above, &section.den);
        let first = self.state(drive, term, 0);
        sum.extend((first..).zip(kept.iter().chain(&remainder).copied()).filter(|entry| entry.1 != 0.0));
        if let Drive::Input(input) = drive {
            sum.extend(quotient.first().filter(|_| self.levels).map(|&weight| (self.level(input), weight)));
            sum.extend(
                quotient.get(1).filter(|_| self.slopes).map(|weight| (self.slope(input), weight / section.rate)),
            );
        }
    }

    /// Adds the signal numerator(σ) / (D(σ) A(σ)).
    pub fn add_filtered_twice(&self, sum: &mut Combination, term: usize, drive: Drive, numerator: &[f64]) {
        let section = &self.sections[term];
        let (quotient, remainder) = poly::divide(numerator, &section.den);
        sum.extend((self.state(drive, term, section.order())..).zip(remainder).filter(|entry| entry.1 != 0.0));
        self.add_filtered(sum, term, drive, &quotient);
    }

    /// One term's forced response at one output.
    pub fn term_output<'a>(&self, model: &Model, term: usize, route: impl Into<Route<'a>>) -> Combination {
        let (mut sum, route) = (Combination::new(), route.into());
        for input in 0..self.inputs {
            let numerator = self.in_section(term, &route.numerator(model, term, input));
            self.add_filtered(&mut sum, term, Drive::Input(input), &numerator);
        }
        sum
    }

    /// The weight of every column in the model's output.
    pub fn output<'a>(&self, model: &Model, route: impl Into<Route<'a>>, nuisance: &[f64]) -> Vec<Quad> {
        let route = route.into();
        let forced = (0..model.terms.len()).flat_map(|term| self.term_output(model, term, route));
        self.dense(forced.chain(self.nuisance().zip(nuisance.iter().copied())))
    }

    pub fn dense(&self, combination: impl IntoIterator<Item = (usize, f64)>) -> Vec<Quad> {
        let mut weights = vec![Quad::default(); self.panels()];
        for (column, weight) in combination {
            weights[column / 4].0[column % 4] += weight;
        }
        weights
    }
}
