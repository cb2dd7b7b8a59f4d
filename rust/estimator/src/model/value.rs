//! One number of a model, with its bounds.

/// A number to estimate, between bounds. It is fixed when they are equal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Value {
    /// NaN when the data are to supply the start.
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl Value {
    pub const UNKNOWN: Self = Self::start(f64::NAN);

    pub const fn start(value: f64) -> Self {
        Self { value, low: f64::NEG_INFINITY, high: f64::INFINITY }
    }

    pub const fn fixed(value: f64) -> Self {
        Self { value, low: value, high: value }
    }

    pub fn is_fixed(&self) -> bool {
        self.low == self.high
    }

    #[doc(hidden)]
    pub fn is_known(&self) -> bool {
        !self.value.is_nan()
    }

    #[doc(hidden)]
    pub fn is_bounded(&self) -> bool {
        self.low.is_finite() || self.high.is_finite()
    }

    /// Moves as close to `value` as the bounds allow.
    #[doc(hidden)]
    pub fn set(&mut self, value: f64) {
        self.value = value.max(self.low).min(self.high);
    }

    #[doc(hidden)]
    pub fn scale(&mut self, factor: f64) {
        *self = Self { value: self.value * factor, low: self.low * factor, high: self.high * factor };
    }
}
