//! Between a hammer's hits its sensor shows only noise. Fed to a model, that would ring every mode.

use arivc_numerics::math::median;

/// The median change of white noise is about its deviation, and noise does not reach this many.
pub const BEYOND_NOISE: f64 = 8.0;

/// Sets all that lies between the hits to its mean. Each hit keeps its own length on either side, for what is left of
/// it below the noise.
pub fn force_window(force: &mut [f64]) {
    let noise = median(force.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect());
    let level = median(force.to_vec());
    let moves: Vec<_> = force.iter().map(|value| (value - level).abs() > BEYOND_NOISE * noise).collect();
    let (mut quiet, mut start) = (vec![true; force.len()], 0_usize);
    for run in moves.chunk_by(|a, b| a == b) {
        if run[0] {
            quiet[start.saturating_sub(run.len())..force.len().min(start + 2 * run.len())].fill(false);
        }
        start += run.len();
    }
    let quiet: Vec<_> = (0..force.len()).filter(|&k| quiet[k]).collect();
    let mean = quiet.iter().map(|&k| force[k]).sum::<f64>() / quiet.len() as f64;
    quiet.into_iter().for_each(|k| force[k] = mean);
}

#[cfg(test)]
mod tests {
    use crate::testing::normal;

    #[test]
    fn both_hits_stay_and_the_noise_between_them_goes() {
        let mut force: Vec<_> = normal(1, 2000).iter().map(|noise| 3.0 + 1e-3 * noise).collect();
        (force[100], force[101], force[700]) = (4.0, 3.5, 3.2);
        let logged = force.clone();
        super::force_window(&mut force);
        assert_eq!((&force[98..104], &force[699..702]), (&logged[98..104], &logged[699..702]));
        assert!(force[104..699].iter().all(|&value| value == force[0]) && (force[0] - 3.0).abs() < 1e-4);
    }
}
