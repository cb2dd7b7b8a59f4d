//! Compares two candidates by the score of their simulations: see [`crate::evidence`].

use super::compare::Verdict;
use super::rules::DECISIVE;
use super::{Candidate, Case, Miss, Proposal, Start};
use crate::evidence;
use crate::repair::Fault;
use crate::search::setup::Criterion;
use arivc_estimator::error::Result;
use arivc_estimator::weighting::Weighting;
use arivc_numerics::math::{dot, sum};

/// An octave of a response can be wrong in its size and its phase, and in the slope of each.
const OBSERVATIONS_IN_AN_OCTAVE: f64 = 4.0;
/// The most that the octaves count in all. Some hold next to nothing of the signal, and there any ratio is had.
const MOST_BY_OCTAVES: f64 = 2.0 * DECISIVE;

/// The parts of the score: the challenger's minus the holder's.
struct Lead {
    /// n ln(σ² + ρ²), of the whole error and summed over its octaves.
    rise: f64,
    octaves: f64,
    price: f64,
    prior: f64,
}

/// `value` as far as it goes the way of `bound`, and no further.
fn within(value: f64, bound: f64) -> f64 {
    value.clamp(bound.min(0.0), bound.max(0.0))
}

impl Lead {
    fn new(challenger: &Candidate, holder: &Candidate, new: &[Miss], old: &[Miss]) -> Self {
        let price = challenger.price() - holder.price();
        let (rises, counts): (Vec<_>, Vec<_>) = new.iter().zip(old).map(|(new, old)| new.rise_over(old, price)).unzip();
        let mut count = evidence::in_all(sum(&counts), holder.model().outputs);
        if challenger.is_plain() && !holder.is_plain() {
            count = evidence::left_after(count, holder.values().saturating_sub(challenger.values()));
        }
        let octaves: f64 = new.iter().zip(old).map(|(new, old)| new.octaves - old.octaves).sum();
        Self {
            rise: count * dot(&rises, &counts) / sum(&counts),
            octaves: (OBSERVATIONS_IN_AN_OCTAVE * octaves).clamp(-MOST_BY_OCTAVES, MOST_BY_OCTAVES),
            price,
            prior: challenger.prior() - holder.prior(),
        }
    }

    /// A few low lines can hold all the error, so a lead counts only as far as the octaves above them bear it out.
    fn borne_out(&self) -> f64 {
        within(self.rise + self.octaves, self.rise)
    }

    /// Where the dearer one's terms are in doubt, they pay their price in full, from whatever they gain in any octave.
    fn in_full(&self) -> f64 {
        let gain = if self.price < 0.0 { self.rise + self.octaves.max(0.0) } else { self.borne_out() };
        gain + self.price + self.prior
    }

    /// Otherwise the price can take away a lead but gives none, since a likelihood finds weak terms that no simulation
    /// shows.
    fn on_trust(&self) -> f64 {
        within(self.borne_out() + self.price, self.borne_out()) + self.prior
    }

    /// Whether the challenger's error is decisively smaller, it settles as well, and the holder cannot show that its
    /// price is too high.
    fn is_ahead(&self) -> bool {
        self.is_decisive()
            && self.prior <= 0.0
            && self.borne_out() < 0.0
            && self.borne_out() + self.price + self.prior < DECISIVE
    }

    /// Fitting the output error lowers it by chance, so a lead must be decisive before any price.
    fn is_decisive(&self) -> bool {
        self.rise + self.prior.min(0.0) < -DECISIVE
    }
}

/// The verdict of the simulations. `None` where they leave it to the likelihood.
pub fn by_simulation<'a>(
    case: &Case<'a>,
    challenger: &Candidate<'a>,
    holder: &Candidate<'a>,
    proposal: &Proposal,
) -> Result<Option<Verdict>> {
    let both_plain = challenger.is_plain() && holder.is_plain();
    // A band-limited input has no exact simulation in time, which would count against that hold.
    let same_hold = challenger.hypothesis.reading.hold == holder.hypothesis.reading.hold;
    if !case.is_judged_in_time() || !same_hold || !both_plain && is_an_edit(challenger, holder, proposal) {
        return Ok(None);
    }
    let (Some(new), Some(old)) = (challenger.misses()?, holder.misses()?) else { return Ok(None) };
    let lead = Lead::new(challenger, holder, new, old);
    let score = score(&lead, challenger, holder);
    let wins = if both_plain || score.abs() > DECISIVE {
        score < 0.0
    } else if proposal.favour == Proposal::UNLESS_REFUTED {
        // The likelihood has been given up for such a holder, so its reasons count no more.
        holder.hypothesis.weighting != Weighting::OutputError || score < 0.0
    } else if proposal.favour == Proposal::ONLY_BY_SIMULATION {
        // Where the holder is known to leave more than noise, the proof is on it.
        let leaves_more = holder.misfit()?.is_some() || !holder.errors()?.diagnosis.is_complete();
        // A slow term follows any output that wanders, so it takes more to overturn the finding that nothing does.
        let has_terms = !holder.model().terms.is_empty();
        has_terms && (lead.is_decisive() || lead.prior < 0.0) && score < 0.0 || leaves_more && lead.is_ahead()
    } else if proposal.start == Start::Fitted {
        return Ok(of_a_repair(challenger, holder, new, old));
    } else {
        return Ok(None);
    };
    Ok(Some(Verdict { score, wins }))
}

/// The challenger's score minus the holder's, with as much of the price as counts between them.
fn score(lead: &Lead, challenger: &Candidate, holder: &Candidate) -> f64 {
    let is_plain_and_cheaper = challenger.is_plain() && lead.price < 0.0;
    let dearer_settles_worse = lead.price * lead.prior > 0.0;
    if challenger.model().terms.is_empty() && !holder.model().terms.is_empty() {
        // Having no terms is cheap and settles, but is no model.
        lead.in_full().max(lead.rise)
    } else if challenger.is_plain() && holder.is_plain() {
        lead.rise + lead.price + lead.prior
    } else if dearer_settles_worse || is_plain_and_cheaper && can_follow_anything(holder) {
        lead.in_full()
    } else {
        lead.on_trust()
    }
}

/// Whether the challenger is the holder with a small change and the same assumptions. Their simulations then differ too
/// little to be worth the passes.
fn is_an_edit(challenger: &Candidate, holder: &Candidate, proposal: &Proposal) -> bool {
    let (new, old) = (&challenger.hypothesis, &holder.hypothesis);
    proposal.start == Start::Fitted
        && (&new.weighting, &new.reading, challenger.prior()) == (&old.weighting, &old.reading, holder.prior())
}

/// Whether it has tones or a drift, or terms that a likelihood chose on a few steps.
fn can_follow_anything(holder: &Candidate) -> bool {
    let records = holder.logged();
    let stepped = records.has_events() && !(0..records.data.len()).any(|index| records.is_hit(index));
    let by_likelihood = holder.lineage.search.as_ref().is_some_and(|search| search.criterion == Criterion::Likelihood);
    stepped && by_likelihood || !holder.hypothesis.reading.repairs.disturbances.is_empty()
}

/// The verdict on a kind of repair that no likelihood can judge, so that the simulation does, down to the noise. The
/// mean of periods hides a fault from a likelihood, and friction that follows the measured motion tells it of the
/// output.
fn of_a_repair(challenger: &Candidate, holder: &Candidate, new: &[Miss], old: &[Miss]) -> Option<Verdict> {
    let (own, other) = (&challenger.hypothesis.reading.repairs, &holder.hypothesis.reading.repairs);
    let fault = if own.friction.len() != other.friction.len() {
        Fault::Friction
    } else {
        let is_hidden = !holder.sees_all_lines() && own.values() > other.values();
        own.faults().into_iter().find(|&fault| is_hidden && !other.has(fault))?
    };
    let in_full = |each: &Candidate| {
        evidence::price(each.model()) + evidence::VALUE * each.hypothesis.reading.repairs.values() as f64
    };
    let price = in_full(challenger) - in_full(holder);
    let rise = |(new, old): (&Miss, &Miss)| {
        // Slow noise can pass for a drift or for friction, but for no spike or tone.
        let without = if price > 0.0 { old } else { new };
        let count =
            if matches!(fault, Fault::Drift | Fault::Friction) { without.error.independent() } else { without.count };
        count * (new.variance / old.variance).ln()
    };
    let score = new.iter().zip(old).map(rise).sum::<f64>() + price;
    Some(Verdict { score, wins: score < 0.0 })
}
