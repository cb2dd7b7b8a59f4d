//! Cuts frequency responses to the band before anything else sees them, so that no line outside it sets a unit, a
//! limit or a weight.

use super::{Dataset, Response};
use crate::error::{Result, require};
use arivc_numerics::math::Complex;

/// A line this close to an edge, as a share of it, lies on the edge but for rounding.
const ON_THE_EDGE: f64 = 1e-12;
pub const EMPTY: &str = "the band holds none of the data's frequency lines; widen it, and check that it is in Hz";

/// The lines of one response that lie within the band.
struct Within {
    hz: Vec<f64>,
    values: Vec<Complex>,
    variance: Option<Vec<f64>>,
}

impl Within {
    fn new(response: &Response, (low, high): (f64, f64)) -> Self {
        let band = low * (1.0 - ON_THE_EDGE)..=high * (1.0 + ON_THE_EDGE);
        let lines: Vec<_> = (0..response.hz.len()).filter(|&line| band.contains(&response.hz[line])).collect();
        let channels = response.outputs * response.inputs;
        let entries = || lines.iter().flat_map(|line| line * channels..(line + 1) * channels);
        Self {
            hz: lines.iter().map(|&line| response.hz[line]).collect(),
            values: entries().map(|entry| response.values[entry]).collect(),
            variance: response.variance.map(|variance| entries().map(|entry| variance[entry]).collect()),
        }
    }
}

/// Calls `job` with the data, each response cut to the band.
pub fn within<T>(data: &[Dataset], band: Option<(f64, f64)>, job: impl FnOnce(&[Dataset]) -> Result<T>) -> Result<T> {
    let Some(band) = band else { return job(data) };
    let mut cuts = Vec::new();
    for dataset in data {
        if let Dataset::Response(response) = dataset {
            super::inspect::datasets(std::slice::from_ref(dataset))?;
            cuts.push(Within::new(response, band));
        }
    }
    require!(cuts.iter().all(|cut| cut.hz.iter().any(|&hz| hz > 0.0)), Data, "{EMPTY}");
    let (mut cuts, mut data) = (cuts.iter(), data.to_vec());
    for dataset in &mut data {
        if let Dataset::Response(response) = dataset
            && let Some(cut) = cuts.next()
        {
            (response.hz, response.values, response.variance) = (&cut.hz, &cut.values, cut.variance.as_deref());
        }
    }
    job(&data)
}
