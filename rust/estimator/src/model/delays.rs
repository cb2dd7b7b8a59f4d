//! The delays of a model's paths.

use super::Value;
use smallvec::{SmallVec, smallvec};
use std::sync::Arc;

/// One delay for all paths, or several, each of which some paths share.
#[derive(Clone, Debug, PartialEq)]
pub struct Delays {
    pub values: SmallVec<[Value; 1]>,
    /// For each path, input by input within each output: its place among the values. `None` if there is one value.
    places: Option<Arc<[usize]>>,
    inputs: usize,
}

impl From<Value> for Delays {
    fn from(value: Value) -> Self {
        Self { values: smallvec![value], places: None, inputs: 0 }
    }
}

impl Delays {
    /// From a matrix of values with so many `columns`, row by row. A single row serves all outputs, and a single column
    /// all inputs.
    pub fn of_matrix(values: impl IntoIterator<Item = Value>, columns: usize, channels: (usize, usize)) -> Self {
        let values: SmallVec<_> = values.into_iter().collect();
        let rows = values.len() / columns;
        Self::placed(values, channels, |output, input| output % rows * columns + input % columns)
    }

    fn placed(
        values: SmallVec<[Value; 1]>,
        (outputs, inputs): (usize, usize),
        place: impl Fn(usize, usize) -> usize,
    ) -> Self {
        if let [value] = values[..] {
            return value.into();
        }
        let places = (0..outputs * inputs).map(|path| place(path / inputs, path % inputs)).collect();
        Self { values, places: Some(places), inputs }
    }

    /// These delays for a model with other channels. `path` gives the output and the input that one of its paths stands
    /// for.
    #[doc(hidden)]
    pub fn rewired(&self, channels: (usize, usize), path: impl Fn(usize, usize) -> (usize, usize)) -> Self {
        Self::placed(self.values.clone(), channels, |output, input| {
            let (output, input) = path(output, input);
            self.place(output, input)
        })
    }

    pub fn is_shared(&self) -> bool {
        self.places.is_none()
    }

    /// Whether the same paths share a value in both.
    #[doc(hidden)]
    pub fn are_shared_like(&self, other: &Self) -> bool {
        self.places == other.places
    }

    /// Which of the values a path has.
    pub fn place(&self, output: usize, input: usize) -> usize {
        self.places.as_ref().map_or(0, |places| places[output * self.inputs + input])
    }

    #[doc(hidden)]
    pub fn of(&self, output: usize, input: usize) -> f64 {
        self.values[self.place(output, input)].value
    }

    /// The place of each path's value, or the one place if all share it. Results list the delays so.
    #[doc(hidden)]
    pub fn listed_places(&self) -> &[usize] {
        self.places.as_deref().unwrap_or(&[0])
    }

    /// Each path's value, or the one that all share.
    pub fn listed(&self) -> impl Iterator<Item = Value> {
        self.listed_places().iter().map(|&place| self.values[place])
    }

    pub fn least(&self) -> f64 {
        self.values.iter().map(|delay| delay.value).reduce(f64::min).unwrap_or(0.0)
    }

    #[doc(hidden)]
    pub fn longest(&self) -> f64 {
        self.values.iter().map(|delay| delay.value).reduce(f64::max).unwrap_or(0.0)
    }

    /// The places of the values that are estimated.
    #[doc(hidden)]
    pub fn free(&self) -> impl Iterator<Item = usize> {
        (0..self.values.len()).filter(|&place| !self.values[place].is_fixed())
    }

    #[doc(hidden)]
    pub fn are_fixed(&self) -> bool {
        self.values.iter().all(Value::is_fixed)
    }

    /// These delays with each value made from its place and the present one. The same paths share them.
    #[doc(hidden)]
    pub fn map(&self, value: impl Fn(usize, Value) -> Value) -> Self {
        let values = self.values.iter().enumerate().map(|(place, own)| value(place, *own)).collect();
        Self { values, places: self.places.clone(), inputs: self.inputs }
    }

    /// These delays with one value replaced.
    #[doc(hidden)]
    pub fn with(&self, place: usize, value: Value) -> Self {
        self.map(|other, own| if other == place { value } else { own })
    }

    /// These delays, all fixed where they are.
    #[doc(hidden)]
    pub fn fixed(&self) -> Self {
        self.map(|_, own| Value::fixed(own.value))
    }
}

/// The different ones among some delays, and each one's place among those. Filters are made once for each.
pub fn distinct(delays: impl IntoIterator<Item = f64>) -> (Vec<f64>, Vec<usize>) {
    let mut different: Vec<f64> = Vec::new();
    let mut place = |delay: f64| {
        different.iter().position(|&other| other == delay).unwrap_or_else(|| {
            different.push(delay);
            different.len() - 1
        })
    };
    let places = delays.into_iter().map(&mut place).collect();
    (different, places)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_serves_all_outputs_and_a_column_all_inputs() {
        let values = |count: usize| (0..count).map(|k| Value::fixed(k as f64));
        let listed = |delays: Delays| delays.listed().map(|delay| delay.value).collect::<Vec<_>>();
        assert_eq!(listed(Delays::of_matrix(values(3), 3, (2, 3))), [0.0, 1.0, 2.0, 0.0, 1.0, 2.0]);
        assert_eq!(listed(Delays::of_matrix(values(2), 1, (2, 3))), [0.0, 0.0, 0.0, 1.0, 1.0, 1.0]);
        assert_eq!(listed(Delays::of_matrix(values(6), 3, (2, 3))), [0.0, 1.0, 2.0, 3.0, 4.0, 5.0]);
        assert!(Delays::of_matrix(values(1), 1, (2, 3)).is_shared());
    }
}
