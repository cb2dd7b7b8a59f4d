//! What a sensor adds to the plant's output, whatever the input does: a trend, a jump of its zero, a tone.

use std::ops::Range;

/// A few functions of time, each with a size of its own. Time is in the fit's unit, from the record's first sample.
#[derive(Clone, Debug, PartialEq)]
pub enum Waveform {
    /// Chebyshev's polynomials over `span` from the first degree to this one, each less its value at the start.
    Trend { degree: usize, span: Range<f64> },
    /// Zero before this time, and one from then on.
    Jump { time: f64 },
    /// A cosine and a sine times each polynomial up to this degree, so that the amplitude and the phase may be
    /// corrected.
    /// `wander` has the factors on the polynomials by which the phase departs from ω t.
    Tone { omega: f64, wander: Vec<f64>, degree: usize, span: Range<f64> },
}

/// Chebyshev's polynomials from degree zero on. Beyond `span` they keep their values at its ends.
pub fn chebyshev(time: f64, span: &Range<f64>) -> impl Iterator<Item = f64> + use<> {
    let x = (2.0 * (time - span.start) / (span.end - span.start) - 1.0).clamp(-1.0, 1.0);
    std::iter::successors(Some((1.0, x)), move |&(own, next)| Some((next, 2.0 * x * next - own))).map(|pair| pair.0)
}

/// The sum of Chebyshev's polynomials with these factors.
pub fn series(factors: &[f64], time: f64, span: &Range<f64>) -> f64 {
    factors.iter().zip(chebyshev(time, span)).map(|(factor, value)| factor * value).sum()
}

impl Waveform {
    /// How many functions it has.
    pub fn count(&self) -> usize {
        match *self {
            Self::Trend { degree, .. } => degree,
            Self::Jump { .. } => 1,
            Self::Tone { degree, .. } => 2 * (degree + 1),
        }
    }

    /// Appends their values at a time.
    pub fn push_values(&self, time: f64, values: &mut Vec<f64>) {
        match self {
            Self::Trend { degree, span } => {
                let from_start = chebyshev(time, span).zip([1.0, -1.0].into_iter().cycle());
                values.extend(from_start.skip(1).take(*degree).map(|(value, start)| value - start));
            }
            Self::Jump { time: start } => values.push(f64::from(time >= *start)),
            Self::Tone { omega, wander, degree, span } => {
                let (sine, cosine) = (omega * time + series(wander, time, span)).sin_cos();
                values.extend(chebyshev(time, span).take(degree + 1).flat_map(|value| [value * cosine, value * sine]));
            }
        }
    }
}

/// Replaces `values` by those of all the waveforms at a time.
pub fn evaluate(waveforms: &[Waveform], time: f64, values: &mut Vec<f64>) {
    values.clear();
    waveforms.iter().for_each(|waveform| waveform.push_values(time, values));
}

/// The values of all the waveforms, as `[function][time]`.
pub fn columns(waveforms: &[Waveform], times: impl Iterator<Item = f64>) -> Vec<Vec<f64>> {
    let (mut columns, mut values) = (vec![Vec::new(); waveforms.iter().map(Waveform::count).sum()], Vec::new());
    for time in times {
        evaluate(waveforms, time, &mut values);
        columns.iter_mut().zip(&values).for_each(|(column, &value)| column.push(value));
    }
    columns
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_all_near;

    #[test]
    fn the_shapes_have_their_closed_forms() {
        let (span, mut values) = (2.0..10.0, Vec::new());
        let tone = Waveform::Tone { omega: 0.3, wander: vec![0.0, 1.0], degree: 1, span: span.clone() };
        evaluate(&[Waveform::Trend { degree: 3, span }, Waveform::Jump { time: 8.0 }, tone], 8.0, &mut values);
        let (x, (sine, cosine)) = (0.5, 2.9_f64.sin_cos());
        let trend = [x + 1.0, 2.0 * x * x - 2.0, 4.0 * x * x * x - 3.0 * x + 1.0];
        assert_all_near(&values, &[&trend[..], &[1.0, cosine, sine, x * cosine, x * sine]].concat(), 1e-14);
    }
}
