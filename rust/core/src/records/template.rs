//! The caller's terms as the estimator takes them.

use super::Records;
use crate::check;
use crate::options::Options;
use arivc_estimator::error::{Result, require};
use arivc_estimator::model::Shapes;
use arivc_estimator::model::{Form, Model, Term, Value};
use arivc_estimator::solver::step::stabilise;

/// A start this far below the slowest pole that the data show, or above the fastest, is a mistake in its unit.
const FAR_BELOW: f64 = 1e-6;
const FAR_ABOVE: f64 = 1e8;
/// The filters square a coefficient's root, which must not overflow.
const LARGEST_COEFFICIENT: f64 = 1e200;
/// A start for a gain above this, with signals of size one, would cost the first residual all its digits.
const LARGEST_GAIN: f64 = 1e12;
/// A bounded gain without a start begins this small: not at zero, where its poles would have no gradient.
const SMALL_GAIN: f64 = 1e-3;

fn are_free(values: &[Value]) -> bool {
    !values.iter().any(Value::is_bounded)
}

impl Records<'_> {
    /// The caller's terms, checked and in the fit's units.
    pub fn template(&self, terms: &[Term]) -> Result<Model> {
        let ((outputs, inputs), options) = (self.channels(), self.options);
        check::terms(terms, outputs * inputs)?;
        let given = Model::new(terms.to_vec(), Value::fixed(0.0), outputs, inputs);
        check::size(&given, self.data, options.shapes)?;
        let mut model = Model { delays: self.stated_delays(), ..self.units.to_own(&given) };
        check::template(&model, options)?;
        for (number, term) in (1..).zip(&mut model.terms) {
            require!(
                self.can_show(term),
                Model,
                "the poles of term {number} lie many decades outside what the data can show; check the units of its start values and of the time"
            );
            let mode = term.den.len() == 2 && term.integrators == 0 && term.zeros() < 2;
            if options.shapes == Shapes::Complex && mode && are_free(&term.gains) {
                *term = term.clone().with_powers(&[0, 1], outputs * inputs);
            } else if options.free_decay && term.order() > 0 {
                require!(
                    are_free(&term.gains),
                    Model,
                    "in a ring-down the gains of term {number} stand for its initial state; leave them free"
                );
                *term = term.clone().with_every_power(outputs * inputs);
            }
            choose_form(term, options);
            start_gains(term, options);
        }
        if options.stable && model.has_poles() {
            stabilise(&mut model);
        }
        Ok(model)
    }

    fn can_show(&self, term: &Term) -> bool {
        let rates = FAR_BELOW * self.limits.slowest..FAR_ABOVE * self.limits.fastest;
        if term.den.iter().all(Value::is_known) {
            rates.contains(&term.rate()) && term.denominator().iter().all(|a| a.abs() < LARGEST_COEFFICIENT)
        } else {
            !term.den[0].is_known() || rates.contains(&term.den[0].value.abs())
        }
    }
}

/// The paper iterates on coefficients; the default method on frequency and damping, whose limits are bounds.
fn choose_form(term: &mut Term, options: &Options) {
    if options.plain && term.den.len() == 2 && are_free(&term.den) {
        let a = term.denominator();
        (term.form, term.den) = (Form::Polynomial, vec![Value::start(a[1]), Value::start(a[2])]);
    } else if options.stable {
        term.prefer_resonance();
    }
}

/// Free gains are solved for, so their start matters to the plain method alone.
fn start_gains(term: &mut Term, options: &Options) {
    for gain in &mut term.gains {
        if !gain.is_known() || !options.plain && !gain.is_bounded() && gain.value.abs() > LARGEST_GAIN {
            gain.set(if gain.is_bounded() { SMALL_GAIN.copysign(gain.low + gain.high) } else { 0.0 });
        }
    }
}
