//! Compares a given model with a record: sets up a [`Case`] in which only the record is left to [`decide`].

use crate::check;
use crate::fit::with_first_repairs;
use crate::options::Options;
use crate::records::{Origin, Reading, Records};
use crate::repair::{Fault, Friction, Glitches, Limit, Omission, Repairs, Track};
use crate::report::Validation;
use crate::select::{Case, Task, decide, rules};
use arivc_estimator::data::{Dataset, band};
use arivc_estimator::error::{Result, require};
use arivc_estimator::model::Model;
use arivc_estimator::solver::Budget;
use arivc_estimator::source::samples::Samples;
use arivc_estimator::weighting::Weighting;
use arivc_numerics::noise::Arma;
use arivc_numerics::workers::Workers;

/// What a validation takes over from the fit.
#[derive(Clone, Debug, Default)]
pub struct Carried {
    /// Each output's noise model, or nothing.
    pub noise: Vec<Arma>,
    /// Whether the noise grew with the size of the response.
    pub relative: bool,
    /// Whether a state that is not stated is estimated wherever it can be told from the response to the input, and not
    /// only where it also matters.
    pub in_motion: bool,
    /// Whether a period was found, and so is looked for again.
    pub periodic: bool,
    /// Whether the response had the other sign of phase, as this one then may.
    pub conjugated: bool,
    /// What the rig does to its inputs.
    pub limits: Vec<Limit>,
    pub friction: Vec<Friction>,
}

/// What a fit decided of one of its own records. Deciding that again would give the record a second figure.
#[doc(hidden)]
#[derive(Clone, Debug, Default)]
pub struct Decided {
    /// As in [`crate::Fit`].
    pub state: bool,
    pub steady: bool,
    /// The samples that are outliers, for each input and for each output.
    pub input_outliers: Vec<Vec<usize>>,
    pub output_outliers: Vec<Vec<usize>>,
}

impl Decided {
    fn impose_outliers(&self, repairs: &mut Repairs, samples: &Samples) -> Result<()> {
        let within =
            self.input_outliers.iter().chain(&self.output_outliers).flatten().all(|&sample| sample < samples.len);
        let alike = (self.input_outliers.len(), self.output_outliers.len()) == (samples.u.len(), samples.y.len());
        require!(
            within && alike,
            Data,
            "the fit's outliers lie beyond this record; validate the record that was fitted"
        );
        let track = |channel: usize| Track { record: 0, channel };
        let omission =
            |(channel, own): (usize, &Vec<usize>)| Omission::new(Fault::Outliers, track(channel), own.clone());
        *repairs =
            repairs.omitting(Fault::Outliers, self.output_outliers.iter().enumerate().filter_map(omission).collect());
        let glitches = self.input_outliers.iter().enumerate().filter(|(_, own)| !own.is_empty());
        repairs.glitches =
            glitches.map(|(channel, own)| Glitches { track: track(channel), samples: own.clone() }).collect();
        Ok(())
    }
}

/// Compares a model with a dataset. Of `options` only `band`, `initial`, `offset` and `repair` count.
pub fn validate(
    dataset: &Dataset,
    model: &Model,
    carried: &Carried,
    options: &Options,
    workers: &Workers,
) -> Result<Validation> {
    validate_as_decided(dataset, model, carried, None, options, workers)
}

/// The same, where the dataset may be one that the model was fitted to.
#[doc(hidden)]
pub fn validate_as_decided(
    dataset: &Dataset,
    model: &Model,
    carried: &Carried,
    decided: Option<&Decided>,
    options: &Options,
    workers: &Workers,
) -> Result<Validation> {
    let (outputs, inputs) = dataset.channels();
    require!(
        (outputs, inputs) == (model.outputs, model.inputs),
        Data,
        "the data have {inputs} inputs and {outputs} outputs, and the model has {} and {}; give the same channels",
        model.inputs,
        model.outputs
    );
    check::terms(&model.terms, outputs * inputs)?;
    let Options { band, initial, offset, .. } = *options;
    let options =
        Options { band, initial, offset, repair: options.repair.clone(), stable: false, ..Options::default() };
    band::within(std::slice::from_ref(dataset), band, |data| {
        let budget = Budget::new(options.max_iter);
        let (mut records, mut repairs) = with_first_repairs(Records::new(data, &options, workers, &budget)?)?;
        if matches!(dataset, Dataset::Record(_)) {
            (repairs.limits, repairs.friction) = (carried.limits.clone(), carried.friction.clone());
        }
        let model = records.units.to_own(model).frozen();
        records.require_room_for(&model.delays)?;
        // After a step or a hit at the very start, a free state would hide any error in the gains.
        let idle = records.levels[0].u.iter().all(|level| level.deviation == 0.0 && level.mean == 0.0);
        let has_a_start = matches!(dataset, Dataset::Record(_)) && dataset.period().is_none();
        let estimated = has_a_start && (idle || carried.in_motion && !records.acts_at_once());
        let mut stated = Options { initial: initial.or(estimated.then_some(true)), ..options.clone() };
        let decided = decided.zip(records.samples[0].as_ref());
        if let Some((decided, samples)) = decided {
            decided.impose_outliers(&mut repairs, samples)?;
            stated.initial = has_a_start.then_some(decided.state);
            stated.repair.retain(|&fault| fault != Fault::Outliers);
        }
        let origin = decided.map(|(decided, _)| if decided.steady { Origin::FirstLevel } else { Origin::Zero });
        let periods = records
            .mended(&repairs)
            .steady_periods()
            .into_iter()
            .map(|own| own.filter(|own| carried.periodic || !own.found));
        let (periods, conjugated) = (periods.collect(), carried.conjugated && records.turn_backwards());
        records.options = &stated;
        let reading = Reading {
            origin: origin.unwrap_or_else(|| rules::operating_point::likeliest(&records)),
            periods,
            conjugated,
            repairs,
            ..Reading::default()
        };
        let weighting = if carried.relative { Weighting::Relative } else { Weighting::Known(carried.noise.clone()) };
        let case = Case { records: &records, task: Task::Validate(model), reading, weighting };
        Validation::new(&decide(&case, rules::VALIDATION)?.0)
    })
}
