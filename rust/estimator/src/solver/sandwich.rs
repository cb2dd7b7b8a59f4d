//! What the noise does to the gains while the shared values are fixed, and to the right-hand side of those.
//!
//! The *meat* of the sandwich M⁻¹ Q M⁻ᵀ is Q, the instrument's sums through the spectrum of the noise.

use super::Problem;
use super::evaluation::Evaluation;
use super::innovation::Innovation;
use crate::error::Result;
use crate::source::Sums;
use arivc_numerics::math::elimination::Elimination;
use arivc_numerics::math::{Matrix, SortRising, add_scaled};
use std::ops::Range;
use std::sync::Arc;

/// The tracks whose meats are summed at a time, which bounds their memory and still feeds several threads.
const AT_A_TIME: usize = 64;

/// Covariances, with the gains in the order of their blocks.
pub struct Conditional {
    /// For each group of gains, their covariance.
    pub gains: Vec<Matrix>,
    /// For each group of gains, their covariance with the shared right-hand side: a column for each gain.
    pub mixed: Vec<Matrix>,
    /// The covariance of the shared right-hand side.
    pub shared: Matrix,
}

/// What independent noises of size one on a track, a column for each, do to its block's gains.
struct Influence {
    track: usize,
    group: usize,
    /// Where those gains start in their group.
    first: usize,
    on_gains: Matrix,
}

impl Conditional {
    /// `groups` are ranges of the gains, each made of whole blocks. Only within them are the gains' covariances formed.
    pub fn new(
        problem: &Problem,
        at: &Evaluation,
        innovations: &[Innovation],
        groups: &[Range<usize>],
    ) -> Result<Self> {
        let shared = at.system.unknowns.shared.len();
        let mut conditional = Self {
            gains: groups.iter().map(|group| Matrix::zeros(group.len(), group.len())).collect(),
            mixed: groups.iter().map(|group| Matrix::zeros(shared, group.len())).collect(),
            shared: Matrix::zeros(shared, shared),
        };
        let starts = at.system.unknowns.starts();
        for source in 0..problem.sources.len() {
            conditional.add_source(problem, at, innovations, source, |track| {
                let start = starts[at.system.unknowns.blocks[track]];
                let group = groups.partition_point(|group| group.start <= start) - 1;
                (group, start - groups[group].start)
            })?;
        }
        Ok(conditional)
    }

    /// Each track's noise is a part of its own, plus its loadings times noises that the source's tracks have in common.
    /// `place` gives the group of a track's gains, and where they start in it.
    fn add_source(
        &mut self,
        problem: &Problem,
        at: &Evaluation,
        innovations: &[Innovation],
        source: usize,
        place: impl Fn(usize) -> (usize, usize),
    ) -> Result<()> {
        let tracks: Vec<_> = problem.tracks_of(source).collect();
        let loadings = Innovation::loadings(&innovations[problem.tracks_of(source)]);
        let of = |track: usize| loadings.column(track - tracks[0]);
        let (shared, width) = (self.shared.nrows(), 4 * at.bases[source].panels());
        let range = problem.tracks_of(source);
        let excess = problem.sources[source].matrix().filter(|_| !at.is_noise_free()).map_or(0.0, |lines| {
            Innovation::along_the_response(&innovations[range.clone()], lines, &problem.weights[range], &loadings)
        });
        let (mut common, mut influences) = (vec![Matrix::zeros(shared, width); loadings.nrows()], Vec::new());
        for some in tracks.chunks(AT_A_TIME) {
            let roots = roots(problem, at, innovations, some)?;
            let each = |k: usize| influence(problem, at, some[k], &roots[k], innovations[some[k]].variance.sqrt());
            for (&track, (on_gains, on_shared)) in
                some.iter().zip(problem.workers.map(some.len(), some.len() * width.pow(3), each))
            {
                let ((group, first), own) = (place(track), (1.0 - of(track).norm_squared()).max(0.0));
                for (total, loading) in common.iter_mut().zip(of(track).iter()) {
                    add_scaled(total.as_mut_slice(), *loading, on_shared.as_slice());
                }
                self.shared.gemm(own + excess, &on_shared, &on_shared.transpose(), 1.0);
                self.mixed[group].columns_mut(first, on_gains.nrows()).gemm(
                    own,
                    &on_shared,
                    &on_gains.transpose(),
                    1.0,
                );
                influences.push(Influence { track, group, first, on_gains });
            }
        }
        common.iter().for_each(|total| self.shared.gemm(1.0, total, &total.transpose(), 1.0));
        influences.sort_rising(|influence| influence.group as f64);
        for members in influences.chunk_by(|a, b| a.group == b.group) {
            for b in members {
                let (across, mut felt) = (b.on_gains.transpose(), Matrix::zeros(shared, width));
                for (total, loading) in common.iter().zip(of(b.track).iter()) {
                    add_scaled(felt.as_mut_slice(), *loading, total.as_slice());
                }
                self.mixed[b.group].columns_mut(b.first, across.ncols()).gemm(1.0, &felt, &across, 1.0);
                for a in members {
                    let correlation = if a.track == b.track { 1.0 } else { of(a.track).dot(&of(b.track)) };
                    let mut block =
                        self.gains[a.group].view_mut((a.first, b.first), (a.on_gains.nrows(), across.ncols()));
                    block.gemm(correlation, &a.on_gains, &across, 1.0);
                }
            }
        }
        Ok(())
    }
}

/// For each track, a square root of the instrument's sums through the spectrum of its noise.
fn roots(problem: &Problem, at: &Evaluation, innovations: &[Innovation], tracks: &[usize]) -> Result<Vec<Arc<Matrix>>> {
    let is_known = |track: usize| problem.is_least_squares() && innovations[track].colour.is_flat();
    let coloured: Vec<_> = tracks.iter().copied().filter(|&track| !is_known(track)).collect();
    let meats = problem.moments(&at.estimate, &at.bases, &coloured, |track| Sums::Meat(&innovations[track].colour))?;
    let (mut meats, mut roots) = (meats.into_iter(), Vec::<Arc<Matrix>>::new());
    let sums = |track: usize| &at.moments[track].products;
    for &track in tracks {
        let meat = if is_known(track) { None } else { meats.next() };
        let root = |matrix: Matrix| Arc::new(Elimination::complete(matrix).square_root());
        roots.push(match (meat, roots.last()) {
            (Some(meat), _) => root(meat.products),
            (None, Some(last)) if is_known(track - 1) && Arc::ptr_eq(sums(track - 1), sums(track)) => last.clone(),
            (None, _) => root(at.moments[track].without_residual()),
        });
    }
    Ok(roots)
}

/// What each column of `sums` times `size`, taken as a track's Σ basis × noise, does to its block's gains and to the
/// shared right-hand side.
fn influence(problem: &Problem, at: &Evaluation, track: usize, sums: &Matrix, size: f64) -> (Matrix, Matrix) {
    let (system, block) = (&at.system, at.system.unknowns.blocks[track]);
    let (own, shared) = (&system.unknowns.own[block], &system.unknowns.shared);
    let (instruments, places) =
        at.estimate.jacobian(problem, &at.bases, track).instruments(own.iter().chain(shared).copied());
    let (of_track, of_block) = (&system.tracks[track].stage.elimination, &system.blocks[block].elimination);
    let (mut on_gains, mut on_shared) =
        (Matrix::zeros(own.len(), sums.ncols()), Matrix::zeros(shared.len(), sums.ncols()));
    let (mut rhs, mut rest) = (Vec::new(), vec![0.0; own.len() + shared.len()]);
    for (k, column) in sums.as_slice().chunks(sums.nrows()).enumerate().filter(|(k, column)| column[*k] != 0.0) {
        rhs.clear();
        rhs.extend(
            instruments.iter().map(|parts| parts.iter().map(|&(row, weight)| weight * column[row]).sum::<f64>()),
        );
        of_track.forward(&mut rhs);
        rest.fill(0.0);
        for (&place, value) in places.iter().zip(&rhs[of_track.count()..]) {
            rest[place] = value * size * at.estimate.precision[track];
        }
        of_block.forward(&mut rest);
        of_block.backward(&mut rest[..own.len()]);
        on_gains.column_mut(k).copy_from_slice(&rest[..own.len()]);
        on_shared.column_mut(k).copy_from_slice(&rest[own.len()..]);
    }
    (on_gains, on_shared)
}
