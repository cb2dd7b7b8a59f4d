//! Terms B(p) / (p^ℓ A(p)), and how their coefficients depend on the values that are estimated.

use super::Value;
use crate::math::Complex;
use crate::math::poly::{self, Poly};
use smallvec::smallvec;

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

/// Names one value of a term.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Slot {
    Den(usize),
    Gain(usize),
    Participation(usize),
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

    pub(crate) fn is_biproper(&self) -> bool {
        self.zeros() == self.order()
    }

    /// A(p), lowest power first.
    pub fn denominator(&self) -> Poly {
        match (self.form, &self.den[..]) {
            (Form::Resonance, [omega, damping]) => {
                smallvec![1.0, 2.0 * damping.value / omega.value, omega.value.powi(-2)]
            }
            _ => std::iter::once(1.0).chain(self.den.iter().map(|a| a.value)).collect(),
        }
    }

    /// The geometric mean of the sizes of A's roots; 1 if it has none.
    pub(crate) fn rate(&self) -> f64 {
        match (self.form, self.den.last()) {
            (Form::Resonance, _) => self.den[0].value,
            (_, Some(lead)) => lead.value.abs().powf(-1.0 / self.den.len() as f64),
            (_, None) => 1.0,
        }
    }

    /// The derivative of A(p) by `den[index]`.
    pub(crate) fn denominator_slope(&self, index: usize) -> Poly {
        if self.form == Form::Polynomial {
            return poly::monomial(index + 1, 1.0);
        }
        let (omega, a) = (self.den[0].value, self.denominator());
        if index == 0 { smallvec![0.0, -a[1] / omega, -2.0 * a[2] / omega] } else { smallvec![0.0, 2.0 / omega] }
    }

    /// The value at `s`. Channels count input by input within each output.
    pub(crate) fn response(&self, s: Complex, channel: usize, inputs: usize) -> Complex {
        let top = poly::evaluate(&self.numerator(channel / inputs, channel % inputs, inputs), s);
        top / (poly::evaluate(&self.denominator(), s) * s.powu(self.integrators as u32))
    }

    /// B(p) of one channel, lowest power first.
    pub fn numerator(&self, output: usize, input: usize, inputs: usize) -> Poly {
        let count = self.powers.len();
        if self.participation.is_empty() {
            let mut b: Poly = smallvec![0.0; self.zeros() + 1];
            for (&power, gain) in self.powers.iter().zip(&self.gains[(output * inputs + input) * count..]) {
                b[power] = gain.value;
            }
            return b;
        }
        self.product(&side(&self.gains, output, count), &side(&self.participation, input, count))
    }

    fn product(&self, shape: &[f64], participation: &[f64]) -> Poly {
        match self.powers[..] {
            [power] => poly::monomial(power, shape[0] * participation[0]),
            _ => poly::divide(&poly::multiply(shape, participation), &self.denominator()).1,
        }
    }

    /// The derivative of [`Self::numerator`] by one value, or `None` where it is zero.
    pub(crate) fn numerator_slope(&self, slot: Slot, output: usize, input: usize, inputs: usize) -> Option<Poly> {
        let count = self.powers.len();
        let unit = |index: usize| -> Poly { (0..count).map(|k| f64::from(k == index % count)).collect() };
        match slot {
            Slot::Gain(index) if self.participation.is_empty() => {
                (index / count == output * inputs + input).then(|| poly::monomial(self.powers[index % count], 1.0))
            }
            Slot::Gain(index) => {
                (index / count == output).then(|| self.product(&unit(index), &side(&self.participation, input, count)))
            }
            Slot::Participation(index) => {
                (index / count == input).then(|| self.product(&side(&self.gains, output, count), &unit(index)))
            }
            Slot::Den(index) if count == 2 && !self.participation.is_empty() => {
                // The product holds −s₁q₁ A / a₂, and A / a₂ changes with the poles.
                let lead = self.gains[2 * output + 1].value * self.participation[2 * input + 1].value;
                let (a, mut slope) = (self.denominator(), self.denominator_slope(index));
                slope.resize(3, 0.0);
                Some((0..2).map(|k| -lead * (slope[k] - a[k] * slope[2] / a[2]) / a[2]).collect())
            }
            Slot::Den(_) => None,
        }
    }

    pub(crate) fn value(&self, slot: Slot) -> &Value {
        match slot {
            Slot::Den(index) => &self.den[index],
            Slot::Gain(index) => &self.gains[index],
            Slot::Participation(index) => &self.participation[index],
        }
    }

    pub(crate) fn value_mut(&mut self, slot: Slot) -> &mut Value {
        match slot {
            Slot::Den(index) => &mut self.den[index],
            Slot::Gain(index) => &mut self.gains[index],
            Slot::Participation(index) => &mut self.participation[index],
        }
    }

    /// Gives every channel a free numerator with these powers, starting from zero.
    pub(crate) fn with_powers(mut self, powers: &[usize], channels: usize) -> Self {
        self.powers = powers.to_vec();
        self.gains = vec![Value::start(0.0); channels * powers.len()];
        self.participation.clear();
        self
    }

    /// Moves the values, within their bounds, to those of the denominator `a`.
    pub(crate) fn set_denominator(&mut self, a: &[f64]) {
        if self.form == Form::Resonance {
            let omega = a[2].abs().sqrt().recip();
            self.den[0].set(omega);
            self.den[1].set(0.5 * a[1] * omega);
        } else {
            self.den.iter_mut().zip(&a[1..]).for_each(|(value, &a)| value.set(a));
        }
    }
}

fn side(values: &[Value], channel: usize, count: usize) -> Poly {
    values[channel * count..][..count].iter().map(|v| v.value).collect()
}
