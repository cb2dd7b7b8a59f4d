//! Gathers a candidate's residual against the input, and asks it which terms to try next.

use super::propose::Evidence;
use super::{Candidate, Search, SourceInfo};
use arivc_estimator::model::Term;
use arivc_estimator::source::Weights;
use arivc_estimator::source::lines::Lines;
use arivc_estimator::source::transform::{Between, resample};
use arivc_estimator::source::{Residual, Source};
use arivc_numerics::math::{Complex, TINY};
use arivc_numerics::noise::smooth;

/// Lines within this ratio of frequencies are summed. That is about the width of the sharpest mode that is tried.
const SAME_FREQUENCY: f64 = 1.001;
/// How many modes are proposed, each at the expense of one evaluation. The scan judges a mode with the other terms
/// held, so its first is not always the best.
const PROPOSED_MODES: usize = 3;
/// How many lags are proposed. Their responses are broad and alike, so fewer cover the range.
const PROPOSED_LAGS: usize = 2;
/// The ratio between the further lags that are tried on samples. Each is then within a factor of about two of any
/// rate, from where the iteration finds it.
const LAG_RATIO: f64 = 5.0;

/// One source's lines, and the residual on them as `[line][output]`.
type Spectrum<'a> = (&'a Lines, Vec<Complex>);

impl<'a> Search<'a> {
    /// The residual against the input: first weighted by the noise, unless the search minimises the output error, and
    /// then unweighted.
    pub(super) fn evidence(&self, from: &Candidate) -> Vec<Evidence> {
        let spectra = self.residual_spectra(from);
        let mut evidence = Vec::new();
        if self.misfit > 0.0 && self.has_samples() {
            evidence.push(self.gather(from, &spectra, &self.by_own_level(&spectra)));
        } else if !self.output_error {
            evidence.push(self.gather(from, &spectra, &from.weights));
        }
        evidence.push(self.gather(from, &spectra, &self.output_error_weights()));
        evidence.into_iter().map(|own| own.joined(SAME_FREQUENCY)).collect()
    }

    /// The last of those alone.
    pub(super) fn unweighted_evidence(&self, from: &Candidate) -> Evidence {
        self.gather(from, &self.residual_spectra(from), &self.output_error_weights()).joined(SAME_FREQUENCY)
    }

    /// Under a floor, samples are fitted without weights. These keep a strong mode's distortion from hiding a weak
    /// mode.
    fn by_own_level(&self, spectra: &[Spectrum]) -> Vec<Weights> {
        let track = |residual: &[Complex], output: usize, outputs: usize| {
            let powers: Vec<_> = residual.iter().skip(output).step_by(outputs).map(Complex::norm_sqr).collect();
            Weights::of_lines(smooth(&powers).iter().map(|level| (level + TINY).sqrt().recip()).collect())
        };
        spectra
            .iter()
            .flat_map(|(lines, residual)| (0..lines.outputs).map(|output| track(residual, output, lines.outputs)))
            .collect()
    }

    /// The residual against the input with all lines counting alike, and none joined.
    pub(super) fn line_by_line(&self, from: &Candidate) -> Evidence {
        self.gather(from, &self.residual_spectra(from), &vec![Weights::default(); self.problem.tracks()]).joined(1.0)
    }

    fn residual_spectra(&self, from: &Candidate) -> Vec<Spectrum<'a>> {
        let sources = self.problem.sources.iter().zip(self.source_info);
        let mut spectra = Vec::new();
        for (index, (source, info)) in sources.enumerate() {
            let residuals = &from.residuals[self.problem.tracks_of(index)];
            match (source, info) {
                (Source::Samples(samples), SourceInfo::Spectrum(lines)) => {
                    let even = |residual: &Residual| resample(residual.samples(), &samples.grid, Between::Interpolated);
                    spectra.push((&**lines, lines.transform(residuals.iter().map(even))));
                }
                (Source::Lines(lines), _) => {
                    let outputs_at = |line: usize| residuals.iter().map(move |residual| residual.lines()[line]);
                    spectra.push((lines, (0..lines.len()).flat_map(outputs_at).collect()));
                }
                _ => {}
            }
        }
        spectra
    }

    /// Each track's weights are scaled so that its residual has a mean power of one.
    fn gather(&self, from: &Candidate, spectra: &[Spectrum], weights: &[Weights]) -> Evidence {
        let model = from.model();
        let mut evidence = Evidence::new(model.outputs, model.inputs);
        for (source, (lines, residual)) in spectra.iter().enumerate() {
            let (tracks, outputs) = (self.problem.tracks_of(source), lines.outputs);
            let (first_output, weights) = (self.problem.wires[tracks.start].output, &weights[tracks]);
            let weight = |line: usize, output: usize| match weights[output].lines.get(line) {
                Some(factor) => factor * factor,
                None => 1.0 / weights[output].noise.spectrum(lines.delta[line] + 1.0),
            };
            let mut energies = vec![TINY; outputs];
            for (line, errors) in residual.chunks(outputs).enumerate() {
                for (output, error) in errors.iter().enumerate() {
                    energies[output] += error.norm_sqr() * weight(line, output);
                }
            }
            evidence.add(lines, first_output, &model.delays, |line, output| {
                (residual[line * outputs + output], weight(line, output) * lines.len() as f64 / energies[output])
            });
        }
        evidence
    }

    /// Second-order sections with ω in `window` that are worth evaluating. Each further weighting proposes one, and
    /// the first the rest.
    pub(super) fn modes(&self, evidence: &[Evidence], window: (f64, f64)) -> Vec<Term> {
        let (first, further, stable) = (&evidence[0], &evidence[1..], self.problem.limits.stable);
        let mut modes = first.modes(window, stable, PROPOSED_MODES - further.len());
        for mode in further.iter().flat_map(|evidence| evidence.modes(window, stable, 1)) {
            if !modes.iter().any(|other| other.den == mode.den) {
                modes.push(mode);
            }
        }
        modes
    }

    /// Lags with 1/τ in `window` that are worth evaluating. Uneven stamps hold rates that no spectrum of them shows.
    pub(super) fn lags(&self, evidence: &[Evidence], window: (f64, f64)) -> Vec<Term> {
        let mut lags = evidence[0].lags(window, self.problem.limits.stable, PROPOSED_LAGS);
        if self.has_samples() {
            let slowest = self.problem.limits.resolution.clamp(window.0, window.1);
            let rates = std::iter::successors(Some(slowest), |rate| Some(rate * LAG_RATIO));
            lags.extend(rates.take_while(|&rate| rate <= window.1).map(|rate| Term::lag(1.0 / rate)));
        }
        lags
    }
}
