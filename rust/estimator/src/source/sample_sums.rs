//! Sums and residuals over samples in time, for several outputs from one run of the filters.

use super::basis::Drive;
use super::paper_regressor::PaperRegressor;
use super::samples::{Block, Samples};
use super::{Instrument, Moments, Pass, Sums};
use crate::data::signal::Signal;
use crate::error::Result;
use arivc_numerics::filter::gram::Gram;
use arivc_numerics::filter::noise::RowFilter;
use arivc_numerics::filter::rows::Rows;
use arivc_numerics::math::lowest;
use std::ops::Range;

/// The noise's ring-down is followed for this many time constants, which leaves less than 0.01 % of its energy.
const RING_DOWN: f64 = 5.0;
/// The ring-down is followed for at most this many times the record's length, since integrated noise never dies out.
const LONGEST_RING_DOWN: usize = 4;

/// One output's sums while they are taken.
struct Summing<'a> {
    pass: &'a Pass<'a>,
    gram: Gram,
    count: usize,
    /// The first sample that counts. The prefilter's first outputs lack their history.
    counted: isize,
    /// The prefilters of the regressor and of the instrument.
    prefilters: [RowFilter; 2],
    /// The noise's own filter, if the pass sums the meat of the sandwich.
    coloured: Option<RowFilter>,
    /// For the paper's regressor.
    paper_regressor: Option<PaperRegressor>,
}

impl<'a> Summing<'a> {
    fn new(samples: &Samples, pass: &'a Pass<'a>, first: usize) -> Self {
        let (basis, noise) = (pass.basis, &pass.weights.noise);
        Self {
            pass,
            gram: Gram::new(&basis.live, pass.part()),
            count: 0,
            counted: first.max(samples.lead(pass.reserve) + noise.ar.len() - 1) as isize,
            prefilters: [(); 2].map(|()| RowFilter::new(&noise.ar, &noise.ma, basis.panels())),
            coloured: pass.colour().map(|colour| RowFilter::new(&colour.noise.ma, &colour.noise.ar, basis.panels())),
            paper_regressor: matches!(pass.sums, Sums::PaperRegressor)
                .then(|| PaperRegressor::new(pass, samples.grid.step())),
        }
    }

    /// Whether [`Self::add`] changes more of a block than the residual's column.
    fn changes_rows(&self, samples: &Samples) -> bool {
        samples.has_gaps()
            || !self.pass.weights.noise.is_white()
            || self.coloured.is_some()
            || self.paper_regressor.is_some()
    }

    /// Adds a block, and returns how much of the free response the filters still hold.
    fn add(&mut self, samples: &Samples, mut block: Block, residual: &[f64]) -> f64 {
        let (basis, reached) = (self.pass.basis, block.first >= samples.lead(self.pass.reserve) as isize);
        let missing: Vec<_> =
            if samples.has_gaps() { residual.iter().map(|value| value.is_nan()).collect() } else { Vec::new() };
        for rows in [&mut *block.regressor].into_iter().chain(block.instrument.as_deref_mut()) {
            rows.set_column(
                basis.residual(),
                residual.iter().map(|&value| if samples.has_gaps() && value.is_nan() { 0.0 } else { value }),
            );
        }
        if let Some(paper_regressor) = &mut self.paper_regressor {
            paper_regressor.replace(block.regressor, residual, reached);
        }
        if !reached {
            return 0.0;
        }
        // The meat of the sandwich has no use for a last panel that holds only the residual.
        block.active -= usize::from(self.coloured.is_some() && basis.residual() + 4 == 4 * block.active);
        if let Some(instrument) = &mut block.instrument {
            self.prefilters[1].apply(instrument, block.active, &missing);
        }
        self.prefilters[0].apply(block.regressor, block.active, &missing);
        if block.first >= self.counted {
            self.count += residual.len() - missing.iter().filter(|&&missing| missing).count();
            if let Some(filter) = &mut self.coloured {
                filter.apply(block.regressor, block.active, &[]);
            }
            self.gram.add(block.instrument.as_deref().unwrap_or(block.regressor), block.regressor, block.active);
        }
        let transient = basis.first_panel(Drive::Start);
        self.prefilters.iter().chain(&self.coloured).map(|filter| filter.largest_state(transient)).fold(0.0, f64::max)
    }

    /// Ends the sums over so many rows. With the filter's ring-down after the last, the meat of the sandwich is Σ Σ
    /// ζ(s) r(s − t) ζ(t)ᵀ for the noise's autocovariance r: the same as filtering the instrument backwards in time.
    fn finish(mut self, length: usize) -> Moments {
        if let (Some(filter), Some(colour)) = (&mut self.coloured, self.pass.colour()) {
            let (panels, tail) = (self.pass.basis.panels(), colour.noise.memory(RING_DOWN) as usize);
            let mut rows = Rows::new(panels);
            for _ in (0..tail.min(LONGEST_RING_DOWN * length)).step_by(rows.count) {
                rows.clear();
                filter.apply(&mut rows, panels, &[]);
                self.gram.add(&rows, &rows, panels);
            }
        }
        Moments { products: self.gram.finish(), count: self.count as f64 }
    }
}

impl Samples<'_> {
    /// Replaces `residual` by that of a block.
    fn block_residual(&self, pass: &Pass, block: &Block, residual: &mut Vec<f64>) {
        residual.resize(block.regressor.count, 0.0);
        self.y[pass.output].read(block.first, residual);
        // The residual's own column has no weight; leaving out its panel where it is alone saves a little.
        let modelled = block.active - usize::from(pass.basis.residual() + 4 == 4 * block.active);
        block.regressor.subtract_product(0, &pass.response[..modelled], residual);
    }

    pub fn moments(&self, passes: &[Pass], range: Range<usize>) -> Result<Vec<Moments>> {
        // The meat of the sandwich holds the instrument alone, so that can take the input's place.
        if let (Some(_), Some(Instrument::Samples(z))) = (passes[0].colour(), passes[0].instrument) {
            let u = z.iter().map(|z| Signal::new(z[..].into(), 1.0)).collect();
            let open: Vec<_> = passes.iter().map(|pass| Pass { instrument: None, ..*pass }).collect();
            return Samples { u, ..self.clone() }.moments(&open, range);
        }
        let mut outputs: Vec<_> = passes.iter().map(|pass| Summing::new(self, pass, range.start)).collect();
        let cuts: Vec<_> = outputs.iter().map(|output| output.counted).collect();
        let (mut residual, mut copies) = (Vec::new(), None);
        // The filters start early enough for the prefilter that remembers longest.
        let slowest =
            lowest(passes, |pass| if range.start == 0 { 0.0 } else { -self.warm_up(pass) }).unwrap_or(&passes[0]);
        self.for_each_block(slowest, range.clone(), &cuts, |mut block| {
            let mut remaining = 0.0_f64;
            for (k, output) in outputs.iter_mut().enumerate() {
                self.block_residual(output.pass, &block, &mut residual);
                let (mut regressor, mut instrument) = (&mut *block.regressor, block.instrument.as_deref_mut());
                if k + 1 < passes.len() && output.changes_rows(self) {
                    let [first, second] = copies.get_or_insert_with(|| [regressor.clone(), regressor.clone()]);
                    first.copy_from(regressor, 0..regressor.panels);
                    (regressor, instrument) = (
                        first,
                        instrument.map(|rows| {
                            second.copy_from(rows, 0..rows.panels);
                            second
                        }),
                    );
                }
                let own = Block { first: block.first, regressor, instrument, active: block.active };
                remaining = remaining.max(output.add(self, own, &residual));
            }
            remaining
        })?;
        Ok(outputs.into_iter().map(|output| output.finish(range.len())).collect())
    }

    pub fn residuals(&self, passes: &[Pass], most: usize) -> Result<Vec<Vec<f64>>> {
        let (length, mut residual) = (self.len.min(most), Vec::new());
        let mut all: Vec<_> = passes.iter().map(|_| Vec::with_capacity(length)).collect();
        self.for_each_block(&Pass { instrument: None, sums: Sums::Residual, ..passes[0] }, 0..length, &[], |block| {
            for (pass, values) in passes.iter().zip(&mut all).filter(|_| block.first >= 0) {
                self.block_residual(pass, &block, &mut residual);
                values.extend_from_slice(&residual);
            }
            0.0
        })?;
        all.iter_mut().for_each(|values| values[..self.lead(passes[0].reserve).min(length)].fill(f64::NAN));
        Ok(all)
    }
}
