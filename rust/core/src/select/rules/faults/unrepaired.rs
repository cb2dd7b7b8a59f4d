//! Faults that the rules can see, but that no hypothesis could mend. They are named all the same.

use super::look::Glance;
use super::{clipping, repeats};
use crate::records::input;
use crate::repair::{Fault, Omission, Track};
use crate::report::Found;
use crate::select::Candidate;
use arivc_estimator::data::signal::Level;
use arivc_estimator::error::Result;
use arivc_numerics::math::sum;
use arivc_numerics::noise::zeroed;

/// Wandering is what the means of this many parts of a record show.
const PARTS: usize = 16;
/// It is named if it is this share of the model's output, and this many times all the rest of the residual.
const WANDERING: (f64, f64) = (0.1, 2.0);

pub fn faults(found: &Candidate) -> Result<Vec<Found>> {
    let (logged, repairs) = (found.logged(), &found.hypothesis.reading.repairs);
    let (wanted, mut all) = (|fault| logged.options.repairs(fault), Vec::new());
    let of_omission =
        |omission: Omission, length: usize| Found { repaired: false, ..Found::of_omission(&omission, length) };
    // Only within a band can too few samples be left.
    for (track, samples) in logged.tracks().filter(|_| logged.band().is_some()) {
        let (y, unit) = (samples.y[track.channel].to_vec(0..samples.len), logged.unit(track));
        let (glance, is_open) = (Glance::of(&y), |fault| wanted(fault) && repairs.omission(fault, track).is_none());
        let repeated = is_open(Fault::Repeats).then(|| repeats::likeliest(track, samples, &y, &glance));
        let clipped = is_open(Fault::Clipping).then(|| clipping::likeliest(track, &y, &glance, unit));
        let too_many =
            |omission: &Omission| !logged.keeps_enough(&repairs.omitting(omission.fault, vec![omission.clone()]));
        all.extend(
            [repeated, clipped]
                .into_iter()
                .flatten()
                .flatten()
                .filter(too_many)
                .map(|own| of_omission(own, samples.len)),
        );
    }
    // An input that its actuator limited was logged rightly, and leaves no misfit.
    if wanted(Fault::Clipping) && found.misfit()?.is_some() {
        for (record, samples) in
            logged.samples.iter().enumerate().filter_map(|(record, own)| Some((record, own.as_ref()?)))
        {
            for (channel, u) in samples.u.iter().enumerate().filter(|(_, u)| !input::is_stepped(u, samples.len)) {
                let u = u.to_vec(0..samples.len);
                let clipped = clipping::likeliest(
                    Track { record, channel },
                    &u,
                    &Glance::of(&u),
                    logged.units_of(record).u[channel],
                );
                all.extend(clipped.map(|own| Found { input: true, ..of_omission(own, samples.len) }));
            }
        }
    }
    // Behind integrators any noise wanders, and the finding `swamped` says so.
    let is_slow = found.weights.iter().any(|weights| weights.noise.wanders());
    if wanted(Fault::Drift)
        && is_slow
        && !repairs.has(Fault::Drift)
        && !found.model().has_integrators()
        && !found.drifts()
        && found.errors()?.diagnosis.is_complete()
    {
        for trace in found.traces()?.traces.iter().filter(|trace| trace.rows.len() >= PARTS * PARTS) {
            let residual = zeroed(trace.residual[trace.rows.clone()].to_vec());
            let means: Vec<_> =
                residual.chunks_exact(residual.len() / PARTS).map(|part| sum(part) / part.len() as f64).collect();
            let [slow, whole, modelled] =
                [&means, &residual, &trace.modelled].map(|values| Level::of(values[..].into()).deviation);
            if slow > (WANDERING.0 * modelled).max(WANDERING.1 * (whole * whole - slow * slow).max(0.0).sqrt()) {
                let size = Glance::of(&means).range() * logged.unit(trace.track);
                all.push(Found { repaired: false, ..Found::new(Fault::Drift, trace.track, vec![size]) });
            }
        }
    }
    Ok(all)
}
