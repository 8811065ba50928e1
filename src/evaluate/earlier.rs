//! Runs that were paid for before this update.

use std::path::Path;

use rayon::prelude::*;

use super::journal::contents::Contents;
use super::run::{Run, bits};
use super::runner::LOWEST_LN_LIKELIHOOD;
use crate::error::{Error, all_finite, same_length};
use crate::likelihood::Likelihood;
use crate::numerics::points::descending;
use crate::prior::{self, Prior};

/// Runs of the same model from which a surrogate method can start. See [`Update::earlier_runs`](crate::Update::earlier_runs).
///
/// Runs with the model's outputs serve any measurements of those outputs, any noise and any prior.
/// Runs with only `ln L` serve the likelihood that they came from.
///
/// ```
/// use bayesbus::prelude::*;
///
/// let model = |x: &[f64]| vec![x[0] + x[0].sin()];
/// let table = (-6..=6).map(|step| vec![0.5 * f64::from(step)]).map(|x| (x.clone(), model(&x)));
/// let earlier = EarlierRuns::from_outputs(&["x"], table)?;
///
/// let prior = JointPrior::builder().parameter("x", Marginal::normal(0.0, 1.0)?).build()?;
/// let likelihood = Observations::new(model, vec![1.2], Noise::gaussian(0.1)?)?;
/// let posterior = Update::new(&prior, &likelihood).earlier_runs(&earlier).run(Auto::default())?;
/// assert!(posterior.is_converged() && posterior.calls() <= 6); // the checks
/// # Ok::<(), bayesbus::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct EarlierRuns {
    names: Vec<String>,
    /// The places of the parameters that the model did not read.
    noise: Vec<usize>,
    /// The model's tag, if the runs are from a journal.
    tag: Option<String>,
    runs: Vec<Run>,
}

/// A run as a method sees it. A failed one has `-inf` and no outputs.
pub(crate) struct Lesson {
    pub point: Vec<f64>,
    pub value: f64,
    pub outputs: Vec<f64>,
}

impl EarlierRuns {
    /// Every whole run in a [journal](crate::Update::journal), which is left as it is.
    pub fn from_journal(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (header, runs) = Contents::read_file(path.as_ref())?;
        Ok(Self { names: header.names, noise: header.noise, tag: Some(header.tag), runs })
    }

    /// From each run's parameters, in the order of `names`, and its outputs. An output that is not
    /// finite marks a failed run. Noise levels and constants need no column.
    pub fn from_outputs(
        names: &[impl AsRef<str>],
        runs: impl IntoIterator<Item = (Vec<f64>, Vec<f64>)>,
    ) -> Result<Self, Error> {
        let run = |(parameters, outputs): (_, Vec<f64>)| {
            let works = !outputs.is_empty() && outputs.iter().all(|output| output.is_finite());
            Run { parameters, result: if works { Ok((0.0, outputs)) } else { Err(String::new()) } }
        };
        Self::from_table(names, runs.into_iter().map(run).collect())
    }

    /// From each run's parameters, in the order of `names`, and its `ln L`. NaN marks a failed run.
    pub fn from_ln_likelihoods(
        names: &[impl AsRef<str>],
        runs: impl IntoIterator<Item = (Vec<f64>, f64)>,
    ) -> Result<Self, Error> {
        let run = |(parameters, value): (_, f64)| Run {
            parameters,
            result: if value < f64::INFINITY {
                Ok((value, Vec::new()))
            } else {
                Err(String::new())
            },
        };
        Self::from_table(names, runs.into_iter().map(run).collect())
    }

    /// From the parameters, `ln L` and outputs of runs that worked.
    pub(crate) fn of_results(
        names: &[String],
        unread: &[usize],
        runs: impl Iterator<Item = (Vec<f64>, f64, Vec<f64>)>,
    ) -> Self {
        let runs = runs
            .map(|(parameters, value, outputs)| Run { parameters, result: Ok((value, outputs)) });
        Self { names: names.to_vec(), noise: unread.to_vec(), tag: None, runs: runs.collect() }
    }

    fn from_table(names: &[impl AsRef<str>], runs: Vec<Run>) -> Result<Self, Error> {
        let names: Vec<String> = names.iter().map(|name| name.as_ref().to_owned()).collect();
        prior::check_distinct(&names)?;
        for (index, run) in runs.iter().enumerate() {
            let name = format!("the parameters of earlier run {index}");
            same_length(&name, names.len(), run.parameters.len())?;
            all_finite(&name, &run.parameters)?;
        }
        Ok(Self { names, noise: Vec::new(), tag: None, runs })
    }

    /// The number of runs, failed ones included.
    pub fn len(&self) -> usize {
        self.runs.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// The runs as this problem's: with its parameters, in its order, and scored by its likelihood.
    pub(super) fn adapted(
        &self,
        prior: &dyn Prior,
        likelihood: &dyn Likelihood,
        tag: &str,
    ) -> Result<Vec<Run>, Error> {
        let refuse = |reason: String| Error::EarlierRuns { reason };
        if let Some(own) = self.tag.as_ref().filter(|own| *own != tag) {
            return Err(refuse(format!("their model's tag is {own:?}, not {tag:?}")));
        }
        let (names, centre, observations) =
            (prior.names(), prior::centre(prior), likelihood.output_view());
        let is_foreign = |&(place, name): &(usize, &String)| {
            !names.contains(name) && !self.noise.contains(&place)
        };
        if let Some((_, name)) = self.names.iter().enumerate().find(is_foreign) {
            return Err(refuse(format!("they have a parameter {name:?}, which the prior lacks")));
        }
        let (noise, scales) =
            (observations.map(|own| own.unread()).unwrap_or_default(), prior::scales(prior));
        let source =
            |(place, name): (usize, &String)| match self.names.iter().position(|own| own == name) {
                _ if noise.contains(&place) => Ok(None),
                None if scales[place].1 > 0.0 => {
                    Err(refuse(format!("they lack the parameter {name:?}")))
                }
                source => Ok(source),
            };
        let sources: Vec<Option<usize>> =
            names.iter().enumerate().map(source).collect::<Result<_, _>>()?;
        let expected = observations.map_or(Some(0), |own| own.output_count());
        let adapt = |run: &Run| {
            let parameters: Vec<f64> = sources
                .iter()
                .zip(&centre)
                .map(|(source, &usual)| source.map_or(usual, |place| run.parameters[place]))
                .collect();
            let mut result = run.result.clone();
            if let Ok((value, outputs)) = &mut result {
                match observations {
                    _ if expected.map_or(outputs.is_empty(), |own| own != outputs.len()) => {
                        let expected = expected.map_or("some".to_owned(), |own| own.to_string());
                        return Err(refuse(format!(
                            "they hold {} outputs a run, and the likelihood needs {expected}",
                            outputs.len()
                        )));
                    }
                    Some(observations) => *value = observations.score(outputs, &parameters),
                    None => {}
                }
            }
            Ok(Run { parameters, result })
        };
        self.runs.iter().map(adapt).collect()
    }
}

/// Up to `limit` of the runs that the prior allows: the better half by `ln L`, and an even spread of the rest.
pub(super) fn lessons(
    runs: &[&Run],
    prior: &dyn Prior,
    likelihood: &dyn Likelihood,
    limit: usize,
) -> Vec<Lesson> {
    // A journal holds a batch in the order in which its runs finished, and no result may depend on that.
    let mut runs = runs.to_vec();
    runs.sort_by_cached_key(|run| bits(&run.parameters));
    let value = |run: &Run| run.result.as_ref().map_or(f64::NEG_INFINITY, |result| result.0);
    let mut chosen = descending(&runs.iter().map(|run| value(run)).collect::<Vec<_>>());
    if chosen.len() > limit {
        let (rest, wanted) = (chosen.split_off(limit / 2), limit - limit / 2);
        chosen.extend((0..wanted).map(|step| rest[step * rest.len() / wanted]));
    }
    chosen.sort_unstable();
    let observations = likelihood.output_view();
    let noise = observations.map(|own| own.unread()).unwrap_or_default();
    let lesson = |&index: &usize| {
        let (run, mut parameters) = (runs[index], runs[index].parameters.clone());
        let wanted: Vec<(usize, f64)> = parameters
            .iter()
            .copied()
            .enumerate()
            .filter(|(place, _)| !noise.contains(place))
            .collect();
        let point = prior::standard_point(prior, parameters.len(), &wanted)?;
        let outputs = run.result.as_ref().map_or_else(|_| Vec::new(), |result| result.1.clone());
        // The noise levels are those of the point that was found.
        prior.transform(&point, &mut parameters);
        let value = observations
            .filter(|_| !outputs.is_empty())
            .map_or(value(run), |own| own.score(&outputs, &parameters));
        Some(Lesson {
            point,
            value: if value > LOWEST_LN_LIKELIHOOD { value } else { f64::NEG_INFINITY },
            outputs,
        })
    };
    chosen.par_iter().filter_map(lesson).collect()
}
