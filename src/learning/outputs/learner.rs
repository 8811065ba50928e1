//! The loop: refine where the doubt moves the posterior, climb when lost, and check before stopping.

use super::choice::Chooser;
use super::emulator::Emulator;
use super::review::{Review, Reviewer};
use super::runs::Runs;
use super::search::Search;
use crate::error::Error;
use crate::evaluate::Evaluator;
use crate::learning::choice::Aim;
use crate::learning::learner::Interruption;
use crate::learning::space::Chart;
use crate::learning::training::TrainingSet;
use crate::likelihood::residuals::Residuals;
use crate::numerics::random::Streams;
use crate::numerics::tune;
use crate::posterior::{Estimate, Status};

struct Learner<'e, 'a> {
    evaluator: &'e mut Evaluator<'a>,
    emulator: Emulator<'a>,
    reviewer: Reviewer,
    streams: Streams,
    tolerance: f64,
    limit: usize,
    search: Search,
}

pub(crate) fn learn<'a>(evaluator: &mut Evaluator<'a>, chart: Chart<'a>, residuals: Residuals, tolerance: f64, limit: usize) -> Result<Estimate, Error> {
    let mut streams = Streams::new(evaluator.seed());
    let design = chart.dimension() + 3;
    let training = TrainingSet::from_design(evaluator, chart, true, design, limit, &mut streams.stream())?;
    let emulator = Emulator::new(Runs::new(training, residuals));
    let mut learner = Learner { evaluator, emulator, reviewer: Reviewer::default(), streams, tolerance, limit, search: Search::default() };
    match learner.converge() {
        Ok(review) => Ok(learner.conclude(review, Status::Converged)),
        Err(Interruption::Error(error)) => Err(error),
        Err(Interruption::Stalled(reason)) => {
            let status = Status::Unfinished(reason);
            if learner.emulator.runs.training.can_be_fitted() && learner.emulator.refresh(true) {
                let review = learner.review(true)?;
                if review.posterior.ln_evidence().is_finite() {
                    return Ok(learner.conclude(review, status));
                }
            }
            Ok(Estimate::from_sample(learner.emulator.runs.training.as_sample(), status))
        }
    }
}

impl Learner<'_, '_> {
    fn review(&mut self, thorough: bool) -> Result<Review, Error> {
        self.reviewer.review(&self.emulator, thorough.then_some(tune("ESS", 4000.0)), &mut self.streams)
    }

    fn conclude(&self, review: Review, status: Status) -> Estimate {
        Estimate::from_sample(review.posterior, status).with_surrogate_error(review.ln_evidence_error)
    }

    fn runs(&self) -> usize {
        self.emulator.runs.training.runs()
    }

    fn run(&mut self, points: &[f64]) -> Result<Vec<Option<usize>>, Interruption> {
        let made = if self.runs() < self.limit { self.emulator.runs.run(self.evaluator, points)? } else { Vec::new() };
        if made.is_empty() || self.evaluator.halt().is_some() {
            return Err(Interruption::Stalled(format!("the surrogate was not accurate enough after {} runs", self.runs())));
        }
        Ok(made)
    }

    fn converge(&mut self) -> Result<Review, Interruption> {
        let dimension = self.emulator.runs.training.chart.dimension();
        while self.emulator.runs.count() < dimension + 3 {
            if !self.emulator.runs.training.extend_design(self.evaluator, self.limit)? {
                return Err(Interruption::Stalled("too few runs had a likelihood above zero".to_owned()));
            }
            self.emulator.runs.catch_up();
        }
        let (mut passed, mut lost, mut anew, mut filled) = (0, 0, true, 0);
        let mut vouched: Option<f64> = None;
        loop {
            if !self.emulator.refresh(anew) {
                return Err(Interruption::Stalled("no surrogate could be fitted".to_owned()));
            }
            let needed = tune("CHECKS", 4.0) as usize;
            let mut review = self.review(false)?;
            if review.error() <= self.tolerance && passed >= needed {
                review = self.review(true)?;
            }
            let trusted = review.error() <= self.tolerance;
            let ln_evidence = review.posterior.ln_evidence();
            self.evaluator.finish_level(ln_evidence, (review.error() / self.tolerance).ln());
            let runs = &self.emulator.runs;
            if tune("V", 0.0) > 0.0 {
                eprintln!("n {} lnZ {:.2} err {:.3} {:.3} doubt {:.3} ess {:.0} best {:.1} passed {passed} patches {:?} last {:.2?}", self.runs(), ln_evidence, review.output_error, review.failure_error, review.doubt, review.posterior.weight_balance(), runs.scores[runs.best()], self.emulator.patches.iter().map(|p| p.describe()).collect::<Vec<_>>(), &runs.point(runs.count() - 1)[..dimension.min(3)]);
            }
            if trusted && (ln_evidence - *vouched.get_or_insert(ln_evidence)).abs() > 0.2 {
                (passed, vouched) = (0, Some(ln_evidence));
            }
            let searching = passed > 0 && runs.fit_probability(runs.best()).is_some_and(|p| p < 1e-3) && filled < tune("FILL", 10.0) as usize * (dimension + 1);
            if trusted && !self.search.has_begun() && tune("V", 0.0) > 0.0 { eprintln!("BLUR {:.2}", self.emulator.blur()); }
            if trusted && !self.search.has_begun() && dimension > 2 && self.emulator.blur() > tune("BLUR", 0.4) {
                self.climb()?;
                anew = true;
                continue;
            }
            if trusted && passed >= needed && !searching {
                return Ok(review);
            }
            let size = self.evaluator.batch_size();
            lost = if review.doubt > tune("LOST", 0.9) { lost + size } else { 0 };
            if (lost > tune("PATIENCE", 10.0) as usize || self.search.has_begun()) && self.search.next_start(runs).is_some() {
                self.climb()?;
                (lost, anew) = (0, true);
                continue;
            }
            let aims: Vec<Aim> = if !trusted {
                vec![Aim::Refine; size]
            } else if searching {
                filled += size;
                vec![Aim::Fill; size]
            } else {
                (passed..).map(|check| [Aim::Confirm, Aim::Fill, Aim::Explore, Aim::Explore][check % 4]).take(size).collect()
            };
            let (mut chooser, mut stream, mut points) = (Chooser::new(&self.emulator, &review), self.streams.stream(), Vec::new());
            for &aim in &aims {
                points.extend(chooser.next(aim, &mut stream)?.into_iter().flatten());
            }
            let levels = runs.fitted_levels(runs.best());
            let floor = runs.coordinates[runs.best()].iter().zip(&levels).map(|(own, level)| crate::numerics::points::dot(own, own) / level).sum::<f64>();
            let forecasts = self.emulator.forecasts(&points)?;
            let made = self.run(&points)?;
            let runs = &self.emulator.runs;
            let is_surprise = |(run, forecast): (&Option<usize>, &super::emulator::Forecast)| {
                let relevant = forecast.expected > runs.training.best() - 10.0;
                let Some(run) = *run else { return relevant && forecast.chance.failure < 0.03 };
                let [error, expected, length] = self.emulator.speaker(runs.site(run)).test(runs, run, &levels);
                if tune("V", 0.0) > 0.0 { eprintln!("    {:?} error {error:.3} expected {expected:.3} length {length:.1}", aims[0]); }
                (relevant && forecast.chance.failure > 0.97) || error > 3.0 * expected + 0.1 + 0.1 * ((length * length - floor).max(0.0).sqrt() - 3.0).max(0.0)
            };
            anew = made.iter().zip(&forecasts).any(is_surprise);
            if anew {
                (passed, vouched) = (0, None);
            } else if trusted {
                passed += made.len();
            }
        }
    }

    fn climb(&mut self) -> Result<(), Interruption> {
        while let Some(mut climb) = self.search.begin(&self.emulator.runs) {
            let mut destination = None;
            while let Some(model) = climb.local_model(&self.emulator.runs) {
                let runs = &self.emulator.runs;
                destination = self.search.destination(runs, &climb, &model);
                if destination.is_some() || self.search.is_hopeless(runs, &climb) {
                    break;
                }
                let points = climb.propose(runs, &model, self.evaluator.batch_size(), &mut self.streams.stream())?;
                if points.is_empty() {
                    break;
                }
                let made = self.run(&points)?;
                climb.record(&self.emulator.runs, &made);
            }
            self.search.end(&self.emulator.runs, &climb, destination);
        }
        Ok(())
    }
}
