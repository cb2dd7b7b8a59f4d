//! The one way to decide.
//!
//! A [`Hypothesis`] says all that is assumed about the records. [`refine`] fits it and gives a [`Candidate`]. Each
//! [`Rule`] looks at the best candidate so far, the *holder*, and proposes changed hypotheses. [`compare`] says whether
//! one of those takes the holder's place. [`decide`] goes round the rules until none wins or the budget is spent.

mod candidate;
mod compare;
mod constrain;
mod held_out;
mod hypothesis;
mod layout;
mod lead;
mod refine;
mod repairs;
pub mod rules;
mod simulation;
mod spread;
mod structure;

pub use candidate::Candidate;
pub use hypothesis::{Hypothesis, Proposal, Start};
pub use simulation::Miss;

use crate::records::{Reading, Records};
use arivc_estimator::error::{Error, Result};
use arivc_estimator::model::Model;
use arivc_estimator::weighting::Weighting;
use compare::compare;
use refine::{converge, refine};
use rules::{Rule, Shown};

/// The steps in which a holder may converge while rules still look at it. Needless terms can keep each other from
/// converging, so only the last holder gets all that are left.
const PATIENCE: usize = 60;

/// A rule for a fault may win this often. It takes two or three times to settle, and more means that it does not.
/// Each further search gives it one more turn, to take back what the earlier terms led it to.
const MOST_REPAIRS: usize = 5;

/// What the caller asks for.
pub enum Task {
    /// Choose the terms.
    Choose,
    /// Fit these terms.
    Fit(Model),
    /// Only find how this model's records begin.
    Validate(Model),
}

/// All that is given: the records as they were logged, with the options, and the task.
pub struct Case<'a> {
    pub records: &'a Records<'a>,
    pub task: Task,
    /// How the records are taken at first.
    pub reading: Reading,
    /// As the caller stated it, or `Auto`.
    pub weighting: Weighting,
}

/// One entry of the log.
#[derive(Clone, Debug, PartialEq)]
pub struct Decision {
    pub rule: &'static str,
    pub tried: String,
    /// Its score above that of the holder at the time. `None` where there was nothing to compare.
    pub score: Option<f64>,
    pub kept: bool,
}

/// The best candidate that `rules` lead to, and the log of how.
///
/// Constraints come last. The data are first taken by themselves, so that a wrong constraint is neither mistaken for a
/// fault of the record nor hidden by further terms.
pub fn decide<'a>(case: &'a Case<'a>, rules: &[Rule]) -> Result<(Candidate<'a>, Vec<Decision>)> {
    let (mut contest, budget) = (Contest::open(case)?, case.records.budget);
    contest.go_round(rules)?;
    let is_spent = || !rules.is_empty() && budget.trial_steps() == 0 || budget.stops_search();
    // The hypotheses that use up the budget are those that have lost their way, and most need the plain fit as a rival.
    let starved = is_spent();
    if starved && case.chooses_freely() {
        budget.release();
        contest.go_round(rules::LAST_RESORT)?;
    }
    if !case.records.options.constraints.is_empty() {
        contest.holder = constrain::impose(case, &contest.holder)?;
        contest.log.push(Decision {
            rule: "constraints",
            tried: "as they were stated".into(),
            score: None,
            kept: true,
        });
        contest.tried.clear();
        contest.go_round(rules::CONSTRAINED)?;
    }
    if starved || is_spent() {
        let tried = "further hypotheses, for which max_iter left no room".into();
        contest.log.push(Decision { rule: "budget", tried, score: None, kept: false });
    }
    converge(case, &mut contest.holder, budget.steps())?;
    Ok((contest.holder, contest.log))
}

struct Contest<'a> {
    case: &'a Case<'a>,
    holder: Candidate<'a>,
    log: Vec<Decision>,
    /// The proposals that are not to be tried again.
    tried: Vec<Tried>,
    /// The rules for faults that have seen the holder's residual, or one like it.
    asked: Vec<&'static str>,
}

struct Tried {
    text: String,
    start: Start,
    /// The rule that proposed it, if it changed the repairs.
    mender: Option<&'static str>,
}

impl<'a> Contest<'a> {
    fn open(case: &'a Case<'a>) -> Result<Self> {
        let mut first = Proposal::first(case);
        let mut holder = refine(case, &first, None)?;
        // Start values that overflow are no worse than none.
        if holder.is_none() && first.start == Start::Stated && case.can_search() {
            first = Proposal::searched(case, first.hypothesis);
            holder = refine(case, &first, None)?;
        }
        let holder = holder.ok_or_else(|| Error::Model(case.overflow().into()))?;
        let mut log = vec![Decision { rule: "start", tried: first.text.clone(), score: None, kept: true }];
        let shown = case.reading.repairs.faults().into_iter();
        log.extend(shown.map(|fault| Decision {
            rule: fault.name(),
            tried: "as the signals show it".into(),
            score: None,
            kept: true,
        }));
        Ok(Self {
            case,
            holder,
            log,
            tried: vec![Tried { text: first.text, start: first.start, mender: None }],
            asked: Vec::new(),
        })
    }

    /// Asks the rules in turn until a whole round changes nothing.
    fn go_round(&mut self, rules: &[Rule]) -> Result<()> {
        loop {
            let mut changed = false;
            for rule in rules {
                while self.case.records.budget.trial_steps() > 0 && self.challenge(rule)? {
                    changed = true;
                }
            }
            if !changed {
                return Ok(());
            }
        }
    }

    /// Tries a rule's proposals in turn until one wins. Returns whether one did.
    fn challenge(&mut self, rule: &Rule) -> Result<bool> {
        let (case, budget) = (self.case, self.case.records.budget);
        if rule.shown == Shown::Converged && !self.holder.had_its_time {
            converge(case, &mut self.holder, PATIENCE.min(budget.trial_steps().div_ceil(2)))?;
        }
        if rule.shown == Shown::Once {
            let wins = self.log.iter().filter(|decision| decision.rule == rule.name && decision.kept).count();
            if self.asked.contains(&rule.name)
                || wins >= MOST_REPAIRS + self.holder.lineage.search.as_ref().map_or(0, |search| search.earlier)
            {
                return Ok(false);
            }
            self.asked.push(rule.name);
        }
        for proposal in (rule.propose)(case, &self.holder)? {
            let searches = proposal.start == Start::Search;
            let affordable = budget.trial_steps() > 0 && !(searches && budget.stops_search());
            let too_large = case.records.options.order.is_some_and(|most| proposal.hypothesis.model.order() > most);
            if !affordable
                || too_large && self.holder.has_chosen_terms()
                || self.tried.iter().any(|tried| tried.text == proposal.text)
            {
                continue;
            }
            budget.spend(1);
            let challenger = refine(case, &proposal, Some(&self.holder))?;
            let verdict = challenger.as_ref().map(|own| compare(case, own, &self.holder, &proposal)).transpose()?;
            // The holder's rows may leave nothing of the challenger's samples to judge.
            let verdict = verdict.filter(|verdict| verdict.score.is_finite());
            let score = verdict.map(|verdict| verdict.score);
            let winner = challenger
                .filter(|_| verdict.map_or(proposal.favour == Proposal::UNLESS_REFUTED, |verdict| verdict.wins));
            self.log.push(Decision { rule: rule.name, tried: proposal.text.clone(), score, kept: winner.is_some() });
            let mends = rule.shown == Shown::Once;
            self.tried.push(Tried { text: proposal.text, start: proposal.start, mender: mends.then_some(rule.name) });
            if let Some(winner) = winner {
                // What was decided for other terms or other signals is open again. No search is repeated on the same
                // signals, and each rule for a fault wins only so often, so the loop ends.
                self.tried.retain(|tried| {
                    if mends {
                        tried.mender == Some(rule.name) || !winner.lineage.outdated
                    } else {
                        !searches || tried.start == Start::Search
                    }
                });
                if searches || mends {
                    self.asked.clear();
                }
                self.holder = winner;
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Case<'_> {
    /// Whether the model is estimated, and not given whole.
    pub fn estimates(&self) -> bool {
        !matches!(self.task, Task::Validate(_))
    }

    /// Whether the poles may come from a search.
    pub fn can_search(&self) -> bool {
        !self.records.options.plain && self.estimates()
    }

    /// Whether the closed-loop instrument is used, so that no cost is minimised.
    pub fn is_instrumented(&self) -> bool {
        self.records.is_closed_loop() && self.estimates()
    }

    /// Whether a model that is too small may be fitted by its output error, which a loop would bias.
    pub fn allows_output_error(&self) -> bool {
        matches!(self.weighting, Weighting::Auto | Weighting::White) && !self.is_instrumented()
    }

    /// Whether a simulation in time can judge between hypotheses. Within a band only the lines count.
    pub fn is_judged_in_time(&self) -> bool {
        let in_time = self.records.band().is_none() && self.records.samples.iter().all(Option::is_some);
        in_time && self.allows_output_error() && self.estimates()
    }

    /// Whether the terms are left to the data with no ceiling. Under one, the caller wants the best response, whatever
    /// its terms stand for.
    pub fn chooses_freely(&self) -> bool {
        matches!(self.task, Task::Choose) && self.records.options.order.is_none()
    }

    /// Whether terms may be chosen with a floor for misfit. A stated noise model says what the residual is.
    pub fn allows_a_floor(&self) -> bool {
        self.chooses_freely() && self.weighting == Weighting::Auto
    }

    fn overflow(&self) -> &'static str {
        match self.task {
            Task::Validate(_) => {
                "the model's output overflows on these data; check that the model is stable, and the units of the signals"
            }
            _ => {
                "the output of the start model overflows on these data; check the start values and their units, or leave them out"
            }
        }
    }
}
