//! The paper's β and its covariance, in the caller's units.

use crate::records::Records;
use arivc_estimator::error::{Result, require};
use arivc_estimator::model::Model;
use arivc_estimator::solver::covariance::Covariance;
use arivc_numerics::math::{Matrix, add_scaled};
use std::ops::Range;

/// A coefficient's unit must lie in this range, or its variance leaves double precision.
const UNITS: Range<f64> = 1e-140..1e140;

/// A covariance as `common` times its transpose, plus blocks along the diagonal. That of a small model is one block.
#[derive(Clone, Debug)]
pub struct Blocks {
    pub common: Matrix,
    /// Each block's rows, and its matrix.
    pub blocks: Vec<(Vec<usize>, Matrix)>,
}

/// A row of a sparse matrix, as `(column, entry)`.
type Row = Vec<(usize, f64)>;

/// `matrix` times the transpose of `rows`, as far as those lie within these `columns`.
fn times_transposed(matrix: &Matrix, rows: &[&Row], columns: &Range<usize>) -> Matrix {
    let (height, mut product) = (matrix.nrows(), Matrix::zeros(matrix.nrows(), rows.len()));
    for (column, row) in product.as_mut_slice().chunks_mut(height.max(1)).zip(rows) {
        for &(k, slope) in row.iter().filter(|(k, _)| columns.contains(k)) {
            add_scaled(column, slope, &matrix.as_slice()[(k - columns.start) * height..]);
        }
    }
    product
}

/// The covariance of what `rows` make of the unknowns in `columns`, which have that of `matrix`.
fn carried(matrix: &Matrix, rows: &[&Row], columns: &Range<usize>) -> Matrix {
    let mut result = times_transposed(&times_transposed(matrix, rows, columns).transpose(), rows, columns);
    result.fill_lower_triangle_with_upper_triangle();
    (0..rows.len()).for_each(|k| result[(k, k)] = result[(k, k)].abs());
    result
}

/// β, and its covariance with the listed delays appended, times `factor`.
pub fn coefficients(
    records: &Records,
    model: &Model,
    covariance: &Covariance,
    factor: f64,
) -> Result<(Vec<f64>, Blocks)> {
    let (units, mut jacobian) = (records.units.of_coefficients(model), model.jacobian(&covariance.unknowns));
    for (row, unit) in jacobian.iter_mut().zip(&units) {
        row.iter_mut().for_each(|(_, slope)| *slope *= unit * factor.sqrt());
    }
    let (all, unknowns): (Vec<_>, _) = (jacobian.iter().collect(), 0..covariance.unknowns.len());
    let found = if Covariance::is_whole(model) {
        let matrix = carried(&covariance.of(&unknowns.clone().collect::<Vec<_>>()), &all, &unknowns);
        Blocks { common: Matrix::zeros(all.len(), 0), blocks: vec![((0..all.len()).collect(), matrix)] }
    } else {
        let mut members = vec![Vec::new(); covariance.groups.len()];
        for (index, row) in jacobian.iter().enumerate() {
            // A coefficient depends on the own unknowns of one block at most, and those come first.
            row.first()
                .and_then(|&(k, _)| covariance.group_of(k))
                .into_iter()
                .for_each(|group| members[group].push(index));
        }
        let block = |(rows, (columns, matrix)): (Vec<usize>, &(Range<usize>, Matrix))| {
            let own = carried(matrix, &rows.iter().map(|&row| all[row]).collect::<Vec<_>>(), columns);
            (rows, own)
        };
        let blocks =
            members.into_iter().zip(&covariance.groups).filter(|(rows, _)| !rows.is_empty()).map(block).collect();
        let entry =
            |row: usize, k: usize| all[row].iter().map(|&(place, slope)| slope * covariance.common[(k, place)]).sum();
        Blocks { common: Matrix::from_fn(all.len(), covariance.common.nrows(), entry), blocks }
    };
    let beta: Vec<_> = model.beta().iter().zip(&units).map(|(value, unit)| value * unit).collect();
    let variances =
        found.blocks.iter().flat_map(|(_, matrix)| matrix.iter().copied()).chain(found.common.iter().map(|x| x * x));
    require!(
        units.iter().all(|unit| UNITS.contains(unit)) && variances.chain(beta.iter().copied()).all(f64::is_finite),
        Data,
        "in these units the model's coefficients or their variances lie beyond double precision; rescale u, y or the time"
    );
    Ok((beta, found))
}
