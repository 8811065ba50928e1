//! PC-Kriging: Kriging around a sparse polynomial chaos (Schöbi, Sudret and Wiart, 2015).

use super::basis::Basis;
use super::data::Data;
use super::kriging::{Conditioned, search};
use super::{Kernel, PolynomialChaos, Surrogate};
use crate::error::Error;

/// How much of the expansion becomes the trend of [`PcKriging`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Construction {
    /// All of it.
    Sequential,
    /// As many of its terms, in their rank order, as give Kriging the least leave-one-out error.
    #[default]
    Optimal,
}

/// Kriging whose trend is a sparse [`PolynomialChaos`]: global shape from one, local detail from the other.
///
/// ```
/// use bayesbus::prelude::*;
///
/// let truth = |x: f64| x.powi(3) + 0.1 * (4.0 * x).sin();
/// let inputs: Vec<f64> = (-10..=10).map(|i| f64::from(i) / 5.0).collect();
/// let outputs: Vec<f64> = inputs.iter().map(|&x| truth(x)).collect();
/// let mut surrogate = PcKriging::default().chaos(PolynomialChaos::default().max_degree(4));
/// surrogate.fit(&inputs, &outputs)?;
///
/// let mut mean = [0.0];
/// surrogate.predict_mean(&[0.5], &mut mean)?;
/// assert!((mean[0] - truth(0.5)).abs() < 0.01);
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct PcKriging {
    chaos: PolynomialChaos,
    kernel: Kernel,
    construction: Construction,
    fitted: Option<Conditioned>,
}

impl PcKriging {
    /// The settings of the expansion. Default: its own defaults.
    pub fn chaos(self, chaos: PolynomialChaos) -> Self {
        Self { chaos, fitted: None, ..self }
    }

    /// The kernel. Default: [`Kernel::Matern52`].
    pub fn kernel(self, kernel: Kernel) -> Self {
        Self { kernel, fitted: None, ..self }
    }

    /// The construction. Default: [`Construction::Optimal`].
    pub fn construction(self, construction: Construction) -> Self {
        Self { construction, fitted: None, ..self }
    }

    /// The number of terms in the fitted trend.
    pub fn terms(&self) -> Result<usize, Error> {
        let Conditioned { data, process } = Conditioned::of(self.fitted.as_ref())?;
        Ok(process.basis.terms(data.dimension()))
    }
}

impl Surrogate for PcKriging {
    fn validate(&self) -> Result<(), Error> {
        self.chaos.validate()
    }

    fn fit(&mut self, inputs: &[f64], outputs: &[f64]) -> Result<(), Error> {
        let data = Data::new(inputs, outputs)?;
        let (ranked, _) = self.chaos.select(&data)?;
        let with_terms = |terms: usize, warm: Option<&[f64]>| {
            search::fit(
                self.kernel,
                &Basis::Chaos(ranked.select(0..terms)),
                &data,
                warm,
                warm.is_none(),
            )
        };
        let whole = with_terms(ranked.len(), None);
        let mut fits = Vec::new();
        if self.construction == Construction::Optimal || whole.is_none() {
            // Searching the length scales for every trend would cost a fit per term. So all trends are
            // ranked under the lengths of both ends, and only the winners are searched again.
            fits.extend(with_terms(1, None));
            for ln_lengths in whole
                .iter()
                .chain(&fits)
                .map(|process| process.correlation.ln_lengths())
                .collect::<Vec<_>>()
            {
                let nested =
                    search::process(self.kernel, &Basis::Chaos(ranked.clone()), &data, &ln_lengths);
                let terms = nested.map(|process| process.best_leading_terms(&data.outputs));
                fits.extend(
                    terms
                        .filter(|&terms| terms > 1 && terms < ranked.len())
                        .and_then(|terms| with_terms(terms, Some(&ln_lengths))),
                );
            }
        }
        let process = search::best(fits.into_iter().chain(whole))
            .ok_or_else(|| Error::surrogate("the points do not determine any trend"))?;
        self.fitted = Some(Conditioned { data, process });
        Ok(())
    }

    fn predict(
        &self,
        inputs: &[f64],
        means: &mut [f64],
        variances: &mut [f64],
    ) -> Result<(), Error> {
        Conditioned::of(self.fitted.as_ref())?.predict(inputs, means, variances)
    }

    fn predict_mean(&self, inputs: &[f64], means: &mut [f64]) -> Result<(), Error> {
        Conditioned::of(self.fitted.as_ref())?.predict_mean(inputs, means)
    }

    fn update(&mut self, inputs: &[f64], outputs: &[f64]) -> Result<(), Error> {
        match &mut self.fitted {
            Some(fitted) => fitted.recondition(fitted.data.replaced(inputs, outputs)?),
            None => self.fit(inputs, outputs),
        }
    }

    fn leave_one_out(&self) -> Option<Vec<(f64, f64)>> {
        self.fitted.as_ref().map(Conditioned::leave_one_out)
    }
}
