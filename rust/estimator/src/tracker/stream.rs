//! Gathers the caller's blocks into hops.

use super::Visit;
use crate::data::{Channel, inspect};
use crate::error::{Result, require};
use arivc_numerics::filter::controller::DiscreteController;

const NAMES: [&str; 4] = ["u", "y", "r", "d"];

pub struct Stream {
    /// u, y, r and d as `[channel][sample]`, each counted from its first value so that an offset costs no digits.
    pub signals: [Vec<Vec<f64>>; 4],
    /// How many samples of the hop have arrived.
    pub filled: f64,
    /// Each channel's first value; NaN until it has had one.
    origins: Vec<f64>,
    /// The state of the controller, where u is not logged.
    action: Option<Vec<f64>>,
}

impl Stream {
    /// For so many channels of each signal. With `unlogged`, u is worked out by that controller.
    pub fn new(channels: [usize; 4], hop: usize, unlogged: Option<&DiscreteController>) -> Self {
        Self {
            signals: channels.map(|count| vec![vec![0.0; hop]; count]),
            filled: 0.0,
            origins: vec![f64::NAN; channels.iter().sum()],
            action: unlogged.map(|law| vec![0.0; law.size()]),
        }
    }

    /// Checks a block, and returns its length.
    pub fn length_of(&self, signals: [&[Channel]; 4]) -> Result<usize> {
        let length = signals[1].first().map_or(0, Channel::len);
        for ((name, given), own) in
            NAMES.into_iter().zip(signals).zip(&self.signals).filter(|_| signals.iter().any(|given| !given.is_empty()))
        {
            let expected = if name == "u" && self.action.is_some() { 0 } else { own.len() };
            require!(
                given.len() == expected,
                Data,
                "{name} has {} channels, and the tracker takes {expected}; give the fit's channels, and the same signals in every block",
                given.len()
            );
            for &channel in given {
                require!(
                    channel.len() == length,
                    Data,
                    "{name} has {} samples and y has {length}; cut them to the same length",
                    channel.len()
                );
                inspect::finite(name, channel, name == "y" && self.action.is_none())?;
            }
        }
        Ok(length)
    }

    fn hop(&self) -> usize {
        self.signals[1][0].len()
    }

    /// Takes what the hop has room for of the samples from `first` to `end`, and returns how many those are.
    pub fn take(
        &mut self,
        signals: [&[Channel]; 4],
        first: usize,
        end: usize,
        controller: Option<&DiscreteController>,
    ) -> usize {
        let filled = self.filled as usize;
        let (count, mut origins) = ((self.hop() - filled).min(end - first), self.origins.iter_mut());
        for (own, given) in self.signals.iter_mut().zip(signals) {
            for (index, (values, origin)) in own.iter_mut().zip(origins.by_ref()).enumerate() {
                let Some(channel) = given.get(index).map(|channel| channel.after(first)) else { continue };
                if origin.is_nan() {
                    *origin = channel.iter().take(count).find(|value| !value.is_nan()).unwrap_or(f64::NAN);
                }
                values[filled..filled + count]
                    .iter_mut()
                    .zip(channel.iter())
                    .for_each(|(to, from)| *to = from - *origin);
            }
        }
        if let (Some(state), Some(law)) = (&mut self.action, controller) {
            let [_, y, r, d] = signals;
            let (mut errors, mut u) = (vec![0.0; y.len()], vec![0.0; self.signals[0].len()]);
            for sample in 0..count {
                let at = |channels: &[Channel], k: usize| channels.get(k).map_or(0.0, |own| own.at(first + sample));
                errors.iter_mut().enumerate().for_each(|(k, error)| *error = at(r, k) - at(y, k));
                u.iter_mut().enumerate().for_each(|(k, u)| *u = at(d, k));
                law.add_action(state, &errors, &mut u);
                law.advance(state, &errors);
                self.signals[0].iter_mut().zip(&u).for_each(|(values, u)| values[filled + sample] = *u);
            }
        }
        self.filled += count as f64;
        count
    }

    pub fn is_full(&self) -> bool {
        self.filled as usize == self.hop()
    }

    pub fn clear(&mut self) {
        self.filled = 0.0;
    }

    pub fn visit(&mut self, visit: &mut Visit) {
        visit(std::slice::from_mut(&mut self.filled));
        self.signals
            .iter_mut()
            .flatten()
            .chain([&mut self.origins])
            .chain(&mut self.action)
            .for_each(|values| visit(values));
    }
}
