//! The regression inside a surrogate: Kriging of any number of columns, or the user's choice for one.

use faer::{Mat, MatRef};

use crate::error::Error;
use crate::surrogate::{Form, Surrogate, VectorKriging};

/// A [`Surrogate`] whose type is forgotten.
pub(crate) trait AnySurrogate<'s>: Surrogate {
    fn duplicate(&self) -> Box<dyn AnySurrogate<'s> + 's>;
}

impl<'s, S: Surrogate + Clone + 's> AnySurrogate<'s> for S {
    fn duplicate(&self) -> Box<dyn AnySurrogate<'s> + 's> {
        Box::new(self.clone())
    }
}

/// Training data: the inputs point by point, and the outputs column by column.
pub(super) struct Table {
    pub inputs: Vec<f64>,
    pub outputs: Vec<f64>,
}

pub(crate) enum Regression<'s> {
    Kriging(Form, Box<VectorKriging>),
    Given(Box<dyn AnySurrogate<'s> + 's>),
}

impl<'s> Regression<'s> {
    pub(super) fn kriging(form: Form, table: &Table) -> Result<Self, Error> {
        let kriging = VectorKriging::new(&form, &table.inputs, &table.outputs)
            .ok_or_else(|| Error::surrogate("the runs do not determine its trend"))?;
        Ok(Self::Kriging(form, Box::new(kriging)))
    }

    pub(super) fn given(start: &dyn AnySurrogate<'s>, table: &Table) -> Result<Self, Error> {
        let mut surrogate = start.duplicate();
        surrogate.fit(&table.inputs, &table.outputs)?;
        Ok(Self::Given(surrogate))
    }

    /// A fit to more runs that keeps the hyperparameters.
    pub(super) fn updated(&self, table: &Table) -> Result<Self, Error> {
        match self {
            Self::Kriging(form, _) => Self::kriging(form.clone(), table),
            Self::Given(surrogate) => {
                let mut surrogate = surrogate.duplicate();
                surrogate.update(&table.inputs, &table.outputs)?;
                Ok(Self::Given(surrogate))
            }
        }
    }

    /// The variance of white noise on the outputs, over the process variance.
    pub(super) fn noise(&self) -> f64 {
        if let Self::Kriging(form, _) = self { form.noise } else { 0.0 }
    }

    /// A row for each of the `size` runs: its outputs less their prediction from the other runs.
    pub(super) fn held_out_errors(&self, size: usize) -> Option<Vec<Vec<f64>>> {
        match self {
            Self::Kriging(_, kriging) => {
                Some((0..size).map(|run| kriging.held_out_errors(run).collect()).collect())
            }
            Self::Given(surrogate) => {
                let errors = surrogate.leave_one_out().filter(|errors| errors.len() == size)?;
                Some(errors.into_iter().map(|(error, _)| vec![error]).collect())
            }
        }
    }

    /// A column of outputs for each of the `count` inputs.
    pub(super) fn means(&self, inputs: &[f64], count: usize) -> Result<Mat<f64>, Error> {
        let surrogate = match self {
            Self::Kriging(_, kriging) => return Ok(kriging.means(inputs)),
            Self::Given(surrogate) => surrogate,
        };
        let mut means = vec![0.0; count];
        surrogate.predict_mean(inputs, &mut means)?;
        checked(&means, &vec![0.0; count])
    }

    /// The means, and for each input the factor on the process variances that gives its errors'.
    pub(super) fn predict(
        &self,
        inputs: &[f64],
        count: usize,
    ) -> Result<(Mat<f64>, Vec<f64>), Error> {
        let surrogate = match self {
            Self::Kriging(_, kriging) => {
                let (means, mut scales) = kriging.predict(inputs);
                let caution = kriging.caution();
                scales.iter_mut().for_each(|scale| *scale *= caution);
                return Ok((means, scales));
            }
            Self::Given(surrogate) => surrogate,
        };
        let (mut means, mut variances) = (vec![0.0; count], vec![0.0; count]);
        surrogate.predict(inputs, &mut means, &mut variances)?;
        Ok((checked(&means, &variances)?, variances.iter().map(|own| own.min(1e220)).collect()))
    }
}

/// A user's surrogate may predict anything.
fn checked(means: &[f64], variances: &[f64]) -> Result<Mat<f64>, Error> {
    let is_unsound = |(mean, variance): &(&f64, &f64)| {
        !mean.is_finite() || variance.is_nan() || **variance < 0.0
    };
    match means.iter().zip(variances).find(is_unsound) {
        Some((mean, variance)) => Err(Error::surrogate(format!(
            "it predicted a mean of {mean} with a variance of {variance}"
        ))),
        None => Ok(MatRef::from_row_major_slice(means, 1, means.len()).to_owned()),
    }
}
