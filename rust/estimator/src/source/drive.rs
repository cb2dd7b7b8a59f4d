//! Fills the state columns of a block of samples, and carries the states to the next block.

use super::basis::{Basis, Drive};
use super::samples::Grid;
use crate::data::Hold;
use crate::data::signal::Signal;
use arivc_numerics::filter::even::Bank;
use arivc_numerics::filter::rows::Rows;
use arivc_numerics::filter::section::{Sampled, Taps};
use arivc_numerics::filter::uneven::{Interval, Stepper};
use arivc_numerics::math::dot;
use arivc_numerics::math::simd::Quad;

/// The filters of one pass, which all its drives with one delay share.
pub enum Filters<'a> {
    Even { bank: Bank, systems: Vec<Sampled>, taps: Taps, dt: f64 },
    Uneven { steppers: Vec<Stepper>, times: &'a [f64], delay: f64, linear: bool },
}

impl<'a> Filters<'a> {
    pub fn new(basis: &Basis, grid: &'a Grid, hold: Hold, delay: f64) -> Self {
        match grid {
            &Grid::Even(dt) => {
                let taps = Taps::new(delay / dt, hold);
                let systems: Vec<_> = basis.sections.iter().map(|section| section.sampled(dt, &taps)).collect();
                Self::Even { bank: Bank::new(&basis.sections, &systems, &basis.places, &taps), systems, taps, dt }
            }
            Grid::Uneven { times, typical, longest } => {
                let steppers = basis
                    .sections
                    .iter()
                    .map(|s| Stepper::new(s, *typical, longest + delay.abs(), times.len()))
                    .collect();
                Self::Uneven { steppers, times, delay, linear: hold == Hold::First }
            }
        }
    }
}

/// The sections under one drive, at some sample.
pub struct Cursor<'a> {
    filters: &'a Filters<'a>,
    basis: &'a Basis,
    drive: Drive,
    /// `None` for the free response.
    signal: Option<Signal<'a>>,
    /// The first sample at which the states can differ from zero.
    pub onset: isize,
    state: Vec<Quad>,
    window: Vec<f64>,
    /// With uneven stamps: the time reached, and how many samples of the input have arrived.
    clock: (f64, usize),
}

impl<'a> Cursor<'a> {
    pub fn forced(filters: &'a Filters<'a>, basis: &'a Basis, input: usize, signal: Signal<'a>) -> Self {
        let (onset, start) = match filters {
            Filters::Even { taps, .. } => (taps.arrival(), 0.0),
            Filters::Uneven { delay, .. } => (0, delay.min(0.0)),
        };
        let (drive, state) = (Drive::Input(input), vec![Quad::default(); basis.span]);
        Self { filters, basis, drive, signal: Some(signal), onset, state, window: Vec::new(), clock: (start, 0) }
    }

    /// The free response from sample `onset` on.
    pub fn free(filters: &'a Filters<'a>, basis: &'a Basis, onset: usize) -> Self {
        let start = if let Filters::Uneven { times, .. } = filters { times[onset] } else { 0.0 };
        let (drive, state) = (Drive::Start, vec![Quad::default(); basis.span]);
        Self {
            filters,
            basis,
            drive,
            signal: None,
            onset: onset as isize,
            state,
            window: Vec::new(),
            clock: (start, 0),
        }
    }

    /// The largest state.
    pub fn largest_state(&self) -> f64 {
        self.state.iter().flat_map(|quad| quad.0).fold(0.0, |most, state| most.max(state.abs()))
    }

    /// Fills this drive's columns for the samples from `first` on. A block may start at the onset but not span it.
    pub fn fill(&mut self, first: isize, rows: &mut Rows) {
        if first == self.onset {
            self.begin();
        }
        let basis = self.basis;
        match self.filters {
            Filters::Even { bank, taps, dt, .. } => {
                self.window.resize(rows.count + 2, 0.0);
                if let Some(signal) = self.signal.as_ref().filter(|_| first >= self.onset) {
                    signal.read(first - taps.whole - 1, &mut self.window);
                }
                bank.run(&mut self.state, &self.window, rows, basis.first_panel(self.drive));
                let Drive::Input(input) = self.drive else { return };
                let tapped = |[a, b, c]: [f64; 3]| self.window.windows(3).map(move |u| a * u[0] + b * u[1] + c * u[2]);
                if basis.levels {
                    rows.set_column(basis.level(input), tapped(taps.level()));
                }
                if basis.slopes {
                    rows.set_column(basis.slope(input), tapped(taps.slope().map(|weight| weight / dt)));
                }
            }
            Filters::Uneven { .. } if first < self.onset => {}
            Filters::Uneven { .. } => self.walk(first as usize, rows),
        }
    }

    fn begin(&mut self) {
        let states: &mut [f64] = bytemuck::cast_slice_mut(&mut self.state);
        for (term, section) in self.basis.sections.iter().enumerate() {
            let state = &mut states[4 * self.basis.places[term]..][..section.size];
            match (&self.signal, self.filters) {
                (None, _) => state.copy_from_slice(&section.impulse()),
                (Some(signal), Filters::Even { systems, .. }) => {
                    let mut taps = [0.0; 3];
                    signal.read(-1, &mut taps);
                    let onset = &systems[term].onset;
                    for (k, state) in state.iter_mut().enumerate() {
                        *state = dot(&taps, &[onset[(k, 0)], onset[(k, 1)], onset[(k, 2)]]);
                    }
                }
                _ => {}
            }
        }
    }

    /// Steps from event to event: the stamps, and the instants at which the delayed input changes.
    fn walk(&mut self, first: usize, rows: &mut Rows) {
        let &Filters::Uneven { ref steppers, times, delay, linear } = self.filters else { return };
        let (basis, signal) = (self.basis, self.signal.as_ref());
        let input_at = |arrived: usize, now: f64| match (signal, arrived.checked_sub(1)) {
            (Some(signal), Some(last)) if linear && arrived < times.len() && times[arrived] > times[last] => {
                let slope = (signal.at(arrived) - signal.at(last)) / (times[arrived] - times[last]);
                [signal.at(last) + slope * (now - delay - times[last]), slope]
            }
            (Some(signal), Some(last)) => [signal.at(last), 0.0],
            _ => [0.0; 2],
        };
        let (mut intervals, (now, arrived)) = (Vec::with_capacity(3 * rows.count), &mut self.clock);
        for (row, &stamp) in times[first..first + rows.count].iter().enumerate() {
            // Of samples that share a stamp, a later one is still to come.
            let due = |next: usize| {
                if delay == 0.0 { next <= first + row } else { times[next] + delay <= stamp + Taps::SNAP }
            };
            loop {
                let change = signal.is_some() && *arrived < times.len() && due(*arrived);
                let until = if change { (times[*arrived] + delay).min(stamp) } else { stamp };
                if until > *now {
                    intervals.push(Interval {
                        length: until - *now,
                        input: input_at(*arrived, *now),
                        ends_a_row: false,
                    });
                    *now = until;
                }
                if !change {
                    break;
                }
                *arrived += 1;
            }
            match intervals.last_mut() {
                Some(last) if !last.ends_a_row => last.ends_a_row = true,
                _ => intervals.push(Interval { ends_a_row: true, ..Interval::default() }),
            }
            if let (Drive::Input(input), true) = (self.drive, basis.levels) {
                let [level, slope] = input_at(*arrived, *now);
                for (wanted, column, value) in
                    [(basis.levels, basis.level(input), level), (basis.slopes, basis.slope(input), slope)]
                {
                    if wanted {
                        rows.set(row, column, value);
                    }
                }
            }
        }
        for ((section, stepper), &place) in basis.sections.iter().zip(steppers).zip(&basis.places) {
            if section.size > 0 {
                let state = &mut self.state[place..][..section.size.div_ceil(4)];
                stepper.run(state, &intervals, rows, basis.first_panel(self.drive) + place);
            }
        }
    }
}
