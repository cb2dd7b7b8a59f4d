//! Sums and residuals on frequency lines, for several outputs from one run of the filters.

use super::lines::Lines;
use super::{Moments, Pass, Sums};
use crate::error::Result;
use arivc_numerics::filter::eight::{Eight, OUTPUTS, Responses, add_products, lanes};
use arivc_numerics::filter::gram::Gram;
use arivc_numerics::filter::rows::Rows;
use arivc_numerics::math::{Complex, Matrix};
use std::ops::Range;

/// Fewer outputs than this are quicker one by one.
const FEWEST_TOGETHER: usize = 3;

/// Up to eight outputs whose residuals are formed together.
struct Group<'a> {
    passes: &'a [Pass<'a>],
    responses: Responses,
    /// The residuals of the present block, row by row.
    residuals: Vec<Eight>,
    /// Σ column × residual, for each column.
    sums: Vec<Eight>,
    energies: [f64; OUTPUTS],
}

impl<'a> Group<'a> {
    fn all(passes: &'a [Pass<'a>]) -> Vec<Self> {
        let group = |passes: &'a [Pass<'a>]| Self {
            passes,
            responses: Responses::new(&passes.iter().map(|pass| pass.response).collect::<Vec<_>>()),
            residuals: Vec::new(),
            sums: vec![Eight::default(); 4 * passes[0].basis.panels()],
            energies: [0.0; OUTPUTS],
        };
        passes.chunks(OUTPUTS).map(group).collect()
    }

    /// Forms the residuals of a block whose `regressor` has these `factors`.
    fn subtract(&mut self, lines: &Lines, block: Range<usize>, factors: &[f64], regressor: &Rows) {
        self.residuals.resize(regressor.capacity(), Eight::default());
        for (([re, im], line), factor) in self.residuals.as_chunks_mut::<2>().0.iter_mut().zip(block).zip(factors) {
            let (re, im, y) = (lanes(re), lanes(im), &lines.y[line * lines.outputs..]);
            for (k, pass) in self.passes.iter().enumerate() {
                (re[k], im[k]) = (y[pass.output].re * factor, y[pass.output].im * factor);
            }
        }
        self.responses.subtract(regressor, &mut self.residuals);
    }

    /// Adds their sums with `instrument`. If that `lacks_weights`, the residuals get them twice.
    fn add(&mut self, lines: &Lines, block: Range<usize>, instrument: &Rows, lacks_weights: bool) {
        let mut factors = [1.0; OUTPUTS];
        for (parts, line) in self.residuals.as_chunks_mut::<2>().0.iter_mut().zip(block) {
            for (factor, pass) in factors.iter_mut().zip(self.passes).filter(|_| lacks_weights) {
                *factor = lines.factor(pass.weights, line, pass.output);
            }
            for part in parts.each_mut().map(lanes) {
                for k in 0..OUTPUTS {
                    let weighted = part[k] * factors[k];
                    (self.energies[k], part[k]) = (self.energies[k] + weighted * weighted, weighted * factors[k]);
                }
            }
        }
        add_products(instrument, &self.residuals, &mut self.sums);
    }

    fn finish(mut self, count: f64) -> impl Iterator<Item = Moments> {
        *lanes(&mut self.sums[self.passes[0].basis.residual()]) = self.energies;
        (0..self.passes.len()).map(move |k| Moments {
            products: Matrix::from_fn(self.sums.len(), 1, |row, _| self.sums[row][k / 4].0[k % 4]),
            count,
        })
    }
}

impl Lines {
    /// The factor on a line in a pass.
    #[inline]
    fn factor_in(&self, pass: &Pass, line: usize) -> f64 {
        let colour = pass.colour().and_then(|colour| colour.lines.get(line));
        self.factor(pass.weights, line, pass.output) * colour.unwrap_or(&1.0)
    }

    /// Replaces `residual` by that of a block, whose `regressor` has these factors. Real and imaginary parts alternate.
    pub(super) fn block_residual(
        &self,
        pass: &Pass,
        block: Range<usize>,
        factor: impl Fn(usize) -> f64,
        regressor: &Rows,
        residual: &mut Vec<f64>,
    ) {
        residual.resize(2 * block.len(), 0.0);
        for (parts, line) in residual.as_chunks_mut::<2>().0.iter_mut().zip(block) {
            let y = self.y[line * self.outputs + pass.output] * factor(line);
            *parts = [y.re, y.im];
        }
        regressor.subtract_product(0, pass.response, residual);
    }

    pub fn moments(&self, passes: &[Pass], range: Range<usize>) -> Result<Vec<Moments>> {
        let first = &passes[0];
        if let Some(gaps) = self.gaps(first) {
            return Ok(vec![self.moments_with_gaps(first, &gaps)?]);
        }
        if passes.iter().any(|pass| pass.weights.undisturbed != first.weights.undisturbed) {
            // Then each has an instrument of its own.
            let each: Result<Vec<_>> = passes.chunks(1).map(|own| self.moments(own, range.clone())).collect();
            return Ok(each?.concat());
        }
        let (basis, count, mut residual) = (first.basis, 2.0 * range.len() as f64, Vec::new());
        let alike = |pass: &Pass| pass.colour().is_none() && self.weighs_alike(first.weights, pass.weights);
        // Weights that all have go into the filters' input, where they cost nothing.
        let common = passes.len() == 1 || passes.iter().all(alike);
        let last_matrix = passes.iter().rposition(|pass| !matches!(pass.sums, Sums::Residual));
        let first_residual = last_matrix.map_or(0, |last| last + 1);
        let (passes, together) = passes.split_at(if passes.len() - first_residual < FEWEST_TOGETHER {
            passes.len()
        } else {
            first_residual
        });
        let mut groups = Group::all(together);
        let mut grams: Vec<_> = passes.iter().map(|pass| Gram::new(&basis.live, pass.part())).collect();
        let mut copies =
            (!common && !passes.is_empty()).then(|| [Rows::new(basis.panels()), Rows::new(basis.panels())]);
        let mut factors = Vec::new();
        let drive = |line: usize| if common { self.factor_in(first, line) } else { 1.0 };
        self.for_each_block(first, range, drive, |block, filtered, mut noise_free| {
            factors.clear();
            factors.extend(block.clone().map(drive));
            for group in &mut groups {
                group.subtract(self, block.clone(), &factors, filtered);
                group.add(self, block.clone(), noise_free.as_deref().unwrap_or(filtered), !common);
            }
            for (pass, gram) in passes.iter().zip(&mut grams) {
                if !common {
                    factors.clear();
                    factors.extend(block.clone().map(|line| self.factor_in(pass, line)));
                }
                let (regressor, instrument) = match &mut copies {
                    None => (&mut *filtered, noise_free.as_deref_mut()),
                    Some([regressor, instrument]) => {
                        regressor.weigh_pairs(filtered, &factors);
                        let instrument = noise_free.as_deref().map(|rows| {
                            instrument.weigh_pairs(rows, &factors);
                            instrument
                        });
                        (regressor, instrument)
                    }
                };
                self.block_residual(pass, block.clone(), |line| factors[line - block.start], regressor, &mut residual);
                regressor.set_column(basis.residual(), residual.iter().copied());
                let instrument = instrument.map_or(&*regressor, |rows| {
                    rows.set_column(basis.residual(), residual.iter().copied());
                    rows
                });
                gram.add(instrument, if pass.colour().is_some() { instrument } else { regressor }, basis.panels());
            }
        })?;
        let singly = grams.into_iter().map(|gram| Moments { products: gram.finish(), count });
        Ok(singly.chain(groups.into_iter().flat_map(|group| group.finish(count))).collect())
    }

    pub fn residuals(&self, passes: &[Pass]) -> Result<Vec<Vec<Complex>>> {
        let (mut all, mut residual) =
            (passes.iter().map(|_| Vec::with_capacity(self.len())).collect::<Vec<_>>(), Vec::new());
        let (mut groups, mut ones) =
            (Group::all(if passes.len() < FEWEST_TOGETHER { &[] } else { passes }), Vec::new());
        self.for_each_block(
            &Pass { instrument: None, ..passes[0] },
            0..self.len(),
            |_| 1.0,
            |block, regressor, _| {
                ones.resize(block.len(), 1.0);
                for (group, all) in groups.iter_mut().zip(all.chunks_mut(OUTPUTS)) {
                    group.subtract(self, block.clone(), &ones, regressor);
                    for (k, values) in all.iter_mut().enumerate() {
                        let rows = group.residuals.as_chunks::<2>().0.iter().take(block.len());
                        values.extend(rows.map(|[re, im]| Complex::new(re[k / 4].0[k % 4], im[k / 4].0[k % 4])));
                    }
                }
                for (pass, values) in passes.iter().zip(&mut all).filter(|_| groups.is_empty()) {
                    self.block_residual(pass, block.clone(), |_| 1.0, regressor, &mut residual);
                    values.extend(residual.as_chunks::<2>().0.iter().map(|&[re, im]| Complex::new(re, im)));
                }
            },
        )?;
        for (pass, values) in passes.iter().zip(&mut all) {
            let Some(gaps) = self.gaps(pass) else { continue };
            let factor = |line: usize| self.factor(pass.weights, line, pass.output);
            values.iter_mut().enumerate().for_each(|(line, value)| *value *= factor(line));
            gaps.remove_from(values);
            values.iter_mut().enumerate().for_each(|(line, value)| *value /= factor(line));
        }
        Ok(all)
    }
}
