//! Sums of products of columns, accumulated block by block in register tiles.

use super::rows::Rows;
use crate::math::Matrix;
use crate::math::simd::{Kernel, Quad, Simd, dispatch};

/// Which of the products are summed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    All,
    /// One triangle, for an instrument that is the regressor.
    Triangle,
    /// Only the products with this column of the regressor, which make a matrix of one column.
    Column(usize),
}

/// Σ instrument × regressorᵀ.
pub struct Gram {
    /// Column by column of the regressor.
    sums: Vec<Quad>,
    /// How many columns of each panel are in use.
    live: Vec<usize>,
    part: Part,
}

impl Gram {
    pub fn new(live: &[usize], part: Part) -> Self {
        let columns = if let Part::Column(_) = part { 1 } else { 4 * live.len() };
        Self { sums: vec![Quad::default(); columns * live.len()], live: live.to_vec(), part }
    }

    /// Adds a block whose panels from `active` on are zero.
    pub fn add(&mut self, instrument: &Rows, regressor: &Rows, active: usize) {
        dispatch(Update { gram: self, instrument, regressor, active });
    }

    pub fn finish(self) -> Matrix {
        let width = 4 * self.live.len();
        let mut matrix =
            Matrix::from_column_slice(width, self.sums.len() / self.live.len(), bytemuck::cast_slice(&self.sums));
        if self.part == Part::Triangle {
            matrix.fill_lower_triangle_with_upper_triangle();
        }
        matrix
    }
}

struct Update<'a> {
    gram: &'a mut Gram,
    instrument: &'a Rows,
    regressor: &'a Rows,
    active: usize,
}

impl Kernel for Update<'_> {
    #[inline(always)]
    fn run(mut self, simd: impl Simd) {
        let (part, active) = (self.gram.part, self.active);
        // Two panels of the instrument stay in the cache while the regressor's go by.
        for first in (0..active).step_by(2) {
            let pair = first + 1 < active;
            if let Part::Column(column) = part {
                self.tile_of::<1, 4>(simd, column, first, pair);
                continue;
            }
            for panel in if part == Part::Triangle { first } else { 0 }..active {
                let pair = pair && (part == Part::All || panel > first);
                match self.gram.live[panel] {
                    1 => self.tile_of::<1, 4>(simd, 4 * panel, first, pair),
                    2 => self.tile_of::<2, 2>(simd, 4 * panel, first, pair),
                    3 if pair => self.tile::<3, 2, 2>(simd, 4 * panel, first),
                    _ if pair => self.tile::<4, 2, 1>(simd, 4 * panel, first),
                    _ => self.tile::<4, 1, 2>(simd, 4 * panel, first),
                }
            }
        }
    }
}

impl Update<'_> {
    #[inline(always)]
    fn tile_of<const COLUMNS: usize, const STRANDS: usize>(
        &mut self,
        simd: impl Simd,
        column: usize,
        first: usize,
        pair: bool,
    ) {
        if pair {
            self.tile::<COLUMNS, 2, STRANDS>(simd, column, first);
        } else {
            self.tile::<COLUMNS, 1, STRANDS>(simd, column, first);
        }
    }

    /// `COLUMNS` columns of the regressor against `PANELS` panels of the instrument. `STRANDS` rows at a time go into
    /// sums of their own, since it takes eight independent sums to keep the multipliers busy.
    #[inline(always)]
    fn tile<const COLUMNS: usize, const PANELS: usize, const STRANDS: usize>(
        &mut self,
        simd: impl Simd,
        column: usize,
        first: usize,
    ) {
        let lane = if COLUMNS == 1 { column % 4 } else { 0 };
        let (right, rest) = self.regressor.panel(column / 4).as_chunks::<STRANDS>();
        let panels = [self.instrument.panel(first), self.instrument.panel(first + PANELS - 1)];
        let left =
            [&panels[0].as_chunks::<STRANDS>().0[..right.len()], &panels[1].as_chunks::<STRANDS>().0[..right.len()]];
        let mut sums = [[[Quad::default(); PANELS]; COLUMNS]; STRANDS];
        for group in 0..right.len() {
            for strand in 0..STRANDS {
                for j in 0..COLUMNS {
                    let factor = simd.splat(right[group][strand].0[lane + j]);
                    for k in 0..PANELS {
                        sums[strand][j][k] = simd.mul_add(left[k][group][strand], factor, sums[strand][j][k]);
                    }
                }
            }
        }
        let stored = if let Part::Column(_) = self.gram.part { 0 } else { column };
        for j in 0..COLUMNS {
            for k in 0..PANELS {
                let total = &mut self.gram.sums[(stored + j) * self.regressor.panels + first + k];
                let mut sum = sums[0][j][k];
                for strand in &sums[1..] {
                    sum = simd.add(sum, strand[j][k]);
                }
                for (row, quad) in (right.len() * STRANDS..).zip(rest) {
                    sum = simd.mul_add(panels[k][row], simd.splat(quad.0[lane + j]), sum);
                }
                *total = simd.add(*total, sum);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_all_near, normal};

    /// Random columns, of which only `live` in each panel are filled, as a block and as a matrix.
    fn block(seed: u64, live: &[usize], count: usize) -> (Rows, Matrix) {
        let mut matrix = Matrix::from_vec(count, 4 * live.len(), normal(seed, count * 4 * live.len()));
        let mut rows = Rows::new(live.len());
        rows.count = count;
        for (index, mut column) in matrix.column_iter_mut().enumerate() {
            if index % 4 >= live[index / 4] {
                column.fill(0.0);
            }
            rows.set_column(index, column.iter().copied());
        }
        (rows, matrix)
    }

    #[test]
    fn each_part_matches_the_matrix_product_over_two_blocks() {
        let live = [4, 1, 3, 2, 3];
        let ((instrument, z), (regressor, x)) = (block(1, &live, 23), block(2, &live, 23));
        let summed_twice = |part: Part, instrument: &Rows| {
            let mut gram = Gram::new(&live, part);
            (0..2).for_each(|_| gram.add(instrument, &regressor, live.len()));
            gram.finish()
        };
        let (cross, square) = (z.transpose() * &x * 2.0, x.transpose() * &x * 2.0);
        assert_all_near(summed_twice(Part::All, &instrument).as_slice(), cross.as_slice(), 1e-12);
        assert_all_near(summed_twice(Part::Triangle, &regressor).as_slice(), square.as_slice(), 1e-12);
        assert_all_near(summed_twice(Part::Column(10), &instrument).as_slice(), cross.column(10).as_slice(), 1e-12);
    }
}
