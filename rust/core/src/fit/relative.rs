//! Frequency responses whose noise grows with their size, as it does where the coherence is even.
//!
//! Such a response can span many decades, and a plain sum of squares then sees only its largest lines. Where no
//! variance is given, one of the form a + b |response|² is tried.

use super::prepare::Prepared;
use super::report::Fit;
use crate::data::{Dataset, Response};
use crate::error::Result;
use crate::math::{Complex, lowest, sum};
use crate::options::Noise;
use std::f64::consts::TAU;

/// A variance that follows the size must gain this much in the logarithm of the likelihood, for each line.
const WORTHWHILE: f64 = 0.5;
/// Fewer lines say too little about their scatter.
const FEWEST_LINES: usize = 30;

/// One channel's lines by rising frequency: each one's place in the response, and the square of its size.
struct Curve<'a> {
    response: &'a Response<'a>,
    places: Vec<usize>,
    sizes: Vec<f64>,
}

impl<'a> Curve<'a> {
    fn all(response: &'a Response<'a>) -> impl Iterator<Item = Self> {
        let (mut order, channels) = ((0..response.hz.len()).collect::<Vec<_>>(), response.inputs * response.outputs);
        order.sort_by(|&a, &b| response.hz[a].total_cmp(&response.hz[b]));
        (0..channels).map(move |channel| {
            let places: Vec<_> = order.iter().map(|line| line * channels + channel).collect();
            let size = |k: usize| response.values[places[k]].norm();
            // From the neighbours, since a weight that knew a line's own noise would bias the gains.
            let beside = |k: usize| size(k.abs_diff(1)) * size(if k + 1 < places.len() { k + 1 } else { k - 1 });
            Self { response, sizes: (0..places.len()).map(beside).collect(), places }
        })
    }

    /// The square of each line's distance from what its neighbours suggest. Near a resonance it is the inverse of the
    /// response that runs straight, so the nearer of the two means counts.
    fn scatter(&self) -> Vec<f64> {
        let distance = |k: usize| {
            let [before, own, after] = [k - 1, k, k + 1].map(|k| self.response.values[self.places[k]]);
            let means = [0.5 * (before + after), 2.0 / (before.inv() + after.inv())];
            means.iter().map(|mean| (own - mean).norm_sqr()).fold(f64::INFINITY, f64::min)
        };
        (0..self.places.len()).map(|k| distance(k.clamp(1, self.places.len() - 2))).collect()
    }

    /// The square of each line's distance from the fitted model; zero on a pole.
    fn misfit(&self, fit: &Fit) -> Vec<f64> {
        let channels = self.response.inputs * self.response.outputs;
        let left = |&place: &usize| {
            let s = Complex::new(0.0, TAU * self.response.hz[place / channels]);
            let terms = fit.model.terms.iter().map(|term| term.response(s, place % channels, fit.model.inputs));
            (self.response.values[place] - terms.sum::<Complex>() * (-s * fit.model.delay.value).exp()).norm_sqr()
        };
        self.places.iter().map(left).map(|left| if left.is_finite() { left } else { 0.0 }).collect()
    }

    /// The likeliest variance for lines with these squared errors, and what it gains over a constant for each line.
    fn variance(&self, errors: &[f64]) -> (Vec<f64>, f64) {
        let (count, peak) = (errors.len() as f64, self.sizes.iter().copied().fold(0.0, f64::max));
        let least = self.sizes.iter().copied().filter(|&size| size > 0.0).fold(peak, f64::min).max(1e-30 * peak);
        let fitted = |floor: f64| {
            let scale = errors.iter().zip(&self.sizes).map(|(error, size)| error / (floor + size)).sum::<f64>() / count;
            let variance: Vec<_> = self.sizes.iter().map(|size| scale.max(1e-30) * (floor + size)).collect();
            let gain = (sum(errors) / count).ln() - variance.iter().map(|v| v.ln()).sum::<f64>() / count;
            (variance, gain)
        };
        let floors = std::iter::successors(Some(least), |floor| Some(10.0 * floor)).take(32);
        lowest(floors.filter(|floor| *floor <= 10.0 * peak).map(fitted), |found| -found.1).unwrap_or_default()
    }
}

/// Each response's variances, if `errors` clearly follow the size.
fn variances(responses: &[&Response], errors: impl Fn(&Curve) -> Vec<f64>) -> Option<Vec<Vec<f64>>> {
    let (mut all, mut gains) = (Vec::new(), Vec::new());
    for response in responses {
        let mut own = vec![0.0; response.values.len()];
        for curve in Curve::all(response) {
            let (variance, gain) = curve.variance(&errors(&curve));
            curve.places.iter().zip(variance).for_each(|(&place, variance)| own[place] = variance);
            gains.push(gain);
        }
        all.push(own);
    }
    let usable = all.iter().flatten().all(|variance| variance.is_normal());
    (usable && sum(&gains) > WORTHWHILE * gains.len() as f64).then_some(all)
}

/// What `run` makes of the data, with variances that follow the size of a response where its noise does.
pub fn fit(prepared: &Prepared, run: impl Fn(&Prepared) -> Result<Fit>) -> Result<Fit> {
    let unweighted = prepared.data.iter().map(|dataset| match dataset {
        Dataset::Response(its) if its.variance.is_none() && its.hz.len() >= FEWEST_LINES => Some(its),
        _ => None,
    });
    let responses = unweighted.collect::<Option<Vec<_>>>().filter(|_| prepared.options.noise == Noise::Auto);
    let Some(responses) = responses else { return run(prepared) };
    let weighted = |variances: Vec<Vec<f64>>| {
        let with = responses.iter().zip(&variances).map(|(&its, own)| Response { variance: Some(own), ..*its });
        run(&Prepared::new(&with.map(Dataset::Response).collect::<Vec<_>>(), prepared.options, prepared.workers)?)
    };
    // The scatter holds the response's curvature too, so it only gives a first fit, whose residual decides.
    let Some(first) = variances(&responses, |curve| curve.scatter()).map(weighted).transpose()? else {
        return run(prepared);
    };
    // Misfit grows with the size as well, and is best left unweighted, unless integrators make a few lines huge.
    let complete = !first.capped && first.diagnosis.is_complete() || first.model.has_integrators();
    match variances(&responses, |curve| curve.misfit(&first)).filter(|_| complete) {
        Some(variances) => Ok(Fit { relative: true, ..weighted(variances)? }),
        None => run(prepared),
    }
}
