//! The residuals of eight outputs at once, and their sums with a block's columns. Each number of the block is then
//! loaded once for eight products.

use super::rows::Rows;
use crate::math::simd::{Kernel, Quad, Simd, dispatch};

pub const OUTPUTS: usize = 8;

/// A number for each output.
pub type Eight = [Quad; 2];

/// The weights of the columns in the outputs' responses, without the columns that none of them has.
pub struct Responses(Vec<(usize, Eight)>);

impl Responses {
    /// From the weight of every column, for up to [`OUTPUTS`] outputs.
    pub fn new(outputs: &[&[Quad]]) -> Self {
        let negated = |column: usize| {
            let mut weights = Eight::default();
            for (weight, response) in lanes(&mut weights).iter_mut().zip(outputs) {
                *weight = -response[column / 4].0[column % 4];
            }
            lanes(&mut weights).iter().any(|&weight| weight != 0.0).then_some((column, weights))
        };
        Self((0..4 * outputs[0].len()).filter_map(negated).collect())
    }

    /// Takes the responses from `values`, which has an entry for each row that the block can hold.
    pub fn subtract(&self, rows: &Rows, values: &mut [Eight]) {
        dispatch(Subtract { responses: self, rows, values });
    }
}

pub fn lanes(values: &mut Eight) -> &mut [f64; OUTPUTS] {
    bytemuck::cast_mut(values)
}

/// Adds to each column's entry of `sums` that column times `values`.
pub fn add_products(rows: &Rows, values: &[Eight], sums: &mut [Eight]) {
    dispatch(AddProducts { rows, values, sums });
}

struct Subtract<'a> {
    responses: &'a Responses,
    rows: &'a Rows,
    values: &'a mut [Eight],
}

impl Kernel for Subtract<'_> {
    #[inline(always)]
    fn run(self, simd: impl Simd) {
        let (quads, pitch) = self.rows.stored();
        for (group, values) in
            self.values.as_chunks_mut::<4>().0.iter_mut().take(self.rows.count.div_ceil(4)).enumerate()
        {
            let mut sums = *values;
            for &(column, weights) in &self.responses.0 {
                let rows = &quads[column / 4 * pitch + 4 * group..][..4];
                for k in 0..4 {
                    let entry = simd.splat(rows[k].0[column % 4]);
                    sums[k] =
                        [simd.mul_add(entry, weights[0], sums[k][0]), simd.mul_add(entry, weights[1], sums[k][1])];
                }
            }
            *values = sums;
        }
    }
}

struct AddProducts<'a> {
    rows: &'a Rows,
    values: &'a [Eight],
    sums: &'a mut [Eight],
}

impl Kernel for AddProducts<'_> {
    #[inline(always)]
    fn run(self, simd: impl Simd) {
        for (panel, totals) in self.sums.as_chunks_mut::<4>().0.iter_mut().enumerate() {
            let mut sums = [Eight::default(); 4];
            for (row, values) in self.rows.panel(panel).iter().zip(self.values) {
                for k in 0..4 {
                    let entry = simd.splat(row.0[k]);
                    sums[k] = [simd.mul_add(entry, values[0], sums[k][0]), simd.mul_add(entry, values[1], sums[k][1])];
                }
            }
            for k in 0..4 {
                totals[k] = [simd.add(totals[k][0], sums[k][0]), simd.add(totals[k][1], sums[k][1])];
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::Matrix;
    use crate::testing::{assert_all_near, normal};

    #[test]
    fn the_kernels_agree_with_products_of_matrices() {
        let (count, outputs, mut rows) = (10, 5, Rows::with_capacity(2, 12));
        let [block, weights] =
            [(1, count, 8), (2, 8, outputs)].map(|(seed, m, n)| Matrix::from_vec(m, n, normal(seed, m * n)));
        rows.count = count;
        (0..8).for_each(|column| rows.set_column(column, block.column(column).iter().copied()));
        let responses: Vec<_> = weights.as_slice().chunks(4).map(|four| Quad(four.try_into().unwrap())).collect();
        let (mut values, mut sums) = (vec![Eight::default(); 12], vec![Eight::default(); 8]);
        Responses::new(&responses.chunks(2).collect::<Vec<_>>()).subtract(&rows, &mut values);
        add_products(&rows, &values, &mut sums);
        let found = Matrix::from_fn(8, outputs, |column, output| sums[column][output / 4].0[output % 4]);
        assert_all_near(found.as_slice(), (-block.transpose() * &block * weights).as_slice(), 1e-12);
    }
}
