//! Steps and hits that start from an operating point.
//!
//! There a free initial state can pass for the forced response, and "at rest" would put a step from zero at the first
//! sample. So such records begin with each input counted from its first level. A hit at the very first sample looks
//! the same as a step down to zero, and only the output tells them apart, so that is tried too.

use super::{Rule, Shown};
use crate::records::{Origin, Reading, Records, input};
use crate::select::{Candidate, Case, Hypothesis, Proposal};
use arivc_estimator::error::Result;
use arivc_estimator::source::samples::Samples;

pub const RULE: Rule = Rule { name: "operating point", shown: Shown::Rough, propose };

/// A first level below this, in a signal of size one, is zero but for rounding.
const NO_LEVEL: f64 = 1e-9;
/// An input that ends below this share of its first value may be a hit that has passed.
const FALLEN: f64 = 0.1;

/// The origin to begin with, for records as they were logged.
pub fn likeliest(records: &Records) -> Origin {
    let options = records.options;
    let open = options.initial.is_none() && options.offset != Some(false) && !options.plain;
    let only_events = |index: usize| {
        let all_inputs = |s: &Samples| s.is_closed() || s.u.iter().all(|u| input::is_event(u, s.len));
        records.is_event(index) && records.samples[index].as_ref().is_some_and(all_inputs)
    };
    let has_a_level =
        |s: &Samples| s.u.iter().chain(&s.r).chain(&s.d).any(|x| input::first_level(x, s.len).abs() > NO_LEVEL);
    let steady = open
        && !records.has_constant_input()
        && (0..records.data.len()).all(only_events)
        && records.samples.iter().flatten().any(has_a_level);
    if steady { Origin::FirstLevel } else { Origin::Zero }
}

fn propose(case: &Case, holder: &Candidate) -> Result<Vec<Proposal>> {
    let falls = |s: &Samples| s.u.iter().any(|u| u.at(s.len - 1).abs() < FALLEN * u.at(0).abs());
    let steady = holder.hypothesis.reading.origin == Origin::FirstLevel;
    if !steady || !case.records.acts_at_once() || !case.records.samples.iter().flatten().any(falls) {
        return Ok(Vec::new());
    }
    let reading = Reading { origin: Origin::Zero, ..holder.hypothesis.reading.clone() };
    let hypothesis = Hypothesis { reading, extras: case.widest_extras(), ..holder.hypothesis.clone() };
    Ok(vec![Proposal::search(case, "the input is a hit from rest, and no step down", hypothesis)])
}

#[cfg(test)]
mod tests {
    use crate::testing::{Rig, assert_close, siso, step};
    use arivc_estimator::model::Term;

    #[test]
    fn an_early_step_down_to_zero_starts_from_its_level() {
        let down = step(3, 600).iter().map(|u| -u).collect();
        let mut rig = Rig::new(&siso([(Term::lag(50.0), 2.0)]), down, 0.01);
        rig.u.iter_mut().for_each(|u| *u += 1.0);
        let fit = rig.fit(None);
        assert!(fit.steady && !fit.kept("operating point"));
        assert_close(fit.beta[1], 2.0, 0.01);
    }

    #[test]
    fn a_hit_at_the_first_sample_is_no_step_down() {
        let hit = step(2, 600).iter().map(|u| 100.0 * (1.0 - u)).collect();
        let fit = Rig::new(&siso([(Term::lag(50.0), 2.0)]), hit, 0.01).fit(None);
        assert!(fit.kept("operating point"));
        assert_close(fit.beta[1], 2.0, 0.01);
    }
}
