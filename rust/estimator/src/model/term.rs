//! Terms B(p) / (p^ℓ A(p)).

use super::Value;
use arivc_numerics::filter::section::Section;
use arivc_numerics::math::Complex;
use arivc_numerics::math::poly;

/// What the values that describe A(p) mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// `[ω, ζ]` of p²/ω² + 2ζp/ω + 1, with ω in rad/s.
    Resonance,
    /// `[a₁ … aₙ]` of aₙpⁿ + … + a₁p + 1. A lag has the one value τ.
    Polynomial,
}

/// One term of the sum. All channels share its denominator.
#[derive(Clone, Debug, PartialEq)]
pub struct Term {
    pub form: Form,
    pub den: Vec<Value>,
    pub integrators: usize,
    /// The powers of p that B(p) has, rising.
    pub powers: Vec<usize>,
    /// The coefficients of those powers, as `[output][input][power]`; a single set stands for every channel.
    /// With `participation` they are `[output][power]`.
    pub gains: Vec<Value>,
    /// Empty, or the input side `[input][power]` of a numerator whose residues have rank one. With two powers,
    /// B is the product of the two sides modulo A, which is complex multiplication at the poles.
    pub participation: Vec<Value>,
}

impl Term {
    /// A term with free, unknown gains.
    pub fn new(form: Form, den: &[f64], integrators: usize, powers: &[usize]) -> Self {
        let den = den.iter().map(|&value| Value::start(value)).collect();
        let gains = vec![Value::UNKNOWN; powers.len()];
        Self { form, den, integrators, powers: powers.to_vec(), gains, participation: Vec::new() }
    }

    /// gain / (p²/ω² + 2ζp/ω + 1). NaN leaves a start value to the data.
    pub fn mode(hz: f64, damping: f64) -> Self {
        Self::new(Form::Resonance, &[std::f64::consts::TAU * hz, damping], 0, &[0])
    }

    /// gain / (τp + 1).
    pub fn lag(tau: f64) -> Self {
        Self::new(Form::Polynomial, &[tau], 0, &[0])
    }

    /// gain / p^count: a direct gain, an integrator or a rigid body.
    pub fn integrator(count: usize) -> Self {
        Self::new(Form::Polynomial, &[], count, &[0])
    }

    /// The number of poles, integrators included.
    pub fn order(&self) -> usize {
        self.den.len() + self.integrators
    }

    /// The degree of B.
    pub fn zeros(&self) -> usize {
        self.powers.last().copied().unwrap_or(0)
    }

    #[doc(hidden)]
    pub fn is_biproper(&self) -> bool {
        self.zeros() == self.order()
    }

    /// The geometric mean of the sizes of A's roots; 1 if it has none.
    #[doc(hidden)]
    pub fn rate(&self) -> f64 {
        match (self.form, self.den.last()) {
            (Form::Resonance, _) => self.den[0].value,
            (_, Some(lead)) => lead.value.abs().powf(-1.0 / self.den.len() as f64),
            (_, None) => 1.0,
        }
    }

    /// The filter behind the term. With `derivatives` its states also span the derivatives by the poles.
    #[doc(hidden)]
    pub fn section(&self, derivatives: bool) -> Section {
        Section::new(&self.denominator(), self.integrators, self.rate(), derivatives)
    }

    /// The value at `s`. Channels count input by input within each output.
    #[doc(hidden)]
    pub fn response(&self, s: Complex, channel: usize, inputs: usize) -> Complex {
        let top = poly::evaluate(&self.numerator(channel / inputs, channel % inputs, inputs), s);
        top / (poly::evaluate(&self.denominator(), s) * s.powu(self.integrators as u32))
    }

    /// Gives every channel a free numerator with these powers, starting from zero.
    #[doc(hidden)]
    pub fn with_powers(mut self, powers: &[usize], channels: usize) -> Self {
        self.powers = powers.to_vec();
        self.gains = vec![Value::start(0.0); channels * powers.len()];
        self.participation.clear();
        self
    }

    /// This term with all the powers below its order, which span any free response of its poles.
    #[doc(hidden)]
    pub fn with_every_power(self, channels: usize) -> Self {
        let powers: Vec<_> = (0..self.order()).collect();
        self.with_powers(&powers, channels)
    }

    /// Writes a free denominator of second order as a stable frequency and damping, whose limits are simple bounds.
    #[doc(hidden)]
    pub fn prefer_resonance(&mut self) {
        if self.form != Form::Polynomial || self.den.len() != 2 || self.den.iter().any(Value::is_bounded) {
            return;
        }
        let (a, known) = (self.denominator(), self.den.iter().all(Value::is_known));
        (self.form, self.den) = (Form::Resonance, vec![Value::UNKNOWN; 2]);
        if known {
            self.set_denominator(&if a[2] > 0.0 { a } else { poly::reflect(&a) });
        }
    }

    /// Moves the values, within their bounds, to those of the denominator `a`.
    #[doc(hidden)]
    pub fn set_denominator(&mut self, a: &[f64]) {
        if self.form == Form::Resonance {
            let omega = a[2].abs().sqrt().recip();
            self.den[0].set(omega);
            self.den[1].set(0.5 * a[1] * omega);
        } else {
            self.den.iter_mut().zip(&a[1..]).for_each(|(value, &a)| value.set(a));
        }
    }
}
