//! A block of rows, one for each sample, whose columns are the filtered signals.
//!
//! Four columns make a *panel*, which is stored row after row, so that every kernel streams through memory.

use crate::math::simd::{Kernel, Quad, Simd, dispatch};

/// The quads between two panels: one line of the cache.
const GAP: usize = 2;
/// The quads in a block: 20 KiB, which leaves room in a first-level cache of 32 KiB.
const CACHED_QUADS: usize = 640;
/// The fewest rows in a block, however wide they are, over which each kernel's setting up is spread.
const FEWEST_ROWS: usize = 96;
/// The most rows in a block, so that a narrow one shares the cache with its instrument.
const MOST_ROWS: usize = 160;
/// The rows come in multiples of this, so that they make whole groups of four, also as pairs for frequency lines.
const ROW_MULTIPLE: usize = 8;

#[derive(Clone, Debug)]
pub struct Rows {
    quads: Vec<Quad>,
    /// From one panel to the next: the capacity, and a gap that spreads the panels over the cache's sets.
    pitch: usize,
    pub panels: usize,
    /// Rows in use.
    pub count: usize,
}

impl Rows {
    /// A zeroed block that fits the first-level cache, unless rows are very wide.
    pub fn new(panels: usize) -> Self {
        Self::with_capacity(panels, (CACHED_QUADS / panels).clamp(FEWEST_ROWS, MOST_ROWS) / ROW_MULTIPLE * ROW_MULTIPLE)
    }

    /// `count` is a multiple of four.
    pub fn with_capacity(panels: usize, count: usize) -> Self {
        Self { quads: vec![Quad::default(); (count + GAP) * panels], pitch: count + GAP, panels, count }
    }

    pub fn capacity(&self) -> usize {
        self.pitch - GAP
    }

    #[inline(always)]
    pub fn panel(&self, panel: usize) -> &[Quad] {
        &self.quads[panel * self.pitch..][..self.count]
    }

    #[inline(always)]
    pub fn panel_mut(&mut self, panel: usize) -> &mut [Quad] {
        &mut self.quads[panel * self.pitch..][..self.count]
    }

    /// All the storage, and the distance between panels in it, for a kernel that writes several at once.
    #[inline(always)]
    pub fn storage(&mut self) -> (&mut [Quad], usize) {
        (&mut self.quads, self.pitch)
    }

    /// All the storage, and the distance between panels in it, for a kernel that reads several at once.
    #[inline(always)]
    pub fn stored(&self) -> (&[Quad], usize) {
        (&self.quads, self.pitch)
    }

    pub fn set(&mut self, row: usize, column: usize, value: f64) {
        self.panel_mut(column / 4)[row].0[column % 4] = value;
    }

    pub fn column(&self, column: usize) -> impl Iterator<Item = f64> {
        self.panel(column / 4).iter().map(move |quad| quad.0[column % 4])
    }

    pub fn set_column(&mut self, column: usize, values: impl IntoIterator<Item = f64>) {
        self.panel_mut(column / 4).iter_mut().zip(values).for_each(|(quad, value)| quad.0[column % 4] = value);
    }

    pub fn clear(&mut self) {
        self.quads.fill(Quad::default());
    }

    pub fn clear_row(&mut self, row: usize) {
        self.quads[row..].iter_mut().step_by(self.pitch).for_each(|quad| *quad = Quad::default());
    }

    /// Copies some panels of a block of the same shape.
    pub fn copy_from(&mut self, other: &Self, panels: std::ops::Range<usize>) {
        self.count = other.count;
        let span = panels.start * self.pitch..panels.end * self.pitch;
        self.quads[span.clone()].copy_from_slice(&other.quads[span]);
    }

    /// Becomes a block of the same shape, with each pair of rows times one of `factors`.
    pub fn weigh_pairs(&mut self, other: &Self, factors: &[f64]) {
        self.count = other.count;
        dispatch(Weigh { to: self, from: other, factors });
    }

    /// Subtracts from each of `values` its row times `weights`, which start at panel `first`.
    pub fn subtract_product(&self, first: usize, weights: &[Quad], values: &mut [f64]) {
        dispatch(Product { rows: self, first, weights, values });
    }
}

struct Weigh<'a> {
    to: &'a mut Rows,
    from: &'a Rows,
    factors: &'a [f64],
}

impl Kernel for Weigh<'_> {
    #[inline(always)]
    fn run(self, simd: impl Simd) {
        for panel in 0..self.from.panels {
            let pairs = self
                .to
                .panel_mut(panel)
                .as_chunks_mut::<2>()
                .0
                .iter_mut()
                .zip(self.from.panel(panel).as_chunks::<2>().0);
            for ((to, from), &factor) in pairs.zip(self.factors) {
                *to = [simd.mul(from[0], simd.splat(factor)), simd.mul(from[1], simd.splat(factor))];
            }
        }
    }
}

struct Product<'a> {
    rows: &'a Rows,
    first: usize,
    weights: &'a [Quad],
    values: &'a mut [f64],
}

impl Kernel for Product<'_> {
    #[inline(always)]
    fn run(self, simd: impl Simd) {
        let (quads, pitch) = self.rows.stored();
        // The capacity is a multiple of four rows, so the last group is whole even where `values` is not.
        for (group, values) in self.values.chunks_mut(4).enumerate() {
            let (mut sums, mut at) = ([Quad::default(); 4], self.first * pitch + 4 * group);
            for &weight in self.weights {
                let rows = &quads[at..at + 4];
                for k in 0..4 {
                    sums[k] = simd.mul_add(rows[k], weight, sums[k]);
                }
                at += pitch;
            }
            let total = simd.totals(sums);
            match <&mut [f64; 4]>::try_from(&mut *values) {
                Ok(values) => *values = simd.sub(Quad(*values), total).0,
                Err(_) => values.iter_mut().zip(total.0).for_each(|(value, total)| *value -= total),
            }
        }
    }
}
