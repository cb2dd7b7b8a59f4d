//! Sorting by a number.
//!
//! The standard sort is compiled anew for each comparison, which took a tenth of the whole build. This one is compiled
//! once.

pub trait SortRising<T> {
    /// Equal items keep their order.
    fn sort_rising(&mut self, key: impl Fn(&T) -> f64);
}

impl<T> SortRising<T> for [T] {
    fn sort_rising(&mut self, key: impl Fn(&T) -> f64) {
        for (place, from) in swaps(self.iter().map(key).collect()).into_iter().enumerate() {
            self.swap(place, from);
        }
    }
}

/// For each place in turn, the one to swap it with so that the keys rise. Empty if they do already.
#[inline(never)]
fn swaps(keys: Vec<f64>) -> Vec<usize> {
    if keys.is_sorted() {
        return Vec::new();
    }
    let mut order: Vec<_> = keys.into_iter().zip(0..).collect();
    order.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut swaps: Vec<usize> = Vec::with_capacity(order.len());
    for (_, mut from) in order {
        // An item from an earlier place has been swapped away from there.
        while from < swaps.len() {
            from = swaps[from];
        }
        swaps.push(from);
    }
    swaps
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::normal;

    #[test]
    fn it_is_the_standard_stable_sort() {
        let mut ours: Vec<_> = normal(1, 500).into_iter().map(|value| (5.0 * value).floor()).enumerate().collect();
        let mut standard = ours.clone();
        ours.sort_rising(|item| item.1);
        standard.sort_by(|a, b| a.1.total_cmp(&b.1));
        assert_eq!(ours, standard);
    }
}
