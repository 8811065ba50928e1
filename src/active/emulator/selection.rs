//! The choice of a surrogate's knee, trend and kernel, by leave-one-out error (Dubrule, 1983).

use super::compression::NO_KNEE;
use super::local::LocalSurrogate;
use super::region::Region;
use super::regression::{AnySurrogate, Regression};
use super::training::Training;
use crate::active::design::Design;
use crate::error::Error;
use crate::surrogate::{Form, Kernel, Trend};
use crate::tuning::emulator as tuning;

/// What surrogates are made of.
#[derive(Clone, Copy)]
pub(crate) enum Family<'f, 's> {
    /// Kriging, whose trend and kernel are chosen. It interpolates unless the runs call for noise.
    Kriging,
    /// The same for a model that has proved rough.
    NoisyKriging,
    /// Kriging no richer than a step of a local search needs.
    PlainKriging,
    /// The user's surrogate, or an earlier fit of it as a start.
    Given(&'f dyn AnySurrogate<'s>),
}

struct Trial<'s> {
    /// The sum of the log errors, if they are known.
    error: Option<f64>,
    knee: f64,
    regression: Regression<'s>,
}

impl<'s> Trial<'s> {
    fn challenge(&mut self, rival: Result<Self, Error>, margin: f64) {
        let wins = |rival: &Self| rival.error.zip(self.error).is_some_and(|(a, b)| a + margin < b);
        if let Some(rival) = rival.ok().filter(wins) {
            *self = rival;
        }
    }

    fn form(&self) -> Option<Form> {
        if let Regression::Kriging(form, _) = &self.regression { Some(form.clone()) } else { None }
    }
}

/// The surrogate of the `members` that predicts each of them best from the others. A richer one must
/// win clearly, since it is surer of itself far from the runs.
pub(crate) fn select<'s>(
    design: &Design<'_>,
    members: Vec<usize>,
    region: Region,
    family: Family<'_, 's>,
) -> Result<LocalSurrogate<'s>, Error> {
    let (size, dimension) = (members.len(), region.dimension());
    let anchor = design
        .best_of(members.iter().copied())
        .ok_or_else(|| Error::surrogate("it has no runs"))?;
    let training = Training::new(design, members, anchor);
    let scored = |knee: f64, regression: Regression<'s>| {
        let error = training.ln_errors(&regression, knee).map(|errors| errors.iter().sum());
        Trial { error, knee, regression }
    };
    let trial = |knee: f64, form: Option<Form>| {
        let table = training.table(design, &region, knee);
        let regression = match family {
            Family::Given(start) => Regression::given(start, &table),
            _ => form
                .and_then(|form| match family {
                    Family::NoisyKriging => form.with_noise(&table.inputs, &table.outputs),
                    _ => form.optimised(&table.inputs, &table.outputs),
                })
                .ok_or_else(|| Error::surrogate("the runs do not determine its trend"))
                .and_then(|form| Regression::kriging(form, &table)),
        };
        regression.map(|regression| scored(knee, regression))
    };
    let first = |trend| trial(NO_KNEE, Some(Form::new(Kernel::Matern52, trend, dimension)));
    let mut best = match family {
        Family::Given(_) => trial(NO_KNEE, None)?,
        _ => first(Trend::Linear).or_else(|_| first(Trend::Constant))?,
    };
    let is_scalar = !design.response.has_outputs();
    let quadratic = |best: &Trial<'_>, spare: usize| {
        let form = best.form().filter(|own| own.trend != Trend::Quadratic)?;
        (size >= Trend::Quadratic.terms(dimension) + spare)
            .then_some(Form { trend: Trend::Quadratic, ..form })
    };
    // Compression spoils an `ln L` that is quadratic, so that trend is also tried before it.
    if let Some(form) = quadratic(&best, 1).filter(|_| is_scalar) {
        best.challenge(trial(NO_KNEE, Some(form)), tuning::MARGIN);
    }
    for knee in
        training.knees(design).into_iter().filter(|_| best.error.is_some()).collect::<Vec<_>>()
    {
        best.challenge(trial(knee, best.form()), tuning::MARGIN);
    }
    let is_rich = !matches!(family, Family::PlainKriging);
    if let Some(form) = quadratic(&best, 3).filter(|_| is_rich || is_scalar) {
        best.challenge(trial(best.knee, Some(form)), 2.0 * tuning::MARGIN);
    }
    if let Some(form) = best.form().filter(|_| is_rich && size >= dimension + 6) {
        let rival = trial(best.knee, Some(Form { kernel: Kernel::Gaussian, ..form }));
        best.challenge(rival, 2.0 * tuning::MARGIN + tuning::GAUSSIAN_MARGIN * size as f64);
        let table = training.table(design, &region, best.knee);
        let needs_noise = |form: Form| form.needs_noise(&table.inputs, &table.outputs);
        if matches!(family, Family::Kriging) && best.form().is_some_and(needs_noise) {
            return select(design, training.members, region, Family::NoisyKriging);
        }
    }
    LocalSurrogate::new(design, training, (region, best.knee), best.regression)
}
