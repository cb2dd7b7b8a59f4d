//! Refuses terms that cannot be fitted.

use crate::options::Options;
use arivc_estimator::error::{Result, require};
use arivc_estimator::model::Shapes;
use arivc_estimator::model::{Form, Model, Term, Value, shapes};

/// Checks that the terms can be told apart, and suit the options.
pub fn template(model: &Model, options: &Options) -> Result<()> {
    require!(
        !model.terms.is_empty(),
        Model,
        "the list of terms is empty; name at least one, or leave it out to have them chosen"
    );
    require!(
        options.order.is_none(),
        Model,
        "both terms and order are given; order limits the automatic choice, so leave one out"
    );
    let degree = options.constraints.iter().map(|constraint| constraint.relative_degree).max().unwrap_or(0);
    require!(
        degree <= model.order(),
        Model,
        "relative_degree is {degree}, and the terms have only {} poles; add a term, or lower it",
        model.order()
    );
    require!(
        !model.has_integrators()
            || options.constraints.is_empty()
            || options.constraints.iter().any(|own| own.static_gain.is_none()),
        Model,
        "a term has poles at the origin, so the static gain is infinite; leave out static_gain, or use a Lag or a Mode"
    );
    let free = |term: &Term, power: usize| {
        (0..term.gains.len()).any(|k| term.powers[k % term.powers.len()] == power && !term.gains[k].is_fixed())
    };
    let all_free = |term: &Term| term.is_biproper() && (0..=term.zeros()).all(|power| free(term, power));
    for (second, b) in model.terms.iter().enumerate() {
        for (first, a) in model.terms[..second].iter().enumerate() {
            let (first, second) = (first + 1, second + 1);
            require!(
                !(all_free(a) && all_free(b)),
                Model,
                "terms {first} and {second} cannot be told apart, as both are biproper and hold a free direct gain; take a zero from one, or drop one"
            );
            // Each power of 1/p that a term's numerator can produce freely.
            let origin = |term: &Term, k: usize| {
                k <= term.integrators
                    && free(term, term.integrators - k)
                    && (k..=term.integrators).all(|j| term.den.is_empty() || free(term, term.integrators - j))
            };
            let shared = (1..=a.integrators.min(b.integrators)).any(|k| origin(a, k) && origin(b, k))
                && (a.den.is_empty() || a.zeros() + 1 >= a.order())
                && (b.den.is_empty() || b.zeros() + 1 >= b.order());
            require!(
                !shared,
                Model,
                "terms {first} and {second} cannot be told apart, as both hold the same integrators; drop one"
            );
            let same = !a.den.is_empty()
                && a.integrators == b.integrators
                && a.denominator() == b.denominator()
                && a.powers.iter().any(|&p| free(a, p) && free(b, p));
            let stuck = options.plain || a.den.iter().chain(&b.den).all(Value::is_fixed);
            require!(
                !(same && stuck),
                Model,
                "terms {first} and {second} cannot be told apart, as they have the same poles; give them different ones, or drop one"
            );
        }
        let number = second + 1;
        let started = b.den.iter().chain(&b.gains).all(Value::is_known);
        require!(
            !options.plain || started,
            Model,
            "method=\"plain\" needs start values for everything, and term {number} lacks some; give them, or use the default method"
        );
        let decided =
            if b.form == Form::Resonance { b.den[1].high < 0.0 } else { b.den.iter().any(|value| value.high < 0.0) };
        require!(
            !(options.stable && decided),
            Model,
            "term {number} is held at unstable poles; pass stable=False, or free them"
        );
        if options.shapes != Shapes::Free && !b.den.is_empty() && model.inputs.min(model.outputs) > 1 {
            let real = options.shapes != Shapes::Real || b.powers.len() == 1;
            require!(
                real && shapes::applies(b, model.outputs, model.inputs),
                Model,
                "shapes cannot constrain term {number}: it takes lags and modes with free gains, and a zero only with shapes=\"complex\"; change the term, or leave out shapes"
            );
        }
    }
    Ok(())
}
