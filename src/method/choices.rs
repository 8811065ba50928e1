//! A surrogate method under each alternative of a choice in turn, so that none interpolates across it.
//!
//! The evidence is `Σ P(c) Z(c)`, and each alternative's posterior counts by its term.

use crate::active::space::InputTransform;
use crate::error::{Error, count_within};
use crate::evaluate::Evaluator;
use crate::likelihood::Density;
use crate::numerics::random::Streams;
use crate::numerics::weights::{ln_sum_exp, normalised};
use crate::posterior::{Estimate, Status};
use crate::prior::{Discrete, Prior, Restricted, Special, parameters};
use crate::sampler::tempered::Tempering;
use crate::sampler::{Sample, Target};
use crate::tuning::choices as tuning;

/// An alternative that is known exactly stands in the sample this often, so that its size shows no doubt.
const COPIES: usize = 1000;

/// One value of each held parameter: their axes and coordinates, and the log prior probability.
type Alternative = (Vec<(usize, f64)>, f64);

/// Runs `learn` under each combination of the choices that a model reads, with the prior of the rest.
pub(super) fn by_choice(
    evaluator: &mut Evaluator<'_>,
    unread: &[usize],
    mut learn: impl FnMut(&mut Evaluator<'_>, &dyn Prior) -> Result<Estimate, Error>,
) -> Result<Estimate, Error> {
    let transform = InputTransform::without(evaluator.prior(), unread);
    let mut held: Vec<(&Special, &Discrete)> = transform.read_discrete().collect();
    // A model of a few discrete inputs needs no surrogate: it is run once at each.
    let is_finite =
        held.len() == transform.axes.len() && combinations(&held) <= tuning::MAX_COMBINATIONS;
    held.retain(|own| is_finite || own.0.is_choice());
    if held.is_empty() {
        return learn(evaluator, transform.prior);
    }
    let what = "the number of combinations of choices for a surrogate method";
    count_within(what, combinations(&held), 1..=tuning::MAX_COMBINATIONS)?;
    let parts = if is_finite {
        run_each_once(evaluator, alternatives(&held))?
    } else {
        learn_each(evaluator, alternatives(&held), &mut learn)?
    };
    let mut estimate = pooled(parts);
    if evaluator.halt().is_some() {
        estimate.status =
            Status::Unfinished("not every alternative was run; raise max_calls".to_owned());
    }
    Ok(estimate)
}

fn combinations(held: &[(&Special, &Discrete)]) -> usize {
    held.iter().map(|own| own.1.values.len()).fold(1, usize::saturating_mul)
}

/// The likeliest first.
fn alternatives(held: &[(&Special, &Discrete)]) -> Vec<Alternative> {
    let alternative = |mut number: usize| {
        let (mut coordinates, mut ln_mass) = (Vec::new(), 0.0);
        for (special, law) in held {
            let cell = number % law.values.len();
            number /= law.values.len();
            coordinates.push((special.axis, law.centre(cell)));
            ln_mass += law.masses[cell].ln();
        }
        (coordinates, ln_mass)
    };
    let mut all: Vec<Alternative> = (0..combinations(held)).map(alternative).collect();
    all.sort_by(|a, b| b.1.total_cmp(&a.1));
    all
}

/// An alternative's estimate as a term of the whole prior's.
fn as_term(mut estimate: Estimate, prior: &Restricted<'_>, ln_mass: f64) -> Estimate {
    estimate.sample.points = prior.expanded(&estimate.sample.points);
    Estimate { ln_evidence: estimate.ln_evidence + ln_mass, ..estimate }
}

fn learn_each(
    evaluator: &mut Evaluator<'_>,
    alternatives: Vec<Alternative>,
    learn: &mut impl FnMut(&mut Evaluator<'_>, &dyn Prior) -> Result<Estimate, Error>,
) -> Result<Vec<Estimate>, Error> {
    let mut parts: Vec<Estimate> = Vec::new();
    for (held, ln_mass) in alternatives {
        let verified = parts.iter().filter(|own| own.status == Status::Converged);
        let so_far = ln_sum_exp(&verified.map(|own| own.ln_evidence).collect::<Vec<_>>());
        evaluator.hold(held, so_far - ln_mass - tuning::MINOR_LN_MASS);
        let prior = evaluator.free_prior();
        let outcome = learn(evaluator, &prior);
        evaluator.hold(Vec::new(), f64::NEG_INFINITY);
        match outcome {
            Ok(estimate) => parts.push(as_term(estimate, &prior, ln_mass)),
            // As anywhere else, failed runs count as zero likelihood, and the result warns of them.
            Err(Error::AllRunsFailed { .. }) => {}
            Err(error) => return Err(error),
        }
        if evaluator.halt().is_some() {
            break;
        }
    }
    Ok(parts)
}

/// `ln L` of one run's outputs, over the parameters that the model does not read.
struct Rescored<'r>(&'r Restricted<'r>, &'r Density<'r>, &'r [f64]);

impl Target for Rescored<'_> {
    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    fn evaluate(&mut self, points: &[f64]) -> Result<Vec<f64>, Error> {
        let count = self.0.names().len();
        Ok(parameters(self.0, count, points)
            .chunks_exact(count)
            .map(|own| self.1.given(own)(self.2))
            .collect())
    }
}

fn run_each_once(
    evaluator: &mut Evaluator<'_>,
    alternatives: Vec<Alternative>,
) -> Result<Vec<Estimate>, Error> {
    let (whole, mut streams, mut outputs) =
        (evaluator.prior(), Streams::new(evaluator.seed()), Vec::new());
    let mut points = vec![0.0; alternatives.len() * whole.dimension()];
    for (point, (held, _)) in points.chunks_exact_mut(whole.dimension()).zip(&alternatives) {
        held.iter().for_each(|&(axis, value)| point[axis] = value);
    }
    let values = evaluator.evaluate_keeping(&points, Some(&mut outputs))?;
    let (density, mut parts) = (evaluator.density(), Vec::new());
    let runs = points.chunks_exact(whole.dimension()).zip(values).zip(outputs);
    for ((held, ln_mass), ((point, value), outputs)) in alternatives.into_iter().zip(runs) {
        let prior = Restricted { whole, held };
        if prior.dimension() == 0 {
            let exact = Estimate::new(point.repeat(COPIES), vec![0.0; COPIES], Status::Converged);
            parts.push(exact.with_ln_evidence(value + ln_mass, 0.0));
        } else if let Some(density) = density.as_ref().filter(|_| !outputs.is_empty()) {
            let (sample, shortfall) =
                Tempering::default().run(&mut Rescored(&prior, density, &outputs), &mut streams)?;
            let estimate = Estimate::from_sample(sample, Status::unless(shortfall));
            parts.push(as_term(Estimate { is_verified: true, ..estimate }, &prior, ln_mass));
        }
    }
    Ok(parts)
}

/// One estimate from the terms. Its claims are the weakest of theirs, and its warnings those of the heaviest.
fn pooled(mut parts: Vec<Estimate>) -> Estimate {
    parts.sort_by(|a, b| b.ln_evidence.total_cmp(&a.ln_evidence));
    let ln_terms: Vec<f64> = parts.iter().map(|own| own.ln_evidence).collect();
    let (ln_evidence, shares) = (ln_sum_exp(&ln_terms), normalised(&ln_terms));
    let (mut sample, mut error, mut all) = (Sample::default(), 0.0_f64, None::<Estimate>);
    for (mut part, share) in parts.into_iter().zip(shares) {
        let mut own = std::mem::take(&mut part.sample);
        if share > 0.0 {
            let shift = part.ln_evidence - ln_sum_exp(&own.ln_weights);
            own.ln_weights.iter_mut().for_each(|weight| *weight += shift);
            sample.merge(own);
            error = error.hypot(share * part.ln_evidence_error);
        }
        // A verified surrogate that holds next to nothing need not be sampled well.
        if part.is_verified && share.ln() < -tuning::MINOR_LN_MASS {
            part.status = Status::Converged;
        }
        all = Some(match all {
            Some(all) => all.with_claims_of(part),
            None => part,
        });
    }
    let all = all.unwrap_or_else(|| Estimate::from_sample(Sample::default(), Status::Converged));
    Estimate { sample, surrogate: None, source_surrogates: Vec::new(), ..all }
        .with_ln_evidence(ln_evidence, error)
}
