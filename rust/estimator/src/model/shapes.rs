//! Constrains a term's residues to rank one: a mode shape times participation factors.

use crate::model::{Model, Term, Value};
use arivc_numerics::math::{Complex, TINY, lowest, poly};

/// The constraint on each mode's matrix of residues.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Shapes {
    #[default]
    Free,
    /// Rank one and real: all points move in or against phase.
    Real,
    /// Rank one and complex.
    Complex,
}

/// A pole whose imaginary part is less than this share of its size counts as real, since the factors are divided by it.
const REAL_POLE: f64 = 1e-3;
/// The steps of the power method. They are cheap, and leave a rounding error wherever the second singular value is
/// below 0.7 of the first. The result is only a start.
const POWER_STEPS: usize = 50;

/// The most shapes that one pole is taken to have: three, as a cube has.
const MOST_SHAPES: usize = 3;

/// Whether the term is a mode or a lag with free gains, and has enough channels for the constraint to bite.
pub fn applies(term: &Term, outputs: usize, inputs: usize) -> bool {
    let form = matches!((term.den.len(), &term.powers[..]), (1 | 2, [_]) | (2, [0, 1]));
    form && term.integrators == 0 && outputs.min(inputs) > 1 && !term.gains.iter().any(Value::is_bounded)
}

/// A term's residues, up to a factor, as `[output][input]`.
struct Residues {
    rows: Vec<Vec<Complex>>,
    /// The term's pole above the real axis, if the residues are complex.
    pole: Option<Complex>,
}

fn energy(values: &[Complex]) -> f64 {
    values.iter().map(Complex::norm_sqr).sum()
}

impl Residues {
    fn of(term: &Term, outputs: usize, inputs: usize) -> Self {
        let pole = lowest(poly::roots(&term.denominator()), |root| -root.im).unwrap_or(Complex::ONE);
        let pole = Some(pole).filter(|pole| term.powers.len() == 2 && pole.im > REAL_POLE * pole.norm());
        let residue = |output: usize, input: usize| {
            poly::evaluate(&term.numerator(output, input, inputs), pole.unwrap_or(term.rate().into()))
        };
        Self {
            rows: (0..outputs).map(|output| (0..inputs).map(|input| residue(output, input)).collect()).collect(),
            pole,
        }
    }

    /// Takes out the nearest matrix of rank one, and returns its factor for each input. It alternates between the two
    /// sides from the largest row, which is the power method but passes over the zeros of paths that were not measured.
    fn take_strongest(&mut self) -> Vec<Complex> {
        let side = |residues: &mut dyn Iterator<Item = Complex>, other: &[Complex]| {
            let measured = residues.zip(other).filter(|(residue, _)| *residue != Complex::ZERO);
            let (sum, size) = measured.fold((Complex::ZERO, TINY), |sum, (residue, other)| {
                (sum.0 + residue * other.conj(), sum.1 + other.norm_sqr())
            });
            sum / size
        };
        let (mut factors, mut shape) =
            (lowest(&self.rows, |row| -energy(row)).cloned().unwrap_or_default(), Vec::new());
        for _ in 0..POWER_STEPS {
            shape = self.rows.iter().map(|row| side(&mut row.iter().copied(), &factors)).collect();
            factors =
                (0..factors.len()).map(|input| side(&mut self.rows.iter().map(|row| row[input]), &shape)).collect();
        }
        for (row, motion) in self.rows.iter_mut().zip(shape) {
            row.iter_mut()
                .zip(&factors)
                .filter(|(residue, _)| **residue != Complex::ZERO)
                .for_each(|(residue, factor)| *residue -= motion * factor);
        }
        factors
    }

    fn energy(&self) -> f64 {
        self.rows.iter().map(|row| energy(row)).sum()
    }
}

/// For each shape that the term's residues have after the strongest, its share of their energy.
pub fn further_shapes(term: &Term, outputs: usize, inputs: usize) -> Vec<f64> {
    let mut residues = Residues::of(term, outputs, inputs);
    let whole = residues.energy().max(TINY);
    let share = |_| {
        let before = residues.energy();
        residues.take_strongest();
        (before - residues.energy()) / whole
    };
    (0..MOST_SHAPES.min(outputs).min(inputs)).map(share).collect::<Vec<_>>().split_off(1)
}

/// Makes `count` terms at this one's poles, with the participation factors of its strongest shapes. Their gains are
/// left to be solved for. Any combination of a multiple mode's shapes is a shape too, so each term gets an input that
/// drives it alone.
pub fn constrain(term: &Term, count: usize, outputs: usize, inputs: usize) -> Vec<Term> {
    let mut residues = Residues::of(term, outputs, inputs);
    let (mut all, mut references): (Vec<_>, _) = ((0..count).map(|_| residues.take_strongest()).collect(), Vec::new());
    for own in 0..count {
        let open = (0..inputs).filter(|input| !references.contains(input));
        let reference = lowest(open, |&input| -all[own][input].norm_sqr()).unwrap_or(0);
        let scaled =
            all[own].iter().map(|factor| Some(factor / all[own][reference]).filter(|factor| factor.is_finite()));
        let scaled: Vec<_> = scaled.map(|factor| factor.unwrap_or(Complex::ONE)).collect();
        for other in &mut all {
            let part = other[reference];
            other.iter_mut().zip(&scaled).for_each(|(factor, own)| *factor -= part * own);
        }
        all[own] = scaled;
        references.push(reference);
    }
    let constrained = |(factors, &reference): (&Vec<Complex>, &usize)| {
        let values = |(input, factor): (usize, &Complex)| {
            let slope = residues.pole.map_or(0.0, |pole| factor.im / pole.im);
            match references.contains(&input) {
                true => [f64::from(input == reference), 0.0].map(Value::fixed),
                false => [factor.re - slope * residues.pole.map_or(0.0, |pole| pole.re), slope].map(Value::start),
            }
        };
        let participation =
            factors.iter().enumerate().flat_map(|own| values(own).into_iter().take(term.powers.len())).collect();
        Term { participation, gains: vec![Value::start(0.0); outputs * term.powers.len()], ..term.clone() }
    };
    all.iter().zip(&references).map(constrained).collect()
}

impl Model {
    /// The model with the constraint on every term that it applies to and that lacks it.
    #[doc(hidden)]
    pub fn shaped(mut self, shapes: Shapes) -> Self {
        let (outputs, inputs) = (self.outputs, self.inputs);
        for term in self.terms.iter_mut().filter(|term| shapes != Shapes::Free && term.participation.is_empty()) {
            if applies(term, outputs, inputs) {
                *term = constrain(term, 1, outputs, inputs).remove(0);
            }
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Form;
    use crate::testing::{assert_all_near, normal};

    #[test]
    fn the_factors_of_real_and_complex_rank_one_residues_are_recovered() {
        let (outputs, inputs) = (3, 2);
        let values = |numbers: &[f64]| numbers.iter().copied().map(Value::start).collect::<Vec<_>>();
        // The second input has the larger factor, and so becomes the reference.
        for (powers, factors) in [(&[0][..], &[-0.4, 1.0][..]), (&[0, 1], &[0.3, -0.2, 1.0, 0.0])] {
            let mode = Term::new(Form::Resonance, &[2.0, 0.05], 0, powers);
            let shape = normal(1, outputs * powers.len());
            let planted = Term { gains: values(&shape), participation: values(factors), ..mode.clone() };
            let numerator = |channel: usize| planted.numerator(channel / inputs, channel % inputs, inputs);
            let free = Term { gains: values(&(0..outputs * inputs).flat_map(numerator).collect::<Vec<_>>()), ..mode };
            assert!(applies(&free, outputs, inputs));
            let found = constrain(&free, 1, outputs, inputs).remove(0).participation;
            assert_all_near(&found.iter().map(|factor| factor.value).collect::<Vec<_>>(), factors, 1e-12);
            assert!(found.iter().enumerate().all(|(k, factor)| factor.is_fixed() == (k >= powers.len())));
        }
    }
}
