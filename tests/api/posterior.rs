use approx::assert_relative_eq;
use bayesbus::Error;
use bayesbus::prelude::*;

use crate::extension::Fixed;
use crate::support::*;

/// Four samples of `(a, b, c)` with weights 0.1 to 0.4, and one with no weight.
fn by_hand(first_name: &str) -> Result<Posterior, Error> {
    let prior = JointPrior::builder()
        .parameter(first_name, Marginal::normal(0.0, 1.0)?)
        .parameter("b", Marginal::normal(2e11, 1e10)?)
        .parameter("c", Marginal::constant(0.1)?)
        .build()?;
    let points = vec![4.0, 0.0, 3.0, 0.0, 2.0, 0.0, 1.0, 1.0, 9.0, 9.0];
    let ln_weights = [1.0_f64, 2.0, 3.0, 4.0, 0.0].map(|weight| weight.ln() - 900.0).to_vec();
    Update::new(&prior, &LogLikelihood::new(base)).run(Fixed(points, ln_weights))
}

#[test]
fn summaries_of_a_small_weighted_sample() -> Result<(), Error> {
    let posterior = by_hand("a")?;
    assert_eq!(posterior.samples_of("a")?, [4.0, 3.0, 2.0, 1.0]);
    assert_relative_eq!(posterior.weights(), &[0.1, 0.2, 0.3, 0.4][..], epsilon = 1e-12);
    assert_relative_eq!(posterior.ln_evidence(), 2.0_f64.ln() - 900.0, epsilon = 1e-12);
    assert_relative_eq!(
        posterior.ln_evidence_error(),
        (2.5_f64 / 5.0).sqrt() / 2.0,
        epsilon = 1e-12
    );
    assert_relative_eq!(posterior.mean()[..], [2.0, 2.04e11, 0.1], max_relative = 1e-12);
    assert_relative_eq!(
        posterior.sd()[..],
        [1.0, 1e10 * 0.24_f64.sqrt(), 0.0],
        max_relative = 1e-12
    );
    let covariance = [1.0, -4e9, 0.0, -4e9, 2.4e19, 0.0, 0.0, 0.0, 0.0];
    assert_relative_eq!(posterior.covariance().as_slice(), &covariance[..], max_relative = 1e-12);
    assert_eq!(
        [0.0, 0.39, 0.41, 0.95, 1.0].map(|p| posterior.quantile("a", p).unwrap()),
        [1.0, 1.0, 2.0, 4.0, 4.0]
    );
    assert_eq!(posterior.credible_interval("a", 0.7)?, (1.0, 3.0));
    assert_relative_eq!(posterior.probability(|x| x[0] > 2.5), 0.3, epsilon = 1e-12);

    let draws = posterior.resample(100, 5)?;
    assert_eq!(
        [4.0, 3.0, 2.0, 1.0].map(|a| draws.iter().filter(|x| x[0] == a).count()),
        [10, 20, 30, 40]
    );
    assert!(draws == posterior.resample(100, 5)? && draws != posterior.resample(100, 6)?);

    assert_names(posterior.samples_of("z"), "\"z\"");
    assert_names(posterior.quantile("a", f64::NAN), "probability");
    assert_names(posterior.credible_interval("a", 95.0), "probability");
    assert_names(posterior.resample(usize::MAX, 0), "number of samples");
    Ok(())
}

#[test]
fn the_table_is_aligned_and_names_stay_text() -> Result<(), Error> {
    let expected = "\
parameter       mean      sd       2.5%     median      97.5%
α\\n\\u{1b}       2.00    1.00       1.00       2.00       4.00
b          2.0400e11  4.90e9  2.0000e11  2.0000e11  2.1000e11
c                0.1       0        0.1        0.1        0.1

ln evidence  -899.307 ± 0.354
samples      4 (2 effective)
model calls  5
status       converged
warning      the effective sample size is only 2, so the summaries and their errors are rough; raise max_calls, or the method's own number of samples";
    assert_eq!(by_hand("α\n\u{1b}")?.to_string(), expected);
    Ok(())
}

#[test]
fn the_effective_size_of_chains_predicts_the_scatter_of_their_mean() {
    let (prior, likelihood) =
        (standard_normal(1), LogLikelihood::new(|x: &[f64]| ln_normal(3.0, x[0], 0.3)));
    let seeds = 300;
    let squared_score = |seed: u32| {
        let posterior = Update::new(&prior, &likelihood)
            .seed(seed.into())
            .run(SubsetSimulation::default().max_passes(1))
            .unwrap();
        assert!(posterior.effective_sample_size() < 0.5 * posterior.samples().len() as f64);
        ((posterior.mean()[0] - 2.75229) / 0.28735).powi(2) * posterior.effective_sample_size()
    };
    let mean_square = (0..seeds).map(squared_score).sum::<f64>() / f64::from(seeds);
    assert!(
        (mean_square - 1.0).abs() < STANDARD_ERRORS * (2.0 / f64::from(seeds)).sqrt(),
        "{mean_square}"
    );
}

#[test]
fn the_history_of_subsets_adds_up_to_the_evidence() {
    let likelihood = LogLikelihood::new(|x: &[f64]| ln_normal(3.0, x[0], 0.3));
    let bound = ln_normal(0.0, 0.0, 0.3) + 1.0;
    let method = SubsetSimulation::default().max_passes(1);
    let posterior =
        Update::new(&standard_normal(1), &likelihood).max_ln_likelihood(bound).run(method).unwrap();
    let subsets: Vec<_> =
        posterior.levels().iter().filter(|level| level.probability.is_some()).collect();
    assert_eq!(subsets.len(), 3);
    assert!(
        subsets
            .windows(2)
            .all(|pair| pair[0].calls < pair[1].calls && pair[0].distance > pair[1].distance)
    );
    // The first level starts from a default step size, which the later ones have adapted.
    assert!(
        subsets[1..].iter().all(|level| (0.3..0.6).contains(&level.acceptance_rate.unwrap())),
        "{subsets:?}"
    );
    let ln_probability: f64 =
        subsets.iter().filter_map(|level| level.probability).map(f64::ln).sum();
    // The last threshold is the bound, or within a factor of two below it.
    assert!((-1e-9..2.0_f64.ln()).contains(&(ln_probability + bound - posterior.ln_evidence())));
}
