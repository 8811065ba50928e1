//! A prior built from named marginals, correlations and random fields.

use std::collections::BTreeMap;

use nalgebra::DMatrix;

use super::{Marginal, Prior, RandomField, nataf, position};
use crate::error::{Error, count_within, require, same_length};
use crate::numerics::ellipsoid::Ellipsoid;
use crate::numerics::matrix::check_symmetric;

const MAX_CORRELATED: usize = 5000;

/// Named parameters, independent unless correlations are given.
///
/// ```
/// use bayesbus::prelude::*;
///
/// let prior = JointPrior::builder()
///     .parameter("strength", Marginal::lognormal(30.0, 5.0)?)
///     .parameter("modulus", Marginal::lognormal(3.0e4, 3.0e3)?)
///     .parameter("span", Marginal::constant(12.0)?)
///     .correlation("strength", "modulus", 0.8)
///     .build()?;
/// assert_eq!(prior.dimension(), 2);
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct JointPrior {
    names: Vec<String>,
    dimension: usize,
    independent: Vec<Placed<Marginal>>,
    correlated: Vec<Placed<Marginal>>,
    normal_correlation: Option<Ellipsoid>,
    fields: Vec<Placed<RandomField>>,
}

/// A part of the prior, with the places of its first standard normal variable and its first value.
#[derive(Debug, Clone, PartialEq)]
struct Placed<T> {
    part: T,
    standard: usize,
    value: usize,
}

/// Collects the parts of a [`JointPrior`]. The model receives the parameters in the order added.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct JointPriorBuilder {
    names: Vec<String>,
    dimension: usize,
    marginals: Vec<Placed<Marginal>>,
    fields: Vec<Placed<RandomField>>,
    correlations: Vec<(Vec<String>, DMatrix<f64>)>,
}

impl JointPrior {
    /// Starts an empty prior.
    pub fn builder() -> JointPriorBuilder {
        JointPriorBuilder::default()
    }
}

impl Prior for JointPrior {
    fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn dimension(&self) -> usize {
        self.dimension
    }

    fn to_surrogate_space(&self, point: &mut [f64]) {
        for placed in self.independent.iter().filter(|placed| !placed.part.is_constant()) {
            point[placed.standard] = placed.part.surrogate_coordinate(point[placed.standard]);
        }
    }

    fn transform(&self, standard: &[f64], values: &mut [f64]) {
        for placed in &self.independent {
            let z = if placed.part.is_constant() { 0.0 } else { standard[placed.standard] };
            values[placed.value] = placed.part.transform(z);
        }
        if let Some(correlation) = &self.normal_correlation {
            let mut normals: Vec<f64> =
                self.correlated.iter().map(|placed| standard[placed.standard]).collect();
            correlation.colour(&mut normals);
            for (placed, z) in self.correlated.iter().zip(normals) {
                values[placed.value] = placed.part.transform(z);
            }
        }
        for placed in &self.fields {
            placed.part.transform(&standard[placed.standard..], &mut values[placed.value..]);
        }
    }
}

impl JointPriorBuilder {
    /// Adds one parameter.
    pub fn parameter(mut self, name: impl Into<String>, marginal: Marginal) -> Self {
        self.marginals.push(Placed {
            part: marginal,
            standard: self.dimension,
            value: self.names.len(),
        });
        self.dimension += usize::from(!marginal.is_constant());
        self.names.push(name.into());
        self
    }

    /// Adds a field's values at its points, as the parameters `name[0]`, `name[1]` and so on.
    pub fn field(mut self, name: impl Into<String>, field: RandomField) -> Self {
        let (name, standard, value) = (name.into(), self.dimension, self.names.len());
        self.dimension += field.modes();
        self.names.extend((0..field.points()).map(|point| format!("{name}[{point}]")));
        self.fields.push(Placed { part: field, standard, value });
        self
    }

    /// Sets the Pearson correlation of two parameters, in their own units, by the Nataf transform.
    pub fn correlation(self, first: &str, second: &str, coefficient: f64) -> Self {
        let matrix = DMatrix::from_row_slice(2, 2, &[1.0, coefficient, coefficient, 1.0]);
        self.correlation_matrix(&[first, second], matrix)
    }

    /// Sets every [`correlation`](Self::correlation) among the named parameters, up to 5,000 in all.
    pub fn correlation_matrix(mut self, names: &[impl AsRef<str>], matrix: DMatrix<f64>) -> Self {
        self.correlations
            .push((names.iter().map(|name| name.as_ref().to_owned()).collect(), matrix));
        self
    }

    /// Checks the parts against each other.
    ///
    /// # Errors
    ///
    /// A repeated or unknown name, no random parameter, or correlations that contradict each other
    /// or that the marginals cannot have.
    pub fn build(self) -> Result<JointPrior, Error> {
        let pairs = self.correlated_pairs()?;
        let mut members: Vec<usize> = pairs.keys().flat_map(|&(i, j)| [i, j]).collect();
        members.sort_unstable();
        members.dedup();
        count_within("the number of correlated parameters", members.len(), 0..=MAX_CORRELATED)?;
        let (correlated, independent): (Vec<_>, Vec<_>) = self
            .marginals
            .into_iter()
            .partition(|placed| members.binary_search(&placed.value).is_ok());
        let normal_correlation = if members.is_empty() {
            None
        } else {
            let matrix = DMatrix::from_fn(members.len(), members.len(), |i, j| {
                let pair = (members[i.min(j)], members[i.max(j)]);
                if i == j { 1.0 } else { pairs.get(&pair).copied().unwrap_or(0.0) }
            });
            let named: Vec<_> = correlated
                .iter()
                .map(|placed| (self.names[placed.value].as_str(), placed.part))
                .collect();
            Some(nataf::normal_correlation(&named, &matrix)?)
        };
        let Self { names, dimension, fields, .. } = self;
        let prior =
            JointPrior { names, dimension, independent, correlated, normal_correlation, fields };
        super::validate(&prior)?;
        Ok(prior)
    }

    /// The non-zero coefficients, by the parameters' places in ascending order.
    fn correlated_pairs(&self) -> Result<BTreeMap<(usize, usize), f64>, Error> {
        let mut pairs = BTreeMap::new();
        for (names, matrix) in &self.correlations {
            same_length("a column of the correlation matrix", names.len(), matrix.nrows())?;
            same_length("a row of the correlation matrix", names.len(), matrix.ncols())?;
            let places: Vec<usize> =
                names.iter().map(|name| self.marginal_place(name)).collect::<Result<_, _>>()?;
            for (i, name) in names.iter().enumerate() {
                let own = matrix[(i, i)];
                require(
                    (own - 1.0).abs() < 1e-9,
                    &format!("the correlation of {name:?} with itself"),
                    own,
                    "1",
                )?;
                for (j, other) in names.iter().enumerate().take(i) {
                    let coefficient = matrix[(i, j)];
                    if coefficient.is_nan() || coefficient.abs() >= 1.0 {
                        let pair = format!("the correlation of {other:?} and {name:?}");
                        return Err(Error::invalid(&pair, coefficient, "above -1 and below 1"));
                    }
                    let earlier = pairs
                        .insert((places[i].min(places[j]), places[i].max(places[j])), coefficient);
                    if places[i] == places[j]
                        || earlier.is_some_and(|earlier| earlier != coefficient)
                    {
                        return Err(Error::parameter(
                            name,
                            format!("has conflicting correlations with {other:?}"),
                        ));
                    }
                }
            }
            check_symmetric("the correlation matrix", matrix)?;
        }
        pairs.retain(|_, coefficient| *coefficient != 0.0);
        Ok(pairs)
    }

    fn marginal_place(&self, name: &str) -> Result<usize, Error> {
        let place = position(&self.names, name)?;
        match self.marginals.binary_search_by_key(&place, |placed| placed.value) {
            Ok(_) => Ok(place),
            Err(_) => Err(Error::parameter(
                name,
                "belongs to a random field, which has its own correlation",
            )),
        }
    }
}
