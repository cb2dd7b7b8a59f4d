//! The caller's terms as the estimator takes them.

use super::prepare::Prepared;
use super::{check, start};
use crate::error::{Result, require};
use crate::estimator::step::stabilise;
use crate::model::{Form, Model, Term, Value};
use crate::options::Shapes;

/// The caller's terms, checked and in the fit's units.
pub fn template(prepared: &Prepared, terms: &[Term]) -> Result<Model> {
    let ((outputs, inputs), options) = (prepared.channels(), prepared.options);
    check::terms(terms, outputs * inputs)?;
    let given = Model { terms: terms.to_vec(), delay: Value::fixed(0.0), outputs, inputs };
    check::size(&given, prepared.data.len())?;
    let mut model = Model { delay: start::delay_range(prepared), ..prepared.units.to_own(&given) };
    check::template(&model, options)?;
    for (number, term) in (1..).zip(&mut model.terms) {
        let free = |values: &[Value]| !values.iter().any(Value::is_bounded);
        let known = term.den.iter().all(Value::is_known);
        let rate = if known { term.rate() } else { term.den[0].value.abs() };
        require!(
            rate.is_nan() && !known
                || (1e-6 * prepared.limits.slowest..1e8 * prepared.limits.fastest).contains(&rate)
                    && (!known || term.denominator().iter().all(|a| a.abs() < 1e200)),
            Model,
            "the poles of term {number} lie many decades outside what the data can show; check the units of its start values and of the time"
        );
        if options.shapes == Shapes::Complex
            && term.den.len() == 2
            && term.integrators == 0
            && free(&term.gains)
            && term.zeros() < 2
        {
            *term = term.clone().with_powers(&[0, 1], outputs * inputs);
        }
        // The paper iterates on coefficients; the default method on frequency and damping, whose limits are bounds.
        let a = term.denominator();
        if options.plain && term.form == Form::Resonance && free(&term.den) {
            (term.form, term.den) = (Form::Polynomial, vec![Value::start(a[1]), Value::start(a[2])]);
        } else if !options.plain
            && options.stable
            && term.form == Form::Polynomial
            && term.den.len() == 2
            && free(&term.den)
        {
            (term.form, term.den) = (Form::Resonance, vec![Value::UNKNOWN; 2]);
            if known {
                let a = if a[2] > 0.0 { a } else { crate::math::poly::reflect(&a) };
                term.set_denominator(&a);
            }
        }
        // Free gains are solved for, so their start matters to the plain method alone.
        for gain in term
            .gains
            .iter_mut()
            .filter(|gain| !gain.is_known() || !options.plain && !gain.is_bounded() && gain.value.abs() > 1e12)
        {
            gain.set(if gain.is_bounded() { 1e-3_f64.copysign(gain.low + gain.high) } else { 0.0 });
        }
    }
    if options.stable && model.terms.iter().flat_map(|term| &term.den).all(Value::is_known) {
        stabilise(&mut model);
    }
    Ok(model)
}
