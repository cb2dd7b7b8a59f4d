//! Decides whether the records have an initial state and an offset.

use super::polish::NOISE_SAMPLES;
use super::prepare::Prepared;
use crate::error::Result;
use crate::estimator::evaluation::{Evaluation, NOISE_FREE};
use crate::estimator::iterate::{Status, Stop, solve};
use crate::estimator::{Estimate, Problem};
use crate::math::Complex;
use crate::noise::Autoregression;
use crate::source::{Extras, Source};
use crate::weighting::bands::CLEARLY_WORSE;

/// What may be estimated: all that is not ruled out.
pub fn widest(prepared: &Prepared) -> Extras {
    let options = prepared.options;
    let initial = options.initial.unwrap_or_else(|| !options.plain && !prepared.acts_at_once());
    Extras { initial, offset: options.offset.unwrap_or(!options.plain) }
}

/// Which of the problem's nuisance values are left to the data, and can be done without on its sources.
pub fn open(prepared: &Prepared, problem: &Problem) -> Extras {
    let mut open = Extras::default();
    for source in problem.sources {
        match source {
            Source::Samples(samples) if prepared.steady || samples.u.iter().all(|signal| signal.centre == 0.0) => {
                open = Extras { initial: true, offset: true }
            }
            Source::Lines(lines) if lines.periodic => {}
            // On lines only a record of steps or hits has come to rest by its end.
            Source::Lines(lines) if lines.settled => open.initial = true,
            _ => return Extras::default(),
        }
    }
    let (options, full) = (prepared.options, problem.nuisance);
    Extras {
        initial: open.initial && full.initial && options.initial != Some(true),
        offset: open.offset && full.offset && options.offset.is_none(),
    }
}

/// A least-squares problem and its sums.
pub type View<'a> = (&'a Problem<'a>, &'a Evaluation);

/// Drops what does not pay for itself by the Bayesian criterion, in the plain output error and under the prefilter
/// if there is one. Also returns the estimate to go on from, where anything is dropped.
pub fn choose(prepared: &Prepared, white: View, filtered: Option<View>) -> Result<(Extras, Option<Estimate>)> {
    let (full, open, count) = (white.0.nuisance, open(prepared, white.0), white.1.count());
    // Coloured noise lets the nuisance values gain more by chance, by the peak of its spectrum over its variance.
    let peak = |residual: &crate::source::Residual| {
        let Autoregression { noise, share, .. } = Autoregression::new(residual.samples(), 4, 1e-300);
        [0.0, 0.1, 0.3, 1.0, 3.0]
            .map(|angle| share * noise.spectrum(Complex::cis(angle)))
            .into_iter()
            .fold(1.0, f64::max)
    };
    let colour = white.0.residuals(&white.1.estimate, NOISE_SAMPLES / 4)?.iter().map(peak).fold(1.0, f64::max);
    let values =
        |at: &Evaluation| at.system.tracks.iter().map(|track| track.stage.elimination.count()).sum::<usize>() as f64;
    let mut best = (0.0, full, None);
    'choices: for (initial, offset) in [(false, true), (true, false), (false, false)] {
        if !(initial || open.initial) || !(offset || open.offset) {
            continue;
        }
        let choice = Extras { initial: full.initial && initial, offset: full.offset && offset };
        let mut last = (0.0, choice, None);
        for ((problem, at), colour) in [(white, colour)].into_iter().chain(filtered.map(|view| (view, 1.0))) {
            let mut restricted = at.restricted(problem, choice);
            let price = count.ln() * (values(at) - values(&restricted));
            let allowed = (colour * price).min(price + CLEARLY_WORSE * count);
            // Against a residual of rounding alone, any rounding would seem to matter.
            let cost = |at: &Evaluation| (at.attainable() / at.count()).max(NOISE_FREE.ln()) * count;
            // What a long step is expected to gain is a promise that must be kept.
            if cost(&restricted) < cost(at) + allowed && restricted.cost - restricted.attainable() > 3.0 * allowed {
                let start = Estimate { nuisance: Vec::new(), ..restricted.estimate };
                let solved = solve(&Problem { nuisance: choice, ..problem.clone() }, start, Stop::rough(10))?;
                let Some(solved) = solved.filter(|solved| solved.status == Status::Converged) else {
                    continue 'choices;
                };
                restricted = solved.at;
            }
            let rise = cost(&restricted) - cost(at);
            if rise >= allowed {
                continue 'choices;
            }
            last = (
                rise * price / allowed - price,
                choice,
                Some(Estimate { nuisance: Vec::new(), ..restricted.estimate }),
            );
        }
        if last.0 < best.0 {
            best = last;
        }
    }
    Ok((best.1, best.2))
}
