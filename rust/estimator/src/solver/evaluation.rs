//! One visit to the data: the sums at a model, the best linear unknowns there, and the equations for the next step.

use super::moments::TrackSums;
use super::normal::{Stage, Step, System};
use super::projection::{project_out, solve_linear, update_sums};
use super::{Estimate, Problem};
use crate::data::Wire;
use crate::error::Result;
use crate::model::{Form, Model, Term, Unknown, Unknowns, Value};
use crate::source::Moments;
use crate::source::basis::Basis;
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Matrix, TINY, dot, lowest};

/// A residual this small, relative to the signals that were summed to form it, is rounding.
const EXACT: f64 = 1e-13;
/// A variance this small, relative to the output's, is no measurement's noise.
pub const NOISE_FREE: f64 = 1e-18;
/// A matrix is kept while the poles move by less than this share of their distance from the imaginary axis.
const STALE: f64 = 0.02;
/// The plain method allows far less, so that each of its iterates is the paper's to six digits.
const STALE_FOR_PLAIN: f64 = 5e-4;
/// The error that a kept matrix may leave whatever is asked, or it could hardly ever be kept: in each track's cost, or
/// as a share of the fall that the step promised.
const STALE_COST_ERROR: f64 = 0.01;
/// Each pass gains about eight digits on the linear unknowns, so more than this many gain nothing.
const MOST_PASSES: usize = 3;
/// A track with fewer numbers than this for each unknown shares its noise level with its output's other tracks.
const OWN_LEVEL: f64 = 20.0;
/// The relative rounding of a long sum of squares.
const SUM_ROUNDING: f64 = 1e-13;
/// The relative rounding of each sample of the model's output.
const OUTPUT_ROUNDING: f64 = 1e-14;
/// The least energy of a residual, which keeps its logarithm and its inverse finite.
pub(super) const LEAST_ENERGY: f64 = 1e-280;

#[derive(Clone, Debug)]
pub struct Evaluation {
    pub estimate: Estimate,
    pub bases: Vec<Basis>,
    pub moments: Vec<TrackSums>,
    pub system: System,
    /// Σ count × ln(variance) over the tracks: minus twice the log-likelihood, up to a constant.
    pub cost: f64,
    /// How much rounding can move the cost.
    pub slack: f64,
    /// Whether the residual is nothing but rounding.
    pub exact: bool,
    /// How far the poles have moved since the matrix was summed.
    pub staleness: f64,
}

/// The sums of tracks that have one noise level.
#[derive(Clone, Copy, Default)]
struct Pool {
    count: f64,
    /// The energy of the residual, and that of the parts of the model's output.
    residual: f64,
    output: f64,
}

impl Pool {
    fn rounding(&self) -> f64 {
        (EXACT * EXACT * self.output).max(LEAST_ENERGY)
    }

    fn energy(&self) -> f64 {
        self.residual.max(self.rounding())
    }
}

impl Evaluation {
    /// `None` where the numbers overflow. Rounding may leave an error of about `tolerance` in the cost.
    pub fn new(problem: &Problem, estimate: Estimate, tolerance: f64) -> Result<Option<Self>> {
        Self::near(problem, estimate, tolerance, None)
    }

    /// Evaluates as [`Self::new`] does. If the poles have hardly moved since `last`'s matrix was summed, that matrix is
    /// kept and only the right-hand side is summed anew (a chord step), which leaves the fixed point as it is and costs
    /// a fraction.
    pub fn near(
        problem: &Problem,
        mut estimate: Estimate,
        tolerance: f64,
        last: Option<&Self>,
    ) -> Result<Option<Self>> {
        estimate.model.tie();
        let limit = if problem.plain { STALE_FOR_PLAIN } else { STALE };
        let aged = last.map(|last| (last, last.staleness + distance(&last.estimate.model, &estimate.model)));
        let mut kept = aged.filter(|&(_, staleness)| staleness < limit);
        let bases = problem.bases(&estimate.model);
        make_room(problem, &bases, &mut estimate);
        for pass in 1.. {
            let (mut moments, staleness, allowed) = match kept.take() {
                Some((last, staleness)) => (
                    problem.sums(&estimate, &bases, Some(&last.moments))?,
                    staleness,
                    tolerance.max(STALE_COST_ERROR * (problem.tracks() as f64).max(last.cost - last.predicted_cost())),
                ),
                None => (problem.sums(&estimate, &bases, None)?, 0.0, tolerance),
            };
            if !moments.iter().all(TrackSums::is_finite) {
                break;
            }
            let error =
                if problem.plain { 0.0 } else { project_out(problem, &mut estimate, &bases, &mut moments, staleness) };
            if error <= allowed || pass == MOST_PASSES {
                let found = Self::from_sums(problem, estimate, bases, moments);
                return Ok(found.is_finite().then_some(Self { slack: found.slack + error, staleness, ..found }));
            }
        }
        Ok(None)
    }

    /// `model` with the gains that suit its other values, from one pass. `None` where the numbers overflow.
    pub fn gains(problem: &Problem, model: Model) -> Result<Option<Model>> {
        let (bases, mut estimate) = (problem.bases(&model), Estimate::from(model));
        make_room(problem, &bases, &mut estimate);
        let sums = problem.sums(&estimate, &bases, None)?;
        solve_linear(problem, &mut estimate, &bases, &sums);
        Ok(sums.iter().all(TrackSums::is_finite).then_some(estimate.model))
    }

    /// The cost of a model that differs from this one in its gains alone, from the same sums and with the same extras.
    pub fn cost_of(&self, problem: &Problem, model: &Model) -> Option<f64> {
        let own = &self.estimate.model;
        let same = |(a, b): (&Term, &Term)| a.den == b.den && a.powers == b.powers && a.integrators == b.integrators;
        let alike = own.delays == model.delays && own.terms.len() == model.terms.len();
        (alike && own.terms.iter().zip(&model.terms).all(same)).then(|| {
            let (estimate, mut moments) =
                (Estimate { model: model.clone(), ..self.estimate.clone() }, self.moments.clone());
            update_sums(problem, &self.estimate, &estimate, &self.bases, &mut moments, self.staleness);
            Self::from_sums(problem, estimate, self.bases.clone(), moments).cost
        })
    }

    /// The evaluation of `narrow`, which is this one's problem with fewer extras, from the same sums.
    pub fn restricted(&self, narrow: &Problem) -> Self {
        let bases = narrow.bases(&self.estimate.model);
        let (mut estimate, mut wide) = (self.estimate.clone(), self.moments.clone());
        let places: Vec<_> = bases.iter().zip(&self.bases).map(|(own, wider)| own.places_in(wider)).collect();
        let stays = |track: usize| {
            let source = narrow.track(track).0;
            let places = &places[source];
            self.bases[source].nuisance().map(move |column| places.iter().any(|place| place.1 == column))
        };
        for (track, values) in estimate.nuisance.iter_mut().enumerate() {
            values.iter_mut().zip(stays(track)).filter(|(_, stays)| !stays).for_each(|(value, _)| *value = 0.0);
        }
        let mut error = update_sums(narrow, &self.estimate, &estimate, &self.bases, &mut wide, self.staleness);
        let mut moments = Vec::new();
        for (track, (values, sums)) in estimate.nuisance.iter_mut().zip(wide).enumerate() {
            *values = values.iter().zip(stays(track)).filter(|(_, stays)| *stays).map(|(value, _)| *value).collect();
            let source = narrow.track(track).0;
            let residual = bases[source].residual();
            let mut products = Matrix::zeros(4 * bases[source].panels(), 4 * bases[source].panels());
            for &(column, wide_column) in &places[source] {
                for &(row, wide_row) in &places[source] {
                    let is_residual = row == residual && column != residual;
                    products[(row, column)] =
                        if is_residual { sums.of_residual[wide_column] } else { sums.column(wide_column)[wide_row] };
                }
            }
            moments.push(TrackSums::new(Moments { products, count: sums.count }, residual));
        }
        error += project_out(narrow, &mut estimate, &bases, &mut moments, self.staleness);
        let found = Self::from_sums(narrow, estimate, bases, moments);
        Self { slack: found.slack + error, staleness: self.staleness, ..found }
    }

    fn from_sums(problem: &Problem, mut estimate: Estimate, bases: Vec<Basis>, moments: Vec<TrackSums>) -> Self {
        let (unknowns, outputs) = (Unknowns::new(&estimate.model, &problem.wires), estimate.model.outputs);
        // The pools are: one for each track, one for each output, and one for all that have known variances.
        let mut pools = vec![Pool::default(); problem.tracks() + outputs + 1];
        let pool = |track: usize| {
            let (wire, values) =
                (&problem.wires[track], unknowns.own[unknowns.blocks[track]].len() + unknowns.shared.len());
            if problem.sources[wire.source].lines().is_some_and(|lines| lines.calibrated) {
                problem.tracks() + outputs
            } else if moments[track].count < OWN_LEVEL * values as f64 {
                problem.tracks() + wire.output
            } else {
                track
            }
        };
        for (track, (sums, wire)) in moments.iter().zip(&*problem.wires).enumerate() {
            let response = bases[wire.source].output(&estimate.model, wire, &estimate.nuisance[track]);
            let (weights, pool): (&[f64], _) = (bytemuck::cast_slice(&response), &mut pools[pool(track)]);
            pool.count += sums.count;
            pool.residual += sums.energy();
            pool.output += weights.iter().enumerate().map(|(k, w)| w * w * sums.column(k)[k].abs()).sum::<f64>();
        }
        // A path that is zero throughout, and is modelled so, has no noise to tell of. It gets the least of the
        // others'.
        let is_silent = |pool: &Pool| pool.residual + pool.output == 0.0;
        if let Some(quietest) =
            lowest(pools.iter().copied().filter(|pool| !is_silent(pool)), |pool| pool.energy() / pool.count)
        {
            for pool in pools.iter_mut().filter(|pool| is_silent(pool)) {
                let share = pool.count / quietest.count;
                (pool.residual, pool.output) = (share * quietest.residual, share * quietest.output);
            }
        }
        let (mut cost, mut slack, mut exact) = (0.0, 0.0, true);
        for pool in pools.iter().filter(|pool| pool.count > 0.0) {
            cost += pool.count * (pool.energy() / pool.count).ln();
            slack += SUM_ROUNDING * pool.count + OUTPUT_ROUNDING * (pool.count * pool.output / pool.energy()).sqrt();
            exact &= pool.residual <= pool.rounding();
        }
        estimate.precision =
            (0..problem.tracks()).map(|track| pools[pool(track)].count / pools[pool(track)].energy()).collect();
        let system = System::new(problem, &estimate, &bases, &moments, unknowns);
        Self { estimate, bases, moments, system, cost, slack, exact, staleness: 0.0 }
    }

    fn is_finite(&self) -> bool {
        (self.cost + self.system.shared.matrix.sum() + self.system.shared.rhs.iter().sum::<f64>()).is_finite()
    }

    pub fn count(&self) -> f64 {
        self.moments.iter().map(|moments| moments.count).sum()
    }

    /// Whether the residual is below any sensor's noise, so that its spectrum is that of rounding.
    pub fn is_noise_free(&self) -> bool {
        self.exact || self.cost < self.count() * NOISE_FREE.ln()
    }

    /// `cost`, or that of noise-free data if it is lower: against a residual of rounding, any rounding would count.
    pub fn floored(&self, cost: f64) -> f64 {
        cost.max(self.count() * NOISE_FREE.ln())
    }

    /// The floored cost for each number, by which fits on slightly different samples can be compared.
    pub fn cost_per_number(&self) -> f64 {
        self.floored(self.cost) / self.count()
    }

    /// How many nuisance values the tracks have, not counting those of their waveforms.
    pub fn extra_values(&self, wires: &[Wire]) -> usize {
        let waveforms = |track: usize| self.bases[wires[track].source].waveforms().len();
        self.estimate.nuisance.iter().enumerate().map(|(track, values)| values.len() - waveforms(track)).sum()
    }

    /// The energy of one track's weighted residual.
    pub fn energy(&self, track: usize) -> f64 {
        self.moments[track].energy()
    }

    /// By how much χ² would rise without a term's own gains, if only the other gains made up for them.
    pub fn rise_without(&self, term: usize) -> f64 {
        let (model, shared) = (&self.estimate.model, self.system.unknowns.shared.len());
        let block = |(own, stage): (&Vec<Unknown>, &Stage)| {
            let places: Vec<_> =
                (0..own.len()).filter(|&k| matches!(own[k], Unknown::Term(index, _) if index == term)).collect();
            let mut covariance = Matrix::zeros(places.len(), places.len());
            for (j, &place) in places.iter().enumerate() {
                let mut column = vec![0.0; own.len() + shared];
                column[place] = 1.0;
                stage.elimination.forward(&mut column);
                stage.elimination.backward(&mut column[..own.len()]);
                places.iter().enumerate().for_each(|(i, &row)| covariance[(i, j)] = column[row]);
            }
            let values: Vec<_> = places.iter().map(|&k| own[k].of(model).value).collect();
            let mut scaled = values.clone();
            Elimination::complete(covariance).solve(&mut scaled);
            dot(&scaled, &values)
        };
        self.system.unknowns.own.iter().zip(&self.system.blocks).map(block).sum()
    }

    fn solver(&self) -> Elimination {
        let shared = &self.system.shared;
        Elimination::new(shared.matrix.clone(), shared.rhs.len(), &shared.energy)
    }

    /// The Gauss-Newton step, which solves the normal equations whatever the bounds.
    pub fn gauss_newton_step(&self) -> Step {
        let mut shared = self.system.shared.rhs.clone();
        self.solver().solve(&mut shared);
        self.system.step(shared)
    }

    /// The cost that one full Gauss-Newton step is predicted to reach.
    pub fn predicted_cost(&self) -> f64 {
        /// The equations have the digits to promise no smaller a share of the residual's energy than this.
        const LEAST_LEFT: f64 = 1e-12;
        let mut step = self.system.shared.rhs.clone();
        self.solver().solve(&mut step);
        let share = (dot(&step, &self.system.shared.rhs) / self.count()).clamp(0.0, 1.0 - LEAST_LEFT);
        self.cost + self.count() * (-share).ln_1p()
    }

    /// The largest standard error of a shared value over that value, were the noise white.
    pub fn worst_relative_error(&self) -> f64 {
        let (solver, unknowns) = (self.solver(), &self.system.unknowns.shared);
        let error = |k: usize| {
            if solver.is_redundant(k) {
                return f64::INFINITY;
            }
            let mut column = vec![0.0; unknowns.len()];
            column[k] = 1.0;
            solver.solve(&mut column);
            column[k].abs().sqrt() / unknowns[k].of(&self.estimate.model).value.abs()
        };
        (0..unknowns.len()).map(error).fold(0.0, f64::max)
    }
}

/// Gives each track as many nuisance values as its basis needs. Those that have that number already are a start.
fn make_room(problem: &Problem, bases: &[Basis], estimate: &mut Estimate) {
    estimate.precision.resize(problem.tracks(), 1.0);
    estimate.nuisance.resize(problem.tracks(), Vec::new());
    for (track, values) in estimate.nuisance.iter_mut().enumerate() {
        let count = bases[problem.track(track).0].nuisance().count();
        if values.len() != count {
            *values = vec![0.0; count];
        }
    }
}

/// Roughly by what share the filtered signals differ between two models of one structure.
fn distance(before: &Model, after: &Model) -> f64 {
    /// The damping of a longer polynomial is not at hand, so it is taken to be as light as this.
    const LIGHT_DAMPING: f64 = 0.005;
    let moved = |(a, b): (&Term, &Term)| {
        let changes = a.den.iter().zip(&b.den).map(|(a, b)| (a.value - b.value).abs() / a.value.abs().max(TINY));
        match (a.form, a.den.len()) {
            (Form::Resonance, _) => {
                changes.zip([a.den[1].value.abs().min(1.0), 1.0]).map(|(change, width)| change / width).sum()
            }
            (_, count) => changes.sum::<f64>() / if count > 1 { LIGHT_DAMPING } else { 1.0 },
        }
    };
    // The columns can jump at a whole sample of delay.
    let shifted =
        |(a, b): (&Value, &Value)| if a.value.ceil() == b.value.ceil() { (b.value - a.value).abs() } else { 1.0 };
    let delay = before.delays.values.iter().zip(&after.delays.values).map(shifted).fold(0.0, f64::max);
    before.terms.iter().zip(&after.terms).map(moved).fold(delay, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::Extras;
    use crate::testing::{assert_close, noisy_response, normal, siso, with_problem};

    #[test]
    fn fewer_extras_from_the_same_sums_match_a_new_pass() {
        let model = siso([(Term::lag(20.0), 2.0), (Term::mode(0.1, 0.05), 0.3)]);
        let u = normal(1, 500);
        let y: Vec<_> =
            noisy_response(&model, &u, 0.01).iter().zip(0..).map(|(y, k)| y + 0.1 + 0.9_f64.powi(k)).collect();
        with_problem(&u, &y, |problem| {
            let with = |extras: Extras| Problem { extras, ..problem.clone() };
            let evaluate =
                |extras: Extras| Evaluation::new(&with(extras), model.clone().into(), 1e-9).unwrap().unwrap();
            for extras in
                [Extras::default(), Extras { state: true, offset: false }, Extras { state: false, offset: true }]
            {
                let (restricted, new) = (evaluate(Extras::ALL).restricted(&with(extras)), evaluate(extras));
                assert_close(restricted.cost, new.cost, 1e-9);
                assert_close(restricted.predicted_cost(), new.predicted_cost(), 1e-9);
            }
        });
    }
}
