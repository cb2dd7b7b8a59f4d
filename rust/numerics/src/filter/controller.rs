//! A controller as it is given, and at one sample time, where it is run or evaluated on frequency lines.

use crate::math::{Complex, Matrix, add_scaled, dot, poly, scattered_sign};
use nalgebra::DMatrix;
use smallvec::SmallVec;

/// One entry of a discrete controller, as polynomials in z, highest power first.
#[derive(Clone, Debug)]
pub struct Transfer {
    pub num: Vec<f64>,
    pub den: Vec<f64>,
}

/// x′ = a x + b e and u = c x + d e, where x′ is the next state, or its slope.
#[derive(Clone, Debug)]
pub struct StateSpace {
    pub a: Matrix,
    pub b: Matrix,
    pub c: Matrix,
    pub d: Matrix,
    pub continuous: bool,
}

/// From the errors r − y to the plant's inputs. Each form is run as it is: multiplied out, a system with many states
/// would lose the digits that fast sampling needs.
#[derive(Clone, Debug)]
pub enum Controller {
    /// `[plant input][plant output]`.
    Entries(Vec<Vec<Transfer>>),
    States(StateSpace),
}

impl Controller {
    /// The numbers of the plant's outputs and inputs.
    pub fn channels(&self) -> (usize, usize) {
        match self {
            Self::Entries(rows) => (rows.first().map_or(0, Vec::len), rows.len()),
            Self::States(system) => (system.d.ncols(), system.d.nrows()),
        }
    }
}

/// A transfer function from one error to one input. The polynomials have one length, and `den` starts with 1.
#[derive(Clone, Debug)]
struct Entry {
    input: usize,
    output: usize,
    num: Vec<f64>,
    den: Vec<f64>,
}

/// A controller at one sample time. It is a state-space system or a set of entries. Its state is that of the
/// system, followed by each entry's in transposed direct form.
#[derive(Clone, Debug)]
pub struct DiscreteController {
    a: Matrix,
    b: Matrix,
    /// Transposed, so that a column belongs to an input.
    c: Matrix,
    /// `(input, output)`, with those of the entries.
    pub direct: Matrix,
    entries: Vec<Entry>,
}

/// The discrete system that Tustin's rule, p = (2 / dt) (z − 1) / (z + 1), makes of a continuous one.
fn tustin(StateSpace { a, b, c, d, .. }: &StateSpace, dt: f64) -> Option<StateSpace> {
    let identity = Matrix::identity(a.nrows(), a.nrows());
    let inverse = if a.is_empty() { a.clone() } else { (&identity - a * (0.5 * dt)).lu().try_inverse()? };
    let (b, a) = (&inverse * b * dt, &inverse * 2.0 - identity);
    Some(StateSpace { d: d + c * &b * 0.5, c: c * inverse, a, b, continuous: false })
}

impl DiscreteController {
    /// A checked controller at the sample time `dt`, for signals that are divided by these units.
    ///
    /// It is `None` if the controller is continuous and has a pole at 2 / dt, which Tustin's rule cannot map.
    pub fn new(controller: &Controller, dt: f64, u_units: &[f64], y_units: &[f64]) -> Option<Self> {
        let (outputs, inputs) = controller.channels();
        let gain = |input: usize, output: usize| y_units[output] / u_units[input];
        let system = match controller {
            Controller::States(system) if system.continuous => &tustin(system, dt)?,
            Controller::States(system) => system,
            Controller::Entries(rows) => {
                let entry = |(input, output): (usize, usize)| {
                    let Transfer { num, den } = &rows[input][output];
                    let padded = std::iter::repeat_n(&0.0, den.len() - num.len()).chain(num);
                    let num = padded.map(|c| c * gain(input, output) / den[0]).collect();
                    Entry { input, output, num, den: den.iter().map(|c| c / den[0]).collect() }
                };
                let entries: Vec<_> = (0..inputs * outputs).map(|k| entry((k / outputs, k % outputs))).collect();
                let direct = Matrix::from_fn(inputs, outputs, |input, output| entries[input * outputs + output].num[0]);
                let [a, b, c] = [0, outputs, inputs].map(|columns| Matrix::zeros(0, columns));
                return Some(Self { a, b, c, direct, entries });
            }
        };
        let size = system.a.nrows();
        Some(Self {
            a: system.a.clone(),
            b: Matrix::from_fn(size, outputs, |state, output| system.b[(state, output)] * y_units[output]),
            c: Matrix::from_fn(size, inputs, |state, input| system.c[(input, state)] / u_units[input]),
            direct: Matrix::from_fn(inputs, outputs, |input, output| system.d[(input, output)] * gain(input, output)),
            entries: Vec::new(),
        })
    }

    /// The number of states.
    pub fn size(&self) -> usize {
        self.a.nrows() + self.entries.iter().map(|entry| entry.den.len() - 1).sum::<usize>()
    }

    /// Whether it can run on so many logged errors, outside its loop. A controller that is unstable by itself would
    /// multiply their rounding without bound.
    pub fn is_repeatable(&self, samples: usize) -> bool {
        /// Integrators give a steady growth, which two in a row take to a factor of two over half the time.
        const MOST_GROWTH: f64 = 100.0;
        let mut state: Vec<_> = (0..self.size()).map(scattered_sign).collect();
        let (errors, mut largest) = (vec![0.0; self.direct.ncols()], [1.0_f64; 2]);
        for sample in 0..samples {
            self.advance(&mut state, &errors);
            let (size, half) = (dot(&state, &state).sqrt(), &mut largest[2 * sample / samples]);
            *half = if size.is_finite() { half.max(size) } else { f64::INFINITY };
            if size < super::NEGLIGIBLE_STATE {
                break;
            }
        }
        largest[1] < MOST_GROWTH * largest[0]
    }

    /// Adds to `u` what it gives at these errors.
    pub fn add_action(&self, state: &[f64], errors: &[f64], u: &mut [f64]) {
        let mut first = self.a.nrows();
        for (input, u) in u.iter_mut().enumerate() {
            *u += dot(&self.c.as_slice()[input * first..][..first], state);
        }
        for (column, &error) in self.direct.as_slice().chunks(u.len()).zip(errors) {
            add_scaled(u, error, column);
        }
        for entry in self.entries.iter().filter(|entry| entry.den.len() > 1) {
            u[entry.input] += state[first];
            first += entry.den.len() - 1;
        }
    }

    /// Takes the state to the next sample.
    pub fn advance(&self, state: &mut [f64], errors: &[f64]) {
        let (own, mut rest) = state.split_at_mut(self.a.nrows());
        if !own.is_empty() {
            let mut next = SmallVec::<[f64; 32]>::from_elem(0.0, own.len());
            let columns = self.a.as_slice().chunks(own.len()).chain(self.b.as_slice().chunks(own.len()));
            columns.zip(own.iter().chain(errors)).for_each(|(column, &value)| add_scaled(&mut next, value, column));
            own.copy_from_slice(&next);
        }
        for Entry { output, num, den, .. } in &self.entries {
            let memory;
            (memory, rest) = rest.split_at_mut(den.len() - 1);
            let action = num[0] * errors[*output] + memory.first().unwrap_or(&0.0);
            for lag in 0..memory.len() {
                memory[lag] =
                    memory.get(lag + 1).unwrap_or(&0.0) + num[lag + 1] * errors[*output] - den[lag + 1] * action;
            }
        }
    }

    /// A function that writes the response at a point z into a slice, as `[input][output]`.
    pub fn response(&self) -> impl FnMut(Complex, &mut [Complex]) {
        let (size, (inputs, outputs)) = (self.a.nrows(), self.direct.shape());
        // In Hessenberg's form each point takes work that grows with the square of the states, not with their cube.
        let (basis, a) = if size > 2 {
            self.a.clone().hessenberg().unpack()
        } else {
            (Matrix::identity(size, size), self.a.clone())
        };
        let (b, c) = (basis.transpose() * &self.b, basis.transpose() * &self.c);
        let rising = |p: &[f64]| p.iter().rev().copied().collect::<Vec<_>>();
        let entries: Vec<_> = self.entries.iter().map(|entry| (rising(&entry.num), rising(&entry.den))).collect();
        let mut rows = DMatrix::zeros(size, size + outputs);
        move |z, gains| {
            if !entries.is_empty() {
                let values = entries.iter().map(|(num, den)| poly::evaluate(num, z) / poly::evaluate(den, z));
                return gains.iter_mut().zip(values).for_each(|(gain, value)| *gain = value);
            }
            rows.iter_mut()
                .zip(a.iter().map(|a| -a).chain(b.iter().copied()))
                .for_each(|(to, from)| *to = Complex::from(from));
            (0..size).for_each(|k| rows[(k, k)] += z);
            solve_hessenberg(&mut rows);
            for (input, output) in (0..inputs).flat_map(|input| (0..outputs).map(move |output| (input, output))) {
                let through: Complex = (0..size).map(|k| rows[(k, size + output)] * c[(k, input)]).sum();
                gains[input * outputs + output] = through + self.direct[(input, output)];
            }
        }
    }
}

/// `rows` are an upper Hessenberg matrix followed by right-hand sides, which are replaced by the solutions.
fn solve_hessenberg(rows: &mut DMatrix<Complex>) {
    let (size, width) = rows.shape();
    for k in 1..size {
        if rows[(k, k - 1)].norm_sqr() > rows[(k - 1, k - 1)].norm_sqr() {
            rows.swap_rows(k - 1, k);
        }
        let factor = rows[(k, k - 1)] / rows[(k - 1, k - 1)];
        for column in k..width {
            let above = rows[(k - 1, column)];
            rows[(k, column)] -= factor * above;
        }
    }
    for column in size..width {
        for k in (0..size).rev() {
            let known: Complex = (k + 1..size).map(|j| rows[(k, j)] * rows[(j, column)]).sum();
            rows[(k, column)] = (rows[(k, column)] - known) / rows[(k, k)];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::normal;

    #[test]
    fn tustins_rule_keeps_the_response_at_the_warped_frequency() {
        let random =
            |rows: usize, columns: usize, seed: u64| Matrix::from_vec(rows, columns, normal(seed, rows * columns));
        let (a, b, c, d) = (random(5, 5, 1), random(5, 2, 2), random(3, 5, 3), random(3, 2, 4));
        let (dt, angle) = (0.1, 0.7_f64);
        let s = Complex::new(0.0, 2.0 / dt * (0.5 * angle).tan());
        let complex = |matrix: &Matrix| matrix.map(Complex::from);
        let inverse = (DMatrix::identity(5, 5) * s - complex(&a)).try_inverse().unwrap();
        let wanted = (complex(&c) * inverse * complex(&b) + complex(&d)).transpose();
        let controller = Controller::States(StateSpace { a, b, c, d, continuous: true });
        let law = DiscreteController::new(&controller, dt, &[1.0; 3], &[1.0; 2]).unwrap();
        let mut gains = [Complex::ZERO; 6];
        law.response()(Complex::cis(angle), &mut gains);
        assert!(gains.iter().zip(&wanted).all(|(found, wanted)| (found - wanted).norm() < 1e-12));
    }
}
