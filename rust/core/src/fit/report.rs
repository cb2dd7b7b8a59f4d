//! The result of a fit, in the caller's units.

use super::assess::{self, Beginning};
use super::diagnose::Diagnosis;
use super::polish::{NOISE_SAMPLES, Polished};
use super::prepare::Prepared;
use crate::error::{Result, require};
use crate::estimator::Unknown;
use crate::estimator::covariance::{Covariance, Innovation};
use crate::estimator::iterate::Status;
use crate::estimator::step::pole_limits;
use crate::math::{Matrix, add_scaled, chi_square_limit, lowest};
use crate::model::{Model, Slot};
use crate::noise::Arma;
use crate::search::structure::Trial;
use crate::source::{Extras, Source};

/// What the data say of one term.
#[derive(Clone, Copy, Debug, Default)]
pub struct Support {
    /// The χ² statistic against its free gains all being zero, and how many those are.
    pub significance: (f64, usize),
    /// Whether a value stopped on one of its bounds, or on a limit of the poles.
    pub on_bound: bool,
    /// Whether the other terms can stand in for one of its values entirely.
    pub undetermined: bool,
}

#[derive(Clone, Debug)]
pub struct Fit {
    pub model: Model,
    pub status: Status,
    /// The relative change of the parameters in each iteration.
    pub changes: Vec<f64>,
    /// The paper's β: for each term a₁ … aₙ, then b₀ … bₘ for each output and input.
    pub beta: Vec<f64>,
    /// The covariance of β with the delay appended.
    pub covariance: Matrix,
    /// For each output.
    pub fit_percent: Vec<f64>,
    pub support: Vec<Support>,
    pub estimated: Extras,
    /// Whether the records were taken to start in the steady state of their inputs' first levels.
    pub steady: bool,
    /// Whether a frequency response was weighted as if its noise grew with its size.
    pub relative: bool,
    /// For each record and output; `None` for a frequency response or an unstable model.
    pub beginnings: Option<Vec<Beginning>>,
    /// For each record and output: the noise model, and the deviation of its innovations.
    pub noise: Vec<(Arma, f64)>,
    /// Whether the prefilter was given up because the model is too small for the data.
    pub too_small: bool,
    /// Whether any record was fitted on its frequency lines.
    pub on_lines: bool,
    /// Whether the closed-loop instrument was used.
    pub instrumented: bool,
    pub diagnosis: Diagnosis,
    /// The structures that were tried, the chosen one first. Empty when the terms were given.
    pub trials: Vec<Trial>,
    /// Whether the data support more poles than were allowed.
    pub capped: bool,
}

impl Support {
    /// Whether the gains differ from zero by more than chance gives once in a thousand times.
    pub fn is_significant(&self) -> bool {
        let (statistic, count) = self.significance;
        count == 0 || statistic > chi_square_limit(count as f64, 3.0)
    }

    fn is_sound(&self) -> bool {
        self.is_significant() && !self.undetermined
    }
}

/// The errors of a polished fit, and the tests of its residual.
pub struct Errors {
    pub diagnosis: Diagnosis,
    covariance: Covariance,
    pub support: Vec<Support>,
}

impl Errors {
    /// Whether every term is significant and determined.
    pub fn is_sound(&self) -> bool {
        self.support.iter().all(Support::is_sound)
    }

    /// The least significant of the terms that are not significant, or not determined.
    pub fn weakest(&self) -> Option<usize> {
        let weak = (0..self.support.len()).filter(|&term| !self.support[term].is_sound());
        lowest(weak, |&term| self.support[term].significance.0 / self.support[term].significance.1 as f64)
    }

    pub fn delay_is_undetermined(&self) -> bool {
        self.covariance.undetermined.contains(&Unknown::Delay)
    }

    pub fn new(prepared: &Prepared, polished: &Polished) -> Result<Self> {
        let (problem, at) = (polished.problem(prepared), &polished.solution.at);
        let innovations = Innovation::all(&problem, at, &problem.residuals(&at.estimate, NOISE_SAMPLES)?);
        let covariance = Covariance::new(&problem, at, &innovations)?;
        let model = &at.estimate.model;
        let support = |(index, term): (usize, &crate::model::Term)| {
            let stopped = |value: &crate::model::Value, (low, high): (f64, f64)| {
                !value.is_fixed()
                    && [value.low, value.high, low, high]
                        .iter()
                        .any(|bound| (value.value / bound - 1.0).abs() < 1e-6 || value.value == *bound)
            };
            let poles =
                term.den.iter().enumerate().any(|(k, value)| stopped(value, pole_limits(term, k, &problem.limits)));
            Support {
                significance: covariance
                    .significance(model, |unknown| matches!(unknown, Unknown::Term(t, Slot::Gain(_)) if t == index)),
                on_bound: poles || term.gains.iter().any(|gain| stopped(gain, (f64::NAN, f64::NAN))),
                undetermined: covariance
                    .undetermined
                    .iter()
                    .any(|unknown| matches!(unknown, Unknown::Term(t, _) if *t == index)),
            }
        };
        let support = model.terms.iter().enumerate().map(support).collect();
        let mut diagnosis =
            Diagnosis::new(prepared, problem.sources, &innovations.iter().map(|i| &i.values[..]).collect::<Vec<_>>());
        if at.is_noise_free() {
            // Rounding follows the input, but is no fault of the model.
            diagnosis = Diagnosis { excited: diagnosis.excited, ..Diagnosis::default() };
        }
        Ok(Self { diagnosis, covariance, support })
    }
}

/// A value, its unit, and its derivatives by the unknowns.
type Coefficient = (f64, f64, Vec<(usize, f64)>);

/// β with the delay appended.
fn coefficients(prepared: &Prepared, model: &Model, unknowns: &[Unknown]) -> Vec<Coefficient> {
    let (units, inputs, mut entries) = (&prepared.units, model.inputs, Vec::new());
    for (index, term) in model.terms.iter().enumerate() {
        let own = unknowns.iter().enumerate().filter_map(|(k, unknown)| match unknown {
            Unknown::Term(t, slot) if *t == index => Some((k, *slot)),
            _ => None,
        });
        let own: Vec<_> = own.collect();
        let slopes = |slope: &dyn Fn(Slot) -> Option<crate::math::poly::Poly>, power: usize| {
            own.iter().filter_map(|&(k, slot)| Some((k, *slope(slot)?.get(power)?))).collect::<Vec<_>>()
        };
        for (power, &a) in term.denominator().iter().enumerate().skip(1) {
            let slope = |slot: Slot| if let Slot::Den(k) = slot { Some(term.denominator_slope(k)) } else { None };
            entries.push((a, units.time.powi(power as i32), slopes(&slope, power)));
        }
        for (output, input) in (0..model.outputs).flat_map(|output| (0..inputs).map(move |input| (output, input))) {
            for (power, &b) in term.numerator(output, input, inputs).iter().enumerate() {
                let slope = |slot: Slot| term.numerator_slope(slot, output, input, inputs);
                entries.push((b, units.gain(output, input, power, term.integrators), slopes(&slope, power)));
            }
        }
    }
    let delay = unknowns.iter().position(|unknown| *unknown == Unknown::Delay);
    entries.push((model.delay.value, units.time, delay.map(|k| (k, 1.0)).into_iter().collect()));
    entries
}

impl Fit {
    pub(super) fn new(prepared: &Prepared, polished: &Polished, errors: Errors) -> Result<Self> {
        let (problem, model, at) = (polished.problem(prepared), polished.model(), &polished.solution.at);
        let entries = coefficients(prepared, model, &errors.covariance.unknowns);
        let mut covariance = errors.covariance.matrix;
        for _ in 0..2 {
            let mut mixed = Matrix::zeros(covariance.nrows(), entries.len());
            for (column, (_, unit, slopes)) in mixed.as_mut_slice().chunks_mut(covariance.nrows().max(1)).zip(&entries)
            {
                slopes.iter().for_each(|&(k, slope)| {
                    add_scaled(column, slope * unit, &covariance.as_slice()[k * column.len()..])
                });
            }
            covariance = mixed.transpose();
        }
        covariance.fill_lower_triangle_with_upper_triangle();
        (0..entries.len()).for_each(|k| covariance[(k, k)] = covariance[(k, k)].abs());
        let beta: Vec<_> = entries[..entries.len() - 1].iter().map(|(value, unit, _)| value * unit).collect();
        require!(
            entries.iter().all(|(_, unit, _)| (1e-140..1e140).contains(unit))
                && covariance.iter().chain(&beta).all(|value| value.is_finite()),
            Data,
            "in these units the model's coefficients or their variances lie beyond double precision; rescale u, y or the time"
        );
        let white = problem.weights.iter().all(|weights| weights.noise.is_white());
        let plain_samples =
            |source: &Source| matches!(source, Source::Samples(samples) if samples.u.iter().all(|u| u.centre == 0.0));
        // The fit and the beginnings are those of the simulation, which a prefilter or a spare sample would change.
        let unweighted =
            crate::estimator::Problem { reserve: model.delay.value, ..problem.least_squares().unweighted() };
        let same = white && problem.is_least_squares() && (!problem.nuisance.initial || model.delay.is_fixed())
            || white && problem.nuisance == Extras::default();
        let simulated = if same { None } else { Some(assess::evaluate(&unweighted, model)?) };
        let simulated = simulated.as_ref().unwrap_or(at);
        let beginnings = if problem.sources.iter().all(plain_samples) {
            Some(assess::beginnings(prepared, &unweighted, simulated))
        } else {
            assess::simulated_beginnings(prepared, model, problem.nuisance)?
        };
        let noise = |track: usize| {
            let deviation =
                (at.energy(track) / at.moments[track].count.max(1.0)).sqrt() * prepared.units.y[problem.track(track).1];
            (problem.weights[track].noise.clone(), deviation)
        };
        Ok(Self {
            model: prepared.units.to_callers(model),
            status: polished.solution.status,
            changes: polished.changes.clone(),
            beta,
            covariance,
            fit_percent: assess::fit_percent(prepared, &unweighted, simulated)?,
            support: errors.support,
            estimated: problem.nuisance,
            steady: false,
            relative: false,
            beginnings,
            noise: (0..problem.tracks()).map(noise).collect(),
            too_small: polished.too_small,
            on_lines: problem.sources.iter().any(|source| matches!(source, Source::Lines(_))),
            instrumented: problem.feedback.is_some(),
            diagnosis: errors.diagnosis,
            trials: Vec::new(),
            capped: false,
        })
    }
}
