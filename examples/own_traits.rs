//! A prior, a likelihood and a surrogate of one's own: a failure rate from counts of failures.

use bayesbus::Error;
use bayesbus::prelude::*;

/// A rate that is uniform in its logarithm, from 0.01 to 100 a year.
struct LogUniform(Marginal);

impl Prior for LogUniform {
    fn names(&self) -> Vec<String> {
        vec!["rate".to_owned()]
    }

    fn transform(&self, standard: &[f64], values: &mut [f64]) {
        values[0] = self.0.transform(standard[0]).exp();
    }
}

/// Failures counted in each of several years.
struct Poisson(Vec<u32>);

impl Likelihood for Poisson {
    fn ln_likelihood(&self, parameters: &[f64]) -> Result<f64, ModelError> {
        let ln_factorial =
            |count: u32| (1..=count).map(|factor| f64::from(factor).ln()).sum::<f64>();
        let term = |&count: &u32| {
            f64::from(count) * parameters[0].ln() - parameters[0] - ln_factorial(count)
        };
        Ok(self.0.iter().map(term).sum())
    }
}

/// The mean of two Kriging models, whose disagreement adds to the variance.
#[derive(Clone)]
struct Committee([Kriging; 2]);

impl Surrogate for Committee {
    fn fit(&mut self, inputs: &[f64], outputs: &[f64]) -> Result<(), Error> {
        self.0.iter_mut().try_for_each(|member| member.fit(inputs, outputs))
    }

    fn predict(
        &self,
        inputs: &[f64],
        means: &mut [f64],
        variances: &mut [f64],
    ) -> Result<(), Error> {
        let (mut other_means, mut other_variances) = (means.to_vec(), variances.to_vec());
        self.0[0].predict(inputs, means, variances)?;
        self.0[1].predict(inputs, &mut other_means, &mut other_variances)?;
        for point in 0..means.len() {
            let half_gap = 0.5 * (other_means[point] - means[point]);
            means[point] += half_gap;
            variances[point] =
                0.5 * (variances[point] + other_variances[point]) + half_gap * half_gap;
        }
        Ok(())
    }
}

fn main() -> Result<(), Error> {
    let prior = LogUniform(Marginal::uniform(0.01_f64.ln(), 100.0_f64.ln())?);
    let committee = Committee(
        [Kernel::Gaussian, Kernel::Matern52].map(|kernel| Kriging::default().kernel(kernel)),
    );
    let posterior = Update::new(&prior, &Poisson(vec![2, 0, 3, 1, 4]))
        .run(BuakAis::default().surrogate(committee))?;
    println!("{posterior}\n\nThe exact posterior is a gamma distribution of mean 2 and sd 0.632.");
    Ok(())
}
